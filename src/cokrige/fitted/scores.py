"""The scores of normal predictions, against values of which some may be censored."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from cokrige.observations.measurements import ABOVE, BELOW
from cokrige.support.arrays import Array, Index

_Z95 = special.ndtri(0.975)
_FAR = 1e3
"""Standard deviations beyond which a limit might as well be infinite."""


def _squared_cdf_integral(z: Array) -> Array:
    """Return the integral of Φ² up to z."""
    cdf = special.ndtr(z)
    tail = special.ndtr(np.sqrt(2) * z) / np.sqrt(np.pi)
    return np.asarray(z * cdf**2 + 2 * stats.norm.pdf(z) * cdf - tail)


def _cdf_integral(z: Array) -> Array:
    """Return the integral of Φ up to z."""
    return np.asarray(z * special.ndtr(z) + stats.norm.pdf(z))


def _covered(z: Array, side: Index) -> Array:
    """Return the chance that each value is in its 95% interval, given the side that it lies on."""
    beyond = special.ndtr(-side * z)
    inside = np.clip(beyond - 0.025, 0, 0.95) / np.maximum(beyond, 1e-300)
    return np.asarray(np.where(side == 0, np.abs(z) <= _Z95, inside))


class ValueScores(NamedTuple):
    """How well each value was predicted. NaN is a value that cannot be scored."""

    absolute: Array
    error: Array
    crps: Array
    covered: Array


def score_each(
    observed: Array, mean: Array, sd: Array, censoring: Index | None = None
) -> ValueScores:
    """Score predictions one by one. The CRPS is that of Gneiting & Raftery (2007).

    With censoring, what is scored is the value clipped to common limits, which is known for every
    sample, against the prediction clipped likewise. No guess at a censored value can then gain.
    The common limit on each side is the tightest but for one in ten. The few values that are
    censored inside it are left out of all but the coverage.
    """
    side = np.zeros(len(observed), dtype=int) if censoring is None else censoring
    covered = _covered((observed - mean) / sd, side)

    low, high = -np.inf, np.inf
    if (side == BELOW).any():
        low = np.quantile(observed[side == BELOW], 0.9, method="higher")
    if (side == ABOVE).any():
        high = max(low, np.quantile(observed[side == ABOVE], 0.1, method="lower"))
    unknown = ((side == BELOW) & (observed > low)) | ((side == ABOVE) & (observed < high))
    clipped = np.where(unknown, np.nan, np.clip(observed, low, high))

    z = (clipped - mean) / sd
    z_low = np.maximum((low - mean) / sd, np.minimum(z, -_FAR))
    z_high = np.minimum((high - mean) / sd, np.maximum(z, _FAR))
    under = _squared_cdf_integral(z) - _squared_cdf_integral(z_low)
    over = _squared_cdf_integral(-z) - _squared_cdf_integral(-z_high)
    errors = clipped - mean - sd * (_cdf_integral(z_low) - _cdf_integral(-z_high))
    absolute = np.abs(clipped - np.clip(mean, low, high))
    return ValueScores(absolute, errors, sd * (under + over), covered)


def scores(
    observed: Array, mean: Array, sd: Array, censoring: Index | None = None
) -> dict[str, float]:
    """Average what `score_each` gives. Intervals are 95%."""
    each = score_each(observed, mean, sd, censoring)
    return {
        "MAE": float(np.nanmean(each.absolute)),
        "RMSPE": float(np.sqrt(np.nanmean(each.error**2))),
        "CRPS": float(np.nanmean(each.crps)),
        "MPE": float(np.nanmean(each.error)),
        "MSPE": float(np.nanmean(each.error**2)),
        "coverage": float(each.covered.mean()),
    }
