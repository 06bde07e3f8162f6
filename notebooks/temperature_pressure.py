# ---
# jupyter:
#   cokrige:
#     seconds: 65
#     variant:
#       parameters:
#         models: ["4", parsimonious]
#         order: [pressure, temperature]
#         mesh: "1.0"
#         smoothness: 0.5
#         starts: 1
#       expect: "Model 8"
#       overturns: "The paper's main conclusion stands"
#       gone: ["turns out to be lopsided", "that day's errors", "Model 4's shift and aperture"]
# ---

# %% [markdown]
# # Temperature and pressure
#
# A weather forecast was too warm at one station. What does that say about its error in pressure,
# there and a hundred kilometres away?
#
# [[all: The answer turns out to be lopsided: it depends on the direction in which you go.]] We
# follow Section 5 of {cite:t}`cressie2016`, who fitted seven models to one day's errors. On the way
# you will build their best model in NumPy, and get the paper's own number from it. Tables, figures
# and equations carry the paper's numbers, so that you can read the two side by side.
#
# It helps to have read [the first steps](first_steps.md) and [the conditional
# approach](conditioning.md).

# %% tags=["parameters"]
# The models to fit: any of 1 to 8, parsimonious, shifted and full. The maps compare the first
# with the one that has the lowest AIC.
models = ["1", "2", "3", "4", "parsimonious", "shifted", "full"]
# The order of the variables. The second is modelled given the first.
order = ["temperature", "pressure"]
# Where to integrate: "paper" for the authors' mesh, a spacing in degrees such as "0.5" for a
# regular one, or "none" for the mesh-free model.
mesh = "paper"
# A value at which to hold the smoothness of both variables. None estimates them.
smoothness: float = None
# The number of starts for each fit.
starts = 4

# %%
import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist

import cokrige
from cokrige.chapters import Chapter, weather

chapter = Chapter("temperature_pressure", globals(), recheck=True)
data = cokrige.datasets.weather()

# %% [markdown]
# ## The data
#
# At 4 pm on 18 December 2003, stations across the Pacific Northwest of North America measured the
# temperature and the air pressure. Both had been forecast two days before. Our data are the
# errors: forecast minus observation {cite:p}`gneiting2010`.

# %% tags=["hide-input"]
import warnings

import matplotlib.pyplot as plt
import pandas as pd

from cokrige.chapters.ledger import printed_tolerance
from cokrige.chapters.markdown import rounded
from cokrige.chapters.weather import LABELS, SYMBOLS, UNITS

if not models:
    raise cokrige.InputError("Name at least one model to fit.")
# Most fits here put a micro-scale variance at zero, as the paper's do. The tables show it.
warnings.filterwarnings("ignore", "The fit lies on a boundary")
# A warning that two shifts fit about equally well is quoted in the text, with its model's name.
warnings.filterwarnings("ignore", weather.RIVAL_SHIFT)

figure, panels = plt.subplots(1, 2, figsize=(7.5, 4.3), sharey=True)
for axes, (name, unit) in zip(panels, UNITS.items(), strict=True):
    errors = data.frame[name]
    limit = errors.abs().quantile(0.97)
    weather.draw_map(axes)
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "edgecolor": "0.2", "linewidth": 0.4}
    dots = axes.scatter(*data.sites.T, 26, errors, zorder=3, **style)
    label = f"Error in {name} ({unit})"
    figure.colorbar(dots, location="bottom", extend="both", shrink=0.85, label=label)
chapter.figure(
    figure,
    "Forecast minus observation at each station. Red means that the forecast was too high.",
    alt="Two maps of the stations, coloured by the errors in temperature and in pressure.",
)

# %% tags=["remove-input"]
together = data.frame["temperature"].corr(data.frame["pressure"])
chapter.say(
    "Neighbours have like colours, and where one map is red the other tends to be blue. Over the "
    f"{len(data.sites)} stations the two errors have a correlation of {rounded(together, 2)}. But "
    "that number pairs each station only with itself. To learn what happens *between* stations, we "
    "need a model."
)

# %% [markdown]
# ## Seven models
#
# Think of a regression of pressure on temperature. We have a whole map of temperature to choose
# the predictor from, so where should the pressure at a place look?
#
# It might look nowhere, or at the same place, or at an average over a disc around it. Or the disc
# might lie off to one side. These are the paper's Models 1 to 4.

# %% tags=["hide-input"]
around = np.linspace(-3, 3, 121)
offsets = np.stack(np.meshgrid(around, around), axis=-1).reshape(-1, 2)
discs = [cokrige.Bisquare(1.0, 1.2), cokrige.Bisquare(1.0, 1.2, shift=(0.8, -1.4))]
titles = ["1\nnowhere", "2\nthe same place", "3\nall around", "4\nto one side"]
figure, panels = plt.subplots(1, 4, figsize=(7.5, 2.5), sharex=True, sharey=True)
for axes, disc in zip(panels[2:], discs, strict=True):
    image = disc(offsets).reshape(len(around), -1)
    axes.pcolormesh(around, around, np.ma.masked_equal(image, 0), cmap="Blues", vmin=-0.1)
panels[1].scatter(0, 0, 130, "C0")
panels[3].annotate("", (0.8, -1.4), (0, 0), arrowprops={"arrowstyle": "->", "color": "C1", "lw": 2})
panels[3].text(-0.15, -0.7, r"$\Delta$", color="C1", ha="right", va="center")
for axes, title in zip(panels, titles, strict=True):
    weather.lag_axes(axes, f"Model {title}")
    axes.scatter(0, 0, 14, "black", zorder=3)
    axes.label_outer()
chapter.figure(
    figure,
    "Where the pressure at the black dot looks for temperature. Darker blue is more weight.",
    alt="Four panels: no weight, weight at the centre, on a disc, and on a displaced disc.",
)

# %% [markdown]
# In symbols, call the first field $Y_1$ and the second $Y_2$. The weights are an *interaction
# function* $b$ of the displacement, or *lag*, from $s$ to $v$:
#
# $$
# Y_2(s) = \int b(v - s)\, Y_1(v)\, dv + \xi_2(s).
# $$
#
# The residual $\xi_2$ is a field of its own, independent of $Y_1$. Both have mean zero and a
# [Matérn covariance](first_steps.md#smoothness-and-the-matérn-family), with a sill $\sigma^2$, a
# range $1/\kappa$ and a smoothness $\nu$. The subscript $11$ marks those of $Y_1$, and $2|1$ those
# of $\xi_2$.
#
# The hump on the disc is called a *bisquare*. It has a height or *amplitude* $A$, a radius or
# *aperture* $r$, and perhaps a *shift* $\Delta$.
#
# | | $b(h)$ |
# |---|---|
# | Model 1 | $0$ |
# | Model 2 | $A\,\delta(h)$, a spike, so that $Y_2(s) = A\,Y_1(s) + \xi_2(s)$ |
# | Model 3 | $A\{1 - (\lVert h\rVert / r)^2\}^2$ for $\lVert h\rVert \le r$, and 0 beyond |
# | Model 4 | Model 3's, at $h - \Delta$ |
#
# Three rivals use no regression. They write the covariance between the two fields down directly, as
# one more Matérn {cite:p}`gneiting2010`. The *parsimonious* model has one range throughout, and the
# *full* model has three. The *shifted* parsimonious model displaces one field against the other
# {cite:p}`li2011`. Only this one and Model 4 can tell north from south.
#
# ## Model 4 by hand
#
# A computer cannot integrate over every point, so the paper covers the region with a *mesh*. Each
# vertex $v_k$ stands for the little cell around it, whose area is $\eta_k$.

# %% tags=["hide-input"]
corners = cokrige.datasets.weather_mesh().vertices
figure, axes = plt.subplots(figsize=(4.6, 4.9))
axes.triplot(*corners.T, color="0.7", linewidth=0.3)
weather.draw_map(axes, whole=True)
axes.scatter(*data.sites.T, 9, color="C1", zorder=3)
chapter.figure(
    figure,
    f"The paper's mesh of {len(corners):,} vertices, which include the stations (dots). "
    "Compare the left panel of its Figure 2.",
    alt="A triangular mesh over the Pacific Northwest and the ocean beside it, with the stations.",
)

# %% [markdown]
# The integral becomes a sum, and the model becomes $Y_2 = B\,Y_1 + \xi_2$, where the matrix $B$ has
# the entries $\eta_k\, b(v_k - s_i)$. You know the covariance of a linear function of a normal
# vector, so you can write down the paper's equation:
#
# $$
# \Sigma = \begin{pmatrix}
# \Sigma_{11} + \tau_1^2 I & \Sigma_{11} B' \\
# B \Sigma_{11} & \Sigma_{2|1} + B \Sigma_{11} B' + \tau_2^2 I
# \end{pmatrix}. \tag{32}
# $$
#
# Each $\tau^2$ is *micro-scale* variation, over distances shorter than any between stations. It
# enters the likelihood as a [nugget](glossary.md#nugget) would. But the paper counts it as part of
# the field that is to be mapped, and not as noise.
#
# First we need the Matérn covariance between two lists of places. Its distances are in km, along
# the straight line through the Earth.


# %%
def in_space(places):
    lon, lat = np.radians(places.T)
    x, y = 6378.1 * np.cos(lat) * np.cos(lon), 6378.1 * np.cos(lat) * np.sin(lon)
    return np.column_stack([x, y, 6356.8 * np.sin(lat)])


def matern(s, u, sigma, kappa, nu):
    x = kappa * cdist(in_space(s), in_space(u)) + 1e-12  # The formula is 0 × ∞ at zero.
    return sigma**2 * 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)


# %% [markdown]
# Now equation (32), with $r$ and $\Delta$ in degrees of longitude and latitude. The data are one
# draw from a normal distribution with this covariance matrix, so their log-likelihood is one more
# line.

# %%
paper_mesh = cokrige.datasets.weather_mesh()
z = np.concatenate([data.frame["temperature"], data.frame["pressure"]])


def loglik(p):
    s, shift = data.sites, np.array([p["delta1"], p["delta2"]])
    closeness = 1 - (cdist(s + shift, paper_mesh.vertices) / p["r"]) ** 2
    weights = p["A"] * closeness.clip(min=0) ** 2 * paper_mesh.areas
    used = weights.any(axis=0)  # Most vertices lie in no station's disc.
    B, v = weights[:, used], paper_mesh.vertices[used]

    first = p["sigma11"], p["kappa11"], p["nu11"]
    residual = p["sigma2_1"], p["kappa2_1"], p["nu2_1"]
    S11 = matern(s, s, *first) + p["tau1"] ** 2 * np.eye(len(s))
    S21 = B @ matern(v, s, *first)
    S22 = matern(s, s, *residual) + B @ matern(v, v, *first) @ B.T + p["tau2"] ** 2 * np.eye(len(s))
    root = np.linalg.cholesky(np.block([[S11, S21.T], [S21, S22]]))
    return stats.multivariate_normal(cov=stats.Covariance.from_cholesky(root)).logpdf(z)


# %% [markdown]
# The authors published their code as a worked *case study* {cite:p}`case_study`, and saved their
# fits with it. So we can put in their very estimates, to ten digits, and ask the library the same
# question. When every parameter is given, `fit` has nothing to estimate and only evaluates the
# model.

# %%
estimates4 = weather.authors_estimates("4")
by_hand = loglik(estimates4)

by_library = cokrige.fit(weather.at_authors("4", paper_mesh), data, mean=0).loglik
assert abs(by_hand - by_library) < 1e-4

# %%
chapter.say(
    f"Both give {rounded(by_hand, 3)}. The paper's Table 2 has "
    f"{rounded(chapter.published('weather.m4.loglik'), 2)}."
)

# %% [markdown]
# ## At the published estimates
#
# Which model is best? A model with more parameters can always fit better, so we charge for them.
# With $k$ parameters and the likelihood $L$, *Akaike's information criterion* is
#
# $$
# \mathrm{AIC} = 2k - 2\log L .
# $$
#
# Lower is better, and a gap of less than about 2 means little. Here is each model at the authors'
# estimates, but for the parsimonious Matérn, whose estimates we lack.

# %%
saved = ["1", "2", "3", "4", "shifted", "full"]
theirs = {name: cokrige.fit(weather.at_authors(name, paper_mesh), data, mean=0) for name in saved}


# %% tags=["hide-input"]
def published(name, number):
    return chapter.published(f"{weather.ledger_id(name)}.{number}")


rows = {}
for name, fit in theirs.items():
    count = len(weather.authors_estimates(name))
    rows[LABELS[name]] = {
        "Parameters": count,
        "Log-likelihood": fit.loglik,
        "As printed": published(name, "loglik"),
        "AIC": 2 * count - 2 * fit.loglik,
        "AIC as printed": published(name, "aic"),
    }
chapter.table(pd.DataFrame.from_dict(rows, orient="index"), {"Log-likelihood": 3, "AIC": 3})

# %% tags=["remove-input"]
exact = {}
for name, fit in theirs.items():
    exact |= weather.first_test(name, fit)
misses = {id: abs(value - chapter.published(id)) for id, value in exact.items()}
chapter.finding(
    all(misses[id] <= printed_tolerance(id) for id in exact if id.endswith(("loglik", "aic"))),
    "The first five rows round to the printed numbers.",
)
chapter.finding(
    theirs["full"].loglik > published("full", "loglik"),
    ":::{admonition} A note on the printed numbers\n"
    "The last row compares two different fits. Table 2 takes its two symmetric Matérn models from "
    "{cite:t}`gneiting2010`. For Table 3 the authors fitted them again, and their full model, "
    "which we evaluate here, went a little higher. Their case study {cite:p}`case_study` prints "
    "Model 4's AIC just as we do, and the paper rounds that again. In Table 3, MAE is a mean, "
    "though the paper's text once calls it a maximum.\n:::",
)

# %% [markdown]
# A second way to judge a model is [cross-validation](first_steps.md#cross-validation). We hide both
# values at one station, predict them from all the other stations, and do that for each station in
# turn. The parameters are not estimated again. Three scores sum up the errors, and lower is better:
#
# - MAE is the mean absolute error.
# - RMSPE is the root of the mean squared prediction error.
# - CRPS, the continuous ranked probability score, judges the whole predictive distribution. It
#   penalises a prediction that is too sure of itself, or not sure enough.

# %%
their_scores = cokrige.compare(theirs)

# %% tags=["hide-input"]
SCORES = {
    f"{variable}_{score}": (f"{score} ({unit})", digits)
    for (variable, unit), digits in zip(UNITS.items(), (3, 1), strict=True)
    for score in ("MAE", "RMSPE", "CRPS")
}
HEADINGS = {column: heading for column, (heading, _) in SCORES.items()}
table3 = their_scores[list(SCORES)].rename(index=LABELS, columns=HEADINGS)
chapter.table(table3.rename_axis(index=None), 3)

# %% tags=["remove-input"]
scored = [id for id in exact if id.endswith(("mae", "rmspe", "crps"))]
chapter.finding(
    all(misses[id] <= printed_tolerance(id) for id in scored),
    f"This is the paper's Table 3. All {len(scored)} scores agree with the authors' to the three "
    "decimals that their case study prints. So we have their models, exactly.",
)

# %% [markdown]
# ## Fitting afresh
#
# Getting the authors' numbers from the authors' estimates tests our arithmetic. It does not test
# their conclusions. For that we put their estimates away, and maximise each likelihood ourselves.
#
# The library estimates any parameter that is left out. So Model 4, with a $\tau^2$ for each
# variable and no noise besides, is simply:
#
# ```py
# cokrige.Conditional(
#     {"temperature": cokrige.Matern(), "pressure": cokrige.Matern()},
#     {("temperature", "pressure"): cokrige.Bisquare(shift=True)},
#     microscale="diagonal", nugget=0, mesh=paper_mesh,
# )
# ```
#
# `weather.model` writes each of the seven in this way. A likelihood can have more than one summit,
# so each fit climbs from [[starts: several starts || as many starts as you asked for]], which the
# data suggest. We can afford that because the library has the exact gradient, and a climb takes
# seconds. The paper reports about an hour for Model 3 or 4, and the case study half an hour for all
# its conditional models together.

# %%
candidates = {name: weather.model(name, weather.mesh(mesh), order, smoothness) for name in models}
options = {"mean": 0, "starts": starts, "standard_errors": False, "progress": False}
fits = {name: cokrige.fit(model, data, **options) for name, model in candidates.items()}

results = cokrige.compare(fits)
first, best = models[0], results["AIC"].idxmin()

# %%
if order[0] == "temperature":
    chapter.say(
        "In Models 1 to 4, temperature is $Y_1$ and pressure is $Y_2$. "
        "Models 5 to 8 would swap the two. "
        "[[all: In the three tables below, the published number follows ours in brackets.]]"
    )
else:
    chapter.say(
        "This run puts pressure first. That turns Models 1 to 4 into the paper's Models 5 to 8, "
        "and those into Models 1 to 4. From here on, each fit has the number that the paper gives "
        "it."
    )

# %% [markdown]
# ### Likelihoods: Table 2


# %% tags=["hide-input"]
def label_of(name):
    """Name a fit as the paper does: Models 5 to 8 are those with pressure first."""
    if name.isdigit() and order[0] == "pressure":
        return f"Model {(int(name) + 3) % 8 + 1}"
    return LABELS[name]


def beside(ours, name, number, digits):
    """Write our number and then, in the book's own run, the published one."""
    if not chapter.at_defaults:
        return rounded(ours, digits)
    return f"{rounded(ours, digits)} ({rounded(published(name, number), digits)})"


rows = {
    label_of(name): {
        "Parameters": int(row["parameters"]),
        "Log-likelihood": beside(row["loglik"], name, "loglik", 2),
        "AIC": beside(row["AIC"], name, "aic", 1),
    }
    for name, row in results.iterrows()
}
chapter.table(pd.DataFrame(rows).T)

# %% tags=["remove-input"]
chapter.say(f"The lowest AIC belongs to **{label_of(best)}**.")
for name, fit in fits.items():
    chapter.say(weather.rival_shifts(label_of(name), fit))
if chapter.at_defaults:
    for name, fit in fits.items():
        weather.record(chapter, name, theirs.get(name), fit)
    for name in "1234":
        value = cokrige.fit(weather.at_table1(name, paper_mesh), data, mean=0).loglik
        note = "At the rounded estimates of Table 1, which prints each kappa to one or two digits."
        close = abs(value - published(name, "loglik")) <= 0.25
        chapter.record(f"weather.m{name}.loglik_at_table1", value, 0.25, note=note * close)

    gains = pd.Series({name: fit.loglik - published(name, "loglik") for name, fit in fits.items()})
    chapter.finding(
        (gains > 0.01).all(),
        f"Every likelihood is a little higher than the published one, by {gains.min():.2f} to "
        f"{gains.max():.2f} in the logarithm. {LABELS[gains.idxmax()]} gains most.",
    )

aic = results["AIC"]
has_shift = aic.index.isin(["4", "8", "shifted"])
with chapter.if_computable():
    lead = min(aic[~has_shift]) - min(aic[has_shift])
    chapter.finding(
        lead > 2,
        "The paper's main conclusion stands. A model with a shift comes first, and the best "
        f"symmetric model is {lead:.1f} behind it.",
        otherwise="No model with a shift leads the symmetric ones by more than 2, so these fits do "
        "not show the paper's asymmetry.",
    )
with chapter.if_computable():
    chapter.finding(
        aic["shifted"] < aic["full"] - 2,
        "The shifted Matérn beats the full one, so asymmetry matters more here than further ranges "
        "and smoothnesses do.",
    )
with chapter.if_computable():
    gap = abs(aic["4"] - aic["shifted"])
    chapter.finding(
        gap < 3,
        f"[[order: Between Model 4 and the shifted Matérn the gap is only {gap:.1f}, and the paper "
        "too calls them similar.]] [[all: [Without the mesh](robustness.md#no-mesh-at-all), they "
        "tie.]]",
    )

# %% [markdown]
# ### Estimates: Table 1
#
# These are in the paper's symbols. The standard deviations $\tau$ and $\sigma$ are in °C or Pa,
# $\kappa$ is per km, and $r$ and $\Delta$ are in degrees.

# %% tags=["hide-input"]
estimates = {name: weather.in_symbols(fit.model) for name, fit in fits.items() if name.isdigit()}
digits = dict(zip(SYMBOLS, [1, 0, 1, 0, 3, 3, 2, 1, 0, 2, 2, 2], strict=True))
if order[0] == "pressure" or max(estimates, default="1") > "4":
    digits |= {"tau2": 1, "sigma2_1": 1, "nu2_1": 2, "A": 4}
columns = {
    label_of(name): {
        SYMBOLS[key]: beside(value, name, key, digits[key]) for key, value in values.items()
    }
    for name, values in estimates.items()
}
if columns:
    chapter.table(pd.DataFrame(columns), markdown=True)

# %% tags=["remove-input"]
if chapter.at_defaults:
    ridge = "Our fit lies further along a nearly flat ridge, at a higher likelihood."
    rough = "Our fit has a higher likelihood, with a rough pressure field and tau2 = 0."
    moved = "Our fit has a higher likelihood, with a rougher pressure field of longer range."
    pressure = ["tau2", "sigma2_1", "kappa2_1", "nu2_1"]
    notes = {
        "1": dict.fromkeys(["sigma2_1", "kappa2_1", "nu2_1"], ridge),
        "2": dict.fromkeys([*pressure, "A"], rough),
        "3": dict.fromkeys([*pressure, "A"], rough),
        "4": dict.fromkeys([*pressure, "sigma11", "kappa11", "nu11", "A", "delta1"], moved),
    }
    notes["4"]["tau1"] = "Our estimate is zero, which the authors' search excluded."
    for name, values in estimates.items():
        for key, value in values.items():
            # An estimate counts as reproduced within 2%, or within the rounding of Table 1.
            id = f"weather.m{name}.{key}"
            tolerance = max(printed_tolerance(id), 0.02 * abs(published(name, key)))
            chapter.record(id, None, tolerance, refitted=value, note=notes[name].get(key, ""))

with chapter.if_computable():
    ours = estimates["4"]
    chapter.finding(
        ours["A"] < 0
        and all(abs(ours[key] - estimates4[key]) < 0.05 for key in ("r", "delta1", "delta2")),
        "[[order: Model 4's shift and aperture are almost those of "
        f"the paper: the error in pressure answers to the error in temperature "
        f"{ours['delta1']:.1f}° to the east and {-ours['delta2']:.1f}° to the south. The amplitude "
        "is negative, so a forecast that is too warm there goes with a pressure that is too low "
        "here.]]",
        otherwise=f"Model 4 has the aperture {ours['r']:.2f}° and the shift "
        f"({rounded(ours['delta1'], 2)}°, {rounded(ours['delta2'], 2)}°). The paper has "
        f"{estimates4['r']:.2f}° and ({estimates4['delta1']:.2f}°, "
        f"{rounded(estimates4['delta2'], 2)}°), with a negative amplitude.",
    )
with chapter.if_computable():
    chapter.finding(
        all(estimates[name]["tau2"] < 1 and estimates[name]["nu2_1"] < 0.5 for name in "23"),
        r"[[order, smoothness: The pressure's residual field, $\xi_2$, moves a long way. The "
        "paper's is smooth, with micro-scale variation on top. In Models 2 and 3 the fit is best "
        r"where it is rough and $\tau_2 = 0$. From stations tens of kilometres apart the two look "
        r"much the same, so do not give $\nu_{2|1}$ or $\tau_2$ a physical meaning.]]",
    )

# %% [markdown]
# ### Cross-validation: Table 3
#
# [[order: Do the new estimates predict any differently?]] Here are the scores again.

# %% tags=["hide-input"]
rows = {
    label_of(name): {
        heading: beside(row[column], name, column.replace("_", ".").lower(), places)
        for column, (heading, places) in SCORES.items()
    }
    for name, row in results.iterrows()
}
chapter.table(pd.DataFrame(rows).T)

# %% tags=["remove-input"]
with chapter.if_computable():
    ratios = [
        results.loc[name, list(SCORES)] / their_scores.loc[name, list(SCORES)]
        for name in fits
        if name in saved
    ]
    moves = max((each - 1).abs().max() for each in ratios)
    chapter.finding(
        moves < 0.05,
        f"[[order: Hardly: no score moves by more than {np.ceil(100 * moves):.0f}%. Parameters "
        "that the data cannot tell apart tend to give the same predictions.]]",
        otherwise=f"They do: a score moves by as much as {moves:.0%}.",
    )
with chapter.if_computable():
    rmspe = results[["temperature_RMSPE", "pressure_RMSPE"]]
    lowered = 100 * (1 - rmspe.loc["4"] / rmspe.loc["1"])
    chapter.finding(
        all(has_shift[rmspe[column].argmin()] for column in rmspe) and (lowered > 0).all(),
        "For both variables, the lowest RMSPE belongs to a model with a shift. Against independent "
        f"fields, {label_of('4')} lowers it by {lowered.iloc[0]:.0f}% for temperature and "
        f"{lowered.iloc[1]:.0f}% for pressure.",
    )

# %% [markdown]
# ## What the best model says
#
# ### Correlations: Figure 2
#
# Now we can answer the opening question. Stand at $s = (123°\mathrm{W}, 45°\mathrm{N})$, in western
# Oregon. How is each error here correlated with each error a lag $h$ away?

# %%
here = np.array([[-123.0, 45.0]])
steps = np.linspace(-4, 4, 50)
lags = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)

fitted = fits[best].model
sd = np.sqrt(np.diag(fitted.covariance(here, lonlat=True)))
covariance = fitted.covariance(here, here + lags, lonlat=True).reshape(2, 2, -1)
correlation = covariance / np.outer(sd, sd)[:, :, None]

# %% tags=["hide-input"]
figure, panels = plt.subplots(2, 2, figsize=(6.6, 5.9), sharex=True, sharey=True)
for (q, r), axes in np.ndenumerate(panels):
    image = correlation[q, r].reshape(len(steps), -1)
    shades = axes.contourf(steps, steps, image, np.linspace(-1, 1, 41), cmap="RdBu_r")
    lines = [each / 5 for each in range(-4, 5) if each and image.min() < each / 5 < image.max()]
    if lines:
        axes.contour(steps, steps, image, lines, colors="0.2", linewidths=0.5)
    weather.lag_axes(axes, f"{fitted.variables[q]} at $s$,\n{fitted.variables[r]} at $s + h$")
    axes.label_outer()
figure.colorbar(shades, ax=panels, label="Correlation", ticks=[-1, -0.5, 0, 0.5, 1], shrink=0.7)
chapter.figure(
    figure,
    f"Correlations under {label_of(best)} against the lag $h$, with contours every 0.2. We divide "
    "by the standard deviations at $s$. The code for the paper's Figure 2 scales each panel "
    "by its own extreme, so its cross-correlations look stronger.",
    alt="Four contour plots of the direct and cross-correlations against the lag.",
)

# %% tags=["remove-input"]
cross, opposite = correlation[1, 0], correlation[1, 0, ::-1]
peak = np.abs(cross).argmax()
chapter.say(f"In the lower left panel, the correlation reaches {rounded(cross[peak], 2)}.")
east, north = lags[peak] if fitted.variables[0] == "temperature" else -lags[peak]
chapter.finding(
    east > 0 > north and abs(opposite[peak]) < 0.5 * abs(cross[peak]),
    "It does so for the temperature to the south-east of the pressure. As far to the north-west "
    f"it is only {rounded(opposite[peak], 2)}. A symmetric model has to give both places the same "
    "value, and that is why it loses.",
    otherwise=f"At the opposite lag the correlation is {rounded(opposite[peak], 2)}. The book "
    "finds it much stronger for the temperature to the south-east of the pressure.",
)

# %% [markdown]
# ### Maps: Figure 3
#
# [Cokriging](first_steps.md#cokriging) predicts each field everywhere from the data on both. We
# predict at the vertices of the paper's mesh.

# %%
vertices = paper_mesh.vertices
maps = {name: fits[name].predict(vertices, progress=False) for name in {first, best}}

# %% tags=["hide-input"]
limits = {"temperature": 6, "pressure": 480}
figure, panels = plt.subplots(1, 2, figsize=(7.5, 4.5), sharey=True)
for axes, (name, unit) in zip(panels, UNITS.items(), strict=True):
    limit = limits[name]
    colours = "RdBu_r" if name == "temperature" else "PuOr_r"
    surface = weather.paint(axes, vertices, maps[best][f"{name}_mean"], limit, colours)
    axes.scatter(*data.sites.T, 4, color="black", linewidth=0, zorder=3)
    axes.set_title(name.capitalize())
    ticks, label = np.linspace(-limit, limit, 5), f"Forecast error ({unit})"
    figure.colorbar(surface, location="bottom", ticks=ticks, shrink=0.85, label=label)
chapter.figure(
    figure,
    f"The errors of the forecast, cokriged under {label_of(best)}. Dots are stations. Compare the "
    "left panels of the paper's Figure 3.",
    alt="Maps of the Pacific Northwest with the cokriged errors in temperature and in pressure.",
)

# %% [markdown]
# The forecast was too warm over eastern Washington and Oregon, and along the Rockies. Its pressure
# was too high at the coast.
#
# Would [[models: a simpler model || the first model of your list]] have drawn another map? The
# differences are easier to see on their own.

# %%
if first == best:
    chapter.say("The first model is also the best, so the next two figures show no difference.")

# %% tags=["hide-input"]
change = maps[best] - maps[first]
figure, panels = plt.subplots(2, 3, figsize=(7.5, 6.2), sharex=True, sharey=True)
for row, (name, unit) in zip(panels, UNITS.items(), strict=True):
    limit, column = limits[name], f"{name}_mean"
    colours = "RdBu_r" if name == "temperature" else "PuOr_r"
    for axes, key in zip(row, (first, best), strict=False):
        surface = weather.paint(axes, vertices, maps[key][column], limit, colours)
        axes.set_title(label_of(key))
    bar = {"location": "bottom", "ticks": np.linspace(-limit, limit, 5), "aspect": 36}
    figure.colorbar(surface, ax=row[:2], label=f"Error in {name} ({unit})", **bar)
    surface = weather.paint(row[2], vertices, change[column], limit / 2, "BrBG")
    row[2].set_title("Second minus first")
    bar |= {"ticks": [-limit / 2, 0, limit / 2], "aspect": 17}
    figure.colorbar(surface, ax=row[2], label=f"Difference ({unit})", **bar)
panels[0, 0].set_xticks([-130, -120], ["130°W", "120°W"])
largest = change.abs().max()
chapter.figure(
    figure,
    f"Cokriged surfaces under {label_of(first)} and {label_of(best)}, as in the case study's "
    f"Figure 2. They differ by up to {largest['temperature_mean']:.1f} °C and "
    f"{round(largest['pressure_mean'], -1):.0f} Pa.",
    alt="Six maps: temperature and pressure under two models, and the differences between them.",
)

# %% [markdown]
# Every model passes through the data, so the maps part only between the stations and beyond them.
# The models also differ in where they are sure.

# %% tags=["hide-input"]
before, after = (maps[name]["temperature_sd"] for name in (first, best))
figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.5))
surface = weather.paint(right, vertices, after - before, 0.6, "PRGn")
right.scatter(*data.sites.T, 4, color="black", linewidth=0, zorder=3)
style = {"cmap": "PRGn", "vmin": -0.6, "vmax": 0.6, "edgecolor": "0.4", "linewidth": 0.2}
left.scatter(before, after, 12, after - before, **style)
left.axline((0, 0), slope=1, color="0.2", linewidth=0.8, linestyle="--")
left.set(xlabel=f"{label_of(first)} (°C)", ylabel=f"{label_of(best)} (°C)", aspect=1)
figure.colorbar(surface, label="Difference (°C)", ticks=[-0.6, -0.3, 0, 0.3, 0.6])
chapter.figure(
    figure,
    f"Standard errors of the cokriged temperature. Purple marks where {label_of(best)} has the "
    f"lower one, and green where {label_of(first)} has. Compare the right panels of the paper's "
    "Figure 3.",
    alt="A scatter plot of one model's standard errors against another's, and a map of the gap.",
)

# %% tags=["remove-input"]
with chapter.if_computable():
    shift = np.array([estimates["4"]["delta1"], estimates["4"]["delta2"]])
    with_shift, against = (
        np.mean(
            fits["4"].predict(sites, "temperature")["temperature_sd"]
            - fits["1"].predict(sites, "temperature")["temperature_sd"]
        )
        for sites in (data.sites + shift, data.sites - shift)
    )
    chapter.finding(
        with_shift < min(against, 0) and shift[0] > 0 > shift[1],
        r"[[order: Against Model 1, the gain lies to the south-east of the stations. At $s + "
        r"\Delta$ from a station $s$, "
        f"Model 4 changes the standard error by {rounded(with_shift, 2)} °C on average, and at "
        rf"$s - \Delta$ by {rounded(against, 2)} °C. Each barometer works as a weak thermometer "
        "for a place that may have none.]]",
    )

# %% [markdown]
# ## Is the shifted Matérn a valid model?
#
# A model is *valid* if no combination of its values has a negative variance. Model 4 is valid
# whatever its parameters, since we built it from a recipe that we could simulate. A covariance that
# is written down directly has to be checked, and the shifted Matérn needs two checks.
#
# ### The bound on the correlation
#
# Two fields of unlike smoothness cannot be perfectly correlated. In $d$ dimensions, the
# parsimonious model's correlation $\rho$ must obey {cite:p}`gneiting2010`
#
# $$
# |\rho| \le \frac{\sqrt{g(\nu_1)\, g(\nu_2)}}{g\{(\nu_1 + \nu_2)/2\}},
# \qquad g(\nu) = \frac{\Gamma(\nu + d/2)}{\Gamma(\nu)} .
# $$
#
# Our distances run through the Earth, so $d = 3$, and that is the bound which the library keeps.

# %%
rival = weather.authors_estimates("shifted")
nu = np.array([rival["nu1"], rival["nu2"]])


def bound(d):
    return np.sqrt(special.poch(nu, d / 2).prod()) / special.poch(nu.mean(), d / 2)


# %% tags=["remove-input"]
as_coded = np.sqrt(nu.prod()) / 0.5 * nu.sum()
chapter.say(
    f"At the authors' estimates the bound is {bound(3):.2f} on the Earth and {bound(2):.2f} on a "
    "plane."
)
chapter.finding(
    abs(rival["rho"]) < bound(3), rf"Their $\rho = {rival['rho']:.2f}$ lies inside both."
)
chapter.finding(
    abs(rival["rho"]) < bound(3) < bound(2) < 1 < as_coded,
    ":::{admonition} A note on the authors' code\n"
    r"The case study tests the bound for a plane, $\sqrt{\nu_1\nu_2} / "
    r"\{\tfrac12(\nu_1 + \nu_2)\}$, "
    f"and its code lacks the outer bracket of the denominator. As coded the bound is "
    f"{as_coded:.2f}, "
    "which stops nothing. No harm was done, since the estimate obeys the true bound.\n:::",
)

# %% [markdown]
# ### A shift on the Earth
#
# On a plane, shifting a field leaves its own covariance alone. On the Earth, moving two sites
# south by the same number of degrees takes them further apart, as the meridians spread.
#
# The case study shifts only the covariance *between* the fields, and the tables above follow it.
# The result is not sure to be valid. The library's `ParsimoniousMatern` shifts the whole field,
# which always is.

# %%
if "shifted" in fits:
    whole = cokrige.ParsimoniousMatern(
        order, smoothness=smoothness, shift=True, microscale="diagonal", nugget=0
    )
    valid = cokrige.fit(whole, data, **options)
    chapter.say(
        f"Shifting the whole field gives a log-likelihood of {rounded(valid.loglik, 2)}, against "
        f"{rounded(fits['shifted'].loglik, 2)}, and an AIC of {valid.aic:.1f}."
    )
    chapter.finding(
        (aic.drop("shifted") < valid.aic).equals(aic.drop("shifted") < aic["shifted"]),
        "The model keeps its place in the ranking.",
        otherwise="That changes the model's place in the ranking.",
    )
    chapter.say(weather.rival_shifts("this model", valid))

# %% [markdown]
# ## What to take away
#
# An interaction function says *where* one variable looks for another. You can read its parameters
# off a map, and no values of them can break the model.
#
# Keep any finding in proportion, though. These data are one forecast on one day, so [[all: the
# shift describes that day's errors and is no law of the atmosphere || they reveal no law of the
# atmosphere]].
#
# Two questions remain. [Should temperature come first?](direction.md) And [how much depends on the
# mesh and the optimiser?](robustness.md)
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# Suppose that you got the sign of the shift wrong. Would that be better or worse than no shift at
# all? Guess, and then use `loglik` to find out, leaving the other estimates as they are.

# %% tags=["solution"]
backwards = loglik(estimates4 | {"delta1": -estimates4["delta1"], "delta2": -estimates4["delta2"]})
unshifted = loglik(estimates4 | {"delta1": 0, "delta2": 0})
print(f"No shift loses {by_hand - unshifted:.0f}. The wrong sign loses {by_hand - backwards:.0f}.")
chapter.finding(
    backwards < min(unshifted, theirs["1"].loglik),
    "The wrong sign is worse, and worse even than ignoring temperature, as Model 1 does. The model "
    "subtracts a large multiple of the wrong temperatures from each pressure, which only adds "
    "noise. Programs differ in the sign of a lag, so check it whenever you carry a shift from one "
    "to another.",
)

# %% [markdown] tags=["exercise"]
# In Table 3, Model 2 predicts temperature no better than Model 1, although the two errors are
# clearly correlated. Why? Find a way of hiding data under which Model 2 does help.

# %% [markdown] tags=["solution"]
# In Model 2 the pressure at a station is $A$ times the temperature *at that station*, plus an
# independent residual. With $\tau_1 = 0$ that temperature is known exactly, so the pressure can add
# nothing about it, nor about any other.
#
# The barometer helps where the thermometer is missing. So hide one value at a time, and leave the
# station's other value in.

# %% tags=["solution"]
for name in ["1", "2"]:
    both = theirs[name].cross_validate("site").scores.loc["temperature", "RMSPE"]
    one = theirs[name].cross_validate("value").scores.loc["temperature", "RMSPE"]
    print(f"Model {name}: RMSPE {both:.2f} °C without the station's pressure, {one:.2f} °C with it")

# %% [markdown] tags=["exercise"]
# Had the authors not saved their fits, we should have only Table 1, which rounds Model 4's
# $\kappa_{11}$ to 0.007 and $\kappa_{2|1}$ to 0.004. Could we still have matched its log-likelihood
# to two decimals?

# %% tags=["solution"]
from_table = loglik(weather.table1("4"))
kappas_restored = loglik(
    weather.table1("4") | {key: estimates4[key] for key in ("kappa11", "kappa2_1")}
)
print(f"Table 1 gives {from_table:.2f}, or {kappas_restored:.2f} with the two κ unrounded.")
chapter.finding(
    abs(from_table - by_hand) > 0.1 > 5 * abs(kappas_restored - by_hand),
    f"No: we should have been out by {by_hand - from_table:.2f}, nearly all of it from those two "
    "numbers. Three decimals sound plenty, but here they are one significant digit.",
)

# %% [markdown]
# ## An open problem
#
# Model 4's shift is the same everywhere, though the region runs from the Pacific coast to the
# Rockies. Split the stations into a western and an eastern half, and fit Model 4 without a mesh to
# each. Do the two shifts differ by more than chance would make them? Find out by simulating from
# the fit to all the stations, and treating each simulated day in the same way.
#
# ## Further reading
#
# - {cite:t}`gneiting2010` introduce these data, and fit the two symmetric Matérn models to them.
# - {cite:t}`li2011` show how a shift makes a symmetric model asymmetric.
# - The authors' case study {cite:p}`case_study` gives their own R code for this analysis.
# - {cite:t}`royle1999winds` take the link between two weather variables from physics, where we
#   estimated it.
