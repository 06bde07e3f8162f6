"""Where predictions will be asked for."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from cokrige.core.models.lcm import LCM
from cokrige.errors import silenced
from cokrige.fitted.sites import Sites, read_targets, regular_grid
from cokrige.observations import Observations
from cokrige.observations.matching import detrend
from cokrige.support.arrays import Array

_MOST_PLACES = 1_000


class Places(NamedTuple):
    """A sample of the places at which a model has to do well.

    Attributes:
        asked: The coordinates of places that stand for those of the map.
        watched: Those at which it must at least be plausible.
        given: Whether the user named them.
    """

    asked: Array
    watched: Array
    given: bool


def _within_survey(cells: Array, data: Observations) -> Array:
    """Return the cells that lie in the convex hull of the sites."""
    if len(data.coords) == 1:
        return cells
    sites = data.space.unwrap(data.sites, data.sites)
    try:
        faces = ConvexHull(sites).equations
    except QhullError:  # The sites lie on a line or a plane, which the cells may miss.
        return data.sites[:_MOST_PLACES]
    beyond = data.space.unwrap(cells, data.sites) @ faces[:, :-1].T + faces[:, -1]
    inside = (beyond <= 0).all(axis=1)
    return np.asarray(cells[inside]) if inside.any() else data.sites[:_MOST_PLACES]


def find_places(data: Observations, sites: Sites | None) -> Places:
    """Return some of the sites, or else the survey's own area and the box around it."""
    if sites is None:
        box = regular_grid(data, round(_MOST_PLACES ** (1 / len(data.coords)))).to_numpy()
        return Places(_within_survey(box, data), box, given=False)
    with silenced():  # Incomplete rows are reported when they are predicted.
        constant_means = detrend(LCM(data.variables), data, [])
        every = read_targets(sites, constant_means, data.variables[:1]).sites
    some = np.random.default_rng(0).permutation(every)[:_MOST_PLACES]
    return Places(some, some, given=True)
