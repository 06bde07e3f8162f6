"""Prediction of an LCM's components: equations (21)-(25) of Zhang (2007), written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import cokrige
from cokrige import LCM, Exponential, Gaussian, InputError, Observations

V0, V1, V2 = np.array([[[3, 1], [1, 2]], [[10, -4], [-4, 6]], [[5, 6], [6, 9]]]) / 10
STRUCTURES = {
    "structure1": (V1, lambda h: np.exp(-h / 0.1)),
    "structure2": (V2, lambda h: np.exp(-((h / 0.5) ** 2))),
}
MODEL = LCM(["a", "b"], [Exponential(V1, 0.1), Gaussian(V2, 0.5)], nugget=V0)
MEANS, COUNT = {"a": 2.0, "b": -1.0}, 20

rng = np.random.default_rng(0)
SITES, NEW, VALUES = rng.random((COUNT, 2)), rng.random((4, 2)), rng.normal(size=2 * COUNT)
SIGMA = np.kron(V0, np.eye(COUNT)) + sum(
    np.kron(sill, rho(cdist(SITES, SITES))) for sill, rho in STRUCTURES.values()
)
DESIGNS = {
    "same sites": np.ones(2 * COUNT, bool),
    "some shared": np.r_[np.arange(COUNT) < 14, np.arange(COUNT) > 7],
    "none shared": np.r_[np.arange(COUNT) < 9, np.arange(COUNT) >= 9],
}
every_design = pytest.mark.parametrize("seen", DESIGNS.values(), ids=DESIGNS)


def fitted(seen, mean):
    values = np.where(seen, VALUES, np.nan).reshape(2, -1).T
    frame = pd.DataFrame(np.c_[SITES, values], columns=["x", "y", "a", "b"])
    return cokrige.fit(MODEL, Observations(frame, ["x", "y"]), mean=mean)


def moments(fit, **options):
    table = fit.predict(NEW, **options)
    return np.r_[table["a_mean"], table["b_mean"]], np.r_[table["a_sd"], table["b_sd"]] ** 2


@every_design
@pytest.mark.parametrize("name", STRUCTURES)
def test_known_means(seen, name):
    sill, rho = STRUCTURES[name]
    residual = VALUES - np.repeat(list(MEANS.values()), COUNT)
    # Zhang's route: predict the values that are missing, then treat the data as complete.
    filling = SIGMA[:, seen] @ np.linalg.inv(SIGMA[np.ix_(seen, seen)])
    filled, doubt = filling @ residual[seen], SIGMA - filling @ SIGMA[seen]
    cross = np.kron(sill, rho(cdist(NEW, SITES)))
    weights = cross @ np.linalg.inv(SIGMA)
    lost = np.diag(weights @ doubt @ weights.T - weights @ cross.T)
    mean, variance = moments(fitted(seen, MEANS), component=name)
    assert_allclose(mean, weights @ filled, atol=1e-10)
    assert_allclose(variance, np.repeat(np.diag(sill), len(NEW)) + lost, atol=1e-10)


@every_design
@pytest.mark.parametrize("name", STRUCTURES)
def test_unknown_means_give_weights_that_sum_to_zero(seen, name):
    sill, rho = STRUCTURES[name]
    design = np.kron(np.eye(2), np.ones((COUNT, 1)))[seen]
    system = np.block([[SIGMA[np.ix_(seen, seen)], design], [design.T, np.zeros((2, 2))]])
    cross = np.kron(sill, rho(cdist(SITES, NEW)))[seen]
    weights = np.linalg.solve(system, np.r_[cross, np.zeros((2, 2 * len(NEW)))])[:-2]
    mean, variance = moments(fitted(seen, None), component=name)
    assert_allclose(mean, VALUES[seen] @ weights, atol=1e-10)
    prior = np.repeat(np.diag(sill), len(NEW))
    assert_allclose(variance, prior - (weights * cross).sum(axis=0), atol=1e-10)


@every_design
def test_the_mean_and_the_components_add_up_to_the_prediction(seen):
    fit = fitted(seen, None)
    parts = sum(moments(fit, component=name)[0] for name in STRUCTURES)
    assert_allclose(parts + np.repeat(fit.coefficients["estimate"], len(NEW)), moments(fit)[0])


def test_an_unknown_component_is_named():
    with pytest.raises(InputError, match="structure1"):
        fitted(DESIGNS["same sites"], None).predict(NEW, component="structure3")
