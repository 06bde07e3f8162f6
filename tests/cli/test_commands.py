import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cokrige
from cokrige.cli import main
from cokrige.support import limits

FIT = "fit data.csv --coords x y --vars zinc lead --log zinc lead --starts 1 --out new.json"
PREDICT = "predict fit.json --out out.csv"
MANUAL = (Path(__file__).parents[2] / "book/manual/command_line.md").read_text("utf-8")
MEUSE = cokrige.datasets.table("meuse").iloc[::3]


@pytest.fixture(scope="module")
def fit():
    names = ["zinc", "lead"]
    data = cokrige.Observations(MEUSE, ["x", "y"], names, log=names, crs="EPSG:28992")
    kernel = cokrige.Exponential([[0.6, 0.5], [0.5, 0.5]], 400.0)
    return cokrige.fit(cokrige.LCM(names, [kernel], nugget=[0.05, 0.06]), data)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, fit):
    monkeypatch.chdir(tmp_path)
    MEUSE.to_csv("data.csv", index=False)
    fit.save("fit.json")
    return tmp_path


def run(line):
    assert main(line.split()) == 0


def written(path="out.csv"):
    return pd.read_csv(path)


def test_fit_prints_a_summary_and_saves_plain_json(capsys, folder):
    run(f"{FIT} --cross-validate")
    out, err = capsys.readouterr()
    saved = json.loads((folder / "new.json").read_text())
    assert (saved["format"], saved["converged"]) == (3, True)
    assert f"{saved['loglik']:.3f}" in out and "RMSPE" in out
    assert "Read 104 values from 52 samples" in err
    assert list(cokrige.load("new.json").model.parameters) == [
        "nugget",
        "structure1.sill",
        "structure1.smoothness",
        "structure1.range",
    ]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--kernels exponential spherical --max-iterations 5", "LCM (Exponential, Spherical)"),
        ("--kernels exponential --method reml --covariates dist", "(restricted)"),
        ("--kernels exponential --factors ffreq", "ffreq=3"),
        ("--kernels exponential --method em", "EM"),
        ("--kernels exponential --method least-squares", "least squares"),
        ("--kernels exponential --neighbours 8", "8 neighbours"),
        ("--kernels exponential --anisotropy", "anisotropy."),
        ("--kernels exponential --model parsimonious", "ParsimoniousMatern"),
        ("--kernels exponential --model matern --max-iterations 5", "BivariateMatern"),
        ("--model conditional --shift --max-iterations 5", "zinc -> lead: Bisquare"),
        ("--model conditional --interaction pointwise --max-iterations 5", "lead: Pointwise"),
    ],
)
def test_each_model_and_method_fits_and_predicts(capsys, options, expected):
    run(f"{FIT} {options}")
    assert expected in capsys.readouterr().out
    run("predict new.json --at data.csv --log-scale --out out.csv")
    assert np.corrcoef(written()["zinc_mean"], np.log(MEUSE["zinc"]))[0, 1] > 0.8


def test_a_grid_spans_the_data_with_the_promised_columns(capsys, fit):
    run(f"{PREDICT} --grid 4 --quiet")
    assert capsys.readouterr() == ("", "")
    table = written()
    assert list(table)[:6] == ["x", "y", "zinc_mean", "zinc_sd", "lead_mean", "lead_sd"]
    assert len(table) == 16
    assert (table["x"].min(), table["y"].max()) == (MEUSE["x"].min(), MEUSE["y"].max())
    np.testing.assert_allclose(table, fit.predict(fit.grid(4)), rtol=1e-10)


@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        ("--vars LEAD --target field", {"variables": "lead", "target": "field"}),
        ("--block 40 80 --log-scale", {"block": [40, 80], "back_transform": False}),
        ("--interval 0.9 --threshold Zinc 500", {"interval": 0.9, "threshold": {"zinc": 500}}),
    ],
)
def test_options_reach_the_prediction(fit, options, keywords):
    run(f"{PREDICT} --at data.csv {options}")
    expected = fit.predict(MEUSE, **keywords).reset_index(drop=True)
    pd.testing.assert_frame_equal(written(), expected, rtol=1e-10)


def test_draws_follow_their_seed(fit):
    run(f"{PREDICT} --grid 3 --draws 4 --seed 7 --neighbours all")
    np.testing.assert_allclose(written(), fit.simulate(fit.grid(3), draws=4, seed=7), rtol=1e-8)


def test_rasters_keep_the_values_in_place_and_the_reference_system(fit):
    rasterio, xarray = pytest.importorskip("rasterio"), pytest.importorskip("xarray")
    expected = fit.predict(fit.grid(5))
    run("predict fit.json --grid 5 --out map.tif")
    with rasterio.open("map.tif") as file:
        assert file.crs.to_epsg() == 28992
        assert file.descriptions[:2] == ("zinc_mean", "zinc_sd")
        found = list(file.sample(expected[["x", "y"]].to_numpy()))
    np.testing.assert_allclose(found, expected.iloc[:, 2:])
    run("predict fit.json --grid 5 --out map.nc")
    with xarray.open_dataset("map.nc") as file:
        assert "Amersfoort" in file["crs"].attrs["crs_wkt"]
        np.testing.assert_allclose(file["lead_sd"].to_numpy().ravel(), expected["lead_sd"])
    run("predict fit.json --grid 5 --draws 2 --vars zinc --out draws.tif")
    with rasterio.open("draws.tif") as file:
        assert file.descriptions == ("zinc_1", "zinc_2")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fitt", 2, "Did you mean 'fit'"),
        (f"{FIT} --neighbors 3", 2, "Did you mean --neighbours"),
        (f"{FIT} --kernels exponentail", 2, "Did you mean 'exponential'"),
        (f"{FIT} --starts 0", 2, "at least 1"),
        (f"{FIT} --model matern --method em", 2, "needs --model lcm"),
        (f"{FIT} --shift", 2, "--shift needs"),
        (f"{FIT} --out fit.csv", 2, "saved as JSON"),
        (f"{FIT} --out data.csv", 1, "overwrite the input"),
        (f"{FIT} --out absent/fit.json", 1, "no folder absent"),
        (f"{FIT} --neighbours 99999", 1, "limit is 2,000 neighbours"),
        (f"{FIT} --vars copper --model matern", 1, "two variables, not 3"),
        (f"{FIT} --lonlat", 1, "Projected coordinates"),
        (FIT.replace("data.csv", "absent.csv"), 1, "no such file"),
        ("fit --coords x y --vars zinc data.csv --out new.json", 2, "Put the file first"),
        (PREDICT, 2, "--at --grid --cell --areas is required"),
        (f"{PREDICT} --grid 3 --at data.csv", 2, "not allowed with"),
        (f"{PREDICT} --grid 1000000", 1, "limit is 50,000,000"),
        (f"{PREDICT} --grid 3 --draws 99999999", 1, "limit is 50,000,000"),
        (f"{PREDICT} --grid 3 --vars zink", 1, "Did you mean 'zinc'"),
        (f"{PREDICT} --grid 3 --interval 95", 2, "such as 0.95"),
        (f"{PREDICT} --grid 3 --threshold 500 zinc", 2, "a variable and then a number"),
        (f"{PREDICT} --grid 3 --block -5", 1, "positive width"),
        (f"{PREDICT} --grid 3 --seed 1", 2, "--seed needs --draws"),
        (f"{PREDICT} --grid 3 --out map.png", 1, "must end in"),
        (f"{PREDICT} --grid 1100 --out map.xlsx", 1, "Write a .csv"),
        ("predict data.csv --grid 3 --out out.csv", 1, "not a saved fit"),
        (f"{FIT} --model auto", 2, "leave --starts out"),
        (f"{FIT} --floor 0 zinc", 2, "a variable and then a number"),
        (f"{FIT} --sd zinc a --sd zinc b", 2, "one value for each variable"),
        (f"{FIT} --sqrt zinc", 1, "only one of the transforms"),
        (FIT.replace("--coords x y", ""), 1, "name its coordinate columns with --coords"),
        (f"{PREDICT} --grid 3 --given zinc", 2, "--given needs --at"),
        (f"{PREDICT} --at data.csv --within data.csv", 2, "--within needs"),
        (f"{PREDICT} --at data.csv --given zinc --draws 2", 2, "cannot be combined"),
        (f"{PREDICT} --areas data.csv", 1, "holds no polygons"),
        (f"{PREDICT} --cell 0", 1, "must be a positive number"),
        (f"{PREDICT} --cell 0.001", 1, "limit is 50,000,000"),
        (f"{PREDICT} --at data.csv --out map.tif", 1, "grid"),
        ("fill fit.json --out fit.json", 1, "overwrite the input"),
        ("fill fit.json --interval 95 --out out.csv", 2, "such as 0.95"),
        ("run your_data -p grid 5 -p grid 6", 2, "given twice"),
    ],
)
def test_a_mistake_gets_one_message_and_writes_nothing(capsys, folder, line, status, message):
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert main([*line.split(), *["--quiet"] * (not line.startswith("run"))]) == status
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith("cokrige: error: ") and message in err
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_a_grid_cannot_supply_covariates(capsys):
    run(f"{FIT} --kernels exponential --covariates dist")
    assert main(["predict", "new.json", "--grid", "3", "--out", "out.csv"]) == 1
    assert "'dist', which a grid lacks" in capsys.readouterr().err


def test_degrees_taken_for_a_plane_get_a_warning(capsys):
    cokrige.datasets.table("weather").iloc[::4].to_csv("data.csv", index=False)
    run("fit data.csv --coords lon lat --vars pressure --starts 1 --out new.json")
    assert "Set --lonlat" in capsys.readouterr().err


def test_an_interruption_is_no_traceback(capsys, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(cokrige, "fit", interrupt)
    assert main(FIT.split()) == 130
    assert capsys.readouterr().err.endswith("Interrupted.\n")


def test_run_lists_a_chapters_parameters(capsys):
    run("run your_data --list")
    assert "coords = ['x', 'y']" in capsys.readouterr().out


def test_the_module_is_the_command_and_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "cokrige", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "cokrige predict fit.json" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "matplotlib", "papermill", "tqdm"))


@pytest.mark.parametrize("command", ["fit", "predict", "fill", "run"])
def test_the_manual_names_every_option(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    options = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    assert "--out" in options
    assert options <= set(re.findall(r"--[a-z-]+", MANUAL))


def test_the_manual_states_the_limits():
    stated = {int(each.replace(",", "")) for each in re.findall(r"\| ([\d,]+) \|\n", MANUAL)}
    held = {value for name, value in vars(limits).items() if name.startswith("MOST_")}
    assert held - {limits.MOST_FIT_BYTES} <= stated


def test_too_many_variables_are_refused_before_the_file_is_opened(capsys):
    names = [f"v{number}" for number in range(51)]
    assert main(["fit", "absent.csv", "--coords", "x", "--vars", *names, "--out", "a.json"]) == 1
    assert "limit is 50 variables" in capsys.readouterr().err
