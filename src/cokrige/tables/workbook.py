"""Read and write .xlsx workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from cokrige.errors import InputError, listing, unknown_name, warn
from cokrige.tables.cells import is_ambiguous, is_value
from cokrige.tables.layout import HEAD, MAX_BYTES, Row, Sheet, find_header, gather, is_blank

MAX_SHEET_ROWS = 1_048_575  # below the header
_UNSAVED = re.compile(rb'(?<!t="str")><f>[^<]*</f>(<v ?/>|<v></v>)?</c>')


def read_workbook(data: bytes, sheet: str | int | None) -> Sheet:
    """Read one sheet of a workbook as a header and columns of text."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"Unpacked, the workbook is over {MAX_BYTES:,} bytes, the limit.")
            if _has_unsaved_results(archive):
                warn(
                    "Some of the workbook's formulas have no stored result, and count as missing. "
                    "Open it in a spreadsheet and save it to calculate them."
                )
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops, and we use none.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _read_sheet(_choose_sheet(book.worksheets, sheet))
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # A damaged file can fail in the zip, the XML or openpyxl.
        raise InputError(
            f"This is not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV."
        ) from error


def _choose_sheet(sheets: list[Any], wanted: str | int | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        for names in (titles, range(1, len(sheets) + 1)):
            for name, sheet in zip(names, sheets, strict=True):
                if str(name).strip().casefold() == str(wanted).strip().casefold():
                    return sheet
        raise unknown_name("sheet", wanted, titles)
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_data(sheet)]
    if len(tables) > 1:
        choices = listing(repr(sheet.title) for sheet in tables)
        raise InputError(f"Several sheets hold data: {choices}. Choose one with `sheet`.")
    return (tables or sheets)[0]


def _has_data(sheet: Any) -> bool:
    """Tell a sheet of measurements from one of notes: some row holds two numbers."""
    rows = islice(_rows(sheet), HEAD)
    return any(sum(is_value(cell.strip()) for cell in row) > 1 for _, row in rows)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record the wrong size.
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield line, [_text(value) for value in values]


def _has_unsaved_results(archive: zipfile.ZipFile) -> bool:
    """Find formulas that were written by a program and never calculated: they read as empty."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as file:
                while block := file.read(2**24):
                    if b"</f>" in block and _UNSAVED.search(block):
                        return True
    return False


def _text(value: object) -> str:
    text = "" if value is None else str(value)
    # A stored number is never in doubt, and 1.2340 cannot be read as over a thousand.
    return text + "0" if isinstance(value, float) and is_ambiguous(text) else text


def _read_sheet(sheet: Any) -> Sheet:
    rows = _rows(sheet)
    head = list(islice(rows, HEAD))
    index = find_header(head)
    width = max(k + 1 for _, row in head[index:] for k, cell in enumerate(row) if cell)
    blanks = [""] * width
    # Cells further right have no name and are empty at the top, so they are notes in the margin.
    cut = ((line, (row + blanks)[:width]) for line, row in chain(head[index:], rows))
    return gather(next(cut)[1], (row for row in cut if not is_blank(row[1])), marks=".")


def write_workbook(frame: pd.DataFrame, path: Path) -> None:
    """Write one sheet in which text is never a formula and numbers keep every digit."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(frame) > MAX_SHEET_ROWS:
        raise InputError(
            f"A sheet holds {MAX_SHEET_ROWS:,} rows, not {len(frame):,}. Write a .csv instead."
        )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("data")

    def cell(value: Any) -> Any:
        if pd.isna(value) is True:
            return None
        if isinstance(value, int):
            return value
        # Given a float, openpyxl would round it to 16 digits.
        written = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        written.data_type = "n" if isinstance(value, float) and abs(value) < float("inf") else "s"
        return written

    sheet.append([cell(str(name)) for name in frame.columns])
    for row in frame.itertuples(index=False, name=None):
        sheet.append([cell(value) for value in row])
    book.save(path)
