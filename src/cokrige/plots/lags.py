"""Dependence against lag: variograms, their maps, and cross-covariances."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cokrige import exploring
from cokrige.core.parameters.domains import LENGTH
from cokrige.core.samples.spaces import KM_PER_DEGREE
from cokrige.fitted.fit import Fit
from cokrige.observations import Names, Observations
from cokrige.observations.stacking import Detrended
from cokrige.observations.times import refuse_time
from cokrige.observations.trend import Mean
from cokrige.plots.panels import (
    COLOURS,
    DASHES,
    MARKERS,
    MOST_SHOWN,
    WIDTH,
    label,
    legend,
    modelled_name,
    panels,
    require,
    short,
    shown,
)
from cokrige.support.arrays import Array
from cokrige.support.limits import check_limit
from cokrige.variograms import empirical as empirical
from cokrige.variograms.empirical import CELLS
from cokrige.variograms.pairs import BINS, bin_edges, heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEPS = 80
_FEWEST_PAIRS = 5


def variograms(
    source: Observations | Fit,
    variables: Names | None = None,
    *,
    bins: int | Sequence[float] = BINS,
    cutoff: float | None = None,
    directions: float | Sequence[float] | None = None,
    tolerance: float | None = None,
    dip: float = 0.0,
    robust: bool = False,
    pseudo: bool = False,
    standardise: bool = False,
) -> "Figure":
    """Draw the empirical direct and cross-variograms and, given a fit, the model's.

    A dot's area grows with its number of pairs. The model's curve includes the nugget. It runs
    along each of the `directions` or, like the dots, is an average over all.

    Args:
        source: The observations, or a fit.
        variables: Those to show. By default, the first six.
        bins: The number of distance classes, or their edges.
        cutoff: The greatest distance. By default, that of `cokrige.variogram`.
        directions: Up to six, in degrees clockwise from north.
        tolerance: As in `cokrige.variogram`.
        dip: Likewise.
        robust: Likewise.
        pseudo: Whether to draw pseudo cross-variograms, which need no shared sites. In the panel
            "A, B", a direction leads from the site of A to the site of B.
        standardise: Whether to scale each variable to a variance of one, as pseudo
            cross-variograms need if the units differ.
    """
    fit, data, mean = _unpack(source, variables)
    names = list(data.variables)
    choices: dict[str, Any] = {"directions": directions, "tolerance": tolerance, "dip": dip}
    choices |= {"robust": robust, "pseudo": pseudo, "standardise": standardise}
    table = exploring.variogram(data, bins=bins, cutoff=cutoff, mean=mean, **choices)
    units: Array = np.ones(len(names))
    if standardise:
        units = empirical.deviations(Detrended(data, names, mean).residuals)
    reach = 1.04 * table["distance"].max() or _reach(data)
    distances = reach * np.linspace(1e-3, 1, _STEPS) ** 2
    table["size"] = 4 + 22 * table["pairs"] / table.groupby(["first", "second"])["pairs"].transform(
        "max"
    )
    dimension = data.space.dimension
    if directions is None:
        series = {"": (table, _directions(dimension))}
    else:
        angles = list(dict.fromkeys(np.atleast_1d(directions).astype(float)))
        check_limit(len(angles), MOST_SHOWN, "directions in a figure")
        series = {
            f"{angle:g}°": (
                table[table["direction"] == angle],
                heading(angle, dip, dimension)[None],
            )
            for angle in angles
        }

    figure, grid = _triangle(names, data, "Distance")
    lower = list(zip(*np.tril_indices(len(names)), strict=True))
    handles = []
    for (own, along), colour, marker in zip(series.values(), COLOURS, MARKERS, strict=False):
        curves = (
            None
            if fit is None
            else _model_variograms(fit, names, distances[:, None, None] * along, units, pseudo)
        )
        ink = COLOURS[1] if directions is None else colour
        for i, j in lower:
            rows = _couple(own, names[j], names[i])
            points = rows["distance"], rows["semivariance"]
            dots = grid[i, j].scatter(*points, rows["size"], colour, marker=marker, zorder=3)
            if curves is not None:
                grid[i, j].plot(distances, curves[i, j], color=ink)
            elif directions is not None:
                grid[i, j].plot(*points, color=colour, linewidth=0.7)
        handles.append(dots)
    for i, j in lower:
        axes = grid[i, j]
        if _couple(table, names[j], names[i]).empty:
            note = "No close pairs" if i == j or pseudo else "No shared pairs"
            axes.text(0.5, 0.3, note, ha="center", size="small", transform=axes.transAxes)
        axes.axhline(0, color="0.75", linewidth=0.6, zorder=0)
        axes.set_xlim(0, reach)
    if directions is not None:
        title = "Clockwise from north" + (f", rising {dip:g}°" if dip else "")
        place = "upper right" if len(names) > 1 else "outside upper center"
        options = {"title": title, "title_fontsize": "small", "ncols": 2 if len(names) > 1 else 6}
        legend(figure, handles, list(series), loc=place, **options)
    quantity = "robust " * robust + "standardised " * standardise + "semivariance"
    if pseudo and len(names) > 1:
        quantity += " (pseudo for pairs)"
    figure.supylabel(quantity.capitalize(), fontsize="medium")
    return figure


def variogram_map(
    source: Observations | Fit,
    variables: Names | None = None,
    *,
    cells: int = CELLS,
    cutoff: float | None = None,
    robust: bool = False,
) -> "Figure":
    """Draw each variable's empirical variogram by lag, with lag zero in the middle.

    A dark valley that is longer than it is wide shows anisotropy, and points along the longest
    range. Cells with fewer than five pairs are left blank.

    Args:
        source: The observations, or a fit, whose means are then removed.
        variables: Those to show. By default, the first six.
        cells: The number of cells on each side of the central one, up to 100.
        cutoff: The lag at the centre of the outermost cells.
        robust: As in `cokrige.variogram`.
    """
    _, data, mean = _unpack(source, variables)
    table = exploring.variogram_map(data, cells=cells, cutoff=cutoff, mean=mean, robust=robust)
    width = bin_edges(data.space.embed(data.sites), cells, cutoff)[1]
    edge = (cells + 0.5) * width
    count = len(data.variables)
    columns = min(count, 2 if count <= 4 else 3)
    breadth = min(WIDTH, 4.4 * columns)
    height = min(breadth / columns - 0.85, 3.1)
    figure, grid = panels(-(-count // columns), columns, height, width=breadth, sharey=True)
    for axes, name in zip(grid.flat, data.variables, strict=False):
        rows = _couple(table, name, name)
        rows = rows[rows["pairs"] >= _FEWEST_PAIRS]
        row, column = np.rint(rows[["dy", "dx"]].to_numpy().T / width).astype(int) + cells
        image = np.full((2 * cells + 1, 2 * cells + 1), np.nan)
        image[row, column] = rows["semivariance"]
        style = {"cmap": "viridis", "origin": "lower", "interpolation": "nearest", "vmin": 0}
        drawn = axes.imshow(image, extent=[-edge, edge, -edge, edge], **style)
        if rows.empty:
            axes.text(0, 0, "Too few pairs", ha="center", size="small")
        else:
            bar = figure.colorbar(drawn, cax=axes.inset_axes([1.04, 0, 0.05, 1]))
            bar.ax.tick_params(labelsize="small")
        label(axes, title=modelled_name(data.transforms[name].label, name))
        axes.tick_params(labelsize="small")
        axes.locator_params(nbins=4)
    for axes in grid.flat[count:]:
        axes.set_visible(False)
    across, up = ("east (km)", "north (km)") if data.lonlat else (f"in {c}" for c in data.coords)
    figure.supxlabel(f"Lag {short(across)}", fontsize="medium", parse_math=False)
    figure.supylabel(f"Lag {short(up)}", fontsize="medium", parse_math=False)
    figure.suptitle("Robust semivariance" if robust else "Semivariance", fontsize="medium")
    return figure


def _unpack(
    source: Observations | Fit, variables: Names | None
) -> tuple[Fit | None, Observations, Mean]:
    """Return the fit, if there is one, and the data and the means of the variables to show."""
    require(source, (Observations, Fit), "Observations or a fit")
    fit, data = (source, source.data) if isinstance(source, Fit) else (None, source)
    names = shown(variables, data.variables)
    mean = None if fit is None else {name: fit.mean[name] for name in names}
    return fit, data.subset(variables=names), mean


def _couple(table: pd.DataFrame, first: str, second: str) -> pd.DataFrame:
    return table[(table["first"] == first) & (table["second"] == second)]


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
    refuse_time(data, "This figure", "Use plots.variograms_in_time.")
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
    positions = data.space.embed(data.sites[~data.remote])
    return float(np.linalg.norm(np.ptp(positions, axis=0))) / 3 or 1.0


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


def _model_variograms(fit: Fit, names: list[str], lags: Array, units: Array, pseudo: bool) -> Array:
    """Return the model's variograms at `lags`, averaged over the directions on their second axis.

    With T = V₀ + C(0), entry (i, j) is T_ij - {C_ij(h) + C_ij(-h)} / 2. The pseudo cross-variogram
    leads from variable j to variable i, and is (T_ii + T_jj) / 2 - C_ji(h).
    """
    space = fit.data.space
    numbers = fit.model.indices(names)
    nugget = fit.model.covariance_in(space).nugget[np.ix_(numbers, numbers)]
    scale = np.outer(units, units)[..., None]
    total = (nugget[..., None] + _covariances(fit, names, np.zeros((1, space.dimension)))) / scale
    forwards = _covariances(fit, names, lags).mean(axis=-1) / scale
    if pseudo:
        variances = np.einsum("iih->ih", total)
        return np.asarray((variances[:, None] + variances) / 2 - forwards.swapaxes(0, 1))
    backwards = _covariances(fit, names, -lags).mean(axis=-1) / scale
    return np.asarray(total - (forwards + backwards) / 2)


def _triangle(names: list[str], data: Observations, across: str) -> tuple["Figure", Any]:
    """Lay out a panel for each variable and each pair."""
    count = len(names)
    width = WIDTH if count > 1 else 4.8
    figure, grid = panels(count, count, 0.66 * width / count + 0.1, width=width, sharex=True)
    titles = [modelled_name(data.transforms[name].label, name) for name in names]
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
