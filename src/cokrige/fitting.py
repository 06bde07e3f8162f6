"""`fit`: from a model and data, by way of an estimator, to a fitted model."""

import itertools
import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cokrige.engines.choice import Neighbours, automatic_remark, choose_engine, engine_neighbours
from cokrige.engines.setting import Setting
from cokrige.errors import InputError, choose, warn
from cokrige.estimators.em import expectation_maximisation
from cokrige.estimators.free import Estimate, FreeParameters
from cokrige.estimators.least_squares import least_squares
from cokrige.estimators.likelihood import maximise_likelihood
from cokrige.estimators.objective import Objective, standard_errors
from cokrige.estimators.scales import measure
from cokrige.fitted.fit import Fit
from cokrige.fitted.predictor import Predictor
from cokrige.fitted.record import METHODS, Record
from cokrige.limits import MOST_SEARCHES, check_count, check_limit
from cokrige.models.base import Model
from cokrige.observations import Observations
from cokrige.parallel import run_jobs
from cokrige.trend import Mean

_MOST_FOR_ERRORS = 60


class _Outcome(NamedTuple):
    estimate: Estimate
    predictor: Predictor
    objective: Objective | None

    @property
    def loglik(self) -> float:
        return self.predictor.posterior.regression.loglik


@dataclass(frozen=True, eq=False)
class _Search:
    """The options of one call to `fit`."""

    setting: Setting
    method: str
    start: Mapping[str, Any] | None
    starts: int
    neighbours: Neighbours
    max_iterations: int | None
    executor: Executor | None
    progress: bool

    def run(self, model: Model) -> _Outcome:
        problem, restricted = self.setting.problem, self.method == "reml"
        if all(value is not None for value in model.parameters.values()):
            count = engine_neighbours(problem, model._complete(problem.space), self.neighbours)
            predictor = Predictor(model, self.setting, count, restricted)
            return _Outcome(Estimate(model, np.nan, True), predictor, None)
        free = FreeParameters(model, measure(self.setting, model), self.start)
        if len(problem.values) <= (unknown := free.size + problem.design.shape[1]):
            raise InputError(
                f"There are {len(problem.values)} values, too few for {unknown} parameters. "
                "Fix some, or choose a simpler model."
            )
        guide = free.build(free.start)._evaluate(problem.space)
        exact = self.neighbours == "auto" and self.method.endswith("em")
        count = None if exact else engine_neighbours(problem, guide, self.neighbours)
        objective = Objective(free, choose_engine(problem, guide, count), restricted)
        estimate = self._estimate(objective)
        predictor = Predictor(estimate.model, self.setting, count, restricted)
        return _Outcome(estimate, predictor, objective)

    def _estimate(self, objective: Objective) -> Estimate:
        most = self.max_iterations
        if self.method == "least-squares":
            return least_squares(self.setting, objective.free, max_iterations=most)
        if self.method.endswith("em"):
            return expectation_maximisation(
                objective,
                accelerated=self.method == "em",
                max_iterations=most,
                progress=self.progress,
            )
        return maximise_likelihood(
            objective,
            starts=self.starts,
            max_iterations=most or 1000 + 10 * objective.free.size,
            executor=self.executor,
            progress=self.progress,
        )


def _grid_points(grid: Mapping[str, Iterable[float]] | None) -> list[dict[str, float]]:
    try:
        axes = {name: [float(value) for value in values] for name, values in (grid or {}).items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"A grid is a list of numbers for each name, not {grid!r}.") from None
    count = check_count("The size of a grid", math.prod(map(len, axes.values())))
    check_limit(count, MOST_SEARCHES, "points in a grid of parameters")
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]


def _assess(search: _Search, outcome: _Outcome, wanted: bool) -> tuple[Any, Any, list[str]]:
    """Return each estimate's status and standard error, and what the user should be told."""
    (estimate, predictor, objective), remarks = outcome, []
    if search.neighbours == "auto" and predictor.neighbours:
        remarks.append(automatic_remark(search.setting.problem))
    if objective is None:
        return {}, {}, remarks
    if not estimate.converged:
        remarks.append(
            "The fit has not converged. Allow more iterations or starts, or fix a parameter."
        )
    free, errors = objective.free, {}
    boundaries = free.boundaries(estimate.model)
    if boundaries:
        where = "; ".join(f"{name} {how}" for name, how in boundaries.items())
        remarks.append(f"The fit lies on a boundary, and can still be used: {where}.")
    likely = search.method != "least-squares" and estimate.converged
    if wanted and likely and free.size <= _MOST_FOR_ERRORS:
        errors = standard_errors(objective, estimate.model)
    status = {name: "boundary" if name in boundaries else "estimated" for name in free.slots}
    return status, {k: v for k, v in errors.items() if k not in boundaries}, remarks


def fit(
    model: Model,
    data: Observations,
    *,
    method: str = "ml",
    mean: Mean = None,
    start: Mapping[str, Any] | None = None,
    starts: int = 4,
    grid: Mapping[str, Iterable[float]] | None = None,
    neighbours: Neighbours = "auto",
    max_iterations: int | None = None,
    standard_errors: bool = True,
    executor: Executor | None = None,
    progress: bool = True,
) -> Fit:
    """Estimate the parameters that a model leaves open, and condition it on the data.

    Args:
        model: An `LCM`, a `Conditional` model or a multivariate Matérn. If every parameter is
            given, nothing is estimated but the means.
        data: The observations. Variables that the model does not name are ignored.
        method: `"ml"` or `"reml"` for any model. For an LCM also `"em"` (accelerated),
            `"plain-em"` (Zhang, 2007) or `"least-squares"` (Goulard & Voltz, 1992).
        mean: None for an unknown constant plus the data's covariates (ordinary or universal
            cokriging), a number for a known mean (simple cokriging), or a list of covariates.
            A dictionary gives one of these for each variable.
        start: Starting values by name. The rest come from the data's own scale.
        starts: How many starts `"ml"` and `"reml"` try, since likelihoods can have several modes.
        grid: Values by name, such as `{"structure1.smoothness": [0.5, 1, 2]}`. The model is
            fitted at each combination, the best is returned, and `Fit.profile` lists them all.
        neighbours: Condition each value on this many others (the Vecchia approximation). None is
            exact. `"auto"` is exact up to 2,000 values, and beyond takes 30 and says so.
        max_iterations: The most iterations from one start.
        standard_errors: Whether to compute them, which takes a gradient for each parameter. They
            are left out beyond 60 parameters, and after least squares.
        executor: Spreads the starts over its workers. The result is the same without it.
        progress: Whether long work shows a progress bar.

    Warns:
        CokrigeWarning: If the fit has not converged or lies on a boundary, or if neighbours
            were chosen automatically.
    """
    choose("method", method, list(METHODS))
    check_limit(starts := check_count("starts", starts), MOST_SEARCHES, "starts")
    most = None if max_iterations is None else check_count("max_iterations", max_iterations)
    setting = Setting(model, data, mean)
    model, points = model._in(setting.problem.space), _grid_points(grid)
    search = _Search(setting, method, start, starts, neighbours, most, executor, progress)
    models, rows, best = [model.fix(point) for point in points], [], None
    for outcome in run_jobs(search.run, models, label="Grid", progress=progress):
        rows.append({"loglik": outcome.loglik, "converged": outcome.estimate.converged})
        best = outcome if best is None or outcome.loglik > best.loglik else best
    assert best is not None
    status, errors, remarks = _assess(search, best, standard_errors)
    status |= dict.fromkeys(points[0], "grid")
    profile = pd.DataFrame(points).join(pd.DataFrame(rows)) if grid else pd.DataFrame()
    for remark in remarks:
        warn(remark)
    estimate = best.estimate
    history = (estimate.trace, estimate.starts, profile)
    head = (method, best.loglik, bool(estimate.converged))
    return Fit(best.predictor, Record(*head, status, errors, tuple(remarks), *history))
