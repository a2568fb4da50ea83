"""Streams on which detection varies as it does in real archives: between sites, passes, visits and fish."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.surveys import Simulated

SCENARIOS = {
    "constant": {},
    "by site": {"site_sd": 0.45},
    "by site, lower later": {"site_sd": 0.45, "later": -0.3},
    "by site and fish": {"site_sd": 0.45, "fish_sd": 0.8},
}


def _captures(random, sites, passes, mean, logit, site_sd, later, fish_sd):
    """Each site's abundance, and for every fish its site and the passes that would catch it."""
    fish = random.poisson(random.gamma(2, mean / 2, sites))
    site = np.repeat(np.arange(sites), fish)
    logits = logit + site_sd * random.standard_normal(sites)[site] + fish_sd * random.standard_normal(len(site))
    chances = expit(logits[:, None] + later * (np.arange(passes) > 0))
    return fish, site, random.random(chances.shape) < chances


def removal(sites=30, passes=3, mean=80, logit=0.4, site_sd=0.0, later=0.0, fish_sd=0.0, seed=0):
    fish, site, caught = _captures(np.random.default_rng(seed), sites, passes, mean, logit, site_sd, later, fish_sd)
    first = caught & (np.cumsum(caught, axis=1) == 1)
    catch = {f"pass{at + 1}": np.bincount(site[first[:, at]], minlength=sites) for at in range(passes)}
    analysis = {"method": "multinomial_nmixture", "columns": {"unit": ["site"], "counts": list(catch)}}
    return Simulated(analysis, {"catch": pd.DataFrame({"site": range(sites), **catch})}, fish)


def two_samples(sites=30, mean=80, logit=0.4, site_sd=0.0, later=0.0, fish_sd=0.0, seed=0):
    fish, site, caught = _captures(np.random.default_rng(seed), sites, 2, mean, logit, site_sd, later, fish_sd)
    which = {"marked": caught[:, 0], "captured": caught[:, 1], "recaptured": caught.all(axis=1)}
    catch = {name: np.bincount(site[chosen], minlength=sites) for name, chosen in which.items()}
    analysis = {"method": "multinomial_nmixture", "columns": {"unit": ["site"], **{name: name for name in which}}}
    return Simulated(analysis, {"catch": pd.DataFrame({"site": range(sites), **catch})}, fish)


def repeated_counts(sites=60, counts=3, mean=30, logit=0.0, visit_sd=0.0, seed=0):
    random = np.random.default_rng(seed)
    fish = random.poisson(mean, sites)
    seen = random.binomial(fish[:, None], expit(logit + visit_sd * random.standard_normal((sites, counts))))
    catch = pd.DataFrame(seen).add_prefix("count")
    analysis = {"method": "nmixture", "columns": {"unit": ["site"], "counts": list(catch)}}
    return Simulated(analysis, {"catch": catch.assign(site=range(sites))}, fish)


def tagged(fish=500, passes=5, logit=-1.0, fish_sd=0.0, seed=0):
    random = np.random.default_rng(seed)
    caught = random.random((fish, passes)) < expit(logit + fish_sd * random.standard_normal((fish, 1)))
    histories = pd.Series(["".join(row) for row in caught[caught.any(axis=1)].astype(int).astype(str)])
    catch = histories.value_counts().rename_axis("history").reset_index(name="n").assign(reach=1)
    analysis = {"method": "huggins", "columns": {"unit": ["reach"], "history": "history", "count": "n"}}
    return Simulated(analysis, {"catch": catch}, np.array([fish]))


def crossed(sites=60, years=20, crews=12, seed=0):
    """Three passes at every site in every year, with effects of site, year and crew."""
    random = np.random.default_rng(seed)
    site, year = np.divmod(np.arange(sites * years), years)
    crew = random.integers(crews, size=len(site))
    flow = random.standard_normal(len(site)).round(2)
    decade = (year - year.mean()) / 10
    effects = random.normal(0, 0.7, sites)[site] + random.normal(0, 0.25, years)[year]
    fish = random.poisson(np.exp(3.6 - 0.2 * decade + effects))
    chance = expit(0.4 - 0.3 * flow + random.normal(0, 0.3, crews)[crew])
    catch = pd.DataFrame({"site": site, "year": year, "crew": crew, "flow": flow, "decade": decade})
    left = fish
    for name in ("pass1", "pass2", "pass3"):
        catch[name] = random.binomial(left, chance)
        left = left - catch[name].to_numpy()
    analysis = {
        "method": "multinomial_nmixture",
        "columns": {"unit": ["site", "year"], "counts": ["pass1", "pass2", "pass3"]},
        "abundance": "~ decade + (1 | site) + (1 | year)",
        "detection": "~ flow + (1 | crew)",
    }
    truth = {("abundance", "decade"): -0.2, ("detection", "flow"): -0.3, ("abundance", "sd(site)"): 0.7}
    truth |= {("abundance", "sd(year)"): 0.25, ("detection", "sd(crew)"): 0.3}
    return Simulated(analysis, {"catch": catch}, fish, truth)


def dived(patches=300, reaches=20, divers=10, seed=0):
    """Three counts of each patch, with effects of reach and diver."""
    random = np.random.default_rng(seed)
    reach = np.arange(patches) % reaches
    diver = random.integers(divers, size=patches)
    depth = random.standard_normal(patches).round(2)
    fish = random.poisson(np.exp(2 + 0.5 * depth + random.normal(0, 0.6, reaches)[reach]))
    chance = expit(0.5 + random.normal(0, 0.35, divers)[diver])
    counts = {f"count{at}": random.binomial(fish, chance) for at in (1, 2, 3)}
    catch = pd.DataFrame({"patch": range(patches), "reach": reach, "diver": diver, "depth": depth, **counts})
    analysis = {
        "method": "nmixture",
        "columns": {"unit": ["patch"], "counts": list(counts)},
        "abundance": "~ depth + (1 | reach)",
        "detection": "~ (1 | diver)",
    }
    truth = {("abundance", "depth"): 0.5, ("abundance", "sd(reach)"): 0.6, ("detection", "sd(diver)"): 0.35}
    return Simulated(analysis, {"catch": catch}, fish, truth)
