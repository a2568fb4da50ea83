"""Sampling the calibration model's indicators, coefficients and random effects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from estimation.arrays import Bools, Floats
from estimation.formula.design import Design, DesignColumn, group_labels
from estimation.formula.rows import Rows
from estimation.formula.syntax import Term
from estimation.inference.bayes.diagnostics import Diagnostics, Sampler, diagnose
from estimation.inference.bayes.priors import Priors
from estimation.inference.parameters import DETECTION_PARAMETER
from estimation.inference.random_draws import evenly
from estimation.inference.stored import StoredModel, StoredTerm, thinned
from estimation.methods.calibration.metropolis import CalibrationModel, ProposalShape, State, sweep
from estimation.runtime import Runtime

STUDENT_FREEDOM = 7.763
PAPER_PRIORS = Priors(coefficient=1.566, sd_scale=5.0, sd_uniform=True)

_TUNING_ROUNDS = 4
_UNITS_AT_ONCE = 40_000
"""Unit-sweeps between reports of progress."""
_KEPT_VALUES = 12_000_000
_LEAST_CURVATURE = 0.02


@dataclass(frozen=True)
class Calibration:
    """A posterior. `model` has the draws in the thinned form in which they are stored."""

    model: StoredModel
    summary: Floats
    """(chains, draws, values): the coefficients, 0 where a column is out, then the SDs."""
    optional: Bools
    diagnostics: Diagnostics


def calibrate(
    table: Floats,
    design: Design,
    rows: Rows,
    kept: set[Term],
    priors: Priors,
    freedom: float,
    sampler: Sampler,
    seed: int,
    runtime: Runtime,
) -> Calibration:
    groups = [group_labels(grouping, rows) for grouping in design.formula.groupings]
    sizes = [len(labels) for _, labels in groups]
    baseline = _baseline(design)
    optional = np.array([column.term != baseline and column.term not in kept for column in design.columns])
    problem = CalibrationModel(
        table,
        np.ascontiguousarray(design.matrix(rows)),
        design.offset(rows),
        np.flatnonzero(optional),
        np.array([[_needs(column, other) for other in design.columns] for column in design.columns]),
        np.array([group + sum(sizes[:at]) for at, (group, _) in enumerate(groups)], dtype=np.int64).reshape(
            -1, rows.size
        ),
        np.repeat(np.arange(len(sizes)), sizes),
        float(priors.coefficient),
        freedom,
        float(priors.sd_scale),
        priors.sd_uniform,
    )
    summary, draws = _run(problem, sampler, seed, runtime.within(0, 0.8))
    diagnostics = _diagnose(summary)
    if sampler.may_extend and not diagnostics.converged:
        longer = Sampler(sampler.chains, 5 * sampler.draws, 2 * sampler.tune)
        summary, draws = _run(problem, longer, seed, runtime.within(0.8, 1))
        diagnostics = _diagnose(summary)
    groupings = zip(design.formula.groupings, groups, strict=True)
    model = StoredModel(
        "model-averaged",
        diagnostics.status,
        1.0,
        None,
        {"detection": DETECTION_PARAMETER},
        {"detection": design},
        summary[:, :, : len(optional)].mean(axis=(0, 1)),
        draws=thinned(draws),
        random_terms=tuple(StoredTerm("detection", grouping, tuple(labels)) for grouping, (_, labels) in groupings),
    )
    return Calibration(model, summary, optional, diagnostics)


def _baseline(design: Design) -> Term | None:
    """The intercept (None), or the factor that stands in for it. Leaving that out would mean a detection of 1/2."""
    factors = (
        term for term in design.formula.terms if len(term.parts) == 1 and design.encoding.factor_name(*term.parts)
    )
    return None if design.formula.intercept else next(factors, None)


def _needs(column: DesignColumn, parent: DesignColumn) -> bool:
    """Whether `column` is an interaction that holds `parent`, at the same levels."""
    if column.term is None or parent.term is None:
        return False
    return set(zip(parent.term.parts, parent.levels, strict=True)) < set(
        zip(column.term.parts, column.levels, strict=True)
    )


def _run(problem: CalibrationModel, sampler: Sampler, seed: int, runtime: Runtime) -> tuple[Floats, Floats]:
    units, columns = problem.matrix.shape
    terms = len(problem.effect)
    effects = len(problem.term)
    kept = evenly(sampler.draws, max(_KEPT_VALUES // (sampler.chains * (columns + terms + effects)), 50))
    summary = np.empty((sampler.chains, sampler.draws, columns + terms))
    draws = np.empty((sampler.chains, len(kept), columns + terms + effects))
    at_once = max(1, _UNITS_AT_ONCE // units)
    for chain in range(sampler.chains):
        random = np.random.default_rng([seed, 7, chain])
        sds = min(problem.sd_scale, 2.0) * random.uniform(0.2, 0.9, terms)
        state = State(np.ones(columns, dtype=bool), np.zeros(columns), np.zeros(effects), sds, problem.offset.copy())
        proposal_shape = _proposal_shape(problem, np.ones(units), sds)
        for _ in range(_TUNING_ROUNDS):
            runtime.progress(chain / sampler.chains, "Tuning")
            tuning = np.empty((-(-sampler.tune // _TUNING_ROUNDS), draws.shape[2]))
            curvature = sweep(problem, proposal_shape, state, tuning, random)
            proposal_shape = _proposal_shape(problem, curvature, tuning[:, columns : columns + terms].mean(axis=0))
        for start in range(0, sampler.draws, at_once):
            runtime.progress((chain + start / sampler.draws) / sampler.chains, "Sampling")
            block = np.empty((min(at_once, sampler.draws - start), draws.shape[2]))
            sweep(problem, proposal_shape, state, block, random)
            summary[chain, start : start + len(block)] = block[:, : columns + terms]
            chosen = (start <= kept) & (kept < start + len(block))
            draws[chain, chosen] = block[kept[chosen] - start]
    return summary, draws


def _proposal_shape(problem: CalibrationModel, curvature: Floats, sds: Sequence[float] | Floats) -> ProposalShape:
    weights = np.maximum(curvature, _LEAST_CURVATURE)
    units, columns = problem.matrix.shape
    precision = np.asarray(sds)[problem.term] ** -2.0
    places = (np.tile(np.arange(units), len(problem.effect)), problem.effect.ravel())
    membership = sparse.csc_array((np.ones(problem.effect.size), places), shape=(units, len(precision)))
    following = np.zeros((len(precision), columns))
    if len(precision):
        joint = membership.T @ sparse.diags_array(weights) @ membership + sparse.diags_array(precision)
        following[:] = -splu(sparse.csc_array(joint)).solve(membership.T @ (weights[:, None] * problem.matrix))
    directions = np.ascontiguousarray(problem.matrix + membership @ following)
    information = directions.T @ (weights[:, None] * directions) + following.T @ (precision[:, None] * following)
    return ProposalShape(following, directions, information, membership.T @ weights)


def _diagnose(summary: Floats) -> Diagnostics:
    """A column that is always out has nothing to converge. One that is seldom in is judged like any other."""
    found = diagnose(summary)
    absent = ~summary.any(axis=(0, 1))
    found.rhat[absent] = 1.0
    found.ess[absent] = summary.shape[0] * summary.shape[1]
    return found
