"""The one vector of values that an engine works on."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cokrige.core.samples.likelihoods import Likelihood
from cokrige.core.samples.points import Points
from cokrige.core.samples.spaces import Space
from cokrige.support.arrays import Array, Index


class Indirect(NamedTuple):
    """Values of one variable that are not Gaussian, and their positions in increasing order."""

    positions: Index
    likelihood: Likelihood

    def among(self, rows: Index) -> "Indirect":
        """Return those that are among some rows, with their positions there."""
        kept = np.flatnonzero(np.isin(rows, self.positions))
        return Indirect(kept, self.likelihood.take(np.searchsorted(self.positions, rows[kept])))


@dataclass(frozen=True, eq=False)
class DataVector:
    """The values, variable by variable: Z of equation (15) of Cressie & Zammit-Mangion (2016).

    Their distribution is N(`design` · β, C + diag(`noise`)), with β unknown and C the model's.

    Attributes:
        points: Their variables and sites, as a survey with ids.
        values: The values less `offset`, so that no engine loses digits to a large mean.
        offset: Any known mean, plus a first estimate of the rest.
        noise: Each value's own known error variance, on top of the model's nugget.
        indirect: The values that are not Gaussian, for which `values` has only stand-ins. No
            engine reads these: `engines.propagation` first replaces each by a pseudo-value.
    """

    space: Space
    points: Points
    values: Array
    offset: Array
    design: Array
    noise: Array
    indirect: tuple[Indirect, ...] = ()

    def __post_init__(self) -> None:
        assert self.points.identity is not None, "Data need ids: see `Points.as_survey`."

    @cached_property
    def indirect_positions(self) -> Index:
        """The positions of the values that are not Gaussian, in the order of `indirect`."""
        return np.concatenate([np.zeros(0, dtype=int), *(part.positions for part in self.indirect)])

    def by_sample(self, variables: int) -> Array:
        """Return the values with a row for each sample and a column for each variable, or NaN."""
        table = np.full((len(self.points.sites), variables), np.nan)
        table[self.points.sample, self.points.variable] = self.values
        return table

    @cached_property
    def columns(self) -> Array:
        """The values, then the design."""
        return np.column_stack([self.values, self.design])

    @cached_property
    def design_logdet(self) -> float:
        """log |X'X|, which makes the restricted likelihood free of the covariates' units."""
        return float(np.linalg.slogdet(self.design.T @ self.design)[1])

    def take(self, rows: Index) -> "DataVector":
        """Return some of the values."""
        parts = (part.among(rows) for part in self.indirect)
        return dataclasses.replace(
            self,
            points=self.points.take(rows),
            values=self.values[rows],
            design=self.design[rows],
            noise=self.noise[rows],
            offset=self.offset[rows],
            indirect=tuple(part for part in parts if len(part.positions)),
        )
