"""Read and write the vector formats and Parquet."""

import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cokrige.errors import InputError, listing, unknown_name, warn
from cokrige.tables.columns import fold
from cokrige.tables.extras import require
from cokrige.tables.formats import HEAD_BYTES, check_bytes, format_of
from cokrige.tables.layout import check_size
from cokrige.tables.points import has_geometry
from cokrige.tables.systems import WGS84

DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".fgb": "FlatGeobuf"}


class Layer(NamedTuple):
    """A table in a vector file, and the path by which GDAL opens it."""

    source: str
    name: str
    spatial: bool


def read_vector(
    path: Path, kind: str, layer: str | int | None, encoding: str | None
) -> pd.DataFrame:
    """Read one layer as a GeoDataFrame."""
    require("A vector file", "geopandas", "pyogrio")
    import pyogrio

    try:
        layers = [each for source in _sources(path, kind) for each in _layers(source)]
        chosen = _choose_layer(layers, layer if kind in ("GPKG", "zip") else None)
        info = pyogrio.read_info(chosen.source, layer=chosen.name, force_feature_count=True)
        check_size(info["features"], len(info["fields"]) + 1)
        frame: pd.DataFrame = pyogrio.read_dataframe(
            chosen.source,
            layer=chosen.name,
            encoding=encoding if chosen.source.lower().endswith(".shp") else None,
        )
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # A damaged file can fail in the zip, GDAL or shapely.
        raise InputError(f"It is not a readable {kind} file ({error}).") from error
    return _without_false_system(frame)


def _sources(path: Path, kind: str) -> list[str]:
    """Give GDAL's name for each vector file at this path, once their size is known to be safe."""
    path = path.absolute()
    if kind != "zip":
        parts = [path]
        if kind == "ESRI Shapefile":
            parts += [path.with_suffix(each) for each in (".dbf", ".DBF")]
            if not any(part.exists() for part in parts[1:]):
                raise InputError(
                    f"A shapefile keeps its columns in {parts[1].name}, which is absent."
                )
        check_bytes(max(part.stat().st_size for part in parts if part.exists()))
        return [f"GeoJSON:{path}" if kind == "GeoJSON" else str(path)]
    sources = []
    with zipfile.ZipFile(path) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), "Unpacked, it")
        for name in archive.namelist():
            if name.lower().endswith((".shp", ".gpkg")):
                with archive.open(name) as member:
                    # This also passes over the false copies that macOS adds to an archive.
                    if format_of(member.read(HEAD_BYTES)) in ("ESRI Shapefile", "GPKG"):
                        sources.append(f"/vsizip/{{{path}}}/{name}")
    return sources


def _layers(source: str) -> list[Layer]:
    import pyogrio

    found = pyogrio.list_layers(source)
    # QGIS keeps a file's colours and symbols in a table of this name.
    return [
        Layer(source, name, shape is not None) for name, shape in found if name != "layer_styles"
    ]


def _choose_layer(layers: list[Layer], wanted: str | int | None) -> Layer:
    names = [layer.name for layer in layers]
    if wanted is not None:
        for labels in (names, range(1, len(layers) + 1)):
            matches = [
                each
                for label, each in zip(labels, layers, strict=True)
                if fold(label) == fold(wanted)
            ]
            if len(matches) > 1:
                raise InputError(f"More than one layer is named {wanted!r}. Give its number.")
            if matches:
                return matches[0]
        raise unknown_name("layer", wanted, names)
    layers = [layer for layer in layers if layer.spatial] or layers
    if not layers:
        raise InputError("It holds no layer.")
    if len(layers) > 1:
        choices = listing(repr(layer.name) for layer in layers)
        raise InputError(f"It holds several layers: {choices}. Choose one with `layer`.")
    return layers[0]


def _without_false_system(frame: Any) -> pd.DataFrame:
    """Drop the system that a format supplies when its writer gave none."""
    if has_geometry(frame) and frame.crs is not None:
        false = frame.crs.name.startswith("Undefined")
        if not false and frame.crs.is_geographic and (np.abs(frame.total_bounds) > 720).any():
            false = True
            warn(
                "The file claims degrees, but its coordinates are too large for that, so its "
                "reference system is ignored. Give the true one as `crs`."
            )
        if false:
            frame = frame.set_crs(None, allow_override=True)
    table: pd.DataFrame = frame
    return table


def read_parquet(path: Path) -> pd.DataFrame:
    """Read GeoParquet as a GeoDataFrame, and other Parquet as a DataFrame."""
    require("Parquet", "pyarrow")
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(path)
        check_size(about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups), "Unpacked, it")
        if b"geo" in (about.metadata or {}):
            require("GeoParquet", "geopandas")
            import geopandas

            frame: pd.DataFrame = geopandas.read_parquet(path)
        else:
            frame = pd.read_parquet(path)
        return frame.reset_index(drop=not any(frame.index.names))
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # A damaged file can fail in Arrow, pandas or shapely.
        raise InputError(f"It is not a readable Parquet file ({error}).") from error


def check_one_layer(path: Path) -> None:
    """Refuse to replace a GeoPackage whose other layers would be lost."""
    import pyogrio

    if not path.is_file():
        return
    try:
        names = [layer.name for layer in _layers(str(path.absolute()))]
    except pyogrio.errors.DataSourceError:
        return
    if len(names) > 1:
        raise InputError(
            f"Cannot write {path}. Its layers {listing(map(repr, names))} would all be lost. "
            "Name another file."
        )


def write_vector(shapes: Any, path: Path, layer: str) -> None:
    """Write a GeoDataFrame as one layer, in the format that the path's suffix names."""
    import pyogrio

    driver = DRIVERS[path.suffix.lower()]
    options = {}
    if driver == "GeoJSON":
        if shapes.crs is None:
            raise InputError("GeoJSON is always in degrees, so it needs `crs`. Or write a .gpkg.")
        shapes = shapes.to_crs(WGS84)
    elif driver == "FlatGeobuf":
        options["SPATIAL_INDEX"] = "NO"  # An index would reorder the rows.
    else:
        # A GeoPackage has two columns of its own, which must not take the place of the user's.
        taken = set(map(fold, shapes.columns))
        for option, name in (("FID", "fid"), ("GEOMETRY_NAME", "geom")):
            while name in taken:
                name += "_"
            options[option] = name
    try:
        pyogrio.write_dataframe(
            shapes.rename(columns=str), path, layer=layer, driver=driver, layer_options=options
        )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"The table cannot be written as {driver} ({error}).") from error
