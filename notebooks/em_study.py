# ---
# jupyter:
#   cokrige:
#     seconds: 50
#     variant:
#       parameters: {repeats: 3, sites: 60, variable_counts: [2, 3], line_sites: [10, 20]}
#       expect: "3 simulated surveys of 60 sites"
# ---

# %% [markdown]
# # Three claims about likelihood, tested
#
# {cite:t}`zhang2007` makes three claims that one data set cannot settle.
#
# 1. Likelihood estimates a covariance better than least squares does, above all its smoothness
#    (Sections 1 and 2).
# 2. More variables add little to the cost of [the EM algorithm](em_algorithm.md) (Section 6).
# 3. However densely one region is sampled, some parameters probably stay out of reach (Section 6).
#
# The paper reports no simulations, so there are no published numbers to compare with. We run one
# experiment for each claim. **All the data in this chapter are simulated.**
#
# ## Parameters

# %% tags=["parameters"]
# The number of simulated surveys in the first and third experiments.
repeats = 30
# The number of sites in the first and second experiments.
sites = 150
# The true smoothness in the first experiment.
smoothness = 1.0
# The numbers of variables in the second experiment.
variable_counts = [2, 3, 5, 8, 12, 16, 20]
# The numbers of sites in the third experiment.
line_sites = [12, 48, 192]
# The seed of the simulations.
seed = 0

# %%
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cokrige
from cokrige import LCM, CokrigeWarning, Exponential, InputError, Matern, Observations
from cokrige.chapters import Chapter

chapter = Chapter("em_study", globals())
if repeats < 2 or sites < 20 or seed < 0:
    raise InputError("This chapter needs at least 2 repeats, 20 sites and a seed of 0 or more.")
if min(variable_counts, default=0) < 1 or min(line_sites, default=0) < 5:
    raise InputError("Give variable_counts of at least 1, and line_sites of at least 5.")
variable_counts, line_sites = sorted(set(variable_counts)), sorted(set(line_sites))
rng = np.random.default_rng(seed)

# %% [markdown]
# Among hundreds of fits, some end on a boundary and say so. We silence the warnings and keep every
# fit, since leaving out the awkward ones would flatter a method.


# %%
def estimate(model, data, method="em", **options):
    """Fit quietly, without standard errors."""
    with warnings.catch_warnings(action="ignore", category=CokrigeWarning):
        return cokrige.fit(
            model, data, method=method, standard_errors=False, progress=False, **options
        )


def correlation_of(matrix):
    """Return the correlation between the first two variables."""
    return matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1])


# %% [markdown]
# ## Likelihood against least squares
#
# Two variables on the unit square follow an LCM with a small nugget and one Matérn structure:
#
# $$
# C(h) = \begin{pmatrix} 0.05 & 0.01 \\ 0.01 & 0.05 \end{pmatrix} 1_{h = 0}
#   + \begin{pmatrix} 1 & 0.7 \\ 0.7 & 1 \end{pmatrix} \rho(h; \nu, \ell = 0.1).
# $$
#
# Each survey has its own random sites. Both methods estimate every parameter. Least squares is the
# method of {cite:t}`goulard1992`, with gstat's bins and weights and a search over $\nu$ and $\ell$.
#
# Each fit then predicts at 100 further sites. So does the true model, which sets the standard.

# %%
names = ["A", "B"]
sill = [[1, 0.7], [0.7, 1]]
truth = LCM(names, [Matern(sill, 0.1, smoothness)], nugget=[[0.05, 0.01], [0.01, 0.05]])

rows = []
for survey in range(repeats):
    places = rng.uniform(size=(sites + 100, 2))
    drawn = cokrige.simulate(truth, places, seed=rng.integers(2**31))
    data, hidden = Observations(drawn[:sites], ["x", "y"], names), drawn[sites:]
    fits = {
        "True model": estimate(truth, data),
        "Likelihood": estimate(LCM(names), data, "em"),
        "Least squares": estimate(LCM(names), data, "least-squares"),
    }
    for method, fit in fits.items():
        predicted, (kernel,) = fit.predict(hidden, progress=False), fit.model.kernels
        errors = hidden[names].to_numpy() - predicted[["A_mean", "B_mean"]].to_numpy()
        covered = np.abs(errors) < 1.96 * predicted[["A_sd", "B_sd"]].to_numpy()
        rows.append(
            {
                "survey": survey,
                "method": method,
                "smoothness": kernel.smoothness,
                "variance": kernel.sill[0, 0],
                "correlation": correlation_of(kernel.sill),
                "mspe": np.mean(errors**2),
                "coverage": covered.mean(),
            }
        )
study = pd.DataFrame(rows).pivot(index="survey", columns="method")

# %% tags=["hide-input"]
methods = ["Likelihood", "Least squares"]
excess = 100 * (study["mspe"][methods].div(study["mspe"]["True model"], axis=0) - 1)
shown = [
    (study["smoothness"], smoothness, r"Smoothness $\nu$", "log"),
    (study["variance"], 1, "Sill of A", "log"),
    (study["correlation"], 0.7, "Correlation", "linear"),
    (excess, 0, "Excess MSPE (%)", "linear"),
]
figure, panels = plt.subplots(ncols=4)
for panel, (values, target, title, scale) in zip(panels, shown, strict=True):
    for place, method in enumerate(methods):
        across = place + np.linspace(-0.25, 0.25, repeats)
        panel.scatter(across, values[method], s=12, marker="os"[place], alpha=0.8, linewidths=0)
    panel.axhline(target, color="0.3", linewidth=0.9, linestyle="--")
    panel.set(title=title, yscale=scale, xlim=(-0.6, 1.6))
    panel.set_xticks([0, 1], ["Likeli-\nhood", "Least\nsquares"])
    if scale == "log":
        panel.yaxis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
        panel.yaxis.set_major_formatter("{x:g}")
        panel.minorticks_off()
chapter.figure(
    figure,
    "A point for each simulated survey, and a dashed line at the truth. The last panel compares "
    "the mean squared prediction error (MSPE) with the true model's.",
    alt="Four panels of estimates by likelihood and by least squares. Least squares scatters more "
    "widely, most of all for the smoothness.",
)

miss = np.log(study["smoothness"][methods] / smoothness).abs()
scores = pd.DataFrame(
    {
        "Median error in log ν": miss.median(),
        "RMS error in log ν": (miss**2).mean() ** 0.5,
        "RMS error in the correlation": ((study["correlation"][methods] - 0.7) ** 2).mean() ** 0.5,
        "Mean excess MSPE (%)": excess.mean(),
        "Coverage of 95% intervals (%)": 100 * study["coverage"][methods].mean(),
    }
).rename_axis("Method")
chapter.table(scores, digits=dict(zip(scores.columns, [1, 1, 2, 0, 0], strict=True)))

# %% tags=["remove-input"]
gap = excess["Least squares"] - excess["Likelihood"]
chapter.say(
    f"These are {repeats} simulated surveys of {sites} sites. The excess MSPE of least squares, "
    f"less that of likelihood, averages {gap.mean():.0f} percentage points, with a standard error "
    f"of {gap.sem():.0f}."
)
ratio = scores.loc["Least squares"] / scores.loc["Likelihood"]
chapter.finding(
    ratio["RMS error in log ν"] > 1.5 and gap.mean() > 2 * gap.sem(),
    "The claim holds here. Likelihood has much the smaller root mean squared (RMS) error in the "
    "smoothness, and it predicts better.",
)
chapter.finding(
    0.8 < ratio["Median error in log ν"] < 1.25 and study["smoothness"]["Least squares"].max() > 19,
    "In a typical survey, though, the two do about equally well. The difference is that least "
    "squares sometimes goes far astray, even to the limit of the search at $\\nu = 20$.",
)

# %% [markdown]
# The paper gives the reason. Smoothness shows in the differences between the
# closest sites, and a variogram pools those into one or two bins.
#
# The test does favour likelihood in one way: the data are Gaussian and the model is right.
# Real data are less obliging.
#
# ## The cost of more variables
#
# An E-step inverts the covariance matrix $\Sigma$ of the data. With $p$ variables at $n$ sites,
# that takes about $(np)^3$ operations. Ten times the variables would cost a thousand times as
# much, though the M-step is cheap.
#
# One case escapes. With one structure and every variable at every site,
#
# $$
# \Sigma = V_0 \otimes I + V_1 \otimes R .
# $$
#
# Write $R = U \Lambda U'$, and find $T$ with $T'(V_0 + V_1)T = I$ and $T' V_1 T = \Omega$, a
# diagonal matrix. Then
#
# $$
# (T \otimes U)' \, \Sigma \, (T \otimes U) = (I - \Omega) \otimes I + \Omega \otimes \Lambda
# $$
#
# is diagonal. The cubic costs are now $n^3 + p^3$. The library takes this route unasked, from
# three variables upwards.
#
# We simulate the largest number of variables once, and fit the first few, then more. Blanking a
# single value forces the general route, where we time only two iterations, and only up to 1,500
# values.

# %%
many = [f"Y{number + 1}" for number in range(variable_counts[-1])]
V0, V1 = (np.atleast_2d(np.cov(each)) for each in rng.normal(size=(2, len(many), 3 * len(many))))
large = LCM(many, [Exponential(V1, 0.15)], nugget=0.3 * V0)
complete = cokrige.simulate(large, rng.uniform(size=(sites, 2)), seed=seed, neighbours=None)
blanked = complete.assign(Y1=complete["Y1"].mask(complete.index == 0))


def timed(table, count, **options):
    """Return a fit of the first variables, its processor time, and the time of an iteration."""
    data = Observations(table, ["x", "y"], many[:count])
    began = time.process_time()
    fit = estimate(LCM(many[:count], [Exponential()]), data, **options)
    seconds = time.process_time() - began
    return fit, seconds, seconds / len(fit.trace)


shared = {count: timed(complete, count) for count in variable_counts}
general = {
    count: timed(blanked, count, max_iterations=2)
    for count in variable_counts
    if count * sites <= 1500
}

# %% tags=["hide-input"]
figure, axes = plt.subplots()
for runs, label, style in [(shared, "Every value measured", "o-"), (general, "One blank", "s--")]:
    axes.loglog(list(runs), [1000 * run[2] for run in runs.values()], style, label=label)
axes.set(xlabel="Variables $p$", ylabel="Processor time for an iteration (ms)")
axes.set_xticks(variable_counts, map(str, variable_counts))
axes.yaxis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
axes.yaxis.set_major_formatter("{x:g}")
axes.minorticks_off()
axes.legend()
chapter.figure(
    figure,
    f"The cost of an accelerated EM iteration on simulated data at {sites} sites. Both axes are "
    "logarithmic.",
    alt="Time against the number of variables. With every value measured the line is nearly flat. "
    "With one value blank it climbs steeply.",
)

costs = [
    {
        "Covariance parameters": count * (count + 1) + 1,
        "Converged": "yes" if fit.converged else "no",
        "One iteration": f"{1000 * each:.0f} ms",
        "Whole fit": f"{seconds:.2f} s",
    }
    for count, (fit, seconds, each) in shared.items()
]
chapter.table(pd.DataFrame(costs, index=pd.Index(variable_counts, name="Variables")), digits=0)

# %% tags=["remove-input"]
largest = shared[len(many)][0]
chapter.finding(
    all(fit.converged for fit, *_ in shared.values())
    and largest.loglik > estimate(large, largest.data).loglik,
    f"Every fit converges. The largest has {len(many) * (len(many) + 1) + 1} covariance "
    "parameters, and its likelihood is above the true model's, as a maximum must be.",
)

# %% [markdown]
# So the claim holds for the M-step always, and for the whole algorithm when there is one structure
# and the sites are shared. Even then, more parameters tend to need more iterations.
#
# Otherwise the cost follows the cube of the number of values. For that case, see the
# [chapter on large data](large_data.md).
#
# ## What denser sampling cannot tell
#
# There are two ways to take more samples. We can cover a *growing domain* at the same spacing, or
# *infill* a fixed one.
#
# For one variable, {cite:t}`zhang2004` proved that infill never pins down the sill $\sigma^2$ and
# the range $\ell$ of a Matérn covariance, in up to three dimensions. It pins down only
# $\sigma^2 / \ell^{2\nu}$. The 2007 paper expects the same of several variables, without proof.
#
# The exponential variogram shows why. At short lags,
#
# $$
# \gamma(h) = V \{1 - e^{-|h| / \ell}\} \approx \frac{V}{\ell} \, |h| .
# $$
#
# Infill adds only short lags, and they see only the matrix $V / \ell$. We should learn that matrix,
# and so the correlation between the variables, but not $V$ or $\ell$ alone.
#
# We try it on a line, with $\ell = 0.3$ and no nugget. Both ways start from the same sites on the
# unit interval.

# %%
on_line = LCM(names, [Exponential(sill, 0.3)], nugget=0)
unknown = LCM(names, [Exponential()], nugget=0)

rows = []
for count in line_sites:
    for way, length in [("Infill", 1), ("Growing domain", count / line_sites[0])]:
        line = length * (np.arange(count) + 0.5) / count
        drawn = cokrige.simulate(on_line, line, draws=repeats, seed=seed + count)
        for _, survey in drawn.groupby("draw"):
            (kernel,) = estimate(unknown, Observations(survey, "x", names)).model.kernels
            found = kernel.sill[0, 0], kernel.range, correlation_of(kernel.sill)
            rows.append((way, count, *found))
found = pd.DataFrame(rows, columns=["Way", "Sites", "sill", "range", "correlation"])

# %% tags=["hide-input"]
errors = pd.DataFrame(
    {
        "Log sill": np.log(found["sill"]),
        "Log range": np.log(found["range"] / 0.3),
        "Log of sill / range": np.log(found["sill"] / found["range"] * 0.3),
        "Correlation": found["correlation"] - 0.7,
    }
)
rmse = (errors**2).groupby([found["Way"], found["Sites"]]).mean() ** 0.5

figure, panels = plt.subplots(ncols=2, sharex=True, sharey=True)
for panel, way in zip(panels, ["Infill", "Growing domain"], strict=True):
    for count, marker in zip(line_sites, "os^Dv" * len(line_sites), strict=False):
        own = found[(found["Way"] == way) & (found["Sites"] == count)]
        panel.scatter(own["range"], own["sill"], s=14, marker=marker, label=f"{count} sites")
    panel.plot([0.03, 1.5], [0.1, 5], color="0.3", linewidth=0.9, linestyle="--", zorder=0)
    panel.plot(0.3, 1, "k+", markersize=16)
    panel.set(title=way, xscale="log", yscale="log", xlabel=r"Estimated range $\ell$")
panels[0].set(ylabel="Estimated sill of A")
for axis in (panels[0].xaxis, panels[0].yaxis):
    axis.set_major_locator(plt.LogLocator(subs=(1, 3)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(plt.NullLocator())
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
chapter.figure(
    figure,
    "Estimates from simulated surveys. The cross is the truth, and the dashed line has the true "
    "ratio of sill to range.",
    alt="Two scatter plots of sill against range. Under infill the points close in on a line, but "
    "stay spread along it. In a growing domain they close in on the truth.",
)
chapter.say("The table gives the root mean squared error of each estimate.")
chapter.table(rmse.reset_index("Sites"), digits=2)

# %% tags=["remove-input"]
shrunk = rmse.xs(line_sites[-1], level="Sites") / rmse.xs(line_sites[0], level="Sites")
chapter.finding(
    (shrunk.loc["Growing domain"] < 0.5).all(),
    "In a growing domain, sixteen times the sites more than halves every error.",
)
chapter.finding(
    (shrunk.loc["Infill", ["Log of sill / range", "Correlation"]] < 0.5).all()
    and (shrunk.loc["Infill", ["Log sill", "Log range"]] > 0.5).all(),
    "Under infill it does so for the ratio and the correlation, but not for the sill or the range. "
    "A simulation is no proof, but this is just what the paper expects.",
)

# %% [markdown]
# ### Does it matter for prediction?
#
# Take a model that is wrong by a factor of three in both $V$ and $\ell$, so that their ratio is
# right. We compare its predictions with the true model's, midway between the sites.

# %%
wrong = LCM(names, [Exponential(3 * np.array(sill), 3 * 0.3)], nugget=0)

rows = {}
for count in line_sites:
    line = (np.arange(count) + 0.5) / count
    data = Observations(cokrige.simulate(on_line, line, seed=seed), "x", names)
    right, other = (
        estimate(each, data).predict(line[1:] - 0.5 / count, progress=False)
        for each in (on_line, wrong)
    )
    rows[count] = {
        "Mean (% of sd)": 100 * ((other["A_mean"] - right["A_mean"]) / right["A_sd"]).abs().max(),
        "Standard deviation (%)": 100 * (other["A_sd"] / right["A_sd"] - 1).abs().max(),
    }

# %% tags=["hide-input"]
changes = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Sites")
chapter.say("The table gives the largest change in the prediction of A.")
chapter.table(changes, digits=3)

# %%
chapter.finding(
    (changes.diff().iloc[1:] < 0).all(axis=None) and changes.iloc[-1].max() < 0.1,
    "The difference fades as the sites close up. What infill cannot estimate, interpolation does "
    "not need.",
)

# %% [markdown]
# ## What it means
#
# Prefer likelihood to least squares when the smoothness matters, and keep the variogram for
# checking the fit.
#
# Many variables are cheap with one structure and shared sites. A single blank cell loses the
# shortcut.
#
# When the range is not small beside the region, do not read much into a sill or a range alone. Two
# fits may differ widely in both, and yet make the same map.
#
# ## Things to try
#
# :::{tip}
# 1. Run `cokrige run em_study -p smoothness 2.5`. Is a smooth field's $\nu$ easier or harder to
#    estimate?
# 2. Run `cokrige run em_study -p sites 500 -p repeats 2`. How long do 20 variables take now, and
#    which of $n^3$ and $p^3$ dominates?
# :::
