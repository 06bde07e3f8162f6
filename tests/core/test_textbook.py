"""The fast paths against the equations as the papers write them."""

import numpy as np
import pytest
from scipy import optimize
from scipy.spatial.distance import cdist

import cokrige as ck
from cokrige.core.engines.dense import simple_cokriging
from cokrige.core.estimators.em import textbook
from cokrige.core.models.conditional import joint_covariance

ABC = ["a", "b", "c"]
LCM = ck.LCM(ABC, [ck.Exponential(np.eye(3) + 0.5, 0.3)], nugget=0.2 * np.eye(3) + 0.1)
SITES = np.random.default_rng(0).random((25, 2))


def test_the_conditional_model_is_equations_4_to_7():
    mesh = ck.Mesh.regular(-1, 1, 0.05)
    parent, child = ck.Matern(1.0, 0.2, 1.5), ck.Exponential(0.2, 0.1)
    bisquare = ck.Bisquare(5.0, 0.3, -0.3)
    model = ck.Conditional({"a": parent, "b": child}, {("a", "b"): bisquare}, mesh=mesh)
    lags = mesh.vertices.T - mesh.vertices
    b = bisquare(lags.ravel()).reshape(lags.shape) * mesh.areas
    c11, c2_1 = (each.sill * each.correlation(np.abs(lags)) for each in (parent, child))
    expected = joint_covariance(c11, c2_1, b)
    np.testing.assert_allclose(model.covariance(mesh.vertices), expected, atol=1e-12)


@pytest.mark.parametrize(("gaps", "neighbours"), [(0, None), (5, None), (5, 100)])
def test_each_engine_is_equation_16(gaps, neighbours):
    table = ck.simulate(LCM, SITES)
    table.loc[: gaps - 1, "a"] = np.nan
    values, new = table[ABC].to_numpy().T.ravel(), np.array([[0.5, 0.5], [0.1, 0.9]])
    seen = np.isfinite(values)
    among = LCM.covariance(SITES) + np.kron(LCM.nugget.matrix, np.eye(len(SITES)))
    cross = LCM.covariance(SITES, {"a": new})
    means, explained = simple_cokriging(among[seen][:, seen], cross[seen], values[seen])
    fit = ck.fit(LCM, ck.Observations(table, ["x", "y"], ABC), mean=0, neighbours=neighbours)
    got = fit.predict(new, "a", target="field")
    np.testing.assert_allclose(got["a_mean"], means, rtol=1e-9)
    np.testing.assert_allclose(got["a_sd"] ** 2, 1.5 - np.diag(explained), rtol=1e-9)


def test_plain_em_is_equations_15_to_20():
    data = ck.Observations(ck.simulate(LCM, SITES), ["x", "y"], ABC)
    distance, y = cdist(SITES, SITES), data.values
    mu, v0 = y.mean(axis=0), LCM.nugget.matrix
    v, length = LCM.kernels[0].sill, LCM.kernels[0].range
    for _ in range(3):
        r = np.exp(-distance / length)
        expected = textbook.e_step(y, mu, v0, [v], [r])

        def criterion(trial, present=(expected, v, r)):
            return textbook.criterion(*present, np.exp(-distance / trial))

        length = optimize.minimize_scalar(criterion, bracket=(0.9 * length, length)).x
        v = textbook.next_sill(expected, v, r, np.exp(-distance / length))
        mu, v0 = textbook.next_mean_and_nugget(expected, mu, v0)

    free, start = ck.LCM(ABC, [ck.Exponential()]), LCM.parameters
    with pytest.warns(ck.CokrigeWarning, match="not converged"):
        found = ck.fit(free, data, method="plain-em", start=start, max_iterations=3).model
    assert found.kernels[0].range == pytest.approx(length, rel=1e-5)
    np.testing.assert_allclose(found.kernels[0].sill, v, rtol=1e-5)
    np.testing.assert_allclose(found.nugget.matrix, v0, rtol=1e-5)
