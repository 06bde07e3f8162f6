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

    def sites_at(self, positions: Array) -> Array:
        """Undo `embed`. A position off the Earth's surface gives the site below it."""
        if not self.lonlat:
            return positions
        radii = [EQUATORIAL_RADIUS, EQUATORIAL_RADIUS, POLAR_RADIUS]
        return np.asarray(np.degrees(np.column_stack(_angles(positions / radii))))

    def lags(self, start: Array, end: Array) -> Array:
        """Return the steps between positions. On the Earth they are km east and north, midway."""
        if not self.lonlat:
            return np.asarray(end - start)
        east, north, _ = _local_axes(end + start)
        steps = end - start
        return np.column_stack([(steps * east).sum(axis=1), (steps * north).sum(axis=1)])

    def flatten(self, positions: Array) -> Array:
        """Return positions with as many axes as the sites have.

        The Earth is projected stereographically about their middle, with north up there, so that
        circles stay circles.
        """
        if not self.lonlat:
            return positions
        units = positions / np.linalg.norm(positions, axis=1, keepdims=True)
        (east,), (north,), (up,) = _local_axes(units.mean(axis=0, keepdims=True))
        plane = np.column_stack([units @ east, units @ north])
        return np.asarray(plane / np.maximum(1 + units @ up, 1e-6)[:, None])

    def cell_sizes(self, sites: Array) -> Array:
        """Return the relative size of a unit cell of the coordinates at each site."""
        if not self.lonlat:
            return np.ones(sites.shape[:-1])
        return np.asarray(np.abs(np.cos(np.radians(sites[..., 1]))))

    @property
    def rigid_axes(self) -> int:
        """Along how many of the first coordinates a move keeps all distances.

        On the Earth a move along a parallel does, and one along a meridian does not.
        """
        return 1 if self.lonlat else self.dimension

    def canonical(self, sites: Array) -> Array:
        """Return coordinates that are equal exactly when they name the same place.

        A longitude and the same one 360° on differ in their last bits, so angles are rounded to a
        tenth of a millimetre. A pole has every longitude.
        """
        if not self.lonlat:
            return sites
        longitude, latitude = np.round(sites * 1e9).T
        longitude = np.where(np.abs(latitude) == 90e9, 0, longitude % 360e9)
        return np.asarray(np.column_stack([longitude, latitude]) / 1e9)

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


def _angles(positions: Array) -> tuple[Array, Array]:
    """Return the longitude and the latitude, in radians, of each direction from the centre."""
    x, y, z = positions.T
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def _local_axes(positions: Array) -> tuple[Array, Array, Array]:
    """Return the unit vectors that point east, north and up at each position on the Earth."""
    longitude, latitude = _angles(positions)
    east = np.column_stack([-np.sin(longitude), np.cos(longitude), 0 * longitude])
    ring = np.cos(latitude)
    up = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return east, np.cross(up, east), up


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

    def sites_at(self, positions: Array) -> Array:
        """Undo `locate`."""
        if self.metric is not None:
            positions = positions @ np.linalg.inv(self.metric)
        return self.space.sites_at(positions)

    def local_steps(self, site: Array) -> Array:
        """Return, a row each, where a unit step along each coordinate goes from a site."""
        if not self.space.lonlat:
            return np.asarray(self.stretch(np.eye(len(site))))
        step = 1e-3 * np.eye(2)
        return np.asarray((self.locate(site + step) - self.locate(site - step)) / 2e-3)

    @property
    def volume(self) -> Traced:
        """The volume, in coordinates, of a unit cube of the isotropic space."""
        return 1.0 if self.metric is None else 1 / anp.abs(anp.linalg.det(self.metric))


class SameSite(Geometry):
    """The geometry of variation that links values only at the very same site.

    Its positions are the coordinates themselves. A rotation or a sine could round one site to two.
    """

    def locate(self, sites: Traced, shift: Traced = None) -> Traced:
        return self.space.canonical(sites)
