"""Leslie's and DeLury's regressions of catch per effort, unit by unit."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import stdtrit

from estimation import codes
from estimation.arrays import Bools, Floats
from estimation.columns import number
from estimation.inference.intervals import Interval
from estimation.methods.base import EXCLUDED, AnalysisSchema
from estimation.methods.removal.constancy import expected_shares
from estimation.methods.shared.per_unit import (
    NO_DEPLETION,
    PASS_CATCHES,
    UNIT_ABUNDANCE,
    WRONG_OCCASIONS,
    PerUnitMethod,
    UnitEstimates,
    estimator_list,
    packed,
    pass_catches,
)
from estimation.presentation.layout import Drawer, Section
from estimation.summaries.findings import Findings
from estimation.summaries.statuses import IMPRECISE, first_that_holds
from estimation.summaries.totals import TOTALS
from estimation.survey.model import Needs, Survey

EMPTY_PASS = codes.status(
    "empty_pass", "A pass caught nothing and has no logarithm, so DeLury's model was fitted by likelihood instead."
)


class DepletionSchema(AnalysisSchema):
    estimators = estimator_list(("leslie", "delury"))


class Depletion(PerUnitMethod):
    name = "depletion"
    title = "Abundance by depletion"
    summary = "Each unit's abundance from the decline in catch per effort, when passes differ in effort."
    description = "Each unit's abundance was estimated by regression from the decline in its catch per effort."
    citation = "The regressions of Leslie and DeLury, with the standard errors of Seber (2002)."
    schema = DepletionSchema
    tables = (
        UNIT_ABUNDANCE.plus(
            number("catchability", "The share of the fish that a unit of effort takes."),
            number("catchability_se", "Its standard error."),
        ),
        TOTALS,
        PASS_CATCHES,
        EXCLUDED,
    )

    @classmethod
    def figures(cls) -> Mapping[Section, Sequence[Drawer]]:
        from estimation.methods.shared.depletion_figure import depletion_lines

        return {"Estimates": [depletion_lines]}

    def needs(self) -> Needs:
        return Needs(frozenset({"wide", "long", "fish"}), roles=frozenset({"effort"}), in_sequence=True)

    def diagnose(self, survey: Survey) -> Findings:
        return Findings(tables={"catches": pass_catches(survey)})

    def apply(self, estimator: str, survey: Survey) -> UnitEstimates:
        counts = packed(survey.counts, survey)
        made = packed(survey.made, survey) > 0
        efforts = packed(survey.made if survey.effort is None else survey.effort, survey)
        passes = made.sum(axis=1)
        total = counts.sum(axis=1)
        leslie = estimator == "leslie"
        taken = counts if leslie else efforts
        rate = counts / efforts
        line = _Line(np.cumsum(taken, axis=1) - taken, rate if leslie else np.log(rate), made)
        catchability = np.where(line.slope < 0, -line.slope, np.nan)
        if leslie:
            fish = line.intercept / catchability
            se = line.error_at(fish) / catchability
        else:
            fish = np.exp(line.intercept) / catchability
            se = line.error_at(1 / catchability) * fish

        empty_pass = (made & (counts == 0)).any(axis=1) & (total > 0) & (passes > 1) & (not leslie)
        if empty_pass.any():
            likely = expected_shares(counts[empty_pass], efforts[empty_pass])[1]
            share = -np.expm1(-likely * efforts[empty_pass].sum(axis=1))
            catchability[empty_pass] = np.where(share > 1e-5, likely, np.nan)
            fish[empty_pass] = np.where(share > 1e-5, total[empty_pass] / share, np.nan)

        critical = stdtrit(passes - 2, (1 + self.level) / 2)
        statuses = first_that_holds(
            (total == 0, codes.NO_CATCH),
            (passes < 2, WRONG_OCCASIONS),
            (np.isnan(fish), NO_DEPLETION),
            (empty_pass, EMPTY_PASS),
            (~(catchability > critical * line.slope_error), IMPRECISE),
        )
        lower = np.where(np.isnan(se) & ~np.isnan(fish), total, fish - critical * se)
        more = {"catchability": catchability, "catchability_se": np.where(np.isnan(se), np.nan, line.slope_error)}
        return UnitEstimates(Interval(fish, se, lower, fish + critical * se), statuses, more)


class _Line:
    """Each unit's least-squares line through the passes that it made."""

    def __init__(self, x: Floats, y: Floats, made: Bools) -> None:
        self._count = made.sum(axis=1)
        self._centre, level = (np.where(made, each, 0).sum(axis=1) / self._count for each in (x, y))
        across = np.where(made, x - self._centre[:, None], 0)
        up = np.where(made, y - level[:, None], 0)
        self._spread = (across**2).sum(axis=1)
        moment = (across * up).sum(axis=1)
        rounding = 1e-12 * (np.abs(across) * np.abs(level)[:, None]).sum(axis=1)
        self.slope = np.where(np.abs(moment) > rounding, moment, 0) / self._spread
        self.intercept = level - self.slope * self._centre
        squares = ((up - self.slope[:, None] * across) ** 2).sum(axis=1)
        measurable = (self._count > 2) & (squares > 1e-18 * (up**2).sum(axis=1))
        self._scatter = np.where(measurable, np.sqrt(squares / (self._count - 2)), np.nan)
        self.slope_error = self._scatter / np.sqrt(self._spread)

    def error_at(self, x: Floats) -> Floats:
        return self._scatter * np.sqrt(1 / self._count + (x - self._centre) ** 2 / self._spread)
