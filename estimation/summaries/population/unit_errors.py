"""The errors of the units' estimates: each unit's own, and the part that they share through detection."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.inference.intervals import tails
from estimation.summaries.base import Quantity

_CLIPPED_TAIL = 0.005
"""Draws are clipped at this quantile, so that a few huge ones do not make the variance."""


@dataclass(frozen=True)
class UnitErrors:
    deviations: Floats
    """(units, draws), about each unit's mean."""
    variance: Floats
    upper: Floats
    """The upper limit of each unit's draws."""

    @classmethod
    def of(cls, quantity: Quantity, level: float) -> "UnitErrors":
        draws = np.nan_to_num(np.array(quantity.draws().T, dtype=float, order="C"), copy=False)
        least, most, upper = np.quantile(draws, [_CLIPPED_TAIL, 1 - _CLIPPED_TAIL, tails(level)[1]], axis=1)
        np.clip(draws, least[:, None], most[:, None], out=draws)
        draws -= draws.mean(axis=1, keepdims=True)
        return cls(draws, draws.var(axis=1), upper)

    def shared_variance(self, units: Ints, coefficients: Floats) -> Floats:
        """What the covariances add to the variance of a weighted sum of units, for each row of `coefficients`:

        sum over i != j of a_i a_j Cov(N_i, N_j) = Var(sum a_i N_i) - sum a_i^2 Var(N_i).
        """
        whole = (coefficients @ self.deviations[units]).var(axis=-1)
        return np.maximum(whole - coefficients**2 @ self.variance[units], 0)
