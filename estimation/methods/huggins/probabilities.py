"""What the top model says about capture: probabilities by pass, and odds ratios."""

from dataclasses import replace

import numpy as np

from estimation.arrays import Columns
from estimation.formula.design import INTERCEPT
from estimation.formula.rows import Rows, Values
from estimation.formula.syntax import RECAPTURE
from estimation.inference.intervals import critical_value
from estimation.inference.prediction import response
from estimation.inference.stored import StoredModel
from estimation.outputs import stack
from estimation.survey.model import Survey


def capture_probabilities(survey: Survey, model: StoredModel, level: float) -> Columns:
    """For a fish of the mean length, on each occasion of each unit that caught fish."""
    names = model.designs["detection"].formula.fixed_variables
    traits = [name for name in names if name in survey.covariates and survey.covariates[name].scope == "record"]
    rows = Rows.of_occasions(survey)
    rows = rows.take(np.flatnonzero(survey.counts.sum(axis=1)[rows.unit]))
    rows = replace(rows, given=model.encoding.typical(traits, rows.size).given)
    recapture = response(model, "detection", rows.having(RECAPTURE, Values(np.ones(rows.size))), level)
    return {
        **survey.key_columns(rows.unit),
        "occasion": survey.occasion_labels[rows.occasion],
        **response(model, "detection", rows, level).named("capture_probability"),
        **recapture.only(np.diff(rows.unit, prepend=-1) == 0).named("recapture_probability"),
    }


def odds_ratios(model: StoredModel, coefficients: Columns, length: str | None, level: float) -> Columns:
    """For a rise of 1 in each term, and for a round rise in length about its mean.

    The first is exp(beta), with the coefficient's own limits. For the second, with c the difference between two rows of
    the design and V the coefficients' covariance, it is exp(c'beta +/- z sqrt(c'Vc)).
    """
    slopes = set(model.designs["detection"].names) - {INTERCEPT}
    of_model = (coefficients["model"] == model.name) & np.isin(coefficients["term"], list(slopes))
    ratios = {name: np.exp(coefficients[name][of_model]) for name in ("estimate", "lower", "upper")}
    tables = [{"model": model.name, "term": coefficients["term"][of_model], "change": 1.0, **ratios}]

    design = model.designs["detection"]
    lengths = model.encoding.spreads.get(length or "")
    if length in design.formula.fixed_variables and lengths and lengths.most > lengths.least and model.root is not None:
        change = 10 ** np.floor(np.log10(lengths.most - lengths.least))
        start = np.clip(lengths.mean - change / 2, lengths.least, lengths.most - change)
        rows = model.encoding.typical(design.formula.fixed_variables, 2).having(
            length, Values(np.array([start, start + change]))
        )
        contrast = np.diff(design.matrix(rows), axis=0)
        log_ratio = contrast @ model.estimates
        margin = critical_value(level) * np.linalg.norm(contrast @ model.root)
        ratios = {
            "estimate": np.exp(log_ratio),
            "lower": np.exp(log_ratio - margin),
            "upper": np.exp(log_ratio + margin),
        }
        term = f"{length} from {start:.4g} to {start + change:.4g}"
        tables.append({"model": model.name, "term": term, "change": change, **ratios})
    return stack(tables)
