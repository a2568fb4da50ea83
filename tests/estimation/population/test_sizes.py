"""Trends and whole-stream totals of size classes and of biomass."""

import numpy as np
import pandas as pd
import pytest

from service import report
from tests.estimation.helpers import run, warned

TREND = {"time": "year", "site": ["site"]}
COLUMNS = {"unit": ["site", "year"], "occasion": "pass", "count": "n", "length": "mm", "weight": "g"}
ANALYSIS = {"method": "removal", "columns": COLUMNS, "size_breaks": [100], "trend": TREND}
SMALL_G, LARGE_G = 2, 60


def catch():
    """Small fish are steady, and large ones decline by 15% a year. Each pass takes 70% of what is left."""
    rows = []
    for site, year, at in np.ndindex(5, 6, 3):
        share = 0.7 * 0.3**at * (1 + site / 5)
        for mm, g, fish in ((60, SMALL_G, 300), (180, LARGE_G, 150 * 0.85**year)):
            rows.append({"site": site, "year": 2000 + year, "pass": at + 1, "mm": mm, "g": g, "n": round(share * fish)})
    return pd.DataFrame(rows)


@pytest.mark.parametrize("method", ["removal", "multinomial_nmixture"])
def test_each_class_and_the_biomass_have_a_trend_and_a_whole(method):
    asked = {"trend": {**TREND, "of": "biomass", "by_size": True}, "scale_up": {}}
    result = run(ANALYSIS, {"catch": catch(), "strata": [{"units": 50}]}, method=method, **asked)
    tables = result.tables
    biomass = 300 * SMALL_G + 150 * LARGE_G * 0.85 ** np.arange(6)
    assert tables["trend"].change[0] == pytest.approx(
        100 * np.expm1(np.polyfit(range(6), np.log(biomass), 1)[0]), abs=0.5
    )
    classes = tables["trend_by_size"].set_index("size_class").change
    assert classes.to_dict() == pytest.approx({"under 100": 0, "100 up": -15}, abs=0.5)
    assert tables["population_biomass"].estimate.tolist() == pytest.approx(50 * 1.4 * biomass, rel=0.03)
    for name in ("population", "population_biomass"):
        summed = tables[f"{name}_by_size"].groupby("year").estimate.sum()
        assert summed.tolist() == pytest.approx(tables[name].estimate.tolist())
    assert "Its biomass is" in report.render(result.to_dict())


def test_the_unit_of_weight_changes_nothing():
    asked = {**TREND, "of": "biomass"}
    grams, tonnes = (
        run(ANALYSIS, catch().assign(g=catch().g * each), trend=asked).tables["trend"] for each in (1, 1e-6)
    )
    assert tonnes.upper[0] == pytest.approx(grams.upper[0], rel=1e-3)


def test_one_class_can_be_followed_and_an_unknown_one_is_named():
    assert run(ANALYSIS, catch(), trend={**TREND, "size_class": "100 up"}).tables["trend"].change[0] == pytest.approx(
        -15, abs=0.5
    )
    result = run(ANALYSIS, catch(), trend={**TREND, "size_class": "adults"})
    assert result.tables["trend"].status[0] == "not_estimated"
    assert "under 100; 100 up" in warned(result)["not_estimated"].message
