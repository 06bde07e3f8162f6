"""Weighing held-out predictions so that they stand for the places that will be asked for.

Leaving out one site flatters a model in a wide gap, and leaving out a block slanders it between
close sites. So values are left out in several ways, and each prediction counts in proportion to
the number of asked places that are as remote from the data. Remoteness is the standard error of
the plainest model, which allows for distance, clustering and the other variables alike.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from cokrige.arrays import Array, Index
from cokrige.errors import silenced
from cokrige.fitting import fit_quietly
from cokrige.observations import Observations
from cokrige.selection.places import Places
from cokrige.selection.trials import Trial

_GRADES = 8
_REGIONS = 40
_Z95 = special.ndtri(0.975)


class Gain(NamedTuple):
    """By how much one trial's score is below another's, and the standard error of that."""

    size: float
    standard_error: float


def _crps(errors: Array, sd: Array) -> Array:
    z = errors / sd
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return np.asarray(sd * (z * (2 * special.ndtr(z) - 1) + 2 * density - 1 / np.sqrt(np.pi)))


def _remoteness(plain: Trial, data: Observations, places: Array) -> Array:
    """Return the plainest model's standard errors given all the data, a row for each variable."""
    names = plain.model.observed
    fitted = fit_quietly(plain.model, data, mean=[], progress=False)
    with silenced():
        found = fitted.predict(places, back_transform=False, progress=False)
    return np.array([found[f"{name}_sd"] for name in names])


def _matched(held_out: Array, asked: Array) -> Array:
    """Return weights that give each grade of remoteness the share that it has of `asked`."""
    edges = np.quantile(held_out, np.arange(1, _GRADES) / _GRADES)
    edges = np.unique(edges[edges > held_out.min()])
    grade = np.digitize(held_out, edges)
    supply = np.bincount(grade.ravel(), minlength=_GRADES)
    demand = np.bincount(np.digitize(asked, edges), minlength=_GRADES)
    weights = demand[grade] / supply[grade] + 1e-12
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True, eq=False)
class Judge:
    """Scores trials by their weighted CRPS, with each variable in units of the plainest model's.

    Attributes:
        plain: The trial of the plainest model, whose score is 1.
        weights: For each of its errors. They sum to 1.
        units: For each of its errors, the mean CRPS of that variable.
        regions: For each value, its part of the map. Errors within one are not independent.
        purpose: The places that the weights stand for, in words.
    """

    plain: Trial
    weights: Array
    units: Array
    regions: Index
    purpose: str

    def _predictions(self, trial: Trial) -> tuple[Array, Array]:
        """Return the errors and their sd. The plainest model stands in where there are none."""
        sound = np.isfinite(trial.errors)
        errors = np.where(sound, trial.errors, self.plain.errors)
        return errors, np.where(sound, trial.sd, self.plain.sd)

    def _losses(self, trial: Trial) -> Array:
        return np.nan_to_num(_crps(*self._predictions(trial)) / self.units)

    def score(self, trial: Trial) -> float:
        """Return the weighted CRPS."""
        return float((self.weights * self._losses(trial)).sum())

    def coverage(self, trial: Trial) -> float:
        """Return the weighted share of values within their 95% intervals."""
        errors, sd = self._predictions(trial)
        return float(self.weights[np.abs(errors) <= _Z95 * sd].sum())

    def gain(self, trial: Trial, over: Trial) -> Gain:
        """Compare two trials value by value, and take the spread between regions as the error."""
        differences = self._losses(over) - self._losses(trial)
        size = float((self.weights * differences).sum())
        by_region = np.bincount(self.regions, (self.weights * (differences - size)).sum(axis=0))
        return Gain(size, float(np.linalg.norm(by_region)))


def appoint_judge(plain: Trial, part: Observations, data: Observations, places: Places) -> Judge:
    """Return the judge of trials on a `part` of the data."""
    variable, sample = np.nonzero(np.isfinite(part.values.T))
    missing = data.frame[list(part.variables)].isna().sum().to_numpy()
    gap_share = 0.0 if places.given else min(0.5, missing.sum() / len(data.frame))
    losses, sound = _crps(plain.errors, plain.sd), np.isfinite(plain.errors)
    weights, units = np.zeros_like(losses), np.ones_like(losses)
    for number, asked in enumerate(_remoteness(plain, data, places.asked)):
        # The first row leaves out one value and keeps the rest of its sample, as in a gap.
        gaps = sound & (variable == number)
        maps = gaps.copy()
        gaps[1:], maps[0] = False, False
        weights[maps] = _matched(plain.sd[maps], asked) * (1 - gap_share) / len(missing)
        weights[gaps] = gap_share * missing[number] / max(missing.sum(), 1) / gaps.sum()
        own = gaps | maps
        units[own] = np.average(losses[own], weights=weights[own])
    positions = part.space.embed(part.sites)
    centres = np.random.default_rng(0).permutation(positions)[:_REGIONS]
    regions = KDTree(centres).query(positions)[1][sample]
    purpose = "the sites that were given" if places.given else "the survey's own area"
    if gap_share:
        purpose += " and its missing values"
    return Judge(plain, weights, units, regions, purpose)
