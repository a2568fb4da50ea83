"""Intervals for abundance that carry both the fish's luck and the parameters' uncertainty.

Holding the parameters at their estimates, as plug-in empirical Bayes does, covers too few units and far too few
totals. Here all units share each draw of the parameters.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from estimation.arrays import Floats
from estimation.inference.abundance import Interval, Sum
from estimation.inference.distributions import matched_quantile
from estimation.inference.family import CountFamily, Linear, Missed
from estimation.inference.fitted import FittedModel, Inference
from estimation.inference.stored import evenly
from estimation.runtime import Runtime

_DRAWS = 4_000
_FEWEST_DRAWS = 200
_DRAWN_VALUES = 8_000_000
_TAME = 0.3
"""Matched moments serve while the parameters give 95% of log means an SD below this, and none above twice this."""


View = Callable[[Any, Linear], Missed]
"""Which of a family's missed fish to describe."""


def all_missed(family: CountFamily, linear: Linear) -> Missed:
    return family.missed(linear)


def missed_intervals(
    inference: Inference, sums: Sequence[Sum], level: float, seed: int, runtime: Runtime, view: View = all_missed
) -> list[Interval]:
    """For each way of summing stocks, the fish that were missed. The first way should be the finest."""
    members = inference.models
    spread = _Spread(members, view, sums, ((1 - level) / 2, (1 + level) / 2), inference.c_hat, runtime)
    random = np.random.default_rng([seed, 2])
    if members[0].draws is not None:
        return spread.drawn(random)

    plug_in = sum(each.weight * view(each.model.family, each.linear).mean[0] for each in members)
    intervals = spread.matched(random) or spread.drawn(random)
    estimates = [each.of(np.asarray(plug_in)) for each in sums]
    return [holding(replace(each, estimate=at, median=None)) for each, at in zip(intervals, estimates, strict=True)]


def holding(interval: Interval) -> Interval:
    """Whole-fish limits may just miss a mean, as 7 and 7 miss 7.02."""
    return replace(
        interval,
        lower=np.minimum(interval.lower, interval.estimate),
        upper=np.maximum(interval.upper, interval.estimate),
    )


def draw_count(values_per_draw: int) -> int:
    return int(np.clip(_DRAWN_VALUES // max(values_per_draw, 1), _FEWEST_DRAWS, _DRAWS))


def allot(weights: Sequence[float], count: int) -> list[int]:
    """Share draws among models in proportion to their weights."""
    return np.diff(np.rint(np.cumsum([0, *weights]) * count / sum(weights))).astype(int).tolist()


def count_family(member: FittedModel) -> CountFamily:
    return cast(CountFamily, member.model.family)


def mean_detection(members: Sequence[FittedModel]) -> Floats:
    """Each unit's chance of detection: at the estimates, or its posterior mean."""
    total = np.zeros(1)
    for member in members:
        model = member.model
        vectors = member.vector[None] if member.draws is None else member.draws[evenly(len(member.draws), 400)]
        for batch in model.batches(len(vectors)):
            chances = count_family(member).detection(model.linear(vectors[batch].astype(float)))
            total = total + member.weight * chances.sum(axis=0) / len(vectors)
    return total


@dataclass(frozen=True)
class _Spread:
    members: Sequence[FittedModel]
    view: View
    sums: Sequence[Sum]
    tails: tuple[float, float]
    c_hat: float
    runtime: Runtime

    def _distributions(self, member: FittedModel, vectors: Floats) -> Iterator[Missed]:
        for batch in member.model.batches(len(vectors)):
            self.runtime.progress(batch.start / len(vectors), "Estimating abundance")
            yield self.view(member.model.family, member.model.linear(vectors[batch].astype(float, copy=False)))

    def matched(self, random: np.random.Generator) -> list[Interval] | None:
        """Means and variances from a few balanced draws, or None if the parameters are too uncertain for that."""
        members = self.members
        sums = self.sums
        tails = self.tails
        c_hat = self.c_hat
        if len(members) > 1:
            return None
        vectors = members[0].balanced(random)
        first = [np.zeros(each.count) for each in sums]
        second = [np.zeros(each.count) for each in sums]
        present = np.zeros(1)
        logs = np.zeros(1)
        squared_logs = np.zeros(1)
        for missed in self._distributions(members[0], vectors):
            variance = c_hat * missed.variance.sum(axis=0)
            for at, each in enumerate(sums):
                means = each.of(missed.mean)
                first[at] += means.sum(axis=0)
                second[at] += (means**2).sum(axis=0) + each.of(variance)
            log_means = np.log(sums[0].of(missed.mean) + 0.5)
            logs = logs + log_means.sum(axis=0)
            squared_logs = squared_logs + (log_means**2).sum(axis=0)
            present = present + np.broadcast_to(missed.present, missed.mean.shape).sum(axis=0)
        count = len(vectors)
        wildness = np.sqrt(np.maximum(squared_logs / count - (logs / count) ** 2, 0))
        if not (np.quantile(wildness, 0.95) < _TAME and wildness.max() < 2 * _TAME):
            return None

        intervals = []
        for each, total, squares in zip(sums, first, second, strict=True):
            mean = total / count
            variance = np.maximum(squares / count - mean**2, 0)
            chance = present / count if each.is_identity else 1.0
            lower, upper = (matched_quantile(tail, mean, variance, chance) for tail in tails)
            intervals.append(Interval(mean, np.sqrt(variance), lower, upper))
        return intervals

    def drawn(self, random: np.random.Generator) -> list[Interval]:
        members = self.members
        sums = self.sums
        tails = self.tails
        c_hat = self.c_hat
        stocks = len(sums[0].into)
        counts = allot([member.weight for member in members], draw_count(stocks))
        fish = []
        means = []
        variance = np.zeros(stocks)
        for member, count in zip(members, counts, strict=True):
            for missed in self._distributions(member, member.sample(count, random)) if count else ():
                fish.append(np.fmax(np.rint(missed.mean + np.sqrt(c_hat) * (missed.draw(random) - missed.mean)), 0))
                means.append(missed.mean)
                variance += c_hat * missed.variance.sum(axis=0)
        all_fish = np.concatenate(fish)
        all_means = np.concatenate(means)
        del fish, means

        intervals = []
        for each in sums:
            mean = each.of(all_means)
            se = np.sqrt(mean.var(axis=0) + each.of(variance) / len(mean))
            lower, median, upper = np.quantile(
                each.of(all_fish), [tails[0], 0.5, tails[1]], axis=0, method="inverted_cdf"
            )
            intervals.append(holding(Interval(mean.mean(axis=0), se, lower, upper, median)))
        return intervals
