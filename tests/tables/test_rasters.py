import numpy as np
import pandas as pd
import pytest

from cokrige.errors import CokrigeWarning, InputError
from cokrige.tables import add_covariates, locate, look_up, read_table, write_table

rasterio = pytest.importorskip("rasterio")
pyproj = pytest.importorskip("pyproj")
xarray = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")

TRANSFORM = rasterio.Affine(40, 0, 180000, 0, -20, 331000)
VALUES = np.array([[np.nan, np.nan, np.nan], [1.1, 2.2, np.nan], [3.3, 4.4, np.nan]])
CELLS = {"x": [180020, 180060] * 2, "y": [330970] * 2 + [330950] * 2, "wet": [1.1, 2.2, 3.3, 4.4]}
X, Y = [180020.0, 180060, 180100], [330990.0, 330970, 330950]


def geotiff(path, transform=TRANSFORM, crs="EPSG:28992"):
    """Pack the values as whole numbers, with a scale, an offset and a no-data code."""
    options = {"count": 1, "dtype": "int16", "nodata": -1, "crs": crs, "transform": transform}
    with rasterio.open(path, "w", "GTiff", 3, 3, **options) as file:
        file.write(np.nan_to_num(np.round((VALUES - 1) * 10), nan=-1).astype("int16"), 1)
        file.scales, file.offsets = [0.1], [1.0]
    return path


def ascii_grid(path):
    header = "NCOLS 3\nNROWS 3\nXLLCORNER 180000\nYLLCORNER 330940\nDX 40\nDY 20\nNODATA_VALUE -9\n"
    path.write_text(header + "-9 -9 -9\n1.1 2.2 -9\n3.3 4.4 -9\n")
    path.with_suffix(".prj").write_text(pyproj.CRS(28992).to_wkt("WKT1_ESRI"))
    return path


def netcdf(path, change=lambda each: each):
    wet = (("time", "y", "x"), VALUES[None], {"grid_mapping": "crs"})
    file = xarray.Dataset({"wet": wet, "crs": ((), 0, pyproj.CRS(28992).to_cf())}, {"x": X, "y": Y})
    packing = {"dtype": "int16", "scale_factor": 0.1, "add_offset": 1.0, "_FillValue": -1}
    change(file).to_netcdf(path, encoding={"wet": packing})
    return path


def in_km(file):
    return file.assign_coords({k: (k, file[k].data / 1000, {"units": "km"}) for k in "xy"})


FORMS = {
    "GeoTIFF": geotiff,
    "ASCII grid": ascii_grid,
    "NetCDF": netcdf,
    "NetCDF south first": lambda path: netcdf(path, lambda each: each.sortby("y")),
    "NetCDF transposed": lambda path: netcdf(path, lambda each: each.transpose("x", "time", "y")),
    "NetCDF in km": lambda path: netcdf(path, in_km),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_raster_is_a_table_of_its_cells(tmp_path, form):
    path = FORMS[form](tmp_path / "wet.grid")
    table = read_table(path)
    pd.testing.assert_frame_equal(table, pd.DataFrame(CELLS, dtype=float), rtol=1e-12)
    assert pyproj.CRS(locate(table).crs).to_epsg() == 28992
    sites = np.array([[180079.0, 330941], [180001, 330979]])
    np.testing.assert_allclose(look_up(path, sites, None)["wet"], [4.4, 1.1], rtol=1e-12)


def test_netcdf_times_are_bands_and_longitudes_wrap(tmp_path):
    rain = (("time", "lat", "lon"), np.arange(12.0).reshape(2, 2, 3))
    xarray.Dataset({"rain": rain}, {"lon": [60, 180, 300], "lat": [-45, 45]}).to_netcdf(
        tmp_path / "a"
    )
    found = look_up(tmp_path / "a", np.array([[-70.0, 10]]), "EPSG:4326")
    assert found.to_dict("list") == {"rain_1": [5], "rain_2": [11]}


def test_uneven_cells_are_refused(tmp_path):
    path = netcdf(tmp_path / "a.nc", lambda each: each.assign_coords(x=[0.0, 1, 5]))
    with pytest.raises(InputError, match="not evenly spaced along 'x'"):
        read_table(path)


def test_covariates_in_another_system_and_the_sites_that_have_none(tmp_path):
    to_degrees = pyproj.Transformer.from_crs(28992, 4326, always_xy=True).transform
    lon, lat = to_degrees([180070, 180100, 179000, 180010], [330975, 330970, 330970, 330945])
    table = pd.DataFrame({"lon": lon, "lat": lat, "wet": 0.0})
    with pytest.warns(CokrigeWarning, match="outside it on row 2.*no-data on row 1") as caught:
        found = add_covariates(table, geotiff(tmp_path / "wet.tif"), ["lon", "lat"], lonlat=True)
    np.testing.assert_allclose(found["wet"], [2.2, np.nan, np.nan, 3.3])
    assert len(caught) == 1 and found.attrs["covariates"] == ["wet"] and not table["wet"].any()
    with pytest.raises(InputError, match=r"No site lies inside.*180020 to 180100"):
        add_covariates(table, tmp_path / "wet.tif", ["lon", "lat"])


def test_two_bands_of_one_name_are_refused(tmp_path):
    paths = [geotiff(tmp_path / "wet.tif"), netcdf(tmp_path / "a.nc")]
    with pytest.raises(InputError, match="band 'wet' has the name"):
        add_covariates(pd.DataFrame(CELLS), paths, ["x", "y"])


def test_a_huge_raster_is_read_by_windows_and_never_whole(tmp_path):
    size, path = 200_000, tmp_path / "huge.tif"
    options = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "sparse_ok": True}
    options |= {"count": 1, "dtype": "uint8", "transform": rasterio.Affine(1, 0, 0, 0, -1, size)}
    with rasterio.open(path, "w", "GTiff", size, size, **options) as file:
        file.write(np.full((1, 1), 7, "uint8"), 1, window=((size - 1, size), (size - 1, size)))
    corners = np.array([[0.5, size - 0.5], [size - 0.5, 0.5]])
    assert look_up(path, corners, None)["huge"].tolist() == [0, 7]
    with pytest.raises(InputError, match=r"50,000,000 cells.*covariates_from"):
        read_table(path)


@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
@pytest.mark.parametrize("transform", [TRANSFORM, rasterio.Affine(32, 12, 180000, 24, -16, 331000)])
def test_cells_are_written_back_where_they_were(tmp_path, transform, crs):
    tifffile = pytest.importorskip("tifffile")
    source = geotiff(tmp_path / "wet.tif", transform)
    table = locate(read_table(source), crs=crs).frame[::-1]
    plain = pd.DataFrame(table.to_dict("list"))
    write_table(table, tmp_path / "a.tif")
    write_table(plain, tmp_path / "b.tif", coords=["x", "y"], crs=crs, like=source)
    for name in ("a.tif", "b.tif"):
        np.testing.assert_allclose(tifffile.imread(tmp_path / name), VALUES)
        with rasterio.open(tmp_path / name) as file:
            assert (file.transform, file.crs.to_epsg()) == (transform, 28992)
    with pytest.raises(InputError, match="not at the centres"):
        write_table(plain + 7, tmp_path / "c.tif", coords=["x", "y"], like=source)


@pytest.mark.parametrize(("code", "claims"), [(28992, False), (3857, False), (32631, True)])
def test_netcdf_opens_in_gdal_and_claims_only_what_it_keeps_to(tmp_path, code, claims):
    write_table(read_table(geotiff(tmp_path / "wet.tif", crs=f"EPSG:{code}")), tmp_path / "a.nc")
    with rasterio.open(tmp_path / "a.nc") as file:
        assert (file.transform, file.crs.to_epsg()) == (TRANSFORM, code)
        np.testing.assert_allclose(file.read(1, masked=True).filled(np.nan), VALUES)
        assert ("NC_GLOBAL#Conventions" in file.tags()) == claims


def test_old_sidecars_go_and_a_new_one_stays(tmp_path):
    path, table = geotiff(tmp_path / "a.tif"), pd.DataFrame(CELLS)
    for name in ("a.tif.ovr", "a.tif.aux.xml", "a.tfw"):
        (tmp_path / name).write_text("stale")
    write_table(table, path, coords=["x", "y"], crs="EPSG:28992")
    assert [each.name for each in tmp_path.iterdir()] == ["a.tif"]
    # GeoTIFF has no code for this projection, so GDAL keeps it in a sidecar.
    write_table(table, path, coords=["x", "y"], crs="+proj=eqearth +lon_0=11 +datum=WGS84")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.tif", "a.tif.aux.xml"]
    with rasterio.open(path) as file:
        assert "eqearth" in file.crs.to_proj4()


def stack(path, bands, *, alpha=False, descriptions=None, mask=None, nodata=None):
    options = {"count": len(bands), "dtype": bands.dtype, "transform": TRANSFORM, "nodata": nodata}
    with rasterio.open(path, "w", "GTiff", bands.shape[2], 1, **options) as file:
        if alpha:
            roles = rasterio.enums.ColorInterp
            file.colorinterp = [roles.gray, *[roles.undefined] * (len(bands) - 2), roles.alpha]
        file.write(bands)
        if descriptions:
            file.descriptions = descriptions
        if mask is not None:
            file.write_mask(np.array([mask]))
    return path


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("kind", ["uint8", "int16", "float32"])
def test_an_alpha_band_and_a_code_both_mask(tmp_path, kind, count):
    bands = np.array([[[0, 7, 9, 8]]] * count + [[[0, 255, 255, 255]]], dtype=kind)
    table = read_table(stack(tmp_path / "a.tif", bands, alpha=True, nodata=9))
    assert table.iloc[:, 2:].to_numpy().tolist() == [[7] * count, [8] * count]


def test_a_mask_and_a_code_both_mask(tmp_path):
    path = stack(tmp_path / "a.tif", np.float32([[[0, 7, 9]]]), mask=[False, True, True], nodata=9)
    assert read_table(path)["a"].tolist() == [7]


def test_the_fourth_of_four_bands_of_bytes_never_goes_in_silence(tmp_path):
    bands = np.uint8([[[25, 25]]] * 3 + [[[0, 40]]])
    names = ("sand", "silt", "clay", "stones")
    table = read_table(stack(tmp_path / "a.tif", bands, descriptions=names))
    assert table[list(names)].to_numpy().tolist() == [[25, 25, 25, 0], [25, 25, 25, 40]]
    with pytest.warns(CokrigeWarning, match="Band 4 is marked as alpha"):
        read_table(stack(tmp_path / "a.tif", bands))
