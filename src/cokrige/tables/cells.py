"""What the text of a cell means: a number, a limit, a gap or a word."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from cokrige.tables.angles import to_angle

Cells = NDArray[np.object_]  # of str
Codes = Iterable[str | float] | str | float

# "n.d." and "none" are absent on purpose: they say something about the value.
GAPS = frozenset(
    spelling
    for word in ("na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null")
    for spelling in (word, word.upper(), word.title())
) | {"", "NaN", "-", "--", "---", "\u2013", "\u2014", "\u2212", ".", "?"}

_PLAIN = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '", "\u200b\u200e\u200f\ufeff")
_PLAIN |= {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # full-width digits and signs
_CENSORED = re.compile(
    r"(?:(?P<below><=?|=<|[\u2264\u2266\u2a7d\uff1c])|>=?|=>|[\u2265\u2267\u2a7e\uff1e])\s*"
)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group} ']\d{{2,3}})*[{group} ']\d{{3}})"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def tidy(text: str) -> str:
    """Trim a name, close up the spaces inside it and give it one Unicode form."""
    return " ".join(unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", text)).split())


def to_number(cell: str, decimal: str = ".") -> float | None:
    """Read a number in either convention. `decimal` settles those like 1,234 that fit both."""
    if not cell.isascii():
        cell = cell.translate(_PLAIN).strip()
    for mark, group in (".,", ",.") if decimal == "." else (",.", ".,"):
        if _NUMBER[mark].fullmatch(cell):
            digits = cell.replace(group, "").replace(" ", "").replace("'", "")
            return float(digits.replace(mark, "."))
    return None


def split_limit(cell: str) -> tuple[int, str]:
    """Part a cell such as `<0.5` into its side (-1 below, +1 above, else 0) and the rest."""
    if (sign := _CENSORED.match(cell)) is None:
        return 0, cell
    return -1 if sign["below"] else 1, cell[sign.end() :]


def is_value(cell: str) -> bool:
    """Say whether a cell is a measurement: a number, a limit, or an angle with a degree sign."""
    if to_number(split_limit(cell)[1]) is not None:
        return True
    return "°" in cell and to_angle(cell) is not None


def is_ambiguous(cell: str) -> bool:
    """Say whether a cell's one mark could separate either decimals or thousands."""
    return bool(_EITHER.fullmatch(cell.translate(_PLAIN)))


def find_ambiguous(cells: Cells, marks: str) -> NDArray[np.bool_]:
    """Mark the ambiguous cells whose mark is one of `marks`."""
    found = (any(mark in cell for mark in marks) and is_ambiguous(cell) for cell in cells.tolist())
    return np.fromiter(found, bool, len(cells))


def decimal_mark(cells: Cells) -> str | None:
    """Find the decimal mark that a column gives away near its top, if it does."""
    for cell in cells[:5000].tolist():
        if "." in cell or "," in cell:
            number = split_limit(cell)[1].translate(_PLAIN)
            fits = [mark for mark in ".," if _NUMBER[mark].fullmatch(number)]
            if len(fits) == 1:
                return fits[0]
    return None


def split_codes(missing: Codes) -> tuple[frozenset[str], list[float]]:
    """Give every spelling of a gap, and the numbers that stand for one."""
    codes = [missing] if isinstance(missing, str) or not isinstance(missing, Iterable) else missing
    words = [str(code).strip() for code in codes]
    values = [value for value in map(to_number, words) if value is not None]
    return GAPS.union(words), values


def find_gaps(cells: Cells, words: frozenset[str]) -> NDArray[np.bool_]:
    """Mark the cells that are spelt as one of `words`."""
    return np.fromiter(map(words.__contains__, cells.tolist()), bool, len(cells))


def to_numbers(cells: Cells, decimal: str) -> NDArray[np.float64] | None:
    """Read cells that hold no gap as correctly rounded floats, or give None if one is a word."""
    text = "\0".join(cells.tolist())
    # The cast is fast, but it knows nothing of thousands and would take 1_2 for twelve.
    if "_" not in text and ("," if decimal == "." else ".") not in text:
        with suppress(ValueError):
            pointed = text.replace(",", ".").split("\0") if "," in text else cells.tolist()
            values = np.fromiter(map(float, pointed), np.float64, len(cells))
            if np.isfinite(values).all():
                return values
    values = np.empty(len(cells))
    for row, cell in enumerate(cells.tolist()):
        if (value := to_number(cell, decimal)) is None:
            return None
        values[row] = value
    return values
