"""From observations to the one vector of values that an engine works on."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError
from cokrige.observations.samples import Observations
from cokrige.observations.trend import Mean, Trend
from cokrige.support.arrays import Array
from cokrige.support.limits import check_limit

_MOST_DESIGN = 200_000_000


class Detrended:
    """Observations less their least-squares trend, so that no engine loses digits to a large mean.

    Args:
        data: The observations.
        variables: The model's variables, in the order that numbers them. Some may have no data.
        mean: The form of the trend.

    Attributes:
        trend: The means.
        baseline: The ordinary least-squares coefficients.
        stacked: The residuals from these.
    """

    def __init__(self, data: Observations, variables: Sequence[str], mean: Mean = None) -> None:
        self.data = data
        self.trend = Trend(data, variables, mean)
        self._check_counts()

        column, sample = np.nonzero(np.isfinite(data.values.T))
        numbers = np.array([variables.index(name) for name in data.variables])
        points = Points(data.sites, sample.copy(), numbers[column])
        check_limit(len(points) * len(self.trend.labels), _MOST_DESIGN, "values × coefficients")
        design = self.trend.design(points, data.frame)
        self.trend.check_rank(design)
        values = data.values[sample, column] - self.trend.known(points)

        self.baseline: Array = np.zeros(design.shape[1])
        # One variable at a time, so that a large variable's rounding cannot swamp a small one.
        for number, name in enumerate(data.variables):
            rows = column == number
            terms = [label[0] == name for label in self.trend.labels]
            self.baseline[terms] = np.linalg.lstsq(design[rows][:, terms], values[rows])[0]
        residuals = values - design @ self.baseline
        noise, censoring = data.error_variances[sample, column], data.censoring[sample, column]
        self.stacked = DataVector(data.space, points, residuals, design, noise, censoring)

    def with_values(self, stacked: DataVector) -> Self:
        """Return a copy that holds pseudo-values in place of its censored values."""
        new = copy.copy(self)
        new.stacked = stacked
        return new

    def _check_counts(self) -> None:
        for name in self.data.variables:
            count = self.data.frame[name].count()
            terms = sum(label[0] == name for label in self.trend.labels)
            if count < terms:
                raise InputError(
                    f"{name!r} has {count} values, too few for the {terms} terms of its mean."
                )

    @property
    def residuals(self) -> Array:
        """The stacked values, shaped like `Observations.values`."""
        out = np.full(self.data.values.shape, np.nan)
        out.T[np.isfinite(self.data.values.T)] = self.stacked.values
        return out
