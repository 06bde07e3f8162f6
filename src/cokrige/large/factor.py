"""Prediction from large data."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Factor, Regression
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.large.neighbours.draws import draw_given
from cokrige.large.neighbours.iteration import data_fields, estimate_mean
from cokrige.large.tiles import held_out
from cokrige.large.tiles.aggregates import Aggregates, Neighbourhood
from cokrige.large.tiles.tiling import Tiling
from cokrige.support.arrays import Array, Index
from cokrige.support.process import serial_blas

_SMALL_SHARE = 0.02
"""A held-out group under this share of the values moves the mean too little to factorise anew."""


class VecchiaFactor(Factor):
    """The sparse U of the likelihood, with the mean by iteration and prediction tile by tile.

    `refactorise` makes the same kind of factor for a part of the data.
    """

    largest_block = 200

    def __init__(
        self,
        stacked: DataVector,
        covariance: Covariance,
        neighbours: int,
        whitener: Any,
        logdet: float,
        refactorise: Callable[[DataVector], Factor],
    ) -> None:
        self.stacked, self.logdet = stacked, logdet
        self._covariance, self._whitener = covariance, whitener
        self._neighbours, self._refactorise = neighbours, refactorise

    @property
    def chunk(self) -> int:
        return max(256, min(250_000, 4_000_000 // self.stacked.columns.shape[1]))

    def whiten(self, matrix: Array, transpose: bool = False) -> Array:
        return np.asarray((self._whitener.T if transpose else self._whitener) @ matrix)

    @cached_property
    def _by_column(self) -> Any:
        return self._whitener.T.tocsr()

    def precision(self, groups: Index) -> Array:
        count, size = groups.shape
        columns = self._by_column[groups.ravel()].tocoo()
        # Giving each group its own copy of the rows of U makes the product block diagonal.
        member, row = (each.astype(np.int64) for each in columns.coords)
        copy = np.unique(member // size * columns.shape[1] + row, return_inverse=True)[1]
        apart = sparse.csr_array((columns.data, (member, copy)))
        product = (apart @ apart.T).tocoo()
        out = np.zeros((count * size, size))
        out[product.coords[0], product.coords[1] % size] = product.data
        return out.reshape(count, size, size)

    @cached_property
    def tiling(self) -> Tiling:
        """The aggregates and their tiles, which are made when first needed."""
        return Tiling(Aggregates(self.stacked, self._covariance), exact=self._neighbours + 1)

    def tiles(self, targets: Points, size: int = 1) -> Iterator[tuple[Index, Array, Neighbourhood]]:
        """Yield some runs of `size` targets, a share for each, and what to predict them from.

        A run near the edge of a tile comes more than once, with shares that sum to one.
        """
        return self.tiling.neighbourhoods(targets, size)

    def krige(
        self, targets: Points, covariance: Covariance, size: int, columns: Array | None = None
    ) -> tuple[Array, Array]:
        """Do as `Factor.krige` says, to the data's columns or to others with the same rows."""
        return self.tiling.krige(targets, covariance, size, columns)

    def krige_held_out(self, groups: list[Index]) -> tuple[Array, Array]:
        return held_out.krige(self.tiling, groups, self.largest_block)

    def estimate_mean(self) -> Regression:
        stacked, neighbours = self.stacked, self._neighbours
        if not stacked.design.size or neighbours >= len(stacked.values) - 1:
            return self.regression()
        with serial_blas():
            return estimate_mean(self, data_fields(stacked, self._covariance, neighbours))

    def mean_without(self, group: Index) -> Regression:
        total, unknown_mean = len(self.stacked.values), self.stacked.design.size > 0
        if len(group) < _SMALL_SHARE * total or not unknown_mean:
            return super().mean_without(group)
        # The other values have the group among their neighbours, and would bring it back in.
        rest = self.stacked.take(np.delete(np.arange(total), group))
        return self._refactorise(rest).estimate_mean()

    def draw(
        self, targets: Points, covariance: Covariance, normals: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        def krige(columns: Array) -> Array:
            return self.krige(targets, covariance, 1, columns)[0]

        # A fresh stream does not depend on how many normals have been drawn.
        (fresh,), draws = rng.spawn(1), normals.shape[1]
        covariances = (self._covariance, covariance)
        return draw_given(self.stacked, targets, covariances, self._neighbours, krige, draws, fresh)
