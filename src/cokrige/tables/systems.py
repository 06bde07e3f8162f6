"""Coordinate reference systems. Only a change of system needs pyproj."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cokrige.errors import InputError, warn
from cokrige.support.arrays import Array
from cokrige.tables.extras import require

WGS84 = "EPSG:4326"


def parse_crs(crs: object) -> Any:
    """Give the `pyproj.CRS` for WKT, a code such as "EPSG:28992", or a CRS object."""
    require("A reference system", "pyproj")
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{str(crs)[:80]!r} is no known coordinate reference system. "
            "Give a code such as 'EPSG:4326', or WKT."
        ) from None


def crs_text(crs: object) -> str | None:
    """Give a system as text that can be saved: a code as it was typed, an object as WKT."""
    if crs is None or isinstance(crs, str):
        return crs
    return f"EPSG:{crs}" if isinstance(crs, int) else str(parse_crs(crs).to_wkt())


@lru_cache(maxsize=32)
def is_geographic(crs: str | None) -> bool | None:
    """Say whether a system's coordinates are longitude and latitude, or None if unknown."""
    if crs is None:
        return None
    if crs.strip().upper() in (WGS84, "4326"):
        return True
    try:
        return bool(parse_crs(crs).is_geographic)
    except InputError:  # Until a map is written or sites are moved, any label will do.
        return None


@lru_cache(maxsize=32)
def full_turn(crs: str | None) -> float:
    """Give a whole turn in a system's angles: 360, unless it is in grads or the like."""
    if crs is None or crs.strip().upper() in (WGS84, "4326") or not is_geographic(crs):
        return 360.0
    return float(round(math.tau / parse_crs(crs).axis_info[0].unit_conversion_factor, 6))


def check_degrees(crs: str | None, advice: str) -> None:
    """Refuse a geographic system whose angles are not degrees."""
    if full_turn(crs) != 360:
        system = parse_crs(crs)
        unit = system.axis_info[0].unit_name
        raise InputError(f"The system {system.name!r} is in {unit}s, not degrees. {advice}")


def systems_differ(first: str | None, second: str | None) -> bool:
    """Say whether two systems are both known, and give one place different coordinates."""
    if first is None or second is None or first == second:
        return False
    return not parse_crs(first).equals(parse_crs(second), ignore_axis_order=True)


def reproject(sites: Array, source: str | None, target: str | None) -> Array:
    """Move sites, east first, to another system. A height stays as it is.

    An unknown system is taken to be the other one. A site that has no place there gives NaN.
    """
    if not systems_differ(source, target):
        return sites
    import pyproj

    systems = parse_crs(source), parse_crs(target)
    try:
        transformer = pyproj.Transformer.from_crs(*systems, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"Coordinates cannot be converted from {systems[0].name!r} to {systems[1].name!r}."
        ) from None
    # Lists, because pyproj takes an array of one value for a scalar, which NumPy deprecates.
    east, north = transformer.transform(sites[:, 0].tolist(), sites[:, 1].tolist())
    moved = np.column_stack([east, north, sites[:, 2:]])
    moved[np.isinf(moved)] = np.nan
    if np.isnan(moved[:, 0]).all() and not np.isnan(sites[:, 0]).all():
        raise InputError(
            f"The coordinates are said to be in {systems[0].name!r}, but none of them has a place "
            f"in {systems[1].name!r}. Check the reference system that they came with."
        )
    return moved


class _Vertical(NamedTuple):
    """How a system measures heights.

    Attributes:
        metres: How far up one unit goes. If the system does not say, its horizontal unit is taken.
        datum: What heights are measured from, or None if it does not say.
    """

    metres: float
    datum: str | None


def _vertical(crs: str) -> _Vertical:
    system = parse_crs(crs)
    axes = system.axis_info
    if len(axes) < 3:
        return _Vertical(1.0 if system.is_geographic else axes[0].unit_conversion_factor, None)
    sign = -1 if axes[2].direction == "down" else 1
    datum = "the ellipsoid"
    if system.is_compound:
        part = system.sub_crs_list[-1]
        datum = (part.source_crs if part.is_bound else part).datum.name
    return _Vertical(sign * axes[2].unit_conversion_factor, datum)


def convert_heights(heights: Array, source: str | None, target: str | None) -> Array:
    """Give heights in another system's unit, or in its horizontal unit if it has no heights.

    Heights whose own unit is not stated stay as they are, with a warning if that is in doubt.
    """
    if source is None or target is None or not systems_differ(source, target):
        return heights
    old, new = _vertical(source), _vertical(target)
    if old.datum is None:
        if not math.isclose(old.metres, new.metres, rel_tol=1e-3):
            warn(
                f"The sites are converted from {parse_crs(source).name!r} to another unit, but "
                "their third coordinate is not, because that system gives it no unit. To convert "
                "it, label the sites with a system that has heights, such as 'EPSG:2263+6360'."
            )
        return heights
    if new.datum not in (None, old.datum):
        raise InputError(
            f"Heights above {old.datum} cannot be converted to heights above {new.datum}. Convert "
            "them in a GIS, or use a system with no heights, or only two coordinates."
        )
    return heights * (old.metres / new.metres)


def describe_box(sites: Array) -> str:
    """Give the range of each coordinate, for a message."""
    ranges = zip(np.nanmin(sites, axis=0), np.nanmax(sites, axis=0), strict=True)
    return " by ".join(f"{low:.7g} to {high:.7g}" for low, high in ranges)
