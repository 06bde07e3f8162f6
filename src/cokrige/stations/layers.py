"""Models in space and time, built from spatial ones."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from cokrige.core.covariance.terms import Covariance, Term
from cokrige.core.models.base import Model
from cokrige.core.models.nuggets import as_nugget, check_square
from cokrige.core.parameters.domains import LENGTH, VARIANCE, Guess
from cokrige.core.parameters.scale import DataScale
from cokrige.core.parameters.tree import Parametric, parameter
from cokrige.core.samples.spaces import Space
from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError
from cokrige.stations.covariance import ConstantTerm, Drift, LayeredCovariance, Sheet
from cokrige.stations.scales import RecordScale, measure_record

_LEVEL_SHARE, _SLOPE_SHARE = 0.3, 0.05
"""The shares of a layer's variance with which the searches for these start."""


@dataclass(frozen=True, eq=False)
class Slope(Parametric):
    """A covariate's slope that drifts with its layer, as the effect of altitude does with weather.

    Args:
        centre: The covariate's value at which the slope has no effect.
        spread: The change in the covariate to which `sill` refers.
        sill: The covariance matrix of the variables' slopes.
    """

    centre: float = 0.0
    spread: float = 1.0
    sill: Any = parameter(VARIANCE, role="sill")

    def __post_init__(self) -> None:
        if isinstance(self.sill, int | float):
            self.store("sill", [[self.sill]])
        super().__post_init__()
        if not (np.isfinite(self.centre) and 0 < self.spread < np.inf):
            raise InputError("A slope needs a finite centre and a positive spread.")

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        return Guess(scale.covariance)


@dataclass(frozen=True, eq=False)
class Layer(Parametric):
    """A spatial covariance times exp(-τ / `memory`), where τ is the time between two values.

    Args:
        space: Any spatial model. Its `microscale` is what each station keeps to itself. It has no
            nugget here: that belongs to the `Layered` model.
        memory: The time in which the correlation falls to 1/e, in days if the times are dates.
            False makes the layer permanent.
        level: The covariance of a level that the whole region shares, in the forms of a nugget.
        slopes: A `Slope` for each of some covariates, which must be constant at each station.
    """

    space: Model
    memory: Any = parameter(LENGTH, optional=True)
    level: Any = 0
    slopes: Mapping[str, Slope] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.space, Model) or isinstance(self.space, Layered):
            raise InputError(f"A layer needs a spatial model such as LCM(...), not {self.space!r}.")
        if nugget := self.space.nugget:
            if any(value is not None for value in nugget.parameters.values()):
                raise InputError("A layer has no nugget of its own. Give it to Layered(nugget=).")
            self.store("space", dataclasses.replace(self.space, nugget=None))
        self.store("level", as_nugget(self.level, self.space.observed))
        slopes = self.slopes.values() if isinstance(self.slopes, Mapping) else [None]
        for slope in slopes:
            if not isinstance(slope, Slope):
                raise InputError("`slopes` needs a dictionary with a Slope for each covariate.")
            check_square("sill of a slope", slope.sill, len(self.space.observed))
        super().__post_init__()

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        assert isinstance(scale, RecordScale)
        return Guess(scale.memory, lower=scale.step / 20, upper=scale.duration * 10)

    def scale_for(self, field: str, key: Any, scale: DataScale) -> DataScale:
        if field == "space":
            return scale
        observed = [self.space.variables.index(name) for name in self.space.observed]
        share = _LEVEL_SHARE if field == "level" else _SLOPE_SHARE
        return scale.but(covariance=share * scale.covariance[np.ix_(observed, observed)])

    def sheet(self, name: str, variables: tuple[str, ...], space: Space) -> Sheet:
        """Return the layer at its parameters, for a model that has these variables."""
        own = self.space.evaluate(space)
        numbers = [variables.index(each) for each in self.space.variables]
        observed = tuple(variables.index(each) for each in self.space.observed)
        count = len(variables)

        def renumbered(term: Term) -> Term:
            first = tuple(numbers[each] for each in term.first)
            second = tuple(numbers[each] for each in term.second)
            return dataclasses.replace(term, source=name, first=first, second=second)

        def constant(matrix: Any) -> Term:
            return ConstantTerm(name, observed, observed, matrix, False)

        def covariance(*terms: Term) -> Covariance:
            offsets = np.zeros((count, space.dimension))
            return Covariance(own.geometry, terms, np.zeros((count, count)), offsets)

        level = [constant(self.level.matrix)] if self.level else []
        drifts = tuple(
            Drift(covariate, slope.centre, slope.spread, covariance(constant(slope.sill)))
            for covariate, slope in self.slopes.items()
        )
        rate = 0.0 if self.memory is False else 1 / self.memory
        return Sheet(rate, covariance(*map(renumbered, own.terms), *level), drifts)


@dataclass(frozen=True, eq=False)
class Layered(Model):
    r"""A model in space and time: a sum of independent layers, and a nugget.

    .. math:: C(s, u, \tau) = V_0 1_{\text{one sample}} + \sum_k C_k(s, u) e^{-|\tau| / m_k}

    Each layer is a Markov chain of spatial processes, as in Section 6 of Cressie & Zammit-Mangion
    (2016). Given a spatial model and observations with a `time`, `fit` builds one of these.

    Args:
        layers: Each `Layer` by its name, which is also its `component` in `Fit.predict`. List
            those that fade from the shortest memory to the longest.
        nugget: By default a full matrix. `Model` describes it.

    Examples:
        >>> from cokrige import LCM, Exponential
        >>> weather = Layer(LCM(["rain"], [Exponential()]))
        >>> list(Layered({"weather": weather}).parameters)[-2:]
        ['weather.space.structure1.range', 'weather.memory']
    """

    layers: Mapping[str, Layer]
    nugget: Any = field(default="full", kw_only=True)

    def __post_init__(self) -> None:
        layers = list(self.layers.values()) if isinstance(self.layers, Mapping) else []
        if not layers or not all(isinstance(each, Layer) for each in layers):
            raise InputError('Give the layers by name, as in {"weather": Layer(LCM(...))}.')
        self.store("layers", dict(self.layers))
        if len({each.space.observed for each in layers}) > 1:
            raise InputError("Every layer needs the same observed variables, in the same order.")
        if self.microscale or self.anisotropy:
            raise InputError("Give `microscale` and `anisotropy` to a layer's spatial model.")
        super().__post_init__()

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables of all the layers, hidden ones included."""
        names = (name for each in self.layers.values() for name in each.space.variables)
        return tuple(dict.fromkeys(names))

    @property
    def observed(self) -> tuple[str, ...]:
        return next(iter(self.layers.values())).space.observed

    def indices(self, names: Any) -> list[int]:
        for layer in self.layers.values():
            layer.space.indices([name for name in names if name in layer.space.variables])
        return super().indices(names)

    def in_space(self, space: Space) -> Self:
        layers = {
            name: dataclasses.replace(layer, space=layer.space.in_space(space))
            for name, layer in self.layers.items()
        }
        return dataclasses.replace(self, layers=layers)

    def terms(self, geometry: Any) -> tuple[Term, ...]:
        return ()  # Each layer has a geometry of its own, so `evaluate` adds theirs.

    def evaluate(self, space: Space) -> LayeredCovariance:
        errors = super().evaluate(space)
        sheets = tuple(
            each.sheet(name, self.variables, space) for name, each in self.layers.items()
        )
        terms = [term for sheet in sheets for term in sheet.fields.terms]
        terms += [term for sheet in sheets for each in sheet.drifts for term in each.slope.terms]
        return LayeredCovariance(
            errors.geometry, tuple(terms), errors.nugget, errors.offsets, sheets
        )

    def completed_scale(self, scale: DataScale, stacked: DataVector) -> DataScale:
        return measure_record(scale, stacked)

    def scale_for(self, field: str, key: Any, scale: DataScale) -> DataScale:
        if field != "layers":
            return super().scale_for(field, key, scale.but(covariance=scale.covariance / 4))
        assert isinstance(scale, RecordScale)
        own = [self.variables.index(name) for name in self.layers[key].space.variables]
        fading = [name for name, layer in self.layers.items() if layer.memory is not False]
        rank = fading.index(key) if key in fading else len(fading)
        # Layers that start alike would stay alike, so their memories and their shares start apart.
        memory = 2 * scale.step * (scale.duration / scale.step / 2) ** (rank / max(len(fading), 1))
        return scale.but(
            covariance=scale.covariance[np.ix_(own, own)] * (0.2 if rank else 0.6),
            memory=memory,
            sites=[scale.sites[number] for number in own],
            lag=scale.lags_among(own),
        )
