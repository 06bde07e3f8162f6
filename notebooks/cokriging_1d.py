# ---
# jupyter:
#   cokrige:
#     seconds: 35
#     variant:
#       parameters: {cells: 60, shift: -0.2, replicates: 3}
#       expect: "over 3 simulated draws"
# ---

# %% [markdown]
# # Cokriging along a line
#
# A field $Y_1$ was measured on only half of a line. A second field, $Y_2$, depends on it and was
# measured all along. How much of the missing half can we recover?
#
# This is the experiment of Section 3.2 and Figure 1 of {cite:t}`cressie2016`, with the model of
# [the last chapter](conditioning.md). All data are simulated, and have no units.
#
# The paper shows one draw. We repeat the experiment many times, to see whether its error bars
# can be trusted too.
#
# ## Parameters
#
# The defaults are the paper's.

# %% tags=["parameters"]
# The two ends of the line.
domain = [-1.0, 1.0]
# The number of cells into which it is cut, from 10 to 1,000.
cells = 200
# The variance of the parent Y1.
sill_1 = 1.0
# Its scale κ, which is one over the range.
kappa_1 = 25.0
# Its smoothness ν.
smoothness_1 = 1.5
# The variance of the child Y2 given the parent.
sill_2 = 0.2
# The scale κ of the child's own field.
kappa_2 = 75.0
# Its smoothness ν.
smoothness_2 = 1.5
# The height A of the bisquare interaction.
amplitude = 5.0
# Its half-width r.
aperture = 0.3
# Its shift Δ.
shift = -0.3
# The variance of the measurement error of Y1.
noise_1 = 0.25
# The variance of the measurement error of Y2.
noise_2 = 0.25
# The stretch of the line on which Y1 is measured.
observed_1 = [0.0, 1.0]
# The stretch on which Y2 is measured.
observed_2 = [-1.0, 1.0]
# The number of times that the experiment is repeated.
replicates = 25
# The number of processes that share the repeated fits. The results do not depend on it.
workers = 1
# The seed of the draws.
seed = 0

# %%
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import HTML

import cokrige
from cokrige import Bisquare, Conditional, InputError, Matern, Mesh, Observations
from cokrige.chapters import Chapter
from cokrige.chapters.sliders import sliders

chapter = Chapter("cokriging_1d", globals())

# %% tags=["remove-input"]
if any(len(each) != 2 or each[0] >= each[1] for each in (domain, observed_1, observed_2)):
    raise InputError("domain, observed_1 and observed_2 each need a lower and an upper end.")
if not 10 <= cells <= 1000:
    raise InputError(f"cells must be from 10 to 1,000, not {cells}.")
if min(kappa_1, kappa_2, sill_1, noise_1, noise_2) <= 0:
    raise InputError("kappa_1, kappa_2, sill_1, noise_1 and noise_2 must be positive.")
if replicates < 2 or workers < 1:
    raise InputError("There must be at least two replicates and one worker.")

# %% [markdown]
# ## The model
#
# The parent and the child's own field have Matérn covariances, the paper's (17) and (18):
#
# $$
# C(h) = \sigma^2 \frac{2^{1 - \nu}}{\Gamma(\nu)} (|h| / \ell)^\nu K_\nu(|h| / \ell),
# \qquad \ell = 1 / \kappa . \tag{17}
# $$
#
# The sill $\sigma^2$ is the variance, the range $\ell$ sets how far correlation reaches, and a
# larger $\nu$ gives smoother curves. The interaction is a shifted bisquare:
#
# $$
# b(s, v) = A \big\{1 - (|v - s - \Delta| / r)^2\big\}^2
# \quad \text{for } |v - s - \Delta| \le r, \tag{19}
# $$
#
# and zero elsewhere. Its integrals are sums over the cells.

# %%
length = domain[1] - domain[0]
mesh = Mesh.regular(*domain, spacing=length / cells)
sites = mesh.vertices.ravel()
kernels = {
    "Y1": Matern(sill_1, 1 / kappa_1, smoothness_1),
    "Y2": Matern(sill_2, 1 / kappa_2, smoothness_2),
}


def joined_by(b):
    return Conditional(kernels, {("Y1", "Y2"): b}, mesh=mesh, nugget=[noise_1, noise_2])


model = joined_by(Bisquare(amplitude, aperture, shift))

# %% [markdown]
# The data are the fields plus independent errors, at the sites where each is measured:
#
# $$
# Z_q(s) = Y_q(s) + \varepsilon_q(s). \tag{15}
# $$
#
# In a table of observations, a value that was not measured is simply an empty cell.

# %%
seen = pd.DataFrame(
    {
        "Y1": (observed_1[0] <= sites) & (sites <= observed_1[1]),
        "Y2": (observed_2[0] <= sites) & (sites <= observed_2[1]),
    }
)
gap = ~seen["Y1"].to_numpy()
if seen.sum().min() < 3 or not gap.any():
    raise InputError("Measure each variable in at least 3 cells, and leave Y1 out of some.")

draws = cokrige.simulate(model, sites, draws=replicates, seed=seed, target="field")
fields = draws[["Y1", "Y2"]].to_numpy().reshape(replicates, cells, 2)
errors = np.random.default_rng([seed, 1]).normal(size=fields.shape) * np.sqrt([noise_1, noise_2])
measurements = fields + errors


def observe(values):
    table = pd.DataFrame(values, columns=["Y1", "Y2"]).where(seen)
    return Observations(table.assign(s=sites), "s")


truth, data = fields[0, :, 0], observe(measurements[0])
data

# %% [markdown]
# ## Three predictors
#
# **Cokriging** predicts $Y_1(s_0)$ by its conditional mean given all the data $Z$:
#
# $$
# \hat Y_1(s_0) = c' \Sigma^{-1} Z. \tag{16}
# $$
#
# Here $\Sigma$ is the covariance matrix of the data, noise included, and $c$ holds their
# covariances with $Y_1(s_0)$. The variance of the error is $C_{11}(s_0, s_0) - c' \Sigma^{-1} c$.
#
# Every parameter is given, so `fit` has nothing to estimate. It only conditions on the data.


# %%
def predict(fit):
    return fit.predict(sites, "Y1", target="field")


cokriged = predict(cokrige.fit(model, data, mean=0))

# %% [markdown]
# The same by hand:

# %%
where = {name: sites[seen[name]] for name in seen}
Z = measurements[0].T[seen.T]
Sigma = model.covariance(where) + np.diag(np.repeat([noise_1, noise_2], seen.sum()))
c = model.covariance(where, {"Y1": sites})
print("They agree:", np.allclose(c.T @ np.linalg.solve(Sigma, Z), cokriged["Y1_mean"]))

# %% [markdown]
# **Kriging** is the same formula with the data on $Y_1$ alone.

# %%
alone = Conditional({"Y1": kernels["Y1"]}, nugget=noise_1)
kriged = predict(cokrige.fit(alone, data, mean=0))

# %% [markdown]
# **Misspecified cokriging** uses all the data but assumes that there is no shift, as a symmetric
# model must. To give it a fair chance, we estimate its $A$ and $r$ by maximum likelihood. A
# parameter that is left out is estimated.
#
# A wrong model can push its aperture to a limit of the search, and the library would warn us.
# Here we expect that.

# %%
symmetric = joined_by(Bisquare())
refit = partial(cokrige.fit, symmetric, mean=0, standard_errors=False, progress=False)
warnings.filterwarnings("ignore", "The fit lies on a boundary")

wrong = refit(data)
misled = predict(wrong)

# %% [markdown]
# ## Figure 1

# %% tags=["hide-input"]
figure = plt.figure(figsize=(7.5, 3.9))
panels = figure.subplot_mosaic("mz;my", width_ratios=[1, 1.6], height_ratios=[1, 1.5])
joint = model.covariance(sites)
limit = np.abs(joint).max()
image = panels["m"].imshow(joint, cmap="RdBu_r", vmin=-limit, vmax=limit)
panels["m"].axhline(cells - 0.5, color="0.3", linewidth=0.6)
panels["m"].axvline(cells - 0.5, color="0.3", linewidth=0.6)
panels["m"].set_xticks([cells / 2, 3 * cells / 2], ["$Y_1$", "$Y_2$"])
panels["m"].set_yticks([cells / 2, 3 * cells / 2], ["$Y_1$", "$Y_2$"])
panels["m"].tick_params(length=0)
panels["m"].spines[:].set_visible(True)
scale = panels["m"].inset_axes([0.05, -0.17, 0.9, 0.05])
figure.colorbar(image, scale, orientation="horizontal", label="Covariance")
panels["m"].set_anchor("N")
above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "columnspacing": 1, "borderpad": 0}
panels["z"].plot("s", "Y1", "o", data=data.frame, ms=3, mfc="none", color="0.2", label="$Z_1$")
panels["z"].plot("s", "Y2", ".", data=data.frame, ms=4, color="C4", label="$Z_2$")
panels["z"].set(ylabel="Data", xlim=domain)
panels["z"].legend(ncols=2, **above)
styles = {"Kriging": ("C2", "--"), "Misspecified": ("C1", ":"), "Cokriging": ("C0", "-.")}
first = {"Kriging": kriged, "Misspecified": misled, "Cokriging": cokriged}
panels["y"].plot(sites, truth, color="black", linewidth=1, label="True")
for name, (colour, dashes) in styles.items():
    panels["y"].plot(sites, first[name]["Y1_mean"], color=colour, linestyle=dashes, label=name)
panels["y"].set(xlabel="Position $s$", ylabel="$Y_1$", xlim=domain)
panels["y"].legend(ncols=4, handlelength=1.8, handletextpad=0.4, **above)
chapter.figure(
    figure,
    "The paper's Figure 1, for our own simulated draw. Left: the covariance matrix of the two "
    "fields. Top: the data. Bottom: the true $Y_1$ and its three predictors.",
    alt="A covariance matrix in four blocks, the simulated data of two variables, and the true "
    "first field with its kriging, misspecified and cokriging predictions.",
)

# %% tags=["remove-input"]
missed = {name: np.sqrt(np.mean((p["Y1_mean"] - truth)[gap] ** 2)) for name, p in first.items()}
estimate = wrong.model.interactions["Y1", "Y2"]
chapter.say(
    f"Where $Y_1$ has no data, the root mean squared error in this draw is "
    f"{missed['Kriging']:.2f} for kriging, {missed['Misspecified']:.1f} for misspecified "
    f"cokriging and {missed['Cokriging']:.2f} for cokriging. The symmetric model settled on "
    f"$A = {estimate.amplitude:.0f}$ and $r = {estimate.aperture:.1f}$."
)
chapter.finding(
    missed["Cokriging"] < min(missed["Kriging"], missed["Misspecified"])
    and np.abs(kriged["Y1_mean"][sites < -0.3]).max() < 0.05,
    "This is what the paper reports. Away from its data, kriging can only fall back to the mean. "
    "Cokriging follows the broad swings of a field that it never saw.",
)
chapter.finding(
    joint[cells, cells] < joint[-1, -1] / 2,
    "The matrix fades at the top left of the $Y_2$ block. There the window hangs over the end "
    "of the line, so the child is left with more and more of its own field alone.",
)

# %% [markdown]
# ## Move the window
#
# The sliders change the true interaction. The parent, the child's own field and the errors stay
# as they were drawn, and the area under $b$ stays the same. Cokriging always knows the true $b$.

# %% tags=["hide-input", "nbval-ignore-output"]
lags = (sites - sites[:, None]).ravel()


def weighted_parent(b):
    return b(lags).reshape(cells, cells) @ (truth * mesh.areas)


rest = measurements[0, :, 1] - weighted_parent(model.interactions["Y1", "Y2"])


def frame(new_shift, new_aperture):
    b = Bisquare(amplitude * aperture / new_aperture, new_aperture, new_shift)
    values = np.column_stack([measurements[0, :, 0], rest + weighted_parent(b)])
    result = predict(cokrige.fit(joined_by(b), observe(values), mean=0))
    error = np.sqrt(np.mean(result["Y1_sd"][gap] ** 2))
    return {"data": values[:, 1], "mean": result["Y1_mean"], "sd": result["Y1_sd"], "error": error}


shifts = length * np.linspace(-0.3, 0.3, 13)
apertures = length * np.array([0.025, 0.05, 0.1, 0.15, 0.2, 0.25])
layout = {"sites": sites, "truth": truth, "parent_seen": seen["Y1"], "child_seen": seen["Y2"]}
HTML(sliders(frame, shifts, apertures, start=(shift, aperture), **layout))

# %% tags=["remove-input"]
if chapter.at_defaults:
    sharp, paper, away = (frame(*each)["error"] for each in [(-0.3, 0.05), (-0.3, 0.3), (0.6, 0.3)])
    chapter.finding(
        sharp < paper < away,
        f"At the paper's settings the expected error in the gap is {paper:.2f}. Narrow the "
        f"aperture to 0.05 and it falls to {sharp:.2f}, since a sharper copy keeps more detail. "
        f"Move the shift to 0.6 instead and it rises to {away:.2f}: no measured child then looks "
        "at the far left.",
    )

# %% [markdown]
# ## Many draws
#
# One draw can be lucky. It also cannot tell us whether a 95% interval holds the truth 95% of the
# time.
#
# So we repeat everything, the refit included. The fits are independent, and any
# `concurrent.futures` executor can share them out.

# %%
samples = [observe(each) for each in measurements]
if workers == 1:
    refits = list(map(refit, samples))
else:
    quiet = (warnings.filterwarnings, ("ignore", "The fit lies on a boundary"))
    with ProcessPoolExecutor(workers, get_context("spawn"), *quiet) as executor:
        refits = list(executor.map(refit, samples))

fits = {
    "Kriging": [cokrige.fit(alone, each, mean=0) for each in samples],
    "Misspecified": refits,
    "Cokriging": [cokrige.fit(model, each, mean=0) for each in samples],
}
error, sd = {}, {}
for name, each in fits.items():
    results = [predict(fit) for fit in each]
    error[name] = np.array([result["Y1_mean"] for result in results]) - fields[:, :, 0]
    sd[name] = np.array([result["Y1_sd"] for result in results])

# %% tags=["hide-input"]
covered = {name: np.abs(error[name]) <= 1.96 * sd[name] for name in fits}
rows = {}
for zone, mask in {"Not measured": gap, "Measured": ~gap}.items():
    for name in fits:
        # Neighbouring cells are dependent but draws are not, so the draws give the uncertainty.
        shares = 100 * covered[name][:, mask].mean(axis=1)
        rows[zone, name] = {
            "Error": np.sqrt(np.mean(error[name][:, mask] ** 2)),
            "Claimed error": np.sqrt(np.mean(sd[name][:, mask] ** 2)),
            "Coverage (%)": shares.mean(),
            "± (%)": shares.std(ddof=1) / np.sqrt(replicates),
        }
scores = pd.DataFrame(rows).T.rename_axis(["Y₁ is", "Predictor"])
chapter.say(
    f"The table gives root mean squared errors over {replicates} simulated draws, beside those "
    "that each predictor claims for itself. Coverage is that of 95% intervals, with its Monte "
    "Carlo standard error."
)
chapter.table(scores, {"Coverage (%)": 0, "± (%)": 1})

# %% tags=["hide-input"]
figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.3))
stretches = np.array_split(np.arange(cells), 10)
centres = [sites[each].mean() for each in stretches]
for name, (colour, dashes) in styles.items():
    style = {"color": colour, "linestyle": dashes}
    actual = [np.sqrt(np.mean(error[name][:, each] ** 2)) for each in stretches]
    left.plot(sites, np.sqrt(np.mean(sd[name] ** 2, axis=0)), label=name, **style)
    left.plot(centres, actual, "o", color=colour, markersize=4)
    shares = [100 * covered[name][:, each].mean() for each in stretches]
    right.plot(centres, shares, marker="o", markersize=4, **style)
right.locator_params(axis="x", nbins=5)
right.axhline(95, color="0.6", linewidth=0.8, zorder=0)
left.set(xlabel="Position $s$", ylabel="Root mean squared error", ylim=(0, None))
right.set(xlabel="Position $s$", ylabel="Coverage of 95% intervals (%)")
figure.legend(loc="outside upper center", ncols=3)
chapter.figure(
    figure,
    "Left: the error that each predictor claims (lines) and the error that it makes (dots), in "
    "ten stretches of the line. Right: how often its interval holds the truth. Simulated data.",
    alt="Errors and interval coverage along the line for kriging, misspecified cokriging and "
    "cokriging.",
)

# %% tags=["remove-input"]
hidden = scores.loc["Not measured"]
chapter.finding(
    all(
        abs(hidden.loc[name, "Coverage (%)"] - 95) < 3 * hidden.loc[name, "± (%)"]
        for name in ("Kriging", "Cokriging")
    )
    and hidden.loc["Cokriging", "Error"] < 0.85 * hidden.loc["Kriging", "Error"],
    "Kriging and cokriging are both honest: their coverage is 95% within Monte Carlo error. "
    "Cokriging is the more useful, with an error in the gap that is "
    f"{1 - hidden.loc['Cokriging', 'Error'] / hidden.loc['Kriging', 'Error']:.0%} smaller.",
)
chapter.finding(
    hidden.loc["Misspecified", "Error"] > hidden.loc["Kriging", "Error"]
    and hidden.loc["Misspecified", "Coverage (%)"] < 95 - 3 * hidden.loc["Misspecified", "± (%)"],
    "The symmetric model does worse than ignoring $Y_2$ altogether, and it does not know. It "
    "claims a smaller error than kriging and makes a larger one, so its intervals miss too often.",
)

# %% [markdown]
# ## What it means
#
# Information flows both ways along an edge. We built the child from the parent, and then used
# the child to predict the parent.
#
# But a second variable helps only as far as the model of the link is right. If one field is
# displaced from the other, a symmetric model puts features in the wrong place, and does so with
# confidence.
#
# The paper prints no numbers for this experiment and its draw is not ours, so we compare with
# its figure only in kind.
#
# ## Things to try
#
# :::{tip}
# 1. Make the symmetric model right: `cokrige run cokriging_1d -p shift 0`. What does it lose by
#    having to estimate $A$ and $r$?
# 2. Measure the child badly, with `-p noise_2 4`. Then give it a strong field of its own instead,
#    with `-p sill_2 4`. Why does the second hurt more?
# :::
