"""Maximum likelihood with censored values, under the likelihood of expectation propagation.

Where EP has settled, that likelihood has the same gradient as the Gaussian likelihood of the
pseudo-values. So EP and an ordinary climb take turns, until the climb has nothing left to gain.
"""

import dataclasses
import time
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cokrige.core.engines.base import Engine
from cokrige.core.engines.censoring import PseudoValues, propagate
from cokrige.core.estimators.climbs import TOLERANCE, bfgs, scoring
from cokrige.core.estimators.estimate import Estimate
from cokrige.core.estimators.likelihood import PILOT, maximise_likelihood, thinned
from cokrige.core.estimators.objective import Objective, sampled_information
from cokrige.large.engine import Vecchia
from cokrige.support.arrays import Array
from cokrige.support.parallel import progress_bar

_ROUGH_ROUNDS = 2
_MOST_ROUNDS = 60


def _surrogate(objective: Objective, pseudo: PseudoValues) -> Objective:
    """Return the Gaussian likelihood of the pseudo-values."""
    engine = dataclasses.replace(objective.engine, stacked=pseudo.stacked)
    return Objective(objective.free, engine, objective.restricted)


def _settled(
    objective: Objective, vector: Array, start: PseudoValues | None, tolerance: float | None = None
) -> PseudoValues:
    covariance = objective.free.build(vector).evaluate(objective.free.scale.space)
    restricted = objective.restricted
    return propagate(objective.engine, covariance, restricted, start=start, tolerance=tolerance)


@dataclass(frozen=True, eq=False)
class CensoredObjective(Objective):
    """The censored likelihood near its maximum, whose curvature gives the standard errors.

    Attributes:
        whole: The engine of all the data, of which `engine` may be a thinned part.
        pseudo: The pseudo-values at the maximum.
    """

    whole: Engine
    pseudo: PseudoValues

    @classmethod
    def around(cls, objective: Objective, pseudo: PseudoValues) -> "CensoredObjective":
        """Wrap an objective whose data are censored."""
        engine = objective.engine
        # EP's own tolerance must be small beside the differences.
        step = 0.02 if isinstance(engine, Vecchia) else 1e-3
        return cls(objective.free, engine, objective.restricted, engine, pseudo, step=step)

    def __call__(self, vector: Array) -> tuple[float, Array]:
        whole = Objective(self.free, self.whole, self.restricted)
        pseudo = _settled(whole, vector, self.pseudo, self.step**2)
        value, gradient = _surrogate(self, pseudo)(vector)
        return value - pseudo.correction, gradient

    def information(self, vector: Array) -> Array:
        # The pseudo-values move with the parameters, which their own information ignores.
        return self.hessian(vector)


def _rough_pseudo_values(objective: Objective) -> PseudoValues:
    """Take quick turns from the first start, so that all starts are tried on fair pseudo-values."""
    vector, pseudo = objective.free.start, None
    for _ in range(_ROUGH_ROUNDS):
        pseudo = _settled(objective, vector, pseudo, 0.03)
        rough = _surrogate(objective, pseudo)
        if isinstance(rough.engine, Vecchia):
            vector = scoring(*thinned(rough, PILOT), 50, False, vector, scouting=True).vector
        else:
            vector = bfgs(rough, 50, False, vector, scouting=True).vector
    return _settled(objective, vector, pseudo, 0.03)


def maximise_censored_likelihood(
    objective: Objective,
    *,
    starts: int,
    max_iterations: int,
    executor: Executor | None = None,
    progress: bool = False,
) -> Estimate:
    """Return the maximum that EP and climbs reach from the best of several starts."""
    began, free = time.perf_counter(), objective.free
    pseudo = _rough_pseudo_values(objective)
    surrogate = _surrogate(objective, pseudo)
    first = maximise_likelihood(
        surrogate,
        starts=starts,
        max_iterations=max_iterations,
        executor=executor,
        progress=progress,
    )
    vector = free.encode(first.model.parameters)

    enough = TOLERANCE / 10
    if isinstance(objective.engine, Vecchia):
        covariance = first.model.evaluate(free.scale.space)
        engine = Vecchia.arrange(objective.engine.stacked, covariance, objective.engine.neighbours)
        objective = dataclasses.replace(objective, engine=engine)
        surrogate = _surrogate(objective, pseudo)
        information = sampled_information(surrogate, 5 * PILOT, len(engine.own))(vector)
        enough = 10 * TOLERANCE
    else:
        information = surrogate.hessian(vector)

    trace: list[tuple[float, float]] = []
    converged = False
    with progress_bar(None, "Censored values", progress) as bar:
        while not converged and len(trace) < min(_MOST_ROUNDS, max_iterations):
            pseudo = _settled(objective, vector, pseudo)
            surrogate = _surrogate(objective, pseudo)
            climb = scoring(surrogate, lambda _: information, max_iterations, False, vector)
            before = climb.trace[0][0]
            trace.append((before + pseudo.correction, time.perf_counter() - began))
            converged = climb.converged and pseudo.converged and climb.loglik - before < enough
            vector = climb.vector
            bar.update()
    table = pd.DataFrame(trace, columns=["loglik", "seconds"])
    return Estimate(free.build(vector, check=True), np.nan, converged, table)
