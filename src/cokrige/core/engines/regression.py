"""The estimate of the mean, which all engines share."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError
from cokrige.support.arrays import Array


class SingularError(InputError):
    """The covariance matrix of the data cannot be factorised."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "The covariance matrix of the data is singular at these parameters. "
            "A nugget, or a less smooth kernel, would mend that."
        )


class Regression(NamedTuple):
    """Generalised least squares.

    Attributes:
        loglik: The log-likelihood at the best β, or the restricted log-likelihood.
        mixing: A matrix that takes `DataVector.columns` to the residual, followed by the design
            times a square root of the covariance matrix of β.
    """

    loglik: float
    mixing: Array

    @property
    def coefficients(self) -> Array:
        """The estimate of β."""
        return -self.mixing[1:, 0]

    @property
    def spread(self) -> Array:
        """S, where SS' is the covariance matrix of that estimate."""
        return self.mixing[1:, 1:]

    def applied(self, weighted: Array, design: Array) -> tuple[Array, Array]:
        """Add the mean to simple cokriging, given the weighted columns and the targets' design.

        Returns:
            The predictions, and their errors' loadings on the standardised error of β.
        """
        unexplained = design - weighted[:, 1:]
        return weighted[:, 0] + unexplained @ self.coefficients, unexplained @ self.spread


def regress(whitened: Array, logdet: float, stacked: DataVector, restricted: bool) -> Regression:
    """Estimate the mean from `DataVector.columns` after whitening, given log |C|."""
    count, width = whitened.shape
    mixing = np.eye(width)
    if width > 1:
        values_last = whitened[:, [*range(1, width), 0]]
        triangle = np.asarray(np.linalg.qr(values_last, mode="r"))[: width - 1]
        mixing[1:, 1:] = linalg.solve_triangular(triangle[:, :-1], np.eye(width - 1))
        mixing[1:, 0] = -mixing[1:, 1:] @ triangle[:, -1]
    if restricted:
        count -= width - 1
        logdet -= 2 * np.log(np.abs(np.diag(mixing))).sum() + stacked.design_logdet
    residual = whitened @ mixing[:, 0]
    loglik = -0.5 * (count * np.log(2 * np.pi) + logdet + residual @ residual)
    if not np.isfinite(loglik):
        raise SingularError
    return Regression(float(loglik), mixing)
