"""The job routes, with the API and the worker's steps in this process."""

import gzip
import io
import json

import pytest
from werkzeug.test import EnvironBuilder

import estimation
from estimation.methods import METHODS
from estimation.pipeline import PreparedAnalysis
from estimation.tables import Upload, limits
from tests.harness import ENDLESS, QUICK, survey

BODY = {"analysis": QUICK, "tables": {"catch": survey()}}
HEADER = "site,pass1,pass2,pass3\n"


def form(analysis=QUICK, **files):
    parts = {
        name: [(io.BytesIO(content), f"{name}{at}.csv") for at, content in enumerate(contents)]
        for name, contents in files.items()
    }
    return {"analysis": json.dumps(analysis), **parts}


def test_a_job_gives_the_librarys_result(api, drain):
    accepted = api.post("/v1/jobs", json=BODY)
    path = accepted.headers["Location"]
    assert (accepted.status_code, accepted.json["status"], accepted.json["links"]["self"]) == (202, "accepted", path)
    assert api.get(path).headers["Retry-After"] == "1"
    assert api.get(f"{path}/result").json["code"] == "job_unfinished"
    drain()

    job = api.get(path)
    assert (job.json["status"], job.json["progress"], job.json["error"]) == ("successful", 1, None)
    assert job.json["created"] <= job.json["started"] <= job.json["finished"] < job.json["expires"]
    assert "Retry-After" not in job.headers
    expected = estimation.analyse(QUICK, BODY["tables"]).to_dict()
    assert api.get(job.json["links"]["result"]).json == expected
    assert json.loads(gzip.decompress(api.get(f"{path}/result", headers={"Accept-Encoding": "gzip"}).data)) == expected


def test_files_reach_the_worker_byte_for_byte_and_a_table_may_have_several(api, drain):
    files = [f"{HEADER}Rivière,30,12,5\n".encode("cp1252"), f"{HEADER}007,22,9,4\n".encode("utf-16")]
    path = api.post("/v1/jobs", data=form(catch=files)).headers["Location"]
    drain()
    result = api.get(f"{path}/result").json
    assert {row["site"]: row["caught"] for row in result["tables"]["abundance"]} == {"Rivière": 47, "007": 35}
    uploads = [Upload(f"catch{at}.csv", content) for at, content in enumerate(files)]
    assert result == estimation.analyse(QUICK, {"catch": uploads}).to_dict()


def test_faulty_data_is_refused_by_place_and_nothing_is_queued(api, store):
    catch = f"{HEADER}A,30,-1,5\nB,20,9,4\nC,many,3,1\n".encode()
    answer = api.post("/v1/jobs", data=form(catch=[catch]))
    assert (answer.status_code, answer.mimetype, answer.json["error_count"]) == (422, "application/problem+json", 2)
    places = {(fault["table"], fault["row"], fault["column"]) for fault in answer.json["errors"]}
    assert places == {("catch", 2, "pass2"), ("catch", 4, "pass1")}
    assert (api.get("/v1/jobs").json["jobs"], store.health.queues()["fast"].waiting) == ([], 0)

    validation = api.post("/v1/validations", data=form(catch=[catch]))
    assert (validation.status_code, validation.json["valid"]) == (200, False)
    assert validation.json["errors"] == answer.json["errors"]


def test_a_validation_describes_the_data_and_runs_nothing(api):
    validation = api.post("/v1/validations", json=BODY).json
    assert (validation["valid"], validation["survey"]["unit_count"]) == (True, 8)
    assert api.get("/v1/jobs").json["jobs"] == []


@pytest.mark.parametrize("route", ["/v1/jobs", "/v1/validations"])
def test_text_is_never_taken_for_a_path(api, tmp_path, route):
    file = tmp_path / "catch.csv"
    file.write_text(f"{HEADER}private,30,12,5\n")
    answers = [
        api.post(route, json={**BODY, "tables": {"catch": table}}) for table in (str(file), [str(file)], [[str(file)]])
    ]
    answers.append(api.post(route, data={**form(), "catch": str(file)}, content_type="multipart/form-data"))
    answers.append(api.post(route, json={**BODY, "analysis": {**QUICK, "fit": str(file)}}))
    for answer in answers:
        assert answer.status_code in (404, 422) or answer.json["valid"] is False
        assert "private" not in answer.text


@pytest.mark.parametrize(
    ("request_", "status", "words"),
    [
        ({"data": "{", "content_type": "application/json"}, 400, "line 1"),
        ({"data": '{"analysis": NaN}', "content_type": "application/json"}, 400, "NaN"),
        ({"data": "[" * 100_000, "content_type": "application/json"}, 422, "nesting"),
        ({"data": "site,pass1", "content_type": "text/csv"}, 415, "multipart/form-data"),
        ({"data": "--edge\r\n", "content_type": "multipart/form-data; boundary=edge"}, 400, "not complete"),
        ({"data": "no boundary", "content_type": "multipart/form-data"}, 400, "not complete"),
        ({"json": []}, 422, "request"),
        ({"json": {"tables": {}}}, 422, "analysis"),
        ({"json": {"analysis": QUICK}}, 422, "catch"),
        ({"json": {"analysis": 7, "tables": {}}}, 422, "JSON object"),
        ({"json": {**BODY, "table": {}}}, 422, "Did you mean 'tables'"),
        ({"json": {**BODY, "tables": {"catches": []}}}, 422, "Did you mean 'catch'"),
        ({"json": {**BODY, "dataset": "streams"}}, 422, "not both"),
        ({"json": {"analysis": QUICK, "dataset": "absent"}}, 404, "absent"),
        ({"json": {**BODY, "analysis": {**QUICK, "method": "removel"}}}, 422, "Did you mean 'removal'"),
        ({"data": {**form(), "unit": ""}, "content_type": "multipart/form-data"}, 422, "Did you mean 'units'"),
        ({"data": {"analysis": "{"}, "content_type": "multipart/form-data"}, 422, "analysis: This is not valid JSON"),
    ],
)
def test_a_bad_request_is_told_what_is_wrong(api, request_, status, words):
    answer = api.post("/v1/jobs", **request_)
    assert (answer.status_code, answer.mimetype, answer.json["status"]) == (status, "application/problem+json", status)
    assert words in answer.json["detail"]


def test_an_upload_that_is_cut_short_is_not_analysed(api):
    environ = EnvironBuilder(method="POST", data=form(catch=[f"{HEADER}A,30,12,5\nB,20,9,44\n".encode()])).get_environ()
    whole = environ["wsgi.input"].read()
    cut = whole[: whole.index(b"44") + 1]
    assert api.post("/v1/jobs", data=cut, content_type=environ["CONTENT_TYPE"]).status_code == 400


def test_a_body_past_the_limit_is_refused_unread(api):
    body = io.BytesIO(b"{}")
    claimed = {"CONTENT_LENGTH": str(limits.MAX_BYTES + 1)}
    answer = api.post("/v1/jobs", input_stream=body, content_type="application/json", environ_overrides=claimed)
    assert (answer.status_code, body.tell()) == (413, 0)


def test_a_body_of_no_stated_length_is_refused_once_it_passes_the_limit(api):
    body = io.BytesIO(b" " * 3 * 2**20)
    chunked = {"CONTENT_LENGTH": "", "wsgi.input_terminated": True}
    answer = api.post("/v1/webhooks", input_stream=body, content_type="application/json", environ_overrides=chunked)
    assert answer.status_code == 413
    assert body.tell() < 2 * 2**20


def test_an_idempotency_key_returns_the_same_job_and_refuses_another_body(api, caller):
    def send(client, catch):
        return client.post("/v1/jobs", data=form(catch=[f"{HEADER}{catch}".encode()]), headers={"Idempotency-Key": "k"})

    first = send(api, "A,30,12,5").json["id"]
    assert send(api, "A,30,12,5").json["id"] == first
    assert send(api, "A,31,12,5").json["code"] == "idempotency_conflict"
    assert send(caller("other"), "A,30,12,5").json["id"] != first
    assert len(api.get("/v1/jobs").json["jobs"]) == 1


def test_cancelling_is_safe_to_repeat_and_keeps_a_result(api, drain):
    kept, cancelled = (api.post("/v1/jobs", json=BODY).headers["Location"] for _ in range(2))
    assert api.delete(cancelled).status_code == 409
    assert [api.post(f"{cancelled}/cancel").json["status"] for _ in range(2)] == ["dismissed"] * 2
    drain()
    assert api.get(f"{cancelled}/result").json["code"] == "no_result"
    assert api.post(f"{kept}/cancel").json["status"] == "successful"
    assert api.get(f"{kept}/result").status_code == 200
    assert [api.delete(kept).status_code, api.get(kept).status_code, api.delete(kept).status_code] == [204, 404, 404]


def test_pages_miss_nothing_while_jobs_arrive(api):
    jobs = [api.post("/v1/jobs", json=BODY).json["id"] for _ in range(6)]
    listed, path = [], "/v1/jobs?limit=2"
    while path:
        page = api.get(path).json
        listed += [job["id"] for job in page["jobs"]]
        path = page["links"]["next"]
        api.post("/v1/jobs", json=BODY)
    assert listed == jobs[::-1]
    assert api.get("/v1/jobs?limit=0").json["errors"][0]["column"] == "limit"


def test_a_long_job_goes_to_the_slow_queue(api, store):
    api.post("/v1/jobs", json=dict(zip(BODY, ENDLESS, strict=True)))
    assert {queue: state.waiting for queue, state in store.health.queues().items()} == {"fast": 0, "slow": 1}


def test_a_crash_fails_the_job_once_and_shows_no_internals(api, drain, monkeypatch, caplog):
    path = api.post("/v1/jobs", json=BODY).headers["Location"]
    monkeypatch.setattr(PreparedAnalysis, "run", lambda *_: {}["an inner detail"])
    drain()
    job = api.get(path)
    assert (job.json["status"], job.json["error"]["code"]) == ("failed", "internal_error")
    assert "an inner detail" not in job.text
    assert "an inner detail" in caplog.text


def test_the_methods_are_listed_with_their_tables(api):
    methods = api.get("/v1/methods").json["methods"]
    assert [method["name"] for method in methods] == list(METHODS)
    assert all("abundance" in [table["name"] for table in method["tables"]] for method in methods)
