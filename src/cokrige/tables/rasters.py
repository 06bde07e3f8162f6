"""Put rows on their regular grid, and write it as GeoTIFF."""

import math
import secrets
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cokrige.errors import InputError, listing
from cokrige.tables.columns import find_column, name_rows, numbers
from cokrige.tables.dates import Clock
from cokrige.tables.grids import MAX_RASTER_CELLS, TOLERANCE, Grid
from cokrige.tables.samples import group_numbers
from cokrige.tables.systems import parse_crs, systems_differ


@dataclass(frozen=True)
class Axis:
    """The centres of the cells along one coordinate, and the cell of each row of a table."""

    name: str
    centres: NDArray[np.float64]
    cells: NDArray[np.int64]

    @property
    def size(self) -> int:
        """The number of cells."""
        return len(self.centres)

    @property
    def start(self) -> float:
        """The first centre."""
        return float(self.centres[0])

    @property
    def step(self) -> float:
        """The mean distance from one centre to the next, or NaN if there is only one."""
        return float(self.centres[-1] - self.start) / (self.size - 1) if self.size > 1 else math.nan


@dataclass(frozen=True)
class Raster:
    """A table's columns on a grid whose axes run east, north, up.

    Attributes:
        transform: That of the raster whose cells these are, to be written exactly as it is.
        time: For maps through time, their axis. Dates are in days since 1970.
        dated: Whether those times are dates.
    """

    axes: list[Axis]
    columns: dict[str, NDArray[np.float64]]
    transform: tuple[float, ...] | None = None
    time: Axis | None = None
    dated: bool = False

    @property
    def dimensions(self) -> list[Axis]:
        """The axes in space, and then any in time."""
        return self.axes if self.time is None else [*self.axes, self.time]

    def band(self, name: str) -> NDArray[np.float64]:
        """Spread a column over the grid, last axis first, with NaN in the holes."""
        grid = np.full([axis.size for axis in self.dimensions[::-1]], np.nan)
        grid[tuple(axis.cells for axis in self.dimensions[::-1])] = self.columns[name]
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
    if len(coords) != 2 + bool(grid.levels):
        return None
    sites = np.column_stack([numbers(frame, name) for name in coords])
    positions = grid.positions(sites, crs)
    centred = np.abs(positions - np.floor(positions) - 0.5) <= TOLERANCE
    if not (centred & (positions > 0) & (positions < grid.shape)).all():
        return None
    down, across = positions.astype(np.int64).T
    height, width = grid.shape
    west, south = grid.corners()[2]
    names = ("x", "y") if systems_differ(crs, grid.crs) else coords
    _check_size([height, width])
    axes = [
        Axis(names[0], west + grid.transform[0] * np.arange(width), across),
        Axis(names[1], south - grid.transform[4] * np.arange(height), height - 1 - down),
    ]
    if grid.levels:
        levels = pd.Index(grid.levels).get_indexer(pd.Index(sites[:, 2]))
        if (levels < 0).any():
            return None
        axes.append(Axis(coords[2], np.array(grid.levels), levels))
    _check_cells(frame, axes)
    return Raster(axes, columns, tuple(grid.transform))


def through_time(
    frame: pd.DataFrame, coords: Sequence[str], time: str, place: Callable[[pd.DataFrame], Raster]
) -> Raster:
    """Put maps through time on one grid, given the way to put the sites alone on theirs."""
    site = group_numbers(*(frame[name] for name in coords))
    first = np.unique(site, return_index=True)[1]
    flat = place(frame.iloc[first])
    dated = frame[time].dtype.kind == "M"
    times = Clock.of(frame, time, None, ()).read(frame) if dated else numbers(frame, time)
    if np.isnan(times).any():
        raise InputError(f"{time!r} is missing on {name_rows(frame, np.isnan(times))}.")
    axes = [Axis(axis.name, axis.centres, axis.cells[site]) for axis in flat.axes]
    levels, level = np.unique(times.astype(np.float64), return_inverse=True)
    along = Axis(time, levels, level)
    _check_cells(frame, [*axes, along])
    return Raster(axes, _bands(frame.drop(columns=time), coords), flat.transform, along, dated)


def _bands(frame: pd.DataFrame, coords: Sequence[str]) -> dict[str, NDArray[np.float64]]:
    if not 1 <= len(coords) <= 3:
        raise InputError("GeoTIFF and NetCDF need `coords`: the names of the coordinate columns.")
    if len(twice := frame.columns[frame.columns.duplicated()]):
        raise InputError(f"More than one column is named {twice[0]!r}. Rename or drop one.")
    labels = [find_column(frame, name) for name in coords]
    columns = {
        str(name): column.to_numpy(dtype=np.float64, na_value=np.nan)
        for name, column in frame.items()
        if name not in labels and column.dtype.kind in "biuf"
    }
    if frame.empty or not columns:
        raise InputError("There are no numbers to write besides the coordinates.")
    return columns


def _check_size(sizes: Sequence[int]) -> None:
    if math.prod(sizes) > MAX_RASTER_CELLS:
        raise InputError(
            f"A regular grid through these sites has {math.prod(sizes):,} cells, and the limit is "
            f"{MAX_RASTER_CELLS:,}. Predict on a coarser grid, or write a .csv."
        )


def _check_cells(frame: pd.DataFrame, axes: Sequence[Axis]) -> None:
    sizes = [axis.size for axis in axes]
    _check_size(sizes)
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
        return Axis(name, levels[:1], np.zeros(len(values), dtype=np.int64))
    # Counting steps gap by gap stops the rounding of one coordinate from adding up.
    step = (levels[-1] - levels[0]) / np.round(gaps / gaps[gaps < 1.5 * gaps.min()].mean()).sum()
    position = (values - levels[0]) / step
    if np.abs(position - np.round(position)).max() > TOLERANCE:
        raise _irregular(repr(name))
    cells = np.round(position).astype(np.int64)
    _check_size([int(cells.max()) + 1])
    return Axis(name, levels[0] + step * np.arange(cells.max() + 1), cells)


def write_geotiff(raster: Raster, path: Path, crs: object) -> None:
    """Write a named band for each column, north up, with the sites at the cells' centres."""
    import rasterio

    if len(raster.axes) != 2:
        names = listing(each.name for each in raster.axes)
        raise InputError(
            f"A GeoTIFF needs exactly two coordinates, not {names}. Write a .nc or .csv."
        )
    if raster.time is not None and raster.time.size > 1:
        raise InputError("A GeoTIFF holds one time. For maps through time, write a .nc.")
    raster = Raster(raster.axes, raster.columns, raster.transform)
    east, north = raster.axes
    # A single row or column has no spacing of its own, so its cells are made square.
    steps = [axis.step for axis in raster.axes if axis.size > 1] or [1.0]
    width, height = steps[0], steps[-1]
    left, top = east.centres[0] - width / 2, north.centres[-1] + height / 2
    profile = {
        "driver": "GTiff",
        "width": east.size,
        "height": north.size,
        "count": len(raster.columns),
        "dtype": "float64",
        "nodata": np.nan,
        "crs": None if crs is None else parse_crs(crs).to_wkt(),
        "transform": rasterio.Affine(*(raster.transform or (width, 0, left, 0, -height, top))),
        "compress": "deflate",
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    # GDAL raises nothing if the disk fills as it closes a file, so it writes to memory.
    in_memory = partial(rasterio.MemoryFile, dirname=secrets.token_hex(8))
    with ExitStack() as stack:
        image = stack.enter_context(in_memory(filename="map.tif"))
        with image.open(**profile) as file:
            # A system for which GeoTIFF has no code goes in here.
            sidecar = stack.enter_context(in_memory(filename="map.tif.aux.xml"))
            for number, name in enumerate(raster.columns, start=1):
                file.write(raster.band(name)[::-1], number)
                file.set_band_description(number, name)
        path.write_bytes(image.getbuffer())
        if sidecar.exists() and len(sidecar):
            Path(f"{path}.aux.xml").write_bytes(sidecar.getbuffer())
