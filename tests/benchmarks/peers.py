"""The peers' side of each case. A function returns the seconds and the answer."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import work
from scipy import linalg, special
from scipy.spatial.distance import pdist, squareform

import cokrige

PUBLISHED_EVALUATIONS = 3001


def papers_method(folder):
    """One likelihood of Model 4 with a Bessel function for every pair of vertices, × 3,001."""
    fit = cokrige.load(folder / "model4.json")
    model, sites, values = fit.model, fit.data.sites, fit.data.values.T.ravel()
    vertices, areas = model.mesh.vertices, model.mesh.areas
    (one, two), (b,) = model.kernels.values(), model.interactions.values()
    at = np.linalg.norm(sites[:, None] - vertices, axis=2).argmin(axis=1)
    lon, lat = np.radians(vertices.T)
    ring = 6378.1 * np.cos(lat)
    distances = pdist(
        np.column_stack([ring * np.cos(lon), ring * np.sin(lon), 6356.8 * np.sin(lat)])
    )

    def matern(kernel):
        x, nu = distances / kernel.range, kernel.smoothness
        correlation = squareform(2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x))
        return kernel.sill * (correlation + np.eye(len(vertices)))

    def loglik():
        squared = ((vertices - sites[:, None] - b.shift) ** 2).sum(axis=2) / b.aperture**2
        weights = b.amplitude * np.maximum(1 - squared, 0) ** 2 * areas
        both = np.vstack([np.eye(len(vertices))[at], weights])
        matrix = both @ matern(one) @ both.T + np.kron(model.microscale.matrix, np.eye(len(at)))
        matrix[len(at) :, len(at) :] += matern(two)[np.ix_(at, at)]
        lower = np.linalg.cholesky(matrix)
        white = linalg.solve_triangular(lower, values, lower=True)
        return -np.log(np.diag(lower)).sum() - (white @ white + len(white) * np.log(2 * np.pi)) / 2

    seconds, answer = work.timed(loglik)
    return seconds * PUBLISHED_EVALUATIONS, answer


def _gstat(folder, study, task):
    study.table.to_csv(folder / "data.csv", index=False)
    work.jura_cells().to_csv(folder / "cells.csv", index=False)
    rows = [
        [length, *sill.ravel()]
        for length, sill in zip([0, *study.ranges], study.sills, strict=True)
    ]
    pd.DataFrame(rows).to_csv(folder / "model.csv", index=False)
    script = Path(__file__).with_name("gstat.R").resolve()
    done = subprocess.run(["Rscript", script, task], cwd=folder, check=True, stdout=subprocess.PIPE)
    answer = pd.read_csv(folder / "answer.csv").to_numpy(copy=True)
    answer[:, 1::2] **= 0.5
    return float(done.stdout), answer


def gstat_grid(folder):
    return _gstat(folder, work.jura(), "grid")


def gstat_loo(folder):
    return _gstat(folder, work.meuse(), "loo")


def _gstlearn(study):
    import gstlearn as gl

    def database(table):
        db = gl.Db()
        for name, column in table.items():
            db[name] = column.to_numpy(copy=True)
        db.setLocators(["x", "y"], gl.ELoc.X)
        return db

    data = database(study.table)
    data.setLocators(study.variables, gl.ELoc.Z)
    model = gl.Model(gl.CovContext(len(study.variables), 2))
    model.addCovFromParam(gl.ECov.NUGGET, sills=study.sills[0])
    for length, sill in zip(study.ranges, study.sills[1:], strict=True):
        model.addCovFromParam(gl.ECov.EXPONENTIAL, range=length, sills=sill, flagRange=False)
    return gl, database, data, model


def gstlearn_grid(folder):
    study = work.jura()
    gl, database, data, model = _gstlearn(study)
    model.setDriftIRF(0)

    def run():
        cells = database(work.jura_cells())
        gl.kriging(data, cells, model, gl.NeighUnique())
        names = [f"Kriging.{n}.{m}" for n in study.variables for m in ("estim", "stdev")]
        return np.column_stack([cells[name] for name in names])

    return work.timed(run)


def gstlearn_vecchia(folder):
    study = work.pair(folder)
    gl, _, data, model = _gstlearn(study)
    return work.timed(lambda: gl.logLikelihoodVecchia(data, model, 30) / (2 * len(study.table)))


def gpboost(folder):
    """Fit an unknown constant mean and an exponential, and predict with variances."""
    from gpboost import GPModel

    known, held_out = work.halves(folder)
    # It reads an array's memory in order, so a view of every other row would be misread.
    sites, values = known[["x", "y"]].to_numpy().copy(), known["a"].to_numpy().copy()
    targets = held_out[["x", "y"]].to_numpy().copy()

    def run():
        model = GPModel(
            gp_coords=sites, cov_function="exponential", gp_approx="vecchia", num_neighbors=30
        )
        model.fit(y=values, X=np.ones((len(sites), 1)))
        model.set_prediction_data(num_neighbors_pred=30)
        ones = np.ones((len(targets), 1))
        return model.predict(gp_coords_pred=targets, X_pred=ones, predict_var=True)

    seconds, prediction = work.timed(run)
    return seconds, work.log_rmse(prediction["mu"], held_out)
