"""Sills that a model of a user's holds, but does not use."""

import numpy as np

from cokrige.core.estimators.objective import INVALID
from cokrige.core.models.base import Model
from cokrige.core.parameters.free import FreeParameters
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.tree import rebuild
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector


def _is_used(model: Model, name: str, stacked: DataVector) -> bool:
    """Set a parameter to NaN, and see whether that reaches the covariance."""
    marked = rebuild(
        model, lambda slot: slot.value * np.nan if slot.name == name else slot.value, check=False
    )
    try:
        covariance = marked.evaluate(stacked.space)
        if any(np.isnan(term.coefficient).any() for term in covariance.terms):
            return True
        points = Points.product(stacked.points.sites[:3], model.indices(model.observed))
        return bool(np.isnan(covariance.between(points, points)).any())
    except (*INVALID, ValueError):
        return True


def unused_sills(free: FreeParameters[Model], stacked: DataVector) -> list[str]:
    """Name the free sills on which the covariance does not depend.

    A kernel always has a sill, but `structure` takes only its correlation.
    """
    model = free.build(free.start)
    sills = [name for name, slot in free.slots.items() if slot.role is Role.SILL]
    with np.errstate(all="ignore"):
        return [name for name in sills if not _is_used(model, name, stacked)]
