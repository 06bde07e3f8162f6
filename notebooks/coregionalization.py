# ---
# jupyter:
#   cokrige:
#     seconds: 20
#     variant:
#       parameters: {variables: [Cr, Ni], ranges: [1.3], shift: 0.0}
#       expect: "log Cr and log Ni"
#       overturns: "the tie between the metals depends on the scale"
#       gone: ["cadmium", "from a distance", "misses most of the dependence", "within 200 m"]
# ---

# %% [markdown]
# # The linear coregionalization model
#
# A survey of the Swiss Jura measured several metals in the topsoil {cite:p}`webster1994`. Suppose
# that we want a map of one metal, and hope that a second will help. How closely are the two tied?
#
# The question need not have a single answer. Two metals may rise and fall together over kilometres,
# because they come from the same rock, and yet have less in common from one field to the next.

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
import numpy as np
from scipy.spatial.distance import cdist

import cokrige
from cokrige import LCM, Exponential, InputError, Matern, Observations, Spherical
from cokrige.chapters import Chapter, plain

chapter = Chapter("coregionalization", globals(), recheck=True)
if len(variables) != 2 or not ranges:
    raise InputError("This chapter needs two variables and at least one range.")

jura = cokrige.datasets.table("jura")
held_back = (jura["set"] == "validation").to_numpy()  # 100 sites, kept for a test
data = Observations(jura[~held_back], ["x", "y"], variables, log=variables)

# %% tags=["hide-input"]
import warnings

import matplotlib.pyplot as plt
import pandas as pd

from cokrige.chapters.markdown import rounded

# The text says when a fit lies on a boundary or has not converged.
warnings.filterwarnings("ignore", category=cokrige.CokrigeWarning)

labels = [f"log {name}" for name in variables]
figure, panels = plt.subplots(2, 2, figsize=(7.5, 6.2))
for axes, values, label in zip(panels[0], data.values.T, labels, strict=True):
    dots = axes.scatter(*data.sites.T, c=values, s=16, linewidths=0)
    figure.colorbar(dots, label=f"{label} (mg/kg)")
    axes.set(xlabel="East (km)", ylabel="North (km)", aspect="equal")

gaps, tied = cdist(data.sites, data.sites), {}
bands = {"Under 0.2 km apart": (0, 0.2), "1.0 to 1.1 km apart": (1.0, 1.1)}
for axes, (title, (least, most)) in zip(panels[1], bands.items(), strict=True):
    here, there = np.nonzero((gaps > least) & (gaps <= most))
    changes = data.values[here] - data.values[there]
    tied[title] = np.corrcoef(changes.T)[0, 1]
    axes.scatter(*changes.T, s=4, alpha=0.4, linewidths=0)
    axes.set(title=title, xlabel=f"Difference in {labels[0]}", ylabel=f"Difference in {labels[1]}")
panels[1, 0].set(xlim=panels[1, 1].get_xlim(), ylim=panels[1, 1].get_ylim())
chapter.figure(
    figure,
    f"Above, {labels[0]} and {labels[1]} at {len(data.sites)} sites. Below, a dot for each pair of "
    "sites shows how much the two metals differ between them.",
    alt="Two maps of coloured dots, and two scatter plots of differences, for close and for "
    "distant pairs of sites.",
)

# %% tags=["remove-input"]
near, far = tied.values()
chapter.say(
    f"The differences have a correlation of {rounded(near, 2)} between close sites, and of "
    f"{rounded(far, 2)} between distant ones."
)
chapter.finding(
    abs(far - near) > 0.1,
    "So the tie between the metals depends on the scale.",
    otherwise="These two metals are about as closely tied at one distance as at the other.",
)

# %% [markdown]
# We want a covariance model that can have a different correlation at each scale. The classical one
# is the *linear coregionalization model*, or LCM. We follow Section 2 of {cite:t}`zhang2007`: build
# the model, fit it, predict with it, and then meet the one thing that it cannot do.
#
# The equations carry the paper's numbers, so that you can read the two side by side, and so the
# numbers do not run in order. Our $Z$ is the paper's $Y$.
#
# If sill, range, nugget, variogram or kriging is new to you, read
# [the first steps](first_steps.md) before you go on.
#
# ## Why we cannot just pick three curves
#
# Let $Z(s) = (Z_1(s), \dots, Z_p(s))'$ hold the $p$ variables measured at the site $s$. We assume
# that the means are constant, and that the covariance between two sites depends only on the step
# $h$ from one to the other, which is called the *lag*:
#
# $$
# E\,Z_q(s) = \mu_q, \qquad \operatorname{cov}\{Z_q(s), Z_r(s + h)\} = C_{qr}(h). \tag{1}
# $$
#
# Two variables need three curves: the *direct* covariances $C_{11}$ and $C_{22}$, and the
# *cross-covariance* $C_{12}$. It is tempting to choose each one separately.
#
# Let us try. On a line, give each variable an exponential covariance of range 0.1. Make the
# cross-covariance exponential too, with correlation 0.6 and range 0.3. Then assemble the covariance
# matrix of both variables at 101 sites.

# %%
line = np.linspace(0, 1, 101)
apart = np.abs(line[:, None] - line)
direct = np.exp(-apart / 0.1)
cross = 0.6 * np.exp(-apart / 0.3)

joint = np.block([[direct, cross], [cross, direct]])
print(f"The smallest eigenvalue is {np.linalg.eigvalsh(joint)[0]:.1f}")

# %% [markdown]
# An eigenvalue of a covariance matrix is the variance of some weighted sum of the values. This one
# is negative, so no random process has our three curves.
#
# A model is *valid* if that never happens: its matrix must be positive semi-definite for every
# choice of sites. Checking this is hard. It is easier to build the model so that it cannot fail.
#
# ## A sum of layers
#
# Think of the soil as made in layers, one for each cause. The bedrock changes slowly, and moves
# both metals. Farming changes from field to field, and moves them in some other way. The laboratory
# adds an error to every sample. What we measure is the sum.
#
# Within a layer, all the variables vary over the same distance, and one correlation ties them. Here
# are two such layers on a line, and their sum.

# %% tags=["hide-input"]
layers = [
    Exponential(sill=[[0.3, -0.27], [-0.27, 0.3]], range=0.01),
    Matern(sill=[[1.0, 0.9], [0.9, 1.0]], range=0.06, smoothness=2.5),
]
fine = np.linspace(0, 1, 300)
parts = [
    cokrige.simulate(LCM(["Z1", "Z2"], [kernel], nugget=0), fine, seed=2 * seed + k)[["Z1", "Z2"]]
    for k, kernel in enumerate(layers)
]

figure, panels = plt.subplots(3, sharex=True, sharey=True, figsize=(7.5, 4.8))
titles = ["Short scale, $X_1$: correlation −0.9", "Long scale, $X_2$: correlation 0.9", "Their sum"]
for axes, part, title in zip(panels, [*parts, sum(parts)], titles, strict=True):
    axes.plot(fine, part["Z1"], label="Variable 1", linewidth=1.2)
    axes.plot(fine, part["Z2"], label="Variable 2", linewidth=1.2, linestyle="--")
    axes.set(title=title, ylabel="Simulated value")
panels[-1].set(xlabel="Site $s$")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
chapter.figure(
    figure,
    "Two simulated variables that move against each other over short distances, and together over "
    "long ones. One correlation coefficient for the sum would hide both facts.",
    alt="Three panels of two curves: rough curves that mirror each other, smooth curves that "
    "follow each other, and their sums.",
)

# %% [markdown]
# In symbols, the measurements are a mean plus $K + 1$ uncorrelated layers:
#
# $$
# Z(s) = \mu + X_0(s) + X_1(s) + \dots + X_K(s). \tag{3}
# $$
#
# Geostatisticians call a layer a *structure*. Structure $k$ has one correlation function $\rho_k$,
# which says how far it reaches. It also has a $p \times p$ covariance matrix $V_k$, its *sill*,
# which says how much it moves each variable and how it ties them.
#
# The first layer, $X_0$, is the nugget, which no two samples share. The covariances of uncorrelated
# layers add up, so
#
# $$
# C(h) = V_0 \, 1_{h = 0} + \sum_{k=1}^K V_k \, \rho_k(h). \tag{2}
# $$
#
# That is the LCM. With one term alone, $C(h) = V \rho(h)$, it is called the *proportional* model.
#
# To turn (2) into a matrix, stack the data: the first variable at all $n$ sites, then the second.
# Let $R_k$ be the $n \times n$ matrix of correlations $\rho_k$ between the sites. Structure $k$
# then contributes
#
# $$
# V_k \otimes R_k =
# \begin{pmatrix} [V_k]_{11} R_k & [V_k]_{12} R_k \\ [V_k]_{21} R_k & [V_k]_{22} R_k \end{pmatrix}.
# $$
#
# This pattern of blocks is the *Kronecker product*, `np.kron`. Here is a model with two structures,
# by hand and from the library.

# %%
V1 = np.array([[0.3, -0.27], [-0.27, 0.3]])
V2 = np.array([[1.0, 0.9], [0.9, 1.0]])
by_hand = np.kron(V1, np.exp(-apart / 0.01)) + np.kron(V2, np.exp(-apart / 0.3))

example = LCM(["Z1", "Z2"], [Exponential(V1, range=0.01), Exponential(V2, range=0.3)], nugget=0)
assert np.allclose(by_hand, example.covariance(line))
print(f"The smallest eigenvalue is {np.linalg.eigvalsh(by_hand)[0]:.2f}")

# %% [markdown]
# This time it is positive, and it had to be. Each eigenvalue of $V \otimes R$ is an eigenvalue of
# $V$ times one of $R$. So an LCM is valid whenever each small matrix $V_k$ is.
#
# ## The shape of a structure
#
# Any valid correlation function can serve as $\rho_k$. Soil scientists often take the *spherical*
# one, $1 - \tfrac32 x + \tfrac12 x^3$ at $x = \|h\| / \text{range}$. It reaches zero at its range
# and stays there.
#
# Zhang takes the [Matérn family](first_steps.md#smoothness-and-the-matérn-family), whose smoothness
# $\nu$ can be learnt from the data. He writes it with a range $\phi$:
#
# $$
# \rho(h) = \frac{2^{1-\nu}}{\Gamma(\nu)}
# \left(\frac{2\sqrt{\nu}\,\|h\|}{\phi}\right)^{\nu}
# K_\nu\!\left(\frac{2\sqrt{\nu}\,\|h\|}{\phi}\right), \tag{4}
# $$
#
# where $K_\nu$ is a modified Bessel function. The library writes the argument as $\|h\|/\ell$, so
# $\phi = 2\sqrt{\nu}\,\ell$, and `Matern.from_zhang` converts. The picture shows what his choice
# buys.

# %% tags=["hide-input"]
reaches = np.linspace(0, np.sqrt(3), 300) ** 2
figure, axes = plt.subplots(figsize=(7.5, 3.0))
for nu, dashes in zip((0.25, 0.5, 1.5, 10.0), ["-", "--", "-.", ":"], strict=True):
    kernel = Matern.from_zhang(phi=1.0, smoothness=nu)
    label = rf"$\nu$ = {nu:g}, $\ell$ = {kernel.range:.2f}"
    axes.plot(reaches, kernel.correlation(reaches), dashes, label=label)
axes.set(xlabel=r"Distance, in units of $\phi$", ylabel="Correlation", xlim=(0, 3), ylim=(0, 1))
axes.legend()
chapter.figure(
    figure,
    r"Matérn correlations with $\phi = 1$. They reach about equally far whatever the smoothness, "
    r"and differ most near the origin. The curve for $\nu = 1/2$ is an exponential.",
    alt="Four falling curves. The roughest drops at once and the smoothest starts flat.",
)

# %% [markdown]
# ## Fitting by variograms
#
# How do we find the matrices $V_k$? The traditional way starts from the differences that we plotted
# at the top of the page.
#
# A variogram is half the variance of one variable's difference between two sites. A
# *cross-variogram* is half the covariance of two variables' differences:
#
# $$
# \gamma_{qr}(h) = \tfrac12 \operatorname{cov}\{Z_q(s + h) - Z_q(s),\; Z_r(s + h) - Z_r(s)\}.
# \tag{5}
# $$
#
# To estimate it, collect the pairs of sites in a *bin* of distances, and average. One bin gives the
# whole $2 \times 2$ matrix at once.

# %%
distance = cdist(data.sites, data.sites)
one_end, other_end = np.nonzero((distance > 0.5) & (distance <= 0.6))
differences = data.values[one_end] - data.values[other_end]
gamma = differences.T @ differences / (2 * len(differences))

same_bin = cokrige.variogram(data, bins=[0.5, 0.6])
assert np.allclose(same_bin["semivariance"], gamma[np.triu_indices(2)])
print(gamma.round(3))

# %% [markdown]
# What should these matrices be, if the LCM is right? Put (2) into (5). Away from $h = 0$,
#
# $$
# \gamma(h) = V_0 + \sum_{k=1}^K V_k \{1 - \rho_k(h)\}.
# $$
#
# If we choose the $\rho_k$, this is a linear regression. The binned matrices are the responses, the
# curves $1 - \rho_k$ are the regressors, and the $V_k$ are the coefficients.
#
# Plain least squares might return a $V_k$ with a negative eigenvalue. So {cite:t}`goulard1992` fit
# each $V_k$ in turn to what the others leave, set its negative eigenvalues to zero, and repeat.
#
# The library does the same. It scales each variable to unit variance, and weights a bin by its
# number of pairs over its squared distance. Zhang writes the sum of squares without weights.
#
# In a model, a number that we give is fixed and the rest are estimated. We give the ranges. For
# comparison we also fit by maximum likelihood, with the method of
# [the next chapter](em_algorithm.md).

# %%
model = LCM(variables, [Spherical(range=each) for each in ranges])
by_squares = cokrige.fit(model, data, method="least-squares")
by_likelihood = cokrige.fit(model, data, method="em", progress=False)

# %% tags=["hide-input"]
figure = cokrige.plots.variograms(by_squares)
figure.supxlabel("Distance (km)", fontsize="medium")
chapter.figure(
    figure,
    "The direct variograms and, at lower left, the cross-variogram (dots), with the least-squares "
    "LCM (lines). Larger dots hold more pairs. Each structure levels off at its range.",
    alt="Two direct variograms and one cross-variogram, each with a fitted curve.",
)

# %% [markdown]
# Now we can answer the opening question. Each $V_k$ tells us how much of each metal's variance lies
# at that scale, and how the two are correlated there.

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
columns = [*(f"Variance of {label}" for label in labels), "Correlation"]
scales = pd.DataFrame(rows, index=columns).T.rename_axis(["Method", "Structure"])
chapter.table(scales, digits={columns[0]: 3, columns[1]: 3})

# %% tags=["remove-input"]
shortest, widest = np.argmin(ranges) + 1, np.argmax(ranges) + 1
correlations = scales["Correlation"].to_numpy().reshape(2, -1)
short, long = correlations[:, shortest], correlations[:, widest]
if shortest != widest:
    chapter.finding(
        (long > short + 0.1).all() and (long > 0.9).all(),
        "Both methods find that [[variables: cadmium and nickel || the two metals]] move almost as "
        "one at the long scale, and are less closely tied at the short one. A proportional model "
        "could not say that.",
    )
    bins_within = (cokrige.variogram(data)["distance"].unique() < min(ranges)).sum()
    chapter.finding(
        short.prod() < 0 and bins_within == 1,
        "At the short scale the methods disagree even on the sign. Look at the figure again: only "
        f"one dot lies within {min(ranges):g} km, so least squares can hardly tell that structure "
        "from the nugget. The likelihood uses the distance of every pair.",
    )
for method in singular:
    chapter.say(
        f"The {method} fit lies on a *boundary* of the valid models: a variance is 0 or a "
        "correlation is ±1. The library warns of this, but such a fit can still predict."
    )
if not (by_squares.converged and by_likelihood.converged):
    chapter.say("**A fit has not converged**, so treat this table with care.")
chapter.say(
    f"The log-likelihood is {rounded(by_likelihood.loglik, 1)} for the fit by likelihood, and "
    f"{rounded(by_squares.loglik, 1)} for the fit by least squares."
)

# %% [markdown]
# ## Cokriging with the model
#
# We wanted a map. Suppose that the second metal is cheap, and was measured at the 100 sites that we
# held back, while the first was not. Can we predict the first there?
#
# Once we have a covariance matrix, this is the conditional mean of a multivariate normal. Let $z$
# stack the measured values, with means $m$ and covariance matrix $\Sigma$. Let $c$ hold their
# covariances with the first metal at a new site $s_0$. Then
#
# $$
# \hat Z_1(s_0) = \mu_1 + c' \, \Sigma^{-1} (z - m).
# $$
#
# If $z$ holds the first metal alone, this is *kriging*. If it holds both, it is *cokriging*. The
# LCM supplies $\Sigma$ and $c$. We leave the nugget out of $c$, as we would for a new sample.

# %%
masked = jura.assign(**{variables[0]: jura[variables[0]].mask(held_back)})
survey = Observations(masked, ["x", "y"], variables, log=variables)
refit = cokrige.fit(by_likelihood.model, survey)  # The same covariances. Only the means are new.

n, fitted = len(jura), by_likelihood.model
separation = cdist(survey.sites, survey.sites)
signal = sum(np.kron(each.sill, each.correlation(separation)) for each in fitted.kernels)
Sigma = signal + np.kron(fitted.parameters["nugget"], np.eye(n))
mu = refit.coefficients["estimate"].to_numpy()
residual = (survey.values - mu).T.ravel()


def predict(used):
    """Predict the first metal at the held-back sites, from the stacked values that are used."""
    c = signal[np.ix_(used, np.flatnonzero(held_back))]
    return mu[0] + c.T @ np.linalg.solve(Sigma[np.ix_(used, used)], residual[used])


measured = np.isfinite(residual)
kriged = predict(measured & (np.arange(2 * n) < n))
cokriged = predict(measured)

library = refit.predict(jura[held_back], back_transform=False, progress=False)
assert np.allclose(cokriged, library[f"{variables[0]}_mean"])

# %% tags=["hide-input"]
truth = np.log(jura.loc[held_back, variables[0]].to_numpy())
figure, panels = plt.subplots(ncols=2, sharex=True, sharey=True)
misses = {}
for axes, (name, guess) in zip(
    panels, {"Kriging": kriged, "Cokriging": cokriged}.items(), strict=True
):
    misses[name] = np.sqrt(np.mean((truth - guess) ** 2))
    axes.scatter(guess, truth, s=12)
    axes.axline((truth.mean(), truth.mean()), slope=1, color="0.6", linewidth=0.8, zorder=0)
    axes.set(title=name, xlabel=f"Predicted {labels[0]}")
panels[0].set(ylabel=f"Measured {labels[0]}")
chapter.figure(
    figure,
    "Predictions at the held-back sites. A perfect one would lie on the line.",
    alt="Two scatter plots of measured against predicted values, for kriging and for cokriging.",
)

# %% tags=["remove-input"]
chapter.say(
    f"The root mean squared error is {misses['Kriging']:.2f} for kriging and "
    f"{misses['Cokriging']:.2f} for cokriging."
)
chapter.finding(
    misses["Cokriging"] < 0.95 * misses["Kriging"],
    "[[variables: Nickel || The second metal]] at the site itself tells us something that "
    "[[variables: cadmium || the first]] at its neighbours cannot.",
    otherwise="Cokriging cuts the error by less than 5%, if at all. This second metal is of little "
    "help in mapping the first.",
)
chapter.say("[The Jura chapter](jura.md) takes this further, with more metals and with maps.")

# %% [markdown]
# ## Where least squares falls short
#
# Zhang gives two reasons to prefer the likelihood.
#
# First, smoothness shows at the shortest distances, which a binned variogram sums up in one or two
# dots. The algorithm of Goulard and Voltz takes $\nu$ and the range as known. The library can
# search over them too, but the bins hold little to go on. [A later chapter](em_study.md) compares
# the two methods by simulation.
#
# Second, (5) needs both variables at both ends of a pair. Imagine that two agencies surveyed the
# region, each for its own metal and at its own sites. Such data are called *heterotopic*. We can
# make some by keeping each metal at every other site.

# %%
alternate = jura[~held_back].reset_index(drop=True)
alternate.loc[0::2, variables[0]] = np.nan
alternate.loc[1::2, variables[1]] = np.nan
heterotopic = Observations(alternate, ["x", "y"], variables, log=variables)

try:
    cokrige.fit(model, heterotopic, method="least-squares")
except InputError as error:
    chapter.say(f"> {plain(error)}")

# %% [markdown]
# We can still look at such data, by the [pseudo cross-variogram](glossary.md#cross-variogram) of
# {cite:t}`myers1991`, which compares one variable at one site with the other at another. To fit
# them we turn to the likelihood, which needs only the covariances between whatever was measured.
# We do have to make the nugget diagonal, since only a shared sample could reveal its correlation.

# %%
diagonal = LCM(variables, model.kernels, nugget="diagonal")
split = cokrige.fit(diagonal, heterotopic, method="em", progress=False)

# %% tags=["remove-input"]
at_zero = [fit.model.covariance([[0, 0]]) for fit in (split, by_likelihood)]
estimates = [each[0, 1] / np.sqrt(np.diag(each).prod()) for each in at_zero]
chapter.say(
    "With no shared site, the correlation of the two metals, apart from the nugget, is put at "
    f"{rounded(estimates[0], 2)}. From all the data it is {rounded(estimates[1], 2)}."
)

# %% [markdown]
# ## Why an LCM cannot be asymmetric
#
# Suppose that a pollutant drifts east on the wind. Its source here then says much about the deposit
# to the east, and little about the deposit to the west. The cross-covariance peaks away from zero,
# so $C_{12}(h) \ne C_{12}(-h)$. We call it *asymmetric*.
#
# In an LCM each $\rho_k$ is the same at $h$ and at $-h$. So
#
# $$
# C_{12}(h) = \sum_k [V_k]_{12} \, \rho_k(h) = \sum_k [V_k]_{12} \, \rho_k(-h) = C_{12}(-h),
# $$
#
# however many structures we add. Worse, the cross-variogram would not show the fault. Expanding (5)
# gives
#
# $$
# \gamma_{12}(h) = C_{12}(0) - \tfrac12 \{C_{12}(h) + C_{12}(-h)\},
# $$
#
# which averages the two directions.
#
# To see the cost, we simulate a second variable that copies the first
# [[shift: from a distance || with the shift given at the top of the page]]. Then we fit an LCM, and
# a [conditional model](conditioning.md), which allows such a shift.

# %%
drifting = cokrige.Conditional(
    {"Z1": Exponential(1.0, 0.05), "Z2": Exponential(0.1, 0.05)},
    {("Z1", "Z2"): cokrige.Pointwise(amplitude=1.0, shift=shift)},
    nugget=0.05,
)
sites = np.random.default_rng(seed).random(150)
simulated = Observations(cokrige.simulate(drifting, sites, seed=seed), "x", ["Z1", "Z2"])

candidates = {
    "LCM": LCM(["Z1", "Z2"], [Exponential()]),
    "Conditional": cokrige.Conditional(
        {"Z1": Exponential(), "Z2": Exponential()}, {("Z1", "Z2"): cokrige.Pointwise(shift=True)}
    ),
}
fits = {
    name: cokrige.fit(each, simulated, starts=2, progress=False)
    for name, each in candidates.items()
}

# %% tags=["hide-input"]
lags = np.linspace(-1, 1, 401) * (0.2 + abs(shift))
models = {"Truth": drifting} | {f"{name}, fitted": fit.model for name, fit in fits.items()}
curves = {name: each.covariance({"Z1": [0.0]}, {"Z2": lags})[0] for name, each in models.items()}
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
    alt="The true cross-covariance and two fitted ones against lag. The LCM's is symmetric.",
)
chapter.say(
    "The table scores both fits, and lower is better. The AIC is twice the number of parameters, "
    "less twice the log-likelihood. The last column is the root mean squared error when each site "
    "is predicted from the others."
)
comparison = cokrige.compare(fits)[["parameters", "AIC", "Z2_RMSPE"]]
headings = {"parameters": "Parameters", "Z2_RMSPE": "Error in Z2"}
chapter.table(comparison.rename(columns=headings).rename_axis("Model"), digits={"AIC": 0})

# %% tags=["remove-input"]
lead = comparison.loc["LCM"] - comparison.loc["Conditional"]
peak_at = {name: lags[np.abs(curve).argmax()] for name, curve in curves.items()}
chapter.finding(
    np.allclose(curves["LCM, fitted"], curves["LCM, fitted"][::-1])
    and curves["LCM, fitted"].max() < curves["Truth"].max() / 2
    and abs(peak_at["Conditional, fitted"] - peak_at["Truth"]) < 0.02
    and (lead[["AIC", "Z2_RMSPE"]] > 0).all(),
    "The LCM misses most of the dependence, because it can look for it only around lag zero. The "
    "conditional model finds the shift and predicts better.",
    otherwise="The conditional model does not plainly win here. For that, the shift must be large "
    "beside the range of 0.05, and small enough for the line to hold many pairs that far apart.",
)

# %% [markdown]
# So reach for an LCM when the variables share causes in the same place, as metals in soil do. It is
# always valid, takes any number of variables, and splits their dependence by scale. Where one
# variable acts on another at a distance, try [the conditional approach](conditioning.md) as well.
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# Our first attempt failed with a correlation of 0.6. Keep its three ranges, and find the largest
# correlation that gives a valid matrix at the 101 sites. Why can it not be near 1?

# %% tags=["solution"]
shape = np.exp(-apart / 0.3)
trials = np.arange(0, 1, 0.01)
smallest = np.array([np.linalg.eigvalsh(direct - each * shape)[0] for each in trials])
print(f"The largest valid correlation is about {trials[smallest >= 0].max():.2f}")

# %% [markdown] tags=["solution"]
# The difference $Z_1 - Z_2$ has the covariance matrix `2 * (direct - cross)`, so that is the matrix
# to watch. The cross-covariance reaches three times as far as the direct ones. Averaged over a long
# stretch, the two variables would therefore have three times the correlation that they have at a
# point. On an endless line, that limits the correlation at a point to 1/3.

# %% [markdown] tags=["exercise"]
# Take a proportional model with no nugget, and measure both variables at the same sites. Compute
# the cokriging weights $\Sigma^{-1} c$ for the first variable at a new site. How much weight does
# the second variable get, and why?

# %% tags=["solution"]
R = np.exp(-apart / 0.3)
r = np.exp(-np.abs(line - 0.123) / 0.3)
weights = np.linalg.solve(np.kron(V2, R), np.kron(V2[:, 0], r)).reshape(2, -1)
print("Total absolute weight on each variable:", np.abs(weights).sum(axis=1).round(3))

# %% [markdown] tags=["solution"]
# None, although the two have a correlation of 0.9. With $v$ for the first column of $V$, the
# weights are $(V \otimes R)^{-1} (v \otimes r) = V^{-1} v \otimes R^{-1} r$, and
# $V^{-1} v = (1, 0)'$.
#
# So a high correlation is not enough. A second variable helps when it is measured where the first
# is not, or when the two are built from different mixtures of structures.

# %% [markdown] tags=["exercise"]
# Do the Jura data need every structure? Fit a model with the nugget and the longest structure
# alone, and compare the AICs.

# %% tags=["solution"]
longest = LCM(variables, [Spherical(range=max(ranges))])
simpler = cokrige.fit(longest, data, method="em", standard_errors=False, progress=False)
print(f"AIC with the longest structure alone: {simpler.aic:.0f}")
print(f"AIC with every structure: {by_likelihood.aic:.0f}")
if len(ranges) > 1:
    chapter.finding(
        simpler.aic > by_likelihood.aic + 10,
        "The AIC falls by more than 10, so one structure is not enough. [[ranges: With the long "
        "one alone, the model must treat variation within 200 m as noise, though the closest sites "
        "show that it is not.]]",
        otherwise="The AIC falls by 10 at most, so the case for more than one structure is not "
        "strong.",
    )
else:
    chapter.say("This run has only one structure, so the two models are the same.")

# %% [markdown] tags=["solution"]
# Each structure adds the three parameters of its sill. The AIC has already charged for them, so
# the lower AIC wins.

# %% [markdown]
# ## An open problem
#
# We gave the ranges, and read a correlation off each structure. How far do those correlations
# depend on the ranges? Refit the model over a grid of short and long ranges, keep the fits whose
# log-likelihood is within 3 of the best, and report the spread of each correlation. Then do the
# same for surveys simulated from the best fit. What can 259 sites really say about each scale?
#
# ## Further reading
#
# - {cite:t}`wackernagel1995` is a textbook of the LCM, and of the analysis of each scale.
# - {cite:t}`goulard1992` give the least-squares algorithm.
# - {cite:t}`webster1994` fit an LCM to the metals of this survey.
# - {cite:t}`gelfand2004` let the matrices vary from place to place.
# - {cite:t}`li2011` make a symmetric model asymmetric by shifting each variable.
