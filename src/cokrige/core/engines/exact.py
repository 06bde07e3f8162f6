"""Exact cokriging, from any factorisation that is exact."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.averages import SumKriging, Sums, cross_covariances, prior_variances
from cokrige.core.engines.base import Cavities, left_out
from cokrige.core.engines.factor import Factor, unexplained
from cokrige.core.engines.matrices import cholesky, inverse_triangle, square_root
from cokrige.core.engines.regression import regress
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.support.arrays import Array, Index
from cokrige.support.limits import MOST_DENSE, check_limit

_CHUNK_CELLS = 2_000_000


class ExactFactor(Factor):
    """Conditioning on all the data: with C⁻¹ = U'U, c' C⁻¹ Z is (Uc)' (UZ).

    A subclass may work with fewer rows than there are values. It then overrides `support`,
    `whiten_cross` and `condense` together.
    """

    @property
    def support(self) -> Points:
        """The points whose covariances with a new target give its covariances with all the data."""
        return self.stacked.points

    def whiten_cross(self, cross: Array) -> Array:
        """Return Uc, given the covariances of the `support` with some targets."""
        return self.whiten(cross)

    def condense(self, whitened: Array) -> Array:
        """Return whitened columns with the same rows as `whiten_cross` gives."""
        return whitened

    @property
    def chunk(self) -> int:
        return max(256, _CHUNK_CELLS // max(1, len(self.support)))

    def whitened_cross(self, targets: Points, covariance: Covariance) -> Array:
        """Return Uc for some targets."""
        return self.whiten_cross(covariance.between(self.support, targets))

    def explain(
        self, targets: Points, covariance: Covariance, size: int, whitened: Array
    ) -> tuple[Array, Array]:
        """Return c' C⁻¹ Z for some whitened columns, and c' C⁻¹ c within each run of `size`."""
        cross = self.whitened_cross(targets, covariance)
        if size == 1:
            explained = np.einsum("it,it->t", cross, cross).reshape(-1, 1, 1)
        else:
            runs = np.ascontiguousarray(cross.T).reshape(-1, size, len(cross))
            explained = runs @ runs.mT
        # NumPy has a BLAS of its own, whose idle threads would spin against SciPy's.
        return blas.dgemm(1.0, cross.T, self.condense(whitened)), explained

    def krige(self, targets: Points, covariance: Covariance, size: int) -> tuple[Array, Array]:
        weighted, explained = self.explain(targets, covariance, size, self.whitened)
        prior = covariance.within_groups(targets, size)
        return weighted, unexplained(prior, explained, size)

    def draw(
        self,
        targets: Points,
        covariance: Covariance,
        columns: Array,
        normals: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        check_limit(len(targets), MOST_DENSE, "values in an exact joint simulation")
        weighted, explained = self.explain(targets, covariance, len(targets), self.whiten(columns))
        prior = covariance.between(targets, targets)
        return weighted, square_root(prior - explained[0], np.diag(prior)) @ normals

    def sums(self) -> SumKriging:
        return _ExactSums(self)


@dataclass(frozen=True, eq=False)
class _ExactSums(SumKriging):
    """Summing comes before solving, so many points cost little."""

    factor: ExactFactor

    def krige(self, sums: Sums, wanted: Covariance) -> tuple[Array, Array]:
        factor, known = self.factor, self.factor.support
        columns = factor.condense(factor.whitened)
        weighted, explained = [], []
        for start in range(0, len(sums.weights), factor.chunk):
            part = sums.take(slice(start, start + factor.chunk))
            cross = cross_covariances(part, lambda new: wanted.between(known, new), len(known))
            whitened = factor.whiten_cross(cross)
            weighted.append(whitened.T @ columns)
            explained.append((whitened**2).sum(axis=0))
        variances = prior_variances(sums, wanted) - np.concatenate(explained)
        return np.concatenate(weighted), variances


@dataclass(frozen=True, eq=False)
class Block:
    """Some of the values, given all the rest. Changing these then costs only a matrix their size.

    Attributes:
        positions: Where they are in the data.
        covariance: Their covariance matrix given the rest, without their own `noise`.
        predicted: Their columns, as simple cokriging from the rest gives them.
        rest: The whitened columns of the rest.
    """

    positions: Index
    covariance: Array
    predicted: Array
    rest: Array

    def cavities(self, restricted: bool) -> Cavities:
        """Return the function that `Engine.cavities` does."""
        # The mean depends on the rest only through the products of their columns.
        rest = linalg.qr(self.rest, mode="r", check_finite=False)[0][: self.rest.shape[1]]

        def cavities(stacked: DataVector) -> tuple[Array, Array]:
            noise = np.diag(stacked.noise[self.positions])
            whitener = inverse_triangle(cholesky(self.covariance + noise))
            whitened = whitener @ (stacked.columns[self.positions] - self.predicted)
            mixing = regress(np.vstack([rest, whitened]), 0, stacked, False).mixing
            solved = whitener.T @ (whitened @ (mixing if restricted else mixing[:, :1]))
            return left_out(solved, np.einsum("ij,ij->j", whitener, whitener))

        return cavities
