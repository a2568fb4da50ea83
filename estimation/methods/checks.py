"""Whether formulas can be evaluated on a survey and on its new places, found out before a job is accepted."""

from collections.abc import Iterator, Sequence

import numpy as np

from estimation import codes, limits
from estimation.formula.design import columns_of
from estimation.formula.encoding import UNDEFINED_TERM, Encoding, EncodingError, scope_of
from estimation.formula.rows import Rows
from estimation.formula.syntax import BUILT_IN, Expression, Formula, variables_in
from estimation.inference.candidates import Candidate
from estimation.problems import Fault
from estimation.survey.model import Places, Survey


def formula_faults(survey: Survey, formulas: Sequence[Formula], rows: int) -> list[Fault]:
    """`rows` is the most that a design matrix will have."""
    try:
        encoding = Encoding.learn(survey, formulas)
        columns = max(len(columns_of(formula, encoding)) for formula in formulas)
    except EncodingError as error:
        return [Fault(error.code, str(error), "catch", None, error.column)]
    if rows * columns > limits.DESIGN_CELLS:
        message = f"{rows:,} rows by {columns} coefficients is more than {limits.DESIGN_CELLS:,} cells."
        return [Fault(codes.LIMIT_EXCEEDED, message, "catch")]
    expressions = list(dict.fromkeys(each for formula in formulas for each in formula.expressions))
    faults = list(_survey_faults(survey, encoding, expressions))
    return faults + (place_faults(survey.new_units, encoding, expressions) if survey.new_units else [])


def grouping_faults(survey: Survey, candidate: Candidate) -> list[Fault]:
    """Only detection has a row for each occasion."""
    return [
        Fault(UNDEFINED_TERM, f"{name} differs within a unit, so it cannot group {parameter}.", "catch", None, name)
        for parameter, formula in candidate.formulas.items()
        for grouping in formula.groupings
        for name in grouping
        if parameter != "detection" and scope_of(survey, [name]) != "unit"
    ]


def place_faults(places: Places, encoding: Encoding, expressions: Sequence[Expression]) -> list[Fault]:
    faults, rows = [], Rows.of_places(places)
    for expression in expressions:
        if all(rows.has(name) for name in variables_in(expression)):
            complete = complete_rows(rows, variables_in(expression))
            error = evaluation_error(encoding, expression, rows.take(complete))
            if error:
                row = None if error.row is None else int(places.rows[complete[error.row]])
                faults.append(Fault(error.code, str(error), "new_units", row, error.column))
    return faults


def complete_rows(rows: Rows, names: Sequence[str]) -> np.ndarray:
    """The positions of the rows that have a value for each of these variables."""
    names = [name for name in names if name not in BUILT_IN]
    if not all(rows.has(name) for name in names):
        return np.arange(0)
    return np.flatnonzero(~np.isnan(sum((rows.values(name).numbers for name in names), np.zeros(rows.size))))


def evaluation_error(encoding: Encoding, expression: Expression, rows: Rows) -> EncodingError | None:
    try:
        name = encoding.factor_name(expression)
        encoding.positions(name, rows) if name else encoding.finite_numbers(expression, rows)
    except EncodingError as error:
        return error
    return None


def unit_fault(survey: Survey, error: EncodingError, rows: Rows) -> Fault:
    place = {} if error.row is None else survey.place(rows.unit[error.row])
    unit = ", ".join(f"{name} {value}" for name, value in place.items())
    return Fault(error.code, f"{unit}: {error}" if unit else str(error), "catch", None, error.column)


def _survey_faults(survey: Survey, encoding: Encoding, expressions: Sequence[Expression]) -> Iterator[Fault]:
    for expression in expressions:
        names = variables_in(expression)
        rows = Rows.of_scope(survey, scope_of(survey, names))[0]
        rows = rows.take(complete_rows(rows, names))
        error = evaluation_error(encoding, expression, rows)
        if error:
            yield unit_fault(survey, error, rows)
