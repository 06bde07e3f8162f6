"""One table for several fits."""

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from cokrige.errors import InputError, listing, silenced, warn
from cokrige.fitted.fit import Fit
from cokrige.fitted.validation import CrossValidation
from cokrige.observations.transforms import Transform


def _comparable(one: Fit, other: Fit) -> bool:
    """Whether two log-likelihoods are densities of the same numbers."""
    names = one.data.variables
    if set(names) != set(other.data.variables) or (one.method == "reml") != (
        other.method == "reml"
    ):
        return False
    means = (each.mean for each in (one, other))
    if one.method == "reml" and next(means) != next(means):
        return False
    order = [other.data.variables.index(name) for name in names]
    censored = np.count_nonzero(other.data.censoring[:, order], axis=0)
    if not np.array_equal(np.count_nonzero(one.data.censoring, axis=0), censored):
        return False
    values = other.data.values[:, order]
    return np.array_equal(np.sort(one.data.values, 0), np.sort(values, 0), equal_nan=True)


def _on_other_scales(fits: Iterable[Fit]) -> list[str]:
    """Name the variables that some of the fits transform differently."""
    scales: dict[str, set[Transform]] = {}
    for fit in fits:
        for name, transform in fit.data.transforms.items():
            scales.setdefault(name, set()).add(dataclasses.replace(transform, floor=-np.inf))
    return [name for name, own in scales.items() if len(own) > 1]


def _warn_once_each(validations: Mapping[str, CrossValidation]) -> None:
    """Give each distinct warning of the cross-validations, with the fits that it is about."""
    labels: dict[str, list[str]] = {}
    for label, validation in validations.items():
        for remark in validation.remarks:
            labels.setdefault(remark, []).append(label)
    for remark, own in labels.items():
        warn(f"With {listing(map(repr, own))}: {remark}")


def compare(fits: Mapping[str, Fit], by: str = "site", *, blocks: int = 5) -> pd.DataFrame:
    """Compare fits by likelihood and by cross-validation.

    Args:
        fits: The fits, by the names to show.
        by: As for `Fit.cross_validate`.
        blocks: Likewise.

    Returns:
        A row for each fit, with the number of estimated `parameters`, `loglik`, `AIC`, and
        `A_MAE`, `A_RMSPE`, `A_CRPS` and `A_coverage` for each variable A.
    """
    if not isinstance(fits, Mapping) or not fits or not all(type(f) is Fit for f in fits.values()):
        raise InputError("Give the fits by name, as in compare({'one': fit1, 'two': fit2}).")
    first, *others = fits.values()
    if not all(_comparable(first, other) for other in others):
        message = (
            "These log-likelihoods and AICs cannot be compared: the fits differ in their data or "
            "transforms, or under REML in their means."
        )
        if rescaled := _on_other_scales(fits.values()):
            message += (
                f" Nor can the scores of {listing(map(repr, rescaled))}, which are on different "
                "modelled scales. To judge a transform, predict samples that no fit has seen."
            )
        warn(message)
    elif len({fit.neighbours for fit in fits.values()}) > 1:
        ways = (f"{label}: {fit.neighbours or 'exact'}" for label, fit in fits.items())
        warn(
            "These log-likelihoods and AICs were approximated with different numbers of neighbours "
            f"({listing(ways)}), which alone can move them by many units. Fit each with the same "
            "`neighbours`, or go by the scores."
        )
    with silenced():
        validations = {label: fit.cross_validate(by, blocks=blocks) for label, fit in fits.items()}
    _warn_once_each(validations)
    if by == "group" and len(columns := {fit.data.group for fit in fits.values()}) > 1:
        warn(
            f"These fits leave out different groups ({listing(sorted(map(repr, columns)))}), so "
            "their scores cannot be compared. Give each the same `group`."
        )
    rows = {}
    for label, fit in fits.items():
        scores = validations[label].scores
        rows[label] = {"parameters": fit._count, "loglik": fit.loglik, "AIC": fit.aic}
        for score in ("MAE", "RMSPE", "CRPS", "coverage"):
            rows[label] |= {f"{name}_{score}": value for name, value in scores[score].items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
