"""The linear coregionalization model."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cokrige.core.covariance.kernels import IsotropicKernel, Matern
from cokrige.core.covariance.terms import MICROSCALE, Term, structure
from cokrige.core.models.base import NUGGET_SHARE, Model, as_variables
from cokrige.core.models.nuggets import check_square
from cokrige.core.parameters.scale import DataScale
from cokrige.core.samples.spaces import Geometry
from cokrige.errors import InputError


@dataclass(frozen=True, eq=False)
class LCM(Model):
    r"""The linear coregionalization model, equations (2) and (3) of Zhang (2007).

    .. math:: C(h) = V_0 1_{h = 0} + \sum_k V_k \rho_k(h)

    Args:
        variables: The variables' names.
        kernels: A kernel for each structure, whose sill is the matrix V_k. They are named
            `structure1`, `structure2` and so on. By default there is one Matérn.
        nugget: V₀, by default a full matrix. `Model` describes it and the other keywords.

    Examples:
        >>> from cokrige import Exponential
        >>> list(LCM(["zinc", "lead"], [Exponential()]).parameters)
        ['nugget', 'structure1.sill', 'structure1.range']
    """

    variables: Sequence[str]
    kernels: Sequence[IsotropicKernel] = (Matern(),)
    nugget: Any = field(default="full", kw_only=True)

    def __post_init__(self) -> None:
        self.store("variables", as_variables(self.variables))
        size = len(self.variables)
        kernels = list(self.kernels) if isinstance(self.kernels, Sequence) else [self.kernels]
        for number, kernel in enumerate(kernels):
            if not isinstance(kernel, IsotropicKernel):
                raise InputError(f"A structure needs a kernel such as Matern(), not {kernel!r}.")
            if size == 1 and isinstance(kernel.sill, float):
                kernels[number] = dataclasses.replace(kernel, sill=[[kernel.sill]])
            check_square(f"sill of structure {number + 1}", kernels[number].sill, size)
        self.store("kernels", tuple(kernels))
        super().__post_init__()

    def terms(self, geometry: Geometry) -> Iterator[Term]:
        for number, kernel in enumerate(self.kernels, start=1):
            yield structure(f"structure{number}", kernel.sill, kernel)

    @property
    def matrix_names(self) -> dict[str, str]:
        """For the source of each term, the name of the parameter that is its matrix."""
        sources = [self.child_name("kernels", index) for index in range(len(self.kernels))]
        return {source: f"{source}.sill" for source in sources} | {MICROSCALE: "microscale"}

    def scale_for(self, field: str, key: Any, scale: DataScale) -> DataScale:
        if field != "kernels":
            return super().scale_for(field, key, scale)
        count = len(self.kernels)
        # Structures that start alike would stay alike, so their ranges start apart.
        length = scale.length * np.power(5.0, (key - (count - 1) / 2) / max(1, count - 2))
        return scale.but(covariance=scale.covariance * (1 - NUGGET_SHARE) / count, length=length)

    def flat_parameters(self, scale: DataScale) -> dict[str, str]:
        short = "is too short to link any two sites, so the structure acts as a nugget"
        return {
            f"structure{number}.range": short
            for number, kernel in enumerate(self.kernels, start=1)
            if kernel.correlation(np.array([scale.closest * _least_stretch(kernel)]))[0] < 1e-3
        }


def _least_stretch(kernel: IsotropicKernel) -> float:
    """Return the least factor by which a kernel's own anisotropy can multiply a distance."""
    own = kernel.own_geometry()
    return 1.0 if own is None else max(float(np.linalg.norm(own.metric, -2)), 1e-30)
