# ---
# jupyter:
#   cokrige:
#     seconds: 50
#     variant:
#       parameters: {cells: 60, shift: 0.0, replicates: 3}
#       expect: "over 3 simulated draws"
#       overturns: "does worse than ignoring"
#       gone: ["the parameters are the paper's", "the very 800", "own random numbers", "and loudly"]
# ---

# %% [markdown]
# # Cokriging along a line
#
# Suppose that the emissions in [our valley](conditioning.md) were monitored along only
# [[domain, observed_1: half || part]] of its length, while the soot was measured
# [[domain, observed_2: all the way || along a stretch of its own]]. How much of the missing
# emissions can we recover? And what if we get the wind wrong?
#
# This is the experiment of Section 3.2 of {cite:t}`cressie2016`. We redraw their Figure 1
# [[seed, cells: from their own random numbers || from fresh random numbers]], and then repeat it to
# see whether the error bars can be trusted. All data are simulated and have no
# [[all but seed, replicates, workers: units, and the parameters are the paper's || units]]. The
# equations carry the paper's numbers, so that you can find them there, though we need them in
# another order.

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
# The seed of the draws. With 0, and 200 cells, Figure 1 uses the authors' own random numbers.
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize

import cokrige
from cokrige import Bisquare, Conditional, InputError, Matern, Mesh, Observations
from cokrige.chapters import Chapter

chapter = Chapter("cokriging_1d", globals(), recheck=True)

# %% tags=["hide-input"]
if any(len(each) != 2 or each[0] >= each[1] for each in (domain, observed_1, observed_2)):
    raise InputError("domain, observed_1 and observed_2 each need a lower and an upper end.")
if not 10 <= cells <= 1000:
    raise InputError(f"cells must be from 10 to 1,000, not {cells}.")
if min(kappa_1, kappa_2, sill_1, noise_1, noise_2) <= 0:
    raise InputError("kappa_1, kappa_2, sill_1, noise_1 and noise_2 must be positive.")
if replicates < 2 or workers < 1:
    raise InputError("There must be at least two replicates and one worker.")
if seed < 0:
    raise InputError("The seed cannot be negative.")
centres = np.linspace(*domain, 2 * cells + 1)[1::2]
counts = [np.sum((low <= centres) & (centres <= high)) for low, high in (observed_1, observed_2)]
if min(counts) < 3 or counts[0] == cells:
    raise InputError("Measure each variable in at least 3 cells, and leave Y1 out of some.")

figure, axes = plt.subplots(figsize=(7.5, 2.2))
for level, (low, high), colour in [(1, observed_1, "C0"), (0, observed_2, "C3")]:
    axes.plot(domain, [level, level], ":", color="0.5")
    axes.plot([low, high], [level, level], color=colour, linewidth=7, solid_capstyle="butt")
for place in np.linspace(*observed_2, 9)[[3, 7]]:
    window = np.clip(place + shift + np.array([-aperture, aperture]), *domain)
    axes.fill([*window, place], [1, 1, 0], color="C4", alpha=0.3, linewidth=0)
    axes.plot(place, 0, "o", color="C4", markeredgecolor="black")
axes.set_yticks([1, 0], ["Parent $Y_1$", "Child $Y_2$"])
axes.set(xlabel="Position $s$", xlim=domain, ylim=(-0.25, 1.25))
axes.spines["left"].set_visible(False)
axes.tick_params(axis="y", length=0)
chapter.figure(
    figure,
    "Thick bars show where each field is measured. Every value of the child is an average of a "
    "stretch of the parent, so it can report on places where the parent has no data.",
    alt="Two lines, with a bar along part of the upper one and along the lower one. Two triangles "
    "fan out from points of the lower line to stretches of the upper one.",
)

# %% [markdown]
# ## The model
#
# We follow [the recipe](conditioning.md#a-recipe-in-three-parts). The parent and the child's own
# field have [Matérn](first_steps.md#smoothness-and-the-matérn-family) covariances, the paper's (17)
# and (18):
#
# $$
# C(h) = \sigma^2 \frac{2^{1 - \nu}}{\Gamma(\nu)} (|h| / \ell)^\nu K_\nu(|h| / \ell),
# \qquad \ell = 1 / \kappa . \tag{17}
# $$
#
# The paper gives the scale $\kappa$, which is
# [one over the range](first_steps.md#three-meanings-of-range).
# The interaction is a bisquare, with amplitude $A$, aperture $r$ and shift $\Delta$:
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


def joined_by(b, mesh=mesh):
    """Return the model in which the interaction is b."""
    return Conditional(kernels, {("Y1", "Y2"): b}, mesh=mesh, nugget=[noise_1, noise_2])


model = joined_by(Bisquare(amplitude, aperture, shift))

# %%
chapter.say(
    f"The parent has the variance {sill_1:g} and $\\kappa = {kappa_1:g}$, and the child's own "
    f"field has {sill_2:g} and {kappa_2:g}. The interaction has $A = {amplitude:g}$, "
    f"$r = {aperture:g}$ and $\\Delta = {shift:g}$. The line is cut into {cells} cells. All these "
    "are parameters, folded away at the top of the page."
)

# %% [markdown]
# The data are the fields plus independent errors, at the sites where each is measured:
#
# $$
# Z_q(s) = Y_q(s) + \varepsilon_q(s). \tag{15}
# $$
#
# [[seed, cells: The authors published their code, with the seed of R's generator in it. So we can
# have the very 800 normal numbers that they drew, which are [stored with the book](data.md). || We
# draw four normal numbers for each cell.]] The first half of them, times the Cholesky factor of the
# joint covariance, are the two fields. The rest make the errors.

# %%
if seed == 0 and cells == 200:
    normals = cokrige.datasets.table("figure1_draws").to_numpy().T
else:
    normals = np.random.default_rng([seed, 2]).normal(size=(4, cells))

joint = model.covariance(sites)
rounding = 1e-12 * joint.max() * np.eye(2 * cells)  # lets a singular matrix be factored
Y = np.linalg.cholesky(joint + rounding) @ normals[:2].ravel()
noise = np.repeat([noise_1, noise_2], cells)
Z = Y + np.sqrt(noise) * normals[2:].ravel()

seen_1 = (observed_1[0] <= sites) & (sites <= observed_1[1])
seen_2 = (observed_2[0] <= sites) & (sites <= observed_2[1])
seen = np.concatenate([seen_1, seen_2])
truth, gap = Y[:cells], ~seen_1

# %% [markdown]
# ## Three predictors
#
# **Cokriging** is the [kriging formula](first_steps.md#kriging) with both variables stacked in $Z$:
#
# $$
# \hat Y_1(s_0) = c' \Sigma^{-1} Z. \tag{16}
# $$
#
# Here $\Sigma$ is the covariance matrix of the data, noise included, and $c$ holds their
# covariances with $Y_1(s_0)$. The variance of the error is $C_{11}(s_0, s_0) - c' \Sigma^{-1} c$.
#
# Both are pieces of the joint matrix. It does not matter that the variables were measured at
# different sites: we keep the rows and columns of the values that we have.

# %%
Sigma = (joint + np.diag(noise))[seen][:, seen]
c = joint[seen, :cells]
weights = np.linalg.solve(Sigma, c)
prediction = weights.T @ Z[seen]
variance = sill_1 - np.sum(weights * c, axis=0)

# %% [markdown]
# The library takes a table, in which a value that was not measured is an empty cell. Every
# parameter is given, so `fit` has nothing to estimate, and only conditions on the data.


# %%
def observe(values, rows=slice(None)):
    """Return the measured ones among these values of Y1 and then Y2."""
    first, second = np.where(seen, values, np.nan).reshape(2, cells)
    return Observations(pd.DataFrame({"s": sites, "Y1": first, "Y2": second})[rows], "s")


def predict(model, data):
    """Return the prediction of Y1 in every cell, with its standard error."""
    return cokrige.fit(model, data, mean=0).predict(sites, "Y1", target="field")


data = observe(Z)
cokriged = predict(model, data)
assert np.allclose(prediction, cokriged["Y1_mean"])
assert np.allclose(variance, cokriged["Y1_sd"] ** 2)

# %% [markdown]
# **Kriging** is the same formula with the data on $Y_1$ alone.

# %%
alone = Conditional({"Y1": kernels["Y1"]}, nugget=noise_1)
kriged = predict(alone, data)

# %% [markdown]
# **Misspecified cokriging** uses both variables, but knows nothing of the wind. It assumes that
# there is no shift, as any [symmetric](glossary.md#asymmetry) model must. [[shift: That is wrong
# here. || That is wrong unless the true shift is zero.]] To give it a chance, its $A$ and $r$ are
# estimated by [maximum likelihood](first_steps.md#maximum-likelihood).
#
# The authors' code does this on the part of the line where both fields are measured, as if the
# line ended there, by a Nelder–Mead search from $A = r = 1$. We do the same
# (on the whole line, if that part has under three cells),
# since the
# library's own search would not try an aperture longer than the line.

# %%
stretch = seen_1 & seen_2
if stretch.sum() < 3:  # no overlap to speak of, so take the whole line
    stretch = np.full(cells, True)
short_mesh = Mesh(sites[stretch], mesh.areas[stretch])
short_data = observe(Z, stretch)


def minus_loglik(guess):
    A, r = guess
    if r < 0.0005:
        return np.inf
    return -cokrige.fit(joined_by(Bisquare(A, r), short_mesh), short_data, mean=0).loglik


search = optimize.minimize(minus_loglik, [1, 1], method="Nelder-Mead", tol=1e-3)
misled = predict(joined_by(Bisquare(*search.x)), data)

# %% [markdown]
# ## Figure 1

# %% tags=["hide-input"]
figure = plt.figure(figsize=(7.5, 4.3))
panels = figure.subplot_mosaic("mz;my", width_ratios=[1, 2], height_ratios=[1, 1.6])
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
    "[[all but replicates, workers: The paper's Figure 1, for its own simulated draw. || One "
    "simulated draw, laid out as in the paper's Figure 1.]] "
    "Left: the covariance matrix of the two fields. Top: the data. Bottom: the true $Y_1$ and its "
    "three predictors.",
    alt="A covariance matrix in four blocks, the simulated data of two variables, and the true "
    "first field with its kriging, misspecified and cokriging predictions.",
)

# %% tags=["remove-input"]
missed = {name: np.sqrt(np.mean((p["Y1_mean"] - truth)[gap] ** 2)) for name, p in first.items()}
chapter.say(
    f"Where $Y_1$ has no data, the root mean squared error in this draw is "
    f"{missed['Kriging']:.2f} for kriging, {missed['Misspecified']:.1f} for misspecified "
    f"cokriging and {missed['Cokriging']:.2f} for cokriging. The symmetric model settled on "
    f"$A = {search.x[0]:.1f}$ and $r = {search.x[1]:.1f}$."
)
chapter.finding(
    missed["Cokriging"] < 0.9 * missed["Kriging"] and np.abs(kriged["Y1_mean"][gap]).min() < 0.05,
    "Look at the lower panel where $Y_1$ has no data, and you see what the paper reports. Away "
    "from its data, kriging can only fall back to the mean. Cokriging follows the broad swings of "
    "a field that it never saw, though not those that the window averaged away.",
)
chapter.finding(
    search.success and search.x[1] > length and missed["Misspecified"] > missed["Kriging"],
    "The symmetric model cannot move its window, so it widens it until it spans the whole line. "
    "It then reads the child's swings as news about the wrong places.",
)
chapter.finding(
    shift < 0 and joint[cells, cells] < joint[-1, -1] / 2,
    "[[shift: The matrix fades at the top left of the $Y_2$ block. There the window hangs over "
    "the end of the line, so the child is left with more and more of its own field alone.]]",
)

# %% [markdown]
# ## Move the window
#
# The sliders change the true interaction. The parent, the child's own field and the errors stay
# as they were drawn, and the area under $b$ stays the same. Cokriging always knows the true $b$.
#
# Before you touch them, guess: will a narrow window tell us more about the gap, or a wide one?

# %% tags=["hide-input", "nbval-ignore-output"]
from IPython.display import HTML

from cokrige.chapters.sliders import sliders

lags = (sites - sites[:, None]).ravel()


def weighted_parent(b):
    return b(lags).reshape(cells, cells) @ (truth * mesh.areas)


rest = Z[cells:] - weighted_parent(model.interactions["Y1", "Y2"])


def frame(new_shift, new_aperture):
    b = Bisquare(amplitude * aperture / new_aperture, new_aperture, new_shift)
    child = rest + weighted_parent(b)
    result = predict(joined_by(b), observe(np.concatenate([Z[:cells], child])))
    error = np.sqrt(np.mean(result["Y1_sd"][gap] ** 2))
    return {"data": child, "mean": result["Y1_mean"], "sd": result["Y1_sd"], "error": error}


shifts = length * np.linspace(-0.3, 0.3, 13)
apertures = length * np.array([0.025, 0.05, 0.1, 0.15, 0.2, 0.25])
layout = {"sites": sites, "truth": truth, "parent_seen": seen_1, "child_seen": seen_2}
HTML(sliders(frame, shifts, apertures, start=(shift, aperture), **layout))

# %% tags=["remove-input"]
settings = [(shift, aperture), (shift, apertures[0]), (shifts[-1], aperture)]
at_first, sharp, away = (frame(*each)["error"] for each in settings)
chapter.say(f"Where the sliders start, the expected error in the gap is {at_first:.2f}.")
chapter.finding(
    apertures[0] < aperture and sharp < at_first - 0.01,
    f"Narrow the aperture to {apertures[0]:g} and the error falls to {sharp:.2f}, since a sharper "
    "copy keeps more detail.",
)
chapter.finding(
    away > at_first + 0.01,
    f"[[domain, observed_1, observed_2: Move the shift to {shifts[-1]:g} instead and the error "
    f"rises to {away:.2f}: no measured child then looks at the far left.]]",
)

# %% [markdown]
# ## Many draws
#
# One draw can be lucky. It also cannot tell us whether a 95% interval holds the truth 95% of the
# time.
#
# So we repeat the experiment with fresh draws. This time the symmetric model gets a better chance
# than in Figure 1: the library estimates its $A$ and $r$ from all the data, on the whole line.

# %%
draws = cokrige.simulate(model, sites, draws=replicates, seed=seed, target="field")
fields = draws[["Y1", "Y2"]].to_numpy().reshape(replicates, cells, 2)
rng = np.random.default_rng([seed, 1])
measurements = fields + rng.normal(size=fields.shape) * np.sqrt([noise_1, noise_2])
samples = [observe(each.T.ravel()) for each in measurements]

symmetric = joined_by(Bisquare())  # what is left out is estimated

# %% [markdown]
# The folded cell calls `cokrige.fit(symmetric, sample, mean=0)` on each sample, and sets all three
# predictors against the truth.

# %% tags=["hide-input"]
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

refit = partial(cokrige.fit, symmetric, mean=0, standard_errors=False, progress=False)
# A wrong model can push its aperture to a limit of the search. Here we expect that.
quiet = ("ignore", "The fit lies on a boundary")
if workers == 1:
    with warnings.catch_warnings():
        warnings.filterwarnings(*quiet)
        refits = list(map(refit, samples))
else:
    with ProcessPoolExecutor(workers, get_context("spawn"), warnings.filterwarnings, quiet) as pool:
        refits = list(pool.map(refit, samples))

fits = {
    "Kriging": [cokrige.fit(alone, each, mean=0) for each in samples],
    "Misspecified": refits,
    "Cokriging": [cokrige.fit(model, each, mean=0) for each in samples],
}
error, sd = {}, {}
for name, each in fits.items():
    results = [fit.predict(sites, "Y1", target="field") for fit in each]
    error[name] = np.array([result["Y1_mean"] for result in results]) - fields[:, :, 0]
    sd[name] = np.array([result["Y1_sd"] for result in results])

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
    "that each predictor claims for itself. Coverage is the share of true values inside their "
    "95% intervals, and ± is its standard error, from having only so many draws."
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
    ),
    "Kriging and cokriging are both honest: their coverage is 95%, as nearly as these draws can "
    "tell.",
    otherwise="The coverage of kriging or of cokriging lies more than three standard errors from "
    "95%. Both use the true model, so that is chance: a few draws estimate ± poorly.",
)
chapter.finding(
    hidden.loc["Cokriging", "Error"] < 0.95 * hidden.loc["Kriging", "Error"],
    "Cokriging is the more useful, with an error in the gap that is "
    f"{1 - hidden.loc['Cokriging', 'Error'] / hidden.loc['Kriging', 'Error']:.0%} smaller.",
    otherwise="In the gap, cokriging does not lower the error of kriging by as much as 5%.",
)
chapter.finding(
    hidden.loc["Misspecified", "Error"] > hidden.loc["Kriging", "Error"]
    and hidden.loc["Misspecified", "Claimed error"] < hidden.loc["Kriging", "Claimed error"]
    and hidden.loc["Misspecified", "Coverage (%)"] < 95 - 3 * hidden.loc["Misspecified", "± (%)"],
    "The symmetric model does worse than ignoring $Y_2$ altogether, and it does not know. It "
    "claims a smaller error than kriging and makes a larger one, so its intervals miss too often.",
)

# %% [markdown]
# ## A second variable is only as good as its link
#
# Information flows both ways along a link. We built the child from the parent, and then used
# the child to predict the parent.
#
# But a second variable helps only as far as the model of the link is right. If one field is
# displaced from the other, a symmetric model puts features in the wrong place, and does so with
# confidence.
#
# Here we knew the interaction and derived the rest. [Another chapter](matern_interactions.md)
# starts from the other end. If you would sooner see real data, go to
# [temperature and pressure](temperature_pressure.md).
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# You can spoil the child in two ways: add 4 to the variance of its measurement error, or add 4 to
# the sill of its own field. Either adds the same variance to each value. Which does more harm to
# the prediction of $Y_1$ in the gap? You need no data to find out.

# %% [markdown] tags=["solution"]
# The variance of the error, $C_{11} - c' \Sigma^{-1} c$, depends on where the data are but not on
# their values. Neither change touches $c$, so we only add to the child's block of $\Sigma$.


# %% tags=["solution"]
def error_in_gap(extra):
    """Return the expected error if this matrix is added to the child's covariance."""
    spoilt = joint + np.diag(noise)
    spoilt[cells:, cells:] += extra
    w = np.linalg.solve(spoilt[seen][:, seen], c)
    return np.sqrt(np.mean(sill_1 - np.sum(w * c, axis=0)[gap]))


own_correlation = kernels["Y2"].correlation(np.abs(sites - sites[:, None]))
harm = [error_in_gap(extra) for extra in (0, 4 * np.eye(cells), 4 * own_correlation)]
print("As it is: {:.2f}. More noise: {:.2f}. More own field: {:.2f}.".format(*harm))
chapter.finding(
    harm[0] < harm[1] < harm[2],
    "The own field does more harm. Independent errors cancel when cokriging averages "
    "neighbouring values. Correlated ones do not, and can pass for a swing of the parent.",
    otherwise="Here the own field does no more harm than the noise. It does more when its errors "
    "are correlated over the distances on which the child reports the parent.",
)

# %% [markdown] tags=["exercise"]
# Could the data have told us whether the symmetric model was wrong? Estimate the shift as well,
# with `Bisquare(shift=True)`, from the data of Figure 1. Compare the two models by
# [AIC](glossary.md#aic).

# %% tags=["solution"]
rivals = {"No shift": symmetric, "Shift": joined_by(Bisquare(shift=True))}
fitted = {}
for name, rival in rivals.items():
    fitted[name] = cokrige.fit(rival, data, mean=0, standard_errors=False, progress=False)
    print(f"{name}: AIC {fitted[name].aic:.0f}")

found = fitted["Shift"].model.interactions["Y1", "Y2"]
print(f"Estimated shift: {found.shift[0]:z.2f}, and aperture: {found.aperture:.2f}")
chapter.finding(
    fitted["Shift"].aic < fitted["No shift"].aic - 20 and abs(found.shift[0] - shift) < 0.05,
    "They could, and loudly. One more parameter finds the wind, and wins by far more than the "
    "2 or so that chance might give it. When in doubt, fit the shift.",
    otherwise=f"The shift lowers the AIC by {fitted['No shift'].aic - fitted['Shift'].aic:z.0f}, "
    f"and its true value is {shift:g}. A gain of 2 or so could be chance, and a negative one "
    "favours the symmetric model.",
)

# %% [markdown]
# ## An open problem
#
# You can afford 20 more measurements, of either variable and in any cells. Where should they go, to
# lower the expected error of $Y_1$ in the gap the most? Add them one at a time, each where it helps
# most. Then suppose that a measurement of the parent costs five times one of the child, and plan
# again. How much of your design's advantage survives if the true shift is half of what you assumed?
#
# ## Further reading
#
# - {cite:t}`myers1982` writes cokriging in the matrix form that we used.
# - {cite:t}`verhoef1993` treat the prediction of several variables together, and propose a shift to
#   express asymmetry.
# - {cite:t}`zammit2015` predict a parent from its child in earnest: emissions of methane from its
#   concentrations.
