"""Maximum likelihood and REML, with an exact gradient, from several starts."""

import dataclasses
import time
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.regression import SingularError
from cokrige.core.estimators.climbs import MANY_PARAMETERS, TOLERANCE, Climb, bfgs, scoring
from cokrige.core.estimators.estimate import Estimate
from cokrige.core.estimators.objective import INVALID, Objective
from cokrige.core.estimators.starts import starting_vectors, upright, zonal_directions
from cokrige.core.models.anisotropy import own_anisotropies
from cokrige.core.models.base import Model
from cokrige.core.parameters.free import FreeParameters
from cokrige.support.arrays import Array
from cokrige.support.parallel import progress_bar, run_jobs, thread_count

PILOT = 2_000
"""How many densities the starts are tried on, where there are over twice as many."""

_ROUGH_ROUNDS, _MOST_ROUNDS = 2, 60
_ROUGHLY = 0.03
_MOST_IMPROVEMENTS = 50


def climb(
    objective: Objective, most: int, progress: bool, start: Array, *, scouting: bool = False
) -> Climb:
    """Climb from one start, by Fisher scoring if the engine's information is cheap, else by BFGS.

    A scouting climb stops once it nears the top.
    """
    # Each climb keeps pseudo-values of its own, so that none depends on which ran before.
    objective = objective.but()
    if not objective.engine.cheap_information:
        return bfgs(objective, most, progress, start, scouting=scouting)
    count = max(min(objective.size // 4, 10 * PILOT), 25 * objective.free.size)
    information = partial(objective.information, count=min(count, objective.size))
    return scoring(objective, information, most, progress, start, scouting=scouting)


def _continued(objective: Objective, most: int, progress: bool, scout: Climb) -> Climb:
    """Finish a scouting climb."""
    if (left := most + 1 - len(scout.trace)) < 1:
        return scout
    rest = climb(objective, left, progress, scout.vector)
    later = [(loglik, seconds + scout.trace[-1][1]) for loglik, seconds in rest.trace[1:]]
    return dataclasses.replace(rest, trace=scout.trace + later)


def _height(objective: Objective, vector: Array) -> float:
    """Return the log-likelihood without its gradient, and -inf for an invalid model."""
    try:
        with np.errstate(all="ignore"), objective.engine.blas_threads():
            loglik = -float(objective.value(vector))
    except INVALID:
        return -np.inf
    return loglik if np.isfinite(loglik) else -np.inf


def _try_starts(
    objective: Objective,
    starts: Sequence[Array],
    most: int,
    executor: Executor | None,
    progress: bool,
) -> tuple[Climb, list[Climb]]:
    """Climb from each start, and return the best climb and all of them.

    With many parameters the last stretch of a climb is the longest, so only the best start
    finishes it. On a thinned likelihood none does.
    """
    free, thin = objective.free, objective.part is not None
    scouting = thin or (len(starts) > 1 and free.size > MANY_PARAMETERS)
    job = partial(climb, objective, most, progress and executor is None and not thin)
    begin = partial(job, scouting=scouting)
    # On a thinned likelihood, much of a step is serial work, which another start can overlap.
    overlap = thin and executor is None and len(starts) > 1
    with ThreadPoolExecutor(thread_count()) if overlap else nullcontext(executor) as pool:
        climbs = list(run_jobs(begin, starts, executor=pool, label="Starts", progress=progress))
    if scouting and not thin:
        lead = int(np.argmax([each.loglik for each in climbs]))
        climbs[lead] = _continued(objective, most, progress, climbs[lead])

    # Starts that tie go to the first, so that rounding does not choose among equal maxima.
    highest = max(each.loglik for each in climbs)
    best = max(climbs, key=lambda each: (each.loglik >= highest - 1e-4, each.converged))
    if best.loglik == -np.inf:
        objective.value(free.start)  # This raises the cause, if it can.
        raise SingularError
    for prefix in own_anisotropies(free.model):
        # At the best point so far, another structure may have taken a zonal one's place.
        for vector in (free.start, best.vector):
            if directions := zonal_directions(free, vector, prefix):
                likeliest = max(directions, key=partial(_height, objective))
                climbs.append(job(likeliest, scouting=thin))
                best = max(best, climbs[-1], key=lambda each: each.loglik)
    if (turned := upright(free, best.vector)) is not None:
        again = job(turned, scouting=thin)
        if again.loglik > best.loglik - (0.5 if thin else 0.01):
            best = dataclasses.replace(again, trace=best.trace)
    return best, climbs


def aligned_covariance(free: FreeParameters[Model], vector: Array) -> Covariance:
    """Return the covariance to which to align an engine, with its offsets on a lattice.

    The likelihood that is climbed last then does not depend on where an earlier climb stopped.
    """
    space = free.scale.space
    covariance, step = free.build(vector).evaluate(space), free.scale.spacing / space.unit
    return dataclasses.replace(covariance, offsets=np.round(covariance.offsets / step) * step)


def _climb_the_whole(
    objective: Objective, best: Climb, thin: bool, most: int, progress: bool
) -> Climb:
    """Realign the engine, and climb on ever more densities so that few steps are taken on all.

    The last climb is repeated once if it moves a shift far enough to realign the engine again.
    If the starts were tried on the whole and the engine needs no change, there is nothing to do.
    """
    total, offsets, unfinished = objective.size, None, thin
    for count in [total // k for k in (125, 25, 5) if total // k > 2 * PILOT] + [total, total]:
        latest = aligned_covariance(objective.free, best.vector)
        if offsets is None or not np.array_equal(latest.offsets, offsets):
            engine, offsets = objective.engine.realigned(latest), latest.offsets
            unfinished |= engine is not objective.engine
            objective = objective.but(engine=engine)
        if not unfinished:
            break
        level = objective.thinned(count)
        unfinished = level is not objective
        # The gradient is zero on a boundary, where a coordinate folds back, even if more data
        # would take the estimate off it. So the climb starts about a standard error aside.
        aside = best.vector + 1 / np.sqrt(level.size)
        best = climb(level, most, progress, aside, scouting=unfinished)
    return best


def _held_roughly(objective: Objective) -> Objective:
    """Hold the pseudo-values where a few quick turns from the first start leave them."""
    vector = objective.free.start
    for _ in range(_ROUGH_ROUNDS):
        rough = objective.holding(objective.settle(vector, _ROUGHLY)).thinned(PILOT)
        vector = climb(rough, 50, False, vector, scouting=True).vector
    return objective.holding(objective.settle(vector, _ROUGHLY))


def _take_turns(objective: Objective, vector: Array, most: int, progress: bool) -> Climb:
    """Settle the pseudo-values and climb with them held, in turn, until a climb gains nothing."""
    began = time.perf_counter()
    objective = objective.but(engine=objective.engine.realigned(objective.covariance(vector)))
    pseudo = objective.settle(vector)
    information = objective.holding(pseudo).information(vector, 5 * PILOT)
    trace: list[tuple[float, float]] = []
    with progress_bar(None, "Pseudo-values", progress) as bar:
        while True:
            turn = scoring(objective.holding(pseudo), lambda _: information, most, False, vector)
            before, vector = turn.trace[0][0], turn.vector
            trace.append((before + pseudo.correction, time.perf_counter() - began))
            bar.update()
            settled = turn.converged and pseudo.converged and turn.loglik - before < 10 * TOLERANCE
            if settled or len(trace) >= min(_MOST_ROUNDS, most):
                return Climb(vector, turn.loglik + pseudo.correction, settled, trace)
            pseudo = objective.settle(vector)


def improve(objective: Objective, rough: Objective) -> Climb:
    """Climb a costly likelihood from the maximum of a rough one, which lends its information."""
    start = objective.free.start
    if not rough.gaussian:
        rough = rough.holding(rough.settle(start))
    if not (objective.gaussian or objective.engine.exact_cavities):
        objective = objective.holding(objective.settle(start))

    def information(vector: Array) -> Array:
        return objective.size / rough.size * rough.information(vector, 2 * PILOT)

    # The step aside is for a start on a boundary, where the gradient is zero.
    aside = start + 1 / np.sqrt(objective.size)
    top = scoring(
        objective, information, _MOST_IMPROVEMENTS, False, aside, scouting=True, near_enough=0.005
    )
    first = -objective(start)[0]
    if first >= top.loglik:
        return Climb(start, first, True, [(first, 0.0)])
    return dataclasses.replace(top, trace=[(first, 0.0), *top.trace])


def maximise_likelihood(
    objective: Objective,
    *,
    starts: int,
    max_iterations: int,
    executor: Executor | None = None,
    progress: bool = False,
) -> Estimate:
    """Return the best of several local maxima.

    The starts are tried on a thinned likelihood, if the engine has one. Pseudo-values follow every
    step if the engine's cavities are exact, unless it climbs by scoring, whose information is that
    of Gaussian values. Otherwise they are held during each climb.
    """
    free, engine = objective.free, objective.engine
    follows = objective.gaussian or (engine.exact_cavities and not engine.cheap_information)
    whole = objective if follows else _held_roughly(objective)
    pilot = whole.thinned(PILOT) if whole.size > 2 * PILOT else whole
    thin = pilot is not whole

    vectors = starting_vectors(free, starts)
    best, climbs = _try_starts(pilot, vectors, max_iterations, executor, progress)
    best = _climb_the_whole(whole, best, thin, max_iterations, progress)
    if not follows:
        best = _take_turns(objective, best.vector, max_iterations, progress)

    trace = pd.DataFrame(best.trace, columns=["loglik", "seconds"])
    reached = tuple(each.loglik for each in climbs) if pilot is objective else ()
    return Estimate(free.build(best.vector, True), best.loglik, best.converged, trace, reached)
