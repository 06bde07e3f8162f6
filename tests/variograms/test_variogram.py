"""Empirical variograms, against a loop over all pairs."""

from itertools import combinations, combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cokrige import CokrigeWarning, InputError, Observations, exploring, variogram
from cokrige.variograms import empirical as module


def scattered(seed=0, count=30, dimension=2, gaps=0.0):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((count, 3)) < gaps, np.nan, rng.normal(size=(count, 3)))
    coords = list("xyz"[:dimension])
    frame = pd.DataFrame(np.c_[rng.random((count, dimension)), values], columns=[*coords, *"abc"])
    return Observations(frame, coords)


def by_looping(data, edges):
    rows = []
    for i, j in combinations_with_replacement(range(len(data.variables)), 2):
        pairs = []
        for s, u in combinations(range(len(data.sites)), 2):
            step = data.values[s] - data.values[u]
            pairs.append((np.linalg.norm(data.sites[s] - data.sites[u]), step[i] * step[j] / 2))
        pairs = pd.DataFrame(pairs, columns=["h", "half"]).dropna()
        for _, own in pairs.groupby(pd.cut(pairs["h"], edges), observed=True):
            rows.append((own["h"].mean(), len(own), own["half"].mean()))
    return np.array(rows)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(1, 3), st.sampled_from([0, 0.3]))
def test_matches_a_loop_over_pairs(seed, dimension, gaps):
    data, edges = scattered(seed, dimension=dimension, gaps=gaps), [0.05, 0.1, 0.4, 0.7]
    ours = variogram(data, bins=edges)[["distance", "pairs", "semivariance"]]
    assert_allclose(ours, by_looping(data, edges), atol=1e-12)


def test_a_cross_variogram_is_symmetric():
    data = scattered(gaps=0.2)
    one, other = (variogram(data.subset(variables=list(v)), cutoff=0.5) for v in ("ab", "ba"))
    cross = "first != second"
    assert_allclose(one.query(cross)["semivariance"], other.query(cross)["semivariance"])


def test_variables_with_no_shared_site_have_no_cross_variogram():
    frame = scattered().frame
    frame.loc[::2, "a"] = frame.loc[1::2, "b"] = np.nan
    table = variogram(Observations(frame, ["x", "y"], ["a", "b"]))
    assert set(table["first"] + table["second"]) == {"aa", "bb"}
    assert np.isfinite(table["semivariance"]).all()


def test_replicates_fall_in_the_first_bin():
    frame = pd.DataFrame({"x": [0, 0, 5, 5], "a": [1.0, 3.0, 0.0, 4.0]})
    first = variogram(Observations(frame, "x"), bins=[0, 1, 6]).iloc[0]
    assert (first["distance"], first["pairs"], first["semivariance"]) == (0, 2, pytest.approx(5))


def test_rounding_does_not_split_a_distance_on_a_grid():
    frame = pd.DataFrame({"x": 0.1 * np.arange(50), "a": np.sin(np.arange(50))})
    assert list(variogram(Observations(frame, "x"), bins=3, cutoff=0.3)["pairs"]) == [49, 48, 47]


def test_a_trend_is_removed():
    frame = scattered().frame
    tilted = frame.assign(a=frame["a"] + 50 * frame["x"])
    flat, steep = (Observations(each, ["x", "y"], "a", covariates="x") for each in (frame, tilted))
    assert_allclose(variogram(steep)["semivariance"], variogram(flat)["semivariance"])
    assert variogram(steep, mean=[])["semivariance"].max() > 20


def test_distances_on_the_earth_are_km_across_the_date_line():
    frame = pd.DataFrame({"lon": [179.5, -179.5], "lat": 0.0, "a": [0.0, 1.0]})
    table = variogram(Observations(frame, ["lon", "lat"], lonlat=True), cutoff=200)
    assert table["distance"].item() == pytest.approx(111.3, abs=0.1)


def test_large_data_are_thinned_without_bias(monkeypatch):
    monkeypatch.setattr(module, "_MOST_PAIRS", 200_000)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.random(100_000)}).assign(a=lambda f: 3 * f["x"])
    table = variogram(Observations(frame, "x"))
    assert table["pairs"].sum() == pytest.approx(200_000, rel=0.1)
    assert_allclose(table["semivariance"][3:], 4.5 * table["distance"][3:] ** 2, rtol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 0}, "bins must be a whole number"),
        ({"bins": 2.5}, "bins must be a whole number"),
        ({"bins": 10**9}, "limit is 1,000 bins"),
        ({"bins": [0.2, 0.1]}, "distances that increase"),
        ({"bins": ["a", "b"]}, "distances that increase"),
        ({"bins": [0, 1], "cutoff": 1}, "not both"),
        ({"cutoff": -1}, "cutoff"),
        ({"cutoff": 1e-9}, "larger cutoff"),
        ({"mean": ["depth"]}, "depth"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        variogram(scattered(), **options)


def test_bad_data_are_named():
    with pytest.raises(InputError, match="must be Observations"):
        variogram(scattered().frame)
    with pytest.raises(InputError, match="two distinct sites"):
        variogram(Observations(pd.DataFrame({"x": [1, 1], "a": [1.0, 2.0]}), "x"))


def test_directions_share_out_the_pairs():
    data = scattered(gaps=0.2)
    whole, parts = variogram(data, bins=3), variogram(data, bins=3, directions=[10, 70, 130])
    assert parts["pairs"].sum() == whole["pairs"].sum()
    total = (whole["pairs"] * whole["semivariance"]).sum()
    assert (parts["pairs"] * parts["semivariance"]).sum() == pytest.approx(total)


def test_directions_run_clockwise_from_north_on_the_plane_and_on_the_earth():
    # At 60° north a degree east is half a degree north, so this pair points north-east.
    frame = pd.DataFrame({"lon": [179.9, -179.9], "lat": [59.95, 60.05], "a": [0.0, 1.0]})
    plane = frame.assign(lon=[0, 1], lat=[0, 1])
    for data in (
        Observations(frame, ["lon", "lat"], lonlat=True),
        Observations(plane, ["lon", "lat"], lonlat=False),
    ):
        table = variogram(data, cutoff=50, directions=[0, 45, 90, 135, 225], tolerance=1)
        assert list(table["direction"]) == [45, 225]
        cells = exploring.variogram_map(data, cells=1, cutoff=10 if data.lonlat else 1)
        assert np.sign(cells[["dx", "dy"]]).to_numpy().tolist() == [[-1, -1], [1, 1]]


def test_rounding_does_not_split_a_diagonal_on_a_grid():
    x, y = 0.1 * np.mgrid[:6, :6].reshape(2, -1)
    data = Observations(pd.DataFrame({"x": x, "y": y, "a": np.sin(7 * x + y)}), ["x", "y"])
    table = variogram(data, bins=[0.12, 0.15], directions=[0, 90])
    assert list(table["pairs"]) == [50, 50]


def test_the_robust_estimator_finds_a_covariance_in_spite_of_outliers():
    rng = np.random.default_rng(0)
    truth = np.array([[1.0, -60.0], [-60.0, 10_000.0]])
    frame = pd.DataFrame(rng.multivariate_normal([0, 0], truth, 4000), columns=["a", "b"])
    frame["x"] = np.arange(len(frame))

    def estimate(table, robust):
        return variogram(Observations(table, "x"), bins=1, cutoff=5, robust=robust)["semivariance"]

    assert_allclose(estimate(frame, True), [1, -60, 10_000], rtol=0.1)
    frame.loc[::1000, ["a", "b"]] = 40, 4000
    with pytest.warns(CokrigeWarning, match="far from its other values"):
        robust, plain = estimate(frame, True), estimate(frame, False)
    assert_allclose(robust, [1, -60, 10_000], rtol=0.15)
    assert plain[1] > 0


def test_a_constant_has_a_robust_variogram_of_zero():
    data = Observations(scattered().frame.assign(a=0.0), ["x", "y"], ["a", "b"])
    table = variogram(data, robust=True)
    assert (table.query("first == 'a'")["semivariance"] == 0).all()


@pytest.mark.parametrize(
    ("dimension", "options", "message"),
    [
        (2, {"directions": []}, "number of directions"),
        (2, {"directions": "north"}, "in degrees"),
        (2, {"directions": [0, np.nan]}, "in degrees"),
        (2, {"directions": range(100)}, "limit is 36"),
        (2, {"directions": 0, "tolerance": 120}, "from 0 to 90"),
        (2, {"directions": 0, "tolerance": 0}, "wider tolerance"),
        (2, {"tolerance": 10}, "needs directions"),
        (2, {"directions": 0, "dip": 30}, "three coordinates"),
        (1, {"directions": 0}, "only one direction"),
    ],
)
def test_bad_directions_are_named(dimension, options, message):
    with pytest.raises(InputError, match=message):
        variogram(scattered(dimension=dimension), **options)


@pytest.mark.parametrize(
    ("dimension", "options", "message"),
    [
        (3, {}, "two coordinates"),
        (2, {"cells": 0}, "cells must be"),
        (2, {"cells": 10**6}, "limit is 100"),
        (2, {"cutoff": 1e-9}, "larger cutoff"),
    ],
)
def test_a_bad_map_is_named(dimension, options, message):
    with pytest.raises(InputError, match=message):
        exploring.variogram_map(scattered(dimension=dimension), **options)
