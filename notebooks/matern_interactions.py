# ---
# jupyter:
#   cokrige:
#     seconds: 5
#     variant:
#       parameters: {smoothness_1: 1.0, smoothness_2: 4.0}
#       expect: "at most 0.800"
# ---

# %% [markdown]
# # Which cross-covariances are possible?
#
# You have studied two fields separately, and you trust a covariance function for each. Which
# cross-covariances can join them?
#
# {cite:t}`genton2015` left this as an open problem. {cite:t}`cressie2016` answer it in Section
# 3.3, and in Appendix 1 they arrive at a well-known model by way of the answer.
#
# We work on the plane, with stationary fields. This chapter has no data.
#
# ## Parameters

# %% tags=["parameters"]
# The variance of Y1.
sill_1 = 1.0
# The variance of Y2: its whole variance, not that given Y1.
sill_2 = 4.0
# The Matérn smoothness of Y1.
smoothness_1 = 0.5
# That of Y2. It must exceed smoothness_1 by more than 2.
smoothness_2 = 3.5
# The scale κ that the two share, which is one over their range.
kappa = 1.0

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import integrate

import cokrige
from cokrige import Bisquare, Conditional, GaussianInteraction, Matern, MaternInteraction, Pointwise
from cokrige.chapters import Chapter

chapter = Chapter("matern_interactions", globals())
if min(sill_1, sill_2, kappa) <= 0 or smoothness_2 <= smoothness_1 + 2:
    raise cokrige.InputError(
        "The sills and kappa must be positive, and smoothness_2 more than smoothness_1 + 2."
    )

# %% [markdown]
# ## Run the recipe backwards
#
# In [the recipe](conditioning.md) we chose $C_{11}$, $b$ and $C_{2|1}$, and $C_{22}$ followed.
# Now $C_{22}$ is given, so it is $C_{2|1}$ that follows:
#
# $$
# C_{2|1} = C_{22} - (\text{the covariance that } Y_2 \text{ inherits through } b).
# $$
#
# Any $b$ will do, provided that this difference is still a covariance function. The child cannot
# inherit more variation than it has.
#
# That must hold for long waves and short waves alike. Let $b(s, v) = b_o(v - s)$, and write
# $\Gamma_{11}$, $\Gamma_{22}$ and $B_o$ for the Fourier transforms of $C_{11}$, $C_{22}$ and $b_o$.
#
# :::{admonition} Theorem: the envelope
# The interaction $b_o$ joins $C_{11}$ and $C_{22}$ in a valid model exactly when, at every
# frequency $\omega$ at which $\Gamma_{11}(\omega) > 0$,
#
# $$
# |B_o(\omega)|^2 \le \Gamma_{22}(\omega) / \Gamma_{11}(\omega). \tag{20}
# $$
# :::
#
# The reason is that convolutions become products. The transform of $C_{2|1}$ is
# $\Gamma_{22} - |B_o|^2 \Gamma_{11}$, and a stationary covariance is valid when its transform is
# nowhere negative.
#
# `spectral_check` gives both sides of (20), and the *headroom*: the factor by which the
# amplitude could grow before that frequency fails.

# %%
ell = 1 / kappa
parent = Matern(sill_1, ell, smoothness_1)
child = Matern(sill_2, ell, smoothness_2)

check = cokrige.spectral_check(
    parent, child, Pointwise(0.1), frequencies=kappa * np.arange(0, 7, 2)
)
chapter.table(
    check.rename(columns={"squared_transfer": "squared transfer"}),
    {"frequency": 1, "squared transfer": 4, "envelope": 4},
)

# %% [markdown]
# A pointwise interaction passes every frequency alike, so it hands the parent's roughness to the
# child. A smoother child cannot take that, however small the amplitude.
#
# An interaction that smooths can stay below the envelope. Since $|B_o|^2$ grows as $A^2$, one
# check tells us the largest amplitude that each shape allows.

# %%
nu_b = (smoothness_2 - smoothness_1 - 2) / 2
shapes = {
    "Matérn": MaternInteraction(1.0, ell, smoothness=nu_b),
    "Gaussian": GaussianInteraction(1.0, 2 * ell),
    "Bisquare": Bisquare(1.0, 4 * ell),
    "Pointwise": Pointwise(1.0),
}


def strongest(shape):
    """Scale a shape of amplitude 1 until it touches the envelope."""
    headroom = cokrige.spectral_check(parent, child, shape)["headroom"]
    return shape.fix({"amplitude": headroom.min()})


def inherited(b):
    """Return the model of Y1 and of the part of Y2 that comes from it."""
    return Conditional({"Y1": parent, "Y2": None}, {("Y1", "Y2"): b})


limits = {name: strongest(shape) for name, shape in shapes.items()}
h = np.linspace(0, 10 * ell, 101)
origin, along = [[0, 0]], np.column_stack([h, 0 * h])
correlations = {
    name: inherited(b).covariance({"Y1": origin}, {"Y2": along})[0] / np.sqrt(sill_1 * sill_2)
    for name, b in limits.items()
}

# %% tags=["hide-input"]
figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.4))
omega = kappa * np.geomspace(0.05, 30, 600)
for (name, b), dashes in zip(limits.items(), ["--", "-.", "-", ":"], strict=True):
    shown = Pointwise(0.1) if name == "Pointwise" else b
    curve = cokrige.spectral_check(parent, child, shown, frequencies=omega)
    left.loglog(omega, curve["squared_transfer"], dashes, label=name, linewidth=1.3)
    if name != "Pointwise":
        right.plot(h, correlations[name], dashes)
left.fill_between(omega, curve["envelope"], 30 * curve["envelope"].max(), color="0.9", zorder=0)
left.set(xlim=omega[[0, -1]], ylim=curve["envelope"].max() * np.array([1e-9, 30]))
left.text(0.95, 0.93, "not valid", transform=left.transAxes, ha="right", color="0.3")
left.set(xlabel=r"Frequency $\|\omega\|$", ylabel=r"$|B_o(\omega)|^2$")
right.set(xlabel=r"Distance $\|h\|$", ylabel="Cross-correlation")
figure.legend(loc="outside upper center", ncols=4)
chapter.figure(
    figure,
    "Left: three interactions at their largest valid amplitudes, and a weak pointwise one. The "
    "edge of the grey region is the envelope (20). Right: the cross-correlations that the three "
    "give. All join the same two marginal covariances.",
    alt="Squared transforms of four interaction functions against a falling envelope, which only "
    "the flat pointwise one crosses, and three decaying cross-correlation curves.",
)
largest = pd.DataFrame(
    {
        "Largest amplitude": {name: b.amplitude for name, b in limits.items()},
        "Correlation at one site": {name: each[0] for name, each in correlations.items()},
    }
)
chapter.table(largest.rename_axis("Shape"), digits=3)

# %%
chapter.finding(
    largest["Correlation at one site"].idxmax() == "Matérn"
    and largest.loc["Pointwise", "Largest amplitude"] < 1e-9,
    "The Matérn shape lies along the envelope at every frequency, so no other can give a higher "
    "correlation. The rest touch it somewhere and leave room elsewhere.",
)

# %% [markdown]
# A shift changes the phase of $B_o$ but not its modulus. So every valid cross-covariance can be
# displaced by any distance, and the two marginals never show it.
#
# ## Does the envelope tell the truth?
#
# Here is a test that uses no spectrum. We fill the joint covariance matrix on a grid, with the
# given $C_{22}$ in its corner, and look for a negative eigenvalue. The interaction is shifted,
# for good measure.
#
# A grid can only refute. One that is too coarse or too small misses a slight violation.

# %%
sites = cokrige.Mesh.regular([0, 0], [8 * ell, 8 * ell], spacing=ell / 2).vertices
n, distances = len(sites), np.linalg.norm(sites[:, None] - sites, axis=-1)

verdicts = {}
for factor in [0.5, 0.95, 1.05, 1.5]:
    b = MaternInteraction(factor * limits["Matérn"].amplitude, ell, [ell, 0], nu_b)
    joint = inherited(b).covariance(sites)
    joint[n:, n:] = sill_2 * child.correlation(distances)
    smallest = np.linalg.eigvalsh(joint)[0]
    verdicts[factor] = {
        "Passes (20)": bool(cokrige.spectral_check(parent, child, b)["valid"].all()),
        "No negative eigenvalue": bool(smallest > -1e-8 * sill_2),
        "Smallest eigenvalue": smallest,
    }
verdicts = pd.DataFrame.from_dict(verdicts, orient="index")
chapter.table(verdicts.rename_axis("Amplitude over its limit"), digits=1)

# %%
chapter.finding(
    (verdicts["Passes (20)"] == verdicts["No negative eigenvalue"]).all(),
    "The two tests agree. Five per cent past the limit, the matrix is no longer a covariance.",
)

# %% [markdown]
# ## Matérn in, Matérn out
#
# Appendix 1 takes $b_o$ to be a Matérn function too, of height $A$ (the paper's $\sigma_b^2$),
# smoothness $\nu_b$ and the same scale $\kappa$. On the plane, a Matérn of height $\sigma^2$ has
# the transform
#
# $$
# \int C(h)\, e^{-i \omega' h}\, dh
# = 4 \pi \sigma^2 \nu \kappa^{2 \nu} (\kappa^2 + \|\omega\|^2)^{-\nu - 1}.
# $$
#
# Put three of these into (20), and it reads
#
# $$
# A^2 \le \Big(\frac{\kappa^2}{4 \pi \nu_b}\Big)^2 \frac{\sigma_2^2 \nu_2}{\sigma_1^2 \nu_1}
# \Big(1 + \frac{\|\omega\|^2}{\kappa^2}\Big)^{2 + 2 \nu_b + \nu_1 - \nu_2}. \tag{33}
# $$
#
# The right side must not fade to zero at high frequencies. It is then least at $\omega = 0$.
#
# :::{admonition} Theorem: Matérn interactions
# The model is valid exactly when the interaction is smooth enough and weak enough:
#
# $$
# \nu_b \ge (\nu_2 - \nu_1 - 2) / 2, \tag{34}
# $$
#
# $$
# |A| \le \frac{\kappa^2}{4 \pi \nu_b} \frac{\sigma_2}{\sigma_1} \sqrt{\frac{\nu_2}{\nu_1}}.
# \tag{35}
# $$
#
# The cross-covariance is then a Matérn, of smoothness $\nu_{12} = \nu_b + \nu_1 + 1$ and height
#
# $$
# C_{12}(0) = \frac{4 \pi}{\kappa^2} \frac{\nu_b \nu_1}{\nu_{12}} A \sigma_1^2 . \tag{36}
# $$
# :::
#
# We check (34) and (35) against the envelope, and (36) against the integral (5) done by
# quadrature. The second row has $\nu_b$ on its bound.


# %%
def bound(nu):
    """Return the right side of (35)."""
    return kappa**2 / (4 * np.pi * nu) * np.sqrt(sill_2 * smoothness_2 / (sill_1 * smoothness_1))


def height(A, nu):
    """Return the right side of (36)."""
    return 4 * np.pi / kappa**2 * nu * smoothness_1 / (nu + smoothness_1 + 1) * A * sill_1


def integral(b):
    """Return the integral (5) at lag zero, in polar coordinates."""
    return integrate.quad(
        lambda r: 2 * np.pi * r * b([[r, 0]])[0] * sill_1 * parent.correlation(r), 0, 60 * ell
    )[0]


rows = {}
for nu in [nu_b / 2, nu_b, nu_b + 0.5, nu_b + 2]:
    b = strongest(MaternInteraction(1.0, ell, smoothness=nu))
    rows[nu] = {
        "A by (34), (35)": bound(nu) if nu >= nu_b else 0.0,
        "A by the envelope": b.amplitude,
        "C₁₂(0) by (36)": height(b.amplitude, nu),
        "C₁₂(0) by quadrature": integral(b),
    }
rows = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Smoothness of b")
chapter.table(rows, digits=4)

# %%
chapter.finding(
    np.allclose(rows.iloc[:, [0, 2]], rows.iloc[:, [1, 3]], atol=1e-6),
    "Each pair of columns agrees to six decimals.",
)

# %% [markdown]
# ### Our constants and the paper's
#
# Our (33), (35) and (36) are not quite as printed, in two ways.
#
# The paper's transforms are spectral densities, which are ours divided by $4 \pi^2$. That cancels
# in $\Gamma_{22} / \Gamma_{11}$, but not in $B_o$. So its bound on $A$ is $4 \pi^2$ times ours,
# and its (36) is ours divided by $4 \pi^2$.
#
# Its (35) also has $(\nu_2 - \nu_1 - 2) / 2$ where ours has $\nu_b$, and another power of $\kappa$.
# Those agree with ours when (34) is an equality, which is the case that the paper goes on to use.


# %%
def printed_bound(nu):
    """Return the right side of (35) as the paper prints it."""
    excess = smoothness_2 - smoothness_1
    ratio = np.sqrt(sill_2 * smoothness_2 / (sill_1 * smoothness_1))
    return 2 * np.pi * ratio / (excess - 2) * kappa ** (excess - 2 * nu)


printed_height = nu_b * smoothness_1 / (nu_b + smoothness_1 + 1) / (np.pi * kappa**2) * sill_1
ours = [bound(nu_b), height(1, nu_b), height(bound(nu_b), nu_b), bound(nu_b + 2)]
paper = [printed_bound(nu_b), printed_height, printed_height * printed_bound(nu_b)]
paper += [printed_bound(nu_b + 2)]

# %% tags=["remove-input"]
labels = ["Largest A", "C₁₂(0) for A = 1", "Largest C₁₂(0)", "Largest A, with b smoother by 2"]
constants = pd.DataFrame({"As printed": paper, "Ours": ours}, pd.Index(labels, name="Quantity"))
chapter.table(constants, digits=3)
chapter.finding(
    np.isclose(paper[0], 4 * np.pi**2 * ours[0]) and np.isclose(paper[2], ours[2]),
    r"The two factors of $4 \pi^2$ cancel in the largest cross-covariance. The paper's conclusion, "
    "which comes next, stands exactly as it is printed.",
)

# %% [markdown]
# ## The parsimonious Matérn, recovered
#
# Put $\nu_b$ on its bound (34). Then $\nu_{12} = (\nu_1 + \nu_2) / 2$, and (35) and (36) together
# limit the correlation $\rho = C_{12}(0) / \sigma_1 \sigma_2$ to
#
# $$
# |\rho| \le \frac{\sqrt{\nu_1 \nu_2}}{(\nu_1 + \nu_2) / 2}.
# $$
#
# These are the very conditions of the *parsimonious Matérn* model of {cite:t}`gneiting2010`.
#
# What is left for the child's own field is a Matérn as well, of smoothness $\nu_2$. It takes the
# share $1 - (\rho / \rho_{\max})^2$ of the variance. So we can build the model both ways.

# %%
rho_max = np.sqrt(smoothness_1 * smoothness_2) / ((smoothness_1 + smoothness_2) / 2)
share = 0.8  # rho over its largest value

conditional = Conditional(
    {"Y1": parent, "Y2": Matern(sill_2 * (1 - share**2), ell, smoothness_2)},
    {("Y1", "Y2"): MaternInteraction(share * bound(nu_b), ell, smoothness=nu_b)},
)
parsimonious = cokrige.ParsimoniousMatern(
    ["Y1", "Y2"], [sill_1, sill_2], ell, [smoothness_1, smoothness_2], share * rho_max
)
built, closed = (each.covariance(origin, along) for each in (conditional, parsimonious))

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 3, figsize=(7.5, 2.7))
for axes, (q, r) in zip(panels, [(0, 0), (0, 1), (1, 1)], strict=True):
    axes.plot(h, closed[q].reshape(2, -1)[r], label="Parsimonious Matérn, in closed form")
    axes.plot(h[::6], built[q].reshape(2, -1)[r][::6], "o", ms=4, label="Built by conditioning")
    axes.set(xlabel=r"Distance $\|h\|$", title=f"$C_{{{q + 1}{r + 1}}}$")
panels[0].set(ylabel="Covariance")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
chapter.figure(
    figure,
    "One model, reached by two roads.",
    alt="Three decaying covariance curves, each with dots that lie on it.",
)

# %%
chapter.say(f"For these smoothnesses the correlation can be at most {rho_max:.3f}.")
chapter.finding(
    np.abs(built - closed).max() < 1e-6 and np.isclose(correlations["Matérn"][0], rho_max),
    "That is the value that the envelope gave in the table of shapes. The two models' "
    "covariances agree to six decimals.",
)

# %% [markdown]
# ## What it means
#
# Two marginal covariances leave a great deal open. Any function whose transform stays under one
# curve gives a valid cross-covariance, of any shape and with any shift.
#
# They also rule things out. Fields that differ much in smoothness cannot be highly correlated.
#
# A Matérn $b_o$ needs $\nu_b > 0$, so this road to the parsimonious model is open only if
# $\nu_2 > \nu_1 + 2$. [The next chapter](special_cases.md) takes other roads to it.
#
# When you model, you rarely need the envelope. Choose $C_{2|1}$ instead of $C_{22}$, and there is
# nothing to check.
#
# ## Things to try
#
# :::{tip}
# 1. Pull the smoothnesses apart: `cokrige run matern_interactions -p smoothness_2 8`. What happens
#    to the largest correlation? Why does the bisquare now allow no amplitude at all?
# 2. Halve the range, with `-p kappa 2`. Use (35) to predict the largest amplitude of the Matérn
#    shape before you look. Which column of the table of shapes stays as it was?
# :::
