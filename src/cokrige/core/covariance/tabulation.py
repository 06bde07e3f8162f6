"""Tables of the plain functions of distance that users write, with their derivatives.

Such a function may call anything, so autograd never looks inside it. Its values on a lattice are
differentiated numerically, which costs little beside one covariance matrix.
"""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval, isbox
from numpy.typing import ArrayLike

from cokrige.core.covariance import hankel
from cokrige.core.covariance.radial import RadialFunction, tabulate
from cokrige.core.parameters.domains import Positive
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.tree import P, rebuild, slots
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Traced

_DIFFERENCE = 1e-5
_NOT_IN_THE_FUNCTION = (Role.SILL, Role.AMPLITUDE, Role.SHIFT)
_FREQUENCIES = slice(*np.searchsorted(hankel.LATTICE, [-9, 14]))


@primitive  # type: ignore[untyped-decorator]
def _call(vector: Array, function: Callable[[Array], Array], steps: Array) -> Array:
    return function(vector)


def _call_pullback(_: Array, vector: Array, function: Any, steps: Array) -> Any:
    differences = [function(vector + move) - function(vector - move) for move in np.diag(steps)]
    return lambda bar: np.array(differences) @ bar / (2 * steps)


defvjp(_call, _call_pullback)


def _sample(part: P, method: str, length: str, multiples: Array) -> Traced:
    """Return a method's values at multiples of a length. Parameters may carry derivatives."""
    moving = [
        slot for slot in slots(part) if isbox(slot.value) and slot.role not in _NOT_IN_THE_FUNCTION
    ]

    def values_at(vector: ArrayLike) -> Array:
        numbers = dict(zip((slot.name for slot in moving), np.ravel(vector), strict=True))
        plain = rebuild(part, lambda slot: numbers.get(slot.name, getval(slot.value)), check=False)
        distances = multiples * getattr(plain, length)
        with np.errstate(all="ignore"):
            values = np.array(getattr(plain, method)(distances), dtype=float)
        name = f"The {method} of {type(part).__name__}"
        if values.shape != distances.shape:
            raise InputError(f"{name} must return one number for each of an array of distances.")
        # A formula may overflow very near zero, where the function is level.
        first = np.isfinite(values).argmax()
        if multiples[first] < 1e-3:
            values[:first] = values[first]
        if (wrong := ~np.isfinite(values)).any():
            raise InputError(f"{name} is not finite at the distance {distances[wrong][0]:.3g}.")
        return values

    if not moving:
        return values_at([])
    sizes = [abs(getval(slot.value)) + (not isinstance(slot.domain, Positive)) for slot in moving]
    vector = anp.array([slot.value for slot in moving])
    return _call(vector, values_at, _DIFFERENCE * np.array(sizes))


def table_of(part: P, method: str, length: str) -> RadialFunction:
    """Tabulate a part's method, from a ten-millionth of its parameter `length` to a million."""
    logs = hankel.LATTICE[hankel.ACCURATE]
    # A formula may well be 0/0 at zero, so a tiny distance stands in for that.
    values = _sample(part, method, length, np.r_[1e-30, np.exp(logs)])
    return tabulate(values[1:], values[0], logs[0], hankel.STEP, getattr(part, length) ** -2.0)


def spectrum_of(part: P, method: str, length: str, dimension: int) -> RadialFunction:
    """Tabulate the Fourier transform of a part's method, as a function of frequency."""
    multiples = np.exp(hankel.LATTICE + hankel.offset(dimension))
    values = _sample(part, method, length, multiples)
    weighted = hankel.transform(
        values * (2 * np.pi * multiples) ** (dimension / 2), dimension, True
    )
    logs, size = hankel.LATTICE[_FREQUENCIES], getattr(part, length)
    spectrum = weighted[_FREQUENCIES] * np.exp(-logs * dimension / 2) * size**dimension
    return tabulate(spectrum, spectrum[2], logs[0], hankel.STEP, size**2.0)
