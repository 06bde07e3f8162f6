"""The exact engine: one Cholesky factorisation of the whole covariance matrix."""

from functools import cached_property
from typing import Any

import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval
from scipy import linalg, sparse
from scipy.linalg import blas

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Cavities, Engine
from cokrige.core.engines.exact import Block, ExactFactor
from cokrige.core.engines.matrices import cholesky, inverse_from, inverse_triangle
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.support.arrays import Array, Index, Traced
from cokrige.support.limits import MOST_DENSE, check_limit


def simple_cokriging(among: Array, cross: Array, values: Array) -> tuple[Array, Array]:
    """Equation (16) of Cressie & Zammit-Mangion (2016), as the paper writes it.

    Every engine computes this in a faster way, and is tested against it.

    Args:
        among: The covariance matrix of the data Z, with their measurement errors.
        cross: c, the covariances of the data with the targets, a column for each target.
        values: Z, less its known mean.

    Returns:
        The predictions c' C⁻¹ Z, and c' C⁻¹ c, by which the data reduce the targets' covariance.
    """
    weights = np.linalg.solve(among, cross)
    return weights.T @ values, weights.T @ cross


class CholeskyFactor(ExactFactor):
    """U is the inverse of the Cholesky factor."""

    def __init__(self, stacked: DataVector, matrix: Array) -> None:
        self.stacked = stacked
        self._lower = cholesky(matrix)
        self.logdet = 2 * float(np.log(np.diag(self._lower)).sum())

    @cached_property
    def _inverse_factor(self) -> Array:
        return inverse_triangle(self._lower)

    def inverse(self) -> Array:
        """Return C⁻¹."""
        return inverse_from(self._inverse_factor)

    def whiten(self, matrix: Array, transpose: bool = False) -> Array:
        solved = linalg.solve_triangular(
            self._lower, matrix, lower=True, trans=int(transpose), check_finite=False
        )
        return np.asarray(solved)

    def whitened_cross(self, targets: Points, covariance: Covariance) -> Array:
        # With many targets, a triangular product in place is faster than a triangular solve.
        cross = covariance.between(self.stacked.points, targets).T
        options = {"side": 1, "lower": True, "trans_a": True, "overwrite_b": True}
        return np.asarray(blas.dtrmm(1.0, self._inverse_factor, cross, **options).T)

    def precision(self, groups: Index) -> Array:
        columns = self._inverse_factor.T[groups]
        return np.asarray(columns @ columns.mT)

    def blocks(self, alpha: Array, variables: int) -> "DenseBlocks":
        """Return αα' - C⁻¹, in blocks by variable."""
        whole = np.dot(alpha, alpha.T.copy())
        whole -= self.inverse()
        return DenseBlocks(self.stacked.points, whole, variables)


class DenseBlocks:
    """A matrix G with a row for each value, cut into a block G_ij for each pair of variables.

    A block has a row and a column for each sample, with zeros where a value is missing.
    """

    def __init__(self, points: Points, whole: Array, variables: int) -> None:
        self._points, self._whole = points, whole
        self._by_variable = np.eye(variables)[points.variable]
        entries = (np.ones(len(points)), (points.sample, np.arange(len(points))))
        self._by_sample = sparse.csr_array(entries, shape=(len(points.sites), len(points)))

    def _weighted(self, weight: Array, index: Index) -> Array:
        out = weight.take(index, axis=1).take(index, axis=0)
        out *= self._whole
        return out

    def contract(self, weight: Array | None) -> Array:
        """Return the matrix of tr(`weight` G_ij). A `weight` of None is the identity."""
        if weight is None:
            i, j = self._points.companions
            return np.asarray(self._by_variable[i].T * self._whole[i, j] @ self._by_variable[j])
        weighted = self._weighted(weight, self._points.sample)
        return self._by_variable.T @ weighted @ self._by_variable

    def collapse(self, weight: Array) -> Array:
        """Return the sum of `weight[i, j]` G_ij."""
        weighted = self._weighted(weight, self._points.variable)
        return np.asarray(self._by_sample @ (self._by_sample @ weighted).T)


@primitive  # type: ignore[untyped-decorator]
def _loglik(matrix: Array, factor: CholeskyFactor, restricted: bool) -> float:
    return factor.regression(restricted).loglik


def _loglik_pullback(_: float, matrix: Array, factor: CholeskyFactor, restricted: bool) -> Any:
    """The derivative with respect to C is ½(αα' - C⁻¹), where α is C⁻¹ times the residual."""
    alpha = factor.solved(restricted)

    def pull(bar: float) -> Array:
        out = np.dot(alpha, alpha.T.copy())
        out -= factor.inverse()
        out *= bar / 2
        return np.asarray(out)

    return pull


defvjp(_loglik, _loglik_pullback)


class Dense(Engine):
    """Exact computation, in time n³ and memory n²."""

    def matrix(self, covariance: Covariance) -> Traced:
        """Return the covariance matrix of the data."""
        advice = "Use neighbours, which need a stationary model with no mesh, and 'ml' or 'reml'."
        check_limit(len(self.stacked.values), MOST_DENSE, "values in an exact fit", advice)
        matrix = covariance.between(self.stacked.points, self.stacked.points)
        return matrix + np.diag(self.stacked.noise) if self.stacked.noise.any() else matrix

    def loglik(self, covariance: Covariance, restricted: bool = False) -> Traced:
        matrix = self.matrix(covariance)
        return _loglik(matrix, CholeskyFactor(self.stacked, getval(matrix)), restricted)

    def factorise(self, covariance: Covariance) -> CholeskyFactor:
        return CholeskyFactor(self.stacked, self.matrix(covariance))

    def cavities(self, covariance: Covariance, positions: Index, restricted: bool) -> Cavities:
        matrix, stacked = self.matrix(covariance), self.stacked
        rest = np.delete(np.arange(len(matrix)), positions)
        lower = cholesky(matrix[np.ix_(rest, rest)])
        right = np.hstack([matrix[np.ix_(rest, positions)], stacked.columns[rest]])
        solved = linalg.solve_triangular(lower, right, lower=True, check_finite=False)
        cross, whitened = np.hsplit(solved, [len(positions)])
        own = matrix[np.ix_(positions, positions)] - np.diag(stacked.noise[positions])
        block = Block(positions, own - cross.T @ cross, cross.T @ whitened, whitened)
        return block.cavities(restricted)
