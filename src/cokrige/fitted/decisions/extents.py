"""The length, area or volume that each site, block or polygon of a map stands for."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError, warn
from cokrige.fitted.questions import Question
from cokrige.support.arrays import Array

_NAMES = {1: "length", 2: "area", 3: "volume"}
_ROUNDING = 0.02
"""Coordinates within this share of a step from a grid's are on it."""
_DEGREES_IN_EDGE = 0.1


class Extents(NamedTuple):
    """What each usable row stands for.

    Attributes:
        name: `"length"`, `"area"` or `"volume"`, or None if the sizes are only relative.
    """

    sizes: Array
    name: str | None


def _step(coordinates: Array) -> float | None:
    """Return the step of evenly spaced coordinates, of which some may be missing."""
    ordered = np.unique(coordinates)
    gaps = np.diff(ordered)
    gaps = gaps[gaps > 1e-6 * gaps.max(initial=0)]
    if not len(gaps):
        return None
    typical = np.median(gaps[gaps < 1.5 * gaps.min()])
    step = gaps.sum() / np.round(gaps / typical).sum()
    places = (ordered - ordered[0]) / step
    return float(step) if np.abs(places - np.round(places)).max() <= _ROUNDING else None


def grid_steps(sites: Array) -> Array | None:
    """Return the sides of the cells, if the sites are some of a regular grid's."""
    found = [_step(column) for column in sites.T]
    if None in found:
        return None
    steps = np.array(found)
    cells = np.unique(np.round((sites - sites.min(axis=0)) / steps), axis=0)
    # Scattered sites with rounded coordinates lie on a grid too, but seldom side by side.
    for move in np.eye(len(steps)):
        together = len(np.unique(np.vstack([cells, cells + move]), axis=0))
        if 2 * len(cells) - together < len(cells) / 3:
            return None
    return steps


def _sides(cell: ArrayLike, dimension: int) -> Array:
    try:
        sides = np.array(cell, dtype=float)
    except (TypeError, ValueError):
        sides = np.array(np.nan)
    positive = bool((np.isfinite(sides) & (sides > 0)).all())
    if not positive or sides.shape not in ((), (1,), (dimension,)):
        raise InputError(
            f"A cell is a positive width, or a width for each of the {dimension} coordinates; "
            f"not {cell!r}."
        )
    return np.asarray(sides * np.ones(dimension))


def _polygon_areas(shapes: Any, space: Space) -> Array:
    import shapely

    if not space.lonlat:
        return np.asarray(shapely.area(shapes))

    def equal_area(sites: Array) -> Array:
        return np.column_stack([sites[:, 0], np.degrees(np.sin(np.radians(sites[:, 1])))])

    projected = shapely.transform(shapely.segmentize(shapes, _DEGREES_IN_EDGE), equal_area)
    return np.asarray(shapely.area(projected) * space.unit**2)


def extents(question: Question, space: Space, cell: ArrayLike | None) -> Extents:
    """Return the sizes of a question's polygons, or else of the cells about its sites.

    A cell is as the user gives it, or else a block, or else that of the grid that the sites form.
    On the Earth the sizes are in km².
    """
    sites, regions = question.targets.sites, getattr(question, "regions", None)
    name = _NAMES[space.dimension]
    if (shapes := getattr(regions, "shapes", None)) is not None:
        if cell is not None:
            raise InputError("Polygons have their own areas, so leave `cell` out.")
        return Extents(_polygon_areas(shapes, space), name)

    steps, widths = grid_steps(space.unwrap(sites, sites)), getattr(regions, "widths", None)
    if cell is not None:
        sides = _sides(cell, space.dimension)
    elif widths is not None:
        sides = widths
        if steps is not None and not np.allclose(steps, widths, rtol=_ROUNDING):
            warn(
                f"The blocks are {_by(widths)}, but their centres are {_by(steps)} apart, so they "
                f"do not tile the region. The {name} is the sum of the blocks' own. Give `cell` "
                "to say what each block stands for."
            )
    elif steps is not None:
        sides = steps
    else:
        warn(
            f"The sites do not form a regular grid, so each counts equally and no {name} is given. "
            "Use a grid, or give the size of the `cell` that each site stands for."
        )
        return Extents(np.ones(len(sites)), None)
    return Extents(space.cell_sizes(sites) * np.prod(sides * space.unit), name)


def _by(sides: Array) -> str:
    return " × ".join(f"{side:g}" for side in sides)
