"""Prediction from large data."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.factor import Factor
from cokrige.core.engines.regression import Regression, regress
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.large.neighbours.draws import draw_given
from cokrige.large.neighbours.iteration import MeanWeights, data_fields
from cokrige.large.sums import SumsFromNeighbours
from cokrige.large.tiles import held_out
from cokrige.large.tiles.aggregates import Aggregates, Neighbourhood
from cokrige.large.tiles.tiling import Tiling
from cokrige.support.arrays import Array, Index
from cokrige.support.process import serial_blas

AGGREGATES = 2_500
"""The most aggregates from which `krige_closely` predicts."""

_LARGEST_BLOCK = 200
"""The most values whose block of the precision matrix is inverted."""
_SMALL_SHARE = 0.02
"""A held-out group under this share of the values moves the mean too little to weigh anew."""


class VecchiaFactor(Factor):
    """The sparse U of the likelihood, with the mean by iteration and prediction tile by tile.

    `refactorise` makes the same kind of factor for a part of the data and some neighbours.
    """

    def __init__(
        self,
        stacked: DataVector,
        covariance: Covariance,
        neighbours: int,
        whitener: Any,
        logdet: float,
        refactorise: Callable[[DataVector, int], Factor],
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

    def krige(self, targets: Points, covariance: Covariance, size: int) -> tuple[Array, Array]:
        return self.tiling.krige(targets, covariance, size)

    def sums(self) -> SumsFromNeighbours:
        return SumsFromNeighbours(self.tiling, self._refactorise)

    def estimate_mean(self) -> Regression:
        stacked, neighbours = self.stacked, self._neighbours
        if not stacked.design.size or neighbours >= len(stacked.values) - 1:
            return self.regression()
        with serial_blas():
            mean = self._mean_weights()
            return mean.regression(mean.weights)

    def _mean_weights(self) -> MeanWeights:
        # The fields are as large as U, so they are not kept.
        return MeanWeights(self, data_fields(self.stacked, self._covariance, self._neighbours))

    def krige_closely(
        self, targets: Points, design: Array, covariance: Covariance, mean: Regression
    ) -> tuple[Array, Array]:
        """Krige targets at one site from many aggregates, which are chosen by distance alone.

        They estimate the mean afresh as well. But averaging hides a rough covariate, so wherever
        they hold under half of the information in `mean`, that estimate makes it up.
        """
        aggregates = self.tiling.aggregates
        box = covariance.geometry.locate(targets.sites[targets.sample[[0, 0]]])
        local = Neighbourhood(aggregates, self.tiling.first_nodes(box, 0.01, AGGREGATES))
        weighted, explained = local.weigh(targets, covariance, 1, aggregates.columns)
        means, loadings = mean.applied(weighted, design)

        whitened = local.whitened @ mean.mixing
        information, directions = np.linalg.eigh(whitened[:, 1:].T @ whitened[:, 1:])
        root = directions / np.sqrt(np.where(information < 0.5, 1, information))
        means = means + loadings @ root @ root.T @ whitened[:, 1:].T @ whitened[:, 0]
        simple = (covariance.within_groups(targets, 1) - explained).ravel()
        return means, simple + ((loadings @ root) ** 2).sum(axis=1)

    def leave_out(self, groups: Sequence[Index]) -> tuple[Array, Array]:
        """Krige each group from aggregates. The precision matrix only tells how the mean moves."""
        mixing, solved = self.regression().mixing, self.solved()
        weighted, simple = held_out.krige(self.tiling, list(groups), _LARGEST_BLOCK)
        errors, variances = np.full((2, len(solved)), np.nan)

        small = [group for group in groups if len(group) <= _LARGEST_BLOCK]
        for alike, inverses in self.inverse_blocks(small, solved):
            own_errors = np.einsum("gij,gj->gi", inverses, solved[alike, 0])
            missed = (self.stacked.columns[alike] - weighted[alike]) @ mixing
            pull = missed[..., 1:] @ solved[alike, 1:].mT
            errors[alike] = missed[..., 0] + np.einsum("gij,gj->gi", pull, own_errors)
            of_mean = (missed[..., 1:] ** 2).sum(axis=2) + (pull @ inverses * pull).sum(axis=2)
            variances[alike] = simple[alike] + of_mean

        whole = cache(self._mean_weights)
        for group in groups:
            if len(group) > _LARGEST_BLOCK and (mean := self._mean_without(group, whole)):
                missed = (self.stacked.columns[group] - weighted[group]) @ mean.mixing
                errors[group] = missed[:, 0]
                variances[group] = simple[group] + (missed[:, 1:] ** 2).sum(axis=1)
        return errors, variances

    def _mean_without(self, group: Index, whole: Callable[[], MeanWeights]) -> Regression | None:
        """Estimate the mean from all but a large group, or return None if the rest cannot."""
        total, design = len(self.stacked.values), np.delete(self.stacked.design, group, axis=0)
        if design.size and np.linalg.matrix_rank(design) < design.shape[1]:
            return None
        if len(group) < _SMALL_SHARE * total or not design.size:
            return regress(np.delete(self.whitened, group, axis=0), 0, self.stacked, False)
        # Without the group g, the exact W becomes W - P_·g P_gg⁻¹ W_g, which is zero on the group.
        weights, own = whole().weights, self._by_column[group]
        shares = splu((own @ own.T).tocsc()).solve(weights[group])
        weights = weights - self._whitener.T @ (own.T @ shares)
        weights[group] = 0
        return whole().regression(weights)

    def draw(
        self,
        targets: Points,
        covariance: Covariance,
        columns: Array,
        normals: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        def krige(values: Array) -> Array:
            return self.tiling.krige(targets, covariance, 1, values)[0]

        # A fresh stream does not depend on how many normals have been drawn.
        (fresh,), draws = rng.spawn(1), normals.shape[1]
        covariances = (self._covariance, covariance)
        return draw_given(
            self.stacked, columns, targets, covariances, self._neighbours, krige, draws, fresh
        )
