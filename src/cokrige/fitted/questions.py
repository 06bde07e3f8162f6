"""A prediction as a question, which is read and checked once and which any predictor can answer.

A fit answers it once. A posterior answers it with each of many draws, and the answers are mixed.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.errors import warn
from cokrige.fitted import columns
from cokrige.fitted.distributions import Mixture, Predictive
from cokrige.fitted.predictor import Predictand, Predictor, chosen_variables
from cokrige.fitted.sites import Targets
from cokrige.observations import Names, Observations
from cokrige.observations.transforms import Transform
from cokrige.support.arrays import Array, Mask

Described = dict[str, dict[str, Array]]
"""Columns by variable and then by statistic."""


class Request(NamedTuple):
    """The options of `Fit.predict` that say what is wanted, checked.

    Attributes:
        transforms: The transform to undo for each variable.
    """

    predictand: Predictand
    transforms: dict[str, Transform]
    interval: float | None
    thresholds: dict[str, float]

    @classmethod
    def checked(
        cls,
        predictor: Predictor,
        variables: Names | None,
        *,
        target: str = "measurement",
        component: str | None = None,
        threshold: float | Mapping[str, float] | None = None,
        interval: float | None = None,
        back_transform: bool = True,
    ) -> "Request":
        """Return the request that a user's options make, or refuse them."""
        names = chosen_variables(predictor.model, variables)
        thresholds = columns.check_thresholds(threshold, names)
        columns.check_interval(interval)
        predictand = Predictand(names, target, component)
        predictor.covariance_of(predictand)
        transforms = columns.scales(predictor.data, names, back_transform and component is None)
        return cls(predictand, transforms, interval, thresholds)


class Answer(NamedTuple):
    """What one predictor says.

    Attributes:
        distributions: For each variable, its distribution on each row of the result.
        doubts: Warnings, each with `ROWS` in it, and the rows that it is about.
        any_exceedance: If asked for, each row's chance that some threshold is exceeded.
    """

    distributions: dict[str, Predictive]
    doubts: Mapping[str, Mask] = {}
    any_exceedance: Array = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Question(ABC):
    """What is wanted, and where."""

    request: Request
    targets: Targets

    @abstractmethod
    def answer(
        self, predictor: Predictor, executor: Executor | None = None, progress: bool = False
    ) -> Answer:
        """Return one predictor's answer. This gives no warnings, so a worker can do it."""

    def table(self, data: Observations, described: Described) -> pd.DataFrame:
        """Lay the columns of the result out."""
        if not self.targets.doubtful:
            for name, own in described.items():
                columns.warn_if_exploded(data, name, own)
        return columns.prediction_table(self.targets.coordinates, described)

    def result(self, data: Observations, answers: Sequence[Answer]) -> pd.DataFrame:
        """Return the table for one answer, or for an equal mixture of several."""
        for message in answers[0].doubts:
            if (rows := np.any([each.doubts[message] for each in answers], axis=0)).any():
                warn(message.replace("ROWS", tables.name_rows(self.targets.coordinates, rows)))
        described, (_, _, interval, thresholds) = {}, self.request
        for name in self.request.predictand.variables:
            parts = [each.distributions[name] for each in answers]
            whole = parts[0] if len(parts) == 1 else Mixture(parts)
            described[name] = columns.describe(whole, interval, thresholds.get(name))
        return self.table(data, described)


class AtSites(Question):
    """A new sample, or the field, at each site."""

    def answer(
        self, predictor: Predictor, executor: Executor | None = None, progress: bool = False
    ) -> Answer:
        predictand, transforms = self.request.predictand, self.request.transforms
        means, variances = predictor.moments(self.targets, predictand, executor, progress)
        each = zip(predictand.variables, means, variances, strict=True)
        return Answer({name: Predictive(m, v, transforms[name]) for name, m, v in each})
