"""Standing analyses: run again on each revision of their dataset, and pointing to their newest result."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from worker.store.connection import RecordKind, check_format, optional_time, pack, redis_key, unpack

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
    analysis_sha256: str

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
    def put(self, tenant: str, dataset: str, name: str, analysis: Mapping[str, Any], only_if_new: bool = False) -> bool:
        """Whether it is new."""
        return self._connection.step(
            "put_standing",
            pack(analysis),
            tenant=tenant,
            dataset=dataset,
            name=name,
            method=analysis["method"],
            digest=hashlib.sha256(json.dumps(analysis, sort_keys=True).encode()).hexdigest(),
            only_if_new=only_if_new,
            quota=self._connection.quota,
        )

    def get(self, tenant: str, dataset: str, name: str) -> StandingState:
        state = self._connection.step("describe_standing", tenant=tenant, dataset=dataset, name=name, fields=_FIELDS)
        fields = state["fields"]
        check_format(fields)
        newest = state["dataset_revision"]
        run = state.get("run") or {}
        settled = int(fields["tried"]) >= newest
        error = json.loads(fields.get("error", "null")) if settled else None
        revision = int(fields["revision"]) if "revision" in fields else None
        return StandingState(
            dataset=dataset,
            name=name,
            method=fields["method"],
            status=("failed" if error else "successful") if settled else run.get("status", "accepted"),
            progress=float(not error) if settled else float(run.get("progress", 0)),
            message=run.get("message"),
            error=error,
            runs=int(fields["runs"]),
            finished=optional_time(fields, "finished"),
            dataset_revision=newest,
            revision=revision,
            result_id=fields.get("result_id"),
            stale=revision is not None and (revision < newest or fields["result_digest"] != fields["digest"]),
            analysis_sha256=fields["digest"],
        )

    def analysis(self, tenant: str, dataset: str, name: str) -> dict[str, Any]:
        return unpack(self._connection.read(redis_key("standing", tenant, dataset, name), ("format",), "content")[1])

    def delete(self, tenant: str, dataset: str, name: str) -> None:
        self._connection.step("delete_standing", tenant=tenant, dataset=dataset, name=name)
