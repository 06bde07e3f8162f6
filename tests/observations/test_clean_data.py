"""Honest data get no warning, or at most one table in a hundred does."""

import warnings

import numpy as np
import pandas as pd
import pytest

import cokrige as ck
from cokrige import Observations
from cokrige.core.samples.likelihoods import Likelihood
from cokrige.core.samples.remote import remote_sites
from cokrige.fitted import bias
from cokrige.observations import doubts
from cokrige.observations.measurements import Measurements
from cokrige.observations.normal_scores import score_table
from cokrige.observations.transforms import IDENTITY, Log, NormalScores

SIZES = np.resize([15, 40, 150, 600], 400)


def two_figures(values):
    unit = 10 ** (np.floor(np.log10(values)) - 1)
    return np.round(values / unit) * unit


COLUMNS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "lognormal 0.5": lambda rng, n: rng.lognormal(0, 0.5, n),
    "lognormal 1": lambda rng, n: rng.lognormal(0, 1, n),
    "lognormal 2": lambda rng, n: rng.lognormal(0, 2, n),
    "lognormal 3": lambda rng, n: rng.lognormal(0, 3, n),
    "two figures": lambda rng, n: two_figures(rng.lognormal(0, 1.5, n)),
    "logs of rounded": lambda rng, n: np.log(0.2 + 0.3 * rng.poisson(rng.lognormal(1.5, 1, n))),
    "whole numbers": lambda rng, n: rng.lognormal(1, 1.2, n).round(),
    "rain": lambda rng, n: (rng.gamma(0.6, 8, n) * (rng.random(n) < 0.4)).round(1),
    "counts": lambda rng, n: rng.negative_binomial(0.3, 0.05, n).astype(float),
    "temperature": lambda rng, n: rng.normal(8, 5, n).round(),
    "purity": lambda rng, n: 100 - rng.lognormal(0, 0.7, n),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_an_honest_column_seldom_gets_a_warning(kind):
    rng, table = np.random.default_rng(0), pd.DataFrame(index=range(SIZES.max()))
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        for size in SIZES:
            values = COLUMNS[kind](rng, size)
            transform = Log() if values.min() > 0 else IDENTITY
            doubts.check_variable(table[:size], "a", values, transform)
    assert len(told) <= 0.01 * len(SIZES)


@pytest.mark.parametrize("kind", COLUMNS)
def test_nor_do_honest_given_values(kind):
    rng, table = np.random.default_rng(0), pd.DataFrame(index=range(20))
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        for _ in range(200):
            fitted, new = np.split(COLUMNS[kind](rng, 170), [150])
            transform = Log() if min(fitted.min(), new.min()) > 0 else IDENTITY
            doubts.check_given(table, "a", new, fitted, transform)
    assert len(told) <= 2


def test_nor_do_honest_given_values_on_normal_scores():
    rng, table = np.random.default_rng(0), pd.DataFrame(index=range(20))
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        for kind in np.resize(list(COLUMNS), 110):
            fitted, new = np.split(COLUMNS[kind](rng, 170), [150])
            measured = Measurements(fitted, np.zeros(150, dtype=int))
            rows = score_table("a", measured, np.ones(150), (None, None), -np.inf)
            doubts.check_given(table, "a", new, fitted, NormalScores(-np.inf, *map(tuple, rows)))
    assert len(told) <= 2


@pytest.mark.parametrize("shared", [0.0, 0.6])
def test_a_logarithm_that_is_right_seldom_gets_a_warning_about_the_mean(shared):
    rng, alarms = np.random.default_rng(0), 0
    for size, sd in zip(SIZES[:100], np.resize([0.5, 1.0, 2.0], 100), strict=True):
        mean, hole = rng.normal(0, sd, size), np.arange(size) // 10
        errors = np.sqrt(1 - shared) * rng.normal(size=size)
        errors += np.sqrt(shared) * rng.normal(size=size)[hole]
        values = Likelihood(mean + sd * errors, np.zeros(size))
        held_out = bias.HeldOut(values, mean, np.full(size, sd**2), hole)
        alarms += bias._remark("a", held_out, Log()) is not None
    assert alarms <= 1


def test_clustered_sites_are_seldom_remote():
    rng, alarms = np.random.default_rng(0), 0
    for size in SIZES:
        centres = rng.uniform(0, 100, (rng.integers(1, 8), 2))
        sites = rng.choice(centres, size) + rng.normal(0, rng.choice([0.1, 1, 5]), (size, 2))
        alarms += remote_sites(sites).any()
    assert alarms <= 0.01 * len(SIZES)


@pytest.mark.parametrize(
    "name",
    ["meuse", "meuse_grid", "jura", "walker", "soil", "weather", "colorado_1997"],
)
def test_no_column_of_a_bundled_table_gets_a_warning(name):
    table = ck.datasets.table(name)
    coords = ["lon", "lat"] if "lon" in table else ["x", "y"]
    columns = list(table.select_dtypes("number").columns.difference(coords))
    positive = [each for each in columns if table[each].min() > 0]
    for log in ([], positive):
        data = Observations(table, coords, columns, log=log, lonlat="lon" in table)
        assert len(data) == table[columns].count().sum()
