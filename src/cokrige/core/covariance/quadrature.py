"""Terms of a conditional model whose integrals are sums over a mesh, with sparse matrices B."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval
from scipy import sparse
from scipy.spatial import KDTree

from cokrige.core.covariance.interactions import (
    FunctionInteraction,
    Interaction,
    MatrixInteraction,
    Pointwise,
    RadialInteraction,
    shift_vector,
)
from cokrige.core.covariance.kernels import IsotropicKernel, Kernel
from cokrige.core.covariance.mesh import Mesh
from cokrige.core.covariance.terms import Term
from cokrige.core.samples.spaces import Geometry
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Index, Traced
from cokrige.support.compiled import compiled
from cokrige.support.limits import check_limit

_MOST_ACTIVE = 30_000
_MOST_WEIGHTS = 50_000_000
_BLOCK_CELLS = 8_000_000
_DENSE_FROM = 0.1


class Pattern(NamedTuple):
    """The places of a matrix B's entries. Products are fastest if they come column by column."""

    rows: Index
    columns: Index
    shape: tuple[int, int]

    def fill(self, values: Array) -> Any:
        """Return B, as a dense array if it is full enough for BLAS to be faster."""
        matrix = sparse.coo_array((values, (self.rows, self.columns)), shape=self.shape)
        return matrix.toarray() if self.dense else matrix.tocsr()

    @property
    def dense(self) -> bool:
        """Whether B is best held as a dense array."""
        return len(self.rows) > _DENSE_FROM * self.shape[0] * self.shape[1]

    @property
    def transposed(self) -> "Pattern":
        """The places of the same entries in B'."""
        return Pattern(self.columns, self.rows, (self.shape[1], self.shape[0]))


@compiled
def _row_products(out: Array, left: Array, right: Array, rows: Index, columns: Index) -> None:
    for entry in range(len(out)):
        total, i, j = 0.0, rows[entry], columns[entry]
        for k in range(left.shape[1]):
            total += left[i, k] * right[j, k]
        out[entry] = total


@compiled
def _add_rows(out: Array, values: Array, matrix: Array, rows: Index, columns: Index) -> None:
    """Add B times a matrix to `out`, in about half the time of SciPy's sparse product."""
    for entry in range(len(values)):
        value, target, source = values[entry], out[rows[entry]], matrix[columns[entry]]
        for k in range(len(target)):
            target[k] += value * source[k]


def _sampled_product(left: Array, right: Array, pattern: Pattern) -> Array:
    """Return the entries of `left @ right.T` that lie on a pattern."""
    if pattern.dense:
        return np.asarray((left @ right.T)[pattern.rows, pattern.columns])
    out = np.empty(len(pattern.rows))
    _row_products(out, np.ascontiguousarray(left), np.ascontiguousarray(right), *pattern[:2])
    return out


@primitive  # type: ignore[untyped-decorator]
def _multiply(values: Array, matrix: Array, pattern: Pattern) -> Array:
    """Return B times a matrix, where B has `values` on a pattern."""
    if pattern.dense:
        return np.asarray(pattern.fill(values) @ matrix)
    out = np.zeros((pattern.shape[0], matrix.shape[1]))
    _add_rows(out, values, np.ascontiguousarray(matrix), *pattern[:2])
    return out


defvjp(
    _multiply,
    lambda _, values, matrix, pattern: lambda bar: _sampled_product(bar, matrix, pattern),
    lambda _, values, matrix, pattern: lambda bar: _multiply(values, bar, pattern.transposed),
)


class Operator(NamedTuple):
    """The map from a field at `sites` to a descendant: a product of matrices B."""

    factors: list[tuple[Traced, Pattern]]
    sites: Traced

    def apply(self, matrix: Traced) -> Traced:
        """Multiply a matrix that has a row for each of `sites`."""
        for values, pattern in reversed(self.factors):
            matrix = _multiply(values, matrix, pattern)
        return matrix

    def matrix(self) -> Any:
        """Return the whole product, without derivatives."""
        product: Any = sparse.eye_array(len(self.sites), format="csr")
        for values, pattern in reversed(self.factors):
            product = pattern.fill(values) @ product
        return sparse.csc_array(product)


def _radial_weights(
    interaction: RadialInteraction, mesh: Mesh, geometry: Geometry, centres: Traced
) -> tuple[Index, Index, Traced]:
    stretch = 1.0
    if geometry.metric is not None:
        stretch = 1 / np.linalg.svd(getval(geometry.metric), compute_uv=False)[-1]
    reach = interaction.reach * getval(interaction.aperture) * stretch
    tree = KDTree(getval(centres))
    if len(centres) * len(mesh.areas) > _MOST_WEIGHTS:
        check_limit(int(tree.count_neighbors(mesh.tree, reach)), _MOST_WEIGHTS, "mesh weights")
    pairs = tree.sparse_distance_matrix(mesh.tree, reach, output_type="ndarray")
    by_column = np.argsort(pairs["j"], kind="stable")
    rows, columns = pairs["i"][by_column], pairs["j"][by_column]
    lags = geometry.stretch(mesh.vertices[columns] - centres[rows])
    return rows, columns, interaction.at_lags(lags) * mesh.areas[columns]


@dataclass(frozen=True, eq=False)
class Route:
    """The interactions met on the way from a variable back to a source, each with its mesh."""

    steps: tuple[tuple[Interaction, Mesh | None], ...]
    _last: list[Any] = field(default_factory=lambda: [(None, None)])

    def operator(self, geometry: Geometry, sites: Array) -> Operator:
        """Return the operator for some sites, touching only the vertices that it needs."""
        # Several terms ask for the same sites in a row.
        known, operator = self._last[0]
        if known is not sites:
            operator = self._build(geometry, sites)
            self._last[0] = (sites, operator)
        assert isinstance(operator, Operator)
        return operator

    def _build(self, geometry: Geometry, sites: Traced) -> Operator:
        factors, space = [], geometry.space
        for interaction, mesh in self.steps:
            if isinstance(interaction, Pointwise | RadialInteraction):
                shift = shift_vector(interaction.shift, space.dimension)
                sites = sites if shift is None else sites + shift
            if isinstance(interaction, Pointwise):
                continue
            assert mesh is not None
            if mesh.vertices.shape[1] != space.dimension:
                raise InputError(
                    f"The mesh has {mesh.vertices.shape[1]} coordinates, "
                    f"but the sites have {space.dimension}."
                )
            if isinstance(interaction, RadialInteraction):
                turns = space.unwrap(getval(sites), mesh.vertices) - getval(sites)
                rows, columns, values = _radial_weights(interaction, mesh, geometry, sites + turns)
            else:
                assert isinstance(interaction, FunctionInteraction | MatrixInteraction)
                if sites is not getval(sites):
                    raise InputError("A shift below a user's interaction cannot be estimated.")
                check_limit(len(sites) * len(mesh.areas), _MOST_WEIGHTS, "mesh weights")
                weights = interaction.weights(sites, mesh.vertices, mesh.areas)
                rows, columns = (each.copy() for each in np.nonzero(weights))
                values = weights[rows, columns]
            # Vertex 0 stands in when none is reached, so that no matrix is empty.
            active = np.unique(columns) if len(columns) else np.zeros(1, dtype=int)
            check_limit(len(active), _MOST_ACTIVE, "mesh vertices in use", "Use a coarser mesh.")
            shape = (len(sites), len(active))
            factors.append((values, Pattern(rows, np.searchsorted(active, columns), shape)))
            sites = mesh.vertices[active]
        return Operator(factors, sites)


@dataclass(frozen=True, eq=False)
class MeshTerm(Term):
    """The term L K R', for a source's kernel K and the operators of two routes."""

    kernel: Kernel
    mesh: Mesh | None
    left: Route
    right: Route

    # An integral over a mesh is so smooth that where it is measured makes little difference.
    uniform = True

    def _kernel(self, geometry: Geometry, s: Traced, u: Traced) -> Traced:
        if isinstance(self.kernel, IsotropicKernel):
            geometry = self.kernel.own_geometry() or geometry
            first = geometry.locate(s)
            return self.kernel.radial_function().between(
                first, first if s is u else geometry.locate(u)
            )
        assert self.mesh is not None
        rows, columns = (
            self.mesh.tree.query(geometry.space.unwrap(getval(each), self.mesh.vertices))[1]
            for each in (s, u)
        )
        return np.equal.outer(rows, columns) / self.mesh.areas[columns]

    def _halves(self, geometry: Geometry, left: Operator, right: Operator) -> list[Traced]:
        """Return L K in blocks of columns, so that K is never held whole on a fine mesh."""
        width = max(1, _BLOCK_CELLS // len(left.sites))
        if len(right.sites) <= width:
            return [left.apply(self._kernel(geometry, left.sites, right.sites))]
        parts = [right.sites[start : start + width] for start in range(0, len(right.sites), width)]
        return [left.apply(self._kernel(geometry, left.sites, part)) for part in parts]

    def between(self, geometry: Geometry, s: Array, u: Array) -> Traced:
        left, right = self.left.operator(geometry, s), self.right.operator(geometry, u)
        halves = self._halves(geometry, left, right)
        half = halves[0] if len(halves) == 1 else anp.concatenate(halves, axis=1)
        return right.apply(half.T).T

    def along(self, geometry: Geometry, s: Array, u: Array) -> Traced:
        out = np.empty(len(s))
        for start in range(0, len(s), 512):
            part = slice(start, start + 512)
            first = s[part]
            left = self.left.operator(geometry, first)
            right = self.right.operator(geometry, first if s is u else u[part])
            half = np.concatenate(self._halves(geometry, left, right), axis=1)
            out[part] = right.matrix().multiply(half).sum(axis=1)
        return out
