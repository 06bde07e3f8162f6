"""Empirical direct and cross-variograms: by distance, by direction, and as a map."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from cokrige.errors import InputError, listing, warn
from cokrige.observations import Observations
from cokrige.observations.stacking import Detrended
from cokrige.observations.trend import Mean
from cokrige.support.arrays import Array, Index
from cokrige.support.limits import check_count, check_limit
from cokrige.variograms.pairs import (
    BINS,
    OUTSIDE,
    Pairs,
    aligned,
    bin_edges,
    by_cell,
    by_distance,
    close_pairs,
    close_pairs_between,
    heading,
)

__all__ = ["bin_edges", "semivariances", "variogram", "variogram_map"]

CELLS = 7

_MOST_CELLS = 100
_MOST_DIRECTIONS = 36
_MOST_PAIRS = 2_000_000
_MOST_PAIRS_IN_ALL = 100_000_000


class Estimator(NamedTuple):
    """How pairs of values become a semivariance. `variogram` describes the choices."""

    robust: bool = False
    pseudo: bool = False
    standardise: bool = False


_CLASSICAL = Estimator()


def variogram(
    data: Observations,
    *,
    bins: int | Sequence[float] = BINS,
    cutoff: float | None = None,
    mean: Mean = None,
    directions: float | Sequence[float] | None = None,
    tolerance: float | None = None,
    dip: float = 0.0,
    robust: bool = False,
    pseudo: bool = False,
    standardise: bool = False,
) -> pd.DataFrame:
    r"""Return the empirical direct and cross-variograms: equation (5) of Zhang (2007), estimated.

    .. math::
        \hat\gamma_{ij}(h) = \frac{1}{2N} \sum \{Z_i(s) - Z_i(u)\} \{Z_j(s) - Z_j(u)\}

    The sum is over the N pairs of samples whose distance is in a bin, and at both of which both
    variables are measured. Variables that share no sites therefore have no cross-variogram. Z is
    the modelled value, transformed where asked, less its least-squares mean.

    The pseudo cross-variogram (Myers, 1991) needs no shared sites. It compares the first variable
    in one sample with the second variable in another:

    .. math::
        \hat\gamma^P_{ij}(h) = \frac{1}{2N} \sum \{Z_i(s) - Z_j(u)\}^2

    It is never negative. It rises with distance if the variables are positively correlated, falls
    if they are negatively correlated, and is flat if they are unrelated.

    Where more than two million pairs lie within the cutoff, a fixed random subset of the sites
    keeps them to about that number. Beyond nine variables the allowance is smaller.

    Args:
        data: The observations.
        bins: The number of bins of equal width, or their edges. A bin includes its upper edge,
            and the first includes its lower edge too, so replicates count there.
        cutoff: The greatest distance. By default, a third of the diagonal of the box that holds
            the sites. Distances are chords in km for longitude and latitude.
        mean: The means, as in `fit`. By default they depend on all the data's covariates.
        directions: Up to 36 directions, each with a variogram of its own. They are in degrees
            clockwise from north, the second coordinate's axis. Replicates count in every one.
        tolerance: The greatest angle, in degrees, between a pair and a direction. By default, 90
            over the number of directions, and 22.5 for a single one. In a volume it is the
            half-angle of a cone, so steep pairs stay out of a horizontal direction.
        dip: In a volume, the degrees by which the directions rise. 90 is vertical.
        robust: Whether to use the estimator of Cressie and Hawkins, which outliers disturb less:
            the mean of √|Z(s) − Z(u)|, to the fourth power, over 2 (0.457 + 0.494 / N). A
            cross-variogram is then a quarter of that of two scaled variables' sum, less a quarter
            of that of their difference.
        pseudo: Whether to give pseudo cross-variograms in place of the usual ones. A direction
            then leads from the site of `first` to the site of `second`, so 0 and 180 differ if
            the dependence is asymmetric.
        standardise: Whether to divide each Z by its root mean square. Do so for the pseudo
            cross-variogram of variables in different units, or the larger one swamps the other.

    Returns:
        A row for each pair of variables, `first` and `second`, each `direction` if any are given,
        and each bin that is not empty, with the mean `distance`, the number of `pairs` and the
        `semivariance`.

    Warns:
        CokrigeWarning: If any value is censored, since its limit is used in its place.

    Examples:
        >>> table = pd.DataFrame({"x": [0, 1, 2, 3], "a": [0.0, 1.0, 0.0, 3.0]})
        >>> variogram(Observations(table, "x"), bins=2, cutoff=2).round(2)
          first second  distance  pairs  semivariance
        0     a      a       1.0      3          1.83
        1     a      a       2.0      2          1.00
    """
    detrended, positions = _prepare(data, mean)
    edges = bin_edges(positions, bins, cutoff)
    estimator = Estimator(robust, pseudo, standardise)
    if directions is not None:
        table = _directional(detrended, positions, edges, directions, tolerance, dip, estimator)
    elif tolerance is not None or dip != 0:
        raise InputError("A tolerance or a dip needs directions, such as [0, 45, 90, 135].")
    else:
        table = semivariances(detrended, positions, edges, estimator)
    if table.empty:
        raise InputError(
            f"No two values of a variable lie between {edges[0]:.3g} and {edges[-1]:.3g} apart. "
            "Give a larger cutoff" + ("." if directions is None else ", or a wider tolerance.")
        )
    return table


def variogram_map(
    data: Observations,
    *,
    cells: int = CELLS,
    cutoff: float | None = None,
    mean: Mean = None,
    robust: bool = False,
) -> pd.DataFrame:
    """Return the empirical variograms by lag, on a square grid. Low values show the long axis.

    Args:
        data: Observations with two coordinates.
        cells: The number of cells on each side of the central one, up to 100.
        cutoff: The lag at the centre of the outermost cells, with the default of `variogram`.
        mean: As in `variogram`.
        robust: Likewise.

    Returns:
        A row for each pair of variables, `first` and `second`, and each cell that is not empty,
        with its centre `dx` and `dy`, the number of `pairs` and the `semivariance`. Opposite cells
        hold the same pairs. For longitude and latitude, lags are in km east and north.
    """
    detrended, positions = _prepare(data, mean)
    if len(data.coords) != 2:
        raise InputError(
            f"A variogram map needs two coordinates, not {len(data.coords)}. In a volume, use "
            "variogram with directions and a dip."
        )
    check_limit(cells := check_count("cells", cells), _MOST_CELLS, "cells on each side of a map")
    width = bin_edges(positions, cells, cutoff)[1]
    to_corner = np.sqrt(2) * (cells + 0.5) * width

    def classify(pairs: Pairs) -> Index:
        return by_cell(pairs.lags(data.lonlat), width, cells)

    half = _tabulate(detrended, positions, to_corner, classify, Estimator(robust))
    if half.empty:
        raise InputError("No two values of a variable lie within the map. Give a larger cutoff.")
    side = 2 * cells + 1
    opposite = half.assign(place=side**2 - 1 - half["place"])
    table = pd.concat([half, opposite[opposite["place"] != half["place"]]])
    table = table.sort_values(["couple", "place"], ignore_index=True)
    table["dx"] = (table["place"] % side - cells) * width
    table["dy"] = (table["place"] // side - cells) * width
    return table[["first", "second", "dx", "dy", "pairs", "semivariance"]]


def semivariances(
    detrended: Detrended, positions: Array, edges: Array, estimator: Estimator = _CLASSICAL
) -> pd.DataFrame:
    """Return the table of `variogram`, given where each sample lies in a Euclidean space."""
    classify = partial(by_distance, edges=edges)
    table = _tabulate(detrended, positions, edges[-1], classify, estimator)
    return table.drop(columns=["couple", "place"])


def _prepare(data: Observations, mean: Mean) -> tuple[Detrended, Array]:
    if not isinstance(data, Observations):
        raise InputError(
            f"The data must be Observations(table, coords, ...), not {type(data).__name__}."
        )
    counts = np.count_nonzero(data.censoring, axis=0)
    censored = [
        f"{name!r} ({count:,} censored)"
        for name, count in zip(data.variables, counts, strict=True)
        if count
    ]
    if censored:
        warn(
            f"The empirical variogram is biased by the limits that stand in for values of "
            f"{listing(censored)}, and is usually too low. Fit by likelihood, which allows for "
            "them, and do not expect the model's curve to follow it."
        )
    return Detrended(data, data.variables, mean), data.space.embed(data.sites)


def _degrees(name: str, value: object, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} must be in degrees, from {least} to {most}, not {value!r}.")
    return float(value)


def _directional(
    detrended: Detrended,
    positions: Array,
    edges: Array,
    directions: float | Sequence[float],
    tolerance: float | None,
    dip: float,
    estimator: Estimator,
) -> pd.DataFrame:
    space = detrended.data.space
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
        inside = aligned(pairs.lags(space.lonlat), axis, tolerance, pairs.ordered)
        return np.where(inside, by_distance(pairs, edges), OUTSIDE)

    tables = []
    for angle in angles:
        along = partial(classify, axis=heading(angle, dip, space.dimension))
        table = _tabulate(detrended, positions, edges[-1], along, estimator)
        tables.append(table.assign(direction=angle))
    table = pd.concat(tables).sort_values("couple", kind="stable", ignore_index=True)
    return table[["first", "second", "direction", "distance", "pairs", "semivariance"]]


def _tabulate(
    detrended: Detrended,
    positions: Array,
    reach: float,
    classify: Callable[[Pairs], Index],
    estimator: Estimator,
) -> pd.DataFrame:
    """Estimate a semivariance for each `couple` of variables and each `place` that has pairs."""
    names, residuals = detrended.data.variables, detrended.residuals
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
