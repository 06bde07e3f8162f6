# ---
# jupyter:
#   cokrige:
#     seconds: 30
#     variant:
#       parameters: {variables: [copper, cadmium], smoothness: 0.5, plain_iterations: 3}
#       expect: "log copper and log cadmium"
#       overturns: "So the mean is the culprit"
#       gone: ["log zinc", "faint noise", "plain EM levels off", "thought that we had arrived"]
# ---

# %% [markdown]
# # The EM algorithm
#
# Floods of the river Meuse have left metals in the soil of its banks. A
# [linear coregionalization model](coregionalization.md) says that each measurement is a sum of
# hidden parts: a mean, a smooth field, and a nugget that belongs to the sample alone.
#
# If we could see the parts, their covariances would be easy to estimate. If we knew the
# covariances, we could predict the parts by [kriging](first_steps.md#kriging). We have neither.
# Where do we begin?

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
import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

import cokrige
from cokrige import LCM, InputError, Matern, Observations
from cokrige.chapters import Chapter

chapter = Chapter("em_algorithm", globals(), recheck=True)
if len(variables) != 2:
    raise InputError("This chapter needs two variables.")

meuse = cokrige.datasets.table("meuse")
data = Observations(meuse, ["x", "y"], variables, log=variables)
model = LCM(variables, [Matern(smoothness=smoothness)])
n, p = data.values.shape

# %% tags=["hide-input"]
import warnings

import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats

# We stop several fits early on purpose, and read `converged` instead of the warnings.
warnings.filterwarnings("ignore", category=cokrige.CokrigeWarning)

finished = cokrige.fit(model, data, method="em", standard_errors=False, progress=False)
smooth = finished.predict(data.sites, variables[0], component="structure1", progress=False)
centred = data.values[:, 0] - finished.coefficients["estimate"].iloc[0]
parts = {"What we see, less the mean": centred, "The smooth field": smooth.iloc[:, 2].to_numpy()}
parts["The nugget"] = centred - parts["The smooth field"]

km, reach = (data.sites - data.sites.min(axis=0)) / 1000, np.abs(centred).max()
style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "edgecolors": "0.5", "linewidths": 0.3}
figure, panels = plt.subplots(ncols=3, sharex=True, sharey=True, figsize=(7.5, 3.4))
for axes, (title, part) in zip(panels, parts.items(), strict=True):
    dots = axes.scatter(*km.T, c=part, s=20, **style)
    axes.set(title=title, xlabel="East (km)", aspect="equal")
panels[0].set(ylabel="North (km)")
figure.colorbar(dots, label=f"log {variables[0]}", shrink=0.8)
chapter.figure(
    figure,
    f"The data are log {variables[0]} and log {variables[1]}, in mg/kg, at {n} sites. The first "
    f"map shows {variables[0]}. It is the sum of the other two, which are the parts as they are "
    "predicted once the model has been fitted.",
    alt="Three maps of coloured dots: the data, [[variables, smoothness: a smooth pattern much "
    "like them, and faint noise || their smooth field, and their nugget]].",
)

# %% [markdown]
# The EM algorithm of {cite:t}`dempster1977` begins anywhere, and takes turns. It guesses the
# covariances, predicts the parts, estimates the covariances from those, and repeats.
#
# {cite:t}`zhang2007` worked it out for the LCM, in his Section 3 and appendix. It suits the LCM
# because there is so much to estimate: ten variables, a nugget and one structure make 110 variances
# and covariances, and both matrices must stay positive semi-definite. EM keeps them so with no
# effort.
#
# The equations carry the paper's numbers, so that you can read the two side by side, and so the
# numbers do not run in order.
#
# ## A warm-up, with no space
#
# Take independent values $z_i = x_i + e_i$. The noise $e_i$ has variance 1, and we want the
# variance $v$ of the hidden signal $x_i$. Both are normal with mean zero.
#
# If we saw the $x_i$, we would average their squares. We do not, so we ask what we *expect* each
# square to be, given $z_i$ and our present guess of $v$. This is the *E-step*. With
# $w = v / (v + 1)$, the signal has conditional mean $w z_i$ and conditional variance $w$, so
#
# $$
# E(x_i^2 \mid z_i) = (w z_i)^2 + w .
# $$
#
# Then we estimate $v$ as if these were the real squares, by their average. This is the *M-step*,
# because it maximises the likelihood that we would have had.

# %%
z = np.random.default_rng(0).normal(scale=np.sqrt(2 + 1), size=500)  # The true v is 2.

v = 0.1
for _ in range(50):
    w = v / (v + 1)
    expected_squares = (w * z) ** 2 + w  # E-step
    v = expected_squares.mean()  # M-step

print(f"EM gives {v:.4f}. The maximum of the likelihood is at {np.mean(z**2) - 1:.4f}.")

# %% [markdown]
# Notice the `+ w`. A prediction is less variable than the thing that it predicts, so the squared
# predictions alone would make $v$ too small. EM adds back what is still uncertain.
#
# Notice too that $v$ can never turn negative, since it is an average of squares. Everything below
# is this loop again, with matrices.
#
# ## If we could see the structures
#
# The LCM with $p$ variables and $K$ structures is
#
# $$
# Z(s) = \mu + X_0(s) + X_1(s) + \dots + X_K(s). \tag{3}
# $$
#
# Arrange the values of $X_k$ in an $n \times p$ matrix, with a row for each site. Stacked column by
# column, they have the covariance matrix $V_k \otimes R_k$, a
# [Kronecker product](coregionalization.md#a-sum-of-layers). Here $R_k$ holds the correlations
# between sites. It depends on a range and a smoothness, which together we call $\psi_k$. For the
# nugget, $R_0 = I$.
#
# The data with all their hidden parts are called the *complete data*. The parts are independent, so
# their log-likelihood has one term for each. Up to a constant,
#
# $$
# \log L_{\text{complete}} = -\frac12 \sum_{k=0}^K \left\{ n \log|V_k| + p \log|R_k|
#   + \operatorname{tr}(V_k^{-1} X_k' R_k^{-1} X_k) \right\}. \tag{6}
# $$
#
# The best $V_k$ would be $X_k' R_k^{-1} X_k / n$. That is the average square of the warm-up, with
# $R_k^{-1}$ to undo the correlation between sites.
#
# As before, we take the expectation given the data and the present estimates. The expectation of
# (6) is called $Q$. For any trial value of $\psi$, the matrix that maximises $Q$ is
#
# $$
# V_k(\psi) = \frac1n \, E\{X_k' R_k(\psi)^{-1} X_k \mid Z\}. \tag{9}
# $$
#
# An average of positive semi-definite matrices is one too. So this is always valid.
#
# ## The E-step is kriging
#
# We need the conditional mean and variance of each part. Let $\Sigma_k = V_k \otimes R_k$, so that
# the stacked data have the covariance matrix $\Sigma = \sum_k \Sigma_k$. Put
#
# $$
# \Gamma = \Sigma^{-1}, \qquad \alpha = \Gamma (Z - \mu \otimes 1). \tag{15}
# $$
#
# A part's covariance with the data is its own variance $\Sigma_k$. The usual formulas for a
# conditional normal distribution then give
#
# $$
# E(X_k \mid Z) = \Sigma_k \alpha, \qquad
# \operatorname{var}(X_k \mid Z) = \Sigma_k - \Sigma_k \Gamma \Sigma_k. \tag{26, 27}
# $$
#
# The first of these drew the maps at the top of the page. An expected square is the squared mean
# plus the variance, which comes to
#
# $$
# \Sigma_k + \Sigma_k G \Sigma_k, \qquad \text{where} \quad G = \alpha \alpha' - \Gamma .
# $$
#
# So $\alpha$ and $G$ hold all that the M-step needs, and they cost one inverse. In the code, every
# value is `seen` for now. We will hide some later.

# %%
distance = cdist(data.sites, data.sites)


def correlation(range_):
    """Return R, the correlations between the sites."""
    return Matern(range=range_, smoothness=smoothness).correlation(distance)


def e_step(values, mu, V0, V1, range_):
    """Return α of (15) by variable, and G in blocks by pair of variables."""
    Sigma = np.kron(V0, np.eye(n)) + np.kron(V1, correlation(range_))
    residual = (values - mu).T.ravel()
    seen = np.isfinite(residual)
    Gamma = np.zeros_like(Sigma)
    Gamma[np.ix_(seen, seen)] = np.linalg.inv(Sigma[np.ix_(seen, seen)])
    alpha = Gamma[:, seen] @ residual[seen]
    G = np.outer(alpha, alpha) - Gamma
    return alpha.reshape(p, n), G.reshape(p, n, p, n)


# %% [markdown]
# ## The M-step is nearly explicit
#
# Equation (9) sums the expected squares over the sites, to leave a $p \times p$ matrix. We need a
# name for that kind of sum. Cut $G$ into an $n \times n$ block $G_{qr}$ for each pair of variables,
# and let $S(W)$ be the matrix with entries $\operatorname{tr}(W G_{qr})$. Then (9) becomes
#
# $$
# V_k(\psi) = \frac1n \left[ \operatorname{tr}\{R_k R_k(\psi)^{-1}\} \, V_k
#   + V_k \, S\{R_k R_k(\psi)^{-1} R_k\} \, V_k \right], \tag{16}
# $$
#
# where a bare $V_k$ or $R_k$ is at the present estimate. Our $S$ gathers two of the paper's three
# terms.
#
# The mean moves by $\eta$, the average of the predicted nuggets. With $\bar\alpha$ for the average
# of $\alpha$ in each variable,
#
# $$
# \mu^{\text{new}} = \mu + \eta, \qquad \eta = V_0 \bar\alpha. \tag{17}
# $$
#
# The nugget takes (16) with $R_0 = I$, less what the mean has just taken over:
#
# $$
# V_0^{\text{new}} = V_0 + \frac1n V_0 \, S(I) \, V_0 - \eta \eta'. \tag{18}
# $$
#
# Last, put (16) back into $Q$, and choose the best $\psi$:
#
# $$
# \psi_k^{\text{new}} = \arg\min_\psi \left\{ n \log|V_k(\psi)| + p \log|R_k(\psi)| \right\}, \qquad
# V_k^{\text{new}} = V_k(\psi_k^{\text{new}}). \tag{19, 20}
# $$
#
# Only (19) needs a search, and it is over one or two numbers however many variables there are.
#
# The code follows the equations line for line.


# %%
def S(W, G):
    """Return the trace of W times each block of G."""
    return np.einsum("ij,qirj->qr", W, G)


def sill_at(trial, G, V1, R):
    """Equation (16), at a trial range."""
    ratio = np.linalg.solve(correlation(trial), R)
    return (np.trace(ratio) * V1 + V1 @ S(R @ ratio, G) @ V1) / n


def criterion(trial, G, V1, R):
    """What equation (19) minimises."""
    of_sill = np.linalg.slogdet(sill_at(trial, G, V1, R)).logabsdet
    of_correlation = np.linalg.slogdet(correlation(trial)).logabsdet
    return n * of_sill + p * of_correlation


def em_step(values, mu, V0, V1, range_):
    """Return the next estimates of μ, V0, V1 and the range."""
    alpha, G = e_step(values, mu, V0, V1, range_)
    eta = V0 @ alpha.mean(axis=1)  # (17)
    nugget = V0 + V0 @ S(np.eye(n), G) @ V0 / n - np.outer(eta, eta)  # (18)
    known = G, V1, correlation(range_)
    search = optimize.minimize_scalar(
        criterion, bounds=(range_ / 3, range_ * 3), args=known
    )  # (19)
    return mu + eta, nugget, sill_at(search.x, *known), search.x  # (20)


# %% [markdown]
# ## One step by hand
#
# For a first guess, take the sample means, and share the sample covariance matrix evenly between
# the nugget and the structure. The library calls the paper's algorithm `"plain-em"`. We stop it
# after one iteration, and compare.

# %%
half = np.cov(data.values.T) / 2
guess = data.values.mean(axis=0), half, half, first_range
by_hand = em_step(data.values, *guess)

start = {"nugget": half, "structure1.sill": half, "structure1.range": first_range}
from_guess = {"start": start, "starts": 1, "progress": False}
one_step = cokrige.fit(model, data, method="plain-em", max_iterations=1, **from_guess)


def agree(ours, fit):
    """Say whether a step by hand gave a fit's nugget, sill and range."""
    theirs = [fit.model.parameters[name] for name in start]
    return all(np.allclose(a, b, rtol=1e-4) for a, b in zip(ours[1:], theirs, strict=True))


# %% tags=["hide-input"]
def entries(nugget, sill, range_):
    """List the distinct entries of both matrices, and the range."""
    upper = np.triu_indices(p)
    return [*nugget[upper], *sill[upper], range_ / 1000]


labels = [f"$V_{k}$, entry {entry}" for k in (0, 1) for entry in ("1, 1", "1, 2", "2, 2")]
steps = pd.DataFrame(
    {
        "First guess": entries(*guess[1:]),
        "By hand": entries(*by_hand[1:]),
        "Library": entries(*(one_step.model.parameters[name] for name in start)),
    },
    index=pd.Index([*labels, r"Range $\ell$ (km)"], name="Parameter"),
)
chapter.table(steps, digits=4, markdown=True)

# %% tags=["remove-input"]
chapter.finding(
    agree(by_hand, one_step),
    "The step by hand and the library's agree to one part in 10,000.",
    otherwise="The two steps differ by more than one part in 10,000. The searches for the range "
    "can end apart if the best one is far from the first guess, or if $Q$ hardly depends on it.",
)
chapter.finding(
    by_hand[1][0, 0] < 0.75 * half[0, 0] and by_hand[2][0, 0] > half[0, 0],
    "One step has moved much of the variance from the nugget to the structure. EM has noticed what "
    "the first map shows: neighbours are more alike than we guessed.",
    otherwise=f"One step takes the first variance in the nugget from {half[0, 0]:.2f} to "
    f"{by_hand[1][0, 0]:.2f}, and that in the structure to {by_hand[2][0, 0]:.2f}.",
)

# %% [markdown]
# ## Why the likelihood never falls
#
# We have been maximising $Q$, but it is the likelihood of the real data that we care about. A
# theorem joins them: whatever new parameters we try, the log-likelihood gains *at least* as much as
# $Q$ does.
#
# The proof is short. The ratio of the new likelihood to the old is the expected ratio of the
# complete likelihoods, given the data. And the logarithm of an average is at least the average of
# the logarithms, by Jensen's inequality. So
#
# $$
# \log \frac{L^{\text{new}}}{L}
# = \log E\left( \frac{L^{\text{new}}_{\text{complete}}}{L_{\text{complete}}} \,\Big|\, Z \right)
# \ge E\left( \log \frac{L^{\text{new}}_{\text{complete}}}{L_{\text{complete}}} \,\Big|\, Z \right)
# = Q^{\text{new}} - Q .
# $$
#
# The M-step cannot lower $Q$, since it could always keep the old estimates. So an iteration cannot
# lower the likelihood.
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


new_mu, new_nugget, _, new_range = by_hand
moved = np.outer(new_mu - guess[0], new_mu - guess[0])
known = e_step(data.values, *guess)[1], half, correlation(first_range)
before = deviance(half, new_nugget + moved) + deviance(half, sill_at(first_range, *known))
before += p * np.linalg.slogdet(known[2])[1]
trials = first_range * np.geomspace(0.5, 4, 31)
after = [deviance(new_nugget, new_nugget) + criterion(each, *known) + n * p for each in trials]
promised = (before - np.array(after)) / 2
gained = np.array([loglik(new_mu, new_nugget, sill_at(each, *known), each) for each in trials])
gained -= loglik(*guess)

figure, axes = plt.subplots()
axes.plot(trials, gained, label=r"Gain in $\log L$")
axes.plot(trials, promised, linestyle="--", label="Gain in $Q$")
axes.axvline(new_range, color="0.4", linestyle=":", label="The new range")
axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
axes.set(xscale="log", xlabel=r"Trial range $\ell$ (m)", ylabel="Gain over the first guess")
axes.set_xticks(trials[::10], [f"{each:g}" for each in trials[::10]])
axes.set_ylim(-0.3 * gained.max(), 1.1 * gained.max())
axes.minorticks_off()
figure.legend(loc="outside lower center", ncols=3)
chapter.figure(
    figure,
    "The first M-step chooses the range at which the dashed curve, the gain in $Q$, is highest. "
    "The solid curve shows how much the log-likelihood rises at each range.",
    alt="Two curves against the trial range. The gain in Q lies wholly beneath the gain in "
    "log-likelihood.",
)

# %% tags=["remove-input"]
chapter.finding(
    (gained >= promised).all(),
    f"The curves never cross. The step raised $Q$ by {promised.max():.0f}, and the log-likelihood "
    f"by {one_step.trace['loglik'].diff().iloc[-1]:.0f}.",
)
chapter.finding(
    trials[gained.argmax()] > 1.2 * new_range > 1.2 * first_range,
    "But see how cautious the step was. The solid curve peaks further to the right, so a larger "
    "increase in the range would have raised the likelihood more.",
)

# %% [markdown]
# ## Step after step
#
# Move the first slider to repeat our `em_step`. The upper panel shows the E-step: the smooth field
# of the first metal, kriged with the present estimates along a line across the flood plain. The
# lower panel shows those estimates, as a [variogram](first_steps.md#the-variogram). The thin lines
# are at the maximum of the likelihood. EM does not aim at the dots, and its model need not pass
# through them.
#
# The second slider changes the first guess: the share of the variance that it gives to the nugget.

# %% tags=["hide-input", "nbval-ignore-output"]
from IPython.display import HTML

from cokrige.chapters.curves import Panel, curve_sliders
from cokrige.chapters.markdown import rounded

LAST = 20
paths = {}
for nugget_share in (0.1, 0.5, 0.9):
    path = [(guess[0], 2 * nugget_share * half, 2 * (1 - nugget_share) * half, first_range)]
    for _ in range(LAST):
        path.append(em_step(data.values, *path[-1]))
    paths[nugget_share] = path
summit = finished.coefficients["estimate"].to_numpy(), *map(finished.model.parameters.get, start)

eastwards = np.linspace(0, 2000, 81)
to_line = cdist(np.column_stack([178_700 + eastwards, np.full(81, 330_400)]), data.sites)
binned = cokrige.variogram(Observations(meuse, ["x", "y"], variables[0], log=variables[0]))
lags = np.union1d(np.linspace(0, binned["distance"].max(), 60), binned["distance"])
measured_variogram = binned.set_index("distance")["semivariance"].reindex(lags)


def field_and_variogram(mu, V0, V1, range_):
    """Return the first metal's kriged field on the line, its standard error, and its variogram."""
    kernel = Matern(range=range_, smoothness=smoothness)
    alpha, G = e_step(data.values, mu, V0, V1, range_)
    Gamma = np.outer(alpha, alpha) - G.reshape(p * n, -1)
    cross = np.kron(V1[0], kernel.correlation(to_line))
    sd = np.sqrt(V1[0, 0] - np.sum(cross @ Gamma * cross, axis=1))
    gamma = V0[0, 0] + V1[0, 0] * (1 - kernel.correlation(lags))
    return mu[0] + cross @ alpha.ravel(), sd, gamma


last_field, _, last_gamma = field_and_variogram(*summit)
assert np.isclose(loglik(*summit), finished.loglik)


def frame(iteration, nugget_share):
    """Return what the figure shows at one position of the sliders."""
    _, nugget, sill, range_ = state = paths[nugget_share][iteration]
    field, sd, gamma = field_and_variogram(*state)
    return {
        "95% interval": [field - 1.96 * sd, field + 1.96 * sd],
        "kriged": field,
        "by the best model": last_field,
        "data": measured_variogram,
        "model": gamma,
        "best model": last_gamma,
        "caption": f"Nugget {nugget[0, 0]:.2f}, sill {sill[0, 0]:.2f}, range {range_:.0f} m. The "
        f"log-likelihood is {rounded(loglik(*state), 1)}, and its maximum is "
        f"{rounded(finished.loglik, 1)}.",
    }


on_line = {"95% interval": "band", "kriged": "line", "by the best model": "thin"}
by_lag = {"data": "dots", "model": "line", "best model": "thin"}
HTML(
    curve_sliders(
        frame,
        {"Iteration": range(LAST + 1), "First nugget": list(paths)},
        [
            Panel(f"Field of log {variables[0]}", "West to east (km)", eastwards / 1000, on_line),
            Panel("Variogram", "Distance (km)", lags / 1000, by_lag),
        ],
        start=[0, 0.9],
        alt="A kriged profile with its interval, and a variogram, at one iteration of EM.",
    )
)

# %% tags=["remove-input"]
shortfalls = np.array(
    [[finished.loglik - loglik(*path[k]) for k in (0, LAST // 2, LAST)] for path in paths.values()]
)
chapter.finding(
    (shortfalls[:, 1] < shortfalls[:, 0] / 2).all() and (shortfalls[:, 2] > 0.1).all(),
    f"From each guess, the first {LAST // 2} steps make up most of the shortfall in the "
    f"log-likelihood. Yet after {LAST} steps, none has arrived.",
)

# %% [markdown]
# ## Three ways to the top
#
# Now we let EM run on. We go back to the guess that shares the variance evenly. From there we also
# try the library's accelerated EM, which we explain below, and a general-purpose optimiser that
# climbs the likelihood directly.

# %%
fits = {
    "Plain EM": cokrige.fit(
        model, data, method="plain-em", max_iterations=plain_iterations, **from_guess
    ),
    "Accelerated EM": cokrige.fit(model, data, method="em", **from_guess),
    "Direct": cokrige.fit(model, data, method="ml", **from_guess),
}

# %% tags=["hide-input"]
top = max(fit.loglik for fit in fits.values())
figure, panels = plt.subplots(ncols=2, sharey=True)
for (name, fit), dashes in zip(fits.items(), ["-", "--", ":"], strict=True):
    later = fit.trace.iloc[1:]
    shortfall = np.maximum(top - later["loglik"], 1e-9)
    panels[0].loglog(later.index, shortfall, linestyle=dashes, label=name)
    panels[1].loglog(later["seconds"], shortfall, linestyle=dashes)
panels[0].set(xlabel="Iteration", ylabel=r"Shortfall in $\log L$", ylim=(1e-4, None))
panels[1].set(xlabel="Time (seconds)")
figure.legend(loc="outside lower center", ncols=3)
chapter.figure(
    figure,
    "How far each fit is below the highest log-likelihood found. All axes are logarithmic.",
    alt="Two panels of three falling curves, against iterations and against time. "
    "[[all: Accelerated EM and the direct search plunge, while plain EM levels off.]]",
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
fast = fits["Accelerated EM"]
chapter.finding(
    abs(fast.loglik - fits["Direct"].loglik) < 1e-3
    and fast.trace["loglik"][:30].max() > top - 0.01,
    "Accelerated EM and the direct search agree. The former is within 0.01 of the top in under 30 "
    "iterations.",
)
left_to_gain, last_gain = max(top - climb.iloc[-1], 0), climb.diff().iloc[-1]
progress = (
    f"After {len(climb) - 1} iterations it is {left_to_gain:.2f} short, and its last step gained "
    f"{last_gain:.4f}."
)
chapter.finding(
    climb.is_monotonic_increasing and left_to_gain > 0.05 and last_gain < left_to_gain / 50,
    f"Plain EM rises at every step, but ever more slowly. {progress} Had we stopped because the "
    "steps were small, we would have thought that we had arrived.",
    otherwise=f"This run does not catch plain EM creeping while it is short of the top. {progress}",
)

# %% [markdown]
# ### What holds plain EM back?
#
# Each M-step behaves as if the predicted parts were data. But they were predicted with the old
# parameters, so they tend to confirm them. The more that is hidden, the less EM moves.
#
# The mean suffers badly from this. Suppose that $\mu$ is too low. The E-step makes up for it by
# raising the whole smooth field. The nuggets then average almost zero, and (17) sees nothing to
# correct.
#
# We can put a number on this. With the covariances held still, (17) multiplies the error in $\mu$
# by the matrix $I - V_0 D' \Gamma D / n$, where $D = I \otimes 1$ copies each mean to its $n$
# sites. The largest eigenvalue is the share of the error that survives an iteration.


# %%
def surviving(V0, V1, range_):
    """Return the share of the error in μ that one iteration leaves."""
    Sigma = np.kron(V0, np.eye(n)) + np.kron(V1, correlation(range_))
    D = np.kron(np.eye(p), np.ones((n, 1)))
    removed = V0 @ D.T @ np.linalg.solve(Sigma, D) / n
    return 1 - np.linalg.eigvals(removed).real.min()


best = [fits["Accelerated EM"].model.parameters[name] for name in start]
print(f"{surviving(*best):.1%} of the error survives")

# %% tags=["remove-input"]
chapter.finding(
    surviving(*best) > 0.99 and top - fits["Plain EM"].loglik < (top - climb.iloc[-1]) / 10,
    "So the mean is the culprit. If we keep plain EM's last covariances and estimate the means by "
    "[generalised least squares](glossary.md#generalised-least-squares), over nine-tenths of the "
    "shortfall goes.",
    otherwise="The mean alone does not explain where plain EM has stopped. With its last "
    "covariances and the best means for them, the shortfall is "
    f"{top - fits['Plain EM'].loglik:.2f}.",
)
chapter.say(
    "A fit's `loglik` and `coefficients` always use the best means for its covariances, while its "
    "`trace` shows the iterations themselves."
)

# %% [markdown]
# ### The acceleration
#
# `method="em"` makes three changes to the paper's algorithm.
#
# 1. It sets the means, with any covariates, by generalised least squares at every iteration.
# 2. It moves the range and smoothness up the slope of the likelihood itself, not of $Q$. Changes of
#    this kind are known as ECME {cite:p}`liu1994`.
# 3. It corrects the length and direction of each step, by a quasi-Newton method
#    {cite:p}`jamshidian1997`.
#
# The third rests on a simple fact. With the range unchanged, (16) reads
#
# $$
# V_k^{\text{new}} - V_k = \frac1n V_k \, S(R_k) \, V_k,
# \qquad \text{and} \qquad S(R_k) = 2 \, \frac{\partial \log L}{\partial V_k}.
# $$
#
# So an EM step is the gradient, divided by the curvature that the complete data would have.
# Newton's method divides by the curvature of the real likelihood. That is smaller, so Newton's
# steps are longer. The accelerated method estimates the real curvature from how the gradient has
# changed over the earlier steps, and so comes to behave like Newton's.
#
# Both guarantees of EM remain. The steps move a square root of each $V_k$, so $V_k$ stays valid,
# and a step is taken only if the likelihood rises.
#
# :::{admonition} When the library stops
# The paper stops at the first small step. Accelerated EM stops when its last five steps have
# together gained next to nothing, and it expects as little of the next. It then checks that adding
# variance to a $V_k$ would not help, for a reason that the second exercise shows. Plain EM stops
# only when a trial run of accelerated steps would gain less than 0.001.
# :::
#
# ## Three sampling designs
#
# So far every site has had both metals. Real surveys have gaps, and the two variables may even have
# no site in common. The paper gives its formulas for shared sites and sketches the rest. We can
# finish the job in a few lines.

# %%
row = np.arange(n)
one, other = variables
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
for axes, (name, design) in zip(panels, designs.items(), strict=True):
    measured = np.isfinite(design.values)
    axes.scatter(*km[measured[:, 0]].T, s=30, facecolors="none", edgecolors="C0", linewidths=0.9)
    axes.scatter(*km[measured[:, 1]].T, s=5, color="C1")
    axes.set(title=name, xlabel="East (km)", aspect="equal")
panels[0].set(ylabel="North (km)")
figure.legend(panels[0].collections, variables, loc="outside lower center", ncols=2)
chapter.figure(
    figure,
    "Three designs, made by hiding some of the Meuse values.",
    alt="Three maps of the same sites. Every site has both metals in the first, a third have both "
    "in the second, and none has both in the third.",
)

# %% [markdown]
# A missing value is just one more thing that is hidden. So keep the parts at all $n$ sites and for
# all $p$ variables, and let the matrix $H$ pick out the values that were measured.
#
# The data have the variance $H \Sigma H'$, and their covariance with $X_k$ is $\Sigma_k H'$. So
# (26) and (27) still hold, provided that
#
# $$
# \Gamma = H' (H \Sigma H')^{-1} H .
# $$
#
# In words: invert the covariance matrix of what was measured, and put zeros in the rows and columns
# of what was not. That is what `seen` does in our `e_step`. Nothing else changes.

# %%
results, same_step = {}, {}
for name, design in designs.items():
    stepped = em_step(design.values, np.nanmean(design.values, axis=0), half, half, first_range)
    library = cokrige.fit(model, design, method="plain-em", max_iterations=1, **from_guess)
    same_step[name] = agree(stepped, library)
    results[name] = [cokrige.fit(model, design, method=m, **from_guess) for m in ("em", "ml")]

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

# %% tags=["remove-input"]
chapter.finding(
    all(same_step.values())
    and np.allclose(summary["log L by EM"], summary["log L, direct"], atol=0.01),
    "In each design the step by hand matches the library's, and EM ends where the direct search "
    "does.",
)
chapter.say("Compare log-likelihoods along the rows only, since each row has different data.")
chapter.finding(
    np.ptp(summary["Correlation in the structure"]) < 0.1,
    "The last row may surprise you. No sample has both metals, and yet we learn how they are "
    "correlated, because neighbouring samples share the smooth field.",
    otherwise="The three designs differ by 0.1 or more on the correlation in the structure. With "
    "no shared sample, it has to be learnt from neighbouring samples alone.",
)
chapter.finding(
    (summary["Correlation in the structure"].iloc[1:] > 0.9999).all(),
    "With fewer values that correlation reaches 1, so $V_1$ is singular. Such a fit can be used, "
    "and comes with a warning that it lies on a [boundary](glossary.md#boundary).",
)

# %% [markdown]
# ## Which method to use
#
# Zhang's updates do what he says. They are explicit, they keep every matrix valid, and they never
# lower the likelihood. They can also be very slow, in a way that looks like convergence. Use
# `method="em"` for work, and `"plain-em"` to study the paper's algorithm.
#
# Like any climb, EM finds the top of the hill that it starts on. It takes one start, where
# `method="ml"` tries several.
#
# The [soil chapter](soil.md) applies it as the paper does, and [a simulation study](em_study.md)
# tests the paper's claims for it.
#
# ## Exercises

# %% [markdown] tags=["exercise"]
# Suppose that the laboratory were more precise, so that the nugget were a tenth of its fitted size.
# Would plain EM be faster or slower? Guess from (17), and then compute how many iterations it takes
# to halve an error in the mean.

# %% tags=["solution"]
for factor in (1, 0.1):
    share = surviving(factor * best[0], *best[1:])
    iterations = np.log(0.5) / np.log(share)
    print(f"Nugget times {factor}: about {float(f'{iterations:.1g}'):,.0f} iterations")

# %% [markdown] tags=["solution"]
# [[variables, smoothness: Slower, by about the same factor. || Slower.]] The mean moves only by the
# average of the predicted nuggets, and a smaller nugget takes a smaller share of each residual.
# With no nugget, the mean would never move.

# %% [markdown] tags=["exercise"]
# Start from a structure in which the two metals have a correlation of exactly 1, so that $V_1$ has
# rank one. Keep the range fixed and take a step. Can EM escape?

# %% tags=["solution"]
spread = np.sqrt(np.diag(half))
rank_one = np.outer(spread, spread)
_, G = e_step(data.values, guess[0], half, rank_one, first_range)
V = sill_at(first_range, G, rank_one, correlation(first_range))
print(f"The correlation after one step is {V[0, 1] / np.sqrt(V[0, 0] * V[1, 1]):.6f}")

# %% [markdown] tags=["solution"]
# No. Each term of (16) begins and ends with $V_1$, so the rank cannot rise. If the model says that
# a part is zero, the E-step predicts zero with no uncertainty, and the M-step agrees. Never start
# plain EM from a singular matrix.

# %% [markdown] tags=["exercise"]
# The disjoint design found the correlation in the structure. Can it find the correlation in the
# nugget? Set that to zero in the fitted model, and see how the likelihood changes.

# %% tags=["solution"]
disjoint = results["Disjoint"][0]
variances_only = np.diag(np.diag(disjoint.model.parameters["nugget"]))
changed = cokrige.fit(disjoint.model.fix({"nugget": variances_only}), disjoint.data)
print(f"The log-likelihood changes by {abs(changed.loglik - disjoint.loglik):.6f}")

# %% [markdown] tags=["solution"]
# Not at all. The nugget's covariance acts only within one sample, so it never enters $H \Sigma H'$.
# Whatever a fit reports for it is arbitrary. With disjoint sites, use `nugget="diagonal"`.

# %% [markdown]
# ## An open problem
#
# Plain EM moves the mean slowly, because it does so through the nugget. Put the mean into the
# structure instead, so that the hidden part is $\mu + X_1$. Derive the new update of $\mu$, and the
# share of its error that survives an iteration. For which sizes of nugget is the new algorithm
# faster than the paper's? Can a mixture of the two beat both?
#
# ## Further reading
#
# - {cite:t}`dempster1977` give the general algorithm, and relate its speed to the share of the
#   information that is missing.
# - {cite:t}`wu1983` says when EM converges, and to what.
# - {cite:t}`liu1994` and {cite:t}`jamshidian1997` are the sources of our acceleration.
#   {cite:t}`varadhan2008` give another, which needs nothing but the EM step itself.
# - {cite:t}`mardia1984` maximise the likelihood of a spatial model directly.
