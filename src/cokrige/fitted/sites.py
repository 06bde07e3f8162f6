"""The places at which a user asks for results."""

from collections.abc import Sequence
from os import PathLike
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from cokrige import tables
from cokrige.arrays import Array
from cokrige.engines.setting import Setting
from cokrige.errors import InputError, warn
from cokrige.limits import MOST_BLOCK_POINTS, MOST_RESULTS, check_count, check_limit
from cokrige.observations import Observations
from cokrige.spaces import as_sites

Sites: TypeAlias = ArrayLike | pd.DataFrame | str | PathLike[str]

_POINTS_PER_AXIS = 4


class Places(NamedTuple):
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
    return pd.DataFrame(data._space.check(array), columns=list(data.coords), copy=False)


def read_places(sites: Sites, setting: Setting, variables: Sequence[str]) -> Places:
    """Read the coordinates, and the covariates that some variables' means need."""
    data = setting.data
    table = _table(sites, data)
    if not len(table):
        raise InputError("There are no sites to predict at.")
    check_limit(len(table) * len(variables), MOST_RESULTS, "sites × variables", "Split the sites.")
    columns = {name: tables.numbers(table, name) for name in data.coords}
    coordinates = pd.DataFrame(columns, index=table.index)
    covariates = setting.trend.read(table, variables)
    usable = coordinates.notna().all(axis=1).to_numpy() & covariates.notna().all(axis=1).to_numpy()
    if not usable.any():
        raise InputError("Every site lacks a coordinate or a covariate.")
    if not usable.all():
        warn(
            f"A coordinate or a covariate is missing in {tables.name_rows(table, ~usable)}, "
            "so the results there are empty."
        )
    positions = data._space.check(np.ascontiguousarray(coordinates.to_numpy()[usable]))
    return Places(coordinates, usable, positions, covariates[usable])


def block_offsets(block: Any, dimension: int) -> Array:
    """Return the points that stand for a block, relative to its centre."""
    try:
        given = np.array(block, dtype=float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    finite = bool(given.size and np.isfinite(given).all())
    if finite and given.ndim == 2 and given.shape[1] == dimension:
        check_limit(len(given), MOST_BLOCK_POINTS, "points in a block")
        return given
    if not finite or given.shape not in ((), (1,), (dimension,)) or (given <= 0).any():
        raise InputError(
            f"A block is a positive width, a width for each of the {dimension} coordinates, "
            f"or a row of offsets for each of its points; not {block!r}."
        )
    steps = (np.arange(_POINTS_PER_AXIS) + 0.5) / _POINTS_PER_AXIS - 0.5
    cell = np.stack(np.meshgrid(*[steps] * dimension), -1).reshape(-1, dimension)
    return np.asarray(given * cell)


def regular_grid(data: Observations, size: int) -> pd.DataFrame:
    """Return `size` sites along each coordinate, over the box that holds the data."""
    count = check_count("The size of a grid", size, 2) ** len(data.coords)
    check_limit(count * len(data.variables), MOST_RESULTS, "cells × variables", "Use fewer cells.")
    sites = data._space.unwrap(data.sites, data.sites)
    if data.lonlat and np.abs(sites[:, 0]).max() > 360:
        sites = sites - [360 * np.sign(sites[0, 0]), 0]
    axes = [np.linspace(column.min(), column.max(), size) for column in sites.T]
    columns = np.meshgrid(*axes[::-1], indexing="ij")[::-1]
    return pd.DataFrame({k: v.ravel() for k, v in zip(data.coords, columns, strict=True)})
