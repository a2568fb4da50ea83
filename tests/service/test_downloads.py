"""A result as CSV, as a workbook and as a report, over HTTP."""

import io

import pandas as pd
import pytest

from tests.harness import QUICK, survey

pytestmark = pytest.mark.fakeredis

STANDING = "/v1/datasets/streams/analyses/trout"


@pytest.fixture
def job(api, drain):
    api.put("/v1/datasets/streams", json={"tables": {"catch": survey()}})
    api.put(STANDING, json={"analysis": QUICK})
    path = api.post("/v1/jobs", json={"analysis": QUICK, "dataset": "streams"}).headers["Location"]
    drain()
    return path


def test_each_form_holds_the_same_estimates(api, job):
    expected = [row["estimate"] for row in api.get(f"{job}/result").json["tables"]["abundance"]]
    for path in (job, STANDING):
        csv, workbook = api.get(f"{path}/result/abundance.csv"), api.get(f"{path}/result.xlsx")
        assert csv.headers["Content-Disposition"] == "attachment; filename=abundance.csv"
        assert list(pd.read_csv(io.BytesIO(csv.data))["estimate"]) == pytest.approx(expected)
        assert list(
            pd.read_excel(io.BytesIO(workbook.data), "abundance", engine="calamine")["estimate"]
        ) == pytest.approx(expected)
    assert "Did you mean 'abundance'" in api.get(f"{job}/result/abundances.csv").json["detail"]


def test_a_stale_report_says_so(api, job):
    api.put("/v1/datasets/streams", json={"tables": {"catch": survey(seed=1)}})
    report = api.get(f"{STANDING}/report")
    assert (report.mimetype, report.headers["Fishcount-Stale"]) == ("text/html", "true")
    assert "are out of date" in report.text
    assert "default-src 'none'" in report.headers["Content-Security-Policy"]
    assert api.get(f"{STANDING}/result/abundance.csv").headers["Fishcount-Stale"] == "true"
