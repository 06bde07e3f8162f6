"""The chance that any limit is exceeded, against SciPy's normal integrals and against draws."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import cokrige as ck
from cokrige.fitted.decisions.orthant import chance_of_any

LIMITS = {"a": 0.4, "b": 0.1}


def outside(mean, covariance, limits=(0.4, 0.1)):
    return 1 - stats.multivariate_normal(mean, covariance, seed=0).cdf(limits)


@pytest.mark.parametrize("count", [1, 2, 3, 6])
def test_the_integral_agrees_with_scipy(count):
    rng = np.random.default_rng(count)
    loadings = rng.normal(size=(8, count, count + 1))
    loadings /= np.linalg.norm(loadings, axis=2, keepdims=True)
    correlations, limits = loadings @ loadings.mT, rng.normal(1, 1, (8, count))
    right = [outside(np.zeros(count), c, a) for c, a in zip(correlations, limits, strict=True)]
    np.testing.assert_allclose(chance_of_any(stats.norm.sf(limits), correlations), right, atol=1e-3)


def test_tiny_chances_and_singular_matrices_have_their_closed_forms():
    chances = np.array([[1e-12, 3e-12], [0.2, 0.3], [0.2, 0.3], [1, 0.3], [0, 0], [np.nan, 0.1]])
    correlations = np.array([[[1, r], [r, 1.0]] for r in (0, 1, -1, 0.5, 0.5, 0.5)])
    right = [4e-12, 0.3, 0.5, 1, 0, np.nan]
    np.testing.assert_allclose(chance_of_any(chances, correlations), right, rtol=1e-6)


@pytest.mark.parametrize("neighbours", [None, 45])
@pytest.mark.parametrize("target", ["measurement", "field"])
def test_at_sites_it_uses_the_correlation_of_the_errors(survey, neighbours, target):
    sites, limits = survey.cells(3), {name: np.exp(value) for name, value in LIMITS.items()}
    fit = survey.fit(neighbours, log=True)
    found = fit.predict(sites, threshold=limits, any_exceedance=True, target=target)
    right = []
    for site in sites:
        mean, covariance = survey.field(site[None])
        right.append(outside(mean, covariance + survey.nugget * (target == "measurement")))
    np.testing.assert_allclose(found["any_exceedance"], right, atol=3e-4)


def test_a_variable_with_no_limit_does_not_count(survey):
    found = survey.fit().predict(survey.cells(2), threshold={"b": 0.1}, any_exceedance=True)
    np.testing.assert_allclose(found["any_exceedance"], found["b_exceedance"])


def test_blocks_and_polygons_use_the_correlation_of_their_averages(survey):
    mean, covariance = survey.field(survey.cells(24, 20, 60))
    average = np.kron(np.eye(2), np.full(24**2, 24.0**-2))
    mean, covariance = average @ mean, average @ covariance @ average.T
    asked = {"threshold": dict(zip("ab", mean, strict=True)), "any_exceedance": True}
    block = survey.fit().predict([[40, 40]], block=40, **asked)
    polygon = survey.fit().predict(shapely.box(20, 20, 60, 60), **asked)
    right = outside(mean, covariance, mean)
    assert right < 0.7  # Independent errors would give 0.75.
    for found in (block, polygon):
        assert found["any_exceedance"].item() == pytest.approx(right, abs=5e-3)


def test_a_measured_value_settles_its_own_verdict(survey):
    found = survey.fit().fill(threshold=LIMITS, any_exceedance=True)
    right = np.where(survey.table["a"] > 0.4, 1, found["b_exceedance"])
    np.testing.assert_allclose(found["any_exceedance"], right, atol=1e-9)

    new = pd.DataFrame({"x": [50.0, 20, 70], "y": [50.0, 10, 90], "a": [2, -1, np.nan]})
    given = survey.fit().predict(new, given="a", threshold=LIMITS, any_exceedance=True)
    mean, covariance = survey.field(np.array([[70, 90]]), pd.concat([survey.table, new[:2]]))
    right = [1, given["b_exceedance"][1], outside(mean, covariance + survey.nugget)]
    np.testing.assert_allclose(given["any_exceedance"], right, atol=3e-4)


def test_a_shifted_model_on_the_earth_agrees_with_its_draws(survey):
    kernels = {"a": ck.Exponential(1.0, 300.0), "b": ck.Exponential(0.1, 100.0)}
    arrow = ck.Pointwise(amplitude=-0.9, shift=(0.3, 0.1))
    model = ck.Conditional(kernels, {("a", "b"): arrow}, nugget=0.02)
    table = survey.table.assign(x=survey.table["x"] / 10, y=40 + survey.table["y"] / 10)
    fit = ck.fit(model, ck.Observations(table, ["x", "y"], ["a", "b"], lonlat=True))
    sites = survey.cells(2) / 10 + [0, 40]
    draws = fit.simulate(sites, draws=40_000)
    counted = ((draws["a"] > 0.4) | (draws["b"] > 0.1)).to_numpy().reshape(-1, 4).mean(axis=0)
    found = fit.predict(sites, threshold=LIMITS, any_exceedance=True)
    np.testing.assert_allclose(found["any_exceedance"], counted, atol=0.01)


def test_in_time_it_agrees_with_draws_and_refuses_averages(survey):
    layer = ck.Layer(ck.LCM(["a", "b"], [ck.Exponential(survey.sill, 30.0)], nugget=0), memory=3.0)
    model = ck.Layered({"weather": layer}, nugget=survey.nugget)
    table = pd.concat(
        [survey.table.assign(day=day, a=survey.table["a"] + day) for day in (0, 1, 2)]
    )
    table["b"] += np.random.default_rng(0).normal(0, 0.3, len(table))
    fit = ck.fit(model, ck.Observations(table, ["x", "y"], ["a", "b"], time="day"))
    sites, limits = survey.cells(2), {"a": 1.2, "b": 0.1}
    draws = fit.simulate(sites, times=(0, 2), draws=20_000)
    counted = ((draws["a"] > 1.2) | (draws["b"] > 0.1)).to_numpy().reshape(-1, 12).mean(axis=0)
    found = fit.predict(sites, times=(0, 2), threshold=limits, any_exceedance=True)
    np.testing.assert_allclose(found["any_exceedance"], counted, atol=0.014)

    # Each day of a record is summarised alone.
    shares = fit.summarise(sites, limits, times=(0, 2), any_exceedance=True, draws=20_000)
    by_day = found.groupby("day")["any_exceedance"].mean()
    np.testing.assert_allclose(shares.query("variable == 'any'")["share"], by_day, atol=0.014)
    with pytest.raises(ck.InputError, match="not computed for averages"):
        fit.predict(sites, over="all", threshold=limits, any_exceedance=True)
    with pytest.raises(ck.InputError, match="no draws of blocks"):
        fit.simulate(sites, times=(0, 2), block=5)
    with pytest.raises(ck.InputError, match="A design"):
        fit.design(sites, 1)


def test_it_needs_a_threshold(survey):
    with pytest.raises(ck.InputError, match="needs a `threshold`"):
        survey.fit().predict(survey.cells(2), any_exceedance=True)
