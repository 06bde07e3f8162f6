"""What all models share: variables, a nugget, micro-scale variation and anisotropy."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from cokrige.core.covariance.anisotropy import as_anisotropy
from cokrige.core.covariance.radial import WHITE, RadialFunction
from cokrige.core.covariance.terms import MICROSCALE, Covariance, RadialTerm, Term
from cokrige.core.models.anisotropy import own_anisotropies, settle_geometry
from cokrige.core.models.nuggets import as_nugget
from cokrige.core.parameters.scale import DataScale
from cokrige.core.parameters.tree import Parametric
from cokrige.core.samples.points import Points
from cokrige.core.samples.spaces import Geometry, SameSite, Space, as_sites
from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError, choose, listing
from cokrige.support.arrays import Array, Traced
from cokrige.support.limits import MOST_DENSE, MOST_VARIABLES, check_limit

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
class Model(Parametric):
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
        anisotropy: True to estimate geometric anisotropy, or an `Anisotropy`. It holds for every
            interaction, and for every kernel that has none of its own.
    """

    nugget: Any = field(default="diagonal", kw_only=True)
    microscale: Any = field(default=0, kw_only=True)
    anisotropy: Any = field(default=False, kw_only=True)

    if TYPE_CHECKING:

        @property
        def variables(self) -> Sequence[str]:
            """All variables, in the order that numbers them. A subclass has them as a field."""

    def __post_init__(self) -> None:
        if "variables" in vars(self):
            self.store("variables", as_variables(self.variables))
        super().__post_init__()
        self.store("nugget", as_nugget(self.nugget, self.observed))
        self.store("microscale", as_nugget(self.microscale, self.observed))
        self.store("anisotropy", as_anisotropy(self.anisotropy))
        if self.anisotropy and self.anisotropy.zonal:
            raise InputError(
                "The ratios of a model's anisotropy must be finite. A zonal anisotropy belongs to "
                "one structure: give it to a kernel, as in Exponential(anisotropy=...)."
            )

    def terms(self, geometry: Geometry) -> Iterable[Term]:
        """Yield the terms whose sum is the covariance of the fields. A new model needs only this.

        Parameters may carry derivatives here, so compute with `autograd.numpy`.
        """
        raise InputError(f"{type(self).__name__} must define its method `terms`.")

    @property
    def observed(self) -> tuple[str, ...]:
        """The variables that data are expected for."""
        return tuple(self.variables)

    def offsets(self, dimension: int) -> Array:
        """Return each variable's displacement, by which its neighbours are chosen."""
        return np.zeros((len(self.variables), dimension))

    def shifted_pairs(self, dimension: int) -> dict[tuple[int, int], Sequence[float | None]]:
        """Return each shift between two observed variables, by the parent's and child's numbers."""
        return {}

    def indices(self, names: Sequence[str]) -> list[int]:
        """Return the numbers of variables that are to be observed or predicted."""
        return [self.variables.index(choose("variable", name, self.variables)) for name in names]

    def labels(self, name: str, space: Space | None) -> Sequence[str]:
        """Name the entries of a vector field. By default there is one for each variable."""
        return self.variables

    def matrix_labels(self, name: str) -> tuple[str, ...]:
        """Name the rows of a parameter that is a matrix."""
        return self.observed

    def scale_for(self, field: str, key: Any, scale: DataScale) -> DataScale:
        if field not in ("nugget", "microscale"):
            return scale
        observed = [self.variables.index(name) for name in self.observed]
        return scale.but(covariance=NUGGET_SHARE * scale.covariance[np.ix_(observed, observed)])

    def completed_scale(self, scale: DataScale, stacked: DataVector) -> DataScale:
        """Return the data's scale with any further sizes that this model's starts need."""
        return scale

    def flat_parameters(self, scale: DataScale) -> dict[str, str]:
        """Say which fitted parameters lie where the likelihood is flat, and why."""
        return {}

    def in_space(self, space: Space) -> Self:
        """Return the model with the parameters that it has in a space."""
        unused: dict[str, bool] = {}
        for prefix, own in own_anisotropies(self).items():
            names = own.parameters.keys() - own.in_space(space).parameters.keys()
            unused |= {f"{prefix}anisotropy.{name}": False for name in names}
        model = self.fix(unused) if unused else self
        if self.anisotropy is None:
            return model
        return dataclasses.replace(model, anisotropy=self.anisotropy.in_space(space))

    def evaluate(self, space: Space) -> Covariance:
        """Return the covariance at the parameters' values, which may carry derivatives."""
        metric = self.anisotropy and self.anisotropy.metric(space.dimension)
        shared = Geometry(space, metric)
        geometry, terms = settle_geometry(shared, list(self.terms(shared)))
        observed = tuple(self.variables.index(name) for name in self.observed)
        if self.microscale:
            sill, white = self.microscale.matrix, RadialFunction(WHITE)
            head = (MICROSCALE, observed, observed, sill, False)
            terms.append(RadialTerm(*head, white, geometry=SameSite(space)))
        # A hidden variable has a row of zeros in the nugget.
        spread = np.eye(len(self.variables))[:, observed]
        nugget: Traced = self.nugget.matrix if self.nugget else np.zeros((len(observed),) * 2)
        nugget = anp.dot(spread, anp.dot(nugget, spread.T))
        return Covariance(geometry, tuple(terms), nugget, self.offsets(space.dimension))

    def covariance_in(self, space: Space) -> Covariance:
        """Return the covariance, or say which parameters have no value."""
        model = self.in_space(space)
        if unset := [name for name, value in model.parameters.items() if value is None]:
            raise InputError(
                f"These parameters have no value: {listing(unset)}. Give them, or fit the model."
            )
        return model.evaluate(space)

    def _points(self, sites: ArrayLike | Mapping[str, ArrayLike]) -> Points:
        if not isinstance(sites, Mapping):
            return Points.product(as_sites(sites), self.indices(self.observed))
        arrays = [as_sites(each) for each in sites.values()]
        if len({each.shape[1] for each in arrays}) != 1:
            raise InputError("Give sites for at least one variable, all with as many coordinates.")
        variable = np.repeat(self.indices(list(sites)), [len(each) for each in arrays])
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
        return np.asarray(fields.covariance_in(space).between(a, b))
