"""Write a table in the format that its suffix names."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cokrige.errors import InputError, listing
from cokrige.tables.atomic import check_destination, replace_file
from cokrige.tables.bands import open_raster
from cokrige.tables.delimited import FORMULA
from cokrige.tables.extras import require
from cokrige.tables.formats import naming_file
from cokrige.tables.layers import DRIVERS, check_one_layer, copy_styles, in_system, write_vector
from cokrige.tables.locating import locate
from cokrige.tables.netcdf.writing import write_netcdf
from cokrige.tables.notes import drop_notes, read_notes
from cokrige.tables.points import has_geometry
from cokrige.tables.rasters import Raster, on_grid, through_time, to_raster, write_geotiff
from cokrige.tables.workbook import write_workbook

# Each suffix, with the optional packages that it needs.
_FORMATS: dict[str, tuple[str, ...]] = {
    ".csv": (),
    ".tsv": (),
    ".xlsx": (),
    ".tif": ("rasterio", "pyproj"),
    ".tiff": ("rasterio", "pyproj"),
    ".nc": ("netCDF4", "pyproj"),
    **dict.fromkeys(DRIVERS, ("geopandas", "pyogrio")),
    ".parquet": ("geopandas", "pyarrow"),
}
RASTER_SUFFIXES = (".tif", ".tiff", ".nc")
MAP_SUFFIXES = (*RASTER_SUFFIXES, *DRIVERS)

# What a GIS keeps beside a file: statistics, a system, overviews, a mask, classes, a journal.
_RASTER_SIDECARS = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".aux", ".vat.dbf")
_SIDECARS = {
    **dict.fromkeys(RASTER_SUFFIXES, _RASTER_SIDECARS),
    ".gpkg": ("-wal", "-shm", "-journal"),
}


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse now what `write_table` would refuse later: a bad folder, suffix or missing extra."""
    target = check_destination(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".shp":
        raise InputError(
            f"Cannot write {path}. A shapefile would cut names to ten letters. Write a .gpkg."
        )
    if suffix not in _FORMATS:
        endings = listing(_FORMATS, len(_FORMATS))
        raise InputError(f"Cannot write {path}. Its name must end in one of {endings}.")
    require(f"Writing {path}", *_FORMATS[suffix])
    if suffix == ".gpkg":
        check_one_layer(target)


def write_table(
    frame: pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    coords: Sequence[str] = (),
    crs: object = None,
    like: str | os.PathLike[str] | None = None,
) -> None:
    """Write a table, without its index. An earlier file is replaced only by a complete one.

    A GeoDataFrame, a raster's cells and a prediction know where they are, and need neither
    `coords` nor `crs`. A prediction on a raster's cells is written on those very cells.

    Args:
        frame: The table.
        path: A file that ends in .csv, .tsv or .xlsx or, with the `geo` extra, .tif, .tiff, .nc,
            .gpkg, .geojson, .fgb or .parquet.
        coords: For a map, the coordinate columns, east first. For GeoTIFF and NetCDF they must lie
            on a regular grid, which may have holes.
        crs: Their reference system: WKT, or a code such as "EPSG:28992".
        like: For GeoTIFF and NetCDF, a raster whose cells and system the new one is to have.
    """
    check_writable(path)
    suffix = Path(path).suffix.lower()
    if like is not None and suffix not in RASTER_SUFFIXES:
        raise InputError(f"`like` is for writing a raster, and {path} is none.")
    with replace_file(path, _SIDECARS.get(suffix, ())) as temporary:
        if suffix in (".csv", ".tsv"):
            _write_delimited(frame, temporary, "," if suffix == ".csv" else "\t")
        elif suffix == ".xlsx":
            write_workbook(frame, temporary)
        elif suffix in RASTER_SUFFIXES:
            raster, system = as_raster(frame, coords, crs, like)
            (write_netcdf if suffix == ".nc" else write_geotiff)(raster, temporary, system)
        elif suffix == ".parquet":
            _write_parquet(frame, temporary, coords, crs)
        else:
            write_vector(_as_shapes(frame, coords, crs), temporary, Path(path).stem)
        if suffix == ".gpkg":
            copy_styles(Path(path).expanduser(), temporary)
    if suffix in (".tif", ".tiff"):
        # Some programs believe a world file rather than the GeoTIFF beside it.
        Path(path).expanduser().with_suffix(".tfw").unlink(missing_ok=True)


def as_raster(
    frame: pd.DataFrame,
    coords: Sequence[str] = (),
    crs: object = None,
    like: str | os.PathLike[str] | None = None,
) -> tuple[Raster, str | None]:
    """Put a table on the grid on which `write_table` would write it, and give the grid's system."""
    if not (len(coords) or has_geometry(frame) or read_notes(frame).coords):
        raise InputError("GeoTIFF and NetCDF need `coords`: the names of the coordinate columns.")
    table, names, system, _ = locate(frame, list(coords), crs=crs, lonlat=False)
    table = table.drop(columns=[name for name in read_notes(table).spare if name not in frame])
    grid = read_notes(table).grid
    if like is not None:
        with naming_file(like), open_raster(Path(like).expanduser(), len(names)) as bands:
            grid = bands.grid

    def place(rows: pd.DataFrame) -> Raster:
        if grid is not None and (raster := on_grid(rows, names, system, grid)) is not None:
            return raster
        if like is not None:
            raise InputError(
                f"The sites are not at the centres of {like}'s cells. Predict at that file."
            )
        return to_raster(rows, names)

    time = read_notes(frame).time
    raster = through_time(table, names, time, place) if time and time in table else place(table)
    return raster, (grid.crs if grid and raster.transform else None) or system


def _as_shapes(frame: Any, coords: Sequence[str], crs: object) -> Any:
    """Give a GeoDataFrame as it is, in `crs` if that is given, and any other table as points."""
    import geopandas

    if has_geometry(frame):
        return frame if crs is None else in_system(frame, crs)
    located = locate(frame, list(coords), crs=crs, lonlat=False)
    if len(located.coords) < 2:
        raise InputError("Points on a map need two coordinates. Write a .csv.")
    points = geopandas.points_from_xy(*located.sites.T, crs=located.crs)
    points[np.isnan(located.sites).any(axis=1)] = None
    name = "geometry"
    while name in located.frame:
        name += "_"
    shapes = geopandas.GeoDataFrame(located.frame.assign(**{name: points}), geometry=name)
    drop_notes(shapes)
    return shapes


def _write_parquet(frame: pd.DataFrame, path: Path, coords: Sequence[str], crs: object) -> None:
    """Write GeoParquet if the rows have shapes or a known system, and otherwise plain Parquet."""
    notes = read_notes(frame)
    placed = len(coords or notes.coords) > 1 and (crs or notes.crs)
    table = _as_shapes(frame, coords, crs) if has_geometry(frame) or placed else frame
    try:
        table.rename(columns=str).to_parquet(path, index=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"The table cannot be written as Parquet ({error}).") from error


def _escape(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    # The csv module leaves a bare carriage return unquoted, and it would start a new row.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if FORMULA.match(text) else text


def _write_delimited(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    safe = pd.DataFrame(frame).copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufM":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_escape).to_numpy())
    header = [str(_escape(str(name))) for name in frame.columns]
    safe.to_csv(path, sep=delimiter, header=header, index=False, lineterminator="\n")
