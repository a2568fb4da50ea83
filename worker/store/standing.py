"""Standing analyses: run again on each revision of their dataset, and holding their newest result for good."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from worker.store.connection import RecordKind, Refused, pack, redis_key, store_time, text_fields, unpack

_FIELDS = (
    *("format", "method", "digest", "job", "tried", "error", "runs", "finished"),
    *("revision", "result_id", "result_digest"),
)


@dataclass(frozen=True)
class StandingState:
    """`status`, `progress` and `error` are of the newest revision's run; `revision` is of the stored result."""

    dataset: str
    name: str
    method: str
    status: str
    progress: float
    message: str | None
    error: dict[str, Any] | None
    runs: int
    finished: datetime | None
    dataset_revision: int
    revision: int | None
    result_id: str | None
    stale: bool

    @property
    def stale_reason(self) -> str | None:
        if not self.stale:
            return None
        if self.error:
            return f"Revision {self.dataset_revision} could not be estimated. {self.error['message']}"
        if self.revision == self.dataset_revision:
            return "The analysis was changed, and is being run again."
        return f"Revision {self.dataset_revision} is being estimated."


class StandingAnalyses(RecordKind):
    def put(self, tenant: str, dataset: str, name: str, analysis: Mapping[str, Any]) -> bool:
        """Whether it is new."""
        return self._connection.step(
            "put_standing",
            pack(analysis),
            tenant=tenant,
            dataset=dataset,
            name=name,
            method=analysis["method"],
            digest=hashlib.sha256(json.dumps(analysis, sort_keys=True).encode()).hexdigest(),
            quota=self._connection.quota,
        )

    def get(self, tenant: str, dataset: str, name: str) -> StandingState:
        return self._read(tenant, dataset, name, ())[0]

    def result(self, tenant: str, dataset: str, name: str) -> tuple[StandingState, bytes]:
        """The state and the packed result of one instant. The result is empty until a run has succeeded."""
        standing, (result,) = self._read(tenant, dataset, name, ("result",))
        return standing, result or b""

    def analysis(self, tenant: str, dataset: str, name: str) -> dict[str, Any]:
        return unpack(self._connection.read(redis_key("standing", tenant, dataset, name), ("format",), "content")[1])

    def delete(self, tenant: str, dataset: str, name: str) -> None:
        self._connection.step("delete_standing", tenant=tenant, dataset=dataset, name=name)

    def _read(self, tenant: str, dataset: str, name: str, blobs: tuple[str, ...]) -> tuple[StandingState, list[bytes]]:
        with self._connection.redis() as client, client.pipeline() as transaction:
            transaction.hmget(redis_key("standing", tenant, dataset, name), _FIELDS + blobs)
            transaction.hget(redis_key("dataset", tenant, dataset), "revision")
            values, newest = transaction.execute()
        if not (fields := text_fields(_FIELDS, values[: len(_FIELDS)])):
            raise Refused("not_found")
        settled = int(fields["tried"]) >= int(newest)
        error = json.loads(fields.get("error", "null")) if settled else None
        revision = int(fields["revision"]) if "revision" in fields else None
        run = self._run(fields.get("job"))
        standing = StandingState(
            dataset=dataset,
            name=name,
            method=fields["method"],
            status=("failed" if error else "successful") if settled else run.get("status", "accepted"),
            progress=float(not error) if settled else float(run.get("progress", 0)),
            message=run.get("message"),
            error=error,
            runs=int(fields["runs"]),
            finished=store_time(fields["finished"]) if "finished" in fields else None,
            dataset_revision=int(newest),
            revision=revision,
            result_id=fields.get("result_id"),
            stale=revision is not None and (revision < int(newest) or fields["result_digest"] != fields["digest"]),
        )
        return standing, values[len(_FIELDS) :]

    def _run(self, job_id: str | None) -> dict[str, str]:
        found = (
            self._connection.read_all([redis_key("job", job_id)], ("status", "progress", "message")) if job_id else []
        )
        return found[0] if found else {}
