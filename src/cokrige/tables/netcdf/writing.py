"""Write a raster as NetCDF."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from cokrige.errors import InputError
from cokrige.tables.netcdf import LOCK
from cokrige.tables.netcdf.mappings import from_parameters
from cokrige.tables.netcdf.reading import VOLUME
from cokrige.tables.rasters import Raster
from cokrige.tables.systems import check_degrees, crs_text, parse_crs

_DATES = {
    "standard_name": "time",
    "units": "seconds since 1970-01-01 00:00:00",
    "calendar": "proleptic_gregorian",
}


def write_netcdf(raster: Raster, path: Path, crs: object) -> None:
    """Write a variable for each column, claiming the CF conventions where it keeps to them."""
    import netCDF4

    if raster.transform and (raster.transform[1] or raster.transform[3]):
        raise InputError("NetCDF cannot hold a rotated grid. Write a .tif.")
    check_degrees(crs_text(crs), "NetCDF cannot say that. Write a .tif.")
    try:
        with LOCK, netCDF4.Dataset(path, "w") as file:
            _fill(file, raster, None if crs is None else parse_crs(crs))
    except RuntimeError as error:
        raise OSError(f"The disk may be full ({error})") from error


def _fill(file: Any, raster: Raster, system: Any) -> None:
    mapping = {} if system is None else _mapping(system)
    described = {} if system is None else {axis.get("axis"): axis for axis in system.cs_to_cf()}
    taken = {"crs"}

    def legal(name: str) -> str:
        name = re.sub(r"^(?!\w)|[/\x00-\x1f\x7f]", "_", name.strip())
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    dimensions = [legal(axis.name) for axis in raster.axes]
    for letter, name, axis in zip("XYZ", dimensions, raster.axes, strict=False):
        file.createDimension(name, axis.size)
        centres = file.createVariable(name, "f8", (name,))
        centres[:] = axis.centres
        centres.setncatts({"axis": letter, **described.get(letter, {})})
    if raster.time is not None:
        dimensions.append(name := legal(raster.time.name))
        file.createDimension(name, raster.time.size)
        times = file.createVariable(name, "f8", (name,))
        times[:], times.axis = raster.time.centres, "T"
        if raster.dated:
            times[:] = np.round(raster.time.centres * 86_400, 3)
            times.setncatts(_DATES)
    if system is not None:
        file.createVariable("crs", "i4").setncatts(mapping)
    for name in raster.columns:
        variable = file.createVariable(
            legal(name), "f8", dimensions[::-1], compression="zlib", fill_value=np.nan
        )
        variable[:] = raster.band(name)
        variable.long_name = name
        if system is not None:
            variable.grid_mapping = "crs"
    if len(raster.axes) == 3:
        file.setncattr(VOLUME, " ".join(dimensions[:3]))
    # CF has no name for some projections, and wants units and a direction for a third axis.
    plain_names = all(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) for name in taken)
    described_axes = len(raster.dimensions) == 2 + raster.dated
    if "grid_mapping_name" in mapping and described_axes and plain_names:
        file.Conventions = "CF-1.8"


def _mapping(system: Any) -> dict[str, Any]:
    """Give a system as WKT, and as CF's parameters too if they put places where it does.

    pyproj copies each parameter in its own unit, though CF wants degrees and the axes' unit.
    """
    import pyproj

    mapping: dict[str, Any] = system.to_cf()
    if not system.is_projected or "grid_mapping_name" not in mapping:
        return mapping
    unit = system.axis_info[0].unit_conversion_factor
    easting, northing = mapping.get("false_easting", 0), mapping.get("false_northing", 0)
    site = np.array([easting, northing]) + 1e5 / unit
    places = []
    for each, own in ((system, site), (from_parameters(mapping, unit), site * unit)):
        base = each.geodetic_crs
        angles = pyproj.Transformer.from_crs(each, base, always_xy=True).transform(*own)
        places.append(np.multiply(angles, base.axis_info[0].unit_conversion_factor))
    same = np.allclose(places[0], places[1], rtol=0, atol=1e-7)
    return mapping if same else {"crs_wkt": mapping["crs_wkt"]}
