"""The likelihood as a function of the free parameters, with its gradient and its curvature."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from autograd import value_and_grad

from cokrige.core.engines.base import Engine, Regression
from cokrige.core.models.base import Model
from cokrige.core.parameters.free import FreeParameters
from cokrige.errors import InputError
from cokrige.large.engine import Vecchia
from cokrige.support.arrays import Array, Traced

INFEASIBLE = 1e20

_INVALID = (InputError, np.linalg.LinAlgError, OverflowError)
_FISHER_STEP = 1e-3
_FOLDED = 20


@dataclass(frozen=True, eq=False)
class Objective:
    """The negative log-likelihood as a function of the free vector."""

    free: FreeParameters[Model]
    engine: Engine
    restricted: bool
    step: float = field(default=1e-4, kw_only=True)
    """The length of the differences that give the curvature."""

    def value(self, vector: Traced) -> Traced:
        """Return the value alone. An invalid model raises its error."""
        covariance = self.free.build(vector).evaluate(self.free.scale.space)
        return -self.engine.loglik(covariance, self.restricted)

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """Return the value and the gradient. An invalid model is a wall for the line search."""
        try:
            with np.errstate(all="ignore"), self.engine.blas_threads():
                value, gradient = value_and_grad(self.value)(vector)
        except _INVALID:
            return INFEASIBLE, np.zeros_like(vector)
        if not np.isfinite(gradient).all():
            return INFEASIBLE, np.zeros_like(vector)
        return float(value), gradient

    def hessian(self, vector: Array) -> Array:
        """Return the observed information, by forward differences of the gradient."""
        step, gradient = self.step, self(vector)[1]
        rows = [(self(vector + each)[1] - gradient) / step for each in step * np.eye(len(vector))]
        return (np.array(rows) + np.array(rows).T) / 2

    def information(self, vector: Array) -> Array:
        """Return the information that the engine gives most cheaply."""
        if isinstance(self.engine, Vecchia):
            return _fisher_information(self, self.engine, vector)
        return self.hessian(vector)


def _fisher_information(objective: Objective, engine: Vecchia, vector: Array) -> Array:
    """Sum the information of the conditional densities, by forward differences.

    A normal density with mean m and variance d has the information ∇m ∇m' / d + ∇d ∇d' / 2d²
    (compare Guinness, 2021). That needs no second derivatives, and is steady in a small sample.
    It vanishes where a coordinate folds back at a boundary, so there the observed curvature serves.
    """
    free = objective.free

    def innovations(point: Array) -> tuple[Array, Regression]:
        with np.errstate(all="ignore"), engine.blas_threads():
            rows = engine.innovations(free.build(point).evaluate(free.scale.space))
            return rows, engine.regression(rows, objective.restricted)

    value, gradient = objective(vector)
    if value >= INFEASIBLE:
        return np.zeros((free.size, free.size))
    centre, regression = innovations(vector)
    residual, variances = regression.mixing[:, 0], centre[:, -1]
    slopes, observed = np.zeros((free.size, 2, len(centre))), np.zeros(free.size)
    for i, move in enumerate(_FISHER_STEP * np.eye(free.size)):
        try:
            rows, moved = innovations(vector + move)
        except _INVALID:
            continue
        change = (rows - centre) / _FISHER_STEP
        slopes[i, 0] = change[:, :-1] @ residual / np.sqrt(variances)
        slopes[i, 1] = change[:, -1] / variances / np.sqrt(2)
        bend = regression.loglik - moved.loglik - gradient @ move
        observed[i] = 2 * abs(bend) / _FISHER_STEP**2
    weighted = (slopes * np.sqrt(engine.weights)).reshape(free.size, -1)
    information = weighted @ weighted.T
    folded = np.flatnonzero(observed > _FOLDED * np.diag(information))
    information[folded, folded] = observed[folded]
    return np.asarray(information)


def _scaled_information(objective: Objective, factor: float, vector: Array) -> Array:
    return factor * objective.information(vector)


def sampled_information(objective: Objective, count: int, total: int) -> Callable[[Array], Array]:
    """Return the information of `total` conditional densities, as about `count` estimate it."""
    assert isinstance(objective.engine, Vecchia)
    sample = objective.engine.thinned(count)
    part = dataclasses.replace(objective, engine=sample)
    return partial(_scaled_information, part, total / len(sample.own))
