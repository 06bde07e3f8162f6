"""Functions of distance in the one form that compiled loops can evaluate and differentiate.

A radial function is a closed form or a table: quintic pieces on a regular lattice in log distance.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from autograd.extend import defvjp, defvjp_argnums, primitive

from cokrige.core.covariance.elementary import exp, log
from cokrige.support.arrays import Array, Traced
from cokrige.support.compiled import compiled, inlined
from cokrige.support.parallel import in_threads

TABLE, EXPONENTIAL, MATERN_3_2, MATERN_5_2, SPHERICAL, GAUSSIAN, WHITE = range(7)
NO_TABLE = np.zeros((0, 6))

_TO_POLYNOMIAL = np.linalg.inv(np.vander(np.arange(-2.0, 4.0), increasing=True)).T
_CELLS_WORTH_THREADS = 1_500_000
_CELLS_PER_JOB = 100_000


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
    return RadialFunction(TABLE, rate, _quintics(values, at_zero), 2 * (first + step), 0.5 / step)


@primitive  # type: ignore[untyped-decorator]
def _quintics(values: Array, at_zero: float) -> Array:
    """Return a row for f(0), then the quintic through each run of six values."""
    runs = np.lib.stride_tricks.sliding_window_view(values, 6).copy()
    return np.vstack([at_zero * np.eye(1, 6), runs @ _TO_POLYNOMIAL])


def _values_bar(table_bar: Array) -> Array:
    out = np.zeros(len(table_bar) + 4)
    for first, share in enumerate(_TO_POLYNOMIAL @ table_bar[1:].T):
        out[first : first + len(share)] += share
    return out


defvjp(_quintics, lambda *_: _values_bar, lambda *_: lambda table_bar: table_bar[0, 0])


Form = tuple[int, float, float, float]
"""A function's kind, rate, origin and density."""


@inlined
def _compact(kind: int, q: float) -> tuple[float, float]:
    """Return WHITE's or SPHERICAL's f, and its derivative with respect to log q."""
    if kind == WHITE or q >= 1:
        return (1.0 if q == 0 else 0.0), 0.0
    x = math.sqrt(q)
    return 1 - x * (1.5 - 0.5 * q), -0.75 * x * (1 - q)


@inlined
def _decaying(kind: int, q: float) -> tuple[float, float]:
    """Return f = (1 + ax + bx²) exp(-x), and its derivative with respect to log q."""
    a = 1.0 if MATERN_3_2 <= kind <= MATERN_5_2 else 0.0
    b = 1 / 3 if kind == MATERN_5_2 else 0.0
    x, power = (q, 1.0) if kind == GAUSSIAN else (math.sqrt(q), 0.5)
    # The cut keeps denormal numbers, which are very slow, out of the factorisations.
    decay = exp(-x) if x < 60 else 0.0
    x = min(x, 60.0)
    slope = power * x * (a - 1 + x * (2 * b - a - b * x))
    return (1 + x * (a + b * x)) * decay, slope * decay


@inlined
def _find_places(form: Form, rows: int, line: Array) -> None:
    """Turn squared distances into places in a table: a row plus a fraction, or `rows` if none."""
    _, rate, origin, density = form
    for k in range(len(line)):
        place = (log(line[k] * rate) - origin) * density
        line[k] = 0.0 if place < 1 else min(place, rows)


@inlined
def _quintic(table: Array, row: int, u: float) -> tuple[float, float]:
    """Return a piece's value and its derivative."""
    c1, c2, c3, c4, c5 = table[row, 1], table[row, 2], table[row, 3], table[row, 4], table[row, 5]
    value = table[row, 0] + u * (c1 + u * (c2 + u * (c3 + u * (c4 + u * c5))))
    return value, c1 + u * (2 * c2 + u * (3 * c3 + u * (4 * c4 + u * 5 * c5)))


@compiled
def evaluate(form: Form, table: Array, line: Array) -> None:
    """Replace each squared distance in `line` by f. Each kind has a loop free of other kinds."""
    kind, rate = form[:2]
    if kind == TABLE:
        _find_places(form, len(table), line)
        for k in range(len(line)):
            row = np.uint32(line[k])
            line[k] = _quintic(table, row, line[k] - row)[0] if row < len(table) else 0.0
    elif kind in (WHITE, SPHERICAL):
        for k in range(len(line)):
            line[k] = _compact(kind, line[k] * rate)[0]
    else:
        for k in range(len(line)):
            line[k] = _decaying(kind, line[k] * rate)[0]


@compiled
def differentiate(form: Form, table: Array, line: Array, weights: Array, table_bar: Array) -> float:
    """Do as `evaluate` does, and differentiate Σ weights · f.

    Each weight is replaced by the derivative with respect to its log q, and the derivative with
    respect to the table is added to `table_bar`.

    Returns:
        The derivative with respect to the rate.
    """
    kind, rate, _, density = form
    if kind == TABLE:
        _find_places(form, len(table), line)
        for k in range(len(line)):
            row, weight = np.uint32(line[k]), weights[k]
            u, value, slope = line[k] - row, 0.0, 0.0
            if row < len(table):
                value, slope = _quintic(table, row, u)
                share = weight
                for power in range(6):
                    table_bar[row, power] += share
                    share *= u
            line[k], weights[k] = value, weight * slope * density
    elif kind in (WHITE, SPHERICAL):
        for k in range(len(line)):
            line[k], slope = _compact(kind, line[k] * rate)
            weights[k] *= slope
    else:
        for k in range(len(line)):
            line[k], slope = _decaying(kind, line[k] * rate)
            weights[k] *= slope
    total = 0.0
    for k in range(len(weights)):
        total += weights[k]
    return total / rate


@inlined
def _squared_distances(a: Array, i: int, b: Array, line: Array) -> None:
    x, y, z = a[0, i], a[1, i], a[2, i]
    for j in range(len(line)):
        line[j] = (x - b[0, j]) ** 2 + (y - b[1, j]) ** 2 + (z - b[2, j]) ** 2


@compiled
def _fill(
    out: Array, a: Array, b: Array, form: Form, table: Array, symmetric: bool, begin: int, end: int
) -> None:
    for i in range(begin, end):
        line = out[i, : i + 1 if symmetric else out.shape[1]]
        _squared_distances(a, i, b, line)
        evaluate(form, table, line)
        for j in range(i if symmetric else 0):
            out[j, i] = line[j]


@compiled
def _pull(
    bar: Array,
    a: Array,
    b: Array,
    form: Form,
    table: Array,
    symmetric: bool,
    bars: tuple[Array, Array, Array],
    scratch: Array,
    moving: bool,
) -> float:
    a_bar, b_bar, table_bar = bars
    rate_bar = 0.0
    for i in range(len(bar)):
        count = i + 1 if symmetric else bar.shape[1]
        line, weights = scratch[0, :count], scratch[1, :count]
        for j in range(count):
            weights[j] = bar[i, j] + bar[j, i] if symmetric and j < i else bar[i, j]
        _squared_distances(a, i, b, line)
        rate_bar += differentiate(form, table, line, weights, table_bar)
        if moving:
            _squared_distances(a, i, b, line)
            for j in range(count):
                weights[j] = 2 * weights[j] / line[j] if line[j] > 0 else 0.0
            for axis in range(3):
                here, total = a[axis, i], 0.0
                for j in range(count):
                    force = weights[j] * (here - b[axis, j])
                    total += force
                    b_bar[axis, j] -= force
                a_bar[axis, i] += total
    return rate_bar


def padded(positions: Array) -> Array:
    """Fill positions up to three coordinates with zeros, so that one loop serves every space."""
    out = np.zeros((*positions.shape[:-1], 3))
    out[..., : positions.shape[-1]] = positions
    return out


def _by_axis(positions: Array) -> Array:
    return padded(positions).T.copy()


Shape = tuple[int, float, float, bool]


@primitive  # type: ignore[untyped-decorator]
def _matrix(first: Array, second: Array, rate: float, table: Array, shape: Shape) -> Array:
    out, a, b = np.empty((len(first), len(second))), _by_axis(first), _by_axis(second)
    kind, origin, density, symmetric = shape
    form = (kind, float(rate), origin, density)

    def job(rows: slice) -> None:
        _fill(out, a, b, form, table, symmetric, rows.start, rows.stop)

    rows_per_job = _CELLS_PER_JOB // len(second) if out.size > _CELLS_WORTH_THREADS else len(first)
    list(in_threads(job, len(first), max(1, rows_per_job)))
    return out


def _matrix_pullback(argnums: tuple[int, ...], _: Array, args: Any, __: Any) -> Any:
    first, second, rate, table, (kind, origin, density, symmetric) = args
    form, moving = (kind, float(rate), origin, density), min(argnums) < 2

    def pull(bar: Array) -> tuple[Any, ...]:
        a, b, width = _by_axis(first), _by_axis(second), first.shape[1]
        bars = (np.zeros_like(a), np.zeros_like(b), np.zeros_like(table))
        bar, scratch = np.ascontiguousarray(bar), np.empty((2, len(second)))
        rate_bar = _pull(bar, a, b, form, table, symmetric, bars, scratch, moving)
        results = (bars[0][:width].T, bars[1][:width].T, rate_bar, bars[2])
        return tuple(results[number] for number in argnums)

    return pull


defvjp_argnums(_matrix, _matrix_pullback)
