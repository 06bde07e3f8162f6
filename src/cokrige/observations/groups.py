"""The labels of samples that are left out together: holes, stations or a user's own folds."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.errors import InputError
from cokrige.observations.repeats import first_rows
from cokrige.support.arrays import Index

if TYPE_CHECKING:
    from cokrige.observations.samples import Observations


def read_labels(table: pd.DataFrame, column: str, missing: Sequence[float | str]) -> Any:
    """Return a column of text or numbers as labels, with NaN where a cell is missing."""
    return tables.categories(table, column, missing=missing).to_numpy(object, na_value=np.nan)


def check_labels(data: "Observations") -> None:
    """Refuse a sample that has a value and belongs to no group."""
    if data.group is None:
        return
    measured = data.frame[list(data.variables)].notna().any(axis=1).to_numpy()
    if (unlabelled := measured & data.frame[data.group].isna().to_numpy()).any():
        raise InputError(
            f"The group {data.group!r} is empty or missing in "
            f"{tables.name_rows(data.frame, unlabelled)}. Give each sample a label, which may be "
            "one of its own."
        )


def check_joined(data: "Observations", sample: Index) -> None:
    """Refuse rows that are about to become one sample, if they are in different groups."""
    if data.group is None:
        return
    group = data.group_numbers
    measured = data.frame[list(data.variables)].notna().any(axis=1).to_numpy()
    differs = group[measured] != group[measured][first_rows(sample[measured])]
    if differs.any():
        rows = measured & np.isin(sample, sample[measured][differs])
        raise InputError(
            f"Joining makes one sample of rows that differ in the group {data.group!r}, among "
            f"{tables.name_rows(data.frame, rows)}. Give them one label, or set `join` to False."
        )
