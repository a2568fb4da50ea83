"""Each calibration unit's distribution over N before its count is seen, under the three abundance models."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, log_expit

from estimation.arrays import Floats
from estimation.methods.calibration.captures import MT, CaptureCounts

_FARTHEST = 1e4
"""N is sought up to this many times the fish known to be present."""
_NEGLIGIBLE = 45.0
_IMPLAUSIBLE = 20.0
"""Under `conditional`, N stays within this many log units (odds of 5e8) of what its own captures make likeliest.

Beyond that, one count far above its mark-recapture estimate opens a second mode, with capture probabilities that the
captures rule out. The paper's sampler cannot reach such a mode, so its results rest on the same limit.
"""


@dataclass(frozen=True)
class Support:
    """Values of N with their log weights. Far above the least N, one value stands for a narrow run of them."""

    fish: Floats
    log_weights: Floats

    def trimmed(self, depth: float = _NEGLIGIBLE) -> "Support":
        kept = self.log_weights > self.log_weights.max() - depth
        return Support(self.fish[kept], self.log_weights[kept] - self.log_weights.max())

    def with_count(self, count: float) -> Floats:
        """The log weights times the ways of counting so many of N."""
        return self.log_weights + gammaln(self.fish + 1) - gammaln(self.fish - count + 1) - gammaln(count + 1)

    def draw(self, count: float, logits: Floats, random: np.random.Generator) -> Floats:
        """One N for each logit of detection. Logits are rounded at random to a fine grid, which share their work."""
        step = min(0.05, 0.3 / np.sqrt(count + 1))
        nodes, node = np.unique(np.floor(logits / step + random.random(len(logits))), return_inverse=True)
        logs = self.with_count(count) + np.outer(log_expit(-nodes * step), self.fish)
        cumulative = np.cumsum(np.exp(logs - logs.max(axis=1, keepdims=True)), axis=1)
        stacked = (cumulative / cumulative[:, -1:] + np.arange(len(nodes))[:, None]).ravel()
        places = np.searchsorted(stacked, node + random.uniform(1e-9, 1 - 1e-9, len(logits)))
        return self.fish[places - node * len(self.fish)]


def conditional(captures: CaptureCounts, count: int) -> Support:
    """N = max(round(r / p*), count), over the posterior of p*."""
    fish, starts = _grid(captures.caught, count)
    beyond = np.concatenate([[1.0], captures.below(captures.caught / (starts[1:] - 0.5))])
    return Support(fish, np.log(np.maximum(-np.diff(beyond), 0))).trimmed(_IMPLAUSIBLE)


def likelihood(captures: CaptureCounts, count: int) -> Support:
    """The full multinomial likelihood of N, which still needs a prior."""
    fish, starts = _grid(captures.caught, count)
    return Support(fish, captures.log_likelihood(fish) + np.log(np.diff(starts))).trimmed()


def external(captures: CaptureCounts, count: int) -> Support:
    """One N taken as known: Chapman's under Mt, and otherwise the likeliest."""
    if captures.model == MT:
        both, first, second = captures.cells
        best = round((both + first + 1) * (both + second + 1) / (both + 1) - 1)
    else:
        fish = _grid(captures.caught, 0)[0]
        best = fish[captures.log_likelihood(fish).argmax()]
    return Support(np.array([max(best, count)], dtype=float), np.zeros(1))


def _grid(caught: int, count: int) -> tuple[Floats, Floats]:
    """The values of N, and where the run of each starts; one more start ends the last."""
    least = max(caught, count)
    growth = min(0.03, 0.4 / np.sqrt(least + 1))
    single = round(1 / growth)
    steps = np.arange(np.log(_FARTHEST * (least + 1) / single) / np.log1p(growth))
    starts = least + np.unique(np.concatenate([np.arange(single), np.rint(single * (1 + growth) ** steps)]))
    return np.rint((starts[:-1] + starts[1:] - 1) / 2), starts
