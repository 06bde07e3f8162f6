"""Read a table as people save it."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cokrige.errors import InputError, choose, listing
from cokrige.tables.cells import (
    Cells,
    Codes,
    decimal_mark,
    find_gaps,
    has,
    is_ambiguous,
    split_codes,
    tidy,
    to_numbers,
)
from cokrige.tables.delimited import read_delimited
from cokrige.tables.layout import MAX_BYTES, Sheet
from cokrige.tables.workbook import read_workbook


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
        a number or missing, and is text otherwise.

    Raises:
        InputError: The file is unreadable, ambiguous or too large.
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
    if repeats := [repr(name) for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"More than one column is named {listing(repeats)}. Rename or drop one.")
    words, codes = split_codes(missing)
    marks = [decimal or decimal_mark(cells) for cells in sheet.columns]
    seen = set(marks) - {None}
    shared = next(iter(seen)) if len(seen) == 1 else None
    columns: dict[str, NDArray[Any]] = {}
    for position, (name, cells, own) in enumerate(zip(names, sheet.columns, marks, strict=True)):
        filled = ~find_gaps(cells, words)
        if not name and not filled.any():
            continue
        label = name or f"column {position + 1}"
        while not name and label in names:
            label += "_"
        mark = own or shared
        values = to_numbers(cells[filled], mark or ".")
        if values is None:
            columns[label] = np.where(filled, cells.astype(object), np.array(None))
            continue
        if mark is None:
            _refuse_ambiguous(label, cells[filled], sheet.lines[filled], sheet.marks)
        column = np.full(len(cells), np.nan)
        column[filled] = np.where(np.isin(values, codes), np.nan, values)
        whole = bool(np.all((column == np.round(column)) & (np.abs(column) < 2**53)))
        row_numbers = whole and not name and not columns and pd.Index(column).is_unique
        if not row_numbers:
            columns[label] = column.astype(np.int64) if whole else column
    frame = pd.DataFrame(columns, index=pd.Index(sheet.lines, name="line"))
    # A column that a stray word kept as text may yet be read as numbers.
    frame.attrs["decimal"] = shared
    return frame


def _refuse_ambiguous(name: str, cells: Cells, lines: NDArray[np.int64], trusted: str) -> None:
    """Stop at a number like 1,234 unless its mark is one of those `trusted` to be decimal."""
    for mark in sorted(set(".,") - set(trusted)):
        for row in np.flatnonzero(has(cells, mark)):
            if is_ambiguous(cells[row]):
                raise InputError(
                    f"Line {lines[row]} has {cells[row]!r} in column {name!r}, and nothing shows "
                    f"whether {mark!r} marks decimals or thousands. Set `decimal` to '.' or ','."
                )
