"""The distribution of abundance written out, for brute-force likelihoods."""

import numpy as np
from scipy import stats
from scipy.special import expit

MIXTURES = ("poisson", "negative_binomial", "zero_inflated_poisson")
FISH = np.arange(3_000)


def prior(linear, unit, fish=FISH):
    mean = np.exp(linear["abundance"][0, unit])
    if "dispersion" in linear:
        size = np.exp(linear["dispersion"][0, 0])
        return stats.nbinom.pmf(fish, size, size / (size + mean))
    able = expit(linear["presence"][0, unit]) if "presence" in linear else 1
    return able * stats.poisson.pmf(fish, mean) + (1 - able) * (fish == 0)
