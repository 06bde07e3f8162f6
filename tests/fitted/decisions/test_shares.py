"""Draws of averages, and the shares above thresholds, against brute force."""

import dataclasses

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import cokrige as ck
from cokrige.fitted.decisions.extents import grid_steps

DRAWS = 6_000


def brute_draws(survey, sites, nugget=False):
    """Return draws by variable, site and draw."""
    mean, covariance = survey.field(sites)
    root = np.linalg.cholesky(covariance + nugget * survey.errors(len(sites)))
    drawn = mean[:, None] + root @ np.random.default_rng(9).normal(size=(len(mean), DRAWS))
    return drawn.reshape(2, len(sites), DRAWS)


@pytest.mark.parametrize("neighbours", [None, 30])
def test_draws_of_blocks_have_the_joint_moments_of_the_true_averages(survey, neighbours):
    points = np.vstack([survey.cells(14, 20, 40), survey.cells(14, 20, 40) + np.array([20, 0])])
    mean, covariance = survey.field(points)
    average = np.kron(np.eye(4), np.full(14**2, 14.0**-2))
    mean, covariance = average @ mean, average @ covariance @ average.T
    drawn = survey.fit(neighbours).simulate([[30, 30], [50, 30]], block=20, draws=DRAWS)
    values = np.vstack([drawn[name].to_numpy().reshape(-1, 2).T for name in "ab"])
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((values.mean(axis=1) - mean) / sd, 0, atol=0.06)
    np.testing.assert_allclose(values.std(axis=1) / sd, 1, atol=0.05)
    np.testing.assert_allclose(np.corrcoef(values), covariance / np.outer(sd, sd), atol=0.05)


@pytest.mark.parametrize("neighbours", [None, 30])
@pytest.mark.parametrize("target", ["measurement", "field"])
def test_drawn_polygons_agree_with_their_prediction(survey, neighbours, target):
    """The nugget and micro-scale variation average away, yet raise a lognormal mean."""
    model = dataclasses.replace(survey.model, microscale=[1.0, 0.5])
    fit = ck.fit(model, survey.fit(log=True).data, neighbours=neighbours)
    shapes = [shapely.box(5, 5, 15, 20), None, shapely.Point(60, 60).buffer(25)]
    fields = gpd.GeoDataFrame({"name": ["low", "lost", "round"]}, geometry=shapes)
    with pytest.warns(ck.CokrigeWarning, match="has no area"):
        drawn = fit.simulate(fields, draws=DRAWS, target=target)
        predicted = fit.predict(fields, target=target).dropna()
    assert list(drawn.columns) == ["draw", "name", "geometry", "a", "b"]
    assert drawn.query("name == 'lost'")["a"].isna().all()
    for name in "ab":
        own = drawn.dropna().groupby("name")[name]
        np.testing.assert_allclose(own.mean(), predicted[f"{name}_mean"], rtol=0.025)
        # The sd of so skewed a sample is very noisy, so compare that of its logarithm.
        spread = np.sqrt(np.log1p((predicted[f"{name}_sd"] / predicted[f"{name}_mean"]) ** 2))
        np.testing.assert_allclose(own.agg(lambda x: np.log(x).std()), spread, rtol=0.04)


def test_a_summary_agrees_with_counting_in_draws_made_by_hand(survey):
    grid = survey.cells(10)
    a, b = np.exp(brute_draws(survey, grid, nugget=True))
    found = survey.fit(log=True).summarise(grid, {"a": [2, 1], "b": 1.5}, draws=DRAWS)
    assert found[["variable", "threshold"]].to_numpy().tolist() == [["a", 1], ["a", 2], ["b", 1.5]]
    for row, values in zip(found.itertuples(), (a, a, b), strict=True):
        above = values > row.threshold
        share, grade = above.mean(axis=0), (values * above).sum(axis=0) / above.sum(axis=0)
        assert row.share == pytest.approx(share.mean(), abs=0.004)
        ends = [row.share_lower, row.share_upper]
        np.testing.assert_allclose(ends, np.quantile(share, [0.05, 0.95]), atol=0.0101)
        assert row.mean_above == pytest.approx(values[above].mean(), rel=0.015)
        ends = [row.mean_above_lower, row.mean_above_upper]
        np.testing.assert_allclose(ends, np.quantile(grade, [0.05, 0.95]), rtol=0.03)
        assert [row.area, row.area_upper] == pytest.approx([1e4 * row.share, 1e4 * row.share_upper])


def test_zones_and_any_limit_agree_with_the_map_of_chances(survey):
    grid = pd.DataFrame(survey.cells(6), columns=["x", "y"])
    grid["zone"] = np.where(grid["x"] < 30, "west", None)
    fit, asked = survey.fit(), {"threshold": {"a": 0.4, "b": 0.1}, "any_exceedance": True}
    found = fit.summarise(grid, by="zone", block=100 / 6, draws=DRAWS, **asked)
    chances = fit.predict(grid, block=100 / 6, **asked).filter(like="exceedance")
    right = chances.groupby(grid["zone"].fillna("none"), sort=False).mean()
    assert list(found["variable"]) == ["a", "b", "any"] * 2
    assert list(found["zone"].fillna("none")) == ["west"] * 3 + ["none"] * 3
    np.testing.assert_allclose(found["share"], right.to_numpy().ravel(), atol=0.01)
    np.testing.assert_allclose(found["area"] / found["share"], np.repeat([1, 2], 3) * 1e4 / 3)


def test_polygons_count_by_their_areas(survey):
    fields = gpd.GeoSeries([shapely.box(0, 0, 10, 10), shapely.box(50, 50, 90, 80)])
    chances = survey.fit().predict(fields, threshold={"a": 0.0})["a_exceedance"]
    found = survey.fit().summarise(fields, {"a": 0.0}, draws=DRAWS)
    assert found["area"].item() == pytest.approx(chances @ [100, 1200], abs=25)


def test_areas_on_the_earth_are_in_square_km(survey):
    table = survey.table.assign(x=survey.table["x"] / 10, y=50 + survey.table["y"] / 10)
    fit = ck.fit(survey.model, ck.Observations(table, ["x", "y"], ["a", "b"], lonlat=True))
    right = 6371**2 * np.radians(10) * (np.sin(np.radians(60)) - np.sin(np.radians(50)))
    for region in (survey.cells(10) / 10 + [0, 50], shapely.box(4, 50, 14, 60)):
        with ck.errors.silenced():  # The polygon is far wider than the range.
            found = fit.summarise(region, {"a": -99}, draws=19, neighbours=5)
        assert found["area"].item() == pytest.approx(right, rel=1e-3)


def test_a_volume_and_a_threshold_that_nothing_passes(survey):
    table = survey.table.assign(z=np.linspace(0, 10, 25))
    fit = ck.fit(survey.model, ck.Observations(table, ["x", "y", "z"], ["a", "b"]))
    found = fit.summarise(fit.grid(cell=(50, 50, 5)), {"a": [-99, 99]}, block=(50, 50, 5), draws=19)
    np.testing.assert_allclose(found["volume"], [1e5, 0])
    assert found.filter(like="mean_above").isna().all(axis=1).tolist() == [False, True]


def test_only_a_real_grid_gives_an_area(survey):
    table = ck.datasets.table
    np.testing.assert_allclose(grid_steps(table("jura_grid")[["x", "y"]].to_numpy()), 0.05)
    np.testing.assert_allclose(grid_steps(np.round(survey.cells(300), 3)), 1 / 3, rtol=1e-4)
    # These have whole coordinates, so they lie on a grid of 1 m.
    assert grid_steps(table("meuse")[["x", "y"]].to_numpy(float)) is None
    scattered = survey.table[["x", "y"]] + 1
    with pytest.warns(ck.CokrigeWarning, match="no area is given"):
        assert "area" not in survey.fit().summarise(scattered, {"a": 0})
    assert survey.fit().summarise(scattered, {"a": -99}, cell=2)["area"].item() == 100
    with pytest.warns(ck.CokrigeWarning, match="do not tile"):
        survey.fit().summarise(survey.cells(2), {"a": 0}, block=5)
    with pytest.warns(ck.CokrigeWarning, match="counts twice"):
        survey.fit().summarise(survey.cells(2)[[0, 1, 2, 3, 0]], {"a": 0})


def test_counts_are_summarised_as_rates_and_censored_values_are_drawn(survey):
    rng = np.random.default_rng(0)
    counts = rng.poisson(3 * np.exp(survey.table["a"]))
    b = ["<0" if value < 0 else value for value in survey.table["b"]]
    table = survey.table.assign(a=counts, effort=3.0, b=b)
    fit = ck.fit(
        survey.model, ck.Observations(table, ["x", "y"], ["a", "b"], count={"a": "effort"})
    )
    grid, limits = survey.cells(3), {"a": 1.3, "b": 0.1}
    for block in (None, 100 / 3):
        chances = fit.predict(grid, threshold=limits, block=block).filter(like="exceedance")
        found = fit.summarise(grid, limits, block=block, draws=2_000)
        np.testing.assert_allclose(found["share"], chances.mean(), atol=0.02)


@pytest.mark.parametrize(
    ("threshold", "options", "message"),
    [
        (1.0, {}, "Say which variable"),
        ({"c": 1}, {}, "no variable 'c'"),
        ({"a": []}, {}, "at least one threshold"),
        ({"a": [1, "2"]}, {}, "must be a finite number"),
        ({"a": 1}, {"draws": 18}, "at least 19 draws"),
        ({"a": 1}, {"draws": 10**9}, "The limit is"),
        ({"a": 1}, {"interval": 90}, "between 0 and 1"),
        ({"a": 1}, {"cell": [1, 2, 3]}, "A cell is"),
        ({"a": 1}, {"by": "zone"}, "zone"),
        ({"a": [1, 2]}, {"any_exceedance": True}, "a single threshold"),
    ],
)
def test_bad_options_are_named(survey, threshold, options, message):
    with pytest.raises(ck.InputError, match=message):
        survey.fit().summarise(survey.cells(2), threshold, **options)
