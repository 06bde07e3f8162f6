"""From Gaussian means and variances to the columns of a prediction, undoing any transform."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from cokrige.core.samples.likelihoods import BELOW
from cokrige.errors import InputError, choose, listing, warn
from cokrige.fitted.distributions import Mixture, Predictive
from cokrige.observations import Observations
from cokrige.observations.transforms import IDENTITY, Transform
from cokrige.support.arrays import Array
from cokrige.tables.notes import copy_place

_EXPLODED = 5


def check_thresholds(
    threshold: float | Mapping[str, float] | None, variables: Sequence[str]
) -> dict[str, float]:
    """Return a threshold for each variable that has one."""
    if threshold is None:
        return {}
    given = threshold if isinstance(threshold, Mapping) else dict.fromkeys(variables, threshold)
    for name, value in given.items():
        choose("predicted variable", name, variables)
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"The threshold of {name!r} must be a finite number, not {value!r}.")
    return {name: float(value) for name, value in given.items()}


def check_interval(interval: float | None) -> None:
    """Refuse a level that is no probability."""
    if interval is not None and not (isinstance(interval, Real) and 0 < interval < 1):
        raise InputError(f"The interval must lie between 0 and 1, such as 0.95, not {interval!r}.")


def scales(
    data: Observations, variables: Sequence[str], back_transform: bool
) -> dict[str, Transform]:
    """Return the transform to undo for each variable. A hidden variable has none."""
    own = data.transforms if back_transform else {}
    return {name: own.get(name, IDENTITY) for name in variables}


def describe(
    predictive: Predictive | Mixture, interval: float | None, threshold: float | None
) -> dict[str, Array]:
    """Summarise one variable's distributions, with a column for each statistic."""
    out = dict(zip(("mean", "sd"), predictive.moments(), strict=True))
    for name, level in _levels(predictive.transform, interval).items():
        out[name] = predictive.quantile(level)
    if threshold is not None:
        out["exceedance"] = predictive.exceedance(threshold)
    if (known := predictive.known) is None:
        return out
    exact = {"sd": 0 * known, "exceedance": known > (threshold or 0)}
    return {key: np.where(np.isnan(known), own, exact.get(key, known)) for key, own in out.items()}


def _levels(transform: Transform, interval: float | None) -> dict[str, float]:
    levels = {} if transform.plain else {"median": 0.5}
    if interval is not None:
        levels |= {"lower": (1 - interval) / 2, "upper": (1 + interval) / 2}
    return levels


def warn_if_exploded(data: Observations, name: str, described: Mapping[str, Array]) -> None:
    """Warn where undoing a logarithm has given means far above anything that was measured."""
    if name not in data.log or "median" not in described:
        return
    measured = data.censoring[:, data.variables.index(name)] != BELOW
    largest, means = data.frame[name][measured].max(), np.nan_to_num(described["mean"], nan=0.0)
    top = int(means.argmax())
    if means[top] <= _EXPLODED * largest:
        return
    if described["median"][top] > largest:
        cause = (
            "The model overshoots there, as a very smooth kernel or a trend does beyond the data, "
            "and undoing the logarithm magnifies that. Fit an exponential kernel, or let the "
            "model be chosen (`select`, or the model 'auto')."
        )
    else:
        cause = (
            "The logarithm is very uncertain there, and a lognormal mean grows quickly with its "
            f"variance. Map {name}_median, model the square root, or fit an exponential kernel."
        )
    warn(
        f"The mean of {name!r} reaches {means[top]:.3g}, though no sample is above {largest:.4g}, "
        f"and is over {_EXPLODED} times that at {(means > _EXPLODED * largest).sum():,} of the "
        f"sites. {cause}"
    )


def joined(columns: Sequence[tuple[str, object]], index: pd.Index | None = None) -> pd.DataFrame:
    """Build a table, or refuse if a user's column has the name of one of ours."""
    names = [name for name, _ in columns]
    if twice := {name for name in names if names.count(name) > 1}:
        raise InputError(f"The result would have two columns named {listing(twice)}. Rename yours.")
    return pd.DataFrame(dict(columns), index=index, copy=False)


def prediction_table(
    coordinates: pd.DataFrame, described: Mapping[str, Mapping[str, Array]]
) -> pd.DataFrame:
    """Put the coordinates first, then every mean and standard deviation, then the rest."""
    cells = [(k, f"{name}_{k}", v) for name, own in described.items() for k, v in own.items()]
    cells.sort(key=lambda cell: cell[0] not in ("mean", "sd"))
    places = [(str(name), column.array) for name, column in coordinates.items()]
    table = joined([*places, *(cell[1:] for cell in cells)], coordinates.index)
    copy_place(coordinates, table)
    return table
