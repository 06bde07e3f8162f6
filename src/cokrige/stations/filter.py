"""The Kalman filter and its smoother, as a factorisation C⁻¹ = U'U of the data's covariance matrix.

Given all earlier values, the state has the covariance matrix P, and a time's values have
F = HPH' plus that of their errors. The filter keeps two matrices for each time: the `whitener`,
which is the inverse of F's Cholesky factor, and the `gain` W, which is the whitener times HP.

The smoother is that of Rauch, Tung & Striebel (1965), in the form of de Jong (1989) that inverts no
P. It carries N, the information that a time's and all later values hold on an error in the state.
So a layer may be singular, as a level or a slope is.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from cokrige.core.engines.matrices import cholesky, inverse_from, inverse_triangle
from cokrige.core.samples.vector import DataVector
from cokrige.stations.network import Record, Step
from cokrige.stations.system import System, fading
from cokrige.support.arrays import Array, Index


class Smoothed(NamedTuple):
    """What the smoother knows at one time. The next time overwrites `information`.

    Attributes:
        number: The place of the time in the record.
        weights: F⁻¹HP, by which the values' surprises move the state.
        precision: The block of C⁻¹ for the time's values.
        pulled: `weights` times the N of the later values alone.
        added: One layer's rows of X, where the time's values add X + X' to N.
        information: N.
    """

    number: int
    weights: Array
    precision: Array
    pulled: Array
    added: Array
    information: Array


def _lower_times(lower: Array, matrix: Array, transpose: bool = False) -> Array:
    """Return a lower triangular matrix, or its transpose, times another."""
    product = blas.dtrmm(1.0, lower, matrix.T, side=1, lower=True, trans_a=not transpose)
    return np.asarray(product.T)


class Filter:
    """One pass of the filter over a record. The values themselves do not enter it.

    Attributes:
        kept: By time and layer, the share of the state that is left from the time before.
        logdet: log |C|.
    """

    def __init__(self, system: System, record: Record, stacked: DataVector) -> None:
        self.system, self.record, self._variable = system, record, stacked.points.variable
        self.layers, self.cells = system.fields.shape[:2]
        self.size = self.layers * self.cells
        self.kept = fading(system.rates, np.diff(record.times, prepend=record.times[0]))
        self.priors = np.hstack(list(system.fields))
        self.whiteners: list[Array] = []
        self.gains: list[Array] = []
        self.logdet = 0.0

        learnt = np.zeros((self.size, self.size))  # K - P
        for number, step in enumerate(record.steps):
            self.fade(learnt, number)
            shared = self.priors[step.cell] - step.pick(self.by_layer(learnt))
            among = step.pick(self.by_layer(shared.T))
            i, j = step.companions
            variable = self._variable[step.rows]
            among[i, j] += system.nugget[variable[i], variable[j]]
            among.flat[:: len(among) + 1] += stacked.noise[step.rows]
            lower = cholesky(among)
            whitener = inverse_triangle(lower)
            gain = _lower_times(whitener, shared)
            learnt += gain.T @ gain
            self.logdet += 2 * float(np.log(lower.diagonal()).sum())
            self.whiteners.append(whitener)
            self.gains.append(gain)

    def by_layer(self, matrix: Array) -> Array:
        """Return a view of a matrix whose rows are the state's, by layer, cell and column."""
        return matrix.reshape(self.layers, self.cells, -1)

    def fade(self, matrix: Array, number: int) -> None:
        """Fade a matrix's rows and its columns in place, over the gap that ends at a time."""
        kept = self.kept[number]
        view = self.by_layer(matrix)
        view *= np.outer(kept, np.repeat(kept, self.cells))[:, None, :]

    def advance(self, state: Array, number: int, values: Array) -> tuple[Array, Array]:
        """Move columns of the state on to a time in place, and update them with its values.

        Returns:
            The surprises, which are the values less their forecasts, and these whitened.
        """
        state *= self.kept[number][:, None, None]
        surprises = values - self.record.steps[number].pick(state)
        whitened = self.whiteners[number] @ surprises
        state += self.by_layer(self.gains[number].T @ whitened)
        return surprises, whitened

    def forwards(self, columns: Array) -> Iterator[tuple[Step, Array, Array]]:
        """Yield each time with what `advance` returns, for columns with a row for each value."""
        state = np.zeros((self.layers, self.cells, columns.shape[1]))
        for number, step in enumerate(self.record.steps):
            yield step, *self.advance(state, number, columns[step.rows])

    def whiten(self, columns: Array) -> Array:
        """Return U times some columns."""
        out = np.empty(columns.shape)
        for step, _, whitened in self.forwards(columns):
            out[step.rows] = whitened
        return out

    def whiten_back(self, columns: Array) -> Array:
        """Return U' times some columns."""
        out = np.empty(columns.shape)
        pull = np.zeros((self.size, columns.shape[1]))
        view = self.by_layer(pull)
        for number, step in reversed(list(enumerate(self.record.steps))):
            own = self.whiteners[number].T @ (columns[step.rows] - self.gains[number] @ pull)
            out[step.rows] = own
            view += step.spread(own, self.cells)
            view *= self.kept[number][:, None, None]
        return out

    def backwards(self) -> Iterator[Smoothed]:
        """Run the smoother from the last time to the first."""
        information = np.zeros((self.size, self.size))
        rows = self.by_layer(information)
        columns = information.reshape(self.size, self.layers, self.cells)
        for number, step in reversed(list(enumerate(self.record.steps))):
            whitener = self.whiteners[number]
            weights = _lower_times(whitener, self.gains[number], transpose=True)
            pulled = weights @ information
            precision = inverse_from(whitener) + pulled @ weights.T
            halved = np.tile(step.spread(precision, self.cells).T / 2, self.layers)
            added = step.spread(halved - pulled, self.cells)
            rows += added
            columns += np.ascontiguousarray(added.T)[:, None, :]
            yield Smoothed(number, weights, precision, pulled, added, information)
            self.fade(information, number)

    def logdet_gradient(self) -> System:
        """Return the derivatives of log |C|. That for a rate of zero is left out.

        The derivative with respect to each time's P is its N. A rate acts on P through all earlier
        gains, so `aged` carries the later N back to each gain, weighted by the gaps that they span.
        """
        system, times = self.system, self.record.times
        added, nugget = np.zeros((self.cells, self.size)), np.zeros(system.nugget.shape)
        fades = np.flatnonzero(system.rates)
        aged = np.zeros((len(fades), self.cells, self.size))
        rates = np.zeros(self.layers)
        for now in self.backwards():
            step, gain = self.record.steps[now.number], self.gains[now.number]
            added += now.added
            i, j = step.companions
            variable = self._variable[step.rows]
            np.add.at(nugget, (variable[i], variable[j]), now.precision[i, j])

            gap, kept = times[now.number] - times[max(now.number - 1, 0)], self.kept[now.number]
            for own, layer in zip(aged, fades, strict=True):
                block = slice(layer * self.cells, (layer + 1) * self.cells)
                rates[layer] += 2 * np.einsum("vc,vc->", gain @ own.T, gain[:, block])
                own += gap * now.information[block]
                own *= kept[layer] * np.repeat(kept, self.cells)
        fields = self.by_layer(added.T)
        return System(fields + fields.mT, rates, nugget)

    def precision_blocks(self, groups: Sequence[Index]) -> list[Array]:
        """Return the block of C⁻¹ for each of some groups that share no value.

        Each value's column of C⁻¹ is followed back in time for as long as its group has values.
        """
        sizes, members = np.array([len(each) for each in groups]), np.concatenate(groups)
        group, place = np.full((2, len(self.record.step)), -1)
        group[members] = np.repeat(np.arange(len(groups)), sizes)
        place[members] = np.arange(len(members)) - np.repeat(sizes.cumsum() - sizes, sizes)
        first = np.minimum.reduceat(self.record.step[members], sizes.cumsum() - sizes)
        ends = (sizes**2).cumsum()
        entries = np.empty(ends[-1])

        def keep(rows: Index, others: Index, block: Array) -> None:
            i, j = np.nonzero((group[rows, None] == group[others]) & (group[rows, None] >= 0))
            own, row, column = group[rows[i]], place[rows[i]], place[others[j]]
            corner = ends[own] - sizes[own] ** 2
            entries[corner + row * sizes[own] + column] = block[i, j]
            entries[corner + column * sizes[own] + row] = block[i, j]

        # The pulls have a row for each value that is being followed.
        followed, pulls, count = np.empty_like(members), np.empty((len(members), self.size)), 0
        for now in self.backwards():
            step = self.record.steps[now.number]
            keep(step.rows, step.rows, now.precision)
            if count:
                block = -now.weights @ pulls[:count].T
                keep(step.rows, followed[:count], block)
                view = pulls[:count].reshape(count, self.layers, self.cells)
                view += step.spread(block, self.cells).T[:, None, :]
            if now.number <= first.min():
                break
            if not (going := first[group[followed[:count]]] < now.number).all():
                pulls[: going.sum()] = pulls[:count][going]
                followed[: going.sum()] = followed[:count][going]
                count = int(going.sum())
            new = (group[step.rows] >= 0) & (first[group[step.rows]] < now.number)
            own = step.spread(now.precision[:, new], self.cells).T
            free = slice(count, count + len(own))
            pulls[free] = np.tile(own, self.layers) - now.pulled[new]
            followed[free], count = step.rows[new], free.stop
            pulls[:count] *= np.repeat(self.kept[now.number], self.cells)
        blocks = np.split(entries, ends[:-1])
        return [block.reshape(size, size) for block, size in zip(blocks, sizes, strict=True)]
