"""An engine: all that estimation asks of a way to compute. Each default is the exact one."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.factor import Factor
from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Index, Traced
from cokrige.support.process import serial_blas

_SMALL_MATRIX = 700

Cavities = Callable[[DataVector], tuple[Array, Array]]
"""Takes the data with new values and noise at some positions, and predicts each of those values
from all the others. It returns their errors and the variances of these."""


class Surface(Protocol):
    """The negative log-likelihood as a function of a vector of parameters."""

    @property
    def restricted(self) -> bool:
        """Whether it is the restricted likelihood."""

    def covariance(self, vector: Traced) -> Covariance:
        """Return the model's covariance at a vector."""

    def hessian(self, vector: Array) -> Array:
        """Return the curvature, by differences of the gradient."""


def left_out(solved: Array, precision: Array) -> tuple[Array, Array]:
    """Return what `Cavities` do, from some values' rows of `Factor.solved` and diagonal of C⁻¹.

    With P the precision matrix, a value's error when left out is (Pz)_i / P_ii. Under REML the
    means are integrated out of P, and not held at their estimates: the further columns do that.
    """
    precision = precision - (solved[:, 1:] ** 2).sum(axis=1)
    return solved[:, 0] / precision, 1 / precision


@dataclass(frozen=True, eq=False)
class Engine(ABC):
    """A way to compute with the Gaussian distribution of one data set.

    Attributes:
        cheap_information: Whether `information` costs so little that a search should use it.
        additive_information: Whether that of a thinned likelihood, scaled up, is the whole's.
        exact_cavities: Whether `cavities` are those of this engine's own likelihood. Only then
            does expectation propagation give a likelihood that agrees with its gradient.
    """

    stacked: DataVector

    cheap_information: ClassVar[bool] = False
    additive_information: ClassVar[bool] = True
    exact_cavities: ClassVar[bool] = True

    @abstractmethod
    def loglik(self, covariance: Covariance, restricted: bool = False) -> Traced:
        """Return the log-likelihood at the best mean. Autograd can differentiate it."""

    @abstractmethod
    def factorise(self, covariance: Covariance) -> Factor:
        """Factorise the covariance matrix of the data."""

    def blas_threads(self) -> AbstractContextManager[Any]:
        """Return a context in which BLAS uses threads only if they pay."""
        return serial_blas(len(self.stacked.values) < _SMALL_MATRIX)

    def with_data(self, stacked: DataVector) -> Self:
        """Return the engine for other values and noise at the same points."""
        return dataclasses.replace(self, stacked=stacked)

    def realigned(self, covariance: Covariance) -> Self:
        """Return the engine that suits a covariance's shifts and anisotropy, which may be this."""
        return self

    @property
    def size(self) -> int:
        """The number of values whose densities make up the likelihood."""
        return len(self.stacked.values)

    def thinned(self, count: int) -> Self:
        """Return a cheaper likelihood of about `count` of those densities, or else this one."""
        return self

    def stretches(self, count: int) -> list[Self]:
        """Cut the values into so many consecutive stretches of time, each with its own engine."""
        raise InputError("Only observations with a `time` can be fitted in stretches.")

    def information(self, surface: Surface, vector: Array) -> Array:
        """Return the information in this engine's likelihood, which `surface` evaluates."""
        return surface.hessian(vector)

    def score_moments(
        self, covariance: Callable[[Array], Covariance], vector: Array
    ) -> tuple[Array, Array] | None:
        """Return the likelihood's expected curvature and the variance of its gradient.

        They are equal in an exact likelihood, and then the result is None.
        """
        return None

    def cavities(self, covariance: Covariance, positions: Index, restricted: bool) -> Cavities:
        """Return a function that predicts each value at some positions from all the others."""

        def cavities(stacked: DataVector) -> tuple[Array, Array]:
            factor = self.with_data(stacked).factorise(covariance)
            precision = factor.precision(positions[:, None])[:, 0, 0]
            return left_out(factor.solved(restricted)[positions], precision)

        return cavities
