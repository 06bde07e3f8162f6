"""Universal cokriging, joint draws and cross-validation, from any engine's factorisation."""

from collections.abc import Sequence

import numpy as np

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Factor
from cokrige.core.samples.points import Points
from cokrige.support.arrays import Array, Index


class Kriging:
    """Prediction given the data. The error of the estimated mean is in every variance."""

    def __init__(self, factor: Factor) -> None:
        self.factor = factor
        self.regression = factor.estimate_mean()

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
        Where P is approximate, it only tells how the estimated mean moves.
        """
        factor, mixing = self.factor, self.factor.regression().mixing
        solved = factor.whiten(factor.whitened @ mixing, transpose=True)
        held_out = factor.krige_held_out(list(groups))
        errors, variances = np.full((2, len(solved)), np.nan)
        for size in {len(group) for group in groups}:
            alike = np.array([group for group in groups if len(group) == size])
            if held_out is not None and size > factor.largest_block:
                for group in alike:
                    errors[group], variances[group] = self._leave_out_many(group, *held_out)
                continue
            for part in np.array_split(alike, min(len(alike), 1 + alike.size * size // 1_000_000)):
                kept, inverse = self._invert_blocks(part, solved)
                errors[kept] = np.einsum("gij,gj->gi", inverse, solved[kept, 0])
                variances[kept] = np.einsum("gii->gi", inverse)
                if held_out is not None:
                    weighted, simple = held_out
                    missed = (factor.stacked.columns[kept] - weighted[kept]) @ mixing
                    pull = missed[..., 1:] @ solved[kept, 1:].mT
                    errors[kept] = missed[..., 0] + np.einsum("gij,gj->gi", pull, errors[kept])
                    of_mean = (missed[..., 1:] ** 2).sum(axis=2) + (pull @ inverse * pull).sum(2)
                    variances[kept] = simple[kept] + of_mean
        return errors, variances

    def _invert_blocks(self, groups: Index, solved: Array) -> tuple[Index, Array]:
        """Return the groups that can be predicted, and their P_gg⁻¹."""
        own = self.factor.precision(groups)
        sd = np.sqrt(np.einsum("gii->gi", own))
        scale = sd[:, :, None] * sd[:, None, :]
        scaled = (own - solved[groups, 1:] @ solved[groups, 1:].mT) / scale
        # A group that holds all the data on some coefficient cannot be predicted.
        sound = np.linalg.eigvalsh(scaled)[:, 0] > 1e-12
        return groups[sound], np.linalg.inv(scaled[sound]) / scale[sound]

    def _leave_out_many(self, group: Index, weighted: Array, simple: Array) -> Array:
        """Estimate the mean without a large group, and add it in."""
        stacked = self.factor.stacked
        design = np.delete(stacked.design, group, axis=0)
        if design.size and np.linalg.matrix_rank(design) < design.shape[1]:
            return np.full((2, len(group)), np.nan)
        regression = self.factor.mean_without(group)
        missed = (stacked.columns[group] - weighted[group]) @ regression.mixing
        return np.array([missed[:, 0], simple[group] + (missed[:, 1:] ** 2).sum(axis=1)])
