"""Which estimates moved between two result documents, and by how much."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

Document = Mapping[str, Any]
Row = Mapping[str, Any]

# Numbers that say what a row is about, as a key does, and are not findings.
_NUMERIC_LABELS = ("row", "value", "change", "at_length", "length_from", "length_to", "year")
_COMPARED = ("estimate", "se", "lower", "upper", "status")


def changed_fields(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    return sorted(name for name in {*before, *after} if before.get(name) != after.get(name))


def compare_estimates(before: Document, after: Document) -> dict[str, Any]:
    """For each table that has estimates: the rows that moved, came or went, and the number that did not."""
    columns = {**before["columns"], **after["columns"]}
    return {table: _compare_table(before, after, table) for table, names in columns.items() if "estimate" in names}


def _compare_table(before: Document, after: Document, table: str) -> dict[str, Any]:
    labels = list(dict.fromkeys([*_label_columns(before, table), *_label_columns(after, table)]))
    old_rows = _by_label(before["tables"].get(table, []), labels)
    new_rows = _by_label(after["tables"].get(table, []), labels)
    changes = []
    unchanged = 0
    for label in {**new_rows, **old_rows}:
        old = old_rows.get(label)
        new = new_rows.get(label)
        if old == new:
            unchanged += 1
        else:
            changes.append({"key": dict(zip(labels, label[:-1], strict=True)), **_change(old, new)})
    changes.sort(key=lambda change: -abs(change["difference"] or 0))
    return {"unchanged": unchanged, "changes": changes}


def _label_columns(document: Document, table: str) -> list[str]:
    """A row's keys and labels come before its estimate."""
    names = document["columns"].get(table, [])
    rows = document["tables"].get(table, [])
    leading = names[: names.index("estimate")] if "estimate" in names else []
    return [name for name in leading if name in _NUMERIC_LABELS or any(isinstance(row[name], str) for row in rows)]


def _by_label(rows: Sequence[Row], labels: Sequence[str]) -> dict[tuple[Any, ...], Row]:
    """Rows whose labels are alike are told apart by their order."""
    seen: Counter[tuple[Any, ...]] = Counter()
    found: dict[tuple[Any, ...], Row] = {}
    for row in rows:
        label = tuple(row.get(name) for name in labels)
        seen[label] += 1
        found[*label, seen[label]] = {name: row.get(name) for name in _COMPARED}
    return found


def _change(old: Row | None, new: Row | None) -> dict[str, Any]:
    difference = None
    relative_difference = None
    if old and new and old["estimate"] is not None and new["estimate"] is not None:
        difference = new["estimate"] - old["estimate"]
        relative_difference = difference / abs(old["estimate"]) if old["estimate"] else None
    return {
        "change": "added" if old is None else "removed" if new is None else "moved",
        "before": old,
        "after": new,
        "difference": difference,
        "relative_difference": relative_difference,
    }
