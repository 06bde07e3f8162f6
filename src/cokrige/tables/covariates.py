"""Look covariates up in rasters, reading only the windows that hold sites."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cokrige.errors import InputError, warn
from cokrige.support.arrays import Array
from cokrige.tables.bands import WINDOW, Bands, open_raster
from cokrige.tables.columns import fold, name_rows
from cokrige.tables.formats import Paths, as_paths, naming_file
from cokrige.tables.locating import locate
from cokrige.tables.notes import write_notes
from cokrige.tables.systems import WGS84, describe_box

_TILE = 512


def add_covariates(
    frame: pd.DataFrame,
    rasters: Paths,
    coords: Sequence[str] | None = None,
    crs: object = None,
    *,
    lonlat: bool | None = None,
) -> pd.DataFrame:
    """Add a column for each band of some rasters, with the value of the cell that holds each site.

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
    located = locate(frame, coords, crs=crs, lonlat=lonlat or False)
    sites, system = located.sites, located.crs or (WGS84 if lonlat else None)
    placed = np.isfinite(sites[:, :2]).all(axis=1)
    result = frame.copy(deep=False)
    names: list[str] = []
    for path in as_paths(rasters):
        found, inside, box = _look_up(path, sites, system, [*located.coords, *names])
        if placed.any() and not inside.any():
            raise InputError(
                f"No site lies inside {path}. The sites span {describe_box(sites[placed, :2])}, "
                f"and its cells {box}. If their reference systems differ, both must be known: "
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
        table = table.join(_look_up(path, sites, crs, list(table.columns))[0])
    return table


def _look_up(
    path: str | os.PathLike[str], sites: Array, crs: str | None, taken: Sequence[str]
) -> tuple[pd.DataFrame, NDArray[np.bool_], str]:
    """Give one raster's values, which sites are inside it, and its extent in words."""
    with naming_file(path):
        if sites.shape[1] < 2:
            raise InputError("Sites need two coordinates to be found in a raster.")
        with open_raster(Path(path).expanduser()) as bands:
            for name in bands.names:
                if fold(name) in map(fold, taken):
                    raise InputError(
                        f"Its band {name!r} has the name of a coordinate or of another raster's "
                        "band. Change the band's description or, if it has none, the file's name."
                    )
            values, inside = _sample(bands, bands.grid.positions(sites, crs))
    return pd.DataFrame(values, columns=bands.names), inside, describe_box(bands.grid.corners())


def _sample(bands: Bands, positions: Array) -> tuple[Array, NDArray[np.bool_]]:
    shape = np.array(bands.grid.shape)
    inside = np.asarray(((positions >= 0) & (positions <= shape)).all(axis=1))
    rows = np.flatnonzero(inside)
    cells = np.minimum(positions[inside].astype(np.intp), shape - 1)
    tiles = cells // min(_TILE, math.isqrt(WINDOW // len(bands.names)))
    values = np.full((len(positions), len(bands.names)), np.nan)
    for members in pd.DataFrame(tiles).groupby([0, 1]).indices.values():
        low, high = cells[members].min(axis=0), cells[members].max(axis=0) + 1
        window = bands.read(*map(slice, low.tolist(), high.tolist()))
        down, across = (cells[members] - low).T
        values[rows[members]] = window[:, down, across].T
    return values, inside
