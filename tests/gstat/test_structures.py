"""An anisotropy for each structure, against the answers of gstat that `structures.R` stores."""

from math import inf
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cokrige
from cokrige import LCM, Anisotropy, Exponential, Spherical
from cokrige.datasets import table

METALS = ["zinc", "lead"]
LEVEL, TILTED = Anisotropy(35, 0.5), Anisotropy(35, 0.5, 0.25, dip=20, roll=10)

# case: (the first structure's anisotropy, the second's range, the second's anisotropy)
CASES = {
    "plane": (LEVEL, 1200, Anisotropy(150, 0.25)),
    "one isotropic": (None, 1200, Anisotropy(150, 0.25)),
    "zonal": (LEVEL, 800, Anisotropy(120, inf)),
    "volume": (TILTED, 1200, Anisotropy(150, 0.4, 0.1, dip=-30, roll=25)),
    "zonal volume": (TILTED, 200, Anisotropy(0, inf, inf, dip=90)),
}


@pytest.mark.parametrize("first_follows_the_model", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_cokriging(case, first_follows_the_model):
    first, length, second = CASES[case]
    own, shared = (None, first) if first_follows_the_model else (first, None)
    kernels = [
        Exponential([[0.35, 0.3], [0.3, 0.32]], 300, anisotropy=own),
        Spherical([[0.25, 0.2], [0.2, 0.22]], length, anisotropy=second),
    ]
    model = LCM(METALS, kernels, nugget=[[0.05, 0.04], [0.04, 0.06]], anisotropy=shared)
    frame = table("meuse").eval("z = 100 * elev")
    frame.loc[::3, "lead"] = np.nan
    coords = ["x", "y", "z"] if "volume" in case else ["x", "y"]
    data = cokrige.Observations(frame, coords, METALS, log=METALS)
    fit = cokrige.fit(model, data)
    ours = fit.predict(table("meuse_grid")[::320].assign(z=800), back_transform=False)

    stored = pd.read_csv(Path(__file__).with_name("structures.csv"))
    for name in METALS:
        theirs = stored[(stored["case"] == case) & (stored["variable"] == name)]
        assert_allclose(ours[f"{name}_mean"], theirs["mean"], rtol=0, atol=1e-6)
        assert_allclose(ours[f"{name}_sd"] ** 2, theirs["variance"], rtol=0, atol=1e-6)
