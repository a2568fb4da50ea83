"""Result documents as gzipped JSON, written and taken apart quickly enough for those of a hundred megabytes."""

import gc
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import msgspec
from isal import igzip


def compress(content: bytes) -> bytes:
    return igzip.compress(content, 1, mtime=0)


def decompress(packed: bytes) -> bytes:
    return igzip.decompress(packed)


def pack_result(document: Mapping[str, Any]) -> bytes:
    """The tables hold no NaN. The other fields go through `json`, which refuses one where msgspec would write null."""
    fields = {name: value if name == "tables" else as_raw(value) for name, value in document.items()}
    return compress(msgspec.json.encode(fields, enc_hook=lambda numpy_value: numpy_value.item()))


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
