"""Where sites lie: a line, a plane, a volume or the Earth."""

from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from cokrige.errors import InputError, listing
from cokrige.support.arrays import Array, Traced

EQUATORIAL_RADIUS = 6378.1
POLAR_RADIUS = 6356.8
KM_PER_DEGREE = np.pi / 180 * (2 * EQUATORIAL_RADIUS + POLAR_RADIUS) / 3


@dataclass(frozen=True)
class Space:
    """A coordinate system, and the Euclidean space in which its distances are measured.

    Longitude and latitude are embedded in three dimensions, so a distance is a chord in km
    and every kernel that is valid in a volume is valid on the Earth.
    """

    dimension: int
    lonlat: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.dimension <= 3:
            raise InputError(f"Sites need one, two or three coordinates, not {self.dimension}.")
        if self.lonlat and self.dimension != 2:
            raise InputError(f"Longitude and latitude are two coordinates, not {self.dimension}.")

    @property
    def embedding(self) -> int:
        """The dimension of the space in which distances are measured."""
        return 3 if self.lonlat else self.dimension

    @property
    def unit(self) -> float:
        """The distance that one unit of a coordinate spans."""
        return KM_PER_DEGREE if self.lonlat else 1.0

    def embed(self, sites: Traced) -> Traced:
        """Return the Euclidean positions of sites."""
        if not self.lonlat:
            return sites
        lon, lat = sites[:, 0] * (np.pi / 180), sites[:, 1] * (np.pi / 180)
        ring = EQUATORIAL_RADIUS * anp.cos(lat)
        columns = [ring * anp.cos(lon), ring * anp.sin(lon), POLAR_RADIUS * anp.sin(lat)]
        return anp.stack(columns, axis=1)

    def unwrap(self, sites: Array, near: Array) -> Array:
        """Move longitudes by whole turns, to where they form one piece with those of `near`."""
        if not self.lonlat:
            return sites
        ordered = np.sort(near[:, 0] % 360)
        gaps = np.diff(ordered, append=ordered[0] + 360)
        centre = ordered[gaps.argmax()] + gaps.max() / 2 + 180
        centre -= 360 * np.round((centre - near[0, 0]) / 360)
        return np.column_stack(
            [sites[:, 0] - 360 * np.round((sites[:, 0] - centre) / 360), sites[:, 1]]
        )

    def check(self, sites: Array) -> Array:
        """Return the sites if they belong to this space."""
        if sites.shape[1] != self.dimension:
            raise InputError(
                f"The sites have {sites.shape[1]} coordinates, but {self.dimension} are needed."
            )
        if self.lonlat and (beyond := np.abs(sites[:, 0]) > 360).any():
            raise InputError(
                f"Longitudes lie between -360 and 360, but these are given: "
                f"{listing(sites[beyond, 0], 3)}. Projected coordinates need no lonlat option."
            )
        if self.lonlat and (beyond := np.abs(sites[:, 1]) > 90).any():
            raise InputError(
                f"Latitudes lie between -90 and 90, but these are given: "
                f"{listing(sites[beyond, 1], 3)}. If the coordinates are the other way round, "
                "swap them: longitude comes first."
            )
        return sites


def as_sites(sites: ArrayLike) -> Array:
    """Return finite coordinates with a row for each site. A flat list is sites on a line."""
    try:
        array = np.array(sites, dtype=float, order="C")
        if np.ma.is_masked(sites):
            array[np.ma.getmask(sites)] = np.nan
    except (TypeError, ValueError) as error:
        raise InputError(f"Sites must be numbers, a row for each site: {error}") from None
    if array.ndim not in (1, 2):
        raise InputError(f"Sites need a row each, but their shape is {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError("Some coordinates are missing or infinite.")
    return array[:, None] if array.ndim == 1 else array


@dataclass(frozen=True, eq=False)
class Geometry:
    """A space with an optional linear map of lags, which expresses geometric anisotropy."""

    space: Space
    metric: Traced = None

    def locate(self, sites: Traced, shift: Traced = None) -> Traced:
        """Return the positions, in the isotropic space, of sites moved by a shift."""
        return self.stretch(self.space.embed(sites if shift is None else sites + shift))

    def stretch(self, lags: Traced) -> Traced:
        """Return lags as they are in the isotropic space."""
        return lags if self.metric is None else anp.dot(lags, self.metric)

    @property
    def volume(self) -> Traced:
        """The volume, in coordinates, of a unit cube of the isotropic space."""
        return 1.0 if self.metric is None else 1 / anp.abs(anp.linalg.det(self.metric))
