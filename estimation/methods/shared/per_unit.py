"""The base of the classical methods, which estimate each unit from its own catches alone."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from marshmallow import fields, validate

from estimation import codes
from estimation.arrays import Bools, Columns, Floats, Ints, Texts
from estimation.columns import ESTIMATOR, OCCASION, number, whole
from estimation.documents import about
from estimation.inference.intervals import Interval
from estimation.methods.base import Method
from estimation.methods.shared.borrowed_detection import borrowed_upper_limits, borrowing_notices
from estimation.methods.shared.class_sums import summed_over_classes, thin_class_notices
from estimation.methods.shared.class_surveys import stock_survey
from estimation.methods.shared.independent_units import IndependentUnits
from estimation.outputs import TableSpec
from estimation.presentation.view import View, estimator_name
from estimation.runtime import Runtime
from estimation.summaries.abundance import ABUNDANCE, Abundance
from estimation.summaries.findings import Findings
from estimation.summaries.sizes.classes import classified
from estimation.summaries.statuses import IMPRECISE, with_doubts
from estimation.survey.model import Survey

NO_DEPLETION = codes.status("no_depletion", "The catches do not decline, so they set no upper limit.")
WRONG_OCCASIONS = codes.status("wrong_occasions", "The estimator does not apply to this unit's number of occasions.")
BELOW_CATCH = codes.status("below_catch", "The estimator gave fewer fish than were caught, so the catch is reported.")

UNIT_ABUNDANCE = TableSpec(
    ABUNDANCE.name,
    "The number of fish in each unit, by each estimator.",
    (ESTIMATOR, whole("occasions", "The number of occasions made."), *ABUNDANCE.columns),
    ABUNDANCE.keyed,
)

PASS_CATCHES = TableSpec(
    "catches",
    "The catch of each pass as it was read, for depletion curves.",
    (OCCASION, whole("catch", "The fish caught on this pass."), number("pass_effort", "Its effort, if given.")),
    keyed="unit",
)


@dataclass(frozen=True)
class UnitEstimates:
    interval: Interval
    statuses: Texts
    more: Columns = field(default_factory=dict)
    likelihood_interval: Interval | None = None
    """If `interval` is of another kind, the one that decides whether a unit is imprecise."""
    total_doubt: str | None = None


def estimator_list(names: Sequence[str]) -> fields.List:
    """The first name is the default."""
    return fields.List(
        fields.String(validate=validate.OneOf(names)),
        load_default=lambda: [names[0]],
        validate=validate.Length(1, len(names)),
        metadata=about(f"The estimators to apply. The default is `{names[0]}`."),
    )


def packed(values: np.ndarray, survey: Survey) -> Floats:
    """Each unit's values on the occasions made, moved to the left and followed by zeros."""
    order = np.argsort(~survey.made, axis=1, kind="stable")
    return np.take_along_axis(np.where(survey.made, values, 0).astype(float), order, axis=1)


def undepleted(counts: Floats, passes: Ints) -> Bools:
    """Whether each unit's packed catches show no decline: on average its fish came no earlier than mid-way."""
    return 2 * counts @ np.arange(1, counts.shape[1] + 1) >= (passes + 1) * counts.sum(axis=1)


def pass_catches(survey: Survey) -> Columns:
    unit, occasion = np.nonzero(survey.made)
    return {
        **survey.key_columns(unit),
        "occasion": survey.occasion_labels[occasion],
        "catch": survey.counts[survey.made],
        "pass_effort": None if survey.effort is None else survey.effort[survey.made],
    }


class PerUnitMethod(Method):
    thin_statuses: ClassVar[tuple[str, ...]] = (NO_DEPLETION, BELOW_CATCH, IMPRECISE)
    """Those that say that a size class has too little information of its own."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(document)
        self.estimators = list(dict.fromkeys(document["estimators"]))
        self.wald = document.get("intervals") == "wald"

    @abstractmethod
    def apply(self, estimator: str, survey: Survey) -> UnitEstimates: ...

    def diagnose(self, survey: Survey) -> Findings:
        """Tables and warnings that do not depend on the estimator."""
        return Findings()

    def estimate(self, survey: Survey, runtime: Runtime) -> Findings:
        """With size classes, each is estimated alone. The method's own tables still describe whole units."""
        if not self.has_classes:
            return self._each_alone(survey, 1, runtime)
        assert survey.fish is not None
        fish = classified(survey.fish, self.size_breaks(survey))
        survey = replace(survey, fish=fish)
        of_stocks = self._each_alone(stock_survey(survey), len(fish.classes), runtime)
        by_estimator = []
        notices = list(of_stocks.notices)
        for stocks in of_stocks.abundance:
            thin = np.isin(stocks.statuses, self.thin_statuses)
            by_estimator.append(summed_over_classes(survey, stocks, thin))
            notices += thin_class_notices(stocks, thin)
        return Findings(by_estimator, self.diagnose(survey).tables, notices)

    def _each_alone(self, survey: Survey, classes: int, runtime: Runtime) -> Findings:
        """The survey's units may be stocks, of which each borrows only from those of its own class."""
        caught = self.caught(survey)
        own = self.diagnose(survey)
        by_estimator = []
        notices = list(own.notices)
        for at, estimator in enumerate(self.estimators):
            runtime.progress(at / len(self.estimators), f"Applying {estimator}")
            found = self.apply(estimator, survey)
            units = _above(found.interval, caught)
            below = found.interval.estimate < caught - 1e-6
            doubts = with_doubts(found.statuses, np.where(below, BELOW_CATCH, codes.OK))
            columns = {"detection": caught / units.estimate, "occasions": survey.made.sum(axis=1), **found.more}
            judged = units if found.likelihood_interval is None else _above(found.likelihood_interval, caught)
            borrowed = np.empty(survey.size)
            for alike in (slice(size_class, None, classes) for size_class in range(classes)):
                lenders = Interval(**{name: values[alike] for name, values in units.columns().items()})
                occasions = survey.made[alike].sum(axis=1)
                borrowed[alike] = borrowed_upper_limits(lenders, caught[alike], occasions, self.level)
            notices += borrowing_notices(survey, borrowed, estimator)
            draws = IndependentUnits(units, borrowed, caught, self.level, self.seed)
            by_estimator.append(
                Abundance(
                    survey,
                    caught,
                    draws,
                    ~np.isnan(units.estimate),
                    doubts,
                    columns,
                    estimator,
                    judged,
                    found.total_doubt,
                )
            )
        return replace(own, abundance=by_estimator, notices=notices)

    @classmethod
    def describe_choices(cls, view: View) -> list[str]:
        return [f"Estimators: {', '.join(map(estimator_name, view.analysis['estimators']))}."]


def _above(interval: Interval, caught: np.ndarray) -> Interval:
    """No number is below the catch, and the limits hold the estimate. A unit with no fish counts as zero."""
    finite = {name: np.where(np.isfinite(each), each, np.nan) for name, each in interval.columns().items()}
    estimate = np.where(caught == 0, 0, np.maximum(finite["estimate"], caught))
    lower = np.maximum(np.where(finite["lower"] > estimate, estimate, finite["lower"]), caught)
    return Interval(estimate, finite["se"], lower, np.where(finite["upper"] < estimate, estimate, finite["upper"]))
