"""Where predictions will be asked for."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from cokrige.core.models.lcm import LCM
from cokrige.errors import InputError, silenced
from cokrige.fitted.sites import Sites, is_polygons, read_polygons, read_targets, regular_grid
from cokrige.observations import Observations
from cokrige.observations.matching import detrend
from cokrige.support.arrays import Array

_MOST_PLACES = 1_000
_DRAWS_PER_PLACE = 10


class Places(NamedTuple):
    """A sample of the places at which a model has to do well.

    Attributes:
        asked: The coordinates of places that stand for those of the map.
        checked: Those at which its map is checked for values far beyond the data's.
        given: Whether the user named them.
    """

    asked: Array
    checked: Array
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


def _within_polygons(polygons: Any, data: Observations) -> Array:
    """Return sites scattered over polygons. Each polygon has as many, whatever its area."""
    _, shapes = read_polygons(polygons, data)
    if len(data.coords) != 2:
        raise InputError(
            f"Polygons have two coordinates, but the data have {len(data.coords)}. Give sites."
        )
    # Reading has checked that shapely is installed.
    import shapely

    usable = shapes[~shapely.is_missing(shapes)]
    if not len(usable):
        raise InputError("Every polygon lacks an area.")
    rng = np.random.default_rng(0)
    some = rng.permutation(usable)[:_MOST_PLACES]
    each = _MOST_PLACES // len(some)
    sites = []
    for shape in some:
        low, high = np.reshape(shape.bounds, (2, 2))
        in_box = rng.uniform(low, high, (_DRAWS_PER_PLACE * each, 2))
        inside = in_box[shapely.intersects_xy(shape, in_box)]
        # A thin polygon may hold too few of the draws, or none, so its sites are repeated.
        centre = shapely.get_coordinates(shape.point_on_surface())
        sites.append(np.resize(np.vstack([inside, centre]), (each, 2)))
    return np.concatenate(sites)


def _read_places(sites: Sites, data: Observations) -> Array:
    """Return the coordinates of the sites that a user gave, or of sites inside their polygons."""
    if is_polygons(sites):
        return _within_polygons(sites, data)
    constant_means = detrend(LCM(data.variables), data, [])
    return read_targets(sites, constant_means, data.variables[:1]).sites


def find_places(data: Observations, sites: Sites | None) -> Places:
    """Return some of the sites, or else the survey's own area and the box around it."""
    if sites is None:
        box = regular_grid(data, round(_MOST_PLACES ** (1 / len(data.coords)))).to_numpy()
        return Places(_within_survey(box, data), box, given=False)
    with silenced():  # Incomplete rows are reported when they are predicted.
        every = _read_places(sites, data)
    some = np.random.default_rng(0).permutation(every)[:_MOST_PLACES]
    return Places(some, some, given=True)
