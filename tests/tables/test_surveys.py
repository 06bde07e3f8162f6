"""Long tables, GSLIB files and several files give the same samples as one clean table."""

import numpy as np
import pandas as pd
import pytest

from cokrige import datasets
from cokrige.errors import CokrigeWarning, InputError
from cokrige.tables import censored_numbers, find_column, locate, read_table

MEUSE = datasets.table("meuse")[["x", "y", "zinc", "lead"]].head(40)
VISITS = pd.concat(
    [MEUSE.assign(day=day, zinc=MEUSE.zinc + day, lead=MEUSE.lead + day) for day in (1, 2)]
)
LONG = ("analyte", "result")


@pytest.fixture
def save(tmp_path):
    def save(content, name="a.csv"):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


def melt(table):
    kept = [name for name in table if name not in ("zinc", "lead")]
    return table.melt(kept, var_name="analyte", value_name="result").sample(frac=1, random_state=0)


def assert_same_samples(found, expected):
    names = list(expected)
    np.testing.assert_array_equal(found[names].sort_values(names), expected.sort_values(names))


@pytest.mark.parametrize("table", [MEUSE, VISITS], ids=["once", "revisited"])
@pytest.mark.parametrize(("names", "coords"), [("xy", "xy"), ("xy", None), ("EN", None)])
def test_a_long_table_in_any_order(save, table, names, coords):
    table = table.rename(columns=dict(zip("xy", names, strict=True)))
    long = melt(table).assign(job=range(2 * len(table)))
    long["unit"] = long["analyte"].map({"zinc": "ppm", "lead": "mg/kg"})
    found = read_table(save(long), long=LONG, coords=coords and list(coords))
    assert_same_samples(found, table)
    assert sorted(found.attrs["variables"]) == ["lead", "zinc"]
    assert set(found["lead_unit"]) == {"mg/kg"}


def test_a_long_table_without_the_option_suggests_it(save):
    with pytest.raises(InputError, match="--long analyte result"):
        find_column(read_table(save(melt(MEUSE))), "Zinc")


def test_a_long_table_keeps_limits_signs_and_sodium(save):
    rows = "1;1;Na;;2,5\n1;1;Cd;;<0,5\n2;1;cd. ;<;1.000\n2;1;Na;=;1.200\n3;1;Na;;-9\n"
    found = read_table(save("x;y;analyte;sign;result\n" + rows), long=LONG, missing=[-9])
    np.testing.assert_equal(found["Na"].to_numpy(), [2.5, 1200, np.nan])
    np.testing.assert_equal(censored_numbers(found, "Cd"), ([0.5, 1000, np.nan], [-1, -1, 0]))


def test_doubts_in_a_long_table_are_named(save):
    with pytest.warns(CokrigeWarning, match="paired in the order of the rows"):
        assert len(read_table(save(melt(VISITS.drop(columns="day"))), long=LONG)) == 80
    with pytest.warns(CokrigeWarning, match="'Cd' has several entries in 'unit': ppm, ppb"):
        read_table(save("x,y,analyte,result,unit\n1,1,Cd,1,ppm\n2,1,Cd,900,ppb\n"), long=LONG)


def test_a_long_geopackage(tmp_path):
    geopandas = pytest.importorskip("geopandas")
    long = melt(MEUSE)
    points = geopandas.points_from_xy(long.pop("x"), long.pop("y"), crs=28992)
    geopandas.GeoDataFrame(long, geometry=points).to_file(tmp_path / "a.gpkg")
    found = locate(read_table(tmp_path / "a.gpkg", long=LONG))
    assert_same_samples(found.frame, MEUSE)
    assert "Amersfoort" in found.crs


@pytest.mark.parametrize("code", ["-1e+21", "1.0E21", "0.1E+32", "-1.D21", "-9966699"])
@pytest.mark.parametrize(
    "top", ["Soil, 1990\n3\nx\ny\nNa\n", "\n3 2 1 1\nx   m\ny\tm\nNa    ppm\n"]
)
def test_gslib(save, code, top):
    found = read_table(save(f"{top}  1 2 {code}\n\n 3, 4, .15D+01\n"))
    np.testing.assert_equal(found.to_dict("list"), {"x": [1, 3], "y": [2, 4], "Na": [np.nan, 1.5]})
    with pytest.raises(InputError, match="Line 7 has 2 values"):
        read_table(save(f"{top}1 2 3\n1 2\n"))


@pytest.mark.parametrize("table", [MEUSE, VISITS], ids=["once", "revisited"])
def test_a_file_for_each_variable(save, table):
    zinc = table.drop(columns="lead").assign(id=range(len(table)))
    lead = table.drop(columns="zinc").sample(frac=1, random_state=0)
    lead = lead.rename(columns={"x": "X", "y": "Y", "day": "Day"})
    lead["ID"] = range(1000, 1000 + len(lead))
    assert_same_samples(read_table([save(zinc), save(lead, "b.csv")], coords=["x", "y"]), table)


def test_a_file_for_each_campaign_loses_no_value(save):
    paths = [save(visit.drop(columns="day"), f"{day}.csv") for day, visit in VISITS.groupby("day")]
    assert_same_samples(read_table(paths, coords=["x", "y"]), VISITS.drop(columns="day"))
    with pytest.raises(InputError, match="named twice"):
        read_table([*paths, paths[0]], coords=["x", "y"])


def test_files_that_disagree_stay_apart_aloud(save):
    paths = [save("x,y,ph,cd\n1,1,7,<1\n"), save("x;y;ph;pb\n1;1;6,5;1.200\n", "b.csv")]
    with pytest.warns(CokrigeWarning, match=r"b\.csv:2, but differs in 'ph'"):
        assert read_table(paths, coords=["x", "y"])["ph"].tolist() == [7, 6.5]
    found = read_table(paths, coords=["x", "y"], variables=["cd", "pb"])
    assert found[["cd", "pb"]].to_numpy().tolist() == [["<1.0", 1200]]


def test_files_in_different_systems(save, tmp_path):
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.points_from_xy(MEUSE.x, MEUSE.y, crs=28992).to_crs(4326)
    geopandas.GeoDataFrame(MEUSE[["lead"]], geometry=points).to_file(tmp_path / "b.geojson")
    paths = [save(MEUSE.drop(columns="lead")), tmp_path / "b.geojson"]
    found = locate(read_table(paths, crs="EPSG:28992"))
    assert_same_samples(found.frame, MEUSE)
    assert found.crs == "EPSG:28992"
    with pytest.warns(CokrigeWarning, match="give its system as `crs`"):
        read_table(paths)
