"""Read the vector formats and Parquet."""

import json
import re
import shutil
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cokrige.errors import InputError, listing, unknown_name, warn
from cokrige.support.arrays import Index
from cokrige.support.process import keeps_warning_filters
from cokrige.tables.cells import is_ambiguous, to_number
from cokrige.tables.columns import fold, has_column
from cokrige.tables.extras import require
from cokrige.tables.formats import HEAD_BYTES, check_bytes, format_of
from cokrige.tables.layout import check_size
from cokrige.tables.notes import write_notes
from cokrige.tables.points import has_geometry

_SPECIAL = re.compile(r"[!?;{}]")
# The endings of the files that go with a shapefile, and of a GeoPackage's journal.
_PARTS = (".dbf", ".shx", ".prj", ".cpg", "-wal")
_TEXT_TYPES = ("object", "str", "string")


class Layer(NamedTuple):
    """A table in a vector file, and the path by which GDAL opens it."""

    source: str
    name: str
    spatial: bool


def read_vector(
    path: Path, kind: str, layer: str | int | None, encoding: str | None
) -> pd.DataFrame:
    """Read one layer as a GeoDataFrame. Only a shapefile may need an `encoding`."""
    require("A vector file", "geopandas", "pyogrio")
    try:
        with _plainly_named(path.absolute(), kind) as plain:
            layers = [each for source in _sources(plain, kind) for each in _layers(source)]
            chosen = _choose_layer(layers, layer if kind in ("GPKG", "zip") else None)
            frame = _read_layer(chosen, encoding)
        if kind == "GeoJSON":
            _restore_numbers(frame, path)
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # A damaged file can fail in the zip, GDAL or shapely.
        raise InputError(f"It is not a readable {kind} file ({error}).") from error
    return _without_false_system(frame)


@contextmanager
def _plainly_named(path: Path, kind: str) -> Iterator[Path]:
    """Yield the file, or a copy if GDAL would take part of its path for that of an archive."""
    if not _SPECIAL.search(str(path)):
        yield path
        return
    stem = path.stem if kind == "ESRI Shapefile" else path.name
    with TemporaryDirectory() as folder:
        for part in path.parent.iterdir():
            if part.name == path.name or (
                part.name.startswith(stem) and part.name[len(stem) :].lower() in _PARTS
            ):
                check_bytes(part.stat().st_size)
                shutil.copyfile(part, Path(folder, _SPECIAL.sub("_", part.name)))
        yield Path(folder, _SPECIAL.sub("_", path.name))


@keeps_warning_filters
def _read_layer(layer: Layer, encoding: str | None) -> pd.DataFrame:
    """Read a layer with its text, its integers and its key as they are in the file."""
    import pyogrio

    info = pyogrio.read_info(layer.source, layer=layer.name, force_feature_count=True)
    check_size(info["features"], len(info["fields"]) + 1)
    options = {"layer": layer.name}
    if encoding and info["driver"] == "ESRI Shapefile":
        options["encoding"] = encoding
    with warnings.catch_warnings():
        # This is said of any column of GeoJSON that has both numbers and text.
        warnings.filterwarnings("ignore", "Could not parse column")
        frame: pd.DataFrame = pyogrio.read_dataframe(layer.source, fid_as_index=True, **options)
    if "encoding" not in options and info["encoding"] == "ISO-8859-1" and _is_utf8(frame):
        return _read_layer(layer, "utf-8")

    def read_exactly(name: str) -> Any:
        require("A column of long integers with gaps", "pyarrow")
        return pyogrio.read_arrow(layer.source, columns=[name], read_geometry=False, **options)[1]

    types = zip(info["fields"], info["dtypes"], strict=True)
    _restore_integers(frame, [name for name, kind in types if "int" in kind], read_exactly)
    keys, frame = frame.index.to_numpy(), frame.reset_index(drop=True)
    if info["driver"] in ("GPKG", "GeoJSON"):
        _keep_key(frame, info["fid_column"] or "id", keys, first=int(info["driver"] == "GPKG"))
    return frame


def _is_utf8(frame: pd.DataFrame) -> bool:
    """Say whether text that was taken for Latin-1, for want of a .cpg file, is really UTF-8."""
    columns = [column.dropna() for _, column in frame.items() if column.dtype.name in _TEXT_TYPES]
    text = " ".join(map(str, chain(frame.columns, *columns)))
    try:
        return text.encode("latin-1").decode("utf-8") != text
    except UnicodeError:
        return False


def _restore_integers(
    frame: pd.DataFrame, names: Sequence[str], read_exactly: Callable[[str], Any]
) -> None:
    """Undo the floats that integers become beside a null, given a reader of Arrow tables."""
    for name in names:
        if name in frame and frame[name].dtype.kind == "f":
            values = frame[name].tolist()
            if frame[name].abs().max() >= 2**53:
                values = read_exactly(name)[name].to_pylist()
            frame[name] = pd.array(values, dtype="Int64")


def _keep_key(frame: pd.DataFrame, name: str, keys: Index, first: int) -> None:
    """Make a column of the features' keys, unless they merely count the rows from `first`."""
    counts_rows = np.array_equal(keys, first + np.arange(len(keys)))
    if has_column(frame, name) or (counts_rows and re.fullmatch("fid_*" if first else "id", name)):
        return
    frame.insert(0, name, keys)
    write_notes(frame, spare=[name])


def _restore_numbers(frame: pd.DataFrame, path: Path) -> None:
    """Undo the text that numbers become beside text, where 1.234 might pass for over a thousand."""
    doubtful = [
        str(name)
        for name, column in frame.items()
        if column.dtype.name in _TEXT_TYPES and any(is_ambiguous(str(each)) for each in column)
    ]
    if not doubtful:
        return
    document = json.loads(path.read_bytes())
    rows = [each.get("properties") or {} for each in document.get("features", [document])]
    for name in doubtful:
        quoted = {row[name] for row in rows if isinstance(row.get(name), str)}
        cells = frame[name].astype(object)
        numbers = cells.map(lambda cell: to_number(str(cell))).astype(object)
        frame[name] = cells.where(cells.isin(quoted) | numbers.isna(), numbers)


def _sources(path: Path, kind: str) -> list[str]:
    """Give GDAL's name for each vector file at this path, once their size is known to be safe."""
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
    from pyarrow import parquet, types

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
        frame = frame.reset_index(drop=not any(frame.index.names))
        integers = [
            each.name for each in parquet.read_schema(path) if types.is_signed_integer(each.type)
        ]
        _restore_integers(frame, integers, lambda name: parquet.read_table(path, columns=[name]))
        return frame
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # A damaged file can fail in Arrow, pandas or shapely.
        raise InputError(f"It is not a readable Parquet file ({error}).") from error
