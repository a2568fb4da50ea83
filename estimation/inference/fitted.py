"""What either kind of inference hands to a method."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.arrays import Columns, Floats, Texts
from estimation.inference.candidates import Candidate
from estimation.inference.family import Linear
from estimation.inference.model import Model, ModelBuilder
from estimation.inference.random_draws import evenly
from estimation.inference.sampling_distribution import SamplingDistribution
from estimation.inference.stored import StoredModel
from estimation.problems import Notice


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model that the estimates rest on, with a sampling `distribution` and its `root`, or a posterior's `draws`."""

    build: ModelBuilder
    candidate: Candidate
    weight: float
    vector: Floats
    """The estimate, or the posterior mean."""
    stored: StoredModel
    root: Floats | None = None
    draws: Floats | None = None
    distribution: SamplingDistribution | None = None

    @property
    def model(self) -> Model:
        """Built on demand, since a thousand averaged models cannot all keep their matrices."""
        return self.build(self.candidate)

    @cached_property
    def linear(self) -> Linear:
        """At the estimates, with every random effect at its likeliest value."""
        return self.model.at_modes(self.vector[None])

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """At most `count` vectors; a posterior has only so many."""
        if self.draws is not None:
            return self.draws[evenly(len(self.draws), count)]
        assert self.distribution is not None
        return self.distribution.sample(count, random)

    def balanced(self, random: np.random.Generator, pairs: int | None = None) -> Floats:
        """A few vectors whose mean and covariance are those of the sampling distribution."""
        assert self.distribution is not None
        return self.distribution.balanced(pairs or max(32, 2 * self.distribution.dimension), random)


@dataclass(frozen=True)
class Inference:
    models: Sequence[FittedModel]
    """The top model, or all that are averaged, best first."""
    statuses: Texts
    """Each unit's status, as far as the fit decides it."""
    tables: dict[str, Columns]
    notices: list[Notice]
    c_hat: float = 1.0
