"""Polygons, from a file or from geopandas or shapely, in any reference system."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from cokrige.errors import InputError
from cokrige.tables.columns import name_rows
from cokrige.tables.extras import require
from cokrige.tables.formats import VECTORS, find_format, naming_file
from cokrige.tables.points import has_geometry
from cokrige.tables.reading import read_table


def is_polygons(source: object) -> bool:
    """Say whether this is, or is a file of, shapes of which some have an area."""
    if isinstance(source, str | os.PathLike):
        with naming_file(source):
            kind = find_format(Path(source).expanduser())
        if kind not in (*VECTORS, "Parquet"):
            return False
        source = read_table(source)
    if (table := as_shapes_table(source)) is None:
        return False
    import shapely

    return bool((shapely.get_dimensions(table.geometry.to_numpy()) == 2).any())


def as_shapes_table(source: Any) -> Any:
    """Give a GeoDataFrame for anything that holds shapes, and otherwise None."""
    if has_geometry(source):
        return source
    shapely, geopandas = sys.modules.get("shapely"), sys.modules.get("geopandas")
    if geopandas is not None and isinstance(
        source, geopandas.GeoSeries | geopandas.array.GeometryArray
    ):
        return geopandas.GeoDataFrame(geometry=source)
    is_array = isinstance(source, np.ndarray) and source.dtype == object and source.ndim == 1
    shapes = list(source) if is_array or isinstance(source, list | tuple) else [source]
    if shapely is None or not shapes or not all(isinstance(s, shapely.Geometry) for s in shapes):
        return None
    require("A shape", "geopandas")
    from geopandas import GeoDataFrame

    return GeoDataFrame(geometry=list(shapes))


def polygon_table(
    source: object, layer: str | int | None = None, encoding: str | None = None
) -> Any:
    """Give a GeoDataFrame whose every shape is a polygon, a multipolygon or absent."""
    is_file = isinstance(source, str | os.PathLike)
    if isinstance(source, str | os.PathLike):
        table = as_shapes_table(read_table(source, layer=layer, encoding=encoding))
    else:
        table = as_shapes_table(source)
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
