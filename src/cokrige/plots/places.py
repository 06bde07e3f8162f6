"""Samples where they lie: on a line, a plane, the Earth or in a volume."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cokrige.observations import Names, Observations
from cokrige.plots.canvas import (
    Palette,
    finish,
    map_aspect,
    map_panels,
    paint,
    side_by_side,
    value_ticks,
)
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
    true_zeros,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def data(data: Observations, variables: Names | None = None) -> "Figure":
    """Draw each variable at its sites, in its own units. A logged variable gets a log scale.

    A censored value is an open triangle, which points down if the value is below its limit. A zero
    on a floor of 0 is drawn as the value that it is. With a `time`, each station shows its mean. A
    count is divided by its exposure or its trials.

    Args:
        data: The observations.
        variables: Those to show. By default, the first six.
    """
    require(data, Observations, "Observations")
    names, space = shown(variables, data.variables), data.space
    sites = space.unwrap(data.sites, data.sites)
    across = side_by_side(len(names), space)
    figure, grid = map_panels(len(names), across, sites, map_aspect(sites, space))
    for axes, name in zip(grid.flat, names, strict=False):
        values, sides = data.as_predicted(name), limit_sides(data, name)
        count = np.isfinite(values).sum()
        known = np.isfinite(values) & (sides == 0)
        tallies = {"at zero": true_zeros(data, name).sum(), "censored": np.count_nonzero(sides)}
        note = "".join(f",\n{tally:,} {what}" for what, tally in tallies.items() if tally)
        if data.time is not None:
            stations = pd.Series(values).groupby(data.site_ids)
            values, sides = stations.transform("mean").to_numpy(), 0 * sides
            known = np.isfinite(values) & ~pd.Series(data.site_ids).duplicated().to_numpy()
            note += ",\nthe mean at each station"
        palette = Palette(scale="log" if name in data.log else "linear")
        if space.dimension == 1:
            axes.scatter(sites[known, 0], values[known], dot_size(count), COLOURS[0])
            mark_censored(axes, np.column_stack([sites, values]), sides, dot_size(count))
            axes.set_yscale(palette.scale)
            value_ticks(axes.yaxis, palette)
        else:
            paint(axes, sites[known], values[known], palette)
            mark_censored(axes, sites, sides, dot_size(count))
        size = data.counts[name].column if name in data.counts else None
        title = f"{short(name)} / {short(size)}" if size else short(name)
        label(axes, title=f"{title} ({count:,} values{note})")
    finish(grid, len(names), [short(name) for name in data.coords])
    explain_censored(figure)
    return figure
