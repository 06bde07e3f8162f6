# ---
# jupyter:
#   cokrige:
#     seconds: 65
#     variant:
#       parameters:
#         variables: [moisture, NO3.N]
#         smoothness_1: [0.5, 1.5]
#         smoothness_2: [0.5, 2.5]
#         surveys: 3
#       expect: "log moisture"
# ---

# %% [markdown]
# # Nitrogen in soil
#
# How many scales of variation can one survey of a field support? In Section 5 of his paper,
# {cite:t}`zhang2007` asks this of nitrogen and carbon in an Arkansas pasture. He fits
# [coregionalization models](coregionalization.md) with one and with two structures by
# [the EM algorithm](em_algorithm.md), compares them, and maps both variables by the formulas of his
# Section 4.
#
# :::{admonition} These are not Zhang's data
# His 96 samples are not public, so we cannot recompute his estimates, and
# [the ledger](ledger.md) marks them `not run`. We take the same steps on other real data: by
# default a soil survey from Bavaria, or else your own file. Then we simulate from his estimates, to
# see what a survey like his can tell.
# :::
#
# ## Parameters

# %% tags=["parameters"]
# A CSV or .xlsx file with a row for each sample. None takes the Bavarian soil data.
file: str | None = None
# The two coordinate columns, which must be in one unit of length.
coords = ["x", "y"]
# The two variables.
variables = ["Total.N", "NO3.N"]
# Whether to model their logarithms.
log = True
# The smoothnesses to try in Model 1, which has one structure.
smoothness_1 = [0.25, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0]
# The smoothnesses to try in Model 2, whose two structures take different ones.
smoothness_2 = [0.25, 0.5, 1.0, 2.0, 2.5, 3.0]
# The number of surveys to simulate from Zhang's estimates.
surveys = 25
# The seed of the simulation.
seed = 0

# %%
import warnings
from itertools import permutations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cokrige
from cokrige import LCM, InputError, Matern, Observations
from cokrige.chapters import Chapter, plain
from cokrige.chapters.markdown import rounded

chapter = Chapter("soil", globals())
chapter.not_run(
    "soil.*",
    "Zhang's 96 Arkansas samples are not public. The chapter runs his analysis on Bavarian soil "
    "and simulates from his estimates.",
)
if len(coords) != 2 or len(variables) != 2:
    raise InputError("This chapter needs two coordinates and two variables.")
if not smoothness_1 or len(set(smoothness_2)) < 2:
    raise InputError("Give at least one value in smoothness_1, and two in smoothness_2.")
if surveys < 1:
    raise InputError(f"surveys must be at least 1, not {surveys}.")

# %% [markdown]
# ## The data

# %%
table = cokrige.datasets.table("soil") if file is None else file
data = Observations(table, coords, variables, log=variables if log else [])

# %% tags=["hide-input"]
labels = [f"log {name}" if log else name for name in variables]
unit = "cm" if file is None else f"units of {coords[0]}"
both = data.values[np.isfinite(data.values).all(axis=1)]

figure, (left, right) = plt.subplots(1, 2)
left.scatter(*data.sites.T, s=8)
left.set_aspect("equal", adjustable="datalim")
left.locator_params(nbins=5)
right.scatter(*both.T, s=10)
for axes, names in ((left, [name + " (cm)" * (file is None) for name in coords]), (right, labels)):
    axes.set_xlabel(names[0], parse_math=False)
    axes.set_ylabel(names[1], parse_math=False)
chapter.figure(
    figure,
    "The sites, and the two variables where both are measured. The right panel is the counterpart "
    "of Zhang's Figure 1.",
    alt="A map of the sampling sites, and a scatter plot of one variable against the other.",
)

# %%
if file is None:
    chapter.say(
        "Wolfgang Falk took these samples from a plot 3 m square in the Weissenstädter Becken. "
        "`Total.N` is total nitrogen and `NO3.N` is nitrate nitrogen, both in mg/kg. "
        "[The data page](data.md) has the other columns."
    )
chapter.say(
    f"There are {len(data.frame)} samples, and {len(both)} have both {plain(labels[0])} and "
    f"{plain(labels[1])}."
)
if len(both) > 2:
    chapter.say(f"The correlation of the two is {rounded(np.corrcoef(both.T)[0, 1], 2)}.")

# %% [markdown]
# ## Model 1: one structure
#
# Both models are Gaussian, with a constant mean for each variable and the covariance
#
# $$
# C(h) = V_0 \, 1_{h = 0} + \sum_{k=1}^K V_k \, \rho(h; \nu_k, \phi_k),
# $$
#
# where $\rho$ is the Matérn correlation with smoothness $\nu$ and range $\phi = 2\sqrt{\nu}\,\ell$.
# Model 1 has $K = 1$.
#
# Data say little about $\nu$, so Zhang tries a few values and keeps the best. The `grid` argument
# does that. A fit may warn that it lies on a boundary; we silence the warnings here and report on
# the chosen fits below.


# %%
def fit_by_em(model, data, **options):
    with warnings.catch_warnings(action="ignore", category=cokrige.CokrigeWarning):
        return cokrige.fit(
            model, data, method="em", standard_errors=False, progress=False, **options
        )


grid = {"structure1.smoothness": smoothness_1}
model_1 = fit_by_em(LCM(variables, [Matern()]), data, grid=grid)

# %% [markdown]
# ## Model 2: two structures
#
# Model 2 has $K = 2$, and Zhang tries each pair $\nu_1 < \nu_2$. Either the rougher or the smoother
# structure might have the shorter range, and a search tends to keep the order that it starts with.
# So we fit each pair both ways round.

# %%
pairs = {
    pair: fit_by_em(LCM(variables, [Matern(smoothness=nu) for nu in pair]), data)
    for pair in permutations(sorted(set(smoothness_2)), 2)
}
model_2 = max(pairs.values(), key=lambda fit: fit.loglik)

# %% tags=["hide-input"]
profile = model_1.profile.sort_values("structure1.smoothness")
surface = pd.Series({pair: fit.loglik for pair, fit in pairs.items()}).unstack()
surface = np.fmax(surface, surface.T).where(np.tri(len(surface), k=-1, dtype=bool)).iloc[1:, :-1]
drop = model_2.loglik - surface

figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.3))
left.plot(profile["structure1.smoothness"], profile["loglik"], "o-")
left.set(title="Model 1", xlabel=r"Smoothness $\nu$", ylabel="Log-likelihood")
top = max(2.0, drop.max(axis=None))
right.imshow(drop, origin="lower", cmap="viridis_r", vmin=0, vmax=top, aspect="auto")
for (i, j), value in np.ndenumerate(drop):
    if np.isfinite(value):
        colour = "white" if value > top / 2 else "black"
        right.text(j, i, f"{value:.2f}", ha="center", va="center", color=colour, size=9)
right.set_xticks(range(drop.shape[1]), [f"{nu:g}" for nu in drop.columns])
right.set_yticks(range(drop.shape[0]), [f"{nu:g}" for nu in drop.index])
right.set(title="Model 2: distance below the best", xlabel=r"Lower $\nu$", ylabel=r"Higher $\nu$")
chapter.figure(
    figure,
    "The maximised log-likelihood over the two grids of smoothness.",
    alt="A curve of log-likelihood against smoothness, and a triangle of values for each pair.",
)

# %% tags=["remove-input"]
spread_1, spread_2 = np.ptp(profile["loglik"]), drop.max(axis=None)
chapter.say(
    f"Over the whole grid, the log-likelihood varies by {spread_1:.1f} for Model 1 and by "
    f"{spread_2:.1f} for Model 2. For one parameter, a 95% interval takes in every value within "
    "1.9 of the maximum."
)
chapter.finding(
    max(spread_1, spread_2) < 1.92,
    "So no smoothness on either grid can be ruled out. A coarse grid loses little, as Zhang "
    "expected, but the winning value should not be taken literally.",
)

# %% [markdown]
# ## The estimates
#
# The table uses Zhang's $\phi$, and gives the entries of each matrix. The AIC counts each
# smoothness as a parameter.


# %% tags=["hide-input"]
def estimates(fit):
    """Return a fit's estimates in Zhang's symbols, the structures in order of range."""
    values, matrices = {}, [fit.model.parameters["nugget"]]
    kernels = sorted(fit.model.kernels, key=lambda kernel: kernel.range * kernel.smoothness**0.5)
    for k, kernel in enumerate(kernels, start=1):
        values[rf"$\nu_{k}$"] = kernel.smoothness
        values[rf"$\phi_{k}$"] = 2 * np.sqrt(kernel.smoothness) * kernel.range
        matrices.append(kernel.sill)
    for k, matrix in enumerate(matrices):
        for q, r in ((1, 1), (1, 2), (2, 2)):
            values[f"$V_{k}[{q},{r}]$"] = matrix[q - 1, r - 1]
    return values | {rf"$\mu_{q}$": mu for q, mu in enumerate(fit.coefficients["estimate"], 1)}


def figures(value, count=2):
    """Write a number to a few significant figures."""
    if value == 0:
        return "0"
    places = count - 1 - int(np.floor(np.log10(abs(value))))
    return rounded(round(value, places), max(places, 0))


NU, PHI = r"$\nu_1$", r"$\phi_1$"
fits = {"Model 1": model_1, "Model 2": model_2}
found = pd.DataFrame({name: estimates(fit) for name, fit in fits.items()})
found = found.loc[list(estimates(model_2))]
# An entry this small beside the data's own variance is zero but for the stopping rule.
tiny = found.abs() < 1e-4 * np.nanvar(data.values, axis=0).min()
shown = found.mask(tiny & found.index.str.startswith("$V")[:, None], 0.0)
shown = shown.map(figures, na_action="ignore")
shown.loc["Log-likelihood"] = [rounded(fit.loglik, 1) for fit in fits.values()]
shown.loc["AIC"] = [rounded(fit.aic, 1) for fit in fits.values()]
chapter.table(shown, markdown=True)

# %% tags=["remove-input"]
chapter.say(
    f"Variable 1 is {plain(labels[0])} and variable 2 is {plain(labels[1])}. "
    f"Ranges are in {plain(unit)}."
)
for name, fit in fits.items():
    if not fit.converged:
        chapter.say(f"**{name} has not converged**, so treat its estimates with care.")
    if (fit.parameters["status"] == "boundary").any():
        chapter.say(
            f"{name} lies on a boundary: a matrix is singular, or a range is at the limit of the "
            "search. It can still predict."
        )
gain = model_2.loglik - model_1.loglik
his_gain = chapter.published("soil.m2.loglik") - chapter.published("soil.m1.loglik")
preferred = min(fits, key=lambda name: fits[name].aic)
chapter.say(
    f"The second structure costs five parameters, and changes the log-likelihood by "
    f"{rounded(gain, 1)}. The AIC prefers {preferred}. In Arkansas the gain was {his_gain:.1f}, "
    "and Zhang kept Model 1."
)

# %% [markdown]
# Variograms play no part in these fits, so they make a fair check of the preferred model.

# %% tags=["hide-input"]
figure = cokrige.plots.variograms(fits[preferred])
figure.supxlabel(f"Distance ({unit})", fontsize="medium", parse_math=False)
chapter.figure(
    figure,
    f"Empirical variograms (dots) and those of {preferred} (lines).",
    alt="Two direct variograms and one cross-variogram, each with the fitted model's curve.",
)

# %% [markdown]
# ## Drop-one prediction
#
# Zhang's Table 1 predicts both variables at each site from all the other sites. With
# $\hat Z_q(s_j)$ for that prediction, the mean error and the mean squared error are
#
# $$
# \mathrm{MPE} = \frac1n \sum_{j=1}^n \{Z_q(s_j) - \hat Z_q(s_j)\}, \qquad
# \mathrm{MSPE} = \frac1n \sum_{j=1}^n \{Z_q(s_j) - \hat Z_q(s_j)\}^2 .
# $$
#
# The covariance parameters stay at their estimates. Zhang holds the means there too, whereas
# `cross_validate` estimates them afresh without the site. We add the share of 95% intervals that
# cover the value left out. His own table is not legible in our copy of the paper.

# %%
scores = pd.concat(
    {name: fit.cross_validate().scores for name, fit in fits.items()}, names=["Model"]
)
chapter.table(scores[["MPE", "MSPE", "coverage"]], digits={"MPE": 3, "MSPE": 3})

# %% tags=["remove-input"]
mspe = scores["MSPE"].unstack("Model").loc[variables]
explained = 1 - mspe[preferred] / np.nanvar(data.values, axis=0)
chapter.say(
    f"Under {preferred}, the other sites explain {rounded(100 * explained.iloc[0], 0)}% of the "
    f"variance of {plain(labels[0])} and {rounded(100 * explained.iloc[1], 0)}% of that of "
    f"{plain(labels[1])}."
)
saving = 1 - mspe["Model 2"] / mspe["Model 1"]
chapter.finding(
    preferred == "Model 1" and saving.between(0, 0.05).all(),
    f"Model 2 lowers the MSPE slightly, by at most {saving.max():.0%}. Zhang found the same "
    "pattern: a little better, but not enough for five more parameters.",
)

# %% [markdown]
# ### The worst-predicted sample
#
# A Gaussian likelihood is sensitive to outliers, so this check of ours is worth adding to Zhang's
# steps. Find the largest drop-one error, in standard deviations, and refit without that sample.
# Each model keeps its chosen smoothness.

# %%
left_out = fits[preferred].cross_validate().predictions
z = ((left_out["observed"] - left_out["mean"]) / left_out["sd"]).abs()
worst = left_out.loc[z.idxmax()]
rest = data.subset(data.frame.index != worst["row"])

without = {
    name: fit_by_em(
        LCM(variables, [Matern(smoothness=k.smoothness) for k in fit.model.kernels]), rest
    )
    for name, fit in fits.items()
}

# %% tags=["remove-input"]
second_gain = without["Model 2"].loglik - without["Model 1"].loglik
chapter.say(
    f"The largest error is {z.max():.0f} standard deviations. Without that sample, Model 1's range "
    rf"$\phi$ is {figures(estimates(without['Model 1'])[PHI])} {plain(unit)}, against "
    f"{figures(found.loc[PHI, 'Model 1'])} before, and the second structure changes the "
    f"log-likelihood by {rounded(second_gain, 1)}."
)

# %% [markdown]
# ## Predicting the field and its components
#
# The model splits the variables into a mean and uncorrelated components,
# $\mu + X_0(s) + \dots + X_K(s)$. At a new site the data say nothing about the nugget $X_0$, and
# its prediction is zero. (Our copy of the paper has $X_k$ in that sentence.)
#
# For the others, stack the data in $Z$, with covariance matrix $\Sigma$, and let $r_k$ hold the
# correlations $\rho_k$ between $s$ and the $n$ sites. Then
#
# $$
# E\{X_k(s) \mid Z\} = (V_k \otimes r_k') \, \Sigma^{-1} (Z - \mu \otimes 1), \tag{21}
# $$
#
# $$
# \operatorname{var}\{X_k(s) \mid Z\}
# = V_k - (V_k \otimes r_k') \, \Sigma^{-1} (V_k \otimes r_k). \tag{23}
# $$
#
# If some values are missing, Zhang's (24) predicts them first, and his (25) adds their uncertainty.
# Deleting their rows and columns from (21) and (23) gives the same answer, and is what the library
# does. It also adds the uncertainty of an estimated mean.

# %%
size = 61
sites = model_1.grid(size)
field = fits[preferred].predict(sites, target="field", back_transform=False, progress=False)

# %% tags=["hide-input"]
x, y = (sites[name].to_numpy().reshape(size, size) for name in coords)
axis_names = [name + " (cm)" * (file is None) for name in coords]

figure = plt.figure(figsize=(7.5, 6.4))
for row, (name, label) in enumerate(zip(variables, labels, strict=True)):
    height = field[f"{name}_mean"].to_numpy().reshape(size, size)
    relief = figure.add_subplot(2, 2, 2 * row + 1, projection="3d")
    relief.plot_surface(x, y, height, cmap="viridis", rcount=size, ccount=size, linewidth=0)
    relief.set_box_aspect(None, zoom=0.88)
    plan = figure.add_subplot(2, 2, 2 * row + 2, aspect="equal")
    figure.colorbar(plan.contourf(x, y, height, 14))
    relief.tick_params(pad=0, labelsize=8)
    for axes in (relief, plan):
        axes.locator_params(nbins=4)
        axes.set_title(label, parse_math=False)
        axes.set_xlabel(axis_names[0], parse_math=False)
        axes.set_ylabel(axis_names[1], parse_math=False)
chapter.figure(
    figure,
    f"The surfaces predicted by {preferred}, in perspective and by contours: the counterpart of "
    "Zhang's Figure 2.",
    alt="For each of the two variables, a perspective view and a contour map of its prediction.",
)

# %% tags=["remove-input"]
for name, label in zip(variables, labels, strict=True):
    mean, sd = field[f"{name}_mean"], field[f"{name}_sd"]
    chapter.say(
        f"The prediction of {plain(label)} runs from {figures(mean.min())} to "
        f"{figures(mean.max())}, with a median standard error of {figures(sd.median())}."
    )
chapter.finding(
    found.loc[PHI, "Model 1"] < 15,
    "The peaks and pits sit on the sampling sites. The range is so short that between sites the "
    "prediction falls back towards the mean.",
)

# %% [markdown]
# Model 2 also lets us look at each scale alone. Geostatisticians call this factorial cokriging.

# %%
name = variables[1]
components = [
    model_2.predict(sites, name, component=structure, progress=False)[f"{name}_mean"]
    for structure in ("structure1", "structure2")
]
whole = model_2.predict(sites, name, back_transform=False, progress=False)[f"{name}_mean"]

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 2, figsize=(7.5, 3.3), sharey=True)
for axes, component, kernel in zip(panels, components, model_2.model.kernels, strict=True):
    reach = component.abs().max()
    style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    image = axes.pcolormesh(x, y, component.to_numpy().reshape(size, size), **style)
    figure.colorbar(image, shrink=0.85).set_label(labels[1], parse_math=False)
    phi = figures(2 * np.sqrt(kernel.smoothness) * kernel.range)
    axes.set(title=rf"$\nu$ = {kernel.smoothness:g}, $\phi$ = {phi}", aspect="equal")
    axes.locator_params(nbins=4)
    axes.set_xlabel(axis_names[0], parse_math=False)
panels[0].set_ylabel(axis_names[1], parse_math=False)
chapter.figure(
    figure,
    f"The two components of {plain(labels[1])} under Model 2, by (21). Each has its own colour "
    "scale.",
    alt="Two maps on diverging colour scales, one for each structure of Model 2.",
)

# %%
chapter.finding(
    np.allclose(
        model_2.coefficients["estimate"].iloc[1] + sum(components), whole, atol=1e-8, rtol=0
    ),
    "The mean and the two components add up to the prediction of the whole, to within 1e-8.",
)

# %% [markdown]
# ## What can 96 sites tell? A simulation
#
# Everything from here on is **simulated**. We take Zhang's Model 1 for log nitrogen and log carbon
# as the truth. His pasture had 96 cells, each 30 m square. The paper does not give their layout, so
# we assume 12 by 8.


# %%
def published(name):
    return chapter.published(f"soil.m1.{name}")


V0, V1 = (
    np.array([[published(f"{V}_{qr}") for qr in row] for row in ((11, 12), (12, 22))])
    for V in ("V0", "V1")
)
truth = LCM(["N", "C"], [Matern.from_zhang(published("phi1"), published("nu1"), V1)], nugget=V0)

pasture = 30.0 * np.mgrid[:12, :8].reshape(2, -1).T
draws = cokrige.simulate(truth, pasture, draws=surveys, seed=seed)
draws[["N", "C"]] += [published("mu1"), published("mu2")]

samples = [Observations(draw, ["x", "y"], ["N", "C"]) for _, draw in draws.groupby("draw")]
refits = [fit_by_em(LCM(["N", "C"], [Matern()]), sample, grid=grid) for sample in samples]

# %% tags=["hide-input"]
recovered = pd.DataFrame([estimates(fit) for fit in refits])
names = ["nu1", "phi1", "V0_11", "V0_12", "V0_22", "V1_11", "V1_12", "V1_22", "mu1", "mu2"]
true = pd.Series([published(name) for name in names], recovered.columns)
for each in (recovered, true):
    each["$V_0[1,1] + V_1[1,1]$"] = each["$V_0[1,1]$"] + each["$V_1[1,1]$"]
quartiles = recovered.quantile([0.25, 0.5, 0.75]).T
quartiles.columns = ["Lower quartile", "Median", "Upper quartile"]
summary = pd.concat([true.rename("Zhang's estimate (the truth)"), quartiles], axis=1)
chapter.table(summary.map(figures).rename_axis("Simulated surveys"), markdown=True)

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 3, figsize=(7.5, 3.0))
counts = recovered[NU].value_counts().reindex(sorted(set(smoothness_1)), fill_value=0)
panels[0].bar(counts.index, counts, width=0.2)
panels[0].axvline(published("nu1"), color="C1", linestyle="--")
panels[0].set(xlabel=r"Chosen smoothness $\nu$", ylabel="Simulated surveys")
panels[0].locator_params(axis="y", integer=True)
views = [(PHI, "$V_1[1,1]$"), ("$V_0[1,1]$", "$V_1[1,1]$")]
for axes, (across, up) in zip(panels[1:], views, strict=True):
    axes.scatter(recovered[across], recovered[up], s=14)
    axes.scatter(true[across], true[up], s=90, marker="X", color="C1", edgecolor="white")
    axes.set_ylabel("Spatial variance of log N")
panels[1].set(xlabel=r"Range $\phi$ (m)", xlim=(0, None))
panels[2].set(xlabel="Nugget variance of log N")
chapter.figure(
    figure,
    f"Estimates from {surveys} simulated surveys. The dashed line and the crosses mark the truth.",
    alt="A bar chart of the chosen smoothness, and scatter plots of the spatial variance against "
    "the range and against the nugget variance.",
)

# %% tags=["remove-input"]
hits = (recovered[NU] == published("nu1")).sum()
edges = sum((fit.parameters["status"] == "boundary").any() for fit in refits)
relative = (quartiles["Upper quartile"] - quartiles["Lower quartile"]) / true.abs()
chapter.say(f"The true smoothness is chosen in {hits} of {surveys} simulated surveys.")
if unsettled := sum(not fit.converged for fit in refits):
    chapter.say(f"**{unsettled} of these fits have not converged.**")
chapter.finding(
    recovered[NU].isin([min(smoothness_1), max(smoothness_1)]).mean() > 0.5,
    "Most surveys choose one end of the grid: the sign of a likelihood with no peak inside it.",
)
chapter.finding(
    relative["$V_1[1,1]$"] > 4 * relative["$V_0[1,1] + V_1[1,1]$"] and edges > surveys / 3,
    "The total variance is recovered well, but its split into nugget and spatial parts is not, and "
    "many fits end on a boundary. The range is about the spacing of the sites, so a rise in one "
    "part is easily offset by a fall in the other. Closer pairs of sites would help.",
)

# %% [markdown]
# ### Zhang's log-likelihood
#
# The simulation also lets us place his maximised log-likelihood. Ours includes the constant
# $-\tfrac12 \log 2\pi$ for each of the 192 values. Many programs leave it out.

# %%
constant = len(pasture) * np.log(2 * np.pi)
maxima = np.array([fit.loglik for fit in refits])
ours = {"With the constant": maxima, "Without it": maxima + constant}
chapter.table(
    pd.DataFrame(ours).agg(["min", "median", "max"]).T.rename_axis("Simulated maxima"), digits=0
)

# %%
chapter.finding(
    maxima.max() < published("loglik") - 100
    and maxima.min() < published("loglik") - constant < maxima.max(),
    f"His {published('loglik')} lies among the values without the constant, and far from those "
    f"with it. So it appears to omit the constant, and would be "
    f"{rounded(published('loglik') - constant, 1)} in this book's convention. That does not affect "
    "his comparison of the two models.",
)

# %% [markdown]
# ## What it means
#
# Zhang's procedure carries over to any pair of variables: a grid for the smoothness, EM for the
# rest, and drop-one prediction to see whether a second structure pays.
#
# Single parameters deserve less trust than the predictions. Quite different ranges, smoothnesses
# and nuggets can describe one survey about equally well.
# [The study of the estimators](em_study.md) asks whether more sites would cure that.
#
# ## Things to try
#
# :::{tip}
# 1. Analyse your own survey with
#    `cokrige run soil -p file survey.csv -p coords "[east, north]" -p variables "[N, C]"`.
# 2. Try water and nitrate with `cokrige run soil -p variables "[moisture, NO3.N]"`. Does a
#    second structure pay there?
# :::
