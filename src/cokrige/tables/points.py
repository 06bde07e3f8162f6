"""Turn a GeoDataFrame of points into a plain table."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from cokrige.errors import InputError
from cokrige.tables.columns import name_rows


def parse_crs(crs: object) -> Any:
    """Give the `pyproj.CRS` for WKT, a code such as "EPSG:28992", or a CRS object."""
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{str(crs)[:80]!r} is no known coordinate reference system. "
            "Give a code such as 'EPSG:4326', or WKT."
        ) from None


def plain_frame(
    frame: pd.DataFrame, *, crs: object = None
) -> tuple[pd.DataFrame, tuple[str, ...] | None, str | None, bool]:
    """Replace a GeoDataFrame's points by coordinate columns.

    Args:
        frame: Any DataFrame. One with no geometry comes back as it is.
        crs: Reproject to this system first. Points with no system are taken to be in it.

    Returns:
        The plain frame; the coordinates' names (`x`, `y` and perhaps `z`, with underscores added
        where other data have the name); the reference system as WKT; and whether it is geographic.
    """
    geopandas = sys.modules.get("geopandas")
    if geopandas is None or not isinstance(frame, geopandas.GeoDataFrame):
        return frame, None, None, False
    if frame.active_geometry_name not in frame.columns:
        return pd.DataFrame(frame), None, None, False
    points = frame.geometry
    wrong = (points.geom_type != "Point") | points.is_empty
    if wrong.any():
        raise InputError(
            f"The geometry is not a point on {name_rows(frame, wrong)}. "
            "Drop those rows, or use the shapes' centroids."
        )
    if crs is not None:
        target = parse_crs(crs)
        points = points.set_crs(target) if points.crs is None else points.to_crs(target)
    plain = pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
    names = []
    for axis in "xyz" if points.has_z.any() else "xy":
        name, values = axis, getattr(points, axis).to_numpy()
        while name in plain.columns and not np.array_equal(plain[name].to_numpy(), values):
            name += "_"
        plain[name] = values
        names.append(name)
    if points.crs is None:
        return plain, tuple(names), None, False
    return plain, tuple(names), points.crs.to_wkt(), bool(points.crs.is_geographic)
