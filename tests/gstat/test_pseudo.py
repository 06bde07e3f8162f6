"""Pseudo cross-variograms, against the answers of pseudo.R."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cokrige import Observations, datasets, variogram

METALS = ["zinc", "lead"]


def meuse(case):
    table = datasets.table("meuse")
    row = (table.index + 1) % (3 if case == "overlapping" else 2)
    table = table.assign(zinc=table["zinc"].mask(row == 0), lead=table["lead"].mask(row == 1))
    covariates = "dist" if case == "trend" else ()
    return Observations(table, ["x", "y"], METALS, log=METALS, covariates=covariates)


@pytest.mark.parametrize("case", ["apart", "trend", "overlapping"])
def test_pseudo_cross_variograms(case):
    theirs = pd.read_csv(Path(__file__).with_name("pseudo.csv")).query("case == @case")
    ours = variogram(meuse(case), pseudo=True, cutoff=1200, bins=6)
    ours = ours.query("first != second")
    theirs = theirs.query("dist > 0")  # gstat adds a row that compares each sample with itself.
    assert list(ours["pairs"]) == list(theirs["np"])
    assert_allclose(ours["distance"], theirs["dist"], rtol=1e-9)
    assert_allclose(ours["semivariance"], theirs["gamma"], rtol=1e-9)
