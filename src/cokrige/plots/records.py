"""Stations through time: one station's series, and the variogram in space and time."""

import importlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cokrige.core.samples.spaces import as_sites
from cokrige.errors import InputError
from cokrige.exploring import warn_of_counts
from cokrige.fitted.fit import Fit
from cokrige.observations import Names, Observations
from cokrige.observations.stacking import Detrended
from cokrige.observations.times import steady_covariates, steps_between
from cokrige.plots.panels import (
    COLOURS,
    DASHES,
    MARKERS,
    MOST_SHOWN,
    WIDTH,
    explain_censored,
    label,
    legend,
    limit_sides,
    mark_censored,
    modelled_name,
    panels,
    require,
    short,
    shown,
)
from cokrige.stations.factor import layered
from cokrige.stations.variogram import variogram_in_time
from cokrige.support.limits import check_count, check_limit
from cokrige.tables.dates import Clock

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _clock(data: Observations) -> Clock:
    if data.clock is None:
        raise InputError("This figure needs observations with a `time`.")
    return data.clock


def _station(data: Observations, site: ArrayLike | None) -> pd.DataFrame:
    """Return the rows, by position, of the station nearest to a site or else of one with gaps."""
    if site is None:
        counts = np.bincount(data.site_ids, np.isfinite(data.values).sum(axis=1))
        number = np.argsort(counts, kind="stable")[len(counts) // 4]
    else:
        wanted = data.space.embed(data.space.check(as_sites(np.reshape(site, (1, -1)))))
        number = data.site_ids[
            np.linalg.norm(data.space.embed(data.sites) - wanted, axis=1).argmin()
        ]
    rows = np.flatnonzero(data.site_ids == number)
    samples: pd.DataFrame = data.frame.iloc[rows]
    return samples.set_axis(rows)


def series(
    fit: Fit,
    site: ArrayLike | None = None,
    variables: Names | None = None,
    *,
    times: Sequence[Any] | None = None,
    interval: float = 0.95,
) -> "Figure":
    """Draw a station's values through time, with the mean and the band of a new measurement there.

    Args:
        fit: A fit to observations with a `time`.
        site: Coordinates. The station nearest to them is drawn. By default, one that has gaps.
        variables: Those to show. By default, the first six.
        times: The first time and the last. By default, the whole record.
        interval: The probability of the band.
    """
    require(fit, Fit, "a fit")
    data, clock = fit.data, _clock(fit.data)
    names, rows, steps = (
        shown(variables, data.variables),
        _station(data, site),
        steps_between(data, times),
    )
    rows = rows[rows[clock.column].between(steps[0], steps[-1]) | (times is None)]
    asked = rows.sort_values(clock.column)
    if set(fit.covariates) <= {clock.column, *steady_covariates(data)}:
        asked = _station(data, site).iloc[[0] * len(steps)].assign(**{clock.column: steps})
    when = asked[clock.column].to_numpy()
    asked = asked.assign(**{clock.column: clock.shown(when)})
    result = fit.predict(asked, names, interval=interval, progress=False)

    dates = importlib.import_module("matplotlib.dates")

    def along(numbers: Any) -> Any:
        return dates.date2num(clock.local(np.asarray(numbers))) if clock.dated else numbers

    figure, grid = panels(len(names), 1, 2.2, sharex=True)
    for axes, name in zip(grid.flat, names, strict=True):
        low, mean, high = (result[f"{name}_{each}"] for each in ("lower", "mean", "upper"))
        band = axes.fill_between(along(when), low, high, color=COLOURS[0], alpha=0.25, linewidth=0)
        (line,) = axes.plot(along(when), mean, color=COLOURS[0], linewidth=0.9)
        points = np.column_stack([along(rows[clock.column]), data.as_predicted(name)[rows.index]])
        censoring = limit_sides(data, name)[rows.index]
        dots = axes.scatter(*points[censoring == 0].T, 4, "black", zorder=3, linewidths=0)
        mark_censored(axes, points, censoring, 14)
        label(axes, ylabel=short(name))
    if clock.dated:
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    label(axes, xlabel=short(clock.column))
    place = ", ".join(f"{short(name)} = {asked[name].iloc[0]:.7g}" for name in data.coords)
    label(grid[0, 0], title=f"The station at {place}")
    texts = ["Measured", "Mean", f"{interval:.0%} interval"]
    legend(figure, [dots, line, band], texts, loc="outside upper center", ncols=3)
    explain_censored(figure)
    return figure


def variograms_in_time(
    source: Observations | Fit,
    variables: Names | None = None,
    *,
    lags: Sequence[int] = (0, 1, 2, 7),
) -> "Figure":
    """Draw each variable's variogram against distance, with a curve for each lag in time.

    The dots are the data's. Given a fit, each line is what its model expects of the same pairs.

    Args:
        source: Observations with a `time`, or a fit to them.
        variables: Those to show. By default, the first six.
        lags: Up to six lags, in the record's usual steps.
    """
    require(source, (Observations, Fit), "Observations or a fit")
    fit = source if isinstance(source, Fit) else None
    data = source.data if isinstance(source, Fit) else source
    names, clock = shown(variables, data.variables), _clock(data)
    check_limit(len(lags), MOST_SHOWN, "lags in a figure")
    steps = np.array([check_count("A lag", lag, 0) for lag in lags])
    warn_of_counts(data)
    known = fit.model.variables if fit else data.variables
    detrended = Detrended(data, known, fit.mean if fit else None)
    covariance = layered(fit.model.covariance_in(data.space)) if fit else None

    columns = min(len(names), 2)
    figure, grid = panels(-(-len(names) // columns), columns, 3, width=min(WIDTH, 5.5 * columns))
    keys = {}
    for axes, name in zip(grid.flat, names, strict=False):
        table = variogram_in_time(
            detrended.stacked.take(detrended.positions[name]), steps, covariance
        )
        for number, (lag, own) in enumerate(table.groupby("lag")):
            colour, dash = COLOURS[number], DASHES[number % len(DASHES)]
            dots = axes.scatter(
                own["distance"], own["semivariance"], 16, colour, marker=MARKERS[number]
            )
            keys[f"{lag:.3g}" + " d" * clock.dated] = dots
            if fit is not None:
                axes.plot(own["distance"], own["model"], dash, color=colour, linewidth=1)
        axes.set_ylim(bottom=0)
        axes.locator_params(axis="x", nbins=5)
        title = modelled_name(data.transforms[name].label, name)
        label(axes, title=title, xlabel="Distance" + " (km)" * data.lonlat, ylabel="Semivariance")
    for axes in grid.flat[len(names) :]:
        axes.set_visible(False)
    legend(figure, list(keys.values()), list(keys), loc="outside right center", title="Lag in time")
    return figure
