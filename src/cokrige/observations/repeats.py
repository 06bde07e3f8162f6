"""Rows that are the same without being meant to be: pasted twice, or a rounding error apart."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from cokrige.support.arrays import Array, Index, Mask
from cokrige.tables.samples import group_numbers

# As shares of the spacing that the sites would have on a regular grid.
_LAST_DIGITS = 1e-8
_ROUNDING = 3e-5
_COARSE_ROUNDING = 1e-2


def group_rows(rows: pd.DataFrame | Array) -> Index:
    """Give equal rows the same number, counting from 0 in order of appearance."""
    return group_numbers(*(column for _, column in pd.DataFrame(rows).items()))


def first_rows(groups: Index) -> Index:
    """Return, for each row, the first row of its group."""
    _, first, inverse = np.unique(groups, return_index=True, return_inverse=True)
    return first[inverse]


def _originals(results: Array, occasion: Index) -> Index:
    """Return, for each row, a row of its occasion that has all its results, and perhaps more.

    A line that is pasted twice in a table of results repeats only a part of its sample.
    """
    first = first_rows(group_rows(np.column_stack([occasion, results])))
    absent = np.isnan(results)
    fullest_first = np.argsort(absent.sum(axis=1), kind="stable")
    for column in results.T:
        alike = group_rows(np.column_stack([occasion, column]).astype(float)[fullest_first])
        fuller = np.empty_like(first)
        fuller[fullest_first] = fullest_first[first_rows(alike)]
        contained = (absent | (results == results[fuller])).all(axis=1)
        first = np.where(contained & (absent & ~absent[fuller]).any(axis=1), fuller, first)
    return first


def repeated_rows(occasion: Index, results: Array, exact: pd.DataFrame) -> Index:
    """Return, for each row, the row whose results it repeats, or else its own position.

    Equal rows are true replicates if chance explains them, as with whole numbers at stations that
    are visited often, or if they hold nothing but limits.

    Args:
        occasion: A number for each row, the same for rows with equal sites and covariates.
        results: By row and variable, a number that is the same for results with equal values,
            censoring and known errors. It is NaN where there is no result.
        exact: The variables, with NaN for a value that is missing or only a limit.
    """
    own = np.arange(len(occasion))
    first = _originals(results, occasion)
    copy = (first != own) & exact.notna().any(axis=1).to_numpy()

    chance = np.ones(len(occasion))
    replicated = False
    for _, values in exact.items():
        measured = values.notna().to_numpy()
        distinct = measured & (first == own)
        replicated |= _tied_pairs(occasion[distinct]) > 0
        # Replicates are more alike than two rows taken at random, so they tie more often.
        ties = _tied_pairs(values[distinct]) / max(1, distinct.sum() ** 2 / 2)
        chance[measured] *= min(1, 10 * ties)
    by_chance = replicated & (chance * _tied_pairs(occasion) > 0.1)
    return np.where(copy & ~by_chance, first, own)


def _tied_pairs(values: "pd.Series[float] | Index") -> float:
    counts = np.unique(values, return_counts=True)[1].astype(float)
    return float((counts * (counts - 1)).sum() / 2)


def _linked(count: int, first: Index, second: Index) -> Index:
    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def site_numbers(sites: Array, measured: Mask, remote: Mask) -> Index:
    """Give the same number to samples whose sites are equal, or differ only by rounding.

    Rounding shows as pairs of sites that are far closer than any others. It may be coarser where
    many such pairs have no variable in common, as when two files are stacked.

    Args:
        sites: A row for each sample.
        measured: Whether each sample has each variable.
        remote: The samples that are too far from the others to count in the survey's extent.
    """
    site = group_rows(sites)
    distinct = sites[np.unique(site, return_index=True)[1]]
    spans = np.ptp(sites[~remote], axis=0)
    if len(distinct) < 4:
        return site
    # Depths are short beside distances on a map, so each axis is measured against its own span.
    scaled = distinct / np.where(spans > 0, spans, 1)
    scaled *= len(distinct) ** (1 / np.count_nonzero(spans))
    tree = KDTree(scaled, balanced_tree=False)
    distances, nearest = tree.query(scaled, k=[2], distance_upper_bound=10 * _COARSE_ROUNDING)
    gap = distances[:, 0]
    nearest = np.where(np.isfinite(gap), nearest[:, 0], np.arange(len(gap)))

    twin = gap <= _ROUNDING
    if (gap <= 100 * _ROUNDING).sum() >= 2 * twin.sum():
        twin[:] = False
    has = np.zeros((len(distinct), measured.shape[1]), dtype=bool)
    for variable, own in enumerate(measured.T):
        has[site[own], variable] = True
    complementary = np.isfinite(gap) & ~(has & has[nearest]).any(axis=1)
    coarse = complementary & (gap <= _COARSE_ROUNDING)
    if coarse.sum() >= max(10, 0.7 * complementary.sum()):
        twin |= coarse
    if twin.any() and np.median(gap[twin]) > _LAST_DIGITS:
        # In small fields that lie far apart every site is close to several, and none is a twin.
        further, _ = tree.query(scaled[twin], k=[min(9, len(distinct))])
        if np.median(gap[twin] / further[:, 0]) > 0.05:
            return site
    return _linked(len(distinct), np.flatnonzero(twin), nearest[twin])[site]


def within(positions: Array, distance: float) -> Index:
    """Give the same number to samples that a chain of steps of at most `distance` links."""
    site = group_rows(positions)
    distinct = positions[np.unique(site, return_index=True)[1]]
    gaps, nearest = KDTree(distinct).query(distinct, k=8, distance_upper_bound=distance * 1.000001)
    rows, columns = np.nonzero(np.isfinite(gaps))
    return _linked(len(distinct), rows, nearest[rows, columns])[site]


def sample_numbers(site: Index, measured: Mask) -> Index:
    """Give the same number to rows that have one `site` number and no variable in common."""
    sample = np.arange(len(site))
    open_samples: dict[int, list[tuple[int, Mask]]] = {}
    for row in np.flatnonzero(np.bincount(site)[site] > 1):
        candidates = open_samples.setdefault(int(site[row]), [])
        for first, has in candidates:
            if not (has & measured[row]).any():
                sample[row] = first
                has |= measured[row]
                break
        else:
            candidates.append((int(row), measured[row].copy()))
    return sample
