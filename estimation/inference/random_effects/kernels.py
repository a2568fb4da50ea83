"""The compiled loops that carry predictors to quadrature nodes, and slopes back from them.

Arrays at the nodes have a row for each node of each row of the batch. `unit` is the unit of each predictor row.
"""

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.compiled import kernel


@kernel
def at_nodes(predictor: Floats, effects: Floats, unit: Ints) -> Floats:
    """The predictor (batch, rows) plus its unit's effect (batch, nodes, units) at each node."""
    cases, nodes, _ = effects.shape
    shifted = np.empty((cases * nodes, len(unit)))
    for case in range(cases):
        for node in range(nodes):
            for row in range(len(unit)):
                shifted[case * nodes + node, row] = predictor[case, row] + effects[case, node, unit[row]]
    return shifted


@kernel
def unit_sums(slopes: Floats, unit: Ints, units: int) -> Floats:
    """The slope in a shift of all of a unit's rows together."""
    sums = np.zeros((len(slopes), units))
    for case in range(len(slopes)):
        for row in range(len(unit)):
            sums[case, unit[row]] += slopes[case, row]
    return sums


@kernel
def node_means(weights: Floats, values: Floats, unit: Ints) -> Floats:
    """Each row's mean over the nodes, by its unit's weights (batch, nodes, units)."""
    cases, nodes, _ = weights.shape
    means = np.zeros((cases, len(unit)))
    for case in range(cases):
        for node in range(nodes):
            for row in range(len(unit)):
                weight = weights[case, node, unit[row]]
                if weight > 0:
                    means[case, row] += weight * values[case * nodes + node, row]
    return means


@kernel
def chosen_nodes(weights: Floats, uniforms: Floats) -> Ints:
    """A node for each of (batch, repeats, units) uniform numbers: how many cumulative weights lie below it."""
    cases, repeats, units = uniforms.shape
    chosen = np.zeros(uniforms.shape, dtype=np.int64)
    for case in range(cases):
        cumulative = np.zeros(units)
        for node in range(weights.shape[1] - 1):
            cumulative += weights[case, node]
            for repeat in range(repeats):
                for unit in range(units):
                    chosen[case, repeat, unit] += cumulative[unit] < uniforms[case, repeat, unit]
    return chosen
