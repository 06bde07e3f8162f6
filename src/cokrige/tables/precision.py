"""What a cell loses when it is stored as a number: the digits of a code, or its spelling."""

import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from cokrige.support.limits import MOST_LEVELS
from cokrige.tables.cells import Cells


def is_code(values: ArrayLike, codes: Sequence[float]) -> NDArray[np.bool_]:
    """Mark the values that equal a code, even if a file once held them in single precision.

    Examples:
        >>> is_code([-999.99, -999.989990234375, -999.98], [-999.99])
        array([ True,  True, False])
    """
    doubles, exact = np.asarray(values, dtype=np.float64), np.array(codes, dtype=np.float64)
    if not len(exact):
        return np.zeros(doubles.shape, dtype=bool)
    with np.errstate(over="ignore"):
        singles = exact.astype(np.float32)
        rounded = singles[(singles != exact) & np.isfinite(singles) & (singles != 0)]
        return np.asarray(np.isin(doubles, exact) | np.isin(doubles.astype(np.float32), rounded))


def has_long_integers(cells: Cells, values: NDArray[np.float64]) -> bool:
    """Say whether some cells are keys, such as a parcel's, with more digits than a float holds."""
    long = np.abs(values) >= 2**53
    return bool(long.any()) and all(cell.isdigit() for cell in cells[long])


def merged_spellings(cells: Cells, values: NDArray[np.float64]) -> list[str]:
    """Give two cells, such as 1.1 and 1.10, that are one number but may be two classes."""
    if len(np.unique(values[: 10 * MOST_LEVELS])) > MOST_LEVELS:
        return []
    first: dict[float, str] = {}
    for row in np.flatnonzero(~pd.Index(cells, dtype=object).duplicated()):
        # Programs write the same whole number with and without a decimal.
        spelling = unicodedata.normalize("NFKC", cells[row]).replace(",", ".").removesuffix(".0")
        if first.setdefault(values[row], spelling) != spelling:
            return [first[values[row]], spelling]
    return []
