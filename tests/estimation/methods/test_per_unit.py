import itertools
from fractions import Fraction
from math import prod

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln, xlogy

from benchmarks.surveys import trout
from tests.estimation.helpers import quick, run, warned, wide

REMOVAL = ["carle_strub", "zippin", "burnham", "seber3", "moran", "schnute"]
SUMMARY = {"unit": ["unit"], "marked": "marked", "captured": "captured", "recaptured": "recaptured"}


def estimates(method, catches, estimators, **options):
    return run(*wide(method, catches, estimators=estimators, **options)).tables["abundance"]


def marking(rows, estimators, **options):
    catch = pd.DataFrame(rows, columns=["marked", "captured", "recaptured"]).assign(unit=range(len(rows)))
    return run({"method": "mark_recapture", "columns": SUMMARY}, catch, estimators=estimators, **options).tables[
        "abundance"
    ]


@pytest.mark.parametrize(
    ("estimator", "catch", "figures"),
    [
        ("carle_strub", (77, 50, 37), (233, 31.3578504, 171.5397426, 294.4602574)),
        ("zippin", (77, 50, 37), (238, 33.8404319, 171.6739722, 304.3260278)),
        ("burnham", (77, 50, 37), (238, 33.8404319, 171.3335366, 304.6664634)),
        ("seber3", (77, 50, 37), (243.0698721, 36.4484694, 171.6321848, 314.5075594)),
        ("seber2", (77, 37), (148.225, 19.0118724625, 114, 185.4875853)),
    ],
)
def test_wald_removal_matches_fsa_removal_cut_at_the_catch(estimator, catch, figures):
    found = estimates("removal", [catch], [estimator], intervals="wald").iloc[0]
    assert (found.estimate, found.se, found.lower, found.upper) == pytest.approx(figures)


def test_moran_and_schnute_match_fsa_removal():
    moran, schnute = estimates("removal", [(77, 50, 37)], ["moran", "schnute"]).itertuples()
    assert (moran.estimate, moran.lower, moran.upper) == pytest.approx((237.5966, 194.7, 370.9), abs=0.06)
    assert (schnute.estimate, schnute.lower) == pytest.approx((245.0956, 183.9), abs=0.06)
    assert (np.isnan(schnute.upper), schnute.status) == (True, "imprecise")


@quick
@given(st.lists(st.integers(0, 25), min_size=2, max_size=5).filter(lambda catch: catch[0] > max(catch[1:])))
def test_searches_equal_a_scan_in_exact_arithmetic(catch):
    k, total = len(catch), sum(catch)
    x = sum((k - i) * count for i, count in enumerate(catch, 1))

    def carle_strub(n):
        ratios = (Fraction(k * n - x - total + 1 + k - i, k * n - x + 2 + k - i) for i in range(1, k + 1))
        return Fraction(n + 1, n - total + 1) * prod(ratios) < 1

    found = estimates("removal", [catch], ["carle_strub", "zippin", "burnham"])
    assert found.estimate[0] == next(filter(carle_strub, itertools.count(total)))
    if found.status[1] != "no_depletion":
        zippin = lambda n: (2 * n + 1) * (k * n - x - total) ** k < (2 * n - 2 * total + 1) * (k * n - x) ** k  # noqa: E731
        assert found.estimate[1] == next(filter(zippin, itertools.count(total)))
        fish = np.arange(total, 20_000)
        chance = total / (k * fish - x)
        profile = (
            gammaln(fish + 1)
            - gammaln(fish - total + 1)
            + total * np.log(chance)
            + xlogy(k * fish - x - total, 1 - chance)
        )
        assert profile[int(found.estimate[2]) - total] == pytest.approx(profile.max(), abs=1e-9)
        assert np.ceil(found.lower[2] - 1e-4) == fish[profile > profile.max() - 1.920729].min()


def test_rising_catches_have_no_upper_limit_and_spare_the_other_units():
    found = estimates("removal", [(90, 70, 210), (77, 50, 37)], REMOVAL)
    rising = found[found.unit == "0"].set_index("estimator")
    assert (rising.status == "no_depletion").all()
    assert rising.upper.isna().all()
    assert rising.estimate.notna().tolist() == [True] + [False] * 5
    np.testing.assert_allclose(found.estimate[6:], estimates("removal", [(77, 50, 37)], REMOVAL).estimate)


@pytest.mark.parametrize(("method", "estimators"), [("removal", REMOVAL), ("depletion", ["leslie", "delury"])])
def test_small_and_awkward_catches_for_every_estimator(method, estimators):
    found = estimates(
        method, [(7, 0, 0), (1, 0, 0), (6, 3, 0), (0, 0, 0), (12, None, None), (40_000, 20_000, 10_000)], estimators
    )
    small, empty, once, large = (found[found.unit.isin(units)] for units in (["0", "1", "2"], ["3"], ["4"], ["5"]))
    assert (small.estimate - small.caught).between(0, 1).all()
    assert (empty.status == "no_catch").all()
    assert (once.status == "wrong_occasions").all()
    assert once.estimate.isna().all()
    assert large[large.estimator != "delury"].estimate.to_numpy() == pytest.approx(80_000, rel=1e-3)


def test_a_total_owns_up_to_units_without_an_estimate():
    total = run(*wide("removal", [(90, 70, 210), (77, 50, 37)], estimators=["zippin"])).tables["totals"].iloc[0]
    assert (total.estimate, total.caught, total.units, total.units_missing, total.status) == (
        238,
        164,
        2,
        1,
        "incomplete",
    )


def test_profile_intervals_cover_and_the_test_of_constant_detection_holds_its_size():
    survey = trout.removal(3_000, mean=150)
    tables = run(*survey.case).tables
    units = tables["abundance"]
    assert 0.93 < np.mean((units.lower <= survey.abundance) & ~(survey.abundance > units.upper)) < 0.97
    assert units.estimate.sum() == pytest.approx(survey.abundance.sum(), rel=0.02)
    assert 0.035 < (tables["constant_detection"].p_value < 0.05).mean() < 0.065
    assert "unequal_detection" in warned(run(*wide("removal", [(200, 20, 19, 18)])))


def test_depletion_matches_fsa_depletion():
    catch = pd.DataFrame({"unit": 1, "pass": range(4), "fish": [346, 184, 49, 60], "effort": [7, 6, 3, 5]})
    columns = {"unit": ["unit"], "occasion": "pass", "count": "fish", "effort": "effort"}
    leslie, delury = (
        run({"method": "depletion", "columns": columns}, catch, estimators=["leslie", "delury"])
        .tables["abundance"]
        .itertuples()
    )
    assert (leslie.estimate, leslie.se, leslie.lower, leslie.upper) == pytest.approx(
        (787.19946, 34.213885, 639.98900, 934.40992)
    )
    assert (delury.se, delury.upper, delury.catchability) == pytest.approx((25.382464, 693.31136, 0.0892262108))
    assert (delury.estimate, delury.status) == (639, "below_catch")


def test_leslie_recovers_abundance_and_level_catches_have_no_depletion():
    survey = trout.depletion(300)
    assert np.median(run(*survey.case).tables["abundance"].estimate / survey.abundance) == pytest.approx(1, abs=0.03)
    assert (estimates("depletion", [(7, 7, 7), (90, 70, 210)], ["leslie", "delury"]).status == "no_depletion").all()


def test_two_sample_estimators_match_fsa_mrclosed():
    found = marking([(109, 177, 57)], ["petersen", "chapman", "bailey"])
    np.testing.assert_allclose(
        found[["estimate", "se"]], [(338.47368, 36.914031), (336.58621, 24.811021), (334.51724, 35.757992)], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("estimator", "times", "figures"),
    [
        ("schnabel", 1, (203.463415, 150.39128, 282.04742)),
        ("schnabel", 3, (620.479339, 481.24792, 873.07014)),
        ("schumacher_eschmeyer", 1, (213.998605, 176.96487, 270.63481)),
    ],
)
def test_many_sample_estimators_match_fsa_mrclosed(estimator, times, figures):
    catch = times * pd.DataFrame(
        {"marked": [0, 30, 64, 90], "captured": [30, 41, 38, 52], "recaptured": [0, 7, 12, 21]}
    )
    analysis = {"method": "mark_recapture", "columns": {**SUMMARY, "occasion": "day"}, "intervals": "wald"}
    found = run(analysis, catch.assign(unit=1, day=range(4)), estimators=[estimator]).tables["abundance"].iloc[0]
    assert (found.estimate, found.lower, found.upper) == pytest.approx(figures)


def test_mark_recapture_limits_are_those_of_the_hypergeometric_likelihood():
    fish = np.arange(56, 2_000)
    likelihood = stats.hypergeom.logpmf(9, fish, 30, 35)
    within = fish[likelihood > likelihood.max() - 1.920729]
    found = marking([(30, 35, 9)], ["chapman"]).iloc[0]
    assert (np.ceil(found.lower), np.floor(found.upper)) == (within.min(), within.max())


def test_mark_recapture_flags_what_lyons_and_kanehl_would():
    found = marking(
        [(20, 33, 5), (19, 33, 5), (20, 20, 4), (20, 34, 5), (14, 21, 0), (0, 0, 0)], ["chapman", "petersen"]
    )
    assert found.status[::2].tolist() == ["ok", *["few_recaptures"] * 3, "no_recaptures", "no_catch"]
    chapman, petersen = found[found.unit == "4"].itertuples()
    assert (chapman.estimate, np.isnan(chapman.upper), np.isnan(petersen.estimate)) == (329, True, True)


def test_an_exact_line_does_not_pass_for_certainty():
    found = estimates("depletion", [(40, 20, 10)], ["leslie"]).iloc[0]
    assert (found.estimate, np.isnan(found.upper), found.status) == (pytest.approx(80), True, "imprecise")
