"""The compiled Metropolis moves of the calibration model.

The indicators are discrete, so this model cannot use NUTS. With the likelihood tabulated, a sweep of these moves
costs less than one of its draws would.
"""

import math
from typing import NamedTuple

import numpy as np

from estimation.arrays import Bools, Floats, Ints
from estimation.compiled import kernel
from estimation.methods.calibration.tabulated_likelihood import look_up


class CalibrationModel(NamedTuple):
    table: Floats
    matrix: Floats
    """(units, columns)."""
    offset: Floats
    optional: Ints
    """The columns that have an indicator."""
    parents: Bools
    """(columns, columns): the columns that each may not be in without."""
    effect: Ints
    """(terms, units): each unit's place among all random effects."""
    term: Ints
    """The random term of each effect."""
    scale: float
    freedom: float
    """The coefficients' Student t prior."""
    sd_scale: float
    sd_uniform: bool


class ProposalShape(NamedTuple):
    """A normal approximation that shapes the proposals. Any values leave the posterior unchanged."""

    following: Floats
    """(effects, columns): how the effects best move with the coefficients."""
    directions: Floats
    """(units, columns): how the logits then move."""
    information: Floats
    """Of the coefficients along those directions."""
    effect_information: Floats


class State(NamedTuple):
    included: Bools
    coefficients: Floats
    effects: Floats
    sds: Floats
    logits: Floats


@kernel
def _log_density(problem: CalibrationModel, logits: Floats, effects: Floats, sds: Floats, slopes: Floats) -> float:
    """The likelihood and the effects' prior. `slopes` gets the gradient in the logits, then in the effects."""
    table = problem.table
    term = problem.term
    value = 0.0
    for unit in range(len(logits)):
        own, slopes[unit], _ = look_up(table, unit, logits[unit])
        value += own
    for at in range(len(effects)):
        slopes[len(logits) + at] = -effects[at] / sds[term[at]] ** 2
        value += 0.5 * effects[at] * slopes[len(logits) + at]
    return value


@kernel
def _log_prior(problem: CalibrationModel, included: Bools, coefficients: Floats) -> float:
    """Each column that may be in is in with probability 1/2, and then has a Student t coefficient."""
    freedom = problem.freedom
    parents = problem.parents
    value = 0.0
    constant = (
        math.lgamma((freedom + 1) / 2)
        - math.lgamma(freedom / 2)
        - math.log(problem.scale * math.sqrt(freedom * math.pi))
    )
    for column in range(len(included)):
        if included[column]:
            value += constant - (freedom + 1) / 2 * math.log1p((coefficients[column] / problem.scale) ** 2 / freedom)
    for column in problem.optional:
        allowed = True
        for other in range(len(included)):
            allowed &= included[other] or not parents[column, other]
        if allowed:
            value -= math.log(2.0)
        elif included[column]:
            return -np.inf
    return value


@kernel
def _newton(
    problem: CalibrationModel,
    proposal_shape: ProposalShape,
    included: Bools,
    start: Floats,
    slopes: Floats,
    point: Floats,
    normals: Floats,
) -> float:
    """The log density at `point` of a normal, one Newton step from `start`, over the included columns.

    If `normals` are given, `point` is first drawn with them.
    """
    units = len(proposal_shape.directions)
    chosen = np.flatnonzero(included)
    pull = slopes[:units] @ proposal_shape.directions + proposal_shape.information @ start
    if len(slopes) > units:
        pull += slopes[units:] @ proposal_shape.following
    size = len(chosen)
    information = proposal_shape.information
    factor = np.empty((size, size))
    solved = np.empty(size)
    value = 0.0
    for row in range(size):
        solved[row] = pull[chosen[row]]
        for column in range(row + 1):
            total = information[chosen[row], chosen[column]]
            for at in range(column):
                total -= factor[row, at] * factor[column, at]
            if column < row:
                factor[row, column] = total / factor[column, column]
                solved[row] -= factor[row, column] * solved[column]
            else:
                factor[row, row] = math.sqrt(total + 1 / problem.scale**2)
        solved[row] /= factor[row, row]
    for row in range(size - 1, -1, -1):
        rest = solved[row]
        for later in range(row + 1, size):
            rest -= factor[later, row] * point[chosen[later]]
        if len(normals):
            point[chosen[row]] = (rest + normals[row]) / factor[row, row]
        value += (
            math.log(factor[row, row] / math.sqrt(2 * math.pi))
            - 0.5 * (factor[row, row] * point[chosen[row]] - rest) ** 2
        )
    return value


@kernel
def _move_coefficients(
    problem: CalibrationModel, proposal_shape: ProposalShape, state: State, random: np.random.Generator
) -> None:
    """Flip each indicator in turn, with all coefficients proposed afresh; then jog each, in case that sticks."""
    included, coefficients, effects, sds, logits = state
    size = len(included)
    optional = problem.optional
    none = np.empty(0)
    slopes = np.empty(len(logits) + len(effects))
    new_slopes = np.empty(len(logits) + len(effects))
    value = _log_density(problem, logits, effects, sds, slopes) + _log_prior(problem, included, coefficients)
    jumps = len(optional) + 3
    for move in range(jumps + size):
        new_included = included.copy()
        proposed = coefficients.copy()
        odds = 0.0
        if move < jumps:
            if move < len(optional):
                new_included[optional[move]] ^= True
            elif move == len(optional) and len(optional) > 1:
                for _ in range(2):
                    new_included[optional[int(random.random() * len(optional))]] ^= True
            proposed[:] = 0.0
            odds = -_newton(
                problem, proposal_shape, new_included, coefficients, slopes, proposed, random.standard_normal(size)
            )
        elif included[move - jumps]:
            at = move - jumps
            proposed[at] += (
                2.4 * random.standard_normal() / math.sqrt(proposal_shape.information[at, at] + 1 / problem.scale**2)
            )
        else:
            continue
        new_value = _log_prior(problem, new_included, proposed)
        if new_value == -np.inf:
            continue
        change = proposed - coefficients
        new_logits = logits + proposal_shape.directions @ change
        new_effects = effects + proposal_shape.following @ change if len(effects) else effects
        new_value += _log_density(problem, new_logits, new_effects, sds, new_slopes)
        if move < jumps:
            odds += _newton(problem, proposal_shape, included, proposed, new_slopes, coefficients, none)
        if -random.standard_exponential() < new_value - value + odds:
            value, slopes, new_slopes = new_value, new_slopes, slopes
            for at in range(size):
                included[at] = new_included[at]
                coefficients[at] = proposed[at]
            logits += new_logits - logits
            effects += new_effects - effects


@kernel
def _shift_effects(problem: CalibrationModel, state: State, term: int, steps: Floats) -> Floats:
    """What each effect's step would add to the log-likelihood."""
    gains = np.zeros(len(steps))
    table = problem.table
    logits = state.logits
    for unit, at in enumerate(problem.effect[term]):
        gains[at] += look_up(table, unit, logits[unit] + steps[at])[0] - look_up(table, unit, logits[unit])[0]
    return gains


@kernel
def _take(problem: CalibrationModel, state: State, term: int, steps: Floats) -> None:
    logits = state.logits
    effects = state.effects
    for unit, at in enumerate(problem.effect[term]):
        logits[unit] += steps[at]
    effects += steps


@kernel
def _sd_prior(problem: CalibrationModel, sd: float) -> float:
    """On the log of the SD."""
    if problem.sd_uniform:
        return math.log(sd) if sd < problem.sd_scale else -np.inf
    return math.log(sd) - 0.5 * (sd / problem.sd_scale) ** 2


@kernel
def _move_effects(
    problem: CalibrationModel, proposal_shape: ProposalShape, state: State, term: int, random: np.random.Generator
) -> None:
    """Each effect; then the SD with its effects held, which suits a large SD, and scaled, which suits a small one."""
    effects = state.effects
    sds = state.sds
    own = np.flatnonzero(problem.term == term)
    steps = np.zeros(len(effects))
    for _ in range(3):
        precision = 1 / sds[term] ** 2
        for at in own:
            steps[at] = 2.4 * random.standard_normal() / math.sqrt(proposal_shape.effect_information[at] + precision)
        gains = _shift_effects(problem, state, term, steps)
        for at in own:
            if not -random.standard_exponential() < gains[at] - precision * steps[at] * (effects[at] + steps[at] / 2):
                steps[at] = 0.0
        _take(problem, state, term, steps)

    for attempt in range(9):
        sd = sds[term]
        scaled = attempt % 3 == 2
        squares = 0.0
        factor = math.exp(
            random.standard_normal() * (1.7 / math.sqrt(len(own)) if not scaled else 3.0 * random.random() ** 3)
        )
        for at in own:
            squares = squares + effects[at] ** 2
            steps[at] = effects[at] * (factor - 1)
        gain = _sd_prior(problem, sd * factor) - _sd_prior(problem, sd)
        if scaled:
            gain += _shift_effects(problem, state, term, steps).sum()
        else:
            gain += 0.5 * squares / sd**2 * (1 - 1 / factor**2) - len(own) * math.log(factor)
        if -random.standard_exponential() < gain:
            sds[term] = sd * factor
            if scaled:
                _take(problem, state, term, steps)


@kernel
def sweep(
    problem: CalibrationModel, proposal_shape: ProposalShape, state: State, draws: Floats, random: np.random.Generator
) -> Floats:
    """Fill `draws` with coefficients, SDs and effects, a sweep apart. Returns each unit's mean curvature."""
    curvature = np.zeros(len(state.logits))
    for draw in range(len(draws)):
        _move_coefficients(problem, proposal_shape, state, random)
        for term in range(len(state.sds)):
            _move_effects(problem, proposal_shape, state, term, random)
        for at, value in enumerate(np.concatenate((state.coefficients, state.sds, state.effects))):
            draws[draw, at] = value
        for unit in range(len(curvature)):
            curvature[unit] -= look_up(problem.table, unit, state.logits[unit])[2] / len(draws)
    return curvature
