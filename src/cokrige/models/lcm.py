"""The linear coregionalization model."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cokrige.errors import InputError
from cokrige.functions.covariance import RadialTerm, Term
from cokrige.functions.kernels import Matern, RangeKernel
from cokrige.functions.parts import Scale
from cokrige.models.base import NUGGET_SHARE, Model, as_variables
from cokrige.models.nuggets import check_square
from cokrige.spaces import Geometry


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
    kernels: Sequence[RangeKernel] = (Matern(),)
    nugget: Any = field(default="full", kw_only=True)

    def __post_init__(self) -> None:
        self._set("variables", as_variables(self.variables))
        size = len(self.variables)
        kernels = list(self.kernels) if isinstance(self.kernels, Sequence) else [self.kernels]
        for number, kernel in enumerate(kernels):
            if not isinstance(kernel, RangeKernel):
                raise InputError(f"A structure needs a kernel such as Matern(), not {kernel!r}.")
            if size == 1 and isinstance(kernel.sill, float):
                kernels[number] = dataclasses.replace(kernel, sill=[[kernel.sill]])
            check_square(f"sill of structure {number + 1}", kernels[number].sill, size)
        self._set("kernels", tuple(kernels))
        super().__post_init__()

    def _terms(self, geometry: Geometry) -> Iterator[Term]:
        every = tuple(range(len(self.variables)))
        for number, kernel in enumerate(self.kernels, start=1):
            sill = kernel.sill
            yield RadialTerm(f"structure{number}", every, every, sill, False, kernel._profile())

    def _share(self, key: Any, scale: Scale) -> Scale:
        if not isinstance(key, int):
            return super()._share(key, scale)
        count = len(self.kernels)
        # Structures that start alike would stay alike, so their ranges start apart.
        length = scale.length * np.power(5.0, (key - (count - 1) / 2) / max(1, count - 2))
        return scale.but(covariance=scale.covariance * (1 - NUGGET_SHARE) / count, length=length)
