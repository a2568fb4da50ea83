"""The fields of the analysis document that say how to read the tables."""

import io
import math
from collections.abc import Mapping
from typing import Any

from marshmallow import ValidationError, fields, validate

from estimation.documents import Flag, StrictSchema, Whole, about
from estimation.tables.limits import MAX_COLUMNS, MAX_FILES

DOUBTS = (
    "empty_rows",
    "repeated_rows",
    "unmeasured_fish",
    "tags_in_other_units",
    "uncertain_recaptures",
    "untagged_releases",
    "marks_not_at_large",
)
"""The statuses that the reader can give a unit."""

_NAME = validate.Length(1, 300)
_CELL_TYPES = ["string", "number", "boolean", "null"]
_MOST_VALUES = 100_000


def _name(description: str) -> fields.String:
    return fields.String(validate=_NAME, metadata=about(description))


def _distinct(names: list[str]) -> None:
    if len(set(names)) < len(names):
        raise ValidationError("A name is listed twice.")


def _names(description: str, least: int = 0, **options: Any) -> fields.List:
    checks: list[Any] = [validate.Length(least, MAX_COLUMNS), _distinct]
    return fields.List(fields.String(validate=_NAME), validate=checks, metadata=about(description), **options)


def _text_encoding(name: str) -> None:
    try:
        io.TextIOWrapper(io.BytesIO(), name)
    except (LookupError, ValueError):
        raise ValidationError("Unknown encoding. Examples are utf-8, windows-1250 and mac-roman.") from None
    if any(word in name.lower() for word in ("escape", "puny", "idna", "undefined")):
        raise ValidationError("This is not an encoding of files.")


class _Cell(fields.Raw):
    """What a cell can hold."""

    def __init__(self) -> None:
        super().__init__(allow_none=True, metadata={"type": _CELL_TYPES})

    def _deserialize(self, value: Any, attr: Any, data: Any, **options: Any) -> Any:
        if not isinstance(value, str | int | float) or (isinstance(value, float) and not math.isfinite(value)):
            raise ValidationError("Not a text, a number, true, false or null.")
        return value


class _OneOrSeveral(fields.Raw):
    """A column's name, or a list of names."""

    def __init__(self, description: str) -> None:
        shapes = [{"type": "string", "minLength": 1}, {"type": "array", "items": {"type": "string"}, "minItems": 1}]
        super().__init__(metadata={**about(description), "oneOf": shapes})

    def _deserialize(self, value: Any, attr: Any, data: Any, **options: Any) -> str | list[str]:
        names = value if isinstance(value, list | tuple) else [value]
        if not 0 < len(names) <= MAX_COLUMNS or not all(isinstance(name, str) and name for name in names):
            raise ValidationError("Not a column's name, or a list of names.")
        return value if isinstance(value, str) else list(names)


class _ConditionSchema(StrictSchema):
    class Meta:
        include = {"not": fields.List(_Cell(), validate=validate.Length(1, _MOST_VALUES))}  # noqa: RUF012

    min = _Cell()
    max = _Cell()
    empty = fields.Boolean(truthy={True}, falsy={False})


class _Condition(fields.Raw):
    """The values that a column may have: a list of them, or a range, exclusions, and whether it may be empty."""

    def __init__(self) -> None:
        values = {"type": "array", "items": {"type": _CELL_TYPES}, "minItems": 1, "maxItems": _MOST_VALUES}
        bound = {"type": ["number", "string"]}
        parts = {"min": bound, "max": bound, "not": values, "empty": {"type": "boolean"}}
        condition = {"type": "object", "properties": parts, "additionalProperties": False, "minProperties": 1}
        super().__init__(metadata={"oneOf": [values, condition]})

    def _deserialize(self, value: Any, attr: Any, data: Any, **options: Any) -> Any:
        if isinstance(value, list | tuple):
            return fields.List(_Cell(), validate=validate.Length(1, _MOST_VALUES)).deserialize(value)
        if not isinstance(value, Mapping) or not value:
            raise ValidationError('Give a list of values, or an object with "min", "max", "not" or "empty".')
        condition = _ConditionSchema().load(value)
        for bound in ("min", "max"):
            if bound in condition and (condition[bound] is None or isinstance(condition[bound], bool)):
                raise ValidationError({bound: ["Not a number or a date."]})
        if condition.get("empty") and len(condition) > 1:
            raise ValidationError('"empty": true keeps only the empty cells, so it goes with nothing else.')
        return condition


class _MissingWords(fields.Raw):
    """Words for the whole table, or for each of some columns."""

    def __init__(self, description: str) -> None:
        words = {"type": "array", "items": {"type": "string"}, "maxItems": 100}
        shapes = [words, {"type": "object", "additionalProperties": words}]
        super().__init__(metadata={**about(description), "oneOf": shapes})

    def _deserialize(self, value: Any, attr: Any, data: Any, **options: Any) -> Any:
        words = fields.List(fields.String(), validate=validate.Length(max=100))
        by_column = fields.Dict(fields.String(validate=_NAME), words, validate=validate.Length(max=MAX_COLUMNS))
        return (by_column if isinstance(value, Mapping) else words).deserialize(value)


class ColumnsSchema(StrictSchema):
    """Which column plays which part. The parts that are given choose the layout."""

    unit = _names("The key columns that identify one closed population, such as a reach and a date.", 1, required=True)
    counts = _OneOrSeveral("Wide layout: one column per occasion, in order, or one column that lists all the counts.")
    occasion = _name("The pass or visit, in the catch table and the occasions table.")
    count = _name("How many fish a row stands for. For `count_calibration`, the count to be calibrated.")
    tag = _name("One row per fish: the tag, empty for an untagged fish.")
    removed = _name("A flag for fish that were not put back.")
    marked = _name("In a summary, the marked fish at large. With one row per fish, a flag for those given a mark.")
    captured = _name("In a summary, all fish of the later sample, marked or not.")
    recaptured = _name(
        "In a summary, the marked fish caught again. With one row per fish, a flag for them, such as a fin clip."
    )
    released = _name("In a summary by occasion, in place of `marked`: the fish newly marked and put back.")
    returned = _name("In a summary by occasion, in place of `marked`: all marked fish put back, recaptures included.")
    location = _name("Where in its unit each fish was caught, for the tests of a two-sample study.")
    history = _OneOrSeveral(
        "A capture history such as 0110, with a dot for an occasion not made; or one column of 0 and 1 per occasion."
    )
    area = _OneOrSeveral("The unit's area, which adds densities to the results; or its length and its width.")
    date = _OneOrSeveral("The date, or one column per occasion.")
    effort = _OneOrSeveral("The effort of each occasion, or one column per occasion.")
    stream_length = _name("The unit's length of stream, which adds densities per length to the results.")
    length = _name("The fish's length, or the mean of a row's `count`.")
    weight = _name("The fish's weight, or the mean of a row's `count`. It adds biomass to the results.")
    size_class = _name("The fish's size or age class.")
    stop_net = _name("A flag for fish taken in the stop net and not in the reach.")
    occasion_covariates = fields.Dict(
        keys=fields.String(validate=_NAME),
        values=fields.List(fields.String(validate=_NAME), validate=validate.Length(1, MAX_COLUMNS)),
        validate=validate.Length(max=MAX_COLUMNS),
        metadata=about("Where a row holds all occasions: a name for formulas, and its column for each occasion."),
    )


class _ReadingOptions(StrictSchema):
    header = _names("Column names for a file with no header. For a MARK .inp, the names of its covariates.")
    encoding = fields.String(
        validate=_text_encoding, metadata=about("The encoding, if it is not UTF-8, UTF-16 or Windows-1252.")
    )
    decimal = fields.String(
        validate=validate.OneOf([".", ","]), metadata=about("The decimal mark, where the numbers do not show it.")
    )
    date_order = fields.String(
        validate=validate.OneOf(["dmy", "mdy"]), metadata=about("Whether 03/04/2024 has its day or its month first.")
    )
    year = Whole(validate=validate.Range(1910, 2200), metadata=about("The year of dates that are written without one."))
    missing = _MissingWords(
        "The words that mean a missing value, in place of the usual ones: a list for the whole table, or a list for "
        "each of some columns. An empty cell always does."
    )
    sheet = _name("The sheet of a workbook, if it is not named for the table.")
    groups = _names("For a MARK .inp, a label for each frequency column. They fill the column `group`.", 1)
    rename = fields.Dict(
        keys=fields.String(),
        values=fields.String(validate=_NAME),
        validate=validate.Length(max=MAX_COLUMNS),
        metadata=about("A column's name in the file, and the name by which the analysis and the results know it."),
    )
    recode = fields.Dict(
        keys=fields.String(validate=_NAME),
        values=fields.Dict(keys=fields.String(), values=_Cell(), validate=validate.Length(max=10_000)),
        validate=validate.Length(max=MAX_COLUMNS),
        metadata=about("A column, and what to read in place of some of its values, such as N for U."),
    )
    fill = fields.Dict(
        keys=fields.String(validate=_NAME),
        values=_Cell(),
        validate=validate.Length(max=MAX_COLUMNS),
        metadata=about("A column, and the value that its empty cells have; all of them, if the file lacks the column."),
    )


class FileOptionsSchema(_ReadingOptions):
    """How to read one of a table's files, over and above the table's own options."""

    match = _name("The file names that this applies to, with * for any text. Without it, entries go by position.")


class TableOptionsSchema(_ReadingOptions):
    """How to read one table."""

    files = fields.List(
        fields.Nested(FileOptionsSchema),
        validate=validate.Length(max=MAX_FILES),
        metadata=about("Options for each file, where the table is given as several."),
    )
    through = _names("Columns by which each row finds its keys in the occasions table or the units table.", 1)


class TablesOptionsSchema(StrictSchema):
    """Reading options, by table."""

    catch = fields.Nested(TableOptionsSchema, metadata=about("How to read the catch."))
    units = fields.Nested(TableOptionsSchema, metadata=about("How to read the units."))
    occasions = fields.Nested(TableOptionsSchema, metadata=about("How to read the occasions."))
    new_units = fields.Nested(TableOptionsSchema, metadata=about("How to read the places to predict for."))
    temperatures = fields.Nested(TableOptionsSchema, metadata=about("How to read the temperatures."))
    strata = fields.Nested(TableOptionsSchema, metadata=about("How to read the strata."))


class SurveySchema(StrictSchema):
    """What every analysis says about its tables."""

    columns = fields.Nested(ColumnsSchema, required=True, metadata=about("Which column plays which part."))
    where = fields.Dict(
        keys=fields.String(validate=_NAME),
        values=_Condition(),
        validate=validate.Length(max=MAX_COLUMNS),
        load_default=dict,
        metadata=about(
            "The rows to keep: a column, and either a list of the values that it may have, or any of `min` and `max` "
            "(numbers or dates, both inclusive), `not` (values to leave out) and `empty` (false for filled cells)."
        ),
    )
    by = _names("Columns whose groups are each analysed on their own.", load_default=list)
    totals_by = _names("Columns of the units to sum abundance by.", load_default=list)
    on_invalid = fields.String(
        load_default="reject",
        validate=validate.OneOf(["reject", "skip"]),
        metadata=about("Whether a faulty row refuses the analysis, or only leaves its unit out."),
    )
    zero_fill = _names(
        "The columns of `by` and `where` that tell fish apart, as species does, and not visits, as year does. A unit "
        "that was fished without one of their values is a zero for it. By default, those whose names say so."
    )
    units_without_catch = fields.String(
        validate=validate.OneOf(["zero", "skip"]),
        metadata=about(
            "Whether a listed unit with no catch rows caught nothing, or is not covered by the catch table. "
            "By default it caught nothing, unless dates or `where` show that the list reaches beyond the catch."
        ),
    )
    exact_keys = Flag(
        metadata=about(
            "Whether keys are exact, as a database's are, so that `MC-1`, `mc-1` and `MC-1 ` are three sites. By "
            "default they are one, as in a spreadsheet, unless the tables are those of an `exact` dataset."
        )
    )
    accept_doubts = fields.List(
        fields.String(validate=validate.OneOf(DOUBTS)),
        validate=validate.Length(max=len(DOUBTS)),
        metadata=about("Doubts about the rows that you have checked. They stay as warnings, and change no status."),
    )
    tables = fields.Nested(TablesOptionsSchema, metadata=about("Options for files that need them, by table."))


def as_list(names: str | list[str] | None) -> list[str]:
    """A role's columns, whether it names none, one or several."""
    return [names] if isinstance(names, str) else list(names or ())


def options_of(document: Mapping[str, Any], table: str) -> Mapping[str, Any]:
    """What the analysis says about one table."""
    return dict((document.get("tables") or {}).get(table) or {})
