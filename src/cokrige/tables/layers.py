"""Write a GeoDataFrame as a layer of a vector file."""

import io
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from cokrige.errors import InputError, listing
from cokrige.tables.columns import fold
from cokrige.tables.formats import find_format
from cokrige.tables.systems import WGS84, convert_heights, crs_text, parse_crs

DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".fgb": "FlatGeobuf"}

_STYLES = "layer_styles"  # the table in which QGIS keeps a file's colours and symbols
_BOOKKEEPING = ("gpkg_", "rtree_", "sqlite_")


def in_system(shapes: Any, crs: object) -> Any:
    """Reproject a GeoDataFrame, heights included. One with no system is taken to be in this one."""
    import geopandas
    import shapely

    system = parse_crs(crs)
    if shapes.crs is None:
        return shapes.set_crs(system)
    moved = shapes.to_crs(system)
    raised = shapely.has_z(shapes.geometry.to_numpy())
    if not raised.any():
        return moved
    old, new = shapes.geometry.to_numpy(), moved.geometry.to_numpy().copy()
    heights = shapely.get_coordinates(old[raised], include_z=True)[:, 2]
    corners = shapely.get_coordinates(new[raised], include_z=True)
    corners[:, 2] = convert_heights(heights, crs_text(shapes.crs), crs_text(system))
    new[raised] = shapely.set_coordinates(new[raised], corners)
    moved[moved.active_geometry_name] = geopandas.array.from_shapely(new, crs=system)
    return moved


def write_vector(shapes: Any, path: Path, layer: str) -> None:
    """Write a GeoDataFrame as one layer, in the format that the path's suffix names."""
    import pyogrio

    driver = DRIVERS[path.suffix.lower()]
    options = {}
    if driver == "GeoJSON":
        if shapes.crs is None:
            raise InputError("GeoJSON is always in degrees, so it needs `crs`. Or write a .gpkg.")
        shapes = in_system(shapes, WGS84)
    elif driver == "FlatGeobuf":
        options["SPATIAL_INDEX"] = "NO"  # An index would reorder the rows.
    else:
        # A GeoPackage has two columns of its own, which must not take the place of the user's.
        taken = set(map(fold, shapes.columns))
        for option, name in (("FID", "fid"), ("GEOMETRY_NAME", "geom")):
            while name in taken:
                name += "_"
            options[option] = name
    # GDAL writes to memory. On a full disk it may raise nothing, and it misreads some paths.
    content = io.BytesIO()
    try:
        pyogrio.write_dataframe(
            shapes.rename(columns=str), content, layer=layer, driver=driver, layer_options=options
        )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, ValueError) as error:
        raise InputError(f"The table cannot be written as {driver} ({error}).") from error
    path.write_bytes(content.getbuffer())


def check_one_layer(path: Path) -> None:
    """Refuse to replace a GeoPackage that holds anything but one vector layer and its styles."""
    tables = _tables(path)
    tables.pop(_STYLES, None)
    if len(tables) > 1 or any("tile_data" in definition for definition in tables.values()):
        raise InputError(
            f"Cannot write {path}. Its layers {listing(map(repr, tables))} would all be lost. "
            "Name another file."
        )


def copy_styles(old: Path, new: Path) -> None:
    """Give a new GeoPackage the styles that were saved in the one that it is to replace."""
    definition = _tables(old).get(_STYLES)
    if definition is None:
        return
    try:
        with closing(_read_only(old)) as source, closing(sqlite3.connect(new)) as target, target:
            target.execute(definition)
            for row in source.execute(f"select * from {_STYLES}"):
                target.execute(f"insert into {_STYLES} values ({','.join('?' * len(row))})", row)
            target.execute(
                "insert into gpkg_contents (table_name, data_type) values (?, 'attributes')",
                [_STYLES],
            )
    except sqlite3.Error as error:
        raise OSError(f"Its styles cannot be kept ({error})") from error


def _read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)


def _tables(path: Path) -> dict[str, str]:
    """Give the SQL that defines each of the user's tables in a GeoPackage, if there is one."""
    if not path.is_file() or find_format(path) != "GPKG":
        return {}
    try:
        with closing(_read_only(path)) as file:
            query = "select name, sql from sqlite_master where type in ('table', 'view')"
            found = file.execute(query).fetchall()
    except sqlite3.OperationalError as error:
        raise InputError(f"Cannot write {path}. What it holds cannot be seen ({error}).") from None
    except sqlite3.DatabaseError:  # A damaged file has nothing left to lose.
        return {}
    return {name: sql for name, sql in found if not name.startswith(_BOOKKEEPING)}
