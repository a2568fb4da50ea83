"""The compiled steps between the sampler's coordinates and the linear predictors, each with its reverse pass."""

import math

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.compiled import kernel
from estimation.inference.special import logistic


@kernel
def constrain_sds(unconstrained: Floats, scale: float, uniform: bool) -> tuple[Floats, Floats, float, Floats]:
    """Standard deviations from unconstrained numbers x, with s = logistic(x):

        uniform prior       sd = scale s            log density = log s + log(1 - s)
        half-normal prior   sd = log(1 + exp(x))    log density = log s - sd^2 / (2 scale^2)

    The densities are of x, so they include the Jacobian, and are up to a constant. Returns the SDs, d log sd / dx, the
    summed log density, and its gradient.
    """
    sds = np.empty_like(unconstrained)
    log_slopes = np.empty_like(unconstrained)
    gradient = np.empty_like(unconstrained)
    value = 0.0
    for at in range(len(unconstrained)):
        fraction, complement, log_complement = logistic(unconstrained[at])
        value += log_complement + unconstrained[at]
        if uniform:
            sds[at] = scale * fraction
            log_slopes[at] = complement
            gradient[at] = complement - fraction
            value += log_complement
        else:
            sds[at] = -log_complement
            log_slopes[at] = -fraction / log_complement
            gradient[at] = complement + fraction * log_complement / scale**2
            value -= 0.5 * (log_complement / scale) ** 2
    return sds, log_slopes, value, gradient


@kernel
def joint_effects(
    information: Floats, score: Floats, sds: Floats, standard: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """Effects u from standard normals z, through their approximate normal posterior given their SDs.

        P = information + diag(1 / sd^2) = L L',    mean = P^-1 score,    u = mean + L'^-1 z

    Returns u, the mean, L^-1, and the effects' log prior plus the log Jacobian: -sum(u^2 / (2 sd^2) + log sd + log
    L_ii).
    """
    size = len(score)
    cholesky = np.empty((size, size))
    inverse = np.zeros((size, size))
    value = 0.0
    for row in range(size):
        for column in range(row + 1):
            total = information[row, column]
            for at in range(column):
                total -= cholesky[row, at] * cholesky[column, at]
            if column < row:
                cholesky[row, column] = total * inverse[column, column]
            else:
                inverse[row, row] = 1 / math.sqrt(total + 1 / sds[row] ** 2)
        for earlier in range(row):
            weight = -cholesky[row, earlier] * inverse[row, row]
            for column in range(earlier + 1):
                inverse[row, column] += weight * inverse[earlier, column]
        value += math.log(inverse[row, row] / sds[row])
    mean = (inverse @ score) @ inverse
    effects = mean + standard @ inverse
    value -= 0.5 * ((effects / sds) ** 2).sum()
    return effects, mean, inverse, value


@kernel
def joint_effects_gradient(
    effects: Floats, mean: Floats, inverse: Floats, sds: Floats, standard: Floats, grad_effects: Floats
) -> tuple[Floats, Floats]:
    """The reverse pass of `joint_effects`: from the gradient in u to those in z and in each effect's log SD.

    An SD acts through its prior precision 1 / sd^2, whose derivative in log sd is -2 / sd^2.
    """
    size = len(effects)
    grad_standard = inverse @ (grad_effects - effects / sds**2)
    grad_precision = -0.5 * effects**2
    running = np.zeros(size)
    for row in range(size):
        for column in range(row + 1):
            entry = inverse[row, column]
            grad_precision[column] -= 0.5 * entry**2 + standard[row] * entry * (
                running[column] + 0.5 * grad_standard[row] * entry
            )
            running[column] += grad_standard[row] * entry
    grad_precision -= running * mean
    grad_log_sds = -2 * grad_precision / sds**2 - 1
    return grad_standard, grad_log_sds


@kernel
def add_sparse_product(start: Floats, bounds: Ints, columns: Ints, entries: Floats, vector: Floats) -> Floats:
    """`start` plus a sparse matrix, by rows, times a vector."""
    result = np.empty_like(start)
    for row in range(len(start)):
        total = start[row]
        for at in range(np.uint64(bounds[row]), np.uint64(bounds[row + 1])):
            total += entries[at] * vector[np.uint64(columns[at])]
        result[row] = total
    return result
