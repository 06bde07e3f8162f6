# ---
# jupyter:
#   cokrige:
#     seconds: 15
#     variant:
#       parameters: {parent: elevation, counted: 20, measured: 20, surveys: 2}
#       expect: "measured at 20 sites"
#       overturns: "helps, but only a little"
# ---

# %% [markdown]
# # Counting trees
#
# A forester has counted the trees of one species in some squares of a rain forest. How many stand
# in the other squares, and in the whole forest?
#
# Kriging assumes that the data are Gaussian. Counts are whole numbers, never negative and often
# zero, so they are not. Nor has zero a logarithm. Section 6 of {cite:t}`cressie2016` proposes a way
# out: keep the Gaussian fields, let one of them be the logarithm of the trees' intensity, and
# compute by *approximate message passing*. This chapter does that.

# %% tags=["parameters"]
# The width of a square in metres: 20, 50 or 100.
width = 50
# The number of squares in which trees are counted, from 20 to 150, and at most three in four.
counted = 60
# The continuous parent: "slope" or "elevation".
parent = "slope"
# The number of sites at which it is measured, from 20 to 300.
measured = 40
# The number of random surveys on which the models are compared, from 2 to 50.
surveys = 5
# The seed of every random draw.
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import special, stats

import cokrige
from cokrige import LCM, Conditional, Exponential, Observations, Pointwise
from cokrige.chapters import Chapter
from cokrige.errors import choose, silenced

chapter = Chapter("counts", globals(), recheck=True)

# %% tags=["remove-input"]
choose("parent", parent, ["slope", "elevation"])
if width not in (20, 50, 100):
    raise cokrige.InputError("width must be 20, 50 or 100.")
limits = {"counted": (20, min(150, 375_000 // width**2)), "measured": (20, 300)}
for name, (least, most) in (limits | {"surveys": (2, 50), "seed": (0, 2**32)}).items():
    if not least <= globals()[name] <= most:
        raise cokrige.InputError(f"{name} must be from {least:,} to {most:,}.")

# %% [markdown]
# ## From points to counts
#
# The data are the places of all trees of *Beilschmiedia pendula* in 50 hectares of Barro Colorado
# Island, in Panama {cite:p}`moller2007`. We cut the plot into squares, and pretend that only some
# were counted. The rest will tell us how well we did.

# %%
trees = cokrige.datasets.table("bei")
terrain = cokrige.datasets.table("bei_terrain").query("x < 1000 and y < 500")


def centres(table):
    """Return the centre of the square in which each row lies."""
    return [(table[axis] // width + 0.5) * width for axis in "xy"]


squares = terrain.groupby(centres(terrain))[[parent]].mean()
squares["trees"] = trees.groupby(centres(trees)).size().reindex(squares.index, fill_value=0)
squares = squares.reset_index().assign(hectares=width**2 / 10_000)


def survey(number):
    """Return the squares that are counted, the others, and the parent's few measurements."""
    rng = np.random.default_rng([seed, number])
    shuffled = squares.sample(frac=1, random_state=rng)
    sites = terrain.sample(measured, random_state=rng)[["x", "y", parent]]
    return shuffled[:counted], shuffled[counted:], sites


seen, unseen, gauges = survey(0)

# %% tags=["hide-input"]
figure, axes = plt.subplots(figsize=(7.5, 3.5))
ground = terrain.pivot(index="y", columns="x", values=parent)
image = axes.pcolormesh(ground.columns, ground.index, ground, cmap="YlOrBr", alpha=0.6)
figure.colorbar(image, label={"slope": "Slope (m per m)", "elevation": "Elevation (m)"}[parent])
axes.plot(trees["x"], trees["y"], ".", color="black", markersize=1.5)
for x, y in seen[["x", "y"]].to_numpy() - width / 2:
    axes.add_patch(plt.Rectangle((x, y), width, width, fill=False, color="tab:blue"))
axes.set(xlabel="East (m)", ylabel="North (m)", aspect="equal", xlim=(0, 1000), ylim=(0, 500))
axes.grid(False)
chapter.figure(
    figure,
    f"The {len(trees):,} trees, on a map of the {parent}. The blue squares are counted.",
    alt="A map of the plot. The trees stand in dense clumps, with wide empty stretches between.",
)

# %%
chapter.say(
    f"The {counted} squares hold from {seen['trees'].min()} to {seen['trees'].max()} trees, and "
    f"{(seen['trees'] == 0).sum()} of them are empty."
)

# %% [markdown]
# ## A Gaussian field behind the counts
#
# Let $e^{Y(s)}$ be the expected number of trees in a hectare at $s$, where $Y$ is a Gaussian field.
# Given $Y$, the trees fall independently. This is a *log-Gaussian Cox process*. If $Y$ is taken to
# be constant within a square, the count $k_i$ in a square of area $a_i$ is Poisson:
#
# $$
# p(k_i \mid Y_i) = \frac{(a_i e^{Y_i})^{k_i}}{k_i!} \exp(-a_i e^{Y_i}) .
# $$
#
# The area is called the *exposure*. For cases of an illness it would be the population. A nugget in
# $Y$ lets a count vary more than a Poisson one does, as it will if trees grow in small clumps.


# %%
def estimate(model, table, **roles):
    """Fit a model in which `trees` is a count, and `hectares` is its exposure."""
    with silenced():  # Some of these small surveys put the nugget at zero, which is harmless.
        data = Observations(
            table, ["x", "y"], model.variables, count={"trees": "hectares"}, **roles
        )
        return cokrige.fit(model, data, starts=1, standard_errors=False, progress=False)


alone = LCM(["trees"], [Exponential()])
fit = estimate(alone, seen)
chapter.table(fit.parameters[["estimate"]], digits=1)

# %% [markdown]
# ## One step of expectation propagation
#
# Given the counts, $Y$ is not Gaussian. *Expectation propagation* {cite:p}`minka2001` replaces each
# count by a Gaussian *pseudo-value* $\tilde z_i$, a pretended measurement of $Y_i$ with an error
# variance $\tilde\tau_i^2$ of its own. Kriging can use those.
# [Censored values](detection_limits.md) are treated likewise. A pseudo-value takes three moves.
#
# 1. Krige $Y_i$ from all the other pseudo-values. This normal distribution, $N(m_i, v_i)$, is the
#    *cavity*. It is the message that the other squares send to square $i$.
# 2. Multiply the cavity by $p(k_i \mid Y_i)$. Find the mean $\hat m_i$ and the variance $\hat v_i$
#    of this *tilted* distribution, by a sum along a line.
# 3. Choose the pseudo-value that would have taken the cavity to the same mean and variance. It is
#    the message that square $i$ sends back:
#
# $$
# \frac{1}{\tilde\tau_i^2} = \frac{1}{\hat v_i} - \frac{1}{v_i}, \qquad
# \frac{\tilde z_i}{\tilde\tau_i^2} = \frac{\hat m_i}{\hat v_i} - \frac{m_i}{v_i} .
# $$
#
# Here is that step for all the squares at once. We take the fitted parameters, and the mean of $Y$,
# as known.

# %%
k, area = seen["trees"].to_numpy(), seen["hectares"].to_numpy()
level = fit.coefficients["estimate"].item()
prior = fit.model.covariance(seen[["x", "y"]]) + fit.model.nugget.matrix * np.eye(counted)
line = np.linspace(-8, 12, 2001)[:, None]
likelihood = stats.poisson.pmf(k, area * np.exp(line))


def step(pseudo, noise):
    """Return better pseudo-values and variances, the cavities, and the tilted moments."""
    precision = np.linalg.inv(prior + np.diag(noise))
    m = pseudo - precision @ (pseudo - level) / np.diag(precision)
    v = 1 / np.diag(precision) - noise

    tilted = stats.norm.pdf(line, m, np.sqrt(v)) * likelihood
    tilted /= tilted.sum(axis=0)
    m_hat = (tilted * line).sum(axis=0)
    v_hat = (tilted * (line - m_hat) ** 2).sum(axis=0)

    new_noise = 1 / (1 / v_hat - 1 / v)
    return new_noise * (m_hat / v_hat - m / v), new_noise, (m, v), (m_hat, v_hat)


pseudo, noise = np.log((k + 0.5) / area), 1 / (k + 0.5)
for _ in range(20):
    pseudo, noise, cavity, moments = step(pseudo, noise)

# %% tags=["hide-input"]
figure, panels = plt.subplots(1, 2, figsize=(7.5, 2.8), sharex=True)
for axes, i in zip(panels, np.argsort(k, kind="stable")[[0, counted // 2]], strict=True):
    y = line[:, 0]
    before = stats.norm.pdf(y, cavity[0][i], np.sqrt(cavity[1][i]))
    after = before * likelihood[:, i]
    axes.plot(y, before, ":", color="0.3", label="Cavity")
    axes.fill_between(y, after / np.trapezoid(after, y), alpha=0.3, label="Tilted")
    axes.plot(y, stats.norm.pdf(y, moments[0][i], np.sqrt(moments[1][i])), label="Matching normal")
    axes.set(title=f"A square with {k[i]} trees", xlabel="$Y$, log of trees per hectare")
    axes.set(xlim=(-3, 7))
panels[0].set(ylabel="Density")
panels[0].legend(fontsize="small", loc="upper right")
chapter.figure(
    figure,
    "One step, at the emptiest square and at a middling one. The count turns the cavity into the "
    "tilted distribution, and the pseudo-value turns it into the matching normal.",
    alt="Two panels. In each, a wide dotted curve gives way to a narrower shaded one, which a "
    "normal curve follows closely.",
)

# %% [markdown]
# A count of zero only says that $Y$ is low, so it tilts the cavity to the left and leaves it wide.
# A large count pins $Y$ down, with a variance of about $1/k_i$.
#
# ## A check by sampling
#
# Matching two moments is an approximation. To see how good it is, we draw from the true
# distribution of $Y$ given the counts. A Metropolis sampler proposes a small move for one square at
# a time, and accepts it with a chance that depends on the ratio of the two densities.

# %%
rng = np.random.default_rng(seed)
inverse = np.linalg.inv(prior)
chains, kept = np.tile(np.log((k + 0.5) / area), (400, 1)), []
for _ in range(300):
    for i in range(counted):
        move = 2.4 * rng.normal(size=400) / np.sqrt(inverse[i, i] + k[i])
        gain = k[i] * move - area[i] * np.exp(chains[:, i]) * np.expm1(move)
        gain -= move * ((chains - level) @ inverse[i] + inverse[i, i] * move / 2)
        chains[:, i] += move * (np.log(rng.uniform(size=400)) < gain)
    kept.append(chains.copy())
draws = np.concatenate(kept[50:])

library = cokrige.fit(fit.model, fit.data, mean=level).fill(back_transform=False)
mean_gap = np.abs(moments[0] - draws.mean(axis=0)) / draws.std(axis=0)
sd_gap = np.abs(np.sqrt(moments[1]) / draws.std(axis=0) - 1)

# %%
chapter.finding(
    np.allclose(library[["trees_mean", "trees_sd"]].T, [moments[0], moments[1] ** 0.5], atol=1e-3),
    "Our twenty steps by hand agree with the library to three decimals.",
)
chapter.finding(
    mean_gap.max() < 0.05 and sd_gap.max() < 0.05,
    "They agree with the sampler too. In every square the two means of $Y$ are within 0.05 "
    "standard deviations of each other, and the two standard deviations are within 5%.",
)

# %% [markdown]
# ## How many trees are there?
#
# A prediction of a count is its rate: here, trees per hectare. The average rate over a region,
# times the region's exposure, is its expected total. Our region is one block, the whole plot.

# %%
plot = pd.DataFrame({"x": [500.0], "y": [250.0], "hectares": [50.0]})
total = fit.predict(plot, block=[1000, 500], interval=0.9, progress=False).iloc[0]

# %%
low, middle, high = (round(total[f"trees_total{end}"], -2) for end in ("_lower", "", "_upper"))
chapter.say(f"We expect {middle:,.0f} trees, with a 90% interval from {low:,.0f} to {high:,.0f}.")
chapter.finding(
    total["trees_total_lower"] < len(trees) < total["trees_total_upper"],
    f"The true number, {len(trees):,}, is inside it.",
    otherwise=f"The true number, {len(trees):,}, is outside it.",
)

# %% [markdown]
# ## What does a parent buy?
#
# The terrain may affect the trees, and the trees hardly affect the terrain. So the arrow has a
# known direction, as it has from pollution to illness in the paper's Section 4.3. We make $Y$ the
# child of a continuous field $X$, the terrain: $Y(s) = A\,X(s) + \xi(s)$.
#
# If $X$ were known everywhere, it could be a covariate. Often it is measured at a few sites only,
# and not where the counts are. The [conditional model](conditioning.md) then carries the
# uncertainty of $X$ through to $Y$.
#
# We compare three models on the squares that were not counted. The *log score* is minus the
# logarithm of the chance that a model gave to the true count, so lower is better.

# %%
kernels = {parent: Exponential(), "trees": Exponential()}
network = Conditional(kernels, {(parent, "trees"): Pointwise()})


def log_score(fitted, hidden):
    """Average the Poisson chance of each hidden count over the predicted distribution of its Y."""
    with silenced():  # A hidden square may be steeper than any that was counted.
        y = fitted.predict(hidden, "trees", back_transform=False, progress=False)
    weights = special.softmax(stats.norm.logpdf(line, y["trees_mean"], y["trees_sd"]), axis=0)
    chances = stats.poisson.pmf(hidden["trees"], hidden["hectares"].to_numpy() * np.exp(line))
    return -np.log((weights * chances).sum(axis=0)).mean()


def contest(number):
    counts, hidden, sites = survey(number)
    both = pd.concat([counts.drop(columns=parent), sites], ignore_index=True)
    return {
        "Trees alone": log_score(estimate(alone, counts), hidden),
        "Parent at a few sites": log_score(estimate(network, both), hidden),
        "Parent known everywhere": log_score(estimate(alone, counts, covariates=parent), hidden),
    }


scores = pd.DataFrame([contest(number) for number in range(surveys)])
gains = scores.rsub(scores["Trees alone"], axis=0)
summary = {"Log score": scores.mean(), "Gain": gains.mean(), "Its standard error": gains.sem()}
chapter.table(pd.DataFrame(summary), digits=2)

# %%
_, few, everywhere = gains.mean()
chapter.say(f"These are means over {surveys} random surveys of the same forest.")
chapter.finding(
    0 < few < everywhere < 0.15,
    f"The {parent} helps, but only a little. Measured at {measured} sites, it raises the typical "
    f"chance given to the true count by {np.expm1(few):.0%}. Known everywhere, it raises that "
    f"chance by {np.expm1(everywhere):.0%}.",
    otherwise=f"The {parent} gains {few:.2f} if it is measured at {measured} sites, and "
    f"{everywhere:.2f} if it is known everywhere.",
)

# %% [markdown]
# A parent helps only as far as its own map is good. The second exercise measures that map.
#
# [The manual](manual/counts.md) shows how to fit your own counts, and presence or absence.
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# A common shortcut treats $\log\{(k_i + \tfrac12)/a_i\}$ as a measurement of $Y_i$. Compare it with
# the pseudo-values, in the emptiest squares and in the fullest.

# %% tags=["solution"]
ends = np.argsort(k, kind="stable")[[0, 1, 2, -3, -2, -1]]
columns = {"Count": k, "Shortcut": np.log((k + 0.5) / area), "Pseudo-value": pseudo}
compared = pd.DataFrame(columns | {"Its sd": np.sqrt(noise)}).iloc[ends].set_index("Count")
chapter.table(compared, digits=1)
chapter.say(
    "For a large count the two agree. For a small one the pseudo-value depends on the square's "
    "neighbours, and it comes with a large error. The shortcut has no such error, so it trusts an "
    "empty square as much as a full one."
)

# %% [markdown] tags=["exercise"]
# How much of the parent's variation between the squares does kriging from its few sites recover?

# %% tags=["solution"]
with silenced():
    ground_fit = cokrige.fit(
        LCM([parent], [Exponential()]), Observations(gauges, ["x", "y"]), progress=False
    )
missed = ground_fit.predict(squares, progress=False)[f"{parent}_mean"] - squares[parent]
chapter.say(
    f"Kriging recovers {1 - (missed**2).mean() / squares[parent].var():.0%} of the variance. The "
    "rest is hidden from the conditional model, though not from a covariate."
)

# %% [markdown]
# ## An open problem
#
# We took $Y$ to be constant within a square. Halve the squares again and again, and follow the
# nugget, the range and the total. At what width do they settle, and what does the nugget stand for
# at each width?
#
# ## Further reading
#
# - {cite:t}`moller2007` survey models of point patterns, and analyse these trees.
# - {cite:t}`minka2001` introduces expectation propagation.
# - {cite:t}`bishop2006` derives it as message passing on a graph, in Chapter 10.
