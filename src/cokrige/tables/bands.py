"""Open a GeoTIFF, ASCII grid or NetCDF file, and read its bands a window at a time."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cokrige.errors import InputError, listing
from cokrige.support.arrays import Array
from cokrige.support.limits import check_limit
from cokrige.tables.cells import tidy
from cokrige.tables.extras import require
from cokrige.tables.formats import RASTERS, check_bytes, find_format
from cokrige.tables.grids import Grid
from cokrige.tables.layout import check_size
from cokrige.tables.notes import write_notes
from cokrige.tables.rasters import MAX_RASTER_CELLS, TOLERANCE
from cokrige.tables.systems import WGS84, parse_crs

MAX_BANDS = 1_000
WINDOW = 2_000_000  # values that are read at once

_AXES = {
    "X": r"x|r?lon(gitude)?|east(ing)?|projection_x_coordinate|degrees?_?e(ast)?",
    "Y": r"y|r?lat(itude)?|north(ing)?|projection_y_coordinate|degrees?_?n(orth)?",
}


class Bands(NamedTuple):
    """An open raster.

    Attributes:
        grid: Where its cells are.
        names: Each band's description, or else the file's stem.
        read: Gives some rows and columns of every band, scaled, with NaN for no-data.
    """

    grid: Grid
    names: list[str]
    read: Callable[[slice, slice], Array]


@contextmanager
def open_raster(path: Path) -> Iterator[Bands]:
    """Open a raster without reading its cells."""
    kind = find_format(path)
    if kind not in RASTERS:
        raise InputError("It is not a GeoTIFF, an ASCII grid or NetCDF.")
    try:
        if kind == "netCDF":
            require("NetCDF", "netCDF4", "pyproj")
            import netCDF4

            with netCDF4.Dataset(path.absolute()) as file:
                yield _netcdf_bands(file)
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
    with open_raster(path) as bands:
        height, width = bands.grid.shape
        advice = "Crop it to the survey, or look it up with `covariates_from`."
        check_limit(height * width * len(bands.names), MAX_RASTER_CELLS, "cells × bands", advice)
        step = max(1, WINDOW // (width * len(bands.names)))
        pieces, count = [], 0
        for top in range(0, height, step):
            values = bands.read(slice(top, min(top + step, height)), slice(0, width))
            rows, columns = np.nonzero(~np.isnan(values).all(axis=0))
            count += len(rows)
            check_size(count, len(values) + 2)
            centres = bands.grid.centres(top + rows, columns)
            pieces.append(np.column_stack([centres, values[:, rows, columns].T]))
    if not count:
        raise InputError("Every cell is no-data.")
    coords = ["x", "y"]
    while set(coords) & set(bands.names):
        coords = [f"{name}_" for name in coords]
    frame = pd.DataFrame(np.concatenate(pieces), columns=[*coords, *bands.names], copy=False)
    write_notes(frame, coords=coords, crs=bands.grid.crs, grid=bands.grid)
    return frame


def _filled(values: Any) -> Array:
    floats: Array = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
    floats[np.isinf(floats)] = np.nan
    return floats


def _gdal_bands(file: Any, stem: str) -> Bands:
    if file.transform.is_identity or file.transform.is_degenerate:
        raise InputError("It does not say where its cells are. Georeference it in a GIS.")
    check_limit(file.count, MAX_BANDS, "bands")
    # GDAL unpacks a whole block to read any cell of it.
    block = math.prod(file.block_shapes[0]) * file.count * np.dtype(file.dtypes[0]).itemsize
    check_bytes(block, "Unpacked, each of its blocks")
    kept = [k for k, role in enumerate(file.colorinterp) if role.name != "alpha"]
    names = [tidy(file.descriptions[k] or "") or stem for k in kept]
    names = [
        f"{name}_{k + 1}" if names.count(name) > 1 else name
        for k, name in zip(kept, names, strict=True)
    ]
    scales = np.array(file.scales)[kept, None, None]
    offsets = np.array(file.offsets)[kept, None, None]

    def read(rows: slice, columns: slice) -> Array:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        stored = file.read([k + 1 for k in kept], window=window, masked=True)
        return np.asarray(_filled(stored) * scales + offsets)

    crs = file.crs.to_wkt(version="WKT2_2019") if file.crs else None
    return Bands(Grid(tuple(file.transform)[:6], file.shape, crs), names, read)


def _netcdf_bands(file: Any) -> Bands:
    """Make a band of each variable on the map's two axes, and of each step along any other."""
    east, north = _netcdf_axes(file)
    plane = {east.name, north.name}
    variables = file.variables.values()
    auxiliary = {name for each in variables for name in getattr(each, "coordinates", "").split()}
    mapped = [each for each in variables if plane <= set(each.dimensions) and _is_numeric(each)]
    mapped = [each for each in mapped if each.name not in auxiliary]
    if not mapped:
        raise InputError(f"It has no variable along both {east.name!r} and {north.name!r}.")
    check_limit(max(east.size, north.size), MAX_RASTER_CELLS, "cells along an axis")
    counts = [math.prod(each.shape) // max(1, east.size * north.size) for each in mapped]
    check_limit(sum(counts), MAX_BANDS, "bands", "Keep only the variables and times that you need.")
    names = [
        each.name if count == 1 else f"{each.name}_{k + 1}"
        for each, count in zip(mapped, counts, strict=True)
        for k in range(count)
    ]
    crs = _netcdf_system(file, mapped[0], east)
    (x, width), (y, height) = _spacing(east, crs), _spacing(north, crs)
    # A single row or column has no spacing of its own, so its cells are made square.
    width, height = width or abs(height) or 1.0, height or abs(width) or 1.0
    rising = height > 0
    top = y + height * (north.size - 0.5) if rising else y - height / 2

    def read(rows: slice, columns: slice) -> Array:
        if rising:
            rows = slice(north.size - rows.stop, north.size - rows.start)
        window = {north.name: rows, east.name: columns}
        layers = []
        for each in mapped:
            values = _filled(each[tuple(window.get(name, slice(None)) for name in each.dimensions)])
            values = np.moveaxis(values, [each.dimensions.index(name) for name in window], [-2, -1])
            layers.append(values.reshape(-1, *values.shape[-2:]))
        return np.concatenate(layers)[:, :: -1 if rising else 1]

    transform = (width, 0.0, x - width / 2, 0.0, -abs(height), top)
    return Bands(Grid(transform, (int(north.size), int(east.size)), crs), names, read)


def _is_numeric(variable: Any) -> bool:
    return np.dtype(variable.dtype).kind in "iuf"


def _netcdf_axes(file: Any) -> list[Any]:
    """Find the coordinate variables that run east and north."""
    axes = [each for name, each in file.variables.items() if each.dimensions == (name,)]
    found = []
    for letter, pattern in _AXES.items():
        for clue in ("axis", "standard_name", "units", "name"):
            matches = [a for a in axes if re.fullmatch(pattern, str(getattr(a, clue, "")).lower())]
            if matches:
                found.append(matches[0])
                break
        else:
            raise InputError(
                f"None of its coordinates ({listing(each.name for each in axes) or 'it has none'}) "
                f"is marked as the {letter} axis of a grid. Name them x and y, or lon and lat."
            )
    return found


def _netcdf_system(file: Any, variable: Any, east: Any) -> str | None:
    import pyproj

    mapping = file.variables.get(getattr(variable, "grid_mapping", ""))
    if mapping is None:
        mapping = file.variables.get("spatial_ref", file.variables.get("crs"))
    if mapping is not None and mapping.ncattrs():
        try:
            return str(pyproj.CRS.from_cf(mapping.__dict__).to_wkt())
        except (pyproj.exceptions.CRSError, KeyError) as error:
            raise InputError(f"Its grid mapping is no known reference system ({error}).") from None
    in_degrees = str(getattr(east, "units", "")).startswith("degree")
    return WGS84 if in_degrees or east.name.lower() in ("lon", "longitude") else None


def _spacing(axis: Any, crs: str | None) -> tuple[float, float]:
    """Give an axis's first centre and its step, which is zero if it has one cell."""
    centres = _filled(axis[:])
    if crs is not None and str(getattr(axis, "units", "")).startswith(("km", "kilomet")):
        centres = centres * 1000 / parse_crs(crs).axis_info[0].unit_conversion_factor
    if not len(centres):
        raise InputError(f"The axis {axis.name!r} is empty.")
    step = (centres[-1] - centres[0]) / max(1, len(centres) - 1)
    even = centres[0] + step * np.arange(len(centres))
    if not (np.abs(centres - even) <= TOLERANCE * abs(step)).all():
        raise InputError(f"The cells are not evenly spaced along {axis.name!r}. Regrid it first.")
    return float(centres[0]), float(step)
