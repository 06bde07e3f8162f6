"""Maximum likelihood and REML, by BFGS with an exact gradient, from several starts."""

import dataclasses
import time
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from cokrige.arrays import Array
from cokrige.covariance.terms import Covariance
from cokrige.engines.base import SingularError
from cokrige.engines.vecchia.likelihood import Vecchia
from cokrige.estimators.estimate import Estimate
from cokrige.estimators.objective import INFEASIBLE, Objective, scaled_information
from cokrige.estimators.starts import starting_vectors, upright
from cokrige.models.base import Model
from cokrige.parallel import progress_bar, run_jobs
from cokrige.parameters.free import FreeParameters

TOLERANCE = 1e-3
"""A fit has converged when the gain that a Newton step predicts is below this."""

PILOT = 2_000
_MANY_PARAMETERS = 100


@dataclass(frozen=True)
class Climb:
    """Where a search from one start ended, and the log-likelihood and seconds at each step."""

    vector: Array
    loglik: float
    converged: bool
    trace: list[tuple[float, float]]


def _lost_in_rounding(objective: Objective, vector: Array, gain: float) -> bool:
    """Whether a fresh climb gained no more than the likelihood's own rounding error.

    A smooth field with no noise has a nearly singular matrix, and so a rough likelihood and
    gradient. Its top is then as well found as it can be, though the gradient is not small.
    """
    values = [objective(vector + nudge)[0] for nudge in (0, 1e-11, -1e-11)]
    rounding = float(np.ptp(values))
    return 1e-7 < rounding < 1e3 and gain < max(TOLERANCE, 10 * rounding)


def climb_from(
    objective: Objective,
    most: int,
    progress: bool,
    start: Array,
    inverse: Array | None = None,
    *,
    scouting: bool = False,
) -> Climb:
    """Run BFGS from one start, with an optional first guess at the inverse Hessian.

    A scouting climb stops once it nears the top.
    """
    began = time.perf_counter()
    seen = {start.tobytes(): objective(start)}
    value, gradient = seen[start.tobytes()]
    trace, vector, converged = [(-value, 0.0)], start, False
    if value >= INFEASIBLE:
        return Climb(start, -np.inf, False, trace)
    # A good inverse Hessian makes each step nearly a Newton step, so one small gain is telling.
    patience, enough = (4, 1e-6) if inverse is None else (1, TOLERANCE / 10)
    # With many parameters, full BFGS spends hundreds of steps in correcting its first scale.
    limited = inverse is None and len(start) > _MANY_PARAMETERS
    if limited:
        patience, enough = 6, 0.2 if scouting else TOLERANCE / 5
    elif scouting:
        enough = 0.02

    def evaluate(point: Array) -> tuple[float, Array]:
        return seen.pop(point.tobytes(), None) or objective(point)

    def watch(intermediate_result: Any) -> None:
        trace.append((-intermediate_result.fun, time.perf_counter() - began))
        bar.set_postfix_str(f"log-likelihood {trace[-1][0]:.3f}", refresh=False)
        bar.update()
        if len(trace) > patience and trace[-1][0] - trace[-1 - patience][0] < enough:
            raise StopIteration

    with progress_bar(None, "Fitting", progress) as bar:
        for _ in range(4):
            first = np.eye(len(start)) * min(0.1, 20 / len(objective.engine.stacked.values))
            options = {"gtol": 3e-4, "maxiter": most + 1 - len(trace)}
            options["hess_inv0"] = first if inverse is None else inverse  # type: ignore[assignment]
            if limited:
                options = {"ftol": 0, "maxiter": options["maxiter"], "maxcor": 60}
            before, method = trace[-1][0], "L-BFGS-B" if limited else "BFGS"
            result = optimize.minimize(
                evaluate, vector, jac=True, method=method, callback=watch, options=options
            )
            vector, value, gradient = result.x, result.fun, result.jac
            gain = abs(gradient @ (result.hess_inv @ gradient)) / 2
            if limited:
                # SciPy leaves this inverse Hessian unscaled, so the last steps say more.
                gain = min(gain, trace[-1][0] - trace[-1 - patience :][0][0])
            converged = (
                result.status != 1
                and gain < TOLERANCE
                and np.abs(gradient).max() < (0.01 * np.sqrt(len(objective.engine.stacked.values)))
            )
            if not converged and not scouting and result.status != 1:
                converged = _lost_in_rounding(objective, vector, -value - before)
            if converged or scouting or len(trace) > most or -value <= before:
                break
    return Climb(vector, -float(value), bool(converged), trace)


def _continued(objective: Objective, most: int, progress: bool, scout: Climb) -> Climb:
    """Finish a scouting climb."""
    if (left := most + 1 - len(scout.trace)) < 1:
        return scout
    rest = climb_from(objective, left, progress, scout.vector)
    later = [(loglik, seconds + scout.trace[-1][1]) for loglik, seconds in rest.trace[1:]]
    return dataclasses.replace(rest, trace=scout.trace + later)


def safe_inverse(hessian: Array) -> Array:
    """Invert a curvature, taking care that no flat direction gives a long step."""
    eigenvalues, vectors = np.linalg.eigh(hessian)
    inverse = (vectors / np.maximum(np.abs(eigenvalues), 1.0)) @ vectors.T
    return np.asarray((inverse + inverse.T) / 2)


def _aligned_covariance(free: FreeParameters[Model], vector: Array) -> Covariance:
    """Return the covariance by which to choose neighbours, with its offsets on a lattice.

    The likelihood that is climbed last then does not depend on where an earlier climb stopped.
    """
    space = free.scale.space
    covariance, step = free.build(vector).evaluate(space), free.scale.spacing / space.unit
    return dataclasses.replace(covariance, offsets=np.round(covariance.offsets / step) * step)


def _refine(objective: Objective, engine: Vecchia, best: Climb, most: int, progress: bool) -> Climb:
    """Climb on ever more of the conditional densities, so that few steps are taken on all.

    The last climb is repeated once if it moves a shift far enough to change the neighbours.
    """
    total, arranged = len(engine.own), None
    for count in [total // k for k in (125, 25, 5) if total // k > 2 * PILOT] + [total, None]:
        latest = _aligned_covariance(objective.free, best.vector)
        if arranged is None or not np.array_equal(latest.offsets, arranged.offsets):
            engine, arranged = Vecchia.arrange(engine.stacked, latest, engine.neighbours), latest
        elif count is None:
            break
        part = engine.thinned(count or total)
        sample = max(len(part.own) // 10, 2 * PILOT)
        information = scaled_information(objective, engine, best.vector, sample)
        inverse = safe_inverse(information * len(part.own) / total)
        level = dataclasses.replace(objective, engine=part)
        best = climb_from(level, most, progress, best.vector, inverse, scouting=part is not engine)
    return best


def maximise_likelihood(
    objective: Objective,
    *,
    starts: int,
    max_iterations: int,
    executor: Executor | None = None,
    progress: bool = False,
) -> Estimate:
    """Return the best of several local maxima.

    With many parameters the last stretch of a climb is the longest, so only the best start
    finishes it.

    With neighbours, the starts are tried on a thinned likelihood. Its best point and its
    curvature then start the climb on the whole, with neighbours chosen afresh.
    """
    free, engine = objective.free, objective.engine
    searched = objective
    if isinstance(engine, Vecchia) and len(engine.own) > 2 * PILOT:
        searched = dataclasses.replace(objective, engine=engine.thinned(PILOT))
    job = partial(climb_from, searched, max_iterations, progress and executor is None)
    jobs = starting_vectors(free, starts)
    scouting = searched is not objective or (starts > 1 and free.size > _MANY_PARAMETERS)
    begin = partial(job, scouting=scouting)
    climbs = list(run_jobs(begin, jobs, executor=executor, label="Starts", progress=progress))
    if scouting and searched is objective:
        lead = int(np.argmax([climb.loglik for climb in climbs]))
        climbs[lead] = _continued(searched, max_iterations, progress, climbs[lead])
    # Starts that tie go to the first, so that rounding does not choose among equal maxima.
    highest = max(climb.loglik for climb in climbs)
    best = max(climbs, key=lambda climb: (climb.loglik >= highest - 1e-4, climb.converged))
    if best.loglik == -np.inf:
        objective.value(free.start)
        raise SingularError
    if (turned := upright(free, best.vector)) is not None:
        again = job(turned)
        if again.loglik > best.loglik - 0.01:
            best = dataclasses.replace(again, trace=best.trace)
    if isinstance(engine, Vecchia):
        best = _refine(objective, engine, best, max_iterations, progress)
    trace = pd.DataFrame(best.trace, columns=["loglik", "seconds"])
    reached = tuple(climb.loglik for climb in climbs) if searched is objective else ()
    return Estimate(free.build(best.vector, True), best.loglik, best.converged, trace, reached)
