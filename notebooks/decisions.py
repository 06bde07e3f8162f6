# ---
# jupyter:
#   cokrige:
#     seconds: 15
#     variant:
#       parameters: {zinc_limit: 1200.0, lead_limit: 200.0, count: 2, draws: 40}
#       expect: "1,200 mg/kg"
#       overturns: "Treating the two metals as independent"
# ---

# %% [markdown]
# # From a map to a decision
#
# Floods of the river Meuse have left zinc and lead in the soil beside it. Suppose that the land is
# to be built on, and that soil above a limit for either metal must first be removed. The owner has
# the results of one survey, and asks three questions.
#
# 1. Where is the soil likely to be above a limit?
# 2. How much land is that?
# 3. There is money for a few more samples. Where should they go?
#
# A map of the best prediction answers none of them. Each needs the *errors* of that map.

# %% tags=["parameters"]
# The limit for zinc, in mg/kg, from 200 to 1,500. The limits are examples, and not those of a law.
zinc_limit = 500.0
# The limit for lead, in mg/kg, from 60 to 500.
lead_limit = 150.0
# The number of new samples, from 1 to 100.
count = 20
# The number of joint draws behind each interval, from 40 to 2,000.
draws = 200
# The seed of those draws.
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cokrige
from cokrige import plots
from cokrige.chapters import Chapter

chapter = Chapter("decisions", globals(), recheck=True)

# %% tags=["remove-input"]
allowed = {"zinc_limit": (200, 1_500), "lead_limit": (60, 500), "count": (1, 100)}
for name, (least, most) in (allowed | {"draws": (40, 2_000), "seed": (0, 2**32)}).items():
    if not least <= globals()[name] <= most:
        raise cokrige.InputError(f"{name} must be from {least:,} to {most:,}.")

# %% [markdown]
# ## The survey and its model
#
# The samples are of topsoil near Stein, in the Netherlands {cite:p}`burrough1998`. Both metals fall
# off quickly away from the river, so each mean is a line in the square root of that distance. What
# is left of the logarithms is a [linear coregionalization model](coregionalization.md).

# %%
samples, grid = (
    cokrige.datasets.table(name).eval("root_distance = sqrt(dist)")
    for name in ("meuse", "meuse_grid")
)
limits = {"zinc": zinc_limit, "lead": lead_limit}
metals = list(limits)
data = cokrige.Observations(samples, ["x", "y"], metals, log=metals, covariates="root_distance")
model = cokrige.LCM(metals, [cokrige.Exponential()])
fit = cokrige.fit(model, data, method="reml", starts=1, progress=False)

# %% tags=["hide-input"]
chapter.figure(
    plots.data(data),
    "Zinc and lead in the topsoil, in mg/kg. Coordinates are in m. The river runs round the "
    "west and the south.",
    alt="Two maps of dots. Both metals are highest along the bank of the river.",
)

# %%
above = samples[metals] > pd.Series(limits)
chapter.say(
    f"Of the {len(samples)} samples, {above['zinc'].mean():.0%} are above {zinc_limit:,.0f} mg/kg "
    f"of zinc, and {above['lead'].mean():.0%} are above {lead_limit:,.0f} mg/kg of lead. These are "
    "not shares of the land, since the samples are closer together near the river."
)

# %% [markdown]
# ## A map of risk
#
# Cokriging says that the logarithm of a new sample at $s$ is normal, with a mean $m(s)$ and a
# standard deviation $\sigma(s)$. So the chance that the sample is above a limit $c$ is
#
# $$
# p(s) = 1 - \Phi\left(\frac{\log c - m(s)}{\sigma(s)}\right) ,
# $$
#
# where $\Phi$ is the standard normal distribution function. We take the limits to be for a sample,
# so $\sigma$ includes the nugget. [The wording of a limit](manual/target.md) settles that choice.

# %%
logs = fit.predict(grid, back_transform=False, progress=False)
by_hand = stats.norm.sf(np.log(zinc_limit), logs["zinc_mean"], logs["zinc_sd"])

risk = fit.predict(grid, threshold=limits, any_exceedance=True, progress=False)
assert np.allclose(risk["zinc_exceedance"], by_hand)

# %% tags=["hide-input"]
chapter.figure(
    plots.maps(risk, columns=["zinc_exceedance", "any_exceedance"], data=data),
    "The chance that a new sample is above the limit for zinc, and for either metal. The dots "
    "are the survey's samples.",
    alt="Two maps of a probability, which is highest in a strip along the river.",
)

# %% [markdown]
# The second map is the one that the owner needs. It cannot be made from a map for each metal. The
# errors of the two metals are correlated: where zinc is higher than predicted, so is lead. The
# chance of either is therefore an integral over their joint normal distribution.

# %%
zinc, lead, either = (risk[f"{name}_exceedance"] for name in ("zinc", "lead", "any"))
if_independent = 1 - (1 - zinc) * (1 - lead)
overstated = (if_independent - either).max()
chapter.finding(
    overstated > 0.15,
    f"Treating the two metals as independent would overstate the chance by up to {overstated:.2f}.",
    otherwise="With these limits one metal nearly decides alone, so the correlation matters less.",
)

# %% [markdown]
# Can the chances be trusted? We leave out each site in turn, and compute the chance that its zinc
# is above the limit. Of the sites that were given a chance near 30%, about 30% should be above.

# %%
left_out = fit.cross_validate("site").predictions.query("variable == 'zinc'")
stated = stats.norm.sf(np.log(zinc_limit), left_out["mean"], left_out["sd"])
verdicts = pd.DataFrame({"stated": stated, "above": left_out["observed"] > np.log(zinc_limit)})
classes = pd.cut(stated, [0, 0.1, 0.5, 0.9, 1], labels=["0–10%", "10–50%", "50–90%", "90–100%"])
tally = verdicts.groupby(classes, observed=True)
check = {"Sites": tally.size(), "Expected above": tally["stated"].sum()}
check = pd.DataFrame(check | {"Found above": tally["above"].sum()})
chapter.table(check.rename_axis("Stated chance"), digits=0)

# %%
noise = np.sqrt(check["Expected above"] * (1 - check["Expected above"] / check["Sites"]))
gaps = (check["Found above"] - check["Expected above"]) / noise
doubtful = list(gaps.index[gaps.abs() > 2])
chapter.finding(
    doubtful == ["50–90%"] and gaps["50–90%"] > 0,
    "The counts agree within two standard errors, but for the class from 50% to 90%. More of those "
    "sites are polluted than the model expects, so such a chance is best read as a low estimate.",
    otherwise=f"The counts differ by over two standard errors in {len(doubtful)} of the classes.",
)

# %% [markdown]
# ## How much land?
#
# Each cell of the grid is 40 m wide. The *expected* area above a limit is easy: add up the cells'
# areas, each times its chance.
#
# An interval is harder, because neighbouring cells tend to be wrong together. So we draw whole
# maps from their joint distribution given the data. Each draw is one way that the flood plain
# could be. We measure the area in each draw, and look at the spread of those areas.

# %%
hectares = 40 * 40 / 10_000
how = {"draws": draws, "seed": seed, "neighbours": 30}
drawn = fit.simulate(grid, **how)
drawn["polluted"] = (drawn["zinc"] > zinc_limit) | (drawn["lead"] > lead_limit)
areas = drawn.groupby("draw")["polluted"].sum() * hectares

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 3, figsize=(7.5, 3.3), width_ratios=[1, 1, 1.25])
for number, axes in enumerate(panels[:2]):
    image = drawn[drawn["draw"] == number].pivot(index="y", columns="x", values="polluted")
    east, north = ((each - each.min()) / 1000 for each in (image.columns, image.index))
    axes.pcolormesh(east, north, image.astype(float), cmap="Oranges", vmin=-0.25, vmax=1.2)
    axes.set(title=f"One draw: {areas[number]:.0f} ha", xlabel="East (km)", aspect="equal")
    axes.grid(False)
panels[0].set(ylabel="North (km)")
panels[2].hist(areas, bins=15, color="0.6")
panels[2].set(title=f"All {draws:,} draws", xlabel="Area above a limit (ha)", ylabel="Draws")
chapter.figure(
    figure,
    "Two draws of the soil, dark where either metal is above its limit, and the areas of all the "
    "draws.",
    alt="Two speckled maps, both dark along the river, and a histogram of the dark area.",
)

# %% [markdown]
# `summarise` does the same, and also gives the mean concentration in the polluted part.

# %%
summary = fit.summarise(grid, limits, any_exceedance=True, **how).set_index("variable")
in_hectares = summary[["area", "area_lower", "area_upper"]] / 10_000
assert np.isclose(in_hectares.loc["any", "area"], areas.mean())

# %% tags=["hide-input"]
shown = in_hectares.set_axis(["Area (ha)", "90% interval from", "to"], axis=1)
shown["Mean there (mg/kg)"] = summary["mean_above"]
chapter.table(shown.rename(index={"any": "either"}).rename_axis("Above the limit"), digits=0)

# %%
area, low, high = in_hectares.loc["any"]
apart = 2 * stats.norm.ppf(0.95) * hectares * np.sqrt((either * (1 - either)).sum())
chapter.say(
    f"Of the {len(grid) * hectares:.0f} ha, we expect {area:.0f} ha to be above a limit, with a "
    f"90% interval from {low:.0f} to {high:.0f} ha."
)
chapter.finding(
    high - low > 2 * apart,
    f"That interval is {high - low:.0f} ha wide. Had we taken the cells to be independent, it "
    f"would have been only {apart:.0f} ha wide.",
)

# %% [markdown]
# :::{note}
# The interval holds the covariance parameters and the logarithm as known, so it may well be too
# narrow. [The manual](manual/decisions.md#how-often-the-intervals-hold) measures how often such
# intervals hold a known truth.
# :::
#
# ## Samples, or plots?
#
# A digger does not remove single samples. It takes a whole plot, and a plot's mean varies less
# than the samples in it. The size of the thing that is judged is called its *support*.
#
# Here is the area above each of several limits for zinc, judged by samples and by plots of 40 m.
# Miners draw the same curves for blocks of ore, and call them *grade–tonnage curves*.

# %%
grades = {"zinc": [150, 200, 300, 400, 600, 800, 1000, 1300, 1600]}
curves = {
    "Samples": fit.summarise(grid, grades, **how),
    "Plots of 40 m": fit.summarise(grid, grades, block=40, **how),
}

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 2, figsize=(7.5, 3.1))
for (support, curve), style in zip(curves.items(), ("-", "--"), strict=True):
    for axes, column, unit in zip(panels, ("area", "mean_above"), (10_000, 1), strict=True):
        middle, lower, upper = (curve[column + end] / unit for end in ("", "_lower", "_upper"))
        axes.plot(curve["threshold"], middle, style, label=support)
        axes.fill_between(curve["threshold"], lower, upper, alpha=0.2)
        axes.set(xlabel="Limit for zinc (mg/kg)")
panels[0].set(ylabel="Area above the limit (ha)", yscale="log")
panels[0].yaxis.set_major_formatter("{x:g}")
panels[1].set(ylabel="Mean zinc there (mg/kg)")
panels[0].legend()
chapter.figure(
    figure,
    "The area above a limit, and the mean zinc in that area, with 90% intervals.",
    alt="The area falls as the limit rises, and faster for plots. The mean above the limit rises.",
)

# %%
by_samples, by_plots = (curve["area"].to_numpy() / 10_000 for curve in curves.values())
chapter.finding(
    by_plots[-1] < by_samples[-1] and by_plots[0] > by_samples[0],
    f"Above 1,600 mg/kg there are {by_samples[-1]:.0f} ha by samples, but {by_plots[-1]:.0f} ha by "
    "plots. Averaging dilutes the hot spots. It dilutes the clean spots too, so at the lowest "
    "limit it is the plots that give the larger area.",
)

# %% [markdown]
# ## The next samples
#
# A cokriging variance depends on where the samples are, and not on their values. So we can tell
# what a sample would be worth before we take it.
#
# Let $e(s)$ be today's error at a cell $s$, and $e(u)$ today's error in predicting a new sample at
# $u$. Taking that sample reveals $e(u)$, and by regression the variance at $s$ falls by
#
# $$
# \frac{\operatorname{cov}\{e(s), e(u)\}^2}{\operatorname{var}\{e(u)\}} .
# $$
#
# `design` adds this up over the map for every candidate $u$, and takes the best. It then does the
# same again, given that sample. We offer it every ninth cell, and check its promise by adding the
# chosen sites to the data with made-up values.

# %%
candidates = grid[(grid["x"] // 40 % 3 == 0) & (grid["y"] // 40 % 3 == 0)]
for_map = fit.design(candidates, count, sites=grid)

pretended = pd.concat([samples, for_map.assign(zinc=300.0, lead=100.0)], ignore_index=True)
more = cokrige.Observations(pretended, ["x", "y"], metals, log=metals, covariates="root_distance")
after = cokrige.fit(fit.model, more).predict(grid, back_transform=False, progress=False)
assert np.isclose(np.sqrt((after["zinc_sd"] ** 2).mean()), for_map["zinc_rmse"].iloc[-1])

# %% [markdown]
# But the owner does not need a better map everywhere. Land that is surely clean, or surely
# polluted, needs no further sample. If each cell is put on its likelier side of a limit, that
# verdict is wrong with the chance $\min(p, 1 - p)$. Given the limits, `design` makes the expected
# share of wrong verdicts as small as it can.

# %%
for_verdict = fit.design(candidates, count, sites=grid, threshold=limits)

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 2, figsize=(7.5, 4.3), sharey=True)
image = risk.pivot(index="y", columns="x", values="any_exceedance")
corner = np.array([image.columns.min(), image.index.min()])
east, north = (image.columns - corner[0]) / 1000, (image.index - corner[1]) / 1000
plans = {"For the map": for_map, "For the verdict": for_verdict}
for axes, (aim, plan) in zip(panels, plans.items(), strict=True):
    mesh = axes.pcolormesh(east, north, image, cmap="Oranges", vmin=-0.15, vmax=1.15)
    old, new = ((each[["x", "y"]].to_numpy() - corner).T / 1000 for each in (samples, plan))
    axes.plot(*old, ".", color="black", markersize=2.5)
    axes.plot(*new, "o", color="white", markeredgecolor="black", markersize=6)
    axes.set(title=aim, xlabel="East (km)", aspect="equal")
    axes.grid(False)
panels[0].set(ylabel="North (km)")
bar = figure.colorbar(mesh, ax=panels, label="Chance of being above a limit", shrink=0.8)
bar.ax.set_ylim(0, 1)
chapter.figure(
    figure,
    "The new sites (circles) for each aim, on the map of risk. The dots are the old samples.",
    alt="Two maps. On the left the new sites fill the gaps between the samples. On the right they "
    "lie where the risk is middling.",
)

# %%
doubt = np.minimum(either, 1 - either)
map_doubts, verdict_doubts = ((doubt[plan.index] > 0.1).sum() for plan in (for_map, for_verdict))
wrong_today = np.minimum(zinc, 1 - zinc).mean()
chapter.finding(
    verdict_doubts > map_doubts,
    f"For the verdict, {verdict_doubts} of the {count} sites have a risk between 10% and 90%. "
    f"For the map, only {map_doubts} have.",
    otherwise="Here the sites for the verdict are no more often in doubt than those for the map.",
)
chapter.say(
    f"Today we expect a wrong verdict on zinc for {wrong_today:.1%} of the land. After the new "
    f"samples we expect {for_verdict['zinc_wrong'].iloc[-1]:.1%}."
)

# %% [markdown]
# The owner should hear that last figure before paying. Part of the variation is nugget, which no
# sample nearby can predict, so some verdicts stay wrong however many samples are taken.
#
# [The manual](manual/decisions.md) gives the commands for your own data, and tests both kinds of
# design against random and evenly spread sites.
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# Leaving a polluted cell in place costs four times as much as digging up a clean one. Above what
# chance should a cell be dug up, and how much land is that?

# %% tags=["solution"]
chapter.say(
    "Digging risks a cost of $1 - p$, and leaving risks $4p$. So dig where $p > 1/5$. That is "
    f"{(either > 0.2).sum() * hectares:.0f} ha, where a rule of $p > 1/2$ would dig up "
    f"{(either > 0.5).sum() * hectares:.0f} ha. The area to dig depends on the costs. The area "
    "that is polluted does not."
)

# %% [markdown] tags=["exercise"]
# A common shortcut measures the area in which the predicted map is above the limit. Try it for
# 1,300 mg/kg of zinc, with the map of medians.

# %% tags=["solution"]
shortcut = (risk["zinc_median"] > 1300).sum() * hectares
expected = stats.norm.sf(np.log(1300), logs["zinc_mean"], logs["zinc_sd"]).sum() * hectares
chapter.say(
    f"The shortcut gives {shortcut:.0f} ha, and the sum of the chances gives {expected:.0f} ha. A "
    "predicted map is smoother than the soil, so it has too little land at either extreme."
)

# %% [markdown]
# ## An open problem
#
# The designs here take the covariance parameters as known. But the nugget is learnt from samples
# that lie close together, and neither design places any. By simulation, find how many of twenty
# new samples should go beside old ones, if the parameters are to be estimated again.
#
# ## Further reading
#
# - {cite:t}`goovaerts1997` goes from local uncertainty to decisions on polluted soil.
# - {cite:t}`journel1978` treat the support of a grade, and grade–tonnage curves.
# - {cite:t}`chevalier2014` choose points that tell where a field is above a threshold.
