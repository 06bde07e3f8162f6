"""Values where they lie: on a line, a plane, the Earth or in a volume."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError
from cokrige.observations import Names, Observations
from cokrige.plots.panels import (
    COLOURS,
    WIDTH,
    dot_size,
    explain_censored,
    label,
    mark_censored,
    panels,
    require,
    short,
    shown,
)
from cokrige.support.arrays import Array
from cokrige.tables.notes import read_notes
from cokrige.tables.rasters import to_raster

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MARKED = 2_000
_MOST_TIMES = 4


def data(data: Observations, variables: Names | None = None) -> "Figure":
    """Draw each variable at its sites, in its own units. A logged variable gets a log scale.

    A censored value is an open triangle, which points down if the value is below its limit. With
    a `time`, each station shows its mean. A count is divided by its exposure or its trials.

    Args:
        data: The observations.
        variables: Those to show. By default, the first six.
    """
    require(data, Observations, "Observations")
    names, space = shown(variables, data.variables), data.space
    sites = space.unwrap(data.sites, data.sites)
    columns = 1 if space.dimension == 1 else min(len(names), 2 if len(names) <= 4 else 3)
    figure, grid = _panels(-(-len(names) // columns), columns, sites, space)
    for axes, name in zip(grid.flat, names, strict=False):
        values = data.as_predicted(name)
        censoring = data.censoring[:, data.variables.index(name)]
        count, censored = np.isfinite(values).sum(), np.count_nonzero(censoring)
        known = np.isfinite(values) & (censoring == 0)
        note = f",\n{censored:,} censored" if censored else ""
        if data.time is not None:
            stations = pd.Series(values).groupby(data.site_ids)
            values, censoring = stations.transform("mean").to_numpy(), 0 * censoring
            known = np.isfinite(values) & ~pd.Series(data.site_ids).duplicated().to_numpy()
            note += ",\nthe mean at each station"
        scale = "log" if name in data.log else "linear"
        if space.dimension == 1:
            axes.scatter(sites[known, 0], values[known], dot_size(count), COLOURS[0])
            mark_censored(axes, np.column_stack([sites, values]), censoring, dot_size(count))
            axes.set_yscale(scale)
            _plain_ticks(axes.yaxis, scale)
        else:
            _paint(axes, sites[known], values[known], space, "viridis", scale)
            mark_censored(axes, sites, censoring, dot_size(count))
        size = data.counts[name].column if name in data.counts else None
        title = f"{short(name)} / {short(size)}" if size else short(name)
        label(axes, title=f"{title} ({count:,} values{note})")
    _finish(grid, len(names), data.coords)
    explain_censored(figure)
    return figure


def maps(
    prediction: pd.DataFrame,
    variables: Names | None = None,
    *,
    data: Observations | None = None,
    level: float | None = None,
) -> "Figure":
    """Draw the mean and the standard error of a prediction, a row for each variable.

    Sites on a regular grid, which may have holes, make an image. Others are drawn as dots. A
    variable that was transformed back from its logarithm gets log scales of colour. A prediction
    through time has a row for each of up to four times, evenly spread, on common scales.

    Args:
        prediction: What `Fit.predict` returns.
        variables: Those to show. By default, the first six.
        data: The observations, to mark their sites, censored ones by triangles, and to draw
            longitude and latitude to scale.
        level: With three coordinates, show the horizontal layer nearest to this. By default,
            the middle layer of a grid, or all sites if they are scattered.
    """
    require(prediction, pd.DataFrame, "the table that `predict` returns")
    require(data, (Observations, type(None)), "Observations as its `data`")
    prediction, moments = _some_times(prediction)
    coords, predicted = _layout(prediction)
    names, note = shown(variables, predicted), ""
    if data is not None and len(data.coords) != len(coords):
        raise InputError(f"The data have {len(data.coords)} coordinates, not {len(coords)}.")
    if level is not None and len(coords) != 3:
        raise InputError("A level chooses a layer of a volume, so it needs three coordinates.")
    if len(coords) == 3:
        heights = prediction[coords[2]].to_numpy()
        layers = np.unique(heights)
        if level is not None or len(layers) ** 2 <= len(heights):
            nearest = len(layers) // 2 if level is None else np.abs(layers - level).argmin()
            note = f"\n{short(coords[2])} = {layers[nearest]:.6g}"
            prediction, coords = prediction[heights == layers[nearest]], coords[:2]
    space = Space(len(coords), data is not None and data.lonlat)
    prediction = prediction.dropna(subset=coords)
    every = prediction[coords].to_numpy(float)
    if data is not None:
        every = space.unwrap(every, data.sites)
    titles = moments[prediction.index].to_numpy()
    rows = [(name, title) for name in names for title in pd.unique(titles)]
    figure, grid = _panels(len(rows), 2, every, space)
    for (left, right), (name, title) in zip(grid, rows, strict=True):
        means, sds = (prediction[f"{name}_{what}"].to_numpy(float) for what in ("mean", "sd"))
        sites, mean, sd = (each[titles == title] for each in (every, means, sds))
        if space.dimension == 1:
            order = np.argsort(sites[:, 0])
            left.plot(sites[order, 0], mean[order], color=COLOURS[0])
            right.plot(sites[order, 0], sd[order], color=COLOURS[1])
            right.set_ylim(0, 1.08 * np.nanmax(sd) or 1)
        else:
            # Any transform leaves a median. Only the data tell which it was.
            logged = f"{name}_median" in prediction.columns and (data is None or name in data.log)
            for axes, values, colours in ((left, means, "viridis"), (right, sds, "cividis")):
                scale = "log" if logged and not (values <= 0).any() else "linear"
                limits = (np.nanmin(values), np.nanmax(values)) if title else (None, None)
                _paint(axes, sites, values[titles == title], space, colours, scale, limits)
        if data is not None and name in data.variables:
            _mark(left, right, data, name, space)
        label(left, title=f"{short(name)}: mean{note}{title}")
        label(right, title=f"{short(name)}: standard error{note}{title}")
    _finish(grid, grid.size, tuple(coords))
    explain_censored(figure)
    return figure


def _some_times(prediction: pd.DataFrame) -> tuple[pd.DataFrame, "pd.Series[str]"]:
    """Keep a few of any times, and drop their column. Also return each row's line of a title."""
    time, prediction = read_notes(prediction).time, prediction.reset_index(drop=True)
    if time is None or time not in prediction:
        return prediction, pd.Series("", index=prediction.index)
    times = pd.Index(prediction[time].dropna().unique()).sort_values()
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))]
    prediction = prediction[prediction[time].isin(times)].sort_values(time, kind="stable")
    titles = "\n" + prediction[time].astype(str)
    if "steps" in prediction:
        titles += ", over " + prediction.pop("steps").astype(str) + " steps"
    return prediction.drop(columns=time), titles


def _layout(prediction: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return the names of a prediction's coordinates, which come first, and of its variables."""
    columns = [str(name) for name in prediction.columns]
    stems = [name.removesuffix("_mean") for name in columns if name.endswith("_mean")]
    variables = [name for name in stems if f"{name}_sd" in columns]
    coords = columns[: columns.index(f"{variables[0]}_mean")] if variables else []
    if prediction.empty or not 1 <= len(coords) <= 3:
        raise InputError(
            "A map needs rows with one to three coordinates, then A_mean and A_sd for each "
            "variable A, as `predict` returns them."
        )
    return coords, variables


def _stretch(sites: Array, space: Space) -> float:
    """Return the length of a unit northwards over that of a unit eastwards."""
    return 1 / max(np.cos(np.radians(sites[:, 1].mean())), 0.1) if space.lonlat else 1.0


def _shape(sites: Array, space: Space) -> float | None:
    """Return a map's height over its width, or None for a sliver that is better not to scale."""
    width, height = np.ptp(sites[:, :2], axis=0) * [1, _stretch(sites, space)]
    return float(height / width) if 0.15 * width < height < 4 * width else None


def _panels(rows: int, columns: int, sites: Array, space: Space) -> tuple["Figure", Any]:
    if space.dimension == 1:
        return panels(rows, columns, 1.8, sharex=True)
    width = min(WIDTH, 4.8 * columns)
    if space.dimension == 3:
        height = 0.75 * width / columns
        return panels(rows, columns, height, width=width, subplot_kw={"projection": "3d"})
    shape = _shape(sites, space)
    height = float(np.clip((width / columns - 1.2) * (shape or 0.7) + 0.4, 1.4, 3.6))
    figure, grid = panels(rows, columns, height, width=width, sharex=True, sharey=True)
    for axes in grid.flat:
        axes.set_aspect(_stretch(sites, space) if shape else "auto")
    return figure, grid


def _paint(
    axes: Any,
    sites: Array,
    values: Array,
    space: Space,
    colours: str,
    scale: str = "linear",
    limits: tuple[Any, Any] = (None, None),
) -> None:
    style = {"cmap": colours, "norm": scale, "vmin": limits[0], "vmax": limits[1]}
    if space.dimension == 3:
        size = dot_size(len(sites))
        drawn = axes.scatter(*sites.T, c=values, s=size, depthshade=False, **style)
    elif (image := _image(sites, values)) is not None:
        style |= {"origin": "lower", "interpolation": "nearest", "aspect": axes.get_aspect()}
        drawn = axes.imshow(image[0], extent=image[1], **style)
    else:
        drawn = axes.scatter(*sites.T, c=values, s=dot_size(len(sites)), linewidths=0, **style)
    place = [1.04, 0, 0.05, 1] if space.dimension == 2 else [1.3, 0.15, 0.04, 0.7]
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes(place))
    bar.ax.tick_params(labelsize="small", which="both")
    _plain_ticks(bar.ax.yaxis, scale)


def _image(sites: Array, values: Array) -> tuple[Array, list[float]] | None:
    """Return values on their grid and its extent, or None if they fill no grid."""
    frame = pd.DataFrame({"x": sites[:, 0], "y": sites[:, 1], "value": values})
    try:
        raster = to_raster(frame, ["x", "y"])
    except InputError:
        return None
    x, y = raster.axes
    if len(frame) <= max(x.size, y.size) or x.size * y.size > 10 * len(frame):
        return None
    extent = [axis.start + axis.step * edge for axis in (x, y) for edge in (-0.5, axis.size - 0.5)]
    return raster.band("value"), extent


def _plain_ticks(axis: Any, scale: str) -> None:
    """Write 200 and 500 on a log scale, where matplotlib writes powers of ten."""
    from matplotlib import ticker

    if scale == "log":
        decades = np.log10(np.divide(*axis.get_view_interval()[::-1]))
        steps = ticker.LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
        axis.set_major_locator(steps if decades > 0.8 else ticker.MaxNLocator(5))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(ticker.NullLocator())


def _mark(left: Any, right: Any, data: Observations, name: str, space: Space) -> None:
    """Show where a variable was measured, which explains its standard error."""
    values = data.as_predicted(name)
    known = np.isfinite(values)
    if data.time is not None:
        if space.dimension == 1:
            return
        known[known] = ~pd.Series(data.site_ids[known]).duplicated()
    sites = space.unwrap(data.sites, data.sites)[known]
    if len(sites) > _MOST_MARKED or data.space.dimension == 3:
        return
    censoring = data.censoring[known, data.variables.index(name)] * (data.time is None)
    if space.dimension == 1:
        points, size = np.column_stack([sites, values[known]]), dot_size(len(sites))
        left.scatter(*points[censoring == 0].T, size / 3, "black", zorder=3)
        mark_censored(left, points, censoring, size)
    elif right.images:  # The marks would hide dots.
        # The view stays that of the prediction, however far the data reach.
        right.autoscale_view()
        style = {"markersize": 2.5, "mfc": "white", "mec": "black", "mew": 0.3}
        right.plot(*sites[censoring == 0].T, "o", scalex=False, scaley=False, **style)
        right.set_autoscale_on(False)
        mark_censored(right, sites, censoring, 12, facecolors="white", edgecolors="black")


def _finish(grid: Any, used: int, coords: tuple[str, ...]) -> None:
    columns = grid.shape[1]
    for number, axes in enumerate(grid.flat):
        axes.set_visible(number < used)
        axes.tick_params(labelsize="small")
        axes.locator_params(axis="x", nbins=4, min_n_ticks=2 if columns > 2 else 3)
        axes.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 8))
        if len(coords) > 1:
            axes.locator_params(axis="y", nbins=5, min_n_ticks=3)
            axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 8))
        if len(coords) == 3:
            label(axes, **{f"{k}label": short(name) for k, name in zip("xyz", coords, strict=True)})
            continue
        if number + columns >= used:
            label(axes, xlabel=short(coords[0]))
            axes.tick_params(labelbottom=True)
        if len(coords) == 2 and number % columns == 0:
            label(axes, ylabel=short(coords[1]))
