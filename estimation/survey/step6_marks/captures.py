"""The catch fish by fish: records with their histories, and the marks at large on each occasion."""

import re
from dataclasses import dataclass, replace

import numpy as np

from estimation import codes
from estimation.arrays import Bools, Floats, Ints
from estimation.survey import limits
from estimation.survey.indexing import add_up, first_of, number_rows
from estimation.survey.model import Records
from estimation.survey.step1_analysis.reading_plan import ReadingPlan
from estimation.survey.step2_tables.column_reader import ColumnReader
from estimation.survey.step4_units.unit_index import UnitIndex
from estimation.survey.step5_catches.catch_matrix import CatchMatrix
from estimation.survey.step5_catches.layouts import TOO_MANY_RECAPTURES, Entries
from estimation.tables.limits import check
from estimation.tables.numbers import CellFault
from estimation.tables.table import quote

DUPLICATE_TAG = codes.fault("duplicate_tag", "One tag is recorded twice on one occasion.")
CAUGHT_AFTER_REMOVAL = codes.fault("caught_after_removal", "A fish is recorded after the capture that removed it.")
UNTAGGED_RELEASE = codes.fault("untagged_release", "A fish was put back with no tag, so it could be counted twice.")
SHORTENED_TAG = codes.fault("shortened_tag", "A spreadsheet has rounded a long tag, so that fish cannot be told apart.")
UNMARKED_RELEASES = codes.warning("unmarked_releases", "Fish put back unmarked after the first sample are not counted.")

_ROUNDED = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+[0-9]+")


@dataclass(frozen=True)
class CaptureDetails:
    """What is known beyond the counts. Records are in no particular order here."""

    counts: Ints
    records: Records | None = None
    rows: Ints | None = None
    """The catch row of each record's first capture."""
    record_of_entry: Ints | None = None
    """With tags: the record that each entry of the catch matrix is a capture of."""
    recaptured: Ints | None = None
    at_large: Ints | None = None


def read_captures(
    plan: ReadingPlan,
    index: UnitIndex,
    entries: Entries,
    matrix: CatchMatrix,
    days: Floats | None,
    reader: ColumnReader,
) -> CaptureDetails:
    """`days` is the date of each entry of the catch matrix, if there are dates."""
    if plan.layout == "summary":
        return _summary(plan, entries, matrix)
    if plan.layout == "histories":
        return _histories(plan, index, entries, matrix, reader)
    if plan.layout == "fish" and plan.needs.marks:
        if "recaptured" in plan.roles:
            return _flagged(plan, index, matrix, reader)
        return _tagged(plan, index, matrix, days, reader)
    detailed = {"length", "size_class", "stop_net"} & set(plan.roles) or plan.needs.per_record
    if not detailed:
        return CaptureDetails(matrix.counts)
    at = np.flatnonzero(matrix.count > 0)
    history = _histories_of(np.arange(len(at)), matrix.occasion[at], len(at), matrix.width)
    return CaptureDetails(
        matrix.counts, Records(matrix.unit[at], matrix.count[at], history, np.ones(len(at), bool)), matrix.row[at]
    )


def _histories_of(record: Ints, occasion: Ints, size: int, width: int) -> Bools:
    check("catch", size * width, limits.MAX_RECORD_OCCASIONS, "fish times occasions")
    history = np.zeros((size, width), dtype=bool)
    history[record, occasion] = True
    return history


def _with_marks(
    matrix: CatchMatrix, records: Records, rows: Ints | None, record_of_entry: Ints | None = None
) -> CaptureDetails:
    """Count what the histories imply: a fish is at large from its first capture until it is removed."""
    record, occasion = np.nonzero(records.history)
    first = np.append(True, record[1:] != record[:-1])[: len(record)]
    last = np.append(first[1:], True)[: len(record)]
    cell = records.unit[record] * matrix.width + occasion
    fish = records.count[record]

    def total(chosen: Bools) -> Ints:
        return add_up(cell[chosen], fish[chosen], matrix.made.size).reshape(matrix.made.shape)

    new = total(first)
    recaptured = total(~first)
    change = new - total(last & records.removed[record])
    return CaptureDetails(
        new + recaptured, records, rows, record_of_entry, recaptured, np.cumsum(change, axis=1) - change
    )


def _two_samples(
    matrix: CatchMatrix, released: Ints, removed: Ints, captured: Ints, recaptured: Ints
) -> CaptureDetails:
    """The histories that totals by unit determine: 10, 01, 11, and 10 for fish taken out of the first sample."""
    counts = np.column_stack([released - recaptured, captured - recaptured, recaptured, removed])
    unit, kind = np.nonzero(counts > 0)
    patterns = np.array([[1, 0], [0, 1], [1, 1], [1, 0]], dtype=bool)
    return _with_marks(matrix, Records(unit, counts[unit, kind], patterns[kind], kind == 3), None)


def _summary(plan: ReadingPlan, entries: Entries, matrix: CatchMatrix) -> CaptureDetails:
    assert entries.fish is not None and entries.marked is not None
    recaptured = matrix.total(entries.fish[matrix.row])
    if plan.occasion is not None:
        return CaptureDetails(matrix.counts, recaptured=recaptured, at_large=matrix.total(entries.marked[matrix.row]))
    first, second = matrix.counts.T
    return _two_samples(matrix, first, np.zeros_like(first), second, recaptured[:, 1])


def _flag(
    plan: ReadingPlan, role: str, index: UnitIndex, rows: Ints, required: bool | Bools, reader: ColumnReader
) -> Bools:
    """A flag of these catch rows, which is false if the analysis names no column for it."""
    if role not in plan.roles:
        return np.zeros(len(rows), dtype=bool)
    flags = reader.flags(index.tables.catch, plan.roles[role])
    needed = np.flatnonzero(np.broadcast_to(required, len(rows)))
    reader.log.check(flags, rows[needed], index.unit_of_row[rows[needed]])
    return flags.values[rows] == 1


def _histories(
    plan: ReadingPlan, index: UnitIndex, entries: Entries, matrix: CatchMatrix, reader: ColumnReader
) -> CaptureDetails:
    assert entries.fish is not None
    caught = (entries.count > 0).reshape(-1, matrix.width)
    rows = np.flatnonzero((index.unit_of_row >= 0) & caught.any(axis=1))
    removed = _flag(plan, "removed", index, rows, True, reader)
    return _with_marks(matrix, Records(index.unit_of_row[rows], entries.fish[rows], caught[rows], removed), rows)


def _position(matrix: CatchMatrix) -> tuple[Bools, Bools]:
    """Whether each entry is on its unit's first occasion, and on its last."""
    last = matrix.width - 1 - matrix.made[:, ::-1].argmax(axis=1)
    return matrix.occasion == matrix.made.argmax(axis=1)[matrix.unit], matrix.occasion == last[matrix.unit]


def _flagged(plan: ReadingPlan, index: UnitIndex, matrix: CatchMatrix, reader: ColumnReader) -> CaptureDetails:
    """Batch marks: a fish is known to be marked, but not which fish it is."""
    catch = index.tables.catch
    log = reader.log
    fish = matrix.count > 0
    first, last = _position(matrix)
    again = _flag(plan, "recaptured", index, matrix.row, fish & ~first, reader)
    removed = _flag(plan, "removed", index, matrix.row, fish & ~last, reader)
    marked = _flag(plan, "marked", index, matrix.row, fish & ~last & ~again & ~removed, reader)
    marked = (marked | ("marked" not in plan.roles)) & ~again & ~removed
    # These tell nothing about abundance, and may be among the unmarked fish of a later sample.
    ignored = fish & first & ~last & ~marked & ~removed & ~again
    if ignored.any():
        message = (
            f"{matrix.count[ignored].sum():,} fish of a first sample were put back unmarked. They are left out of its "
            "catch, since they may have been caught again."
        )
        log.warn(UNMARKED_RELEASES, message, column=plan.roles["marked"])
    counts = matrix.total(matrix.count * ~ignored)
    recaptured = matrix.total(matrix.count * again)
    change = matrix.total(matrix.count * (marked.astype(np.int64) - (again & removed)))
    at_large = np.cumsum(change, axis=1) - change

    def explain(at: int) -> CellFault:
        place = matrix.unit[at], matrix.occasion[at]
        return TOO_MANY_RECAPTURES, (
            f"This occasion has {recaptured[place]} recapture(s), but {at_large[place]} marked fish were at large in "
            f"{index.name(matrix.unit[at])}. Check the flags: a mark from an earlier survey is not a recapture."
        )

    excess = again & fish & (recaptured > at_large)[matrix.unit, matrix.occasion]
    excess &= ~log.faulty(index.size)[matrix.unit]
    log.flag_where(excess, catch, plan.roles["recaptured"], matrix.row, matrix.unit, explain)
    if matrix.width == 2:
        taken = matrix.total(matrix.count * removed)[:, 0]
        return _two_samples(matrix, counts[:, 0] - taken, taken, counts[:, 1], recaptured[:, 1])
    return CaptureDetails(counts, recaptured=recaptured, at_large=at_large)


def _tags(plan: ReadingPlan, index: UnitIndex, matrix: CatchMatrix, reader: ColumnReader) -> Ints:
    """Each entry's tag, or -1."""
    if "tag" not in plan.roles:
        return np.full(len(matrix.row), -1)
    catch = index.tables.catch
    column = plan.roles["tag"]
    cells = catch.columns[column]
    tags = reader.labels(catch, column)
    rounded = {
        at: (SHORTENED_TAG, f"The tag {quote(text)} has lost digits. Format the column as text and enter it again.")
        for at, text in enumerate(cells.texts)
        if "+" in text and _ROUNDED.fullmatch(text)
    }
    if rounded:
        unreadable = np.where(np.isin(cells.codes, list(rounded)), np.nan, 0.0)
        reader.log.check(replace(tags, values=unreadable, problems=rounded), matrix.row, matrix.unit)
    return np.nan_to_num(tags.values[matrix.row], nan=-1).astype(np.int64)


def _tagged(
    plan: ReadingPlan, index: UnitIndex, matrix: CatchMatrix, days: Floats | None, reader: ColumnReader
) -> CaptureDetails:
    catch = index.tables.catch
    log = reader.log
    column = plan.single("tag")
    fish = matrix.count > 0
    tag = _tags(plan, index, matrix, reader)
    removed = _flag(plan, "removed", index, matrix.row, fish, reader)
    message = (
        "This fish has no tag and was put back, so it could be counted again on a later occasion. "
        "Give its tag, or flag it in the `removed` column."
    )
    unknown = fish & (tag < 0) & ~removed & (~_position(matrix)[1] | plan.needs.tags_on_release)
    log.flag_where(
        unknown, catch, column or plan.roles["removed"], matrix.row, matrix.unit, (UNTAGGED_RELEASE, message)
    )

    # In order of occasion, so that a record's first entry is its first capture.
    at = np.flatnonzero(fish)
    at = at[np.argsort(matrix.occasion[at], kind="stable")]
    row = matrix.row[at]
    unit = matrix.unit[at]
    occasion = matrix.occasion[at]
    tag = tag[at]
    removed = removed[at]
    record, first = number_rows([unit, np.where(tag < 0, tag.max(initial=0) + 1 + np.arange(len(at)), tag)], len(at))
    capture, earliest = number_rows([record, occasion], len(at))

    def twice(position: int) -> CellFault:
        other = row[earliest[capture[position]]]
        where = "in this row's count" if other == row[position] else f"here and in {catch.place(other)}"
        return DUPLICATE_TAG, (
            f"The tag {quote(catch.text(column or '', other))} is caught more than once on this occasion, {where}. "
            "Keep one capture; or if this means no tag, list it in the table's `missing`."
        )

    repeated = (earliest[capture] != np.arange(len(at))) | ((tag >= 0) & (matrix.count[at] > 1))
    log.flag_where(repeated, catch, column, row, unit, twice)

    def refuse_later(owner: Ints, time: Floats | Ints, known: Bools) -> None:
        gone = np.flatnonzero(removed & known)
        gone = gone[np.argsort(time[gone], kind="stable")]
        removal = np.append(gone, -1)[first_of(owner[gone], len(at))][owner]

        def explain(position: int) -> CellFault:
            message = f"This fish was removed in {catch.place(row[removal[position]])}, which is earlier."
            return CAUGHT_AFTER_REMOVAL, f"{message} Check the tag, and that row's flag."

        log.flag_where(known & (removal >= 0) & (time > time[removal]), catch, column, row, unit, explain)

    refuse_later(record, occasion, tag >= 0)
    if days is not None:
        in_group, _ = number_rows([*(index.numbers[name][unit] for name in plan.by), tag], len(at))
        refuse_later(in_group, days[at], (tag >= 0) & ~np.isnan(days[at]))

    history = _histories_of(record, occasion, len(first), matrix.width)
    taken = np.bincount(record[removed], minlength=len(first)) > 0
    records = Records(unit[first], matrix.count[at][first], history, taken, tag=tag[first] if column else None)
    record_of_entry = np.full(len(matrix.row), -1)
    record_of_entry[at] = record
    return _with_marks(matrix, records, row[first], record_of_entry if column else None)
