"""What the binomial N-mixture says of the missed fish, and of detection, when each visit has its own effect."""

from functools import partial

import numpy as np
from scipy.special import expit

from estimation.arrays import Floats, Ints
from estimation.inference.family import FAMILY_SD, Linear
from estimation.methods.nmixture import visit_kernels

_DRAWS_AT_ONCE = 8


def chance_moments(linear: Linear) -> tuple[Floats, Floats]:
    """E(p) and E(p^2) of each visit, over its effect."""
    logits = linear["detection"]
    if FAMILY_SD not in linear:
        chance = expit(logits)
        return chance, chance**2
    normals, weights = np.polynomial.hermite_e.hermegauss(16)
    mean = np.zeros_like(logits)
    square = np.zeros_like(logits)
    for normal, weight in zip(normals, weights / weights.sum(), strict=True):
        chance = expit(logits + linear[FAMILY_SD] * normal)
        mean += weight * chance
        square += weight * chance**2
    return mean, square


class UncountedWithVisitEffects:
    """The fish beyond each unit's largest count. A unit with no count may be one that cannot hold fish."""

    def __init__(self, linear: Linear, counts: Floats, bounds: Ints) -> None:
        batch = len(linear["abundance"])
        sizes = np.exp(linear["dispersion"][:, 0]) if "dispersion" in linear else np.zeros(batch)
        predictors = (linear["abundance"], linear["detection"], sizes, linear[FAMILY_SD])
        self._posterior = partial(visit_kernels.posterior_fish, *predictors, counts, bounds)
        self._largest = np.maximum.reduceat(counts, bounds[:-1], axis=1)
        self._drawn: list[Floats] = []

        log_likelihood, mean, variance, _ = self._posterior(np.empty((0, batch, len(bounds) - 1)))
        self.present = np.ones_like(mean)
        if "presence" in linear:
            self.present = np.where(self._largest > 0, 1.0, expit(linear["presence"] + log_likelihood))
        beyond = np.maximum(mean - self._largest, 0)
        self.mean = self.present * beyond
        self.variance = self.present * (variance + beyond**2) - self.mean**2

    def draw(self, random: np.random.Generator) -> Floats:
        """The sum over N is the cost, so it serves several draws at once."""
        if not self._drawn:
            self._drawn = list(self._quantiles(random.random((_DRAWS_AT_ONCE, *self.mean.shape))))
        return self._drawn.pop()

    def quantile(self, probability: float) -> Floats:
        return self._quantiles(np.full((1, *self.mean.shape), probability))[0]

    def _quantiles(self, shares: Floats) -> Floats:
        if_present = (shares - (1 - self.present)) / self.present
        fish = self._posterior(np.clip(np.nan_to_num(if_present), 1e-12, 1))[3]
        return np.where(if_present > 0, fish - self._largest, 0)
