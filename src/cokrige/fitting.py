"""`fit`: observations go through an engine and an estimator, and come out as a fitted model."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cokrige.core.estimators.em.iterations import expectation_maximisation
from cokrige.core.estimators.estimate import Estimate
from cokrige.core.estimators.lags import Summit, find_summits, rival_remarks, shift_is_started
from cokrige.core.estimators.likelihood import maximise_likelihood
from cokrige.core.estimators.objective import Objective
from cokrige.core.estimators.scales import measure
from cokrige.core.estimators.shrinkage import Shrinkage
from cokrige.core.estimators.uncertainty import standard_errors
from cokrige.core.estimators.unused import unused_sills
from cokrige.core.models.base import Model
from cokrige.core.parameters.free import FreeParameters
from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError, choose, silenced, warn
from cokrige.fitted.choice import (
    Neighbours,
    automatic_remark,
    choose_engine,
    engine_neighbours,
    whole_matrix_engine,
)
from cokrige.fitted.counts import without_presence_nuggets
from cokrige.fitted.estimation import METHODS, Estimation
from cokrige.fitted.fit import Fit
from cokrige.fitted.layering import in_time
from cokrige.fitted.predictor import Predictor, condition
from cokrige.fitted.shrunk import widened
from cokrige.observations import Observations, diagnosis, scarcity
from cokrige.observations.matching import detrend
from cokrige.observations.stacking import Detrended
from cokrige.observations.times import refuse_time
from cokrige.observations.trend import Mean
from cokrige.stations.stretches import Stretches
from cokrige.support.limits import MOST_SEARCHES, check_count, check_limit
from cokrige.support.parallel import run_jobs
from cokrige.support.process import keeps_warning_filters
from cokrige.variograms.least_squares import least_squares

ON_A_BOUNDARY = "The fit lies on a boundary, and can still be used"

_MOST_FOR_ERRORS = 60


@dataclass(frozen=True, eq=False)
class Options:
    """What a call to `fit` asks for, besides the model and the data. `fit` describes the rest.

    Attributes:
        shrink: Whether "reml" shrinks and widens its estimates, as `select` does for small tables.
            Every sill and nugget must be free. The penalty does not enter `Fit.loglik`.
    """

    method: str = "ml"
    mean: Mean = None
    start: Mapping[str, Any] | None = None
    starts: int = 4
    grid: Mapping[str, Iterable[float]] | None = None
    neighbours: Neighbours = "auto"
    max_iterations: int | None = None
    standard_errors: bool = True
    executor: Executor | None = None
    progress: bool = True
    shrink: bool = False
    stretches: int = 1

    @property
    def by_em(self) -> bool:
        """Whether the method is one of the two kinds of EM."""
        return self.method.endswith("em")


class _Outcome(NamedTuple):
    """One model's estimate, conditioned on the data. With nothing free there is no objective."""

    estimate: Estimate
    predictor: Predictor
    objective: Objective | None
    rivals: Sequence[str] = ()


def _free_parameters(
    model: Model, stacked: DataVector, start: Mapping[str, Any] | None
) -> FreeParameters[Model] | None:
    """Return the parameters to estimate, or None if the model gives them all."""
    if all(value is not None for value in model.parameters.values()):
        return None
    free = FreeParameters(model, measure(stacked, model), start)
    if not (unused := unused_sills(free, stacked)):
        return free
    start = {name: value for name, value in (start or {}).items() if name not in unused}
    return FreeParameters(model.fix(dict.fromkeys(unused, 1.0)), free.scale, start)


def _given(detrended: Detrended, options: Options, model: Model) -> _Outcome:
    """Condition a model that has nothing to estimate."""
    covariance = model.covariance_in(detrended.stacked.space)
    neighbours = engine_neighbours(detrended.stacked, covariance, options.neighbours)
    predictor = condition(model, detrended, neighbours, options.method == "reml")
    return _Outcome(Estimate(model, np.nan, True), predictor, None)


def _estimate(detrended: Detrended, options: Options, model: Model) -> _Outcome:
    """Take the data through an engine and an estimator."""
    stacked = detrended.stacked
    free = _free_parameters(model, stacked, options.start)
    if free is None or not free.size:
        return _given(detrended, options, free.model if free else model)
    unknown = free.size + stacked.design.shape[1]
    if len(stacked.values) <= unknown:
        raise InputError(
            f"There are {len(stacked.values)} values, too few for {unknown} parameters. "
            "Fix some, or choose a simpler model."
        )
    outcome = _climb(detrended, options, free)
    if options.starts == 1 and shift_is_started(free):
        return outcome
    return _at_best_shift(detrended, options, free, outcome)


def _at_best_shift(
    detrended: Detrended, options: Options, free: FreeParameters[Model], first: _Outcome
) -> _Outcome:
    """Try the other shifts that the scan suggests, and remark on any that fit nearly as well."""

    def summit(outcome: _Outcome) -> Summit[_Outcome]:
        return Summit(outcome.estimate.model, outcome.predictor.loglik, outcome)

    def climb(start: Mapping[str, Any], starts: int) -> Summit[_Outcome]:
        moved = FreeParameters(free.model, free.scale, start)
        return summit(_climb(detrended, dataclasses.replace(options, starts=starts), moved))

    def loglik(model: Model) -> float:
        restricted = options.method == "reml"
        return condition(model, detrended, first.predictor.neighbours, restricted).loglik

    summits = find_summits(free, summit(first), climb, loglik, options.starts)
    return summits[0].result._replace(rivals=rival_remarks(free, summits))


def _climb(detrended: Detrended, options: Options, free: FreeParameters[Model]) -> _Outcome:
    """Run the estimator from its starts."""
    stacked, restricted = detrended.stacked, options.method == "reml"
    initial = free.build(free.start).evaluate(stacked.space)
    if options.by_em:
        if options.neighbours not in ("auto", None):
            raise InputError("EM is exact, so it cannot use neighbours. Use the method 'ml'.")
        neighbours, engine = None, whole_matrix_engine(stacked, initial)
    else:
        neighbours = engine_neighbours(stacked, initial, options.neighbours)
        engine = choose_engine(stacked, initial, neighbours)
    penalty = Shrinkage.of(free.model, stacked) if options.shrink else None
    objective = Objective(free, engine, restricted, penalty)
    estimate = _run_estimator(objective, options)
    return _Outcome(
        estimate, condition(estimate.model, detrended, neighbours, restricted), objective
    )


def _run_estimator(objective: Objective, options: Options) -> Estimate:
    most = options.max_iterations
    if options.method == "least-squares":
        return least_squares(objective.engine.stacked, objective.free, max_iterations=most)
    if options.by_em:
        return expectation_maximisation(
            objective,
            accelerated=options.method == "em",
            max_iterations=most,
            progress=options.progress,
        )
    executor = options.executor
    if options.stretches > 1:
        objective, executor = Stretches.of(objective, options.stretches, executor), None
    return maximise_likelihood(
        objective,
        starts=options.starts,
        max_iterations=most or 1000 + 10 * objective.free.size,
        executor=executor,
        progress=options.progress,
    )


def _grid_points(grid: Mapping[str, Iterable[float]] | None) -> list[dict[str, float]]:
    try:
        axes = {name: [float(value) for value in values] for name, values in (grid or {}).items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"A grid is a list of numbers for each name, not {grid!r}.") from None
    count = check_count("The size of a grid", math.prod(map(len, axes.values())))
    check_limit(count, MOST_SEARCHES, "points in a grid of parameters")
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]


def _check_method(method: str, data: Observations) -> None:
    if data.censoring.any() and method not in ("ml", "reml"):
        raise InputError(
            f"The method {method!r} cannot take censored values, and there are "
            f"{np.count_nonzero(data.censoring):,}. Use the method 'ml' or 'reml'."
        )
    if method not in ("ml", "reml"):
        refuse_time(data, f"The method {method!r}", "Use the method 'ml' or 'reml'.")
    if data.counts and method not in ("ml", "reml"):
        raise InputError(f"The method {method!r} cannot take counts. Use 'ml' or 'reml'.")
    if data.sd and method == "least-squares":
        raise InputError("Least squares cannot take known errors. Use the method 'ml' or 'reml'.")


def _diagnoses(model: Model, detrended: Detrended) -> list[str]:
    """Say what the data keep a fit from learning, before any time is spent on it."""
    data = detrended.data
    remarks = diagnosis.censored_classes(data, detrended.trend)
    if all(value is not None for value in model.parameters.values()):
        return remarks
    diagnosis.check_measured(data)
    if dependence := diagnosis.dependence(data):
        remarks.append(dependence)
    return remarks + diagnosis.heaped_zeros(data) + diagnosis.unlearnable(model, data)


def _assess(outcome: _Outcome, options: Options) -> Estimation:
    """Return each estimate's status and standard error, and what the user should be told."""
    estimate, predictor, objective, rivals = outcome
    remarks, status, errors = list(rivals), {}, {}
    if options.neighbours == "auto" and predictor.neighbours:
        remarks.append(automatic_remark(predictor.stacked))
    if not estimate.converged:
        remarks.append(
            "The fit has not converged. Allow more iterations or starts, or fix a parameter."
        )
    if predictor.pseudo is not None and not predictor.pseudo.converged:
        remarks.append(
            f"The {predictor.detrended.describe_indirect()} have not settled, so the results are "
            "rough. That happens where they lie close together and there is next to no nugget: "
            "give the model one."
        )
    if objective is not None:
        free = objective.free
        flat = estimate.model.flat_parameters(free.scale) | free.boundaries(estimate.model)
        boundaries = {name: flat[name] for name in free.slots if name in flat}
        status = {name: "boundary" if name in boundaries else "estimated" for name in free.slots}
        if boundaries:
            where = "; ".join(f"{name} {how}" for name, how in boundaries.items())
            remarks.append(f"{ON_A_BOUNDARY}: {where}.")
        if options.shrink:
            remarks += scarcity.too_few_even_if_shrunk(predictor.detrended)
        else:
            remarks += scarcity.too_few_values(predictor.detrended, free.size)
        at_maximum = options.method != "least-squares" and estimate.converged
        if options.standard_errors and at_maximum and free.size <= _MOST_FOR_ERRORS:
            errors = standard_errors(objective, estimate.model)
            errors = {name: error for name, error in errors.items() if name not in boundaries}
    return Estimation(
        method=options.method,
        loglik=predictor.loglik,
        converged=bool(estimate.converged),
        status=status,
        errors=errors,
        remarks=tuple(remarks),
        trace=estimate.trace,
        starts=estimate.starts,
    )


@keeps_warning_filters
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
    stretches: int = 1,
    executor: Executor | None = None,
    progress: bool = True,
) -> Fit:
    """Estimate the parameters that a model leaves open, and condition it on the data.

    Args:
        model: An `LCM`, a `Conditional` model or a multivariate Matérn. If every parameter is
            given, nothing is estimated but the means. If the data have a `time`, it is a `Layered`
            model, or else it becomes the fastest layer of one.
        data: The observations. Variables that the model does not name are ignored.
        method: `"ml"` or `"reml"` for any model. For an LCM also `"em"` (accelerated),
            `"plain-em"` (Zhang, 2007) or `"least-squares"` (Goulard & Voltz, 1992).
            Only the first two take censored values and counts.
        mean: None for an unknown constant plus the data's covariates (ordinary or universal
            cokriging), a number for a known mean (simple cokriging), or a list of covariates.
            A dictionary gives one of these for each variable.
        start: Starting values by name. The rest come from the data's own scale.
        starts: How many starts `"ml"` and `"reml"` try, since likelihoods can have several modes.
            A shift is sought by a scan of all shifts whatever this is, unless it is 1 and `start`
            gives the shift.
        grid: Values by name, such as `{"structure1.smoothness": [0.5, 1, 2]}`. The model is
            fitted at each combination, the best is returned, and `Fit.profile` lists them all.
        neighbours: Condition each value on this many others (the Vecchia approximation). None is
            exact. `"auto"` is exact up to 2,000 values, and beyond takes 30 and says so. Values at
            a revisited site count once for each variable.
        max_iterations: The most iterations from one start.
        standard_errors: Whether to compute them, which takes a gradient for each parameter. They
            are left out beyond 60 parameters, and after least squares.
        stretches: With a `time`, estimate the parameters from so many stretches of the record, as
            if they were independent. The fit is still conditioned on the whole.
        executor: Spreads the starts, or else the stretches, over its workers. The result is the
            same without it.
        progress: Whether long work shows a progress bar.

    Warns:
        CokrigeWarning: If the fit has not converged or lies on a boundary, if the design cannot
            tell a parameter, if a variable has too few values for its parameters, if another shift
            fits nearly as well, or if neighbours were chosen automatically.
    """
    choose("method", method, list(METHODS))
    starts = check_count("starts", starts)
    check_limit(starts, MOST_SEARCHES, "starts")
    most = None if max_iterations is None else check_count("max_iterations", max_iterations)
    options = Options(
        method, mean, start, starts, grid, neighbours, most, standard_errors, executor, progress
    )
    options = dataclasses.replace(options, stretches=check_count("stretches", stretches))
    return fit_with(model, data, options)


def fit_with(model: Model, data: Observations, options: Options) -> Fit:
    """Fit a model as `fit` does, with options that have been checked."""
    grid, progress = options.grid, options.progress
    model = in_time(model, data, options.mean)
    detrended = detrend(model, data, options.mean)
    _check_method(options.method, detrended.data)
    if options.stretches > 1 and (data.time is None or detrended.stacked.indirect):
        raise InputError("`stretches` needs data with a `time`, and no censored values or counts.")
    model, changes = without_presence_nuggets(model, detrended.data)
    points = _grid_points(grid)
    models = [model.in_space(data.space).fix(point) for point in points]
    diagnoses = changes + _diagnoses(models[0], detrended)

    job = partial(_estimate, detrended, options)
    best = None
    rows: list[dict[str, float]] = []
    for outcome in run_jobs(job, models, label="Grid", progress=progress):
        loglik = outcome.predictor.loglik
        if all(loglik > row["loglik"] for row in rows):
            best = outcome
        rows.append({"loglik": loglik, "converged": outcome.estimate.converged})
    assert best is not None

    predictor, estimation = best.predictor, _assess(best, options)
    if options.shrink:
        predictor, estimation = widened(predictor, estimation)
    estimation = dataclasses.replace(estimation, remarks=(*diagnoses, *estimation.remarks))
    if grid:
        status = {**estimation.status, **dict.fromkeys(grid, "grid")}
        profile = pd.DataFrame(points).join(pd.DataFrame(rows))
        estimation = dataclasses.replace(estimation, status=status, profile=profile)
    for remark in estimation.remarks:
        warn(remark)
    return Fit(predictor, estimation)


def fit_quietly(model: Model, data: Observations, **options: Any) -> Fit:
    """Fit a model with no warnings. They are still in `Fit.remarks`."""
    with silenced():
        return fit(model, data, **options)
