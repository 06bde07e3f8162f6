"""From observations to the one vector of values that an engine works on."""

import copy
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cokrige.arrays import Array, Index
from cokrige.errors import InputError
from cokrige.limits import check_limit
from cokrige.observations.samples import Observations
from cokrige.observations.spaces import Points, Space
from cokrige.observations.trend import Mean, Trend

_MOST_DESIGN = 200_000_000


@dataclass(frozen=True, eq=False)
class DataVector:
    """The values, variable by variable: Z of equation (15) of Cressie & Zammit-Mangion (2016).

    Their distribution is N(`design` · β, C + diag(`noise`)), with β unknown and C the model's.

    Attributes:
        noise: Each value's own known error variance, on top of the model's nugget.
        censoring: Nonzero where a value is only a limit. No engine reads it: `engines.censoring`
            first replaces each such value by a pseudo-value with its own `noise`.
    """

    space: Space
    points: Points
    values: Array
    design: Array
    noise: Array
    censoring: Index

    @cached_property
    def columns(self) -> Array:
        """The values, then the design."""
        return np.column_stack([self.values, self.design])

    @cached_property
    def design_logdet(self) -> float:
        """log |X'X|, which makes the restricted likelihood free of the covariates' units."""
        return float(np.linalg.slogdet(self.design.T @ self.design)[1])

    def take(self, rows: Index) -> "DataVector":
        """Return some of the values."""
        return dataclasses.replace(
            self,
            points=self.points.take(rows),
            values=self.values[rows],
            design=self.design[rows],
            noise=self.noise[rows],
            censoring=self.censoring[rows],
        )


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
