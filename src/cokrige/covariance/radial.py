"""Functions of distance in the one form that compiled loops can evaluate and differentiate.

A radial function is a closed form or a table: quintic pieces on a regular lattice in log distance.
"""

import math
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp_argnums, primitive

from cokrige.arrays import Array, Traced
from cokrige.compiled import compiled, inlined
from cokrige.parallel import in_threads

TABLE, EXPONENTIAL, MATERN_3_2, MATERN_5_2, SPHERICAL, GAUSSIAN, WHITE = range(7)
NO_TABLE = np.zeros((0, 6))

_TO_POLYNOMIAL = np.linalg.inv(np.vander(np.arange(-2.0, 4.0), increasing=True)).T
_CELLS_PER_JOB = 400_000


class RadialFunction(NamedTuple):
    """The function f(q), where q is the squared distance times `rate`.

    Attributes:
        kind: A closed form, or TABLE.
        rate: One over the squared range.
        table: Row 0 holds f(0). Row i holds the quintic for 0 ≤ (log q - origin) density - i < 1.
            Past the last row f is zero.
        origin: See `table`.
        density: Rows for each unit of log q.
    """

    kind: int
    rate: Traced = 1.0
    table: Traced = NO_TABLE
    origin: float = 0.0
    density: float = 1.0

    def between(self, first: Traced, second: Traced) -> Traced:
        """Return f for each pair of a row of `first` and a row of `second`."""
        shape = (self.kind, self.origin, self.density, first is second)
        return _matrix(first, second, self.rate, self.table, shape)

    def at(self, lags: Traced) -> Traced:
        """Return f for each row of `lags`."""
        return self.between(np.zeros((1, lags.shape[1])), lags)[0]


def tabulate(
    values: Traced, at_zero: Traced, first: float, step: float, rate: Traced
) -> RadialFunction:
    """Interpolate `values`, given at the log distances `first + step * i`."""
    count = len(values) - 5
    windows = anp.stack([values[i : i + count] for i in range(6)], axis=1)
    table = anp.concatenate([at_zero * np.eye(1, 6), anp.dot(windows, _TO_POLYNOMIAL)])
    return RadialFunction(TABLE, rate, table, 2 * (first + step), 0.5 / step)


@inlined
def _closed_form(kind: int, q: float) -> tuple[float, float]:
    """Return f and its derivative with respect to log q."""
    if kind == WHITE:
        return (1.0 if q == 0 else 0.0), 0.0
    x = math.sqrt(q)
    if kind == SPHERICAL:
        return (1 - x * (1.5 - 0.5 * q), -0.75 * x * (1 - q)) if q < 1 else (0.0, 0.0)
    exponent = q if kind == GAUSSIAN else x
    # The cut keeps denormal numbers, which are very slow, out of the factorisations.
    decay = math.exp(-exponent) if exponent < 60 else 0.0
    if kind == EXPONENTIAL:
        return decay, -0.5 * x * decay
    if kind == MATERN_3_2:
        return (1 + x) * decay, -0.5 * q * decay
    if kind == MATERN_5_2:
        return (1 + x + q / 3) * decay, -q * (1 + x) * decay / 6
    return decay, -q * decay


@inlined
def evaluate(
    kind: int, q: float, table: Array, start: int, rows: int, origin: float, density: float
) -> tuple[float, float, int, float]:
    """Return f, its derivative with respect to log q, and the place read in the table.

    The function's rows begin at `start`. The row returned is -1 if none was read.
    """
    if kind != TABLE:
        value, slope = _closed_form(kind, q)
        return value, slope, -1, 0.0
    place = (math.log(q) - origin) * density if q > 0 else 0.0
    if place < 1:
        return table[start, 0], 0.0, start, 0.0
    if not place < rows:
        return 0.0, 0.0, -1, 0.0
    row = start + int(place)
    u = place - int(place)
    i = np.uintp(row)
    c1, c2, c3, c4, c5 = table[i, 1], table[i, 2], table[i, 3], table[i, 4], table[i, 5]
    value = table[i, 0] + u * (c1 + u * (c2 + u * (c3 + u * (c4 + u * c5))))
    slope = c1 + u * (2 * c2 + u * (3 * c3 + u * (4 * c4 + u * 5 * c5)))
    return value, slope * density, row, u


@inlined
def credit(table_bar: Array, row: int, u: float, weight: float) -> None:
    """Add `weight` times the derivative of f with respect to the table."""
    if row >= 0:
        for power in range(6):
            table_bar[np.uintp(row), power] += weight
            weight *= u


Shape = tuple[int, float, float, bool]


@compiled
def _fill(
    out: Array, a: Array, b: Array, rate: float, table: Array, shape: Shape, begin: int, end: int
) -> None:
    kind, origin, density, symmetric = shape
    for i in range(begin, end):
        for j in range(i + 1 if symmetric else len(b)):
            squared = (a[i, 0] - b[j, 0]) ** 2 + (a[i, 1] - b[j, 1]) ** 2 + (a[i, 2] - b[j, 2]) ** 2
            out[i, j] = evaluate(kind, squared * rate, table, 0, len(table), origin, density)[0]
            if symmetric:
                out[j, i] = out[i, j]


@compiled
def _pull(
    bar: Array,
    a: Array,
    b: Array,
    rate: float,
    table: Array,
    shape: Shape,
    bars: tuple[Array, Array, Array],
    moving: bool,
) -> float:
    kind, origin, density, symmetric = shape
    a_bar, b_bar, table_bar = bars
    total = 0.0
    for i in range(len(a)):
        for j in range(i + 1 if symmetric else len(b)):
            weight = bar[i, j] + bar[j, i] if symmetric and j < i else bar[i, j]
            squared = (a[i, 0] - b[j, 0]) ** 2 + (a[i, 1] - b[j, 1]) ** 2 + (a[i, 2] - b[j, 2]) ** 2
            _, slope, row, u = evaluate(kind, squared * rate, table, 0, len(table), origin, density)
            credit(table_bar, row, u, weight)
            total += weight * slope
            if moving and squared > 0:
                force = 2 * weight * slope / squared
                for axis in range(3):
                    a_bar[i, axis] += force * (a[i, axis] - b[j, axis])
                    b_bar[j, axis] -= force * (a[i, axis] - b[j, axis])
    return total / rate


def padded(positions: Array) -> Array:
    """Fill positions up to three coordinates with zeros, so that one loop serves every space."""
    out = np.zeros((*positions.shape[:-1], 3))
    out[..., : positions.shape[-1]] = positions
    return out


@primitive  # type: ignore[untyped-decorator]
def _matrix(first: Array, second: Array, rate: float, table: Array, shape: Shape) -> Array:
    out, a, b = np.empty((len(first), len(second))), padded(first), padded(second)

    def job(rows: slice) -> None:
        _fill(out, a, b, float(rate), table, shape, rows.start, rows.stop)

    list(in_threads(job, len(a), max(1, _CELLS_PER_JOB // max(1, len(b)))))
    return out


def _matrix_pullback(argnums: tuple[int, ...], _: Array, args: Any, __: Any) -> Any:
    first, second, rate, table, shape = args

    def pull(bar: Array) -> tuple[Any, ...]:
        a, b, width = padded(first), padded(second), first.shape[1]
        bars = (np.zeros_like(a), np.zeros_like(b), np.zeros_like(table))
        moving = min(argnums) < 2
        rate_bar = _pull(np.ascontiguousarray(bar), a, b, float(rate), table, shape, bars, moving)
        results = (bars[0][:, :width], bars[1][:, :width], rate_bar, bars[2])
        return tuple(results[number] for number in argnums)

    return pull


defvjp_argnums(_matrix, _matrix_pullback)
