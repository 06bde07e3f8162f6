"""Put rows on their regular grid, and write it as GeoTIFF or NetCDF."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cokrige.errors import InputError
from cokrige.tables.columns import find_column, name_rows, numbers
from cokrige.tables.grids import Grid
from cokrige.tables.systems import parse_crs, systems_differ

MAX_RASTER_CELLS = 50_000_000
TOLERANCE = 0.02  # of a cell, since coordinates in files are rounded


@dataclass(frozen=True)
class Axis:
    """Evenly spaced cell centres, and the cell of each row of a table."""

    name: str
    start: float
    step: float
    cells: NDArray[np.int64]
    size: int


@dataclass(frozen=True)
class Raster:
    """A table's columns on a grid whose axes run east, north, up.

    Attributes:
        transform: That of the raster whose cells these are, to be written exactly as it is.
    """

    axes: list[Axis]
    columns: dict[str, NDArray[np.float64]]
    transform: tuple[float, ...] | None = None

    def band(self, name: str) -> NDArray[np.float64]:
        """Spread a column over the grid, last axis first, with NaN in the holes."""
        grid = np.full([axis.size for axis in self.axes[::-1]], np.nan)
        grid[tuple(axis.cells for axis in self.axes[::-1])] = self.columns[name]
        return grid


def to_raster(frame: pd.DataFrame, coords: Sequence[str]) -> Raster:
    """Find the grid on which the rows lie. Every numeric column but `coords` becomes a band."""
    columns = _bands(frame, coords)
    axes = [_find_axis(str(find_column(frame, name)), numbers(frame, name)) for name in coords]
    _check_cells(frame, axes)
    # Scattered sites with whole-number coordinates do lie on a grid, but nobody wants it.
    if math.prod(axis.size for axis in axes) > 1000 * len(frame):
        raise _irregular(" and ".join(repr(axis.name) for axis in axes))
    return Raster(axes, columns)


def on_grid(
    frame: pd.DataFrame, coords: Sequence[str], crs: str | None, grid: Grid
) -> Raster | None:
    """Put the rows in a given raster's cells, or give None if they are not at their centres."""
    columns = _bands(frame, coords)
    if len(coords) != 2:
        return None
    positions = grid.positions(np.column_stack([numbers(frame, name) for name in coords]), crs)
    centred = np.abs(positions - np.floor(positions) - 0.5) <= TOLERANCE
    if not (centred & (positions > 0) & (positions < grid.shape)).all():
        return None
    down, across = positions.astype(np.int64).T
    height, width = grid.shape
    west, south = grid.corners()[2]
    names = ("x", "y") if systems_differ(crs, grid.crs) else coords
    east = Axis(names[0], west, grid.transform[0], across, width)
    north = Axis(names[1], south, -grid.transform[4], height - 1 - down, height)
    _check_cells(frame, [east, north])
    return Raster([east, north], columns, tuple(grid.transform))


def _bands(frame: pd.DataFrame, coords: Sequence[str]) -> dict[str, NDArray[np.float64]]:
    if not 1 <= len(coords) <= 3:
        raise InputError("GeoTIFF and NetCDF need `coords`: the names of the coordinate columns.")
    labels = [find_column(frame, name) for name in coords]
    columns = {
        str(name): column.to_numpy(dtype=np.float64, na_value=np.nan)
        for name, column in frame.items()
        if name not in labels and column.dtype.kind in "biuf"
    }
    if frame.empty or not columns:
        raise InputError("There are no numbers to write besides the coordinates.")
    return columns


def _check_cells(frame: pd.DataFrame, axes: Sequence[Axis]) -> None:
    sizes = [axis.size for axis in axes]
    if math.prod(sizes) > MAX_RASTER_CELLS:
        raise InputError(
            f"A regular grid through these sites has {math.prod(sizes):,} cells, and the limit is "
            f"{MAX_RASTER_CELLS:,}. Predict on a coarser grid, or write a .csv."
        )
    repeated = pd.Index(np.ravel_multi_index([axis.cells for axis in axes], sizes))
    if not repeated.is_unique:
        rows = name_rows(frame, repeated.duplicated(keep=False))
        raise InputError(f"A grid cell holds one value, but {rows} share cells. Write a .csv.")


def _irregular(names: str) -> InputError:
    return InputError(
        f"The sites are not on a regular grid in {names}, as GeoTIFF and NetCDF need. "
        "Predict on a grid, or write a .csv."
    )


def _find_axis(name: str, values: NDArray[np.float64]) -> Axis:
    if np.isnan(values).any():
        raise InputError(f"The coordinate {name!r} has missing values.")
    levels = np.unique(values)
    gaps = np.diff(levels)
    gaps = gaps[gaps > 1e-12 * np.abs(levels).max()]
    if not len(gaps):
        return Axis(name, float(levels[0]), math.nan, np.zeros(len(values), dtype=np.int64), 1)
    # Counting steps gap by gap stops the rounding of one coordinate from adding up.
    step = (levels[-1] - levels[0]) / np.round(gaps / gaps[gaps < 1.5 * gaps.min()].mean()).sum()
    position = (values - levels[0]) / step
    if np.abs(position - np.round(position)).max() > TOLERANCE:
        raise _irregular(repr(name))
    cells = np.round(position).astype(np.int64)
    return Axis(name, float(levels[0]), float(step), cells, int(cells.max()) + 1)


def write_geotiff(raster: Raster, path: Path, crs: object) -> None:
    """Write a named band for each column, north up, with the sites at the cells' centres."""
    import rasterio

    if len(raster.axes) != 2:
        raise InputError("A GeoTIFF needs exactly two coordinates. Write a .nc or .csv instead.")
    east, north = raster.axes
    # A single row or column has no spacing of its own, so its cells are made square.
    steps = [axis.step for axis in raster.axes if axis.size > 1] or [1.0]
    width, height = steps[0], steps[-1]
    left, top = east.start - width / 2, north.start + (north.size - 0.5) * height
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=east.size,
        height=north.size,
        count=len(raster.columns),
        dtype="float64",
        nodata=np.nan,
        crs=None if crs is None else parse_crs(crs).to_wkt(),
        transform=rasterio.Affine(*(raster.transform or (width, 0, left, 0, -height, top))),
        compress="deflate",
        interleave="band",
        bigtiff="if_safer",
    ) as file:
        for number, name in enumerate(raster.columns, start=1):
            file.write(raster.band(name)[::-1], number)
            file.set_band_description(number, name)


def write_netcdf(raster: Raster, path: Path, crs: object) -> None:
    """Write a variable for each column, claiming the CF conventions where it keeps to them."""
    import netCDF4

    if raster.transform and (raster.transform[1] or raster.transform[3]):
        raise InputError("NetCDF cannot hold a rotated grid. Write a .tif.")
    system = None if crs is None else parse_crs(crs)
    mapping = {} if system is None else system.to_cf()
    described = {} if system is None else {axis.get("axis"): axis for axis in system.cs_to_cf()}
    taken = {"crs"}

    def legal(name: str) -> str:
        name = re.sub(r"^(?!\w)|[/\x00-\x1f\x7f]", "_", name.strip())
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    with netCDF4.Dataset(path, "w") as file:
        dimensions = [legal(axis.name) for axis in raster.axes]
        for letter, name, axis in zip("XYZ", dimensions, raster.axes, strict=False):
            file.createDimension(name, axis.size)
            centres = file.createVariable(name, "f8", (name,))
            centres[:] = axis.start + np.nan_to_num(axis.step) * np.arange(axis.size)
            centres.setncatts({"axis": letter, **described.get(letter, {})})
        if system is not None:
            file.createVariable("crs", "i4").setncatts(mapping)
        for name in raster.columns:
            variable = file.createVariable(
                legal(name), "f8", dimensions[::-1], compression="zlib", fill_value=np.nan
            )
            variable[:] = raster.band(name)
            variable.long_name = name
            if system is not None:
                variable.grid_mapping = "crs"
        # CF has no name for some projections, and wants units and a direction for a third axis.
        plain_names = all(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) for name in taken)
        if "grid_mapping_name" in mapping and len(raster.axes) == 2 and plain_names:
            file.Conventions = "CF-1.8"
