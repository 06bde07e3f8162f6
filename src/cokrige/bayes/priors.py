"""Priors on named parameters, and the unconstrained coordinates in which a sampler moves.

The optimiser's coordinates fold back at each boundary, so many of them share one value. A density
needs a map that is one to one, with its Jacobian.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from cokrige.core.models.base import Model
from cokrige.core.parameters.domains import Correlation, Positive, Variance
from cokrige.core.parameters.free import FreeParameters
from cokrige.core.parameters.tree import Slot, rebuild
from cokrige.errors import InputError, listing, unknown_name
from cokrige.support.arrays import Array


class Coordinates(ABC):
    """A smooth one-to-one map from all real vectors onto a parameter's values."""

    @abstractmethod
    def decode(self, free: Array) -> tuple[Any, float]:
        """Return the value, and the log of the Jacobian up to a constant."""

    @abstractmethod
    def encode(self, value: Any) -> Array:
        """Return the coordinates of a value. They are not finite if it is out of reach."""


@dataclass(frozen=True)
class Interval(Coordinates):
    """A number: itself, the log of its distance from one limit, or a logit between two."""

    lower: float
    upper: float

    def decode(self, free: Array) -> tuple[float, float]:
        x, width = float(free[0]), self.upper - self.lower
        if math.isfinite(width):
            log_jacobian = -abs(x) - 2 * math.log1p(math.exp(-abs(x)))
            return self.lower + width * float(special.expit(x)), log_jacobian
        if math.isfinite(self.lower):
            return self.lower + math.exp(x), x
        return (self.upper - math.exp(x), x) if math.isfinite(self.upper) else (x, 0.0)

    def encode(self, value: Any) -> Array:
        above, below = np.array([value - self.lower]), np.array([self.upper - value])
        if math.isfinite(self.lower):
            return np.asarray(np.log(above / below if math.isfinite(self.upper) else above))
        return np.log(below) if math.isfinite(self.upper) else np.array([value], dtype=float)


@dataclass(frozen=True)
class Correlations(Coordinates):
    """A correlation matrix, by the inverse tanh of its partial correlations."""

    size: int

    def decode(self, free: Array) -> tuple[Array, float]:
        below = np.tril_indices(self.size, -1)
        partial, rest = np.eye(self.size), np.ones((self.size, self.size))
        partial[below], rest[below] = np.tanh(free), 1 / np.cosh(free)
        factor = partial * np.cumprod(rest, axis=1) / rest
        return factor @ factor.T, float((self.size - below[1]) @ np.log(rest[below]))

    def encode(self, value: Any) -> Array:
        factor, below = np.linalg.cholesky(value), np.tril_indices(self.size, -1)
        left = np.sqrt(np.cumsum(factor[:, ::-1] ** 2, axis=1)[:, ::-1])
        return np.asarray(np.arctanh(factor[below] / left[below]))


@dataclass(frozen=True)
class Covariances(Coordinates):
    """A covariance matrix, by the logs of its variances and then its correlations."""

    size: int

    def decode(self, free: Array) -> tuple[Array, float]:
        logs = free[: self.size]
        correlation, log_jacobian = Correlations(self.size).decode(free[self.size :])
        matrix = correlation * np.exp(np.add.outer(logs, logs) / 2)
        return matrix, log_jacobian + (self.size + 1) / 2 * float(logs.sum())

    def encode(self, value: Any) -> Array:
        logs = np.log(np.diag(value))
        correlation = value * np.exp(-np.add.outer(logs, logs) / 2)
        return np.concatenate([logs, Correlations(self.size).encode(correlation)])


def _coordinates(slot: Slot, prior: Any, start: Any) -> Coordinates:
    """Return coordinates for the values that both the parameter and its prior allow."""
    correlation = isinstance(slot.domain, Correlation)
    if np.ndim(start):
        if hasattr(prior, "support"):
            raise InputError(
                f"{slot.name} is a {len(start)} × {len(start)} matrix, so its prior must be one "
                "for matrices, such as scipy.stats.invwishart."
            )
        return (Correlations if correlation else Covariances)(len(start))
    lower = 0.0 if isinstance(slot.domain, Positive | Variance) else -np.inf
    lower, upper = (-1.0, 1.0) if correlation else (lower, np.inf)
    if hasattr(prior, "support"):
        try:
            least, most = map(float, prior.support())
        except TypeError:
            least = most = np.nan
        if np.isnan([least, most]).any():
            raise InputError(f"The prior of {slot.name} needs one valid number for each argument.")
        lower, upper = max(lower, least), min(upper, most)
    if lower >= upper:
        raise InputError(f"The prior of {slot.name} lies wholly outside its valid values.")
    return Interval(lower, upper)


class _Prior:
    """One parameter's prior in its coordinates, with a first guess at where the posterior lies."""

    def __init__(self, slot: Slot, prior: Any, start: Any) -> None:
        self.slot = slot
        self.log_density: Callable[[Any], Any] = getattr(prior, "logpdf", prior)
        if not callable(self.log_density):
            raise InputError(
                f"The prior of {slot.name} must be a continuous distribution of scipy.stats, or a "
                f"function that returns a log density, not {prior!r}. To fix a parameter, give "
                "its value in the model."
            )
        # SciPy takes as long over one number as over a thousand, so it gets whole batches.
        self._vectorised = hasattr(prior, "support")
        if np.shape(start) == (1, 1) and self._vectorised:
            start = start[0, 0]
        self.coordinates = _coordinates(slot, prior, start)
        with np.errstate(all="ignore"):
            self.centre, self.spread = self._guess(prior, start)
            self._check()

    def _guess(self, prior: Any, start: Any) -> tuple[Array, Array]:
        """Weigh what the data's scale suggests against the prior, as if both were normal."""
        assert self.slot.guess is not None
        plain = self.coordinates == Interval(-np.inf, np.inf)
        centre, spread = self.coordinates.encode(start), self.slot.guess.unit if plain else 1.0
        if np.ndim(start) == 0 and hasattr(prior, "ppf"):
            low, high = (self.coordinates.encode(each) for each in prior.ppf([0.16, 0.84]))
            if np.isfinite([low, high]).all() and low != high:
                middle, width = (low + high) / 2, np.abs(high - low) / 2
                if not np.isfinite(centre).all():
                    return middle, width
                share = spread**2 / (spread**2 + width**2)
                return centre + share * (middle - centre), np.sqrt(share) * width
        return np.where(np.isfinite(centre), centre, 0.0), np.full(len(centre), spread)

    def _check(self) -> None:
        value = self.coordinates.decode(self.centre)[0]
        try:
            float(self.log_density(value))
        except (TypeError, ValueError) as error:
            kind = f"{len(value)} × {len(value)} matrix" if np.ndim(value) else "number"
            raise InputError(
                f"The prior of {self.slot.name} must give one log density for a {kind}: {error}"
            ) from None

    def value(self, free: Array) -> Any:
        """Return the value in the form that the model holds."""
        assert self.slot.guess is not None
        value = self.coordinates.decode(free)[0]
        return np.atleast_2d(value) if np.ndim(self.slot.guess.start) else value

    def log_densities(self, rows: Array) -> Array:
        """Return the log density of each row of coordinates, and -inf for an invalid value."""
        out, valid = np.full(len(rows), -np.inf), {}
        for number, free in enumerate(rows):
            with suppress(InputError, OverflowError):
                value, log_jacobian = self.coordinates.decode(free)
                valid[number] = self.slot.domain.check(self.slot.name, value)
                out[number] = log_jacobian
        if self._vectorised:
            out[list(valid)] += self.log_density(list(valid.values()))
        else:
            out[list(valid)] += [self._one(value) for value in valid.values()]
        return out

    def _one(self, value: Any) -> float:
        try:
            return float(self.log_density(value))
        except (np.linalg.LinAlgError, ArithmeticError):
            return -np.inf


def _by_parameter(priors: Mapping[str, Any], free: FreeParameters[Model]) -> dict[str, Any]:
    """Give each free parameter its prior. One for a whole vector serves each of its entries."""
    if not isinstance(priors, Mapping):
        raise InputError(f"Give the priors as a dictionary by parameter, not {priors!r}.")

    def stem(name: str) -> str:
        return name.rpartition("[")[0] if name.endswith("]") else name

    known = list(dict.fromkeys([*free.slots, *map(stem, free.slots)]))
    for name in priors:
        if name not in known:
            if any(name in (each, stem(each)) for each in free.model.parameters):
                raise InputError(f"{name} is fixed in the model, so it takes no prior.")
            raise unknown_name("parameter to sample", name, known)
    chosen = {name: priors.get(name, priors.get(stem(name))) for name in free.slots}
    if missing := [name for name, prior in chosen.items() if prior is None]:
        raise InputError(
            f"These parameters have no prior: {listing(missing, 30)}. "
            "Give each a prior, or a value in the model."
        )
    return chosen


class JointPrior:
    """Independent priors for a model's free parameters, as a density on unconstrained vectors.

    Attributes:
        slots: The free parameters, by name.
        centre: A first guess at the middle of the posterior.
        spread: A first guess at its standard deviations.
    """

    def __init__(self, free: FreeParameters[Model], priors: Mapping[str, Any]) -> None:
        self._model, self._places = free.build(free.start), free.places
        self.slots, start = free.slots, self._model.parameters
        self._priors = {
            name: _Prior(free.slots[name], prior, start[name])
            for name, prior in _by_parameter(priors, free).items()
        }
        self.centre = np.concatenate([prior.centre for prior in self._priors.values()])
        self.spread = np.concatenate([prior.spread for prior in self._priors.values()])

    def log_densities(self, vectors: Array) -> Array:
        """Return the log density of each row, up to a constant."""
        parts = [
            prior.log_densities(vectors[:, self._places[k]]) for k, prior in self._priors.items()
        ]
        return np.asarray(np.sum(parts, axis=0))

    def values(self, vector: Array) -> dict[str, Any]:
        """Return the free parameters' values by name."""
        return {
            name: prior.value(vector[self._places[name]]) for name, prior in self._priors.items()
        }

    def build(self, vector: Array, check: bool = False) -> Model:
        """Return the model at a vector."""
        values = self.values(vector)
        return rebuild(self._model, lambda slot: values.get(slot.name, slot.value), check=check)
