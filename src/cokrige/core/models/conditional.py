"""The conditional approach, for any directed acyclic network of variables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import combinations_with_replacement
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from cokrige.core.covariance.convolution import convolve
from cokrige.core.covariance.interactions import (
    FunctionInteraction,
    Interaction,
    MatrixInteraction,
    Pointwise,
    RadialInteraction,
    shift_vector,
)
from cokrige.core.covariance.kernels import IsotropicKernel, Kernel, WhiteNoise
from cokrige.core.covariance.mesh import Mesh
from cokrige.core.covariance.quadrature import MeshTerm, Route
from cokrige.core.covariance.terms import RadialTerm, Term
from cokrige.core.models.base import NUGGET_SHARE, Model, as_variables
from cokrige.core.models.nuggets import check_square
from cokrige.core.parameters.scale import DataScale
from cokrige.core.samples.spaces import Geometry
from cokrige.errors import InputError, choose
from cokrige.support.arrays import Array, Traced
from cokrige.support.limits import check_limit

Node = str | tuple[str, ...]
"""One variable, or several that are merged."""
Edge = tuple[str, str]
Path = tuple[Edge, ...]
"""The edges that shift or smooth, from a variable back to a source. Other edges only scale."""

_MOST_PATHS = 200


def joint_covariance(c11: Array, c2_1: Array, b: Array) -> Array:
    """Return cov(Y₁, Y₂) on a lattice, as Cressie & Zammit-Mangion (2016) write it.

    Each integral over the domain is a product with the matrix B, which makes equations (4) to (7)
    into (10) to (14). `Conditional.terms` gives the same for any network, without forming B whole,
    and is tested against this.

    Args:
        c11: The covariance matrix of Y₁.
        c2_1: That of Y₂ given Y₁.
        b: B, whose entry (i, k) is b(s_i, s_k) times the area of cell k.
    """
    c22 = b @ c11 @ b.T + c2_1  # Equation (4)
    c12 = c11 @ b.T  # Equation (5)
    c21 = c12.T  # Equation (6)
    return np.block([[c11, c12], [c21, c22]])  # Equation (7) is c11 itself, which is given.


def _members(node: Node) -> tuple[str, ...]:
    return node if isinstance(node, tuple) else (node,)


def _node_name(node: Node) -> str:
    return "+".join(_members(node))


def _same_cells(one: Any, other: Any) -> bool:
    return np.array_equal(one.vertices, other.vertices) and np.array_equal(one.areas, other.areas)


class _Frozen(dict[Any, Any]):
    """A dictionary that refuses changes, and unlike a mapping proxy can be pickled."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("A model is immutable: build a new one, or use its fix method.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> Any:
        return _Frozen, (dict(self),)


@dataclass(frozen=True, eq=False)
class Conditional(Model):
    r"""The conditional model of Cressie & Zammit-Mangion (2016), for the networks of its Section 4.

    Each variable is an integral of its parents plus a field of its own:

    .. math:: Y_q(s) = \sum_r \int b_{qr}(s, v) Y_r(v)\,dv + \xi_q(s)

    Any kernels and any interactions give a valid model. For two variables on a mesh its
    covariance is `joint_covariance`.

    Variables whose link has no direction can be merged into one node, as in Section 4.3. Their
    fields ξ then share a kernel, whose sill is a matrix, and equation (31) runs over the nodes.

    Args:
        kernels: For each variable the covariance of ξ, which is its covariance given its parents.
            None makes a variable depend on its parents alone. A tuple of variables is a merged
            node, whose parameters are named like `"a+b.sill"`.
        interactions: For each `(parent, child)` the function b. Both are single variables, of
            different nodes. Its parameters are named like `"parent->child.amplitude"`.
        mesh: Where and how to integrate: one mesh, or a mesh for each parent by name. With none
            the integrals run over all space and are exact, which needs stationary interactions.
        hidden: The variables for which there are no data. They can still be predicted.

    Examples:
        >>> from cokrige import Bisquare, Matern
        >>> model = Conditional({"a": Matern(), "b": Matern()}, {("a", "b"): Bisquare()})
        >>> list(model.parameters)[-2:]
        ['a->b.aperture', 'a->b.amplitude']
    """

    kernels: Mapping[Any, Kernel | None]
    interactions: Mapping[Edge, Interaction] = field(default_factory=dict)
    mesh: Mesh | Mapping[str, Mesh] | None = field(default=None, kw_only=True)
    hidden: Sequence[str] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.kernels, Mapping) or not isinstance(self.interactions, Mapping):
            raise InputError("Give kernels by variable, and interactions by (parent, child).")
        self.store("kernels", _Frozen(self.kernels))
        self.store("interactions", _Frozen(self.interactions))
        variables = as_variables(self.variables)
        hidden = (self.hidden,) if isinstance(self.hidden, str) else self.hidden
        self.store("hidden", tuple(choose("variable", name, variables) for name in hidden))
        if not self.observed:
            raise InputError("At least one variable must not be hidden.")
        if isinstance(self.mesh, Mapping):
            meshes = {choose("variable", k, variables): v for k, v in self.mesh.items()}
            self.store("mesh", _Frozen(meshes))
        for node, kernel in self.kernels.items():
            self._check_kernel(node, kernel)
            self._check_meshes(node, kernel)
        for edge, interaction in self.interactions.items():
            self._check_edge(edge, interaction)
        for source, paths in self._paths(scaled=False).items():
            self._check_smoothing(source, paths)
        super().__post_init__()

    def _check_kernel(self, node: Node, kernel: Any) -> None:
        if not isinstance(node, tuple):
            if not isinstance(kernel, Kernel | None) or (kernel and np.ndim(kernel.sill)):
                raise InputError(
                    f"{node!r} needs a kernel such as Matern() whose sill is one number, "
                    f"not {kernel!r}."
                )
            return
        if len(node) < 2:
            raise InputError(f"A merged node needs at least two variables, not {node!r}.")
        if not isinstance(kernel, Kernel):
            raise InputError(f"The node {node!r} needs a kernel such as Matern(), not {kernel!r}.")
        check_square(f"sill of the node {node!r}", kernel.sill, len(node))

    def _check_meshes(self, node: Node, kernel: Kernel | None) -> None:
        meshes = [self.mesh_of(name) for name in _members(node)]
        for mesh in meshes:
            if not isinstance(mesh, Mesh | None):
                raise InputError(f"A mesh must be a Mesh, not {mesh!r}.")
        if not isinstance(kernel, WhiteNoise) or not self.mesh:
            return
        if not all(meshes):
            raise InputError(f"The white noise of {node!r} needs a mesh, as others have one.")
        if not all(_same_cells(meshes[0], mesh) for mesh in meshes):
            raise InputError(f"The variables of {node!r} share a white noise, so need one mesh.")

    def _check_edge(self, edge: Any, interaction: Any) -> None:
        if not isinstance(edge, tuple) or len(edge) != 2:
            raise InputError(f"An interaction's key must be (parent, child), not {edge!r}.")
        if any(isinstance(name, tuple) for name in edge):
            raise InputError(f"An arrow joins two single variables, not nodes as in {edge!r}.")
        parent, child = (choose("variable", name, self.variables) for name in edge)
        if parent != child and self._node_of(parent) == self._node_of(child):
            raise InputError(
                f"{parent!r} and {child!r} are merged, so the sill of their node links them. "
                f"Leave the arrow {parent} -> {child} out, or give each a node of its own."
            )
        if not isinstance(interaction, Interaction):
            raise InputError(
                f"{parent} -> {child} needs an interaction such as Bisquare(), not {interaction!r}."
            )
        exact = self.mesh is None and isinstance(interaction, RadialInteraction)
        if self.mesh_of(parent) is None and not (exact or isinstance(interaction, Pointwise)):
            raise InputError(f"The integral {parent} -> {child} needs a mesh for {parent!r}.")

    def _check_smoothing(self, source: Node, paths: Iterable[Path]) -> None:
        """Refuse a convolution of two shapes with different axes, which is no radial function."""
        kernel = self.kernels[source]
        anisotropic = isinstance(kernel, IsotropicKernel) and kernel.anisotropy is not None
        if anisotropic and self.mesh is None and any(map(self._filters, paths)):
            raise InputError(
                f"The kernel of {source!r} has an anisotropy of its own, so an interaction can "
                "smooth it only on a mesh. Give a mesh, use Pointwise, or give the anisotropy to "
                "the whole model."
            )

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of all variables, hidden ones included."""
        return tuple(name for node in self.kernels for name in _members(node))

    @property
    def observed(self) -> tuple[str, ...]:
        return tuple(name for name in self.variables if name not in self.hidden)

    def _node_of(self, variable: str) -> Node:
        node: Node = next(node for node in self.kernels if variable in _members(node))
        return node

    def child_name(self, field: str, key: Any) -> str:
        return _node_name(key) if field == "kernels" else super().child_name(field, key)

    def matrix_labels(self, name: str) -> tuple[str, ...]:
        merged = {f"{_node_name(node)}.sill": _members(node) for node in self.kernels}
        return merged.get(name, self.observed)

    def mesh_of(self, variable: str) -> Mesh | None:
        """Return the mesh over which a parent is integrated, if there is one."""
        return self.mesh.get(variable) if isinstance(self.mesh, Mapping) else self.mesh

    def _order(self) -> list[str]:
        """Return the variables with each node after its parents."""
        parents: dict[Node, list[Node]] = {node: [] for node in self.kernels}
        for parent, child in self.interactions:
            parents[self._node_of(child)].append(self._node_of(parent))
        try:
            nodes = list(TopologicalSorter(parents).static_order())
        except CycleError as error:
            cycle = " -> ".join(map(_node_name, error.args[1]))
            raise InputError(f"The network has a cycle: {cycle}.") from None
        return [name for node in nodes for name in _members(node)]

    def _paths(self, scaled: bool = True) -> dict[Node, dict[Path, dict[int, Traced]]]:
        """Unroll the recursion (22): each variable is a sum, over paths, of the sources ξ.

        Returns:
            For each source and each path from it, the product of the amplitudes on the way
            to each variable, or 1 if not `scaled`. A source is a node, and the product is a
            vector with an entry for each of the node's fields.
        """
        reached: dict[str, dict[tuple[Node, Path], Traced]] = {}
        for child in self._order():
            node = self._node_of(child)
            itself = np.array([float(name == child) for name in _members(node)])
            own = reached[child] = {(node, ()): itself} if self.kernels[node] else {}
            for edge, interaction in self.interactions.items():
                if edge[1] != child:
                    continue
                plain = isinstance(interaction, Pointwise) and interaction.shift is False
                for (source, path), gain in reached[edge[0]].items():
                    key = (source, path if plain else (edge, *path))
                    own[key] = own.get(key, 0) + gain * interaction.amplitude if scaled else 1.0
            if not own:
                raise InputError(f"{child!r} has neither a kernel nor a parent.")
            check_limit(len(own), _MOST_PATHS, "paths into a variable", "Use fewer edges.")
        paths: dict[Node, dict[Path, dict[int, Traced]]] = {}
        for number, name in enumerate(self.variables):
            for (source, path), gain in reached[name].items():
                paths.setdefault(source, {}).setdefault(path, {})[number] = gain
        return paths

    def _filters(self, path: Path) -> list[Any]:
        steps = (self.interactions[edge] for edge in path)
        return [step for step in steps if not isinstance(step, Pointwise)]

    def _is_raw_white_noise(self, source: Node, path: Path) -> bool:
        """Whether a path carries white noise unsmoothed, so that it has no value at a point."""
        white = isinstance(self.kernels[source], WhiteNoise)
        return white and self.mesh_of(_members(source)[0]) is None and not self._filters(path)

    def indices(self, names: Sequence[str]) -> list[int]:
        numbers = super().indices(names)
        for source, paths in self._paths(scaled=False).items():
            for path, gains in paths.items():
                if self._is_raw_white_noise(source, path) and (found := set(gains) & set(numbers)):
                    raise InputError(
                        f"{self.variables[min(found)]!r} holds the white noise of {source!r}, "
                        "which has no value at a point. Make it hidden, or give a mesh."
                    )
        return numbers

    def _shift(self, path: Path, dimension: int) -> Traced:
        steps = (getattr(self.interactions[edge], "shift", False) for edge in path)
        shifts = [shift_vector(step, dimension) for step in steps if step is not False]
        return sum(shifts[1:], shifts[0]) if shifts else None

    def terms(self, geometry: Geometry) -> Iterator[Term]:
        for source, paths in self._paths().items():
            kernel = self.kernels[source]
            assert kernel is not None
            live = [path for path in paths if not self._is_raw_white_noise(source, path)]
            shifts = {path: self._shift(path, geometry.space.dimension) for path in live}
            routes = {
                path: Route(
                    tuple((self.interactions[edge], self.mesh_of(edge[0])) for edge in path)
                )
                for path in live
            }
            gains = {path: anp.array(list(paths[path].values())) for path in live}
            sill = anp.reshape(kernel.sill, (len(_members(source)),) * 2)
            own = kernel.own_geometry() if isinstance(kernel, IsotropicKernel) else None
            for a, b in combinations_with_replacement(live, 2):
                filters = self._filters(a) + self._filters(b)
                coefficient = anp.dot(anp.dot(gains[a], sill), gains[b].T)
                head = (_node_name(source), tuple(paths[a]), tuple(paths[b]))
                if isinstance(kernel, IsotropicKernel) and not filters:
                    function = kernel.radial_function()
                elif self.mesh is None:
                    function = convolve(kernel, filters, geometry.space)
                    power = len(filters) - isinstance(kernel, WhiteNoise)
                    coefficient = coefficient * geometry.volume**power
                else:
                    mesh = self.mesh_of(_members(source)[0])
                    yield MeshTerm(*head, coefficient, a != b, kernel, mesh, routes[a], routes[b])
                    continue
                yield RadialTerm(*head, coefficient, a != b, function, shifts[a], shifts[b], own)

    def offsets(self, dimension: int) -> Array:
        offsets = {name: np.zeros(dimension) for name in self.variables}
        for child in self._order():
            # A merged variable with no parent of its own goes with the rest of its node.
            merged = _members(self._node_of(child))
            edges = [each for each in self.interactions if each[1] in merged]
            if edge := min(edges, key=lambda each: each[1] != child, default=None):
                shift = self._shift((edge,), dimension)
                offsets[child] = offsets[edge[0]] + (0 if shift is None else getval(shift))
        return np.array(list(offsets.values()))

    def shifted_pairs(self, dimension: int) -> dict[tuple[int, int], Sequence[float | None]]:
        pairs = {}
        for edge, interaction in self.interactions.items():
            shift: Any = getattr(interaction, "shift", False)
            if shift is not False and not set(edge) & set(self.hidden):
                parent, child = map(self.variables.index, edge)
                pairs[parent, child] = (None,) * dimension if shift is True else shift
        return pairs

    def _gain(self, edge: Edge, scale: DataScale) -> float:
        """Return the usual integral of |b| for a user's b, which may be in any unit, or else 1."""
        interaction, mesh = self.interactions[edge], self.mesh_of(edge[0])
        if not isinstance(interaction, FunctionInteraction | MatrixInteraction) or not mesh:
            return 1.0
        sites = getattr(interaction, "sites", scale.sites[self.variables.index(edge[1])])
        if not len(sites) or sites.shape[1] != mesh.vertices.shape[1]:
            return 1.0
        weights = interaction.weights(sites[:: len(sites) // 8 + 1], mesh.vertices, mesh.areas)
        return float(np.abs(weights).sum(axis=1).mean()) or 1.0

    def _variance(self, name: str, scale: DataScale) -> float:
        """Return a variable's likely variance. For a hidden one, a known b tells it."""
        edge = next((each for each in self.interactions if each[0] == name), None)
        if name in self.hidden and edge and self.interactions[edge].amplitude is not None:
            return self._variance(edge[1], scale) / self._gain(edge, scale) ** 2
        return float(np.diag(scale.covariance)[self.variables.index(name)])

    def _likely_sill(self, node: Node, scale: DataScale) -> Traced:
        """Return a variable's likely variance, or a merged node's likely covariance matrix."""
        if not isinstance(node, tuple):
            return self._variance(node, scale)
        numbers = [self.variables.index(name) for name in node]
        covariance = scale.covariance[np.ix_(numbers, numbers)]
        ratios = np.sqrt([self._variance(name, scale) for name in node] / np.diag(covariance))
        return covariance * np.outer(ratios, ratios)

    def scale_for(self, field: str, key: Any, scale: DataScale) -> DataScale:
        if field == "kernels":
            return scale.but(covariance=(1 - NUGGET_SHARE) * self._likely_sill(key, scale))
        if field != "interactions":
            return super().scale_for(field, key, scale)
        pair = [self.variables.index(name) for name in key]
        covariance = scale.covariance[np.ix_(pair, pair)]
        shift, correlation = None, covariance[0, 1] / np.sqrt(np.diag(covariance).prod())
        if set(key) & set(self.hidden):
            correlation = 0.5
        elif getattr(self.interactions[key], "shift", False) is not False:
            shift, correlation = scale.lag(*pair)
        mesh = self.mesh_of(key[0])
        parent, child = (self._variance(name, scale) for name in key)
        return scale.but(
            covariance=np.diag([parent * self._gain(key, scale) ** 2, child]),
            shift=shift,
            correlation=correlation / sum(edge[1] == key[1] for edge in self.interactions),
            resolution=mesh.resolution if mesh else 0.0,
        )
