# ---
# jupyter:
#   cokrige:
#     seconds: 50
#     variant:
#       parameters: {step: 8, neighbours: 2, sample: 200, simulated: 200, shift: [-1.5, 0.0]}
#       expect: "1,254 sites"
#       overturns: "the approximation is close"
#       gone: ["at every metre", "would not fit in your computer", "Those of cokriging are paler"]
# ---

# %% [markdown]
# # Large data
#
# Two variables have been mapped [[step: at every metre of a site || on a grid]], but one of the
# maps has holes. We know how to fill them: fit a model, then [cokrige](first_steps.md#cokriging).
# Both steps start from the covariance matrix of all the values, and
# [[step: here that matrix would not fit in your computer || that matrix grows as the square of
# their number]]. What can we leave out of the calculation, and still get the same map?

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
simulated = 5000
# The true shift in the simulation.
shift = [2.0, -1.0]
# The seed of every random choice.
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

import cokrige
from cokrige import LCM, Bisquare, Conditional, Exponential, Observations
from cokrige.chapters import Chapter

chapter = Chapter("large_data", globals(), recheck=True)

# %% tags=["hide-input"]
import warnings

from cokrige.chapters.markdown import rounded

if min(step, block) < 1 or min(sample, simulated) < 50 or not 0 < share < 1:
    raise cokrige.InputError(
        "step and block must be at least 1, sample and simulated at least 50, "
        "and share between 0 and 1."
    )
if sample > 5000:
    raise cokrige.InputError("sample can be at most 5,000, since it is also computed exactly.")
# The tables of estimates say which ones lie on a boundary.
warnings.filterwarnings("ignore", "The fit lies on a boundary")

# %% [markdown]
# These are the Walker Lake data. {cite:t}`isaaks1989` made two variables, $U$ and $V$, from
# elevations in Nevada, and treat them as concentrations in ppm. Both are skewed and have zeros, so
# we work with $\log(1 + U)$ and $\sqrt V$. We punch the holes ourselves, so that we can mark our
# answers afterwards.

# %%
walker = cokrige.datasets.table("walker")
walker = walker[((walker[["x", "y"]] - 1) % step == 0).all(axis=1)]
walker = walker.assign(U=np.log1p(walker["U"]), V=np.sqrt(walker["V"]))

square = walker.groupby([(walker["x"] - 1) // block, (walker["y"] - 1) // block]).ngroup()
squares = np.random.default_rng(seed).permutation(square.max() + 1)
in_hole = square.isin(squares[: max(1, int(share * len(squares)))])
training, test = walker.assign(U=walker["U"].mask(in_hole)), walker[in_hole]
data = Observations(training, ["x", "y"])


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
    "Walker Lake. The task is to fill the blank squares on the left.",
    alt="Maps of U and V, with similar patterns of ridges. The map of U has square holes.",
)

# %%
chapter.say(
    f"There are {len(walker):,} sites and $N$ = {len(data):,} values. At 8 bytes a number, their "
    f"$N \\times N$ covariance matrix takes {8 * len(data) ** 2 / 1e9:.3g} GB."
)

# %% [markdown]
# Time is worse than memory. Factorising the matrix takes about $N^3/3$ operations, so ten times the
# data cost a thousand times as much. Neither of our two papers works with large data.
#
# We need two ideas, one for fitting and one for predicting. We try each on a survey so small that
# the exact answer is there to compare with, and then come back to the holes.
#
# ## Fitting: ask only the neighbours
#
# To fit a model we need its [likelihood](first_steps.md#maximum-likelihood), the joint density of
# the values. Imagine that they are revealed one at a time, and that you predict each from those
# that you have seen. The joint density is the product of those predictions' densities:
#
# $$
# p(z_1, \dots, z_N) = \prod_{i=1}^N p(z_i \mid z_1, \dots, z_{i-1}) .
# $$
#
# This is exact in any order, and saves nothing yet: the last value is predicted from all the
# others. But once you know the values close around a site, the distant ones add very little.
# {cite:t}`vecchia1988` proposed to keep just the $m$ nearest of the earlier values, which we call
# the *neighbours* $c(i)$:
#
# $$
# p(z_1, \dots, z_N) \approx \prod_{i=1}^N p(z_i \mid z_{c(i)}) .
# $$
#
# Each factor is [kriging](first_steps.md#kriging) from $m$ values. So one huge matrix has become
# $N$ tiny ones, and ten times the data cost ten times as much.
#
# Here is a small survey of one variable, with [sill 1, range 20 and nugget
# 0.1](first_steps.md#sill-range-and-nugget).

# %%
rng = np.random.default_rng(seed)
sites = rng.uniform(0, 100, (sample, 2))
distances = cdist(sites, sites)
Sigma = np.exp(-distances / 20) + 0.1 * np.eye(sample)
z = np.linalg.cholesky(Sigma) @ rng.normal(size=sample)

# %% [markdown]
# In which order should we reveal it? A good one goes from coarse to fine {cite:p}`guinness2018`.
# Start in the middle, and always take next the site that is farthest from all those taken.

# %%
order = [np.linalg.norm(sites - sites.mean(axis=0), axis=1).argmin()]
to_nearest_taken = distances[order[0]]
while len(order) < sample:
    order.append(to_nearest_taken.argmax())
    to_nearest_taken = np.minimum(to_nearest_taken, distances[order[-1]])

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 3, sharey=True, figsize=(7.5, 2.9))
for axes, seen in zip(panels, [sample // 40 + 10, sample // 5 + 10, sample - 1], strict=True):
    before, current = np.array(order[:seen]), order[seen]
    axes.plot(*sites[before].T, ".", color="0.65", markersize=3)
    for other in before[distances[current, before].argsort()[:10]]:
        axes.plot(*sites[[current, other]].T, ".-", color="C0", linewidth=0.8, markersize=4)
    axes.plot(*sites[current], "o", color="C1", markersize=5, markeredgecolor="black")
    axes.set(title=f"Value {seen + 1:,}", xlabel="x", aspect="equal", xlim=(0, 100), ylim=(0, 100))
    axes.grid(False)
panels[0].set(ylabel="y")
chapter.figure(
    figure,
    "Three moments in the order. The new value is joined to its ten neighbours among those already "
    "seen. Early values reach far, and so tell us about the range. Late ones see the fine detail.",
    alt="Three maps with ever more grey dots. In each, one site is joined to ten others by lines, "
    "which are long in the first map and very short in the last.",
)

# %% [markdown]
# The approximation is now a loop around the two formulas of kriging.


# %%
def one_by_one(order, m):
    """Krige each value from the m nearest before it. Return the means and standard errors."""
    order, means, sds = np.array(order), np.empty(sample), np.empty(sample)
    for place, i in enumerate(order):
        earlier = order[:place]
        near = earlier[distances[i, earlier].argsort()[:m]]
        weights = np.linalg.solve(Sigma[np.ix_(near, near)], Sigma[near, i])
        means[i] = weights @ z[near]
        sds[i] = np.sqrt(Sigma[i, i] - weights @ Sigma[near, i])
    return means, sds


by_hand = stats.norm.logpdf(z, *one_by_one(order, neighbours)).sum()

# %% [markdown]
# The library does the same when it is given `neighbours`. With `neighbours=None` it is exact.

# %%
small = Observations(pd.DataFrame(sites, columns=["x", "y"]).assign(z=z), ["x", "y"])


def loglik(length, m):
    model = LCM(["z"], [Exponential(sill=1.0, range=length)], nugget=0.1)
    return cokrige.fit(model, small, mean=0, neighbours=m).loglik


exact = loglik(20, None)
assert np.isclose(by_hand, loglik(20, neighbours))
print(f"By hand:     {by_hand:.2f}")
print(f"The library: {loglik(20, neighbours):.2f}")
print(f"Exact:       {exact:.2f}")

# %% tags=["remove-input"]
off_by = abs(by_hand - exact)
verdict = f"The log-likelihood of {sample:,} values is off by {off_by:.1f}."
chapter.finding(
    off_by < sample / 200,
    f"With {neighbours} neighbours the approximation is close. {verdict}",
    otherwise=f"With `neighbours` at {neighbours}, the approximation is rough. {verdict}",
)

# %% [markdown]
# For fitting, the height of the log-likelihood matters less than the place of its peak. So let us
# pretend that we do not know the range, and draw the curve.

# %% tags=["hide-input"]
lengths = np.arange(12.0, 32.0)
curves = {m: np.array([loglik(length, m) for length in lengths]) for m in (2, 5, 20, None)}
peaks = {m: lengths[curve.argmax()] for m, curve in curves.items()}
figure, axes = plt.subplots(figsize=(7.5, 3.2))
for (m, curve), style in zip(curves.items(), ["C0-", "C1-", "C2-", "k--"], strict=True):
    (line,) = axes.plot(lengths, curve, style, label=f"{m} neighbours" if m else "exact")
    axes.plot(peaks[m], curve.max(), "o", color=line.get_color())
axes.set(xlabel="Range", ylabel="Log-likelihood", xticks=lengths[::2])
axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
chapter.figure(
    figure,
    "The log-likelihood of the small survey, with the sill and nugget held at their true values. "
    "A dot marks the best whole number on each curve.",
    alt="Four curves against the range. [[sample, seed: Each is an arch. Those with more "
    "neighbours lie higher, and the one with 20 nearly coincides with the exact one.]]",
)

# %%
chapter.say(
    f"Over these ranges, the exact curve peaks at {peaks[None]:.0f}. With 20 neighbours the peak "
    f"is at {peaks[20]:.0f}, and with 2 it is at {peaks[2]:.0f}."
)
chapter.finding(
    curves[2].max() < curves[None].max() - 2,
    f"With 2 neighbours the curve is {curves[None].max() - curves[2].max():.0f} units too low.",
    otherwise="In this survey even 2 neighbours lose little of the curve's height.",
)
chapter.say(
    "Notice the trap: a log-likelihood depends on $m$, so two models can be compared only with the "
    "same number of neighbours."
)

# %% [markdown]
# With several variables, the library takes half of the neighbours from a value's own variable and
# half from the others. A densely sampled variable would otherwise crowd out a sparse one.
#
# ## Predicting: average what is far away
#
# It is tempting to make the map in the same way, by kriging each cell from its nearest values. On
# evenly scattered sites that works well. But real surveys come in clumps: down drillholes, along a
# ship's track, around the villages that a team could reach.
#
# Here are 35 villages, with 60 noisy readings around each.

# %%
rng = np.random.default_rng(seed)
village = np.repeat(np.arange(35), 60)
places = rng.normal(rng.uniform(5, 95, (35, 2))[village], 0.3)
K = np.exp(-cdist(places, places) / 20) + np.eye(len(places))  # sill 1, range 20, nugget 1
readings = np.linalg.cholesky(K) @ rng.normal(size=len(places))

axis = np.linspace(0, 100, 70)
cells = np.array([(x, y) for y in axis for x in axis])
cross = np.exp(-cdist(cells, places) / 20)
exact_map = cross @ np.linalg.solve(K, readings)

nearest_map = np.empty(len(cells))
for cell, covariances in enumerate(cross):
    near = np.argsort(-covariances)[:30]
    nearest_map[cell] = covariances[near] @ np.linalg.solve(K[np.ix_(near, near)], readings[near])

# %% [markdown]
# A cell's 30 nearest readings will mostly come from a single village, and say the same thing 30
# times. We would rather hear once from every village. So let us **summarise the data instead of
# discarding them**, and krige from the villages' averages.
#
# Averages are linear in the data. Write them as $Az$, where each row of $A$ has $1/60$ at one
# village's readings. If $K$ is the readings' covariance matrix and $k$ holds their covariances with
# a cell, then the averages have $AKA'$ and $Ak$. Kriging from them gives
#
# $$
# \hat Y = (Ak)' \, (AKA')^{-1} Az .
# $$

# %%
A = (village == np.arange(35)[:, None]) / 60
averages_map = cross @ A.T @ np.linalg.solve(A @ K @ A.T, A @ readings)

# %% tags=["hide-input"]
maps = {"All 2,100 readings": exact_map, "The 30 nearest": nearest_map, "35 averages": averages_map}
figure, panels = plt.subplots(1, 3, sharey=True, figsize=(7.5, 2.7))
limit = np.abs(exact_map).max()
for axes, (name, values) in zip(panels, maps.items(), strict=True):
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True}
    mesh = axes.pcolormesh(axis, axis, values.reshape(len(axis), -1), **colours)
    axes.set(title=name, xlabel="x", aspect="equal")
    axes.grid(False)
panels[0].plot(*places.T, "k.", markersize=0.3)
panels[0].set(ylabel="y")
figure.colorbar(mesh, ax=panels, label="Predicted field", shrink=0.8)
chapter.figure(
    figure,
    "Three maps from the same readings (black) and the same model. The middle one breaks wherever "
    "the nearest village changes.",
    alt="Three maps. The first and third are smooth and look alike. The second is a patchwork of "
    "polygons with sharp edges.",
)

# %% [markdown]
# The library is not told about villages. It cuts the map into tiles, and makes its own groups for
# each: single values in and beside the tile, and ever larger averages farther off. Every value
# counts, yet a tile needs a matrix of only a few hundred rows. Neighbouring tiles overlap and are
# blended, so the map has no seams.
#
# We measure each map by its root mean squared gap from the exact one.

# %%
survey = Observations(pd.DataFrame(places, columns=["x", "y"]).assign(z=readings), ["x", "y"])
true_model = LCM(["z"], [Exponential(sill=1.0, range=20.0)], nugget=1.0)
villages = cokrige.fit(true_model, survey, mean=0, neighbours=neighbours)
library = villages.predict(cells, target="field")

ways = {"30 nearest": nearest_map, "35 averages": averages_map, "The library": library["z_mean"]}
gaps = {name: np.sqrt(np.mean((each - exact_map) ** 2)) for name, each in ways.items()}
chapter.table(pd.Series(gaps).to_frame("Gap from the exact map"), digits=2)

# %%
chapter.finding(
    gaps["30 nearest"] > 2 * gaps["35 averages"] > 2 * gaps["The library"],
    f"For scale, the map's own standard error is about {library['z_sd'].mean():.2f}. The averages "
    f"need hardly a larger matrix than the nearest readings do, and come "
    f"{gaps['30 nearest'] / gaps['35 averages']:.0f} times closer. What they miss is the slope "
    "across a village. The library splits an average where that matters, and is closer still.",
    otherwise="In the book the averages more than halve the gap of the nearest readings, and the "
    "library beats the averages. The table shows that this run does not do both.",
)

# %% [markdown]
# You need not take this on trust for your own data. `check_approximation` predicts some sites again
# by a slower method, which is exact at this size. It gives the expected error (`RMSE`) and the
# stated standard error (`sd`) as ratios to that method's, so 1 is perfect.

# %%
chapter.table(villages.check_approximation()[["RMSE", "sd", "reference"]], digits=3)

# %% [markdown]
# ## Back to Walker Lake
#
# We fit a [linear coregionalization model](coregionalization.md) with a nugget and one exponential
# structure to all the values. The call is the same as for a small data set. Left to itself, `fit`
# takes 30 neighbours when its matrix would have more than 2,000 rows, and says so. Some large
# surveys, such as daily readings at a few stations, [need no such matrix](manual/large_data.md).

# %%
model = LCM(["U", "V"], [Exponential()])
fit = cokrige.fit(model, data, neighbours=neighbours, starts=1, standard_errors=False)
chapter.table(fit.parameters[["estimate", "status"]], digits=1)

# %%
chapter.finding(
    fit.converged
    and fit.parameters.loc["nugget[U,V]", "status"] == "boundary"
    and (np.diag(fit.model.parameters["nugget"]) < 0.2 * np.nanvar(data.values, axis=0)).all()
    and (np.diag(fit.model.parameters["nugget"]) > 1e-3).all(),
    "The nugget is small. Its status, *boundary*, says that its parts for $U$ and $V$ are as "
    "strongly correlated as they can be. That is plausible for two variables made from the same "
    "elevations.",
)

# %% [markdown]
# Now for the holes. To see what $V$ is worth, we also fill them from $U$ alone, with $U$'s share of
# the same model.

# %%
estimates = fit.model.parameters
kernel = Exponential(estimates["structure1.sill"][0, 0], estimates["structure1.range"])
u_model = LCM(["U"], [kernel], nugget=estimates["nugget"][0, 0])
fits = {"Kriging": cokrige.fit(u_model, data, neighbours=neighbours), "Cokriging": fit}

errors, scores = {}, pd.DataFrame()
for name, each in fits.items():
    filled = each.predict(test, "U", progress=False)
    errors[name] = test["U"] - filled["U_mean"]
    scores.loc[name, "Root mean squared error"] = np.sqrt(np.mean(errors[name] ** 2))
    scores.loc[name, "Inside 95% interval"] = np.mean(errors[name].abs() < 1.96 * filled["U_sd"])
chapter.table(scores, digits=2)

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 2, sharey=True)
limit = 3 * errors["Kriging"].std()
for axes, (name, error) in zip(panels, errors.items(), strict=True):
    mesh = image(axes, walker.assign(error=error), "error", cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes.set(title=name, facecolor="0.8")
panels[0].set(ylabel="y (m)")
figure.colorbar(mesh, ax=panels, extend="both", label="Error in log(1 + U)")
chapter.figure(
    figure,
    "True minus predicted values in the holes. Paler is better.",
    alt="Two maps of errors in scattered squares. [[all: Those of cokriging are paler.]]",
)

# %% tags=["remove-input"]
kriged, cokriged = scores["Root mean squared error"]
inside = scores.loc["Cokriging", "Inside 95% interval"]
chapter.finding(
    cokriged < 0.9 * kriged,
    "Kriging can only carry the values at a hole's rim inwards. Cokriging sees through $V$ what "
    f"happens inside, and cuts the error by {1 - cokriged / kriged:.0%}.",
    otherwise="Cokriging cuts the error by less than a tenth here, if at all.",
)
chapter.finding(
    inside > 0.96,
    f"Cokriging's intervals are somewhat too wide, as they hold {inside:.0%} of the true values.",
    otherwise=f"Cokriging's 95% intervals hold {inside:.0%} of the true values.",
)

# %% [markdown]
# ## Can neighbours find a shift?
#
# In a [conditional model](conditioning.md), a child may respond to its parent some way off, at
# $s + \Delta$. The parent's most useful values are then around that point, so the library seeks
# them there. But $\Delta$ is one of the things to be estimated. Does the fit still find it?
#
# We simulate a survey with a known shift, at one site to a unit of area, and tell the fit only that
# there may be one. The simulation takes more neighbours than the fit, so the two do not share an
# approximation.

# %%
truth = Conditional(
    {"parent": Exponential(sill=1.0, range=5.0), "child": Exponential(sill=0.3, range=3.0)},
    {("parent", "child"): Bisquare(amplitude=0.1, aperture=3.0, shift=shift)},
    nugget=[0.1, 0.1],
)
scattered = np.random.default_rng(seed).uniform(0, np.sqrt(simulated), (simulated, 2))
draw = cokrige.simulate(truth, scattered, seed=seed, neighbours=3 * neighbours)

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
    otherwise="This fit does not pin the shift down. That would take a converged fit, standard "
    "errors below 0.2, and estimates within three of them of the truth.",
)

# %% [markdown]
# ## What to take away
#
# To fit, predict each value from a few neighbours. To map, keep what is near and average what is
# far. Time and memory then grow in proportion to the data, whether or not the model is symmetric.
#
# The manual [measures both approximations](manual/large_data.md) on surveys of many shapes, and
# gives [timings beside other tools](manual/performance.md). At this size a poor model usually costs
# more than either approximation does: see [choosing a model](manual/selection.md), with its test on
# a satellite image.
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# Does the order matter? One data set can flatter a poor approximation, so use the amount by which
# the log-likelihood is too low *on average*. Show that this is
# $\sum_i \log \sigma_i - \tfrac12 \log |\Sigma|$, where $\sigma_i$ are the standard errors from
# `one_by_one`. Then compare our order with a sweep from west to east.

# %% [markdown] tags=["solution"]
# Each factor adds $-\log \sigma_i - e_i^2 / 2\sigma_i^2$ and a constant, where $e_i$ is the kriging
# error. With any neighbours the variance of $e_i$ is $\sigma_i^2$, so the second term averages
# $-1/2$. Only the logarithms differ, and the exact ones sum to $\tfrac12 \log |\Sigma|$.

# %% tags=["solution"]
orders = {"Coarse to fine": order, "West to east": sites[:, 0].argsort()}
exact_sum = np.linalg.slogdet(Sigma)[1] / 2
losses = pd.DataFrame()
for name, each in orders.items():
    for m in (2, 5, 10, 20, 40):
        losses.loc[name, f"m = {m}"] = np.log(one_by_one(each, m)[1]).sum() - exact_sum
chapter.table(losses, digits=2)

# %% tags=["solution"]
chapter.finding(
    list(losses.idxmin()) == ["West to east"] + 4 * ["Coarse to fine"],
    "With two neighbours the sweep is the better, since its neighbours are always close by. From "
    "five on, coarse to fine wins. Its neighbours surround a site, where the sweep's all lie to "
    "one side, and its early values look across the whole region.",
    otherwise="In this survey, coarse to fine wins for "
    f"{(losses.idxmin() == 'Coarse to fine').sum()} of the five numbers of neighbours. Its "
    "neighbours surround a site, where the sweep's all lie to one side.",
)

# %% [markdown] tags=["exercise"]
# Suppose that each village's 60 readings were taken at the very same spot. How much would kriging
# from the 35 averages lose then? What nugget does an average have?

# %% [markdown] tags=["solution"]
# Nothing is lost. Two readings at one spot differ only by their noise, which says nothing about
# the field, so exact kriging gives them equal weights anyway. Their average is the field at that
# spot plus noise of variance $1/60$.

# %% tags=["solution"]
spots = A @ places
repeated = spots[village]
K_all = np.exp(-cdist(repeated, repeated) / 20) + np.eye(len(repeated))
K_averages = np.exp(-cdist(spots, spots) / 20) + np.eye(35) / 60

from_all = np.exp(-cdist(cells, repeated) / 20) @ np.linalg.solve(K_all, readings)
from_averages = np.exp(-cdist(cells, spots) / 20) @ np.linalg.solve(K_averages, A @ readings)
assert np.allclose(from_all, from_averages)
print("The two maps agree.")

# %% [markdown]
# ## An open problem
#
# The nearest values need not be the most useful. Change `one_by_one` so that it picks neighbours
# one at a time, each time taking the earlier value that lowers the kriging variance most. By the
# measure of the first exercise, how many nearest neighbours does it take to match ten chosen in
# this way? Does the answer change with a larger nugget, or in the villages?
#
# ## Further reading
#
# - {cite:t}`vecchia1988` proposes the approximation.
# - {cite:t}`guinness2018` studies the order of the values, and {cite:t}`guinness2021` how to
#   maximise the approximate likelihood quickly.
# - {cite:t}`katzfuss2021` show that many other approximations are cases of this one.
# - {cite:t}`heaton2019` compare many methods for large data on one satellite image.
