"""A factorised covariance matrix: all that prediction asks of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.averages import SumKriging
from cokrige.core.engines.regression import Regression, regress
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Index

_CELLS_AT_ONCE = 1_000_000


def unexplained(prior: Array, explained: Array, size: int) -> Array:
    """Return the covariances that the data leave unexplained, within each run of `size` targets."""
    if size == 1:
        # No variance can be known to be smaller than the rounding of this subtraction.
        explained = np.minimum(explained, prior * (1 - 1e-15))
    return prior - explained


class Factor(ABC):
    """A factorisation C⁻¹ = U'U of the data's covariance matrix, and what follows from it.

    The methods that predict know nothing of the mean. Each applies the simple-cokriging weights
    to every column of `DataVector.columns`, as `dense.simple_cokriging` does. The methods that
    have a body here are exact if U is.
    """

    stacked: DataVector
    logdet: float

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
        self,
        targets: Points,
        covariance: Covariance,
        columns: Array,
        normals: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Weigh some columns with a row for each value, and draw the errors of doing so.

        Each column of standard `normals` gives one joint draw. Any further random numbers come
        from `rng`.
        """

    @abstractmethod
    def sums(self) -> SumKriging:
        """Return what kriges weighted sums over many points."""

    @cached_property
    def whitened(self) -> Array:
        """U times `DataVector.columns`."""
        return self.whiten(self.stacked.columns)

    def regression(self, restricted: bool = False) -> Regression:
        """Return the log-likelihood, with the mean that maximises it."""
        return regress(self.whitened, self.logdet, self.stacked, restricted)

    def estimate_mean(self) -> Regression:
        """Return the best estimate of the mean, which is the likelihood's own if that is exact."""
        return self.regression()

    def solved(self, restricted: bool = True) -> Array:
        """Return C⁻¹ times the residual, and if `restricted` the rest of `Regression.mixing`.

        For the result α, the derivative of the log-likelihood with respect to C is ½(αα' - C⁻¹).
        """
        mixing = self.regression().mixing
        return self.whiten(self.whitened @ (mixing if restricted else mixing[:, :1]), True)

    def krige_closely(
        self, targets: Points, design: Array, covariance: Covariance, mean: Regression
    ) -> tuple[Array, Array]:
        """Return a few targets' means and variances as exactly as the engine can, at any cost."""
        weighted, errors = self.krige(targets, covariance, 1)
        means, loadings = mean.applied(weighted, design)
        return means, errors.ravel() + (loadings**2).sum(axis=1)

    def leave_out(self, groups: Sequence[Index]) -> tuple[Array, Array]:
        """Predict each group of values from the rest: return the errors and their variances.

        With P the precision matrix after the mean is projected out, a group's errors are
        P_gg⁻¹ (Pz)_g and their covariance is P_gg⁻¹. No group needs a new factorisation. The
        results are NaN outside the groups, and for a group without which the mean is unknown.
        """
        solved = self.solved()
        errors, variances = np.full((2, len(solved)), np.nan)
        for alike, inverses in self.inverse_blocks(groups, solved):
            errors[alike] = np.einsum("gij,gj->gi", inverses, solved[alike, 0])
            variances[alike] = np.einsum("gii->gi", inverses)
        return errors, variances

    def forecast(self) -> tuple[Array, Array]:
        """Predict each value from those of earlier times: return the errors and their variances."""
        raise InputError("Only observations with a `time` have a future to leave out.")

    def krige_averages(
        self,
        points: Points,
        weights: Array,
        periods: Sequence[tuple[Index, Array]],
        covariance: Covariance,
    ) -> list[tuple[Array, Array]]:
        """Krige averages over regions and periods, as `sums` does over regions alone."""
        raise InputError("Only observations with a `time` can be averaged over a period.")

    def inverse_blocks(
        self, groups: Sequence[Index], solved: Array
    ) -> Iterator[tuple[Index, Array]]:
        """Yield groups of one size that can be predicted, a row each, with their P_gg⁻¹."""
        for size in {len(group) for group in groups}:
            alike = np.array([group for group in groups if len(group) == size])
            batches = min(len(alike), 1 + alike.size * size // _CELLS_AT_ONCE)
            for part in np.array_split(alike, batches):
                own = self.precision(part)
                sd = np.sqrt(np.einsum("gii->gi", own))
                scale = sd[:, :, None] * sd[:, None, :]
                scaled = (own - solved[part, 1:] @ solved[part, 1:].mT) / scale
                # A group that holds all the data on some coefficient cannot be predicted.
                sound = np.linalg.eigvalsh(scaled)[:, 0] > 1e-12
                yield part[sound], np.linalg.inv(scaled[sound]) / scale[sound]
