"""Time in the first stage, so that a model which pools units does not bend the trend.

A model draws each unit's detection toward the detection that its formula gives, and likewise its abundance. If the
formulas are flat in time, a gain in detection passes for more fish, and a change in the fish for one in detection. So
with `trend`, default models follow time in both, and every model is tested for a drift in detection that it leaves out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from estimation.arrays import Floats
from estimation.formula.parser import parse
from estimation.inference.detection_checks import Check
from estimation.inference.parameters import ABUNDANCE_PARAMETER, DETECTION_PARAMETER, Parameter
from estimation.summaries.population.periods import period_label, periods
from estimation.survey.model import Covariate, Places, Survey

TREND_TIME = "trend_time"
"""Each unit's period, as a number that formulas can use. A column of this name in the user's tables wins."""

_TERM = f"scale({TREND_TIME})"

ModelSets = Sequence[Sequence[Mapping[str, str]]]


def with_trend_time(survey: Survey, time: str) -> Survey:
    if TREND_TIME in survey.covariates or not survey.size:
        return survey
    of_unit = periods(survey, time).of_unit
    covariates = {**survey.covariates, TREND_TIME: Covariate("unit", of_unit)}
    places = survey.new_units and _placed_in_time(survey.new_units, time, of_unit)
    return replace(survey, covariates=covariates, new_units=places)


def following_time(sets: ModelSets, survey: Survey, parameters: Sequence[Parameter]) -> ModelSets:
    """Each set of default models with a term in time, and then the simplest as it is, for data too thin for that."""
    if not _spans_time(survey):
        return sets
    names = [each.name for each in parameters if each.name in (ABUNDANCE_PARAMETER.name, DETECTION_PARAMETER.name)]

    def timed(model: Mapping[str, str]) -> dict[str, str]:
        return {**model, **{name: f"{model.get(name, '~ 1')} + {_TERM}" for name in names}}

    return [*([timed(model) for model in models] for models in sets), sets[-1]]


def time_checks(survey: Survey) -> list[Check]:
    return [Check("earlier and later years", parse(f"~ {_TERM}"))] if _spans_time(survey) else []


def _spans_time(survey: Survey) -> bool:
    time = survey.covariates.get(TREND_TIME)
    return time is not None and time.levels is None and bool(np.nanmax(time.values) > np.nanmin(time.values))


def _placed_in_time(places: Places, time: str, sampled: Floats) -> Places:
    """A place is at the sampled period that its key names, or else in the middle of the record."""
    by_label = {period_label(period): period for period in np.unique(sampled)}
    values = np.full(len(places.rows), sampled.mean())
    for at, label in enumerate(places.keys.get(time, ())):
        values[at] = by_label.get(label, values[at])
    return replace(places, covariates={TREND_TIME: Covariate("unit", values), **places.covariates})
