"""Abundance given one count: N ~ NegativeBinomial(mean, size) across units, and count ~ Binomial(N, p)."""

from collections.abc import Iterable

import numpy as np

from estimation.arrays import Floats
from estimation.methods.shared.abundance_prior import AbundancePrior, MarginalLikelihood


def expanded_counts(
    counts: Floats, chances: Floats, proposals: Iterable[Floats], area: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draws of detection and of abundance, (draws, units).

    Where detection differs between units, a large count is itself a sign of high detection. Ignoring that would bias
    totals upward, since E(1 / p) > 1 / E(p). `proposals` are `chances` with the units' own effects drawn anew, and each
    is accepted with probability min(1, P(count | new p) / P(count | p)): an independence sampler (Tierney 1994).
    """
    rough_mean = (counts.sum() + 1) / (chances.mean(axis=0) @ area)
    prior = AbundancePrior.fit([MarginalLikelihood.of_counts(counts, chances * area)], rough_mean)

    # A draw with higher detection all round implies a lower mean abundance.
    overall = chances @ area
    exposure = area * (overall.mean() / overall)[:, None]
    for proposed in proposals:
        current = prior.distribution(chances * exposure).log_probability(counts)
        log_ratio = prior.distribution(proposed * exposure).log_probability(counts) - current
        chances = np.where(np.log(random.random(chances.shape)) < log_ratio, proposed, chances)
    return chances, counts + prior.uncounted(counts, chances, area, 1.0, random)
