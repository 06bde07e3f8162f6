# ---
# jupyter:
#   cokrige:
#     seconds: 65
#     variant:
#       parameters: {secondary: [Cu], covariates: [], families: [independent], threshold: 2.0}
#       expect: "2 mg/kg"
#       overturns: "The large difference is between kriging and cokriging"
#       gone: ["measured nickel and zinc", "Linking the metals matters", "for other means",
#         "the AIC liked"]
# ---

# %% [markdown]
# # Cadmium in the Jura
#
# A soil survey has measured [[secondary: nickel and zinc || other metals]] in every sample, but
# cadmium in only some. Cadmium is the one that worries us. Can the other metals tell us what the
# missing analyses would have found?
#
# The survey of the Swiss Jura {cite:p}`webster1994` is the classic test of this, set by
# {cite:t}`goovaerts1997`. All the metals were in fact measured at 359 sites. We hide the cadmium
# at 100 of them, predict it, and only at the end look at the answers.
#
# On the way we write out the cokriging equations and solve them by hand. Then we meet the question
# that every real study has to settle: which model?

# %% tags=["parameters"]
# The metals known at every site, from Co, Cr, Cu, Ni, Pb and Zn. Put the most useful last.
secondary = ["Ni", "Zn"]
# The classes that the means may depend on, from "Landuse" and "Rock".
covariates = ["Landuse", "Rock"]
# The families to compare with the one-structure LCM: also "parsimonious", "bivariate", "bisquare".
families = ["independent", "nested", "conditional"]
# The concentration of cadmium, in mg/kg, whose exceedance is mapped.
threshold = 0.8

# %%
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import cokrige
from cokrige import LCM, Bisquare, Conditional, Exponential, InputError, Observations, Pointwise
from cokrige.chapters import Chapter, plain
from cokrige.errors import choose
from cokrige.fitting import fit_quietly

chapter = Chapter("jura", globals(), recheck=True)
if not secondary or "Cd" in secondary:
    raise InputError("Name at least one secondary metal, and not Cd itself.")

# %% [markdown]
# An empty cell means "not measured", so hiding a value is a matter of blanking it. Concentrations
# are skewed, with a few very high values, and we model their logarithms.

# %%
survey = cokrige.datasets.table("jura")
hidden = survey["set"] == "validation"

metals = [*secondary, "Cd"]
known = survey.assign(Cd=survey["Cd"].mask(hidden))
data = Observations(known, ["x", "y"], metals, log=metals, covariates=covariates)

# %% tags=["hide-input"]
helper = secondary[-1]
figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.7))
dots = left.scatter(known["x"], known["y"], c=known["Cd"], s=14, norm="log")
left.scatter("x", "y", data=known[hidden], s=14, c="0.2", marker="x", lw=0.7, label="Hidden")
left.set(xlabel="x (km)", ylabel="y (km)", aspect="equal")
left.legend(loc="upper left", handletextpad=0, borderaxespad=0)
bar = figure.colorbar(dots, label="Cd (mg/kg)", format="{x:g}", ticks=[0.2, 0.5, 1, 2, 5])
bar.minorticks_off()
right.scatter(known[helper], known["Cd"], s=10)
right.set(xscale="log", yscale="log", xlabel=f"{helper} (mg/kg)", ylabel="Cd (mg/kg)")
for axis in (right.xaxis, right.yaxis):
    axis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
chapter.figure(
    figure,
    f"Two clues to a hidden value: the cadmium around it, and the {plain(helper)} in its own "
    "sample. The logarithms of the two metals have a correlation of "
    f"{np.log(known[helper]).corr(np.log(known['Cd'])):.2f}.",
    alt="A map of the known and hidden cadmium, and a scatter plot of it against another metal.",
)

# %% [markdown]
# ## Weighing the clues
#
# Kriging would use only the map, and regression only the scatter plot. Cokriging uses both. It
# predicts a hidden value as a weighted sum of *all* the measurements, of every metal, and lets a
# covariance model set the weights.
#
# We begin with the simplest joint model, the one that [the first chapter](first_steps.md#cokriging)
# ends on. Each metal has a constant mean. Metals $q$ and $r$, in samples a distance $h$ apart, have
# the covariance
#
# $$
# C_{qr}(h) = V_{qr}\, e^{-h/\ell} + N_{qr}\, 1_{\text{same sample}} .
# $$
#
# The matrix $V$ holds the [sills](glossary.md#sill), and $N$ the [nuggets](glossary.md#nugget).
# This is a linear [coregionalization](glossary.md#coregionalization) model, or LCM, with one
# structure. We estimate $V$, $N$ and the range $\ell$ by maximum likelihood.

# %%
simple = cokrige.fit(LCM(metals, [Exponential()]), data, mean=[], starts=1, progress=False)

V = simple.model.parameters["structure1.sill"]
N = simple.model.parameters["nugget"]
length = simple.model.parameters["structure1.range"]

# %% [markdown]
# Stack the $n$ known logarithms in a vector $z$, with covariance matrix $\Sigma$. Call the hidden
# one $Z_0$, its variance $\sigma_0^2$, and its covariances with the others $c$. A prediction
# $\lambda'z$ with the right mean has the mean squared error
#
# $$
# \sigma_0^2 - 2\lambda'c + \lambda'\Sigma\lambda .
# $$
#
# We do not know the metals' means, so the prediction must be unbiased whatever they are. That
# requires the weights on cadmium to sum to one, and those on each other metal to sum to zero. In
# symbols, $X'\lambda = x_0$. Here $X$ has a column of ones and zeros for each metal, which marks
# its values in $z$, and $x_0$ is the row that $Z_0$ would have.
#
# Minimising the error under that constraint, with Lagrange multipliers $m$, gives the **cokriging
# equations** and the variance of the prediction:
#
# $$
# \begin{pmatrix} \Sigma & X \\ X' & 0 \end{pmatrix}
# \begin{pmatrix} \lambda \\ m \end{pmatrix}
# = \begin{pmatrix} c \\ x_0 \end{pmatrix},
# \qquad v = \sigma_0^2 - \lambda'c - m'x_0 .
# $$
#
# This is *ordinary* cokriging. Give $X$ more columns, for land use say, and the same equations are
# *universal* cokriging.
#
# In code, we build the covariance matrix of every metal at every site, hidden or not. Then
# $\Sigma$ and $c$ are two of its blocks.

# %%
sites = survey[["x", "y"]].to_numpy()
logs = np.log(known[metals]).to_numpy().ravel(order="F")  # one metal after another
seen, asked = np.isfinite(logs), np.isnan(logs)

C = np.kron(V, np.exp(-cdist(sites, sites) / length)) + np.kron(N, np.eye(len(sites)))
X = np.kron(np.eye(len(metals)), np.ones((len(sites), 1)))


def cokriging(use, want):
    """Return the weights, means and variances for the values `want`, from the values `use`."""
    zeros = np.zeros((len(metals), len(metals)))
    left = np.block([[C[np.ix_(use, use)], X[use]], [X[use].T, zeros]])
    right = np.vstack([C[np.ix_(use, want)], X[want].T])
    solution = np.linalg.solve(left, right)
    weights = solution[: use.sum()]
    return weights, weights.T @ logs[use], np.diag(C)[want] - (solution * right).sum(axis=0)


weights, means, variances = cokriging(seen, asked)

# %% [markdown]
# The library's `fill` completes a table in just this way, and gets the same numbers.

# %%
filled = simple.fill(back_transform=False, progress=False)[hidden]
assert np.allclose(means, filled["Cd_mean"])
assert np.allclose(variances, filled["Cd_sd"] ** 2)

# %% [markdown]
# It is worth looking at the weights for one hidden site.

# %% tags=["hide-input"]
centre = np.linalg.norm(sites[hidden] - sites.mean(axis=0), axis=1).argmin()
every = np.full(len(logs), np.nan)
every[seen] = weights[:, centre]
by_metal = pd.DataFrame(every.reshape(len(metals), -1).T, columns=metals)
east, north = 1000 * (sites - sites[hidden][centre]).T
near, top = np.maximum(abs(east), abs(north)) < 420, np.nanmax(abs(every))
figure, panels = plt.subplots(1, len(metals), figsize=(7.5, 2.9), sharex=True, sharey=True)
for axes, metal in zip(panels, metals, strict=True):
    own = by_metal[metal][near]
    style = {"cmap": "RdBu_r", "vmin": -top, "vmax": top, "edgecolors": "0.4", "linewidths": 0.5}
    dots = axes.scatter(east[near], north[near], c=own, s=15 + 500 * own.abs(), **style)
    axes.plot(0, 0, "+", color="black")
    axes.set(title=metal, xlabel="East (m)", aspect="equal")
panels[0].set(ylabel="North (m)")
figure.colorbar(dots, ax=panels, label="Weight", shrink=0.8)
chapter.figure(
    figure,
    "The weights with which the cadmium at the cross is predicted. Larger dots weigh more.",
    alt="A map for each metal of the weights at the sites near one hidden value.",
)

# %% tags=["remove-input"]
here = survey.index[hidden][centre]
around = by_metal.drop(here)[near[np.arange(len(near)) != here]].sum()
chapter.finding(
    by_metal.loc[here, helper] == top and around[helper] < -0.3 * top and around["Cd"] > 0.3,
    f"The largest weight, {top:.2f}, goes to the {helper} in the same sample. The {helper} round "
    "about gets *negative* weights. So cokriging starts from the neighbours' cadmium, and then "
    f"asks whether this sample has more {helper} than they do. If so, it probably has more cadmium "
    "too.",
    otherwise=f"The {helper} in the same sample has the weight {by_metal.loc[here, helper]:z.2f}. "
    f"In the square that the maps show, the other weights sum to {around[helper]:z.2f} on {helper} "
    f"and to {around['Cd']:z.2f} on cadmium.",
)

# %% [markdown]
# ## Which model?
#
# The equations give the best weights for one mean and one covariance. But we chose those for their
# simplicity. Should the means depend on land use, or on the rock beneath? Is one range enough?
#
# There are two usual guides. The [AIC](glossary.md#aic) rewards a high likelihood and charges for
# each parameter. [Cross-validation](first_steps.md#cross-validation) predicts each known cadmium
# value from all the other values, and we score that by the [CRPS](glossary.md#crps), an error that
# also judges the standard errors. For both, lower is better.
#
# [[covariates, families: Here they are for other means, and for other families of covariance. ||
# The table has the covariates and the families that this run asks for. The book's three families
# are these.]]
#
# - `independent` has no link between the metals, so it is kriging of cadmium alone.
# - `nested` is an LCM with two exponential structures, a short one and a long one.
# - `conditional` is a [network](networks.md), after {cite:t}`cressie2016`. Each metal is a
#   regression on those before it, plus a field of its own.

# %% tags=["hide-input"]
own_fields = {metal: Exponential() for metal in metals}
edges = {edge: Pointwise() for edge in combinations(metals, 2)}
last = (secondary[-1], "Cd")
models = {
    "independent": Conditional(own_fields),
    "nested": LCM(metals, [Exponential(), Exponential()]),
    "conditional": Conditional(own_fields, edges, nugget="full"),
    # The Matérn models of Gneiting, Kleiber and Schlather (2010). The second takes two metals.
    "parsimonious": cokrige.ParsimoniousMatern(metals),
    "bivariate": cokrige.BivariateMatern(last),
    # Cadmium depends on a local average of the last secondary metal.
    "bisquare": Conditional(own_fields, edges | {last: Bisquare()}, nugget="full"),
}
starts = {"bisquare": {f"{last[0]}->Cd.aperture": 0.03}}
quick = {"starts": 1, "standard_errors": False, "progress": False}

fits = {"LCM": simple}
if covariates:
    fits[f"LCM with {' and '.join(covariates)}"] = fit_quietly(
        LCM(metals, [Exponential()]), data, **quick
    )
for name in families:
    model = models[choose("family", name, list(models))]
    fits[name] = fit_quietly(model, data, mean=[], start=starts.get(name), **quick)

# AICs compare only models of the same values.
aic = {name: each.aic for name, each in fits.items() if len(each.data) == len(data)}
crps = {name: each.cross_validate("value").scores.loc["Cd", "CRPS"] for name, each in fits.items()}
guides = pd.DataFrame({"AIC": aic, "CRPS": crps}, index=list(fits))
chapter.table(guides.rename_axis("Model"), {"AIC": 1, "CRPS": 3})

# %% tags=["remove-input"]
linked = guides.drop("independent", errors="ignore")
spread = linked["CRPS"].max() / linked["CRPS"].min() - 1
if "independent" in fits:
    unlinked = guides.loc["independent", "CRPS"] / linked["CRPS"].max() - 1
    chapter.finding(
        unlinked > max(0.1, 3 * spread),
        f"Linking the metals matters: with no link, the CRPS is at least {unlinked:.0%} higher.",
        otherwise="Linking these metals does not stand out as a gain: with no link, the CRPS is "
        f"{1 + unlinked:.2f} times that of the worst linked model.",
    )
if linked["AIC"].count() > 1:
    best, second = linked["AIC"].nsmallest(2)
    chapter.finding(
        second - best > 10 and spread < 0.06,
        "How they are linked matters much less. Among the linked models the AIC has a clear "
        f"favourite, “{linked['AIC'].idxmin()}”, by {second - best:.0f} points. Yet their CRPSs "
        f"are within {spread:.0%} of each other.",
        otherwise=f"Among the linked models the AIC prefers “{linked['AIC'].idxmin()}”, by "
        f"{second - best:.0f} points. Their CRPSs are within {spread:.0%} of each other.",
    )

# %% [markdown]
# Both guides can mislead. The AIC asks how well a model describes the sites that were sampled. And
# cross-validation is a fair rehearsal only if a value left out is as far from the data as the
# values that we really want. Let us check that.

# %%
to_known = cdist(sites, sites[~hidden])
nearest = 1000 * np.where(to_known > 0, to_known, np.inf).min(axis=1)

chapter.say(
    f"A known site is typically {np.median(nearest[~hidden]):.0f} m from the nearest other one, "
    f"because many were sampled in clusters. A hidden site is {np.median(nearest[hidden]):.0f} m "
    "from the nearest known one. The rehearsal is easier than the performance."
)

# %% [markdown]
# ## Letting the library choose
#
# `cokrige.select` allows for this. It leaves out single values, sites and whole blocks, and weights
# the errors to match the places that will be predicted: here the gaps in the table and the area of
# the survey. It starts from our simple model and tries one change at a time: a covariate, a trend,
# [anisotropy](glossary.md#anisotropy), another family. It keeps a change only if both guides agree:
# the weighted CRPS must fall, and the likelihood must rise by more than chance would explain.
# [The manual](manual/selection.md) has the details.
#
# Left to itself it prints its comparison. We ask for it as an object, to lay it out as a table.

# %%
reports = []
chosen = cokrige.select(data, report=reports.append, standard_errors=False, progress=False)

# %% tags=["hide-input"]
tried = reports[0].table.drop(columns="coverage").rename(columns=lambda n: n[0].upper() + n[1:])
chapter.table(tried.set_index("Mean"), {"Parameters": 0, "CRPS": 2})
chapter.say(
    "Here the CRPS is that of all the metals, relative to the first row. Each model was judged "
    "against the best one before it."
)
chapter.say(plain(reports[0].reason))

# %% [markdown]
# ## Opening the envelope
#
# Our choice is made, and no hidden value had a part in it. Now we may look.
#
# If a logarithm is predicted with mean $\mu$ and variance $v$, the concentration has
#
# $$
# \text{median} = e^{\mu}, \qquad \text{mean} = e^{\mu + v/2}.
# $$
#
# The customary score for these data is the mean absolute error, or MAE, and the median is the
# prediction that minimises it.

# %%
truth = survey.loc[hidden, "Cd"]
answer = chosen.fill("Cd", interval=0.95, progress=False)[hidden]
score = (truth - answer["Cd_median"]).abs().mean()

# %% [markdown]
# The yardstick is R's gstat {cite:p}`pebesma2004`, whose ordinary cokriging from nickel and zinc
# scores 0.396 mg/kg. Its last digit depends on the settings: the script `tests/gstat/jura.R` fits
# two spherical structures and gets 0.395. We show our other models too, for interest.

# %% tags=["hide-input"]
GSTAT, OURS = 0.396, "The automatic choice"
answers = {OURS: answer}
answers |= {n: f.fill("Cd", interval=0.95, progress=False)[hidden] for n, f in fits.items()}
errors = pd.DataFrame({n: (truth - each["Cd_median"]).abs() for n, each in answers.items()})
covered = {
    n: truth.between(each["Cd_lower"], each["Cd_upper"]).mean() for n, each in answers.items()
}
results = pd.DataFrame({"MAE (mg/kg)": errors.mean(), "Coverage of 95% intervals": covered})
results.loc["gstat, from Ni and Zn", "MAE (mg/kg)"] = GSTAT
chapter.table(results.rename_axis("Model"), {"MAE (mg/kg)": 3})
chapter.say(
    f"**The automatic choice has an error of {score:.3f} mg/kg, which "
    f"{'is below' if score < GSTAT else 'does not beat'} "
    f"[[secondary: gstat's {GSTAT} || the {GSTAT} that gstat gets from nickel and zinc]].**"
)

# %% tags=["remove-input"]
runner = errors.drop(columns=OURS).mean().idxmin()
gap = errors[OURS] - errors[runner]
chapter.say(
    "Judge a difference by its standard error. That between the automatic choice and the best of "
    f"our other models, “{runner}”, is {abs(gap.mean()):.3f}, with a standard error of "
    f"{gap.sem():.3f}. And if we now picked the best row of this table, its score would not be an "
    "honest one."
)
if "independent" in fits:
    share_left = errors.mean().drop("independent") / errors["independent"].mean()
    chapter.finding(
        share_left.max() < 0.85,
        "The large difference is between kriging and cokriging. Even the simple LCM cuts the "
        f"error by {1 - share_left['LCM']:.0%}.",
        otherwise="Cokriging does not always gain much here. Its errors are from "
        f"{share_left.min():.2f} to {share_left.max():.2f} times that of kriging.",
    )
if "Landuse" in covariates:
    with_covariates = f"LCM with {' and '.join(covariates)}"
    pasture = survey.groupby(["Landuse", "set"])["Cd"].median().unstack()
    contrast = pasture.loc["Pasture"] / pasture.loc["Meadow"]
    chapter.finding(
        errors[with_covariates].mean() > errors["LCM"].mean()
        and aic[with_covariates] < aic["LCM"] - 10
        and contrast["prediction"] > 1.9
        and contrast["validation"] < 1.1,
        "The covariates, which the AIC liked so much, made the simple model worse. Among the known "
        "sites, pastures have twice the cadmium of meadows. Among the hidden sites they have about "
        "the same. The model learnt a contrast that did not carry over."
        + (
            " The automatic choice kept land use too. A rehearsal on the known sites cannot show "
            "that the hidden ones are different."
            if "Landuse" in chosen.covariates
            else ""
        ),
    )

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 2, figsize=(7.5, 3.9), sharex=True, sharey=True)
rival = "independent" if "independent" in fits else "LCM"
for axes, name in zip(panels, [rival, OURS], strict=True):
    axes.scatter(answers[name]["Cd_median"], truth, s=14)
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8, zorder=0)
    title = "Kriging of cadmium alone" if name == "independent" else name
    axes.set(title=title, xlabel="Predicted median (mg/kg)", aspect="equal")
highest = max(*panels[0].get_xlim(), *panels[0].get_ylim())
panels[0].set(ylabel="Hidden cadmium (mg/kg)", xlim=(0, highest), ylim=(0, highest))
chapter.figure(
    figure,
    "The hidden values against their predictions. Perfect ones would lie on the line.",
    alt="Two scatter plots of hidden against predicted cadmium, for two models.",
)

# %% [markdown]
# ## From gaps to a map
#
# A decision about land needs more than a best guess. With `threshold`, `predict` also gives the
# probability that a new sample would exceed a limit.

# %%
cells = cokrige.datasets.table("jura_grid")
mapped = chosen.predict(cells, "Cd", threshold=threshold, progress=False)

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 2, figsize=(7.5, 3.7), sharey=True)
layers = {
    "Cd_median": ("Median (mg/kg)", {}),
    "Cd_exceedance": (
        f"Probability above {threshold:g} mg/kg",
        {"cmap": "cividis", "vmin": 0, "vmax": 1},
    ),
}
for axes, (column, (title, style)) in zip(panels, layers.items(), strict=True):
    image = mapped.round({"x": 3, "y": 3}).pivot(index="y", columns="x", values=column)
    figure.colorbar(axes.pcolormesh(image.columns, image.index, image, **style), shrink=0.85)
    axes.set(title=title, xlabel="x (km)", aspect="equal")
panels[0].set(ylabel="y (km)")
has_classes = set(chosen.covariates) & set(covariates)
edges_note = " Sharp edges follow the classes in its mean." if has_classes else ""
chapter.figure(
    figure,
    "Cadmium by the chosen model." + edges_note,
    alt="Maps of the median cadmium concentration, and of the probability that it exceeds a limit.",
)

# %%
chapter.say(
    f"The model expects samples from {mapped['Cd_exceedance'].mean():.0%} of the area to exceed "
    f"{threshold:g} mg/kg. Of the hidden samples, {(truth > threshold).mean():.0%} do."
)

# %% [markdown]
# On the map, no metal is known at the place being predicted. How much do the other metals help
# then? The second exercise finds out.
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# Check that the weights on cadmium sum to one and those on each other metal to zero. Then show that
# the predictions would not change if the other metals were reported in µg/kg.

# %% [markdown] tags=["solution"]
# The sums are $X'\lambda$. A change of unit adds a constant to all the logarithms of one metal,
# which leaves the covariances, and so the weights, as they were. The prediction moves by that
# constant times the sum of the metal's weights, which is zero.

# %% tags=["solution"]
sums = X[seen].T @ weights
assert np.allclose(sums[-1], 1) and np.allclose(sums[:-1], 0)

in_micrograms = logs + np.log(1000) * (1 - X[:, -1])
assert np.allclose(weights.T @ in_micrograms[seen], means)

# %% [markdown] tags=["exercise"]
# Suppose that nothing at all had been measured at the 100 hidden sites. Use `cokriging` to predict
# their cadmium from the other sites alone. How much of the gain over kriging is left?

# %% tags=["solution"]
elsewhere = np.tile(~hidden, len(metals))
_, from_afar, _ = cokriging(elsewhere, asked)

print(f"MAE with the other metals at the site: {(truth - np.exp(means)).abs().mean():.2f} mg/kg")
print(f"MAE without them: {(truth - np.exp(from_afar)).abs().mean():.2f} mg/kg")

# %% tags=["solution", "remove-input"]
if "independent" in fits:
    kriged = errors["independent"].mean()
    chapter.finding(
        (truth - np.exp(from_afar)).abs().mean() > 0.97 * kriged,
        f"Kriging scored {kriged:.2f}, so without them cokriging gains next to nothing.",
        otherwise=f"Kriging scored {kriged:.2f}, so a gain of 3% or more is left.",
    )

# %% [markdown] tags=["solution"]
# Where every metal is measured at the same sites, the others seldom say much about cadmium that its
# own values have not said. Cokriging pays when the helper is measured where the target is not.

# %% [markdown] tags=["exercise"]
# `fill` completes an existing sample, and `predict` describes a new one, even at the same place.
# Which of $\Sigma$, $c$ and $\sigma_0^2$ differs between the two? Check your answer in NumPy.

# %% [markdown] tags=["solution"]
# Only $c$. A new sample has a nugget of its own, so it shares none with the metals that were
# measured there, and $N$ drops out of $c$.

# %% tags=["solution"]
fields = np.kron(V, np.exp(-cdist(sites, sites) / length))
system = np.block([[C[np.ix_(seen, seen)], X[seen]], [X[seen].T, np.zeros_like(V)]])
solved = np.linalg.solve(system, np.vstack([fields[np.ix_(seen, asked)], X[asked].T]))

new_samples = simple.predict(sites[hidden], "Cd", back_transform=False, progress=False)
assert np.allclose(solved[: seen.sum()].T @ logs[seen], new_samples["Cd_mean"])

# %% [markdown]
# ## An open problem
#
# One split into 259 known and 100 hidden sites gives a noisy ranking of the models. Make fifty
# other splits of the 359 sites, in which the hidden ones are as far from the known ones as they
# are here. How often does each model win? Which guide, the AIC or cross-validation, more often
# names the winner beforehand?
#
# ## Further reading
#
# - {cite:t}`goovaerts1997` works through many kinds of kriging and cokriging on these data.
# - {cite:t}`myers1982` gives the cokriging equations in matrix form, and {cite:t}`verhoef1993`
#   predict several variables at once.
# - {cite:t}`stone1977` shows why the AIC and cross-validation agree on large independent samples.
# - {cite:t}`roberts2017` explain why dependent data call for cross-validation by blocks.
