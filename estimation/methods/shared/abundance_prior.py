"""A negative binomial prior on abundance, estimated across units, which turns single counts into abundance.

One count says nothing about its own detection, so without a proper prior a zero count has no answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln

from estimation.arrays import Columns, Floats, Ints
from estimation.columns import limited, whole
from estimation.inference.distributions import NegativeBinomial
from estimation.inference.intervals import summarise
from estimation.inference.optimiser import maximise
from estimation.inference.random_draws import evenly

COUNT_COLUMNS = (whole("counted", "The count."), *limited("detection", "")[1:])

_PRIOR_SD = np.array([3.0, 1.5])
"""On the log mean, about a rough estimate of it, and on the log size, about 0."""
_CHANCES = 48
_UNITS = 3_000


@dataclass(frozen=True)
class Evidence:
    """Each unit's likelihood as a weighted sum of negative binomial probabilities of `counts`, at its mean times
    `exposures`. Units are consecutive runs, beginning at `starts`."""

    counts: Floats
    exposures: Floats
    log_weights: Floats
    starts: Ints

    @classmethod
    def of_counts(cls, counts: Floats, exposures: Floats) -> "Evidence":
        """`exposures` is (draws, units): detection times area. A few thousand units say all that is needed."""
        units = evenly(len(counts), _UNITS)
        chosen = exposures[evenly(len(exposures), _CHANCES)][:, units].T
        starts = np.arange(len(units)) * chosen.shape[1]
        return cls(np.repeat(counts[units], chosen.shape[1]), chosen.ravel(), np.zeros(chosen.size), starts)

    def log_likelihood(self, log_mean: float, log_size: float) -> tuple[float, Floats]:
        size = np.exp(log_size)
        mean = np.exp(log_mean) * self.exposures
        distinct, which = self._distinct
        spread = np.log1p(mean / size)
        logs = (gammaln(size + distinct) - gammaln(size) - gammaln(distinct + 1))[which] + self.log_weights
        logs += self.counts * (np.log(mean / size) - spread) - size * spread
        sizes = np.diff(self.starts, append=len(logs))
        top = np.maximum.reduceat(logs, self.starts)
        shares = np.exp(logs - np.repeat(top, sizes))
        sums = np.add.reduceat(shares, self.starts)
        shares /= np.repeat(sums, sizes)
        in_mean = shares @ (size * (self.counts - mean) / (size + mean))
        in_size = size * (shares @ ((digamma(size + distinct) - digamma(size))[which] - spread)) - in_mean
        return float((top + np.log(sums)).sum()), np.array([in_mean, in_size])

    @cached_property
    def _distinct(self) -> tuple[Floats, Ints]:
        return np.unique(self.counts, return_inverse=True)


@dataclass(frozen=True)
class AbundancePrior:
    """The log mean (per unit of area) and log size, with a root of their covariance."""

    estimates: Floats
    root: Floats

    @classmethod
    def fit(cls, evidence: Sequence[Evidence], rough_mean: float) -> "AbundancePrior":
        centre = np.array([np.log(rough_mean), 0.0])

        def objective(points: Floats) -> tuple[Floats, Floats]:
            away = (points - centre) / _PRIOR_SD
            values = -0.5 * (away**2).sum(axis=1)
            gradients = -away / _PRIOR_SD
            for at, point in enumerate(points):
                for each in evidence:
                    value, gradient = each.log_likelihood(*point)
                    values[at] += value
                    gradients[at] += gradient
            return values, gradients

        def information(point: Floats) -> Floats:
            gradients = objective(point + 1e-5 * np.array([[0, 0], [1, 0], [0, 1]]))[1]
            differences = (gradients[0] - gradients[1:]) / 1e-5
            return (differences + differences.T) / 2

        optimum = maximise(objective, information, centre)
        return cls(optimum.point, optimum.axes / np.sqrt(np.maximum(optimum.curvatures, _PRIOR_SD.max() ** -2)))

    def distribution(self, area: float) -> NegativeBinomial:
        return NegativeBinomial(np.exp(self.estimates[:1]) * area, np.exp(-self.estimates[1]))

    def uncounted(
        self, counts: Floats, chances: Floats, area: Floats, share: float, random: np.random.Generator
    ) -> Floats:
        """(draws, units) of the fish that were not counted.

        `share` is how much of the evidence about the mean came from these counts: to that extent a draw with higher
        detection all round implies a lower mean.
        """
        logs = self.estimates + random.standard_normal((len(chances), 2)) @ self.root.T
        overall = np.log(chances @ area)
        mean = np.exp(logs[:, 0] - share * (overall - overall.mean()))[:, None] * area
        size = np.exp(logs[:, 1:])
        rate = mean * (1 - chances) * (size + counts) / (size + mean * chances)
        return NegativeBinomial(rate, 1 / (size + counts)).draw(random)


def count_columns(counts: Ints | None, chances: Floats, level: float) -> Columns:
    return {"counted": counts, **summarise(chances, level).named("detection")}
