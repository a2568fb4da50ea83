"""Draws of the shared effects, given draws of the parameters.

About the fit, the log-likelihood is taken as quadratic in the effects u, with a slope that is linear in the
parameters theta:

    l(u, theta) ~ (r + A (theta - estimate))' u - u' Z'W Z u / 2.

So for any theta, and any SDs, b = u / sd is normal with precision H and mean H^-1 D (r + A (theta - estimate)). An
effect thereby gives way when a draw raises the intercept, as it must, and grows when a draw raises its SD.
"""

import numpy as np
from scipy.sparse import csr_array

from estimation.arrays import Floats
from estimation.inference.random_effects import sparse_cholesky
from estimation.inference.random_effects.marginal import MarginalModel

_STEP = 1e-4


class SharedPosterior:
    def __init__(self, model: MarginalModel, coordinates: Floats) -> None:
        assert model.shared_effects is not None
        self._model = model
        self._shared = model.shared_effects
        self._estimate = coordinates
        design = self._shared.design
        pattern = design.pattern

        mode = self._shared.mode(model.linear(coordinates[None]), model.family.observed)
        self._cross_products = mode.cross_products
        self.modes = mode.sds * mode.normals
        lower = csr_array((mode.cross_products, (pattern.rows, pattern.columns)), shape=(design.size, design.size))
        self._slope = mode.in_effects + lower @ self.modes + lower.T @ self.modes - lower.diagonal() * self.modes

        moved = np.tile(np.concatenate([coordinates, self.modes]), (model.size, 1))
        moved[:, : model.size] += _STEP * np.eye(model.size)
        by_block = [design.block_slopes(mode.likelihood(model.linear(each[None]))[1])[0] for each in moved]
        self._slope_changes = (np.array([design.to_effects(each) for each in by_block]) - mode.in_effects) / _STEP

    def draw(self, coordinates: Floats, c_hat: float, random: np.random.Generator) -> Floats:
        """(draws, effects)."""
        design = self._shared.design
        slopes = self._slope + (coordinates - self._estimate) @ self._slope_changes
        places = [
            place
            for key, place in zip(self._model.keys, self._model.sd_places, strict=True)
            if key in self._shared.keys
        ]
        all_sds = coordinates[:, places][:, design.term_of_effect]
        noise = np.sqrt(c_hat) * random.standard_normal(slopes.shape)
        effects = np.empty_like(slopes)
        for at, sds in enumerate(all_sds):
            factor = self._shared.positive_factor(self._cross_products, sds)
            effects[at] = sds * sparse_cholesky.solve(design.pattern, factor, sds * slopes[at], noise[at])
        return effects
