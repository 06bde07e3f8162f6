"""Prediction and cross-validation from aggregates, against exact cokriging."""

import functools
import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cokrige as ck
from cokrige.core.engines.dense import Dense
from cokrige.core.samples.points import Points
from cokrige.core.samples.spaces import Geometry, Space
from cokrige.core.samples.vector import DataVector
from cokrige.fitted import approximation
from cokrige.large import factor
from cokrige.large.engine import Vecchia
from cokrige.large.tiles import tiling as tiles
from cokrige.large.tiles import triangular
from cokrige.large.tiles.tree import Tree
from cokrige.support import parallel

BENCHMARK = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "surveys.py"))
fitted, ratios, lcm = BENCHMARK["fitted"], BENCHMARK["ratios"], BENCHMARK["lcm"]
survey = functools.cache(functools.partial(BENCHMARK["simulate"], values=1500))


def assert_close(means, sds, exact_means, exact_sds):
    """The RMSE is within 2% of the exact one, and the stated sd within 3%."""
    assert np.sqrt(1 + np.mean((means - exact_means) ** 2) / np.mean(exact_sds**2)) < 1.02
    assert np.sqrt(np.mean(sds**2) / np.mean(exact_sds**2)) == pytest.approx(1, abs=0.03)


def stations(count, visits, model, seed=0):
    rng = np.random.default_rng(seed)
    sites = rng.uniform(0, 1000, (count, 2))
    fields = rng.multivariate_normal(np.zeros(2 * count), model.covariance(sites)).reshape(2, -1)
    errors = rng.multivariate_normal([0, 0], model.nugget.matrix, count * visits)
    values = fields.T.repeat(visits, 0) + errors
    return pd.DataFrame(np.hstack([sites.repeat(visits, 0), values]), columns=list("xyab"))


@pytest.mark.parametrize("name", BENCHMARK["SURVEYS"])
def test_each_survey_is_predicted_nearly_exactly(name):
    rmse, sd = ratios(survey(name), "trend", neighbours=30)
    assert rmse < 1.02
    assert sd == pytest.approx(1, abs=0.03)


def test_revisited_stations_are_predicted_exactly():
    model = lcm(200, 1.0)
    table = stations(35, 60, model)
    fit = ck.fit(model, ck.Observations(table, ["x", "y"]), mean=0, neighbours=30)
    averages = ck.Observations(table.groupby(["x", "y"], as_index=False).mean(), ["x", "y"])
    exact = ck.fit(lcm(200, 1 / 60), averages, mean=0)
    grid = fit.grid(20)
    np.testing.assert_allclose(*(each.predict(grid, target="field") for each in (fit, exact)))


def test_a_map_has_no_seams():
    case = survey("clusters")
    line = np.linspace([0, 0], [1000, 900], 20_000)
    found, exact = (
        fitted(case, neighbours=count).predict(line, "a", target="field") for count in (30, None)
    )
    gap = (found["a_mean"] - exact["a_mean"]) / exact["a_sd"]
    assert gap.diff().abs().max() < 0.1 * gap.abs().max()


def test_a_prediction_depends_neither_on_the_other_targets_nor_on_the_executor():
    case = survey("transects")
    fit, targets = fitted(case, neighbours=30), case["targets"]
    together = fit.predict(targets)
    np.testing.assert_allclose(fit.predict(targets[7:8]), together[7:8], rtol=1e-9)
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(fit.predict(targets, executor=pool), together)


@pytest.mark.parametrize(
    "options", [{"component": "structure1"}, {"component": "structure2"}, {"target": "field"}]
)
def test_components_and_micro_scale_variation_at_the_data_and_between(options):
    case = survey("nested")
    sites = pd.concat([case["targets"], case["table"][::5]])[["x", "y"]].to_numpy()
    found, exact = (fitted(case, neighbours=n).predict(sites, "a", **options) for n in (30, None))
    assert_close(found["a_mean"], found["a_sd"], exact["a_mean"], exact["a_sd"])


@pytest.mark.parametrize("jitter", [0, 3])
def test_known_errors_of_any_size_and_the_gaps_in_the_data_s_own_samples(jitter):
    rng = np.random.default_rng(0)
    model = ck.LCM(["a", "b"], lcm(200, 0).kernels, nugget=[[0.5, 0.45], [0.45, 0.5]])
    covariance = model.covariance_in(Space(2))
    sites = rng.normal(rng.uniform(0, 1000, (50, 2)).repeat(24, 0), jitter)
    ids = np.unique(sites, axis=0, return_inverse=True)[1].ravel()
    every, gap = (
        Points.product(sites, [0, 1]).as_survey(ids),
        np.r_[rng.random(1200) < 0.7, [False] * 1200],
    )
    points, gaps = every.take(np.flatnonzero(~gap)), every.take(np.flatnonzero(gap))
    noise = rng.choice([0, 0.3, 1e8], len(points), p=[0.6, 0.2, 0.2])
    matrix = covariance.between(points, points) + np.diag(noise)
    values = np.linalg.cholesky(matrix) @ rng.normal(size=len(points))
    stacked = DataVector(Space(2), points, values, 0 * values, np.zeros((len(points), 0)), noise)
    moments = []
    for engine in (Vecchia.arrange(stacked, covariance, 30), Dense(stacked)):
        means, variances = engine.factorise(covariance).krige(gaps, covariance, 1)
        moments += [means.ravel(), np.sqrt(variances.ravel())]
    assert_close(*moments)


def test_values_that_the_others_determine_are_dropped_and_nothing_is_added():
    sites = np.random.default_rng(0).uniform(0, 1, (1200, 2))
    table = pd.DataFrame(sites, columns=["x", "y"]).eval("a = sin(5 * x) * cos(3 * y)")
    model = ck.LCM(["a"], [ck.Gaussian(1.0, 0.2)], nugget=0)
    fit = ck.fit(model, ck.Observations(table, ["x", "y"]), mean=0, neighbours=3)
    found = fit.predict(0.1 + 0.8 * sites[:100])
    np.testing.assert_allclose(found["a_mean"], found.eval("sin(5 * x) * cos(3 * y)"), atol=1e-3)


@pytest.mark.parametrize(("by", "blocks"), [("site", 2), ("value", 2), ("block", 2), ("block", 6)])
@pytest.mark.parametrize("name", ["revisited", "clusters", "raster"])
def test_cross_validation_is_nearly_exact(name, by, blocks):
    found, exact = (
        fitted(survey(name), neighbours=count).cross_validate(by, blocks=blocks).predictions
        for count in (30, None)
    )
    assert_close(found["mean"], found["sd"], exact["mean"], exact["sd"])


def test_a_large_block_has_no_say_in_the_trend_that_predicts_it():
    case = survey("series")
    (along,), table = case["options"]["coords"], case["table"]
    far_end = table[along] > table[along].max() - np.ptp(table[along]) / 4
    raised = case | {"table": table.assign(a=table["a"] + 10 * far_end)}
    before, after = (
        fitted(each, "trend", neighbours=30).cross_validate("block", blocks=3).predictions
        for each in (case, raised)
    )
    changed = after["observed"] != before["observed"]
    assert changed.sum() > 100
    np.testing.assert_allclose(after["mean"][changed], before["mean"][changed], atol=1e-8)


def test_leaving_out_a_station_with_very_many_visits():
    model = lcm(300, 1.0)
    data = ck.Observations(stations(8, 110, model), ["x", "y"])
    found, exact = (
        ck.fit(model, data, mean=0, neighbours=count).cross_validate().predictions
        for count in (30, None)
    )
    np.testing.assert_allclose(found[["mean", "sd"]], exact[["mean", "sd"]], atol=1e-8)


@pytest.mark.parametrize("most_exact", [0, 6000])
def test_the_check_reports_the_whole_of_a_planted_error(most_exact, monkeypatch):
    monkeypatch.setattr(tiles, "TOLERANCE", np.inf)
    monkeypatch.setattr(tiles, "NEAR", 0)
    monkeypatch.setattr(tiles.Tiling.first_nodes, "__defaults__", (50.0, 30))
    monkeypatch.setattr(approximation, "MOST_EXACT", most_exact)
    monkeypatch.setattr(factor, "AGGREGATES", 400)
    case = survey("clusters")
    exact = {"trend": [each[:30] for each in case["exact"]["trend"]]}
    case = case | {"targets": case["targets"][:30], "exact": exact}
    rmse, sd = ratios(case, "trend", neighbours=30)
    row = fitted(case, "trend", neighbours=30).check_approximation(case["targets"]).loc["a"]
    assert rmse > 1.02
    assert row["RMSE"] - 1 == pytest.approx(rmse - 1, rel=0.15)
    assert row["sd"] == pytest.approx(sd, abs=0.01)


@pytest.mark.parametrize("neighbours", [None, 30])
def test_the_check_needs_no_sites(neighbours):
    table = fitted(survey("globe"), "trend", neighbours=neighbours).check_approximation()
    assert list(table.index) == ["a", "b"]
    np.testing.assert_allclose(table[["RMSE", "sd"]], 1, atol=0.02)


def test_threads_change_no_digit(monkeypatch):
    case = survey("nested")
    fit, found = fitted(case, neighbours=30), []
    for count in (1, 3):
        monkeypatch.setattr(parallel, "thread_count", lambda count=count: count)
        found.append(fit.predict(case["targets"][:60]))
    pd.testing.assert_frame_equal(*found, check_exact=True)


@pytest.mark.parametrize("shape", [(7, 3), (1, 1), (4, 0), (0, 2)])
def test_triangular_solves_agree_with_numpy(shape):
    rng = np.random.default_rng(0)
    lower = np.tril(rng.uniform(1, 2, (shape[0], shape[0])))
    found, columns = triangular.cholesky(lower @ lower.T), rng.normal(size=shape)
    np.testing.assert_allclose(np.tril(found), lower)
    np.testing.assert_allclose(lower @ triangular.solve(found, columns), columns)
    np.testing.assert_allclose(lower.T @ triangular.solve(found, columns, True), columns)
    assert triangular.cholesky(-np.eye(2)) is None


def test_the_tree_counts_the_distinct_values_within_reach():
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 1, (200, 2))
    points = Points.product(sites.repeat(3, 0), [0, 1])
    tree = Tree(points, Geometry(Space(2)), 2, np.zeros(len(points)))
    for centre, reach in zip(rng.uniform(0, 1, (20, 2)), rng.uniform(0, 1, 20), strict=True):
        count = 2 * int((np.linalg.norm(sites - centre, axis=1) <= reach).sum())
        assert tree.crowds(centre, reach, count)
        assert not tree.crowds(centre, reach, count + 1)
