"""Conditional draws from neighbours beside the exact distribution, on the simulated surveys.

    python tests/benchmarks/draws.py [VALUES] [DRAWS] [NAME ...]

Half of the 200 targets are scattered, and half lie close together in a patch. `RMSE` is that of the
draws' mean and `sd` is the draws' own, as ratios to the exact ones. `correlation` is the root mean
squared error of their correlations, which chance alone makes about 1 / √DRAWS.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg

SURVEYS = runpy.run_path(str(Path(__file__).with_name("surveys.py")))


def exact(case, targets):
    """Return the mean and the covariance matrix of the first variable's field, given the data."""
    model, table, options = case["model"], case["table"], case["options"]
    survey = SURVEYS["Survey"](table[options["coords"]].to_numpy(), model, lonlat=options["lonlat"])
    values = table[options["variables"]].to_numpy()
    variable, sample = np.nonzero(np.isfinite(values.T))
    matrix, sites = SURVEYS["covariance_matrix"](survey, sample, variable)
    lower = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    cross = model.covariance(sites, {"a": targets}, lonlat=survey.lonlat)
    columns = np.column_stack([values[sample, variable], cross])
    whitened = linalg.solve_triangular(lower, columns, lower=True, check_finite=False)
    products = whitened.T @ whitened
    prior = model.covariance({"a": targets}, lonlat=survey.lonlat)
    return products[0, 1:], prior - products[1:, 1:]


def compare(name, values, draws):
    case = SURVEYS["simulate"](name, values)
    targets = case["targets"][case["options"]["coords"]].to_numpy()[:200].copy()
    targets[100:] = 0.8 * targets.mean(axis=0) + 0.2 * targets[100:]
    mean, covariance = exact(case, targets)
    table = SURVEYS["fitted"](case, neighbours=30).simulate(
        targets, "a", draws=draws, target="field"
    )
    drawn, variances = table["a"].to_numpy().reshape(draws, -1), np.diag(covariance)
    correlations = covariance / np.sqrt(np.outer(variances, variances))
    return {
        "RMSE": np.sqrt(1 + np.mean((drawn.mean(axis=0) - mean) ** 2 / variances)),
        "sd": np.sqrt(np.mean(drawn.var(axis=0) / variances)),
        "sd of a patch": drawn[:, 100:].mean(axis=1).std() / np.sqrt(covariance[100:, 100:].mean()),
        "correlation": np.sqrt(np.mean((np.corrcoef(drawn.T) - correlations) ** 2)),
    }


if __name__ == "__main__":
    size, count = map(int, sys.argv[1:3] + ["14000", "2000"][len(sys.argv[1:3]) :])
    rows = {name: compare(name, size, count) for name in sys.argv[3:] or SURVEYS["SURVEYS"]}
    print(pd.DataFrame(rows).T.round(3))
