"""The exponential and the logarithm as plain arithmetic, good to rounding.

A loop that calls the C library's takes one number at a time. One that calls these takes as many
as the processor's vector registers hold.
"""

import math

import numpy as np

from cokrige.support.compiled import inlined

_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ATANH_SERIES = tuple(1 / power for power in range(21, 0, -2))
_LOG_2 = math.log(2)
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023


@inlined
def exp(x: float) -> float:
    """Return eˣ = 2ᵏ eʳ, with r small enough for Taylor's series. It needs |x| < 700."""
    k = np.floor(x / _LOG_2 + 0.5)
    r = x - k * _LOG_2
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * r + coefficient
    bits = np.int64(np.int32(k) + _EXPONENT_BIAS) << _FRACTION_BITS
    return series * np.int64(bits).view(np.float64)


@inlined
def log(x: float) -> float:
    """Return log 2ᵏm = k log 2 + 2 atanh((m - 1) / (m + 1)), with m near 1. Zero gives -709."""
    bits = np.float64(x).view(np.int64)
    k = np.int32((bits - _ROOT_HALF) >> _FRACTION_BITS)
    m = np.int64(bits - (np.int64(k) << _FRACTION_BITS)).view(np.float64)
    s = (m - 1) / (m + 1)
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (s * s) + coefficient
    return k * _LOG_2 + 2 * s * series
