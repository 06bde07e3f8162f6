"""Ticks for coordinates, whose labels may be long. Importing this imports matplotlib."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker

from cokrige.plots.panels import number_text

_LARGE = 10_000  # From here on, the digits of a coordinate are grouped in thousands.
_CHARACTER = 0.07  # The width of one in a tick's label, in inches.


class _Uncrowded(ticker.MaxNLocator):
    """Round numbers along the bottom of a panel, thinned until their labels have room.

    A panel's width is known only as the figure is drawn, which is when a locator is asked.
    """

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        ticks = np.asarray(super().__call__())
        step = ticks[1] - ticks[0]
        inside = ticks[(ticks >= low - 1e-6 * step) & (ticks <= high + 1e-6 * step)]
        room = axis.axes.bbox.width / axis.figure.dpi * step / (high - low)
        needed = _CHARACTER * (_longest(axis, inside) + 1)
        return list(inside[:: math.ceil(needed / max(room, _CHARACTER))])


def _longest(axis: Any, ticks: Any) -> int:
    return max(map(len, axis.get_major_formatter().format_ticks(ticks)), default=0)


def coordinate_ticks(axis: Any, intervals: int, fewest: int, *, thinned: bool = False) -> int:
    """Write coordinates in full, with no offset or power of ten. Return the longest's length."""
    locator = _Uncrowded if thinned else ticker.MaxNLocator
    axis.set_major_locator(locator(intervals, steps=[1, 2, 5, 10], min_n_ticks=fewest))
    if np.abs(axis.get_view_interval()).max() >= _LARGE:
        axis.set_major_formatter(lambda value, _: number_text(value))
    else:
        axis.get_major_formatter().set_useOffset(False)
    return _longest(axis, axis.get_majorticklocs())
