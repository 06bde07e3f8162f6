"""Polygons as weighted points. This needs shapely, so it is imported only when polygons come."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from cokrige import tables
from cokrige.core.samples.spaces import Geometry
from cokrige.errors import InputError, warn
from cokrige.fitted.averages.regions import Cells, area_weights
from cokrige.observations import Observations
from cokrige.support.arrays import Array, Index


def _halves(pieces: Any) -> Any:
    """Cut each piece across the longer side of its box. Return a row of two for each."""
    bounds = shapely.bounds(pieces)
    sides = bounds[:, 2:] - bounds[:, :2]
    rows, axis = np.arange(len(pieces)), sides.argmax(axis=1)
    lower, upper = bounds.copy(), bounds.copy()
    lower[rows, axis + 2] = upper[rows, axis] = bounds[rows, axis] + sides[rows, axis] / 2
    halves = np.column_stack([shapely.box(*lower.T), shapely.box(*upper.T)])
    partial = shapely.area(pieces) < (1 - 1e-9) * sides.prod(axis=1)
    halves[partial] = shapely.intersection(halves[partial], pieces[partial, None])
    return halves


def _squared_diagonals(pieces: Any) -> Array:
    bounds = shapely.bounds(pieces)
    return np.asarray(((bounds[:, 2:] - bounds[:, :2]) ** 2).sum(axis=1))


def _pieces(shape: Any, count: int) -> Any:
    """Cut a polygon into pieces, always halving those whose centres stand for them worst."""
    pieces = np.array([shape])
    while len(pieces) < count:
        errors = shapely.area(pieces) ** 2 * np.sqrt(_squared_diagonals(pieces))
        worst = np.argsort(-errors, kind="stable")[: count - len(pieces)]
        worst = worst[errors[worst] > errors.max() / 4]
        pairs = np.column_stack([pieces, np.full(len(pieces), None)])
        pairs[worst] = _halves(pieces[worst])
        pieces = pairs[shapely.area(pairs) > 0]
    return pieces


def _typical_sides(pieces: Any) -> Array:
    """Return the sides of the rectangle that has the pieces' typical area and diagonal."""
    areas = shapely.area(pieces)
    area = np.average(areas, weights=areas)
    squared = max(2 * area, np.average(_squared_diagonals(pieces), weights=areas**2))
    length = (np.sqrt(squared + 2 * area) + np.sqrt(squared - 2 * area)) / 2
    return np.array([length, area / length])


@dataclass(frozen=True, eq=False)
class Polygons:
    """Valid polygons, in the coordinates of the data."""

    shapes: Any
    geometry: Geometry
    fewest: int
    refinable = True

    def take(self, rows: Index) -> "Polygons":
        return Polygons(self.shapes[rows], self.geometry, self.fewest)

    def _cut_one(self, shape: Any, count: int) -> Cells:
        centre = shapely.get_coordinates(shape.centroid)[0]
        steps = self.geometry.local_steps(centre)
        # The cuts are made where the model is isotropic, so that cells are short where it is rough.
        frame = np.asarray(np.linalg.qr(steps.T, mode="r")).T
        back = np.linalg.inv(frame)
        isotropic = shapely.transform(shape, lambda sites: (sites - centre) @ frame)
        pieces = _pieces(_repaired(isotropic), count)

        sites = centre + shapely.get_coordinates(shapely.centroid(pieces)) @ back
        weights = area_weights(self.geometry, sites, shapely.area(pieces))
        return Cells(sites, weights, np.vstack([centre, np.diag(_typical_sides(pieces)) @ back]))

    def cut(self, count: int) -> Cells:
        each = [self._cut_one(shape, count) for shape in self.shapes]
        return Cells(*(np.stack(part) for part in zip(*each, strict=True)))


def _repaired(shape: Any) -> Any:
    """Return the area that a shape covers, even if its outline crosses itself or parts overlap."""
    if shape.is_valid:
        return shape
    return shapely.union_all(shapely.make_valid(shapely.get_parts(shape)))


def _long_edges(shape: Any) -> Index:
    """Count, in each ring, the edges that go the long way round the Earth, but not all the way."""
    rings = shapely.get_rings(shapely.get_parts(shape))
    spans = [np.abs(np.diff(shapely.get_coordinates(ring)[:, 0])) for ring in rings]
    return np.array([((span > 180) & (span < 360 - 1e-9)).sum() for span in spans], dtype=np.intp)


def _unwrapped(shape: Any) -> Any:
    """Move the western vertices a whole turn east, so that each edge goes the short way."""
    longitudes = np.unique(shapely.get_coordinates(shape)[:, 0])
    last_western = longitudes[np.diff(longitudes).argmax()]
    return shapely.transform(shape, lambda sites: sites + (sites[:, :1] <= last_western) * [360, 0])


def _on_earth(shapes: Any, table: pd.DataFrame, data: Observations) -> Any:
    """Return polygons in degrees, with those that cross the date line in one piece."""
    data.space.check(shapely.get_coordinates(shapes))
    shapes = shapes.copy()
    polar, ambiguous = np.zeros((2, len(shapes)), dtype=bool)
    bounds = shapely.bounds(shapes)
    for row in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
        long_edges = _long_edges(shapes[row])
        polar[row] = (long_edges % 2).any()
        if long_edges.any():
            as_written, shapes[row] = shapes[row], _unwrapped(shapes[row])
            held = [shapely.intersects_xy(s, data.sites).any() for s in (as_written, shapes[row])]
            ambiguous[row] = held[0] and not held[1]
    if polar.any():
        raise InputError(
            f"The polygon in {tables.name_rows(table, polar)} goes round a pole, or has one edge "
            "that spans more than 180° of longitude. Cut it in two, or add vertices to that edge."
        )
    if ambiguous.any():
        warn(
            f"The polygon in {tables.name_rows(table, ambiguous)} has edges that span more than "
            "180° of longitude. They are taken the short way, across the date line and away from "
            "the data. If you mean the long way, add vertices to those edges."
        )
    return shapes


def cleaned(shapes: Any, table: pd.DataFrame, data: Observations) -> tuple[Any, Array]:
    """Return valid polygons and a site inside each, which is NaN for a row that covers no area."""
    if len(data.coords) != 2:
        raise InputError(
            f"Polygons have two coordinates, but the data have {len(data.coords)}. Use blocks."
        )
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError("Some polygons have missing or infinite coordinates.")
    if data.lonlat:
        shapes = _on_earth(shapes, table, data)
    valid = np.full(len(shapes), None)
    inside = np.full((len(shapes), 2), np.nan)
    for row in np.flatnonzero(~shapely.is_missing(shapes)):
        valid[row] = _repaired(shapely.force_2d(shapes[row]))
        if valid[row].area > 1e-14 * valid[row].length ** 2:
            inside[row] = shapely.get_coordinates(shapely.point_on_surface(valid[row]))
    return valid, inside
