"""Weighing held-out predictions so that they stand for the places that will be asked for.

Leaving out one site understates the errors in a wide gap, and leaving out a block overstates those
between close sites. So values are left out in several ways, and each prediction counts in
proportion to the number of asked places that are as remote from the data. Remoteness is the
standard error of the plainest model, which allows for distance, clustering and the other variables.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from cokrige.errors import InputError, silenced
from cokrige.fitting import fit_quietly
from cokrige.observations import Observations
from cokrige.observations.repeats import first_rows
from cokrige.observations.scarcity import VALUES_PER_PARAMETER
from cokrige.selection.places import Places
from cokrige.selection.trials import Trial, ways_to_leave_out
from cokrige.support.arrays import Array, Index

BETTER, WEAK, WORSE, OVERSHOOTS = "runner-up", "weak evidence", "no better", "map overshoots"

_TEST_LEVEL, _STRICT_TEST_LEVEL, _TEST_LEVEL_FOR_FEW = 0.01, 0.001, 0.00001
_MOST_OVERSHOOT = 0.5
_GRADES = 8
_REGIONS, _FEWEST_REGIONS = 40, 10


class Gain(NamedTuple):
    """By how much one trial's score is below another's, and the standard error of that."""

    size: float
    standard_error: float


def _p_value(trial: Trial, best: Trial) -> float:
    """Test the ratio of likelihoods. Another kernel counts as one more parameter."""
    same_mean = trial.candidate.mean_name == best.candidate.mean_name
    rise = trial.restricted - best.restricted if same_mean else trial.loglik - best.loglik
    return float(stats.chi2.sf(2 * rise, max(trial.parameters - best.parameters, 1)))


def _remoteness(plain: Trial, data: Observations, places: Places) -> Iterator[tuple[Array, Array]]:
    """Yield the plainest model's standard errors for each variable: on the map, and in its gaps."""
    fitted = fit_quietly(plain.model, data, mean=[], progress=False)
    wants_gaps = not places.given and np.isnan(fitted.data.values).any()
    with silenced():
        mapped = fitted.predict(places.asked, back_transform=False, progress=False)
        filled = fitted.fill(back_transform=False, progress=False) if wants_gaps else None
    for name, values in zip(fitted.data.variables, fitted.data.values.T, strict=True):
        gaps = np.empty(0) if filled is None else filled[f"{name}_sd"].to_numpy()[np.isnan(values)]
        yield mapped[f"{name}_sd"].to_numpy(), gaps


def _matching_weights(held_out: Array, asked: Array) -> Array:
    """Return weights that give each grade of remoteness the share that it has of `asked`."""
    edges = np.quantile(held_out, np.arange(1, _GRADES) / _GRADES)
    edges = np.unique(edges[edges > held_out.min()])
    grade = np.digitize(held_out, edges)
    held_out_counts = np.bincount(grade.ravel(), minlength=_GRADES)
    asked_counts = np.bincount(np.digitize(asked, edges), minlength=_GRADES)
    weights = asked_counts[grade] / held_out_counts[grade] + 1e-12
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True, eq=False)
class Scorer:
    """Scores trials by their weighted CRPS, with each variable in units of the plainest model's.

    Attributes:
        plain: The trial of the plainest model, whose score is 1.
        weights: For each of its predictions. They sum to 1.
        units: For each of its predictions, the mean CRPS of that variable.
        regions: For each value, its part of the map. Errors within one are not independent.
        purpose: The places that the weights stand for, in words.
    """

    plain: Trial
    weights: Array
    units: Array
    regions: Index
    purpose: str

    def _losses(self, trial: Trial) -> Array:
        """Return each CRPS in its unit. The plainest model stands in where there is none."""
        crps = np.where(np.isfinite(trial.crps), trial.crps, self.plain.crps)
        return np.nan_to_num(crps / self.units)

    def score(self, trial: Trial) -> float:
        """Return the weighted CRPS."""
        return float((self.weights * self._losses(trial)).sum())

    def coverage(self, trial: Trial) -> float:
        """Return the weighted share of values within their 95% intervals."""
        sound = np.isfinite(trial.covered)
        return float(np.average(trial.covered[sound], weights=self.weights[sound]))

    def gain(self, trial: Trial, over: Trial) -> Gain:
        """Compare two trials value by value, and take the spread between regions as the error."""
        differences = self._losses(over) - self._losses(trial)
        size = float((self.weights * differences).sum())
        by_region = np.bincount(self.regions, (self.weights * (differences - size)).sum(axis=0))
        return Gain(size, float(np.linalg.norm(by_region)))

    def verdict(self, trial: Trial, best: Trial) -> str:
        """Say whether a trial should replace the best one so far."""
        gain = self.gain(trial, over=best)
        if not gain.size > 0:
            return WORSE
        # Held-out errors are noisy, and the covariance has seen the values left out. So the
        # likelihood must agree, and be decisive where the gain is within its standard error.
        level = _TEST_LEVEL if gain.size > gain.standard_error else _STRICT_TEST_LEVEL
        # With few values for each parameter, a covariance can gain much by fitting their noise.
        few = len(self.regions) < VALUES_PER_PARAMETER * trial.parameters
        if few and trial.candidate.covariance_name != best.candidate.covariance_name:
            level = _TEST_LEVEL_FOR_FEW
        if _p_value(trial, best) > level:
            return WEAK
        # Held-out values lie among the data, so they cannot show a map that overshoots beside them.
        return OVERSHOOTS if trial.overshoot > best.overshoot + _MOST_OVERSHOOT else BETTER


def _regions(data: Observations, by_groups: bool) -> Index:
    """Give each sample a part of the map. A group stays whole, if enough parts remain."""
    positions = data.space.embed(data.sites)
    centres = np.random.default_rng(0).permutation(positions)[:_REGIONS]
    regions: Index = KDTree(centres).query(positions)[1]
    whole = regions[first_rows(data.group_numbers)]
    return whole if by_groups and len(np.unique(whole)) >= _FEWEST_REGIONS else regions


def build_scorer(plain: Trial, part: Observations, data: Observations, places: Places) -> Scorer:
    """Weight the held-out values of a `part` of the data to stand for the `places`."""
    variable, sample = np.nonzero(np.isfinite(part.values.T))
    remoteness = list(_remoteness(plain, data, places))
    missing = sum(len(in_gaps) for _, in_gaps in remoteness)
    gap_share = min(0.5, missing / len(data.frame))
    by_groups = "group" in dict(ways_to_leave_out(part))
    losses, sound = plain.crps, np.isfinite(plain.crps)
    weights, units = np.zeros_like(losses), np.ones_like(losses)
    for number, (on_map, in_gaps) in enumerate(remoteness):
        # The first row leaves out one value and keeps the rest of its sample, as in a gap.
        gaps = sound & (variable == number)
        maps = gaps.copy()
        gaps[1:], maps[0] = False, False
        if by_groups and not maps.any():
            raise InputError(
                f"The models cannot be judged by the groups of {part.group!r}, since one of them "
                "holds every value of some variable. Use smaller groups, or leave `group` out."
            )
        share = (1 - gap_share) / len(remoteness)
        weights[maps] = share * _matching_weights(plain.sd[maps], on_map)
        if len(in_gaps):
            share = gap_share * len(in_gaps) / missing
            weights[gaps] = share * _matching_weights(plain.sd[gaps], in_gaps)
        own = gaps | maps
        units[own] = np.average(losses[own], weights=weights[own])
    regions = _regions(part, by_groups)[sample]
    purpose = "the sites that were given" if places.given else "the survey's own area"
    if gap_share:
        purpose += " and its missing values"
    if by_groups:
        purpose += f", with whole groups of {part.group!r} left out"
    return Scorer(plain, weights, units, regions, purpose)
