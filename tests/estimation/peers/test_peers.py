"""fishcount against the pinned answers of unmarked, VGAM and JAGS. README.md says how to repeat them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln

from tests.estimation.helpers import coefficient, run

HERE = Path(__file__).parent
ANSWERS = json.loads((HERE / "answers.json").read_text())
MIXED_ANSWERS = json.loads((HERE / "mixed_answers.json").read_text())
PASSES = ["pass1", "pass2", "pass3"]
REMOVAL = {"method": "multinomial_nmixture", "design": "removal", "columns": {"unit": ["unit"], "counts": PASSES}}
COUNTS = {"method": "nmixture", "columns": {"unit": ["unit"], "counts": ["dive1", "dive2", "dive3"]}}
HISTORIES = {"method": "huggins", "columns": {"unit": ["unit"], "history": "history"}}

# unmarked's name for each coefficient, with ours and the sign between them. Its psi is the chance of absence.
UNMARKED_TERMS = {
    "lambda(Int)": ("abundance", "Intercept", 1),
    "lambda(cover)": ("abundance", "cover", 1),
    "lam(Int)": ("abundance", "Intercept", 1),
    "lam(cover)": ("abundance", "cover", 1),
    "p(Int)": ("detection", "Intercept", 1),
    "p(depth)": ("detection", "depth", 1),
    "alpha(alpha)": ("dispersion", "Intercept", 1),
    "psi(psi)": ("presence", "Intercept", -1),
}


def survey(name):
    return pd.read_csv(HERE / f"{name}.csv", dtype={"history": str})


def fit(analysis, catch, **model):
    return run(analysis, catch, models=[{"name": "peer", **model}])


def log_likelihood(result):
    return result.tables["models"].log_likelihood[0]


def assert_matches_unmarked(result, answer):
    for name, estimate in answer["estimate"].items():
        parameter, term, sign = UNMARKED_TERMS[name]
        ours = coefficient(result, parameter, term)
        assert sign * ours.estimate == pytest.approx(estimate, abs=1e-4), name
        assert ours.se == pytest.approx(answer["se"][name], rel=1e-3), name
    # Under zero inflation, ranef in unmarked 1.5.0 takes lambda (1 - psi) for the Poisson mean, where its likelihood
    # has lambda. Its abundances are then not those of the fitted model.
    if "psi(psi)" not in answer["estimate"]:
        np.testing.assert_allclose(result.tables["abundance"].estimate, answer["abundance"], rtol=1e-3)


def test_removal_matches_unmarked_multinompois():
    answer = ANSWERS["multinomPois"]
    result = fit(REMOVAL, survey("removal"), abundance="~ cover", detection="~ depth", mixture="poisson")
    assert_matches_unmarked(result, answer)
    assert log_likelihood(result) == pytest.approx(answer["log_likelihood"], abs=1e-5)


def test_negative_binomial_removal_matches_unmarked_gmultmix():
    answer = ANSWERS["gmultmix_NB"]
    catch = survey("removal")
    result = fit(REMOVAL, catch, abundance="~ cover", detection="~ depth", mixture="negative_binomial")
    assert_matches_unmarked(result, answer)
    # gmultmix leaves the catches' factorials out of the multinomial coefficient.
    log_factorials = gammaln(catch[PASSES].to_numpy() + 1).sum()
    assert log_likelihood(result) == pytest.approx(answer["log_likelihood"] - log_factorials, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("pcount_P", {"mixture": "poisson"}),
        ("pcount_NB", {"mixture": "negative_binomial"}),
        ("pcount_ZIP", {"mixture": "zero_inflated_poisson", "presence": "~ 1"}),
    ],
)
def test_repeated_counts_match_unmarked_pcount(name, model):
    result = fit(COUNTS, survey("counts"), abundance="~ cover", detection="~ depth", **model)
    assert_matches_unmarked(result, ANSWERS[name])
    assert log_likelihood(result) == pytest.approx(ANSWERS[name]["log_likelihood"], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "detection"),
    [("posbernoulli.t", "~ occasion + length_mm"), ("posbernoulli.b", "~ recapture + length_mm")],
)
def test_huggins_matches_vgam_posbernoulli(name, detection):
    answer = ANSWERS[name]
    result = fit(HISTORIES, survey("histories"), detection=detection)
    abundance = result.tables["abundance"].iloc[0]
    slope = coefficient(result, "detection", "length_mm")
    assert log_likelihood(result) == pytest.approx(answer["log_likelihood"], abs=1e-5)
    assert slope.estimate == pytest.approx(answer["estimate"]["length_mm"], rel=1e-4)
    assert abundance.estimate == pytest.approx(answer["abundance"], rel=1e-5)
    # VGAM's covariance is from the expected information, and ours from the observed.
    assert abundance.se == pytest.approx(answer["abundance_se"], rel=0.02)


def test_the_posterior_of_poisson_lognormal_removal_matches_jags():
    """The model is removal.jags. With an effective sample of 1,000, a mean's Monte Carlo error is 0.03 SD."""
    answer = ANSWERS["jags"]
    result = run(
        REMOVAL,
        survey("removal"),
        abundance="~ scale(cover) + (1 | unit)",
        detection="~ scale(depth)",
        mixture="poisson",
        inference="bayesian",
        priors={"coefficient": {"normal": 3}, "sd": {"half_normal": 2}},
        sampler={"chains": 2, "draws": 1_000, "tune": 150},
    )
    posterior = {
        "beta[1]": coefficient(result, "abundance", "Intercept"),
        "beta[2]": coefficient(result, "abundance", "scale(cover)"),
        "sd_unit": coefficient(result, "abundance", "sd(unit)"),
        "alpha[1]": coefficient(result, "detection", "Intercept"),
        "alpha[2]": coefficient(result, "detection", "scale(depth)"),
        "total": result.tables["totals"].iloc[0],
    }
    for name, ours in posterior.items():
        assert ours.estimate == pytest.approx(answer["mean"][name], abs=0.12 * answer["sd"][name]), name
        assert ours.se == pytest.approx(answer["sd"][name], rel=0.1), name


def assert_matches_tmb(result, answer, parameter_of):
    """Both sides use Laplace's approximation for effects that units share, so they maximise the same function."""
    assert log_likelihood(result) == pytest.approx(answer["log_likelihood"], abs=1e-3)
    for name, estimate in answer["estimate"].items():
        parameter, term, _ = UNMARKED_TERMS[name]
        ours = coefficient(result, parameter, term)
        assert ours.estimate == pytest.approx(estimate, abs=2e-3), name
        assert ours.se == pytest.approx(answer["se"][name], rel=0.02), name
    for grouping, sd in answer["sd"].items():
        ours = coefficient(result, parameter_of[grouping], f"sd({grouping})")
        assert ours.estimate == pytest.approx(sd, abs=2e-3), grouping


def test_crossed_random_intercepts_match_unmarked_multinompois_with_tmb():
    model = {"abundance": "~ cover + (1 | site) + (1 | year)", "detection": "~ (1 | crew)", "mixture": "poisson"}
    result = fit(REMOVAL, survey("mixed_removal"), **model)
    parameter_of = {"site": "abundance", "year": "abundance", "crew": "detection"}
    assert_matches_tmb(result, MIXED_ANSWERS["multinomPois"], parameter_of)


def test_a_random_intercept_in_each_formula_matches_unmarked_pcount_with_tmb():
    model = {"abundance": "~ cover + (1 | stream)", "detection": "~ (1 | crew)", "mixture": "poisson"}
    result = fit(COUNTS, survey("mixed_counts"), **model)
    assert_matches_tmb(result, MIXED_ANSWERS["pcount"], {"stream": "abundance", "crew": "detection"})
