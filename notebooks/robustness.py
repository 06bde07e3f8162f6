# ---
# jupyter:
#   cokrige:
#     seconds: 100
#     variant:
#       parameters:
#         starts: 1
#         cells: 5
#         smoothnesses: [0.5]
#         spacings: [0.5]
#         offsets: [0.3]
#         apertures: [0.5]
#         replicates: 2
#       expect: "2 simulated data sets"
# ---

# %% [markdown]
# # Do the conclusions survive?
#
# {cite:t}`cressie2016` drew two conclusions from their [weather data](temperature_pressure.md):
# the dependence is asymmetric, and [temperature comes first](direction.md).
#
# Each rests on one climb of an optimiser, and on integrals over one mesh. A fit then took an hour.
# Now that it takes seconds, we can ask what happens with many starts, with no mesh, and with other
# data from the same model.
#
# ## Parameters

# %% tags=["parameters"]
# The number of starts for Model 4. Model 8 gets up to four of them, and Model 3 up to two.
starts = 6
# The number of shifts along each side of the map of the likelihood.
cells = 17
# The smoothnesses of pressure at which to profile Model 1's likelihood.
smoothnesses = [0.3, 0.36, 0.45, 0.6, 1.0, 1.7, 3.0, 5.0]
# The spacings, in degrees, of the regular meshes.
spacings = [0.75, 0.5, 0.35, 0.25, 0.18, 0.125]
# How far from its estimate, in degrees, to profile each coordinate of the shift.
offsets = [-0.6, -0.3, 0.3, 0.6]
# The apertures, in degrees, at which to profile.
apertures = [0.1, 0.4, 0.7, 1.2, 1.5, 2.0]
# The number of simulated data sets in the bootstrap.
replicates = 24
# The number of starts for each of them. The first is at the values that generated the data.
replicate_starts = 1
# The seed of the bootstrap.
seed = 0

# %%
import dataclasses
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cokrige
from cokrige.chapters import Chapter, weather
from cokrige.chapters.markdown import rounded
from cokrige.chapters.weather import LABELS

chapter = Chapter("robustness", globals())
if cells < 2 or replicates < 2 or not (smoothnesses and spacings and offsets and apertures):
    raise cokrige.InputError("Give at least two cells and two replicates, and no empty list.")
# Most fits here put a micro-scale variance at zero, as the paper's do.
warnings.filterwarnings("ignore", "The fit lies on a boundary")

data, paper_mesh = cokrige.datasets.weather(), cokrige.datasets.weather_mesh()


def fit(model, data=data, **options):
    """Fit with the paper's zero means."""
    return cokrige.fit(model, data, mean=0, standard_errors=False, progress=False, **options)


# %% [markdown]
# ## How good is the mesh?
#
# The paper replaces each integral by a sum,
#
# $$
# \int b(v - s)\, Y_1(v)\, dv \approx \sum_k \eta_k\, b(v_k - s)\, Y_1(v_k).
# $$
#
# We hold Model 4 at its published estimates, and refine a regular mesh until the log-likelihood
# settles.

# %%
on_paper = fit(weather.at_table1("4", paper_mesh)).loglik
refined = pd.Series({h: fit(weather.at_table1("4", weather.mesh(h))).loglik for h in spacings})
refined = refined.sort_index(ascending=False)

# %% tags=["hide-input"]
figure, axes = plt.subplots(figsize=(7.5, 2.9))
axes.semilogx(refined, marker="o", label="Regular meshes")
axes.axhline(on_paper, color="C1", linestyle="--", label="The paper's mesh")
axes.set_xticks(refined.index, [f"{h:g}" for h in refined.index])
axes.minorticks_off()
axes.invert_xaxis()
axes.set(xlabel="Spacing of the mesh (degrees)", ylabel="Log-likelihood")
axes.legend(loc="lower right")
chapter.figure(
    figure,
    "Model 4 at the estimates of Table 1, on finer and finer meshes.",
    alt="The log-likelihood against the spacing of the mesh, with a line for the paper's mesh.",
)

# %%
chapter.say(
    f"The paper's mesh gives {rounded(on_paper, 2)}, and the finest here "
    f"{rounded(refined.iloc[-1], 2)}."
)
chapter.finding(
    np.ptp(refined.iloc[-2:]) < 0.02 and 0 < on_paper - refined.iloc[-1] < 1,
    f"So the mesh flatters these estimates by {on_paper - refined.iloc[-1]:.1f}. That is small "
    "beside the gaps between Models 1 to 4, but it is far more than the two decimals to which "
    "log-likelihoods are compared.",
)

# %% [markdown]
# ## An optimiser will exploit a mesh
#
# The sum is only good while a bisquare covers many vertices. For that reason a `Mesh` has a
# `resolution`, below which no fit may take the aperture.
#
# Let us lower that guard, and start Model 7, the reversed bisquare, from a narrow aperture.

# %%
unguarded = cokrige.Mesh(paper_mesh.vertices, paper_mesh.areas, resolution=0.05)
narrow = {"pressure->temperature.aperture": paper_mesh.resolution / 3}
exploit = fit(weather.model("7", unguarded), start=narrow, starts=1)

aperture = exploit.model.parameters["pressure->temperature.aperture"]
accurate = fit(dataclasses.replace(exploit.model, mesh=weather.mesh(aperture / 4)))

# %% tags=["remove-input"]
theirs = {name: chapter.published(f"weather.m{name}.loglik") for name in "123478"}
chapter.say(
    f"The fit reaches {rounded(exploit.loglik, 2)} with $r = {aperture:.2f}°$, against the "
    f"published {rounded(theirs['7'], 2)}. On a mesh fine enough for that aperture, the same "
    f"parameters give {rounded(accurate.loglik, 1)}."
)
chapter.finding(
    exploit.loglik > theirs["3"] > theirs["7"] > accurate.loglik,
    "Taken at face value, this fit would beat Model 3 and reverse the direction of dependence. "
    "But the whole gain comes from the error of the sum.",
)

# %% [markdown]
# To see how, compare each station's total weight $\sum_k \eta_k\, b(v_k - s)$ with the integral
# of $b$, which is $A \pi r^2 / 3$.


# %%
def total_weights(r):
    b = cokrige.Bisquare(amplitude=3 / (np.pi * r**2), aperture=r)
    return np.array([paper_mesh.areas @ b(paper_mesh.vertices - site) for site in data.sites])


radii = np.geomspace(0.12, 2.5, 16)
weights = np.array([total_weights(r) for r in radii])

# %% tags=["hide-input"]
figure, axes = plt.subplots(figsize=(7.5, 3.1))
axes.loglog(radii, weights, color="C0", linewidth=0.5, alpha=0.35)
for r, text in ((aperture, " The exploit"), (paper_mesh.resolution, " The mesh's resolution")):
    axes.axvline(r, color="0.2", linestyle="--", linewidth=0.9)
    axes.text(r, 0.97, text, transform=axes.get_xaxis_transform(), va="top")
axes.set_xticks(ticks := [0.125, 0.25, 0.5, 1, 2], [f"{each:g}" for each in ticks])
axes.set_yticks(ticks := [0.5, 1, 2, 5, 10, 20], [f"{each:g}" for each in ticks])
axes.minorticks_off()
axes.set(xlabel="Aperture $r$ (degrees)", ylabel="Sum divided by integral")
chapter.figure(
    figure,
    "The total weight that the paper's mesh gives to a bisquare, with a line for each station. "
    "It should be 1.",
    alt="Lines that lie close to one at wide apertures and fan out at narrow ones.",
)

# %% tags=["remove-input"]
wild, tame = total_weights(aperture), total_weights(2 * paper_mesh.resolution)
chapter.finding(
    wild.max() / wild.min() > 5 and np.abs(tame - 1).max() < 0.1,
    f"At the exploit's aperture the ratio runs from {wild.min():.1f} to {wild.max():.0f}. Every "
    "station is a vertex, so a narrow bisquare gives it a coefficient in proportion to the area "
    "of its own cell. The optimiser has found a different model, in which isolated stations "
    "depend more strongly on their parent.",
)

# %% [markdown]
# ## No mesh at all
#
# Leave out `mesh`, and the library integrates over all space. A convolution is a product of
# Fourier transforms, so each covariance is one fast transform away.
#
# One thing changes with it. The paper's bisquare is round in degrees, which makes it an ellipse on
# the ground. The mesh-free one is round on the ground, and a degree of its aperture is 111 km. So
# this is a close relative of the paper's model, and we refit it.

# %%
counts = {"3": min(starts, 2), "4": starts, "8": min(starts, 4)}
free = {name: fit(weather.model(name, None), starts=count) for name, count in counts.items()}
best = free["4"]

# %% tags=["hide-input"]
rows = {}
for name in "348":
    values = weather.in_symbols(free[name].model)
    rows[LABELS[name]] = {
        "Parent": free[name].model.variables[0],
        "Log-likelihood": free[name].loglik,
        "Published, with a mesh": theirs[name],
        "AIC": free[name].aic,
    } | {f"{weather.SYMBOLS[key]} (°)": values.get(key) for key in ("r", "delta1", "delta2")}
chapter.table(pd.DataFrame.from_dict(rows, orient="index"), digits=1, markdown=True)

# %% tags=["remove-input"]
statistic = 2 * (best.loglik - free["3"].loglik)
lead, published_lead = free["8"].aic - best.aic, 2 * (theirs["4"] - theirs["8"])
chapter.finding(
    stats.chi2.sf(statistic, 2) < 0.01,
    f"The asymmetry survives. Twice the gain of Model 4 over Model 3 is {statistic:.1f}, for two "
    f"more parameters. A chi-squared test gives $p = {stats.chi2.sf(statistic, 2):.3f}$, though "
    "a search over many modes makes that somewhat optimistic.",
)
chapter.finding(
    0 < lead < published_lead / 2 and weather.in_symbols(free["8"].model)["r"] < 0.1,
    f"The direction survives too, but Model 4's lead in AIC falls from the published "
    f"{published_lead:.0f} to {lead:.0f}. Model 8 does best as its aperture shrinks towards a "
    "point. No mesh of the paper's size could have tried that.",
)

# %% [markdown]
# ## Several modes
#
# A climb ends at the nearest summit. `Fit.starts` holds the height that each one reached.

# %%
shortfall = (best.loglik - pd.Series(best.starts)).round(1).value_counts().sort_index()
chapter.table(shortfall.rename_axis("Below Model 4's best by").reset_index(name="Starts"), digits=1)

# %% [markdown]
# The modes are of two kinds. A smooth field with micro-scale variation can mimic a rough field
# without it. And two fields can match at more than one lag.
#
# For the first kind we *profile* Model 1: we fix the smoothness of pressure and maximise over
# everything else. For the second we take the fitted Model 3, and slide its bisquare around with
# nothing refitted.

# %%
grid = {"pressure.smoothness": smoothnesses}
roughness = fit(weather.model("1", None), grid=grid, starts=1).profile

SHIFT = "temperature->pressure.shift"
held = weather.model("4", None).fix(free["3"].model.parameters)
steps = np.linspace(-4, 4, cells)
landscape = np.array([[fit(held.fix({SHIFT: (x, y)})).loglik for x in steps] for y in steps])
estimate = np.array([best.model.parameters[f"{SHIFT}[{axis}]"] for axis in (1, 2)])

# %% tags=["hide-input"]
figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.3), width_ratios=[1, 1.1])
left.semilogx("pressure.smoothness", "loglik", marker="o", data=roughness, label="Profile")
left.scatter(weather.table1("1")["nu2_1"], theirs["1"], 90, "C1", marker="x", label="Published")
left.set_xticks(ticks := [0.5, 1, 2, 4], [f"{each:g}" for each in ticks])
left.minorticks_off()
left.set(title="Model 1", xlabel=r"Smoothness $\nu_{2|1}$", ylabel="Log-likelihood")
left.legend(loc="lower center")
gain = landscape - free["3"].loglik
shades = right.contourf(steps, steps, gain, np.linspace(-40, 5, 19), extend="both")
right.scatter(*estimate, 90, "white", marker="*", edgecolor="black", linewidth=0.6)
weather.lag_axes(right, "Model 3, shifted")
figure.colorbar(shades, label="Change in log-likelihood", ticks=[-40, -30, -20, -10, 0])
chapter.figure(
    figure,
    "Left: the profile log-likelihood of the smoothness of pressure. Right: the log-likelihood "
    r"against the shift $\Delta$, relative to no shift. The star is Model 4's estimate.",
    alt="A profile likelihood for a smoothness, and a map of the likelihood against the shift.",
)

# %% tags=["remove-input"]
heights = roughness["loglik"]
peaks = roughness[(heights > heights.shift(1)) & (heights > heights.shift(-1))]
chapter.finding(
    len(peaks) == 2 and np.ptp(peaks["loglik"]) < 0.2,
    "The profile has two peaks of almost the same height, near smoothnesses of "
    + " and ".join(f"{each:g}" for each in peaks["pressure.smoothness"])
    + ". These data cannot say whether the pressure field is rough or smooth.",
)
chapter.finding(
    shortfall.index[-1] > 5,
    f"A wrong lag costs far more. Model 4's worst start ends {shortfall.index[-1]:.0f} below its "
    "best. This is why `fit` tries a smooth and a rough field at each of the lags where the data "
    "match best.",
)

# %% [markdown]
# A climb can also stop short of any summit. We restart Model 2 from its published estimates.

# %%
resumed = fit(weather.model("2", None), start=weather.at_table1("2", None).parameters, starts=1)
chapter.finding(
    resumed.loglik > theirs["2"] + 2,
    f"It goes on climbing, from {rounded(theirs['2'], 2)} to {rounded(resumed.loglik, 2)}. The "
    "published estimates are on a slope. The authors had only numerical derivatives, with which "
    "a gentle slope is easily taken for the top.",
)

# %% [markdown]
# ## How well do we know the shift and the aperture?
#
# The profile log-likelihood of a parameter $\theta$ maximises over all the others, $\lambda$:
#
# $$
# \log L_p(\theta) = \max_\lambda \log L(\theta, \lambda).
# $$
#
# The values within 1.92 of the maximum form an approximate 95% confidence set.

# %%
model4 = weather.model("4", None).fix({SHIFT: (None, None)})
APERTURE, AMPLITUDE = "temperature->pressure.aperture", "temperature->pressure.amplitude"


def profile(name, values):
    # A new aperture needs a new amplitude, so that one is left to start from the data.
    start = {k: v for k, v in best.model.parameters.items() if k not in (name, AMPLITUDE)}
    table = fit(model4, grid={name: values}, start=start, starts=1).profile
    drop = table.set_index(name)["loglik"] - best.loglik
    drop[best.model.parameters[name]] = 0
    return drop.sort_index()


profiles = {
    "Shift east": profile(f"{SHIFT}[1]", estimate[0] + np.array(offsets)),
    "Shift north": profile(f"{SHIFT}[2]", estimate[1] + np.array(offsets)),
    "Aperture": profile(APERTURE, apertures),
}

# %% tags=["hide-input"]
cut = -stats.chi2.ppf(0.95, 1) / 2
figure, panels = plt.subplots(1, 3, figsize=(7.5, 2.8), sharey=True)
for axes, (label, drop) in zip(panels, profiles.items(), strict=True):
    axes.plot(drop, marker="o", markersize=4)
    axes.axhline(cut, color="C1", linestyle="--", linewidth=1)
    axes.set_xlabel(f"{label} (degrees)")
panels[0].set_ylabel("Change in log-likelihood")
chapter.figure(
    figure,
    "Profile log-likelihoods for the mesh-free Model 4. Values above the dashed line are in the "
    "95% confidence set.",
    alt="Three profile likelihoods: the two coordinates of the shift, and the aperture.",
)

# %% tags=["remove-input"]
east, north, width = profiles.values()
chapter.finding(
    all(max(drop.iloc[0], drop.iloc[-1]) < cut for drop in (east, north)),
    f"Moving either coordinate of the shift by {max(offsets):g}° takes it out of the set.",
)
chapter.finding(
    width.iloc[-1] < width.iloc[0] > -3,
    f"The aperture is less well known. Shrinking it to {width.index[0]:g}° costs only "
    f"{-width.iloc[0]:.1f}, while widening it to {width.index[-1]:g}° costs "
    f"{-width.iloc[-1]:.1f}. So the data only just tell this bisquare from a shifted point.",
)

# %% [markdown]
# ## A parametric bootstrap
#
# Those confidence sets lean on large-sample theory, and we have one day's data. As a check we
# **simulate** new data at the same stations from the fitted model, and refit each set.
#
# To save time we hold the two smoothnesses at their estimates, and begin each climb at the values
# that generated the data. The spread is therefore that around the main mode.

# %%
truth = best.model.parameters
known = {name: value for name, value in truth.items() if "smoothness" in name}
start = {name: value for name, value in truth.items() if name not in known}
draws = cokrige.simulate(
    best.model, data.frame[["lon", "lat"]], draws=replicates, seed=seed, lonlat=True
)

shifts = []
for _, table in draws.groupby("draw"):
    simulated = cokrige.Observations(table, ["lon", "lat"], data.variables, lonlat=True)
    again = fit(model4.fix(known), simulated, start=start, starts=replicate_starts)
    shifts.append(again.model.interactions["temperature", "pressure"].shift)
shifts = np.array(shifts)

# %% tags=["hide-input"]
published = [weather.table1("4")[key] for key in ("delta1", "delta2")]
figure, axes = plt.subplots(figsize=(7, 3.6))
axes.scatter(*shifts.T, 18, alpha=0.7, label="From simulated data")
axes.scatter(*estimate, 170, "gold", marker="*", edgecolor="black", label="From the real data")
axes.scatter(*published, 60, "C1", marker="x", label="Published")
axes.scatter(0, 0, 40, "black", marker="s", label="No shift")
weather.lag_axes(axes, "")
axes.margins(0.15)
axes.set_adjustable("datalim")
axes.legend(loc="lower left", frameon=True, framealpha=1)
chapter.figure(
    figure,
    f"Estimates of the shift from {replicates} simulated data sets.",
    alt="A scatter plot of bootstrap estimates of the shift, with the origin marked.",
)

# %% tags=["remove-input"]
spread = shifts.std(axis=0, ddof=1)
chapter.say(
    f"The estimates have standard deviations of {spread[0]:.2f}° to the east and "
    f"{spread[1]:.2f}° to the north."
)
errors = np.linalg.norm(shifts - estimate, axis=1)
chapter.finding(
    errors.max() < np.linalg.norm(estimate) / 2,
    f"The shift itself is {np.linalg.norm(estimate):.1f}° long, and no replicate misses it by as "
    "much as half of that. Like the profiles, this puts it far from zero.",
)

# %% [markdown]
# ## What it means
#
# Three habits carry over to any conditional model.
#
# - Leave out the mesh if the interaction is stationary. If you need one, respect its resolution,
#   and evaluate the fitted model again on a finer one.
# - Use several starts, and look at `Fit.starts`. If only one start reaches the top, try more.
# - Profile a parameter before you interpret it.
#
# ## Things to try
#
# :::{tip}
# Let each replicate search other modes too:
# `cokrige run robustness -p replicate_starts 4`. Does any prefer a distant shift?
# :::
#
# :::{tip}
# Run `cokrige run robustness -p starts 32`. How many modes does Model 4 have, and is any of them
# higher than the best of the first four starts?
# :::
