# ---
# jupyter:
#   cokrige:
#     seconds: 50
#     variant:
#       parameters: {mesh: "none", smoothness: 0.5, starts: 1}
#       expect: "with no mesh"
# ---

# %% [markdown]
# # Which variable comes first?
#
# A conditional model needs an order. Sometimes science gives it: pollution causes illness, and
# not the reverse. For the errors of [a weather forecast](temperature_pressure.md) it does not.
#
# {cite:t}`cressie2016` suggest fitting both directions and letting the data choose (Sections 4.3
# and 5.3). We do that for all four interactions, and redraw Figures 3 and 4 of the case study
# {cite:p}`case_study`.
#
# ## Parameters

# %% tags=["parameters"]
# Where to integrate: "paper" for the authors' mesh, a spacing in degrees such as "0.5" for a
# regular one, or "none" for the mesh-free model.
mesh = "paper"
# A value at which to hold the smoothness of both variables. None estimates them.
smoothness: float | None = None
# The number of starts for each fit.
starts = 4

# %%
import dataclasses
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cokrige
from cokrige.chapters import Chapter, weather
from cokrige.chapters.markdown import rounded
from cokrige.chapters.weather import LABELS, UNITS

chapter = Chapter("direction", globals())
# Most fits here put a micro-scale variance at zero, as the paper's do.
warnings.filterwarnings("ignore", "The fit lies on a boundary")

# %% [markdown]
# ## Why the order matters
#
# A joint density can be factorised either way round. But a *simple* model for one factorisation
# is seldom simple for the other. With $Y_1$ first,
#
# $$
# C_{12}(s, u) = \int C_{11}(s, w)\, b(w - u)\, dw,
# $$
#
# $$
# C_{22}(s, u) = C_{2|1}(s, u) + \iint b(v - s)\, C_{11}(v, w)\, b(w - u)\, dv\, dw.
# $$
#
# So the cross-covariance is a blurred copy of the *parent's* covariance. It reaches about as far,
# and is at least as smooth.
#
# What the child receives is likewise a blurred copy of the parent. That suits a smooth child of a
# rough parent better than the reverse, which is why the paper puts temperature first.
#
# ## Eight fits
#
# Models 1 to 4 have temperature as the parent. Models 5 to 8 are the same four with pressure as
# the parent.

# %%
data = cokrige.datasets.weather()
quadrature = weather.mesh(mesh)
options = {"mean": 0, "starts": starts, "standard_errors": False, "progress": False}
fits = {
    name: cokrige.fit(weather.model(name, quadrature, smoothness=smoothness), data, **options)
    for name in "12345678"
}
results = cokrige.compare(fits)

# %% tags=["hide-input"]
KINDS = ["None", "Pointwise", "Bisquare", "Shifted bisquare"]
where = f"over {len(quadrature.vertices):,} vertices" if quadrature else "with no mesh"
chapter.say(f"These fits integrate {where}.")
table = pd.DataFrame(
    {
        "Parent": np.repeat(list(UNITS), 4),
        "Interaction": 2 * KINDS,
        "Log-likelihood": results["loglik"],
        "AIC": results["AIC"],
        "RMSPE (°C)": results["temperature_RMSPE"],
        "RMSPE (Pa)": results["pressure_RMSPE"],
    }
)
chapter.table(table.rename_axis("Model"), {"AIC": 1, "RMSPE (Pa)": 1})

# %% [markdown]
# Models 1 and 5 are one model written in two ways, so their rows check the optimiser.
#
# ## Choosing by AIC
#
# The two directions have equally many parameters, so a difference in AIC is twice a difference in
# log-likelihood. Neither model is nested in the other, and no chi-squared test applies.

# %% tags=["hide-input"]
aic = results["AIC"].to_numpy().reshape(2, 4)
figure, axes = plt.subplots(figsize=(7.5, 2.6))
axes.hlines(KINDS, *aic, color="0.75", zorder=1)
axes.scatter(aic[1], KINDS, 80, "C1", marker="s", label="Pressure first (Models 5–8)")
axes.scatter(aic[0], KINDS, 45, "C0", label="Temperature first (Models 1–4)")
axes.set(xlabel="AIC (lower is better)", ylim=(3.5, -0.5))
figure.legend(loc="outside upper center", ncols=2)
chapter.figure(
    figure,
    "AIC for each interaction, in both directions.",
    alt="A dot plot of the AIC of four interactions, with temperature first and pressure first.",
)

# %% tags=["remove-input"]
lead = aic[1] - aic[0]
chapter.say(f"Of the eight, {LABELS[results['AIC'].idxmin()]} has the lowest AIC.")
chapter.finding(
    results["AIC"].idxmin() == "4" and lead[3] > 10 and lead[2] > 0,
    f"With a bisquare, temperature first wins by {lead[2]:.1f}. With a shifted bisquare it wins "
    f"by {lead[3]:.1f}.",
)
chapter.finding(
    lead[1] < 0,
    f"With pointwise dependence, pressure first wins, by {-lead[1]:.1f}. So the preferred "
    "direction depends on the interaction, and the two have to be chosen together.",
)

# %% [markdown]
# A narrow bisquare covers few vertices, so part of a fit may belong to the mesh. We keep the
# estimates of Models 4 and 8, and evaluate them again on a much finer one.

# %%
if quadrature:
    fine = weather.mesh(0.18)
    again = {
        name: cokrige.fit(dataclasses.replace(fits[name].model, mesh=fine), data, mean=0).loglik
        for name in "48"
    }
    chapter.say(
        f"At a spacing of 0.18° their log-likelihoods are {rounded(again['4'], 1)} and "
        f"{rounded(again['8'], 1)}."
    )
    chapter.finding(again["4"] > again["8"] + 5, "The mesh does not explain Model 4's lead.")

# %% [markdown]
# ## Choosing by cross-validation
#
# Both directions predict the same left-out values, so we can compare them station by station.
# Below is the mean difference in squared error between Models 8 and 4, with its standard error.
# A positive difference favours temperature first.


# %%
def squared_errors(fit):
    left_out = fit.cross_validate().predictions.set_index(["variable", "row"])
    return (left_out["observed"] - left_out["mean"]) ** 2


excess = (squared_errors(fits["8"]) - squared_errors(fits["4"])).groupby("variable")
relative = 100 / squared_errors(fits["4"]).groupby("variable").mean()
paired = pd.DataFrame({"Difference": excess.mean(), "Standard error": excess.sem()})
paired = paired.mul(relative, axis=0)
chapter.table(paired.add_suffix(" (% of Model 4's mean)"), digits=0)

# %% tags=["remove-input"]
ratio = paired["Difference"] / paired["Standard error"]
chapter.finding(
    (ratio > 0).all() and (ratio < 2).all(),
    "Cross-validation points the same way for both variables, but neither difference reaches two "
    "standard errors. Those errors are rough, too, since they treat the stations as independent. "
    "The likelihood, which judges the whole joint distribution, is the sharper tool here.",
)

# %% [markdown]
# ## Two views of one asymmetry
#
# If pressure at $s$ looks to temperature at $s + \Delta$, then temperature at $s$ should look to
# pressure at $s - \Delta$. We plot each model's interaction function, and the cross-covariance
# that follows from it.

# %%
here = np.array([[-123.0, 45.0]])
steps = np.linspace(-3, 3, 61)
lags = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)

interaction, cross = {}, {}
for name in "48":
    model = fits[name].model
    (interaction[name],) = model.interactions.values()
    cross[name] = model.covariance({"pressure": here}, {"temperature": here + lags}, lonlat=True)
shift = {name: np.array(b.shift) for name, b in interaction.items()}

# %% tags=["hide-input"]
figure, panels = plt.subplots(2, 2, figsize=(7.5, 5.9), sharex=True, sharey=True)
most = max(np.abs(each).max() for each in cross.values())
for (left, right), name, unit in zip(panels, "48", ("Pa/°C", "°C/Pa"), strict=True):
    b = interaction[name]
    views = [
        (left, b(lags), abs(b.amplitude), "interaction $b(h)$", f"{unit} per square degree"),
        (right, cross[name], most, "cross-covariance", "Pa °C"),
    ]
    for axes, values, limit, title, label in views:
        image = values.reshape(len(steps), -1)
        shades = axes.pcolormesh(steps, steps, image, cmap="RdBu_r", vmin=-limit, vmax=limit)
        figure.colorbar(shades, ax=axes, label=label)
        weather.lag_axes(axes, f"{LABELS[name]}: {title}")
        axes.label_outer()
chapter.figure(
    figure,
    "Left: the weight that the child at $s$ gives to the parent at $s + h$. Right: the covariance "
    "of pressure at $s$ with temperature at $s + h$, in both rows. Compare the case study's "
    "Figure 3." + (" Any ripples come from the mesh." if quadrature else ""),
    alt="The interaction functions and the cross-covariances of Models 4 and 8, against the lag.",
)

# %% tags=["remove-input"]
pairs = {name: f"({rounded(x, 1)}°, {rounded(y, 1)}°)" for name, (x, y) in shift.items()}
chapter.say(f"The shift is {pairs['4']} in Model 4, and {pairs['8']} in Model 8.")
chapter.finding(
    np.linalg.norm(shift["4"] + shift["8"]) < 0.2,
    "The two are almost opposite. The directions disagree about which field is the parent, but "
    "they agree on how the fields are displaced.",
)

# %% [markdown]
# ## The asymmetry without a joint model
#
# The authors saw the shift before they fitted it. Model 1 kriges each field from its own data
# alone, so it cannot put a displacement between them.
#
# We slide its temperature map across its pressure map, and correlate the two at each lag.

# %%
step, reach = 0.2, 12
lon, lat = np.arange(-reach, 71 + reach) * step - 127, np.arange(-reach, 76 + reach) * step + 40
grid = np.stack(np.meshgrid(lon, lat), axis=-1).reshape(-1, 2)
kriged = fits["1"].predict(grid, progress=False)
temperature, pressure = (kriged[f"{name}_mean"].to_numpy().reshape(len(lat), -1) for name in UNITS)

window = pressure[reach:-reach, reach:-reach]
slid = np.lib.stride_tricks.sliding_window_view(temperature, window.shape)
matched = np.array([[np.corrcoef(a.ravel(), window.ravel())[0, 1] for a in row] for row in slid])

# %% tags=["hide-input"]
offsets = np.arange(-reach, reach + 1) * step
north, east = np.unravel_index(matched.argmin(), matched.shape)
figure, axes = plt.subplots(figsize=(5.6, 4.2))
shades = axes.contourf(offsets, offsets, matched, np.linspace(-0.7, 0.7, 29), cmap="RdBu_r")
axes.scatter(
    *shift["4"], 170, "gold", marker="*", edgecolor="black", zorder=3, label="Model 4's shift"
)
axes.scatter(offsets[east], offsets[north], 40, "white", edgecolor="black", label="Most negative")
weather.lag_axes(axes, "")
axes.legend(loc="upper left", frameon=True)
figure.colorbar(shades, label="Correlation", ticks=[-0.6, -0.3, 0, 0.3, 0.6])
chapter.figure(
    figure,
    "The correlation of kriged pressure at $s$ with kriged temperature at $s + h$, for $s$ from "
    "127°W to 113°W and 40°N to 55°N. Compare the case study's Figure 4.",
    alt="A contour plot of the correlation between two kriged maps against their displacement.",
)

# %%
chapter.say(
    f"The correlation is {rounded(matched[reach, reach], 2)} with no lag. It is most negative, "
    f"{rounded(matched.min(), 2)}, at ({rounded(offsets[east], 1)}°, "
    f"{rounded(offsets[north], 1)}°)."
)
chapter.finding(
    offsets[east] > 0 > offsets[north],
    "That is the dip in the south-east quadrant which the paper describes.",
)

# %% [markdown]
# ## Beside the published numbers
#
# The case study prints the log-likelihood and the mean absolute errors of the reversed models,
# but not their estimates. So we can only compare after refitting.

# %% tags=["hide-input"]
reason = "The case study does not print this model's estimates. Ours have a higher likelihood."
differing = {"5": ["pressure"], "6": list(UNITS), "7": list(UNITS), "8": ["temperature"]}
for name, known in differing.items():
    chapter.record(f"weather.m{name}.loglik", fits[name].loglik, 0.01, maximum=True)
    for variable in UNITS:
        id = f"weather.m{name}.{variable}.mae"
        value, tolerance = results.at[name, f"{variable}_MAE"], 0.002 * chapter.published(id)
        chapter.record(id, value, tolerance, note=reason * (variable in known))
chapter.compare("*.loglik", "*.mae")

# %% tags=["remove-input"]
theirs = {name: chapter.published(f"weather.m{name}.loglik") for name in "45678"}
chapter.finding(
    all(fits[name].loglik > theirs[name] for name in "5678") and lead[3] > 10,
    "All four maxima are higher than the published ones, and the scores move with the estimates. "
    f"Model 8 gains {fits['8'].loglik - theirs['8']:.1f}. This narrows Model 4's lead in AIC from "
    f"{2 * (theirs['4'] - theirs['8']):.1f} to {lead[3]:.1f}, and leaves the paper's choice of "
    "direction as it was.",
)

# %% [markdown]
# ## What it means
#
# A preferred direction says that the joint distribution is simpler to describe one way round.
# That can hint at a cause, but it does not prove one. Here both fields are errors of the same
# forecast, and one misplaced weather system could produce both.
#
# Choosing between models is only as good as the fits. A direction that stops at a poor mode loses
# for the wrong reason, so give both directions several starts. The
# [chapter on robustness](robustness.md) looks at those modes, and repeats this comparison with
# no mesh.
#
# ## Things to try
#
# :::{tip}
# Run `cokrige run direction -p starts 1`. Which models stop at a lower mode, and does the choice
# of direction change?
# :::
#
# :::{tip}
# Run `cokrige run direction -p smoothness 0.5`, so that neither field can be smoother than the
# other by its own kernel. Does temperature still come first?
# :::
