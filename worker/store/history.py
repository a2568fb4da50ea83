"""The results that a standing analysis has had. `lua/history.lua` says which are kept."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from worker.store.connection import RecordKind, Refused, optional_time, redis_key, store_time, unpack

_FIELDS = (
    *("format", "id", "dataset", "name", "revision", "created", "superseded", "expires", "pinned"),
    *("version", "data_sha256", "data_digest", "analysis_digest"),
)


@dataclass(frozen=True)
class KeptResult:
    """`data_sha256` is of the cells that the analysis read, and `dataset_digest` of the whole revision."""

    result_id: str
    dataset: str
    name: str
    revision: int
    created: datetime
    superseded: datetime | None
    expires: datetime | None
    pinned: bool
    version: str
    data_sha256: str
    dataset_digest: str | None
    analysis_sha256: str


class History(RecordKind):
    def find(self, tenant: str, dataset: str, name: str, which: int | str) -> KeptResult:
        """The result with this id, or the last result of this revision."""
        chosen = {"revision": str(which)} if isinstance(which, int) else {"id": which}
        result_id = self._connection.step("find_result", tenant=tenant, dataset=dataset, name=name, **chosen)
        fields, _ = self._read(result_id)
        return self._kept(fields)

    def page(self, tenant: str, dataset: str, name: str, limit: int, before: str | None = None) -> list[KeptResult]:
        """Newest first, starting after the result whose id is `before`."""
        ids = self._connection.step("list_results", tenant=tenant, dataset=dataset, name=name, limit=limit, id=before)
        records = [redis_key("result", result_id) for result_id in ids]
        return [self._kept(fields) for fields in self._connection.read_all(records, _FIELDS)]

    def packed(self, result_id: str) -> bytes:
        """The gzipped result document, of an id that the store itself gave for this tenant."""
        return self._read(result_id, "result")[1]

    def analysis(self, result_id: str) -> dict[str, Any] | None:
        """The analysis as it was put. None only if it was replaced before the store was upgraded from format 1."""
        _, content = self._read(result_id, "content")
        return unpack(content) if content else None

    def pin(self, tenant: str, kept: KeptResult) -> None:
        self._change("pin_result", tenant, kept)

    def unpin(self, tenant: str, kept: KeptResult) -> None:
        self._change("unpin_result", tenant, kept)

    def delete(self, tenant: str, kept: KeptResult) -> None:
        self._change("delete_result", tenant, kept)

    def _change(self, step: str, tenant: str, kept: KeptResult) -> None:
        quota = self._connection.quota
        self._connection.step(step, tenant=tenant, dataset=kept.dataset, name=kept.name, id=kept.result_id, quota=quota)

    def _read(self, result_id: str, blob: str | None = None) -> tuple[dict[str, str], bytes]:
        try:
            return self._connection.read(redis_key("result", result_id), _FIELDS, blob)
        except Refused:
            raise Refused("result_gone") from None

    def _kept(self, fields: Mapping[str, str]) -> KeptResult:
        # A result from format 1 has these only inside its document.
        provenance = fields if "version" in fields else unpack(self.packed(fields["id"]))["provenance"]
        return KeptResult(
            result_id=fields["id"],
            dataset=fields["dataset"],
            name=fields["name"],
            revision=int(fields["revision"]),
            created=store_time(fields["created"]),
            superseded=optional_time(fields, "superseded"),
            expires=None if "pinned" in fields else optional_time(fields, "expires"),
            pinned="pinned" in fields,
            version=provenance["version"],
            data_sha256=provenance["data_sha256"],
            dataset_digest=fields.get("data_digest"),
            analysis_sha256=fields["analysis_digest"],
        )
