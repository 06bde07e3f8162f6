"""Prediction from large data."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cokrige.arrays import Array, Index
from cokrige.covariance.terms import Covariance
from cokrige.engines.base import Factor
from cokrige.engines.vecchia.draws import draw_in_turn
from cokrige.engines.vecchia.local import (
    PackedPoints,
    as_new_samples,
    locate,
    pack,
    regress_locally,
    spread,
)
from cokrige.engines.vecchia.ordering import Search, aligned_positions
from cokrige.observations.spaces import Points
from cokrige.observations.stacking import DataVector


class VecchiaFactor(Factor):
    """Prediction from neighbours."""

    largest_block = 200

    def __init__(
        self,
        stacked: DataVector,
        covariance: Covariance,
        neighbours: int,
        whitener: Any,
        logdet: float,
    ) -> None:
        self.stacked, self.logdet = stacked, logdet
        self._covariance, self._whitener = covariance, whitener
        self._neighbours = neighbours

    @property
    def chunk(self) -> int:
        return max(256, 1_000_000 // self._neighbours)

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
    def _positions(self) -> Array:
        return aligned_positions(self.stacked.points, self._covariance)

    @cached_property
    def _located(self) -> PackedPoints:
        return locate(
            self.stacked.points, self._covariance, pack(self._covariance), self.stacked.noise
        )

    @cached_property
    def _search(self) -> Search:
        variable = self.stacked.points.variable
        return Search(self._positions, variable, np.zeros_like(variable))

    def _krige(
        self,
        search: Search,
        centres: Array,
        targets: PackedPoints,
        covariance: Covariance,
        size: int,
    ) -> tuple[Array, Array]:
        count, variable = len(self.stacked.values), targets.variable[::size]
        near = search.find(centres, variable, np.ones_like(variable), min(self._neighbours, count))
        own = np.arange(len(targets.variable)).reshape(-1, size)
        packed = pack(self._covariance, covariance)
        weights, errors = regress_locally(packed, self._located, near, targets, own)
        return spread(weights, np.repeat(near, size, axis=0), count) @ self.stacked.columns, errors

    def krige(self, targets: Points, covariance: Covariance, size: int) -> tuple[Array, Array]:
        whole = self._covariance
        centres = aligned_positions(targets, whole).reshape(-1, size, 3).mean(axis=1)
        located = locate(targets, whole, pack(whole))
        if targets.sites is not self.stacked.points.sites:
            located = as_new_samples(self._located, located, covariance)
        return self._krige(self._search, centres, located, covariance, size)

    def krige_held_out(self, group: Index) -> tuple[Array, Array]:
        rank = np.zeros(len(self.stacked.values), dtype=np.intp)
        rank[group] = 1
        search = Search(self._positions, self.stacked.points.variable, rank)
        located = PackedPoints._make(each[group] for each in self._located)
        return self._krige(search, self._positions[group], located, self._covariance, 1)

    def draw(self, targets: Points, covariance: Covariance, normals: Array) -> tuple[Array, Array]:
        covariances, stacked = (self._covariance, covariance), self.stacked
        return draw_in_turn(
            stacked.points,
            targets,
            covariances,
            self._neighbours,
            stacked.columns,
            normals,
            stacked.noise,
        )
