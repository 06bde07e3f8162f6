"""Decide which rows, of a long table or of several files, are one sample."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cokrige.support.arrays import Index
from cokrige.tables.cells import decimal_mark, is_ambiguous, split_limit, to_number
from cokrige.tables.notes import read_notes


def group_numbers(*keys: object) -> Index:
    """Number the distinct combinations of some columns, in the order in which they appear."""
    groups = np.zeros(1, dtype=np.intp)
    for key in keys:
        codes, levels = pd.factorize(pd.Series(key), use_na_sentinel=False)
        groups = pd.factorize(groups * len(levels) + codes)[0]
    return groups


def count_links(groups: Index, kinds: Index) -> int:
    """Count the times that a group joins one more kind of row to its first."""
    return len(np.unique(group_numbers(groups, kinds))) - len(np.unique(groups))


def repeats(groups: Index, kinds: Index) -> Index:
    """Count, for each row, the earlier rows of its kind in its group."""
    pairs = group_numbers(groups, kinds)
    return pd.Series(pairs).groupby(pairs).cumcount().to_numpy()


def find_samples(
    sites: Index, kinds: Index, clues: pd.DataFrame
) -> tuple[Index, NDArray[np.bool_]]:
    """Number the samples, each of which has at most one row of each kind.

    Rows at one site are one sample. Where a kind recurs at a site, the columns that best bring
    the kinds together, such as a sample's code or its date, tell the samples apart.

    Args:
        sites: The number of each row's site.
        kinds: The number of each row's variable or file.
        clues: The other columns.

    Returns:
        Each row's sample, and the rows that nothing but their order could pair.
    """
    groups = sites
    unused = [group_numbers(column) for _, column in clues.items()]
    while (crowded := np.isin(groups, groups[repeats(groups, kinds) > 0])).any():
        trials = [group_numbers(groups, np.where(crowded, clue, 0)) for clue in unused]
        links = [count_links(trial, kinds) for trial in trials]
        if not links or max(links) < count_links(groups, kinds):
            break
        best = int(np.argmax(links))
        groups = trials[best]
        del unused[best]
    mixed = pd.Series(kinds).groupby(groups).transform("nunique").to_numpy() > 1
    return group_numbers(groups, repeats(groups, kinds)), crowded & mixed


def settle(frame: pd.DataFrame, label: str) -> "pd.Series[Any]":
    """Respell a column of numbers and limits so that it reads the same in any other table."""
    column = frame[label]
    if column.dtype.kind != "O" or column.dtype.name in ("category", "geometry"):
        return column
    codes, levels = pd.factorize(column.astype(object))
    texts = np.array([level.strip() for level in levels if isinstance(level, str)], dtype=object)
    mark = decimal_mark(texts) or read_notes(frame).decimal
    doubtful = "" if mark else read_notes(frame).doubtful

    def respell(cell: object) -> object:
        if not isinstance(cell, str):
            return cell
        side, digits = split_limit(cell.strip())
        value = to_number(digits, mark or ".")
        if value is None or (is_ambiguous(digits) and any(each in digits for each in doubtful)):
            return cell
        # 1.2340 cannot be read as over a thousand.
        return "<>"[side > 0] + repr(value) + "0" * is_ambiguous(repr(value)) if side else value

    cells = np.array([*map(respell, levels), np.nan], dtype=object)
    return pd.Series(cells[codes], index=frame.index, dtype=object)
