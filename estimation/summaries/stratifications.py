"""The ways in which units are summed: all together, and by `totals_by`."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Bools, Columns, Floats, Ints
from estimation.sums import Sum
from estimation.survey.model import Survey


@dataclass(frozen=True)
class Stratification:
    """Rows of `totals`: their keys, the sum over units that have an estimate, and how many units each row has."""

    keys: Columns
    sum: Sum
    units: Floats
    stratum: Ints
    """Each unit's row, whether or not it has an estimate."""


def stratifications(survey: Survey, estimated: Bools) -> list[Stratification]:
    """The overall total, and those by `totals_by` if there are any."""
    all_units = np.array([survey.size + survey.excluded_units], dtype=float)
    overall = Stratification({}, Sum(np.where(estimated, 0, -1), 1), all_units, np.zeros(survey.size, dtype=np.int64))
    return [overall, _by_strata(survey, estimated)] if survey.strata else [overall]


def _by_strata(survey: Survey, estimated: Bools) -> Stratification:
    """An excluded unit whose stratum is unknown may belong to any, so it counts as missing from each."""
    sampled = list(zip(*survey.strata.values(), strict=True))
    excluded = zip(*(survey.excluded_strata.get(name, ()) for name in survey.strata), strict=True)
    placed = [key for key in excluded if None not in key]
    unplaced = survey.excluded_units - len(placed)

    positions: dict[tuple[str, ...], int] = {}
    stratum = [positions.setdefault(key, len(positions)) for key in sampled + placed]
    keys = {name: [key[at] for key in positions] for at, name in enumerate(survey.strata)}
    sums = Sum(np.where(estimated, stratum[: survey.size], -1), len(positions))
    return Stratification(
        keys, sums, np.bincount(stratum) + float(unplaced), np.array(stratum[: survey.size], dtype=np.int64)
    )
