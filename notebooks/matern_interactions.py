# ---
# jupyter:
#   cokrige:
#     seconds: 12
#     variant:
#       parameters: {smoothness_1: 2.0, smoothness_2: 4.5, kappa: 2.0}
#       expect: "at most 0.923"
#       overturns: "a correlation of 0.9 is impossible"
#       gone: ["jagged", "jitter", "times too high"]
# ---

# %% [markdown]
# # Which cross-covariances are possible?
#
# You have studied two fields separately, and you trust a covariance function for each. One field
# is [[smoothness_1: jagged and the other is smooth || rougher than the other]]. Now you want to
# cokrige them, so you need a [cross-covariance](glossary.md#cross-covariance). Which ones are
# possible? Could the correlation be 0.9, say?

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

chapter = Chapter("matern_interactions", globals(), recheck=True)

# %% tags=["hide-input"]
if min(sill_1, sill_2, kappa) <= 0 or smoothness_2 <= smoothness_1 + 2:
    raise cokrige.InputError(
        "The sills and kappa must be positive, and smoothness_2 more than smoothness_1 + 2."
    )

both = [smoothness_1, smoothness_2]
tightest = 0.999 * np.sqrt(np.prod(both)) / np.mean(both)
close = cokrige.ParsimoniousMatern(["Y1", "Y2"], 1.0, 1 / kappa, both, tightest, nugget=0)
walk = np.linspace(0, 50 / kappa, 400)
paths = cokrige.simulate(close, np.column_stack([walk, 0 * walk]), seed=0)[["Y1", "Y2"]].to_numpy()

figure, axes = plt.subplots(figsize=(7.5, 2.6))
axes.plot(walk, paths[:, 0], linewidth=0.9, label="$Y_1$")
axes.plot(walk, paths[:, 1], linewidth=2.2, label="$Y_2$")
axes.set(xlabel="Position along a line", ylabel="Standard deviations", xlim=walk[[0, -1]])
figure.legend(loc="outside upper center", ncols=2)
chapter.figure(
    figure,
    "A simulated walk across one field and a smoother one. They are as closely correlated as two "
    "such fields can be.",
    alt="[[smoothness_1, smoothness_2: A jagged curve, and a smooth curve that follows its broad "
    "swings. || Two simulated curves, the second smoother than the first.]]",
)
chapter.say(
    "Both fields are [Matérn](first_steps.md#smoothness-and-the-matérn-family), with the "
    f"smoothnesses $\\nu_1 = {smoothness_1:g}$ and $\\nu_2 = {smoothness_2:g}$. Their sills are "
    f"{sill_1:g} and {sill_2:g}, and they share the scale $\\kappa = {kappa:g}$, which is one over "
    "the range."
)

# %% [markdown]
# The picture hints at a limit. The smooth field can follow the rough one's broad swings, but it
# has nothing with which to match [[smoothness_1: the jitter || the finest detail]].
#
# {cite:t}`genton2015` left the general question open. {cite:t}`cressie2016` answer it in Section
# 3.3, and in Appendix 1 the answer leads them to a well-known model. We follow them, with
# [stationary](glossary.md#stationarity) fields on the plane. The chapter has no data, and it is
# more mathematical than most: the others need only its conclusions. Its equations carry the
# paper's numbers, so that you can read the two side by side.
#
# ## A field is a sum of waves
#
# Any of these curves can be taken apart into waves, some long and some short. A wave's *frequency*
# $\omega$ is $2 \pi$ over its length. A field's *spectrum* $\Gamma(\omega)$ says how much of its
# variance comes from each frequency.

# %% tags=["hide-input"]
from scipy import ndimage

swings = ndimage.gaussian_filter1d(paths, sigma=6, axis=0)
waves = kappa * np.geomspace(0.05, 10, 200)
figure = plt.figure(figsize=(7.5, 3.4))
panels = figure.subplot_mosaic("ls;hs", width_ratios=[1.7, 1])
for k, nu in enumerate(both):
    style = {"linewidth": [1, 2.2][k]}
    panels["l"].plot(walk, swings[:, k], **style)
    panels["h"].plot(walk, (paths - swings)[:, k], **style)
    power = 4 * np.pi * nu / kappa**2 * (1 + (waves / kappa) ** 2) ** (-nu - 1)
    panels["s"].loglog(waves, power, label=f"$Y_{k + 1}$", **style)
panels["l"].set(title="Long waves", xticklabels=[])
panels["h"].set(title="Short waves", xlabel="Position along the line")
panels["s"].set(title="Spectra", xlabel=r"Frequency $\|\omega\|$", ylabel=r"$\Gamma(\omega)$")
panels["s"].set_ylim(bottom=1e-6 / kappa**2)
panels["s"].legend()
chapter.figure(
    figure,
    "Left: the two curves above, each split into a local average and what remains. Right: the "
    "spectra of the two fields, scaled to a variance of 1.",
    alt="[[smoothness_1, smoothness_2: Long waves of the two fields that nearly coincide, short "
    "waves that only the rough field has || Long and short waves of the two fields]], and two "
    "spectra of which the smoother field's falls faster.",
)

# %% [markdown]
# Both fields have long waves, but the smooth one has
# [[smoothness_1, smoothness_2: almost no || weaker]] short ones. That is what smoothness
# means: a spectrum that falls quickly.
#
# In symbols, the spectrum is the Fourier transform of the covariance function. On the plane, a
# [Matérn](first_steps.md#smoothness-and-the-matérn-family) of sill $\sigma^2$, smoothness $\nu$ and
# scale $\kappa = 1 / \ell$ has
#
# $$
# \Gamma(\omega) = \int C(h)\, e^{-i \omega' h}\, dh
# = \frac{4 \pi \sigma^2 \nu}{\kappa^2} \Big(1 + \frac{\|\omega\|^2}{\kappa^2}\Big)^{-\nu - 1}.
# $$
#
# We need two facts about spectra, and take them on trust.
#
# 1. A stationary covariance function is [valid](glossary.md#validity) exactly when its spectrum is
#    nowhere negative. No wave can have a negative variance.
# 2. A moving average with the weights $b_o$ multiplies each wave by a number $B_o(\omega)$, the
#    Fourier transform of the weights. So it multiplies the spectrum by $|B_o(\omega)|^2$.
#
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
# That must hold for long waves and short waves alike. Let the interaction be the same moving
# average everywhere, $b(s, v) = b_o(v - s)$, and let the two fields have the spectra $\Gamma_{11}$
# and $\Gamma_{22}$. By our second fact the child inherits $|B_o|^2 \Gamma_{11}$, which leaves
# $\Gamma_{22} - |B_o|^2 \Gamma_{11}$ for its own field. By the first, that must not be negative.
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
# We call the right side the *envelope*. Let us try the simplest interaction against it, a weak
# *pointwise* one: $Y_2(s) = 0.1\, Y_1(s) + \xi_2(s)$. It multiplies every wave by 0.1.

# %%
frequencies = kappa * np.arange(0, 7, 2)


def spectrum(sill, nu):
    """Return a Matérn spectrum at those frequencies."""
    return 4 * np.pi * sill * nu / kappa**2 * (1 + (frequencies / kappa) ** 2) ** (-nu - 1)


envelope = spectrum(sill_2, smoothness_2) / spectrum(sill_1, smoothness_1)
passes = envelope >= 0.1**2

# %% [markdown]
# The library's `spectral_check` does the same for any kernels and interaction. It also gives the
# *headroom*: the factor by which the amplitude could grow before that frequency fails.

# %%
ell = 1 / kappa
parent = Matern(sill_1, ell, smoothness_1)
child = Matern(sill_2, ell, smoothness_2)

check = cokrige.spectral_check(parent, child, Pointwise(0.1), frequencies=frequencies)
assert np.allclose(envelope, check["envelope"])
assert np.array_equal(passes, check["valid"])

# %% tags=["remove-input"]
headings = ["Frequency", "Left side of (20)", "Envelope", "Headroom", "Passes"]
chapter.table(check.set_axis(headings, axis=1), {"Frequency": 1, headings[1]: 4, "Envelope": 4})

# %% [markdown]
# A pointwise interaction passes every frequency alike, so it hands the parent's roughness to the
# child. A smoother child cannot take that, however small the amplitude.
#
# An interaction that smooths can stay below the envelope. Since $|B_o|^2$ grows as $A^2$, one
# check tells us the largest amplitude that each shape allows. We try a
# [bisquare](glossary.md#bisquare), a Gaussian bell, and a bump in the shape of a Matérn function,
# whose smoothness $\nu_b$ we choose for a reason that will appear below.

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
    return Conditional({"Y1": parent, "Y2": None}, {("Y1", "Y2"): b})  # None: no own field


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
    "give. All join the same two covariance functions.",
    alt="Squared transforms of four interaction functions against a falling envelope, "
    "[[all: which only the flat pointwise one crosses,]] and three cross-correlation curves.",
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
# A shift slides each wave along without changing its size, so it leaves $|B_o|$ alone. Every valid
# cross-covariance can therefore be displaced by any distance, and neither field's own covariance
# function, its *marginal*, will show it.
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

# %% tags=["remove-input"]
tests = pd.DataFrame.from_dict(verdicts, orient="index")
chapter.table(tests.rename_axis("Amplitude over its limit"), digits=1)
chapter.finding(
    (tests["Passes (20)"] == tests["No negative eigenvalue"]).all(),
    "The two tests agree. Five per cent past the limit, the matrix is no longer a covariance.",
    otherwise="The two tests disagree in some row. A grid can miss a violation that the envelope "
    "finds, so trust the envelope.",
)

# %% [markdown]
# ## Matérn in, Matérn out
#
# Appendix 1 takes $b_o$ to be a Matérn function too, of height $A$ (the paper's $\sigma_b^2$),
# smoothness $\nu_b$ and the same scale $\kappa$. Then $B_o$, $\Gamma_{11}$ and $\Gamma_{22}$ all
# have the form of the Matérn spectrum. Put them into (20), and it reads
#
# $$
# A^2 \le \Big(\frac{\kappa^2}{4 \pi \nu_b}\Big)^2 \frac{\sigma_2^2 \nu_2}{\sigma_1^2 \nu_1}
# \Big(1 + \frac{\|\omega\|^2}{\kappa^2}\Big)^{2 + 2 \nu_b + \nu_1 - \nu_2}. \tag{33}
# $$
#
# This must hold at every frequency. If the last exponent were negative, the right side would fade
# to zero at high frequencies, and only $A = 0$ would pass. Otherwise the right side is least at
# $\omega = 0$, and that value limits $A$.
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
# We check (34) and (35) against the envelope, and (36) against
# [the integral (5)](conditioning.md#the-covariances-follow) done numerically.
# The second row has $\nu_b$ on its bound. (Our constants differ from the printed ones, as
# a note at the end of the chapter explains.)


# %%
def bound(nu):
    """Return the right side of (35)."""
    return kappa**2 / (4 * np.pi * nu) * np.sqrt(sill_2 * smoothness_2 / (sill_1 * smoothness_1))


def height(A, nu):
    """Return the right side of (36)."""
    return 4 * np.pi / kappa**2 * nu * smoothness_1 / (nu + smoothness_1 + 1) * A * sill_1


def integral(b):
    """Return the integral (5) at lag zero, in polar coordinates."""

    def ring(r):
        return 2 * np.pi * r * b([[r, 0]])[0] * sill_1 * parent.correlation(r)

    return integrate.quad(ring, 0, 60 * ell)[0]


rows = {}
for nu in [nu_b / 2, nu_b, nu_b + 0.5, nu_b + 2]:
    b = strongest(MaternInteraction(1.0, ell, smoothness=nu))
    rows[nu] = {
        "A by (34), (35)": bound(nu) if nu >= nu_b else 0.0,
        "A by the envelope": b.amplitude,
        "C₁₂(0) by (36)": height(b.amplitude, nu),
        "C₁₂(0) by integration": integral(b),
    }

# %% tags=["remove-input"]
checked = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Smoothness of b")
chapter.table(checked, digits=4)
chapter.finding(
    np.allclose(checked.iloc[:, [0, 2]], checked.iloc[:, [1, 3]], atol=1e-6),
    "Each pair of columns agrees to six decimals.",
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
# So for Matérn fields on the plane with one range, the correlation can be no more than the
# geometric mean of the smoothnesses over their arithmetic mean. That answers our opening question.
#
# These are the very conditions of the *parsimonious Matérn* model, in which both fields and their
# cross-covariance are Matérn with one range. {cite:t}`gneiting2010` found it by another road.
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
    rho_max < 0.9,
    "So a correlation of 0.9 is impossible, whatever the shape of the cross-covariance.",
    otherwise="A correlation of 0.9 is possible here, since the two smoothnesses are near enough "
    "in ratio.",
)
chapter.finding(
    np.abs(built - closed).max() < 1e-6 and np.isclose(correlations["Matérn"][0], rho_max),
    "The limit is the value that the envelope gave in the table of shapes. The two models' "
    "covariances agree to six decimals.",
)

# %% [markdown]
# ## What the marginals allow
#
# Two marginal covariances leave a great deal open. Any function whose transform stays under one
# curve gives a valid cross-covariance, of any shape and with any shift.
#
# They also rule things out. Fields with one range cannot be highly correlated if one smoothness is
# many times the other.
#
# A Matérn $b_o$ needs $\nu_b > 0$, so this road to the parsimonious model is open only if
# $\nu_2 > \nu_1 + 2$. [The chapter on special cases](special_cases.md) takes other roads to it.
#
# When you model, you rarely need the envelope. Choose $C_{2|1}$ instead of $C_{22}$, and there is
# nothing to check.

# %% [markdown]
# ## A note on the paper's constants
#
# This is for readers with the paper open, and others can skip it. Our (33), (35) and (36) are not
# quite as printed, in two ways.
#
# The paper's transforms are spectral densities, which are ours divided by $4 \pi^2$. That cancels
# in $\Gamma_{22} / \Gamma_{11}$, but not in $B_o$. So its bound on $A$ is $4 \pi^2$ times ours,
# and its (36) is ours divided by $4 \pi^2$.
#
# Its (35) also has $(\nu_2 - \nu_1 - 2) / 2$ where ours has $\nu_b$, and another power of $\kappa$.
# Those agree with ours when (34) is an equality, which is the case that the paper goes on to use.


# %% tags=["hide-input"]
def printed_bound(nu):
    """Return the right side of (35) as the paper prints it."""
    excess = smoothness_2 - smoothness_1
    ratio = np.sqrt(sill_2 * smoothness_2 / (sill_1 * smoothness_1))
    return 2 * np.pi * ratio / (excess - 2) * kappa ** (excess - 2 * nu)


printed_height = nu_b * smoothness_1 / (nu_b + smoothness_1 + 1) / (np.pi * kappa**2) * sill_1
ours = [bound(nu_b), height(1, nu_b), height(bound(nu_b), nu_b), bound(nu_b + 2)]
paper = [printed_bound(nu_b), printed_height, printed_height * printed_bound(nu_b)]
paper += [printed_bound(nu_b + 2)]

labels = ["Largest A", "C₁₂(0) for A = 1", "Largest C₁₂(0)", "Largest A, with b smoother by 2"]
constants = pd.DataFrame({"As printed": paper, "Ours": ours}, pd.Index(labels, name="Quantity"))
chapter.table(constants, digits=3)
chapter.finding(
    np.isclose(paper[0], 4 * np.pi**2 * ours[0]) and np.isclose(paper[2], ours[2]),
    r"The two factors of $4 \pi^2$ cancel in the largest cross-covariance. The paper's conclusion, "
    "the limit on the correlation, stands exactly as it is printed.",
)
chapter.finding(
    paper[3] > 4 * np.pi**2 * ours[3],
    "The last row shows the second difference. For a smoother $b$ the printed bound is "
    f"{paper[3] / (4 * np.pi**2 * ours[3]):.3g} times too high here, even in the paper's own "
    "convention. So away from equality in (34), use the bound with $\\nu_b$ in it.",
    otherwise="In the last row the printed bound is not too high. In the paper's own convention it "
    f"is {paper[3] / (4 * np.pi**2 * ours[3]):.2g} times ours, because its power of $\\kappa$ "
    "differs.",
)

# %% [markdown]
# ## Exercises

# %% [markdown] tags=["exercise"]
# A colleague models two fields as Matérn with one range, smoothnesses of 0.5 and 2.5, and a
# correlation of 0.9. You object. She replies that her cross-covariance is not a Matérn, so the
# bound does not apply. Is she right?

# %% [markdown] tags=["solution"]
# No. The cross-covariance has the transform $B_o \Gamma_{11}$, and by (20) its size is at most
# $\sqrt{\Gamma_{11} \Gamma_{22}}$, whatever its shape. Add that up over the plane of frequencies,
# divide by $4 \pi^2$ to invert the transform, and the same bound comes out.


# %% tags=["solution"]
def most(w):
    """Return the most that the ring of frequencies of size w can contribute."""
    rough, smooth = (4 * np.pi * nu * (1 + w**2) ** (-nu - 1) for nu in (0.5, 2.5))
    return 2 * np.pi * w * np.sqrt(rough * smooth) / (4 * np.pi**2)


highest = integrate.quad(most, 0, np.inf)[0]
assert np.isclose(highest, np.sqrt(0.5 * 2.5) / 1.5)
print(f"The correlation can be at most {highest:.3f}.")

# %% [markdown] tags=["exercise"]
# A pointwise interaction could not join a rough parent to a smooth child. Swap the roles, so that
# the smooth field is the parent. Is one possible now? How high a correlation can it give?

# %% [markdown] tags=["solution"]
# The envelope is turned upside down, so it rises with frequency and is least at $\omega = 0$. A
# flat $|B_o|^2 = A^2$ fits under it if $A^2 \le \sigma_1^2 \nu_1 / (\sigma_2^2 \nu_2)$. The child
# supplies its own roughness. The correlation $A \sigma_2 / \sigma_1$ then reaches
# $\sqrt{\nu_1 / \nu_2}$, which is less than the Matérn shape gave.

# %% tags=["solution"]
swapped = cokrige.spectral_check(child, parent, Pointwise(1.0))
reached = swapped["headroom"].min() * np.sqrt(sill_2 / sill_1)
assert np.isclose(reached, np.sqrt(smoothness_1 / smoothness_2))
print(f"Pointwise: {reached:.3f}. The most that any shape gives: {rho_max:.3f}.")

# %% [markdown] tags=["exercise"]
# On the plane, the transform of a bisquare dies away as $\|\omega\|^{-7/2}$. How much smoother than
# its parent can a bisquare's child be?

# %% [markdown] tags=["solution"]
# The left side of (20) falls as $\|\omega\|^{-7}$, and the envelope as
# $\|\omega\|^{-2 (\nu_2 - \nu_1)}$. If the gap in smoothness is more than $7/2$, the envelope falls
# faster, and in the end it passes below any amplitude.

# %% tags=["solution"]
for gap in (3, 4):
    smoother = Matern(1.0, 1.0, 0.5 + gap)
    room = cokrige.spectral_check(Matern(1.0, 1.0, 0.5), smoother, Bisquare(1.0, 4.0))
    print(f"A gap of {gap}: the amplitude can be at most {room['headroom'].min():.3f}")

# %% [markdown]
# ## An open problem
#
# Our limit on the correlation assumed one range for both fields. Give them different ranges, and
# integrate $\sqrt{\Gamma_{11} \Gamma_{22}}$ to map the limit against the ratio of the ranges. For
# smoothnesses of 0.5 and 3.5, which ratio allows the highest correlation, and why? How close to
# that limit can a Matérn interaction come, if you may choose its range too?
#
# ## Further reading
#
# - {cite:t}`stein1999` explains what a spectrum's high frequencies mean for prediction, and makes
#   the case for the Matérn family.
# - {cite:t}`gneiting2010` derive the conditions for the parsimonious and the full bivariate Matérn.
# - {cite:t}`genton2015` pose the question of this chapter, at the end of a review of
#   cross-covariances.
