import numpy as np
import pandas as pd
import pytest

from tests.estimation.helpers import model_of, refusal, run, warned, wide

CATCH = pd.DataFrame(
    {
        "unit": [1, 1, 2, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6],
        "pass": [1, 2, 1, 2, 3, 1, 2, 1, 2, 1, 2, 1, 2],
        "fish": [20, 9, 31, 12, 6, 8, 3, 14, 7, 40, 15, 11, 6],
        "effort": [5, 4, 7, 6, 2, 3, 3.5, 8, 1, 6, 5, 4, 9],
    }
)
UNITS = pd.DataFrame(
    {
        "unit": range(1, 7),
        "depth": [1, 2, 4, 8, 3, 5.0],
        "habitat": ["run", "pool", "riffle", "pool", "run", "riffle"],
        "year": [2019, 2019, 2019, 2020, 2020, 2020],
    }
)
ANALYSIS = {"method": "multinomial_nmixture", "columns": {"unit": ["unit"], "occasion": "pass", "count": "fish"}}
TABLES = {"catch": CATCH, "units": UNITS}


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("~ habitat", ["Intercept", "habitat[riffle]", "habitat[run]"]),
        ("~ 0 + habitat + factor(year)", ["habitat[pool]", "habitat[riffle]", "habitat[run]", "factor(year)[2020]"]),
        ("~ factor(year):depth", ["Intercept", "factor(year)[2019]:depth", "factor(year)[2020]:depth"]),
        ("~ factor(year) * depth", ["Intercept", "factor(year)[2020]", "depth", "factor(year)[2020]:depth"]),
        ("~ occasion + I(scale(depth)^2)", ["Intercept", "occasion[2]", "occasion[3]", "I(scale(depth)^2)"]),
    ],
)
def test_columns_are_named_and_coded_as_in_r(formula, names):
    assert model_of(ANALYSIS, TABLES, detection=formula).designs["detection"].names == names


def test_scale_uses_the_rows_that_the_variable_belongs_to():
    predictor = model_of(ANALYSIS, TABLES, detection="~ scale(depth) + scale(effort)").predictors["detection"]
    matrix = predictor.design.matrix(predictor.rows)
    np.testing.assert_allclose(matrix[:, 1], ((UNITS.depth - UNITS.depth.mean()) / UNITS.depth.std())[CATCH.unit - 1])
    np.testing.assert_allclose(matrix[:, 2], (CATCH.effort - CATCH.effort.mean()) / CATCH.effort.std())
    np.testing.assert_allclose(predictor.basis.T, matrix @ predictor.to_coefficients, atol=1e-12)


def test_a_redundant_column_is_dropped_with_a_warning_and_is_no_parameter():
    result = run(ANALYSIS, TABLES, abundance="~ depth + I(2 * depth + 1)")
    assert "I(2*depth + 1)" in warned(result)["dropped_columns"].message
    assert result.tables["models"].parameters[0] == 3


def test_a_prediction_that_needs_a_dropped_column_is_null():
    tables = {"catch": CATCH, "units": UNITS.assign(twice=2 * UNITS.depth)}
    tables["new_units"] = pd.DataFrame({"depth": [3, 3], "twice": [6, 7]})
    predicted = run(ANALYSIS, tables, abundance="~ depth + twice", mixture="negative_binomial").tables["predictions"]
    assert predicted.status.tolist() == ["ok", "not_predictable"]
    assert predicted.estimate.isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"abundance": "~ log(depth - 1)"}, "unit 1: log(depth - 1) cannot be computed for depth = 1"),
        ({"abundance": "~ occasion"}, "only affect detection"),
        ({"detection": "~ recapture"}, "released and caught again"),
        ({"detection": "~ dept"}, "depth"),
        ({"detection": "~ 0"}, "intercept or a term"),
        ({"presence": "~ depth"}, "zero_inflated_poisson"),
        ({"abundance": "~ later_pass"}, "differs within a unit"),
        ({"abundance": "~ (1 | fishy)"}, "fishy"),
        ({"abundance": "~ I(habitat == 'pol')"}, "Did you mean 'pool'"),
        ({"abundance": "~ I(habitat > 'pool')"}, "by == or !="),
        ({"detection": "~ pass > 1"}, "inside I()"),
        ({"detection": "~ I(1 < pass < 3)"}, "one comparison"),
        ({"detection": "~ 1", "models": [{}]}, "not in both"),
        ({"models": [{"name": "a"}, {"name": "a"}]}, "Two models"),
    ],
)
def test_a_formula_that_cannot_apply_is_refused(changes, said):
    assert said in refusal(ANALYSIS, TABLES, **changes).message


def test_a_number_stays_a_number_when_another_term_uses_it_as_a_factor():
    tables = {"catch": CATCH, "units": UNITS.assign(year=[2018, 2019, 2020] * 2)}
    models = [{"name": "trend", "abundance": "~ year"}, {"name": "free", "abundance": "~ factor(year)"}]
    counted = run(ANALYSIS, tables, models=models).tables["models"].set_index("model").parameters
    assert counted.to_dict() == {"trend": 3, "free": 4}


def test_a_factor_of_one_level_is_dropped_with_a_warning():
    result = run(ANALYSIS, {"catch": CATCH, "units": UNITS.assign(habitat="pool")}, detection="~ habitat")
    assert "habitat" in warned(result)["dropped_columns"].message


def test_a_level_that_only_one_group_lacks_spares_the_others():
    units = UNITS.assign(habitat=["run", "pool", "pool", "pool", "pool", "pool"])
    tables = {"catch": CATCH, "units": units, "new_units": pd.DataFrame({"habitat": ["pool", "run"]})}
    predicted = run(ANALYSIS, tables, by=["year"], abundance="~ habitat").tables["predictions"]
    assert (predicted.status == "not_predictable").tolist() == [False, False, False, True]
    assert predicted.estimate.isna().tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    "term", ["later_pass", "I(pass > 1)", "I(pass != 1)", "I(occasion >= 2)", "I(1 - (pass == 1))"]
)
def test_each_way_to_name_the_later_passes_gives_the_same_column(term):
    predictor = model_of(ANALYSIS, TABLES, detection=f"~ {term}").predictors["detection"]
    assert predictor.design.names == ["Intercept", term]
    assert predictor.design.matrix(predictor.rows)[:, 1].tolist() == (CATCH["pass"] > 1).tolist()


def test_a_factor_can_be_compared_with_a_level():
    predictor = model_of(ANALYSIS, TABLES, abundance='~ I(habitat == "pool")').predictors["abundance"]
    assert predictor.design.matrix(predictor.rows)[:, 1].tolist() == (UNITS.habitat == "pool").tolist()


def test_later_pass_starts_from_each_units_own_first_occasion():
    analysis, catch = wide("nmixture", [(None, 4, 5), (3, None, 2)])
    predictor = model_of(analysis, catch, detection="~ later_pass").predictors["detection"]
    assert predictor.design.matrix(predictor.rows)[:, 1].tolist() == [0, 1, 0, 1]


def test_a_users_column_wins_over_a_supplied_variable():
    catch = CATCH.assign(later_pass=CATCH.effort)
    predictor = model_of(ANALYSIS, {**TABLES, "catch": catch}, detection="~ later_pass").predictors["detection"]
    assert predictor.design.matrix(predictor.rows)[:, 1].tolist() == CATCH.effort.tolist()

    years = pd.concat([CATCH.assign(season=1), CATCH.assign(season=2)])
    analysis = {**ANALYSIS, "columns": {**ANALYSIS["columns"], "unit": ["unit", "season"]}}
    assert len(model_of(analysis, years, detection="~ (1 | unit)").random_terms[0].labels) == 6
    analysis["columns"]["unit"] = ["reach", "season"]
    renamed = years.rename(columns={"unit": "reach"})
    assert len(model_of(analysis, renamed, detection="~ (1 | unit)").random_terms[0].labels) == 12
