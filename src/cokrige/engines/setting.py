"""From observations and a model's variables to the problem that an engine solves."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cokrige import tables
from cokrige.arrays import Array
from cokrige.engines.base import Problem
from cokrige.errors import InputError
from cokrige.limits import check_limit
from cokrige.models.base import Model
from cokrige.observations import Observations
from cokrige.spaces import Points
from cokrige.trend import Mean, Trend

_MOST_DESIGN = 200_000_000


class Setting:
    """The data of a model's variables, with their means.

    Attributes:
        data: The observations of those variables alone.
        trend: The means.
        baseline: The ordinary least-squares coefficients. `problem` holds the residuals from
            these, so that no engine loses digits to a large mean.
        problem: The values, variable by variable.
    """

    def __init__(self, model: Model, data: Observations, mean: Mean = None) -> None:
        if not isinstance(model, Model):
            raise InputError(f"The model must be a model such as LCM(...), not {model!r}.")
        if not isinstance(data, Observations):
            raise InputError(
                f"The data must be Observations(table, coords, ...), not {type(data).__name__}."
            )
        observed = model._observed
        self.data = data if data.variables == observed else data.subset(variables=observed)
        self.trend = Trend(self.data, model._names, mean)
        column, sample = np.nonzero(np.isfinite(self.data.values.T))
        variable = np.array(model._numbers(observed))[column]
        points = Points(self.data.sites, sample.copy(), variable)
        self._check_counts(observed)
        check_limit(len(points) * len(self.trend.labels), _MOST_DESIGN, "values × coefficients")
        design = self.trend.design(points, self.data.frame)
        self.trend.check_rank(design)
        values = self.data.values[sample, column] - self.trend.known(points)
        self.baseline: Array = np.zeros(design.shape[1])
        # One variable at a time, so that a large variable's rounding cannot swamp a small one.
        for number, name in enumerate(observed):
            rows, own = column == number, [label[0] == name for label in self.trend.labels]
            self.baseline[own] = np.linalg.lstsq(design[rows][:, own], values[rows])[0]
        self.problem = Problem(self.data._space, points, values - design @ self.baseline, design)
        if 0 in _fixed_nuggets(model):
            self._check_replicates(model)

    def _check_counts(self, observed: Sequence[str]) -> None:
        for name in observed:
            count = self.data.frame[name].count()
            if count < (terms := sum(label[0] == name for label in self.trend.labels)):
                raise InputError(
                    f"{name!r} has {count} values, too few for the {terms} terms of its mean."
                )

    def _check_replicates(self, model: Model) -> None:
        frame = self.data.frame
        for name, nugget in zip(model._observed, _fixed_nuggets(model), strict=True):
            own = frame[frame[name].notna().to_numpy()]
            repeated = own.duplicated(list(self.data.coords), keep=False).to_numpy()
            if nugget == 0 and repeated.any():
                raise InputError(
                    f"{name!r} has several values at one site ({tables.name_rows(own, repeated)}), "
                    "and no nugget to tell them apart. Give it a nugget, or average them."
                )

    @cached_property
    def residuals(self) -> Array:
        """The values of `problem`, shaped like `Observations.values`."""
        out = np.full(self.data.values.shape, np.nan)
        out.T[np.isfinite(self.data.values.T)] = self.problem.values
        return out


def _fixed_nuggets(model: Model) -> Sequence[float | None]:
    """Return each variable's nugget variance, or None where it is to be estimated."""
    count = len(model._observed)
    if model.nugget is None:
        return [0.0] * count
    value: Any = getattr(model.nugget, "value", getattr(model.nugget, "variance", None))
    if isinstance(value, tuple):
        return value
    return list(np.diag(value)) if np.ndim(value) == 2 else [value] * count
