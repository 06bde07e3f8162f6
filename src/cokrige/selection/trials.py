"""Fitting one candidate, and predicting the data with more and more of them left out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cokrige.core.estimators.scales import measure
from cokrige.core.models.base import Model
from cokrige.core.parameters.free import FreeParameters
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.tree import slots
from cokrige.core.samples.likelihoods import ABOVE, BELOW
from cokrige.errors import InputError, silenced
from cokrige.fitted.fit import Fit, left_out, values_of
from cokrige.fitted.sites import like_nearest_samples
from cokrige.fitting import fit, fit_quietly
from cokrige.observations import Observations
from cokrige.observations.matching import detrend
from cokrige.selection.candidates import Candidate
from cokrige.support.arrays import Array

METHOD = "reml"

_MOST_FITTED_EXACTLY = 1_000
_MOST_VALIDATED_EXACTLY = 7_000
_NEIGHBOURS = 30
_FEWEST_BLOCKS = 6


@dataclass(frozen=True, eq=False)
class Trial:
    """How a candidate did.

    Attributes:
        model: Its covariance model, with the estimates.
        parameters: The number of estimates, the means' coefficients included.
        loglik: The log-likelihood at its estimates.
        restricted: The restricted one, which compares only trials with the same mean.
        crps: A row for each of `ways_to_leave_out`, and a column for each value. It is NaN
            where the values left out were all that a coefficient rested on.
        covered: Whether the same values lie within their 95% intervals.
        sd: The standard errors of the same predictions, without the values' own known errors.
        overshoot: How far its map goes beyond the range of the data, as a share of that range.
    """

    candidate: Candidate
    model: Model
    parameters: int
    loglik: float
    restricted: float
    crps: Array
    covered: Array
    sd: Array
    overshoot: float

    @property
    def directions(self) -> dict[str, Any]:
        """The estimates of any anisotropy, which suit the other families as starting values."""
        return {slot.name: slot.value for slot in slots(self.model) if slot.role is Role.ANISOTROPY}


def ways_to_leave_out(data: Observations) -> list[tuple[str, int]]:
    """Return arguments for `Fit.cross_validate`: a value, then a group, or a site and blocks."""
    if data.group_count > 1:
        return [("value", 1), ("group", 1)]
    ways = [("value", 1), ("site", 1)]
    blocks = len(np.unique(data.sites, axis=0)) / 4
    while blocks >= _FEWEST_BLOCKS:
        ways.append(("block", round(blocks ** (1 / len(data.coords)))))
        blocks /= 4
    return list(dict.fromkeys(ways))


def _held_out(fitted: Fit, by: str, blocks: int) -> Array:
    """Return the CRPS, the cover and the standard error of each value, a row each."""
    data, detrended = fitted.data, values_of(fitted)
    variable, sample = np.nonzero(np.isfinite(data.values.T))
    found = np.full((3, len(data)), np.nan)
    try:
        mean, variance = left_out(fitted, by, blocks)
    except InputError:  # A block is too large to leave out.
        return found
    if any(np.isnan(mean[own]).all() for own in detrended.positions.values()):
        return found  # One block holds every value of some variable.
    for name, likelihood in detrended.likelihoods.items():
        positions = detrended.positions[name]
        predicted = np.isfinite(mean[positions])
        own = positions[predicted]
        scored = likelihood.take(predicted).score(mean[own], variance[own])
        found[0, own], found[1, own] = scored.crps, scored.covered
    found[2] = np.sqrt(np.maximum(variance - data.error_variances[sample, variable], 0))
    return found


def _overshoot_of_rate(fitted: Fit, name: str, table: pd.DataFrame) -> float:
    """Return how far a log rate goes above the highest counted. A probability cannot overshoot."""
    data = fitted.data
    if data.counts[name].binomial:
        return 0.0
    logs = fitted.predict(table, name, back_transform=False, progress=False)[f"{name}_mean"]
    high = np.log(np.nanmax(data.as_predicted(name)))
    low = np.nanmin(data.values[:, data.variables.index(name)])
    return float((logs.max() - high) / max(high - low, 1))


def _overshoot(fitted: Fit, places: Array) -> float:
    """Map the places in the data's own units, each with the covariates of its nearest sample."""
    data, worst = fitted.data, 0.0
    for name, side in zip(data.variables, data.censoring.T, strict=True):
        samples = data.frame[data.frame[name].notna().to_numpy()]
        table = like_nearest_samples(places, samples, data)
        if name in data.counts:
            worst = max(worst, _overshoot_of_rate(fitted, name, table))
            continue
        means = fitted.predict(table, name, progress=False)[f"{name}_mean"]
        # A cell such as "<1000" does not say that any value is so high.
        low, high = data.frame[name][side != ABOVE].min(), data.frame[name][side != BELOW].max()
        worst = max(worst, (means.max() - high) / (high - low), (low - means.min()) / (high - low))
    return float(worst)


def evaluate(
    data: Observations, checked: Array, candidate: Candidate, model: Model, parameters: int
) -> Trial:
    """Cross-validate a candidate at the estimates in `model`, with no warnings."""
    data = data.with_covariates(candidate.mean(data))
    neighbours = _NEIGHBOURS if len(data) > _MOST_VALIDATED_EXACTLY else None
    with silenced():
        loglik = fit(model, data, neighbours=neighbours, progress=False).loglik
        fitted = fit(model, data, method=METHOD, neighbours=neighbours, progress=False)
        held_out = [_held_out(fitted, *way) for way in ways_to_leave_out(data)]
        overshoot = _overshoot(fitted, checked)
    crps, covered, sd = np.stack(held_out, axis=1)
    return Trial(candidate, model, parameters, loglik, fitted.loglik, crps, covered, sd, overshoot)


def count_parameters(data: Observations, candidate: Candidate) -> int:
    """Count a candidate's parameters without fitting it, or say why the data do not allow it."""
    model = candidate.model(data).in_space(data.space)
    with silenced():
        detrended = detrend(model, data.with_covariates(candidate.mean(data)))
    free = FreeParameters(model, measure(detrended.stacked, model))
    if len(data) <= (unknown := free.size + len(detrended.trend.labels)):
        raise InputError(f"There are {len(data)} values, too few for {unknown} parameters.")
    return unknown


def run_trial(
    data: Observations, checked: Array, candidate: Candidate, start: Mapping[str, Any] | None = None
) -> Trial:
    """Fit a candidate from one start, and cross-validate it."""
    fitted = fit_quietly(
        candidate.model(data),
        data.with_covariates(candidate.mean(data)),
        method=METHOD,
        start=start,
        starts=1,
        neighbours=_NEIGHBOURS if len(data) > _MOST_FITTED_EXACTLY else None,
        standard_errors=False,
        progress=False,
    )
    parameters = int((fitted.parameters["status"] != "fixed").sum()) + len(fitted.coefficients)
    return evaluate(data, checked, candidate, fitted.model, parameters)
