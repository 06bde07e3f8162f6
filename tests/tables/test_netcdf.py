"""NetCDF as CF allows it, and as other programs write it. Each file's value is its own x."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import cokrige
from cokrige.cli import main
from cokrige.errors import CokrigeWarning, InputError
from cokrige.tables import add_covariates, locate, look_up, read_table, write_table

pyproj = pytest.importorskip("pyproj")
rasterio = pytest.importorskip("rasterio")
xarray = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")

UTM = pyproj.CRS(32631)
X, Y = np.arange(2e5, 8e5, 1e4), np.arange(55e5, 58e5, 1e4)
FOOT = 1200 / 3937


def dataset(x=X, y=Y, axes=("x", "y"), units=None, about=None, **mappings):
    values = (axes[::-1], np.tile(np.asarray(x, float), (len(y), 1)), about or {})
    scalars = {name: ((), 0, each) for name, each in mappings.items()}
    marks = {"units": units} if units else {}
    coords = {name: (name, each, marks) for name, each in zip(axes, (x, y), strict=True)}
    return xarray.Dataset({"v": values, **scalars}, coords)


def parameters(code, **changes):
    return {k: v for k, v in pyproj.CRS(code).to_cf().items() if k != "crs_wkt"} | changes


@pytest.fixture
def save(tmp_path):
    def write(file, **options):
        file.to_netcdf(tmp_path / "a.nc", **options)
        return tmp_path / "a.nc"

    return write


def at(path, site, crs):
    return look_up(path, np.array([site], dtype=float), crs)["v"].item()


NAMED = {"grid_mapping": "utm"}
MAPPINGS = {
    "parameters": lambda: dataset(about=NAMED, utm=parameters(32631)),
    "not on the first variable": lambda: xarray.merge(
        [dataset().rename(v="mask"), dataset(about=NAMED, utm=UTM.to_cf())]
    ),
    "one of two": lambda: dataset(
        about={"grid_mapping": "wgs: lat lon utm: x y"},
        wgs=pyproj.CRS(4326).to_cf(),
        utm=UTM.to_cf(),
    ),
    "as a path": lambda: dataset(about={"grid_mapping": "/utm"}, utm=UTM.to_cf()),
    "as a coordinate": lambda: dataset(about=NAMED, utm=UTM.to_cf()).set_coords("utm"),
    "named by nothing": lambda: dataset(utm=parameters(32631)),
    "R's raster": lambda: dataset(crs={"proj4": "+proj=utm +zone=31 +datum=WGS84"}),
    "R's older raster": lambda: dataset(about={"projection": "+proj=utm +zone=31 +datum=WGS84"}),
    "ArcGIS": lambda: dataset(about={"esri_pe_string": UTM.to_wkt("WKT1_ESRI")}),
    "a code": lambda: dataset(about=NAMED, utm={"epsg_code": 32631}),
    "a global attribute": lambda: dataset().assign_attrs(crs="EPSG:32631"),
}


@pytest.mark.parametrize("form", MAPPINGS)
def test_the_grid_mapping_is_found_wherever_it_is(save, form):
    site = pyproj.Transformer.from_crs(32631, 32632, always_xy=True).transform(7e5, 56e5)
    assert at(save(MAPPINGS[form]()), site, "EPSG:32632") == 7e5


@pytest.mark.parametrize(
    ("units", "metres", "mapping"),
    [
        ("km", 1000, parameters(32631, false_easting=500.0)),
        ("km", 1000, parameters(32631)),
        ("kilometers", 1000, UTM.to_cf()),
        ("100 km", 1e5, parameters(32631, false_easting=5.0)),
        ("US_survey_foot", FOOT, parameters(32631, false_easting=5e5 / FOOT)),
        ("ft", 0.3048, UTM.to_cf()),
    ],
)
def test_axes_and_their_false_origin_are_converted(save, units, metres, mapping):
    path = save(dataset(X / metres, Y / metres, units=units, crs=mapping))
    assert at(path, [7e5, 56e5], "EPSG:32631") == 7e5 / metres


@pytest.mark.parametrize(
    "longitudes",
    [
        np.arange(-0.25, 0.3, 0.1) % 360,
        np.sort(np.arange(-0.25, 0.3, 0.1) % 360),
        np.arange(0.25, -0.3, -0.1),
    ],
)
def test_longitudes_across_greenwich(save, longitudes):
    path = save(dataset(longitudes, [51.0, 51.1], ("lon", "lat")))
    found = [at(path, [east, 51], "EPSG:4326") % 360 for east in (0.14, -0.24)]
    np.testing.assert_allclose(found, [0.15, 359.75])
    np.testing.assert_allclose(read_table(path)["x"][:6], np.arange(-0.25, 0.3, 0.1), atol=1e-9)


def test_arc_seconds_in_single_precision(save):
    lon = 150 + (np.arange(200) + 0.5) / 3600
    file = dataset(lon.astype("f4"), (-35 + np.arange(20) / 3600).astype("f4"), ("lon", "lat"))
    np.testing.assert_allclose(read_table(save(file))["x"][:200], lon, atol=0.01 / 3600, rtol=0)


def test_bounds_place_the_cells_and_are_no_bands(save):
    file = dataset([0.0, 10, 20], [0.0])
    file["x"].attrs["bounds"], file["y"].attrs["bounds"] = "xb", "yb"
    file["xb"], file["yb"] = (("x", "n"), [[0, 10], [10, 20], [20, 30]]), (("y", "n"), [[0, 50]])
    assert at(save(file), [19, 45], None) == 10


def test_a_rotated_pole_with_the_corners_of_its_cells(save):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    pole["grid_mapping_name"] = "rotated_latitude_longitude"
    file = dataset([-1.0, 0, 1], [-1.0, 0], ("rlon", "rlat"), "degrees", pole=pole)
    file.coords["lon"] = (("rlat", "rlon"), np.ones((2, 3)), {"bounds": "corners"})
    file["corners"] = (("rlat", "rlon", "vertices"), np.ones((2, 3, 4)))
    path = save(file)
    assert list(read_table(path)) == ["x", "y", "v"]
    assert at(path, [18, 50.75], "EPSG:4326") == 0


def curvilinear(file):
    return file.assign_coords(lon=(("y", "x"), np.ones((3, 3)), {"units": "degrees_east"}))


SMALL = np.arange(3.0), np.arange(3.0)
REFUSED = [
    ("curvilinear", lambda: curvilinear(dataset(*SMALL))),
    ("curvilinear", lambda: curvilinear(dataset(*SMALL, units="km"))),
    ("curvilinear", lambda: curvilinear(dataset(*SMALL, crs=pyproj.CRS(4326).to_cf()))),
    ("curvilinear", lambda: curvilinear(dataset(*SMALL)).drop_vars(["x", "y"])),
    ("rotated pole", lambda: dataset(*SMALL, ("rlon", "rlat"), "degrees")),
    ("'rad'", lambda: dataset(*SMALL, units="rad", crs=UTM.to_cf())),
    ("is a projection", lambda: dataset(*SMALL, units="degrees_east", crs=UTM.to_cf())),
    ("no known reference", lambda: dataset(crs={"grid_mapping_name": "healpix"})),
    ("disagree", lambda: dataset(a=UTM.to_cf(), b=parameters(32632))),
]


@pytest.mark.parametrize(("words", "build"), REFUSED)
def test_rare_forms_are_refused_by_name(save, words, build):
    with pytest.raises(InputError, match=words):
        read_table(save(build()))


def test_groups_are_named(save):
    with pytest.raises(InputError, match=r"groups \(soil\)"):
        read_table(save(dataset(), group="soil"))


@pytest.mark.parametrize(
    ("kind", "stored", "about", "expected"),
    [
        ("f4", [-999.9, -1, 5], {"_FillValue": -1, "missing_value": -999.9}, [5]),
        ("f4", [9.969209968386869e36, 1, 5], {}, [1, 5]),
        ("i2", [-5, 4, 101], {"valid_range": np.int16([0, 100]), "scale_factor": 0.5}, [2]),
        ("i2", [-5, 4, 101], {"valid_range": [-9.0, 99.0], "scale_factor": 2.0}, [-10, 8, 202]),
        ("i1", [-1, -100, 3], {"_Unsigned": "true", "valid_max": np.int8(-6)}, [156, 3]),
    ],
)
def test_every_kind_of_no_data(tmp_path, kind, stored, about, expected):
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset(tmp_path / "a.nc", "w") as file:
        for name, size in (("x", 3), ("y", 1)):
            file.createDimension(name, size)
            file.createVariable(name, "f8", (name,))[:] = range(size)
        variable = file.createVariable("v", kind, ("y", "x"), fill_value=about.get("_FillValue"))
        variable[:] = [stored]
        variable.setncatts({key: each for key, each in about.items() if key != "_FillValue"})
    assert read_table(tmp_path / "a.nc")["v"].tolist() == expected


@pytest.mark.parametrize("west", [0, 5e5])
def test_gdal_labels_any_axes_as_degrees(tmp_path, west):
    from rasterio.shutil import copy

    table = pd.DataFrame({"x": [west + 5, west + 15] * 2, "y": [5.0, 5, 15, 15], "v": 1.0})
    write_table(table, tmp_path / "a.tif", coords=["x", "y"])
    copy(tmp_path / "a.tif", tmp_path / "a.nc", driver="netCDF")
    assert locate(read_table(tmp_path / "a.nc")).crs is None


@pytest.mark.parametrize(("code", "claims"), [(2263, True), (27572, False), (27700, True)])
def test_written_parameters_are_true_or_absent(tmp_path, code, claims):
    table = pd.DataFrame({"x": [6e5, 6.1e5], "y": 2e5, "v": [1.0, 2]})
    write_table(table, tmp_path / "a.nc", coords=["x", "y"], crs=code)
    np.testing.assert_allclose(locate(read_table(tmp_path / "a.nc"), crs=code).frame, table)
    with xarray.open_dataset(tmp_path / "a.nc") as file:
        assert ("grid_mapping_name" in file["crs"].attrs) == claims


def cube(axis="depth"):
    """Give cells whose value is 100 × depth + x, on uneven levels, and a flat band."""
    depths, x = np.array([30.0, 10, 4, 0]), np.arange(5.0, 50, 10)
    values = 100 * depths[:, None, None] + np.zeros((5, 1)) + x
    variables = {"v": ((axis, "y", "x"), values), "flat": (("y", "x"), x[:, None] ** 2 + 0 * x)}
    return xarray.Dataset(variables, {axis: depths, "y": x, "x": x})


def test_a_volume_is_looked_up_by_all_three_coordinates(save):
    sites = pd.DataFrame({"x": 12.0, "y": 5.0, "down": [-1, 6.9, 7.1, 39, 41]})
    with pytest.warns(CokrigeWarning, match="outside it on row 4"):
        found = add_covariates(sites, save(cube()), list(sites))
    np.testing.assert_equal(found["v"].to_numpy(), [15, 415, 1015, 3015, np.nan])
    assert list(found)[3:] == ["v", "flat"] and found["flat"][0] == 25
    flat = add_covariates(sites, save(cube()), ["x", "y"])
    assert flat.iloc[0, 3:].to_dict() == {
        "v_1": 3015,
        "v_2": 1015,
        "v_3": 415,
        "v_4": 15,
        "flat": 25,
    }


def test_a_volume_with_bounds_or_an_unmarked_axis(save):
    file = cube().assign(edges=(("depth", "n"), [[60, 15], [15, 5], [5, 1], [1, 0]]))
    file["depth"].attrs["bounds"] = "edges"
    assert [at(save(file), [5, 5, depth], None) for depth in (1.5, 16, 59)] == [405, 3005, 3005]
    sites = pd.DataFrame({"x": [5.0], "y": 5.0, "z": 4.0})
    with pytest.warns(CokrigeWarning, match="no vertical axis.*'k'"):
        add_covariates(sites, save(cube("k")), list(sites))


def test_depths_in_metres_among_levels_in_centimetres(save):
    file, sites = cube(), pd.DataFrame({"x": 5.0, "y": 5.0, "z": [5.0, 25.0]})
    file["depth"].attrs["units"] = "cm"
    add_covariates(sites, save(file), list(sites))
    with pytest.warns(CokrigeWarning, match="levels are in cm"):
        add_covariates(sites.assign(z=sites["z"] / 100), save(file), list(sites))


def test_a_fit_in_a_volume_predicts_at_a_cube_and_at_its_own_result(save, tmp_path):
    path, rng = save(cube()), np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, [50, 50, 35, 1], (25, 4)), columns=["x", "y", "z", "a"])
    data = cokrige.Observations(table, ["x", "y", "z"], "a", covariates_from=path)
    fit = cokrige.fit(cokrige.LCM("a", [cokrige.Exponential(1.0, 20.0)], nugget=0.1), data)
    fit.save(tmp_path / "fit.json")
    command = ["predict", str(tmp_path / "fit.json"), "--quiet", "--out", str(tmp_path / "b.nc")]
    assert main([*command, "--at", str(path)]) == 0
    written = read_table(tmp_path / "b.nc")
    again = fit.predict(tmp_path / "b.nc", covariates_from=path)
    assert len(written) == 100 and set(written["z"]) == {0, 4, 10, 30}
    pd.testing.assert_frame_equal(written, again)
    block = fit.predict(again[:1], block=1e-4, covariates_from=path)
    np.testing.assert_allclose(block["a_mean"], again["a_mean"][:1], atol=1e-3)


THREADS = """
import sys, numpy as np
from concurrent.futures import ThreadPoolExecutor
from cokrige.tables import look_up
sys.setswitchinterval(1e-5)
def value(_):
    return look_up(sys.argv[1], np.array([[7e5, 56e5]]), None)["v"].item()
with ThreadPoolExecutor(4) as pool:
    print(set(pool.map(value, range(40))))
"""


def test_threads_share_the_library(save):
    command = [sys.executable, "-c", THREADS, save(dataset())]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "{700000.0}\n"
