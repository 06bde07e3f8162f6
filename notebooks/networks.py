# ---
# jupyter:
#   cokrige:
#     seconds: 40
#     variant:
#       parameters: {variables: [dist, elev, zinc], starts: 1, every: 3, histories: 100, steps: 4}
#       expect: "dist → elev → zinc"
#       overturns: "These data cannot tell which way the arrows point"
#       gone: ["Low ground floods most often", "Higher ground has less", "The floods could be"]
# ---

# %% [markdown]
# # Networks of fields
#
# On a flood plain, low ground collects organic matter, and both the floods and the organic matter
# bring zinc. That is three fields, and the zinc has two parents. Today's weather is the child of
# yesterday's, which is the child of the day before's. That is as many fields as there are days.
#
# Does [the recipe](conditioning.md) for two fields stretch so far?

# %% tags=["parameters"]
# Three columns of the Meuse data, in the order that you think causal.
variables = ["elev", "om", "zinc"]
# Those of them to model by their logarithms.
logged = ["zinc"]
# Use every one of the Meuse samples, every second, and so on.
every = 1
# The number of starts for each fit.
starts = 2
# The number of simulated histories that are averaged over time, from 100 to 5,000.
histories = 1000
# The number of fields in the Markov chain, from 3 to 12.
steps = 8
# The number of towers around the hidden source, from 10 to 500.
towers = 60
# The seed of every random draw.
seed = 0

# %%
from itertools import combinations, pairwise, permutations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import linalg, stats

import cokrige
from cokrige import Bisquare, Conditional, Exponential, Matern, Mesh, Observations, Pointwise
from cokrige.chapters import Chapter

chapter = Chapter("networks", globals(), recheck=True)

# %% tags=["hide-input"]
if len(variables) != 3:
    raise cokrige.InputError(f"variables needs three names, not {len(variables)}.")
limits = {"every": (1, 5), "histories": (100, 5000), "steps": (3, 12), "towers": (10, 500)}
for name, (least, most) in (limits | {"seed": (0, 2**32)}).items():
    if not least <= globals()[name] <= most:
        raise cokrige.InputError(f"{name} must be from {least:,} to {most:,}.")

drawings = {
    "A flood plain": (
        {"height": (0.5, 1), "organic\nmatter": (0, 0), "zinc": (1, 0)},
        [(0, 1), (0, 2), (1, 2)],
    ),
    "A chain in time": ({"Mon": (0, 1), "Tue": (0.5, 0.5), "Wed": (1, 0)}, [(0, 1), (1, 2)]),
    "Our first example": (
        {"$Y_1$": (0, 1), "$Y_2$": (1, 1), "$Y_3$": (1, 0), "$Y_4$": (0, 0)},
        [(0, 1), (1, 2), (2, 3), (0, 3)],
    ),
}
figure, panels = plt.subplots(1, 3, figsize=(7.5, 2.4))
box = {"boxstyle": "round,pad=0.4", "facecolor": "0.9"}
for axes, (title, (nodes, joins)) in zip(panels, drawings.items(), strict=True):
    places = list(nodes.values())
    texts = [axes.text(*nodes[node], node, ha="center", va="center", bbox=box) for node in nodes]
    for i, j in joins:
        ends = {"patchA": texts[i].get_bbox_patch(), "patchB": texts[j].get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "color": "0.2", **ends}
        axes.annotate("", places[j], places[i], arrowprops=arrow, zorder=4)
    axes.set(xlim=(-0.5, 1.5), ylim=(-0.25, 1.25), title=title)
    axes.axis("off")
chapter.figure(
    figure,
    "Three networks. Each box is a whole field, and each arrow an interaction function.",
    alt="A triangle of three fields, a chain of three days, and a square of four fields, all "
    "joined by arrows that form no loop.",
)

# %% [markdown]
# It does, so long as the arrows never lead round in a loop. That is Section 4 of
# {cite:t}`cressie2016`. We shall see why, and then ask whether real data can tell which way the
# arrows point.
#
# Four further sections follow leads from the paper's Sections 4.3 and 6. Each stands alone, so
# take the ones that suit your subject. The equations carry the paper's numbers, so that you can
# read the two side by side, and so the numbers do not run in order.
#
# ## One field at a time
#
# With no loops, the fields can be put in an order in which parents come before their children.
# Describe each given those before it:
#
# $$
# [Y_1, \dots, Y_p] = [Y_1]\,[Y_2 \mid Y_1] \cdots [Y_p \mid Y_1, \dots, Y_{p-1}]. \tag{21}
# $$
#
# Each is a weighted sum of the earlier ones, plus a field of its own:
#
# $$
# Y_q(s) = \sum_{r < q} \int_D b_{qr}(s, v)\, Y_r(v)\, dv + \xi_q(s). \tag{22}
# $$
#
# The covariance of $\xi_q$ is the paper's conditional covariance (23). Wherever $b_{qr}$ is not
# zero, we draw an arrow from $r$ to $q$.
#
# Here is the third network of the picture, on a line. Each field has an
# [exponential kernel](first_steps.md#smoothness-and-the-matérn-family), and each arrow is a
# [bisquare](glossary.md#bisquare).

# %%
line = Mesh.regular(0, 1, spacing=0.025)
sites, n = line.vertices.ravel(), len(line.vertices)
lags = sites - sites[:, None]

names = ["Y1", "Y2", "Y3", "Y4"]
kernels = {name: Exponential(sill=0.4, range=0.1) for name in names}
kernels["Y1"] = Exponential(sill=1.0, range=0.15)
arrows = {
    ("Y1", "Y2"): Bisquare(6, 0.15, shift=-0.2),
    ("Y2", "Y3"): Bisquare(-10, 0.1),
    ("Y3", "Y4"): Bisquare(8, 0.1, shift=0.1),
    ("Y1", "Y4"): Bisquare(5, 0.1, shift=0.3),
}
Sigma = Conditional(kernels, arrows, mesh=line).covariance(sites)

# %% [markdown]
# The trick is to treat all the earlier fields as one big parent, and use
# [the formula for two](conditioning.md#the-covariances-follow) again and again. Stack them, with
# covariance $\Sigma_{<q}$, and put the weights of $Y_q$ on them side by side in $B_q$. Then
#
# $$
# \operatorname{cov}(Y_q) = B_q \Sigma_{<q} B_q' + \Sigma_{q|<q}, \tag{24}
# $$
#
# $$
# \operatorname{cov}(Y_{<q}, Y_q) = \Sigma_{<q} B_q'. \tag{25}
# $$
#
# There is also a formula for the whole. All of (22) is $Y = BY + \xi$, so $Y = (I - B)^{-1} \xi$.
# If $\Lambda$ holds the covariances of the own fields on its diagonal, then
# $\Sigma = (I - B)^{-1} \Lambda (I - B')^{-1}$. We compute it both ways.


# %%
def weights(b):
    """Return the matrix of an interaction on the cells of the line."""
    return b(lags.ravel()).reshape(n, n) * line.areas


def matrix(kernel):
    """Return the covariance matrix of a kernel on the cells of the line."""
    return kernel.sill * kernel.correlation(np.abs(lags))


absent = Bisquare(amplitude=0, aperture=1)
B = np.block([[weights(arrows.get((r, q), absent)) for r in names] for q in names])
own = [matrix(kernels[name]) for name in names]

recursive = own[0]
for q in range(1, 4):
    Bq = B[q * n : (q + 1) * n, : q * n]
    cross = recursive @ Bq.T
    recursive = np.block([[recursive, cross], [cross.T, Bq @ cross + own[q]]])

spread = np.linalg.inv(np.eye(4 * n) - B)
at_once = spread @ linalg.block_diag(*own) @ spread.T
assert np.allclose(Sigma, recursive) and np.allclose(Sigma, at_once)

# %% [markdown]
# :::{admonition} Theorem: any network will do
# Give each field a valid covariance of its own, with bounded variance, and each arrow an
# interaction whose absolute integral is bounded. If the arrows form no loop, every weighted sum of
# the fields has a variance that is not negative (26), and Gaussian fields with these covariances
# exist.
# :::
#
# The proof, in Appendix 2, peels off the last field. Its weights $a_p$ fall partly on its own
# field, and pass partly to its parents:
#
# $$
# \operatorname{var}(a' Y) = a_p' \Sigma_{p|<p}\, a_p + \operatorname{var}(\tilde a' Y_{<p}),
# \qquad \tilde a = a_{<p} + B_p' a_p. \tag{27, 28}
# $$
#
# The first term is not negative. The second is the same question with one field fewer, so we peel
# again until none is left.

# %%
rng = np.random.default_rng(seed)
a = rng.normal(size=4 * n)

terms, left = {}, a
for q in reversed(range(4)):
    left, last = left[: q * n], left[q * n :]
    terms[names[q]] = last @ own[q] @ last
    left = left + B[q * n : (q + 1) * n, : q * n].T @ last

assert np.isclose(sum(terms.values()), a @ Sigma @ a)

# %% tags=["remove-input"]
totalled = terms | {"Sum": sum(terms.values()), "Variance, from Σ": a @ Sigma @ a}
chapter.table(pd.Series(totalled, name="Term").rename_axis("Field").to_frame())
chapter.finding(
    min(terms.values()) > 0,
    "The variance of a random weighted sum is four positive terms, one from each field.",
)

# %% [markdown]
# ### Missing arrows
#
# A field depends on its parents only, so the joint density is a product over the graph:
#
# $$
# [Y_1, \dots, Y_p] = \prod_q [Y_q \mid \text{parents of } Y_q]. \tag{31}
# $$
#
# A missing arrow seldom shows in $\Sigma$, since correlation passes from field to field. Look
# instead in $\Sigma^{-1}$. For a multivariate normal, a zero there means that two values are
# independent given all the others, and those zeros are what fast algorithms use.

# %%
y = np.linalg.cholesky(Sigma) @ np.random.default_rng([seed, 3]).normal(size=4 * n)
given_parents = (y - B @ y).reshape(4, n)
pieces = [stats.multivariate_normal(cov=own[q]).logpdf(given_parents[q]) for q in range(4)]
joint = stats.multivariate_normal(cov=Sigma).logpdf(y)
assert np.isclose(joint, sum(pieces))

# %% tags=["hide-input"]
precision = np.linalg.inv(Sigma)
filled = np.abs(precision) > 1e-8
figure, panels = plt.subplots(1, 2, figsize=(7.5, 3.3))
limit = np.abs(Sigma).max()
image = panels[0].imshow(Sigma, cmap="RdBu_r", vmin=-limit, vmax=limit)
figure.colorbar(image, ax=panels[0], label="Covariance", shrink=0.85)
panels[1].imshow(filled, cmap="Greys", vmin=0, vmax=1.3)
titles = [r"$\Sigma$", r"Where $\Sigma^{-1}$ is not zero"]
for axes, title in zip(panels, titles, strict=True):
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(n * np.arange(0.5, 4), [f"$Y_{q}$" for q in range(1, 5)])
        axis.set_ticks(n * np.arange(1, 4) - 0.5, minor=True)
    axes.grid(which="minor", color="0.5", linewidth=0.6)
    axes.tick_params(which="both", length=0)
    axes.spines[:].set_visible(True)
    axes.set_title(title)
chapter.figure(
    figure,
    "The covariance matrix of the network of four, and the pattern of its inverse. The blocks "
    "are narrow bands because bisquares have a limited reach, and because an exponential field on "
    "a line depends on the rest of itself only through its two neighbouring cells.",
    alt="A covariance matrix in sixteen blocks, all with structure, and its inverse, in which "
    "two blocks are empty and the rest are narrow bands.",
)

# %%
chapter.finding(
    not filled[n : 2 * n, 3 * n :].any() and filled[:n, 2 * n : 3 * n].any(),
    "The block of $Y_2$ and $Y_4$ is empty: given the other two fields, they are independent. No "
    "arrow joins $Y_1$ and $Y_3$ either, but their block is not empty, since they share a child.",
)

# %% [markdown]
# ## Three real variables, six orders
#
# We return to the flood plain of [First steps](first_steps.md), where the Meuse leaves its mud
# {cite:p}`burrough1998`. [[variables: Low ground floods most often. So elevation (`elev`, in m)
# should come before the soil's organic matter (`om`, in per cent) and its `zinc` (in mg/kg). || We
# take the three variables named at the top of the page, and call that order the causal one.]]
#
# Do the data know that? Three variables can be ordered in six ways, and each order is another
# model. We give every field an exponential kernel, every pair a
# [pointwise](glossary.md#interaction-function) arrow, and the measurement errors a full covariance
# matrix.

# %%
table = cokrige.datasets.table("meuse")[::every]
meuse = Observations(table, ["x", "y"], variables, log=logged)


def network(order, edges, nugget="full"):
    """Return a model with these arrows, and every parameter left to estimate."""
    links = {edge: Pointwise() for edge in edges}
    return Conditional({name: Exponential() for name in order}, links, nugget=nugget)


orders = {
    " → ".join(order): network(order, combinations(order, 2))
    for order in permutations(meuse.variables)
}

# %% [markdown]
# A graph with fewer arrows is a stronger claim. We try a chain and a fork in the order that we
# think causal, and no links at all.
#
# The paper also warns that two fields may be linked only through a third that nobody measured. So
# we try one hidden field as the parent of all three.

# %%
first, second, third = causal = meuse.variables
common_cause = Conditional(
    {"cause": Exponential(sill=1.0)} | {name: Exponential() for name in causal},
    {("cause", name): Pointwise() for name in causal},
    hidden=["cause"],
    nugget="full",
)
others = {
    "chain": network(causal, pairwise(causal)),
    f"fork from {first}": network(causal, [(first, second), (first, third)]),
    "hidden common cause": common_cause,
    "independent": network(causal, [], nugget="diagonal"),
}

# %% [markdown]
# The folded cell calls `cokrige.fit(model, meuse)` on each of the ten, and `cokrige.compare` on the
# results. We judge them by [AIC](glossary.md#aic), which charges the log-likelihood for each
# parameter so that lower is better, and by [cross-validation](first_steps.md#cross-validation).

# %% tags=["hide-input"]
import warnings


def estimate(model, **options):
    with warnings.catch_warnings():
        # A nugget matrix often ends up singular. The table of fits says where.
        warnings.filterwarnings("ignore", "The fit lies on a boundary")
        return cokrige.fit(
            model, meuse, starts=starts, standard_errors=False, progress=False, **options
        )


fits = {name: estimate(model) for name, model in (orders | others).items()}
scores = cokrige.compare(fits, by="value")

shown = scores[["parameters", "loglik", "AIC", f"{third}_RMSPE"]]
shown = shown.set_axis(["Parameters", "log L", "AIC", "RMSPE"], axis=1).rename_axis("Network")
edges = [(fit.parameters["status"] == "boundary").any() for fit in fits.values()]
chapter.table(shown.assign(Boundary=np.where(edges, "yes", "")), {"log L": 1, "AIC": 0})
chapter.say(
    "The first six rows have all three arrows. RMSPE is the error in predicting each value of "
    f"{'log ' * (third in meuse.log)}`{third}` from all the others. A fit on a boundary has a "
    "variance of zero, a singular nugget matrix or a range at the limit of the search."
)
span = np.ptp([fits[name].loglik for name in orders])
gain = scores.loc["independent", "AIC"] - scores.loc[list(orders), "AIC"].max()
chapter.finding(
    gain > 10,
    f"Linking the variables matters: every order beats independence by at least {gain:.0f} in AIC.",
    otherwise="Not every order beats independence by 10 in AIC, so the links are weak.",
)
best_order = max(orders, key=lambda name: fits[name].loglik)
chapter.finding(
    span < 2,
    f"The order hardly matters. The six log-likelihoods lie within {span:.1f} of each other"
    f"{'' if best_order == ' → '.join(causal) else ', and the causal order is not even the best'}. "
    "These data cannot tell which way the arrows point.",
    otherwise=f"The order makes more difference here. The six log-likelihoods span {span:.1f}, and "
    f"the highest is that of {best_order}.",
)
behind = scores["AIC"] - scores.loc[" → ".join(causal), "AIC"]
chapter.finding(
    min(behind["chain"], behind[f"fork from {first}"]) > 4,
    "The data can tell whether an arrow is needed: the chain and the fork each drop one, and both "
    "fit worse.",
    otherwise="The chain and the fork each drop an arrow, and at least one of them is no more than "
    "4 behind the causal order in AIC. So not every arrow is clearly needed.",
)
chapter.finding(
    abs(behind["hidden common cause"]) < 2,
    "The hidden common cause, with no arrow at all between the three, ties with the causal order. "
    "[[variables: The floods could be such a cause.]]",
    otherwise=f"The AIC of the hidden common cause is {abs(behind['hidden common cause']):.0f} "
    f"{'above' if behind['hidden common cause'] > 0 else 'below'} that of the causal order.",
)
if unsettled := [name for name, fit in fits.items() if not fit.converged]:
    assert not chapter.at_defaults
    chapter.say(f"**These fits have not converged:** {', '.join(unsettled)}.")

# %% [markdown]
# Pointwise arrows reveal their direction only through differences between the kernels. If all the
# kernels had one shape, all six orders would be the same model, as an exercise shows for two.
#
# A shift or a blur leaves a clearer trace, as [temperature and pressure](direction.md) show. Even
# then, a better fit is a hint of cause and no proof.
#
# Here is the network in the causal order. For estimates that will be plugged into cokriging, the
# preprint {cite:p}`cressie2015` recommends restricted maximum likelihood
# ([REML](glossary.md#reml)), which allows for the unknown means. We set it beside plain maximum
# likelihood (ML).

# %% tags=["hide-input"]
complete = network(causal, combinations(causal, 2))
both = {"ML": fits[" → ".join(causal)], "REML": estimate(complete, method="reml")}
amplitudes = pd.DataFrame(
    {
        method: {" → ".join(edge): b.amplitude for edge, b in fit.model.interactions.items()}
        for method, fit in both.items()
    }
)
chapter.table(amplitudes.rename_axis("Amplitude of"), digits=1)

# %%
chapter.finding(
    np.allclose(amplitudes["ML"], amplitudes["REML"], rtol=0.1),
    "Here the two methods agree to within a tenth of each amplitude.",
    otherwise="Here the two methods differ by more than a tenth on at least one amplitude.",
)
chapter.finding(
    (np.sign(amplitudes["ML"]) == [-1, -1, 1]).all(),
    "[[variables: Higher ground has less organic matter and less zinc, and at a given height more "
    "organic matter goes with more zinc.]]",
)

# %% [markdown]
# ### Is the smoother field the child?
#
# An integral smooths, so the paper suggests ordering fields from rough to smooth, with the caution
# that this can fail. We measure roughness by the power $\alpha$ with which the
# [variogram](first_steps.md#the-variogram) leaves the origin, $\gamma(h) \propto h^\alpha$.
# It is 2 for a field that has a slope, and less for a rougher one.


# %%
def power(own_field, name):
    """Return α, from how much the variogram grows when a tiny lag doubles."""
    kernels = {"parent": Exponential(1.0, 1.0), "child": own_field}
    model = Conditional(kernels, {("parent", "child"): Bisquare(1.0, 1.0)})
    at_zero, near, twice = model.covariance({name: [0]}, {name: [0, 0.001, 0.002]})[0]
    return np.log2((at_zero - twice) / (at_zero - near))


powers = {
    "The parent": power(None, "parent"),
    "A child whose own field is smooth": power(Matern(0.1, 1.0, 2.5), "child"),
    "A child whose own field is rough": power(Matern(0.1, 1.0, 0.25), "child"),
}

# %% tags=["remove-input"]
chapter.table(pd.Series(powers, name="α").rename_axis("Field").to_frame(), digits=1)
chapter.finding(
    np.allclose(list(powers.values()), [1, 2, 0.5], atol=0.05),
    "The rule works only if the child's own field is smoother than the parent.",
)

# %% [markdown]
# ## Links with no direction
#
# Some links have no arrow that we would defend: two fields may feed each other, or share a cause.
# The paper's Section 4.3 then *merges* them into one node, until every link that is left has a
# direction. The joint distribution is still a product with a factor for each node $Q$, given its
# parents $pa(Q)$. For the roots $R$ and the other nodes $\bar R$,
#
# $$
# [Y_1, \dots, Y_p] = [Y_R] \prod_{Q \in \bar R} [Y_Q \mid Y_{pa(Q)}] . \tag{31}
# $$
#
# The factor of a merged node is itself a model of several variables. Ours is one structure of an
# [LCM](coregionalization.md): the node's own fields share a kernel, whose sill is a matrix. In the
# code a merged node is a tuple. We keep the first variable as the parent of the other two, and
# merge those.

# %%
merged = Conditional(
    {first: Exponential(), (second, third): Exponential()},
    {(first, second): Pointwise(), (first, third): Pointwise()},
    nugget="full",
)

# %% tags=["hide-input"]
joint = estimate(merged)
sill = joint.model.kernels[second, third].sill
lead = joint.aic - fits[" → ".join(causal)].aic
chapter.say(
    f"Given `{first}`, the fields of `{second}` and `{third}` have a correlation of "
    f"{sill[0, 1] / np.sqrt(sill[0, 0] * sill[1, 1]):.1f}. The merged model's AIC is "
    f"{abs(lead):.0f} {'above' if lead > 0 else 'below'} that of the causal order, and it makes no "
    "claim about which of the two comes first."
)

# %% [markdown]
# ## Where arrows come from: averaging over time
#
# A cause comes before its effect: today's soot left the chimney yesterday. But our maps have no
# time in them, and often show the average of a whole year. Does the arrow survive the averaging?
#
# Let the child respond to the parent's past, at delays $\tau > 0$:
#
# $$
# Y_2(s; t) = \sum_{\tau > 0} \int_D a(v - s; \tau)\, Y_1(v; t - \tau)\, dv + V(s; t). \tag{29}
# $$
#
# This is the paper's equation in whole steps of time. The noise $V$ is independent from step to
# step. As in the paper its variance grows as $4|t|$, so that its average from $-T$ to $T$ keeps
# the covariance $C_{2|1}$ instead of fading.
#
# :::{admonition} Theorem: the arrow survives
# As $T$ grows, the time averages follow the spatial model, with the delays summed out:
#
# $$
# \bar Y_2(s) = \int_D b_o(v - s)\, \bar Y_1(v)\, dv + \xi(s),
# \qquad b_o(h) = \sum_\tau a(h; \tau). \tag{30}
# $$
# :::
#
# We simulate a puff that drifts and spreads for four steps. The parent is a lasting pattern plus
# fresh variation at each step: without the pattern, its average would fade to zero.

# %%
puffs = []
for tau in range(1, 5):
    width = 0.05 + 0.03 * tau
    puffs.append(Bisquare(0.2 / width, width, shift=-0.08 * tau))
lasting, own_field = Exponential(1.0, 0.1), Exponential(0.1, 0.1)


def time_averages(puffs, T):
    """Simulate (29) from -T to T. Return the averages of Y1, Y2 and V in each history."""
    rng = np.random.default_rng([seed, T])

    def draw(kernel):
        return rng.normal(size=(histories, n)) @ np.linalg.cholesky(matrix(kernel)).T

    pattern = draw(lasting)
    delayed = [weights(puff) for puff in puffs]
    past = [pattern + draw(lasting) for _ in puffs]  # the parent, latest first
    totals = np.zeros((3, histories, n))
    for t in np.arange(-T, T) + 0.5:
        noise = np.sqrt(4 * abs(t)) * draw(own_field)
        child = sum(field @ a.T for field, a in zip(past, delayed, strict=True)) + noise
        past = [pattern + draw(lasting), *past[:-1]]
        totals += [past[0], child, noise]
    return totals / (2 * T)


# %% [markdown]
# If the theorem is right, a regression of the averaged child on the averaged parent should find
# the sum of the puffs, and leave a remainder with the covariance $C_{2|1}$.

# %%
B_o = sum(weights(a) for a in puffs)
averages = {T: time_averages(puffs, T) for T in [2, 8, 32, 128]}
misfit = {T: np.std(Y2 - Y1 @ B_o.T - xi) for T, (Y1, Y2, xi) in averages.items()}

Y1, Y2, _ = averages[128]
recovered = np.linalg.lstsq(Y1, Y2)[0].T / line.areas
unexplained = np.cov((Y2 - Y1 @ B_o.T).T)

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 3, figsize=(7.5, 3), width_ratios=[1.4, 1, 1])
fine = np.linspace(-0.6, 0.2, 200)
for number, puff in enumerate(puffs):
    label = None if number else r"$a(h; \tau)$"
    panels[0].plot(fine, puff(fine), color="0.6", linewidth=1, label=label)
panels[0].plot(fine, sum(puff(fine) for puff in puffs), label="$b_o(h)$")
# Each cell in the right-hand part of the line gives an estimate of the same function of the lag.
offsets = np.arange(-20, 5)
pooled = [np.mean([recovered[i, i + k] for i in range(20, n - 4)]) for k in offsets]
panels[0].plot(offsets * line.areas[0], pooled, "o", markersize=3, label="regression")
panels[0].set(xlabel="Lag $h$", ylabel="Weight", title="The interaction")
panels[0].legend(loc="upper left", handlelength=1, borderaxespad=0)
panels[0].set_ylim(-0.3, 4.3)
panels[1].plot(sites - sites[0], matrix(own_field)[0])
panels[1].plot(sites - sites[0], [np.diag(unexplained, k).mean() for k in range(n)], "o", ms=3)
panels[1].set(xlabel="Lag $h$", ylabel="Covariance", title="What is left over", xlim=(-0.02, 0.5))
panels[2].loglog(list(misfit), list(misfit.values()), "o-", color="C1", markersize=4)
panels[2].set(xlabel="$T$", ylabel="Root mean square", title="The error of (30)")
chapter.figure(
    figure,
    "Simulated time averages. Left: a regression of the averaged child on the averaged parent "
    "(dots), against the sum of the four puffs. Middle: the covariance of the remainder (dots), "
    "against $C_{2|1}$. Right: how far (30) is from exact.",
    alt="Four overlapping bumps and their sum, and a decaying covariance, each with the dots that "
    "estimate it, and an error that falls in a straight line on logarithmic axes.",
)

# %% [markdown]
# Something is lost, though. Let the same four puffs arrive in the opposite order, the farthest
# first. That is a different mechanism with the same $b_o$.

# %%
backwards = time_averages(puffs[::-1], 128)[1]
change = np.std(backwards - Y2) / np.std(Y2)

# %%
chapter.say(f"The averaged child changes by {change:.1%} of its standard deviation.")
chapter.finding(
    np.isclose(misfit[32] / misfit[128], 4, rtol=0.1),
    "The error of (30) comes from the first and last few steps, so it falls as $1 / T$.",
)
chapter.finding(
    change < 0.02
    and np.abs(pooled - sum(puff(offsets * line.areas[0]) for puff in puffs)).max() < 0.5
    and np.isclose(np.diag(unexplained).mean(), own_field.sill, rtol=0.05),
    "Averages keep the direction of the arrow and its total weight at each lag. They forget its "
    "timing.",
    otherwise="This simulation is too noisy to confirm the theorem: the dots stray from the "
    "curves. More histories bring them closer.",
)

# %% [markdown]
# ## A chain in time
#
# If we keep the times apart instead, each is a field with one parent, the field before:
#
# $$
# [Y_1, \dots, Y_p] = [Y_1] \prod_{t=2}^p [Y_t \mid Y_{t-1}]. \tag{preprint 30}
# $$
#
# We let a pattern drift to the right. It is measured at eight cells a step, and at one step not
# at all. Joint cokriging treats all the steps as one multivariate field.

# %%
times = [f"t{t}" for t in range(1, steps + 1)]
start, fresh = Matern(1.0, 0.06, 1.5), Matern(0.1, 0.06, 1.5)
drift, noise = Bisquare(14, 0.065, shift=-0.05), 0.05
skipped = times[steps // 2]
chain = Conditional(
    dict.fromkeys(times, fresh) | {"t1": start},
    dict.fromkeys(pairwise(times), drift),
    mesh=line,
    hidden=[skipped],
    nugget=noise,
)

drawn = cokrige.simulate(chain, sites, times, seed=seed, target="field")
truth = drawn[times].to_numpy().T
rng = np.random.default_rng([seed, 1])
cells = [rng.choice(n, 0 if time == skipped else 8, replace=False) for time in times]
values, measured = [], {}
for time, field, c in zip(times, truth, cells, strict=True):
    values.append(field[c] + rng.normal(0, np.sqrt(noise), len(c)))
    if time != skipped:
        measured[time] = (sites[c], values[-1])

jointly = cokrige.fit(chain, Observations.from_arrays(measured), mean=0)
cokriged = jointly.predict(sites, times, target="field", progress=False)

# %% [markdown]
# Section 6 notes that a chain needs no joint matrix, so that the cost grows only in proportion to
# the number of steps.
#
# The *Kalman filter* walks forwards. At each step it kriges the field from that step's data, with
# its forecast in the role of the mean, and then pushes the result along the arrow to forecast the
# next.

# %%
F, Q = weights(drift), matrix(fresh)
mean, cov, loglik = np.zeros(n), matrix(start), 0.0
forecasts, filtered = [], []
for c, z in zip(cells, values, strict=True):
    forecasts.append((mean, cov))
    if len(c):  # krige
        S = cov[np.ix_(c, c)] + noise * np.eye(len(c))
        loglik += stats.multivariate_normal(mean[c], S).logpdf(z)
        K = np.linalg.solve(S, cov[c]).T
        mean, cov = mean + K @ (z - mean[c]), cov - K @ cov[c]
    filtered.append((mean, cov))
    mean, cov = F @ mean, F @ cov @ F.T + Q  # forecast

# %% [markdown]
# The filter never sees the future. The *smoother* of {cite:t}`rauch1965` then walks back, and
# corrects each step by how wrong its forecast of the next turned out to be. The result should be
# joint cokriging exactly.

# %%
smoothed = [filtered[-1]]
for t in reversed(range(steps - 1)):
    now, now_cov = filtered[t]
    ahead, ahead_cov = forecasts[t + 1]
    later, later_cov = smoothed[0]
    G = np.linalg.solve(ahead_cov, F @ now_cov).T
    corrected = now + G @ (later - ahead)
    smoothed.insert(0, (corrected, now_cov + G @ (later_cov - ahead_cov) @ G.T))

means, sds = (cokriged.filter(like=each).to_numpy().T for each in ("_mean", "_sd"))
assert np.allclose(means, [m for m, _ in smoothed], rtol=0, atol=1e-8)
assert np.allclose(sds**2, [np.diag(P) for _, P in smoothed], rtol=0, atol=1e-8)
assert abs(jointly.loglik - loglik) < 1e-8

# %% tags=["hide-input"]
forward = np.array([m for m, _ in filtered])
surfaces = {"Truth": truth, "Filter: the data so far": forward, "Smoother, or cokriging": means}
figure, panels = plt.subplots(1, 3, sharey=True, figsize=(7.5, 2.9))
limit = np.abs(truth).max()
style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
for axes, (title, surface) in zip(panels, surfaces.items(), strict=True):
    image = axes.pcolormesh(sites, np.arange(1, steps + 1), surface, **style)
    axes.set(title=title, xlabel="Position $s$", yticks=range(1, steps + 1))
    axes.set_xticks([0.2, 0.5, 0.8])
for t, c in enumerate(cells, start=1):
    panels[0].plot(sites[c], np.full(len(c), t), "k.", markersize=3)
panels[0].set(ylabel="Step $t$")
figure.colorbar(image, ax=panels, label="$Y_t(s)$")
chapter.figure(
    figure,
    "A simulated chain of fields, with dots where it was measured, and two estimates of it.",
    alt="Three images of position against time, with bands that drift to the right.",
)

# %%
chapter.finding(
    np.mean((means - truth) ** 2) < np.mean((forward - truth) ** 2),
    "The smoother is cokriging, done in a clever order. Later data improve earlier fields: the "
    f"root mean squared error falls from {np.sqrt(np.mean((forward - truth) ** 2)):.2f} for the "
    f"filter to {np.sqrt(np.mean((means - truth) ** 2)):.2f}.",
    otherwise="The smoother has the smaller error on average, but in this one simulation the "
    "filter happens to come closer to the truth.",
)

# %% [markdown]
# ## A source seen from afar
#
# Parent and child need not share a domain. In Section 6 the integral runs over the parent's
# domain $D_1$, and the child lives on another, $D_2$:
#
# $$
# E\{Y_2(s) \mid Y_1\} = \int_{D_1} b(s, v)\, Y_1(v)\, dv, \qquad s \in D_2 .
# $$
#
# Sometimes $b$ is known. To map the emissions of a gas, a transport model says how much of what
# is released at $v$ reaches a tower at $s$ {cite:p}`zammit2015`.
#
# Our simulated region is a square, 10 km wide. Towers stand on a circle outside it. Each takes one
# reading, while the wind blows to it across the region, and sees a plume that widens upwind.

# %%
region = Mesh.regular([-5, -5], [5, 5], spacing=0.5)
rng = np.random.default_rng([seed, 2])
bearing = np.linspace(0, 2 * np.pi, towers, endpoint=False)
masts = 8 * np.column_stack([np.cos(bearing), np.sin(bearing)])
upwind = bearing + np.pi + rng.uniform(-0.55, 0.55, towers)
errors = rng.normal(0, 0.5, towers)  # of the readings

east, north = (region.vertices - masts[:, None]).transpose(2, 0, 1)
along = east * np.cos(upwind)[:, None] + north * np.sin(upwind)[:, None]
across = north * np.cos(upwind)[:, None] - east * np.sin(upwind)[:, None]
widths = 0.3 + 0.05 * np.abs(along)
plumes = stats.norm.pdf(across, scale=widths) * (along > 0) * region.areas

# %% [markdown]
# That matrix is all that the library needs to know about the physics. The *flux*, the rate at
# which the ground releases the gas, is hidden. We estimate its sill and range from the towers
# alone.


# %%
def inversion(flux):
    """Return the model in which the flux has this kernel."""
    return Conditional(
        {"flux": flux, "gas": None},
        {("flux", "gas"): cokrige.MatrixInteraction(plumes, masts)},
        mesh={"flux": region},
        hidden=["flux"],
        nugget=0.25,
    )


source = Matern(sill=1.0, range=1.5, smoothness=1.5)
ground = cokrige.simulate(inversion(source), region.vertices, "flux", seed=seed)
flux = ground["flux"].to_numpy()
readings = plumes @ flux + errors

gas = Observations.from_arrays({"gas": (masts, readings)})
unknown = inversion(Matern(smoothness=1.5))
inferred = cokrige.fit(unknown, gas, mean=0, starts=1, progress=False)
result = inferred.predict(region.vertices, "flux", target="field")

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 3, sharex=True, sharey=True, figsize=(7.5, 3.4))
limit = np.abs(flux).max()
square = {"origin": "lower", "extent": (-5, 5, -5, 5)}
style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
maps = {"True flux": flux, "Cokriged flux": result["flux_mean"], "Its error": result["flux_sd"]}
for axes, (title, surface) in zip(panels, maps.items(), strict=True):
    unsigned = title == "Its error"
    image = axes.imshow(np.reshape(surface, (20, 20)).T, **square, **({} if unsigned else style))
    label = "Standard error" if unsigned else "Departure from the mean"
    figure.colorbar(image, ax=axes, location="bottom", label=label, shrink=0.9)
    axes.plot(*masts.T, "k^", markersize=2.5)
    axes.set(title=title, xlabel="East (km)", xlim=(-8.6, 8.6), ylim=(-8.6, 8.6))
for mast, angle in zip(masts, upwind, strict=True):
    ray = mast + np.outer([0, 2], [np.cos(angle), np.sin(angle)])
    panels[0].plot(*ray.T, color="0.5", linewidth=0.6)
panels[0].set(ylabel="North (km)")
chapter.figure(
    figure,
    "A simulated flux, in arbitrary units, recovered from towers (triangles) that all stand "
    "outside it. The short lines point upwind.",
    alt="A square map of flux inside a ring of towers, [[towers, seed: a similar but smoother "
    "estimate, and a map of standard errors that are largest in the corners || its estimate, and a "
    "map of standard errors]].",
)

# %% tags=["remove-input"]
kernel = inferred.model.kernels["flux"]
apart = np.linalg.norm(region.vertices[:, None] - region.vertices, axis=-1)
prior = kernel.sill * kernel.correlation(apart)
by_hand = (
    prior @ plumes.T @ np.linalg.solve(plumes @ prior @ plumes.T + 0.25 * np.eye(towers), readings)
)
match = np.corrcoef(flux, result["flux_mean"])[0, 1]
inside = np.mean(np.abs(flux - result["flux_mean"]) <= 1.96 * result["flux_sd"])
chapter.say(
    f"The estimated sill is {kernel.sill:.1f} and the range {kernel.range:.1f} km, for true values "
    f"of {source.sill:g} and {source.range:g} km. The map has a correlation of {match:.2f} with "
    f"the truth, and {inside:.0%} of the cells lie within their 95% intervals."
)
chapter.finding(
    np.allclose(by_hand, result["flux_mean"], atol=1e-8),
    "The map equals the usual Bayesian solution of this linear inverse problem, computed directly.",
)
chapter.finding(
    match > 0.8,
    "It is a good likeness, though no measurement was of the flux, or taken in the region.",
    otherwise="These towers give only a rough likeness of the flux.",
)

# %% [markdown]
# ## One method, many graphs
#
# A multivariate model is a graph, with a kernel on each node and a weight function on each arrow.
# Soil surveys, Kalman smoothers and inverse problems are the same cokriging on different graphs.
#
# Draw the arrows from what you know of the science. Data can sometimes choose between directions,
# but do not count on it.
#
# We kept to Gaussian data. The paper also points to approximate message passing for counts and
# the like, which this chapter does not cover. Its own application, to
# [errors in weather forecasts](temperature_pressure.md), has just two fields.
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# Compare the chain $Y_1 \to Y_2 \to Y_3$ with the network $Y_1 \to Y_2 \leftarrow Y_3$. Neither has
# an arrow between $Y_1$ and $Y_3$. In which is their block of $\Sigma$ zero, and in which their
# block of $\Sigma^{-1}$?

# %% [markdown] tags=["solution"]
# In the chain, $Y_1$ reaches $Y_3$ through $Y_2$. They are correlated, but independent once $Y_2$
# is known, so the zero is in $\Sigma^{-1}$.
#
# Two parents of one child are the other way about. They are independent, so the zero is in
# $\Sigma$. But once you know that the soot is heavy, learning that one source is clean points to
# the other.

# %% tags=["solution"]
trio = dict.fromkeys(["Y1", "Y2", "Y3"], Exponential(1.0, 0.1))
for label, last_arrow in {"Chain": ("Y2", "Y3"), "Two parents": ("Y3", "Y2")}.items():
    graph = Conditional(trio, {("Y1", "Y2"): Pointwise(1.0), last_arrow: Pointwise(1.0)})
    covariance = graph.covariance(sites)
    for symbol, each in {"Σ": covariance, "Σ⁻¹": np.linalg.inv(covariance)}.items():
        if np.allclose(each[:n, 2 * n :], 0):
            print(f"{label}: the block is zero in {symbol}")

# %% [markdown] tags=["exercise"]
# Let $Y_2 = 2 Y_1 + \xi_2$, where $Y_1$ and $\xi_2$ have the same exponential kernel, of sill 1.
# Find a model with the arrow reversed that no amount of data could tell from this one.

# %% [markdown] tags=["solution"]
# All the covariances are multiples of one correlation function, so we need only turn the
# regression round at one site. $Y_2$ has the variance 5, and its covariance with $Y_1$ is 2. The
# slope of $Y_1$ on $Y_2$ is therefore 2/5, which leaves the variance $1 - 4/5$.

# %% tags=["solution"]
one_way = Conditional(
    {"Y1": Exponential(1.0, 0.1), "Y2": Exponential(1.0, 0.1)},
    {("Y1", "Y2"): Pointwise(2.0)},
)
other_way = Conditional(
    {"Y1": Exponential(1 / 5, 0.1), "Y2": Exponential(5.0, 0.1)},
    {("Y2", "Y1"): Pointwise(2 / 5)},
)
assert np.allclose(one_way.covariance(sites), other_way.covariance(sites))

# %% [markdown] tags=["exercise"]
# You can afford only half of the towers. Should you keep every second one, or all those on the
# northern side? Decide before you take any readings.

# %% [markdown] tags=["solution"]
# The kriging variance does not depend on the readings, so it can be used to design a survey. We
# compare its average over the region.

# %% tags=["solution"]
between = np.linalg.norm(region.vertices[:, None] - region.vertices, axis=-1)
C = source.sill * source.correlation(between)
plans = {"All": plumes, "Every second": plumes[::2], "Northern": plumes[: towers // 2]}
expected = {}
for plan, P in plans.items():
    explained = C @ P.T @ np.linalg.solve(P @ C @ P.T + 0.25 * np.eye(len(P)), P @ C)
    expected[plan] = np.sqrt(np.diag(C - explained).mean())
    print(f"{plan}: expected error {expected[plan]:.2f}")
chapter.finding(
    expected["Every second"] < expected["Northern"] < 1.15 * expected["Every second"],
    "Spreading the towers out is better, but not by much. A plume crosses the whole region, so "
    "towers on one side see the far side too.",
    otherwise=f"With this many towers, the northern half has "
    f"{expected['Northern'] / expected['Every second']:.2f} times the expected error of every "
    "second tower.",
)

# %% [markdown]
# ## An open problem
#
# When can data find the direction of an arrow? Simulate two fields joined by a pointwise arrow, at
# 150 sites, and fit both directions. Start with equal ranges for the parent and the child's own
# field, where the second exercise shows that no choice is possible. Then move the ranges apart.
# How different must they be before the likelihood picks the true direction nine times in ten, and
# what does a nugget do to the answer?
#
# ## Further reading
#
# - {cite:t}`lauritzen1996` gives the theory of graphs and conditional independence.
# - {cite:t}`bishop2006` is a gentler account, which includes the passing of messages along a graph.
# - {cite:t}`cressie2011` develop chains of fields in time, with their filters and smoothers.
# - {cite:t}`zammit2015` infer real emissions of methane from measurements of the air.
