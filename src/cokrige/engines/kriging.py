"""Universal cokriging, joint draws and cross-validation, from any engine's factorisation."""

from collections.abc import Sequence

import numpy as np

from cokrige.arrays import Array, Index
from cokrige.covariance.terms import Covariance
from cokrige.engines.base import Factor, regress
from cokrige.observations.spaces import Points


class Kriging:
    """Prediction given the data. The error of the estimated mean is in every variance."""

    def __init__(self, factor: Factor, restricted: bool = False) -> None:
        self.factor = factor
        self.regression = regress(factor.whitened, factor.logdet, factor.stacked, restricted)
        self.loglik = self.regression.loglik

    def with_mean(self, weighted: Array, design: Array) -> tuple[Array, Array]:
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
        means, loadings = self.with_mean(weighted, design)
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
        weighted, errors = self.factor.draw(targets, covariance, normals[: len(targets)], rng)
        means, loadings = self.with_mean(weighted, design)
        return np.asarray(means[:, None] + errors + loadings @ normals[len(targets) :])

    def leave_out(self, groups: Sequence[Index]) -> tuple[Array, Array]:
        """Predict each group of values from the rest: return the errors and their variances.

        With P the precision matrix after the mean is projected out, a group's errors are
        P_gg⁻¹ (Pz)_g and their covariance is P_gg⁻¹. No group needs a new factorisation.
        """
        factor, stacked = self.factor, self.factor.stacked
        solved = factor.whiten(factor.whitened @ self.regression.mixing, transpose=True)
        errors, variances = np.full((2, len(stacked.values)), np.nan)
        for size in {len(group) for group in groups}:
            alike = np.array([group for group in groups if len(group) == size])
            if size > factor.largest_block:
                for group in alike:
                    weighted, simple = factor.krige_held_out(group)
                    means, loadings = self.with_mean(weighted, stacked.design[group])
                    errors[group] = stacked.values[group] - means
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
