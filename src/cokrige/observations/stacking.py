"""From observations to the one vector of values that an engine works on."""

from collections.abc import Sequence

import numpy as np

from cokrige.core.samples.counts import Counts
from cokrige.core.samples.likelihoods import Censored, Likelihood
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector, Indirect
from cokrige.errors import InputError
from cokrige.observations.counts import check_mean_is_finite
from cokrige.observations.samples import Observations
from cokrige.observations.trend import Mean, Trend
from cokrige.support.arrays import Array
from cokrige.support.limits import check_limit

_MOST_DESIGN = 200_000_000


def likelihood_of(data: Observations, name: str) -> Likelihood:
    """Return the likelihood of a variable's values, in the order of their samples."""
    if name in data.counts:
        return data.counts[name].likelihood(data.frame, name)
    column = data.variables.index(name)
    measured = np.isfinite(data.values[:, column])
    values, noise = data.values[measured, column], data.error_variances[measured, column]
    side = data.censoring[measured, column]
    return Censored(values, noise, side) if side.any() else Likelihood(values, noise)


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
        likelihoods: For each variable, the likelihood of its values.
        positions: For each variable, where those are in `stacked`.
    """

    def __init__(self, data: Observations, variables: Sequence[str], mean: Mean = None) -> None:
        self.data = data
        self.trend = Trend(data, variables, mean)
        self._check_counts()

        column, sample = np.nonzero(np.isfinite(data.values.T))
        numbers = np.array([variables.index(name) for name in data.variables])
        points = Points(
            data.sites, sample.copy(), numbers[column], context=self.trend.context(data.frame)
        ).as_survey(data.site_ids)
        check_limit(len(points) * len(self.trend.labels), _MOST_DESIGN, "values × coefficients")
        design = self.trend.design(points, data.frame)
        self.trend.check_rank(design)
        self.likelihoods = {name: likelihood_of(data, name) for name in data.variables}
        self.positions = {
            name: np.flatnonzero(column == k) for k, name in enumerate(data.variables)
        }
        known = self.trend.known(points)
        values = np.concatenate([each.stand_ins for each in self.likelihoods.values()]) - known

        self.baseline: Array = np.zeros(design.shape[1])
        # One variable at a time, so that a large variable's rounding cannot swamp a small one.
        for name, rows in self.positions.items():
            terms = [label[0] == name for label in self.trend.labels]
            if isinstance(counts := self.likelihoods[name], Counts):
                names = [term for variable, term in self.trend.labels if variable == name]
                check_mean_is_finite(name, counts, design[rows][:, terms], names)
            self.baseline[terms] = np.linalg.lstsq(design[rows][:, terms], values[rows])[0]
        fitted = design @ self.baseline

        noise = data.error_variances[sample, column]
        indirect = tuple(
            Indirect(self.positions[name][each.indirect], each.take(each.indirect))
            for name, each in self.likelihoods.items()
            if each.indirect.any()
        )
        self.stacked = DataVector(
            data.space, points, values - fitted, known + fitted, design, noise, indirect
        )

    def _check_counts(self) -> None:
        for name in self.data.variables:
            count = self.data.frame[name].count()
            terms = sum(label[0] == name for label in self.trend.labels)
            if count < terms:
                raise InputError(
                    f"{name!r} has {count} values, too few for the {terms} terms of its mean."
                )

    def describe_indirect(self) -> str:
        """Name the kinds of value that are not Gaussian, if there are any."""
        kinds = {"censored values": self.data.censoring.any(), "counts": self.data.counts}
        return " or ".join(kind for kind, present in kinds.items() if present)

    @property
    def residuals(self) -> Array:
        """The stacked values, shaped like `Observations.values`."""
        out = np.full(self.data.values.shape, np.nan)
        out.T[np.isfinite(self.data.values.T)] = self.stacked.values
        return out
