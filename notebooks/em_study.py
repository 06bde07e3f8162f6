# ---
# jupyter:
#   cokrige:
#     seconds: 55
#     variant:
#       parameters: {repeats: 2, sites: 30, variable_counts: [2, 3], line_sites: [10, 12]}
#       expect: "2 simulated surveys of 30 sites"
#       overturns: "Likelihood has much the smaller root mean squared (RMS) error"
#       gone: ["16 times the sites", "scatters more widely", "climbs steeply", "close in on a line"]
# ---

# %% [markdown]
# # Three claims about likelihood, tested
#
# We have fitted a model, and the computer has printed a sill, a range and a smoothness. How much of
# that should we believe?
#
# With real data we cannot tell, because we never learn the truth. So in this chapter we make the
# truth ourselves. **All its data are simulated.** Begin with a test of your own eyes.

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
import numpy as np
import pandas as pd
from scipy import linalg
from scipy.spatial.distance import cdist

import cokrige
from cokrige import LCM, Exponential, InputError, Matern, Observations
from cokrige.chapters import Chapter

chapter = Chapter("em_study", globals(), recheck=True)
if repeats < 2 or sites < 20 or seed < 0:
    raise InputError("This chapter needs at least 2 repeats, 20 sites and a seed of 0 or more.")
if min(variable_counts, default=0) < 1 or min(line_sites, default=0) < 5:
    raise InputError("Give variable_counts of at least 1, and line_sites of at least 5.")
quickly = {"standard_errors": False, "progress": False}

# %% tags=["hide-input"]
import time
import warnings

import matplotlib.pyplot as plt
from scipy import stats

from cokrige.chapters.markdown import rounded

# Among hundreds of fits, some end on a boundary and say so. We keep them all.
warnings.filterwarnings("ignore", category=cokrige.CokrigeWarning)

transect = np.linspace(0, 1, 300)
figure, panels = plt.subplots(2, 3, sharex=True, sharey=True, figsize=(7.5, 3.6))
for number, axes in enumerate(panels.flat):
    factor = 3 if number % 2 else 1
    source = LCM("A", [Exponential(factor * 1.0, factor * 0.3)], nugget=0)
    path = cokrige.simulate(source, transect, seed=6 * seed + number)["A"]
    axes.plot(transect, path - path.mean(), linewidth=0.9)
    axes.set_title("abcdef"[number], loc="left")
figure.supxlabel("Site", fontsize="medium")
figure.supylabel("Value, less its average", fontsize="medium")
chapter.figure(
    figure,
    "Three of these curves come from an exponential covariance with sill 1 and range 0.3. The "
    "others have three times the sill and three times the range. Which are which?",
    alt="Six jagged curves that look about equally rough.",
)

# %% [markdown]
# The larger sill and range belong to b, d and f. If you could not be sure, you are in good company.
# We shall see that no estimator can be sure either, however many points each curve has.
#
# That is the last of three claims that {cite:t}`zhang2007` makes about fitting a
# [coregionalization model](coregionalization.md), or LCM.
#
# 1. Likelihood estimates a covariance better than least squares does, above all its smoothness
#    (Sections 1 and 2).
# 2. More variables add little to the cost of [the EM algorithm](em_algorithm.md) (Section 6).
# 3. However densely one region is sampled, some parameters probably stay out of reach (Section 6).
#
# The paper reports no simulations, so there are no published numbers to compare with. We run one
# experiment for each claim.
#
# ## Likelihood against least squares
#
# The recipe for testing an estimator is always the same. Choose a model, simulate many surveys from
# it, fit each one, and see how the estimates scatter about the truth.
#
# Our truth has two variables on the unit square, a small nugget and one
# [Matérn](first_steps.md#smoothness-and-the-matérn-family) structure:
#
# $$
# C(h) = \begin{pmatrix} 0.05 & 0.01 \\ 0.01 & 0.05 \end{pmatrix} 1_{h = 0}
#   + \begin{pmatrix} 1 & 0.7 \\ 0.7 & 1 \end{pmatrix} \rho(h; \nu, \ell = 0.1).
# $$
#
# Each survey has its own random sites, and both methods estimate every parameter. Least squares
# [fits the variograms](coregionalization.md#fitting-by-variograms), with a search over $\nu$ and
# $\ell$. We keep every fit, since leaving out the awkward ones would flatter a method.
#
# Each fit then predicts at 100 further sites, and we record its mean squared prediction error, or
# MSPE, and the [coverage](glossary.md#coverage) of its intervals. The true model predicts too.
# Nothing can beat it on average, so it sets the standard.

# %%
names = ["A", "B"]
sill = np.array([[1, 0.7], [0.7, 1]])
truth = LCM(names, [Matern(sill, 0.1, smoothness)], nugget=[[0.05, 0.01], [0.01, 0.05]])


def correlation_of(matrix):
    """Return the correlation between the first two variables."""
    return matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1])


def score(fit, hidden):
    """Return a fit's estimates, and how well it predicts the hidden samples."""
    (kernel,) = fit.model.kernels
    predicted = fit.predict(hidden, progress=False)
    errors = hidden[names].to_numpy() - predicted[["A_mean", "B_mean"]].to_numpy()
    covered = np.abs(errors) < 1.96 * predicted[["A_sd", "B_sd"]].to_numpy()
    return {
        "smoothness": kernel.smoothness,
        "variance": kernel.sill[0, 0],
        "correlation": correlation_of(kernel.sill),
        "mspe": np.mean(errors**2),
        "coverage": covered.mean(),
    }


rng, rows = np.random.default_rng(seed), []
for survey in range(repeats):
    places = rng.uniform(size=(sites + 100, 2))
    drawn = cokrige.simulate(truth, places, seed=rng.integers(2**31))
    data, hidden = Observations(drawn[:sites], ["x", "y"], names), drawn[sites:]
    fits = {
        "True model": cokrige.fit(truth, data),
        "Likelihood": cokrige.fit(LCM(names, [Matern()]), data, method="em", **quickly),
        "Least squares": cokrige.fit(LCM(names, [Matern()]), data, method="least-squares"),
    }
    for method, fit in fits.items():
        rows.append({"survey": survey, "method": method, **score(fit, hidden)})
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
    "A point for each simulated survey, and a dashed line at the truth. A good method makes a "
    "tight cloud on the line. The last panel shows how far the MSPE exceeds the true model's.",
    alt="Four panels of estimates by likelihood and by least squares. "
    "[[repeats, sites, smoothness, seed: Least squares scatters more widely, most of all for the "
    "smoothness.]]",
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
    f"less that of likelihood, averages {rounded(gap.mean(), 0)} percentage points, with a "
    f"standard error of {gap.sem():.0f}."
)
ratio = scores.loc["Least squares"] / scores.loc["Likelihood"]
chapter.finding(
    ratio["RMS error in log ν"] > 1.5 and gap.mean() > stats.t.ppf(0.975, repeats - 1) * gap.sem(),
    "The claim holds here. Likelihood has much the smaller root mean squared (RMS) error in the "
    "smoothness, and it predicts better.",
    otherwise="These surveys do not establish the claim. That would take a root mean squared (RMS) "
    "error in log ν at least half as large again for least squares, and a gap in the MSPE that "
    "chance cannot explain.",
)
chapter.finding(
    0.8 < ratio["Median error in log ν"] < 1.25 and study["smoothness"]["Least squares"].max() > 19,
    "In a typical survey the two methods estimate the smoothness about equally well. But least "
    "squares sometimes goes far astray, even to the limit of the search at $\\nu = 20$.",
)

# %% [markdown]
# The paper gives the reason to expect a difference. Smoothness shows in how the closest sites
# differ, and a variogram pools those into one or two bins.
#
# Be fair to least squares, though. This test favours likelihood, because the data are Gaussian and
# the model is right. Real data are less obliging.
#
# ## The cost of more variables
#
# Each iteration of EM inverts the covariance matrix $\Sigma$ of the data. With $p$ variables at $n$
# sites, that takes about $(np)^3$ operations. Ten times the variables would cost a thousand times
# as much. How can Zhang say that they add little?
#
# His updates of the matrices are indeed cheap. And in one case the inverse is cheap too, because we
# can change coordinates so that all the values are independent. It needs one structure, and every
# variable at every site:
#
# $$
# \Sigma = V_0 \otimes I + V_1 \otimes R .
# $$
#
# First mix the sites, by the eigenvectors $U$ of $R = U \Lambda U'$. Then mix the variables, by a
# matrix $T$ that makes both $V_0$ and $V_1$ diagonal: $T'(V_0 + V_1)T = I$ and $T' V_1 T = \Omega$.
# The mixed values have the covariance matrix
#
# $$
# (T \otimes U)' \, \Sigma \, (T \otimes U) = (I - \Omega) \otimes I + \Omega \otimes \Lambda ,
# $$
#
# which is diagonal. So the likelihood is that of $np$ independent normals, and the cost falls to
# $n^3 + p^3$. Here it is for our last survey, at the true parameters and with the mean known.

# %%
V0, V1 = truth.parameters["nugget"], sill
R = truth.kernels[0].correlation(cdist(data.sites, data.sites))

lambdas, U = linalg.eigh(R)
omegas, T = linalg.eigh(V1, V0 + V1)
mixed = U.T @ data.values @ T
variances = (1 - omegas) + np.outer(lambdas, omegas)

loglik = -0.5 * np.sum(np.log(2 * np.pi * variances) + mixed**2 / variances)
loglik += sites * np.linalg.slogdet(T).logabsdet  # T changes the scale, and U does not.
assert np.isclose(loglik, cokrige.fit(truth, data, mean=0).loglik)

# %% [markdown]
# The library takes this route unasked, from three variables upwards. To see what it saves, we
# simulate many variables at once, and time EM on the first few, then on more.
#
# Then we blank a single value, which spoils the pattern and forces the general route. There we time
# only two iterations, and only up to 1,500 values.

# %% tags=["hide-input"]
counts = sorted(set(variable_counts))
many = [f"Y{number + 1}" for number in range(counts[-1])]
chance = np.random.default_rng(seed)
noise, signal = (
    np.atleast_2d(np.cov(each)) for each in chance.normal(size=(2, len(many), 3 * len(many)))
)
large = LCM(many, [Exponential(signal, 0.15)], nugget=0.3 * noise)
complete = cokrige.simulate(large, chance.uniform(size=(sites, 2)), seed=seed, neighbours=None)
blanked = complete.assign(Y1=complete["Y1"].mask(complete.index == 0))


def timed(table, count, **options):
    """Return a fit of the first variables, its processor time, and the time of an iteration."""
    first = Observations(table, ["x", "y"], many[:count])
    began = time.process_time()
    fit = cokrige.fit(LCM(many[:count], [Exponential()]), first, method="em", **quickly, **options)
    seconds = time.process_time() - began
    return fit, seconds, seconds / len(fit.trace)


shared = {count: timed(complete, count) for count in counts}
general = {
    count: timed(blanked, count, max_iterations=2) for count in counts if count * sites <= 1500
}

figure, axes = plt.subplots()
for runs, label, style in [(shared, "Every value measured", "o-"), (general, "One blank", "s--")]:
    axes.loglog(list(runs), [1000 * run[2] for run in runs.values()], style, label=label)
axes.set(xlabel="Variables $p$", ylabel="Processor time for an iteration (ms)")
axes.set_xticks(counts, map(str, counts))
axes.yaxis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
axes.yaxis.set_major_formatter("{x:g}")
axes.minorticks_off()
axes.legend()
chapter.figure(
    figure,
    f"The cost of an accelerated EM iteration on simulated data at {sites} sites. Both axes are "
    "logarithmic.",
    alt="Time against the number of variables. [[sites, variable_counts: With every value "
    "measured the line is nearly flat. With one value blank it climbs steeply.]]",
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
chapter.table(pd.DataFrame(costs, index=pd.Index(counts, name="Variables")), digits=0)

# %% tags=["remove-input"]
largest = shared[len(many)][0]
chapter.finding(
    all(fit.converged for fit, *_ in shared.values())
    and largest.loglik > cokrige.fit(large, largest.data, neighbours=None).loglik,
    f"Every fit converges. The largest has {len(many) * (len(many) + 1) + 1} covariance "
    "parameters, and its likelihood is above the true model's, as a maximum must be.",
    otherwise="A fit has not converged, or the largest has stopped below the likelihood of the "
    "true model. So the times of whole fits may be too short.",
)

# %% [markdown]
# By the count of operations, the claim holds for the updates always, and for the whole algorithm
# when there is one structure and the sites are shared. Even then, more parameters tend to need
# more iterations.
#
# Otherwise the cost follows the cube of the number of values. For that case, see the
# [chapter on large data](large_data.md).
#
# ## What denser sampling cannot tell
#
# In ordinary statistics, more data settle everything in the end. In space there are two ways to
# take more data. We can cover a *growing domain* at the same spacing, or *infill* a fixed one with
# ever closer sites. They teach us different things.
#
# Look at the variograms of the two models with which we began.

# %% tags=["hide-input"]
figure, panels = plt.subplots(ncols=2, figsize=(7.5, 3.0))
for axes, reach, title in zip(panels, (3, 0.05), ("All lags", "Short lags"), strict=True):
    lags = np.linspace(0, reach, 200)
    for factor, dashes in ((1, "-"), (3, "--")):
        label = f"Sill {factor}, range {0.3 * factor:.1f}"
        axes.plot(lags, factor * (1 - np.exp(-lags / (0.3 * factor))), dashes, label=label)
    axes.set(title=title, xlabel="Lag $h$", ylabel=r"Variogram $\gamma(h)$")
panels[1].legend()
chapter.figure(
    figure,
    "Two exponential variograms with the same ratio of sill to range.",
    alt="Over long lags one curve rises three times as high as the other. Over short lags they "
    "nearly coincide.",
)

# %% [markdown]
# They part company only at long lags, and a small region holds few independent pairs that far
# apart. Infill adds information at short lags alone, where
#
# $$
# \gamma(h) = V \{1 - e^{-|h| / \ell}\} \approx \frac{V}{\ell} \, |h| .
# $$
#
# So infill should teach us the matrix $V / \ell$, and with it the correlation between the
# variables, but neither $V$ nor $\ell$ alone.
#
# For one variable this is a theorem. {cite:t}`zhang2004` proved that in up to three dimensions,
# infill pins down $\sigma^2 / \ell^{2\nu}$ of a Matérn covariance, but never its sill $\sigma^2$ or
# its range $\ell$. The 2007 paper expects the same of several variables, without proof.
#
# We try it on a line, with $\ell = 0.3$ and no nugget. Both ways start from the same sites on the
# unit interval.

# %%
on_line = LCM(names, [Exponential(sill, 0.3)], nugget=0)
unknown = LCM(names, [Exponential()], nugget=0)
sizes = sorted(set(line_sites))

estimates = []
for size in sizes:
    for way, length in [("Infill", 1), ("Growing domain", size / sizes[0])]:
        line = length * (np.arange(size) + 0.5) / size
        draws = cokrige.simulate(on_line, line, draws=repeats, seed=seed + size)
        for _, draw in draws.groupby("draw"):
            fit = cokrige.fit(unknown, Observations(draw, "x", names), method="em", **quickly)
            (kernel,) = fit.model.kernels
            estimates.append(
                [way, size, kernel.sill[0, 0], kernel.range, correlation_of(kernel.sill)]
            )
found = pd.DataFrame(estimates, columns=["Way", "Sites", "sill", "range", "correlation"])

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
    for count, marker in zip(sizes, "os^Dv" * len(sizes), strict=False):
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
    "ratio of sill to range. Follow each cloud as the sites increase.",
    alt="Two scatter plots of sill against range. [[repeats, line_sites, seed: Under infill the "
    "points close in on a line, but stay spread along it. In a growing domain they close in on the "
    "truth.]]",
)
chapter.say("The table gives the root mean squared error of each estimate.")
chapter.table(rmse.reset_index("Sites"), digits=2)

# %% tags=["remove-input"]
shrunk = rmse.xs(sizes[-1], level="Sites") / rmse.xs(sizes[0], level="Sites")
more_sites = f"{sizes[-1] / sizes[0]:.3g} times the sites"
if len(sizes) > 1:
    chapter.finding(
        (shrunk.loc["Growing domain"] < 0.5).all(),
        f"In a growing domain, {more_sites} more than halves every error.",
        otherwise=f"Even in a growing domain, {more_sites} does not halve every error.",
    )
    chapter.finding(
        (shrunk.loc["Infill", ["Log of sill / range", "Correlation"]] < 0.5).all()
        and (shrunk.loc["Infill", ["Log sill", "Log range"]] > 0.5).all(),
        "Infill more than halves the errors of the ratio and the correlation, but not those of the "
        "sill or the range. A simulation is no proof, but this is just what the paper expects.",
        otherwise="The paper leads us to expect that infill shrinks the errors of the ratio and "
        "the correlation, and not those of the sill and the range. This run does not show that "
        "clearly. It takes many surveys, and a large increase in the sites.",
    )
chapter.finding(
    (found.loc[found["Way"] == "Infill", "sill"] < 1).mean() > 0.7,
    "Notice that most of the infill estimates of the sill are too small. On so short a line, the "
    "estimated mean takes over a good part of the field's variance.",
)

# %% [markdown]
# ### Does it matter for prediction?
#
# This sounds alarming, but we seldom want the sill for its own sake. We want a map.
#
# Take the second model of our opening picture, which is wrong by a factor of three in both $V$ and
# $\ell$. We compare its predictions with the true model's, midway between the sites.

# %%
wrong = LCM(names, [Exponential(3 * sill, 3 * 0.3)], nugget=0)

largest_changes = {}
for size in sizes:
    line = (np.arange(size) + 0.5) / size
    samples = Observations(cokrige.simulate(on_line, line, seed=seed), "x", names)
    midway = (line[:-1] + line[1:]) / 2
    right = cokrige.fit(on_line, samples).predict(midway, progress=False)
    other = cokrige.fit(wrong, samples).predict(midway, progress=False)
    largest_changes[size] = {
        "Mean (% of sd)": 100 * ((other["A_mean"] - right["A_mean"]) / right["A_sd"]).abs().max(),
        "Standard deviation (%)": 100 * (other["A_sd"] / right["A_sd"] - 1).abs().max(),
    }

# %% tags=["hide-input"]
changes = pd.DataFrame.from_dict(largest_changes, orient="index").rename_axis("Sites")
chapter.say("The table gives the largest change in the prediction of A.")
chapter.table(changes, digits=3)

# %% tags=["remove-input"]
if len(sizes) > 1:
    chapter.finding(
        (changes.diff().iloc[1:] < 0).all(axis=None) and changes.iloc[-1].max() < 0.1,
        "The difference fades as the sites close up. So the parameters that infill cannot estimate "
        "are ones that interpolation does not need.",
        otherwise="The difference has not fallen steadily to below 0.1% here. In theory it "
        "vanishes as the sites close up.",
    )

# %% [markdown]
# ## What to believe
#
# Prefer likelihood to least squares when the smoothness matters, and keep the variogram for
# checking the fit.
#
# When the range is not small beside the region, do not read much into a sill or a range alone. Two
# fits may differ widely in both, and yet make the same map between the sites.
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# If infill pins down $V / \ell$, we should not need EM to find it. Simulate `on_line` at 1,000
# evenly spaced sites in the unit interval, and estimate that matrix from the differences between
# neighbours alone.

# %% [markdown] tags=["solution"]
# The differences give the variogram at the spacing $h$, and $\gamma(h) / h \approx V / \ell$.

# %% tags=["solution"]
spacing = 0.001
dense = cokrige.simulate(on_line, np.arange(1000) * spacing, seed=seed, neighbours=None)
differences = np.diff(dense[names].to_numpy(), axis=0)
gamma = differences.T @ differences / (2 * len(differences))
print("Estimate:", (gamma / spacing).round(1).tolist())
print("Truth:   ", (sill / 0.3).round(1).tolist())

# %% [markdown] tags=["solution"]
# The differences are nearly independent, so the relative error shrinks as $1 / \sqrt{n}$. No such
# trick can work for $V$, because the values themselves become ever more alike.

# %% [markdown] tags=["exercise"]
# Between dense sites, the wrong model interpolates as well as the right one. Does it extrapolate as
# well? Compare their standard deviations beyond the end of the line, at 1.01, 1.3 and 3.

# %% tags=["solution"]
beyond = [1.01, 1.3, 3.0]
for label, model in {"Right": on_line, "Wrong": wrong}.items():
    sd = cokrige.fit(model, samples).predict(beyond, progress=False)["A_sd"]
    print(label, sd.round(2).tolist())

# %% [markdown] tags=["solution"]
# No. Close to the data the two nearly agree, but far away each variance tends to its own sill, plus
# the uncertainty of the mean. A prediction across a wide gap uses the variogram at long lags, which
# is the very part that infill cannot teach us.

# %% [markdown]
# ## An open problem
#
# Our first experiment favoured likelihood, because its data were Gaussian. Repeat it with 5% of the
# values replaced by outliers, and again with skewed fields that nobody has transformed. Does
# likelihood keep its lead in the smoothness, and in the MSPE? Decide beforehand how many surveys
# you need to detect a gap of two percentage points.
#
# ## Further reading
#
# - {cite:t}`stein1999` explains why the behaviour at short lags is what matters for interpolation,
#   and makes the case for the Matérn family and for likelihood.
# - {cite:t}`zhang2004` proves which parameters of one Matérn field infill can estimate.
# - {cite:t}`mardia1984` give the theory for a growing domain.
# - {cite:t}`zhang2005` ask which of the two theories better describes a finite survey.
