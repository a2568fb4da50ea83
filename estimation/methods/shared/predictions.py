"""The `predictions` table: what fitted models say about the places of `new_units`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit, log_expit

from estimation import codes
from estimation.arrays import Columns, Floats
from estimation.columns import DENSITY, STATUS, estimated, limited, whole
from estimation.formula.rows import Rows
from estimation.formula.supplied import on_first_occasion
from estimation.inference.family import Linear
from estimation.inference.fitting import NOT_IDENTIFIABLE
from estimation.inference.intervals import Interval
from estimation.inference.prediction import EXTRAPOLATED, NOT_PREDICTABLE, curves, outside_range, predict
from estimation.inference.stored import Groups, StoredModel
from estimation.methods.shared.formula_checks import complete_rows
from estimation.outputs import TableSpec
from estimation.problems import Notice
from estimation.survey.model import Places

SUITABILITY = limited("suitability", "The chance that the place holds at least one fish.")

DETECTION_PREDICTIONS = TableSpec(
    "predictions",
    "Predictions for the rows of `new_units`.",
    (
        whole("row", "The row of `new_units`."),
        *limited("detection", "The chance of catching a fish on a first occasion, where its covariates are given."),
        STATUS,
    ),
    keyed="unit",
)
PREDICTIONS = DETECTION_PREDICTIONS.plus(
    *estimated("The expected abundance. The interval is for that expectation, not for one day's fish."),
    *DENSITY,
    *SUITABILITY,
)


def log_empty(linear: Linear) -> Floats:
    """The log of the chance that a unit holds no fish."""
    rate = np.exp(linear["abundance"])
    if "dispersion" in linear:
        size = np.exp(linear["dispersion"])
        return -size * np.log1p(rate / size)
    if "presence" in linear:
        return np.logaddexp(log_expit(-linear["presence"]), log_expit(linear["presence"]) - rate)
    return -rate


def _abundance(groups: Groups, seed: int, model: StoredModel, rows: Rows, values: Floats) -> dict[str, Floats]:
    linear = {name: model.linear(name, rows, values, groups, seed) for name in model.designs if name != "detection"}
    present = expit(linear["presence"]) if "presence" in linear else 1.0
    return {"abundance": present * np.exp(linear["abundance"]), "suitability": -np.expm1(log_empty(linear))}


def suitability_curves(model: StoredModel, level: float, seed: int) -> Columns:
    """Rows for `effects`: suitability along each habitat covariate, in an average group."""

    def suitability(rows: Rows) -> Interval:
        found = predict([replace(model, weight=1.0)], rows, partial(_abundance, "average", seed), level, seed)
        return found["suitability"].only(~model.unsettled("abundance", rows) & ~model.unsettled("presence", rows))

    formulas = [design.formula for name, design in model.designs.items() if name != "detection"]
    return curves(model, "suitability", formulas, suitability)


def predictions(
    models: Sequence[StoredModel], places: Places, groups: Groups, level: float, seed: int
) -> tuple[Columns, list[Notice]]:
    def detection(model: StoredModel, rows: Rows, values: Floats) -> dict[str, Floats]:
        return {"detection": model.probability(model.linear("detection", rows, values, groups, seed), values)}

    rows = Rows.of_places(places)
    rows = on_first_occasion(rows, models[0].encoding)
    top = models[0]
    columns: Columns = {**places.keys, "row": places.rows}

    needed = [name for model in models for name in model.designs["detection"].formula.fixed_variables]
    complete = complete_rows(rows, needed)
    chance = np.full((4, rows.size), np.nan)
    unsettled = np.zeros(rows.size, dtype=bool)
    if complete.size:
        found = predict(models, rows.take(complete), detection, level, seed)["detection"]
        chance[:, complete] = found.estimate, found.se, found.lower, found.upper
        unsettled[complete] = top.unsettled("detection", rows.take(complete))
    columns |= Interval(*chance).named("detection")
    main = chance[0]
    if "abundance" in top.designs:
        both = predict(models, rows, partial(_abundance, groups, seed), level, seed)
        columns |= both["abundance"].columns(places.area) | both["suitability"].named("suitability")
        main = both["abundance"].estimate
        unsettled |= top.unsettled("abundance", rows) | top.unsettled("presence", rows)
    for name in columns.keys() - {*places.keys, "row"}:
        if name.endswith(("se", "lower", "upper")) or top.status == NOT_IDENTIFIABLE:
            columns[name] = np.where(unsettled, np.nan, columns[name])

    outside, notices = outside_range(models, ("abundance", "presence", "detection"), rows)
    doubted = unsettled if top.flat is not None else np.full(rows.size, top.status != codes.OK)
    status = np.select([np.isnan(main), doubted, outside], [NOT_PREDICTABLE, top.status, EXTRAPOLATED], codes.OK)
    return {**columns, "status": status.astype(object)}, notices
