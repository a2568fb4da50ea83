"""The audit trail: earlier results, the data behind them, pins, comparisons and ids."""

import gzip
import json
import random

import pytest

import estimation
from tests.harness import survey
from worker.store.backup import back_up, restore

DATASET = "/v1/datasets/streams"
PATH = f"{DATASET}/analyses/trout"
ANALYSIS = {"method": "removal", "columns": {"unit": ["site"], "counts": ["pass1", "pass2", "pass3"]}}
ROWS = survey(sites=4)


@pytest.fixture(autouse=True)
def first_result(api, store, drain):
    api.put(DATASET, json={"tables": {"catch": ROWS}, "keys": {"catch": ["site"]}})
    api.put(PATH, json={"analysis": ANALYSIS})
    drain()


@pytest.fixture
def edit(api, store, drain):
    """Changes the first site, and has that estimated without the usual pause between runs."""

    def run(first_pass, estimated=True, **more):
        with store.connection.redis() as client:
            client.hdel("fishcount:standing:team:streams:trout", "finished")
        answer = api.patch(DATASET, json={"tables": {"catch": {"upsert": [{**ROWS[0], "pass1": first_pass, **more}]}}})
        if estimated:
            drain()
        return answer

    return run


def revisions(api):
    return [result["revision"] for result in api.get(f"{PATH}/history").json["results"]]


def audited_bytes(store):
    """What the tenant is charged, once that is seen to be the sum of its records."""
    with store.connection.redis() as client:
        records = [name for kind in ("dataset", "data", "standing", "result") for name in client.keys(f"*t:{kind}:*")]
        for field in ("spare_bytes", "bytes"):
            charged = int(client.hget("fishcount:tenant:team", field) or 0)
            assert charged == sum(int(client.hget(record, field) or 0) for record in records)
    return charged


def test_a_revision_gives_its_own_result_and_data_in_every_form(api, edit):
    first = api.get(f"{PATH}/result").json
    edit(100)
    for query in ("revision=1", f"result_id={first['result_id']}"):
        earlier = api.get(f"{PATH}/result?{query}").json
        assert (earlier["revision"], earlier["tables"], earlier["stale"]) == (1, first["tables"], True)
        assert earlier["warnings"][0]["code"] == "stale_result"
    assert api.get(f"{PATH}/result?revision=2").json == api.get(f"{PATH}/result").json
    for form in ("result/abundance.csv", "result.xlsx", "report"):
        assert api.get(f"{PATH}/{form}?revision=1").headers["Fishcount-Result-Id"] == first["result_id"]
    rows = api.get(f"{DATASET}/tables/catch?revision=1").json["rows"]
    kept = api.get(f"{PATH}/history/1").json
    again = estimation.analyse(kept["analysis"], {"catch": rows}).to_dict()
    assert (again["tables"], again["provenance"]["data_sha256"]) == (first["tables"], kept["data_sha256"])


def test_a_revision_that_has_no_result_says_why(api, edit, drain):
    edit(100, estimated=False)
    edit(101)
    edit(102, estimated=False)
    asked = ("revision=2", "revision=4", "revision=5", "result_id=abc", "revison=1", "revision=one", "cache=9")
    assert [api.get(f"{PATH}/result?{query}").status_code for query in asked] == [410, 409, 404, 410, 422, 422, 200]
    assert api.get(f"{DATASET}/tables/catch?revision=2").json["code"] == "revision_gone"


def test_a_run_keeps_the_revision_that_it_started_on(api, store, attempts, edit):
    edit(100, estimated=False)
    attempt = attempts.claim("fast", 1)
    edit(101, estimated=False)
    edit(102, estimated=False)
    assert [api.get(f"{DATASET}?revision={number}").status_code for number in (1, 2, 3, 4)] == [200, 200, 410, 200]
    attempts.fail(attempt, {"code": "time_limit", "message": "Too long."})
    assert api.get(f"{DATASET}?revision=2").status_code == 410
    audited_bytes(store)


def test_the_history_is_paged_and_a_changed_analysis_has_a_result_of_its_own(api, edit, drain):
    edit(100)
    api.put(PATH, json={"analysis": {**ANALYSIS, "level": 0.8}})
    drain()
    page = api.get(f"{PATH}/history?limit=2").json
    last = api.get(page["links"]["next"]).json
    results = page["results"] + last["results"]
    assert ([result["revision"] for result in results], last["links"]["next"]) == ([2, 2, 1], None)
    assert len({result["result_id"] for result in results}) == 3
    assert [result["superseded"] is None for result in results] == [True, False, False]
    assert api.get(f"{PATH}/history/{results[1]['result_id']}").json["analysis"] == ANALYSIS


@pytest.mark.settings(history_days=1e-9)
def test_earlier_results_and_their_data_expire_unless_pinned(api, store, attempts, edit):
    assert api.put(f"{PATH}/history/1/pin").json["pinned"]
    edit(100)
    edit(101)
    attempts.reap()
    assert revisions(api) == [3, 1]
    assert [api.get(f"{DATASET}?revision={number}").status_code for number in (1, 2)] == [200, 410]
    for path in (DATASET, PATH, f"{PATH}/history/1", f"{PATH}/history/3"):
        assert api.delete(path).json["code"] == "result_needed"
    assert api.delete(f"{PATH}/history/1/pin").status_code == 204
    attempts.reap()
    assert (revisions(api), api.get(f"{DATASET}?revision=1").status_code) == ([3], 410)
    audited_bytes(store)


@pytest.mark.settings(tenant_megabytes=0.03)
def test_history_gives_way_to_new_data_and_the_briefest_results_go_first(api, store, edit):
    with store.connection.redis() as client:  # the first has stood for an hour
        result = f"fishcount:result:{api.get(PATH).json['result_id']}"
        (member,) = client.zrange("fishcount:history:team:streams:trout", 0, -1)
        created = client.hincrby(result, "created", -3_600_000)
        client.zrem("fishcount:history:team:streams:trout", member)
        client.zadd("fishcount:history:team:streams:trout", {f"{created}:{result.rpartition(':')[2]}": 1})
    for first_pass in range(100, 110):
        assert edit(first_pass).status_code == 200
        assert audited_bytes(store) <= store.connection.quota
    kept = revisions(api)
    assert (kept[:2], kept[-1], len(kept) < 8) == ([11, 10], 1, True)

    def other_dataset(size):
        return api.put(
            "/v1/datasets/other", json={"tables": {"catch": [{"a": random.Random(0).randbytes(size).hex()}]}}
        )

    assert other_dataset(40_000).json["code"] == "storage_quota"
    assert revisions(api) == kept
    assert other_dataset(16_000).status_code == 201
    assert len(revisions(api)) < len(kept)
    assert audited_bytes(store) <= store.connection.quota


@pytest.mark.settings(tenant_megabytes=0.02)
def test_pins_cannot_take_a_tenant_far_past_its_quota(api, store, edit):
    for revision in range(1, 20):
        if api.put(f"{PATH}/history/{revision}/pin").status_code == 429 or edit(100 + revision).status_code == 429:
            break
    assert revisions(api) == list(range(revision, 0, -1))
    assert audited_bytes(store) < 1.3 * store.connection.quota


def test_a_comparison_tells_what_moved_and_why(api, store, edit, drain):
    api.patch(DATASET, json={"tables": {"catch": {"delete": [{"site": "site 0003"}]}}})
    edit(100)
    estimates = [api.get(f"{PATH}/result?revision={n}").json["tables"]["abundance"][0]["estimate"] for n in (1, 3)]
    compared = api.get(f"{PATH}/comparison?before=1").json
    abundance = compared["tables"]["abundance"]
    moved = abundance["changes"][0]
    assert [compared[f"{cause}_changed"] for cause in ("data", "analysis", "software")] == [True, False, False]
    assert {(change["key"]["site"], change["change"]) for change in abundance["changes"]} == {
        ("site 0000", "moved"),
        ("site 0003", "removed"),
    }
    assert abundance["unchanged"] == len(abundance["changes"])  # two sites each
    assert moved["difference"] == estimates[1] - estimates[0]
    assert moved["relative_difference"] == pytest.approx(estimates[1] / estimates[0] - 1)

    before = api.get(PATH).json["result_id"]
    api.put(PATH, json={"analysis": {**ANALYSIS, "columns": {"unit": ["site"], "counts": ["pass1", "pass2"]}}})
    drain()
    with store.connection.redis() as client:
        client.hset(f"fishcount:result:{before}", "version", "0.0.9")
    compared = api.get(f"{PATH}/comparison?before={before}&after=3").json
    assert [compared[f"{cause}_changed"] for cause in ("data", "analysis", "software")] == [False, True, True]
    assert compared["analysis_fields"] == ["columns"]


def test_a_job_records_its_label_key_and_revision_and_can_be_compared(api, store, edit, drain):
    edit(100)
    body = {"analysis": ANALYSIS, "dataset": "streams"}
    earlier = api.post("/v1/jobs", json={**body, "revision": 1, "label": "Annual report, ø"}).json
    later = api.post("/v1/jobs", json=body).json
    drain()
    assert (earlier["label"], earlier["key_id"]) == ("Annual report, ø", store.keys.all()[0].id)
    assert [(job["dataset"], job["revision"]) for job in (earlier, later)] == [("streams", 1), ("streams", 2)]
    compared = api.get(f"/v1/jobs/{later['id']}/comparison?before={earlier['id']}").json
    assert compared["tables"] == api.get(f"{PATH}/comparison?before=1").json["tables"]
    assert compared["after"]["result_id"] == api.get(later["links"]["self"]).json["result_id"]
    assert (compared["data_changed"], compared["analysis_changed"]) == (True, False)
    assert api.post("/v1/jobs", json={**body, "revision": 9}).status_code == 404


def test_a_restore_keeps_the_history_and_never_gives_an_id_again(api, store, edit, tmp_path):
    api.put(f"{PATH}/history/1/pin")
    edit(100)
    edit(101)
    history = api.get(f"{PATH}/history").json
    back_up(store.connection, tmp_path / "backup.zip")
    edit(102)
    lost = api.get(PATH).json
    with store.connection.redis() as client:
        client.flushall()
    restore(store.connection, tmp_path / "backup.zip")
    assert api.get(f"{PATH}/history").json == history
    assert api.get(f"{DATASET}/tables/catch?revision=2").json["rows"][0]["pass1"] == "100"
    audited_bytes(store)
    edit(102)
    assert api.get(PATH).json["revision"] == lost["revision"]
    assert api.get(f"{PATH}/result?result_id={lost['result_id']}").status_code == 410


def test_another_tenant_or_analysis_cannot_reach_a_result_by_its_id(api, caller, drain):
    result_id = api.get(PATH).json["result_id"]
    for client, name in ((caller("other"), "trout"), (api, "bass")):
        client.put(DATASET, json={"tables": {"catch": ROWS}, "keys": {"catch": ["site"]}})
        client.put(f"{DATASET}/analyses/{name}", json={"analysis": ANALYSIS})
        assert client.get(f"{DATASET}/analyses/{name}/result?result_id={result_id}").status_code == 410
        assert client.put(f"{DATASET}/analyses/{name}/history/{result_id}/pin").status_code == 410


def test_a_full_store_keeps_the_history_that_it_has_and_takes_no_more(api, store, attempts, edit):
    edit(100)
    edit(101, estimated=False)
    attempt = attempts.claim("fast", 1)
    with store.connection.redis() as client:
        client.config_set("maxmemory", 1)
    attempts.succeed(attempt, b"result", provenance={"version": "1", "data_sha256": "0"})
    assert revisions(api) == [3, 1]


def test_a_result_is_sent_with_only_the_tables_that_are_asked_for(api):
    whole = api.get(f"{PATH}/result").json
    answer = api.get(f"{PATH}/result?tables=totals,not_asked_for", headers={"Accept-Encoding": "gzip"})
    parts = {field: {"totals": whole[field]["totals"]} for field in ("tables", "columns")}
    assert json.loads(gzip.decompress(answer.data)) == {**whole, **parts}
