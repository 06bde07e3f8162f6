# ---
# jupyter:
#   cokrige:
#     seconds: 40
#     variant:
#       parameters:
#         {file: data/meuse.csv, variables: [zinc, lead], starts: 1, simulations: 39, grid: 12}
#       expect: "meuse.csv"
#       gone: ["There is a shift", "the paper's asymmetry", "weather forecast"]
# ---

# %% [markdown]
# # Your own pair of variables
#
# Does one of your variables follow the other at a distance, as pollution lies downwind of its
# source? And which of the two should a model build from the other?
#
# {cite:t}`cressie2016` ask both questions of [temperature and pressure](temperature_pressure.md).
# This template repeats their analysis on any two variables, and needs no mesh. One command runs it
# on your file:
#
# ```console
# $ cokrige run your_pair -p file soil.csv -p variables zinc,lead --out report
# ```
#
# The file may be in [any of the usual forms](manual/files.md), and the variables need not share
# their sites. A survey of 150 samples takes under a minute. For more variables, or if you only want
# good maps, use [the other template](your_data.md).

# %% tags=["parameters"]
# A table, a vector file or a raster. With none, the bundled weather table.
file: str = None
# The two measured columns. The first is the parent in Models 1 to 4.
variables = ["temperature", "pressure"]
# The one, two or three coordinate columns, east first. With none, x and y, or else lon and lat.
coords: list[str] = []
# Whether `coords` are longitude and latitude in degrees. A geographic system implies it.
lonlat = False
# For a table with a row for each result, its column of names and its column of values.
long: list[str] = []
# The variables to model by their logarithm. "auto" takes those that are positive and skewed.
log = ["auto"]  # type: Optional[list[str]]
# The variables to model by their square root.
sqrt: list[str] = []
# Least values, at which variables are censored, such as {"rain": 0}.
floor: dict = {}
# The columns of known standard errors, such as {"zinc": "zinc_error"}.
sd: dict = {}
# Columns on which the means depend. Text columns are classes.
covariates: list[str] = []
# Further covariates, whose numbers are codes for classes.
factors: list[str] = []
# "diagonal" for unrelated nuggets, as in the paper, or "full" for nuggets that a sample shares.
nugget = "diagonal"
# Whether ranges may differ by direction. It needs projected coordinates.
anisotropy = False
# The number of starts for each fit. A shift is sought by a scan, whatever this is.
starts = 2
# The number of simulated surveys in the test for a shift.
simulations = 59
# Whether to add a Bayesian fit of the winner, which takes a minute or two more.
bayesian = False
# The number of draws from each of its four chains.
draws = 500
# A table, points or a raster to predict at, with any covariates. With none, a grid.
sites: str = None
# The grid's number of sites along each coordinate. With none, it suits the dimension.
grid: int = None
# A reference system, such as "EPSG:28992".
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
from pathlib import Path

import numpy as np
import pandas as pd

import cokrige
from cokrige import bayes, plots
from cokrige.bayes.scaled import interior_estimates, scaled_priors
from cokrige.chapters import Chapter, output_folder, plain
from cokrige.chapters.wording import figures, significant, vector, words
from cokrige.errors import silenced, warn
from cokrige.selection.pair import CLEAR, INTERACTIONS, TIE, study_pair

chapter = Chapter("your_pair", globals(), recheck=True)

# %% tags=["hide-input"]
import matplotlib.pyplot as plt

from cokrige.bayes.mcmc import optional
from cokrige.core.estimators.lags import RIVAL_SHIFT
from cokrige.fitting import ON_A_BOUNDARY

if len(variables) != 2:
    raise cokrige.InputError(
        f"Name two variables, not {len(variables)}. The chapter your_data takes any number."
    )
if sites is not None and grid is not None:
    raise cokrige.InputError("Give either sites or a grid, not both.")
if bayesian:
    optional("emcee")

# %% [markdown]
# ## The data

# %%
reading = {"missing": missing, "decimal": decimal, "encoding": encoding}
if file is None:
    table = cokrige.datasets.table("weather")
else:
    layout = {"sheet": sheet, "layer": layer, "long": long, "coords": coords or None, "crs": crs}
    table = cokrige.read_table(file, variables=variables, **reading, **layout)

in_degrees = not coords and {"lon", "lat"} <= set(table) and not {"x", "y"} <= set(table)
columns = coords or (["lon", "lat"] if in_degrees else ["x", "y"])
roles = {"covariates": covariates, "factors": factors, "sqrt": sqrt, "floor": floor, "sd": sd}
roles |= {"lonlat": lonlat or in_degrees or None, "crs": crs, "missing": missing}

logged = log or []
if log == ["auto"]:
    with silenced():
        raw = cokrige.Observations(table, columns, variables, **roles)
    free = raw.frame[[name for name, scale in raw.transforms.items() if not scale.label]]
    logged = [name for name in free if free[name].min() > 0 and free[name].skew() > 1]

data = cokrige.Observations(table, columns, variables, log=logged, **roles)
first, second = data.variables
wanted = None if sites is None else cokrige.read_table(sites, coords=data.coords, **reading)

# %% tags=["hide-input"]
if bayesian and data.censoring.any():
    raise cokrige.InputError("The Bayesian fit cannot take censored values. Leave `bayesian` out.")
chapter.figure(
    plots.data(data),
    "[[file: The errors of one weather forecast, in °C and Pa. || The measurements, in the units "
    "of the table.]]" + " A triangle is only a limit." * bool(data.censoring.any()),
    alt="The measured values of each variable, drawn at their sites.",
)
source = "The bundled weather table" if file is None else f"The file {plain(Path(file).name)}"
counts = [f"{count:,} values of {name}" for name, count in data.frame[variables].count().items()]
chapter.say(f"{source} has {words(counts)}.")
labels = {name: f"{data.transforms[name].label} {name}".strip() for name in data.variables}
if transformed := [label for name, label in labels.items() if label != name]:
    chapter.say(f"The models use {words(transformed)}.")
shift_unit = "degrees east and north" if data.lonlat else f"the units of {words(data.coords)}"
chapter.say(f"Shifts and apertures are in {shift_unit}." + " Ranges are in km." * data.lonlat)

# %% [markdown]
# ## Eleven models
#
# A [conditional model](conditioning.md) makes one field, the *child*, a weighted sum of the other,
# the *parent*, plus a field of its own:
#
# $$
# Y_2(s) = \int b(v - s)\,Y_1(v)\,dv + \xi(s) .
# $$
#
# Models 1 to 4 differ in the weights $b$. There are none in Model 1. The child depends on the
# parent at $s$ alone in Model 2, on a patch around $s$ in Model 3, and on a patch around
# $s + \Delta$ in Model 4. That $\Delta$ is the *shift*. Models 5 to 8 swap parent and child.
#
# Their rivals are three Matérn models {cite:p}`gneiting2010`, which have no parent and no child.
# The parsimonious one has a single range, the shifted one adds a shift to that {cite:p}`li2011`,
# and the full one gives each covariance its own range. Every model here has unknown means.

# %%
settings = {"nugget": nugget, "anisotropy": anisotropy, "starts": starts}
study = study_pair(data, simulations=simulations, **settings)
fits = study.fits
comparison = cokrige.compare(fits)

# %% tags=["hide-input"]
likelihoods = pd.DataFrame(
    {
        "Parent": [first] * 4 + [second] * 4 + [""] * 3,
        "Interaction": [*INTERACTIONS] * 2 + [""] * 3,
        "Parameters": comparison["parameters"],
        "log L": comparison["loglik"],
        "AIC": comparison["AIC"],
    }
)
chapter.table(likelihoods.rename_axis("Model"), digits=1)
chapter.say(
    "Akaike's criterion, AIC, is $-2 \\log L$ plus twice the number of parameters. Lower is "
    f"better, and {study.lowest(fits)} has the lowest. We call a lead of under {TIE:.0f} a tie, "
    f"and one of over {CLEAR:.0f} clear."
)
if unfinished := [label for label, fit in fits.items() if not fit.converged]:
    chapter.say(
        f"**The search has not converged** for {words(unfinished)}, so the verdicts below are "
        "provisional. More `starts` may help."
    )
if count := fits["Model 4"].neighbours:
    chapter.say(
        f"Each value is conditioned on {count} neighbours, so these likelihoods are "
        "[approximate](large_data.md). That alone can move them by several units, so trust only "
        "large leads."
    )

# %% [markdown]
# The scores come from leaving out each site in turn, as in the paper's Table 3. RMSPE is the root
# mean squared error, and [CRPS](glossary.md#crps) judges the standard errors too. Lower is better.

# %% tags=["hide-input"]
headings = {
    f"{name}_{score}": f"{score}, {label}"
    for name, label in labels.items()
    for score in ("MAE", "RMSPE", "CRPS")
}
chapter.table(figures(comparison[list(headings)]).rename(columns=headings).rename_axis("Model"))

# %% [markdown]
# ## Is there a shift?
#
# The map below gives the [evidence for every shift](direction.md#the-evidence-for-every-shift). It
# comes from a rough scan, which tells the shifted models where to climb from. Their likelihoods
# then decide.

# %%
test = study.shift_test
shifted = fits[test.shifted]
(shift,) = shifted.model.shifted_pairs(len(data.coords)).values()

# %% tags=["hide-input"]
parent, child = map(plain, shifted.model.variables)
chapter.figure(
    plots.shifts(shifted),
    f"The evidence that {child} at $s$ depends on {parent} at $s + \\Delta$. The star is the "
    f"estimate of {test.shifted}, the best of the shifted models: $\\Delta$ = {vector(shift)}.",
    alt="The evidence for each shift, with marks at no shift and at the fitted shift.",
)
for remark in shifted.remarks:
    if remark.startswith(RIVAL_SHIFT):
        chapter.say(plain(remark.partition(" Report both")[0]))

# %% [markdown]
# A model that may try every shift will always find one that fits a little better. So AIC, and the
# usual chi-squared test too, are too easily convinced. Luck can favour a shift in two ways, and we
# add the two chances.
#
# - **Near zero**, a small shift fits the noise. The chi-squared test allows for that.
# - **Far away**, some patch of one map resembles the other by accident. To see how good such
#   matches get, we simulate unrelated variables from Model 1 at the same sites, and scan them.

# %% tags=["hide-input"]
figure, axes = plt.subplots(figsize=(6, 2.4))
axes.hist(test.accidents, 12, color="0.65", label="Unrelated variables")
axes.axvline(test.height, color="C1", linewidth=2, label="These data")
axes.set(xlabel="Gain of the best shift over independent variables", ylabel="Surveys")
axes.set_xlim(left=min(0, test.height))
axes.locator_params(axis="y", integer=True)
figure.legend(loc="outside upper center", ncols=2)
chapter.figure(
    figure,
    f"The best accidental match in each of {simulations} simulated surveys.",
    alt="A histogram of the gains in simulated surveys, and a line at the gain in the data.",
)


def chance(p):
    return "below 0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


beaten = int(np.sum(test.accidents >= test.height))
chapter.say(
    f"Against the best model with no shift, {test.symmetric}, the gain in log-likelihood is "
    f"{significant(test.gain, 2)}, after a charge of 1 for each further parameter besides the "
    f"shift. The chance of as much near zero is {chance(test.near_chance)}. Against independent "
    f"variables the gain is {significant(test.height)}, which {beaten or 'none'} of the simulated "
    f"surveys reached. We count the real survey among them, so that chance is "
    f"{chance(test.far_chance)}."
)
if test.verdict == "found":
    strong = test.near_chance < 0.001 and not beaten
    chapter.say(
        f"**There is a shift** ($p$ = {chance(test.p_value)}): {child} at $s$ goes with {parent} "
        f"at $s$ + {vector(shift)}. The evidence is "
        + ("strong." if strong else "moderate, so a second survey would be worth having.")
    )
elif test.verdict == "weak":
    chapter.say(
        f"**The evidence for a shift is weak** ($p$ = {chance(test.p_value)}). AIC prefers one, "
        "but luck could give as much. We keep to the models with no shift."
    )
else:
    chapter.say("**There is no sign of a shift.** Even AIC prefers a model with none.")

# %% tags=["remove-input"]
with chapter.if_computable():
    towards = np.array(shift) * (1 if shifted.model.variables[0] == "temperature" else -1)
    chapter.finding(
        test.verdict == "found" and np.linalg.norm(towards - [0.76, -1.42]) < 0.5,
        "[[file, variables, coords: This is the paper's asymmetry: pressure goes with the "
        "temperature to the south-east. Its Model 4, with a mesh and means of zero, has the shift "
        "(0.76°, −1.42°).]]",
    )

# %% [markdown]
# The test takes the fields to be Gaussian and stationary. A wild value or a trend that is left out
# can pass for a shift, and so can an error in one variable's coordinates.
#
# ## Which variable comes first?
#
# We set the best model of [each order](direction.md) against the other's. A shifted model takes
# part only if a shift was found.

# %%
forwards, backwards = study.best_of_each_order
lead = fits[backwards].aic - fits[forwards].aic

# %% tags=["hide-input"]
favoured = plain(first if lead > 0 else second)
chapter.say(
    f"With {plain(first)} first, the best is {forwards}. With {plain(second)} first, it is "
    f"{backwards}. Their AICs differ by {abs(lead):.1f}."
)
if study.dependence_lead < TIE:
    chapter.say(
        "**The variables show no clear relation**, since no eligible model leads Model 1 by more "
        "than a tie. So their order does not arise."
    )
elif abs(lead) < TIE:
    chapter.say("**The data do not choose an order.** Let your knowledge of the subject choose.")
elif abs(lead) <= CLEAR:
    chapter.say(f"**The data lean towards {favoured} first**, but the evidence is weak.")
else:
    chapter.say(f"**The data clearly put {favoured} first.** That does not prove a cause.")
rival = study.lowest(label for label in study.eligible if "Matérn" in label)
behind = fits[rival].aic - min(fits[forwards].aic, fits[backwards].aic)
if study.dependence_lead >= TIE and behind < TIE:
    chapter.say(
        f"A model with no order at all, {rival}, fits {'better' if behind < -TIE else 'as well'}."
    )

# %% [markdown]
# ## The estimates
#
# A `range` is the paper's $1/\kappa$, and a `sill` its $\sigma^2$. In each conditional model, the
# child's are those of its own field $\xi$. An `amplitude` is the height of $b$, and an `aperture`
# is its radius.

# %% tags=["hide-input"]
for group in (list(fits)[:4], list(fits)[4:8], list(fits)[8:]):
    estimates = pd.concat({k: fits[k].parameters["estimate"] for k in group}, axis=1)
    status = pd.concat({k: fits[k].parameters["status"] for k in group}, axis=1)
    rounded = figures(estimates, 2)
    shown = rounded.mask(status == "boundary", rounded + "†")
    chapter.table(shown.rename_axis("Parameter"))

# %% [markdown]
# † marks an estimate at the limit of the search, such as a nugget of almost zero. The fit can still
# be used. An aperture at its least makes the bisquare pointwise, and its amplitude huge.
#
# ## The winner

# %%
best = fits[study.winner]
best.save(output_folder() / "fit.json")

# %% tags=["hide-input"]
close = [k for k in study.eligible if k != study.winner and fits[k].aic - best.aic < TIE]
among = "" if test.verdict == "found" else " among the models with no shift"
chapter.say(
    f"We take **{study.winner}**, whose AIC is the lowest{among}."
    + (f" It ties with {words(close)}." if close else "")
)
for remark in best.remarks:
    # Each of these has been explained above.
    if not remark.startswith((ON_A_BOUNDARY, RIVAL_SHIFT, "With ")):
        warn(remark)

if len(data.coords) == 2:
    here = data.sites[[np.linalg.norm(data.sites - np.median(data.sites, 0), axis=1).argmin()]]
    reach = np.ptp(data.space.unwrap(data.sites, data.sites), axis=0).max() / 4
    if test.verdict == "found":
        reach = max(reach, 1.5 * np.abs(shift).max())
    steps = np.linspace(-reach, reach, 61)
    there = here + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    if data.lonlat:
        there = there.clip([-360, -90], [360, 90])
    around = {first: there, second: there}
    blocks = best.model.covariance({first: here, second: here}, around, lonlat=data.lonlat)
    blocks = blocks.reshape(2, 2, len(steps), len(steps))
    spread = np.sqrt(np.diag(blocks[:, :, len(steps) // 2, len(steps) // 2]))

    figure, panels = plt.subplots(1, 3, figsize=(7.5, 2.8), sharey=True)
    for axes, (i, j) in zip(panels, [(0, 0), (1, 0), (1, 1)], strict=True):
        image = blocks[i, j] / max(spread[i] * spread[j], 1e-300)
        shades = axes.pcolormesh(steps, steps, image, cmap="RdBu_r", vmin=-1, vmax=1)
        axes.scatter(0, 0, 40, "black", marker="+", linewidth=0.8)
        title = f"{data.variables[i][:20]} at s,\n{data.variables[j][:20]} at s + h"
        axes.set_title(title, parse_math=False, fontsize="medium")
        axes.set_xlabel(f"h in {data.coords[0]}", parse_math=False)
        axes.set_aspect(1)
    panels[0].set_ylabel(f"h in {data.coords[1]}", parse_math=False)
    figure.colorbar(shades, ax=panels, label="Correlation", shrink=0.8)
    chapter.figure(
        figure,
        "The winner's correlations between the fields, for $s$ amid the data, as in the paper's "
        "Figure 2. A shift would move the middle panel's centre off the cross.",
        alt="Three maps of correlation against the lag: one for each variable, and one between.",
    )
else:
    chapter.figure(
        plots.cross_covariances(best),
        "The winner's covariances. A curve that is not its own mirror image shows a shift.",
        alt="Covariance against the lag, for each variable and between them.",
    )

# %% [markdown]
# ## The maps

# %%
if wanted is not None:
    targets, where = wanted, f"from {plain(Path(sites).name)}"
elif set(best.covariates) - set(data.coords):
    targets = data.frame.drop_duplicates(list(data.coords))
    where = "of the data, since a grid would lack the covariates. Set `sites` for others"
else:
    size = {1: 400, 2: 60, 3: 15}[len(data.coords)] if grid is None else grid
    targets, where = best.grid(size), "on a grid"

prediction = best.predict(targets, interval=0.95, progress=False)
cokrige.write_table(prediction, output_folder() / "your_pair_predictions.csv")

# %% tags=["hide-input"]
cokrige.write_table(comparison.reset_index(), output_folder() / "your_pair_models.csv")
figure = plots.maps(prediction, data=data)
figure.savefig(output_folder() / "your_pair_maps.png", dpi=200, bbox_inches="tight")
chapter.say(f"We cokrige a new measurement at {len(prediction):,} sites {where}.")
chapter.figure(
    figure,
    "The predicted mean and its standard error, in the units of the table. Any small white or "
    "black dots are the samples.",
    alt="The predicted mean and standard error of each variable.",
)
ratios = {
    name: comparison.loc[study.winner, f"{name}_RMSPE"] / comparison.loc["Model 1", f"{name}_RMSPE"]
    for name in data.variables
}
shares = [f"{ratio:.0%} for {labels[name]}" for name, ratio in ratios.items()]
chapter.say(
    f"With each site left out, the winner's RMSPE as a share of kriging's is {words(shares)}. The "
    "winner was chosen on the same data, so a new survey would gain somewhat less."
)

# %% [markdown]
# ## A Bayesian fit
#
# The maps above take the estimates as known. The preprint {cite:p}`cressie2015` draws them from
# their [posterior distribution](colorado.md) instead, and `-p bayesian true` does so for the
# winner.
#
# The priors come from the data's scale. A variance is lognormal about a share of the data's own. A
# range or an aperture is lognormal about a length between the sites' spacing and their extent. An
# amplitude and a shift are normal about zero. [Choose your own](manual/bayes.md) if you know more.

# %%
if bayesian:
    priors = scaled_priors(best)
    unknown = best.model.fix(dict.fromkeys(priors))
    begin = interior_estimates(best)
    posterior = bayes.sample(unknown, data, priors, draws=draws, start=begin, progress=False)

# %% tags=["hide-input"]
written = {
    "fit.json": "The winner, with its data, for `cokrige predict`",
    "your_pair_predictions.csv": "Its means, standard errors and 95% intervals",
    "your_pair_maps.png": "The maps above",
    "your_pair_models.csv": "The likelihoods and scores of all the models",
}
if bayesian:
    drawn = posterior.draws
    intervals = drawn.quantile([0.025, 0.5, 0.975]).T.set_axis(["2.5%", "Median", "97.5%"], axis=1)
    chapter.table(figures(intervals, 2).rename_axis("Parameter"))
    if not posterior.converged:
        chapter.say("**The chains have not mixed**, so these intervals are rough. Raise `draws`.")
    if study.winner == test.shifted:
        chapter.say("The chains start at the fitted shift, and would miss a distant rival.")
    cokrige.write_table(drawn.reset_index(), output_folder() / "your_pair_draws.csv")
    written["your_pair_draws.csv"] = "The draws from the posterior distribution"
else:
    chapter.say("This run leaves the Bayesian fit out.")

# %% [markdown]
# ## What was written

# %% tags=["hide-input"]
files = pd.Series({f"`{name}`": holds for name, holds in written.items()}, name="Holds")
chapter.table(files.rename_axis("File").to_frame(), markdown=True)

# %% [markdown]
# These files are in the output folder. The saved fit answers further questions without being fitted
# again: see [the command line](manual/command_line.md).
#
# :::{tip}
# If both variables were measured on the same samples, their nuggets may be correlated. Every model
# here then takes that for dependence with no shift, which can hide a real one. Try
# `-p nugget full`.
# :::
