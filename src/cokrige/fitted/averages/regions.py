"""Blocks and polygons as weighted points, and the variance that the points add to an average."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from cokrige.core.covariance.terms import Covariance
from cokrige.core.samples.points import Points
from cokrige.core.samples.spaces import Geometry
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Index
from cokrige.support.limits import MOST_BLOCK_POINTS, check_limit

_LAGS_AT_ONCE = 20_000


class Cells(NamedTuple):
    """Regions, each cut into the same number of cells. Cells close in the list are close in space.

    Attributes:
        sites: The point that stands for each cell, by region and cell.
        weights: Each cell's share of its region.
        typical: For each region, the centre of a typical cell, and then a row for each edge.
    """

    sites: Array
    weights: Array
    typical: Array


class Regions(Protocol):
    """Regions to average over."""

    @property
    def fewest(self) -> int:
        """The number of cells to begin with."""

    @property
    def refinable(self) -> bool:
        """Whether they can be cut into more."""

    def take(self, rows: Index) -> "Regions":
        """Return some of the regions."""

    def cut(self, count: int) -> Cells:
        """Cut each into `count` cells, which is `fewest` times a power of four."""


def area_weights(geometry: Geometry, sites: Array, sizes: Array) -> Array:
    """Return each cell's share of its region, given its size in the coordinates."""
    sizes = sizes * geometry.space.cell_sizes(sites)
    return np.asarray(sizes / sizes.sum(axis=-1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Offsets:
    """Points that the user chose, at the same offsets from each centre, with equal weights."""

    centres: Array
    offsets: Array
    refinable = False

    @property
    def fewest(self) -> int:
        return len(self.offsets)

    def take(self, rows: Index) -> "Offsets":
        return Offsets(self.centres[rows], self.offsets)

    def cut(self, count: int) -> Cells:
        regions, dimension = self.centres.shape
        weights = np.full((regions, count), 1 / count)
        no_extent = np.zeros((regions, 1 + dimension, dimension))
        return Cells(self.centres[:, None] + self.offsets, weights, no_extent)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Boxes of one size. `home` is a site in the survey, where a typical cell is placed."""

    centres: Array
    widths: Array
    geometry: Geometry
    home: Array
    fewest: int
    refinable = True

    def take(self, rows: Index) -> "Blocks":
        return Blocks(self.centres[rows], self.widths, self.geometry, self.home, self.fewest)

    def _lattice(self, count: int, home: Array) -> tuple[Array, Array]:
        """Halve all cells along their longest side, and again. Return offsets and sides."""
        lengths = np.linalg.norm(self.geometry.local_steps(home), axis=1)
        offsets, sides = np.zeros((1, len(self.widths))), self.widths.copy()
        while len(offsets) < count:
            axis = np.argmax(sides * lengths)
            sides[axis] /= 2
            step = np.eye(len(sides))[axis] * sides / 2
            offsets = np.stack([offsets - step, offsets + step], axis=1).reshape(-1, len(sides))
        # Midpoints fall short of the edges. This is the Euler-Maclaurin correction for that.
        outermost = np.abs(offsets) > self.widths / 2 - sides
        return offsets + outermost * np.sign(offsets) * sides / 24, sides

    def cut(self, count: int) -> Cells:
        regions, dimension = self.centres.shape
        homes = np.tile(self.home, (regions, 1))
        if self.geometry.space.lonlat:
            # Blocks narrow towards the poles, so each band of latitude has its own cells.
            homes[:, 1] = np.clip(np.round(self.centres[:, 1]), -89.5, 89.5)
        sites = np.empty((regions, count, dimension))
        typical = np.empty((regions, 1 + dimension, dimension))
        for band in np.unique(homes[:, -1]):
            rows = homes[:, -1] == band
            home = homes[rows][0]
            offsets, sides = self._lattice(count, home)
            sites[rows] = self.centres[rows, None] + offsets
            typical[rows] = np.vstack([home, np.diag(sides)])
        return Cells(sites, area_weights(self.geometry, sites, np.ones((regions, count))), typical)


def blocks(
    centres: Array, block: Any, geometry: Geometry, home: Array, fewest: int
) -> Blocks | Offsets:
    """Return the regions that the `block` of `Fit.predict` describes."""
    dimension = centres.shape[1]
    try:
        given = np.array(block, dtype=float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    finite = bool(given.size and np.isfinite(given).all())
    if finite and given.ndim == 2 and given.shape[1] == dimension:
        check_limit(len(given), MOST_BLOCK_POINTS, "points in a block")
        return Offsets(centres, given)
    if not finite or given.shape not in ((), (1,), (dimension,)) or (given <= 0).any():
        raise InputError(
            f"A block is a positive width, a width for each of the {dimension} coordinates, "
            f"or a row of offsets for each of its points; not {block!r}."
        )
    return Blocks(centres, given * np.ones(dimension), geometry, home, fewest)


@cache
def _lags(cells: int) -> tuple[Array, Array]:
    """Return lags along a row of unit cells, and three distributions over those lags.

    The lag is between two midpoints, a midpoint and any point, or any two points. The first has
    atoms, and the others are integrated on panels that shrink towards a lag of zero.
    """
    ends = np.r_[0, 0.5 * 4.0 ** np.arange(-6, 0), np.arange(1, 2 * cells + 1) / 2]
    nodes, shares = np.polynomial.legendre.leggauss(3)
    widths = np.diff(ends)[:, None]
    lags = (ends[:-1, None] + widths * (nodes + 1) / 2).ravel()
    spans = (widths * shares / 2).ravel()
    lags, spans = np.r_[-lags, lags], np.r_[spans, spans]
    atoms = np.arange(1.0 - cells, cells)

    distributions = np.zeros((3, len(atoms) + len(lags)))
    distributions[0, : len(atoms)] = cells - np.abs(atoms)
    distributions[1, len(atoms) :] = spans * (cells - np.round(np.abs(lags)))
    distributions[2, len(atoms) :] = spans * (cells - np.abs(lags))
    return np.r_[atoms, lags], distributions / cells**2


def _product(factors: Sequence[Array]) -> Array:
    return np.asarray(reduce(np.multiply.outer, factors).ravel())


def extension_variance(covariance: Covariance, variable: int, typical: Array) -> float:
    """Return the variance of the error that a point makes in standing for its cell.

    Such errors are all but independent, so they add this times the sum of the squared weights to
    the variance of an average. It is measured on a small lattice of cells, which allows for what
    dependence there is. Across a thin region that lattice is one cell wide.
    """
    centre, edges = typical[0], typical[1:]
    if not edges.any() or not covariance.terms:
        return 0.0
    lengths = np.linalg.norm(edges @ covariance.geometry.local_steps(centre), axis=1)
    # A term that is not uniform is measured in every region, so its lattice is the small one.
    uniform = all(term.uniform for term in covariance.terms)
    most = 6 if uniform and len(edges) < 3 else 3
    counts = np.where(lengths > lengths.max() / 2.5, most, 1)
    axes, distributions = zip(*(_lags(int(count)) for count in counts), strict=True)
    lags = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(edges))
    points, mixed, whole = (_product(each) for each in zip(*distributions, strict=True))
    weights = points - 2 * mixed + whole

    if covariance.stationary:
        # The covariance is then even in the lag, so half of the lags will do.
        weights *= 1 + np.sign(lags[:, 0])
    sites, weights = centre + lags[weights != 0] @ edges, weights[weights != 0]
    origin = Points.product(centre[None], [variable])
    parts = np.array_split(sites, 1 + len(sites) // _LAGS_AT_ONCE)
    values = np.hstack([covariance.between(origin, Points.product(p, [variable])) for p in parts])
    variance = float(counts.prod() * (values[0] @ weights))
    return variance if variance > 1e-12 * values.max() else 0.0
