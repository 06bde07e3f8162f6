"""The scores of normal predictions, for values that are held as plain arrays."""

import numpy as np

from cokrige.core.samples.likelihoods import Censored, Likelihood
from cokrige.core.samples.scores import Scores
from cokrige.support.arrays import Array, Index


def score_each(observed: Array, mean: Array, sd: Array, censoring: Index | None = None) -> Scores:
    """Score predictions one by one, as the values' likelihood does."""
    noise = np.zeros(len(observed))
    if censoring is None:
        return Likelihood(observed, noise).score(mean, sd**2)
    return Censored(observed, noise, censoring).score(mean, sd**2)


def scores(
    observed: Array, mean: Array, sd: Array, censoring: Index | None = None
) -> dict[str, float]:
    """Average what `score_each` gives. Intervals are 95%."""
    return score_each(observed, mean, sd, censoring).averaged()
