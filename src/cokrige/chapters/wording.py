"""How the templates write a reader's own names and numbers, whose units are not known."""

from collections.abc import Iterable

import pandas as pd

from cokrige.chapters.markdown import plain


def words(items: Iterable[object]) -> str:
    """Join names as a sentence would."""
    *rest, last = map(plain, items)
    return f"{', '.join(rest)} and {last}" if rest else last


def significant(value: float, count: int = 3) -> str:
    """Round a number to significant figures."""
    rounded = float(f"{value:.{count}g}")
    small = abs(rounded) < 10 ** (count - 1)
    return (f"{rounded:#.{count}g}" if small else f"{rounded:.12g}").replace("-", "−")


def figures(frame: pd.DataFrame, count: int = 3) -> pd.DataFrame:
    """Round a table to significant figures."""
    return frame.map(lambda value: significant(value, count), na_action="ignore")


def vector(values: Iterable[float], count: int = 2) -> str:
    """Write a shift, with its coordinates in brackets."""
    return f"({', '.join(significant(value, count) for value in values)})"
