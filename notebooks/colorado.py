# ---
# jupyter:
#   cokrige:
#     seconds: 175
#     variant:
#       parameters: {models: [2], smoothness: 0.5}
#       expect: "smoothness 0.5"
# ---

# %% [markdown]
# # A Bayesian study of Colorado temperatures
#
# The coldest hour of a day comes near dawn and the warmest in the afternoon. Time itself says
# which variable to put first.
#
# Does the afternoon depend on the morning at the same place, or on the morning all around?
# Section 5 of the preprint {cite:p}`cressie2015` answers with a Bayesian analysis, which the
# published paper leaves out. We repeat its Table 2 and its Figures 2 and 3.
#
# ## Parameters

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
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cokrige
from cokrige import Bisquare, Conditional, Matern, Pointwise, bayes
from cokrige.chapters import Chapter
from cokrige.chapters.markdown import rounded

chapter = Chapter("colorado", globals())
if not models or not set(models) <= {1, 2, 3} or len(set(models)) < len(models):
    raise cokrige.InputError(f"The models must be some of 1, 2 and 3, each once, not {models}.")
if amplitude_sd <= 0:
    raise cokrige.InputError(f"amplitude_sd must be positive, not {amplitude_sd}.")

data = cokrige.datasets.colorado()
original = data is not None
if not original:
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
        "**This run does not use the preprint's data.** Its file is not ours to ship, and could "
        "not be [fetched](data.md). In its place are the mean daily minimum and maximum "
        f"temperatures of September 1997 at {len(data.frame)} stations, each less its mean over "
        "the state. The chains are shorter, and nothing is compared with the published numbers."
    )

# %% [markdown]
# ## Three models
#
# Let $Y_1$ be the true minimum and $Y_2$ the true maximum. A station records
# $Z_q(s) = Y_q(s) + \varepsilon_q(s)$. The errors are independent between stations, but the two at
# one station have the covariance matrix
#
# $$
# V_0 = \sigma^2_\varepsilon
# \begin{pmatrix} 1 & \rho_\varepsilon \\ \rho_\varepsilon & 1 \end{pmatrix}.
# $$
#
# The fields have mean zero and follow [the conditional approach](conditioning.md):
#
# $$
# Y_2(s) = \int_D b(v - s)\, Y_1(v)\, dv + \xi_2(s).
# $$
#
# $Y_1$ has a Matérn covariance with sill $\sigma^2_{11}$ and range $1/\kappa_{11}$, and $\xi_2$ has
# one with $\sigma^2_{2|1}$ and $1/\kappa_{2|1}$. The models differ only in $b$.
#
# | Model | Interaction $b(h)$ | The afternoon depends on |
# |---|---|---|
# | 1 | $0$ | nothing |
# | 2 | $A\,\delta(h)$ | the morning at the same place |
# | 3 | $A\{1 - (\lVert h - \Delta\rVert / r)^2\}^2$, or 0 beyond $r$ | the morning over a disc |
#
# Like the preprint, we treat degrees of longitude and latitude as a plane.

# %%
corners = [-109.40, 36.67], [-101.77, 41.31]
mesh = cokrige.Mesh.regular(*corners, mesh_spacing)
kernels = {"tmin": Matern(smoothness=smoothness), "tmax": Matern(smoothness=smoothness)}
edge = ("tmin", "tmax")
interactions = {1: {}, 2: {edge: Pointwise()}, 3: {edge: Bisquare(shift=True)}}
candidates = {k: Conditional(kernels, interactions[k], mesh=mesh, nugget="shared") for k in models}

# %% tags=["hide-input"]
outlines = cokrige.datasets.table("outlines")
(west, south), (east, north) = corners
cities = {"Denver": (-104.99, 39.74), "Fort Collins": (-105.08, 40.59)}


def draw_map(axes, title, lon=(west, east), lat=(south, north)):
    for _, line in outlines.groupby("line"):
        axes.plot(line["lon"], line["lat"], color="0.35", linewidth=0.6)
    axes.set(title=title, xlim=lon, ylim=lat, aspect=1 / np.cos(np.radians(39)))
    axes.locator_params(nbins=4, integer=True)
    axes.xaxis.set_major_formatter(lambda x, _: f"{-x:g}°W")
    axes.yaxis.set_major_formatter(lambda y, _: f"{y:g}°N")
    axes.spines[:].set_visible(True)


figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.0))
draw_map(left, "The domain $D$", (-115.5, -98.2), (33.7, 44.3))
left.add_patch(plt.Rectangle((west, south), east - west, north - south, color="C0", alpha=0.25))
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
    "be coarser. We check that below."
)

# %% [markdown]
# ## Priors
#
# Table 1 of the preprint puts each prior on a transformed parameter. A gamma distribution is given
# by its shape and rate, and a normal one by its mean and variance.
#
# | Printed | The same, for the model's own parameter |
# |---|---|
# | $1/\sigma^2_\varepsilon \sim \Gamma(1.79, 1.10)$ | the nugget is inverse gamma |
# | $\Phi^{-1}\{(\rho_\varepsilon + 1)/2\} \sim N(0, 1)$ | its correlation is uniform |
# | $1/\sigma^2_{11},\ 1/\sigma^2_{2\mid 1} \sim \Gamma(0.84, 2.68)$ | a sill is inverse gamma |
# | $\log\kappa_{11},\ \log\kappa_{2\mid 1} \sim N(0.69, 1)$ | a range is lognormal |
# | $A \sim N(0, 0.04)$ | the amplitude is normal |
# | $\log r \sim N(1, 0.25)$ | the aperture is lognormal |
# | $\Delta_1,\ \Delta_2 \sim N(0, 0.25)$ | the shift is normal |

# %%
shared = {
    "nugget.variance": stats.invgamma(1.79, scale=1.10),
    "nugget.correlation": stats.uniform(-1, 2),
    "tmin.sill": stats.invgamma(0.84, scale=2.68),
    "tmax.sill": stats.invgamma(0.84, scale=2.68),
    "tmin.range": stats.lognorm(1, scale=np.exp(-0.69)),
    "tmax.range": stats.lognorm(1, scale=np.exp(-0.69)),
}
amplitude = {"tmin->tmax.amplitude": stats.norm(0, amplitude_sd)}
disc = {
    "tmin->tmax.aperture": stats.lognorm(0.5, scale=np.exp(1)),
    "tmin->tmax.shift": stats.norm(0, 0.5),
}
priors = {1: shared, 2: shared | amplitude, 3: shared | amplitude | disc}

# %% [markdown]
# ## Sampling
#
# The preprint's Gibbs sampler draws both fields at every vertex, 50,000 times. But the fields are
# Gaussian, so they can be integrated out. For the parameters $\theta$ that leaves
#
# $$
# p(\theta \mid Z) \propto p(\theta)\, \lvert\Sigma_\theta\rvert^{-1/2}
# \exp\bigl(-\tfrac12 Z' \Sigma_\theta^{-1} Z\bigr),
# $$
#
# where $\Sigma_\theta$ is the covariance matrix of the data. The posterior is the same, and it has
# at most ten dimensions. [The manual](manual/bayes.md) describes the sampler.


# %%
def sample(k, priors):
    length, warmup = (3 * draws, 16) if k == 3 else (draws, 8)
    if not original:
        length, warmup = min(length, {1: 200, 2: 300, 3: 450}[k]), 4
    options = {"draws": length, "warmup": warmup, "seed": seed, "progress": False}
    return bayes.sample(candidates[k], data, priors, mean=0, **options)


printed = {k: sample(k, priors[k]) for k in models}

# %% [markdown]
# Two numbers say whether to trust the chains. $\hat R$ compares their spread with the spread within
# each, and is near 1 if they agree. The effective sample size is the number of independent draws
# that would be as informative.


# %% tags=["hide-input"]
def diagnose(runs):
    rows = {
        f"Model {k}": {
            "Draws": len(run.draws),
            r"Largest $\hat R$": run.summary["r_hat"].max(),
            "Smallest effective size": int(round(run.summary["ess"].min(), -1)),
        }
        for k, run in runs.items()
    }
    chapter.table(pd.DataFrame.from_dict(rows, "index"), markdown=True)
    checks, least = pd.concat(run.summary for run in runs.values()), 400 if original else 100
    chapter.finding(
        checks["r_hat"].max() < 1.05 and checks["ess"].min() >= least,
        rf"Every parameter has an $\hat R$ under 1.05 and an effective size of at least {least}.",
    )


diagnose(printed)

# %% [markdown]
# ## The posterior
#
# Here is our Table 2: each median, with the quartiles in brackets. Variances are in °C², $r$ and
# $\Delta$ in degrees, and $\kappa$ per degree. $A$ is a pure number in Model 2, and is per square
# degree in Model 3.

# %% tags=["hide-input"]
# By the ledger's name: the model's name, and the preprint's symbol.
names = {
    "noise_variance": ("nugget.variance", r"$\sigma^2_\varepsilon$"),
    "noise_correlation": ("nugget.correlation", r"$\rho_\varepsilon$"),
    "variance11": ("tmin.sill", r"$\sigma^2_{11}$"),
    "variance2_1": ("tmax.sill", r"$\sigma^2_{2\mid 1}$"),
    "kappa11": ("tmin.range", r"$\kappa_{11}$"),
    "kappa2_1": ("tmax.range", r"$\kappa_{2\mid 1}$"),
    "A": ("tmin->tmax.amplitude", "$A$"),
    "r": ("tmin->tmax.aperture", "$r$"),
    "delta1": ("tmin->tmax.shift[1]", r"$\Delta_1$"),
    "delta2": ("tmin->tmax.shift[2]", r"$\Delta_2$"),
}
levels = ["lower_quartile", "median", "upper_quartile"]


def quartiles(runs):
    rows = {}
    for k, run in runs.items():
        for key, (name, _) in names.items():
            if name in run.draws:
                own = run.summary.loc[name]
                rows[k, key] = own[[*levels, "median_error"]].tolist()
                if key.startswith("kappa"):
                    error = own["median_error"] / own["median"] ** 2
                    rows[k, key] = [*(1 / own[levels[::-1]]), error]
    return pd.DataFrame(rows, index=[*levels, "error"]).T


def show(summary):
    cells = {f"Model {k}": {} for k in models}
    for (k, key), row in summary.iterrows():
        low, middle, high = (rounded(x, 1 if "variance" in key else 2) for x in row[levels])
        cells[f"Model {k}"][names[key][1]] = f"{middle} [{low}, {high}]"
    chapter.table(pd.DataFrame(cells), markdown=True)
    share = (summary["error"] / (summary["upper_quartile"] - summary["lower_quartile"])).max()
    chapter.say(
        f"A median's Monte Carlo error is at most {share:.0%} of the gap between its quartiles."
    )


ours = quartiles(printed)
show(ours)

# %%
if chapter.at_defaults:
    chapter.finding(
        all((printed[k].draws["tmin->tmax.amplitude"] > 0).mean() > 0.99 for k in (2, 3)),
        "In Models 2 and 3 the amplitude is positive with a probability above 0.99: warm mornings "
        "go with warm afternoons.",
    )
    chapter.finding(
        ours["median"][3, "variance2_1"] < ours["median"][1, "variance2_1"] / 3,
        "The morning explains much of the afternoon. The median of the variance that it leaves, "
        rf"$\sigma^2_{{2|1}}$, falls from {ours['median'][1, 'variance2_1']:.0f} in Model 1 to "
        f"{ours['median'][3, 'variance2_1']:.0f} in Model 3.",
    )
    chapter.finding(
        ours["median"].xs("noise_variance", level=1).min() > shared["nugget.variance"].ppf(0.9),
        "The prior gives the error a standard deviation between "
        f"{shared['nugget.variance'].ppf(0.05) ** 0.5:.1f} and "
        f"{shared['nugget.variance'].ppf(0.95) ** 0.5:.1f} °C, with probability 0.9. Under Model 3 "
        f"the data put it at {ours['median'][3, 'noise_variance'] ** 0.5:.1f} °C. Thermometers "
        "are better than that: the nugget also holds what changes over a short distance, such as "
        "a station's height.",
    )

# %% [markdown]
# ## How much do the gamma shapes matter?
#
# Suppose that a precision has a gamma prior of shape $\alpha$, and scales $n$ Gaussian values. Its
# conditional distribution in a Gibbs sampler is then gamma with the shape $\alpha + n/2$.
#
# The code that accompanies the preprint, in the authors' R package bicon, draws the three
# precisions with the shape $\alpha - 1 + n/2$. That is a sampler for priors whose shapes are one
# lower than those printed.
#
# Lowering a shape by one multiplies the prior density of the variance by the variance. For the
# sills the shape becomes $-0.16$ and the prior is improper, so we pass its log density as a
# function. These runs need the preprint's data, since they serve to compare with its table.


# %%
def one_lower(prior):
    shape, scale = prior.args[0] - 1, prior.kwds["scale"]
    return lambda variance: -(shape + 1) * np.log(variance) - scale / variance


changed = {name: one_lower(shared[name]) for name in ("nugget.variance", "tmin.sill", "tmax.sill")}
lowered = {k: sample(k, priors[k] | changed) for k in models if original}

# %% tags=["hide-input"]
summaries = {"Printed priors": ours}
if original:
    diagnose(lowered)
    show(other := quartiles(lowered))
    listed = cokrige.datasets.table("published").set_index("id").rename(columns={"value": "median"})
    theirs = listed.loc[[f"colorado.m{k}.{key}" for k, key in ours.index], levels]
    theirs = theirs.set_axis(ours.index)
    summaries |= {"Shapes one lower": other, "Published": theirs}
    inside, inside_lowered = (
        each["median"].between(theirs["lower_quartile"], theirs["upper_quartile"])
        for each in (ours, other)
    )
    reach = {
        k: np.sqrt(8 * smoothness) / (1 / run.draws["tmax.range"]).mean()
        for k, run in lowered.items()
    }

keys = [key for key in names if key in ours.index.get_level_values(1)]
figure, grid = plt.subplots(2, -(-len(keys) // 2), figsize=(7.5, 4.2))
for axes, key in zip(grid.flat, keys, strict=False):
    for number, (label, summary) in enumerate(summaries.items()):
        own = summary.xs(key, level=1)
        place = own.index + 0.22 * (number - (len(summaries) - 1) / 2)
        colour, marker = ["C0", "C1", "black"][number], "osD"[number]
        axes.vlines(place, own["lower_quartile"], own["upper_quartile"], colour, linewidth=1.2)
        axes.plot(place, own["median"], marker, color=colour, markersize=3.5, label=label)
    axes.set_xticks(own.index)
    axes.set(title=names[key][1].replace(r"\mid", "|"), xlabel="Model")
    axes.set_xlim(own.index.min() - 0.6, own.index.max() + 0.6)
for axes in grid.flat[len(keys) :]:
    axes.set_visible(False)
figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
chapter.figure(
    figure,
    "Posterior medians and quartiles, in the units of the table.",
    alt="A panel for each parameter, with a median and an interquartile bar for each model.",
)

# %%
if original and chapter.at_defaults:
    chapter.finding(
        inside_lowered.all() and not inside.all(),
        f"With the lower shapes, all {len(ours)} of our medians lie between the published "
        f"quartiles. With the printed ones, {inside.sum()} do.",
    )
    chapter.finding(
        other["median"][2, "variance2_1"] > 1.5 * ours["median"][2, "variance2_1"],
        r"The sills move most. In Model 2 the median of $\sigma^2_{2|1}$ goes from "
        f"{ours['median'][2, 'variance2_1']:.1f} to {other['median'][2, 'variance2_1']:.1f}, and "
        f"the preprint has {theirs['median'][2, 'variance2_1']:.1f}. One realisation of a field, "
        "seen over a few ranges, says little about its sill {cite:p}`zhang2004`. So the prior has "
        "a say.",
    )
    chapter.finding(
        other["lower_quartile"][3, "delta2"] > theirs["lower_quartile"][3, "delta2"] + 0.3,
        r"The lower quartile of $\Delta_2$ is not explained by the shapes. It is printed as "
        f"{rounded(theirs['lower_quartile'][3, 'delta2'], 3)}, and we find "
        f"{rounded(other['lower_quartile'][3, 'delta2'], 2)}. It is the table's only entry with "
        "three decimals, so it may be a misprint.",
    )
    chapter.finding(
        reach[2] > 3 * reach[3],
        r"The preprint also reports the distance $\sqrt{8\nu} / E(\kappa_{2|1} \mid Z)$, at which "
        r"the correlation of $\xi_2$ is about 0.1. It has 5.19° in Model 2 and 0.73° in Model 3. "
        f"With the lower shapes we have {reach[2]:.1f}° and {reach[3]:.1f}°. Either way, a "
        "diffused morning leaves only local variation to explain.",
    )

# %% [markdown]
# ## Which model?
#
# The preprint compares the models by the deviance information criterion
# {cite:p}`spiegelhalter2002`. Its deviance conditions on the fields:
#
# $$
# D(Y, \theta) = -2 \log p(Z \mid Y, \theta), \qquad
# p_D = \bar D - D(\bar Y, \bar\theta), \qquad
# \mathrm{DIC} = \bar D + p_D .
# $$
#
# A bar is a posterior mean. So $\bar D$ measures misfit, $p_D$ is an effective number of
# parameters, and a lower DIC is better. Given $\theta$, the mean over $Y$ has a closed form, which
# removes much of the Monte Carlo error.

# %%
count = 700 if original else 200
dic = {k: run.dic(count, progress=False) for k, run in printed.items()}
dic_lowered = {k: run.dic(count, progress=False) for k, run in lowered.items()}

# %% tags=["hide-input"]
columns = {
    "$p_D$": {k: each.effective_parameters for k, each in dic.items()},
    "DIC": {k: f"{each.value:.1f} ± {each.error:.1f}" for k, each in dic.items()},
}
if original:
    columns["Shapes one lower"] = {
        k: f"{d.value:.1f} ± {d.error:.1f}" for k, d in dic_lowered.items()
    }
    columns["Published"] = {k: chapter.published(f"colorado.m{k}.dic") for k in models}
chapter.table(pd.DataFrame(columns).rename(index="Model {}".format), {"$p_D$": 1}, markdown=True)


def contrast(results, first, second):
    """Return the gap between two DICs, its Monte Carlo error, and any clear winner."""
    one, two = results[first], results[second]
    gap, error = abs(one.value - two.value), np.hypot(one.error, two.error)
    better = first if one.value < two.value else second
    return gap, error, better if gap > 2 + 2 * error else None


# %% tags=["remove-input"]
chapter.say(
    "After each ± comes the Monte Carlo standard error. A gap under 2 is commonly held to mean "
    "little, so we prefer a model only if it leads by 2 plus two standard errors."
)
for first, second in itertools.pairwise(models):
    gap, error, better = contrast(dic, first, second)
    verdict = f"favours Model {better}" if better else "does not order them"
    chapter.say(f"Models {first} and {second} differ by {gap:.1f} ± {error:.1f}, which {verdict}.")

# %%
if original and chapter.at_defaults:
    chapter.finding(
        all(contrast(each, 1, k)[2] == k for each in (dic, dic_lowered) for k in (2, 3)),
        "Under either prior, both interactions beat independence, as they do in the preprint.",
    )
    chapter.finding(
        all(contrast(each, 2, 3)[2] is None for each in (dic, dic_lowered)),
        "Under neither prior can we choose between Models 2 and 3. The preprint has Model 3 ahead "
        "by 2.7, and calls the two comparable. Its figures vary from run to run too: the slides "
        "{cite:p}`cressie_slides` give 992.45 for Model 1, where the preprint gives 990.84.",
    )

# %% [markdown]
# ## The fields
#
# A Bayesian map averages the cokriging predictor over the draws of $\theta$. Its variance adds the
# spread of those predictors to their mean variance:
#
# $$
# \operatorname{var}(Y \mid Z) = E\{\operatorname{var}(Y \mid Z, \theta) \mid Z\}
# + \operatorname{var}\{E(Y \mid Z, \theta) \mid Z\}.
# $$

# %%
posterior = printed[models[-1]]
lon, lat = np.meshgrid(np.linspace(west, east, 46), np.linspace(south, north, 29))
sites = np.column_stack([lon.ravel(), lat.ravel()])
fields = posterior.predict(sites, target="field", draws=count // 10, progress=False)

# %% tags=["hide-input"]
figure, grid = plt.subplots(2, 2, figsize=(7.5, 5.4), sharex=True, sharey=True)
top = np.ceil(fields[["tmin_mean", "tmax_mean"]].abs().max().max())
widest = fields[["tmin_sd", "tmax_sd"]].max().max()
for (upper, lower), name, word in zip(grid.T, edge, ["Minimum", "Maximum"], strict=True):
    mean, sd = (fields[f"{name}_{what}"].to_numpy().reshape(lon.shape) for what in ("mean", "sd"))
    means = upper.contourf(lon, lat, mean, np.arange(-top, top + 1), cmap="RdBu_r")
    sds = lower.contourf(lon, lat, sd, np.arange(0, widest + 0.25, 0.25), cmap="cividis")
    draw_map(upper, f"{word}: posterior mean")
    draw_map(lower, f"{word}: standard deviation")
    lower.plot(*data.sites.T, ".", color="white", markersize=2.5)
    for city, place in cities.items():
        upper.plot(*place, "k^", markersize=4)
        upper.annotate(city, place, (4, -3), textcoords="offset points", fontsize=8)
figure.colorbar(means, ax=grid[0], label="Departure from the state's mean (°C)", shrink=0.9)
figure.colorbar(sds, ax=grid[1], label="°C", shrink=0.9)
chapter.figure(
    figure,
    f"The two fields under Model {models[-1]} and the printed priors. White dots are stations. "
    "The top row corresponds to the left of the preprint's Figure 3.",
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
#
# Each draw of $A$, $r$ and $\Delta$ in Model 3 is a whole function $b$. We follow it from Denver
# towards Fort Collins, and compare it with draws from the prior.

# %%
if 3 in models:
    towards = np.subtract(cities["Fort Collins"], cities["Denver"])
    distance = np.linspace(0, 3, 61)
    lags = np.outer(distance, towards / np.linalg.norm(towards))
    rng = np.random.RandomState(seed)
    heights = amplitude["tmin->tmax.amplitude"].rvs(size=1000, random_state=rng)
    radii = disc["tmin->tmax.aperture"].rvs(size=1000, random_state=rng)
    shifts = disc["tmin->tmax.shift"].rvs(size=(1000, 2), random_state=rng)
    curves = {
        "Prior": [Bisquare(*each)(lags) for each in zip(heights, radii, shifts, strict=True)],
        "Posterior": [model.interactions[edge](lags) for model in printed[3].models(1000)],
    }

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

# %% [markdown]
# ## Was the mesh fine enough?
#
# We halve its spacing, and see how far the log-likelihood moves at ten draws from the posterior.

# %%
if 3 in models:
    finer = cokrige.Mesh.regular(*corners, mesh_spacing / 2)
    moves = [
        cokrige.fit(dataclasses.replace(model, mesh=finer), data, mean=0).loglik
        - cokrige.fit(model, data, mean=0).loglik
        for model in printed[3].models(10)
    ]
    chapter.say(f"It moves by at most {np.abs(moves).max():.2f}.")
    chapter.finding(np.abs(moves).max() < 0.5, "Differences so small do not matter here.")

# %% [markdown]
# ## The ledger
#
# We enter the results under the printed priors. A median counts as reproduced if it lies between
# the published quartiles. A DIC must come within 2, a little more than the gap between the authors'
# own two figures for Model 1.

# %% tags=["hide-input"]
why = "The authors' code lowers the three gamma shapes by one. With those shapes we get {:.2f}."
if original:
    for (k, key), median in ours["median"].items():
        explained = inside_lowered[k, key] and not inside[k, key]
        note = why.format(other["median"][k, key]) if explained else ""
        chapter.record(f"colorado.m{k}.{key}", median, note=note)
    for k in models:
        target = chapter.published(f"colorado.m{k}.dic")
        explained = abs(dic_lowered[k].value - target) <= 2 < abs(dic[k].value - target)
        note = why.format(dic_lowered[k].value) if explained else ""
        chapter.record(f"colorado.m{k}.dic", dic[k].value, 2, note=note)
    chapter.compare()
else:
    chapter.not_run("colorado.*", "The preprint's data file could not be had.")
    chapter.say("Without the preprint's data, this chapter's rows are marked *not run*.")

# %% [markdown]
# ## Things to try
#
# :::{tip}
# The prior for $A$ is narrow. Widen it with `cokrige run colorado -p amplitude_sd 1`. Which moves
# further, Model 2 or Model 3? What happens to $\sigma^2_{2|1}$?
# :::
#
# :::{tip}
# Make the fields rougher with `cokrige run colorado -p smoothness 0.5`. How much of the nugget do
# they take over, and does the DIC still rank the models in the same way?
# :::
