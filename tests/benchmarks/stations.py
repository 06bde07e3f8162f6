"""Stations through time on four public networks, each with the default model and no tuning.

Name cases on the command line to run only those. Times are by the clock. It writes
_build/stations.csv.
"""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import rdata

import cokrige
from cokrige.errors import silenced
from cokrige.stations.defaults import layers_around

ROWS = []
XY = ["x", "y"]


def note(test, figure, target=""):
    ROWS.append({"test": test, "figure": figure, "target": target})
    print(f"{test:<66}{figure:10.3f}  {target}", flush=True)


def timed(work, *arguments):
    began = time.perf_counter()
    return work(*arguments), time.perf_counter() - began


def observe(table, names="PM10", coords=XY, **options):
    return cokrige.Observations(table, coords, names, time="date", **options)


def fit(data, model=None, **options):
    """By default, fit what `cokrige fit --time` does."""
    return cokrige.fit(model or cokrige.LCM(data.variables), data, progress=False, **options)


def rmse(errors):
    return float(np.sqrt(np.nanmean(np.square(errors))))


def covered(truth, found, name):
    inside = (found[f"{name}_lower"] <= truth) & (truth <= found[f"{name}_upper"])
    return 100 * inside.mean()


def external(file, name):
    if (path := cokrige.datasets.external_file(file)) is None:
        sys.exit(f"{file} could not be downloaded.")
    return rdata.read_rda(path, default_encoding="cp1250")[name]


def germany():
    """Leave out each station, with one fit."""
    for covariates, target in (((), "at most 6.05"), (("altitude",), "at most 5.45")):
        data = observe(cokrige.datasets.pm10(), covariates=covariates)
        fitted, seconds = timed(fit, data)
        scores, label = (
            fitted.cross_validate("site").scores.iloc[0],
            " + ".join(["PM10", *covariates]),
        )
        note(f"{label}: seconds to fit", seconds, "at most 20")
        note(f"{label}: RMSE at stations left out", scores["RMSPE"], target)
        note(f"{label}: coverage there, %", 100 * scores["coverage"], "91 to 98")
    months(fitted)


def months(fitted):
    """Predict each station's monthly means of the days that it has, without a tenth of them."""
    table = cokrige.datasets.pm10().dropna()
    fold, parts = pd.factorize(table["station"])[0] % 10, []
    for number in range(10):
        rest, hidden = observe(table[fold != number], covariates="altitude"), table[fold == number]
        found = fit(rest, fitted.model).predict(hidden, over="month", interval=0.95, progress=False)
        truth = hidden.groupby(["station", hidden["date"].str[:7]], sort=False)["PM10"].mean()
        parts.append(found.assign(truth=truth.to_numpy()))
    found = pd.concat(parts)
    share = covered(found["truth"], found, "PM10")
    note("PM10 + altitude: coverage of monthly means, %", share, "91 to 98")


def filter_and_predict(data, model, asked):
    return fit(data, model).predict(asked, interval=0.95, progress=False)


def each_day_alone(data):
    """A layer that lasts a moment, with a huge level, is ordinary kriging with one covariance."""
    daily = cokrige.Layer(cokrige.LCM(["PM10"], [cokrige.Exponential()]), 0.01, level=1e4)
    return fit(data, cokrige.Layered({"day": daily}), starts=1, standard_errors=False)


def tenths():
    """Hide each tenth of the days or weeks in turn, since one tenth alone gives a noisy ratio."""
    table = cokrige.datasets.pm10()
    day, whole = pd.factorize(table["date"])[0], observe(table)
    models = [fit(whole, standard_errors=False).model, each_day_alone(whole).model]
    for label, length in (("days", 1), ("weeks", 7)):
        spell = table.groupby(["station", day // length]).ngroup()
        fold = np.floor(10 * np.random.default_rng(0).random(spell.max() + 1))[spell]
        data, squares = observe(table.assign(fold=fold), group="fold"), []
        for model in models:
            found = fit(data, model).cross_validate("group").predictions
            squares.append((found["observed"] - found["mean"]) ** 2)
        ratios = np.sqrt(np.divide(*(own.groupby(found["group"]).mean() for own in squares)))
        name = f"PM10, each tenth of the {label}"
        note(f"{name}: RMSE", np.sqrt(squares[0].mean()))
        pooled = np.sqrt(squares[0].mean() / squares[1].mean())
        note(f"{name}: over that of each day alone", pooled, "at most 0.80")
        note(f"{name}: the least such ratio", ratios.min())
        note(f"{name}: the greatest", ratios.max())


def gaps():
    """Hide a tenth of each station's days, or weeks, and compare with kriging each day alone."""
    table = cokrige.datasets.pm10()
    day = pd.factorize(table["date"])[0]
    for label, length in (("days", 1), ("weeks", 7)):
        spell = table.groupby(["station", day // length]).ngroup()
        hidden = (np.random.default_rng(0).random(spell.max() + 1) < 0.1)[spell] & table[
            "PM10"
        ].notna()
        data, asked = observe(table.assign(PM10=table["PM10"].mask(hidden))), table[hidden]
        model = fit(data, standard_errors=False).model
        found, seconds = timed(filter_and_predict, data, model, asked)
        alone = each_day_alone(data)
        ours = rmse(found["PM10_mean"] - asked["PM10"])
        theirs = rmse(alone.predict(asked, progress=False)["PM10_mean"] - asked["PM10"])
        note(f"PM10, {label} hidden: RMSE", ours)
        note(f"PM10, {label} hidden: over that of each day alone", ours / theirs, "at most 0.80")
        note(
            f"PM10, {label} hidden: coverage, %", covered(asked["PM10"], found, "PM10"), "91 to 98"
        )
        if length == 1 and shutil.which("Rscript"):
            each = gstat_seconds(table[~hidden].dropna(), asked.sample(200, random_state=0))
            note(
                "PM10, days hidden: times as fast as krigeST",
                each * len(asked) / seconds,
                "at least 20",
            )


def gstat_seconds(known, asked):
    """Return what krigeST takes for each value. It works value by value, so a sample will do."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("known.csv", "asked.csv")]
        known.to_csv(files[0]), asked.to_csv(files[1])
        command = ["Rscript", Path(__file__).with_suffix(".R"), *files]
        seconds, error = map(float, subprocess.check_output(command, text=True).split())
    note("krigeST: milliseconds for each value", 1000 * seconds)
    note("krigeST: RMSE on those values", error)
    return seconds


def selection():
    data = observe(cokrige.datasets.pm10(), covariates="altitude")
    fitted, seconds = timed(lambda: cokrige.select(data, progress=False))
    note("PM10 + altitude: seconds to select", seconds, "at most 120")
    note("PM10 + altitude: RMSE of the choice", fitted.cross_validate().scores["RMSPE"].item())


def length():
    """Time a fit and `fill` on 100 days and on 1,000, drawn from a fit to the German data."""
    table = cokrige.datasets.pm10()
    first = fit(observe(table[table["date"] < "2005-04-11"]), starts=1, standard_errors=False)
    stations = table[XY].drop_duplicates()
    drawn = first.simulate(stations, times=["2005-04-11", "2008-01-05"])
    drawn.loc[np.random.default_rng(0).random(len(drawn)) < 0.08, "PM10"] = np.nan
    seconds = [
        timed(lambda rows=rows: fit(observe(drawn[:rows])).fill(progress=False))[1]
        for rows in (len(drawn) // 10, len(drawn))
    ]
    note("Ten times the days: times the time", seconds[1] / seconds[0], "at most 12")


def croatia():
    """The authors' ten folds of stations, with one fit, on the rows that have every covariate."""
    record, folds = external("croatia_stfdf.rda", "stfdf"), external("croatia_folds.rda", "strat")
    stations = record.sp.data[["HRdem", "HRdsea"]].astype(float).reset_index(drop=True)
    stations[XY] = record.sp.coords.to_numpy()
    for number, members in enumerate(folds["obs.fold.list"].values()):
        stations.loc[np.asarray(members) - 1, "fold"] = number
    table = pd.DataFrame({"date": pd.date_range("2008-01-01", "2008-12-31")}).merge(
        stations, "cross"
    )
    table = table.assign(TEMP=record.data["TEMP"].to_numpy())[
        record.data.notna().all(axis=1).to_numpy()
    ]
    options = {"names": "TEMP", "covariates": ["HRdem", "HRdsea"]}
    fitted, seconds = timed(lambda: fit(observe(table, **options), standard_errors=False))
    found = pd.concat(
        fit(observe(table[table["fold"] != number], **options), fitted.model).predict(
            hidden, interval=0.95, progress=False
        )
        for number, hidden in table.groupby("fold")
    ).sort_index()
    note(f"Croatia, {len(table):,} values: seconds to fit", seconds)
    note("Croatia: RMSE", rmse(found["TEMP_mean"] - table["TEMP"]), "at most 1.25; published 1.399")
    note("Croatia: coverage, %", covered(table["TEMP"], found, "TEMP"), "91 to 98")


def new_york():
    table = external("nysptime.rda", "nysptime").rename(columns=str).astype(float)
    table["date"] = pd.to_datetime(table[["Year", "Month", "Day"]])
    hidden = table["s.index"].isin([8, 11, 12, 14, 18, 21, 24, 28])
    options = {"sqrt": "y8hrmax", "covariates": ["xmaxtemp", "xwdsp", "xrh"]}
    fitted = fit(observe(table[~hidden], "y8hrmax", ["utmx", "utmy"], **options))
    asked = table[hidden].dropna(subset="y8hrmax")
    found = fitted.predict(asked, interval=0.95, progress=False)
    note("New York: RMSE", rmse(found["y8hrmax_mean"] - asked["y8hrmax"]), "published 6.36")
    note("New York: coverage, %", covered(asked["y8hrmax"], found, "y8hrmax"), "91 to 98")


def noaa():
    """Daily maxima and minima in 1993. A tenth of the stations then lose one variable in turn."""
    rows = external("NOAA_df_1990.rda", "NOAA_df_1990").rename(columns=str)
    names, coords = ["Tmax", "Tmin"], ["lon", "lat"]
    rows = rows[(rows["year"] == 1993) & rows["proc"].isin(names)].astype({"proc": str})
    rows["date"] = pd.to_datetime(rows["date"], unit="D")
    table = rows.pivot(index=["date", *coords], columns="proc", values="z").astype(float)
    table = table.unstack("date").stack("date", future_stack=True).reset_index()
    data = observe(table, names, coords, lonlat=True)
    fitted, fitting = timed(lambda: fit(data))
    _, filling = timed(fitted.fill)
    note(f"NOAA, {len(data):,} values: seconds to fit and fill", fitting + filling, "at most 300")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**30 if sys.platform == "darwin" else 2**20
    )
    note("NOAA: peak memory of this process, GB", peak, "at most 2")

    model, station = fitted.model, table.groupby(coords).ngroup()
    del fitted
    chance = np.random.default_rng(0).random(len(table))
    for label, hidden in (("days", chance < 0.1), ("stations", station % 10 == 0)):
        for name in names:
            part = table.assign(**{name: table[name].mask(hidden)})
            both = fit(observe(part, names, coords, lonlat=True), model).fill(name, progress=False)
            alone = fit(observe(part, name, coords, lonlat=True), margin(model, name)).fill(
                progress=False
            )
            errors = [rmse((each[f"{name}_mean"] - table[name])[hidden]) for each in (both, alone)]
            note(f"NOAA, {label} of {name} hidden: RMSE alone, °F", errors[1])
            note(f"NOAA, {label} of {name} hidden: with the other", errors[0])


def margin(model, name):
    """Return a default model of several variables as it stands for one of them alone."""
    k, values = model.variables.index(name), {}
    for key, value in model.parameters.items():
        if not key.endswith("]") or key.endswith(f"[{name}]"):
            values[key] = value[k : k + 1, k : k + 1] if np.ndim(value) == 2 else value
    return layers_around(cokrige.LCM([name]), {}, "slow" in model.layers).fix(values)


CASES = [noaa, germany, new_york, gaps, tenths, selection, length, croatia]

if __name__ == "__main__":
    with silenced():
        for case in CASES:
            if case.__name__ in sys.argv or len(sys.argv) == 1:
                case()
    Path("_build").mkdir(exist_ok=True)
    pd.DataFrame(ROWS).to_csv("_build/stations.csv", index=False)
