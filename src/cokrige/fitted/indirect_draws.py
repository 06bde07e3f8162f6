"""Draws given values whose Y is cut off at a limit, as a censored one is.

Each draw first makes up the Y behind those values, and then draws the targets as if these had been
measured. The Y are drawn jointly given the pseudo-values. Each is then moved, quantile for
quantile, to its own distribution given its value, which has the same mean and variance.
The Y behind a count is taken to be normal, so its pseudo-value serves as it is.
"""

import dataclasses

import numpy as np
from scipy import special

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.propagation import observed
from cokrige.core.samples.points import Points
from cokrige.fitted.choice import choose_engine
from cokrige.fitted.distributions import Predictive
from cokrige.fitted.predictor import Predictor
from cokrige.observations.transforms import IDENTITY
from cokrige.support.arrays import Array, Mask

_NUMBERS_AT_ONCE = 20_000_000


def _normals(rng: np.random.Generator, rows: int, draws: int) -> Array:
    """Return standard normal columns, of which none depends on how many follow."""
    return rng.standard_normal((draws, rows)).T


def cut_off(predictor: Predictor) -> Mask:
    """Mark the indirect values whose Y has a limit, in the order of their pseudo-values."""
    marks = [np.zeros(0, dtype=bool)]
    for positions, likelihood in predictor.detrended.stacked.indirect:
        _, _, low, high = likelihood.behind(np.zeros(len(positions)), np.ones(len(positions)))
        marks.append(np.isfinite(low) | np.isfinite(high))
    return np.concatenate(marks)


def _completed(predictor: Predictor, coefficients: Array, rng: np.random.Generator) -> Array:
    """Return the data less their mean, with a drawn Y in place of each value that is cut off.

    `coefficients` and the result have a column for each draw.
    """
    stacked, pseudo = predictor.stacked, predictor.pseudo
    assert pseudo is not None
    cut, draws = cut_off(predictor), coefficients.shape[1]
    positions = predictor.detrended.stacked.indirect_positions[cut]
    values, noise = pseudo.values[cut], pseudo.noise[cut]
    joint, errors = np.split(_normals(rng, 2 * len(positions), draws), 2)
    points, offset = stacked.points.take(positions), stacked.offset[positions]
    weighted, drawn = predictor.factor.draw(
        points, predictor.covariance, stacked.columns, joint, rng
    )
    drawn += weighted[:, :1] + (stacked.design[positions] - weighted[:, 1:]) @ coefficients

    # Y includes any known error, which has its share of the gap to the pseudo-value.
    share = (1 - noise / stacked.noise[positions])[:, None]
    drawn += share * (values[:, None] - drawn)
    drawn += np.sqrt(share * noise[:, None]) * errors

    mean, variance = (each[cut] for each in predictor.cavities)
    mean, sd = observed(mean, variance, offset + values, noise)
    levels = special.ndtr(np.clip((drawn.T + offset - mean) / sd, -7, 7))
    mean, variance, low, high = (each[positions] for each in predictor.behind())
    behind = Predictive(mean, variance, IDENTITY, (low, high)).modelled_quantile(levels)

    completed = np.repeat(stacked.values[:, None], draws, axis=1)
    completed[positions] = (behind - offset).T
    return np.asarray(completed - stacked.design @ coefficients)


def draw_through_indirect(
    predictor: Predictor,
    targets: Points,
    design: Array,
    covariance: Covariance,
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """Return joint draws at the targets, a column each, as `Kriging.simulate` does."""
    original, noise = predictor.detrended.stacked, predictor.stacked.noise.copy()
    positions = original.indirect_positions[cut_off(predictor)]
    noise[positions] = original.noise[positions]
    measured = dataclasses.replace(predictor.stacked, noise=noise)
    engine = choose_engine(measured, predictor.covariance, predictor.neighbours)
    factor, mean = engine.factorise(predictor.covariance), predictor.kriging.regression
    of_mean, of_values, of_targets = rng.spawn(3)

    parts, step = [], max(1, _NUMBERS_AT_ONCE // len(measured.values))
    for count in np.diff([*range(0, draws, step), draws]):
        shocks = _normals(of_mean, design.shape[1], count)
        coefficients = mean.coefficients[:, None] + mean.spread @ shocks
        residuals = _completed(predictor, coefficients, of_values)
        normals = _normals(of_targets, len(targets), count)
        weighted, errors = factor.draw(targets, covariance, residuals, normals, of_targets)
        parts.append(design @ coefficients + weighted + errors)
    return np.hstack(parts)
