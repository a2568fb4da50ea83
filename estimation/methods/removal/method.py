"""Removal estimators for passes of equal effort, unit by unit."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import stdtrit

from estimation import codes
from estimation.arrays import Floats, distinct_rows
from estimation.columns import number, whole
from estimation.inference.intervals import Interval, critical_value
from estimation.methods.base import EXCLUDED, AnalysisSchema, WarmUp, choice
from estimation.methods.removal import kernels
from estimation.methods.removal.constancy import constancy_test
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
    undepleted,
)
from estimation.methods.shared.warm_up import THREE_COUNTS, UNIT_ROWS
from estimation.outputs import TableSpec
from estimation.presentation.layout import Drawer, Section
from estimation.problems import Notice
from estimation.summaries.findings import Findings
from estimation.summaries.statuses import first_that_holds, status_notices
from estimation.summaries.totals import TOTALS
from estimation.survey.model import Needs, Survey

UNEQUAL_DETECTION = codes.warning(
    "unequal_detection",
    "The catches reject a constant capture probability at the 1% level, so the estimate may be low.",
)

_PASSES = {
    "carle_strub": (2, np.inf),
    "zippin": (2, np.inf),
    "burnham": (2, np.inf),
    "seber2": (2, 2),
    "seber3": (3, 3),
    "moran": (2, np.inf),
    "schnute": (3, np.inf),
}
"""Each estimator, with the fewest and most passes that it takes."""

CONSTANT_DETECTION = TableSpec(
    "constant_detection",
    "Each unit's test that the capture probability is the same on every pass.",
    (
        number("chi_square", "Pearson's statistic; null with fewer than three passes or no fish."),
        whole("degrees_of_freedom", "The passes less two."),
        number("p_value", "A small value says that the probability changed."),
    ),
    keyed="unit",
)


class RemovalSchema(AnalysisSchema):
    estimators = estimator_list(list(_PASSES))
    intervals = choice(("profile", "wald"), "From the profile likelihood, or those of FSA and MicroFish.", "profile")


class Removal(PerUnitMethod):
    name = "removal"
    title = "Abundance by removal"
    summary = "Each unit's abundance from its declining catches on passes of equal effort."
    description = "Each unit's abundance was estimated from its own removal passes, taken to be of equal effort."
    citation = (
        "Carle and Strub (1978), Zippin (1956), Van Deventer and Platts (1983), Seber (2002), Moran (1951) and "
        "Schnute (1983), by estimator."
    )
    schema = RemovalSchema
    tables = (
        UNIT_ABUNDANCE.plus(
            number("pass_detection", "The capture probability on one pass (Schnute: after the first).")
        ),
        TOTALS,
        CONSTANT_DETECTION,
        PASS_CATCHES,
        EXCLUDED,
    )
    warm_up = WarmUp(THREE_COUNTS, UNIT_ROWS)

    @classmethod
    def figures(cls) -> Mapping[Section, Sequence[Drawer]]:
        from estimation.methods.shared.depletion_figure import depletion_lines

        return {"Estimates": [depletion_lines]}

    def needs(self) -> Needs:
        return Needs(frozenset({"wide", "long", "fish"}), in_sequence=True)

    def apply(self, estimator: str, survey: Survey) -> UnitEstimates:
        counts = packed(survey.counts, survey)
        passes = survey.made.sum(axis=1).astype(float)
        total = counts.sum(axis=1)
        first = counts[:, 0]
        weighted = passes * total - counts @ np.arange(1.0, counts.shape[1] + 1)
        fewest, most = _PASSES[estimator]
        suits = (fewest <= passes) & (passes <= most)

        critical = critical_value(self.level)
        units = np.column_stack([passes, total, weighted, first])
        found = np.full((5, survey.size), np.nan)
        example, alike = distinct_rows(units[suits])
        found[:, suits] = _solve(estimator, units[suits][example], critical)[:, alike]
        estimate, chance, se, lower, upper = found
        if self.wald and estimator not in ("moran", "schnute"):
            margin = se * (stdtrit(estimate - 1, (1 + self.level) / 2) if estimator == "burnham" else critical)
            lower = estimate - np.where(se > 0, margin, se)
            upper = estimate + np.where(se > 0, margin, se)

        flat = undepleted(counts, survey.made.sum(axis=1)) | np.isnan(estimate)
        statuses = first_that_holds((total == 0, codes.NO_CATCH), (~suits, WRONG_OCCASIONS), (flat, NO_DEPLETION))
        more = {"pass_detection": chance}
        if estimator != "schnute":
            more["detection"] = 1 - (1 - chance) ** passes
        return UnitEstimates(Interval(estimate, se, lower, np.where(flat, np.nan, upper)), statuses, more)

    def diagnose(self, survey: Survey) -> Findings:
        test = constancy_test(packed(survey.counts, survey), packed(survey.made, survey))
        notices: list[Notice] = status_notices(survey, first_that_holds((test["p_value"] < 0.01, UNEQUAL_DETECTION)))
        return Findings(
            tables={"constant_detection": {**survey.key_columns(), **test}, "catches": pass_catches(survey)},
            notices=notices,
        )


def _solve(estimator: str, units: Floats, critical: float) -> Floats:
    """(5, units): N, p, the standard error, and the profile limits."""
    passes, total, weighted, first = units.T
    model = kernels.SCHNUTE if estimator == "schnute" else kernels.CONSTANT
    real, whole_fish, lower, upper = kernels.likelihood_estimates(model, units, critical**2 / 2)
    fish = whole_fish if estimator == "burnham" else real
    chance = None
    if estimator == "carle_strub":
        fish = kernels.turning_points(kernels.CARLE_STRUB, units)
    elif estimator == "zippin":
        fish = np.where(total > 0, kernels.turning_points(kernels.ZIPPIN, units), np.nan)
    elif estimator == "seber2":
        second = total - first
        fish = np.where(first > second, first**2 / (first - second), np.nan)
        chance = 1 - second / first
    elif estimator == "seber3":
        root = np.sqrt(total**2 + 6 * weighted * total - 3 * weighted**2)
        numerator = 6 * weighted**2 - 3 * weighted * total - total**2 + total * root
        fish = np.where(weighted > total, numerator / (18 * (weighted - total)), np.nan)
        chance = (3 * weighted - total - root) / (2 * weighted)

    exposures = passes * fish - weighted
    exposed = fish
    if estimator == "schnute":
        passes = passes - 1
        total = total - first
        exposures = exposures - fish
        exposed = fish - first
    chance = total / exposures if chance is None else np.where(np.isnan(fish), np.nan, chance)
    return np.array([fish, chance, _seber_error(exposed, chance, passes), lower, upper])


def _seber_error(fish: Floats, chance: Floats, passes: Floats) -> Floats:
    """The large-sample standard error of N: N (1 - q^k) q^k / ((1 - q^k)^2 - (pk)^2 q^(k-1)) is its square."""
    miss = 1 - chance
    seen = 1 - miss**passes
    return np.sqrt(fish * seen * miss**passes / (seen**2 - (chance * passes) ** 2 * miss ** (passes - 1)))
