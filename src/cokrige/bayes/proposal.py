"""A mixture of Student's t distributions, fitted to a posterior by adaptive importance sampling.

It starts from the curvature near the mode. Each round then draws from the mixture, weights all
draws so far by the posterior over the average of all mixtures so far, and refits by EM. Every step
is a smooth function of the last, so a rounding error stays small and a seed means the same on other
machines. For that reason too the random numbers come from `RandomState`, whose streams are frozen.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize, special

from cokrige.errors import InputError
from cokrige.support.arrays import Array

_FREEDOM = 10.0
_COMPONENTS = 4
_DEFENSIVE = 0.15
_EM_STEPS = 15
_DIFFERENCE = 0.2
_MOST_NEWTON = 25
_MOST_SEARCHING = 60
"""The most rounds that may go to finding the posterior, before those that learn its shape."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """Multivariate t distributions, with a row of each array for each."""

    shares: Array
    centres: Array
    scales: Array

    @cached_property
    def roots(self) -> Array:
        """The Cholesky factors of the scale matrices."""
        return np.linalg.cholesky(self.scales)

    @cached_property
    def _whiteners(self) -> Array:
        return np.linalg.inv(self.roots).mT

    @cached_property
    def _log_heights(self) -> Array:
        return np.asarray(np.log(self.shares) - np.log(np.einsum("kii->ki", self.roots)).sum(1))

    def draw(self, rng: np.random.RandomState, count: int) -> Array:
        """Return independent draws, a row each."""
        own = np.searchsorted(np.cumsum(self.shares[:-1]), rng.random_sample(count))
        normals = rng.standard_normal((count, self.centres.shape[1]))
        normals *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return np.asarray(self.centres[own] + np.einsum("nij,nj->ni", self.roots[own], normals))

    def _terms(self, points: Array) -> tuple[Array, Array]:
        """Return each component's log density at each point, and 1 + distance² / freedom."""
        whitened = (points - self.centres[:, None]) @ self._whiteners
        remoteness = 1 + (whitened**2).sum(axis=2) / _FREEDOM
        power = (_FREEDOM + points.shape[1]) / 2
        return self._log_heights[:, None] - power * np.log(remoteness), remoteness

    def log_density(self, points: Array) -> Array:
        """Return the log density of each row, up to a constant that all mixtures share."""
        return np.asarray(np.logaddexp.reduce(self._terms(points)[0]))

    def refitted(self, points: Array, weights: Array) -> Self:
        """Take a step of EM. The weights sum to the effective number of points."""
        terms, remoteness = self._terms(points)
        belonging = weights * special.softmax(terms, axis=0)
        pull = belonging / remoteness
        # A few imaginary points, spread like the whole, keep a small component from collapsing.
        mean, covariance = _moments(points, weights)
        extra, counts = 2.0 * len(mean), belonging.sum(axis=1)
        pull *= ((counts + 1e-300) / (pull.sum(axis=1) + 1e-300))[:, None]
        centres = (pull @ points + mean) / (counts + 1)[:, None]
        gaps = points - centres[:, None]
        scatter = (pull[:, :, None] * gaps).mT @ gaps
        scales = (scatter + extra * covariance) / (counts + extra)[:, None, None]
        return type(self)((counts + extra) / (counts + extra).sum(), centres, scales)


def _moments(points: Array, weights: Array) -> tuple[Array, Array]:
    mean = weights @ points / weights.sum()
    gaps = points - mean
    return mean, (weights * gaps.T) @ gaps / weights.sum()


def _effective(log_weights: Array) -> Array:
    """Return weights whose sum is their effective number."""
    weights = special.softmax(log_weights)
    return np.asarray(weights / (weights @ weights))


def _flattened(log_weights: Array, least: float) -> tuple[Array, bool]:
    """Return weights raised to the highest power up to 1 that leaves `least` effective points."""
    if (weights := _effective(log_weights)).sum() >= least:
        return weights, False
    least = min(least, len(log_weights) / 2)

    def excess(log_power: float) -> float:
        return float(_effective(np.exp(log_power) * log_weights).sum() - least)

    if excess(-40) <= 0 or excess(0) >= 0:
        return np.ones(len(log_weights)), True
    return _effective(np.exp(optimize.brentq(excess, -40, 0, xtol=1e-13)) * log_weights), True


def _split(mixture: Mixture, rng: np.random.RandomState) -> Mixture:
    """Replace a single component by several that overlap."""
    steps = rng.standard_normal((_COMPONENTS, mixture.centres.shape[1]))
    steps -= steps.mean(axis=0)
    centres = mixture.centres + steps @ mixture.roots[0].T / np.sqrt(steps.shape[1])
    return Mixture(
        np.full(_COMPONENTS, 1 / _COMPONENTS), centres, mixture.scales[[0] * _COMPONENTS]
    )


def _widened(mixture: Mixture, mean: Array, covariance: Array) -> Mixture:
    """Add a wide component, since a chain sticks where the mixture is thin beside the density."""
    shares = np.r_[(1 - _DEFENSIVE) * mixture.shares, _DEFENSIVE]
    return Mixture(shares, np.r_[mixture.centres, [mean]], np.r_[mixture.scales, [2 * covariance]])


def laplace(log_densities: Callable[[Array], Array], centre: Array, spread: Array) -> Mixture:
    """Climb towards the mode by Newton's method, and take the curvature there as the scale.

    The differences span a fair part of the density's own width. An optimiser's tiny ones would
    magnify rounding errors, and its stopping point changes between versions.
    """
    size, root = len(centre), np.diag(spread)
    unit, (first, second) = _DIFFERENCE * np.eye(size), np.triu_indices(size, 1)
    stencil = np.r_[np.zeros((1, size)), unit, -unit, unit[first] + unit[second]]
    for _ in range(_MOST_NEWTON):
        values = log_densities(centre + stencil @ root.T)
        if not np.isfinite(values).all():
            break
        up, down, both = np.split(values[1:] - values[0], [size, 2 * size])
        hessian = np.diag(up + down)
        hessian[first, second] = hessian[second, first] = both - up[first] - up[second]
        curvatures, axes = np.linalg.eigh(hessian / _DIFFERENCE**2)
        half = (axes / np.sqrt(np.maximum(np.abs(curvatures), 0.5))) @ axes.T
        root = root @ half
        step = root @ half @ (up - down) / (2 * _DIFFERENCE)
        trials = centre + np.outer([0, 1.5, 1, 0.6, 0.3, 0.1, 0.02], step)
        reached = np.r_[values[0], log_densities(trials[1:])]
        centre = trials[reached.argmax()]
        if reached.max() - values[0] < 0.5:
            break
    return Mixture(np.ones(1), centre[None], (root @ root.T)[None])


def learn(
    log_densities: Callable[[Array], Array],
    centre: Array,
    spread: Array,
    rounds: int,
    rng: np.random.RandomState,
) -> tuple[Mixture, Array]:
    """Fit a mixture to a density.

    Args:
        log_densities: Gives the log density of each row, up to a constant.
        centre: A first guess at its middle.
        spread: A first guess at its standard deviations.
        rounds: The number of rounds once the density has been found.
        rng: The source of random numbers.

    Returns:
        The mixture, and the points tried at which the density is positive, the latest first.
    """
    size = len(centre)
    mixture = laplace(log_densities, centre, spread)
    used: list[Mixture] = []
    fitted: Mixture | None = None
    points, target, proposed = np.zeros((0, size)), np.zeros(0), np.zeros(0)
    while rounds and len(used) < _MOST_SEARCHING + rounds:
        new = mixture.draw(rng, 40 + 20 * size)
        values = log_densities(new)
        new, values = new[values > -np.inf], values[values > -np.inf]
        proposed = np.logaddexp(proposed, mixture.log_density(points))
        used.append(mixture)
        earlier = np.logaddexp.reduce([each.log_density(new) for each in used])
        points, target, proposed = (
            np.r_[new, points],
            np.r_[values, target],
            np.r_[earlier, proposed],
        )
        if len(points) < 2 * (size + 1):
            if len(used) < 10:
                continue
            raise InputError(
                "The posterior density is zero at nearly every point tried. Check that the priors "
                "allow a valid model with a nugget, or give starting values."
            )
        weights, searching = _flattened(target - proposed, 10 + 4 * size)
        if searching and fitted is None:
            mean, covariance = _moments(points, weights)
            # Measuring the spread about the old centre stretches it along the way being travelled.
            step = mean - mixture.centres[0]
            scale = 0.8 * covariance + 0.1 * np.outer(step, step) + 0.2 * mixture.scales[0]
            mixture = Mixture(np.ones(1), mean[None], scale[None])
            continue
        rounds -= 1
        fitted = fitted or _split(mixture.refitted(points, weights), rng)
        for _ in range(_EM_STEPS):
            fitted = fitted.refitted(points, weights)
        mixture = _widened(fitted, *_moments(points, weights))
    return mixture, points
