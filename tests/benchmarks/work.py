"""The work that the library and its peers are both given, and how it is timed."""

import statistics
import time
from typing import NamedTuple

import numpy as np
import pandas as pd

import cokrige


class Study(NamedTuple):
    """A table of values, and an LCM with exponential structures: sills[0] is the nugget."""

    table: pd.DataFrame
    ranges: list[float]
    sills: list[np.ndarray]

    @property
    def variables(self):
        return list(self.table.columns[2:])

    def fit(self, **options):
        structures = map(cokrige.Exponential, self.sills[1:], self.ranges)
        model = cokrige.LCM(self.variables, list(structures), nugget=self.sills[0])
        return cokrige.fit(model, cokrige.Observations(self.table, ["x", "y"]), **options)


def _metals(table, metals, ranges, shares):
    logs = np.log(table[metals])
    sills = [share * logs.dropna().cov().to_numpy() for share in shares]
    sills[0] = np.diag(np.diag(sills[0]))
    return Study(table[["x", "y"]].join(logs), ranges, sills)


def jura():
    table = cokrige.datasets.table("jura")
    table.loc[table["set"] == "validation", "Cd"] = np.nan
    return _metals(table, ["Cd", "Ni", "Zn"], [0.08, 0.5], [0.15, 0.45, 0.4])


def jura_cells():
    return cokrige.datasets.table("jura_grid")[["x", "y"]]


def meuse():
    metals = ["zinc", "copper", "lead", "cadmium"]
    return _metals(cokrige.datasets.table("meuse"), metals, [900.0], [0.1, 1.2])


def _draw(model, values):
    """Simulate two variables at random sites, one site to a unit of area."""
    sites = np.random.default_rng(0).uniform(0, np.sqrt(values / 2), (values // 2, 2))
    return cokrige.simulate(model, sites, neighbours=60).drop(columns="draw")


def bivariate(values=20_000):
    sills = [np.diag([0.1, 0.1]), np.array([[1.0, 0.6], [0.6, 1.0]])]
    model = cokrige.LCM(["a", "b"], [cokrige.Exponential(sills[1], 5.0)], nugget=sills[0])
    return Study(_draw(model, values), [5.0], sills)


SHIFTED = cokrige.Conditional(
    {"a": cokrige.Matern(1.0, 4.0, 1.0), "b": cokrige.Matern(0.3, 3.0, 0.8)},
    {("a", "b"): cokrige.Bisquare(0.1, 3.0, [2.0, -1.0])},
    nugget=[0.1, 0.1],
)


def shifted(values):
    return cokrige.Observations(_draw(SHIFTED, values), ["x", "y"])


def timed(function):
    """Return the median time of three calls, or of fewer if they pass 15 s, and the result."""
    times = []
    while len(times) < 3 and sum(times) < 15:
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result
