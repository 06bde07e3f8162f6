"""The engine for large data, which joins the likelihood from neighbours to prediction in tiles."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Cavities, Engine, Surface
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.large.factor import VecchiaFactor
from cokrige.large.neighbours import sandwich
from cokrige.large.neighbours.cavities import local_cavities
from cokrige.large.neighbours.densities import Densities
from cokrige.large.neighbours.information import fisher_information
from cokrige.large.neighbours.local import check_neighbours
from cokrige.large.neighbours.ordering import Arrangement, arrangement
from cokrige.support.arrays import Array, Index
from cokrige.support.process import serial_blas

_LAST_ARRANGED: WeakKeyDictionary[Points, tuple[Any, Arrangement]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Vecchia(Densities, Engine):
    """Approximate computation, in time and memory proportional to the number of values.

    Attributes:
        alignment: The shifts and the anisotropy by which the neighbours were chosen.
    """

    alignment: Any

    cheap_information = True
    exact_cavities = False

    @classmethod
    def arrange(cls, stacked: DataVector, covariance: Covariance, neighbours: int) -> Self:
        """Order the values and find their neighbours, by a covariance's shifts and anisotropy."""
        total = len(stacked.points)
        count = min(neighbours, total)
        check_neighbours(covariance, total, count)
        members, rank, near = _arrangement(stacked.points, covariance, count)
        own, weights = np.arange(total), np.ones(total)
        return cls(stacked, neighbours, members, own, rank, near, weights, _alignment(covariance))

    def realigned(self, covariance: Covariance) -> Self:
        if _alignment(covariance) == self.alignment:
            return self
        return self.arrange(self.stacked, covariance, self.neighbours)

    @property
    def size(self) -> int:
        return len(self.own)

    def blas_threads(self) -> AbstractContextManager[Any]:
        return serial_blas()

    def information(self, surface: Surface, vector: Array) -> Array:
        return fisher_information(self, surface, vector)

    def score_moments(
        self, covariance: Callable[[Array], Covariance], vector: Array
    ) -> tuple[Array, Array] | None:
        if self.neighbours >= self.size - 1:
            return None
        return sandwich.score_moments(self, covariance(vector), sandwich.nudged(covariance, vector))

    def cavities(self, covariance: Covariance, positions: Index, restricted: bool) -> Cavities:
        return local_cavities(self, covariance, positions, restricted)

    def factorise(self, covariance: Covariance) -> VecchiaFactor:
        whitener, variances = self.whitener(covariance)
        logdet = float(self.weights @ np.log(variances))
        again = partial(_factorise, covariance)
        return VecchiaFactor(self.stacked, covariance, self.neighbours, whitener, logdet, again)


def _factorise(covariance: Covariance, stacked: DataVector, neighbours: int) -> VecchiaFactor:
    return Vecchia.arrange(stacked, covariance, neighbours).factorise(covariance)


def _alignment(covariance: Covariance) -> tuple[Any, ...]:
    """Return all of a covariance that the choice of neighbours depends on."""
    return covariance.offsets.tolist(), np.ravel(covariance.geometry.metric).tolist()


def _arrangement(points: Points, covariance: Covariance, count: int) -> Arrangement:
    """Return the `arrangement` of some points, and keep the last one while the points live.

    A fit's search, its standard errors and its predictions mostly ask for the same.
    """
    request = (count, _alignment(covariance))
    last = _LAST_ARRANGED.get(points)
    if last is None or last[0] != request:
        last = _LAST_ARRANGED[points] = request, arrangement(points, covariance, count)
    return last[1]
