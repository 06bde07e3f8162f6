import numpy as np
import pandas as pd
import pytest

from cokrige import datasets
from cokrige.errors import CokrigeWarning, InputError
from cokrige.tables import extras, locate, read_table

MEUSE = datasets.table("meuse")[["x", "y", "zinc"]]
DEGREES = pd.DataFrame({"lon": [5.0, 5.1], "lat": [52.0, 52.2]})


def points(table=MEUSE, *heights):
    geopandas = pytest.importorskip("geopandas")
    geometry = geopandas.points_from_xy(MEUSE["x"], MEUSE["y"], *heights, crs=28992)
    return geopandas.GeoDataFrame(table, geometry=geometry)


def test_plain_columns_become_floats_under_the_names_given():
    table = pd.DataFrame({"X ": ["1,5", "-9"], "y": [1, 2]})
    found = locate(table, ["x", "y"], missing=[-9])
    np.testing.assert_equal(found.sites, [[1.5, 1], [np.nan, 2]])
    assert (list(found.frame), found.crs, found.lonlat) == (["x", "y"], None, False)
    assert table.to_dict("list") == {"X ": ["1,5", "-9"], "y": [1, 2]} and not table.attrs


def test_named_columns_that_differ_from_the_geometry_are_used_aloud():
    with pytest.warns(CokrigeWarning, match="'x' and 'y' differ from the table's geometry"):
        found = locate(points().to_crs(32631), ["x", "y"])
    np.testing.assert_array_equal(found.sites, MEUSE[["x", "y"]])
    assert found.crs is None


def test_two_known_systems_outweigh_stale_columns():
    moved = points().to_crs(32631)
    for table in (moved, points()):
        found = locate(table, ["x", "y"], crs="EPSG:32631")
        np.testing.assert_allclose(found.sites, moved.get_coordinates())


def test_columns_that_repeat_the_geometry_keep_its_system():
    table = points(MEUSE.rename(columns={"x": "east", "y": "north"}))
    found = locate(table, ["east", "north"])
    assert "Amersfoort" in found.crs and found.frame.attrs["spare"] == ["x", "y"]
    again = locate(table.to_crs(4326)[["geometry"]], found.coords, crs=found.crs)
    np.testing.assert_allclose(again.sites, found.sites, atol=0.01, rtol=0)


def test_a_third_coordinate_is_its_column_before_it_is_a_height():
    table = points(MEUSE.assign(depth=2.0), np.arange(155))
    assert (locate(table, ["x", "y", "depth"]).sites[:, 2] == 2).all()
    assert locate(table, ["x", "y", "level"]).sites[-1, 2] == 154


def test_lonlat_takes_projected_points_to_degrees():
    found = locate(points(MEUSE[["zinc"]]), lonlat=True)
    np.testing.assert_allclose(found.sites[0], [5.75854, 50.99156], atol=1e-4)


def test_multipoints_of_one_and_rows_with_no_point():
    geopandas = pytest.importorskip("geopandas")
    shapes = geopandas.GeoSeries.from_wkt(["MULTIPOINT (1 2)", None, "POINT EMPTY", "POINT (3 4)"])
    found = locate(geopandas.GeoDataFrame(geometry=shapes))
    np.testing.assert_equal(found.sites, [[1, 2], [np.nan] * 2, [np.nan] * 2, [3, 4]])


def test_a_located_table_remembers_its_system():
    found = locate(locate(MEUSE, ["x", "y"], crs=28992).frame, ["lon", "lat"], crs="EPSG:4326")
    np.testing.assert_allclose(found.sites, points().to_crs(4326).get_coordinates())


def test_a_geographic_system_means_the_earth(monkeypatch):
    pytest.importorskip("pyproj")
    assert locate(DEGREES, ["lon", "lat"], crs="EPSG:4269").lonlat
    assert not locate(DEGREES, ["lon", "lat"], crs="EPSG:4326", lonlat=False).lonlat
    with pytest.raises(InputError, match="is projected"):
        locate(DEGREES, ["lon", "lat"], crs="EPSG:28992", lonlat=True)
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    assert locate(DEGREES, ["lon", "lat"], crs="epsg:4326").lonlat


@pytest.mark.parametrize("options", [{"crs": "EPSG:4326"}, {"lonlat": True}])
def test_latitude_first_is_refused(options):
    with pytest.raises(InputError, match=r"Longitude comes first.*'lon', 'lat'"):
        locate(DEGREES, ["lat", "lon"], **options)
    with pytest.raises(InputError, match="Longitude comes first"):
        locate(pd.DataFrame({"a": ["5°N"], "b": ["6°E"]}), ["a", "b"], **options)


def test_degrees_on_a_plane_get_a_warning_unless_that_was_asked_for():
    with pytest.warns(CokrigeWarning, match="seem to be degrees"):
        locate(DEGREES, ["lon", "lat"])
    locate(DEGREES, ["lon", "lat"], lonlat=False)
    locate(DEGREES * 1000, ["lon", "lat"])
    locate(DEGREES.set_axis(["along", "plateau"], axis=1), ["along", "plateau"])


@pytest.mark.parametrize(
    "cell",
    [
        "0°45'36\"S",
        "S0°45'36\"",
        "S 0° 45′ 36,0″",
        "-0°45'36''",
        "−0º45’36”",
        "0 45 36 s",
        "0:45:36S",
        "0-45-36S",
        "0d45m36sS",
        "-0d45m36s",
        "0°45.6'S",
        "S00 45.600",
        "0.76°S",
        "0.76 S",
        "-0.76",
    ],
)
def test_degrees_minutes_and_seconds(cell):
    table = pd.DataFrame({"lon": ["5d30m0s", "W 1°"], "lat": [cell, "1°N"]})
    np.testing.assert_allclose(
        locate(table, list(table), lonlat=True).sites, [[5.5, -0.76], [-1, 1]]
    )


@pytest.mark.parametrize("cell", ["5°61'N", "-5°N", "N5°S", "5.5°30'", "5°O", "<5"])
def test_an_impossible_angle_is_named(cell):
    with pytest.raises(InputError, match="on row 1"):
        locate(pd.DataFrame({"lon": [1, 2], "lat": ["1°N", cell]}), ["lon", "lat"], lonlat=True)


def test_a_file_of_nothing_but_angles(tmp_path):
    (tmp_path / "a.csv").write_text("Sites\nlon;lat\n" + "5°30'0,0\"E;50°15'0,0\"N\n" * 3, "utf-8")
    found = locate(read_table(tmp_path / "a.csv"), ["lon", "lat"], lonlat=True)
    np.testing.assert_equal(found.sites, [[5.5, 50.25]] * 3)


def test_an_axis_asked_for_by_its_own_name_is_that_axis():
    found = locate(points(MEUSE[["zinc"]]), ["y", "x"], crs=28992)
    np.testing.assert_array_equal(found.sites, MEUSE[["y", "x"]])


def remembering():
    return locate(MEUSE, ["x", "y"], crs=28992).frame


@pytest.mark.parametrize("crs", [None, "EPSG:28992", "EPSG:32631"])
def test_named_columns_win_over_what_a_table_remembers(crs):
    table = remembering().assign(east=MEUSE["x"] + 500, north=MEUSE["y"] - 500)
    found = locate(table, ["east", "north"], crs=crs)
    np.testing.assert_array_equal(found.sites, table[["east", "north"]])
    assert found.crs == crs


def test_slightly_corrected_columns_win_and_keep_the_system():
    table = remembering().assign(east=MEUSE["x"] + 1, north=MEUSE["y"])
    found = locate(table, ["east", "north"])
    np.testing.assert_array_equal(found.sites, table[["east", "north"]])
    assert found.crs == "EPSG:28992"
    moved = locate(table, ["east", "north"], crs=4326)
    np.testing.assert_allclose(moved.sites, points().to_crs(4326).get_coordinates(), atol=1e-4)


@pytest.mark.parametrize("names", [["x", "yy"], ["yy", "north"], ["x", "y", "yy"]])
def test_what_a_table_remembers_hides_no_misspelling(names):
    table = locate(MEUSE.assign(north=1.0, z=2.0), ["x", "y", "z"], crs=28992).frame
    with pytest.raises(InputError, match="'yy'"):
        locate(table, names)


def cores(crs):
    geopandas = pytest.importorskip("geopandas")
    shapes = geopandas.points_from_xy([1e6, 1e6], [2e5, 2e5], [100, 200], crs=crs)
    return geopandas.GeoDataFrame(geometry=shapes)


@pytest.mark.parametrize(("crs", "sign"), [("26918+5703", 1), ("26918", 1), ("26918+6357", -1)])
def test_heights_are_converted_with_the_rest(crs, sign):
    remembered = locate(cores("EPSG:2263+6360")).frame
    for table in (cores("EPSG:2263+6360"), remembered):
        found = locate(table, crs=f"EPSG:{crs}")
        np.testing.assert_allclose(found.sites[:, 2], [30.48 * sign, 60.96 * sign], rtol=1e-5)


def test_heights_that_cannot_be_converted_are_named_only_if_used():
    with pytest.raises(InputError, match="Heights above North American Vertical Datum 1988"):
        locate(cores("EPSG:2263+6360"), crs="EPSG:26918+5773")
    with pytest.warns(CokrigeWarning, match="third coordinate is not"):
        locate(cores("EPSG:2263"), crs="EPSG:26918")
    locate(cores("EPSG:2263+6360"), ["x", "y"], crs="EPSG:26918+5773")


def test_the_heights_of_a_surface_are_named_with_the_way_out():
    table = points(MEUSE[["zinc"]], np.arange(155))
    with pytest.warns(CokrigeWarning, match="have heights.*`coords` x y"):
        assert locate(table).coords == ("x", "y", "z")
    assert locate(table, ["x", "y"]).sites.shape == (155, 2)
    assert locate(table, ["x", "y", "z"]).sites.shape == (155, 3)


def test_grads_are_refused_with_the_way_out():
    table = points(MEUSE[["zinc"]]).to_crs(4807)
    with pytest.raises(InputError, match=r"in grads.*`crs` is EPSG:4326"):
        locate(table)
    np.testing.assert_allclose(locate(table, crs=4326).sites[0], [5.75854, 50.99156], atol=2e-3)


def test_degrees_under_any_names_are_told_from_a_plane():
    degrees = points().to_crs(4326).get_coordinates().round(5).set_axis(["X", "Y"], axis=1)
    with pytest.warns(CokrigeWarning, match="seem to be degrees"):
        locate(degrees, ["X", "Y"])
    locate(degrees, ["X", "Y"], crs=28992)
    plot = np.random.default_rng(0).uniform(0, 30, (50, 2))
    for plane in (plot, plot - 15, plot / 30, (plot + 50).round(2), MEUSE[["x", "y"]] / 1000):
        locate(pd.DataFrame(np.array(plane), columns=["X", "Y"]), ["X", "Y"])
