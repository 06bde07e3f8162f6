"""Cokriging: the Gaussian distribution of new values given a model and its data."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.factor import Factor
from cokrige.core.engines.kriging import Kriging
from cokrige.core.engines.propagation import PseudoValues, propagate
from cokrige.core.models.base import Model
from cokrige.core.samples.likelihoods import CutNormal
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.errors import choose
from cokrige.fitted.choice import choose_engine
from cokrige.fitted.sites import Targets
from cokrige.observations import Names, Observations, as_names
from cokrige.observations.identity import SiteIndex
from cokrige.observations.stacking import Detrended
from cokrige.observations.trend import Trend
from cokrige.support.arrays import Array, Index
from cokrige.support.parallel import run_jobs

TARGETS = ("measurement", "field")

_SITES_PER_REMOTE_JOB = 20_000


def chosen_variables(model: Model, variables: Names | None) -> tuple[str, ...]:
    """Return the variables asked for, which by default are the observed ones."""
    names = model.observed if variables is None else tuple(dict.fromkeys(as_names(variables)))
    model.indices(names or [""])
    return names


def target_covariance(whole: Covariance, target: str) -> Covariance:
    """Return the covariance of new measurements, or of the noise-free fields."""
    return whole if choose("target", target, TARGETS) == "measurement" else whole.without_nugget()


class Predictand(NamedTuple):
    """What is to be predicted at each site.

    Attributes:
        variables: Their names.
        target: One of `TARGETS`.
        component: A source whose share alone is wanted, with no mean.
    """

    variables: Sequence[str]
    target: str = "measurement"
    component: str | None = None


@dataclass(frozen=True, eq=False)
class Predictor:
    """A complete model with its data, factorised when first needed.

    Attributes:
        neighbours: None for exact computation.
        restricted: Whether `loglik` is the restricted log-likelihood.
        pseudo: What stands for the values that are not Gaussian, if there are any.
    """

    model: Model
    detrended: Detrended
    neighbours: int | None = None
    restricted: bool = False
    pseudo: PseudoValues | None = None

    @property
    def data(self) -> Observations:
        """The observations of the model's variables."""
        return self.detrended.data

    @property
    def trend(self) -> Trend:
        """The form of the means."""
        return self.detrended.trend

    @property
    def stacked(self) -> DataVector:
        """The Gaussian values that the engine works on."""
        return self.detrended.stacked if self.pseudo is None else self.pseudo.stacked

    @cached_property
    def covariance(self) -> Covariance:
        """The model's covariance in the data's space."""
        return self.model.covariance_in(self.data.space)

    @cached_property
    def factor(self) -> Factor:
        """The factorisation of the data's covariance matrix."""
        engine = choose_engine(self.stacked, self.covariance, self.neighbours)
        return engine.factorise(self.covariance)

    @cached_property
    def kriging(self) -> Kriging:
        """The factorisation with the estimated mean. Ask for it before handing out jobs."""
        return Kriging(self.factor)

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood of the data."""
        gaussian = self.factor.regression(self.restricted).loglik
        return gaussian + (0.0 if self.pseudo is None else self.pseudo.correction)

    @cached_property
    def site_index(self) -> SiteIndex:
        """Tells which new sites are the data's own."""
        return SiteIndex(self.data)

    def points_at(
        self, sites: Array, variables: Sequence[str], covariates: pd.DataFrame | None = None
    ) -> Points:
        """Return a new sample of some variables at each site. A model in time needs covariates."""
        # Only micro-scale variation tells a site of the data from one a rounding error away.
        if any(term.white for term in self.covariance.terms):
            sites = self.site_index.respelt(sites)
        context = None if covariates is None else self.trend.context(covariates)
        return Points.product(sites, self.model.indices(variables), context)

    def held_out(self, groups: Sequence[Index]) -> tuple[Array, Array]:
        """Return the mean and the variance of the Y behind each value, given all other groups.

        They are NaN outside the groups, and for a group without which the mean is unknown.
        """
        return self.without(*self.factor.leave_out(groups))

    def without(self, errors: Array, variances: Array) -> tuple[Array, Array]:
        """Return what `held_out` does, given the errors of predicting the engine's own values."""
        if self.pseudo is not None:
            # What was left out there was a pseudo-value, with an error of its own that Y lacks.
            positions = self.detrended.stacked.indirect_positions
            left = variances[positions] - self.pseudo.noise
            variances[positions] = np.where(left <= 0, self.pseudo.variance, left)
        return self.stacked.offset + self.stacked.values - errors, variances

    @cached_property
    def cavities(self) -> tuple[Array, Array]:
        """The mean and the variance of the Y behind each indirect value, given all the others.

        The pseudo-values' own cavities may come from a few neighbours, and hold the mean fixed.
        They serve only for a value without which the mean is unknown.
        """
        assert self.pseudo is not None
        positions = self.detrended.stacked.indirect_positions
        mean, variance = (each[positions] for each in self.held_out(list(positions[:, None])))
        known = np.isfinite(mean)
        own_mean = self.stacked.offset[positions] + self.pseudo.mean
        return np.where(known, mean, own_mean), np.where(known, variance, self.pseudo.variance)

    def behind(self) -> CutNormal:
        """Return the distribution of the Y behind each value, given all the data."""
        modelled = np.concatenate([each.values for each in self.detrended.likelihoods.values()])
        columns, start = np.array(CutNormal.uncut(modelled, np.zeros(len(modelled)))), 0
        for positions, likelihood in self.detrended.stacked.indirect:
            own = slice(start, start + len(positions))
            columns[:, positions] = likelihood.behind(*(each[own] for each in self.cavities))
            start = own.stop
        return CutNormal(*columns)

    def mean_terms(self, points: Points, covariates: pd.DataFrame) -> tuple[Array, Array]:
        """Return the design matrix of some points, and the part of their mean that engines omit.

        Both are NaN for a point in a class whose mean the data cannot give.
        """
        design = self.trend.design(points, covariates)
        design[self.trend.without_mean(points, covariates)] = np.nan
        return design, self.trend.known(points) + design @ self.detrended.baseline

    def covariance_of(self, predictand: Predictand) -> Covariance:
        """Return the covariance of what is predicted."""
        whole, component = self.covariance, predictand.component
        wanted = target_covariance(whole, predictand.target)
        if component is None:
            return wanted
        choose("component", component, list(dict.fromkeys(term.source for term in whole.terms)))
        return whole.without_nugget(lambda term: term.source == component)

    def lasting(self, predictand: Predictand) -> Covariance:
        """Return the covariance of all that is predicted and does not average away."""
        return self.covariance_of(predictand).without_nugget(lambda term: not term.white)

    def white_variance(self, predictand: Predictand, name: str) -> float:
        """Return the variance that averages away, though it still acts through a transform."""
        point = Points.product(self.data.sites[:1], self.model.indices([name]))
        whole = self.covariance_of(predictand).within_groups(point, 1)
        return max((whole - self.lasting(predictand).within_groups(point, 1)).item(), 0)

    def predict(
        self, points: Points, covariates: pd.DataFrame, predictand: Predictand, size: int = 1
    ) -> tuple[Array, Array]:
        """Return the means and the covariance matrix of each run of `size` points."""
        design, offset = self.mean_terms(points, covariates)
        if predictand.component is not None:
            design, offset = np.zeros_like(design), np.zeros_like(offset)
        wanted = self.covariance_of(predictand)
        means, covariances = self.kriging.predict(points, design, wanted, size)
        return means + offset.reshape(means.shape), covariances

    def _at_sites(self, predictand: Predictand, sites: Array, covariates: pd.DataFrame) -> Array:
        points = self.points_at(sites, predictand.variables, covariates)
        means, covariances = self.predict(points, covariates, predictand)
        # Rounding aside, a new sample is at least as uncertain as its own nugget.
        least = np.diag(self.covariance_of(predictand).nugget)[points.variable]
        variances = np.maximum(covariances[:, 0, 0], least)
        return np.stack([means[:, 0], variances]).reshape(2, -1, len(sites))

    def moments(
        self,
        targets: Targets,
        predictand: Predictand,
        executor: Executor | None = None,
        progress: bool = False,
    ) -> Array:
        """Return means and variances, indexed by moment, variable and site."""
        self.covariance_of(predictand)
        step = max(1, self.kriging.factor.chunk // len(predictand.variables))
        return in_chunks(partial(self._at_sites, predictand), targets, step, executor, progress)


def condition(
    model: Model, detrended: Detrended, neighbours: int | None, restricted: bool
) -> Predictor:
    """Return a complete model's predictor, with pseudo-values for any values not Gaussian."""
    stacked = detrended.stacked
    if not stacked.indirect:
        return Predictor(model, detrended, neighbours, restricted)
    covariance = model.covariance_in(stacked.space)
    pseudo = propagate(choose_engine(stacked, covariance, neighbours), covariance, restricted)
    return Predictor(model, detrended, neighbours, restricted, pseudo)


Chunk = Callable[[Array, pd.DataFrame], Array]
"""Takes sites and their covariates to results whose last axis runs over the sites."""


def _several_chunks(function: Chunk, step: int, job: tuple[Array, pd.DataFrame]) -> Array:
    sites, covariates = job
    parts = [slice(start, start + step) for start in range(0, len(sites), step)]
    results = [function(sites[part], covariates.iloc[part]) for part in parts]
    return np.concatenate(results, axis=-1)


def in_chunks(
    function: Chunk, targets: Targets, step: int, executor: Executor | None, progress: bool
) -> Array:
    """Apply a function to `step` sites at a time. Sites that are not usable get NaN."""
    rows = np.flatnonzero(targets.usable)
    order = np.arange(len(rows))
    if len(rows) > step:  # Sites that lie together share work, so they go in the same chunk.
        order = KDTree(targets.sites, leafsize=256, balanced_tree=False).indices
    # Every remote job carries the factorisation, so it takes several small chunks.
    chunks = 1 if executor is None else np.clip(_SITES_PER_REMOTE_JOB // step, 1, 8)
    parts = np.split(order, range(step * chunks, len(order), step * chunks))
    jobs = [(targets.sites[part], targets.covariates.iloc[part]) for part in parts]
    job = partial(_several_chunks, function, step)
    results = run_jobs(job, jobs, executor=executor, label="Predicting", progress=progress)
    out = None
    for part, result in zip(parts, results, strict=True):
        if out is None:
            out = np.full((*result.shape[:-1], len(targets.usable)), np.nan)
        out[..., rows[part]] = result
    assert out is not None
    return out
