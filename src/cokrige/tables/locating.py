"""The one rule for where a table's sites are, for fitting and for predicting.

A table may know its own sites: a GeoDataFrame by its points, and any other by its notes,
as a raster's cells and a prediction do.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cokrige.errors import InputError, warn
from cokrige.support.arrays import Array
from cokrige.tables.cells import Codes
from cokrige.tables.columns import coordinate, find_column, has_column
from cokrige.tables.notes import copy_notes, read_notes, write_notes
from cokrige.tables.points import has_geometry, plain_frame
from cokrige.tables.systems import (
    WGS84,
    check_degrees,
    convert_heights,
    crs_text,
    is_geographic,
    reproject,
    systems_differ,
)

_LONGITUDE = re.compile(r"longitud|(?<![a-z])(lon|long|lng)(?![a-z])", re.IGNORECASE)
_LATITUDE = re.compile(r"latitud|(?<![a-z])lat(?![a-z])", re.IGNORECASE)
_FEWEST_SITES = 10  # by whose values alone degrees are told from a plane
_ROUNDING = 1e-3  # of the survey's width: by this much, columns may differ from the points


class Located(NamedTuple):
    """A table and where its sites are.

    Attributes:
        frame: A plain table in which each of `coords` is a column of floats. Its notes name
            as `spare` any other columns that came from a geometry, such as an unused height.
        coords: The coordinates' names, east first.
        crs: Their reference system, if it is known.
        lonlat: Whether they are longitude and latitude on the Earth.
    """

    frame: pd.DataFrame
    coords: tuple[str, ...]
    crs: str | None
    lonlat: bool

    @property
    def sites(self) -> Array:
        """The coordinates, with a row for each row of the table."""
        return np.array(self.frame[list(self.coords)], dtype=float, order="C")


def locate(
    frame: pd.DataFrame,
    coords: str | Sequence[str] | None = None,
    *,
    crs: object = None,
    lonlat: bool | None = None,
    missing: Codes = (),
) -> Located:
    """Find a table's sites.

    A GeoDataFrame is where its points are, reprojected to `crs`, and `coords` merely names them.
    There is one exception. If the named columns exist, say something else, and no pair of known
    systems shows the points to be right, then the columns are the sites.

    Any other table is where the named columns say. Its notes serve only if those are its own
    coordinates, or if it has neither of the first two names. One name of the two is a misspelling.

    Args:
        frame: A DataFrame, or a GeoDataFrame of points.
        coords: The coordinate columns, east first. A table with its own points needs none.
        crs: The system in which the sites are wanted. Plain columns are taken to be in it.
        lonlat: Whether the sites are longitude and latitude. By default a geographic system
            decides it, and degrees with no system get a warning. With False, plain columns are
            a plane, and nothing is said about degrees.
        missing: Codes that stand for a missing coordinate.
    """
    names = (coords,) if isinstance(coords, str) else tuple(map(str, coords or ()))
    wanted = crs_text(crs)
    if lonlat and is_geographic(wanted) is False:
        raise InputError(f"`lonlat` needs degrees, but the system {wanted!s:.40} is projected.")
    table, own, system = _own_sites(frame, names, wanted, bool(lonlat), missing)
    if not names and not own:
        raise InputError("The table has no geometry, so name its coordinate columns with `coords`.")
    if not names:
        # Many files give every point a height, which is no axis if level or beside degrees.
        flat = has_geometry(frame) and (is_geographic(system) or table[own[-1]].nunique() < 2)
        names = own[:2] if flat else own
        if has_geometry(frame) and len(names) == 3:
            _check_heights(table, names)
    by_points = len(own) > 1 and len(names) > 1
    unsettled = has_geometry(frame) and not (wanted and own_system(frame))
    if by_points and unsettled and _differ(table, names, own, missing):
        by_points = False
        warn(
            f"The columns {names[0]!r} and {names[1]!r} differ from the table's geometry. The "
            "columns are used, without the geometry's reference system. To use the geometry, "
            "drop those columns; to use the columns, drop the geometry."
        )

    hemispheres = []
    columns: dict[str, Array] = {}
    for axis, name in enumerate(names):
        is_column = name in own or (axis == 2 and has_column(table, name))
        from_points = by_points and axis < len(own) and not is_column
        columns[name], letters = coordinate(table, own[axis] if from_points else name, missing)
        if by_points and axis == 2 < len(own) and (from_points or name == own[2]):
            columns[name] = convert_heights(columns[name], own_system(frame), system)
        hemispheres.append(letters)
    table = _with_columns(table, columns)
    system = system if by_points else wanted
    notes = read_notes(frame)
    unused = (*notes.spare, *(own if has_geometry(frame) else notes.coords))
    spare = [name for name in unused if name in table and name not in names]
    grid = notes.grid if by_points else None
    write_notes(table, coords=names, crs=system, spare=spare, grid=grid)

    geographic = bool(is_geographic(system)) and len(names) == 2
    if lonlat is False:
        geographic = geographic and by_points and has_geometry(frame)
    located = Located(table, names, system, bool(lonlat) or geographic)
    if located.lonlat:
        check_degrees(
            system, f"Points from a GIS are converted if `crs` is {WGS84}. Convert columns first."
        )
    if len(names) > 1 and lonlat is not False:
        _check_angles(located, hemispheres)
    return located


def names_degrees(coords: Sequence[str]) -> bool:
    """Say whether the first two names are those of a longitude and a latitude, in that order."""
    return len(coords) > 1 and bool(_LONGITUDE.search(coords[0]) and _LATITUDE.search(coords[1]))


def own_system(frame: pd.DataFrame) -> str | None:
    """Give the reference system that a table brings with it."""
    return crs_text(frame.geometry.crs if has_geometry(frame) else read_notes(frame).crs)


def _own_sites(
    frame: pd.DataFrame, names: Sequence[str], wanted: str | None, lonlat: bool, missing: Codes
) -> tuple[pd.DataFrame, tuple[str, ...], str | None]:
    """Give a plain table, the columns that hold its own points, if any, and their system."""
    source = own_system(frame)
    if wanted is None and lonlat and is_geographic(source) is False:
        wanted = WGS84
    if has_geometry(frame):
        table, axes, system, _ = plain_frame(frame, crs=wanted)
        return table, axes or (), system
    table = pd.DataFrame(frame).copy(deep=False)
    copy_notes(frame, table)
    own = _noted_columns(table, names, missing)
    if not own:
        return table, (), wanted
    if len(own) > 1 and systems_differ(source, wanted):
        given = np.column_stack([coordinate(table, name, missing)[0] for name in own])
        sites = reproject(given, source, wanted)
        table = _with_columns(table, dict(zip(own, sites.T, strict=True)))
    return table, own, wanted or source


def _noted_columns(table: pd.DataFrame, names: Sequence[str], missing: Codes) -> tuple[str, ...]:
    """Give the columns that are in the system of a table's notes, unless the names overrule it."""
    notes = read_notes(table)
    own = notes.coords
    if not all(name in table and table[name].dtype.kind in "iuf" for name in own):
        return ()
    if len(own) < 2 or len(names) < 2 or not any(has_column(table, name) for name in names[:2]):
        return own
    # A volume's levels, like a point's height, may be asked for under any name.
    labels = [find_column(table, name) for name in (names[:2] if notes.grid else names)]
    if set(labels[:2]) <= set(own):
        return own
    # Other columns that repeat the table's own are in its system too.
    return () if _differ(table, names, own, missing) else (*names[:2], *own[2:])


def _differ(table: pd.DataFrame, names: Sequence[str], own: Sequence[str], missing: Codes) -> bool:
    """Say whether the named columns exist, and are more than rounding away from the points."""
    if not all(has_column(table, name) for name in names[:2]):
        return False
    given = np.column_stack([coordinate(table, name, missing)[0] for name in names[:2]])
    points = table[list(own[:2])].to_numpy(float)
    both = np.isfinite(given + points).all(axis=1)
    if not both.any():
        return bool(np.isfinite(given).any())
    width = np.ptp(points[both], axis=0).max()
    return not np.allclose(given[both], points[both], rtol=1e-9, atol=_ROUNDING * width)


def _with_columns(table: pd.DataFrame, columns: Mapping[str, Array]) -> pd.DataFrame:
    """Set columns under these exact names, in place of those that the names match."""
    labels = {find_column(table, name): name for name in columns if has_column(table, name)}
    table = table.rename(columns=labels)
    for name, values in columns.items():
        table[name] = values
    return table


def _check_heights(table: pd.DataFrame, names: Sequence[str]) -> None:
    """Warn of heights that become a coordinate, unless points above each other show a volume."""
    if not table.drop_duplicates(list(names)).duplicated(list(names[:2])).any():
        warn(
            f"The points have heights, which become a third coordinate, {names[2]!r}, so results "
            f"are for a volume and not a map. For a map, give `coords` {names[0]} {names[1]}. To "
            "keep the heights, name all three."
        )


def _look_like_degrees(sites: Array) -> bool:
    """Say whether sites lie as degrees do: in their range, finely written, and far from 0, 0.

    A local plane, such as a field's, has its origin in or near the survey.
    """
    sites = sites[np.isfinite(sites).all(axis=1)]
    if len(sites) < _FEWEST_SITES or (np.sort(np.abs(sites).max(axis=0)) > [90, 180]).any():
        return False
    low, high = sites.min(axis=0), sites.max(axis=0)
    distance = np.abs(np.clip(0, low, high)).max()
    width = (high - low).max()
    # Metres are seldom written with three decimals, and degrees seldom with fewer than two.
    decimals = sum(not np.allclose(sites, sites.round(k), rtol=0, atol=1e-5) for k in range(3))
    return bool((decimals == 3 and distance > width) or (decimals == 2 and distance > 3 * width))


def _check_angles(located: Located, hemispheres: Sequence[set[str]]) -> None:
    """Refuse latitude first, and warn of degrees that are taken for a plane."""
    first, second = located.coords[:2]
    in_order = names_degrees([first, second])
    swapped = names_degrees([second, first]) and not in_order
    if hemispheres[0] or hemispheres[1]:
        swapped = swapped or bool(hemispheres[0] & {"N", "S"} or hemispheres[1] & {"E", "W"})
        in_order = not swapped
    order = f"Longitude comes first, so give the coordinates as {second!r}, {first!r}."
    if located.lonlat:
        if swapped:
            raise InputError(f"{first!r} holds latitudes and {second!r} longitudes. {order}")
        return
    geographic = is_geographic(located.crs)
    small = not (np.abs(located.sites[:, :2]) > 360).any()
    by_name = (in_order or swapped) and small
    by_value = located.crs is None and _look_like_degrees(located.sites[:, :2])
    if geographic or by_name or by_value:
        way_out = "Set `lonlat` for distances on the Earth."
        if not (geographic or by_name):
            way_out += " If they are a plane, give its `crs`, or in Python lonlat=False."
        if len(located.coords) > 2:
            way_out = "With a third coordinate, project them first."
        warn(
            f"{first!r} and {second!r} seem to be degrees, and are treated as a plane, which "
            f"stretches distances from east to west. {way_out} {order * swapped}".strip()
        )
