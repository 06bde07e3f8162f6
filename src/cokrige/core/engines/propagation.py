"""Expectation propagation (EP), by which every engine takes values that are not Gaussian.

Each such value is replaced by a pseudo-value with an error variance of its own. The *cavity* of a
value is the normal distribution of the Y behind it, given all the other values. Its pseudo-value
is the one that gives the cavity the same mean and variance as the value's own likelihood does.
Each pseudo-value moves the others' cavities, so this is iterated.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Engine
from cokrige.core.engines.regression import SingularError
from cokrige.core.samples.likelihoods import Tilted
from cokrige.core.samples.vector import DataVector
from cokrige.support.arrays import Array

_MOST_SWEEPS = 300
_LONGEST_STEP = 0.8
_VAGUEST = 1e-6
"""The least share of a cavity's variance that its value is taken to remove."""


class PseudoValues(NamedTuple):
    """The outcome of EP. The arrays follow `DataVector.indirect_positions`.

    Attributes:
        stacked: The data, with pseudo-values in place of those that are not Gaussian.
        values: The pseudo-values, less `DataVector.offset`.
        noise: Their own error variances, on top of any known error.
        mean: The mean of each one's cavity, less that offset.
        variance: Its variance.
        correction: What to add to the log-likelihood of `stacked` to get that of the data.
        converged: Whether the sweeps settled.
    """

    stacked: DataVector
    values: Array
    noise: Array
    mean: Array
    variance: Array
    correction: float
    converged: bool


def observed(mean: Array, variance: Array, value: Array, noise: Array) -> Array:
    """Return the mean and the sd of a cavity once its pseudo-value is observed."""
    gain = variance / (variance + noise)
    return np.stack([mean + gain * (value - mean), np.sqrt(gain * noise)])


def _tilted(stacked: DataVector, mean: Array, variance: Array) -> Tilted:
    """Multiply each cavity by the likelihood of its value."""
    parts, start = [], 0
    for positions, likelihood in stacked.indirect:
        own, offset = slice(start, start + len(positions)), stacked.offset[positions]
        tilted = likelihood.tilted(mean[own] + offset, variance[own])
        parts.append(tilted._replace(mean=tilted.mean - offset))
        start = own.stop
    return Tilted(*np.concatenate(parts, axis=1))


def _matching(mean: Array, variance: Array, tilted: Tilted) -> tuple[Array, Array]:
    """Return the pseudo-values that give cavities the tilted moments, and their variances."""
    removed = np.clip(1 - tilted.variance / variance, _VAGUEST, 1 - 1e-9)
    return mean + (tilted.mean - mean) / removed, variance * (1 - removed) / removed


def _replaced(stacked: DataVector, value: Array, noise: Array) -> DataVector:
    """Return Gaussian data, with these pseudo-values in place."""
    values, noises = stacked.values.copy(), stacked.noise.copy()
    values[stacked.indirect_positions] = value
    noises[stacked.indirect_positions] += noise
    return dataclasses.replace(stacked, values=values, noise=noises, indirect=())


def propagate(
    engine: Engine,
    covariance: Covariance,
    restricted: bool,
    *,
    start: PseudoValues | None = None,
    tolerance: float | None = None,
) -> PseudoValues:
    """Find the pseudo-values by damped parallel sweeps.

    Args:
        engine: Holds the data.
        covariance: The model at its parameters.
        restricted: Whether the likelihood is the restricted one.
        start: The outcome at nearby parameters.
        tolerance: The sweeps stop once no value's mean or sd would move by this share of its sd.
    """
    stacked, positions = engine.stacked, engine.stacked.indirect_positions
    tolerance = tolerance or (1e-6 if engine.exact_cavities else 2e-3)
    if start is None:
        mean = np.zeros(len(positions))
        variance = covariance.within_groups(stacked.points.take(positions), 1)[:, 0, 0]
        value, noise = _matching(mean, variance, _tilted(stacked, mean, variance))
    else:
        value, noise = start.values, start.noise

    step, last = _LONGEST_STEP, np.inf
    with engine.blas_threads():
        cavities = engine.cavities(covariance, positions, restricted)
        for sweep in range(1, _MOST_SWEEPS + 1):
            errors, variance = cavities(_replaced(stacked, value, noise))
            mean, variance = value - errors, variance - noise
            if not (variance > 0).all():
                raise SingularError
            tilted = _tilted(stacked, mean, variance)
            new_value, new_noise = _matching(mean, variance, tilted)
            old = observed(mean, variance, value, noise)
            new = observed(mean, variance, new_value, new_noise)
            change = float((np.abs(new - old) / np.sqrt(variance)).max())
            if change < tolerance or sweep == _MOST_SWEEPS:
                break
            # Neighbours that all move at once can overshoot together.
            step = max(0.7 * step, 0.1) if change > last else min(1.05 * step, _LONGEST_STEP)
            last = change
            precision = (1 - step) / noise + step / new_noise
            value = ((1 - step) * value / noise + step * new_value / new_noise) / precision
            noise = 1 / precision

    total = variance + noise
    log_density = -(np.log(2 * np.pi * total) + (value - mean) ** 2 / total) / 2
    correction = float((tilted.log_evidence - log_density).sum())
    gaussian = _replaced(stacked, value, noise)
    return PseudoValues(gaussian, value, noise, mean, variance, correction, change < tolerance)
