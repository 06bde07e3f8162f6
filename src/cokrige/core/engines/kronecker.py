"""The exact engine for C = V ⊗ R + V₀ ⊗ I: one structure, and every variable at every site.

Diagonalising R, and V together with V₀, diagonalises C. The cost is n³ + p³, not (np)³.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import getval

from cokrige.core.covariance.terms import Covariance, RadialTerm
from cokrige.core.engines.base import Cavities, Engine
from cokrige.core.engines.exact import Block, ExactFactor
from cokrige.core.engines.matrices import cholesky, inverse_from, inverse_triangle
from cokrige.core.engines.noisy import NoisyFactor
from cokrige.core.engines.regression import SingularError
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.support.arrays import Array, Index, Traced
from cokrige.support.limits import MOST_DENSE, check_limit


def separable(stacked: DataVector, covariance: Covariance) -> bool:
    """Whether the covariance matrix of these data has the Kronecker form."""
    points, count = stacked.points, len(covariance.offsets)
    # The pseudo-values' noise costs a column each, so with many a Cholesky factor is faster.
    if stacked.noise.any() or 3 * len(stacked.indirect_positions) > len(points):
        return False
    # With few variables the eigendecomposition costs more than a Cholesky factor of the whole.
    if count < 3 or len(covariance.terms) != 1 or len(points) != count * len(points.sites):
        return False
    (term,), full = covariance.terms, Points.product(points.sites, range(count))
    return (
        isinstance(term, RadialTerm)
        and term.left is None
        and term.right is None
        and term.first == term.second == tuple(range(count))
        and np.array_equal(points.sample, full.sample)
        and np.array_equal(points.variable, full.variable)
    )


class KroneckerFactor(ExactFactor):
    """U = D^(-½) (T ⊗ Q)', where Q diagonalises R, and T diagonalises both V and V₀.

    Attributes:
        basis: Q.
        spectrum: The eigenvalues of R.
        mixer: T.
        variances: The diagonal of D, with a row for each column of T.
    """

    def __init__(self, stacked: DataVector, sill: Array, nugget: Array, correlation: Array) -> None:
        self.stacked = stacked
        self.spectrum, self.basis = np.linalg.eigh(correlation)
        # Either matrix may be singular, so their sum is the one that is whitened.
        lower = cholesky(sill + nugget)
        inverse = np.linalg.inv(lower)
        self._shares, rotation = np.linalg.eigh(inverse @ sill @ inverse.T)
        self.mixer = inverse.T @ rotation
        self.variances = np.outer(self._shares, self.spectrum) + (1 - self._shares)[:, None]
        if not self.variances.min() > 1e-13 * len(correlation):
            raise SingularError
        scaling = 2 * len(correlation) * np.log(np.diag(lower)).sum()
        self.logdet = float(np.log(self.variances).sum() + scaling)

    def whiten(self, matrix: Array, transpose: bool = False) -> Array:
        cube = matrix.reshape(*self.variances.shape, -1)
        size = np.sqrt(self.variances)[:, :, None]
        if transpose:
            cube = self.basis @ np.tensordot(self.mixer, cube / size, axes=1)
        else:
            cube = self.basis.T @ np.tensordot(self.mixer.T, cube, axes=1) / size
        return np.asarray(cube.reshape(matrix.shape))

    def precision(self, groups: Index) -> Array:
        variable, site = np.divmod(groups, len(self.basis))
        out = np.zeros((*groups.shape, groups.shape[1]))
        for column, variances in zip(self.mixer.T, self.variances, strict=True):
            rows = column[variable, None] * self.basis[site] / np.sqrt(variances)
            out += rows @ rows.mT
        return out

    def whitened_units(self, positions: Index) -> Array:
        """Return the columns of U at some positions."""
        variable, site = np.divmod(positions, len(self.basis))
        cube = self.mixer[variable].T[:, None, :] * self.basis[site].T
        cube /= np.sqrt(self.variances)[:, :, None]
        return np.asarray(cube.reshape(-1, len(positions)))

    def blocks(self, alpha: Array, variables: int) -> "KroneckerBlocks":
        """Return αα' - C⁻¹, in blocks by variable. `alpha` has a column for each α."""
        return KroneckerBlocks(self, alpha.reshape(variables, len(self.basis), -1))


@dataclass(frozen=True, eq=False)
class KroneckerBlocks:
    """The contractions of `DenseBlocks`, found without forming the matrix.

    Attributes:
        cube: α, by variable, site and column.
    """

    factor: KroneckerFactor
    cube: Array

    def contract(self, weight: Array | None) -> Array:
        """Return the matrix of tr(`weight` G_ij). A `weight` of None is the identity."""
        factor, cube = self.factor, self.cube
        weighted = cube if weight is None else weight @ cube
        diagonal = 1.0 if weight is None else ((weight @ factor.basis) * factor.basis).sum(axis=0)
        traces = (factor.mixer * (diagonal / factor.variances).sum(axis=1)) @ factor.mixer.T
        return np.asarray(np.tensordot(cube, weighted, axes=([1, 2], [1, 2])) - traces)

    def collapse(self, weight: Array) -> Array:
        """Return the sum of `weight[i, j]` G_ij."""
        factor, cube = self.factor, self.cube
        outer = np.tensordot(cube, np.tensordot(weight, cube, axes=1), axes=([0, 2], [0, 2]))
        diagonal = ((weight @ factor.mixer) * factor.mixer).sum(axis=0) @ (1 / factor.variances)
        return np.asarray(outer - (factor.basis * diagonal) @ factor.basis.T)


@primitive  # type: ignore[untyped-decorator]
def _loglik(
    sill: Array,
    nugget: Array,
    correlation: Array,
    factor: KroneckerFactor | NoisyFactor,
    restricted: bool,
) -> float:
    return factor.regression(restricted).loglik


def _loglik_pullback(argnums: tuple[int, ...], _: float, args: Any, __: Any) -> Any:
    sill, _, correlation, factor, restricted = args
    blocks = factor.blocks(factor.solved(restricted), len(sill))
    parts = (
        lambda: blocks.contract(correlation),
        lambda: blocks.contract(None),
        lambda: blocks.collapse(sill),
    )
    return lambda bar: tuple(bar / 2 * parts[number]() for number in argnums)


defvjp_argnums(_loglik, _loglik_pullback)


@dataclass(frozen=True, eq=False)
class Kronecker(Engine):
    """Exact computation for a covariance that is `separable`, with pseudo-values among the data."""

    def _matrices(self, covariance: Covariance) -> tuple[Traced, Traced, Traced]:
        (term,), sites = covariance.terms, self.stacked.points.sites
        advice = "Use neighbours, with the method 'ml' or 'reml'."
        check_limit(len(sites), MOST_DENSE, "sites in an exact fit", advice)
        return term.coefficient, covariance.nugget, term.between(covariance.geometry, sites, sites)

    def _factor(self, matrices: tuple[Traced, ...]) -> KroneckerFactor | NoisyFactor:
        factor = KroneckerFactor(self.stacked, *map(getval, matrices))
        noisy = np.flatnonzero(self.stacked.noise)
        return NoisyFactor(factor, noisy, factor.whitened_units(noisy)) if len(noisy) else factor

    def loglik(self, covariance: Covariance, restricted: bool = False) -> Traced:
        matrices = self._matrices(covariance)
        return _loglik(*matrices, self._factor(matrices), restricted)

    def factorise(self, covariance: Covariance) -> KroneckerFactor | NoisyFactor:
        return self._factor(self._matrices(covariance))

    def cavities(self, covariance: Covariance, positions: Index, restricted: bool) -> Cavities:
        factor = KroneckerFactor(self.stacked, *self._matrices(covariance))
        units = factor.whitened_units(positions)
        # Some values' covariance given the rest is the inverse of their block of C⁻¹.
        own = inverse_from(inverse_triangle(cholesky(units.T @ units)))
        errors = own @ (units.T @ factor.whitened)
        predicted = self.stacked.columns[positions] - errors
        block = Block(positions, own, predicted, factor.whitened - units @ errors)
        return block.cavities(restricted)
