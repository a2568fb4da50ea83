"""1,000 jobs on loopback while the service's processes are killed at random. None may be lost, or finish twice.

python -m benchmarks.service_soak [JOBS] [fork | spawn]
"""

import json
import logging
import random
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil

import estimation
from fishcount.client import Client, JobFailed
from tests.harness import QUICK, Receiver, Service, bootstrap, survey, until

LONGEST_SECONDS = 900
SUBMITTERS = 8
KINDS = [(bootstrap(400) if seed == 0 else QUICK, {"catch": survey(seed=seed)}) for seed in range(20)]
VICTIMS = ["job process"] * 4 + ["api process", "api", "pool", "worker", "store"]


def victim(service: Service, kind: str, chance: random.Random) -> psutil.Process:
    pool = service.find("worker.pool", "fast")
    api = service.find("service.api.server")
    choices = {
        "job process": service.job_processes("fast"),
        "pool": pool[:1],
        "api process": api[1:],
        "api": api[:1],
        "worker": service.find("service", "worker"),
        "store": service.find("--appendonly")[:1],
    }
    return chance.choice(choices[kind])


def kill_at_random(service: Service, outcomes: dict[str, str], done: threading.Event, kills: Counter[str]) -> None:
    """Paced by the jobs and not by the clock, so that a slow machine is not killed faster than it can restart."""
    chance = random.Random(1)
    while True:
        for kind in chance.sample(VICTIMS, len(VICTIMS)):
            due = len(outcomes) + chance.randint(5, 30)
            while len(outcomes) < due:
                if done.wait(0.01):
                    return
            with suppress(IndexError, psutil.NoSuchProcess):  # it is still being started again
                victim(service, kind, chance).kill()
                kills[kind] += 1


def follow(client: Client, job_id: str, expected: dict) -> str:
    try:
        client.wait(job_id, timeout=120)
    except JobFailed as failure:
        return failure.job["error"]["code"]
    return "successful" if client.result_document(job_id) == expected else "WRONG RESULT"


def soak(service: Service, receiver: Receiver, count: int) -> list[str]:
    """Prints what happened, and returns the promises that were broken."""
    expected = [estimation.analyse(*kind).to_dict() for kind in KINDS]
    tenants = ["north", "south", "east"]
    clients = [service.client(tenant) for tenant in tenants]
    for tenant in tenants:
        service.store.webhooks.add(tenant, receiver.url, ["job.successful", "job.failed"])

    outcomes: dict[str, str] = {}
    done, kills, began = threading.Event(), Counter[str](), time.monotonic()

    def batch(numbers: range) -> None:
        assert time.monotonic() - began < LONGEST_SECONDS, "the soak ran out of time"
        jobs = [(clients[number % 3], number % len(KINDS)) for number in numbers]
        ids = [client.submit(*KINDS[kind])["id"] for client, kind in jobs]
        for job, (client, kind) in zip(ids, jobs, strict=True):
            outcomes[job] = follow(client, job, expected[kind])

    killer = threading.Thread(target=kill_at_random, args=(service, outcomes, done, kills))
    killer.start()
    try:
        with ThreadPoolExecutor(SUBMITTERS) as pool:
            list(pool.map(batch, [range(start, min(start + 5, count)) for start in range(0, count, 5)]))
    finally:
        done.set()
        killer.join()
    seconds = time.monotonic() - began
    service.wait_until_ready()
    until(lambda: not any(hook.pending for tenant in tenants for hook in service.store.webhooks.all(tenant)))

    counters = service.store.health.counters()
    recorded = sum(value for name, value in counters.items() if name[0] == "finished")
    stored = sum(len(service.store.jobs.page(tenant, 2 * count)[0]) for tenant in tenants)
    logged = Counter(line["job_id"] for line in service.lines("job finished"))
    events = defaultdict(set)
    for call in receiver.calls:
        with suppress(ValueError):  # its sender was killed while sending it
            events[json.loads(call.body)["data"]["id"]].add(call.body)
    print(f"{count} jobs in {seconds:.0f} s, with {kills.total()} kills: {dict(kills)}")
    print(
        f"Outcomes: {dict(Counter(outcomes.values()))}; attempts lost and run again: {counters.get(('lost',), 0):.0f}"
    )
    promises = {
        "each kind of process was killed": kills.keys() == set(VICTIMS),
        "each submission made one job": len(outcomes) == stored == count,
        "each job was given one outcome": recorded == count and max(logged.values()) == 1,
        "each outcome made one event": events.keys() == outcomes.keys()
        and all(len(sent) == 1 for sent in events.values()),
        "each result was right": set(outcomes.values()) <= {"successful", "worker_lost"},
    }
    return [promise for promise, kept in promises.items() if not kept]


def main() -> None:
    logging.getLogger("service.client").setLevel(logging.ERROR)  # its retries are expected
    start = sys.argv[2] if sys.argv[2:] else "fork"
    with (
        tempfile.TemporaryDirectory() as folder,
        Receiver() as receiver,
        Service(
            Path(folder), api=2, fast=2, lease_seconds=3, webhook_hosts=receiver.host, process_start=start
        ) as service,
    ):
        broken = soak(service, receiver, int(sys.argv[1]) if sys.argv[1:] else 1000)
    print("No job was lost, and none finished twice." if not broken else f"BROKEN: {'; '.join(broken)}")
    sys.exit(bool(broken))


if __name__ == "__main__":
    main()
