# ---
# jupyter:
#   cokrige:
#     seconds: 60
#     variant:
#       parameters: {models: ["1", "2"], order: [pressure, temperature], smoothness: 0.5, starts: 1}
#       expect: "pressure is $Y_1$"
# ---

# %% [markdown]
# # Temperature and pressure
#
# A weather forecast was too warm at one station. What does that say about its error in pressure,
# there and a hundred kilometres away?
#
# Section 5 of {cite:t}`cressie2016` answers with seven models for two fields of forecast errors.
# We start from the same stations and rebuild its Tables 1 to 3 and Figures 2 and 3, along with
# the maps of the case study {cite:p}`case_study`.
#
# We do so twice. At the printed estimates, our numbers test the implementation. Fitted afresh,
# they test the conclusions.
#
# ## Parameters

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
smoothness: float | None = None
# The number of starts for each fit.
starts = 4

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cokrige
from cokrige.chapters import Chapter, weather
from cokrige.chapters.markdown import rounded
from cokrige.chapters.weather import LABELS, SYMBOLS, UNITS

chapter = Chapter("temperature_pressure", globals())
# Most fits here put a micro-scale variance at zero, as the paper's do. The tables show it.
warnings.filterwarnings("ignore", "The fit lies on a boundary")

# %% [markdown]
# ## The data
#
# The data are two-day forecasts minus observations, in the Pacific Northwest of North America on
# 18 December 2003 {cite:p}`gneiting2010`. Every station reports both variables.

# %%
data = cokrige.datasets.weather()
quadrature = weather.mesh(mesh)
candidates = {name: weather.model(name, quadrature, order, smoothness) for name in models}
if not candidates:
    raise cokrige.InputError("Name at least one model to fit.")

# %% tags=["hide-input"]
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
    "Forecast minus observation at each station.",
    alt="Two maps of the stations, coloured by the errors in temperature and in pressure.",
)

# %% tags=["remove-input"]
together = data.frame["temperature"].corr(data.frame["pressure"])
chapter.say(
    f"Over the {len(data.sites)} stations the two errors have a correlation of "
    f"{rounded(together, 2)}. In this run {order[0]} is $Y_1$ and {order[1]} is $Y_2$."
)

# %% [markdown]
# ## Seven models
#
# The [conditional approach](conditioning.md) gives $Y_1$ a covariance $C_{11}$, and builds $Y_2$
# from it:
#
# $$
# Y_2(s) = \int b(v - s)\, Y_1(v)\, dv + \xi_2(s).
# $$
#
# The field $\xi_2$ is independent of $Y_1$ and has the covariance $C_{2|1}$. Both covariances are
# Matérn, each with a sill $\sigma^2$, a range $\ell = 1/\kappa$ and a smoothness $\nu$.
#
# Four models differ only in the interaction function $b$. It has an amplitude $A$, and perhaps an
# aperture $r$ and a shift $\Delta$.
#
# | | $b(h)$ | $Y_2(s)$ depends on |
# |---|---|---|
# | Model 1 | $0$ | nothing |
# | Model 2 | $A\,\delta(h)$ | $Y_1$ at $s$ |
# | Model 3 | $A\{1 - (\lVert h\rVert / r)^2\}^2$ for $\lVert h\rVert \le r$ | $Y_1$ around $s$ |
# | Model 4 | Model 3's, at $h - \Delta$ | $Y_1$ around $s + \Delta$ |
#
# Three rivals specify the cross-covariance directly, as one more Matérn {cite:p}`gneiting2010`.
# The *parsimonious* model has one range throughout, and the *full* model has three. The *shifted*
# parsimonious model displaces one field against the other {cite:p}`li2011`.
#
# The paper turns the integral into a sum over the vertices $v_k$ of a mesh, weighted by their
# areas $\eta_k$. With $B_{ik} = \eta_k\, b(v_k - s_i)$, the covariance matrix of the two fields is
#
# $$
# \Sigma = \begin{pmatrix}
# \Sigma_{11} + \tau_1^2 I & \Sigma_{11} B' \\
# B \Sigma_{11} & \Sigma_{2|1} + B \Sigma_{11} B' + \tau_2^2 I
# \end{pmatrix}. \tag{32}
# $$
#
# The means are zero, and each $\tau^2$ is micro-scale variation. Covariances use the straight-line
# distance through the Earth in km, while $b$, $r$ and $\Delta$ are in degrees.

# %% tags=["hide-input"]
paper_mesh = cokrige.datasets.weather_mesh()
vertices = paper_mesh.vertices
figure, axes = plt.subplots(figsize=(4.6, 4.9))
axes.triplot(*vertices.T, color="0.7", linewidth=0.3)
weather.draw_map(axes, whole=True)
axes.scatter(*data.sites.T, 9, color="C1", zorder=3)
chapter.figure(
    figure,
    f"The paper's mesh of {len(vertices):,} vertices, which include the stations (dots). "
    "Compare the left panel of its Figure 2.",
    alt="A triangular mesh over the Pacific Northwest and the ocean beside it, with the stations.",
)

# %% [markdown]
# ## At the published estimates
#
# Here is Model 4 with the estimates of the paper's Table 1. Every parameter is given, so `fit`
# only conditions on the data.

# %%
table1 = weather.table1("4")
model4 = cokrige.Conditional(
    {
        "temperature": cokrige.Matern(
            table1["sigma11"] ** 2, 1 / table1["kappa11"], table1["nu11"]
        ),
        "pressure": cokrige.Matern(
            table1["sigma2_1"] ** 2, 1 / table1["kappa2_1"], table1["nu2_1"]
        ),
    },
    {
        ("temperature", "pressure"): cokrige.Bisquare(
            table1["A"], aperture=table1["r"], shift=(table1["delta1"], table1["delta2"])
        )
    },
    microscale=[table1["tau1"] ** 2, table1["tau2"] ** 2],
    nugget=0,
    mesh=paper_mesh,
)
printed = {name: cokrige.fit(weather.at_table1(name, paper_mesh), data, mean=0) for name in "123"}
printed["4"] = cokrige.fit(model4, data, mean=0)
at_printed = cokrige.compare(printed)

# %% [markdown]
# `compare` also cross-validates. It drops both values at a station and predicts them from the
# other stations, without refitting. Three scores summarise the errors, and lower is better:
#
# - MAE, the mean absolute error. The paper's text once calls it a maximum, but its table holds
#   the mean.
# - RMSPE, the root mean squared prediction error.
# - CRPS, the continuous ranked probability score, which also rewards an honest variance.
#
# Each cell below has our number, and then the published one in brackets.

# %% tags=["hide-input"]
SCORES = {
    f"{variable}_{score}": (f"{variable}.{score.lower()}", f"{score} ({unit})", digits)
    for (variable, unit), digits in zip(UNITS.items(), (3, 1), strict=True)
    for score in ("MAE", "RMSPE", "CRPS")
}


def beside(ours, theirs, digits):
    """Write our number, then the published one if there is one."""
    return rounded(ours, digits) + ("" if theirs is None else f" ({rounded(theirs, digits)})")


def published(name, number, wanted=True):
    return chapter.published(f"{weather.ledger_id(name)}.{number}") if wanted else None


def show_scores(results, with_published):
    rows = {
        LABELS[name]: {
            heading: beside(row[column], published(name, number, with_published), digits)
            for column, (number, heading, digits) in SCORES.items()
        }
        for name, row in results.iterrows()
    }
    chapter.table(pd.DataFrame(rows).T)


logliks = {
    LABELS[name]: beside(fit.loglik, published(name, "loglik"), 2) for name, fit in printed.items()
}
chapter.table(pd.DataFrame({"Log-likelihood": logliks}).T)
show_scores(at_printed, True)

# %% tags=["remove-input"]
loss = max(abs(fit.loglik - published(name, "loglik")) for name, fit in printed.items())
gap = 0
for name, row in at_printed.iterrows():
    chapter.record(f"weather.m{name}.loglik_at_table1", row["loglik"], 0.25)
    for column, (number, _, _) in SCORES.items():
        chapter.record(f"weather.m{name}.{number}", row[column], 0.002 * published(name, number))
        gap = max(gap, abs(row[column] / published(name, number) - 1))
chapter.finding(
    loss < 0.25 and gap < 0.002,
    f"The log-likelihoods agree to {loss:.2f} and the scores to {100 * gap:.1f}%. We cannot "
    r"expect more, because Table 1 prints each $\kappa$ to only one or two digits.",
)

# %% [markdown]
# ## Fitting afresh
#
# Now we forget Table 1. A parameter that is left out is estimated, from starting values that the
# data suggest. Model 4 becomes:
#
# ```py
# cokrige.Conditional(
#     {"temperature": cokrige.Matern(), "pressure": cokrige.Matern()},
#     {("temperature", "pressure"): cokrige.Bisquare(shift=True)},
#     microscale="diagonal", nugget=0, mesh=paper_mesh,
# )
# ```
#
# `weather.model` wrote each of our candidates in this way. The paper reports about an hour for
# Model 3 or 4. With an exact gradient, a start takes seconds, so we can afford several.

# %%
fits = {
    name: cokrige.fit(model, data, mean=0, starts=starts, standard_errors=False, progress=False)
    for name, model in candidates.items()
}
results = cokrige.compare(fits)
first, best = models[0], results["AIC"].idxmin()

# %% [markdown]
# ### Likelihoods: Table 2
#
# Akaike's criterion is $\mathrm{AIC} = 2k - 2\log L$ for a model with $k$ parameters. Lower is
# better.

# %% tags=["hide-input"]
rows = {}
for name, row in results.iterrows():
    count, theirs = int(row["parameters"]), published(name, "loglik", chapter.at_defaults)
    rows[LABELS[name]] = {
        "Parameters": count,
        "Log-likelihood": beside(row["loglik"], theirs, 2),
        "AIC": beside(row["AIC"], theirs and 2 * count - 2 * theirs, 1),
    }
    chapter.record(f"{weather.ledger_id(name)}.loglik", row["loglik"], 0.01, maximum=True)
chapter.table(pd.DataFrame(rows).T)

# %% tags=["remove-input"]
chapter.say(f"The lowest AIC belongs to **{LABELS[best]}**.")
if chapter.at_defaults:
    gains = pd.Series({name: fit.loglik - published(name, "loglik") for name, fit in fits.items()})
    ranked = results["AIC"].sort_values()
    chapter.finding(
        (gains > 0.01).all(),
        f"Every maximum is higher than the published one in brackets, by {gains.min():.2f} to "
        f"{gains.max():.2f}. The largest gain is for {LABELS[gains.idxmax()]}.",
    )
    chapter.finding(
        list(ranked.index[:2]) == ["4", "shifted"],
        "The paper's conclusion stands. The two models with a shift come first and second, and "
        f"the best symmetric model is {ranked.iloc[2] - ranked.iloc[0]:.1f} behind Model 4. "
        "Asymmetry matters more here than further ranges and smoothnesses do.",
    )

# %% [markdown]
# ### Estimates: Table 1
#
# These are in the paper's symbols: $\tau$ and $\sigma$ are standard deviations, and $\kappa$ is
# per km.

# %% tags=["hide-input"]
estimates = {name: weather.in_symbols(fit.model) for name, fit in fits.items() if name.isdigit()}
digits = dict(zip(SYMBOLS, [1, 0, 1, 0, 3, 3, 2, 1, 0, 2, 2, 2], strict=True))
if order[0] == "pressure" or max(estimates, default="1") > "4":
    digits |= {"tau2": 1, "sigma2_1": 1, "nu2_1": 2, "A": 4}
columns = {
    LABELS[name]: {
        SYMBOLS[key]: beside(value, published(name, key, chapter.at_defaults), digits[key])
        for key, value in values.items()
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
            rounding = 0.0005 if key.startswith("kappa") else 0.005
            tolerance = max(rounding, 0.02 * abs(published(name, key)))
            chapter.record(
                f"weather.m{name}.{key}", value, tolerance, note=notes[name].get(key, "")
            )

    ours = estimates["4"]
    chapter.finding(
        all(abs(ours[key] - table1[key]) < 0.05 for key in ("r", "delta1", "delta2")),
        "Model 4's aperture and shift are almost those of the paper. The error in pressure "
        f"answers to the error in temperature {ours['delta1']:.1f}° to the east and "
        f"{-ours['delta2']:.1f}° to the south. The amplitude is negative, so a forecast that is "
        "too warm there goes with a pressure that is too low here.",
    )
    chapter.finding(
        all(estimates[name]["tau2"] < 1 and estimates[name]["nu2_1"] < 0.5 for name in "23"),
        "What moves most is the pressure's own field. The paper's is smooth, with micro-scale "
        "variation on top. In Models 2 and 3 we find a higher likelihood where it is rough and "
        r"$\tau_2 = 0$. These stations say little about the shortest distances, so "
        r"$\nu_{2|1}$ and $\tau_2$ should not be given a physical meaning.",
    )

# %% [markdown]
# ### Cross-validation: Table 3
#
# The same scores as before, now at our estimates.

# %% tags=["hide-input"]
show_scores(results, chapter.at_defaults)

# %% tags=["remove-input"]
if chapter.at_defaults:
    reason = "The paper does not print this model's estimates. Ours have a higher likelihood."
    differing = {
        "parsimonious": [],
        "shifted": ["pressure_MAE", "pressure_RMSPE"],
        "full": [column for column in SCORES if column != "pressure_MAE"],
    }
    for name, known in differing.items():
        for column, (number, _, _) in SCORES.items():
            tolerance, note = 0.002 * published(name, number), reason * (column in known)
            chapter.record(
                f"weather.{name}.{number}", results.at[name, column], tolerance, note=note
            )

    rmspe = results[["temperature_RMSPE", "pressure_RMSPE"]]
    saved = 100 * (1 - rmspe.loc["4"] / rmspe.loc["1"])
    chapter.finding(
        all(set(rmspe[column].nsmallest(2).index) == {"4", "shifted"} for column in rmspe),
        "The two shifted models have the lowest RMSPE for both variables. Against independent "
        f"fields, Model 4 lowers it by {saved.iloc[0]:.0f}% for temperature and "
        f"{saved.iloc[1]:.0f}% for pressure.",
    )
    chapter.finding(
        abs(rmspe.iloc[1, 0] - rmspe.iloc[0, 0]) < 1e-3,
        "Model 2 does nothing for temperature. Under pointwise dependence, a station's pressure "
        "only reflects the temperature at that station, which has been measured already.",
    )

# %% [markdown]
# ### A shift on the Earth
#
# On a plane, shifting a field leaves its own covariance alone. On the Earth, moving two sites
# south by the same number of degrees takes them further apart.
#
# The case study shifts only the cross-covariance, and the tables above follow it. That matrix is
# not guaranteed to be a covariance matrix. The library's `ParsimoniousMatern` shifts the whole
# field, which is always valid.

# %%
if "shifted" in fits:
    whole = cokrige.ParsimoniousMatern(
        order, smoothness=smoothness, shift=True, microscale="diagonal", nugget=0
    )
    valid = cokrige.fit(whole, data, mean=0, starts=starts, standard_errors=False, progress=False)
    chapter.say(
        f"Shifting the whole field gives a log-likelihood of {rounded(valid.loglik, 2)}, against "
        f"{rounded(fits['shifted'].loglik, 2)}, and an AIC of {valid.aic:.1f}."
    )
    chapter.finding(
        chapter.at_defaults and ranked.iloc[0] < valid.aic < ranked.iloc[2],
        "The model keeps its second place.",
    )

# %% [markdown]
# ## What the best model says
#
# ### Correlations: Figure 2
#
# We stand at $s = (123°\mathrm{W}, 45°\mathrm{N})$, in western Oregon, and evaluate
# $C_{qr}(s, s + h)$ on a grid of lags $h$.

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
    f"Correlations under {LABELS[best]} against the lag $h$, with contours every 0.2. We divide "
    "by the standard deviations at $s$. The code for the paper's Figure 2 scales each panel "
    "by its own extreme, so its cross-correlations look stronger.",
    alt="Four contour plots of the direct and cross-correlations against the lag.",
)

# %% tags=["remove-input"]
cross, opposite = correlation[1, 0], correlation[1, 0, ::-1]
peak = np.abs(cross).argmax()
chapter.say(f"The cross-correlation reaches {rounded(cross[peak], 2)}.")
chapter.finding(
    lags[peak, 0] > 0 > lags[peak, 1] and abs(opposite[peak]) < abs(cross[peak]) / 2,
    "It does so for the temperature to the south-east of the pressure. At the opposite lag it is "
    f"only {rounded(opposite[peak], 2)}. A symmetric model has to give both the same value.",
)

# %% [markdown]
# ### Maps: Figure 3
#
# Cokriging predicts each field from the data on both. We predict at the vertices of the paper's
# mesh.

# %%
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
    f"The errors of the forecast, cokriged under {LABELS[best]}. Dots are stations. Compare the "
    "left panels of the paper's Figure 3.",
    alt="Maps of the Pacific Northwest with the cokriged errors in temperature and in pressure.",
)

# %% [markdown]
# The case study sets these surfaces beside those of a simpler model. The differences are easier
# to see on a map of their own.

# %% tags=["hide-input"]
change = maps[best] - maps[first]
figure, panels = plt.subplots(2, 3, figsize=(7.5, 6.2), sharex=True, sharey=True)
for row, (name, unit) in zip(panels, UNITS.items(), strict=True):
    limit, column = limits[name], f"{name}_mean"
    colours = "RdBu_r" if name == "temperature" else "PuOr_r"
    for axes, key in zip(row, (first, best), strict=False):
        surface = weather.paint(axes, vertices, maps[key][column], limit, colours)
        axes.set_title(LABELS[key])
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
    f"Cokriged surfaces under {LABELS[first]} and {LABELS[best]}, as in the case study's "
    f"Figure 2. They differ by up to {largest['temperature_mean']:.1f} °C and "
    f"{round(largest['pressure_mean'], -1):.0f} Pa.",
    alt="Six maps: temperature and pressure under two models, and the differences between them.",
)

# %% [markdown]
# The models also differ in where they are sure.

# %% tags=["hide-input"]
before, after = (maps[name]["temperature_sd"] for name in (first, best))
figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.5))
surface = weather.paint(right, vertices, after - before, 0.6, "PRGn")
right.scatter(*data.sites.T, 4, color="black", linewidth=0, zorder=3)
style = {"cmap": "PRGn", "vmin": -0.6, "vmax": 0.6, "edgecolor": "0.4", "linewidth": 0.2}
left.scatter(before, after, 12, after - before, **style)
left.axline((0, 0), slope=1, color="0.2", linewidth=0.8, linestyle="--")
left.set(xlabel=f"{LABELS[first]} (°C)", ylabel=f"{LABELS[best]} (°C)", aspect=1)
figure.colorbar(surface, label="Difference (°C)", ticks=[-0.6, -0.3, 0, 0.3, 0.6])
chapter.figure(
    figure,
    f"Standard errors of the cokriged temperature. Purple marks where {LABELS[best]} has the "
    f"lower one, and green where {LABELS[first]} has. Compare the right panels of the paper's "
    "Figure 3.",
    alt="A scatter plot of one model's standard errors against another's, and a map of the gap.",
)

# %% tags=["remove-input"]
if chapter.at_defaults:
    shift = np.array([ours["delta1"], ours["delta2"]])
    with_shift, against = (
        np.mean(
            fits["4"].predict(sites, "temperature")["temperature_sd"]
            - fits["1"].predict(sites, "temperature")["temperature_sd"]
        )
        for sites in (data.sites + shift, data.sites - shift)
    )
    chapter.finding(
        with_shift < min(against, 0),
        r"The gain lies to the south-east of the stations. At $s + \Delta$ from a station $s$, "
        f"Model 4 changes the standard error by {rounded(with_shift, 2)} °C on average, and at "
        rf"$s - \Delta$ by {rounded(against, 2)} °C. Each barometer works as a weak thermometer "
        "for a place that may have none.",
    )

# %% [markdown]
# ## What it means
#
# An interaction function is a statement about *where* one variable looks for another. Its
# parameters can be read off a map, and any values of them give a valid model.
#
# These data are one forecast on one day, so a fitted shift describes that day's errors and is no
# law of the atmosphere.
#
# Two questions remain. [The next chapter](direction.md) asks whether temperature should come
# first. [A later one](robustness.md) asks how much depends on the mesh and on the optimiser.
#
# ## Things to try
#
# :::{tip}
# Hold both smoothnesses at a half, which makes the covariances exponential:
# `cokrige run temperature_pressure -p smoothness 0.5`. Which models does AIC now like better than
# before?
# :::
#
# :::{tip}
# Integrate on a regular grid:
# `cokrige run temperature_pressure -p models 1,4 -p mesh 0.4`. Which moves more, the
# log-likelihood or the shift?
# :::
