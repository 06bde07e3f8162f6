"""The places at which a user asks for results."""

from collections.abc import Sequence
from os import PathLike
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from cokrige import tables
from cokrige.arrays import Array
from cokrige.errors import InputError, warn
from cokrige.limits import MOST_RESULTS, check_count, check_limit
from cokrige.observations import Observations
from cokrige.observations.spaces import as_sites
from cokrige.observations.stacking import Detrended

Sites: TypeAlias = ArrayLike | pd.DataFrame | str | PathLike[str]


class Targets(NamedTuple):
    """Sites as the user gave them, and the usable ones as numbers.

    Attributes:
        coordinates: A row for each site given, with the user's index.
        usable: Whether a row has all its coordinates and covariates.
        sites: The coordinates of the usable rows.
        covariates: Their covariates.
    """

    coordinates: pd.DataFrame
    usable: NDArray[np.bool]
    sites: Array
    covariates: pd.DataFrame


def _table(sites: Sites, data: Observations) -> pd.DataFrame:
    if isinstance(sites, str | PathLike):
        return tables.read_table(sites).reset_index(drop=True)
    if isinstance(sites, pd.DataFrame):
        frame, own, _, _ = tables.plain_frame(sites, crs=data.crs)
        if own is None:
            return frame
        return frame.assign(**{new: frame[old] for new, old in zip(data.coords, own, strict=False)})
    array = as_sites(sites)
    if np.ndim(sites) == 1 and len(array) == len(data.coords):
        array = array.T
    return pd.DataFrame(data.space.check(array), columns=list(data.coords), copy=False)


def read_targets(sites: Sites, detrended: Detrended, variables: Sequence[str]) -> Targets:
    """Read the coordinates, and the covariates that some variables' means need."""
    data = detrended.data
    table = _table(sites, data)
    if not len(table):
        raise InputError("There are no sites to predict at.")
    check_limit(len(table) * len(variables), MOST_RESULTS, "sites × variables", "Split the sites.")
    columns = {name: tables.numbers(table, name) for name in data.coords}
    coordinates = pd.DataFrame(columns, index=table.index)
    covariates = detrended.trend.read(table, variables)
    usable = coordinates.notna().all(axis=1).to_numpy() & covariates.notna().all(axis=1).to_numpy()
    if not usable.any():
        raise InputError("Every site lacks a coordinate or a covariate.")
    if not usable.all():
        warn(
            f"A coordinate or a covariate is missing in {tables.name_rows(table, ~usable)}, "
            "so the results there are empty."
        )
    positions = data.space.check(np.ascontiguousarray(coordinates.to_numpy()[usable]))
    return Targets(coordinates, usable, positions, covariates[usable])


def regular_grid(data: Observations, size: int) -> pd.DataFrame:
    """Return `size` sites along each coordinate, over the box that holds the data."""
    count = check_count("The size of a grid", size, 2) ** len(data.coords)
    check_limit(count * len(data.variables), MOST_RESULTS, "cells × variables", "Use fewer cells.")
    sites = data.space.unwrap(data.sites, data.sites)
    if data.lonlat and np.abs(sites[:, 0]).max() > 360:
        sites = sites - [360 * np.sign(sites[0, 0]), 0]
    axes = [np.linspace(column.min(), column.max(), size) for column in sites.T]
    columns = np.meshgrid(*axes[::-1], indexing="ij")[::-1]
    return pd.DataFrame({k: v.ravel() for k, v in zip(data.coords, columns, strict=True)})
