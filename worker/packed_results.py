"""Result documents as gzipped JSON, written and taken apart quickly enough for those of a hundred megabytes."""

import copy
import gc
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import msgspec
from isal import igzip

if TYPE_CHECKING:
    from estimation import Result


def compress(content: bytes) -> bytes:
    return igzip.compress(content, 1, mtime=0)


def decompress(packed: bytes) -> bytes:
    return igzip.decompress(packed)


def pack_result(result: "Result") -> bytes:
    """What `result.to_dict()` would give, without a dict for each row, which is most of what that costs.

    The tables hold no NaN. The other fields go through `json`, which refuses one where msgspec would write null.
    """
    tables = result._tables
    without_rows = copy.copy(result)
    without_rows._tables = {name: type(table).conform(table.kinds, {}) for name, table in tables.items()}
    fields: dict[str, Any] = {name: as_raw(value) for name, value in without_rows.to_dict().items()}
    with collector_paused():
        fields["tables"] = {name: _rows(table.lists()) for name, table in tables.items()}
        return compress(msgspec.json.encode(fields, enc_hook=lambda numpy_value: numpy_value.item()))


def _rows(columns: Mapping[str, list[Any]]) -> list[Any]:
    names = {f"column{place}": name for place, name in enumerate(columns)}
    try:
        row_type = msgspec.defstruct("Row", list(names), rename=names, gc=False)
    except ValueError:  # a struct's field cannot have a quotation mark, a backslash or a control character in its name
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return list(map(row_type, *columns.values()))


def as_raw(value: Any) -> msgspec.Raw:
    return msgspec.Raw(json.dumps(value, allow_nan=False, separators=(",", ":")).encode())


def unparsed_fields(content: bytes | msgspec.Raw) -> dict[str, msgspec.Raw]:
    """The fields of a JSON object, each still as JSON."""
    return msgspec.json.decode(content, type=dict[str, msgspec.Raw])


@contextmanager
def collector_paused() -> Iterator[None]:
    """Rows are many small objects with no cycles, which the garbage collector would go over again and again."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
