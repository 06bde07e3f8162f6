"""Cokriging weighted sums over regions, from large data.

A region that holds few values is kriged from its tile, as a point is. One that holds many has an
error variance that is a tiny difference of large terms, which the tile's aggregates would spoil.
Its points and the data are put in one sparse Gaussian model, which is solved by iteration.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.averages import SumKriging, Sums, cross_covariances, prior_variances
from cokrige.core.engines.dense import Dense
from cokrige.core.engines.factor import Factor
from cokrige.core.engines.regression import SingularError
from cokrige.core.samples.vector import DataVector
from cokrige.large.neighbours.fields import is_smooth, joined, measurement_errors, source_fields
from cokrige.large.neighbours.iteration import NEIGHBOURS, field_neighbours, solve
from cokrige.large.neighbours.ordering import aligned_positions
from cokrige.large.tiles.aggregates import Neighbourhood
from cokrige.large.tiles.tiling import Tiling
from cokrige.support.arrays import Array, Index, Mask

CROWDED = 200
"""A region with more values than this in and around it is too much for a tile."""

_MOST_TILE_POINTS = 4096
# On the simulated surveys, aggregates cost an average about five times what their detail suggests.
_UNDERSTATED = 5
_MOST_LOSS = 0.04
_MOST_EXACT = 4096
_MARGIN = 2_000
_DISTANT = 500


class SumsFromNeighbours(SumKriging):
    """Kriges weighted sums.

    Args:
        tiling: The data and their covariance.
        factorise: Gives the factor of a part of the data, from so many neighbours.
    """

    most_points = 4**9
    points_per_job = 2**18  # Small regions gain by sharing their tiles.

    def __init__(self, tiling: Tiling, factorise: Callable[[DataVector, int], Factor]) -> None:
        self._tiling, self._factorise = tiling, factorise
        self._stacked, covariance = tiling.aggregates.stacked, tiling.aggregates.covariance
        self._covariance = covariance
        self._positions = aligned_positions(self._stacked.points, covariance)
        self._tree = KDTree(self._positions)
        # Neighbours serve a smooth field least well, so it is solved exactly where that is cheap.
        self._smooth = all(map(is_smooth, covariance.terms))

    def _located(self, sums: Sums) -> Array:
        return aligned_positions(sums.points, self._covariance).reshape(*sums.weights.shape, -1)

    def values_near(self, sums: Sums) -> Index:
        """Count the values in the ball that holds each sum's points."""
        positions = self._located(sums)
        centres = positions.mean(axis=1)
        radii = np.linalg.norm(positions - centres[:, None], axis=2).max(axis=1)
        return np.asarray(self._tree.query_ball_point(centres, radii, return_length=True))

    def crowded(self, sums: Sums, least: int = 0) -> Mask:
        return np.asarray(self.values_near(sums) > max(CROWDED, least))

    def krige(self, sums: Sums, wanted: Covariance) -> tuple[Array, Array]:
        count, size = sums.weights.shape
        weighted = np.empty((count, self._stacked.columns.shape[1]))
        variances = np.empty(count)
        large = self.crowded(sums) | (size > _MOST_TILE_POINTS)
        if len(small := np.flatnonzero(~large)):
            weighted[small], variances[small], losses = self._from_tiles(sums.take(small), wanted)
            large[small] = losses > _MOST_LOSS
        for row in np.flatnonzero(large):
            weighted[row], variances[row] = self._jointly(sums.take(slice(row, row + 1)), wanted)
        return weighted, variances

    def _from_tiles(self, sums: Sums, wanted: Covariance) -> tuple[Array, Array, Array]:
        """Krige sums from their tiles, and estimate the share of each variance that this adds."""
        count, size = sums.weights.shape
        weighted = np.zeros((count, self._stacked.columns.shape[1]))
        variances, losses = np.zeros((2, count))
        priors, tiling = prior_variances(sums, wanted), self._tiling
        for rows, shares, local in tiling.neighbourhoods(sums.points, size):
            # A tile is fine enough for points. An average has less variance, so it may need more.
            while True:
                with_points = partial(local.cross, covariance=wanted)
                cross = cross_covariances(sums.take(rows), with_points, len(local.rows))
                cross = local.whiten(cross)
                variance = priors[rows] - (cross**2).sum(axis=0)
                positive = np.maximum(variance, 1e-9 * priors[rows] + 1e-300)
                influence = _UNDERSTATED * local.whiten(cross, transpose=True) ** 2 / positive
                nodes = tiling.opened(local, influence.mean(axis=1))
                if len(nodes) <= len(local.nodes):
                    break
                local = Neighbourhood(tiling.aggregates, nodes)
            weighted[rows] += shares[:, None] * (cross.T @ local.whitened)
            variances[rows] += shares * variance
            losses[rows] += shares * (tiling.aggregates.detail[local.rows] @ influence)
        return weighted, variances, losses

    def _bearing_on(self, one: Sums) -> Index:
        """Choose each variable's values in and around a region, and ever fewer of the rest."""
        positions = self._located(one)[0]
        nearest = np.clip(self._positions, positions.min(axis=0), positions.max(axis=0))
        distances = np.linalg.norm(self._positions - nearest, axis=1)
        variable, chosen = self._stacked.points.variable, []
        close = 3 * self.values_near(one)[0] + _MARGIN
        for number in np.unique(variable):
            own = np.flatnonzero(variable == number)
            own = own[np.argsort(distances[own], kind="stable")]
            chosen.append(own[:close])
            if len(own) > close:
                chosen.append(own[np.geomspace(close, len(own) - 1, _DISTANT).astype(int)])
        return np.unique(np.concatenate(chosen))

    def _jointly(self, one: Sums, wanted: Covariance) -> tuple[Array, float]:
        data = self._stacked.take(self._bearing_on(one))
        if self._smooth and max(len(data.values), one.weights.size) <= _MOST_EXACT:
            with suppress(SingularError):
                exact = Dense(data).factorise(self._covariance)
                weighted, variances = exact.sums().krige(one, wanted)
                return weighted[0], variances[0]
        return self._by_iteration(data, one, wanted)

    def _by_iteration(self, data: DataVector, one: Sums, wanted: Covariance) -> tuple[Array, float]:
        known, weights = len(data.values), one.weights[0]
        both = joined(data.points, one.points)
        sources = source_fields(both, self._covariance, field_neighbours(data))
        errors = measurement_errors(data.points, self._covariance.nugget, data.noise)
        summed = {term.source for term in wanted.terms}

        def error_covariances(on_data: Array, on_points: Array) -> tuple[Array, float]:
            """Return a combination's covariances with the data, and its variance."""
            shares = errors.transposed_times(on_data)
            covariances, variance = errors.times(shares), shares @ shares
            for source, field in sources.items():
                shares = field.transposed_times(np.r_[on_data, on_points * (source in summed)])
                covariances += field.times(shares)[:known]
                variance += shares @ shares
            return covariances, float(variance)

        def times(on_data: Array) -> Array:
            return error_covariances(on_data, 0 * weights)[0]

        cross = error_covariances(np.zeros(known), weights)[0]
        kriging_weights = solve(times, self._factorise(data, NEIGHBOURS), cross, 1e-6)
        # This is the variance for the weights found, so it holds wherever the iteration stopped.
        return kriging_weights @ data.columns, error_covariances(-kriging_weights, weights)[1]
