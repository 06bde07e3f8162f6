# ---
# jupyter:
#   cokrige:
#     seconds: 70
#     variant:
#       parameters: {mesh: "none", smoothness: 0.5, starts: 1}
#       expect: "with no mesh"
#       overturns: "temperature first wins clearly"
#       gone: ["Ripples come from the mesh", "owe something to the mesh", "as clearly as before"]
# ---

# %% [markdown]
# # Which variable comes first?
#
# A conditional model builds one field, the *child*, from another, the *parent*. Sometimes science
# says which is which: pollution causes illness, and not the reverse. But for the errors of [a
# weather forecast](temperature_pressure.md), should pressure be built from temperature, or
# temperature from pressure?
#
# {cite:t}`cressie2016` fit both and let the data choose (Sections 4.3 and 5.3). If you know
# ordinary regression, it should surprise you that the data can.

# %% tags=["parameters"]
# Where to integrate: "paper" for the authors' mesh, a spacing in degrees such as "0.5" for a
# regular one, or "none" for the mesh-free model.
mesh = "paper"
# A value at which to hold the smoothness of both variables. None estimates them.
smoothness: float = None
# The number of starts for each fit. A shift is sought by a scan, whatever this is.
starts = 4

# %%
import numpy as np

import cokrige
from cokrige.chapters import Chapter, plain, weather

chapter = Chapter("direction", globals(), recheck=True)
data = cokrige.datasets.weather()

# %% tags=["hide-input"]
import warnings

import matplotlib.pyplot as plt
import pandas as pd

from cokrige.chapters.ledger import printed_tolerance
from cokrige.chapters.markdown import rounded
from cokrige.chapters.weather import LABELS, UNITS
from cokrige.core.estimators.lags import RIVAL_SHIFT

# Most fits here put a micro-scale variance at zero, as the paper's do.
warnings.filterwarnings("ignore", "The fit lies on a boundary")
# The section on the evidence for every shift quotes this warning.
warnings.filterwarnings("ignore", RIVAL_SHIFT)


def degrees(shift):
    return f"({rounded(shift[0], 1)}°, {rounded(shift[1], 1)}°)"


warm, high = data.frame["temperature"], data.frame["pressure"]
centre, spread = (warm.mean(), high.mean()), np.cov(warm, high)
figure, axes = plt.subplots(figsize=(6.2, 3.6))
axes.scatter(warm, high, 12, "0.55", linewidth=0)
axes.axline(centre, slope=spread[0, 1] / spread[0, 0], label="Pressure given temperature")
other = {"color": "C1", "linestyle": "--", "label": "Temperature given pressure"}
axes.axline(centre, slope=spread[1, 1] / spread[0, 1], **other)
axes.set(xlabel="Error in temperature (°C)", ylabel="Error in pressure (Pa)")
axes.legend(loc="lower left")
chapter.figure(
    figure,
    "The two errors at each station, and their two regression lines.",
    alt="A scatter plot of pressure against temperature, crossed by two regression lines.",
)

# %% [markdown]
# The two lines differ, but neither is the better model. Give temperature a normal distribution and
# regress pressure on it, or do the opposite: you arrive at the same bivariate normal, with the same
# likelihood. For two *numbers*, the order is a matter of taste.
#
# ## Why the order matters
#
# For two *fields* the same would be true, if we allowed any regression at all. But we allow only
# simple ones, such as a hump of weight near each place. And a regression that is simple one way
# round is seldom simple the other.
#
# Take two fields on a line, where $Y_2$ is a local average of $Y_1$ plus a little noise. The
# picture shows those weights, and beside them the weights that describe the very same pair of
# fields backwards.

# %% tags=["hide-input"]
cells = cokrige.Mesh.regular(-4, 4, 0.05)
example = cokrige.Conditional(
    {"Y1": cokrige.Exponential(1.0, 1.0), "Y2": cokrige.Exponential(0.1, 1.0)},
    {("Y1", "Y2"): cokrige.Bisquare(2.0, 0.5, shift=[0.5])},
    mesh=cells,
)
along = cells.vertices[:, 0]
size, middle = len(along), len(along) // 2
blocks = example.covariance(cells.vertices).reshape(2, size, 2, size)
figure, panels = plt.subplots(1, 2, figsize=(7.5, 2.7), sharey=True)
for axes, (given, wanted), colour in zip(panels, [(0, 1), (1, 0)], ["C0", "C1"], strict=True):
    slopes = np.linalg.solve(blocks[given, :, given], blocks[given, :, wanted, middle])
    axes.axhline(0, color="0.3", linewidth=0.5)
    axes.plot(along - along[middle], slopes / cells.areas, color=colour)
    axes.set(title=f"$Y_{wanted + 1}(s)$ given $Y_{given + 1}(s + h)$", xlabel="Lag $h$")
    axes.set_xlim(-2.5, 2.5)
panels[0].set_ylabel("Weight $b(h)$")
chapter.figure(
    figure,
    "One model, written in both directions. The hump moves to the other side, and it grows "
    "negative lobes that no bisquare has.",
    alt="A single hump of weights, and a mirrored hump with ripples on both sides.",
)

# %% [markdown]
# Both curves come from the usual formula for conditioning a normal vector. On a grid, the model
# $Y_2 = B\,Y_1 + \xi_2$ has
#
# $$
# \Sigma_{21} = B\,\Sigma_{11}, \qquad \Sigma_{22} = B\,\Sigma_{11} B' + \Sigma_{2|1},
# $$
#
# where $\Sigma_{2|1}$ is the covariance matrix of the residual $\xi_2$. The regression of $Y_1$ on
# $Y_2$ then has the weights $\Sigma_{12}\,\Sigma_{22}^{-1}$.

# %%
line = cokrige.Mesh.regular(-4, 4, 0.05)
s = line.vertices[:, 0]
h = s[None, :] - s[:, None]

S11 = np.exp(-abs(h))
B = 2 * (1 - ((h - 0.5) / 0.5) ** 2).clip(min=0) ** 2 * line.areas
S21 = B @ S11
S22 = B @ S11 @ B.T + 0.1 * np.exp(-abs(h))
B_reversed = S21.T @ np.linalg.inv(S22)

kernels = {"Y1": cokrige.Exponential(1.0, 1.0), "Y2": cokrige.Exponential(0.1, 1.0)}
hump = cokrige.Bisquare(amplitude=2.0, aperture=0.5, shift=[0.5])
library = cokrige.Conditional(kernels, {("Y1", "Y2"): hump}, mesh=line)
assert np.allclose(library.covariance(line.vertices), np.block([[S11, S21.T], [S21, S22]]))

# %% tags=["remove-input"]
lobes = B_reversed[len(s) // 2]
chapter.finding(
    lobes.min() < -0.1 * lobes.max(),
    f"The deepest lobe of `B_reversed` is {-lobes.min() / lobes.max():.0%} of its peak. So “a "
    "bisquare with $Y_1$ first” and “a bisquare with $Y_2$ first” are two different families of "
    "models, and data can prefer one of them.",
)

# %% [markdown]
# Notice, too, what $\Sigma_{21} = B\,\Sigma_{11}$ says. The covariance between the fields is a
# blurred copy of the *parent's* own covariance, so it reaches about as far. To choose a parent is
# to choose that reach.
#
# ## Eight fits
#
# [Models 1 to 4](temperature_pressure.md#seven-models) have temperature as the parent, with no
# interaction, a pointwise one, a bisquare and a shifted bisquare. Models 5 to 8 are the same four
# with pressure as the parent. We fit all eight from our own starts.

# %%
quadrature = weather.mesh(mesh)
options = {"mean": 0, "standard_errors": False, "progress": False}
fits = {}
for name in "12345678":
    model = weather.model(name, quadrature, smoothness=smoothness)
    fits[name] = cokrige.fit(model, data, starts=starts, **options)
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
for name in "3478":
    if quadrature and weather.in_symbols(fits[name].model)["r"] < 1.01 * quadrature.resolution:
        chapter.say(
            f"{LABELS[name]}'s aperture has stopped at {quadrature.resolution:.2f}°, the least "
            "that [this mesh can resolve](robustness.md#an-optimiser-will-exploit-a-mesh)."
        )

# %% [markdown]
# The table's last three columns are the [AIC and the cross-validation
# error](temperature_pressure.md#at-the-published-estimates) of the last chapter, and lower is
# better. With no interaction the order cannot matter, so Models 1 and 5 should agree. That is a
# free check on the optimiser.
#
# ### Beside the published numbers
#
# The authors' case study {cite:p}`case_study` reports the reversed models too. We evaluate each at
# the estimates that they saved, and set that beside the printed number and our own fit.

# %%
paper_mesh = cokrige.datasets.weather_mesh()
theirs = {name: cokrige.fit(weather.at_authors(name, paper_mesh), data, mean=0) for name in "5678"}

# %% tags=["hide-input"]
rows, exact = {}, {}
for name, fit in theirs.items():
    weather.record(chapter, name, fit, fits[name])
    exact |= weather.first_test(name, fit)
    rows[LABELS[name]] = {
        "Printed log-likelihood": chapter.published(f"weather.m{name}.loglik"),
        "At their estimates": fit.loglik,
        "At ours": fits[name].loglik,
    }
places = {"Printed log-likelihood": 3, "At their estimates": 3}
chapter.table(pd.DataFrame.from_dict(rows, orient="index"), places)
if mesh != "paper" or smoothness is not None:
    chapter.say("Theirs have the paper's mesh and free smoothnesses, so ours are other models.")

# %% tags=["remove-input"]
chapter.finding(
    all(
        abs(value - chapter.published(id))
        <= (weather.BIAS_TOLERANCE if ".bias" in id else printed_tolerance(id))
        for id, value in exact.items()
    ),
    "At their estimates we get every printed digit. The AICs, the mean absolute errors and the "
    "biases agree too, as [the ledger](ledger.md) shows.",
)
chapter.finding(
    all(fits[name].loglik > theirs[name].loglik for name in theirs),
    "[[mesh, smoothness: Our own fits climb higher, and Model 8 by "
    f"{fits['8'].loglik - theirs['8'].loglik:.1f}. A direction must not lose just because its "
    "search stopped early, so this is worth following up.]]",
)

# %% [markdown]
# ## Choosing by AIC
#
# The two directions have equally many parameters, so a difference in AIC is twice a difference in
# log-likelihood. Neither model is a special case of the other, so the usual chi-squared test does
# not apply.

# %% tags=["hide-input"]
aic = results["AIC"].to_numpy().reshape(2, 4)
printed = np.reshape([chapter.published(f"weather.m{name}.aic") for name in fits], (2, 4))
figure, panels = plt.subplots(1, 2, figsize=(7.5, 2.7), sharex=True, sharey=True)
for axes, values, title in zip(panels, (printed, aic), ("Published", "Our fits"), strict=True):
    axes.hlines(KINDS, *values, color="0.75", zorder=1)
    axes.scatter(values[1], KINDS, 80, "C1", marker="s", label="Pressure first (Models 5–8)")
    axes.scatter(values[0], KINDS, 45, "C0", label="Temperature first (Models 1–4)")
    axes.set(title=title, xlabel="AIC (lower is better)", ylim=(3.5, -0.5))
figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
chapter.figure(
    figure,
    "AIC for each interaction, in both directions.",
    alt="Dot plots of the AIC of four interactions, with temperature first and pressure first.",
)

# %% tags=["remove-input"]
lead, printed_lead = aic[1] - aic[0], printed[1] - printed[0]
chapter.say(f"Of our eight fits, {LABELS[results['AIC'].idxmin()]} has the lowest AIC.")
chapter.finding(
    lead[3] > 10,
    f"With a shifted bisquare, temperature first wins clearly, by {lead[3]:.1f}. The paper has "
    f"{printed_lead[3]:.1f}, so its choice survives the better search.",
    f"With a shifted bisquare, {'temperature' if lead[3] > 0 else 'pressure'} first leads by "
    f"{abs(lead[3]):.1f}. We would call a lead of over 10 clear, and the paper has "
    f"{printed_lead[3]:.1f} for temperature.",
)
chapter.finding(
    lead[2] > 0,
    f"With an unshifted bisquare, temperature first leads by {lead[2]:.1f}. [[mesh, smoothness: "
    "Both leads owe something to the mesh, and [without it](robustness.md#no-mesh-at-all) they are "
    "less than half as large.]]",
    f"With an unshifted bisquare, pressure first leads by {abs(lead[2]):.1f}.",
)
chapter.finding(
    max(lead[1], printed_lead[1]) < -2 and lead[3] > 0,
    f"Now look at the pointwise row. There *pressure* first wins, by {-lead[1]:.1f} in our fits "
    f"and {-printed_lead[1]:.1f} in the case study's. The paper describes the changes in Models 1 "
    "to 3 as not substantial. But they carry a lesson: the preferred direction depends on the "
    "interaction, so choose the two together.",
)

# %% [markdown]
# ## Choosing by cross-validation
#
# Both directions predict the same hidden values, so we can compare them station by station, as in a
# paired $t$ test. We take Model 8's squared error less Model 4's, in per cent of Model 4's mean. A
# positive difference favours temperature first.


# %%
def squared_errors(fit):
    left_out = fit.cross_validate().predictions.pivot(index="row", columns="variable")
    return (left_out["observed"] - left_out["mean"]) ** 2


forwards, backwards = squared_errors(fits["4"]), squared_errors(fits["8"])
excess = 100 * (backwards - forwards) / forwards.mean()
paired = excess.agg(["mean", "sem"]).T.set_axis(["Difference (%)", "Standard error (%)"], axis=1)
chapter.table(paired, digits=0)

# %% tags=["remove-input"]
ratio = excess.mean() / excess.sem()
chapter.finding(
    (ratio > 0).all() and (ratio < 2).all(),
    "Cross-validation favours temperature first for both variables, but neither difference reaches "
    "two standard errors. Those errors are rough, too, since they treat the stations as "
    "independent. The likelihood, which judges the whole joint distribution, is the sharper tool.",
)

# %% [markdown]
# ## Two views of one asymmetry
#
# If pressure at $s$ looks to temperature at $s + \Delta$, then temperature at $s$ should look to
# pressure at $s - \Delta$, as the hump changed sides on the line. Do the fits agree? We draw each
# interaction function, and below it the covariance that it gives the two fields.

# %%
here = np.array([[-123.0, 45.0]])
steps = np.linspace(-3, 3, 61)
lags = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)

shown = {"Our Model 4": fits["4"], "Our Model 8": fits["8"], "The authors' Model 8": theirs["8"]}
interaction, cross = {}, {}
for label, fit in shown.items():
    (interaction[label],) = fit.model.interactions.values()
    pair = {"pressure": here}, {"temperature": here + lags}
    cross[label] = fit.model.covariance(*pair, lonlat=True)
shift4, shift8, their_shift8 = (np.array(b.shift) for b in interaction.values())

# %% tags=["hide-input"]
figure, panels = plt.subplots(2, 3, figsize=(7.5, 4.7), sharex=True, sharey=True)
most = max(np.abs(each).max() for each in cross.values())
for (upper, lower), label in zip(panels.T, shown, strict=True):
    b = interaction[label]
    image = (b(lags) / abs(b.amplitude)).reshape(len(steps), -1)
    if b.aperture < 2 * (steps[1] - steps[0]):
        upper.scatter(*b.shift, 12, "black")
    weights = upper.pcolormesh(steps, steps, image, cmap="RdBu_r", vmin=-1, vmax=1)
    image = cross[label].reshape(len(steps), -1)
    shades = lower.pcolormesh(steps, steps, image, cmap="RdBu_r", vmin=-most, vmax=most)
    weather.lag_axes(upper, label)
    weather.lag_axes(lower, "")
    upper.label_outer()
    lower.label_outer()
figure.colorbar(weights, ax=panels[0], label="Weight $b(h) / |A|$", ticks=[-1, 0, 1])
figure.colorbar(shades, ax=panels[1], label="Covariance (Pa °C)")
chapter.figure(
    figure,
    "Above: the weight that the child at $s$ gives to the parent at $s + h$. Below: the covariance "
    "of pressure at $s$ with temperature at $s + h$, in every column. "
    + "Ripples come from the mesh. " * (quadrature is not None)
    + "A black dot is a bisquare too narrow to draw. "
    * any(b.aperture < 2 * (steps[1] - steps[0]) for b in interaction.values())
    + "The outer columns correspond to the case study's Figure 3.",
    alt="The interaction functions and the cross-covariances of three fits, against the lag.",
)

# %% tags=["remove-input"]
chapter.say(f"Our shift is {degrees(shift4)} in Model 4, and {degrees(shift8)} in Model 8.")
chapter.finding(
    np.linalg.norm(shift4 + shift8) < 0.2,
    "They are almost opposite. The directions disagree about which field is the parent, but they "
    "agree on how the fields are displaced.",
    "They are not opposite, so the two directions disagree on how the fields are displaced.",
)
chapter.finding(
    np.linalg.norm(their_shift8) < 0.3 and np.linalg.norm(shift8 - their_shift8) > 1,
    f"The authors' Model 8 is another fit altogether. Its shift is {degrees(their_shift8)}, close "
    "to the zero from which their search began, so it shows almost no asymmetry. That is why our "
    "middle column does not look like their figure.",
)

# %% [markdown]
# ## [[mesh, smoothness: Why does temperature win? || Why might temperature win?]]
#
# The paper expected it to. Averaging smooths, and observed pressure is smoother than observed
# temperature, so pressure is the natural child.
#
# But the child is that average *plus its own residual*, and a sum of fields is as rough as its
# rougher part. The argument needs a smooth residual.

# %% tags=["remove-input"]
ours, saved = weather.in_symbols(fits["4"].model), weather.authors_estimates("4")
chapter.say(
    rf"In the authors' Model 4 it is smooth: $\nu_{{2|1}} = {saved['nu2_1']:.2f}$, against "
    rf"$\nu_{{11}} = {saved['nu11']:.2f}$ for temperature. Our fit has "
    rf"$\nu_{{2|1}} = {ours['nu2_1']:.2f}$ and $\nu_{{11}} = {ours['nu11']:.2f}$."
)
chapter.finding(
    ours["nu2_1"] <= ours["nu11"] and fits["4"].aic < fits["8"].aic,
    "So our pressure is no smoother than our temperature, and yet temperature first has the lower "
    "AIC. Smoothness cannot be the whole reason. The first exercise follows that up.",
)
reach = {
    name: np.sqrt(8 * symbols["nu11"]) / symbols["kappa11"]
    for name, symbols in (("4", ours), ("8", weather.in_symbols(fits["8"].model)))
}
chapter.finding(
    reach["8"] > 2 * reach["4"],
    "The lower row of the last figure suggests another reason. As a parent, temperature has a "
    f"correlation that falls to about 0.1 in {round(reach['4'], -1):.0f} km, and pressure one that "
    f"takes {round(reach['8'], -2):.0f} km. Model 4 can therefore tie the fields together in one "
    "small patch. Model 8 has to spread their covariance over the whole region.",
)

# %% [markdown]
# [[mesh, smoothness: Take that reason lightly. Model 8's likelihood has another summit, almost as
# high, at which pressure is smooth and its reach is much shorter.]]
#
# ## The asymmetry without a joint model
#
# Is the shift in the data, or did our models put it there? The authors looked before they fitted
# it. Model 1 maps each field from its own data alone, so it cannot invent a displacement between
# them. We slide its temperature map across its pressure map, and correlate the two at each lag.

# %%
step, margin = 0.2, 12
lon = -127 + step * np.arange(-margin, 71 + margin)
lat = 40 + step * np.arange(-margin, 76 + margin)
grid = np.stack(np.meshgrid(lon, lat), axis=-1).reshape(-1, 2)
kriged = fits["1"].predict(grid, progress=False)
temperature = kriged["temperature_mean"].to_numpy().reshape(len(lat), -1)
pressure = kriged["pressure_mean"].to_numpy().reshape(len(lat), -1)

window = pressure[margin:-margin, margin:-margin]
slid = np.lib.stride_tricks.sliding_window_view(temperature, window.shape)
matched = np.array([[np.corrcoef(a.ravel(), window.ravel())[0, 1] for a in row] for row in slid])

# %% tags=["hide-input"]
offsets = np.arange(-margin, margin + 1) * step
north, east = np.unravel_index(matched.argmin(), matched.shape)
figure, axes = plt.subplots(figsize=(5.6, 4.2))
shades = axes.contourf(offsets, offsets, matched, np.linspace(-0.7, 0.7, 29), cmap="RdBu_r")
axes.scatter(*shift4, 170, "gold", marker="*", edgecolor="black", zorder=3, label="Model 4's shift")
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
    f"The correlation is {rounded(matched[margin, margin], 2)} with no lag. It is most negative, "
    f"{rounded(matched.min(), 2)}, at {degrees([offsets[east], offsets[north]])}."
)
chapter.finding(
    offsets[east] > 0 > offsets[north] and shift4[0] > 0 > shift4[1],
    "That is the dip to the south-east which the paper describes, and it lies on the way to "
    "Model 4's shift.",
)

# %% [markdown]
# ## The evidence for every shift
#
# That picture is broad, because two smooth maps resemble each other at many lags. The likelihood
# is sharper, and has a summit wherever the fine detail happens to match. A climb finds only the
# nearest summit, so `fit` first scans all the shifts, and climbs from the best.
#
# The scan is a regression. For a shift $\Delta$, krige the parent at the child's sites plus
# $\Delta$, and call the result $u$. Let $z$ be the child's values, and $P$ the inverse of their
# covariance matrix when the child is fitted alone. Regressing $z$ on $u$ raises the log-likelihood
# by about
#
# $$
# E(\Delta) = \frac{(u' P z)^2}{2\, u' P u} ,
# $$
#
# which we call the *evidence* for $\Delta$. The matrix $P$ removes what a station's neighbours
# already explain. Model 1 has all that we need.

# %%
z = data.frame["pressure"].to_numpy()
P = np.linalg.inv(fits["1"].model.covariance({"pressure": data.sites}, lonlat=True))


def evidence(shift):
    u = fits["1"].predict(data.sites + shift, "temperature")["temperature_mean"].to_numpy()
    return (u @ P @ z) ** 2 / (2 * u @ P @ u)


tried = {"None": [0, 0], "Model 4's": shift4, "Its opposite": -shift4}
by_hand = {name: evidence(shift) for name, shift in tried.items()}

# %% tags=["hide-input"]
from scipy.interpolate import interpn

from cokrige.selection.shifts import shift_map

scan = shift_map(fits["4"], "temperature", "pressure")
scanned = interpn(scan.axes, scan.evidence, np.array(list(tried.values())), bounds_error=False)
both = pd.DataFrame({"By hand": by_hand}).assign(**{"The library's scan": scanned})
chapter.table(both.rename_axis("Shift"), digits=1)

# %% [markdown]
# The library's scan makes quicker fits of each variable and interpolates, so its numbers differ a
# little. It takes a fraction of a second for thousands of shifts, and `cokrige.plots.shifts` draws
# them.

# %%
chapter.figure(
    cokrige.plots.shifts(fits["4"]),
    "The evidence for every shift, with temperature first. The star is Model 4's estimate.",
    alt="A map of the evidence against the shift, with several separate peaks.",
)

# %% tags=["remove-input"]
peaks = scan.peaks()
distant = next(peak for peak in peaks if np.linalg.norm(peak.shift) > 3)
chapter.finding(
    np.linalg.norm(peaks[0].shift) < 0.5 and np.linalg.norm(peaks[1].shift - shift4) < 0.7,
    f"The highest peak, of {peaks[0].evidence:.0f}, is close to no shift. The next, of "
    f"{peaks[1].evidence:.0f}, is close to Model 4's. The scan is too rough to choose between "
    "them, so `fit` tries both, and the full likelihood decides.",
)
chapter.say(
    f"There is also a peak of {distant.evidence:.0f} far away, at {degrees(distant.shift)}. Among "
    "so many shifts, some match by luck, and a model that may choose any of them will always gain "
    "something. [The template for your own pair](your_pair.md#is-there-a-shift) measures that luck."
)
for name in "48":
    for remark in fits[name].remarks:
        if remark.startswith(RIVAL_SHIFT):
            chapter.say(f"When two summits are nearly as high, `fit` warns. For {LABELS[name]}:")
            chapter.say(f"> {plain(remark)}")

# %% [markdown]
# ## A direction is not a cause
#
# A preferred direction says that the joint distribution is simpler to describe one way round.
# That can hint at a cause, but it does not prove one. Here both fields are errors of the same
# forecast, and one misplaced weather system could produce both.
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# Take smoothness out of the contest. Hold both smoothnesses at $\tfrac12$, so that neither field's
# own covariance is smoother than the other's, and fit Models 4 and 8 again. Which comes first now?

# %% tags=["solution"]
alike = {
    name: cokrige.fit(weather.model(name, quadrature, smoothness=0.5), data, starts=2, **options)
    for name in "48"
}
print(f"AIC: {alike['4'].aic:.0f} for Model 4, and {alike['8'].aic:.0f} for Model 8")
chapter.say(
    f"{'Temperature' if alike['4'].aic < alike['8'].aic else 'Pressure'} does, by "
    f"{abs(alike['8'].aic - alike['4'].aic):.0f} in AIC."
)
chapter.finding(
    alike["8"].aic - alike["4"].aic > 10 and alike["4"].aic < fits["4"].aic,
    "[[mesh, smoothness: So it wins as clearly as before. Model 4's AIC even improves: estimating "
    "the two smoothnesses was not worth two parameters.]]",
)

# %% [markdown] tags=["exercise"]
# The authors began Model 8 with no shift. Do the same: a starting shift and a single start turn
# the scan off. Does the climb reach our best fit?

# %% tags=["solution"]
model8 = weather.model("8", quadrature, smoothness=smoothness)
no_shift = {"pressure->temperature.shift": (0, 0)}
once = cokrige.fit(model8, data, start=no_shift, starts=1, **options)
found = once.model.interactions["pressure", "temperature"].shift
print(f"It ends at {once.loglik:.1f}, with the shift ({found[0]:.1f}°, {found[1]:.1f}°).")
print(f"The fit in this chapter has {fits['8'].loglik:.1f}.")
chapter.finding(
    once.converged and once.loglik < fits["8"].loglik - 0.3,
    "No. It reports convergence, and rightly, but on a lower summit.",
    "Here the climb does about as well as the scan, or has not converged.",
)
chapter.say(
    "A climb stops on the first summit that it meets, and nothing there tells of a higher one. So "
    "leave a shift's start to the scan, and look at the evidence for every shift."
)

# %% [markdown]
# ## An open problem
#
# How often does AIC choose the right direction? Simulate surveys at these stations from the fitted
# Model 4 with `cokrige.simulate`, and fit Models 4 and 8 to each. Then do the same from Model 8.
# Where does the lead of the real data lie in the two distributions? Find what makes the directions
# easier to tell apart: more stations, a wider aperture, or more unequal ranges.
#
# ## Further reading
#
# - {cite:t}`royle1999` model one spatial variable given another, the idea that the 2016 paper
#   extends.
# - {cite:t}`verhoef1993` and {cite:t}`li2011` make a cross-covariance asymmetric by a shift.
# - {cite:t}`genton2015` review models for cross-covariances, asymmetric ones among them.
# - {cite:t}`stone1977` shows why AIC and cross-validation tend to agree in large samples.
