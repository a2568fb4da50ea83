"""Registered webhooks, and the events that wait to be sent to them."""

import base64
import json
import secrets
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from worker.store.connection import RecordKind, Refused, redis_key, store_time

EVENTS = ("job.successful", "job.failed", "job.dismissed", "analysis.successful", "analysis.failed")

_FIELDS = ("format", "id", "tenant", "url", "events", "created", "dropped", "last_error", "disabled")


@dataclass(frozen=True)
class Webhook:
    id: str
    url: str
    events: list[str]
    created: datetime
    pending: int
    dropped: int
    last_error: str | None
    disabled: bool


@dataclass(frozen=True)
class Delivery:
    """One event, as stored, lent to one sender."""

    webhook: str
    tenant: str
    event: str
    url: str = field(repr=False)
    secret: str = field(repr=False)


@dataclass(frozen=True)
class DeliveryFailure:
    """`retry_after` is the seconds that the receiver asked for, and `gone` that it wants no more events."""

    error: str
    retry_after: float = 0
    gone: bool = False


class Webhooks(RecordKind):
    def add(self, tenant: str, url: str, events: Sequence[str]) -> tuple[Webhook, str]:
        """The webhook and its signing secret."""
        webhook_id = uuid.uuid4().hex
        secret = f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
        self._connection.step(
            "add_webhook",
            id=webhook_id,
            tenant=tenant,
            url=url,
            secret=secret,
            events=json.dumps([event for event in EVENTS if event in events]),
            quota=self._connection.quota,
        )
        return self.get(tenant, webhook_id), secret

    def get(self, tenant: str, webhook_id: str) -> Webhook:
        fields, _ = self._connection.read(redis_key("webhook", webhook_id), _FIELDS)
        if fields["tenant"] != tenant:
            raise Refused("not_found")
        return self._webhook(fields)

    def all(self, tenant: str) -> list[Webhook]:
        records = [
            redis_key("webhook", member) for member in self._connection.members(redis_key("tenant", tenant, "webhooks"))
        ]
        webhooks = [self._webhook(fields) for fields in self._connection.read_all(records, _FIELDS)]
        return sorted(webhooks, key=lambda webhook: webhook.created)

    def delete(self, tenant: str, webhook_id: str) -> None:
        self._connection.step("delete_webhook", tenant=tenant, id=webhook_id)

    def take(self, seconds: float, passing_over: Sequence[str] = ()) -> Delivery | None:
        """An event that is due, and not one of these tenants'. Unless it is settled in time, it is lent again."""
        taken = self._connection.step("take_delivery", lease=round(seconds * 1000), passing_over=passing_over)
        return Delivery(**taken) if taken else None

    def settle(self, delivery: Delivery, failure: DeliveryFailure | None) -> None:
        outcome = {**vars(failure), "retry_after": round(failure.retry_after * 1000)} if failure else {}
        self._connection.step("settle_delivery", webhook=delivery.webhook, event=delivery.event, **outcome)

    def _webhook(self, fields: dict[str, str]) -> Webhook:
        with self._connection.redis() as client:
            pending = client.zcard(redis_key("events", fields["id"]))
        return Webhook(
            id=fields["id"],
            url=fields["url"],
            events=json.loads(fields["events"]),
            created=store_time(fields["created"]),
            pending=pending,
            dropped=int(fields["dropped"]),
            last_error=fields.get("last_error"),
            disabled="disabled" in fields,
        )
