"""Jobs as one worker sees them: claims, leases, outcomes, and the parts that processes share."""

import json
import uuid
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any

from isal import isal_zlib

from worker.messages import QUEUES
from worker.store.connection import Connection, redis_key

_PARTS_PER_STEP = 500


@dataclass(frozen=True)
class Attempt:
    """One run of a job. `dataset`, `analysis` and `revision` are set when the job is a run of a standing analysis."""

    job: str
    number: int
    queue: str
    tenant: str
    assisting: bool
    dataset: str | None = None
    analysis: str | None = None
    revision: int | None = None


@dataclass(frozen=True)
class Assignment:
    """What a process is working on. `seconds` is the attempt's age, or None once the attempt is over."""

    pid: int
    attempt: Attempt
    seconds: float | None
    succeeded: bool


class Attempts:
    def __init__(self, connection: Connection, worker: str) -> None:
        self._connection = connection
        self._worker = worker
        self._lease = round(connection.settings.lease_seconds * 1000)

    def _step(self, function: str, attempt: Attempt | None = None, /, *blobs: bytes, **given: Any) -> Any:
        named = asdict(attempt) if attempt else None
        return self._connection.step(function, *blobs, worker=self._worker, lease=self._lease, attempt=named, **given)

    def claim(self, queue: str, pid: int) -> Attempt | None:
        """The next job by fair share; failing that, a running job that asked for assistance."""
        claimed = self._step("claim", queue=queue, pid=pid)
        return Attempt(**claimed) if claimed else None

    def content(self, attempt: Attempt) -> bytes:
        return self._connection.read(redis_key("job", attempt.job), ("format",), "content")[1]

    def report(self, attempt: Attempt, progress: float, message: str) -> bool:
        """Whether to go on."""
        printable = message[:300].encode(errors="replace").decode()
        return bool(self._step("report", attempt, progress=f"{progress:.4f}", message=printable))

    def succeed(
        self,
        attempt: Attempt,
        result: bytes,
        revision: int | None = None,
        parts: Collection[str] = (),
        provenance: Mapping[str, Any] | None = None,
    ) -> bool:
        """False if the attempt was already over. `parts` names the outcomes to keep for a standing analysis.

        The result's id is random, so nothing that the store holds, or is restored to, can lead to it again.
        """
        outcome = {
            "status": "successful",
            "result_id": uuid.uuid4().hex,
            "revision": revision,
            "parts": list(parts),
            "version": (provenance or {}).get("version"),
            "data_sha256": (provenance or {}).get("data_sha256"),
            "keep": self._connection.history_milliseconds,
            "quota": self._connection.quota,
        }
        return bool(self._step("finish", attempt, result, **outcome))

    def fail(self, attempt: Attempt, error: Mapping[str, Any], revision: int | None = None) -> bool:
        return bool(self._step("finish", attempt, status="failed", error=json.dumps(error), revision=revision))

    def move(self, attempt: Attempt, queue: str) -> None:
        self._step("move", attempt, queue=queue)

    def leave(self, pid: int, blameless: bool = False) -> str | None:
        """Note that a process holds nothing. Returns the job that it left unfinished, if any."""
        return self._step("leave", pid=pid, blameless=blameless)

    def assignments(self) -> list[Assignment]:
        return [
            Assignment(
                held["pid"],
                Attempt(**held["attempt"]),
                held["elapsed"] / 1000 if "elapsed" in held else None,
                held["succeeded"],
            )
            for held in self._step("assignments")
        ]

    def renew(self) -> None:
        self._step("renew")

    def answers(self, queue: str, probe: bool) -> int:
        """How many messages this worker's pool has answered. With `probe`, it is sent one more."""
        return self._step("answers", queue=queue, probe=probe)

    def offer(self, processes: Mapping[str, int]) -> None:
        self._step("offer", processes=processes)

    def retire(self) -> None:
        """From now on this worker's processes are given nothing."""
        self._step("retire")

    def start_due_runs(self) -> None:
        self._step("start_due_runs")

    def reap(self, leases: bool = True) -> list[str]:
        """Replace lost messages, remove expired jobs, and take back and return the jobs whose leases ran out."""
        return list(self._step("reap", queues=QUEUES, leases=leases))

    def invite(self, attempt: Attempt, parts: int) -> bool:
        """Ask for assistance. False if the queue has no other process."""
        return bool(self._step("invite", attempt, parts=parts))

    def claim_parts(self, attempt: Attempt, names: Sequence[str], most: int) -> list[bool]:
        """Whether each part was still free, in order, as far as it takes to claim `most` of them."""
        return list(self._step("claim_parts", attempt, names=names, most=most))

    def keep_parts(self, attempt: Attempt, outcomes: Mapping[str, bytes]) -> None:
        remaining = iter(outcomes)
        while names := list(islice(remaining, _PARTS_PER_STEP)):
            self._step("keep_parts", attempt, *(isal_zlib.compress(outcomes[name], 1) for name in names), names=names)

    def parts(self, attempt: Attempt, names: Sequence[str]) -> dict[str, bytes]:
        """Those of the named outcomes that are stored."""
        owner = (attempt.tenant, attempt.dataset, attempt.analysis) if attempt.analysis else (attempt.job,)
        with self._connection.redis() as client:
            blobs = client.hmget(redis_key("parts", *map(str, owner)), names) if names else []
        return {name: isal_zlib.decompress(blob) for name, blob in zip(names, blobs, strict=True) if blob}
