"""Small invented files with the faults that real ones showed, each with its right answer."""

import json
from pathlib import Path

import pandas as pd
import pytest

from tests.estimation.helpers import refusal, run, warned

FOLDER = Path(__file__).parent / "field_faults"


def case(name, document="analysis.json", **columns):
    folder = FOLDER / name
    analysis = json.loads((folder / document).read_text())
    merged = analysis["columns"] | columns
    analysis["columns"] = {role: column for role, column in merged.items() if column is not None}
    tables = {"units" if file.stem == "units" else "catch": file for file in folder.iterdir() if file.suffix != ".json"}
    return analysis, tables


def outcome(analysis, tables, **changes):
    """The first unit's estimate and status, and the codes of the warnings."""
    result = run(analysis, tables, **changes)
    unit = result.tables["abundance"].iloc[0]
    return round(unit.estimate, 1), unit.status, set(warned(result))


@pytest.mark.parametrize(
    ("name", "estimate", "status", "warnings"),
    [
        ("caught-twice-in-one-event", 151.8, "ok", {"caught_twice"}),
        ("depletion-by-weight", 1919.6, "ok", {"weighed_catch"}),
        ("history-in-columns", 122.4, "ok", set()),
        ("lost-tags", 328.1, "uncertain_recaptures", {"uncertain_recaptures"}),
        ("minimum-length", 97.9, "ok", set()),
        ("missing-hits-every-column", 128.3, "uncertain_recaptures", {"uncertain_recaptures"}),
        ("one-sheet-per-event", 151.8, "ok", set()),
        ("schnabel-marks-released", 989.7, "marks_not_at_large", {"marks_not_at_large"}),
    ],
)
def test_the_right_number_as_the_analysis_stands(name, estimate, status, warnings):
    assert outcome(*case(name)) == (estimate, status, warnings)


def test_a_weighed_catch_keeps_its_decimals():
    tables = run(*case("depletion-by-weight")).tables
    unit = tables["abundance"].iloc[0]
    assert (round(unit.se, 1), unit.caught, unit.caught_weight) == (15.2, 1224, pytest.approx(1224.9))
    assert tables["catches"].catch_weight.tolist() == [410.5, 322.2, 301.8, 190.4]


@pytest.mark.parametrize("method", ["removal", "depletion", "multinomial_nmixture", "nmixture"])
def test_doubled_rows_name_their_site_in_every_method(method):
    result = run(*case("identical-rows-doubled"), method=method)
    assert "1 unit: site C" in warned(result)["repeated_rows"].message
    statuses = result.tables["abundance"].status.tolist()
    assert "repeated_rows" not in statuses[:2]
    assert statuses[2] != "ok"
    assert result.tables["totals"].status[0] != "ok"


def test_a_listed_unit_whose_rows_where_drops_is_a_zero_or_is_named():
    analysis, tables = case("listed-unit-vanishes")
    total = run(analysis, tables).tables["totals"].iloc[0]
    assert (total.units, round(total.density, 3)) == (4, 0.138)
    del analysis["units_without_catch"]
    assert "site C; site D" in warned(run(analysis, tables))["not_covered"].message


def test_lost_tags_are_refused_with_the_right_advice_and_counted_from_the_clip():
    fault = refusal(*case("lost-tags", "first_try.json"))
    assert (fault.code, "`recaptured`" in fault.message, "missing" in fault.message) == ("lost_tag", True, False)
    assert outcome(*case("lost-tags", "with_clip.json")) == (328.1, "ok", {"tags_lost"})


@pytest.mark.parametrize("method", ["huggins", "multinomial_nmixture"])
@pytest.mark.parametrize(
    ("name", "document", "summary"),
    [("lost-tags", "with_clip.json", (100, 100, 30)), ("caught-twice-in-one-event", "analysis.json", (40, 40, 10))],
)
def test_the_modelled_methods_count_the_same_fish(method, name, document, summary):
    model = {"method": method, "detection": "~ occasion"}
    columns = {"unit": ["lake"], "marked": "m", "captured": "c", "recaptured": "r"}
    expected = run({**model, "columns": columns}, pd.DataFrame([["Otter", *summary]], columns=["lake", *"mcr"]))
    found = run(*case(name, document), **model)
    assert found.tables["abundance"].estimate[0] == pytest.approx(expected.tables["abundance"].estimate[0], rel=1e-3)


def test_missing_words_for_one_column():
    options = {"tables": {"catch": {"missing": {"tag": ["recap"]}}}}
    analysis, tables = case("missing-hits-every-column")
    assert outcome(analysis | options, tables)[0] == 128.3


def test_a_workbook_of_events_may_be_given_once_or_once_for_each():
    analysis, tables = case("one-sheet-per-event")
    assert outcome(analysis, {"catch": [tables["catch"]] * 2})[0] == 151.8
    assert outcome(analysis, {"workbook": tables["catch"]})[0] == 151.8
    analysis["tables"]["catch"]["files"][1]["sheet"] = "June"
    assert refusal(analysis, tables).code == "duplicate_file"


def test_a_column_of_releases():
    assert outcome(*case("schnabel-marks-released", marked=None, released="newly_marked")) == (989.7, "ok", set())


def test_tags_that_cross_units_are_doubted_and_pooling_mends_it():
    analysis, tables = case("tag-moved-between-units")
    result = run(analysis, tables)
    assert result.tables["abundance"].status.tolist() == ["tags_in_other_units"] * 2
    assert warned(result)["tags_in_other_units"].message.startswith("16 fish")
    assert set(run(analysis, tables, accept_doubts=["tags_in_other_units"]).tables["abundance"].status) == {"ok"}
    pooled, _ = case("tag-moved-between-units", unit=["river"], location="reach")
    pooled["tables"] = {"catch": {"fill": {"river": "all"}}}
    assert outcome(pooled, tables)[:2] == (356.1, "ok")


def test_the_unused_rows_of_a_form():
    analysis, tables = case("template-rows-counted")
    for catch in (tables, pd.read_csv(tables["catch"])):
        result = run(analysis, catch)
        assert result.tables["abundance"].status[0] == "empty_rows"
        assert warned(result)["empty_rows"].message.startswith("90 rows")
        assert outcome(analysis, catch, where={"fish_no": {"empty": False}}) == (193.4, "ok", set())


def test_only_the_visible_sheet_is_read():
    result = run(*case("very-hidden-sheet"))
    assert (result.tables["abundance"].caught.tolist(), result.warnings) == ([71, 36, 108], [])


def test_an_error_cell_of_an_old_workbook_is_a_fault():
    fault = refusal(*case("xls-error-cell"))
    assert (fault.code, fault.row, fault.column, "#REF!" in fault.message) == ("not_a_number", 3, "pass3", True)
