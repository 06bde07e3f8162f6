"""The Vecchia engine: each value is conditioned on a few neighbours, not on all before it.

The result is itself a Gaussian density, with a sparse triangular U. With all earlier values as
neighbours it is the exact one.
"""

import dataclasses
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from autograd.extend import defvjp, primitive
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from cokrige.arrays import Array, Index, Traced
from cokrige.engines.base import Engine, Factor, Problem, SingularError, regress
from cokrige.engines.local import Cloud, conditionals, locate, pack, regress_locally
from cokrige.engines.neighbours import Search, aligned_positions, ranks
from cokrige.errors import InputError
from cokrige.functions.covariance import Covariance
from cokrige.limits import check_limit
from cokrige.parallel import serial_blas
from cokrige.spaces import Points

_MOST_WEIGHTS = 200_000_000


def _spread(weights: Array, near: Index, columns: int) -> Any:
    """Return the sparse matrix with a row of weights at each row of neighbours."""
    starts = np.arange(len(near) + 1) * near.shape[1]
    entries = (weights.ravel(), np.maximum(near, 0).ravel(), starts)
    return sparse.csr_array(entries, shape=(len(near), columns))


def _check(covariance: Covariance, values: int, neighbours: int) -> None:
    if not covariance.stationary:
        raise InputError("Neighbours need a stationary model: leave the mesh out.")
    check_limit(values * neighbours, _MOST_WEIGHTS, "values × neighbours", "Use fewer neighbours.")


@dataclass(frozen=True, eq=False)
class Vecchia(Engine):
    """Approximate computation, in time and memory proportional to the number of values.

    Attributes:
        neighbours: How many each value or target has.
        rank: Each value's place in the ordering.
        own: The values whose conditional densities enter the likelihood.
        near: A row of neighbours for each of them, padded with -1.
        weights: The power to which each of those densities is raised.
    """

    neighbours: int
    rank: Index
    own: Index
    near: Index
    weights: Array

    @classmethod
    def arrange(cls, problem: Problem, guide: Covariance, neighbours: int) -> Self:
        """Order the values and find their neighbours, by the shifts and anisotropy of `guide`."""
        points = problem.points
        count = min(neighbours, len(points))
        _check(guide, len(points), count)
        positions = aligned_positions(points, guide)
        rank = ranks(positions, points.variable)
        search = Search(positions, points.variable, rank)
        near = search.find(positions, points.variable, rank, count)
        return cls(problem, neighbours, rank, np.arange(len(points)), near, np.ones(len(points)))

    def thinned(self, count: int) -> Self:
        """Keep about `count` of the conditional densities: a cheap likelihood for a first search.

        They keep their neighbours, so the fine-scale structure is seen as in the whole. Only the
        few early values know about long ranges, so they are more likely to be kept. Weights undo
        that bias, and sum to the number kept.
        """
        if (total := len(self.own)) <= count:
            return self
        early = count / 2 / np.log(total) / (self.rank + 1)
        chance = np.minimum(1, early + count / 2 / total)
        kept = np.flatnonzero(np.random.default_rng(0).random(total) < chance)
        weights = 1 / chance[kept] / np.mean(1 / chance[kept])
        return dataclasses.replace(self, own=kept, near=self.near[kept], weights=weights)

    def blas_threads(self) -> AbstractContextManager[Any]:
        return serial_blas()

    def _conditionals(self, covariance: Covariance) -> Traced:
        packed = pack(covariance)
        cloud = locate(self.problem.points, covariance, packed)
        return conditionals(packed, cloud, self.near, self.own)

    def _whitener(self, rows: Array) -> tuple[Any, float]:
        """Return U, or its rows `own`, and log |C|."""
        variances = rows[:, -1:]
        if not (variances > 0).all():
            raise SingularError
        entries = np.hstack([-rows[:, :-1], np.ones_like(variances)])
        entries *= np.sqrt(self.weights[:, None] / variances)
        places = np.column_stack([self.near, self.own.astype(np.int32)])
        logdet = float((self.weights * np.log(variances[:, 0])).sum())
        return _spread(entries, places, len(self.problem.values)), logdet

    def loglik(self, covariance: Covariance, restricted: bool = False) -> Traced:
        return _loglik(self._conditionals(covariance), self, restricted)

    def factorise(self, covariance: Covariance) -> "VecchiaFactor":
        whitener, logdet = self._whitener(self._conditionals(covariance))
        return VecchiaFactor(self.problem, covariance, self.neighbours, whitener, logdet)


@primitive  # type: ignore[untyped-decorator]
def _loglik(rows: Array, engine: Vecchia, restricted: bool) -> float:
    whitener, logdet = engine._whitener(rows)
    return regress(whitener @ engine.problem.columns, logdet, engine.problem, restricted).loglik


def _loglik_pullback(_: float, rows: Array, engine: Vecchia, restricted: bool) -> Any:
    """Differentiate -½ Σ w (log d + e²), where e = (y - b'y_N) / √d for the residual y."""
    (whitener, logdet), columns = engine._whitener(rows), engine.problem.columns
    mixing = regress(whitener @ columns, logdet, engine.problem, restricted).mixing
    out, variances = np.zeros_like(rows), rows[:, -1]
    out[:, -1] = -0.5 * engine.weights / variances
    for column in (columns @ (mixing if restricted else mixing[:, :1])).T:
        scaled = whitener @ column / np.sqrt(variances)
        out[:, :-1] += (scaled * np.sqrt(engine.weights))[:, None] * column[engine.near]
        out[:, -1] += 0.5 * scaled**2
    return lambda bar: bar * out


defvjp(_loglik, _loglik_pullback)


def _joined(data: Cloud, targets: Cloud, covariance: Covariance) -> Cloud:
    """Return the targets as new samples, or as none if they are free of the nugget."""
    first = data.sample.max(initial=-1) + 1
    noisy = np.any(covariance.nugget)
    return targets._replace(
        sample=targets.sample + first if noisy else -np.ones_like(targets.sample)
    )


def draw_in_turn(
    points: Points,
    targets: Points,
    covariances: tuple[Covariance, Covariance],
    neighbours: int,
    columns: Array,
    normals: Array,
) -> tuple[Array, Array]:
    """Simulate targets in max-min order, each given its neighbours among data and earlier draws.

    Args:
        points: The data's points, of which there may be none.
        targets: Where to draw.
        covariances: That of the data, and that of the targets.
        neighbours: How many each target has.
        columns: A row for each of the data.
        normals: A row for each target and a column for each draw.

    Returns:
        The same as `Factor.draw`.
    """
    (whole, wanted), known, count = covariances, len(points), len(targets)
    neighbours = min(neighbours, known + count)
    _check(whole, count, neighbours)
    places = aligned_positions(targets, whole)
    rank = ranks(places, targets.variable)
    packed = pack(whole, wanted)
    data = locate(points, whole, packed)
    new = _joined(data, locate(targets, whole, packed), wanted)
    cloud = Cloud(*(np.concatenate(pair) for pair in zip(data, new, strict=True)))
    positions = np.concatenate([aligned_positions(points, whole), places])
    search = Search(positions, cloud.variable, np.r_[np.full(known, -1), rank])
    order = np.argsort(rank)
    near = search.find(places, targets.variable, rank, neighbours)
    weights, variances = regress_locally(packed, cloud, near, new, np.arange(count)[:, None])
    matrix = _spread(weights, near, known + count)[order]
    system = sparse.eye_array(count, format="csr") - matrix[:, known + order]
    noise = np.sqrt(np.maximum(variances[order, 0], 0)) * normals[order]
    inputs = np.hstack([matrix[:, :known] @ columns, noise])
    solved = spsolve_triangular(system, inputs, unit_diagonal=True)[rank]
    return solved[:, : columns.shape[1]], solved[:, columns.shape[1] :]


class VecchiaFactor(Factor):
    """Prediction from neighbours."""

    largest_block = 200

    def __init__(
        self,
        problem: Problem,
        covariance: Covariance,
        neighbours: int,
        whitener: Any,
        logdet: float,
    ) -> None:
        self.problem, self.logdet = problem, logdet
        self._covariance, self._whitener = covariance, whitener
        self._neighbours = neighbours

    @property
    def chunk(self) -> int:
        return max(256, 1_000_000 // self._neighbours)

    def whiten(self, matrix: Array, transpose: bool = False) -> Array:
        return np.asarray((self._whitener.T if transpose else self._whitener) @ matrix)

    @cached_property
    def _by_column(self) -> Any:
        return self._whitener.T.tocsr()

    def precision(self, groups: Index) -> Array:
        count, size = groups.shape
        columns = self._by_column[groups.ravel()].tocoo()
        # Giving each group its own copy of the rows of U makes the product block diagonal.
        member, row = (each.astype(np.int64) for each in columns.coords)
        copy = np.unique(member // size * columns.shape[1] + row, return_inverse=True)[1]
        apart = sparse.csr_array((columns.data, (member, copy)))
        product = (apart @ apart.T).tocoo()
        out = np.zeros((count * size, size))
        out[product.coords[0], product.coords[1] % size] = product.data
        return out.reshape(count, size, size)

    @cached_property
    def _positions(self) -> Array:
        return aligned_positions(self.problem.points, self._covariance)

    @cached_property
    def _cloud(self) -> Cloud:
        return locate(self.problem.points, self._covariance, pack(self._covariance))

    @cached_property
    def _search(self) -> Search:
        variable = self.problem.points.variable
        return Search(self._positions, variable, np.zeros_like(variable))

    def _krige(
        self, search: Search, centres: Array, targets: Cloud, covariance: Covariance, size: int
    ) -> tuple[Array, Array]:
        count, variable = len(self.problem.values), targets.variable[::size]
        near = search.find(centres, variable, np.ones_like(variable), min(self._neighbours, count))
        own = np.arange(len(targets.variable)).reshape(-1, size)
        packed = pack(self._covariance, covariance)
        weights, errors = regress_locally(packed, self._cloud, near, targets, own)
        return _spread(weights, np.repeat(near, size, axis=0), count) @ self.problem.columns, errors

    def krige(self, targets: Points, covariance: Covariance, size: int) -> tuple[Array, Array]:
        whole = self._covariance
        centres = aligned_positions(targets, whole).reshape(-1, size, 3).mean(axis=1)
        cloud = _joined(self._cloud, locate(targets, whole, pack(whole)), covariance)
        return self._krige(self._search, centres, cloud, covariance, size)

    def krige_held_out(self, group: Index) -> tuple[Array, Array]:
        rank = np.zeros(len(self.problem.values), dtype=np.intp)
        rank[group] = 1
        search = Search(self._positions, self.problem.points.variable, rank)
        cloud = Cloud(*(each[group] for each in self._cloud))
        return self._krige(search, self._positions[group], cloud, self._covariance, 1)

    def draw(self, targets: Points, covariance: Covariance, normals: Array) -> tuple[Array, Array]:
        covariances, problem = (self._covariance, covariance), self.problem
        return draw_in_turn(
            problem.points, targets, covariances, self._neighbours, problem.columns, normals
        )
