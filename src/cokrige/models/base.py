"""What all models share: variables, a nugget, micro-scale variation and anisotropy."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from cokrige.arrays import Array, Traced
from cokrige.errors import InputError, choose, listing
from cokrige.functions.covariance import MICROSCALE, Covariance, RadialTerm, Term
from cokrige.functions.parts import Part, Scale
from cokrige.functions.profiles import WHITE, Profile
from cokrige.limits import MOST_DENSE, MOST_VARIABLES, check_limit
from cokrige.models.anisotropy import Anisotropy
from cokrige.models.nuggets import as_nugget
from cokrige.spaces import Geometry, Points, Space, as_sites

NUGGET_SHARE = 0.2
"""The share of the data's variance with which a search for the nugget starts."""


def as_variables(variables: Iterable[str]) -> tuple[str, ...]:
    """Return the names of a model's variables, or refuse them."""
    names = (variables,) if isinstance(variables, str) else tuple(variables)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"A model needs the names of its variables, as text, not {names!r}.")
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(f"A variable is named twice: {listing(sorted(repeated))}.")
    check_limit(len(names), MOST_VARIABLES, "variables in a model")
    return names


@dataclass(frozen=True, eq=False)
class Model(Part):
    """A covariance model for several variables.

    A parameter that is given is fixed. One that is left out, or None, is estimated by `fit`.
    Every model takes these keywords.

    Args:
        nugget: Measurement error, independent between samples even where they share a site.
            `"diagonal"` estimates a variance for each variable, `"full"` a covariance matrix,
            and `"shared"` one variance and one correlation for two variables. Variances or a
            matrix fix it, and 0 leaves it out.
        microscale: Variation of the field itself below the scale of the data, in the same
            forms. Samples at one site share it, and a prediction of the field includes it.
        anisotropy: True to estimate geometric anisotropy, or an `Anisotropy`.
    """

    nugget: Any = field(default="diagonal", kw_only=True)
    microscale: Any = field(default=0, kw_only=True)
    anisotropy: Any = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("nugget", as_nugget(self.nugget, self._observed))
        self._set("microscale", as_nugget(self.microscale, self._observed))
        if isinstance(self.anisotropy, bool):
            self._set("anisotropy", Anisotropy() if self.anisotropy else None)
        if not isinstance(self.anisotropy, Anisotropy | None):
            raise InputError(f"anisotropy must be True or an Anisotropy, not {self.anisotropy!r}.")

    @property
    def _names(self) -> tuple[str, ...]:
        """All variables, in the order that numbers them."""
        names: tuple[str, ...] = getattr(self, "variables")  # noqa: B009
        return names

    @property
    def _observed(self) -> tuple[str, ...]:
        """The variables that data are expected for."""
        return self._names

    def _terms(self, geometry: Geometry) -> Iterable[Term]:
        """Yield the terms of the spatially correlated part. A new model needs only this."""
        raise NotImplementedError

    def _offsets(self, dimension: int) -> Array:
        """Return each variable's displacement, which guides the choice of neighbours."""
        return np.zeros((len(self._names), dimension))

    def _numbers(self, names: Sequence[str]) -> list[int]:
        """Return the numbers of variables that are to be observed or predicted."""
        return [self._names.index(choose("variable", name, self._names)) for name in names]

    def _share(self, key: Any, scale: Scale) -> Scale:
        observed = [self._names.index(name) for name in self._observed]
        return scale.but(covariance=NUGGET_SHARE * scale.covariance[np.ix_(observed, observed)])

    def _in(self, space: Space) -> Self:
        """Return the model with the parameters that it has in a space."""
        if self.anisotropy is None:
            return self
        return dataclasses.replace(self, anisotropy=self.anisotropy._in(space))

    def _evaluate(self, space: Space) -> Covariance:
        """Return the covariance at the parameters' values, which may carry derivatives."""
        geometry = Geometry(space, self.anisotropy and self.anisotropy._metric(space.dimension))
        terms = list(self._terms(geometry))
        observed = tuple(self._names.index(name) for name in self._observed)
        if self.microscale:
            white = (self.microscale.matrix, False, Profile(WHITE))
            terms.append(RadialTerm(MICROSCALE, observed, observed, *white))
        spread = np.eye(len(self._names))[:, observed]
        nugget: Traced = self.nugget.matrix if self.nugget else np.zeros((len(observed),) * 2)
        nugget = anp.dot(spread, anp.dot(nugget, spread.T))
        return Covariance(geometry, tuple(terms), nugget, self._offsets(space.dimension))

    def _complete(self, space: Space) -> Covariance:
        """Return the covariance, or say which parameters have no value."""
        model = self._in(space)
        if unset := [name for name, value in model.parameters.items() if value is None]:
            raise InputError(
                f"These parameters have no value: {listing(unset)}. Give them, or fit the model."
            )
        return model._evaluate(space)

    def _points(self, sites: ArrayLike | Mapping[str, ArrayLike]) -> Points:
        if not isinstance(sites, Mapping):
            return Points.product(as_sites(sites), self._numbers(self._observed))
        arrays = [as_sites(each) for each in sites.values()]
        if len({each.shape[1] for each in arrays}) != 1:
            raise InputError("Give sites for at least one variable, all with as many coordinates.")
        variable = np.repeat(self._numbers(list(sites)), [len(each) for each in arrays])
        distinct, sample = np.unique(np.concatenate(arrays), axis=0, return_inverse=True)
        return Points(distinct, sample.ravel(), variable)

    def covariance(
        self,
        first: ArrayLike | Mapping[str, ArrayLike],
        second: ArrayLike | Mapping[str, ArrayLike] | None = None,
        *,
        lonlat: bool = False,
    ) -> Array:
        """Return the covariance matrix of the fields, without measurement error.

        Args:
            first: The rows: sites by variable, or one array of sites for each variable in turn.
            second: The columns, if they differ from the rows.
            lonlat: Whether sites are longitudes and latitudes in degrees.
        """
        a = self._points(first)
        b = a if second is None else self._points(second)
        check_limit(len(a) * len(b), MOST_DENSE**2, "entries in a covariance matrix")
        space = Space(a.sites.shape[1], lonlat)
        space.check(a.sites)
        space.check(b.sites)
        fields = dataclasses.replace(self, nugget=None)
        return np.asarray(fields._complete(space).between(a, b))
