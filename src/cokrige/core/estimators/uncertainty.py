"""The standard errors of the parameters."""

import dataclasses
from typing import Any

import numpy as np
from scipy import linalg

from cokrige.core.covariance.terms import Covariance
from cokrige.core.estimators.likelihood import aligned_covariance
from cokrige.core.estimators.objective import Objective, sampled_information
from cokrige.core.models.base import Model
from cokrige.core.samples.vector import DataVector
from cokrige.large.engine import Vecchia
from cokrige.large.neighbours.sandwich import nudged, score_moments
from cokrige.support.arrays import Array

_DENSITIES = 5_000
_FLAT = 1e-3


def _discounted(information: Array, curvature: Array, variance: Array) -> Array:
    """Return the inverse of the sandwich, from the H and J of `engines.vecchia.sandwich`.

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


def _from_neighbours(objective: Objective, stacked: DataVector, vector: Array) -> Array:
    """Return the information in a Vecchia likelihood. `stacked` has any pseudo-values."""
    free, engine = objective.free, objective.engine
    assert isinstance(engine, Vecchia)

    def evaluate(point: Array) -> Covariance:
        return free.build(point).evaluate(free.scale.space)

    # These are the neighbours of the last climb, which rounding in a shift cannot change.
    covariance = aligned_covariance(free, vector)
    engine = Vecchia.arrange(engine.stacked, covariance, engine.neighbours)
    arranged = dataclasses.replace(objective, engine=engine)
    information = sampled_information(arranged, _DENSITIES, len(engine.own))(vector)
    if engine.neighbours >= len(engine.own) - 1:
        return information

    gaussian = dataclasses.replace(engine, stacked=stacked)
    curvature, variance = score_moments(gaussian, covariance, nudged(evaluate, vector))
    return _discounted(information, curvature, variance)


def standard_errors(objective: Objective, model: Model, stacked: DataVector) -> dict[str, Any]:
    """Return standard errors from the information, by the delta method.

    An entry is NaN if the likelihood is flat along a direction that changes it.

    Args:
        objective: The likelihood.
        model: The estimates.
        stacked: The data, with pseudo-values in place of any censored ones.
    """
    free = objective.free
    vector = free.encode(model.parameters)
    if isinstance(objective.engine, Vecchia):
        information = _from_neighbours(objective, stacked, vector)
    else:
        information = objective.hessian(vector)
    eigenvalues, directions = np.linalg.eigh(information)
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
