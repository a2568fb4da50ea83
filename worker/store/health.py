"""The state of the store and its queues, for readiness, metrics and start-up checks."""

from dataclasses import dataclass
from typing import Any

from worker.messages import QUEUES
from worker.store.connection import RecordKind, redis_key


@dataclass(frozen=True)
class QueueState:
    waiting: int
    running: int
    processes: int
    longest_wait: float


class Health(RecordKind):
    def queues(self) -> dict[str, QueueState]:
        return {queue: QueueState(**self._connection.step("describe_queue", queue=queue)) for queue in QUEUES}

    def has_room(self) -> bool:
        return bool(self._connection.step("has_room"))

    def is_being_restored(self) -> bool:
        with self._connection.redis() as client:
            return bool(client.exists(redis_key("restoring")))

    def counters(self) -> dict[tuple[str, ...], float]:
        """Each counter by its name and labels. They live in the store, so every API process gives the same figures."""
        with self._connection.redis() as client:
            stored = client.hgetall(redis_key("metrics"))
        return {tuple(name.decode().split()): float(value) for name, value in stored.items()}

    def server(self) -> dict[str, Any]:
        with self._connection.redis() as client:
            return client.info()

    def risks(self) -> list[str]:
        """How the server's own settings could lose an accepted job."""
        server = self.server()
        found = []
        if not server.get("aof_enabled"):
            found.append("The store has no append-only file, so its restart loses jobs. Set appendonly yes.")
        if server.get("maxmemory_policy", "noeviction") != "noeviction":
            found.append("The store may evict jobs when it is full. Set maxmemory-policy noeviction.")
        return found
