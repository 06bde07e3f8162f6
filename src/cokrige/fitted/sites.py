"""The places at which a user asks for results: sites, cells and polygons."""

import math
from collections.abc import Sequence
from numbers import Real
from os import PathLike
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from cokrige import tables
from cokrige.core.samples.spaces import as_sites
from cokrige.errors import InputError, listing, warn
from cokrige.fitted.extrapolation import check_covariates, check_sites
from cokrige.observations import Observations
from cokrige.observations.stacking import Detrended
from cokrige.support.arrays import Array
from cokrige.support.limits import MOST_RESULTS, check_count, check_limit
from cokrige.tables.formats import Paths
from cokrige.tables.grids import Grid
from cokrige.tables.locating import own_system
from cokrige.tables.notes import copy_place, read_notes, write_notes
from cokrige.tables.polygons import as_shapes_table, is_polygons, polygon_table
from cokrige.tables.systems import WGS84

__all__ = [
    "Sites",
    "Targets",
    "is_polygons",
    "read_polygons",
    "read_sites",
    "read_targets",
    "regular_grid",
    "system",
]

Sites: TypeAlias = ArrayLike | pd.DataFrame | str | PathLike[str]


class Targets(NamedTuple):
    """Sites as the user gave them, and the usable ones as numbers.

    Attributes:
        coordinates: A row for each site given, with the user's index. Its notes tell
            `write_table` the reference system, and the grid if the sites are a raster's cells.
        usable: Whether a row has all its coordinates and covariates.
        sites: The coordinates of the usable rows.
        covariates: Their covariates.
        table: Every row and column given, as `read_sites` returns them.
        doubtful: Whether a warning has said that sites or covariates are far from the data's.
    """

    coordinates: pd.DataFrame
    usable: NDArray[np.bool]
    sites: Array
    covariates: pd.DataFrame
    table: pd.DataFrame
    doubtful: bool = False


def system(data: Observations) -> str | None:
    """Return the data's reference system. Longitude and latitude with none are WGS 84."""
    return data.crs or (WGS84 if data.lonlat else None)


def read_sites(sites: Sites, data: Observations) -> pd.DataFrame:
    """Return sites as a plain table, with coordinates named as the data's and in their system."""
    if isinstance(sites, str | PathLike):
        table = tables.read_table(sites, coords=data.coords).reset_index(drop=True)
    elif isinstance(sites, pd.DataFrame):
        table = sites
    elif (points := as_shapes_table(sites)) is not None:
        table = points
    else:
        array = as_sites(sites)
        if np.ndim(sites) == 1 and len(array) == len(data.coords):
            array = array.T
        table = pd.DataFrame(data.space.check(array), columns=list(data.coords), copy=False)
    # What the coordinates mean was settled by the fit, so nothing is asked about degrees again.
    return tables.locate(table, data.coords, crs=system(data), lonlat=False).frame


def with_times(coordinates: pd.DataFrame, times: pd.DataFrame, data: Observations) -> pd.DataFrame:
    """Return coordinates followed by any times of their rows, as users write them."""
    if (clock := data.clock) is None:
        return coordinates
    shown = coordinates.assign(**{clock.column: clock.shown(times[clock.column].to_numpy())})
    write_notes(shown, time=clock.column)
    return shown


def read_targets(
    sites: Sites, detrended: Detrended, variables: Sequence[str], covariates_from: Paths = ()
) -> Targets:
    """Read the coordinates, and the covariates that some variables' means need.

    The covariates are columns of the sites, or else bands of the rasters `covariates_from`.
    """
    data = detrended.data
    table = read_sites(sites, data)
    if not len(table):
        raise InputError("There are no sites to predict at.")
    check_limit(len(table) * len(variables), MOST_RESULTS, "sites × variables", "Split the sites.")
    coordinates = table[list(data.coords)]
    copy_place(table, coordinates)
    placed = coordinates.notna().all(axis=1).to_numpy()
    reported: list[str] = []
    if covariates_from:
        table = tables.add_covariates(table, covariates_from)
        reported = list(read_notes(table).covariates)
    covariates = detrended.trend.read(table, variables)
    coordinates = with_times(coordinates, covariates, data)
    usable = placed & covariates.notna().all(axis=1).to_numpy()
    if not usable.any():
        raise InputError("Every site lacks a coordinate or a covariate.")
    unreported = covariates.drop(columns=reported, errors="ignore")
    if (lacking := ~placed | unreported.isna().any(axis=1).to_numpy()).any():
        warn(
            f"A coordinate or a covariate is missing in {tables.name_rows(table, lacking)}, "
            "so the results there are empty."
        )
    positions = data.space.check(np.ascontiguousarray(table[list(data.coords)].to_numpy()[usable]))
    covariates = covariates[usable]
    far = check_sites(positions, covariates, data)
    means = {name: mean for name, mean in detrended.trend.mean.items() if name in variables}
    unusual = check_covariates(covariates, positions, data, means)
    return Targets(coordinates, usable, positions, covariates, table, far or unusual)


def read_polygons(
    source: Any, data: Observations, layer: str | int | None = None
) -> tuple[pd.DataFrame, NDArray[np.object_]]:
    """Read polygons from a file, a GeoDataFrame, a GeoSeries or a shapely geometry.

    Returns:
        A GeoDataFrame with their own columns, shapes and system; and the shapes in the data's
        coordinates, valid and flat, with None for a row that covers no area.
    """
    if len(data.coords) < 2:
        raise InputError("Polygons need data with two coordinates.")
    table = polygon_table(source, layer)
    # Reading has checked that shapely is installed.
    import shapely

    from cokrige.tables import outlines

    shapes = outlines.prepare(table, system(data), data.lonlat, data.sites)
    drawn = ~shapely.is_missing(shapes)
    if len(data.coords) == 2 and drawn.any():
        boxes = shapely.bounds(shapes)
        known = data.space.unwrap(data.sites, boxes[drawn, :2])
        # A large polygon may reach the data though its centre is far from them.
        nearest = np.clip(known.mean(axis=0), boxes[drawn, :2], boxes[drawn, 2:])
        check_sites(data.space.check(nearest), table[drawn], data)
    return table, shapes


def regular_grid(
    data: Observations,
    size: int | Sequence[int] | None = None,
    cell: float | Sequence[float] | None = None,
    within: Any = None,
) -> pd.DataFrame:
    """Return a regular grid over the box that holds the data, or inside a boundary.

    Args:
        data: The observations.
        size: The number of sites along every coordinate, or a number for each. They run from edge
            to edge of the box.
        cell: In place of `size`, the width of cells along every coordinate, or a width for each, in
            the coordinates' units. The sites are the cells' centres, and the cells' edges are at
            multiples of the widths.
        within: Polygons, as `read_polygons` takes them. The grid then covers these, and keeps only
            the sites inside one.
    """
    if (size is None) == (cell is None):
        raise InputError("A grid needs either its `size` or the width of a `cell`, but not both.")
    near = data.sites[~data.remote]
    sites = data.space.unwrap(near, near)
    if data.lonlat and np.abs(sites[:, 0]).max() > 360:
        sites = sites - [360 * np.sign(sites[0, 0]), 0]
    low, high, crs = sites.min(axis=0), sites.max(axis=0), system(data)
    if within is not None:
        table, shapes = read_polygons(within, data)
        import shapely

        from cokrige.tables import outlines

        boundary = outlines.boundary(shapes, data.lonlat)
        low[:2], high[:2] = np.reshape(boundary.bounds, (2, 2))
        crs = crs or own_system(table)

    cells = None
    if cell is None:
        sizes = _for_each_axis("size", size, data)
        counts = [check_count("The size of a grid", each, 2) for each in sizes]
        _check_cells(math.prod(counts), data)
        axes = [np.linspace(*each) for each in zip(low, high, counts, strict=True)]
    else:
        widths = np.array([_width(each) for each in _for_each_axis("cell", cell, data)])
        axes = _cell_centres(low, high, widths, data)
        cells = _raster(axes, widths, crs)
    columns = [each.ravel() for each in np.meshgrid(*axes[::-1], indexing="ij")[::-1]]
    if within is not None:
        shapely.prepare(boundary)
        inside = shapely.intersects_xy(boundary, columns[0], columns[1])
        if not inside.any():
            raise InputError("No site of the grid lies inside the boundary. Use smaller cells.")
        columns = [each[inside] for each in columns]
    grid = pd.DataFrame(dict(zip(data.coords, columns, strict=True)))
    write_notes(grid, coords=data.coords, crs=crs, grid=cells)
    return grid


def like_nearest_samples(sites: Array, samples: pd.DataFrame, data: Observations) -> pd.DataFrame:
    """Return a table of sites, each with the covariates of the nearest of some of the samples."""
    known = data.space.embed(samples[list(data.coords)].to_numpy(float))
    _, nearest = KDTree(known).query(data.space.embed(sites))
    table: pd.DataFrame = samples.iloc[nearest].reset_index(drop=True)
    return table.assign(**dict(zip(data.coords, sites.T, strict=True)))


def _for_each_axis(option: str, given: Any, data: Observations) -> list[Any]:
    """Return an option's value for each coordinate, given one for each or one for all."""
    several = isinstance(given, list | tuple | range) or np.ndim(given) > 0
    values = list(given) if several else [given]
    if len(values) == 1:
        return values * len(data.coords)
    if len(values) != len(data.coords):
        raise InputError(
            f"A grid's `{option}` is one number, or one for each coordinate "
            f"({listing(data.coords)}), but there are {len(values)}."
        )
    return values


def _width(cell: Any) -> float:
    if isinstance(cell, bool) or not isinstance(cell, Real) or not 0 < float(cell) < math.inf:
        raise InputError(f"The width of a cell must be a positive number, not {cell!r}.")
    return float(cell)


def _cell_centres(low: Array, high: Array, widths: Array, data: Observations) -> list[Array]:
    """Return the centres, along each coordinate, of the cells that cover a box."""
    if (narrow := (high - low) / MOST_RESULTS > widths).any():
        raise InputError(
            f"Cells {widths[narrow][0]:g} wide are too many: the limit is {MOST_RESULTS:,}."
        )
    first = np.floor(np.round(low / widths, 9))
    counts = np.maximum(np.ceil(np.round(high / widths, 9)) - first, 1)
    _check_cells(math.prod(map(int, counts)), data)
    along = zip(first, counts, widths, strict=True)
    axes = [(start + 0.5 + np.arange(count)) * width for start, count, width in along]
    if data.lonlat and np.abs(axes[1]).max() > 90:
        raise InputError(
            f"With longitude and latitude a cell is in degrees, and {widths[1]:g} is too wide."
        )
    return axes


def _raster(axes: Sequence[Array], widths: Array, crs: str | None) -> Grid | None:
    """Describe the cells, so that a file gets all of them however few hold a site."""
    if len(axes) == 1:
        return None
    across, up = float(widths[0]), float(widths[1])
    west, north = float(axes[0][0] - across / 2), float(axes[1][-1] + up / 2)
    levels = tuple(axes[2].tolist()) if len(axes) == 3 else ()
    return Grid((across, 0.0, west, 0.0, -up, north), (len(axes[1]), len(axes[0])), crs, levels)


def _check_cells(count: int, data: Observations) -> None:
    check_limit(count * len(data.variables), MOST_RESULTS, "cells × variables", "Use fewer cells.")
