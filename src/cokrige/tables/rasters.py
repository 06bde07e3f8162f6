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
from cokrige.tables.systems import parse_crs

MAX_RASTER_CELLS = 50_000_000
_TOLERANCE = 0.02  # of a cell, since coordinates in files are rounded


@dataclass(frozen=True)
class Axis:
    """Evenly spaced cell centres, and the cell of each row of a table."""

    name: str
    start: float
    step: float
    cells: NDArray[np.int64]

    @property
    def size(self) -> int:
        """The number of cells."""
        return int(self.cells.max()) + 1


@dataclass(frozen=True)
class Raster:
    """A table's columns on a grid whose axes run east, north, up."""

    axes: list[Axis]
    columns: dict[str, NDArray[np.float64]]

    def band(self, name: str) -> NDArray[np.float64]:
        """Spread a column over the grid, last axis first, with NaN in the holes."""
        grid = np.full([axis.size for axis in self.axes[::-1]], np.nan)
        grid[tuple(axis.cells for axis in self.axes[::-1])] = self.columns[name]
        return grid


def to_raster(frame: pd.DataFrame, coords: Sequence[str]) -> Raster:
    """Find the grid on which the rows lie. Every numeric column but `coords` becomes a band."""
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
    axes = [_find_axis(str(label), numbers(frame, label)) for label in labels]
    sizes = [axis.size for axis in axes]
    if math.prod(sizes) > MAX_RASTER_CELLS:
        raise InputError(
            f"A regular grid through these sites has {math.prod(sizes):,} cells, and the limit is "
            f"{MAX_RASTER_CELLS:,}. Predict on a coarser grid, or write a .csv."
        )
    # Scattered sites with whole-number coordinates do lie on a grid, but nobody wants it.
    if math.prod(sizes) > 1000 * len(frame):
        raise _irregular(" and ".join(repr(axis.name) for axis in axes))
    repeated = pd.Index(np.ravel_multi_index([axis.cells for axis in axes], sizes))
    if not repeated.is_unique:
        rows = name_rows(frame, repeated.duplicated(keep=False))
        raise InputError(f"A grid cell holds one value, but {rows} share cells. Write a .csv.")
    return Raster(axes, columns)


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
        return Axis(name, float(levels[0]), math.nan, np.zeros(len(values), dtype=np.int64))
    # Counting steps gap by gap stops the rounding of one coordinate from adding up.
    step = (levels[-1] - levels[0]) / np.round(gaps / gaps[gaps < 1.5 * gaps.min()].mean()).sum()
    position = (values - levels[0]) / step
    if np.abs(position - np.round(position)).max() > _TOLERANCE:
        raise _irregular(repr(name))
    return Axis(name, float(levels[0]), float(step), np.round(position).astype(np.int64))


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
        transform=rasterio.Affine(width, 0, left, 0, -height, top),
        compress="deflate",
        interleave="band",
        bigtiff="if_safer",
    ) as file:
        for number, name in enumerate(raster.columns, start=1):
            file.write(raster.band(name)[::-1], number)
            file.set_band_description(number, name)


def write_netcdf(raster: Raster, path: Path, crs: object) -> None:
    """Write a variable for each column, following the CF conventions."""
    import netCDF4

    system = None if crs is None else parse_crs(crs)
    described = {} if system is None else {axis.get("axis"): axis for axis in system.cs_to_cf()}
    taken = {"crs"}

    def legal(name: str) -> str:
        name = re.sub(r"^(?!\w)|[/\x00-\x1f\x7f]", "_", name.strip())
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    with netCDF4.Dataset(path, "w") as file:
        file.Conventions = "CF-1.8"
        dimensions = [legal(axis.name) for axis in raster.axes]
        for letter, name, axis in zip("XYZ", dimensions, raster.axes, strict=False):
            file.createDimension(name, axis.size)
            centres = file.createVariable(name, "f8", (name,))
            centres[:] = axis.start + np.nan_to_num(axis.step) * np.arange(axis.size)
            centres.setncatts({"axis": letter, **described.get(letter, {})})
        if system is not None:
            file.createVariable("crs", "i4").setncatts(system.to_cf())
        for name in raster.columns:
            variable = file.createVariable(
                legal(name), "f8", dimensions[::-1], compression="zlib", fill_value=np.nan
            )
            variable[:] = raster.band(name)
            variable.long_name = name
            if system is not None:
                variable.grid_mapping = "crs"
