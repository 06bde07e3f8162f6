# ---
# jupyter:
#   cokrige:
#     seconds: 25
#     variant:
#       parameters: {variables: [copper, cadmium], smoothness: 0.5, plain_iterations: 20}
#       expect: "log copper and log cadmium"
# ---

# %% [markdown]
# # The EM algorithm
#
# A [linear coregionalization model](coregionalization.md) with ten variables, a nugget and one
# structure has 110 variances and covariances. Each of its two matrices must stay positive
# semi-definite. How do we maximise a likelihood over all that?
#
# {cite:t}`zhang2007` answers with the EM algorithm of {cite:t}`dempster1977`. Every matrix has an
# update in closed form, and the update is always valid.
#
# This chapter follows his Section 3 and appendix. We take one step by hand, see why the steps are
# short and how to lengthen them, and then let the variables be measured at different sites.
#
# ## Parameters

# %% tags=["parameters"]
# Two metals of the Meuse data, from cadmium, copper, lead and zinc.
variables = ["zinc", "lead"]
# The smoothness of the Matérn structure, which is held fixed.
smoothness = 1.5
# The range from which every fit starts, in metres.
first_range = 200.0
# The most iterations of plain EM.
plain_iterations = 400

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import cokrige
from cokrige import LCM, CokrigeWarning, InputError, Matern, Observations
from cokrige.chapters import Chapter, plain

chapter = Chapter("em_algorithm", globals())
if len(variables) != 2:
    raise InputError("This chapter needs two variables.")

meuse = cokrige.datasets.table("meuse")
data = Observations(meuse, ["x", "y"], variables, log=variables)
model = LCM(variables, [Matern(smoothness=smoothness)])
n, p = data.values.shape

# %% tags=["remove-input"]
first, second = map(plain, variables)
chapter.say(
    f"The data are log {first} and log {second}, in mg/kg, in {n} samples of topsoil from the "
    f"flood plain of the Meuse. The model has a nugget and one Matérn structure of smoothness "
    f"{smoothness:g}."
)

# %% [markdown]
# ## If we could see the structures
#
# The model writes the data as a sum of hidden parts:
#
# $$
# Z(s) = \mu + X_0(s) + X_1(s) + \dots + X_K(s). \tag{3}
# $$
#
# Arrange the values of $X_k$ in an $n \times p$ matrix, with a row for each site. Stacked column by
# column, they have the covariance matrix $V_k \otimes R_k$. Here $R_k$ holds the correlations
# between sites, and depends on a range and a smoothness that we call $\psi_k$. For the nugget,
# $R_0 = I$.
#
# If we could see each part, the log-likelihood would fall into one term for each. Up to a constant,
#
# $$
# \log L_{\text{complete}} = -\frac12 \sum_{k=0}^K \left\{ n \log|V_k| + p \log|R_k|
#   + \operatorname{tr}(V_k^{-1} X_k' R_k^{-1} X_k) \right\}. \tag{6}
# $$
#
# The best $V_k$ would be $X_k' R_k^{-1} X_k / n$, which is a sample covariance matrix of
# decorrelated values.
#
# We cannot see the parts. So the *E-step* takes the expectation of (6), given the data and the
# present estimates, and the *M-step* maximises that. The expectation is called $Q$. For a trial
# $\psi$, its best matrix is
#
# $$
# V_k(\psi) = \frac1n \, E\{X_k' R_k(\psi)^{-1} X_k \mid Z\}. \tag{9}
# $$
#
# This is an average of positive semi-definite matrices, so it is one too. No constraint is needed.
#
# ## The expectations in closed form
#
# Let $\Sigma = \sum_k V_k \otimes R_k$ be the covariance matrix of the stacked data, and put
#
# $$
# \Gamma = \Sigma^{-1}, \qquad \alpha = \Gamma (Z - \mu \otimes 1). \tag{15}
# $$
#
# Each part is jointly normal with the data, and its covariance with them is its own variance
# $\Sigma_k = V_k \otimes R_k$. The appendix therefore starts from
#
# $$
# E(X_k \mid Z) = \Sigma_k \alpha, \qquad
# \operatorname{var}(X_k \mid Z) = \Sigma_k - \Sigma_k \Gamma \Sigma_k. \tag{26, 27}
# $$
#
# A second moment is the variance plus the square of the mean. That is
# $\Sigma_k + \Sigma_k G \Sigma_k$, where $G = \alpha \alpha' - \Gamma$.
#
# Cut $G$ into an $n \times n$ block $G_{qr}$ for each pair of variables. For any symmetric $W$, let
# $S(W)$ be the $p \times p$ matrix with entries $\operatorname{tr}(W G_{qr})$. Then (9) becomes
#
# $$
# V_k(\psi) = \frac1n \left[ \operatorname{tr}\{R_k R_k(\psi)^{-1}\} \, V_k
#   + V_k \, S\{R_k R_k(\psi)^{-1} R_k\} \, V_k \right], \tag{16}
# $$
#
# where a bare $V_k$ or $R_k$ is at the present estimate. Our $S$ gathers two of the paper's three
# terms.
#
# Let $\bar\alpha$ hold the average of $\alpha$ for each variable. One iteration is
#
# $$
# \mu^{\text{new}} = \mu + \eta, \qquad \eta = V_0 \bar\alpha, \tag{17}
# $$
#
# $$
# V_0^{\text{new}} = V_0 + \frac1n V_0 \, S(I) \, V_0 - \eta \eta', \tag{18}
# $$
#
# $$
# \psi_k^{\text{new}} = \arg\min_\psi \left\{ n \log|V_k(\psi)| + p \log|R_k(\psi)| \right\}, \qquad
# V_k^{\text{new}} = V_k(\psi_k^{\text{new}}). \tag{19, 20}
# $$
#
# Only (19) needs a search, and it is over one or two numbers however many variables there are.
#
# :::{note}
# Our copy of the paper ends (14), which leads to (18), with $\eta_i \eta_i$. The derivation gives
# $\eta_i \eta_j$, as the paper's (18) has it.
# :::
#
# ## One step by hand
#
# We start from the sample means, and share the sample covariance matrix evenly between the nugget
# and the structure. The E-step needs one inverse. For now every value is `seen`.

# %%
distance = cdist(data.sites, data.sites)


def correlation(range_):
    """Return R, the correlations between the sites."""
    return Matern(range=range_, smoothness=smoothness).correlation(distance)


V0 = V1 = np.cov(data.values.T) / 2
R = correlation(first_range)
Sigma = np.kron(V0, np.eye(n)) + np.kron(V1, R)


def e_step(values):
    """Return α of (15), and G in blocks, with zeros wherever a value is missing."""
    residual = (values - np.nanmean(values, axis=0)).T.ravel()
    seen = np.isfinite(residual)
    Gamma = np.zeros_like(Sigma)
    Gamma[np.ix_(seen, seen)] = np.linalg.inv(Sigma[np.ix_(seen, seen)])
    alpha = Gamma[:, seen] @ residual[seen]
    return alpha.reshape(p, n), (np.outer(alpha, alpha) - Gamma).reshape(p, n, p, n)


# %% [markdown]
# The M-step is the four equations, line for line.


# %%
def sill_at(range_, G):
    """Equation (16)."""
    ratio = np.linalg.solve(correlation(range_), R)
    S = np.einsum("ij,qirj->qr", R @ ratio, G)
    return (np.trace(ratio) * V1 + V1 @ S @ V1) / n


def criterion(range_, G):
    """What equation (19) minimises."""
    matrices = sill_at(range_, G), correlation(range_)
    return n * np.linalg.slogdet(matrices[0])[1] + p * np.linalg.slogdet(matrices[1])[1]


def m_step(alpha, G):
    """Return η of (17), and the new parameters of (18) to (20)."""
    eta = V0 @ alpha.mean(axis=1)
    nugget = V0 + V0 @ np.einsum("qiri->qr", G) @ V0 / n - np.outer(eta, eta)
    bounds = first_range / 3, first_range * 3
    range_ = optimize.minimize_scalar(criterion, bounds=bounds, args=(G,)).x
    return eta, {
        "nugget": nugget,
        "structure1.sill": sill_at(range_, G),
        "structure1.range": range_,
    }


alpha, G = e_step(data.values)
eta, by_hand = m_step(alpha, G)

# %% [markdown]
# The library calls the paper's algorithm `"plain-em"`. Stopped after one iteration, it warns that
# it has not converged. We stop several fits early on purpose, so we silence its warnings here and
# read `converged` instead.

# %%
start = {"nugget": V0, "structure1.sill": V1, "structure1.range": first_range}


def fit_from_start(data, method, **options):
    """Fit the model from the common start alone."""
    with warnings.catch_warnings(action="ignore", category=CokrigeWarning):
        return cokrige.fit(
            model, data, method=method, start=start, starts=1, progress=False, **options
        )


one_step = fit_from_start(data, "plain-em", max_iterations=1)


# %% tags=["hide-input"]
def entries(parameters):
    """List the distinct entries of both matrices, and the range."""
    upper = np.triu_indices(p)
    matrices = [parameters[name][upper] for name in ("nugget", "structure1.sill")]
    return np.append(matrices, parameters["structure1.range"] / 1000)


labels = [f"$V_{k}$, entry {entry}" for k in (0, 1) for entry in ("1, 1", "1, 2", "2, 2")]
steps = pd.DataFrame(
    {
        "Start": entries(start),
        "By hand": entries(by_hand),
        "Library": entries(one_step.model.parameters),
    },
    index=pd.Index([*labels, r"Range $\ell$ (km)"], name="Parameter"),
)
chapter.table(steps, digits=4, markdown=True)

# %%
chapter.finding(
    np.allclose(steps["By hand"], steps["Library"], rtol=0, atol=1e-6),
    "The two agree to within $10^{-6}$. One step has moved much of the variance out of the nugget.",
)

# %% [markdown]
# ## Why the likelihood never falls
#
# Whatever new parameters we try, the log-likelihood gains at least as much as $Q$ does. This
# follows from Jensen's inequality. The M-step cannot lower $Q$, since it could always stay put.
#
# The figure shows both gains for our first step. The range varies, and the other parameters take
# their updates for that range.


# %% tags=["hide-input"]
def loglik(mean, nugget, sill, range_):
    """Return the log-likelihood of the data."""
    lower = np.linalg.cholesky(np.kron(nugget, np.eye(n)) + np.kron(sill, correlation(range_)))
    law = stats.multivariate_normal(cov=stats.Covariance.from_cholesky(lower))
    return law.logpdf((data.values - mean).T.ravel())


def deviance(matrix, moments):
    """Return the part of −2Q that depends on one V."""
    return n * (np.linalg.slogdet(matrix)[1] + np.trace(np.linalg.solve(matrix, moments)))


mu, new_nugget = data.values.mean(axis=0), by_hand["nugget"]
before = deviance(V0, new_nugget + np.outer(eta, eta)) + deviance(V1, sill_at(first_range, G))
before += p * np.linalg.slogdet(R)[1]
trials = first_range * np.geomspace(0.5, 4, 31)
after = [deviance(new_nugget, new_nugget) + criterion(each, G) + n * p for each in trials]
promised = (before - np.array(after)) / 2
gained = np.array([loglik(mu + eta, new_nugget, sill_at(each, G), each) for each in trials])
gained -= loglik(mu, V0, V1, first_range)

figure, axes = plt.subplots()
axes.plot(trials, gained, label=r"Gain in $\log L$")
axes.plot(trials, promised, linestyle="--", label="Gain in $Q$")
axes.axvline(by_hand["structure1.range"], color="0.4", linestyle=":", label="The new range")
axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
axes.set(xscale="log", xlabel=r"Trial range $\ell$ (m)", ylabel="Gain over the start")
axes.set_xticks(trials[::10], [f"{each:g}" for each in trials[::10]])
axes.set_ylim(-0.3 * gained.max(), 1.1 * gained.max())
axes.minorticks_off()
figure.legend(loc="outside lower center", ncols=3)
chapter.figure(
    figure,
    "The first M-step. It goes to the top of the lower curve, and receives the gain on the upper.",
    alt="Two curves against the trial range. The gain in Q is an arch that lies wholly beneath the "
    "gain in log-likelihood.",
)

# %%
chapter.finding(
    (gained >= promised).all(),
    f"The curves never cross. The step was promised a gain of {promised.max():.0f}, and received "
    f"{one_step.trace['loglik'].diff().iloc[-1]:.0f}.",
)

# %% [markdown]
# ## Three ways to the top
#
# Now we let it run. We also fit the same model, from the same start, by the library's accelerated
# EM and by a direct search over the Cholesky factors of the matrices.

# %%
fits = {
    "Plain EM": fit_from_start(data, "plain-em", max_iterations=plain_iterations),
    "Accelerated EM": fit_from_start(data, "em"),
    "Direct": fit_from_start(data, "ml"),
}
top = max(fit.loglik for fit in fits.values())

# %% tags=["hide-input"]
figure, panels = plt.subplots(ncols=2, sharey=True)
for (name, fit), style in zip(fits.items(), ["-", "--", ":"], strict=True):
    later = fit.trace.iloc[1:]
    shortfall = np.maximum(top - later["loglik"], 1e-9)
    panels[0].loglog(later.index, shortfall, linestyle=style, label=name)
    panels[1].loglog(later["seconds"], shortfall, linestyle=style)
panels[0].set(xlabel="Iteration", ylabel=r"Shortfall in $\log L$", ylim=(1e-4, None))
panels[1].set(xlabel="Time (seconds)")
figure.legend(loc="outside lower center", ncols=3)
chapter.figure(
    figure,
    "How far each fit is below the highest log-likelihood found. All axes are logarithmic.",
    alt="Two panels of three falling curves, against iterations and against time. Accelerated EM "
    "and the direct search plunge, while plain EM levels off.",
)

ends = {
    name: {
        "Last log-likelihood": fit.trace["loglik"].iloc[-1],
        "Converged": "yes" if fit.converged else "no",
        "Time": f"{fit.trace['seconds'].iloc[-1]:.2f} s",
    }
    for name, fit in fits.items()
}
chapter.table(pd.DataFrame.from_dict(ends, orient="index"), digits=2)

# %% tags=["remove-input"]
climb = fits["Plain EM"].trace["loglik"]
if chapter.at_defaults:
    fast = fits["Accelerated EM"]
    chapter.finding(
        abs(fast.loglik - fits["Direct"].loglik) < 1e-3
        and fast.trace["loglik"][:30].max() > top - 0.01,
        "Accelerated EM and the direct search agree. The former is within 0.01 of the top in under "
        "30 iterations.",
    )
    chapter.finding(
        climb.is_monotonic_increasing and top - climb.iloc[-1] > 0.05,
        f"Plain EM rises at every step, but after {plain_iterations} it is still "
        f"{top - climb.iloc[-1]:.2f} short. Its last step gained only {climb.diff().iloc[-1]:.4f}. "
        "A small step is no proof of convergence.",
    )

# %% [markdown]
# ### What holds plain EM back?
#
# EM is slow wherever the complete data would tell us much more than the data do. The mean is the
# worst case. If we could see $X_1$, then $\mu$ would be known to within the error of an average of
# $n$ nuggets. As it is, a higher $\mu$ and a lower $X_1$ are hard to tell apart.
#
# We can put a number on this. With the covariances held still, (17) multiplies the error in $\mu$
# by the matrix $I - V_0 D' \Gamma D / n$, where $D = I \otimes 1$. Its largest eigenvalue is the
# share of the error that survives an iteration.

# %%
best = fits["Accelerated EM"].model
D = np.kron(np.eye(p), np.ones((n, 1)))
whole = best.covariance(data.sites) + np.kron(best.parameters["nugget"], np.eye(n))
removed = best.parameters["nugget"] @ D.T @ np.linalg.solve(whole, D) / n
surviving = 1 - np.linalg.eigvals(removed).real.min()

# %%
chapter.finding(
    surviving > 0.99 and top - fits["Plain EM"].loglik < (top - climb.iloc[-1]) / 10,
    f"Here {100 * surviving:.1f}% survives. Indeed, if we keep plain EM's last covariances and "
    "replace its means by generalised least squares, over nine-tenths of the shortfall goes. A "
    "fit's `loglik` and `coefficients` always have this done, while its `trace` shows the "
    "iterations themselves.",
)

# %% [markdown]
# ### The acceleration
#
# `method="em"` makes three changes.
#
# 1. The means, with any covariates, are set by generalised least squares at every iteration.
# 2. The range and smoothness follow the slope of the likelihood itself, not of $Q$. Changes of
#    this kind are known as ECME {cite:p}`liu1994`.
# 3. Each step is lengthened and turned, by a quasi-Newton correction learnt from earlier steps
#    {cite:p}`jamshidian1997`.
#
# The third rests on a simple fact. With the range unchanged, (16) reads
#
# $$
# V_k^{\text{new}} - V_k = \frac1n V_k \, S(R_k) \, V_k,
# \qquad \text{and} \qquad S(R_k) = 2 \, \frac{\partial \log L}{\partial V_k}.
# $$
#
# So the EM step is the gradient, scaled by the inverse information of the complete data. Newton's
# method would use the information in the data that we have. The correction estimates the
# difference.
#
# Both guarantees remain. The steps move a square root of each $V_k$, so it stays valid, and a step
# is taken only if the likelihood rises.
#
# The stopping rule differs from the paper's, which stops at the first small step. Accelerated EM
# stops when five steps together, and the next as predicted, gain next to nothing. It then checks
# that no variance added to a $V_k$ would help, because a plain step can never raise a matrix's
# rank. Plain EM stops only when an accelerated look ahead finds less than 0.001 to gain.
#
# ## Three sampling designs
#
# The paper gives its formulae for variables measured at the same sites, and sketches the rest.
# We can finish the job in a few lines.
#
# Keep the hidden parts at all $n$ sites and for all $p$ variables. Let the matrix $H$ pick out the
# values that were measured. The data have the variance $H \Sigma H'$, and their covariance with
# $X_k$ is $\Sigma_k H'$. So (26) and (27) still hold, provided that
#
# $$
# \Gamma = H' (H \Sigma H')^{-1} H .
# $$
#
# In words: invert the covariance matrix of what was measured, and put zeros in the rows and columns
# of what was not. Equations (15) to (20) need no other change. Our `e_step` already does this.
#
# To try it, we hide some of the Meuse values.

# %%
row, (one, other) = np.arange(n), variables
tables = {
    "Shared": meuse,
    "Partly shared": meuse.assign(**{one: meuse[one].where(row % 3 == 0)}),
    "Disjoint": meuse.assign(
        **{one: meuse[one].where(row % 2 == 0), other: meuse[other].where(row % 2 == 1)}
    ),
}
designs = {
    name: Observations(table, ["x", "y"], variables, log=variables)
    for name, table in tables.items()
}

# %% tags=["hide-input"]
figure, panels = plt.subplots(ncols=3, sharex=True, sharey=True, figsize=(7.5, 3.9))
for panel, (name, design) in zip(panels, designs.items(), strict=True):
    km, measured = (design.sites - design.sites.min(axis=0)) / 1000, np.isfinite(design.values)
    panel.scatter(*km[measured[:, 0]].T, s=30, facecolors="none", edgecolors="C0", linewidths=0.9)
    panel.scatter(*km[measured[:, 1]].T, s=5, color="C1")
    panel.set(title=name, xlabel="East (km)", aspect="equal")
panels[0].set(ylabel="North (km)")
figure.legend(panels[0].collections, variables, loc="outside lower center", ncols=2)
chapter.figure(
    figure,
    "Where each metal is kept in the three designs.",
    alt="Three maps of the same sites. Every site has both metals in the first, a third have both "
    "in the second, and none has both in the third.",
)

# %%
results, differences = {}, []
for name, design in designs.items():
    ours = m_step(*e_step(design.values))[1]
    library = fit_from_start(design, "plain-em", max_iterations=1).model.parameters
    differences.append(np.abs(entries(ours) - entries(library)).max())
    results[name] = fit_from_start(design, "em"), fit_from_start(design, "ml")

# %% tags=["hide-input"]
rows = {}
for name, (em, direct) in results.items():
    sill = em.model.parameters["structure1.sill"]
    rows[name] = {
        "Values": len(em.data),
        "log L by EM": em.loglik,
        "log L, direct": direct.loglik,
        "Range (km)": em.model.parameters["structure1.range"] / 1000,
        "Correlation in the structure": sill[0, 1] / np.sqrt(sill[0, 0] * sill[1, 1]),
    }
summary = pd.DataFrame.from_dict(rows, orient="index")
chapter.table(summary, digits=2)

# %%
chapter.finding(
    max(differences) < 1e-6
    and np.allclose(summary["log L by EM"], summary["log L, direct"], atol=0.01),
    "In each design the step by hand matches the library's, and EM ends where the direct search "
    "does. The rows have different data, so their log-likelihoods cannot be compared.",
)
chapter.finding(
    np.ptp(summary["Correlation in the structure"]) < 0.1,
    "The correlation in the structure is found even when no sample has both metals, because "
    "neighbouring samples share the structure. There is no cross-variogram in that design, so "
    "least squares could not start.",
)
chapter.finding(
    (summary["Correlation in the structure"].iloc[1:] > 0.9999).all(),
    "With fewer values that correlation reaches 1, so $V_1$ is singular. Such a fit can be used, "
    "and comes with a warning that it lies on a boundary.",
)

# %% [markdown]
# Disjoint sites do lose something. The nugget's covariance acts only within one sample, so it
# never enters $H \Sigma H'$. Setting it to zero should change nothing.

# %%
disjoint = results["Disjoint"][0]
uncorrelated = disjoint.model.fix({"nugget": np.diag(np.diag(disjoint.model.parameters["nugget"]))})
change = cokrige.fit(uncorrelated, disjoint.data).loglik - disjoint.loglik

# %%
chapter.finding(
    abs(change) < 1e-8,
    "The log-likelihood changes by less than $10^{-8}$. Whatever a fit reports for that covariance "
    'is arbitrary. With disjoint sites, use `nugget="diagonal"`.',
)

# %% [markdown]
# ## What it means
#
# Zhang's updates do what he says. They are explicit, they keep every matrix valid, and they never
# lower the likelihood. One change to $\Gamma$ carries them to any sampling design.
#
# They can also be very slow, in a way that looks like convergence. Use `method="em"` for work, and
# `"plain-em"` to study the paper's algorithm.
#
# Like any climb, EM finds a local maximum. It takes one start, where `method="ml"` tries several.
#
# The [soil chapter](soil.md) applies it as the paper does, and [a simulation study](em_study.md)
# tests the paper's claims for it.
#
# ## Things to try
#
# :::{tip}
# 1. Run `cokrige run em_algorithm -p plain_iterations 5000`. How many iterations does plain EM need
#    before the stopping rule lets it go?
# 2. Run `cokrige run em_algorithm -p smoothness 0.5`. The fitted nugget is smaller. From (17), what
#    should that do to plain EM? Check your answer against the figure.
# :::
