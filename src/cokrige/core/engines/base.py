"""What an engine supplies, and the treatment of the mean, which all engines share."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from cokrige.core.covariance.terms import Covariance
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Index, Traced
from cokrige.support.process import serial_blas

_SMALL_MATRIX = 700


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


class Factor(ABC):
    """A factorisation C⁻¹ = U'U of the data's covariance matrix, and what follows from it.

    The methods that predict know nothing of the mean. Each applies the simple-cokriging weights
    to every column of `DataVector.columns`, as `dense.simple_cokriging` does.
    """

    stacked: DataVector
    logdet: float

    largest_block = np.inf
    """The most values that `precision` can take at once."""

    @property
    @abstractmethod
    def chunk(self) -> int:
        """How many targets to krige at a time."""

    @abstractmethod
    def whiten(self, matrix: Array, transpose: bool = False) -> Array:
        """Return U, or U', times a matrix."""

    @abstractmethod
    def precision(self, groups: Index) -> Array:
        """Return the block of C⁻¹ for each row of positions."""

    @abstractmethod
    def krige(self, targets: Points, covariance: Covariance, size: int) -> tuple[Array, Array]:
        """Return the weighted columns, and the errors' covariances within each run of `size`."""

    @abstractmethod
    def draw(
        self, targets: Points, covariance: Covariance, normals: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the weighted columns, and joint errors made from standard normal columns.

        Any further random numbers come from `rng`.
        """

    def krige_held_out(self, groups: list[Index]) -> tuple[Array, Array] | None:
        """Krige each group of values from the rest, or return None if `precision` is exact.

        Returns:
            The weighted columns and the error's variance, in a row for each value.
        """
        return None

    def regression(self, restricted: bool = False) -> Regression:
        """Return the log-likelihood, with the mean that maximises it."""
        return regress(self.whitened, self.logdet, self.stacked, restricted)

    def estimate_mean(self) -> Regression:
        """Return the best estimate of the mean, which is the likelihood's own if that is exact."""
        return self.regression()

    def mean_without(self, group: Index) -> Regression:
        """Estimate the mean from all but a group that is beyond `largest_block`."""
        return regress(np.delete(self.whitened, group, axis=0), 0, self.stacked, False)

    @cached_property
    def whitened(self) -> Array:
        """U times `DataVector.columns`."""
        return self.whiten(self.stacked.columns)


@dataclass(frozen=True, eq=False)
class Engine(ABC):
    """A way to compute with the Gaussian distribution of one data set."""

    stacked: DataVector

    def blas_threads(self) -> AbstractContextManager[Any]:
        """Return a context in which BLAS uses threads only if they pay."""
        return serial_blas(len(self.stacked.values) < _SMALL_MATRIX)

    @abstractmethod
    def loglik(self, covariance: Covariance, restricted: bool = False) -> Traced:
        """Return the log-likelihood at the best mean. Autograd can differentiate it."""

    @abstractmethod
    def factorise(self, covariance: Covariance) -> Factor:
        """Factorise the covariance matrix of the data."""
