"""Score `cokrige.select` beside gstat's usual routine, on held-out values of real data.

Both sides get the same values, logarithms and covariates. Name tasks as arguments to run only
those. It needs R with gstat, and writes _build/league.csv. A first argument `hindsight` scores each
of many candidates, to show the most that any rule for choosing among them could gain.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from league_tasks import TASKS
from scipy import stats

import cokrige
from cokrige.errors import silenced
from cokrige.selection.candidates import SEPARATE, Candidate

Z95 = stats.norm.ppf(0.975)
FAMILIES = ["exponential", "spherical", "Matérn 3/2", "Matérn 3/2 + exponential"]


def by_gstat(task, hidden):
    """Return the means and standard errors at each row that has a hidden cell."""
    values = pd.DataFrame(np.where(hidden, np.nan, task.truth)).rename(columns=lambda k: f"v{k}")
    places = task.table[["x", "y"]].assign(
        **{f"c{k}": task.table[name] for k, name in enumerate(task.covariates)}
    )
    script, kind = Path(__file__).with_suffix(".R"), "lonlat" if task.lonlat else "plane"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        places.join(values)[~hidden.all(axis=1)].to_csv(folder / "known.csv", index=False)
        places[hidden.any(axis=1)].to_csv(folder / "asked.csv", index=False)
        subprocess.run(["Rscript", script.resolve(), kind], cwd=folder, check=True)
        means, variances = np.hsplit(pd.read_csv(folder / "answer.csv").to_numpy(), 2)
    return means, np.sqrt(np.maximum(variances, 0))


def answers(fit, task, hidden):
    """Return what a fit says of the same cells."""
    asked = task.table[hidden.any(axis=1)]
    if task.kind == "map":
        found = fit.predict(asked, back_transform=False, progress=False)
    else:
        found = fit.fill(back_transform=False).loc[asked.index]
    columns = ([f"{name}_{part}" for name in task.variables] for part in ("mean", "sd"))
    return tuple(found[each].to_numpy() for each in columns)


def by_select(task, hidden):
    sites = task.table.loc[hidden.any(axis=1), ["x", "y"]] if task.kind == "map" else None
    fit = cokrige.select(task.observations(hidden), sites=sites, progress=False)
    return answers(fit, task, hidden)


def score(task, side):
    """Return the RMSE of each hidden variable over all rounds, and the coverage of them all."""
    errors, covered = [], []
    for hidden in task.rounds:
        rows = hidden.any(axis=1)
        means, sds = side(task, hidden)
        error = task.truth[rows] - means
        if not np.isfinite(error[hidden[rows]]).all():
            raise RuntimeError(f"{side} left some hidden values unpredicted.")
        errors.append(np.where(hidden[rows], error, np.nan))
        covered.append((np.abs(error) <= Z95 * sds)[hidden[rows]])
    squares = pd.DataFrame(np.concatenate(errors) ** 2).mean().dropna()
    return np.sqrt(squares.to_numpy()), np.concatenate(covered).mean()


def play(name):
    task = TASKS[name]()
    theirs, their_coverage = score(task, by_gstat)
    began = time.process_time()
    ours, coverage = score(task, by_select)
    row = {"task": name, "kind": task.kind, "reserve": task.reserve}
    row |= {"ratio": stats.gmean(ours / theirs), "coverage": coverage}
    row |= {"gstat_coverage": their_coverage}
    row["seconds"] = (time.process_time() - began) / len(task.rounds)
    print(f"{name}: {row['ratio']:.3f} of gstat's RMSE, coverage {coverage:.1%}", flush=True)
    return row


def by_candidate(candidate, task, hidden):
    data = task.observations(hidden)
    options = {"method": "reml", "starts": 1, "standard_errors": False, "progress": False}
    with silenced():
        fit = cokrige.fit(
            candidate.model(data), data.with_covariates(candidate.mean(data)), **options
        )
        return answers(fit, task, hidden)


def every_candidate(name):
    """Yield the ratio to gstat's RMSE of each family, with each mean and set of directions."""
    task = TASKS[name]()
    theirs, _ = score(task, by_gstat)
    families = [*FAMILIES, SEPARATE] if len(task.variables) > 1 else FAMILIES
    directions = [False] if task.lonlat else [False, True]
    for choice in product(families, directions, sorted({(), task.covariates}), [False, True]):
        candidate = Candidate(*choice)
        ours, _ = score(task, partial(by_candidate, candidate))
        yield name, candidate.covariance_name, candidate.mean_name, stats.gmean(ours / theirs)


def hindsight(names):
    """Pick each task's best candidate by its held-out values, which no honest rule can see."""
    rows = []
    for name in names or TASKS:
        rows += every_candidate(name)
        table = pd.DataFrame(rows, columns=["task", "covariance", "mean", "ratio"])
        table.to_csv("_build/hindsight.csv", index=False, float_format="%.4g")
    best = table.loc[table.groupby("task", sort=False)["ratio"].idxmin()]
    print(best.to_string(index=False, float_format="{:.3f}".format))
    print(f"Geometric mean {stats.gmean(best['ratio']):.3f}")


def league(names):
    table = pd.DataFrame(map(play, names or TASKS))
    table.to_csv("_build/league.csv", index=False, float_format="%.4g")
    print(table.to_string(index=False, float_format="{:.3f}".format))
    print(f"Geometric mean {stats.gmean(table['ratio']):.3f}, worst {table['ratio'].max():.3f}")
    print(f"Mean coverage {table['coverage'].mean():.1%}")


if __name__ == "__main__":
    Path("_build").mkdir(exist_ok=True)
    if sys.argv[1:2] == ["hindsight"]:
        hindsight(sys.argv[2:])
    else:
        league(sys.argv[1:])
