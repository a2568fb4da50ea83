"""A check that a unit effect in detection is not standing in for differences in abundance.

Under a Poisson, units differ little in abundance, so a unit effect in detection must explain every large difference in
catch. The fit can then look good, with detection far too low and abundance several times too high.
"""

from dataclasses import replace

import numpy as np

from estimation import codes
from estimation.formula.syntax import Formula
from estimation.inference.candidates import NEGATIVE_BINOMIAL, POISSON
from estimation.inference.fitted import FittedModel
from estimation.inference.fitting import fit_candidate
from estimation.inference.goodness_of_fit import POOR_FIT
from estimation.inference.parameters import DETECTION_PARAMETER
from estimation.inference.random_effects.skewed_errors import detection_level
from estimation.problems import Notice

_CRITICAL_GAIN = 2.5
"""In log-likelihood: a test at 1.25% of a parameter on its boundary."""


def hidden_dispersion(top: FittedModel) -> list[Notice]:
    """A warning if the negative binomial fits better, or fits as well with a clearly different detection."""
    candidate = top.candidate
    model = top.model
    per_unit = {term.parameter for term in model.random_terms if term.per_unit}
    if candidate.mixture != POISSON or top.root is None or per_unit != {DETECTION_PARAMETER.name}:
        return []
    rival = replace(candidate, formulas={**candidate.formulas, "dispersion": Formula()}, mixture=NEGATIVE_BINOMIAL)
    fit = fit_candidate(top.build, rival)
    if fit.status != codes.OK:
        return []

    own = top.vector[: model.size]
    gain = fit.log_likelihood - model.evaluate(own[None])[0][0] - model.family.constant
    level = detection_level(top.build(rival))
    difference = level @ fit.coordinates - detection_level(model) @ own
    if gain < _CRITICAL_GAIN and (gain < -_CRITICAL_GAIN or abs(difference) < np.linalg.norm(level @ fit.root)):
        return []
    message = (
        "The unit effect in detection seems to stand in for differences in abundance, which biases the estimates. "
        f"Use the mixture `{NEGATIVE_BINOMIAL}`, or add `(1 | unit)` to the abundance formula."
    )
    return [Notice(POOR_FIT, message, {"model": top.stored.name})]
