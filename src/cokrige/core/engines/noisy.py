"""An exact factorisation, updated for further noise on a few of the values."""

from functools import cached_property
from typing import Any

import numpy as np

from cokrige.core.engines.exact import ExactFactor
from cokrige.support.arrays import Array, Index


class NoisyFactor(ExactFactor):
    """The factor of C + N, from a factor U of C alone, where N is diagonal with few entries.

    Let W be the columns of U at those entries times their sds, and let W'W = V diag(s) V'. By
    Woodbury's identity the new factor is (I - WV D V'W') U, where D = 1 / (r² + r) and r² = 1 + s.

    Args:
        plain: The factor of C. Its data hold the noise.
        positions: Where the noise is not zero.
        units: The columns of U at those positions.
    """

    def __init__(self, plain: Any, positions: Index, units: Array) -> None:
        self.stacked, self._plain = plain.stacked, plain
        scaled = units * np.sqrt(self.stacked.noise[positions])
        squares, rotation = np.linalg.eigh(scaled.T @ scaled)
        self._directions = scaled @ rotation
        self._roots = np.sqrt(1 + np.maximum(squares, 0))
        self.logdet = plain.logdet + 2 * float(np.log(self._roots).sum())

    def _shrink(self, matrix: Array) -> Array:
        directions, roots = self._directions, self._roots[:, None]
        return np.asarray(matrix - directions @ (directions.T @ matrix / (roots**2 + roots)))

    def whiten(self, matrix: Array, transpose: bool = False) -> Array:
        if transpose:
            return np.asarray(self._plain.whiten(self._shrink(matrix), transpose=True))
        return self._shrink(self._plain.whiten(matrix))

    @cached_property
    def _lost(self) -> Array:
        """B, for which the noise takes BB' off C⁻¹."""
        return np.asarray(self._plain.whiten(self._directions / self._roots, transpose=True))

    def precision(self, groups: Index) -> Array:
        return np.asarray(
            self._plain.precision(groups) - self._lost[groups] @ self._lost[groups].mT
        )

    def blocks(self, alpha: Array, variables: int) -> Any:
        """Return αα' - (C + N)⁻¹, in blocks by variable."""
        return self._plain.blocks(np.hstack([alpha, self._lost]), variables)
