"""Monitoring programmes: sites fished year after year, and samples of the habitat units of a whole stream."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.surveys import Simulated

HABITATS = {"pool": (40, 15.0, 5.0), "riffle": (90, 25.0, 1.6), "run": (60, 22.0, 2.8)}
"""Each one's number of units, their median length in metres, and the median fish per metre."""


def _removal_passes(random, fish, logits, passes):
    catches, left = {}, fish
    for at in range(1, passes + 1):
        catches[f"pass{at}"] = random.binomial(left, expit(logits))
        left = left - catches[f"pass{at}"]
    return catches


def yearly(
    sites=12,
    years=15,
    change=0.0,
    mean=60.0,
    site_sd=0.5,
    year_sd=0.3,
    visit_sd=0.2,
    detection_sd=0.45,
    missed=0.2,
    logit=0.4,
    detection_gain=0.0,
    detection_year_sd=0.0,
    autocorrelation=0.0,
    passes=3,
    method="multinomial_nmixture",
    seed=0,
):
    """`change` is in percent a year. The logit of detection rises by `detection_gain` over the record."""
    random = np.random.default_rng(seed)
    site, year = np.divmod(np.arange(sites * years), years)
    made = random.random(len(site)) >= missed
    site, year = site[made], year[made]
    good_years = random.normal(0, year_sd, years)
    for at in range(1, years):
        good_years[at] = autocorrelation * good_years[at - 1] + np.sqrt(1 - autocorrelation**2) * good_years[at]
    since_middle = np.arange(years) - (years - 1) / 2
    log_years = np.log(mean) + np.log1p(change / 100) * since_middle + good_years
    site_effects = random.normal(0, site_sd, sites)
    fish = random.poisson(np.exp(log_years[year] + site_effects[site] + random.normal(0, visit_sd, len(site))))
    of_years = logit + detection_gain * since_middle / max(years - 1, 1) + random.normal(0, detection_year_sd, years)
    catches = _removal_passes(random, fish, of_years[year] + random.normal(0, detection_sd, len(site)), passes)
    catch = pd.DataFrame({"site": [f"S{each + 1:02}" for each in site], "year": 2010 + year, **catches})
    analysis = {
        "method": method,
        "columns": {"unit": ["site", "year"], "counts": list(catches)},
        "trend": {"time": "year", "site": ["site"]},
    }
    index = np.exp(log_years + site_effects.mean() + visit_sd**2 / 2)
    truth = {"change": change, "index": {str(2010 + at): value for at, value in enumerate(index)}}
    return Simulated(analysis, {"catch": catch}, fish, truth)


def _stream(random, density, unit_sd):
    habitat = np.repeat(list(HABITATS), [units for units, _, _ in HABITATS.values()])
    _, median_length, per_metre = np.array([HABITATS[each] for each in habitat]).T
    length = np.round(median_length * random.lognormal(0, 0.4, len(habitat)), 1)
    fish = random.poisson(density * per_metre * length * random.lognormal(0, unit_sd, len(habitat)))
    units = pd.DataFrame({"site": np.arange(len(habitat)) + 1, "habitat": habitat, "length_m": length, "fish": fish})
    strata = units.groupby("habitat", sort=False).agg(units=("site", "size"), length_m=("length_m", "sum"))
    return units, strata.round(1).reset_index()


def _drawn(random, units, each):
    chosen = [random.choice(own.index, each, replace=False) for _, own in units.groupby("habitat", sort=False)]
    return units.loc[np.sort(np.concatenate(chosen))].reset_index(drop=True)


def _truth(units):
    return {"whole": int(units.fish.sum()), **units.groupby("habitat").fish.sum().to_dict()}


def whole_stream(
    expand_by="size", each=10, density=1.0, unit_sd=0.5, detection_sd=0.45, passes=3, method="removal", seed=0
):
    """Removal in `each` units of every habitat, of 190 in all. `expand_by` is `size`, `units` or `weight`."""
    random = np.random.default_rng(seed)
    units, strata = _stream(random, density, unit_sd)
    tables = {"strata": strata}
    scale_up = {"stratum": ["habitat"], **({"size": "length_m"} if expand_by == "size" else {})}
    if expand_by == "weight":
        # Systematic sampling of the shuffled units, with a chance in proportion to length.
        units = units.sample(frac=1, random_state=random)
        chance = each * len(HABITATS) * units.length_m / units.length_m.sum()
        chosen = np.diff(np.floor(np.append(0, chance.cumsum()) + random.random())) > 0
        sample = units.assign(design_weight=1 / chance)[chosen].sort_index().reset_index(drop=True)
        tables, scale_up = {}, {"weight": "design_weight"}
    else:
        sample = _drawn(random, units, each)
    fish = sample.pop("fish").to_numpy()
    catches = _removal_passes(random, fish, random.normal(0.4, detection_sd, len(fish)), passes)
    analysis = {"method": method, "columns": {"unit": ["site"], "counts": list(catches)}, "scale_up": scale_up}
    return Simulated(analysis, {"catch": sample.assign(**catches), **tables}, fish, _truth(units))


def dived_stream(each=25, paired=20, seed=0):
    """Hankin and Reeves's survey: divers count many units, and marking in some of those calibrates the counts."""
    random = np.random.default_rng(seed)
    units, strata = _stream(random, 1.0, 0.5)
    sample = _drawn(random, units, each)
    fish = sample.pop("fish").to_numpy()
    sample["count"] = random.binomial(fish, expit(random.normal(0, 0.4, len(fish))))
    marked = random.binomial(fish, 0.5)
    recaptured = random.binomial(marked, 0.5)
    marks = {"marked": marked, "captured": recaptured + random.binomial(fish - marked, 0.5), "recaptured": recaptured}
    is_paired = random.permutation(len(fish)) < paired
    catch = sample.assign(**{name: pd.Series(each, dtype="Int64").where(is_paired) for name, each in marks.items()})
    analysis = {
        "method": "count_calibration",
        "columns": {"unit": ["site"], "count": "count", **{name: name for name in marks}},
        "scale_up": {"stratum": ["habitat"], "size": "length_m"},
    }
    return Simulated(analysis, {"catch": catch, "strata": strata}, fish, _truth(units))
