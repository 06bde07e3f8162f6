"""The covariance in space and time: a sum of spatial covariances, each fading at its own rate."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import autograd.numpy as anp
import numpy as np

from cokrige.core.covariance.terms import Covariance, Term
from cokrige.core.samples.points import TIME, Points
from cokrige.core.samples.spaces import Geometry
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Traced

_LONG_RUN = 64
"""From this size, a run's covariance matrix is made faster whole than pair by pair."""


def times_of(points: Points) -> Array:
    """Return the time of each pair."""
    if TIME not in points.context:
        raise InputError(
            "A layered model varies in time, and this has sites but no times. Give the "
            "observations a `time`, and use the fit's `predict`, `fill` or `simulate`."
        )
    return points.context[TIME][points.sample]


@dataclass(frozen=True, eq=False)
class ConstantTerm(Term):
    """A term that is the same for any two sites."""

    uniform = True

    def between(self, geometry: Geometry, s: Array, u: Array) -> Array:
        return np.ones((len(s), len(u)))

    def along(self, geometry: Geometry, s: Array, u: Array) -> Array:
        return np.ones(len(s))


class Drift(NamedTuple):
    """The covariance x(s) x(u) `slope` that a random slope on a standardised covariate x gives."""

    covariate: str
    centre: float
    spread: float
    slope: Covariance

    def at(self, points: Points) -> Array:
        """Return x for each pair."""
        if self.covariate not in points.context:
            raise InputError(
                f"The slope on {self.covariate!r} drifts, so that must be a covariate of numbers "
                "in the mean of every variable."
            )
        return (points.context[self.covariate][points.sample] - self.centre) / self.spread


class Sheet(NamedTuple):
    """One layer at its parameters.

    Attributes:
        rate: One over its memory, or zero if it is permanent.
        fields: Its covariance at one time, with no nugget, but for the `drifts`.
    """

    rate: Traced
    fields: Covariance
    drifts: tuple[Drift, ...]

    def between(self, a: Points, b: Points) -> Traced:
        """Return the covariance matrix that the pairs would have at one time."""
        matrix = self.fields.between(a, b)
        for drift in self.drifts:
            matrix = matrix + drift.slope.between(a, b) * np.outer(drift.at(a), drift.at(b))
        return matrix

    def within_groups(self, points: Points, size: int) -> Array:
        """Return that matrix for each run of `size` pairs."""
        variables = points.variable.reshape(-1, size)
        sites = points.sites[points.sample].reshape(-1, size, points.sites.shape[1])
        if size > 1 and (sites == sites[:, :1]).all() and (variables == variables[:, :1]).all():
            one = self.fields.within_groups(points.take(slice(None, None, size)), 1)
            matrices = np.tile(one, (1, size, size))
        elif size >= _LONG_RUN:
            runs = (
                points.take(slice(start, start + size)) for start in range(0, len(points), size)
            )
            matrices = np.array([self.fields.between(run, run) for run in runs])
        else:
            matrices = self.fields.within_groups(points, size)
        for drift in self.drifts:
            x = drift.at(points).reshape(-1, size, 1)
            matrices += drift.slope.within_groups(points, size) * x * x.mT
        return matrices

    def keeping(self, keep: Callable[[Term], bool]) -> "Sheet":
        """Return the layer with only the terms that `keep` accepts."""
        drifts = (each._replace(slope=each.slope.without_nugget(keep)) for each in self.drifts)
        return Sheet(self.rate, self.fields.without_nugget(keep), tuple(drifts))


@dataclass(frozen=True, eq=False)
class LayeredCovariance(Covariance):
    """Σ C_k(s, u) exp(-rate_k |t - t'|), plus the nugget. `terms` lists those of every C_k."""

    sheets: tuple[Sheet, ...]

    @property
    def stationary(self) -> bool:
        return False

    @property
    def covariates(self) -> list[str]:
        """The covariates whose slopes drift."""
        return sorted({drift.covariate for sheet in self.sheets for drift in sheet.drifts})

    @property
    def errors(self) -> Covariance:
        """The nugget alone."""
        return Covariance(self.geometry, (), self.nugget, self.offsets)

    def without_nugget(self, keep: Callable[[Term], bool] = lambda term: True) -> Self:
        sheets = tuple(sheet.keeping(keep) for sheet in self.sheets)
        return dataclasses.replace(super().without_nugget(keep), sheets=sheets)

    def between(self, a: Points, b: Points) -> Traced:
        apart = np.abs(times_of(a)[:, None] - times_of(b))
        matrix = self.errors.between(a, b)
        for sheet in self.sheets:
            matrix = matrix + sheet.between(a, b) * anp.exp(-sheet.rate * apart)
        return matrix

    def within_groups(self, points: Points, size: int) -> Array:
        times = times_of(points).reshape(-1, size, 1)
        apart = np.abs(times - times.mT)
        matrices = self.errors.within_groups(points, size)
        for sheet in self.sheets:
            matrices += sheet.within_groups(points, size) * np.exp(-sheet.rate * apart)
        return matrices
