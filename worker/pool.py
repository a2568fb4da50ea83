"""The Celery worker of one queue. A monitor starts it as `python -m worker.pool WORKER QUEUE PROCESSES`."""

import gc
import logging
import sys
import warnings
from functools import cache
from typing import Any

from celery import signals
from celery.exceptions import CPendingDeprecationWarning
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown

from worker import execution, logs
from worker.messages import TASK, broker_list, celery_app
from worker.settings import Settings
from worker.store import Store
from worker.store.attempts import Attempts


class _EagerConsumer(Consumer):
    def ensure_connected(self, conn: Any) -> Any:
        """Celery's own pause grows to half a minute, for which jobs would wait after the store had come back."""
        return conn.ensure_connection(interval_start=1, interval_step=0, callback=maybe_shutdown)


def main(worker: str, queue: str, processes: int) -> None:
    settings = Settings.from_environment()
    logs.configure()
    logging.getLogger("multiprocessing").handlers = logging.getLogger().handlers  # the pool's, which never propagates
    signals.setup_logging.connect(lambda **_: None, weak=False)  # having a listener stops Celery from setting it up
    warnings.simplefilter("ignore", CPendingDeprecationWarning)  # about a default that `celery_app` overrides
    app = celery_app(settings.store_url)

    @cache
    def store() -> Store:
        """Made after the fork, so that each process has its own connections."""
        return Store(settings)

    @app.task(name=TASK)
    def work(queue: str) -> None:
        execution.work(store(), Attempts(store().connection, worker), queue)

    gc.freeze()  # the collector then leaves the imported modules alone, and the processes share their pages
    app.Worker(
        hostname=f"{queue}@{worker}",
        queues=[broker_list(queue)],
        concurrency=processes,
        consumer_cls=_EagerConsumer,
        max_memory_per_child=int(
            settings.job_megabytes * 1024 / 2
        ),  # in KiB: one job's leavings must not fail the next
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
        redirect_stdouts=False,
        quiet=True,
    ).start()


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
