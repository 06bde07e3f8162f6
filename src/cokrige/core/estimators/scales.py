"""Starting values come from the data: their variances, their spacing, and their best lags."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cokrige.core.estimators.lags import LagSearch
from cokrige.core.models.base import Model
from cokrige.core.parameters.scale import DataScale
from cokrige.errors import InputError
from cokrige.observations.stacking import Detrended
from cokrige.support.arrays import Array


def _covariance(detrended: Detrended, model: Model) -> Array:
    """Return a well-conditioned covariance matrix of the residuals."""
    residuals, data = detrended.residuals, detrended.data
    size = np.sqrt(np.nanmean(residuals**2, axis=0))
    for name, deviation, values in zip(data.variables, size, data.values.T, strict=True):
        terms = sum(label[0] == name for label in detrended.trend.labels)
        if (count := int(np.isfinite(values).sum())) < terms + 2:
            raise InputError(
                f"{name!r} has {count} value{'s' * (count > 1)}, too few to estimate its mean "
                f"and its covariance: that takes at least {terms + 2}."
            )
        if np.nanmin(values) == np.nanmax(values):
            raise InputError(f"The column {name!r} is constant, so it has no covariance to fit.")
        if deviation <= 1e-9 * np.nanstd(values):
            raise InputError(f"The covariates explain {name!r} exactly, leaving nothing to fit.")
    sample = pd.DataFrame(residuals / size).corr(min_periods=5).fillna(0.0).to_numpy(copy=True)
    np.fill_diagonal(sample, 1)
    eigenvalues, vectors = np.linalg.eigh(sample)
    sample = (vectors * np.maximum(eigenvalues, 0.02)) @ vectors.T
    size = size / np.sqrt(np.diag(sample))
    # A hidden variable has no scale of its own, so it borrows that of the others.
    whole = np.eye(len(model.variables)) * np.exp(np.log(size**2).mean())
    observed = model.indices(data.variables)
    whole[np.ix_(observed, observed)] = sample * np.outer(size, size)
    return np.asarray(whole)


def measure(detrended: Detrended, model: Model) -> DataScale:
    """Return the scale of the data."""
    space = detrended.stacked.space
    positions = np.unique(space.embed(detrended.data.sites), axis=0)
    if len(positions) < 3:
        raise InputError(f"A fit needs at least 3 distinct sites, and there are {len(positions)}.")
    spans = np.ptp(positions, axis=0)
    if model.anisotropy is not None:
        positions = model.anisotropy.levelled(positions, spans)
    gaps = KDTree(positions).query(positions, k=2)[0][:, 1]
    spacing = float(gaps.mean())
    extent = float(np.linalg.norm(np.ptp(positions, axis=0)))
    length = 0.5 * np.sqrt(spacing * extent)
    covariance = _covariance(detrended, model)
    points = detrended.stacked.points
    samples = (points.sample[points.variable == number] for number in range(len(covariance)))
    sites = [points.sites[each[:: len(each) // 8 + 1]] for each in samples]
    lags, closest = LagSearch(detrended.stacked, length), float(gaps.min())
    return DataScale(
        space, spacing, extent, length, covariance, lags, sites, closest=closest, spans=tuple(spans)
    )
