"""The sets in which parameters live, and smooth maps onto them from free coordinates.

Each map reaches its boundary at a finite coordinate and folds back there. An optimiser therefore
needs no constraints, and an estimate on a boundary is an ordinary smooth maximum.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from scipy import linalg

from cokrige.errors import InputError
from cokrige.support.arrays import Array, Traced

_NEGLIGIBLE = 1e-5
_ROUNDING = 1e-9


class Guess(NamedTuple):
    """What the data's scale suggests for a parameter.

    Attributes:
        start: A likely value.
        unit: The size of a telling change. For a correlation, the largest valid value.
        lower: The least value that a search may try.
        upper: The greatest.
    """

    start: Traced
    unit: Traced = 1.0
    lower: Traced = None
    upper: Traced = None


class Domain(ABC):
    """A set of valid values."""

    spread = 1.0
    """How far from the first start, in free coordinates, other starts lie."""

    @abstractmethod
    def check(self, name: str, value: Any) -> Any:
        """Return the value as a float or a read-only matrix, or refuse it."""

    @abstractmethod
    def decode(self, free: Traced, guess: Guess) -> Traced:
        """Map free coordinates to a value."""

    @abstractmethod
    def encode(self, value: Any, guess: Guess) -> Array:
        """Map a value to free coordinates, a little way off any fold."""

    def boundary(self, value: Any, guess: Guess) -> str | None:
        """Say how a value lies on a boundary, if it does."""
        return None


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"The {name} must be a number, or None to estimate it, not {value!r}.")
    if not np.isfinite(value):
        raise InputError(f"The {name} must be finite, not {value}.")
    return float(value)


def _semidefinite(name: str, value: Any) -> Array:
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be a number or a square matrix of numbers.") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise InputError(f"The {name} must be a square matrix of finite numbers.")
    size = np.sqrt(np.abs(np.diag(matrix)))
    size[size == 0] = 1
    scaled = matrix / np.outer(size, size)
    if np.abs(scaled - scaled.T).max() > _ROUNDING:
        raise InputError(f"The {name} must be a symmetric matrix.")
    if (least := np.linalg.eigvalsh(scaled)[0]) < -_ROUNDING:
        raise InputError(
            f"The {name} is not positive semi-definite: "
            f"scaled to a unit diagonal, it has the eigenvalue {least:.3g}."
        )
    matrix = (matrix + matrix.T) / 2
    matrix.flags.writeable = False
    return np.asarray(matrix)


def _lower_triangle(entries: Traced, size: int, offset: int = 0) -> Traced:
    place = np.zeros((size, size), dtype=int)
    rows, columns = np.tril_indices(size, offset)
    place[rows, columns] = 1 + np.arange(len(rows))
    return anp.concatenate([np.zeros(1), entries])[place]


@dataclass(frozen=True)
class Real(Domain):
    """Any number. Where the guess gives limits, a search stays within them."""

    spread: float = 1.0

    def check(self, name: str, value: Any) -> float:
        return _number(name, value)

    def _to_line(self, value: Traced, guess: Guess) -> Traced:
        return value / guess.unit

    def _from_line(self, position: Traced, guess: Guess) -> Traced:
        return position * guess.unit

    def _interval(self, guess: Guess) -> tuple[Traced, Traced]:
        low, high = self._to_line(guess.lower, guess), self._to_line(guess.upper, guess)
        return (low + high) / 2, (high - low) / 2

    def decode(self, free: Traced, guess: Guess) -> Traced:
        if guess.lower is None:
            return self._from_line(free[0], guess)
        middle, half = self._interval(guess)
        return self._from_line(middle + half * anp.sin(free[0] / half), guess)

    def encode(self, value: Any, guess: Guess) -> Array:
        position = self._to_line(value, guess)
        if guess.lower is None:
            return np.array([position])
        middle, half = self._interval(guess)
        return np.array([half * np.arcsin(np.clip((position - middle) / half, -0.999, 0.999))])

    def boundary(self, value: Any, guess: Guess) -> str | None:
        for side, limit in (("lower", guess.lower), ("upper", guess.upper)):
            if limit is not None:
                gap = self._to_line(value, guess) - self._to_line(limit, guess)
                if abs(gap) < 2e-3:
                    return f"is at the {side} limit of the search, {limit:.3g}"
        return None


@dataclass(frozen=True)
class Positive(Real):
    """A positive number, searched on the log scale."""

    most: float = np.inf

    def check(self, name: str, value: Any) -> float:
        number = _number(name, value)
        if number <= 0:
            raise InputError(f"The {name} must be positive, not {number:g}.")
        if number > self.most:
            raise InputError(f"The {name} can be at most {self.most:g}, not {number:g}.")
        return number

    def _to_line(self, value: Traced, guess: Guess) -> Traced:
        return anp.log(value)

    def _from_line(self, position: Traced, guess: Guess) -> Traced:
        return anp.exp(position)


class Variance(Domain):
    """A variance, which may be zero, or a positive semi-definite matrix.

    A number is a squared sinh: like a logarithm when large, and passing smoothly through zero.
    A matrix is T L L' T', with L free and lower triangular and T the guess's Cholesky factor.
    Where the guess has a lower limit, that is added to either.
    """

    _CENTRE = np.sinh(1.5)

    def check(self, name: str, value: Any) -> float | Array:
        if isinstance(value, list | tuple) or np.ndim(value) > 0:
            return _semidefinite(name, value)
        if (number := _number(name, value)) < 0:
            raise InputError(f"The {name} is a variance and cannot be negative: {number:g}.")
        return number

    def decode(self, free: Traced, guess: Guess) -> Traced:
        least = 0.0 if guess.lower is None else guess.lower
        if np.ndim(guess.start) == 0:
            return least + guess.start * (anp.sinh(free[0]) / self._CENTRE) ** 2
        factor = anp.dot(np.linalg.cholesky(guess.start), _lower_triangle(free, len(guess.start)))
        return least + anp.dot(factor, factor.T)

    def _relative(self, value: Any, guess: Guess) -> Array:
        base = np.linalg.cholesky(np.atleast_2d(guess.start))
        half = linalg.solve_triangular(base, np.atleast_2d(value), lower=True)
        return np.asarray(linalg.solve_triangular(base, half.T, lower=True))

    def encode(self, value: Any, guess: Guess) -> Array:
        relative = self._relative(value, guess)
        factor = np.linalg.cholesky(relative + 1e-8 * np.eye(len(relative)))
        if np.ndim(guess.start) == 0:
            return np.asarray(np.arcsinh(factor[0] * self._CENTRE))
        return factor[np.tril_indices_from(factor)]

    def boundary(self, value: Any, guess: Guess) -> str | None:
        eigenvalues = np.linalg.eigvalsh(self._relative(value, guess))
        if eigenvalues[-1] < _NEGLIGIBLE:
            return "is zero"
        if eigenvalues[0] < _NEGLIGIBLE:
            return "is singular: a variance is 0 or a correlation is ±1"
        return None


class Correlation(Domain):
    """A correlation or a correlation matrix, scaled entry by entry by the guess's unit.

    The free coordinates are the angles whose sines are the partial correlations.
    """

    spread = 0.5

    def check(self, name: str, value: Any) -> float | Array:
        if isinstance(value, list | tuple) or np.ndim(value) > 0:
            matrix = _semidefinite(name, value)
            if not np.allclose(np.diag(matrix), 1):
                raise InputError(f"The {name} matrix must have ones on its diagonal.")
            return matrix
        if abs(number := _number(name, value)) > 1:
            raise InputError(f"The {name} must lie between -1 and 1, not {number:g}.")
        return number

    def decode(self, free: Traced, guess: Guess) -> Traced:
        if np.ndim(guess.start) == 0:
            return guess.unit * anp.sin(free[0])
        size = len(guess.start)
        angles = _lower_triangle(free, size, -1) + np.pi / 2 * np.eye(size)
        columns, left = [], np.ones(size)
        for j in range(size):
            columns.append(left * anp.sin(angles[:, j]))
            left = left * anp.cos(angles[:, j])
        factor = anp.stack(columns)
        return guess.unit * anp.dot(factor.T, factor)

    def encode(self, value: Any, guess: Guess) -> Array:
        if np.ndim(guess.start) == 0:
            return np.array([np.arcsin(np.clip(value / guess.unit, -0.999, 0.999))])
        reduced = np.asarray(value) / guess.unit
        reduced = reduced + max(0, 1e-3 - np.linalg.eigvalsh(reduced)[0]) * np.eye(len(reduced))
        factor = np.linalg.cholesky(reduced)
        left = np.sqrt(np.cumsum(factor[:, ::-1] ** 2, axis=1)[:, ::-1])
        below = np.tril_indices_from(factor, -1)
        return np.asarray(np.arcsin(factor[below] / left[below]))

    def boundary(self, value: Any, guess: Guess) -> str | None:
        reduced = np.asarray(value) / guess.unit
        slack = 1 - abs(reduced) if reduced.ndim == 0 else np.linalg.eigvalsh(reduced)[0]
        return "is as strong as a valid model allows" if slack < 10 * _NEGLIGIBLE else None


LENGTH = Positive(spread=1.2)
SMOOTHNESS = Positive(spread=1.2, most=250)
VARIANCE = Variance()
CORRELATION = Correlation()
