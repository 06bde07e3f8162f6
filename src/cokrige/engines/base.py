"""What an engine supplies, and the treatment of the mean, which all engines share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from cokrige.arrays import Array, Index, Traced
from cokrige.errors import InputError
from cokrige.functions.covariance import Covariance
from cokrige.parallel import serial_blas
from cokrige.spaces import Points, Space

_SMALL_MATRIX = 700


class SingularError(InputError):
    """The covariance matrix of the data cannot be factorised."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "The covariance matrix of the data is singular at these parameters. "
            "A nugget, or a less smooth kernel, would mend that."
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """Data as an engine sees them: values ~ N(design · β, C), with β unknown."""

    space: Space
    points: Points
    values: Array
    design: Array

    @cached_property
    def columns(self) -> Array:
        """The values, then the design."""
        return np.column_stack([self.values, self.design])

    @cached_property
    def design_logdet(self) -> float:
        """log |X'X|, which makes the restricted likelihood free of the covariates' units."""
        return float(np.linalg.slogdet(self.design.T @ self.design)[1])


class Regression(NamedTuple):
    """Generalised least squares.

    Attributes:
        loglik: The log-likelihood at the best β, or the restricted log-likelihood.
        mixing: A matrix that takes `Problem.columns` to the residual, followed by the design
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


def regress(whitened: Array, logdet: float, problem: Problem, restricted: bool) -> Regression:
    """Estimate the mean from `Problem.columns` after whitening, given log |C|."""
    count, width = whitened.shape
    mixing = np.eye(width)
    if width > 1:
        values_last = whitened[:, [*range(1, width), 0]]
        triangle = np.asarray(np.linalg.qr(values_last, mode="r"))[: width - 1]
        mixing[1:, 1:] = linalg.solve_triangular(triangle[:, :-1], np.eye(width - 1))
        mixing[1:, 0] = -mixing[1:, 1:] @ triangle[:, -1]
    if restricted:
        count -= width - 1
        logdet -= 2 * np.log(np.abs(np.diag(mixing))).sum() + problem.design_logdet
    residual = whitened @ mixing[:, 0]
    loglik = -0.5 * (count * np.log(2 * np.pi) + logdet + residual @ residual)
    if not np.isfinite(loglik):
        raise SingularError
    return Regression(float(loglik), mixing)


class Factor(ABC):
    """A factorisation C⁻¹ = U'U of the data's covariance matrix, and what follows from it.

    The methods that predict know nothing of the mean. Each applies the simple-cokriging weights
    of equation (16) of Cressie & Zammit-Mangion (2016) to every column of `Problem.columns`.
    """

    problem: Problem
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
    def draw(self, targets: Points, covariance: Covariance, normals: Array) -> tuple[Array, Array]:
        """Return the weighted columns, and joint errors made from standard normal columns."""

    def krige_held_out(self, group: Index) -> tuple[Array, Array]:
        """Krige a group of values that is too large for `precision` from the rest."""
        raise NotImplementedError

    @cached_property
    def whitened(self) -> Array:
        """U times `Problem.columns`."""
        return self.whiten(self.problem.columns)


@dataclass(frozen=True, eq=False)
class Engine(ABC):
    """A way to compute with the Gaussian distribution of one data set."""

    problem: Problem

    def blas_threads(self) -> AbstractContextManager[Any]:
        """Return a context in which BLAS uses threads only if they pay."""
        return serial_blas(len(self.problem.values) < _SMALL_MATRIX)

    @abstractmethod
    def loglik(self, covariance: Covariance, restricted: bool = False) -> Traced:
        """Return the log-likelihood at the best mean. Autograd can differentiate it."""

    @abstractmethod
    def factorise(self, covariance: Covariance) -> Factor:
        """Factorise the covariance matrix of the data."""


class Posterior:
    """Prediction given the data. The error of the estimated mean is in every variance."""

    def __init__(self, factor: Factor, restricted: bool = False) -> None:
        self.factor = factor
        self.regression = regress(factor.whitened, factor.logdet, factor.problem, restricted)

    def _with_mean(self, weighted: Array, design: Array) -> tuple[Array, Array]:
        """Return the predictions, and their errors' loadings on the standardised error of β."""
        unexplained = design - weighted[:, 1:]
        means = weighted[:, 0] + unexplained @ self.regression.coefficients
        return means, unexplained @ self.regression.spread

    def predict(
        self, targets: Points, design: Array, covariance: Covariance, size: int = 1
    ) -> tuple[Array, Array]:
        """Return the means and covariance matrix of each run of `size` targets.

        `covariance` is that of the targets, so it may lack the nugget or some sources.
        """
        weighted, errors = self.factor.krige(targets, covariance, size)
        means, loadings = self._with_mean(weighted, design)
        loadings = loadings.reshape(len(errors), size, design.shape[1])
        return means.reshape(-1, size), errors + np.einsum("tik,tjk->tij", loadings, loadings)

    def simulate(
        self,
        targets: Points,
        design: Array,
        covariance: Covariance,
        draws: int,
        rng: np.random.Generator,
    ) -> Array:
        """Return joint draws at the targets, a column each."""
        normals = rng.standard_normal((draws, len(targets) + design.shape[1])).T
        weighted, errors = self.factor.draw(targets, covariance, normals[: len(targets)])
        means, loadings = self._with_mean(weighted, design)
        return np.asarray(means[:, None] + errors + loadings @ normals[len(targets) :])

    def leave_out(self, groups: Sequence[Index]) -> tuple[Array, Array]:
        """Predict each group of values from the rest: return the errors and their variances.

        With P the precision matrix after the mean is projected out, a group's errors are
        P_gg⁻¹ (Pz)_g and their covariance is P_gg⁻¹. No group needs a new factorisation.
        """
        factor, problem = self.factor, self.factor.problem
        solved = factor.whiten(factor.whitened @ self.regression.mixing, transpose=True)
        errors, variances = np.full((2, len(problem.values)), np.nan)
        for size in {len(group) for group in groups}:
            alike = np.array([group for group in groups if len(group) == size])
            if size > factor.largest_block:
                for group in alike:
                    weighted, simple = factor.krige_held_out(group)
                    means, loadings = self._with_mean(weighted, problem.design[group])
                    errors[group] = problem.values[group] - means
                    variances[group] = simple.ravel() + (loadings**2).sum(axis=1)
                continue
            for part in np.array_split(alike, min(len(alike), 1 + alike.size * size // 1_000_000)):
                own = factor.precision(part)
                blocks = own - solved[part, 1:] @ solved[part, 1:].mT
                scale = np.sqrt(np.einsum("gii->gi", own))
                scaled = blocks / scale[:, :, None] / scale[:, None, :]
                # A group that holds all the data on some coefficient cannot be predicted.
                sound = np.linalg.eigvalsh(scaled)[:, 0] > 1e-12
                kept, scale, inverse = part[sound], scale[sound], np.linalg.inv(scaled[sound])
                errors[kept] = np.einsum("gij,gj->gi", inverse, solved[kept, 0] / scale) / scale
                variances[kept] = np.einsum("gii->gi", inverse) / scale**2
        return errors, variances
