"""Conditional draws: from neighbours on awkward surveys, and at censored sites."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cokrige as ck
from cokrige.large.neighbours import draws as engine

BENCHMARK = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "draws.py"))


@pytest.mark.parametrize(
    "name", ["drillholes", "revisited", "transects", "clusters", "smooth_gap", "nested", "shifted"]
)
def test_draws_from_neighbours_have_the_exact_moments(name):
    found = BENCHMARK["compare"](name, values=1500, draws=3000)
    assert found["RMSE"] < 1.02
    assert found["sd"] == pytest.approx(1, abs=0.03)
    # Chance alone moves one sd by 1.3%, and a correlation by 0.018.
    assert found["sd of a patch"] == pytest.approx(1, abs=0.05)
    assert found["correlation"] < 0.025


def test_a_draw_does_not_depend_on_the_batches_or_on_those_that_follow(monkeypatch):
    model = ck.LCM("a", [ck.Exponential(1.0, 2.0)], nugget=0.2)
    sites = np.random.default_rng(0).uniform(0, 10, (60, 2))
    data = ck.Observations(ck.simulate(model, sites), ["x", "y"], "a")
    fit = ck.fit(model, data, neighbours=10)
    few = fit.simulate(sites[:9], draws=3)
    monkeypatch.setattr(engine, "_NUMBERS_AT_ONCE", 150)
    pd.testing.assert_frame_equal(fit.simulate(sites[:9], draws=5)[:27], few)


@pytest.mark.parametrize("neighbours", [None, 30])
@pytest.mark.parametrize("target", ["measurement", "field"])
@pytest.mark.parametrize("nugget", [0, 0.003, 0.3])
def test_draws_at_censored_sites_are_those_of_rejection_sampling(nugget, target, neighbours):
    x = np.array([0.0, 1, 3, 4, 7, 8])
    table = pd.DataFrame({"x": x, "a": [0.5, "<0", -0.3, 0.2, ">0.4", 0.1]})
    model = ck.LCM("a", [ck.Exponential(1.0, 1.0)], nugget=nugget)
    fit = ck.fit(model, ck.Observations(table, "x"), mean=0, neighbours=neighbours)
    drawn = fit.simulate(x[[1, 4]], draws=20_000, target=target)["a"].to_numpy().reshape(-1, 2)

    sites = np.r_[x[[0, 2, 3, 5]], x[[1, 4, 1, 4]]]
    errors = [nugget] * 6 + [nugget * (target == "measurement")] * 2
    joint = np.exp(-np.abs(sites[:, None] - sites)) + np.diag(errors)
    weights = np.linalg.solve(joint[:4, :4], joint[:4, 4:]).T
    moments = weights @ [0.5, -0.3, 0.2, 0.1], joint[4:, 4:] - weights @ joint[:4, 4:]
    tried = np.random.default_rng(1).multivariate_normal(*moments, 400_000)
    kept = tried[(tried[:, 0] < 0) & (tried[:, 1] > 0.4), 2:]

    levels = [0.02, 0.2, 0.5, 0.8, 0.98]
    expected = np.quantile(kept, levels, axis=0)
    np.testing.assert_allclose(np.quantile(drawn, levels, axis=0), expected, atol=0.06)
    if not nugget:
        assert drawn[:, 0].max() <= 0 and drawn[:, 1].min() >= 0.4


def test_a_dry_station_is_dry_in_every_draw_and_no_rain_is_negative():
    table = pd.DataFrame({"x": [0.0, 1, 2, 3], "a": [2.0, 0, 0, 0.5]})
    data = ck.Observations(table, "x", sqrt="a", floor={"a": 0})
    fit = ck.fit(ck.LCM("a", [ck.Exponential(1.0, 1.0)], nugget=0), data, mean=0)
    rain = fit.simulate([1, 2, 1.5], draws=500)["a"].to_numpy().reshape(-1, 3)
    assert (rain[:, :2] == 0).all() and rain[:, 2].min() == 0 < rain[:, 2].max()
