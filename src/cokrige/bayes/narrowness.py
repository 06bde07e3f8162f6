"""How much too narrow neighbours make a posterior."""

import numpy as np

from cokrige.bayes.priors import JointPrior
from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Engine
from cokrige.support.arrays import Array


def widening(prior: JointPrior, vectors: Array, engine: Engine) -> float:
    """Return the most by which a posterior standard deviation should be multiplied.

    The draws' covariance Σ takes the gradient of the log-likelihood to vary as its curvature H
    says. With neighbours its variance is J, which adds Σ (J - H) Σ.
    """

    def evaluate(vector: Array) -> Covariance:
        return prior.build(vector).evaluate(engine.stacked.space)

    # The mean of the draws need not be a valid model, but the draw nearest to it is.
    centre = vectors[np.linalg.norm(vectors - vectors.mean(axis=0), axis=1).argmin()]
    if (moments := engine.score_moments(evaluate, centre)) is None:
        return 1.0
    curvature, variance = moments

    spread = np.atleast_2d(np.cov(vectors.T))
    added = spread @ (variance - curvature) @ spread
    shares = np.diag(added) / np.maximum(np.diag(spread), 1e-300)
    return float(np.sqrt(1 + max(shares.max(), 0)))
