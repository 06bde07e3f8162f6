"""What differs in a fit whose estimates are shrunk, as `select` makes them for small tables."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from cokrige.core.estimators.likelihood import maximise_likelihood
from cokrige.core.estimators.objective import Objective
from cokrige.core.estimators.scales import measure
from cokrige.core.estimators.shrinkage import Shrinkage, scaled, variance_names
from cokrige.core.models.base import Model
from cokrige.core.parameters.free import FreeParameters
from cokrige.core.samples.vector import DataVector
from cokrige.fitted.choice import choose_engine
from cokrige.fitted.estimation import Estimation
from cokrige.fitted.predictor import Predictor, condition
from cokrige.support.arrays import Array, Index

FOLDS = 5

_FEWEST_SPARE_VALUES = 2
_MOST_ITERATIONS = 1000


def _with_model(predictor: Predictor, model: Model) -> Predictor:
    return condition(model, predictor.detrended, predictor.neighbours, predictor.restricted)


def widened(predictor: Predictor, estimation: Estimation) -> tuple[Predictor, Estimation]:
    """Widen the variances of a fit that maximised the likelihood with the shrinkage's penalty."""
    factor = Shrinkage.of(predictor.model, predictor.detrended.stacked).widening
    predictor = _with_model(predictor, scaled(predictor.model, factor))
    variances = variance_names(predictor.model)
    errors = {
        name: factor * error if name in variances else error
        for name, error in estimation.errors.items()
    }
    changes = {"loglik": predictor.loglik, "errors": errors, "shrunk": True}
    return predictor, dataclasses.replace(estimation, **changes)  # type: ignore[arg-type]


def _without(stacked: DataVector, positions: Index) -> DataVector:
    """Leave some values out, and with them the coefficients that only they could tell.

    A variable keeps all its values if too few would be left to estimate its variance.
    """
    kept = np.ones(len(stacked.values), dtype=bool)
    kept[positions] = False
    measured = np.ones_like(kept)
    measured[stacked.indirect_positions] = False
    for number in np.unique(stacked.points.variable):
        own = stacked.points.variable == number
        terms = stacked.design[own].any(axis=0).sum()
        if (own & kept & measured).sum() < terms + _FEWEST_SPARE_VALUES:
            kept[own] = True
    rest = stacked.take(np.flatnonzero(kept))
    _, order = linalg.qr(rest.design, mode="r", pivoting=True)
    independent = np.sort(order[: np.linalg.matrix_rank(rest.design)])
    return dataclasses.replace(rest, design=rest.design[:, independent])


def held_out_afresh(
    predictor: Predictor,
    estimation: Estimation,
    groups: Sequence[Index],
    held_out: Callable[[Predictor, Sequence[Index]], tuple[Array, Array]] = Predictor.held_out,
) -> tuple[Array, Array]:
    """Return the mean and the variance of each value given all other groups, with new estimates.

    The groups are dealt into folds. The covariance is estimated without each fold in turn, and
    serves for that fold's groups. Each group is still predicted from all the other values,
    by `held_out`.
    """
    model, stacked = predictor.model, predictor.detrended.stacked
    at_maximum = scaled(model, 1 / Shrinkage.of(model, stacked).widening).parameters
    start = {name: at_maximum[name] for name in estimation.status}
    free = FreeParameters(model.fix(dict.fromkeys(start)), measure(stacked, model), start)

    moments = np.full((2, len(stacked.values)), np.nan)
    shuffled = np.random.default_rng(0).permutation(len(groups))
    for numbers in np.array_split(shuffled, min(FOLDS, len(groups))):
        fold = [groups[number] for number in numbers]
        positions = np.concatenate(fold)
        rest = _without(stacked, positions)
        shrinkage = Shrinkage.of(model, rest)
        engine = choose_engine(rest, predictor.covariance, predictor.neighbours)
        objective = Objective(free, engine, predictor.restricted, shrinkage)
        estimate = maximise_likelihood(objective, starts=1, max_iterations=_MOST_ITERATIONS)
        refitted = _with_model(predictor, scaled(estimate.model, shrinkage.widening))
        moments[:, positions] = np.array(held_out(refitted, fold))[:, positions]
    return moments[0], moments[1]
