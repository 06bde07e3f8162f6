"""Leaving out a few large groups, where some values are censored or counted.

The pseudo-value that stands for such a value was settled with all the others in view, so it carries
a trace of any group that is left out. That matters most for a few large groups, and for those it is
affordable to settle the pseudo-values again without each.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from cokrige.core.engines.propagation import propagate
from cokrige.core.samples.vector import DataVector, Indirect
from cokrige.fitted.choice import choose_engine
from cokrige.fitted.predictor import Predictor
from cokrige.support.arrays import Array, Index

MOST_GROUPS = 20

_MUTED = 1e10
"""A value says nothing once its error's variance is so many times its own."""
_UNBOUNDED = 100
"""A variance grows so many times where only limits, or only zeros, are left to tell a mean."""


def _muted(predictor: Predictor, group: Index) -> DataVector:
    """Return the data with a group drowned in noise. Its points stay, so any engine takes them."""
    stacked = predictor.detrended.stacked
    noise = stacked.noise.copy()
    noise[group] = (
        _MUTED * predictor.covariance.within_groups(stacked.points.take(group), 1).ravel()
    )
    indirect = []
    for positions, likelihood in stacked.indirect:
        if (kept := ~np.isin(positions, group)).any():
            indirect.append(Indirect(positions[kept], likelihood.take(kept)))
    return dataclasses.replace(stacked, noise=noise, indirect=tuple(indirect))


def _settled_without(predictor: Predictor, group: Index) -> Predictor:
    """Return a predictor whose pseudo-values outside a group have never seen that group."""
    assert predictor.pseudo is not None
    muted, covariance = _muted(predictor, group), predictor.covariance
    if not muted.indirect:
        return predictor
    engine = choose_engine(muted, covariance, predictor.neighbours)
    settled, outside = propagate(engine, covariance, predictor.restricted), muted.indirect_positions
    values, noise = predictor.stacked.values.copy(), predictor.stacked.noise.copy()
    values[outside], noise[outside] = (
        settled.stacked.values[outside],
        settled.stacked.noise[outside],
    )
    stacked = dataclasses.replace(predictor.stacked, values=values, noise=noise)
    return dataclasses.replace(predictor, pseudo=predictor.pseudo._replace(stacked=stacked))


def held_out_resettled(predictor: Predictor, groups: Sequence[Index]) -> tuple[Array, Array]:
    """Return what `Predictor.held_out` does, with the pseudo-values settled for each group."""
    means, variances = predictor.held_out(groups)
    for group in (group for group in groups if np.isfinite(means[group]).all()):
        mean, variance = (e[group] for e in _settled_without(predictor, group).held_out([group]))
        bounded = variance < _UNBOUNDED * variances[group]
        means[group], variances[group] = np.where(bounded, [mean, variance], np.nan)
    return means, variances
