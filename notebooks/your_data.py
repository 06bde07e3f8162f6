# ---
# jupyter:
#   cokrige:
#     seconds: 18
#     variant:
#       parameters: {variables: [copper], log: [], grid: 20}
#       expect: "nothing to cokrige with"
# ---

# %% [markdown]
# # Your own data
#
# You have a table of measurements, and you want maps. Which model should you use, and do the
# variables help to predict each other at all?
#
# This chapter is a template that answers both questions for any table. It explores the data, fits
# the models of {cite:t}`zhang2007`, {cite:t}`gneiting2010` and {cite:t}`cressie2016`, compares
# them, and maps the best. One command runs it on your file:
#
# ```console
# $ cokrige run your_data -p file soil.csv -p coords x,y -p variables zinc,lead --out report
# ```
#
# The file needs a row for each sample, and a column for each coordinate and each variable. Leave a
# cell empty where a variable was not measured. See [input files](manual/files.md). Two variables at
# a few hundred sites take under a minute, and at a few thousand, a minute or two.
#
# ## Parameters

# %% tags=["parameters"]
# A CSV or .xlsx file. With none, the bundled topsoil samples of the Meuse flood plain.
file: str | None = None
# The one, two or three coordinate columns, east first.
coords = ["x", "y"]
# The measured columns. The conditional model explains each by those before it.
variables = ["zinc", "lead"]
# The variables to model by their logarithm. "auto" takes those that are positive and skewed.
log: list[str] | None = ["auto"]
# Whether the coordinates are longitude and latitude in degrees.
lonlat = False
# Columns on which the means depend. Text columns are classes.
covariates: list[str] = []
# Further covariates, whose numbers are codes for classes.
factors: list[str] = []
# The joint models to try: "lcm", "parsimonious", "conditional" and, for two variables, "matern".
models = ["lcm", "parsimonious", "conditional"]
# Whether ranges may differ by direction.
anisotropy = False
# The number of starting points for each fit. With none, two, or one above 1,000 values.
starts: int | None = None
# Above 1,000 values, each is conditioned on this many neighbours. With none, fits are exact.
neighbours: int | None = 20
# A file of sites to predict at, with the coordinates and any covariates. With none, a grid.
sites: str | None = None
# The grid's number of sites along each coordinate. With none, it suits the dimension.
grid: int | None = None
# A reference system, such as "EPSG:28992". With one, and the geo extra, a grid is also a GeoTIFF.
crs: str | None = None
# Codes for a missing value, such as -9999.
missing: list[str] = []
# The decimal mark, "." or ",", if the file leaves it in doubt.
decimal: str | None = None
# The file's code page, if it is neither Unicode nor Windows-1252.
encoding: str | None = None
# The workbook's sheet, if several hold data.
sheet: str | None = None

# %% tags=["hide-input"]
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import cokrige
from cokrige import Bisquare, Matern, Pointwise, plots
from cokrige.chapters import Chapter, output_folder, plain
from cokrige.errors import choose
from cokrige.tables import check_writable
from cokrige.tables.points import parse_crs

chapter = Chapter("your_data", globals())

JOINT = {
    "lcm": "linear coregionalization",
    "parsimonious": "parsimonious Matérn",
    "matern": "full Matérn",
    "conditional": "conditional",
}
models = [JOINT[choose("model", name.lower(), list(JOINT))] for name in models]
stem = output_folder() / "your_data"
if crs is not None:
    check_writable(f"{stem}_maps.tif")
    parse_crs(crs)


def words(items):
    """Join names as a sentence would."""
    *rest, last = map(plain, items)
    return f"{', '.join(rest)} and {last}" if rest else last


def figures(frame, count=3):
    """Round to significant figures, which suits any units."""

    def write(value):
        rounded = float(f"{value:.{count}g}")
        small = abs(rounded) < 10 ** (count - 1)
        return (f"{rounded:#.{count}g}" if small else f"{rounded:.12g}").replace("-", "−")

    return frame.map(write, na_action="ignore")


# %% [markdown]
# ## The data
#
# The models are Gaussian. A positive variable with a long upper tail usually suits them better as
# a logarithm, and its predictions are then transformed back.

# %%
reading = {"missing": missing, "decimal": decimal, "encoding": encoding}
if file is None:
    table = cokrige.datasets.table("meuse")
else:
    table = cokrige.read_table(file, sheet=sheet, **reading)

roles = {"covariates": covariates, "factors": factors, "lonlat": lonlat, "crs": crs}
data = cokrige.Observations(table, coords, variables, missing=missing, **roles)
names = list(data.variables)
measured = data.frame[names]

automatic = log == ["auto"]
if automatic:
    log = [name for name in names if measured[name].min() > 0 and measured[name].skew() > 1]
data = cokrige.Observations(data.frame, coords, names, log=log or [], **roles)

# %% tags=["hide-input"]
modelled = pd.DataFrame(data.values, columns=names)
labels = {name: f"log {name}" if name in data.log else name for name in names}
at_sites = measured.notna().groupby(list(data.sites.T)).any()
shared = int((at_sites.sum(axis=1) > 1).sum())

source = (
    "The bundled Meuse table {cite:p}`burrough1998`, with metals in mg/kg and coordinates in m, has"
    if file is None
    else f"The file {plain(Path(file).name)} has"
)
text = f"{source} {len(data):,} values of {words(names)} at {len(at_sites):,} sites."
if len(names) > 1:
    text += f" More than one variable is measured at {f'{shared:,}' if shared else 'none'} of them."
chapter.say(text)
if lonlat:
    chapter.say("The coordinates are longitude and latitude, so distances are chords in km.")
else:
    chapter.say("Distances are straight lines, in the units of the coordinates.")

# Values far from zero, such as pressures in Pa, need more figures to tell them apart.
offset = (measured.mean().abs() / measured.std()).replace(np.inf, 1).fillna(1).max()
precision = 3 + int(np.log10(np.clip(offset, 1, 1e9)))
summary = figures(measured.agg(["min", "median", "mean", "max", "std"]).T, precision)
summary.columns = ["Least", "Median", "Mean", "Greatest", "Standard deviation"]
summary.insert(0, "Values", measured.count())
chapter.table(summary.assign(Skewness=measured.skew()), digits=1)

if data.log:
    why = ", chosen for being positive with a skewness above 1" * automatic
    chapter.say(f"The models use the logarithm of {words(data.log)}{why}.")
else:
    chapter.say("No variable is transformed.")
if data.covariates:
    chapter.say(f"Each mean is a linear function of {words(data.covariates)}.")

# %% tags=["hide-input"]
chapter.figure(
    plots.data(data),
    "The measurements, in the units of the table.",
    alt="The measured values of each variable, drawn at their sites.",
)

pairs = {
    f"{labels[a]} with {labels[b]}": modelled[[a, b]].dropna() for a, b in combinations(names, 2)
}
correlations = {k: both.corr().iloc[0, 1] for k, both in pairs.items() if len(both) > 2}
correlations = pd.Series(correlations, dtype=float).dropna()
if len(correlations):
    strongest = correlations.abs().idxmax()
    lead = "the correlation" if len(pairs) == 1 else "the strongest correlation"
    value = f"{correlations[strongest]:z.2f}".replace("-", "−")
    chapter.say(f"Within samples, {lead} is {value}, that of {plain(strongest)}.")

# %% [markdown]
# ## The models
#
# Each datum is a mean, plus a spatial field, plus a nugget:
#
# $$
# Z_q(s) = x(s)'\beta_q + Y_q(s) + \epsilon_q(s) .
# $$
#
# The models differ in the cross-covariance $C_{qr}(s, u) = \operatorname{cov}\{Y_q(s), Y_r(u)\}$.
#
# - **Independent.** The fields are unrelated, so cokriging is plain kriging. This is the baseline.
# - **[Linear coregionalization](coregionalization.md).** The fields are mixtures of common causes,
#   which here share one correlation function.
# - **Multivariate Matérn.** The fields are correlated, and each has its own smoothness. The
#   parsimonious form gives them one range.
# - **[Conditional](conditioning.md).** Each field is a weighted average of earlier ones, plus a
#   field of its own. It suits one variable that drives another.
#
# All use Matérn kernels, and are fitted by maximum likelihood. The joint models let the nuggets of
# one sample be correlated, if any sample has two values.

# %%
options = {"anisotropy": anisotropy}
own = dict.fromkeys(names, Matern())
candidates = {"independent": cokrige.Conditional(own, **options)}

if len(names) > 1:
    options["nugget"] = "full" if (measured.count(axis=1) > 1).any() else "diagonal"
    edges = {
        (parent, child): Bisquare() if parent == names[0] else Pointwise()
        for parent, child in combinations(names, 2)
    }
    builders = {
        "linear coregionalization": lambda: cokrige.LCM(names, [Matern()], **options),
        "parsimonious Matérn": lambda: cokrige.ParsimoniousMatern(names, **options),
        "full Matérn": lambda: cokrige.BivariateMatern(names, **options),
        "conditional": lambda: cokrige.Conditional(own, edges, **options),
    }
    candidates |= {label: builders[label]() for label in models}

# %%
large = len(data) > 1000
search = {
    "starts": (1 if large else 2) if starts is None else starts,
    "neighbours": neighbours if large else None,
}
fits, refusals = {}, {}
# The table below reports what a fit would warn of.
with warnings.catch_warnings(action="ignore", category=cokrige.CokrigeWarning):
    for label, model in candidates.items():
        try:
            fits[label] = cokrige.fit(model, data, progress=False, **search)
        except cokrige.InputError as error:
            if label == "independent":
                raise
            refusals[label] = error

comparison = cokrige.compare(fits)
ranked = sorted(fits, key=lambda label: (not fits[label].converged, fits[label].aic))
best = fits[ranked[0]]

# %% tags=["hide-input"]
likelihoods = comparison[["parameters", "loglik", "AIC"]].rename_axis("Model")
likelihoods.columns = ["Parameters", "log L", "AIC"]
likelihoods["Converged"] = ["yes" if fit.converged else "no" for fit in fits.values()]
chapter.table(likelihoods, digits=1)

for label, error in refusals.items():
    chapter.say(f"The {label} model could not be fitted. {plain(error)}")
if best.neighbours:
    chapter.say(
        f"Each value is conditioned on {best.neighbours} neighbours, so these likelihoods are "
        "[approximate](large_data.md), and a small difference between them means little."
    )
if not best.converged:
    chapter.say("**No fit has converged**, so treat all that follows with care.")
elif not all(fit.converged for fit in fits.values()):
    chapter.say("A fit that has not converged is passed over. More `starts` may help it.")
if len(fits) > 1:
    chapter.say(
        "Akaike's criterion, AIC, is $-2 \\log L$ plus twice the number of parameters. Lower is "
        f"better, and a difference below 2 is a tie. We take the **{ranked[0]}** model."
    )

# %% [markdown]
# ## Does cokriging help?
#
# A better likelihood need not mean better maps. So we leave data out, predict them from the rest,
# and take the root mean squared prediction error, RMSPE. The covariance parameters stay as fitted.
#
# There are two tests. Leaving out a whole **site** asks about places where nothing was measured.
# Leaving out one **value** asks about places where the other variables are known.

# %%
joint = [label for label in ranked if label != "independent"]
verdicts = {}
for by in (["site", "value"] if shared else ["site"]) if joint else []:
    alone, together = (fits[k].cross_validate(by).predictions for k in ("independent", joint[0]))
    squares = pd.DataFrame(
        {
            "kriging": (alone["observed"] - alone["mean"]) ** 2,
            "cokriging": (together["observed"] - together["mean"]) ** 2,
        }
    ).dropna()
    for name, rows in squares.groupby(alone["variable"], sort=False):
        saved = rows["kriging"] - rows["cokriging"]
        error = np.sqrt(rows.mean())
        gain = 100 * (1 - error["cokriging"] / error["kriging"])
        clear = abs(gain) > 2 and abs(saved.mean()) > 2 * saved.sem()
        verdict = ("helps" if gain > 0 else "harms") if clear else "no clear difference"
        verdicts[by, name] = (*error, gain, verdict)

# %% tags=["hide-input"]
errors = comparison[[f"{name}_RMSPE" for name in names]].set_axis(list(labels.values()), axis=1)
errors.loc["standard deviation of the data"] = modelled.std().to_numpy()
chapter.say("With each site left out in turn, the RMSPE is:")
chapter.table(figures(errors).rename_axis("Model"))
spread = errors.iloc[-1]
if hopeless := list(spread.index[errors.loc[ranked[0]] > 0.95 * spread]):
    chapter.say(
        f"For {words(hopeless)}, the error is about as large as the spread of the data, or larger. "
        "A map can say little there that one overall mean does not."
    )

if len(names) == 1:
    chapter.say("With one variable there is nothing to cokrige with, so this is kriging.")
elif not joint:
    chapter.say("No joint model was fitted, so there is no verdict on cokriging.")
else:
    chapter.say(
        f"Next we set the leading joint model, the {joint[0]} one, against kriging. A difference "
        "counts as clear if it is above 2% and above twice its standard error. That is a rough "
        "guide, since errors at nearby sites are not independent."
    )
    if not (fits["independent"].converged and fits[joint[0]].converged):
        chapter.say("Not both of these fits converged, so the verdict is provisional.")
    results = pd.DataFrame(
        [(by, labels[name], *row) for (by, name), row in verdicts.items()],
        columns=["Left out", "Variable", "Kriging", "Cokriging", "Gain (%)", "Verdict"],
    )
    chapter.table(results.assign(**figures(results[["Kriging", "Cokriging"]])), digits=0)
    places = {"site": "At a new site", "value": "Where other variables are measured"}
    for by, rows in results.groupby("Left out"):
        effects = [
            f"{verb} the error for {words(rows['Variable'][rows['Verdict'] == verdict])}"
            for verdict, verb in (("helps", "clearly lowers"), ("harms", "clearly raises"))
            if verdict in set(rows["Verdict"])
        ]
        effect = ", but ".join(effects) or "makes no clear difference"
        chapter.say(f"**{places[by]}**, cokriging {effect}.")
    if not shared:
        chapter.say("No site has two variables, so the second test does not arise.")

# %%
if chapter.at_defaults:
    chapter.finding(
        all(row[2] > 50 if by == "value" else row[2] < 5 for (by, _), row in verdicts.items()),
        "This is common. When every variable is measured at every site, the neighbours' lead says "
        "little about zinc that their zinc has not said. Lead at the site itself is another "
        "matter: it more than halves the error. Cokriging pays where one variable is sampled more "
        "densely than another, as in [the Jura](jura.md).",
    )

# %% [markdown]
# ## The chosen model
#
# Every kernel is a function of distance over its `range`, as in gstat. A `smoothness` of 0.5 is the
# exponential model, and a higher one gives smoother maps.

# %% tags=["hide-input"]
estimates = figures(best.parameters[["estimate", "standard_error"]], 2)
estimates.columns = ["Estimate", "Standard error"]
chapter.table(estimates.rename_axis("Parameter"))
status = best.parameters["status"]
if edge := list(dict.fromkeys(k.split("[")[0] for k in status.index[status == "boundary"])):
    chapter.say(
        f"The fit is at the edge of what the model allows for {words(edge)}, as when a variance "
        "is 0 or a correlation is ±1. It can still be used, but such estimates have no standard "
        "errors."
    )

chapter.figure(
    plots.variograms(best),
    "Empirical variograms (dots, larger for more pairs) and the model's (lines). The model is "
    "fitted by likelihood, which weighs short distances most, and need not pass through the dots.",
    alt="Semivariance against distance, for each variable and each pair.",
)

# %% [markdown]
# A map's standard errors are useful only if they are honest. A 95% interval should hold about 95%
# of the values that were left out.

# %%
validation = best.cross_validate("site")

# %% tags=["hide-input"]
chapter.figure(
    plots.calibration(validation),
    "Each site predicted from the others. In the last panel, a curve below the diagonal means that "
    "the intervals are too narrow, and one above it that they are too wide.",
    alt="Observed against predicted values, and the actual against the stated coverage.",
)
coverage = validation.scores["coverage"]
shares = [f"{coverage[name]:.0%} for {name}" for name in names]
chapter.say(f"The coverage of the 95% intervals is {words(shares)}.")
chance = 2 * np.sqrt(0.95 * 0.05 / measured.count())
if narrow := [name for name in names if coverage[name] < 0.95 - max(chance[name], 0.02)]:
    chapter.say(
        f"The intervals for {words(narrow)} are too narrow. Look for outliers, or try a logarithm."
    )

# %% [markdown]
# ## The maps

# %% tags=["hide-input"]
lacking = [name for name in data.covariates if name not in data.coords]
flood_plain, on_grid = cokrige.datasets.table("meuse_grid"), False
if sites is not None:
    targets, where = cokrige.read_table(sites, **reading), f"from {plain(Path(sites).name)}"
elif file is None and grid is None and {*data.coords, *lacking} <= {*flood_plain.columns}:
    targets, where, on_grid = flood_plain, "on the flood plain", data.coords == ("x", "y")
elif lacking:
    targets = data.frame.drop_duplicates(list(data.coords))
    where = f"of the data, since a grid would lack {words(lacking)}. Set `sites` for others"
else:
    size = {1: 400, 2: 80, 3: 20}[len(data.coords)] if grid is None else grid
    targets, where, on_grid = best.grid(size), "on a grid over the data", True

# %%
prediction = best.predict(targets, interval=0.95, progress=False)

cokrige.write_table(prediction, f"{stem}_predictions.csv")
cokrige.write_table(comparison.reset_index(), f"{stem}_models.csv")
best.save(f"{stem}_fit.json")

# %% tags=["hide-input"]
written = {
    "predictions.csv": "Means, standard errors and 95% intervals"
    + ", and medians of logged variables" * bool(data.log),
    "models.csv": "Each model's likelihood and cross-validation scores",
    "fit.json": "The chosen fit, with its data, for `cokrige predict`",
    "maps.png": "The figure above",
}
if crs is not None and on_grid and len(data.coords) == 2:
    cokrige.write_table(prediction, f"{stem}_maps.tif", coords=data.coords, crs=crs)
    written["maps.tif"] = "The predictions as a GeoTIFF"

figure = plots.maps(prediction, data=data)
figure.savefig(f"{stem}_maps.png", dpi=200, bbox_inches="tight")
chapter.say(f"We predict a new measurement at {len(prediction):,} sites {where}.")
chapter.figure(
    figure,
    "The predicted mean and its standard error, in the units of the table. Any small white or "
    "black dots are the samples.",
    alt="The predicted mean and standard error of each variable.",
)
if data.log:
    chapter.say("For a logged variable, the standard error grows with the mean itself.")
extremes = {
    name: prediction[[f"{name}_mean", f"{name}_sd"]].agg(["min", "max"]).to_numpy().ravel("F")
    for name in names
}
headings = ["Least mean", "Greatest mean", "Least standard error", "Greatest standard error"]
chapter.table(figures(pd.DataFrame(extremes, headings).T, precision))
if below := [k for k in names if measured[k].min() >= 0 > prediction[f"{k}_mean"].min()]:
    chapter.say(
        f"The mean of {words(below)} is negative in places, though no measurement is. A Gaussian "
        "model knows no such bound. A logarithm keeps to it, but needs positive values."
    )

chapter.say("These files are now in the output folder.")
files = pd.Series({f"`your_data_{k}`": v for k, v in written.items()}, name="Holds")
chapter.table(files.rename_axis("File").to_frame(), markdown=True)

# %% [markdown]
# The saved fit answers further questions without being fitted again: other sites, block averages,
# the chance of passing a limit, or simulations. See [the command line](manual/command_line.md).
#
# ## Things to try
#
# :::{tip}
# On the Meuse data, add the distance to the river with `-p covariates dist`. How much of the
# spatial structure does it explain, and does the choice of model change?
# :::
#
# :::{tip}
# Pair a metal with something less like it: `-p variables elev,zinc`. Is the gain from cokriging
# still clear? Then reverse the order, and compare the AIC of the conditional model.
# :::
