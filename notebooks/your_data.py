# ---
# jupyter:
#   cokrige:
#     seconds: 30
#     variant:
#       parameters: {variables: [copper], log: [], grid: 20}
#       expect: "nothing to cokrige with"
#       gone: ["more than halves the error", "cokriging lowers"]
# ---

# %% [markdown]
# # Your own data
#
# You have a table of measurements, and you want maps. Which model should you use, and do the
# variables help to predict each other at all?
#
# This chapter is a template that answers both questions for any survey. It explores the data,
# chooses a model, checks it, and draws the maps. One command runs it on your file:
#
# ```console
# $ cokrige run your_data -p file soil.csv -p coords x,y -p variables zinc,lead --out report
# ```
#
# The file may be a table with a row for each sample, a laboratory's list of results, or points from
# a GIS: see [files](manual/files.md). Leave a cell empty where a variable was not measured, and
# keep `<0.5` as the laboratory wrote it. Two variables at a few hundred sites take under a minute.
# For [stations that are read again and again](manual/stations.md), add `-p time date`.
# The fold below lists the other parameters, and [the glossary](glossary.md) explains the terms.

# %% tags=["parameters"]
# A table, a vector file or a raster. With none, the bundled topsoil samples of the Meuse.
file: str = None
# Further files of the same survey.
more_files: list[str] = []
# The one, two or three coordinate columns, east first. For a file with geometry, names for them.
coords = ["x", "y"]
# The measured columns. The conditional model explains each by those before it.
variables = ["zinc", "lead"]
# For a table with a row for each result, its column of names and its column of values.
long: list[str] = []
# A column of dates, times or numbers, to follow stations through time.
time: str = None
# "dmy" or "mdy", if the dates could have the day or the month first.
date_order: str = None
# A table of stations, joined to the readings by the column that both have.
stations: str = None
# With `time`, the first and the last time to map. With none, the whole record.
times: list[str] = []
# With `time`, map the average over each "day", "month" or "year", or over "all".
over: str = None
# The variables to model by their logarithm. "auto" takes those that are positive and skewed.
log = ["auto"]  # type: Optional[list[str]]
# The variables to model by their square root.
sqrt: list[str] = []
# The variables to model by their normal scores.
normal_scores: list[str] = []
# The totals of variables to model by their logit, such as {"clay": 100}.
logit: dict = {}
# Least values, at which variables are censored, such as {"rain": 0}.
floor: dict = {}
# The columns of known standard errors, such as {"zinc": "zinc_error"}.
sd: dict = {}
# Poisson counts, each with its column of exposure or with null, such as {"cases": "people"}.
count: dict = {}
# Successes, each with its column of trials, or with null for presence or absence.
binomial: dict = {}
# Whether the coordinates are longitude and latitude in degrees. A geographic system implies it.
lonlat = False
# Sites this close are one site. With none, only those that differ by rounding.
join: float = None
# A column that names each sample's hole, station or fold, to leave out whole in checking.
group: str = None
# Columns on which the means may depend. Text columns are classes.
covariates: list[str] = []
# Further covariates, whose numbers are codes for classes.
factors: list[str] = []
# Rasters whose bands, looked up at each site, are further covariates.
covariates_from: list[str] = []
# "auto", or joint models to compare by AIC: "lcm", "parsimonious", "conditional", "matern".
models = ["auto"]
# Whether ranges must be free to differ by direction. With "auto", it compares the first three.
anisotropy = False
# Whether to fit, in place of those, an LCM of two structures with an anisotropy for each.
anisotropy_each = False
# For named models, the number of starting points. With none, two, or one above 1,000 values.
starts: int = None
# For named models above 1,000 values, the number of neighbours. With none, fits are exact.
neighbours = 20  # type: Optional[int]
# A table, points or a raster to predict at, with any covariates. With none, a grid.
sites: str = None
# Variables that were measured on the very samples of `sites`, and are columns of it.
given: list[str] = []
# The grid's number of sites along each coordinate. With none, it suits the dimension.
grid: int = None
# In place of that, the width of square cells.
cell: float = None
# A file of polygons that the grid is to cover and keep to.
within: str = None
# A file of polygons, for the average over each.
areas: str = None
# Limits, such as {"zinc": 500}, for a map of risk, the area above them and the next samples.
threshold: dict = {}
# With limits, the number of new samples to place. With 0, none.
next_samples = 20
# A table or points of the sites that could be sampled. With none, up to 1,000 of the map's.
candidates: str = None
# A reference system, such as "EPSG:28992". With one, and the geo extra, a grid is also a GeoTIFF.
crs: str = None
# Codes for a missing value, such as -9999.
missing: list[str] = []
# The decimal mark, "." or ",", if the file leaves it in doubt.
decimal: str = None
# The file's code page, if it is neither Unicode nor Windows-1252.
encoding: str = None
# The workbook's sheet, if several hold data.
sheet: str = None
# The layer of a GeoPackage or a zip, if it has several.
layer: str = None

# %%
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from cokrige.isotropy import check_anisotropy

import cokrige
from cokrige import Bisquare, Matern, Pointwise, plots
from cokrige.chapters import Chapter, output_folder, plain
from cokrige.errors import choose, silenced, warn
from cokrige.stations.defaults import independent_layers

chapter = Chapter("your_data", globals(), recheck=True)
stem = output_folder() / "your_data"

# %% tags=["hide-input"]
from cokrige.chapters.wording import figures, words
from cokrige.fitted.layering import in_time
from cokrige.tables import check_writable
from cokrige.tables.notes import read_notes
from cokrige.tables.polygons import polygon_table

if crs is not None:
    check_writable(f"{stem}_maps.tif")
if sites is not None and (grid, cell, within) != (None, None, None):
    raise cokrige.InputError("Give either sites, or a grid by grid, cell and within, not both.")
if given and sites is None:
    raise cokrige.InputError("The given variables are columns of the file of sites, so name one.")
if file is None and (more_files or long or stations or time):
    raise cokrige.InputError("With more_files, long, stations or time, name the file too.")
if candidates is not None and not threshold:
    raise cokrige.InputError("With candidates, give the limits too, as `threshold`.")
if time is None and (times or over or date_order):
    raise cokrige.InputError("With times, over or date_order, name the column of `time` too.")
for path in filter(None, (areas, within)):
    polygon_table(path)

# %% [markdown]
# ## The data
#
# The models are Gaussian. A positive variable with a long upper tail usually suits them better as
# a logarithm, and its predictions are then transformed back. Rain and percentages have
# [transforms of their own](manual/measurements.md).

# %%
reading = {"missing": missing, "decimal": decimal, "encoding": encoding}
if file is None:
    table = cokrige.datasets.table("meuse")
else:
    layout = {"sheet": sheet, "layer": layer, "long": long, "coords": coords, "crs": crs}
    layout |= {"stations": stations, "time": time, "date_order": date_order}
    used = variables and [*variables, *covariates, *factors, *filter(None, [group])]
    table = cokrige.read_table([file, *more_files], variables=used, **reading, **layout)

roles = {"covariates": covariates, "factors": factors, "covariates_from": covariates_from}
roles |= {"lonlat": lonlat or None, "crs": crs, "join": join, "missing": missing}
roles |= {"sqrt": sqrt, "logit": logit, "floor": floor, "sd": sd}
roles |= {"normal_scores": normal_scores, "group": group}
roles |= {"time": time, "date_order": date_order, "count": count, "binomial": binomial}

logged = log or []
if log == ["auto"]:
    with silenced():
        raw = cokrige.Observations(table, coords, variables, **roles)
    free = raw.frame[[name for name, scale in raw.transforms.items() if not scale.label]]
    logged = [name for name in free if free[name].min() > 0 and free[name].skew() > 1]

data = cokrige.Observations(table, coords, variables, log=logged, **roles)
names = list(data.variables)
measured = data.frame[names]
whole = "site" if group is None else "group"  # What the checks leave out at a time.

# %% tags=["hide-input"]
chapter.figure(
    plots.data(data),
    "The measurements, in the units of the table."
    + " A triangle is only a limit." * bool(data.censoring.any()),
    alt="The measured values of each variable, drawn at their sites.",
)

# %% tags=["hide-input"]
modelled = pd.DataFrame(data.values, columns=names)
labels = {name: f"{data.transforms[name].label} {name}".strip() for name in names}
labels |= {name: name for name in data.counts}
at_sites = measured.notna().groupby(data.site_numbers).any()
shared = int((at_sites.sum(axis=1) > 1).sum())

source = (
    "The bundled Meuse table {cite:p}`burrough1998`, with metals in mg/kg and coordinates in m, has"
    if file is None
    else f"The file {plain(Path(file).name)} has"
    if not more_files
    else f"The files {words(Path(each).name for each in [file, *more_files])} have"
)
text = f"{source} {len(data):,} values of {words(names)} at {len(at_sites):,} sites."
if len(names) > 1:
    text += f" More than one variable is measured at {f'{shared:,}' if shared else 'none'} of them."
chapter.say(text)
if data.lonlat:
    chapter.say("The coordinates are longitude and latitude, so distances are chords in km.")
else:
    chapter.say("Distances are straight lines, in the units of the coordinates.")

# Values far from zero, such as pressures in Pa, need more figures to tell them apart.
offset = (measured.mean().abs() / measured.std()).replace(np.inf, 1).fillna(1).max()
precision = 3 + int(np.log10(np.clip(offset, 1, 1e9)))
summary = figures(measured.agg(["min", "median", "mean", "max", "std"]).T, precision)
summary.columns = ["Least", "Median", "Mean", "Greatest", "Standard deviation"]
summary.insert(0, "Values", measured.count())
limited = np.count_nonzero(data.censoring, axis=0)
if limited.any():
    summary.insert(1, "Censored", limited)
chapter.table(summary.assign(Skewness=measured.skew()), digits=1)
if limited.any():
    chapter.say(
        f"This table counts each of the {limited.sum():,} censored values as its limit. The models "
        "[do better](detection_limits.md)."
    )

if data.log:
    why = ", chosen for being positive with a skewness above 1" * (log == ["auto"])
    chapter.say(f"The models use the logarithm of {words(data.log)}{why}.")
for name, counted in data.counts.items():
    chapter.say(
        f"{plain(name)} is [counted](manual/counts.md): {plain(counted.describe())}. Its errors "
        f"below are those of the counts, and its maps are of the "
        f"{'probability' if counted.binomial else 'rate'}."
    )
if other := [labels[name] for name in names if labels[name] != name and name not in data.log]:
    chapter.say(f"The models use {words(other)}.")
elif not data.log and not data.counts:
    chapter.say("No variable is transformed.")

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
# Does the likeness of two samples fade faster in one direction than in another? That is
# [anisotropy](glossary.md#anisotropy), and a quick test looks for it.

# %%
directions = None if time else check_anisotropy(data)
stretched = [] if time else list(directions.index[directions["suggested"]])


# %% tags=["hide-input"]
def show_directions(shown, bearing):
    angle = 5 * round(bearing / 5) % 180
    chapter.figure(
        plots.variograms(data, shown[:3], directions=[angle, (angle + 90) % 180]),
        f"[Variograms](glossary.md#variogram) along a bearing of {angle}°, where the likeness "
        "reaches furthest, and across it. The one that rises more slowly has the longer range.",
        alt="Semivariance against distance, in two directions at right angles.",
    )
    chapter.figure(
        plots.variogram_map(data, shown[:3]),
        "The variogram at every lag, with lag zero in the middle. The dark valley points along "
        "the longest range.",
        alt="Semivariance as a colour, by lag to the east and to the north.",
    )


if time:
    chapter.say("The test is for one survey, so it is left out for [stations](stations.md).")
elif stretched:
    chapter.say(f"The data suggest anisotropy in {words(stretched)}.")
    show_directions(stretched, directions.loc[stretched[0], "angle"])
elif directions["p_value"].notna().any():
    chapter.say("The test finds none, but in a small survey it easily misses some.")
else:
    chapter.say("These sites are too few, or too nearly on one line, for the test.")

# %% [markdown]
# ## The model
#
# Each datum is a mean, plus a spatial [field](glossary.md#field), plus a
# [nugget](glossary.md#nugget):
#
# $$
# Z_q(s) = x(s)'\beta_q + Y_q(s) + \epsilon_q(s) .
# $$
#
# The families of model differ in how the fields are related.
#
# - **Independent.** They are unrelated, so cokriging is plain kriging. This is the baseline.
# - **[Linear coregionalization](coregionalization.md)** {cite:p}`zhang2007`. They are mixtures of
#   common causes.
# - **Multivariate Matérn** {cite:p}`gneiting2010`. They are correlated, and each has its own
#   smoothness. The parsimonious form gives them one range.
# - **[Conditional](conditioning.md)** {cite:p}`cressie2016`. Each is a weighted average of earlier
#   ones, plus a field of its own. It suits one variable that drives another.
#
# By default [`select`](manual/selection.md) chooses. It starts from the plainest model, and takes a
# change only if that clearly predicts better, by the rule on that page. Name some `models` to
# compare those instead.

# %%
named = [name.lower() for name in models]
automatic = named == ["auto"] and not (anisotropy or anisotropy_each)
if named == ["auto"]:
    named = ["lcm", "parsimonious", "conditional"]

wanted = None if sites is None else cokrige.read_table(sites, coords=data.coords, **reading)
reports, fits, refusals = [], {}, {}
own = dict.fromkeys(names, Matern())

if automatic:
    with silenced():  # The fit's remarks are given below.
        best = cokrige.select(data, sites=wanted, report=reports.append, progress=False)
    alone = cokrige.Conditional(own, anisotropy=best.model.anisotropy is not None)
    if time:
        alone = independent_layers(best.model)
    alike = {"method": best.method, "neighbours": best.neighbours, "standard_errors": False}
    fits["chosen"] = best
    if len(names) > 1:
        with silenced():
            fits["independent"] = cokrige.fit(alone, best.data, starts=1, progress=False, **alike)
    ranked = list(fits)

# %% tags=["hide-input"]
JOINT = {
    "lcm": "linear coregionalization",
    "parsimonious": "parsimonious Matérn",
    "matern": "full Matérn",
    "conditional": "conditional",
}


def named_models():
    """Return the baseline and the models that were asked for, with Matérn kernels."""
    options = {"anisotropy": anisotropy or anisotropy_each}
    baseline = {"independent": cokrige.Conditional(own, **options)}
    if anisotropy_each:
        kernels = [cokrige.Exponential(anisotropy=True), cokrige.Spherical(anisotropy=True)]
        return baseline | {"two-structure": cokrige.LCM(names, kernels)}
    kinds = [choose("model", name, list(JOINT)) for name in named]
    if len(names) == 1:
        return baseline
    options["nugget"] = "full" if (measured.count(axis=1) > 1).any() else "diagonal"
    edges = {
        (parent, child): Bisquare() if parent == names[0] else Pointwise()
        for parent, child in combinations(names, 2)
    }
    builders = {
        "lcm": lambda: cokrige.LCM(names, [Matern()], **options),
        "parsimonious": lambda: cokrige.ParsimoniousMatern(names, **options),
        "matern": lambda: cokrige.BivariateMatern(names, **options),
        "conditional": lambda: cokrige.Conditional(own, edges, **options),
    }
    return baseline | {JOINT[kind]: builders[kind]() for kind in kinds}


if not automatic:
    large = len(data) > 1000
    search = {
        "starts": (1 if large else 2) if starts is None else starts,
        "neighbours": neighbours if large and not time else None,
    }
    for label, model in named_models().items():
        if time and label == "independent":
            model = independent_layers(in_time(model, data))
        try:
            with silenced():
                fits[label] = cokrige.fit(model, data, progress=False, **search)
        except cokrige.InputError as error:
            if label == "independent":
                raise
            refusals[label] = error
    ranked = sorted(fits, key=lambda label: (not fits[label].converged, fits[label].aic))
    best = fits[ranked[0]]

with silenced():
    comparison = cokrige.compare(fits, by=whole)

# %% tags=["hide-input"]
if automatic:
    chapter.say(plain(reports[-1].heading.replace("\n", " ")))
    tried = reports[-1].table.rename(columns=lambda name: name[0].upper() + name[1:])
    chapter.table(tried, digits={"CRPS": 2, "Coverage": 2, "Parameters": 0})
    chapter.say(plain(reports[-1].reason))
else:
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
    if best.converged and not all(fit.converged for fit in fits.values()):
        chapter.say("A fit that has not converged is passed over. More `starts` may help it.")
    if len(fits) > 1:
        chapter.say(
            "Akaike's criterion, AIC, is $-2 \\log L$ plus twice the number of parameters. Lower "
            f"is better, and a difference below 2 is a tie. We take the **{ranked[0]}** model."
        )
for remark in best.remarks:
    # The table of estimates explains a boundary, and a large fit needs no word on its neighbours.
    if not remark.startswith(("The fit lies on a boundary", "With ")):
        warn(remark)
if not best.converged:
    chapter.say("**The fit has not converged**, so treat all that follows with care.")
if best.covariates:
    chapter.say(f"Each mean is a linear function of {words(best.covariates)}.")

# %% [markdown]
# ## Does cokriging help?
#
# To find out, we leave data out, predict them from the rest, and take the root mean squared
# prediction error, RMSPE. The covariance parameters stay as fitted.
#
# There are two tests. Leaving out a whole **site** asks about places where nothing was measured.
# Leaving out one **value** asks about gaps, where the other variables are known. With a `group`,
# such as a drillhole, the first test leaves out a whole group.


# %%
def squared_errors(fit, by):
    """Return each held-out value's squared error, indexed by its variable."""
    held_out = fit.cross_validate(by).predictions.set_index("variable")
    error = held_out["observed"] - held_out["mean"]
    # A prediction on the right side of a limit has no error that we can see.
    right_side = held_out.get("censored", 0) * error < 0
    return error.mask(right_side, 0) ** 2


if not data.censoring.any():
    by_hand = np.sqrt(squared_errors(best, whole).groupby("variable").mean())
    assert np.allclose(by_hand[names], best.cross_validate(whole).scores["RMSPE"])

# %% tags=["hide-input"]
joint = [label for label in ranked if label != "independent" and len(names) > 1]
verdicts = {}
for by in ([whole, "value"] if shared else [whole]) if joint else []:
    rivals = {"kriging": fits["independent"], "cokriging": fits[joint[0]]}
    squares = pd.DataFrame({k: squared_errors(fit, by) for k, fit in rivals.items()}).dropna()
    for name, rows in squares.groupby("variable", sort=False):
        saved = rows["kriging"] - rows["cokriging"]
        error = np.sqrt(rows.mean())
        gain = 100 * (1 - error["cokriging"] / error["kriging"])
        counts = abs(gain) > 2 and abs(saved.mean()) > 2 * saved.sem()
        verdict = ("helps" if gain > 0 else "harms") if counts else "too close to call"
        verdicts[by, name] = (*error, gain, verdict)

# %% tags=["hide-input"]
errors = comparison[[f"{name}_RMSPE" for name in names]].set_axis(list(labels.values()), axis=1)
errors.loc["standard deviation of the data"] = [
    (measured if name in data.counts else modelled)[name].std() for name in names
]
chapter.say(f"With each {whole} left out in turn, the RMSPE is:")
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
        f"Next we set the {joint[0]} model against kriging each variable alone. A difference "
        "counts only if it is above 2% and above twice its standard error. That is a rough "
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
    places["group"] = "In a new group"
    for by, rows in results.groupby("Left out"):
        effects = [
            f"{verb} the error for {words(rows['Variable'][rows['Verdict'] == verdict])}"
            for verdict, verb in (("helps", "lowers"), ("harms", "raises"))
            if verdict in set(rows["Verdict"])
        ]
        effect = ", but ".join(effects) or "and kriging are too close to call"
        chapter.say(f"**{places[by]}**, cokriging {effect}.")
    if not shared:
        chapter.say("No site has two variables, so the second test does not arise.")
    if not fits[joint[0]].model.shifted_pairs(len(data.coords)):
        chapter.say(
            "This verdict is for a model with no [shift](glossary.md#shift). If one variable "
            "follows another at a distance, as wind or water can make it, a shifted model may gain "
            "more. The template [for a pair of variables](your_pair.md) tries the paper's shifted "
            "models, and tests for a shift."
        )

# %% tags=["remove-input"]
chapter.finding(
    ("value", "zinc") in verdicts
    and all(row[2] > 50 if by == "value" else row[2] < 5 for (by, _), row in verdicts.items()),
    "[[file, variables: This is common. When every variable is measured at every site, the "
    "neighbours' lead says little about zinc that their zinc has not said. Lead at the site itself "
    "is another matter: it more than halves the error. Cokriging pays where one variable is "
    "sampled more densely than another, as in [the Jura](jura.md).]]",
)

# %% [markdown]
# ## A closer look at the model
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
    plots.variograms_in_time(best) if time else plots.variograms(best),
    f"Empirical variograms (dots{'' if time else ', larger for more pairs'}) and the model's "
    "(lines). The model is "
    "fitted by likelihood, which weighs short distances most, and need not pass through the dots.",
    alt="Semivariance against distance, for each variable and each pair.",
)
if time:
    chapter.figure(
        plots.series(best),
        "One station's values, with the mean and the 95% interval of a new measurement there.",
        alt="Dots through time, with a curve and a shaded band.",
    )
if best.model.anisotropy is not None and not stretched:
    chapter.say("The model is anisotropic, so here are the data by direction.")
    show_directions(names, best.model.parameters["anisotropy.angle"])

# %% [markdown]
# A map's standard errors are useful only if they are honest. A 95% interval should hold about 95%
# of the values that were left out.

# %%
validation = best.cross_validate(whole)

# %% tags=["hide-input"]
chapter.figure(
    plots.calibration(validation),
    f"Each {whole} predicted from the others. In the last panel, a curve below the diagonal means "
    "that the intervals are too narrow, and one above it that they are too wide.",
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

# %%
lacking = [name for name in best.covariates if name not in data.coords]
flood_plain = cokrige.datasets.table("meuse_grid")
default_grid = (grid, cell, within) == (None, None, None)

if wanted is not None:
    targets, where = wanted, f"from {plain(Path(sites).name)}"
elif file is None and default_grid and {*data.coords, *lacking} <= {*flood_plain.columns}:
    targets, where = flood_plain, "on the flood plain"
elif {*lacking} & {*covariates, *factors}:
    targets = data.frame.drop_duplicates(list(data.keys))
    if time:
        targets = targets.assign(**{time: data.clock.shown(targets[time].to_numpy())})
    where = "of the data, since a grid would lack the covariates. Set `sites` for others"
else:
    size = {1: 400, 2: 80, 3: 20}[len(data.coords)] if grid is None and cell is None else grid
    targets, where = best.grid(size, cell=cell, within=within), "on a grid"

# A variable with a floor also gets its chance of being above it, such as the chance of rain.
floors = {k: scale.floor for k, scale in data.transforms.items() if np.isfinite(scale.floor)}
columns = {"interval": 0.95, "threshold": floors | threshold, "progress": False}
rasters = covariates_from if lacking else []

when = {}
if time:
    dated = cokrige.tables.has_column(targets, time)
    when = {"times": times or None, "over": over or (None if times or dated else "all")}

prediction = best.predict(targets, given=given, covariates_from=rasters, **when, **columns)
cokrige.write_table(prediction, f"{stem}_predictions.csv")
best.save(f"{stem}_fit.json")

# %% tags=["hide-input"]
cokrige.write_table(comparison.reset_index(), f"{stem}_models.csv")
written = {
    "predictions.csv": "Means, standard errors and 95% intervals"
    + ", and medians of transformed variables" * (list(labels.values()) != names),
    "models.csv": "The likelihood and cross-validation scores of each model in the table of errors",
    "fit.json": "The chosen fit, with its data, for `cokrige predict`",
    "maps.png": "The maps above",
}
gridded = where == "on a grid" or (targets is flood_plain and data.coords == ("x", "y"))
if time and gridded and data.crs is not None:
    cokrige.write_table(prediction, f"{stem}_maps.nc")
    written["maps.nc"] = "The predictions as NetCDF, with a time axis"
elif (
    not time
    and len(data.coords) == 2
    and (read_notes(targets).grid or gridded)
    and data.crs is not None
):
    cokrige.write_table(prediction, f"{stem}_maps.tif")
    written["maps.tif"] = "The predictions as a GeoTIFF"

figure = plots.maps(prediction, data=data)
figure.savefig(f"{stem}_maps.png", dpi=200, bbox_inches="tight")
if when.get("over"):
    chapter.say(f"We predict {len(prediction):,} averages over time, at sites {where}.")
else:
    how_many = f"{len(prediction):,} {'times and sites' if time else 'sites'}"
    chapter.say(f"We predict a new measurement at {how_many} {where}.")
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
for name, level in columns["threshold"].items():
    least, most = prediction[f"{name}_exceedance"].agg(["min", "max"])
    chapter.say(
        f"The chance that {plain(name)} is above {level:g} runs from {least:.0%} to {most:.0%}."
    )
if below := [k for k in names if measured[k].min() >= 0 > prediction[f"{k}_mean"].min()]:
    chapter.say(
        f"The mean of {words(below)} is negative in places, though no measurement is. A Gaussian "
        "model knows no such bound. Give it a `floor` of 0, or model its logarithm."
    )

# %% [markdown]
# ## Limits
#
# A limit raises three questions: where is it passed, over how much of the map, and where should
# the next samples go? [A chapter on decisions](decisions.md) explains the answers.

# %%
risk = shares = plan = refusal = None
is_region = not (time or given or where.startswith("of the data"))
if threshold:
    risk = prediction
    if len(threshold) > 1 and not when.get("over"):
        asked = {"threshold": threshold, "any_exceedance": True, "progress": False}
        risk = best.predict(targets, given=given, covariates_from=rasters, **when, **asked)
        risk = prediction.assign(any_exceedance=risk["any_exceedance"].to_numpy())
        cokrige.write_table(risk, f"{stem}_predictions.csv")
if threshold and is_region:
    how = {"draws": 200, "neighbours": best.neighbours or 30, "covariates_from": rasters}
    shares = best.summarise(targets, threshold, any_exceedance=len(threshold) > 1, **how)
    cokrige.write_table(shares, f"{stem}_shares.csv")
if threshold and is_region and next_samples:
    offered = targets.sample(min(len(targets), 1_000), random_state=0)
    if candidates is not None:
        offered = cokrige.read_table(candidates, coords=data.coords, **reading)
    aim = {"threshold": threshold, "sites": targets, "covariates_from": rasters}
    try:
        plan = best.design(offered, min(next_samples, len(offered)), **aim)
        cokrige.write_table(plan, f"{stem}_next.csv")
    except cokrige.InputError as error:
        refusal = error

# %% tags=["hide-input"]
decided = {}
if not threshold:
    chapter.say("Set `threshold` to your limits for these answers.")
else:
    chances = [f"{name}_exceedance" for name in threshold]
    chances += ["any_exceedance"] * (risk is not prediction)
    figure = plots.maps(risk, columns=chances, data=data)
    figure.savefig(f"{stem}_risk.png", dpi=200, bbox_inches="tight")
    chapter.figure(figure, "The chance of being above each limit.", alt="Maps of a probability.")
    decided["risk.png"] = "The maps of risk"
if shares is not None:
    chapter.say(
        f"This table is for all the sites {where}, and judges each by a new sample there. Its 90% "
        "intervals come from 200 joint draws, and "
        "[may well be too narrow](manual/decisions.md#how-often-the-intervals-hold)."
        + " The grid fills the box round the samples: set `within` to the region's outline."
        * (where == "on a grid" and within is None)
    )
    listed = shares.set_index("variable").drop(columns="threshold").T
    listed.index = listed.index.str.replace("_", " ").str.capitalize()
    chapter.table(figures(listed.T, precision).T.rename_axis(columns=None))
    unit = "km²" if data.lonlat else "the units of the coordinates"
    chapter.say(f"Any length, area or volume is in {unit}.")
    decided["shares.csv"] = "How much of the map is above each limit, and the mean there"
elif threshold:
    chapter.say(
        "An area and a design are made only for a map of one time, and these sites are not one. "
        "See [the manual](manual/decisions.md)."
    )
if plan is not None:
    chapter.say(f"These {len(plan):,} new samples would best settle the verdict, best first.")
    sites_shown = figures(plan[list(data.coords)], 7).set_axis(plan["order"].rename("Order"))
    chapter.table(sites_shown.head(20))
    for name in threshold:
        wrong, gain = plan[[f"{name}_wrong", f"{name}_gain"]].iloc[-1]
        chapter.say(
            f"They would remove {gain:.0%} of the wrong verdicts on {plain(name)}, and leave "
            f"{wrong:.1%} of the map on the wrong side of its limit."
        )
    decided["next.csv"] = "The sites to sample next"
if refusal is not None:
    chapter.say(f"No new samples are placed. {plain(refusal)}")

# %% [markdown]
# ## Gaps and areas
#
# A map is of samples not yet taken. A gap in your own table is easier: the sample exists, and its
# other values share its nugget. `fill` uses them, and also gives each censored cell a value on the
# right side of its limit. And the average over a field is easier than any point in it, so its
# standard error cannot be read off the map.

# %%
incomplete = int(measured.isna().sum().sum() + np.count_nonzero(data.censoring))
if incomplete:
    cokrige.write_table(best.fill(**columns), f"{stem}_filled.csv")
if areas is not None:
    period = {"times": times or None, "over": over or (None if times else "all")} if time else {}
    averages = best.predict(areas, covariates_from=rasters, **period, **columns)
    cokrige.write_table(averages, f"{stem}_areas.gpkg")

# %% tags=["hide-input"]
further = {}
if incomplete:
    chapter.say(f"We fill {incomplete:,} empty or censored cells.")
    further["filled.csv"] = "Your samples in their order, with every gap filled"
else:
    chapter.say("This table has no gap to fill.")
if areas is not None:
    chapter.say(f"We average over the {len(averages):,} polygons of {plain(Path(areas).name)}.")
    further["areas.gpkg"] = "The polygons, with the average over each"
else:
    chapter.say("Set `areas` to a file of polygons for their averages.")

chapter.say("These files are now in the output folder.")
files = pd.Series(
    {f"`your_data_{k}`": v for k, v in (written | decided | further).items()}, name="Holds"
)
chapter.table(files.rename_axis("File").to_frame(), markdown=True)

# %% [markdown]
# The saved fit answers further questions without being fitted again: other sites, block averages,
# the chance of passing a limit, or simulations. See [the command line](manual/command_line.md).
#
# [[file:
# ## Things to try
#
# :::{tip}
# On the Meuse data, offer the distance to the river with `-p covariates dist`. Is it taken, and is
# the anisotropy still there?
# :::
#
# :::{tip}
# Give it limits, with `-p threshold '{"zinc": 500, "lead": 150}'`. How much land is above either?
# :::
#
# :::{tip}
# Pair a metal with something less like it: `-p variables elev,zinc`. Does cokriging still help?
# Then compare the papers' own models, with `-p models lcm,parsimonious,conditional`.
# :::
# ]]
