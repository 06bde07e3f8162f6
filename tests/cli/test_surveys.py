"""Real surveys through the commands and through `your_data`: limits, floors, gaps, GIS files."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

import cokrige
from cokrige.cli import main

MEUSE = cokrige.datasets.table("meuse")
LOW = (MEUSE["cadmium"] < 1).to_numpy()
QUICK = "--kernels exponential --starts 1 --quiet --out fit.json"
METALS = f"--vars zinc lead --log zinc lead {QUICK}"
XY = ["x", "y"]
CLEAN = -23.250


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    assert main(line.split()) == 0


def loglik():
    return cokrige.load("fit.json").loglik


def report(**parameters):
    pytest.importorskip("papermill")
    texts = {k: v if isinstance(v, str) else json.dumps(v) for k, v in parameters.items()}
    words = [word for pair in texts.items() for word in ("-p", *pair)]
    assert main(["run", "your_data", *words, "--out", "."]) == 0


def write_limits():
    cadmium = MEUSE["cadmium"].astype(object).mask(LOW, "<1")
    MEUSE[["x", "y", "zinc"]].assign(cadmium=cadmium).to_csv("data.csv", index=False)


def check_limits(filled):
    """The true values lie about the filled ones, and zinc and the map tell them apart."""
    assert filled["cadmium_mean"][~LOW].tolist() == MEUSE["cadmium"][~LOW].tolist()
    assert (filled["cadmium_sd"][~LOW] == 0).all()
    cells = filled[LOW]
    assert (cells["cadmium_upper"] < 1).all() and (cells["cadmium_sd"] > 0).all()
    assert abs(cells["cadmium_mean"].mean() - MEUSE["cadmium"][LOW].mean()) < 0.3
    assert np.corrcoef(cells["cadmium_mean"], MEUSE["zinc"][LOW])[0, 1] > 0.5


def write_weather():
    """Rain that is zero at half of the gauges, and a cloud cover that is often near 100%."""
    sites = np.random.default_rng(0).uniform(0, 1000, (70, 2))
    kernel = cokrige.Exponential([[2.0, 1.0], [1.0, 2.0]], 250.0)
    model = cokrige.LCM(["rain", "cloud"], [kernel], nugget=[0.3, 0.3])
    table = cokrige.simulate(model, sites).drop(columns="draw")
    table["rain"] = (table["rain"] - table["rain"].median()).clip(lower=0) ** 2
    table["cloud"] = 100 / (1 + np.exp(-2 - table["cloud"]))
    table.to_csv("data.csv", index=False)


def check_weather(prediction):
    assert prediction["rain_lower"].min() == 0 and prediction["rain_mean"].min() > 0
    # Half of the gauges were wet, and the chance is higher near those.
    chance, gauges = prediction["rain_exceedance"], pd.read_csv("data.csv")
    wet = (gauges["rain"] > 0).to_numpy()[KDTree(gauges[XY]).query(prediction[XY])[1]]
    assert chance[~wet].mean() < 0.5 < chance[wet].mean()
    assert prediction["cloud_lower"].min() > 0 and 99 < prediction["cloud_upper"].max() < 100


def test_detection_limits_are_fitted_and_filled(capsys):
    write_limits()
    run(f"fit data.csv --coords x y --vars zinc cadmium --log zinc cadmium {QUICK}")
    run("fill fit.json --interval 0.95 --quiet --out filled.csv")
    out, err = capsys.readouterr()
    assert "log cadmium 155 (43 censored)" in out and err == ""
    check_limits(pd.read_csv("filled.csv"))


@pytest.mark.chapter
def test_your_data_takes_detection_limits():
    write_limits()
    report(file="data.csv", variables="zinc,cadmium", models="lcm", starts=1, grid=8)
    check_limits(pd.read_csv("your_data_filled.csv"))


def test_rain_and_percentages_keep_their_bounds():
    write_weather()
    scales = "--sqrt rain --floor rain 0 --logit cloud 100"
    run(f"fit data.csv --coords x y --vars rain cloud {scales} {QUICK}")
    run("predict fit.json --grid 15 --interval 0.95 --threshold rain 0 --out map.csv")
    check_weather(pd.read_csv("map.csv"))
    run("predict fit.json --grid 5 --draws 20 --out draws.csv")
    draws = pd.read_csv("draws.csv")
    assert draws["rain"].min() == 0 and draws["cloud"].max() < 100


@pytest.mark.chapter
def test_your_data_keeps_those_bounds_too():
    write_weather()
    scales = {"sqrt": "rain", "floor": {"rain": 0}, "logit": {"cloud": 100}}
    report(file="data.csv", variables="rain,cloud", grid=15, **scales)
    check_weather(pd.read_csv("your_data_predictions.csv"))


def test_fill_and_given_agree_and_beat_a_new_sample():
    MEUSE.assign(lead=MEUSE["lead"][::2]).to_csv("data.csv", index=False)
    run("fit data.csv --coords x y --vars zinc lead --log zinc lead --starts 1 --out fit.json")
    run("fill fit.json --vars lead --log-scale --out filled.csv")
    run("predict fit.json --at data.csv --given ZINC --vars lead --log-scale --out given.csv")
    run("predict fit.json --at data.csv --vars lead --log-scale --out new.csv")
    filled, given, new = (pd.read_csv(f"{name}.csv") for name in ("filled", "given", "new"))
    np.testing.assert_allclose(given, filled)
    errors = [(each["lead_mean"] - np.log(MEUSE["lead"]))[1::2].std() for each in (filled, new)]
    assert errors[0] < 0.15 < 0.2 < errors[1]


def test_a_known_error_reaches_the_fit():
    table = MEUSE.assign(error=0.0)
    table.loc[0, ["zinc", "error"]] = 1e6, 1e12
    table.to_csv("data.csv", index=False)
    MEUSE[1:].to_csv("without.csv", index=False)
    maps = []
    for source in ("data.csv --sd zinc error", "without.csv"):
        run(f"fit {source} --coords x y --vars zinc --log zinc {QUICK}")
        maps.append(cokrige.load("fit.json").predict(MEUSE)["zinc_mean"])
    np.testing.assert_allclose(*maps, rtol=0.01)


def test_a_long_table_and_two_files_give_the_clean_fit(capsys):
    MEUSE.melt(["x", "y"], ["zinc", "lead"], "analyte", "result").to_csv("long.csv", index=False)
    assert main(f"fit long.csv --coords x y {METALS}".split()) == 1
    assert "--long analyte result" in capsys.readouterr().err
    for name in ("zinc", "lead"):
        MEUSE[["x", "y", name]].sample(frac=1, random_state=len(name)).to_csv(f"{name}.csv")
    for source in ("long.csv --long analyte result", "zinc.csv lead.csv"):
        run(f"fit {source} --coords x y {METALS}")
        assert loglik() == pytest.approx(CLEAN, abs=1e-3)


def test_an_automatic_model_prints_its_comparison(capsys):
    MEUSE[::3].to_csv("data.csv", index=False)
    columns = "--coords x y --vars zinc --log zinc --covariates lead"
    run(f"fit data.csv {columns} --model auto --out f.json")
    assert "Chose" in capsys.readouterr().out
    assert cokrige.load("f.json").covariates == ["lead"]


@pytest.fixture
def gis():
    """Write Meuse's samples, its distance to the river and two fields. Return the fields."""
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    place = {"coords": ["x", "y"], "crs": "EPSG:28992"}
    cokrige.write_table(MEUSE[["x", "y", "zinc", "lead"]], "samples.gpkg", **place)
    cells = cokrige.datasets.table("meuse_grid")[["x", "y", "dist"]]
    cokrige.write_table(cells, "dist.tif", **place)
    boxes = [shapely.box(x, y, x + 200, y + 200) for x, y in [(179400, 330400), (179800, 331400)]]
    fields = geopandas.GeoDataFrame({"field": ["=a", "b"]}, geometry=boxes, crs="EPSG:28992")
    fields.to_crs("EPSG:4326").to_file("fields.gpkg")
    return fields


def check_same_cells(path):
    rasterio = pytest.importorskip("rasterio")
    with rasterio.open("dist.tif") as source, rasterio.open(path) as result:
        assert (result.transform, result.shape) == (source.transform, source.shape)
        assert result.crs.to_epsg() == 28992 and result.descriptions[0] == "zinc_mean"
        assert np.array_equal(result.read_masks(1), source.read_masks(1))


def test_from_a_geopackage_and_a_raster_to_a_map_and_field_means(gis, capsys):
    import geopandas

    run(f"fit samples.gpkg --covariates-from dist.tif {METALS}")
    assert loglik() == pytest.approx(-6.973, abs=1e-3)
    run("predict fit.json --at dist.tif --quiet --out map.tif")
    check_same_cells("map.tif")

    lookup = "--covariates-from dist.tif --quiet"
    run(f"predict fit.json --areas fields.gpkg {lookup} --out means.gpkg")
    run(f"predict fit.json --cell 10 --within fields.gpkg {lookup} --out cells.csv")
    means, cells = geopandas.read_file("means.gpkg"), pd.read_csv("cells.csv")
    assert means["field"].tolist() == ["=a", "b"] and len(cells) == 800
    by_field = cells.groupby(cells["y"] > 331000)["zinc_mean"].mean()
    np.testing.assert_allclose(means["zinc_mean"], by_field, rtol=0.01)
    assert capsys.readouterr().err == ""

    assert main(f"predict fit.json --at fields.gpkg {lookup} --out a.csv".split()) == 2
    assert main(f"predict fit.json --areas fields.gpkg {lookup} --out a.tif".split()) == 2
    assert main(f"predict fit.json --areas fields.gpkg {lookup} --out fields.gpkg".split()) == 1


@pytest.mark.chapter
def test_your_data_takes_those_files_too(gis):
    import geopandas

    files = {"file": "samples.gpkg", "sites": "dist.tif", "areas": "fields.gpkg"}
    limits = {"threshold": {"zinc": 500}, "next_samples": 3}
    report(**files, **limits, covariates_from="dist.tif", variables="zinc")
    check_same_cells("your_data_maps.tif")
    expected = 40**2 * pd.read_csv("your_data_predictions.csv")["zinc_exceedance"].sum()
    assert pd.read_csv("your_data_shares.csv")["area"].item() == pytest.approx(expected, rel=0.02)
    assert pd.read_csv("your_data_next.csv")["order"].tolist() == [1, 2, 3]
    assert geopandas.read_file("your_data_areas.gpkg")["zinc_mean"].between(150, 600).all()
