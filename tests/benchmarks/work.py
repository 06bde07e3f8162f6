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


def _alike(count):
    sill = (np.eye(count) + 1) / 2
    return cokrige.LCM(
        list("abcdefghijkl"[:count]), [cokrige.Exponential(sill, 5.0)], nugget=sill / 4
    )


PAIR_SILLS = [np.diag([0.1, 0.1]), np.array([[1.0, 0.6], [0.6, 1.0]])]
MODELS = {
    "SINGLE": cokrige.LCM(["a"], [cokrige.Exponential([[1.0]], 5.0)], nugget=[0.1]),
    "PAIR": cokrige.LCM(["a", "b"], [cokrige.Exponential(PAIR_SILLS[1], 5.0)], nugget=[0.1, 0.1]),
    "LCM": cokrige.LCM(
        ["a", "b"], [cokrige.Exponential(PAIR_SILLS[1], 5.0)], nugget=[[0.1, 0.05], [0.05, 0.1]]
    ),
    "FOUR": _alike(4),
    "TWELVE": _alike(12),
    "SHIFTED": cokrige.Conditional(
        {"a": cokrige.Matern(1.0, 4.0, 1.0), "b": cokrige.Matern(0.3, 3.0, 0.8)},
        {("a", "b"): cokrige.Bisquare(0.1, 3.0, [2.0, -1.0])},
        nugget=[0.1, 0.1],
    ),
}


def draw(model, values):
    """Simulate every variable at random sites, one site to a unit of area."""
    count = values // len(model.variables)
    sites = np.random.default_rng(0).uniform(0, np.sqrt(count), (count, 2))
    return cokrige.simulate(model, sites, neighbours=60).drop(columns="draw")


def simulate_survey(folder, model, values):
    """Leave a survey in the folder, for both sides of a case to read."""
    draw(MODELS[model], values).to_pickle(folder / "survey.pickle")


def survey(folder):
    return pd.read_pickle(folder / "survey.pickle")


def pair(folder):
    return Study(survey(folder), [5.0], PAIR_SILLS)


def halves(folder):
    """Return the samples to fit, and as many others to predict."""
    table = survey(folder)
    return table.iloc[::2], table.iloc[1::2]


def log_rmse(predicted, held_out):
    return np.log(np.mean((np.asarray(predicted) - held_out["a"].to_numpy()) ** 2)) / 2


def timed(function):
    """Return the median time of three calls, or of fewer if they pass 15 s, and the result."""
    times = []
    while len(times) < 3 and sum(times) < 15:
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result
