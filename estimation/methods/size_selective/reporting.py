"""The tables of size-selective removal beyond abundance by unit."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimation.arrays import Columns, Floats
from estimation.formula.rows import Values
from estimation.formula.syntax import variables_in
from estimation.inference.fitted import FittedModel
from estimation.inference.fitting import fit_candidate
from estimation.inference.prediction import curve_values, response
from estimation.inference.stored import StoredModel
from estimation.inference.tables import CAUGHT, MEDIAN, MODEL, STATUS, estimated, limited, number, text, whole
from estimation.outputs import TableSpec, stack

_MOST_CURVES = 50
_CLASS = text("size_class", "The size class.")

TABLES = (
    TableSpec(
        "abundance_by_size",
        "The number of fish of each size class in each unit.",
        (_CLASS, CAUGHT, *estimated("The estimated number of fish."), MEDIAN, STATUS),
        keyed="unit",
    ),
    TableSpec(
        "totals_by_size",
        "The same, summed over the units that have an estimate.",
        (_CLASS, CAUGHT, *estimated("The estimated number of fish."), MEDIAN),
    ),
    TableSpec(
        "stop_net_effect",
        "Each unit's abundance with and without the fish that end in its stop nets.",
        (
            CAUGHT,
            whole("caught_in_nets", "Those of `caught` that were in the nets."),
            *limited("with_nets", "The estimated number of fish."),
            *limited("without_nets", "Those that a survey with no nets would estimate."),
            number("relative_bias", "The error of going without nets, as a percentage."),
            STATUS,
        ),
        keyed="unit",
    ),
    TableSpec(
        "selectivity",
        "The top model's capture probability on one pass, by size.",
        (
            MODEL,
            text("curve", "The levels of any factors that interact with size."),
            number("at_length", "The length."),
            _CLASS,
            *estimated("The probability, with other covariates typical."),
        ),
    ),
)


def selectivity(model: StoredModel, size: str | None, level: float) -> Columns:
    formula = model.designs["detection"].formula
    levels = model.encoding.levels
    if size is None or size not in formula.variables:
        return {}
    partners = {name for term in formula.terms if size in term.variables for name in term.variables}
    factors = sorted(name for name in partners - {size} if name in levels)
    sizes, columns = curve_values(model, size)
    along = {"at_length": columns.get("value"), "size_class": columns.get("level")}
    curves = []
    for chosen in itertools.islice(itertools.product(*(range(len(levels[name])) for name in factors)), _MOST_CURVES):
        rows = model.encoding.typical(formula.variables, len(sizes.numbers)).having(size, sizes)
        for name, at in zip(factors, chosen, strict=True):
            values = curve_values(model, name)[0]
            rows = rows.having(name, Values(np.full(rows.size, values.numbers[at]), values.levels))
        label = ", ".join(f"{name} {levels[name][at]}" for name, at in zip(factors, chosen, strict=True))
        curves.append(
            {
                "model": model.name,
                "curve": label or None,
                **along,
                **response(model, "detection", rows, level).columns(),
            }
        )
    return stack(curves)


def ignoring_size(member: FittedModel, sizes: Sequence[str | None]) -> Floats:
    """The fish missed in each unit, by the maximum-likelihood fit of the same model without its size terms."""
    formula = member.candidate.formulas["detection"]
    terms = tuple(term for term in formula.terms if not set(sizes).intersection(term.variables))
    offsets = tuple(each for each in formula.offsets if not set(sizes).intersection(variables_in(each)))
    blind = member.candidate.with_formulas(
        {"detection": replace(formula, intercept=True, terms=terms, offsets=offsets)}
    )
    fit = fit_candidate(member.build, blind)
    model = member.build(blind)
    missed = model.family.missed_mean(model.linear(fit.coordinates[None]))[0]
    return missed if fit.sound else missed * np.nan
