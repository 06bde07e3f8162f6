"""Tables of averages over blocks and polygons."""

from collections.abc import Hashable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cokrige import tables
from cokrige.core.engines.averages import Sums
from cokrige.errors import InputError, warn
from cokrige.fitted import columns
from cokrige.fitted.averages.cubature import Cubature
from cokrige.fitted.averages.hermite import matching_gaussian
from cokrige.fitted.averages.regions import Regions, blocks
from cokrige.fitted.counts import totals
from cokrige.fitted.distributions import Predictive
from cokrige.fitted.extrapolation import check_covariates
from cokrige.fitted.predictor import Predictor
from cokrige.fitted.questions import Answer, Described, Question, Request
from cokrige.fitted.score_moments import smoothed
from cokrige.fitted.sites import Targets, read_polygons, system
from cokrige.observations import Observations
from cokrige.observations.transforms import NormalScores, Transform
from cokrige.support.arrays import Array, Index
from cokrige.support.parallel import run_jobs
from cokrige.tables.formats import Paths

_FEWEST_IN_POLYGON = 64
# A covariate may be rougher than the model's fields, so regions that read one begin with more.
_MORE_ON_RASTER = 16
_LEAST_SCATTER = 0.2
"""The variance of the normal scores within a region is taken to be at least this."""


@dataclass(frozen=True, eq=False)
class Rasters:
    """Rasters, with the band that gives each covariate that is read from them."""

    paths: Paths
    crs: str | None
    bands: dict[str, Hashable]

    @classmethod
    def open(cls, predictor: Predictor, request: Request, paths: Paths) -> Self:
        names = request.predictand.variables
        crs, bands = system(predictor.data), {}
        supplied = tables.look_up(paths or (), np.zeros((0, len(predictor.data.coords))), crs)
        means = [predictor.trend.mean.get(name) for name in names]
        for covariate in {term for mean in means if isinstance(mean, list) for term in mean}:
            with suppress(InputError):
                bands[covariate] = tables.find_column(supplied, covariate)
        return cls(paths, crs, bands)

    def at(self, sites: Array) -> dict[str, Array]:
        found = tables.look_up(self.paths, sites, self.crs)
        return {covariate: found[band].to_numpy() for covariate, band in self.bands.items()}


def region_mean_terms(
    cubature: Cubature, rasters: Rasters, covariates: pd.DataFrame, rows: Index, sums: Sums
) -> tuple[Array, Array]:
    """Return the design and the offset at some regions' points, given each one's covariates."""
    predictor, predictand, points = cubature.predictor, cubature.predictand, sums.points
    table = covariates.iloc[np.repeat(rows, sums.weights.shape[1])]
    table = table.assign(**dict(zip(predictor.data.coords, points.sites.T, strict=True)))
    if rasters.bands:
        table = table.assign(**rasters.at(points.sites))
        table = predictor.trend.read(table, predictand.variables)
    design, offset = predictor.mean_terms(points, table)
    if predictand.component is not None:
        design, offset = np.zeros_like(design), np.zeros_like(offset)
    return design, np.where(table.notna().all(axis=1), offset, np.nan)


def _job(cubature: Cubature, rasters: Rasters, job: tuple[Regions, pd.DataFrame]) -> Array:
    regions, covariates = job
    mean_terms = partial(region_mean_terms, cubature, rasters, covariates)
    return cubature.averages(regions, len(covariates), mean_terms)


def of_regions(predictor: Predictor, request: Request, name: str) -> Transform:
    """Return the transform that gives a region's average its shape.

    A table of normal scores has steps and kinks, which the scatter within a region smooths out.
    """
    transform = request.transforms[name]
    if not isinstance(transform, NormalScores):
        return transform
    (variable,) = predictor.model.indices([name])
    nugget = predictor.covariance_of(request.predictand).nugget[variable, variable]
    return smoothed(transform, max(float(nugget), _LEAST_SCATTER))


def matched(mean: Array, variance: Array, transform: Transform) -> Predictive:
    """Describe an average as the transformed Gaussian that has its mean and variance."""
    if transform.plain:
        return Predictive(mean, variance, transform)
    gaussian = matching_gaussian(transform, mean, variance)
    return Predictive(*gaussian, transform, own_moments=(mean, np.sqrt(variance)))


@dataclass(frozen=True, eq=False)
class OverRegions(Question):
    """The average over a region for each usable target.

    Attributes:
        polygons: The polygons' own table, if the regions are polygons.
    """

    regions: Regions
    rasters: Rasters
    polygons: pd.DataFrame | None = None

    def answer(
        self, predictor: Predictor, executor: Executor | None = None, progress: bool = False
    ) -> Answer:
        (predictand, transforms, *_), targets, regions = self.request, self.targets, self.regions
        on_rasters = bool(self.rasters.bands)
        cubature = Cubature(predictor, predictand, transforms, regions.refinable and on_rasters)
        names, count = predictand.variables, len(targets.sites)
        parts = np.array_split(np.arange(count), -(-count // cubature.job_size(regions, count)))
        jobs = [(regions.take(rows), targets.covariates.iloc[rows]) for rows in parts]
        job = partial(_job, cubature, self.rasters)
        results = run_jobs(job, jobs, executor=executor, label="Averaging", progress=progress)
        found = np.full((3, len(names), len(targets.usable)), np.nan)
        found[:, :, targets.usable] = np.concatenate(list(results), axis=2)

        means, variances, doubtful = found
        empty = (
            "Part of the region in ROWS is outside a raster, on its no-data cells or in a class "
            "with no samples, so the results there are empty. Clip the region, or fill the raster."
        )
        rough = (
            "The average in ROWS is known more closely than the most points allowed can resolve, "
            "so its sd may be off by more than 3%. Use smaller regions"
            + (", or a fit with neighbours." if predictor.neighbours is None else ".")
        )
        doubts = {
            empty: on_rasters & np.isnan(means).any(axis=0) & targets.usable,
            rough: (doubtful == 1).any(axis=0),
        }
        each = zip(names, means, variances, strict=True)
        shapes = {name: of_regions(predictor, self.request, name) for name in names}
        return Answer({name: matched(m, v, shapes[name]) for name, m, v in each}, doubts)

    def table(self, data: Observations, described: Described) -> pd.DataFrame:
        _, transforms, _, thresholds = self.request
        for name, own in described.items():
            if name in data.counts and not transforms[name].plain:
                own |= totals(data.counts[name], self.targets, own)
            if thresholds.get(name) == transforms[name].lower and (own["exceedance"] < 0.99).any():
                warn(
                    f"The average of {name!r} is above {thresholds[name]:g} if any part of the "
                    f"region is, and {name}_exceedance understates that chance. Use a higher "
                    "threshold."
                )
        found = super().table(data, described)
        if self.polygons is None:
            return found
        # This refuses a result that would overwrite one of the polygons' own columns.
        columns.joined([(str(name), []) for name in (*self.polygons.columns, *found.columns)])
        return self.polygons.assign(**{str(name): found[name].to_numpy() for name in found})


def over_blocks(
    predictor: Predictor, targets: Targets, block: ArrayLike, request: Request, paths: Paths
) -> OverRegions:
    """Ask for the average over a block about each site, with covariates from some rasters."""
    rasters = Rasters.open(predictor, request, paths)
    fewest = 4 ** len(predictor.data.coords) * (_MORE_ON_RASTER if rasters.bands else 1)
    home = np.median(predictor.data.sites, axis=0)
    regions = blocks(targets.sites, block, predictor.covariance.geometry, home, fewest)
    return OverRegions(request, targets, regions, rasters)


def over_polygons(
    predictor: Predictor, polygons: Any, request: Request, paths: Paths
) -> OverRegions:
    """Ask for the average over each polygon, with covariates from some rasters."""
    data, names = predictor.data, request.predictand.variables
    if len(data.coords) > 2:
        raise InputError("Polygons have two coordinates, but the data have 3. Use blocks.")
    table, shapes = read_polygons(polygons, data)
    # Reading has checked that shapely is installed.
    from cokrige.fitted.averages.polygons import Polygons
    from cokrige.tables.outlines import inner_sites

    sites = inner_sites(shapes)
    rasters = Rasters.open(predictor, request, paths)
    own = pd.DataFrame(table).assign(**dict(zip(data.coords, sites.T, strict=True)))
    covariates = predictor.trend.read(own.assign(**rasters.at(sites)), names)

    in_columns = covariates.drop(columns=list(rasters.bands))
    usable = np.isfinite(sites[:, 0]) & in_columns.notna().all(axis=1).to_numpy()
    if not usable.any():
        raise InputError("Every polygon lacks an area or a covariate.")
    if not usable.all():
        warn(
            f"The polygon in {tables.name_rows(table, ~usable)} has no area or lacks a covariate, "
            "so the results there are empty."
        )
    means = {name: mean for name, mean in predictor.trend.mean.items() if name in names}
    if (known := usable & covariates.notna().all(axis=1).to_numpy()).any():
        check_covariates(covariates[known], sites[known], data, means)

    predictor.trend.check_classes(covariates[usable], names)
    targets = Targets(own[[]], usable, sites[usable], covariates[usable], own)
    fewest = _FEWEST_IN_POLYGON * (_MORE_ON_RASTER if rasters.bands else 1)
    regions = Polygons(shapes[usable], predictor.covariance.geometry, fewest)
    return OverRegions(request, targets, regions, rasters, table)
