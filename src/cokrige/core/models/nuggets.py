"""Covariance matrices of variation that has no spatial correlation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import autograd.numpy as anp
import numpy as np

from cokrige.core.parameters.domains import CORRELATION, VARIANCE, Guess
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.scale import DataScale
from cokrige.core.parameters.tree import Parametric, parameter
from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError, choose, unknown_name
from cokrige.support.arrays import Traced

_LEAST = 1e-6


def _guess(start: Any) -> Guess:
    """A search stops just short of zero, where a smooth field's covariance matrix is singular."""
    return Guess(start, lower=_LEAST * start)


def per_variable(name: str, value: Any, variables: Sequence[str]) -> tuple[Any, ...]:
    """Spell out a value for each variable from one value, a sequence or a mapping by name."""
    if isinstance(value, Mapping):
        for key in value:
            if key not in variables:
                raise unknown_name("variable", key, variables)
        return tuple(value.get(variable) for variable in variables)
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return (None if value is True else value,) * len(variables)
    if len(value) != len(variables):
        raise InputError(
            f"The {name} needs a value for each of {len(variables)} variables, not {len(value)}."
        )
    return tuple(value)


def check_square(name: str, value: Any, size: int) -> None:
    """Refuse a value that is given but is no matrix with a row for each variable."""
    if value is not None and np.shape(value) != (size, size):
        raise InputError(
            f"The {name} must be a {size} × {size} matrix, with a row for each variable, "
            f"but its shape is {np.shape(value)}."
        )


@dataclass(frozen=True, eq=False)
class Nugget(Parametric):
    """A covariance matrix between the variables at one site."""

    variables: tuple[str, ...]

    correlated: ClassVar[bool] = True

    @property
    def matrix(self) -> Traced:
        """The covariance matrix."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class FullNugget(Nugget):
    """Any positive semi-definite matrix: V₀ of Zhang (2007)."""

    value: Any = parameter(VARIANCE, role=Role.NUGGET)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_square("nugget", self.value, len(self.variables))

    @property
    def matrix(self) -> Traced:
        return self.value

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        return _guess(scale.covariance)


@dataclass(frozen=True, eq=False)
class DiagonalNugget(Nugget):
    """A variance for each variable, and no correlation."""

    value: Any = parameter(VARIANCE, vector=True, role=Role.NUGGET)

    correlated = False

    def __post_init__(self) -> None:
        self.store("value", per_variable("nugget", self.value, self.variables))
        super().__post_init__()

    @property
    def matrix(self) -> Traced:
        return anp.diag(anp.array(self.value))

    def labels(self, name: str, space: Space | None) -> Sequence[str]:
        return self.variables

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        return _guess(scale.covariance[index, index])


@dataclass(frozen=True, eq=False)
class SharedNugget(Nugget):
    """One variance and one correlation for two variables in the same unit."""

    variance: Any = parameter(VARIANCE, role=Role.NUGGET)
    correlation: Any = parameter(CORRELATION, role=Role.CORRELATION)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.variables) != 2:
            raise InputError(f"A shared nugget needs two variables, not {len(self.variables)}.")

    @property
    def matrix(self) -> Traced:
        return self.variance * (np.eye(2) + self.correlation * (1 - np.eye(2)))

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        return _guess(np.diag(scale.covariance).mean()) if name == "variance" else Guess(0.0)


_KINDS: dict[str, type[Nugget]] = {
    "full": FullNugget,
    "diagonal": DiagonalNugget,
    "shared": SharedNugget,
}


def as_nugget(value: Any, variables: tuple[str, ...]) -> Nugget | None:
    """Interpret a model's `nugget` or `microscale` argument."""
    if isinstance(value, Nugget):
        if value.variables != variables:
            raise InputError(f"The nugget is for the variables {value.variables}, not {variables}.")
        return value
    if isinstance(value, str):
        return _KINDS[choose("kind of nugget", value, list(_KINDS))](variables)
    if value is None or (isinstance(value, int | float) and value == 0):
        return None
    if np.array(value, dtype=object).ndim == 2:
        return FullNugget(variables, value)
    return DiagonalNugget(variables, value)
