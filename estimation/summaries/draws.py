"""Joint draws of abundance, which every method gives and every summary starts from.

A stock is the fish of one unit, or of one size class in one unit. A draw is one plausible abundance for every stock at
once. The stocks of a draw share its parameters, so that an error in detection moves them together, as it does in truth.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.inference.intervals import Interval, posterior_summary, whole_fish_quantiles
from estimation.sums import Sum

_MOST_DRAWS = 4_000
_FEWEST_DRAWS = 200
_DRAWN_VALUES = 8_000_000


class JointDraws(ABC):
    stock_unit: Ints
    """The unit of each stock, in order. Every unit has at least one."""
    level: float

    @abstractmethod
    def blocks(self) -> Iterator[Floats]:
        """Abundance as (draws, stocks), a few draws at a time. Every call gives the same draws.

        A stock with no estimate is NaN.
        """

    def of(self, sums: Sum) -> Floats:
        """(draws, sums) of stocks."""
        return np.concatenate([sums.of(block) for block in self.blocks()])

    def intervals(self, totals: Sequence[Sum]) -> tuple[Interval, list[Interval]]:
        """Each unit's abundance, and that of each way of summing units: posterior means and equal-tailed limits.

        A method that has a closed form, which is exact or faster, overrides this.
        """
        by_unit = self.of(self.by_unit)
        return self._summary(by_unit), [self._summary(each.of(by_unit)) for each in totals]

    def weighted_sum(self, sums: Sum, weights: Floats) -> Interval | None:
        """Sums of each stock's abundance times its weight, if the method has a closed form for them."""
        return None

    @cached_property
    def by_unit(self) -> Sum:
        return Sum(self.stock_unit, int(self.stock_unit[-1]) + 1)

    def _summary(self, fish: Floats) -> Interval:
        lower, median, upper = whole_fish_quantiles(fish, self.level)
        return posterior_summary(Interval(fish.mean(axis=0), fish.std(axis=0), lower, upper, median))


class PosteriorDraws(JointDraws):
    """Draws that a method has already made, (draws, units)."""

    def __init__(self, fish: Floats, level: float) -> None:
        self._fish = fish
        self.stock_unit = np.arange(fish.shape[1])
        self.level = level

    def blocks(self) -> Iterator[Floats]:
        yield self._fish


def draw_count(values_per_draw: int) -> int:
    """As many draws as memory allows, within bounds."""
    return int(np.clip(_DRAWN_VALUES // max(values_per_draw, 1), _FEWEST_DRAWS, _MOST_DRAWS))
