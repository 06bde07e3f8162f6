# ---
# jupyter:
#   cokrige:
#     seconds: 12
#     variant:
#       parameters: {shift: 0.0, trials: 20}
#       expect: "peaks at the lag h = 0.00"
#       overturns: "The cross-covariance is *asymmetric*"
#       gone: ["one displaced", "blurred and displaced copy of its parent", "next to nothing"]
# ---

# %% [markdown]
# # One field, then the next
#
# Chimneys stand along a valley, and the wind blows down it. Soot settles some way downwind of
# where it was released, spread out by the journey.
#
# A map of soot should therefore help us to map the emissions. But
# [cokriging](first_steps.md#cokriging) needs the covariance between either variable at any place
# and either variable at any other. What should that be, when one is a blurred and displaced copy
# of the other?

# %% tags=["parameters"]
# The height A of the interaction function. A negative one makes the child fall as the parent rises.
amplitude = 6.0
# Its half-width r, in km.
aperture = 0.15
# Its shift Δ, in km: the child at s responds most to the parent at s + Δ.
shift = -0.3
# The number of random interaction functions with which we try to break the model.
trials = 200
# The seed of every random draw.
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cokrige
from cokrige import Bisquare, Conditional, FunctionInteraction, Matern, Mesh
from cokrige.chapters import Chapter

chapter = Chapter("conditioning", globals(), recheck=True)

# %% tags=["hide-input"]
if trials < 1 or seed < 0:
    raise cokrige.InputError("There must be at least one trial, and the seed cannot be negative.")

chimneys = {-0.75: 1.0, -0.1: 0.6, 0.06: 0.9}
ground = np.linspace(-1, 1, 400)
figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7.5, 2.9))
top.bar(list(chimneys), list(chimneys.values()), width=0.025)
top.annotate("wind", (0.75, 0.7), (0.4, 0.7), va="center", arrowprops={"arrowstyle": "->"})
fallen = [size * Bisquare(1.0, 0.15, -0.3)(place - ground) for place, size in chimneys.items()]
for each in fallen:
    bottom.fill_between(ground, each, color="C1", alpha=0.25, linewidth=0)
bottom.plot(ground, sum(fallen), color="C1")
top.set(ylabel="Emissions", yticks=[])
bottom.set(xlabel="Distance along the valley (km)", ylabel="Soot", yticks=[])
bottom.set(xlim=(-1, 1), ylim=(0, None))
chapter.figure(
    figure,
    "An imaginary valley. Each chimney leaves a heap of soot downwind, and the heaps add up.",
    alt="Three bars for chimneys, and below them three bumps of soot displaced to the right, two "
    "of which merge.",
)

# %% [markdown]
# Guessing such covariances is surprisingly dangerous, as we shall see. {cite:t}`cressie2016` give
# a way to build them that cannot go wrong, and the picture suggests it: **describe the first
# field, then say how the second responds to it.**
#
# They credit the idea to {cite:t}`royle1999winds`, who modelled the wind over the Labrador Sea
# given the air pressure. Their own contribution is to show that it works for a whole class of
# models.
#
# This chapter follows their Sections 2 and 3.1. Its equations carry the paper's numbers, so that
# you can read the two side by side, and so the numbers do not run in order. It builds on
# [First steps](first_steps.md), and all its data are simulated.
#
# ## A recipe in three parts
#
# Let the chimneys be too many to count, so that the emissions are a
# [random field](glossary.md#field) $Y_1$ on the valley $D$. We call it the *parent*, and the soot
# $Y_2$ its *child*. For now, both are departures from their means.
#
# Write $[X]$ for the distribution of $X$. As for any two random quantities, the joint distribution
# splits into the parent's, and the child's given the parent:
#
# $$
# [Y_1, Y_2] = [Y_2 \mid Y_1]\,[Y_1]. \tag{1}
# $$
#
# **First**, give the parent a covariance function $C_{11}$, as you would for
# [kriging](first_steps.md#kriging) it alone.
#
# **Second**, say what you expect of the child at a site $s$ once you know the whole parent:
#
# $$
# E\{Y_2(s) \mid Y_1\} = \int_D b(s, v)\, Y_1(v)\, dv. \tag{2}
# $$
#
# The *interaction function* $b(s, v)$ is the weight that the child at $s$ gives to the parent at
# $v$. So (2) is a regression, with a predictor at every site and $b$ as its coefficients. This is
# where the science goes: here, the wind.
#
# **Third**, give a covariance function to the residual of that regression. We call it the
# child's *own field* $\xi_2$, and here it is the soot from bonfires and the like:
#
# $$
# \operatorname{cov}\{Y_2(s), Y_2(u) \mid Y_1\} = C_{2|1}(s, u). \tag{3}
# $$
#
# In code the three parts are three lines. Both covariance functions, or *kernels*, are
# [Matérn](first_steps.md#smoothness-and-the-matérn-family). Our $b$ is a *bisquare*, a smooth bump
# whose height is the *amplitude* $A$ and whose half-width is the *aperture* $r$. Its centre is at
# $v = s + \Delta$, so a negative *shift* $\Delta$ makes the soot look upwind, to the left.
#
# To do the integral we cut the valley into cells, which we call a *mesh*.

# %%
parent = Matern(sill=1.0, range=0.04, smoothness=1.5)
b = Bisquare(amplitude, aperture, shift)
own = Matern(sill=0.05, range=0.02, smoothness=1.5)

kernels = {"emissions": parent, "soot": own}
edge = ("emissions", "soot")
valley = Mesh.regular(-1, 1, spacing=0.01)  # 2 km, in cells of 10 m
model = Conditional(kernels, {edge: b}, mesh=valley, nugget=0)

# %%
chapter.say(
    "The three numbers of $b$ are among the parameters at the top of the page: "
    f"$A = {amplitude:g}$, $r = {aperture:g}$ km and $\\Delta = {shift:g}$ km."
)

# %% [markdown]
# That is a complete model. To see that there is no magic in it, let us follow the recipe by hand.
#
# On the cells the integral (2) becomes a matrix $B$, with $b(s, v)$ times the cell's width in
# row $s$ and column $v$. So $Y_2 = B Y_1 + \xi_2$. We draw $Y_1$ and $\xi_2$ as we would any normal
# vectors, by multiplying independent numbers by a Cholesky factor of their covariance matrix.

# %%
sites = valley.vertices.ravel()  # the centres of the cells
n = len(sites)
lags = sites - sites[:, None]  # v - s, with s down the rows

S11 = parent.sill * parent.correlation(np.abs(lags))
S2_1 = own.sill * own.correlation(np.abs(lags))
bump = np.maximum(1 - ((lags - shift) / aperture) ** 2, 0) ** 2
B = amplitude * bump * valley.areas

rng = np.random.default_rng(seed)
emissions = np.linalg.cholesky(S11) @ rng.normal(size=n)
soot = B @ emissions + np.linalg.cholesky(S2_1) @ rng.normal(size=n)

here = np.searchsorted(sites, 0.25)  # a cell that we shall watch

# %% tags=["hide-input"]
expected_soot = B @ emissions
figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7.5, 4.4))
window = np.abs(lags[here] - shift) <= aperture
for axes in (top, bottom):
    axes.axhline(0, color="0.85", linewidth=0.8)
top.plot(sites, emissions, color="C0")
outline = 3 * np.abs(B[here]) / (np.abs(B[here]).max() or 1)
top.fill_between(sites, outline, where=window, color="C4", alpha=0.4, label="weights $b(s, v)$")
top.set(ylabel="Emissions $Y_1$", title="The parent, seen through a window")
top.legend(loc="upper right")
bottom.plot(sites, expected_soot, color="0.2", linestyle="--", label="the weighted parent")
bottom.plot(sites, soot, color="C1", label="plus the child's own field")
bottom.plot(sites[here], expected_soot[here], "o", color="C4", markeredgecolor="black", zorder=3)
bottom.annotate(
    "",
    (sites[here], expected_soot[here]),
    (np.clip(sites[here] + shift, -1, 1), 0),
    textcoords=top.transData,
    arrowprops={"arrowstyle": "->", "color": "0.2", "shrinkB": 5},
).set_in_layout(False)
bottom.set(xlabel="Distance along the valley (km)", ylabel="Soot $Y_2$", xlim=(-1, 1))
bottom.margins(y=0.3)
bottom.legend(loc="lower left", ncols=2)
chapter.figure(
    figure,
    "One simulated valley, as departures from the mean. The soot expected at the dot is a "
    "weighted sum of the emissions under the shaded window. Sliding the window along gives the "
    "dashed line.",
    alt="A rough curve of emissions with a shaded window, and below it a "
    "[[amplitude, aperture: smoother]] curve of soot. An arrow leads from the window to one point "
    "of the soot.",
)

# %%
with chapter.if_computable():
    displaced = np.interp(sites + shift, sites, emissions)
    in_valley = np.abs(sites + shift) < 1
    chapter.finding(
        abs(shift) >= 0.02
        and in_valley.sum() > 20
        and np.corrcoef(displaced[in_valley], soot[in_valley])[0, 1] > 0.6,
        f"Find a peak of the emissions, and look {1000 * abs(shift):.0f} m to its "
        f"{'right' if shift < 0 else 'left'} in the lower panel. There it is again. The child is a "
        "blurred and displaced copy of its parent, with some variation of its own.",
        otherwise="The peaks of the emissions do not plainly reappear to one side in the soot. "
        "That takes a shift within the valley, and a link that is positive, strong and narrow.",
    )

# %% [markdown]
# ## The covariances follow
#
# We never chose a covariance between emissions and soot, nor one for the soot itself. The recipe
# has settled both. Write $C_{qr}(s, u) = \operatorname{cov}\{Y_q(s), Y_r(u)\}$, so that $C_{11}$
# is the paper's (7). Now expand the covariances of $Y_2 = \int b\, Y_1 + \xi_2$. As $\xi_2$ is
# a residual, uncorrelated with $Y_1$, the mixed terms vanish and we are left with
#
# $$
# C_{22}(s, u) = \int_D \int_D b(s, v)\, C_{11}(v, w)\, b(u, w)\, dv\, dw + C_{2|1}(s, u), \tag{4}
# $$
#
# $$
# C_{12}(s, u) = \int_D C_{11}(s, w)\, b(u, w)\, dw, \tag{5}
# $$
#
# $$
# C_{21}(s, u) = C_{12}(u, s). \tag{6}
# $$
#
# They look friendlier on the cells, where they are the familiar rule
# $\operatorname{cov}(BY) = B \operatorname{cov}(Y) B'$. Write $\Sigma_{11}$ and $\Sigma_{2|1}$ for
# the matrices of $C_{11}$ and $C_{2|1}$. The paper's (10)–(13) then fit together as
#
# $$
# \Sigma = \begin{pmatrix} \Sigma_{11} & \Sigma_{11} B' \\
# B \Sigma_{11} & B \Sigma_{11} B' + \Sigma_{2|1} \end{pmatrix}. \tag{14}
# $$
#
# We build that matrix by hand, and ask the library for it.

# %%
by_hand = np.block([[S11, S11 @ B.T], [B @ S11, B @ S11 @ B.T + S2_1]])

Sigma = model.covariance(sites)
assert np.allclose(Sigma, by_hand)

# %% [markdown]
# Equation (4) splits the child's variance in two, as a regression does: a part that the parent
# explains, and a remainder.

# %%
chapter.say(
    f"At the dot in the figure the soot has variance {Sigma[n + here, n + here]:.2f}, of which "
    f"the emissions explain {1 - own.sill / Sigma[n + here, n + here]:.0%}."
)

# %% [markdown]
# Nothing in (4)–(6) asks for a normal distribution. Real emissions are skewed: most places
# release little, and a few release a lot.
#
# So we follow the recipe literally, for 10,000 valleys with skewed emissions, and measure the
# covariances that come out.

# %%
rng = np.random.default_rng([seed, 1])
skewed = rng.exponential(size=(n, 10_000)) - 1
Y1 = np.linalg.cholesky(S11) @ skewed
Y2 = B @ Y1 + np.linalg.cholesky(S2_1) @ rng.normal(size=skewed.shape)
measured = np.cov(np.vstack([Y1, Y2]))

# %% tags=["remove-input"]
gap = np.sqrt(np.mean((measured - Sigma) ** 2))
sampling = np.sqrt(np.mean(np.outer(np.diag(Sigma), np.diag(Sigma)) + Sigma**2) / 10_000)
chapter.say(
    f"The measured covariances differ from (14) by {gap:.3f} in root mean square. Sampling "
    f"error alone would give about {sampling:.3f}."
)
chapter.finding(gap < 1.3 * sampling, "The formulas hold for a skewed parent too.")

# %% [markdown]
# ## Upwind is not downwind
#
# In a wind, emissions here say a lot about soot downwind, and little about soot upwind. In symbols,
# $C_{12}(s, u) \ne C_{12}(u, s)$, which is called [asymmetry](glossary.md#asymmetry).
#
# The model of [First steps](first_steps.md#cokriging) cannot express that, since it knows the
# distance between two sites but not the direction. Here it costs one parameter, the shift. To see
# it, we follow the cross-covariance along the *lag* $h = u - s$, the step from one site to the
# other, which has a sign.

# %%
h = np.linspace(-0.8, 0.8, 161)


def cross_covariance(interaction):
    """Return cov{emissions(0), soot(h)}."""
    pair = Conditional(kernels, {edge: interaction}, mesh=valley)
    return pair.covariance({"emissions": [0]}, {"soot": h})[0]


windy, calm = cross_covariance(b), cross_covariance(Bisquare(amplitude, aperture))

# %% tags=["hide-input"]
figure, (left, right) = plt.subplots(1, 2, width_ratios=[1, 1.15], figsize=(7.5, 3.2))
limit = np.abs(Sigma).max()
image = left.imshow(Sigma, cmap="RdBu_r", vmin=-limit, vmax=limit)
left.axhline(n - 0.5, color="0.3", linewidth=0.6)
left.axvline(n - 0.5, color="0.3", linewidth=0.6)
left.set_xticks([n / 2, 3 * n / 2], ["emissions", "soot"])
left.set_yticks([n / 2, 3 * n / 2], ["emissions", "soot"], rotation=90, va="center")
left.tick_params(length=0)
left.spines[:].set_visible(True)
left.set_title(r"The matrix $\Sigma$")
figure.colorbar(image, ax=left, shrink=0.8, label="Covariance")
right.plot(h, windy, label="with the shift")
right.plot(h, calm, linestyle="--", label="without")
right.plot(h[::4], measured[n // 2, n + n // 2 + np.arange(-80, 81, 4)], "k.", markersize=3)
right.margins(y=0.15)
right.locator_params(axis="x", nbins=5)
right.set(xlabel="Lag $h$ (km)", title="Emissions at 0 with soot at $h$", ylabel="$C_{12}(0, h)$")
right.legend(loc="upper left")
chapter.figure(
    figure,
    "Left: the matrix (14), each block running along the valley. A shift moves the ridge of the "
    "cross-covariance off its block's diagonal. Right: a slice through that ridge. The dots are "
    "measured from the skewed valleys.",
    alt="A covariance matrix in four blocks, and two cross-covariance curves, "
    "[[amplitude, aperture, shift: one centred on zero and one displaced || with the shift and "
    "without it]].",
)

# %% tags=["remove-input"]
from cokrige.chapters.markdown import rounded

peak = np.abs(windy).argmax()
if windy.any():
    chapter.say(f"Over these lags, the curve peaks at the lag h = {rounded(h[peak], 2)} km.")
chapter.finding(
    np.allclose(calm, calm[::-1]) and not np.allclose(windy, windy[::-1]),
    f"The cross-covariance is *asymmetric*: it is {rounded(windy[peak], 2)} at that lag and "
    f"{rounded(windy[::-1][peak], 2)} at the opposite one. With no shift, the curve is its own "
    "mirror image.",
    otherwise="The curve is its own mirror image, so this cross-covariance is symmetric. "
    "Asymmetry needs both a link and a shift.",
)

# %% [markdown]
# :::{admonition} A note for readers of the authors' slides
# The slides {cite:p}`cressie_slides` say that an asymmetric $b$ gives an asymmetric $C_{12}$. That
# is usually so, but there are exceptions. The exact condition is that $B \Sigma_{11}$ is not a
# symmetric matrix.
#
# To build an exception, take any function $f$, and smooth it with the parent's covariance to get
# $g(s) = \int C_{11}(s, w) f(w)\, dw$. The interaction $b(s, v) = g(s) f(v)$ is asymmetric. Yet
# (5) gives $C_{12}(s, u) = g(s) g(u)$, which is symmetric.
# :::

# %% tags=["remove-input"]
f = (sites > 0).astype(float)
lopsided = cokrige.MatrixInteraction(np.outer(S11 @ (f * valley.areas), f * valley.areas), sites)
block = Conditional(kernels, {edge: lopsided}, mesh=valley).covariance(sites)[:n, n:]
# This checks the exception in the note above, with a step function for f.
assert np.allclose(block, block.T)
assert not np.allclose(lopsided.matrix, lopsided.matrix.T)

# %% [markdown]
# ## Why not just write the covariances down?
#
# It is tempting to skip the recipe. Choose a rough covariance for the emissions, a smooth one for
# the soot, and something moderate for the two together. Each looks harmless.
#
# Now take a weighted sum of all the values, with weights $a$. Its variance is $a' \Sigma a$. Among
# weights of unit length, the eigenvector with the smallest eigenvalue makes that least.

# %%
rough = cokrige.Exponential(range=0.2).correlation(np.abs(lags))
smooth = Matern(range=0.1, smoothness=2.5).correlation(np.abs(lags))
guess = np.block([[rough, 0.5 * rough], [0.5 * rough, smooth]])

weights = np.linalg.eigh(guess)[1][:, 0]
print(f"The variance of one weighted sum of the values: {weights @ guess @ weights:.2f}")

# %% [markdown]
# A negative variance. No pair of fields has these covariances, and cokriging with them could
# return nonsense without complaint.
#
# A model is *valid* if this never happens: for any sites and any weights $a$,
#
# $$
# \operatorname{var}\Big\{\sum_k a_{1k} Y_1(s_{1k}) + \sum_l a_{2l} Y_2(s_{2l})\Big\} \ge 0. \tag{8}
# $$
#
# That is a condition on all the covariances at once, and it is hard to see by looking at them.
#
# ## The recipe cannot fail
#
# :::{admonition} Theorem: any interaction function will do
# Let $C_{11}$ and $C_{2|1}$ each be a valid covariance function of one field, with bounded
# variance, and let $b$ be integrable.
# Then (4)–(6) satisfy (8), and a pair of Gaussian fields with these covariances
# exists.
# :::
#
# The reason fits in a line. Put $Y_2 = B Y_1 + \xi_2$ into the weighted sum, and collect what
# multiplies $Y_1$:
#
# $$
# \operatorname{var}(a_1' Y_1 + a_2' Y_2) = a_2' \Sigma_{2|1} a_2 + a' \Sigma_{11} a,
# \qquad a = a_1 + B' a_2. \tag{9}
# $$
#
# Each term is a variance within one field, so neither is negative. With integrals in place of
# the matrices, the same holds off the cells.

# %%
a1, a2 = np.random.default_rng([seed, 2]).normal(size=(2, n))
both, a = np.concatenate([a1, a2]), a1 + B.T @ a2
assert np.isclose(both @ Sigma @ both, a2 @ S2_1 @ a2 + a @ S11 @ a)

# %% [markdown]
# Let us try to break it anyway. We make up interaction functions that change sign, jump, and
# differ from place to place, and we scatter the sites of each variable separately.
# One negative eigenvalue would refute the theorem.

# %%
rng = np.random.default_rng([seed, 3])


def wild_interaction():
    p, q, r = rng.normal(0, 5, size=3)

    def weight(s, v):
        return p * np.cos(q * s * v + r * v) * (v > np.sin(p * s))

    return FunctionInteraction(weight)


smallest = []
for _ in range(trials):
    wild = Conditional(kernels, {edge: wild_interaction()}, mesh=valley)
    scattered = {name: rng.uniform(-1, 1, size=30) for name in kernels}
    smallest.append(np.linalg.eigvalsh(wild.covariance(scattered))[0])

# %%
chapter.say(
    f"Of {trials} matrices, {sum(each < -1e-12 for each in smallest)} have an eigenvalue that "
    "is negative beyond rounding error."
)
chapter.finding(min(smallest) > -1e-12, "We could not break it.")

# %% [markdown]
# The theorem also says that the fields *exist*, at all sites at once. By a result of Kolmogorov's,
# that needs just one more thing: the matrices for different lists of sites must agree with each
# other. Dropping or reordering sites must only drop or reorder rows and columns.

# %%
some = np.random.default_rng([seed, 4]).permutation(n)[:20]
rows = np.concatenate([some, n + some])
assert np.allclose(model.covariance(sites[some]), Sigma[np.ix_(rows, rows)])

# %% [markdown]
# ## Condition on the whole field
#
# The recipe conditions on all of $Y_1$, and on its true values. Both points matter.
#
# Conditioning each $Y_2(s)$ on $Y_1(s)$ alone, site by site, would not define a joint
# distribution. {cite:t}`banerjee2015` point this out (p. 273), and conclude that conditioning is
# impossible. Section 3.1 of the paper accepts the objection and rejects the conclusion. The recipe
# conditions once, on the whole parent, and the theorem shows that this does define a joint
# distribution. Once we have (14), any regression at one site can be read from it.
#
# Nor is (2) a regression on *measurements* $Z_1 = Y_1 + \varepsilon_1$. Noise in a predictor
# weakens a regression, and $b$ should describe the valley, not the instrument.
#
# Here is how much of the soot's variance at one site each kind of knowledge explains.


# %%
def explained(cells, noise=0.0, joint=Sigma):
    """Return the R² of the soot in the watched cell on the emissions in some cells."""
    cross = joint[cells, n + here]
    known = S11[np.ix_(cells, cells)] + noise * np.eye(len(cells))
    return cross @ np.linalg.solve(known, cross) / joint[n + here, n + here]


upwind = np.abs(lags[here] - shift).argmin()
shares = {
    "at the same site": explained([here]),
    "at the centre of the window": explained([upwind]),
    "there, measured with noise of variance 1": explained([upwind], noise=1.0),
    "everywhere": explained(np.arange(n)),
}

# %% tags=["remove-input"]
chapter.table(pd.Series(shares, name="Share explained").rename_axis("Emissions known").to_frame())

# %%
chapter.finding(
    shares["at the same site"] < 0.01 and shares["everywhere"] > 0.9,
    "A scatter plot of soot against emissions at the same sites would show next to nothing. "
    "Yet the emissions as a whole explain nearly all of the soot.",
    otherwise=f"The emissions at the same site explain {shares['at the same site']:.0%} of the "
    f"soot's variance, and the emissions as a whole explain {shares['everywhere']:.0%}.",
)

# %% [markdown]
# ## Means, covariates and noise
#
# So far both fields had mean zero. Adding a mean changes no covariance, so the theorem still
# stands. Each variable can have its own covariates:
#
# $$
# \mu_q(s) = x_q(s)' \beta_q .
# $$
#
# The interaction then acts on the parent's departure from its mean. What we record is
# $Z_q = \mu_q + Y_q + \varepsilon_q$, where the variance of the measurement error $\varepsilon_q$
# is the [nugget](glossary.md#nugget).
#
# Suppose that emissions rise with traffic, and that soot falls with height. We simulate a survey,
# and `fit` estimates the coefficients by generalised least squares: regression that allows for
# the covariance of its errors.

# %%
noisy = Conditional(kernels, {edge: b}, mesh=valley, nugget=0.1)
survey = cokrige.simulate(noisy, sites, seed=seed)
rng = np.random.default_rng([seed, 5])
survey["traffic"], survey["height"] = rng.uniform(0, 1, size=(2, n))
survey["emissions"] += 10 + 2 * survey["traffic"]
survey["soot"] += 5 - 1 * survey["height"]

means = {"emissions": ["traffic"], "soot": ["height"]}
data = cokrige.Observations(survey, "x", list(means), covariates=["traffic", "height"])
fit = cokrige.fit(noisy, data, mean=means)
coefficients = fit.coefficients.assign(truth=[10.0, 2.0, 5.0, -1.0])

# %% tags=["remove-input"]
chapter.table(coefficients.rename(columns={"standard_error": "standard error"}))
chapter.finding(
    (abs(coefficients["estimate"] - coefficients["truth"]) < 3 * coefficients["standard_error"])
    .to_numpy()
    .all(),
    "Every estimate lies within three standard errors of the truth.",
)
uncertainty = coefficients["standard_error"].to_numpy()
chapter.finding(
    (uncertainty[::2] > uncertainty[1::2]).all(),
    "Each intercept is less certain than its slope, because a field that happens to run high looks "
    "much like a higher mean.",
)

# %% [markdown]
# ## Three easy problems for one hard one
#
# We wanted a valid model for two fields. All that we had to choose was two ordinary covariance
# functions and a weight function, and no choice restricted another.
#
# The price is an integral, and a decision about which variable comes first. Often the science
# makes that decision: emissions cause soot. When it does not, we can
# [fit both directions](direction.md).
#
# Next we put the model to work, and [recover a field where nobody measured it](cokriging_1d.md).
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# The simplest interaction is *pointwise*: $Y_2(s) = A\, Y_1(s) + \xi_2(s)$, with no integral. Find
# $C_{12}$, $C_{22}$ and the correlation of the two fields at one site. Can any $A$ push that past
# 1? Check your answers with `cokrige.Pointwise`.

# %% [markdown] tags=["solution"]
# Put $B = A I$ in (14). Then $C_{12} = A\, C_{11}$ and $C_{22} = A^2 C_{11} + C_{2|1}$. With the
# sills $\sigma_{11}^2$ and $\sigma_{2|1}^2$, the correlation is
#
# $$
# \frac{A \sigma_{11}}{\sqrt{A^2 \sigma_{11}^2 + \sigma_{2|1}^2}} .
# $$
#
# It approaches $\pm 1$ and never gets past, because a stronger link also raises the child's
# variance. That is the adjustment that our guessed matrix lacked.

# %% tags=["solution"]
for A in (0.1, 1.0, 10.0):
    pointwise = Conditional(kernels, {edge: cokrige.Pointwise(A)})
    (c11, c12), (_, c22) = pointwise.covariance([0])
    assert np.allclose([c12, c22], [A * parent.sill, A**2 * parent.sill + own.sill])
    print(f"A = {A:4g}: correlation {c12 / np.sqrt(c11 * c22):.4f}")

# %% [markdown] tags=["exercise"]
# With no wind, $\Delta = 0$. Which two rows of the table of shares are then equal? Is the soot any
# more predictable from the emissions as a whole than it is in a wind?

# %% [markdown] tags=["solution"]
# The centre of the window is now the site itself, so the first two rows are equal. The last row
# does not move, so long as the window stays inside the valley. A shift changes where the
# information is, and not how much there is.

# %% tags=["solution"]
still = Conditional(kernels, {edge: Bisquare(amplitude, aperture)}, mesh=valley)
no_wind = still.covariance(sites)
print(f"At the same site: {explained([here], joint=no_wind):.2f}")
print(f"Everywhere: {explained(np.arange(n), joint=no_wind):.2f}")

# %% [markdown] tags=["exercise"]
# Suppose that the parent were hedges, which catch soot, so that $b$ changes sign. Which blocks of
# $\Sigma$ change? Could a survey of soot alone tell hedges from chimneys?

# %% [markdown] tags=["solution"]
# $B$ appears once in each block off the diagonal, and those change sign. It appears twice in the
# soot's own block, which stays as it was. So soot alone can never tell: to learn the sign of a
# link, we must measure both ends of it.

# %% tags=["solution"]
hedges = Conditional(kernels, {edge: Bisquare(-amplitude, aperture, shift)}, mesh=valley)
flipped = hedges.covariance(sites)
assert np.allclose(flipped[:n, n:], -Sigma[:n, n:])
assert np.allclose(flipped[n:, n:], Sigma[n:, n:])

# %% [markdown]
# ## An open problem
#
# The wind blows down the valley on some days and up it on others, so the soot has two windows, one
# on each side. Write that interaction with `FunctionInteraction`, with a share $p$ of the weight in
# one window and $1 - p$ in the other. For which $p$ is the cross-covariance symmetric? Simulate
# surveys of 200 sites, and find how far $p$ must be from that value before you can reliably tell
# which wind prevails.
#
# ## Further reading
#
# - {cite:t}`royle1999winds` introduced the conditional approach, with a link from pressure to wind
#   that comes from physics.
# - {cite:t}`genton2015` review the other ways to build a valid cross-covariance.
# - {cite:t}`zammit2015` use the approach for a real version of our valley: they infer emissions of
#   methane from its concentration in the air.
