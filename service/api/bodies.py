"""Reads requests, as JSON or as multipart, into validated fields and tables."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from flask import request
from marshmallow import Schema
from werkzeug.exceptions import RequestEntityTooLarge
from werkzeug.sansio.multipart import Data, Epilogue, Field, File, MultipartDecoder, NeedData

from estimation import codes, documents
from estimation.problems import Fault, InvalidInput, suggestion
from estimation.tables import TABLE_NAMES, WORKBOOK, limits, parse_json
from service.api.problems import Problem
from worker.bundles import TableSource
from worker.settings import MEGABYTE

INVALID_REQUEST = codes.fault("invalid_request", "A field, part or header of the request is unknown, missing or wrong.")
FILE_PARTS = (*TABLE_NAMES, WORKBOOK)
MULTIPART = "multipart/form-data"
SMALL_BODY = MEGABYTE

_TEXT_PARTS = ("dataset", "label")  # the others are JSON
_MOST_PARTS = 1000
_CHUNK = 2**16
_BOUNDARY_ENDING = 16  # bytes: two dashes, perhaps some spaces, and a line break

Tables = dict[str, list[TableSource]]


def request_fault(path: str | None, message: str) -> InvalidInput:
    return InvalidInput([Fault(INVALID_REQUEST, message, "request", None, path)])


def query(schema: Schema, ignore_others: bool = False) -> dict[str, Any]:
    given = {name: value for name, value in request.args.items() if name in schema.fields or not ignore_others}
    return _load(schema, given)


def json_body(schema: Schema, limit: int = limits.MAX_BYTES) -> dict[str, Any]:
    if not request.is_json:
        raise Problem("unsupported_media_type", "Send the body with Content-Type: application/json.")
    try:
        document = parse_json(b"".join(_chunks(limit)), "request")
    except InvalidInput as refusal:
        past_limit = refusal.faults[0].code == codes.LIMIT_EXCEEDED
        raise Problem.of_faults(refusal, "invalid_input" if past_limit else "bad_request") from None
    return _load(schema, document)


def body_with_tables(schema: Schema) -> tuple[dict[str, Any], Tables]:
    """The fields other than `tables`, and the tables, whether they came as rows or as files."""
    if request.mimetype == MULTIPART:
        return _multipart(schema)
    if not request.is_json:
        raise Problem("unsupported_media_type", f"Send the body as application/json or as {MULTIPART}.")
    fields = json_body(schema)
    return fields, {name: [TableSource.of_rows(rows)] for name, rows in fields.pop("tables", {}).items()}


def _load(schema: Schema, document: Any) -> dict[str, Any]:
    try:
        return documents.load(schema, document)
    except InvalidInput as refusal:
        faults = (replace(fault, code=INVALID_REQUEST, table="request") for fault in refusal.faults)
        raise InvalidInput(faults, refusal.total) from None


def _chunks(limit: int) -> Iterator[bytes]:
    """A body that says it is too long is refused unread; one that does not say, as soon as it proves so."""
    too_large = Problem("too_large", f"This route takes a body of up to {limit // MEGABYTE} MB.")
    if (request.content_length or 0) > limit:
        raise too_large
    received = 0
    try:
        while chunk := request.stream.read(_CHUNK):
            received += len(chunk)
            if received > limit:
                raise too_large
            yield chunk
    except OSError:
        raise Problem("bad_request", "The body was cut short.") from None


def _multipart(schema: Schema) -> tuple[dict[str, Any], Tables]:
    fields: dict[str, Any] = {}
    tables: Tables = {}
    known = [name for name in schema.fields if name != "tables"]
    for name, filename, content in _parts():
        if name in FILE_PARTS:
            tables.setdefault(name, []).append(TableSource("file", content, filename or name))
        elif name not in known:
            raise request_fault(name[:200], f"Unknown part. {suggestion(name, [*known, *FILE_PARTS])}")
        elif name in fields:
            raise request_fault(name, "This part is given twice.")
        elif name in _TEXT_PARTS:
            fields[name] = content.decode(errors="replace")
        else:  # a generated Python client writes a flag as True
            fields[name] = parse_json(content.lower() if name == "exact" else content, name)
    return _load(schema, fields), tables


def _keeping_boundaries_whole(chunks: Iterator[bytes], boundary: bytes) -> Iterator[bytes]:
    """Werkzeug 3.1.9 adds a carriage return to a part if a chunk ends just after a boundary, as between its dashes."""
    delimiter = b"--" + boundary
    reach = len(delimiter) + _BOUNDARY_ENDING
    held = b""
    for chunk in chunks:
        content = held + chunk
        end = max(0, len(content) - reach)  # what follows may be the start of a boundary
        if (start := content.rfind(delimiter, max(0, end - reach), end + len(delimiter) - 1)) >= 0:
            end = start
        yield content[:end]
        held = content[end:]
    yield held


def _parts() -> list[tuple[str, str | None, bytes]]:
    """Each part's name, file name and exact bytes. Flask's own parser would decode a part that has no file name."""
    parts: list[tuple[str, str | None, list[bytes]]] = []
    event: object = None
    try:
        boundary = request.mimetype_params.get("boundary", "").encode("ascii")
        decoder = MultipartDecoder(boundary, max_form_memory_size=MEGABYTE, max_parts=_MOST_PARTS)
        for chunk in _keeping_boundaries_whole(_chunks(limits.MAX_BYTES), boundary):
            decoder.receive_data(chunk)
            while not isinstance(event := decoder.next_event(), NeedData):
                if isinstance(event, Field | File):
                    parts.append((event.name or "", getattr(event, "filename", None), []))
                elif isinstance(event, Data):
                    parts[-1][2].append(event.data)
        decoder.receive_data(None)
        event = decoder.next_event()
    except RequestEntityTooLarge:
        raise Problem("too_large", f"The body has more than {_MOST_PARTS} parts, or an endless header.") from None
    except ValueError:
        event = None
    if not isinstance(event, Epilogue):
        raise Problem("bad_request", f"The body is not complete {MULTIPART}.")
    return [(name, filename, b"".join(chunks)) for name, filename, chunks in parts]
