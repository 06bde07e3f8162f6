"""Regression of targets on their neighbours: the Vecchia engine's compiled inner loop."""

import math
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp_argnums, primitive
from scipy import sparse

from cokrige.arrays import Array, Index, Traced
from cokrige.compiled import compiled, inlined
from cokrige.covariance.radial import credit, evaluate
from cokrige.covariance.terms import Covariance, RadialTerm
from cokrige.errors import InputError
from cokrige.limits import check_limit
from cokrige.observations.spaces import Points
from cokrige.parallel import in_threads

_MOST_WEIGHTS = 200_000_000
_ROWS_PER_JOB = 256
_MOST_PULLBACK_JOBS = 8
_LEAST_PIVOT = 1e-12

# The columns of `Packed.entries`. An entry is one term's share in one ordered pair of variables.
_TERM, _COEFFICIENT, _LEFT, _RIGHT, _KIND, _START, _ROWS, _TARGETED = range(8)


class Packed(NamedTuple):
    """A stationary covariance as flat arrays.

    Attributes:
        coefficients: Those of all terms, end to end.
        rates: Each term's `RadialFunction.rate`.
        table: Their tables, end to end.
        nugget: The nugget matrix.
        shifts: The distinct shifts, with None for no shift.
        first: Where the entries of the variables (i, j) begin, at i · p + j.
        entries: See the column names above.
        lattices: Each term's `RadialFunction.origin` and `RadialFunction.density`.
    """

    coefficients: Traced
    rates: Traced
    table: Traced
    nugget: Traced
    shifts: list[Traced]
    first: Index
    entries: Index
    lattices: Array


def pack(covariance: Covariance, targeted: Covariance | None = None) -> Packed:
    """Flatten a covariance. Terms that `targeted` lacks are left out wherever a target enters."""
    count = len(covariance.offsets)
    terms = [term for term in covariance.terms if isinstance(term, RadialTerm)]
    shifts = {id(each): each for term in terms for each in (term.left, term.right)}
    slot = {key: number for number, key in enumerate(shifts or [id(None)])}
    rows, coefficient, start = [], 0, 0
    for number, term in enumerate(terms):
        kept = targeted is None or term in targeted.terms
        left, right, length = slot[id(term.left)], slot[id(term.right)], len(term.function.table)
        tail = (term.function.kind, start, length, kept)
        for i in term.first:
            for j in term.second:
                rows.append((i * count + j, number, coefficient, left, right, *tail))
                if term.mirrored:
                    rows.append((j * count + i, number, coefficient, right, left, *tail))
                coefficient += 1
        start += length
    entries = np.array(sorted(rows), dtype=np.intp).reshape(-1, 9)
    return Packed(
        anp.concatenate([np.zeros(0)] + [anp.ravel(term.coefficient) for term in terms]),
        anp.array([term.function.rate for term in terms], dtype=float),
        anp.concatenate([np.zeros((0, 6))] + [term.function.table for term in terms]),
        covariance.nugget,
        list(shifts.values()) or [None],
        np.searchsorted(entries[:, 0], np.arange(count**2 + 1)),
        entries[:, 1:].copy(),
        np.array([term.function[3:] for term in terms], dtype=float).reshape(-1, 2),
    )


class PackedPoints(NamedTuple):
    """Values that can be targets or neighbours.

    Attributes:
        positions: For each value, its site under each of `Packed.shifts`, in three coordinates.
        variable: Its variable.
        sample: Values with the same number here share a nugget, and one with -1 has none.
        noise: Its own known error variance.
    """

    positions: Traced
    variable: Index
    sample: Index
    noise: Array


def locate(
    points: Points, covariance: Covariance, packed: Packed, noise: Array | None = None
) -> PackedPoints:
    """Return some points as flat arrays."""
    sites = points.sites[points.sample]
    shifted = anp.stack([covariance.geometry.locate(sites, each) for each in packed.shifts], axis=1)
    filling = np.zeros((*shifted.shape[:2], 3 - shifted.shape[2]))
    positions = anp.concatenate([shifted, filling], axis=2)
    noise = np.zeros(len(points)) if noise is None else noise
    return PackedPoints(positions, points.variable, points.sample, noise)


@inlined
def _gather(located: Any, source: int, local: Any, place: int) -> None:
    for shift in range(located[0].shape[1]):
        for axis in range(3):
            local[0][shift, axis, place] = located[0][source, shift, axis]
    local[1][place], local[2][place] = located[1][source], located[2][source]


@compiled
def _sweep(
    model: Any, local: Any, count: int, size: int, matrix: Array, bars: Any, backward: bool
) -> None:
    """Fill the lower triangle of a neighbourhood's covariance matrix, or pull `matrix` back.

    The first `count` of the `size` values are neighbours. Runs of one variable share their
    entries, so the innermost loop goes along such a run.
    """
    coefficients, rates, table, nugget, first, entries, lattices = model
    where, variable, sample = local
    coefficients_bar, rates_bar, table_bar, nugget_bar, where_bar = bars
    begin = 0
    while begin < size:
        end = begin + 1
        while end < size and variable[end] == variable[begin]:
            end += 1
        for i in range(begin, size):
            stop, pair = min(end, i + 1), variable[i] * len(nugget) + variable[begin]
            for j in range(begin, stop):
                shared = sample[i] == sample[j] and sample[i] >= 0
                if not backward:
                    matrix[i, j] = nugget[variable[i], variable[j]] if shared else 0.0
                elif shared:
                    nugget_bar[variable[i], variable[j]] += matrix[i, j]
            for e in range(first[pair], first[pair + 1]):
                if i >= count and not entries[e, _TARGETED]:
                    continue
                term, left, right = entries[e, _TERM], entries[e, _LEFT], entries[e, _RIGHT]
                kind, start, rows = entries[e, _KIND], entries[e, _START], entries[e, _ROWS]
                origin, density, rate = lattices[term, 0], lattices[term, 1], rates[term]
                factor = coefficients[entries[e, _COEFFICIENT]]
                x, y, z = where[left, 0, i], where[left, 1, i], where[left, 2, i]
                line, xs, ys, zs = matrix[i], where[right, 0], where[right, 1], where[right, 2]
                if not backward:
                    for k in range(np.uintp(begin), np.uintp(stop)):
                        q = ((x - xs[k]) ** 2 + (y - ys[k]) ** 2 + (z - zs[k]) ** 2) * rate
                        line[k] += (
                            factor * evaluate(kind, q, table, start, rows, origin, density)[0]
                        )
                    continue
                values, slopes = 0.0, 0.0
                for k in range(np.uintp(begin), np.uintp(stop)):
                    dx, dy, dz = x - xs[k], y - ys[k], z - zs[k]
                    squared = dx * dx + dy * dy + dz * dz
                    q, weight = squared * rate, line[k] * factor
                    value, slope, row, u = evaluate(kind, q, table, start, rows, origin, density)
                    credit(table_bar, row, u, weight)
                    values += line[k] * value
                    slopes += weight * slope
                    if where_bar.size and squared > 0:
                        force = 2 * weight * slope / squared
                        where_bar[left, 0, i] += force * dx
                        where_bar[left, 1, i] += force * dy
                        where_bar[left, 2, i] += force * dz
                        where_bar[right, 0, k] -= force * dx
                        where_bar[right, 1, k] -= force * dy
                        where_bar[right, 2, k] -= force * dz
                coefficients_bar[entries[e, _COEFFICIENT]] += values
                rates_bar[term] += slopes / rate
        begin = end


@compiled
def _eliminate(matrix: Array, count: int, size: int) -> None:
    """Run `count` steps of Cholesky in place, which leaves the targets' conditional covariance.

    The diagonal receives reciprocals. A neighbour that the others determine gets no weight.
    """
    for j in range(size):
        pivot, width = matrix[j], np.uintp(min(j, count))
        variance = pivot[j]
        for i in range(j, size):
            line, total = matrix[i], 0.0
            for k in range(width):
                total += line[k] * pivot[k]
            line[j] -= total
        if j < count:
            pivot[j] = 1 / math.sqrt(pivot[j]) if pivot[j] > _LEAST_PIVOT * variance else 0.0
            for i in range(j + 1, size):
                matrix[i, j] *= pivot[j]


@inlined
def _back_substitute(matrix: Array, count: int, vector: Array) -> None:
    for i in range(count - 1, -1, -1):
        vector[i] *= matrix[i, i]
        line, value = matrix[i], vector[i]
        for k in range(np.uintp(i)):
            vector[k] -= line[k] * value


@inlined
def _factorise(
    model: Any,
    data: Any,
    near: Index,
    targets: Any,
    own: Index,
    local: Any,
    matrix: Array,
    bars: Any,
) -> int:
    count = 0
    while count < len(near) and near[count] >= 0:
        _gather(data, near[count], local, count)
        count += 1
    for t in range(len(own)):
        _gather(targets, own[t], local, count + t)
    _sweep(model, local, count, count + len(own), matrix, bars, False)
    for i in range(count):
        matrix[i, i] += data[3][near[i]]
    for t in range(len(own)):
        matrix[count + t, count + t] += targets[3][own[t]]
    _eliminate(matrix, count, count + len(own))
    return count


@compiled
def _forward(
    model: Any, data: Any, near: Index, targets: Any, own: Index, scratch: Any, out: Any
) -> None:
    (local, matrix, bars), (weights, errors) = scratch, out
    for row in range(len(near)):
        count = _factorise(model, data, near[row], targets, own[row], local, matrix, bars)
        for t in range(own.shape[1]):
            for k in range(count):
                weights[row, t, k] = matrix[count + t, k]
            _back_substitute(matrix, count, weights[row, t])
            for u in range(t + 1):
                errors[row, t, u] = errors[row, u, t] = matrix[count + t, count + u]


@compiled
def _backward(
    model: Any, data: Any, near: Index, own: Index, scratch: Any, flow: Any, positions_bar: Array
) -> None:
    """Pull back the derivatives with respect to one target's weights b and variance d.

    With u = (-b, 1), d = u'Cu and δb = C_NN⁻¹ (δC u)_N. So the derivative with respect to C
    is u v', where v = (C_NN⁻¹ b̄, 0) + d̄ u.
    """
    (local, matrix, bars), (result, result_bar, u, v) = scratch, flow
    for row in range(len(near)):
        count = _factorise(model, data, near[row], data, own[row], local, matrix, bars)
        for i in range(count):
            line, total = matrix[i], result_bar[row, i]
            for k in range(np.uintp(i)):
                total -= line[k] * v[k]
            u[i], v[i] = -result[row, i], total * line[i]
        _back_substitute(matrix, count, v)
        u[count], v[count] = 1.0, 0.0
        for i in range(count + 1):
            v[i] += result_bar[row, -1] * u[i]
        for i in range(count + 1):
            line = matrix[i]
            for k in range(np.uintp(i)):
                line[k] = u[i] * v[k] + v[i] * u[k]
            line[i] = u[i] * v[i]
        _sweep(model, local, count, count + 1, matrix, bars, True)
        for i in range(count + 1 if positions_bar.size else 0):
            source = near[row, i] if i < count else own[row, 0]
            for shift in range(positions_bar.shape[1]):
                for axis in range(3):
                    positions_bar[source, shift, axis] += bars[4][shift, axis, i]
                    bars[4][shift, axis, i] = 0.0


def _plain(packed: Packed, located: PackedPoints) -> tuple[Any, Any]:
    """Return tuples of arrays with the exact types that the loops are compiled for."""
    numbers = [np.require(each, float, ["C", "W"]) for each in (*packed[:4], located.positions)]
    labels = [np.require(each, np.intp, ["C", "W"]) for each in located[1:3]]
    noise = np.require(located.noise, float, ["C", "W"])
    return (*numbers[:4], *packed[5:]), (numbers[4], *labels, noise)


def _scratch(model: Any, shifts: int, size: int, moving: bool = False) -> Any:
    local = (np.empty((shifts, 3, size)), np.empty(size, np.intp), np.empty(size, np.intp))
    bars = (*(np.zeros_like(each) for each in model[:4]), np.zeros((shifts, 3, size * moving)))
    return local, np.empty((size, size)), bars


def regress_locally(
    packed: Packed, data: PackedPoints, near: Index, targets: PackedPoints, own: Index
) -> tuple[Array, Array]:
    """Regress each row `own` of targets on the same row `near` of data.

    Returns:
        The weights, by row, target and neighbour, and each row's error covariance matrix.
    """
    (model, known), (_, wanted) = _plain(packed, data), _plain(packed, targets)
    size = own.shape[1]
    weights, errors = np.zeros((len(own), size, near.shape[1])), np.empty((len(own), size, size))

    def job(part: slice) -> None:
        scratch = _scratch(model, len(packed.shifts), near.shape[1] + size)
        _forward(
            model, known, near[part], wanted, own[part], scratch, (weights[part], errors[part])
        )

    list(in_threads(job, len(own), _ROWS_PER_JOB))
    return weights, errors


def conditionals(packed: Packed, data: PackedPoints, near: Index, own: Index) -> Traced:
    """Return a row of weights, then the variance, for each of the data `own`. Differentiable."""
    return _conditionals(*packed[:4], data.positions, packed, data, near, own[:, None].copy())


def _untraced(args: Any) -> tuple[Packed, PackedPoints, Index, Index]:
    packed, data, near, own = args[5:]
    return Packed._make((*args[:4], *packed[4:])), data._replace(positions=args[4]), near, own


@primitive  # type: ignore[untyped-decorator]
def _conditionals(*args: Any) -> Array:
    packed, data, near, own = _untraced(args)
    weights, errors = regress_locally(packed, data, near, data, own)
    return np.concatenate([weights[:, 0], errors[:, 0]], axis=1)


def _conditionals_pullback(argnums: tuple[int, ...], result: Array, args: Any, _: Any) -> Any:
    packed, data, near, own = _untraced(args)
    (model, known), size, moving = _plain(packed, data), near.shape[1] + 1, 4 in argnums

    def pull(bar: Array) -> tuple[Array, ...]:
        bar = np.ascontiguousarray(bar)

        def job(part: slice) -> tuple[Array, ...]:
            scratch = _scratch(model, len(packed.shifts), size, moving)
            positions_bar = np.zeros(known[0].shape if moving else (0, 0, 0))
            flow = (result[part], bar[part], np.empty(size), np.empty(size))
            _backward(model, known, near[part], own[part], scratch, flow, positions_bar)
            return (*scratch[2][:4], positions_bar)

        rows = max(_ROWS_PER_JOB, -(-len(own) // _MOST_PULLBACK_JOBS))
        totals = [np.zeros(np.shape(args[number])) for number in argnums]
        for parts in in_threads(job, len(own), rows):
            for total, number in zip(totals, argnums, strict=True):
                total += parts[number]
        return tuple(totals)

    return pull


defvjp_argnums(_conditionals, _conditionals_pullback)


def spread(weights: Array, near: Index, columns: int) -> Any:
    """Return the sparse matrix with a row of weights at each row of neighbours."""
    starts = np.arange(len(near) + 1) * near.shape[1]
    entries = (weights.ravel(), np.maximum(near, 0).ravel(), starts)
    return sparse.csr_array(entries, shape=(len(near), columns))


def check_neighbours(covariance: Covariance, values: int, neighbours: int) -> None:
    """Refuse a model or a size that neighbours cannot serve."""
    if not covariance.stationary:
        raise InputError("Neighbours need a stationary model: leave the mesh out.")
    check_limit(values * neighbours, _MOST_WEIGHTS, "values × neighbours", "Use fewer neighbours.")
