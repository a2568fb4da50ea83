"""Repeated snorkel counts of salmon fry, on the design of Som et al. (2018)."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.surveys import Simulated, scaled

HABITAT = {
    "mixture": "zero_inflated_poisson",
    "abundance": "~ (scale(velocity) + scale(depth) + scale(cover)) * (scale(velocity) + scale(depth) + scale(cover))"
    " + I(scale(velocity)^2) + I(scale(depth)^2) + I(scale(cover)^2) + offset(log(area))"
    " + (1 | site) + (1 | period) + (1 | patch)",
    "presence": "~ scale(velocity) + scale(depth) + scale(cover) + (1 | site) + (1 | period)",
    "detection": "~ 0 + diver + scale(depth) + (1 | site) + (1 | period) + (1 | patch:pass)",
}


def _patches(count, random):
    columns = {"area": (0.3, 2, 2.2), "depth": (0.1, 2, 0.25), "velocity": (0, 1.5, 0.25), "cover": (0, 1.2, 1.8)}
    values = {
        name: (least + random.gamma(shape, size, count)).round(2) for name, (least, shape, size) in columns.items()
    }
    return pd.DataFrame({"patch": np.arange(1, count + 1), **values})


def habitat(patches=1_800, seed=1) -> Simulated:
    """Two divers at each patch, in nine sites and four periods, with overdispersion in abundance and in detection."""
    random = np.random.default_rng(seed)
    units = _patches(patches, random)
    site, period = random.integers(9, size=patches), random.integers(4, size=patches)
    units["site"], units["period"] = [f"S{at + 1}" for at in site], [f"T{at + 1}" for at in period]
    velocity, depth, cover = (scaled(units[name].to_numpy()) for name in ("velocity", "depth", "cover"))

    def groups(site_sd, period_sd):
        return random.normal(0, site_sd, 9)[site] + random.normal(0, period_sd, 4)[period]

    able = random.random(patches) < expit(1.2 - 0.9 * velocity - 0.7 * depth - 0.5 * cover + groups(0.3, 1.0))
    density = -0.2 - 0.7 * velocity - 0.6 * cover + groups(0.5, 0.7) + random.normal(0, 1.3, patches)
    fish = random.poisson(able * np.exp(density) * units.area)
    divers = max(4, patches // 150)
    diver = (random.integers(divers, size=patches) + np.array([[0], [1]])) % divers
    logit = (
        random.normal(1.0, 0.4, divers)[diver] - 0.3 * depth + groups(0.15, 0.2) + random.normal(0, 1.2, diver.shape)
    )
    catch = pd.DataFrame(
        {
            "patch": np.tile(units.patch, 2),
            "pass": np.repeat([1, 2], patches),
            "diver": [f"D{at + 1:02}" for at in diver.ravel()],
            "fry": random.binomial(fish, expit(logit)).ravel(),
        }
    )
    columns = {"unit": ["patch"], "occasion": "pass", "count": "fry"}
    analysis = {
        "method": "nmixture",
        "columns": columns,
        "inference": "bayesian",
        "models": [{"name": "habitat", **HABITAT}],
    }
    truth = {
        ("abundance", "scale(velocity)"): -0.7,
        ("abundance", "scale(cover)"): -0.6,
        ("abundance", "sd(patch)"): 1.3,
        ("presence", "scale(depth)"): -0.7,
        ("detection", "scale(depth)"): -0.3,
        ("detection", "sd(patch:pass)"): 1.2,
    }
    return Simulated(analysis, {"catch": catch, "units": units}, fish, truth)


def schools(patches=300, seed=1, size=0.8, able=1.0) -> Simulated:
    """Three dives at each patch, with large, skewed counts."""
    random = np.random.default_rng(seed)
    catch = _patches(patches, random).drop(columns="cover")
    velocity, depth = scaled(catch.velocity.to_numpy()), scaled(catch.depth.to_numpy())
    mean = np.exp(1.0 - 0.6 * velocity + 0.3 * depth) * catch.area * (random.random(patches) < able)
    fish = random.poisson(mean * (random.gamma(size, 1 / size, patches) if size else 1))
    dives = ["dive1", "dive2", "dive3"]
    catch[dives] = random.binomial(fish, expit(0.8 - 0.4 * depth), (3, patches)).T
    formulas = {"abundance": "~ scale(velocity) * scale(depth) + offset(log(area))", "detection": "~ scale(depth)"}
    mixtures = ("poisson", "negative_binomial", "zero_inflated_poisson")
    analysis = {
        "method": "nmixture",
        "columns": {"unit": ["patch"], "counts": dives},
        "models": [{"name": mixture, "mixture": mixture, **formulas} for mixture in mixtures],
    }
    truth = {
        ("abundance", "scale(velocity)"): -0.6,
        ("detection", "Intercept"): 0.8,
        ("detection", "scale(depth)"): -0.4,
    }
    return Simulated(analysis, {"catch": catch}, fish, truth)
