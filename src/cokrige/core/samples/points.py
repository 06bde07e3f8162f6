"""Lists of (variable, site) pairs."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cokrige.support.arrays import Array, Index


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
