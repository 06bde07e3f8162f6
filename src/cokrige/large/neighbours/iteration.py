"""Products with the covariance matrix of large data, and solves with it by iteration.

The likelihood's neighbours see a noisy sum of fields, and miss what distant values say of it.
The fields of `fields.py` miss next to nothing, so they stand for the exact matrix here. They give
no inverse, but the likelihood's U all but whitens them, and conjugate gradients need few steps.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.factor import Factor
from cokrige.core.engines.regression import Regression, SingularError, regress
from cokrige.core.samples.vector import DataVector
from cokrige.errors import warn
from cokrige.large.neighbours.fields import (
    NOT_A_COVARIANCE,
    Autoregression,
    Field,
    measurement_errors,
    source_fields,
)
from cokrige.support.arrays import Array

NEIGHBOURS = 30

_FEW_VALUES = 8_000
_MOST_ITERATIONS = 300
_NUMBERS_AT_ONCE = 4_000_000
_MEAN_TOLERANCE = 3e-3


def field_neighbours(stacked: DataVector) -> int:
    """Return how many neighbours make a field stand for the exact one.

    It takes more to surround a value in a volume, and with few values more cost little.
    """
    more = stacked.space.dimension == 3 or len(stacked.values) <= _FEW_VALUES
    return 2 * NEIGHBOURS if more else NEIGHBOURS


def data_fields(stacked: DataVector, covariance: Covariance, least: int) -> list[Field]:
    """Return independent fields whose sum is like the data. Each has `least` neighbours or more."""
    points, nugget = stacked.points, covariance.nugget
    neighbours = max(least, field_neighbours(stacked))
    try:
        fields = list(source_fields(points, covariance, neighbours).values())
    except SingularError:
        # The nugget can hide such a fault from the likelihood, which is then all that there is.
        warn(f"{NOT_A_COVARIANCE} Until then, do not trust the standard errors.")
        whole = Autoregression(points, covariance, least)
        fields, nugget = [Field(sparse.eye_array(len(points)), whole)], 0 * nugget
    return [*fields, measurement_errors(points, nugget, stacked.noise)]


def solve(times: Callable[[Array], Array], factor: Factor, right: Array, tolerance: float) -> Array:
    """Return C⁻¹ times a vector or a matrix, given products with C and a factor near C's own."""

    def system(flat: Array) -> Array:
        weights = factor.whiten(flat.reshape(right.shape), transpose=True)
        return factor.whiten(times(weights)).ravel()

    operator = LinearOperator((right.size, right.size), system, dtype=float)
    whitened = factor.whiten(right).ravel()
    solution, _ = cg(operator, whitened, rtol=tolerance, maxiter=_MOST_ITERATIONS)
    return factor.whiten(solution.reshape(right.shape), transpose=True)


class MeanWeights:
    """Generalised least squares under the covariance C of some fields.

    With X the design and W = C⁻¹X, the sums W'Z hold all that the data say of the mean. They are
    regressed on W'X with the covariance W'CW, so the estimate is unbiased and its standard errors
    are true for any W, and so wherever the iteration stopped.

    Attributes:
        weights: W, as the iteration found it.
    """

    def __init__(self, factor: Factor, fields: list[Field]) -> None:
        self._stacked, self._fields, self._rough = factor.stacked, fields, factor.regression()
        # These combinations of the design's columns are of one size, so they converge together.
        design = self._stacked.design @ self._rough.spread
        count, width = design.shape
        step = max(1, _NUMBERS_AT_ONCE // count)
        self._parts = [slice(start, start + step) for start in range(0, width, step)]
        solved = [solve(self._times, factor, design[:, p], _MEAN_TOLERANCE) for p in self._parts]
        self.weights = np.hstack(solved)

    def _times(self, weights: Array) -> Array:
        return np.asarray(sum(f.times(f.transposed_times(weights)) for f in self._fields))

    def regression(self, weights: Array) -> Regression:
        """Return the estimate from the sums that some weights give."""
        covariance = np.hstack([weights.T @ self._times(weights[:, part]) for part in self._parts])
        lower = np.linalg.cholesky(covariance)
        whitened = linalg.solve_triangular(lower, weights.T @ self._stacked.columns, lower=True)
        mixing = regress(whitened, 0, self._stacked, restricted=False).mixing
        return self._rough._replace(mixing=mixing)
