"""What a unit's own capture data say about its abundance, with uniform priors on its capture probabilities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln, expit, gammaln, log_expit

from estimation.arrays import Floats

M0 = "M0"
MT = "Mt"
MB = "Mb"
REMOVAL = "removal"
MARKING_MODELS = (M0, MT, MB)

_NEGLIGIBLE = 45.0
_SCAN = np.linspace(-18, 18, 61)
_ACROSS = np.linspace(-3.2, 3.2, 27)
"""Nodes for the second probability, stretched by sinh so that they reach far into its tails."""


@dataclass(frozen=True)
class CaptureCounts:
    """The cells are the histories 11, 10 and 01 under a marking model, and the passes under removal."""

    model: str
    cells: tuple[int, ...]

    @property
    def caught(self) -> int:
        return sum(self.cells)

    @property
    def _passes(self) -> tuple[int, ...]:
        """The first captures of each occasion."""
        return self.cells if self.model == REMOVAL else (self.cells[0] + self.cells[1], self.cells[2])

    def log_likelihood(self, fish: Floats) -> Floats:
        """Of N, under the full multinomial with the capture probabilities integrated out, up to a constant."""
        caught = self.caught
        arrangements = gammaln(fish + 1) - gammaln(fish - self.caught + 1)
        if self.model == MT:
            samples = (self.cells[0] + self.cells[1], self.cells[0] + self.cells[2])
            return arrangements + sum(betaln(sample + 1, fish - sample + 1) for sample in samples)
        if self.model == M0:
            captures = caught + self.cells[0]
            return arrangements + betaln(captures + 1, 2 * fish - captures + 1)
        escapes = len(self._passes) * fish - np.cumsum(self._passes).sum()
        return arrangements + betaln(caught + 1, escapes + 1)

    def below(self, chances: Floats) -> Floats:
        """The posterior probability that p* is below each value, accurate far into its lower tail."""
        from scipy.interpolate import CubicSpline

        logits, log_weights, _ = self._nodes
        fine = np.linspace(logits[0], logits[-1], 2_001)
        density = np.exp(CubicSpline(logits, _log_sum(log_weights))(fine))
        cumulative = np.cumsum(density) - density / 2
        wanted = np.log(chances) - np.log1p(-chances)
        return np.exp(np.interp(wanted, fine, np.log(cumulative / cumulative[-1]), left=-np.inf))

    def waic(self) -> float:
        """This unit's share of WAIC in its variance form, by quadrature."""
        _, log_weights, log_cells = self._nodes
        weights = np.exp(log_weights)
        cells = np.array(self.cells)
        pointwise = log_cells @ cells + gammaln(self.caught + 1) - gammaln(cells + 1).sum()
        penalty = (weights * (pointwise - (weights * pointwise).sum()) ** 2).sum()
        return float(-2 * (_log_sum((log_weights + pointwise).ravel()) - penalty))

    def cell_chances(self, count: int, random: np.random.Generator) -> Floats:
        """Posterior draws of the cells' probabilities, given capture."""
        _, log_weights, log_cells = self._nodes
        cumulative = np.cumsum(np.exp(log_weights))
        chosen = np.searchsorted(cumulative, random.random(count) * cumulative[-1])
        chances = np.exp(log_cells.reshape(-1, len(self.cells))[chosen])
        return chances / chances.sum(axis=1, keepdims=True)

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats, Floats]:
        """A grid of logit p*, and for each node (p*, second probability) its log posterior weight and log cells."""
        scan = _log_sum(self._posterior(_SCAN)[0])
        within = np.flatnonzero(scan > scan.max() - _NEGLIGIBLE)
        logits = np.linspace(_SCAN[max(within[0] - 1, 0)], _SCAN[min(within[-1] + 1, len(_SCAN) - 1)], 121)
        log_weights, log_cells = self._posterior(logits)
        return logits, log_weights - _log_sum(log_weights.ravel()), log_cells

    def _posterior(self, logits: Floats) -> tuple[Floats, Floats]:
        """Equations 4 to 8 of Staton et al. (2022): the histories given capture."""
        log_seen = log_expit(logits)[:, None]
        log_unseen = log_expit(-logits)[:, None]
        cells, log_prior = (self._by_occasion if self.model == MT else self._constant)(log_seen, log_unseen)
        log_cells = np.stack(np.broadcast_arrays(*cells), axis=2) - log_seen[:, :, None]
        return log_cells @ np.array(self.cells) + log_prior + log_seen + log_unseen, log_cells

    def _by_occasion(self, log_seen: Floats, log_unseen: Floats) -> tuple[list[Floats], Floats]:
        """The second coordinate is u = p1 / p*, centred on its mode given p*."""
        first = self.cells[0] + self.cells[1] + 1
        second = self.cells[0] + self.cells[2] + 1
        unseen = np.exp(log_unseen)
        gap = first - second
        root = np.sqrt(gap**2 + 4 * first * second * unseen)
        odds = (gap + root) / (2 * second * unseen) if gap > 0 else 2 * first / (root - gap)
        curvature = first * odds * unseen / (1 + odds * unseen) ** 2 + second * odds / (1 + odds) ** 2
        across, log_width = _stretched(np.log(odds), np.minimum(curvature**-0.5, 3))
        log_p1 = log_seen + log_expit(across)
        log_q1 = np.log(expit(-across) + unseen * expit(across))
        log_p2 = log_seen + log_expit(-across) - log_q1
        log_q2 = log_unseen - log_q1
        jacobian = log_seen - log_q1 + log_expit(across) + log_expit(-across) + log_width
        return [log_p1 + log_p2, log_p1 + log_q2, log_q1 + log_p2], jacobian

    def _constant(self, log_seen: Floats, log_unseen: Floats) -> tuple[list[Floats], Floats]:
        """One first-capture probability. Under Mb the second coordinate is the recapture probability."""
        passes = len(self._passes)
        log_q = log_unseen / passes
        log_p = np.log(-np.expm1(log_q))
        jacobian = log_q - log_unseen
        if self.model == REMOVAL:
            return [log_p + earlier * log_q for earlier in range(passes)], jacobian
        if self.model == M0:
            return [2 * log_p, log_p + log_q, log_q + log_p], jacobian
        again = self.cells[0] + 1
        not_again = self.cells[1] + 1
        across, log_width = _stretched(np.log(again / not_again), np.sqrt(1 / again + 1 / not_again))
        log_c = log_expit(across)
        log_d = log_expit(-across)
        return [log_p + log_c, log_p + log_d, log_q + log_p], jacobian + log_c + log_d + log_width


def _stretched(centre: Floats, width: Floats) -> tuple[Floats, Floats]:
    return centre + width * np.sinh(_ACROSS), np.log(width * np.cosh(_ACROSS))


def _log_sum(logs: Floats) -> Floats:
    top = logs.max(axis=-1, keepdims=True)
    return np.log(np.exp(logs - top).sum(axis=-1)) + top[..., 0]
