"""How long to sample, and whether it was long enough."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from estimation import codes
from estimation.arrays import Columns, Floats
from estimation.inference.fitting import NOT_CONVERGED, listed
from estimation.problems import Notice

HIGH_RHAT = codes.warning("high_rhat", "The chains disagree: some R-hat is above 1.01.")
LOW_ESS = codes.warning("low_ess", "Some effective sample size is below 400.")
DIVERGENCES = codes.warning("divergences", "The sampler could not follow the posterior everywhere.")

_MOST_RHAT = 1.01
_LEAST_ESS = 400
_MOST_DIVERGENT = 0.01


@dataclass(frozen=True)
class Sampler:
    chains: int = 4
    draws: int = 1_000
    tune: int = 150
    may_extend: bool = True

    @property
    def total(self) -> int:
        return self.chains * self.draws

    @classmethod
    def read(cls, given: Mapping[str, int], **defaults: int) -> "Sampler":
        return cls(**{**defaults, **given}, may_extend="draws" not in given)


@dataclass(frozen=True)
class Diagnostics:
    rhat: Floats
    ess: Floats
    chains: int
    draws: int
    divergences: int = 0
    gradients_per_draw: float = np.nan

    @property
    def converged(self) -> bool:
        return bool((self.rhat <= _MOST_RHAT).all() and (self.ess >= _LEAST_ESS).all()) and not self.divergent

    @property
    def divergent(self) -> bool:
        return self.divergences > _MOST_DIVERGENT * self.chains * self.draws

    @property
    def status(self) -> str:
        return codes.OK if self.converged else NOT_CONVERGED

    def row(self, model: str) -> Columns:
        return {
            "model": model,
            "chains": self.chains,
            "draws": self.draws,
            "greatest_rhat": self.rhat.max(),
            "least_ess": self.ess.min(),
            "divergences": self.divergences,
            "gradients_per_draw": self.gradients_per_draw,
            "status": self.status,
        }

    def notices(self, model: str, names: Sequence[str]) -> list[Notice]:
        def named(chosen: np.ndarray) -> str:
            return listed([names[at] for at in np.flatnonzero(chosen).tolist()])

        messages = []
        remedy = "Ask for more `sampler.draws`, or simplify the model."
        high = ~(self.rhat <= _MOST_RHAT)
        low = ~(self.ess >= _LEAST_ESS)
        if high.any():
            messages.append((HIGH_RHAT, f"R-hat reaches {self.rhat.max():.3f} ({named(high)}). {remedy}"))
        if low.any():
            messages.append(
                (LOW_ESS, f"The effective sample size falls to {self.ess.min():.0f} ({named(low)}). {remedy}")
            )
        if self.divergences:
            messages.append((DIVERGENCES, f"{self.divergences} of {self.chains * self.draws:,} draws diverged."))
        return [Notice(code, message, {"model": model}) for code, message in messages]


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def diagnose(draws: Floats, divergences: int = 0, gradients_per_draw: float = np.nan) -> Diagnostics:
    """Rank-normalised split R-hat and bulk ESS of (chains, draws, values). One chain is judged by its halves.

    The measures, and the limits of 1.01 and 400, are those of Vehtari et al. (2021).
    """
    arviz: Any = import_arviz()
    chains, count, _ = draws.shape
    if chains == 1:
        draws = draws[0, : count - count % 2].reshape(2, count // 2, -1)
    series = [np.ascontiguousarray(each) for each in np.moveaxis(draws, 2, 0)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rhat = np.array([arviz.rhat(each) for each in series], dtype=float)
        ess = np.array([arviz.ess(each) for each in series], dtype=float)
    return Diagnostics(rhat, ess, chains, count, divergences, gradients_per_draw)


def inference_data(draws: Mapping[str, Mapping[str, Floats]]) -> Any:
    """A variable for each parameter, with a dimension that names its terms."""
    arviz: Any = import_arviz()
    return arviz.from_dict(
        posterior={name: np.stack(list(terms.values()), axis=2).astype(float) for name, terms in draws.items()},
        coords={f"{name}_term": list(terms) for name, terms in draws.items()},
        dims={name: [f"{name}_term"] for name in draws},
    )
