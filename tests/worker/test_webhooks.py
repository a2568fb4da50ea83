"""Deliveries to a receiver of the test's own, on loopback."""

import threading
import time
from contextlib import suppress
from dataclasses import replace
from email.utils import formatdate
from socketserver import BaseRequestHandler, ThreadingTCPServer

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from tests.harness import QUICK, Receiver, survey, until
from worker.store import Store
from worker.store.webhooks import DeliveryFailure
from worker.webhook_sender import WebhookSender, why_not_allowed


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture
def store(store, receiver):
    return Store(replace(store.settings, webhook_hosts=(receiver.host,)))


def submit(api):
    return api.post("/v1/jobs", json={"analysis": QUICK, "tables": {"catch": survey()}}).json["id"]


def deliver_until(store, condition):
    sender = WebhookSender(store)
    until(lambda: sender.send_due() or condition())


def test_each_outcome_is_sent_signed_to_its_own_tenant(api, caller, store, drain, receiver):
    hook = api.post("/v1/webhooks", json={"url": f"{receiver.url}/all"}).json
    choosy = api.post("/v1/webhooks", json={"url": f"{receiver.url}/choosy", "events": ["analysis.failed"]}).json
    caller("other").post("/v1/webhooks", json={"url": f"{receiver.url}/other"})
    done, cancelled = submit(api), submit(api)
    api.post(f"/v1/jobs/{cancelled}/cancel")
    api.post(f"/v1/jobs/{cancelled}/cancel")
    api.put("/v1/datasets/streams", json={"tables": {"catch": survey()}})
    api.put("/v1/datasets/streams/analyses/good", json={"analysis": QUICK})
    api.put("/v1/datasets/streams/analyses/bad", json={"analysis": {**QUICK, "by": ["absent"]}})
    drain()
    deliver_until(
        store, lambda: not any(each.pending for each in store.webhooks.all("team") + store.webhooks.all("other"))
    )

    assert sorted(call.path for call in receiver.calls) == ["/all"] * 4 + ["/choosy"]
    calls = [call for call in receiver.calls if call.path == "/all"]
    events = {
        event["type"]: event["data"]
        for event in (Webhook(hook["secret"]).verify(call.body, call.headers) for call in calls)
    }
    assert (events["job.successful"]["id"], events["job.dismissed"]["id"]) == (done, cancelled)
    assert (events["analysis.successful"]["analysis"], events["analysis.successful"]["revision"]) == ("good", 1)
    assert api.get(events["analysis.failed"]["links"]["self"]).json["status"] == "failed"
    with pytest.raises(WebhookVerificationError):
        Webhook(choosy["secret"]).verify(calls[0].body, calls[0].headers)
    assert "secret" not in api.get(f"/v1/webhooks/{hook['id']}").json


def test_a_redirect_is_a_failure_and_the_same_event_is_tried_again_later(api, store, drain, receiver):
    receiver.statuses += [307]
    hook = api.post("/v1/webhooks", json={"url": f"{receiver.url}/hook"}).headers["Location"]
    submit(api)
    drain()
    deliver_until(store, lambda: api.get(hook).json["pending"] == 0)

    first, second = receiver.calls
    assert (first.path, second.path) == ("/hook", "/hook")
    assert (first.headers["webhook-id"], first.body) == (second.headers["webhook-id"], second.body)
    assert second.time - first.time >= 0.99


def test_a_host_that_is_no_longer_allowed_gets_nothing(api, store, drain, receiver):
    hook = api.post("/v1/webhooks", json={"url": receiver.url}).headers["Location"]
    submit(api)
    drain()
    deliver_until(Store(replace(store.settings, webhook_hosts=())), lambda: api.get(hook).json["last_error"])
    assert "has not allowed" in api.get(hook).json["last_error"]
    assert (api.get(hook).json["pending"], receiver.calls) == (1, [])


def test_an_event_that_is_refused_does_not_block_the_next(api, store, drain, receiver):
    api.post("/v1/webhooks", json={"url": receiver.url})
    submit(api), submit(api)
    drain()
    refused = store.webhooks.take(60)
    assert store.webhooks.take(60) is None  # one sender at a time
    store.webhooks.settle(refused, DeliveryFailure("The receiver answered 500."))
    assert until(lambda: store.webhooks.take(60)).event != refused.event


class Dripping(BaseRequestHandler):
    """Answers a byte at a time, for longer than any sender should wait."""

    def handle(self):
        self.server.connections += 1
        with suppress(OSError):
            for byte in b"HTTP/1.1 200 OK\r\nX: " + b"x" * 600:
                self.request.sendall(bytes([byte]))
                time.sleep(0.1)


@pytest.fixture
def dripping():
    with ThreadingTCPServer(("127.0.0.1", 0), Dripping) as server:
        server.daemon_threads = True
        server.connections = 0
        server.host = f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def announce(store, tenant):
    store.jobs.cancel(tenant, store.jobs.accept(tenant, "removal", "fast", b"tables").id)


def test_a_receiver_that_drips_is_cut_off(store, dripping):
    store = Store(replace(store.settings, webhook_hosts=(dripping.host,), lease_seconds=0.75))
    store.webhooks.add("team", f"http://{dripping.host}", ["job.dismissed"])
    announce(store, "team")
    deliver_until(store, lambda: store.webhooks.all("team")[0].last_error)
    assert store.webhooks.all("team")[0].last_error == "The receiver did not answer within 0.5 seconds."


def test_one_tenants_slow_receivers_leave_senders_for_the_others(store, receiver, dripping):
    store = Store(replace(store.settings, webhook_hosts=(dripping.host, receiver.host), lease_seconds=60))
    for _ in range(10):
        store.webhooks.add("slow", f"http://{dripping.host}", ["job.dismissed"])
    store.webhooks.add("other", receiver.url, ["job.dismissed"])
    announce(store, "slow")
    time.sleep(0.002)
    announce(store, "other")
    deliver_until(store, lambda: receiver.calls and dripping.connections >= 2)
    assert dripping.connections == 2


def test_a_receiver_that_is_gone_is_sent_no_more(api, store, receiver):
    receiver.status = 410
    hook = api.post("/v1/webhooks", json={"url": receiver.url}).headers["Location"]
    announce(store, "team")
    announce(store, "team")
    deliver_until(store, lambda: api.get(hook).json["disabled"])
    announce(store, "team")
    assert (api.get(hook).json["pending"], api.get(hook).json["dropped"], len(receiver.calls)) == (0, 2, 1)


@pytest.mark.parametrize(("asked", "seconds"), [("600", 600), ("date", 600), ("9" * 30, 86_400), ("soon", 1)])
def test_retry_after_is_honoured_up_to_a_day(api, store, receiver, asked, seconds):
    receiver.status = 429
    receiver.answer_headers["Retry-After"] = formatdate(time.time() + 600, usegmt=True) if asked == "date" else asked
    hook = api.post("/v1/webhooks", json={"url": receiver.url}).json["id"]
    announce(store, "team")
    WebhookSender(store).send_due()
    until(lambda: store.webhooks.get("team", hook).last_error)
    with store.connection.redis() as client:
        assert client.zscore("fishcount:deliveries", hook) / 1000 - time.time() == pytest.approx(seconds, abs=10)


def test_a_webhook_to_another_host_is_refused(api):
    answer = api.post("/v1/webhooks", json={"url": "https://hooks.example/"})
    assert (answer.status_code, answer.json["errors"][0]["column"]) == (422, "url")
    assert "FISHCOUNT_WEBHOOK_HOSTS" in answer.json["detail"]


@pytest.mark.parametrize(
    ("url", "allowed"),
    [
        ("https://hooks.example/a?b=c", True),
        ("http://HOOKS.example:80/", True),
        ("https://inner.example:8443/", True),
        ("https://inner.example/", False),
        ("https://hooks.example:8443/", False),
        ("https://hooks.example.other.example/", False),
        ("https://hooks.example@other.example/", False),
        ("https://user:word@hooks.example/", False),
        ("ftp://hooks.example/", False),
        ("hooks.example", False),
        ("https://hooks.example:port/", False),
    ],
)
def test_only_listed_hosts_are_allowed(url, allowed):
    assert (why_not_allowed(url, ["hooks.example", "inner.example:8443"]) is None) == allowed
