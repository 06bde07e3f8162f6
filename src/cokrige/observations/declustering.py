"""Weights that keep closely sampled places from dominating a variable's histogram."""

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, KDTree

from cokrige import tables
from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError
from cokrige.observations.repeats import group_rows
from cokrige.support.arrays import Array, Mask

if TYPE_CHECKING:
    from cokrige.observations.samples import Observations

_PROBES = 8_000
_ORIGINS = 16
_FLAT = 1e-6
"""Sites have no extent along an axis if it is under this share of their longest."""


def check_decluster(decluster: Any) -> None:
    """Refuse an option that is no switch, no width of a cell, and no name of a column."""
    is_width = isinstance(decluster, Real) and 0 < float(decluster) < np.inf
    if not (is_width or isinstance(decluster, bool | str)):
        raise InputError(
            "`decluster` is True, False, the positive width of a cell or the name of a column of "
            f"weights, not {decluster!r}."
        )


def _places_among(sites: Array) -> Array:
    """Return places that are scattered evenly over the convex hull of some distinct sites."""
    centre = sites.mean(axis=0)
    _, extents, axes = np.linalg.svd(sites - centre, full_matrices=False)
    axes = axes[extents > _FLAT * extents[0]]
    # Where two axes are equally long, rounding alone would choose their directions.
    if len(axes) == sites.shape[1] and extents[-1] > 0.5 * extents[0]:
        axes = np.eye(len(axes))
    turned = (sites - centre) @ axes.T
    low, high = turned.min(axis=0), turned.max(axis=0)
    places = np.random.default_rng(0).uniform(low, high, (_PROBES, len(axes)))
    if len(axes) > 1:
        faces = ConvexHull(turned).equations
        for normal, offset in zip(faces[:, :-1], faces[:, -1], strict=True):
            places = places[places @ normal + offset <= 0]
    return np.asarray(centre + places @ axes)


def sparse_spacing(space: Space, sites: Array) -> float:
    """Return the spacing of a survey's sparser parts, from its distinct sites alone.

    It is twice the distance within which three quarters of the survey's area have a site. For a
    square grid that is the grid's spacing, however many more sites are crowded into a part of it.
    """
    sites = np.unique(space.unwrap(sites, sites), axis=0)
    if len(sites) < 2:
        return 1.0  # A lone site has all the weight, whatever the cell.
    gaps, _ = KDTree(space.embed(sites)).query(space.embed(_places_among(sites)))
    return float(2 * np.quantile(gaps, 0.75))


def cell_weights(positions: Array, width: float) -> Array:
    """Give each occupied cell one weight, which its sites share, and average over several grids."""
    in_cells = (positions - positions.min(axis=0)) / width
    # Irrational steps spread the grids' origins evenly over a cell.
    steps = np.sqrt([2.0, 3.0, 5.0])[: positions.shape[1]]
    weights = np.zeros(len(positions))
    for number in range(1, _ORIGINS + 1):
        cell = group_rows(np.floor(in_cells + number * steps % 1))
        counts = np.bincount(cell)
        weights += 1 / (counts[cell] * len(counts))
    return weights / _ORIGINS


def _by_cells(data: "Observations", rows: Mask, width: float | None) -> tuple[Array, float]:
    """Return the weights of some samples, and the width of the cells.

    Replicates share their site's weight. In time, each reading has the weight of its station.
    """
    _, first, site = np.unique(data.site_ids[rows], return_index=True, return_inverse=True)
    sites, remote = data.sites[rows][first], data.remote[rows][first]
    if width is None:
        width = sparse_spacing(data.space, sites if remote.all() else sites[~remote])
    visit = group_rows(np.column_stack([site, data.times[rows]]))
    weights = cell_weights(data.space.embed(sites), width)
    return weights[site] / np.bincount(visit)[visit], width


def _from_column(frame: pd.DataFrame, rows: Mask, column: str) -> Array:
    weights = frame[column].to_numpy(float)
    if (wrong := rows & ~(weights > 0)).any():
        raise InputError(
            f"A declustering weight must be positive, but {column!r} is empty, zero or negative in "
            f"{tables.name_rows(frame, wrong)}. Give each sample that has a value a weight."
        )
    return np.asarray(weights[rows])


def weights_of(data: "Observations", rows: Mask, decluster: float | str) -> tuple[Array, str]:
    """Return the weights of some samples by the option `decluster`, and a few words on them."""
    if isinstance(decluster, str):
        return _from_column(data.frame, rows, decluster), f"weights in {decluster}"
    if decluster is False:
        return np.ones(rows.sum()), "equal weights"
    weights, width = _by_cells(data, rows, None if decluster is True else float(decluster))
    return weights, f"declustered in cells of {float(f'{width:.3g}'):g}" + " km" * data.lonlat
