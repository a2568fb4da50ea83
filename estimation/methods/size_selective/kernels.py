"""The compiled loops of size-selective removal."""

import math

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.compiled import kernel
from estimation.inference.special import logistic


@kernel
def passes(logits: Floats, bounds: Ints) -> Floats:
    """(4, batch, rows) over runs of passes: p, the chance of being taken on the pass, its log, and of being left."""
    found = np.empty((4, *logits.shape))
    for batch in range(len(logits)):
        logit = np.nan
        chance = 0.0
        miss = 0.0
        log_miss = 0.0
        for run in range(len(bounds) - 1):
            waiting = 1.0
            log_waiting = 0.0
            for at in range(bounds[run], bounds[run + 1]):
                if logits[batch, at] != logit:
                    logit = logits[batch, at]
                    chance, miss, log_miss = logistic(logit)
                log_waiting += log_miss
                found[0, batch, at] = chance
                found[1, batch, at] = waiting * chance
                waiting *= miss
                found[2, batch, at] = log_waiting + logit
                found[3, batch, at] = waiting
    return found


@kernel
def passes_back(chances: Floats, weights: Floats, bounds: Ints) -> Floats:
    """The gradient in the logits of the weighted sum of the log chances of being taken on each pass."""
    slopes = np.empty_like(chances)
    for batch in range(len(chances)):
        for run in range(len(bounds) - 1):
            from_now = 0.0
            for at in range(bounds[run + 1] - 1, bounds[run] - 1, -1):
                from_now += weights[batch, at]
                slopes[batch, at] = weights[batch, at] - from_now * chances[batch, at]
    return slopes


@kernel
def node_weights(nodes: Floats, meanlog: Floats, log_sdlog: Floats) -> Floats:
    """(batch, units, nodes): each unit's lognormal distribution of length, on an even grid of log lengths."""
    weights = np.empty((*meanlog.shape, len(nodes)))
    for batch in range(len(meanlog)):
        precision = math.exp(-2 * log_sdlog[batch, 0])
        for unit in range(meanlog.shape[1]):
            if unit and meanlog[batch, unit] == meanlog[batch, unit - 1]:
                for node in range(len(nodes)):
                    weights[batch, unit, node] = weights[batch, unit - 1, node]
                continue
            total = 0.0
            for node in range(len(nodes)):
                weights[batch, unit, node] = math.exp(-0.5 * precision * (nodes[node] - meanlog[batch, unit]) ** 2)
                total += weights[batch, unit, node]
            for node in range(len(nodes)):
                weights[batch, unit, node] /= total
    return weights


@kernel
def integrate(taken: Floats, weights: Floats, bounds: Ints) -> Floats:
    """(batch, visits): the chance of being taken on each pass, over length. Rows go by unit, node, then pass."""
    integrals = np.zeros((len(taken), bounds[-1]))
    nodes = weights.shape[2]
    for batch in range(len(taken)):
        row = 0
        for unit in range(len(bounds) - 1):
            for node in range(nodes):
                for visit in range(bounds[unit], bounds[unit + 1]):
                    integrals[batch, visit] += weights[batch, unit, node] * taken[batch, row]
                    row += 1
    return integrals


@kernel
def integrate_back(
    taken: Floats, weights: Floats, bounds: Ints, nodes: Floats, meanlog: Floats, slopes: Floats
) -> tuple[Floats, Floats, Floats]:
    """From the slopes in the integrals to those in each row's log chance, and the sums that give those in meanlog
    and in log sdlog once they are divided by the variance."""
    in_logs = np.empty_like(taken)
    in_mean = np.empty_like(meanlog)
    in_spread = np.empty_like(meanlog)
    for batch in range(len(taken)):
        row = 0
        for unit in range(len(bounds) - 1):
            total = 0.0
            first = 0.0
            second = 0.0
            own_first = 0.0
            own_second = 0.0
            for node in range(len(nodes)):
                weight = weights[batch, unit, node]
                away = nodes[node] - meanlog[batch, unit]
                share = 0.0
                for visit in range(bounds[unit], bounds[unit + 1]):
                    in_logs[batch, row] = slopes[batch, visit] * weight * taken[batch, row]
                    share += in_logs[batch, row]
                    row += 1
                total = total + share
                first = first + share * away
                second = second + share * away**2
                own_first = own_first + weight * away
                own_second = own_second + weight * away**2
            in_mean[batch, unit] = first - total * own_first
            in_spread[batch, unit] = second - total * own_second
    return in_logs, in_mean, in_spread
