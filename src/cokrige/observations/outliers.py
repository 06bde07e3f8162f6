"""Tests for numbers that are unlike the rest of their column. Each returns the numbers it finds.

The tests take finite values. Their thresholds are set so that honest columns, however skewed or
rounded, seldom fail one: tests/observations/test_clean_data.py measures how seldom.
"""

import numpy as np

from cokrige.support.arrays import Array

_NONE = np.zeros(0)
_FEWEST = 10  # distinct values, below which their spread says little
_MOST_CODES = 3  # at each end of a column
_CHANCE = 1e-3
_LEAST_GAP = 3.5  # standard deviations of the other values
_SKEWED = 0.3
_KURTOSIS = 3.3


def repeated_codes(values: Array, least_gap: float) -> Array:
    """Find the values at either end that repeat and stand apart from the rest, as codes do.

    Args:
        values: The column.
        least_gap: How far apart three or more equal values must stand, in widths of the rest.
            It is three widths for a pair, in a long upper tail, and among few distinct values.
    """
    levels, counts = np.unique(values, return_counts=True)
    most = min(_MOST_CODES, max(1, len(levels) // _FEWEST))
    low = int(np.cumprod(counts[:most] > 1).sum())
    high = int(np.cumprod(counts[::-1][:most] > 1).sum())
    inner = levels[low : len(levels) - high]
    if len(inner) < 3:
        return _NONE
    found = np.zeros(len(levels), dtype=bool)
    for position in range(low):
        plain = counts[position] > 2 and len(inner) >= _FEWEST
        if levels[position + 1] - levels[position] > np.ptp(inner) * (least_gap if plain else 3):
            found[: position + 1] = True
    for position in range(-high, 0):
        # Rounding makes ties in a long upper tail, where gaps are wide of themselves.
        plain = counts[position] > 2 and len(inner) >= _FEWEST and not is_skewed(inner)
        if levels[position] - levels[position - 1] > np.ptp(inner) * (least_gap if plain else 3):
            found[position:] = True
    return np.asarray(levels[found])


def negative_codes(values: Array) -> Array:
    """Find a few negative values that repeat, below an empty stretch and many that are not."""
    levels = np.unique(values)
    negative, others = levels[levels < 0], levels[levels >= 0]
    count = int((values < 0).sum())
    if not 0 < 2 * len(negative) <= count or len(others) < max(_FEWEST, 2 * len(negative)):
        return _NONE
    # Limits are written with a few figures. The logarithms of small rounded values have many.
    short = np.isclose([float(f"{value:.3g}") for value in negative], negative, rtol=1e-6, atol=0)
    if 2 * short.sum() < len(negative):
        return _NONE
    # Rounded values repeat too, but they do not skip the steps that lie between them and zero.
    steps = (others[0] - negative[-1]) / np.diff(levels).min()
    ties = count - len(negative)
    return negative if ties * np.log(steps) > -np.log(_CHANCE) else _NONE


def is_skewed(values: Array) -> bool:
    """Say whether some values, which must differ, have a long upper tail."""
    scaled = (values - values.mean()) / np.ptp(values)
    return bool((scaled**3).mean() > _SKEWED * scaled.std() ** 3)


def stray_values(values: Array) -> Array:
    """Find the few values at either end that lie beyond a gap too wide for the column's tail."""
    levels = np.unique(values)
    if len(levels) < _FEWEST:
        return _NONE
    found = np.concatenate([-_above_a_gap(-levels[::-1]), _above_a_gap(levels)])
    if len(levels) >= 2 * _FEWEST and levels[0] < 0 < levels[1]:
        wrong_sign = levels[1] - levels[0] > 1.5 * np.ptp(levels[1:])
        found = np.union1d(found, levels[: int(wrong_sign)])
    return np.union1d(found, _off_by_a_factor(levels))


def _off_by_a_factor(levels: Array) -> Array:
    """Return a positive column's least or greatest value, if its ratio to the next is too large."""
    if levels[0] <= 0 or len(levels) < 2 * _FEWEST:
        return _NONE
    logs = np.log(levels)
    gaps = np.diff(logs)[[0, -1]]
    return np.asarray(levels[[0, -1]][gaps > max(np.log(4), 2 * np.ptp(logs[1:-1]))])


def _has_long_tails(values: Array) -> bool:
    scaled = (values - values.mean()) / np.ptp(values)
    return is_skewed(values) or bool((scaled**4).mean() > _KURTOSIS * scaled.var() ** 2)


def _above_a_gap(levels: Array) -> Array:
    """Return the highest of some sorted distinct values, if a gap parts them from the others.

    In an exponential tail, the gap above m values exceeds t times their mean excess with
    probability (1 + t/m)^-m. A short or long-tailed column is judged by its logarithms, which
    allows it a power-law tail: longer than any lognormal's.
    """
    most = min(20, max(2, len(levels) // 20))
    for count in range(most, 0, -1):
        rest = levels[most:-count] if len(levels) > 4 * _FEWEST else levels[:-count]
        if levels[-count] - rest[-1] <= _LEAST_GAP * rest.std():
            continue
        size = min(50, max(6, len(rest) // 3))
        tail = np.append(rest[-size - 1 :], levels[-count])
        if _has_long_tails(rest) or len(rest) < 3 * _FEWEST:
            tail = np.log(tail - rest[0])
        excess = (tail[1:-1] - tail[0]).mean()
        gap = tail[-1] - tail[-2]
        if (1 + gap / excess / size) ** -size < _CHANCE:
            return levels[-count:]
    return _NONE
