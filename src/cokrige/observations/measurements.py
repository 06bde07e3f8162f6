"""One variable's column as a laboratory reports it: values, limits and standard errors."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.core.samples.likelihoods import ABOVE as ABOVE
from cokrige.core.samples.likelihoods import BELOW as BELOW
from cokrige.errors import InputError, warn
from cokrige.observations.transforms import Log, Logit, NormalScores, Sqrt, Transform
from cokrige.support.arrays import Array, Index
from cokrige.tables.qualifiers import qualified


class Measurements(NamedTuple):
    """A variable on each row of a table, in its own units.

    Attributes:
        values: NaN where it is not measured, and the limit where it is censored.
        censoring: `BELOW` or `ABOVE` where the true value lies beyond the limit, and else 0.
    """

    values: Array
    censoring: Index

    @property
    def exact(self) -> Array:
        """The values, with NaN for those that are only limits."""
        return np.where(self.censoring == 0, self.values, np.nan)


def _number(option: str, name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"The {option} of {name!r} must be a finite number, not {value!r}.")
    return float(value)


def choose_transform(
    name: str,
    log: Sequence[str],
    sqrt: Sequence[str],
    logit: Mapping[str, float],
    floor: Mapping[str, float],
) -> Transform:
    """Return a variable's transform, given the options of `Observations`."""
    if (name in log) + (name in sqrt) + (name in logit) > 1:
        raise InputError(f"{name!r} can have only one of the transforms log, sqrt and logit.")
    least = _number("floor", name, floor[name]) if name in floor else -np.inf
    if name in logit:
        total = _number("total", name, logit[name])
        if total <= max(0, least):
            raise InputError(f"The total of {name!r} must be positive, and above any floor.")
        return Logit(least, total)
    if name in sqrt:
        return Sqrt(least)
    return Log(least) if name in log else Transform(least)


def read_measurements(
    table: pd.DataFrame,
    name: str,
    transform: Transform,
    missing: Sequence[float | str] = (),
    roles: Sequence[str] = (),
) -> Measurements:
    """Read a variable's column with its qualifiers, and apply its transform's rules.

    The columns in `roles` have another use, and are never taken for qualifiers.
    """
    table = qualified(table, name, missing, roles)
    read = Measurements(*tables.censored_numbers(table, name, missing=missing))
    return within_bounds(table, name, transform, read)


def within_bounds(
    table: pd.DataFrame, name: str, transform: Transform, measured: Measurements
) -> Measurements:
    """Censor values at their floor, and refuse those that their transform cannot take."""
    values, censoring = measured.values.copy(), measured.censoring.copy()
    floored = values <= transform.floor
    values[floored] = transform.floor
    censoring[floored & (censoring != ABOVE)] = BELOW
    if isinstance(transform, Logit):
        _censor_ends(table, name, transform.total, Measurements(values, censoring))
    if isinstance(transform, Log) and (wrong := values <= 0).any():
        raise InputError(
            f"The log of {name!r} needs positive values, but it is zero or less in "
            f"{tables.name_rows(table, wrong)}. If those are below a detection limit, write them "
            "as <LIMIT, or give that limit with `floor`. Otherwise declare them with `missing`"
            f"{'' if (values < 0).any() else ', or use `sqrt` in place of `log`'}."
        )
    if isinstance(transform, Sqrt) and (wrong := values < 0).any():
        raise InputError(
            f"The square root of {name!r} needs values of zero or more, but it is negative in "
            f"{tables.name_rows(table, wrong)}. Declare those with `missing`, or set a `floor` "
            "of 0."
        )
    if isinstance(transform, NormalScores):
        _check_tails(table, name, transform, Measurements(values, censoring))
    return Measurements(values, censoring)


def _check_tails(
    table: pd.DataFrame, name: str, transform: NormalScores, measured: Measurements
) -> None:
    """Refuse values that lie beyond the ends of a table of scores, which was made without them."""
    (values, censoring), (low, high) = measured, transform.domain
    too_low = (values < low) & (censoring != ABOVE)
    too_high = (values > high) & (censoring != BELOW)
    if (beyond := too_low | too_high).any():
        raise InputError(
            f"The normal scores of {name!r} reach from {low:.6g} to {high:.6g}, but it is "
            f"{values[beyond][0]:g} in {tables.name_rows(table, beyond)}. Correct those values, "
            "or fit again with `tails` that hold them."
        )


def _censor_ends(table: pd.DataFrame, name: str, total: float, measured: Measurements) -> None:
    """Make bounds of the values that are 0 or the total, since those have no logit."""
    values, censoring = measured
    if (beyond := (values < 0) | (values > total)).any():
        raise InputError(
            f"{name!r} must lie between 0 and its total of {total:g}, but is {values[beyond][0]:g} "
            f"in {tables.name_rows(table, beyond)}. Correct those values or the total."
        )
    inside = values[(values > 0) & (values < total)]
    if not len(inside) and np.isfinite(values).any():
        raise InputError(
            f"Every value of {name!r} is 0 or {total:g}, and those have no logit. For presence and "
            "absence, name it in `binomial` in place of `logit`."
        )
    for end, side in ((0.0, BELOW), (total, ABOVE)):
        if not (at_end := values == end).any():
            continue
        if (censoring[at_end] == -side).any():
            raise InputError(
                f"{name!r} is {end:g} in {tables.name_rows(table, at_end)}, which has no logit and "
                "tells nothing as a limit. Leave those cells empty."
            )
        limit = (end + (inside.max() if side == ABOVE else inside.min())) / 2
        values[at_end], censoring[at_end] = limit, side
        warn(
            f"{name!r} is {end:g} in {tables.name_rows(table, at_end)}, which has no logit. It is "
            f"taken as {'>' if side == ABOVE else '<'}{limit:g}, halfway to the nearest other "
            "value. To choose the limit, write it so in those cells."
        )


def read_errors(
    table: pd.DataFrame, column: str, measured: Measurements, missing: Sequence[float | str] = ()
) -> Array:
    """Read a variable's known standard errors. An empty cell is an error of zero."""
    sd = tables.numbers(table, column, missing=missing)
    present = np.isfinite(measured.values)
    if (negative := present & (sd < 0)).any():
        raise InputError(
            f"A standard error cannot be negative, but {column!r} is in "
            f"{tables.name_rows(table, negative)}. If that is a code, declare it with `missing`."
        )
    # Laboratories state no error for a result that is only a limit.
    if (unstated := present & np.isnan(sd) & (measured.censoring == 0)).any():
        warn(
            f"{column!r} gives no standard error in {tables.name_rows(table, unstated)}, so the "
            "nugget is the only error there. Fill those cells, with 0 if that is right."
        )
    return np.nan_to_num(sd)
