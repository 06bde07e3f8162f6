"""`select`: start from the plainest model, and take each change that clearly predicts better."""

import re
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.tree import slots
from cokrige.errors import InputError, silenced, warn
from cokrige.fitted.fit import Fit
from cokrige.fitted.sites import Sites
from cokrige.fitting import ON_A_BOUNDARY, Options, fit_quietly, fit_with
from cokrige.observations import Observations
from cokrige.observations.scarcity import VALUES_PER_PARAMETER
from cokrige.selection.candidates import (
    Candidate,
    other_dips,
    other_directions,
    other_families,
    other_means,
    plainest,
)
from cokrige.selection.places import find_places
from cokrige.selection.records import select_in_time
from cokrige.selection.report import Comparison
from cokrige.selection.sampling import is_small, trial_subset
from cokrige.selection.scoring import BETTER, WORSE, Scorer, build_scorer
from cokrige.selection.trials import METHOD, Trial, count_parameters, evaluate, run_trial
from cokrige.support.arrays import Array
from cokrige.support.parallel import run_jobs
from cokrige.support.process import keeps_warning_filters

_NO_OPTIONS = "The automatic choice takes no such option: to set it, fit the chosen model by name."


def _attempt(
    part: Observations, checked: Array, start: Mapping[str, Any], candidate: Candidate
) -> Trial | str:
    """Return the trial of a candidate, or the reason why these data do not allow one."""
    try:
        return run_trial(part, checked, candidate, start)
    except InputError as refusal:
        return str(refusal)


@dataclass(eq=False)
class _Search:
    """The best trial so far, and a row of the comparison for each one."""

    data: Observations
    part: Observations
    checked: Array
    scorer: Scorer
    best: Trial
    executor: Executor | None
    progress: bool
    rows: dict[Candidate, dict[str, Any]] = field(default_factory=dict)
    refit_declined: bool = False

    def record(self, candidate: Candidate, trial: Trial | None, verdict: str) -> None:
        row: dict[str, Any] = {"mean": candidate.mean_name, "covariance": candidate.covariance_name}
        row["parameters"] = trial and trial.parameters
        row["CRPS"] = trial and self.scorer.score(trial)
        row["coverage"] = trial and self.scorer.coverage(trial)
        self.rows[candidate] = row | {"verdict": verdict}

    def _check_size(self, candidate: Candidate) -> None:
        """Refuse a larger family if the values are so few that it could win by fitting noise."""
        count = count_parameters(self.part, candidate)
        if count > self.best.parameters and len(self.part) < VALUES_PER_PARAMETER * count:
            raise InputError(f"There are {len(self.part)} values, too few for {count} parameters.")

    def _can_be_tried(self, candidate: Candidate) -> bool:
        """Whether the data allow a candidate, with the variables not tried. If not, record why."""
        try:
            if self.part.variables != self.data.variables:
                count_parameters(self.data, candidate)
            if candidate.family != self.best.candidate.family and is_small(self.part):
                self._check_size(candidate)
        except InputError as refusal:
            self.record(candidate, None, f"not fitted: {refusal}")
            return False
        return True

    def improve(self, changes: Callable[[Candidate, Observations], dict[str, Candidate]]) -> None:
        """Take the best of the clearly better changes, until there is none."""
        useless: set[str] = set()
        while True:
            offered = changes(self.best.candidate, self.data)
            offered = {
                name: candidate
                for name, candidate in offered.items()
                if name not in useless and self._can_be_tried(candidate)
            }
            job = partial(_attempt, self.part, self.checked, self.best.directions)
            jobs = list(offered.values())
            trials = run_jobs(
                job, jobs, executor=self.executor, label="Candidates", progress=self.progress
            )
            better = []
            for (name, candidate), trial in zip(offered.items(), trials, strict=True):
                if isinstance(trial, str):
                    self.record(candidate, None, f"not fitted: {trial}")
                    useless.add(name)
                    continue
                verdict = self.scorer.verdict(trial, self.best)
                self.record(candidate, trial, verdict)
                if verdict == BETTER:
                    better.append(trial)
                elif verdict == WORSE:
                    useless.add(name)
            if not better:
                return
            self.best = min(better, key=self.scorer.score)
            self.record(self.best.candidate, self.best, "kept")

    def _fit_shrunk(self, data: Observations, standard_errors: bool) -> Fit:
        """Fit the winner to a small table, with shrinkage."""
        # The trial's matrices are often singular, where the penalty is infinite. Only directions
        # and shifts have several modes, so only those start from the trial's estimates.
        starts = [self._estimates(Role.ANISOTROPY, Role.SHIFT)]
        if self.best.model.anisotropy is not None:
            # From an extreme ratio and fresh matrices, the first steps can lose the direction.
            starts.append(self._estimates(Role.SHIFT))
        model = self.best.candidate.model(data)
        options = partial(
            Options,
            METHOD,
            starts=1,
            standard_errors=standard_errors,
            progress=self.progress,
            shrink=True,
        )
        with silenced():
            fits = [fit_with(model, data, options(start=start)) for start in starts]
        return max(fits, key=lambda fit: fit.loglik)

    def _estimates(self, *roles: Role) -> dict[str, Any]:
        """Return the best trial's estimates of the parameters that have some roles."""
        return {slot.name: slot.value for slot in slots(self.best.model) if slot.role in roles}

    def fit_winner(self, standard_errors: bool) -> Fit:
        """Fit the winner to all the data, unless that spoils it."""
        best, winner = self.best, self.best.candidate
        data = self.data.with_covariates(winner.mean(self.data))
        if is_small(data):
            return self._fit_shrunk(data, standard_errors)
        fit = partial(
            fit_quietly,
            data=data,
            method=METHOD,
            starts=1,
            standard_errors=standard_errors,
            progress=self.progress,
        )
        if self.part.variables != data.variables:
            return fit(winner.model(data))
        # Starting from the trial's estimates keeps to the mode that was judged.
        refit = fit(winner.model(data), start=best.model.parameters)
        if self.part is self.data:
            return refit
        # No model is true. The likelihood of dense data attends to the finest detail, and may
        # give up the broad structure that bridges a gap, so the new estimates are judged too.
        again = evaluate(self.part, self.checked, winner, refit.model, best.parameters)
        loss = self.scorer.gain(best, over=again)
        self.refit_declined = loss.size > 2 * loss.standard_error
        return fit(best.model) if self.refit_declined else refit

    def _reason(self) -> str:
        winner, plain = self.best.candidate, self.scorer.plain
        name = f"Chose the covariance “{winner.covariance_name}” and the mean “{winner.mean_name}”"
        if self.best is plain:
            return f"{name}: it is the plainest model, and no other is clearly better."
        gain = self.scorer.gain(self.best, over=plain)
        return (
            f"{name}: it scores {gain.size:.1%} better than the plainest model (standard error "
            f"{gain.standard_error:.1%}), and no further change clearly helps."
        )

    def comparison(self) -> Comparison:
        heading = (
            f"Held-out predictions, weighted to stand for {self.scorer.purpose}.\n"
            "The CRPS is relative to the first model's, and lower is better."
        )
        if self.part is not self.data:
            heading += f"\nThe models were tried on {len(self.part):,} of {len(self.data):,} values"
            heading += f", those of {', '.join(self.part.variables)}."
        if is_small(self.data):
            heading += (
                "\nThe values are few, so these coverages may be too high. "
                "The winner's estimates are shrunk to allow for that."
            )
        if self.refit_declined:
            heading += "\nThe winner's estimates are fixed there: those from all predict worse."
        self.record(self.best.candidate, self.best, "chosen")
        table = pd.DataFrame(self.rows.values()).astype({"parameters": "Int64"})
        return Comparison(heading, table, self._reason())


def _select_in_space(
    data: Observations,
    sites: Sites | None,
    standard_errors: bool,
    executor: Executor | None,
    progress: bool,
) -> tuple[Fit, Comparison]:
    count_parameters(data, plainest(data))  # An untried variable is refused before the search.
    part = trial_subset(data)
    places = find_places(data, sites)
    plain = run_trial(part, places.checked, plainest(data))
    scorer = build_scorer(plain, part, data, places)
    search = _Search(data, part, places.checked, scorer, plain, executor, progress)
    search.record(plain.candidate, plain, "plainest")
    search.improve(other_means)
    search.improve(other_directions)
    search.improve(other_dips)
    search.improve(other_families)
    return search.fit_winner(standard_errors), search.comparison()


@keeps_warning_filters
def select(
    data: Observations,
    *,
    sites: Sites | None = None,
    report: Callable[[Comparison], object] | None = print,
    standard_errors: bool = True,
    executor: Executor | None = None,
    progress: bool = True,
) -> Fit:
    """Choose a mean and a covariance model from a short list, and fit them by REML.

    It starts from one exponential structure and constant means. It then tries each covariate, a
    trend, anisotropy, a dip in a volume, other kernels, a second structure and other families. It
    keeps a change only if that predicts held-out values better and the likelihood agrees. On a
    small table the winner's estimates are shrunk, so that its intervals allow for their
    uncertainty.

    If the data have a `group`, the models are judged with whole groups left out.
    If the data have a `time`, it chooses the covariates and the layers, and `sites` has no effect.

    Args:
        data: The observations. Their covariates are offered to the means, and may be declined.
        sites: Where predictions will be wanted, in any form that `Fit.predict` takes. Only the
            coordinates are read, and polygons stand for the places inside them. By default, the
            survey's own area and its missing values.
        report: Is given the `Comparison`, which by default is printed. None drops it.
        standard_errors: As for `fit`.
        executor: Spreads the candidates over its workers. The result is the same without it.
        progress: Whether long work shows a progress bar.

    Warns:
        CokrigeWarning: As `fit` does, for the chosen model alone. That it lies on a boundary
            leaves a user nothing to do, so that is only in `Fit.remarks`.
    """
    if not isinstance(data, Observations):
        raise InputError(f"select needs Observations, not {type(data).__name__}.")
    if data.time is None:
        chosen, comparison = _select_in_space(data, sites, standard_errors, executor, progress)
    else:
        chosen, comparison = select_in_time(data, standard_errors, executor, progress)
    if report is not None:
        report(comparison)
    for remark in chosen.remarks:
        if not remark.startswith(ON_A_BOUNDARY):
            advises_an_option = re.search("`(neighbours|anisotropy|nugget)`", remark)
            warn(f"{remark} {_NO_OPTIONS}" if advises_an_option else remark)
    return chosen
