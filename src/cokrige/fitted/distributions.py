"""A prediction in a variable's own units: a normal, perhaps cut off, and transformed back."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from cokrige.observations.transforms import Log, Transform
from cokrige.support.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_REACH = 8.0
_CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class Predictive:
    """The distribution of `transform.inverse(Y)`, for a normal Y, at each of several sites.

    Attributes:
        cut: Limits on the modelled scale between which each Y is known to lie, if there are any.
    """

    mean: Array
    variance: Array
    transform: Transform
    cut: tuple[Array, Array] | None = None

    def _standardised(self, modelled: Array | float) -> Array:
        sd = np.sqrt(np.maximum(self.variance, np.finfo(float).tiny))
        with np.errstate(over="ignore"):
            return np.asarray((modelled - self.mean) / sd)

    def _limits(self) -> tuple[Array, Array]:
        low, high = (-np.inf, np.inf) if self.cut is None else self.cut
        return self._standardised(low), self._standardised(high)

    def quantile(self, probability: float | Array) -> Array:
        """Return the value below which each lies with this probability."""
        if self.cut is None:
            score = special.ndtri(probability)
        else:
            score = stats.truncnorm.ppf(probability, *self._limits())
        return self.transform.inverse(self.mean + score * np.sqrt(self.variance))

    def exceedance(self, threshold: float) -> Array:
        """Return the probability of a value above a threshold."""
        if not self.transform.lower <= threshold < self.transform.upper:
            return np.asarray(0 * self.mean + (threshold < self.transform.lower))
        score = self._standardised(self.transform.forward(threshold))
        if self.cut is not None:
            return np.asarray(stats.truncnorm.sf(score, *self._limits()))
        return np.where(self.variance == 0, score < 0, special.ndtr(-score))

    def moments(self) -> tuple[Array, Array]:
        """Return the means and the standard deviations."""
        if self.cut is None and self.transform.plain:
            return self.mean, np.sqrt(self.variance)
        if self.cut is None and self.transform == Log():
            with np.errstate(over="ignore"):
                mean = np.exp(self.mean + self.variance / 2)
                return mean, mean * np.sqrt(np.expm1(self.variance))
        least = self.transform.forward(self.transform.lower)
        columns = (self.mean, np.sqrt(self.variance), *self._limits(), self._standardised(least))
        table = np.stack([np.ravel(each) for each in columns])[:, :, None]
        parts = [table[:, start : start + _CHUNK] for start in range(0, table.shape[1], _CHUNK)]
        mean, sd = np.concatenate([self._integrated(*part) for part in parts], axis=1)
        return mean.reshape(self.mean.shape), sd.reshape(self.mean.shape)

    def _integrated(self, mean: Array, sd: Array, low: Array, high: Array, floor: Array) -> Array:
        """Gauss-Legendre quadrature in standard units, either side of the kink at the floor."""
        peak = np.clip(0, low, high)
        reach = np.hypot(peak, _REACH)
        low = np.maximum(low, -reach)
        # The square of an exponential has most of its weight two sds up.
        high = np.minimum(high, reach + 2 * sd * isinstance(self.transform, Log))
        kink = np.clip(floor, low, high)
        pieces = [(kink, high), (low, kink)] if (kink > low).any() else [(low, high)]
        scores = np.hstack([(a + b) / 2 + (b - a) / 2 * _NODES for a, b in pieces])
        weights = np.hstack([(b - a) * _WEIGHTS for a, b in pieces])
        weights *= np.exp((peak**2 - scores**2) / 2)
        weights /= weights.sum(axis=1, keepdims=True)
        values = self.transform.inverse(mean + sd * scores)
        centre = (weights * values).sum(axis=1)
        centre = np.clip(centre, self.transform.lower, self.transform.upper)
        spread = (weights * (values - centre[:, None]) ** 2).sum(axis=1)
        return np.stack([centre, np.sqrt(spread)])
