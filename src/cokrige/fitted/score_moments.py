"""The mean and the standard deviation of a normal score that is transformed back, exactly.

The way back is straight between the rows of its table, so each piece needs only the first two
moments of a normal distribution between two limits.
"""

import dataclasses

import numpy as np
from scipy import special

from cokrige.observations.transforms import NormalScores
from cokrige.support.arrays import Array

_CELLS_AT_ONCE = 50_000
_REACH = 40.0
_SMOOTHED_AT = np.r_[-_REACH, np.linspace(-10, 10, 401), _REACH]


def _moments(transform: NormalScores, mean: Array, sd: Array) -> Array:
    """Return a row of means and a row of standard deviations, given a column of each."""
    values, scores = np.array(transform.values), np.array(transform.scores)
    with np.errstate(over="ignore"):
        edges = np.clip((scores - mean) / np.maximum(sd, np.finfo(float).tiny), -_REACH, _REACH)
    below = special.ndtr(edges)
    density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    chance, first = np.diff(below), -np.diff(density)
    second = chance - np.diff(edges * density)

    # On each piece the value is a + bZ above the median, which is set aside to lose no digits.
    median, slopes = transform.inverse(mean), np.diff(values) / np.diff(scores)
    a, b = values[:-1] - median + slopes * (mean - scores[:-1]), slopes * sd
    ends = values[[0, -1]] - median
    at_ends = np.column_stack([below[:, 0], special.ndtr(-edges[:, -1])])
    shift = (a * chance + b * first).sum(axis=1) + (ends * at_ends).sum(axis=1)
    squares = (a * (a * chance + 2 * b * first) + b**2 * second).sum(axis=1)
    squares += (ends**2 * at_ends).sum(axis=1)
    centre = np.clip(median[:, 0] + shift, transform.lower, transform.upper)
    return np.stack([centre, np.sqrt(np.maximum(squares - shift**2, 0))])


def score_moments(transform: NormalScores, mean: Array, variance: Array) -> tuple[Array, Array]:
    """Return the means and the standard deviations in a variable's own units."""
    pairs = np.stack([mean.ravel(), np.sqrt(variance).ravel()])[:, :, None]
    parts = np.array_split(pairs, 1 + mean.size * len(transform.values) // _CELLS_AT_ONCE, axis=1)
    centre, sd = np.hstack([_moments(transform, *part) for part in parts])
    return centre.reshape(mean.shape), sd.reshape(mean.shape)


def smoothed(transform: NormalScores, variance: float) -> NormalScores:
    """Return the table whose values are the means over a normal scatter about each score."""
    means, _ = score_moments(transform, _SMOOTHED_AT, np.full(len(_SMOOTHED_AT), variance))
    # Where a tail has ended, the means differ by rounding alone.
    means = np.maximum.accumulate(means)
    rises = np.diff(means) > 1e-14 * np.abs(means[1:])
    kept = np.r_[False, rises]
    kept[np.argmax(rises)] = True
    values, scores = tuple(means[kept].tolist()), tuple(_SMOOTHED_AT[kept].tolist())
    return dataclasses.replace(transform, values=values, scores=scores)
