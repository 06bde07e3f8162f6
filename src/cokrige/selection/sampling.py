"""What the size of a survey changes: a large one is tried in part, and a small one is shrunk."""

import numpy as np
from scipy.spatial import KDTree

from cokrige.core.estimators.shrinkage import LOST_SAMPLES
from cokrige.observations import Observations

MOST_VALUES = 4_000
MOST_VARIABLES = 4

_MOST_SAMPLES_SHRUNK = 1_000
_LEAST_WIDENING = 0.04
_PATCHES = 20
_SCATTERED_SHARE = 0.25


def is_small(data: Observations) -> bool:
    """Whether some variable has so few measured values that shrinkage is worth its cost."""
    if data.counts:  # The penalty was set for Gaussian values, each of which tells more.
        return False
    fewest = (np.isfinite(data.values) & (data.censoring == 0)).sum(axis=0).min()
    matters = len(data.variables) + LOST_SAMPLES > _LEAST_WIDENING * fewest
    return bool(matters and len(data.frame) <= _MOST_SAMPLES_SHRUNK)


def _some_variables(data: Observations) -> Observations:
    """Keep variables from the most measured to the least, at even steps."""
    order = np.argsort(-np.isfinite(data.values).sum(axis=0), kind="stable")
    kept = order[np.linspace(0, len(order) - 1, MOST_VARIABLES).round().astype(int)]
    return data.subset(variables=[data.variables[number] for number in sorted(kept)])


def _some_samples(data: Observations) -> Observations:
    """Keep whole patches, which show the fine detail, and a scatter, which shows the broad."""
    positions = data.space.embed(data.sites)
    shuffled = np.random.default_rng(0).permutation(len(positions))
    distance, _ = KDTree(positions[shuffled[-_PATCHES:]]).query(positions)
    nearest = np.argsort(distance, kind="stable")
    each = MOST_VALUES // len(data.variables)
    scattered = int(_SCATTERED_SHARE * each)
    kept = np.zeros(len(positions), dtype=bool)
    # Each variable has its own allowance, so that a rare one is not crowded out.
    for measured in np.isfinite(data.values).T:
        kept[shuffled[measured[shuffled]][:scattered]] = True
        kept[nearest[measured[nearest]][: each - scattered]] = True
    return data.subset(kept)


def trial_subset(data: Observations) -> Observations:
    """Return the data, or a part of them that is quick to fit many times."""
    if len(data.variables) > MOST_VARIABLES:
        data = _some_variables(data)
    return _some_samples(data) if len(data) > MOST_VALUES else data
