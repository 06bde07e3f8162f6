"""Starting values come from the data: their variances, their spacing, and their best lags."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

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
    return whole


class _Lags:
    """Finds the lag at which one variable best matches another."""

    def __init__(self, setting: Setting, length: float) -> None:
        self._problem, self._length = setting.problem, length
        self._found: dict[tuple[int, int], tuple[Array, float]] = {}

    @cached_property
    def _candidates(self) -> Array:
        space = self._problem.space
        steps = np.linspace(-1, 1, _LAGS_PER_AXIS[space.dimension])
        axis = 4 * self._length / space.unit * np.sinh(2 * steps) / np.sinh(2)
        return np.stack(np.meshgrid(*[axis] * space.dimension), -1).reshape(-1, space.dimension)

    def __call__(self, parent: int, child: int) -> tuple[Array, float]:
        if (parent, child) not in self._found:
            self._found[parent, child] = self._search(parent, child)
        return self._found[parent, child]

    def _search(self, parent: int, child: int) -> tuple[Array, float]:
        space, points, values = self._problem.space, self._problem.points, self._problem.values
        known, asked = (np.flatnonzero(points.variable == each) for each in (parent, child))
        asked = asked[_spread_out(len(asked))]
        tree = KDTree(space.embed(points.sites[points.sample[known]]))
        best = (-1.0, np.zeros(space.dimension), 0.0)
        for lag in self._candidates:
            moved = space.embed(points.sites[points.sample[asked]] + lag)
            distance, index = tree.query(moved, k=list(range(1, min(4, len(known)) + 1)))
            weight = np.exp(-(np.minimum(distance / (0.25 * self._length), 30) ** 2)) + 1e-200
            guess = (weight * values[known][index]).sum(axis=1) / weight.sum(axis=1)
            # Sites that the lag moves far from any data say little.
            trust = np.exp(-np.minimum(distance[:, 0] / self._length, 30))
            moments = (trust * (pair := np.stack([guess, values[asked]]))) @ pair.T
            correlation = moments[0, 1] / max(np.sqrt(moments[0, 0] * moments[1, 1]), 1e-300)
            evidence = abs(correlation) * np.sqrt(trust.sum())
            if evidence > best[0]:
                best = (evidence, lag, float(np.clip(correlation, -0.95, 0.95)))
        return best[1:]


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
    return Scale(space, spacing, extent, length, covariance, _Lags(setting, length))
