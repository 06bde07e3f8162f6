"""Quadrature rules for the integrals of the conditional approach."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from cokrige.core.parameters.domains import LENGTH
from cokrige.core.samples.spaces import as_sites
from cokrige.errors import InputError

MOST_VERTICES = 2_000_000


def _check_size(count: float) -> None:
    if count > MOST_VERTICES:
        raise InputError(f"A mesh can have {MOST_VERTICES:,} vertices, not {count:,.0f}.")


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """Vertices and weights that turn an integral over a domain into a sum.

    Args:
        vertices: Coordinates, a row for each vertex.
        areas: The length, area or volume that each vertex stands for, in coordinate units.
        resolution: The least aperture that a fit may try. A narrower interaction covers so few
            vertices that an optimiser would fit the mesh and not the model. By default it is
            one and a half times the width of a large cell.
    """

    vertices: Any
    areas: Any
    resolution: Any = None

    def __post_init__(self) -> None:
        vertices, areas = as_sites(self.vertices), np.array(self.areas, dtype=float)
        _check_size(len(vertices))
        if areas.shape != (len(vertices),) or not len(areas):
            raise InputError(
                f"A mesh needs one area for each vertex: it has {len(vertices)} vertices "
                f"and {areas.size} areas."
            )
        if not (np.isfinite(areas) & (areas > 0)).all():
            raise InputError("Every area of a mesh must be a positive number.")
        width = np.quantile(areas, 0.95) ** (1 / vertices.shape[1])
        resolution = 1.5 * width if self.resolution is None else self.resolution
        vertices.flags.writeable = areas.flags.writeable = False
        object.__setattr__(self, "vertices", vertices)
        object.__setattr__(self, "areas", areas)
        object.__setattr__(self, "resolution", LENGTH.check("resolution of a mesh", resolution))

    @classmethod
    def regular(cls, lower: ArrayLike, upper: ArrayLike, spacing: float) -> Self:
        """Cut the box between two corners into equal cells about `spacing` wide.

        Examples:
            >>> Mesh.regular(-1, 1, 0.5).vertices.ravel()
            array([-0.75, -0.25,  0.25,  0.75])
        """
        low, high = as_sites([np.atleast_1d(lower), np.atleast_1d(upper)])
        if (high <= low).any():
            raise InputError("Each upper limit of a mesh must exceed its lower limit.")
        counts = np.maximum(1, np.round((high - low) / LENGTH.check("spacing of a mesh", spacing)))
        _check_size(counts.prod())
        widths = (high - low) / counts
        axes = [a + w * (np.arange(n) + 0.5) for a, w, n in zip(low, widths, counts, strict=True)]
        vertices = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        return cls(vertices, np.full(len(vertices), widths.prod()))

    @cached_property
    def tree(self) -> KDTree:
        """A search tree of the vertices."""
        return KDTree(self.vertices)

    def __repr__(self) -> str:
        return f"Mesh({len(self.vertices):,} vertices, resolution {self.resolution:.3g})"
