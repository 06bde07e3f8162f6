"""The Vecchia engine: each value is conditioned on a few neighbours, not on all before it.

The result is itself a Gaussian density, with a sparse triangular U. With all earlier values as
neighbours it is the exact one.
"""

import dataclasses
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from autograd.extend import defvjp, primitive

from cokrige.arrays import Array, Index, Traced
from cokrige.covariance.terms import Covariance
from cokrige.engines.base import Engine, SingularError, regress
from cokrige.engines.vecchia.local import check_neighbours, conditionals, locate, pack, spread
from cokrige.engines.vecchia.ordering import Search, aligned_positions, ranks
from cokrige.engines.vecchia.prediction import VecchiaFactor
from cokrige.observations.stacking import DataVector
from cokrige.process import serial_blas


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
    def arrange(cls, stacked: DataVector, covariance: Covariance, neighbours: int) -> Self:
        """Order the values and find their neighbours, by a covariance's shifts and anisotropy."""
        points = stacked.points
        count = min(neighbours, len(points))
        check_neighbours(covariance, len(points), count)
        positions = aligned_positions(points, covariance)
        rank = ranks(positions, points.variable)
        search = Search(positions, points.variable, rank)
        near = search.find(positions, points.variable, rank, count)
        return cls(stacked, neighbours, rank, np.arange(len(points)), near, np.ones(len(points)))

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
        located = locate(self.stacked.points, covariance, packed, self.stacked.noise)
        return conditionals(packed, located, self.near, self.own)

    def _whitener(self, rows: Array) -> tuple[Any, float]:
        """Return U, or its rows `own`, and log |C|."""
        variances = rows[:, -1:]
        if not (variances > 0).all():
            raise SingularError
        entries = np.hstack([-rows[:, :-1], np.ones_like(variances)])
        entries *= np.sqrt(self.weights[:, None] / variances)
        places = np.column_stack([self.near, self.own.astype(np.int32)])
        logdet = float((self.weights * np.log(variances[:, 0])).sum())
        return spread(entries, places, len(self.stacked.values)), logdet

    def loglik(self, covariance: Covariance, restricted: bool = False) -> Traced:
        return _loglik(self._conditionals(covariance), self, restricted)

    def mean(self, covariance: Covariance) -> Array:
        """Return the generalised least-squares estimate of β."""
        whitener, logdet = self._whitener(self._conditionals(covariance))
        return regress(whitener @ self.stacked.columns, logdet, self.stacked, False).coefficients

    def factorise(self, covariance: Covariance) -> VecchiaFactor:
        whitener, logdet = self._whitener(self._conditionals(covariance))
        return VecchiaFactor(self.stacked, covariance, self.neighbours, whitener, logdet)


@primitive  # type: ignore[untyped-decorator]
def _loglik(rows: Array, engine: Vecchia, restricted: bool) -> float:
    whitener, logdet = engine._whitener(rows)
    return regress(whitener @ engine.stacked.columns, logdet, engine.stacked, restricted).loglik


def _loglik_pullback(_: float, rows: Array, engine: Vecchia, restricted: bool) -> Any:
    """Differentiate -½ Σ w (log d + e²), where e = (y - b'y_N) / √d for the residual y."""
    (whitener, logdet), columns = engine._whitener(rows), engine.stacked.columns
    mixing = regress(whitener @ columns, logdet, engine.stacked, restricted).mixing
    out, variances = np.zeros_like(rows), rows[:, -1]
    out[:, -1] = -0.5 * engine.weights / variances
    for column in (columns @ (mixing if restricted else mixing[:, :1])).T:
        scaled = whitener @ column / np.sqrt(variances)
        out[:, :-1] += (scaled * np.sqrt(engine.weights))[:, None] * column[engine.near]
        out[:, -1] += 0.5 * scaled**2
    return lambda bar: bar * out


defvjp(_loglik, _loglik_pullback)
