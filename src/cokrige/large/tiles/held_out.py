"""Cross-validation from aggregates: each group of values is kriged from all the others."""

import numpy as np

from cokrige.core.samples.points import Points
from cokrige.large.tiles.aggregates import Aggregates, Neighbourhood
from cokrige.large.tiles.tiling import MOST_APART, NEAR, Tiling, enclosing
from cokrige.support.arrays import Array, Index
from cokrige.support.process import serial_blas

_MOST_IN_A_GAP = 600
"""The most values whose gap one neighbourhood surrounds well."""


def _are_scattered(points: Points, groups: list[Index]) -> list[bool]:
    """Say of each group whether its box holds more other values than one tile resolves."""
    sites = points.sites[points.sample]
    ordered = sites[np.argsort(sites[:, 0])].T.copy()

    def others_within(group: Index) -> int:
        low, high = sites[group].min(axis=0), sites[group].max(axis=0)
        if (low == high).all():
            return 0
        start, stop = np.searchsorted(ordered[0], [low[0], np.nextafter(high[0], np.inf)])
        strip = ordered[:, start:stop].T
        return int(((strip >= low) & (strip <= high)).all(axis=1).sum()) - len(group)

    return [len(group) > 1 and others_within(group) > NEAR for group in groups]


def krige(tiling: Tiling, groups: list[Index], largest_block: float) -> tuple[Array, Array]:
    """Krige each group of values from the rest. Groups up to `largest_block` share factorisations.

    Returns:
        The weighted columns and the error's variance, in a row for each value.
    """
    stacked, tree = tiling.aggregates.stacked, tiling.aggregates.tree
    positions = tree.low[tree.single]
    weighted, variances = np.empty_like(stacked.columns), np.empty(len(positions))
    # No one neighbourhood serves a group that is spread among the others, as a random fold is.
    scattered = _are_scattered(stacked.points, groups)
    apart = [group for group, spread in zip(groups, scattered, strict=True) if spread]
    groups = [group for group, spread in zip(groups, scattered, strict=True) if not spread]
    small = [group for group in groups if len(group) <= largest_block]
    centres = positions[[group[len(group) // 2] for group in small]]
    with serial_blas():
        for box, members, _ in tiling.tiles(centres, blend=False) if small else ():
            near = [small[member] for member in members]
            local = tiling.neighbourhood(enclosing(box, [positions[np.concatenate(near)]]))
            batches = np.cumsum([len(group) for group in near]) // MOST_APART
            for batch in np.unique(batches):
                own = [near[number] for number in np.flatnonzero(batches == batch)]
                _from_precision(local, own, weighted, variances)
        for group in groups:
            if len(group) > largest_block:
                wide = len(group) > _MOST_IN_A_GAP and np.ptp(positions[group], axis=0).any()
                method = _from_new_tree if wide else _from_gap
                weighted[group], variances[group] = method(tiling, group)
        for group in apart:
            weighted[group], variances[group] = _from_new_tree(tiling, group)
    return weighted, variances


def _from_precision(
    local: Neighbourhood, groups: list[Index], weighted: Array, variances: Array
) -> None:
    """Fill in the rows of some groups, by the formula of `Factor.leave_out` among aggregates."""
    stacked, tree = local.aggregates.stacked, local.aggregates.tree
    local = local.with_apart(stacked.points.sample[np.concatenate(groups)])
    order = np.argsort(local.rows)
    for size in {len(group) for group in groups}:
        alike = np.array([group for group in groups if len(group) == size])
        wanted = tree.single[alike]
        places = order[np.searchsorted(local.rows, wanted, sorter=order) % len(order)]
        # A value that was dropped, since others determine it, has no row of the precision matrix.
        kept = (local.rows[places] == wanted).all(axis=1)
        for group in alike[~kept]:
            weighted[group], variances[group] = _from_the_rest(local, group)
        if kept.any():
            alike, places = alike[kept], places[kept]
            units = np.arange(len(order))[:, None] == places.ravel()
            columns = local.whiten(units.astype(float)).T.reshape(len(alike), size, -1)
            covariances = np.linalg.inv(columns @ columns.mT)
            weighted[alike] = stacked.columns[alike] - covariances @ (columns @ local.whitened)
            variances[alike] = np.einsum("gii->gi", covariances)


def _from_the_rest(local: Neighbourhood, group: Index) -> tuple[Array, Array]:
    """Krige a group, whose samples are nodes by themselves, from the other aggregates."""
    aggregates = local.aggregates
    rest = Neighbourhood(aggregates, local.nodes, without=aggregates.tree.single[group])
    return _krige_values(rest, group)


def _from_gap(tiling: Tiling, group: Index) -> tuple[Array, Array]:
    """Krige whole samples that lie together, from one neighbourhood of the other nodes."""
    tree, samples = tiling.aggregates.tree, tiling.aggregates.stacked.points.sample[group]
    positions = tree.low[tree.single[group]]
    box = enclosing(positions[[0, 0]], [positions])
    elsewhere = np.setdiff1d(tree.isolate(tiling.first_nodes(box), samples), tree.leaf[samples])
    if not len(elsewhere):
        return _from_new_tree(tiling, group)
    return _krige_values(tiling.refine(elsewhere, box), group)


def _krige_values(local: Neighbourhood, group: Index) -> tuple[Array, Array]:
    aggregates, stacked = local.aggregates, local.aggregates.stacked
    targets, covariance = stacked.points.take(group), aggregates.covariance
    weighted, explained = local.weigh(targets, covariance, 1, aggregates.columns)
    errors = covariance.within_groups(targets, 1) - explained
    return weighted, np.maximum(errors.ravel(), 0) + stacked.noise[group]


def _from_new_tree(tiling: Tiling, group: Index) -> tuple[Array, Array]:
    """Krige a large or scattered group as new targets, from the aggregates of the other values."""
    stacked, covariance = tiling.aggregates.stacked, tiling.aggregates.covariance
    targets = stacked.points.take(group)
    rest = np.delete(np.arange(len(stacked.values)), group)
    if len(rest):
        others = Tiling(Aggregates(stacked.take(rest), covariance), tiling.exact)
        weighted, errors = others.krige(targets, covariance, 1)
    else:
        weighted, errors = 0 * stacked.columns, covariance.within_groups(targets, 1)
    return weighted, np.maximum(errors.ravel(), 0) + stacked.noise[group]
