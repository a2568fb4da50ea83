import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from benchmarks.surveys import snorkel
from tests.estimation.helpers import (
    assert_model_gradient,
    assert_recovers,
    assert_simulation_matches_cells,
    log_likelihood,
    model_of,
    run,
    somewhere,
    warned,
    wide,
)
from tests.estimation.methods.mixtures import FISH, MIXTURES, prior

COUNTS = [(12, 5, 9), (0, 0, 0), (7, None, 8), (None, 30, None), (3, 0, 0), (0, 4, 6), (60, 71, 55), (1, 1, 1)]


def joint(linear, unit, counts, chances, fish=FISH):
    return prior(linear, unit, fish) * np.prod(
        [stats.binom.pmf(y, fish, p) for y, p in zip(counts, chances, strict=True)], axis=0
    )


@pytest.mark.parametrize("mixture", MIXTURES)
def test_likelihood_and_abundance_equal_a_plain_sum_over_n(mixture):
    model = model_of(*wide("nmixture", COUNTS), detection="~ occasion", mixture=mixture)
    weights = somewhere(model)
    linear = model.linear(weights[None])
    chances, missed, total = iter(expit(linear["detection"][0])), model.family.missed(linear), 0
    drawn = model.family.missed(model.linear(np.tile(weights, (4_000, 1)))).draw(np.random.default_rng(1))
    for unit, row in enumerate(COUNTS):
        counts = [count for count in row if count is not None]
        terms = joint(linear, unit, counts, [next(chances) for _ in counts])
        total += np.log(terms.sum())
        beyond = FISH - max(counts)
        mean = np.average(beyond, weights=terms)
        variance = np.average((beyond - mean) ** 2, weights=terms)
        assert (missed.mean[0, unit], missed.variance[0, unit]) == pytest.approx((mean, variance))
        assert missed.quantile(0.975)[0, unit] == beyond[np.argmax(np.cumsum(terms) / terms.sum() >= 0.975)]
        assert drawn[:, unit].mean() == pytest.approx(mean, abs=4.5 * np.sqrt(variance / 4_000))
    assert log_likelihood(model, weights) == pytest.approx(total)
    assert_model_gradient(model)
    assert_simulation_matches_cells(model)
    assert model.family.deviance(linear, model.family.observed)[0] > 0


@pytest.mark.parametrize("mixture", MIXTURES[:2])
@pytest.mark.parametrize(
    ("counts", "logit"), [((9_000, 9_100, 8_950), -1.0), ((3, 2, 4), -9.0), ((40_000, 40_300), 0.0)]
)
def test_wide_sums_are_strided_without_loss(mixture, counts, logit):
    family = model_of(*wide("nmixture", [counts]), mixture=mixture).family
    linear = {"abundance": np.log([[counts[0] / expit(logit)]]), "detection": np.full((1, len(counts)), logit)}
    if mixture == "negative_binomial":
        linear["dispersion"] = np.zeros((1, 1))
    terms = joint(linear, 0, counts, [expit(logit)] * len(counts), np.arange(400_000))
    assert family.evaluate(linear, family.observed)[0].sum() + family.constant == pytest.approx(
        np.log(terms.sum()), abs=1e-6
    )


@pytest.mark.parametrize(
    ("truth", "options"), [("negative_binomial", {}), ("zero_inflated_poisson", {"size": None, "able": 0.7})]
)
def test_the_true_mixture_wins_and_its_coefficients_are_recovered(truth, options):
    survey = snorkel.schools(500, **options)
    result = run(*survey.case)
    assert result.tables["models"].model[0] == truth
    assert_recovers(result, survey.truth)
    units = result.tables["abundance"]
    assert np.mean((units.lower <= survey.abundance) & (survey.abundance <= units.upper)) > 0.93
    assert "confounded" not in warned(result)


def test_counts_with_no_covariance_cannot_separate_abundance_from_detection():
    result = run(*wide("nmixture", [(3, 7), (8, 2), (5, 5), (2, 6), (7, 4), (6, 3), (4, 8)]), mixture="poisson")
    assert any("cannot be told apart" in notice.message for notice in result.warnings)
    assert result.tables["abundance"].estimate.isna().all()


def test_weak_separation_is_flagged_on_every_unit():
    random = np.random.default_rng(4)
    counts = random.binomial(random.poisson(20, 40), 0.25, (3, 40)).T
    result = run(*wide("nmixture", counts), mixture="poisson")
    assert "Barker" in result.warnings[0].message
    assert (result.tables["abundance"].status == "confounded").all()


def test_suitability_is_the_chance_of_at_least_one_fish():
    analysis, tables = snorkel.schools(200, size=None, able=0.7).case
    model = {**analysis["models"][2], "presence": "~ scale(depth)"}
    result = run(analysis, {**tables, "new_units": tables["catch"][:5]}, models=[model])
    values = result.tables["coefficients"].groupby("parameter").estimate.apply(list)
    depth, velocity = (stats.zscore(tables["catch"][name], ddof=1) for name in ("depth", "velocity"))
    rate = np.exp(np.dot(values.abundance, [np.ones(200), velocity, depth, velocity * depth])) * tables["catch"].area
    expected = expit(values.presence[0] + values.presence[1] * depth) * (1 - np.exp(-rate))
    sampled, new = result.tables["suitability"], result.tables["predictions"]
    np.testing.assert_allclose(sampled.suitability, expected)
    np.testing.assert_allclose(new.suitability, expected[:5])
    limits = ["suitability_lower", "suitability_upper"]
    pd.testing.assert_frame_equal(sampled[limits][:5], new[limits], atol=0.03)


def test_staged_selection_reduces_each_formula_in_turn_by_qaic():
    analysis, tables = snorkel.schools(150, size=None, able=0.7, seed=2).case
    both = "~ scale(velocity) + scale(depth)"
    full = {
        "mixture": "zero_inflated_poisson",
        "abundance": f"{both} + offset(log(area))",
        "presence": both,
        "detection": both,
    }
    result = run(analysis, tables, models=[full], selection={"strategy": "staged"}, goodness_of_fit={"replicates": 50})
    models, tests = result.tables["models"], result.tables["goodness_of_fit"].set_index("purpose")
    assert len(models) == 4 + 3 + 3
    assert (models.criterion[0], tests.statistic["c_hat"]) == ("qaic", "deviance")
    np.testing.assert_allclose(
        models.criterion_value,
        -2 * models.log_likelihood / tests.c_hat["c_hat"] + 2 * (models.parameters.astype(float) + 1),
    )
    assert "scale(depth)" in models.detection[0]
    assert models.abundance[0] == full["abundance"]


@pytest.mark.parametrize("times", [1, 100, 1_000])
def test_a_ridge_is_never_taken_for_a_maximum(times):
    counts = times * np.array([(20, 18, 2), (19, 10, 6), (25, 9, 6), (17, 8, 8), (15, 7, 8), (13, 17, 8)])
    models = [{"mixture": "poisson"}, {"mixture": "negative_binomial"}]
    units = run(*wide("nmixture", counts), models=models).tables["abundance"]
    assert (units.status == "not_identifiable").all()
    assert "ok" not in set(run(*wide("nmixture", counts)).tables["abundance"].status)
