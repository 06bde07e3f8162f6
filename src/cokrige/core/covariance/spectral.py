"""Whether an interaction can join two given marginal covariances: a test on their spectra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from cokrige.core.covariance.interactions import (
    Bisquare,
    GaussianInteraction,
    MaternInteraction,
    Pointwise,
    RadialInteraction,
)
from cokrige.core.covariance.kernels import (
    Exponential,
    Gaussian,
    Kernel,
    Matern,
    WhiteNoise,
    matern_log_spectrum,
)
from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError
from cokrige.support.arrays import Array


def _frequencies(given: ArrayLike | None, parts: Sequence[Any]) -> Array:
    if given is None:
        lengths = [getattr(part, "range", getattr(part, "aperture", None)) for part in parts]
        low, high = (pick(filter(None, lengths), default=1.0) for pick in (min, max))
        tail = np.geomspace(1e5, 1e100, 96) / low
        return np.concatenate([[0], np.geomspace(1e-4 / high, 1e4 / low, 2000), tail])
    try:
        omega = np.ravel(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        omega = np.empty(0)
    if not len(omega) or not (np.isfinite(omega) & (omega >= 0)).all():
        raise InputError("The frequencies must be finite numbers, and none can be negative.")
    return omega


def _log_transform(part: Any, omega: Array, d: int) -> Array:
    """Return the log of the modulus of the Fourier transform of a correlation or a shape."""
    length: Any = getattr(part, "range", getattr(part, "aperture", None))
    match part:
        case Pointwise() | WhiteNoise():
            return np.zeros_like(omega)
        case Matern() | Exponential() | MaternInteraction():
            smoothness = getattr(part, "smoothness", 0.5)
            return np.asarray(matern_log_spectrum(omega, length, smoothness, d))
        case Gaussian() | GaussianInteraction():
            return np.asarray(d * np.log(np.sqrt(np.pi) * length) - (omega * length) ** 2 / 4)
        case Bisquare():
            # Far out, the peaks of the Bessel function stand for its oscillation.
            x, order = np.maximum(omega * length, 1e4), d / 2 + 2
            peaks = special.gammaln(order + 1) + (order + 0.5) * np.log(2 / x) - np.log(np.pi) / 2
            near = np.abs(part.spectrum(np.minimum(omega, 1e4 / length), d))
            return np.asarray(np.where(x > 1e4, np.log(part.volume(d)) + peaks, np.log(near)))
    raise InputError(f"The spectral check has no closed form for a {type(part).__name__}.")


def spectral_check(
    parent: Kernel,
    child: Kernel,
    interaction: Pointwise | RadialInteraction,
    *,
    dimension: int = 2,
    frequencies: ArrayLike | None = None,
) -> pd.DataFrame:
    r"""Test whether two marginal covariances can be joined by an interaction function.

    This is inequality (20) of Cressie & Zammit-Mangion (2016):

    .. math:: |B_o(\omega)|^2 \le \Gamma_{22}(\omega) / \Gamma_{11}(\omega)

    Args:
        parent: C₁₁. Both marginals can be any kernel but `Spherical`.
        child: The marginal covariance C₂₂, not the conditional one.
        interaction: The function b, whose shift makes no difference.
        dimension: The dimension of the space.
        frequencies: Values of ‖ω‖. By default zero, 2,000 that span four decades beyond
            the model's lengths each way, and a sparse tail of 96 decades more.

    Returns:
        A row for each `frequency`, with the `squared_transfer` on the left of the inequality,
        the `envelope` on its right, the `headroom` by which the amplitude could be multiplied,
        and whether it is `valid`. The pair of marginals is feasible if every row is.
    """
    Space(dimension)
    parts = (parent, child, interaction)
    if not all(isinstance(each, Kernel) and not np.ndim(each.sill) for each in (parent, child)):
        raise InputError("Each marginal must be a kernel such as Matern whose sill is one number.")
    if not isinstance(interaction, Pointwise | RadialInteraction):
        raise InputError("The spectral check needs a stationary interaction function.")
    if any(value is None for part in parts for value in part.parameters.values()):
        raise InputError("The spectral check needs a value for every parameter.")
    omega = _frequencies(frequencies, parts)
    below, above, shape = (_log_transform(part, omega, dimension) for part in parts)
    # In logarithms, because the verdict often falls where every transform underflows.
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        left = 2 * (np.log(abs(interaction.amplitude)) + shape)
        right = above - below + (np.log(child.sill / parent.sill) if parent.sill else np.inf)
        rounding = 1e-9 + 1e-14 * (np.abs(below) + np.abs(above))
        columns = {"frequency": omega, "squared_transfer": np.exp(left), "envelope": np.exp(right)}
        headroom = np.where(left == -np.inf, np.inf, np.exp((right - left) / 2))
    return pd.DataFrame(columns | {"headroom": headroom, "valid": left <= right + rounding})
