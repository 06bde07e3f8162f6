"""Tell a file's format from its content, so that GDAL is given only the kinds that we name."""

import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from cokrige.errors import InputError
from cokrige.tables.layout import MAX_BYTES

Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

VECTORS = ("GPKG", "ESRI Shapefile", "FlatGeobuf", "GeoJSON", "zip")
RASTERS = ("GTiff", "AAIGrid", "netCDF")
HEAD_BYTES = 4096

_SIGNATURES = {
    "GPKG": rb"SQLite format 3\0",
    "ESRI Shapefile": rb"\0\0\x27\x0a",
    "FlatGeobuf": rb"fgb.fgb",
    "GeoJSON": rb'(\xef\xbb\xbf)?\s*\{\s*"',
    "Parquet": rb"PAR1[\x00-\x08\x0e-\x1f]",
    "GTiff": rb"II[*+]\0|MM\0[*+]",
    "AAIGrid": rb"(?i)\s*(ncols|nrows)[ \t]+\d+\s",
    "netCDF": rb"CDF[\x01\x02\x05]|\x89HDF",
    "zip": rb"PK\x03\x04",
}


def as_paths(paths: Paths) -> list[str | os.PathLike[str]]:
    """Give one path, or several, as a list."""
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


@contextmanager
def naming_file(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before any complaint about its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from error.__cause__


def format_of(head: bytes) -> str | None:
    """Name the format that starts with these bytes."""
    return next((name for name, start in _SIGNATURES.items() if re.match(start, head)), None)


def find_format(path: Path) -> str | None:
    """Name a file's format, or give None for text, a workbook or a pipe."""
    try:
        if path.is_dir():
            raise InputError("It is a folder, not a file.")
        path.stat()
        if not path.is_file():
            return None
        with path.open("rb") as file:
            found = format_of(file.read(HEAD_BYTES))
    except FileNotFoundError:
        raise InputError("There is no such file.") from None
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    return None if found == "zip" and not _holds_layers(path) else found


def _holds_layers(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith((".shp", ".gpkg")) for name in archive.namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False


def check_bytes(size: int, what: str = "It") -> None:
    """Refuse content past the limit."""
    if size > MAX_BYTES:
        raise InputError(f"{what} is over {MAX_BYTES:,} bytes, the limit.")
