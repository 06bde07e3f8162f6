"""How much more the gradient of the Vecchia likelihood varies than its curvature says.

In the exact likelihood the gradients of the conditional densities are uncorrelated, so the
variance J of their sum is the expected curvature H. With neighbours they are correlated, and most
where sites are clustered or noisy. The estimates then have the covariance H⁻¹JH⁻¹.

Let Q = U'U stand for the inverse of the true covariance matrix C, let y be a draw from the model,
and let a subscript be a derivative by one parameter. Then

    H_ab = E[(U_a y)'(U_b y)] + Σ (log U_ii)_a (log U_ii)_b,
    J_ab = ½ tr(Q_a C Q_b C) = ½ E[(Q_a y)' C (Q_b y)].

Each is a sum over all the values, so a few draws settle it. In very large data, a sample of the
densities stands for all. A density with the weight w then counts w² times in J, and that excess
is taken off.
"""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.regression import SingularError
from cokrige.errors import InputError
from cokrige.large.neighbours.densities import Densities
from cokrige.large.neighbours.draws import draw_sum
from cokrige.large.neighbours.iteration import data_fields
from cokrige.support.arrays import Array
from cokrige.support.process import serial_blas

STEP = 1e-3

_FEWEST_DRAWS, _MOST_DRAWS = 4, 100
_VALUES_DRAWN = 200_000
_MOST_DENSITIES = 100_000
_FINEST = 1e-6
"""Draws are not faithful in a value whose neighbours leave under this share of its variance."""


def nudged(evaluate: Callable[[Array], Covariance], vector: Array) -> list[Covariance]:
    """Return the covariance after a `STEP` along each axis, or before one that is not valid."""
    moved = []
    for move in STEP * np.eye(len(vector)):
        try:
            moved.append(evaluate(vector + move))
        except InputError:
            moved.append(evaluate(vector))
    return moved


def score_moments(
    densities: Densities, covariance: Covariance, moved: Sequence[Covariance]
) -> tuple[Array, Array]:
    """Return H and J, given the covariance after a `STEP` in each parameter."""
    stacked, total = densities.stacked, len(densities.stacked.values)
    fields = data_fields(stacked, covariance, densities.neighbours)
    count = int(np.clip(_VALUES_DRAWN // total, _FEWEST_DRAWS, _MOST_DRAWS))
    draws = draw_sum(fields, count, np.random.default_rng(0))

    part = densities.thinned(_MOST_DENSITIES)
    part = dataclasses.replace(part, weights=part.weights * total / len(part.own))
    slopes, pulls = _derivatives(part, covariance, moved, draws)
    curvature = np.tensordot(slopes, slopes, axes=([1, 2], [1, 2]))
    excess = np.tensordot(slopes * (part.weights[:, None] - 1), slopes, axes=([1, 2], [1, 2]))

    variance = -excess
    with serial_blas():
        for field, pull in itertools.product(fields, pulls):
            shares = field.transposed_times(pull)
            variance += shares.T @ shares / (2 * count)
    return curvature / STEP**2, variance / STEP**2


def _derivatives(
    part: Densities, covariance: Covariance, moved: Sequence[Covariance], draws: Array
) -> tuple[Array, Array]:
    """Return the factors of H by parameter, density and draw, and Q_a y by draw, value and a."""
    whitener, variances = part.whitener(covariance)
    points = part.stacked.points.take(part.members[part.own])
    faithful = variances > _FINEST * covariance.within_groups(points, 1).ravel()
    shocks = faithful[:, None] * (whitener @ draws)
    pull = whitener.T @ shocks

    total, count = draws.shape
    slopes = np.empty((len(moved), len(shocks), count + 1))
    # This is the largest array, and its differences are taken before they are rounded.
    pulls = np.empty((count, total, len(moved)), dtype=np.float32)
    for number, each in enumerate(moved):
        try:
            new_whitener, new_variances = part.whitener(each)
        except SingularError:  # The estimates lie at the edge of what rounding allows.
            new_whitener, new_variances = whitener, variances
        new_shocks = faithful[:, None] * (new_whitener @ draws)
        pulls[:, :, number] = (new_whitener.T @ new_shocks - pull).T
        slopes[number, :, 1:] = (new_shocks - shocks) / np.sqrt(count)
        log_ratios = faithful * np.log(variances / new_variances) / 2
        slopes[number, :, 0] = np.sqrt(part.weights) * log_ratios
    return slopes, pulls
