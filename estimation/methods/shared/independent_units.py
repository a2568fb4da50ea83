"""Joint draws and totals for estimators that take each unit alone."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.inference.intervals import Interval, critical_value
from estimation.summaries.draws import JointDraws, draw_count
from estimation.sums import Sum

_VALUES_AT_ONCE = 250_000


class IndependentUnits(JointDraws):
    def __init__(self, units: Interval, borrowed: Floats, caught: Ints, level: float, seed: int) -> None:
        """`borrowed` holds the upper limits that stand in for those of some units, in draws and totals."""
        self.stock_unit = np.arange(len(caught))
        self.level = level
        self._reported = units
        upper = np.where(np.isnan(borrowed), units.upper, borrowed)
        se = np.where(np.isnan(units.se), (borrowed - units.lower) / (2 * critical_value(level)), units.se)
        self._units = replace(units, se=se, upper=upper)
        self._caught = caught
        self._seed = seed

    def within(self, stock_unit: Ints) -> "IndependentUnits":
        """The same draws, of stocks that belong to these units."""
        grouped = copy.copy(self)
        grouped.stock_unit = stock_unit
        grouped.by_unit = Sum(stock_unit, int(stock_unit[-1]) + 1)
        return grouped

    def blocks(self) -> Iterator[Floats]:
        """log(missed + 1) is two half-normals, with the estimate as its median and the limits as its quantiles."""
        units = self._units
        critical = critical_value(self.level)
        centre = np.log1p(units.estimate - self._caught)
        sd_below = np.nan_to_num(centre - np.log1p(units.lower - self._caught)) / critical
        sd_above = np.nan_to_num(np.log1p(units.upper - self._caught) - centre) / critical
        random = np.random.default_rng([self._seed, 2])
        count = draw_count(len(centre))
        at_once = max(1, _VALUES_AT_ONCE // len(centre))
        for start in range(0, count, at_once):
            deviates = random.standard_normal((min(at_once, count - start), len(centre)))
            missed = np.expm1(centre + deviates * np.where(deviates < 0, sd_below, sd_above))
            yield self._caught + np.maximum(missed, 0)

    def intervals(self, totals: Sequence[Sum]) -> tuple[Interval, list[Interval]]:
        summed = [self.total(each.through(self.stock_unit)) for each in totals]
        if self.by_unit.is_identity:
            return self._reported, summed
        units = self._combined(self._reported, self.by_unit)
        least = self.by_unit.of(np.fmax(self._reported.lower, self._caught))
        return replace(units, lower=np.where(np.isnan(units.estimate), least, units.lower)), summed

    def total(self, sums: Sum) -> Interval:
        return self._combined(self._units, sums)

    def weighted_sum(self, sums: Sum, weights: Floats) -> Interval:
        """One stock alone keeps its own limits, and a sum of several may borrow."""
        stocks = self._reported if sums.is_identity else self._units
        return self._combined(Interval(**{name: weights * each for name, each in stocks.columns().items()}), sums)

    def _combined(self, units: Interval, sums: Sum) -> Interval:
        """The units' distances to each limit add in squares (MOVER; Zou and Donner 2008):

            lower = sum N - sqrt(sum (N - lower)^2),    upper = sum N + sqrt(sum (upper - N)^2).

        A unit that caught nothing adds no distance.
        """
        empty = self._caught == 0

        def in_squares(distances: Floats) -> Floats:
            return np.sqrt(sums.of(np.where(empty, 0, distances) ** 2))

        estimate = sums.of(units.estimate)
        any_fish = sums.of(~empty) > 0
        se = np.where(any_fish, in_squares(units.se), np.nan)
        lower = estimate - in_squares(units.estimate - units.lower)
        upper = np.where(any_fish, estimate + in_squares(units.upper - units.estimate), np.nan)
        return Interval(estimate, se, lower, upper)
