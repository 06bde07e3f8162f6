"""The exact engine: one Cholesky factorisation of the whole covariance matrix."""

from functools import cached_property
from typing import Any

import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval
from scipy import linalg
from scipy.linalg import blas, lapack

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Engine, Factor, SingularError
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.support.arrays import Array, Index, Traced
from cokrige.support.limits import MOST_DENSE, check_limit

_LEAST_PIVOT = 1e-13
_CHUNK_CELLS = 2_000_000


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


def cholesky(matrix: Array) -> Array:
    """Return the lower Cholesky factor. Nothing is added to a matrix that has none."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed or not (np.diag(factor) ** 2 > _LEAST_PIVOT * np.diag(matrix)).all():
        raise SingularError
    return np.asarray(factor)


def square_root(matrix: Array, variances: Array) -> Array:
    """Return S with SS' = `matrix`, which may be singular. `variances` give its rows' sizes."""
    size = np.sqrt(np.where(variances > 0, variances, 1))
    scaled = matrix / np.outer(size, size)
    factor, failed = lapack.dpotrf(scaled, lower=True)
    if failed or np.diag(factor).min() < 1e-4:
        # The symmetric root is unique, so a seed gives the same draws on every machine.
        eigenvalues, vectors = np.linalg.eigh(scaled)
        factor = (vectors * np.sqrt(np.where(eigenvalues > 1e-12, eigenvalues, 0))) @ vectors.T
    return np.asarray(size[:, None] * factor)


class ExactFactor(Factor):
    """Conditioning on all the data: with C⁻¹ = U'U, c' C⁻¹ Z is (Uc)' (UZ)."""

    @property
    def chunk(self) -> int:
        return max(256, _CHUNK_CELLS // max(1, len(self.stacked.values)))

    def _whitened_cross(self, targets: Points, covariance: Covariance) -> Array:
        return self.whiten(covariance.between(self.stacked.points, targets))

    def krige(self, targets: Points, covariance: Covariance, size: int) -> tuple[Array, Array]:
        cross = self._whitened_cross(targets, covariance)
        prior = covariance.within_groups(targets, size)
        if size == 1:
            explained = np.einsum("it,it->t", cross, cross).reshape(-1, 1, 1)
            # No variance can be known to be smaller than the rounding of this subtraction.
            explained = np.minimum(explained, prior * (1 - 1e-15))
        else:
            runs = np.ascontiguousarray(cross.T).reshape(-1, size, len(cross))
            explained = runs @ runs.mT
        # NumPy has a BLAS of its own, whose idle threads would spin against SciPy's.
        weighted = blas.dgemm(1.0, cross.T, self.whitened)
        return weighted, prior - explained

    def draw(
        self, targets: Points, covariance: Covariance, normals: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        check_limit(len(targets), MOST_DENSE, "values in an exact joint simulation")
        cross = self._whitened_cross(targets, covariance)
        prior = covariance.between(targets, targets)
        root = square_root(prior - cross.T @ cross, np.diag(prior))
        return cross.T @ self.whitened, root @ normals


class CholeskyFactor(ExactFactor):
    """U is the inverse of the Cholesky factor."""

    def __init__(self, stacked: DataVector, matrix: Array) -> None:
        self.stacked = stacked
        self._lower = cholesky(matrix)
        self.logdet = 2 * float(np.log(np.diag(self._lower)).sum())

    @cached_property
    def _inverse_factor(self) -> Array:
        return np.asarray(lapack.dtrtri(self._lower, lower=True)[0])

    def inverse(self) -> Array:
        """Return C⁻¹."""
        half = lapack.dlauum(self._inverse_factor, lower=True)[0]
        whole = half + half.T
        np.fill_diagonal(whole, np.diag(half))
        return np.asarray(whole)

    def whiten(self, matrix: Array, transpose: bool = False) -> Array:
        solved = linalg.solve_triangular(
            self._lower, matrix, lower=True, trans=int(transpose), check_finite=False
        )
        return np.asarray(solved)

    def _whitened_cross(self, targets: Points, covariance: Covariance) -> Array:
        # With many targets, a triangular product in place is faster than a triangular solve.
        cross = covariance.between(self.stacked.points, targets).T
        options = {"side": 1, "lower": True, "trans_a": True, "overwrite_b": True}
        return np.asarray(blas.dtrmm(1.0, self._inverse_factor, cross, **options).T)

    def precision(self, groups: Index) -> Array:
        columns = self._inverse_factor.T[groups]
        return np.asarray(columns @ columns.mT)


@primitive  # type: ignore[untyped-decorator]
def _loglik(matrix: Array, factor: CholeskyFactor, restricted: bool) -> float:
    return factor.regression(restricted).loglik


def _loglik_pullback(_: float, matrix: Array, factor: CholeskyFactor, restricted: bool) -> Any:
    """The derivative with respect to C is ½(αα' - C⁻¹), where α is C⁻¹ times the residual."""
    mixing = factor.regression(restricted).mixing
    alpha = factor.whiten(factor.whitened @ (mixing if restricted else mixing[:, :1]), True)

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
        advice = "Use neighbours, which need a stationary model with no mesh."
        check_limit(len(self.stacked.values), MOST_DENSE, "values in an exact fit", advice)
        matrix = covariance.between(self.stacked.points, self.stacked.points)
        return matrix + np.diag(self.stacked.noise) if self.stacked.noise.any() else matrix

    def loglik(self, covariance: Covariance, restricted: bool = False) -> Traced:
        matrix = self.matrix(covariance)
        return _loglik(matrix, CholeskyFactor(self.stacked, getval(matrix)), restricted)

    def factorise(self, covariance: Covariance) -> CholeskyFactor:
        return CholeskyFactor(self.stacked, self.matrix(covariance))
