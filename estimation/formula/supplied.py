"""The variables that a survey's design supplies to formulas: `unit`, `later_pass` and `fish`."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from estimation.formula.encoding import Encoding
from estimation.formula.rows import Rows, Values
from estimation.formula.syntax import FISH, LATER_PASS, OCCASION, UNIT, Formula
from estimation.survey.model import Covariate, Survey


def with_supplied(survey: Survey, formulas: Iterable[Formula]) -> Survey:
    """The survey with those that the formulas use and its tables do not have."""
    wanted = {name for formula in formulas for name in formula.variables} - set(survey.covariates)
    covariates = dict(survey.covariates)
    if UNIT in wanted:
        covariates[UNIT] = _unit_factor(survey)
    if LATER_PASS in wanted:
        later = np.cumsum(survey.made, axis=1) > 1
        covariates[LATER_PASS] = Covariate("occasion", np.where(survey.made, later, np.nan))
    if FISH in wanted and survey.records is not None:
        # Each fish has its own effect, however many a record stands for, so the value itself says nothing.
        covariates[FISH] = Covariate("record", np.zeros(len(survey.records.unit)))
    return replace(survey, covariates=covariates)


def on_first_occasion(rows: Rows, encoding: Encoding) -> Rows:
    """Rows for a prediction of a first pass."""
    rows = rows.having(OCCASION, encoding.first_occasion(rows.size))
    return rows if rows.has(LATER_PASS) else rows.having(LATER_PASS, Values(np.zeros(rows.size)))


def _unit_factor(survey: Survey) -> Covariate:
    names = np.array([", ".join(key) for key in zip(*survey.keys.values(), strict=True)] or [UNIT], dtype=object)
    order = np.argsort(names, kind="stable")
    return Covariate("unit", np.argsort(order).astype(float), tuple(names[order]))
