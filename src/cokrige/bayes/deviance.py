"""The deviance information criterion, with the deviance conditional on the fields.

The deviance is D = -2 log N(ε; 0, R), for the measurement errors ε = Z - Y and their covariance
matrix R. Given the parameters ε is Gaussian, with mean RPz and covariance R - RPR, where P is the
precision matrix of the data. So E(D) needs no draws of the fields, which would only add noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cokrige.core.samples.points import Points
from cokrige.errors import InputError
from cokrige.fitted.predictor import Predictor
from cokrige.support.arrays import Array, Index

BATCHES = 20


class DIC(NamedTuple):
    """The deviance information criterion of Spiegelhalter et al. (2002). Lower is better.

    Attributes:
        value: The mean deviance plus the effective number of parameters.
        error: Its Monte Carlo standard error.
        effective_parameters: p_D, the mean deviance less the deviance at the posterior means.
    """

    value: float
    error: float
    effective_parameters: float


class Expected(NamedTuple):
    """What one draw of the parameters adds to the posterior means."""

    deviance: float
    errors: Array
    precisions: Array
    correlations: Array


def _samples(points: Points) -> list[tuple[Index, Index]]:
    """For each set of variables measured together, return it and a row of positions a sample."""
    places = np.full((len(points.sites), points.variable.max() + 1), -1)
    places[points.sample, points.variable] = np.arange(len(points))
    patterns, kind = np.unique(places >= 0, axis=0, return_inverse=True)
    return [
        (np.flatnonzero(pattern), places[kind.ravel() == number][:, pattern])
        for number, pattern in enumerate(patterns)
    ]


def _deviance(errors: Array, nugget: Array, samples: list[tuple[Index, Index]]) -> float:
    total = len(errors) * np.log(2 * np.pi)
    for variables, rows in samples:
        root = np.linalg.cholesky(nugget[np.ix_(variables, variables)])
        total += 2 * len(rows) * np.log(np.diag(root)).sum()
        total += (np.linalg.solve(root, errors[rows].T) ** 2).sum()
    return float(total)


def expected(predictor: Predictor) -> Expected:
    """Average the deviance and the errors over the fields and the means, given the parameters."""
    factor, nugget = predictor.factor, predictor.covariance.nugget
    samples = _samples(factor.stacked.points)
    # The first column is Pz. The others take the unknown means out of the precision matrix.
    solved = factor.solved()
    errors, spread = np.empty(len(solved)), float(len(solved))
    for variables, rows in samples:
        own = nugget[np.ix_(variables, variables)]
        errors[rows] = solved[rows, 0] @ own
        spread -= ((factor.precision(rows) - solved[rows, 1:] @ solved[rows, 1:].mT) * own).sum()
    try:
        deviance = _deviance(errors, nugget, samples) + spread
    except np.linalg.LinAlgError:
        raise InputError(
            "The DIC conditions on the fields, so every variable needs a nugget."
        ) from None
    # A hidden variable has no nugget, and no part in the deviance.
    variances = np.where(np.diag(nugget) > 0, np.diag(nugget), 1)
    return Expected(
        deviance, errors, 1 / variances, nugget / np.sqrt(np.outer(variances, variances))
    )


def criterion(draws: Sequence[Expected], points: Points) -> DIC:
    """Combine draws that are in the order of their chains.

    The error is a jackknife over consecutive batches, which allows for autocorrelation.
    """
    samples, columns = _samples(points), [np.array(each) for each in zip(*draws, strict=True)]

    def parts(kept: Index) -> tuple[float, float]:
        mean, errors, precisions, correlations = (each[kept].mean(axis=0) for each in columns)
        nugget = correlations / np.sqrt(np.outer(precisions, precisions))
        return float(mean), float(mean - _deviance(errors, nugget, samples))

    every = np.arange(len(draws))
    without = [sum(parts(np.delete(every, batch))) for batch in np.array_split(every, BATCHES)]
    mean, penalty = parts(every)
    return DIC(mean + penalty, float(np.std(without) * np.sqrt(BATCHES - 1)), penalty)
