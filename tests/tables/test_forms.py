"""Each form of one survey gives the clean likelihood, and maps go back where they belong."""

import numpy as np
import pytest

import cokrige
from cokrige import CokrigeWarning, Observations, datasets

geopandas = pytest.importorskip("geopandas")
rasterio = pytest.importorskip("rasterio")

METALS = ["zinc", "lead"]
MEUSE = datasets.table("meuse")[["x", "y", *METALS]]
POINTS = geopandas.GeoDataFrame(
    MEUSE, geometry=geopandas.points_from_xy(MEUSE.x, MEUSE.y), crs=28992
)
LCM = cokrige.LCM(METALS, [cokrige.Exponential()])


def fitted(table, coords=None, **options):
    return cokrige.fit(LCM, Observations(table, coords, METALS, log=METALS, **options), starts=1)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_geopackage_a_long_table_and_two_files():
    POINTS.drop(columns=["x", "y"]).to_file("both.gpkg")
    POINTS[["zinc", "geometry"]].to_file("zinc.gpkg")
    MEUSE.drop(columns="zinc")[::-1].to_csv("lead.csv", index=False)
    MEUSE.melt(["x", "y"]).sample(frac=1, random_state=0).to_csv("long.csv", index=False)
    fits = [
        fitted("both.gpkg"),
        fitted(["zinc.gpkg", "lead.csv"]),
        fitted(cokrige.read_table("long.csv", long=("variable", "value")), ["x", "y"]),
    ]
    assert [fit.loglik for fit in fits] == pytest.approx([-23.250] * 3, abs=1e-3)


def test_gslib_with_missing_codes():
    gappy = MEUSE.assign(lead=MEUSE.lead.mask(MEUSE.index % 3 == 0))
    np.savetxt("a.dat", gappy.fillna(-1e21), header="Soil\n4\nx\ny\nzinc\nlead", comments="")
    assert fitted("a.dat", ["x", "y"]).loglik == pytest.approx(fitted(gappy, ["x", "y"]).loglik)


def test_degrees_minutes_and_seconds():
    def spell(angle):
        minutes, seconds = divmod(angle * 3600, 60)
        return f"{minutes // 60:.0f}°{minutes % 60:.0f}'{seconds:.6f}\""

    lon, lat = POINTS.to_crs(4326).get_coordinates().T.to_numpy()
    table = MEUSE.assign(x=[f"{spell(a)}E" for a in lon], y=[f"N{spell(a)}" for a in lat])
    table.to_csv("a.csv", index=False)
    assert fitted("a.csv", ["x", "y"], lonlat=True).loglik == pytest.approx(-23.267, abs=1e-3)


def test_fitting_and_predicting_agree_on_where_a_geodataframe_is():
    moved = POINTS.to_crs(32631)
    with pytest.warns(CokrigeWarning, match="differ from the table's geometry"):
        zinc = fitted(moved, ["x", "y"]).predict(moved)["zinc_mean"]
    np.testing.assert_allclose(zinc, fitted(MEUSE, ["x", "y"]).predict(MEUSE)["zinc_mean"])
    named = fitted(POINTS.rename(columns={"x": "east", "y": "north"}), ["east", "north"])
    in_degrees = named.predict(POINTS[["geometry"]].to_crs(4326))["zinc_mean"]
    np.testing.assert_allclose(in_degrees, zinc, rtol=1e-3)


def test_a_covariate_from_a_raster_and_a_map_on_its_cells():
    cells = datasets.table("meuse_grid")[["x", "y", "dist"]]
    cokrige.write_table(cells, "river.tif", coords=["x", "y"], crs="EPSG:28992")
    fit = fitted(POINTS, covariates_from="river.tif")
    assert fit.loglik == pytest.approx(-6.973, abs=1e-3)
    cokrige.write_table(fit.predict("river.tif"), "map.tif")
    with rasterio.open("river.tif") as source, rasterio.open("map.tif") as made:
        assert (made.transform, made.shape, made.crs) == (
            source.transform,
            source.shape,
            source.crs,
        )
        assert made.descriptions[:2] == ("zinc_mean", "zinc_sd")
        found = [values[0] for values in made.sample(cells[["x", "y"]].to_numpy()[::100])]
    np.testing.assert_allclose(found, fit.predict(cells[::100])["zinc_mean"])
    with pytest.warns(CokrigeWarning, match="no-data on row 1") as caught:
        two = fit.predict([[181072, 333611], [178500, 333700]], covariates_from="river.tif")
    assert len(caught) == 1 and two["zinc_mean"].isna().tolist() == [False, True]
