"""Priors on coefficients and on the standard deviations of random effects.

beta_k ~ Normal(0, coefficient^2), on scaled covariates
sd ~ HalfNormal(sd_scale) or Uniform(0, sd_scale)
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimation.arrays import Floats
from estimation.formula.design import Predictor, fill
from estimation.formula.syntax import Call, Expression, Variable, walk
from estimation.inference.model import Model


@dataclass(frozen=True)
class Priors:
    coefficient: float = 3.0
    """The SD of each coefficient's normal prior, as if raw covariates had been scaled."""
    sd_scale: float = 2.0
    sd_uniform: bool = False
    """Whether `sd_scale` is a uniform prior's upper end, and not a half-normal's SD."""

    def updated(self, given: Mapping[str, Any]) -> "Priors":
        """With what the document's `priors` says."""
        priors = replace(self, coefficient=given["coefficient"]["normal"]) if "coefficient" in given else self
        for kind, scale in given.get("sd", {}).items():
            priors = replace(priors, sd_scale=scale, sd_uniform=kind == "uniform")
        return priors

    def on_coordinates(self, model: Model) -> tuple[Floats, Floats]:
        """`precision` and `slope`, such that the log prior of the coordinates w is slope'w - w' precision w / 2.

        A parameter with a flat prior adds nothing, unless it is fitted as a log and reported as exp(beta). It is then
        flat as reported, and the log Jacobian, beta, is the linear term.
        """
        precision = np.zeros((model.size, model.size))
        slope = np.zeros(model.size)
        for name, place in model.places.items():
            predictor = model.predictors[name]
            if not model.candidate.parameters[name].flat_prior:
                scaled = _to_scaled_coefficients(predictor) / self.coefficient
                precision[place, place] = scaled.T @ scaled
            elif model.family.coefficient_label(name, predictor.design.names[0])[2]:
                slope[place] = predictor.to_coefficients[0]
        return precision, slope


def _to_scaled_coefficients(predictor: Predictor) -> Floats:
    """From coordinates to the coefficients that the formula would have if each raw number in it were scaled.

    A prior on raw coefficients would be tight for elevation in kilometres and void for elevation in metres, and would
    shrink an intercept hard at year 0. Centring is left out where it would change the model.
    """
    design = predictor.design
    rows = predictor.rows

    def is_raw(part: Expression) -> bool:
        binary = isinstance(part, Variable) and design.encoding.spreads[part.name].binary
        return not binary and not any(isinstance(each, Call) and each.function == "scale" for each in walk(part))

    for centring in (1, 0):

        def standardised(part: Expression, numbers: Floats, centring: int = centring) -> Floats:
            moved = numbers - centring * numbers.mean()
            return moved / (np.sqrt(np.mean(moved**2)) or 1) if is_raw(part) else numbers

        matrix = fill(design.columns, design.encoding, rows, standardised)
        counted = slice(None) if rows.informative is None else rows.informative
        to_coordinates = predictor.basis[:, counted] @ matrix[counted] / rows.size
        if np.allclose((to_coordinates**2).sum(axis=0), (matrix[counted] ** 2).sum(axis=0) / rows.size, rtol=1e-6):
            break
    return np.linalg.pinv(to_coordinates)
