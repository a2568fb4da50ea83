"""Tenants as the operator sees them."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from worker.messages import QUEUES
from worker.store.connection import Refused, redis_key

if TYPE_CHECKING:
    from worker.store import Store


@dataclass(frozen=True)
class Tenant:
    name: str
    keys: int
    stored_bytes: int


def list_tenants(store: "Store") -> list[Tenant]:
    """Those that have a key, or have stored anything."""
    keys = Counter(key.tenant for key in store.keys.all())
    with store.connection.redis() as client:
        records = [record.decode() for record in client.scan_iter(redis_key("tenant", "*"), count=1000)]
        names = {*keys, *(record.split(":")[2] for record in records)}
        return [
            Tenant(name, keys[name], int(client.hget(redis_key("tenant", name), "bytes") or 0))
            for name in sorted(names)
        ]


def delete_tenant(store: "Store", tenant: str) -> Counter[str]:
    """Returns how many records of each kind went. It goes a record at a time, and can be run again if it is cut short.

    Keys go first, so that nothing more comes in, and then webhooks, so that nobody is told of the cancelled jobs.
    """
    deleted: Counter[str] = Counter()
    while True:
        with suppress(Refused):  # something expired or came in meanwhile
            for key in store.keys.all():
                deleted["key"] += key.tenant == tenant and store.keys.revoke(key.id)
            for webhook in store.webhooks.all(tenant):
                store.webhooks.delete(tenant, webhook.id)
                deleted["webhook"] += 1
            while jobs := store.jobs.page(tenant, 500)[0]:
                for job in jobs:
                    store.jobs.cancel(tenant, job.id)
                    store.jobs.delete(tenant, job.id)
                    deleted["job"] += 1
            for dataset in store.datasets.all(tenant):
                store.datasets.delete(tenant, dataset.name, even_if_pinned=True)
                deleted.update(dataset=1, standing=len(dataset.analyses))
            for fit in store.fits.all(tenant):
                store.fits.delete(tenant, fit.name)
                deleted["fit"] += 1
            if store.connection.step("forget_tenant", tenant=tenant, queues=QUEUES):
                return deleted
