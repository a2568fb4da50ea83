"""Deliveries to a receiver of the test's own, on loopback."""

from dataclasses import replace

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from tests.harness import QUICK, Receiver, survey, until
from worker.store import Store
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
    store.webhooks.settle(refused, "The receiver answered 500.")
    assert until(lambda: store.webhooks.take(60)).event != refused.event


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
