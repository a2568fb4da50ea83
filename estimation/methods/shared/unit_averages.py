"""What a fitted model says of each unit, averaged over what the data say of that unit's own effects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.inference.distributions import matched_quantile
from estimation.inference.family import CountFamily, Linear, Missed
from estimation.inference.fitted import FittedModel
from estimation.inference.model import Model
from estimation.inference.random_draws import evenly
from estimation.inference.random_effects.kernels import node_means
from estimation.inference.random_effects.marginal import MarginalModel
from estimation.inference.random_effects.quadrature import UnitEffects


@dataclass(frozen=True)
class AveragedMissed:
    """A mixture of distributions of missed fish, one at each quadrature node, by its first two moments."""

    mean: Floats
    variance: Floats
    present: Floats

    def draw(self, random: np.random.Generator) -> Floats:
        raise NotImplementedError("Draw the unit's effects first.")

    def quantile(self, probability: float) -> Floats:
        return matched_quantile(probability, self.mean, self.variance, self.present)


def own_effects(model: Model) -> UnitEffects | None:
    """The effects that a model's vectors leave out."""
    return model.unit_effects if isinstance(model, MarginalModel) and model.unit_effects.keys else None


def averaged_missed(model: Model, linear: Linear, missed: Callable[[Linear], Missed], stock_unit: Ints) -> Missed:
    """E(M) = E(E(M | z)), and Var(M) = E(Var(M | z)) + Var(E(M | z)), over the posterior of the unit's effects z."""
    effects = own_effects(model)
    if effects is None:
        return missed(linear)
    at_nodes, weights = effects.posterior(linear)
    given = missed(at_nodes)
    mean = node_means(weights, given.mean, stock_unit)
    square = node_means(weights, given.variance + given.mean**2, stock_unit)
    present = node_means(weights, given.present + np.zeros_like(given.mean), stock_unit)
    return AveragedMissed(mean, np.maximum(square - mean**2, 0), np.minimum(present, 1))


def mean_detection(models: Sequence[FittedModel]) -> Floats:
    """Each unit's chance of detection: at the estimates, or its posterior mean."""
    total = np.zeros(1)
    for fitted in models:
        model = fitted.model
        vectors = fitted.vector[None] if fitted.draws is None else fitted.draws[evenly(len(fitted.draws), 400)]
        for batch in model.batches(len(vectors)):
            chances = _detection(model, model.linear(vectors[batch].astype(float)))
            total = total + fitted.weight * chances.sum(axis=0) / len(vectors)
    return total


def _detection(model: Model, linear: Linear) -> Floats:
    family = cast(CountFamily, model.family)
    effects = own_effects(model)
    if effects is None:
        return family.detection(linear)
    at_nodes, weights = effects.posterior(linear)
    return node_means(weights, family.detection(at_nodes), np.arange(weights.shape[2]))
