"""The steps from a user's table to clean columns. Each says what it leaves out."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cokrige import tables
from cokrige.errors import InputError, choose, listing, warn
from cokrige.support.arrays import Mask
from cokrige.support.limits import MOST_LEVELS, check_limit
from cokrige.tables.cells import to_number


def by_variable(
    option: str, given: Any, table: pd.DataFrame, variables: Sequence[str]
) -> dict[str, Any]:
    """Key an option by the variables' names, matching these as loosely as columns are matched."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"`{option}` needs a dictionary by variable, not {given!r}.")
    names = {tables.find_column(table, name): name for name in variables}
    matched = {}
    for key, value in (given or {}).items():
        name = str(names.get(tables.find_column(table, key), key))
        matched[choose(f"variable to {option}", name, variables)] = value
    return matched


def check_distinct(table: pd.DataFrame, names: Sequence[str]) -> None:
    """Refuse names of which two are the same column."""
    columns = [tables.find_column(table, name) for name in names]
    if twice := {str(each) for each in columns if columns.count(each) > 1}:
        raise InputError(f"A column is named twice: {listing(sorted(twice))}.")


def _is_categorical(column: "pd.Series[Any]") -> bool:
    """Tell classes from numbers, so that a stray `<0.5` is an error and not a class."""
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(column):
        return True
    if pd.api.types.is_numeric_dtype(column):
        return False
    present = tables.categories(column.to_frame("column"), "column").dropna().astype(str)
    counts = present.value_counts()
    words = sum(n for cell, n in counts.items() if to_number(str(cell).lstrip("<>≤≥= ")) is None)
    return 2 * words > len(present)


def read_covariate(
    table: pd.DataFrame, name: str, factor: bool, missing: Sequence[float | str]
) -> Any:
    """Return a covariate as numbers, or as the names of its classes."""
    if factor or _is_categorical(table[tables.find_column(table, name)]):
        return tables.categories(table, name, missing=missing).to_numpy(object)
    return tables.numbers(table, name, missing=missing)


def with_classes(frame: pd.DataFrame, covariates: Sequence[str]) -> pd.DataFrame:
    """Make each covariate that is not numeric a category, of just the classes that occur."""
    for name in covariates:
        if not pd.api.types.is_float_dtype(frame[name]):
            frame = frame.astype({name: object}).astype({name: "category"})
            check_limit(frame[name].nunique(), MOST_LEVELS, f"classes in {name!r}")
    return frame


def usable_rows(
    frame: pd.DataFrame, variables: Sequence[str], needed: Sequence[str], empty: bool = False
) -> Mask:
    """Mark the rows that have every needed column, and some value unless they may be `empty`."""
    usable = frame[list(variables)].notna().any(axis=1).to_numpy(copy=True)
    if empty:
        usable |= frame[list(needed)].notna().any(axis=1).to_numpy()
    for name in needed:
        if (absent := usable & frame[name].isna().to_numpy()).any():
            warn(f"{name!r} is missing in {tables.name_rows(frame, absent)}: left out.")
            usable &= ~absent
    return usable
