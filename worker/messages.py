"""The Celery app, and the one message that is ever sent: "there is work on this queue".

The message names no job. The store picks the job when a worker asks, which is what makes the share fair, a duplicate
message harmless and a lost one easy to replace.
"""

import logging
from urllib.parse import parse_qs, unquote, urlsplit

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

QUEUES = ("fast", "slow")
TASK = "fishcount.work"

log = logging.getLogger(__name__)


def broker_list(queue: str) -> str:
    """The Redis list in which Celery keeps a queue's messages."""
    return f"fishcount:messages:{queue}"


def celery_app(store_url: str) -> Celery:
    app = Celery("fishcount", set_as_current=False)
    address = _broker_url(store_url)
    app.conf.update(
        broker_read_url=address,  # unlike broker_url, these two ignore a CELERY_BROKER_URL meant for another program
        broker_write_url=address,
        broker_transport_options={"ack_emulation": False, "socket_connect_timeout": 2, "socket_keepalive": True},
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


def _broker_url(store_url: str) -> str:
    """Celery spells a socket's address, and the checking of a certificate, in its own way."""
    parts = urlsplit(store_url)
    query = parse_qs(parts.query)
    if parts.scheme == "unix":
        return f"redis+socket://{parts.netloc}{unquote(parts.path)}?virtual_host={query.get('db', ['0'])[0]}"
    if parts.scheme == "rediss" and "ssl_cert_reqs" not in query:
        return f"{store_url}{'&' if query else '?'}ssl_cert_reqs=required"
    return store_url


class WakeUpSender:
    """Wakes workers, and never waits long for a store that is down."""

    def __init__(self, store_url: str) -> None:
        self._app = celery_app(store_url)
        self._app.conf.broker_transport_options.update(max_retries=0, socket_timeout=2)

    def wake(self, queue: str) -> bool:
        """Whether it was sent. If not, the job is still stored, and a monitor replaces the message."""
        try:
            self._app.send_task(TASK, (queue,), queue=broker_list(queue), retry=False, ignore_result=True)
        except (KombuError, RedisError, OSError) as error:
            log.warning("could not wake a worker", extra={"queue": queue, "cause": type(error).__name__})
            return False
        return True
