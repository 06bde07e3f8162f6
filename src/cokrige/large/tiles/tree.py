"""A binary tree of the samples, in which each node holds one aggregate for each variable."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cokrige.core.samples.points import Points
from cokrige.core.samples.spaces import Geometry
from cokrige.support.arrays import Array, Index
from cokrige.support.compiled import compiled


def _halve(keys: Array) -> tuple[Index, Index, list[int]]:
    """Cut each node's bounding box across its longest side, until every point is alone.

    The last two columns of `keys` are no coordinates: they part points at one site, in turn.

    Returns:
        Each point's leaf, each node's first child or -1, and where each level's nodes begin.
    """
    priority = np.r_[np.ones(keys.shape[1] - 2), 1e-100, 1e-200]
    leaf, members = np.empty(len(keys), dtype=np.intp), np.arange(len(keys))
    sizes, children, levels = np.array([len(keys)]), [], [0]
    while len(sizes):
        alone = sizes == 1
        settled = np.repeat(alone, sizes)
        leaf[members[settled]] = levels[-1] + np.flatnonzero(alone)
        levels.append(levels[-1] + len(sizes))
        children.append(np.where(alone, -1, levels[-1] + 2 * np.cumsum(~alone) - 2))
        members, sizes = members[~settled], sizes[~alone]

        starts, node = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
        own = keys.take(members, axis=0)
        low, high = np.minimum.reduceat(own, starts), np.maximum.reduceat(own, starts)
        axis = ((high - low) * priority).argmax(axis=1)
        middle = np.minimum((low + high) / 2, np.nextafter(high, -np.inf))
        cut = middle[np.arange(len(sizes)), axis]
        child = 2 * node + (keys[members, axis[node]] > cut[node])
        members, sizes = members[np.argsort(child, kind="stable")], np.bincount(child)
    return leaf, np.concatenate(children), levels


@compiled
def _walk(tree: Any, boxes: Array, angle: float, finest: float, most: int, scratch: Any) -> int:
    """List the nodes of `Tree.seen_from`, and return their number, or -1 for too many."""
    (child, first, low, high, diameter), (stack, found) = tree, scratch
    stack[0], top, count, aggregates = 0, 1, 0, 0
    while top:
        top -= 1
        node, wide = stack[top], False
        for row in range(first[node], first[node + 1]):
            for box in range(len(boxes) if diameter[row] > finest else 0):
                squared = 0.0
                for axis in range(low.shape[1]):
                    before = low[row, axis] - boxes[box, 1, axis]
                    after = boxes[box, 0, axis] - high[row, axis]
                    squared += max(before, after, 0.0) ** 2
                wide |= diameter[row] ** 2 > angle**2 * squared
        if wide:
            stack[top], stack[top + 1] = child[node], child[node] + 1
            top += 2
            continue
        aggregates += first[node + 1] - first[node]
        if aggregates > most:
            return -1
        found[count] = node
        count += 1
    return count


@compiled
def _count_near(
    tree: Any, counts: Index, centre: Array, reach: float, most: int, stack: Index
) -> int:
    """Count as `Tree.crowds` does, and stop on reaching `most`."""
    child, first, low, high = tree
    stack[0], top, count = 0, 1, 0
    while top and count < most:
        top -= 1
        node, nearest, farthest, held = stack[top], 1e300, 0.0, 0
        for row in range(first[node], first[node + 1]):
            near, far = 0.0, 0.0
            for axis in range(len(centre)):
                before, after = low[row, axis] - centre[axis], centre[axis] - high[row, axis]
                near += max(before, after, 0.0) ** 2
                far += min(before, after) ** 2
            nearest, farthest, held = min(nearest, near), max(farthest, far), held + counts[row]
        if farthest <= reach**2:
            count += held
        elif nearest <= reach**2 and child[node] >= 0:
            stack[top], stack[top + 1] = child[node], child[node] + 1
            top += 2
    return count


class Tree:
    """The root holds all samples, each node's two children share its samples, and a leaf has one.

    An aggregate is the values of one variable in one node. Arrays about aggregates have a row
    for each, in order of node and variable. Where there is no aggregate, the row given is -1.

    Args:
        points: The values.
        geometry: Gives their positions.
        variables: How many the model has.
        grade: For each value, a whole number that tells how precise it is.

    Attributes:
        child: Each node's first child, or -1. The second is the next node.
        leaf: Each sample's node, or -1 if it has no values.
        row: The aggregate of each node and variable.
        node: Each aggregate's node.
        variable: Its variable.
        halves: The two aggregates that it is made of, in its node's children.
        parent: The aggregate that it is a half of.
        single: For each value, the aggregate that holds it alone.
        low: The lowest corner of an aggregate's bounding box, in the isotropic space.
        high: The highest.
        diameter: The distance between them.
        mixed: Whether its samples differ in which variables were measured, or in their grades.
    """

    def __init__(self, points: Points, geometry: Geometry, variables: int, grade: Array) -> None:
        samples, sample = np.unique(points.sample, return_inverse=True)
        positions = geometry.locate(points.sites[samples])
        code = np.random.default_rng(0).random(variables)
        pattern = np.bincount(sample, code[points.variable] * (1 + grade))
        leaf, self.child, levels = _halve(np.column_stack([positions, pattern, samples]))
        self.leaf = np.full(len(points.sites), -1)
        self.leaf[samples] = leaf
        self._above = np.r_[-1, np.flatnonzero(self.child >= 0).repeat(2)]

        present = np.zeros((len(self.child), variables), dtype=bool)
        present[leaf[sample], points.variable] = True
        for begin, end in zip(levels[-2:0:-1], levels[:1:-1], strict=True):
            present[self._above[begin:end:2]] = present[begin:end:2] | present[begin + 1 : end : 2]
        self.node, self.variable = np.nonzero(present)
        self.row = np.full(present.shape, -1)
        self.row[present] = np.arange(len(self.node))
        self._first = np.searchsorted(self.node, np.arange(len(self.child) + 1))
        self._levels = self._first[levels]

        child = self.child[self.node]
        halves = self.row[[child, child + 1], self.variable]
        self.halves: Index = np.where(child >= 0, halves, -1)
        self.parent = np.where(self.node > 0, self.row[self._above[self.node], self.variable], -1)
        self.single = self.row[leaf[sample], points.variable]

        keys = np.column_stack([positions, pattern]).astype(float)[sample]
        low, high = self.least(keys), -self.least(-keys)
        self.low, self.high = low[:, :-1].copy(), high[:, :-1].copy()
        self.diameter = np.linalg.norm(self.high - self.low, axis=1)
        self.mixed = high[:, -1] > low[:, -1]

    def __len__(self) -> int:
        return len(self.node)

    def _merge(self, out: Array, combine: np.ufunc) -> Array:
        for begin, end in zip(self._levels[-2::-1], self._levels[:0:-1], strict=True):
            for half in self.halves[:, begin:end]:
                combine(out[begin:end], out.take(half, axis=0), out=out[begin:end])
        return out[:-1]

    def least(self, values: Array) -> Array:
        """Return the least of some numbers, a row for each value, in each aggregate."""
        out = np.full((len(self) + 1, *values.shape[1:]), np.inf)
        out[self.single] = values
        return self._merge(out, np.minimum)

    def total(self, values: Array, between_halves: Array | float = 0.0) -> Array:
        """Return the sums in each aggregate, with a further term wherever two halves join."""
        out = np.zeros((len(self) + 1, *values.shape[1:]))
        out[:-1] = between_halves
        out[self.single] = values
        return self._merge(out, np.add)

    def rows(self, nodes: Index) -> Index:
        """Return the aggregates of some nodes."""
        rows = self.row[nodes].ravel()
        return rows[rows >= 0]

    def seen_from(self, boxes: Array, angle: float, finest: float, most: int) -> Index | None:
        """Cover all samples with the largest nodes that look narrow from each of some boxes.

        Args:
            boxes: The lowest and highest corner of each.
            angle: The greatest ratio of an aggregate's diameter to its distance.
            finest: An aggregate of at most this diameter is narrow anywhere.
            most: If that takes more aggregates than this, return None.
        """
        stack, found = np.empty(len(self._levels) + 1, np.intp), np.empty(most, np.intp)
        tree = (self.child, self._first, self.low, self.high, self.diameter)
        count = _walk(tree, boxes, angle, finest, most, (stack, found))
        return None if count < 0 else found[:count]

    @cached_property
    def _distinct(self) -> Index:
        """How many distinct sites each aggregate has."""
        joins = (self.halves >= 0).all(axis=0) & (self.diameter == 0)
        return self.total(np.ones(len(self.single)), -1.0 * joins).astype(np.intp)

    def crowds(self, centre: Array, reach: float, most: int) -> bool:
        """Say whether `most` values lie within reach of a position. Replicates count once."""
        stack = np.empty(len(self._levels) + 1, np.intp)
        tree = (self.child, self._first, self.low, self.high)
        return bool(_count_near(tree, self._distinct, centre, reach, most, stack) >= most)

    def largest(self, whole: NDArray[np.bool]) -> Index:
        """Cover all samples with the largest nodes whose aggregates may all stay `whole`."""
        closed = np.logical_and.reduceat(whole, self._first[:-1])
        return np.flatnonzero(closed & ~np.r_[False, closed[self._above[1:]]])

    def isolate(self, nodes: Index, samples: Index) -> Index:
        """Open some covering nodes until each of these samples is a node by itself."""
        climbing = self.leaf[samples]
        climbing, opened = climbing[climbing >= 0], []
        while len(climbing := np.setdiff1d(climbing, nodes)):
            climbing = self._above[climbing]
            opened.append(climbing)
        if not opened:
            return nodes
        inner = np.unique(np.concatenate(opened))
        return np.setdiff1d(np.r_[nodes, self.child[inner], self.child[inner] + 1], inner)
