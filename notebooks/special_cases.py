# ---
# jupyter:
#   cokrige:
#     seconds: 10
#     variant:
#       parameters: {shift: [0.0, 0.0], site_count: 20}
#       expect: "at 20 scattered sites"
#       overturns: "peak off centre"
#       gone: ["away from the middle"]
# ---

# %% [markdown]
# # Old models as special cases
#
# Open three papers on cokriging and you may meet three different models, each with its own name,
# its own formulas and its own conditions for being [valid](glossary.md#validity). Must you learn
# them all separately?
#
# Happily not. Draw each field as a circle, with an arrow from
# [parent to child](conditioning.md#a-recipe-in-three-parts), and four well-known families turn out
# to be four small drawings.

# %% tags=["parameters"]
# The correlation that links the variables. Its size can be at most 0.65.
correlation = 0.6
# The range ℓ of the Matérn models.
length = 0.5
# The shift Δ of the asymmetric models, on the plane.
shift = [1.0, 0.0]
# The number of scattered sites at which models are compared, from 2 to 500.
site_count = 40
# The seed that scatters them.
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cokrige
from cokrige import (
    Bisquare,
    Conditional,
    Exponential,
    Gaussian,
    GaussianInteraction,
    Matern,
    MaternInteraction,
    ParsimoniousMatern,
    Pointwise,
    WhiteNoise,
)
from cokrige.chapters import Chapter

chapter = Chapter("special_cases", globals(), recheck=True)

# %% tags=["hide-input"]
if abs(correlation) > 0.65 or len(shift) != 2 or not 2 <= site_count <= 500 or seed < 0:
    raise cokrige.InputError(
        "correlation must lie between -0.65 and 0.65, shift needs two numbers, site_count must "
        "be from 2 to 500, and seed cannot be negative."
    )

mixing = {"X_1": (0, 1), "X_2": (1, 1), "Y_1": (0, 0), "Y_2": (1, 0)}
couple = {"Y_1": (0.5, 1), "Y_2": (0.5, 0)}
five = {"Y_5": (0.5, 1.1), "Y_3": (0, 0.65), "Y_4": (1, 0.65), "Y_1": (0, 0), "Y_2": (1, 0)}
drawings = {
    "Coregionalization": (mixing, [(x, y) for x in ("X_1", "X_2") for y in couple], []),
    "Matérn": (couple, [], [("Y_1", "Y_2")]),
    "Shifted": (couple, [], [("Y_1", "Y_2")]),
    "Moving averages": (five, [("Y_5", "Y_3"), ("Y_5", "Y_4")], [("Y_3", "Y_1"), ("Y_4", "Y_2")]),
}
figure, panels = plt.subplots(1, 4, figsize=(7.5, 2.3))
for axes, (title, (places, thin, thick)) in zip(panels, drawings.items(), strict=True):
    for node, place in places.items():
        ring = {"boxstyle": "circle,pad=0.25", "facecolor": "0.85" if node in couple else "white"}
        axes.text(*place, f"${node}$", ha="center", va="center", bbox=ring)
    for start, end in thin + thick:
        arrow = {"arrowstyle": "-|>", "shrinkA": 11, "shrinkB": 11, "color": "0.2"}
        arrow |= {"linewidth": 2.5, "color": "C2"} if (start, end) in thick else {}
        axes.annotate("", places[end], places[start], arrowprops=arrow)
    axes.set(xlim=(-0.4, 1.4), ylim=(-0.15, 1.3), title=title)
    axes.axis("off")
panels[2].text(0.6, 0.5, r"$+\,\Delta$", va="center")
chapter.figure(
    figure,
    "Four families of models. Grey fields are measured, and white ones are not. Along a thin arrow "
    "the child takes its parent's value at one site, and along a thick one it takes an average.",
    alt="Four small networks: two hidden fields that each point to two measured ones, one arrow, "
    "one arrow with a shift, and a tree of five fields.",
)

# %% [markdown]
# The slides of {cite:t}`cressie_slides` say that the conditional approach can build members of
# each family, and their preprint {cite:p}`cressie2015` adds detail in Sections 4.3 and 4.4. Which
# members, exactly? We shall meet each family, build it from arrows, and compare the result with
# its own formula. This chapter has no data.
#
# ## How we compare
#
# Two Gaussian models with mean zero are the same if they give the same covariance matrices. We
# try each pair at scattered sites on the plane. There is no [mesh](glossary.md#mesh), so the
# integrals run over all space.
#
# Three devices will recur.
#
# - A *hidden* field, a white circle, is part of the model but has no data.
# - A *pointwise* interaction, a thin arrow, passes on $A$ times the parent's value at one site.
# - A [kernel](glossary.md#kernel) of `None` gives a child no field of its own.
#
# A child may have several parents, whose contributions add up. [The chapter on
# networks](networks.md) proves that this is always valid.

# %%
sites = np.random.default_rng(seed).uniform(0, 4, size=(site_count, 2))
lags = sites - sites[:, None]
distances = np.linalg.norm(lags, axis=-1)
pair = ["Y1", "Y2"]
differences = {}


def compare(name, built, closed):
    """Compare a conditional model with another model, or with a covariance matrix."""
    matrix = closed if isinstance(closed, np.ndarray) else closed.covariance(sites)
    differences[name] = np.abs(built.covariance(sites) - matrix).max()
    print(f"{name}: {'equal to six decimals' if differences[name] < 1e-6 else 'NOT equal'}")


# %%
chapter.say(
    "The examples share three parameters, from the top of the page: a `correlation` of "
    f"{correlation:g}, a range, `length`, of {length:g}, and a `shift` of "
    f"$({shift[0]:g}, {shift[1]:g})$."
)

# %% [markdown]
# ## The linear coregionalization model
#
# Suppose that geology varies over kilometres and farming over metres, and that every property of
# the soil is some blend of the two. That is the *linear coregionalization model*, or LCM
# {cite:p}`journel1978,wackernagel1995`, which has [chapters of its own](coregionalization.md). It
# mixes independent fields $X_k$ with the correlation functions $\rho_k$, site by site:
#
# $$
# Y_q(s) = \sum_k a_{qk} X_k(s), \qquad C_{qr}(h) = \sum_k a_{qk} a_{rk}\, \rho_k(h).
# $$
#
# That is our first drawing already. The $X_k$ are hidden parents, and each *loading* $a_{qk}$ is
# the amplitude of a pointwise arrow.
#
# An LCM is usually written as a sum of *structures*, $\sum_k V_k \rho_k(h)$, each like the model of
# [First steps](first_steps.md#cokriging). To find the hidden fields, factor each matrix as
# $V_k = L L'$, and give each column of $L$ a field. **Every LCM can be built in this way.**
#
# Here it is by hand, for a rough structure and a very smooth one, whose *Gaussian* kernel is
# $\exp(-h^2 / \ell^2)$. A hidden field $X$ with the correlation matrix $R$ reaches the two
# variables as $BX$, and so adds $B R B'$ to their covariance.

# %%
V = [np.array([[1, correlation], [correlation, 1]]), np.array([[0.5, -0.3], [-0.3, 0.8]])]
structures = [Exponential(1.0, length), Gaussian(1.0, 3 * length)]

by_hand = np.zeros((2 * site_count, 2 * site_count))
for k, structure in enumerate(structures):
    R = structure.correlation(distances)
    for a_1, a_2 in np.linalg.cholesky(V[k]).T:
        B = np.vstack([a_1 * np.eye(site_count), a_2 * np.eye(site_count)])
        by_hand += B @ R @ B.T

lcm = cokrige.LCM(pair, [Exponential(V[0], length), Gaussian(V[1], 3 * length)])
assert np.allclose(by_hand, lcm.covariance(sites))

# %% [markdown]
# And here are the same circles and arrows, handed to the library.

# %%
factors, loadings = {}, {}
for k, structure in enumerate(structures):
    for j, column in enumerate(np.linalg.cholesky(V[k]).T):
        factors[f"X{k}{j}"] = structure
        loadings[f"X{k}{j}", "Y1"] = Pointwise(column[0])
        loadings[f"X{k}{j}", "Y2"] = Pointwise(column[1])

mixed = Conditional(factors | {"Y1": None, "Y2": None}, loadings, hidden=list(factors))
compare("Any LCM", mixed, lcm)

# %% [markdown]
# With no hidden fields, $Y_2 = A Y_1 + \xi_2$ is the LCM whose loadings form a triangle. The
# second structure is missing from $Y_1$.

# %%
A = correlation
own_fields = {"Y1": structures[0], "Y2": structures[1]}
direct = Conditional(own_fields, {("Y1", "Y2"): Pointwise(A)})
triangular = [
    Exponential([[1, A], [A, A**2]], length),
    Gaussian([[0, 0], [0, 1]], 3 * length),
]
compare("Triangular LCM", direct, cokrige.LCM(pair, triangular))

# %% [markdown]
# ## The bivariate Matérn
#
# In an LCM, each variable is as rough as its roughest structure. The bivariate
# [Matérn](glossary.md#matérn) gives each a smoothness of its own.
#
# In the *parsimonious* model of {cite:t}`gneiting2010`, all three covariances are Matérn with one
# range $\ell$. Their smoothnesses are $\nu_1$, $\nu_2$ and, between the variables, the mean of
# those. We take unit variances.
#
# The arrow has to do the smoothing, so how to build the model depends on the gap between the two
# smoothnesses. On a first reading, the first case is enough.
#
# **With no gap**, the interaction is pointwise.

# %%
equal = Conditional(
    {"Y1": Matern(1.0, length, 1.5), "Y2": Matern(1 - correlation**2, length, 1.5)},
    {("Y1", "Y2"): Pointwise(correlation)},
)
compare("Matérn, no gap", equal, ParsimoniousMatern(pair, 1.0, length, 1.5, correlation))

# %% [markdown]
# **With a gap of more than 2**, the interaction is a Matérn function, as
# [the chapter on possible cross-covariances](matern_interactions.md) shows.
#
# One rule does all the work. Take two Matérn functions with the same range and the smoothnesses
# $\nu$ and $\nu'$. Use one as the weights of a moving average of the other, which is called
# *convolving* them. The result is a Matérn function of smoothness $\nu + \nu' + 1$, and its
# integral is the product of their integrals. That fixes its height, since a Matérn correlation has
# the integral $I(\nu) = 4 \pi \nu \ell^2$.


# %%
def area(nu):
    """Return the integral I(ν)."""
    return 4 * np.pi * nu * length**2


def matern_step(nu_1, nu_12, shift=False):
    """Return the b that gives a Matérn parent a Matérn cross-covariance."""
    nu_b = nu_12 - nu_1 - 1
    amplitude = correlation * area(nu_12) / (area(nu_1) * area(nu_b))
    return MaternInteraction(amplitude, length, shift, nu_b)


def share(nu_1, nu_2):
    """Return the correlation over the largest that the smoothnesses allow."""
    return correlation * (nu_1 + nu_2) / 2 / np.sqrt(nu_1 * nu_2)


wide_kernels = {
    "Y1": Matern(1.0, length, 0.5),
    "Y2": Matern(1 - share(0.5, 3.5) ** 2, length, 3.5),
}
wide = Conditional(wide_kernels, {("Y1", "Y2"): matern_step(0.5, 2.0)})
symmetric = ParsimoniousMatern(pair, 1.0, length, [0.5, 3.5], correlation)
compare("Matérn, wide gap", wide, symmetric)

# %% [markdown]
# **With a smaller gap**, the $b$ that is needed is still integrable, but it is infinite at lag
# zero and so is no Matérn covariance.
#
# If both smoothnesses exceed 1, there is another way. Start from *white noise*, a field with no
# correlation at any distance, and let each variable average it with its own weights. This is a
# convolution model of the kind that {cite:t}`majumdar2007` study.


# %%
def from_noise(nu, sd):
    """Return the b that turns white noise into a Matérn field."""
    nu_b = (nu - 1) / 2
    amplitude = sd * np.sqrt(area(nu)) / area(nu_b)
    return MaternInteraction(amplitude, length, smoothness=nu_b)


narrow = Conditional(
    {"W": WhiteNoise(1.0), "Y1": None, "Y2": Matern(1 - share(2, 3) ** 2, length, 3.0)},
    {("W", "Y1"): from_noise(2, sd=1), ("W", "Y2"): from_noise(3, sd=share(2, 3))},
    hidden=["W"],
)
closed = ParsimoniousMatern(pair, 1.0, length, [2, 3], correlation)
compare("Matérn, narrow gap", narrow, closed)

# %% [markdown]
# **The full bivariate Matérn** frees the cross-covariance's smoothness $\nu_{12}$. With one range
# and $\nu_{12} > \nu_1 + 1$, a Matérn $b$ still gives the right $C_{12}$.
#
# But what remains for $C_{2|1}$ is a difference of two Matérn functions. It is a valid covariance,
# as it must be, though not one of the usual kernels.

# %%
full = cokrige.BivariateMatern(pair, 1.0, length, [1.5, 2.5], correlation, length, 2.75)
inherited = Conditional(
    {"Y1": Matern(1.0, length, 1.5), "Y2": None}, {("Y1", "Y2"): matern_step(1.5, 2.75)}
)
taken = (correlation * area(2.75)) ** 2 / (area(1.5) * area(4.0))
remainder = Matern(1.0, length, 2.5).correlation(distances)
remainder -= taken * Matern(1.0, length, 4.0).correlation(distances)

without_remainder = full.covariance(sites) - np.kron([[0, 0], [0, 1]], remainder)
compare("Full Matérn, less its remainder", inherited, without_remainder)
assert np.linalg.eigvalsh(remainder)[0] > -1e-10  # It is valid at these sites.

# %% [markdown]
# ## Shifted models
#
# Every model so far is symmetric in the [lag](glossary.md#lag), $C_{12}(h) = C_{12}(-h)$, and so
# [cannot describe a wind](conditioning.md#upwind-is-not-downwind). An old remedy is to take a
# symmetric model and slide one variable along {cite:p}`verhoef1993,christensen2001,li2011`.
#
# Reading $Y_2$ at $s + \Delta$ instead of $s$ leaves $C_{11}$ and $C_{22}$ alone, and turns
# $C_{12}(h)$ into $C_{12}(h + \Delta)$.
#
# A shift in the interaction does the same, **provided that the child's own field is
# [stationary](glossary.md#stationarity) and the domain has no edges**.
# We compare with the symmetric models, read at moved sites.

# %%
moved = {"Y1": sites, "Y2": sites + shift}

shifted_point = Conditional(direct.kernels, {("Y1", "Y2"): Pointwise(A, shift)})
compare("Shifted LCM", shifted_point, cokrige.LCM(pair, triangular).covariance(moved))

shifted_wide = Conditional(wide_kernels, {("Y1", "Y2"): matern_step(0.5, 2.0, shift)})
compare("Shifted Matérn", shifted_wide, symmetric.covariance(moved))

# %% [markdown]
# ## Moving averages of white noise
#
# Average white noise in a sliding window, and the result is correlated, because the windows of
# nearby sites overlap. Average the *same* noise in two different windows, and you have two fields
# that are correlated with each other.

# %% tags=["hide-input"]
track = np.arange(-4, 16, 0.04)
static = np.random.default_rng(seed).normal(size=len(track))
figure, panels = plt.subplots(3, sharex=True, figsize=(7.5, 3.5))
panels[0].plot(track, static, color="0.6", linewidth=0.5)
panels[0].set(ylabel="Noise", yticks=[], xlim=(0, 12))
for k, (width, offset) in enumerate([(0.25, 0), (0.6, 1)]):
    windows = np.exp(-(((track - track[:, None] - offset) / width) ** 2))
    panels[0].fill_between(track, 3 * windows[250], color=f"C{k}", alpha=0.6, linewidth=0, zorder=3)
    panels[k + 1].plot(track, windows @ static, color=f"C{k}")
    panels[k + 1].plot(track[250], windows[250] @ static, "o", color=f"C{k}")
    panels[k + 1].set(ylabel=f"$Y_{k + 1}$", yticks=[])
panels[2].set(xlabel="Position $s$")
chapter.figure(
    figure,
    "One simulated noise and two moving averages of it. The shaded windows give the values at the "
    "two dots. The second window is wider, and looks ahead.",
    alt="Dense noise with a narrow and a wide bump drawn on it, and below it a wiggly curve and a "
    "smoother, displaced one.",
)

# %% [markdown]
# {cite:t}`verhoef1998` give each field a noise of its own, and correlate the two noises through a
# third. The preprint reads this as our last drawing, with five fields. The equation's number is the
# preprint's, so that you can find it there:
#
# $$
# [Y_1, \dots, Y_5] = [Y_1 \mid Y_3]\,[Y_2 \mid Y_4]\,[Y_3 \mid Y_5]\,[Y_4 \mid Y_5]\,[Y_5].
# \tag{preprint 29}
# $$
#
# The links from $Y_5$ are pointwise, with amplitudes $c_1$ and $c_2$. The last links are the
# moving averages $b_1$ and $b_2$. **The match needs only that $b_1^2$ and $b_2^2$ have finite
# integrals.**

# %%
c = np.array([0.9, correlation / 0.9])
heights, widths = [1.5, 0.8], [0.5, 1.0]
centres = np.array([[0, 0], shift])


def five_nodes(b_1, b_2, mesh=None):
    """Return the model in which Y1 and Y2 average their noises with these weights."""
    noises = {"Y3": WhiteNoise(1 - c[0] ** 2), "Y4": WhiteNoise(1 - c[1] ** 2)}
    links = {("Y5", "Y3"): Pointwise(c[0]), ("Y5", "Y4"): Pointwise(c[1])}
    return Conditional(
        {"Y1": None, "Y2": None, **noises, "Y5": WhiteNoise(1.0)},
        links | {("Y3", "Y1"): b_1, ("Y4", "Y2"): b_2},
        hidden=["Y3", "Y4", "Y5"],
        mesh=mesh,
    )


averaged = five_nodes(*map(GaussianInteraction, heights, widths, centres))

# %% [markdown]
# For Gaussian weights $b_q(s, v) = A_q \exp(-\|v - s - \Delta_q\|^2 / r_q^2)$, the integral can be
# done by hand:
#
# $$
# C_{qr}(h) = c_{qr} A_q A_r \frac{\pi r_q^2 r_r^2}{r_q^2 + r_r^2}
# \exp\Big(-\frac{\|h + \Delta_r - \Delta_q\|^2}{r_q^2 + r_r^2}\Big),
# $$
#
# where $c_{11} = c_{22} = 1$ and $c_{12} = c_1 c_2$.


# %%
def closed_form(q, r, h):
    """Return the covariance of variables q and r, counted from 0, at the lags h."""
    spread = widths[q] ** 2 + widths[r] ** 2
    peak = heights[q] * heights[r] * np.pi * (widths[q] * widths[r]) ** 2 / spread
    squared = np.sum((h + centres[r] - centres[q]) ** 2, axis=-1)
    return (1 if q == r else c.prod()) * peak * np.exp(-squared / spread)


blocks = [[closed_form(q, r, lags) for r in range(2)] for q in range(2)]
compare("Moving averages", averaged, np.block(blocks))

# %% [markdown]
# Weights that are flat within a box have jumps, so we integrate them on a mesh. On a line, the
# covariance of two such averages is the length by which their boxes overlap.

# %%
ahead = cokrige.FunctionInteraction(lambda s, v: (s < v) & (v < s + 1))
boxes = five_nodes(ahead, ahead, cokrige.Mesh.regular(0, 4, spacing=0.05))
line = np.arange(0, 3, 0.25)
overlap = np.maximum(1 - np.abs(line - line[:, None]), 0)
expected = np.kron([[1, c.prod()], [c.prod(), 1]], overlap)
assert np.allclose(boxes.covariance(line), expected)

# %% [markdown]
# ## Side by side
#
# Here is the cross-covariance of one member of each family.

# %% tags=["hide-input"]
h = np.linspace(-3, 3, 121)
origin, ray = {"Y1": [[0, 0]]}, np.column_stack([h, 0 * h])
shifted_closed = ParsimoniousMatern(pair, 1.0, length, [0.5, 3.5], correlation, shift=shift)
cases = {
    "Coregionalization": (direct, cokrige.LCM(pair, triangular)),
    "Matérn": (wide, symmetric),
    "Shifted Matérn": (shifted_wide, shifted_closed),
    "Moving averages": (averaged, None),
}
figure, panels = plt.subplots(1, 4, figsize=(7.5, 2.4))
for axes, (name, (built, known)) in zip(panels, cases.items(), strict=True):
    exact = known.covariance(origin, {"Y2": ray})[0] if known else closed_form(0, 1, ray)
    axes.axvline(0, color="0.85", linewidth=0.8)
    axes.plot(h, exact)
    axes.plot(h[::6], built.covariance(origin, {"Y2": ray[::6]})[0], "o", markersize=3)
    axes.set(xlabel="Lag along $x$", title=name)
panels[0].set(ylabel="$C_{12}(h)$")
chapter.figure(
    figure,
    "Each cross-covariance by its own formula (line) and built from arrows (dots).",
    alt="Four cross-covariance curves with dots that lie on them. "
    "[[shift, correlation: The last two are highest away from the middle.]]",
)
moving = [shifted_closed.covariance(origin, {"Y2": ray})[0], closed_form(0, 1, ray)]
chapter.finding(
    all(not np.allclose(curve, curve[::-1], atol=1e-9) for curve in moving),
    "The first two families are symmetric. The last two peak off centre, so they can describe a "
    "wind.",
    otherwise="The last two curves show no asymmetry. That takes a correlation, and a shift with "
    "a part along $x$.",
)

# %%
chapter.say(f"We made {len(differences)} comparisons at {site_count} scattered sites.")
chapter.finding(
    max(differences.values()) < 1e-6,
    "In every one, the conditional model equals the closed form.",
)

# %% [markdown]
# ## What is gained
#
# If arrows only rebuilt old models, they would be a curiosity. What more can they do?
#
# With $p$ variables there are $p(p + 1)/2$ direct and cross-covariance functions. The conditional
# approach has just as many building blocks, $p$ kernels and $p(p - 1)/2$ interactions, and none
# constrains another.
#
# An LCM with $p$ structures mixes only $p$ shapes. We can count the shapes: lay the six curves
# $C_{qr}(h)$ of a trivariate model out as the rows of a matrix, and take its rank.

# %%
trio = ["Y1", "Y2", "Y3"]
kernels = [Exponential(1.0, 0.5), Matern(1.0, 0.5, 1.5), Gaussian(1.0, 0.5)]
links = {
    ("Y1", "Y2"): Bisquare(1.0, 1.0),
    ("Y1", "Y3"): GaussianInteraction(-0.5, 1.5),
    ("Y2", "Y3"): Bisquare(2.0, 0.5),
}
roots = np.random.default_rng(seed).normal(size=(3, 3, 3))
three_structures = [kernels[k].fix({"sill": L @ L.T}) for k, L in enumerate(roots)]
rivals = {
    "Conditional": Conditional(dict(zip(trio, kernels, strict=True)), links),
    "LCM": cokrige.LCM(trio, three_structures),
}
along = np.column_stack([np.linspace(-3, 3, 121), np.zeros(121)])
shapes = {}
for name, model in rivals.items():
    curves = model.covariance([[0, 0]], along).reshape(3, 3, -1)[np.triu_indices(3)]
    shapes[name] = np.linalg.matrix_rank(curves, tol=1e-5)

# %% tags=["remove-input"]
chapter.table(pd.Series(shapes, name="Independent shapes").rename_axis("Model").to_frame())
chapter.finding(
    shapes == {"Conditional": 6, "LCM": 3},
    "The same three kernels give six different shapes in the network, and three in the LCM. An "
    "LCM can have more only by taking more structures, each with a matrix to estimate.",
)

# %% [markdown]
# ## One language for four families
#
# These families are not rivals of the conditional approach so much as particular choices of graph
# and of $b$. Seen that way, each is easy to extend: shift one arrow, or let another smooth.
#
# The closed forms keep their use. They need no integral, and they do not ask which variable comes
# first. The library has them as `LCM`, `ParsimoniousMatern` and `BivariateMatern`.
#
# [The chapter on networks](networks.md) studies such drawings in their own right.
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# A model has the shift $\Delta = (0, 1)$, due north. You plot its cross-covariance for lags from
# west to east, and the curve is its own mirror image. Is the model symmetric after all?

# %% [markdown] tags=["solution"]
# No. The cross-covariance depends on $\|h + \Delta\|$, which is the same for a step east as for a
# step west. The asymmetry shows only along the shift. When you look for it in data, look in
# more than one direction.

# %% tags=["solution"]
northerly = Conditional(own_fields, {("Y1", "Y2"): Pointwise(1.0, [0, 1])})
compass = {"east": [1, 0], "west": [-1, 0], "north": [0, 1], "south": [0, -1]}
for direction, lag in compass.items():
    value = northerly.covariance({"Y1": [[0, 0]]}, {"Y2": [lag]}).item()
    print(f"One step {direction}: {value:.3f}")

# %% [markdown] tags=["exercise"]
# Sliding a variable along leaves its variance alone. We said that a shifted interaction does the
# same only if the domain has no edges. Put a shifted bisquare on a mesh of the line from 0 to 4,
# and find where the child's variance departs from that on an endless line.

# %% [markdown] tags=["solution"]
# With $\Delta = 1$ and $r = 0.5$, the child at $s$ looks at the stretch from $s + 0.5$ to
# $s + 1.5$. Past $s = 2.5$ that window begins to leave the mesh, and by 3.5 the child inherits
# nothing. So a mesh should reach beyond the data by the shift plus the aperture, unless the edge
# is real.


# %% tags=["solution"]
def child_variance(mesh):
    """Return the child's variance at s = 0, 1, 2, 3 and 4."""
    fields = {"Y1": Exponential(1.0, 0.5), "Y2": Exponential(0.1, 0.5)}
    model = Conditional(fields, {("Y1", "Y2"): Bisquare(2.0, 0.5, 1.0)}, mesh=mesh)
    return np.diag(model.covariance({"Y2": [0, 1, 2, 3, 4]}))


print("Endless line:", child_variance(None).round(2))
print("From 0 to 4: ", child_variance(cokrige.Mesh.regular(0, 4, spacing=0.02)).round(2))

# %% [markdown]
# ## An open problem
#
# The full bivariate Matérn may have a different range for each of its three covariances, and we
# built it only with one range. Take $\nu_1 = 0.5$, $\nu_{12} = 2$ and $\nu_2 = 3.5$, with three
# ranges of your choice. Divide the spectrum of $C_{12}$ by that of $C_{11}$ to find the transform
# of the interaction $b$, and invert it numerically. For which ranges does $b$ change sign? Check
# your $b$ on a mesh against `BivariateMatern`.
#
# ## Further reading
#
# - {cite:t}`genton2015` review these families side by side.
# - {cite:t}`gneiting2010` give the conditions for a valid bivariate Matérn, and
#   {cite:t}`apanasovich2012` give a valid Matérn model for any number of variables.
# - {cite:t}`verhoef1998` build and fit the moving averages, and {cite:t}`li2011` show how to make a
#   symmetric model asymmetric.
