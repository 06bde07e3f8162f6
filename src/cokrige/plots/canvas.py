"""Panels whose axes are coordinates, and values painted on them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError
from cokrige.plots.panels import COLOURS, WIDTH, dot_size, label, panels, short
from cokrige.support.arrays import Array
from cokrige.tables.rasters import to_raster

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CLASS_COLOURS = (*COLOURS, "#F0E442", "#000000")

_LINE = 0.3  # The room for a line of text, in inches.


class Palette(NamedTuple):
    """How values become colours.

    Attributes:
        colours: The name of a colour map.
        scale: `"linear"` or `"log"`.
        limits: The ends of the scale. By default, those of the values.
        classes: If the values are the numbers of classes, their names.
        background: The colour where there is no value.
    """

    colours: str = "viridis"
    scale: str = "linear"
    limits: tuple[float, float] | None = None
    classes: tuple[str, ...] = ()
    background: str | None = None


def side_by_side(count: int, space: Space) -> int:
    """Return how many of so many panels go in a row."""
    return 1 if space.dimension == 1 else min(count, 2 if count <= 4 else 3)


def map_aspect(sites: Array, space: Space) -> float | None:
    """Return the length of a unit northwards over that of a unit eastwards.

    It is None for a sliver that is better not to scale, and for anything but a plane.
    """
    if space.dimension != 2:
        return None
    aspect = 1 / max(np.cos(np.radians(sites[:, 1].mean())), 0.1) if space.lonlat else 1.0
    width, height = np.ptp(sites, axis=0) * [1, aspect]
    return aspect if 0.15 * width < height < 4 * width else None


def map_panels(
    count: int, columns: int, sites: Array, aspect: float | None, lines: int = 0
) -> tuple["Figure", Any]:
    """Return a figure with room for `count` panels of the shape that the sites need.

    Each has room for so many further `lines` of text, besides a title and a label.
    """
    rows = -(-count // columns)
    if sites.shape[1] == 1:
        return panels(rows, columns, 1.8, sharex=True)
    width = min(WIDTH, 4.8 * columns)
    if sites.shape[1] == 3:
        height = 0.75 * width / columns
        return panels(rows, columns, height, width=width, subplot_kw={"projection": "3d"})
    across, up = np.ptp(sites, axis=0)
    shape = aspect * up / across if aspect else 0.7
    height = float(np.clip((width / columns - 1.2) * shape + 0.4, 1.4, 3.6)) + _LINE * lines
    figure, grid = panels(rows, columns, height, width=width, sharex=True, sharey=True)
    for axes in grid.flat:
        axes.set_aspect(aspect or "auto")
    return figure, grid


def paint(axes: Any, sites: Array, values: Array, palette: Palette) -> None:
    """Draw values as an image if they fill a grid, and otherwise as dots, with a colour bar."""
    from matplotlib.colors import ListedColormap

    low, high = palette.limits or (None, None)
    style: dict[str, Any] = {"cmap": palette.colours, "norm": palette.scale}
    if count := len(palette.classes):
        style["cmap"], low, high = ListedColormap(CLASS_COLOURS[:count]), -0.5, count - 0.5
    style |= {"vmin": low, "vmax": high}
    solid = sites.shape[1] == 3
    if solid:
        size = dot_size(len(sites))
        drawn = axes.scatter(*sites.T, c=values, s=size, depthshade=False, **style)
    elif (image := _image(sites, values)) is not None:
        style |= {"origin": "lower", "interpolation": "nearest", "aspect": axes.get_aspect()}
        drawn = axes.imshow(image[0], extent=image[1], **style)
    else:
        drawn = axes.scatter(*sites.T, c=values, s=dot_size(len(sites)), linewidths=0, **style)
    if palette.background and not solid:
        axes.set_facecolor(palette.background)
    place = [1.3, 0.15, 0.04, 0.7] if solid else [1.04, 0, 0.05, 1]
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes(place))
    bar.ax.tick_params(labelsize="small", which="both")
    value_ticks(bar.ax.yaxis, palette)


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


def value_ticks(axis: Any, palette: Palette) -> None:
    """Name any classes. On a log scale write 200 and 500, where matplotlib writes powers of ten."""
    from matplotlib import ticker

    if palette.classes:
        axis.set_ticks(range(len(palette.classes)), map(short, palette.classes), parse_math=False)
    elif palette.scale == "log":
        decades = np.log10(np.divide(*axis.get_view_interval()[::-1]))
        steps = ticker.LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
        axis.set_major_locator(steps if decades > 0.8 else ticker.MaxNLocator(5))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(ticker.NullLocator())


def finish(grid: Any, used: int, labels: Sequence[str]) -> None:
    """Hide the panels that are left over, and give the rest their ticks and the axes' labels."""
    from cokrige.plots.ticks import coordinate_ticks

    columns = grid.shape[1]
    for axes in grid.flat[used:]:
        axes.set_visible(False)
    for number, axes in enumerate(grid.flat[:used]):
        axes.tick_params(labelsize="small")
        if len(labels) == 3:
            _finish_volume(axes, labels)
            continue
        coordinate_ticks(axes.xaxis, 4, 3, thinned=True)
        if number + columns >= used:
            label(axes, xlabel=labels[0])
            axes.tick_params(labelbottom=True)
        if len(labels) == 2:
            coordinate_ticks(axes.yaxis, 5, 3)
            if number % columns == 0:
                label(axes, ylabel=labels[1])


def _finish_volume(axes: Any, labels: Sequence[str]) -> None:
    """Keep the ticks of a box in perspective clear of each other, and of the axes' labels."""
    from cokrige.plots.ticks import coordinate_ticks

    sides = zip((axes.xaxis, axes.yaxis, axes.zaxis), ("center", "left", "left"), strict=True)
    for (axis, alignment), text in zip(sides, labels, strict=True):
        longest = coordinate_ticks(axis, 4, 2)
        axis.set_label_text(text, parse_math=False, fontsize="medium")
        if longest > 4:
            coordinate_ticks(axis, 3, 2)
            axis.set_tick_params(labelsize="x-small", pad=-2)
            axis.labelpad = 1.6 * longest if alignment == "left" else 2
            for tick in axis.get_ticklabels():
                tick.set_horizontalalignment(alignment)
