"""The Fourier transform of a radial function, by SciPy's fast Hankel transform."""

from functools import cache
from typing import Any

import numpy as np
from autograd.extend import defvjp, primitive
from scipy import fft

from cokrige.support.arrays import Array

_NODES = 8192
STEP = 48 / _NODES
LATTICE = (np.arange(_NODES) - (_NODES - 1) / 2) * STEP
"""The logs of the frequencies. Those of the distances are greater by `offset`."""
ACCURATE = slice(*np.searchsorted(LATTICE, [-16, 14]))
"""The distances that lie far enough from the ends of the lattice."""


@cache
def _options(dimension: int) -> dict[str, Any]:
    # This bias makes input and output fade alike at both ends of the lattice, in any dimension.
    order, bias = dimension / 2 - 1, (1 - dimension) / 2
    offset = fft.fhtoffset(STEP, order, bias=bias)
    return {"dln": STEP, "mu": order, "bias": bias, "offset": offset}


def offset(dimension: int) -> float:
    """Return the log of the central distance times the central frequency."""
    return float(_options(dimension)["offset"])


@cache
def _plan(dimension: int, inverse: bool) -> tuple[Array, Array, Array]:
    """Return the weights before and after the transform's convolution, and its frequency response.

    SciPy would work that out at each call, which is most of the cost. One impulse reveals it.
    """
    options = _options(dimension)
    before = np.exp(-options["bias"] * LATTICE)
    after = np.exp(-options["bias"] * (LATTICE + options["offset"]))
    if inverse:
        before, after = 1 / after, 1 / before
    impulse = np.eye(1, _NODES)[0] / before
    response = (fft.ifht if inverse else fft.fht)(impulse, **options) / after
    return before, after, fft.rfft(response[::-1])


@primitive  # type: ignore[untyped-decorator]
def transform(values: Array, dimension: int, inverse: bool) -> Array:
    """Take S(k) k^(d/2) at each frequency to f(h) (2πh)^(d/2) at each distance, or back."""
    before, after, response = _plan(dimension, inverse)
    return np.asarray(after * fft.irfft(response * fft.rfft(before * values))[::-1])


# Each entry of the transform's matrix depends on i + j alone, so it is its own transpose.
defvjp(transform, lambda _, values, d, inverse: lambda bar: transform(bar, d, inverse))
