"""Turn a table with a row for each result into one with a row for each sample."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cokrige.errors import InputError, listing, warn
from cokrige.support.arrays import Index, Mask
from cokrige.tables.cells import Codes, tidy
from cokrige.tables.columns import find_column, fold, name_rows
from cokrige.tables.layout import check_size
from cokrige.tables.notes import copy_notes, write_notes
from cokrige.tables.points import has_geometry
from cokrige.tables.qualifiers import (
    LIMIT_NAME,
    check_empty_results,
    read_marks,
    with_limits,
    words,
)
from cokrige.tables.samples import count_links, find_samples, group_numbers, repeats, settle

_UNITS = re.compile(r"(?<![a-z])(units?|uom)(?![a-z])")
_OTHER_UNITS = re.compile(r"^(map|soil|rock) |\b(depth|height|hydrologic)\b")
_COORDINATE = re.compile(r"x|y|z|east(ing)?|north(ing)?|lon|long|longitude|lat|latitude")


def widen(
    frame: pd.DataFrame,
    name: str,
    value: str,
    coords: Sequence[str],
    time: str | None = None,
    missing: Codes = (),
) -> pd.DataFrame:
    """Give each entry of the column `name` a column of its own, filled from `value`.

    Another column stays if it has one value for each sample. If not, it is spread too, as
    `zinc_unit` and `lead_unit`. The result's `attrs["variables"]` names the new columns.
    """
    name, value = str(find_column(frame, name)), str(find_column(frame, value))
    if name == value:
        raise InputError("`long` names two different columns: the names, and then the values.")
    # A repeated name, which cannot be asked for, does no harm until then.
    frame = frame.loc[:, ~frame.columns.duplicated(keep=False)]
    unnamed = frame[name].isna().to_numpy() | (frame[name] == "").to_numpy(bool, na_value=False)
    if (lost := unnamed & frame[value].notna().to_numpy()).any():
        warn(f"{name!r} is empty on {name_rows(frame, lost)}, so the result there is left out.")
    frame = frame[~unnamed]
    if frame.empty:
        raise InputError(f"The column {name!r} is empty.")
    kinds, variables = _variables(frame[name])
    others = pd.DataFrame(frame).drop(columns=[name, value])
    if has_geometry(frame):
        others[frame.active_geometry_name] = frame.geometry.to_wkb()
    _check_units(others, kinds, variables)
    results = with_limits(frame, value, list(others.columns), missing)
    _check_limit_units(others, frame[name], (frame[value].isna() & results.notna()).to_numpy())
    check_empty_results(frame, value, results, list(others.columns))

    keys = _site_columns(frame, others, kinds, coords)
    if time is not None:
        keys = list(dict.fromkeys([*keys, str(find_column(others, time))]))
    sites = group_numbers(np.zeros(len(frame)), *(others[key] for key in keys))
    samples, unsure = find_samples(sites, kinds, others.drop(columns=keys))
    if unsure.any():
        warn(
            f"A result recurs at one site on {name_rows(frame, unsure)}, and no column tells the "
            "samples apart, so they are paired in the order of the rows. Add a column that names "
            "each sample, or delete a line that was pasted twice."
        )
    first = np.unique(samples, return_index=True)[1]
    shared = others.groupby(samples).nunique().max() <= 1
    # A qualifier is empty for most results, and must not pass to the sample's other variables.
    qualifiers = [each for each in others if each not in keys and read_marks(frame[each])]
    shared &= ~shared.index.isin(qualifiers)
    check_size(len(first), int(shared.sum() + len(variables) * (1 + (~shared).sum())))

    def spread(column: Any, ending: str = "") -> dict[str, Any]:
        cells = np.full((len(first), len(variables)), np.nan, dtype=object)
        cells[samples, kinds] = column.to_numpy(dtype=object)
        return {f"{each}{ending}": cells[:, k] for k, each in enumerate(variables)}

    columns = spread(results)
    for label in others.columns[~shared]:
        columns |= spread(settle(frame, label), f"_{label}")
    wide = frame[others.columns[shared]].iloc[first].copy()
    for label in wide.columns[wide.isna().any()].difference(keys):
        wide[label] = others[label].groupby(samples).first().to_numpy()
    if twice := set(columns) & set(wide.columns):
        raise InputError(f"{listing(map(repr, twice))} is both a column and an entry of {name!r}.")
    wide = pd.concat([wide, pd.DataFrame(columns, index=wide.index).infer_objects()], axis=1)
    copy_notes(frame, wide)
    write_notes(wide, variables=variables)
    return wide


def _variables(names: "pd.Series[Any]") -> tuple[Index, list[str]]:
    """Number the variables. Case, spaces and a final full stop do not make a new one."""
    codes, levels = pd.factorize(names)
    texts = [tidy(str(level)) for level in levels]
    merged = group_numbers([fold(text).rstrip(".") for text in texts])
    return merged[codes], [texts[k] for k in np.unique(merged, return_index=True)[1]]


def _check_units(others: pd.DataFrame, kinds: Index, variables: Sequence[str]) -> None:
    for label, column in others.items():
        name = words(label)
        if _UNITS.search(name) and not _OTHER_UNITS.search(name) and not LIMIT_NAME.search(name):
            for variable, units in zip(variables, column.groupby(kinds).unique(), strict=True):
                found = {fold(unit): unit for unit in units if not pd.isna(unit)}
                if len(found) > 1:
                    warn(
                        f"{variable!r} has several entries in {label!r}: "
                        f"{listing(found.values())}. If those are its units, convert them to one."
                    )


def _check_limit_units(others: pd.DataFrame, names: "pd.Series[Any]", from_limit: Mask) -> None:
    """Warn where a limit stands for a result, but has units that no result of its variable has."""
    units = [label for label in others if _UNITS.search(words(label))]
    of_limits = [label for label in units if LIMIT_NAME.search(words(label))]
    of_results = others[[label for label in units if label not in of_limits]]
    for label in of_limits:
        for variable in names[from_limit].unique():
            own = (names == variable).to_numpy()
            known = {fold(unit) for unit in of_results[own].to_numpy().ravel() if pd.notna(unit)}
            stated = others[label].notna() & ~others[label].map(fold).isin(known)
            if known and (rows := own & from_limit & stated.to_numpy()).any():
                warn(
                    f"The limits of {variable!r} on {name_rows(others, rows)} are in "
                    f"{listing(others[label][rows].unique())}, by {label!r}, and its results are "
                    "not. Convert them to the results' units."
                )


def _site_columns(
    frame: pd.DataFrame, others: pd.DataFrame, kinds: Index, coords: Sequence[str]
) -> list[str]:
    """Choose the columns that say where a result was measured."""
    if has_geometry(frame):
        named = [label for label in others.columns if fold(label) in map(fold, coords[2:])]
        return [str(frame.active_geometry_name), *named]
    if coords:
        return [str(find_column(others, name)) for name in coords]
    named = [label for label in others.columns if _COORDINATE.fullmatch(fold(label))]
    if len(named) > 1:
        return named
    # With nothing to go by, every column counts but those that describe the variable or the result.
    keys = [label for label, column in others.items() if column.groupby(kinds).nunique().max() > 1]
    linking = [key for key in keys if count_links(group_numbers(others[key]), kinds)]
    if linking and not repeats(group_numbers(*(others[key] for key in linking)), kinds).any():
        keys = linking
    return [str(key) for key in keys]
