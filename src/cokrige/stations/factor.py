"""Cokriging at any place and time from the filter. A new site needs no state of its own."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.averages import SumKriging
from cokrige.core.engines.factor import Factor, unexplained
from cokrige.core.engines.kriging import Kriging
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError
from cokrige.stations.covariance import LayeredCovariance, times_of
from cokrige.stations.draws import FieldDraws, draw_errors
from cokrige.stations.filter import Filter
from cokrige.stations.network import Network, Record, split_by
from cokrige.stations.system import System, faded_sums, fading, mean_fading, totals
from cokrige.stations.windows import Window, explain
from cokrige.support.arrays import Array, Index
from cokrige.support.process import serial_blas

_NUMBERS_AT_ONCE = 20_000_000
_LARGEST_BLOCK = 1_200
"""A larger group is left out by filtering again without it, since its block of C⁻¹ costs more."""


def layered(covariance: Covariance) -> LayeredCovariance:
    """Return a covariance that is known to be in layers."""
    assert isinstance(covariance, LayeredCovariance)
    return covariance


def _faded_cross(cross: Array, cell: Index, rates: Array, times: Array, time: float) -> Array:
    """Return the covariances of the state at a time with targets at some cells and times."""
    return np.asarray(cross[:, :, cell] * fading(rates, times - time).T[:, None, :])


def _averaged_cross(cross: Array, rates: Array, times: Array, time: float) -> Array:
    """Return the covariances of the state at a time with targets' averages over some times."""
    return np.asarray(cross * fading(rates, times - time).mean(axis=0)[:, None, None])


class KalmanFactor(Factor):
    """The exact factorisation of a layered covariance, in time proportional to the record."""

    def __init__(
        self, stacked: DataVector, record: Record, covariance: LayeredCovariance, system: System
    ) -> None:
        self.stacked, self._record, self._covariance = stacked, record, covariance
        with serial_blas():
            self.filter = Filter(system, record, stacked)
        self.logdet = self.filter.logdet
        self._blocks: dict[bytes, Array] = {}

    @property
    def chunk(self) -> int:
        return _NUMBERS_AT_ONCE // max(self.filter.size, 100)

    def whiten(self, matrix: Array, transpose: bool = False) -> Array:
        with serial_blas():
            return self.filter.whiten_back(matrix) if transpose else self.filter.whiten(matrix)

    def precision(self, groups: Index) -> Array:
        ready = self._blocks
        if all(group.tobytes() in ready for group in groups):
            return np.array([ready[group.tobytes()] for group in groups])
        with serial_blas():
            return np.array(self.filter.precision_blocks(list(groups)))

    @cached_property
    def _solved_columns(self) -> Array:
        return self.whiten(self.whitened, transpose=True)

    def _cross(self, targets: Points, covariance: LayeredCovariance) -> tuple[Array, Index]:
        """Return the state's covariances with the targets' cells, and each target's cell."""
        known, (cells, cell) = (
            self._record.network.cells,
            Network.of(targets, covariance.covariates),
        )
        return np.stack([sheet.between(known, cells) for sheet in covariance.sheets]), cell

    def _shared_errors(self, targets: Points, covariance: Covariance) -> Any:
        """Return the covariances of the values' errors with targets in their samples, or None."""
        if targets.identity is None:
            return None
        points = self.stacked.points
        i, j = points.companions_in(targets)
        entries = covariance.nugget[points.variable[i], targets.variable[j]]
        return sparse.csc_array((entries, (i, j)), shape=(len(points), len(targets)))

    def _smoothed(self, solved: Array, times: Array) -> tuple[Array, Index]:
        """Return what the cross-covariances weigh, by time, and the places of some times there."""
        record = self._record
        every, place = np.unique(np.r_[record.times, times], return_inverse=True)
        loads = totals(record, solved, place[record.step], len(every))
        return faded_sums(every, self.filter.system.rates, loads), place[len(record.times) :]

    def _weigh(self, solved: Array, cross: Array, cell: Index, times: Array, errors: Any) -> Array:
        """Return c' times columns that C⁻¹ has been applied to."""
        smoothed, place = self._smoothed(solved, times)
        cross = cross.reshape(self.filter.size, -1)
        weighted = np.empty((len(times), solved.shape[1]))
        for rows in split_by(place):
            weighted[rows] = cross[:, cell[rows]].T @ smoothed[place[rows[0]]].reshape(
                len(cross), -1
            )
        return weighted if errors is None else np.asarray(weighted + errors.T @ solved)

    def krige(self, targets: Points, covariance: Covariance, size: int) -> tuple[Array, Array]:
        times, known = times_of(targets), self._record.times
        cross, cell = self._cross(targets, layered(covariance))
        errors = self._shared_errors(targets, covariance)
        runs = np.arange(len(targets)).reshape(-1, size)
        first = np.searchsorted(known, times[runs].min(axis=1))
        stop = np.searchsorted(known, times[runs].max(axis=1), side="right")
        parts, windows = split_by(first * (len(known) + 1) + stop), []
        for part in parts:
            own = runs[part].ravel()
            at = partial(_faded_cross, cross, cell[own], self.filter.system.rates, times[own])
            shared = None if errors is None else errors[:, own]
            windows.append(Window(first[part[0]], stop[part[0]], at, shared))

        prior = covariance.within_groups(targets, size)
        explained = np.empty(prior.shape)
        with serial_blas():
            explained[np.concatenate(parts)] = np.concatenate(explain(self.filter, windows, size))
            weighted = self._weigh(self._solved_columns, cross, cell, times, errors)
        return weighted, unexplained(prior, explained, size)

    def krige_averages(
        self,
        points: Points,
        weights: Array,
        periods: Sequence[tuple[Index, Array]],
        covariance: Covariance,
    ) -> list[tuple[Array, Array]]:
        """Krige averages of the layers over regions and periods.

        Args:
            points: The points of some regions, one region after another.
            weights: Their weights, by region and point.
            periods: Each is some of the regions, and the times over which those are averaged.
            covariance: That of the targets.

        Returns:
            For each period, its regions' weighted columns and their errors' variances.
        """
        wanted, rates, known = layered(covariance), self.filter.system.rates, self._record.times
        cross, spatial = self._summed(points, weights, wanted)
        every = np.concatenate([times for _, times in periods])
        smoothed, place = self._smoothed(self._solved_columns, every)
        windows, weighted, priors, start = [], [], [], 0
        for regions, times in periods:
            own, mean = cross[:, :, regions], smoothed[place[start : start + len(times)]].mean(0)
            weighted.append(np.einsum("lcr,lck->rk", own, mean))
            priors.append(mean_fading(rates, times) @ spatial[:, regions])
            first, stop = np.searchsorted(known, times.min()), (known <= times.max()).sum()
            windows.append(Window(int(first), stop, partial(_averaged_cross, own, rates, times)))
            start += len(times)
        with serial_blas():
            explained = explain(self.filter, windows, 1)
        variances = (prior - less.ravel() for prior, less in zip(priors, explained, strict=True))
        return list(zip(weighted, variances, strict=True))

    def _summed(
        self, points: Points, weights: Array, covariance: LayeredCovariance
    ) -> tuple[Array, Array]:
        """Return the state's covariances with regions' averages, and each layer's variances."""
        count, size = weights.shape
        step, crosses, variances = max(1, self.chunk // 8 // size**2), [], []
        for start in range(0, count, step):
            own, part = weights[start : start + step], slice(start * size, (start + step) * size)
            cross, cell = self._cross(points.take(part), covariance)
            crosses.append((cross[:, :, cell.reshape(own.shape)] * own).sum(axis=3))
            matrices = [each.within_groups(points.take(part), size) for each in covariance.sheets]
            variances.append(np.einsum("ri,lrij,rj->lr", own, np.array(matrices), own))
        return np.concatenate(crosses, axis=2), np.hstack(variances)

    def sums(self) -> SumKriging:
        raise InputError("An average of a model in time needs a time or a period to be taken over.")

    def draw(
        self,
        targets: Points,
        covariance: Covariance,
        columns: Array,
        normals: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Draw the data and the targets together from the model, and krige the one from the other.

        The errors of that have the right distribution, and cost no matrix of all the targets.
        """
        points, times, count = self.stacked.points, times_of(targets), normals.shape[1]
        cross, cell = self._cross(targets, layered(covariance))
        shared = self._shared_errors(targets, covariance)

        def kriged(values: Array) -> Array:
            solved = self.whiten(self.whiten(values), transpose=True)
            return self._weigh(solved, cross, cell, times, shared)

        fields = FieldDraws(self._covariance, [points, targets])
        steps = len(self._record.times) + len(np.unique(times))
        batch = max(1, _NUMBERS_AT_ONCE // (steps * self.filter.size))
        errors = []
        for size in np.diff([*range(0, count, batch), count]):
            values, wanted = fields.draw(size, rng)
            nuggets = draw_errors(self._covariance.nugget, len(points.sites), size, rng)
            values += nuggets[points.sample, points.variable]
            values += np.sqrt(self.stacked.noise)[:, None] * rng.standard_normal(values.shape)
            if targets.identity is None:
                nuggets = draw_errors(covariance.nugget, len(targets.sites), size, rng)
            if covariance.nugget.any():
                wanted += nuggets[targets.sample, targets.variable]
            errors.append(wanted - kriged(values))
        parts = np.split(columns, range(batch, columns.shape[1], batch), axis=1)
        return np.hstack([kriged(part) for part in parts]), np.hstack(errors)

    def leave_out(self, groups: Sequence[Index]) -> tuple[Array, Array]:
        """Find the blocks of many groups in each pass of the smoother, whatever their sizes."""
        errors, variances = np.full((2, len(self.stacked.values)), np.nan)
        small = [group for group in groups if len(group) <= _LARGEST_BLOCK]
        costs = np.cumsum(
            [len(each) * (len(each) + self.filter.size) * (len(each) > 1) for each in small]
        )
        for batch in split_by(costs // _NUMBERS_AT_ONCE) if small else []:
            own = [small[number] for number in batch]
            with serial_blas():
                blocks = self.filter.precision_blocks(own)
            self._blocks = {each.tobytes(): block for each, block in zip(own, blocks, strict=True)}
            rows = np.concatenate(own)
            errors[rows], variances[rows] = (each[rows] for each in super().leave_out(own))
        self._blocks = {}
        for group in (group for group in groups if len(group) > _LARGEST_BLOCK):
            errors[group], variances[group] = self._filtered_without(group)
        return errors, variances

    def _filtered_without(self, group: Index) -> tuple[Array, Array]:
        """Return what `leave_out` does for one group, from a filter that never sees it."""
        rows = np.delete(np.arange(len(self.stacked.values)), group)
        rest, left = self.stacked.take(rows), self.stacked.take(group)
        if not len(rows) or np.linalg.matrix_rank(rest.design) < rest.design.shape[1]:
            return np.full(len(group), np.nan), np.full(len(group), np.nan)
        cells, cell = self._record.network
        record = Record.of(rest.points, Network(cells, cell[rows]))
        factor = KalmanFactor(rest, record, self._covariance, self.filter.system)
        means, variances = Kriging(factor).predict(left.points, left.design, self._covariance)
        return left.values - means.ravel(), variances.ravel() + left.noise

    def forecast(self) -> tuple[Array, Array]:
        """Predict each value from those of earlier times: return the errors and their variances.

        The mean too is estimated from earlier times alone. Until it can be, the results are NaN.
        """
        columns = self.stacked.columns @ self.regression().mixing
        errors, variances = np.full((2, len(columns)), np.nan)
        products = np.zeros((columns.shape[1],) * 2)
        for number, (step, surprises, whitened) in enumerate(self.filter.forwards(columns)):
            information, unknown = products[1:, 1:], surprises[:, 1:]
            if np.linalg.eigvalsh(information).min(initial=1) > 1e-10:
                weights = np.linalg.solve(information, unknown.T).T
                own = (np.linalg.inv(self.filter.whiteners[number]) ** 2).sum(axis=1)
                errors[step.rows] = surprises[:, 0] - weights @ products[1:, 0]
                variances[step.rows] = own + (weights * unknown).sum(axis=1)
            products += whitened.T @ whitened
        return errors, variances
