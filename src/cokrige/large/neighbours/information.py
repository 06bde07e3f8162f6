"""The Fisher information of the likelihood from neighbours."""

import numpy as np
from autograd import grad

from cokrige.core.engines.base import Surface
from cokrige.core.engines.regression import Regression
from cokrige.core.estimators.objective import INVALID
from cokrige.large.neighbours.densities import Densities
from cokrige.support.arrays import Array, Traced
from cokrige.support.process import serial_blas

_STEP = 1e-3
_FOLDED = 20


def fisher_information(densities: Densities, surface: Surface, vector: Array) -> Array:
    """Sum the information of the conditional densities, by forward differences.

    A normal density with mean m and variance d has the information ∇m ∇m' / d + ∇d ∇d' / 2d²
    (compare Guinness, 2021). That needs no second derivatives, and is steady in a small sample.
    It vanishes where a coordinate folds back at a boundary, so there the observed curvature serves.
    """

    def loglik(point: Traced) -> Traced:
        return densities.loglik(surface.covariance(point), surface.restricted)

    def innovations(point: Array) -> tuple[Array, Regression]:
        rows = densities.innovations(surface.covariance(point))
        return rows, densities.regression(rows, surface.restricted)

    size = len(vector)
    with np.errstate(all="ignore"), serial_blas():
        try:
            gradient, (centre, regression) = grad(loglik)(vector), innovations(vector)
        except INVALID:
            return np.zeros((size, size))
        residual, variances = regression.mixing[:, 0], centre[:, -1]
        slopes, observed = np.zeros((size, 2, len(centre))), np.zeros(size)
        for i, move in enumerate(_STEP * np.eye(size)):
            try:
                rows, moved = innovations(vector + move)
            except INVALID:
                continue
            change = (rows - centre) / _STEP
            slopes[i, 0] = change[:, :-1] @ residual / np.sqrt(variances)
            slopes[i, 1] = change[:, -1] / variances / np.sqrt(2)
            bend = regression.loglik - moved.loglik + gradient @ move
            observed[i] = 2 * abs(bend) / _STEP**2

    weighted = (slopes * np.sqrt(densities.weights)).reshape(size, -1)
    information = weighted @ weighted.T
    folded = np.flatnonzero(observed > _FOLDED * np.diag(information))
    information[folded, folded] = observed[folded]
    return np.asarray(information)
