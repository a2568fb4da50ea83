"""A change in detection must not pass for a change in the fish, under any method."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.surveys import monitoring
from tests.estimation.helpers import run

IMPROVING = monitoring.yearly(sites=10, years=10, year_sd=0, visit_sd=0.05, logit=0, detection_gain=2, seed=1)
SMALL = monitoring.yearly(sites=5, years=6, change=-15, year_sd=0.05, visit_sd=0.05, detection_sd=0, mean=200, seed=1)


def trend(survey, **changes):
    return run(*survey.case, **changes).tables["trend"].iloc[0]


def test_the_default_model_follows_detection():
    found = trend(IMPROVING)
    assert found.lower < 0 < found.upper
    assert found.status == "ok"


@pytest.mark.parametrize("detection", ["~ 1", "~ (1 | unit)"])
def test_a_model_that_leaves_the_change_out_is_doubted(detection):
    result = run(*IMPROVING.case, detection=detection, mixture="negative_binomial")
    assert result.tables["trend"].status[0] == "detection_varies"
    assert any(
        "earlier and later years" in each.message and "scale(trend_time)" in each.message for each in result.warnings
    )


def test_the_advised_formula_can_be_written():
    formulas = {"detection": "~ scale(trend_time) + (1 | unit)", "abundance": "~ scale(trend_time)"}
    found = trend(IMPROVING, **formulas, mixture="negative_binomial")
    assert (found.status, found.lower < 0 < found.upper) == ("ok", True)


def test_removal_allows_for_what_it_cannot_correct():
    survey = monitoring.yearly(sites=20, year_sd=0, logit=0.2, detection_gain=1.5, mean=100, method="removal", seed=1)
    found = trend(survey)
    assert (found.status, found.lower < 0 < found.upper) == ("detection_drifts", True)


def test_a_model_that_flattens_the_trend_is_doubted():
    survey = monitoring.yearly(
        sites=20, change=-5, mean=4, site_sd=0, year_sd=0, visit_sd=0, detection_sd=0, logit=-0.7, seed=1
    )
    formulas = {"detection": "~ 1", "mixture": "poisson"}
    assert trend(survey, **formulas).status in ("shrunk_trend", "detection_varies")
    followed = trend(survey, **formulas, abundance="~ scale(trend_time)")
    assert followed.lower < -5 < followed.upper


def test_predictions_are_at_the_year_that_a_place_names():
    places = pd.DataFrame({"site": "new", "year": [2010, 2015, None]}).astype({"year": "Int64"})
    first, last, middle = run(SMALL.analysis, {**SMALL.tables, "new_units": places}).tables["predictions"].estimate
    assert first > middle > last


def marked(catch):
    random = np.random.default_rng(0)
    first = random.binomial(SMALL.abundance, 0.5)
    both = random.binomial(first, 0.5)
    marks = {"marked": first, "captured": both + random.binomial(SMALL.abundance - first, 0.5), "recaptured": both}
    return catch.assign(**marks), {name: name for name in marks}


@pytest.mark.parametrize(
    "method",
    [
        "depletion",
        "mark_recapture",
        "huggins",
        "nmixture",
        "size_selective_removal",
        "count_calibration",
        "count_expansion",
    ],
)
def test_every_method_gives_a_trend_and_a_population(method):
    catch, columns, more = SMALL.tables["catch"], {"counts": ["pass1", "pass2", "pass3"]}, {}
    if method in ("mark_recapture", "huggins", "count_calibration"):
        catch, columns = marked(catch)
    if method == "nmixture":
        catch = catch.assign(
            **{
                name: np.random.default_rng(at).binomial(SMALL.abundance, 0.8)
                for at, name in enumerate(columns["counts"])
            }
        )
        more = {"mixture": "negative_binomial"}
    if method == "count_calibration":
        columns["count"] = "pass1"
    if method == "count_expansion":
        fit = run(SMALL.analysis, catch, mixture="negative_binomial").to_dict()
        columns, more = {"count": "pass1"}, {"fit": fit}
    analysis = {**SMALL.analysis, "method": method, "columns": {"unit": ["site", "year"], **columns}, **more}
    tables = run(analysis, {"catch": catch, "strata": [{"units": 50}]}, scale_up={}).tables
    assert tables["trend"].change[0] == pytest.approx(trend(SMALL, method="removal").change, abs=3)
    truth = 50 * catch.assign(fish=SMALL.abundance).groupby("year").fish.mean()
    assert tables["population"].estimate[:6].tolist() == pytest.approx(truth.tolist(), rel=0.2)
