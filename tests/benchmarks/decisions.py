"""Score `summarise` and `design` on Walker Lake, where V is known in all 78,000 cells.

Every survey is a new random sample of the cells, to which the model is fitted afresh. Name `areas`
or `designs` to run only that part. Each writes a row for each survey to _build/decisions_PART.csv.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import cokrige
from cokrige.errors import silenced

XY = ["x", "y"]
SURVEYS = {"areas": 100, "designs": 60}
SAMPLES = 200
GRADES = [250, 500, 750]
LIMIT = 500
FIRST, ADDED = 100, 30

LAKE = cokrige.datasets.table("walker")[[*XY, "V"]]
GRID = LAKE[(LAKE["x"] % 5 == 3) & (LAKE["y"] % 5 == 3)]
CANDIDATES = LAKE[(LAKE["x"] % 10 == 5) & (LAKE["y"] % 10 == 5)]
BLOCKS = LAKE.groupby([(LAKE[axis] - 1) // 20 for axis in XY]).mean().reset_index(drop=True)


def fitted(samples, transform="sqrt"):
    data = cokrige.Observations(samples, XY, "V", **{transform: "V"})
    model = cokrige.LCM("V", [cokrige.Exponential()])
    return cokrige.fit(model, data, method="reml", starts=1, standard_errors=False, progress=False)


def areas(number):
    """Say whether each 90% interval of one survey holds the truth."""
    samples, rows = LAKE.sample(SAMPLES, random_state=number), []
    for transform in ("sqrt", "normal_scores"):
        fit = fitted(samples, transform=transform)
        for support, truth, block in (("points", GRID, None), ("blocks", BLOCKS, 20)):
            options = {"block": block, "draws": 200, "seed": number, "neighbours": 30}
            for row in fit.summarise(truth[XY], GRADES, **options).itertuples():
                above = truth["V"] > row.threshold
                share, mean = above.mean(), truth["V"][above].mean()
                rows.append(
                    {"survey": number, "transform": transform, "support": support}
                    | {"threshold": row.threshold, "true share": share, "share": row.share}
                    | {"share held": row.share_lower <= share <= row.share_upper}
                    | {"true mean": mean, "mean": row.mean_above}
                    | {"mean held": row.mean_above_lower <= mean <= row.mean_above_upper}
                )
    return rows


def farthest(samples):
    """Take, each time, the candidate that is farthest from every sample so far."""
    distances, rows = cdist(CANDIDATES[XY], samples[XY]).min(axis=1), []
    for _ in range(ADDED):
        rows.append(distances.argmax())
        new = cdist(CANDIDATES[XY], CANDIDATES[XY].iloc[rows[-1:]])
        distances = np.minimum(distances, new[:, 0])
    return CANDIDATES.iloc[rows]


def even(number):
    """Take the candidates at the centres of equal compact parts of the region."""
    centres, _ = kmeans2(CANDIDATES[XY].to_numpy(float), ADDED, iter=50, minit="++", seed=number)
    return CANDIDATES.iloc[cdist(centres, CANDIDATES[XY]).argmin(axis=1)]


def designs(number):
    """Add each design's samples to one survey, fit again, and compare the map with the truth."""
    samples, rows = LAKE.drop(CANDIDATES.index).sample(FIRST, random_state=number), []
    first = fitted(samples)
    plans = {
        "none": CANDIDATES[:0],
        "random": CANDIDATES.sample(ADDED, random_state=number),
        "even": even(number),
        "farthest": farthest(samples),
        "for the map": first.design(CANDIDATES, ADDED, sites=GRID),
        "for the verdict": first.design(CANDIDATES, ADDED, sites=GRID, threshold=LIMIT),
    }
    for name, plan in plans.items():
        fit = fitted(pd.concat([samples, plan[samples.columns]]))
        found = fit.predict(GRID[XY], threshold=LIMIT, progress=False)
        error = np.sqrt(((found["V_mean"] - GRID["V"]) ** 2).mean())
        wrong = ((found["V_exceedance"] > 0.5) != (GRID["V"] > LIMIT)).mean()
        rows.append({"survey": number, "design": name, "RMSE": error, "wrong %": 100 * wrong})
    return rows


def report_areas(table):
    means = table.drop(columns="survey").groupby(["transform", "support", "threshold"]).mean()
    print(means.round(3).to_string())


def report_designs(table):
    for score, ours in (("RMSE", "for the map"), ("wrong %", "for the verdict")):
        wide = table.pivot(index="survey", columns="design", values=score)
        worse = wide.sub(wide[ours], axis=0)
        columns = {score: wide.mean(), f"above '{ours}'": worse.mean(), "se": worse.sem()}
        print(pd.DataFrame(columns | {"beaten in": (worse > 0).mean()}).round(2).to_string())


PARTS = {"areas": (areas, report_areas), "designs": (designs, report_designs)}


def survey(job):
    part, number = job
    with silenced(), threadpool_limits(1):
        return pd.DataFrame(PARTS[part][0](number))


if __name__ == "__main__":
    Path("_build").mkdir(exist_ok=True)
    for part in sys.argv[1:] or PARTS:
        with ProcessPoolExecutor() as pool:
            table = pd.concat(pool.map(survey, [(part, number) for number in range(SURVEYS[part])]))
        table.to_csv(f"_build/decisions_{part}.csv", index=False)
        PARTS[part][1](table)
