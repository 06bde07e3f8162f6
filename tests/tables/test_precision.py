import numpy as np
import openpyxl
import pandas as pd
import pytest

from cokrige import Observations, read_table, write_table
from cokrige.errors import CokrigeWarning, InputError

SINGLES = pd.DataFrame(
    {"x": [0.0, 1, 2, 3], "y": 5.0, "v": np.float32([-999.99, 1.5, -999.98, 2.5])}
)


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed", "ignore:Column 'v' has")
@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".gpkg", ".parquet", ".tif", ".nc", None])
def test_a_missing_code_is_found_in_single_precision(tmp_path, suffix):
    pytest.importorskip("geopandas")
    source = SINGLES
    if suffix:
        source = tmp_path / f"a{suffix}"
        write_table(SINGLES, source, coords=["x", "y"], crs=28992)
        assert read_table(source, missing=[-999.99])["v"].isna().tolist() == [1, 0, 0, 0]
    data = Observations(source, ["x", "y"], "v", missing=[-999.99])
    np.testing.assert_allclose(data.frame["v"], [1.5, -999.98, 2.5])


@pytest.mark.parametrize("codes", [("1.1", "1.10"), ("01", "1"), ("1E2", "100")])
def test_classes_that_are_one_number_get_a_warning_only_as_classes(tmp_path, codes):
    rows = [f"{k},{k % 5},{code}" for k, code in enumerate([*codes, "7"] * 3)]
    (tmp_path / "a.csv").write_text("\n".join(["x,v,unit", *rows]))
    Observations(tmp_path / "a.csv", "x", "v", covariates="unit")
    with pytest.warns(CokrigeWarning, match=f"both {codes[0]} and {codes[1]}"):
        Observations(tmp_path / "a.csv", "x", "v", factors="unit")


def test_other_digits_or_a_bare_zero_make_no_other_class(tmp_path):
    (tmp_path / "a.csv").write_text("x;v;unit\n0;1;1.1\n1;3;１．１\n2;2;2\n3;5;2.0\n", "utf-8")
    assert Observations(tmp_path / "a.csv", "x", "v", factors="unit").frame["unit"].nunique() == 2


def test_a_long_key_keeps_its_digits(tmp_path):
    text = "parcel,v\n123456789012345679,1\n,2\n123456789012345678,3\n"
    (tmp_path / "a.csv").write_text(text)
    write_table(read_table(tmp_path / "a.csv"), tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_text() == text


def workbook(path, value, style):
    book = openpyxl.Workbook()
    for row in [["x", "v"], [0, value], [1, 3], [2, 4]]:
        book.active.append(row)
    book.active["B2"].number_format = style
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("value", "style", "side"),
    [
        (0.5, '"<"0.00', -1),
        (0.5, r"\>General", 1),
        (0.5, '[Red]"< "0.0', -1),
        (-0.5, '0.0;"<"0.0', -1),
        (0.5, '0.0;"<"0.0', 0),
        (0, '0.0;-0.0;"<0.5"', -1),
        (0.5, "[<1]0.000;0.0", 0),
    ],
)
def test_a_limit_that_only_a_format_shows(tmp_path, value, style, side):
    data = Observations(workbook(tmp_path / "a.xlsx", value, style), "x")
    assert (data.frame["v"].iloc[0], data.censoring[0, 0]) == (0.5, side)


def test_a_limit_shown_by_a_condition_is_refused(tmp_path):
    with pytest.raises(InputError, match="format of B2"):
        read_table(workbook(tmp_path / "a.xlsx", 0.1, '[<0.5]"<0.5";0.0'))
