"""Honest data get no warning, or at most one table in a hundred does."""

import warnings

import numpy as np
import pandas as pd
import pytest

import cokrige as ck
from cokrige import Observations
from cokrige.core.samples.remote import remote_sites
from cokrige.observations import doubts
from cokrige.observations.transforms import IDENTITY, Log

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
