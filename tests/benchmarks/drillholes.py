"""What leaving out a site or a hole promises, and what new holes give, on simulated deposits.

It also scores the logarithm and normal scores on grades whose tail is heavier than lognormal.
"""

import numpy as np
import pandas as pd

import cokrige as ck
from cokrige.errors import silenced

DEPOSITS, HOLES, NEW_HOLES, DEPTHS = 20, 30, 20, 15
COORDS = ["x", "y", "z"]
TRUTH = ck.LCM("gold", [ck.Exponential(0.8, 40.0)], nugget=0.2)
MODEL = ck.LCM("gold", [ck.Exponential()])


def deposit(seed, excess):
    """Return old holes and new ones. `excess` makes the upper tail heavier than lognormal."""
    hole = np.repeat(np.arange(HOLES + NEW_HOLES), DEPTHS)
    collars = np.random.default_rng(seed).uniform(0, 200, (HOLES + NEW_HOLES, 2))
    sites = np.column_stack([collars[hole], np.arange(len(hole)) % DEPTHS * 3.0])
    table = ck.simulate(TRUTH, sites, seed=seed).assign(hole=hole)
    table["gold"] = np.exp(table["gold"] + excess * table["gold"].clip(lower=0) ** 2)
    return table[hole < HOLES], table[hole >= HOLES]


def fitted(table, **transform):
    data = ck.Observations(table, COORDS, "gold", group="hole", **transform)
    return ck.fit(MODEL, data, method="reml", starts=1, standard_errors=False, progress=False)


def promises(seed):
    old, new = deposit(seed, 0.0)
    fit = fitted(old, log="gold")
    errors = np.log(new["gold"]) - fit.predict(new, back_transform=False)["gold_mean"]
    found = {by: fit.cross_validate(by).scores["MSPE"].item() for by in ("site", "group")}
    return found | {"new holes": (errors**2).mean()}


def transforms(seed, excess):
    old, new = deposit(seed, excess)
    for transform in ("log", "normal_scores"):
        fit = fitted(old, **{transform: "gold"})
        predicted = fit.predict(new, threshold=np.exp(2 + 4 * excess))
        yield {
            "excess": excess,
            "transform": transform,
            "warned": bool(fit.cross_validate().remarks),
            "mean": predicted["gold_mean"].mean(),
            "true mean": new["gold"].mean(),
            "above": predicted["gold_exceedance"].mean(),
            "truly above": (new["gold"] > np.exp(2 + 4 * excess)).mean(),
        }


if __name__ == "__main__":
    with silenced():
        print("RMSE of the logarithm")
        print(np.sqrt(pd.DataFrame(map(promises, range(DEPOSITS))).mean()).round(3), flush=True)
        rows = [row for e in (0.0, 0.4) for s in range(DEPOSITS) for row in transforms(s, e)]
        print(pd.DataFrame(rows).groupby(["excess", "transform"]).mean().round(4))
