"""Take a column from any DataFrame, with errors that name the rows at fault."""

import unicodedata
from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from cokrige.errors import InputError, listing, unknown_name, warn
from cokrige.tables.cells import (
    Codes,
    decimal_mark,
    find_ambiguous,
    find_gaps,
    split_codes,
    tidy,
    to_number,
    to_numbers,
)

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 999.25, 9999, 9999.9, 9999.99, 99999, 999999)
_LIKELY_CODES = (*(-code for code in _NINES), -32768, -32767, 999, 999.9, 9999, 9999.9, 99999)


def _fold(name: object) -> str:
    return tidy(unicodedata.normalize("NFKC", str(name))).casefold()


def find_column(frame: pd.DataFrame, name: Hashable) -> Hashable:
    """Find a column by its exact name, or else ignoring case, stray spaces and Unicode form."""
    labels: list[Hashable] = list(frame.columns)
    matches = [label for label in labels if label == name]
    matches = matches or [label for label in labels if _fold(label) == _fold(name)]
    if not matches:
        raise unknown_name("column", name, labels)
    if len(matches) > len(set(matches)):
        raise InputError(f"More than one column is named {name!r}. Rename or drop one.")
    if len(matches) > 1:
        raise InputError(
            f"More than one column matches {name!r}: {listing(map(repr, matches))}. "
            "Give the exact name, or rename one."
        )
    return matches[0]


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
    label = find_column(frame, name)
    column = frame[label]
    words, codes = split_codes(missing)
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    else:
        values = _parse(frame, label, words)
    values[np.isin(values, codes + [float(word) for word in words & {"inf", "-inf"}])] = np.nan
    if np.isinf(values).any():
        raise InputError(
            f"Column {label!r} is infinite on {name_rows(frame, np.isinf(values))}. "
            "Put a finite number there, or leave the cell empty."
        )
    _warn_of_codes(frame, label, values)
    return values


def _parse(frame: pd.DataFrame, label: Hashable, words: frozenset[str]) -> NDArray[np.float64]:
    """Read a column of text, or of text and numbers mixed."""
    items = frame[label].to_numpy(dtype=object)
    stored = np.array([isinstance(item, float) for item in items], dtype=bool)
    values = np.where(stored, items, np.nan).astype(np.float64)
    cells = np.array([str(item).strip() for item in items], dtype=object)
    written = ~(stored | pd.isna(items) | find_gaps(cells, words))
    mark = decimal_mark(cells[written]) or frame.attrs.get("decimal")
    parsed = to_numbers(cells[written], mark or ".")
    if parsed is None:
        bad = written & np.array([to_number(cell) is None for cell in cells.tolist()])
        found = list(dict.fromkeys(cells[bad].tolist()))
        way_out = (
            "A value past a detection limit needs a number of your choosing, such as half the limit"
            if any(cell.startswith(tuple("<>\u2264\u2265")) for cell in found)
            else "Put a number there"
        )
        raise InputError(
            f"Column {label!r} must hold numbers, but has "
            f"{listing((repr(cell[:40]) for cell in found), most=4)} on {name_rows(frame, bad)}. "
            f"{way_out}; or, to leave such cells out, declare them with `missing`."
        )
    if mark is None:
        unsure = written & find_ambiguous(cells, frame.attrs.get("doubtful", ","))
        if unsure.any():
            raise InputError(
                f"Column {label!r} has {cells[unsure][0]!r} on {name_rows(frame, unsure)}, and "
                "nothing shows whether that mark parts decimals or thousands. "
                "Read the file with `decimal` set to the decimal mark, '.' or ','."
            )
    values[written] = parsed
    return values


def _warn_of_codes(frame: pd.DataFrame, label: Hashable, values: NDArray[np.float64]) -> None:
    """Warn of a customary code that lies far from all the other values."""
    suspect = np.isin(values, _LIKELY_CODES) | (np.abs(values) >= 1e30)
    others = values[~suspect & ~np.isnan(values)]
    if not suspect.any() or len(others) < 3:
        return
    low, high = others.min(), others.max()
    near = (high - low) * min(0.5, 5 / len(np.unique(others)))  # a few steps of a grid
    for code in np.unique(values[suspect])[:4]:
        here = values == code
        # A repeated negative code among positive values stands out however wide their range.
        wrong_sign = code <= -999 and low >= 0 and (here.sum() > 1 or len(others) >= 30)
        gap = max(low - code, code - high)
        if gap > 3 * (high - low) or (wrong_sign and gap > near):
            shown = str(code).removesuffix(".0")
            warn(
                f"Column {label!r} has {shown} on {name_rows(frame, here)}, far from its other "
                f"values. If that stands for a missing value, declare {shown} with `missing`."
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
    spellings: dict[str, str] = {}

    def spell(level: object) -> str | None:
        # A gap turns whole-number codes into floats, and class 1.0 must still be class 1.
        text = str(level).removesuffix(".0") if isinstance(level, float) else tidy(str(level))
        if text in words or to_number(text) in codes:
            return None
        return spellings.setdefault(_fold(text).rstrip("."), text)

    texts = np.array([*map(spell, levels), None], dtype=object)
    return pd.Series(texts[positions], index=frame.index, name=label, dtype="string")
