"""Universal cokriging and joint draws, from any engine's factorisation."""

import numpy as np

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.factor import Factor
from cokrige.core.samples.points import Points
from cokrige.support.arrays import Array


class Kriging:
    """Prediction given the data. The error of the estimated mean is in every variance."""

    def __init__(self, factor: Factor) -> None:
        self.factor = factor
        self.regression = factor.estimate_mean()

    def predict(
        self, targets: Points, design: Array, covariance: Covariance, size: int = 1
    ) -> tuple[Array, Array]:
        """Return the means and covariance matrix of each run of `size` targets.

        `covariance` is that of the targets, so it may lack the nugget or some sources.
        """
        weighted, errors = self.factor.krige(targets, covariance, size)
        means, loadings = self.regression.applied(weighted, design)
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
        columns, own = self.factor.stacked.columns, normals[: len(targets)]
        weighted, errors = self.factor.draw(targets, covariance, columns, own, rng)
        means, loadings = self.regression.applied(weighted, design)
        return np.asarray(means[:, None] + errors + loadings @ normals[len(targets) :])
