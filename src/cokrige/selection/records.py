"""Choosing the layers and the covariates of a model for stations through time."""

import dataclasses
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cokrige.core.covariance.kernels import Exponential, Matern
from cokrige.core.models.lcm import LCM
from cokrige.errors import InputError, silenced
from cokrige.fitted.fit import Fit
from cokrige.fitted.layering import drifting_slopes
from cokrige.fitting import fit_quietly
from cokrige.observations import Observations
from cokrige.selection.report import Comparison
from cokrige.stations import Layered
from cokrige.stations.defaults import affords_slow_layer, layers_around
from cokrige.support.arrays import Array
from cokrige.support.parallel import progress_bar

_TRIAL_VALUES = 5_000
_STRETCHES, _SHORTEST_STRETCH = 4, 8


@dataclass(frozen=True)
class Candidate:
    """A model in time: its covariates, and how it differs from the plainest."""

    covariates: tuple[str, ...] = ()
    slow: bool = False
    matern: bool = False
    anisotropy: bool = False

    def model(self, data: Observations) -> Layered:
        """Build it for data that have just its covariates."""
        kernel = Matern() if self.matern else Exponential()
        fast = LCM(data.variables, [kernel], anisotropy=self.anisotropy)
        return layers_around(fast, drifting_slopes(data), self.slow)

    @property
    def names(self) -> dict[str, str]:
        """Its `mean` and its `covariance` in words."""
        fast = "anisotropic " * self.anisotropy + ("Matérn" if self.matern else "exponential")
        layers = f"fast {fast}, " + "slow, " * self.slow + "permanent"
        return {"mean": " + ".join(self.covariates) or "constant", "covariance": layers}


class Trial(NamedTuple):
    """How a candidate did.

    Attributes:
        crps: The mean score, for each way of leaving out and each variable.
    """

    candidate: Candidate
    fit: Fit
    crps: Array
    coverage: float


def _stretches(data: Observations) -> Observations:
    """Return a few stretches that are spread over a long record, or the whole of a short one."""
    times, step = np.unique(data.times, return_inverse=True)
    length = max(_SHORTEST_STRETCH, len(times) * _TRIAL_VALUES // len(data) // _STRETCHES)
    if 2 * _STRETCHES * length > len(times):
        return data
    starts = (np.arange(_STRETCHES) + 0.5) * len(times) // _STRETCHES - length // 2
    return data.subset(np.isin(step, np.add.outer(starts, np.arange(length))))


def _fitted(data: Observations, candidate: Candidate, like: Fit | None, **options: Any) -> Fit:
    """Fit a candidate from one start, which is another fit's estimates where that has them."""
    data = data.with_covariates(candidate.covariates)
    model = candidate.model(data).in_space(data.space)
    start = {}
    if like is not None:
        # An estimate on a boundary is a poor start, since the gradient is zero there.
        status = like.parameters["status"]
        stuck = tuple(status.index[status == "boundary"])
        start = {
            name: value
            for name, value in like.model.parameters.items()
            if name in model.parameters and not any(each.startswith(name) for each in stuck)
        }
    return fit_quietly(model, data, start=start, starts=1, **options)


def _ways(data: Observations) -> tuple[str, str]:
    """Return what is left out: the data's own groups or else stations, and single values."""
    return "group" if data.group_count > 1 else "site", "value"


def _trial(part: Observations, candidate: Candidate, like: Fit | None) -> Trial:
    fit = _fitted(part, candidate, like, standard_errors=False, progress=False)
    with silenced():
        scores = pd.concat([fit.cross_validate(by).scores for by in _ways(part)])
    return Trial(candidate, fit, scores["CRPS"].to_numpy(), float(scores["coverage"].mean()))


def _changes(data: Observations) -> Iterator[dict[str, Any]]:
    """Yield each change to try, the cheap ones first. New covariates add to those already kept."""
    for name in data.covariates:
        yield {"covariates": (name,)}
    yield {"matern": True}
    if len(data.coords) > 1 and not data.lonlat:
        yield {"anisotropy": True}
    cells = (data.site_ids.max() + 1) * len(data.variables)
    if affords_slow_layer(cells, len(np.unique(data.times))):
        yield {"slow": True}


def select_in_time(
    data: Observations, standard_errors: bool, executor: Executor | None, progress: bool
) -> tuple[Fit, Comparison]:
    """Try each change once. Keep it if it predicts held-out values better and lowers the AIC."""
    part = _stretches(data)
    plain = best = _trial(part, Candidate(), None)
    rows: dict[Candidate, dict[str, Any]] = {}

    def score(trial: Trial) -> float:
        return float(np.mean(trial.crps / plain.crps))

    def record(trial: Trial, verdict: str) -> None:
        count = int((trial.fit.parameters["status"] != "fixed").sum()) + len(trial.fit.coefficients)
        figures = {"parameters": count, "CRPS": score(trial), "coverage": trial.coverage}
        rows[trial.candidate] = trial.candidate.names | figures | {"verdict": verdict}

    record(plain, "plainest")
    changes = list(_changes(data))
    with progress_bar(len(changes), "Candidates", progress) as bar:
        for change in changes:
            covariates = best.candidate.covariates + change.get("covariates", ())
            candidate = dataclasses.replace(best.candidate, **change | {"covariates": covariates})
            bar.update()
            try:
                trial = _trial(part, candidate, best.fit)
            except InputError as refusal:
                rows[candidate] = candidate.names | {"verdict": f"not fitted: {refusal}"}
                continue
            better = score(trial) < score(best) and trial.fit.aic < best.fit.aic
            record(trial, "kept" if better else "no better")
            best = trial if better else best
    record(best, "chosen")

    options = {"standard_errors": standard_errors, "executor": executor, "progress": progress}
    chosen = _fitted(data, best.candidate, best.fit, method="reml", **options)
    whole = f"groups of {data.group!r}" if "group" in _ways(part) else "stations"
    heading = (
        f"Held-out predictions of whole {whole} and of single values, with equal weight.\n"
        "The CRPS is relative to the first model's, and lower is better."
    )
    if part is not data:
        heading += (
            f"\nThe models were tried on {len(part):,} of {len(data):,} values, in stretches."
        )
    names = best.candidate.names
    reason = (
        f"Chose the layers “{names['covariance']}” and the mean “{names['mean']}”: that scores "
        f"{1 - score(best):.1%} better than the plainest model, and no further change helps."
    )
    table = pd.DataFrame(rows.values()).astype({"parameters": "Int64"})
    return chosen, Comparison(heading, table, reason)
