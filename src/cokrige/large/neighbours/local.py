"""Regression of values on their neighbours, with a covariance laid out for the compiled loops."""

from functools import partial
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp_argnums, primitive
from scipy import sparse

from cokrige.core.covariance.terms import Covariance, RadialTerm
from cokrige.core.samples.points import Points
from cokrige.errors import InputError
from cokrige.large.neighbours import batches
from cokrige.support.arrays import Array, Index, Traced
from cokrige.support.limits import check_limit
from cokrige.support.parallel import in_threads

_MOST_WEIGHTS = 200_000_000
_ROWS_PER_JOB = 224
_MOST_JOBS = 8
_ABSENT = -(2**40)


class Packed(NamedTuple):
    """A stationary covariance as flat arrays. A *piece* is a term, or a mirrored term's transpose.

    Attributes:
        coefficients: A zero, then those of all terms, end to end.
        rates: Each term's `RadialFunction.rate`.
        table: Their tables, end to end.
        nugget: The nugget matrix.
        lattices: Each term's `RadialFunction.origin` and `RadialFunction.density`.
        pieces: For each, its term, its kind, its first and last rows of the table, and the
            numbers of its left and right frames.
        offsets: A piece's coefficient for the variables (i, j) has the number
            `offsets[piece, 0, i] + offsets[piece, 1, j]`, which is negative if there is none.
        frames: The distinct ways in which terms map sites to positions, each as a function.
    """

    coefficients: Traced
    rates: Traced
    table: Traced
    nugget: Traced
    lattices: Array
    pieces: Index
    offsets: Index
    frames: Any


def pack(covariance: Covariance) -> Packed:
    """Flatten a covariance."""
    count = len(covariance.offsets)
    terms = [term for term in covariance.terms if isinstance(term, RadialTerm)]
    frames = {
        (id(term.geometry), id(shift)): partial(term.positions, covariance.geometry, shift=shift)
        for term in terms
        for shift in (term.left, term.right)
    }
    slot = {key: number for number, key in enumerate(frames)}
    pieces, offsets, coefficient, start = [], [], 1, 0
    for number, term in enumerate(terms):
        function = (number, term.function.kind, start, start + len(term.function.table))
        left, right = (slot[id(term.geometry), id(each)] for each in (term.left, term.right))
        rows, columns = np.full((2, count), _ABSENT)
        rows[list(term.first)] = coefficient + len(term.second) * np.arange(len(term.first))
        columns[list(term.second)] = np.arange(len(term.second))
        pieces.append((*function, left, right))
        offsets.append((rows, columns))
        if term.mirrored:
            pieces.append((*function, right, left))
            offsets.append((columns, rows))
        coefficient += len(term.first) * len(term.second)
        start += len(term.function.table)
    return Packed(
        anp.concatenate([np.zeros(1)] + [anp.ravel(term.coefficient) for term in terms]),
        anp.array([term.function.rate for term in terms], dtype=float),
        anp.concatenate([np.zeros((0, 6))] + [term.function.table for term in terms]),
        covariance.nugget,
        np.array([term.function[3:] for term in terms], dtype=float).reshape(-1, 2),
        np.array(pieces, dtype=np.intp).reshape(-1, 6),
        np.array(offsets, dtype=np.intp).reshape(-1, 2, count),
        list(frames.values()) or [covariance.geometry.locate],
    )


class PackedPoints(NamedTuple):
    """Values, to be regressed or to serve as neighbours.

    Attributes:
        positions: For each value, its site in each of `Packed.frames`, in three coordinates.
        variable: Its variable.
        sample: Values with the same number here share a nugget, and one with -1 has none.
        noise: Its own known error variance.
    """

    positions: Traced
    variable: Index
    sample: Index
    noise: Array


def _in_three_axes(positions: Traced) -> Traced:
    filling = np.zeros((len(positions), 3 - positions.shape[1]))
    return anp.concatenate([positions, filling], axis=1)


def locate(points: Points, packed: Packed, noise: Array | None = None) -> PackedPoints:
    """Return some points as flat arrays."""
    sites = points.sites[points.sample]
    positions = anp.stack([_in_three_axes(frame(sites)) for frame in packed.frames], axis=1)
    noise = np.zeros(len(points)) if noise is None else noise
    return PackedPoints(positions, points.variable, points.sample, noise)


def _floats(array: Array) -> Array:
    return np.require(array, float, ["C", "W"])


def _plain(packed: Packed, points: PackedPoints) -> tuple[Packed, PackedPoints]:
    """Return both with the exact types that the loops are compiled for."""
    variable, sample = (np.require(each, np.intp, ["C", "W"]) for each in points[1:3])
    model = Packed._make((*map(_floats, packed[:4]), *packed[4:-1], len(packed.frames)))
    return model, PackedPoints(_floats(points.positions), variable, sample, _floats(points.noise))


def _rows_per_job(rows: int) -> int:
    return max(_ROWS_PER_JOB, -(-rows // _MOST_JOBS))


def _regress(
    packed: Packed, points: PackedPoints, near: Index, own: Index, columns: Array, kept: int
) -> tuple[Array, Array, Array]:
    """Return the first `kept` weights of each row, its errors in `columns`, and its variance."""
    (model, points), rows = _plain(packed, points), len(own)
    out = np.empty((rows, kept)), np.empty((rows, columns.shape[1])), np.empty(rows)

    def job(part: slice) -> None:
        batch = batches.new_batch(model.frames, near.shape[1] + 1)
        share = tuple(each[part] for each in out)
        batches.forward(model, points, near[part], own[part], columns, batch, share)

    list(in_threads(job, rows, _rows_per_job(rows)))
    return out


def regress_locally(
    packed: Packed, points: PackedPoints, near: Index, own: Index
) -> tuple[Array, Array]:
    """Regress each of the points `own` on its row of `near`. Return the weights and variances."""
    weights, _, variances = _regress(packed, points, near, own, np.empty((0, 0)), near.shape[1])
    return weights, variances


def innovations(
    packed: Packed, points: PackedPoints, near: Index, own: Index, columns: Array
) -> Traced:
    """Predict `columns` at each of the points `own` from its row of `near`. Differentiable.

    Returns:
        A row for each: its error in each column, then the variance of that error.
    """
    return _innovations(*packed[:4], points.positions, packed, points, near, own, _floats(columns))


def _untraced(args: Any) -> tuple[Packed, PackedPoints, Index, Index, Array]:
    packed, points, near, own, columns = args[5:]
    packed = Packed._make((*args[:4], *packed[4:]))
    return packed, points._replace(positions=args[4]), near, own, columns


@primitive  # type: ignore[untyped-decorator]
def _innovations(*args: Any) -> Array:
    return np.column_stack(_regress(*_untraced(args), kept=0)[1:])


def _innovations_pullback(argnums: tuple[int, ...], _: Array, args: Any, __: Any) -> Any:
    packed, points, near, own, columns = _untraced(args)
    (model, points), moving = _plain(packed, points), 4 in argnums

    def pull(bar: Array) -> tuple[Array, ...]:
        errors_bar, variances_bar = bar[:, :-1].copy(), bar[:, -1].copy()

        def job(part: slice) -> tuple[Array, ...]:
            batch = batches.new_batch(model.frames, near.shape[1] + 1)
            by_lane = np.zeros((len(model.coefficients), len(batch.total)))
            others = tuple(np.zeros_like(each) for each in model[1:4])
            where_bar = np.zeros(batch.where.shape if moving else (0, 0, 0, 0))
            positions_bar = np.zeros(points.positions.shape if moving else (0, 0, 0))
            flow = (errors_bar[part], variances_bar[part])
            bars = ((by_lane, *others), where_bar, positions_bar)
            batches.backward(model, points, near[part], own[part], columns, batch, flow, bars)
            return (by_lane.sum(axis=1), *others, positions_bar)

        totals = [np.zeros(np.shape(args[number])) for number in argnums]
        for parts in in_threads(job, len(own), _rows_per_job(len(own))):
            for total, number in zip(totals, argnums, strict=True):
                total += parts[number]
        return tuple(totals)

    return pull


defvjp_argnums(_innovations, _innovations_pullback)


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
