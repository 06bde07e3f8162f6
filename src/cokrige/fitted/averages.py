"""Averages over blocks."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cokrige.arrays import Array
from cokrige.errors import InputError
from cokrige.fitted.predictor import Predictand, Predictor, in_chunks
from cokrige.fitted.sites import Targets
from cokrige.limits import MOST_BLOCK_POINTS, check_limit
from cokrige.observations.spaces import Points

_POINTS_PER_AXIS = 4


def block_offsets(block: Any, dimension: int) -> Array:
    """Return the points that stand for a block, relative to its centre."""
    try:
        given = np.array(block, dtype=float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    finite = bool(given.size and np.isfinite(given).all())
    if finite and given.ndim == 2 and given.shape[1] == dimension:
        check_limit(len(given), MOST_BLOCK_POINTS, "points in a block")
        return given
    if not finite or given.shape not in ((), (1,), (dimension,)) or (given <= 0).any():
        raise InputError(
            f"A block is a positive width, a width for each of the {dimension} coordinates, "
            f"or a row of offsets for each of its points; not {block!r}."
        )
    steps = (np.arange(_POINTS_PER_AXIS) + 0.5) / _POINTS_PER_AXIS - 0.5
    cell = np.stack(np.meshgrid(*[steps] * dimension), -1).reshape(-1, dimension)
    return np.asarray(given * cell)


def _lognormal_average(means: Array, covariances: Array, white: float) -> tuple[Array, Array]:
    """Match a lognormal to the mean and variance of the average of exponentials in a block.

    Variation of variance `white` averages away, but leaves its factor on the mean.
    """
    logs = means + (np.einsum("tii->ti", covariances) + white) / 2
    top = logs.max(axis=1)
    shares = np.exp(logs - top[:, None])
    total = shares.sum(axis=1)
    relative = np.einsum("ti,tij,tj->t", shares, np.expm1(covariances), shares) / total**2
    variance = np.log1p(np.maximum(relative, 0))
    return top + np.log(total / means.shape[1]) - variance / 2, variance


def _white(predictor: Predictor, name: str, target: str) -> float:
    """Return the variance of a variable's spatially uncorrelated part."""
    model = predictor.model
    parts = (model.microscale, model.nugget if target == "measurement" else None)
    own = model.observed.index(name)
    return float(sum(part.matrix[own, own] for part in parts if part))


def _blocks(
    predictor: Predictor,
    predictand: Predictand,
    offsets: Array,
    exponentiated: Sequence[str],
    sites: Array,
    covariates: pd.DataFrame,
) -> Array:
    count, size = len(sites), len(offsets)
    sites = (sites[:, None] + offsets).reshape(count * size, -1)
    moved = dict(zip(predictor.data.coords, sites.T, strict=True))
    covariates = covariates.iloc[np.repeat(np.arange(count), size)].assign(**moved)
    points = Points.product(sites, predictor.model.indices(predictand.variables))
    design, offset = predictor.mean_terms(points, covariates)
    if predictand.component is not None:
        design, offset = np.zeros_like(design), np.zeros_like(offset)
    wanted = predictor.covariance_of(predictand).without_nugget(lambda term: not term.white)
    means, covariances = predictor.kriging.predict(points, design, wanted, size)
    means = means + offset.reshape(means.shape)
    out = np.stack([means.mean(axis=1), np.maximum(covariances.mean(axis=(1, 2)), 0)])
    for number, name in enumerate(predictand.variables):
        if name in exponentiated:
            own = slice(number * count, (number + 1) * count)
            white = _white(predictor, name, predictand.target)
            out[:, own] = _lognormal_average(means[own], covariances[own], white)
    return out.reshape(2, -1, count)


def block_moments(
    predictor: Predictor,
    targets: Targets,
    predictand: Predictand,
    offsets: Array,
    exponentiated: Sequence[str],
    executor: Executor | None,
    progress: bool,
) -> Array:
    """Return the means and variances of block averages, indexed by moment, variable and site."""
    predictor.covariance_of(predictand)
    width = len(predictand.variables) * len(offsets)
    step = min(predictor.kriging.factor.chunk // width, 2_000_000 // width // len(offsets))
    job = partial(_blocks, predictor, predictand, offsets, exponentiated)
    return in_chunks(job, targets, max(1, step), executor, progress)
