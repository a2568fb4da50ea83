"""A fit is kept by name, and reaches `count_expansion` by name, by job id or from a file."""

import json

import pytest
from click.testing import CliRunner

import estimation
from service.cli import main
from tests.harness import QUICK, survey

pytestmark = pytest.mark.fakeredis

COUNTS = {"catch": [{"site": "new", "fish": 30}, {"site": "newer", "fish": 12}]}
EXPANSION = {"method": "count_expansion", "columns": {"unit": ["site"], "count": "fish"}}


def submit(api, analysis, tables):
    answer = api.post("/v1/jobs", json={"analysis": analysis, "tables": tables})
    assert answer.status_code == 202, answer.json
    return answer.json["id"]


@pytest.fixture
def job(api, drain):
    job = submit(api, QUICK, {"catch": survey()})
    assert api.put("/v1/fits/trout", json={"job": job}).json["code"] == "job_unfinished"
    drain()
    assert [api.put("/v1/fits/trout", json={"job": job}).status_code for _ in range(2)] == [201, 200]
    return job


@pytest.fixture
def expected():
    fit = estimation.analyse(QUICK, {"catch": survey()}).to_dict()
    return estimation.analyse({**EXPANSION, "fit": fit}, COUNTS).to_dict()


def test_a_fit_outlives_its_job_and_a_job_outlives_its_fit(api, drain, job, expected):
    by_id = submit(api, {**EXPANSION, "fit": job}, COUNTS)
    api.delete(f"/v1/jobs/{job}")
    by_name = submit(api, {**EXPANSION, "fit": "trout"}, COUNTS)
    api.put("/v1/datasets/counts", json={"tables": COUNTS})
    api.put("/v1/datasets/counts/analyses/trout", json={"analysis": {**EXPANSION, "fit": "trout"}})
    assert [fit["job"] for fit in api.get("/v1/fits").json["fits"]] == [job]
    assert [api.delete("/v1/fits/trout").status_code for _ in range(2)] == [204, 404]
    drain()
    for path in (f"/v1/jobs/{by_id}", f"/v1/jobs/{by_name}", "/v1/datasets/counts/analyses/trout"):
        result = api.get(f"{path}/result").json
        assert {part: result[part] for part in expected} == expected


def test_with_no_server_a_fit_is_a_file_beside_the_analysis(api, job, expected, tmp_path):
    (tmp_path / "analysis.json").write_text(json.dumps({**EXPANSION, "fit": "trout.json"}))
    (tmp_path / "counts.json").write_text(json.dumps(COUNTS["catch"]))
    words = ["run", str(tmp_path / "analysis.json"), f"catch={tmp_path / 'counts.json'}", "--format=json"]
    assert "There is no file 'trout.json'" in CliRunner().invoke(main, words).stderr
    for path in ("/v1/fits/trout", f"/v1/jobs/{job}/result"):
        (tmp_path / "trout.json").write_bytes(api.get(path).data)
        assert json.loads(CliRunner().invoke(main, words).stdout)["tables"] == expected["tables"]
