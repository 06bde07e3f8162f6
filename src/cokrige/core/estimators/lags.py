"""The lags at which two variables match best, from which the search for a shift starts."""

from functools import cached_property, partial

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from cokrige.core.parameters.scale import DataScale
from cokrige.core.samples.vector import DataVector
from cokrige.support.arrays import Array
from cokrige.support.parallel import in_threads

_MOST_QUERIES = 1_500
_LAGS_PER_AXIS = {1: 81, 2: 17, 3: 7}


def _spread_out(count: int) -> np.typing.NDArray[np.intp]:
    return np.random.default_rng(0).permutation(count)[:_MOST_QUERIES]


class LagSearch:
    """Finds the lags at which one variable best matches another.

    Two smooth fields match by chance at many lags. As in the analysis of time series, both are
    therefore whitened before they are correlated, so that fine detail counts as much as broad.
    """

    def __init__(self, stacked: DataVector, length: float) -> None:
        self._stacked, self._length = stacked, length
        self._found: dict[tuple[int, int], list[tuple[Array, float]]] = {}

    @cached_property
    def _candidates(self) -> Array:
        space = self._stacked.space
        steps = np.linspace(-1, 1, _LAGS_PER_AXIS[space.dimension])
        axis = 4 * self._length / space.unit * np.sinh(2 * steps) / np.sinh(2)
        return np.stack(np.meshgrid(*[axis] * space.dimension), -1).reshape(-1, space.dimension)

    def __call__(self, parent: int, child: int, rank: int = 0) -> tuple[Array, float]:
        if (parent, child) not in self._found:
            self._found[parent, child] = self._peaks(self._correlations(parent, child))
        peaks = self._found[parent, child]
        return peaks[rank % len(peaks)]

    def _correlations(self, parent: int, child: int) -> Array:
        space, points, values = self._stacked.space, self._stacked.points, self._stacked.values
        known, asked = (np.flatnonzero(points.variable == each) for each in (parent, child))
        asked = asked[_spread_out(len(asked))]
        tree = KDTree(space.embed(points.sites[points.sample[known]]))
        sites, ranks = points.sites[points.sample[asked]], list(range(1, min(4, len(known)) + 1))

        def guesses(part: slice) -> Array:
            moved = (self._candidates[part, None] + sites).reshape(-1, space.dimension)
            distance, index = tree.query(space.embed(moved), k=ranks)
            weight = np.exp(-(np.minimum(distance / (0.25 * self._length), 30) ** 2)) + 1e-200
            guess = (weight * values[known][index]).sum(axis=1) / weight.sum(axis=1)
            # Sites that the lag moves far from any data say little.
            guess *= np.exp(-np.minimum(distance[:, 0] / self._length, 30))
            return np.reshape(guess, (-1, len(sites)))

        columns = np.vstack([values[asked], *in_threads(guesses, len(self._candidates), 20)])
        positions = space.embed(sites) / self._length
        generic = np.exp(-cdist(positions, positions)) + 0.1 * np.eye(len(sites))
        white = solve_triangular(np.linalg.cholesky(generic), columns.T, lower=True)
        white /= np.maximum(np.linalg.norm(white, axis=0), 1e-300)
        return np.asarray(np.clip(white[:, 0] @ white[:, 1:], -0.95, 0.95))

    def _peaks(self, correlations: Array) -> list[tuple[Array, float]]:
        """Return the lags by strength, without those that lie close to a stronger one."""
        apart = self._length / self._stacked.space.unit
        peaks: list[tuple[Array, float]] = []
        taken = np.zeros(len(correlations), dtype=bool)
        for best in np.argsort(-np.abs(correlations), kind="stable"):
            if not taken[best]:
                lag = self._candidates[best]
                peaks.append((lag, float(correlations[best])))
                taken |= np.linalg.norm(self._candidates - lag, axis=1) <= apart
        return peaks


def lesser_lags(scale: DataScale, rank: int) -> DataScale:
    """Return the scale that suggests the lags which are next best, after `rank` better ones."""
    assert isinstance(scale.lag, LagSearch)
    return scale.but(lag=partial(scale.lag, rank=rank))
