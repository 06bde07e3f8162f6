"""Which part of a table a map shows: all of it, or one plane of a volume."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError, choose
from cokrige.plots.canvas import map_aspect
from cokrige.plots.panels import number_text, short
from cokrige.support.arrays import Array, Mask

_FLATTEST = 0.3  # A section's height over its width, below which it is stretched upwards.
_STRAIGHT = 1e-4  # How far sites may be off a line, as a share of its length.


class View(NamedTuple):
    """A way of putting sites on a panel.

    Attributes:
        rows: Which of the table's sites are shown.
        place: Gives the positions of any sites on the panel's axes.
        near: Says which of any sites are close enough to what is shown to be marked on it.
        labels: The labels of the axes.
        aspect: The length of a unit upwards over that of a unit across, or None if it is free.
        note: A further line for each title.
    """

    rows: Mask
    place: Callable[[Array], Array]
    near: Callable[[Array], Mask]
    labels: list[str]
    aspect: float | None
    note: str = ""


def choose_view(
    sites: Array,
    coords: Sequence[str],
    space: Space,
    level: float | None,
    section: Mapping[str, float] | None,
) -> View:
    """Return the view that the options of `maps` ask for, or that suits the sites."""
    if level is not None and section is not None:
        raise InputError("Give a `level` or a `section`, but not both.")
    if len(coords) != 3:
        if level is not None:
            raise InputError("A level chooses a layer of a volume, so it needs three coordinates.")
        if section is not None:
            raise InputError("A section cuts through a volume, so it needs three coordinates.")
        return _whole(sites, coords, space)
    if section is not None:
        return _section(sites, coords, section)
    if level is not None:
        return _plane(sites, coords, 2, _position("level", level))
    if (upright := _own_section(sites, coords)) is not None:
        return upright
    layers = np.unique(sites[:, 2])
    if len(layers) ** 2 <= len(sites) or _is_lattice(sites):
        return _plane(sites, coords, 2, layers[len(layers) // 2])
    return _whole(sites, coords, space)


def _position(what: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"The position of a {what} must be a finite number, not {value!r}.")
    return float(value)


def _is_lattice(sites: Array) -> bool:
    """Say whether several columns of sites share their heights, however many those are."""
    columns, layers = len(np.unique(sites[:, :2], axis=0)), len(np.unique(sites[:, 2]))
    return columns > 1 and columns * layers == len(np.unique(sites, axis=0))


def _whole(sites: Array, coords: Sequence[str], space: Space) -> View:
    def near(others: Array) -> Mask:
        # In perspective, a mark could not be told from a dot before or behind it.
        return np.full(len(others), len(coords) < 3)

    labels = [short(name) for name in coords]
    return View(np.ones(len(sites), bool), np.asarray, near, labels, map_aspect(sites, space))


def _section(sites: Array, coords: Sequence[str], section: Mapping[str, float]) -> View:
    if not isinstance(section, Mapping) or len(section) != 1:
        example = {coords[1]: float(sites[len(sites) // 2, 1])}
        raise InputError(f"A section is one coordinate and its value, such as {example}.")
    ((name, value),) = section.items()
    if name == coords[2]:
        raise InputError(f"A section is vertical. For a layer at one {name!r}, give a `level`.")
    axis = coords.index(choose("horizontal coordinate", name, coords[:2]))
    view = _plane(sites, coords, axis, _position("section", value))
    if view.rows.sum() < 2:
        raise InputError(
            f"Only one site lies in the plane nearest to {name} = {value}. A section needs a grid."
        )
    return view


def _plane(sites: Array, coords: Sequence[str], axis: int, wanted: float) -> View:
    """Show the sites that share the value of one coordinate that is nearest to `wanted`."""
    planes = np.unique(sites[:, axis])
    nearest = planes[np.abs(planes - wanted).argmin()]
    reach = np.diff(planes).min() / 2 if len(planes) > 1 else 0.0
    rows = sites[:, axis] == nearest
    kept = [each for each in range(3) if each != axis]

    def place(others: Array) -> Array:
        return others[:, kept]

    def near(others: Array) -> Mask:
        return np.asarray(np.abs(others[:, axis] - nearest) <= reach)

    labels = [short(coords[each]) for each in kept]
    note = f"\n{short(coords[axis])} = {number_text(nearest, 9)}"
    view = View(rows, place, near, labels, None, note)
    if axis == 2:
        return view._replace(aspect=map_aspect(place(sites[rows]), Space(2)))
    return _stretched(view, sites)


def _own_section(sites: Array, coords: Sequence[str]) -> View | None:
    """Show sites that all lie in one vertical plane, or return None if they do not."""
    spans = np.ptp(sites, axis=0)
    if spans[2] == 0 or not spans[:2].any():
        return None
    if not spans[:2].all():
        axis = int(spans[:2].argmin())
        return _plane(sites, coords, axis, sites[0, axis])

    start, end = sites[sites[:, 0].argmin(), :2], sites[sites[:, 0].argmax(), :2]
    length = float(np.hypot(*(end - start)))
    east, north = (end - start) / length

    def place(others: Array) -> Array:
        return np.column_stack([(others[:, :2] - start) @ [east, north], others[:, 2]])

    def near(others: Array) -> Mask:
        return np.asarray(np.abs((others[:, :2] - start) @ [-north, east]) <= _STRAIGHT * length)

    if not near(sites).all():
        return None
    ends = ["(" + "; ".join(number_text(x, 8) for x in p) + ")" for p in (start, end)]
    labels = [f"Distance from {ends[0]}\ntowards {ends[1]}", short(coords[2])]
    return _stretched(View(np.ones(len(sites), bool), place, near, labels, None), sites)


def _stretched(view: View, sites: Array) -> View:
    """Give a section its scale. A flat one is exaggerated by a round factor, which it states."""
    placed = view.place(sites[view.rows])
    width, height = np.ptp(placed, axis=0)
    if not (width and height):
        return view
    if height >= _FLATTEST * width:
        return view._replace(aspect=map_aspect(placed, Space(2)))
    needed = _FLATTEST * width / height
    decade = 10 ** math.floor(math.log10(needed))
    factor = next(step * decade for step in (1, 2, 5, 10) if step * decade >= needed)
    across, up = view.labels
    return view._replace(aspect=factor, labels=[across, f"{up}\n(stretched ×{factor:,})"])
