"""The Celery app, and the one message that is ever sent: "there is work on this queue".

The message names no job. The store picks the job when a worker asks, which is what makes the share fair, a duplicate
message harmless and a lost one easy to replace.
"""

import logging

from celery import Celery

from worker.redis_url import KEY_PREFIX, celery_settings

QUEUES = ("fast", "slow")
TASK = "fishcount.work"

log = logging.getLogger(__name__)


def celery_queue(queue: str) -> str:
    return f"messages:{queue}"


def broker_list(queue: str) -> str:
    """The Redis list in which Celery keeps a queue's messages."""
    return KEY_PREFIX + celery_queue(queue)


def celery_app(store_url: str) -> Celery:
    app = Celery("fishcount", set_as_current=False)
    app.conf.update(
        **celery_settings(store_url),
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        accept_content=["json"],
        task_ignore_result=True,
        task_acks_late=True,  # with a multiplier of 1, a busy worker takes no message that an idle one could
        worker_prefetch_multiplier=1,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        worker_lost_wait=0.1,
    )
    return app


class WakeUpSender:
    """Wakes workers, and never waits long for a store that is down."""

    def __init__(self, store_url: str) -> None:
        self._app = celery_app(store_url)
        self._app.conf.broker_transport_options.update(max_retries=0, socket_timeout=2)

    def wake(self, queue: str) -> bool:
        """Whether it was sent. If not, the job is still stored, and a monitor replaces the message."""
        try:
            self._app.send_task(TASK, (queue,), queue=celery_queue(queue), retry=False, ignore_result=True)
        except Exception as error:  # whatever it is, the client must still hear that its job was stored
            log.warning("could not wake a worker", extra={"queue": queue, "cause": type(error).__name__})
            return False
        return True
