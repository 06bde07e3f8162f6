"""The max-min ordering, and the choice of each value's neighbours among all variables."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cokrige.core.covariance.radial import padded
from cokrige.core.covariance.terms import Covariance
from cokrige.core.samples.points import Points
from cokrige.support.arrays import Array, Index
from cokrige.support.compiled import compiled, inlined
from cokrige.support.parallel import in_threads

_LEAF = 16
_QUERIES_PER_JOB = 4096


def aligned_positions(points: Points, covariance: Covariance) -> Array:
    """Return positions in which near means strongly correlated, whatever shifts a model has."""
    sites = points.sites[points.sample] + covariance.offsets[points.variable]
    return padded(covariance.geometry.locate(sites))


@inlined
def _to_box(boxes: Array, node: int, x: float, y: float, z: float) -> float:
    dx = max(boxes[node, 0] - x, x - boxes[node, 3], 0.0)
    dy = max(boxes[node, 1] - y, y - boxes[node, 4], 0.0)
    dz = max(boxes[node, 2] - z, z - boxes[node, 5], 0.0)
    return float(dx * dx + dy * dy + dz * dz)


class _Tree:
    """A complete binary tree of boxes over points in k-d order. Node i has children 2i, 2i + 1.

    SciPy's tree supplies the order, but can answer neither of the two queries needed here:
    the point farthest from all chosen so far, and the nearest among earlier points.
    """

    def __init__(self, positions: Array) -> None:
        self.index = np.asarray(KDTree(positions, leafsize=_LEAF // 4).indices)
        self.positions = positions[self.index]
        self.leaves = 1 << max(0, int(np.ceil(np.log2(len(positions) / _LEAF))))
        self.starts = np.arange(self.leaves + 1) * len(positions) // self.leaves
        self.boxes = np.hstack([self.least(self.positions), -self.least(-self.positions)])

    def least(self, values: Array | Index) -> Array:
        """Return each node's least value."""
        levels = [np.minimum.reduceat(values, self.starts[:-1])]
        while len(levels[-1]) > 1:
            levels.append(np.minimum(levels[-1][::2], levels[-1][1::2]))
        return np.concatenate([levels[-1], *levels[::-1]])


@compiled
def _farthest_first(
    positions: Array,
    boxes: Array,
    starts: Index,
    gap: Array,
    best: Index,
    stack: Index,
    out: tuple[Index, Array],
) -> None:
    """Choose points one by one. `best` holds the point with the largest `gap` in each node."""
    leaves, (order, distances) = len(starts) - 1, out
    for step in range(len(positions)):
        chosen = order[step] if step == 0 else best[1]
        order[step], distances[step] = chosen, gap[chosen]
        x, y, z = positions[chosen, 0], positions[chosen, 1], positions[chosen, 2]
        stack[0], top = 1, 1
        while top:
            top -= 1
            node = stack[top]
            if node < 0:
                left, right = best[-2 * node], best[-2 * node + 1]
                best[-node] = left if gap[left] >= gap[right] else right
            elif _to_box(boxes, node, x, y, z) > gap[best[node]]:
                continue
            elif node < leaves:
                stack[top], stack[top + 1], stack[top + 2] = -node, 2 * node, 2 * node + 1
                top += 3
            else:
                winner = starts[node - leaves]
                for i in range(winner, starts[node - leaves + 1]):
                    dx, dy, dz = positions[i, 0] - x, positions[i, 1] - y, positions[i, 2] - z
                    gap[i] = -1.0 if i == chosen else min(gap[i], dx * dx + dy * dy + dz * dz)
                    if gap[i] > gap[winner]:
                        winner = i
                best[node] = winner


def maximin(positions: Array) -> tuple[Index, Array]:
    """Order points so that each is as far as possible from all before it, from the centre on.

    Returns:
        The order, and each point's squared distance to those before it.
    """
    tree, count = _Tree(positions), len(positions)
    order, distances = np.empty(count, dtype=np.intp), np.empty(count)
    order[0] = ((tree.positions - positions.mean(axis=0)) ** 2).sum(axis=1).argmin()
    best, stack = tree.least(np.arange(count)), np.empty(256, dtype=np.intp)
    gap = np.full(count, 1e300)
    _farthest_first(tree.positions, tree.boxes, tree.starts, gap, best, stack, (order, distances))
    return tree.index[order], distances


def ranks(positions: Array, variable: Index) -> Index:
    """Give each variable its own max-min order, and merge these from coarse to fine."""
    distance, place = np.empty(len(variable)), np.empty(len(variable))
    for number in np.unique(variable):
        own = np.flatnonzero(variable == number)
        order, distances = maximin(positions[own])
        distance[own[order]], place[own[order]] = distances, np.arange(len(own))
    rank = np.empty(len(variable), dtype=np.intp)
    rank[np.lexsort((variable, place, -distance))] = np.arange(len(variable))
    return rank


@compiled
def _nearest_earlier(
    tree: tuple[Array, Array, Index, Index, Index, Index],
    queries: Array,
    before: Index,
    found: Index,
    distances: Array,
    stack: Index,
) -> None:
    """Fill each row of `found`, nearest first, with points whose rank is below `before`."""
    positions, boxes, starts, rank, earliest, names = tree
    leaves, wanted = len(starts) - 1, found.shape[1]
    for query in range(len(queries)):
        x, y, z = queries[query, 0], queries[query, 1], queries[query, 2]
        row, count, radius = found[query], 0, 1e300
        stack[0], top = 1, 1
        while top:
            top -= 1
            node = stack[top]
            if earliest[node] >= before[query] or _to_box(boxes, node, x, y, z) >= radius:
                continue
            if node < leaves:
                near = 2 * node
                if _to_box(boxes, near + 1, x, y, z) < _to_box(boxes, near, x, y, z):
                    near += 1
                stack[top], stack[top + 1] = near ^ 1, near
                top += 2
                continue
            for i in range(starts[node - leaves], starts[node - leaves + 1]):
                dx, dy, dz = positions[i, 0] - x, positions[i, 1] - y, positions[i, 2] - z
                squared = dx * dx + dy * dy + dz * dz
                if squared < radius and rank[i] < before[query]:
                    place = min(count, wanted - 1)
                    while place > 0 and distances[place - 1] > squared:
                        distances[place], row[place] = distances[place - 1], row[place - 1]
                        place -= 1
                    distances[place], row[place] = squared, names[i]
                    count = min(count + 1, wanted)
                    if count == wanted:
                        radius = distances[wanted - 1]


class _Pool:
    """Some of the candidates, searchable by distance and rank."""

    def __init__(self, positions: Array, rank: Index, members: Index) -> None:
        self._positions, self._members = positions, members
        self._rank = rank
        self._sorted = np.sort(rank[members])

    @cached_property
    def _arrays(self) -> tuple[Array, Array, Index, Index, Array, Index]:
        tree = _Tree(self._positions[self._members])
        names = self._members[tree.index]
        rank = self._rank[names]
        return tree.positions, tree.boxes, tree.starts, rank, tree.least(rank), names

    def together(self) -> Index:
        return self._arrays[-1]

    def available(self, before: Index) -> Index:
        return np.searchsorted(self._sorted, before)

    def nearest(self, queries: Array, before: Index, wanted: int) -> Index:
        found = np.full((len(queries), wanted), -1, dtype=np.int32)
        if not wanted:
            return found
        arrays = self._arrays

        def job(part: slice) -> None:
            scratch = np.empty(wanted), np.empty(256, dtype=np.intp)
            _nearest_earlier(arrays, queries[part], before[part], found[part], *scratch)

        list(in_threads(job, len(queries), _QUERIES_PER_JOB))
        return found


class Search:
    """Finds neighbours: half from a target's own variable, and half from all the others.

    Taking the nearest regardless of variable would let a densely sampled variable crowd out a
    sparse one. Where one half runs short, the other fills it.

    Args:
        positions: The candidates' `aligned_positions`.
        variable: Their variables.
        rank: Their places in the ordering.
    """

    def __init__(self, positions: Array, variable: Index, rank: Index) -> None:
        self._positions, self._variable, self._rank = positions, variable, rank
        self._pools: dict[bytes, _Pool] = {}

    def _pool(self, members: np.typing.NDArray[np.bool]) -> _Pool:
        key = np.packbits(members).tobytes()
        if key not in self._pools:
            self._pools[key] = _Pool(self._positions, self._rank, np.flatnonzero(members))
        return self._pools[key]

    def together(self) -> Index:
        """Return the candidates by variable, and within it so that neighbours lie close."""
        pools = (self._pool(self._variable == number) for number in np.unique(self._variable))
        return np.concatenate([pool.together() for pool in pools])

    def find(self, queries: Array, variable: Index, before: Index, count: int) -> Index:
        """Return `count` neighbours of rank below `before` for each query, padded with -1."""
        out = np.full((len(queries), count), -1, dtype=np.int32)
        for number in np.unique(variable):
            asking = np.flatnonzero(variable == number)
            own, other = self._pool(self._variable == number), self._pool(self._variable != number)
            have_own, have_other = own.available(before[asking]), other.available(before[asking])
            from_own = np.minimum(have_own, count - np.minimum(have_other, count // 2))
            from_other = np.minimum(have_other, count - from_own)
            # Queries with the same split are searched together; all but a few share one.
            split = from_own * (count + 1) + from_other
            for key in np.unique(split):
                rows, (first, second) = asking[split == key], divmod(int(key), count + 1)
                where, limit = queries[rows], before[rows]
                out[rows, :first] = own.nearest(where, limit, first)
                out[rows, first : first + second] = other.nearest(where, limit, second)
        return out


class Arrangement(NamedTuple):
    """An ordering of some values, with their neighbours.

    Attributes:
        members: The values, with those that lie together kept together, so that the processor
            finds a value's neighbours in its cache.
        rank: The place of each member in the ordering.
        near: A row of earlier members for each, padded with -1.
    """

    members: Index
    rank: Index
    near: Index


def arrangement(points: Points, covariance: Covariance, count: int) -> Arrangement:
    """Order some values, and find `count` neighbours for each."""
    positions, variable = aligned_positions(points, covariance), points.variable
    rank = ranks(positions, variable)
    search = Search(positions, variable, rank)
    members = search.together()
    # The earliest values lack the usual mix of neighbours, and would each slow a whole batch.
    members = members[np.argsort(rank[members] > 2 * count, kind="stable")]
    near = search.find(positions[members], variable[members], rank[members], count)
    return Arrangement(members, rank[members], renumbered(near, members, len(points)))


def renumbered(near: Index, kept: Index, total: int) -> Index:
    """Return each neighbour's place among those `kept` of `total` values. Padding stays -1."""
    place = np.full(total + 1, -1, dtype=np.int32)
    place[kept] = np.arange(len(kept))
    return place[near]
