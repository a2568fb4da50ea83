"""Named tables. Besides the newest revision, those behind a kept result or a run are kept."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from worker.store.connection import RecordKind, Refused, redis_key, store_time

_FIELDS = ("format", "name", "revision", "tables", "created", "updated", "bytes", "digest")


@dataclass(frozen=True)
class Dataset:
    format: int
    name: str
    revision: int
    digest: str
    tables: dict[str, Any]
    analyses: list[str]
    stored_bytes: int
    created: datetime
    updated: datetime


@dataclass(frozen=True)
class Condition:
    """The revisions that a change may be made at, and those that it may not. `*` stands for any."""

    expected: Sequence[str] | None = None
    unwanted: Sequence[str] = ()

    def check(self, revision: int) -> None:
        names = {"*", str(revision)}
        if names & set(self.unwanted) or (self.expected is not None and not names & set(self.expected)):
            raise Refused("revision_mismatch")


UNCONDITIONAL = Condition()


class Datasets(RecordKind):
    def put(
        self,
        tenant: str,
        name: str,
        content: bytes,
        digest: str,
        tables: Mapping[str, Any],
        condition: Condition = UNCONDITIONAL,
    ) -> tuple[Dataset, bool]:
        """The dataset as this write left it, and whether it is new. The same digest again makes no revision."""
        reply = self._connection.step(
            "put_dataset",
            content,
            tenant=tenant,
            name=name,
            digest=digest,
            tables=json.dumps(tables),
            quota=self._connection.quota,
            **vars(condition),
        )
        return self._dataset(tenant, reply["record"]), reply["is_new"]

    def get(self, tenant: str, name: str, revision: int | None = None) -> Dataset:
        fields, _ = self._read(tenant, name, revision)
        return self._dataset(tenant, fields)

    def content(self, tenant: str, name: str, revision: int | None = None) -> tuple[int, bytes]:
        """The number and content of a revision, by default the newest."""
        fields, content = self._read(tenant, name, revision, "content")
        return int(fields["revision"]), content

    def all(self, tenant: str) -> list[Dataset]:
        records = [
            redis_key("dataset", tenant, name)
            for name in self._connection.members(redis_key("tenant", tenant, "datasets"))
        ]
        return [self._dataset(tenant, fields) for fields in self._connection.read_all(records, _FIELDS)]

    def delete(
        self, tenant: str, name: str, condition: Condition = UNCONDITIONAL, even_if_pinned: bool = False
    ) -> None:
        """Its standing analyses and their results go with it."""
        self._connection.step(
            "delete_dataset", tenant=tenant, name=name, even_if_pinned=even_if_pinned, **vars(condition)
        )

    def _read(
        self, tenant: str, name: str, revision: int | None, blob: str | None = None
    ) -> tuple[dict[str, str], bytes]:
        """The newest is looked at first, since a revision only ever moves from there to among the earlier ones."""
        fields, content = self._connection.read(redis_key("dataset", tenant, name), _FIELDS, blob)
        if revision is None or revision == int(fields["revision"]):
            return fields, content
        if revision > int(fields["revision"]):
            raise Refused("not_found")
        try:
            return self._connection.read(redis_key("data", tenant, name, str(revision)), _FIELDS, blob)
        except Refused:
            raise Refused("revision_gone") from None

    def _dataset(self, tenant: str, fields: Mapping[str, str]) -> Dataset:
        return Dataset(
            format=int(fields["format"]),
            name=fields["name"],
            revision=int(fields["revision"]),
            digest=fields["digest"],
            tables=json.loads(fields["tables"]),
            analyses=self._connection.members(redis_key("analyses", tenant, fields["name"])),
            stored_bytes=int(fields["bytes"]),
            created=store_time(fields["created"]),
            updated=store_time(fields["updated"]),
        )
