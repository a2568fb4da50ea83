import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from benchmarks.surveys import bass
from tests.estimation.helpers import (
    assert_model_gradient,
    assert_recovers,
    assert_simulation_matches_cells,
    coefficient,
    log_likelihood,
    model_of,
    refusal,
    run,
    somewhere,
    warned,
    wide,
)
from tests.estimation.methods.mixtures import FISH, MIXTURES, prior

OZARK = Path(__file__).parents[3] / "examples" / "multinomial_nmixture"
SUMMARY = {"unit": ["site"], "marked": "marked", "captured": "captured", "recaptured": "recaptured"}
CATCHES = [(12, 5, 2), (0, 0, 0), (7, 8, None), (30, None, None), (3, 0, 1)]
HISTORIES = pd.DataFrame(
    {
        "unit": list("AAAAABBBC"),
        "history": ["100", "110", "011", "101", "001", "10.", "11.", "01.", "111"],
        "fish": [6, 3, 2, 1, 5, 4, 2, 7, 0],
    }
)
BY_HISTORY = {"method": "multinomial_nmixture", "columns": {"unit": ["unit"], "history": "history", "count": "fish"}}


def joint(counts, chances, weights):
    """The chance of these cell counts and of each N, by the multinomial written out."""
    possible = FISH[sum(counts) :]
    cells = np.column_stack([np.tile(counts, (len(possible), 1)), possible - sum(counts)])
    return possible, weights[possible] * stats.multinomial.pmf(cells, possible, [*chances, 1 - sum(chances)])


@pytest.mark.parametrize("mixture", MIXTURES)
def test_removal_likelihood_and_abundance_equal_a_sum_over_n(mixture):
    model = model_of(*wide("multinomial_nmixture", CATCHES), detection="~ occasion", mixture=mixture)
    weights = somewhere(model)
    linear = model.linear(weights[None])
    chances, missed, total = iter(expit(linear["detection"][0])), model.family.missed(linear), 0
    for unit, catch in enumerate(CATCHES):
        counts = [count for count in catch if count is not None]
        own = np.array([next(chances) for _ in counts])
        fish, terms = joint(counts, own * np.cumprod([1, *(1 - own[:-1])]), prior(linear, unit))
        total += np.log(terms.sum())
        mean = np.average(fish, weights=terms)
        assert missed.mean[0, unit] + sum(counts) == pytest.approx(mean)
        assert missed.variance[0, unit] == pytest.approx(np.average((fish - mean) ** 2, weights=terms))
        assert missed.quantile(0.975)[0, unit] == np.argmax(np.cumsum(terms) / terms.sum() >= 0.975)
    assert log_likelihood(model, weights) == pytest.approx(total)
    assert_model_gradient(model)
    assert_simulation_matches_cells(model)


@pytest.mark.parametrize("mixture", MIXTURES)
def test_trap_response_likelihood_equals_a_sum_over_histories_and_n(mixture):
    model = model_of(BY_HISTORY, HISTORIES, detection="~ occasion + recapture", mixture=mixture)
    weights = somewhere(model)
    linear = model.linear(weights[None])
    first, second, third, response = (model.to_coefficients @ weights)[model.places["detection"]]

    def chance(history):
        logits = first + np.array([0, second, third][: len(history)]) + response * (np.cumsum([0, *history[:-1]]) > 0)
        return np.prod(np.where(history, expit(logits), expit(-logits)))

    total = 0
    for unit, (_, rows) in enumerate(HISTORIES.groupby("unit")):
        seen = dict(zip(rows.history.str.rstrip("."), rows.fish, strict=True))
        histories = list(itertools.product((0, 1), repeat=len(next(iter(seen)))))[1:]
        counts = [seen.get("".join(map(str, each)), 0) for each in histories]
        total += np.log(joint(counts, list(map(chance, histories)), prior(linear, unit))[1].sum())
    assert log_likelihood(model, weights) == pytest.approx(total)
    assert_model_gradient(model)
    assert_simulation_matches_cells(model)


def test_simulation_copies_losses_on_capture():
    lossy = HISTORIES.assign(died=[1, 1, 0, 0, 0, 0, 0, 0, 0])
    analysis = {**BY_HISTORY, "columns": {**BY_HISTORY["columns"], "removed": "died"}, "detection": "~ recapture"}
    assert_simulation_matches_cells(model_of(analysis, lossy))


def test_table_2_of_mollenhauer_and_brewer_follows_from_their_parameters():
    published = pd.read_csv(OZARK / "published.csv")
    model = model_of({"method": "multinomial_nmixture", "columns": SUMMARY, "mixture": "negative_binomial"}, published)
    each_pass = logit(1 - np.sqrt(1 - published.cumulative_detection.to_numpy()))
    linear = {
        "abundance": np.full((1, 25), 4.91),
        "dispersion": np.array([[1.10]]),
        "detection": each_pass.repeat(2)[None],
    }
    estimates = published.marked + published.captured - published.recaptured + model.family.missed(linear).mean[0]
    assert np.abs(estimates.round() - published.abundance).max() <= 2


def test_the_papers_effects_are_recovered_and_intervals_cover():
    survey = bass.simulate(1_500)
    result = run(*survey.case)
    truth = {("detection", term): value for term, value in bass.EFFECTS.items()}
    assert_recovers(result, {**truth, ("abundance", "Intercept"): 4.91, ("dispersion", "Intercept"): 1.10})
    sites = result.tables["abundance"]
    assert 0.93 < np.mean((sites.lower <= survey.abundance) & (survey.abundance <= sites.upper)) < 0.97


def test_totals_cover_because_units_share_their_parameters():
    covered = []
    for seed in range(150):
        survey = bass.simulate(seed=seed)
        total = run(*survey.case).tables["totals"].iloc[0]
        covered.append(total.lower <= survey.abundance.sum() <= total.upper)
    assert np.mean(covered) > 0.9


def test_double_observer_designs_recover_each_observers_detection():
    random = np.random.default_rng(1)
    fish = random.poisson(20, 400)
    both, first, second, _ = random.multinomial(fish, [0.6 * 0.4, 0.6 * 0.6, 0.4 * 0.4, 0.4 * 0.6]).T
    catch = pd.DataFrame({"site": range(400), "marked": both + first, "captured": both + second, "recaptured": both})
    analysis = {"method": "multinomial_nmixture", "columns": SUMMARY, "design": "double_observer"}
    truth = {("detection", "Intercept"): logit(0.6), ("abundance", "Intercept"): np.log(20)}
    assert_recovers(
        run(analysis, catch, detection="~ occasion"), {**truth, ("detection", "occasion[2]"): 2 * logit(0.4)}
    )

    primary = random.binomial(fish, 0.6)
    counts = np.column_stack([primary, random.binomial(fish - primary, 0.6)])
    assert_recovers(run(*wide("multinomial_nmixture", counts), design="dependent_double_observer"), truth)


def test_a_design_that_does_not_suit_the_catch_is_refused():
    assert "seen twice" in refusal(*wide("multinomial_nmixture", CATCHES), design="double_observer").message
    assert "two observers" in refusal(BY_HISTORY, HISTORIES, design="double_observer").message
    assert refusal(BY_HISTORY, HISTORIES, design="removal").code in ("wrong_design", "caught_after_removal")


def test_offsets_densities_and_totals_by_agree_with_one_another():
    analysis, catch = wide("multinomial_nmixture", [(40, 18, 9), (11, 6, 2), (25, 9, 6), (70, 31, 18)])
    catch = catch.assign(area=[200, 50, 100, 400], stream=list("aabb"))
    analysis["columns"]["area"] = "area"
    tables = run(analysis, catch, abundance="~ offset(log(area))", totals_by=["stream"]).tables
    units, totals = tables["abundance"], tables["totals"]
    np.testing.assert_allclose(units.density, units.estimate / catch.area)
    np.testing.assert_allclose(totals.estimate, [units.estimate.sum(), *units.estimate.groupby(catch.stream).sum()])
    np.testing.assert_allclose(totals.density, totals.estimate / [750, 250, 500])
    assert np.exp(tables["coefficients"].estimate[0]) == pytest.approx(totals.density[0], rel=1e-4)


def test_one_pass_units_borrow_detection_and_empty_units_are_estimated():
    units = run(
        *wide("multinomial_nmixture", [(40, 18, 9), (25, 9, 6), (70, 31, 18), (30, None, None), (0, 0, 0)])
    ).tables["abundance"]
    assert (units.status == "ok").all()
    assert units.estimate[3] == pytest.approx(30 / units.detection[3], rel=0.05)
    assert units.estimate[4] < 1


def test_thousands_of_fish_need_no_truncation():
    result = run(
        *wide(
            "multinomial_nmixture",
            [(40_000, 20_000, 10_000), (4_000, 2_000, 1_000), (800, 400, 200), (8, 4, 2), (80, 40, 20)],
        )
    )
    assert result.tables["abundance"].estimate[0] == pytest.approx(80_000, rel=1e-3)
    assert np.isfinite(result.tables["models"].log_likelihood).all()


def test_units_with_no_recaptures_are_still_estimated():
    catch = pd.read_csv(OZARK / "catch.csv")
    flint = run({"method": "multinomial_nmixture", "columns": SUMMARY}, catch).tables["abundance"].iloc[10]
    assert (catch.recaptured[10], flint.status) == (0, "ok")
    assert flint.caught < flint.lower < flint.estimate < flint.upper < 3 * flint.estimate


@pytest.mark.parametrize("mixture", MIXTURES[1:])
def test_a_mixture_that_the_data_do_not_need_is_the_poisson_fit(mixture):
    case = wide("multinomial_nmixture", [(20, 10, 5), (21, 9, 5), (19, 11, 4), (20, 9, 6)] * 3)
    result, poisson = run(*case, mixture=mixture), run(*case, mixture="poisson")
    assert "Poisson" in warned(result)["reduced_to_poisson"].message
    assert result.tables["models"].log_likelihood[0] == pytest.approx(poisson.tables["models"].log_likelihood[0])
    pd.testing.assert_frame_equal(result.tables["abundance"], poisson.tables["abundance"])


def test_rising_catches_alone_give_no_number():
    result = run(*wide("multinomial_nmixture", [(90, 70, 210)]))
    assert result.tables["abundance"].status[0] == "not_identifiable"
    assert result.tables["abundance"].estimate.isna().all()
    assert result.tables["totals"].status[0] == "incomplete"


def test_a_group_with_no_fish_says_so():
    assert (run(*wide("multinomial_nmixture", [(0, 0, 0)] * 2)).tables["abundance"].status == "no_catch").all()


def test_all_fish_on_the_first_pass_give_the_catch_and_a_boundary():
    units = run(*wide("multinomial_nmixture", [(7, 0, 0), (1, 0, 0)])).tables["abundance"]
    np.testing.assert_allclose(units.estimate, [7, 1], atol=1e-3)
    assert (units.status == "boundary").all()


def test_raw_units_give_the_likelihood_of_scaled_ones():
    analysis, tables = bass.simulate().case
    catch = tables["catch"].assign(elevation=lambda rows: 1850 + 40 * rows.depth, year=2015 + np.arange(25) % 5)
    raw = run(analysis, catch, abundance="~ year + I(year^2)", detection="~ elevation * year + effort")
    scaled = run(
        analysis,
        catch,
        abundance="~ scale(year) + I(scale(year)^2)",
        detection="~ scale(elevation) * scale(year) + scale(effort)",
    )
    assert raw.tables["models"].status[0] == "ok"
    assert raw.tables["models"].log_likelihood[0] == pytest.approx(scaled.tables["models"].log_likelihood[0], abs=1e-6)
    slope = coefficient(scaled, "detection", "scale(effort)")
    assert coefficient(raw, "detection", "effort").estimate / coefficient(
        raw, "detection", "effort"
    ).se == pytest.approx(slope.estimate / slope.se, rel=1e-3)
    np.testing.assert_allclose(raw.tables["abundance"].se, scaled.tables["abundance"].se, rtol=0.1)
