"""Take a column from any DataFrame, with errors that name the rows at fault."""

import unicodedata
from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from cokrige.errors import InputError, listing, unknown_name, warn
from cokrige.tables.angles import to_angle
from cokrige.tables.cells import (
    Codes,
    decimal_mark,
    find_ambiguous,
    find_gaps,
    split_codes,
    split_limit,
    tidy,
    to_number,
    to_numbers,
)
from cokrige.tables.codes import likely_codes, spell
from cokrige.tables.notes import copy_notes, read_notes, write_notes
from cokrige.tables.precision import is_code


def fold(name: object) -> str:
    """Give the form in which names are compared: one case, one Unicode form, no stray spaces."""
    return tidy(unicodedata.normalize("NFKC", str(name))).casefold()


def has_column(frame: pd.DataFrame, name: Hashable) -> bool:
    """Say whether any column matches a name, as `find_column` matches it."""
    return fold(name) in map(fold, frame.columns)


def find_column(frame: pd.DataFrame, name: Hashable) -> Hashable:
    """Find a column by its exact name, or else ignoring case, stray spaces and Unicode form."""
    labels: list[Hashable] = list(frame.columns)
    matches = [label for label in labels if label == name]
    matches = matches or [label for label in labels if fold(label) == fold(name)]
    if not matches:
        raise InputError(f"{unknown_name('column', name, labels)}{_suggest_long(frame, name)}")
    if len(matches) > len(set(matches)):
        raise InputError(f"More than one column is named {name!r}. Rename or drop one.")
    if len(matches) > 1:
        raise InputError(
            f"More than one column matches {name!r}: {listing(map(repr, matches))}. "
            "Give the exact name, or rename one."
        )
    return matches[0]


def _suggest_long(frame: pd.DataFrame, name: Hashable) -> str:
    """Explain how to read a long table, if the name is in a column's cells."""
    for label, column in frame.head(100_000).items():
        if column.dtype.kind == "O" and fold(name) in map(fold, set(map(str, column))):
            values = [each for each in frame.columns if fold(each) in ("result", "value")]
            value = values[0] if values else "VALUE"
            return (
                f" The column {label!r} holds that name. If the table has a row for each result, "
                f"read it with long=({label!r}, {value!r}), or `--long {label} {value}`."
            )
    return ""


def name_rows(frame: pd.DataFrame, mask: ArrayLike) -> str:
    """Name the masked rows: "lines 4, 9" of a file, or "rows 2, 7" by their index labels."""
    labels = frame.index[np.asarray(mask)]
    noun = "line" if frame.index.name == "line" else "row"
    return f"{noun}{'' if len(labels) == 1 else 's'} {listing(labels)}"


def numbers(frame: pd.DataFrame, name: Hashable, *, missing: Codes = ()) -> NDArray[np.float64]:
    """Give a column as floats, with NaN where a value is missing.

    A value that looks like an undeclared code, such as -9999, gets a warning.

    Args:
        frame: The table.
        name: The column, as `find_column` matches it.
        missing: Codes that stand for a missing value, besides an empty cell, `NA` and the like.

    Raises:
        InputError: A cell is infinite, or is text such as `<0.5`.
    """
    return _read(frame, name, missing, censored=False)[0]


def censored_numbers(
    frame: pd.DataFrame, name: Hashable, *, missing: Codes = ()
) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    """Give a column as `numbers` does, but let a cell such as `<0.5` or `>100` give its limit.

    Returns:
        The values, and for each one -1 if the truth is below it, +1 if above, and otherwise 0.

    Examples:
        >>> censored_numbers(pd.DataFrame({"lead": ["< 0,5", "2,5", ">100"]}), "lead")
        (array([  0.5,   2.5, 100. ]), array([-1,  0,  1], dtype=int8))
    """
    return _read(frame, name, missing, censored=True)


def coordinate(
    frame: pd.DataFrame, name: Hashable, missing: Codes = ()
) -> tuple[NDArray[np.float64], set[str]]:
    """Give a column as `numbers` does, but read degrees, minutes and seconds too.

    Returns:
        The values, and the hemispheres that their angles name ("" where one names none).
    """
    label = find_column(frame, name)
    if frame[label].dtype.kind in "biuf":
        return numbers(frame, label, missing=missing), set()
    words = split_codes(missing)[0]
    items = frame[label].to_numpy(dtype=object, copy=True)
    hemispheres = set()
    for row, item in enumerate(items):
        if not isinstance(item, str) or item.strip() in words:
            continue
        if to_number(item.strip()) is None and (angle := to_angle(item)):
            items[row] = angle.degrees
            hemispheres.add(angle.hemisphere)
    decimal = pd.DataFrame({label: items}, index=frame.index, dtype=object)
    if hemispheres:
        write_notes(decimal, doubtful="")  # Among angles, 5.758 is never over a thousand.
    else:
        copy_notes(frame, decimal)
    return numbers(decimal, label, missing=missing), hemispheres


def _read(
    frame: pd.DataFrame, name: Hashable, missing: Codes, *, censored: bool
) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    label = find_column(frame, name)
    column = frame[label]
    words, codes = split_codes(missing)
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        sides = np.zeros(len(values), dtype=np.int8)
    else:
        values, sides = _parse(frame, label, words, censored)
    codes += [float(word) for word in words & {"inf", "-inf"}]
    values[is_code(values, codes) & (sides == 0)] = np.nan
    if np.isinf(values).any():
        raise InputError(
            f"Column {label!r} is infinite on {name_rows(frame, np.isinf(values))}. "
            "Put a finite number there, or leave the cell empty."
        )
    _warn_of_codes(frame, label, np.where(sides == 0, values, np.nan))
    return values, sides


def _parse(
    frame: pd.DataFrame, label: Hashable, words: frozenset[str], censored: bool
) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    """Read a column of text, or of text and numbers mixed."""
    items = frame[label].to_numpy(dtype=object)
    stored = np.array([isinstance(item, float) for item in items], dtype=bool)
    values = np.where(stored, items, np.nan).astype(np.float64)
    cells = np.array([str(item).strip() for item in items], dtype=object)
    written = ~(stored | pd.isna(items) | find_gaps(cells, words))
    sides, digits = np.zeros(len(cells), dtype=np.int8), cells.copy()
    declared = {(side, to_number(limit) or limit) for side, limit in map(split_limit, words)}
    for row in np.flatnonzero(written):
        side, limit = split_limit(cells[row])
        if side and (side, to_number(limit) or limit) in declared:
            written[row] = False
        elif side and censored:
            sides[row], digits[row] = side, limit
    mark = decimal_mark(digits[written]) or read_notes(frame).decimal
    parsed = to_numbers(digits[written], mark or ".")
    if parsed is None:
        bad = written & np.array([to_number(cell) is None for cell in digits.tolist()])
        found = list(dict.fromkeys(cells[bad].tolist()))
        way_out = "Put a number there"
        if censored:
            way_out += ", or a detection limit as in <0.5"
        elif any(split_limit(cell)[0] for cell in found):
            way_out = "Only a measured variable can lie past a detection limit, so make it one"
        raise InputError(
            f"Column {label!r} must hold numbers, but has "
            f"{listing((repr(cell[:40]) for cell in found), most=4)} on {name_rows(frame, bad)}. "
            f"{way_out}; or, to leave such cells out, declare them with `missing`."
        )
    if mark is None:
        unsure = written & find_ambiguous(digits, read_notes(frame).doubtful)
        if unsure.any():
            raise InputError(
                f"Column {label!r} has {cells[unsure][0]!r} on {name_rows(frame, unsure)}, and "
                "nothing shows whether that mark parts decimals or thousands. "
                "Read the file with `decimal` set to the decimal mark, '.' or ','."
            )
    values[written] = parsed
    return values, sides


def _warn_of_codes(frame: pd.DataFrame, label: Hashable, values: NDArray[np.float64]) -> None:
    """Warn of a customary code that lies far from all the other values."""
    for code in likely_codes(values):
        warn(
            f"Column {label!r} has {spell(code)} on {name_rows(frame, values == code)}, far from "
            f"its other values. If that stands for a missing value, declare {spell(code)} with "
            "`missing`."
        )


def categories(frame: pd.DataFrame, name: Hashable, *, missing: Codes = ()) -> "pd.Series[str]":
    """Give a column as trimmed text, with NA where a value is missing.

    Spellings that differ only in letter case, Unicode form or a final full stop take the form
    that comes first.

    Args:
        frame: The table.
        name: The column, as `find_column` matches it.
        missing: Codes that stand for a missing value, besides an empty cell, `NA` and the like.
    """
    label = find_column(frame, name)
    words, codes = split_codes(missing)
    positions, levels = pd.factorize(frame[label])
    if merged := read_notes(frame).merged.get(str(label)):
        warn(
            f"Column {label!r} has both {merged[0]} and {merged[1]}, which are read as one number, "
            "and so as one class. If they are two classes, put a letter before each code."
        )
    spellings: dict[str, str] = {}

    def class_of(level: object) -> str | None:
        # A gap turns whole-number codes into floats, and class 1.0 must still be class 1.
        text = str(level).removesuffix(".0") if isinstance(level, float) else tidy(str(level))
        number = to_number(text)
        if text in words or (number is not None and is_code(number, codes)):
            return None
        return spellings.setdefault(fold(text).rstrip("."), text)

    texts = np.array([*map(class_of, levels), None], dtype=object)
    return pd.Series(texts[positions], index=frame.index, name=label, dtype="string")
