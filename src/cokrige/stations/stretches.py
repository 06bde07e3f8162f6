"""A long record as independent stretches, whose likelihoods an executor can share out."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Self, TypeVar

import numpy as np

from cokrige.core.estimators.objective import INFEASIBLE, Objective
from cokrige.support.arrays import Array
from cokrige.support.parallel import run_jobs

Result = TypeVar("Result")


def _evaluate(vector: Array, stretch: Objective) -> tuple[float, Array]:
    return stretch(vector)


def _information(vector: Array, stretch: Objective) -> Array:
    return stretch.information(vector, stretch.size)


@dataclass(frozen=True, eq=False)
class Stretches(Objective):
    """The sum of the negative log-likelihoods of consecutive stretches, each with its own mean.

    It ignores the links between stretches, so it cannot learn a memory longer than one of them.
    """

    stretches: Sequence[Objective] = ()
    executor: Executor | None = None

    @classmethod
    def of(cls, whole: Objective, count: int, executor: Executor | None) -> Self:
        """Cut the likelihood of Gaussian values in time into so many stretches."""
        engines = whole.engine.stretches(count)
        stretches = [Objective(whole.free, each, whole.restricted) for each in engines]
        return cls(
            whole.free, whole.engine, whole.restricted, stretches=stretches, executor=executor
        )

    def _each(self, job: Callable[[Objective], Result]) -> list[Result]:
        return list(run_jobs(job, self.stretches, executor=self.executor, label="", progress=False))

    def thinned(self, count: int) -> Objective:  # type: ignore[override]
        plain = Objective(self.free, self.engine, self.restricted)
        thin = plain.thinned(count)
        return self if thin is plain else thin

    def __call__(self, vector: Array) -> tuple[float, Array]:
        values, gradients = zip(*self._each(partial(_evaluate, vector)), strict=True)
        return min(sum(values), INFEASIBLE), np.sum(gradients, axis=0)

    def information(self, vector: Array, count: int) -> Array:
        return np.asarray(np.sum(self._each(partial(_information, vector)), axis=0))
