"""Turn a GeoDataFrame of points into a plain table."""

import sys

import numpy as np
import pandas as pd

from cokrige.errors import InputError
from cokrige.tables.columns import name_rows
from cokrige.tables.notes import copy_notes
from cokrige.tables.systems import crs_text, is_geographic, parse_crs, reproject

__all__ = ["has_geometry", "parse_crs", "plain_frame"]


def has_geometry(frame: object) -> bool:
    """Say whether this is a GeoDataFrame with shapes, without importing geopandas."""
    geopandas = sys.modules.get("geopandas")
    if geopandas is None or not isinstance(frame, geopandas.GeoDataFrame):
        return False
    return frame.active_geometry_name in frame.columns


def plain_frame(
    frame: pd.DataFrame, *, crs: object = None
) -> tuple[pd.DataFrame, tuple[str, ...] | None, str | None, bool]:
    """Replace a GeoDataFrame's points by coordinate columns, with NaN where a row has none.

    Args:
        frame: Any DataFrame. One with no geometry comes back as it is.
        crs: Reproject to this system first. Points with no system are taken to be in it.

    Returns:
        The plain frame; the coordinates' names (`x`, `y` and perhaps `z`, with underscores added
        where other data have the name); the reference system as WKT; and whether it is geographic.
    """
    if not has_geometry(frame):
        return frame, None, None, False
    import shapely

    shapes = frame.geometry.to_numpy()
    # A GIS often saves each point as a multipoint of one.
    counts = shapely.get_num_coordinates(shapes)
    if (counts > 1).any():
        raise InputError(
            f"The geometry is not a point on {name_rows(frame, counts > 1)}. "
            "Drop those rows, or use the shapes' centroids."
        )
    axes = "xyz" if shapely.has_z(shapes).any() else "xy"
    sites = np.full((len(frame), len(axes)), np.nan)
    sites[counts == 1] = shapely.get_coordinates(shapes, include_z="z" in axes)
    own = crs_text(frame.geometry.crs)
    system = own if crs is None else crs_text(parse_crs(crs))
    plain = pd.DataFrame(frame).drop(columns=str(frame.active_geometry_name))
    copy_notes(frame, plain)
    names = []
    for name, values in zip(axes, reproject(sites, own, system).T, strict=True):
        while name in plain.columns and not np.array_equal(plain[name].to_numpy(), values):
            name += "_"
        plain[name] = values
        names.append(name)
    return plain, tuple(names), system, bool(is_geographic(system))
