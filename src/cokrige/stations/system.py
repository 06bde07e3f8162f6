"""A layered covariance at a network's cells, and products with the matrix that it stands for."""

from typing import NamedTuple, Self

import autograd.numpy as anp
import numpy as np

from cokrige.core.samples.points import Points
from cokrige.stations.covariance import LayeredCovariance
from cokrige.stations.network import Record
from cokrige.support.arrays import Array, Index, Traced


class System(NamedTuple):
    """All that the filter needs of a model. The *state* is every layer at every cell.

    Attributes:
        fields: For each layer, the covariance matrix of the cells. K has these on its diagonal.
        rates: One over each layer's memory.
        nugget: The covariance matrix of the errors within a sample.
    """

    fields: Traced
    rates: Traced
    nugget: Traced

    @classmethod
    def of(cls, covariance: LayeredCovariance, cells: Points) -> Self:
        """Evaluate a covariance, which may carry derivatives."""
        fields = anp.stack([sheet.between(cells, cells) for sheet in covariance.sheets])
        rates = anp.array([sheet.rate for sheet in covariance.sheets])
        return cls(fields, rates, covariance.nugget)


def fading(rates: Array, lags: Array) -> Array:
    """Return each layer's correlation at each lag, indexed by lag and layer."""
    exponents = np.multiply.outer(np.abs(lags), rates)
    # The cut keeps denormal numbers, which are very slow, out of the products.
    return np.where(exponents < 60, np.exp(-np.minimum(exponents, 60)), 0.0)


def mean_fading(rates: Array, times: Array) -> Array:
    """Return the share of each layer's variance that is left in an average over some times."""
    return np.asarray(np.mean([fading(rates, times - each).mean(axis=0) for each in times], axis=0))


def totals(record: Record, columns: Array, step: Index, count: int) -> Array:
    """Add up columns with a row for each value, by each value's `step` and by its cell."""
    out = np.zeros((count, len(record.network.cells), columns.shape[1]))
    np.add.at(out, (step, record.network.cell), columns)
    return out


def faded_sums(times: Array, rates: Array, loads: Array) -> Array:
    """Return Σ_u exp(-rate |t - u|) `loads[u]`, indexed by t, layer, cell and column."""
    kept = fading(rates, np.diff(times))[:, :, None, None]
    sums = np.repeat(loads[:, None], len(rates), axis=1)
    for t in range(1, len(times)):
        sums[t] += kept[t - 1] * sums[t - 1]
    later = np.zeros(sums.shape[1:])
    for t in range(len(times) - 2, -1, -1):
        later = kept[t] * (later + loads[t + 1])
        sums[t] += later
    return sums


class Product:
    """The covariance matrix of a record's values, less any known errors, times one vector."""

    def __init__(self, system: System, record: Record, points: Points, vector: Array) -> None:
        self._record, self._points, self._vector = record, points, vector
        self._loads = totals(record, vector[:, None], record.step, len(record.times))
        self._rates, self._sums = system.rates, self._faded(system.rates)

    def _faded(self, rates: Array) -> Array:
        sums = faded_sums(self._record.times, rates, self._loads)[..., 0]
        return np.ascontiguousarray(sums.transpose(1, 0, 2))

    def at(self, system: System) -> Array:
        """Return the product for a system. It is quickest if the rates are the first system's."""
        same = np.array_equal(system.rates, self._rates)
        fields = ((self._sums if same else self._faded(system.rates)) @ system.fields).sum(axis=0)
        (i, j), variable = self._points.companions, self._points.variable
        errors = np.bincount(i, system.nugget[variable[i], variable[j]] * self._vector[j])
        return np.asarray(fields[self._record.step, self._record.network.cell] + errors)


def quadratic_gradient(system: System, record: Record, points: Points, columns: Array) -> System:
    """Return the derivatives of Σ α'Cα over some columns α, where C is that matrix."""
    loads = totals(record, columns, record.step, len(record.times))
    sums = faded_sums(record.times, system.rates, loads)
    fields = np.einsum("tik,tljk->lij", loads, sums, optimize=True)

    # `earlier` is Σ exp(-rate (t - u)) loads[u] over u < t, and `aged` has each term times t - u.
    gaps = np.diff(record.times)
    earlier, aged = np.zeros((2, *sums.shape[1:]))
    rates = np.zeros(len(system.rates))
    for t, kept in enumerate(fading(system.rates, gaps)[:, :, None, None]):
        earlier = kept * (earlier + loads[t])
        aged = kept * aged + gaps[t] * earlier
        rates -= 2 * (system.fields @ loads[t + 1] * aged).sum(axis=(1, 2))

    i, j = points.companions
    nugget = np.zeros(system.nugget.shape)
    products = (columns[i] * columns[j]).sum(axis=1)
    np.add.at(nugget, (points.variable[i], points.variable[j]), products)
    return System(fields, rates, nugget)
