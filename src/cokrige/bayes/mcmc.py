"""Markov chains for a model's parameters, with the fields and the means integrated out.

emcee runs the chains. Most of their moves are Metropolis-Hastings jumps to a fresh draw from a
mixture that the warm-up fitted to the posterior, and the rest are random-walk steps. The chains
are exact however poor that fit is, and are independent of each other given it.
"""

import importlib
import sys
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import NamedTuple

import numpy as np

from cokrige.bayes.priors import JointPrior
from cokrige.bayes.proposal import Mixture, laplace, learn
from cokrige.core.engines.base import Engine
from cokrige.errors import InputError
from cokrige.support.arrays import Array
from cokrige.support.parallel import progress_bar, run_jobs

_JUMPS = 0.85
_BURN_IN = 30
_BATCH = 32
_ALIGNMENTS = 2


def optional(name: str) -> ModuleType:
    """Import emcee or ArviZ, or say how to install them."""
    if sys.modules.get(name) is not None:
        return importlib.import_module(name)
    try:
        # ArviZ announces its next version once a day, which says nothing about a user's fit.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"Bayesian fitting needs {name}. Install the optional extra `bayes`: "
            "in the checkout, run pip install '.[bayes]'."
        ) from error


@dataclass(frozen=True, eq=False)
class Target:
    """The log posterior density of the unconstrained vector, up to a constant."""

    prior: JointPrior
    engine: Engine

    def __call__(self, vectors: Array) -> Array:
        """Return the log density of each row, which is -inf for an invalid or singular model."""
        with np.errstate(all="ignore"), self.engine.blas_threads():
            values = self.prior.log_densities(vectors)
            for number in np.flatnonzero(np.isfinite(values)):
                values[number] += self._loglik(vectors[number])
        return np.where(np.isfinite(values), values, -np.inf)

    def _loglik(self, vector: Array) -> float:
        try:
            covariance = self.prior.build(vector).evaluate(self.engine.stacked.space)
            # The restricted likelihood is the integral over the means, under a flat prior.
            return float(self.engine.loglik(covariance, restricted=True))
        except (InputError, np.linalg.LinAlgError, ArithmeticError):
            return -np.inf


def aligned(target: Target) -> Target:
    """Return the target with its engine aligned to the shifts and the anisotropy at the mode.

    The chains need one fixed likelihood, so this is done before they start.
    """
    prior, engine = target.prior, target.engine

    def realigned(vector: Array) -> Engine:
        try:
            return engine.realigned(prior.build(vector).evaluate(engine.stacked.space))
        except InputError:
            return engine

    centre = prior.centre
    if realigned(centre + prior.spread / 100) is engine:
        return target  # Nothing that is sampled bears on this engine.
    for _ in range(_ALIGNMENTS):
        (centre,) = laplace(target, centre, prior.spread).centres
        target = Target(prior, realigned(centre))
    return target


class Chains(NamedTuple):
    """Unconstrained vectors and their log densities, indexed by chain and then by draw."""

    vectors: Array
    log_density: Array


class _Moves:
    """The two proposals of one chain. A jump ignores the state, so jumps are weighed in batches."""

    def __init__(self, target: Target, mixture: Mixture) -> None:
        self._target, self._mixture = target, mixture
        scale = np.tensordot(mixture.shares, mixture.scales, 1)
        self._stride = np.linalg.cholesky(scale) * 2.4 / np.sqrt(len(scale))
        self._planned: list[Array] = []
        self._known: dict[bytes, float] = {}

    def jump(self, old: Array, rng: np.random.RandomState) -> tuple[Array, Array]:
        if not self._planned:
            batch = self._mixture.draw(rng, _BATCH)
            self._planned = list(batch)
            self._known = dict(
                zip(map(np.ndarray.tobytes, batch), self._target(batch), strict=True)
            )
        new = self._planned.pop()[None]
        return new, -np.diff(self._mixture.log_density(np.concatenate([old, new])))

    def step(self, old: Array, rng: np.random.RandomState) -> tuple[Array, Array]:
        return old + self._stride @ rng.standard_normal(old.size), np.zeros(1)

    def log_density(self, vector: Array) -> float:
        known = self._known.get(vector.tobytes())
        return float(self._target(vector[None])[0] if known is None else known)


def _chain(
    target: Target, mixture: Mixture, draws: int, progress: bool, job: tuple[Array, int]
) -> tuple[Array, Array]:
    import emcee

    own, (start, seed) = _Moves(target, mixture), job
    moves = [(emcee.moves.MHMove(own.jump), _JUMPS), (emcee.moves.MHMove(own.step), 1 - _JUMPS)]
    sampler = emcee.EnsembleSampler(1, len(start), own.log_density, moves=moves)
    state = emcee.State(start[None], random_state=np.random.RandomState(seed).get_state())
    length = _BURN_IN + draws
    with progress_bar(length, "Sampling", progress) as bar:
        for _ in sampler.sample(state, iterations=length, skip_initial_state_check=True):
            bar.update()
    return sampler.get_chain(discard=_BURN_IN)[:, 0], sampler.get_log_prob(discard=_BURN_IN)[:, 0]


def run_chains(
    target: Target,
    executor: Executor | None,
    progress: bool,
    *,
    chains: int,
    draws: int,
    warmup: int,
    seed: int,
) -> Chains:
    """Learn a proposal in `warmup` rounds, then run each chain as a job of its own."""
    first, *seeds = np.random.SeedSequence(seed).generate_state(1 + chains).tolist()

    def log_densities(vectors: Array) -> Array:
        jobs = np.split(vectors, range(_BATCH, len(vectors), _BATCH))
        values = []
        for part in run_jobs(target, jobs, executor=executor):
            values.append(part)
            bar.update(len(part))
        return np.concatenate(values)

    with progress_bar(None, "Warming up", progress) as bar:
        guess = (target.prior.centre, target.prior.spread)
        mixture, tried = learn(log_densities, *guess, warmup, np.random.RandomState(first))
    job = partial(_chain, target, mixture, draws, progress and executor is None)
    jobs = [(tried[number % len(tried)], own) for number, own in enumerate(seeds)]
    results = run_jobs(job, jobs, executor=executor, label="Chains", progress=progress)
    return Chains(*map(np.array, zip(*results, strict=True)))
