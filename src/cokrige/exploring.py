"""A look at observations before any model: their variograms, and a test of isotropy."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cokrige.errors import InputError, listing, warn
from cokrige.observations import Observations
from cokrige.observations.stacking import Detrended
from cokrige.observations.times import refuse_time
from cokrige.observations.trend import Mean
from cokrige.support.limits import check_count, check_limit
from cokrige.variograms import isotropy
from cokrige.variograms.empirical import (
    CELLS,
    Estimator,
    Residuals,
    by_direction,
    by_lag,
    semivariances,
)
from cokrige.variograms.pairs import BINS, bin_edges

_MOST_CELLS = 100
_LEVEL = 0.01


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
    residuals = _prepare(data, mean)
    edges = bin_edges(residuals.positions, bins, cutoff)
    estimator = Estimator(robust, pseudo, standardise)
    if directions is not None:
        table = by_direction(residuals, edges, directions, tolerance, dip, estimator)
    elif tolerance is not None or dip != 0:
        raise InputError("A tolerance or a dip needs directions, such as [0, 45, 90, 135].")
    else:
        table = semivariances(residuals, edges, estimator)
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
    residuals = _prepare(data, mean)
    if len(data.coords) != 2:
        raise InputError(
            f"A variogram map needs two coordinates, not {len(data.coords)}. In a volume, use "
            "variogram with directions and a dip."
        )
    check_limit(cells := check_count("cells", cells), _MOST_CELLS, "cells on each side of a map")
    width = bin_edges(residuals.positions, cells, cutoff)[1]
    return by_lag(residuals, width, cells, Estimator(robust))


def _residuals(data: Observations, mean: Mean) -> Residuals:
    if not isinstance(data, Observations):
        raise InputError(
            f"The data must be Observations(table, coords, ...), not {type(data).__name__}."
        )
    refuse_time(data, "A variogram in space alone", "Use plots.variograms_in_time.")
    values = Detrended(data, data.variables, mean).residuals
    return Residuals(data.variables, data.space, data.space.embed(data.sites), values)


def _prepare(data: Observations, mean: Mean) -> Residuals:
    """Return the residuals for a variogram, with a warning if some are only limits."""
    residuals = _residuals(data, mean)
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
    warn_of_counts(data)
    return residuals


def warn_of_counts(data: Observations) -> None:
    """Warn that a variogram of counts is only rough."""
    if data.counts:
        warn(
            f"The empirical variogram of the counts in {listing(map(repr, data.counts))} is that "
            "of rough guesses at their logs or logits. Its nugget holds the noise of counting, and "
            "small counts lower its sill, so do not expect the model's curve to follow it."
        )


def check_anisotropy(data: Observations, *, mean: Mean = None) -> pd.DataFrame:
    """Tell whether the data suggest anisotropy, by a likelihood-ratio test for each variable.

    A variable's residuals from its least-squares mean are replaced by their normal scores, so that
    skewness and outliers do not count. A Matérn model with a nugget is fitted to those, with and
    without a geometric anisotropy. Twice the gain in log-likelihood is compared with χ².

    That distribution is approximate, and a small survey often hides a real anisotropy, so no
    suggestion is weak evidence of isotropy. `tests/benchmarks/isotropy.py` measures both rates.

    Beyond 400 values, the test takes 400 from all over, a quarter of them in clusters of five. A
    censored value counts as its limit, or as the median if that lies beyond it.
    A trend that the mean leaves out can pass for anisotropy,
    so look at the variogram map too.

    Args:
        data: The observations. Longitude and latitude are projected about their middle.
        mean: The means, as in `fit`. By default they depend on all the data's covariates.

    Returns:
        A row for each variable. `angle` is the direction of the longest range, in degrees
        clockwise from north. `ratio` is the range across it over the range along it, and in a
        volume `vertical` is the same for the third axis. `suggested` says whether the `p_value`
        is below 0.01 over the number of variables. A variable that is constant, has fewer than 30
        sites or lies along a line is not tested: it has missing values, and no suggestion.
    """
    residuals = _residuals(data, mean)
    verdicts = []
    for values, own in zip(data.values.T, residuals.values.T, strict=True):
        measured = np.isfinite(own)
        # Where the mean explains everything, the residuals are rounding errors.
        if np.ptp(own[measured]) > 1e-12 * np.abs(values[measured]).max():
            verdicts.append(
                isotropy.judge(data.space, residuals.positions[measured], own[measured])
            )
        else:
            verdicts.append(isotropy.Verdict())
    table = pd.DataFrame(verdicts, index=pd.Index(data.variables, name="variable"))
    table["suggested"] = table["p_value"] < _LEVEL / len(table)
    return table if len(data.coords) == 3 else table.drop(columns="vertical")
