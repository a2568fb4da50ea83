"""Sends events to webhooks: signed as Standard Webhooks, to allowed hosts only, following no redirect."""

import json
import logging
import threading
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import httpx
from standardwebhooks import Webhook

from worker.store import Store, StoreUnavailable
from worker.store.connection import store_time
from worker.store.webhooks import Delivery

SENDERS = 8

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
        self._senders: list[threading.Thread] = []

    def send_due(self) -> None:
        self._senders = [sender for sender in self._senders if sender.is_alive()]
        while len(self._senders) < SENDERS and (delivery := self._store.webhooks.take(self._lease)):
            self._senders.append(threading.Thread(target=self._send_from, args=(delivery,), daemon=True))
            self._senders[-1].start()

    def _send_from(self, delivery: Delivery | None) -> None:
        with suppress(StoreUnavailable), httpx.Client(timeout=self._lease / 3, follow_redirects=False) as client:
            while delivery:
                error = why_not_allowed(delivery.url, self._store.settings.webhook_hosts) or _post(client, delivery)
                if error:
                    log.warning("webhook not delivered", extra={"webhook": delivery.webhook, "cause": error})
                self._store.webhooks.settle(delivery, error)
                delivery = self._store.webhooks.take(self._lease)


def _post(client: httpx.Client, delivery: Delivery) -> str | None:
    """What went wrong, if anything. The answer's body is never read."""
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
    client.cookies.clear()  # the client serves every tenant
    try:
        with client.stream("POST", delivery.url, content=body, headers=headers) as answer:
            return None if answer.is_success else f"The receiver answered {answer.status_code}."
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return f"The receiver could not be reached ({type(error).__name__})."
