import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import estimation
from benchmarks.surveys import bass, trout
from estimation import codes
from estimation.methods import METHODS
from estimation.methods.removal.method import Removal
from estimation.runtime import Runtime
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


def test_a_group_gets_the_result_that_it_would_alone():
    grouped = run(MODELLED, TABLES, by=["stream"], totals_by=[]).tables["abundance"].query("stream == 'Mill Brook'")
    alone = run(MODELLED, TABLES, where={"stream": ["Mill Brook"]}).tables["abundance"]
    pd.testing.assert_frame_equal(grouped.drop(columns="stream").reset_index(drop=True), alone)
    assert alone.reach[0] == "002"


def test_one_groups_failure_spares_the_others(monkeypatch):
    diagnose = Removal.diagnose
    monkeypatch.setattr(
        Removal, "diagnose", lambda self, survey: 1 / 0 if "001" in survey.keys["reach"] else diagnose(self, survey)
    )
    result = run(ANALYSIS, TABLES, by=["stream"], totals_by=[])
    assert result.tables["totals"].set_index("stream").estimate.isna().to_dict() == {
        "Alder Creek": True,
        "Mill Brook": False,
    }
    assert warned(result)["not_estimated"].where == {"stream": "Alder Creek"}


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
    assert list(result.tables) == [spec.name for spec in METHODS[method].tables]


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
