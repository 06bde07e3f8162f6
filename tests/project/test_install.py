"""Install into a new environment, and use the commands far from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
UV = [sys.executable, "-m", "uv"]


def run(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture
def repository(project_files, tmp_path):
    """A repository of the files as they are now, committed or not."""
    folder = tmp_path / "repository"
    for name in project_files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    settings = ["user.name=test", "user.email=test@example.invalid", "commit.gpgsign=false"]
    git = ["git", *(word for each in settings for word in ("-c", each))]
    for command in (["init"], ["add", "."], ["commit", "--message=All"]):
        run(*git, *command, cwd=folder)
    return folder


@pytest.mark.install
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_works(route, repository, tmp_path):
    url = f"git+{repository.as_uri()}"
    if route == "wheel":
        # The wheel is built from the source archive, so this tries both.
        run(*UV, "build", "--out-dir", tmp_path / "dist", cwd=repository)
        url = next(tmp_path.glob("dist/*.whl")).as_uri()
    home = tmp_path / "home"
    home.mkdir()
    run(*UV, "venv", "--python", sys.executable, "env", cwd=home)
    programs = home / "env" / ("Scripts" if os.name == "nt" else "bin")
    cokrige = programs / "cokrige"
    shutil.copy(ROOT / "requirements.txt", home)
    install = [*UV, "pip", "install", "--python", "env", "--constraints", "requirements.txt"]

    run(*install, f"cokrige @ {url}", cwd=home)
    installed = run(*UV, "pip", "freeze", "--python", "env", cwd=home).lower().splitlines()
    heavy = ("jupyter", "ipython", "ipykernel", "nbformat", "papermill", "scikit", "sphinx")
    assert [line for line in installed if line.startswith(heavy)] == []

    export = "import cokrige; cokrige.datasets.table('meuse')[::2].to_csv('mine.csv', index=False)"
    run(programs / "python", "-c", export, cwd=home)
    fit = "fit mine.csv --coords x y --vars zinc lead --log zinc lead --out fit.json"
    run(cokrige, *fit.split(), cwd=home)
    assert json.loads((home / "fit.json").read_text("utf-8"))["converged"]
    run(cokrige, "predict", "fit.json", "--grid", "5", "--out", "map.csv", cwd=home)
    grid = pd.read_csv(home / "map.csv")
    assert len(grid) == 25
    assert (grid[["zinc_mean", "zinc_sd", "lead_mean", "lead_sd"]] > 0).all(axis=None)
    refused = subprocess.run(
        [cokrige, "run", "your_data"], cwd=home, capture_output=True, text=True
    )
    assert refused.returncode == 1
    assert "'book' extra" in refused.stderr

    run(*install, f"cokrige[book] @ {url}", cwd=home)
    runs = {
        "your_data": "-p file mine.csv -p coords x,y -p variables zinc,lead -p grid 10",
        "temperature_pressure": "-p models 1,4 -p starts 1",
    }
    for name, options in runs.items():
        run(cokrige, "run", name, *options.split(), "--out", name, cwd=home)
        assert "data:image/png" in (home / name / f"{name}.html").read_text("utf-8")
        assert (home / name / f"{name}.ipynb").exists()
