"""Each iteration of plain EM against conditional expectations from the joint normal law."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats
from scipy.spatial.distance import cdist

import cokrige
from cokrige import LCM, CokrigeWarning, Exponential, Matern, Observations, Spherical
from cokrige.core.estimators.scales import measure
from cokrige.core.parameters.free import FreeParameters
from cokrige.observations.matching import detrend

pytestmark = pytest.mark.filterwarnings("ignore:No sample has both")

NAMES = ["a", "b", "c"]
DESIGNS = ["shared", "partly shared", "disjoint", "replicates"]
MODELS = {
    "one structure": LCM(NAMES, [Exponential()]),
    "two structures": LCM(NAMES, [Spherical(), Matern(smoothness=1.5)]),
    "free smoothness": LCM(NAMES, [Matern()]),
    "fixed range": LCM(NAMES, [Exponential(range=0.3)]),
    "fixed sill": LCM(NAMES, [Exponential(sill=np.eye(3) + 0.5)]),
    "fixed nugget": LCM(NAMES, [Exponential()], nugget=0.2 * np.eye(3) + 0.1),
    "partly fixed nugget": LCM(NAMES, [Exponential()], nugget=[None, 0.3, None]),
}


def sample(design, covariates=()):
    rng = np.random.default_rng(1)
    sites = rng.uniform(size=(30, 2))
    if design == "replicates":
        sites[-6:] = sites[:6]
    truth = LCM(NAMES, [Exponential(np.eye(3) + 0.5, 0.3)], nugget=0.2 * np.eye(3) + 0.1)
    values = cokrige.simulate(truth, sites)[NAMES].to_numpy() + np.array([1, -2, 5])
    if design == "disjoint":
        values[np.arange(30)[:, None] % 3 != np.arange(3)] = np.nan
    elif design != "shared":
        values[:8, 0] = values[5:14, 1] = np.nan
    table = pd.DataFrame(values, columns=NAMES).assign(x=sites[:, 0], y=sites[:, 1])
    return Observations(table, ["x", "y"], NAMES, covariates=covariates)


class BruteForce:
    """The data as z = mean + Σ A_k X_k, with every latent value written out."""

    def __init__(self, model, data, mean):
        sites, site = np.unique(data.sites, axis=0, return_inverse=True)
        self.distance, count = cdist(sites, sites), len(data.sites)
        seen = np.isfinite(data.values.T).ravel()
        self.values = data.values.T.ravel()[seen]
        self.constants = np.kron(np.eye(3), np.ones((count, 1)))[seen]
        self.maps = [np.eye(3 * count)[seen]]
        self.priors = [np.kron(model.nugget.matrix, np.eye(count))]
        for kernel in model.kernels:
            self.maps.append(np.kron(np.eye(3), np.eye(len(sites))[site])[seen])
            self.priors.append(np.kron(kernel.sill, kernel.correlation(self.distance)))
        self.joint = sum(a @ c @ a.T for a, c in zip(self.maps, self.priors, strict=True))
        design = self.constants
        if data.covariates:
            design = np.hstack([design, design * np.tile(data.sites[:, 0], 3)[seen, None]])
        if mean is None:
            weighted = np.linalg.solve(self.joint, design).T
            mean = np.linalg.solve(weighted @ design, weighted @ self.values)
        self.residual = self.values - design @ mean
        self.loglik = stats.multivariate_normal(cov=self.joint).logpdf(self.residual)

    def latent(self, k):
        cross = self.priors[k] @ self.maps[k].T
        gain = np.linalg.solve(self.joint, cross.T).T
        return gain @ self.residual, self.priors[k] - gain @ cross.T

    def moments(self, k, correlation=None):
        """Equation (9): the matrix of E[X_ki' R⁻¹ X_kj | data] / n."""
        mean, covariance = self.latent(k)
        n = len(mean) // 3
        inverse = np.eye(n) if correlation is None else linalg.inv(correlation)
        second = (covariance + np.outer(mean, mean)).reshape(3, n, 3, n)
        return np.einsum("st,isjt->ij", inverse, second) / n

    def expected_deviance(self, k, kernel, sill):
        """Minus equation (8), at the best sill if none is given."""
        correlation = kernel.correlation(self.distance)
        moments = self.moments(k, correlation)
        sill = moments if sill is None else sill
        spread = np.linalg.slogdet(sill)[1] + np.trace(np.linalg.solve(sill, moments))
        return len(correlation) * spread + 3 * np.linalg.slogdet(correlation)[1]


def check_shape(brute, k, given, found):
    """Equation (10): no other range or smoothness does better."""
    names = [name for name, value in given.parameters.items() if value is None and name != "sill"]
    if not names:
        assert found.range == given.range
        return

    def deviance(logs):
        kernel = found.fix(dict(zip(names, np.exp(logs), strict=True)))
        return brute.expected_deviance(k, kernel, given.sill)

    ours = np.log([found.parameters[name] for name in names])
    assert deviance(ours) < optimize.minimize(deviance, ours + 0.01).fun + 1e-8


def check_iterations(model, data):
    free = FreeParameters(model, measure(detrend(model, data).stacked, model))
    current = free.build(free.start, check=True)
    follows_17 = not data.covariates and model.nugget.value is None
    mean = np.nanmean(data.values, axis=0) if follows_17 else None
    for iteration in (1, 2):
        with pytest.warns(CokrigeWarning, match="not converged"):
            fit = cokrige.fit(model, data, method="plain-em", max_iterations=iteration)
        brute, nugget = BruteForce(current, data, mean), fit.model.nugget.matrix
        assert fit.trace["loglik"][iteration - 1] == pytest.approx(brute.loglik, abs=1e-8)
        expected = brute.moments(0)
        if follows_17:
            eta = brute.latent(0)[0].reshape(3, -1).mean(axis=1)
            mean, expected = mean + eta, expected - np.outer(eta, eta)
        if isinstance(model.nugget.value, tuple):
            expected = np.diag([expected[0, 0], 0.3, expected[2, 2]])
        elif model.nugget.value is not None:
            expected = model.nugget.value
        np.testing.assert_allclose(nugget, expected, rtol=0, atol=1e-8)
        for k, (given, found) in enumerate(zip(model.kernels, fit.model.kernels, strict=True), 1):
            expected = brute.moments(k, found.correlation(brute.distance))
            expected = expected if given.sill is None else given.sill
            np.testing.assert_allclose(found.sill, expected, rtol=0, atol=1e-8)
            check_shape(brute, k, given, found)
        current = fit.model
    last = BruteForce(current, data, mean).loglik
    assert fit.trace["loglik"].iloc[-1] == pytest.approx(last, abs=1e-8)
    assert fit.loglik == pytest.approx(BruteForce(current, data, None).loglik, abs=1e-8)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", MODELS)
def test_updates_match_brute_force(name, design):
    check_iterations(MODELS[name], sample(design))


@pytest.mark.parametrize("design", DESIGNS)
def test_updates_with_a_covariate_match_brute_force(design):
    check_iterations(MODELS["one structure"], sample(design, covariates="x"))
