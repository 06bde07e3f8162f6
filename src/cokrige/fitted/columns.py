"""From Gaussian means and variances to the columns of a prediction, undoing any logarithm."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special

from cokrige.arrays import Array
from cokrige.errors import InputError, choose, listing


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


def describe(
    mean: Array, variance: Array, logged: bool, interval: float | None, threshold: float | None
) -> dict[str, Array]:
    """Summarise a normal distribution or, if `logged`, its exponential."""
    sd = np.sqrt(variance)
    out: dict[str, Array] = {"mean": mean, "sd": sd}
    if logged:
        out["mean"] = np.exp(mean + variance / 2)
        out["sd"] = out["mean"] * np.sqrt(np.expm1(variance))
        out["median"] = np.exp(mean)
    if interval is not None:
        for name, sign in (("lower", -1), ("upper", 1)):
            limit = mean + sign * special.ndtri((1 + interval) / 2) * sd
            out[name] = np.exp(limit) if logged else limit
    if threshold is not None:
        if logged:
            threshold = np.log(threshold) if threshold > 0 else -np.inf
        with np.errstate(divide="ignore", invalid="ignore"):
            chance = special.ndtr((mean - threshold) / sd)
        out["exceedance"] = np.where(sd == 0, mean > threshold, chance)
    return out


def _quantile(means: Array, variances: Array, probability: float) -> Array:
    """Return a quantile of each column's mixture of normal distributions, by bisection."""
    sd = np.sqrt(np.maximum(variances, np.finfo(float).tiny))
    own = means + special.ndtri(probability) * sd
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(24):
        middle = (low + high) / 2
        short = special.ndtr((middle - means) / sd).mean(axis=0) < probability
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return np.asarray((low + high) / 2)


def describe_mixture(
    means: Array, variances: Array, logged: bool, interval: float | None, threshold: float | None
) -> dict[str, Array]:
    """Summarise an equal mixture, with a row for each draw, as `describe` does one row."""
    each = describe(means, variances, logged, None, threshold)
    variance = (each["sd"] ** 2).mean(axis=0) + each["mean"].var(axis=0)
    out = {"mean": each["mean"].mean(axis=0), "sd": np.sqrt(variance)}
    levels = {"median": 0.5} if logged else {}
    if interval is not None:
        levels |= {"lower": (1 - interval) / 2, "upper": (1 + interval) / 2}
    for name, level in levels.items():
        limit = _quantile(means, variances, level)
        out[name] = np.exp(limit) if logged else limit
    if threshold is not None:
        out["exceedance"] = each["exceedance"].mean(axis=0)
    return out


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
    places = [(str(name), column.to_numpy()) for name, column in coordinates.items()]
    return joined([*places, *(cell[1:] for cell in cells)], coordinates.index)
