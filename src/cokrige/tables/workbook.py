"""Read and write .xlsx workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cokrige.errors import InputError, listing, unknown_name, warn
from cokrige.tables.cells import is_ambiguous, is_value
from cokrige.tables.columns import name_rows
from cokrige.tables.formats import check_bytes
from cokrige.tables.layout import HEAD, Row, Sheet, find_header, gather, is_blank

MAX_SHEET_ROWS = 1_048_575  # below the header
MAX_SHEET_COLUMNS = 16_384
MAX_CELL_TEXT = 32_767
_CONDITION = re.compile(r"\[[<>=][^\]]*\]")
_BRACKETS = re.compile(r"\[[^\]]*\]")
_SIGN = re.compile(r"[<>≤≥]")
_UNSAVED = re.compile(rb'(?<!t="str")><f>[^<]*</f>(<v ?/>|<v></v>)?</c>')
_STALE = re.compile(rb'fullCalcOnLoad="(1|true)"')


def read_workbook(data: bytes, sheet: str | int | None) -> Sheet:
    """Read one sheet of a workbook as a header and columns of text."""
    import openpyxl

    try:
        plain, stale, unsaved = _strip(data)
        book = openpyxl.load_workbook(plain, read_only=True, data_only=True, keep_links=False)
        chosen = _choose_sheet(book.worksheets, sheet)
        blank: dict[int, list[int]] = {}
        if unsaved:
            formulas = openpyxl.load_workbook(plain, read_only=True, keep_links=False)
            blank = _uncalculated(chosen, formulas[chosen.title], stale)
        return _read_sheet(chosen, blank)
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # A damaged file can fail in the zip, the XML or openpyxl.
        raise InputError(
            f"This is not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV."
        ) from error


def _strip(data: bytes) -> tuple[io.BytesIO, bool, bool]:
    """Copy a workbook without the parts that openpyxl warns of, none of which holds a value.

    Returns:
        The copy; whether the workbook asks to be calculated when it is opened, as those written
        by a program do; and whether any formula's result may therefore be absent.
    """
    copy = io.BytesIO()
    stale = has_formulas = unsaved = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(copy, "w") as plain:
        check_bytes(sum(member.file_size for member in archive.infolist()), "Unpacked, it")
        for name in dict.fromkeys(archive.namelist()):
            part = archive.read(name)
            if name == "xl/workbook.xml":
                stale = bool(_STALE.search(part))
                part = re.sub(rb"(?s)<((?:\w+:)?definedNames)>.*</\1>", b"", part)
            elif name == "xl/styles.xml" and b"cellStyle " not in part:
                normal = rb'<\1cellStyles><\1cellStyle name="Normal" xfId="0"/></\1cellStyles>'
                if b"cellStyleXfs" not in part:
                    normal += rb"<\1cellStyleXfs><\1xf/></\1cellStyleXfs>"
                part = re.sub(rb"</((?:\w+:)?)styleSheet>", normal + rb"\g<0>", part)
            elif name.startswith("xl/worksheets/"):
                has_formulas |= b"f>" in part
                unsaved |= b"</f>" in part and bool(_UNSAVED.search(part))
                if end := re.search(rb"</((?:\w+:)?)sheetData>", part):
                    part = part[: end.end()] + b"</" + end[1] + b"worksheet>"
            plain.writestr(name, part, zipfile.ZIP_DEFLATED, compresslevel=1)
    return copy, stale, unsaved or (stale and has_formulas)


def _uncalculated(results: Any, formulas: Any, stale: bool) -> dict[int, list[int]]:
    """Warn of formulas that were never calculated, and give their columns on each line.

    A program stores either no result for a formula, or a zero for every one.
    """
    results.reset_dimensions()
    formulas.reset_dimensions()
    suspects, calculated = [], set()
    for stored, written in zip(results.iter_rows(), formulas.iter_rows(), strict=True):
        for result, formula in zip(stored, written, strict=True):
            if formula.data_type != "f":
                continue
            if result.value is None and result.data_type != "str":
                suspects.append((formula, True))
            elif stale and result.value == 0:
                suspects.append((formula, False))
            else:
                calculated.add(formula.column)
    cells = [cell for cell, empty in suspects if empty or cell.column not in calculated]
    if cells:
        warn(
            f"The formulas in {listing((cell.coordinate for cell in cells), 4)} have no stored "
            "result, because they were never calculated, and count as missing. Open the workbook "
            "in a spreadsheet, recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it."
        )
    blank: dict[int, list[int]] = {}
    for cell in cells:
        blank.setdefault(cell.row, []).append(cell.column - 1)
    return blank


def _choose_sheet(sheets: list[Any], wanted: str | int | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        for names in (titles, range(1, len(sheets) + 1)):
            for name, sheet in zip(names, sheets, strict=True):
                if str(name).strip().casefold() == str(wanted).strip().casefold():
                    return sheet
        raise unknown_name("sheet", wanted, titles)
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    tables = list(filter(_has_data, visible)) or list(filter(_has_readings, visible))
    if len(tables) > 1:
        choices = listing(repr(sheet.title) for sheet in tables)
        raise InputError(f"Several sheets hold data: {choices}. Choose one with `sheet`.")
    return (tables or sheets)[0]


def _has_data(sheet: Any) -> bool:
    """Tell a sheet of measurements from one of notes: some row holds two numbers."""
    rows = islice(_rows(sheet, {}), HEAD)
    return any(sum(is_value(cell.strip()) for cell in row) > 1 for _, row in rows)


def _has_readings(sheet: Any) -> bool:
    """Tell a sheet of stations' readings, which may have one number in a row: several rows do."""
    rows = islice(_rows(sheet, {}), HEAD)
    return sum(any(is_value(cell.strip()) for cell in row) for _, row in rows) > 2


def _rows(sheet: Any, blank: dict[int, list[int]]) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record the wrong size.
    # Whole cells are slower to read than values, and only a format with a sign needs them.
    formats = any(_SIGN.search(each) for each in sheet.parent._number_formats)
    for line, row in enumerate(sheet.iter_rows(values_only=not formats), start=1):
        cells = [_shown(each) if formats else _text(each) for each in row]
        for column in blank.get(line, ()):
            cells[column] = ""
        yield line, cells


def _text(value: object) -> str:
    text = "" if value is None else str(value)
    # A stored number is never in doubt, and 1.2340 cannot be read as over a thousand.
    return text + "0" if isinstance(value, float) and is_ambiguous(text) else text


def _shown(cell: Any) -> str:
    """Give a cell's text, with the sign of a limit if only its format shows that."""
    value, style = cell.value, cell.number_format or ""
    if type(value) not in (int, float) or not _SIGN.search(_BRACKETS.sub("", style)):
        return _text(value)
    if _CONDITION.search(style):
        raise InputError(
            f"The format of {cell.coordinate}, {style}, shows a limit in place of some numbers. "
            "Type the limits into the cells, as in <0.5, or save the sheet as CSV."
        )
    # A format has a part for positive numbers, and may have others for negative ones and zero.
    parts = _BRACKETS.sub("", style).split(";")
    index = 1 if value < 0 else 2 if value == 0 else 0
    part = parts[index] if index < len(parts) else parts[0]
    sign = _SIGN.search(part)
    if sign is None:
        return _text(value)
    if not re.search(r"[0#?]|General", re.sub(r'"[^"]*"|\\.', "", part)):
        return re.sub(r'["\\]', "", part)  # It shows fixed text, such as <0.5, and no number.
    hides_minus = index == 1 and len(parts) > 1 and "-" not in part
    return sign[0] + _text(-value if hides_minus else value)


def _read_sheet(sheet: Any, blank: dict[int, list[int]]) -> Sheet:
    rows = _rows(sheet, blank)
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
    if frame.shape[1] > MAX_SHEET_COLUMNS:
        raise InputError(f"A sheet holds {MAX_SHEET_COLUMNS:,} columns. Write a .csv instead.")
    for name, column in frame.items():
        if column.dtype.kind == "O":
            long = np.array([len(str(each)) > MAX_CELL_TEXT for each in column], dtype=bool)
            if long.any():
                raise InputError(
                    f"A cell of a sheet holds {MAX_CELL_TEXT:,} characters, and {name!r} has more "
                    f"on {name_rows(frame, long)}. Write a .gpkg or a .csv instead."
                )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("data")

    def cell(value: Any) -> Any:
        if pd.isna(value) is True:
            return None
        if isinstance(value, np.integer | np.floating | np.bool_):
            value = value.item()
        if isinstance(value, pd.Timestamp) and value.tz is None and value.year > 1900:
            return value.to_pydatetime(warn=False)
        # A spreadsheet keeps 15 digits of a number, so a longer key is written as text.
        if isinstance(value, int) and abs(value) < 10**15:
            return value
        # Given a float, openpyxl would round it to 16 digits.
        written = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        written.data_type = "n" if isinstance(value, float) and abs(value) < float("inf") else "s"
        return written

    sheet.append([cell(str(name)) for name in frame.columns])
    for row in frame.itertuples(index=False, name=None):
        sheet.append([cell(value) for value in row])
    # Saved straight to a full disk, the archive would fail again as it is dropped.
    content = io.BytesIO()
    book.save(content)
    path.write_bytes(content.getbuffer())
