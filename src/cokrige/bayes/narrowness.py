"""How much too narrow neighbours make a posterior."""

import numpy as np

from cokrige.bayes.priors import JointPrior
from cokrige.core.covariance.terms import Covariance
from cokrige.core.samples.vector import DataVector
from cokrige.large.engine import Vecchia
from cokrige.large.neighbours.sandwich import nudged, score_moments
from cokrige.support.arrays import Array


def widening(prior: JointPrior, vectors: Array, stacked: DataVector, neighbours: int) -> float:
    """Return the most by which a posterior standard deviation should be multiplied.

    The draws' covariance Σ takes the gradient of the log-likelihood to vary as its curvature H
    says. With neighbours its variance is J, which adds Σ (J - H) Σ.
    """
    if neighbours >= len(stacked.values) - 1:
        return 1.0

    def evaluate(vector: Array) -> Covariance:
        return prior.build(vector).evaluate(stacked.space)

    # The mean of the draws need not be a valid model, but the draw nearest to it is.
    centre = vectors[np.linalg.norm(vectors - vectors.mean(axis=0), axis=1).argmin()]
    covariance = evaluate(centre)
    engine = Vecchia.arrange(stacked, covariance, neighbours)
    curvature, variance = score_moments(engine, covariance, nudged(evaluate, centre))

    spread = np.atleast_2d(np.cov(vectors.T))
    added = spread @ (variance - curvature) @ spread
    shares = np.diag(added) / np.maximum(np.diag(spread), 1e-300)
    return float(np.sqrt(1 + max(shares.max(), 0)))
