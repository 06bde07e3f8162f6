"""The chance that any of several variables is above its threshold.

Each variable has its own chance from the prediction. They are joined by the correlations of their
errors on the modelled scale. At a new site that is exact. For an average of transformed values, or
a censored cell, it takes the variables to be normal but for increasing transforms.
"""

import dataclasses
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial, singledispatch

import numpy as np
import pandas as pd

from cokrige.core.covariance.terms import Covariance
from cokrige.core.samples.points import Points
from cokrige.errors import InputError
from cokrige.fitted.averages import lattices
from cokrige.fitted.averages.periods import OverPeriods
from cokrige.fitted.averages.results import OverRegions
from cokrige.fitted.columns import describe, joined
from cokrige.fitted.decisions.orthant import chance_of_any
from cokrige.fitted.filling import InSamples
from cokrige.fitted.predictor import Predictor, condition, in_chunks
from cokrige.fitted.questions import Answer, AtSites, Question
from cokrige.observations import Observations
from cokrige.support.arrays import Array, Index, Mask

COLUMN = "any_exceedance"

_MOST_IN_REGION = 256
_CELLS_AT_ONCE = 1_000_000
_ROUGH = (
    "The region in ROWS is too large for the correlations between its averages to be found "
    f"closely, so {COLUMN} may be off by a few hundredths. Count in its draws instead."
)


def _by_sample(points: Points) -> Index:
    """Return the order that brings each sample's variables together."""
    return np.argsort(points.sample, kind="stable")


def _joint(
    predictor: Predictor, points: Points, design: Array, wanted: Covariance, size: int
) -> Array:
    """Return the errors' covariance matrix in each run of `size` points."""
    step = size * max(1, min(predictor.kriging.factor.chunk // size, _CELLS_AT_ONCE // size**2))
    parts = [slice(start, start + step) for start in range(0, len(points), step)]
    kriged = [predictor.kriging.predict(points.take(p), design[p], wanted, size) for p in parts]
    return np.concatenate([covariances for _, covariances in kriged])


@singledispatch
def _covariances(question: Question, predictor: Predictor) -> tuple[Array, Mask | None]:
    """Return the errors' covariance matrix on each usable row, and the rows where it is rough."""
    raise NotImplementedError


def _at_some_sites(
    question: AtSites, predictor: Predictor, sites: Array, covariates: pd.DataFrame
) -> Array:
    predictand = question.request.predictand
    points = predictor.points_at(sites, predictand.variables, covariates)
    points = points.take(_by_sample(points))
    _, covariances = predictor.predict(points, covariates, predictand, len(predictand.variables))
    return covariances.T


@_covariances.register
def _at_sites(question: AtSites, predictor: Predictor) -> tuple[Array, None]:
    step = max(1, predictor.kriging.factor.chunk // len(question.request.predictand.variables))
    job = partial(_at_some_sites, question, predictor)
    covariances = in_chunks(job, question.targets, step, None, False)
    return covariances.T[question.targets.usable], None


@_covariances.register
def _in_samples(question: InSamples, predictor: Predictor) -> tuple[Array, None]:
    if question.extended is not None:
        model, restricted = predictor.model, predictor.restricted
        predictor = condition(model, question.extended, question.neighbours, restricted)
    predictand = question.request.predictand
    variables = np.array(predictor.model.indices(predictand.variables))
    samples = question.samples.repeat(len(variables))
    points = predictor.stacked.points.in_samples(samples, np.resize(variables, len(samples)))
    design, _ = predictor.mean_terms(points, predictor.data.frame)
    if predictand.component is not None:
        design = np.zeros_like(design)
    wanted = predictor.covariance_of(predictand)
    return _joint(predictor, points, design, wanted, len(variables)), None


@_covariances.register
def _over_regions(question: OverRegions, predictor: Predictor) -> tuple[Array, Mask]:
    predictand, count = question.request.predictand, len(question.targets.sites)
    names = predictand.variables
    wanted = predictor.lasting(predictand)
    covariances = np.full((count, len(names), len(names)), np.nan)
    rough = np.zeros(count, dtype=bool)
    for lattice in lattices.lattices(question, predictor, _MOST_IN_REGION):
        points = lattices.points_of(question, predictor, lattice.sites)
        designs = [lattices.mean_terms(question, predictor, lattice, name)[0] for name in names]
        regions, size = lattice.cells.weights.shape
        # A run holds one region: its points in turn, each with all the variables.
        order = _by_sample(points).reshape(regions, -1)
        design, step = np.concatenate(designs), max(1, _CELLS_AT_ONCE // order.shape[1] ** 2)
        for part in (slice(start, start + step) for start in range(0, regions, step)):
            own, weights = order[part].ravel(), lattice.cells.weights[part]
            joint = _joint(predictor, points.take(own), design[own], wanted, order.shape[1])
            joint = joint.reshape(-1, size, len(names), size, len(names))
            covariances[lattice.rows[part]] = np.einsum("rp,rpiqj,rq->rij", weights, joint, weights)
        rough[lattice.rows] = lattice.rough
    return covariances, rough


def _correlations(covariances: Array) -> Array:
    """Return correlation matrices, in which a value that is known is independent of the rest."""
    variances = np.einsum("sii->si", covariances)
    sd = np.sqrt(np.where(variances > 0, variances, np.inf))
    correlations = np.nan_to_num(covariances / sd[:, :, None] / sd[:, None, :]).clip(-1, 1)
    return np.where(np.eye(covariances.shape[1], dtype=bool), 1.0, correlations)


@dataclass(frozen=True, eq=False)
class AnyLimit(Question):
    """Another question, whose result gains the chance that any of its thresholds is exceeded."""

    inner: Question

    def _limited(self) -> Question:
        """Return the inner question, for only the variables that have thresholds."""
        request, names = self.request, tuple(self.request.thresholds)
        request = request._replace(
            predictand=request.predictand._replace(variables=names),
            transforms={name: request.transforms[name] for name in names},
        )
        return dataclasses.replace(self.inner, request=request)

    def answer(
        self, predictor: Predictor, executor: Executor | None = None, progress: bool = False
    ) -> Answer:
        answer, usable = self.inner.answer(predictor, executor, progress), self.targets.usable
        chances = np.column_stack(
            [
                describe(answer.distributions[name], None, threshold)["exceedance"][usable]
                for name, threshold in self.request.thresholds.items()
            ]
        )
        covariances, rough = _covariances(self._limited(), predictor)
        # The correlations of a certain verdict do not matter, and may be mere rounding.
        open_ = (chances > 0) & (chances < 1)
        covariances = np.where(open_[:, :, None] & open_[:, None, :], covariances, 0)

        chance, doubtful = np.full(len(usable), np.nan), np.zeros_like(usable)
        chance[usable] = chance_of_any(chances, _correlations(covariances))
        doubtful[usable] = False if rough is None else rough
        return answer._replace(doubts={**answer.doubts, _ROUGH: doubtful}, any_exceedance=chance)

    def result(self, data: Observations, answers: Sequence[Answer]) -> pd.DataFrame:
        table = self.inner.result(data, answers)
        joined([(str(name), []) for name in (*table.columns, COLUMN)])  # This refuses a clash.
        return table.assign(**{COLUMN: np.mean([each.any_exceedance for each in answers], axis=0)})


def with_any(question: Question, wanted: bool) -> Question:
    """Return a question that also asks about any of its thresholds, if that is wanted."""
    if not wanted:
        return question
    if not question.request.thresholds:
        raise InputError("`any_exceedance` needs a `threshold` for each variable that has a limit.")
    if isinstance(question, OverPeriods):
        raise InputError(
            "`any_exceedance` is not computed for averages from a fit in time. Draw at the sites "
            "and times, average each draw, and count those above a limit."
        )
    return AnyLimit(question.request, question.targets, question)
