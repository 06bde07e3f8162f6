"""Dependence against distance: variograms and cross-covariances."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cokrige.arrays import Array
from cokrige.estimators.variogram import BINS, variogram
from cokrige.fitted.fit import Fit
from cokrige.observations import Names, Observations
from cokrige.observations.spaces import KM_PER_DEGREE
from cokrige.parameters.domains import LENGTH
from cokrige.plots.panels import (
    COLOURS,
    DASHES,
    WIDTH,
    label,
    legend,
    panels,
    require,
    short,
    shown,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEPS = 80


def variograms(
    source: Observations | Fit,
    variables: Names | None = None,
    *,
    bins: int | Sequence[float] = BINS,
    cutoff: float | None = None,
) -> "Figure":
    """Draw the empirical direct and cross-variograms and, given a fit, the model's.

    A dot's area grows with its number of pairs. The model's curve includes the nugget and, like
    the dots, is an average over all directions.

    Args:
        source: The observations, or a fit.
        variables: Those to show. By default, the first six.
        bins: The number of distance classes, or their edges.
        cutoff: The greatest distance. By default, that of `cokrige.variogram`.
    """
    require(source, (Observations, Fit), "Observations or a fit")
    fit, data = (source, source.data) if isinstance(source, Fit) else (None, source)
    names = shown(variables, data.variables)
    mean = None if fit is None else {k: fit.mean[k] for k in names}
    table = variogram(data.subset(variables=names), bins=bins, cutoff=cutoff, mean=mean)
    reach = 1.04 * table["distance"].max() or _reach(data)
    distances = reach * np.linspace(1e-3, 1, _STEPS) ** 2
    curves = None if fit is None else _model_variograms(fit, names, distances)
    figure, grid = _triangle(names, data, "Distance")
    for i, j in zip(*np.tril_indices(len(names)), strict=True):
        axes, pair = grid[i, j], (names[i], names[j])
        rows = table[table["first"].isin(pair) & table["second"].isin(pair)]
        rows = rows[(rows["first"] == rows["second"]) == (i == j)]
        size = 4 + 22 * rows["pairs"] / rows["pairs"].max()
        axes.scatter(rows["distance"], rows["semivariance"], size, COLOURS[0], zorder=3)
        if rows.empty:
            note = "No close pairs" if i == j else "No shared pairs"
            axes.text(0.5, 0.3, note, ha="center", size="small", transform=axes.transAxes)
        if curves is not None:
            axes.plot(distances, curves[i, j], color=COLOURS[1])
        axes.axhline(0, color="0.75", linewidth=0.6, zorder=0)
        axes.set_xlim(0, reach)
    figure.supylabel("Semivariance", fontsize="medium")
    return figure


def cross_covariances(
    fit: Fit, variables: Names | None = None, *, cutoff: float | None = None
) -> "Figure":
    """Draw a fitted model's direct and cross-covariances, without measurement error.

    The panel "A, B" shows cov{A(s), B(s + h)} as h runs along each coordinate's axis, for s in
    the middle of the data. A curve that is not its own mirror image shows asymmetry.

    Args:
        fit: The fit.
        variables: Those to show. By default, the first six.
        cutoff: The greatest lag. By default, a third of the distance across the data.
    """
    require(fit, Fit, "a fit")
    data = fit.data
    names = shown(variables, data.variables)
    reach = _reach(data) if cutoff is None else LENGTH.check("cutoff", cutoff)
    lags = reach * np.linspace(-1, 1, 2 * _STEPS)
    curves = _covariances(fit, names, np.eye(len(data.coords))[:, None, :] * lags[:, None])
    figure, grid = _triangle(names, data, "Lag")
    for i, j in zip(*np.tril_indices(len(names)), strict=True):
        lines = [
            grid[i, j].plot(lags, curve, color=colour, linestyle=dashes)[0]
            for curve, colour, dashes in zip(curves[j, i], COLOURS, DASHES, strict=False)
        ]
        for line in (grid[i, j].axhline, grid[i, j].axvline):
            line(0, color="0.75", linewidth=0.6, zorder=0)
    if len(data.coords) > 1:
        owner = figure if len(names) > 1 else grid[0, 0]
        legend(owner, lines, [f"along {short(name)}" for name in data.coords], loc="upper right")
    figure.supylabel("Covariance", fontsize="medium")
    return figure


def _reach(data: Observations) -> float:
    return float(np.linalg.norm(np.ptp(data.space.embed(data.sites), axis=0))) / 3 or 1.0


def _covariances(fit: Fit, names: list[str], lags: Array) -> Array:
    """Return cov{Y_i(s), Y_j(s + h)} by i, j and then lag, for s amid the data."""
    space, flat = fit.data.space, lags.reshape(-1, lags.shape[-1])
    sites = space.unwrap(fit.data.sites, fit.data.sites)
    centre = sites[np.linalg.norm(sites - sites.mean(axis=0), axis=1).argmin()]
    ends = _travel(centre, flat) if space.lonlat else centre + flat
    first, second = dict.fromkeys(names, centre[None]), dict.fromkeys(names, ends)
    matrix = fit.model.covariance(first, second, lonlat=space.lonlat)
    return matrix.reshape(len(names), len(names), *lags.shape[:-1])


def _travel(start: Array, lags: Array) -> Array:
    """Return the places at chords from `start`, given in km east and north."""
    radius = np.degrees(KM_PER_DEGREE)
    arc = 2 * np.arcsin(np.minimum(np.hypot(*lags.T) / (2 * radius), 1))
    bearing, latitude = np.arctan2(*lags.T), np.radians(start[1])
    north = np.sin(arc) * np.cos(bearing)
    up = np.sin(latitude) * np.cos(arc) + np.cos(latitude) * north
    out = np.cos(latitude) * np.cos(arc) - np.sin(latitude) * north
    east = np.sin(arc) * np.sin(bearing)
    longitude = start[0] + np.degrees(np.arctan2(east, out))
    ends = np.column_stack([np.fmod(longitude, 360), np.degrees(np.arcsin(np.clip(up, -1, 1)))])
    return np.where(arc[:, None] == 0, start, ends)


def _directions(dimension: int) -> Array:
    """Return unit vectors spread evenly over all directions, each with its opposite."""
    turns = np.arange(12)
    if dimension == 1:
        half = np.ones((1, 1))
    elif dimension == 2:
        half = np.column_stack([np.cos(turns * np.pi / 12), np.sin(turns * np.pi / 12)])
    else:
        height, angle = (turns + 0.5) / 12, turns * np.pi * (3 - np.sqrt(5))
        ring = np.sqrt(1 - height**2)
        half = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    return np.concatenate([half, -half])


def _model_variograms(fit: Fit, names: list[str], distances: Array) -> Array:
    """Return γ_ij(h) = V₀ + C_ij(0) - {C_ij(h) + C_ij(-h)} / 2, averaged over directions."""
    space = fit.data.space
    lags = distances[:, None, None] * _directions(space.dimension)
    at_zero = _covariances(fit, names, np.zeros((1, space.dimension)))
    numbers = fit.model.indices(names)
    nugget = fit.model.covariance_in(space).nugget[np.ix_(numbers, numbers)]
    return np.asarray(nugget[..., None] + at_zero - _covariances(fit, names, lags).mean(axis=-1))


def _triangle(names: list[str], data: Observations, across: str) -> tuple["Figure", Any]:
    """Lay out a panel for each variable and each pair."""
    count = len(names)
    width = WIDTH if count > 1 else 4.8
    figure, grid = panels(count, count, 0.66 * width / count + 0.1, width=width, sharex=True)
    titles = [short("log " * (name in data.log) + name) for name in names]
    for (i, j), axes in np.ndenumerate(grid):
        axes.set_visible(i >= j)
        axes.tick_params(labelsize="small" if count < 5 else "x-small")
        axes.locator_params(nbins=5 if count < 3 else 3, min_n_ticks=3 if count < 4 else 2)
        joint = ",\n" if len(titles[i] + titles[j]) * count > 70 else ", "
        label(axes, title=titles[i] if i == j else titles[j] + joint + titles[i])
        axes.title.set_fontsize("medium" if count < 4 else "small")
    unit = "km" if data.lonlat else f"units of {short(data.coords[0])}"
    figure.supxlabel(f"{across} ({unit})", fontsize="medium", parse_math=False)
    return figure, grid
