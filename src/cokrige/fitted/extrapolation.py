"""Warn of sites and covariates so unlike the data that they are probably a mistake."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cokrige import tables
from cokrige.errors import warn
from cokrige.observations import Observations
from cokrige.support.arrays import Array, Mask
from cokrige.tables.systems import describe_box

_FEWEST = 10  # samples, below which their box says little about the region
# In widths of the survey: how far most of the sites may be from it, and how far any one may be.
_MOST_WITHIN, _ALL_WITHIN = 2, 10
# In widths of a covariate's fitted range: how far outside it a value may be, and how far a negative
# one may be where none was fitted, since that is how no-data is often written.
_COVARIATE_WITHIN, _NEGATIVE_WITHIN = 1.5, 0.5
_SHRUNK = 50  # A range this many times too small is in other units.
_IN_KM = "They seem to be in km, and the data in m: multiply them by 1000."
_IN_M = "They seem to be in m, and the data in km: divide them by 1000."


def check_sites(sites: Array, rows: pd.DataFrame, data: Observations) -> bool:
    """Warn of sites far from the data, and say whether there were any. `rows` labels them."""
    known = data.space.embed(data.sites[~data.remote])
    if len(known) < _FEWEST or not np.ptp(known, axis=0).any() or not len(sites):
        return False
    gaps = _gaps(data.space.embed(sites), known)
    if np.median(gaps) > _MOST_WITHIN:
        fault, cause = "are far from the data", _likely_cause(sites, data)
    elif (stray := _strays(sites, gaps, data)).any():
        fault = f"on {tables.name_rows(rows, stray)} are far from the data"
        cause = "Check those coordinates, and that no code for a missing one is among them."
    elif not data.lonlat and _covers(1000 * sites, known):
        fault, cause = "fill only a corner of the survey", _IN_KM
    else:
        return False
    warn(
        f"The sites {fault}, so the results there say little. The sites span "
        f"{describe_box(sites)}, and the data {describe_box(data.sites[~data.remote])}. {cause}"
    )
    return True


def _strays(sites: Array, gaps: Array, data: Observations) -> Mask:
    """Mark the sites that are far from the data, but for the data's own remote ones."""
    stray = gaps > _ALL_WITHIN
    if stray.any() and data.remote.any():
        stray[stray] = KDTree(data.sites[data.remote]).query(sites[stray])[0] > 0
    return stray


def _gaps(sites: Array, known: Array) -> Array:
    """Return each site's distance from the box round the known sites, in widths of that box."""
    low, high = known.min(axis=0), known.max(axis=0)
    beyond = np.maximum(low - sites, sites - high).max(axis=1)
    return np.asarray(np.maximum(beyond, 0) / (high - low).max())


def _covers(sites: Array, known: Array) -> bool:
    """Say whether there are many sites, which lie over much of the survey and little else."""
    if len(sites) < _FEWEST or (np.ptp(sites, axis=0) < np.ptp(known, axis=0) / 2).any():
        return False
    return bool(_gaps(sites, known).max() < 0.5)


def _likely_cause(sites: Array, data: Observations) -> str:
    """Find the slip whose undoing would bring the sites to the data."""
    slips = {}
    if sites.shape[1] > 1:
        order = [1, 0, *range(2, sites.shape[1])]
        slips["Their first two coordinates seem to be swapped."] = sites[:, order]
    if not data.lonlat:
        horizontal = np.arange(sites.shape[1]) < 2
        for factor, cause in ((1000, _IN_KM), (0.001, _IN_M)):
            slips[cause] = sites * np.where(horizontal, factor, 1)
    known = data.space.embed(data.sites[~data.remote])
    for cause, mended in slips.items():
        if np.median(_gaps(data.space.embed(mended), known)) < 0.5:
            return cause
    return (
        "They may be in another reference system or other units. To have them converted, fit with "
        "`crs`, and give the sites in a file or a GeoDataFrame that has its own."
    )


def _check_times(times: Array, data: Observations) -> bool:
    """Warn if every time is further from the record than the record is long."""
    assert data.clock is not None
    if not np.ptp(data.times) or _gaps(times[:, None], data.times[:, None]).min() <= 1:
        return False
    first, last = data.clock.shown(np.array([data.times.min(), data.times.max()]))
    warn(
        f"The times are far from the record, which runs from {first} to {last}, so the results "
        f"are only long-run means. The first is {data.clock.shown(times[:1])[0]}: check it."
    )
    return True


def check_covariates(
    covariates: pd.DataFrame,
    sites: Array,
    data: Observations,
    means: Mapping[str, float | Sequence[str]],
) -> bool:
    """Warn of each covariate far outside its range in the `means`, and say whether any was."""
    warned = data.time is not None and _check_times(covariates[data.time].to_numpy(), data)
    for name, column in covariates.items():
        if name in data.coords or column.dtype.kind != "f":
            continue
        values = column.to_numpy()
        users = [
            each for each, terms in means.items() if isinstance(terms, Sequence) and name in terms
        ]
        for variable in users:
            fitted = data.frame.loc[data.frame[variable].notna().to_numpy(), str(name)].to_numpy()
            if len(fitted) < _FEWEST:
                continue
            negative = (values < 0) & (fitted.min() >= 0)
            allowed = np.where(negative, _NEGATIVE_WITHIN, _COVARIATE_WITHIN)
            beyond = _gaps(values[:, None], fitted[:, None]) > allowed
            shrunk = 0 < _SHRUNK * np.ptp(values) < np.ptp(np.quantile(fitted, [0.1, 0.9]))
            if beyond.any() or (shrunk and _covers(sites, data.sites)):
                where = f" It is far outside on {tables.name_rows(covariates, beyond)}."
                warn(
                    f"The covariate {name!r} runs from {values.min():.6g} to {values.max():.6g} at "
                    f"these sites, but from {fitted.min():.6g} to {fitted.max():.6g} where "
                    f"{variable!r} was measured.{where if beyond.any() else ''} Check that its "
                    "units are those of the fit, and that it holds no code for no-data."
                )
                warned = True
                break
    return warned
