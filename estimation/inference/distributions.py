"""The distributions that the number of missed fish follows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, xlogy

from estimation.arrays import Floats

_MOST = 1e15


@dataclass(frozen=True)
class NegativeBinomial:
    """Zero unless `present`, and otherwise negative binomial. An `excess` (1 / size) of 0 makes it Poisson."""

    rate: Floats
    excess: Floats | float = 0.0
    present: Floats | float = 1.0

    @cached_property
    def mean(self) -> Floats:
        return self.present * self.rate

    @property
    def variance(self) -> Floats:
        return self.mean * (1 + self.rate * (1 + self.excess) - self.mean)

    @property
    def heterogeneity(self) -> Floats:
        """The squared coefficient of variation of the Poisson mean."""
        return np.broadcast_to((1 + self.excess) / np.maximum(self.present, 1e-300) - 1, self.rate.shape)

    def log_probability(self, count: Floats) -> Floats:
        if np.any(self.excess):
            size = 1 / np.maximum(self.excess, 1e-8)
            shape = (
                gammaln(size + count)
                - gammaln(size)
                - count * np.log(size)
                - (size + count) * np.log1p(self.rate / size)
            )
        else:
            shape = -self.rate
        logs = shape + xlogy(count, self.rate) - gammaln(count + 1) + np.log(self.present)
        return np.where(count == 0, np.logaddexp(logs, np.log1p(-np.asarray(self.present))), logs)

    def draw(self, random: np.random.Generator) -> Floats:
        rate = self.rate
        if np.any(self.excess):
            excess = np.broadcast_to(np.fmax(self.excess, 1e-15), rate.shape)
            rate = rate * excess * random.standard_gamma(1 / excess)
        if np.ndim(self.present):
            rate = rate * (random.random(rate.shape) < self.present)
        return random.poisson(np.fmin(rate, _MOST)).astype(float)

    def quantile(self, probability: float) -> Floats:
        return matched_quantile(probability, self.mean, self.variance, self.present)


def matched_quantile(probability: float, mean: Floats, variance: Floats, present: Floats | float = 1.0) -> Floats:
    """The quantile of the negative binomial, Poisson or binomial that has these moments, allowing for absence."""
    from scipy import stats

    present = np.broadcast_to(np.fmax(present, 1e-300), mean.shape)
    within = (probability - (1 - present)) / present
    centre = mean / present
    spread = (variance + mean**2) / present - centre**2
    quantile = np.where(np.isfinite(spread) & (centre < _MOST), 0.0, np.nan)
    live = (within > 0) & (centre > 1e-9) & ~np.isnan(quantile)

    under = live & (spread < 0.99 * centre)
    if under.any():
        trials = np.ceil(centre[under] ** 2 / (centre[under] - np.fmax(spread[under], 0)))
        quantile[under] = stats.binom.ppf(within[under], trials, np.fmin(centre[under] / trials, 1))
    over = live & ~under
    if over.any():
        surplus = np.fmax(spread[over] / centre[over] - 1, 1e-7)
        quantile[over] = stats.nbinom.ppf(within[over], centre[over] / surplus, 1 / (1 + surplus))
    return quantile
