"""Maps of a prediction, or of any table of sites."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError, choose
from cokrige.observations import Names, Observations, as_names
from cokrige.plots.canvas import finish, map_panels, paint, side_by_side, value_ticks
from cokrige.plots.panels import (
    COLOURS,
    dot_size,
    explain_censored,
    label,
    limit_sides,
    mark_censored,
    require,
    short,
    shown,
)
from cokrige.plots.sections import View, choose_view
from cokrige.plots.themes import Theme, read_theme
from cokrige.support.arrays import Array
from cokrige.tables.notes import read_notes
from cokrige.tables.points import has_geometry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MARKED = 2_000
_MOST_TIMES = 4
_STATISTICS = {"mean": "mean", "sd": "standard error"}


def maps(
    prediction: pd.DataFrame,
    variables: Names | None = None,
    *,
    columns: Names = (),
    probabilities: Names = (),
    data: Observations | None = None,
    coords: Names | None = None,
    level: float | None = None,
    section: Mapping[str, float] | None = None,
) -> "Figure":
    """Draw the mean and the standard error of each variable, or any columns of a table.

    Sites on a regular grid, which may have holes, make an image. Others are drawn as dots. A
    variable that was transformed back from its logarithm gets log scales of colour. A prediction
    through time is drawn at up to four times, evenly spread, on common scales.

    Args:
        prediction: What `Fit.predict` returns, or any table with coordinates.
        variables: Those whose mean and standard error to show, in a row for each. By default, the
            first six, or none if any columns are named.
        columns: Columns to show, in a panel for each. One whose name ends in `_exceedance` is a
            probability, on a fixed scale from 0 to 1. Text and truth values are drawn as classes.
        probabilities: Columns of your own to show on the scale of probabilities.
        data: The observations, to mark their sites, censored ones by triangles, and to draw
            longitude and latitude to scale.
        coords: The coordinate columns, if neither the table nor `data` says which they are.
        level: With three coordinates, show the horizontal layer nearest to this. By default,
            the middle layer of a grid, or all sites if they are scattered.
        section: With three coordinates, show the vertical plane of a grid that is nearest to
            one, such as `{"y": 1200}`. Sites that all lie in one vertical plane, in any
            direction, are drawn as a section by default.
    """
    require(prediction, pd.DataFrame, "the table that `predict` returns")
    require(data, (Observations, type(None)), "Observations as its `data`")
    chances = as_names(probabilities)
    named = list(dict.fromkeys([*as_names(columns), *chances]))
    table, moments = _some_times(_plain(prediction))
    names = _variables(table, variables) if variables is not None or not named else []
    axes_names = _coordinates(table, coords, data, has_geometry(prediction))

    space = Space(len(axes_names), data is not None and data.lonlat)
    table = table.dropna(subset=axes_names)
    if table.empty:
        raise InputError("No row of the table has all its coordinates, so there is nothing to map.")
    sites = table[axes_names].to_numpy(float)
    if data is not None:
        sites = space.unwrap(sites, data.sites)
    view = choose_view(sites, axes_names, space, level, section)
    table, sites = table[view.rows], view.place(sites[view.rows])

    titles = moments[table.index].to_numpy()
    times = pd.unique(titles)
    pairs = [_mean_and_sd(table, name, data) for name in names]
    singles = [_named(table, name, data, chances) for name in named]
    # The mean is left clear of marks, since the standard error beside it shows them.
    drawn = [(one, time, one is pair[1]) for pair in pairs for time in times for one in pair]
    drawn += [(one, time, True) for one in singles for time in times]
    across = 2 if pairs else side_by_side(len(times) if len(times) > 1 else len(drawn), space)

    headings = [f"{theme.title}{view.note}{time}" for theme, time, _ in drawn]
    lines = max(heading.count("\n") for heading in headings) + view.labels[0].count("\n")
    figure, grid = map_panels(len(drawn), across, sites, view.aspect, lines)
    for axes, heading, (theme, time, marked) in zip(grid.flat, headings, drawn, strict=False):
        _draw(axes, sites[titles == time], theme.values[titles == time], theme, len(times) > 1)
        if data is not None and space.dimension == 1:
            _mark_values(axes, data, theme)
        elif data is not None and marked:
            _mark_sites(axes, data, theme, view, 2.5 if across < 3 else 1.3)
        label(axes, title=heading)
    finish(grid, len(drawn), view.labels)
    explain_censored(figure)
    return figure


def _plain(prediction: pd.DataFrame) -> pd.DataFrame:
    """Return the table with text for names and a plain index, or refuse what no map can show."""
    table = prediction.rename(columns=str).reset_index(drop=True)
    if len(twice := table.columns[table.columns.duplicated()]):
        raise InputError(f"More than one column is named {twice[0]!r}. Rename or drop one.")
    if list(table.columns[:1]) == ["draw"] and table["draw"].nunique() > 1:
        raise InputError(
            "The table has several draws, which would hide each other. Keep one, as in "
            "table[table['draw'] == 1]."
        )
    return table


def _some_times(table: pd.DataFrame) -> tuple[pd.DataFrame, "pd.Series[str]"]:
    """Keep a few of any times, and drop their column. Also return each row's line of a title."""
    time = read_notes(table).time
    if time is None or time not in table or table.empty:
        return table, pd.Series("", index=table.index)
    times = pd.Index(table[time].dropna().unique()).sort_values()
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))]
    table = table[table[time].isin(times)].sort_values(time, kind="stable")
    titles = "\n" + table[time].astype(str)
    if "steps" in table:
        titles += ", over " + table.pop("steps").astype(str) + " steps"
    return table.drop(columns=time), titles


def _predicted(table: pd.DataFrame) -> list[str]:
    """Return the variables that have a mean and a standard error."""
    stems = [name.removesuffix("_mean") for name in table.columns if name.endswith("_mean")]
    return [name for name in stems if f"{name}_sd" in table]


def _variables(table: pd.DataFrame, variables: Names | None) -> list[str]:
    if not (predicted := _predicted(table)):
        raise InputError(
            "A map needs A_mean and A_sd for each variable A, as `predict` returns them. To draw "
            "other columns, name them in `columns`."
        )
    return shown(variables, predicted)


def _coordinates(
    table: pd.DataFrame, given: Names | None, data: Observations | None, shapes: bool
) -> list[str]:
    """Return the coordinate columns: those named, noted or the data's, or those before a mean."""
    known = list(table.columns)
    offers = [read_notes(table).coords, () if data is None else data.coords]
    found = [list(offer) for offer in offers if offer and set(offer) <= set(known)]
    if given is not None:
        coords = [choose("column", name, known) for name in dict.fromkeys(as_names(given))]
    elif found:
        coords = found[0]
    elif shapes:
        raise InputError(
            "This table has shapes in place of coordinates. Draw it with its own `plot` method."
        )
    else:
        predicted = _predicted(table)
        coords = known[: known.index(f"{predicted[0]}_mean")] if predicted else []
    if not 1 <= len(coords) <= 3:
        raise InputError("A map needs one to three coordinates. Name their columns in `coords`.")
    for name in coords:
        if table[name].infer_objects().dtype.kind not in "iuf" and not table.empty:
            raise InputError(f"The coordinate {name!r} is not numeric. Name others in `coords`.")
    if data is not None and len(data.coords) != len(coords):
        raise InputError(f"The data have {len(data.coords)} coordinates, not {len(coords)}.")
    return coords


def _mean_and_sd(table: pd.DataFrame, name: str, data: Observations | None) -> list[Theme]:
    return [
        read_theme(table, f"{name}_{suffix}", data)._replace(title=f"{short(name)}: {words}")
        for suffix, words in _STATISTICS.items()
    ]


def _named(
    table: pd.DataFrame, column: str, data: Observations | None, probabilities: tuple[str, ...]
) -> Theme:
    if table[choose("column", column, list(table.columns))].isna().all():
        raise InputError(f"The column {column!r} has no values at the sites that are shown.")
    return read_theme(table, column, data, probabilities)


def _draw(axes: Any, sites: Array, values: Array, theme: Theme, one_of_several: bool) -> None:
    """Draw some of a column's values: as a curve along a line, and otherwise in colour."""
    palette, finite = theme.palette, theme.values[np.isfinite(theme.values)]
    if sites.shape[1] > 1:
        if one_of_several and palette.limits is None and len(finite):
            palette = palette._replace(limits=(finite.min(), finite.max()))
        paint(axes, sites, values, palette)
        return
    order = np.argsort(sites[:, 0])
    style = {"linestyle": "", "marker": "."} if palette.classes else {}
    axes.plot(sites[order, 0], values[order], color=COLOURS[theme.statistic == "sd"], **style)
    if palette.classes:
        value_ticks(axes.yaxis, palette)
    elif palette.limits is not None:
        axes.set_ylim(palette.limits[0] - 0.03, palette.limits[1] + 0.03)
    elif theme.statistic == "sd":
        axes.set_ylim(0, 1.08 * finite.max(initial=0) or 1)


def _mark_values(axes: Any, data: Observations, theme: Theme) -> None:
    """Show a variable's values around the curve of its mean or its median."""
    central = theme.statistic in ("mean", "median") and theme.variable in data.variables
    if not central or data.time is not None:
        return
    values = data.as_predicted(theme.variable)
    known = np.isfinite(values)
    if known.sum() > _MOST_MARKED:
        return
    points = np.column_stack([data.sites, values])[known]
    sides, size = limit_sides(data, theme.variable)[known], dot_size(len(points))
    axes.scatter(*points[sides == 0].T, size / 3, "black", zorder=3)
    mark_censored(axes, points, sides, size)


def _mark_sites(axes: Any, data: Observations, theme: Theme, view: View, size: float) -> None:
    """Show where a column's variable was measured, or all samples if it has no one variable."""
    if not axes.images:  # The marks would hide dots.
        return
    sites = data.space.unwrap(data.sites, data.sites)
    known, sides = view.near(sites), np.zeros(len(sites), int)
    if theme.variable in data.variables:
        known &= np.isfinite(data.as_predicted(theme.variable))
        sides = limit_sides(data, theme.variable) * (data.time is None)
    elif theme.statistic == "sd":  # A hidden variable was measured nowhere.
        return
    if data.time is not None:
        known[known] = ~pd.Series(data.site_ids[known]).duplicated()
    if known.sum() > _MOST_MARKED:
        return
    sites, sides = view.place(sites[known]), sides[known]
    # The view stays that of the prediction, however far the data reach.
    axes.autoscale_view()
    style = {"markersize": size, "mfc": "white", "mec": "black", "mew": 0.12 * size}
    axes.plot(*sites[sides == 0].T, "o", scalex=False, scaley=False, **style)
    axes.set_autoscale_on(False)
    mark_censored(axes, sites, sides, 2 * size**2, facecolors="white", edgecolors="black")
