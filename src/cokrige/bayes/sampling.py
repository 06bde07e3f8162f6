"""`sample`: from a model, its priors and data to draws from the posterior distribution."""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

from cokrige.bayes import mcmc
from cokrige.bayes.posterior import Posterior
from cokrige.bayes.priors import JointPrior
from cokrige.core.engines.regression import SingularError
from cokrige.core.estimators.scales import measure
from cokrige.core.models.base import Model
from cokrige.core.parameters.free import FreeParameters
from cokrige.errors import InputError, warn
from cokrige.fitted.choice import Neighbours, automatic_remark, choose_engine, engine_neighbours
from cokrige.observations import Observations
from cokrige.observations.matching import detrend
from cokrige.observations.times import refuse_time
from cokrige.observations.trend import Mean
from cokrige.support.limits import check_count, check_limit
from cokrige.support.process import keeps_warning_filters

_MOST_PARAMETERS = 40
_MOST_DRAWS = 1_000_000
_MOST_ROUNDS = 200


@keeps_warning_filters
def sample(
    model: Model,
    data: Observations,
    priors: Mapping[str, Any],
    *,
    mean: Mean = None,
    draws: int = 1000,
    chains: int = 4,
    warmup: int | None = None,
    start: Mapping[str, Any] | None = None,
    neighbours: Neighbours = "auto",
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool = True,
) -> Posterior:
    """Draw from the posterior distribution of the parameters that a model leaves open.

    The fields are integrated out exactly, and so are unknown means, under a flat prior.

    Args:
        model: Any model, with at most 40 numbers to sample.
        data: The observations.
        priors: For each open parameter, by its name in `model.parameters`, a frozen distribution
            of `scipy.stats` or a function that returns a log density up to a constant. The name
            of a vector gives each entry that prior. The priors are independent, and are cut off
            where the model is not valid.
        mean: As for `cokrige.fit`.
        draws: The number of draws kept from each chain.
        chains: The number of chains.
        warmup: The number of rounds that learn the proposal. With d numbers to sample, each
            takes 40 + 20 d likelihoods, and by default there are 4 + d.
        start: Values by name from which to look for the mode, in place of the data's own scale.
        neighbours: As for `cokrige.fit`.
        seed: The same seed gives the same draws.
        executor: Spreads the warm-up and the chains over its workers. The result is the same
            without it. A process pool must be able to pickle the priors.
        progress: Whether long work shows a progress bar.

    Warns:
        CokrigeWarning: If the chains mix poorly, if a mesh is too coarse for the apertures drawn,
            or if neighbours were chosen automatically or make the posterior too narrow.
    """
    for library in ("emcee", "arviz"):
        mcmc.optional(library)
    draws, chains = check_count("draws", draws, 20), check_count("chains", chains, 2)
    check_limit(draws * chains, _MOST_DRAWS, "draws in all chains")
    seed = check_count("seed", seed, 0)
    detrended = detrend(model, data, mean)
    refuse_time(data, "Bayesian sampling", "Use cokrige.fit, or sample one time's values.")
    stacked = detrended.stacked
    if stacked.indirect:
        raise InputError(
            f"Bayesian sampling cannot take {detrended.describe_indirect()}. Use cokrige.fit, with "
            "the method 'ml' or 'reml'."
        )
    model = model.in_space(stacked.space)
    free = FreeParameters(model, measure(detrended.stacked, model), start)
    if not free.size:
        raise InputError("The model gives every parameter a value, so there is nothing to sample.")
    check_limit(free.size, _MOST_PARAMETERS, "numbers to sample", "Fix some parameters.")
    warmup = 4 + free.size if warmup is None else check_count("warmup", warmup)
    check_limit(warmup, _MOST_ROUNDS, "rounds of warm-up")
    prior = JointPrior(free, priors)
    covariance = free.build(free.start).evaluate(stacked.space)
    count = engine_neighbours(stacked, covariance, neighbours)
    engine = choose_engine(stacked, covariance, count)
    if count and neighbours == "auto":
        warn(automatic_remark(stacked))
    # The sampler reads any refusal as a density of zero, so a size or a mesh is refused here.
    with suppress(SingularError):
        engine.loglik(covariance)
    sizes = {"chains": chains, "draws": draws, "warmup": warmup, "seed": seed}
    target = mcmc.aligned(mcmc.Target(prior, engine))
    drawn = mcmc.run_chains(target, executor, progress, **sizes)
    posterior = Posterior(target, drawn, detrended, count)
    for remark in posterior._remarks():
        warn(remark)
    return posterior
