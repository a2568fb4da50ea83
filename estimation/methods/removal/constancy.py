"""Catches under a constant catchability, given each unit's total."""

import numpy as np
from scipy.special import chdtrc

from estimation.arrays import Columns, Floats, distinct_rows


def expected_shares(counts: Floats, efforts: Floats) -> tuple[Floats, Floats]:
    """Each pass's share of the unit's catch at the most likely catchability q, and that q.

    A pass takes 1 - exp(-q effort) of the fish that are left. Passes not made have no effort.
    """
    before = np.cumsum(efforts, axis=1) - efforts
    whole = efforts.sum(axis=1, keepdims=True)
    total = counts.sum(axis=1, keepdims=True)
    low = np.log(1e-6 / whole)
    high = np.log(40 / np.where(efforts > 0, efforts, np.inf).min(axis=1, keepdims=True))
    for _ in range(40):
        middle = (low + high) / 2
        rate = np.exp(middle)
        each = np.where(efforts > 0, efforts / np.expm1(rate * efforts), 0) - before
        rising = (counts * each).sum(axis=1, keepdims=True) >= total * whole / np.expm1(rate * whole)
        low = np.where(rising, middle, low)
        high = np.where(rising, high, middle)
    rate = np.exp(low)
    return np.exp(-rate * before) * np.expm1(-rate * efforts) / np.expm1(-rate * whole), rate[:, 0]


def constancy_test(counts: Floats, made: Floats) -> Columns:
    """Pearson's test of one capture probability on all passes. It needs three passes and some fish."""
    example, alike = distinct_rows(np.hstack([counts, made]))
    counts = counts[example]
    made = made[example]
    total = counts.sum(axis=1)
    freedom = made.sum(axis=1) - 2
    expected = total[:, None] * expected_shares(counts, made)[0]
    statistic = np.where(expected > 0, (counts - expected) ** 2 / expected, 0).sum(axis=1)
    testable = (freedom > 0) & (total > 0)
    columns = {"chi_square": statistic, "degrees_of_freedom": freedom, "p_value": chdtrc(freedom, statistic)}
    return {name: np.where(testable, values, np.nan)[alike] for name, values in columns.items()}
