"""Whether predictions that are transformed back have the mean of the data that they predict.

A transform that suits the bulk of the values may not suit their tail. The scores of a
cross-validation, which stay on the modelled scale, do not show that.
"""

from typing import NamedTuple

import numpy as np

from cokrige.core.samples.likelihoods import Likelihood
from cokrige.fitted.distributions import Predictive
from cokrige.fitted.predictor import Predictor
from cokrige.observations.transforms import IDENTITY, NormalScores, Transform
from cokrige.support.arrays import Array, Index

_MATERIAL = 0.15
"""A gap between the means matters if it is this share of the data's mean size."""
_SURVEYS, _CHANCE = 2_000, 0.002
_MOST_SIMULATED = 5_000
_SURVEYS_AT_ONCE = 200


class HeldOut(NamedTuple):
    """One variable's values, and their normal predictions.

    Attributes:
        part: For each value, a number that it shares with those that were left out with it.
    """

    likelihood: Likelihood
    mean: Array
    variance: Array
    part: Index

    def observed(self, transform: Transform) -> Array:
        """Return the values transformed back. A censored one is its mean beyond its limit."""
        values, limits = transform.inverse(self.likelihood.values), self.likelihood.indirect
        if limits.any():
            censored = self.likelihood.take(limits)
            mean, variance, low, high = censored.behind(self.mean[limits], self.variance[limits])
            values[limits] = Predictive(mean, variance, transform, (low, high)).moments()[0]
        return values

    def predicted(self, transform: Transform) -> Array:
        """Return the means of the predictions, transformed back."""
        return Predictive(self.mean, self.variance, transform).moments()[0]


def _correlation_within_parts(errors: Array, part: Index) -> float:
    """Estimate the correlation of standardised errors whose values were left out together."""
    sizes = np.bincount(part).astype(float)
    products = (np.bincount(part, errors) ** 2).sum() - (errors**2).sum()
    pairs = (sizes * (sizes - 1)).sum()
    return float(np.clip(products / pairs, 0, 1)) if pairs else 0.0


def _gaps_by_chance(held_out: HeldOut, transform: Transform, correlation: float) -> Array:
    """Return the data's mean less the predictions', in surveys for which the model is right."""
    rng = np.random.default_rng(0)
    # Fewer values vary more by chance, so thinning them errs towards silence.
    rows = rng.permutation(len(held_out.mean))[:_MOST_SIMULATED]
    mean, sd = held_out.mean[rows], np.sqrt(held_out.variance[rows])
    parts, part = np.unique(held_out.part[rows], return_inverse=True)
    means = []
    for _ in range(_SURVEYS // _SURVEYS_AT_ONCE):
        errors = np.sqrt(1 - correlation) * rng.standard_normal((_SURVEYS_AT_ONCE, len(rows)))
        errors += (
            np.sqrt(correlation) * rng.standard_normal((_SURVEYS_AT_ONCE, len(parts)))[:, part]
        )
        means.append(transform.inverse(mean + sd * errors).mean(axis=1))
    return np.asarray(np.concatenate(means) - held_out.predicted(transform)[rows].mean())


def _is_the_transforms_fault(held_out: HeldOut, transform: Transform, least: float) -> bool:
    """Whether a gap of at least some size, and beyond chance, outlasts any bias before undoing."""
    errors = held_out.observed(IDENTITY) - held_out.mean
    centred = held_out._replace(mean=held_out.mean + errors.mean())
    gap = centred.observed(transform).mean() - centred.predicted(transform).mean()
    if not np.isfinite(gap):
        return True
    if abs(gap) < least:
        return False
    standardised = (errors - errors.mean()) / np.sqrt(held_out.variance)
    correlation = _correlation_within_parts(standardised, held_out.part)
    by_chance = _gaps_by_chance(centred, transform, correlation)
    low, high = np.quantile(by_chance, [_CHANCE / 2, 1 - _CHANCE / 2])
    return not low <= gap <= high


def _remark(name: str, held_out: HeldOut, transform: Transform) -> str | None:
    observed, predicted = held_out.observed(transform), held_out.predicted(transform).mean()
    least = _MATERIAL * np.abs(observed).mean()
    if abs(observed.mean() - predicted) < least:
        return None
    if not _is_the_transforms_fault(held_out, transform, least):
        return None
    advice = "Use `normal_scores` for it instead, or no transform."
    if isinstance(transform, NormalScores):
        advice = "Check its `tails` and its weights, or use no transform."
    return (
        f"The cross-validated predictions of {name!r} average {predicted:.3g} in its own units, "
        f"but its values average {observed.mean():.3g}. The model does not suit them on the "
        f"{transform.label} scale, so means, blocks and totals will be too "
        f"{'low' if predicted < observed.mean() else 'high'}. {advice}"
    )


def biased_means(predictor: Predictor, mean: Array, variance: Array, part: Index) -> list[str]:
    """Remark on each variable whose transform moves the mean of its held-out predictions.

    The arrays are those of `HeldOut`, with an entry for every value of every variable.
    """
    data, remarks = predictor.data, []
    for name, likelihood in predictor.detrended.likelihoods.items():
        positions, transform = predictor.detrended.positions[name], data.transforms[name]
        scored = np.isfinite(mean[positions]) & (variance[positions] > 0)
        if transform.label and name not in data.counts and scored.any():
            own = positions[scored]
            held_out = HeldOut(likelihood.take(scored), mean[own], variance[own], part[own])
            remarks.append(_remark(name, held_out, transform))
    return [remark for remark in remarks if remark is not None]
