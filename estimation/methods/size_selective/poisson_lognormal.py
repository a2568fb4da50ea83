"""Each stock's own Poisson mean, integrated over its log-normal prior.

With n fish caught and an overall detection p*, what is left of the likelihood is

    g(t) = log integral Poisson(n | lambda p*) Normal(log lambda | 0, 10^2) d log lambda,   t = log p*.

It depends on t only through exp(u t / 100), u = log(lambda p*), so it is a cumulant generating function at a small
argument, and a short polynomial. A flat prior on lambda would instead give 1 / p* for every stock, and over many
stocks that drives detection to zero.
"""

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.special import gammaln

from estimation.arrays import Floats
from estimation.inference.distributions import NegativeBinomial

_VARIANCE = 100.0
_LEAST_LOG_DETECTION = -15.0
_NODES = np.linspace(0, 1, 801)


class PoissonLognormal:
    def __init__(self, caught: Floats) -> None:
        distinct, which = np.unique(caught, return_inverse=True)
        self._caught = caught
        coefficients = _coefficients(distinct[:, None])
        self._polynomials = [polyder(coefficients, order)[:, which] for order in range(3)]

    def __call__(self, log_seen: Floats) -> tuple[Floats, Floats]:
        """g and its slope."""
        return self._derivative(log_seen, 0), self._derivative(log_seen, 1) * (log_seen > _LEAST_LOG_DETECTION)

    def missed(self, log_seen: Floats, unseen: Floats) -> NegativeBinomial:
        """The fish that escape with probability `unseen`: lambda p* has mean n - g' and variance n - g' + g''."""
        mean = np.maximum(self._caught - self._derivative(log_seen, 1), 1e-3)
        variance = np.maximum(mean + self._derivative(log_seen, 2), 1e-6)
        return NegativeBinomial(mean * unseen * np.exp(-log_seen), variance / mean**2)

    def _derivative(self, log_seen: Floats, order: int) -> Floats:
        return polyval(np.maximum(log_seen, _LEAST_LOG_DETECTION), self._polynomials[order], tensor=False)


def _coefficients(caught: Floats) -> Floats:
    """(6, stocks): g's Taylor coefficients at 0, from the cumulants of u by quadrature."""
    width = 1 / np.sqrt(np.maximum(caught, 1))
    centre = np.log(np.maximum(caught, 1))
    low = np.where(caught > 0, centre - 10 * width - 25 * width**2, -80)
    high = centre + 9 * width
    logs = low + (high - low) * _NODES
    density = caught * logs - np.exp(logs) - gammaln(caught + 1) - logs**2 / (2 * _VARIANCE)
    weights = np.exp(density) * (high - low) * _NODES[1] / np.sqrt(2 * np.pi * _VARIANCE)
    total = weights.sum(axis=1)
    mean = (weights * logs).sum(axis=1) / total
    second, third, fourth, fifth = ((weights * (logs - mean[:, None]) ** k).sum(axis=1) / total for k in (2, 3, 4, 5))
    cumulants = [np.log(total), mean, second - _VARIANCE, third, fourth - 3 * second**2, fifth - 10 * third * second]
    return np.array([each / (_VARIANCE**order * np.exp(gammaln(order + 1))) for order, each in enumerate(cumulants)])
