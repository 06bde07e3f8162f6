"""Draws from a layered model with no data, a step at a time."""

from collections.abc import Sequence

import numpy as np

from cokrige.core.engines.matrices import square_root
from cokrige.core.samples.points import Points
from cokrige.stations.covariance import LayeredCovariance, times_of
from cokrige.stations.network import Network, split_by
from cokrige.stations.system import fading
from cokrige.support.arrays import Array
from cokrige.support.limits import MOST_DENSE, check_limit


class FieldDraws:
    """Draws the sum of the layers, with no nugget, jointly at several lists of pairs."""

    def __init__(self, covariance: LayeredCovariance, lists: Sequence[Points]) -> None:
        points = Points.joined(lists)
        cells, self._cell = Network.of(points, covariance.covariates)
        check_limit(len(cells), MOST_DENSE, "sites × variables in a simulation through time")
        matrices = (sheet.between(cells, cells) for sheet in covariance.sheets)
        self._roots = [square_root(matrix, np.diag(matrix)) for matrix in matrices]
        times, step = np.unique(times_of(points), return_inverse=True)
        self._rows = split_by(step)
        rates = np.array([sheet.rate for sheet in covariance.sheets])
        self._kept = np.vstack([0 * rates, fading(rates, np.diff(times))])
        self._ends = np.cumsum([len(each) for each in lists])

    def draw(self, count: int, rng: np.random.Generator) -> list[Array]:
        """Return `count` columns for each list."""
        out = np.zeros((self._ends[-1], count))
        for root, shares in zip(self._roots, self._kept.T, strict=True):
            state = np.zeros((len(root), count))
            for rows, kept in zip(self._rows, shares, strict=True):
                if kept < 1:
                    state = kept * state + np.sqrt(1 - kept**2) * rng.standard_normal(state.shape)
                out[rows] += root[self._cell[rows]] @ state
        return np.split(out, self._ends[:-1])


def draw_errors(nugget: Array, samples: int, count: int, rng: np.random.Generator) -> Array:
    """Return draws of a nugget, by sample, variable and draw."""
    root = square_root(nugget, np.diag(nugget))
    return np.asarray(root @ rng.standard_normal((samples, len(nugget), count)))
