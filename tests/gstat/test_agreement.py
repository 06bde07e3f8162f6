"""Agreement with R's gstat, whose answers `answers.R` stores beside this file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cokrige
from cokrige import LCM, Anisotropy, Exponential, Gaussian, Matern, Observations, Spherical
from cokrige.datasets import table

XY = ["x", "y"]


def answers(file, case=None):
    stored = pd.read_csv(Path(__file__).with_name(f"{file}.csv"))
    stored = stored if case is None else stored[stored["case"] == case]
    assert len(stored)
    return stored


@dataclass
class Study:
    frame: pd.DataFrame
    sites: pd.DataFrame
    means: dict
    covariates: list
    factors: list
    cell: float
    nugget: np.ndarray
    kernels: list

    def data(self, coords=XY):
        names = list(self.means)
        roles = {"covariates": self.covariates, "factors": self.factors}
        return Observations(self.frame, coords, names, log=names, **roles)

    def fit(self, mean=(), coords=XY, **options):
        # gstat's "Nug" is part of the field, so it is `microscale` where the two differ.
        model = LCM(list(self.means), self.kernels, **({"nugget": self.nugget} | options))
        return cokrige.fit(model, self.data(coords), mean=mean)


def hundredths(*entries):
    return np.reshape(entries, (round(len(entries) ** 0.5), -1)) / 100


def jura():
    frame = table("jura")
    frame["Cd"] = frame["Cd"].where(frame["set"] == "prediction")
    kernels = [
        Exponential(hundredths(25, 5, 9, 5, 6, 4, 9, 4, 7), 0.1),
        Spherical(hundredths(15, 12, 8, 12, 20, 9, 8, 9, 7), 1.2),
    ]
    means, nugget = {"Cd": 0, "Ni": 2.9, "Zn": 4.2}, hundredths(8, 1, 1, 1, 2, 0.5, 1, 0.5, 1)
    return Study(frame, table("jura_grid")[::600], means, [], ["Rock"], 0.2, nugget, kernels)


def meuse():
    kernels = [
        Matern(hundredths(35, 30, 30, 32), 200, 1.3),
        Gaussian(hundredths(25, 20, 20, 22), 700),
    ]
    sites, means = table("meuse_grid")[::320], {"zinc": 6, "lead": 5}
    return Study(
        table("meuse"), sites, means, ["dist"], ["ffreq"], 40, hundredths(5, 4, 4, 6), kernels
    )


STUDIES = {"jura": jura, "meuse": meuse}
both = pytest.mark.parametrize("name", STUDIES)


def assert_cokriging(case, fit, sites, **options):
    ours = fit.predict(sites, back_transform=False, **options)
    theirs = answers("cokriging", case).groupby("variable")
    assert set(theirs.groups) == set(fit.data.variables)
    for name, rows in theirs:
        assert_allclose(ours[f"{name}_mean"], rows["mean"], rtol=0, atol=1e-6)
        assert_allclose(ours[f"{name}_sd"] ** 2, rows["variance"], rtol=0, atol=1e-6)


@both
@pytest.mark.parametrize("kind", ["simple", "ordinary", "universal", "block", "universal block"])
def test_cokriging(name, kind):
    study = STUDIES[name]()
    mean = study.means if kind == "simple" else None if "universal" in kind else []
    steps = np.array([-3, -1, 1, 3]) / 8
    offsets = study.cell * np.array([(x, y) for x in steps for y in steps])
    block = offsets if "block" in kind else None
    assert_cokriging(f"{name} {kind}", study.fit(mean), study.sites, block=block)


@both
def test_anisotropy(name):
    study = STUDIES[name]()
    fit = study.fit(anisotropy=Anisotropy(angle=35, ratio=0.5))
    assert_cokriging(f"{name} anisotropic", fit, study.sites)


def test_anisotropy_in_a_volume():
    study = meuse()
    study.frame["z"] = 100 * study.frame["elev"]
    axes = Anisotropy(angle=35, dip=20, roll=10, ratio=0.5, vertical=0.25)
    fit = study.fit(coords=[*XY, "z"], anisotropy=axes)
    assert_cokriging("meuse volume", fit, study.sites.assign(z=800))


@both
def test_gstats_nugget_is_microscale_variation_at_observed_sites(name):
    study = STUDIES[name]()
    fit = study.fit(nugget=0, microscale=study.nugget)
    assert_cokriging(f"{name} observed", fit, study.frame.tail(5))


def test_steins_matern_is_zhangs():
    study = meuse()
    study.kernels[0] = Matern.from_zhang(200, 1.3, study.kernels[0].sill)
    assert_cokriging("meuse stein", study.fit(), study.sites)


@both
@pytest.mark.parametrize("by", ["site", "value"])
def test_leave_one_out(name, by):
    theirs = answers("cokriging", f"{name} leave {by}")
    ours = STUDIES[name]().fit().cross_validate(by).predictions.head(len(theirs))
    assert list(ours["variable"]) == list(theirs["variable"])
    assert_allclose(ours["mean"], theirs["mean"], rtol=0, atol=1e-6)
    assert_allclose(ours["sd"] ** 2, theirs["variance"], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("case", "options"), [("meuse", {"mean": []}), ("meuse residuals", {"bins": 6, "cutoff": 990})]
)
def test_variograms(case, options):
    theirs = answers("variograms", case)
    ours = cokrige.variogram(meuse().data(), **options)
    assert len(ours) == len(theirs)
    for (first, second), rows in ours.groupby(["first", "second"]):
        own = theirs[theirs["id"] == (first if first == second else f"{first}.{second}")]
        # gstat counts each pair of a cross-variogram in both orders.
        assert list(rows["pairs"] * (1 if first == second else 2)) == list(own["np"])
        assert_allclose(rows["distance"], own["dist"], rtol=1e-9)
        assert_allclose(rows["semivariance"], own["gamma"], rtol=1e-9)


def test_least_squares_with_one_variable_is_fit_variogram():
    theirs = answers("least_squares").set_index("model")
    data = Observations(table("meuse"), XY, "zinc", log="zinc")
    ours = cokrige.fit(LCM("zinc", Spherical()), data, method="least-squares").parameters
    expected = [*theirs["psill"], theirs.loc["Sph", "range"]]
    assert_allclose(ours["estimate"], expected, rtol=1e-3)
