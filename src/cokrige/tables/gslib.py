"""GSLIB and Geo-EAS: a title, the number of columns, a line for each name, and then numbers."""

import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from cokrige.errors import InputError
from cokrige.tables.cells import GAPS, is_value, to_number
from cokrige.tables.layout import Row, Sheet, count_words, gather

_COUNT = re.compile(r"\s*([1-9]\d{0,3})(\s+[-+.\deE]+)*\s*")  # A grid's size may follow.
_HUGE = 1e20  # GSLIB writes ±1e21 for a missing value, and Geo-EAS 1e31.
_SGEMS_MISSING = -9966699


def read_gslib(data: bytes) -> Sheet | None:
    """Split UTF-8 text into a header and columns, or give None if it is not in this format."""
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8")
    top = list(islice(lines, 2))
    if len(top) < 2 or not (count := _COUNT.fullmatch(top[1])):
        return None
    labels = [line.strip() for line in islice(lines, int(count[1]))]
    if len(labels) < int(count[1]) or not all(map(_is_name, labels)):
        return None
    # Geo-EAS puts a column's units after its name.
    names = [re.split(r"\s{2,}|\t", label)[0] for label in labels]
    names = names if len(set(names)) == len(names) else labels
    records = _records(lines, len(names))
    try:
        first = next(records)
    except (InputError, StopIteration):  # The likeness of the top lines was chance.
        return None
    if count_words(first[1]):
        return None
    return gather(names, chain([first], records), marks=".")


def _is_name(label: str) -> bool:
    first = next(iter(label.split()), "")
    return bool(first) and not is_value(first) and (first not in GAPS or first in ("Na", "NA"))


def _records(lines: Iterable[str], width: int) -> Iterator[Row]:
    for number, line in enumerate(lines, start=width + 3):
        # Fortran parts values by commas as well as spaces.
        cells = line.split() if len(line.split()) == width else line.replace(",", " ").split()
        if cells and len(cells) != width:
            raise InputError(
                f"Line {number} has {len(cells)} values, but this GSLIB file names {width} columns."
            )
        if cells:
            yield number, [_clean(cell.rstrip(",")) for cell in cells]


def _clean(cell: str) -> str:
    """Blank a missing code, and respell Fortran's exponent, as in 1.5D+03."""
    spelt = cell.replace("D", "E").replace("d", "e")
    try:
        value: float | None = float(spelt)
    except ValueError:
        value = to_number(spelt)
    if value is None:
        return cell
    return "" if abs(value) >= _HUGE or value == _SGEMS_MISSING else spelt
