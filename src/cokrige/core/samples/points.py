"""Lists of (variable, site) pairs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cokrige.support.arrays import Array, Index

TIME = ""
"""The key of the samples' times in `Points.context`, which no covariate can have."""


class Selection(NamedTuple):
    """The points of some variables, with each of their sites listed once."""

    position: Index
    variable: Index
    site: Index
    sites: Array


class Identity(NamedTuple):
    """Which of a survey's samples and sites some rows are. The ids are given when it is read.

    Attributes:
        sample: For each row, its sample's id, which is that sample's place in the survey.
        site: Its site's id. Replicates share one.
    """

    sample: Index
    site: Index


@dataclass(frozen=True, eq=False)
class Points:
    """A list of (variable, site) pairs.

    Attributes:
        sites: The coordinates of each sample. Replicates are samples with equal coordinates.
        sample: For each pair, its row of `sites`. Pairs of one sample share a nugget.
        variable: For each pair, its place among the model's variables.
        identity: The ids of the rows of `sites`, if those are a survey's own samples. With None
            they are new samples, which share a nugget with nothing in any other list.
        context: What else a covariance may need, such as a time or a covariate: by name, a
            number for each row of `sites`.
    """

    sites: Array
    sample: Index
    variable: Index
    identity: Identity | None = None
    context: Mapping[str, Array] = field(default_factory=dict)
    _selections: dict[tuple[int, ...], Selection] = field(default_factory=dict, repr=False)

    @classmethod
    def product(
        cls, sites: Array, variables: ArrayLike, context: Mapping[str, Array] | None = None
    ) -> "Points":
        """Pair every variable with every site, variable by variable."""
        numbers = np.asarray(variables, dtype=np.intp)
        samples = np.tile(np.arange(len(sites)), len(numbers))
        return cls(sites, samples, np.repeat(numbers, len(sites)), context=context or {})

    @classmethod
    def joined(cls, lists: Sequence["Points"]) -> "Points":
        """Return several lists as one list of new samples, with the context that they share."""
        starts = np.cumsum([0, *(len(each.sites) for each in lists[:-1])])
        sites = np.concatenate([each.sites for each in lists])
        sample = np.concatenate([e.sample + start for e, start in zip(lists, starts, strict=True)])
        variable = np.concatenate([each.variable for each in lists])
        names = [name for name in lists[0].context if all(name in e.context for e in lists)]
        context = {name: np.concatenate([each.context[name] for each in lists]) for name in names}
        return cls(sites, sample, variable, context=context)

    def as_survey(self, site_ids: Index) -> "Points":
        """Return the pairs as a survey, whose samples are the rows of `sites`."""
        identity = Identity(np.arange(len(self.sites)), site_ids)
        return Points(self.sites, self.sample, self.variable, identity, self.context)

    def in_samples(self, rows: Index, variable: Index) -> "Points":
        """Return other pairs in these same samples, given each one's row of `sites`."""
        return Points(self.sites, rows, variable, self.identity, self.context)

    @property
    def sample_ids(self) -> Index:
        """For each pair of a survey, its sample's id."""
        assert self.identity is not None
        return self.identity.sample[self.sample]

    @property
    def site_ids(self) -> Index:
        """For each pair of a survey, its site's id."""
        assert self.identity is not None
        return self.identity.site[self.sample]

    def __len__(self) -> int:
        return len(self.sample)

    def take(self, positions: Index | slice) -> "Points":
        """Return some of the pairs."""
        return self.in_samples(self.sample[positions], self.variable[positions])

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
    def samples_by_size(self) -> list[Index]:
        """For each number of pairs that a sample can have, a row of positions for each sample."""
        order = np.argsort(self.sample, kind="stable")
        sizes = np.bincount(self.sample)[self.sample[order]]
        return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]

    @cached_property
    def companions(self) -> tuple[Index, Index]:
        """All (i, j) for which pairs i and j come from the same sample."""
        return _equal_pairs(self.sample, self.sample)

    def companions_in(self, other: "Points") -> tuple[Index, Index]:
        """Return all (i, j) for which pair i here and pair j of `other` are of the same sample."""
        if other is self:
            return self.companions
        if self.identity is None or other.identity is None:
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        return _equal_pairs(self.sample_ids, other.sample_ids)


def _equal_pairs(first: Index, second: Index) -> tuple[Index, Index]:
    """Return all (i, j) for which `first[i]` equals `second[j]`."""
    width = max(first.max(initial=0), second.max(initial=0)) + 1

    def membership(ids: Index) -> sparse.csr_array:
        entries = (np.ones(len(ids)), ids, np.arange(len(ids) + 1))
        return sparse.csr_array(entries, shape=(len(ids), width))

    rows, columns = (membership(first) @ membership(second).T).tocoo().coords
    return rows, columns
