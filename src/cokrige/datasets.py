"""The real data sets that the book uses. Their sources, units and licences are in its data page."""

import os
import warnings
from pathlib import Path

import pandas as pd
from tqdm import TqdmWarning

from cokrige.covariance.mesh import Mesh
from cokrige.errors import InputError, choose
from cokrige.observations import Observations
from cokrige.resources import data_folder

__all__ = ["colorado", "table", "weather", "weather_mesh"]

_COLORADO_FILE = "COTemp20040919.txt"
_COLORADO_URL = (
    "https://raw.githubusercontent.com/andrewzm/bicon/"
    f"8947ac7f7edfb6cd72c69606816bf7f6278dfa64/inst/extdata/{_COLORADO_FILE}"
)
_COLORADO_SHA256 = "928ee91a0432c16cff48df5a4a6c69bc6c3c71f6f9414bb6f00157edc462f56d"
_TIMEOUT = 4


def table(name: str) -> pd.DataFrame:
    """Return a bundled table.

    Args:
        name: `"weather"`, `"soil"`, `"meuse"`, `"meuse_grid"`, `"jura"`, `"jura_grid"`,
            `"walker"` or `"colorado_1997"`; or `"outlines"`, the coasts and borders for maps.
    """
    choose("data set", name, sorted(path.stem for path in data_folder().glob("*.csv")))
    return pd.read_csv(data_folder() / f"{name}.csv")


def weather() -> Observations:
    """Return the forecast errors of temperature (°C) and pressure (Pa) at 157 stations."""
    return Observations(table("weather"), ["lon", "lat"], ["temperature", "pressure"], lonlat=True)


def weather_mesh() -> Mesh:
    """Return the mesh of Cressie & Zammit-Mangion (2016), whose longest edge is 0.75°."""
    mesh = table("weather_mesh")
    return Mesh(mesh[["lon", "lat"]], mesh["area"], resolution=0.75)


def colorado_file() -> Path | None:
    """Return the path of the preprint's Colorado file, or None if it cannot be had."""
    # In Jupyter, importing pooch warns that its progress bar, which we never show, has no widget.
    with warnings.catch_warnings(action="ignore", category=TqdmWarning):
        import pooch

    if folder := os.environ.get("COKRIGE_DATA"):
        path = Path(folder) / _COLORADO_FILE
        if path.is_file() and pooch.file_hash(str(path)) != _COLORADO_SHA256:
            raise InputError(f"{_COLORADO_FILE} in COKRIGE_DATA is not the authors' file.")
        return path if path.is_file() else None
    pooch.get_logger().setLevel("WARNING")
    cache, downloader = pooch.os_cache("cokrige"), pooch.HTTPDownloader(timeout=_TIMEOUT)
    try:
        found = pooch.retrieve(
            _COLORADO_URL, _COLORADO_SHA256, _COLORADO_FILE, cache, downloader=downloader
        )
    except (OSError, ValueError):
        return None
    return Path(found)


def colorado() -> Observations | None:
    """Return the temperature residuals (°C) of 19 September 2004 at 94 stations in Colorado.

    The file belongs to the authors of the preprint and is not bundled. If the environment
    variable COKRIGE_DATA names a folder, it is looked for there alone. Otherwise it is
    downloaded once into the user's cache.

    Returns:
        The variables `tmin` and `tmax`, with longitude and latitude treated as a plane as the
        preprint does, or None if the file cannot be had.
    """
    if (path := colorado_file()) is None:
        return None
    frame = pd.read_csv(path, sep=r"\s+", header=0, names=["tmin", "tmax", "lon", "lat"])
    return Observations(frame, ["lon", "lat"], ["tmin", "tmax"])
