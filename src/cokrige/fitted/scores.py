"""The scores of normal predictions, against values of which some may be censored."""

import numpy as np
from scipy import special, stats

from cokrige.arrays import Array, Index
from cokrige.observations.measurements import ABOVE, BELOW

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
    return np.where(side == 0, np.abs(z) <= _Z95, inside)


def scores(
    observed: Array, mean: Array, sd: Array, censoring: Index | None = None
) -> dict[str, float]:
    """Score predictions. The CRPS is that of Gneiting & Raftery (2007), and intervals are 95%.

    With censoring, what is scored is the value clipped to common limits, which is known for every
    sample, against the prediction clipped likewise. No guess at a censored value can then gain.
    The common limit on each side is the tightest but for one in ten. The few values that are
    censored inside it are left out of all but the coverage.
    """
    side = np.zeros(len(observed), dtype=int) if censoring is None else censoring
    coverage = _covered((observed - mean) / sd, side).mean()

    low, high = -np.inf, np.inf
    if (side == BELOW).any():
        low = np.quantile(observed[side == BELOW], 0.9, method="higher")
    if (side == ABOVE).any():
        high = max(low, np.quantile(observed[side == ABOVE], 0.1, method="lower"))
    unknown = ((side == BELOW) & (observed > low)) | ((side == ABOVE) & (observed < high))
    clipped, mean, sd = np.clip(observed, low, high)[~unknown], mean[~unknown], sd[~unknown]

    z = (clipped - mean) / sd
    z_low = np.maximum((low - mean) / sd, np.minimum(z, -_FAR))
    z_high = np.minimum((high - mean) / sd, np.maximum(z, _FAR))
    under = _squared_cdf_integral(z) - _squared_cdf_integral(z_low)
    over = _squared_cdf_integral(-z) - _squared_cdf_integral(-z_high)
    errors = clipped - mean - sd * (_cdf_integral(z_low) - _cdf_integral(-z_high))
    return {
        "MAE": float(np.abs(clipped - np.clip(mean, low, high)).mean()),
        "RMSPE": float(np.sqrt((errors**2).mean())),
        "CRPS": float((sd * (under + over)).mean()),
        "MPE": float(errors.mean()),
        "MSPE": float((errors**2).mean()),
        "coverage": float(coverage),
    }
