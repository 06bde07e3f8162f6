"""Prepare polygons for any use. This needs shapely, so it is imported only when polygons come."""

from typing import Any

import numpy as np
import shapely

from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError, warn
from cokrige.support.arrays import Array, Index
from cokrige.tables.columns import name_rows
from cokrige.tables.locating import own_system
from cokrige.tables.systems import full_turn, is_geographic, reproject, systems_differ

_PIECES = 200  # An outline is cut this finely, since a straight edge bends in another system.
_EARTH = Space(2, lonlat=True)


def prepare(table: Any, crs: str | None, lonlat: bool, sites: Array) -> Any:
    """Give a GeoDataFrame's shapes as flat, valid polygons, and None for a row with no area.

    Args:
        table: The polygons, as `polygon_table` gives them.
        crs: The system that is wanted. If either system is unknown, they are the same.
        lonlat: Whether that is longitude and latitude. A polygon across the date line then comes
            in one piece.
        sites: The data's sites in that system, which show whether a polygon is misunderstood.
    """
    shapes = np.array([_areal(each) for each in shapely.force_2d(table.geometry.to_numpy())])
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError("Some polygons have missing or infinite coordinates.")
    own, held = own_system(table), sites[:, :2]
    if systems_differ(own, crs):
        if is_geographic(own) and full_turn(own) == 360:
            shapes = _the_short_way(shapes, table, reproject(held, crs, own))
        shapes, held = _reprojected(shapes, table, own, crs), held[:0]
    if lonlat:
        shapes = _the_short_way(shapes, table, held)
    for row in np.flatnonzero(~shapely.is_missing(shapes)):
        valid = repaired(shapes[row])
        shapes[row] = valid if valid.area > 1e-14 * valid.length**2 else None
    return shapes


def repaired(shape: Any) -> Any:
    """Give the area that a shape covers, even if its outline crosses itself or parts overlap."""
    if shape.is_valid:
        return shape
    return shapely.union_all(_polygons(shapely.make_valid(shapely.get_parts(shape))))


def inner_sites(shapes: Any) -> Array:
    """Give a site inside each prepared shape, and NaN where there is none."""
    inner = shapely.point_on_surface(shapes)
    return np.column_stack([shapely.get_x(inner), shapely.get_y(inner)])


def boundary(shapes: Any, lonlat: bool) -> Any:
    """Join prepared shapes into one. On the Earth, parts on both sides of the date line meet."""
    parts = _polygons(shapes)
    if not len(parts):
        raise InputError("The boundary covers no area.")
    if lonlat and _width(parts) > 180:
        centres = shapely.get_coordinates(shapely.centroid(parts))
        turns = np.round((_EARTH.unwrap(centres, centres) - centres)[:, 0] / 360)
        moved = np.array([_turned(*each) for each in zip(parts, turns, strict=True)])
        if _width(moved) < _width(parts) - 90:
            return _in_range(shapely.union_all(moved))
    return shapely.union_all(parts)


def _polygons(shapes: Any) -> Any:
    """Give every single polygon in some shapes, without their lines and points."""
    parts = shapely.get_parts(shapes)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    return parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]


def _areal(shape: Any) -> Any:
    """Give a collection as the multipolygon of its polygons, and an empty shape as None."""
    if shape is None or shape.is_empty:
        return None
    is_collection = shape.geom_type == "GeometryCollection"
    return shapely.MultiPolygon(list(_polygons(shape))) if is_collection else shape


def _reprojected(shapes: Any, table: Any, own: str | None, crs: str | None) -> Any:
    shapes, lengths = shapes.copy(), shapely.length(shapes)
    drawn = lengths > 0
    # GEOS keeps only one loop of an outline that crosses itself, unless that is mended first.
    valid = np.array([repaired(each) for each in shapes[drawn]], dtype=object)
    shapes[drawn] = shapely.segmentize(valid, lengths[drawn] / _PIECES)
    corners, rows = shapely.get_coordinates(shapes, return_index=True)
    moved = reproject(corners, own, crs)
    if (lost := np.isin(np.arange(len(shapes)), rows[np.isnan(moved[:, 0])])).any():
        raise InputError(f"The fit's reference system cannot hold {name_rows(table, lost)}.")
    return shapely.set_coordinates(shapes, moved)


def _width(shapes: Any) -> float:
    west, _, east, _ = shapely.total_bounds(shapes)
    return float(east - west)


def _turned(shape: Any, turns: float) -> Any:
    return shapely.transform(shape, lambda sites: sites + np.array([360 * turns, 0]))


def _in_range(shape: Any) -> Any:
    """Move a shape by a whole turn if it reaches past 360 degrees, east or west."""
    west, _, east, _ = shape.bounds
    return _turned(shape, int(west < -360) - int(east > 360))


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


def _the_short_way(shapes: Any, table: Any, sites: Array) -> Any:
    """Give polygons in degrees, with those that cross the date line in one piece."""
    _EARTH.check(shapely.get_coordinates(shapes))
    shapes = shapes.copy()
    polar, ambiguous = np.zeros((2, len(shapes)), dtype=bool)
    bounds = shapely.bounds(shapes)
    for row in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
        long_edges = _long_edges(shapes[row])
        polar[row] = (long_edges % 2).any()
        if long_edges.any():
            as_written, shapes[row] = shapes[row], _in_range(_unwrapped(shapes[row]))
            near = _EARTH.unwrap(sites, shapely.get_coordinates(shapes[row]))
            holds_data = shapely.intersects_xy(shapes[row], near).any()
            ambiguous[row] = shapely.intersects_xy(as_written, sites).any() and not holds_data
    if polar.any():
        raise InputError(
            f"The polygon in {name_rows(table, polar)} goes round a pole, or has one edge "
            "that spans more than 180° of longitude. Cut it in two, or add vertices to that edge."
        )
    if ambiguous.any():
        warn(
            f"The polygon in {name_rows(table, ambiguous)} has edges that span more than "
            "180° of longitude. They are taken the short way, across the date line and away from "
            "the data. If you mean the long way, add vertices to those edges."
        )
    return shapes
