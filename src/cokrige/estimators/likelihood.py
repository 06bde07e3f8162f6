"""Maximum likelihood and REML, by BFGS with an exact gradient, from several starts."""

import dataclasses
import time
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from autograd import value_and_grad
from scipy import optimize
from scipy.stats import qmc

from cokrige.arrays import Array, Traced
from cokrige.engines.base import Engine, SingularError
from cokrige.engines.vecchia import Vecchia
from cokrige.errors import InputError
from cokrige.estimators.free import Estimate, FreeParameters
from cokrige.estimators.scales import lesser_lags
from cokrige.functions.domains import LENGTH
from cokrige.functions.parts import slots
from cokrige.models.base import Model
from cokrige.parallel import progress_bar, run_jobs, serial_blas

TOLERANCE = 1e-3
"""A fit has converged when the gain that a Newton step predicts is below this."""

_PILOT = 2_000
_FOR_ERRORS = 10_000
_LAGS_TRIED = 3
_SMALL_MATRIX = 700
_MANY_PARAMETERS = 100
_INFEASIBLE = 1e20


@dataclass(frozen=True, eq=False)
class Objective:
    """The negative log-likelihood as a function of the free vector."""

    free: FreeParameters
    engine: Engine
    restricted: bool

    def _value(self, vector: Traced) -> Traced:
        covariance = self.free.build(vector)._evaluate(self.free.scale.space)
        return -self.engine.loglik(covariance, self.restricted)

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """Return the value and the gradient. An invalid model is a wall for the line search."""
        small = len(self.engine.problem.values) < _SMALL_MATRIX
        try:
            with np.errstate(all="ignore"), serial_blas(small or isinstance(self.engine, Vecchia)):
                value, gradient = value_and_grad(self._value)(vector)
        except (InputError, np.linalg.LinAlgError, OverflowError):
            return _INFEASIBLE, np.zeros_like(vector)
        if not np.isfinite(gradient).all():
            return _INFEASIBLE, np.zeros_like(vector)
        return float(value), gradient

    def hessian(self, vector: Array) -> Array:
        """Return the observed information, by forward differences of the gradient."""
        step, gradient = 1e-4, self(vector)[1]
        rows = [(self(vector + each)[1] - gradient) / step for each in step * np.eye(len(vector))]
        return (np.array(rows) + np.array(rows).T) / 2


@dataclass(frozen=True)
class _Climb:
    vector: Array
    loglik: float
    converged: bool
    trace: list[tuple[float, float]]


def _climb(
    objective: Objective,
    most: int,
    progress: bool,
    start: Array,
    inverse: Array | None = None,
    *,
    scouting: bool = False,
) -> _Climb:
    """Run BFGS from one start, with an optional first guess at the inverse Hessian.

    A scouting climb stops once it nears the top.
    """
    began = time.perf_counter()
    seen = {start.tobytes(): objective(start)}
    value, gradient = seen[start.tobytes()]
    trace, vector, converged = [(-value, 0.0)], start, False
    if value >= _INFEASIBLE:
        return _Climb(start, -np.inf, False, trace)
    # A good inverse Hessian makes each step nearly a Newton step, so one small gain is telling.
    patience, enough = (4, 1e-6) if inverse is None else (1, TOLERANCE / 10)
    # With many parameters, full BFGS spends hundreds of steps in correcting its first scale.
    limited = inverse is None and len(start) > _MANY_PARAMETERS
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
            first = np.eye(len(start)) * min(0.1, 20 / len(objective.engine.problem.values))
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
                # SciPy leaves this inverse Hessian unscaled, so the last steps are a better guide.
                gain = min(gain, trace[-1][0] - trace[-1 - patience :][0][0])
            converged = (
                result.status != 1
                and gain < TOLERANCE
                and np.abs(gradient).max() < (0.01 * np.sqrt(len(objective.engine.problem.values)))
            )
            if converged or scouting or len(trace) > most or -value <= before:
                break
    return _Climb(vector, -float(value), bool(converged), trace)


def _continued(objective: Objective, most: int, progress: bool, scout: _Climb) -> _Climb:
    """Finish a scouting climb."""
    if (left := most + 1 - len(scout.trace)) < 1:
        return scout
    rest = _climb(objective, left, progress, scout.vector)
    later = [(loglik, seconds + scout.trace[-1][1]) for loglik, seconds in rest.trace[1:]]
    return dataclasses.replace(rest, trace=scout.trace + later)


def _starts(free: FreeParameters, count: int) -> list[Array]:
    """Return the suggested start, then designed ones, then starts scattered about these.

    A smooth field with a nugget and a rough one without are the two modes met most often. A shift
    has a mode at each lag where two variables match, so both are tried at the best few lags.
    """
    values, spread = free.build(free.start).parameters, np.empty(free.size)
    rough = {}
    for name, slot in free.slots.items():
        # A large triangular factor with widely scattered entries is all but singular.
        entries = free.places[name].stop - free.places[name].start
        spread[free.places[name]] = slot.domain.spread / max(1, entries / 10) ** 0.5
        if name.startswith(("nugget", "microscale")) and not name.endswith("correlation"):
            rough[name] = values[name] / 30
        elif "smoothness" in name and "cross" not in name:
            rough[name] = 0.4
    values = {name: None if "range" in name or "cross" in name else v for name, v in values.items()}
    designed = [free.start, free.encode(values | rough)] if rough else [free.start]
    usual, kinds = free.encode({}), designed[:]
    for rank in range(1, _LAGS_TRIED):
        lagged = FreeParameters(free.model, lesser_lags(free.scale, rank)).start
        if (moved := lagged != usual).any():
            designed += [np.where(moved, lagged, kind) for kind in kinds]
    scatter = qmc.Sobol(free.size, rng=0).random_base2(int(np.ceil(np.log2(count))))
    scattered = [designed[i % len(designed)] + spread * (2 * u - 1) for i, u in enumerate(scatter)]
    return (designed + scattered)[:count]


def _upright(free: FreeParameters, vector: Array) -> Array | None:
    """Describe an anisotropy whose main axis is the short one by its long axis, if need be."""
    model = free.build(vector)
    if not {"anisotropy.angle", "anisotropy.ratio"} <= set(free.slots):
        return None
    values, ratio = model.parameters, model.anisotropy.ratio
    values["anisotropy.angle"] = (model.anisotropy.angle + 90 * (ratio > 1)) % 180
    if ratio > 1:
        values |= {slot.name: slot.value * ratio for slot in slots(model) if slot.domain is LENGTH}
        values["anisotropy.ratio"] = 1 / ratio
        if "anisotropy.vertical" in values:
            values["anisotropy.vertical"] /= ratio
    return free.encode(values)


def _information(objective: Objective, engine: Vecchia, vector: Array, count: int) -> Array:
    """Estimate the observed information from at most `count` of the conditional densities."""
    thinned = engine.thinned(count)
    hessian = dataclasses.replace(objective, engine=thinned).hessian(vector)
    return hessian * (len(engine.own) / len(thinned.own))


def _inverse(hessian: Array) -> Array:
    eigenvalues, vectors = np.linalg.eigh(hessian)
    inverse = (vectors / np.maximum(np.abs(eigenvalues), 1.0)) @ vectors.T
    return np.asarray(inverse + inverse.T) / 2


def _refine(
    objective: Objective, engine: Vecchia, best: _Climb, most: int, progress: bool
) -> _Climb:
    """Climb on ever more of the conditional densities, so that few steps are taken on all."""
    guide = objective.free.build(best.vector)._evaluate(objective.free.scale.space)
    whole = Vecchia.arrange(engine.problem, guide, engine.neighbours)
    total = len(whole.own)
    for count in [total // k for k in (125, 25, 5) if total // k > 2 * _PILOT] + [total]:
        part = whole.thinned(count)
        information = _information(objective, whole, best.vector, max(count // 10, 2 * _PILOT))
        inverse = _inverse(information * len(part.own) / total)
        level = dataclasses.replace(objective, engine=part)
        best = _climb(level, most, progress, best.vector, inverse)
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
    if isinstance(engine, Vecchia) and len(engine.own) > 2 * _PILOT:
        searched = dataclasses.replace(objective, engine=engine.thinned(_PILOT))
    job = partial(_climb, searched, max_iterations, progress and executor is None)
    jobs = _starts(free, starts)
    scouting = starts > 1 and free.size > _MANY_PARAMETERS
    begin = partial(job, scouting=scouting)
    climbs = list(run_jobs(begin, jobs, executor=executor, label="Starts", progress=progress))
    if scouting:
        lead = int(np.argmax([climb.loglik for climb in climbs]))
        climbs[lead] = _continued(searched, max_iterations, progress, climbs[lead])
    # Starts that tie go to the first, so that rounding does not choose among equal maxima.
    highest = max(climb.loglik for climb in climbs)
    best = max(climbs, key=lambda climb: (climb.loglik >= highest - 1e-4, climb.converged))
    if best.loglik == -np.inf:
        objective._value(free.start)
        raise SingularError
    if (turned := _upright(free, best.vector)) is not None:
        again = job(turned)
        if again.loglik > best.loglik - 0.01:
            best = dataclasses.replace(again, trace=best.trace)
    if isinstance(engine, Vecchia):
        best = _refine(objective, engine, best, max_iterations, progress)
    trace = pd.DataFrame(best.trace, columns=["loglik", "seconds"])
    reached = tuple(climb.loglik for climb in climbs) if searched is objective else ()
    return Estimate(free.build(best.vector, True), best.loglik, best.converged, trace, reached)


def standard_errors(objective: Objective, model: Model) -> dict[str, Any]:
    """Return standard errors from the observed information, by the delta method.

    An entry is NaN if the likelihood is flat along a direction that changes it.
    """
    free = objective.free
    vector = free.encode(model.parameters)
    if isinstance(engine := objective.engine, Vecchia):
        guide = model._evaluate(free.scale.space)
        engine = Vecchia.arrange(engine.problem, guide, engine.neighbours)
        information = _information(objective, engine, vector, _FOR_ERRORS)
    else:
        information = objective.hessian(vector)
    eigenvalues, directions = np.linalg.eigh(information)
    variances = dict.fromkeys(free.slots, 0.0)
    flat: dict[str, Any] = dict.fromkeys(free.slots, False)
    centre = free.build(vector).parameters
    for eigenvalue, direction in zip(eigenvalues, directions.T, strict=True):
        moved = free.build(vector + 1e-6 * direction).parameters
        for name, place in free.places.items():
            if eigenvalue > 1e-3:
                variances[name] += ((moved[name] - centre[name]) / 1e-6) ** 2 / eigenvalue
            else:
                flat[name] |= np.abs(direction[place]).max() > 0.05
    return {
        name: np.sqrt(variance + 0 * centre[name]) * (np.nan if flat[name] else 1)
        for name, variance in variances.items()
    }
