"""Roots of covariance matrices."""

import numpy as np
from scipy.linalg import lapack

from cokrige.core.engines.regression import SingularError
from cokrige.support.arrays import Array

_LEAST_PIVOT = 1e-13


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


def inverse_triangle(lower: Array) -> Array:
    """Return the inverse of a lower triangular matrix."""
    return np.asarray(lapack.dtrtri(lower, lower=True)[0])


def inverse_from(whitener: Array) -> Array:
    """Return U'U for a lower triangular U: the inverse of the matrix that U whitens."""
    half = lapack.dlauum(whitener, lower=True)[0]
    whole = half + half.T
    np.fill_diagonal(whole, np.diag(half))
    return np.asarray(whole)
