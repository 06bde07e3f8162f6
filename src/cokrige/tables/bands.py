"""Open a GeoTIFF, ASCII grid or NetCDF file, and read its bands a window at a time."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cokrige.errors import InputError, warn
from cokrige.support.arrays import Array
from cokrige.support.limits import check_limit
from cokrige.tables.cells import tidy
from cokrige.tables.extras import require
from cokrige.tables.formats import RASTERS, check_bytes, find_format
from cokrige.tables.grids import MAX_BANDS, MAX_RASTER_CELLS, Bands, Grid
from cokrige.tables.layout import check_size
from cokrige.tables.netcdf.reading import open_netcdf
from cokrige.tables.notes import write_notes
from cokrige.tables.precision import is_code

WINDOW = 2_000_000  # values that are read at once

_MASK_NAME = re.compile(r"^(band.?\d+)?$|alpha|mask|transparen|opacity", re.IGNORECASE)
_CLEAR_OR_OPAQUE = (0, 255, 32767, 65535)


@contextmanager
def open_raster(path: Path, dimension: int = 0) -> Iterator[Bands]:
    """Open a raster without reading its cells.

    Args:
        path: The file.
        dimension: The number of coordinates that the sites have, or 0 if that is open. With three,
            a NetCDF file's vertical axis is the third. With two, each of its levels is a band.
    """
    kind = find_format(path)
    if kind not in RASTERS:
        raise InputError("It is not a GeoTIFF, an ASCII grid or NetCDF.")
    try:
        if kind == "netCDF":
            with open_netcdf(path, dimension) as bands:
                yield bands
        else:
            require("A raster", "rasterio", "pyproj")
            import rasterio

            # By default GDAL rounds an ASCII grid to single precision.
            options = {"DATATYPE": "Float64"} if kind == "AAIGrid" else {}
            with rasterio.open(path.absolute(), driver=kind, **options) as file:
                yield _gdal_bands(file, path.stem)
    except (OSError, RuntimeError) as error:
        raise InputError(f"It is not a readable raster ({error.__cause__ or error}).") from error


def read_cells(path: Path, dimension: int = 0) -> pd.DataFrame:
    """Read a raster as a table, with a row for each cell that has a value in some band."""
    with open_raster(path, dimension) as bands:
        height, width = bands.grid.shape
        advice = "Crop it to the survey, or look it up with `covariates_from`."
        check_limit(height * width * bands.per_cell, MAX_RASTER_CELLS, "cells × bands", advice)
        step = max(1, WINDOW // (width * bands.per_cell))
        pieces, count = [], 0
        for top in range(0, height, step):
            values = bands.read(slice(top, min(top + step, height)), slice(0, width))
            filled = np.asarray(~np.isnan(values).all(axis=0))
            rows, columns, levels = np.nonzero(np.moveaxis(filled, 0, -1))
            count += len(rows)
            check_size(count, len(values) + 2)
            centres = [bands.grid.centres(top + rows, columns)]
            centres += [bands.levels.centres[levels]] if bands.levels else []
            pieces.append(np.column_stack([*centres, values[:, levels, rows, columns].T]))
    if not count:
        raise InputError("Every cell is no-data.")
    for remark in bands.remarks:
        warn(f"{path}: {remark}")
    coords, third = ["x", "y"], [bands.levels.name] if bands.levels else []
    while set(coords) & {*bands.names, *third}:
        coords = [f"{name}_" for name in coords]
    coords += third
    frame = pd.DataFrame(np.concatenate(pieces), columns=[*coords, *bands.names], copy=False)
    write_notes(frame, coords=coords, crs=bands.grid.crs, grid=bands.grid)
    return frame


def _gdal_bands(file: Any, stem: str) -> Bands:
    if file.transform.is_identity or file.transform.is_degenerate:
        raise InputError("It does not say where its cells are. Georeference it in a GIS.")
    check_limit(file.count, MAX_BANDS, "bands")
    # GDAL unpacks a whole block to read any cell of it.
    block = math.prod(file.block_shapes[0]) * file.count * np.dtype(file.dtypes[0]).itemsize
    check_bytes(block, "Unpacked, each of its blocks")
    descriptions = [tidy(each or "") for each in file.descriptions]
    # GDAL calls the last of any four bands of bytes alpha, so a description overrules it.
    marked = [k for k, role in enumerate(file.colorinterp) if role.name == "alpha"]
    alphas = [k for k in marked if _MASK_NAME.search(descriptions[k]) and file.count > 1]
    kept = [k for k in range(file.count) if k not in alphas]
    names = [descriptions[k] or stem for k in kept]
    names = [
        f"{name}_{k + 1}" if names.count(name) > 1 else name
        for k, name in zip(kept, names, strict=True)
    ]
    scales = np.array(file.scales)[kept, None, None]
    offsets = np.array(file.offsets)[kept, None, None]
    remarks: list[str] = []

    def read(rows: slice, columns: slice) -> Array:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        stored = file.read(window=window).astype(np.float64)
        values = stored[kept]
        # GDAL heeds only one of a mask, a no-data code and an alpha band. Here all three count.
        if file.nodata is not None:
            values[is_code(values, [file.nodata])] = np.nan
        flags = {flag.name for flag in file.mask_flag_enums[kept[0]]}
        if flags & {"per_dataset", "nodata"} and not (marked and flags & {"alpha", "nodata"}):
            values[file.read_masks([k + 1 for k in kept], window=window) == 0] = np.nan
        for k in alphas:
            values[:, ~(stored[k] > 0)] = np.nan
            if not remarks and not np.isin(np.nan_to_num(stored[k]), _CLEAR_OR_OPAQUE).all():
                remarks.append(
                    f"Band {k + 1} is marked as alpha, so it is not read, and cells where it is 0 "
                    "are no-data. If it holds a variable, give it a description."
                )
        values[np.isinf(values)] = np.nan
        return np.asarray(values * scales + offsets)[:, None]

    crs = file.crs.to_wkt(version="WKT2_2019") if file.crs else None
    return Bands(Grid(tuple(file.transform)[:6], file.shape, crs), names, read, remarks)
