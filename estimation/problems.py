"""What can go wrong: faults that refuse input, notices that qualify a result, and fits that cannot be made."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

MAX_FAULTS = 200


@dataclass(frozen=True)
class Fault:
    """One reason to refuse input.

    `row` is the number a person sees: the line of a CSV file or the row of a sheet (the header is usually 1), or the
    position, from 1, among JSON or DataFrame rows. A fault in the analysis document has the table `analysis`, and
    the field's dotted path as its column.
    """

    code: str
    message: str
    table: str | None = None
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        parts = (self.table, self.row and f"row {self.row}", self.column and f"column {self.column}")
        if self.table == "analysis":
            parts = (self.table, None, self.column)
        place = ", ".join(str(part) for part in parts if part)
        return f"{place}: {self.message}" if place else self.message


@dataclass(frozen=True)
class Notice:
    """A warning in a result. `where` names the unit, group, model or term that it concerns."""

    code: str
    message: str
    where: Mapping[str, str | None] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return {"code": self.code, "message": self.message, "where": dict(self.where)}


class InvalidInput(ValueError):
    """The analysis or its tables were refused. `faults` holds the first `MAX_FAULTS` of `total` faults."""

    def __init__(self, faults: Iterable[Fault], total: int = 0) -> None:
        found = list(faults)
        self.faults = found[:MAX_FAULTS]
        self.total = max(total, len(found))
        lines = [str(fault) for fault in found[:10]]
        if self.total > len(lines):
            lines.append(f"and {self.total - len(lines)} more")
        super().__init__("\n".join(lines))


class CannotEstimate(Exception):
    """One group's data are valid but support no estimate. Its units get `code` as their status."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest valid name, or lists them when none is near."""
    names = list(known)
    nearest = difflib.get_close_matches(name[:200], names, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    listed = ", ".join(names[:25]) + (", ..." if len(names) > 25 else "")
    return f"The valid names are: {listed}." if names else "No name is valid here."
