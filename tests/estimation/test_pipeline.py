import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import estimation
from benchmarks.surveys import bass, trout
from estimation import codes, formats
from estimation.columns import number
from estimation.methods import METHODS
from estimation.methods.removal.method import Removal
from estimation.outputs import TableSpec
from estimation.pipeline import prepare
from estimation.runtime import Runtime
from service import examples
from tests.estimation.helpers import quick, refusal, run, warned, wide

ANALYSIS, TABLES = trout.removal().case
MODELLED = {**ANALYSIS, "method": "multinomial_nmixture"}


class Remembering(Runtime):
    """Keeps each part's outcome as bytes, as a worker does."""

    def __init__(self):
        self.stored, self.computed = {}, 0

    def gather(self, parts):
        for part in reversed(parts):
            if part.key not in self.stored:
                self.stored[part.key] = part.dump(part.compute())
                self.computed += 1
        return [part.load(self.stored[part.key]) for part in parts]


def test_stored_parts_give_the_same_result_and_only_a_changed_group_is_fitted_again():
    analysis = {**MODELLED, "by": ["stream"], "totals_by": [], "goodness_of_fit": {"replicates": 600}}
    runtime, catch = Remembering(), TABLES["catch"].copy()
    assert estimation.analyse(analysis, TABLES, runtime=runtime).to_dict() == run(analysis, TABLES).to_dict()
    assert runtime.computed == 2 * (1 + 2)
    catch.loc[0, "pass1"] += 1
    assert estimation.analyse(analysis, {"catch": catch}, runtime=runtime).to_dict() == run(analysis, catch).to_dict()
    assert runtime.computed == 3 * (1 + 2)


def test_a_group_gets_the_estimates_that_it_would_alone():
    grouped = run(MODELLED, TABLES, by=["stream"], totals_by=[]).tables["abundance"].query("stream == 'Mill Brook'")
    alone = run(MODELLED, TABLES, where={"stream": ["Mill Brook"]}).tables["abundance"]
    np.testing.assert_allclose(grouped.estimate, alone.estimate)
    np.testing.assert_allclose(grouped.upper, alone.upper, rtol=0.15)
    assert alone.reach[0] == "002"


def joint_draws(analysis, tables):
    """Each group's estimated abundance, and its draws by unit."""
    prepared = prepare(analysis, tables)
    for group in prepared.reading.groups:
        with np.errstate(all="ignore"):
            abundance = prepared.method.for_group(group.key).estimate(group.survey, Runtime()).abundance[0]
            yield abundance, abundance.draws.of(abundance.draws.by_unit)


@pytest.mark.parametrize("method", ["removal", "multinomial_nmixture"])
def test_groups_with_the_same_catches_have_independent_draws(method):
    twins = pd.concat([TABLES["catch"].assign(species=name) for name in ("brook", "brown")])
    (_, first), (_, second) = joint_draws({**ANALYSIS, "method": method, "by": ["species"]}, {"catch": twins})
    ranks = [draws.sum(axis=1).argsort().argsort() for draws in (first, second)]
    assert abs(np.corrcoef(*ranks)[0, 1]) < 0.15


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"nmixture", "count_calibration"}))
def test_a_methods_joint_draws_repeat_and_agree_with_its_intervals(method):
    abundance, draws = next(joint_draws(*examples.load(method)))
    np.testing.assert_array_equal(draws, abundance.draws.of(abundance.draws.by_unit))
    sound = abundance.statuses == "ok"
    assert sound.any()
    assert (draws >= abundance.caught)[:, sound].all()
    units = abundance.units
    within_a_fish = (units.lower - 1 <= draws) & (draws <= units.upper + 1)
    strictly_inside = (units.lower + 1 <= draws) & (draws <= units.upper - 1)
    assert within_a_fish[:, sound].mean() > 0.92
    assert strictly_inside[:, sound].mean() < 0.98


def test_a_column_added_by_a_release_gives_way_to_a_key_of_its_name(monkeypatch):
    abundance, *others = Removal.tables
    monkeypatch.setattr(Removal, "tables", (abundance.plus(number("reach", "A new column.")), *others))
    apply = Removal.apply
    monkeypatch.setattr(Removal, "apply", lambda *given: replace(apply(*given), more={"reach": 1.5}))
    result = run(ANALYSIS, TABLES)
    table = result.tables["abundance"]
    assert (table.reach[0], table.reach_result[0], result.tables["catches"].reach[0]) == ("001", 1.5, "001")
    pd.testing.assert_frame_equal(estimation.Result.from_dict(result.to_dict()).tables["abundance"], table)


def test_a_table_reserves_its_names_only_when_it_is_asked_for(monkeypatch):
    extra = TableSpec("extra", "A new table.", (number("reach", "A new column."),), "unit", ("columns.date",))
    monkeypatch.setattr(Removal, "tables", (*Removal.tables, extra))
    assert "extra" not in run(ANALYSIS, TABLES).tables
    dated = {**ANALYSIS, "columns": {**ANALYSIS["columns"], "date": "day"}}
    assert "rename" in refusal(dated, TABLES["catch"].assign(day="2024-06-01")).message


def test_an_older_document_is_migrated_step_by_step(monkeypatch):
    document = run(ANALYSIS, TABLES).to_dict()
    monkeypatch.setattr(formats, "FORMAT_VERSION", 3)
    monkeypatch.setitem(formats._DOCUMENT_STEPS, 1, lambda old: {**old, "provenance": {**old["provenance"], "seed": 5}})
    monkeypatch.setitem(formats._DOCUMENT_STEPS, 2, lambda old: {**old, "fit": {"seed": old["provenance"]["seed"]}})
    assert estimation.Result.from_dict(document).to_dict()["fit"] == {"seed": 5}


@pytest.mark.parametrize("step", ["diagnose", "apply", "check"])
@pytest.mark.parametrize("kind", [ZeroDivisionError, AssertionError, TypeError, RuntimeError, MemoryError])
def test_one_groups_failure_spares_the_others_and_is_logged(monkeypatch, caplog, kind, step):
    for name in {step, "apply"}:

        def failing(self, *given, working=getattr(Removal, name)):  # noqa: B008
            if "001" in given[-1].keys["reach"]:
                raise kind
            return working(self, *given)

        monkeypatch.setattr(Removal, name, failing)
    result = run(ANALYSIS, TABLES, by=["stream"], totals_by=[])
    failed = result.tables["totals"].set_index("stream").estimate.isna().to_dict()
    assert failed == {"Alder Creek": True, "Mill Brook": False}
    assert warned(result)["not_estimated"].where == {"stream": "Alder Creek"}
    assert caplog.records[-1].exc_info[0] is kind
    assert "Alder Creek" in caplog.records[-1].getMessage()


def test_totals_count_the_units_that_were_skipped():
    catch = TABLES["catch"].copy()
    catch.loc[0, "pass2"] = -1
    tables = run(MODELLED, catch, on_invalid="skip").tables
    totals = tables["totals"].fillna({"stream": "all"}).set_index("stream")
    assert totals.units_missing.to_dict() == {"all": 1, "Mill Brook": 0, "Alder Creek": 1}
    assert (totals.units["all"], totals.status["all"], tables["excluded"].reach[0]) == (12, "incomplete", "001")


def test_the_document_has_fixed_columns_and_opens_again():
    document = json.loads(json.dumps(run(MODELLED, TABLES).to_dict()))
    empty = run(MODELLED, TABLES["catch"].assign(pass1=0, pass2=0, pass3=0)).to_dict()
    assert document["columns"] == empty["columns"]
    assert (document["format_version"], document["provenance"]["seed"]) == (1, 1)
    assert estimation.Result.from_dict(document).to_dict() == document
    assert run(document["provenance"]["analysis"], TABLES).to_dict() == document
    with pytest.raises(ValueError, match="format 1"):
        estimation.Result.from_dict({**document, "format_version": 2})


@pytest.mark.parametrize(
    ("changes", "column", "said"),
    [
        ({"method": "remval"}, "method", "Did you mean 'removal'"),
        ({"estimator": ["zippin"]}, "estimator", "Did you mean 'estimators'"),
        ({"seed": 1.7}, "seed", "integer"),
        ({"level": 95}, "level", "0.999"),
        ({"columns": {"unit": ["status"], "counts": ["pass1", "pass2"]}}, "columns.unit", "rename"),
    ],
)
def test_a_faulty_document_is_refused_by_field(changes, column, said):
    fault = refusal(ANALYSIS, TABLES, **changes)
    assert (fault.table, fault.column) == ("analysis", column)
    assert said in fault.message
    assert estimation.validate({**ANALYSIS, **changes}, TABLES).faults[0] == fault


def test_new_units_are_refused_by_a_method_that_predicts_nothing():
    assert "no predictions" in refusal(ANALYSIS, {**TABLES, "new_units": TABLES["catch"]}).message


def test_progress_only_rises():
    class Watching(Runtime):
        def progress(self, fraction, message):
            seen.append(fraction)

    seen = []
    analysis, tables = bass.twelve_models()
    options = {"selection": {"criterion": "qaic"}, "goodness_of_fit": {"replicates": 1_200}}
    estimation.analyse(analysis | options, tables, runtime=Watching())
    assert len(seen) > 20
    assert (np.diff([0, *seen, 1]) >= -1e-12).all()


counts = st.one_of(st.integers(0, 4), st.integers(0, 300))
surveys = st.lists(st.tuples(counts, st.none() | counts, st.none() | counts), min_size=1, max_size=6)


@settings(quick, max_examples=40)
@pytest.mark.parametrize(
    "method", ["removal", "depletion", "multinomial_nmixture", "nmixture", "size_selective_removal"]
)
@given(surveys)
def test_any_counts_give_a_result_that_keeps_its_promises(method, catches):
    result = run(*wide(method, catches))
    assert set(result.tables["abundance"].status) <= set(codes.catalogue("status"))
    assert set(warned(result)) <= set(codes.catalogue("status") | codes.catalogue("warning"))
    assert list(result.tables) == [spec.name for spec in METHODS[method].tables if not spec.asked_by]


@settings(quick, max_examples=40)
@pytest.mark.parametrize("method", ["mark_recapture", "multinomial_nmixture", "huggins"])
@given(st.lists(st.tuples(counts, counts, counts), min_size=1, max_size=5))
def test_any_marks_give_a_result_that_keeps_its_promises(method, histories):
    both, first, second = np.array(histories).T
    catch = pd.DataFrame(
        {"unit": range(len(both)), "marked": both + first, "captured": both + second, "recaptured": both}
    )
    columns = {"unit": ["unit"], **{name: name for name in ("marked", "captured", "recaptured")}}
    units = run({"method": method, "columns": columns}, catch).tables["abundance"]
    assert units.caught.tolist() == (both + first + second).tolist()


def test_a_column_in_both_by_and_totals_by_gives_one_total():
    assert run(ANALYSIS, TABLES, by=["stream"]).tables["totals"].stream.tolist() == ["Alder Creek", "Mill Brook"]
