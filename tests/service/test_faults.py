"""Faults in a real `fishcount serve`. After each one, every accepted job has exactly one outcome."""

import signal
from contextlib import suppress

import psutil
import pytest

import estimation
from fishcount.client import Client, JobFailed
from tests.harness import (
    ENDLESS,
    PATIENCE,
    QUICK,
    Command,
    Receiver,
    Service,
    bootstrap,
    enqueue,
    frozen,
    is_gone,
    survey,
    until,
)
from worker.messages import WakeUpSender, broker_list

TABLES = {"catch": survey()}
BODY = {"analysis": QUICK, "tables": TABLES}
LONG = bootstrap(8000)
SAMPLING = {**QUICK, "inference": "bayesian", "sampler": {"chains": 2, "draws": 100_000, "tune": 100_000}}


@pytest.fixture(scope="module")
def receiver():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture(scope="module")
def running(tmp_path_factory, receiver):
    with Service(tmp_path_factory.mktemp("faults"), fast=2, lease_seconds=4, webhook_hosts=receiver.host) as service:
        yield service


@pytest.fixture
def service(running):
    running.wait_until_ready()
    yield running
    print(running.output()[-5000:])


@pytest.fixture
def client(service, request):
    """Of a tenant that is this test's alone, and whose jobs do not outlast it."""
    tenant = request.node.originalname[:60]
    key = service.store.keys.create(tenant)
    service.http.headers["Authorization"] = f"Bearer {key}"
    with Client(service.url, key, patience=PATIENCE) as client:
        yield client
    for job in service.store.jobs.page(tenant, 500)[0]:
        service.store.jobs.cancel(tenant, job.id)


def catch_running(service, client, analysis=LONG, tables=TABLES):
    """A job and its process, which is suspended so that the job cannot end before the test is ready."""
    for _ in range(20):
        job = client.submit(analysis, tables)["id"]
        process = service.holder(job)
        process.suspend()
        if client.job(job)["status"] == "running":
            return job, process
        process.resume()
    pytest.fail("The job is too quick to be caught running.")


def assert_succeeds_once(service, client, job, analysis=LONG):
    client.wait(job, timeout=PATIENCE)
    assert client.result_document(job) == estimation.analyse(analysis, TABLES).to_dict()
    assert until(lambda: service.outcomes(job)) == ["successful"]


def test_a_killed_process_has_its_job_run_again(service, client):
    job, process = catch_running(service, client)
    process.kill()
    assert_succeeds_once(service, client, job)


def test_a_job_is_killed_and_then_cancelled_in_the_midst_of_sampling(service, client):
    def sampling():
        now = client.job(job)
        assert now["status"] in ("accepted", "running"), now
        return now["progress"] > 0

    job = client.submit(SAMPLING, TABLES)["id"]
    until(sampling, 3 * PATIENCE)  # its kernel may have to be compiled
    service.holder(job).kill()
    service.holder(job, attempt=2)
    until(sampling)
    assert client.cancel(job)["status"] == "dismissed"
    service.holder(client.submit(*ENDLESS)["id"])  # the one slow process is free again
    assert service.outcomes(job) == []


def test_a_job_that_kills_its_worker_is_given_up_and_the_worker_lives_on(service, client):
    job = client.submit(*ENDLESS)["id"]
    for attempt in (1, 2, 3):
        service.holder(job, attempt).kill()
    with pytest.raises(JobFailed) as failure:
        client.wait(job, timeout=PATIENCE)
    assert failure.value.job["error"]["code"] == "worker_lost"
    service.holder(client.submit(*ENDLESS)["id"])
    assert {line[0] for line in service.output().splitlines() if "SIGKILL" in line} == {"{"}


def test_a_job_stuck_in_native_code_keeps_its_lease_and_can_be_cancelled(service, client):
    def deadline():
        with service.store.connection.redis() as redis:
            return redis.zscore("fishcount:leases", job)

    job, process = catch_running(service, client, *ENDLESS)
    first = deadline()
    until(lambda: deadline() > first + 1000)
    assert process.status() == psutil.STATUS_STOPPED
    client.cancel(job)
    until(lambda: is_gone(process))


def test_a_killed_worker_is_started_again_and_its_jobs_lease_runs_out(service, client):
    job = client.submit(*ENDLESS)["id"]
    process = service.holder(job)
    service.find("service", "worker")[0].kill()
    service.holder(job, attempt=2)
    assert is_gone(process)
    assert job in [line["job_id"] for line in service.lines("a job's lease ran out")]


def test_a_killed_api_is_started_again_with_nothing_lost(service, client):
    job, api = client.submit(LONG, TABLES)["id"], service.find("service.api.server")
    api[0].kill()
    assert_succeeds_once(service, client, job)
    until(lambda: all(map(is_gone, api)))


def test_a_killed_store_is_answered_for_with_503_and_comes_back_with_everything(service, client):
    finished = client.wait(client.submit(QUICK, TABLES)["id"])["id"]
    running, process = catch_running(service, client)
    with frozen(psutil.Process(service.process.pid)):  # so that the store stays away
        store = service.find("--appendonly")[0]
        store.kill()
        until(lambda: is_gone(store))
        process.resume()
        answers = [
            service.http.post("/v1/jobs", json=BODY),
            service.http.get(f"/v1/jobs/{finished}"),
            service.http.get("/readyz"),
        ]
        assert {(answer.status_code, answer.json()["code"], answer.headers["Retry-After"]) for answer in answers} == {
            (503, "store_unavailable", "2")
        }
        assert service.http.get("/healthz").is_success
        assert "fishcount_store_up 0.0" in service.http.get("/metrics").text
    assert_succeeds_once(service, client, finished, QUICK)
    assert_succeeds_once(service, client, running)
    assert_succeeds_once(service, client, client.submit(QUICK, TABLES)["id"], QUICK)
    assert len(service.http.get("/v1/jobs").json()["jobs"]) >= 3


@pytest.mark.parametrize("room", [1.05, 0.5], ids=["nearly", "past its limit"])
def test_a_full_store_refuses_new_work_and_finishes_what_it_has(service, client, room):
    job, process = catch_running(service, client)
    with service.store.connection.redis() as redis:
        # Sent whole, the ballast would also swell the server's buffers for a moment, and so the limit.
        redis.setrange("ballast", 30 * 2**20, "x")
        redis.config_set("maxmemory", int(room * redis.info("memory")["used_memory"]))
        try:
            process.resume()
            answers = [
                service.http.post("/v1/jobs", json=BODY),
                service.http.put("/v1/datasets/a", json={"tables": TABLES}),
            ]
            assert {(answer.status_code, answer.json()["code"]) for answer in answers} == {(503, "store_full")}
            assert service.http.get("/readyz").status_code == 503
            assert_succeeds_once(service, client, job)
            assert service.http.delete(f"/v1/jobs/{job}").status_code == 204
        finally:
            redis.delete("ballast")
            redis.config_set("maxmemory", 0)
    assert_succeeds_once(service, client, client.submit(QUICK, TABLES)["id"], QUICK)


def test_duplicate_messages_run_a_job_once(service, client):
    job, process = catch_running(service, client)
    wake_ups = WakeUpSender(service.store.settings.store_url)
    assert all(wake_ups.wake(queue) for queue in ["fast", "slow"] * 5)
    with service.store.connection.redis() as redis:
        until(lambda: not redis.llen(broker_list("fast")))
    process.resume()
    assert_succeeds_once(service, client, job)
    assert [line["attempt"] for line in service.lines("job started") if line["job_id"] == job] == [1]


def test_a_lost_message_is_replaced(service, client, monkeypatch):
    monkeypatch.setattr(WakeUpSender, "wake", lambda *_: True)
    job = enqueue(service.store, "test_a_lost_message_is_replaced", "fast", QUICK, TABLES)
    assert_succeeds_once(service, client, job, QUICK)


def test_a_quick_job_passes_another_tenants_long_jobs_and_backlog(service, client):
    endless = client.submit(*ENDLESS)["id"]
    with service.client("hurried") as hurried:
        with frozen(*service.find("worker.pool", "fast")):
            backlog = [client.submit(QUICK, TABLES)["id"] for _ in range(20)]
            quick = hurried.submit(QUICK, TABLES)["id"]
        hurried.wait(quick, timeout=PATIENCE)
        client.wait(backlog[-1], timeout=PATIENCE)
        assert hurried.job(quick)["started"] <= client.job(backlog[2])["started"]
    assert client.job(endless)["status"] == "running"


def test_an_event_is_still_delivered_after_the_whole_service_is_killed(service, client, receiver):
    receiver.status = 500
    hook = service.http.post("/v1/webhooks", json={"url": receiver.url, "events": ["job.successful"]}).headers[
        "Location"
    ]
    done = client.wait(client.submit(QUICK, TABLES)["id"])["id"]
    until(lambda: service.http.get(hook).json()["last_error"])
    interrupted = client.submit(*ENDLESS)["id"]
    service.holder(interrupted)
    family = service.family()
    service.stop(signal.SIGKILL)
    receiver.status, refused = 200, len(receiver.calls)

    service.start()  # at once, on the same port and folder
    service.wait_until_ready()
    assert all(map(is_gone, family))
    service.holder(interrupted, attempt=2)
    until(lambda: service.http.get(hook).json()["pending"] == 0)
    assert {call.headers["webhook-id"] for call in receiver.calls[refused:]} == {f"msg_{done}"}


def test_a_pool_whose_processes_live_but_take_no_job_is_not_ready(service):
    def is_idle():
        """A process that still works on an earlier test's job is about to be ended."""
        with suppress(psutil.NoSuchProcess):
            processes = service.job_processes("slow")
            return processes and all(each.cpu_percent(0.5) < 2 and each.status() == "sleeping" for each in processes)

    until(is_idle)
    with frozen(service.find("worker.pool", "slow")[0]):
        until(lambda: "the slow queue" in service.http.get("/readyz").json().get("detail", ""))
        assert service.job_processes("slow")
    service.wait_until_ready()


def test_a_second_service_on_the_same_folder_is_refused(service):
    with Command(service.log.with_name("second.log"), service.variables, "serve", "--port=0") as second:
        assert second.process.wait(PATIENCE) == 1
    assert "Another fishcount is using" in second.output()
    assert service.http.get("/readyz").is_success
