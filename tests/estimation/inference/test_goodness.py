import numpy as np
import pytest

from benchmarks.surveys import bass, snorkel
from estimation.inference.goodness_of_fit import STATISTICS, discrepancy
from tests.estimation.helpers import model_of, run, somewhere, warned, wide


def test_poisson_statistics_are_the_classical_ones():
    analysis, tables = bass.simulate().case
    residuals = run(analysis, tables, mixture="poisson").tables["residuals"]
    seen, expected = residuals.observed.astype(float), residuals.expected
    classical = {
        "chi_square": ((seen - expected) ** 2 / expected).sum(),
        "freeman_tukey": ((np.sqrt(seen) - np.sqrt(expected)) ** 2).sum(),
        "deviance": 2 * (seen * np.log(seen.clip(1e-9) / expected) - seen + expected).sum(),
    }
    assert (residuals.residual**2).sum() == pytest.approx(classical["chi_square"])
    for statistic, value in classical.items():
        result = run(analysis, tables, mixture="poisson", goodness_of_fit={"replicates": 99, "statistic": statistic})
        test = result.tables["goodness_of_fit"].iloc[0]
        assert (test.observed, test.p_value, test.c_hat) == pytest.approx((value, 0.01, test.observed / test.expected))
        assert "poor_fit" in warned(result)


@pytest.mark.parametrize("mixture", ["poisson", "negative_binomial", "zero_inflated_poisson"])
@pytest.mark.parametrize("method", ["nmixture", "multinomial_nmixture"])
def test_chi_square_averages_the_number_of_cells_under_any_mixture(method, mixture):
    model = model_of(*wide(method, [(12, 7, 5)] * 6), mixture=mixture)
    linear = model.linear(np.tile(somewhere(model), (4_000, 1)))
    data = model.family.simulate(linear, np.random.default_rng(1))
    assert discrepancy(model.family, linear, data, "chi_square").mean() == pytest.approx(18, rel=0.03)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_p_values_of_a_true_model_are_spread_evenly(statistic):
    options = {"goodness_of_fit": {"replicates": 49, "statistic": statistic}}
    values = np.array(
        [
            run(*bass.simulate(seed=seed).case, seed=seed, **options).tables["goodness_of_fit"].p_value[0]
            for seed in range(60)
        ]
    )
    assert 0.38 < values.mean() < 0.62
    assert 0.22 < values.std() < 0.35


def test_failed_refits_are_counted_and_explained():
    result = run(
        *wide("multinomial_nmixture", [(1, 0, 0), (0, 1, 0), (0, 0, 0)]),
        mixture="poisson",
        goodness_of_fit={"replicates": 200},
    )
    test = result.tables["goodness_of_fit"].iloc[0]
    assert test.replicates == 200
    assert 10 < test.failed < 60
    assert "no fish were caught" in warned(result)["failed_refits"].message


def test_the_bootstraps_c_hat_widens_the_intervals_of_a_poor_model():
    analysis, tables = snorkel.schools(60).case
    models = analysis["models"][:1]
    plain, quasi = (
        run(analysis, tables, models=models),
        run(analysis, tables, models=models, selection={"criterion": "qaicc"}),
    )
    test = quasi.tables["goodness_of_fit"].iloc[0]
    assert (test.purpose, test.c_hat > 2) == ("c_hat", True)
    np.testing.assert_allclose(quasi.tables["coefficients"].se, plain.tables["coefficients"].se * np.sqrt(test.c_hat))


def test_a_gross_misfit_is_reported_without_a_bootstrap():
    analysis, tables = bass.simulate().case
    assert "poor_fit" in warned(run(analysis, tables, mixture="poisson"))
    assert not run(analysis, tables).warnings
