"""Huggins's conditional likelihood as a model family."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import kl_div

from estimation.arrays import Floats
from estimation.formula.design import Predictor
from estimation.inference.family import ExpectedCounts, Family, Linear
from estimation.inference.parameters import DETECTION_PARAMETER
from estimation.methods.huggins import kernels
from estimation.methods.huggins.covariate_patterns import CovariatePatterns
from estimation.methods.shared.histories import allot_to_occasions, first_capture_chances, in_step
from estimation.sums import Sum, sum_runs

_ROWS_AT_ONCE = 4096


class Tallies(NamedTuple):
    """(batch, occasions of each pattern)."""

    first_captures: Floats
    recaptures: Floats
    at_large: Floats
    expected_recaptures: Floats
    recapture_variance: Floats
    first_chances: Floats
    """That a fish is first caught on the occasion."""


class HugginsFamily(Family):
    """L = product over the fish caught of P(history) / p*, which is free of N (Huggins 1989)."""

    parameters = (DETECTION_PARAMETER,)
    exact_information: ClassVar[bool] = True

    def __init__(self, patterns: CovariatePatterns, trap_response: bool) -> None:
        rows, self.recapture_row = (
            patterns.with_recaptures if trap_response else (patterns.rows, np.arange(patterns.size))
        )
        self.patterns = patterns
        self.rows = {"detection": rows}
        self.observed = patterns.observed

    def evaluate(self, linear: Linear, data: np.ndarray) -> tuple[Floats, Linear]:
        pieces, slopes = kernels.log_likelihood(linear["detection"], data, self.patterns.bounds, self.recapture_row)
        return pieces, {"detection": slopes}

    def starts(self) -> list[Mapping[str, Floats | float]]:
        return [{"detection": -1.0}, {"detection": 1.0}]

    def seen(self, linear: Linear) -> Floats:
        """Each pattern's p*, (batch, patterns)."""
        return kernels.seen(_chances(linear), self.patterns.bounds)

    def to_dict(self) -> dict[str, Any]:
        return {"length": self.patterns.survey.length_column, "occasions": list(self.patterns.survey.occasions)}

    def missed_mean(self, linear: Linear) -> Floats:
        return Sum(self.patterns.unit, self.patterns.survey.size).of(self.patterns.count * (1 / self.seen(linear) - 1))

    def exposure(self, linear: Linear, predictor: Predictor) -> Floats:
        """The gradient of each pattern's -log(1 - p*) in the coordinates, (coordinates, patterns)."""
        return kernels.weighted_sums(predictor.basis, _chances(linear)[0], self.patterns.bounds)

    def information(self, linear: Linear, predictors: Mapping[str, Predictor]) -> Floats:
        """Minus the Hessian: X' diag(e p (1 - p)) X - sum over patterns of n (1 - p*) / p*^2 g g'.

        e is the fish exposed on each row, counting the n / p* - n that were never caught, and g is `exposure`.
        """
        patterns = self.patterns
        basis = predictors["detection"].basis
        fresh, _, at_large = patterns.observed.reshape(3, -1)
        chances = _chances(linear)[0]
        seen = kernels.seen(chances[None], patterns.bounds)[0]
        so_far = np.cumsum(fresh) - fresh
        exposed = np.bincount(self.recapture_row, at_large, len(chances))
        exposed[: patterns.size] += (patterns.count / seen + so_far[patterns.bounds[:-1]])[patterns.pattern] - so_far
        weights = exposed * chances * (1 - chances)
        together = kernels.weighted_sums(basis, chances, patterns.bounds) * (
            np.sqrt(patterns.count * (1 - seen)) / seen
        )
        information = -together @ together.T
        for start in range(0, len(chances), _ROWS_AT_ONCE):
            block = slice(start, start + _ROWS_AT_ONCE)
            information += (basis[:, block] * weights[block]) @ basis[:, block].T
        return information

    def defect(self, predictors: Mapping[str, Predictor]) -> str | None:
        """A last-occasion first-capture probability that no recapture shares goes to 1, and abundance to the catch."""
        patterns = self.patterns
        predictor = predictors["detection"]
        last = patterns.bounds[1:] - 1
        units = patterns.survey.size
        shared = (self.recapture_row[last] == last) * patterns.observed[0, 2 * patterns.size + last]
        assert patterns.rows.occasion is not None
        for sums in (Sum(patterns.unit, units), Sum(patterns.rows.occasion[last], len(patterns.survey.occasions))):
            sizes = sums.of(np.ones(len(last)))
            explained = (sums.of(predictor.basis[:, last]) ** 2).sum(axis=0) / predictor.rows.size
            free = (sizes > 0) & (explained > (1 - 1e-8) * sizes) & (sums.of(shared) == 0)
            if free.any():
                unit = patterns.unit[sums.into == free.argmax()][0]
                place = patterns.survey.unit_name(unit)
                return (
                    f"The formula leaves the first-capture probability of the last occasion free ({place}), so the "
                    "number of fish never caught cannot be estimated. Tie it to recaptures or to earlier occasions, "
                    "as `occasion + recapture` does and `occasion * recapture` does not."
                )
        return None

    def simulate(self, linear: Linear, random: np.random.Generator) -> np.ndarray:
        """New histories for the same fish, each caught at least once."""
        patterns = self.patterns
        chances = _chances(linear)
        fresh = allot_to_occasions(
            patterns.count, first_capture_chances(chances, patterns.bounds), patterns.bounds, random
        )
        loose = np.zeros((len(chances), len(patterns.count)), dtype=np.int64)
        again, at_large = np.zeros((2, *fresh.shape), dtype=np.int64)
        for now in in_step(patterns.bounds):
            pattern = patterns.pattern[now]
            at_large[:, now] = loose[:, pattern]
            again[:, now] = random.binomial(loose[:, pattern], chances[:, self.recapture_row[now]])
            loose[:, pattern] += fresh[:, now] - random.binomial(fresh[:, now] + again[:, now], patterns.losses[now])
        return np.hstack([fresh, again, at_large], dtype=float)

    def cells(self, linear: Linear, data: np.ndarray) -> ExpectedCounts:
        return self._pooled_cells(self.tallies(linear, data))

    def tallies(self, linear: Linear, data: np.ndarray) -> Tallies:
        chances = _chances(linear)
        fresh, again, at_large = np.hsplit(data, 3)
        first = first_capture_chances(chances, self.patterns.bounds)
        later = chances[:, self.recapture_row]
        return Tallies(fresh, again, at_large, at_large * later, at_large * later * (1 - later), first)

    def _pooled_cells(self, tallies: Tallies) -> ExpectedCounts:
        """First captures are multinomial given the fish caught, and recaptures binomial given the marks at large."""
        patterns = self.patterns
        sums, example, third = patterns.pooled
        seen = sum_runs(tallies.first_chances, patterns.pattern)
        first = tallies.first_chances / seen[:, patterns.pattern]
        fish = patterns.count[patterns.pattern]
        assert patterns.rows.occasion is not None
        occasion = patterns.survey.occasion_labels[patterns.rows.occasion[example]]
        cell = np.column_stack(["first captures, " + third, "recaptures, " + third]).ravel()

        def paired(of_first: Floats, of_later: Floats) -> Floats:
            return np.stack([sums.of(of_first), sums.of(of_later)], axis=2).reshape(len(of_first), -1)

        return ExpectedCounts(
            np.repeat(patterns.rows.unit[example], 2),
            {"occasion": np.repeat(occasion, 2), "cell": cell},
            paired(tallies.first_captures, tallies.recaptures),
            paired(fish * first, tallies.expected_recaptures),
            paired(fish * first * (1 - first), tallies.recapture_variance),
        )

    def deviance(self, linear: Linear, data: np.ndarray) -> Floats:
        """Against a model saturated on the pooled cells: one saturated on single fish cannot tell fits apart."""
        tallies = self.tallies(linear, data)
        cells = self._pooled_cells(tallies)
        at_large = self.patterns.pooled[0].of(tallies.at_large)
        escaped = kl_div(at_large - cells.observed[:, 1::2], np.maximum(at_large - cells.expected[:, 1::2], 0))
        return 2 * (kl_div(cells.observed, cells.expected).sum(axis=1) + escaped.sum(axis=1))


def _chances(linear: Linear) -> Floats:
    """NumPy's exponential is vectorised, and several times faster than SciPy's `expit`."""
    return 1 / (1 + np.exp(-linear["detection"]))
