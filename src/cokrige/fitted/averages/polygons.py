"""Polygons as weighted points. This needs shapely, so it is imported only when polygons come."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from cokrige.core.samples.spaces import Geometry
from cokrige.fitted.averages.regions import Cells, area_weights
from cokrige.support.arrays import Array, Index
from cokrige.tables.outlines import repaired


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
        pieces = _pieces(repaired(isotropic), count)

        sites = centre + shapely.get_coordinates(shapely.centroid(pieces)) @ back
        weights = area_weights(self.geometry, sites, shapely.area(pieces))
        return Cells(sites, weights, np.vstack([centre, np.diag(_typical_sides(pieces)) @ back]))

    def cut(self, count: int) -> Cells:
        each = [self._cut_one(shape, count) for shape in self.shapes]
        return Cells(*(np.stack(part) for part in zip(*each, strict=True)))
