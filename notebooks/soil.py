# ---
# jupyter:
#   cokrige:
#     seconds: 75
#     variant:
#       parameters:
#         file: data/jura.csv
#         variables: [Cd, Ni]
#         smoothness_1: [0.5]
#         smoothness_2: [0.5, 1.5]
#         surveys: 2
#       expect: "log Cd"
#       overturns: "the survey gives no good reason for a second scale"
#       gone: ["Nitrogen and carbon in soil", "Oakley", "Californian", "Bavaria",
#         "Model 1 is preferred"]
# ---

# %% [markdown]
# # [[file, variables: Nitrogen and carbon in soil || Zhang's analysis, on another survey]]
#
# Dig two holes a few paces apart, and their soil differs. Some of the difference is a broad trend
# across the field, some is patchiness, and some belongs to the spadeful. How many such scales can
# one survey tell apart?
#
# In Section 5 of his paper, {cite:t}`zhang2007` asks this of nitrogen and carbon in an Arkansas
# pasture. His 96 samples are not public, so we take his steps on
# [[file, variables: another survey of the same two elements, at 100 sites of a field in California
# {cite:p}`waynick1919` || the survey named above]]. Then we return to his own estimates, and see
# what they can tell us without any data.
#
# Numbered equations carry the paper's numbers, so that you can read the two side by side.

# %% tags=["parameters"]
# A CSV or .xlsx file with a row for each sample. None takes the book's data.
file: str = None
# The two coordinate columns, which must be in one unit of length.
coords = ["x", "y"]
# Two columns of the file or, with no file, of the bundled Bavarian soil. None takes Waynick and
# Sharp's nitrogen and carbon, or else Total.N and NO3.N.
variables: list[str] = None
# Which of Waynick and Sharp's fields to take: "Oakley" or "Davis".
field = "Oakley"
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
from itertools import permutations

import numpy as np
from scipy.spatial.distance import cdist

import cokrige
from cokrige import LCM, InputError, Matern, Observations
from cokrige.chapters import Chapter

chapter = Chapter("soil", globals(), recheck=True)

# %% tags=["hide-input"]
import warnings

import matplotlib.pyplot as plt
import pandas as pd

from cokrige.chapters import plain
from cokrige.chapters.markdown import rounded

if len(coords) != 2 or (variables is not None and len(variables) != 2):
    raise InputError("This chapter needs two coordinates and two variables.")
if not smoothness_1 or len(set(smoothness_2)) < 2:
    raise InputError("Give at least one value in smoothness_1, and two in smoothness_2.")
if surveys < 1:
    raise InputError(f"surveys must be at least 1, not {surveys}.")

# %% [markdown]
# ## The data
#
# [[file, variables: The Californian file is not shipped with the book, but fetched when it is first
# needed. Without it, a bundled survey from Bavaria stands in.]]
# [[log: Concentrations tend to be skewed, so like Zhang we take logarithms. || Zhang takes
# logarithms, but this run models the values as they are.]]

# %%
waynick = cokrige.datasets.waynick(field) if file is None and variables is None else None
if waynick is not None:
    table, names = waynick.frame, ["nitrogen", "carbon"]
else:
    table = cokrige.datasets.table("soil") if file is None else file
    names = variables or ["Total.N", "NO3.N"]
data = Observations(table, coords, names, log=names if log else [])
bavarian = waynick is None and file is None

# %% tags=["remove-input"]
if bavarian and variables is None:
    chapter.say(
        "**This run is on the stand-in data, because the Californian file was not available.** "
        "Down to the heading “Zhang's log-likelihood”, its numbers and maps describe Bavaria, and "
        f"not the {field} field. Run the notebook with a connection to the internet to get that."
    )
if bavarian:
    chapter.say(
        "Wolfgang Falk took these samples from a plot 3 m square in the Weissenstädter Becken. "
        "`Total.N` is total nitrogen and `NO3.N` is nitrate nitrogen, both in mg/kg. "
        "[The data page](data.md) has the other columns."
    )
if waynick is not None:
    chapter.say(
        f"This is the field at {field}, with both variables in per cent. Eighty sites lie on a "
        "grid, 30 of the file's units apart, and twenty more fill some of its gaps."
    )

# %% tags=["hide-input"]
# From here on, the text says when a chosen fit lies on a boundary or has not converged.
warnings.filterwarnings("ignore", category=cokrige.CokrigeWarning)

if data.censoring.any():
    raise InputError(
        "This chapter fits by EM, which cannot take censored values such as '<0.1'. "
        "The chapter your_data can."
    )

labels = [f"log {name}" if log else name for name in names]
unit = "cm" if bavarian else f"units of {coords[0]}"
axis_names = [f"{name} (cm)" if bavarian else name for name in coords]
both = data.values[np.isfinite(data.values).all(axis=1)]

figure, panels = plt.subplots(1, 3, figsize=(7.5, 3.0))
for axes, values, label in zip(panels, data.values.T, labels, strict=False):
    dots = axes.scatter(*data.sites.T, c=values, s=min(30, 3000 / len(values)), linewidths=0)
    figure.colorbar(dots, location="top").set_label(label, parse_math=False)
    axes.set_aspect("equal", adjustable="datalim")
panels[2].scatter(*both.T, s=10)
for axes, (across, up) in zip(panels, [axis_names, axis_names, labels], strict=True):
    axes.locator_params(nbins=4)
    axes.set_xlabel(across, parse_math=False)
    axes.set_ylabel(up, parse_math=False)
chapter.figure(
    figure,
    "The two variables at their sites, and against each other. The last panel is the counterpart "
    "of Zhang's Figure 1.",
    alt="Two maps of coloured dots, and a scatter plot of one variable against the other.",
)

# %% tags=["remove-input"]
chapter.say(
    f"There are {len(data.frame)} samples, and {len(both)} have both {plain(labels[0])} and "
    f"{plain(labels[1])}."
    + (f" Their correlation is {rounded(np.corrcoef(both.T)[0, 1], 2)}." if len(both) > 2 else "")
)

# %% [markdown]
# ## One scale or two?
#
# Zhang compares two [coregionalization models](coregionalization.md). Both are Gaussian, with a
# constant mean for each variable and the covariance
#
# $$
# C(h) = V_0 \, 1_{h = 0} + \sum_{k=1}^K V_k \, \rho(h; \nu_k, \phi_k).
# $$
#
# The nugget $V_0$ is the spadeful. Each further term is a structure, with a
# [Matérn correlation](coregionalization.md#the-shape-of-a-structure) of smoothness $\nu$ and range
# $\phi$. His Model 1 has one structure, and his Model 2 has two.
#
# Data often say little about $\nu$, so he does not search for it. He tries a few values, fits the
# rest by [the EM algorithm](em_algorithm.md), and keeps the best. The `grid` argument does that.

# %%
by_em = {"method": "em", "standard_errors": False, "progress": False}
grid = {"structure1.smoothness": smoothness_1}
model_1 = cokrige.fit(LCM(names, [Matern()]), data, grid=grid, **by_em)

# %% [markdown]
# For Model 2 he tries each pair $\nu_1 < \nu_2$. Either the rougher or the smoother structure might
# have the shorter range, and EM tends to keep the order that it starts with. So we fit each pair
# both ways round.

# %%
pairs = {}
for pair in permutations(sorted(set(smoothness_2)), 2):
    structures = [Matern(smoothness=nu) for nu in pair]
    pairs[pair] = cokrige.fit(LCM(names, structures), data, **by_em)

model_2 = max(pairs.values(), key=lambda fit: fit.loglik)
fits = {"Model 1": model_1, "Model 2": model_2}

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
close_1 = int((model_1.loglik - profile["loglik"] < 1.92).sum())
chapter.say(
    "Read the vertical scale before the shape. A 95% interval for one parameter takes in every "
    f"value within 1.9 of the maximum, and for Model 1 that is {close_1} of the {len(profile)} "
    f"smoothnesses. For Model 2, the worst pair is {drop.max(axis=None):.1f} below the best."
)
if len(profile) > 2:
    chapter.finding(
        close_1 >= len(profile) - 1 and drop.max(axis=None) < 1.92,
        "So the data can hardly choose. A coarse grid loses little, as Zhang expected, but the "
        "winning smoothness should not be taken literally.",
        otherwise="These data do say something about the smoothness: some of the values tried fit "
        "clearly worse than the best.",
    )

# %% [markdown]
# ### The estimates
#
# Set one sill to zero, and Model 2 turns into Model 1. So we expect its likelihood to be higher,
# and the question is whether it is higher by enough. The [AIC](glossary.md#aic) charges for each
# parameter, and the lower AIC wins.
#
# The two means and the nugget make five parameters. Each structure adds five more: three in its
# sill, a range and a smoothness. Like Zhang, we count the smoothness as one.

# %%
aic = {name: 2 * (5 + 5 * len(fit.model.kernels)) - 2 * fit.loglik for name, fit in fits.items()}
preferred = min(aic, key=aic.get)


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
found = pd.DataFrame({name: estimates(fit) for name, fit in fits.items()})
found = found.loc[list(estimates(model_2))]
# An entry this small beside the data's own variance is zero but for the stopping rule.
tiny = found.abs() < 1e-4 * np.nanvar(data.values, axis=0).min()
shown = found.mask(tiny & found.index.str.startswith("$V")[:, None], 0.0)
shown = shown.map(figures, na_action="ignore")
shown.loc["Log-likelihood"] = [rounded(fit.loglik, 1) for fit in fits.values()]
shown.loc["AIC"] = [rounded(each, 1) for each in aic.values()]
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
            f"{name} lies on a boundary of the valid models: a matrix is singular, or a range is "
            "at the limit of the search. It can still predict."
        )
gain = model_2.loglik - model_1.loglik
his_gain = chapter.published("soil.m2.loglik") - chapter.published("soil.m1.loglik")
chapter.say(
    "To pay for its five parameters, the second structure must add 5 to the log-likelihood. It "
    f"adds {rounded(gain, 1)}, so the AIC prefers {preferred}. In Arkansas it added "
    f"{his_gain:.1f}, and Zhang kept Model 1."
)
assert not chapter.at_defaults or np.isclose(aic["Model 1"], model_1.aic)
chapter.finding(
    preferred == "Model 1",
    "So we reach his conclusion on other data: the survey gives no good reason for a second scale.",
    otherwise="Unlike his survey, this one supports a second scale.",
)
nugget, sill = found.loc[["$V_0[1,1]$", "$V_1[1,1]$"], "Model 1"]
his_nugget, his_sill = (chapter.published(f"soil.m1.V{k}_11") for k in (0, 1))
chapter.say(
    "Compare the nuggets before you take one survey for the other. Under Model 1 the nugget is "
    f"{nugget / (nugget + sill):.0%} of the variance of {plain(labels[0])} here, and "
    f"{his_nugget / (his_nugget + his_sill):.0%} of that of log nitrogen in his pasture."
)

# %% [markdown]
# The likelihood tells us which model is better, but not whether either is any good. Variograms
# played no part in these fits, so they make a fair check.

# %% tags=["hide-input"]
figure = cokrige.plots.variograms(fits[preferred])
figure.supxlabel(f"Distance ({unit})", fontsize="medium", parse_math=False)
chapter.figure(
    figure,
    f"Empirical variograms (dots) and those of {preferred} (lines).",
    alt="The direct and cross-variograms, with the fitted model's curves.",
)

# %% [markdown]
# How far may the dots stray before we worry? They all come from one survey, so they tend to miss
# the line together. To find out, simulate other surveys from the fitted model, and see how high
# their variograms stand over the right-hand half of the figure.

# %%
apart = cdist(data.sites, data.sites)
farthest = cokrige.variogram(data)["distance"].max()
one, other = np.nonzero((farthest / 2 < apart) & (apart <= farthest))


def height(values):
    """Return the variogram of one variable, pooled over those distances."""
    return np.nanmean((values[one] - values[other]) ** 2) / 2


imagined = cokrige.simulate(fits[preferred].model, data.sites, draws=200, seed=seed)
heights = [height(each) for each in imagined[names[0]].to_numpy().reshape(200, -1)]
low, high = np.quantile(heights, [0.025, 0.975])

# %% tags=["remove-input"]
ours = height(data.values[:, 0])
chapter.say(
    f"For {plain(labels[0])} that height is {figures(ours)}. In 95% of the simulated surveys it "
    f"lies between {figures(low)} and {figures(high)}."
)
chapter.finding(
    low < ours < high,
    "So the height of those dots is no evidence against the model. A variogram is a much noisier "
    "picture than its many pairs suggest, above all at long distances.",
    otherwise="The height lies outside that interval, which is evidence against the model. Look "
    "for a trend or an outlier in the maps of the data.",
)

# %% [markdown]
# ## Drop-one prediction
#
# A second test asks which model predicts better. We have no spare data, so we use
# [cross-validation](first_steps.md#cross-validation): drop one site, predict both variables there
# from all the others, and do so for every site in turn. This is Zhang's Table 1. With
# $\hat Z_q(s_j)$ for that prediction, the mean error and the mean squared error are
#
# $$
# \mathrm{MPE} = \frac1n \sum_{j=1}^n \{Z_q(s_j) - \hat Z_q(s_j)\}, \qquad
# \mathrm{MSPE} = \frac1n \sum_{j=1}^n \{Z_q(s_j) - \hat Z_q(s_j)\}^2 .
# $$
#
# The MPE should be near zero, and the MSPE small. We add the *coverage*: the share of 95% intervals
# that hold the value left out.
#
# The covariance parameters stay at their estimates. Zhang holds the means there too, whereas
# `cross_validate` estimates them afresh without the site.

# %%
checks = {name: fit.cross_validate() for name, fit in fits.items()}

# %% tags=["hide-input"]
scores = pd.concat({name: check.scores for name, check in checks.items()}, names=["Model"])
chapter.table(scores[["MPE", "MSPE", "coverage"]], digits={"MPE": 3, "MSPE": 3})

# %% tags=["remove-input"]
mspe = scores["MSPE"].unstack("Model").loc[names]
explained = 1 - mspe[preferred] / np.nanvar(data.values, axis=0)
chapter.say(
    "To judge an MSPE, compare it with the variance of the data, which is what guessing the mean "
    f"would score. Under {preferred}, the other sites explain "
    f"{rounded(100 * explained.iloc[0], 0)}% of the variance of {plain(labels[0])} and "
    f"{rounded(100 * explained.iloc[1], 0)}% of that of {plain(labels[1])}."
)
change = (mspe["Model 2"] / mspe["Model 1"] - 1).abs()
chapter.finding(
    (change < 0.05).all(),
    f"The MSPEs of the two models differ by at most {change.max():.0%}. Zhang also found them "
    "close, and not different enough to pay for five more parameters.",
    otherwise=f"The MSPEs of the two models differ by up to {change.max():.0%}, where Zhang found "
    "them close.",
)

# %% [markdown]
# ## Predicting the field and its components
#
# With a model in hand we can cokrige both variables on a fine grid. We ask for the `"field"`, which
# is the variable without its nugget.

# %%
size = 61
sites = model_1.grid(size)
surfaces = fits[preferred].predict(sites, target="field", back_transform=False, progress=False)

# %% tags=["hide-input"]
x, y = (sites[name].to_numpy().reshape(size, size) for name in coords)

figure = plt.figure(figsize=(7.5, 6.4))
for row, (name, label) in enumerate(zip(names, labels, strict=True)):
    level = surfaces[f"{name}_mean"].to_numpy().reshape(size, size)
    relief = figure.add_subplot(2, 2, 2 * row + 1, projection="3d")
    relief.plot_surface(x, y, level, cmap="viridis", rcount=size, ccount=size, linewidth=0)
    relief.set_box_aspect(None, zoom=0.88)
    plan = figure.add_subplot(2, 2, 2 * row + 2, aspect="equal")
    figure.colorbar(plan.contourf(x, y, level, 14))
    relief.tick_params(pad=0, labelsize=8)
    relief.tick_params(axis="z", pad=5)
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
for name, label in zip(names, labels, strict=True):
    mean, sd = surfaces[f"{name}_mean"], surfaces[f"{name}_sd"]
    chapter.say(
        f"The prediction of {plain(label)} runs from {figures(mean.min())} to "
        f"{figures(mean.max())}, with a median standard error of {figures(sd.median())}."
    )
if bavarian:
    chapter.finding(
        found.loc[PHI, "Model 1"] < 15,
        "[[variables, log, coords: In the stand-in data the peaks and pits sit on the sampling "
        "sites. The range is so short that between sites the prediction falls back towards the "
        "mean.]]",
    )
elif len(both) > 2:
    alike = np.corrcoef([surfaces[f"{name}_mean"] for name in names])[0, 1]
    chapter.finding(
        alike > max(0.9, np.corrcoef(both.T)[0, 1]),
        "The two maps are much alike. They are more alike than the measurements were, since the "
        "nuggets have been taken out.",
        otherwise=f"The two maps have a correlation of {rounded(alike, 2)}, and the measurements "
        f"one of {rounded(np.corrcoef(both.T)[0, 1], 2)}.",
    )

# %% [markdown]
# An LCM can do something more: it can map each scale alone. Geostatisticians call this *factorial
# cokriging*, and it is the subject of Zhang's Section 4.
#
# The model splits the variables into a mean and uncorrelated components,
# $\mu + X_0(s) + \dots + X_K(s)$. Each component is jointly normal with the data, so we can predict
# it by its conditional mean, like anything else.
#
# Stack the data in $Z$, with covariance matrix $\Sigma$. Let $r_k$ hold the correlations $\rho_k$
# between a new site $s$ and the $n$ sampled ones. Then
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
# The last two factors of (21) are the same for every component and every new site, so we solve for
# them once.


# %%
def covariance_matrix(model, places):
    """Return Σ for both variables at some sites."""
    distance = cdist(places, places)
    Sigma = np.kron(model.parameters["nugget"], np.eye(len(places)))
    for kernel in model.kernels:
        Sigma += np.kron(kernel.sill, kernel.correlation(distance))
    return Sigma


mu = model_2.coefficients["estimate"].to_numpy()
residual = (data.values - mu).T.ravel()
seen = np.isfinite(residual)  # A missing value loses its row and column.
Sigma = covariance_matrix(model_2.model, data.sites)[np.ix_(seen, seen)]
alpha = np.zeros(len(residual))
alpha[seen] = np.linalg.solve(Sigma, residual[seen])

components = []
for k, kernel in enumerate(model_2.model.kernels, start=1):
    r = kernel.correlation(cdist(sites, data.sites))
    component = r @ alpha.reshape(2, -1).T @ kernel.sill  # (21), with a column for each variable
    components.append(component)

    library = model_2.predict(sites, component=f"structure{k}", progress=False)
    assert np.allclose(component, library[[f"{name}_mean" for name in names]], atol=1e-6)

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 2, figsize=(7.5, 3.3), sharey=True)
for axes, component, kernel in zip(panels, components, model_2.model.kernels, strict=True):
    reach = np.abs(component[:, 1]).max()
    style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    image = axes.pcolormesh(x, y, component[:, 1].reshape(size, size), **style)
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

# %% tags=["remove-input"]
whole = model_2.predict(sites, names[1], back_transform=False, progress=False)[f"{names[1]}_mean"]
chapter.finding(
    np.allclose(mu[1] + sum(components)[:, 1], whole, atol=1e-8, rtol=0),
    "The mean and the two components add up to Model 2's prediction of the whole.",
)
if preferred == "Model 1":
    chapter.say(
        "Such maps are persuasive, but remember that the data gave us no good reason to split the "
        "field in two."
    )
if waynick is not None:
    widths = [2 * kernel.range * kernel.smoothness**0.5 for kernel in model_2.model.kernels]
    broad = components[np.argmax(widths)]
    chapter.finding(
        np.mean(broad[:, 1] < 0) > 0.9
        and mu[1] > data.values[:, 1].mean() + 0.3
        and max(widths) > np.ptp(data.sites, axis=0).max(),
        "[[field, log: Why is the broad component negative nearly everywhere? Its range is longer "
        "than the field, so the model takes the whole field for one hollow, in a landscape whose "
        "mean is higher. The data fix the sum of the mean and this component, and hardly its two "
        "parts.]]",
    )

# %% [markdown]
# :::{note}
# At a new site the data say nothing about the nugget $X_0$, and its prediction is zero.
#
# If values are missing, Zhang's (24) predicts them first, and his (25) adds their uncertainty.
# Deleting their rows and columns, as we did, gives the same answer. The library's variances also
# include the uncertainty of the estimated mean.
# :::
#
# ## Zhang's log-likelihood
#
# Now we leave our field for his. He prints his estimates and the maximised log-likelihood of each
# model. It seems that we could check neither without his data. But we can check one against the
# other. His numbers come from [a transcription](differences.md#coregionalization) of the paper.
#
# The Gaussian log-likelihood of $N$ values is
#
# $$
# \log L = -\tfrac12 \log|\Sigma| - \tfrac12 q - \tfrac N2 \log 2\pi,
# \qquad q = (Z - \mu \otimes 1)' \, \Sigma^{-1} (Z - \mu \otimes 1),
# $$
#
# and the data enter only through $q$. Multiply every $V_k$ by a number $c$. The first two terms
# change to $-\tfrac12 (\log|\Sigma| + N \log c + q / c)$, which is greatest at $c = q / N$.
#
# At the maximum no such change can help, so $c = 1$ and $q = N$. The data have dropped out:
#
# $$
# \log L = -\tfrac12 \log|\hat\Sigma| - \tfrac N2 - \tfrac N2 \log 2\pi .
# $$
#
# Try it first on our own Model 2, where we know the answer.


# %%
def implied_loglik(Sigma):
    """Return the log-likelihood at a maximum, without the term in 2π."""
    return -np.linalg.slogdet(Sigma).logabsdet / 2 - len(Sigma) / 2


implied = implied_loglik(Sigma) - len(Sigma) / 2 * np.log(2 * np.pi)
print(f"From the estimates alone: {implied:.1f}. From the data: {model_2.loglik:.1f}.")

# %% tags=["remove-input"]
chapter.finding(
    abs(implied - model_2.loglik) < 0.02,
    "The two agree, so we can turn to Arkansas.",
    otherwise="The two differ by more than 0.02, so this fit of Model 2 is not quite at a maximum. "
    "The argument holds only at one.",
)

# %% [markdown]
# We need his sites as well as his estimates. His pasture had 96 cells, each 30 m square, with a
# sample from each. The paper's text does not give their layout, so we assume the centres of 12
# cells by 8.


# %%
def published_model(label, structures):
    """Build Zhang's "m1" or "m2" from the numbers that he prints."""

    def number(name):
        return chapter.published(f"soil.{label}.{name}")

    def matrix(k):
        return np.array([[number(f"V{k}_{qr}") for qr in row] for row in ((11, 12), (12, 22))])

    kernels = [
        Matern.from_zhang(number(f"phi{k}"), number(f"nu{k}"), matrix(k))
        for k in range(1, structures + 1)
    ]
    return LCM(["N", "C"], kernels, nugget=matrix(0))


def cell_centres(across, up):
    """Return the sites of a rectangle of 30 m cells."""
    return 30.0 * np.mgrid[:across, :up].reshape(2, -1).T


his = {"m1": published_model("m1", 1), "m2": published_model("m2", 2)}
pasture = cell_centres(12, 8)
his_logliks = {label: implied_loglik(covariance_matrix(his[label], pasture)) for label in his}

# %% tags=["hide-input"]
constant = len(pasture) * np.log(2 * np.pi)
rectangles = [cell_centres(96 // up, up) for up in (1, 2, 3, 4, 6, 8)]
printed, layout, rows = {}, {}, {}
for label, value in his_logliks.items():
    printed[label] = chapter.published(f"soil.{label}.loglik")
    layout[label] = [implied_loglik(covariance_matrix(his[label], each)) for each in rectangles]
    rows[f"Model {label[1]}"] = {
        "Printed": printed[label],
        "Implied, without 2π": value,
        "Implied, with 2π": value - constant,
    }
chapter.table(pd.DataFrame.from_dict(rows, orient="index"), digits=1)

# %% tags=["remove-input"]
short = {label: printed[label] - his_logliks[label] for label in his}
chapter.not_run(
    "soil.*",
    "Zhang's 96 Arkansas samples are not public, so his estimates cannot be refitted. The chapter "
    "takes his steps on another survey.",
)
method = "From his estimates alone, on an assumed 12 by 8 grid and without the 2π constant. "
chapter.record(
    "soil.m1.loglik",
    his_logliks["m1"],
    "printed",
    note=method + f"It is {short['m1']:.1f} short. The positions of his samples are not known.",
)
chapter.record(
    "soil.m2.loglik",
    his_logliks["m2"],
    "printed",
    note=method + "The estimates do not fit this likelihood. The cause is not known.",
)
chapter.finding(
    0 < short["m1"] < 2,
    "Model 1 comes close to the printed value if we leave out the term in $2\\pi$, as many "
    "programs do, and is nowhere near it otherwise. In this book's convention his "
    f"{printed['m1']} would be {rounded(printed['m1'] - constant, 1)}. The constant does not "
    "affect his comparison of the models.",
)
chapter.finding(
    all(max(layout[label]) == his_logliks[label] for label in his),
    f"We are still {short['m1']:.1f} short. Every other rectangle of 96 cells gives a lower value, "
    f"by at most {max(map(np.ptp, layout.values())):.1f}. But his samples need not have been at "
    "the centres, which the second exercise explores.",
)
nudge = 0.002 * np.kron([[0, 1], [1, 0]], np.eye(len(pasture)))
regained = implied_loglik(covariance_matrix(his["m2"], pasture) + nudge) - his_logliks["m2"]
chapter.finding(
    short["m2"] > 5 and his_logliks["m2"] < his_logliks["m1"] and abs(regained - short["m2"]) < 2,
    ":::{admonition} A note on Model 2, for readers of the paper\n"
    f"Model 2 is {short['m2']:.1f} short. Its estimates even imply a lower likelihood than Model "
    "1's, which cannot happen at a maximum.\n\n"
    "A small cause would be enough. His two variables are so highly correlated that adding just "
    f"0.002 to the covariance in his nugget raises the implied value by {regained:.1f}. We cannot "
    "tell whether the cause is our transcription, the layout, or a search that had not converged. "
    "[The ledger](ledger.md) lists both log-likelihoods as differing.\n:::",
)

# %% [markdown]
# ## What can 96 sites tell?
#
# His estimates have five digits and no standard errors. How many of the digits would survive a
# second survey? We can find out by simulation.
#
# Take his Model 1 as the truth, **simulate** new surveys of the pasture, and fit that model to each
# [[smoothness_1: as he did || with this run's grid of smoothness]].

# %%
draws = cokrige.simulate(his["m1"], pasture, draws=surveys, seed=seed)
draws[["N", "C"]] += [chapter.published("soil.m1.mu1"), chapter.published("soil.m1.mu2")]

refits = []
for _, draw in draws.groupby("draw"):
    sample = Observations(draw, ["x", "y"], ["N", "C"])
    refits.append(cokrige.fit(LCM(["N", "C"], [Matern()]), sample, grid=grid, **by_em))

# %% tags=["hide-input"]
recovered = pd.DataFrame([estimates(fit) for fit in refits])
ids = ["nu1", "phi1", "V0_11", "V0_12", "V0_22", "V1_11", "V1_12", "V1_22", "mu1", "mu2"]
true = pd.Series([chapter.published(f"soil.m1.{each}") for each in ids], recovered.columns)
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
panels[0].axvline(true[NU], color="C1", linestyle="--")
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
hits = (recovered[NU] == true[NU]).sum()
edges = sum((fit.parameters["status"] == "boundary").any() for fit in refits)
relative = (quartiles["Upper quartile"] - quartiles["Lower quartile"]) / true.abs()
if true[NU] in smoothness_1:
    chapter.say(f"The true smoothness is chosen in {hits} of {surveys} simulated surveys.")
else:
    chapter.say(f"The true smoothness, {true[NU]:g}, is not on this run's grid.")
if unsettled := sum(not fit.converged for fit in refits):
    chapter.say(f"**{unsettled} of these fits have not converged.**")
if len(set(smoothness_1)) > 2:
    chapter.finding(
        recovered[NU].isin([min(smoothness_1), max(smoothness_1)]).mean() > 0.5,
        "Most surveys choose one end of the grid: the sign of a likelihood with no peak inside it.",
    )
chapter.finding(
    relative["$V_1[1,1]$"] > 4 * relative["$V_0[1,1] + V_1[1,1]$"]
    and abs(quartiles["Median"] / true - 1)["$V_0[1,1] + V_1[1,1]$"] < 0.2
    and edges > surveys / 3,
    "The total variance is recovered well, but its split into nugget and spatial parts is not, and "
    "many fits end on a boundary. The range is about the spacing of the sites, so a rise in one "
    "part is easily offset by a fall in the other. Closer pairs of sites would help.",
)

# %% [markdown]
# So Zhang's procedure carries over to any pair of variables: a grid for the smoothness, EM for the
# rest, and drop-one prediction to see whether a second structure pays. Trust its maps more than any
# single parameter. [The next chapter](em_study.md) asks whether more sites would cure that.
#
# :::{tip}
# To take these steps on your own survey, run
# `cokrige run soil -p file survey.csv -p coords "[east, north]" -p variables "[N, C]"`.
# [[file, variables, field: The book's field is the sandy one at Oakley. Waynick and Sharp also
# sampled a clay loam: try `-p field Davis`.]]
# :::
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# A Gaussian likelihood is sensitive to outliers. Find the sample with the largest drop-one error,
# in standard deviations, and refit both models without it. Keep their smoothnesses. Does the choice
# between them rest on that one sample?

# %% tags=["solution"]
left_out = checks[preferred].predictions
z = ((left_out["observed"] - left_out["mean"]) / left_out["sd"]).abs()
rest = data.subset(data.frame.index != left_out.loc[z.idxmax(), "row"])

without = {}
for name, fit in fits.items():
    same_shapes = [Matern(smoothness=kernel.smoothness) for kernel in fit.model.kernels]
    without[name] = cokrige.fit(LCM(names, same_shapes), rest, **by_em).loglik

print(f"The largest error is {z.max():.1f} standard deviations.")
print(f"With that sample, the second structure gains {model_2.loglik - model_1.loglik:.1f}.")
print(f"Without it, the gain is {without['Model 2'] - without['Model 1']:.1f}.")
chapter.finding(
    preferred == "Model 1" and without["Model 2"] - without["Model 1"] < 5,
    "Either way, Model 1 is preferred.",
    otherwise=f"With that sample the AIC prefers {preferred}, and without it Model "
    f"{1 if without['Model 2'] - without['Model 1'] < 5 else 2}.",
)

# %% [markdown] tags=["solution"]
# If one sample carries the gain across the AIC's line of 5, the verdict is too fragile to mean
# much. Look at such a sample, by all means, but never delete it just because it is awkward.

# %% [markdown] tags=["exercise"]
# Suppose that Zhang's samples came from anywhere within their cells, and not from the centres.
# Would the implied log-likelihoods rise or fall? Could that explain both shortfalls?

# %% tags=["solution"]
rng = np.random.default_rng(seed)
layouts = pasture + rng.uniform(-15, 15, size=(40, *pasture.shape))
reached = {}
for label, model in his.items():
    reached[label] = [implied_loglik(covariance_matrix(model, each)) for each in layouts]
    print(f"Model {label[1]}: from {min(reached[label]):.1f} to {max(reached[label]):.1f}")

# %% [markdown] tags=["solution"]
# They rise. Some sites now fall close together, their values are more alike, and $|\Sigma|$
# shrinks.

# %% tags=["solution"]
chapter.finding(
    min(reached["m1"]) > his_logliks["m1"]
    and max(reached["m2"]) < chapter.published("soil.m2.loglik") - 3,
    "That closes part of Model 1's gap, but leaves Model 2 well short.",
)

# %% [markdown]
# ## An open problem
#
# A grid of 30 m has no close pairs of sites, so it can hardly tell the nugget from the structure.
# You may move 24 of his 96 sites anywhere in the pasture. Where should they go? Simulate from his
# Model 1, and compare your designs by how well they estimate the nugget's share of the variance,
# and by the error of their maps. Is one design best for both?
#
# ## Further reading
#
# - {cite:t}`sauer2003` describe the Arkansas pasture and its survey.
# - {cite:t}`wackernagel1995` and {cite:t}`goovaerts1997` treat factorial cokriging at length.
# - {cite:t}`stein1999` shows by numerical studies how little data can say about the smoothness.
