import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cokrige.errors import InputError
from cokrige.tables import check_writable, extras, read_table, replace_file, write_table

AWKWARD = pd.DataFrame(
    {
        "# id": ["# a", "b", "c"],
        "=1+1": [-1.5, 0.1 + 0.2, np.nan],
        "<b>x</b>": ["=SUM(A1)", "'-a", 'a "b" , c\nd'],
        "$a_, b; c": [1, 2, 3],
    }
)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".XLSX"])
def test_own_files_read_back(tmp_path, suffix):
    write_table(AWKWARD, tmp_path / f"a{suffix}")
    found = read_table(tmp_path / f"a{suffix}").reset_index(drop=True)
    pd.testing.assert_frame_equal(found, AWKWARD, check_exact=True)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1))
def test_any_floats_read_back_exactly(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    write_table(pd.DataFrame(rows, columns=["a", "b"]), path)
    assert np.array_equal(read_table(path), rows)


def test_formulas_stay_text_and_negatives_stay_numbers(tmp_path):
    write_table(AWKWARD, tmp_path / "a.csv")
    assert ",'=1+1," in (tmp_path / "a.csv").read_text()
    assert ",-1.5,'=SUM(A1)," in (tmp_path / "a.csv").read_text()
    write_table(AWKWARD, tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert [sheet[cell].data_type for cell in ("B1", "C2", "B2")] == ["s", "s", "n"]


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replace_file(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


def test_permissions_are_ordinary(tmp_path):
    (tmp_path / "plain").touch()
    write_table(AWKWARD, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_check_writable(tmp_path, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    cases = {"a.doc": "must end in", "no/a.csv": "no folder", "": "a folder", "a.tif": "`geo`"}
    for name, message in cases.items():
        with pytest.raises(InputError, match=message):
            check_writable(tmp_path / name)


@pytest.fixture
def grid():
    """A shuffled grid that lacks a corner and a whole column."""
    cells = [(x, y) for x in (100, 110, 130) for y in (500, 520)][1:]
    frame = pd.DataFrame(cells, columns=["x", "y"]).sample(frac=1, random_state=0)
    return frame.assign(**{"a/b": frame.x + 1000.0 * frame.y, "sd": 1.0})


def test_geotiff(tmp_path, grid):
    rasterio = pytest.importorskip("rasterio")
    write_table(grid, tmp_path / "a.tif", coords=["x", "y"], crs="EPSG:28992")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.descriptions, file.crs.to_epsg()) == (("a/b", "sd"), 28992)
        assert tuple(file.bounds) == (95, 490, 135, 530)
        expected = [[520100, 520110, np.nan, 520130], [np.nan, 500110, np.nan, 500130]]
        np.testing.assert_equal(file.read(1), expected)


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_netcdf(tmp_path, grid):
    xarray, pyproj = pytest.importorskip("xarray"), pytest.importorskip("pyproj")
    write_table(grid, tmp_path / "a.nc", coords=["x", "y"], crs="EPSG:28992")
    with xarray.open_dataset(tmp_path / "a.nc") as file:
        assert file["a_b"].sel(x=130, y=500) == 500130
        assert file["a_b"].count() == 5
        assert pyproj.CRS.from_cf(file[file["sd"].grid_mapping].attrs).to_epsg() == 28992
        assert file["x"].standard_name == "projection_x_coordinate"


def test_rasters_refuse_scattered_and_repeated_sites(tmp_path, grid):
    pytest.importorskip("rasterio")
    scattered = pd.DataFrame(np.random.default_rng(0).random((20, 3)), columns=["x", "y", "a"])
    for frame, message in [(scattered, "regular grid"), (pd.concat([grid, grid]), "share cells")]:
        with pytest.raises(InputError, match=message):
            write_table(frame, tmp_path / "a.tif", coords=["x", "y"])
    assert not list(tmp_path.iterdir())


def test_nullable_numbers_are_numbers_in_a_workbook(tmp_path):
    table = pd.DataFrame(
        {kind: pd.array([2, None], kind) for kind in ("Int64", "Float32", "UInt8")}
    )
    write_table(table, tmp_path / "a.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "a.xlsx").active.values)
    assert rows[1] == (2, 2, 2)


FULL_DISK = """
import os, resource, sys
import numpy as np, pandas as pd
from pathlib import Path
from cokrige.errors import InputError
from cokrige.tables import write_table
x, y = np.indices((20, 20)).reshape(2, -1)
table = pd.DataFrame({"x": x, "y": y, "v": np.random.default_rng(0).random(400)})
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
for suffix in sys.argv[1:]:
    path = Path("map" + suffix)
    write_table(table, path, coords=["x", "y"], crs=28992)
    old = path.read_bytes()
    for share in (0, 0.08, 0.5, 0.99):
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(old)), limits[1]))
        try:
            write_table(table[::-1], path, coords=["x", "y"], crs=28992)
        except InputError as error:
            print(str(error).startswith("Cannot write") and path.read_bytes() == old)
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
"""


def test_a_full_disk_is_an_error_and_leaves_the_old_file(tmp_path):
    pytest.importorskip("resource")
    pytest.importorskip("geopandas")
    suffixes = [".csv", ".tsv", ".xlsx", ".tif", ".nc", ".gpkg", ".geojson", ".fgb", ".parquet"]
    command = [sys.executable, "-c", FULL_DISK, *suffixes]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.stderr, done.returncode) == ("", 0)
    assert done.stdout.split() == ["True"] * 4 * len(suffixes)
    assert len(list(tmp_path.iterdir())) == len(suffixes)
