"""What the chapters on temperature and pressure share: the paper's models, symbols and maps.

The study is Section 5 of Cressie & Zammit-Mangion (2016).
"""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cokrige import datasets
from cokrige.arrays import Array
from cokrige.chapters.ledger import published_rows
from cokrige.covariance.interactions import Bisquare, Pointwise
from cokrige.covariance.kernels import Matern
from cokrige.covariance.mesh import Mesh
from cokrige.covariance.terms import RadialTerm, Term
from cokrige.errors import InputError, choose
from cokrige.models.base import Model
from cokrige.models.conditional import Conditional
from cokrige.models.matern import BivariateMatern, ParsimoniousMatern
from cokrige.observations.spaces import Geometry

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


def at_table1(name: str, mesh: Mesh | None) -> Model:
    """Return one of Models 1 to 4, with every parameter at its printed estimate."""
    printed, blank = table1(name), model(name, mesh)
    if "delta1" in printed:
        blank = blank.fix({"temperature->pressure.shift": (None, None)})
    names = _translation(*VARIABLES)
    return blank.fix({names[key][0]: value ** names[key][1] for key, value in printed.items()})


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
