"""Matching a model with the observations of its variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cokrige import tables
from cokrige.core.models.base import Model
from cokrige.errors import InputError
from cokrige.observations import Observations
from cokrige.observations.repeats import group_rows
from cokrige.observations.stacking import Detrended
from cokrige.observations.trend import Mean


def detrend(model: Model, data: Observations, mean: Mean = None) -> Detrended:
    """Return the data of a model's variables less their trend, or say why the two do not match."""
    if not isinstance(model, Model):
        raise InputError(f"The model must be a model such as LCM(...), not {model!r}.")
    if not isinstance(data, Observations):
        raise InputError(
            f"The data must be Observations(table, coords, ...), not {type(data).__name__}."
        )
    if data.variables != model.observed:
        data = data.subset(variables=model.observed)
    model.indices(model.observed)  # Some variables have no value at a point.
    for name, nugget in zip(model.observed, _fixed_nuggets(model), strict=True):
        if nugget == 0 and name not in data.counts:
            _refuse_replicates(data, name)
    return Detrended(data, model.variables, mean)


def _fixed_nuggets(model: Model) -> Sequence[float | None]:
    """Return each variable's nugget variance, or None where it is to be estimated."""
    count = len(model.observed)
    if model.nugget is None:
        return [0.0] * count
    value: Any = getattr(model.nugget, "value", getattr(model.nugget, "variance", None))
    if isinstance(value, tuple):
        return value
    return list(np.diag(value)) if np.ndim(value) == 2 else [value] * count


def _refuse_replicates(data: Observations, name: str) -> None:
    column = data.variables.index(name)
    exact = np.isfinite(data.values[:, column]) & (data.error_variances[:, column] == 0)
    measured = data.frame[exact]
    visit = group_rows(np.column_stack([data.site_ids, data.times])[exact])
    repeated = np.bincount(visit)[visit] > 1
    if repeated.any():
        raise InputError(
            f"{name!r} has several values at one site ({tables.name_rows(measured, repeated)}), "
            "and no nugget to tell them apart. Give it a nugget, or average them."
        )
