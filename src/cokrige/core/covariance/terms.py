"""The covariance of (variable, site) pairs as a sum of terms: what models hand to engines."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from autograd.extend import defvjp_argnums, primitive

from cokrige.core.covariance.kernels import IsotropicKernel
from cokrige.core.covariance.radial import WHITE, RadialFunction
from cokrige.core.samples.points import Points, Selection
from cokrige.core.samples.spaces import Geometry
from cokrige.support.arrays import Array, Index, Traced
from cokrige.support.compiled import compiled
from cokrige.support.parallel import in_threads

MICROSCALE = "microscale"


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A share of cov(Y_i(s), Y_j(u)) of the form `coefficient[i, j]` · f(s, u).

    Attributes:
        source: The independent field that the term comes from.
        first: The variables that i runs over.
        second: The variables that j runs over.
        coefficient: A matrix with a row for each of `first`, a column for each of `second`.
        mirrored: Whether the term also stands for its transpose, in cov(Y_j(u), Y_i(s)).
    """

    source: str
    first: tuple[int, ...]
    second: tuple[int, ...]
    coefficient: Traced
    mirrored: bool

    uniform: ClassVar[bool] = False
    """Whether the term is equally rough everywhere, so that one site can stand for all."""

    @abstractmethod
    def between(self, geometry: Geometry, s: Array, u: Array) -> Traced:
        """Return f for every pair of a site in `s` and a site in `u`."""

    def along(self, geometry: Geometry, s: Array, u: Array) -> Traced:
        """Return f for each site in `s` with the site in the same row of `u`."""
        parts = [slice(start, start + 128) for start in range(0, len(s), 128)]
        return np.concatenate([np.diag(self.between(geometry, s[p], u[p])) for p in parts])

    @property
    def white(self) -> bool:
        """Whether this is micro-scale variation, which links no two distinct sites."""
        return False


@dataclass(frozen=True, eq=False)
class RadialTerm(Term):
    """A stationary term: a function of the distance between s + `left` and u + `right`.

    Attributes:
        geometry: How this term measures that distance, if not as the rest of its model does.
    """

    function: RadialFunction
    left: Traced = None
    right: Traced = None
    geometry: Geometry | None = None

    uniform = True

    def positions(self, shared: Geometry, sites: Array, shift: Traced) -> Traced:
        """Return where sites lie for this term, given the model's geometry and a shift."""
        return (self.geometry or shared).locate(sites, shift)

    def between(self, geometry: Geometry, s: Array, u: Array) -> Traced:
        first = self.positions(geometry, s, self.left)
        same = s is u and self.left is self.right
        second = first if same else self.positions(geometry, u, self.right)
        return self.function.between(first, second)

    def along(self, geometry: Geometry, s: Array, u: Array) -> Traced:
        first = self.positions(geometry, s, self.left)
        return self.function.at(first - self.positions(geometry, u, self.right))

    @property
    def white(self) -> bool:
        return self.function.kind == WHITE


def structure(name: str, sill: Traced, kernel: IsotropicKernel) -> RadialTerm:
    """Return the term `sill[i, j]` · ρ(‖s - u‖) for all variables i and j.

    Args:
        name: The name by which `Fit.predict` can ask for this component.
        sill: A matrix with a row and a column for each of the model's variables.
        kernel: Gives ρ, and any anisotropy of its own. Its sill is not used, and `fit` sets one
            that nothing uses to 1.
    """
    every = tuple(range(len(sill)))
    function, geometry = kernel.radial_function(), kernel.own_geometry()
    return RadialTerm(name, every, every, sill, False, function, geometry=geometry)


@dataclass(frozen=True, eq=False)
class Covariance:
    """A model evaluated at its parameters, in a space.

    Attributes:
        geometry: How sites give distances, for each term that has no geometry of its own. It also
            says which sites are near, in choosing neighbours and in cutting regions.
        terms: Their sum is the covariance of the fields.
        nugget: The covariance matrix of the measurement errors within one sample.
        offsets: A row for each variable. Two values are most alike when their sites plus
            their variables' offsets agree.
    """

    geometry: Geometry
    terms: tuple[Term, ...]
    nugget: Traced
    offsets: Array

    @property
    def stationary(self) -> bool:
        """Whether every term is a function of distance."""
        return all(isinstance(term, RadialTerm) for term in self.terms)

    def without_nugget(self, keep: Callable[[Term], bool] = lambda term: True) -> Self:
        """Return the covariance of the fields alone, or of the terms that `keep` accepts."""
        terms = tuple(term for term in self.terms if keep(term))
        return dataclasses.replace(self, terms=terms, nugget=np.zeros(np.shape(self.nugget)))

    def of_source(self, source: str) -> Self:
        """Return the covariance of one independent field, in that field's own geometry."""
        alone = self.without_nugget(lambda term: term.source == source)
        own, *others = {
            term.geometry if isinstance(term, RadialTerm) and not term.white else None
            for term in alone.terms
        }
        return alone if others or own is None else dataclasses.replace(alone, geometry=own)

    def between(self, a: Points, b: Points) -> Traced:
        """Return the covariance matrix. The nugget counts between pairs of one sample."""
        places: list[tuple[Selection, Selection]] = []
        blocks: list[Traced] = []
        for term in self.terms:
            rows, columns = a.select(term.first), b.select(term.second)
            block = None
            if len(rows.sites) and len(columns.sites):
                block = term.between(self.geometry, rows.sites, columns.sites)
                places.append((rows, columns))
                blocks += [term.coefficient, block]
            rows, columns = a.select(term.second), b.select(term.first)
            if term.mirrored and len(rows.sites) and len(columns.sites):
                if a is not b or block is None:
                    block = term.between(self.geometry, columns.sites, rows.sites)
                places.append((rows, columns))
                blocks += [term.coefficient.T, block.T]
        return _assemble(a, b, places, self.nugget, *blocks)

    def _paired(self, term: Term, points: Points, i: Index, j: Index) -> Array:
        """Return a term's share of the covariance of pair i with pair j, without its mirror."""
        coefficient = np.zeros(np.shape(self.nugget))
        coefficient[np.ix_(term.first, term.second)] = term.coefficient
        shares = coefficient[points.variable[i], points.variable[j]]
        if len(own := np.flatnonzero(shares)):
            s, u = (points.sites[points.sample[each[own]]] for each in (i, j))
            shares[own] *= term.along(self.geometry, s, u)
        return shares

    def within_groups(self, points: Points, size: int) -> Array:
        """Return the covariance matrix of each run of `size` pairs."""
        runs = np.arange(len(points)).reshape(-1, size)
        i, j = runs.repeat(size, axis=1).ravel(), np.tile(runs, size).ravel()
        nugget = self.nugget[points.variable[i], points.variable[j]]
        out = np.where(points.sample[i] == points.sample[j], nugget, 0.0).reshape(-1, size, size)
        for term in self.terms:
            block = self._paired(term, points, i, j).reshape(out.shape)
            out += block + block.mT if term.mirrored else block
        return out


Indices = tuple[Index, Index, Index]


@compiled
def _add(out: Array, coefficient: Array, block: Array, rows: Indices, columns: Indices) -> None:
    position, variable, site = columns
    for i in range(len(rows[0])):
        line, factors, values = out[rows[0][i]], coefficient[rows[1][i]], block[rows[2][i]]
        for j in range(len(position)):
            product = factors[np.uintp(variable[j])] * values[np.uintp(site[j])]
            line[np.uintp(position[j])] += product


@compiled
def _split(
    bar: Array,
    coefficient: Array,
    block: Array,
    rows: Indices,
    columns: Indices,
    bars: tuple[Array, Array],
) -> None:
    position, variable, site = columns
    for i in range(len(rows[0])):
        line, factors, values = bar[rows[0][i]], coefficient[rows[1][i]], block[rows[2][i]]
        factors_bar, values_bar = bars[0][rows[1][i]], bars[1][rows[2][i]]
        for j in range(len(position)):
            weight, v, s = line[np.uintp(position[j])], np.uintp(variable[j]), np.uintp(site[j])
            factors_bar[v] += weight * values[s]
            values_bar[s] += weight * factors[v]


def _pairs(blocks: Any) -> list[tuple[Array, Array]]:
    arrays = [np.require(each, float, ["C", "W"]) for each in blocks]
    return list(zip(arrays[::2], arrays[1::2], strict=True))


@primitive  # type: ignore[untyped-decorator]
def _assemble(
    a: Points, b: Points, places: list[tuple[Selection, Selection]], nugget: Array, *blocks: Array
) -> Array:
    """Spread each term's coefficient and its block, one entry a pair of sites, over the matrix."""
    out = np.zeros((len(a), len(b)))
    for (rows, columns), pair in zip(places, _pairs(blocks), strict=True):

        def job(part: slice, rows: Any = rows, columns: Any = columns, pair: Any = pair) -> None:
            _add(out, *pair, tuple(each[part] for each in rows[:3]), tuple(columns[:3]))

        list(in_threads(job, len(rows.position), 1 + 1_000_000 // len(columns.position)))
    if nugget.any():
        i, j = a.companions_in(b)
        out[i, j] += nugget[a.variable[i], b.variable[j]]
    return out


def _assemble_pullback(argnums: tuple[int, ...], _: Array, args: Any, __: Any) -> Any:
    a, b, places, nugget, *blocks = args

    def pull(bar: Array) -> tuple[Array, ...]:
        bar = np.ascontiguousarray(bar)
        results = [np.zeros(nugget.shape)]
        i, j = a.companions_in(b)
        np.add.at(results[0], (a.variable[i], b.variable[j]), bar[i, j])
        for (rows, columns), pair in zip(places, _pairs(blocks), strict=True):
            bars = (np.zeros_like(pair[0]), np.zeros_like(pair[1]))
            _split(bar, *pair, tuple(rows[:3]), tuple(columns[:3]), bars)
            results += bars
        return tuple(results[number - 3] for number in argnums)

    return pull


defvjp_argnums(_assemble, _assemble_pullback)
