"""What a reported value says of the Gaussian variable Y that lies behind it.

Y is the field plus the nugget plus any known error, on the modelled scale. A measured value is Y
itself. Any other kind of value is a subclass of `Likelihood`, and every engine then takes it, by
expectation propagation.
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from cokrige.core.samples.scores import Scores, normal_scores
from cokrige.support.arrays import Array, Index, Mask

BELOW, ABOVE = -1, 1

_COST_OF_LEAVING_OUT = 3
"""Leaving a censored value out biases a score, so it counts as much as clipping so many values."""


class Tilted(NamedTuple):
    """A normal distribution of Y, multiplied by the likelihood of a value.

    Attributes:
        log_evidence: The log of the product's integral: how likely the value was.
        mean: The mean of the product, once it is scaled to a distribution.
        variance: Its variance.
    """

    log_evidence: Array
    mean: Array
    variance: Array


class CutNormal(NamedTuple):
    """Normal distributions, each cut off at a lower and an upper limit, which may be infinite."""

    mean: Array
    variance: Array
    low: Array
    high: Array

    @classmethod
    def uncut(cls, mean: Array, variance: Array) -> "CutNormal":
        """Return normal distributions with no limits."""
        return cls(mean, variance, np.full(mean.shape, -np.inf), np.full(mean.shape, np.inf))


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The values of one variable. Here each is Y itself, measured exactly or with a known error.

    In each method, `mean` and `variance` are those of Y given all the other values. A subclass's
    fields are arrays with an entry for each value, as these are.

    Attributes:
        values: What was reported, on the modelled scale unless it is a count.
        noise: The variance of each one's known error, or zero.
    """

    values: Array
    noise: Array

    def take(self, rows: Index | Mask) -> Self:
        """Return some of the values."""
        names = (field.name for field in dataclasses.fields(self))
        return dataclasses.replace(self, **{name: getattr(self, name)[rows] for name in names})

    @property
    def indirect(self) -> Mask:
        """Which values are not Y itself. Only those are ever asked for `tilted` or `behind`."""
        return np.zeros(len(self.values), dtype=bool)

    @property
    def stand_ins(self) -> Array:
        """A rough guess at each Y, for the variogram and for starting values."""
        return self.values

    def tilted(self, mean: Array, variance: Array) -> Tilted:
        """Return the moments of Y once each value is taken into account."""
        raise NotImplementedError

    def behind(self, mean: Array, variance: Array) -> CutNormal:
        """Return the distribution of Y given each value. By default it is the nearest normal."""
        _, tilted_mean, tilted_variance = self.tilted(mean, variance)
        return CutNormal.uncut(tilted_mean, tilted_variance)

    def score(self, mean: Array, variance: Array) -> Scores:
        """Score the prediction of each value."""
        return normal_scores(self.values, mean, np.sqrt(variance))

    def averaged_scores(self, mean: Array, variance: Array) -> dict[str, float]:
        """Score the predictions of all the values together."""
        return self.score(mean, variance).averaged()

    def predictions(self, mean: Array, variance: Array) -> dict[str, Array]:
        """Return the columns that set each value beside its prediction."""
        return {"observed": self.values, "mean": mean, "sd": np.sqrt(variance)}


@dataclass(frozen=True, eq=False)
class Censored(Likelihood):
    """Values of which some are only limits.

    Attributes:
        side: `BELOW` or `ABOVE` where Y lies beyond the value, and 0 where it is the value.
    """

    side: Index

    @property
    def indirect(self) -> Mask:
        return np.asarray(self.side != 0)

    @property
    def stand_ins(self) -> Array:
        # A limit far on the other side of the measured values says next to nothing.
        middle = np.median(self.values[self.side == 0])
        return np.where(self.side * (middle - self.values) > 0, middle, self.values)

    def tilted(self, mean: Array, variance: Array) -> Tilted:
        sd = np.sqrt(variance)
        beyond = self.side * (mean - self.values) / sd
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-beyond / np.sqrt(2))
        removed = hazard * (hazard + beyond)
        moved = mean + self.side * sd * hazard
        return Tilted(special.log_ndtr(beyond), moved, variance * (1 - removed))

    def behind(self, mean: Array, variance: Array) -> CutNormal:
        low = np.where(self.side == ABOVE, self.values, -np.inf)
        high = np.where(self.side == BELOW, self.values, np.inf)
        return CutNormal(mean, variance, low, high)

    def _common_limit(self, side: int) -> float:
        """Choose the limit on one side that spoils the fewest values, by clipping or leaving out.

        A value that is censored at a looser limit has to be left out, since it could be anywhere.
        """
        # With the sign turned, the other side is the same problem as limits from below.
        limits = np.sort(-side * self.values[self.side == side])
        measured = np.sort(-side * self.values[self.side == 0])
        candidates = np.r_[-np.inf, limits]
        left_out = len(limits) - np.searchsorted(limits, candidates, side="right")
        clipped = np.searchsorted(measured, candidates)
        return float(-side * candidates[np.argmin(_COST_OF_LEAVING_OUT * left_out + clipped)])

    def score(self, mean: Array, variance: Array) -> Scores:
        """Score the values clipped to common limits, against the predictions clipped likewise.

        A clipped value is known whether or not it was censored, so no guess at one can gain. The
        values that are censored inside those limits count in the coverage alone.
        """
        sd, low = np.sqrt(variance), self._common_limit(BELOW)
        high = max(low, self._common_limit(ABOVE))
        *errors, covered = normal_scores(self.values, mean, sd, low, high)
        unknown = (self.side == BELOW) & (self.values > low)
        unknown |= (self.side == ABOVE) & (self.values < high)
        absolute, error, crps = (np.where(unknown, np.nan, each) for each in errors)

        beyond = special.ndtr(self.side * (mean - self.values) / sd)
        inside = np.clip(beyond - 0.025, 0, 0.95) / np.maximum(beyond, 1e-300)
        return Scores(absolute, error, crps, np.where(self.indirect, inside, covered))
