import numpy as np
import pandas as pd
import pytest

import cokrige
from cokrige import CokrigeWarning, InputError, datasets
from cokrige.fitted.sites import is_polygons, read_polygons, regular_grid

MEUSE, CELLS = datasets.table("meuse"), datasets.table("meuse_grid")
MODEL = cokrige.LCM(["zinc"], [cokrige.Exponential(0.3, 400.0)], nugget=[0.05])


def fitted(table=MEUSE, **options):
    return cokrige.fit(
        MODEL, cokrige.Observations(table, ["x", "y"], "zinc", log="zinc", **options)
    )


@pytest.fixture(scope="module")
def fit():
    return fitted(covariates="dist", crs="EPSG:28992")


@pytest.fixture
def geopandas():
    return pytest.importorskip("geopandas")


def test_ordinary_extrapolation_gets_no_warning(fit):
    fit.predict(CELLS)
    fit.predict(CELLS.assign(x=CELLS.x + 4000))
    fit.predict(CELLS[:30].assign(dist=0.2))
    fitted(datasets.table("jura").rename(columns={"Zn": "zinc"})).predict(
        datasets.table("jura_grid")
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": CELLS.x / 1000, "y": CELLS.y / 1000}, "178.46 to 181.54.*178605 to 181390.*in km"),
        ({"x": CELLS.x * 1000, "y": CELLS.y * 1000}, "divide them by 1000"),
        ({"x": CELLS.y, "y": CELLS.x}, "swapped"),
        ({"x": CELLS.x + 5e5, "y": CELLS.y + 5e6}, "another reference system"),
        ({"x": CELLS.x.mask(CELLS.index == 7, 0)}, "on row 7 are far"),
        ({"dist": CELLS.dist.mask(CELLS.index == 7, -1)}, "'dist' runs from -1 .* 0.88.*row 7"),
        ({"dist": CELLS.dist * 3}, "'dist' runs from 0 to 2.97"),
        ({"dist": CELLS.dist / 1000}, "'dist' runs from 0 to 0.00099"),
    ],
)
def test_a_slip_is_named_once(fit, change, message):
    with pytest.warns(CokrigeWarning, match=message) as caught:
        fit.predict(CELLS.assign(**change))
    assert len(caught) == 1


def test_km_for_m_is_seen_where_the_survey_holds_the_origin():
    local = MEUSE.assign(x=MEUSE.x - 178605, y=MEUSE.y - 329714)
    with pytest.warns(CokrigeWarning, match="only a corner.*multiply them by 1000"):
        fitted(local).predict(local[["x", "y"]] / 1000)


def test_points_in_any_system_with_stale_columns(fit, geopandas):
    points = geopandas.GeoDataFrame(MEUSE, geometry=geopandas.points_from_xy(MEUSE.x, MEUSE.y))
    moved = points.set_crs(28992).to_crs(32631).assign(x=0, y=0)
    np.testing.assert_allclose(fit.predict(moved), fit.predict(MEUSE), rtol=1e-4)


def test_a_raster_in_another_system_brings_its_cells_and_covariates(fit, geopandas, tmp_path):
    pytest.importorskip("rasterio")
    x, y = (each.ravel() for each in np.meshgrid([5.74, 5.745, 5.75], [50.97, 50.975]))
    cells = pd.DataFrame({"lon": x, "lat": y, "dist": np.linspace(0, 0.5, 6)})
    cokrige.write_table(cells, tmp_path / "a.tif", coords=["lon", "lat"], crs="EPSG:4326")
    points = geopandas.GeoDataFrame(cells, geometry=geopandas.points_from_xy(x, y), crs=4326)
    expected = fit.predict(points.iloc[[3, 4, 5, 0, 1, 2]])
    np.testing.assert_allclose(fit.predict(tmp_path / "a.tif"), expected, rtol=1e-7)


def test_square_cells_cover_the_data(fit):
    grid = regular_grid(fit.data, cell=500)
    assert grid.x.unique().tolist() == list(range(178750, 181500, 500))
    assert grid.y.unique().tolist() == list(range(329750, 334000, 500))


@pytest.fixture(scope="module")
def volume():
    corners = pd.DataFrame({"x": [10, 90, 40], "y": [205, 230, 255], "z": [-5, -1, 0.5]})
    return cokrige.Observations(corners.assign(a=[1.0, 2, 4]), ["x", "y", "z"], crs="EPSG:28992")


CENTRES = {"x": [12.5, 37.5, 62.5, 87.5], "y": [210, 230, 250], "z": [-5, -3, -1, 1]}


def test_each_axis_has_its_own_cells_or_size(volume):
    grid = regular_grid(volume, cell=(25, 20, 2))
    assert {name: grid[name].unique().tolist() for name in grid} == CENTRES
    assert len(grid.drop_duplicates()) == len(grid) == 48
    assert regular_grid(volume, cell=[25]).equals(regular_grid(volume, cell=np.full(3, 25)))
    grid = regular_grid(volume, (5, 3, 2))
    expected = [[10, 30, 50, 70, 90], [205, 230, 255], [-5, 0.5]]
    assert [grid[name].unique().tolist() for name in grid] == expected


def test_a_volume_keeps_all_its_cells_in_netcdf_and_is_no_geotiff(volume, tmp_path):
    xarray = pytest.importorskip("xarray")
    model = cokrige.LCM("a", [cokrige.Exponential(1.0, 30.0)], nugget=[0.1])
    # The sites that are left would pass for cells three times as wide.
    grid = regular_grid(volume, cell=(25, 20, 2)).query("x < 20 or x > 80")
    prediction = cokrige.fit(model, volume).predict(grid)
    cokrige.write_table(prediction, tmp_path / "a.nc")
    with xarray.open_dataset(tmp_path / "a.nc") as file:
        assert {name: file[name].to_numpy().tolist() for name in CENTRES} == CENTRES
        stored = file["a_mean"].to_series().dropna()
    expected = prediction.set_index(["z", "y", "x"])["a_mean"]
    assert stored.to_dict() == expected.to_dict()
    with pytest.raises(InputError, match="GeoTIFF needs exactly two coordinates"):
        cokrige.write_table(prediction, tmp_path / "a.tif")


def test_oblong_cells_keep_their_shape_in_a_geotiff(fit, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    # One row of cells has no spacing from which to tell their height.
    grid = regular_grid(fit.data, cell=(500, 20_000)).eval("value = x")
    cokrige.write_table(grid, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.res, tuple(file.bounds)) == ((500, 20_000), (178500, 320000, 181500, 340000))
        assert file.read(1).tolist() == [list(range(178750, 181500, 500))]


def test_cells_inside_a_boundary_with_a_hole_in_another_system(fit, geopandas, tmp_path):
    shapely = pytest.importorskip("shapely")
    ring = shapely.box(179990, 330990, 180290, 331290) - shapely.box(180110, 331110, 180190, 331190)
    fields = geopandas.GeoDataFrame({"name": ["a"]}, geometry=[ring], crs=28992).to_crs(4326)
    fields.to_file(tmp_path / "a.gpkg")
    grid = regular_grid(fit.data, cell=100, within=tmp_path / "a.gpkg")
    expected = {(180050 + i, 331050 + j) for i in (0, 100, 200) for j in (0, 100, 200)}
    assert set(map(tuple, grid.to_numpy())) == expected - {(180150, 331150)}
    table, shapes = read_polygons(fields, fit.data)
    assert table is fields and table.total_bounds[0] < 6
    assert shapes[0].area == pytest.approx(300**2 - 80**2, rel=1e-5)
    assert all(map(is_polygons, [fields, fields.geometry, ring, [ring], tmp_path / "a.gpkg"]))
    assert not any(map(is_polygons, [MEUSE, [[0, 1]], fields.set_geometry([ring.centroid])]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either"),
        ({"size": 5, "cell": 5}, "not both"),
        ({"cell": -1}, "positive"),
        ({"cell": (25, 0)}, "positive number, not 0"),
        ({"cell": "25"}, "positive number, not '25'"),
        ({"cell": (25, 25, 2)}, r"one for each coordinate \(x, y\), but there are 3"),
        ({"size": []}, "but there are 0"),
        ({"size": (5, 1)}, "size of a grid"),
        ({"size": (10**6, 10**6)}, "limit"),
        ({"cell": 0.01}, "limit"),
        ({"cell": 1e-320}, "limit"),
    ],
)
def test_a_bad_grid_is_refused(fit, options, message):
    with pytest.raises(InputError, match=message):
        regular_grid(fit.data, **options)
