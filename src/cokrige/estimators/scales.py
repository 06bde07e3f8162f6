"""Starting values come from the data: their variances, their spacing, and their best lags."""

from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from cokrige.arrays import Array
from cokrige.engines.setting import Setting
from cokrige.errors import InputError
from cokrige.functions.parts import Scale
from cokrige.models.base import Model

_MOST_QUERIES = 1_500
_LAGS_PER_AXIS = {1: 81, 2: 17, 3: 7}


def _spread_out(count: int) -> np.typing.NDArray[np.intp]:
    return np.random.default_rng(0).permutation(count)[:_MOST_QUERIES]


def _covariance(setting: Setting, model: Model) -> Array:
    """Return a well-conditioned covariance matrix of the residuals."""
    residuals, data = setting.residuals, setting.data
    size = np.sqrt(np.nanmean(residuals**2, axis=0))
    for name, deviation, values in zip(data.variables, size, data.values.T, strict=True):
        terms = sum(label[0] == name for label in setting.trend.labels)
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
    whole = np.eye(len(model._names)) * np.exp(np.log(size**2).mean())
    observed = model._numbers(data.variables)
    whole[np.ix_(observed, observed)] = sample * np.outer(size, size)
    return np.asarray(whole)


class _Lags:
    """Finds the lags at which one variable best matches another.

    Two smooth fields match by chance at many lags. As in the analysis of time series, both are
    therefore whitened before they are correlated, so that fine detail counts as much as broad.
    """

    def __init__(self, setting: Setting, length: float) -> None:
        self._problem, self._length = setting.problem, length
        self._found: dict[tuple[int, int], list[tuple[Array, float]]] = {}

    @cached_property
    def _candidates(self) -> Array:
        space = self._problem.space
        steps = np.linspace(-1, 1, _LAGS_PER_AXIS[space.dimension])
        axis = 4 * self._length / space.unit * np.sinh(2 * steps) / np.sinh(2)
        return np.stack(np.meshgrid(*[axis] * space.dimension), -1).reshape(-1, space.dimension)

    def __call__(self, parent: int, child: int, rank: int = 0) -> tuple[Array, float]:
        if (parent, child) not in self._found:
            self._found[parent, child] = self._peaks(self._correlations(parent, child))
        peaks = self._found[parent, child]
        return peaks[rank % len(peaks)]

    def _correlations(self, parent: int, child: int) -> Array:
        space, points, values = self._problem.space, self._problem.points, self._problem.values
        known, asked = (np.flatnonzero(points.variable == each) for each in (parent, child))
        asked = asked[_spread_out(len(asked))]
        tree = KDTree(space.embed(points.sites[points.sample[known]]))
        sites, columns = points.sites[points.sample[asked]], [values[asked]]
        for lag in self._candidates:
            distance, index = tree.query(
                space.embed(sites + lag), k=list(range(1, min(4, len(known)) + 1))
            )
            weight = np.exp(-(np.minimum(distance / (0.25 * self._length), 30) ** 2)) + 1e-200
            guess = (weight * values[known][index]).sum(axis=1) / weight.sum(axis=1)
            # Sites that the lag moves far from any data say little.
            columns.append(guess * np.exp(-np.minimum(distance[:, 0] / self._length, 30)))
        positions = space.embed(sites) / self._length
        generic = np.exp(-cdist(positions, positions)) + 0.1 * np.eye(len(sites))
        white = solve_triangular(np.linalg.cholesky(generic), np.transpose(columns), lower=True)
        white /= np.maximum(np.linalg.norm(white, axis=0), 1e-300)
        return np.asarray(np.clip(white[:, 0] @ white[:, 1:], -0.95, 0.95))

    def _peaks(self, correlations: Array) -> list[tuple[Array, float]]:
        """Return the lags by strength, without those that lie close to a stronger one."""
        apart = self._length / self._problem.space.unit
        peaks: list[tuple[Array, float]] = []
        for best in np.argsort(-np.abs(correlations), kind="stable"):
            lag = self._candidates[best]
            if all(np.linalg.norm(lag - other) > apart for other, _ in peaks):
                peaks.append((lag, float(correlations[best])))
        return peaks


def lesser_lags(scale: Scale, rank: int) -> Scale:
    """Return the scale that suggests the lags which are next best, after `rank` better ones."""
    assert isinstance(scale.lag, _Lags)
    return scale.but(lag=partial(scale.lag, rank=rank))


def measure(setting: Setting, model: Model) -> Scale:
    """Return the scale of the data."""
    space = setting.problem.space
    positions = np.unique(space.embed(setting.data.sites), axis=0)
    if len(positions) < 3:
        raise InputError(f"A fit needs at least 3 distinct sites, and there are {len(positions)}.")
    gaps = KDTree(positions).query(positions, k=2)[0][:, 1]
    spacing = float(gaps.mean())
    extent = float(np.linalg.norm(np.ptp(positions, axis=0)))
    length = 0.5 * np.sqrt(spacing * extent)
    covariance = _covariance(setting, model)
    points = setting.problem.points
    samples = (points.sample[points.variable == number] for number in range(len(covariance)))
    sites = [points.sites[each[:: len(each) // 8 + 1]] for each in samples]
    lags, closest = _Lags(setting, length), float(gaps.min())
    return Scale(space, spacing, extent, length, covariance, lags, sites, closest=closest)
