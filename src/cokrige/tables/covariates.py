"""Look covariates up in rasters, reading only the windows that hold sites."""

import math
import os
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cokrige.errors import InputError, silenced, warn
from cokrige.support.arrays import Array
from cokrige.tables.bands import WINDOW, open_raster
from cokrige.tables.columns import fold, name_rows
from cokrige.tables.formats import Paths, as_paths, naming_file
from cokrige.tables.grids import Bands, Levels
from cokrige.tables.locating import locate
from cokrige.tables.netcdf.mappings import metres_in
from cokrige.tables.notes import write_notes
from cokrige.tables.systems import WGS84, describe_box

_TILE = 512


class _Found(NamedTuple):
    """What one raster has at some sites.

    Attributes:
        values: A column for each band.
        inside: Whether each site is in the raster.
        corners: The centres of its outermost cells.
        remarks: What the user should be told about the file.
    """

    values: pd.DataFrame
    inside: NDArray[np.bool_]
    corners: Array
    remarks: list[str]


def add_covariates(
    frame: pd.DataFrame,
    rasters: Paths,
    coords: Sequence[str] | None = None,
    crs: object = None,
    *,
    lonlat: bool | None = None,
) -> pd.DataFrame:
    """Add a column for each band of some rasters, with the value of the cell that holds each site.

    Sites with three coordinates are found in a NetCDF volume by all three.
    A site outside a raster, or on no-data, gets NaN and is named in a warning.

    Args:
        frame: The table. A column that has a band's name is replaced in the result.
        rasters: GeoTIFF, ASCII grid or NetCDF files, in any reference systems. A band is named by
            its description, or else by the file's stem.
        coords: The coordinate columns, as for `locate`.
        crs: The sites' system. Without one, they are taken to be in each raster's own.
        lonlat: Whether sites with no system are longitude and latitude.

    Returns:
        A copy of the table, whose `attrs["covariates"]` names the new columns.
    """
    # What is said of a table's own points concerns a fit to them, and not a look-up.
    with nullcontext() if coords else silenced():
        located = locate(frame, coords, crs=crs, lonlat=lonlat or False)
    sites, system = located.sites, located.crs or (WGS84 if lonlat else None)
    placed = np.isfinite(sites[:, :2]).all(axis=1)
    result = frame.copy(deep=False)
    names: list[str] = []
    for path in as_paths(rasters):
        found, inside, corners, remarks = _look_up(path, sites, system, [*located.coords, *names])
        for remark in remarks:
            warn(f"{path}: {remark}")
        if placed.any() and not inside.any():
            raise InputError(
                f"No site lies inside {path}. The sites span "
                f"{describe_box(sites[placed, : corners.shape[1]])}, and its cells "
                f"{describe_box(corners)}. If their reference systems differ, both must be known: "
                "give the sites' as `crs`."
            )
        causes = {
            "lies outside it": placed & ~inside,
            "is on no-data": inside & found.isna().any(axis=1).to_numpy(),
        }
        gaps = [
            f"the site {why} on {name_rows(frame, rows)}"
            for why, rows in causes.items()
            if rows.any()
        ]
        if gaps:
            warn(
                f"{path} gives no covariate where {', and where '.join(gaps)}. To use those sites, "
                "extend or fill the raster."
            )
        for name in found.columns:
            result[name] = found[name].to_numpy()
            names.append(name)
    write_notes(result, covariates=names)
    return result


def look_up(rasters: Paths, sites: Array, crs: str | None) -> pd.DataFrame:
    """Give a column for each band at some sites, with NaN and no warning where it has none."""
    table = pd.DataFrame(index=range(len(sites)))
    for path in as_paths(rasters):
        table = table.join(_look_up(path, sites, crs, list(table.columns)).values)
    return table


def _look_up(
    path: str | os.PathLike[str], sites: Array, crs: str | None, taken: Sequence[str]
) -> _Found:
    with naming_file(path):
        if sites.shape[1] < 2:
            raise InputError("Sites need two coordinates to be found in a raster.")
        with open_raster(Path(path).expanduser(), sites.shape[1]) as bands:
            for name in bands.names:
                if fold(name) in map(fold, taken):
                    raise InputError(
                        f"Its band {name!r} has the name of a coordinate or of another raster's "
                        "band. Change the band's description or, if it has none, the file's name."
                    )
            values, inside = _sample(bands, sites, crs)
    if bands.levels:
        bands.remarks.extend(_doubt_units(bands.levels, sites[:, 2]))
    corners = bands.grid.corners()
    if heights := bands.grid.levels:
        corners = np.column_stack([corners, [min(heights), max(heights)] * 2])
    return _Found(pd.DataFrame(values, columns=bands.names), inside, corners, bands.remarks)


def _doubt_units(levels: Levels, heights: Array) -> list[str]:
    """Remark on sites that seem to be in metres, in a volume whose levels are in a smaller unit."""
    heights = heights[np.isfinite(heights)]
    metres = metres_in(levels.units)
    if metres is None or metres >= 1 or len(np.unique(heights)) < 2:
        return []
    deepest = metres * np.abs(levels.centres).max()
    if np.abs(heights).max() > 1.5 * deepest:
        return []
    return [
        f"Its levels are in {levels.units}, and so the sites' third coordinate is taken to be. "
        f"That spans only {describe_box(heights[:, None])}. If it is in metres, convert it."
    ]


def _sample(bands: Bands, sites: Array, crs: str | None) -> tuple[Array, NDArray[np.bool_]]:
    """Give the bands' values in the cell that holds each site, and whether any cell does."""
    shape, positions = np.array(bands.grid.shape), bands.grid.positions(sites, crs)
    levels = bands.levels.holding(sites[:, 2]) if bands.levels else np.zeros(len(sites), np.intp)
    inside = np.asarray(((positions >= 0) & (positions <= shape)).all(axis=1) & (levels >= 0))
    rows = np.flatnonzero(inside)
    cells = np.minimum(positions[inside].astype(np.intp), shape - 1)
    tiles = cells // max(1, min(_TILE, math.isqrt(WINDOW // bands.per_cell)))
    values = np.full((len(positions), len(bands.names)), np.nan)
    for members in pd.DataFrame(tiles).groupby([0, 1]).indices.values():
        low, high = cells[members].min(axis=0), cells[members].max(axis=0) + 1
        window = bands.read(*map(slice, low.tolist(), high.tolist()))
        down, across = (cells[members] - low).T
        values[rows[members]] = window[:, levels[rows[members]], down, across].T
    return values, inside
