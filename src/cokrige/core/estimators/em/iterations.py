"""Maximum likelihood for an LCM by the EM algorithm of Zhang (2007), plain or accelerated."""

import itertools
import time
from collections import deque

import numpy as np
import pandas as pd

from cokrige.core.engines.regression import SingularError
from cokrige.core.estimators.climbs import TOLERANCE
from cokrige.core.estimators.em.acceleration import Iterations, accelerated_steps
from cokrige.core.estimators.em.steps import Expectation, Unknowns, expect
from cokrige.core.estimators.estimate import Estimate
from cokrige.core.estimators.objective import Objective
from cokrige.core.estimators.starts import upright
from cokrige.core.models.lcm import LCM
from cokrige.core.models.nuggets import SharedNugget
from cokrige.errors import InputError
from cokrige.support.arrays import Array
from cokrige.support.parallel import progress_bar

_MOST_ACCELERATED = 2_000
_MOST_PLAIN = 10_000


def _check(objective: Objective) -> None:
    """Refuse what EM cannot fit, and say what can."""
    model, advice = objective.free.model, "Use the method 'ml'."
    if not isinstance(model, LCM):
        raise InputError(f"EM fits only an LCM, not a {type(model).__name__} model. {advice}")
    for name in ("nugget", "microscale"):
        part = getattr(model, name)
        if isinstance(part, SharedNugget) and None in part.parameters.values():
            raise InputError(
                f"EM has no update for a shared {name}. Make it 'full' or 'diagonal', "
                "or use the method 'ml'."
            )


def _best_shape(state: Expectation, inverse: Array) -> tuple[Array, Array]:
    """Solve equation (19) by BFGS. Return ψ, and the inverse Hessian to start from next time.

    One iteration's problem is so like the last that this mostly takes a single step, where a
    library's minimiser would learn the curvature afresh.
    """
    shape = state.shape
    try:
        value, slope = state.criterion(shape)
    except SingularError:
        raise InputError(
            "Plain EM inverts each structure's correlation matrix to update its range, and one "
            "is singular: the kernel is too smooth for sites this close, or is zonal and has two "
            "sites in line. Fix the range, or use the method 'em'."
        ) from None
    for _ in range(50):
        step = -inverse @ slope
        step /= max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-7:
            break
        for _ in range(8):
            try:
                lower, new_slope = state.criterion(shape + step)
            except (SingularError, np.linalg.LinAlgError):
                lower = np.inf
            if lower < value:
                break
            step /= 4
        else:
            break
        if (curvature := step @ (change := new_slope - slope)) > 0:
            turn = np.eye(len(shape)) - np.outer(step, change) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curvature
        shape, value, slope = shape + step, lower, new_slope
    return shape, inverse


def _nearest_maximum(state: Expectation) -> float:
    """Return the log-likelihood at the local maximum that a state leads to."""
    start = Expectation(state.unknowns, state.vector)
    steps = itertools.islice(accelerated_steps(start), _MOST_ACCELERATED)
    return deque(itertools.chain([start], steps), maxlen=1)[0].loglik


def _plain_steps(state: Expectation) -> Iterations:
    """Iterate equations (17) to (20).

    The paper stops once a step is small, which can be far short of the maximum. Here a small
    step only prompts a look ahead, and the iterations end when that finds nothing to gain.
    """
    unknowns, maximum, looked = state.unknowns, -np.inf, 0
    inverse: Array = np.eye(len(state.shape)) / len(unknowns.points)
    for iteration in itertools.count(1):
        shape, new = None, None
        if len(state.shape):
            shape, inverse = _best_shape(state, inverse)
            new = expect(unknowns, state.update(shape), state.next_mean)
        # Rounding can spoil (19) when an R is nearly singular. The other updates still gain.
        if new is None or new.loglik < state.loglik:
            new = expect(unknowns, state.update(), state.next_mean)
        if new is None or new.loglik <= state.loglik:
            break
        small, state = new.loglik - state.loglik < TOLERANCE / 10, new
        yield state
        if small and (state.loglik > maximum - TOLERANCE or iteration >= 2 * looked):
            maximum, looked = _nearest_maximum(state), iteration
            if state.loglik > maximum - TOLERANCE:
                return True
    return state.loglik > _nearest_maximum(state) - TOLERANCE


def _long_axis_first(state: Expectation) -> Expectation:
    """Describe an anisotropy as a direct fit would, unless a fixed range forbids it."""
    unknowns = state.unknowns
    if (shape := upright(unknowns.shapes, state.shape)) is None:
        return state
    turned = expect(unknowns, unknowns.join(state.factors, shape))
    return turned if turned and turned.loglik > state.loglik - TOLERANCE / 10 else state


def expectation_maximisation(
    objective: Objective,
    *,
    accelerated: bool = True,
    max_iterations: int | None = None,
    progress: bool = False,
) -> Estimate:
    """Climb the likelihood of an LCM from one start. It never falls, and each V stays valid.

    Args:
        objective: The free parameters, their start and the data.
        accelerated: Whether to lengthen and turn each step. If not, the steps are the paper's.
        max_iterations: By default 2,000 accelerated iterations or 10,000 plain ones.
        progress: Whether a long fit shows a progress bar.
    """
    _check(objective)
    most = max_iterations or (_MOST_ACCELERATED if accelerated else _MOST_PLAIN)
    began, converged = time.perf_counter(), False
    threads = objective.engine.blas_threads()
    with threads, np.errstate(all="ignore"), progress_bar(None, "EM", progress) as bar:
        unknowns = Unknowns(objective)
        state = Expectation(unknowns, unknowns.start, None if accelerated else unknowns.first_mean)
        steps = accelerated_steps(state) if accelerated else _plain_steps(state)
        trace = [(state.loglik, 0.0)]
        try:
            while len(trace) <= most:
                state = next(steps)
                trace.append((state.loglik, time.perf_counter() - began))
                bar.set_postfix_str(f"log-likelihood {state.loglik:.3f}", refresh=False)
                bar.update()
        except StopIteration as end:
            converged = end.value
        state = _long_axis_first(state)
    frame = pd.DataFrame(trace, columns=["loglik", "seconds"])
    return Estimate(state.model, state.loglik, converged, frame, (state.loglik,))
