"""Keys, quotas, and what one tenant can see of another."""

import pytest

from tests.harness import QUICK, survey, until

BODY = {"analysis": QUICK, "tables": {"catch": survey()}}


@pytest.fixture
def routes(api, drain):
    """Every /v1 route in the description, as the method, a path that exists for `api`, and a body that it takes."""
    job = api.post("/v1/jobs", json=BODY).json["id"]
    webhook = api.post("/v1/webhooks", json={"url": "http://127.0.0.1:9/", "events": ["job.failed"]}).json["id"]
    api.put("/v1/datasets/ours", json={"tables": BODY["tables"], "keys": {"catch": ["site"]}})
    api.put("/v1/datasets/ours/analyses/ours", json={"analysis": QUICK})
    drain()
    api.put("/v1/fits/ours", json={"job": job})
    names = {"job_id": job, "webhook_id": webhook, "dataset": "ours", "name": "ours", "result": 1}
    queries = {"compare_results": "?before=1", "compare_jobs": f"?before={job}"}
    bodies = {
        "submit_job": {"analysis": QUICK, "dataset": "ours"},
        "validate_job": {"analysis": QUICK, "dataset": "ours"},
        "suggest_analysis": {"dataset": "ours"},
        "put_dataset": {"tables": {"catch": survey(seed=1)}},
        "patch_dataset": {"tables": {"catch": {"delete": [{"site": "site 0000"}]}}},
        "put_standing_analysis": {"analysis": QUICK},
        "put_fit": {"job": job},
    }
    return {
        operation["operationId"]: (
            method.upper(),
            path.format(**names, table="abundance" if path.endswith(".csv") else "catch")
            + queries.get(operation["operationId"], ""),
            bodies.get(operation["operationId"]),
        )
        for path, item in api.get("/openapi.json").json["paths"].items()
        for method, operation in item.items()
        if path.startswith("/v1/") and method != "parameters"
    }


def call(client, route, **options):
    method, path, body = route
    return client.open(path, method=method, json=body, **options)


@pytest.mark.settings(webhook_hosts=("127.0.0.1:9",))
class TestEveryRoute:
    def test_another_tenants_things_do_not_exist(self, api, caller, routes):
        other = caller("other")
        about_itself = {
            "list_jobs",
            "list_datasets",
            "list_fits",
            "list_webhooks",
            "list_methods",
            "add_webhook",
            "put_dataset",
        }
        statuses = {name: call(other, route).status_code for name, route in routes.items() if name not in about_itself}
        assert statuses == dict.fromkeys(statuses, 404)
        for kind in ("jobs", "datasets", "fits", "webhooks"):
            assert call(other, routes[f"list_{kind}"]).json[kind] == []
        for fit in ("ours", routes["put_fit"][2]["job"]):
            assert other.post("/v1/jobs", json={**BODY, "analysis": {**QUICK, "fit": fit}}).status_code == 404
        assert call(other, routes["put_dataset"]).status_code == 201

        reads = {name: call(api, route).status_code for name, route in routes.items() if route[0] == "GET"}
        assert reads == dict.fromkeys(reads, 200)
        assert api.get("/v1/datasets/ours").json["revision"] == 1

    def test_a_key_is_needed(self, api, routes):
        for header in ("", "Bearer", "Bearer wrong", "Basic dGVhbTp0ZWFt"):
            answers = [call(api, route, headers={"Authorization": header}) for route in routes.values()]
            assert {(answer.status_code, answer.headers["WWW-Authenticate"]) for answer in answers} == {(401, "Bearer")}

    def test_a_read_only_key_reads_and_validates(self, caller, routes):
        reader = caller("team", read_only=True)
        statuses = {
            name: call(reader, route).status_code for name, route in routes.items() if not name.endswith("report")
        }
        assert statuses == {
            name: 200 if routes[name][0] == "GET" or name in ("validate_job", "suggest_analysis") else 403
            for name in statuses
        }


def test_a_revoked_key_stops_at_once(api, caller, store):
    (key,) = store.keys.all()
    colleague = caller("team")
    assert api.get("/v1/jobs").status_code == 200
    assert store.keys.revoke(key.id)
    assert (api.get("/v1/jobs").status_code, colleague.get("/v1/jobs").status_code) == (401, 200)


def test_a_name_that_could_reach_into_another_record_is_refused(api):
    answer = api.put("/v1/datasets/a:b", json={"tables": BODY["tables"]})
    assert (answer.status_code, "A name is" in answer.json["detail"]) == (404, True)


def refusal(answer):
    return answer.status_code, answer.json.get("code"), "Retry-After" in answer.headers


@pytest.mark.settings(tenant_queued_jobs=2)
def test_the_quota_on_queued_jobs(api, caller, drain):
    api.post("/v1/jobs", json=BODY, headers={"Idempotency-Key": "first"})
    api.post("/v1/jobs", json=BODY)
    assert refusal(api.post("/v1/jobs", json=BODY)) == (429, "queue_quota", True)
    assert api.post("/v1/jobs", json=BODY, headers={"Idempotency-Key": "first"}).status_code == 202
    assert caller("other").post("/v1/jobs", json=BODY).status_code == 202
    drain()
    assert api.post("/v1/jobs", json=BODY).status_code == 202


@pytest.mark.settings(tenant_megabytes=0.03)
def test_the_quota_on_stored_bytes(api, caller):
    def put(client, name, sites):
        return client.put(f"/v1/datasets/{name}", json={"tables": {"catch": survey(sites)}})

    assert put(api, "first", 2000).status_code == 201
    assert refusal(put(api, "second", 2000)) == (429, "storage_quota", True)
    assert refusal(api.post("/v1/jobs", json={"analysis": QUICK, "dataset": "first"})) == (429, "storage_quota", True)
    assert put(caller("other"), "second", 2000).status_code == 201
    assert put(api, "first", 10).status_code == 200
    assert put(api, "second", 2000).status_code == 201


@pytest.mark.settings(tenant_requests_per_second=3)
def test_the_rate_limit(api, caller):
    limited = until(lambda: (answer := api.get("/v1/jobs")).status_code != 200 and [answer], pause=0)
    assert refusal(limited[0]) == (429, "rate_limit", True)
    assert caller("other").get("/v1/jobs").status_code == 200
    until(lambda: api.get("/v1/jobs").status_code == 200)
