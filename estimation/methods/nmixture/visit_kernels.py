"""The compiled loops of the binomial N-mixture with an effect for each visit.

Given N the visits are independent, so each visit's effect is integrated out inside the sum over N:

    L = sum_N P(N) prod_j m_j(N),    m_j(N) = integral of Binomial(y_j | N, expit(eta_j + sd z)) phi(z) dz.

This is the binomial-logit-normal form of the model of Martin et al. (2011), who used a beta-binomial. Each integral is
a trapezoid rule, with steps as fine as the integrand's narrowest peak, so that one set of nodes serves every N.
"""

import math
from typing import NamedTuple

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.compiled import kernel
from estimation.inference.special import inflate, log_rising, logistic
from estimation.methods.shared.mixtures import INFLATED, OVERDISPERSED

_REACH = 6.5
"""The nodes cover this many SDs each way."""
_FARTHEST = 20.0
_MOST_NODES = 2_000
_MOST_TERMS = 2_048
_TERMS_A_STRIDE = 64
"""Up a long tail, the stride doubles after this many terms."""
_TERMS_A_REFRESH = 32
"""A term follows from its neighbour by multiplication, but is computed afresh this often."""
_NEGLIGIBLE = 21.0
"""How far below the largest log term the sum stops."""


class _Nodes(NamedTuple):
    """One unit's quadrature. Visit j's nodes are `starts[j]:starts[j + 1]`."""

    starts: Ints
    normal: Floats
    chance: Floats
    log_miss: Floats
    log_weight: Floats
    """Of the rule, the normal density and the odds to the power y."""


class _Terms(NamedTuple):
    """The terms of one unit's sum over N, each with the posterior means, given N, that the gradient needs."""

    fish: Floats
    stride: Floats
    weight: Floats
    """Logs at first, and then posterior probabilities."""
    chance: Floats
    """(terms, visits): of p_j."""
    sd_slope: Floats
    """Of sum_j z_j (y_j - N p_j)."""
    size_slope: Floats
    """digamma(theta + N) - digamma(theta)."""


@kernel
def _empty_terms(visits: int) -> _Terms:
    rows = np.empty((5, _MOST_TERMS))
    return _Terms(rows[0], rows[1], rows[2], np.empty((_MOST_TERMS, visits)), rows[3], rows[4])


@kernel
def _nodes(logits: Floats, counts: Floats, sd: float, fish: float) -> _Nodes:
    """The nodes cover the prior, and also the effect that each count implies if there are this many fish.

    At its peak a count's information about its logit is N p (1 - p), which is at most about y + 1.
    """
    precision = 1 + sd**2 * (counts + 1)
    observed_logits = np.log((counts + 0.5) / (fish - counts + 0.5))
    implied = sd * (counts + 1) * (observed_logits - logits) / precision
    implied[~np.isfinite(implied)] = 0.0
    lowest = np.minimum(-_REACH, np.maximum(implied, -_FARTHEST) - _REACH / 2)
    highest = np.maximum(_REACH, np.minimum(implied, _FARTHEST) + _REACH / 2)
    steps = np.maximum(1 / np.sqrt(precision), 2 * _REACH / _MOST_NODES)
    below = np.floor(-lowest / steps)
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    for visit in range(len(counts)):
        starts[visit + 1] = starts[visit] + int(below[visit] + highest[visit] / steps[visit]) + 1
    rows = np.empty((4, starts[-1]))
    for visit in range(len(counts)):
        log_step = math.log(steps[visit] / math.sqrt(2 * math.pi))
        for at in range(starts[visit], starts[visit + 1]):
            normal = (at - starts[visit] - below[visit]) * steps[visit]
            logit = logits[visit] + sd * normal
            rows[0, at] = normal
            rows[1, at], _, rows[2, at] = logistic(logit)
            rows[3, at] = log_step - normal**2 / 2 + counts[visit] * logit
    return _Nodes(starts, rows[0], rows[1], rows[2], rows[3])


@kernel
def _first_guess(logits: Floats, counts: Floats, sd: float, log_mean: float, size: float) -> tuple[float, float]:
    """Where to start the sum, and its stride, from a normal approximation to log N. `size` is theta, or 0."""
    precision = 1 / (math.exp(-log_mean) + (1 / size if size else 0))
    weighted = precision * log_mean
    for visit in range(len(counts)):
        chance, miss, _ = logistic(logits[visit])
        own = 1 / ((sd * miss) ** 2 + (miss + 0.01) / (counts[visit] + 0.5))
        precision += own
        weighted += own * math.log((counts[visit] + 0.5) / chance)
    fish = np.floor(min(max(math.exp(weighted / precision), counts.max()), 1e15))
    stride = min(fish / math.sqrt(precision) / 2, (fish - counts.max()) / 12)
    return fish, np.floor(stride) if stride >= 4 else 1.0


@kernel
def _refresh(nodes: _Nodes, counts: Floats, fish: float, integrand: Floats) -> float:
    """Fill each visit's integrand at N, scaled to a largest value of 1. Returns the log of all the scales."""
    log_scale = 0.0
    for visit in range(len(counts)):
        own = range(nodes.starts[visit], nodes.starts[visit + 1])
        largest = -np.inf
        for at in own:
            integrand[at] = nodes.log_weight[at] + fish * nodes.log_miss[at]
            largest = max(largest, integrand[at])
        for at in own:
            integrand[at] = math.exp(max(integrand[at] - largest, -300.0))
        log_scale += largest + log_rising(fish - counts[visit] + 1, counts[visit])[0]
    return log_scale


@kernel
def _log_prior(fish: float, log_mean: float, size: float) -> tuple[float, float]:
    """log P(N), and digamma(theta + N) - digamma(theta)."""
    value = fish * log_mean - math.lgamma(fish + 1)
    if not size:
        return value - math.exp(log_mean), 0.0
    rising, slope = log_rising(size, fish)
    return value + rising - fish * math.log(size) - (size + fish) * math.log1p(math.exp(log_mean) / size), slope


@kernel
def _sum_over_fish(
    logits: Floats, counts: Floats, sd: float, log_mean: float, size: float, terms: _Terms
) -> tuple[float, int]:
    """Fill `terms`, down from the first guess and then up. Returns log L, less the factorials, and their number."""
    guess, first_stride = _first_guess(logits, counts, sd, log_mean, size)
    nodes = _nodes(logits, counts, sd, guess)
    starts, normal, chance, log_miss, _ = nodes
    miss = np.exp(log_miss)
    inverse_miss = 1 / np.maximum(miss, 1e-300)
    integrand = np.empty(starts[-1])
    least = counts.max()
    mean = math.exp(log_mean)
    count = 0
    largest = -np.inf
    for upward in (False, True):
        stride = first_stride
        fish = guess + stride * upward
        log_scale = 0.0
        size_slope = 0.0
        prior_ratio = 1.0
        for step in range(_MOST_TERMS - count if upward else _MOST_TERMS // 2):
            if fish < least:
                break
            afresh = stride > 1 or step % _TERMS_A_REFRESH == 0
            lower = fish - 1 if upward else fish
            if afresh:
                log_scale, size_slope = _log_prior(fish, log_mean, size)
                log_scale += _refresh(nodes, counts, fish, integrand)
                prior_ratio = 1.0
            else:
                ratio = mean / (lower + 1) * ((size + lower) / (size + mean) if size else 1.0)
                prior_ratio *= ratio if upward else 1 / ratio
                size_slope += (1 if upward else -1) / (size + lower) if size else 0.0

            product = prior_ratio
            sd_slope = 0.0
            factors = miss if upward else inverse_miss
            for visit in range(len(counts)):
                ways = (lower + 1) / (lower + 1 - counts[visit])
                ways = ways if upward else 1 / ways
                total = 0.0
                with_chance = 0.0
                with_normal = 0.0
                with_both = 0.0
                for at in range(np.uint64(starts[visit]), np.uint64(starts[visit + 1])):
                    if not afresh:
                        integrand[at] *= ways * factors[at]
                    total += integrand[at]
                    with_chance += integrand[at] * chance[at]
                    with_normal += integrand[at] * normal[at]
                    with_both += integrand[at] * normal[at] * chance[at]
                product *= total
                terms.chance[count, visit] = with_chance / total
                sd_slope += (counts[visit] * with_normal - fish * with_both) / total

            log_term = log_scale + math.log(product)
            if not log_term > largest - _NEGLIGIBLE:
                break
            largest = max(largest, log_term)
            next_stride = 2 * stride if upward and step % _TERMS_A_STRIDE == _TERMS_A_STRIDE - 1 else stride
            terms.fish[count] = fish
            terms.stride[count] = (stride + next_stride) / 2
            terms.weight[count] = log_term
            terms.sd_slope[count] = sd_slope
            terms.size_slope[count] = size_slope
            count += 1
            stride = next_stride
            fish += stride if upward else -stride

    total = 0.0
    for at in range(count):
        terms.weight[at] = terms.stride[at] * math.exp(terms.weight[at] - largest)
        total += terms.weight[at]
    terms.weight[:count] /= total
    return largest + math.log(total), count


@kernel
def log_likelihood(
    kind: int, abundance: Floats, detection: Floats, extra: Floats, sds: Floats, data: Floats, bounds: Ints
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Each unit's log L, less its counts' factorials, and the slopes in abundance, detection, `extra` and the SD."""
    pieces = np.empty_like(abundance)
    abundance_slope = np.empty_like(abundance)
    detection_slope = np.zeros_like(detection)
    extra_slope = np.zeros_like(abundance)
    sd_slope = np.empty_like(abundance)
    terms = _empty_terms(np.diff(bounds).max())
    for batch in range(len(abundance)):
        size = math.exp(extra[batch, 0]) if kind == OVERDISPERSED else 0.0
        for unit in range(len(bounds) - 1):
            start = bounds[unit]
            counts = data[batch if len(data) > 1 else 0, start : bounds[unit + 1]]
            logits = detection[batch, start : bounds[unit + 1]]
            value, count = _sum_over_fish(logits, counts, sds[batch, 0], abundance[batch, unit], size, terms)
            can_hold_fish = 1.0
            if kind == INFLATED:
                value, can_hold_fish, extra_slope[batch, unit] = inflate(value, extra[batch, unit], counts.max() == 0)

            fish = 0.0
            in_sd = 0.0
            in_size = 0.0
            for at in range(count):
                weight = terms.weight[at]
                fish += weight * terms.fish[at]
                in_sd += weight * terms.sd_slope[at]
                in_size += weight * terms.size_slope[at]
                for visit in range(len(counts)):
                    expected = terms.fish[at] * terms.chance[at, visit]
                    detection_slope[batch, start + visit] += can_hold_fish * weight * (counts[visit] - expected)

            mean = math.exp(abundance[batch, unit])
            in_mean = (fish - mean) * (size / (size + mean) if size else 1.0)
            if size:
                extra_slope[batch, unit] = size * (in_size - math.log1p(mean / size)) - in_mean
            pieces[batch, unit] = value
            abundance_slope[batch, unit] = can_hold_fish * in_mean
            sd_slope[batch, unit] = can_hold_fish * in_sd
    return pieces, abundance_slope, detection_slope, extra_slope, sd_slope


@kernel
def posterior_fish(
    abundance: Floats, detection: Floats, sizes: Floats, sds: Floats, data: Floats, bounds: Ints, shares: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """In a unit that can hold fish: log L, the mean and variance of N, and its quantile at each of `shares`.

    `shares` is (quantiles, batch, units). A term stands for the whole stride about it.
    """
    log_likelihoods = np.empty_like(abundance)
    means = np.empty_like(abundance)
    variances = np.empty_like(abundance)
    quantiles = np.full_like(shares, np.nan)
    terms = _empty_terms(np.diff(bounds).max())
    for batch in range(len(abundance)):
        for unit in range(len(bounds) - 1):
            counts = data[0, bounds[unit] : bounds[unit + 1]]
            logits = detection[batch, bounds[unit] : bounds[unit + 1]]
            log_likelihoods[batch, unit], count = _sum_over_fish(
                logits, counts, sds[batch, 0], abundance[batch, unit], sizes[batch], terms
            )
            fish = terms.fish[:count]
            weights = terms.weight[:count]
            means[batch, unit] = np.sum(weights * fish)
            variances[batch, unit] = np.sum(weights * (fish - means[batch, unit]) ** 2)
            if not (count and len(shares)):
                continue
            order = np.argsort(fish)
            cumulative = np.cumsum(weights[order])
            for which in range(len(shares)):
                place = min(np.searchsorted(cumulative, shares[which, batch, unit]), count - 1)
                at = order[place]
                within = 0.5 - (cumulative[place] - shares[which, batch, unit]) / weights[at]
                quantiles[which, batch, unit] = max(np.rint(fish[at] + within * terms.stride[at]), counts.max())
    return log_likelihoods, means, variances, quantiles
