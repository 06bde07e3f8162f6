"""The likelihood as a function of the free parameters, with its gradient and its curvature."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from autograd import value_and_grad

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Engine
from cokrige.core.engines.propagation import PseudoValues, propagate
from cokrige.core.models.base import Model
from cokrige.core.parameters.free import FreeParameters
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Traced

INFEASIBLE = 1e20
INVALID = (InputError, np.linalg.LinAlgError, OverflowError)
"""What evaluating a likelihood raises where the model is not valid."""

Penalty = Callable[[Model], Traced]
"""Takes a model whose parameters carry derivatives to a number, with `autograd.numpy`."""


@dataclass(frozen=True, eq=False)
class Objective:
    """The negative log-likelihood as a function of the free vector.

    If some values are not Gaussian, each call first settles their pseudo-values, starting from the
    last call's. The likelihood of expectation propagation then has the gradient of the Gaussian
    likelihood of those pseudo-values.

    Attributes:
        penalty: Is added to the negative log-likelihood.
        part: The likelihood of a part of the data, if that is to stand for the whole.
    """

    free: FreeParameters[Model]
    engine: Engine
    restricted: bool
    penalty: Penalty | None = None
    part: Engine | None = None
    _latest: list[PseudoValues | None] = field(default_factory=lambda: [None], init=False)

    def but(self, **changes: object) -> Self:
        """Return a copy that starts from the same pseudo-values, and then keeps its own."""
        copy = dataclasses.replace(self, **changes)  # type: ignore[arg-type]
        copy._latest[:] = self._latest
        return copy

    @property
    def gaussian(self) -> bool:
        """Whether every value is Gaussian."""
        return not self.engine.stacked.indirect

    @property
    def size(self) -> int:
        """The number of values whose densities make up the likelihood."""
        return (self.part or self.engine).size

    def thinned(self, count: int) -> Self:
        """Return the likelihood of about `count` densities, or this one if the engine has none."""
        part = self.engine.thinned(count)
        return self if part is self.engine else self.but(part=part)

    def covariance(self, vector: Traced) -> Covariance:
        """Return the model's covariance at a vector."""
        return self.free.build(vector).evaluate(self.free.scale.space)

    def settle(self, vector: Array, tolerance: float | None = None) -> PseudoValues:
        """Return the pseudo-values at a vector."""
        covariance, (start,) = self.covariance(vector), self._latest
        pseudo = propagate(
            self.engine, covariance, self.restricted, start=start, tolerance=tolerance
        )
        self._latest[0] = pseudo
        return pseudo

    def holding(self, pseudo: PseudoValues) -> Self:
        """Return the Gaussian likelihood of some pseudo-values."""
        part = self.part and self.part.with_data(pseudo.stacked)
        return self.but(engine=self.engine.with_data(pseudo.stacked), part=part)

    def value(self, vector: Traced) -> Traced:
        """Return the value alone, for Gaussian data. An invalid model raises its error."""
        model = self.free.build(vector)
        covariance = model.evaluate(self.free.scale.space)
        value = -(self.part or self.engine).loglik(covariance, self.restricted)
        return value if self.penalty is None else value + self.penalty(model)

    @property
    def _step(self) -> float:
        """The length of the differences that give the curvature.

        The tolerance of the pseudo-values must be small beside it, and is its square.
        """
        if self.gaussian:
            return 1e-4
        return 1e-3 if self.engine.exact_cavities else 0.02

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """Return the value and the gradient. An invalid model is a wall for the line search."""
        gaussian, correction = self, 0.0
        try:
            with np.errstate(all="ignore"), self.engine.blas_threads():
                if not self.gaussian:
                    pseudo = self.settle(vector, self._step**2)
                    gaussian, correction = self.holding(pseudo), pseudo.correction
                value, gradient = value_and_grad(gaussian.value)(vector)
        except INVALID:
            self._latest[0] = None
            return INFEASIBLE, np.zeros_like(vector)
        if not np.isfinite(gradient).all():
            return INFEASIBLE, np.zeros_like(vector)
        return float(value) - correction, gradient

    def hessian(self, vector: Array) -> Array:
        """Return the observed information, by forward differences of the gradient."""
        step, gradient = self._step, self(vector)[1]
        moves = step * np.eye(len(vector))
        rows = np.array([(self.but()(vector + move)[1] - gradient) / step for move in moves])
        return (rows + rows.T) / 2

    def information(self, vector: Array, count: int) -> Array:
        """Return the information, which an engine may estimate from about `count` densities."""
        sample = self.but(part=None).thinned(count) if self.engine.additive_information else self
        if self.gaussian:
            information = (sample.part or sample.engine).information(sample, vector)
        else:
            # The pseudo-values move with the parameters, which their own information ignores.
            information = sample.hessian(vector)
        return self.size / sample.size * information
