"""A small survey of two variables, whose cokriging is written out in plain NumPy."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import cokrige as ck


class Survey:
    """An LCM of one structure, with a full nugget and unknown constant means."""

    names = ("a", "b")
    sill = np.array([[1.0, 0.6], [0.6, 0.8]])
    nugget = np.array([[0.2, -0.1], [-0.1, 0.15]])
    length = 30.0

    def __init__(self):
        rng = np.random.default_rng(3)
        sites = rng.uniform(0, 100, (25, 2))
        values = np.linalg.cholesky(self.prior(sites, sites) + self.errors(25)) @ rng.normal(
            size=50
        )
        self.table = pd.DataFrame(np.c_[sites, values.reshape(2, 25).T], columns=[*"xyab"])
        self.table.loc[:7, "b"] = np.nan
        kernel = ck.Exponential(self.sill, self.length)
        self.model = ck.LCM(self.names, [kernel], nugget=self.nugget)

    def prior(self, s, u):
        return np.kron(self.sill, np.exp(-cdist(s, u) / self.length))

    def errors(self, count):
        return np.kron(self.nugget, np.eye(count))

    def fit(self, neighbours=None, log=False):
        """With `log`, the table holds the exponentials of the same values."""
        table = self.table.assign(**np.exp(self.table[["a", "b"]])) if log else self.table
        data = ck.Observations(table, ["x", "y"], self.names, log=self.names if log else ())
        return ck.fit(self.model, data, neighbours=neighbours, progress=False)

    def field(self, targets, table=None):
        """Return the mean and the covariance matrix of both fields at sites, a and then b."""
        table = self.table if table is None else table
        sites, values = table[["x", "y"]].to_numpy(), table[["a", "b"]].to_numpy().T.ravel()
        seen = np.isfinite(values)
        matrix = (self.prior(sites, sites) + self.errors(len(sites)))[seen][:, seen]
        design = np.kron(np.eye(2), np.ones((len(sites), 1)))[seen]
        system = np.block([[matrix, design], [design.T, np.zeros((2, 2))]])
        wanted = np.kron(np.eye(2), np.ones((1, len(targets))))
        right = np.vstack([self.prior(sites, targets)[seen], wanted])
        weights = np.linalg.solve(system, right)
        return weights[:-2].T @ values[seen], self.prior(targets, targets) - weights.T @ right

    @staticmethod
    def cells(count, low=0.0, high=100.0):
        """Return the centres of count × count cells of a square."""
        axis = low + (np.arange(count) + 0.5) * (high - low) / count
        return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


@pytest.fixture(scope="package")
def survey():
    return Survey()
