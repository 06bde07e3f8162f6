"""Pseudo cross-variograms, against a loop over all pairs and against closed forms."""

from itertools import permutations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cokrige
from cokrige import Observations, variogram
from cokrige.variograms.pairs import close_pairs_between

EDGES = [0, 0.2, 0.5]
CROSS = "first != second"


def survey(count=60):
    """Return two variables that share some sites, with one site sampled twice."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.random((count, 4)), columns=[*"xyab"])
    frame.loc[::3, "a"] = frame.loc[1::3, "b"] = np.nan
    frame.loc[0, ["x", "y"]] = frame.loc[1, ["x", "y"]]
    return frame


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("direction", [None, 60, 240])
def test_matches_a_loop_over_pairs(direction, robust):
    frame = survey()
    sites, (a, b) = frame[["x", "y"]].to_numpy(), (frame - frame.mean())[["a", "b"]].to_numpy().T
    expected = []
    for low, high in [(-1, 0.2), (0.2, 0.5)]:
        steps = []
        for s, u in permutations(range(len(frame)), 2):
            east, north = sites[u] - sites[s]
            length, bearing = np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360
            ahead = direction is None or length == 0 or abs(bearing - direction) <= 22.5
            if ahead and low < length <= high and np.isfinite(a[s] - b[u]):
                steps.append(abs(a[s] - b[u]))
        square = np.mean(np.square(steps))
        if robust:
            square = np.mean(np.sqrt(steps)) ** 4 / (0.457 + 0.494 / len(steps))
        expected.append([len(steps), square / 2])
    data = Observations(frame, ["x", "y"])
    ours = variogram(data, bins=EDGES, pseudo=True, directions=direction, robust=robust)
    assert_allclose(ours.query(CROSS)[["pairs", "semivariance"]], expected)


def test_direct_variograms_are_unchanged():
    data = Observations(survey(), ["x", "y"])
    usual, pseudo = (variogram(data, pseudo=p).query("first == second") for p in (False, True))
    assert_allclose(usual["semivariance"], pseudo["semivariance"])


def test_standardising_removes_the_units():
    frame = survey()
    scaled = frame.assign(**{name: frame[name] / frame[name].std(ddof=0) for name in "ab"})
    pascals = Observations(frame.assign(b=1e5 + 300 * frame["b"]), ["x", "y"])
    assert_allclose(
        variogram(pascals, pseudo=True, standardise=True)["semivariance"],
        variogram(Observations(scaled, ["x", "y"]), pseudo=True)["semivariance"],
    )


@pytest.mark.parametrize("scarce", [20, 2_000])
def test_thinning_keeps_to_the_allowance_and_spares_a_scarce_variable(scarce):
    positions = np.random.default_rng(0).random((6_000, 2))
    rows = np.arange(len(positions))
    pairs = close_pairs_between(positions, rows[:scarce], rows[scarce:], 0.3, most=10_000)
    assert len(pairs.start) == pytest.approx(10_000, rel=0.2)
    assert len(set(pairs.start)) >= min(scarce, 150)


def test_the_curve_and_the_dots_both_dip_where_the_child_repeats_the_parent():
    kernels = {"a": cokrige.Exponential(4.0, 1.0), "b": cokrige.Exponential(0.1, 1.0)}
    edge = {("a", "b"): cokrige.Pointwise(3.0, shift=(1.0, 0.0))}
    model = cokrige.Conditional(kernels, edge, nugget=[0.1, 0.1])
    sites = pd.DataFrame(np.random.default_rng(0).random((400, 2)) * [30, 2], columns=[*"xy"])
    frame = sites.join(cokrige.simulate(model, sites, seed=0)[["a", "b"]])
    frame.loc[::2, "a"] = frame.loc[1::2, "b"] = np.nan
    fit = cokrige.fit(model, Observations(frame, ["x", "y"]))
    options = {"directions": [270, 90], "cutoff": 2.5, "bins": 5, "tolerance": 15}
    figure = cokrige.plots.variograms(fit, pseudo=True, standardise=True, **options)
    plt.close(figure)
    (axes,) = [each for each in figure.axes if each.get_visible() and each.get_title() == "a, b"]
    spread_a, spread_b = frame[["a", "b"]].std(ddof=0)
    sill = (4.1 / spread_a**2 + 36.2 / spread_b**2) / 2
    for line, peak in zip(axes.lines, [1, -1], strict=False):
        h, drawn = line.get_data()
        assert_allclose(drawn, sill - 12 * np.exp(-np.abs(h - peak)) / (spread_a * spread_b))
    west, east = (dots.get_offsets()[1:3, 1] for dots in axes.collections)
    assert (west < east / 1.5).all()
