"""Trout of three age groups, measured one by one, of which some are weighed. Larger fish are easier to catch."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

BREAKS = [90, 160]
CLASSES = ["under 90", "90 to 160", "160 up"]
LOG_A = -11.45
B = 3.0

_AGE_SHARES = np.array([0.5, 0.33, 0.17])
_MEDIAN_LENGTHS = np.array([65.0, 122.0, 190.0])


@dataclass(frozen=True)
class SizedSurvey:
    analysis: dict
    tables: dict[str, pd.DataFrame]
    fish: pd.DataFrame
    """Every fish in the water, with its true site, length, weight and class."""
    sites: int

    @property
    def case(self):
        return self.analysis, self.tables

    @property
    def biomass(self):
        return np.bincount(self.fish.site, self.fish.weight_g, self.sites)

    def by_class(self, values=None):
        """Abundance, or the sum of a column, site by site and class by class."""
        stock = self.fish.site * len(CLASSES) + self.fish.size_class
        return np.bincount(stock, None if values is None else self.fish[values], self.sites * len(CLASSES))


def _population(random, sites, mean, site_sd, length_slope, logit):
    """A site's age groups rise and fall together, with some variation of their own, and so does their condition."""
    expected = random.gamma(2, mean / 2, (sites, 1)) * _AGE_SHARES * random.gamma(8, 1 / 8, (sites, 3))
    site, age = np.divmod(np.repeat(np.arange(3 * sites), random.poisson(expected).ravel()), 3)
    growth = random.normal(0, 0.04, sites)[site]
    length = np.rint(_MEDIAN_LENGTHS[age] * np.exp(growth + random.normal(0, 0.14, len(site))))
    condition = random.normal(0, 0.03, sites)[site] + random.normal(0, 0.1, len(site))
    chance = expit(logit + length_slope * np.log(length / 110) + random.normal(0, site_sd, sites)[site])
    fish = {
        "site": site,
        "length_mm": length,
        "weight_g": np.exp(LOG_A + B * np.log(length) + condition).round(2),
        "size_class": np.searchsorted(BREAKS, length, side="right"),
    }
    return pd.DataFrame(fish), chance


def _recorded(random, catch, weighed, measured):
    has_length = random.random(len(catch)) < measured
    has_weight = has_length & (random.random(len(catch)) < weighed)
    return catch.assign(length_mm=catch.length_mm.where(has_length), weight_g=catch.weight_g.where(has_weight))


def _survey(method, columns, catch, fish, sites, passes, random):
    roles = {"unit": ["site"], "occasion": "pass", "length": "length_mm", "weight": "weight_g", **columns}
    analysis = {"method": method, "columns": roles, "size_breaks": BREAKS, "units_without_catch": "zero"}
    reach = random.integers(80, 160, sites)
    units = pd.DataFrame({"site": range(sites), "reach_m": reach, "area_m2": reach * random.integers(3, 7, sites)})
    occasions = pd.DataFrame({"site": np.repeat(range(sites), passes), "pass": np.tile(range(1, passes + 1), sites)})
    tables = {"catch": catch.drop(columns="size_class").reset_index(drop=True), "units": units, "occasions": occasions}
    return SizedSurvey(analysis, tables, fish, sites)


def removal(sites=30, mean=80, passes=3, site_sd=0.45, length_slope=1.0, weighed=0.4, measured=1.0, seed=0):
    """The logit of detection on a pass is 0.4 at 110 mm, and rises by `length_slope` with ln length."""
    random = np.random.default_rng(seed)
    fish, chance = _population(random, sites, mean, site_sd, length_slope, 0.4)
    catch = fish.assign(**{"pass": random.geometric(chance)})
    catch = _recorded(random, catch[catch["pass"] <= passes], weighed, measured)
    catch = catch.sort_values(["site", "pass"], kind="stable")
    return _survey("multinomial_nmixture", {}, catch, fish, sites, passes, random)


def tagged(sites=10, mean=300, passes=2, site_sd=0.0, length_slope=1.0, weighed=0.4, measured=1.0, seed=0):
    """Every fish is tagged and put back. `clipped` marks the recaptures, for use as a batch mark."""
    random = np.random.default_rng(seed)
    fish, chance = _population(random, sites, mean, site_sd, length_slope, -0.2)
    caught = random.random((len(fish), passes)) < chance[:, None]
    which, occasion = np.nonzero(caught)
    again = caught.argmax(axis=1)[which] < occasion
    catch = fish.iloc[which].assign(**{"pass": occasion + 1, "tag": [f"T{at}" for at in which], "clipped": again})
    catch = _recorded(random, catch, weighed, measured)
    return _survey("huggins", {"tag": "tag"}, catch, fish, sites, passes, random)


def example():
    """As a crew would hand it in: named reaches, weights to a tenth of a gram, and one slipped decimal point."""
    survey = removal(12, mean=150, measured=0.97, seed=3)
    named = {
        name: table.assign(site=[f"Reach {site + 1:02}" for site in table.site])
        for name, table in survey.tables.items()
    }
    catch = named["catch"][["site", "pass", "length_mm", "weight_g"]].round({"weight_g": 1})
    catch.loc[catch.weight_g.dropna().index[20], "weight_g"] *= 10
    analysis = {
        "method": "multinomial_nmixture",
        "columns": {**survey.analysis["columns"], "area": "area_m2", "stream_length": "reach_m"},
        "size_breaks": BREAKS,
        "psd": {"stock": 130, "quality": 200},
        "measures": {"length": "mm", "weight": "g", "area": "m2", "stream_length": "m"},
    }
    return analysis, {"catch": catch, "units": named["units"]}
