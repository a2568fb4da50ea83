"""Everything that tenants own, in a zip file that any Redis or Valkey can take back.

A record is one hash, read in one command, so a backup of a running service holds no half-written record. Indexes and
queues are not copied but rebuilt, so they cannot disagree with the records.
"""

import json
import os
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

from worker.settings import SetupError
from worker.store.connection import FORMAT, Connection, redis_key

# In this order a result is read before its dataset, so it is never the newer of the two; and a job is read before the
# outbox, so an event may be sent twice but is never missed. Restoring runs backwards, so keys come last.
_RECORDS = ("job", "standing", "dataset", "fit", "webhook")
_KINDS = ("keys", *_RECORDS, "revisions")
_BLOBS = (b"content", b"result")
_MANIFEST = "backup.json"


def back_up(connection: Connection, path: Path) -> Counter[str]:
    """Returns the number of records of each kind. The file appears only when it is complete."""
    partial = path.with_name(f"{path.name}.partial")
    entries: list[dict[str, Any]] = []
    try:
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            with zipfile.ZipFile(file, "w") as archive, connection.redis() as client:
                for kind in _KINDS:
                    for record in _records(client, kind):
                        _copy(client, kind, record, archive, entries)
                archive.writestr(_MANIFEST, json.dumps({"format": FORMAT, "records": entries}), zipfile.ZIP_DEFLATED)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return _tally(entries)


def _records(client: Any, kind: str) -> list[str]:
    pattern = redis_key(kind) if kind == "keys" else redis_key(kind, "*")
    return sorted({record.decode() for record in client.scan_iter(pattern, count=1000)})


def _copy(client: Any, kind: str, record: str, archive: zipfile.ZipFile, entries: list[dict[str, Any]]) -> None:
    fields = client.hgetall(record)
    if not fields or (kind == "job" and b"analysis" in fields):  # a standing analysis starts its own run again
        return
    blobs = {name.decode(): f"{len(entries)}.{name.decode()}" for name in _BLOBS if name in fields}
    for name, member in blobs.items():
        archive.writestr(member, fields.pop(name.encode()))
    text = {name.decode(): value.decode() for name, value in fields.items()}
    entries.append({"kind": kind, "key": record, "fields": text, "blobs": blobs})
    if kind == "webhook":
        entries[-1]["events"] = [event.decode() for event in client.zrange(redis_key("events", text["id"]), 0, -1)]


def restore(connection: Connection, path: Path) -> Counter[str]:
    """Fill an empty store. The whole file is checked before anything is written."""
    try:
        with zipfile.ZipFile(path) as archive, connection.redis() as client:
            entries = _checked_entries(archive)
            _require_empty(client)
            for entry in reversed(entries):
                blobs = {name: archive.read(member) for name, member in entry["blobs"].items()}
                client.hset(entry["key"], mapping={**entry["fields"], **blobs})
                for event in entry.get("events", ()):
                    client.zadd(redis_key("events", entry["fields"]["id"]), {event: json.loads(event)["time"]})
                if entry["kind"] in _RECORDS:
                    connection.step("reindex", kind=entry["kind"], record=entry["key"])
    except (zipfile.BadZipFile, zlib.error) as error:
        raise SetupError(f"{path} is damaged, or is not a fishcount backup: {error}.") from None
    return _tally(entries)


def _checked_entries(archive: zipfile.ZipFile) -> list[dict[str, Any]]:
    if _MANIFEST not in archive.namelist():
        raise zipfile.BadZipFile(f"it has no {_MANIFEST}")
    if damaged := archive.testzip():
        raise zipfile.BadZipFile(f"{damaged} fails its checksum")
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] > FORMAT:
        raise SetupError("This backup was made by a newer version of fishcount.")
    return manifest["records"]


def _require_empty(client: Any) -> None:
    if any(_records(client, kind) for kind in _KINDS):
        raise SetupError("The store already holds keys or data. Restore into an empty one, so that nothing is lost.")


def _tally(entries: list[dict[str, Any]]) -> Counter[str]:
    tally = Counter(entry["kind"] for entry in entries if entry["kind"] in _RECORDS)
    tally["key"] = sum(len(entry["fields"]) for entry in entries if entry["kind"] == "keys")
    return tally
