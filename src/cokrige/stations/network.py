"""Which station and which time each value belongs to. A *cell* is one variable at one station."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from cokrige.core.samples.points import Points
from cokrige.errors import InputError
from cokrige.stations.covariance import times_of
from cokrige.support.arrays import Array, Index
from cokrige.support.limits import check_limit

MOST_CELLS = 1_000
MOST_GAINS = 400_000_000
"""The filter keeps a number for each value, cell and layer. So many take 3.2 GB."""


class Network(NamedTuple):
    """The distinct cells among some pairs.

    Attributes:
        cells: The cells, with the covariates of their stations.
        cell: For each pair, its place among them.
    """

    cells: Points
    cell: Index

    @classmethod
    def of(cls, points: Points, covariates: Sequence[str]) -> Self:
        """Find the cells. One site is several stations if these covariates differ there."""
        names = [name for name in covariates if name in points.context]
        columns = [points.sites[points.sample], *(points.context[n][points.sample] for n in names)]
        table = pd.DataFrame(np.column_stack(columns))
        station = table.groupby(list(table.columns), dropna=False).ngroup().to_numpy()
        first = points.sample[np.unique(station, return_index=True)[1]]
        keys, cell = np.unique(points.variable * len(first) + station, return_inverse=True)
        variable, own = np.divmod(keys, len(first))
        context = {name: points.context[name][first] for name in names}
        return cls(Points(points.sites[first], own, variable, context=context), cell)


def checked_network(points: Points, covariates: Sequence[str], layers: int) -> Network:
    """Return the network of a survey, or refuse what the filter cannot take."""
    network = Network.of(points, [])
    stations, samples = len(network.cells.sites), len(np.unique(points.sample))
    if 2 * stations > samples:
        raise InputError(
            f"The {samples:,} samples are at {stations:,} sites, so these are not stations that "
            "are read again and again. For a moving platform, round the coordinates to a coarse "
            "grid, or leave `time` out and fit one period at a time."
        )
    advice = "Fit a region or fewer variables at a time, or join stations that lie close together."
    check_limit(len(network.cells), MOST_CELLS, "stations × variables through time", advice)
    gains = len(points) * len(network.cells) * layers
    advice = "Fit a shorter period, fewer layers, or averages over longer steps."
    check_limit(gains, MOST_GAINS, "values × stations × variables × layers", advice)
    for name in covariates:
        if len(Network.of(points, [name]).cells.sites) > stations:
            raise InputError(
                f"{name!r} changes with time at a station, so its slope cannot drift. Take it out "
                "of the layer's `slopes`: it can stay in the mean."
            )
    return Network.of(points, covariates)


class Step(NamedTuple):
    """The values of one time. In the formulas, H takes the state to these values.

    Attributes:
        rows: Their positions in the data.
        cell: Their cells.
        companions: All (i, j) for which values i and j here are of one sample.
        replicated: Whether some cell has several of them.
    """

    rows: Index
    cell: Index
    companions: tuple[Index, ...]
    replicated: bool

    def pick(self, state: Array) -> Array:
        """Return H times columns of the state, which are indexed by layer, cell and column."""
        return np.asarray(state.sum(axis=0)[self.cell])

    def spread(self, columns: Array, cells: int) -> Array:
        """Return one layer's rows of H' times some columns. Every layer has the same."""
        out = np.zeros((cells, columns.shape[1]))
        if self.replicated:
            np.add.at(out, self.cell, columns)
        else:
            out[self.cell] = columns
        return out


class Record(NamedTuple):
    """A survey's values in order of time.

    Attributes:
        times: The distinct times, in increasing order.
        step: For each value, the place of its time among them.
        steps: The values of each time.
    """

    network: Network
    times: Array
    step: Index
    steps: list[Step]

    @classmethod
    def of(cls, points: Points, network: Network) -> Self:
        """Sort a survey's values by time."""
        times, step = np.unique(times_of(points), return_inverse=True)
        steps = []
        for rows in split_by(step):
            cell, sample = network.cell[rows], points.sample[rows]
            companions = np.nonzero(sample[:, None] == sample)
            steps.append(Step(rows, cell, companions, len(np.unique(cell)) < len(cell)))
        return cls(network, times, step, steps)


def split_by(labels: Index) -> list[Index]:
    """Return the positions of each label that occurs, in increasing order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
