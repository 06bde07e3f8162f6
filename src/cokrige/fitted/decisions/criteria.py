"""What a design makes small. Each loss depends on how much variance the new samples explain.

That share is known before the samples are taken, since it does not depend on their values.
"""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from scipy import special

from cokrige.support.arrays import Array

_STEPS = 64


class Criterion(Protocol):
    """The loss on one variable's map. Every array has a row for each of the map's sites."""

    column: ClassVar[str]

    def reported(self, explained: Array) -> float:
        """Return the figure that users see, once this much of each variance is explained."""

    def gains(self, explained: Array, further: Array) -> Array:
        """Return the fall in the loss if each column of `further` were explained as well."""


@dataclass(frozen=True, eq=False)
class MapError:
    """The mean squared error, as a share of today's so that all variables count equally."""

    variances: Array

    column: ClassVar[str] = "rmse"

    def reported(self, explained: Array) -> float:
        return float(np.sqrt(np.maximum(self.variances - explained, 0).mean()))

    def gains(self, explained: Array, further: Array) -> Array:
        return np.asarray(further.sum(axis=0) / self.variances.sum())


@dataclass(frozen=True, eq=False)
class WrongVerdicts:
    """The expected share of sites that are put on the wrong side of a limit.

    Each site is put on its likelier side. If its prediction is h standard errors from the limit
    today, and the new samples explain a share r of its variance, then that verdict will be wrong
    with the chance 2 T(h, √((1 - r) / r)), where T is Owen's function.

    Attributes:
        margins: The limit less each prediction, on the modelled scale.
    """

    variances: Array
    margins: Array

    column: ClassVar[str] = "wrong"

    def _chances(self, explained: Array) -> Array:
        """Return the chance of a wrong verdict, for each site and column."""
        variances = self.variances[:, None]
        share = np.clip(explained / variances, 1e-30, 1)
        scores = self.margins[:, None] / np.sqrt(variances)
        return np.asarray(2 * special.owens_t(scores, np.sqrt((1 - share) / share)))

    def reported(self, explained: Array) -> float:
        return float(self._chances(explained[:, None]).mean())

    def gains(self, explained: Array, further: Array) -> Array:
        # Owen's function is slow, so each site's gain is read from a table, even in the sd.
        left = np.maximum(self.variances - explained, 1e-12 * self.variances)[:, None]
        chances = self._chances(explained[:, None] + left * np.linspace(0, 1, _STEPS + 1) ** 2)
        table = chances[:, :1] - chances
        nodes = np.arange(_STEPS + 1)
        places = np.sqrt(further / left) * _STEPS
        total = np.zeros(further.shape[1])
        for own, gains in zip(places, table, strict=True):
            total += np.interp(own, nodes, gains)
        return total / len(table)
