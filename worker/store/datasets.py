"""Named tables. Only the newest revision's content is kept."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from worker.store.connection import RecordKind, redis_key, store_time

_FIELDS = ("format", "name", "revision", "tables", "created", "updated", "bytes")


@dataclass(frozen=True)
class Dataset:
    name: str
    revision: int
    tables: dict[str, Any]
    analyses: list[str]
    stored_bytes: int
    created: datetime
    updated: datetime


class Datasets(RecordKind):
    def put(
        self,
        tenant: str,
        name: str,
        content: bytes,
        digest: str,
        tables: Mapping[str, Any],
        expected: Sequence[str] | None = None,
    ) -> tuple[Dataset, bool]:
        """The dataset as this write left it, and whether it is new. The same digest again makes no revision.

        `expected` lists the revisions that may be written over, or `*` for any.
        """
        reply = self._connection.step(
            "put_dataset",
            content,
            tenant=tenant,
            name=name,
            digest=digest,
            tables=json.dumps(tables),
            expected=expected,
            quota=self._connection.quota,
        )
        return self._dataset(tenant, reply["record"]), reply["is_new"]

    def get(self, tenant: str, name: str) -> Dataset:
        return self._dataset(tenant, self._connection.read(redis_key("dataset", tenant, name), _FIELDS)[0])

    def content(self, tenant: str, name: str) -> tuple[int, bytes]:
        """The newest revision's number and content."""
        fields, content = self._connection.read(redis_key("dataset", tenant, name), ("format", "revision"), "content")
        return int(fields["revision"]), content

    def all(self, tenant: str) -> list[Dataset]:
        records = [
            redis_key("dataset", tenant, name)
            for name in self._connection.members(redis_key("tenant", tenant, "datasets"))
        ]
        return [self._dataset(tenant, fields) for fields in self._connection.read_all(records, _FIELDS)]

    def delete(self, tenant: str, name: str, expected: Sequence[str] | None = None) -> None:
        """Its standing analyses go with it."""
        self._connection.step("delete_dataset", tenant=tenant, name=name, expected=expected)

    def _dataset(self, tenant: str, fields: Mapping[str, str]) -> Dataset:
        return Dataset(
            name=fields["name"],
            revision=int(fields["revision"]),
            tables=json.loads(fields["tables"]),
            analyses=self._connection.members(redis_key("analyses", tenant, fields["name"])),
            stored_bytes=int(fields["bytes"]),
            created=store_time(fields["created"]),
            updated=store_time(fields["updated"]),
        )
