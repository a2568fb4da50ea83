"""Standing analyses: each revision is estimated, and a result is never quietly out of date."""

import pytest

import estimation
from estimation.methods import METHODS
from estimation.pipeline import PreparedAnalysis
from tests.harness import BY_SPECIES, QUICK, survey

pytestmark = pytest.mark.fakeredis

DATASET = "/v1/datasets/streams"
PATH = f"{DATASET}/analyses/trout"
ROWS = survey(sites=4, species=3)


@pytest.fixture
def api(api, drain):
    api.put(DATASET, json={"tables": {"catch": ROWS}, "keys": {"catch": ["species", "site"]}})
    assert api.put(PATH, json={"analysis": BY_SPECIES}).status_code == 201
    assert api.get(f"{PATH}/result").json["code"] == "no_result"
    drain()
    return api


def edit(api, first_pass):
    api.patch(DATASET, json={"tables": {"catch": {"upsert": [{**ROWS[0], "pass1": first_pass}]}}})


def expected(first_pass):
    return estimation.analyse(BY_SPECIES, {"catch": [{**ROWS[0], "pass1": first_pass}, *ROWS[1:]]}).to_dict()["tables"]


def test_a_burst_of_edits_is_one_run_of_the_last(api, drain):
    for first_pass in range(100, 130):
        edit(api, first_pass)
    waiting = api.get(PATH).json
    assert (waiting["status"], waiting["revision"], waiting["dataset_revision"], waiting["stale"]) == (
        "accepted",
        1,
        31,
        True,
    )
    drain()
    result = api.get(f"{PATH}/result").json
    assert (result["revision"], result["stale"], api.get(PATH).json["runs"]) == (31, False, 2)
    assert result["tables"] == expected(129)


def test_an_edit_during_a_run_gets_a_run_of_its_own(api, drain, monkeypatch):
    run, edits = PreparedAnalysis.run, [200]
    monkeypatch.setattr(PreparedAnalysis, "run", lambda *given: (edits and edit(api, edits.pop())) or run(*given))
    edit(api, 100)
    drain()
    assert api.get(PATH).json["runs"] == 3
    assert api.get(f"{PATH}/result").json["tables"] == expected(200)


def test_unchanged_content_and_an_unchanged_analysis_run_nothing(api, drain):
    edit(api, ROWS[0]["pass1"])
    assert api.put(PATH, json={"analysis": BY_SPECIES}).status_code == 200
    drain()
    assert api.get(PATH).json["runs"] == 1


def test_only_changed_groups_are_fitted_again(api, store, drain, monkeypatch):
    method, fitted = METHODS[QUICK["method"]], []
    estimate = method.estimate
    monkeypatch.setattr(method, "estimate", lambda *given: fitted.append(given) or estimate(*given))
    edit(api, 100)
    drain()
    assert len(fitted) == 1
    assert api.get(f"{PATH}/result").json["tables"] == expected(100)
    with store.connection.redis() as client:
        assert client.hlen("fishcount:parts:team:streams:trout") == 3


def test_a_failed_run_leaves_the_result_marked_stale_until_the_data_are_mended(api, drain):
    good = api.get(f"{PATH}/result")
    held = {"If-None-Match": good.headers["ETag"]}
    assert api.get(f"{PATH}/result", headers=held).status_code == 304
    edit(api, -3)
    drain()

    state, stale = api.get(PATH).json, api.get(f"{PATH}/result", headers=held)
    assert (state["status"], state["error"]["errors"][0]["column"]) == ("failed", "pass1")
    assert (stale.json["revision"], stale.json["stale"], stale.headers["Fishcount-Stale"]) == (1, True, "true")
    assert "species 'species 0', site 'site 0000'" in stale.json["stale_reason"]
    assert stale.json["warnings"][0]["code"] == "stale_result"
    assert stale.json["tables"] == good.json["tables"]

    edit(api, 50)
    drain()
    state = api.get(PATH).json
    assert (state["revision"], state["stale"], state["stale_reason"], state["error"]) == (3, False, None, None)


def test_a_run_of_a_replaced_analysis_cannot_write_its_result(api, attempts, drain):
    api.put(f"{DATASET}/analyses/other", json={"analysis": BY_SPECIES})
    overtaken = attempts.claim("fast", 1)
    for path in (PATH, f"{DATASET}/analyses/other"):
        api.put(path, json={"analysis": {**BY_SPECIES, "level": 0.8}})
    assert api.get(PATH).json["stale_reason"].startswith("The analysis was changed")
    assert not attempts.succeed(overtaken, b"from the old analysis")
    drain()
    assert api.get(f"{DATASET}/analyses/other/result").json["provenance"]["analysis"]["level"] == 0.8


def test_a_run_that_proves_long_moves_to_the_slow_queue(api, store, drain, monkeypatch):
    monkeypatch.setattr(PreparedAnalysis, "slow", True)
    edit(api, 100)
    drain()
    assert store.health.counters()["finished", "slow", "successful"] == 1


def test_a_faulty_analysis_is_refused_and_replaces_nothing(api):
    assert api.put(PATH, json={"analysis": {**QUICK, "levle": 0.9}}).json["errors"][0]["column"] == "levle"
    assert api.get(PATH).json["status"] == "successful"
    assert api.put("/v1/datasets/absent/analyses/trout", json={"analysis": QUICK}).status_code == 404


@pytest.mark.settings(retention_days=1e-9)
def test_the_result_does_not_expire_and_its_runs_are_not_listed_as_jobs(api, attempts):
    attempts.reap()
    assert api.get(f"{PATH}/result").status_code == 200
    assert api.get("/v1/jobs").json["jobs"] == []


def test_deleting_the_dataset_leaves_nothing_behind(api, store):
    api.put(f"{DATASET}/analyses/waiting", json={"analysis": QUICK})
    edit(api, 100)
    api.delete(DATASET)
    assert api.get(PATH).status_code == 404
    with store.connection.redis() as client:
        assert client.hget("fishcount:tenant:team", "bytes") == b"0"
        kinds = {name.decode().split(":")[1] for name in client.keys("fishcount:*")}
    assert not kinds & {
        "job",
        "dataset",
        "standing",
        "parts",
        "analyses",
        "waiting",
        "due",
        "result",
        "data",
        "history",
    }
