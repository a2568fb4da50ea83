"""The two kinds of error in a model with random effects that are far from normal.

An SD from few groups is often likeliest at zero. And the overall level of detection lies on a curved ridge, along which
many fish caught rarely explain the data almost as well as few caught often. Each such quantity x is drawn from

    p(x | data)  proportional to  profile likelihood(x) prior(x),

and the other parameters move with it as they do along its profile. The priors are weak, and matter only where the data
set no limit: uniform on detection, and on an SD half-normal with a scale of 1, or of the estimate if that is more.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit, ndtr

from estimation.arrays import Floats
from estimation.inference.model import Model
from estimation.inference.optimiser import maximise_batch
from estimation.inference.parameters import DETECTION_PARAMETER
from estimation.inference.random_effects.marginal import MarginalModel

_WELL_KNOWN_SD = 3.0
"""An SD this many standard errors from zero is near enough to normal."""
_WELL_KNOWN_LOGIT = 0.1
"""So is a level of detection with a standard error below this."""
_SD_STEPS = np.array([0.8, 1.8, 3.0, 5.0])
_LOGIT_STEPS = np.array([-6.5, -4.0, -2.4, -1.2, 0.0, 1.2, 2.4, 4.0])
"""Where the profiles are computed, in standard errors from the estimate."""
_WIDEST_ERROR = 0.5
_FINE_POINTS = 200


@dataclass(frozen=True)
class SkewedError:
    values: Floats
    """Of the quantity, where its profile was computed."""
    shifts: Floats
    """(values, coordinates): how the whole vector moves."""
    fine_values: Floats
    cumulative: Floats
    """The probability below each of `fine_values`."""

    def moves(self, deviates: Floats) -> Floats:
        """The vector's move for each standard normal."""
        drawn = np.interp(ndtr(deviates), self.cumulative, self.fine_values)
        return np.column_stack([np.interp(drawn, self.values, shifts) for shifts in self.shifts.T])


def skewed_errors(
    model: MarginalModel, estimate: Floats, root: Floats, c_hat: float
) -> tuple[list[SkewedError], Floats]:
    """The errors that need a profile, and a root of the covariance that is left. `root` allows for `c_hat` already.

    Detection is profiled over everything else. Each SD is then profiled with detection held, so nothing counts twice.
    """
    errors = np.linalg.norm(root, axis=1)
    vague_sds = [place for place in model.sd_places if estimate[place] < _WELL_KNOWN_SD * errors[place]]
    skewed = []
    level = detection_level(model)
    if np.linalg.norm(level @ root) > _WELL_KNOWN_LOGIT:
        skewed.append(_level_error(model, estimate, root, level, c_hat))
        root = _given(root, level[None])
    vague_sds = [place for place in vague_sds if np.linalg.norm(root[place]) > 1e-6]
    skewed += [_sd_error(model, estimate, root, place, c_hat) for place in vague_sds]
    return skewed, _given(root, np.eye(model.size)[vague_sds])


def detection_level(model: Model) -> Floats:
    """The contrast of the coordinates that gives the mean logit of detection, less any offset."""
    contrast = np.zeros(model.size)
    contrast[model.places[DETECTION_PARAMETER.name]] = model.predictors[DETECTION_PARAMETER.name].basis.mean(axis=1)
    return contrast


def _level_error(model: MarginalModel, estimate: Floats, root: Floats, level: Floats, c_hat: float) -> SkewedError:
    error = min(float(np.linalg.norm(level @ root)), _WIDEST_ERROR)
    logits = level @ estimate + error * _LOGIT_STEPS
    logits, points, fine, log_profile = _profile(model, estimate, root, level, logits, c_hat)
    fine_logits = fine + model.predictors[DETECTION_PARAMETER.name].offset.mean()
    log_prior = log_expit(fine_logits) + log_expit(-fine_logits)
    return SkewedError(logits, points - estimate, fine, _cumulative(log_profile + log_prior))


def _sd_error(model: MarginalModel, estimate: Floats, root: Floats, place: int, c_hat: float) -> SkewedError:
    sd = estimate[place]
    error = min(float(np.linalg.norm(root[place])), _WIDEST_ERROR)
    sds = np.unique([0.0, sd / 2, sd, *(sd + error * _SD_STEPS)])
    sds, points, fine, log_profile = _profile(model, estimate, root, np.eye(model.size)[place], sds, c_hat)
    log_prior = -0.5 * (fine / max(sd, 1.0)) ** 2
    return SkewedError(sds, points - estimate, fine, _cumulative(log_profile + log_prior))


def _profile(
    model: MarginalModel, estimate: Floats, root: Floats, contrast: Floats, values: Floats, c_hat: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """The values that could be computed, and their likeliest vectors; then a fine grid, and the log profile on it.

    The profile is interpolated by its signed root, which is a straight line where the error is normal.
    """
    distances = values - contrast @ estimate
    covariances = root @ (contrast @ root)
    starts = estimate + np.outer(distances, covariances / (contrast @ covariances))
    free = _given(root, contrast[None])
    for place in model.sd_places:
        # Zero is a stationary point of every SD, from which an optimiser would never move.
        if estimate[place] == 0 and not contrast[place]:
            starts[distances != 0, place] = 0.5 * min(float(np.linalg.norm(free[place])), _WIDEST_ERROR)
    optima = maximise_batch(lambda at, _: model.evaluate(at), starts, free @ free.T / c_hat, 0.02, 25)

    computed = np.isfinite(optima.values)
    points = optima.points[computed]
    points[:, model.sd_places] = np.abs(points[:, model.sd_places])
    fall = (optima.values[computed].max() - optima.values[computed]) / c_hat
    signed_root = np.sign(distances[computed]) * np.sqrt(2 * fall)
    fine = np.linspace(values[computed][0], values[computed][-1], _FINE_POINTS)
    return values[computed], points, fine, -0.5 * np.interp(fine, values[computed], signed_root) ** 2


def _cumulative(log_density: Floats) -> Floats:
    density = np.exp(log_density - log_density.max())
    cumulative = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return cumulative / cumulative[-1]


def _given(root: Floats, contrasts: Floats) -> Floats:
    """A root of the covariance when some contrasts are known: the part of `root` that moves none of them."""
    if not len(contrasts):
        return root
    axes = np.linalg.svd(contrasts @ root)[2]
    return root @ axes[len(contrasts) :].T
