"""Profile-likelihood limits for every coefficient of a model at once."""

import numpy as np

from estimation.arrays import Floats
from estimation.inference.fitting import Fit
from estimation.inference.model import Model
from estimation.inference.optimiser import maximise_batch

_FARTHEST = 40.0
"""How far on the link scale a limit is sought before it is taken not to exist."""
_MATRIX_CELLS = 20_000_000


def profile_limits(model: Model, fit: Fit, critical: float) -> Floats:
    """(coefficients, 2): the values of each coefficient b at which r(b) reaches `critical`, or NaN if it never does.

    r(b) = sqrt(2 (l_max - l_profile(b))), where the profile maximises the log-likelihood l over all else (Venzon and
    Moolgavkar 1988).
    """
    limits = np.full((model.size, 2), np.nan)
    wanted = np.flatnonzero(~fit.undetermined)
    at_once = max(1, _MATRIX_CELLS // (2 * model.size**2))
    for start in range(0, len(wanted), at_once):
        chosen = wanted[start : start + at_once]
        contrasts = np.vstack([-model.to_coefficients[chosen], model.to_coefficients[chosen]])
        distances = _distances(model, fit, contrasts, critical).reshape(2, -1).T
        limits[chosen] = (model.to_coefficients[chosen] @ fit.coordinates)[:, None] + distances * [-1, 1]
    return limits


def _distances(model: Model, fit: Fit, contrasts: Floats, critical: float) -> Floats:
    """How far each contrast can rise: Newton's method on the root deviance, kept within a bracket."""
    covariance = fit.root @ fit.root.T
    with_contrast = contrasts @ covariance
    variance = np.einsum("bi,bi->b", with_contrast, contrasts)
    path = with_contrast / variance[:, None]
    given_contrast = covariance - path[:, :, None] * with_contrast[:, None, :]
    farthest = np.maximum(_FARTHEST * np.linalg.norm(contrasts, axis=1), 2 * critical * np.sqrt(variance))
    best = fit.log_likelihood - model.family.constant

    count = len(contrasts)
    points = np.tile(fit.coordinates, (count, 1))
    inside = np.zeros(count)
    outside = np.full(count, np.inf)
    distance = np.minimum(critical * np.sqrt(variance), 2 / np.abs(path).max(axis=1))
    answer = np.full(count, np.nan)
    live = np.arange(count)
    for _ in range(min(60, 2 * model.most_steps)):
        starts = points[live] + (distance - inside)[live, None] * path[live]
        optima = maximise_batch(
            lambda at, _: model.evaluate(at),
            starts,
            given_contrast[live],
            max(1e-8, 10 * model.tolerance),
            2 * model.most_steps + 10,
        )
        root_deviance = np.sqrt(2 * np.maximum(best - optima.values, 1e-12))
        slope = -np.einsum("bi,bi->b", optima.gradients, path[live]) / root_deviance
        here = distance[live]
        below = root_deviance < critical
        moved = live[below]
        points[moved] = optima.points[below]
        inside[moved] = here[below]
        outside[live[~below]] = here[~below]

        guess = here + (critical - root_deviance) / slope
        bracketed = (guess > inside[live]) & (guess < outside[live]) & (guess < 2 * here)
        close = (np.abs(root_deviance - critical) < 1e-3) & optima.converged
        answer[live[close]] = np.where(np.abs(guess - here) < 0.05 * here, guess, here)[close]
        distance[live] = np.where(bracketed, guess, np.minimum((inside + outside)[live] / 2, 2 * here))
        live = live[~close & (inside < farthest)[live]]
        if not live.size:
            break
    return answer
