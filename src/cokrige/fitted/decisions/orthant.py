"""The chance that any of several correlated normal values is above its limit, at many sites.

The chance is a sum over the values, of the chance that this one is the first to exceed. Each part
is integrated by conditioning on one value after another (Genz, 1992), with the exceeding value
first. That keeps the relative error small even where the chance is tiny.
"""

from functools import cache

import numpy as np
from scipy import special
from scipy.stats import qmc

from cokrige.support.arrays import Array

_POWER = 9
"""The integrals have 2 to this power points, which leaves an error under 0.001."""
_NUMBERS_AT_ONCE = 500_000
_TINY = 1e-300
# Measured values, and variables that are multiples of each other, make the matrices singular.
_LEAST_EIGENVALUE = 1e-9


@cache
def _points(dimension: int) -> Array:
    """Return Sobol's points, moved to the middles of their cells."""
    corners = qmc.Sobol(dimension, scramble=False).random_base2(_POWER)
    return np.asarray(corners + 0.5 / len(corners))


def _regular(correlations: Array) -> Array:
    """Return the nearest correlation matrices that have Cholesky factors."""
    eigenvalues, vectors = np.linalg.eigh(correlations)
    matrices = (vectors * np.maximum(eigenvalues, _LEAST_EIGENVALUE)[:, None]) @ vectors.mT
    sd = np.sqrt(np.einsum("sii->si", matrices))
    return np.asarray(matrices / sd[:, :, None] / sd[:, None, :])


def _only_first(chances: Array, correlations: Array) -> Array:
    """Return the chance that the first value exceeds its limit, and that no other does."""
    count = chances.shape[1]
    limits, root = -special.ndtri(chances), np.linalg.cholesky(correlations)
    points = _points(count - 1)
    shocks = [-special.ndtri(np.maximum(chances[:, :1] * points[:, 0], _TINY))]
    product = np.ones((len(chances), len(points)))
    for row in range(1, count):
        mean = sum(root[:, row, column, None] * shock for column, shock in enumerate(shocks))
        below = special.ndtr((limits[:, row, None] - mean) / root[:, row, row, None])
        product *= below
        if row < count - 1:
            shocks.append(special.ndtri(np.maximum(below * points[:, row], _TINY)))
    return np.asarray(chances[:, 0] * product.mean(axis=1))


def _any(chances: Array, correlations: Array) -> Array:
    # The likeliest value goes first, since its part needs no integral.
    order = np.argsort(-chances, axis=1)
    sites = np.arange(len(order))[:, None, None]
    chances = np.take_along_axis(chances, order, axis=1)
    correlations = _regular(correlations[sites, order[:, :, None], order[:, None, :]])
    total = chances[:, 0].copy()
    for last in range(1, chances.shape[1]):
        own = np.r_[last, np.arange(last)]
        total += _only_first(chances[:, own], correlations[:, own[:, None], own])
    return np.minimum(total, 1)


def chance_of_any(chances: Array, correlations: Array) -> Array:
    """Return the chance at each site, given a row of each value's own and a correlation matrix.

    A site with a missing chance gets NaN.
    """
    out = np.full(len(chances), np.nan)
    known = np.flatnonzero(np.isfinite(chances).all(axis=1))
    step = _NUMBERS_AT_ONCE >> _POWER
    for rows in np.split(known, range(step, len(known), step)):
        if len(rows):
            out[rows] = _any(chances[rows], correlations[rows])
    return out
