"""Counts whose rate or probability is a function of the Gaussian variable Y."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from cokrige.core.samples.count_integrals import count_summaries, tilted_moments
from cokrige.core.samples.likelihoods import Likelihood, Tilted
from cokrige.core.samples.scores import Scores
from cokrige.support.arrays import Array, Mask


def share_inside(below: Array, up_to: Array, level: float) -> Array:
    """Return how much of each count's own probability lies in the central interval of a level.

    A count takes up the probabilities from `below` to `up_to`. Counting it by this share makes the
    coverage of a right model equal the level, though counts are whole numbers.
    """
    low, high = (1 - level) / 2, (1 + level) / 2
    inside = np.clip(up_to, low, high) - np.clip(below, low, high)
    width = up_to - below
    return np.where(width > 1e-9, inside / np.maximum(width, 1e-9), (low < below) & (below < high))


@dataclass(frozen=True, eq=False)
class Counts(Likelihood):
    """What Poisson and binomial counts share. Their `values` are the counts themselves.

    Attributes:
        sizes: Each count's exposure, or its number of trials.
    """

    sizes: Array

    binomial: ClassVar[bool]

    @property
    def indirect(self) -> Mask:
        return np.ones(len(self.values), dtype=bool)

    @property
    def _constant(self) -> Array:
        """The part of each log-likelihood that does not depend on Y."""
        raise NotImplementedError

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of each count."""
        raise NotImplementedError

    @classmethod
    def draw(cls, rates: Array, sizes: Array, rng: np.random.Generator) -> Array:
        """Draw counts, given their rates or probabilities."""
        raise NotImplementedError

    def tilted(self, mean: Array, variance: Array) -> Tilted:
        table = np.stack([self.values, self.sizes, mean, variance])
        log_evidence, moved, narrowed = tilted_moments(table, self.binomial)
        return Tilted(log_evidence + self._constant, moved, narrowed)

    def _summaries(self, mean: Array, variance: Array) -> Array:
        return count_summaries(np.stack([self.values, self.sizes, mean, variance]), self.binomial)

    def score(self, mean: Array, variance: Array) -> Scores:
        """Score the predictions of the counts themselves. For presence, CRPS is the Brier score."""
        below, up_to, median, crps = self._summaries(mean, variance)
        error = self.values - self.moments(mean, variance)[0]
        return Scores(np.abs(self.values - median), error, crps, share_inside(below, up_to, 0.95))

    def averaged_scores(self, mean: Array, variance: Array) -> dict[str, float]:
        log_score = -float(self.tilted(mean, variance).log_evidence.mean())
        return super().averaged_scores(mean, variance) | {"log_score": log_score}

    def predictions(self, mean: Array, variance: Array) -> dict[str, Array]:
        expected, spread = self.moments(mean, variance)
        below, up_to, *_ = self._summaries(mean, variance)
        columns = {"observed": self.values, "mean": expected, "sd": np.sqrt(spread)}
        return columns | {"p_below": below, "p_up_to": up_to}


@dataclass(frozen=True, eq=False)
class Poisson(Counts):
    """Poisson counts, whose means are their exposures times exp(Y)."""

    binomial = False

    @property
    def stand_ins(self) -> Array:
        # Each count gets half an event more, and the exposure in which that is to be expected.
        usual = (self.values.sum() + 0.5) / self.sizes.sum()
        return np.asarray(np.log((self.values + 0.5) / (self.sizes + 0.5 / usual)))

    @property
    def _constant(self) -> Array:
        return np.asarray(self.values * np.log(self.sizes) - special.gammaln(self.values + 1))

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        expected = self.sizes * np.exp(mean + variance / 2)
        return expected, expected + expected**2 * np.expm1(variance)

    @classmethod
    def draw(cls, rates: Array, sizes: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(np.minimum(rates * sizes, 1e18)).astype(float)


@dataclass(frozen=True, eq=False)
class Binomial(Counts):
    """Numbers of successes, in trials whose chance of success is 1 / (1 + exp(-Y))."""

    binomial = True

    @property
    def stand_ins(self) -> Array:
        # Each count gets further trials at the usual rate, with half an event of the rarer kind.
        usual = (self.values.sum() + 0.5) / (self.sizes.sum() + 1)
        trials = 0.5 / min(usual, 1 - usual)
        return np.asarray(special.logit((self.values + usual * trials) / (self.sizes + trials)))

    @property
    def _constant(self) -> Array:
        failures = self.sizes - self.values
        return np.asarray(-special.betaln(self.values + 1, failures + 1) - np.log1p(self.sizes))

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        def chance(successes: float, trials: float) -> Array:
            ones = np.ones(len(mean))
            outcome = Binomial(successes * ones, 0 * ones, trials * ones)
            return np.exp(outcome.tilted(mean, variance).log_evidence)

        p, within = chance(1, 1), chance(1, 2) / 2
        between = np.maximum(p * (1 - p) - within, 0)
        return self.sizes * p, self.sizes * within + self.sizes**2 * between

    @classmethod
    def draw(cls, rates: Array, sizes: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(sizes.astype(np.int64), rates).astype(float)
