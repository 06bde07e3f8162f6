"""Polygons, from a file or from geopandas or shapely, in any reference system."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cokrige.errors import InputError
from cokrige.tables.columns import name_rows
from cokrige.tables.extras import require
from cokrige.tables.formats import VECTORS, find_format, naming_file
from cokrige.tables.locating import own_system
from cokrige.tables.points import has_geometry
from cokrige.tables.reading import read_table
from cokrige.tables.systems import reproject, systems_differ

_PIECES = 200  # An outline is cut this finely, since a straight edge bends in another system.


def is_polygons(source: object) -> bool:
    """Say whether this is, or is a file of, shapes of which some have an area."""
    if isinstance(source, str | os.PathLike):
        with naming_file(source):
            kind = find_format(Path(source).expanduser())
        if kind not in (*VECTORS, "Parquet"):
            return False
        source = read_table(source)
    if (table := _as_table(source)) is None:
        return False
    import shapely

    return bool((shapely.get_dimensions(table.geometry.to_numpy()) == 2).any())


def _as_table(source: Any) -> Any:
    """Give a GeoDataFrame for anything that holds shapes, and otherwise None."""
    if has_geometry(source):
        return source
    shapely, geopandas = sys.modules.get("shapely"), sys.modules.get("geopandas")
    if geopandas is not None and isinstance(source, geopandas.GeoSeries):
        return geopandas.GeoDataFrame(geometry=source)
    shapes = source if isinstance(source, list | tuple) else [source]
    if shapely is None or not shapes or not all(isinstance(s, shapely.Geometry) for s in shapes):
        return None
    require("A polygon", "geopandas")
    from geopandas import GeoDataFrame

    return GeoDataFrame(geometry=list(shapes))


def polygon_table(source: object, layer: str | int | None = None) -> Any:
    """Give a GeoDataFrame whose every shape is a polygon, a multipolygon or absent."""
    is_file = isinstance(source, str | os.PathLike)
    table = _as_table(read_table(source, layer=layer) if is_file else source)  # type: ignore[arg-type]
    if table is None:
        what = source if is_file else f"A {type(source).__name__}"
        raise InputError(f"{what} holds no polygons. Give a vector file or a GeoDataFrame.")
    import shapely

    shapes = table.geometry.to_numpy()
    drawn = shapely.get_num_coordinates(shapes) > 0
    if (wrong := drawn & (shapely.get_dimensions(shapes) < 2)).any():
        raise InputError(f"The geometry is not a polygon on {name_rows(table, wrong)}.")
    if not drawn.any():
        raise InputError("There are no polygons: every shape is empty.")
    return table


def shapes_in(table: Any, crs: str | None) -> NDArray[np.object_]:
    """Give a GeoDataFrame's shapes in a system. If either system is unknown, they are the same."""
    import shapely

    shapes, own = shapely.force_2d(table.geometry.to_numpy()), own_system(table)
    if systems_differ(own, crs):
        lengths = shapely.length(shapes)
        rows = lengths > 0
        shapes[rows] = shapely.segmentize(shapes[rows], lengths[rows] / _PIECES)
        corners, rows = shapely.get_coordinates(shapes, return_index=True)
        moved = reproject(corners, own, crs)
        if (lost := np.isin(np.arange(len(shapes)), rows[np.isnan(moved[:, 0])])).any():
            raise InputError(f"The fit's reference system cannot hold {name_rows(table, lost)}.")
        shapes = shapely.set_coordinates(shapes, moved)
    return np.asarray(shapes, dtype=object)
