"""Snorkel counts paired with mark-recapture, in the scenarios of Table 2 in Staton et al. (2022)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.surveys import Simulated

EFFECTS = {"x1": 1.0, "x2": -1.0, "x3": 0.0, "x4": 0.5, "x5": -0.5, "x6": 0.0, "x1:x4": -0.8}
SITE_SD = 0.3


@dataclass(frozen=True)
class Scenario:
    block: str
    paired: int = 100
    terms_known: bool = False
    beta_sum: float | None = None
    """Three groups of fish in a unit each get a beta-distributed detection, with parameters that sum to this."""
    double_counting: float = 0.0
    capture: tuple[int, int] = (10, 10)
    unobserved_sd: float = 0.0
    recapture_factor: float | None = None
    capture_model: str | None = "Mt"


SCENARIOS = dict(
    enumerate(
        [
            *(Scenario("A", paired, terms_known=True) for paired in (25, 50, 100)),
            *(Scenario("B", paired) for paired in (25, 50, 100)),
            *(Scenario("C", beta_sum=total) for total in (20, 10, 5)),
            *(Scenario("D", double_counting=chance) for chance in (0.05, 0.1, 0.2)),
            *(Scenario("E", capture=shapes) for shapes in ((20, 80), (50, 50), (80, 20))),
            *(Scenario("F", unobserved_sd=sd) for sd in (0.1, 0.3, 0.5)),
            *(Scenario("G", recapture_factor=factor) for factor in (0.9, 0.7, 0.5)),
            *(Scenario("H", recapture_factor=factor, capture_model=None) for factor in (0.9, 0.7, 0.5)),
        ],
        start=1,
    )
)


def simulate(scenario: Scenario = SCENARIOS[6], seed=1, count_only=200) -> Simulated:
    """Five units a site, and the count-only units at sites of their own. Zero catches and recaptures are kept."""
    random, size = np.random.default_rng(seed), scenario.paired + count_only
    catch = pd.DataFrame({"unit": np.arange(1, size + 1), "site": [f"S{at // 5 + 1:02}" for at in range(size)]})
    catch[["x1", "x2", "x3"]] = random.standard_normal((size, 3)).round(3)
    catch[["x4", "x5", "x6"]] = random.integers(2, size=(size, 3))
    logit = sum(effect * catch[term.split(":")].prod(axis=1).to_numpy() for term, effect in EFFECTS.items())
    detection = expit(
        logit + random.normal(0, SITE_SD, size)[np.arange(size) // 5] + random.normal(0, scenario.unobserved_sd, size)
    )
    fish = random.negative_binomial(1, 1 / 61, size)

    groups, chances = random.multinomial(fish, [1 / 3] * 3), detection[:, None]
    if scenario.beta_sum:
        chances = random.beta(chances * scenario.beta_sum, (1 - chances) * scenario.beta_sum, groups.shape)
    seen = random.binomial(groups, chances).sum(axis=1)
    catch["snorkel"] = seen + random.binomial(seen, scenario.double_counting)

    first, second = random.beta(*scenario.capture, (2, size))
    second, again = (first, first * scenario.recapture_factor) if scenario.recapture_factor else (second, second)
    marked = random.binomial(fish, first)
    recaptured = random.binomial(marked, again)
    summary = {
        "marked": marked,
        "captured": recaptured + random.binomial(fish - marked, second),
        "recaptured": recaptured,
    }
    for name, values in summary.items():
        catch[name] = pd.Series(values, dtype="Int64").where(catch.index < scenario.paired)

    terms = [term for term, effect in EFFECTS.items() if effect or not scenario.terms_known]
    analysis = {
        "method": "count_calibration",
        "columns": {"unit": ["unit"], **{name: name for name in summary}, "count": "snorkel"},
        "detection": f"~ {' + '.join(terms)} + (1 | site)",
        **({"capture_model": scenario.capture_model} if scenario.capture_model else {}),
        **({"selection": {"keep": terms}} if scenario.terms_known else {}),
    }
    return Simulated(analysis, {"catch": catch}, fish, {**EFFECTS, "sd(site)": SITE_SD, "detection": detection})
