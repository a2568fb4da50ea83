"""Closed-population mark-recapture estimators, unit by unit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, gammaln, stdtrit

from estimation import codes
from estimation.arrays import Bools, Floats, Ints
from estimation.columns import whole
from estimation.inference.intervals import Interval, critical_value
from estimation.methods.base import EXCLUDED, AnalysisSchema, choice
from estimation.methods.shared.per_unit import (
    UNIT_ABUNDANCE,
    WRONG_OCCASIONS,
    PerUnitMethod,
    UnitEstimates,
    estimator_list,
)
from estimation.summaries.statuses import first_that_holds
from estimation.summaries.totals import TOTALS
from estimation.survey.model import Needs, Survey

NO_RECAPTURES = codes.status("no_recaptures", "No marked fish was recaptured, so the marks set no upper limit.")
FEW_RECAPTURES = codes.status(
    "few_recaptures",
    "The unit misses the Lyons and Kanehl criteria: 20 fish marked, 5 recaptured, and 15% of the second sample marked.",
)

_TWO_SAMPLE = ("chapman", "petersen", "bailey")


class MarkRecaptureSchema(AnalysisSchema):
    estimators = estimator_list((*_TWO_SAMPLE, "schnabel", "schumacher_eschmeyer"))
    intervals = choice(("profile", "wald"), "From the likelihood, or the estimator's traditional ones.", "profile")


@dataclass(frozen=True)
class _Samples:
    """The samples that could hold marked fish, (units, occasions), with zeros elsewhere."""

    marked: Floats
    captured: Floats
    recaptured: Floats
    count: Ints

    @classmethod
    def of(cls, survey: Survey) -> "_Samples":
        assert survey.at_large is not None
        assert survey.recaptured is not None
        later = survey.made & ((np.cumsum(survey.made, axis=1) > 1) | (survey.at_large > 0))
        marked, captured, recaptured = (
            later * each * 1.0 for each in (survey.at_large, survey.counts, survey.recaptured)
        )
        return cls(marked, captured, recaptured, later.sum(axis=1))

    @property
    def pairs(self) -> Floats:
        """Marks at large times fish captured, summed over samples: about N for each recapture."""
        return (self.marked * self.captured).sum(axis=1)

    def log_likelihood(self, fish: Floats) -> Floats:
        """Hypergeometric: each sample's recaptures, given its size and the marks at large."""
        unmarked = fish[:, None] - self.marked
        fish = fish[:, None]
        new = gammaln(unmarked + 1) - gammaln(unmarked - self.captured + self.recaptured + 1)
        return (new - gammaln(fish + 1) + gammaln(fish - self.captured + 1)).sum(axis=1)


class MarkRecapture(PerUnitMethod):
    name = "mark_recapture"
    title = "Abundance by mark-recapture"
    summary = "Each unit's abundance from the share of marked fish in later samples."
    description = "Each unit's abundance was estimated from the share of marked fish in its later samples."
    citation = (
        "The estimators of Chapman, Petersen, Bailey, Schnabel, and Schumacher and Eschmeyer, as in Seber (2002); "
        "the criteria of Lyons and Kanehl (1993)."
    )
    schema = MarkRecaptureSchema
    tables = (UNIT_ABUNDANCE.plus(whole("recaptures", "The recaptures in all samples.")), TOTALS, EXCLUDED)

    def needs(self) -> Needs:
        return Needs(frozenset({"summary", "histories", "fish"}), marks=True)

    def caught(self, survey: Survey) -> Ints:
        """A summary may start with marks that none of its rows put out."""
        assert survey.at_large is not None
        assert survey.recaptured is not None
        still_to_come = np.cumsum((survey.counts - survey.recaptured)[:, ::-1], axis=1)[:, ::-1]
        return (survey.at_large + still_to_come).max(axis=1)

    def apply(self, estimator: str, survey: Survey) -> UnitEstimates:
        samples = _Samples.of(survey)
        caught = self.caught(survey)
        captured = samples.captured.sum(axis=1)
        recaptured = samples.recaptured.sum(axis=1)
        if estimator in _TWO_SAMPLE:
            suits = samples.count == 1
            found = self._two_sample(estimator, samples)
        elif estimator == "schnabel":
            suits = samples.count >= 1
            found = self._schnabel(samples)
        else:
            suits = samples.count >= 2
            found = self._schumacher_eschmeyer(samples)
        lower = found.lower
        upper = found.upper
        if not self.wald and estimator != "schumacher_eschmeyer":
            lower, upper = _likelihood_limits(samples, caught * 1.0, critical_value(self.level) ** 2 / 2)

        few = (samples.marked.max(axis=1) < 20) | (recaptured < 5) | (100 * recaptured < 15 * captured)
        statuses = first_that_holds(
            (caught == 0, codes.NO_CATCH),
            (~suits, WRONG_OCCASIONS),
            (recaptured == 0, NO_RECAPTURES),
            (few, FEW_RECAPTURES),
        )
        interval = Interval(found.estimate, found.se, lower, np.where(recaptured > 0, upper, np.nan))
        return UnitEstimates(interval.only(suits), statuses, {"recaptures": recaptured})

    def _two_sample(self, estimator: str, samples: _Samples) -> Interval:
        marked, captured, again = (each.sum(axis=1) for each in (samples.marked, samples.captured, samples.recaptured))
        if estimator == "chapman":
            fish = (marked + 1) * (captured + 1) / (again + 1) - 1
            variance = (fish + 1) * (marked - again) * (captured - again) / ((again + 1) * (again + 2))
        elif estimator == "petersen":
            fish = marked * captured / again
            variance = fish * marked * (captured - again) / again**2
        else:
            fish = marked * (captured + 1) / (again + 1)
            variance = fish * marked * (captured - again) / ((again + 1) * (again + 2))
        margin = critical_value(self.level) * np.sqrt(variance)
        return Interval(fish, np.sqrt(variance), fish - margin, fish + margin)

    def _schnabel(self, samples: _Samples) -> Interval:
        """With Chapman's extra recapture. Under 50 recaptures the traditional limits are Poisson."""
        pairs = samples.pairs
        again = samples.recaptured.sum(axis=1)
        normal = self._reciprocal((again + 1) / pairs, np.sqrt(again + 1) / pairs, samples.count)
        most = gammaincinv(again + 1, (1 + self.level) / 2)
        fewest = np.where(again > 0, gammaincinv(again, (1 - self.level) / 2), 0)
        lower = np.where(again < 50, pairs / (most + 1), normal.lower)
        return Interval(normal.estimate, normal.se, lower, np.where(again < 50, pairs / (fewest + 1), normal.upper))

    def _schumacher_eschmeyer(self, samples: _Samples) -> Interval:
        """A regression through the origin of the marked share on the marks at large, weighted by sample size."""
        spread = (samples.captured * samples.marked**2).sum(axis=1)
        slope = (samples.recaptured * samples.marked).sum(axis=1) / spread
        squares = (samples.recaptured**2 / np.maximum(samples.captured, 1)).sum(axis=1) - slope**2 * spread
        return self._reciprocal(
            slope, np.sqrt(np.maximum(squares, 0) / (samples.count - 1) / spread), samples.count - 1
        )

    def _reciprocal(self, inverse: Floats, error: Floats, freedom: Ints) -> Interval:
        margin = stdtrit(freedom, (1 + self.level) / 2) * error
        upper = np.where(inverse > margin, 1 / (inverse - margin), np.nan)
        return Interval(1 / inverse, error / inverse**2, 1 / (inverse + margin), upper)


def _likelihood_limits(samples: _Samples, caught: Floats, drop: float) -> tuple[Floats, Floats]:
    """Where the likelihood of N is `drop` below its top. With no recaptures the top is its limit, 1."""
    least = np.maximum(caught, 1)
    pairs = samples.pairs
    again = samples.recaptured.sum(axis=1)
    far = least + 200 * pairs / np.maximum(again, 1) * np.where(again > 1, 1, 10)

    def last_where(holds: Callable[[Floats], Bools], inside: Floats, outside: Floats) -> Floats:
        for _ in range(30):
            middle = np.sqrt(inside * outside)
            within = holds(middle)
            inside = np.where(within, middle, inside)
            outside = np.where(within, outside, middle)
        return inside

    rising = lambda fish: samples.log_likelihood(fish * 1.0005) > samples.log_likelihood(fish)  # noqa: E731
    best = np.where(again > 0, last_where(rising, least, least + 2 * pairs / np.maximum(again, 1)), far)
    height = np.where(again > 0, samples.log_likelihood(best), 0) - drop
    lower, upper = (last_where(lambda fish: samples.log_likelihood(fish) > height, best, end) for end in (least, far))
    return np.where(samples.log_likelihood(least) > height, caught, lower), upper
