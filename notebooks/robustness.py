# ---
# jupyter:
#   cokrige:
#     seconds: 120
#     variant:
#       parameters:
#         starts: 1
#         cells: 5
#         smoothnesses: [0.5]
#         spacings: [0.5]
#         offsets: [0.05]
#         apertures: [0.5]
#         replicates: 2
#       expect: "2 simulated data sets"
#       overturns: "takes it out of the set"
#       gone: ["two peaks of almost the same height", "So the mesh flatters"]
# ---

# %% [markdown]
# # Do the conclusions survive?
#
# {cite:t}`cressie2016` drew two conclusions from their [weather data](temperature_pressure.md):
# the dependence is asymmetric, and [temperature comes first](direction.md).
#
# Between the data and those conclusions stand three things that are nobody's idea of weather: a
# mesh, an optimiser, and the luck of one day. In this chapter we shake each of them, and see what
# falls. The same checks will serve for any model that you fit.

# %% tags=["parameters"]
# The number of starts for Model 4. Model 8 and the shifted Matérn get up to four of them, and
# Models 3 and 7 up to two.
starts = 6
# The number of shifts along each side of the map of the likelihood.
cells = 17
# The smoothnesses of pressure at which to profile Model 1's likelihood.
smoothnesses = [0.3, 0.36, 0.45, 0.6, 1.0, 1.7, 3.0, 5.0]
# The spacings, in degrees, of the regular meshes.
spacings = [0.75, 0.5, 0.35, 0.25, 0.18, 0.125]
# How far from its estimate, in degrees, to profile each coordinate of the shift.
offsets = [-0.6, -0.3, 0.3, 0.6]
# The apertures, in degrees, at which to profile.
apertures = [0.1, 0.4, 0.7, 1.2, 1.5, 2.0]
# The number of simulated data sets in the bootstrap.
replicates = 24
# The number of starts for each of them. The first is at the values that generated the data.
replicate_starts = 1
# The seed of the bootstrap.
seed = 0

# %%
import dataclasses

import numpy as np
from scipy.spatial.distance import cdist

import cokrige
from cokrige.chapters import Chapter, weather

chapter = Chapter("robustness", globals(), recheck=True)
data, paper_mesh = cokrige.datasets.weather(), cokrige.datasets.weather_mesh()


def fit(model, data=data, **options):
    """Fit with the paper's zero means."""
    return cokrige.fit(model, data, mean=0, standard_errors=False, progress=False, **options)


# %% [markdown]
# ## How good is the mesh?
#
# The model says that pressure depends on a weighted average of temperature over a disc. The
# computer sees only the vertices of the mesh that fall in that disc. A wide disc holds plenty. A
# narrow one may hold nothing but the station itself.

# %% tags=["hide-input"]
import warnings

import matplotlib.pyplot as plt
import pandas as pd
from scipy import ndimage, stats

from cokrige.chapters.markdown import rounded
from cokrige.chapters.weather import LABELS

if cells < 2 or replicates < 2 or not (smoothnesses and spacings and offsets and apertures):
    raise cokrige.InputError("Give at least two cells and two replicates, and no empty list.")
# Most fits here put a micro-scale variance at zero, as the paper's do.
warnings.filterwarnings("ignore", "The fit lies on a boundary")
# A warning that two shifts fit about equally well is quoted in the text, with its model's name.
warnings.filterwarnings("ignore", weather.RIVAL_SHIFT)

station = data.sites[cdist(data.sites, [[-121, 44]]).argmin()]
nearby = paper_mesh.vertices - station
figure, panels = plt.subplots(1, 2, figsize=(6.6, 3.4), sharey=True)
for axes, radius in zip(panels, (1.2, 0.2), strict=True):
    inside = np.linalg.norm(nearby, axis=1) < radius
    axes.triplot(*nearby.T, color="0.7", linewidth=0.5)
    axes.add_patch(plt.Circle((0, 0), radius, color="C0", alpha=0.2))
    axes.scatter(*nearby[inside].T, 18, "C0", zorder=3)
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.5, 1.5), aspect=1, xlabel="Degrees east")
    axes.set_title(f"$r = {radius}°$: {inside.sum()} inside")
panels[0].set_ylabel("Degrees north")
chapter.figure(
    figure,
    "The vertices of the paper's mesh in two discs about a station in central Oregon.",
    alt="A triangular mesh under a wide disc with many vertices, and a narrow disc with one.",
)

# %% [markdown]
# In symbols, with the interaction function $b$ and an area $\eta_k$ for each vertex $v_k$, the
# paper uses
#
# $$
# \int b(v - s)\, Y_1(v)\, dv \approx \sum_k \eta_k\, b(v_k - s)\, Y_1(v_k).
# $$
#
# To test such a sum, make it finer until the answer stops changing. We hold Model 4 at the
# authors' estimates, and lay finer and finer square grids under it.

# %%
on_paper = fit(weather.at_authors("4", paper_mesh)).loglik
refined = {h: fit(weather.at_authors("4", weather.mesh(h))).loglik for h in spacings}

# %% tags=["hide-input"]
curve = pd.Series(refined).sort_index(ascending=False)
figure, axes = plt.subplots(figsize=(7.5, 2.9))
axes.semilogx(curve, marker="o", label="Regular meshes")
axes.axhline(on_paper, color="C1", linestyle="--", label="The paper's mesh")
axes.set_xticks(curve.index, [f"{h:g}" for h in curve.index])
axes.minorticks_off()
axes.invert_xaxis()
axes.set(xlabel="Spacing of the mesh (degrees)", ylabel="Log-likelihood")
axes.legend(loc="lower right")
chapter.figure(
    figure,
    "Model 4 at the authors' estimates, against the spacing of the mesh.",
    alt="The log-likelihood against the spacing of the mesh, with a line for the paper's mesh.",
)

# %%
chapter.say(
    f"The paper's mesh gives {rounded(on_paper, 2)}, and the finest here "
    f"{rounded(curve.iloc[-1], 2)}."
)
chapter.finding(
    len(curve) > 1 and np.ptp(curve.iloc[-2:]) < 0.02 and 0 < on_paper - curve.iloc[-1] < 1,
    f"So the mesh flatters these estimates by {on_paper - curve.iloc[-1]:.1f}. That is small "
    "beside the gaps between Models 1 to 4. Keep it in mind, though, for a closer contest.",
    otherwise="These spacings do not show the sum settling just below the paper's value. It has "
    "settled when the two finest meshes agree.",
)

# %% [markdown]
# ## An optimiser will exploit a mesh
#
# An optimiser does not know which part of a likelihood is the model and which is the error of a
# sum. It takes any gain that it can find. For that reason a `Mesh` has a `resolution`, below which
# no fit may take the aperture.
#
# Let us lower that guard, and start Model 7 from a narrow aperture. Model 7 is the unshifted
# bisquare with pressure as the parent.

# %%
unguarded = cokrige.Mesh(paper_mesh.vertices, paper_mesh.areas, resolution=0.05)
narrow = {"pressure->temperature.aperture": paper_mesh.resolution / 3}
exploit = fit(weather.model("7", unguarded), start=narrow, starts=1)

aperture = exploit.model.parameters["pressure->temperature.aperture"]
accurate = fit(dataclasses.replace(exploit.model, mesh=weather.mesh(aperture / 4)))

theirs = {name: chapter.published(f"weather.m{name}.loglik") for name in "123478"}

# %%
chapter.say(
    f"The fit reaches {rounded(exploit.loglik, 2)} with $r = {aperture:.2f}°$, against the "
    f"published {rounded(theirs['7'], 2)}. On a mesh fine enough for that aperture, the same "
    f"parameters give {rounded(accurate.loglik, 1)}."
)
chapter.finding(
    exploit.loglik > theirs["3"] > theirs["7"] > accurate.loglik,
    "Taken at face value, this fit would beat Model 3 and reverse the direction of dependence. "
    "But the gain vanishes when the sum is done well.",
)

# %% [markdown]
# What did the optimiser find? Imagine a parent field that is 1 everywhere. Then the integral is
# just the volume under the bisquare, $A \pi r^2 / 3$, and it is the same at every station. The sum
# should be too. Here is their ratio.


# %%
def total_weights(r):
    closeness = 1 - (cdist(data.sites, paper_mesh.vertices) / r) ** 2
    return closeness.clip(min=0) ** 2 @ paper_mesh.areas / (np.pi * r**2 / 3)


# The library agrees. A parent of vast range is all but constant, so its covariance with the child
# is the total weight.
constant = cokrige.Exponential(sill=1.0, range=1e9)
unit_volume = cokrige.Bisquare(amplitude=3 / (np.pi * aperture**2), aperture=aperture)
probe = cokrige.Conditional(
    {"parent": constant, "child": constant}, {("parent", "child"): unit_volume}, mesh=unguarded
)
shared = probe.covariance({"child": data.sites}, {"parent": data.sites})
assert np.allclose(np.diag(shared), total_weights(aperture))

# %% tags=["hide-input"]
radii = np.geomspace(0.12, 2.5, 16)
figure, axes = plt.subplots(figsize=(7.5, 3.1))
axes.loglog(radii, [total_weights(r) for r in radii], color="C0", linewidth=0.5, alpha=0.35)
for r, text in ((aperture, " The exploit"), (paper_mesh.resolution, " The mesh's resolution")):
    axes.axvline(r, color="0.2", linestyle="--", linewidth=0.9)
    axes.text(r, 0.97, text, transform=axes.get_xaxis_transform(), va="top")
axes.set_xticks(ticks := [0.125, 0.25, 0.5, 1, 2], [f"{each:g}" for each in ticks])
axes.set_yticks(ticks := [0.5, 1, 2, 5, 10, 20], [f"{each:g}" for each in ticks])
axes.minorticks_off()
axes.set(xlabel="Aperture $r$ (degrees)", ylabel="Sum divided by integral")
chapter.figure(
    figure,
    "The total weight that the paper's mesh gives to a bisquare, with a line for each station. "
    "It should be 1.",
    alt="Lines that lie close to one at wide apertures and fan out at narrow ones.",
)

# %% tags=["remove-input"]
wild, tame = total_weights(aperture), total_weights(2 * paper_mesh.resolution)
chapter.finding(
    wild.max() / wild.min() > 5 and np.abs(tame - 1).max() < 0.1,
    f"At the exploit's aperture the ratio runs from {wild.min():.1f} to {wild.max():.0f}. Every "
    "station is a vertex, so a narrow bisquare gives it a coefficient in proportion to the area "
    "of its own cell. The optimiser has found a different model, in which isolated stations "
    "depend more strongly on their parent.",
)

# %% [markdown]
# ## No mesh at all
#
# So a mesh does two kinds of harm. It adds its own error, and its guard forbids narrow apertures
# that might really be better. Leave out `mesh`, and the library integrates over all space by
# [Fourier transforms](matern_interactions.md), with neither problem.
#
# One thing changes with it. The paper's bisquare is round in degrees, which makes it an ellipse on
# the ground. The mesh-free one is round on the ground, and a degree of its aperture is 111 km. So
# these are close relatives of the paper's models, and we fit them afresh. Beside them we put the
# shifted Matérn, which never needed a mesh.

# %%
most_starts = {"3": 2, "4": starts, "7": 2, "8": 4, "shifted": 4}
free = {
    name: fit(weather.model(name, None), starts=min(starts, most))
    for name, most in most_starts.items()
}
best = free["4"]

# %% tags=["hide-input"]
printed = {name: chapter.published(f"{weather.ledger_id(name)}.aic") for name in free}
rows = {}
for name, each in free.items():
    values = weather.in_symbols(each.model) if name.isdigit() else {}
    rows[LABELS[name]] = {
        "Parent": each.model.variables[0] if values else None,
        "Log-likelihood": each.loglik,
        "AIC": each.aic,
        "Published AIC": printed[name],
    } | {f"{weather.SYMBOLS[key]} (°)": values.get(key) for key in ("r", "delta1", "delta2")}
table = pd.DataFrame.from_dict(rows, orient="index")
chapter.table(table, dict.fromkeys(table.columns, 1) | {"$r$ (°)": 2}, markdown=True)

# %% tags=["remove-input"]
statistic = 2 * (best.loglik - free["3"].loglik)
chapter.finding(
    stats.chi2.sf(statistic, 2) < 0.01,
    f"**The asymmetry survives.** Twice the gain of Model 4 over Model 3 is {statistic:.1f}, for "
    f"two more parameters. A chi-squared test gives $p = {stats.chi2.sf(statistic, 2):.3f}$, "
    "though a search over many shifts makes that somewhat optimistic.",
)
lead, printed_lead = free["8"].aic - best.aic, printed["8"] - printed["4"]
plain_lead, printed_plain = free["7"].aic - free["3"].aic, printed["7"] - printed["3"]
narrowest = {name: weather.in_symbols(free[name].model)["r"] for name in "78"}
chapter.finding(
    2 < lead < 8 < printed_lead / 2
    and 2 < plain_lead < printed_plain / 2
    and max(narrowest.values()) < paper_mesh.resolution / 3,
    f"**The direction survives, by less.** Model 4's lead in AIC over Model 8 falls from the "
    f"published {printed_lead:.1f} to {lead:.1f}, and Model 3's over Model 7 from "
    f"{printed_plain:.1f} to {plain_lead:.1f}. Both reversed models want an aperture far narrower "
    "than the paper's mesh can resolve.",
    otherwise=f"Model 4's lead in AIC over Model 8 is {rounded(lead, 1)}, against the published "
    f"{printed_lead:.1f}, and Model 3's over Model 7 is {rounded(plain_lead, 1)}, against "
    f"{printed_plain:.1f}. Only the optimiser differs from the book's run, so try more `starts`.",
)
chapter.finding(
    abs(free["shifted"].aic - best.aic) < 0.5,
    "**Model 4's lead over the shifted Matérn does not survive.** Their AICs are now "
    f"{best.aic:.1f} and {free['shifted'].aic:.1f}, which is a tie. The data ask for a shift, and "
    "do not say which of the two should supply it.",
)
for name, each in free.items():
    chapter.say(weather.rival_shifts(LABELS[name], each))

# %% [markdown]
# ## Several modes
#
# An optimiser walks uphill until it stands on a summit, or *mode*. That need not be the highest.
# `Fit.starts` holds the height that each climb reached, so let us see how far Model 4's fell short.

# %%
shortfall = np.sort(best.loglik - np.array(best.starts))
print("Short by", ", ".join(f"{abs(each):.1f}" for each in shortfall))

# %% [markdown]
# This likelihood has modes of two kinds. A smooth field with
# a [nugget](glossary.md#nugget) can mimic a rough field without one. And two maps can match at more
# than one displacement.
#
# We can draw the first kind with a *profile likelihood*. Hold one parameter $\theta$ fixed,
# maximise over all the others, $\lambda$, and repeat for other values of $\theta$:
#
# $$
# \log L_p(\theta) = \max_\lambda \log L(\theta, \lambda).
# $$
#
# The `grid` option does that, here for the smoothness of pressure in Model 1. For the second kind,
# we take the fitted Model 3 and slide its bisquare around, with nothing refitted.

# %%
grid = {"pressure.smoothness": smoothnesses}
roughness = fit(weather.model("1", None), grid=grid, starts=1).profile

SHIFT = "temperature->pressure.shift"
held = weather.model("4", None).fix(free["3"].model.parameters)
steps = np.linspace(-4, 4, cells)
landscape = np.array([[fit(held.fix({SHIFT: (x, y)})).loglik for x in steps] for y in steps])
estimate = np.array(best.model.interactions["temperature", "pressure"].shift)

# %% tags=["hide-input"]
figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.3), width_ratios=[1, 1.1])
left.semilogx("pressure.smoothness", "loglik", marker="o", data=roughness, label="Profile")
left.scatter(weather.table1("1")["nu2_1"], theirs["1"], 90, "C1", marker="x", label="Published")
left.set_xticks(ticks := [0.5, 1, 2, 4], [f"{each:g}" for each in ticks])
left.minorticks_off()
left.set(title="Model 1", xlabel=r"Smoothness $\nu_{2|1}$", ylabel="Log-likelihood")
left.legend(loc="lower center")
gain = landscape - free["3"].loglik
shades = right.contourf(steps, steps, gain, np.linspace(-40, 5, 19), extend="both")
right.scatter(*estimate, 90, "white", marker="*", edgecolor="black", linewidth=0.6)
weather.lag_axes(right, "Model 3, shifted")
figure.colorbar(shades, label="Change in log-likelihood", ticks=[-40, -30, -20, -10, 0])
chapter.figure(
    figure,
    "Left: the profile log-likelihood of the smoothness of pressure. Right: the log-likelihood "
    r"against the shift $\Delta$, relative to no shift. The star is Model 4's estimate.",
    alt="A profile likelihood for a smoothness, and a map of the likelihood against the shift.",
)

# %% tags=["remove-input"]
heights = roughness["loglik"]
peaks = roughness[(heights > heights.shift(1)) & (heights > heights.shift(-1))]
chapter.finding(
    len(peaks) == 2 and np.ptp(peaks["loglik"]) < 0.2,
    "The profile has two peaks of almost the same height, near smoothnesses of "
    + " and ".join(f"{each:g}" for each in peaks["pressure.smoothness"])
    + ". These data cannot say whether the pressure field is rough or smooth.",
    otherwise="At these smoothnesses the profile does not show the two peaks of nearly equal "
    "height that the book finds. A peak needs a lower value on each side.",
)
summits = np.sort(gain[gain == ndimage.maximum_filter(gain, 3)])[::-1]
chapter.finding(
    len(summits) > 1 and summits[0] - summits[1] > 2,
    f"The map of shifts has {len(summits)} summits, and the second highest lies "
    f"{np.ptp(summits[:2]):.0f} below the highest. A climb finds only the nearest. This is why "
    "`fit` scans all the shifts before it climbs, whatever the number of starts.",
    otherwise="This map does not show one summit clearly above a second. A map with few `cells` "
    "can step over them.",
)

# %% [markdown]
# ### Stopping on a slope
#
# A climb can also stop short of any summit. There is a simple test, which needs no optimiser. At a
# maximum, a small nudge to any parameter must make things worse. We try it on the amplitude of the
# authors' Model 2.

# %%
AMPLITUDE = "temperature->pressure.amplitude"
saved = weather.at_authors("2", None).parameters
nudged = {
    factor: fit(weather.model("2", None).fix(saved | {AMPLITUDE: factor * saved[AMPLITUDE]})).loglik
    for factor in (0.95, 1, 1.05)
}
for factor, value in nudged.items():
    print(f"{factor:.2f} × A: {value:.2f}")

# %%
chapter.finding(
    nudged[0.95] < nudged[1] < nudged[1.05] - 0.1,
    "The likelihood is still rising, so these estimates lie on a slope.",
)

# %% [markdown]
# :::{admonition} A note on the authors' code
# The case study's text {cite:p}`case_study` names the BFGS method, but its code calls R's `optim`
# without naming one, and gets the default. That is Nelder–Mead, which uses no gradient and can
# stall when there are many parameters. Their saved fit of Model 4 ended at its limit of
# evaluations.
# :::

# %% [markdown]
# ## How well do we know the shift and the aperture?
#
# A profile also gives a confidence interval. Twice its drop from the maximum is the statistic of a
# likelihood-ratio test, with one degree of freedom. So the values within $3.84 / 2 = 1.92$ of the
# top form an approximate 95% confidence set.

# %%
model4 = weather.model("4", None).fix({SHIFT: (None, None)})


def profile(name, values):
    # A new aperture needs a new amplitude, so that one is left to start from the data.
    start = {k: v for k, v in best.model.parameters.items() if k not in (name, AMPLITUDE)}
    table = fit(model4, grid={name: values}, start=start, starts=1).profile
    drop = table.set_index(name)["loglik"] - best.loglik
    drop[best.model.parameters[name]] = 0
    return drop.sort_index()


profiles = {
    "Shift east": profile(f"{SHIFT}[1]", estimate[0] + np.array(offsets)),
    "Shift north": profile(f"{SHIFT}[2]", estimate[1] + np.array(offsets)),
    "Aperture": profile("temperature->pressure.aperture", apertures),
}

# %% tags=["hide-input"]
cut = -stats.chi2.ppf(0.95, 1) / 2
figure, panels = plt.subplots(1, 3, figsize=(7.5, 2.8), sharey=True)
for axes, (label, drop) in zip(panels, profiles.items(), strict=True):
    axes.plot(drop, marker="o", markersize=4)
    axes.axhline(cut, color="C1", linestyle="--", linewidth=1)
    axes.set_xlabel(f"{label} (degrees)")
panels[0].set_ylabel("Change in log-likelihood")
chapter.figure(
    figure,
    "Profile log-likelihoods for the mesh-free Model 4. Values above the dashed line are in the "
    "95% confidence set.",
    alt="Three profile likelihoods: the two coordinates of the shift, and the aperture.",
)

# %% tags=["remove-input"]
east, north, width = profiles.values()
chapter.finding(
    all(max(drop.iloc[0], drop.iloc[-1]) < cut for drop in (east, north)),
    f"Moving either coordinate of the shift by {np.abs(offsets).max():g}° takes it out of the set.",
    otherwise="These offsets do not reach both ends of the confidence set for each coordinate of "
    "the shift.",
)
chapter.finding(
    width.iloc[-1] < width.iloc[0] > -3.5 and width.index[0] <= 0.2,
    f"The aperture is less well known. Shrinking it to {width.index[0]:g}° costs only "
    f"{-width.iloc[0]:.1f}, while widening it to {width.index[-1]:g}° costs "
    f"{-width.iloc[-1]:.1f}. So the data only just tell this bisquare from a shifted point.",
    otherwise="This profile does not bear out the book's finding that a very narrow aperture fits "
    "almost as well. That test needs an aperture of 0.2° or less, and a wide one.",
)

# %% [markdown]
# ## What if it had been another day?
#
# Those confidence sets lean on a theory of large samples, and we have one map. We cannot run the
# weather again, but we can run the model again. In a *parametric bootstrap*, we **simulate** new
# data at the same stations from the fitted model, refit each set, and see how the estimates
# scatter.
#
# To save time we hold the two smoothnesses at their estimates, and begin a climb at the values
# that generated the data. [[replicate_starts: The spread is therefore that around the main mode.]]

# %%
truth = best.model.parameters
known = {name: value for name, value in truth.items() if "smoothness" in name}
start = {name: value for name, value in truth.items() if name not in known}
draws = cokrige.simulate(
    best.model, data.frame[["lon", "lat"]], draws=replicates, seed=seed, lonlat=True
)


def refitted_shift(day):
    simulated = cokrige.Observations(day, ["lon", "lat"], data.variables, lonlat=True)
    again = fit(model4.fix(known), simulated, start=start, starts=replicate_starts)
    return again.model.interactions["temperature", "pressure"].shift


shifts = np.array([refitted_shift(day) for _, day in draws.groupby("draw")])

# %% tags=["hide-input"]
published = [weather.table1("4")[key] for key in ("delta1", "delta2")]
figure, axes = plt.subplots(figsize=(7, 3.6))
axes.scatter(*shifts.T, 18, alpha=0.7, label="From simulated data")
axes.scatter(*estimate, 170, "gold", marker="*", edgecolor="black", label="From the real data")
axes.scatter(*published, 60, "C1", marker="x", label="Published")
axes.scatter(0, 0, 40, "black", marker="s", label="No shift")
weather.lag_axes(axes, "")
axes.margins(0.15)
axes.set_adjustable("datalim")
axes.legend(loc="lower left", frameon=True, framealpha=1)
chapter.figure(
    figure,
    f"Estimates of the shift from {replicates} simulated data sets.",
    alt="A scatter plot of bootstrap estimates of the shift, with the origin marked.",
)

# %% tags=["remove-input"]
spread = shifts.std(axis=0, ddof=1)
chapter.say(
    f"The estimates have standard deviations of {spread[0]:.2f}° to the east and "
    f"{spread[1]:.2f}° to the north."
)
errors = np.linalg.norm(shifts - estimate, axis=1)
chapter.finding(
    errors.max() < np.linalg.norm(estimate) / 2,
    f"The shift itself is {np.linalg.norm(estimate):.1f}° long, and no replicate misses it by as "
    "much as half of that. Like the profiles, this puts it far from zero. It says nothing of other "
    "weather, of course: every simulated day had the same true shift.",
)

# %% [markdown]
# ## Three habits
#
# - Leave out the mesh if the interaction is the same everywhere. If you need one, respect its
#   resolution, and evaluate the fitted model again on a finer one.
# - Use several starts, and look at `Fit.starts`. If only one start reaches the top, try more.
# - Profile a parameter before you interpret it.
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# With no mesh, [[starts: Model 8 chose a tiny aperture || look at the aperture of Model 8]]. Is it
# on its way to a point, or is that disc really its best? Fit the limit itself, a `Pointwise`
# interaction with the same shift.

# %% tags=["solution"]
disc = free["8"].model.interactions["pressure", "temperature"]
point = cokrige.Conditional(
    {"pressure": cokrige.Matern(), "temperature": cokrige.Matern()},
    {("pressure", "temperature"): cokrige.Pointwise(shift=disc.shift)},
    microscale="diagonal",
    nugget=0,
)
fields = {name: value for name, value in free["8"].model.parameters.items() if "->" not in name}
limit = fit(point, start=fields, starts=1)
print(f"The disc gives {free['8'].loglik:.1f}, and the point {limit.loglik:.1f}.")
chapter.finding(
    0.5 < free["8"].loglik - limit.loglik < 1.92,
    f"So the disc, of radius {111 * disc.aperture:.0f} km, really is better than a point. But the "
    "gain is under 1.92, so do not read a physical length into it. Few stations are that close to "
    "each other, and the data say little about what happens within a few kilometres.",
    otherwise=f"The disc, of radius {111 * disc.aperture:.0f} km, gains "
    f"{rounded(free['8'].loglik - limit.loglik, 1)} over a point. A gain above 1.92 would put the "
    "point outside the 95% confidence set.",
)

# %% [markdown] tags=["exercise"]
# The cheapest measure of uncertainty is the standard error that comes from the curvature of the
# log-likelihood at its top. Get it for the shift from `Fit.parameters`, and compare it with the
# bootstrap. Which would you report?

# %% tags=["solution"]
curved = cokrige.fit(model4, data, mean=0, start=truth, starts=1, progress=False)
from_curvature = curved.parameters.loc[[f"{SHIFT}[1]", f"{SHIFT}[2]"], "standard_error"].to_numpy()
print("From the curvature:", from_curvature.round(2))
print("From the bootstrap:", shifts.std(axis=0, ddof=1).round(2))
chapter.finding(
    0.7 < from_curvature[0] / spread[0] < 1.4 < from_curvature[1] / spread[1] < 2.6
    and (north > cut).sum() > 1,
    "They agree to the east, but to the north the curvature's is about twice as large. Our "
    "bootstrap is small, and we made its life easy: it knew the smoothnesses and began at the "
    "truth. The profile, which had neither help, sides with the curvature. So report the larger, "
    "or better still the profile. The shift is far from zero by any of the three.",
    otherwise="Where the two disagree, report the larger, or better still the profile. A standard "
    "deviation from a few simulated days is itself very uncertain.",
)

# %% [markdown]
# ## An open problem
#
# Our chi-squared test of the shift is optimistic, because the optimiser chose the best of many
# displacements. Calibrate it. Simulate days from the fitted Model 3, which has no shift, fit Models
# 3 and 4 to each, and collect twice the gain in log-likelihood. How far does its 95th percentile
# lie above the chi-squared value of 5.99? Does the asymmetry of the real data survive this fourth
# shake?
#
# ## Further reading
#
# - {cite:t}`mardia1984` give the theory of large samples on which standard errors and profiles
#   lean.
# - {cite:t}`zhang2005` ask when that theory applies to data from one bounded region.
# - {cite:t}`stein1999` explains what data can and cannot reveal about smoothness.
