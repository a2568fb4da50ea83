"""The Celery worker of one queue. A monitor starts it as `python -m worker.pool WORKER QUEUE PROCESSES`."""

import gc
import os
import sys
from typing import Any

from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown

from worker import task
from worker.messages import celery_app, celery_queue
from worker.settings import Settings

_STARTING_SECONDS = 300  # a spawned process imports the statistics, for which Celery's own 4 s is too short


class _EagerConsumer(Consumer):
    def ensure_connected(self, conn: Any) -> Any:
        """Celery's own pause grows to half a minute, for which jobs would wait after the store had come back."""
        return conn.ensure_connection(interval_start=1, interval_step=0, callback=maybe_shutdown)


def main(worker: str, queue: str, processes: int) -> None:
    settings = Settings.from_environment()
    task.configure_logging()
    os.environ[task.WORKER_NAME_VARIABLE] = worker
    app = celery_app(settings.store_url)
    app.conf.update(
        imports=[task.__name__],
        worker_pool_start_method=settings.process_start,
        worker_proc_alive_timeout=_STARTING_SECONDS,
    )
    largest_idle_kilobytes = int(settings.job_megabytes * 1024 / 2)  # one job's leavings must not fail the next
    gc.freeze()  # the collector then leaves the imported modules alone, and the processes share their pages
    app.Worker(
        hostname=f"{queue}@{worker}",
        queues=[celery_queue(queue)],
        concurrency=processes,
        consumer_cls=_EagerConsumer,
        max_memory_per_child=largest_idle_kilobytes,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
        redirect_stdouts=False,
        quiet=True,
    ).start()


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
