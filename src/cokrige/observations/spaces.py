"""Where sites lie: a line, a plane, a volume or the Earth."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cokrige.arrays import Array, Index, Traced
from cokrige.errors import InputError, listing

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


class Selection(NamedTuple):
    """The points of some variables, with each of their sites listed once."""

    position: Index
    variable: Index
    site: Index
    sites: Array


@dataclass(frozen=True, eq=False)
class Points:
    """A list of (variable, site) pairs.

    Attributes:
        sites: The coordinates of each sample. Replicates are samples with equal coordinates.
        sample: For each pair, its row of `sites`. Pairs of one sample share a nugget.
        variable: For each pair, its place among the model's variables.
    """

    sites: Array
    sample: Index
    variable: Index
    _selections: dict[tuple[int, ...], Selection] = field(default_factory=dict, repr=False)

    @classmethod
    def product(cls, sites: Array, variables: ArrayLike) -> "Points":
        """Pair every variable with every site, variable by variable."""
        numbers = np.asarray(variables, dtype=np.intp)
        samples = np.tile(np.arange(len(sites)), len(numbers))
        return cls(sites, samples, np.repeat(numbers, len(sites)))

    def __len__(self) -> int:
        return len(self.sample)

    def take(self, positions: Index | slice) -> "Points":
        """Return some of the pairs."""
        return Points(self.sites, self.sample[positions], self.variable[positions])

    def select(self, variables: tuple[int, ...]) -> Selection:
        """Return the pairs of these variables, which are renumbered in the order given."""
        if variables not in self._selections:
            position, variable = np.nonzero(self.variable[:, None] == np.array(variables))
            samples, site = np.unique(self.sample[position], return_inverse=True)
            self._selections[variables] = Selection(
                position.copy(), variable.copy(), site, self.sites[samples]
            )
        return self._selections[variables]

    @cached_property
    def _membership(self) -> sparse.csr_array:
        """A row for each pair, with a one in the column of its sample."""
        entries = (np.ones(len(self)), self.sample, np.arange(len(self) + 1))
        return sparse.csr_array(entries, shape=(len(self), len(self.sites)))

    @cached_property
    def companions(self) -> tuple[Index, Index]:
        """All (i, j) for which pairs i and j come from the same sample."""
        first, second = (self._membership @ self._membership.T).tocoo().coords
        return first, second

    def companions_in(self, other: "Points") -> tuple[Index, Index]:
        """All (i, j) for which pair i here and pair j of `other` come from the same sample.

        Two lists have samples in common only if they hold the very same array of `sites`.
        """
        if other is self:
            return self.companions
        if other.sites is not self.sites:
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        first, second = (self._membership @ other._membership.T).tocoo().coords
        return first, second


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
