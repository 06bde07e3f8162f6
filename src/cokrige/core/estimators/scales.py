"""Starting values come from the data: their variances, their spacing, and their best lags."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cokrige.core.estimators.lags import Lags
from cokrige.core.estimators.scan import ShiftScan
from cokrige.core.models.anisotropy import mildest_anisotropy, own_anisotropies
from cokrige.core.models.base import Model
from cokrige.core.parameters.scale import DataScale
from cokrige.core.samples.remote import remote_sites
from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Index

_VAGUE = 100
"""A value sets no scale if its known error variance is so many times the usual square."""


def _check_variable(name: str, own: DataVector) -> None:
    """Refuse a variable whose values leave no covariance to fit."""
    count, terms = len(own.values), int(own.design.any(axis=0).sum())
    if count < terms + 2:
        raise InputError(
            f"{name!r} has {count} value{'s' * (count > 1)}, too few to estimate its mean "
            f"and its covariance: that takes at least {terms + 2}."
        )
    values = own.values + own.offset
    if np.ptp(values) <= 1e-14 * np.abs(values).max():
        raise InputError(f"The column {name!r} is constant, so it has no covariance to fit.")
    if np.sqrt(np.mean(own.values**2)) <= 1e-9 * values.std():
        raise InputError(f"The covariates explain {name!r} exactly, leaving nothing to fit.")


def _without_vague_values(own: DataVector) -> tuple[Index, Array]:
    """Return one variable's samples whose known errors are not huge, and the residuals there."""
    values = own.values + own.offset
    usual = np.median((values - np.median(values)) ** 2)
    kept = own.noise <= _VAGUE * max(usual, np.median(own.noise))
    residuals = own.values[kept]
    if not kept.all():  # The values left out had a share in the trend that was taken off.
        design = own.design[kept]
        residuals = residuals - design @ np.linalg.lstsq(design, residuals)[0]
    return own.points.sample[kept], residuals


def _covariance(stacked: DataVector, model: Model) -> Array:
    """Return a well-conditioned covariance matrix of the residuals."""
    observed = model.indices(model.observed)
    residuals = np.full((len(stacked.points.sites), len(observed)), np.nan)
    for column, number in enumerate(observed):
        own = stacked.take(np.flatnonzero(stacked.points.variable == number))
        _check_variable(model.variables[number], own)
        samples, values = _without_vague_values(own)
        residuals[samples, column] = values
    size = np.sqrt(np.nanmean(residuals**2, axis=0))
    sample = pd.DataFrame(residuals / size).corr(min_periods=5).fillna(0.0).to_numpy(copy=True)
    np.fill_diagonal(sample, 1)
    eigenvalues, vectors = np.linalg.eigh(sample)
    sample = (vectors * np.maximum(eigenvalues, 0.02)) @ vectors.T
    size = size / np.sqrt(np.diag(sample))
    # A hidden variable has no scale of its own, so it borrows that of the others.
    whole = np.eye(len(model.variables)) * np.exp(np.log(size**2).mean())
    whole[np.ix_(observed, observed)] = sample * np.outer(size, size)
    return np.asarray(whole)


def _gaps(positions: Array) -> Array:
    """Return the distance from each position to the next."""
    return np.asarray(KDTree(positions).query(positions, k=2)[0][:, 1])


def measure(stacked: DataVector, model: Model) -> DataScale:
    """Return the scale of the data."""
    space = stacked.space
    positions = np.unique(space.embed(stacked.points.sites), axis=0)
    if len(positions) < 3:
        raise InputError(f"A fit needs at least 3 distinct sites, and there are {len(positions)}.")
    positions = positions[~remote_sites(positions)]
    spans = np.ptp(positions, axis=0)
    stretch: Array = np.ones(len(spans))
    # Structures with axes of their own agree on no distance but the plain one.
    closest = _gaps(positions).min() if own_anisotropies(model) else np.inf
    leading = model.anisotropy or mildest_anisotropy(model, spans)
    if leading is not None:
        positions = leading.levelled(positions, spans)
        stretch = leading.levelled(stretch, spans)
    gaps = _gaps(positions)
    spacing = float(gaps.mean())
    extent = float(np.linalg.norm(np.ptp(positions, axis=0)))
    length = 0.5 * np.sqrt(spacing * extent)
    covariance = _covariance(stacked, model)
    points = stacked.points
    samples = (points.sample[points.variable == number] for number in range(len(covariance)))
    sites = [points.sites[each[:: len(each) // 8 + 1]] for each in samples]
    shared_nugget = any(each and each.correlated for each in (model.nugget, model.microscale))
    scan = ShiftScan(stacked, spacing, length, stretch, shared_nugget)
    lags, closest = Lags(scan, model), float(min(closest, gaps.min()))
    scale = DataScale(
        space, spacing, extent, length, covariance, lags, sites, closest=closest, spans=tuple(spans)
    )
    return model.completed_scale(scale, stacked)
