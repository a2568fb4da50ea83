"""Two-pass capture-recapture of Smallmouth Bass, with the effects of Table 3 in Mollenhauer and Brewer (2017)."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.surveys import Simulated, scaled

DETECTION = "~ scale(effort) + scale(width) * scale(depth) + scale(clarity)"
EFFECTS = {
    "Intercept": -1.08,
    "scale(effort)": 0.28,
    "scale(width)": -0.13,
    "scale(depth)": -0.39,
    "scale(clarity)": 0.24,
    "scale(width):scale(depth)": 0.21,
}
TWELVE = [
    f"~ scale(effort){rest}".replace("Q", "scale(log_flow)").replace("W", "scale(width)").replace("D", "scale(depth)")
    for rest in [
        *(f" + W {sign} {second}{more}" for second in "DQ" for more in (" + scale(clarity)", "") for sign in "*+"),
        *(" + D", " + Q", " + W", ""),
    ]
]


def simulate(sites: int = 25, seed: int = 1) -> Simulated:
    random = np.random.default_rng(seed)
    catch = pd.DataFrame(
        {
            "site": [f"S{number:02}" for number in range(1, sites + 1)],
            "width": random.uniform(9, 18, sites).round(1),
            "depth": random.uniform(0.5, 1.1, sites).round(2),
            "clarity": random.uniform(1.5, 7, sites).round(1),
            "log_flow": random.normal(0, 1, sites).round(2),
        }
    )
    effort = random.uniform(0.013, 0.053, (sites, 2)).round(3)
    width, depth, clarity = (scaled(catch[name].to_numpy())[:, None] for name in ("width", "depth", "clarity"))
    columns = (1, scaled(effort), width, depth, clarity, width * depth)
    chance = expit(sum(effect * column for effect, column in zip(EFFECTS.values(), columns, strict=True)))
    size = np.exp(1.10)
    fish = random.negative_binomial(size, size / (size + np.exp(4.91)), sites)
    marked = random.binomial(fish, chance[:, 0])
    recaptured = random.binomial(marked, chance[:, 1])
    captured = recaptured + random.binomial(fish - marked, chance[:, 1])
    catch = catch.assign(
        effort1=effort[:, 0], effort2=effort[:, 1], marked=marked, captured=captured, recaptured=recaptured
    )
    roles = {name: name for name in ("marked", "captured", "recaptured")}
    analysis = {
        "method": "multinomial_nmixture",
        "design": "capture_recapture",
        "columns": {"unit": ["site"], **roles, "occasion_covariates": {"effort": ["effort1", "effort2"]}},
        "detection": DETECTION,
        "mixture": "negative_binomial",
    }
    return Simulated(analysis, {"catch": catch}, fish, EFFECTS)


def twelve_models() -> tuple[dict, dict[str, pd.DataFrame]]:
    analysis, tables = simulate().case
    models = [
        {"name": f"m{at}", "detection": each, "mixture": analysis["mixture"]} for at, each in enumerate(TWELVE, 1)
    ]
    return {key: analysis[key] for key in ("method", "design", "columns")} | {"models": models}, tables
