import json
import sqlite3
import struct
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from cokrige import datasets
from cokrige.errors import CokrigeWarning, InputError
from cokrige.tables import extras, formats, layout, locate, read_table, write_table

geopandas = pytest.importorskip("geopandas")
pyproj = pytest.importorskip("pyproj")

MEUSE = datasets.table("meuse")[["x", "y", "zinc", "lead"]]
POINTS = geopandas.GeoDataFrame(
    MEUSE[["zinc", "lead"]], geometry=geopandas.points_from_xy(MEUSE.x, MEUSE.y), crs=28992
)


def save(folder, name):
    path = folder / name
    if path.suffix == ".parquet":
        POINTS.to_parquet(path)
    elif path.suffix == ".zip":
        parts = save(folder, "samples.shp").parent.glob("samples.*")
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("__MACOSX/field work/._samples.shp", b"\0\5\x16\7")
            for part in parts:
                archive.write(part, f"field work/{part.name}")
    else:
        POINTS.to_file(path, **({"SPATIAL_INDEX": "NO"} if path.suffix == ".fgb" else {}))
    return path


NAMES = ["a b.gpkg", "a.shp", "a.zip", "a.geojson", "a.fgb", "a.parquet"]


@pytest.mark.parametrize("name", NAMES)
def test_each_format_gives_the_clean_table_and_its_system(tmp_path, name):
    found = locate(read_table(save(tmp_path, name), missing=[1022]))
    expected = MEUSE.replace(1022, np.nan)
    np.testing.assert_array_equal(found.frame[list(MEUSE)], expected)
    assert pyproj.CRS(found.crs).to_epsg() == 28992


@pytest.mark.parametrize("name", NAMES)
def test_limits_hold(tmp_path, name, monkeypatch):
    path = save(tmp_path, name)
    monkeypatch.setattr(layout, "MAX_ROWS", 154)
    with pytest.raises(InputError, match="154 rows"):
        read_table(path)
    monkeypatch.undo()
    monkeypatch.setattr(formats, "MAX_BYTES", path.stat().st_size if "zip" in name else 1000)
    with pytest.raises(InputError, match="bytes, the limit"):
        read_table(path)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", NAMES)
def test_a_damaged_file_is_named(tmp_path, name):
    path = save(tmp_path, name)
    path.write_bytes(path.read_bytes()[:90])
    with pytest.raises(InputError, match="Cannot read"):
        read_table(path)


def test_plain_parquet_keeps_a_named_index(tmp_path):
    MEUSE.set_index(["x", "y"]).to_parquet(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.parquet"), MEUSE)


def test_layers(tmp_path):
    path = save(tmp_path, "a.gpkg")
    POINTS[:3].to_file(path, layer="Spring")
    with pytest.raises(InputError, match=r"'a', 'Spring'.*`layer`"):
        read_table(path)
    assert [len(read_table(path, layer=each)) for each in ("spring", 1)] == [3, 155]
    with pytest.raises(InputError, match="would all be lost"):
        write_table(POINTS, path)


def test_a_shapefile_without_its_columns(tmp_path):
    save(tmp_path, "a.shp").with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"a\.dbf"):
        read_table(tmp_path / "a.shp")


def test_geojson_in_metres_is_not_taken_for_degrees(tmp_path):
    (tmp_path / "a.json").write_text(POINTS.set_crs(None, allow_override=True).to_json())
    with pytest.warns(CokrigeWarning, match="claims degrees"):
        assert read_table(tmp_path / "a.json").crs is None


def test_a_missing_extra_gets_one_line(tmp_path, monkeypatch):
    path = save(tmp_path, "a.gpkg")
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    with pytest.raises(
        InputError, match="needs geopandas, pyogrio: install cokrige with its `geo`"
    ):
        read_table(path)


def test_a_geopackage_as_sqlite_reads_it(tmp_path):
    table = MEUSE.assign(fid=0.5, geom="kept")
    for _ in range(2):
        write_table(table, tmp_path / "means.gpkg", coords=["x", "y"], crs="EPSG:28992")
    assert [each.name for each in tmp_path.iterdir()] == ["means.gpkg"]
    with closing(sqlite3.connect(tmp_path / "means.gpkg")) as file:
        assert file.execute("select srs_id from gpkg_contents").fetchall() == [(28992,)]
        rows = file.execute("select geom_, zinc, fid, geom from means").fetchall()
    assert len(rows) == 155 and rows[0][1:] == (1022, 0.5, "kept")
    assert struct.unpack("<2d", rows[0][0][-16:]) == (181072, 333611)


def test_geojson_is_written_in_degrees(tmp_path):
    write_table(POINTS, tmp_path / "a.geojson")
    first = json.loads((tmp_path / "a.geojson").read_text())["features"][0]
    np.testing.assert_allclose(first["geometry"]["coordinates"], [5.75854, 50.99156], atol=1e-4)
    assert first["properties"] == {"zinc": 1022, "lead": 299}


@pytest.mark.parametrize("suffix", [".gpkg", ".fgb", ".parquet"])
def test_polygons_read_back_in_their_order(tmp_path, suffix):
    fields = POINTS.set_geometry(POINTS.buffer(10))
    write_table(fields, tmp_path / f"a{suffix}")
    found = read_table(tmp_path / f"a{suffix}")
    assert found.geom_equals(fields).all() and found["zinc"].equals(fields["zinc"])
