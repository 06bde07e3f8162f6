"""What the times of a survey say: whether it has any, its steps, and its periods."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cokrige.errors import InputError, choose, warn
from cokrige.stations.scales import usual_step
from cokrige.support.arrays import Array
from cokrige.support.limits import check_limit
from cokrige.tables.columns import fold
from cokrige.tables.dates import Clock, holds_dates

if TYPE_CHECKING:
    from cokrige.observations.samples import Observations

PERIODS = ("day", "month", "year", "all")

_FEWEST_VISITS = 3
_MOST_STEPS = 1_000_000


def hint_at_time(table: pd.DataFrame, coords: Sequence[str], covariates: Sequence[str]) -> None:
    """Warn if a table that was given no `time` seems to be a record of stations."""
    sites = table[list(coords)]
    count = len(sites.drop_duplicates())
    if len(table) < _FEWEST_VISITS * count:
        return
    used = {fold(name) for name in (*coords, *covariates)}
    for name, column in table.items():
        if fold(name) in used or column.dtype.name == "geometry" or not holds_dates(column):
            continue
        if (~sites.assign(**{"": column}).duplicated()).sum() >= _FEWEST_VISITS * count:
            warn(
                f"The sites are revisited on the dates in {name!r}, but no time is given, so the "
                f"visits count as replicates. To follow the stations through time, give "
                f"time={name!r} (`--time {name}`). If they are replicates, drop that column."
            )
            return


def refuse_time(data: "Observations", what: str, advice: str) -> None:
    """Refuse data with times, for something that knows only space."""
    if data.time is not None:
        raise InputError(f"{what} cannot take observations with a `time`. {advice}")


def steady_covariates(data: "Observations") -> list[str]:
    """Name the covariates that never change at a station."""
    counts = data.frame[list(data.covariates)].groupby(data.site_ids, observed=True).nunique()
    return [name for name in data.covariates if counts[name].max() == 1]


def steps_between(data: "Observations", ends: Any) -> Array:
    """Return the record's usual steps from one time to another, or over all of it if None.

    Monthly and yearly records step by the calendar, and daily ones by the clock on the wall.
    """
    clock = data.clock
    assert clock is not None
    first, last = data.times.min(), data.times.max()
    if ends is not None:
        if isinstance(ends, str) or np.shape(ends) != (2,):
            raise InputError(f"`times` is the first time and the last, not {ends!r}.")
        earlier, later = ends
        first, last = clock.number([earlier])[0], clock.end_of(later)
        if not first <= last:
            raise InputError(f"`times` must run from an earlier time to a later one: {ends!r}.")
    step = usual_step(data.times, data.site_ids)
    step = 1.0 if np.isnan(step) else step
    check_limit(int((last - first) / step), _MOST_STEPS, "steps of time", "Ask for fewer.")
    if not clock.dated:
        return np.asarray(first + step * np.arange(int((last - first) / step + 1e-6) + 1))
    start, end = clock.local(np.array([first, last]))
    months = round(step / 30.44)
    if months and abs(step - 30.44 * months) < 2.5:
        count = int((last - first) / step) + 3
        dates = pd.DatetimeIndex([start + pd.DateOffset(months=months * k) for k in range(count)])
        return clock.number(dates[dates <= end])
    if round(step) and abs(step - round(step)) < 0.05:
        return clock.number(pd.date_range(start, end, freq=f"{round(step)}D"))
    start, end = clock.shown(np.array([first, last]))
    return clock.number(pd.date_range(start, end, freq=f"{round(step * 86_400_000)}ms"))


def period_starts(clock: Clock, times: Array, over: str) -> Array:
    """Return the start of the period that each time is in."""
    if choose("period", over, PERIODS) == "all":
        return np.where(np.isnan(times), np.nan, np.nanmin(times))
    if not clock.dated:
        raise InputError(f"The times are numbers, so they have no {over}. Average over 'all'.")
    starts = clock.local(times).to_period(over[0].upper()).start_time
    if clock.zone is not None:
        starts = starts.tz_localize(clock.zone, np.ones(len(times), bool), "shift_forward")
    return clock.number(starts)
