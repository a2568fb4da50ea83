"""The calibration's tables of capture models, coefficients, model probabilities and predictive checks."""

from collections.abc import Mapping, Sequence

import numpy as np

from estimation.arrays import Columns, Floats
from estimation.columns import MODEL, number
from estimation.formula.syntax import sd_name
from estimation.inference.bayes.model_checks import predictive_row
from estimation.inference.intervals import summarise
from estimation.inference.selection import akaike_weights
from estimation.methods.calibration.captures import CaptureCounts
from estimation.methods.calibration.sampler import Calibration
from estimation.outputs import Column, TableSpec

_MOST_MODELS = 256
_REPLICATES = 1_000

CAPTURE_MODELS = TableSpec(
    "capture_models",
    "The models of the capture data alone.",
    (
        MODEL,
        number("waic", "In its variance form."),
        number("delta", "WAIC less the least."),
        number("weight", "The model's share of the support."),
        Column("used", "flag", "Whether the calibration rests on it."),
    ),
)


def capture_models(waic: Mapping[str, float], used: str) -> Columns:
    names = sorted(waic, key=waic.__getitem__)
    values = np.array([waic[name] for name in names])
    deltas = values - values[0]
    return {
        "model": names,
        "waic": values,
        "delta": deltas,
        "weight": akaike_weights(deltas),
        "used": [name == used for name in names],
    }


def term_names(found: Calibration) -> list[str]:
    model = found.model
    return [*model.designs["detection"].names, *(sd_name(term.grouping) for term in model.random_terms)]


def coefficients(found: Calibration, level: float) -> Columns:
    """Averaged over models: a coefficient is 0 in the draws that leave its column out."""
    draws = found.summary.reshape(-1, found.summary.shape[2])
    inclusion = (draws != 0).mean(axis=0)
    inclusion[len(found.optional) :] = np.nan
    return {
        "model": found.model.name,
        "parameter": "detection",
        "term": term_names(found),
        **summarise(draws, level).columns(),
        "rhat": found.diagnostics.rhat,
        "ess": found.diagnostics.ess,
        "inclusion": inclusion,
    }


def model_probabilities(found: Calibration) -> Columns:
    """The sets of columns that the sampler visited, most probable first."""
    names = np.array(found.model.designs["detection"].names, dtype=object)
    sets, visits = np.unique(found.summary[:, :, : len(names)].reshape(-1, len(names)) != 0, axis=0, return_counts=True)
    order = np.argsort(-visits, kind="stable")[:_MOST_MODELS]
    labels = [" + ".join(name for name in names[sets[at]] if name != "Intercept") or "1" for at in order]
    return {
        "model": labels,
        "detection": [f"~ {label}" for label in labels],
        "parameters": sets[order].sum(axis=1) + len(found.model.random_terms),
        "criterion": "posterior_probability",
        "criterion_value": visits[order] / visits.sum(),
        "weight": visits[order] / visits.sum(),
        "status": found.diagnostics.status,
    }


def count_check(name: str, counts: Floats, fish: Floats, chances: Floats, random: np.random.Generator) -> Columns:
    def chi_square(seen: Floats) -> Floats:
        return ((seen - fish * chances) ** 2 / (fish * chances * (1 - chances) + 0.5)).sum(axis=1)

    simulated = random.binomial(fish.astype(np.int64), chances).astype(float)
    return predictive_row(name, "chi_square", chi_square(counts), chi_square(simulated))


def capture_check(captures: Sequence[CaptureCounts], random: np.random.Generator) -> Columns:
    observed, simulated = np.zeros((2, _REPLICATES))
    for each in captures:
        chances = each.cell_chances(_REPLICATES, random)
        expected = np.sqrt(each.caught * chances)
        observed += ((np.sqrt(each.cells) - expected) ** 2).sum(axis=1)
        simulated += ((np.sqrt(random.multinomial(each.caught, chances)) - expected) ** 2).sum(axis=1)
    return predictive_row(captures[0].model, "freeman_tukey", observed, simulated)


def residuals(counts: Floats, fish: Floats, chances: Floats) -> Columns:
    expected = fish * chances
    variance = (expected * (1 - chances)).mean(axis=0) + expected.var(axis=0)
    mean = expected.mean(axis=0)
    return {"cell": "count", "observed": counts, "expected": mean, "residual": (counts - mean) / np.sqrt(variance)}
