"""The variogram in space and time, of the data and of a model, over the same pairs of values."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from cokrige.core.samples.vector import DataVector
from cokrige.stations.covariance import LayeredCovariance, times_of
from cokrige.stations.network import checked_network
from cokrige.stations.scales import usual_step
from cokrige.support.arrays import Array

_BINS = 8


def variogram_in_time(
    stacked: DataVector, lags: Array, covariance: LayeredCovariance | None = None
) -> pd.DataFrame:
    """Return half the mean squared difference of one variable's values, by lag and by distance.

    Times are rounded to the record's usual step, and values that then coincide are averaged.

    Args:
        stacked: The variable's residuals.
        lags: The lags in time, in steps.
        covariance: A model, whose expectation of the same mean is then given too.

    Returns:
        A row for each `lag`, in the times' unit, and each class of `distance`, with its `pairs`,
        their `semivariance` and perhaps the `model`'s. A station itself is at a distance of zero.
    """
    times = times_of(stacked.points)
    cells, cell = checked_network(stacked.points, covariance.covariates if covariance else [], 1)
    step = np.nan_to_num(usual_step(times, cell), nan=1.0)
    number = np.round((times - times.min()) / step).astype(int)
    table = pd.Series(stacked.values).groupby([number, cell]).mean().unstack()
    positions = stacked.space.embed(cells.sites[cells.sample])
    distances = cdist(positions, positions)
    classes = np.ceil(distances / max(distances.max() / 2, 1e-300) * _BINS).astype(int).ravel()
    sheets = [(s.rate, s.between(cells, cells)) for s in covariance.sheets] if covariance else []

    found = []
    for lag in lags:
        now, later = table.to_numpy(), table.reindex(table.index + lag).to_numpy()
        has_now, has_later = np.isfinite(now) * 1.0, np.isfinite(later) * 1.0
        now, later = np.nan_to_num(now), np.nan_to_num(later)
        pairs = (has_now.T @ has_later) * ((distances > 0) | (lag > 0))
        squares = (now**2).T @ has_later + has_now.T @ later**2 - 2 * now.T @ later
        sums = {"pairs": pairs, "distance": pairs * distances}
        sums["semivariance"] = squares / 2 * (pairs > 0)
        if covariance is not None:
            model = covariance.nugget[cells.variable[0], cells.variable[0]] + stacked.noise.mean()
            for rate, fields in sheets:
                variances = (np.diag(fields)[:, None] + np.diag(fields)) / 2
                model = model + variances - fields * np.exp(-rate * lag * step)
            sums["model"] = pairs * model
        totals = pd.DataFrame({name: each.ravel() for name, each in sums.items()}).groupby(classes)
        means = totals.sum().loc[:_BINS].query("pairs > 0")
        counts = means.pop("pairs")
        found.append(
            means.div(counts, axis=0).assign(pairs=counts / (1 + (lag == 0)), lag=lag * step)
        )
    return pd.concat(found, ignore_index=True)
