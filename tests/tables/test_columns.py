from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cokrige.errors import CokrigeWarning, InputError
from cokrige.tables import categories, find_column, name_rows, numbers, plain_frame, read_table


def column(*values):
    return pd.DataFrame({"a": list(values)})


def test_find_column():
    frame = pd.DataFrame(columns=["Zinc ", "Fore\u0302t", "ph", "pH", 3])
    found = [find_column(frame, name) for name in ("zinc", "forêt", "pH", "3")]
    assert found == ["Zinc ", "Fore\u0302t", "pH", 3]
    with pytest.raises(InputError, match="More than one"):
        find_column(frame, "PH")
    with pytest.raises(InputError, match="Did you mean 'Zinc '"):
        find_column(frame, "zink")


def test_numbers_from_mixed_cells():
    frame = column(1.234, " 2,5 ", "NA", None, "-", 7, "-9999", pd.NA)
    expected = [1.234, 2.5, np.nan, np.nan, np.nan, 7, np.nan, np.nan]
    np.testing.assert_equal(numbers(frame, "A", missing=[-9999]), expected)


def test_numbers_leaves_the_frame_alone():
    frame = column(1.0, -1.0)
    np.testing.assert_equal(numbers(frame, "a", missing=-1), [1, np.nan])
    assert frame["a"].tolist() == [1, -1]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("<0.5", "'a'.*'<0.5' on row 1.*detection limit"),
        ("lost", "'lost' on row 1.*`missing`"),
        ("inf", "'inf' on row 1"),
        (np.inf, "infinite on row 1"),
        ("1,234", "decimals or thousands"),
    ],
)
def test_numbers_names_the_rows(cell, message):
    with pytest.raises(InputError, match=message):
        numbers(column(1, cell, 3), "a")


@pytest.mark.parametrize(
    "values", [(1, 2, 3, -9999), (1, 2, 3, 9999), (100, 900, 1800, -999, -999), (1, 2, 3, -1e30)]
)
def test_a_likely_code_gets_a_warning(values):
    with pytest.warns(CokrigeWarning, match="with `missing`"):
        numbers(column(*values), "a")


@pytest.mark.filterwarnings("error")
def test_ordinary_data_get_no_warning():
    assert numbers(column(*range(-9999, 10_000, 1000)), "a")[0] == -9999
    assert numbers(column(-99, -97.5, -95, -92), "a")[0] == -99
    assert numbers(column(5, 80, 400, 999), "a")[-1] == 999
    for name in ("meuse", "jura", "weather", "soil"):
        frame = read_table(Path(__file__).parents[2] / "data" / f"{name}.csv")
        for label in frame.select_dtypes("number"):
            np.testing.assert_equal(numbers(frame, label), frame[label].to_numpy())


def test_categories():
    found = categories(column("Clay", " clay ", "NA", None, "none", "x"), "a", missing=["x"])
    assert found.fillna("gap").tolist() == ["Clay", "Clay", "gap", "gap", "none", "gap"]
    assert categories(column(1.0, np.nan, 2.5), "a").dropna().tolist() == ["1", "2.5"]


def test_name_rows():
    frame = pd.DataFrame(index=[4, 6, 9])
    assert name_rows(frame, [True, False, True]) == "rows 4, 9"
    assert name_rows(frame.rename_axis("line"), [False, True, False]) == "line 6"


def test_plain_frame():
    geopandas = pytest.importorskip("geopandas")
    frame = pd.DataFrame({"x": [7, 8]})
    assert plain_frame(frame)[0] is frame
    points = geopandas.GeoDataFrame(
        frame, geometry=geopandas.points_from_xy([0, 90], [0, 0]), crs=4326
    )
    plain, names, crs, geographic = plain_frame(points)
    assert type(plain) is pd.DataFrame
    assert plain.to_dict("list") == {"x": [7, 8], "x_": [0, 90], "y": [0, 0]}
    assert (names, geographic, "WGS 84" in crs) == (("x_", "y"), True, True)
    plain, _, _, geographic = plain_frame(points, crs="EPSG:3857")
    assert plain["x_"][1] == pytest.approx(6378137 * np.pi / 2)
    assert not geographic
    with pytest.raises(InputError, match="not a point on rows 0, 1"):
        plain_frame(points.to_crs(3857).pipe(lambda each: each.set_geometry(each.buffer(1))))


def test_one_class_however_it_was_typed():
    frame = pd.DataFrame({"c": ["Ah", "ah.", "Ａｈ", "A.h"]})
    assert categories(frame, "c").tolist() == ["Ah", "Ah", "Ah", "A.h"]
