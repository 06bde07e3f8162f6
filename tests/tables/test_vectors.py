import json
import sqlite3
import struct
import sys
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from cokrige import Observations, datasets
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


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("folder", ["new!", "a?b#c;{d}", "a.zip!"])
def test_any_folder_will_do(tmp_path, folder):
    if "?" in folder and sys.platform == "win32":
        pytest.skip("Windows has no such names.")
    (tmp_path / "plain").mkdir()
    for name in NAMES:
        save(tmp_path / "plain", name)
    place = (tmp_path / "plain").rename(tmp_path / folder)
    for name in NAMES:
        assert read_table(place / name)["zinc"].tolist() == MEUSE["zinc"].tolist()
    table = pd.DataFrame({"x": [0.0, 1], "y": 2.0, "v": [3.0, 4]})
    for suffix in (".gpkg", ".geojson", ".fgb", ".parquet", ".tif", ".nc"):
        write_table(table, place / f"b!{suffix}", coords=["x", "y"], crs=28992)
        assert read_table(place / f"b!{suffix}")["v"].tolist() == [3, 4]


@pytest.mark.parametrize("beside", [False, True])
def test_a_geopackage_with_a_raster_is_not_replaced(tmp_path, beside):
    copy = pytest.importorskip("rasterio.shutil").copy
    rasterio, path = pytest.importorskip("rasterio"), tmp_path / "a.gpkg"
    options = {"crs": "EPSG:28992", "transform": rasterio.Affine(9, 0, 0, 0, -9, 0)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 2, 2, 1, dtype="uint8", **options) as file:
        file.write(np.ones((1, 2, 2), "uint8"))
    copy(tmp_path / "a.tif", path, driver="GPKG", RASTER_TABLE="DEM")
    if beside:
        POINTS.to_file(path, layer="samples")
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"'DEM'.*would all be lost"):
        write_table(POINTS, path)
    assert path.read_bytes() == before


def test_styles_outlive_the_layer(tmp_path):
    pyogrio, path = pytest.importorskip("pyogrio"), save(tmp_path, "a.gpkg")
    styles = pd.DataFrame({"f_table_name": ["a"], "styleQML": ["<qgis/>"]})
    pyogrio.write_dataframe(styles, path, layer="layer_styles")
    write_table(POINTS[:3], path)
    assert len(read_table(path)) == 3
    assert pyogrio.read_dataframe(path, layer="layer_styles").equals(styles)


@pytest.mark.parametrize(
    ("name", "key", "options"),
    [
        ("a.gpkg", "field_id", {"FID": "field_id"}),
        ("a.gpkg", "fid", {}),
        ("a.geojson", "id", {"ID_FIELD": "id"}),
    ],
)
def test_a_key_is_kept_but_is_no_variable(tmp_path, name, key, options):
    POINTS[:3].assign(**{key: [12, 30, 7]}).to_file(tmp_path / name, **options)
    write_table(read_table(tmp_path / name), tmp_path / "b.gpkg")
    found = read_table(tmp_path / "b.gpkg")
    assert dict(zip(found[key], found["zinc"], strict=True)) == {12: 1022, 30: 1141, 7: 640}
    assert Observations(tmp_path / name).variables == ("zinc", "lead")


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".fgb", ".parquet", ".csv", ".xlsx"])
def test_a_long_integer_beside_a_null(tmp_path, suffix):
    parcels = pd.array([123456789012345679, None, 5], dtype="Int64")
    POINTS[:3].assign(parcel=parcels).to_file(tmp_path / "a.gpkg")
    write_table(read_table(tmp_path / "a.gpkg"), tmp_path / f"b{suffix}")
    found = read_table(tmp_path / f"b{suffix}")["parcel"]
    assert found.dropna().map(str).tolist() == ["123456789012345679", "5"]


def test_a_long_integer_in_parquet_that_pandas_did_not_write(tmp_path):
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    parquet.write_table(pyarrow.table({"parcel": [2**60 + 1, None]}), tmp_path / "a.parquet")
    assert read_table(tmp_path / "a.parquet")["parcel"][0] == 2**60 + 1


def test_an_outline_too_long_for_a_workbook_is_refused(tmp_path):
    fields = POINTS[:2].set_geometry(POINTS[:2].buffer(10, 400))
    with pytest.raises(InputError, match=r"32,767 characters.*'geometry'.*rows 0, 1"):
        write_table(fields, tmp_path / "a.xlsx")


@pytest.mark.parametrize(("saved", "given"), [("cp1251", "cp1251"), ("utf-8", None)])
def test_a_shapefile_that_does_not_name_its_encoding(tmp_path, saved, given):
    POINTS[:1].assign(soil="глина").to_file(tmp_path / "a.shp", encoding=saved)
    (tmp_path / "a.cpg").unlink()
    assert read_table(tmp_path / "a.shp", encoding=given)["soil"].item() == "глина"


def test_a_number_beside_text_in_geojson_is_that_number(tmp_path):
    table = POINTS[:4].to_crs(4326).assign(zinc=[1.234, "<0,5", 2, "2.500"])
    (tmp_path / "a.geojson").write_text(table.to_json(drop_id=True))
    data = Observations(tmp_path / "a.geojson", variables="zinc")
    assert data.frame["zinc"].tolist() == [1.234, 0.5, 2, 2500]


def test_written_heights_are_converted(tmp_path):
    shapes = geopandas.points_from_xy([1e6], [2e5], [100], crs="EPSG:2263+6360")
    for name, crs in (("a.geojson", None), ("a.gpkg", "EPSG:26918+5703")):
        write_table(geopandas.GeoDataFrame({"v": [1]}, geometry=shapes), tmp_path / name, crs=crs)
        assert read_table(tmp_path / name).geometry.z.item() == pytest.approx(30.48, abs=1e-3)
