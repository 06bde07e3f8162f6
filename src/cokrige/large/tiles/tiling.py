"""Tiles of space, and the aggregates from which the targets in each are predicted.

Both depend on the data and the model alone, so a prediction does not depend on the other targets.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from cokrige.core.covariance.terms import Covariance, RadialTerm
from cokrige.core.samples.points import Points
from cokrige.large.tiles.aggregates import Aggregates, Neighbourhood
from cokrige.support.arrays import Array, Index
from cokrige.support.parallel import in_threads
from cokrige.support.process import serial_blas

OVERLAP = 0.07
"""A tile reaches this share of its width into the next, where the two are blended."""
NEAR, NEAR_EACH = 400, 50
"""A tile is halved if this many distinct values are near it, and so many more for a variable."""
ANGLE = 2.0
"""At first, an aggregate's diameter is at most this many times its distance from the tile."""
TOLERANCE = 0.01
"""Aggregates are then opened until what they hide is about this share of the variance."""
FEW = 250
"""So few aggregates cost next to nothing, and are held to a hundredth of that tolerance."""
MOST_AT_FIRST, MOST = 800, 1500
"""The most aggregates before and after that. Data with fewer than the first are one tile."""
MOST_APART = 400
"""The most of the data's own samples that are set apart from their aggregates at once."""

_PROBES_ALONG = {1: 9, 2: 5, 3: 3}


def widened(box: Array) -> Array:
    """Return a tile with its overlap. A box is its lowest and its highest corner."""
    return np.asarray(box + OVERLAP * (box - box[::-1]))


def enclosing(box: Array, positions: Iterable[Array]) -> Array:
    """Return the least box that holds another, and some runs of positions."""
    corners = np.concatenate([box, *positions])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


class Tiling:
    """Cuts space into tiles that are small where data are dense, and finds their neighbourhoods.

    Args:
        aggregates: The data.
        exact: Up to this many values are predicted exactly, even above `MOST_AT_FIRST`.
    """

    def __init__(self, aggregates: Aggregates, exact: int = 0) -> None:
        self.aggregates, self._covariance = aggregates, aggregates.covariance
        self._fields = self._covariance.without_nugget()
        tree = self._tree = aggregates.tree
        at_one_site = tree.diameter == 0
        self.exact = max(exact, MOST_AT_FIRST)
        few = len(tree.single) <= self.exact
        lossless = tree.child[tree.node] < 0 if few else at_one_site & (aggregates.detail == 0)
        self._lossless = tree.largest(lossless)
        self._one_tile = len(tree.rows(self._lossless)) <= self.exact

        # The root is far wider than the data, and placed so that no early cut runs along them.
        low, high = tree.low.min(axis=0), tree.high.max(axis=0)
        width = 1.1 * (high - low).max() or 1.0
        self._root = low - 0.043 * width + np.array([[-64.0], [64.0]]) * width
        self._resolution = 1e-14 * float(np.abs(self._root).max())

    @cached_property
    def _shifts(self) -> Array:
        """The lags at which some term of the covariance is strongest."""
        lags = [np.zeros(self._covariance.geometry.space.dimension)]
        for term in self._covariance.terms:
            if isinstance(term, RadialTerm):
                left, right = (lags[0] if e is None else e for e in (term.left, term.right))
                lags += [left - right, right - left]
        return np.unique(lags, axis=0)

    def _images(self, box: Array) -> Array:
        """Return the boxes in which data bear most on the targets in one: it and its shifts."""
        if len(self._shifts) == 1:
            return box[None]
        geometry = self._covariance.geometry
        centre = geometry.sites_at(box.mean(axis=0, keepdims=True))
        moves = geometry.locate(centre + self._shifts) - geometry.locate(centre)
        return np.asarray(box + moves[:, None])

    def _crowded(self, box: Array) -> bool:
        most = NEAR + NEAR_EACH * self._tree.row.shape[1]
        reach = 0.7 * math.dist(*box)
        if reach < self._resolution:
            return False
        centres = ((low + high) / 2 for low, high in self._images(box))
        return any(self._tree.crowds(centre, reach, most) for centre in centres)

    def tiles(self, positions: Array, blend: bool = True) -> Iterator[tuple[Array, Index, Array]]:
        """Yield each tile that reaches some positions, with their numbers and its weight at each.

        The weight falls linearly to zero across the overlap. Without `blend` there is none.
        """
        everyone = np.arange(len(positions))
        if self._one_tile:
            yield self._root, everyone, np.ones(len(positions))
            return
        positions, waiting = positions.clip(*self._root), [(self._root, everyone)]
        while waiting:
            box, members = waiting.pop()
            if not self._crowded(box):
                (low, high), own = widened(box), positions[members]
                depth = np.minimum(own - low, high - own) / (2 * OVERLAP * (box[1] - box[0]))
                yield box, members, depth.clip(1e-100, 1).prod(axis=1)
                continue
            sides = box[1] - box[0]
            axis = np.argmax(sides > 0.75 * sides.max())
            middle, overlap = box[:, axis].mean(), blend * OVERLAP * sides[axis] / 2
            along = positions[members, axis]
            low, high = box[:, axis] + [-overlap, overlap]
            if blend:
                reached = (along >= low) & (along <= high)
                members, along = members[reached], along[reached]
            for side, within in enumerate([along >= middle - overlap, along < middle + overlap]):
                if within.any():
                    half = box.copy()
                    half[side, axis] = middle
                    waiting.append((half, members[within]))

    def _share_out(self, targets: Points, size: int) -> list[tuple[Array, Index, Array]]:
        """Return each tile's box, grown to hold its runs of targets, with the runs and shares."""
        positions = self._covariance.geometry.locate(targets.sites[targets.sample])
        positions = positions.reshape(-1, size, positions.shape[1])
        tiles = list(self.tiles(positions.mean(axis=1)))
        total = np.zeros(len(positions))
        for _, runs, weights in tiles:
            total[runs] += weights
        return [
            (box if size == 1 else enclosing(box, positions[runs]), runs, weights / total[runs])
            for box, runs, weights in tiles
        ]

    def neighbourhoods(
        self, targets: Points, size: int, tiles: list[tuple[Array, Index, Array]] | None = None
    ) -> Iterator[tuple[Index, Array, Neighbourhood]]:
        """Yield some runs of `size` targets, a share for each, and what to predict them from.

        A run near the edge of a tile comes more than once, with shares that sum to one. By default
        this covers all the tiles that the targets reach.
        """
        for box, runs, shares in self._share_out(targets, size) if tiles is None else tiles:
            local = self.neighbourhood(box)
            if targets.identity is None:
                yield runs, shares, local
                continue
            samples = targets.sample_ids.reshape(-1, size)[runs]
            for part in np.array_split(np.argsort(samples[:, 0]), 1 + samples.size // MOST_APART):
                yield runs[part], shares[part], local.with_apart(samples[part].ravel())

    def krige(
        self, targets: Points, covariance: Covariance, size: int, columns: Array | None = None
    ) -> tuple[Array, Array]:
        """Return what `Factor.krige` does, for the data's columns or others with the same rows.

        Blending the variances errs on the safe side: a blend of two errors varies no more.
        """
        averages = self.aggregates.columns if columns is None else self.aggregates.average(columns)
        tiles = self._share_out(targets, size)

        def job(part: slice) -> list[tuple[Index, Array, Array, Array]]:
            results = []
            for runs, shares, local in self.neighbourhoods(targets, size, tiles[part]):
                own = targets.take((runs[:, None] * size + np.arange(size)).ravel())
                results.append((runs, shares, *local.weigh(own, covariance, size, averages)))
            return results

        weighted = np.zeros((len(targets) // size, size, averages.shape[1]))
        explained = np.zeros((len(weighted), size, size))
        with serial_blas():
            for runs, shares, sums, squares in chain.from_iterable(in_threads(job, len(tiles), 1)):
                weighted[runs] += shares[:, None, None] * sums.reshape(len(runs), size, -1)
                explained[runs] += shares[:, None, None] * squares
        errors = covariance.within_groups(targets, size) - explained
        return weighted.reshape(len(targets), -1), errors

    def neighbourhood(self, box: Array) -> Neighbourhood:
        """Choose aggregates that lose next to nothing for targets in a box.

        The first choice is by geometry: single sites in the box, and wider aggregates farther
        off. Cokriging at some probes then shows which of these matter, and those are opened.
        """
        return self._whole if self._one_tile else self.refine(self.first_nodes(box), box)

    def refine(self, nodes: Index, box: Array) -> Neighbourhood:
        """Open some nodes until they lose next to nothing for targets in a box."""
        local, probes = Neighbourhood(self.aggregates, nodes), self._probes(box)
        while len(nodes := self._refined(local, probes)) > len(local.nodes):
            local = Neighbourhood(self.aggregates, nodes)
        return local

    @cached_property
    def _whole(self) -> Neighbourhood:
        return Neighbourhood(self.aggregates, self._lossless)

    def first_nodes(self, box: Array, angle: float = ANGLE, most: int = MOST_AT_FIRST) -> Index:
        """Choose nodes by geometry alone, more coarsely if they have above `most` aggregates."""
        if self._one_tile:
            return self._lossless
        boxes, finest = self._images(widened(box)), 0.0
        least = max(float(np.linalg.norm(box[1] - box[0])) / 100, self._resolution)
        while (nodes := self._tree.seen_from(boxes, angle, finest, most)) is None:
            angle, finest = 1.2 * angle, max(1.5 * finest, least)
        return nodes

    @cached_property
    def _lattice(self) -> Array:
        """The probes of a unit box."""
        dimension = self._root.shape[1]
        axes = [np.linspace(0, 1, _PROBES_ALONG[dimension])] * dimension
        return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, dimension)

    @cached_property
    def _sills(self) -> Array:
        """The variance of each variable's field."""
        variables = np.arange(self._tree.row.shape[1])
        points = Points.product(self.aggregates.sites[:1], variables)
        return self._fields.within_groups(points, 1).ravel()

    def _probes(self, box: Array) -> Points:
        sites = self._covariance.geometry.sites_at(box[0] + self._lattice * (box[1] - box[0]))
        return Points.product(sites, np.arange(self._tree.row.shape[1]))

    def _refined(self, local: Neighbourhood, probes: Points) -> Index:
        """Return the nodes after opening those that hide most from the probes."""
        tree, fields = self._tree, self._fields
        cross = local.whiten(local.cross(probes, fields))
        prior = self._sills[probes.variable]
        variance = np.maximum(prior - (cross**2).sum(axis=0), 1e-9 * prior + 1e-300)
        squares = local.whiten(cross, transpose=True) ** 2 / variance
        influence = squares.reshape(len(squares), tree.row.shape[1], -1).mean(axis=2).max(axis=1)
        return self.opened(local, influence)

    def opened(self, local: Neighbourhood, influence: Array) -> Index:
        """Open the nodes that hide most, given each row's squared weight over the variance."""
        tree, losses = self._tree, influence * self.aggregates.detail[local.rows]
        nodes, rows = local.nodes, len(local.rows)
        tolerance = TOLERANCE / 100 if rows < FEW else TOLERANCE
        if losses.sum() < tolerance or rows > 0.8 * MOST:
            return nodes

        nodes = np.sort(nodes)
        loss = np.bincount(np.searchsorted(nodes, tree.node[local.rows]), losses, len(nodes))
        room = min(2 * rows + 100, MOST) * len(nodes) // rows
        while loss.sum() > tolerance / 2 and len(nodes) < room:
            worst = np.argsort(-loss, kind="stable")[: room - len(nodes)]
            worst = worst[loss[worst] > loss.max() / 3]
            children = np.r_[tree.child[nodes[worst]], tree.child[nodes[worst]] + 1]
            # A half has half the weight and less detail: about a fifth of the loss.
            inherited = np.tile(loss[worst] / 5, 2) * (tree.child[children] >= 0)
            nodes = np.r_[np.delete(nodes, worst), children]
            loss = np.r_[np.delete(loss, worst), inherited]
        return nodes
