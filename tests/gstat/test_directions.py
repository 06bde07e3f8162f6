"""Directional and robust variograms and the variogram map, against the answers of directions.R."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cokrige import Observations, datasets
from cokrige.exploring import variogram, variogram_map

HERE = Path(__file__).parent
METALS = ["zinc", "lead"]


def meuse(coords="xy", covariates=()):
    table = datasets.table("meuse")
    table["z"] = 100 * table["elev"] + (table.index + 1) / 10_000
    return Observations(table, list(coords), METALS, log=METALS, covariates=covariates)


def gstat_id(table):
    same = table["first"] == table["second"]
    return table["first"].where(same, table["first"] + "." + table["second"])


CASES = {
    "four": ({}, {"directions": [0, 45, 90, 135], "cutoff": 1200, "bins": 6}),
    "narrow": (
        {"covariates": "dist"},
        {"directions": [30, 120], "tolerance": 10, "cutoff": 1200, "bins": 4},
    ),
    "vertical": (
        {"coords": "xyz"},
        {"directions": 0, "dip": 90, "tolerance": 30, "cutoff": 400, "bins": 4},
    ),
    "robust": ({}, {"robust": True}),
    "robust directions": ({}, {"directions": [20, 110], "robust": True, "cutoff": 1200, "bins": 4}),
}


@pytest.mark.parametrize("case", CASES)
def test_variograms(case):
    reading, options = CASES[case]
    theirs = pd.read_csv(HERE / "directions.csv").query("case == @case")
    ours = variogram(meuse(**reading), **options)
    ours = ours.assign(id=gstat_id(ours), direction=ours.get("direction", 0))
    if "robust" in case:  # gstat has no robust cross-variogram.
        ours = ours[ours["first"] == ours["second"]]
    ours = ours.sort_values(["id", "direction", "distance"])
    theirs = theirs.sort_values(["id", "dir.hor", "dist"])
    assert list(ours["direction"]) == list(theirs["dir.hor"])
    # gstat counts each pair of a cross-variogram in both orders.
    assert list(ours["pairs"] * (1 + (ours["first"] != ours["second"]))) == list(theirs["np"])
    assert_allclose(ours["distance"], theirs["dist"], rtol=1e-9)
    assert_allclose(ours["semivariance"], theirs["gamma"], rtol=1e-9)


@pytest.mark.parametrize("name", ["zinc", "zinc.lead", "lead"])
def test_the_map(name):
    theirs = pd.read_csv(HERE / "variogram_map.csv").dropna().sort_values(["dy", "dx"])
    ours = variogram_map(meuse(), cells=4, cutoff=1004)
    ours = ours[gstat_id(ours) == name]
    assert_allclose(ours[["dx", "dy"]], theirs[["dx", "dy"]])
    # gstat counts each pair of the central cell in both orders.
    central = (ours["dx"] == 0) & (ours["dy"] == 0)
    assert list(ours["pairs"] * (1 + central)) == list(theirs[f"np.{name}"])
    assert_allclose(ours["semivariance"], theirs[name], rtol=1e-9)
