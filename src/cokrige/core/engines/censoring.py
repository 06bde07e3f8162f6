"""Censored values, by expectation propagation (EP).

Each censored value is replaced by a pseudo-value with an error variance of its own, which every
engine can take. The *cavity* of a value is its normal distribution given all the others. Its
pseudo-value is the one that turns the cavity into the same mean and variance as cutting the cavity
off at the limit does. Each pseudo-value moves the others' cavities, so this is iterated.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Engine, SingularError
from cokrige.core.engines.dense import CholeskyFactor, Dense
from cokrige.core.samples.vector import DataVector
from cokrige.large.engine import Vecchia
from cokrige.large.neighbours.cavities import local_cavities
from cokrige.support.arrays import Array, Index

_MOST_SWEEPS = 300
_VAGUEST = 1e-6
"""The least share of a cavity's variance that its limit is taken to remove."""

Cavities = Callable[[DataVector], tuple[Array, Array]]
"""Predicts each censored value's pseudo-value from the others: a mean and a variance."""


class PseudoValues(NamedTuple):
    """The outcome of EP. The arrays have an entry for each censored value, less the trend.

    Attributes:
        stacked: The data, with pseudo-values in place of the censored ones.
        positions: Where those are in `stacked`.
        mean: The mean of each one's cavity.
        variance: Its variance.
        correction: What to add to the log-likelihood of `stacked` to get that of the data.
        converged: Whether the sweeps settled.
    """

    stacked: DataVector
    positions: Index
    mean: Array
    variance: Array
    correction: float
    converged: bool


def _exact_cavities(
    stacked: DataVector, covariance: Covariance, positions: Index, restricted: bool
) -> Cavities:
    """With P the precision matrix, a value's error when left out is (Pz)_i / P_ii."""
    noiseless = dataclasses.replace(stacked, noise=np.zeros(len(stacked.values)))
    matrix = Dense(noiseless).matrix(covariance)
    variances = np.diag(matrix).copy()

    def cavities(pseudo: DataVector) -> tuple[Array, Array]:
        np.fill_diagonal(matrix, variances + pseudo.noise)
        factor = CholeskyFactor(pseudo, matrix)
        mixing = factor.regression(restricted).mixing
        solved = factor.whiten(factor.whitened @ mixing, transpose=True)[positions]
        precision = factor.precision(positions[:, None])[:, 0, 0]
        if restricted:  # The means are integrated out, and not held at their estimates.
            precision = precision - (solved[:, 1:] ** 2).sum(axis=1)
        return pseudo.values[positions] - solved[:, 0] / precision, 1 / precision

    return cavities


def _matched(mean: Array, variance: Array, limit: Array, side: Index) -> tuple[Array, Array, Array]:
    """Return the pseudo-values for some cavities, their variances, and log P(beyond the limit)."""
    sd = np.sqrt(variance)
    beyond = side * (mean - limit) / sd
    log_chance = special.log_ndtr(beyond)
    hazard = np.sqrt(2 / np.pi) / special.erfcx(-beyond / np.sqrt(2))
    removed = np.clip(hazard * (hazard + beyond), _VAGUEST, 1 - 1e-9)
    value = mean + side * sd * hazard / removed
    return value, variance * (1 - removed) / removed, log_chance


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
        engine: Holds the data, in which a censored value is its limit.
        covariance: The model at its parameters.
        restricted: Whether the likelihood is the restricted one.
        start: The outcome at nearby parameters.
        tolerance: The sweeps stop once no value's mean or sd would move by this share of its sd.
    """
    stacked = engine.stacked
    positions = np.flatnonzero(stacked.censoring)
    limit, side = stacked.values[positions], stacked.censoring[positions]
    known = stacked.noise[positions]
    if isinstance(engine, Vecchia):
        cavities = local_cavities(engine, covariance, positions)
    else:
        cavities = _exact_cavities(stacked, covariance, positions, restricted)
    tolerance = tolerance or (2e-3 if isinstance(engine, Vecchia) else 1e-6)

    def with_pseudo(value: Array, noise: Array) -> DataVector:
        values, noises = stacked.values.copy(), stacked.noise.copy()
        values[positions], noises[positions] = value, known + noise
        nothing = np.zeros_like(stacked.censoring)
        return dataclasses.replace(stacked, values=values, noise=noises, censoring=nothing)

    value: Array
    noise: Array
    if start is None:
        noise = covariance.within_groups(stacked.points.take(positions), 1)[:, 0, 0] / 2
        value = limit + side * np.sqrt(noise) / 2
    else:
        value, noise = start.stacked.values[positions], start.stacked.noise[positions] - known

    step, last = 0.8, np.inf
    with engine.blas_threads():
        for sweep in range(1, _MOST_SWEEPS + 1):
            mean, variance = cavities(with_pseudo(value, noise))
            variance = variance - noise
            if not (variance > 0).all():
                raise SingularError
            new_value, new_noise, log_chance = _matched(mean, variance, limit, side)
            old = _combined(mean, variance, value, noise)
            new = _combined(mean, variance, new_value, new_noise)
            change = float((np.abs(new - old) / np.sqrt(variance)).max())
            if change < tolerance or sweep == _MOST_SWEEPS:
                break
            # Neighbours that all move at once can overshoot together.
            step = max(0.7 * step, 0.1) if change > last else min(1.05 * step, 0.8)
            last = change
            precision = (1 - step) / noise + step / new_noise
            value = ((1 - step) * value / noise + step * new_value / new_noise) / precision
            noise = 1 / precision

    log_density = stats.norm.logpdf(value, mean, np.sqrt(variance + noise))
    correction = float((log_chance - log_density).sum())
    pseudo = with_pseudo(value, noise)
    return PseudoValues(pseudo, positions, mean, variance, correction, change < tolerance)


def _combined(mean: Array, variance: Array, value: Array, noise: Array) -> Array:
    """Return the mean and the sd of a cavity once its pseudo-value is observed."""
    gain = variance / (variance + noise)
    return np.stack([mean + gain * (value - mean), np.sqrt(gain * noise)])
