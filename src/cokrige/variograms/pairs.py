"""Pairs of sites: finding the close ones, and sorting them by distance, direction or lag."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cokrige.core.parameters.domains import LENGTH
from cokrige.core.samples.remote import remote_sites
from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Index
from cokrige.support.limits import check_count, check_limit

BINS = 15
OUTSIDE = -1
"""The class of a pair that belongs to none."""

_MOST_BINS = 1_000
_PROBES = 1_000
# On a grid many pairs fall on an edge, and rounding must not choose their side.
_SLACK = 1 + 1e-9


class Pairs(NamedTuple):
    """For each pair, the rows of `positions` at its two ends, and its length.

    The pairs are `ordered` if it matters which end is the start.
    """

    positions: Array
    start: Index
    end: Index
    distance: Array
    ordered: bool = False

    def lags(self, space: Space) -> Array:
        """Return the steps from start to end, as `Space.lags` gives them."""
        return space.lags(self.positions[self.start], self.positions[self.end])


def close_pairs(positions: Array, reach: float, most: int) -> Pairs:
    """Return the pairs within reach: among a fixed random subset, if there are more than `most`."""
    count, reach = len(positions), reach * _SLACK
    kept = np.arange(count)
    if count * (count - 1) / 2 > most:
        order = np.random.default_rng(0).permutation(count)
        probes = KDTree(positions[order[:_PROBES]])
        near = probes.count_neighbors(KDTree(positions), reach) / probes.n - 1
        kept = order[: int(count * np.sqrt(most / max(near * count / 2, most)))]
    start, end = kept[KDTree(positions[kept]).query_pairs(reach, output_type="ndarray").T]
    return _measured(positions, start, end)


def close_pairs_between(
    positions: Array, starts: Index, ends: Index, reach: float, most: int
) -> Pairs:
    """Return the pairs within reach that lead from a row of `starts` to another row, of `ends`.

    If there are more than `most`, they are sought among fixed random subsets. The longer list is
    thinned first, so that a scarce variable keeps all its sites.
    """
    reach = reach * _SLACK
    if len(starts) * len(ends) > most:
        generator = np.random.default_rng(0)
        starts, ends = generator.permutation(starts), generator.permutation(ends)
        probes = KDTree(positions[starts[:_PROBES]])
        near = probes.count_neighbors(KDTree(positions[ends]), reach) / probes.n
        product = len(starts) * len(ends) * most / max(near * len(starts), most)
        kept = int(max(np.sqrt(product), product / min(len(starts), len(ends))))
        starts, ends = starts[:kept], ends[:kept]
    found = KDTree(positions[starts]).sparse_distance_matrix(
        KDTree(positions[ends]), reach, output_type="ndarray"
    )
    start, end = starts[found["i"]], ends[found["j"]]
    return _measured(positions, start[start != end], end[start != end], ordered=True)


def _measured(positions: Array, start: Index, end: Index, ordered: bool = False) -> Pairs:
    distance = np.sqrt(sum((axis[start] - axis[end]) ** 2 for axis in positions.T))
    return Pairs(positions, start, end, distance, ordered)


def bin_edges(
    positions: Array, bins: int | Sequence[float] = BINS, cutoff: float | None = None
) -> Array:
    """Return the edges of the distance bins. The defaults are those of gstat."""
    if np.ndim(bins) == 0:
        check_limit(count := check_count("bins", bins), _MOST_BINS, "bins")
        spans = np.ptp(positions[~remote_sites(positions)], axis=0)
        if cutoff is None and (cutoff := float(np.linalg.norm(spans)) / 3) == 0:
            raise InputError("A variogram needs at least two distinct sites.")
        return np.linspace(0, LENGTH.check("cutoff", cutoff), count + 1)
    if cutoff is not None:
        raise InputError("Give the edges of the bins or a cutoff, not both.")
    edges = np.asarray(bins)
    numbers = edges.dtype.kind in "iuf" and edges.ndim == 1 and np.isfinite(edges).all()
    if not (numbers and len(edges) > 1 and edges[0] >= 0 and (edges[1:] > edges[:-1]).all()):
        raise InputError("The edges of the bins must be two or more distances that increase.")
    check_limit(len(edges) - 1, _MOST_BINS, "bins")
    return edges.astype(float)


def by_distance(pairs: Pairs, edges: Array) -> Index:
    """Return the bin of each pair. None may be longer than the last edge."""
    number = np.searchsorted(edges[1:-1] * _SLACK, pairs.distance)
    return np.where(pairs.distance * _SLACK >= edges[0], number, OUTSIDE)


def heading(direction: float, dip: float, dimension: int) -> Array:
    """Return the unit vector `direction` degrees clockwise from north, rising by `dip` degrees."""
    turn, rise = np.radians([direction, dip])
    vector = np.array([np.sin(turn) * np.cos(rise), np.cos(turn) * np.cos(rise), np.sin(rise)])
    return vector[:dimension]


def aligned(lags: Array, axis: Array, tolerance: float, one_way: bool = False) -> Index:
    """Tell which lags lie within `tolerance` degrees of a unit vector.

    Those near its opposite count too, unless `one_way` is set.
    """
    along = lags @ axis if one_way else np.abs(lags @ axis)
    least = np.cos(np.radians(tolerance)) - (_SLACK - 1)
    return np.asarray(along >= least * np.linalg.norm(lags, axis=1))


def by_cell(lags: Array, width: float, cells: int) -> Index:
    """Return each lag's place, row by row, in a square with `cells` on each side of its centre.

    A pair has no order, so of a lag and its opposite, this gives the later place.
    """
    steps = np.sign(lags) * np.ceil(np.abs(lags) / (width * _SLACK) - 0.5)
    side = 2 * cells + 1
    from_centre = np.abs(steps[:, 1] * side + steps[:, 0]).astype(np.intp)
    return np.where(np.abs(steps).max(axis=1) <= cells, side**2 // 2 + from_centre, OUTSIDE)
