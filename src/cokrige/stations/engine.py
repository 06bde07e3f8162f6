"""The exact engine for stations through time. Its cost grows only in proportion to the record."""

import dataclasses
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import getval
from scipy import linalg

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Engine, Surface
from cokrige.core.samples.vector import DataVector
from cokrige.stations.covariance import LayeredCovariance, times_of
from cokrige.stations.factor import KalmanFactor, layered
from cokrige.stations.network import Network, Record, checked_network
from cokrige.stations.system import Product, System, quadratic_gradient
from cokrige.support.arrays import Array, Index, Traced
from cokrige.support.limits import check_limit
from cokrige.support.process import serial_blas

_FEWEST_IN_A_STRETCH = 10
_STRETCHES = 4
_SHORTEST_STRETCH = 6
"""A thinned likelihood has so many stretches of the record, each of at least so many times."""

_DIFFERENCE = 1e-3
_MOST_KEPT = 30_000_000
"""A filter with more numbers in its gains is run again, so that no two are held at once."""


@primitive  # type: ignore[untyped-decorator]
def _loglik(
    fields: Array, rates: Array, nugget: Array, engine: "Kalman", factor: Any, restricted: bool
) -> float:
    return float(factor.regression(restricted).loglik)


def _loglik_pullback(argnums: tuple[int, ...], _: float, args: Any, __: Any) -> Any:
    engine, factor, restricted = args[3:]
    gradient = engine.gradient(factor, restricted)
    return lambda bar: tuple(bar * gradient[number] for number in argnums)


defvjp_argnums(_loglik, _loglik_pullback)


def _key(system: System, restricted: bool) -> bytes:
    return b"".join(each.tobytes() for each in system) + bytes(restricted)


def _independent_columns(design: Array) -> Array:
    """Return a design without the columns that a part of the record cannot tell from the rest."""
    if not design.size:
        return design
    triangle, order = linalg.qr(design, mode="r", pivoting=True)
    diagonal = np.abs(np.diag(triangle))
    return design[:, np.sort(order[: len(diagonal)][diagonal > 1e-7 * diagonal[0]])]


@dataclass(frozen=True, eq=False)
class Kalman(Engine):
    """Exact computation, in time proportional to the times × (stations × variables × layers)³.

    Attributes:
        rows: The values whose likelihood this is: all of them, unless it is thinned.
        record: Those values in order of time.
    """

    rows: Index
    record: Record
    _latest: dict[bytes, tuple[System, KalmanFactor | None]] = field(
        default_factory=dict, init=False
    )

    cheap_information = True
    additive_information = False

    @classmethod
    def arrange(cls, stacked: DataVector, covariance: LayeredCovariance) -> Self:
        """Return the engine for some data, or refuse them."""
        points = stacked.points
        times_of(points)
        network = checked_network(points, covariance.covariates, len(covariance.sheets))
        return cls(stacked, np.arange(len(points)), Record.of(points, network))

    @cached_property
    def _used(self) -> DataVector:
        if len(self.rows) == len(self.stacked.values):
            return self.stacked
        part = self.stacked.take(self.rows)
        return dataclasses.replace(part, design=_independent_columns(part.design))

    def blas_threads(self) -> AbstractContextManager[Any]:
        return serial_blas()

    @property
    def size(self) -> int:
        return len(self.rows)

    def thinned(self, count: int) -> Self:
        """Return the exact likelihood of a few stretches that are spread over the record."""
        record, total = self.record, len(self.record.times)
        shortest = _SHORTEST_STRETCH * max(1, total * len(record.network.cells) // self.size // 2)
        length = max(shortest, total * count // self.size // _STRETCHES)
        if 2 * _STRETCHES * length > total:
            return self
        starts = (np.arange(_STRETCHES) + 0.5) * total // _STRETCHES - length // 2
        kept = np.flatnonzero(np.isin(record.step, np.add.outer(starts, np.arange(length))))
        rows, (cells, cell) = self.rows[kept], record.network
        part = Record.of(self.stacked.points.take(rows), Network(cells, cell[kept]))
        return dataclasses.replace(self, rows=rows, record=part)

    def alone(self, rows: Index) -> Self:
        """Return the engine for some of the values, which holds none of the others."""
        part = self.stacked.take(rows)
        part = dataclasses.replace(part, design=_independent_columns(part.design))
        cells, cell = self.record.network
        return type(self)(
            part, np.arange(len(rows)), Record.of(part.points, Network(cells, cell[rows]))
        )

    def stretches(self, count: int) -> list[Self]:
        times = len(self.record.times)
        advice = f"Each needs at least {_FEWEST_IN_A_STRETCH} times."
        check_limit(
            count, max(1, times // _FEWEST_IN_A_STRETCH), "stretches of this record", advice
        )
        number = self.record.step * count // times
        return [self.alone(np.flatnonzero(number == each)) for each in range(count)]

    def _system(self, covariance: Covariance) -> System:
        return System.of(layered(covariance), self.record.network.cells)

    def factorise(self, covariance: Covariance) -> KalmanFactor:
        return KalmanFactor(self._used, self.record, layered(covariance), self._system(covariance))

    def loglik(self, covariance: Covariance, restricted: bool = False) -> Traced:
        system = self._system(covariance)
        plain = System(*map(getval, system))
        factor = KalmanFactor(self._used, self.record, layered(covariance), plain)
        return _loglik(*system, self, factor, restricted)

    def gradient(self, factor: KalmanFactor, restricted: bool) -> System:
        """Return the log-likelihood's derivatives, and keep what `information` would do again."""
        system = factor.filter.system
        squares = quadratic_gradient(
            system, self.record, self._used.points, factor.solved(restricted)
        )
        logdet = factor.filter.logdet_gradient()
        fields, rates, nugget = ((a - b) / 2 for a, b in zip(squares, logdet, strict=True))
        gradient = System(fields, rates * (system.rates > 0), nugget)
        small = self.size * factor.filter.size <= _MOST_KEPT
        self._latest.clear()
        self._latest[_key(system, restricted)] = gradient, factor if small else None
        return gradient

    def information(self, surface: Surface, vector: Array) -> Array:
        """Return the average of the observed and the expected information.

        That is ½ α' C_i C⁻¹ C_j α, where C_i is a derivative of C and α is C⁻¹ times the residual
        (Gilmour, Thompson & Cullis, 1995). It takes one pass of the filter for all parameters.
        Where a coordinate folds back at a boundary C_i is zero, so the curvature that comes from
        the second derivative of C is added.
        """
        centre = self._system(surface.covariance(vector))
        gradient, factor = self._latest.get(_key(centre, surface.restricted), (None, None))
        with self.blas_threads():
            factor = factor or self.factorise(surface.covariance(vector))
            gradient = gradient or self.gradient(factor, surface.restricted)
            product = Product(centre, self.record, self._used.points, factor.solved(False)[:, 0])
            changes, bends = [], []
            for move in _DIFFERENCE * np.eye(len(vector)):
                up, down = (self._system(surface.covariance(vector + m)) for m in (move, -move))
                changes.append((product.at(up) - product.at(down)) / (2 * _DIFFERENCE))
                parts = zip(gradient, up, down, centre, strict=True)
                bend = sum(np.vdot(slope, 2 * c - u - d) for slope, u, d, c in parts)
                bends.append(max(bend / _DIFFERENCE**2, 0))
            whitened = factor.whiten(np.column_stack(changes))
            mean = factor.whitened @ factor.regression().mixing[:, 1:]
            whitened -= mean @ (mean.T @ whitened)
        return np.asarray(whitened.T @ whitened / 2 + np.diag(bends))
