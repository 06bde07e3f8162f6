"""Score `cokrige.select` on small simulated tables, beside plain REML for the same model.

The true models here are not those on which the shrinkage's constants were set. Given a table, the
true model gives the exact distribution of every hidden value. So each coverage and RMSE is an exact
expectation for that table, with no noise from the hidden values themselves.

Name sizes as arguments, such as `4x25` for 4 variables at 25 samples, to run only those. It writes
a row for each table to _build/small_tables.csv, and fails if a size misses a target.
"""

import sys
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

import cokrige
from cokrige.errors import silenced

Z95 = stats.norm.ppf(0.975)
NEW_SITES = 30
TABLES_PER_MODEL = {
    (2, 25): 3,
    (4, 25): 1,
    (12, 25): 1,
    (3, 60): 1,
    (8, 60): 1,
    (2, 150): 1,
    (12, 150): 1,
}


def exponential(length):
    return lambda distance: np.exp(-distance / length)


def spherical(length):
    def correlation(distance):
        share = np.minimum(distance / length, 1)
        return 1 - 1.5 * share + 0.5 * share**3

    return correlation


def with_unit_diagonal(matrix):
    deviations = np.sqrt(np.diag(matrix))
    return matrix / np.outer(deviations, deviations)


def unrelated(count, rng):
    """No correlation at all, and large nuggets."""
    return np.eye(count), np.diag(rng.uniform(0.3, 1, count)), exponential(18)


def one_factor(count, rng):
    """Correlations of 0.7 to 0.95 with either sign, and small nuggets."""
    loadings = rng.uniform(0.84, 0.98, count) * rng.choice([-1, 1], count)
    sill = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    return sill, 0.05 * sill + 0.02 * np.eye(count), exponential(35)


def two_groups(count, rng):
    """Fields that are correlated within two groups, and errors that all variables share."""
    group = np.arange(count) // max(2, count // 2)
    sill = 0.7 * np.equal.outer(group, group) + 0.3 * np.eye(count)
    return sill, 0.15 + 0.15 * np.eye(count), spherical(60)


def low_rank(count, rng):
    """A third as many fields as variables, and nuggets from 2 to 60% with their own pattern."""
    loadings = rng.normal(size=(count, max(1, count // 3)))
    errors = rng.normal(size=(count, 3 * count))
    sizes = np.sqrt(np.geomspace(0.02, 0.6, count))
    nugget = with_unit_diagonal(errors @ errors.T) * np.outer(sizes, sizes)
    return with_unit_diagonal(loadings @ loadings.T), nugget, exponential(25)


MODELS = [unrelated, one_factor, two_groups, low_rank]


class Survey:
    """A table with a quarter of its cells empty, and the true distribution of what is hidden.

    Arrays have a row for each sample and then each new site, and a column for each variable.
    """

    def __init__(self, truth, variables, samples, repeat):
        rng = np.random.default_rng([MODELS.index(truth), variables, samples, repeat])
        sill, nugget, correlation = truth(variables, rng)
        sites = rng.uniform(0, 100, (samples + NEW_SITES, 2))
        whole = np.kron(correlation(cdist(sites, sites)), sill)
        whole += np.kron(np.eye(len(sites)), nugget)

        measured = rng.random((len(sites), variables)) > 0.25
        empty = ~measured.any(axis=1)
        measured[empty, rng.integers(variables, size=len(sites))[empty]] = True
        measured[samples:] = False
        known = measured.ravel()
        within, across = whole[np.ix_(known, known)], whole[known]
        values = np.linalg.cholesky(within) @ rng.standard_normal(known.sum())
        weights = np.linalg.solve(within, across)
        self.mean = (values @ weights).reshape(measured.shape)
        self.variance = (np.diag(whole) - (weights * across).sum(axis=0)).reshape(measured.shape)

        self.units = 10 ** rng.uniform(-3, 3, variables)
        self.names = [f"v{number}" for number in range(variables)]
        cells = np.where(measured, self.mean * self.units, np.nan)
        table = pd.DataFrame(np.c_[sites, cells], columns=["x", "y", *self.names])
        self.data = cokrige.Observations(table[:samples], ["x", "y"], self.names)
        self.new_sites = sites[samples:]
        on_map = np.outer(np.arange(len(sites)) >= samples, np.ones(variables, dtype=bool))
        self.hidden = {"gaps": ~measured & ~on_map, "map": on_map}

    def score(self, fit):
        """Return the expected coverage and mean squared error, in the gaps and on the map."""
        found = pd.concat([fit.fill(progress=False), fit.predict(self.new_sites, progress=False)])
        mean = found[[f"{name}_mean" for name in self.names]].to_numpy() / self.units
        sd = found[[f"{name}_sd" for name in self.names]].to_numpy() / self.units
        scores = {}
        for kind, cells in self.hidden.items():
            truth = stats.norm(self.mean[cells], np.sqrt(self.variance[cells]))
            centre, half = mean[cells], Z95 * sd[cells]
            scores[f"{kind} coverage"] = np.mean(
                truth.cdf(centre + half) - truth.cdf(centre - half)
            )
            scores[f"{kind} MSE"] = np.mean((centre - truth.mean()) ** 2 + truth.var())
        return scores

    def cross_validated(self, fit):
        """Return the mean squared errors that leaving out values, and sites, lead one to expect."""
        ways = {"gaps": "value", "map": "site"}
        errors = {kind: fit.cross_validate(by).scores["RMSPE"] for kind, by in ways.items()}
        return {f"{kind} CV": np.mean((each / self.units) ** 2) for kind, each in errors.items()}


def play(truth, variables, samples, repeat):
    survey = Survey(truth, variables, samples, repeat)
    options = {"standard_errors": False, "progress": False}
    reports, began = [], time.process_time()
    fit = cokrige.select(survey.data, report=reports.append, **options)
    row = {"variables": variables, "samples": samples, "model": truth.__name__}
    row["covariance"] = reports[0].table.query("verdict == 'chosen'")["covariance"].item()
    row["seconds"] = time.process_time() - began
    row |= survey.score(fit) | survey.cross_validated(fit)
    free = fit.model.fix(dict.fromkeys(fit.model.parameters))
    plain = cokrige.fit(free, fit.data, method="reml", starts=1, **options)
    return row | {f"plain {name}": value for name, value in survey.score(plain).items()}


def summarise(rows, by):
    """Pool tables. Each counts alike in a ratio of RMSEs, whatever the size of its errors."""
    table = pd.DataFrame(rows)
    columns = {}
    for kind in ("gaps", "map"):
        columns[f"{kind}: coverage"] = table[f"{kind} coverage"]
        columns[f"{kind}: plain coverage"] = table[f"plain {kind} coverage"]
        columns[f"{kind}: RMSE/plain"] = np.sqrt(table[f"{kind} MSE"] / table[f"plain {kind} MSE"])
        columns[f"{kind}: CV/RMSE"] = np.sqrt(table[f"{kind} CV"] / table[f"{kind} MSE"])
    return pd.DataFrame(columns).groupby([table[name] for name in by]).mean()


def misses(summary):
    """List the figures outside their targets. An RMSE may be 1% above plain REML's by chance."""
    targets = {"coverage": (0.9, 0.98), "RMSE/plain": (0, 1.01), "CV/RMSE": (0.85, 1.15)}
    return [
        f"{size}: {kind}: {name} is {value:.3f}"
        for kind, (name, limits) in product(("gaps", "map"), targets.items())
        for size, value in summary[f"{kind}: {name}"].items()
        if not limits[0] <= value <= limits[1]
    ]


def main(arguments):
    sizes = [tuple(map(int, each.split("x"))) for each in arguments] or TABLES_PER_MODEL
    rows = []
    for size in sizes:
        for truth, repeat in product(MODELS, range(TABLES_PER_MODEL.get(size, 1))):
            with silenced():
                rows.append(play(truth, *size, repeat))
            pd.DataFrame(rows).to_csv("_build/small_tables.csv", index=False, float_format="%.5g")
        print(f"{size[0]} variables at {size[1]} samples are done.", flush=True)
    by_size = summarise(rows, ["variables", "samples"])
    for summary in (by_size, summarise(rows, ["model"])):
        print(summary.to_string(float_format="{:.3f}".format))
    return "\n".join(misses(by_size)) or None


if __name__ == "__main__":
    Path("_build").mkdir(exist_ok=True)
    sys.exit(main(sys.argv[1:]))
