"""Estimates with their intervals, and the intervals of a set of draws."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from estimation.arrays import Bools, Columns, Floats, Ints


@dataclass(frozen=True)
class Interval:
    """Estimates with their uncertainty. NaN is a number that does not exist."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    median: Floats | None = None

    @classmethod
    def unknown(cls, count: int) -> "Interval":
        return cls(*np.full((4, count), np.nan))

    def plus(self, known: Floats | Ints) -> "Interval":
        median = None if self.median is None else self.median + known
        return Interval(self.estimate + known, self.se, self.lower + known, self.upper + known, median)

    def only(self, wanted: Bools) -> "Interval":
        """NaN everywhere else."""
        kept = {name: np.where(wanted, values, np.nan) for name, values in vars(self).items() if values is not None}
        return Interval(**kept)

    def columns(self, area: Floats | None = None) -> Columns:
        columns = {name: values for name, values in vars(self).items() if values is not None}
        if area is not None:
            limits = {"density": self.estimate, "density_lower": self.lower, "density_upper": self.upper}
            columns |= {name: values / area for name, values in limits.items()}
        return columns

    def named(self, name: str) -> Columns:
        return {name: self.estimate, f"{name}_lower": self.lower, f"{name}_upper": self.upper}


def critical_value(level: float) -> float:
    """z such that a standard normal lies between -z and z with probability `level`."""
    return float(ndtri((1 + level) / 2))


def tails(level: float) -> tuple[float, float]:
    """The probabilities below the two limits of an equal-tailed interval."""
    return (1 - level) / 2, (1 + level) / 2


def summarise(draws: Floats, level: float) -> Interval:
    """The mean, standard deviation and equal-tailed interval of each column."""
    lower, upper = np.quantile(draws, tails(level), axis=0)
    return Interval(draws.mean(axis=0), draws.std(axis=0), lower, upper)


def whole_fish_quantiles(fish: Floats, level: float) -> Floats:
    """The lower limit, median and upper limit of each column. Each is a value that was drawn."""
    below, above = tails(level)
    return np.quantile(fish, [below, 0.5, above], axis=0, method="inverted_cdf")


def holding(interval: Interval) -> Interval:
    """Whole-fish limits may just miss a mean, as 7 and 7 miss 7.02."""
    return replace(
        interval,
        lower=np.minimum(interval.lower, interval.estimate),
        upper=np.maximum(interval.upper, interval.estimate),
    )


def dominated_by_tail(interval: Interval) -> Bools:
    """Whether a few huge draws make the mean and SD: the SD exceeds the interval's width, or the mean its top."""
    width = interval.upper - interval.lower
    return (interval.se > width + 3) | (interval.estimate > interval.upper + 1)


def posterior_summary(moments_and_quantiles: Interval) -> Interval:
    """The posterior mean and SD where they are stable. Elsewhere the median, with no standard error."""
    found = moments_and_quantiles
    assert found.median is not None
    unstable = dominated_by_tail(found)
    estimate = np.where(unstable, found.median, found.estimate)
    se = np.where(unstable, np.nan, found.se)
    return holding(replace(found, estimate=estimate, se=se))


def relative_bias(raw: Floats, corrected: Floats) -> Floats:
    """100 (raw - corrected) / corrected: the raw figure's error, in percent of the corrected one."""
    return 100 * (raw - corrected) / corrected
