"""Counts on public data beside GPBoost, their cost, and the recovery of their parameters.

Run `python tests/benchmarks/counts.py [modis] [loaloa] [large] [recovery]`, with the `benchmarks`
group installed. Both programs fit an exponential kernel by maximum likelihood, with a constant
mean, and one function scores the distributions that they predict. Times are of the CPU.
"""

import sys
import time

import numpy as np
import pandas as pd
from scipy import special

import cokrige as ck
from cokrige.core.samples.counts import Binomial
from cokrige.datasets import external_file
from cokrige.errors import silenced

XY = ["x", "y"]
MODEL = ck.LCM(["k"], [ck.Exponential()])


def published(file, name):
    import rdata

    if (path := external_file(file)) is None:
        sys.exit(f"{file} cannot be had.")
    return rdata.read_rda(path)[name].rename(columns=str).reset_index(drop=True)


def fit(data, **options):
    with silenced():
        return ck.fit(MODEL, data, progress=False, **{"standard_errors": False} | options)


def ours(train, test):
    """Return the mean and the variance of the logit at each site of the test."""
    fitted = fit(ck.Observations(train, XY, "k", binomial={"k": "n"}))
    with silenced():
        found = fitted.predict(test, back_transform=False, progress=False)
    if len(train) > 2_000:
        print(fitted, f"\n{len(fitted.trace)} rounds")
    return found["k_mean"].to_numpy(), found["k_sd"].to_numpy() ** 2


def gpboost(train, test):
    """Return the same from GPBoost. As in ours, there is a nugget unless each count is of 1."""
    from gpboost import GPModel

    options, new = {"likelihood": "bernoulli_logit", "gp_approx": "vecchia"}, {}
    if train["n"].max() > 1:
        options = {"likelihood": "binomial_logit", "weights": train["n"].to_numpy()}
        options["group_data"], new["group_data_pred"] = (
            train.index.to_numpy(),
            test.index.to_numpy(),
        )
    model = GPModel(gp_coords=train[XY].to_numpy(), cov_function="exponential", **options)
    model.fit((train["k"] / train["n"]).to_numpy(), np.ones((len(train), 1)))
    model.set_prediction_data(nsim_var_pred=100)  # Fewer draws than its default, to save time.
    new |= {"gp_coords_pred": test[XY].to_numpy(), "X_pred": np.ones((len(test), 1))}
    found = model.predict(predict_var=True, predict_response=False, **new)
    return found["mu"], found["var"]


def contest(title, table, tests):
    """Predict each of some sets of rows from the others, with both programs."""
    for program in (ours, gpboost):
        began = time.process_time()
        found = np.hstack([program(table.drop(rows), table.loc[rows]) for rows in tests])
        seconds = time.process_time() - began
        counts, sizes = table.loc[np.concatenate(tests), ["k", "n"]].to_numpy().T
        scores = Binomial(counts, 0 * counts, sizes).averaged_scores(*found)
        figures = f"log score {scores['log_score']:.4f}, CRPS {scores['CRPS']:.4f}"
        print(f"{title}, {program.__name__}: {figures}, {seconds:.0f} s", flush=True)


def modis():
    """Train on 6,000 random pixels, and score the other 27,750. The CRPS is the Brier score."""
    table = published("MODIS_cloud_df.rda", "MODIS_cloud_df").rename(columns={"z": "k"})
    hidden = np.random.default_rng(0).permutation(len(table))[6_000:]
    contest("MODIS cloud", table[[*XY, "k"]].assign(n=1).astype(float), [hidden])


def loaloa():
    """Ten random folds of 197 villages. Near the equator, degrees serve as a plane."""
    names = {"LONGITUDE": "x", "LATITUDE": "y", "NO_INF": "k", "NO_EXAM": "n"}
    table = published("loaloa.rdata", "loaloa").rename(columns=names)[[*names.values()]]
    table = table.astype(float) * [111.0, 111.0, 1, 1]
    contest("Loa loa", table, np.array_split(np.random.default_rng(0).permutation(len(table)), 10))


def simulated(count, range_, seed):
    """Return sites in a unit square, with a field of sill 1 and nugget 0.2 in the column k."""
    truth = ck.LCM(["k"], [ck.Exponential(1.0, range_)], nugget=0.2)
    rng = np.random.default_rng([seed, 1])
    with silenced():
        return ck.simulate(truth, rng.uniform(0, 1, (count, 2)), seed=seed), rng


def large():
    """Fit 100,000 values and map them at 10,000 sites: a field itself, and then counts of it."""
    field, rng = simulated(100_000, 0.03, 0)
    counts = field.assign(k=rng.poisson(np.exp(field["k"])))
    for table, options in ((field, {}), (counts, {"count": "k"})):
        fit(ck.Observations(table[:300], XY, "k", **options), neighbours=10, starts=1)  # Compile.
        began = time.process_time()
        fitted = fit(ck.Observations(table, XY, "k", **options))
        between = time.process_time()
        fitted.predict(fitted.grid(100), progress=False)
        times = f"fit {between - began:.0f} s, map {time.process_time() - between:.0f} s"
        estimates = fitted.parameters["estimate"].round(4).tolist()
        print(f"100,000 {'counts' if options else 'values'}: {times}, {estimates}", flush=True)


def recovery():
    """Estimate the nugget, the sill, the range and the mean from each of 30 surveys of 200."""
    truth = [0.2, 1.0, 0.1, 0.0]
    for option in ("count", "binomial"):
        rows = []
        for seed in range(30):
            table, rng = simulated(200, 0.1, seed)
            y, n = table["k"], rng.integers(1, 13, len(table))
            k = (
                rng.poisson(n * np.exp(y))
                if option == "count"
                else rng.binomial(n, special.expit(y))
            )
            data = ck.Observations(table.assign(k=k, n=n), XY, "k", **{option: {"k": "n"}})
            fitted = fit(data, method="reml", starts=1)
            rows.append([*fitted.parameters["estimate"], *fitted.coefficients["estimate"]])
        found = pd.DataFrame(rows, columns=["nugget", "sill", "range", "mean"])
        print(option, found.agg(["median", "mean", "sem"]).T.assign(truth=truth).round(3), sep="\n")


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (modis, loaloa, large, recovery)}
    for name in sys.argv[1:] or tasks:
        tasks[name]()
