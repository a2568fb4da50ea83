"""A model's marginal likelihood, with its random effects integrated out, in the shape of any other model.

Each term goes one of three ways. A family integrates some terms itself (`Family.integrates`). A term with one effect
for each unit is integrated by quadrature, since Laplace's method is biased for small counts. The rest take Laplace's
method.

The likelihood is even in each SD, so SDs are fitted without a bound, and zero is a point like any other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from estimation.arrays import Floats
from estimation.formula.syntax import sd_name
from estimation.inference.candidates import Candidate
from estimation.inference.family import FAMILY_SD, Linear
from estimation.inference.model import Model, ModelBuilder
from estimation.inference.optimiser import maximise
from estimation.inference.random_effects.laplace import SharedEffects
from estimation.inference.random_effects.quadrature import MOST_TERMS, UnitEffects
from estimation.inference.random_effects.terms import RandomTerm

_FIRST_SD = 0.4
_STEP = 1e-6
_SHARED_STEP = 1e-4
_VALUES_AT_ONCE = 250_000
_KEPT_MODELS = 4


@dataclass(frozen=True, eq=False)
class MarginalModel(Model):
    """The vector holds the coordinates, then each random term's SD, and then, if they are given, the shared effects."""

    conditional: Model
    """The same model given its effects."""

    tolerance: ClassVar[float] = 1e-6
    most_steps: ClassVar[int] = 10

    @cached_property
    def size(self) -> int:
        """The number of coefficients and SDs."""
        return self.conditional.size + len(self.random_terms)

    @property
    def sd_places(self) -> range:
        return range(self.conditional.size, self.size)

    @cached_property
    def random_terms(self) -> list[RandomTerm]:
        return self.conditional.random_terms

    @cached_property
    def terms(self) -> list[tuple[str, str]]:
        return [*self.conditional.terms, *((term.parameter, sd_name(term.grouping)) for term in self.random_terms)]

    @cached_property
    def to_coefficients(self) -> Floats:
        matrix = np.eye(self.size)
        matrix[: self.conditional.size, : self.conditional.size] = self.conditional.to_coefficients
        return matrix

    @cached_property
    def keys(self) -> dict[str, RandomTerm]:
        """Where `Linear` holds each term's SD."""
        in_family = next((term for term in self.random_terms if self.family.integrates(term)), None)
        return {FAMILY_SD if term is in_family else f"sd {at}": term for at, term in enumerate(self.random_terms)}

    @cached_property
    def unit_effects(self) -> UnitEffects:
        one_each = {term.parameter: key for key, term in self.keys.items() if term.per_unit and key != FAMILY_SD}
        return UnitEffects(self.family, {key: self.keys[key] for key in list(one_each.values())[:MOST_TERMS]})

    @cached_property
    def shared_effects(self) -> SharedEffects | None:
        keys = {key: term for key, term in self.keys.items() if key not in (FAMILY_SD, *self.unit_effects.keys)}
        return SharedEffects(self.unit_effects, keys) if keys else None

    @property
    def dear(self) -> bool:
        return True

    def batches(self, count: int) -> Iterator[slice]:
        size = max(1, _VALUES_AT_ONCE // (self.row_count * self.unit_effects.node_count))
        return (slice(start, min(start + size, count)) for start in range(0, count, size))

    def shifts(self, vectors: Floats) -> dict[str, Floats]:
        shifts = self.conditional.shifts(vectors[:, : self.conditional.size])
        for key, place in zip(self.keys, self.sd_places, strict=True):
            shifts[key] = vectors[:, place : place + 1].copy()
        if self.shared_effects and vectors.shape[1] > self.size:
            return dict(self.shared_effects.added(shifts, vectors[:, self.size :]))
        return shifts

    def evaluate(self, coordinates: Floats, data: np.ndarray | None = None) -> tuple[Floats, Floats]:
        values = np.empty(len(coordinates))
        gradients = np.empty_like(coordinates)
        for batch in self._parts(len(coordinates)):
            linear = self.linear(coordinates[batch])
            chosen = self.family.observed if data is None else data[batch]
            if self.shared_effects:
                values[batch], slopes = self.shared_effects.evaluate(linear, chosen)
            else:
                pieces, slopes = self.unit_effects.near(linear, chosen)(linear)
                values[batch] = pieces.sum(axis=1)
            gradients[batch] = self._gradient(slopes)
        return values, gradients

    def information(self, coordinates: Floats) -> Floats:
        """Differences of the gradient. Quadrature nodes are held in place, so that they add no noise."""
        step = _SHARED_STEP if self.shared_effects else _STEP
        points = coordinates + step * np.eye(self.size + 1, self.size, -1)
        if self.shared_effects:
            gradients = self.evaluate(points)[1]
        else:
            likelihood = self.unit_effects.near(self.linear(coordinates[None]), self.family.observed)
            slopes = (likelihood(self.linear(points[batch]))[1] for batch in self.batches(len(points)))
            gradients = np.vstack([self._gradient(each) for each in slopes])
        differences = (gradients[0] - gradients[1:]) / step
        return (differences + differences.T) / 2

    def at_modes(self, vectors: Floats, data: np.ndarray | None = None) -> Linear:
        data = self.family.observed if data is None else data
        if self.shared_effects and vectors.shape[1] == self.size:
            vectors = self.with_shared_modes(vectors, data)
        return self.unit_effects.at_modes(self.linear(vectors), data)

    def with_shared_modes(self, coordinates: Floats, data: np.ndarray) -> Floats:
        """Vectors that go on with the likeliest shared effects."""
        if not self.shared_effects:
            return coordinates
        effects = []
        for at, each in enumerate(coordinates):
            mode = self.shared_effects.mode(self.linear(each[None]), data if len(data) == 1 else data[at : at + 1])
            effects.append(mode.sds * mode.normals)
        return np.hstack([coordinates, effects])

    def simulate(self, coordinates: Floats, random: np.random.Generator) -> np.ndarray:
        """Every effect is drawn anew."""
        linear = self.linear(coordinates)
        if self.shared_effects:
            sds = self.shared_effects.sds(linear)
            linear = self.shared_effects.added(linear, sds * random.standard_normal(sds.shape))
        if self.unit_effects.keys:
            linear = self.unit_effects.new(linear, random)
        return self.family.simulate(linear, random)

    def starts(self) -> Iterator[Floats]:
        """The fit without random effects, unless that runs away, and then the family's rough start."""
        plain = self.conditional
        rough = next(plain.starts())
        optimum = maximise(plain.evaluate, plain.information, rough, 20 * plain.dear, tolerance=0.01)
        moderate = np.abs(optimum.point - rough).max() < 3
        for start in [optimum.point, rough] if optimum.converged and moderate else [rough]:
            yield np.concatenate([start, np.full(len(self.random_terms), _FIRST_SD)])

    def _parts(self, count: int) -> Iterator[slice]:
        """Laplace's method takes one vector at a time."""
        return (slice(at, at + 1) for at in range(count)) if self.shared_effects else self.batches(count)

    def _gradient(self, slopes: Linear) -> Floats:
        in_coordinates = [slopes[name] @ predictor.basis.T for name, predictor in self.predictors.items()]
        return np.hstack([*in_coordinates, *(slopes[key] for key in self.keys)])


class MarginalBuilder(ModelBuilder):
    """Makes marginal models of the candidates that have random effects. The last few keep their sparse structure."""

    def __init__(self, build: ModelBuilder) -> None:
        self._build = build
        self._kept: dict[object, MarginalModel] = {}

    def __call__(self, candidate: Candidate) -> Model:
        if not any(formula.groupings for formula in candidate.formulas.values()):
            return self._build(candidate)
        key = (candidate.name, candidate.structure)
        if key not in self._kept:
            plain = self._build(candidate)
            self._kept = dict(list(self._kept.items())[1 - _KEPT_MODELS :])
            self._kept[key] = MarginalModel(candidate, plain.family, plain.predictors, plain)
        return self._kept[key]
