"""What the chapters on temperature and pressure share: the paper's models, symbols and maps.

The study is Section 5 of Cressie & Zammit-Mangion (2016).
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cokrige import datasets
from cokrige.chapters.chapter import Chapter
from cokrige.chapters.ledger import published_rows
from cokrige.chapters.markdown import plain
from cokrige.core.covariance.interactions import Bisquare, Pointwise
from cokrige.core.covariance.kernels import Matern
from cokrige.core.covariance.mesh import Mesh
from cokrige.core.covariance.terms import RadialTerm, Term
from cokrige.core.estimators.lags import RIVAL_SHIFT
from cokrige.core.models.base import Model
from cokrige.core.models.conditional import Conditional
from cokrige.core.models.matern import BivariateMatern, ParsimoniousMatern
from cokrige.core.samples.spaces import Geometry
from cokrige.errors import InputError, choose
from cokrige.fitted.fit import Fit
from cokrige.support.arrays import Array

VARIABLES = ("temperature", "pressure")
UNITS = {"temperature": "°C", "pressure": "Pa"}
LABELS = {str(number): f"Model {number}" for number in range(1, 9)} | {
    "parsimonious": "Parsimonious Matérn",
    "shifted": "Shifted parsimonious",
    "full": "Full Matérn",
}
SYMBOLS = {
    "tau1": r"$\tau_1$",
    "tau2": r"$\tau_2$",
    "sigma11": r"$\sigma_{11}$",
    "sigma2_1": r"$\sigma_{2\vert 1}$",
    "kappa11": r"$\kappa_{11}$",
    "kappa2_1": r"$\kappa_{2\vert 1}$",
    "nu11": r"$\nu_{11}$",
    "nu2_1": r"$\nu_{2\vert 1}$",
    "A": "$A$",
    "r": "$r$",
    "delta1": r"$\Delta_1$",
    "delta2": r"$\Delta_2$",
}
"""The columns of Table 1, by their names in the ledger."""

SAVED = (*"12345678", "shifted", "full")
"""The models whose estimates, as the authors saved them, are in `authors-estimates.csv`."""

BIAS_TOLERANCE = 1e-6
"""The case study prints biases to nine decimals, which is more than the saved estimates fix."""

_INTERACTIONS = (None, Pointwise(), Bisquare(), Bisquare(shift=True))
_WEST_EAST, _SOUTH_NORTH = (-132.0, -112.5), (39.5, 53.5)


@dataclass(frozen=True, eq=False)
class _CrossShiftedMatern(ParsimoniousMatern):
    """The shifted model of the case study, in which only the cross-covariance is shifted.

    On a plane this is the library's model. On the Earth a shift in latitude also changes the
    distances within the shifted field, and without that change the model need not be valid.
    """

    def terms(self, geometry: Geometry) -> Iterator[Term]:
        for term in super().terms(geometry):
            assert isinstance(term, RadialTerm)
            yield term if term.mirrored else dataclasses.replace(term, left=None, right=None)


def mesh(choice: str | float) -> Mesh | None:
    """Return the paper's mesh, none, or a regular one over its box with a spacing in degrees."""
    if choice in ("paper", "none"):
        return datasets.weather_mesh() if choice == "paper" else None
    try:
        spacing = float(choice)
    except ValueError:
        raise InputError(
            f"The mesh must be 'paper', 'none' or a spacing in degrees, not {choice!r}."
        ) from None
    vertices = datasets.weather_mesh().vertices
    return Mesh.regular(vertices.min(axis=0), vertices.max(axis=0), spacing)


def model(
    name: str,
    mesh: Mesh | None,
    order: Sequence[str] = VARIABLES,
    smoothness: float | None = None,
) -> Model:
    """Return one of the study's models, with its parameters left to estimate.

    Args:
        name: A key of `LABELS`. Models 5 to 8 are Models 1 to 4 with the order reversed.
        mesh: Where a conditional model integrates.
        order: The variables Y₁ and Y₂.
        smoothness: A value at which to hold the smoothness of both variables.
    """
    choose("model", name, list(LABELS))
    if sorted(order) != sorted(VARIABLES):
        raise InputError(f"The order must name temperature and pressure once each, not {order}.")
    shared: dict[str, Any] = {"nugget": 0, "microscale": "diagonal"}
    if name == "parsimonious":
        return ParsimoniousMatern(order, smoothness=smoothness, **shared)
    if name == "shifted":
        return _CrossShiftedMatern(order, smoothness=smoothness, shift=True, **shared)
    if name == "full":
        return BivariateMatern(order, smoothness=smoothness, **shared)
    reverse, kind = divmod(int(name) - 1, 4)
    parent, child = reversed(order) if reverse else order
    kernels = dict.fromkeys((parent, child), Matern(smoothness=smoothness))
    edges = {} if (b := _INTERACTIONS[kind]) is None else {(parent, child): b}
    return Conditional(kernels, edges, mesh=mesh, **shared)


def rival_shifts(label: str, fit: Fit) -> str:
    """Return a box that quotes a fit's warning of a second shift, or nothing if it gave none."""
    remarks = [plain(remark) for remark in fit.remarks if remark.startswith(RIVAL_SHIFT)]
    box = [f":::{{admonition}} A warning from the fit of {label}", *remarks, ":::"]
    return "\n".join(box) if remarks else ""


def ledger_id(name: str) -> str:
    """Return the start of the ids of a model's published numbers."""
    return f"weather.m{name}" if name.isdigit() else f"weather.{name}"


def _translation(parent: str, child: str) -> dict[str, tuple[str, float]]:
    """For each column of Table 1, the library's parameter and the power of the column it is."""
    edge = f"{parent}->{child}"
    return {
        "tau1": (f"microscale[{parent}]", 2),
        "tau2": (f"microscale[{child}]", 2),
        "sigma11": (f"{parent}.sill", 2),
        "sigma2_1": (f"{child}.sill", 2),
        "kappa11": (f"{parent}.range", -1),
        "kappa2_1": (f"{child}.range", -1),
        "nu11": (f"{parent}.smoothness", 1),
        "nu2_1": (f"{child}.smoothness", 1),
        "A": (f"{edge}.amplitude", 1),
        "r": (f"{edge}.aperture", 1),
        "delta1": (f"{edge}.shift[1]", 1),
        "delta2": (f"{edge}.shift[2]", 1),
    }


def in_symbols(fitted: Conditional) -> dict[str, float]:
    """Return a conditional model's parameters as the columns of Table 1."""
    values = fitted.parameters
    return {
        column: float(values[name] ** (1 / power))
        for column, (name, power) in _translation(*fitted.variables).items()
        if name in values
    }


def table1(name: str) -> dict[str, float]:
    """Return the printed estimates of one of Models 1 to 4."""
    ids = {column: f"{ledger_id(choose('model', name, '1234'))}.{column}" for column in SYMBOLS}
    rows = published_rows()
    return {column: float(rows[id]["value"]) for column, id in ids.items() if id in rows}


def authors_estimates(name: str) -> dict[str, float]:
    """Return a model's estimates as the authors saved them, before any rounding for print."""
    prefix = ledger_id(choose("model", name, SAVED)) + "."
    saved = datasets.table("authors-estimates").set_index("id")["value"]
    own = saved[saved.index.str.startswith(prefix)]
    return {str(id).removeprefix(prefix): float(value) for id, value in own.items()}


def _conditional_at(name: str, mesh: Mesh | None, symbols: Mapping[str, float]) -> Model:
    blank = model(name, mesh)
    assert isinstance(blank, Conditional)
    parent, child = blank.variables
    if "delta1" in symbols:
        blank = blank.fix({f"{parent}->{child}.shift": (None, None)})
    names = _translation(parent, child)
    return blank.fix({names[key][0]: value ** names[key][1] for key, value in symbols.items()})


def at_table1(name: str, mesh: Mesh | None) -> Model:
    """Return one of Models 1 to 4, with every parameter at its printed estimate."""
    return _conditional_at(name, mesh, table1(name))


def at_authors(name: str, mesh: Mesh | None) -> Model:
    """Return one of the `SAVED` models, with every parameter at the authors' own estimate."""
    saved = authors_estimates(name)
    if name == "shifted":
        return _CrossShiftedMatern(
            VARIABLES,
            sill=[saved["sigma1"] ** 2, saved["sigma2"] ** 2],
            range=1 / saved["kappa"],
            smoothness=[saved["nu1"], saved["nu2"]],
            correlation=saved["rho"],
            shift=(saved["delta1"], saved["delta2"]),
            microscale=[saved["tau1"] ** 2, saved["tau2"] ** 2],
            nugget=0,
        )
    if name == "full":
        return BivariateMatern(
            VARIABLES,
            sill=[saved[f"sill_{each}"] for each in VARIABLES],
            range=[saved[f"range_{each}"] for each in VARIABLES],
            smoothness=[saved[f"nu_{each}"] for each in VARIABLES],
            correlation=saved["correlation"],
            cross_range=saved["cross_range"],
            cross_smoothness=saved["cross_nu"],
            microscale=[saved[f"tau_{each}"] ** 2 for each in VARIABLES],
            nugget=0,
        )
    return _conditional_at(name, mesh, saved)


def reported(fit: Fit, aic: float) -> dict[str, float]:
    """Return what the paper and its case study report of a fit, by the ends of the ledger's ids."""
    numbers = {"loglik": fit.loglik, "aic": aic}
    validation = fit.cross_validate()
    for variable, left_out in validation.predictions.groupby("variable"):
        for score in ("MAE", "RMSPE", "CRPS"):
            numbers[f"{variable}.{score.lower()}"] = validation.scores[score][variable]
        # As in the case study: predicted minus observed, and √(n - 1) in the standard error.
        errors = left_out["mean"] - left_out["observed"]
        numbers[f"{variable}.bias"] = errors.mean()
        numbers[f"{variable}.bias_se"] = errors.std() / np.sqrt(len(errors) - 1)
    return numbers


def first_test(name: str, fit: Fit) -> dict[str, float]:
    """Return each printed number that a fit at the authors' estimates should give, by its id."""
    # Nothing was estimated in this fit, so its own AIC counts no parameters.
    aic = 2 * len(authors_estimates(name)) - 2 * fit.loglik
    numbers = reported(fit, aic)
    if name == "full":
        # Table 2 takes this row from Gneiting et al., whose fit is not the one that was saved.
        del numbers["loglik"], numbers["aic"]
    by_id = {f"{ledger_id(name)}.{key}": value for key, value in numbers.items()}
    return {id: value for id, value in by_id.items() if id in published_rows()}


def record(chapter: Chapter, name: str, theirs: Fit | None, ours: Fit) -> None:
    """Enter a model's likelihood, AIC and scores in the ledger, under both tests.

    Args:
        chapter: The chapter that makes the claims.
        name: A key of `LABELS`.
        theirs: The model at the authors' estimates, if these are known.
        ours: The model fitted from our own starts.
    """
    exact = first_test(name, theirs) if theirs else {}
    for key, refitted in reported(ours, ours.aic).items():
        id = f"{ledger_id(name)}.{key}"
        if id not in published_rows():
            continue
        options: dict[str, Any] = {"refitted": refitted, "maximum": key in ("loglik", "aic")}
        if ".bias" in key:
            chapter.record(id, exact[id], BIAS_TOLERANCE, **options)
        elif id in exact or options["maximum"]:
            chapter.record(id, exact.get(id), "printed", **options)
        else:
            # Two searches stop at slightly different points, so a refit's last digit is not firm.
            chapter.record(id, None, 0.002 * chapter.published(id), **options)


def draw_map(axes: Any, whole: bool = False) -> None:
    """Draw coasts and borders, about the stations or over the `whole` mesh."""
    for _, line in datasets.table("outlines").groupby("line"):
        axes.plot(line["lon"], line["lat"], color="0.15", linewidth=0.6)
    box = ((-136, -110), (36, 56.5)) if whole else (_WEST_EAST, _SOUTH_NORTH)
    axes.set(xlim=box[0], ylim=box[1], aspect=1 / np.cos(np.radians(np.mean(box[1]))))
    axes.set_xticks(ticks := [-130, -125, -120, -115], [f"{-each}°W" for each in ticks])
    axes.set_yticks(ticks := [40, 45, 50, 55][: 3 + whole], [f"{each}°N" for each in ticks])
    axes.spines[:].set_visible(True)


def paint(axes: Any, sites: Array, values: ArrayLike, limit: float, colours: str = "RdBu_r") -> Any:
    """Map values at scattered sites on a scale centred on zero, for a colour bar to describe."""
    from matplotlib.ticker import MaxNLocator

    levels = MaxNLocator(24, symmetric=True).tick_values(-limit, limit)
    surface = axes.tricontourf(*sites.T, values, levels, cmap=colours, extend="both")
    draw_map(axes)
    return surface


def lag_axes(axes: Any, title: str) -> None:
    """Label a panel whose coordinates are a lag or a shift in degrees."""
    axes.axhline(0, color="0.3", linewidth=0.5)
    axes.axvline(0, color="0.3", linewidth=0.5)
    axes.set(title=title, xlabel="Degrees east", ylabel="Degrees north", aspect=1)
    axes.spines[:].set_visible(True)
