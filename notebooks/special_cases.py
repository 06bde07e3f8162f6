# ---
# jupyter:
#   cokrige:
#     seconds: 5
#     variant:
#       parameters: {shift: [-1.5, 0.0], site_count: 20}
#       expect: "at 20 scattered sites"
# ---

# %% [markdown]
# # Old models as special cases
#
# The slides {cite:p}`cressie_slides` say that four well-known families of models have members
# that the conditional approach can build. The preprint {cite:p}`cressie2015` adds detail in
# Sections 4.3 and 4.4.
#
# Which members, exactly? We build each as a conditional model, say when that works, and compare
# it with its own formula. This chapter has no data.
#
# ## Parameters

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

chapter = Chapter("special_cases", globals())

# %% tags=["remove-input"]
if abs(correlation) > 0.65 or len(shift) != 2 or not 2 <= site_count <= 500 or seed < 0:
    raise cokrige.InputError(
        "correlation must lie between -0.65 and 0.65, shift needs two numbers, site_count must "
        "be from 2 to 500, and seed cannot be negative."
    )

# %% [markdown]
# ## How we compare
#
# Two Gaussian models with mean zero are the same if they give the same covariance matrices. We
# try each pair at scattered sites on the plane, with integrals over all space.
#
# Two devices will recur. A *hidden* variable is part of the network but has no data. And a kernel
# of `None` gives a child no field of its own.

# %%
sites = np.random.default_rng(seed).uniform(0, 4, size=(site_count, 2))
lags = sites - sites[:, None]
pair = ["Y1", "Y2"]
differences = {}


def compare(name, built, closed):
    """Compare a conditional model with another model, or with a covariance matrix."""
    matrix = closed if isinstance(closed, np.ndarray) else closed.covariance(sites)
    differences[name] = np.abs(built.covariance(sites) - matrix).max()
    print(f"{name}: equal to six decimals: {differences[name] < 1e-6}")


# %% [markdown]
# ## The linear coregionalization model
#
# The LCM {cite:p}`journel1978,wackernagel1995` mixes independent fields $X_k$, site by site:
#
# $$
# Y_q(s) = \sum_k a_{qk} X_k(s), \qquad C_{qr}(h) = \sum_k a_{qk} a_{rk}\, \rho_k(h).
# $$
#
# That is a network already. The $X_k$ are hidden parents, and each interaction is *pointwise*:
# $b(s, v) = a_{qk}\, \delta(v - s)$.
#
# In general an LCM is $\sum_k V_k \rho_k(h)$. Factor each matrix as $V_k = L L'$, and give each
# column of $L$ a hidden field. **Every LCM can be built in this way.**

# %%
V = [np.array([[1, correlation], [correlation, 1]]), np.array([[0.5, -0.3], [-0.3, 0.8]])]
structures = [Exponential(1.0, length), Gaussian(1.0, 3 * length)]

factors, loadings = {}, {}
for k, structure in enumerate(structures):
    for j, column in enumerate(np.linalg.cholesky(V[k]).T):
        factors[f"X{k}{j}"] = structure
        loadings |= {(f"X{k}{j}", name): Pointwise(a) for name, a in zip(pair, column, strict=True)}

mixed = Conditional(factors | dict.fromkeys(pair), loadings, hidden=list(factors))
lcm = cokrige.LCM(pair, [Exponential(V[0], length), Gaussian(V[1], 3 * length)])
compare("Any LCM", mixed, lcm)

# %% [markdown]
# With no hidden fields, $Y_2 = A Y_1 + \xi_2$ is the LCM whose loadings form a triangle. The
# second structure is missing from $Y_1$.

# %%
A = correlation
direct = Conditional(dict(zip(pair, structures, strict=True)), {("Y1", "Y2"): Pointwise(A)})
triangular = [Exponential([[1, A], [A, A**2]], length), Gaussian([[0, 0], [0, 1]], 3 * length)]
compare("Triangular LCM", direct, cokrige.LCM(pair, triangular))

# %% [markdown]
# ## The bivariate Matérn
#
# In the parsimonious model of {cite:t}`gneiting2010`, all three covariances are Matérn with one
# range $\ell$. Their smoothnesses are $\nu_1$, $\nu_2$ and, between the variables, the mean of
# those. We take unit variances.
#
# How to build it depends on the gap between the smoothnesses.
#
# **With no gap**, the interaction is pointwise.

# %%
equal = Conditional(
    {"Y1": Matern(1.0, length, 1.5), "Y2": Matern(1 - correlation**2, length, 1.5)},
    {("Y1", "Y2"): Pointwise(correlation)},
)
compare("Matérn, no gap", equal, ParsimoniousMatern(pair, 1.0, length, 1.5, correlation))

# %% [markdown]
# **With a gap of more than 2**, it is a Matérn function, as
# [the last chapter](matern_interactions.md) showed.
#
# One rule does all the work. A Matérn correlation of smoothness $\nu$ has the integral
# $I(\nu) = 4 \pi \nu \ell^2$. Convolving two of them gives a third, of smoothness
# $\nu + \nu' + 1$, and the integrals multiply.


# %%
def area(nu):
    return 4 * np.pi * nu * length**2


def matern_step(nu_1, nu_12, shift=False):
    """Return the b that gives a Matérn parent a Matérn cross-covariance."""
    nu_b = nu_12 - nu_1 - 1
    amplitude = correlation * area(nu_12) / (area(nu_1) * area(nu_b))
    return MaternInteraction(amplitude, length, shift, nu_b)


def share(nu_1, nu_2):
    """Return the correlation over the largest that the smoothnesses allow."""
    return correlation * (nu_1 + nu_2) / 2 / np.sqrt(nu_1 * nu_2)


wide_kernels = {"Y1": Matern(1.0, length, 0.5), "Y2": Matern(1 - share(0.5, 3.5) ** 2, length, 3.5)}
wide = Conditional(wide_kernels, {("Y1", "Y2"): matern_step(0.5, 2.0)})
compare("Matérn, wide gap", wide, ParsimoniousMatern(pair, 1.0, length, [0.5, 3.5], correlation))

# %% [markdown]
# **With a smaller gap**, the $b$ that is needed is still integrable, but it is infinite at lag
# zero and so is no Matérn covariance.
#
# If both smoothnesses exceed 1, there is another way: smooth one hidden white noise twice over.
# This is a convolution model of the kind that {cite:t}`majumdar2007` study.


# %%
def from_noise(nu, sd):
    """Return the b that turns white noise into a Matérn field."""
    return MaternInteraction(
        sd * np.sqrt(area(nu)) / area((nu - 1) / 2), length, False, (nu - 1) / 2
    )


narrow = Conditional(
    {"W": WhiteNoise(1.0), "Y1": None, "Y2": Matern(1 - share(2, 3) ** 2, length, 3.0)},
    {("W", "Y1"): from_noise(2, sd=1), ("W", "Y2"): from_noise(3, sd=share(2, 3))},
    hidden=["W"],
)
compare("Matérn, narrow gap", narrow, ParsimoniousMatern(pair, 1.0, length, [2, 3], correlation))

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
distances = np.linalg.norm(lags, axis=-1)
taken = (correlation * area(2.75)) ** 2 / (area(1.5) * area(4.0))
remainder = Matern(1.0, length, 2.5).correlation(distances)
remainder -= taken * Matern(1.0, length, 4.0).correlation(distances)

without_remainder = full.covariance(sites) - np.kron([[0, 0], [0, 1]], remainder)
compare("Full Matérn, less its remainder", inherited, without_remainder)
print("The remainder is a valid covariance:", np.linalg.eigvalsh(remainder)[0] > -1e-10)

# %% [markdown]
# ## Shifted models
#
# Every model so far is symmetric: $C_{12}(h) = C_{12}(-h)$. An old remedy is to take a symmetric
# model and slide one variable along {cite:p}`verhoef1993,christensen2001,li2011`.
#
# Reading $Y_2$ at $s + \Delta$ instead of $s$ leaves $C_{11}$ and $C_{22}$ alone, and turns
# $C_{12}(h)$ into $C_{12}(h + \Delta)$.
#
# A shift in the interaction does the same, **provided that the child's own field is stationary
# and the domain has no edges**. We compare with the symmetric models, read at moved sites.

# %%
moved = {"Y1": sites, "Y2": sites + shift}

shifted_point = Conditional(direct.kernels, {("Y1", "Y2"): Pointwise(A, shift)})
compare("Shifted LCM", shifted_point, cokrige.LCM(pair, triangular).covariance(moved))

shifted_wide = Conditional(wide_kernels, {("Y1", "Y2"): matern_step(0.5, 2.0, shift)})
symmetric = ParsimoniousMatern(pair, 1.0, length, [0.5, 3.5], correlation)
compare("Shifted Matérn", shifted_wide, symmetric.covariance(moved))

# %% [markdown]
# ## Moving averages of white noise
#
# {cite:t}`verhoef1998` build two fields as moving averages of two white noises, which are
# correlated through a third. The preprint reads this as a network of five nodes:
#
# $$
# [Y_1, \dots, Y_5] = [Y_1 \mid Y_3]\,[Y_2 \mid Y_4]\,[Y_3 \mid Y_5]\,[Y_4 \mid Y_5]\,[Y_5].
# \tag{preprint 29}
# $$
#
# The links from $Y_5$ are pointwise, with amplitudes $c_1$ and $c_2$. The last links are the
# moving averages $b_1$ and $b_2$. **The match needs only that both are square-integrable.**

# %%
c = np.array([0.9, correlation / 0.9])
heights, widths = [1.5, 0.8], [0.5, 1.0]
centres = np.array([[0, 0], shift])


def five_nodes(b_1, b_2, mesh=None):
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
print("Box averages: equal:", np.allclose(boxes.covariance(line), expected))

# %% [markdown]
# ## Side by side

# %% tags=["hide-input"]
h = np.linspace(-3, 3, 121)
origin, along = {"Y1": [[0, 0]]}, np.column_stack([h, 0 * h])
shifted_closed = ParsimoniousMatern(pair, 1.0, length, [0.5, 3.5], correlation, shift=shift)
cases = {
    "Coregionalization": (direct, cokrige.LCM(pair, triangular)),
    "Matérn": (wide, symmetric),
    "Shifted Matérn": (shifted_wide, shifted_closed),
    "Moving averages": (averaged, None),
}
places = {"Y1": (0, 0), "Y2": (1, 0), "Y3": (0, 0.55), "Y4": (1, 0.55), "Y5": (0.5, 1)}
figure, panels = plt.subplots(2, 4, figsize=(7.5, 3.9), height_ratios=[1, 1.15])
for (top, bottom), (name, (built, closed)) in zip(panels.T, cases.items(), strict=True):
    lift = np.array([0, 0 if built.hidden else 0.5])
    for node in built.variables:
        face = "white" if node in built.hidden else "0.85"
        ring = {"boxstyle": "circle,pad=0.25", "facecolor": face}
        top.text(*(places[node] + lift), f"$Y_{node[1]}$", ha="center", va="center", bbox=ring)
    for (start, end), b in built.interactions.items():
        arrow = {"arrowstyle": "-|>", "shrinkA": 11, "shrinkB": 11, "color": "0.2"}
        arrow |= {} if isinstance(b, Pointwise) else {"linewidth": 2.5, "color": "C2"}
        top.annotate("", places[end] + lift, places[start] + lift, arrowprops=arrow)
    top.set(xlim=(-0.3, 1.3), ylim=(-0.15, 1.15), title=name)
    top.axis("off")
    exact = closed.covariance(origin, {"Y2": along})[0] if closed else closed_form(0, 1, along)
    bottom.plot(h, exact)
    bottom.plot(h[::6], built.covariance(origin, {"Y2": along[::6]})[0], "o", markersize=3)
    bottom.set(xlabel="Lag along $x$")
panels[1, 0].set(ylabel="$C_{12}(h)$")
chapter.figure(
    figure,
    "Top: four networks. White nodes are hidden, thin arrows are pointwise and thick ones smooth. "
    "Bottom: each cross-covariance by its own formula (line) and by conditioning (dots).",
    alt="Three networks of two nodes and one of five, each above a cross-covariance curve with "
    "dots that lie on it.",
)

# %%
chapter.say(f"We made {len(differences)} comparisons at {site_count} scattered sites.")
chapter.finding(
    max(differences.values()) < 1e-6
    and np.allclose(boxes.covariance(line), expected)
    and np.linalg.eigvalsh(remainder)[0] > -1e-10,
    "In every one, the conditional model equals the closed form.",
)

# %% [markdown]
# ## What is gained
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
rivals = {
    "Conditional": Conditional(dict(zip(trio, kernels, strict=True)), links),
    "LCM": cokrige.LCM(
        trio, [k.fix({"sill": L @ L.T}) for k, L in zip(kernels, roots, strict=True)]
    ),
}
shapes = {}
for name, model in rivals.items():
    curves = model.covariance([[0, 0]], along).reshape(3, 3, -1)[np.triu_indices(3)]
    shapes[name] = np.linalg.matrix_rank(curves, tol=1e-5)
chapter.table(pd.Series(shapes, name="Independent shapes").rename_axis("Model").to_frame())

# %%
chapter.finding(
    shapes == {"Conditional": 6, "LCM": 3},
    "The same three kernels give six different shapes in the network, and three in the LCM. An "
    "LCM can have more only by taking more structures, each with a matrix to estimate.",
)

# %% [markdown]
# ## What it means
#
# These families are not rivals of the conditional approach so much as particular choices of graph
# and of $b$. Seen that way, each is easy to extend: shift one edge, or let another smooth.
#
# The closed forms keep their use. They need no integral, and they do not ask which variable comes
# first. The library has them as `LCM`, `ParsimoniousMatern` and `BivariateMatern`.
#
# [Next](networks.md) we take networks seriously in their own right.
#
# ## Things to try
#
# :::{tip}
# 1. Turn the shift across the plotted axis: `cokrige run special_cases -p shift "[0, 1]"`. Why do
#    the last two curves look symmetric, when the models are not?
# 2. In the notebook, give `shifted_wide` the mesh `cokrige.Mesh.regular([0, 0], [4, 4], 0.1)`.
#    The comparison now fails. At which sites is the difference largest?
# :::
