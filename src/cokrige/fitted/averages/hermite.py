"""Moments of back-transformed Gaussian values, from their expansions in Hermite polynomials.

If g(Y) = Σ a_k H_k(Z), where Z is Y standardised and the H_k are orthonormal, then g(Y) has the
mean a_0, and two such values with correlation ρ have the covariance Σ a_k b_k ρ^k over k ≥ 1.
"""

import numpy as np
from scipy import special

from cokrige.observations.transforms import Transform
from cokrige.support.arrays import Array

_ORDERS = np.arange(17)
# Evenly spaced nodes cope with the kink at a floor, which Gauss-Hermite nodes do not.
_NODES = np.linspace(-8, 8, 101)
_DENSITY = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_PROJECTION = (
    _DENSITY[:, None]
    * np.polynomial.hermite_e.hermevander(_NODES, _ORDERS[-1])
    / np.sqrt(special.factorial(_ORDERS))
)
_MOST_STEPS = 60
_VALUES_AT_ONCE = 5_000


def _is_lognormal(transform: Transform) -> bool:
    return transform.label == "log" and transform.lower <= 0


def _coefficients(transform: Transform, means: Array, sds: Array) -> Array:
    """Return a row of a_k for each value. Its median is set aside, so that no digits are lost."""
    medians = transform.inverse(means)
    values = transform.inverse(means[:, None] + sds[:, None] * _NODES)
    coefficients = (values - medians[:, None]) @ _PROJECTION
    coefficients[:, 0] += medians
    return np.asarray(coefficients)


class Expansion:
    """Back-transformed values, given the means and variances of the Gaussian ones.

    Attributes:
        means: Their means.
        slopes: The slopes of their regressions on the Gaussian values.
    """

    def __init__(self, transform: Transform, means: Array, variances: Array) -> None:
        self._lognormal = _is_lognormal(transform)
        self._sd = np.sqrt(np.maximum(variances, 1e-300))
        if self._lognormal:
            self.means = self.slopes = np.exp(means + variances / 2)
            return
        pairs = np.column_stack([means.ravel(), self._sd.ravel()])
        parts = np.array_split(pairs, 1 + len(pairs) // _VALUES_AT_ONCE)
        coefficients = np.concatenate([_coefficients(transform, *part.T) for part in parts])
        self._coefficients = coefficients.reshape(*means.shape, -1)
        self.means = self._coefficients[..., 0]
        self.slopes = self._coefficients[..., 1] / self._sd

    def variance_of_sum(self, weights: Array, covariances: Array) -> Array:
        """Return the variance of each row's weighted sum, given its Gaussian covariance matrix."""
        if self._lognormal:
            return quadratic_form(weights * self.means, np.expm1(covariances))
        correlations = np.clip(covariances / self._sd[:, :, None] / self._sd[:, None, :], -1, 1)
        power, total = np.ones_like(correlations), np.zeros(len(weights))
        for order in _ORDERS[1:]:
            power *= correlations
            total += quadratic_form(weights * self._coefficients[..., order], power)
        return total


def quadratic_form(weights: Array, matrices: Array) -> Array:
    """Return w'Mw for each row w and matrix M."""
    return np.asarray((weights[:, None, :] @ matrices @ weights[:, :, None])[:, 0, 0])


def matching_gaussian(transform: Transform, mean: Array, variance: Array) -> tuple[Array, Array]:
    """Return the Gaussian mean and variance that, transformed back, give this mean and variance."""
    if _is_lognormal(transform):
        spread = np.log1p(variance / mean**2)
        return np.log(mean) - spread / 2, spread

    # Newton's method, from the answer that a straight transform would have.
    sd = np.sqrt(variance)
    step = np.minimum(sd, np.minimum(mean - transform.lower, transform.upper - mean) / 2)
    centre = transform.forward(mean).copy()
    with np.errstate(all="ignore"):
        slope = (transform.forward(mean + step) - transform.forward(mean - step)) / (2 * step)
    spread = np.where(np.isfinite(slope), np.minimum(slope * sd, 100 * slope * step), 0)
    moving = np.flatnonzero(spread > 0)
    for _ in range(_MOST_STEPS):
        values = transform.inverse(centre[moving, None] + spread[moving, None] * _NODES)
        shift, growth = _newton_step((values - mean[moving, None]) / sd[moving, None])
        centre[moving] += shift * spread[moving]
        spread[moving] *= np.exp(growth)
        moving = moving[np.abs(shift) + np.abs(growth) > 1e-6]
    return centre, spread**2


def _newton_step(values: Array) -> tuple[Array, Array]:
    """Move a Gaussian so that a function with these values at its nodes gets mean 0 and variance 1.

    Returns the change of its mean, in standard deviations, and of their logarithm.
    """
    # The derivatives of a moment with respect to those two are its next Hermite coefficients.
    projection = _PROJECTION[:, :3] * [1, 1, np.sqrt(2)]
    moments = np.stack([values @ projection, (values**2 - 1) @ projection], axis=1)
    step = -(np.linalg.pinv(moments[:, :, 1:]) @ moments[:, :, :1])[:, :, 0]
    step /= np.maximum(1, 2 * np.abs(step).max(axis=1, keepdims=True))
    return step[:, 0], step[:, 1]
