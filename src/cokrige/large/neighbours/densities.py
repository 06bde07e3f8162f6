"""The likelihood as a product of each value's density given a few earlier neighbours.

The result is itself a Gaussian density, with a sparse triangular U. With all earlier values as
neighbours it is the exact one. This is the approximation of Vecchia (1988).
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.regression import Regression, SingularError, regress
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.large.neighbours.local import (
    Packed,
    PackedPoints,
    innovations,
    locate,
    pack,
    regress_locally,
    spread,
)
from cokrige.large.neighbours.ordering import renumbered
from cokrige.support.arrays import Array, Index, Traced


@dataclass(frozen=True, eq=False)
class Densities:
    """Some of the conditional densities of a data set.

    Attributes:
        neighbours: How many each value or target has.
        members: The values that take part, as in an `Arrangement`. The rest number these.
        own: The members whose conditional densities enter the likelihood.
        rank: The place of each of those in the ordering.
        near: A row of neighbours for each of them, padded with -1.
        weights: The power to which each of those densities is raised.
    """

    stacked: DataVector
    neighbours: int
    members: Index
    own: Index
    rank: Index
    near: Index
    weights: Array

    def thinned(self, count: int) -> Self:
        """Keep about `count` of the conditional densities: a cheap likelihood for a first search.

        They keep their neighbours, so the fine-scale structure is seen as in the whole. Only the
        few early values know about long ranges, so they are more likely to be kept. Weights undo
        that bias, and sum to the number kept.
        """
        if (total := len(self.own)) <= count:
            return self
        early = count / 2 / np.log(total) / (self.rank + 1)
        chance = np.minimum(1, early + count / 2 / total)
        kept = np.flatnonzero(np.random.default_rng(0).random(total)[self.members] < chance)
        weights = 1 / chance[kept]

        own, near = self.own[kept], self.near[kept]
        needed = np.zeros(len(self.members), dtype=bool)
        needed[own], needed[near[near >= 0]] = True, True
        used = np.flatnonzero(needed)
        return dataclasses.replace(
            self,
            members=self.members[used],
            own=np.searchsorted(used, own),
            rank=self.rank[kept],
            near=renumbered(near, used, len(self.members)),
            weights=weights / weights.mean(),
        )

    @cached_property
    def _data(self) -> tuple[Points, Array, Array]:
        """The members' points, known error variances and columns."""
        stacked, members = self.stacked, self.members
        points = stacked.points.take(members)
        return points, stacked.noise[members], stacked.columns[members]

    def _packed(self, covariance: Covariance) -> tuple[Packed, PackedPoints]:
        points, noise, _ = self._data
        packed = pack(covariance)
        return packed, locate(points, packed, noise)

    def innovations(self, covariance: Covariance) -> Traced:
        """Return a row for each of `own`: its error in each column, then that error's variance."""
        return innovations(*self._packed(covariance), self.near, self.own, self._data[2])

    def _scales(self, variances: Array) -> tuple[Array, float]:
        """Return what whitens each row's errors, and log |C|."""
        if not (variances > 0).all():
            raise SingularError
        return np.sqrt(self.weights / variances)[:, None], float(self.weights @ np.log(variances))

    def regression(self, rows: Array, restricted: bool = False) -> Regression:
        """Return the log-likelihood and the mean that follow from the `innovations`."""
        scales, logdet = self._scales(rows[:, -1])
        return regress(scales * rows[:, :-1], logdet, self.stacked, restricted)

    def loglik(self, covariance: Covariance, restricted: bool = False) -> Traced:
        rows = self.innovations(covariance)
        return _loglik(rows, self.weights, self.regression(getval(rows), restricted), restricted)

    def whitener(self, covariance: Covariance) -> tuple[Any, Array]:
        """Return the rows of U for `own`, and their conditional variances."""
        weights, variances = regress_locally(*self._packed(covariance), self.near, self.own)
        scales, _ = self._scales(variances)
        entries = np.hstack([weights, np.full_like(scales, -1.0)])
        entries *= -scales
        places = self.members.astype(np.int32)[np.column_stack([self.near, self.own])]
        return spread(entries, places, len(self.stacked.values)), variances


@primitive  # type: ignore[untyped-decorator]
def _loglik(rows: Array, weights: Array, regression: Regression, restricted: bool) -> float:
    return regression.loglik


def _loglik_pullback(
    _: float, rows: Array, weights: Array, regression: Regression, restricted: bool
) -> Any:
    """Differentiate -½ Σ w (log d + e² / d), where e is the residual's error and d its variance.

    The restricted likelihood has a like term e² / d for each further column of `mixing`.
    """
    mixing = regression.mixing if restricted else regression.mixing[:, :1]
    variances = rows[:, -1:]
    ratios = rows[:, :-1] @ mixing / variances
    variances_bar = ((ratios**2).sum(axis=1, keepdims=True) - 1 / variances) / 2
    out = weights[:, None] * np.hstack([-ratios @ mixing.T, variances_bar])
    return lambda bar: bar * out


defvjp(_loglik, _loglik_pullback)
