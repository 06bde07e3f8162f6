"""Read a table as people save it."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cokrige.errors import InputError, choose, listing, warn
from cokrige.tables.bands import read_cells
from cokrige.tables.cells import (
    GAPS,
    Cells,
    Codes,
    decimal_mark,
    find_ambiguous,
    find_gaps,
    is_value,
    split_codes,
    tidy,
    to_numbers,
)
from cokrige.tables.columns import fold, has_column
from cokrige.tables.dates import with_read_times
from cokrige.tables.delimited import read_delimited
from cokrige.tables.formats import RASTERS, VECTORS, Paths, as_paths, find_format, naming_file
from cokrige.tables.layout import MAX_BYTES, Sheet, check_size, count_words
from cokrige.tables.long import widen
from cokrige.tables.notes import read_notes, write_notes
from cokrige.tables.precision import has_long_integers, is_code, merged_spellings
from cokrige.tables.stations import join_stations
from cokrige.tables.surveys import join_files
from cokrige.tables.vectors import read_parquet, read_vector
from cokrige.tables.workbook import read_workbook

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_RULE = re.compile(r"(:?[-=]{2,}:?)?")
_WIDTH = re.compile(r"\d{0,3}[sdn]")  # The second row of a USGS RDB file, such as 15s.


def read_table(
    path: Paths,
    *,
    missing: Codes = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    layer: str | int | None = None,
    long: Sequence[str] | None = None,
    coords: str | Sequence[str] | None = None,
    crs: object = None,
    variables: Sequence[str] | None = None,
    stations: str | os.PathLike[str] | None = None,
    time: str | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Read a table, finding its format and layout from its content.

    It reads delimited text, GSLIB and .xlsx. With the `geo` extra it also reads GeoPackage,
    shapefiles (zipped or not), GeoJSON, FlatGeobuf, Parquet, GeoTIFF, ASCII grids and NetCDF.

    Args:
        path: The file, or several that are one survey. Rows of different files at the same site
            become one sample.
        missing: Codes that stand for a missing value, besides an empty cell, `NA` and the like.
        decimal: "." or ",". Needed only if nothing in the file settles a number such as 1,234.
        encoding: Needed only for text that is neither Unicode nor Windows-1252.
        sheet: A sheet's name, or its number from 1. Needed only if several sheets hold data.
        layer: Likewise, a layer of a GeoPackage or of a zip archive.
        long: For a table with a row for each result, the column that names what was measured and
            the column of values. Each name becomes a column.
        coords: The coordinate columns, by which `long` and several files match rows.
        crs: For several files, the system of those that have none. The rest are reprojected to it.
        variables: For several files, the columns in which rows must agree to be one sample. By
            default, those that hold numbers.
        stations: A table of stations, whose columns each row gets by the column that both have.
        time: A column of times. With `long` or several files, only rows of one time are joined.
        date_order: As for `Observations`.

    Returns:
        The table. Text and workbooks are indexed by each row's line in the file. A column is
        numeric if every cell is a number or missing, and is text otherwise, or where a number such
        as 1,234 is in doubt. A vector file gives a GeoDataFrame. A raster gives `x`, `y` and its
        bands for each cell that has a value, with its system and grid in `attrs`.

    Raises:
        InputError: A file is unreadable or too large.
    """
    if decimal is not None:
        choose("decimal mark", decimal, [".", ","])
    if long and (isinstance(long, str) or len(long) != 2):
        raise InputError("`long` names two columns, as in long=('analyte', 'result').")
    paths = as_paths(path)
    if not paths:
        raise InputError("Name at least one file.")
    if len({os.path.realpath(Path(each).expanduser()) for each in paths}) < len(paths):
        raise InputError(f"A file is named twice among {listing(paths)}.")
    names = [coords] if isinstance(coords, str) else list(coords or ())
    places = None if stations is None else _read_stations(stations, missing, decimal, encoding)
    files = {}
    for each in paths:
        with naming_file(each):
            file = Path(each).expanduser()
            kind = find_format(file)
            if kind is None:
                cells = _read_sheet(file, encoding, sheet)
                table = _to_frame(cells, missing, decimal, long[0] if long else None)
            else:
                table = _read_typed(file, kind, layer, encoding, names)
                if decimal:
                    write_notes(table, decimal=decimal)
            if places is not None:
                table = join_stations(table, places)
            if time is not None and (long or len(paths) > 1):
                table = with_read_times(table, time, date_order, missing)
        files[str(each)] = table
        check_size(sum(map(len, files.values())), 1)
    if long:
        # Among several files only some may be long, but one must be.
        chosen = [name for name, table in files.items() if has_column(table, long[0])]
        for name in chosen or list(files):
            with naming_file(name):
                files[name] = widen(files[name], long[0], long[1], names, time, missing)
    files = {name: _without_codes(table, missing) for name, table in files.items()}
    if len(files) > 1:
        return join_files(files, names, crs, variables, missing, time)
    return files[str(paths[0])]


def _read_stations(
    path: str | os.PathLike[str], missing: Codes, decimal: str | None, encoding: str | None
) -> pd.DataFrame:
    """Read a table of stations. `decimal` settles only the numbers that it leaves in doubt."""
    try:
        table = read_table(path, missing=missing, encoding=encoding)
    except InputError as error:
        # `sheet` and `layer` are the readings', so the advice to give one would not work.
        problem, advice, _ = str(error).partition("Choose one with")
        if not advice:
            raise
        raise InputError(f"{problem}Save the stations as a file of their own.") from None
    write_notes(table, decimal=read_notes(table).decimal or decimal)
    return table


def _read_sheet(path: Path, encoding: str | None, sheet: str | int | None) -> Sheet:
    data = _read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or encrypted workbook. Save it as .xlsx or CSV.")
    zipped = data.startswith(b"PK\x03\x04")
    return read_workbook(data, sheet) if zipped else read_delimited(data, encoding)


def _read_typed(
    path: Path, kind: str, layer: str | int | None, encoding: str | None, coords: Sequence[str]
) -> pd.DataFrame:
    """Read a format whose columns have types of their own."""
    if kind in RASTERS:
        return read_cells(path, len(coords))
    table = read_vector(path, kind, layer, encoding) if kind in VECTORS else read_parquet(path)
    if not len(table):
        raise InputError("It has no rows.")
    return table


def _without_codes(table: pd.DataFrame, missing: Codes) -> pd.DataFrame:
    """Blank the declared codes that are still in a table."""
    words, codes = split_codes(missing)
    declared = [*(words - GAPS), *codes]
    for position, (_, column) in enumerate(table.items()):
        if not declared or column.dtype.name == "geometry":
            continue
        coded = column.isin(declared)
        if column.dtype.kind == "f":
            coded |= is_code(column.to_numpy(float, na_value=np.nan), codes)
        if coded.any():
            table.isetitem(position, column.mask(coded).array)
    return table


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size <= MAX_BYTES:
            with path.open("rb") as file:
                data = file.read() if path.is_file() else file.read(MAX_BYTES + 1)
            if len(data) <= MAX_BYTES:  # A pipe has no size until it has been read.
                return data
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    raise InputError(f"It is over {MAX_BYTES:,} bytes, the limit.")


def _to_frame(
    sheet: Sheet, missing: Codes, decimal: str | None, naming: str | None
) -> pd.DataFrame:
    """Give each column its type. The one that `naming` names has no gaps: there, Na is sodium."""
    names = [tidy(name) for name in sheet.names]
    words, codes = split_codes(missing)
    marks = [decimal or decimal_mark(_unpack(packed, 5000)) for packed in sheet.columns]
    seen = set(marks) - {None}
    shared = next(iter(seen)) if len(seen) == 1 else None
    keep = _data_rows(sheet)
    lines = sheet.lines[keep]
    occupied = np.zeros(len(lines), dtype=bool)
    doubtful = "".join(mark for mark in ".," if mark not in sheet.marks)
    columns: list[tuple[str, NDArray[Any]]] = []
    merged = {}
    for position, (name, packed, own) in enumerate(zip(names, sheet.columns, marks, strict=True)):
        cells = _unpack(packed)[keep]
        is_names = naming is not None and fold(name) == fold(naming)
        filled = cells != "" if is_names else ~find_gaps(cells, words)
        occupied |= filled
        if not name and not filled.any():
            continue
        label = name or f"column {position + 1}"
        while not name and label in names:
            label += "_"
        mark = own or shared
        values = to_numbers(cells[filled], mark or ".")
        in_doubt = mark is None and any(each in packed for each in doubtful)
        # What cannot be read stays text, so that it is an error only if the column is used.
        if (
            values is None
            or (in_doubt and find_ambiguous(cells[filled], doubtful).any())
            or has_long_integers(cells[filled], values)
        ):
            columns.append((label, np.where(filled, cells, np.array(None))))
            continue
        if spellings := merged_spellings(cells[filled], values):
            merged[label] = spellings
        column = np.full(len(cells), np.nan)
        column[filled] = np.where(is_code(values, codes), np.nan, values)
        row_numbers = (
            position == 0 and not name and _is_whole(values) and pd.Index(values).is_unique
        )
        if not row_numbers:
            columns.append((label, column))
    if not occupied.any():
        raise InputError("There are no rows of data below the header.")
    for position, (label, column) in enumerate(columns):
        column = column[occupied]
        columns[position] = label, column.astype(np.int64) if _is_whole(column) else column
    index = pd.Index(lines[occupied], name="line")
    frame = pd.DataFrame(dict(enumerate(each for _, each in columns)), index=index, copy=False)
    frame.columns = pd.Index([label for label, _ in columns])  # Names may repeat.
    # A column that was kept as text may yet be read as numbers.
    write_notes(frame, decimal=shared, doubtful=doubtful, merged=merged)
    return frame


def _unpack(packed: str, most: int = -1) -> Cells:
    cells = packed.split("\0", most)
    return np.array(cells if most < 0 else cells[:most], dtype=object)


def _is_whole(values: NDArray[Any]) -> bool:
    return values.dtype.kind == "f" and bool(
        np.all((values == np.round(values)) & (np.abs(values) < 2**53))
    )


def _data_rows(sheet: Sheet) -> slice:
    """Leave out, with a warning, a row of units at the top and a row of totals at the foot.

    A rule of dashes or a row of widths below the header says nothing, and goes with no warning.
    """
    start, stop = 0, len(sheet.lines)
    if stop < 3:
        return slice(start, stop)
    first, second = zip(*(_unpack(packed, 2) for packed in sheet.columns), strict=True)
    units = [unit for unit, cell in zip(first, second, strict=True) if is_value(cell)]
    # A cell such as <0.5 or 12 m is a value, however badly written, and no unit.
    if all(map(_RULE.fullmatch, first)) or all(map(_WIDTH.fullmatch, first)):
        start += 1
    elif count_words(units) > 1 and not any(re.match(r"\W*\d+(?![\d/^])", cell) for cell in first):
        warn(f"Line {sheet.lines[0]} seems to hold units ({listing(units)}), so it is left out.")
        start += 1
    label = next((cell for packed in sheet.columns if (cell := packed.rpartition("\0")[2])), "")
    # A label that recurs is a category, such as total against dissolved.
    if _SUMMARY.fullmatch(label) and sum(packed.count(label) for packed in sheet.columns) == 1:
        warn(f"Line {sheet.lines[-1]} is labelled {label!r}, so it is left out as a summary.")
        stop -= 1
    return slice(start, stop)
