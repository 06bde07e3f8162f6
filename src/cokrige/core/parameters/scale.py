"""The sizes in a data set that parameters are measured against."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from cokrige.core.samples.spaces import Space
from cokrige.support.arrays import Array


@dataclass(frozen=True)
class DataScale:
    """The sizes in a data set, from which parameters take their starts and search limits.

    Attributes:
        space: Where the sites lie.
        spacing: The usual distance from a site to the next.
        extent: The distance across all sites.
        length: A likely correlation length.
        covariance: The variance, or covariance matrix, that a part has to explain.
        lag: Given two variables' numbers, the lag at which they are most strongly
            correlated, and that correlation.
        sites: A few sites of each variable, by its number. A hidden one has none.
        shift: A likely shift, for a part that has one.
        correlation: The correlation at that shift.
        resolution: The least aperture that can be integrated.
        closest: The least distance between two sites.
        spans: The width of the survey along each coordinate. The distances above are measured
            once a model's anisotropy has made these comparable.
    """

    space: Space
    spacing: float
    extent: float
    length: float
    covariance: Array
    lag: Callable[[int, int], tuple[Array, float]]
    sites: Sequence[Array] = ()
    shift: Array | None = None
    correlation: float = 0.0
    resolution: float = 0.0
    closest: float = 0.0
    spans: Sequence[float] = ()

    def but(self, **changes: Any) -> Self:
        """Return a copy with some sizes changed."""
        return dataclasses.replace(self, **changes)
