"""The uncertainty of an SD that the data leave poorly known.

With few groups the likeliest SD is often zero, and its error is far from normal. Such an SD is drawn from

    p(sd | data)  proportional to  profile likelihood(sd) x HalfNormal(sd | scale),

and the other parameters move with it as they do along the profile. The weak prior matters only where the data set no
upper limit: its scale is 1, or the estimate if that is more.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from estimation.arrays import Floats
from estimation.inference.optimiser import maximise_batch
from estimation.inference.random_effects.marginal import MarginalModel

_WELL_KNOWN = 3.0
"""An SD this many standard errors from zero is near enough to normal."""
_ABOVE = np.array([0.6, 1.2, 2.0, 3.2, 5.0])
"""Where the profile is computed above the estimate, in standard errors."""
_WIDEST_ERROR = 0.5
_FINE_POINTS = 200


@dataclass(frozen=True)
class SdProfile:
    place: int
    sds: Floats
    shifts: Floats
    """(sds, coordinates): how the whole vector moves."""
    fine_sds: Floats
    cumulative: Floats
    """The probability below each of `fine_sds`."""

    def moves(self, deviates: Floats) -> Floats:
        """The vector's move for each standard normal."""
        sds = np.interp(ndtr(deviates), self.cumulative, self.fine_sds)
        return np.column_stack([np.interp(sds, self.sds, shifts) for shifts in self.shifts.T])


def poorly_known(model: MarginalModel, coordinates: Floats, root: Floats) -> list[int]:
    errors = np.linalg.norm(root, axis=1)
    return [place for place in model.sd_places if coordinates[place] < _WELL_KNOWN * errors[place]]


def given(root: Floats, places: Sequence[int]) -> Floats:
    """A root of the covariance when the values at some places are known: R (I - P), where P projects on their rows."""
    if not places:
        return root
    axes = np.linalg.svd(root[list(places)])[2]
    return root @ axes[len(places) :].T


def sd_profile(model: MarginalModel, coordinates: Floats, root: Floats, place: int, c_hat: float) -> SdProfile:
    """`root` allows for `c_hat` already."""
    estimate = coordinates[place]
    error = min(float(np.linalg.norm(root[place])), _WIDEST_ERROR)
    sds = np.unique([0.0, estimate / 2, estimate, *(estimate + error * _ABOVE)])

    regression = root @ root[place] / (root[place] @ root[place])
    starts = coordinates + np.outer(sds - estimate, np.clip(regression, -1, 1))
    others = given(root, [place])
    found = maximise_batch(lambda at, _: model.evaluate(at), starts, others @ others.T / c_hat, 0.02, 12)
    computed = np.isfinite(found.values)
    sds = sds[computed]
    log_profile = found.values[computed] / c_hat

    # The profile is smoother in the variance than in the SD, most of all near zero.
    fine_sds = np.linspace(0, sds[-1], _FINE_POINTS)
    log_density = np.interp(fine_sds**2, sds**2, log_profile) - 0.5 * (fine_sds / max(estimate, 1.0)) ** 2
    density = np.exp(log_density - log_density.max())
    cumulative = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return SdProfile(place, sds, found.points[computed] - coordinates, fine_sds, cumulative / cumulative[-1])
