# ---
# jupyter:
#   cokrige:
#     seconds: 45
#     variant:
#       parameters: {secondary: [Zn], covariates: [], families: [conditional], threshold: 2.0}
#       expect: "2 mg/kg"
# ---

# %% [markdown]
# # Cadmium in the Jura
#
# Suppose that one metal was measured at only some sites, and two others everywhere. How well can we
# fill the gaps?
#
# The Swiss Jura survey {cite:p}`webster1994` is the classic test of this, set by
# {cite:t}`goovaerts1997`. Cadmium is known at 259 sites and hidden at 100 more. Nickel and zinc are
# known at all 359.
#
# This chapter goes beyond the two papers, and lets their models compete. We choose a model first,
# and only then look at the hidden cadmium.
#
# ## Parameters

# %% tags=["parameters"]
# The metals known at every site, from Co, Cr, Cu, Ni, Pb and Zn. Put the most useful last.
secondary = ["Ni", "Zn"]
# The classes that the means may depend on, from "Landuse" and "Rock".
covariates = ["Landuse", "Rock"]
# The families to compare with the one-structure LCM.
families = ["independent", "nested", "parsimonious", "bivariate", "conditional", "bisquare"]
# The concentration of cadmium, in mg/kg, whose exceedance is mapped.
threshold = 0.8

# %%
import warnings
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import cokrige
from cokrige import LCM, Bisquare, Conditional, Exponential, InputError, Observations, Pointwise
from cokrige.chapters import Chapter, plain
from cokrige.errors import choose

chapter = Chapter("jura", globals())
if not secondary or "Cd" in secondary:
    raise InputError("Name at least one secondary metal, and not Cd itself.")

# %% [markdown]
# ## Hiding the answers
#
# An empty cell means "not measured", so we blank the cadmium at the validation sites. The
# concentrations are skewed, and we model their logarithms.

# %%
survey = cokrige.datasets.table("jura")
hidden = survey["set"] == "validation"

metals = [*secondary, "Cd"]
known = survey.assign(Cd=survey["Cd"].mask(hidden))
data = Observations(known, ["x", "y"], metals, log=metals, covariates=covariates)
data

# %% tags=["hide-input"]
figure = cokrige.plots.data(data)
chapter.figure(
    figure,
    "What the models may see. Concentrations are in mg/kg and coordinates in km.",
    alt="A map of the measured values of each metal. Cadmium has fewer sites than the others.",
)

# %% [markdown]
# ## First, the mean
#
# Each log concentration is a spatially correlated field, with a linear mean, plus a nugget:
#
# $$
# Z_q(s) = Y_q(s) + \varepsilon_q(s), \qquad E\,Y_q(s) = x(s)'\beta_q .
# $$
#
# With $x(s) = 1$, prediction is *ordinary* cokriging. With indicators of land use or rock type it
# is
# *universal* cokriging. Either way the variance of a prediction includes the error in $\beta$.
#
# Our rule throughout is to take the lowest AIC. We choose the mean under a cheap covariance: a
# [coregionalization model](coregionalization.md) with one exponential structure.
#
# To save time each fit has a single start. We silence its warnings, and report boundaries and
# convergence in the tables.


# %%
def fit(model, mean, **options):
    options |= {"starts": 1, "standard_errors": False, "progress": False}
    with warnings.catch_warnings(action="ignore", category=cokrige.CokrigeWarning):
        return cokrige.fit(model, data, mean=mean, **options)


means = [list(each) for k in range(len(covariates) + 1) for each in combinations(covariates, k)]
by_mean = {
    " + ".join(mean) or "Constant": fit(LCM(metals, [Exponential()]), mean) for mean in means
}
best_mean = min(by_mean, key=lambda name: by_mean[name].aic)
mean = means[list(by_mean).index(best_mean)]

# %% [markdown]
# Beside the AIC we show cross-validation among the known cadmium values. It leaves out one *value*
# at a time and keeps the other metals at that site, just as in the real task. The scores are on the
# log scale, and lower is better.


# %% tags=["hide-input"]
def overview(fits):
    rows = {}
    for name, each in fits.items():
        scores = each.cross_validate("value").scores.loc["Cd"]
        edge = (each.parameters["status"] == "boundary").any()
        rows[name] = {
            "AIC": each.aic if each.data.variables == data.variables else np.nan,
            "MAE": scores["MAE"],
            "CRPS": scores["CRPS"],
            "Remark": "not converged" if not each.converged else "on a boundary" if edge else "",
        }
    return pd.DataFrame.from_dict(rows, orient="index")


DIGITS = {"AIC": 1, "MAE": 3, "CRPS": 3}
chapter.table(overview(by_mean).rename_axis("Mean"), DIGITS)
chapter.say(f"The lowest AIC is for the mean **{plain(best_mean)}**, which we use from here on.")

# %% [markdown]
# ## Then, the covariance
#
# | Family | Covariance |
# |---|---|
# | LCM | One exponential structure and a full nugget matrix, as above |
# | `independent` | No link between the metals: this is kriging of cadmium alone |
# | `nested` | An LCM with two exponential structures |
# | `parsimonious` | A multivariate Matérn with one range, and a smoothness for each metal |
# | `bivariate` | The full bivariate Matérn, for cadmium and the last secondary metal only |
# | `conditional` | A [network](networks.md): each metal depends on those before it, pointwise |
# | `bisquare` | The same, but cadmium depends on a local average of the last secondary metal |
#
# The two Matérn models are those of {cite:t}`gneiting2010`, and the last two are those of
# {cite:t}`cressie2016`. The bisquare starts from a narrow aperture, close to the pointwise model
# that it extends.

# %%
own = {metal: Exponential() for metal in metals}
edges = {edge: Pointwise() for edge in combinations(metals, 2)}
last = (secondary[-1], "Cd")

models = {
    "independent": Conditional(own),
    "nested": LCM(metals, [Exponential(), Exponential()]),
    "parsimonious": cokrige.ParsimoniousMatern(metals),
    "bivariate": cokrige.BivariateMatern(last),
    "conditional": Conditional(own, edges),
    "bisquare": Conditional(own, edges | {last: Bisquare()}),
}
options = {"nested": {"method": "em"}, "bisquare": {"start": {f"{last[0]}->Cd.aperture": 0.03}}}

fits = {"LCM": by_mean[best_mean]}
for name in families:
    fits[name] = fit(models[choose("family", name, list(models))], mean, **options.get(name, {}))

ranking = overview(fits)
choice = ranking["AIC"].idxmin()
chosen = fits[choice]

# %% tags=["hide-input"]
chapter.table(ranking.rename_axis("Family"), DIGITS)
if ranking["AIC"].isna().any():
    chapter.say("The bivariate model describes fewer values, so its AIC cannot be compared.")
chapter.say(f"**Our choice is the `{choice}` model.** No hidden value has been used.")

# %% tags=["remove-input"]
if chapter.at_defaults:
    linked = ranking.drop("independent")["CRPS"]
    chapter.finding(
        linked.max() < 1.03 * linked.min()
        and ranking.loc["independent", "CRPS"] > 1.2 * linked.max(),
        "Linking the metals matters far more than how they are linked: the CRPSs of the linked "
        "models are within 3% of each other.",
    )
    aperture = fits["bisquare"].model.parameters["Zn->Cd.aperture"]
    chapter.finding(
        aperture < 0.05 and ranking.loc["bisquare", "AIC"] > ranking.loc["conditional", "AIC"],
        "The bisquare stays narrower than 50 m, and gains nothing on the pointwise model. Cadmium "
        "follows the zinc in its own sample, not the zinc around it.",
    )

# %% tags=["hide-input"]
figure = cokrige.plots.variograms(chosen)
figure.supxlabel("Distance (km)", fontsize="medium")
chapter.figure(
    figure,
    "Variograms of the residuals from the mean (dots), and those of the chosen model (lines).",
    alt="A triangle of direct and cross-variograms, each with the chosen model's curve.",
)

# %% [markdown]
# ## The test
#
# Now we predict the hidden cadmium. If its logarithm is predicted with mean $m$ and variance $v$,
# the concentration has
#
# $$
# \text{median} = e^{m}, \qquad \text{mean} = e^{m + v/2}.
# $$
#
# The median minimises the expected absolute error, which is the customary score for these data.
#
# Only the chosen model's score is a fair test of our procedure. We show the others for interest,
# with the LCMs refitted with constant means, since the usual analysis has no covariates.

# %%
entrants = fits | {"LCM, constant mean": by_mean["Constant"]}
if "nested" in fits:
    entrants["nested, constant mean"] = fit(models["nested"], [], method="em")

validation = survey[hidden].reset_index(drop=True)
truth = validation["Cd"]
predictions = {
    name: each.predict(validation, "Cd", interval=0.95, progress=False)
    for name, each in entrants.items()
}
errors = pd.DataFrame({name: (truth - p["Cd_median"]).abs() for name, p in predictions.items()})

# %% [markdown]
# The yardstick is R's gstat {cite:p}`pebesma2004`, whose ordinary cokriging from nickel and zinc
# scores 0.396 mg/kg. The last digit depends on the settings. The script `tests/gstat/jura.R` fits
# two spherical structures by least squares and gets 0.395, or 0.521 from cadmium alone.

# %% tags=["hide-input"]
GSTAT = 0.396
results = pd.DataFrame(
    {
        "MAE (mg/kg)": errors.mean(),
        "MAE of the log": {
            n: np.log(truth / p["Cd_median"]).abs().mean() for n, p in predictions.items()
        },
        "Coverage of 95% intervals": {
            n: truth.between(p["Cd_lower"], p["Cd_upper"]).mean() for n, p in predictions.items()
        },
    }
)
shown = results.rename({choice: f"{choice} (our choice)"}).rename_axis("Model")
shown.loc["gstat, from Ni and Zn", "MAE (mg/kg)"] = GSTAT
chapter.table(shown, {"MAE (mg/kg)": 3, "MAE of the log": 3})

# %% tags=["remove-input"]
score = errors[choice].mean()
chapter.say(
    f"**The chosen model's error is {score:.3f} mg/kg, which "
    f"{'beats' if score < GSTAT else 'does not beat'} gstat's {GSTAT}.**"
)
if chapter.at_defaults:
    simple = "nested, constant mean"
    gap = errors[choice] - errors[simple]
    chapter.finding(
        errors[simple].mean() < GSTAT and 0 < gap.mean() < 2 * gap.sem(),
        "The nested LCM with constant means edges past gstat, but our rule did not pick it. Its "
        f"lead over our choice is {gap.mean():.3f} with a standard error of {gap.sem():.3f}, so "
        "100 sites cannot tell the two apart.",
    )
    chapter.finding(
        score < 0.8 * errors["independent"].mean(),
        f"Cokriging itself clearly pays. It cuts the error of kriging by "
        f"{1 - score / errors['independent'].mean():.0%}.",
    )

# %% [markdown]
# One convention matters at this precision. `predict` treats each site as a *new* sample, with a
# nugget of its own. gstat counts the nugget as part of the field, so the hidden cadmium shares it
# with the other metals at that site. To do the same, move the matrix to `microscale`.

# %%
name = "nested, constant mean" if "nested" in fits else "LCM, constant mean"
lcm = entrants[name].model
like_gstat = fit(LCM(metals, lcm.kernels, nugget=0, microscale=lcm.parameters["nugget"]), [])
median = like_gstat.predict(validation, "Cd", progress=False)["Cd_median"]
shared = (truth - median).abs().mean()

# %%
chapter.say(f"The error of “{name}” goes from {errors[name].mean():.3f} to {shared:.3f} mg/kg.")
chapter.finding(abs(shared - GSTAT) < 0.002, "Like for like, then, it ties with gstat.")

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 2, figsize=(7.5, 4.0), sharex=True, sharey=True)
for axes, name in zip(panels, [choice, "LCM, constant mean"], strict=True):
    for (use, rows), marker in zip(validation.groupby("Landuse"), "^osD", strict=True):
        median = predictions[name].loc[rows.index, "Cd_median"]
        axes.scatter(median, rows["Cd"], s=16, marker=marker, label=use)
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8, zorder=0)
    axes.set(title=name, xlabel="Predicted median (mg/kg)", aspect="equal")
top = max(*panels[0].get_xlim(), *panels[0].get_ylim())
panels[0].set(ylabel="Hidden cadmium (mg/kg)", xlim=(0, top), ylim=(0, top))
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
chapter.figure(
    figure,
    "The hidden values against the predictions of the chosen model and of the simplest LCM.",
    alt="Two scatter plots of hidden against predicted cadmium, with a symbol for each land use.",
)

# %% [markdown]
# ## With hindsight
#
# The answers are now open, so we may study the errors, though not choose again. Here they are by
# land use.

# %% tags=["hide-input"]
levels = survey.groupby(["Landuse", "set"])["Cd"].median().unstack()
by_use = errors.groupby(validation["Landuse"]).mean()
columns = {
    "Hidden sites": validation["Landuse"].value_counts(),
    "Median Cd, known": levels["prediction"],
    "Median Cd, hidden": levels["validation"],
    "MAE, our choice": by_use[choice],
    "MAE, LCM with constant mean": by_use["LCM, constant mean"],
}
chapter.table(pd.DataFrame(columns).rename_axis("Land use"))

# %%
tree = KDTree(survey.loc[~hidden, ["x", "y"]])
among_known = 1000 * np.median(tree.query(tree.data, k=2)[0][:, 1])
from_hidden = 1000 * np.median(tree.query(validation[["x", "y"]])[0])

# %% tags=["remove-input"]
excess = (by_use[choice] - by_use["LCM, constant mean"]) * columns["Hidden sites"]
chapter.finding(
    excess["Pasture"] > 0.8 * excess.sum() > 0
    and levels.loc["Pasture", "prediction"] > 1.9 * levels.loc["Meadow", "prediction"]
    and levels.loc["Pasture", "validation"] < 1.1 * levels.loc["Meadow", "validation"],
    "Nearly all of the loss is in pastures. Among the known sites, pastures have twice the cadmium "
    "of meadows. Among the hidden sites they have about the same. The covariates learnt a contrast "
    "that did not carry over.",
)
chapter.say(
    f"Cross-validation also sets a different task. A known site is typically {among_known:.0f} m "
    f"from the nearest other one, and a hidden site is {from_hidden:.0f} m from the nearest known "
    "one."
)

# %% [markdown]
# ## The map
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
chapter.figure(
    figure,
    "Cadmium by the chosen model. Any sharp edges follow the classes in its mean.",
    alt="Maps of the median cadmium concentration, and of the probability that it exceeds a limit.",
)

# %%
chapter.say(
    f"The model expects samples from {mapped['Cd_exceedance'].mean():.0%} of the area to exceed "
    f"{threshold:g} mg/kg. Of the hidden samples, {(truth > threshold).mean():.0%} do."
)

# %% [markdown]
# ## What it means
#
# Cokriging gains most where a closely related variable is measured at the very site to be
# predicted. Any reasonable joint model collects that gain.
#
# A lower AIC is evidence about the sites that were sampled, and no promise about others. Picking
# the best row of the test's table now would make its score optimistic.
#
# ## Things to try
#
# :::{tip}
# 1. Leave out the covariates with `cokrige run jura -p covariates "[]"`. Which family wins?
# 2. Does chromium help? Try
#    `cokrige run jura -p secondary "[Cr, Ni, Zn]" -p families "[conditional]"`.
# :::
