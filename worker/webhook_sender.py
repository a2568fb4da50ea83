"""Sends events to webhooks: signed as Standard Webhooks, to allowed hosts only, following no redirect."""

import asyncio
import json
import logging
import threading
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

import httpx
from standardwebhooks import Webhook

from worker.store import Store, StoreUnavailable
from worker.store.connection import store_time
from worker.store.webhooks import Delivery, DeliveryFailure

SENDERS = 8
SENDERS_PER_TENANT = 2

log = logging.getLogger(__name__)


def why_not_allowed(url: str, allowed_hosts: Sequence[str]) -> str | None:
    """Why nothing may be sent to this address. It is read by the same parser that would connect to it."""
    try:
        address = httpx.URL(url)
        host = address.raw_host.decode()
    except (httpx.InvalidURL, ValueError):
        return "This is not a URL."
    if address.scheme not in ("http", "https") or not host:
        return "The URL must start with http:// or https://, and name a host."
    if address.userinfo:
        return "The URL must not hold a user name or password. The signature shows who sent an event."
    host = f"[{host}]" if ":" in host else host
    with_port = f"{host}:{address.port or (443 if address.scheme == 'https' else 80)}"
    if with_port in allowed_hosts or (address.port is None and host in allowed_hosts):
        return None
    return f"The operator has not allowed webhooks to {with_port}. FISHCOUNT_WEBHOOK_HOSTS lists those allowed."


def payload(event: dict[str, Any]) -> dict[str, Any]:
    """Says what happened and where to look. It holds no estimates, so reading them always takes a key."""
    data = event["data"]
    path = f"/v1/jobs/{data['id']}" if "id" in data else f"/v1/datasets/{data['dataset']}/analyses/{data['analysis']}"
    return {
        "type": event["type"],
        "timestamp": store_time(event["time"]).isoformat(timespec="milliseconds"),
        "data": {**dict(sorted(data.items())), "links": {"self": path}},
    }


class WebhookSender:
    """Sends from threads, so that a slow receiver never delays its monitor. An event cut short is sent again."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lease = store.settings.lease_seconds * 2
        self._tls = httpx.create_ssl_context()
        self._lock = threading.Lock()
        self._sending: Counter[str] = Counter()

    def send_due(self) -> None:
        while delivery := self._take():
            threading.Thread(target=self._send_from, args=(delivery,), daemon=True).start()

    def _take(self) -> Delivery | None:
        """No tenant gets more than its share of the senders, however many of its receivers are slow."""
        with self._lock:
            if self._sending.total() >= SENDERS:
                return None
            busy = [tenant for tenant, senders in self._sending.items() if senders >= SENDERS_PER_TENANT]
            if delivery := self._store.webhooks.take(self._lease, busy):
                self._sending[delivery.tenant] += 1
            return delivery

    def _send_from(self, delivery: Delivery | None) -> None:
        with suppress(StoreUnavailable), asyncio.Runner() as runner:
            while delivery:
                try:
                    failure = runner.run(self._send(delivery))
                    if failure:
                        log.warning(
                            "webhook not delivered", extra={"webhook": delivery.webhook, "cause": failure.error}
                        )
                    self._store.webhooks.settle(delivery, failure)
                finally:
                    with self._lock:
                        self._sending -= Counter([delivery.tenant])
                delivery = self._take()

    async def _send(self, delivery: Delivery) -> DeliveryFailure | None:
        """The time limit is on the whole exchange. httpx's own starts again with each byte that arrives."""
        if reason := why_not_allowed(delivery.url, self._store.settings.webhook_hosts):
            return DeliveryFailure(reason)
        seconds = self._lease / 3
        try:
            async with asyncio.timeout(seconds), httpx.AsyncClient(verify=self._tls, timeout=None) as client:
                return await _post(client, delivery)
        except TimeoutError:
            return DeliveryFailure(f"The receiver did not answer within {seconds:.3g} seconds.")
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            return DeliveryFailure(f"The receiver could not be reached ({type(error).__name__}).")


async def _post(client: httpx.AsyncClient, delivery: Delivery) -> DeliveryFailure | None:
    """The answer's body is never read."""
    event = json.loads(delivery.event)
    now = datetime.now(UTC)
    body = json.dumps(payload(event))
    message_id = f"msg_{event['id']}"
    headers = {
        "content-type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(delivery.secret).sign(message_id, now, body),
    }
    async with client.stream("POST", delivery.url, content=body, headers=headers, follow_redirects=False) as answer:
        if answer.is_success:
            return None
        if answer.status_code == httpx.codes.GONE:
            return DeliveryFailure("The receiver answered 410, so it is sent no more events.", gone=True)
        retry_after = _seconds_asked(answer.headers.get("Retry-After", ""))
        return DeliveryFailure(f"The receiver answered {answer.status_code}.", retry_after)


def _seconds_asked(retry_after: str) -> float:
    """The header holds seconds or a date."""
    if retry_after.isdecimal():
        return min(float(retry_after), 1e9)
    with suppress(ValueError, OverflowError):
        date = parsedate_to_datetime(retry_after)
        return max(0, (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds())
    return 0
