"""Defaults on streams where detection varies, the checks of simpler models, and the doubts that reach each row."""

import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from benchmarks.measuring import covered
from benchmarks.surveys import eels, streams
from estimation.methods.removal.pooled_test import pooled_p_value
from service import examples
from tests.estimation.helpers import assert_gradient, assert_recovers, marginal_of, refusal, run, warned, wide

CONSTANT = {"mixture": "negative_binomial"}


def statuses(result):
    return set(result.tables["abundance"].status)


def test_the_default_covers_sites_and_totals_where_a_constant_model_is_flagged():
    surveys = [streams.removal(site_sd=0.45, later=-0.3, seed=seed) for seed in range(20)]
    default = [run(*survey.case).tables for survey in surveys]
    assert np.mean([covered(t["abundance"], s.abundance).mean() for t, s in zip(default, surveys, strict=True)]) > 0.92
    assert sum(covered(t["totals"], s.abundance.sum())[0] for t, s in zip(default, surveys, strict=True)) >= 16
    assert sum(statuses(run(*survey.case, **CONSTANT)) == {"ok"} for survey in surveys) <= 3
    sound = [run(*streams.removal(seed=seed).case, **CONSTANT) for seed in range(20)]
    assert sum(statuses(result) == {"ok"} for result in sound) >= 18


@pytest.mark.parametrize(
    ("survey", "formula"),
    [
        (streams.removal(), "~ later_pass + (1 | unit)"),
        (streams.removal(5, site_sd=0.45), "~ later_pass + (1 | unit)"),
        (streams.removal(passes=2), "~ (1 | unit)"),
        (streams.two_samples(), "~ later_pass + (1 | unit)"),
        (streams.removal(1, mean=300, seed=1), "~ later_pass"),
        (streams.repeated_counts(), "~ (1 | unit:occasion)"),
    ],
)
def test_the_default_allows_for_what_the_design_can_tell(survey, formula):
    result = run(*survey.case)
    assert result.tables["models"].detection[0] == formula
    assert result.tables["abundance"].estimate.notna().all()


def test_single_pass_units_borrow_detection_with_its_spread():
    survey = streams.removal(60, site_sd=0.45, seed=3)
    catch = survey.tables["catch"].astype("Int64")
    catch.loc[30:, ["pass2", "pass3"]] = None
    units = run(survey.analysis, catch).tables["abundance"]
    assert covered(units, survey.abundance)[30:].mean() > 0.85
    widths = (units.upper - units.lower) / units.estimate
    assert widths[30:].median() > 2 * widths[:30].median()


def test_data_too_thin_for_the_default_say_so_on_every_row():
    result = run(*streams.removal(mean=0.5, seed=1).case)
    assert "ok" not in statuses(result) | set(result.tables["totals"].status)
    assert "later_pass + (1 | unit)" in warned(result)["simplified_model"].message


def test_a_poisson_whose_unit_effect_stands_in_for_abundance_is_doubted():
    survey = streams.removal(site_sd=0.45, mean=3, seed=4)
    poisson = run(*survey.case, detection="~ later_pass + (1 | unit)")
    assert poisson.tables["totals"].estimate[0] > 3 * survey.abundance.sum()
    assert "ok" not in statuses(poisson)
    assert run(*survey.case).tables["totals"].estimate[0] == pytest.approx(survey.abundance.sum(), rel=0.15)


@pytest.mark.parametrize(
    ("survey", "written", "status"),
    [
        (streams.removal(site_sd=0.6), CONSTANT, "detection_varies"),
        (streams.removal(100, later=-0.5), CONSTANT, "unequal_detection"),
        (streams.two_samples(site_sd=0.6, later=-0.5), CONSTANT, "detection_varies"),
        (streams.repeated_counts(200, visit_sd=0.5), {"detection": "~ 1"}, "detection_varies"),
        (streams.tagged(1_000, fish_sd=0.8), {"detection": "~ 1"}, "detection_varies"),
    ],
)
def test_a_failed_check_reaches_the_rows_and_gives_the_formula_that_mends_it(survey, written, status):
    result = run(*survey.case, **written)
    assert statuses(result) == {status}
    assert result.tables["totals"].status[0] != "ok"
    formula = re.search("`(~.*?)`", warned(result)[status].message)[1]
    assert statuses(run(*survey.case, **{**written, "detection": formula})) == {"ok"}


def test_methods_without_unit_effects_are_told_to_give_each_unit_a_coefficient():
    reaches = [
        streams.tagged(300, logit=logit, seed=at).tables["catch"].assign(reach=at) for at, logit in enumerate((-1.5, 0))
    ]
    analysis = streams.tagged().analysis
    result = run(analysis, pd.concat(reaches), detection="~ 1")
    assert "factor(unit)" in warned(result)["detection_varies"].message
    assert statuses(run(analysis, pd.concat(reaches), detection="~ factor(unit)")) == {"ok"}

    analysis, catch = streams.removal(site_sd=0.6).case
    assert statuses(run(analysis, catch, method="size_selective_removal")) == {"detection_varies"}
    assert "detection_varies" not in warned(run(*eels.simulate(20, 600).case))


def test_a_change_between_passes_that_the_design_cannot_show_is_a_doubt_but_a_redundant_column_is_not():
    analysis, catch = streams.removal().case
    redundant = run(analysis, catch["catch"].assign(width=3), **CONSTANT, detection="~ width")
    assert ("dropped_columns" in warned(redundant), statuses(redundant)) == (True, {"ok"})
    histories = pd.DataFrame({"reach": 1, "history": ["100", "010", "001"], "n": [60, 25, 9], "out": 1})
    analysis = streams.tagged().analysis
    analysis["columns"]["removed"] = "out"
    assert statuses(run(analysis, histories, detection="~ recapture")) == {"dropped_columns"}


def test_the_demo_holds_the_papers_estimates():
    units = run(*examples.load("multinomial_nmixture")).tables["abundance"].set_index("site")
    published = pd.read_csv(Path(__file__).parents[3] / "examples/multinomial_nmixture/published.csv", index_col="site")
    assert covered(units, published.abundance[units.index]).sum() >= 21
    assert set(units.status) == {"ok"}


HISTORIES = pd.DataFrame(
    [
        ("100", 7, 0, 90),
        ("110", 3, 0, 90),
        ("011", 2, 0, 90),
        ("010", 4, 1, 120),
        ("111", 2, 0, 120),
        ("001", 5, 0, 150),
    ],
    columns=["history", "n", "out", "mm"],
).assign(reach=1)
TAGGED = {
    "method": "huggins",
    "columns": {"unit": ["reach"], "history": "history", "count": "n", "removed": "out", "length": "mm"},
}


@pytest.mark.parametrize("sd", [0.0, 0.6, 2.0])
def test_fish_effects_match_a_grid_and_their_gradient_matches_differences(sd):
    model, vector = marginal_of(TAGGED, HISTORIES, detection="~ mm + recapture + (1 | fish)")
    vector[-1] = sd
    intercept, slope, response, _ = model.to_coefficients @ vector
    normals = np.linspace(-8, 8, 801)
    weights = stats.norm.pdf(normals) / stats.norm.pdf(normals).sum()
    total = 0
    for history, count, removed, length, _ in HISTORIES.itertuples(index=False):
        logits = intercept + slope * length + sd * normals
        chances = np.ones_like(normals)
        for at, code in enumerate(history.rstrip("0") if removed else history):
            chance = expit(logits + response * ("1" in history[:at]))
            chances *= chance if code == "1" else 1 - chance
        total += count * np.log(weights @ chances / (weights @ (1 - expit(-logits) ** 3)))
    assert model.evaluate(vector[None])[0][0] == pytest.approx(total, abs=1e-4)
    assert_gradient(lambda at: [each[0] for each in model.evaluate(at[None])], vector)


@pytest.mark.parametrize(
    ("case", "formula"),
    [
        ((TAGGED, HISTORIES), "~ mm + recapture + (1 | fish)"),
        (streams.repeated_counts(5).case, "~ (1 | unit:occasion)"),
    ],
)
def test_simulations_with_effects_within_units_match_the_expected_counts(case, formula):
    model, vector = marginal_of(*case, detection=formula)
    vectors = np.tile(vector, (4_000, 1))
    cells = model.family.cells(model.linear(vectors), model.simulate(vectors, np.random.default_rng(1)))
    errors = cells.observed - cells.expected
    variance = (
        cells.variance if cells.shared is None else cells.variance + cells.shared[:, cells.unit] * cells.expected**2
    )
    assert (np.abs(errors.mean(axis=0)) <= 4.5 * errors.std(axis=0) / np.sqrt(4_000) + 1e-9).all()
    np.testing.assert_allclose(errors.var(axis=0), variance.mean(axis=0), rtol=0.15, atol=1e-9)


def test_effects_of_fish_and_of_visits_recover_simulated_truth():
    tagged = streams.tagged(3_000, fish_sd=0.8)
    result = run(*tagged.case)
    assert_recovers(result, {("detection", "Intercept"): -1, ("detection", "sd(fish)"): 0.8})
    assert covered(result.tables["totals"], 3_000)[0]
    counted = run(*streams.repeated_counts(250, visit_sd=0.3).case, detection="~ (1 | unit:occasion)")
    assert_recovers(counted, {("abundance", "Intercept"): np.log(30), ("detection", "sd(unit:occasion)"): 0.3})


def test_one_pass_is_expanded_by_the_mean_detection_of_fish_that_differ():
    fit = run(*streams.tagged(4_000, fish_sd=1.2).case, detection="~ (1 | fish)").to_dict()
    analysis = {"method": "count_expansion", "columns": {"unit": ["site"], "count": "n"}, "fit": fit}
    detection = run(analysis, pd.DataFrame({"site": [1, 2], "n": [40, 60]})).tables["abundance"].detection
    np.testing.assert_allclose(detection, stats.norm.expect(lambda z: expit(-1 + 1.2 * z)), atol=0.025)


def test_a_users_column_named_fish_that_groups_fish_is_refused():
    assert "Rename it" in refusal(TAGGED, HISTORIES.assign(fish=HISTORIES.n), detection="~ (1 | fish)").message


ORDINARY = [(40, 18, 9), (61, 20, 8), (25, 12, 3), (80, 31, 14), (33, 10, 5)]


@pytest.mark.parametrize("method", ["removal", "depletion"])
def test_a_unit_with_no_upper_limit_borrows_one_for_the_total(method):
    result = run(*wide(method, [*ORDINARY, (9, 6, 7)]))
    units = result.tables["abundance"]
    total = result.tables["totals"].iloc[0]
    assert units.status[5] != "ok"
    assert total.estimate < total.upper < 2 * total.estimate
    assert total.status == "doubtful_units"
    if method == "removal":
        assert np.isnan(units.upper[5])
        assert "unit 5" in warned(result)["borrowed_detection"].message


def test_with_too_few_units_to_borrow_from_a_total_has_no_upper_limit():
    assert np.isnan(run(*wide("removal", [ORDINARY[0], (9, 6, 7)])).tables["totals"].upper[0])


@pytest.mark.parametrize(
    ("method", "estimator"),
    [
        *itertools.product(["removal"], ["carle_strub", "zippin", "burnham", "seber3", "moran", "schnute"]),
        *itertools.product(["depletion"], ["leslie", "delury"]),
    ],
)
def test_a_unit_with_no_fish_counts_as_zero_in_a_totals_density(method, estimator):
    analysis, catch = wide(method, [ORDINARY[0], (0, 0, 0), (0, 0, 0)], estimators=[estimator])
    analysis["columns"]["area"] = "area"
    tables = run(analysis, catch.assign(area=100)).tables
    assert tables["totals"].density[0] == pytest.approx(tables["abundance"].estimate[0] / 300)
    assert tables["totals"].units_missing[0] == 0


def test_a_removal_status_does_not_depend_on_the_kind_of_interval():
    catches = np.random.default_rng(0).integers(0, 35, (300, 3))
    case = wide("removal", [(30, 12, 26), (21, 18, None), *catches], estimators=["carle_strub", "zippin", "burnham"])
    wald, profile = (run(*case, intervals=kind).tables["abundance"].status for kind in ("wald", "profile"))
    assert wald.tolist() == profile.tolist()
    assert (wald[0], wald[3]) == ("imprecise", "imprecise")


def test_the_pooled_test_of_passes_keeps_its_size_and_doubts_a_biased_total():
    def p_value(survey):
        counts = survey.tables["catch"].drop(columns="site").to_numpy(float)
        return pooled_p_value(counts, np.full(len(counts), 3))

    null = [p_value(streams.removal(100, mean=10, site_sd=0.8, seed=seed)) for seed in range(200)]
    assert stats.kstest(null, "uniform").pvalue > 0.001
    assert p_value(streams.removal(3, mean=200_000)) > 0.001
    totals = run(*streams.removal(150, later=-0.4).case, method="removal", estimators=["carle_strub", "schnute"])
    assert "Over all units" in warned(totals)["unequal_detection"].message
    assert totals.tables["totals"].status[0] != "ok"


def test_a_posterior_with_no_stable_mean_reports_its_median_and_its_true_limits():
    counts = np.random.default_rng(3).negative_binomial(1, 0.1, (25, 2))
    sampled = {
        "inference": "bayesian",
        "priors": {"coefficient": {"normal": 10}},
        "sampler": {"chains": 2, "draws": 300},
    }
    total = run(*wide("nmixture", counts), **CONSTANT, **sampled).tables["totals"].iloc[0]
    assert total.lower < total.estimate < total.upper / 2
    assert (total.status, np.isnan(total.se)) == ("heavy_tailed", True)
