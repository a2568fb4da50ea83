"""The job records' promises, on a real server."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness import until
from worker.messages import broker_list
from worker.store import Refused, StoreUnavailable
from worker.store.attempts import Attempts
from worker.store.jobs import Idempotency


def accept(store, tenant="team", queue="fast", content=b"tables"):
    return store.jobs.accept(tenant, "removal", queue, content).id


def stored_bytes(store, tenant="team"):
    with store.connection.redis() as client:
        return int(client.hget(f"fishcount:tenant:{tenant}", "bytes"))


def test_a_job_is_claimed_once_however_many_ask(store, attempts):
    jobs = [accept(store) for _ in range(20)]
    with ThreadPoolExecutor(8) as pool:
        claims = list(pool.map(lambda pid: attempts.claim("fast", pid), range(60)))
    assert sorted(claim.job for claim in claims if claim) == sorted(jobs)


def test_one_idempotency_key_makes_one_job_under_a_race(store):
    def send(_):
        return store.jobs.accept("team", "removal", "fast", b"tables", Idempotency("key", "same body")).id

    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(send, range(24)))) == 1
    assert store.health.queues()["fast"].waiting == 1


@pytest.mark.settings(lease_seconds=0.05)
def test_a_late_writer_changes_nothing(store, attempts):
    job = accept(store)
    first = attempts.claim("fast", 1)
    assert until(attempts.reap) == [job]
    second = attempts.claim("fast", 2)

    assert not attempts.report(first, 0.5, "late")
    assert not attempts.succeed(first, b"late")
    assert attempts.succeed(second, b"in time")
    assert not attempts.fail(second, {"code": "internal_error", "message": "again"})
    finished, result = store.jobs.result("team", job)
    assert (finished.status, result) == ("successful", b"in time")
    assert store.health.counters()["finished", "fast", "successful"] == 1


@pytest.mark.settings(lease_seconds=0.05)
def test_a_renewal_keeps_only_that_workers_jobs(store, attempts):
    kept, abandoned = accept(store), accept(store)
    attempts.claim("fast", 1)
    Attempts(store.connection, "dead-worker").claim("fast", 1)
    time.sleep(0.06)
    store.connection.step("renew", worker="test-worker", lease=60_000)
    assert attempts.reap() == [abandoned]
    assert store.jobs.get("team", kept).status == "running"


def test_the_third_lost_attempt_fails_a_job_and_a_shutdown_does_not_count(store, attempts):
    job = accept(store)
    for blameless in (False, True, True, False, True):
        attempts.claim("fast", 1)
        assert attempts.leave(1, blameless) == job
        assert store.jobs.get("team", job).status == "accepted"
    attempts.claim("fast", 1)
    attempts.leave(1)
    assert store.jobs.get("team", job).error["code"] == "worker_lost"
    assert attempts.claim("fast", 1) is None


def test_a_job_that_is_put_back_goes_first(store, attempts):
    first, _ = accept(store), accept(store)
    attempts.claim("fast", 1)
    attempts.leave(1)
    assert attempts.claim("fast", 1).job == first


def test_lost_messages_are_replaced_and_do_not_pile_up(store, attempts):
    for _ in range(3):
        accept(store)
    with store.connection.redis() as client:
        assert client.llen(broker_list("fast")) == 3
        client.delete(broker_list("fast"))
        attempts.reap()
        attempts.reap()
        assert (client.llen(broker_list("fast")), client.llen(broker_list("slow"))) == (3, 0)


def test_tenants_take_turns(store, attempts):
    for tenant, jobs in (("busy", 30), ("second", 2), ("third", 1)):
        for _ in range(jobs):
            accept(store, tenant)
    order = []
    for _ in range(6):
        attempt = attempts.claim("fast", 1)
        attempts.succeed(attempt, b"result")
        order.append(attempt.tenant)
    assert order == ["busy", "second", "third", "busy", "second", "busy"]


def test_a_free_process_goes_to_the_tenant_that_has_fewest(store, attempts):
    for _ in range(10):
        accept(store, "busy", "slow")
    for pid in range(3):
        attempts.claim("slow", pid)
    for _ in range(10):
        accept(store, "newcomer", "slow")
    assert Counter(attempts.claim("slow", pid).tenant for pid in range(3, 8)) == {"newcomer": 4, "busy": 1}


def test_a_worker_that_is_stopping_is_given_nothing(store, attempts):
    accept(store)
    attempts.retire()
    assert attempts.claim("fast", 1) is None
    assert Attempts(store.connection, "other").claim("fast", 1)


@pytest.mark.settings(retention_days=0.05 / 86_400)
def test_only_finished_jobs_expire_and_their_bytes_are_given_back(store, attempts):
    finished = store.jobs.accept("team", "removal", "fast", b"x" * 5000, Idempotency("key", "body")).id
    attempts.succeed(attempts.claim("fast", 1), b"y" * 300)
    assert stored_bytes(store) == 1024 + 300
    waiting = accept(store, content=b"z" * 10)
    time.sleep(0.06)
    attempts.reap()
    assert [job.id for job in store.jobs.page("team", 10)[0]] == [waiting]
    assert stored_bytes(store) == 1024 + 10
    assert store.jobs.replay("team", Idempotency("key", "body")) is None
    with pytest.raises(Refused, match="not_found"):
        store.jobs.get("team", finished)


@pytest.mark.settings(tenant_megabytes=0.01)
def test_a_result_is_stored_even_past_the_quota_and_the_stores_limit(store, attempts):
    job = accept(store)
    with store.connection.redis() as client:
        client.config_set("maxmemory", 1)
    assert attempts.succeed(attempts.claim("fast", 1), b"r" * 100_000)
    assert len(store.jobs.result("team", job)[1]) == 100_000


def test_a_record_of_a_newer_format_is_not_misread(store):
    job = accept(store)
    with store.connection.redis() as client:
        assert client.hget(f"fishcount:job:{job}", "format") == b"2"
        client.hset(f"fishcount:job:{job}", "format", 3)
    with pytest.raises(StoreUnavailable, match="newer version"):
        store.jobs.get("team", job)


def test_keys_are_stored_hashed(store):
    secret = store.keys.create("team")
    with store.connection.redis() as client:
        assert secret.rpartition("_")[2] not in str(client.hgetall("fishcount:keys"))
    assert store.keys.admit(secret).tenant == "team"


def test_a_server_that_could_lose_jobs_is_pointed_out(store):
    assert store.health.risks() == []
    with store.connection.redis() as client:
        client.config_set("maxmemory-policy", "allkeys-lru")
        risks = store.health.risks()
        client.config_set("maxmemory-policy", "noeviction")
    assert ["noeviction" in risk for risk in risks] == [True]
