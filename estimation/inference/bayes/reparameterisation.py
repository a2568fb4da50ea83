"""Coordinates in which a posterior is close to a standard normal, learnt from its average curvature.

In order: the grouped terms' free SDs; the grouped effects, given those SDs; the other shared values, given the grouped
effects; and the local effects, given everything shared. The first step removes the funnel between an SD and its
effects, whether the data inform them much or little. The others are linear, and remove the correlations that a
diagonal mass matrix cannot. A reparameterisation only changes variables, so a poor one slows the sampler but cannot
bias it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.inference.bayes import kernels
from estimation.inference.bayes.density import LogPosterior

Point = tuple[Floats, Floats, Floats]
"""The shared values, the local ones, and the grouped terms' free SDs."""

_STEP = 1e-6
_LEAST_LOCAL_CURVATURE = 0.3
_LEAST_CURVATURE = 0.05


@dataclass(frozen=True, eq=False)
class Reparameterisation:
    density: LogPosterior
    information: Floats
    pull: Floats
    """With all else integrated out, the grouped effects' log-likelihood is `pull @ u - u @ information @ u / 2`."""
    centre: Floats
    """The other shared values and the local ones, when the grouped effects and the standard normals are 0."""
    loadings: Floats
    """(shared, other shared and local): how they move with the grouped effects and the other shared normals."""

    @classmethod
    def learn(cls, density: LogPosterior, points: Sequence[Point], curvatures: int) -> "Reparameterisation":
        """From the gradient at every point, and the curvature at a few of them."""
        grouped = density.grouped_size
        shared_size = density.shared_size
        chosen = [points[at] for at in np.linspace(0, len(points) - 1, min(curvatures, len(points))).astype(int)]
        block, place = density.local_blocks()
        across, within = _average_curvature(density, chosen, block, place)
        following = -_solve_blocks(within, block, place, across[:, shared_size:].T).T
        marginal = _at_least(across[:, :shared_size] + following @ across[:, shared_size:].T, 0.0)

        shared, local = (np.mean([point[part] for point in points], axis=0) for part in (0, 1))
        gradient = np.mean([np.concatenate(density(*point[:2])[1:]) for point in points], axis=0)
        rest = _at_least(marginal[grouped:, grouped:], _LEAST_CURVATURE)
        leaning = -np.linalg.solve(rest, marginal[grouped:, :grouped]).T
        information = _at_least(marginal[:grouped, :grouped] + leaning @ marginal[grouped:, :grouped], 0.0)
        slopes = gradient[:shared_size] + following @ gradient[shared_size:]
        pull = information @ shared[:grouped] + slopes[:grouped] + leaning @ slopes[grouped:]

        to_rest = np.vstack([leaning, np.linalg.inv(np.linalg.cholesky(rest))])
        loadings = np.hstack([to_rest, np.hstack([np.eye(shared_size, grouped), to_rest]) @ following])
        centre = np.concatenate([shared[grouped:], local]) - shared[:grouped] @ loadings[:grouped]
        return cls(density, information, pull, centre, loadings)

    @property
    def size(self) -> int:
        return len(self.density.grouped) + self.density.shared_size + self.density.local_size

    @cached_property
    def _term(self) -> Ints:
        terms = self.density.grouped
        return np.repeat(np.arange(len(terms)), [len(term.labels) for term in terms])

    def point(self, position: Floats) -> Point:
        free, standard = np.split(position, [len(self.density.grouped)])
        effects = standard[: len(self.pull)]
        if len(free):
            effects = kernels.condition(
                self.information, self.pull, self.density.deviations(free)[0][self._term], effects
            )[0]
        return *self._follow(effects, standard), free

    def position(self, point: Point) -> Floats:
        shared, local, free = point
        grouped = len(self.pull)
        size = len(shared)
        effects = standard = shared[:grouped]
        if len(free):
            sds = self.density.deviations(free)[0][self._term]
            _, mean, inverse, _ = kernels.condition(self.information, self.pull, sds, effects.copy())
            standard = np.linalg.solve(inverse.T, effects - mean)
        moved = np.concatenate([shared[grouped:], local]) - self.centre - effects @ self.loadings[:grouped]
        rest = np.linalg.solve(self.loadings[grouped:, : size - grouped].T, moved[: size - grouped])
        return np.concatenate([free, standard, rest, (moved - rest @ self.loadings[grouped:])[size - grouped :]])

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        density = self.density
        terms = len(self.density.grouped)
        grouped = len(self.pull)
        standard = position[terms:]
        effects = normals = standard[:grouped]
        value = 0.0
        if terms:
            sds, log_slopes, value, in_free = density.deviations(position[:terms])
            sds = sds[self._term]
            effects, mean, inverse, log_prior = kernels.condition(self.information, self.pull, sds, normals)
            value += log_prior
        rest, in_shared, in_local = density(*self._follow(effects, standard))
        in_leading = self.loadings @ np.concatenate([in_shared[grouped:], in_local])
        if not terms:
            return value + rest, np.concatenate([in_leading, in_local])
        in_effects = in_shared[:grouped] + in_leading[:grouped]
        in_leading[:grouped], in_sds = kernels.condition_back(effects, mean, inverse, sds, normals, in_effects)
        return value + rest, np.concatenate(
            [in_free + np.bincount(self._term, in_sds) * log_slopes, in_leading, in_local]
        )

    def _follow(self, effects: Floats, standard: Floats) -> tuple[Floats, Floats]:
        grouped = len(effects)
        size = len(self.loadings)
        values = self.centre + np.concatenate([effects, standard[grouped:size]]) @ self.loadings
        return np.concatenate([effects, values[: size - grouped]]), values[size - grouped :] + standard[size:]


def _average_curvature(
    density: LogPosterior, points: Sequence[Point], block: Ints, place: Ints
) -> tuple[Floats, Floats]:
    """Minus the Hessian: its shared rows in full, and its local blocks, which are all differenced at once."""
    width = int(place.max(initial=-1)) + 1
    across = np.zeros((density.shared_size, density.shared_size + density.local_size))
    within = np.zeros((int(block.max(initial=-1)) + 1, width, width))
    alone = np.bincount(block)[block] == 1
    for shared, local, _ in points:
        gradient = np.concatenate(density(shared, local)[1:])
        for at, step in enumerate(_STEP * np.eye(density.shared_size)):
            across[at] += gradient - np.concatenate(density(shared + step, local)[1:])
        for column, moved in [(0, alone), *((column, (place == column) & ~alone) for column in range(width))]:
            if moved.any():
                change = gradient[density.shared_size :] - density(shared, local + _STEP * moved)[2]
                reached = alone if moved is alone else ~alone
                within[block[reached], place[reached], column] += change[reached]
    return across / (_STEP * len(points)), within / (_STEP * len(points))


def _solve_blocks(within: Floats, block: Ints, place: Ints, right: Floats) -> Floats:
    padded = np.zeros((*within.shape[:2], right.shape[1]))
    padded[block, place] = right
    held = _at_least(within, _LEAST_LOCAL_CURVATURE)
    return np.linalg.solve(held, padded)[block, place]


def _at_least(matrices: Floats, least: float) -> Floats:
    """Matrices made symmetric, with their eigenvalues made positive and no smaller than `least`."""
    values, vectors = np.linalg.eigh((matrices + np.swapaxes(matrices, -1, -2)) / 2)
    return vectors * np.maximum(np.abs(values), least)[..., None, :] @ np.swapaxes(vectors, -1, -2)
