"""Readiness and metrics."""

from prometheus_client.parser import text_string_to_metric_families

from tests.harness import ENDLESS, QUICK, enqueue, survey


def test_readiness_needs_a_worker_on_each_queue(api, attempts):
    assert "the fast or the slow queue" in api.get("/readyz").json["detail"]
    attempts.offer({"fast": 2, "slow": 0})
    assert "the slow queue" in api.get("/readyz").json["detail"]
    attempts.offer({"fast": 2, "slow": 1})
    assert api.get("/readyz").status_code == 200
    attempts.retire()
    assert (api.get("/readyz").status_code, api.get("/healthz").status_code) == (503, 200)


def test_metrics_count_depth_waits_runs_and_failures_and_name_no_tenant(api, store, attempts, drain):
    enqueue(store, "a-tenants-name", "fast", QUICK, {"catch": survey()})
    enqueue(store, "a-tenants-name", "fast", QUICK, {"catch": [{"site": "A"}]})
    attempts.claim("fast", 1)
    attempts.leave(1)
    drain()
    enqueue(store, "a-tenants-name", "slow", *ENDLESS)

    text = api.get("/metrics").text
    samples = {
        (sample.name.removeprefix("fishcount_"), *(sample.labels[name] for name in sorted(sample.labels))): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    expected = {
        ("store_up",): 1,
        ("jobs_waiting", "fast"): 0,
        ("jobs_waiting", "slow"): 1,
        ("jobs_finished_total", "fast", "successful"): 1,
        ("job_failures_total", "invalid_input"): 1,
        ("attempts_lost_total",): 1,
        ("job_wait_seconds_count", "fast"): 3,
        ("job_run_seconds_bucket", "3600", "fast"): 2,
    }
    assert {name: samples.get(name) for name in expected} == expected
    assert "a-tenants-name" not in text
