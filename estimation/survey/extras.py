"""The two tables that stand apart from the sampling: places to predict for, and water temperatures."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.survey.covariates import Variables, sorted_covariate
from estimation.survey.frame import Frame, Values
from estimation.survey.indexing import first_of, settle
from estimation.survey.interpreter import Interpreter
from estimation.survey.model import Places
from estimation.survey.placing import CONFLICTING_VALUES
from estimation.tables.numbers import Problem


@dataclass(frozen=True)
class NewUnits:
    """All rows of `new_units`. Where it has `by` columns, each group gets only its own rows."""

    frame: Frame
    keys: Mapping[str, np.ndarray]
    covariates: Mapping[str, Values]
    area: Floats | None
    by: list[str]
    rows_of_group: Mapping[tuple[str, ...], list[int]]

    def of_group(self, key: Mapping[str, str]) -> Places:
        rows: Ints = np.array(self.rows_of_group.get(tuple(key[name] for name in self.by), []), dtype=np.int64)
        return Places(
            {name: labels[rows] for name, labels in self.keys.items()},
            self.frame.rows[rows],
            {name: sorted_covariate("unit", read.values[rows], read.levels) for name, read in self.covariates.items()},
            None if self.area is None else self.area[rows],
        )


def read_new_units(frame: Frame, variables: Variables) -> NewUnits:
    plan = variables.plan
    read = variables.read
    rows = np.arange(len(frame))
    covariates = {
        name: variables.values(name, frame, [name])[0] for name in sorted(plan.needs.variables) if name in frame
    }
    for name, values in covariates.items():
        # A place with no label for a random effect's group is at a new, unknown level.
        read.ledger.check(values, rows, None, required=values.levels is None or name not in plan.needs.factors)
    area = None
    if (column := plan.single("area")) and column in frame:
        areas = read.numbers(frame, column, "positive")
        read.ledger.check(areas, rows, None, required=False)
        area = areas.values
    labels = {}
    for name in plan.keys:
        numbers = read.keys(frame, [name])[0] if name in frame else np.full(len(frame), -1)
        labels[name] = read.vocabulary(name).texts[numbers]
    by = [name for name in plan.by if name in frame]
    for name in by:
        read.ledger.check(read.labels(frame, name, key=True), rows, None)
    rows_of_group: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(frame)):
        rows_of_group.setdefault(tuple(labels[name][row] for name in by), []).append(row)
    keys = {name: labels[name] for name in plan.roles["unit"] if name not in plan.by}
    return NewUnits(frame, keys, covariates, area, by, rows_of_group)


def read_temperatures(frame: Frame, read: Interpreter) -> tuple[Floats, Floats]:
    """The days that have a temperature, in order, and each one's temperature."""
    dates = read.dates(frame, "date")
    temperatures = read.numbers(frame, "temperature")
    rows = np.arange(len(frame))
    read.ledger.check(dates, rows, None)
    read.ledger.check(temperatures, rows, None, required=False)
    rows = np.flatnonzero(~np.isnan(dates.values + temperatures.values))
    days, day = np.unique(dates.values[rows], return_inverse=True)
    settled, differs = settle(day, temperatures.values[rows], len(days))
    first = rows[first_of(day, len(days))]

    def explain(at: int) -> Problem:
        message = f"This date has another temperature in {frame.place(first[day[at]])}. Give one for each day."
        return CONFLICTING_VALUES, message

    read.ledger.flag_where(differs, frame, "temperature", rows, None, explain)
    return days, settled
