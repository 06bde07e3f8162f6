"""Cross-validation."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cokrige.errors import InputError, choose, warn
from cokrige.fitted.bias import biased_means
from cokrige.fitted.columns import joined
from cokrige.fitted.estimation import Estimation
from cokrige.fitted.predictor import Predictor
from cokrige.fitted.resettled import MOST_GROUPS, held_out_resettled
from cokrige.fitted.shrunk import held_out_afresh
from cokrige.observations import Observations
from cokrige.observations.repeats import first_rows, group_rows
from cokrige.stations.network import split_by
from cokrige.support.arrays import Array, Index
from cokrige.support.limits import check_count

KINDS = ("site", "value", "block", "group", "future")


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """What `Fit.cross_validate` returns. Transformed variables stay on their modelled scale.

    Attributes:
        scores: For each variable the mean absolute error `MAE`, the root mean squared
            prediction error `RMSPE`, the continuous ranked probability score `CRPS`, the mean
            error `MPE` (observed minus predicted), `MSPE`, and the `coverage` of 95% intervals.
            With censored values, values and predictions alike are clipped to the limit first.
            A count is scored as a count, and has a `log_score` too: the mean of minus the log of
            its predicted probability. For presence or absence, `CRPS` is the Brier score.
        predictions: For each value its `row` in the data, its coordinates and any time, its
            `variable`, the `observed` value, and the `mean` and `sd` predicted without it. If any
            value is censored, `censored` is -1 or 1 where `observed` is only a limit. A count
            has `p_below` and `p_up_to`, the predicted chances of less than it and of no more.
            Where groups are left out, `group` is the value's own.
        labels: The name of each variable's transform, such as `"log"`.
        remarks: The warnings that it gave.
        zeros: For each variable with a floor of 0, the `observed` value that stands for a zero.
    """

    scores: pd.DataFrame
    predictions: pd.DataFrame
    labels: Mapping[str, str] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    zeros: Mapping[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        return self.scores.to_string(float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self.scores.to_html(float_format="{:.4g}".format)


def _groups(data: Observations) -> Index:
    """Return the number of each sample's group, or refuse data that have none to leave out."""
    if data.group is None:
        raise InputError(
            "These observations have no groups to leave out. Name the column of holes, stations "
            "or folds in `group`, and fit again."
        )
    if data.group_count < 2:
        raise InputError(
            f"Every value is in one group of {data.group!r}, so none would be left to predict it."
        )
    return data.group_numbers


def _labels(predictor: Predictor, by: str, blocks: int) -> Index:
    """Give values that are left out together the same label."""
    data, samples = predictor.data, predictor.detrended.stacked.points.sample
    if by == "value":
        return np.arange(len(samples))
    if by == "future":
        return group_rows(data.times[:, None])[samples]
    if by == "site":
        return data.site_numbers[samples]
    if by == "group":
        return _groups(data)[samples]
    blocks = min(check_count("blocks", blocks, 2), 2**40)
    sites = data.space.unwrap(data.sites, data.sites)[first_rows(data.site_numbers)]
    near = sites[~data.remote]
    span = np.ptp(near, axis=0)
    shares = (sites - near.min(axis=0)) / np.where(span > 0, span, 1)
    return group_rows(np.minimum(np.floor(shares * blocks), blocks - 1))[samples]


def predict_left_out(
    predictor: Predictor, estimation: Estimation, by: str, blocks: int
) -> tuple[Array, Array]:
    """Return the mean and the variance of the Y behind each value, when it is left out."""
    if choose("kind of cross-validation", by, KINDS) == "future":
        return predictor.without(*predictor.factor.forecast())
    groups = split_by(_labels(predictor, by, blocks))
    resettles = by == "group" and predictor.pseudo is not None and len(groups) <= MOST_GROUPS
    held_out = held_out_resettled if resettles else Predictor.held_out
    if estimation.shrunk:
        return held_out_afresh(predictor, estimation, groups, held_out)
    return held_out(predictor, groups)


def cross_validate(
    predictor: Predictor, estimation: Estimation, by: str, blocks: int
) -> CrossValidation:
    """Predict each group of values from the rest: see `Fit.cross_validate`."""
    data, (mean, variance) = predictor.data, predict_left_out(predictor, estimation, by, blocks)
    column, sample = np.nonzero(np.isfinite(data.values.T))
    censoring, sound = data.censoring[sample, column], np.isfinite(mean)
    table, parts = {}, []
    for name, likelihood in predictor.detrended.likelihoods.items():
        positions = predictor.detrended.positions[name]
        if not (scored := sound[positions]).any():
            raise InputError(f"With a {by} left out, the mean of {name!r} cannot be estimated.")
        own = positions[scored]
        table[name] = likelihood.take(scored).averaged_scores(mean[own], variance[own])
        parts.append(pd.DataFrame(likelihood.predictions(mean[positions], variance[positions])))
    remarks = biased_means(predictor, mean, variance, _labels(predictor, by, blocks))
    if not sound.all() and by != "future":  # The first time never has a past.
        remarks.append(
            f"{(~sound).sum()} values are not scored: without them, a coefficient of the mean "
            "cannot be estimated."
        )
    for remark in remarks:
        warn(remark)
    ours = {"variable": np.array(data.variables)[column]}
    ours |= {str(key): own.to_numpy() for key, own in pd.concat(parts).items()}
    if censoring.any():
        ours["censored"] = censoring
    if by == "group":
        ours["group"] = data.frame[data.group].to_numpy()[sample]
    coordinates = list(zip(data.coords, data.sites[sample].T, strict=True))
    if data.clock is not None:
        coordinates.append((data.clock.column, data.clock.shown(data.times[sample])))
    # Coordinates may well be called "row", and the scores should not fail for that.
    places = [(name + "_" * (name in {"row", *ours}), values) for name, values in coordinates]
    predictions = joined([("row", list(data.frame.index[sample])), *places, *ours.items()])
    scales = {name: transform.label for name, transform in data.transforms.items()}
    scales |= dict.fromkeys(data.counts, "")
    scores = pd.DataFrame(table).T.rename_axis("variable")
    floored = {name: own for name, own in data.transforms.items() if own.floor == 0}
    zeros = {name: float(own.forward(np.zeros(1))[0]) for name, own in floored.items()}
    return CrossValidation(scores, predictions, scales, tuple(remarks), zeros)
