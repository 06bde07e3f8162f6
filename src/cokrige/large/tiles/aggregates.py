"""Averages of nearby values as data, and cokriging from a few hundred of them.

The exact covariance of two averages is a sum over all pairs of their members. Here each source's
share in an average is instead regressed on that source at the average's centre:

    average = Σ slope · source(centre) + remainder + the average of the measurement errors,

and the remainders are taken as independent. That is a Gaussian model in its own right, so its
covariance is valid whenever the model's is. It is exact for values at a single site.
"""

from functools import cached_property, lru_cache, reduce
from operator import iadd

import numpy as np
from scipy.linalg import lapack

from cokrige.core.covariance.terms import Covariance
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.large.tiles import triangular
from cokrige.large.tiles.tree import Tree
from cokrige.support.arrays import Array, Index

_LEAST_PIVOT = 1e-11
_CELLS_AT_ONCE = 400_000
_MOST_UNDERSTATED = 3.0


@lru_cache(maxsize=8)
def _by_source(covariance: Covariance) -> dict[str, Covariance]:
    """Split the fields into their independent parts."""
    return {term.source: covariance.of_source(term.source) for term in covariance.terms}


def _at_distance(covariance: Covariance, variable: Index, distance: Array) -> Array:
    """Return the covariance of each variable with itself, at a distance in the isotropic space."""
    geometry, space = covariance.geometry, covariance.geometry.space
    # Any axis serves, but for one along which a zonal structure is constant.
    lengths = np.linalg.norm(geometry.stretch(np.eye(space.dimension)), axis=1)
    step = np.eye(1, space.dimension, int(np.argmax(lengths > 1e-9 * lengths.max())))
    step /= np.linalg.norm(geometry.stretch(step)) * space.unit
    out = np.empty(len(variable))
    for number in range(len(covariance.offsets)):
        own = np.flatnonzero(variable == number)
        origin = Points.product(0 * step, [number])
        away = Points.product(np.r_[0, distance[own[distance[own] > 0]]][:, None] * step, [number])
        line = covariance.between(origin, away)[0]
        out[own] = line[0]
        out[own[distance[own] > 0]] = line[1:]
    return out


def _understatement(covariance: Covariance) -> float:
    """Return the factor by which aggregates hide more than their own variances suggest.

    A source that is drawn out in the tree's geometry links the remainders of all the aggregates
    along it. What each of them hides then adds up, most of all for a zonal structure.
    """
    shared, elongations = covariance.geometry, [1.0]
    for part in _by_source(covariance).values():
        if part.geometry is not shared and shared.metric is not None:
            steps = part.geometry.stretch(np.linalg.inv(shared.metric))
            elongations.append(np.linalg.cond(steps))
    return min(float(np.sqrt(max(elongations))), _MOST_UNDERSTATED)


class Aggregates:
    """What cokriging needs to know of each aggregate of a `Tree`.

    An aggregate is the average of its values, weighted by the precisions of their errors.

    Attributes:
        columns: The averages of `DataVector.columns`.
        sites: The centres.
        slopes: For each source, the slope of the average on the value at the centre.
        remainder: The variance that those regressions leave.
        errors: The covariance of an aggregate's error with that of each variable in its node.
        detail: The variance of what an aggregate hides: how much its values can tell beyond it.
    """

    def __init__(self, stacked: DataVector, covariance: Covariance) -> None:
        self.stacked, self.covariance = stacked, covariance
        points = stacked.points

        nugget = np.diag(covariance.nugget)[points.variable]
        sill = _at_distance(covariance, points.variable, np.zeros(len(points)))
        least = nugget + 1e-9 * np.where(sill > 0, sill, 1)
        self._weights = least / (least + stacked.noise)
        grade = np.round(-2 * np.log2(self._weights)).clip(max=10)
        self.tree = tree = Tree(points, covariance.geometry, len(covariance.offsets), grade)
        self._mass = tree.total(self._weights)
        self.columns = self.average(stacked.columns)
        self.errors = self._errors(stacked)

        sites = points.sites[points.sample]
        centres = self.average(covariance.geometry.locate(sites))
        # A single site stays exactly where it is, or white noise would miss it.
        spread = tree.diameter[:, None] > 0
        self.sites = np.where(spread, covariance.geometry.sites_at(centres), tree.least(sites))
        self._regress_on(centres)

    def average(self, columns: Array) -> Array:
        """Average a matrix with a row for each value into one with a row for each aggregate."""
        return self.tree.total(self._weights[:, None] * columns) / self._mass[:, None]

    def _errors(self, stacked: DataVector) -> Array:
        points, tree, weights = stacked.points, self.tree, self._weights
        by_sample = np.zeros((len(points.sites), tree.row.shape[1]))
        by_sample[points.sample, points.variable] = weights
        own = self.covariance.nugget[points.variable]
        own[np.arange(len(points)), points.variable] += stacked.noise
        sums = tree.total(weights[:, None] * own * by_sample[points.sample])
        return np.asarray(sums / self._mass[:, None] / self._mass[tree.row[tree.node]])

    def _spread(self, centres: Array, pairs: Array) -> tuple[Array, Array]:
        """Return the root mean squared distances from members to the centre, and between halves."""
        tree, mass = self.tree, self._mass
        first, second = tree.halves
        joins = pairs > 0
        gap = ((centres[first] - centres[second]) ** 2).sum(axis=1) * joins * (tree.diameter > 0)
        squared_radius = tree.total(0 * self._weights, pairs * gap / mass) / mass
        across = np.sqrt(gap + squared_radius[first] + squared_radius[second]) * joins
        return np.sqrt(squared_radius), across

    def _regress_on(self, centres: Array) -> None:
        tree, mass, weights = self.tree, self._mass, self._weights
        first, second = tree.halves
        pairs = np.where((first >= 0) & (second >= 0), mass[first] * mass[second], 0)
        tree_radius, tree_across = self._spread(centres, pairs)

        self.slopes, self.remainder = {}, np.zeros(len(tree))
        hidden = np.zeros(len(tree))
        for source, part in _by_source(self.covariance).items():
            radius, across, diameter = tree_radius, tree_across, tree.diameter
            if part.geometry is not self.covariance.geometry:
                radius, across = self._spread(part.geometry.locate(self.sites), pairs)
                diameter = diameter * radius / np.maximum(tree_radius, 1e-300)
            distances = [0 * across, radius, across, 0.4 * diameter]
            sill, to_centre, of_halves, typical = (
                _at_distance(part, tree.variable, each) for each in distances
            )
            variance = tree.total(weights**2 * sill[tree.single], 2 * pairs * of_halves) / mass**2
            divisor = np.where(sill > 0, sill, 1)
            slope = self.slopes[source] = np.where(sill > 0, to_centre / divisor, 1)
            self.remainder += np.maximum(variance - slope**2 * sill, 0) * (tree.diameter > 0)
            # Variation that is much finer than an aggregate says nothing of other places.
            hidden += np.abs((sill - typical) * typical) / divisor
        self.detail = self._detail(hidden) * _understatement(self.covariance)

    def _detail(self, hidden: Array) -> Array:
        tree, nugget = self.tree, self.covariance.nugget
        error = self.errors[np.arange(len(tree)), tree.variable]
        # However tight a cluster is, it gives a smooth field's gradient if its errors are small.
        above = np.where(tree.parent >= 0, tree.parent, np.arange(len(tree)))
        ratio = tree.diameter / np.maximum(tree.diameter[above], 1e-300)
        gradient = (hidden[above] * ratio) ** 2 / np.maximum(hidden + error, 1e-300)
        # A variable helps to remove another's error only on the samples that have both.
        sd = np.sqrt(np.where(np.diag(nugget) > 0, np.diag(nugget), 1))
        correlation = np.abs(nugget - np.diag(np.diag(nugget))) / np.outer(sd, sd)
        shared = tree.mixed * error * correlation.max(axis=1)[tree.variable] ** 2
        return np.asarray(np.maximum(hidden, np.minimum(gradient, hidden[above])) + shared)


class Neighbourhood:
    """The aggregates of some nodes that cover the data, with their covariance matrix factorised.

    Attributes:
        rows: The aggregates, but for those named in `without` and any that the others determine.
    """

    def __init__(self, aggregates: Aggregates, nodes: Index, without: Index | None = None) -> None:
        self.aggregates, self.nodes = aggregates, nodes
        self._choose(aggregates.tree.rows(nodes))
        matrix = self._matrix()
        if without is not None:
            others = ~np.isin(self.rows, without)
            matrix = matrix[np.ix_(others, others)]
            self._choose(self.rows[others])
        variances, lower = np.diag(matrix), triangular.cholesky(matrix)
        if lower is None or not (np.diag(lower) ** 2 > _LEAST_PIVOT * variances).all():
            sd = np.sqrt(np.where(variances > 0, variances, 1))
            scaled = matrix / np.outer(sd, sd)
            lower, order, rank, _ = lapack.dpstrf(scaled.T, tol=_LEAST_PIVOT, lower=True)
            kept = order[:rank] - 1
            lower = np.asfortranarray(sd[kept, None] * lower[:rank, :rank])
            self._choose(self.rows[kept])
        self._lower = lower

    def _choose(self, rows: Index) -> None:
        # The variables of a node often have one centre, whose distances are then found once.
        sites = self.aggregates.sites[rows]
        fresh = np.r_[True, (sites[1:] != sites[:-1]).any(axis=1)]
        self.rows = rows
        self._points = Points(sites[fresh], fresh.cumsum() - 1, self.aggregates.tree.variable[rows])

    def _matrix(self) -> Array:
        aggregates, tree, rows = self.aggregates, self.aggregates.tree, self.rows
        blocks = []
        for source, part in _by_source(aggregates.covariance).items():
            slope, block = aggregates.slopes[source][rows], part.between(self._points, self._points)
            block *= slope
            block *= slope[:, None]
            blocks.append(block)
        matrix: Array = reduce(iadd, blocks)
        matrix[np.diag_indices(len(rows))] += aggregates.remainder[rows]
        fellows = tree.row[tree.node[rows]]
        i, variable = np.nonzero(fellows >= 0)
        matrix[i, i + fellows[i, variable] - rows[i]] += aggregates.errors[rows[i], variable]
        return matrix

    def cross(self, targets: Points, covariance: Covariance) -> Array:
        """Return the covariance of each aggregate with each target.

        A target that is one of the data's samples must be a node by itself: see `Tree.isolate`.
        """
        aggregates, tree = self.aggregates, self.aggregates.tree
        blocks = []
        for source, part in _by_source(covariance).items():
            block = part.between(self._points, targets)
            block *= aggregates.slopes[source][self.rows, None]
            blocks.append(block)
        out = reduce(iadd, blocks) if blocks else np.zeros((len(self.rows), len(targets)))
        if targets.identity is not None:
            i, j = np.nonzero(tree.node[self.rows, None] == tree.leaf[targets.sample_ids])
            out[i, j] += covariance.nugget[self._points.variable[i], targets.variable[j]]
        return out

    def whiten(self, matrix: Array, transpose: bool = False) -> Array:
        """Return U, or U', times a matrix with a row for each aggregate, where C⁻¹ = U'U."""
        return triangular.solve(self._lower, matrix, transpose)

    @cached_property
    def whitened(self) -> Array:
        """U times the averages of `DataVector.columns`."""
        return self.whiten(self.aggregates.columns[self.rows])

    def with_apart(self, samples: Index) -> "Neighbourhood":
        """Return a neighbourhood in which each of some samples is a node by itself."""
        nodes = self.aggregates.tree.isolate(self.nodes, samples)
        return self if nodes is self.nodes else Neighbourhood(self.aggregates, nodes)

    def weigh(
        self, targets: Points, covariance: Covariance, size: int, averages: Array
    ) -> tuple[Array, Array]:
        """Apply the simple-cokriging weights to a matrix with a row for each of all aggregates.

        Returns:
            The weighted columns, and the covariance that is explained within each run of `size`.
        """
        whitened, weighted, explained = self.whiten(averages[self.rows]), [], []
        step = size * max(1, _CELLS_AT_ONCE // len(self.rows) // size)
        for start in range(0, len(targets), step):
            cross = self.whiten(self.cross(targets.take(slice(start, start + step)), covariance))
            weighted.append(cross.T @ whitened)
            if size == 1:
                explained.append(np.einsum("it,it->t", cross, cross).reshape(-1, 1, 1))
            else:
                runs = np.ascontiguousarray(cross.T).reshape(-1, size, len(cross))
                explained.append(runs @ runs.mT)
        return np.concatenate(weighted), np.concatenate(explained)
