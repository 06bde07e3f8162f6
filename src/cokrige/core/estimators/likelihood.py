"""Maximum likelihood and REML, with an exact gradient, from several starts."""

import dataclasses
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import SingularError
from cokrige.core.estimators.climbs import MANY_PARAMETERS, Climb, bfgs, scoring
from cokrige.core.estimators.estimate import Estimate
from cokrige.core.estimators.objective import Objective, sampled_information
from cokrige.core.estimators.starts import starting_vectors, upright
from cokrige.core.models.base import Model
from cokrige.core.parameters.free import FreeParameters
from cokrige.large.engine import Vecchia
from cokrige.support.arrays import Array
from cokrige.support.parallel import run_jobs, thread_count

PILOT = 2_000
"""How many conditional densities the starts are tried on, where there are over twice as many."""


def _continued(objective: Objective, most: int, progress: bool, scout: Climb) -> Climb:
    """Finish a scouting climb."""
    if (left := most + 1 - len(scout.trace)) < 1:
        return scout
    rest = bfgs(objective, left, progress, scout.vector)
    later = [(loglik, seconds + scout.trace[-1][1]) for loglik, seconds in rest.trace[1:]]
    return dataclasses.replace(rest, trace=scout.trace + later)


def thinned(objective: Objective, count: int) -> tuple[Objective, Callable[[Array], Array]]:
    """Return the likelihood of about `count` conditional densities, and its rough information."""
    assert isinstance(objective.engine, Vecchia)
    part = objective.engine.thinned(count)
    sample = max(min(count // 4, 10 * PILOT), 25 * objective.free.size)
    information = sampled_information(objective, min(sample, count), len(part.own))
    return dataclasses.replace(objective, engine=part), information


def aligned_covariance(free: FreeParameters[Model], vector: Array) -> Covariance:
    """Return the covariance by which to choose neighbours, with its offsets on a lattice.

    The likelihood that is climbed last then does not depend on where an earlier climb stopped.
    """
    space = free.scale.space
    covariance, step = free.build(vector).evaluate(space), free.scale.spacing / space.unit
    return dataclasses.replace(covariance, offsets=np.round(covariance.offsets / step) * step)


def _unfolded(objective: Objective, vector: Array) -> Array:
    """Step aside by about a standard error.

    The gradient is zero on a boundary, where a coordinate folds back, even if more data would
    take the estimate off it.
    """
    assert isinstance(objective.engine, Vecchia)
    return np.asarray(vector + 1 / np.sqrt(len(objective.engine.own)))


def _refine(objective: Objective, engine: Vecchia, best: Climb, most: int, progress: bool) -> Climb:
    """Climb on ever more of the conditional densities, so that few steps are taken on all.

    The last climb is repeated once if it moves a shift far enough to change the neighbours.
    """
    total, arranged = len(engine.own), None
    for count in [total // k for k in (125, 25, 5) if total // k > 2 * PILOT] + [total, None]:
        latest = aligned_covariance(objective.free, best.vector)
        if arranged is None or not np.array_equal(latest.offsets, arranged.offsets):
            engine, arranged = Vecchia.arrange(engine.stacked, latest, engine.neighbours), latest
        elif count is None:
            break
        level, information = thinned(dataclasses.replace(objective, engine=engine), count or total)
        scouting = level.engine is not engine
        best = scoring(
            level, information, most, progress, _unfolded(level, best.vector), scouting=scouting
        )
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

    With neighbours, the starts are tried by Fisher scoring on a thinned likelihood. Its best point
    then starts the climb on the whole, with neighbours chosen afresh.
    """
    free, engine = objective.free, objective.engine
    searched, shown = objective, progress and executor is None
    job = partial(bfgs, objective, max_iterations, shown)
    if isinstance(engine, Vecchia):
        total = len(engine.own)
        searched, information = thinned(objective, PILOT if total > 2 * PILOT else total)
        shown = shown and searched.engine is engine
        job = partial(scoring, searched, information, max_iterations, shown)
    jobs = starting_vectors(free, starts)
    thin = searched.engine is not engine
    scouting = thin or (starts > 1 and free.size > MANY_PARAMETERS)
    begin = partial(job, scouting=scouting)
    # On a thinned likelihood, much of a step is serial work, which another start can overlap.
    overlap = thin and executor is None and starts > 1
    with ThreadPoolExecutor(thread_count()) if overlap else nullcontext(executor) as pool:
        climbs = list(run_jobs(begin, jobs, executor=pool, label="Starts", progress=progress))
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
        again = job(turned, scouting=thin)
        if again.loglik > best.loglik - (0.5 if thin else 0.01):
            best = dataclasses.replace(again, trace=best.trace)
    if isinstance(engine, Vecchia):
        best = _refine(objective, engine, best, max_iterations, progress)
    trace = pd.DataFrame(best.trace, columns=["loglik", "seconds"])
    reached = () if thin else tuple(climb.loglik for climb in climbs)
    return Estimate(free.build(best.vector, True), best.loglik, best.converged, trace, reached)
