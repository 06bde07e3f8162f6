"""The standard errors of the parameters."""

from typing import Any

import numpy as np
from scipy import linalg

from cokrige.core.estimators.likelihood import aligned_covariance
from cokrige.core.estimators.objective import Objective
from cokrige.core.models.base import Model
from cokrige.support.arrays import Array

_DENSITIES = 5_000
_FLAT = 1e-3


def _discounted(information: Array, curvature: Array, variance: Array) -> Array:
    """Return the inverse of the sandwich, from the H and J of `Engine.score_moments`.

    Those are expectations, and know of no boundary or censoring. So they only say how much of the
    `information` is real: in coordinates where H is the identity, it becomes I^½ J⁻¹ I^½.
    """
    ridge = _FLAT * np.eye(len(information))
    inflations, axes = linalg.eigh(variance + ridge, curvature + ridge)
    eigenvalues, directions = np.linalg.eigh(axes.T @ information @ axes)
    root = directions * np.sqrt(np.maximum(eigenvalues, 0)) @ directions.T
    loadings = np.linalg.solve(axes.T, root)
    # Noise in the draws may widen a standard error a little, but never narrows one.
    return np.asarray(loadings / np.maximum(inflations, 1) @ loadings.T)


def _information(objective: Objective, vector: Array) -> Array:
    """Return the inverse of the estimates' covariance matrix."""
    # This is the engine of the last climb, which rounding in a shift cannot change.
    engine = objective.engine.realigned(aligned_covariance(objective.free, vector))
    objective = objective.but(engine=engine)
    information = objective.information(vector, _DENSITIES)
    if not objective.gaussian:
        engine = engine.with_data(objective.settle(vector).stacked)
    moments = engine.score_moments(objective.covariance, vector)
    return information if moments is None else _discounted(information, *moments)


def standard_errors(objective: Objective, model: Model) -> dict[str, Any]:
    """Return standard errors from the information, by the delta method.

    An entry is NaN if the likelihood is flat along a direction that changes it.
    """
    free = objective.free
    vector = free.encode(model.parameters)
    eigenvalues, directions = np.linalg.eigh(_information(objective, vector))
    variances = dict.fromkeys(free.slots, 0.0)
    flat: dict[str, Any] = dict.fromkeys(free.slots, False)
    centre = free.build(vector).parameters
    for eigenvalue, direction in zip(eigenvalues, directions.T, strict=True):
        moved = free.build(vector + 1e-6 * direction).parameters
        for name, place in free.places.items():
            if eigenvalue > _FLAT:
                variances[name] += ((moved[name] - centre[name]) / 1e-6) ** 2 / eigenvalue
            else:
                flat[name] |= np.abs(direction[place]).max() > 0.05
    return {
        name: np.sqrt(variance + 0 * centre[name]) * (np.nan if flat[name] else 1)
        for name, variance in variances.items()
    }
