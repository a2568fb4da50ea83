"""Size classes and biomass: coverage on simulated streams, and the cost of a million fish.

coverage   the default modelled analysis, where detection rises with length and varies by site
others     the other methods on such streams, and fish that were not measured
million    a million fish, by removal and by the default model
"""

import pandas as pd

import estimation
from benchmarks import measuring
from benchmarks.surveys import sized_trout


def scored(survey, seed, **changes):
    tables = estimation.analyse({**survey.analysis, "seed": seed, **changes}, survey.tables).tables
    units = tables["biomass"]
    total = tables["biomass_totals"]
    covered = measuring.covered(units, survey.biomass)
    scores = {
        "sites": covered.mean(),
        "totals": measuring.covered(total, survey.biomass.sum())[0],
        "bias": total.estimate[0] / survey.biomass.sum() - 1,
        "ok": (units.status == "ok").mean(),
        "ok but missed": ((units.status == "ok") & ~covered).mean(),
        "class abundance": measuring.covered(tables["abundance_by_size"], survey.by_class()).mean(),
        "class biomass": measuring.covered(tables["biomass_by_size"], survey.by_class("weight_g")).mean(),
        "total abundance": measuring.covered(tables["totals"], len(survey.fish))[0],
    }
    lengths = survey.fish.groupby("site").length_mm.mean().reindex(range(survey.sites)).to_numpy()
    sizes = tables["mean_sizes"].dropna(subset="mean_length")
    inside = (sizes.mean_length_lower - 1e-3 <= lengths[sizes.index]) & (
        lengths[sizes.index] <= sizes.mean_length_upper + 1e-3
    )
    return {**scores, "mean length": inside.mean()}


def study(name, simulate, replicates, **changes):
    """Shares of intervals that hold the truth, and the mean relative error of total biomass."""
    rows = []
    for seed in range(replicates):
        rows.append(scored(simulate(seed=seed), seed, **changes))
        if len(rows) % 100 == 0 or len(rows) == replicates:
            figures = "  ".join(f"{key} {value:.1%}" for key, value in pd.DataFrame(rows).astype(float).mean().items())
            print(f"{name}, {len(rows):,} surveys: {figures}", flush=True)


def others(replicates):
    def half_measured(seed):
        return sized_trout.removal(measured=0.5, seed=seed)

    study("removal", sized_trout.removal, replicates, method="removal")
    study("removal, half measured", half_measured, replicates, method="removal")
    study("mark_recapture", sized_trout.tagged, replicates, method="mark_recapture")
    study("huggins", sized_trout.tagged, replicates)


def many_fish(sites, method):
    analysis, tables = sized_trout.removal(sites, mean=1_120).case
    return {**analysis, "method": method}, tables


def million():
    for method in ("removal", "multinomial_nmixture"):
        timed, megabytes = measuring.alone(many_fish, 1_000, method)
        fish = int(timed.result.tables["totals"].caught[0])
        print(f"{method}: {fish:,} fish at 1,000 sites in {timed.cpu:.1f} s of CPU and {megabytes:,.0f} MB")


def main():
    options = measuring.arguments(__doc__, "coverage", "others", "million")
    if options.study == "coverage":
        study("multinomial_nmixture", sized_trout.removal, options.replicates or 1_000)
    elif options.study == "others":
        others(options.replicates or 200)
    else:
        million()


if __name__ == "__main__":
    main()
