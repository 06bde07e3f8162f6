"""The Vecchia engine's inner loops, which regress values on their neighbours a batch at a time.

One neighbourhood is too small to fill the processor's vector registers. So each array here ends in
an axis of *lanes*, one for each neighbourhood of the batch, and every innermost loop runs along it.
In a lane the neighbours come first, and the value itself last.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cokrige.core.covariance.radial import differentiate, evaluate
from cokrige.support.arrays import Array, Index
from cokrige.support.compiled import compiled, inlined

_LEAST_PIVOT = 1e-12
_NEVER = 1e300


class Batch(NamedTuple):
    """The working memory of one thread.

    Attributes:
        source: Which value is at each place of each lane.
        variable: Its variable.
        sample: Its sample.
        where: Its position, by frame and axis.
        least: The conditional variance below which it gets no weight.
        offsets: What it adds to the number of a piece's coefficient, as a row and as a column.
        spans: Where that piece begins and ends in each row of the matrix.
        matrix: The lower triangle of the covariance matrix, and then of its Cholesky factor.
        u: Minus the weights, and then 1.
        v: Another vector.
        line: One row of a piece's correlations.
        weights: The derivatives with respect to these.
        flat: The same memory as `line` and `weights`, each as one run.
        total: One number for each lane.
    """

    source: Index
    variable: Index
    sample: Index
    where: Array
    least: Array
    offsets: Index
    spans: Index
    matrix: Array
    u: Array
    v: Array
    line: Array
    weights: Array
    flat: Array
    total: Array


def new_batch(frames: int, size: int) -> Batch:
    """Return memory for neighbourhoods of `size` values."""
    lanes = 32 if size < 200 else 16
    source, variable, sample = np.zeros((3, size, lanes), dtype=np.intp)
    least, u, v = np.zeros((3, size, lanes))
    flat = np.zeros((2, size * lanes))
    line, weights = flat.reshape(2, size, lanes)
    where, offsets = np.zeros((frames, 3, size, lanes)), np.zeros((2, size, lanes), dtype=np.intp)
    spans = np.zeros((size, 2), dtype=np.intp)
    matrix, total = np.zeros((size, size, lanes)), np.zeros(lanes)
    return Batch(
        source,
        variable,
        sample,
        where,
        least,
        offsets,
        spans,
        matrix,
        u,
        v,
        line,
        weights,
        flat,
        total,
    )


@compiled
def _gather(points: Any, near: Index, own: Index, first: int, batch: Batch) -> None:
    """Load the rows from `first` on. Spare lanes repeat a row, and empty places the value."""
    size, lanes = batch.source.shape
    for lane in range(lanes):
        row = min(first + lane, len(own) - 1)
        for i in range(size):
            present = i < size - 1 and near[row, i] >= 0
            source = np.uintp(near[row, i] if present else own[row])
            batch.source[i, lane], batch.least[i, lane] = source, 0.0 if present else _NEVER
            batch.variable[i, lane] = points.variable[source]
            batch.sample[i, lane] = points.sample[source]
            for frame in range(len(batch.where)):
                for axis in range(3):
                    batch.where[frame, axis, i, lane] = points.positions[source, frame, axis]


@compiled
def _reach(offsets: Index, variable: Index, found: Index, spans: Index) -> None:
    """Look up a piece's offsets, and each row's span of columns in which any lane needs it."""
    begin, end = 0, 0
    for i in range(len(variable)):
        as_row, as_column = -1, -1
        for lane in range(variable.shape[1]):
            own = np.uintp(variable[i, lane])
            found[0, i, lane], found[1, i, lane] = offsets[0, own], offsets[1, own]
            as_row, as_column = max(as_row, offsets[0, own]), max(as_column, offsets[1, own])
        if as_column >= 0:
            begin, end = (begin if end else i), i + 1
        spans[i, 0], spans[i, 1] = begin, (end if as_row >= 0 else begin)


@inlined
def _squared_distance(left: Array, i: int, right: Array, j: int, lane: int) -> float:
    dx = left[0, i, lane] - right[0, j, lane]
    dy = left[1, i, lane] - right[1, j, lane]
    dz = left[2, i, lane] - right[2, j, lane]
    return dx * dx + dy * dy + dz * dz  # type: ignore[no-any-return]


@compiled
def _distances(left: Array, i: int, right: Array, begin: int, end: int, line: Array) -> None:
    for j in range(begin, end):
        for lane in range(line.shape[1]):
            line[j, lane] = _squared_distance(left, i, right, j, lane)


@inlined
def _function(model: Any, piece: int) -> tuple[Any, slice]:
    """Return a piece's form, and its rows of the table."""
    term, kind, start, stop = model.pieces[piece, :4]
    form = (kind, model.rates[term], model.lattices[term, 0], model.lattices[term, 1])
    return form, slice(start, stop)


@inlined
def _coefficient(offsets: Index, i: int, j: int, lane: int) -> int:
    return np.uintp(max(offsets[0, i, lane] + offsets[1, j, lane], 0))  # type: ignore[return-value]


@inlined
def _any_shared(sample: Index, i: int, j: int) -> bool:
    count = 0
    for lane in range(sample.shape[1]):
        count += sample[i, lane] == sample[j, lane]
    return count > 0


@compiled
def _assemble(model: Any, noise: Array, batch: Batch) -> None:
    """Fill each lane's covariance matrix."""
    matrix, variable, sample, line = batch.matrix, batch.variable, batch.sample, batch.line
    size, lanes = variable.shape
    for i in range(size):
        for j in range(i + 1):
            for lane in range(lanes):
                matrix[i, j, lane] = 0.0
            for lane in range(lanes if _any_shared(sample, i, j) else 0):
                if sample[i, lane] == sample[j, lane] >= 0:
                    matrix[i, j, lane] = model.nugget[variable[i, lane], variable[j, lane]]
        for lane in range(lanes):
            matrix[i, i, lane] += noise[batch.source[i, lane]]

    for piece in range(len(model.pieces)):
        form, rows = _function(model, piece)
        _reach(model.offsets[piece], variable, batch.offsets, batch.spans)
        left, right = batch.where[model.pieces[piece, 4]], batch.where[model.pieces[piece, 5]]
        for i in range(size):
            begin, end = batch.spans[i, 0], batch.spans[i, 1]
            if begin == end:
                continue
            _distances(left, i, right, begin, end, line)
            evaluate(form, model.table[rows], batch.flat[0][begin * lanes : end * lanes])
            for j in range(begin, end):
                for lane in range(lanes):
                    factor = model.coefficients[_coefficient(batch.offsets, i, j, lane)]
                    matrix[i, j, lane] += factor * line[j, lane]


@compiled
def _pull_positions(
    left: Array, i: int, right: Array, j: int, weights: Array, left_bar: Array, right_bar: Array
) -> None:
    """Pass on the derivatives with respect to the log squared distances between two places."""
    for lane in range(len(weights)):
        squared = _squared_distance(left, i, right, j, lane)
        weights[lane] = 2 * weights[lane] / squared if squared > 0 else 0.0
    for axis in range(3):
        for lane in range(len(weights)):
            force = weights[lane] * (left[axis, i, lane] - right[axis, j, lane])
            left_bar[axis, i, lane] += force
            right_bar[axis, j, lane] -= force


@inlined
def _matrix_bar(u: Array, v: Array, i: int, j: int, lane: int) -> float:
    both = u[i, lane] * v[j, lane] + v[i, lane] * u[j, lane]
    return both / 2 if i == j else both  # type: ignore[no-any-return]


@compiled
def _pull_assembly(model: Any, batch: Batch, bars: Any, where_bar: Array) -> None:
    """Pull the derivative u v' with respect to each lane's matrix back through `_assemble`."""
    variable, sample, u, v = batch.variable, batch.sample, batch.u, batch.v
    (size, lanes), line, weights = variable.shape, batch.line, batch.weights
    coefficients_bar, rates_bar, table_bar, nugget_bar = bars
    for i in range(size):
        for j in range(i + 1):
            for lane in range(lanes if _any_shared(sample, i, j) else 0):
                if sample[i, lane] == sample[j, lane] >= 0:
                    nugget_bar[variable[i, lane], variable[j, lane]] += _matrix_bar(
                        u, v, i, j, lane
                    )

    for piece in range(len(model.pieces)):
        form, rows = _function(model, piece)
        _reach(model.offsets[piece], variable, batch.offsets, batch.spans)
        term, one, other = model.pieces[piece, 0], model.pieces[piece, 4], model.pieces[piece, 5]
        left, right = batch.where[one], batch.where[other]
        for i in range(size):
            begin, end = batch.spans[i, 0], batch.spans[i, 1]
            if begin == end:
                continue
            _distances(left, i, right, begin, end, line)
            for j in range(begin, end):
                for lane in range(lanes):
                    factor = model.coefficients[_coefficient(batch.offsets, i, j, lane)]
                    weights[j, lane] = factor * _matrix_bar(u, v, i, j, lane)
            run = slice(begin * lanes, end * lanes)
            values, slopes = batch.flat[0][run], batch.flat[1][run]
            rates_bar[term] += differentiate(
                form, model.table[rows], values, slopes, table_bar[rows]
            )
            for j in range(begin, end):
                for lane in range(lanes):
                    share = line[j, lane] * _matrix_bar(u, v, i, j, lane)
                    coefficients_bar[_coefficient(batch.offsets, i, j, lane), lane] += share
                if where_bar.size:
                    _pull_positions(left, i, right, j, weights[j], where_bar[one], where_bar[other])


@inlined
def _subtract_products(total: Array, a: Array, b: Array, count: int) -> None:
    """Subtract Σ a[k] b[k] over k < `count`, four terms at a time to spare the memory."""
    for k in range(0, count - 3, 4):
        for lane in range(len(total)):
            first = a[k, lane] * b[k, lane] + a[k + 1, lane] * b[k + 1, lane]
            second = a[k + 2, lane] * b[k + 2, lane] + a[k + 3, lane] * b[k + 3, lane]
            total[lane] -= first + second
    for k in range(count - count % 4, count):
        for lane in range(len(total)):
            total[lane] -= a[k, lane] * b[k, lane]


@compiled
def _cholesky(matrix: Array, least: Array, total: Array) -> None:
    """Factorise in place. The diagonal receives reciprocals, and last the conditional variance.

    A neighbour that the others determine gets no weight.
    """
    size, lanes = least.shape
    for i in range(size):
        for j in range(i + 1):
            for lane in range(lanes):
                total[lane] = matrix[i, j, lane]
            _subtract_products(total, matrix[i], matrix[j], j)
            if j < i:
                for lane in range(lanes):
                    matrix[i, j, lane] = total[lane] * matrix[j, j, lane]
        for lane in range(lanes):
            if i == size - 1:
                matrix[i, i, lane] = total[lane]
            elif total[lane] > least[i, lane] + _LEAST_PIVOT * matrix[i, i, lane]:
                matrix[i, i, lane] = 1 / math.sqrt(total[lane])
            else:
                matrix[i, i, lane] = 0.0


@compiled
def _back_substitute(matrix: Array, vector: Array, total: Array) -> None:
    """Solve L'x = `vector` in place, for the neighbours' factor L."""
    for i in range(len(vector) - 2, -1, -1):
        for lane in range(len(total)):
            total[lane] = vector[i, lane] = vector[i, lane] * matrix[i, i, lane]
        for k in range(i):
            for lane in range(len(total)):
                vector[k, lane] -= matrix[i, k, lane] * total[lane]


@compiled
def _regress(model: Any, points: Any, near: Index, own: Index, first: int, batch: Batch) -> None:
    _gather(points, near, own, first, batch)
    _assemble(model, points.noise, batch)
    _cholesky(batch.matrix, batch.least, batch.total)
    last, lanes = len(batch.u) - 1, len(batch.total)
    for i in range(last + 1):
        for lane in range(lanes):
            batch.u[i, lane] = -batch.matrix[last, i, lane] if i < last else 1.0
    _back_substitute(batch.matrix, batch.u, batch.total)


@compiled
def forward(
    model: Any, points: Any, near: Index, own: Index, columns: Array, batch: Batch, out: Any
) -> None:
    """Fill in each row's weights, its errors in predicting `columns`, and its variance.

    The weights may have no columns, if they are not wanted.
    """
    (weights, errors, variances), (size, lanes) = out, batch.u.shape
    for first in range(0, len(own), lanes):
        _regress(model, points, near, own, first, batch)
        for lane in range(min(lanes, len(own) - first)):
            row = first + lane
            variances[row] = batch.matrix[size - 1, size - 1, lane]
            for i in range(weights.shape[1]):
                weights[row, i] = -batch.u[i, lane]
            for column in range(columns.shape[1]):
                error = 0.0
                for i in range(size):
                    error += batch.u[i, lane] * columns[np.uintp(batch.source[i, lane]), column]
                errors[row, column] = error


@compiled
def backward(
    model: Any,
    points: Any,
    near: Index,
    own: Index,
    columns: Array,
    batch: Batch,
    flow: Any,
    bars: Any,
) -> None:
    """Pull back the derivatives with respect to each row's errors e = u'y and variance d = u'Cu.

    The neighbours' part of u changes by -C_NN⁻¹ (δC u)_N. So the derivative with respect to C
    is u v', where v = d̄ u - (C_NN⁻¹ y_N ē, 0).
    """
    (errors_bar, variances_bar), (model_bars, where_bar, positions_bar) = flow, bars
    (size, lanes), matrix, u, v, total = batch.u.shape, batch.matrix, batch.u, batch.v, batch.total
    for first in range(0, len(own), lanes):
        _regress(model, points, near, own, first, batch)
        used = min(lanes, len(own) - first)
        for i in range(size):
            for lane in range(lanes):
                total[lane] = 0.0
            for column in range(columns.shape[1]):
                for lane in range(used):
                    value = columns[np.uintp(batch.source[i, lane]), column]
                    total[lane] -= errors_bar[first + lane, column] * value
            _subtract_products(total, matrix[i], v, i)
            for lane in range(lanes):
                v[i, lane] = total[lane] * matrix[i, i, lane] if i < size - 1 else 0.0
        _back_substitute(matrix, v, total)
        for i in range(size):
            for lane in range(used):
                v[i, lane] += variances_bar[first + lane] * u[i, lane]
        _pull_assembly(model, batch, model_bars, where_bar)
        for frame in range(len(where_bar)):
            for axis in range(3):
                for i in range(size):
                    for lane in range(used):
                        source = np.uintp(batch.source[i, lane])
                        positions_bar[source, frame, axis] += where_bar[frame, axis, i, lane]
                        where_bar[frame, axis, i, lane] = 0.0
