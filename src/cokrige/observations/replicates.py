"""Rows that share a site: true replicates, pasted copies, or different quantities."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.errors import listing, warn
from cokrige.observations import repeats
from cokrige.observations.pooling import check_pooling
from cokrige.support.arrays import Array, Index, Mask
from cokrige.tables.samples import group_numbers

if TYPE_CHECKING:
    from cokrige.observations.samples import Observations


def original_rows(data: "Observations", table: pd.DataFrame) -> Mask:
    """Mark the rows that are no copies, and warn of quantities that are pooled as one variable.

    `table` has the rows of `data.frame`, with all the columns that the user gave.
    """
    frame, exact = data.frame, data.uncensored
    unused = table.drop(columns=[tables.find_column(table, name) for name in frame])
    occasion = group_numbers(*(frame[name] for name in (*data.keys, *data.covariates)))
    for name in data.variables:
        check_pooling(table, unused, name, exact[name].to_numpy(), occasion)
    if not pd.Index(occasion).has_duplicates:
        return np.ones(len(frame), dtype=bool)
    results = np.full(exact.shape, np.nan)
    for number, name in enumerate(data.variables):
        column = dict(data.companions).get(name)
        errors = frame[column] if column else np.zeros(len(frame))
        kind = group_numbers(frame[name], data.censoring[:, number], errors)
        results[:, number] = np.where(frame[name].notna(), kind, np.nan)
    return _without_copies(frame, occasion, results, exact, unused)


def _without_copies(
    frame: pd.DataFrame, occasion: Index, results: Array, exact: pd.DataFrame, unused: pd.DataFrame
) -> Mask:
    """Mark the rows that are not pasted copies, of which every cell repeats another row's.

    `unused` holds the table's columns that have no role. The other arguments are those of
    `repeats.repeated_rows`.
    """
    own = np.arange(len(frame))
    source = repeats.repeated_rows(occasion, results, exact)
    if (source == own).all():
        return np.ones(len(frame), dtype=bool)
    cells, filled = unused.astype(str).to_numpy(object), unused.notna().to_numpy(bool)
    differs = (cells != cells[source]) & filled & filled[source]
    apart = differs.any(axis=1)
    # Rows that are told apart from their source may still be copies of each other.
    whole = pd.DataFrame(np.column_stack([occasion, results, cells]))
    alike = repeats.first_rows(repeats.group_rows(whole))
    original = np.where(apart, alike, source)
    copy = original != own
    if copy.any():
        warn(
            f"The table repeats {tables.name_rows(frame, np.isin(own, original[copy]))} in every "
            f"value, on {tables.name_rows(frame, copy)}. Each is used once, since a copy would "
            "pass for a replicate with no error and shrink the nugget. Delete the copies."
        )
    # One value may well agree with its replicate's, but several hardly do.
    if (doubtful := apart & ~copy & (exact.count(axis=1).to_numpy() > 1)).any():
        names = listing(map(repr, unused.columns[differs[doubtful].any(axis=0)]))
        warn(
            f"The site and the values of {tables.name_rows(frame, np.isin(own, source[doubtful]))} "
            f"recur on {tables.name_rows(frame, doubtful)}, which differ only in {names}. They are "
            "kept as replicates, and shrink the nugget. If they are copies, delete them."
        )
    return np.asarray(~copy)
