"""Result documents and fits of release 0.1.0 open whole."""

import csv
import gzip
import io
import json
from pathlib import Path

import pandas as pd
import pytest

import fishcount
from service import report

RELEASE = Path(__file__).parent / "0.1.0"
NAMES = sorted(path.name.removesuffix(".json.gz") for path in (RELEASE / "results").iterdir())
EXPANSIONS = json.loads((RELEASE / "expansions.json").read_text())


def released(name):
    return json.loads(gzip.decompress((RELEASE / "results" / f"{name}.json.gz").read_bytes()))


@pytest.mark.parametrize("name", NAMES)
def test_a_result_keeps_every_cell_and_warning(name):
    document = released(name)
    result = fishcount.Result.from_dict(released(name))
    opened = result.to_dict()
    for table, rows in document["tables"].items():
        columns = document["columns"][table]
        assert [{column: row[column] for column in columns} for row in opened["tables"][table]] == rows
        assert len(result.tables[table]) == len(rows)
    assert opened["warnings"] == document["warnings"]
    assert document["provenance"].items() <= opened["provenance"].items()


@pytest.mark.parametrize("name", NAMES)
def test_a_result_gives_its_report_workbook_and_csv(name):
    document = released(name)
    estimates = [row["estimate"] for row in document["tables"]["abundance"]]
    leading = document["tables"]["abundance"][-1] if name == "huggins" else document["tables"]["totals"][0]
    assert f"{leading['estimate']:,.0f} fish" in report.render(document)
    sheets = pd.read_excel(io.BytesIO(report.workbook(document)), None, engine="calamine")
    assert {table for table, rows in document["tables"].items() if rows} <= sheets.keys()
    assert sheets["abundance"].estimate.dropna().tolist() == pytest.approx([e for e in estimates if e is not None])
    rows = csv.DictReader(io.StringIO(report.table_csv(document, "abundance").decode("utf-8-sig")))
    assert [float(row["estimate"]) if row["estimate"] else None for row in rows] == pytest.approx(estimates)


def test_a_bayesian_result_gives_its_draws():
    document = released("multinomial_nmixture_bayesian")
    posterior = fishcount.Result.from_dict(document).to_arviz().posterior
    means = sorted(mean for draws in posterior.mean(["chain", "draw"]).values() for mean in draws.values.flat)
    assert means == pytest.approx(sorted(row["estimate"] for row in document["tables"]["coefficients"]), abs=0.05)


@pytest.mark.parametrize("name", EXPANSIONS["fits"])
def test_a_fit_expands_counts_as_it_did(name):
    """The estimates come from random draws, so they agree to a small part of their standard errors."""
    then = EXPANSIONS["fits"][name]
    analysis = {"method": "count_expansion", "fit": released(name), "columns": then["columns"]}
    now = fishcount.analyse(analysis, {"catch": EXPANSIONS["catch"]}).to_dict()["tables"]["abundance"]
    for before, after in zip(then["abundance"], now, strict=True):
        assert after["site"] == before["site"]
        assert after["estimate"] == pytest.approx(before["estimate"], abs=0.15 * before["se"])
        assert after["se"] == pytest.approx(before["se"], rel=0.15)
