"""Draws of a model's parameters, and what is predicted from them."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cokrige.bayes import deviance, mcmc
from cokrige.bayes.deviance import DIC
from cokrige.bayes.narrowness import widening
from cokrige.bayes.priors import JointPrior
from cokrige.core.models.base import Model
from cokrige.core.models.conditional import Conditional
from cokrige.core.parameters.domains import Correlation
from cokrige.errors import InputError, listing
from cokrige.fitted import drawing, summary
from cokrige.fitted.asking import ask
from cokrige.fitted.choice import Neighbours
from cokrige.fitted.decisions.any_limit import with_any
from cokrige.fitted.decisions.shares import Summary, Thresholds
from cokrige.fitted.predictor import Predictor
from cokrige.fitted.questions import Answer, Question, Request
from cokrige.fitted.sites import Sites, Targets
from cokrige.observations import Names
from cokrige.observations.samples import Files
from cokrige.observations.stacking import Detrended
from cokrige.support.arrays import Array
from cokrige.support.limits import MOST_RESULTS, check_count, check_limit
from cokrige.support.parallel import run_jobs

_HIGHEST_R_HAT = 1.05
_LEAST_EFFECTIVE = 100
_MOST_WIDENING = 1.15


class Posterior:
    """Draws of a model's parameters given the data. `sample` makes one; print it for a summary.

    Attributes:
        data: The observations of the model's variables.
        draws: A column for each sampled parameter, named as in `Fit.parameters`, and a row for
            each chain and draw.
        neighbours: The number of neighbours, or None if computation is exact.
    """

    def __init__(
        self, target: mcmc.Target, chains: mcmc.Chains, detrended: Detrended, neighbours: int | None
    ) -> None:
        self._prior, self._engine = target.prior, target.engine
        self._chains, self._detrended = chains, detrended
        self.data, self.neighbours = detrended.data, neighbours
        self._vectors = chains.vectors.reshape(-1, chains.vectors.shape[2])
        lengths = map(range, chains.log_density.shape)
        index = pd.MultiIndex.from_product(list(lengths), names=["chain", "draw"])
        self.draws = pd.DataFrame(dict(self._columns()), index=index)

    def _columns(self) -> Iterator[tuple[str, Array]]:
        rows = [self._prior.values(each) for each in self._vectors]
        for name, slot in self._prior.slots.items():
            values = np.array([row[name] for row in rows])
            if values.ndim == 1:
                yield name, values
                continue
            names = self._prior.build(self._vectors[0]).matrix_labels(name)
            beside = int(isinstance(slot.domain, Correlation))
            for i, j in zip(*np.triu_indices(len(names), beside), strict=True):
                yield f"{name}[{names[i]},{names[j]}]", values[:, i, j]

    @cached_property
    def inference_data(self) -> Any:
        """The draws as ArviZ `InferenceData`, for its plots and further diagnostics."""
        shape = self._chains.log_density.shape
        draws = {name: own.to_numpy().reshape(shape) for name, own in self.draws.items()}
        return mcmc.optional("arviz").from_dict(
            draws, sample_stats={"lp": self._chains.log_density}
        )

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each parameter.

        The columns are `median`, `lower_quartile`, `upper_quartile`, `median_error` (the median's
        Monte Carlo standard error), `r_hat` (split and rank-normalised), and `ess` (the effective
        sample size of the bulk).
        """
        arviz, rows = mcmc.optional("arviz"), {}
        for name, column in self.draws.items():
            own = column.to_numpy().reshape(self._chains.log_density.shape)
            # Chains that never moved have no variance within them, and no R-hat.
            with np.errstate(all="ignore"):
                checks = arviz.mcse(own, method="median"), arviz.rhat(own), arviz.ess(own)
            rows[name] = [*np.quantile(own, [0.5, 0.25, 0.75]), *(np.ravel(c)[0] for c in checks)]
        names = ["median", "lower_quartile", "upper_quartile", "median_error", "r_hat", "ess"]
        return pd.DataFrame.from_dict(rows, "index", columns=names).rename_axis("parameter")

    @property
    def _unmixed(self) -> list[str]:
        good = (self.summary["r_hat"] < _HIGHEST_R_HAT) & (self.summary["ess"] >= _LEAST_EFFECTIVE)
        return list(self.summary.index[~good])

    @property
    def converged(self) -> bool:
        """Whether each parameter has an R-hat under 1.05 and an effective size of 100 or more."""
        return not self._unmixed

    def _thinned(self, draws: int, least: int = 1) -> Array:
        count = min(check_count("draws", draws, least), len(self._vectors))
        return self._vectors[(2 * np.arange(count) + 1) * len(self._vectors) // (2 * count)]

    def models(self, draws: int = 100) -> list[Model]:
        """Return the complete model at each of at most `draws` draws, spread over the chains."""
        return [self._prior.build(vector, check=True) for vector in self._thinned(draws)]

    @property
    def _worker(self) -> "_DrawWorker":
        return _DrawWorker(self._prior, self._detrended, self.neighbours)

    @property
    def _typical(self) -> Predictor:
        """Any draw will do for reading the sites, and the middle one is typical."""
        return self._worker.predictor(self._thinned(1)[0])

    def _each_draw(
        self,
        draw: Callable[[Predictor, int, np.random.Generator], Array],
        count: int,
        seed: int,
        progress: bool,
    ) -> Iterable[Array]:
        """Draw the parameters and then the values, `count` times."""
        rng = np.random.default_rng(check_count("seed", seed, 0))

        def one(_: int) -> Array:
            predictor = self._worker.predictor(self._vectors[rng.integers(len(self._vectors))])
            return draw(predictor, 1, np.random.default_rng(rng.integers(2**62)))

        return run_jobs(one, range(count), label="Draws", progress=progress)

    def predict(
        self,
        sites: Sites,
        variables: Names | None = None,
        *,
        draws: int = 100,
        given: Names = (),
        covariates_from: Files = (),
        target: str = "measurement",
        component: str | None = None,
        block: ArrayLike | None = None,
        threshold: float | Mapping[str, float] | None = None,
        any_exceedance: bool = False,
        interval: float | None = None,
        back_transform: bool = True,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Cokrige with each of `draws` draws of the parameters, and summarise the mixture.

        The other arguments and the columns are those of `Fit.predict`. The standard deviations,
        intervals and probabilities include the uncertainty of the parameters.
        """
        vectors = self._thinned(draws)
        typical = self._typical
        request = Request.checked(
            typical,
            variables,
            target=target,
            component=component,
            threshold=threshold,
            interval=interval,
            back_transform=back_transform,
        )
        question = ask(
            typical, sites, request, given=given, covariates_from=covariates_from, block=block
        )
        question = with_any(question, any_exceedance)
        _check_size(question.targets, len(request.predictand.variables), len(vectors))
        job = partial(self._worker.answer, question)
        answers = run_jobs(job, list(vectors), executor=executor, label="Draws", progress=progress)
        return question.result(self.data, list(answers))

    def simulate(
        self,
        sites: Sites,
        variables: Names | None = None,
        *,
        draws: int = 1,
        seed: int = 0,
        target: str = "measurement",
        back_transform: bool = True,
        covariates_from: Files = (),
        block: ArrayLike | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Draw from the posterior predictive distribution: parameters, then all values jointly.

        The arguments and the table are those of `Fit.simulate`.
        """
        typical = self._typical
        request = Request.checked(typical, variables, target=target, back_transform=back_transform)
        plan = drawing.plan(
            typical,
            sites,
            request,
            block=block,
            covariates_from=covariates_from,
            times=None,
            neighbours=self.neighbours,
        )
        _check_size(plan.question.targets, len(request.transforms), check_count("draws", draws))
        drawn = self._each_draw(plan.measured, draws, seed, progress)
        return plan.table(np.concatenate(list(drawn), axis=2))

    def summarise(
        self,
        sites: Sites,
        threshold: Thresholds,
        *,
        any_exceedance: bool = False,
        by: str | None = None,
        block: ArrayLike | None = None,
        cell: ArrayLike | None = None,
        target: str = "measurement",
        interval: float = 0.9,
        draws: int = 200,
        seed: int = 0,
        neighbours: Neighbours = "auto",
        covariates_from: Files = (),
        progress: bool = True,
    ) -> pd.DataFrame:
        """Do what `Fit.summarise` does, with new parameters for each draw.

        The intervals then include the uncertainty of the parameters.
        """
        asked = Summary.checked(
            self._typical,
            sites,
            threshold,
            any_exceedance=any_exceedance,
            by=by,
            block=block,
            cell=cell,
            target=target,
            interval=interval,
            draws=draws,
            neighbours=neighbours,
            covariates_from=covariates_from,
            times=None,
        )
        return asked.table(self._each_draw(asked.plan.values, draws, seed, progress))

    def dic(
        self, draws: int = 1000, *, executor: Executor | None = None, progress: bool = True
    ) -> DIC:
        """Return the DIC of Cressie & Zammit-Mangion's preprint, from at most `draws` draws.

        The deviance is -2 log p(Z | Y, θ), so the fields Y count among the parameters. The values
        plugged in are the posterior means of the fields, of the measurement errors' precisions,
        and of their correlations.
        """
        if self.data.sd:
            raise InputError("The DIC is not computed for values that have known errors.")
        vectors = self._thinned(draws, 2 * deviance.BATCHES)
        check_limit(len(vectors) * len(self.data), MOST_RESULTS, "values × draws", "Use fewer.")
        job = self._worker.expected
        each = run_jobs(job, list(vectors), executor=executor, label="Draws", progress=progress)
        return deviance.criterion(list(each), self._detrended.stacked.points)

    @cached_property
    def _widening(self) -> float:
        return widening(self._prior, self._vectors, self._engine)

    def _remarks(self) -> tuple[str, ...]:
        remarks = []
        if self._unmixed:
            remarks.append(
                f"The chains have mixed poorly for {listing(self._unmixed)}: R-hat is "
                f"{_HIGHEST_R_HAT} or more, or the effective sample size is under "
                f"{_LEAST_EFFECTIVE}. Raise `draws` and `warmup`, or use firmer priors."
            )
        if self._widening > _MOST_WIDENING:
            remarks.append(
                f"With {self.neighbours} neighbours on these sites, the posterior is too narrow: "
                f"some parameter is about {self._widening:.1f} times as uncertain as its draws "
                "say. Use more neighbours."
            )
        model = self._prior.build(self._vectors[0])
        for name, least in _resolutions(model).items():
            if name in self.draws and (share := (self.draws[name] < least).mean()) > 0.01:
                remarks.append(
                    f"In {share:.0%} of the draws {name} is under {least:.3g}, which the mesh "
                    "cannot resolve. Use a finer mesh, or a prior that excludes such values."
                )
        return tuple(remarks)

    def _summary(self) -> tuple[dict[str, str], list[pd.DataFrame], tuple[str, ...]]:
        chains, length = self._chains.log_density.shape
        how = f"{chains} chains of {length:,} draws, {'' if self.converged else 'NOT '}converged"
        how += f"; {self.neighbours} neighbours" * bool(self.neighbours)
        table = self.summary.assign(ess=self.summary["ess"].round().astype("Int64"))
        return {"Sampling": how}, [table], self._remarks()

    def __repr__(self) -> str:
        return summary.as_text(*self._summary())

    def _repr_html_(self) -> str:
        return summary.as_html(*self._summary())


@dataclasses.dataclass(frozen=True, eq=False)
class _DrawWorker:
    """The work for one draw of the parameters. A worker gets this, and not the chains."""

    prior: JointPrior
    detrended: Detrended
    neighbours: int | None

    def predictor(self, vector: Array) -> Predictor:
        return Predictor(self.prior.build(vector), self.detrended, self.neighbours, restricted=True)

    def answer(self, question: Question, vector: Array) -> Answer:
        return question.answer(self.predictor(vector))

    def expected(self, vector: Array) -> deviance.Expected:
        return deviance.expected(self.predictor(vector))


def _resolutions(model: Model) -> dict[str, float]:
    """Return the least value that its mesh resolves, for each aperture that has a mesh."""
    if not isinstance(model, Conditional):
        return {}
    meshes = {f"{p}->{c}.aperture": model.mesh_of(p) for p, c in model.interactions}
    return {name: mesh.resolution for name, mesh in meshes.items() if mesh is not None}


def _check_size(targets: Targets, variables: int, draws: int) -> None:
    count = len(targets.usable) * variables * draws
    check_limit(count, MOST_RESULTS, "sites × variables × draws", "Split the sites.")
