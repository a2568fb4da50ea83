"""Everything that tenants own, in a zip file that any Redis or Valkey can take back.

A record is one hash, read in one command, so a backup of a running service holds no half-written record. Indexes and
queues are not copied but rebuilt, so they cannot disagree with the records.
"""

import hashlib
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
# outbox, so an event may be sent twice but is never missed. Keys are restored last, so a partial store lets nobody in.
_RECORDS = ("job", "standing", "result", "dataset", "data", "fit", "webhook")
_KINDS = ("keys", *_RECORDS, "revisions")
_RESTORING_ORDER = ("revisions", "webhook", "fit", "dataset", "data", "result", "standing", "job", "keys")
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
    """Fill an empty store, or go on with a restore of the same file. It is checked before anything is written."""
    try:
        with zipfile.ZipFile(path) as archive, connection.redis() as client:
            entries = _checked_entries(archive)
            entries.sort(key=lambda entry: _RESTORING_ORDER.index(entry["kind"]))
            finished = _begin(client, hashlib.sha256(archive.read(_MANIFEST)).hexdigest())
            for number, entry in enumerate(entries[finished:], finished + 1):
                _write(client, entry, archive)
                connection.step("reindex", kind=entry["kind"], record=entry["key"], finished=number)
            for entry in entries:
                if entry["kind"] in ("data", "result"):
                    keep = connection.history_milliseconds
                    connection.step("review_restored", kind=entry["kind"], record=entry["key"], keep=keep)
            client.delete(redis_key("restoring"))
    except (zipfile.BadZipFile, zlib.error) as error:
        raise SetupError(f"{path} is damaged, or is not a fishcount backup: {error}.") from None
    return _tally(entries)


def _write(client: Any, entry: dict[str, Any], archive: zipfile.ZipFile) -> None:
    blobs = {name: archive.read(member) for name, member in entry["blobs"].items()}
    client.hset(entry["key"], mapping={**entry["fields"], **blobs})
    for event in entry.get("events", ()):
        client.zadd(redis_key("events", entry["fields"]["id"]), {event: json.loads(event)["time"]})


def _checked_entries(archive: zipfile.ZipFile) -> list[dict[str, Any]]:
    if _MANIFEST not in archive.namelist():
        raise zipfile.BadZipFile(f"it has no {_MANIFEST}")
    if damaged := archive.testzip():
        raise zipfile.BadZipFile(f"{damaged} fails its checksum")
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] > FORMAT:
        raise SetupError("This backup was made by a newer version of fishcount.")
    return manifest["records"]


def _begin(client: Any, backup_digest: str) -> int:
    """Note in the store which backup is being restored. Returns how many of its records are there already."""
    under_way, finished = client.hmget(redis_key("restoring"), ["backup", "finished"])
    if under_way == backup_digest.encode():
        return int(finished)
    if any(_records(client, kind) for kind in _KINDS):
        if under_way:
            raise SetupError("A restore of another backup was cut short here. Run that again, or use an empty store.")
        raise SetupError("The store already holds keys or data. Restore into an empty one, so that nothing is lost.")
    client.hset(redis_key("restoring"), mapping={"backup": backup_digest, "finished": 0})
    return 0


def _tally(entries: list[dict[str, Any]]) -> Counter[str]:
    tally = Counter(entry["kind"] for entry in entries if entry["kind"] in _RECORDS)
    tally["key"] = sum(len(entry["fields"]) for entry in entries if entry["kind"] == "keys")
    return tally
