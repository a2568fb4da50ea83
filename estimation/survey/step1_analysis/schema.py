"""The fields of the analysis document that say how to read the tables."""

import io
import math
from collections.abc import Mapping
from typing import Any

from marshmallow import ValidationError, fields, validate

from estimation.documents import StrictSchema, about
from estimation.tables.limits import MAX_COLUMNS, MAX_FILES

_NAME = validate.Length(1, 300)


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
        super().__init__(allow_none=True, metadata={"type": ["string", "number", "boolean", "null"]})

    def _deserialize(self, value: Any, attr: Any, data: Any, **options: Any) -> Any:
        if not isinstance(value, str | int | float) or (isinstance(value, float) and not math.isfinite(value)):
            raise ValidationError("Not a text, a number, true, false or null.")
        return value


class _OneOrSeveral(fields.Raw):
    """A column's name, or a list with one for each occasion."""

    def __init__(self, description: str) -> None:
        shapes = [{"type": "string", "minLength": 1}, {"type": "array", "items": {"type": "string"}, "minItems": 1}]
        super().__init__(metadata={**about(description), "oneOf": shapes})

    def _deserialize(self, value: Any, attr: Any, data: Any, **options: Any) -> str | list[str]:
        names = value if isinstance(value, list | tuple) else [value]
        if not 0 < len(names) <= MAX_COLUMNS or not all(isinstance(name, str) and name for name in names):
            raise ValidationError("Not a column's name, or a list of names.")
        return value if isinstance(value, str) else list(names)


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
    recaptured = _name("In a summary, the marked fish caught again. With one row per fish, a flag for them.")
    history = _name("A capture history such as 0110, with a dot for an occasion not made.")
    area = _name("The unit's area, which adds densities to the results.")
    date = _OneOrSeveral("The date, or one column per occasion.")
    effort = _OneOrSeveral("The effort of each occasion, or one column per occasion.")
    length = _name("The fish's length.")
    size_class = _name("The fish's size class.")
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
    missing = fields.List(
        fields.String(),
        validate=validate.Length(max=100),
        metadata=about("The words that mean a missing value, in place of the usual ones. An empty cell always does."),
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


class SurveySchema(StrictSchema):
    """What every analysis says about its tables."""

    columns = fields.Nested(ColumnsSchema, required=True, metadata=about("Which column plays which part."))
    where = fields.Dict(
        keys=fields.String(validate=_NAME),
        values=fields.List(_Cell(), validate=validate.Length(1, 100_000)),
        validate=validate.Length(max=MAX_COLUMNS),
        load_default=dict,
        metadata=about("The rows to keep: a column, and the values that it may have."),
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
    tables = fields.Nested(TablesOptionsSchema, metadata=about("Options for files that need them, by table."))


def as_list(names: str | list[str] | None) -> list[str]:
    """A role's columns, whether it names none, one or several."""
    return [names] if isinstance(names, str) else list(names or ())


def options_of(document: Mapping[str, Any], table: str) -> Mapping[str, Any]:
    """What the analysis says about one table."""
    return dict((document.get("tables") or {}).get(table) or {})
