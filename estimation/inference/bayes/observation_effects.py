"""Observation-level random effects: one for each unit's abundance, and one for each occasion's detection.

Large counts pin these effects to a thin, curved ridge, along which a sampler crawls. So each effect u is written as a
standard normal z about its approximate posterior, given the counts and the effects before it. If the counts alone
estimate u as the residual r, with information I, and its prior has precision tau = 1 / sd^2, then

    v = 1 / (I + tau),    u = v I r + sqrt(v) z,

and the log prior plus the log Jacobian is -tau u^2 / 2 + log(v tau) / 2. With I = 0 this is the non-centred form, and
as I grows it nears the centred one (Papaspiliopoulos, Roberts and Skold 2007). It is only a change of variables, so a
rough r or I slows the sampler but cannot bias it.

A unit's `distinct` occasions count different fish, n in all, with an overall detection p*. Any other occasion is a
repeat count y. The effects are taken in this order:

1. The distinct occasions' detection, non-centred.
2. Abundance, with r = log(n / p*) - log lambda and I = n / (1 + overdispersion n).
3. The repeat counts' detection, with r = (the empirical logit of y) - logit p.

The kernels keep what the reverse pass needs in one flat array, `saved`: four values for each unit, then two for each
occasion.
"""

import math

import numpy as np

from estimation.arrays import Bools, Floats, Ints
from estimation.compiled import inlined, kernel

_UNIT_RESIDUAL = 0
_KNOWN_FISH = 1
_ODDS_MISSED = 2
_EXPECTED_MISSED = 3
_PER_UNIT = 4

_DETECTION = 0
_OCCASION_RESIDUAL = 1
_PER_OCCASION = 2


@inlined
def _effect(residual: float, information: float, precision: float, standard: float) -> tuple[float, float]:
    """The effect u, and its approximate posterior variance v."""
    variance = 1 / (information + precision)
    mean = information * residual * variance
    return mean + math.sqrt(variance) * standard, variance


@inlined
def _effect_gradient(
    residual: float, information: float, precision: float, standard: float, grad_likelihood: float
) -> tuple[float, float, float, float]:
    """From the log-likelihood's gradient in u to the log posterior's in r, I, log sd and z."""
    effect, variance = _effect(residual, information, precision, standard)
    deviation = math.sqrt(variance)
    grad_effect = grad_likelihood - precision * effect
    through_deviation = -0.5 * variance * (1 + grad_effect * deviation * standard)
    grad_precision = through_deviation - grad_effect * information * residual * variance**2 - 0.5 * effect**2
    grad_residual = grad_effect * information * variance
    grad_information = through_deviation + grad_effect * residual * precision * variance**2
    grad_log_sd = -2 * precision * grad_precision - 1
    grad_standard = grad_effect * deviation
    return grad_residual, grad_information, grad_log_sd, grad_standard


@inlined
def _empirical_odds(count: float, known_fish: float, expected_missed: float) -> tuple[float, float, float]:
    """A repeat count's misses, its odds of detection, and the information about their log.

    Half a fish is added to hits and misses. The variance is the empirical logit's, 1 / hits + 1 / misses, plus the
    Poisson variance of the fish that the distinct occasions missed.
    """
    hits = count + 0.5
    misses = known_fish - count + expected_missed + 0.5
    variance = 1 / hits + (misses + expected_missed) / misses**2
    return misses, hits / misses, 1 / variance


@kernel
def add_effects(
    abundance: Floats,
    detection: Floats,
    sds: Floats,
    unit_normals: Floats,
    occasion_normals: Floats,
    bounds: Ints,
    counts: Floats,
    distinct: Bools,
    overdispersion: float,
) -> tuple[Floats, Floats]:
    """Add the effects to the two linear predictors, in place. A term that the model lacks has no normals.

    Returns each unit's log prior plus log Jacobian, and what `effects_gradient` needs.
    """
    units = len(bounds) - 1
    values = np.empty(units)
    saved = np.zeros(_PER_UNIT * units + _PER_OCCASION * len(counts))
    first_occasion = _PER_UNIT * units
    unit_precision = 1 / sds[0] ** 2
    occasion_precision = 1 / sds[1] ** 2
    for unit in range(units):
        value = 0.0
        squared_jacobian = 1.0
        known_fish = 0.0
        detected = 0.0
        missed = 1.0
        for at in range(bounds[unit], bounds[unit + 1]):
            known_fish += counts[at] * distinct[at]

        # Step 1. Where no fish was seen the counts say nothing of detection, so every occasion is non-centred.
        for at in range(bounds[unit], bounds[unit + 1]):
            if len(occasion_normals) and (distinct[at] or not known_fish):
                detection[at] += sds[1] * occasion_normals[at]
                value -= 0.5 * occasion_normals[at] ** 2
            if distinct[at] and known_fish:
                probability = 1 / (1 + math.exp(-detection[at]))
                saved[first_occasion + _PER_OCCASION * at + _DETECTION] = probability
                detected += missed * probability
                missed *= 1 - probability

        # Step 2.
        if len(unit_normals):
            residual = math.log(known_fish / detected) - abundance[unit] if known_fish else 0.0
            information = known_fish / (1 + overdispersion * known_fish)
            effect, variance = _effect(residual, information, unit_precision, unit_normals[unit])
            abundance[unit] += effect
            value -= 0.5 * unit_precision * effect**2
            squared_jacobian = variance * unit_precision
            saved[_PER_UNIT * unit + _UNIT_RESIDUAL] = residual

        # Step 3.
        if known_fish:
            expected_missed = math.exp(abundance[unit]) * missed
            saved[_PER_UNIT * unit + _KNOWN_FISH] = known_fish
            saved[_PER_UNIT * unit + _ODDS_MISSED] = missed / detected
            saved[_PER_UNIT * unit + _EXPECTED_MISSED] = expected_missed
            for at in range(bounds[unit], bounds[unit + 1]):
                if len(occasion_normals) and not distinct[at]:
                    _, odds, information = _empirical_odds(counts[at], known_fish, expected_missed)
                    residual = math.log(odds) - detection[at]
                    effect, variance = _effect(residual, information, occasion_precision, occasion_normals[at])
                    detection[at] += effect
                    value -= 0.5 * occasion_precision * effect**2
                    squared_jacobian *= variance * occasion_precision
                    saved[first_occasion + _PER_OCCASION * at + _OCCASION_RESIDUAL] = residual
            value += 0.5 * math.log(squared_jacobian)
        values[unit] = value
    return values, saved


@kernel
def effects_gradient(
    grad_abundance: Floats,
    grad_detection: Floats,
    saved: Floats,
    sds: Floats,
    unit_normals: Floats,
    occasion_normals: Floats,
    bounds: Ints,
    counts: Floats,
    distinct: Bools,
    overdispersion: float,
) -> tuple[Floats, Floats]:
    """The reverse pass of `add_effects`, which takes its three steps backwards.

    The gradients in the finished predictors become, in place, those in the predictors without these effects. Returns
    the gradients in the two log SDs, and in the units' and then the occasions' standard normals.
    """
    units = len(bounds) - 1
    first_occasion = _PER_UNIT * units
    grad_log_sds = np.zeros(2)
    grad_normals = np.empty(len(unit_normals) + len(occasion_normals))
    unit_precision = 1 / sds[0] ** 2
    occasion_precision = 1 / sds[1] ** 2
    for unit in range(units):
        known_fish = saved[_PER_UNIT * unit + _KNOWN_FISH]
        odds_missed = saved[_PER_UNIT * unit + _ODDS_MISSED]
        expected_missed = saved[_PER_UNIT * unit + _EXPECTED_MISSED]

        # Step 3. The expected number missed enters both a repeat count's residual and its information.
        grad_log_missed = 0.0
        for at in range(bounds[unit], bounds[unit + 1]):
            if len(occasion_normals) and known_fish and not distinct[at]:
                misses, _, information = _empirical_odds(counts[at], known_fish, expected_missed)
                residual = saved[first_occasion + _PER_OCCASION * at + _OCCASION_RESIDUAL]
                grad_residual, grad_information, grad_log_sd, grad_standard = _effect_gradient(
                    residual, information, occasion_precision, occasion_normals[at], grad_detection[at]
                )
                grad_normals[len(unit_normals) + at] = grad_standard
                grad_detection[at] -= grad_residual
                grad_log_sds[1] += grad_log_sd
                through_information = 2 * grad_information * expected_missed * (information / misses) ** 2
                grad_log_missed += expected_missed / misses * (through_information - grad_residual)
        grad_abundance[unit] += grad_log_missed

        # Step 2.
        grad_unit_residual = 0.0
        if len(unit_normals):
            residual = saved[_PER_UNIT * unit + _UNIT_RESIDUAL]
            information = known_fish / (1 + overdispersion * known_fish)
            grad_unit_residual, _, grad_log_sd, grad_standard = _effect_gradient(
                residual, information, unit_precision, unit_normals[unit], grad_abundance[unit]
            )
            grad_normals[unit] = grad_standard
            grad_abundance[unit] -= grad_unit_residual
            grad_log_sds[0] += grad_log_sd

        # Step 1. In each distinct occasion's logit, d log(1 - p*) = -p and d log p* = p (1 - p*) / p*.
        for at in range(bounds[unit], bounds[unit + 1]):
            if distinct[at] or not known_fish:
                probability = saved[first_occasion + _PER_OCCASION * at + _DETECTION]
                grad_detection[at] -= probability * (grad_log_missed + grad_unit_residual * odds_missed)
                if len(occasion_normals):
                    grad_normals[len(unit_normals) + at] = sds[1] * grad_detection[at] - occasion_normals[at]
                    grad_log_sds[1] += sds[1] * occasion_normals[at] * grad_detection[at]
    return grad_log_sds, grad_normals
