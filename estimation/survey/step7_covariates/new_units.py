"""The two tables that stand apart from the sampling: places to predict for, and water temperatures."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.survey.indexing import first_of, first_values
from estimation.survey.model import Places
from estimation.survey.step2_tables.column_reader import ColumnReader
from estimation.survey.step2_tables.input_table import InputTable, ParsedColumn
from estimation.survey.step7_covariates.placing import CONFLICTING_VALUES
from estimation.survey.step7_covariates.variables import VariableReader, sorted_covariate
from estimation.tables.numbers import CellFault


@dataclass(frozen=True)
class NewUnits:
    """All rows of `new_units`. Where it has `by` columns, each group gets only its own rows."""

    table: InputTable
    keys: Mapping[str, np.ndarray]
    covariates: Mapping[str, ParsedColumn]
    area: Floats | None
    by: list[str]
    rows_of_group: Mapping[tuple[str, ...], list[int]]

    def of_group(self, key: Mapping[str, str]) -> Places:
        rows: Ints = np.array(self.rows_of_group.get(tuple(key[name] for name in self.by), []), dtype=np.int64)
        return Places(
            {name: labels[rows] for name, labels in self.keys.items()},
            self.table.rows[rows],
            {
                name: sorted_covariate("unit", parsed.values[rows], parsed.levels)
                for name, parsed in self.covariates.items()
            },
            None if self.area is None else self.area[rows],
        )


def read_new_units(table: InputTable, variables: VariableReader) -> NewUnits:
    plan = variables.plan
    reader = variables.reader
    rows = np.arange(len(table))
    covariates = {
        name: variables.values(name, table, [name])[0] for name in sorted(plan.needs.variables) if name in table
    }
    for name, values in covariates.items():
        # A place with no label for a random effect's group is at a new, unknown level.
        reader.log.check(values, rows, None, required=values.levels is None or name not in plan.needs.factors)
    area = None
    if plan.area_columns and all(column in table for column in plan.area_columns):
        sides = [reader.numbers(table, column, "positive") for column in plan.area_columns]
        for side in sides:
            reader.log.check(side, rows, None, required=False)
        area = np.prod([side.values for side in sides], axis=0)
    labels = {}
    for name in plan.keys:
        numbers = reader.keys(table, [name])[0] if name in table else np.full(len(table), -1)
        labels[name] = reader.vocabulary(name).texts[numbers]
    by = [name for name in plan.by if name in table]
    for name in by:
        reader.log.check(reader.labels(table, name, key=True), rows, None)
    rows_of_group: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(table)):
        rows_of_group.setdefault(tuple(labels[name][row] for name in by), []).append(row)
    keys = {name: labels[name] for name in plan.roles["unit"] if name not in plan.by}
    return NewUnits(table, keys, covariates, area, by, rows_of_group)


def read_temperatures(table: InputTable, reader: ColumnReader) -> tuple[Floats, Floats]:
    """The days that have a temperature, in order, and each one's temperature."""
    dates = reader.dates(table, "date")
    temperatures = reader.numbers(table, "temperature")
    rows = np.arange(len(table))
    reader.log.check(dates, rows, None)
    reader.log.check(temperatures, rows, None, required=False)
    rows = np.flatnonzero(~np.isnan(dates.values + temperatures.values))
    days, day = np.unique(dates.values[rows], return_inverse=True)
    settled, differs = first_values(day, temperatures.values[rows], len(days))
    first = rows[first_of(day, len(days))]

    def explain(at: int) -> CellFault:
        message = f"This date has another temperature in {table.place(first[day[at]])}. Give one for each day."
        return CONFLICTING_VALUES, message

    reader.log.flag_where(differs, table, "temperature", rows, None, explain)
    return days, settled
