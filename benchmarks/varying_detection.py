"""Models in which detection varies: coverage on simulated streams, the checks of simpler models, and speed.

removal    the default N-mixture on three passes, a constant model's warnings, and per-unit totals
marks      the default on two-sample mark-recapture
expansion  single passes at new sites, expanded with a default fit
thin       few units, few passes and rare species
others     repeated counts with visit effects, and tagged fish that differ
speed      random intercepts beside unmarked's TMB engine
scaling    the default on 1,000 to 100,000 units
"""

import numpy as np
import pandas as pd

import estimation
from benchmarks import measuring
from benchmarks.surveys import streams

CONSTANT = {"detection": "~ 1", "mixture": "negative_binomial"}


def scored(survey, seed, **changes):
    result = estimation.analyse({**survey.analysis, "seed": seed, **changes}, survey.tables)
    units = result.tables["abundance"]
    totals = result.tables["totals"]
    covered = measuring.covered(units, survey.abundance)
    return {
        "sites": covered.mean(),
        "totals": measuring.covered(totals, survey.abundance.sum())[0],
        "bounded": totals.upper.notna()[0],
        "ok": (units.status == "ok").mean(),
        "ok but missed": ((units.status == "ok") & ~covered).mean(),
        "error": totals.estimate[0] / survey.abundance.sum() - 1,
    }


def report(name, rows):
    """Shares of sites and of surveys, and the median relative error of the total."""
    table = pd.DataFrame(rows).astype(float)
    figures = {**table.mean(), "error": table.error.median()}
    print(f"{name:42}", "  ".join(f"{key} {value:.1%}" for key, value in figures.items()), flush=True)


def study(name, simulate, replicates, **changes):
    report(name, [scored(simulate(seed), seed, **changes) for seed in range(replicates)])


def removal(replicates):
    for name, truth in streams.SCENARIOS.items():
        for label, changes in (("default", {}), ("constant model", CONSTANT), ("Carle-Strub", {"method": "removal"})):
            study(
                f"{name}: {label}", lambda seed, truth=truth: streams.removal(seed=seed, **truth), replicates, **changes
            )
    study("by site, 8 sites: default", lambda seed: streams.removal(8, site_sd=0.45, seed=seed), replicates)


def marks(replicates):
    for name, truth in streams.SCENARIOS.items():
        study(name, lambda seed, truth=truth: streams.two_samples(seed=seed, **truth), replicates)
    study("by site, 8 sites", lambda seed: streams.two_samples(8, site_sd=0.45, seed=seed), replicates)


def expansion(replicates):
    """Each fit expands four surveys of new sites."""

    def expanded(sites, truth):
        for seed in range(replicates):
            if seed % 4 == 0:
                fit = estimation.analyse(*streams.removal(sites, seed=seed, **truth).case).to_dict()
            new = streams.removal(passes=1, seed=replicates + seed, **truth)
            yield scored(new, seed, method="count_expansion", fit=fit, columns={"unit": ["site"], "count": "pass1"})

    for name, truth in streams.SCENARIOS.items():
        report(name, expanded(30, truth))
    report("by site, fitted to 8 sites", expanded(8, {"site_sd": 0.45}))


def thin(replicates):
    designs = {"five sites": {"sites": 5}, "two passes": {"passes": 2}, "3 fish a site": {"mean": 3}}
    designs |= {"0.5 fish a site": {"mean": 0.5}, "first-pass detection 0.3": {"logit": -0.85}}
    for name, design in designs.items():
        study(name, lambda seed, design=design: streams.removal(site_sd=0.45, seed=seed, **design), replicates)


def others(replicates):
    for sd in (0.3, 0.0):
        study(
            f"nmixture, visit SD {sd}", lambda seed, sd=sd: streams.repeated_counts(visit_sd=sd, seed=seed), replicates
        )
    for sd in (0.8, 0.0):
        study(f"huggins, fish SD {sd}", lambda seed, sd=sd: streams.tagged(fish_sd=sd, seed=seed), replicates)


def speed(cases):
    for name, simulate in (("mixed-crossed", streams.crossed), ("mixed-counts", streams.dived)):
        analysis, tables = measuring.case(cases, name, lambda simulate=simulate: simulate().case)
        measuring.timed(analysis, tables)
        ours = measuring.timed(analysis, tables, 5)
        likelihood = ours.result.tables["models"].log_likelihood[0]
        print(f"{name}: fishcount {ours.cpu:.3f} s with abundance and checks, log-likelihood {likelihood:.2f}")
        theirs = measuring.peer(
            "mixed.R", "unmarked", tables, *(analysis[key] for key in ("method", "detection", "abundance"))
        )
        if theirs:
            print(f"{name}: unmarked {theirs['seconds']:.2f} s, log-likelihood {theirs['log_likelihood']:.2f}")
            print(f"{name}: ratio {theirs['seconds'] / ours.cpu:.1f}")


def many_sites(units):
    random = np.random.default_rng(1)
    left = random.poisson(random.gamma(2, 40, units))
    logits = random.normal(0.4, 0.45, units)
    catch = {"site": np.arange(units)}
    for at in range(3):
        catch[f"pass{at + 1}"] = random.binomial(left, 1 / (1 + np.exp(0.3 * (at > 0) - logits)))
        left = left - catch[f"pass{at + 1}"]
    return streams.removal().analysis, {"catch": pd.DataFrame(catch)}


def scaling():
    for units in (1_000, 10_000, 100_000):
        run, megabytes = measuring.alone(many_sites, units)
        print(f"{units:>7,} units: {run.cpu:6.2f} s, peak {megabytes:4.0f} MB")


if __name__ == "__main__":
    studies = {each.__name__: each for each in (removal, marks, expansion, thin, others)}
    given = measuring.arguments(__doc__, *studies, "speed", "scaling")
    if given.study == "speed":
        speed(given.cases)
    elif given.study == "scaling":
        scaling()
    else:
        studies[given.study](given.replicates or 1000)
