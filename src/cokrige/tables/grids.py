"""Where a raster's cells are."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cokrige.support.arrays import Array, Index
from cokrige.tables.systems import is_geographic, reproject


@dataclass(frozen=True)
class Grid:
    """A raster's cells. A table of them keeps this among its notes.

    Attributes:
        transform: The (a, b, c, d, e, f) that put a corner of a cell at
            x = a × column + b × row + c, and y = d × column + e × row + f.
        shape: The numbers of rows and columns.
        crs: The reference system, if it is known.
    """

    transform: tuple[float, ...]
    shape: tuple[int, int]
    crs: str | None

    def to_dict(self) -> dict[str, Any]:
        """Give the arguments that build this grid again."""
        return asdict(self)

    def centres(self, rows: Index, columns: Index) -> Array:
        """Give the coordinates of some cells' centres."""
        a, b, c, d, e, f = self.transform
        across, down = columns + 0.5, rows + 0.5
        return np.column_stack([a * across + b * down + c, d * across + e * down + f])

    def corners(self) -> Array:
        """Give the centres of the four cells in the corners."""
        bottom, right = self.shape[0] - 1, self.shape[1] - 1
        return self.centres(np.array([0, 0, bottom, bottom]), np.array([0, right, 0, right]))

    def positions(self, sites: Array, crs: str | None) -> Array:
        """Give each site's row and column as fractions, so that a centre is at a half."""
        a, b, c, d, e, f = self.transform
        x, y = reproject(sites[:, :2], crs, self.crs).T
        if is_geographic(self.crs or crs):
            middle = self.corners()[:, 0].mean()
            x = x - 360 * np.round((x - middle) / 360)
        x, y = x - c, y - f
        positions = np.column_stack([a * y - d * x, e * x - b * y]) / (a * e - b * d)
        # A site on an edge belongs to the next cell, whichever way the division was rounded.
        return np.asarray(np.round(positions, 7))
