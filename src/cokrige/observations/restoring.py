"""The rules that saved values must keep, since their file may have been edited."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.errors import InputError
from cokrige.observations.counts import read_counts
from cokrige.observations.measurements import Measurements, read_errors, within_bounds
from cokrige.support.arrays import Index

if TYPE_CHECKING:
    from cokrige.observations.samples import Observations


def checked_again(
    data: "Observations", frame: pd.DataFrame, censoring: Index
) -> tuple[pd.DataFrame, Index]:
    """Return a saved frame and its censoring after a table's checks. `data` gives the roles."""
    frame, censoring = frame.copy(), censoring.copy()
    for name in frame.select_dtypes("float").columns:
        frame[name] = tables.numbers(frame, name)
    for name in (*data.keys, *data.covariates):
        if (absent := frame[name].isna()).any():
            raise InputError(f"{name!r} is missing in {tables.name_rows(frame, absent)}.")
    for number, name in enumerate(data.variables):
        if name in data.counts:
            if censoring[:, number].any():
                raise InputError(f"The counts of {name!r} cannot be censored.")
            frame = frame.assign(**read_counts(frame, name, data.counts[name]))
            continue
        stored = Measurements(frame[name].to_numpy(), censoring[:, number])
        if (bare := np.isnan(stored.values) & (stored.censoring != 0)).any():
            raise InputError(f"{name!r} has no limit in {tables.name_rows(frame, bare)}.")
        measured = within_bounds(frame, name, data.transforms[name], stored)
        frame[name], censoring[:, number] = measured
        if name in data.sd:
            frame[data.sd[name]] = read_errors(frame, data.sd[name], measured)
    return frame, censoring
