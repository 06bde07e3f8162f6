"""Values of the very samples that were measured: gaps, censored cells and given columns.

Such a value shares its nugget with the other values of its sample, which a new sample does not.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.core.samples.likelihoods import ABOVE, CutNormal
from cokrige.errors import InputError, silenced, warn
from cokrige.fitted.choice import automatic_remark, exact_size, neighbours_for
from cokrige.fitted.distributions import Predictive
from cokrige.fitted.predictor import Predictand, Predictor, condition
from cokrige.fitted.questions import Answer, Question, Request
from cokrige.fitted.sites import Targets, system, with_times
from cokrige.observations import Observations
from cokrige.observations.identity import repeated_samples
from cokrige.observations.matching import detrend
from cokrige.observations.stacking import Detrended
from cokrige.support.arrays import Array, Index
from cokrige.support.limits import MOST_DENSE
from cokrige.support.parallel import run_jobs
from cokrige.tables.notes import write_notes


def _gaps(predictor: Predictor, predictand: Predictand, cells: Index) -> Array:
    """Return the means and the variances of some cells, given a row of samples and of variables."""
    points = predictor.stacked.points.in_samples(*cells)
    means, covariances = predictor.predict(points, predictor.data.frame, predictand)
    return np.stack([means[:, 0], np.maximum(covariances[:, 0, 0], 0)])


def _reported(predictor: Predictor, name: str) -> Array:
    """Return a variable's values that are known in their own units, by sample, or else NaN."""
    data = predictor.data
    values = data.frame[name].to_numpy()
    measured = np.flatnonzero(np.isfinite(values))
    indirect = np.zeros(len(values), dtype=bool)
    indirect[measured] = predictor.detrended.likelihoods[name].indirect
    # Whatever lies below a floor is measured as the floor.
    above = data.censoring[:, data.variables.index(name)] == ABOVE
    floored = (values == data.transforms[name].floor) & ~above
    return np.where(indirect & ~floored, np.nan, values)


@dataclass(frozen=True, eq=False)
class InSamples(Question):
    """The values of samples that are among the data.

    Attributes:
        samples: For each usable target, its sample.
        extended: The data with the given samples added, if there are new ones.
        neighbours: The number of neighbours for those data.
    """

    samples: Index
    extended: Detrended | None = None
    neighbours: int | None = None

    def _cells(self, predictor: Predictor) -> Array:
        """Return the fields of `CutNormal`, by variable and sample. A gap has a mean of NaN."""
        predictand, stacked = self.request.predictand, predictor.stacked
        shape = (len(predictand.variables), len(predictor.data.frame))
        cells = np.array(CutNormal.uncut(np.full(shape, np.nan), np.zeros(shape)))
        # The field, or a component, is unknown even where a value was measured.
        if predictand == Predictand(predictand.variables):
            behind = np.array(predictor.behind())
            for row, name in enumerate(predictand.variables):
                positions = predictor.detrended.positions.get(name, np.zeros(0, dtype=int))
                cells[:, row, stacked.points.sample[positions]] = behind[:, positions]
        return cells[:, :, self.samples]

    def answer(
        self, predictor: Predictor, executor: Executor | None = None, progress: bool = False
    ) -> Answer:
        if self.extended is not None:
            model, restricted = predictor.model, predictor.restricted
            predictor = condition(model, self.extended, self.neighbours, restricted)
        predictand, usable = self.request.predictand, self.targets.usable
        cells = self._cells(predictor)

        # A sample's gaps go together, whatever their variables, since they share work.
        places, rows = np.nonzero(np.isnan(cells[0].T))
        variables = np.array(predictor.model.indices(predictand.variables))
        gaps, step = (
            np.stack([self.samples[places], variables[rows]]),
            predictor.kriging.factor.chunk,
        )
        parts = [slice(start, start + step) for start in range(0, len(rows), step)]
        job, jobs = partial(_gaps, predictor, predictand), [gaps[:, part] for part in parts]
        results = run_jobs(job, jobs, executor=executor, label="Filling", progress=progress)
        for part, result in zip(parts, results, strict=True):
            cells[:2, rows[part], places[part]] = result

        distributions = {}
        for row, (name, transform) in enumerate(self.request.transforms.items()):
            mean, variance, low, high, known = columns = np.full((5, len(usable)), np.nan)
            columns[:4, usable] = cells[:, row]
            if not transform.plain and predictand == Predictand(predictand.variables):
                known[usable] = _reported(predictor, name)[self.samples]
            distributions[name] = Predictive(mean, variance, transform, (low, high), known)
        return Answer(distributions)


def own_samples(predictor: Predictor, request: Request) -> InSamples:
    """Ask for the values of all the data's samples."""
    data = predictor.data
    predictor.trend.check_classes(data.frame, request.predictand.variables)
    coordinates = with_times(data.frame[list(data.coords)], data.frame, data)
    write_notes(coordinates, coords=data.coords, crs=system(data))
    usable = np.ones(len(data.frame), dtype=bool)
    targets = Targets(coordinates, usable, data.sites, data.frame, data.frame)
    return InSamples(request, targets, np.arange(len(usable)))


def _as_samples(
    data: Observations, targets: Targets, sites: Array, variables: Sequence[str]
) -> tuple[pd.DataFrame, Index]:
    """Read the usable targets as samples on which some variables were measured."""
    table = targets.table[targets.usable]
    measured, censoring = data.read_values(table, variables)
    covariates = {str(name): column.to_numpy() for name, column in targets.covariates.items()}
    coordinates = dict(zip(data.coords, sites.T, strict=True))
    return pd.DataFrame(covariates | coordinates | measured, index=table.index), censoring


def _already_fitted(
    data: Observations, targets: Targets, sites: Array, given: Sequence[str]
) -> Index:
    """Return the fitted sample that each target repeats, going by all the columns that it has."""
    readable = list(given)
    with silenced():
        for name in (name for name in data.variables if name not in given):
            with suppress(InputError):  # The sites need no such column, nor a clean one.
                data.read_values(targets.table[targets.usable], [name])
                readable.append(name)
        frame, censoring = _as_samples(data, targets, sites, readable)
    # The covariates of variables that are neither given nor predicted may be absent.
    known = data.with_covariates([name for name in data.covariates if name in frame])
    return repeated_samples(known, frame, censoring)


def with_given(
    predictor: Predictor, targets: Targets, request: Request, given: Sequence[str]
) -> InSamples:
    """Add the targets to the data as samples, and ask for their values.

    A target that repeats a fitted sample in full is not added again, or it would count twice.
    """
    data = predictor.data.with_covariates(predictor.trend.covariates)
    for column in (*given, *(column for name, column in data.companions if name in given)):
        if not tables.has_column(targets.table, column):
            raise InputError(f"To be given {column!r}, the sites need a column of that name.")
    sites = predictor.site_index.respelt(targets.sites)
    frame, censoring = _as_samples(data, targets, sites, given)
    samples = _already_fitted(data, targets, sites, given)
    new = samples < 0
    samples[new] = len(data.frame) + np.arange(new.sum())

    extended, neighbours = None, predictor.neighbours
    if new.any():
        data = data.extended(frame[new], censoring[new])
        extended = detrend(predictor.model, data, predictor.trend.mean)
    if extended and neighbours is None:
        size, stationary = (
            exact_size(extended.stacked, predictor.covariance),
            predictor.covariance.stationary,
        )
        if neighbours := neighbours_for("auto", size, stationary, MOST_DENSE):
            warn(automatic_remark(extended.stacked))
    trend = (extended or predictor.detrended).trend
    trend.check_classes(targets.covariates, request.predictand.variables)
    return InSamples(request, targets, samples, extended, neighbours)
