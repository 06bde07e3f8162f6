"""Cokriging: the Gaussian distribution of new values given a model and its data."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from cokrige.arrays import Array
from cokrige.engines.base import Posterior
from cokrige.engines.choice import choose_engine
from cokrige.engines.setting import Setting
from cokrige.errors import choose
from cokrige.fitted.sites import Places
from cokrige.functions.covariance import MICROSCALE, Covariance
from cokrige.models.base import Model
from cokrige.observations import Names, as_names
from cokrige.parallel import run_jobs
from cokrige.spaces import Points

TARGETS = ("measurement", "field")

_CHUNKS_PER_REMOTE_JOB = 8


def chosen_variables(model: Model, variables: Names | None) -> tuple[str, ...]:
    """Return the variables asked for, which by default are the observed ones."""
    names = model._observed if variables is None else tuple(dict.fromkeys(as_names(variables)))
    model._numbers(names or [""])
    return names


def target_covariance(whole: Covariance, target: str) -> Covariance:
    """Return the covariance of new measurements, or of the noise-free fields."""
    return whole if choose("target", target, TARGETS) == "measurement" else whole.without_nugget()


class Question(NamedTuple):
    """What is to be predicted at each site.

    Attributes:
        variables: Their names.
        target: One of `TARGETS`.
        component: A source whose share alone is wanted, with no mean.
        offsets: The points of a block, relative to the site.
        exponentiated: The variables whose block average is that of their exponential.
    """

    variables: Sequence[str]
    target: str = "measurement"
    component: str | None = None
    offsets: Array | None = None
    exponentiated: Sequence[str] = ()


def _lognormal_average(means: Array, covariances: Array, white: float) -> tuple[Array, Array]:
    """Match a lognormal to the mean and variance of the average of exponentials in a block.

    Variation of variance `white` averages away, but leaves its factor on the mean.
    """
    logs = means + (np.einsum("tii->ti", covariances) + white) / 2
    top = logs.max(axis=1)
    shares = np.exp(logs - top[:, None])
    total = shares.sum(axis=1)
    relative = np.einsum("ti,tij,tj->t", shares, np.expm1(covariances), shares) / total**2
    variance = np.log1p(np.maximum(relative, 0))
    return top + np.log(total / means.shape[1]) - variance / 2, variance


@dataclass(frozen=True, eq=False)
class Predictor:
    """A complete model with its data, factorised when first needed.

    Attributes:
        neighbours: None for exact computation.
    """

    model: Model
    setting: Setting
    neighbours: int | None = None
    restricted: bool = False

    @cached_property
    def covariance(self) -> Covariance:
        """The model's covariance in the data's space."""
        return self.model._complete(self.setting.problem.space)

    @cached_property
    def posterior(self) -> Posterior:
        """The factorisation, with the estimated mean."""
        engine = choose_engine(self.setting.problem, self.covariance, self.neighbours)
        return Posterior(engine.factorise(self.covariance), self.restricted)

    def targets(
        self, sites: Array, covariates: pd.DataFrame, variables: Sequence[str]
    ) -> tuple[Points, Array, Array]:
        """Return the points, their design matrix, and the part of their mean that engines omit."""
        points, trend = Points.product(sites, self.model._numbers(variables)), self.setting.trend
        design = trend.design(points, covariates)
        return points, design, trend.known(points) + design @ self.setting.baseline

    def _covariance_for(self, question: Question) -> Covariance:
        whole = self.covariance
        wanted = target_covariance(whole, question.target)
        if question.component is not None:
            choose("component", question.component, list({t.source: 0 for t in whole.terms}))
            wanted = whole.without_nugget(lambda source: source == question.component)
        if question.offsets is not None:
            wanted = wanted.without_nugget(lambda source: source != MICROSCALE)
        return wanted

    def _white(self, name: str, target: str) -> float:
        """Return the variance of a variable's spatially uncorrelated part."""
        parts = (self.model.microscale, self.model.nugget if target == "measurement" else None)
        own = self.model._observed.index(name)
        return float(sum(part.matrix[own, own] for part in parts if part))

    def _chunk(self, question: Question, sites: Array, covariates: pd.DataFrame) -> Array:
        count, size = len(sites), 1
        if question.offsets is not None:
            size = len(question.offsets)
            sites = (sites[:, None] + question.offsets).reshape(count * size, -1)
            moved = dict(zip(self.setting.data.coords, sites.T, strict=True))
            covariates = covariates.iloc[np.repeat(np.arange(count), size)].assign(**moved)
        points, design, offset = self.targets(sites, covariates, question.variables)
        if question.component is not None:
            design, offset = np.zeros_like(design), np.zeros_like(offset)
        wanted = self._covariance_for(question)
        means, covariances = self.posterior.predict(points, design, wanted, size)
        means = means + offset.reshape(means.shape)
        out = np.stack([means.mean(axis=1), np.maximum(covariances.mean(axis=(1, 2)), 0)])
        for number, name in enumerate(question.variables):
            if question.offsets is not None and name in question.exponentiated:
                own = slice(number * count, (number + 1) * count)
                white = self._white(name, question.target)
                out[:, own] = _lognormal_average(means[own], covariances[own], white)
        return out.reshape(2, -1, count)

    def _job(self, question: Question, step: int, job: tuple[Array, pd.DataFrame]) -> Array:
        sites, covariates = job
        parts = [slice(start, start + step) for start in range(0, len(sites), step)]
        return np.concatenate(
            [self._chunk(question, sites[p], covariates.iloc[p]) for p in parts], 2
        )

    def moments(
        self,
        places: Places,
        question: Question,
        executor: Executor | None = None,
        progress: bool = False,
    ) -> Array:
        """Return means and variances, indexed by moment, variable and site, a chunk at a time."""
        self._covariance_for(question)
        size = 1 if question.offsets is None else len(question.offsets)
        step = max(1, self.posterior.factor.chunk // len(question.variables) // size)
        if size > 1:
            step = min(step, max(1, 2_000_000 // len(question.variables) // size**2))
        # Every remote job carries the factorisation, so it takes several chunks.
        width = step * (1 if executor is None else _CHUNKS_PER_REMOTE_JOB)
        parts = [slice(start, start + width) for start in range(0, len(places.sites), width)]
        jobs = [(places.sites[part], places.covariates.iloc[part]) for part in parts]
        job = partial(self._job, question, step)
        results = run_jobs(job, jobs, executor=executor, label="Predicting", progress=progress)
        out = np.full((2, len(question.variables), len(places.usable)), np.nan)
        rows = np.flatnonzero(places.usable)
        for part, result in zip(parts, results, strict=True):
            out[:, :, rows[part]] = result
        return out
