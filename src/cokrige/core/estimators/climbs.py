"""Two ways up a likelihood from one start: BFGS, and Fisher scoring for large data."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from cokrige.core.estimators.objective import INFEASIBLE, Objective
from cokrige.support.arrays import Array
from cokrige.support.parallel import progress_bar

TOLERANCE = 1e-3
"""A fit has converged when the gain that a Newton step predicts is below this."""

MANY_PARAMETERS = 100

_LEAST_CURVATURE = 0.01
_LEAST_RADIUS = 1e-7
_FAR = 0.5


@dataclass(frozen=True)
class Climb:
    """Where a search from one start ended, and the log-likelihood and seconds at each step."""

    vector: Array
    loglik: float
    converged: bool
    trace: list[tuple[float, float]]


def _is_flat(objective: Objective, gradient: Array) -> bool:
    return bool(np.abs(gradient).max() < 0.01 * np.sqrt(len(objective.engine.stacked.values)))


def _lost_in_rounding(objective: Objective, vector: Array, gain: float) -> bool:
    """Whether a fresh climb gained no more than the likelihood's own rounding error.

    A smooth field with no noise has a nearly singular matrix, and so a rough likelihood and
    gradient. Its top is then as well found as it can be, though the gradient is not small.
    """
    values = [objective(vector + nudge)[0] for nudge in (0, 1e-11, -1e-11)]
    rounding = float(np.ptp(values))
    return 1e-7 < rounding < 1e3 and gain < max(TOLERANCE, 10 * rounding)


def bfgs(
    objective: Objective, most: int, progress: bool, start: Array, *, scouting: bool = False
) -> Climb:
    """Climb by BFGS, for at most `most` steps. A scouting climb stops once it nears the top."""
    began = time.perf_counter()
    seen = {start.tobytes(): objective(start)}
    value, gradient = seen[start.tobytes()]
    trace, vector, converged = [(-value, 0.0)], start, False
    if value >= INFEASIBLE:
        return Climb(start, -np.inf, False, trace)
    patience, enough = 4, 0.02 if scouting else 1e-6
    # With many parameters, full BFGS spends hundreds of steps in correcting its first scale.
    limited = len(start) > MANY_PARAMETERS
    if limited:
        patience, enough = 6, 0.2 if scouting else TOLERANCE / 5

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
            options = {"gtol": 3e-4, "maxiter": most + 1 - len(trace), "hess_inv0": first}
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
            converged = result.status != 1 and gain < TOLERANCE and _is_flat(objective, gradient)
            if not converged and not scouting and result.status != 1:
                converged = _lost_in_rounding(objective, vector, -value - before)
            if converged or scouting or len(trace) > most or -value <= before:
                break
    return Climb(vector, -float(value), bool(converged), trace)


def _newton_step(curvature: Array, gradient: Array, radius: float) -> tuple[Array, float]:
    """Return Newton's step, damped until it lies within `radius`, and the undamped one's gain."""
    eigenvalues, vectors = np.linalg.eigh(curvature)
    eigenvalues, slopes = np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE), vectors.T @ gradient
    damping = 0.0
    while np.linalg.norm(slopes / (eigenvalues + damping)) > radius:
        damping = 1.5 * damping + _LEAST_CURVATURE
    return -vectors @ (slopes / (eigenvalues + damping)), float(slopes @ (slopes / eigenvalues) / 2)


def _bfgs_update(curvature: Array, step: Array, change: Array) -> Array:
    """Match a curvature to a change in the gradient: BFGS's update, with Powell's damping."""
    expected = curvature @ step
    along, found = step @ expected, step @ change
    if not along > 0:
        return curvature
    if found < 0.2 * along:
        change = expected + (change - expected) * 0.8 * along / (along - found)
    removed = np.outer(expected, expected) / along
    return np.asarray(curvature - removed + np.outer(change, change) / (step @ change))


def scoring(
    objective: Objective,
    information: Callable[[Array], Array],
    most: int,
    progress: bool,
    start: Array,
    *,
    scouting: bool = False,
    near_enough: float = 0.1,
) -> Climb:
    """Climb by Newton steps within a trust region, with `information` for the curvature.

    That need only be rough. Each gradient corrects it, and it is asked for again once the climb
    has gone far. A scouting climb stops once a step promises less than `near_enough`.
    """
    began = time.perf_counter()
    vector, (value, gradient) = start, objective(start)
    trace = [(-value, 0.0)]
    if value >= INFEASIBLE:
        return Climb(start, -np.inf, False, trace)
    curvature, asked_at, asked_when, radius = information(start), start, 0, 1.0
    # Where values are few, passes are cheap, and the climb can end as close to the top as BFGS's.
    enough = min(TOLERANCE / 10, 1e-8 * len(objective.engine.stacked.values))
    if scouting:
        enough = near_enough

    with progress_bar(None, "Fitting", progress) as bar:
        while True:
            step, gain = _newton_step(curvature, gradient, radius)
            done = gain < enough and (scouting or _is_flat(objective, gradient))
            if done or len(trace) > most or radius < _LEAST_RADIUS:
                break
            new_value, new_gradient = objective(vector + step)
            promised = -gradient @ step - step @ curvature @ step / 2
            if value - new_value < promised / 4 or new_value >= value:
                radius = float(np.linalg.norm(step)) / 3
            elif value - new_value > promised * 3 / 4:
                radius = max(radius, 2 * float(np.linalg.norm(step)))
            # A step that fell far says little of the curvature here.
            if new_value - value < 10 * promised:
                curvature = _bfgs_update(curvature, step, new_gradient - gradient)
            if new_value >= value:
                continue
            vector, value, gradient = vector + step, new_value, new_gradient
            trace.append((-value, time.perf_counter() - began))
            bar.set_postfix_str(f"log-likelihood {-value:.3f}", refresh=False)
            bar.update()
            # The information costs a part of a pass for each parameter.
            due = len(trace) - asked_when > 2 + len(start) / 10
            if due and np.abs(vector - asked_at).max() > _FAR:
                curvature, asked_at, asked_when = information(vector), vector, len(trace) - 1

    converged = gain < TOLERANCE and _is_flat(objective, gradient)
    if not converged and not scouting and radius < _LEAST_RADIUS:
        converged = _lost_in_rounding(objective, vector, 0.0)
    return Climb(vector, -float(value), converged, trace)
