"""The link to Redis: key names, the atomic steps written in Lua, and the ways in which a call can fail."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

import redis

from worker.messages import WakeUpSender
from worker.packed_results import as_raw, compress, decompress
from worker.redis_url import KEY_PREFIX, redis_client
from worker.settings import MEGABYTE, Settings

FORMAT = 2

_LUA_FILES = ("common", "history", "queues", "webhooks", "datasets", "jobs", "attempts", "restore")
_DISPATCH = "return cjson.encode({ value = api[ARGV[1]](cjson.decode(ARGV[2]), unpack(ARGV, 3)), woken = woken })"
# Steps that add data check for room themselves, so that a full store can still finish, cancel and delete.
SCRIPT = "\n".join(
    [
        "#!lua flags=allow-oom",
        *(files("worker.store").joinpath("lua", f"{name}.lua").read_text("utf-8") for name in _LUA_FILES),
        _DISPATCH,
    ]
)
_PASSING_TROUBLE = ("MISCONF", "BUSY", "MASTERDOWN", "NOREPLICAS")


class StoreUnavailable(Exception):
    """The store cannot be used just now. A write that ends so may or may not have happened."""


class Refused(Exception):
    """The store declined a step, and changed nothing."""

    def __init__(self, code: str) -> None:
        super().__init__(code)
        self.code = code


def redis_key(*parts: str) -> str:
    return KEY_PREFIX + ":".join(parts)


def store_time(milliseconds: str | int) -> datetime:
    """A time on the store's clock."""
    return datetime.fromtimestamp(int(milliseconds) / 1000, UTC)


def optional_time(fields: Mapping[str, str], name: str) -> datetime | None:
    return store_time(fields[name]) if name in fields else None


def pack(document: Any) -> bytes:
    """As gzipped JSON."""
    return compress(bytes(as_raw(document)))


def unpack(blob: bytes) -> Any:
    return json.loads(decompress(blob))


def text_fields(names: Sequence[str], values: Sequence[bytes | None]) -> dict[str, str]:
    """The fields that a record has, once its format is known to be one that this version reads."""
    record = {name: value.decode() for name, value in zip(names, values, strict=True) if value is not None}
    check_format(record)
    return record


def check_format(record: Mapping[str, str]) -> None:
    if int(record.get("format", FORMAT)) > FORMAT:
        raise StoreUnavailable("A record was written by a newer version of fishcount.")


class Connection:
    """Safe to share between threads. It never repeats a call by itself, since not every step may be repeated."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.quota = int(settings.tenant_megabytes * MEGABYTE)
        self.history_milliseconds = round(settings.history_days * 86_400_000)
        self._redis: Any = redis_client(settings.store_url)
        self._script = self._redis.register_script(SCRIPT)
        self._wake_ups = WakeUpSender(settings.store_url)

    @contextmanager
    def redis(self) -> Iterator[Any]:
        """The client, with its errors turned into `Refused` and `StoreUnavailable`."""
        try:
            yield self._redis
        except redis.exceptions.OutOfMemoryError:
            raise Refused("store_full") from None
        except (redis.ConnectionError, redis.TimeoutError, redis.ReadOnlyError) as error:
            raise StoreUnavailable(str(error)) from None
        except redis.ResponseError as error:
            if refusal := re.match(r"REFUSED (\w+)", str(error)):
                raise Refused(refusal[1]) from None
            if str(error).startswith(_PASSING_TROUBLE):
                raise StoreUnavailable(str(error)) from None
            raise

    def step(self, function: str, /, *blobs: bytes, **given: Any) -> Any:
        """Run one function of the Lua `api`, then wake a worker for each job that it queued."""
        with self.redis() as client:
            reply = json.loads(self._script(args=[function, json.dumps(_without_none(given)), *blobs], client=client))
        for queue in reply["woken"]:
            if not self._wake_ups.wake(queue):
                break
        return reply.get("value")

    def read(self, record: str, names: Sequence[str], blob: str | None = None) -> tuple[dict[str, str], bytes]:
        """Some text fields of a record and, from the same instant, one of its blobs. Refuses if there is no record."""
        with self.redis() as client:
            values = client.hmget(record, [*names, blob] if blob else names)
        content = values.pop() if blob else None
        if not (fields := text_fields(names, values)):
            raise Refused("not_found")
        return fields, content or b""

    def read_all(self, records: Sequence[str], names: Sequence[str]) -> list[dict[str, str]]:
        """The same fields of many records, leaving out any that has just been deleted."""
        with self.redis() as client, client.pipeline(transaction=False) as pipeline:
            for record in records:
                pipeline.hmget(record, names)
            return [fields for values in pipeline.execute() if (fields := text_fields(names, values))]

    def members(self, index: str) -> list[str]:
        with self.redis() as client:
            return sorted(member.decode() for member in client.smembers(index))


def _without_none(given: Mapping[str, Any]) -> dict[str, Any]:
    """Lua would take JSON's null for a value."""
    return {
        name: _without_none(value) if isinstance(value, Mapping) else value
        for name, value in given.items()
        if value is not None
    }


class RecordKind:
    """One kind of record in the store."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
