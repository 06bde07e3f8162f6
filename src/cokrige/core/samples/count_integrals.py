"""Integrals of a Poisson or a binomial likelihood over a normal Y, in compiled loops.

A count k of size n has the log-likelihood k·Y - n·A(Y), plus a constant. A is exp(Y) for a Poisson
count, and log(1 + exp(Y)) if it is `binomial`. Each integrand is smooth and has one peak, so the
trapezoid rule converges geometrically. It walks out from the peak, which suits any skew.
"""

import math
from collections.abc import Callable

import numpy as np

from cokrige.support.arrays import Array
from cokrige.support.compiled import compiled

_NEGLIGIBLE = -22.0
"""The log of the share of its peak at which an integrand is cut off."""
_MOST_STEPS_PER_SD = 100
_STRIDE = 0.15
"""Large counts are summed in runs that are this share of their sd long."""


@compiled
def _cumulant(y: float, binomial: bool) -> float:
    """Return A(y)."""
    if binomial:
        return max(y, 0.0) + math.log1p(math.exp(-abs(y)))
    return math.exp(min(y, 300.0))


@compiled
def _peak(k: float, n: float, mean: float, variance: float, binomial: bool) -> tuple[float, float]:
    """Return the mode of the likelihood times a normal density, and the curvature of its log."""
    y = math.log((k + 0.5) / (n - k + 0.5 if binomial else n))
    low, high, curvature = -1e30, 1e30, 1.0
    for _ in range(400):
        rate = math.exp(min(y, 300.0))
        expected = n * rate / (1 + rate) if binomial else n * rate
        curvature = 1 / variance + (expected / (1 + rate) if binomial else expected)
        step = (k - expected - (y - mean) / variance) / curvature
        if step**2 * curvature < 1e-8:
            break
        low, high = (y, high) if step > 0 else (low, y)
        # Newton's method, or bisection where that would cross an earlier point or all but reach it.
        y += step if abs(step) < 0.75 * (high - low) else math.copysign((high - low) / 2, step)
    return y, curvature


@compiled
def _spacing(curvature: float) -> float:
    """Return a step that resolves both a peak and the bend of the likelihood."""
    return 1 / math.sqrt(1.6 * curvature + 4)


@compiled
def _tilt(table: Array, binomial: bool, out: Array) -> None:
    for i in range(table.shape[1]):
        k, n, mean, variance = table[0, i], table[1, i], table[2, i], max(table[3, i], 1e-200)
        mode, curvature = _peak(k, n, mean, variance, binomial)
        step = max(_spacing(curvature), curvature**-0.5 / _MOST_STEPS_PER_SD)
        at_mode, pull = _cumulant(mode, binomial), (mode - mean) / variance
        total, first, second = 1.0, 0.0, 0.0
        for side in (-step, step):
            for node in range(1, 100 * _MOST_STEPS_PER_SD):
                gap = node * side
                fall = k * gap - n * (_cumulant(mode + gap, binomial) - at_mode)
                fall -= gap * (pull + gap / (2 * variance))
                if fall < _NEGLIGIBLE:
                    break
                weight = math.exp(fall)
                total += weight
                first += weight * gap
                second += weight * gap**2
        height = k * mode - n * at_mode - pull * (mode - mean) / 2
        out[0, i] = height + math.log(total * step / math.sqrt(2 * math.pi * variance))
        out[1, i] = mode + first / total
        out[2, i] = second / total - (first / total) ** 2


@compiled
def _at_most(k: float, n: float, mean: float, sd: float, binomial: bool) -> float:
    """Return the chance of a count of k or less.

    That is the chance that Y lies below T, the value at which one more event would be counted. T is
    the log of a gamma variable, or the logit of a beta one, and has a density like the likelihood.
    """
    if k < 0 or (binomial and k >= n):
        return 0.0 if k < 0 else 1.0
    size = n + 1 if binomial else n
    mode = math.log((k + 1) / (n - k if binomial else n))
    curvature = (k + 1) * ((n - k) / size if binomial else 1.0)
    sd = max(sd, curvature**-0.5 / _MOST_STEPS_PER_SD)
    step, at_mode = _spacing(curvature + sd**-2), _cumulant(mode, binomial)
    total = above = 0.0
    for side in (-step, step):
        for node in range(1000 * _MOST_STEPS_PER_SD):
            gap = (node + 0.5) * side
            fall = (k + 1) * gap - size * (_cumulant(mode + gap, binomial) - at_mode)
            if fall < _NEGLIGIBLE:
                break
            weight = math.exp(fall)
            total += weight
            above += weight * math.erfc((mean - mode - gap) / (sd * math.sqrt(2))) / 2
    return above / total


@compiled
def _median(n: float, mean: float, sd: float, binomial: bool) -> float:
    """Return the least count that has a chance of a half or more of not being passed."""
    low = -1.0
    high = n if binomial else np.ceil(2 * n * math.exp(min(mean, 30.0)) + 2)
    for _ in range(100):
        middle = np.floor((low + high) / 2)
        if middle <= low:
            break
        if _at_most(middle, n, mean, sd, binomial) < 0.5:
            low = middle
        else:
            high = middle
    return high


@compiled
def _ranked_score(k: float, n: float, mean: float, sd: float, binomial: bool) -> float:
    """Return the sum, over all counts j, of the squared error of the chance of at most j."""
    score = 0.0
    for side in (-1, 1):
        start = k - (side < 0)
        for _ in range(5_000):
            room = min(start + 1, n - start) if binomial else start + 1
            if room <= 0:
                break
            run = max(1.0, np.floor(_STRIDE * math.sqrt(room + (room * min(sd, 0.6)) ** 2)))
            error = _at_most(start + side * (run - 1) / 2, n, mean, sd, binomial) - (side > 0)
            score += run * error**2
            start += side * run
            if run * error**2 <= 1e-7 * score:
                break
    return score


@compiled
def _summarise(table: Array, binomial: bool, out: Array) -> None:
    for i in range(table.shape[1]):
        k, n, mean, sd = table[0, i], table[1, i], table[2, i], math.sqrt(table[3, i])
        out[0, i] = _at_most(k - 1, n, mean, sd, binomial)
        out[1, i] = _at_most(k, n, mean, sd, binomial)
        out[2, i] = _median(n, mean, sd, binomial)
        out[3, i] = _ranked_score(k, n, mean, sd, binomial)


def _run(loop: Callable[..., None], results: int, table: Array, binomial: bool) -> Array:
    """Run a loop on the columns of a table that are finite. The others get NaN."""
    finite = np.isfinite(table).all(axis=0)
    found = np.empty((results, finite.sum()))
    loop(np.ascontiguousarray(table[:, finite]), binomial, found)
    out = np.full((results, table.shape[1]), np.nan)
    out[:, finite] = found
    return out


def tilted_moments(table: Array, binomial: bool) -> Array:
    """Return rows of `Tilted`, without the constant of the log-likelihood.

    The table has rows of counts, of sizes, and of the means and the variances of Y.
    """
    return _run(_tilt, 3, table, binomial)


def count_summaries(table: Array, binomial: bool) -> Array:
    """Return rows of the chances of less than each count and of no more, of medians and of CRPS.

    The table is that of `tilted_moments`.
    """
    return _run(_summarise, 4, table, binomial)
