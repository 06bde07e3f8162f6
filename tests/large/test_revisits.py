"""The engine for revisited sites, against the dense one and against each station's averages."""

import numpy as np
import pandas as pd
import pytest
from autograd import grad

import cokrige as ck
from cokrige.core.engines.dense import Dense
from cokrige.core.estimators.objective import Objective
from cokrige.core.estimators.scales import measure
from cokrige.core.parameters.free import FreeParameters
from cokrige.errors import silenced
from cokrige.fitted import choice
from cokrige.large.revisits import Revisits
from cokrige.observations.matching import detrend

XY = ["x", "y"]


def readings(stations, days, seed=0):
    rng = np.random.default_rng(seed)
    truth = ck.LCM("a", [ck.Exponential(25.0, 40.0)], nugget=0)
    table = ck.simulate(truth, rng.uniform(0, 200, (stations, 2)), seed=seed).drop(columns="draw")
    table = table.loc[table.index.repeat(days)].reset_index(drop=True)
    return table.assign(a=20 + table["a"] + rng.normal(0, 10, len(table)))


@pytest.fixture(scope="module")
def uneven():
    """Two variables with gaps, known errors and a covariate that changes between visits."""
    table, rng = readings(12, 9), np.random.default_rng(1)
    table[["b", "wind", "error"]] = rng.uniform(1, 5, (len(table), 3))
    table.loc[::4, "b"] = table.loc[1::8, "a"] = np.nan
    table.loc[:8, "b"] = np.nan
    table = table.drop(index=range(91, 99))
    data = ck.Observations(table, XY, ["a", "b"], covariates="wind", sd={"a": "error"})
    model = ck.LCM(["a", "b"], [ck.Matern()], anisotropy=True).in_space(data.space)
    stacked = detrend(model, data).stacked
    free = FreeParameters(model, measure(stacked, model))
    covariance = free.build(free.start).evaluate(data.space)
    engine = choice.choose_engine(stacked, covariance, "auto")
    assert isinstance(engine, Revisits)
    return free, covariance, (engine, Dense(stacked))


@pytest.mark.parametrize("restricted", [False, True])
def test_the_likelihood_and_its_gradient_are_the_dense_ones(uneven, restricted):
    free, _, engines = uneven
    ours, dense = (Objective(free, engine, restricted).value for engine in engines)
    assert ours(free.start) == pytest.approx(dense(free.start), rel=1e-12)
    np.testing.assert_allclose(grad(ours)(free.start), grad(dense)(free.start), atol=1e-8)


@pytest.mark.parametrize("sites_in_a_group", [1, 5])
def test_leaving_out_whole_sites_is_as_in_the_dense_engine(uneven, sites_in_a_group):
    _, covariance, engines = uneven
    label = engines[0].stacked.points.site_ids // sites_in_a_group
    groups = [np.flatnonzero(label == each) for each in np.unique(label)]
    ours, dense = (engine.factorise(covariance).leave_out(groups) for engine in engines)
    np.testing.assert_allclose(ours, dense, rtol=1e-8)


def test_the_default_fit_to_daily_readings_is_exact_in_any_order():
    table, model = readings(30, 100), ck.LCM("a", [ck.Exponential()])
    fits = [ck.fit(model, ck.Observations(rows, XY)) for rows in (table, table.sample(frac=1))]
    assert fits[0].neighbours is None
    pd.testing.assert_frame_equal(*(fit.parameters for fit in fits), rtol=1e-3)

    # The scatter gives the nugget, and the averages with a hundredth of it give the rest.
    nugget = table.groupby(XY)["a"].var().mean()
    averages = ck.Observations(table.groupby(XY, as_index=False).mean(), XY)
    expected = ck.fit(ck.LCM("a", [ck.Exponential()], nugget=nugget / 100), averages)
    found = fits[0].parameters["estimate"]
    np.testing.assert_allclose(found, [nugget, *expected.parameters["estimate"][1:]], rtol=0.01)


def test_the_check_sees_what_neighbours_cost_the_estimates():
    data, model = ck.Observations(readings(30, 100), XY), ck.LCM("a", [ck.Exponential()])
    with silenced():
        exact, near = (ck.fit(model, data, starts=1, neighbours=each) for each in (None, 30))
    checked = near.check_approximation().iloc[0]
    assert checked["loglik_gap"] == pytest.approx(
        exact.loglik - ck.fit(near.model, data).loglik, abs=0.3
    )
    found, true = (fit.predict(near.grid(32), target="field") for fit in (near, exact))
    ratio = np.sqrt((found["a_sd"] ** 2).mean() / (true["a_sd"] ** 2).mean())
    assert abs(ratio - 1) > 0.05
    assert checked["sd"] == pytest.approx(ratio, abs=0.03)


def test_a_network_too_large_to_be_exact_is_named(monkeypatch):
    monkeypatch.setattr(choice.neighbours_for, "__defaults__", (20,))
    model = ck.LCM("a", [ck.Exponential(25.0, 40.0)], nugget=100.0)
    with pytest.warns(ck.CokrigeWarning, match="revisited.*each site's averages"):
        ck.fit(model, ck.Observations(readings(30, 10), XY))


def test_known_errors_can_take_the_place_of_the_nugget():
    table = readings(30, 100).assign(error=10.0)
    kernels = [ck.Exponential(25.0, 40.0)]
    stated = ck.fit(
        ck.LCM("a", kernels, nugget=0), ck.Observations(table, XY, "a", sd={"a": "error"})
    )
    plain = ck.fit(ck.LCM("a", kernels, nugget=100.0), ck.Observations(table, XY, "a"))
    assert stated.neighbours is None
    assert stated.loglik == pytest.approx(plain.loglik)
