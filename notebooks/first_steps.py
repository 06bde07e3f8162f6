# ---
# jupyter:
#   cokrige:
#     seconds: 20
#     variant:
#       parameters: {length: 1.5, nugget: 0.001}
#       expect: "a range of 1.5 km"
#       overturns: "honest about what remains"
#       gone: ["a curve through them", "fitted by eye", "Here is a surprise"]
# ---

# %% [markdown]
# # First steps
#
# When the river Meuse floods, it leaves mud on the meadows, and the mud carries heavy metals.
# Near the village of Stein in the Netherlands, surveyors took 155 samples of topsoil and measured
# the zinc in each {cite:p}`burrough1998`.
#
# A farmer asks about a spot where nobody dug. How much zinc is there, and how sure are we?
#
# By the end of this chapter you will answer that for every spot at once, in ten lines of NumPy.
# You need regression and the multivariate normal distribution, and no geostatistics at all.

# %% tags=["parameters"]
# The sill σ²: the variance of the part of log zinc that neighbouring sites share.
sill = 0.57
# The range ℓ, in km.
length = 0.22
# The smoothness ν, from 0.1 to 10.
smoothness = 1.5
# The nugget: the variance of the part of log zinc that each sample has to itself.
nugget = 0.1
# The seed of the simulated curves.
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

import cokrige
from cokrige import LCM, Matern, Observations
from cokrige.chapters import Chapter

chapter = Chapter("first_steps", globals(), recheck=True)  # puts figures and findings on the page

corner = [178_400, 329_600]  # of the map, in metres on the Dutch grid
soil = cokrige.datasets.table("meuse")
soil[["x", "y"]] = (soil[["x", "y"]] - corner) / 1000
soil["log_zinc"] = np.log(soil["zinc"])

sites = soil[["x", "y"]].to_numpy()  # in km
z = soil["log_zinc"].to_numpy()
n = len(z)
spot = np.array([[1.0, 1.05]])  # the farmer's

# %% tags=["hide-input"]
if min(sill, length, nugget) <= 0 or not 0.1 <= smoothness <= 10 or seed < 0:
    raise cokrige.InputError(
        "sill, length and nugget must be positive, smoothness must be from 0.1 to 10, and seed "
        "cannot be negative."
    )

plain = cokrige.datasets.table("meuse_grid")
plain[["x", "y"]] = (plain[["x", "y"]] - corner) / 1000
zinc_colours = {"cmap": "viridis", "vmin": z.min(), "vmax": z.max()}
zinc_ticks = [125, 250, 500, 1000]


def paint(axes, values, **style):
    """Colour each cell of the flood plain by its value."""
    image = plain.assign(value=values).pivot(index="y", columns="x", values="value")
    axes.set(aspect="equal", xlabel="East (km)", xticks=range(4), yticks=range(5))
    return axes.pcolormesh(image.columns, image.index, image, **style)


def key(drawn, axes, title):
    """Add a colour bar in the map's empty corner."""
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes([0.07, 0.6, 0.05, 0.32]))
    bar.ax.set_title(title, loc="left", fontsize=9)
    return bar


def zinc_bar(drawn, axes):
    """Add a colour bar for log zinc that reads in mg/kg."""
    key(drawn, axes, "Zinc (mg/kg)").set_ticks(np.log(zinc_ticks), labels=zinc_ticks)


figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 4.4), width_ratios=[1.2, 1])
paint(left, 0.1, cmap="Greys", vmin=0, vmax=1)
zinc_bar(left.scatter(*sites.T, c=z, s=24, **zinc_colours), left)
left.plot(*spot.T, "*", color="C1", markersize=12, markeredgecolor="white", markeredgewidth=0.6)
left.text(1.5, 2.95, "river Meuse", rotation=58, color="C0", style="italic")
left.set(ylabel="North (km)")
right.hist(z, bins=14, color="0.6", edgecolor="white")
right.set(xlabel="Log of zinc in mg/kg", ylabel="Samples", yticks=[0, 10, 20], box_aspect=1)
chapter.figure(
    figure,
    "Left: the samples on the flood plain, which the river bounds on the west. The star is the "
    "farmer's spot. Right: the same values with their sites forgotten.",
    alt="A map of 155 coloured dots, with the highest zinc along the river bank, and a histogram "
    "of log zinc.",
)

# %% tags=["remove-input"]
chapter.say(
    f"Zinc runs from {soil['zinc'].min():,} to {soil['zinc'].max():,} mg/kg, with a few samples "
    "far above the rest. So we work with its logarithm, whose mean is "
    f"{z.mean():.2f} and whose standard deviation is {z.std():.2f}."
)

# %% [markdown]
# With the histogram alone, we could only give the farmer that mean. The map tells us more. Bright
# dots lie beside bright dots, and dark beside dark, so the samples near the star should count for
# more than those far away.
#
# How much more? That depends on how fast likeness fades with distance, and we can measure it.
#
# ## Covariance and distance
#
# Take every pair of samples that lie close together, and plot one value against the other. Then
# do the same for pairs that lie farther apart.

# %%
distances = cdist(sites, sites)  # from every site to every other


def pairs(nearest, farthest):
    """Return the two values of each pair of samples that are this far apart, in km."""
    i, j = np.nonzero((nearest < distances) & (distances <= farthest))
    return z[i], z[j]


# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 3, sharex=True, sharey=True, figsize=(7.5, 2.9))
likeness = []
for axes, band in zip(panels, [(0, 0.125), (0.3, 0.35), (0.7, 0.75)], strict=True):
    one, other = pairs(*band)
    likeness.append(np.corrcoef(one, other)[0, 1])
    axes.plot(one, other, ".", markersize=5, alpha=0.7, markeredgewidth=0)
    title = f"{1000 * band[0]:.0f} to {1000 * band[1]:.0f} m apart\ncorrelation {likeness[-1]:z.1f}"
    axes.set_title(title.replace("-", "−"))
    axes.set(xlabel="Log zinc at one site", aspect="equal", yticks=[5, 6, 7])
panels[0].set(ylabel="Log zinc at the other")
chapter.figure(
    figure,
    "Pairs of samples at three separations. Each pair appears twice, once in either order.",
    alt="Three scatter plots. The first follows the diagonal, the second is loose, and the third "
    "has no pattern.",
)
chapter.finding(
    likeness[0] > 0.6 > likeness[1] > 0.2 > abs(likeness[2]),
    "A sample says a lot about the soil 100 m away, something about the soil 300 m away, and "
    "next to nothing about the soil 700 m away.",
)

# %% [markdown]
# To turn this into a model, imagine a random variable $Y(s)$ at every site $s$, sampled or not.
# Together they are a *random field*, and the real flood plain is one draw of it. We take the
# field to be *Gaussian*: its values at any list of sites are multivariate normal.
#
# A multivariate normal needs a mean and a covariance matrix. We give every site the same mean
# $\mu$, and let the covariance of two sites depend only on the distance $h$ between them:
#
# $$
# \operatorname{cov}\{Y(s), Y(u)\} = C(h), \qquad h = \|u - s\| .
# $$
#
# $C$ is the *covariance function*, or *kernel*. Assuming that it is the same all over the map is
# called *stationarity*, and that it is the same in every direction, *isotropy*. These assumptions
# let us learn from a single flood plain, since all pairs at one distance now tell the same story.
#
# ## The variogram
#
# Geostatisticians like to draw this upside down, and measure how *unlike* two samples are. The
# *variogram* is half the expected squared difference of two measurements $Z$ at a distance $h$:
#
# $$
# \gamma(h) = \tfrac12 E\{Z(s) - Z(u)\}^2 .
# $$
#
# Its charm is that you need not know the mean. To estimate it, sort the pairs into bins of
# distance and average.

# %%
edges = np.linspace(0, 1.5, 15)  # in km
gamma = []
for k in range(len(edges) - 1):
    one, other = pairs(edges[k], edges[k + 1])
    gamma.append(np.mean((one - other) ** 2) / 2)

# %% [markdown]
# Throughout the book we do a thing by hand first, and then check that the library, `cokrige`, gets
# the same. Here it is told which columns are coordinates and which is the variable.

# %%
zinc = Observations(soil, ["x", "y"], ["log_zinc"])
empirical = cokrige.variogram(zinc, bins=edges)
assert np.allclose(gamma, empirical["semivariance"])

# %% tags=["hide-input"]
h = np.linspace(0, 1.5, 301)
curve = nugget + sill * (1 - Matern(sill, length, smoothness).correlation(h))
reach = min(np.sqrt(8 * smoothness) * length, 1.5)

figure, axes = plt.subplots(figsize=(7.5, 3.5))
axes.plot(empirical["distance"], gamma, "o", label="from the pairs")
axes.plot(h, curve, label=chapter.text("[[all but seed: a model, fitted by eye || your model]]"))
for level in (nugget, nugget + sill):
    axes.axhline(level, color="0.7", linewidth=0.8, linestyle=":")
arrow = {"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0, "color": "0.2"}
for name, low, high in [("nugget", 0, nugget), ("sill", nugget, nugget + sill)]:
    axes.annotate("", (1.54, low), (1.54, high), arrowprops=arrow)
    axes.text(1.56, (low + high) / 2, name, va="center")
top = 1.07 * (nugget + sill)
axes.annotate("", (0, top), (reach, top), arrowprops=arrow)
axes.text(reach / 2, 1.02 * top, "the range sets this distance", ha="center")
axes.set(xlabel="Distance $h$ (km)", ylabel=r"Variogram $\gamma(h)$", xlim=(0, 1.7))
axes.set_ylim(0, max(1.12 * top, 1.1 * max(gamma)))
axes.legend(loc="center", bbox_to_anchor=(0.65, 0.38))
chapter.figure(
    figure,
    "The variogram of log zinc. Samples grow less alike with distance, until distance stops "
    "mattering.",
    alt="Dots that rise from a small positive value and level off, "
    "[[all but seed: with a curve through them || and the curve of the model]]. Arrows mark the "
    "nugget at the bottom, the sill above it and the distance of the rise.",
)
misfit = np.abs(np.interp(empirical["distance"], h, curve) - gamma).mean() / np.mean(gamma)
chapter.finding(
    misfit < 0.15,
    "The curve is a model, and it runs close to the dots.",
    otherwise=f"The model's curve misses the dots by {misfit:.0%} of their height, on average. The "
    "maps and intervals below rest on that curve.",
)

# %% [markdown]
# ## Sill, range and nugget
#
# Three features of that picture have names.
#
# The **nugget** is where the curve starts. Even two samples taken side by side differ, because
# the laboratory errs and because soil varies from one spadeful to the next. So a measurement is
# the field plus independent noise, $Z(s) = Y(s) + \varepsilon(s)$, and the nugget is the variance
# $\sigma_\varepsilon^2$ of that noise.
#
# The **sill** $\sigma^2$ is how far the curve climbs. It is the variance of the field, $C(0)$.
# (Some authors count the nugget in, and call ours the *partial* sill.)
#
# The **range** $\ell$ says how quickly it climbs. Doubling the range stretches the curve, and
# every patch of high or low zinc, to twice the width.
#
# Expand the square in the variogram of two different samples, and you find the covariance function
# again, turned over and lifted by the nugget:
#
# $$
# \gamma(h) = \sigma_\varepsilon^2 + C(0) - C(h) .
# $$
#
# ## Smoothness and the Matérn family
#
# We cannot draw just any curve through the dots. Most curves would give some weighted sum of the
# values a negative variance. A covariance function that never does so is called *valid*, and in
# practice we choose from a family that is known to be.
#
# The usual choice is the *Matérn* family. It has a fourth knob, the **smoothness** $\nu$, which
# shapes the curve near zero. Here is what each of the four knobs does.

# %% tags=["hide-input"]
usual = {"sill": 1.0, "range": 0.2, "smoothness": 1.5, "nugget": 0.0}
knobs = {"sill": (0.25, 2), "range": (0.05, 0.4), "smoothness": (0.5, 2.5), "nugget": (0, 0.2)}
walk = np.linspace(0, 4, 300)
normals = np.random.default_rng(seed).normal(size=(2, len(walk)))

figure, panels = plt.subplots(4, 3, figsize=(7.5, 5.6), sharex="col", width_ratios=[1, 1.6, 1.6])
for (knob, values), row in zip(knobs.items(), panels, strict=True):
    for value, axes, colour, dashes in zip(values, row[1:], ["C0", "C1"], ["-", "--"], strict=True):
        chosen = usual | {knob: value}
        steadied = chosen["range"] * np.sqrt(usual["smoothness"] / chosen["smoothness"])
        kernel = Matern(chosen["sill"], steadied, chosen["smoothness"])
        rise = chosen["nugget"] + kernel.sill * (1 - kernel.correlation(h))
        row[0].plot(h, rise, dashes, color=colour)
        matrix = kernel.sill * kernel.correlation(np.abs(walk - walk[:, None]))
        path = np.linalg.cholesky(matrix + 1e-10 * np.eye(len(walk))) @ normals[0]
        axes.plot(walk, path + np.sqrt(chosen["nugget"]) * normals[1], color=colour, linewidth=1)
        axes.set(title=f"{knob} {value:g}" + " km" * (knob == "range"), ylim=(-3.8, 3.8))
    row[0].set(ylabel=r"$\gamma(h)$", ylim=(0, 2.1))
panels[0, 0].set(title="variograms")
panels[-1, 0].set(xlabel="Distance $h$ (km)")
for axes in panels[-1, 1:]:
    axes.set(xlabel="Position along a line (km)")
chapter.figure(
    figure,
    "Each row turns one knob from low (blue, solid) to high (orange, dashed), and shows what you "
    "would measure on a walk across such a field. All eight walks are simulated from the same "
    "random numbers. In the third row the range is adjusted to keep the swings equally wide.",
    alt="Four rows, each with two variograms and two simulated curves. A larger sill gives taller "
    "swings, a larger range wider ones, more smoothness rounder ones, and a nugget adds fuzz.",
)

# %% [markdown]
# The sill sets the height of the swings, and the range their width. The smoothness decides
# whether they are jagged or round, and the nugget adds fuzz that belongs to the measurements and
# not to the field. Now turn the knobs yourself. The range is not adjusted here, so more smoothness
# also widens the swings.

# %% tags=["hide-input", "nbval-ignore-output"]
from IPython.display import HTML

from cokrige.chapters.curves import Panel, curve_sliders

steps, separations = np.linspace(0, 4, 161), np.linspace(0, 1.5, 41)


def matern_frame(new_sill, new_range, new_smoothness, new_nugget):
    kernel = Matern(new_sill, new_range, new_smoothness)
    matrix = new_sill * kernel.correlation(np.abs(steps - steps[:, None]))
    field = np.linalg.cholesky(matrix + 1e-10 * np.eye(len(steps))) @ normals[0, : len(steps)]
    return {
        "variogram": new_nugget + new_sill * (1 - kernel.correlation(separations)),
        "the field": field,
        "measurements": field + np.sqrt(new_nugget) * normals[1, : len(steps)],
        "caption": "The field at two sites 300 m apart has a correlation of "
        f"{float(kernel.correlation(0.3)):.2f}.",
    }


matern_stops = {
    "Sill σ²": [0.25, 1, 2],
    "Range ℓ (km)": [0.05, 0.1, 0.2, 0.4],
    "Smoothness ν": [0.5, 1, 1.5, 2.5],
    "Nugget": [0, 0.05, 0.2],
}
matern_panels = [
    Panel("The variogram", "Distance (km)", separations, {"variogram": "line"}),
    Panel(
        "A simulated walk", "Position (km)", steps, {"measurements": "thin", "the field": "line"}
    ),
]
described = "A Matérn variogram, and a simulated walk across a field that has it."
HTML(
    curve_sliders(
        matern_frame, matern_stops, matern_panels, start=[1, 0.2, 1.5, 0.05], alt=described
    )
)

# %% [markdown]
# In symbols, with $x = h / \ell$, the Matérn covariance is
#
# $$
# C(h) = \sigma^2 \frac{2^{1 - \nu}}{\Gamma(\nu)}\, x^\nu K_\nu(x),
# $$
#
# where $K_\nu$ is a Bessel function. You will rarely need that, because the common cases are
# simple.
#
# | Smoothness $\nu$ | $C(h) / \sigma^2$ | The field |
# |---|---|---|
# | 1/2 | $e^{-x}$, the *exponential* kernel | is continuous, but has no slope anywhere |
# | 3/2 | $(1 + x)\, e^{-x}$ | has a slope |
# | 5/2 | $(1 + x + x^2 / 3)\, e^{-x}$ | has a slope and a curvature |
#
# Here is the covariance function behind [[all but seed: the curve that we fitted by eye || your
# curve]], with a check of the table's middle row. The values of `sill`, `length` (the range),
# `smoothness` and `nugget` are the chapter's parameters. They are folded away at the top of the
# page, and are yours to change.

# %%
matern = Matern(sill, length, smoothness)


def C(h):
    """Return the covariance of the field at two sites a distance h apart."""
    return sill * matern.correlation(h)


x = np.linspace(0, 5, 11)
assert np.allclose(Matern(range=1, smoothness=1.5).correlation(x), (1 + x) * np.exp(-x))

# %% tags=["remove-input"]
chapter.say(
    f"It has a sill of {sill:g}, a range of {length:g} km and a smoothness of {smoothness:g}. The "
    f"nugget is {nugget:g}."
)

# %% [markdown]
# ## Three meanings of range
#
# A Matérn covariance never quite reaches zero, so no one distance is where it ends. Authors
# choose different landmarks on the same curve, and each calls theirs the range. The papers that
# this book follows use three.

# %% tags=["hide-input"]
landmarks = {
    r"$\ell = 1/\kappa$": length,
    r"$\phi = 2\sqrt{\nu}\,\ell$": 2 * np.sqrt(smoothness) * length,
    r"$\sqrt{8\nu}\,/\kappa$": np.sqrt(8 * smoothness) * length,
}
users = ["this book", "Zhang", "the preprint"]
span = np.linspace(0, 1.7 * max(landmarks.values()), 300)
figure, axes = plt.subplots(figsize=(7.5, 3.2))
axes.plot(span, matern.correlation(span), color="0.2")
for k, (symbol, place) in enumerate(landmarks.items()):
    height = float(matern.correlation(place))
    axes.plot([place, place, 0], [0, height, height], ":", color=f"C{k}", linewidth=1.2)
    axes.plot(place, height, "o", color=f"C{k}")
    words = f"{symbol} = {place:.2f} km ({users[k]})\ncorrelation {height:.2f}"
    axes.annotate(words, (place, height), (7, 5), textcoords="offset points")
axes.set(xlabel="Distance $h$ (km)", ylabel="Correlation $C(h) / C(0)$")
axes.set(xlim=span[[0, -1]], ylim=(0, 1.05))
chapter.figure(
    figure,
    "One covariance function, and its three ranges.",
    alt="A falling correlation curve with three marked [[smoothness: points, high on the curve, in "
    "the middle and near its foot || points]].",
)

# %% [markdown]
# - **$\ell$** is the number by which distance is divided. It is what *range* means in this book
#   and in the library. {cite:t}`cressie2016` use its inverse, the *scale* $\kappa = 1 / \ell$.
# - **$\phi = 2 \sqrt\nu\, \ell$** is the range of {cite:t}`zhang2007`. The factor keeps the curve's
#   width about the same when the smoothness changes.
# - **$\sqrt{8 \nu} / \kappa$** is where the correlation is down to about [[smoothness: 0.14 || a
#   tenth]], and so where the eye sees a variogram level off. The 2016 paper's preprint
#   {cite:p}`cressie2015` reports it.
#
# Before you copy a range from a paper or a program, find out which one it is.
#
# ## Kriging
#
# Back to the farmer. We will predict the field at the spot $s_0$ from a weighted sum of the
# samples' departures from the mean. *Kriging*, named after the mining engineer Danie Krige,
# chooses the weights that make the expected squared error least. Here they are.

# %% tags=["hide-input"]
share = np.linalg.solve(C(distances) + nugget * np.eye(n), C(cdist(sites, spot)))[:, 0]
away = cdist(sites, spot)[:, 0]
figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.5), width_ratios=[1, 1.15])
left.plot(*sites.T, ".", color="0.6", markersize=3)
for chosen, marker, colour in [(share > 0, "o", "C0"), (share < 0, "s", "C3")]:
    left.scatter(*sites[chosen].T, 1500 * np.abs(share[chosen]), colour, marker=marker)
    right.plot(away[chosen], share[chosen], marker, color=colour, markersize=4)
left.plot(*spot.T, "*", color="C1", markersize=12)
left.set(xlim=spot[0, 0] + np.array([-0.6, 0.6]), ylim=spot[0, 1] + np.array([-0.6, 0.6]))
left.set(aspect="equal", xlabel="East (km)", ylabel="North (km)")
right.axhline(0, color="0.7", linewidth=0.8, zorder=0)
right.set(xlabel="Distance from the spot (km)", ylabel="Weight", xlim=(0, 1.2))
chapter.figure(
    figure,
    "The weight of each sample in the prediction at the star. On the map a marker's area is the "
    "size of its weight. Circles are positive and squares negative.",
    alt="[[all but seed: A map on which the few samples around a star have large markers, and a "
    "plot of weights that fall to zero within a few hundred metres and dip slightly below it. || A "
    "map of the weights around a star, and a plot of them against distance.]]",
)
chapter.finding(
    share[away < 0.25].sum() > 0.9
    and np.abs(share[away > 0.3]).max() < 0.05
    and share.min() < 0
    and matern.correlation(0.3) > 0.4,
    f"The {(away < 0.25).sum()} samples within 250 m do nearly all the work. Those behind them are "
    "well correlated with the spot too, but have little to add once the inner ring is known. Some "
    "even get a negative weight, as a predictor can in any multiple regression.",
)

# %% [markdown]
# You know the formula already. The unknown $Y(s_0)$ and the vector of data $Z$ are jointly normal,
# so we want a conditional distribution. Let $\Sigma$ be the covariance matrix of the data, nugget
# included, and let $c$ hold their covariances with $Y(s_0)$. The weights are $w = \Sigma^{-1} c$,
# and
#
# $$
# E\{Y(s_0) \mid Z\} = \mu + w'(Z - \mu), \qquad
# \operatorname{var}\{Y(s_0) \mid Z\} = C(0) - w'c .
# $$
#
# This is a regression of the spot on the samples. What is new is only that the covariances come
# from a function of distance, so we have them for a spot where we have no data at all.

# %%
mu = z.mean()


def krige(targets):
    """Return the prediction of the field at each target, and its standard error."""
    Sigma = C(cdist(sites, sites)) + nugget * np.eye(n)
    c = C(cdist(sites, targets))
    w = np.linalg.solve(Sigma, c)
    prediction = mu + w.T @ (z - mu)
    variance = sill - np.sum(w * c, axis=0)
    return prediction, np.sqrt(variance)


# %% tags=["remove-input"]
(there,), (doubt,) = krige(spot)
low, middle, high = np.exp(there + doubt * np.array([-1.96, 0, 1.96])).round(-1)
chapter.say(
    f"At the farmer's spot, `krige(spot)` gives a log zinc of {there:.2f} with a standard error of "
    f"{doubt:.2f}. Undoing the logarithm, the median is about {middle:.0f} mg/kg, and a 95% "
    f"interval runs from {low:.0f} to {high:.0f}."
)

# %% [markdown]
# For a map, we ask the same of every cell in a grid. The library does it in three steps: name a
# model, join it to the data with `fit`, and `predict`. (`LCM` is its model for one variable or
# several, and `target="field"` asks for $Y$, without the noise of a new sample.)

# %%
cells = (cokrige.datasets.table("meuse_grid")[["x", "y"]] - corner) / 1000
prediction, standard_error = krige(cells)

model = LCM(["log_zinc"], [matern], nugget=nugget)
by_eye = cokrige.fit(model, zinc, mean=mu)
kriged = by_eye.predict(cells, target="field", progress=False)

assert np.allclose(prediction, kriged["log_zinc_mean"])
assert np.allclose(standard_error, kriged["log_zinc_sd"])

# %% tags=["hide-input"]
figure, (left, right) = plt.subplots(1, 2, sharey=True, figsize=(7.5, 4.8))
zinc_bar(paint(left, prediction, **zinc_colours), left)
left.plot(*spot.T, "*", color="C1", markersize=11, markeredgecolor="white", markeredgewidth=0.6)
left.set(title="Prediction", ylabel="North (km)")
key(paint(right, standard_error, cmap="cividis"), right, "Log zinc")
right.plot(*sites.T, ".", color="white", markersize=2.5)
right.set(title="Standard error")
chapter.figure(
    figure,
    "Kriging gives two maps: what we expect, and how far to trust it. White dots are samples.",
    alt="[[all but seed: A smooth map of zinc that is highest along the river, and a map of "
    "standard errors that are lowest among the samples and highest at the edges. || A map of "
    "predicted zinc, and a map of its standard errors.]]",
)
chapter.finding(
    np.corrcoef(prediction, plain["dist"])[0, 1] < -0.6
    and np.corrcoef(standard_error, cdist(cells, sites).min(axis=1))[0, 1] > 0.8,
    "Nobody told the model where the river is, yet the zinc follows its bank. The standard error "
    f"is as low as {standard_error.min():.2f} where samples crowd together, and rises to "
    f"{standard_error.max():.2f} far from any.",
)

# %% [markdown]
# We treated the mean as known, which is called *simple* kriging. Leave out `mean=mu` and the
# library estimates it, and widens the standard errors to match. That is *ordinary* kriging.
#
# ## Cross-validation
#
# A smooth map is persuasive, whether it is right or not. To test it, hide one sample, predict it
# from the other 154, and compare. Doing this for each sample in turn is *cross-validation*.


# %%
def left_out(Sigma, values, i):
    """Predict value i from all the others. The values must have mean zero."""
    rest = np.arange(len(values)) != i
    w = np.linalg.solve(Sigma[rest][:, rest], Sigma[rest, i])
    return w @ values[rest]


Sigma = C(distances) + nugget * np.eye(n)
guesses = mu + np.array([left_out(Sigma, z - mu, i) for i in range(n)])

check = by_eye.cross_validate()
score = check.scores.loc["log_zinc"]
assert np.allclose(guesses, check.predictions["mean"])

# %% tags=["remove-input"]
chapter.say(
    f"The root mean squared prediction error, or *RMSPE*, is {score['RMSPE']:.3f}. Always guessing "
    f"the mean would give {z.std():.3f}. We can test the standard errors too. With the nugget "
    f"added, since it is a sample that we predict, the 95% intervals hold {score['coverage']:.0%} "
    "of the hidden values. That share is called their *coverage*."
)
chapter.finding(
    score["RMSPE"] < 0.6 * z.std(),
    f"So kriging cuts the error by {1 - score['RMSPE'] / z.std():.0%}.",
    otherwise=f"Kriging's error is as much as {score['RMSPE'] / z.std():.0%} of the error of the "
    "mean.",
)
chapter.finding(
    abs(score["coverage"] - 0.95) < 0.035,
    "Its intervals are honest about what remains. The test is a little kind, because we chose the "
    "mean and the curve with all the samples in view.",
    otherwise=f"A coverage of {score['coverage']:.0%} is not the 95% that was promised. This "
    f"model's intervals are too {'narrow' if score['coverage'] < 0.95 else 'wide'}, so do not "
    "trust its standard errors.",
)

# %% [markdown]
# ## Maximum likelihood
#
# Fitting by eye will not do for long. But our model says that the data are one draw from a normal
# distribution, so any choice of the knobs has a *likelihood*, the density of that draw:
#
# $$
# \log L = -\tfrac12 \log |\Sigma| - \tfrac12 (Z - \mu)' \Sigma^{-1} (Z - \mu)
# - \tfrac{n}{2} \log 2\pi .
# $$
#
# Let us compute it for our curve. The library then maximises it over every parameter that we
# leave out of the model: here, all but the smoothness.

# %%
density = multivariate_normal(np.full(n, mu), Sigma)
assert np.isclose(density.logpdf(z), by_eye.loglik)

open_model = LCM(["log_zinc"], [Matern(smoothness=smoothness)])
best = cokrige.fit(open_model, zinc, mean=mu, progress=False)

# %% tags=["hide-input"]
found = best.model.kernels[0]
both = pd.DataFrame(
    {
        "Sill": [sill, found.sill.item()],
        "Range (km)": [length, found.range],
        "Nugget": [nugget, best.model.parameters["nugget"].item()],
        "log L": [by_eye.loglik, best.loglik],
        "RMSPE": [score["RMSPE"], best.cross_validate().scores.loc["log_zinc", "RMSPE"]],
    },
    pd.Index([chapter.text("[[all but seed: By eye || Yours]]"), "Maximum likelihood"], name="Fit"),
)
chapter.table(both, {"Sill": 1, "log L": 1, "RMSPE": 3})
ratio = both.iloc[1] / both.iloc[0]
chapter.finding(
    ratio["Sill"] > 2 and ratio["Range (km)"] > 1.8 and abs(ratio["RMSPE"] - 1) < 0.03,
    f"Here is a surprise. The likelihood prefers {ratio['Range (km)']:.1f} times our range and "
    f"{ratio['Sill']:.1f} times our sill, and yet predicts hardly any better. Kriging leans on "
    "near neighbours, so what matters is how the variogram starts, and a higher sill with a longer "
    "range starts in much the same way. One small region can seldom tell the two apart "
    "{cite:p}`zhang2004`, so do not read much into either alone.",
    otherwise=f"The likelihood prefers {ratio['Range (km)']:.2g} times your range and "
    f"{ratio['Sill']:.2g} times your sill. Its RMSPE is {ratio['RMSPE']:.0%} of yours.",
)

# %% [markdown]
# ## Cokriging
#
# Zinc needs a laboratory. The height of the ground needs only a surveyor's level, and it should
# tell us something, because low ground floods most often.

# %% tags=["hide-input"]
figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 4.2), width_ratios=[1.1, 1])
paint(left, 0.1, cmap="Greys", vmin=0, vmax=1)
heights = left.scatter(*sites.T, c=soil["elev"], s=22, cmap="cividis")
key(heights, left, "Elevation (m)")
left.set(ylabel="North (km)")
right.plot(soil["elev"], z, ".")
right.set(xlabel="Elevation (m)", ylabel="Log zinc", box_aspect=1)
chapter.figure(
    figure,
    "The elevation of each sample above the river bed, and its zinc.",
    alt="A map of elevations, lowest near the river, and a scatter plot in which zinc falls as "
    "elevation rises.",
)
chapter.finding(
    soil["elev"].corr(soil["log_zinc"]) < -0.5,
    "The higher the ground, the less zinc: the correlation is "
    f"−{-soil['elev'].corr(soil['log_zinc']):.2f}.",
)

# %% [markdown]
# Kriging one variable from the data on several is *cokriging*. The formula does not change. We
# only stack the elevations under the zinc values, to make a longer vector $Z$.
#
# But its covariance matrix now has four blocks. The two new ones off the diagonal hold the
# *cross-covariance*, between zinc at one site and elevation at another.
#
# The simplest model gives all four blocks the same correlation matrix $R$, and scales each by its
# own number. So the sill becomes a $2 \times 2$ matrix $V$, and the nugget another, $V_0$:
#
# $$
# \Sigma = \begin{pmatrix} V_{11} R & V_{12} R \\ V_{21} R & V_{22} R \end{pmatrix}
# + \text{nugget}
# = V \otimes R + V_0 \otimes I .
# $$
#
# The Kronecker product $\otimes$ is shorthand for that pattern of blocks. The nugget has a
# covariance too, because a dip in the ground too small to map may also collect more mud.
#
# We let the library estimate $V$, $V_0$ and the range. Then we build $\Sigma$ ourselves, and hide
# each zinc value in turn, with the very function that we used before.

# %%
names = ["log_zinc", "elev"]
means = soil[names].mean()
together = cokrige.fit(
    LCM(names, [Matern(smoothness=smoothness)]),
    Observations(soil, ["x", "y"], names),
    mean=means.to_dict(),
    progress=False,
)

shared = together.model.kernels[0]
V, V0 = shared.sill, together.model.parameters["nugget"]
joint = np.kron(V, shared.correlation(distances)) + np.kron(V0, np.eye(n))
stacked = (soil[names] - means).to_numpy().T.ravel()
cokriged = mu + np.array([left_out(joint, stacked, i) for i in range(n)])

assert np.allclose(cokriged, together.cross_validate(by="value").predictions["mean"][:n])

# %% [markdown]
# That hid the zinc but kept the elevation at the same site, as if we had walked to the spot with
# our level. With `by="site"` the library hides both, as if we had stayed at home.

# %% tags=["hide-input"]
contest = {
    "Kriging": best.cross_validate().predictions["mean"],
    "Cokriging, elevation\nat the other sites": together.cross_validate().predictions["mean"][:n],
    "Cokriging, elevation\nat this site too": cokriged,
}
errors = [np.sqrt(np.mean((each - z) ** 2)) for each in contest.values()]
figure, panels = plt.subplots(1, 3, sharex=True, sharey=True, figsize=(7.5, 3))
for axes, (title, each), error in zip(panels, contest.items(), errors, strict=True):
    axes.axline((mu, mu), slope=1, color="0.7", linewidth=0.8)
    axes.plot(each, z, ".", markersize=4)
    axes.text(0.04, 0.93, f"RMSPE {error:.3f}", transform=axes.transAxes)
    axes.set(title=title, xlabel="Predicted log zinc", aspect="equal", yticks=[5, 6, 7])
    axes.set(xlim=(4.4, 7.9), ylim=(4.4, 7.9))
panels[0].set(ylabel="Measured log zinc")
chapter.figure(
    figure,
    "Each sample of zinc against its prediction from the rest. The closer to the line, the better.",
    alt="Three scatter plots about a diagonal. [[smoothness: The first two look alike, and the "
    "third is tighter.]]",
)
chapter.finding(
    abs(errors[1] / errors[0] - 1) < 0.02 and errors[2] < 0.85 * errors[0],
    "Elevations at the other sites buy nothing, since we have the zinc itself there. The "
    f"elevation at the site cuts the error by {1 - errors[2] / errors[0]:.0%}. **A second variable "
    "helps most where it was measured and the first was not.**",
)

# %% [markdown]
# ### What a second variable buys
#
# Try that on a simulated line. The first variable is measured at six sites, and so is the second.
# One slider sets their correlation. The other adds sites at which only the second is measured.
# Which slider helps while the other is at zero?

# %% tags=["hide-input", "nbval-ignore-output"]
line = np.linspace(0, 4, 129)
sampled = np.array([6, 22, 38, 54, 106, 122])
R = Matern(1.0, 0.2, 1.5).correlation(np.abs(line - line[:, None]))
drawn = np.random.default_rng([seed, 1]).normal(size=(len(line), 2))
first, unrelated = (np.linalg.cholesky(R + 1e-10 * np.eye(len(line))) @ drawn).T


def cokrige_line(correlation, extra):
    """Return the cells where the second variable is measured, the weights and the errors."""
    others = np.union1d(sampled, np.linspace(0, 128, extra).astype(int))
    rows = np.concatenate([sampled, len(line) + others])
    blocks = np.kron([[1, correlation], [correlation, 1]], R)
    c = blocks[rows, : len(line)]
    w = np.linalg.solve(blocks[np.ix_(rows, rows)], c)
    return others, w, np.sqrt(np.clip(1 - np.sum(w * c, axis=0), 0, None))


def expected_error(correlation, extra):
    return np.sqrt(np.mean(cokrige_line(correlation, extra)[2] ** 2))


def second_frame(correlation, extra):
    second = correlation * first + np.sqrt(1 - correlation**2) * unrelated
    others, w, sd = cokrige_line(correlation, extra)
    mean = w.T @ np.concatenate([first[sampled], second[others]])
    positions = np.arange(len(line))
    return {
        "true": first,
        "cokriged": mean,
        "95% interval": [mean - 1.96 * sd, mean + 1.96 * sd],
        "measured": np.where(np.isin(positions, sampled), first, np.nan),
        "second": np.where(np.isin(positions, others), second, np.nan),
        "caption": f"The expected error of cokriging is {expected_error(correlation, extra):.2f}. "
        f"That of kriging is {expected_error(0, 0):.2f}.",
    }


second_stops = {"Correlation": [0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.99], "Extra sites": [0, 5, 9, 17, 33]}
of_first = {"95% interval": "band", "true": "thin", "cokriged": "line", "measured": "dots"}
second_panels = [
    Panel("The first variable", "Position (km)", line, of_first),
    Panel("Measurements of the second", "Position (km)", line, {"second": "dots"}),
]
pictured = "A true and a cokriged curve with an interval, above the data on a second variable."
HTML(curve_sliders(second_frame, second_stops, second_panels, start=[0.8, 17], alt=pictured))

# %%
chapter.finding(
    np.allclose([expected_error(0.99, 0), expected_error(0, 33)], expected_error(0, 0))
    and expected_error(0.9, 33) < 0.5 * expected_error(0, 0),
    "Neither does. With one range for both variables and no nugget, a second variable at the same "
    "sites adds nothing, however strong the correlation. Together they help: a correlation of 0.9 "
    f"and 33 extra sites cut the expected error from {expected_error(0, 0):.2f} to "
    f"{expected_error(0.9, 33):.2f}.",
)

# %% [markdown]
# ## Where the book goes from here
#
# Prediction, then, is one formula, however many variables there are. All the craft lies in
# choosing $\Sigma$.
#
# Our choice for two variables was crude. It gave zinc and elevation one range and one smoothness,
# and it could not let one be displaced from the other, as it would be by a current or a wind. Yet
# we cannot simply write down four blocks that we like, because the whole must be valid.
#
# The book follows two ways out. One [builds the second field from the first](conditioning.md), as
# a regression does. The other [adds up several models like ours](coregionalization.md), each with
# its own range. You can read either first, and [the glossary](glossary.md) keeps the words.
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# Double both the sill and the nugget. What happens to the map, and what to its standard errors?
# Answer from the formula first, and then check.

# %% [markdown] tags=["solution"]
# Both $\Sigma$ and $c$ double, so the weights $\Sigma^{-1} c$ stay as they were, and so does the
# map. The variance $C(0) - w'c$ doubles, so standard errors grow by $\sqrt 2$. A model can
# therefore have an excellent RMSPE and useless intervals, which is why we also check coverage.

# %% tags=["solution"]
doubled = LCM(["log_zinc"], [Matern(2 * sill, length, smoothness)], nugget=2 * nugget)
again = cokrige.fit(doubled, zinc, mean=mu).predict(cells, target="field", progress=False)

assert np.allclose(again["log_zinc_mean"], prediction)
assert np.allclose(again["log_zinc_sd"], np.sqrt(2) * standard_error)

# %% [markdown] tags=["exercise"]
# What does `krige` predict very far from all the samples, and with what standard error? And at
# the site of the first sample, does it return the value that was measured there?

# %% [markdown] tags=["solution"]
# Far away $c$ is zero, so every weight is zero. We get the mean, with the field's own standard
# deviation $\sigma$.
#
# At a sample we do not get the measurement back. The model holds that part of it is noise, and
# lets the neighbours have a say. Only as the nugget shrinks to zero does the map pass through the
# data.

# %% tags=["solution"]
(far, at_sample), (far_error, _) = krige([[10_000, 0], sites[0]])
assert np.isclose(far, mu) and np.isclose(far_error, np.sqrt(sill))
print(f"At the first sample: {at_sample:.2f}, where {z[0]:.2f} was measured.")

# %% [markdown] tags=["exercise"]
# The laboratory also measured `lead`, which came with the same mud. Use its logarithm as the second
# variable in place of elevation. How much does it help with `by="value"`, and with `by="site"`?

# %% tags=["solution"]
metals = ["zinc", "lead"]
with_lead = cokrige.fit(
    LCM(metals, [Matern(smoothness=smoothness)]),
    Observations(soil, ["x", "y"], metals, log=metals),
    progress=False,
)
rmspe = {}
for by in ("value", "site"):
    rmspe[by] = with_lead.cross_validate(by).scores.loc["zinc", "RMSPE"]
    print(f"RMSPE by {by}: {rmspe[by]:.2f}")
chapter.finding(
    rmspe["value"] < errors[0] / 2 and abs(rmspe["site"] / errors[0] - 1) < 0.03,
    "Lead from the same sample removes more than half of kriging's error. Lead from the other "
    "sites alone is as useless as their elevations were, however close the two metals are.",
    otherwise=f"Set these beside kriging's RMSPE of {errors[0]:.2f}. The first shows what lead "
    "from the same sample buys, and the second what lead from the other sites buys.",
)

# %% [markdown]
# ## An open problem
#
# Zinc is highest along the river, yet we gave every site the same mean. The column `dist` holds
# each sample's distance from the river. Regress log zinc on its square root, and krige the
# residuals with a variogram of their own. What happens to the sill and the range, and why? Does the
# RMSPE fall? Does the elevation at the site still help, once the distance is known?
#
# ## Further reading
#
# - {cite:t}`isaaks1989` introduce variograms and kriging gently, on one data set.
# - {cite:t}`cressie1993` and {cite:t}`chiles1999` are the standard references, and
#   {cite:t}`wackernagel1995` is the one for several variables.
# - {cite:t}`stein1999` explains why the start of the variogram is what matters for prediction.
# - {cite:t}`pebesma2004` describes gstat, the R package with which these data are usually analysed.
