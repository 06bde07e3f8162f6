"""How well cross-validated predictions, and their stated errors, match the data."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from cokrige.core.samples.counts import share_inside
from cokrige.fitted.validation import CrossValidation
from cokrige.observations import Names
from cokrige.plots.panels import (
    COLOURS,
    DASHES,
    WIDTH,
    dot_size,
    explain_censored,
    label,
    legend,
    mark_censored,
    modelled_name,
    panels,
    require,
    short,
    shown,
)
from cokrige.support.arrays import Array, Index

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def calibration(validation: CrossValidation, variables: Names | None = None) -> "Figure":
    """Draw observed against predicted values, and the actual against the stated coverage.

    Values are on the modelled scale. In the last panel, a curve below the diagonal means that
    the intervals are too narrow. A censored value is a triangle at its limit, and counts towards
    the coverage by its chance of being inside the interval. A count is shown as a count, and
    counts by the share of its probability that is inside.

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
        side = own["censored"].to_numpy() if "censored" in own else np.zeros(len(own), int)
        points, size = own[["mean", "observed"]].to_numpy(), dot_size(len(own)) / 2
        marks = np.where((side < 0) & (points[:, 1] == validation.zeros.get(name)), 0, side)
        axes.scatter(*points[marks == 0].T, size, colour, linewidths=0)
        mark_censored(axes, points, marks, 2 * size, edgecolors=colour)
        title = modelled_name(validation.labels.get(name, ""), name)
        label(axes, title=title, xlabel="Predicted", ylabel="Observed")
        errors = ((own["observed"] - own["mean"]) / own["sd"]).to_numpy()
        actual = 100 * _covered(errors, side, stated / 100) / max(len(own), 1)
        if "p_below" in own and own["p_below"].notna().any():
            below, up_to = own[["p_below", "p_up_to"]].to_numpy().T
            actual = np.array([100 * share_inside(below, up_to, p).mean() for p in stated / 100])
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
    explain_censored(figure)
    return figure


def _covered(errors: Array, side: Index, levels: Array) -> Array:
    """Count the values inside central intervals of each level, given their errors in sd."""
    # The narrowest central interval that holds each measured value.
    needed = special.erf(np.abs(errors[side == 0]) / np.sqrt(2))
    measured = np.searchsorted(np.sort(needed), levels, side="right")
    # A censored value is somewhere in a tail, and counts by the share of it that is inside.
    tails = np.maximum(special.ndtr(-side * errors)[side != 0], np.finfo(float).tiny)
    shares = [(np.clip(tails - (1 - level) / 2, 0, level) / tails).sum() for level in levels]
    return np.asarray(measured + shares)
