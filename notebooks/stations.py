# ---
# jupyter:
#   cokrige:
#     seconds: 25
#     variant:
#       parameters: {days: 20, gap: 20}
#       expect: "spells of 20 days"
#       overturns: "Time fills gaps"
# ---

# %% [markdown]
# # Stations through time
#
# Germany measures fine dust, PM10, at rural stations every day. Now and then an instrument breaks
# down. What was the air like on those days? And what was January's mean in a village that has no
# station?
#
# We could krige each day alone, as if the record were a pile of separate surveys. That forgets what
# the broken station read yesterday. This chapter keeps it, at a cost that grows only in proportion
# to the record.

# %% tags=["parameters"]
# The number of days to use, from 1 January 2005.
days = 365
# The length of each hidden spell, in days.
gap = 1
# The seed of every random draw.
seed = 0

# %%
import numpy as np
import pandas as pd
from scipy import stats

import cokrige
from cokrige import LCM, Conditional, Exponential, Layer, Layered, Pointwise, plots
from cokrige.chapters import Chapter
from cokrige.errors import silenced

chapter = Chapter("stations", globals(), recheck=True)

# %% tags=["remove-input"]
if not (10 <= days <= 365 and 1 <= gap <= days and seed >= 0):
    raise cokrige.InputError("Use 10 to 365 days, a gap of 1 up to that, and no negative seed.")

# %%
year = cokrige.datasets.pm10()
year = year.assign(x=year["x"] / 1000, y=year["y"] / 1000, day=pd.factorize(year["date"])[0])
table = year[year["day"] < days]


def observe(rows, variables="PM10"):
    return cokrige.Observations(rows, ["x", "y"], variables, time="date")


data = observe(table)

# %% tags=["hide-input"]
chapter.say(
    f"There are {len(data):,} readings in µg/m³, from {table['station'].nunique()} stations on "
    f"{days} days {{cite:p}}`graeler2016`. The coordinates are in km."
)
chapter.figure(
    plots.variograms_in_time(data),
    "Half the mean squared difference of two readings, against their distance in km, for four lags "
    "in time. A dot at a distance of zero compares a station with itself on another day.",
    alt="Four rows of dots. The row for a lag of zero starts low and rises with distance. The rows "
    "for longer lags lie higher and are flatter.",
)

# %% [markdown]
# ## Layers that fade
#
# Think of the dust as a stack of transparent sheets. One sheet is the weather, which is redrawn
# within days. Another never changes: some places are simply dustier than others. Each sheet is a
# spatial field, and we call it a *layer*.
#
# A layer has a spatial covariance $C_k$ and a *memory* $m_k$. From one day to the next it keeps the
# share $\phi = e^{-1/m_k}$ of itself, and gains a fresh field $\xi$:
#
# $$
# Y_t(s) = \phi\, Y_{t-1}(s) + \sqrt{1 - \phi^2}\, \xi_t(s) .
# $$
#
# That is the [conditional approach](conditioning.md), with yesterday as the parent of today.
# {cite:t}`cressie2016` name such chains in their Section 6. Two readings that are $\tau$ days apart
# then have the covariance
#
# $$
# \sum_k C_k(s, u)\, e^{-|\tau| / m_k} ,
# $$
#
# and each reading has a [nugget](glossary.md#nugget) too.
#
# ## The filter
#
# A year's covariance matrix would have over 500 million entries. But given today's layer, the past
# tells nothing more about the future. So we need only carry a mean and a covariance matrix for the
# layer at the stations. Each day we let them fade, and then krige from that day's readings. This is
# the *Kalman filter*.
#
# The likelihood is the product of each day's density, given the days before. Here it is for one
# layer and a known mean. A gap needs no special care: we use the stations that reported.

# %%
space = LCM("PM10", [Exponential(sill=100.0, range=500.0)])
memory, nugget, mean = 2.0, 15.0, 18.0
readings = table[table["day"] < 10].pivot(index="date", columns=["x", "y"], values="PM10")

K = space.covariance(readings.columns.to_frame())
phi = np.exp(-1 / memory)
state, P, loglik = np.zeros(len(K)), K, 0.0
for z in readings.to_numpy() - mean:
    state, P = phi * state, phi**2 * P + (1 - phi**2) * K  # Fade.
    seen = np.isfinite(z)
    F = P[seen][:, seen] + nugget * np.eye(seen.sum())
    loglik += stats.multivariate_normal(state[seen], F).logpdf(z[seen])
    weights = np.linalg.solve(F, P[seen]).T  # Krige.
    state, P = state + weights @ (z - state)[seen], P - weights @ P[seen]

one_layer = Layered({"weather": Layer(space, memory)}, nugget=nugget)
library = cokrige.fit(one_layer, observe(table[table["day"] < 10]), mean=mean).loglik
print(f"By hand {loglik:.4f}; the library {library:.4f}")
assert np.isclose(loglik, library, rtol=0, atol=1e-6)

# %% [markdown]
# The filter uses only the past. A second pass, from the last day to the first, brings in the
# future. That is the smoother of {cite:t}`rauch1965`. Together they give exactly what kriging from
# the whole matrix would.
#
# ## A fit
#
# We fit two layers. In each, `microscale` is the part that a station keeps to itself. Given a plain
# spatial model, `fit` would [choose layers like these](manual/stations.md) itself.

# %%
sheet = LCM("PM10", [Exponential()], microscale="diagonal")
model = Layered({"weather": Layer(sheet), "permanent": Layer(sheet, memory=False)})


def estimate(model, data):
    with silenced():  # A small part may be estimated as zero, and the fit would say so.
        return cokrige.fit(model, data, starts=1, standard_errors=False, progress=False)


fit = estimate(model, data)

# %% tags=["hide-input"]
found = fit.model.parameters
reach = round(found["weather.space.structure1.range"], -2)
chapter.say(
    f"The weather has a memory of {found['weather.memory']:.1f} days, and a "
    f"[range](glossary.md#range) of about {reach:.0f} km."
)
shown = table[table["day"] < 90]
chapter.figure(
    plots.series(fit, times=[shown["date"].min(), shown["date"].max()]),
    "One station's readings in µg/m³, and the prediction of a new reading there. Where readings "
    "are missing, the curve rests on the other stations and the band widens.",
    alt="Dots through time, with a curve and a shaded band that follow them.",
)

# %% [markdown]
# ## What time is good for
#
# First we leave out whole stations, as {cite:t}`graeler2016` do. Then we hide a tenth of each
# station's readings, and compare with kriging each day alone. That is a single layer with almost no
# memory, and a regional `level` so variable that each day finds its own mean.

# %%
at_stations = fit.cross_validate("site").scores.loc["PM10"]

spell = table.groupby(["station", table["day"] // gap]).ngroup()
hidden = (np.random.default_rng(seed).permutation(spell.max() + 1) % 10 == 0)[spell]
rest, asked = observe(table[~hidden]), table[hidden].dropna()

each_day = Layered({"day": Layer(LCM("PM10", [Exponential()]), memory=0.01, level=1e4)})
fits = {"each day alone": estimate(each_day, rest), "layers": estimate(fit.model, rest)}
errors = {
    name: np.sqrt(np.mean((each.predict(asked)["PM10_mean"] - asked["PM10"]) ** 2))
    for name, each in fits.items()
}

# %% tags=["remove-input"]
chapter.say(
    f"At a station that is left out, the root mean squared error is {at_stations['RMSPE']:.2f} "
    f"µg/m³, and the 95% intervals cover {at_stations['coverage']:.0%} of the readings. "
    "[[days: The best published figure for these data is 6.05, and kriging each day alone scores "
    "6.10 there {cite:p}`graeler2016`.]]"
)
chapter.finding(
    abs(at_stations["RMSPE"] / 6.10 - 1) < 0.03,
    "[[days: So time does little for a place that was never measured. It has no past to learn "
    "from, and its neighbours' past adds little to their present.]]",
)
spells = "single days" if gap == 1 else f"spells of {gap} days"
chapter.say(
    f"With {spells} hidden, kriging each day alone has an error of "
    f"{errors['each day alone']:.1f} µg/m³, and the layers {errors['layers']:.1f}."
)
chapter.finding(
    errors["layers"] < 0.8 * errors["each day alone"],
    "**Time fills gaps**: it takes more than a fifth off the error. The station's own record tells "
    "how it differs from its neighbours.",
)

# %% [markdown]
# ## A month's mean
#
# The errors of successive days at one place are alike, so they do not average away as independent
# ones would. The model knows that.

# %%
grid = fit.grid(25)
january = ["2005-01-01", f"2005-01-{min(days, 31)}"]
monthly = fit.predict(grid, times=january, over="month")
daily = fit.predict(grid, times=january)
naive = daily["PM10_sd"].mean() / np.sqrt(monthly["steps"].max())

# %% tags=["hide-input"]
chapter.figure(
    plots.maps(monthly, data=data),
    "The mean of January's days and its standard error, in µg/m³. The dots are the stations, and "
    "the axes are in km.",
    alt="A map of the mean, and a map of its standard error, which is least near the stations.",
)
chapter.say(
    f"The standard error is {monthly['PM10_sd'].mean():.1f} µg/m³ on average. Independent days "
    f"would give {naive:.1f}."
)

# %% [markdown]
# ## A second variable
#
# Any spatial model can be a layer. Suppose that a gas is emitted, and turns to dust downwind. A
# [shifted conditional model](direction.md) describes that, but one day's survey seldom pins the
# shift down. A record offers a new survey every day.
#
# We simulate 40 days at a third of the German stations. The dust at a site follows the gas 100 km
# to its west, and only every second station measures dust.

# %%
kernels = {"gas": Exponential(1.0, 200.0), "dust": Exponential(0.1, 200.0)}
truth = Conditional(kernels, {("gas", "dust"): Pointwise(1.0, shift=[-100.0, 0.0])}, nugget=0)
sites = year[["x", "y"]].drop_duplicates()[::3]
plume = cokrige.simulate(truth, sites, draws=40, seed=seed).rename(columns={"draw": "date"})

values = plume[["gas", "dust"]].to_numpy(copy=True).reshape(40, -1, 2)
for day in range(1, 40):
    values[day] = 0.6 * values[day - 1] + 0.8 * values[day]
noise = np.random.default_rng([seed, 1]).normal(0, 0.2, (len(plume), 2))
plume[["gas", "dust"]] = values.reshape(-1, 2) + noise
unmeasured = plume["x"].isin(sites["x"][::2])
record = plume.assign(dust=plume["dust"].mask(unmeasured))

unknown = Conditional(
    dict.fromkeys(kernels, Exponential()), {("gas", "dust"): Pointwise(shift=True)}
)
both = estimate(
    Layered({"wind": Layer(unknown)}, nugget="diagonal"), observe(record, ["gas", "dust"])
)
alone = estimate(Layered({"wind": Layer(LCM("dust", [Exponential()]))}), observe(record, "dust"))

# %% tags=["remove-input"]
east, north = both.model.layers["wind"].space.interactions["gas", "dust"].shift
with_gas, without = (
    np.sqrt(np.mean((each.fill()["dust_mean"] - plume["dust"])[unmeasured] ** 2))
    for each in (both, alone)
)
chapter.say(
    f"The estimated shift is {east:z.0f} km east and {north:z.0f} km north, where the truth is "
    f"−100 and 0. At the stations that do not measure dust, its error is {without:.2f} from dust "
    f"alone, and {with_gas:.2f} with the gas.".replace("-", "−")
)
chapter.finding(np.hypot(east + 100, north) < 25, "The record finds the wind.")

# %% [markdown]
# ## Exercises

# %% [markdown] tags=["exercise"]
# Predict each day from the days before it. Why is that so much harder than filling a gap?

# %% [markdown] tags=["solution"]
# A gap has the same day's readings from other stations, and they show that day's weather. A
# forecast has only what is left of yesterday's.

# %% tags=["solution"]
print(f"Error of the forecasts: {fit.cross_validate('future').scores['RMSPE'].item():.1f}")

# %% [markdown] tags=["exercise"]
# A layer has a memory of two days. What share of its variance is left in a mean over 30 days? What
# share of a permanent layer's is left?

# %% [markdown] tags=["solution"]
# The share is the mean of $e^{-|t - t'| / m}$ over all pairs of days. For a short memory $m$ that
# is about $2m / 30$. A permanent layer keeps all of its variance, so no length of record can make
# up for a missing station.

# %% tags=["solution"]
lags = np.subtract.outer(np.arange(30), np.arange(30))
print(f"{np.exp(-np.abs(lags) / 2).mean():.2f}, against {1 / 30:.2f} for independent days")

# %% [markdown]
# ## An open problem
#
# A layer fades where it lies, but real dust drifts with the wind. Change the filter above so that
# yesterday's field is shifted before it fades. What must the state hold now, and do the forecasts
# improve?
#
# ## Further reading
#
# - {cite:t}`graeler2016` fit other covariance models in space and time to these data, with gstat.
# - {cite:t}`cressie2011` treat dynamic models in space and time, and the Kalman filter, in full.
# - [The manual](manual/stations.md) describes dates, covariates, limits and further benchmarks.
