"""What either kind of inference hands to a method."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.arrays import Columns, Floats, Texts
from estimation.inference.candidates import Candidate
from estimation.inference.family import Linear
from estimation.inference.model import Model, ModelBuilder
from estimation.inference.stored import StoredModel, evenly, normal_draws
from estimation.problems import Notice


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model that the estimates rest on, with a sampling distribution (`root`) or a posterior (`draws`)."""

    build: ModelBuilder
    candidate: Candidate
    weight: float
    vector: Floats
    """The estimate, or the posterior mean."""
    stored: StoredModel
    root: Floats | None = None
    draws: Floats | None = None

    @property
    def model(self) -> Model:
        """Built on demand, since a thousand averaged models cannot all keep their matrices."""
        return self.build(self.candidate)

    @cached_property
    def linear(self) -> Linear:
        return self.model.linear(self.vector[None])

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """At most `count` vectors; a posterior has only so many."""
        if self.draws is not None:
            return self.draws[evenly(len(self.draws), count)]
        assert self.root is not None
        return self._around(random.standard_normal((count, self.root.shape[1])))

    def balanced(self, random: np.random.Generator) -> Floats:
        """A few vectors whose mean and covariance are exactly those of the sampling distribution."""
        assert self.root is not None
        size = self.root.shape[1]
        half = max(32, 2 * size)
        deviates = np.linalg.qr(random.standard_normal((half, size)))[0] * np.sqrt(half)
        return self._around(np.vstack([deviates, -deviates]))

    def _around(self, deviates: Floats) -> Floats:
        assert self.root is not None
        model = self.model
        errors = deviates @ (model.to_coefficients @ self.root).T
        coefficients = normal_draws(self.stored.estimates, errors, self.candidate.parameters, model.places)
        return np.linalg.solve(model.to_coefficients, coefficients.T).T


@dataclass(frozen=True)
class Inference:
    models: Sequence[FittedModel]
    """The top model, or all that are averaged, best first."""
    statuses: Texts
    """Each unit's status, as far as the fit decides it."""
    tables: dict[str, Columns]
    notices: list[Notice]
    c_hat: float = 1.0


def allot(weights: Sequence[float], count: int) -> list[int]:
    """Share draws among models in proportion to their weights."""
    return np.diff(np.rint(np.cumsum([0, *weights]) * count / sum(weights))).astype(int).tolist()
