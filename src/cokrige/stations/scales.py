"""The sizes in a record of stations, from which a layered model's parameters take their starts."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from cokrige.core.parameters.scale import DataScale
from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError
from cokrige.stations.covariance import times_of
from cokrige.stations.network import Network, checked_network
from cokrige.support.arrays import Array, Index

Lags = dict[tuple[int, int], tuple[Array, float]]


@dataclass(frozen=True)
class RecordScale(DataScale):
    """The sizes in space, and those in time.

    Attributes:
        step: The usual time from one of a station's values to the next.
        duration: The length of the record.
        memory: A likely memory for a layer.
        same_time_lags: What `lag` gives for each two variables, from values at equal times.
    """

    step: float = 1.0
    duration: float = 1.0
    memory: float = 1.0
    same_time_lags: Lags = dataclasses.field(default_factory=dict)

    def lags_among(self, numbers: Sequence[int]) -> Callable[[int, int], tuple[Array, float]]:
        """Return `lag` for a layer that has these of the model's variables."""
        return partial(_lag, self.same_time_lags, numbers, self.space.dimension)


def _lag(
    lags: Lags, numbers: Sequence[int], dimension: int, parent: int, child: int
) -> tuple[Array, float]:
    return lags.get((numbers[parent], numbers[child]), (np.zeros(dimension), 0.3))


def usual_step(times: Array, series: Index) -> float:
    """Return the median time between successive values of one series, or NaN if there is none."""
    order = np.lexsort((times, series))
    gaps = np.diff(times[order])[np.diff(series[order]) == 0]
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else np.nan


def _same_time_lags(stacked: DataVector, network: Network) -> Lags:
    """Find, for each station of a child, the parent's station that it follows best.

    The median of the steps between the two is a likely shift.
    """
    cells, lags = network.cells, {}
    variables = np.unique(cells.variable)
    if len(variables) < 2:
        return {}
    series = pd.Series(stacked.values).groupby([times_of(stacked.points), network.cell]).mean()
    table = series.unstack()
    scores = ((table - table.mean()) / table.std()).fillna(0.0).to_numpy()
    correlations = scores.T @ scores / len(scores)
    sites = stacked.space.unwrap(cells.sites, cells.sites)[cells.sample]
    for parent in variables:
        for child in variables:
            parents, children = cells.variable == parent, cells.variable == child
            block = correlations[np.ix_(parents, children)]
            best = np.abs(block).argmax(axis=0)
            strength = np.median(block[best, np.arange(len(best))])
            shift = np.median(sites[parents][best] - sites[children], axis=0)
            lags[int(parent), int(child)] = shift, float(np.clip(strength, -0.95, 0.95))
    return lags


def measure_record(scale: DataScale, stacked: DataVector) -> RecordScale:
    """Add the sizes in time to those in space."""
    times, network = times_of(stacked.points), checked_network(stacked.points, [], 1)
    step = usual_step(times, network.cell)
    if np.isnan(step):
        raise InputError("No station has values at two times, so nothing tells how layers fade.")
    spatial = {field.name: getattr(scale, field.name) for field in dataclasses.fields(scale)}
    duration = max(float(np.ptp(times)), 2 * step)
    lags = _same_time_lags(stacked, network)
    return RecordScale(**spatial, step=step, duration=duration, same_time_lags=lags)
