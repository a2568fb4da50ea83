"""Jobs as a tenant sees them. Another tenant's job is refused exactly as one that does not exist."""

import hashlib
import json
import uuid
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from worker.messages import QUEUES
from worker.store.connection import RecordKind, Refused, redis_key, store_time

UNFINISHED = ("accepted", "running")
STATUSES = (*UNFINISHED, "successful", "failed", "dismissed")
ERROR_CODES = {
    "invalid_input": "The analysis or its tables were refused; `errors` lists the faults.",
    "time_limit": "The job ran for longer than the service allows.",
    "memory_limit": "The job, or its result, needed more memory than the service allows.",
    "worker_lost": "The worker died each of the three times that the job was run.",
    "internal_error": "A fault in fishcount. The service's log has the details, under the job's id.",
}

_FIELDS = (
    *("format", "id", "tenant", "analysis", "method", "status", "progress", "message", "error", "sequence"),
    *("created", "started", "finished", "expires"),
)


@dataclass(frozen=True)
class Job:
    id: str
    method: str
    status: str
    progress: float
    message: str | None
    error: dict[str, Any] | None
    sequence: int
    created: datetime
    started: datetime | None
    finished: datetime | None
    expires: datetime | None


@dataclass(frozen=True)
class Idempotency:
    """A client's `Idempotency-Key`, and a digest of the request that came with it."""

    key: str
    fingerprint: str

    def fields(self) -> dict[str, str]:
        return {"idempotency": hashlib.sha256(self.key.encode()).hexdigest(), "fingerprint": self.fingerprint}


def _job(fields: dict[str, str]) -> Job:
    started, finished, expires = (
        store_time(fields[name]) if name in fields else None for name in ("started", "finished", "expires")
    )
    return Job(
        id=fields["id"],
        method=fields["method"],
        status=fields["status"],
        progress=float(fields["progress"]),
        message=fields.get("message"),
        error=json.loads(fields.get("error", "null")),
        sequence=int(fields["sequence"]),
        created=store_time(fields["created"]),
        started=started,
        finished=finished,
        expires=expires,
    )


class Jobs(RecordKind):
    def accept(
        self, tenant: str, method: str, queue: str, content: bytes, idempotency: Idempotency | None = None
    ) -> Job:
        """Store and queue a job in one step; or return the one that the same request has already made."""
        settings = self._connection.settings
        job_id = self._connection.step(
            "accept",
            content,
            id=uuid.uuid4().hex,
            tenant=tenant,
            method=method,
            queue=queue,
            queues=QUEUES,
            keep=round(settings.retention_days * 86_400_000),
            quota=self._connection.quota,
            most_queued=settings.tenant_queued_jobs,
            **(idempotency.fields() if idempotency else {}),
        )
        return self.get(tenant, job_id)

    def replay(self, tenant: str, idempotency: Idempotency) -> Job | None:
        job_id = self._connection.step("replay", tenant=tenant, **idempotency.fields())
        return self.get(tenant, job_id) if job_id else None

    def get(self, tenant: str, job_id: str) -> Job:
        return self._read(tenant, job_id)[0]

    def result(self, tenant: str, job_id: str) -> tuple[Job, bytes]:
        """The job and its packed result, which is empty unless the job was successful."""
        return self._read(tenant, job_id, "result")

    def page(self, tenant: str, limit: int, before: int | None = None) -> tuple[list[Job], int | None]:
        """Newest first, with the `before` of the next page. Jobs that come or go meanwhile shift nothing."""
        top = f"({before}" if before else "+inf"
        with self._connection.redis() as client:
            found = client.zrevrangebyscore(redis_key("tenant", tenant, "jobs"), top, 0, 0, limit + 1, withscores=True)
        records = [redis_key("job", job_id.decode()) for job_id, _ in found[:limit]]
        following = int(found[limit - 1][1]) if len(found) > limit else None
        return [_job(fields) for fields in self._connection.read_all(records, _FIELDS)], following

    def cancel(self, tenant: str, job_id: str) -> Job:
        self._connection.step("cancel", tenant=tenant, id=job_id)
        return self.get(tenant, job_id)

    def delete(self, tenant: str, job_id: str) -> None:
        self._connection.step("delete_job", tenant=tenant, id=job_id)

    def _read(self, tenant: str, job_id: str, blob: str | None = None) -> tuple[Job, bytes]:
        fields, content = self._connection.read(redis_key("job", job_id), _FIELDS, blob)
        if fields["tenant"] != tenant or "analysis" in fields:  # a standing analysis's runs are not jobs to its tenant
            raise Refused("not_found")
        return _job(fields), content
