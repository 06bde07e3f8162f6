"""The scale on which a variable is Gaussian, and the way back to its own units."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cokrige.support.arrays import Array

_STRETCH = 0.25
"""A table's slope at a value is taken over at least this much score on either side."""


@dataclass(frozen=True)
class Transform:
    """An increasing map from a variable's own units to the modelled scale: here, the identity.

    Attributes:
        floor: Whatever the model puts below this is measured as this.
        label: What goes before the variable's name on the modelled scale.
    """

    floor: float = -np.inf

    label: ClassVar[str] = ""

    def forward(self, values: ArrayLike) -> Array:
        """Return values on the modelled scale."""
        return np.asarray(values, dtype=float)

    def _backward(self, modelled: Array) -> Array:
        return modelled

    def forward_sd(self, values: Array, sd: Array) -> Array:
        """Return the standard errors of values on the modelled scale, by the delta method."""
        return sd

    @property
    def domain(self) -> tuple[float, float]:
        """The least and the greatest value that `forward` takes."""
        return -np.inf, np.inf

    def inverse(self, modelled: ArrayLike) -> Array:
        """Return modelled values in the variable's own units."""
        return np.maximum(self._backward(np.asarray(modelled, dtype=float)), self.floor)

    @property
    def lower(self) -> float:
        """The least value that `inverse` gives."""
        return max(self.floor, self.domain[0])

    @property
    def upper(self) -> float:
        """The greatest."""
        return self.domain[1]

    @property
    def plain(self) -> bool:
        """Whether the variable is Gaussian in its own units."""
        return self == IDENTITY


IDENTITY = Transform()


@dataclass(frozen=True)
class Log(Transform):
    """The natural logarithm."""

    label = "log"

    def forward(self, values: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(values))

    def _backward(self, modelled: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(modelled))

    def forward_sd(self, values: Array, sd: Array) -> Array:
        return sd / values

    @property
    def domain(self) -> tuple[float, float]:
        return 0.0, np.inf


@dataclass(frozen=True)
class Sqrt(Transform):
    """The square root. A negative modelled value stands for zero."""

    label = "sqrt"

    def forward(self, values: ArrayLike) -> Array:
        return np.asarray(np.sqrt(values))

    def _backward(self, modelled: Array) -> Array:
        return np.maximum(modelled, 0) ** 2

    def forward_sd(self, values: Array, sd: Array) -> Array:
        # The slope is infinite at zero, where an error of sd moves the root by √sd at most.
        slope = 1 / (2 * np.sqrt(np.maximum(values, sd / 4) + np.finfo(float).tiny))
        return np.asarray(sd * slope)

    @property
    def domain(self) -> tuple[float, float]:
        return 0.0, np.inf


@dataclass(frozen=True)
class Logit(Transform):
    """log(z / (`total` - z)), for a part z of a whole."""

    total: float = 1.0

    label = "logit"

    def forward(self, values: ArrayLike) -> Array:
        return np.asarray(special.logit(np.divide(values, self.total)))

    def _backward(self, modelled: Array) -> Array:
        return np.asarray(self.total * special.expit(modelled))

    def forward_sd(self, values: Array, sd: Array) -> Array:
        return np.asarray(sd * self.total / (values * (self.total - values)))

    @property
    def domain(self) -> tuple[float, float]:
        return 0.0, self.total


@dataclass(frozen=True, repr=False)
class NormalScores(Transform):
    """A table of values and their normal scores, with straight lines between its rows.

    Attributes:
        values: Increasing values in the variable's own units. The outer two end the tails.
        scores: The score of each, increasing too.
        weighting: How the samples were weighted, in a few words.
    """

    values: tuple[float, ...] = ()
    scores: tuple[float, ...] = ()
    weighting: str = ""

    label = "normal-score"

    def forward(self, values: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(values, dtype=float), self.values, self.scores))

    def _backward(self, modelled: Array) -> Array:
        return np.asarray(np.interp(modelled, self.scores, self.values))

    def forward_sd(self, values: Array, sd: Array) -> Array:
        # The slope between two adjacent rows is mostly chance, so a longer stretch is taken.
        scores = self.forward(values)
        low = np.minimum(values - sd, self._backward(scores - _STRETCH)).clip(self.values[0])
        high = np.maximum(values + sd, self._backward(scores + _STRETCH)).clip(max=self.values[-1])
        return np.asarray(sd * (self.forward(high) - self.forward(low)) / (high - low))

    @property
    def domain(self) -> tuple[float, float]:
        return self.values[0], self.values[-1]

    def __repr__(self) -> str:
        return f"NormalScores({len(self.values)} rows, {self.weighting})"
