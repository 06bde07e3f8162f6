# ---
# jupyter:
#   cokrige:
#     seconds: 140
#     variant:
#       parameters: {models: [2], smoothness: 0.5, amplitude_sd: 0.001}
#       expect: "smoothness 0.5"
#       overturns: "warm mornings go with warm afternoons"
#       gone: ["We follow it from Denver", "We halve its spacing", "We check that below"]
# ---

# %% [markdown]
# # A Bayesian study of Colorado temperatures
#
# The coldest hour of a day comes near dawn, and the warmest in the afternoon. So for once we need
# not ask [which variable comes first](direction.md): the clock says.
#
# Does the afternoon depend on the morning at the same place, or on the morning all around? One
# day's readings cannot settle every parameter, and a single best fit would hide that. Section 5 of
# the preprint {cite:p}`cressie2015`, which the published paper leaves out, therefore takes the
# Bayesian way. It asks for the whole distribution of the parameters, given the data.

# %% tags=["parameters"]
# The models to fit: 1 (independent), 2 (pointwise) and 3 (diffused). The last one is mapped.
models = [1, 2, 3]
# The smoothness of both Matérn covariances.
smoothness = 1.5
# The prior standard deviation of the amplitude A.
amplitude_sd = 0.2
# The spacing, in degrees, of the mesh on which Model 3 is integrated.
mesh_spacing = 0.5
# The draws in each of four chains. Model 3 takes three times as many, and the stand-in data fewer.
draws = 800
# The seed of the chains.
seed = 0

# %%
import dataclasses
import warnings

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist

import cokrige
from cokrige import Bisquare, Conditional, Matern, Pointwise, bayes
from cokrige.chapters import Chapter

chapter = Chapter("colorado", globals(), recheck=True)
# The preprint treats longitude and latitude as a plane, and so do we.
warnings.filterwarnings("ignore", ".* seem to be degrees")

data = cokrige.datasets.colorado()
original = data is not None
if not original:  # The file could not be downloaded, so other data stand in.
    table = cokrige.datasets.table("colorado_1997")
    table[["tmin", "tmax"]] -= table[["tmin", "tmax"]].mean()
    data = cokrige.Observations(table, ["lon", "lat"], ["tmin", "tmax"])

# %%
if original:
    chapter.say(
        f"The data are the preprint's: the minimum and maximum temperatures of 19 September 2004 "
        f"at {len(data.frame)} stations, each less its mean over the state."
    )
else:
    chapter.say(
        "**This run does not use the preprint's data, so its results say nothing for or against "
        "the preprint.** That file is not ours to ship. Run the notebook with a network connection "
        "and it is [fetched](data.md). In its place here are the mean daily minimum and maximum "
        f"temperatures of September 1997 at {len(data.frame)} stations, each less its mean over "
        "the state. The chains are shorter, too."
    )

# %% tags=["hide-input"]
import itertools

import matplotlib.pyplot as plt
import pandas as pd

from cokrige.chapters.markdown import rounded

if not models or not set(models) <= {1, 2, 3} or len(set(models)) < len(models):
    raise cokrige.InputError(f"The models must be some of 1, 2 and 3, each once, not {models}.")
if amplitude_sd <= 0:
    raise cokrige.InputError(f"amplitude_sd must be positive, not {amplitude_sd}.")

outlines = cokrige.datasets.table("outlines")
WORDS = {"tmin": "Minimum", "tmax": "Maximum"}


def draw_map(axes, title, lon=(-109.40, -101.77), lat=(36.67, 41.31)):
    for _, line in outlines.groupby("line"):
        axes.plot(line["lon"], line["lat"], color="0.35", linewidth=0.6)
    axes.set(title=title, xlim=lon, ylim=lat, aspect=1 / np.cos(np.radians(39)))
    axes.locator_params(nbins=4, integer=True)
    axes.xaxis.set_major_formatter(lambda x, _: f"{-x:g}°W")
    axes.yaxis.set_major_formatter(lambda y, _: f"{y:g}°N")
    axes.spines[:].set_visible(True)


figure, panels = plt.subplots(1, 2, figsize=(7.5, 2.9), sharey=True)
limit = np.abs(data.values).max()
style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "edgecolor": "0.2", "linewidth": 0.4}
for axes, (name, word) in zip(panels, WORDS.items(), strict=True):
    draw_map(axes, word)
    dots = axes.scatter(*data.sites.T, 30, data.frame[name], zorder=3, **style)
figure.colorbar(dots, ax=panels, label="Departure from the mean (°C)", shrink=0.9)
chapter.figure(
    figure,
    "The readings. The mountains run down the middle of the state, with the plains to their east.",
    alt="Two maps of stations in Colorado, coloured by the minimum and the maximum temperature.",
)

# %% [markdown]
# ## Three models
#
# Let $Y_1$ be the true minimum and $Y_2$ the true maximum, both with mean zero. As in [the
# conditional approach](conditioning.md), the afternoon is a weighted average of the morning over a
# domain $D$, plus a residual field of its own:
#
# $$
# Y_2(s) = \int_D b(v - s)\, Y_1(v)\, dv + \xi_2(s).
# $$
#
# $Y_1$ has a [Matérn covariance](first_steps.md#smoothness-and-the-matérn-family) with the sill
# $\sigma^2_{11}$ and the range $1/\kappa_{11}$, and $\xi_2$ has one with $\sigma^2_{2|1}$ and
# $1/\kappa_{2|1}$. The models differ only in the weights $b$, which we [drew for the weather
# data](temperature_pressure.md#seven-models). Here Model 3 is the *shifted* bisquare.
#
# | Model | Interaction $b(h)$ | The afternoon depends on |
# |---|---|---|
# | 1 | $0$ | nothing |
# | 2 | $A\,\delta(h)$ | the morning at the same place |
# | 3 | $A\{1 - (\lVert h - \Delta\rVert / r)^2\}^2$, or 0 beyond $r$ | the morning over a disc |
#
# A station records $Z_q(s) = Y_q(s) + \varepsilon_q(s)$. These errors, the
# [nugget](glossary.md#nugget), are independent between stations. But the two at one station may be
# correlated, with the covariance matrix
#
# $$
# V_0 = \sigma^2_\varepsilon
# \begin{pmatrix} 1 & \rho_\varepsilon \\ \rho_\varepsilon & 1 \end{pmatrix}.
# $$
#
# Like the preprint, we treat degrees of longitude and latitude as a plane, and do the integral as
# a sum over a mesh.

# %%
corners = [-109.40, 36.67], [-101.77, 41.31]
mesh = cokrige.Mesh.regular(*corners, mesh_spacing)
kernels = {"tmin": Matern(smoothness=smoothness), "tmax": Matern(smoothness=smoothness)}
edge = ("tmin", "tmax")
interactions = {1: {}, 2: {edge: Pointwise()}, 3: {edge: Bisquare(shift=True)}}
candidates = {
    k: Conditional(kernels, interactions[k], mesh=mesh, nugget="shared") for k in (1, 2, 3)
}

# %% tags=["hide-input"]
figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.0))
draw_map(left, "The domain $D$", (-115.5, -98.2), (33.7, 44.3))
left.add_patch(plt.Rectangle(corners[0], *np.ptp(corners, axis=0), color="C0", alpha=0.25))
states = {"Colorado": (-105.5, 39), "Utah": (-111.7, 39), "Wyoming": (-107.5, 42.7)}
for name, place in (states | {"New Mexico": (-106, 35), "Arizona": (-111.6, 35)}).items():
    left.text(*place, name, ha="center", va="center", fontsize=9)
draw_map(right, "Stations and mesh")
right.plot(*mesh.vertices.T, "+", color="0.6", markersize=4, markeredgewidth=0.7)
right.plot(*data.sites.T, "o", markersize=3.5)
chapter.figure(
    figure,
    "The domain of integration (left), and the stations (dots) among the vertices of our mesh "
    "(crosses). Compare Figure 2 of the preprint.",
    alt="A map of Colorado among its neighbours, and a closer one of stations on a regular grid.",
)

# %%
chapter.say(
    f"Both covariances have smoothness {smoothness:g}. Our mesh has {len(mesh.areas)} vertices and "
    "the preprint's has 968. Theirs carries the fields, but ours only sums the integral, so it can "
    "be coarser." + " We check that below." * (3 in models)
)

# %% [markdown]
# ## Priors
#
# A *prior* says which values of a parameter we find plausible before we see the data. The authors
# expected, for instance, that a thermometer errs by between 0.5 and 2 °C. Their Table 1 puts each
# prior on a transformed parameter. A gamma distribution is given by its shape and rate, and a
# normal one by its mean and variance.
#
# | Printed | The same, for the model's own parameter |
# |---|---|
# | $1/\sigma^2_\varepsilon \sim \Gamma(1.79, 1.10)$ | the nugget is inverse gamma |
# | $\Phi^{-1}\{(\rho_\varepsilon + 1)/2\} \sim N(0, 1)$ | its correlation is uniform |
# | $1/\sigma^2_{11},\ 1/\sigma^2_{2\mid 1} \sim \Gamma(0.84, 2.68)$ | a sill is inverse gamma |
# | $\log\kappa_{11},\ \log\kappa_{2\mid 1} \sim N(0.69, 1)$ | a range is lognormal |
# | $A \sim N(0, 0.04)$ | the amplitude is [[amplitude_sd: normal || normal, with your spread]] |
# | $\log r \sim N(1, 0.25)$ | the aperture is lognormal |
# | $\Delta_1,\ \Delta_2 \sim N(0, 0.25)$ | the shift is normal |

# %%
AMPLITUDE, APERTURE, SHIFT = "tmin->tmax.amplitude", "tmin->tmax.aperture", "tmin->tmax.shift"
printed = {
    "nugget.variance": stats.invgamma(1.79, scale=1.10),
    "nugget.correlation": stats.uniform(-1, 2),
    "tmin.sill": stats.invgamma(0.84, scale=2.68),
    "tmax.sill": stats.invgamma(0.84, scale=2.68),
    "tmin.range": stats.lognorm(1, scale=np.exp(-0.69)),
    "tmax.range": stats.lognorm(1, scale=np.exp(-0.69)),
    AMPLITUDE: stats.norm(0, amplitude_sd),
    APERTURE: stats.lognorm(0.5, scale=np.exp(1)),
    SHIFT: stats.norm(0, 0.5),
}

# %% [markdown]
# The authors' code uses gamma priors whose shapes are one lower than those printed. We call these
# the *coded* priors. The preprint's estimates lie nearer to what they give, so we use them, and
# come back to the printed ones afterwards.
#
# :::{admonition} A note on the authors' code
# Suppose that a precision $1/\sigma^2$ has a gamma prior of shape $\alpha$, and scales $n$ normal
# values. Given those values it is gamma again, with the shape $\alpha + n/2$. The code that
# accompanies the preprint, in the R package bicon, draws its three precisions with the shape
# $\alpha - 1 + n/2$. That is a correct sampler for priors of shape $\alpha - 1$.
# :::
#
# Lowering the shape by one multiplies the prior density of $\sigma^2$ by $\sigma^2$. For the sills
# that density no longer has a finite integral, and is called *improper*. So we give the library its
# logarithm, as a function.


# %%
def one_lower(prior):
    shape, scale = prior.args[0] - 1, prior.kwds["scale"]
    return lambda variance: -(shape + 1) * np.log(variance) - scale / variance


VARIANCES = ["nugget.variance", "tmin.sill", "tmax.sill"]
coded = printed | {name: one_lower(printed[name]) for name in VARIANCES}

# %% [markdown]
# ## Sampling
#
# Bayes' rule says that the *posterior* density of the parameters $\theta$ is proportional to the
# prior times the likelihood. The fields are normal, and so are the errors, so the data $Z$ are one
# normal vector with some covariance matrix $\Sigma_\theta$:
#
# $$
# p(\theta \mid Z) \propto p(\theta)\, \lvert\Sigma_\theta\rvert^{-1/2}
# \exp\bigl(-\tfrac12 Z' \Sigma_\theta^{-1} Z\bigr).
# $$
#
# Notice that the fields themselves do not appear. The preprint samples both at every vertex, 50,000
# times, and keeps every hundredth draw. We need only the parameters, of which there are at most
# ten, and the posterior is the same. Here is the likelihood of Model 2, at some trial values.

# %%
z = np.concatenate([data.frame["tmin"], data.frame["tmax"]])
distances = cdist(data.sites, data.sites) + 1e-12  # The Matérn formula is 0 × ∞ at zero.


def matern(sill, length):
    x, nu = distances / length, smoothness
    return sill * 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)


def errors_covariance(variance, correlation):
    return np.kron(variance * np.array([[1, correlation], [correlation, 1]]), np.eye(len(z) // 2))


morning, residual, A = matern(20, 1.0), matern(10, 1.5), 0.5
of_fields = np.block([[morning, A * morning], [A * morning, A**2 * morning + residual]])
by_hand = stats.multivariate_normal(cov=of_fields + errors_covariance(9, -0.2)).logpdf(z)

trial = {"tmin.sill": 20, "tmin.range": 1.0, "tmax.sill": 10, "tmax.range": 1.5, AMPLITUDE: A}
trial |= {"nugget.variance": 9, "nugget.correlation": -0.2}
assert abs(by_hand - cokrige.fit(candidates[2].fix(trial), data, mean=0).loglik) < 1e-4

# %% [markdown]
# We can evaluate the posterior at any $\theta$, then, but we want its medians and quartiles. A
# *Markov chain* gets them by wandering among the values of $\theta$, so that it visits each in
# proportion to its density. Its visits, or *draws*, are a sample from the posterior.
# `bayes.sample` runs four chains, and [the manual](manual/bayes.md) says how they move.


# %%
def sample(k):
    unused = {1: [AMPLITUDE, APERTURE, SHIFT], 2: [APERTURE, SHIFT], 3: []}[k]
    priors = {name: prior for name, prior in coded.items() if name not in unused}
    length, warmup = (3 * draws, 16) if k == 3 else (draws, 8)
    if not original:
        length, warmup = min(length, 150 * (k + 1)), 12
    options = {"draws": length, "warmup": warmup, "seed": seed, "progress": False}
    return bayes.sample(candidates[k], data, priors, mean=0, **options)


runs = {k: sample(k) for k in models}

# %% [markdown]
# Never read a chain before you have checked it. $\hat R$ compares the spread of all the chains with
# the spread within each, and is near 1 if they agree. Successive draws are alike, so we also ask
# for the *effective size*: the number of independent draws that would tell us as much.

# %% tags=["hide-input"]
rows = {
    f"Model {k}": {
        "Draws": len(run.draws),
        r"Largest $\hat R$": run.summary["r_hat"].max(),
        "Smallest effective size": int(round(run.summary["ess"].min(), -1)),
    }
    for k, run in runs.items()
}
chapter.table(pd.DataFrame.from_dict(rows, "index"), markdown=True)
checks = pd.concat(run.summary for run in runs.values())
chapter.say(r"`bayes.sample` warns of an $\hat R$ of 1.05 or more, or an effective size under 100.")
if original:
    chapter.finding(
        checks["r_hat"].max() < 1.05 and checks["ess"].min() >= 400,
        "For quartiles that we compare with published ones we want 400, and all have that.",
        otherwise="Some chains disagree, or have an effective size under the 400 that we want for "
        "quartiles. Raise `draws` before you rely on the tables below.",
    )

# %% [markdown]
# ## The posterior
#
# Here is our version of the preprint's Table 2: each median, with the quartiles in brackets.
# Variances are in °C², $r$ and $\Delta$ in degrees, and $\kappa$ per degree. $A$ is a pure number
# in Model 2, and is per square degree in Model 3.

# %% tags=["hide-input"]
# By the ledger's name: the model's name, and the preprint's symbol.
NAMES = {
    "noise_variance": ("nugget.variance", r"$\sigma^2_\varepsilon$"),
    "noise_correlation": ("nugget.correlation", r"$\rho_\varepsilon$"),
    "variance11": ("tmin.sill", r"$\sigma^2_{11}$"),
    "variance2_1": ("tmax.sill", r"$\sigma^2_{2\mid 1}$"),
    "kappa11": ("tmin.range", r"$\kappa_{11}$"),
    "kappa2_1": ("tmax.range", r"$\kappa_{2\mid 1}$"),
    "A": (AMPLITUDE, "$A$"),
    "r": (APERTURE, "$r$"),
    "delta1": (f"{SHIFT}[1]", r"$\Delta_1$"),
    "delta2": (f"{SHIFT}[2]", r"$\Delta_2$"),
}
LEVELS = {"lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75}


def quartiles(of):
    """Tabulate `of(k, name)`, the quartiles of a model's parameter, in the preprint's terms."""
    rows = {}
    for (k, run), (key, (name, _)) in itertools.product(runs.items(), NAMES.items()):
        if name in run.draws:
            values = np.asarray(of(k, name))
            rows[k, key] = 1 / values[::-1] if key.startswith("kappa") else values
    return pd.DataFrame(rows, index=list(LEVELS)).T


ours = quartiles(lambda k, name: runs[k].summary.loc[name, list(LEVELS)])
entries = {f"Model {k}": {} for k in models}
for (k, key), row in ours.iterrows():
    low, middle, high = (rounded(x, 1 if "variance" in key else 2) for x in row)
    entries[f"Model {k}"][NAMES[key][1]] = f"{middle} [{low}, {high}]"
chapter.table(pd.DataFrame(entries), markdown=True)
share = (checks["median_error"] / (checks["upper_quartile"] - checks["lower_quartile"])).max()
chapter.say(
    "Other chains would give slightly different numbers. For a median, this *Monte Carlo error* "
    f"is at most {share:.0%} of the gap between its quartiles."
)

# %%
with chapter.if_computable():
    positive = min((runs[k].draws[AMPLITUDE] > 0).mean() for k in models if k > 1)
    chapter.finding(
        positive > 0.95,
        "In every model with an interaction, the amplitude is positive with a probability above "
        "0.95: warm mornings go with warm afternoons.",
        otherwise=f"The probability that the amplitude is positive is as low as {positive:.1f}, "
        "so this run leaves its sign in doubt.",
    )
with chapter.if_computable():
    chapter.finding(
        ours["median"][3, "variance2_1"] < ours["median"][1, "variance2_1"] / 3,
        "The morning explains much of the afternoon. The median of the variance that it leaves, "
        rf"$\sigma^2_{{2|1}}$, falls from {ours['median'][1, 'variance2_1']:.0f} in Model 1 to "
        f"{ours['median'][3, 'variance2_1']:.0f} in Model 3.",
    )
with chapter.if_computable():
    chapter.finding(
        ours["median"][models[-1], "noise_variance"] > 2**2,
        "The data overrule the prior on the error, and put its standard deviation at "
        f"{ours['median'][models[-1], 'noise_variance'] ** 0.5:.1f} °C. Thermometers are better "
        "than that. The nugget also holds whatever changes over a short distance, such as a "
        "station's height.",
    )

# %% [markdown]
# ## How much do the gamma shapes matter?
#
# What would the printed priors have given? We need not run the chains again. The likelihood is the
# same, so the two posteriors differ only by the ratio of the priors, which is one over the product
# of the three variances. Give each draw that weight, and the sample describes the other posterior.
# This is called *importance sampling*.


# %%
def to_printed(values):
    return 1 / np.prod([values[name] for name in VARIANCES], axis=0)


def weighted_quartiles(values, weights):
    return np.quantile(values, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")


def share_kept(weights):
    """Unequal weights waste draws. Return the share of them that still counts."""
    return weights.mean() ** 2 / (weights**2).mean()


weights = {k: to_printed(run.draws) for k, run in runs.items()}
for k in models:
    print(f"Model {k}: about {10 * round(10 * share_kept(weights[k]))}% of the draws still count")

# %% tags=["hide-input"]
reweighted = quartiles(lambda k, name: weighted_quartiles(runs[k].draws[name], weights[k]))
no_data = quartiles(lambda _, name: printed[name.split("[")[0]].ppf(list(LEVELS.values())))
summaries = {"Printed priors": reweighted, "Coded priors": ours}
if original:
    listed = cokrige.datasets.table("published").set_index("id").rename(columns={"value": "median"})
    theirs = listed.loc[[f"colorado.m{k}.{key}" for k, key in ours.index], list(LEVELS)]
    summaries["Published"] = theirs = theirs.set_axis(ours.index)

keys = [key for key in NAMES if key in ours.index.get_level_values(1)]
figure, grid = plt.subplots(2, -(-len(keys) // 2), figsize=(7.5, 4.4))
for axes, key in zip(grid.flat, keys, strict=False):
    low, _, high = no_data.xs(key, level=1).iloc[0]
    axes.axhspan(low, high, color="0.9", label="The printed prior alone")
    for number, (label, summary) in enumerate(summaries.items()):
        own = summary.xs(key, level=1)
        place = own.index + 0.22 * (number - (len(summaries) - 1) / 2)
        colour, marker = ["C0", "C1", "black"][number], "osD"[number]
        axes.vlines(place, own["lower_quartile"], own["upper_quartile"], colour, linewidth=1.2)
        axes.plot(place, own["median"], marker, color=colour, markersize=3.5, label=label)
    axes.set_xticks(own.index)
    axes.set(title=NAMES[key][1].replace(r"\mid", "|"), xlabel="Model")
    axes.set_xlim(own.index.min() - 0.6, own.index.max() + 0.6)
for axes in grid.flat[len(keys) :]:
    axes.set_visible(False)
figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
chapter.figure(
    figure,
    "Posterior medians and quartiles, in the units of the table. The grey band lies between the "
    "quartiles of the prior. A bar that merely fills it has learnt nothing from the data.",
    alt="A panel for each parameter, with a median and an interquartile bar for each model.",
)
# The preprint's distance at which the residual's correlation is about 0.1.
mean_kappa = {k: (1 / run.draws["tmax.range"]).mean() for k, run in runs.items() if k > 1}
reach = {k: np.sqrt(8 * smoothness) / kappa for k, kappa in mean_kappa.items()}
prior_reach = np.sqrt(8 * smoothness) / stats.lognorm(1, scale=np.exp(0.69)).mean()

# %% tags=["remove-input"]
if original:
    sills = [each for each in ours.index if each[1].startswith("variance")]
    gaps, gaps_printed = ((each["median"] - theirs["median"]).abs() for each in (ours, reweighted))
    chapter.finding(
        (reweighted["median"][sills] < 0.9 * ours["median"][sills]).all(),
        "Under the printed priors, the median of every sill is lower by more than a tenth. One map "
        "of a field, only a few ranges wide, says little about its sill {cite:p}`zhang2004`. So "
        "the prior has a say.",
    )
    with chapter.if_computable():
        chapter.finding(
            (gaps[sills] < gaps_printed[sills]).all(),
            "[[smoothness, amplitude_sd: Each published sill lies nearer to the coded priors' "
            r"result. In Model 2 the median of $\sigma^2_{2|1}$ is "
            f"{reweighted['median'][2, 'variance2_1']:.0f} under the printed priors, "
            f"{ours['median'][2, 'variance2_1']:.0f} under the coded ones, and "
            f"{theirs['median'][2, 'variance2_1']:.0f} in the preprint.]]",
        )
    with chapter.if_computable():
        chapter.finding(
            reach[2] > 3 * reach[3] and abs(reach[3] / prior_reach - 1) < 0.2,
            r"Now look at $\kappa_{2|1}$. The preprint turns it into the distance "
            r"$\sqrt{8\nu} / E(\kappa_{2|1} \mid Z)$, at which the residual's correlation is about "
            "0.1. It has 5.19° in Model 2 and 0.73° in Model 3, and we have "
            f"{reach[2]:.1f}° and {reach[3]:.1f}°. The contrast is the same. But the prior alone "
            f"gives {prior_reach:.1f}°, nearly Model 3's value. Once the diffused morning is taken "
            "out, so little is left that the data cannot measure its range.",
        )

# %% [markdown]
# ## Which model?
#
# The preprint compares the models by the *deviance information criterion*
# {cite:p}`spiegelhalter2002`. Like [the AIC](temperature_pressure.md#at-the-published-estimates),
# it is a measure of misfit plus a charge for flexibility, and lower is better. The misfit is the
# *deviance* of the errors $\varepsilon = Z - Y$, whose usual letter $D$ is not the domain's:
#
# $$
# D(\varepsilon, \theta) = -2 \log p(\varepsilon \mid \theta), \qquad
# p_D = \bar D - D(\bar\varepsilon, \bar\theta), \qquad
# \mathrm{DIC} = \bar D + p_D .
# $$
#
# A bar is a posterior mean. The charge $p_D$ is an effective number of parameters, and it counts
# the freedom of the fields too.
#
# We never drew the fields, and need not. If $R$ is the covariance matrix of the errors, then given
# $\theta$ and $Z$ they are normal, with the mean $m = R\,\Sigma^{-1} Z$ and the covariance matrix
# $R - R\,\Sigma^{-1} R$. So $D$ has the mean $D(m, \theta) + n - \operatorname{tr}(\Sigma^{-1} R)$,
# for $n$ values.


# %%
def deviance(errors, precision, correlation):
    V0 = np.array([[1, correlation], [correlation, 1]]) / precision
    return -2 * stats.multivariate_normal(cov=V0).logpdf(errors.reshape(2, -1).T).sum()


def given_draw(model):
    """Return the mean deviance, the errors' precision and correlation, and their means."""
    variance, rho = model.parameters["nugget.variance"], model.parameters["nugget.correlation"]
    R = errors_covariance(variance, rho)
    solved = np.linalg.solve(model.covariance(data.sites) + R, R)
    m = z @ solved
    return [deviance(m, 1 / variance, rho) + len(z) - np.trace(solved), 1 / variance, rho, *m]


def dic(rows, weights=None):
    mean_deviance, precision, rho, *errors = np.average(rows, axis=0, weights=weights)
    charge = mean_deviance - deviance(np.array(errors), precision, rho)
    return mean_deviance + charge


last = runs[models[-1]]
few = [given_draw(model) for model in last.models(40)]
assert abs(dic(few) - last.dic(40, progress=False).value) < 1e-4

# %% [markdown]
# The library's `dic` agrees. Ours takes weights too, so one pass over some of the draws serves for
# both sets of priors.

# %%
count = 2000 if original else 200
drawn = {k: run.models(count) for k, run in runs.items()}
parts = {k: np.array([given_draw(model) for model in drawn[k]]) for k in models}
part_weights = {k: np.array([to_printed(model.parameters) for model in drawn[k]]) for k in models}


# %% tags=["hide-input"]
def with_error(rows, weights):
    """Return the DIC and its Monte Carlo error, by a jackknife over consecutive batches."""
    every = np.arange(len(rows))
    kept = [np.delete(every, batch) for batch in np.array_split(every, 20)]
    return dic(rows, weights), np.std([dic(rows[i], weights[i]) for i in kept]) * np.sqrt(19)


dics = {
    "Coded priors": {k: with_error(parts[k], np.ones(len(parts[k]))) for k in models},
    "Printed priors": {k: with_error(parts[k], part_weights[k]) for k in models},
}
columns = {
    label: {k: f"{value:.1f} ± {error:.1f}" for k, (value, error) in own.items()}
    for label, own in dics.items()
}
if original:
    columns["Published"] = {k: chapter.published(f"colorado.m{k}.dic") for k in models}
chapter.table(pd.DataFrame(columns).rename(index="Model {}".format), markdown=True)


def winner(results, first, second):
    """Return the model that leads by 2 plus two standard errors, if either does."""
    (one, error1), (two, error2) = results[first], results[second]
    clear = abs(one - two) > 2 + 2 * np.hypot(error1, error2)
    return (first if one < two else second) if clear else None


# %% tags=["remove-input"]
chapter.say(
    "After each ± comes the Monte Carlo standard error. A gap under 2 is commonly held to mean "
    "little, so we prefer a model only if it leads by 2 plus two standard errors."
)
if not original:
    chapter.say(
        "These DICs belong to the stand-in data, which are a month's averages in another year. "
        "They are no verdict on the preprint. With its own data and settings, both interactions "
        "beat independence, and [neither is clearly the better](differences.md#colorado)."
    )
else:
    for k in sorted(set(models) - {1}):
        with chapter.if_computable():
            chapter.finding(
                all(winner(each, 1, k) == k for each in dics.values()),
                f"Under either set of priors, Model {k} beats independence, as in the preprint.",
            )
    with chapter.if_computable():
        chapter.finding(
            all(winner(each, 2, 3) is None for each in dics.values()),
            "Under neither set of priors can we choose between Models 2 and 3. The preprint has "
            "Model 3 ahead by 2.7, and itself calls the two comparable.",
        )

# %% tags=["remove-input"]
if original and chapter.at_defaults:
    off, off_printed = (
        {k: own[k][0] - columns["Published"][k] for k in models} for own in dics.values()
    )
    chapter.finding(
        max(abs(off[1]), abs(off[2])) < 1.5 < min(off[3], -off_printed[2])
        and abs(off_printed[3]) < off[3],
        ":::{admonition} A note on the published DICs\n"
        "Neither set of priors comes close to all three published DICs. The coded ones do for "
        f"Models 1 and 2, and are {off[3]:.1f} too high for Model 3. The printed ones come "
        f"nearer there, and are {-off_printed[2]:.1f} too low for Model 2. We do not know why. "
        "The published figures come from chains too, and for Model 1 the slides "
        "{cite:p}`cressie_slides` give 992.45, where the preprint gives 990.84.\n:::",
    )

# %% [markdown]
# ## The fields
#
# Each draw of $\theta$ gives its own [cokriged](first_steps.md#cokriging) map, and the Bayesian map
# is their average. Its variance has two parts: the uncertainty within each map, and the
# disagreement between them.
#
# $$
# \operatorname{var}(Y \mid Z) = E\{\operatorname{var}(Y \mid Z, \theta) \mid Z\}
# + \operatorname{var}\{E(Y \mid Z, \theta) \mid Z\}.
# $$

# %%
(west, south), (east, north) = corners
lon, lat = np.meshgrid(np.linspace(west, east, 46), np.linspace(south, north, 29))
sites = np.column_stack([lon.ravel(), lat.ravel()])
fields = last.predict(sites, target="field", draws=60 if original else 20, progress=False)

cities = {"Denver": (-104.99, 39.74), "Fort Collins": (-105.08, 40.59)}

# %% tags=["hide-input"]
figure, grid = plt.subplots(2, 2, figsize=(7.5, 5.4), sharex=True, sharey=True)
top = np.ceil(fields[["tmin_mean", "tmax_mean"]].abs().max().max())
widest = fields[["tmin_sd", "tmax_sd"]].max().max()
for (upper, lower), (name, word) in zip(grid.T, WORDS.items(), strict=True):
    mean, sd = (fields[f"{name}_{what}"].to_numpy().reshape(lon.shape) for what in ("mean", "sd"))
    means = upper.contourf(lon, lat, mean, np.arange(-top, top + 1), cmap="RdBu_r")
    sds = lower.contourf(lon, lat, sd, np.arange(0, widest + 0.25, 0.25), cmap="cividis")
    draw_map(upper, f"{word}: posterior mean")
    draw_map(lower, f"{word}: standard deviation")
    lower.plot(*data.sites.T, ".", color="white", markersize=2.5)
    for city, place in cities.items():
        upper.plot(*place, "k^", markersize=4)
        upper.annotate(city, place, (4, -3), textcoords="offset points", fontsize=8)
figure.colorbar(means, ax=grid[0], label="Departure from the mean (°C)", shrink=0.9)
figure.colorbar(sds, ax=grid[1], label="°C", shrink=0.9)
chapter.figure(
    figure,
    f"The two fields under Model {models[-1]}. White dots are stations. The top row corresponds to "
    "the left of the preprint's Figure 3.",
    alt="Four maps of Colorado: the mean and standard deviation of each temperature field.",
)

# %% tags=["remove-input"]
coldest = fields.loc[fields["tmin_mean"].idxmin()]
plains = fields.loc[fields["lon"] > -104, "tmin_mean"].mean()
chapter.say(
    f"The minimum is lowest near {-coldest['lon']:.0f}°W, {coldest['lat']:.0f}°N, where it departs "
    f"from the state's mean by {rounded(coldest['tmin_mean'], 0)} °C. East of 104°W the departure "
    f"averages {rounded(plains, 0)} °C."
)
chapter.finding(
    -107.5 < coldest["lon"] < -105 and plains > 0,
    "The maps have found the Rocky Mountains and the plains, though no model was told a height.",
)

# %% [markdown]
# ## What was learnt about the interaction

# %%
if 3 in models:
    chapter.say(
        r"Each draw of $A$, $r$ and $\Delta$ in Model 3 is a whole function $b$. We follow it from "
        "Denver towards Fort Collins, and compare it with draws from the prior."
    )
else:
    chapter.say("The code of this section draws and checks Model 3, which this run leaves out.")

# %%
towards = np.subtract(cities["Fort Collins"], cities["Denver"])
distance = np.linspace(0, 3, 61)
lags = np.outer(distance, towards / np.linalg.norm(towards))

rng = np.random.RandomState(seed)
heights = printed[AMPLITUDE].rvs(size=1000, random_state=rng)
radii = printed[APERTURE].rvs(size=1000, random_state=rng)
shifts = printed[SHIFT].rvs(size=(1000, 2), random_state=rng)
curves = {"Prior": [Bisquare(*each)(lags) for each in zip(heights, radii, shifts, strict=True)]}
if 3 in models:
    curves["Posterior"] = [model.interactions[edge](lags) for model in drawn[3]]

# %% tags=["hide-input"]
if 3 in models:
    bands = {label: np.quantile(own, [0.25, 0.5, 0.75], axis=0) for label, own in curves.items()}
    figure, axes = plt.subplots(figsize=(7.5, 3.2))
    for (label, (low, middle, high)), colour in zip(bands.items(), ["0.45", "C0"], strict=True):
        axes.fill_between(distance, low, high, color=colour, alpha=0.25, linewidth=0)
        axes.plot(distance, middle, "--" if label == "Prior" else "-", color=colour, label=label)
    axes.secondary_xaxis("top").set_xticks([0, np.linalg.norm(towards)], list(cities))
    axes.set(xlabel="Distance from Denver (degrees)", ylabel="$b$ (per square degree)", xlim=(0, 3))
    axes.legend()
    chapter.figure(
        figure,
        "The median and quartiles of the interaction function of Model 3. Compare the right of the "
        "preprint's Figure 3.",
        alt="Two bands against distance: the prior about zero, and the posterior.",
    )
    north_of = np.searchsorted(distance, np.linalg.norm(towards))
    chapter.say(
        f"The posterior median of $b$ is {rounded(bands['Posterior'][1, 0], 2)} at Denver and "
        f"{rounded(bands['Posterior'][1, north_of], 2)} at Fort Collins."
    )
    chapter.finding(
        (bands["Posterior"][0, : north_of + 1] > bands["Prior"][2, : north_of + 1]).all(),
        "All the way between them, the posterior's lower quartile lies above the prior's upper "
        "one. The interaction was learnt from the data.",
    )

# %%
if 3 in models:
    chapter.say(
        "Was our mesh fine enough for these functions? We halve its spacing, and see how far the "
        "log-likelihood moves at ten of the draws."
    )

# %%
if 3 in models:
    finer = cokrige.Mesh.regular(*corners, mesh_spacing / 2)
    moves = [
        cokrige.fit(dataclasses.replace(model, mesh=finer), data, mean=0).loglik
        - cokrige.fit(model, data, mean=0).loglik
        for model in runs[3].models(10)
    ]
    chapter.say(f"It moves by at most {np.abs(moves).max():.2f}.")
    chapter.finding(
        np.abs(moves).max() < 0.5,
        "Differences so small do not matter here.",
        otherwise="That is enough to matter. Lower `mesh_spacing`.",
    )

# %% [markdown]
# ## Have we reproduced the preprint?
#
# Two chains never give the same digits, so we need a rule for “close enough”. It is tempting to
# ask only that our median lie between their quartiles. But a test is worth something only if it can
# fail, and for a parameter that the data say little about, the *prior's* median would pass that
# one.
#
# The authors give us a better yardstick. For Model 1, their slides and their preprint print
# different results. The medians and quartiles of its two $\kappa$ differ by up to a fifth of the
# gap between the quartiles, and its DICs by 1.6. So we allow a quarter of that gap, and 2 in a DIC.
# [[all: We test the quartiles as well as the medians, and all under the coded priors. || The book's
# own run makes that test, and [the ledger](ledger.md) has its results. This run does not.]]

# %% tags=["hide-input"]
TAIL = (
    "The residual field's sill and range have long-tailed posteriors, in which our chains and the "
    "preprint's differ by more than the slides and the preprint do. The cause is not known."
)
# The rows that we know to differ, or to lie at the edge of their tolerance.
KNOWN = {
    "colorado.m2.variance2_1.upper_quartile": TAIL,
    "colorado.m2.kappa2_1": TAIL,
    "colorado.m2.kappa2_1.upper_quartile": TAIL,
    "colorado.m2.reach": TAIL,
    "colorado.m3.kappa2_1": TAIL,
    "colorado.m3.kappa2_1.upper_quartile": TAIL,
    "colorado.m3.reach": TAIL,
    "colorado.m3.delta2.lower_quartile": "The table's only entry with three decimals: a misprint?",
    "colorado.m3.dic": "The printed priors come nearer here, but not in Model 2. Cause not known.",
}
EMPTY = "The prior alone would pass this check, so it is no evidence."
EDGE = "At the edge of the tolerance, so another run could differ."
outcomes = {}


def enter(id, value, tolerance, from_prior=np.inf):
    target = chapter.published(id)
    if abs(value - target) > tolerance:
        outcomes[id], note = "differs", KNOWN.get(id, "")
    elif abs(from_prior - target) <= tolerance:
        outcomes[id], note = "empty", EMPTY
    else:
        outcomes[id], note = "agrees", EDGE * (id == "colorado.m3.dic")
    chapter.record(id, None, tolerance, refitted=value, note=note)


def allowance(id):
    return (listed.at[id, "upper_quartile"] - listed.at[id, "lower_quartile"]) / 4


if not original:
    chapter.not_run("colorado.*", "The preprint's data file could not be had.")
    chapter.say("Without the preprint's data, this chapter's rows of the ledger are *not run*.")
elif chapter.at_defaults:
    for (k, key), level, study in itertools.product(ours.index, LEVELS, ["", "slides."]):
        if (median := f"colorado.{study}m{k}.{key}") in listed.index:
            id = median if level == "median" else f"{median}.{level}"
            enter(id, ours[level][k, key], allowance(median), no_data[level][k, key])
    for k, value in reach.items():
        # The allowance for kappa, carried through to its reciprocal.
        slope = chapter.published(f"colorado.m{k}.reach") ** 2 / np.sqrt(8 * smoothness)
        tolerance = slope * allowance(f"colorado.m{k}.kappa2_1")
        enter(f"colorado.m{k}.reach", value, tolerance, prior_reach)
    for k, (value, _) in dics["Coded priors"].items():
        enter(f"colorado.m{k}.dic", value, 2)
    enter("colorado.slides.m1.dic", dics["Coded priors"][1][0], 2)
    tally = pd.Series(outcomes).value_counts()
    chapter.finding(
        tally["agrees"] > 0.7 * tally.sum(),
        f"Of the {tally.sum()} published numbers, {tally['agrees'] + tally['empty']} come out "
        f"within the allowance. For {tally['empty']} of those the prior alone would have done, "
        "and [the ledger](ledger.md) marks them as no evidence. These are the ones that differ:",
    )
    chapter.compare(*(id for id, outcome in outcomes.items() if outcome == "differs"))
    chapter.say(
        r"Most concern the residual field $\xi_2$, which the data say least about. The lower "
        r"quartile of $\Delta_2$ is the only entry of the preprint's table with three decimals, "
        "so it may be a misprint."
    )
    chapter.finding(
        abs(dics["Coded priors"][3][0] - columns["Published"][3] - 2) < 0.7,
        "Model 3's DIC lies at the very edge of its allowance. Another run could put it on either "
        "side, so do not count it as a success.",
    )

# %% [markdown]
# ## Exercises

# %% [markdown] tags=["exercise"]
# Suppose that the morning is one degree warmer everywhere. How much warmer is the afternoon under
# Model 2, and under Model 3? The two amplitudes have different
# units. (The volume under a bisquare is $A \pi r^2 / 3$.)

# %% [markdown] tags=["solution"]
# Model 2 responds by $A$, and Model 3 by the volume under its bisquare. To get the posterior of any
# function of the parameters, apply it to each draw.

# %% tags=["solution"]
responses = {}
if 2 in models:
    responses[2] = runs[2].draws[AMPLITUDE]
if 3 in models:
    responses[3] = runs[3].draws[AMPLITUDE] * np.pi * runs[3].draws[APERTURE] ** 2 / 3
for k, response in responses.items():
    print(f"Model {k}: quartiles of", np.quantile(response, [0.25, 0.5, 0.75]).round(1), "°C")
with chapter.if_computable():
    chapter.finding(
        responses[3].median() > 1.2 * responses[2].median(),
        "Model 3 responds more, except near the edge of $D$, where part of its disc is cut off. "
        "[[amplitude_sd: The same narrow prior on $A$ holds Model 2's response down, while Model 3 "
        "can get round it by widening its disc.]]",
    )

# %% [markdown] tags=["exercise"]
# [[amplitude_sd: The prior for $A$ is narrow.]] Use importance sampling to find Model 2's posterior
# under a prior that is a tenth wider, and then under one five times as wide. Which answer can you
# trust?

# %% tags=["solution"]
if 2 in models:
    amplitudes = runs[2].draws[AMPLITUDE].to_numpy()
    for factor in (1, 1.1, 5):
        wider = stats.norm(0, factor * amplitude_sd)
        ratio = np.exp(wider.logpdf(amplitudes) - printed[AMPLITUDE].logpdf(amplitudes))
        median = weighted_quartiles(amplitudes, ratio)[1]
        print(f"Width × {factor}: median {median:.2f}, {share_kept(ratio):.0%} of draws count")

# %% [markdown] tags=["solution"]
# Trust the one in which most of the draws still count. [[amplitude_sd, smoothness: Even a slightly
# wider prior lets $A$ grow, so the prior is holding it back.]] If a new prior moves the posterior
# to where the chains seldom went, a few draws take nearly all the weight. Weights cannot stand in
# for draws that were never made. Then run the chains again: `cokrige run colorado -p models 2 -p
# amplitude_sd 1`.

# %% [markdown]
# ## An open problem
#
# The maps found the mountains without being told a height, so some of the link between morning and
# afternoon may be nothing but height, which cools both. Find the stations' elevations, and give
# each temperature a mean that is linear in them. What happens to the posteriors of $A$ and of the
# nugget? Is there still any evidence that the afternoon depends on the morning all around?
#
# ## Further reading
#
# - {cite:t}`banerjee2015` is a textbook of Bayesian spatial models, and {cite:t}`cressie2011` carry
#   the hierarchical approach on to time.
# - {cite:t}`spiegelhalter2002` introduce the DIC, and the discussion printed with their paper sets
#   out its weaknesses.
# - {cite:t}`zhang2004` shows why one map cannot separate a sill from a range, which is why their
#   priors matter.
