"""Readiness, metrics, and deleting a tenant."""

import pytest
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from service.cli import main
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


def test_each_counter_has_its_series_before_anything_is_counted(api):
    text = api.get("/metrics").text
    for series in (
        'job_failures_total{code="internal_error"}',
        'jobs_finished_total{queue="slow",status="failed"}',
        'webhook_deliveries_total{outcome="failed"}',
        "attempts_lost_total",
    ):
        assert f"fishcount_{series} 0.0" in text


@pytest.mark.settings(webhook_hosts=("127.0.0.1:9",))
def test_deleting_a_tenant_leaves_nothing_of_it_and_all_of_the_others(caller, store, attempts, drain):
    def fishcount(*words, **options):
        return CliRunner().invoke(main, words, env={"FISHCOUNT_REDIS_URL": store.settings.store_url}, **options)

    def records():
        with store.connection.redis() as client:
            return {name for name in client.keys("fishcount:*") if b":rate:" not in name}

    def fill(api):
        api.post("/v1/webhooks", json={"url": "http://127.0.0.1:9/"})
        for seed in (0, 1):
            api.put("/v1/datasets/streams", json={"tables": {"catch": survey(seed=seed)}})
            api.put("/v1/datasets/streams/analyses/trout", json={"analysis": QUICK})
            job = api.post("/v1/jobs", json={"analysis": QUICK, "dataset": "streams"}, headers={"Idempotency-Key": "a"})
            drain()
        api.put("/v1/datasets/streams/analyses/trout/history/1/pin")
        api.put("/v1/fits/kept", json={"job": job.json["id"]})
        return api

    staying = fill(caller("team-2"))
    before = records()
    leaving = fill(caller("team"))
    enqueue(store, "team", "fast", QUICK, {"catch": survey()})
    running = attempts.claim("fast", 1)

    assert fishcount("tenants", "delete", "team", input="n\n").exit_code == 1
    assert leaving.get("/v1/fits/kept").status_code == 200
    assert "keys: 1, jobs: 2, datasets: 1" in fishcount("tenants", "delete", "team", "--yes").stdout
    assert not attempts.succeed(running, b"too late")
    attempts.leave(1)
    assert (records(), leaving.get("/v1/jobs").status_code) == (before, 401)
    assert staying.get("/v1/datasets/streams/analyses/trout/result?revision=1").status_code == 200
    assert [line.split()[:2] for line in fishcount("tenants", "list").stdout.splitlines()] == [["team-2", "1"]]
    assert "no such tenant" in fishcount("tenants", "delete", "team", "--yes").stderr
