"""A model's values as a sparse linear map of independent standard normal shocks.

Each source of variation is factorised apart, and so is the nugget. Neighbours then screen well:
in a noisy sum of fields, distant values still matter, and neighbours would lose them.
"""

import dataclasses
from typing import Any

import numpy as np
from scipy import sparse

from cokrige.core.covariance.radial import TABLE
from cokrige.core.covariance.terms import Covariance, RadialTerm
from cokrige.core.engines.matrices import square_root
from cokrige.core.engines.regression import SingularError
from cokrige.core.samples.points import Points
from cokrige.large.neighbours.local import check_neighbours, locate, pack, regress_locally
from cokrige.large.neighbours.ordering import arrangement
from cokrige.support.arrays import Array, Index
from cokrige.support.compiled import compiled

NOT_A_COVARIANCE = (
    "Without its nugget, the model is not a valid covariance at these sites. If a kernel is your "
    "own, make it positive definite."
)

_JITTERS = (1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4)


@compiled
def _from_neighbours(values: Array, order: Index, near: Index, weights: Array) -> None:
    for step in range(len(order)):
        own = values[order[step]]
        for k in range(near.shape[1]):
            if near[step, k] >= 0:
                other, weight = values[near[step, k]], weights[step, k]
                for column in range(len(own)):
                    own[column] += weight * other[column]


@compiled
def _to_neighbours(values: Array, order: Index, near: Index, weights: Array) -> None:
    for step in range(len(order) - 1, -1, -1):
        own = values[order[step]]
        for k in range(near.shape[1]):
            if near[step, k] >= 0:
                other, weight = values[near[step, k]], weights[step, k]
                for column in range(len(own)):
                    other[column] += weight * own[column]


def is_smooth(term: Any) -> bool:
    """Whether the variogram of a stationary term starts as a parabola."""
    lags = np.array([[0], [0.01], [0.02]]) / np.sqrt(term.function.rate)
    at_zero, near, farther = term.function.at(lags)
    return bool(at_zero - farther > 3.6 * (at_zero - near))


def _fragile_variances(points: Points, covariance: Covariance) -> Array:
    """Return each value's variance from the terms that are smooth, or are tables and so may be."""

    def fragile(term: Any) -> bool:
        return bool(term.function.kind == TABLE or is_smooth(term))

    return covariance.without_nugget(fragile).within_groups(points, 1).ravel()


class Autoregression:
    """Values in max-min order, each a regression on earlier neighbours plus its own shock.

    In a smooth field, near neighbours screen less, so there are twice as many. They also all but
    determine each other, and rounding errors would grow without bound from value to value. A
    nugget of a billionth of the sill mostly stops that. No value's shock can truly vary less than
    that nugget, so if one does, the nugget is raised.
    """

    def __init__(self, points: Points, covariance: Covariance, neighbours: int) -> None:
        check_neighbours(covariance, len(points), min(neighbours, len(points)))
        if not np.any(covariance.nugget) and all(map(is_smooth, covariance.terms)):
            neighbours *= 2
        members, rank, near = arrangement(points, covariance, min(neighbours, len(points)))

        points, packed = points.take(members), pack(covariance)
        fragile = _fragile_variances(points, covariance)
        for share in _JITTERS:
            jitter = share * fragile
            located = locate(points, packed, jitter)
            weights, variances = regress_locally(packed, located, near, np.arange(len(points)))
            if (variances >= 0.9 * jitter)[jitter > 0].all():
                break
        else:
            raise SingularError(NOT_A_COVARIANCE)
        order = np.argsort(rank)
        self._steps = (order, near[order], weights[order])
        self._members, self._places = members, np.argsort(members)
        self._sd = np.sqrt(np.maximum(variances[:, None], 0))

    def times(self, shocks: Array) -> Array:
        """Return the values that each column of shocks gives."""
        values = np.ascontiguousarray(self._sd * shocks[self._members])
        _from_neighbours(values, *self._steps)
        return values[self._places]

    def transposed_times(self, weights: Array) -> Array:
        """Return each shock's share in a weighted sum of the values, for each column of weights."""
        shares = np.ascontiguousarray(weights[self._members])
        _to_neighbours(shares, *self._steps)
        return np.asarray(self._sd * shares)[self._places]


@dataclasses.dataclass(frozen=True, eq=False)
class Field:
    """One independent share of some values: `loadings` times `copies` autoregressions.

    With no autoregression, the loadings apply to the shocks themselves.
    """

    loadings: Any
    autoregression: Autoregression | None = None
    copies: int = 1

    def times(self, shocks: Array) -> Array:
        """Return the values that a vector of shocks gives, or each column of a matrix."""
        if self.autoregression is not None:
            side_by_side = shocks.reshape(len(shocks) // self.copies, -1)
            shocks = self.autoregression.times(side_by_side).reshape(shocks.shape)
        return np.asarray(self.loadings @ shocks)

    def transposed_times(self, weights: Array) -> Array:
        """Return each shock's share in a weighted sum of the values, or in one for each column."""
        shares = np.asarray(self.loadings.T @ weights)
        if self.autoregression is None:
            return shares
        side_by_side = shares.reshape(len(shares) // self.copies, -1)
        return self.autoregression.transposed_times(side_by_side).reshape(shares.shape)


def _mixing(points: Points, variables: tuple[int, ...], sill: Array) -> tuple[Any, Array]:
    """Return loadings that give independent copies at each sample the covariance matrix `sill`.

    Also returns the sites of those samples.
    """
    own, count = points.select(variables), len(variables)
    entries = square_root(sill, np.diag(sill))[own.variable].ravel()
    rows = np.repeat(own.position, count)
    columns = (own.site[:, None] * count + np.arange(count)).ravel()
    shape = (len(points), len(own.sites) * count)
    return sparse.csr_array((entries, (rows, columns)), shape=shape), own.sites


def _is_structure(terms: tuple[Any, ...]) -> bool:
    """Whether some terms are a matrix of sills times one correlation function."""
    term = terms[0]
    alone = len(terms) == 1 and isinstance(term, RadialTerm) and not term.mirrored
    return alone and term.first == term.second and term.left is None and term.right is None


def _source(points: Points, covariance: Covariance, neighbours: int) -> Field | None:
    variables = {number for term in covariance.terms for number in term.first + term.second}
    rows = np.flatnonzero(np.isin(points.variable, list(variables)))
    if not len(rows):
        return None
    if not _is_structure(covariance.terms):
        loadings = sparse.eye_array(len(points), format="csc")[:, rows]
        return Field(loadings, Autoregression(points.take(rows), covariance, neighbours))

    (term,) = covariance.terms
    loadings, sites = _mixing(points, term.first, term.coefficient)
    unit = dataclasses.replace(term, first=(0,), second=(0,), coefficient=np.ones((1, 1)))
    scalar = Covariance(covariance.geometry, (unit,), np.zeros((1, 1)), covariance.offsets[:1])
    autoregression = Autoregression(Points.product(sites, [0]), scalar, neighbours)
    return Field(loadings, autoregression, len(term.first))


def source_fields(points: Points, covariance: Covariance, neighbours: int) -> dict[str, Field]:
    """Return the field of each source of variation that reaches some of the points."""
    fields = {}
    for source in dict.fromkeys(term.source for term in covariance.terms):
        if field := _source(points, covariance.of_source(source), neighbours):
            fields[source] = field
    return fields


def measurement_errors(points: Points, nugget: Array, noise: Array) -> Field:
    """Return the errors that a sample's values share, with each value's own known error."""
    shared, _ = _mixing(points, tuple(range(len(nugget))), nugget)
    own = sparse.diags_array(np.sqrt(noise), format="csc")[:, np.flatnonzero(noise)]
    return Field(sparse.hstack([shared, own], format="csr"))


def joined(first: Points, second: Points) -> Points:
    """Return a survey's points and then others, which are in its samples if their ids say so."""
    if second.identity is None:
        later = len(first.sites) + second.sample
        sites = np.concatenate([first.sites, second.sites])
    else:
        later, sites = second.sample_ids, first.sites
    used, sample = np.unique(np.concatenate([first.sample, later]), return_inverse=True)
    return Points(sites[used], sample, np.concatenate([first.variable, second.variable]))
