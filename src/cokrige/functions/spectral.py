"""Convolutions of a kernel with radial interactions, by way of their Fourier transforms."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import autograd.numpy as anp
import numpy as np
import pandas as pd
from autograd.extend import defvjp, primitive
from autograd.tracer import getval
from numpy.typing import ArrayLike
from scipy import fft

from cokrige.arrays import Array
from cokrige.errors import InputError
from cokrige.functions.interactions import Pointwise, RadialInteraction
from cokrige.functions.kernels import Kernel, RangeKernel
from cokrige.functions.profiles import Profile, tabulate
from cokrige.spaces import Space

_NODES = 8192
_STEP = 48 / _NODES
_LOG = (np.arange(_NODES) - (_NODES - 1) / 2) * _STEP
_KEPT = slice(*np.searchsorted(_LOG, [-16, 14]))


@cache
def _options(dimension: int) -> dict[str, Any]:
    # This bias makes input and output fade alike at both ends of the lattice, in any dimension.
    order, bias = dimension / 2 - 1, (1 - dimension) / 2
    offset = fft.fhtoffset(_STEP, order, bias=bias)
    return {"dln": _STEP, "mu": order, "bias": bias, "offset": offset}


@primitive  # type: ignore[untyped-decorator]
def _hankel(values: Array, dimension: int, inverse: bool) -> Array:
    return np.asarray((fft.ifht if inverse else fft.fht)(values, **_options(dimension)))


# Each entry of the transform's matrix depends on i + j alone, so it is its own transpose.
defvjp(_hankel, lambda _, values, d, inverse: lambda bar: _hankel(bar, d, inverse))


def convolve(kernel: Kernel, filters: Sequence[RadialInteraction], space: Space) -> Profile:
    """Tabulate a kernel's correlation convolved with the shapes of some interactions.

    The product of their transforms is inverted by a fast Hankel transform. On the Earth this is
    done in the three dimensions in which chords are measured, so the result is a valid covariance
    everywhere. There each shape is spread over a ball, with the integral and the mean squared
    radius that it has on the plane.
    """
    d = space.embedding
    lengths = [each.aperture * space.unit for each in filters]
    lengths += [kernel.range] if isinstance(kernel, RangeKernel) else []
    logs = np.log([getval(each) for each in lengths])
    centre = np.exp(np.round((logs.min() + logs.max()) / 2))
    offset = _options(d)["offset"]
    frequency, distance = np.exp(_LOG) / centre, np.exp(_LOG + offset) * centre
    radial = (2 * np.pi * distance) ** (d / 2)

    spectrum = kernel._spectrum(frequency, d)
    if spectrum is None:
        assert isinstance(kernel, RangeKernel)
        weighted = _hankel(kernel._profile().at(distance[:, None]) * radial, d, True)
    else:
        # White noise has its intensity in coordinate units; other spectra are in distance units.
        units = 1.0 if isinstance(kernel, RangeKernel) else space.unit**space.dimension
        weighted = spectrum * units * frequency ** (d / 2)
    planar = frequency * space.unit * np.sqrt(space.dimension / d)
    transfers = {id(each): each for each in filters}
    for key, each in transfers.items():
        power = sum(id(other) == key for other in filters)
        weighted = weighted * each._transfer(planar, space.dimension) ** power
    values = (_hankel(weighted, d, False) / radial)[_KEPT]
    return tabulate(values, values[2], _LOG[_KEPT.start] + offset, _STEP, centre**-2.0)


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
        parent: C₁₁.
        child: The marginal covariance C₂₂, not the conditional one.
        interaction: b. Its shift makes no difference.
        dimension: The dimension of the space.
        frequencies: Values of ‖ω‖. By default zero, and 2,000 that span four decades beyond
            the model's lengths each way.

    Returns:
        A row for each `frequency`, with the `squared_transfer` on the left of the inequality,
        the `envelope` on its right, and whether it is `valid`. The pair of marginals is
        feasible if every row is.
    """
    Space(dimension)
    parts = (parent, child, interaction)
    if not isinstance(interaction, Pointwise | RadialInteraction):
        raise InputError("The spectral check needs a stationary interaction function.")
    if any(value is None for part in parts for value in part.parameters.values()):
        raise InputError("The spectral check needs a value for every parameter.")
    if frequencies is None:
        lengths = [getattr(part, "range", getattr(part, "aperture", 1.0)) for part in parts]
        frequencies = np.r_[0, np.geomspace(1e-4 / max(lengths), 1e4 / min(lengths), 2000)]
    omega = np.atleast_1d(np.asarray(frequencies, dtype=float))
    spectra = [kernel._spectrum(omega, dimension) for kernel in (parent, child)]
    if any(each is None for each in spectra):
        raise InputError("The spectral check needs kernels whose spectra have closed forms.")
    below, above = parent.sill * spectra[0], child.sill * spectra[1]
    shape = 1.0 if isinstance(interaction, Pointwise) else interaction._transfer(omega, dimension)
    squared = (interaction.amplitude * shape) ** 2 * anp.ones_like(omega)
    with np.errstate(over="ignore"):
        envelope = np.divide(above, below, out=np.full_like(omega, np.inf), where=below > 0)
    columns = {"frequency": omega, "squared_transfer": squared, "envelope": envelope}
    return pd.DataFrame(columns | {"valid": squared <= envelope * (1 + 1e-9)})
