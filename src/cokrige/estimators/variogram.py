"""Empirical direct and cross-variograms."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cokrige.arrays import Array, Index
from cokrige.errors import InputError
from cokrige.limits import check_count, check_limit
from cokrige.observations import Observations
from cokrige.observations.stacking import Detrended
from cokrige.observations.trend import Mean
from cokrige.parameters.domains import LENGTH

BINS = 15

_MOST_BINS = 1_000
_MOST_PAIRS = 2_000_000
_MOST_PAIRS_IN_ALL = 100_000_000
_PROBES = 1_000
# On a grid many distances fall on an edge, and rounding must not choose their bin.
_SLACK = 1 + 1e-9


def variogram(
    data: Observations,
    *,
    bins: int | Sequence[float] = BINS,
    cutoff: float | None = None,
    mean: Mean = None,
) -> pd.DataFrame:
    r"""Return the empirical direct and cross-variograms: equation (5) of Zhang (2007), estimated.

    .. math::
        \hat\gamma_{ij}(h) = \frac{1}{2N} \sum \{Z_i(s) - Z_i(u)\} \{Z_j(s) - Z_j(u)\}

    The sum is over the N pairs of samples whose distance is in a bin, and at both of which both
    variables are measured. Variables that share no sites therefore have no cross-variogram. Z is
    the modelled value, logged where asked, less its least-squares mean.

    Where more than two million pairs lie within the cutoff, a fixed random subset of the sites
    keeps them to about that number. Beyond nine variables the allowance is smaller.

    Args:
        data: The observations.
        bins: The number of bins of equal width, or their edges. A bin includes its upper edge,
            and the first includes its lower edge too, so replicates count there.
        cutoff: The greatest distance. By default, a third of the diagonal of the box that holds
            the sites. Distances are chords in km for longitude and latitude.
        mean: The means, as in `fit`. By default they depend on all the data's covariates.

    Returns:
        A row for each pair of variables, `first` and `second`, and each bin that is not empty,
        with the mean `distance`, the number of `pairs` and the `semivariance`.

    Examples:
        >>> table = pd.DataFrame({"x": [0, 1, 2, 3], "a": [0.0, 1.0, 0.0, 3.0]})
        >>> variogram(Observations(table, "x"), bins=2, cutoff=2).round(2)
          first second  distance  pairs  semivariance
        0     a      a       1.0      3          1.83
        1     a      a       2.0      2          1.00
    """
    if not isinstance(data, Observations):
        raise InputError(
            f"The data must be Observations(table, coords, ...), not {type(data).__name__}."
        )
    detrended = Detrended(data, data.variables, mean)
    positions = detrended.stacked.space.embed(data.sites)
    edges = bin_edges(positions, bins, cutoff)
    table = semivariances(detrended, positions, edges)
    if table.empty:
        raise InputError(
            f"No two values of a variable lie between {edges[0]:.3g} and {edges[-1]:.3g} apart. "
            "Give a larger cutoff."
        )
    return table


def bin_edges(
    positions: Array, bins: int | Sequence[float] = BINS, cutoff: float | None = None
) -> Array:
    """Return the edges of the distance bins. The defaults are those of gstat."""
    if np.ndim(bins) == 0:
        check_limit(count := check_count("bins", bins), _MOST_BINS, "bins")
        if cutoff is None and (cutoff := float(np.linalg.norm(np.ptp(positions, axis=0))) / 3) == 0:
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


def _pairs(positions: Array, edges: Array, most: int) -> tuple[Index, Index, Index, Array]:
    """Return the two ends, the bin and the length of the pairs that fall in a bin."""
    count, reach = len(positions), edges[-1] * _SLACK
    kept = np.arange(count)
    if count * (count - 1) / 2 > most:
        order = np.random.default_rng(0).permutation(count)
        probes = KDTree(positions[order[:_PROBES]])
        near = probes.count_neighbors(KDTree(positions), reach) / probes.n - 1
        kept = order[: int(count * np.sqrt(most / max(near * count / 2, most)))]
    first, second = kept[KDTree(positions[kept]).query_pairs(reach, output_type="ndarray").T]
    distance = np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in positions.T))
    inside = distance * _SLACK >= edges[0]
    number = np.searchsorted(edges[1:-1] * _SLACK, distance[inside])
    return first[inside], second[inside], number, distance[inside]


def semivariances(detrended: Detrended, positions: Array, edges: Array) -> pd.DataFrame:
    """Return the table of `variogram`, given where each sample lies in a Euclidean space."""
    names, residuals = detrended.data.variables, detrended.residuals.T
    couples = list(combinations_with_replacement(range(len(names)), 2))
    most = min(_MOST_PAIRS, _MOST_PAIRS_IN_ALL // len(couples))
    rows, searched = [], None
    for i, j in couples:
        shared = np.isfinite(residuals[i] + residuals[j])
        if searched is None or (shared != searched).any():
            searched = shared
            s, u, number, distance = _pairs(positions[shared], edges, most)
            pairs, lengths = np.bincount(number), np.bincount(number, distance)
        a, b = residuals[i, shared], residuals[j, shared]
        sums = np.bincount(number, (a[s] - a[u]) * (b[s] - b[u]))
        rows += [
            (names[i], names[j], lengths[k] / pairs[k], pairs[k], sums[k] / (2 * pairs[k]))
            for k in np.flatnonzero(pairs)
        ]
    return pd.DataFrame(rows, columns=["first", "second", "distance", "pairs", "semivariance"])
