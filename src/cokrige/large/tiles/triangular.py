"""Cholesky factors and their solves, in a form that lets other threads run meanwhile.

`scipy.linalg` holds Python's lock during these calls, so its routines are reached by address.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from cokrige.support.arrays import Array


@cache
def _routine(library: str, name: str, arguments: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _integer(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def cholesky(matrix: Array) -> Array | None:
    """Return L in a lower triangle, where LL' is the matrix, or None if there is no such L."""
    lower = np.array(matrix.T, dtype=float, order="F")
    size, stride, failed = _integer(len(lower)), _integer(max(len(lower), 1)), ctypes.c_int()
    _routine("lapack", "dpotrf", 5)(b"L", size, lower.ctypes.data, stride, ctypes.byref(failed))
    return None if failed.value else lower


def solve(lower: Array, matrix: Array, transpose: bool = False) -> Array:
    """Return L⁻¹, or its transpose, times a matrix."""
    lower, out = np.asfortranarray(lower, dtype=float), np.array(matrix, dtype=float, order="C")
    if out.ndim != 2 or lower.shape != (len(out), len(out)):
        raise ValueError(f"The shapes {lower.shape} and {out.shape} do not match.")
    if out.size:
        # Fortran sees the transpose of `out`, so it solves from the right.
        options = (b"R", b"L", b"N" if transpose else b"T", b"N")
        rows, columns, one = *map(_integer, out.shape), ctypes.byref(ctypes.c_double(1))
        arrays = (lower.ctypes.data, rows, out.ctypes.data, columns)
        _routine("blas", "dtrsm", 11)(*options, columns, rows, one, *arrays)
    return out
