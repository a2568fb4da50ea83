"""Drawing from one model's posterior: find its middle, learn a reparameterisation from short pilot runs, then
sample.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.arrays import Floats
from estimation.inference.bayes import nuts
from estimation.inference.bayes.density import LogPosterior
from estimation.inference.bayes.diagnostics import Diagnostics, Sampler, diagnose
from estimation.inference.bayes.reparameterisation import Point, Reparameterisation
from estimation.inference.optimiser import maximise
from estimation.inference.random_draws import evenly
from estimation.runtime import Runtime

_PILOTS = ((60, 30, 5, 6), (50, 60, 6, 20))
"""Each pilot's tuning draws, kept draws, tree depth, and the number of its draws whose curvature is averaged."""
_ROUNDS = 4
_VAST = 500
_VAST_ACCEPTANCE = 0.68
"""In hundreds of dimensions the energy error is a sum of small parts, and longer steps than usual pay."""
_CAREFUL_ACCEPTANCE = 0.95
_KEPT_VALUES = 8_000_000
_KEPT_POINTS = 60
_THREADS_PAY_FROM = 2_000
"""With fewer rows than this a gradient is mostly Python, and threads only fight for its lock."""


@dataclass(frozen=True)
class Posterior:
    summary: Floats
    """(chains, draws, values): the coefficients, then the random terms' SDs."""
    vectors: Floats
    """(chains, kept draws, values): the model's own vectors, thinned if they are large."""
    sds: Floats
    """The SDs that go with `vectors`."""
    divergences: int
    gradients: float

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return diagnose(self.summary, self.divergences, self.gradients / self.summary[:, :, 0].size)

    def then(self, later: "Posterior") -> "Posterior":
        """The same chains, continued."""
        pairs = (self.summary, later.summary), (self.vectors, later.vectors), (self.sds, later.sds)
        summary, vectors, sds = (np.concatenate(pair, axis=1) for pair in pairs)
        return Posterior(summary, vectors, sds, self.divergences + later.divergences, self.gradients + later.gradients)


def draw_posterior(density: LogPosterior, sampler: Sampler, seed: int, runtime: Runtime) -> Posterior:
    """Unless its length was given, a run that has not converged goes on for some more rounds, in a better
    reparameterisation.

    A round with too many divergences is thrown away instead, and the next takes smaller steps.
    """
    model = density.model
    points = [_middle(density)]
    reparameterisation = Reparameterisation.learn(density, points, 1)
    for number, (tune, draws, depth, curvatures) in enumerate(_PILOTS if model.random_terms else ()):
        run = nuts.Run(tune, draws, (seed, 11, number), depth=depth)
        points = _pilot(reparameterisation, points[-1], run, runtime.within(0.04 * number, 0.04 * (number + 1)))
        reparameterisation = Reparameterisation.learn(density, points, curvatures)

    acceptance = _VAST_ACCEPTANCE if reparameterisation.size > _VAST else nuts.Run.acceptance
    threads = runtime.threads if model.row_count >= _THREADS_PAY_FROM else 1
    run = nuts.Run(sampler.tune, sampler.draws, (seed, 12, 0), acceptance, threads=threads)
    starts = _scattered(reparameterisation, points, sampler.chains, seed)
    posterior, points = _sample(reparameterisation, starts, run, runtime.within(0.08, 0.7))
    for number in range(1, _ROUNDS if sampler.may_extend else 0):
        if posterior.diagnostics.converged:
            break
        start_again = posterior.diagnostics.divergent and run.acceptance < _CAREFUL_ACCEPTANCE
        run = replace(run, seed=(seed, 12, number), acceptance=_CAREFUL_ACCEPTANCE if start_again else run.acceptance)
        reparameterisation = Reparameterisation.learn(density, points, 20)
        starts = [reparameterisation.position(point) for point in points[-sampler.chains :]]
        later, points = _sample(
            reparameterisation, starts, run, runtime.within(1 - 0.6 / 2**number, 1 - 0.3 / 2**number)
        )
        posterior = later if start_again else posterior.then(later)
    return posterior


def _middle(density: LogPosterior) -> Point:
    """The mode of the model without its random effects."""
    model = density.model

    def objective(coordinates: Floats) -> tuple[Floats, Floats]:
        values, gradients = model.evaluate(coordinates)
        prior = density.tilt - coordinates @ density.precision
        return values + 0.5 * ((density.tilt + prior) * coordinates).sum(axis=1), gradients + prior

    coordinates = next(model.starts())
    if not model.random_terms:
        coordinates = maximise(objective, lambda at: model.information(at) + density.precision, coordinates, 20).point
    free = -np.log(max(density.priors.sd_scale, 1)) if density.priors.sd_uniform else 0.0
    shared = np.concatenate([np.zeros(density.grouped_size), coordinates, np.full(len(density.local_terms), free)])
    return shared, np.zeros(density.local_size), np.full(len(density.grouped), free)


def _pilot(reparameterisation: Reparameterisation, start: Point, run: nuts.Run, runtime: Runtime) -> list[Point]:
    points: list[Point] = []
    position = reparameterisation.position(start)
    position += 0.1 * np.random.default_rng(run.seed).standard_normal(reparameterisation.size)
    nuts.sample(
        reparameterisation,
        [position],
        run,
        lambda _, __, at: points.append(reparameterisation.point(at.copy())),
        runtime,
        "Tuning",
    )
    return points


def _scattered(reparameterisation: Reparameterisation, points: list[Point], chains: int, seed: int) -> list[Floats]:
    """Starts that are far enough apart for R-hat to mean something."""
    random = np.random.default_rng([seed, 4])
    shared = reparameterisation.size - reparameterisation.density.local_size
    starts = [reparameterisation.position(points[at]) for at in np.arange(chains) * len(points) // chains]
    for start in starts:
        start[:shared] += random.uniform(-1, 1, shared)
    return starts


def _sample(
    reparameterisation: Reparameterisation, starts: list[Floats], run: nuts.Run, runtime: Runtime
) -> tuple[Posterior, list[Point]]:
    """One round, and some of the points that it visited, ending with each chain's last."""
    density = reparameterisation.density
    model = reparameterisation.density.model
    chains = len(starts)
    width = model.size + sum(len(term.labels) for term in model.random_terms)
    kept = evenly(run.draws, max(_KEPT_VALUES // (chains * width), 50))
    slot = dict(zip(kept.tolist(), range(len(kept)), strict=True))
    examples = set((run.draws - 1 - evenly(run.draws, max(_KEPT_POINTS // chains, 1))).tolist())
    summary = np.empty((chains, run.draws, model.size + len(model.random_terms)))
    vectors = np.empty((chains, len(kept), width), dtype=np.float32)
    visited: dict[tuple[int, int], Point] = {}

    def keep(chain: int, draw: int, position: Floats) -> None:
        shared, local, free = point = reparameterisation.point(position.copy())
        vector, sds = density.natural(shared, local, density.deviations(free)[0])
        summary[chain, draw] = np.concatenate([model.to_coefficients @ vector[: model.size], sds])
        if draw in slot:
            vectors[chain, slot[draw]] = vector
        if draw in examples:
            visited[draw, chain] = point

    divergences, gradients = nuts.sample(
        reparameterisation, starts, run, keep, runtime, f"Sampling {model.candidate.name}"
    )
    posterior = Posterior(summary, vectors, summary[:, kept, model.size :], divergences, gradients)
    return posterior, [visited[key] for key in sorted(visited)]
