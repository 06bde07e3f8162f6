"""Fitting one candidate, and predicting the data with more and more of them left out."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from cokrige.arrays import Array
from cokrige.errors import silenced
from cokrige.fitted.fit import Fit
from cokrige.fitting import fit
from cokrige.models.base import Model
from cokrige.observations import Observations
from cokrige.selection.candidates import Candidate
from cokrige.selection.sampling import MOST_VALUES

METHOD = "reml"

_MOST_FITTED_EXACTLY = 1_000
_NEIGHBOURS = 30
_FEWEST_BLOCKS = 6


@dataclass(frozen=True, eq=False)
class Trial:
    """How a candidate did.

    Attributes:
        model: Its covariance model, with the estimates.
        parameters: The number of estimates, the means' coefficients included.
        aic: Akaike's criterion, which compares only trials with the same mean.
        errors: A row for each of `ways_to_leave_out`, and a column for each value. It is NaN
            where the values left out were all that a coefficient rested on.
        sd: The standard errors of the same predictions.
        overshoot: How far its map goes beyond the range of the data, as a share of that range.
    """

    candidate: Candidate
    model: Model
    parameters: int
    aic: float
    errors: Array
    sd: Array
    overshoot: float


def ways_to_leave_out(data: Observations) -> list[tuple[str, int]]:
    """Return arguments for `Fit.cross_validate`: a value, a site, then ever larger blocks."""
    ways = [("value", 1), ("site", 1)]
    blocks = len(np.unique(data.sites, axis=0)) / 4
    while blocks >= _FEWEST_BLOCKS:
        ways.append(("block", round(blocks ** (1 / len(data.coords)))))
        blocks /= 4
    return list(dict.fromkeys(ways))


def _overshoot(fitted: Fit, places: Array) -> float:
    """Map the places in the data's own units, each with the covariates of its nearest sample."""
    data, worst = fitted.data, 0.0
    for name in data.variables:
        samples = data.frame[data.frame[name].notna().to_numpy()]
        tree = KDTree(data.space.embed(samples[list(data.coords)].to_numpy()))
        nearest = samples.iloc[tree.query(data.space.embed(places))[1]]
        table = nearest.assign(**dict(zip(data.coords, places.T, strict=True)))
        means = fitted.predict(table, name, progress=False)[f"{name}_mean"]
        low, high = samples[name].min(), samples[name].max()
        worst = max(worst, (means.max() - high) / (high - low), (low - means.min()) / (high - low))
    return float(worst)


def run_trial(data: Observations, watched: Array, candidate: Candidate) -> Trial:
    """Fit a candidate from one start and cross-validate it, with no warnings."""
    mean = candidate.mean(data)
    data = data.with_covariates(mean)
    with silenced():
        fitted = fit(
            candidate.model(data),
            data,
            method=METHOD,
            starts=1,
            neighbours=_NEIGHBOURS if len(data) > _MOST_FITTED_EXACTLY else None,
            standard_errors=False,
            progress=False,
        )
        judged = fitted
        if fitted.neighbours and len(data) <= 2 * MOST_VALUES:
            judged = fit(fitted.model, data, method=METHOD, neighbours=None, progress=False)
        tables = [
            judged.cross_validate(by, blocks=blocks).predictions
            for by, blocks in ways_to_leave_out(data)
        ]
        overshoot = _overshoot(judged, watched)
    parameters = int((fitted.parameters["status"] != "fixed").sum()) + len(fitted.coefficients)
    errors = np.array([table["observed"] - table["mean"] for table in tables])
    sd = np.array([table["sd"] for table in tables])
    aic = 2 * (parameters - judged.loglik)
    return Trial(candidate, fitted.model, parameters, aic, errors, sd, overshoot)
