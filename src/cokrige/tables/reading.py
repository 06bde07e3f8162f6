"""Read a table as people save it."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cokrige.errors import InputError, choose, listing, warn
from cokrige.tables.cells import (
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
from cokrige.tables.delimited import read_delimited
from cokrige.tables.layout import MAX_BYTES, Sheet, count_words
from cokrige.tables.workbook import read_workbook

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


def read_table(
    path: str | os.PathLike[str],
    *,
    missing: Codes = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read delimited text or an .xlsx workbook, finding its layout from its content.

    Args:
        path: The file.
        missing: Codes that stand for a missing value, besides an empty cell, `NA` and the like.
        decimal: "." or ",". Needed only if nothing in the file settles a number such as 1,234.
        encoding: Needed only for text that is neither Unicode nor Windows-1252.
        sheet: A sheet's name, or its number from 1. Needed only if several sheets hold data.

    Returns:
        The table, indexed by each row's line in the file. A column is numeric if every cell is
        a number or missing, and is text otherwise, or where a number such as 1,234 is in doubt.

    Raises:
        InputError: The file is unreadable or too large.
    """
    if decimal is not None:
        choose("decimal mark", decimal, [".", ","])
    try:
        data = _read_bytes(Path(path).expanduser())
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("This is an old or encrypted workbook. Save it as .xlsx or CSV.")
        zipped = data.startswith(b"PK\x03\x04")
        table = read_workbook(data, sheet) if zipped else read_delimited(data, encoding)
        del data
        return _to_frame(table, missing, decimal)
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from error.__cause__


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("It is a folder, not a file.")
        if path.stat().st_size <= MAX_BYTES:
            with path.open("rb") as file:
                data = file.read() if path.is_file() else file.read(MAX_BYTES + 1)
            if len(data) <= MAX_BYTES:  # A pipe has no size until it has been read.
                return data
    except FileNotFoundError:
        raise InputError("There is no such file.") from None
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    raise InputError(f"It is over {MAX_BYTES:,} bytes, the limit.")


def _to_frame(sheet: Sheet, missing: Codes, decimal: str | None) -> pd.DataFrame:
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
    for position, (name, packed, own) in enumerate(zip(names, sheet.columns, marks, strict=True)):
        cells = _unpack(packed)[keep]
        filled = ~find_gaps(cells, words)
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
        if values is None or (in_doubt and find_ambiguous(cells[filled], doubtful).any()):
            columns.append((label, np.where(filled, cells, np.array(None))))
            continue
        column = np.full(len(cells), np.nan)
        column[filled] = np.where(np.isin(values, codes), np.nan, values)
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
    frame.attrs.update(decimal=shared, doubtful=doubtful)
    return frame


def _unpack(packed: str, most: int = -1) -> Cells:
    cells = packed.split("\0", most)
    return np.array(cells if most < 0 else cells[:most], dtype=object)


def _is_whole(values: NDArray[Any]) -> bool:
    return values.dtype.kind == "f" and bool(
        np.all((values == np.round(values)) & (np.abs(values) < 2**53))
    )


def _data_rows(sheet: Sheet) -> slice:
    """Leave out, with a warning, a row of units at the top and a row of totals at the foot."""
    start, stop = 0, len(sheet.lines)
    if stop < 3:
        return slice(start, stop)
    first, second = zip(*(_unpack(packed, 2) for packed in sheet.columns), strict=True)
    units = [unit for unit, cell in zip(first, second, strict=True) if is_value(cell)]
    # A cell such as <0.5 or 12 m is a value, however badly written, and no unit.
    if count_words(units) > 1 and not any(re.match(r"\W*\d+(?![\d/^])", cell) for cell in first):
        warn(f"Line {sheet.lines[0]} seems to hold units ({listing(units)}), so it is left out.")
        start += 1
    label = next((cell for packed in sheet.columns if (cell := packed.rpartition("\0")[2])), "")
    # A label that recurs is a category, such as total against dissolved.
    if _SUMMARY.fullmatch(label) and sum(packed.count(label) for packed in sheet.columns) == 1:
        warn(f"Line {sheet.lines[-1]} is labelled {label!r}, so it is left out as a summary.")
        stop -= 1
    return slice(start, stop)
