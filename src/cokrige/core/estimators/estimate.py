"""What an estimator returns."""

from dataclasses import dataclass, field

import pandas as pd

from cokrige.core.models.base import Model


@dataclass(frozen=True)
class Estimate:
    """The outcome of an estimator.

    Attributes:
        model: The model, with a value for every parameter.
        loglik: Its log-likelihood, where the estimator knows it.
        converged: Whether the stopping rule was met.
        trace: The log-likelihood at the start and after each iteration, with columns `loglik`
            and `seconds`. Least squares records `squares` in place of `loglik`.
        starts: The log-likelihood reached from each start.
    """

    model: Model
    loglik: float
    converged: bool
    trace: pd.DataFrame = field(default_factory=pd.DataFrame)
    starts: tuple[float, ...] = ()
