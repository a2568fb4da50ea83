"""Drawing from one model's posterior: find its middle, learn a frame from short pilot runs, then sample."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Floats
from estimation.inference.bayes import nuts
from estimation.inference.bayes.density import Density
from estimation.inference.bayes.diagnostics import Diagnostics, Sampler, diagnose
from estimation.inference.bayes.frame import Frame, Point
from estimation.inference.optimiser import maximise
from estimation.inference.stored import evenly
from estimation.runtime import Runtime

_PILOTS = ((60, 30, 5, 6), (50, 60, 6, 20))
"""Each pilot's tuning draws, kept draws, tree depth, and the number of its draws whose curvature is averaged."""
_KEPT_VALUES = 12_000_000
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
    diagnostics: Diagnostics


def draw_posterior(density: Density, sampler: Sampler, seed: int, runtime: Runtime) -> Posterior:
    """A default run that fails is repeated once: longer, in a better frame, with smaller steps if it diverged."""
    model = density.model
    points = [_middle(density)]
    frame = Frame.learn(density, points, 1)
    for number, (tune, draws, depth, curvatures) in enumerate(_PILOTS if model.random_terms else ()):
        run = nuts.Run(tune, draws, seed + number + 1, depth=depth)
        points = _pilot(frame, points[-1], run, runtime.within(0.04 * number, 0.04 * (number + 1)))
        frame = Frame.learn(density, points, curvatures)

    threads = runtime.threads if model.row_count >= _THREADS_PAY_FROM else 1
    run = nuts.Run(sampler.tune, sampler.draws, seed, threads=threads)
    posterior, points = _sample(frame, points, sampler.chains, run, runtime.within(0.08, 0.9))
    if sampler.may_extend and not posterior.diagnostics.converged:
        acceptance = 0.95 if posterior.diagnostics.divergences else run.acceptance
        run = replace(run, draws=3 * run.draws, acceptance=acceptance)
        posterior, _ = _sample(Frame.learn(density, points, 30), points, sampler.chains, run, runtime.within(0.9, 1))
    return posterior


def _middle(density: Density) -> Point:
    """The mode of the model without its random effects."""
    model = density.model

    def objective(weights: Floats) -> tuple[Floats, Floats]:
        values, gradients = model.evaluate(weights)
        prior = density.tilt - weights @ density.precision
        return values + 0.5 * ((density.tilt + prior) * weights).sum(axis=1), gradients + prior

    weights = next(model.starts())
    if not model.random_terms:
        weights = maximise(objective, lambda at: model.information(at) + density.precision, weights, 20).point
    free = -np.log(max(density.priors.sd_scale, 1)) if density.priors.sd_uniform else 0.0
    shared = np.concatenate([np.zeros(density.grouped_size), weights, np.full(len(density.local_terms), free)])
    return shared, np.zeros(density.local_size), np.full(len(density.grouped), free)


def _pilot(frame: Frame, start: Point, run: nuts.Run, runtime: Runtime) -> list[Point]:
    points: list[Point] = []
    position = frame.position(start)
    position += 0.1 * np.random.default_rng(run.seed).standard_normal(frame.size)
    nuts.sample(frame, [position], run, lambda _, __, at: points.append(frame.point(at.copy())), runtime, "Tuning")
    return points


def _sample(
    frame: Frame, points: list[Point], chains: int, run: nuts.Run, runtime: Runtime
) -> tuple[Posterior, list[Point]]:
    density, model = frame.density, frame.density.model
    width = len(density.natural(*points[0][:2], np.ones(len(density.grouped)))[0])
    kept = evenly(run.draws, max(_KEPT_VALUES // (chains * width), 50))
    slot = dict(zip(kept.tolist(), range(len(kept)), strict=True))
    examples = set(evenly(run.draws, max(_KEPT_POINTS // chains, 1)).tolist())
    summary = np.empty((chains, run.draws, model.size + len(model.random_terms)))
    vectors = np.empty((chains, len(kept), width), dtype=np.float32)
    visited: dict[tuple[int, int], Point] = {}

    def keep(chain: int, draw: int, position: Floats) -> None:
        shared, local, free = point = frame.point(position.copy())
        vector, sds = density.natural(shared, local, density.deviations(free)[0])
        summary[chain, draw] = np.concatenate([model.to_coefficients @ vector[: model.size], sds])
        if draw in slot:
            vectors[chain, slot[draw]] = vector
        if draw in examples:
            visited[draw, chain] = point

    random = np.random.default_rng([run.seed, 4])
    starts = [frame.position(points[at]) for at in np.arange(chains) * len(points) // chains]
    for start in starts:
        start[: frame.size - density.local_size] += random.uniform(-1, 1, frame.size - density.local_size)
    divergences, steps = nuts.sample(frame, starts, run, keep, runtime, f"Sampling {model.candidate.name}")
    posterior = Posterior(summary, vectors, summary[:, kept, model.size :], diagnose(summary, divergences, steps))
    return posterior, [visited[key] for key in sorted(visited)]
