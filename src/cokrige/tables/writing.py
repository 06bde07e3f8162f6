"""Write a table in the format that its suffix names."""

import os
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from cokrige.errors import InputError, listing
from cokrige.tables.atomic import check_destination, replace_file
from cokrige.tables.delimited import FORMULA
from cokrige.tables.rasters import to_raster, write_geotiff, write_netcdf
from cokrige.tables.workbook import write_workbook

# Each suffix, with the optional packages that it needs.
_FORMATS: dict[str, tuple[str, ...]] = {
    ".csv": (),
    ".tsv": (),
    ".xlsx": (),
    ".tif": ("rasterio", "pyproj"),
    ".tiff": ("rasterio", "pyproj"),
    ".nc": ("netCDF4", "pyproj"),
}


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse now what `write_table` would refuse later: a bad folder, suffix or missing extra."""
    check_destination(path)
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"Cannot write {path}. Its name must end in one of {listing(_FORMATS)}.")
    if absent := [package for package in _FORMATS[suffix] if find_spec(package) is None]:
        raise InputError(
            f"Cannot write {path} without {listing(absent)}. "
            "Install cokrige with its `geo` extra, or write a .csv."
        )


def write_table(
    frame: pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    coords: Sequence[str] = (),
    crs: object = None,
) -> None:
    """Write a table, without its index. An earlier file is replaced only by a complete one.

    Args:
        frame: The table.
        path: A file that ends in .csv, .tsv or .xlsx or, with the `geo` extra, .tif, .tiff or .nc.
        coords: For GeoTIFF and NetCDF, the coordinate columns, east first. They must lie on a
            regular grid, which may have holes.
        crs: For GeoTIFF and NetCDF, the reference system: WKT, or a code such as "EPSG:28992".
    """
    check_writable(path)
    suffix = Path(path).suffix.lower()
    with replace_file(path) as temporary:
        if suffix in (".csv", ".tsv"):
            _write_delimited(frame, temporary, "," if suffix == ".csv" else "\t")
        elif suffix == ".xlsx":
            write_workbook(frame, temporary)
        elif suffix == ".nc":
            write_netcdf(to_raster(frame, coords), temporary, crs)
        else:
            write_geotiff(to_raster(frame, coords), temporary, crs)


def _escape(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    # The csv module leaves a bare carriage return unquoted, and it would start a new row.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if FORMULA.match(text) else text


def _write_delimited(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    safe = pd.DataFrame(frame).copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biuf":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_escape).to_numpy())
    header = [str(_escape(str(name))) for name in frame.columns]
    safe.to_csv(path, sep=delimiter, header=header, index=False, lineterminator="\n")
