"""The compiled steps between the sampler's coordinates and the linear predictors, each with its reverse pass."""

import math

import numpy as np

from estimation.arrays import Bools, Floats, Ints
from estimation.compiled import inlined, kernel
from estimation.inference.special import logistic


@kernel
def deviations(free: Floats, scale: float, uniform: bool) -> tuple[Floats, Floats, float, Floats]:
    """Standard deviations from free numbers: them, the slopes of their logs, and the log prior with its gradient."""
    sds = np.empty_like(free)
    log_slopes = np.empty_like(free)
    gradient = np.empty_like(free)
    value = 0.0
    for at in range(len(free)):
        share, rest, log_rest = logistic(free[at])
        value += log_rest + free[at]
        if uniform:
            sds[at] = scale * share
            log_slopes[at] = rest
            gradient[at] = rest - share
            value += log_rest
        else:
            sds[at] = -log_rest
            log_slopes[at] = -share / log_rest
            gradient[at] = rest + share * log_rest / scale**2
            value -= 0.5 * (log_rest / scale) ** 2
    return sds, log_slopes, value, gradient


@kernel
def condition(information: Floats, pull: Floats, sds: Floats, standard: Floats) -> tuple[Floats, Floats, Floats, float]:
    """Group effects from standard normals, through their approximate normal posterior given their SDs.

    Returns the effects, that posterior's mean, the inverse of its precision's Cholesky factor, and the effects' log
    prior plus the log Jacobian.
    """
    size = len(pull)
    factor = np.empty((size, size))
    inverse = np.zeros((size, size))
    value = 0.0
    for row in range(size):
        for column in range(row + 1):
            total = information[row, column]
            for at in range(column):
                total -= factor[row, at] * factor[column, at]
            if column < row:
                factor[row, column] = total * inverse[column, column]
            else:
                inverse[row, row] = 1 / math.sqrt(total + 1 / sds[row] ** 2)
        for earlier in range(row):
            weight = -factor[row, earlier] * inverse[row, row]
            for column in range(earlier + 1):
                inverse[row, column] += weight * inverse[earlier, column]
        value += math.log(inverse[row, row] / sds[row])
    mean = (inverse @ pull) @ inverse
    effects = mean + standard @ inverse
    return effects, mean, inverse, value - 0.5 * ((effects / sds) ** 2).sum()


@kernel
def condition_back(
    effects: Floats, mean: Floats, inverse: Floats, sds: Floats, standard: Floats, slopes: Floats
) -> tuple[Floats, Floats]:
    """From the slopes in the effects to those in the standard normals and in each effect's log SD."""
    size = len(effects)
    in_standard = inverse @ (slopes - effects / sds**2)
    in_precision = -0.5 * effects**2
    running = np.zeros(size)
    for row in range(size):
        for column in range(row + 1):
            entry = inverse[row, column]
            in_precision[column] -= 0.5 * entry**2 + standard[row] * entry * (
                running[column] + 0.5 * in_standard[row] * entry
            )
            running[column] += in_standard[row] * entry
    return in_standard, -2 * (in_precision - running * mean) / sds**2 - 1


@kernel
def spread(start: Floats, bounds: Ints, columns: Ints, entries: Floats, vector: Floats) -> Floats:
    """`start` plus a sparse matrix, by rows, times a vector."""
    result = np.empty_like(start)
    for row in range(len(start)):
        total = start[row]
        for at in range(np.uint64(bounds[row]), np.uint64(bounds[row + 1])):
            total += entries[at] * vector[np.uint64(columns[at])]
        result[row] = total
    return result


@inlined
def _shrink(gap: float, information: float, precision: float, standard: float) -> tuple[float, float]:
    """An effect that the data put at `gap` with this information, and its posterior variance."""
    variance = 1 / (information + precision)
    return information * gap * variance + math.sqrt(variance) * standard, variance


@inlined
def _shrink_back(
    gap: float, information: float, precision: float, standard: float, slope: float
) -> tuple[float, float, float, float]:
    """The slopes in the gap, the information, the log SD and the standard normal."""
    effect, variance = _shrink(gap, information, precision, standard)
    deviation = math.sqrt(variance)
    slope = slope - precision * effect
    in_both = -0.5 * variance * (1 + slope * deviation * standard)
    in_precision = in_both - slope * information * gap * variance**2 - 0.5 * effect**2
    in_information = in_both + slope * gap * precision * variance**2
    return slope * information * variance, in_information, -2 * precision * in_precision - 1, slope * deviation


@inlined
def _repeat(count: float, anchor: float, unseen: float) -> tuple[float, float, float]:
    """What a count says of its logit, given the anchor's count and the fish expected beyond it: the misses, the
    odds and the information."""
    hits = count + 0.5
    misses = anchor - count + unseen + 0.5
    return misses, hits / misses, 1 / (1 / hits + (misses + unseen) / misses**2)


@kernel
def straighten(
    abundance: Floats,
    detection: Floats,
    sds: Floats,
    in_units: Floats,
    in_occasions: Floats,
    bounds: Ints,
    counts: Floats,
    anchored: Bools,
    excess: float,
) -> tuple[Floats, Floats]:
    """Add each unit's and each occasion's own effect to the predictors, in place, from standard normals.

    Large counts pin these effects to a thin, curved ridge. So each is placed in turn where the counts and the
    effects before it expect it: the anchors' detection, then abundance, then the other occasions' detection.
    Returns each unit's log prior plus log Jacobian, and what the reverse pass needs.
    """
    units = len(bounds) - 1
    values = np.empty(units)
    notes = np.zeros(4 * units + 2 * len(counts))
    unit_precision = 1 / sds[0] ** 2
    occasion_precision = 1 / sds[1] ** 2
    for unit in range(units):
        value = 0.0
        jacobian = 1.0
        anchor = 0.0
        seen = 0.0
        unseen = 1.0
        for at in range(bounds[unit], bounds[unit + 1]):
            anchor += counts[at] * anchored[at]
        for at in range(bounds[unit], bounds[unit + 1]):
            if len(in_occasions) and (anchored[at] or not anchor):
                detection[at] += sds[1] * in_occasions[at]
                value -= 0.5 * in_occasions[at] ** 2
            if anchored[at] and anchor:
                chance = 1 / (1 + math.exp(-detection[at]))
                notes[4 * units + 2 * at] = chance
                seen = seen + unseen * chance
                unseen = unseen * (1 - chance)
        if len(in_units):
            gap = math.log(anchor / seen) - abundance[unit] if anchor else 0.0
            effect, variance = _shrink(gap, anchor / (1 + excess * anchor), unit_precision, in_units[unit])
            abundance[unit] += effect
            value = value - 0.5 * unit_precision * effect**2
            jacobian = variance * unit_precision
            notes[4 * unit] = gap
        if anchor:
            beyond = math.exp(abundance[unit]) * unseen
            notes[4 * unit + 1] = anchor
            notes[4 * unit + 2] = unseen / seen
            notes[4 * unit + 3] = beyond
            for at in range(bounds[unit], bounds[unit + 1]):
                if len(in_occasions) and not anchored[at]:
                    _, odds, information = _repeat(counts[at], anchor, beyond)
                    gap = math.log(odds) - detection[at]
                    effect, variance = _shrink(gap, information, occasion_precision, in_occasions[at])
                    detection[at] += effect
                    value -= 0.5 * occasion_precision * effect**2
                    jacobian *= variance * occasion_precision
                    notes[4 * units + 2 * at + 1] = gap
            value += 0.5 * math.log(jacobian)
        values[unit] = value
    return values, notes


@kernel
def straighten_back(
    abundance: Floats,
    detection: Floats,
    notes: Floats,
    sds: Floats,
    in_units: Floats,
    in_occasions: Floats,
    bounds: Ints,
    counts: Floats,
    anchored: Bools,
    excess: float,
) -> tuple[Floats, Floats]:
    """Turn the slopes in the finished predictors, in place, into those in the predictors without these effects.

    Returns the slopes in the two log SDs, and in the units' and then the occasions' standard normals.
    """
    units = len(bounds) - 1
    in_sds = np.zeros(2)
    in_standard = np.empty(len(in_units) + len(in_occasions))
    unit_precision = 1 / sds[0] ** 2
    occasion_precision = 1 / sds[1] ** 2
    for unit in range(units):
        anchor = notes[4 * unit + 1]
        odds_unseen = notes[4 * unit + 2]
        beyond = notes[4 * unit + 3]
        in_log_beyond = 0.0
        in_unit_gap = 0.0
        for at in range(bounds[unit], bounds[unit + 1]):
            if len(in_occasions) and anchor and not anchored[at]:
                misses, _, information = _repeat(counts[at], anchor, beyond)
                in_gap, in_information, in_sd, in_standard[len(in_units) + at] = _shrink_back(
                    notes[4 * units + 2 * at + 1], information, occasion_precision, in_occasions[at], detection[at]
                )
                detection[at] -= in_gap
                in_sds[1] += in_sd
                in_log_beyond += beyond / misses * (2 * in_information * beyond * (information / misses) ** 2 - in_gap)
        abundance[unit] += in_log_beyond
        if len(in_units):
            in_unit_gap, _, in_sd, in_standard[unit] = _shrink_back(
                notes[4 * unit], anchor / (1 + excess * anchor), unit_precision, in_units[unit], abundance[unit]
            )
            abundance[unit] -= in_unit_gap
            in_sds[0] += in_sd
        for at in range(bounds[unit], bounds[unit + 1]):
            if anchored[at] or not anchor:
                detection[at] -= notes[4 * units + 2 * at] * (in_log_beyond + in_unit_gap * odds_unseen)
                if len(in_occasions):
                    in_standard[len(in_units) + at] = sds[1] * detection[at] - in_occasions[at]
                    in_sds[1] += sds[1] * in_occasions[at] * detection[at]
    return in_sds, in_standard
