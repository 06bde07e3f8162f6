"""Open a NetCDF file as bands."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cokrige.errors import InputError, listing
from cokrige.support.arrays import Array, Index
from cokrige.support.limits import check_limit
from cokrige.tables.cells import to_number
from cokrige.tables.extras import require
from cokrige.tables.grids import MAX_BANDS, MAX_RASTER_CELLS, Bands, Grid
from cokrige.tables.netcdf import LOCK, axes
from cokrige.tables.netcdf.mappings import find_system
from cokrige.tables.precision import is_code
from cokrige.tables.systems import is_geographic

# The attribute by which a file that we wrote says that it is a volume, and no stack of maps.
VOLUME = "cokrige_volume"


@contextmanager
def open_netcdf(path: Path, dimension: int) -> Iterator[Bands]:
    """Open a file, and keep other threads out of the NetCDF library until it is closed."""
    require("NetCDF", "xarray", "netCDF4", "pyproj")
    import netCDF4
    import xarray

    with LOCK, netCDF4.Dataset(path.absolute()) as file:
        if file.groups and not any(each.ndim > 1 for each in file.variables.values()):
            raise InputError(
                f"Its variables are in groups ({listing(file.groups)}). Save the group that you "
                "need as a file of its own."
            )
        longest = max(map(len, file.dimensions.values()), default=0)
        check_limit(longest, MAX_RASTER_CELLS, "cells along an axis")
        store = xarray.backends.NetCDF4DataStore(file)  # type: ignore[no-untyped-call]
        try:
            stored = xarray.open_dataset(store, decode_cf=False, cache=False)
            bands = _bands(stored, dimension)
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            raise InputError(f"It breaks the conventions of NetCDF ({error}).") from error
        yield bands


def _decoded(dataset: Any) -> Any:
    """Apply CF's fill values, packing and coordinates. Times stay as numbers."""
    import xarray

    dataset = dataset.copy()
    for variable in dataset.variables.values():
        # xarray warns of a second code beside the fill value, so `_is_invalid` applies this one.
        variable.attrs.pop("missing_value", None)
    return xarray.decode_cf(dataset, decode_times=False, decode_timedelta=False)


def _bands(stored: Any, dimension: int) -> Bands:
    """Make a band of each variable on the grid, and of each step along any further axis."""
    dataset = _decoded(stored)
    east, north = axes.find_plane(dataset)
    variables = _on_plane(dataset, east.name, north.name)
    crs = axes.settle_system(dataset, east, north, find_system(dataset, variables, east))
    across = axes.find_cells(dataset, east, crs, wraps=bool(is_geographic(crs)))
    up = axes.find_cells(dataset, north, crs)

    vertical = None
    if dimension == 3 or (not dimension and VOLUME in dataset.attrs):
        vertical = axes.find_axis(dataset.drop_dims([east.name, north.name]), "Z")
    levels = None
    if vertical is not None and any(vertical.name in each.dims for each in variables):
        levels = axes.find_levels(dataset, vertical)
    spatial = [*([levels.name] if levels else []), north.name, east.name]
    names = _band_names(variables, spatial)
    steps = {name for each in variables for name, size in each.sizes.items() if size > 1}
    remarks = []
    if dimension == 3 and levels is None and (steps := steps - set(spatial)):
        remarks.append(
            f"It has no vertical axis, so each step along {listing(map(repr, steps))} is a band of "
            "its own. If that is the sites' third coordinate, name the axis z."
        )

    def read(rows: slice, columns: slice) -> Array:
        window = {north.name: up.order[::-1][rows], east.name: across.order[columns]}
        layers = [_read(stored[each.name].variable, window, spatial) for each in variables]
        count = len(levels.centres) if levels else 1
        full = [np.broadcast_to(each, (len(each), count, *each.shape[2:])) for each in layers]
        return np.concatenate(full)

    # A single row or column may have no spacing of its own, and then its cells are made square.
    width, height = across.step or up.step or 1.0, up.step or across.step or 1.0
    left, top = across.start - width / 2, up.start + height * (north.size - 0.5)
    heights = tuple(levels.centres.tolist()) if levels else ()
    grid = Grid((width, 0.0, left, 0.0, -height, top), (north.size, east.size), crs, heights)
    return Bands(grid, names, read, remarks, levels)


def _on_plane(dataset: Any, east: str, north: str) -> list[Any]:
    """Give the numeric variables that lie along both axes, but for the corners of cells."""
    corners = {str(each.attrs.get("bounds")) for each in dataset.variables.values()}
    variables = [
        each
        for name, each in dataset.data_vars.items()
        if {east, north} <= set(each.dims) and each.dtype.kind in "biuf" and name not in corners
    ]
    if not any(each.size for each in variables):
        raise InputError(f"It has no variable with values along both {east!r} and {north!r}.")
    return [each for each in variables if each.size]


def _band_names(variables: Sequence[Any], spatial: Sequence[str]) -> list[str]:
    counts = [
        math.prod(size for name, size in each.sizes.items() if name not in spatial)
        for each in variables
    ]
    check_limit(sum(counts), MAX_BANDS, "bands", "Keep only the variables and times that you need.")
    return [
        each.name if count == 1 else f"{each.name}_{k + 1}"
        for each, count in zip(variables, counts, strict=True)
        for k in range(count)
    ]


def _read(variable: Any, window: dict[str, Index], spatial: Sequence[str]) -> Array:
    """Read some rows and columns of a stored variable, by band, level, row and column."""
    import xarray

    box = {name: slice(cells.min(), cells.max() + 1) for name, cells in window.items()}
    inside = {name: cells - cells.min() for name, cells in window.items()}
    stored = variable.isel(box).load().isel(inside)
    stored = stored.transpose(..., *spatial, missing_dims="ignore")
    values = _decoded(xarray.Dataset({"band": stored}))["band"].to_numpy().astype(float)
    values[_is_invalid(stored.to_numpy(), stored.attrs) | np.isinf(values)] = np.nan
    count = stored.sizes.get(spatial[0], 1) if len(spatial) == 3 else 1
    return np.asarray(values.reshape(-1, count, *values.shape[-2:]))


def _is_invalid(values: Any, about: Mapping[str, Any]) -> Any:
    """Mark the stored values that are codes, were never written, or are outside the valid range."""
    import netCDF4

    stated = np.ravel(about.get("missing_value", []))
    codes = [code for code in (to_number(str(each)) for each in stated) if code is not None]
    if "_FillValue" not in about and values.itemsize > 1:
        codes.append(float(netCDF4.default_fillvals[values.dtype.str[1:]]))
    invalid = is_code(values, codes)
    is_packed = values.dtype.kind != "f" and bool({"scale_factor", "add_offset"} & set(about))
    limits = list(np.ravel(about.get("valid_range", [])))
    if len(limits) != 2:
        limits = [about.get("valid_min"), about.get("valid_max")]
    for limit, beyond in zip(map(np.asarray, limits), (np.less, np.greater), strict=True):
        # A limit in floats beside packed integers is, against CF, that of the unpacked values.
        if limit.dtype.kind not in ("iu" if is_packed else "iuf"):
            continue
        pair = [values, limit.astype(values.dtype) if values.dtype.kind == "f" else limit]
        if str(about.get("_Unsigned")).lower() == "true":
            pair = [each.astype(f"u{values.itemsize}") for each in pair]
        invalid |= beyond(*pair)
    return invalid
