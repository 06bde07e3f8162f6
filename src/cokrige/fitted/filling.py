"""Values of the very samples that were measured: gaps, censored cells and given columns.

Such a value shares its nugget with the other values of its sample, which a new sample does not.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.core.samples.points import Points
from cokrige.errors import InputError, warn
from cokrige.fitted import columns
from cokrige.fitted.choice import automatic_remark, neighbours_for
from cokrige.fitted.predictor import Predictand, Predictor, condition
from cokrige.fitted.sites import Targets
from cokrige.observations import Observations
from cokrige.observations.matching import detrend
from cokrige.observations.measurements import ABOVE
from cokrige.observations.repeats import first_rows, group_rows
from cokrige.observations.transforms import Transform
from cokrige.support.arrays import Array, Index, Mask
from cokrige.support.limits import MOST_DENSE
from cokrige.support.parallel import run_jobs

Cut = tuple[Array, Array]
Described = dict[str, dict[str, Array]]


def _gaps(predictor: Predictor, predictand: Predictand, samples: Index) -> Array:
    """Return the means and the variances of one variable on some of the data's own samples."""
    variable = np.full(len(samples), predictor.model.indices(predictand.variables)[0])
    points = Points(predictor.detrended.stacked.points.sites, samples, variable)
    means, covariances = predictor.predict(points, predictor.data.frame, predictand)
    return np.stack([means[:, 0], np.maximum(covariances[:, 0, 0], 0)])


def censored_cells(predictor: Predictor, name: str, samples: Index) -> tuple[Array, Array, Cut]:
    """Return each cell's mean and variance given all other values, and the limits that cut it."""
    data, pseudo = predictor.data, predictor.pseudo
    assert pseudo is not None
    points = pseudo.stacked.points.take(pseudo.positions)
    own = np.flatnonzero(points.variable == predictor.model.indices([name])[0])
    cells = own[np.searchsorted(points.sample[own], samples)]
    _, offset = predictor.mean_terms(points.take(cells), data.frame)
    column = data.variables.index(name)
    # The sweeps' own cavities come from a few neighbours. Leaving a value out uses all the data.
    positions = pseudo.positions[cells]
    errors, variances = predictor.kriging.leave_out(list(positions[:, None]))
    added = pseudo.stacked.noise[positions] - data.error_variances[samples, column]
    mean = pseudo.stacked.values[positions] - errors[positions]
    variance = variances[positions] - added
    sound = variance > 0
    mean = np.where(sound, mean, pseudo.mean[cells])
    variance = np.where(sound, variance, pseudo.variance[cells])
    limit, above = data.values[samples, column], data.censoring[samples, column] == ABOVE
    cut = (np.where(above, limit, -np.inf), np.where(above, np.inf, limit))
    return mean + offset, variance, cut


def _describe_variable(
    predictor: Predictor,
    samples: Index,
    predictand: Predictand,
    transform: Transform,
    interval: float | None,
    threshold: float | None,
    executor: Executor | None,
    progress: bool,
) -> dict[str, Array]:
    data, (name,) = predictor.data, predictand.variables
    mean, variance = np.full(len(samples), np.nan), np.zeros(len(samples))
    censored = np.zeros(len(samples), dtype=bool)
    if name in data.variables and predictand == Predictand(predictand.variables):
        mean = data.values[samples, data.variables.index(name)]
        censored = data.censoring[samples, data.variables.index(name)] != 0
    measured = np.isfinite(mean) & ~censored

    gaps, step = np.flatnonzero(np.isnan(mean)), predictor.kriging.factor.chunk
    parts = [gaps[start : start + step] for start in range(0, len(gaps), step)]
    job, jobs = partial(_gaps, predictor, predictand), [samples[part] for part in parts]
    results = run_jobs(job, jobs, executor=executor, label="Filling", progress=progress)
    for part, result in zip(parts, results, strict=True):
        mean[part], variance[part] = result

    described = columns.describe(mean, variance, transform, interval, threshold)
    described = {key: np.array(column, dtype=float) for key, column in described.items()}
    if censored.any():
        cavity_mean, cavity_variance, cut = censored_cells(predictor, name, samples[censored])
        cells = columns.describe(cavity_mean, cavity_variance, transform, interval, threshold, cut)
        for key, column in cells.items():
            described[key][censored] = column
    if not transform.plain:
        # Back and forth would cost the last digits. A value at the floor is known there, too.
        values = data.frame[name].to_numpy()[samples]
        below = data.censoring[samples, data.variables.index(name)] != ABOVE
        known = measured | (censored & below & (values == transform.floor))
        exact = {"sd": 0 * values, "exceedance": values > (threshold or 0)}
        for key, column in described.items():
            column[known] = exact.get(key, values)[known]
    return described


def describe_samples(
    predictor: Predictor,
    samples: Index,
    predictand: Predictand,
    scales: Mapping[str, Transform],
    interval: float | None,
    thresholds: Mapping[str, float],
    executor: Executor | None,
    progress: bool,
) -> Described:
    """Return the columns of a prediction, by variable, on some of the data's own samples."""
    described = {}
    for name in predictand.variables:
        one = predictand._replace(variables=(name,))
        options = (scales[name], interval, thresholds.get(name), executor, progress)
        described[name] = _describe_variable(predictor, samples, one, *options)
    return described


def on_all_rows(described: Described, usable: Mask) -> Described:
    """Spread columns over a table, with NaN in the rows that are not usable."""
    place = np.where(usable, np.cumsum(usable) - 1, -1)
    return {
        name: {key: np.append(column, np.nan)[place] for key, column in own.items()}
        for name, own in described.items()
    }


def _given_values(
    data: Observations, targets: Targets, given: Sequence[str]
) -> tuple[pd.DataFrame, Index]:
    """Read the usable targets as samples on which the given variables were measured."""
    table = targets.table[targets.usable]
    for column in (*given, *(data.sd[name] for name in given if name in data.sd)):
        if not tables.has_column(table, column):
            raise InputError(f"To be given {column!r}, the sites need a column of that name.")
    measured, censoring = data.read_values(table, given)
    covariates = {str(name): column.to_numpy() for name, column in targets.covariates.items()}
    coordinates = dict(zip(data.coords, targets.sites.T, strict=True))
    return pd.DataFrame(covariates | coordinates | measured, index=table.index), censoring


def _same_samples(data: Observations, frame: pd.DataFrame, given: Sequence[str]) -> Index:
    """Find, for each row, the fitted sample that has its site and all its values, or else -1."""
    found = np.full(len(frame), -1)
    present = frame[list(given)].notna().to_numpy()
    for pattern in np.unique(present[present.any(axis=1)], axis=0):
        rows = np.flatnonzero((present == pattern).all(axis=1))
        keys = [*data.coords, *np.array(given)[pattern]]
        both = np.vstack([data.frame[keys].to_numpy(float), frame[keys].to_numpy(float)[rows]])
        first = first_rows(group_rows(both))[len(data.frame) :]
        found[rows] = np.where(first < len(data.frame), first, -1)
    return found


def with_given(
    predictor: Predictor, targets: Targets, given: Sequence[str]
) -> tuple[Predictor, Index]:
    """Add the targets to the data as samples. Return the new predictor, and each target's sample.

    A target that is a fitted sample already is not added again, or its values would count twice.
    """
    data = predictor.data.with_covariates(predictor.trend.covariates)
    frame, censoring = _given_values(data, targets, given)
    samples = _same_samples(data, frame, given)
    new = samples < 0
    if not new.any():
        return predictor, samples
    samples[new] = len(data.frame) + np.arange(new.sum())
    data = data.extended(frame[new], censoring[new])

    neighbours = predictor.neighbours
    if neighbours is None:
        stationary = predictor.covariance.stationary
        if neighbours := neighbours_for("auto", len(data), stationary, MOST_DENSE):
            warn(automatic_remark(len(data)))
    detrended = detrend(predictor.model, data, predictor.trend.mean)
    return condition(predictor.model, detrended, neighbours, predictor.restricted), samples
