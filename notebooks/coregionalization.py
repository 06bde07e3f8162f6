# ---
# jupyter:
#   cokrige:
#     seconds: 10
#     variant:
#       parameters: {variables: [Co, Zn], shift: 0.05}
#       expect: "log Co and log Zn"
# ---

# %% [markdown]
# # The linear coregionalization model
#
# Two metals in the soil may rise and fall together over kilometres, because they come from the same
# rock, and yet have little in common from one field to the next. How can one covariance model say
# both things?
#
# The classical answer is the linear coregionalization model, or LCM. This chapter follows Section 2
# of {cite:t}`zhang2007`. It builds the model, fits it by least squares, and ends with the one thing
# that no LCM can do.
#
# ## Parameters

# %% tags=["parameters"]
# Two metals of the Jura data, from Cd, Co, Cr, Cu, Ni, Pb and Zn.
variables = ["Cd", "Ni"]
# The range of each spherical structure, in km.
ranges = [0.2, 1.3]
# The shift between the two variables in the asymmetric example, on a line of length 1.
shift = 0.1
# The seed of the simulations.
seed = 0

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cokrige
from cokrige import LCM, Exponential, InputError, Matern, Observations, Spherical
from cokrige.chapters import Chapter, plain

chapter = Chapter("coregionalization", globals())
if len(variables) != 2 or not ranges:
    raise InputError("This chapter needs two variables and at least one range.")

# %% [markdown]
# ## What makes a covariance valid
#
# Let $Y(s) = (Y_1(s), \dots, Y_p(s))'$ hold $p$ variables at the site $s$. It is second-order
# stationary if its means are constant and its covariances depend on the lag $h$ alone:
#
# $$
# E\,Y_q(s) = \mu_q, \qquad \operatorname{cov}\{Y_q(s), Y_r(s + h)\} = C_{qr}(h). \tag{1}
# $$
#
# We cannot choose the functions $C_{qr}$ one at a time. Every weighted sum of values must have a
# variance that is not negative, so for any sites $s_i$ and vectors $a_i$,
#
# $$
# \sum_{i,j} a_i' \, C(s_j - s_i) \, a_j \ge 0 .
# $$
#
# Here is an attempt that looks harmless. Each variable has an exponential covariance of range 0.1.
# The cross-covariance is exponential too, with correlation 0.6 and range 0.3.

# %%
line = np.linspace(0, 1, 101)
distance = np.abs(line[:, None] - line)
direct, cross = np.exp(-distance / 0.1), 0.6 * np.exp(-distance / 0.3)
smallest = np.linalg.eigvalsh(np.block([[direct, cross], [cross, direct]]))[0]

# %%
chapter.finding(
    smallest < 0,
    f"The smallest eigenvalue of the joint matrix is −{-smallest:.1f}. Some weighted sum has a "
    "negative variance, so no random process has these covariances.",
)

# %% [markdown]
# ## Sums of simple structures
#
# One recipe never fails. Take a single correlation function $\rho$ and a positive semi-definite
# $p \times p$ matrix $V$, and put $C(h) = V \rho(h)$. This is the *proportional* model. Its joint
# matrix is a Kronecker product of two valid matrices, and so is valid.
#
# It is also rigid, since all variables share one shape of covariance. But sums of valid covariances
# are valid, which gives the LCM:
#
# $$
# C(h) = V_0 \, 1_{h = 0} + \sum_{k=1}^K V_k \, \rho_k(h). \tag{2}
# $$
#
# Each term is a *structure*, and $V_0$ is the nugget. The model describes a sum of uncorrelated
# processes, one for each scale:
#
# $$
# Y(s) = \mu + X_0(s) + X_1(s) + \dots + X_K(s). \tag{3}
# $$
#
# :::{note}
# Our copy of the paper prints $V_0$ without the indicator in (2), and with $1_{h \ne 0}$ below (3).
# The rest of the paper uses a nugget that acts at $h = 0$, as here.
# :::
#
# Each scale has its own matrix, and hence its own correlation between the variables. Below, two
# variables move against each other over short distances and together over long ones.

# %%
short = Exponential(sill=[[0.3, -0.27], [-0.27, 0.3]], range=0.01)
long = Matern(sill=[[1.0, 0.9], [0.9, 1.0]], range=0.06, smoothness=2.5)

fine = np.linspace(0, 1, 300)
first, second = (
    cokrige.simulate(LCM(["Y1", "Y2"], [kernel], nugget=0), fine, seed=2 * seed + k)[["Y1", "Y2"]]
    for k, kernel in enumerate([short, long])
)

# %% tags=["hide-input"]
figure, axes = plt.subplots(3, sharex=True, sharey=True, figsize=(7.5, 4.8))
titles = ["Short scale, $X_1$: correlation −0.9", "Long scale, $X_2$: correlation 0.9", "Their sum"]
for panel, part, title in zip(axes, [first, second, first + second], titles, strict=True):
    panel.plot(fine, part["Y1"], label="Variable 1", linewidth=1.2)
    panel.plot(fine, part["Y2"], label="Variable 2", linewidth=1.2, linestyle="--")
    panel.set(title=title, ylabel="Simulated value")
axes[-1].set(xlabel="Site $s$")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
chapter.figure(
    figure,
    "A simulated LCM with two structures. One correlation coefficient for the sum would hide both.",
    alt="Three panels of two curves: rough curves that mirror each other, smooth curves that "
    "follow each other, and their sums.",
)

# %% [markdown]
# ## Matérn structures
#
# Zhang takes each $\rho_k$ from the Matérn family:
#
# $$
# \rho(h) = \frac{2^{1-\nu}}{\Gamma(\nu)}
# \left(\frac{2\sqrt{\nu}\,\|h\|}{\phi}\right)^{\nu}
# K_\nu\!\left(\frac{2\sqrt{\nu}\,\|h\|}{\phi}\right), \tag{4}
# $$
#
# where $K_\nu$ is a modified Bessel function. The smoothness $\nu$ sets the shape near the origin.
# With $\nu = 1/2$ the correlation is exponential, and as $\nu$ grows it tends to
# $\exp(-\|h\|^2/\phi^2)$.
#
# The library writes the argument as $\|h\|/\ell$, so $\phi = 2\sqrt{\nu}\,\ell$.
# `Matern.from_zhang` converts.

# %%
kernels = {nu: Matern.from_zhang(phi=1.0, smoothness=nu) for nu in (0.25, 0.5, 1.5, 10.0)}

# %% tags=["hide-input"]
lags = np.linspace(0, np.sqrt(3), 300) ** 2
figure, axes = plt.subplots(figsize=(7.5, 3.0))
for (nu, kernel), dashes in zip(kernels.items(), ["-", "--", "-.", ":"], strict=True):
    label = rf"$\nu$ = {nu:g}, $\ell$ = {kernel.range:.2f}"
    axes.plot(lags, kernel.correlation(lags), dashes, label=label)
axes.set(xlabel=r"Distance, in units of $\phi$", ylabel="Correlation", xlim=(0, 3), ylim=(0, 1))
axes.legend()
chapter.figure(
    figure,
    r"Matérn correlations with $\phi = 1$. On Zhang's scale they reach about equally far, and "
    "differ most near the origin.",
    alt="Four falling curves. The roughest drops at once and the smoothest starts flat.",
)

# %% [markdown]
# ## Variograms
#
# The traditional way to fit an LCM starts from differences between sites. The direct ($q = r$) and
# cross-variograms are
#
# $$
# \gamma_{qr}(h) = \tfrac12 \operatorname{cov}\{Y_q(s + h) - Y_q(s),\; Y_r(s + h) - Y_r(s)\}.
# \tag{5}
# $$
#
# To estimate them, sort the pairs of sites into bins by distance, and average half the product of
# the two differences in each bin. We use topsoil from the Swiss Jura {cite:p}`webster1994`.

# %%
jura = cokrige.datasets.table("jura").query("set == 'prediction'")
data = Observations(jura, ["x", "y"], variables, log=variables)

empirical = cokrige.variogram(data)
chapter.table(empirical.query("first != second").head(4).reset_index(drop=True), digits=3)

# %% [markdown]
# ## Least squares
#
# Under (2), the matrix of variograms at $h \ne 0$ is
#
# $$
# \Upsilon(h) = V_0 + \sum_{k=1}^K V_k \{1 - \rho_k(h)\}.
# $$
#
# If the $\rho_k$ are known, this is linear in the matrices. {cite:t}`goulard1992` choose them to
# minimise
#
# $$
# \sum_j w_j \operatorname{tr}\bigl[\{\hat\Upsilon(h_j) - \Upsilon(h_j)\}^2\bigr]
# $$
#
# over the bins $j$. They fit each $V_k$ in turn to what the others leave, set its negative
# eigenvalues to zero, and repeat. The result is always valid.
#
# Zhang writes the sum without weights. The library weights a bin by its number of pairs over its
# squared distance, as gstat does, and first scales each variable to unit variance.

# %%
model = LCM(variables, [Spherical(range=each) for each in ranges])

with warnings.catch_warnings(action="ignore", category=cokrige.CokrigeWarning):
    by_squares = cokrige.fit(model, data, method="least-squares")
    by_likelihood = cokrige.fit(model, data, method="em", progress=False)

# %% tags=["hide-input"]
names = [f"log {plain(name)}" for name in variables]
figure = cokrige.plots.variograms(by_squares)
figure.supxlabel("Distance (km)", fontsize="medium")
chapter.figure(
    figure,
    f"Variograms of {names[0]} and {names[1]} (dots) with the least-squares LCM (lines). "
    "Larger dots hold more pairs.",
    alt="Two direct variograms and one cross-variogram, each with a fitted curve.",
)

# %% [markdown]
# The matrices tell us how much of each variable's variance lies at each scale, and how the two are
# correlated there. Beside least squares we show maximum likelihood, the subject of
# [the next chapter](em_algorithm.md).

# %% tags=["hide-input"]
rows, singular = {}, []
for method, fit in {"Least squares": by_squares, "Likelihood": by_likelihood}.items():
    matrices = {"nugget": fit.model.parameters["nugget"]}
    matrices |= {
        f"{k}: {each.range:g} km": each.sill for k, each in enumerate(fit.model.kernels, 1)
    }
    for scale, matrix in matrices.items():
        variances = np.diag(matrix)
        # A structure with next to no variance has no correlation to speak of.
        present = (variances > 1e-4 * data.values.var(axis=0)).all()
        rows[method, scale] = [
            *variances,
            matrix[0, 1] / variances.prod() ** 0.5 if present else np.nan,
        ]
    if (fit.parameters["status"] == "boundary").any():
        singular.append(method.lower())
columns = [*(f"Variance of log {name}" for name in variables), "Correlation"]
scales = pd.DataFrame(rows, index=columns).T.rename_axis(["Method", "Structure"])
chapter.table(scales, digits={columns[0]: 3, columns[1]: 3})

# %% tags=["remove-input"]
for method in singular:
    chapter.say(f"The {method} fit lies on a boundary: a variance is 0 or a correlation is ±1.")
if not (by_squares.converged and by_likelihood.converged):
    chapter.say("**A fit has not converged**, so treat this table with care.")
chapter.say(
    f"The log-likelihood is {by_likelihood.loglik - by_squares.loglik:.1f} lower at the "
    "least-squares estimates than at its maximum."
)
if chapter.at_defaults:
    near, far = (scales["Correlation"].xs(k, level=1) for k in ("1: 0.2 km", "2: 1.3 km"))
    chapter.finding(
        (far > near).all(),
        "Both methods find cadmium and nickel more closely tied at the long scale than at the "
        "short one. A proportional model could not say that.",
    )
    chapter.finding(
        near.prod() < 0 and (empirical["distance"].unique() < ranges[0]).sum() == 1,
        "At the short scale they disagree even on the sign. Only one bin lies within its range, so "
        "least squares can hardly tell that structure from the nugget. The likelihood uses the "
        "distance of every pair.",
    )

# %% [markdown]
# ## Where least squares falls short
#
# Zhang gives two reasons to prefer the likelihood.
#
# First, smoothness shows at the shortest distances, which a binned variogram sums up in one or two
# dots. The algorithm of Goulard and Voltz takes $\nu$ and the range as known. The library can
# search over them too, but the bins hold little to go on. [The study of the
# estimators](em_study.md) compares the two methods by simulation.
#
# Second, (5) needs both variables at both ends of a pair. Keep one metal at every other site and
# the second metal at the rest, and no cross-variogram is left.

# %%
apart = jura.reset_index(drop=True)
apart.loc[0::2, variables[0]] = np.nan
apart.loc[1::2, variables[1]] = np.nan
heterotopic = Observations(apart, ["x", "y"], variables, log=variables)

try:
    cokrige.fit(model, heterotopic, method="least-squares")
except InputError as error:
    chapter.say(f"> {plain(error)}")

# %% [markdown]
# The likelihood needs only the covariances between whatever was measured. The nugget must now be
# diagonal, since only a shared site could reveal its correlation.

# %%
with warnings.catch_warnings(action="ignore", category=cokrige.CokrigeWarning):
    diagonal = LCM(variables, model.kernels, nugget="diagonal")
    split = cokrige.fit(diagonal, heterotopic, method="em", progress=False)

# %% tags=["hide-input"]
joint = [fit.model.covariance([[0, 0]]) for fit in (split, by_likelihood)]
estimates = [each[0, 1] / np.sqrt(np.diag(each).prod()) for each in joint]
chapter.say(
    f"With no shared site, the correlation of the two noise-free fields is put at "
    f"{estimates[0]:.2f}. From all the data it is {estimates[1]:.2f}."
)

# %% [markdown]
# ## Why an LCM cannot be asymmetric
#
# Any stationary process has $C_{12}(h) = C_{21}(-h)$: that only swaps the names of two sites. It
# need not have $C_{12}(h) = C_{12}(-h)$. If a pollutant drifts downwind, its source here says much
# about deposits to the east and little about those to the west.
#
# In an LCM each $V_k$ is a symmetric matrix and each $\rho_k$ is an even function. So
#
# $$
# C_{12}(h) = \sum_k [V_k]_{12} \, \rho_k(h) = \sum_k [V_k]_{12} \, \rho_k(-h) = C_{12}(-h),
# $$
#
# whatever the number of structures, and with anisotropy too.
#
# The cross-variogram would not even show the fault. Expanding (5) gives
#
# $$
# \gamma_{12}(h) = C_{12}(0) - \tfrac12 \{C_{12}(h) + C_{12}(-h)\},
# $$
#
# which keeps only the even part of $C_{12}$.
#
# To see the cost, simulate a second variable that copies the first from a distance. Then fit an
# LCM, and a [conditional model](conditioning.md) that allows a shift.

# %%
truth = cokrige.Conditional(
    {"Y1": Exponential(1.0, 0.05), "Y2": Exponential(0.1, 0.05)},
    {("Y1", "Y2"): cokrige.Pointwise(amplitude=1.0, shift=shift)},
    nugget=0.05,
)
sites = np.random.default_rng(seed).random(150)
simulated = Observations(cokrige.simulate(truth, sites, seed=seed), "x", ["Y1", "Y2"])

candidates = {
    "LCM": LCM(["Y1", "Y2"], [Exponential()]),
    "Conditional": cokrige.Conditional(
        {"Y1": Exponential(), "Y2": Exponential()}, {("Y1", "Y2"): cokrige.Pointwise(shift=True)}
    ),
}
with warnings.catch_warnings(action="ignore", category=cokrige.CokrigeWarning):
    fits = {
        name: cokrige.fit(each, simulated, starts=2, progress=False)
        for name, each in candidates.items()
    }

# %% tags=["hide-input"]
lags = np.linspace(-1, 1, 401) * (0.2 + abs(shift))
models = {"Truth": truth} | {f"{name}, fitted": fit.model for name, fit in fits.items()}
curves = {name: each.covariance({"Y1": [0.0]}, {"Y2": lags})[0] for name, each in models.items()}
figure, axes = plt.subplots(figsize=(7.5, 3.0))
styles = [{"color": "black", "linestyle": ":"}, {"color": "C1"}, {"color": "C0", "linestyle": "--"}]
for (name, curve), style in zip(curves.items(), styles, strict=True):
    axes.plot(lags, curve, label=name, **style)
axes.axvline(0, color="0.8", linewidth=0.8, zorder=0)
axes.set(xlabel="Lag $h$", ylabel="$C_{12}(h)$")
axes.legend()
chapter.figure(
    figure,
    "The cross-covariance of the simulated pair. The LCM's is bound to be its own mirror image.",
    alt="The true cross-covariance and two fitted ones against lag. The LCM's is centred on zero.",
)
comparison = cokrige.compare(fits)[["parameters", "AIC", "Y2_RMSPE"]]
labels = {"parameters": "Parameters", "Y2_RMSPE": "Leave-one-site-out RMSPE of Y2"}
chapter.table(comparison.rename(columns=labels).rename_axis("Model"), digits={"AIC": 0})

# %%
chapter.finding(
    np.allclose(curves["LCM, fitted"], curves["LCM, fitted"][::-1])
    and curves["LCM, fitted"].max() < curves["Truth"].max() / 2
    and (comparison.loc["Conditional"] < comparison.loc["LCM"])[["AIC", "Y2_RMSPE"]].all(),
    "The LCM misses most of the dependence, because it can look for it only around lag zero. The "
    "conditional model finds the shift and predicts a little better.",
)

# %% [markdown]
# ## What it means
#
# An LCM is valid by construction, takes any number of variables, and splits their dependence by
# scale. It suits quantities that share causes in the same place, such as metals in soil.
#
# Where one variable acts on another at a distance, try
# [the conditional approach](temperature_pressure.md) as well.
#
# ## Things to try
#
# :::{tip}
# 1. Fit a proportional model with `cokrige run coregionalization -p ranges "[1.3]"`. Which
#    variogram suffers most?
# 2. Remove the asymmetry with `cokrige run coregionalization -p shift 0`. Does the conditional
#    model keep its lead?
# :::
