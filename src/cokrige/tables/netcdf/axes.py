"""Find the axes of a NetCDF file's grid, and the cells along each."""

import re
from typing import Any, NamedTuple

import numpy as np

from cokrige.errors import InputError, listing
from cokrige.support.arrays import Array, Index
from cokrige.tables.grids import TOLERANCE, Levels
from cokrige.tables.netcdf.mappings import metres_in
from cokrige.tables.systems import WGS84, is_geographic, parse_crs

_LONGITUDE = r"lon(gitude)?|degrees?_?e(ast)?"
_PATTERNS = {
    "X": rf"x|rlon|grid_longitude|east(ing)?|projection_x_(angular_)?coordinate|{_LONGITUDE}",
    "Y": r"y|r?lat(itude)?|grid_latitude|north(ing)?|projection_y_(angular_)?coordinate"
    r"|degrees?_?n(orth)?",
    "Z": r"z|up|down|depth|height|altitude|elev(ation)?|lev(el)?",
}
_CLUES = ("axis", "standard_name", "units", "positive", "name")


class Cells(NamedTuple):
    """Evenly spaced cells along an axis, in rising order.

    Attributes:
        order: The place of each in the file.
        start: The first one's centre.
        step: Their width, which is zero for a single cell with no bounds.
    """

    order: Index
    start: float
    step: float


def find_axis(dataset: Any, letter: str) -> Any:
    """Give the coordinate variable that runs east (X), north (Y) or vertically (Z), or None."""
    axes = [dataset[name] for name in dataset.indexes if dataset[name].dtype.kind in "iuf"]
    for clue in _CLUES:
        for axis in axes:
            if _says(axis, clue, _PATTERNS[letter]):
                return axis
    return None


def find_plane(dataset: Any) -> tuple[Any, Any]:
    """Give the coordinate variables that run east and north."""
    east, north = find_axis(dataset, "X"), find_axis(dataset, "Y")
    if east is None or north is None:
        _refuse_curvilinear(dataset)
        raise InputError(
            f"None of its coordinates ({listing(dataset.indexes) or 'it has none'}) is marked as "
            f"the {'X' if east is None else 'Y'} axis of a grid. Name them x and y, or lon and lat."
        )
    return east, north


def settle_system(dataset: Any, east: Any, north: Any, declared: str | None) -> str | None:
    """Give the axes' system: the one declared, if it can be theirs, or else what they imply."""
    spans = [np.abs(axis.to_numpy().astype(float)) for axis in (east, north)]
    fits_degrees = spans[0].max() <= 720 and spans[1].max() <= 91
    is_longitude = any(_says(east, clue, _LONGITUDE) for clue in _CLUES)
    if declared is not None and not is_geographic(declared):
        if fits_degrees and _says(east, "units", _LONGITUDE):
            raise InputError(
                "Its axes are in degrees, but its grid mapping is a projection. Remove the "
                "mapping if the axes are right, or else correct their units."
            )
        return declared
    if declared is not None and parse_crs(declared).is_derived:
        return declared
    if _says(east, "standard_name", "grid_longitude") or _says(east, "name", "rlon"):
        raise InputError("Its axes have a rotated pole, but no grid mapping says where that is.")
    # With longitudes of its own for each cell, a grid's axes may merely count the cells.
    in_metres = metres_in(str(east.attrs.get("units", ""))) is not None
    far_from_degrees = spans[0].min() > 720 or spans[1].min() > 91
    if not is_longitude and not (in_metres and far_from_degrees):
        _refuse_curvilinear(dataset, {east.name, north.name})
    if not fits_degrees or in_metres:
        return None
    # GDAL calls the axes longitude and latitude when it knows no system.
    in_degrees = is_longitude or _says(east, "units", "degrees?")
    return declared or (WGS84 if in_degrees and "GDAL" not in dataset.attrs else None)


def find_cells(dataset: Any, axis: Any, crs: str | None, wraps: bool = False) -> Cells:
    """Give an axis's cells in the units of a system. With `wraps`, they are longitudes."""
    centres, width = _as_typed(axis.to_numpy()), 0.0
    rounding = _rounding(axis.to_numpy())
    if (bounds := _bounds(dataset, axis)) is not None:
        widths = bounds[:, 1] - bounds[:, 0]
        # Bounds that are cut short, as at a pole, say less about the grid than its centres do.
        if np.ptp(widths) <= TOLERANCE * widths[0]:
            centres, width = bounds.mean(axis=1), float(widths[0])
    for values in (centres, _in_one_piece(centres))[: 1 + wraps]:
        order = np.argsort(values)
        if line := _fit_line(values[order], rounding):
            start, step = line
            if wraps and values.max() > 360:
                start -= 360
            scale = _scale(axis, crs)
            return Cells(order, start * scale, (step or width) * scale)
    raise InputError(f"The cells are not evenly spaced along {axis.name!r}. Regrid it first.")


def find_levels(dataset: Any, axis: Any) -> Levels:
    """Give a volume's levels. With no bounds, each reaches halfway to the next."""
    centres = _as_typed(axis.to_numpy())
    if not np.isfinite(centres).all() or len(np.unique(centres)) < len(centres):
        raise InputError(f"The levels along {axis.name!r} repeat or are missing.")
    bounds = _bounds(dataset, axis)
    if bounds is None:
        order = np.argsort(centres)
        gaps = np.diff(centres[order]) if len(centres) > 1 else np.array([np.inf])
        bounds = np.empty((len(centres), 2))
        bounds[order, 0] = centres[order] - np.concatenate([gaps[:1], gaps])[: len(order)] / 2
        bounds[order, 1] = centres[order] + np.concatenate([gaps, gaps[-1:]])[: len(order)] / 2
    return Levels(str(axis.name), centres, bounds, str(axis.attrs.get("units", "")))


def _says(variable: Any, clue: str, pattern: str) -> bool:
    """Say whether a variable's name, or one of its attributes, matches a pattern."""
    text = variable.name if clue == "name" else variable.attrs.get(clue, "")
    return bool(re.fullmatch(pattern, str(text).strip().lower()))


def _refuse_curvilinear(dataset: Any, plane: set[str] | None = None) -> None:
    """Refuse a file whose longitudes vary along both axes of its grid."""
    for name, variable in dataset.variables.items():
        on_plane = variable.ndim > 1 and (plane or set()) <= set(variable.dims)
        if on_plane and any(_says(dataset[name], clue, _LONGITUDE) for clue in _CLUES):
            raise InputError(
                f"Its grid is curvilinear: only {name!r} tells where each cell is, and no grid "
                "mapping places the axes. Regrid it first, as `cdo remapnn` or gdalwarp can."
            )


def _bounds(dataset: Any, axis: Any) -> Array | None:
    """Give the lower and upper edge of each cell, if the file has them."""
    bounds = dataset.variables.get(str(axis.attrs.get("bounds")))
    if bounds is None or bounds.shape != (axis.size, 2):
        return None
    edges = np.sort(_as_typed(bounds.to_numpy()), axis=1)
    return edges if (edges[:, 1] > edges[:, 0]).all() else None


def _as_typed(values: Any) -> Array:
    """Give floats. One in single precision becomes its shortest decimal, so 0.1 stays 0.1."""
    return np.asarray(values.astype(str) if values.dtype == np.float32 else values, dtype=float)


def _rounding(values: Any) -> float:
    """Give the largest error that single precision has left in some coordinates."""
    singles = np.abs(values).astype(np.float32)
    is_single = values.dtype.kind == "f" and (singles == np.abs(values)).all()
    return float(np.spacing(singles.max())) if is_single else 0.0


def _in_one_piece(longitudes: Array) -> Array:
    """Move longitudes by whole turns, so that the widest gap between them lies outside."""
    ordered = np.sort(longitudes % 360)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    west = ordered[gaps.argmax()]
    return np.asarray(west + (longitudes % 360 - west) % 360)


def _fit_line(centres: Array, rounding: float) -> tuple[float, float] | None:
    """Give the first of some rising centres and their step, or None if they are uneven."""
    counts = np.arange(len(centres))
    start, step = centres[0], (centres[-1] - centres[0]) / max(1, len(centres) - 1)
    if not np.isfinite(centres).all() or (np.diff(centres) == 0).any():
        return None
    if rounding and np.abs(start + step * counts - centres).max() > 1e-9 * step:
        step, start = np.polyfit(counts, centres, 1)
    allowed = TOLERANCE * step + min(rounding, 0.45 * step)
    even = np.abs(start + step * counts - centres).max() <= allowed
    return (float(start), float(step)) if even else None


def _scale(axis: Any, crs: str | None) -> float:
    """Give the factor that takes an axis from its own units to those of a system."""
    units = str(axis.attrs.get("units", "")).strip()
    if crs is None or units.lower() in ("", "1", "unknown") or units.lower().startswith("deg"):
        return 1.0
    length = None if is_geographic(crs) else metres_in(units)
    if length is None:
        raise InputError(
            f"The axis {axis.name!r} is in {units!r}, which cannot be converted to the units of "
            "its reference system. Convert it to metres or degrees."
        )
    scale = length / parse_crs(crs).axis_info[0].unit_conversion_factor
    # A plain "foot" is the system's own foot, of either kind.
    return 1.0 if abs(scale - 1) < 1e-5 else float(scale)
