import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import digamma, expit, gammaln

from benchmarks.surveys import bass
from estimation.inference.distributions import matched_quantile
from estimation.inference.special import log_rising
from estimation.methods.shared import missed_fish
from tests.estimation.helpers import coefficient, model_of, quick, refusal, run, warned, wide

ANALYSIS, TABLES = bass.simulate().case


@quick
@given(st.floats(1e-3, 1e4), st.integers(0, 5_000))
def test_log_rising_is_a_difference_of_log_gammas(x, steps):
    expected = gammaln(x + steps) - gammaln(x), digamma(x + steps) - digamma(x)
    assert log_rising(x, float(steps)) == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_log_rising_keeps_its_digits_when_x_is_huge():
    assert log_rising(1e14, 3.0) == pytest.approx((3 * np.log(1e14), 3e-14), rel=1e-12)


@pytest.mark.parametrize(
    "count", [stats.nbinom(3, 0.2), stats.poisson(7.3), stats.binom(20, 0.25), stats.poisson(0.01)]
)
def test_matched_quantiles_are_exact_for_the_matching_distribution(count):
    for tail in (0.025, 0.975):
        assert matched_quantile(tail, np.array([count.mean()]), np.array([count.var()])) == count.ppf(tail)


def test_matched_moments_agree_with_draws(monkeypatch):
    matched = run(ANALYSIS, TABLES).tables
    monkeypatch.setattr(missed_fish, "_STEADY_LOG_SD", 0)
    drawn = run(ANALYSIS, TABLES).tables
    assert not matched["abundance"].equals(drawn["abundance"])
    for table in ("abundance", "totals"):
        for column in ("se", "lower", "upper"):
            assert (np.abs(matched[table][column] - drawn[table][column]) < 0.3 * drawn[table].se + 1).all()


def test_profile_limits_are_where_a_constrained_fit_loses_the_critical_deviance():
    options = {"detection": "~ depth", "level": 0.9}
    result, model = run(ANALYSIS, TABLES, intervals="profile", **options), model_of(ANALYSIS, TABLES, **options)
    rows, to_weights = result.tables["coefficients"], np.linalg.inv(model.to_coefficients)
    best = result.tables["models"].log_likelihood[0] - model.family.constant

    def misfit(others, at, held):
        return -model.evaluate((to_weights @ np.insert(others, at, held))[None])[0][0]

    for at, row in rows.iterrows():
        for limit in (row.lower, row.upper):
            found = optimize.minimize(misfit, rows.estimate.drop(at), args=(at, limit))
            assert 2 * (best + found.fun) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.005)


def test_a_profile_with_no_upper_limit_is_null():
    catches = [(20, 10, 5), (26, 11, 7), (14, 9, 4), (24, 14, 6), (15, 8, 3)] * 2
    found = coefficient(
        run(*wide("multinomial_nmixture", catches), mixture="negative_binomial", intervals="profile"),
        "dispersion",
        "Intercept",
    )
    assert found.lower < found.estimate
    assert np.isnan(found.upper)


def test_effects_are_on_the_covariates_own_scale():
    result = run(ANALYSIS, TABLES, detection="~ scale(depth) + clarity")
    curve, catch = result.tables["effects"].query("covariate == 'depth'"), TABLES["catch"]
    intercept, slope, other = result.tables["coefficients"].query("parameter == 'detection'").estimate
    assert (curve.value.min(), curve.value.max()) == (catch.depth.min(), catch.depth.max())
    scaled = (curve.value - catch.depth.mean()) / catch.depth.std()
    np.testing.assert_allclose(curve.estimate, expit(intercept + slope * scaled + other * catch.clarity.mean()))
    assert ((curve.lower < curve.estimate) & (curve.estimate < curve.upper)).all()


def test_predictions_use_the_stored_scaling_and_levels():
    catch = TABLES["catch"].assign(habitat=["pool", "riffle", "run", "run", "pool"] * 5)
    analysis = {**ANALYSIS, "abundance": "~ scale(width) + habitat", "detection": "~ scale(depth)"}

    def predicted(rows):
        return run(analysis, {"catch": catch, "new_units": rows}).tables["predictions"].drop(columns="row")

    everywhere = predicted(catch)
    pd.testing.assert_frame_equal(predicted(catch.iloc[[2]]), everywhere.iloc[[2]].reset_index(drop=True))
    pd.testing.assert_frame_equal(predicted(catch.iloc[[2, 1]]), everywhere.iloc[[2, 1]].reset_index(drop=True))
    result = run(analysis, {"catch": catch, "new_units": catch[:1].assign(width=99).drop(columns="depth")})
    intercept, slope = result.tables["coefficients"].estimate[:2]
    far = result.tables["predictions"].iloc[0]
    assert far.estimate == pytest.approx(np.exp(intercept + slope * (99 - catch.width.mean()) / catch.width.std()))
    assert (far.status, np.isnan(far.detection), "extrapolated" in warned(result)) == ("extrapolated", True, True)
    fault = refusal(analysis, {"catch": catch, "new_units": catch[:2].assign(habitat=["run", "glide"])})
    assert (fault.code, fault.table, fault.row, "'glide'" in fault.message) == ("unseen_level", "new_units", 2, True)


def test_only_predictions_that_a_runaway_coefficient_touches_are_doubted():
    analysis, catch = wide("multinomial_nmixture", [(20, 9, 4), (25, 14, 5), (0, 0, 0)] * 2, abundance="~ habitat")
    catch["habitat"] = ["pool", "pool", "run"] * 2
    predicted = run(analysis, {"catch": catch, "new_units": catch[1:3]}).tables["predictions"]
    assert predicted.status.tolist() == ["ok", "boundary"]
    assert predicted.upper.isna().tolist() == [False, True]
