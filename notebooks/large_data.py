# ---
# jupyter:
#   cokrige:
#     seconds: 65
#     variant:
#       parameters: {step: 8, neighbours: 8, sample: 200, simulated: 600, shift: [-1.5, 0.0]}
#       expect: "1,254 sites"
# ---

# %% [markdown]
# # Large data
#
# The exact likelihood of $N$ values needs a matrix with $N^2$ entries, and about $N^3/3$ operations
# to factorise it. For the 156,000 values of the Walker Lake data that matrix would fill 195 GB.
#
# Neither paper works at this size. This chapter fits and cokriges those data with the approximation
# of {cite:t}`vecchia1988`, measures what the approximation costs, and checks that it can still find
# the asymmetry that the conditional approach was made for.
#
# ## Parameters

# %% tags=["parameters"]
# The number of neighbours of each value.
neighbours = 20
# Use every `step`-th row and column of Walker Lake's grid.
step = 1
# The width of a held-out block, in metres.
block = 10
# The share of the blocks that is held out.
share = 0.1
# The number of sites on which the approximation is compared with exact computation.
sample = 1000
# The number of sites in the simulation. Each has two values.
simulated = 10000
# The true shift in the simulation.
shift = [2.0, -1.0]
# The seed of every random choice.
seed = 0

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cokrige
from cokrige import LCM, Bisquare, Conditional, Exponential, Observations
from cokrige.chapters import Chapter
from cokrige.chapters.markdown import rounded

chapter = Chapter("large_data", globals())
if min(step, block) < 1 or min(sample, simulated) < 50 or not 0 < share < 1:
    raise cokrige.InputError(
        "step and block must be at least 1, sample and simulated at least 50, "
        "and share between 0 and 1."
    )
rng = np.random.default_rng(seed)
# The tables of estimates say which ones lie on a boundary.
warnings.filterwarnings("ignore", "The fit lies on a boundary")

# %% [markdown]
# ## The idea
#
# Put the values in any order. Their density is a product of conditional densities, each given all
# earlier values. The approximation keeps only a set $c(i)$ of $m$ neighbours among those:
#
# $$
# p(z_1, \dots, z_N) = \prod_{i=1}^N p(z_i \mid z_1, \dots, z_{i-1})
# \approx \prod_{i=1}^N p(z_i \mid z_{c(i)}) .
# $$
#
# Each factor is a small cokriging problem, so the whole takes about $N m^3 / 3$ operations. The
# product is itself a Gaussian density, and with $m = N - 1$ it is the exact one.
#
# Three choices make it accurate with few neighbours.
#
# - **Order from coarse to fine.** Each site is as far as possible from all before it. Early values
#   then have distant neighbours, which inform the range {cite:p}`guinness2018`.
# - **Mix the variables.** Half of the neighbours come from a value's own variable and half from the
#   others, so a densely sampled variable cannot crowd out a sparse one.
# - **Follow the shift.** If $Y_2(s)$ depends on $Y_1$ near $s + \Delta$, its neighbours are sought
#   there.
#
# ## Walker Lake
#
# {cite:t}`isaaks1989` derived two variables, $U$ and $V$, from elevations in Nevada, and treat them
# as concentrations in ppm. Both are skewed and have zeros, so we model $\log(1 + U)$ and $\sqrt V$.
#
# We hold out $U$ in blocks chosen at random.

# %%
walker = cokrige.datasets.table("walker")
walker = walker[((walker[["x", "y"]] - 1) % step == 0).all(axis=1)]
walker = walker.assign(U=np.log1p(walker["U"]), V=np.sqrt(walker["V"]))

cell = walker.groupby([(walker["x"] - 1) // block, (walker["y"] - 1) // block]).ngroup()
count = cell.max() + 1
held = cell.isin(rng.choice(count, max(1, int(share * count)), replace=False))
training, test = walker.assign(U=walker["U"].mask(held)), walker[held]
data = Observations(training, ["x", "y"])

# %%
chapter.say(
    f"There are {len(walker):,} sites. $U$ is held out at {len(test):,} of them, "
    f"which leaves {len(data):,} values to fit."
)


# %% tags=["hide-input"]
def image(axes, table, column, **style):
    grid = table.pivot(index="y", columns="x", values=column)
    axes.set(xlabel="x (m)", aspect="equal")
    axes.grid(False)
    return axes.pcolormesh(grid.columns, grid.index, grid, rasterized=True, **style)


figure, panels = plt.subplots(1, 2, sharey=True)
figure.colorbar(image(panels[0], training, "U"), label="log(1 + U), U in ppm")
figure.colorbar(image(panels[1], training, "V"), label="√V, V in ppm")
panels[0].set(ylabel="y (m)")
chapter.figure(
    figure,
    "The data to fit. The blank squares on the left are the held-out blocks.",
    alt="Maps of U and V, with similar patterns of ridges. The map of U has square holes.",
)

# %% [markdown]
# The model is an LCM with a nugget and one exponential structure. The call is the same as for a
# small data set, but for `neighbours`. Left out, that is 30 above 2,000 values, with a warning.

# %%
model = LCM(["U", "V"], [Exponential()])
fit = cokrige.fit(model, data, neighbours=neighbours, starts=1, standard_errors=False)
chapter.table(fit.parameters[["estimate", "status"]], digits=1)

# %%
chapter.finding(
    fit.converged and fit.parameters.loc["nugget[U,V]", "status"] == "boundary",
    "The nugget is small, and lies on a boundary: its two parts are perfectly correlated. That is "
    "a valid model, and plausible for two variables made from the same elevations.",
)

# %% [markdown]
# ## Filling the blocks
#
# We predict the held-out $U$ in three ways: from $U$ alone, from both variables outside the blocks,
# and with $V$ inside the blocks as well. All three use the covariances fitted above.

# %%
values = fit.model.parameters
own = Exponential(values["structure1.sill"][0, 0], values["structure1.range"])
alone = LCM(["U"], [own], nugget=values["nugget"][0, 0])
ways = {
    "Kriging": (alone, data),
    "Cokriging, V outside the blocks": (fit.model, Observations(walker[~held], ["x", "y"])),
    "Cokriging, V everywhere": (fit.model, data),
}
filled = {
    name: cokrige.fit(*way, neighbours=neighbours).predict(test, "U", interval=0.95)
    for name, way in ways.items()
}
scores = pd.DataFrame(
    {
        "RMSPE": np.sqrt(((test["U"] - each["U_mean"]) ** 2).mean()),
        "MAE": (test["U"] - each["U_mean"]).abs().mean(),
        "Coverage of 95% intervals": test["U"].between(each["U_lower"], each["U_upper"]).mean(),
    }
    for each in filled.values()
).set_axis(list(filled))
chapter.table(scores, digits=2)

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 2, sharey=True)
limit = 3 * scores["RMSPE"].max()
for axes, name in zip(panels, ["Kriging", "Cokriging, V everywhere"], strict=True):
    errors = walker.assign(error=test["U"] - filled[name]["U_mean"])
    mesh = image(axes, errors, "error", cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes.set(title=name, facecolor="0.8")
panels[0].set(ylabel="y (m)")
figure.colorbar(mesh, ax=panels, extend="both", label="Error in log(1 + U)")
chapter.figure(
    figure,
    "Observed minus predicted in the held-out blocks.",
    alt="Two maps of errors in scattered squares, for kriging and for cokriging.",
)

# %% tags=["remove-input"]
kriged, outside, everywhere = scores["RMSPE"]
chapter.finding(
    everywhere < 0.9 * kriged and abs(outside / kriged - 1) < 0.03,
    f"Knowing $V$ inside the blocks cuts the error by {1 - everywhere / kriged:.0%}. Knowing it "
    "only where $U$ is known too changes almost nothing. Cokriging pays when the second variable "
    "has been measured where the first has not.",
)

# %% [markdown]
# ## How many neighbours?
#
# On a sample of the sites, exact computation is cheap. We keep the fitted parameters, vary $m$, and
# compare the log-likelihood and the predictions at the held-out sites with the exact ones.

# %%
rows = rng.choice(len(walker), min(sample, len(walker)), replace=False)
few, targets = data.subset(rows), test.sample(min(500, len(test)), random_state=seed)
exact = cokrige.fit(fit.model, few, neighbours=None)
best = exact.predict(targets, "U")

accuracy = pd.DataFrame(columns=["Log-likelihood", "Means", "Standard errors"], dtype=float)
for m in [5, 10, 20, 40, 80]:
    near = cokrige.fit(fit.model, few, neighbours=m)
    gaps = (near.predict(targets, "U") - best)[["U_mean", "U_sd"]].div(best["U_sd"], axis=0)
    accuracy.loc[m] = [near.loglik - exact.loglik, *100 * np.sqrt((gaps**2).mean())]

# %% tags=["hide-input"]
figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3))
left.axhline(0, color="0.5", linewidth=0.8)
left.plot(accuracy["Log-likelihood"], "o-")
left.set(ylabel="Approximate − exact log L")
right.plot(accuracy["Means"], "o-", label="Means")
right.plot(accuracy["Standard errors"], "s--", label="Standard errors")
right.set(yscale="log", ylabel="Gap (% of the standard error)")
right.legend()
for axes in (left, right):
    axes.set(xscale="log", xlabel="Neighbours m")
    axes.set_xticks(accuracy.index, accuracy.index)
    axes.minorticks_off()
chapter.figure(
    figure,
    f"The error of the approximation on {len(few):,} values. On the right are root mean squared "
    "gaps between approximate and exact predictions, as a share of the exact standard error.",
    alt="Two line charts of the error of the approximation against the number of neighbours.",
)
chapter.table(accuracy.rename_axis("Neighbours"), digits=1)

# %% tags=["remove-input"]
gap = accuracy.loc[20, "Means"] / 100
chapter.finding(
    accuracy["Means"].is_monotonic_decreasing and gap < 0.2,
    f"With 20 neighbours a prediction is off by {gap:.0%} of its own standard error. That gap is "
    f"independent of the exact predictor's error, so it adds only {np.hypot(1, gap) - 1:.1%} to "
    "the RMSPE that the model expects. Each doubling of $m$ narrows it further.",
)

# %% [markdown]
# ## Finding a shift in simulated data
#
# An LCM is symmetric. To test the approximation on an asymmetric model, we simulate from a
# conditional model with a shifted bisquare, at one site to a unit of area. No mesh is needed: each
# cross-covariance is a table of one distance, computed by a Hankel transform.
#
# The simulation takes more neighbours than the fit, so the fit does not know the data's true
# density. The fit is told neither the shift nor where to look for it.

# %%
truth = Conditional(
    {"parent": Exponential(sill=1.0, range=5.0), "child": Exponential(sill=0.3, range=3.0)},
    {("parent", "child"): Bisquare(amplitude=0.1, aperture=3.0, shift=shift)},
    nugget=[0.1, 0.1],
)
sites = rng.uniform(0, np.sqrt(simulated), (simulated, 2))
draw = cokrige.simulate(truth, sites, seed=seed, neighbours=3 * neighbours)

unknown = Conditional(
    {"parent": Exponential(), "child": Exponential()}, {("parent", "child"): Bisquare(shift=True)}
)
found = cokrige.fit(
    unknown, Observations(draw, ["x", "y"], ["parent", "child"]), neighbours=neighbours, starts=1
)
result = found.parameters.assign(true=pd.Series(truth.parameters))


# %% tags=["hide-input"]
def to_its_error(row):
    """Round an estimate and its standard error to the first digit of the error."""
    error = row["standard_error"]
    digits = max(0, -int(np.floor(np.log10(error)))) if error > 0 else 2
    return [rounded(row["estimate"], digits), rounded(error, digits) if error > 0 else ""]


shown = result.apply(to_its_error, axis=1, result_type="expand")
shown = result[["true"]].join(shown.set_axis(["estimate", "standard error"], axis=1))
chapter.table(shown, digits=1)

# %% tags=["hide-input"]
lag = np.linspace(-10, 10, 81)
lags = np.stack(np.meshgrid(lag, lag), axis=-1).reshape(-1, 2)
surfaces = {
    name: each.covariance({"child": [[0, 0]]}, {"parent": lags}).reshape(len(lag), -1)
    for name, each in {"True": truth, "Fitted to the simulated data": found.model}.items()
}
figure, panels = plt.subplots(1, 2, sharey=True)
levels = np.linspace(0, 1.001 * max(each.max() for each in surfaces.values()), 13)
for axes, (name, surface) in zip(panels, surfaces.items(), strict=True):
    contours = axes.contourf(lag, lag, surface, levels, extend="min")
    axes.plot(0, 0, "w+", *shift, "kx")
    axes.set(title=name, xlabel="Lag in x", aspect="equal")
panels[0].set(ylabel="Lag in y")
figure.colorbar(contours, ax=panels, label="Cross-covariance", format="%.2f")
chapter.figure(
    figure,
    "The covariance of the child at the origin (+) with the parent at each lag. "
    "The × marks the true shift.",
    alt="Two contour plots of a cross-covariance, true and fitted, with the true shift marked.",
)

# %% tags=["remove-input"]
entries = result.loc[["parent->child.shift[1]", "parent->child.shift[2]"]]
distance = ((entries["estimate"] - entries["true"]) / entries["standard_error"]).abs()
chapter.say(
    f"From {2 * simulated:,} simulated values the shift is estimated as "
    f"({', '.join(shown.loc[entries.index, 'estimate'])})."
)
chapter.finding(
    found.converged and (distance < 3).all() and (entries["standard_error"] < 0.2).all(),
    "Both coordinates are within three standard errors of the truth, and those errors are a small "
    "part of the distance between sites.",
)

# %% [markdown]
# ## What it means
#
# Time and memory grow in proportion to the number of values, for symmetric and asymmetric models
# alike. The price is a small error that can be measured on a sample, as above.
#
# The manual says [how to choose the number of neighbours and use a cluster](manual/large_data.md),
# and gives [timings beside other tools](manual/performance.md).
#
# ## Things to try
#
# :::{tip}
# 1. Hold out wider blocks: `cokrige run large_data -p block 30 -p step 2`. Does the gain from $V$
#    grow or shrink?
# 2. Simulate no shift at all: `cokrige run large_data -p shift "[0, 0]" -p step 4`. Does the fit
#    invent one?
# :::
