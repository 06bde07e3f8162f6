"""The evidence for every shift between two variables."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cokrige.core.estimators.scan import ShiftMap
from cokrige.core.parameters.domains import LENGTH
from cokrige.errors import InputError
from cokrige.fitted.fit import Fit
from cokrige.observations import Names, Observations, as_names
from cokrige.plots.panels import COLOURS, label, legend, panels, require, short
from cokrige.selection.shifts import shift_map
from cokrige.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EVIDENCE = "Evidence (gain in log-likelihood)"
_MARKS: dict[str, dict[str, Any]] = {
    "No shift": {"marker": "+", "s": 70, "color": "black", "linewidths": 1.2},
    "Best in the scan": {"marker": "o", "s": 45, "facecolor": "white", "edgecolor": "black"},
    "Fitted shift": {"marker": "*", "s": 150, "facecolor": COLOURS[5], "edgecolor": "black"},
}


def shifts(
    source: Observations | Fit, variables: Names | None = None, *, cutoff: float | None = None
) -> "Figure":
    """Draw the evidence that a child at s depends on a parent at s + Δ, for every shift Δ.

    The evidence is the rough gain in log-likelihood over independent variables, from a scan that
    fits each variable alone. Between unrelated variables, the highest peak is often 4 to 8. With
    three coordinates, each panel shows the most evidence along the coordinate that it lacks.

    Args:
        source: The observations, or a fit, whose own shift is then marked.
        variables: The parent, then the child. By default, those of a fit's first shift, or else
            the first two.
        cutoff: The greatest shift to show along each coordinate. By default, all that are scanned.
    """
    require(source, (Observations, Fit), "Observations or a fit")
    data = source.data if isinstance(source, Fit) else source
    fitted = _fitted_shifts(source) if isinstance(source, Fit) else {}
    names = next(iter(fitted), data.variables[:2]) if variables is None else as_names(variables)
    if len(names) != 2:
        raise InputError(f"A shift needs two variables, a parent and a child, not {len(names)}.")
    parent, child = names
    reach = np.inf if cutoff is None else LENGTH.check("cutoff", cutoff)
    found = shift_map(source, parent, child)

    marks = {"No shift": np.zeros(len(data.coords)), "Best in the scan": found.peaks()[0].shift}
    if (parent, child) in fitted:
        marks["Fitted shift"] = fitted[parent, child]
    words = ["east (°)", "north (°)"] if data.lonlat else [f"in {short(c)}" for c in data.coords]
    varied = [number for number, axis in enumerate(found.axes) if len(axis) > 1]
    draw = _curve if len(varied) == 1 else _maps
    figure, handles = draw(found, varied, marks, [f"Shift {each}" for each in words], reach)
    legend(figure, handles, list(marks), loc="outside lower center", ncols=3)
    title = f"{short(child)} at s, from {short(parent)} at s + shift"
    label(figure.axes[len(figure.axes) // 2], title=title)
    return figure


def _fitted_shifts(fit: Fit) -> dict[tuple[str, ...], Array]:
    pairs = fit.model.shifted_pairs(fit.data.space.dimension)
    return {
        tuple(fit.model.variables[number] for number in pair): np.array(shift, dtype=float)
        for pair, shift in pairs.items()
    }


def _limits(shifts: Array, reach: float) -> tuple[float, float]:
    return max(shifts[0], -reach), min(shifts[-1], reach)


def _curve(
    found: ShiftMap, varied: list[int], marks: dict[str, Array], titles: list[str], reach: float
) -> tuple["Figure", list[Any]]:
    (along,) = varied
    steps, evidence = found.axes[along], found.evidence.ravel()
    figure, ((axes,),) = panels(1, 1, 2.8, width=6)
    axes.plot(steps, evidence, color=COLOURS[1])
    handles = [
        axes.scatter(x[along], np.interp(x[along], steps, evidence), zorder=3, **_MARKS[name])
        for name, x in marks.items()
    ]
    label(axes, xlabel=titles[along], ylabel=_EVIDENCE)
    axes.set_xlim(_limits(steps, reach))
    return figure, handles


def _maps(
    found: ShiftMap, varied: list[int], marks: dict[str, Array], titles: list[str], reach: float
) -> tuple["Figure", list[Any]]:
    planes = [(a, b) for a in varied for b in varied if a < b]
    alone = len(planes) == 1
    figure, (row,) = panels(1, len(planes), 3.9 if alone else 2.6, width=5.8 if alone else 7.5)
    # A scale that ends at a weak peak would make noise look strong.
    colours = {"cmap": "YlOrBr", "vmin": 0, "vmax": max(found.evidence.max(), 8)}
    for axes, (a, b) in zip(row, planes, strict=True):
        others = tuple(set(range(len(found.axes))) - {a, b})
        image = found.evidence.max(axis=others).T
        shades = axes.pcolormesh(found.axes[a], found.axes[b], image, **colours)
        handles = [axes.scatter(x[a], x[b], zorder=3, **_MARKS[name]) for name, x in marks.items()]
        label(axes, xlabel=titles[a], ylabel=titles[b])
        axes.set(xlim=_limits(found.axes[a], reach), ylim=_limits(found.axes[b], reach))
        axes.locator_params(nbins=7 if alone else 3)
        if alone and 1 / 3 < np.ptp(axes.get_xlim()) / np.ptp(axes.get_ylim()) < 3:
            axes.set_aspect(1)
    figure.colorbar(shades, cax=row[-1].inset_axes([1.04, 0, 0.04, 1]), label=_EVIDENCE)
    return figure, handles
