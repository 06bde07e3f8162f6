"""Numbers that customarily stand for a missing value, such as -9999."""

import re

import numpy as np

from cokrige.support.arrays import Array

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 999.25, 9999, 9999.9, 9999.99, 99999, 999999)
_CUSTOMARY = (*(-code for code in _NINES), -32768, -32767, 999, 999.9, 9999, 9999.9, 99999)
_ALL_NINES = re.compile(r"-?9{3,}(\.9+)?")


def spell(value: float) -> str:
    """Write a number with every digit, so that it can be copied into `missing`."""
    return str(float(value)).removesuffix(".0")


def likely_codes(values: Array) -> list[float]:
    """Find the customary codes that lie far from all the other values. NaN is ignored."""
    values = values[~np.isnan(values)]
    if not len(values):
        return []
    nines = [end for end in (values.min(), values.max()) if _ALL_NINES.fullmatch(spell(end))]
    suspect = np.isin(values, [*_CUSTOMARY, *nines]) | (np.abs(values) >= 1e30)
    others = values[~suspect]
    if not suspect.any() or len(others) < 3:
        return []
    low, high = others.min(), others.max()
    near = (high - low) * min(0.5, 5 / len(np.unique(others)))  # a few steps of a grid
    found = []
    for code in np.unique(values[suspect])[:4]:
        repeated = (values == code).sum() > 1
        # A repeated negative code among positive values stands out however wide their range.
        wrong_sign = code <= -999 and low >= 0 and (repeated or len(others) >= 30)
        gap = max(low - code, code - high)
        if gap > 3 * (high - low) or (wrong_sign and gap > near):
            found.append(float(code))
    return found
