"""A prediction in a variable's own units: a normal, perhaps cut off, and transformed back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from cokrige.fitted.score_moments import score_moments
from cokrige.observations.transforms import Log, Logit, NormalScores, Transform
from cokrige.support.arrays import Array, Mask

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_REACH = 8.0
_CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class Predictive:
    """The distribution of `transform.inverse(Y)`, for a normal Y, at each of several sites.

    Attributes:
        cut: Limits on the modelled scale between which each Y is known to lie, if there are any.
        known: The values that are known exactly, in their own units, and NaN for the rest.
            Transforming them back and forth would cost their last digits.
        own_moments: The true means and sds, where the distribution was only matched to them.
    """

    mean: Array
    variance: Array
    transform: Transform
    cut: tuple[Array, Array] | None = None
    known: Array | None = None
    own_moments: tuple[Array, Array] | None = None

    def _standardised(self, modelled: Array | float) -> Array:
        sd = np.sqrt(np.maximum(self.variance, np.finfo(float).tiny))
        with np.errstate(over="ignore"):
            return np.asarray((modelled - self.mean) / sd)

    def _limits(self) -> tuple[Array, Array]:
        low, high = (-np.inf, np.inf) if self.cut is None else self.cut
        return self._standardised(low), self._standardised(high)

    @cached_property
    def _is_cut(self) -> Mask:
        low, high = (-np.inf, np.inf) if self.cut is None else self.cut
        return np.broadcast_to(np.isfinite(low) | np.isfinite(high), self.mean.shape)

    def _where_cut(self) -> "Predictive":
        """Return the distributions that have a limit."""
        assert self.cut is not None
        rows, (low, high) = self._is_cut, self.cut
        cut = (low[rows], high[rows])
        return Predictive(self.mean[rows], self.variance[rows], self.transform, cut)

    def modelled_quantile(self, probability: float | Array) -> Array:
        """Return the value below which each Y lies with this probability."""
        probability = np.broadcast_arrays(probability, self.mean)[0]
        score = special.ndtri(probability)
        if self._is_cut.any():
            own = probability[..., self._is_cut]
            score[..., self._is_cut] = stats.truncnorm.ppf(own, *self._where_cut()._limits())
        return np.asarray(self.mean + score * np.sqrt(self.variance))

    def modelled_exceedance(self, modelled: Array) -> Array:
        """Return the probability that each Y is above a value."""
        score = self._standardised(modelled)
        chance = np.where(self.variance == 0, score < 0, special.ndtr(-score))
        if self._is_cut.any():
            own = score[self._is_cut]
            chance[self._is_cut] = stats.truncnorm.sf(own, *self._where_cut()._limits())
        return chance

    def quantile(self, probability: float) -> Array:
        """Return the value below which each lies with this probability."""
        return self.transform.inverse(self.modelled_quantile(probability))

    def exceedance(self, threshold: float) -> Array:
        """Return the probability of a value above a threshold."""
        if not self.transform.lower <= threshold < self.transform.upper:
            return np.asarray(0 * self.mean + (threshold < self.transform.lower))
        return self.modelled_exceedance(self.transform.forward(threshold))

    def moments(self) -> tuple[Array, Array]:
        """Return the means and the standard deviations."""
        if self.own_moments is not None:
            return self.own_moments
        if self.transform.plain:
            mean, sd = self.mean.copy(), np.sqrt(self.variance)
        elif self.transform == Log():
            with np.errstate(over="ignore"):
                mean = np.exp(self.mean + self.variance / 2)
                sd = mean * np.sqrt(np.expm1(self.variance))
        elif isinstance(self.transform, NormalScores):
            mean, sd = score_moments(self.transform, self.mean, self.variance)
        else:
            return self._integrated_moments()
        if self._is_cut.any():
            mean[self._is_cut], sd[self._is_cut] = self._where_cut()._integrated_moments()
        return mean, sd

    def _integrated_moments(self) -> tuple[Array, Array]:
        least = self.transform.forward(self.transform.lower)
        columns = (self.mean, np.sqrt(self.variance), *self._limits(), self._standardised(least))
        table = np.stack([np.ravel(each) for each in columns])[:, :, None]
        parts = [table[:, start : start + _CHUNK] for start in range(0, table.shape[1], _CHUNK)]
        mean, sd = np.concatenate([self._integrated(*part) for part in parts], axis=1)
        return mean.reshape(self.mean.shape), sd.reshape(self.mean.shape)

    def _integrated(self, mean: Array, sd: Array, low: Array, high: Array, floor: Array) -> Array:
        """Gauss-Legendre quadrature in standard units, split at a floor and at a logit's step."""
        peak = np.clip(0, low, high)
        reach = np.hypot(peak, _REACH)
        low = np.maximum(low, -reach)
        # The square of an exponential has most of its weight two sds up.
        high = np.minimum(high, reach + 2 * sd * isinstance(self.transform, Log))
        kink = np.clip(floor, low, high)
        pieces = [(kink, high)]
        if isinstance(self.transform, Logit) and (sd > 1).any():
            step = np.clip(-mean / np.maximum(sd, 1e-300), kink, high)
            pieces = [(kink, step), (step, high)]
        pieces += [(low, kink)] if (kink > low).any() else []
        scores = np.hstack([(a + b) / 2 + (b - a) / 2 * _NODES for a, b in pieces])
        weights = np.hstack([(b - a) * _WEIGHTS for a, b in pieces])
        weights *= np.exp((peak**2 - scores**2) / 2)
        weights /= weights.sum(axis=1, keepdims=True)
        values = self.transform.inverse(mean + sd * scores)
        centre = (weights * values).sum(axis=1)
        centre = np.clip(centre, self.transform.lower, self.transform.upper)
        spread = (weights * (values - centre[:, None]) ** 2).sum(axis=1)
        return np.stack([centre, np.sqrt(spread)])


@dataclass(frozen=True, eq=False)
class Mixture:
    """An equal mixture of distributions at the same sites, with the methods of `Predictive`."""

    parts: Sequence[Predictive]

    @property
    def transform(self) -> Transform:
        """The transform that all parts share."""
        return self.parts[0].transform

    @property
    def known(self) -> Array | None:
        """The values that are known exactly, as they are in every part."""
        return self.parts[0].known

    def quantile(self, probability: float) -> Array:
        """Return the value below which each lies with this probability, by bisection."""
        own = np.array([part.modelled_quantile(probability) for part in self.parts])
        low, high = own.min(axis=0), own.max(axis=0)
        for _ in range(24):
            middle = (low + high) / 2
            above = np.mean([part.modelled_exceedance(middle) for part in self.parts], axis=0)
            short = 1 - above < probability
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return self.transform.inverse((low + high) / 2)

    def exceedance(self, threshold: float) -> Array:
        """Return the probability of a value above a threshold."""
        return np.asarray(np.mean([part.exceedance(threshold) for part in self.parts], axis=0))

    def moments(self) -> tuple[Array, Array]:
        """Return the means and the standard deviations."""
        means, sds = np.stack([part.moments() for part in self.parts], axis=1)
        return means.mean(axis=0), np.sqrt((sds**2).mean(axis=0) + means.var(axis=0))
