"""Averages of a model in time: over a period at a site, and over a region at a time or a period.

A period is the times that are asked for within it, with equal weights. A region is cut into cells
once, and the variance of the error that this makes is taken off, as in `cubature.py`.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from cokrige.core.samples.points import Points
from cokrige.fitted.averages.hermite import Expansion
from cokrige.fitted.averages.regions import Cells, Regions, extension_variance
from cokrige.fitted.averages.results import OverRegions, Rasters, matched, of_regions
from cokrige.fitted.predictor import Predictand, Predictor
from cokrige.fitted.questions import Answer
from cokrige.observations.transforms import Transform
from cokrige.stations.covariance import LayeredCovariance
from cokrige.stations.factor import layered
from cokrige.stations.system import fading, mean_fading
from cokrige.support.arrays import Array, Index
from cokrige.support.limits import check_limit
from cokrige.support.parallel import run_jobs

_MOST_CELLS, _CELLS_IN_ALL = 1024, 2**16
_MOST_JOINT = 4_096
_POINTS_AT_ONCE = 500_000
_MATRIX_CELLS = 8_000_000
_ROUGH = 0.2
"""An average is in doubt if the error of its points is this share of its variance."""


class Period(NamedTuple):
    """Averages that are over the same times.

    Attributes:
        results: Their places among the usable results.
        places: The region of each.
        rows: For each, and for each of the times, its row of the covariates.
    """

    times: Array
    results: Index
    places: Index
    rows: Index

    def take(self, part: slice) -> "Period":
        """Return some of the averages."""
        return Period(self.times, self.results[part], self.places[part], self.rows[part])


@dataclass(eq=False)
class _Averager:
    """Averages one variable. Its methods return rows of means, variances and points' errors."""

    predictor: Predictor
    predictand: Predictand
    transform: Transform
    cells: Cells
    covariates: pd.DataFrame
    rasters: Rasters
    at_points: bool

    @cached_property
    def _whole(self) -> LayeredCovariance:
        return layered(self.predictor.covariance_of(self.predictand))

    @cached_property
    def _wanted(self) -> LayeredCovariance:
        """The covariance of all that does not average away in space."""
        return self._whole if self.at_points else self._whole.without_nugget(lambda t: not t.white)

    @cached_property
    def _rates(self) -> Array:
        return np.array([sheet.rate for sheet in self._whole.sheets])

    @cached_property
    def _variable(self) -> int:
        return self.predictor.model.indices(self.predictand.variables)[0]

    @cached_property
    def _extensions(self) -> Array:
        """The `extension_variance` of each region's cells, by region and layer."""
        kinds, kind = np.unique(self.cells.typical, axis=0, return_inverse=True)
        fields = [sheet.fields for sheet in self._wanted.sheets]
        found = [[extension_variance(f, self._variable, each) for f in fields] for each in kinds]
        return np.array(found)[kind.ravel()]

    @cached_property
    def _looked_up(self) -> dict[str, Array]:
        """The covariates that vary within a region, by region and cell."""
        sites = self.cells.sites.reshape(-1, self.cells.sites.shape[2])
        columns = dict(zip(self.predictor.data.coords, sites.T, strict=True))
        if self.rasters.bands:
            found, names = pd.DataFrame(self.rasters.at(sites)), list(self.rasters.bands)
            read = self.predictor.trend.read(found, self.predictand.variables, only=names)
            columns |= {str(name): column.to_numpy() for name, column in read.items()}
        return {name: each.reshape(self.cells.weights.shape) for name, each in columns.items()}

    def _points(self, places: Index, rows: Index, times: Array) -> tuple[Points, Array, Array]:
        """Return the points of some averages, by average, time and cell, and their `mean_terms`."""
        predictor, size = self.predictor, self.cells.weights.shape[1]
        every = places.repeat(len(times))
        table = self.covariates.iloc[rows.repeat(size)]
        table = table.assign(**{name: own[every].ravel() for name, own in self._looked_up.items()})
        table[predictor.data.time] = np.tile(times.repeat(size), len(places))
        sites = self.cells.sites[every].reshape(len(table), -1)
        points = predictor.points_at(sites, self.predictand.variables, table)
        design, offset = predictor.mean_terms(points, table)
        if self.predictand.component is not None:
            design, offset = np.zeros_like(design), np.zeros_like(offset)
        return points, design, np.where(table.notna().all(axis=1), offset, np.nan)

    def _weights(self, period: Period) -> Array:
        return np.tile(self.cells.weights[period.places], len(period.times)) / len(period.times)

    def plain(self, periods: list[Period]) -> Array:
        """Average a variable that has no transform. Summing comes before filtering."""
        factor, weights = self.predictor.factor, self.cells.weights
        every = np.concatenate([each.places for each in periods])
        places, first = np.unique(every, return_index=True)
        rows = np.concatenate([each.rows[:, 0] for each in periods])[first]
        points = self._points(places, rows, periods[0].times[:1])[0]
        asked = [(np.searchsorted(places, each.places), each.times) for each in periods]
        kriged = factor.krige_averages(points, weights[places], asked, self._wanted)

        found = []
        for period, (weighted, variances) in zip(periods, kriged, strict=True):
            terms = [self._mean_terms(part) for part in self._parts(period, _POINTS_AT_ONCE)]
            design, offset = (np.concatenate(each) for each in zip(*terms, strict=True))
            means, loadings = self.predictor.kriging.regression.applied(weighted, design)
            variances += (loadings**2).sum(axis=1)
            variances += self._wanted.nugget[self._variable, self._variable] / len(period.times)
            errors = self._extensions[period.places] @ mean_fading(self._rates, period.times)
            errors *= (weights[period.places] ** 2).sum(axis=1)
            found.append([means + offset, variances - errors, errors])
        return np.hstack(found)

    def _parts(self, period: Period, points: int) -> Iterator[Period]:
        step = max(1, points // (len(period.times) * self.cells.weights.shape[1]))
        for start in range(0, len(period.places), step):
            yield period.take(slice(start, start + step))

    def _mean_terms(self, period: Period) -> tuple[Array, Array]:
        _, design, offset = self._points(period.places, period.rows, period.times)
        weights = self._weights(period)
        design = np.einsum("rp,rpk->rk", weights, design.reshape(*weights.shape, design.shape[1]))
        return design, (weights * offset.reshape(weights.shape)).sum(axis=1)

    def transformed(self, periods: list[Period]) -> Array:
        """Average back-transformed values, from the covariance matrix of each average's points.

        The periods have equally many times, so that one pass of the filter serves them all.
        """
        weights = np.concatenate([self._weights(each) for each in periods])
        parts = [self._points(each.places, each.rows, each.times) for each in periods]
        points = Points.joined([part[0] for part in parts])
        design, offset = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
        kriging = self.predictor.kriging
        means, covariances = kriging.predict(points, design, self._wanted, weights.shape[1])
        one = points.take(slice(1))
        white = (self._whole.within_groups(one, 1) - self._wanted.within_groups(one, 1)).item()
        variances = np.einsum("rii->ri", covariances) + max(white, 0)
        values = Expansion(self.transform, means + offset.reshape(means.shape), variances)

        errors = []
        for period in periods:
            kept = fading(self._rates, period.times[:, None] - period.times)
            in_time = np.einsum("tul,rl->rtu", kept, self._extensions[period.places])
            errors.append(np.kron(in_time, np.eye(self.cells.weights.shape[1])))
        whole = values.variance_of_sum(weights, covariances)
        less = values.variance_of_sum(weights, covariances - np.concatenate(errors))
        return np.array([(weights * values.means).sum(axis=1), less, whole - less])

    def jobs(self, periods: list[Period]) -> Iterator[list[Period]]:
        """Share the averages out into lists that each take one pass of the filter."""
        job: list[Period] = []
        size, chunk = self.cells.weights.shape[1], self.predictor.factor.chunk
        load, last = 0.0, 0
        for period in sorted(periods, key=lambda each: len(each.times)):
            joint = size * len(period.times)
            most = max(1, min(chunk // 2 // joint, _MATRIX_CELLS // joint**2))
            if self.transform.plain:
                most, joint = chunk // 2, 0
            for start in range(0, len(period.places), most):
                part = period.take(slice(start, start + most))
                load += len(part.places) / most
                if job and (load > 1 or joint != last):
                    yield job
                    job, load = [], len(part.places) / most
                job, last = [*job, part], joint
        yield job


def _run(averager: _Averager, job: list[Period]) -> Array:
    return averager.plain(job) if averager.transform.plain else averager.transformed(job)


@dataclass(frozen=True, eq=False, kw_only=True)
class OverPeriods(OverRegions):
    """The average over a region and a period for each usable target.

    Attributes:
        covariates: The table to which the periods' `rows` refer.
        places: The number of regions.
        at_points: Whether each region is a single site.
    """

    periods: list[Period]
    covariates: pd.DataFrame
    places: int
    at_points: bool

    def _cut(self, regions: Regions, plain: bool) -> Cells:
        """Cut the regions as finely as is quick."""
        count, times = regions.fewest, max(len(each.times) for each in self.periods)
        most = min(_MOST_CELLS if plain else 256 // times, _CELLS_IN_ALL // self.places)
        if not plain and regions.refinable:
            count = min(count, 64)
        while regions.refinable and 4 * count <= most:
            count *= 4
        if not plain:
            advice = "Take shorter periods, set back_transform=False, or average simulated draws."
            what = "points × times in an average of a transformed variable"
            check_limit(count * times, _MOST_JOINT, what, advice)
        return regions.cut(count)

    def answer(
        self, predictor: Predictor, executor: Executor | None = None, progress: bool = False
    ) -> Answer:
        predictand, transforms, *_ = self.request
        usable = np.flatnonzero(self.targets.usable)
        kinds = {transform.plain for transform in transforms.values()}
        cut = {plain: self._cut(self.regions, plain) for plain in kinds}
        _ = predictor.kriging  # Workers are handed the factorisation.
        distributions = {}
        rough, empty = np.zeros((2, len(self.targets.usable)), dtype=bool)
        for name, transform in transforms.items():
            own, cells = predictand._replace(variables=[name]), cut[transform.plain]
            averager = _Averager(
                predictor, own, transform, cells, self.covariates, self.rasters, self.at_points
            )
            jobs, run = list(averager.jobs(self.periods)), partial(_run, averager)
            results = run_jobs(run, jobs, executor=executor, label="Averaging", progress=progress)
            rows = usable[np.concatenate([each.results for job in jobs for each in job])]
            means, variances, errors = found = np.full((3, len(rough)), np.nan)
            found[:, rows] = np.hstack(list(results))
            rough |= errors > _ROUGH * variances.clip(0)
            empty[rows] |= np.isnan(means[rows]) & bool(self.rasters.bands)
            variances = np.where(variances > 0, variances, np.maximum(variances + errors, 0))
            shape = transform if self.at_points else of_regions(predictor, self.request, name)
            distributions[name] = matched(means, variances + 0 * means, shape)
        doubts = {
            "Part of the region in ROWS is outside a raster, on its no-data cells or in a class "
            "that the fit never met, so the results there are empty.": empty,
            "The region in ROWS is large beside the model's ranges, so the standard deviation of "
            "its average is rough. Ask for fewer regions at a time, or for smaller ones.": rough,
        }
        return Answer(distributions, doubts)
