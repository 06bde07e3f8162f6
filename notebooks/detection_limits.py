# ---
# jupyter:
#   cokrige:
#     seconds: 22
#     variant:
#       parameters: {limits: [0.5], surveys: 2, draws: 50}
#       expect: "below 0.5 mg/kg"
#       overturns: "the likelihood wins"
#       gone: ["a quarter of the cadmium column", "At 1 mg/kg", "the other four are nearly white"]
# ---

# %% [markdown]
# # Below the detection limit
#
# The laboratory's report is back, and [[limits: a quarter of the cadmium column says `<1` || part
# of the cadmium column says only “less than the limit”]]. The instrument could not tell those
# samples from a blank. What do you type into the model?
#
# Many people delete the rows. Many more write half the limit. This chapter adds a third way, and
# tests all three on a survey whose answers we know: we take the topsoil samples of the Meuse flood
# plain {cite:p}`burrough1998`, and hide the low values ourselves.

# %% tags=["parameters"]
# The detection limits to try, in mg/kg. The first is the one that the figures show.
limits = [1.0, 2.0]
# The number of simulated surveys.
surveys = 12
# The number of Gibbs chains.
draws = 2000
# The seed of every random draw.
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import cokrige
from cokrige import LCM, Exponential, plots
from cokrige.chapters import Chapter
from cokrige.errors import silenced

chapter = Chapter("detection_limits", globals(), recheck=True)

# %% tags=["remove-input"]
if not limits or not all(0.3 <= each <= 8 for each in limits):
    raise cokrige.InputError("Give at least one limit, each between 0.3 and 8 mg/kg.")
if surveys < 2 or draws < 2 or seed < 0:
    raise cokrige.InputError("There must be two surveys and two chains, and no negative seed.")

# %%
meuse = cokrige.datasets.table("meuse")[["x", "y", "cadmium", "zinc"]]
truth = np.log(meuse["cadmium"])


def censor(table, limit):
    """Write the values below a limit as a laboratory would."""
    low = table["cadmium"] < limit
    return table.assign(cadmium=table["cadmium"].astype(object).mask(low, f"<{limit}"))


limit = limits[0]
hidden = (meuse["cadmium"] < limit).to_numpy()
data = cokrige.Observations(censor(meuse, limit), ["x", "y"], "cadmium", log="cadmium")

# %% tags=["hide-input"]
chapter.figure(
    plots.data(data),
    f"Cadmium in mg/kg. The triangles are the {hidden.sum()} samples, of {len(meuse)}, that are "
    f"below {limit:g} mg/kg.",
    alt="A map of soil samples along a river bend. The high values are by the river. "
    "[[limits: The triangles lie together away from it.]]",
)

# %% [markdown]
# Such a value is called *censored*. It is not missing. Nobody knows how far below the limit it is,
# but we do know that it is low, and the triangles mark out the cleaner ground. Delete them, and the
# map will fill that ground in from the more polluted samples around it.
#
# ## A likelihood for "less than"
#
# Forget the map for a moment, and suppose that the logarithms $z_i$ are independent draws from one
# normal distribution. A measured value enters the [likelihood](glossary.md#likelihood) through its
# density, as always. All that a censored one tells us is that it fell below the limit $c$, so it
# enters through the *probability* of that:
#
# $$
# L(\mu, \sigma) = \prod_{\text{measured}} \frac{1}{\sigma} \phi\Big(\frac{z_i - \mu}{\sigma}\Big)
# \times \prod_{\text{censored}} \Phi\Big(\frac{c - \mu}{\sigma}\Big) .
# $$
#
# Here $\phi$ and $\Phi$ are the standard normal density and distribution function. Nothing is
# invented, and nothing is thrown away.

# %%
seen, c = truth[~hidden], np.log(limit)


def minus_loglik(parameters):
    mu, sigma = parameters[0], np.exp(parameters[1])
    measured = stats.norm.logpdf(seen, mu, sigma).sum()
    censored = hidden.sum() * stats.norm.logcdf(c, mu, sigma)
    return -(measured + censored)


best = optimize.minimize(minus_loglik, [0.0, 0.0])
mu, sigma = best.x[0], np.exp(best.x[1])

independent = LCM("cadmium", [Exponential(sill=0.0, range=1.0)])  # all nugget
assert np.isclose(cokrige.fit(independent, data).loglik, -best.fun, atol=1e-3)

# %% tags=["hide-input"]
halved = truth.mask(hidden, np.log(limit / 2))
curves = {
    "dropped": (seen.mean(), seen.std()),
    "half the limit": (halved.mean(), halved.std()),
    "censored": (mu, sigma),
}
axis = np.linspace(-3.2, 3.8, 300)
figure, axes = plt.subplots(figsize=(7.5, 3.2))
edges = c + 0.35 * np.arange(-14, 14)
counts = [truth[~hidden], truth[hidden]]
axes.hist(counts, edges, stacked=True, color=["0.6", "0.87"], label=["measured", "hidden"])
for (label, (centre, spread)), style in zip(curves.items(), (":", "--", "-"), strict=True):
    heights = 0.35 * len(truth) * stats.norm.pdf(axis, centre, spread)
    axes.plot(axis, heights, style, label=label)
axes.axvline(c, color="black", linewidth=0.8)
axes.set(xlabel="log cadmium (mg/kg)", ylabel="Samples", xlim=axis[[0, -1]])
axes.legend()
chapter.figure(
    figure,
    "The normal distribution that each method fits. None of them sees the pale bars, to the left "
    "of the limit.",
    alt="A histogram cut by a vertical line, with three bell curves. [[limits: The dotted one is "
    "narrow and too far to the right. The other two are nearly the same.]]",
)

# %% tags=["remove-input"]
floor = int((meuse["cadmium"] == 0.2).sum())
chapter.say(
    f"The complete logarithms have the mean {truth.mean():.2f} and the standard deviation "
    f"{truth.std():.2f}. The censored likelihood gives {mu:.2f} and {sigma:.2f}, and dropping "
    f"gives {seen.mean():.2f} and {seen.std():.2f}."
)
chapter.say(
    f"Notice the lone tall bar on the left. Those {floor} samples were recorded as zero, and the "
    "published table has 0.2 for each, which is half its least other value. So even our “truth” "
    "holds a substitute, and its lower tail is not normal. Keep that in mind when we keep score."
)

# %% [markdown]
# ## One censored value among its neighbours
#
# Now bring the map back, with an exponential [covariance](first_steps.md) and a
# [nugget](glossary.md#nugget). The library reads a cell such as `<1` as censored, so the fit looks
# like any other.

# %%
fit = cokrige.fit(LCM("cadmium", [Exponential()]), data, starts=1)
filled = fit.fill(back_transform=False)

# %% [markdown]
# What does it believe about one censored sample? Suppose that all the other values were known.
# [Kriging](first_steps.md#kriging) would give this one a normal distribution. The laboratory then
# says "below $c$", which cuts off everything to the right. What is left is a *truncated* normal.

# %% tags=["hide-input"]
held_out = fit.cross_validate("value").predictions[hidden].sort_values("mean")
figure, panels = plt.subplots(1, 2, sharex=True, sharey=True, figsize=(7.5, 2.7))
axis = np.linspace(c - 3, c + 3, 400)
titles = ("Among low values", "Among high values")
for axes, row, title in zip(panels, (0, -1), titles, strict=True):
    normal = stats.norm(*held_out[["mean", "sd"]].iloc[row])
    axes.plot(axis, normal.pdf(axis), "--", color="0.3", label="from the others")
    cut = normal.pdf(axis) / normal.cdf(c)
    axes.fill_between(axis, cut, where=axis <= c, alpha=0.6, label="and below the limit")
    axes.axvline(np.log(limit / 2), color="C1", label="half the limit")
    axes.set(xlabel="log cadmium (mg/kg)", title=title)
panels[0].set(ylabel="Density", ylim=(0, None))
panels[0].legend(loc="upper right")
chapter.figure(
    figure,
    "Two samples with the same report. [[limits: Among low values the limit adds little to what "
    "the neighbours say. Among high ones the value is probably just under it.]] A substitute gives "
    "both the same number, and claims to know it exactly.",
    alt="Two bell curves, each with its part left of the limit shaded. [[limits: On the left "
    "nearly all is shaded. On the right only a tail is, scaled up to a sharp peak at the limit.]]",
)

# %% [markdown]
# But the other values are not all known, for the neighbours are often censored too. *Gibbs
# sampling* gets round that. Give every censored value a guess. Then visit each in turn, and replace
# it by a draw from its truncated normal, given the current state of the rest. After some sweeps,
# the guesses are a draw from the right joint distribution.
#
# With $P$ the inverse of the covariance matrix, a value given all the others has the variance
# $1 / P_{ii}$ and the mean $z_i - [P(z - \mu)]_i / P_{ii}$. We run many chains side by side.

# %%
mean = fit.coefficients["estimate"].item()
nugget = fit.model.parameters["nugget"].item()
P = np.linalg.inv(fit.model.covariance(data.sites) + nugget * np.eye(len(meuse)))

rng = np.random.default_rng(seed)
z = np.tile(np.where(hidden, c, truth), (draws, 1))
for _ in range(40):
    for i in np.flatnonzero(hidden):
        sd = P[i, i] ** -0.5
        centre = z[:, i] - (z - mean) @ P[i] * sd**2
        chance = special.ndtr((c - centre) / sd)  # of being below the limit
        z[:, i] = centre + sd * special.ndtri(chance * rng.uniform(size=draws))

# %% [markdown]
# That is exact in the long run, but slow, and it would have to be done anew at each step of a fit.
# The library uses *expectation propagation* {cite:p}`minka2001` instead. It replaces each censored
# value by a made-up measurement with an error variance of its own, chosen so that the value gets
# the same mean and variance as its truncated normal. Everything after that is ordinary kriging.

# %%
gaps = (filled["cadmium_mean"][hidden] - z[:, hidden].mean(axis=0)) / z[:, hidden].std(axis=0)
ratios = filled["cadmium_sd"][hidden] / z[:, hidden].std(axis=0)

# %% tags=["remove-input"]
typical, noise = np.sqrt(np.mean(gaps**2)), draws**-0.5
chapter.say(
    f"The two means of a censored value typically differ by {typical:.2f} standard deviations, "
    f"where the chains' own sampling error is {noise:.2f}. On average the library's standard "
    f"deviation is {ratios.mean():.2f} times the sampled one."
)
chapter.finding(
    typical < min(1.5 * noise, 0.1) and abs(ratios.mean() - 1) < 0.02,
    "So expectation propagation loses next to nothing.",
    otherwise="This run does not confirm that the two methods agree closely. A sharp comparison "
    "needs a thousand chains or so, and more sweeps if most values are censored.",
)

# %% [markdown]
# ## Keeping score on the Meuse
#
# We fit each method's table twice: with cadmium alone, and by [cokriging](first_steps.md#cokriging)
# with zinc, which is measured in every sample and goes closely with it. Each result is set against
# what the same model gives from the complete table.

# %%
grid = cokrige.datasets.table("meuse_grid")[["x", "y"]]


def treat(table, limit):
    """Return the table as each method would have it."""
    low = table["cadmium"] < limit
    return {
        "dropped": table.assign(cadmium=table["cadmium"].mask(low)),
        "half the limit": table.assign(cadmium=table["cadmium"].mask(low, limit / 2)),
        "censored": censor(table, limit),
    }


def fit_logs(table, names):
    logs = cokrige.Observations(table, ["x", "y"], names, log=names)
    return cokrige.fit(LCM(names, [Exponential()]), logs, starts=1, standard_errors=False)


def log_map(table, names):
    prediction = fit_logs(table, names).predict(grid, "cadmium", back_transform=False)
    return prediction["cadmium_mean"].to_numpy()


errors = {}
for using, names in {"alone": ["cadmium"], "with zinc": ["cadmium", "zinc"]}.items():
    complete = log_map(meuse, names)
    for each in limits:
        for method, table in treat(meuse, each).items():
            errors[each, using, method] = log_map(table, names) - complete

# %% tags=["hide-input"]
methods = list(treat(meuse, limit))
figure, panels = plt.subplots(2, 3, sharex=True, sharey=True, figsize=(7.5, 5.8))
for row, using in zip(panels, ("alone", "with zinc"), strict=True):
    for axes, method in zip(row, methods, strict=True):
        cells = (grid / 1000).assign(error=errors[limit, using, method])
        image = cells.pivot(index="y", columns="x", values="error")
        mesh = axes.pcolormesh(image.columns, image.index, image, cmap="RdBu_r", vmin=-2, vmax=2)
        axes.set(title=f"{method.capitalize()}, {using}", aspect="equal", facecolor="0.85")
    row[0].set(ylabel="North (km)")
panels[1, 1].set(xlabel="East (km)")
figure.colorbar(mesh, ax=panels, shrink=0.6, extend="both", label="Error in log cadmium")
chapter.figure(
    figure,
    f"Each map less the map from the complete data, with a limit of {limit:g} mg/kg. Red is too "
    "high: an error of 0.7 doubles the concentration.",
    alt="Six maps of the flood plain. [[limits: Dropping with cadmium alone is dark red away from "
    "the river. Dropping with zinc is paler, and the other four are nearly white.]]",
)

sizes = pd.Series({key: np.sqrt(np.mean(error**2)) for key, error in errors.items()})
scores = sizes.unstack(sort=False).rename_axis(["Limit", "Cadmium"])
shares = [f"{(meuse['cadmium'] < each).mean():.0%}" for each, _ in scores.sort_index().index]
chapter.say("The root mean square of each map's error, on the log scale:")
shown = (
    scores.sort_index().reset_index().assign(Limit=lambda rows: rows["Limit"].map("{:g}".format))
)
shown.insert(1, "Hidden", shares)
chapter.table(shown.rename(columns={"censored": "censored likelihood"}))

# %% tags=["remove-input"]
alone, with_zinc = (scores.xs(using, level=1) for using in ("alone", "with zinc"))
chapter.finding(
    (alone["dropped"] > 2 * alone["censored"]).all()
    and errors[limit, "alone", "dropped"].max() > 1,
    "**Dropping is the one thing not to do.** With cadmium alone it paints the clean ground "
    "several times too high.",
)
chapter.finding(
    with_zinc.loc[limit, "dropped"] < 0.5 * alone.loc[limit, "dropped"],
    f"With a limit of {limit:g} mg/kg, zinc repairs most of the harm of dropping, because it is "
    "still there to say where the ground is clean.",
    otherwise=f"With a limit of {limit:g} mg/kg, zinc does not halve the error of dropping.",
)
lowest, highest = min(limits), max(limits)
chapter.finding(
    (scores.loc[lowest, "half the limit"] < scores.loc[lowest, "censored"]).all(),
    f"**At {lowest:g} mg/kg, half the limit beats the likelihood.** [[limits: The likelihood "
    "trusts the normal curve, which puts most hidden values just under the limit, while half of "
    "them are in fact the tall bar at 0.2. The crude substitute happens to land nearer.]]",
    otherwise=f"At {lowest:g} mg/kg, half the limit does not beat the likelihood in both rows.",
)
chapter.finding(
    scores.loc[highest].idxmin(axis=1).eq("censored").all()
    and with_zinc.loc[highest, "censored"] < alone.loc[highest, "censored"],
    f"**At {highest:g} mg/kg the likelihood wins**, and is best with zinc. The "
    f"{(meuse['cadmium'] < highest).sum()} censored samples differ among themselves. A substitute "
    "flattens them to one value, where the likelihood lets zinc tell them apart.",
    otherwise=f"At {highest:g} mg/kg the smallest error with cadmium alone is that of "
    f"“{alone.loc[highest].idxmin()}”, and with zinc that of “{with_zinc.loc[highest].idxmin()}”.",
)

# %% [markdown]
# ## When the model is right
#
# One survey with an odd tail cannot settle it. So we simulate surveys at the same sites from a
# known model, censor half of each, and ask who recovers the model. Its
# [sill](glossary.md#sill) is 1.5, its [range](glossary.md#range) 300 m and its nugget 0.3.

# %%
known = LCM("cadmium", [Exponential(sill=1.5, range=300.0)], nugget=0.3)
simulated = cokrige.simulate(known, data.sites, draws=surveys, seed=seed)


def variance(fit):
    """Return the variance of one measurement: the sill plus the nugget."""
    return (fit.model.parameters["structure1.sill"] + fit.model.parameters["nugget"]).item()


estimates = []
for _, logs in simulated.groupby("draw"):
    survey = logs.assign(cadmium=np.exp(logs["cadmium"]))
    tables = {"complete": survey} | treat(survey, float(survey["cadmium"].median()))
    for method, table in tables.items():
        with silenced():  # Some small surveys put their nugget at zero, and would say so.
            result = fit_logs(table, ["cadmium"])
        estimates.append((method, result.coefficients["estimate"].item(), variance(result)))
estimates = pd.DataFrame(estimates, columns=["method", "mean", "variance"])

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 2, sharey=True, figsize=(7.5, 2.6))
titles = {"mean": "Mean of the logarithm", "variance": "Sill plus nugget"}
for axes, (name, title), true in zip(panels, titles.items(), (0, 1.8), strict=True):
    axes.axvline(true, color="0.3", linewidth=0.8)
    axes.plot(estimates[name], estimates["method"], "o", alpha=0.5)
    axes.set(xlabel=title)
    axes.margins(y=0.15)
panels[0].invert_yaxis()
chapter.figure(
    figure,
    "A dot for each simulated survey. The lines are the truth.",
    alt="Dots for four methods. [[surveys, seed: Those for the complete data and the censored "
    "likelihood scatter about the truth. The variances after dropping or substituting are all too "
    "small.]]",
)

# %% tags=["remove-input"]
average = estimates.groupby("method")["variance"].mean()
chapter.say(
    f"The complete surveys give a variance of {average['complete']:.1f} on average, "
    f"and the censored likelihood {average['censored']:.1f}. Half the limit gives "
    f"{average['half the limit']:.1f}, and dropping {average['dropped']:.1f}."
)
chapter.finding(
    abs(average["censored"] / average["complete"] - 1) < 0.15
    and average["half the limit"] < 0.7 * average["complete"],
    "A substitute removes all the variation below the limit. The fitted variance is then too "
    "small, and so are the standard errors on the map. A substitute can draw a fair picture, and "
    "still be too sure of it.",
    otherwise="In the book, the censored likelihood comes within 15% of the complete surveys' "
    "variance, and half the limit falls over 30% short. These surveys do not show both.",
)

# %% [markdown]
# The censored likelihood has its own weak point. [[limits: The Meuse showed it.]] It learns the
# lower tail from the upper one, so it leans on the transform more than an ordinary fit does, and no
# plot of the measured values can check that.
#
# The same idea serves a gauge that overflows (`>100`) and a dry day, which is rain censored at
# zero. See [measurements](manual/measurements.md).
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# Why *half* the limit? Try a tenth of it, and the limit itself. How much does the fitted variance
# of log cadmium depend on that arbitrary choice?

# %% [markdown] tags=["solution"]
# A great deal. On a log scale, the smaller the substitute, the further it lies from the measured
# values, and the variance can be made as large as you please. Zero would make it infinite.

# %% tags=["solution"]
for share in (0.1, 0.5, 1.0):
    substituted = meuse.assign(cadmium=meuse["cadmium"].mask(hidden, share * limit))
    total = variance(fit_logs(substituted, ["cadmium"]))
    print(f"{share} of the limit: variance {total:.1f}")

# %% [markdown] tags=["exercise"]
# A standard normal value is known to be below $c$. Show that its mean is $-\phi(c) / \Phi(c)$. What
# happens to that as $c$ becomes very large, and very negative?
# [[limits: Match each case to a panel of the figure of two samples.]]

# %% [markdown] tags=["solution"]
# Since $\phi'(z) = -z \phi(z)$, the integral of $z \phi(z)$ up to $c$ is $-\phi(c)$. Divide by the
# probability $\Phi(c)$.
#
# For large $c$ the mean tends to 0: the limit is no news. For very negative $c$ it approaches $c$
# itself: the report is a surprise, and the least surprising value is just under the limit.
# [[limits: The left panel shows the first case, and the right panel the second.]]

# %% tags=["solution"]
for bound in (3.0, 0.0, -3.0):
    formula = -stats.norm.pdf(bound) / stats.norm.cdf(bound)
    assert np.isclose(formula, stats.truncnorm(-np.inf, bound).mean())
    print(f"c = {bound:2g}: mean {formula:z.2f}")

# %% [markdown] tags=["exercise"]
# A regulator's threshold is half the detection limit, so no measurement can show whether a censored
# sample meets it. Use `fill` to find the expected number of censored samples above it, and compare
# with the true count.

# %% [markdown] tags=["solution"]
# The expected count is the sum of the probabilities. It rests wholly on the shape of a tail that
# nobody measured, so treat it as a guess. The remedy is a better instrument.

# %% tags=["solution"]
chances = fit.fill(threshold=limit / 2)["cadmium_exceedance"][hidden]
actual = (meuse["cadmium"][hidden] > limit / 2).sum()
print(f"Of {hidden.sum()} samples, expected: {chances.sum():.0f}; in fact: {actual}")

# %% [markdown]
# ## An open problem
#
# The censored likelihood trusts a tail that nobody measured. Suppose that you can send ten of the
# censored samples to a better laboratory. Which ten should they be, if you want the best map? Which
# ten, if you want to check the tail? Try your rules on the Meuse, where the answers are known, and
# on simulated surveys whose lower tail is not normal.
#
# ## Further reading
#
# - {cite:t}`helsel2012` is a practical book on censored environmental data, and makes the case
#   against substitution.
# - {cite:t}`minka2001` introduces expectation propagation.
# - {cite:t}`bishop2006` explains both Gibbs sampling and expectation propagation.
