"""Markdown that reads the same in Jupyter and in MyST."""

import numbers
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

_MARKUP = re.compile(r"[\\`*_{}\[\]<>|$&#~]|^[-+%:(=]|(?<=\d)[.)](?= )")


def plain(value: object) -> str:
    """Escape a value, such as a user's column name, so that Markdown shows it as it is."""
    text = _MARKUP.sub(r"\\\g<0>", " ".join(str(value).split()))
    return re.sub(r"^(\d+)([.)])$", r"\1\\\2", text)  # Or it would be an empty list.


def fenced(text: str, info: str) -> str:
    """Put text in a fence that nothing in it can close."""
    fence = "`" * max(3, 1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence}{info}\n{text.rstrip()}\n{fence}"


def rounded(value: float, digits: int) -> str:
    """Round a number for display, with a true minus sign and no negative zero."""
    return f"{value:z.{digits}f}".replace("-", "−")


def table(
    frame: pd.DataFrame, digits: int | Mapping[Any, int] = 2, *, markdown: bool = False
) -> str:
    """Write a data frame as a pipe table. A bare row count is left out."""

    def cell(value: Any, places: int = 2) -> str:
        if isinstance(value, tuple):
            return " ".join(filter(None, map(cell, value)))
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return ""
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            return rounded(float(value), 0 if isinstance(value, numbers.Integral) else places)
        return str(value).replace("|", r"\|") if markdown else plain(value)

    def label(value: Any) -> str:
        return f"{value:g}" if isinstance(value, float) else cell(value)

    columns = []
    if frame.index.name is not None or not isinstance(frame.index, pd.RangeIndex):
        for level, name in enumerate(frame.index.names):
            columns.append([label(name), ":--", *map(label, frame.index.get_level_values(level))])
    for name, values in frame.items():
        places = digits if isinstance(digits, int) else digits.get(name, 2)
        cells = [cell(value, places) for value in values]
        numeric = all(re.fullmatch(r"(\\?[-−+])?[\d.,]*", each) for each in cells)
        columns.append([label(name), "--:" if numeric else ":--", *cells])
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
