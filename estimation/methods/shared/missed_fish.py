"""Joint draws of abundance from a family that knows the distribution of its missed fish.

Abundance is the fish known to be present plus those missed, M, whose distribution given the data is

    P(M | data) = integral of P(M | data, theta) P(theta | data) d theta.

Holding the parameters theta at their estimates, as plug-in empirical Bayes does, covers too few units and far too few
totals (Laird and Louis 1987). Here all units share each draw of theta.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.inference.distributions import matched_quantile
from estimation.inference.family import CountFamily, Linear, Missed
from estimation.inference.fitted import FittedModel, Inference, allot
from estimation.inference.fitting import NOT_IDENTIFIABLE
from estimation.inference.intervals import Interval, holding, posterior_summary, tails, whole_fish_quantiles
from estimation.inference.stored import evenly
from estimation.runtime import Runtime
from estimation.summaries.abundance import Abundance
from estimation.summaries.draws import JointDraws, draw_count
from estimation.sums import Sum
from estimation.survey.model import Survey

_STEADY_LOG_SD = 0.3
"""Matched moments serve while the parameters give 95% of log means an SD below this, and none above twice this."""

MissedFish = Callable[[Any, Linear], Missed]
"""Which of a family's missed fish to describe."""


def all_missed(family: CountFamily, linear: Linear) -> Missed:
    return family.missed(linear)


def count_family(fitted: FittedModel) -> CountFamily:
    return cast(CountFamily, fitted.model.family)


@dataclass(eq=False)
class ModelDraws(JointDraws):
    inference: Inference
    stock_unit: Ints
    known: Floats | Ints
    """The fish known to be in each stock."""
    level: float
    seed: int
    runtime: Runtime
    missed: MissedFish = all_missed

    def blocks(self) -> Iterator[Floats]:
        for _, fish in self._drawn():
            yield self.known + fish

    def intervals(self, totals: Sequence[Sum]) -> tuple[Interval, list[Interval]]:
        units, *summed = self.of_sums([self.by_unit, *(each.through(self.stock_unit) for each in totals)])
        return units, summed

    def of_sums(self, sums: Sequence[Sum]) -> list[Interval]:
        """Abundance for each way of summing stocks. The first way should be the finest.

        Under maximum likelihood the estimate is the empirical Bayes mean, known + E(M | data, estimated theta).
        """
        if self.inference.models[0].root is None:
            missed = [posterior_summary(each) for each in self._from_draws(sums)]
        else:
            spreads = self._from_moments(sums) or self._from_draws(sums)
            missed = [self._around(each.of(self.plug_in), spread) for each, spread in zip(sums, spreads, strict=True)]
        return [interval.plus(each.of(self.known)) for interval, each in zip(missed, sums, strict=True)]

    @cached_property
    def plug_in(self) -> Floats:
        """Each stock's expected missed fish at the estimates, averaged over the models."""
        means = [each.weight * self.missed(each.model.family, each.linear).mean[0] for each in self.inference.models]
        return np.sum(means, axis=0)

    def _around(self, estimate: Floats, spread: Interval) -> Interval:
        return holding(replace(spread, estimate=estimate, median=None))

    def _given(self, fitted: FittedModel, vectors: Floats) -> Iterator[Missed]:
        """P(M | data, theta) for each batch of these vectors."""
        model = fitted.model
        for batch in model.batches(len(vectors)):
            self.runtime.progress(0.5, "Estimating abundance")
            yield self.missed(model.family, model.linear(vectors[batch].astype(float, copy=False)))

    def _drawn(self) -> Iterator[tuple[Missed, Floats]]:
        """Each batch's distribution and a draw from it. Overdispersion scales each draw's deviation by sqrt(c-hat)."""
        random = np.random.default_rng([self.seed, 2])
        models = self.inference.models
        counts = allot([each.weight for each in models], draw_count(len(self.stock_unit)))
        for fitted, count in zip(models, counts, strict=True):
            for missed in self._given(fitted, fitted.sample(count, random)) if count else ():
                deviation = missed.draw(random) - missed.mean
                fish = np.rint(missed.mean + np.sqrt(self.inference.c_hat) * deviation)
                yield missed, np.fmax(fish, 0)

    def _from_draws(self, sums: Sequence[Sum]) -> list[Interval]:
        """Quantiles of the draws. Var(M) = Var(E(M | theta)) + E(Var(M | theta)) has less noise than their own."""
        fish_blocks = []
        mean_blocks = []
        summed_variance = np.zeros(len(self.stock_unit))
        for missed, fish in self._drawn():
            fish_blocks.append(fish)
            mean_blocks.append(missed.mean)
            summed_variance += self.inference.c_hat * missed.variance.sum(axis=0)
        fish = np.concatenate(fish_blocks)
        means = np.concatenate(mean_blocks)
        del fish_blocks, mean_blocks

        intervals = []
        for each in sums:
            mean = each.of(means)
            se = np.sqrt(mean.var(axis=0) + each.of(summed_variance) / len(mean))
            lower, median, upper = whole_fish_quantiles(each.of(fish), self.level)
            intervals.append(Interval(mean.mean(axis=0), se, lower, upper, median))
        return intervals

    def _from_moments(self, sums: Sequence[Sum]) -> list[Interval] | None:
        """Quantiles of the count distribution that has M's mean and variance, which a few balanced draws give.

        None if the parameters are too uncertain for that, or if models are averaged.
        """
        top, *others = self.inference.models
        if others:
            return None
        vectors = top.balanced(np.random.default_rng([self.seed, 2]))
        count = len(vectors)
        means = [np.zeros(each.count) for each in sums]
        squares = [np.zeros(each.count) for each in sums]
        log_mean = np.zeros(sums[0].count)
        log_square = np.zeros(sums[0].count)
        present = np.zeros(len(self.stock_unit))
        for missed in self._given(top, vectors):
            variance = self.inference.c_hat * missed.variance.sum(axis=0)
            for at, each in enumerate(sums):
                summed = each.of(missed.mean)
                means[at] += summed.sum(axis=0) / count
                squares[at] += ((summed**2).sum(axis=0) + each.of(variance)) / count
            logs = np.log(sums[0].of(missed.mean) + 0.5)
            log_mean += logs.sum(axis=0) / count
            log_square += (logs**2).sum(axis=0) / count
            present += np.broadcast_to(missed.present, missed.mean.shape).sum(axis=0) / count

        log_sd = np.sqrt(np.maximum(log_square - log_mean**2, 0))
        if not (np.quantile(log_sd, 0.95) < _STEADY_LOG_SD and log_sd.max() < 2 * _STEADY_LOG_SD):
            return None

        intervals = []
        for each, mean, square in zip(sums, means, squares, strict=True):
            variance = np.maximum(square - mean**2, 0)
            chance_present = present if each.is_identity else 1.0
            lower, upper = (matched_quantile(tail, mean, variance, chance_present) for tail in tails(self.level))
            intervals.append(Interval(mean, np.sqrt(variance), lower, upper))
        return intervals


def mean_detection(models: Sequence[FittedModel]) -> Floats:
    """Each unit's chance of detection: at the estimates, or its posterior mean."""
    total = np.zeros(1)
    for fitted in models:
        model = fitted.model
        vectors = fitted.vector[None] if fitted.draws is None else fitted.draws[evenly(len(fitted.draws), 400)]
        for batch in model.batches(len(vectors)):
            chances = count_family(fitted).detection(model.linear(vectors[batch].astype(float)))
            total = total + fitted.weight * chances.sum(axis=0) / len(vectors)
    return total


def modelled_abundance(survey: Survey, caught: Ints, draws: ModelDraws, **columns: Floats) -> Abundance:
    """`columns` are further columns of the `abundance` table."""
    statuses = draws.inference.statuses
    estimable = statuses != NOT_IDENTIFIABLE
    columns["detection"] = mean_detection(draws.inference.models)
    columns = {name: np.where(estimable, values, np.nan) for name, values in columns.items()}
    return Abundance(survey, caught, draws, estimable, statuses, columns)
