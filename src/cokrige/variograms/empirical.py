"""Empirical direct and cross-variograms: by distance, by direction, and as a map."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Index
from cokrige.support.limits import check_count, check_limit
from cokrige.variograms.pairs import (
    OUTSIDE,
    Pairs,
    aligned,
    by_cell,
    by_distance,
    close_pairs,
    close_pairs_between,
    heading,
)

CELLS = 7

_MOST_DIRECTIONS = 36
_MOST_PAIRS = 2_000_000
_MOST_PAIRS_IN_ALL = 100_000_000


class Residuals(NamedTuple):
    """Values less their means.

    Attributes:
        names: The variables.
        positions: Where each sample lies in a Euclidean space.
        values: A row for each sample and a column for each variable. NaN is not measured.
    """

    names: Sequence[str]
    space: Space
    positions: Array
    values: Array


class Estimator(NamedTuple):
    """How pairs of values become a semivariance. `variogram` describes the choices."""

    robust: bool = False
    pseudo: bool = False
    standardise: bool = False


_CLASSICAL = Estimator()


def semivariances(data: Residuals, edges: Array, estimator: Estimator = _CLASSICAL) -> pd.DataFrame:
    """Return the table of `variogram` for all directions together."""
    classify = partial(by_distance, edges=edges)
    table = _tabulate(data, edges[-1], classify, estimator)
    return table.drop(columns=["couple", "place"])


def by_lag(data: Residuals, width: float, cells: int, estimator: Estimator) -> pd.DataFrame:
    """Return the table of `variogram_map`, with `cells` of a width on each side of the centre."""
    to_corner = np.sqrt(2) * (cells + 0.5) * width

    def classify(pairs: Pairs) -> Index:
        return by_cell(pairs.lags(data.space), width, cells)

    half = _tabulate(data, to_corner, classify, estimator)
    if half.empty:
        raise InputError("No two values of a variable lie within the map. Give a larger cutoff.")
    side = 2 * cells + 1
    opposite = half.assign(place=side**2 - 1 - half["place"])
    table = pd.concat([half, opposite[opposite["place"] != half["place"]]])
    table = table.sort_values(["couple", "place"], ignore_index=True)
    table["dx"] = (table["place"] % side - cells) * width
    table["dy"] = (table["place"] // side - cells) * width
    return table[["first", "second", "dx", "dy", "pairs", "semivariance"]]


def _degrees(name: str, value: object, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} must be in degrees, from {least} to {most}, not {value!r}.")
    return float(value)


def by_direction(
    data: Residuals,
    edges: Array,
    directions: float | Sequence[float],
    tolerance: float | None,
    dip: float,
    estimator: Estimator,
) -> pd.DataFrame:
    """Return the table of `variogram` for some directions."""
    space = data.space
    if space.dimension == 1:
        raise InputError("Directions need two or three coordinates. A line has only one direction.")
    given = np.atleast_1d(np.array(directions, dtype=object)).tolist()
    check_limit(check_count("The number of directions", len(given)), _MOST_DIRECTIONS, "directions")
    angles = list(dict.fromkeys(_degrees("A direction", each, -360, 360) for each in given))
    if tolerance is None:
        tolerance = 90 / len(angles) if len(angles) > 1 else 22.5
    tolerance = _degrees("The tolerance", tolerance, 0, 90)
    if _degrees("The dip", dip, -90, 90) != 0 and space.dimension != 3:
        raise InputError("A dip needs three coordinates.")

    def classify(pairs: Pairs, axis: Array) -> Index:
        inside = aligned(pairs.lags(space), axis, tolerance, pairs.ordered)
        return np.where(inside, by_distance(pairs, edges), OUTSIDE)

    tables = []
    for angle in angles:
        along = partial(classify, axis=heading(angle, dip, space.dimension))
        table = _tabulate(data, edges[-1], along, estimator)
        tables.append(table.assign(direction=angle))
    table = pd.concat(tables).sort_values("couple", kind="stable", ignore_index=True)
    return table[["first", "second", "direction", "distance", "pairs", "semivariance"]]


def _tabulate(
    data: Residuals,
    reach: float,
    classify: Callable[[Pairs], Index],
    estimator: Estimator,
) -> pd.DataFrame:
    """Estimate a semivariance for each `couple` of variables and each `place` that has pairs."""
    names, _, positions, residuals = data
    if estimator.standardise:
        residuals = residuals / deviations(residuals)
    couples = list(combinations_with_replacement(range(len(names)), 2))
    most = min(_MOST_PAIRS, _MOST_PAIRS_IN_ALL // len(couples))
    estimate = _robust if estimator.robust else _classical
    tables, searched = [], None
    for couple, (i, j) in enumerate(couples):
        a, b = residuals[:, i], residuals[:, j]
        if estimator.pseudo and i != j:
            starts, ends = np.flatnonzero(np.isfinite(a)), np.flatnonzero(np.isfinite(b))
            pairs = close_pairs_between(positions, starts, ends, reach, most)
            groups, searched = _group(pairs, classify), None
            steps_a = steps_b = a[groups.start] - b[groups.end]
        else:
            shared = np.isfinite(a + b)
            if searched is None or (shared != searched).any():
                pairs = close_pairs(positions[shared], reach, most)
                groups, searched = _group(pairs, classify), shared
            a, b = a[shared], b[shared]
            steps_a, steps_b = a[groups.start] - a[groups.end], b[groups.start] - b[groups.end]
        columns = {
            "couple": couple,
            "place": groups.places,
            "first": names[i],
            "second": names[j],
            "distance": groups.distance,
            "pairs": groups.counts,
            "semivariance": estimate(steps_a, steps_b, groups.number, groups.counts),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def deviations(residuals: Array) -> Array:
    """Return the root mean square of each column, or 1 for a column with no variation."""
    squares = np.nansum(residuals**2, axis=0)
    counts = np.maximum(np.isfinite(residuals).sum(axis=0), 1)
    return np.where(squares > 0, np.sqrt(squares / counts), 1.0)


class _Groups(NamedTuple):
    """Pairs sorted into the bins or cells that hold any, which are numbered 0, 1, 2 and so on.

    `start`, `end` and `number` have an entry for each pair, and the rest have one for each group.
    """

    start: Index
    end: Index
    number: Index
    places: Index
    counts: Index
    distance: Array


def _group(pairs: Pairs, classify: Callable[[Pairs], Index]) -> _Groups:
    places = classify(pairs)
    inside = places != OUTSIDE
    counts = np.bincount(places[inside])
    filled = np.flatnonzero(counts)
    number = (np.cumsum(counts > 0) - 1)[places[inside]]
    distance = np.bincount(number, pairs.distance[inside]) / counts[filled]
    return _Groups(pairs.start[inside], pairs.end[inside], number, filled, counts[filled], distance)


def _classical(a: Array, b: Array, group: Index, counts: Index) -> Array:
    """Return half the mean product of two variables' differences, in each group of pairs."""
    return np.asarray(np.bincount(group, a * b) / (2 * counts))


def _cressie_hawkins(differences: Array, group: Index, counts: Index) -> Array:
    roots = np.bincount(group, np.sqrt(np.abs(differences))) / counts
    return np.asarray(roots**4 / (2 * (0.457 + 0.494 / counts)))


def _robust(a: Array, b: Array, group: Index, counts: Index) -> Array:
    """Use 4 cov(a, b) = var(a + b) − var(a − b). If b is a, this is Cressie and Hawkins' own."""
    scale_a = np.sqrt(_cressie_hawkins(a, group, counts))
    scale_b = np.sqrt(_cressie_hawkins(b, group, counts))
    # Scaled alike, so that neither swamps the other and the units do not matter.
    a = a / np.where(scale_a > 0, scale_a, 1)[group]
    b = b / np.where(scale_b > 0, scale_b, 1)[group]
    of_sum = _cressie_hawkins(a + b, group, counts)
    of_difference = _cressie_hawkins(a - b, group, counts)
    return np.asarray(scale_a * scale_b * (of_sum - of_difference) / 4)
