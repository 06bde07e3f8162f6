"""Find the table among a file's rows: its header, its width and its cells."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from cokrige.errors import InputError
from cokrige.tables.cells import GAPS, is_value

MAX_BYTES = 1_000_000_000
MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000
HEAD = 300  # rows that are searched for the header

Row = tuple[int, list[str]]  # the line on which a row starts, and its cells


@dataclass(frozen=True)
class Sheet:
    """A table as trimmed text.

    Attributes:
        names: The header's cells.
        lines: Each row's line in the file.
        columns: The cells under each name, joined by NUL: a list would take ten times the memory.
        marks: The marks that are taken as decimal in 1.234 or 1,234 when no other cell tells.
    """

    names: list[str]
    lines: NDArray[np.int64]
    columns: list[str]
    marks: str


def check_size(rows: int, columns: int) -> None:
    """Refuse a table past the limits."""
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"The table is too large: the limits are {MAX_ROWS:,} rows and {MAX_CELLS:,} cells. "
            "Keep only the rows and columns that you need."
        )


def is_blank(cells: Sequence[str]) -> bool:
    """Say whether a row holds nothing but spaces."""
    return not "".join(cells).strip()


def is_comment(cells: Sequence[str]) -> bool:
    """Say whether a row starts as a comment does."""
    return cells[0].startswith(("#", "```")) and cells[0] not in GAPS


def count_words(cells: Iterable[str]) -> int:
    """Count the cells that are neither values nor gaps."""
    return sum(cell not in GAPS and not is_value(cell) for cell in map(str.strip, cells))


def find_header(head: Sequence[Row]) -> int:
    """Find which of a file's first rows names the columns.

    The later rows show which columns are in use and which hold numbers. The header is the row,
    above the first that looks like them, that comes nearest to having one word for each column.
    """
    rows = {
        index: [cell.strip() for cell in cells]
        for index, (_, cells) in enumerate(head)
        if not is_blank(cells)
    }
    if not rows:
        raise InputError("The file is empty.")
    numeric = {
        index: {column for column, cell in enumerate(cells) if is_value(cell)}
        for index, cells in rows.items()
    }
    plain = [index for index in rows if not is_comment(rows[index])] or list(rows)
    body = plain[len(plain) // 2 :]
    used = Counter(column for index in body for column, cell in enumerate(rows[index]) if cell)
    counts = Counter(column for index in body for column in numeric[index])
    measured = {column for column in counts if 2 * counts[column] >= used[column]}

    def is_data(index: int) -> bool:
        cells = [cell for column, cell in enumerate(rows[index]) if column in measured]
        return 2 * len(numeric[index] & measured) > len(measured) and not count_words(cells)

    def misfit(index: int) -> tuple[int, bool, bool]:
        cells = [cell for cell in rows[index] if cell not in ("", "#")]
        # A header may name columns that are empty; a title's commas may split it as finely.
        fits = len(cells) == len(rows[body[0]]) and not numeric[index]
        excess = 0 if fits else abs(count_words(cells) - len(used))
        comment = is_comment(rows[index])
        return excess + comment, comment, index == 0 or index - 1 in rows

    first = next((index for index in plain if is_data(index)), len(head))
    above = [index for index in rows if index < first and count_words(rows[index])]
    if not above:
        raise InputError(
            f"Line {head[min(rows)][0]} holds data, not names. "
            "Add a first line that names the columns."
        )
    return min(above, key=misfit)


def gather(names: list[str], rows: Iterable[Row], marks: str) -> Sheet:
    """Pack rows as long as `names` into columns, a block at a time so that memory stays low."""
    rows = iter(rows)
    lines: list[int] = []
    blocks: list[list[str]] = []
    while True:
        cells: list[str] = []
        for line, row in islice(rows, max(1, 20_000 // len(names))):
            lines.append(line)
            cells += row
        if not cells:
            break
        check_size(len(lines), len(names))
        blocks.append(
            ["\0".join(map(str.strip, cells[k :: len(names)])) for k in range(len(names))]
        )
    if not blocks:
        raise InputError("There are no rows of data below the header.")
    columns = ["\0".join(pieces) for pieces in zip(*blocks, strict=True)]
    return Sheet(names, np.array(lines, dtype=np.int64), columns, marks)
