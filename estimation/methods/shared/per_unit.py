"""The base of the classical methods, which estimate each unit from its own catches alone."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from marshmallow import fields, validate

from estimation import codes
from estimation.arrays import Bools, Columns, Floats, Ints, Texts
from estimation.documents import about
from estimation.inference.abundance import Interval, Sum, abundance_tables, flag_imprecise, status_notices
from estimation.inference.tables import ABUNDANCE, ESTIMATOR, OCCASION, number, whole
from estimation.methods.base import Method
from estimation.outputs import Findings, TableSpec, stack
from estimation.runtime import Runtime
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


def estimator_list(names: Sequence[str]) -> fields.List:
    """The first name is the default."""
    return fields.List(
        fields.String(validate=validate.OneOf(names)),
        load_default=lambda: [names[0]],
        validate=validate.Length(1, len(names)),
        metadata=about(f"The estimators to apply. The default is `{names[0]}`."),
    )


def first_that_holds(*cases: tuple[np.ndarray, str]) -> Texts:
    """Each unit's status."""
    return np.select([where for where, _ in cases], [status for _, status in cases], codes.OK).astype(object)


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
    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(document)
        self.estimators = list(dict.fromkeys(document["estimators"]))
        self.wald = document.get("intervals") == "wald"

    @abstractmethod
    def apply(self, estimator: str, survey: Survey) -> UnitEstimates: ...

    def diagnose(self, survey: Survey) -> Findings:
        """Tables and warnings that do not depend on the estimator."""
        return Findings({})

    def estimate(self, survey: Survey, runtime: Runtime) -> Findings:
        caught = self.caught(survey)
        own = self.diagnose(survey)
        by_estimator = []
        notices = list(own.notices)
        for at, estimator in enumerate(self.estimators):
            runtime.progress(at / len(self.estimators), f"Applying {estimator}")
            found = self.apply(estimator, survey)
            units = _above(found.interval, caught)
            below = (found.interval.estimate < caught - 1e-6) & (found.statuses == codes.OK)
            statuses = flag_imprecise(np.where(below, BELOW_CATCH, found.statuses), units)
            more = {"detection": caught / units.estimate, "occasions": survey.made.sum(axis=1), **found.more}
            total = partial(_total, units, caught == 0)
            by_estimator.append(abundance_tables(survey, caught, units, statuses, total, estimator=estimator, **more))
            notices += status_notices(survey, statuses, {"estimator": estimator})
        unit_by_unit = np.arange(survey.size * len(by_estimator)).reshape(-1, survey.size).T.ravel()
        abundance = {
            name: values[unit_by_unit] for name, values in stack([t["abundance"] for t in by_estimator]).items()
        }
        return Findings(
            {"abundance": abundance, "totals": stack([t["totals"] for t in by_estimator]), **own.tables}, notices
        )


def _above(interval: Interval, caught: np.ndarray) -> Interval:
    """No number is below the catch, and the limits hold the estimate."""
    finite = {name: np.where(np.isfinite(each), each, np.nan) for name, each in interval.columns().items()}
    estimate = np.maximum(finite["estimate"], caught)
    lower = np.maximum(np.where(finite["lower"] > estimate, estimate, finite["lower"]), caught)
    return Interval(estimate, finite["se"], lower, np.where(finite["upper"] < estimate, estimate, finite["upper"]))


def _total(units: Interval, empty: np.ndarray, _: int, sums: Sum) -> Interval:
    """Units are independent, so their distances to each limit add in squares (Zou and Donner's MOVER).

    A unit without a limit leaves the total without one, unless it caught nothing.
    """

    def combined(distances: Floats) -> Floats:
        return np.sqrt(sums.of(np.where(empty, 0, distances) ** 2))

    estimate = sums.of(units.estimate)
    below = combined(units.estimate - units.lower)
    above = combined(units.upper - units.estimate)
    unknown = np.where(sums.of(~empty) > 0, 0, np.nan)
    return Interval(estimate, combined(units.se) + unknown, estimate - below, estimate + above + unknown)
