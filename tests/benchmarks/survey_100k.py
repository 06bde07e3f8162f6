"""The default prediction from 100,000 values beside the exact one, which needs no matrix here.

    python tests/benchmarks/survey_100k.py [MAP.png]

One variable comes in clusters, and the other as an image with clouds. All sites lie on a lattice,
so the FFT multiplies by the covariance matrix, and conjugate gradients solve the cokriging
equations. The library's sparse factor only speeds that up. The exact mean is found at 25,600 cells,
and the exact variance at 12 of them.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial import KDTree

import cokrige

SIDE, RANGE, NUGGET = 320, 60.0, 0.3
SILL = np.array([[1.0, 0.8], [0.8, 1.0]])
MODEL = cokrige.LCM(["a", "b"], [cokrige.Exponential(SILL, RANGE)], nugget=[NUGGET, NUGGET])

LAGS = np.minimum(np.arange(2 * SIDE), 2 * SIDE - np.arange(2 * SIDE))
SPECTRUM = fft.rfft2(np.exp(-np.hypot(LAGS, LAGS[:, None]) / RANGE)).real


def survey(rng):
    """Return the table, whose rows come variable by variable."""
    clusters = rng.normal(rng.uniform(10, SIDE - 10, (200, 2)).repeat(200, 0), 2)
    cells = np.indices((SIDE, SIDE)).reshape(2, -1).T
    to_cloud, _ = KDTree(rng.uniform(0, SIDE, (25, 2))).query(cells)
    clear = cells[np.argsort(-to_cloud)[:60_000]]
    sites = np.vstack([clusters, clear]).round().clip(0, SIDE - 1)
    table = cokrige.simulate(MODEL, sites, neighbours=30).drop(columns="draw")
    in_cluster = np.arange(len(sites)) < len(clusters)
    return table.assign(a=table["a"].where(in_cluster), b=table["b"].mask(in_cluster))


def fields(places, weights):
    """Return the weighted sum of the values' covariances with each variable at each cell."""
    images = np.zeros((2, SIDE, SIDE))
    np.add.at(images, places, weights)
    blurred = fft.irfft2(fft.rfft2(images, (2 * SIDE, 2 * SIDE)) * SPECTRUM)
    return np.tensordot(SILL, blurred[:, :SIDE, :SIDE], 1)


def solve(places, factor, column):
    """Return C⁻¹ times a column."""
    shape = (len(column), len(column))
    matrix = LinearOperator(shape, lambda v: fields(places, v)[places] + NUGGET * v, dtype=float)
    inverse = LinearOperator(shape, lambda v: factor.whiten(factor.whiten(v), True), dtype=float)
    solution, failed = cg(matrix, column, rtol=1e-5, M=inverse, maxiter=500)
    if failed:
        raise RuntimeError("Conjugate gradients have not converged.")
    return solution


def main(picture=None):
    rng = np.random.default_rng(0)
    table = survey(rng)
    fit = cokrige.fit(MODEL, cokrige.Observations(table, ["x", "y"]), mean=0, neighbours=30)
    places = (table["a"].isna().to_numpy(int), *table[["x", "y"]].to_numpy(int).T)
    factor = fit._predictor.factor

    cells = 2 * np.indices((SIDE // 2, SIDE // 2)).reshape(2, -1).T
    found = fit.predict(cells, "a", target="field", progress=False)
    weights = solve(places, factor, table["a"].fillna(table["b"]).to_numpy())
    exact = fields(places, weights)[0, *cells.T]

    chosen, variances = rng.choice(len(cells), 12, replace=False), []
    for x, y in cells[chosen]:
        cross = fields((0, x, y), 1.0)[places]
        variances.append(SILL[0, 0] - cross @ solve(places, factor, cross))
    sd = np.sqrt((found["a_sd"][chosen] ** 2).mean() / np.mean(variances))
    gap = found["a_mean"] - exact
    rmse = np.sqrt(1 + (gap**2).mean() / (found["a_sd"] ** 2).mean() * sd**2)
    print(pd.Series({"RMSE": rmse, "sd": sd}).round(4).to_string())

    if picture:
        figure, panels = plt.subplots(1, 3, figsize=(18, 5), layout="constrained")
        maps = {"Mean": found["a_mean"], "sd": found["a_sd"], "Gap / sd": gap / found["a_sd"]}
        for axes, (name, values) in zip(panels, maps.items(), strict=True):
            figure.colorbar(axes.imshow(values.to_numpy().reshape(SIDE // 2, -1).T), label=name)
        figure.savefig(picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
