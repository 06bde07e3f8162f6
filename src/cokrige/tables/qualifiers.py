"""Limits that a laboratory marks in a column of their own, by a sign, a letter or a phrase."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cokrige.errors import listing, warn
from cokrige.support.arrays import Index, Mask
from cokrige.support.limits import MOST_LEVELS
from cokrige.tables.cells import Codes, split_codes, split_limit, to_number
from cokrige.tables.columns import find_column, fold, name_rows
from cokrige.tables.precision import is_code
from cokrige.tables.samples import settle

# These are matched against the words of a name or of a cell, as `words` writes them.
_QUALIFIER_NAME = re.compile(r"\b(q|qual(ifiers?)?|flags?|remarks?|rmk|sign|condition|detect\w*)\b")
LIMIT_NAME = re.compile(r"\b(limit|l?lo[dqr]|m?dl|m?rl|pql)\b")
_DETECTED_NAME = re.compile(r"\bdetect(ed)?\b")
_UNDETECTED_NAME = re.compile(r"\b((non|not|un) ?detect\w*|nd|bdl|lt|less than|below \w+)\b")
_CENSORED_NAME = re.compile(r"\bcen(s|sor\w*)?\b")
_BELOW_PHRASE = re.compile(
    r"(non|not|un) ?detect.*|(present )?below .*(limit|detection|lo[dqr]|dl)|less than"
    r"|bdl|bql|bld|blq|bmdl|brl"
)
_ABOVE_PHRASE = re.compile(r"(present )?above .*limit|greater than")
_ABBREVIATION = re.compile(r"[A-Za-z]{2,4}")
# What is above a limit of detection may simply have been measured.
_ABOVE_A_LOWER_LIMIT = re.compile(r"(present )?above (the )?(method )?(detection|reporting) limit")
_UPPER = re.compile(r"\b(u[ld]\w*|upper)\b")
# A letter may as well be a class or a state, so it counts only in a column of qualifiers.
_LETTERS = {"u": -1, "uj": -1, "u j": -1, "ub": -1, "nd": -1, "n d": -1, "lt": -1, "gt": 1}
_UNCLEAR_LETTERS = {"l", "g", "k"}
_OTHER_LETTERS = {"", "j", "b", "e", "d"}
_YES, _NO = {"1", "1 0", "y", "yes", "t", "true"}, {"0", "0 0", "n", "no", "f", "false"}
_UNCLEAR = 2


class Marks(NamedTuple):
    """What a column of qualifiers says of each row.

    Attributes:
        sides: -1 where the result is below a limit, 1 where it is above, and else 0.
        unclear: Where a mark may mean either, or neither.
    """

    sides: Index
    unclear: Mask


def words(text: object) -> str:
    """Write a name or a cell as plain words, so that `CdFlag` and `cd_flag` are both "cd flag"."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text))
    return " ".join(re.findall(r"[^\W_]+", fold(parted)))


def owner(frame: pd.DataFrame, label: Hashable) -> Hashable | None:
    """Find the column that another is named after, as `Cd_flag` is after `Cd`."""
    own = f" {words(label)} "
    named = [each for each in frame.columns if f" {words(each)} " in own]
    named = [each for each in named if words(each) not in ("", words(label))]
    named = [each for each in named if not _QUALIFIER_NAME.fullmatch(words(each))]
    named = [each for each in named if not LIMIT_NAME.search(words(each))]
    return max(named, key=lambda each: len(words(each)), default=None)


def _side(cell: str, lettered: bool) -> int:
    side, rest = split_limit(cell.strip())
    text = words(cell)
    if side and (not rest or _ABBREVIATION.fullmatch(rest) or LIMIT_NAME.search(words(rest))):
        return side
    if _BELOW_PHRASE.fullmatch(text):
        return -1
    if _ABOVE_PHRASE.fullmatch(text):
        return 1
    if not lettered:
        return 0
    return _UNCLEAR if text in _UNCLEAR_LETTERS else _LETTERS.get(text, 0)


def _mark(cell: str, lettered: bool) -> int:
    """Read a qualifier. <0.5 is unclear, as its limit need not be the result, and so is >LOD."""
    side, rest = split_limit(cell.strip())
    if lettered and side and to_number(rest) is not None:
        return _UNCLEAR
    found, text = _side(cell, lettered), words(cell)
    names_a_limit = bool(side and rest) and not _UPPER.search(text)
    if found == 1 and (names_a_limit or _ABOVE_A_LOWER_LIMIT.fullmatch(text)):
        return _UNCLEAR
    return found


def _answers(name: str, texts: Sequence[str]) -> list[int] | None:
    """Read a column of yes and no whose name asks whether the result was detected."""
    if not set(texts) <= _YES | _NO | {""}:
        return None
    if _UNDETECTED_NAME.search(name):
        return [-(text in _YES) for text in texts]
    if _DETECTED_NAME.search(name) and not LIMIT_NAME.search(name):
        return [-(text in _NO) for text in texts]
    return [_UNCLEAR * (text in _YES) for text in texts] if _CENSORED_NAME.search(name) else None


def read_marks(column: "pd.Series[Any]") -> Marks | None:
    """Read a column as qualifiers, or give None if it marks no limit."""
    if column.dtype.name == "geometry" or column.dtype.kind not in "Obiuf":
        return None
    try:
        codes, levels = pd.factorize(column)
    except TypeError:  # Cells that are lists.
        return None
    if len(levels) > MOST_LEVELS:
        return None
    name, texts = words(column.name), [words(level) for level in levels]
    sides = _answers(name, texts)
    if sides is None:
        sparse = (codes < 0).any() or "" in texts
        familiar = sparse and set(texts) <= {*_LETTERS, *_OTHER_LETTERS}
        lettered = familiar or bool(_QUALIFIER_NAME.search(name))
        sides = [_mark(str(level), lettered) for level in levels]
    if not any(sides):
        return None
    by_row = np.array([*sides, 0], dtype=np.int8)[codes]
    return Marks(np.where(by_row == _UNCLEAR, 0, by_row), by_row == _UNCLEAR)


def _limits(frame: pd.DataFrame, beside: Sequence[Any]) -> "pd.Series[Any]":
    """Give the cells of the one column of limits, or empty cells if there is not just one."""
    labels = [label for label in beside if LIMIT_NAME.search(words(label))]
    named = [settle(frame, label).rename(label) for label in labels]
    numeric = [each for each in named if pd.to_numeric(each, errors="coerce").gt(0).any()]
    return numeric[0] if len(numeric) == 1 else pd.Series(np.nan, index=frame.index)


def with_limits(
    frame: pd.DataFrame, label: Any, beside: Sequence[Any], missing: Codes = ()
) -> "pd.Series[Any]":
    """Give a column of results, with each that the columns `beside` mark written as in `<0.5`.

    The limit is the result itself. Where that is empty or zero, it comes from a column of limits.
    """
    results = settle(frame, label)
    marks = [found for each in beside if (found := read_marks(frame[each])) is not None]
    if not marks:
        return results
    sides = np.sign(np.sum([each.sides for each in marks], axis=0))
    gaps, codes = split_codes(missing)
    cells = results.to_numpy(dtype=object, copy=True)
    limits = _limits(frame, beside).to_numpy(dtype=object)
    for row in np.flatnonzero(sides):
        cell, limit = cells[row], limits[row]
        if isinstance(cell, str):
            if cell.strip() not in gaps and not _side(cell, lettered=True):
                continue
            cell = np.nan
        if pd.isna(cell) or is_code(cell, codes) or cell == 0:
            stated = not (pd.isna(limit) or isinstance(limit, str) or is_code(limit, codes))
            if not stated:
                continue
            cell = limit
        cells[row] = f"{'>' if sides[row] > 0 else '<'}{cell:.17e}"
    return pd.Series(cells, index=frame.index, dtype=object)


def check_empty_results(
    frame: pd.DataFrame, label: Any, results: "pd.Series[Any]", beside: Sequence[Any]
) -> None:
    """Warn of empty results that have a limit, since a qualifier in unknown words may mark them."""
    limits = pd.to_numeric(_limits(frame, beside), errors="coerce")
    if (rows := (results.isna() & (limits > 0)).to_numpy()).any():
        warn(
            f"{label!r} is empty on {name_rows(frame, rows)}, where {limits.name!r} gives a "
            "limit, and those rows are left out. If they are below it, add a column with < there."
        )


def qualified(
    frame: pd.DataFrame, name: Hashable, missing: Codes = (), roles: Sequence[str] = ()
) -> pd.DataFrame:
    """Return a table in which a variable's cells hold the limits that its own qualifiers mark.

    A column is the variable's own if it is named after it. A mark that cannot be used, and one in
    a nameless column of qualifiers that may be the variable's, get a warning. The columns in
    `roles` are no qualifiers.
    """
    taken = {fold(each) for each in roles}
    label = find_column(frame, name)
    position = [each == label for each in frame.columns].index(True)
    columns = [column for _, column in frame.items()]
    named = [each for each in frame.columns if f" {words(label)} " in f" {words(each)} "]
    own = [each for each in named if each != label and owner(frame, each) in (label, None)]
    own = [each for each in own if list(frame.columns).count(each) == 1]
    own = [each for each in own if fold(each) not in taken]
    marked = {each: found for each in own if (found := read_marks(frame[each])) is not None}
    if marked:
        frame = frame.copy(deep=False)
        frame[label] = with_limits(frame, label, own, missing).to_numpy()
    for each, marks in marked.items():
        rows = _unlimited(frame[label], (marks.sides != 0) | marks.unclear)
        if rows.any():
            warn(
                f"{_has(frame, frame[each], rows)}, which seems to mark a limit of {label!r} but "
                "does not give its side and its size. Empty results there are left out, and others "
                f"taken as measured. Write each limit in {label!r}, as in <0.5."
            )
    for place, column in enumerate(columns):
        near = abs(place - position) <= 2 or _QUALIFIER_NAME.search(words(column.name))
        if marked or place == position or not near or fold(column.name) in taken:
            continue
        if (found := read_marks(column)) is None:
            continue
        rows = _unlimited(frame[label], (found.sides != 0) | found.unclear)
        if rows.any() and owner(frame, column.name) is None:
            warn(
                f"{_has(frame, column, rows)}, which seems to mark a limit, but its name does not "
                f"say of what, so it is ignored. If it qualifies {label!r}, rename it "
                f"'{label}_flag'. If not, name it after its own variable, or drop it."
            )
    return frame


def _unlimited(results: "pd.Series[Any]", marked: Mask) -> Mask:
    """Keep the marked rows whose result is not written as a limit."""
    rows = marked.copy()
    rows[marked] = [not split_limit(str(cell).strip())[0] for cell in results[marked]]
    return rows


def _has(frame: pd.DataFrame, column: "pd.Series[Any]", rows: Mask) -> str:
    cells = listing((repr(str(cell)[:40]) for cell in column[rows].unique()), 3)
    return f"Column {column.name!r} has {cells} on {name_rows(frame, rows)}"
