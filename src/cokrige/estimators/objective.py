"""The likelihood as a function of the free parameters, with its gradient and its curvature."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from autograd import value_and_grad

from cokrige.arrays import Array, Traced
from cokrige.engines.base import Engine
from cokrige.engines.vecchia.likelihood import Vecchia
from cokrige.errors import InputError
from cokrige.models.base import Model
from cokrige.parameters.free import FreeParameters

INFEASIBLE = 1e20

_FOR_ERRORS = 10_000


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
        except (InputError, np.linalg.LinAlgError, OverflowError):
            return INFEASIBLE, np.zeros_like(vector)
        if not np.isfinite(gradient).all():
            return INFEASIBLE, np.zeros_like(vector)
        return float(value), gradient

    def hessian(self, vector: Array) -> Array:
        """Return the observed information, by forward differences of the gradient."""
        step, gradient = self.step, self(vector)[1]
        rows = [(self(vector + each)[1] - gradient) / step for each in step * np.eye(len(vector))]
        return (np.array(rows) + np.array(rows).T) / 2


def scaled_information(objective: Objective, engine: Vecchia, vector: Array, count: int) -> Array:
    """Estimate the observed information from at most `count` of the conditional densities."""
    thinned = engine.thinned(count)
    hessian = dataclasses.replace(objective, engine=thinned).hessian(vector)
    return hessian * (len(engine.own) / len(thinned.own))


def standard_errors(objective: Objective, model: Model) -> dict[str, Any]:
    """Return standard errors from the observed information, by the delta method.

    An entry is NaN if the likelihood is flat along a direction that changes it.
    """
    free = objective.free
    vector = free.encode(model.parameters)
    if isinstance(engine := objective.engine, Vecchia):
        covariance = model.evaluate(free.scale.space)
        engine = Vecchia.arrange(engine.stacked, covariance, engine.neighbours)
        information = scaled_information(objective, engine, vector, _FOR_ERRORS)
    else:
        information = objective.hessian(vector)
    eigenvalues, directions = np.linalg.eigh(information)
    variances = dict.fromkeys(free.slots, 0.0)
    flat: dict[str, Any] = dict.fromkeys(free.slots, False)
    centre = free.build(vector).parameters
    for eigenvalue, direction in zip(eigenvalues, directions.T, strict=True):
        moved = free.build(vector + 1e-6 * direction).parameters
        for name, place in free.places.items():
            if eigenvalue > 1e-3:
                variances[name] += ((moved[name] - centre[name]) / 1e-6) ** 2 / eigenvalue
            else:
                flat[name] |= np.abs(direction[place]).max() > 0.05
    return {
        name: np.sqrt(variance + 0 * centre[name]) * (np.nan if flat[name] else 1)
        for name, variance in variances.items()
    }
