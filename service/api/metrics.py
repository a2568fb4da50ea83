"""The store's counters as Prometheus metrics. No label names a tenant, since `/metrics` takes no key."""

from collections.abc import Iterable, Iterator
from itertools import product

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from worker.messages import QUEUES
from worker.store import Store, StoreUnavailable
from worker.store.jobs import ERROR_CODES, STATUSES, UNFINISHED

_GAUGES = {
    "waiting": ("jobs_waiting", "Jobs in the queue."),
    "running": ("jobs_running", "Jobs being run."),
    "processes": ("worker_processes", "Live processes that serve the queue."),
    "longest_wait": ("longest_wait_seconds", "How long the oldest job in the queue has waited."),
}
# Each label's values are listed, so that a series exists before its first event, which an alert can then see.
_COUNTERS: dict[str, tuple[str, str, dict[str, Iterable[str]]]] = {
    "finished": (
        "jobs_finished",
        "Jobs and standing runs that reached an outcome.",
        {"queue": QUEUES, "status": [status for status in STATUSES if status not in UNFINISHED]},
    ),
    "failures": ("job_failures", "Failed jobs, by cause.", {"code": ERROR_CODES}),
    "lost": ("attempts_lost", "Attempts whose worker died.", {}),
    "deliveries": ("webhook_deliveries", "Tries at delivering an event.", {"outcome": ["delivered", "failed"]}),
}
_HISTOGRAMS = {
    "wait": ("job_wait_seconds", "From being queued to being started."),
    "run": ("job_run_seconds", "From being started to the outcome."),
}

Counters = dict[tuple[str, ...], float]


class StoreCollector(Collector):
    def __init__(self, store: Store) -> None:
        self._health = store.health

    def collect(self) -> Iterator[Metric]:
        try:
            metrics = list(self._read())
        except StoreUnavailable:
            metrics = []
        yield GaugeMetricFamily("fishcount_store_up", "Whether the store answers.", float(bool(metrics)))
        yield from metrics

    def _read(self) -> Iterator[Metric]:
        server = self._health.server()
        queues = self._health.queues()
        counters = self._health.counters()
        yield GaugeMetricFamily("fishcount_store_used_bytes", "The store's memory.", server["used_memory"])
        yield GaugeMetricFamily("fishcount_store_limit_bytes", "Its limit, or 0 for none.", server.get("maxmemory", 0))
        for attribute, (name, meaning) in _GAUGES.items():
            gauge = GaugeMetricFamily(f"fishcount_{name}", meaning, labels=["queue"])
            for queue, state in queues.items():
                gauge.add_metric([queue], getattr(state, attribute))
            yield gauge
        for stored, (name, meaning, labels) in _COUNTERS.items():
            counter = CounterMetricFamily(f"fishcount_{name}", meaning, labels=list(labels))
            zeros = dict.fromkeys(product(*labels.values()), 0.0)
            for values, count in sorted({**zeros, **_under(counters, stored)}.items()):
                counter.add_metric(values, count)
            yield counter
        for stored, (name, meaning) in _HISTOGRAMS.items():
            histogram = HistogramMetricFamily(f"fishcount_{name}", meaning, labels=["queue"])
            for queue in QUEUES:
                if buckets := {bound: count for (bound,), count in _under(counters, stored, queue).items()}:
                    total = buckets.pop("sum")
                    histogram.add_metric([queue], sorted(buckets.items(), key=lambda bucket: float(bucket[0])), total)
            yield histogram


def _under(counters: Counters, *prefix: str) -> Counters:
    return {name[len(prefix) :]: value for name, value in counters.items() if name[: len(prefix)] == prefix}
