"""A NetCDF file's reference system, which CF calls its grid mapping, and the units of its axes."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from cokrige.errors import InputError, listing
from cokrige.tables.systems import systems_differ

_WKT = ("crs_wkt", "spatial_ref")
# The attributes in which R, ArcGIS and others keep a system as one piece of text.
_TEXT = re.compile(r"proj4.*|proj_?string|esri_pe_string|epsg(_code)?|crs|projection", re.I)
_FALSE_ORIGIN = ("false_easting", "false_northing")
_FARTHEST_ORIGIN = 1e8  # metres, beyond that of any projection in use
_METRES = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"cm|centimet(er|re)s?": 0.01,
    r"(international )?(ft|foot|feet)": 0.3048,
    r"us (survey )?(ft|foot|feet)|ftus|foot us": 1200 / 3937,
}


def metres_in(units: str) -> float | None:
    """Give the length of a unit, or None if it is no length that is known.

    Examples:
        >>> metres_in("100 km"), metres_in("degrees_east")
        (100000.0, None)
    """
    words = re.sub(r"[_-]", " ", units.strip().lower())
    for pattern, length in _METRES.items():
        if found := re.fullmatch(rf"(?P<times>\d+\.?\d*)? *(?:{pattern})", words):
            return float(found["times"] or 1) * length
    return None


def find_system(dataset: Any, variables: Sequence[Any], east: Any) -> str | None:
    """Give as WKT the system that a file declares for the variables on its grid, if it does."""
    named = [_mapping_name(each, east.name) for each in variables]
    names = [name for name in dict.fromkeys(named) if name in dataset.variables]
    if not names:
        scalars = {name: each for name, each in dataset.variables.items() if each.size == 1}
        marks = {"grid_mapping_name", *_WKT}
        names = [name for name, each in scalars.items() if marks & set(each.attrs)]
        names = names or [name for name in ("crs", "spatial_ref") if name in scalars]
    unit = metres_in(str(east.attrs.get("units", "")))
    systems = [found for name in names if (found := _from_mapping(dataset[name].attrs, unit))]
    if any(systems_differ(systems[0], each) for each in systems[1:]):
        raise InputError(
            f"Its grid mappings {listing(map(repr, names))} disagree about one grid. "
            "Keep only the variables that you need, with their mapping."
        )
    others = (_from_text(each.attrs) for each in (*variables, dataset))
    return systems[0] if systems else next(filter(None, others), None)


def from_parameters(attributes: Mapping[str, Any], unit: float | None) -> Any:
    """Build a system from CF's parameters. Its false origin is in the axes' unit, given in m."""
    import pyproj

    parameters = {key: value for key, value in attributes.items() if key not in _WKT}
    origin = {
        key: float(parameters[key]) * (unit or 1) for key in _FALSE_ORIGIN if key in parameters
    }
    # Some files, against CF, have axes in km and a false origin in metres.
    if all(abs(value) < _FARTHEST_ORIGIN for value in origin.values()):
        parameters |= origin
    return pyproj.CRS.from_cf(parameters)


def _mapping_name(variable: Any, east: str) -> str:
    """Name a variable's mapping. In the form "a: x y b: lat lon", it is the one for the axes."""
    text = str(variable.attrs.get("grid_mapping", "")).strip()
    parts = re.split(r"(\S+?) *:", text)[1:]
    for name, coordinates in zip(parts[::2], parts[1::2], strict=True):
        if east in coordinates.split():
            text = name
    return text.rpartition("/")[2]


def _from_mapping(attributes: Mapping[str, Any], unit: float | None) -> str | None:
    """Read a mapping variable: its WKT, or else CF's parameters, or else any other text."""
    import pyproj

    problem = None
    for key in _WKT:
        if key in attributes:
            try:
                return str(pyproj.CRS.from_user_input(attributes[key]).to_wkt())
            except pyproj.exceptions.CRSError as error:
                problem = str(error)
    if "grid_mapping_name" in attributes:
        try:
            return str(from_parameters(attributes, unit).to_wkt())
        except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
            problem = str(error)
    found = _from_text(attributes)
    if found is None and problem is not None:
        raise InputError(f"Its grid mapping is no known reference system ({problem:.200}).")
    return found


def _from_text(attributes: Mapping[str, Any]) -> str | None:
    """Find a system that is written as a PROJ string, a code or WKT."""
    import pyproj

    for key, value in attributes.items():
        # PROJ would take a mere word, such as "Mercator", for some system with a similar name.
        if _TEXT.fullmatch(key) and re.search(r"[=\[]|^(\w+:)?\d+$", str(value)):
            with suppress(pyproj.exceptions.CRSError):
                return str(pyproj.CRS.from_user_input(str(value)).to_wkt())
    return None
