"""Cross-validation, and the scores of predictions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cokrige.arrays import Array, Index
from cokrige.errors import InputError, choose, warn
from cokrige.fitted.columns import joined
from cokrige.fitted.predictor import Predictor
from cokrige.limits import check_count

_Z95 = special.ndtri(0.975)


def scores(errors: Array, sd: Array) -> dict[str, float]:
    """Score normal predictions by their errors, observed minus predicted.

    The CRPS is the closed form of Gneiting & Raftery (2007). Coverage is that of 95% intervals.
    """
    z = errors / sd
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    crps = sd * (z * (2 * special.ndtr(z) - 1) + 2 * density - 1 / np.sqrt(np.pi))
    return {
        "MAE": float(np.abs(errors).mean()),
        "RMSPE": float(np.sqrt((errors**2).mean())),
        "CRPS": float(crps.mean()),
        "MPE": float(errors.mean()),
        "MSPE": float((errors**2).mean()),
        "coverage": float((np.abs(z) <= _Z95).mean()),
    }


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """What `Fit.cross_validate` returns. Logged variables stay on the log scale.

    Attributes:
        scores: For each variable the mean absolute error `MAE`, the root mean squared
            prediction error `RMSPE`, the continuous ranked probability score `CRPS`, the mean
            error `MPE` (observed minus predicted), `MSPE`, and the `coverage` of 95% intervals.
        predictions: For each value its `row` in the data, its coordinates, its `variable`, the
            `observed` value, and the `mean` and `sd` predicted without it.
        log: The logged variables.
    """

    scores: pd.DataFrame
    predictions: pd.DataFrame
    log: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return self.scores.to_string(float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self.scores.to_html(float_format="{:.4g}".format)


def _labels(predictor: Predictor, by: str, blocks: int) -> Index:
    """Give values that are left out together the same label."""
    stacked = predictor.detrended.stacked
    points, space = stacked.points, stacked.space
    if choose("kind of cross-validation", by, ("site", "value", "block")) == "value":
        return np.arange(len(points))
    keys = space.unwrap(points.sites, points.sites)
    if by == "block":
        blocks = min(check_count("blocks", blocks, 2), 2**40)
        span = np.ptp(keys, axis=0)
        keys = (keys - keys.min(axis=0)) / np.where(span > 0, span, 1)
        keys = np.minimum(np.floor(keys * blocks), blocks - 1)
    return np.asarray(np.unique(keys, axis=0, return_inverse=True)[1].ravel()[points.sample])


def cross_validate(predictor: Predictor, by: str, blocks: int) -> CrossValidation:
    """Predict each group of values from the rest: see `Fit.cross_validate`."""
    labels, data = _labels(predictor, by, blocks), predictor.data
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    errors, variances = predictor.kriging.leave_out(groups)
    column, sample = np.nonzero(np.isfinite(data.values.T))
    observed, sd, sound = data.values[sample, column], np.sqrt(variances), np.isfinite(errors)
    table = {}
    for number, name in enumerate(data.variables):
        if not (own := sound & (column == number)).any():
            raise InputError(f"With a {by} left out, the mean of {name!r} cannot be estimated.")
        table[name] = scores(errors[own], sd[own])
    if not sound.all():
        warn(
            f"{(~sound).sum()} values are not scored: without them, a coefficient of the mean "
            "cannot be estimated."
        )
    ours = {"variable": np.array(data.variables)[column], "observed": observed}
    ours |= {"mean": observed - errors, "sd": sd}
    coordinates = zip(data.coords, data.sites[sample].T, strict=True)
    # Coordinates may well be called "row", and the scores should not fail for that.
    places = [(name + "_" * (name in {"row", *ours}), values) for name, values in coordinates]
    predictions = joined([("row", list(data.frame.index[sample])), *places, *ours.items()])
    return CrossValidation(pd.DataFrame(table).T.rename_axis("variable"), predictions, data.log)
