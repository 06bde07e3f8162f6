"""`summarise`, `design` and `--any` give what the fit's own methods do."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import cokrige
from cokrige.cli import main

MEUSE = cokrige.datasets.table("meuse").iloc[::3]
LIMITS = {"zinc": 500, "lead": 150}
BOTH = "--threshold zinc 500 --threshold lead 150"


@pytest.fixture(scope="module")
def fit():
    names = list(LIMITS)
    data = cokrige.Observations(MEUSE, ["x", "y"], names, log=names, crs="EPSG:28992")
    kernel = cokrige.Exponential([[0.6, 0.5], [0.5, 0.5]], 400.0)
    return cokrige.fit(cokrige.LCM(names, [kernel], nugget=[0.05, 0.06]), data)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, fit):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.json")
    fit.grid(cell=800).assign(name="=plot").to_csv("grid.csv", index=False)


def written(line):
    assert main(f"{line} --out out.csv".split()) == 0
    return pd.read_csv("out.csv")


def test_any_adds_its_column(fit):
    found = written(f"predict --cell 800 400 fit.json {BOTH} --any")
    right = fit.predict(fit.grid(cell=(800, 400)), threshold=LIMITS, any_exceedance=True)
    np.testing.assert_allclose(found, right, rtol=1e-8)
    assert "any_exceedance" in written(f"fill fit.json {BOTH} --any")


def test_summarise_prints_and_writes_a_curve(fit, capsys):
    limits = "--threshold ZINC 300 800 --threshold zinc 500"
    found = written(f"summarise fit.json --cell 800 --block 800 {limits} --draws 40 --seed 2")
    grid, grades = fit.grid(cell=800), {"zinc": [300, 500, 800]}
    right = fit.summarise(grid, grades, block=800, draws=40, seed=2)
    pd.testing.assert_frame_equal(found, right, check_dtype=False, rtol=1e-8)
    assert "mean_above_upper" in capsys.readouterr().out

    found = written(f"summarise fit.json --at grid.csv --cell 10 {BOTH} --any --by name")
    assert list(found["variable"]) == ["zinc", "lead", "any"]
    np.testing.assert_allclose(found["area"], 100 * len(grid) * found["share"], rtol=1e-8)


def test_polygons_are_drawn():
    shapes = [shapely.box(179_000, 330_000, 179_200, 330_200)]
    gpd.GeoDataFrame({"field": ["low"]}, geometry=shapes, crs=28992).to_file("fields.gpkg")
    assert (
        main(
            ["predict", "fit.json", "--areas", "fields.gpkg", "--draws", "3", "--out", "draws.gpkg"]
        )
        == 0
    )
    drawn = gpd.read_file("draws.gpkg")
    assert list(drawn["draw"]) == [0, 1, 2] and drawn["zinc"].nunique() == 3
    assert drawn.crs == 28992 and (drawn.area == 40_000).all()


def test_design_writes_sites_that_a_gis_opens(fit):
    line = "design fit.json --candidates grid.csv --count 3 --threshold zinc 500 --measured lead"
    assert main(f"{line} --map grid.csv --out next.gpkg".split()) == 0
    right = fit.design(fit.grid(cell=800), 3, threshold={"zinc": 500}, measured="lead")
    found = gpd.read_file("next.gpkg")
    assert found.crs == 28992 and list(found["name"]) == ["=plot"] * 3
    np.testing.assert_allclose(found.get_coordinates(), right[["x", "y"]])
    np.testing.assert_allclose(found["zinc_wrong"], right["zinc_wrong"])


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("predict fit.json --grid 3 --any --out o.csv", 2, "--any needs a --threshold"),
        ("predict fit.json --grid 3 --cell 5 --out o.csv", 2, "not allowed with --grid"),
        ("summarise fit.json --grid 3", 2, "required: --threshold"),
        ("summarise fit.json --grid 3 --threshold zinc", 2, "one or more numbers"),
        ("summarise fit.json --grid 3 --threshold zinc high", 2, "'high' is not a number"),
        ("summarise fit.json --grid 3 --threshold zinc 1 2 --any", 1, "--any needs a single"),
        ("summarise fit.json --grid 3 --threshold zinc 1 --out o.tif", 2, "plain table"),
        ("summarise fit.json --at grid.csv --threshold zinc 1 --out grid.csv", 1, "overwrite"),
        ("design fit.json --count 3", 2, "--at --grid --cell is required"),
        ("design fit.json --grid 3 --count 10", 1, "from 9 candidates"),
        ("design fit.json --grid 3 --count 1 --map grid.csv --out grid.csv", 1, "overwrite"),
    ],
)
def test_a_mistake_gets_one_message(capsys, line, status, message):
    assert main(line.split()) == status
    assert message in capsys.readouterr().err
