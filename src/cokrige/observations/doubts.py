"""Warnings of values and sites that are probably mistakes. Nothing here changes the data."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.errors import listing, warn
from cokrige.observations import outliers
from cokrige.observations.transforms import IDENTITY, Log, NormalScores, Transform
from cokrige.stations.scales import usual_step
from cokrige.support.arrays import Array, Index, Mask
from cokrige.tables.codes import likely_codes, spell
from cokrige.tables.systems import describe_box

if TYPE_CHECKING:
    from cokrige.observations.samples import Observations

# In widths of the rest of the column: how far a repeated value must stand apart to be a code.
# Years, depths and the like fall into groups of themselves, so a covariate is allowed more.
_VARIABLE_GAP, _COVARIATE_GAP = 0.5, 3.0
_GIVEN_WITHIN = 1.5  # widths of the fitted values
_SHRUNK = 50  # A spread this many times too small is in other units.
_FEWEST = 10
_ERRORS_OUT = 5  # How many of its own stated errors an honest value may lie from the median.
_STEPS_APART = 30  # A gap of fewer of the record's steps is an ordinary pause.


def check_data(data: "Observations") -> None:
    """Warn of values, covariates and sites that are so unlike the rest as to be suspect."""
    uncensored = data.uncensored
    for name, transform in data.transforms.items():
        if name in data.counts:  # A count depends on its exposure, and may be any size.
            continue
        values = uncensored[name]
        if name in data.sd:
            # A value does no harm if its stated error is unusual, and explains how far out it is.
            errors, offsets = data.frame[data.sd[name]], (values - values.median()).abs()
            explained = offsets < _ERRORS_OUT * errors
            unusual = errors > 3 * offsets.median()
            values = values.mask(explained & unusual)
        check_variable(data.frame, name, values.to_numpy(), transform)
    for name in data.covariates:
        if name not in (*data.keys, *data.factors):
            check_covariate(data.frame, name, data.frame[name].to_numpy(), data.site_ids)
    check_sites(data.frame, data.sites, data.remote)
    if data.time is not None:
        check_times(data)


def _unreported(values: Array) -> Array:
    """Blank the customary codes, which got their warning when the column was read."""
    return np.where(np.isin(values, likely_codes(values)), np.nan, values)


def _found(table: pd.DataFrame, name: str, values: Array, suspects: Array) -> str:
    rows = tables.name_rows(table, np.isin(values, suspects))
    return f"Column {name!r} has {listing(map(spell, suspects), 4)} on {rows}"


def check_variable(table: pd.DataFrame, name: str, values: Array, transform: Transform) -> None:
    """Warn of codes, of limits written as negative numbers, and of slips, in a variable.

    Args:
        table: The table, which labels the rows.
        name: The variable.
        values: Its values in its own units, with NaN for those that are missing or censored.
        transform: The scale on which it is modelled.
    """
    values = _unreported(values)
    rest = values[~np.isnan(values)]
    codes = outliers.repeated_codes(rest, _VARIABLE_GAP)
    rest = rest[~np.isin(rest, codes)]
    if len(negative := outliers.negative_codes(rest)):
        warn(
            f"{_found(table, name, values, negative)}, and no other negative value. If "
            f"{spell(negative[-1])} means below a detection limit, write it as "
            f"<{spell(-negative[-1])}. If it means not measured, declare it with `missing`."
        )
        rest = rest[rest >= 0]
    strays = outliers.stray_values(rest)
    if isinstance(transform, Log) and len(rest):
        # An amount near zero is ordinary, though its logarithm is far out.
        high = np.isin(np.log(rest), outliers.stray_values(np.log(rest))) & (rest > np.median(rest))
        strays = np.union1d(strays, rest[high])
    _warn_of_outliers(table, name, values, codes, strays)


def check_covariate(table: pd.DataFrame, name: str, values: Array, site: Index) -> None:
    """Warn of codes and slips in a numeric covariate. A value counts once at each `site`."""
    values = _unreported(values)
    once = ~pd.DataFrame({"site": site, "value": values}).duplicated().to_numpy()
    rest = values[once & ~np.isnan(values)]
    codes = outliers.repeated_codes(rest, _COVARIATE_GAP)
    strays = outliers.stray_values(rest[~np.isin(rest, codes)])
    _warn_of_outliers(table, name, values, codes, strays)


def _warn_of_outliers(
    table: pd.DataFrame, name: str, values: Array, codes: Array, strays: Array
) -> None:
    others = values[~np.isin(values, [*codes, *strays])]
    if len(codes):
        warn(
            f"{_found(table, name, values, codes)}, far from its other values. If that stands for "
            f"a missing value, declare {listing(map(spell, codes))} with `missing`."
        )
    if len(strays):
        warn(
            f"{_found(table, name, values, strays)}, far from its other values, which run from "
            f"{np.nanmin(others):.6g} to {np.nanmax(others):.6g}. One such value can spoil a whole "
            "map. If it is a slip of a decimal mark or of units, correct it, or declare it with "
            "`missing`."
        )


def check_given(
    table: pd.DataFrame, name: str, values: Array, fitted: Array, transform: Transform
) -> None:
    """Check new values of a variable as `check_variable` does, after comparing them with `fitted`.

    Both arrays are in the variable's own units, with NaN for missing and censored values.
    """
    fitted = fitted[~np.isnan(fitted)]
    new = _unreported(values)
    if len(fitted) < _FEWEST or not np.ptp(fitted) or np.isnan(new).all():
        check_variable(table, name, values, transform)
        return
    scale = transform
    if isinstance(transform, NormalScores):  # Beyond the data, its scores are only a convention.
        scale = Log() if min(fitted.min(), np.nanmin(new)) > 0 else IDENTITY
    scaled, known = scale.forward(new), scale.forward(fitted)
    allowed = _GIVEN_WITHIN * np.ptp(known)
    highest = known.max() + allowed
    if outliers.is_skewed(known):
        highest = known.min() + 10 * np.ptp(known)  # A long tail has much still to show.
    beyond = (scaled < known.min() - allowed) | (scaled > highest)
    levels = np.unique(new[~np.isnan(new)])
    usual = np.ptp(np.quantile(fitted, [0.25, 0.75]))
    shrunk = len(levels) >= 5 and _SHRUNK * np.ptp(levels) < usual
    if not (beyond.any() or shrunk):
        check_variable(table, name, values, transform)
        return
    where = f" It is far outside on {tables.name_rows(table, beyond)}." if beyond.any() else ""
    warn(
        f"The given {name!r} runs from {levels[0]:.6g} to {levels[-1]:.6g}, but the fitted one "
        f"from {fitted.min():.6g} to {fitted.max():.6g}.{where} Check that its units are those of "
        "the fit, and empty any cell that holds a code for no value."
    )


def check_sites(table: pd.DataFrame, sites: Array, remote: Mask) -> None:
    """Name the `remote` sites, unless a code in their coordinates has been reported already."""
    coded = np.isnan([_unreported(column) for column in sites.T]).any(axis=0)
    if not (named := remote & ~coded).any():
        return
    first = ", ".join(map(spell, sites[named][0]))
    warn(
        f"The site is far from all the others on {tables.name_rows(table, named)}, as at "
        f"({first}), while the rest span {describe_box(sites[~remote])}. Such a site is fitted, "
        "but no grid reaches it. If it is a lost fix or a slip, correct it or delete its row."
    )


def check_times(data: "Observations") -> None:
    """Name the few rows whose times lie further from the rest of the record than it is long."""
    times, ordered = data.times, np.sort(data.times)
    few = max(1, len(times) // 100)
    if len(times) < _FEWEST or np.isnan(step := usual_step(times, data.site_ids)):
        return
    first, last = ordered[few], ordered[-1 - few]
    reach = max(last - first, _STEPS_APART * step)
    # Anything that is joined to the bulk by shorter gaps belongs to the record.
    stretch = np.r_[0, (np.diff(ordered) > reach).cumsum()]
    record = ordered[stretch == stretch[few]]
    if (stray := (times < record[0]) | (times > record[-1])).any():
        assert data.clock is not None
        ends = data.clock.shown(np.array([times[stray][0], record[0], record[-1]]))
        example, start, end = (str(each).removesuffix(" 00:00:00") for each in ends)
        warn(
            f"The time is far from all the others on {tables.name_rows(data.frame, stray)}, as "
            f"{example}, while the rest run from {start} to {end}. An average over the whole "
            "record would span that gap. If it is a slip, correct it or delete its row."
        )
