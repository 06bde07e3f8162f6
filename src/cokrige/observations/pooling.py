"""Warn where one variable pools two quantities, such as zinc as Zn and as ZnO."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cokrige import tables
from cokrige.errors import listing, warn
from cokrige.support.arrays import Array, Index
from cokrige.tables.qualifiers import owner, words

_BASIS = re.compile(r"\b(basis|fraction|speciation|(reported|expressed) as)\b")
_UNITS = re.compile(r"\b(units?|uom)\b")  # The reader of long tables reports these.
_MOST_KINDS = 5
_CHANCE = 1e-4


def check_pooling(
    table: pd.DataFrame, unused: pd.DataFrame, name: str, values: Array, site: Index
) -> None:
    """Name each unused column of text that seems to part a variable into different quantities.

    Such a column is named as a basis, or tells apart replicates that differ in one direction.

    Args:
        table: The whole table.
        unused: Its columns that have no role.
        name: The variable.
        values: Its values, with NaN for those that are missing or censored.
        site: A number for each row, the same for rows with equal sites and covariates.
    """
    measured = ~np.isnan(values)
    replicated = pd.Series(site[measured]).duplicated().any()
    for label, column in unused.items():
        is_basis = bool(_BASIS.search(words(label)))
        if column.dtype.kind != "O" or not (is_basis or replicated) or _UNITS.search(words(label)):
            continue
        if owner(table, label) not in (None, tables.find_column(table, name)):
            continue
        kinds = column.astype("string").str.strip().str.casefold()[measured]
        counts = kinds[kinds != ""].value_counts()
        # Dates and the numbers of visits tell replicates apart too, and rightly.
        worded = not counts.index.str.match(r"\W*\d").any()
        if len(counts) < 2 or not worded or (len(counts) > _MOST_KINDS and not is_basis):
            continue
        if is_basis or _differ_steadily(kinds, values[measured], site[measured]):
            entries = column[measured][(kinds.isin(counts.index) & ~kinds.duplicated()).to_numpy()]
            second = measured.copy()
            second[measured] = (kinds == counts.index[1]).to_numpy(bool, na_value=False)
            warn(
                f"{name!r} has several entries in {label!r}: {listing(entries)}. They seem to be "
                f"different quantities, as on {tables.name_rows(table, second)}, but are pooled as "
                f"one. Keep the rows of one kind, or name {label!r} in `covariates`."
            )


def _differ_steadily(kinds: "pd.Series[Any]", values: Array, site: Index) -> bool:
    """Test by signs whether, at shared sites, one of the two commonest kinds is the higher."""
    means = []
    for kind in kinds[kinds != ""].value_counts().index[:2]:
        own = (kinds == kind).to_numpy(bool, na_value=False)
        means.append(pd.Series(values[own]).groupby(site[own]).mean())
    difference = means[0] - means[1]
    higher, lower = int((difference > 0).sum()), int((difference < 0).sum())
    fewer, count = min(higher, lower), higher + lower
    return bool(count > 0 and fewer <= 0.1 * count and special.bdtr(fewer, count, 0.5) < _CHANCE)
