"""Where a raster's cells are, and what an open raster offers."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from cokrige.support.arrays import Array, Index
from cokrige.tables.systems import full_turn, is_geographic, reproject

MAX_BANDS = 1_000
MAX_RASTER_CELLS = 50_000_000
TOLERANCE = 0.02  # of a cell, since coordinates in files are rounded


@dataclass(frozen=True)
class Grid:
    """A raster's cells. A table of them keeps this among its notes.

    Attributes:
        transform: The (a, b, c, d, e, f) that put a corner of a cell at
            x = a × column + b × row + c, and y = d × column + e × row + f.
        shape: The numbers of rows and columns.
        crs: The reference system, if it is known.
        levels: For a volume, the third coordinate of each layer of cells.
    """

    transform: tuple[float, ...]
    shape: tuple[int, int]
    crs: str | None
    levels: tuple[float, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Give the arguments that build this grid again."""
        return {key: value for key, value in asdict(self).items() if value != ()}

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
            middle, turn = self.corners()[:, 0].mean(), full_turn(self.crs or crs)
            x = x - turn * np.round((x - middle) / turn)
        x, y = x - c, y - f
        positions = np.column_stack([a * y - d * x, e * x - b * y]) / (a * e - b * d)
        # A site on an edge belongs to the next cell, whichever way the division was rounded.
        return np.asarray(np.round(positions, 7))


class Levels(NamedTuple):
    """A volume's layers of cells, which need not be evenly spaced.

    Attributes:
        name: The name of their axis.
        centres: The third coordinate of each.
        bounds: A row for each, with its lower and upper edge.
        units: Their unit, if the file names it.
    """

    name: str
    centres: Array
    bounds: Array
    units: str

    def holding(self, heights: Array) -> Index:
        """Give the level that holds each height, or -1 if none does."""
        order = np.argsort(self.bounds[:, 0])
        below = np.searchsorted(self.bounds[order, 0], heights, side="right") - 1
        found = order[below]
        return np.where((below >= 0) & (heights <= self.bounds[found, 1]), found, -1)


class Bands(NamedTuple):
    """An open raster.

    Attributes:
        grid: Where its cells are.
        names: Each band's description, or else the file's stem.
        read: Gives some rows and columns, scaled and with NaN for no-data, as an array by band,
            level, row and column. A flat raster has one level.
        remarks: What the user should be told about the file. Reading may add to them.
        levels: Those of a volume.
    """

    grid: Grid
    names: list[str]
    read: Callable[[slice, slice], Array]
    remarks: list[str]
    levels: Levels | None = None

    @property
    def per_cell(self) -> int:
        """The number of values that `read` gives for one row and column."""
        return len(self.names) * max(1, len(self.grid.levels))
