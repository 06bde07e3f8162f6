"""How often `check_anisotropy` makes a suggestion, on simulated surveys. It takes two minutes."""

import numpy as np
import pandas as pd
from cokrige.isotropy import check_anisotropy

from cokrige import LCM, Anisotropy, Exponential, Matern, Observations, Spherical, simulate

rng = np.random.default_rng(1)


def square():
    return rng.random((100, 2))


def strip():
    return square() * [2, 0.4]


def oblong_cells():
    return np.mgrid[:14, :7].reshape(2, -1).T * [1 / 14, 1 / 5]


def survey(model, layout, skewed):
    table = simulate(model, layout(), seed=int(rng.integers(2**31)))
    if skewed:
        table["a"] = np.exp(1.5 * table["a"])
    return Observations(table, ["x", "y"], "a")


STRETCHED = LCM("a", Exponential(1, 0.3), nugget=0.1, anisotropy=Anisotropy(60, 1 / 3))
CASES = {
    "Exponential": (60, LCM("a", Exponential(1, 0.15), nugget=0.1), square, False),
    "Smooth, on oblong cells": (
        60,
        LCM("a", Matern(1, 0.08, 2.5), nugget=0.02),
        oblong_cells,
        False,
    ),
    "Lognormal, on a strip": (60, LCM("a", Spherical(1, 0.3), nugget=0.2), strip, True),
    "Noise": (60, LCM("a", Exponential(1e-6, 0.15), nugget=1.0), square, False),
    "Anisotropic, at 60° with ratio 1/3": (40, STRETCHED, square, False),
}

if __name__ == "__main__":
    for name, (repeats, *recipe) in CASES.items():
        verdicts = pd.concat([check_anisotropy(survey(*recipe)) for _ in range(repeats)])
        print(f"{name}: {verdicts['suggested'].sum()} of {repeats}", flush=True)
