"""The parameters of a model family: what a formula predicts, through which link, and for which rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import expit

from estimation.arrays import Floats

Link = Literal["log", "logit", "identity"]


@dataclass(frozen=True)
class Parameter:
    name: str
    link: Link
    scope: Literal["survey", "unit", "occasion"]
    """What it has one value for. A parameter of the whole survey takes no formula."""
    title: str | None = None
    """What its response curves show. Without a title it has none."""
    stage: int | None = None
    """When staged selection reduces its formula. No strategy reduces one that has no stage."""
    mixture: str | None = None
    """The one distribution of abundance that has this parameter."""
    beyond_poisson: str | None = None
    """What it allows that a Poisson does not."""
    flat_prior: bool = False
    """Whether its coefficients have flat priors, on the scale on which they are reported."""
    normal_reciprocal: bool = False
    """Whether its reciprocal, and not its log, is near normal when it is large (see `normal_draws`)."""

    def inverse_link(self, linear: Floats) -> Floats:
        if self.link == "identity":
            return linear
        return np.exp(linear) if self.link == "log" else expit(linear)

    def link_slope(self, natural: Floats) -> Floats:
        """The slope of the inverse link, given its value: what the delta method multiplies an error by."""
        if self.link == "identity":
            return np.ones_like(natural)
        return natural if self.link == "log" else natural * (1 - natural)

    def to_dict(self) -> dict[str, Any]:
        """What prediction needs. `Parameter(**stored)` reads it."""
        return {name: getattr(self, name) for name in ("name", "link", "scope", "title", "normal_reciprocal")}


DETECTION_PARAMETER = Parameter("detection", "logit", "occasion", "Detection probability", stage=0)
"""Every family has this one."""

ABUNDANCE_PARAMETER = Parameter("abundance", "log", "unit", "Expected abundance", stage=3)


def in_stages(parameters: Iterable[Parameter]) -> list[str]:
    """The names of the parameters whose formulas selection reduces, in the order in which it takes them."""
    staged = {each.name: each.stage for each in parameters if each.stage is not None}
    return sorted(staged, key=staged.__getitem__)
