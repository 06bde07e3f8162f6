"""Numba's decorators, with the options that every inner loop shares."""

from collections.abc import Callable
from typing import Any

from numba import njit

# The loops allocate nothing, so they can do without reference counts.
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "nogil": True, "_nrt": False}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a loop on first use, and keep the result on disk if any folder can be written."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into each loop that calls it."""
    return njit(fastmath=True, error_model="numpy", inline="always")(function)
