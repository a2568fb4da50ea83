"""The `models`, `coefficients` and `importance` tables, for either kind of inference."""

from collections.abc import Sequence

import numpy as np

from estimation.arrays import Columns, Floats
from estimation.formula.syntax import Term
from estimation.inference.candidates import Candidate
from estimation.inference.model import Model
from estimation.inference.parameters import in_stages


def candidate_columns(candidates: Sequence[Candidate]) -> Columns:
    columns: Columns = {"model": [each.name for each in candidates], "mixture": [each.mixture for each in candidates]}
    for name in in_stages(candidates[0].declared):
        columns[name] = [str(each.formulas[name]) if name in each.formulas else None for each in candidates]
    return columns


def coefficient_labels(model: Model) -> tuple[Columns, np.ndarray]:
    """The columns that name a model's coefficients, and which of them are reported exponentiated."""
    labels = [model.family.coefficient_label(*term) for term in model.terms]
    columns = {"parameter": [label[0] for label in labels], "term": [label[1] for label in labels]}
    return {"model": model.candidate.name, **columns}, np.array([label[2] for label in labels], dtype=bool)


def importance(candidates: Sequence[Candidate], weights: Floats) -> Columns:
    """A term's importance is the summed Akaike weight of the models that hold it (Burnham and Anderson 2002).

    `weights` is NaN for a model that is not ranked.
    """
    support: dict[tuple[str, Term], list[float]] = {}
    for candidate, weight in zip(candidates, weights, strict=True):
        for parameter, formula in candidate.formulas.items() if not np.isnan(weight) else ():
            for term in formula.terms:
                support.setdefault((parameter, term), []).append(weight)
    ordered = sorted(support, key=lambda key: (key[0], -sum(support[key])))
    return {
        "parameter": [parameter for parameter, _ in ordered],
        "term": [str(term) for _, term in ordered],
        "weight": [min(sum(support[key]), 1.0) for key in ordered],
        "models": [len(support[key]) for key in ordered],
    }
