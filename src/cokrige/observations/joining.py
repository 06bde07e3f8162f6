"""Joining sites that are nearly equal, and the rows at one site that make one sample."""

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.errors import InputError, warn
from cokrige.observations import groups, repeats
from cokrige.support.arrays import Index
from cokrige.tables.samples import group_numbers

if TYPE_CHECKING:
    from cokrige.observations.samples import Observations


def within(data: "Observations", distance: Any) -> Index:
    """Give the same number to samples whose sites are `distance` apart or closer."""
    is_number = isinstance(distance, Real) and not isinstance(distance, bool)
    if not (is_number and distance >= 0):
        raise InputError(f"`join` is a distance of zero or more, not {distance!r}.")
    return repeats.within(data.space.embed(data.sites), float(distance))


def twins(data: "Observations") -> Index | None:
    """Give the same number to samples whose sites differ by rounding, and warn; or give None."""
    site, positions = data.site_numbers, data.space.embed(data.sites)
    gaps = np.linalg.norm(positions - positions[repeats.first_rows(site)], axis=1)
    # A longitude and the same one 360° on are a few bits apart, and are one site already.
    moved = gaps > 1e-9 * data.lonlat
    if not moved.any():
        return None
    examples = tables.name_rows(data.frame, np.isin(site, site[moved][:3]))
    warn(
        f"{moved.sum():,} of the sites differ from another only by rounding, by up to "
        f"{gaps.max():.2g}, as in {examples}. They are joined, since a fit would take such "
        f"pairs for a very short range. Set `join` to {2 * gaps.max():.1g} to confirm that, or "
        "to 0 to keep them apart."
    )
    alone = len(site) + np.arange(len(site))
    return np.where(np.isin(site, site[moved]), site, alone)


def joined(data: "Observations", site: Index) -> tuple[pd.DataFrame, Index]:
    """Move rows with the same number to one site, and merge those that make one sample.

    Rows merge if they have no variable in common, and agree in each column that serves several
    variables: the time, the covariates, and a shared column of errors or of exposures.

    Returns:
        The new `frame` and `censoring`.
    """
    frame = data.frame.copy()
    frame[list(data.coords)] = data.sites[repeats.first_rows(site)]
    measured = frame[list(data.variables)].notna()
    common = list(data.covariates)
    for column in {column for _, column in data.companions}:
        users = [name for name, own in data.companions if own == column]
        frame[column] = frame[column].where(measured[users].any(axis=1).to_numpy())
        if len(users) > 1:
            common.append(column)
    occasion = group_numbers(site, data.times, *(frame[name] for name in common))
    sample = repeats.sample_numbers(occasion, measured.to_numpy())
    groups.check_joined(data, sample)
    merged = frame.groupby(sample).first().fillna(dict.fromkeys(data.sd.values(), 0.0))
    censoring = pd.DataFrame(data.censoring).groupby(sample).sum().to_numpy(np.int8)
    return merged.set_axis(frame.index[np.unique(sample)]), censoring
