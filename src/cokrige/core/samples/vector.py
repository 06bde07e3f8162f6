"""The one vector of values that an engine works on."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cokrige.core.samples.points import Points
from cokrige.core.samples.spaces import Space
from cokrige.support.arrays import Array, Index


@dataclass(frozen=True, eq=False)
class DataVector:
    """The values, variable by variable: Z of equation (15) of Cressie & Zammit-Mangion (2016).

    Their distribution is N(`design` · β, C + diag(`noise`)), with β unknown and C the model's.

    Attributes:
        noise: Each value's own known error variance, on top of the model's nugget.
        censoring: Nonzero where a value is only a limit. No engine reads it: `engines.censoring`
            first replaces each such value by a pseudo-value with its own `noise`.
    """

    space: Space
    points: Points
    values: Array
    design: Array
    noise: Array
    censoring: Index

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
        return dataclasses.replace(
            self,
            points=self.points.take(rows),
            values=self.values[rows],
            design=self.design[rows],
            noise=self.noise[rows],
            censoring=self.censoring[rows],
        )
