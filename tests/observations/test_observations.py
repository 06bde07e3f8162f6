import numpy as np
import pandas as pd
import pytest

import cokrige
from cokrige import InputError, Observations
from cokrige.errors import CokrigeWarning

TABLE = pd.DataFrame({"x": [5.0, 5.1, 5.3], "y": [52.0, 52.2, 52.1], "a": [1.0, 2.0, 4.0]})
MODEL = cokrige.LCM(["a"], [cokrige.Exponential(1.0, 20.0)], nugget=[0.1])


def points(*heights):
    geopandas = pytest.importorskip("geopandas")
    geometry = geopandas.points_from_xy(TABLE["x"], TABLE["y"], *heights, crs="EPSG:4326")
    return geopandas.GeoDataFrame(TABLE[["a"]], geometry=geometry)


@pytest.mark.parametrize("coords", [None, ["x", "y"]])
def test_a_geodataframe_brings_its_coordinates_and_system(coords):
    data = Observations(points(), coords)
    assert (data.coords, data.variables, data.lonlat) == (("x", "y"), ("a",), True)
    assert "WGS 84" in data.crs
    np.testing.assert_array_equal(data.sites, TABLE[["x", "y"]])


def test_another_system_reprojects_and_never_relabels():
    data = Observations(points(), crs="EPSG:28992")
    assert not data.lonlat and "Amersfoort" in data.crs
    np.testing.assert_allclose(data.sites, points().to_crs(28992).get_coordinates())


def test_sites_in_another_system_are_predicted_where_they_lie():
    fit = cokrige.fit(MODEL, Observations(points()))
    np.testing.assert_allclose(fit.predict(points().to_crs(28992)), fit.predict(TABLE), rtol=1e-5)


def test_a_height_is_a_coordinate_only_if_it_varies_and_is_projected():
    assert Observations(points([1, 2, 3])).variables == ("a",)
    assert Observations(points([1, 2, 3])).coords == ("x", "y")
    assert Observations(points([0, 0, 0]).to_crs(28992)).coords == ("x", "y")
    with pytest.warns(CokrigeWarning, match="have heights"):
        assert Observations(points([1, 2, 3]).to_crs(28992)).coords == ("x", "y", "z")


def test_text_is_classes_unless_it_is_mostly_numbers():
    data = Observations(TABLE.assign(c=["clay", "Clay ", "7"]), ["x", "y"], covariates="c")
    assert data.frame["c"].tolist() == ["clay", "clay", "7"]
    with pytest.raises(InputError, match="'<5' on row 2"):
        Observations(TABLE.assign(c=["1,200.5", "1 300", "<5"]), ["x", "y"], covariates="c")


def test_a_row_with_no_place_is_left_out_aloud():
    with pytest.warns(cokrige.CokrigeWarning, match="'x' is missing in row 1"):
        assert len(Observations(TABLE.assign(x=[1, None, 2]), ["x", "y"])) == 2


def test_arrays_join_where_they_share_a_site():
    data = Observations.from_arrays({"a": ([0, 1, 1], [1, 2, 3]), "b": ([1, 2], [4, 5])})
    np.testing.assert_equal(data.values, [[1, np.nan], [2, 4], [3, np.nan], [np.nan, 5]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "name its coordinate columns"),
        ({"coords": "x", "variables": ["a", "X"]}, "named twice: x"),
        ({"coords": "x", "variables": "a", "log": "y"}, "no variable to log 'y'"),
        ({"coords": "x", "missing": [1, 2, 4]}, "'a' has no usable values"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Observations(TABLE, **arguments)
