"""The scores of normal predictions, in closed form."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from cokrige.support.arrays import Array

_FAR = 1e3
"""Standard deviations beyond which a limit might as well be infinite."""


class Scores(NamedTuple):
    """How well each value was predicted. NaN is a value that cannot be scored.

    Attributes:
        absolute: The distance of the value from the predicted median.
        error: The value less the predicted mean.
        crps: The continuous ranked probability score of Gneiting & Raftery (2007).
        covered: The chance that the value lies in its central 95% interval.
    """

    absolute: Array
    error: Array
    crps: Array
    covered: Array

    def averaged(self) -> dict[str, float]:
        """Return the scores of all the values together, by the names that users see."""
        return {
            "MAE": float(np.nanmean(self.absolute)),
            "RMSPE": float(np.sqrt(np.nanmean(self.error**2))),
            "CRPS": float(np.nanmean(self.crps)),
            "MPE": float(np.nanmean(self.error)),
            "MSPE": float(np.nanmean(self.error**2)),
            "coverage": float(self.covered.mean()),
        }


def _squared_cdf_integral(z: Array) -> Array:
    """Return the integral of Φ² up to z."""
    cdf = special.ndtr(z)
    tail = special.ndtr(np.sqrt(2) * z) / np.sqrt(np.pi)
    return np.asarray(z * cdf**2 + 2 * stats.norm.pdf(z) * cdf - tail)


def _cdf_integral(z: Array) -> Array:
    """Return the integral of Φ up to z."""
    return np.asarray(z * special.ndtr(z) + stats.norm.pdf(z))


def normal_scores(
    values: Array, mean: Array, sd: Array, low: float = -np.inf, high: float = np.inf
) -> Scores:
    """Score normal predictions, with them and the values alike clipped to two limits."""
    covered = np.abs(values - mean) <= special.ndtri(0.975) * sd
    clipped = np.clip(values, low, high)
    z = (clipped - mean) / sd
    z_low = np.maximum((low - mean) / sd, np.minimum(z, -_FAR))
    z_high = np.minimum((high - mean) / sd, np.maximum(z, _FAR))
    under = _squared_cdf_integral(z) - _squared_cdf_integral(z_low)
    over = _squared_cdf_integral(-z) - _squared_cdf_integral(-z_high)
    errors = clipped - mean - sd * (_cdf_integral(z_low) - _cdf_integral(-z_high))
    absolute = np.abs(clipped - np.clip(mean, low, high))
    return Scores(absolute, errors, sd * (under + over), covered.astype(float))
