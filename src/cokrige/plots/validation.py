"""How well cross-validated predictions, and their stated errors, match the data."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from cokrige.fitted.validation import CrossValidation
from cokrige.observations import Names
from cokrige.plots.panels import (
    COLOURS,
    DASHES,
    WIDTH,
    dot_size,
    label,
    legend,
    panels,
    require,
    short,
    shown,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def calibration(validation: CrossValidation, variables: Names | None = None) -> "Figure":
    """Draw observed against predicted values, and the actual against the stated coverage.

    Values are on the modelled scale. In the last panel, a curve below the diagonal means that
    the intervals are too narrow.

    Args:
        validation: What `Fit.cross_validate` returns.
        variables: Those to show. By default, the first six.
    """
    require(validation, CrossValidation, "the result of `cross_validate`")
    table = validation.predictions
    names = shown(variables, list(validation.scores.index))
    used = len(names) + 1
    columns = used if used <= 3 else 2 if used == 4 else 3
    width = min(WIDTH, 3.2 * columns)
    figure, grid = panels(-(-used // columns), columns, 0.9 * width / columns, width=width)
    coverage, stated, lines = grid.flat[len(names)], np.linspace(0, 100, 101), []
    for axes, name, colour, dashes in zip(grid.flat, names, cycle(COLOURS), cycle(DASHES)):
        own = table[table["variable"] == name].dropna(subset=["mean", "sd"])
        axes.scatter(own["mean"], own["observed"], dot_size(len(own)) / 2, colour, linewidths=0)
        title = short(f"{validation.labels.get(name, '')} {name}".lstrip(" "))
        label(axes, title=title, xlabel="Predicted", ylabel="Observed")
        # The narrowest central interval that holds each value.
        needed = 100 * special.erf((own["observed"] - own["mean"]).abs() / own["sd"] / np.sqrt(2))
        actual = 100 * np.searchsorted(np.sort(needed), stated, side="right") / max(len(own), 1)
        lines += coverage.plot(stated, actual, color=colour, linestyle=dashes)
    label(coverage, title="Coverage of intervals", xlabel="Stated (%)", ylabel="Actual (%)")
    legend(coverage, lines, [short(name) for name in names], loc="best")
    for number, axes in enumerate(grid.flat):
        axes.set_visible(number < used)
        ends = (*axes.get_xlim(), *axes.get_ylim())
        limits = (min(ends), max(ends))
        axes.plot(limits, limits, color="0.6", linewidth=0.8, zorder=0)
        axes.set(xlim=limits, ylim=limits, aspect="equal")
        axes.tick_params(labelsize="small")
    return figure
