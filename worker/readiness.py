"""Whether a pool can take a job. That its processes exist does not show it; that they answer messages does."""

import math
import time
from contextlib import suppress

import psutil

from worker.processes import ChildProcess
from worker.settings import Settings
from worker.store.attempts import Attempts


class PoolReadiness:
    """A pool is ready while it holds a job, or has answered a message within a lease. An idle one is sent some."""

    def __init__(self, attempts: Attempts, queue: str, size: int, settings: Settings) -> None:
        self._attempts = attempts
        self._queue = queue
        self._size = size
        self._lease_seconds = settings.lease_seconds
        self._pool_pid: int | None = None
        self._answers = 0
        self._last_answer = -math.inf
        self._last_probe = -math.inf

    def processes(self, pool: ChildProcess, busy: bool) -> int:
        """How many processes the pool can offer."""
        now = time.monotonic()
        probe = now - self._last_answer > self._lease_seconds / 3 and now - self._last_probe > self._lease_seconds / 15
        answers = self._attempts.answers(self._queue, probe)
        if probe:
            self._last_probe = now
        if pool.pid != self._pool_pid:  # it was started again, and has shown nothing yet
            self._last_answer = -math.inf
        elif busy or answers not in (0, self._answers):
            self._last_answer = now
        self._pool_pid = pool.pid
        self._answers = answers
        if pool.alive and now - self._last_answer <= self._lease_seconds:
            with suppress(psutil.NoSuchProcess):
                return min(self._size, len(psutil.Process(pool.pid).children()))
        return 0
