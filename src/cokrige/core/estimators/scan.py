"""The evidence for every shift between two variables, from each variable fitted alone.

Suppose that the child at s holds A times the parent at s + Δ. Krige the parent at the child's
sites plus Δ, giving u. With z the child's values, and P their precision matrix with the mean
projected out, regression gives A = u'Pz / u'Pu, and the log-likelihood gains (u'Pz)² / 2u'Pu.
That is half of the score statistic for A = 0, and it needs no fit of a joint model.

Two smooth fields match by chance at many shifts. P removes what the child's own neighbours
explain, so that fine detail counts for as much as it should.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, optimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from cokrige.core.samples.vector import DataVector
from cokrige.support.arrays import Array, Index

STEPS_APART = 2
"""Shifts that are no more steps of the grid apart than this count as one."""

_MOST_PEAKS = 8
_RIDGE = 1.0
"""Evidence that is within this of the best is as good."""
_MOST_FITTED = 300
_MOST_COMPARED = 800
_CLUMP = 4
_MOST_KRIGED_AT_ONCE = 400
_STEEPEST = 1.0
_TARGETS_IN_A_BLOCK = 256
_FEWEST_STEPS = {1: 40, 2: 12, 3: 4}
_MOST_STEPS = {1: 400, 2: 32, 3: 8}
"""Steps of the grid on each side of zero, by the number of coordinates."""


class Peak(NamedTuple):
    """A local maximum of the evidence, and the variables' correlation at that shift."""

    shift: Array
    correlation: float
    evidence: float


@dataclass(frozen=True, eq=False)
class ShiftMap:
    """The evidence that a child at s depends on a parent at s + Δ, on a grid of shifts Δ.

    Attributes:
        axes: The shifts along each coordinate, with zero in the middle.
        evidence: The approximate gain in log-likelihood over independent variables. It has a
            dimension for each coordinate.
        correlation: The correlation that the regression implies at each shift.
    """

    axes: Sequence[Array]
    evidence: Array
    correlation: Array

    @property
    def steps(self) -> Array:
        """The grid's step along each coordinate. It is infinite where the only shift is zero."""
        return np.array([axis[1] - axis[0] if len(axis) > 1 else np.inf for axis in self.axes])

    def peaks(self, fixed: Sequence[float | None] = ()) -> list[Peak]:
        """Return the local maxima of the evidence, the best first, and none close to a better one.

        Where the top is a ridge, the scan cannot tell its points apart, and several are returned.

        Args:
            fixed: For each coordinate of the shift, a value to keep to, or None.
        """
        kept = [np.arange(len(axis)) for axis in self.axes]
        for number, value in enumerate(fixed[: len(kept)]):
            if value is not None:
                kept[number] = np.abs(self.axes[number] - value).argmin(keepdims=True)
        axes = [axis[own] for axis, own in zip(self.axes, kept, strict=True)]
        evidence, correlation = self.evidence[np.ix_(*kept)], self.correlation[np.ix_(*kept)]

        local = evidence == ndimage.maximum_filter(evidence, size=3, mode="nearest")
        candidate = local | (evidence > max(evidence.max() - _RIDGE, 0.8 * evidence.max()))
        places = np.argwhere(candidate)[np.argsort(-evidence[candidate], kind="stable")]
        peaks: list[Peak] = []
        while len(places) and len(peaks) < _MOST_PEAKS:
            place = tuple(places[0])
            shift = np.array([axis[step] for axis, step in zip(axes, place, strict=True)])
            peaks.append(Peak(shift, float(correlation[place]), float(evidence[place])))
            places = places[np.linalg.norm(places - place, axis=1) > STEPS_APART]
        return peaks


@dataclass(frozen=True, eq=False)
class _Variable:
    """One variable's values, scaled to a variance of 1, at positions in an isotropic space."""

    sample: Index
    positions: Array
    values: Array
    design: Array
    noise: Array

    def take(self, rows: Index) -> "_Variable":
        return _Variable(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.positions)

    def subset(self, most: int) -> "_Variable":
        """Return at most so many values, in small clumps, which keep the short distances."""
        if len(self.values) <= most:
            return self
        centres = np.random.default_rng(0).choice(len(self.values), most // _CLUMP, replace=False)
        return self.take(np.unique(self.tree.query(self.positions[centres], _CLUMP)[1]))


def _standardised(own: DataVector, positions: Array) -> _Variable:
    """Take off one variable's trend and scale. A value with a huge known error sets neither."""
    usual = np.median((own.values - np.median(own.values)) ** 2) or np.mean(own.values**2)
    weights = 1 / np.sqrt(1 + own.noise / usual)
    design = own.design[:, own.design.any(axis=0)]
    trend = np.linalg.lstsq(weights[:, None] * design, weights * own.values)[0]
    residuals = own.values - design @ trend
    variance = np.average(residuals**2, weights=weights**2)
    values, noise = residuals / np.sqrt(variance), own.noise / variance
    return _Variable(own.points.sample, positions, values, design, noise)


class _Kernel(NamedTuple):
    """A Matérn correlation of smoothness ½ or, if `smooth`, 1½. The nugget is relative to it."""

    smooth: bool
    range: float
    nugget: float

    def at(self, distances: Array) -> Array:
        scaled = distances / self.range
        if self.smooth:
            return np.asarray((1 + 2 * scaled) * np.exp(-2 * scaled))
        return np.asarray(np.exp(-scaled))

    def factor(self, variable: _Variable) -> Array:
        """Return the lower Cholesky factor of the values' matrix."""
        matrix = self.at(cdist(variable.positions, variable.positions))
        matrix[np.diag_indices_from(matrix)] += self.nugget + variable.noise
        return np.asarray(linalg.cholesky(matrix, lower=True, check_finite=False))


def _whitened(factor: Array, design: Array, columns: Array) -> Array:
    """Return columns as independent innovations, with the design's part projected out."""
    white = linalg.solve_triangular(factor, columns, lower=True, check_finite=False)
    if design.any():
        basis = linalg.orth(linalg.solve_triangular(factor, design, lower=True))
        white -= basis @ (basis.T @ white)
    return np.asarray(white)


def _fit_alone(variable: _Variable, length: float) -> _Kernel:
    """Return a rough maximum-likelihood fit of one variable. Its variance is profiled out."""
    part = variable.subset(_MOST_FITTED)

    def kernel(smooth: bool, logs: Array) -> _Kernel:
        return _Kernel(smooth, length * np.exp(logs[0]), np.exp(logs[1]))

    def deviance(logs: Array, smooth: bool) -> float:
        factor = kernel(smooth, logs).factor(part)
        squares = np.sum(_whitened(factor, part.design, part.values) ** 2) + 1e-12
        return float(len(factor) * np.log(squares) + 2 * np.log(np.diag(factor)).sum())

    simplex = np.array([[0, -2], [1, -2], [0, -0.5]])
    options = {"initial_simplex": simplex, "xatol": 1.0, "fatol": 0.3, "maxfev": 40}
    search = {"method": "Nelder-Mead", "bounds": [(-3, 4), (-7, 1.5)], "options": options}
    ends = [optimize.minimize(deviance, simplex[0], (each,), **search) for each in (False, True)]
    smooth = bool(ends[1].fun < ends[0].fun)
    return kernel(smooth, ends[smooth].x)


def _krige(variable: _Variable, kernel: _Kernel, targets: Array) -> Array:
    """Krige a variable's field. With many values, each block of targets uses those near it."""

    def weights(known: _Variable) -> Array:
        return np.asarray(linalg.cho_solve((kernel.factor(known), True), known.values))

    def blocks(node: KDTree.node) -> list[Index]:
        if isinstance(node, KDTree.leafnode):
            return [node.idx]
        return blocks(node.less) + blocks(node.greater)

    few = len(variable.values) <= _MOST_KRIGED_AT_ONCE
    everywhere = weights(variable) if few else None
    kriged = np.empty(len(targets))
    for rows in blocks(KDTree(targets, leafsize=_TARGETS_IN_A_BLOCK).tree):
        if everywhere is None:
            nearest = variable.tree.query(targets[rows[::4]], 6)[1]
            known = variable.take(np.unique(nearest))
            weight = weights(known)
        else:
            known, weight = variable, everywhere
        kriged[rows] = kernel.at(cdist(targets[rows], known.positions)) @ weight
    return kriged


class ShiftScan:
    """Maps the evidence for shifts between any two variables, once for each pair.

    Args:
        stacked: The values, less their trend. One that is not Gaussian counts as its stand-in,
            which for a censored one is its limit.
        spacing: The usual distance from a site to the next.
        length: A likely correlation length.
        stretch: A factor on each coordinate, which makes ranges alike along all of them.
            The two distances are measured after it.
        shared_nugget: Whether the nuggets of one sample may be correlated. What that explains
            is then no evidence for a shift of zero.
    """

    def __init__(
        self,
        stacked: DataVector,
        spacing: float,
        length: float,
        stretch: Array,
        shared_nugget: bool,
    ) -> None:
        self._stacked, self._spacing, self._length = stacked, spacing, length
        self._stretch, self._shared_nugget = stretch, shared_nugget
        self._alone: dict[int, tuple[_Variable, _Kernel]] = {}
        self.dimension = stacked.space.dimension
        self._maps: dict[tuple[int, int], ShiftMap] = {}

    def __call__(self, parent: int, child: int) -> ShiftMap:
        """Return the map for two variables, by their numbers."""
        if (parent, child) not in self._maps:
            self._maps[parent, child] = self._scan(parent, child)
        return self._maps[parent, child]

    def with_values(self, values: Array) -> "ShiftScan":
        """Return the same scan for other values at the same points."""
        stacked = replace(self._stacked, values=values)
        return ShiftScan(stacked, self._spacing, self._length, self._stretch, self._shared_nugget)

    def _positions(self, sites: Array) -> Array:
        return np.asarray(self._stacked.space.embed(sites) * self._stretch)

    def _fitted(self, number: int) -> tuple[_Variable, _Kernel]:
        if number not in self._alone:
            own = self._stacked.take(np.flatnonzero(self._stacked.points.variable == number))
            positions = self._positions(own.points.sites[own.points.sample])
            variable = _standardised(own, positions)
            self._alone[number] = variable, _fit_alone(variable, self._length)
        return self._alone[number]

    def _grid(self, sites: Array, parents_range: float) -> tuple[Array, Index]:
        """Return the step along each coordinate, and the number of steps on each side of zero.

        The grid reaches half-way across the survey, unless that takes too many steps of a size
        at which no peak can slip between them.
        """
        space = self._stacked.space
        fewest, most = _FEWEST_STEPS[space.dimension], _MOST_STEPS[space.dimension]
        units = space.unit * self._stretch[: space.dimension]
        if space.lonlat:
            units[0] *= np.cos(np.radians(sites[:, 1])).mean()
        reach = np.ptp(sites, axis=0) * units / 2
        finest = self._spacing / 2
        coarsest = max(finest, 4 * self._length / most, parents_range / 4)
        steps = np.minimum(np.clip(reach / most, finest, coarsest), reach / fewest)
        # Along a coordinate in which the sites do not vary, the only shift is zero.
        steps[reach == 0] = finest
        return steps / units, np.minimum(np.round(reach / steps), most).astype(np.intp)

    def _at_every_shift(self, parent: int, sites: Array, steps: Array, counts: Index) -> Array:
        """Return the kriged parent by site, and then by the shift along each coordinate.

        Sites plus shifts are many, but lie between the nodes of one lattice. So the parent is
        kriged once at each node that is needed, and interpolated.
        """
        origin = sites.min(axis=0) - counts * steps
        corner, within = np.divmod((sites - sites.min(axis=0)) / steps, 1)
        corner, window = corner.astype(np.intp), 2 * counts + 2
        lattice = tuple(corner.max(axis=0) + window)
        offsets = np.ravel_multi_index(tuple(np.indices(tuple(window))), lattice)
        nodes = np.add.outer(np.ravel_multi_index(tuple(corner.T), lattice), offsets)
        needed, place = np.unique(nodes, return_inverse=True)
        targets = origin + steps * np.column_stack(np.unravel_index(needed, lattice))
        kriged = _krige(*self._fitted(parent), self._positions(targets))
        values = kriged[place].reshape(nodes.shape)
        for axis, share in enumerate(within.T, start=1):
            lower = np.delete(values, -1, axis)
            values = lower + share.reshape(-1, *[1] * len(steps)) * np.diff(values, axis=axis)
        return values

    def _parents_nuggets(self, parent: int, child: _Variable) -> Array:
        """Estimate the parent's nugget in each of the child's samples: 0 where it has no value."""
        variable, kernel = self._fitted(parent)
        _, rows, own = np.intersect1d(child.sample, variable.sample, return_indices=True)
        nuggets = np.zeros(len(child.values))
        if len(rows):
            nuggets[rows] = variable.values[own] - _krige(variable, kernel, variable.positions[own])
        return nuggets

    def _scan(self, parent: int, child: int) -> ShiftMap:
        whole, kernel = self._fitted(child)
        compared = whole.subset(_MOST_COMPARED)
        sites = self._stacked.space.unwrap(self._stacked.points.sites, self._stacked.points.sites)
        steps, counts = self._grid(sites, self._fitted(parent)[1].range)
        kriged = self._at_every_shift(parent, sites[compared.sample], steps, counts)

        # Even where the means are known, a common level says nothing about a shift.
        design = np.column_stack([compared.design, np.ones(len(kriged))])
        if self._shared_nugget:
            design = np.column_stack([design, self._parents_nuggets(parent, compared)])
        columns = np.column_stack([compared.values, kriged.reshape(len(kriged), -1)])
        white = _whitened(kernel.factor(compared), design, columns)
        z, u = white[:, 0], white[:, 1:]
        # Where few sites overlap, u is nearly zero, and only an impossible slope would fit.
        uz, uu = z @ u, np.einsum("ij,ij->j", u, u) + 1e-12
        slope = np.clip(uz / uu, -_STEEPEST, _STEEPEST)
        explained = (2 * slope * uz - slope**2 * uu) / (z @ z + 1e-12)
        evidence = -len(z) / 2 * np.log1p(-np.minimum(explained, 1 - 1e-12))

        axes = [step * np.arange(-n, n + 1) for step, n in zip(steps, counts, strict=True)]
        shape = kriged.shape[1:]
        return ShiftMap(axes, evidence.reshape(shape), np.clip(slope, -0.95, 0.95).reshape(shape))
