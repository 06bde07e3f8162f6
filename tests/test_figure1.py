"""The stored random numbers give the curve that the authors of the 2016 paper drew."""

import numpy as np
import pandas as pd
import pytest

import cokrige
from cokrige import Bisquare, Conditional, Matern, Mesh, Observations

KERNELS = {"Y1": Matern(1.0, 1 / 25, 1.5), "Y2": Matern(0.2, 1 / 75, 1.5)}


def model(b, lower=-1):
    mesh = Mesh.regular(lower, 1, spacing=0.01)
    return Conditional(KERNELS, {("Y1", "Y2"): b}, mesh=mesh, nugget=0.25)


@pytest.fixture(scope="module")
def table():
    sites = np.linspace(-0.995, 0.995, 200)
    fields, errors = cokrige.datasets.table("figure1_draws").to_numpy().T.reshape(2, 400)
    factor = np.linalg.cholesky(model(Bisquare(5, 0.3, -0.3)).covariance(sites))
    first, second = (factor @ fields + 0.5 * errors).reshape(2, 200)
    return pd.DataFrame({"s": sites, "Y1": np.where(sites > 0, first, np.nan), "Y2": second})


def test_the_cokriged_curve_is_the_one_in_their_figure(table):
    # Heights in points, from paper/art/sim_est.eps in the authors' repository (bicon, 7c8dc29).
    zero, two, curve = 172.78, 267.23, np.array([146.43, 215.25])
    fit = cokrige.fit(model(Bisquare(5, 0.3, -0.3)), Observations(table, "s"), mean=0)
    ours = fit.predict([-0.995, 0.005], "Y1", target="field")["Y1_mean"]
    np.testing.assert_allclose(ours, 2 * (curve - zero) / (two - zero), atol=3e-4)


def test_the_misspecified_likelihood_is_that_of_plain_r(table):
    # Where R's optim stops from (1, 1), for a likelihood written out with dense matrices.
    half = Observations(table[table["s"] > 0], "s")
    fit = cokrige.fit(model(Bisquare(4.2164954, 3.4043374), lower=0), half, mean=0)
    assert fit.loglik == pytest.approx(-231.29101, abs=1e-5)
