"""The real data sets that the book uses. Their sources, units and licences are in its data page."""

import atexit
import hashlib
import os
import queue
import shutil
import tempfile
import threading
from contextlib import suppress
from functools import cache
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple
from urllib.request import build_opener

import pandas as pd
import platformdirs

from cokrige.core.covariance.mesh import Mesh
from cokrige.errors import InputError, choose, silenced
from cokrige.observations import Observations
from cokrige.support.resources import data_folder
from cokrige.tables.atomic import replace_file

__all__ = ["colorado", "external_file", "pm10", "table", "waynick", "weather", "weather_mesh"]


class Source(NamedTuple):
    """The folder on the web that holds a file, the file's checksum, and any other name there."""

    folder: str
    sha256: str
    name: str = ""


_GITHUB = "https://raw.githubusercontent.com"
_CROATIA = (
    f"{_GITHUB}/AleksandarSekulic/RFSI/bfbd929c9103c00201ca37bc5254139498bad54c"
    "/temp_croatia/temp_data"
)
EXTERNAL = {
    "COTemp20040919.txt": Source(
        f"{_GITHUB}/andrewzm/bicon/8947ac7f7edfb6cd72c69606816bf7f6278dfa64/inst/extdata",
        "928ee91a0432c16cff48df5a4a6c69bc6c3c71f6f9414bb6f00157edc462f56d",
    ),
    "AllSatelliteTemps.RData": Source(
        f"{_GITHUB}/finnlindgren/heatoncomparison/32a64d27fad5b3acf95c73b8ca9d9cc035219769/Data",
        "876bb415454e39d164f7cedd066a73d9ee787267bf7f7b2a8caecf061f8f30c5",
    ),
    "waynick.soil.txt": Source(
        f"{_GITHUB}/cran/agridat/6807cd2f74d7c053077203474c2f2992d1904414/data",
        "05b8d11d97cbab144caaecde19b77ceaf85c963587718dc14ee2202a3712923b",
    ),
    "nysptime.rda": Source(
        f"{_GITHUB}/cran/bmstdr/1b3328e14e3a85b4880d96b7d2523ac35f095e58/data",
        "04206ce0ea74d1945c02076e821860876af8eceeef52a8c886c88a60602b01c6",
    ),
    "NOAA_df_1990.rda": Source(
        f"{_GITHUB}/andrewzm/STRbook/25d6ac6ffe7612a68b3c13ffa2106a3fccf804f6/data",
        "0c2860e02eb784692a08103f21b911a07d2240193bc85aa9e5fb5e77820707ef",
    ),
    "croatia_stfdf.rda": Source(
        _CROATIA, "32fb4dbc0ea79374346f292a2b5510a9016564c63227c0459d5e5466bfb1d2ec", "stfdf.rda"
    ),
    "croatia_folds.rda": Source(
        _CROATIA, "5f8a6b970142e0b868c3c91695ce7fb8c2cc439e80cb183df5e26837f6e5627a", "folds.rda"
    ),
    "MODIS_cloud_df.rda": Source(
        f"{_GITHUB}/cran/FRK/085cb8eec91a6303d81d6266448c329935b397e4/data",
        "b8a21784267d20d05eb50b33778b2bfaf736fe9c869b192495455ba675d176d2",
    ),
    "loaloa.rdata": Source(
        f"{_GITHUB}/cran/PrevMap/9592ce7b4600cd81120396f10a9829be48895c00/data",
        "d4b3a42c3ca0364dabe7b398a88da0c37959faf423293b3924f4448648e82674",
    ),
}
"""The files that are not ours to ship, by name."""

# A download is abandoned when one piece takes longer than the patience, in seconds.
_PATIENCE = 4
_PIECE = 2**14
_MOST_BYTES = 2**21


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


def pm10() -> pd.DataFrame:
    """Return daily PM10 (µg/m³) at 69 rural stations in Germany in 2005.

    There is a row for each `station` and `date`, with `x`, `y` and `altitude` in m. A day on which
    a station has no reading has an empty `PM10`.
    """
    readings = table("pm10_days").melt("date", var_name="station", value_name="PM10")
    return table("pm10_stations").merge(readings)


def weather_mesh() -> Mesh:
    """Return the mesh of Cressie & Zammit-Mangion (2016), whose longest edge is 0.75°."""
    mesh = table("weather_mesh")
    return Mesh(mesh[["lon", "lat"]], mesh["area"], resolution=0.75)


def external_folder() -> Path:
    """Return the folder that COKRIGE_DATA names, or else the user's cache."""
    return Path(os.environ.get("COKRIGE_DATA") or platformdirs.user_cache_dir("cokrige"))


def external_file(name: str) -> Path | None:
    """Return the path of a file that is not ours to ship, or None if it cannot be had.

    If the environment variable COKRIGE_DATA names a folder, the file is looked for there alone.
    Otherwise it is downloaded once into the user's cache or, where that cannot be written, into
    a folder that lasts until Python exits. A download that stalls is abandoned within seconds.

    Args:
        name: `"COTemp20040919.txt"`, `"waynick.soil.txt"`, or a file that a benchmark reads.

    Raises:
        InputError: If the file in COKRIGE_DATA does not have the published file's checksum.
    """
    source = EXTERNAL[choose("external file", name, list(EXTERNAL))]
    path = external_folder() / name
    if _holds(path, source):
        return path
    if os.environ.get("COKRIGE_DATA"):
        if os.path.isfile(path):
            raise InputError(
                f"{name} in COKRIGE_DATA cannot be read, or is not the authors' file. "
                f"Replace it with {source.folder}/{source.name or name}"
            )
        return None
    try:
        return _fetch(source, path)
    except (OSError, InputError):  # Nowhere to write.
        return None


def _holds(path: Path, source: Source) -> bool:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == source.sha256
    except OSError:
        return False


@cache
def _spare_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="cokrige-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _fetch(source: Source, path: Path) -> Path | None:
    """Download a file to `path`, or to the spare folder if that cannot be written."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError:
        path = _spare_folder() / path.name
        if _holds(path, source):
            return path
    content = _download(f"{source.folder}/{source.name or path.name}")
    if hashlib.sha256(content).hexdigest() != source.sha256:
        return None
    with replace_file(path) as partial:
        partial.write_bytes(content)
    return path


def _download(url: str) -> bytes:
    """Return as much of a file as arrives without a stall.

    A socket's timeout covers neither the look-up of a name, nor a host's many addresses in turn,
    nor a trickle. So another thread receives, and this one keeps the time.
    """
    arrivals: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def receive() -> None:
        # After a failure, the checksum refuses what has arrived.
        failures = suppress(OSError, ValueError, HTTPException)
        with failures, build_opener().open(url, timeout=_PATIENCE) as response:
            for _ in range(_MOST_BYTES // _PIECE):
                arrivals.put(response.read(_PIECE))
        arrivals.put(b"")

    threading.Thread(target=receive, daemon=True).start()
    pieces = []
    with suppress(queue.Empty):
        while piece := arrivals.get(timeout=_PATIENCE):
            pieces.append(piece)
    return b"".join(pieces)


def colorado_file() -> Path | None:
    """Return the path of the preprint's Colorado file, or None if it cannot be had."""
    return external_file("COTemp20040919.txt")


def colorado() -> Observations | None:
    """Return the temperature residuals (°C) of 19 September 2004 at 94 stations in Colorado.

    The file belongs to the authors of the preprint, and comes from `external_file`.

    Returns:
        The variables `tmin` and `tmax`, with longitude and latitude treated as a plane as the
        preprint does, or None if the file cannot be had.
    """
    if (path := colorado_file()) is None:
        return None
    frame = pd.read_csv(path, sep=r"\s+", header=0, names=["tmin", "tmax", "lon", "lat"])
    with silenced():  # The degrees are taken for a plane on purpose.
        return Observations(frame, ["lon", "lat"], ["tmin", "tmax"])


def waynick(field: str = "Oakley", *, log: bool = True) -> Observations | None:
    """Return the soil's nitrogen and carbon (per cent) at 100 sites of a field in California.

    The survey is that of Waynick & Sharp (1919). The file is `waynick.soil` of the R package
    agridat, and comes from `external_file`.

    Args:
        field: `"Oakley"`, a blown sand, or `"Davis"`, a silty clay loam.
        log: Whether to model the logarithms, as Zhang (2007) does with his data.

    Returns:
        The variables `nitrogen` and `carbon` at `x` and `y`, or None if the file cannot be had.
    """
    choose("field", field, ["Davis", "Oakley"])
    if (path := external_file("waynick.soil.txt")) is None:
        return None
    frame = pd.read_csv(path, sep=r"\s+").rename(columns={"nitro": "nitrogen"})
    own = frame[frame["field"] == field].set_index("sample")
    variables = ["nitrogen", "carbon"]
    return Observations(own, ["x", "y"], variables, log=variables if log else [])
