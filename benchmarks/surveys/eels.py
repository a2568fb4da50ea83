"""Three-pass electrofishing of shortfin eels with stop nets, on the design of Howard et al. (2019)."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.surveys import Simulated, scaled

TRUTH = {"Intercept": -3.0, "log(length_mm)": 0.68, "meanlog": 4.9, "sdlog": 0.45}
BREAKS = [90, 120, 150, 250]


def simulate(reaches=300, eels=3_000, seed=1, unmeasured=0.0, nets=False, by_class=False) -> Simulated:
    """Some reaches get a fourth pass, and some hold no eels. `by_class` makes detection a step function of length."""
    random = np.random.default_rng(seed)
    units = pd.DataFrame({"reach": [f"R{at:03}" for at in range(1, reaches + 1)]})
    units["site"] = np.array(["Cust", "Hinds", "Waipara"])[np.arange(reaches) % 3]
    units["velocity"], units["depth"] = random.uniform(0.1, 1.1, reaches).round(2), random.integers(8, 50, reaches)
    passes = np.where(np.arange(reaches) % 5 == 4, 4, 3)
    fish = random.poisson(eels / reaches / 0.91 * (random.gamma(2, 0.5, reaches) if reaches > 1 else np.ones(1)))
    reach = np.repeat(np.arange(reaches), fish)
    lengths = random.lognormal(TRUTH["meanlog"], TRUTH["sdlog"], len(reach)).round()
    felt = np.array([75, 105, 135, 190, 300])[np.searchsorted(BREAKS, lengths, side="right")] if by_class else lengths
    taken_on = random.geometric(expit(TRUTH["Intercept"] + TRUTH["log(length_mm)"] * np.log(felt)))
    catch = pd.DataFrame({"reach": units.reach.to_numpy()[reach], "pass": taken_on, "length_mm": lengths})
    catch.loc[random.random(len(catch)) < unmeasured, "length_mm"] = np.nan
    analysis = {
        "method": "size_selective_removal",
        "columns": {"unit": ["reach"], "occasion": "pass", "length": "length_mm"},
        "detection": "~ log(length_mm)",
    }
    if by_class:
        analysis |= {"size_breaks": BREAKS, "detection": "~ size_class"}
    if nets:
        share = expit(1.7 - 0.77 * scaled(units.velocity.to_numpy()) + 0.5 * scaled(units.depth.to_numpy()))
        catch["in_net"] = (random.random(len(catch)) > share[reach]).astype(int)
        analysis["columns"]["stop_net"], analysis["reach_share"] = "in_net", "~ scale(velocity) + scale(depth)"
    occasions = pd.DataFrame(
        {"reach": units.reach.repeat(passes), "pass": np.concatenate([np.arange(n) + 1 for n in passes])}
    )
    tables = {
        "catch": catch[taken_on <= passes[reach]].sort_values(["reach", "pass"]),
        "units": units,
        "occasions": occasions,
    }
    by_size = np.bincount(np.searchsorted(BREAKS, lengths, side="right"), minlength=5)
    return Simulated(analysis, tables, fish, {**TRUTH, "by_size": by_size})
