"""Cokriging a weighted sum of one variable over many points, such as its average in a block."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cokrige.core.covariance.terms import Covariance
from cokrige.core.samples.points import Points
from cokrige.support.arrays import Array, Index, Mask

_CHUNK_CELLS = 2_000_000
_STRIP = 256


class Sums(NamedTuple):
    """Weighted sums of one variable.

    Attributes:
        variable: Its place among the model's variables.
        sites: Coordinates, by sum and point.
        weights: By sum and point.
    """

    variable: int
    sites: Array
    weights: Array

    def take(self, rows: Index | slice, points: slice = slice(None)) -> "Sums":
        """Return some of the sums, or some of their terms."""
        return Sums(self.variable, self.sites[rows, points], self.weights[rows, points])

    @property
    def points(self) -> Points:
        """All the points, sum by sum."""
        return Points.product(self.sites.reshape(-1, self.sites.shape[2]), [self.variable])


def cross_covariances(sums: Sums, cross: Callable[[Points], Array], rows: int) -> Array:
    """Return the covariances of `rows` values with each sum, given those with any points."""
    count, size = sums.weights.shape
    width = max(1, _CHUNK_CELLS // rows)
    step = max(1, width // size)
    out = np.zeros((rows, count))
    for first in range(0, count, step):
        for start in range(0, size, width):
            part = sums.take(slice(first, first + step), slice(start, start + width))
            matrix = cross(part.points).reshape(rows, *part.weights.shape)
            out[:, first : first + step] += np.einsum("isp,sp->is", matrix, part.weights)
    return out


def _prior_variance(one: Sums, covariance: Covariance) -> float:
    """Add up one triangle of the covariance matrix, a strip of rows at a time."""
    weights, total = one.weights[0], 0.0
    for start in range(0, len(weights), _STRIP):
        end = start + _STRIP
        strip, earlier = one.take(slice(1), slice(start, end)), one.take(slice(1), slice(end))
        counted = np.concatenate([2 * weights[:start], weights[start:end]])
        total += weights[start:end] @ covariance.between(strip.points, earlier.points) @ counted
    return float(total)


def prior_variances(sums: Sums, covariance: Covariance) -> Array:
    """Return each sum's variance before any data. Sums that are moved copies share the work."""
    count = len(sums.weights)
    free_axes = covariance.geometry.space.rigid_axes
    lags = sums.sites.copy()
    lags[:, :, :free_axes] -= sums.sites[:, :1, :free_axes]
    extent = np.ptp(sums.sites, axis=1).max(axis=1)
    copies = np.abs(np.diff(lags, axis=0)).max(axis=(1, 2)) <= 1e-9 * extent[1:]
    copies &= (sums.weights[1:] == sums.weights[:-1]).all(axis=1) & covariance.stationary

    firsts = np.flatnonzero(np.r_[True, ~copies])
    variances = [_prior_variance(sums.take(slice(row, row + 1)), covariance) for row in firsts]
    return np.repeat(variances, np.diff(firsts, append=count))


class SumKriging(ABC):
    """Kriges weighted sums, in the way that suits an engine.

    Attributes:
        most_points: The most that one sum may have.
        points_per_job: How many points it is best to be given at a time.
    """

    most_points = 4**7
    points_per_job = 2**14

    @abstractmethod
    def krige(self, sums: Sums, wanted: Covariance) -> tuple[Array, Array]:
        """Return each sum's weighted columns and error variance, as `Factor.krige` does."""

    def crowded(self, sums: Sums, least: int = 0) -> Mask:
        """Mark the sums with over `least` values near them, if those are too many for one matrix.

        The points of such a sum have good predictions, but poor covariances with each other.
        """
        return np.zeros(len(sums.weights), dtype=bool)
