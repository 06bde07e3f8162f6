"""The exact engine for sites that are visited many times. Its cost is that of the network alone.

A *cell* is one variable at one site. Let A take the cells' fields to the values, let K be the
fields' covariance matrix and let N, which has a block for each sample, be that of the errors. Then
C = AKA' + N. With R'R = N⁻¹, factorise RA = QH', where Q has orthonormal columns and H has a block
for each site. Q' takes whitened values to one weighted mean for each cell, and

    C⁻¹ = R' (I - QQ' + Q M⁻¹ Q') R, where M = I + H'KH.

So the values enter only through those means and their scatter about them, and M is the one dense
matrix. Gaps, known errors and covariates that change between visits are all allowed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import getval
from scipy import sparse

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Engine
from cokrige.core.engines.exact import ExactFactor
from cokrige.core.engines.matrices import cholesky, inverse_from, inverse_triangle
from cokrige.core.engines.regression import SingularError
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.support.arrays import Array, Index, Traced
from cokrige.support.limits import MOST_DENSE, check_limit
from cokrige.support.process import serial_blas

_SMALL_NETWORK = 700


class Network(NamedTuple):
    """The distinct pairs of a site and a variable among some values.

    Attributes:
        cells: Those pairs. Here each site is one sample.
        cell: For each value, its place among them.
    """

    cells: Points
    cell: Index

    @classmethod
    def of(cls, points: Points) -> Self:
        """Find the network of a survey's points."""
        _, first, site = np.unique(points.site_ids, return_index=True, return_inverse=True)
        keys, cell = np.unique(points.variable * len(first) + site, return_inverse=True)
        variable, own_site = np.divmod(keys, len(first))
        return cls(Points(points.sites[points.sample[first]], own_site, variable), cell)


def has_errors(stacked: DataVector, covariance: Covariance) -> bool:
    """Whether every combination of a sample's values has some error, as this engine needs."""
    # A variable whose values all have known errors needs no nugget.
    measured = np.unique(stacked.points.variable[stacked.noise == 0])
    nugget = covariance.nugget[np.ix_(measured, measured)]
    sd = np.sqrt(np.diag(nugget))
    return bool(sd.all() and np.linalg.eigvalsh(nugget / np.outer(sd, sd)).min(initial=1) > 1e-9)


def _block_diagonal(groups: Sequence[Index], blocks: Sequence[Array], size: int) -> Any:
    """Return the sparse matrix with a block at each row of positions."""
    rows = np.concatenate([each.repeat(each.shape[1], axis=1).ravel() for each in groups])
    columns = np.concatenate([np.tile(each, each.shape[1]).ravel() for each in groups])
    entries = np.concatenate([block.ravel() for block in blocks])
    return sparse.csr_array((entries, (rows, columns)), shape=(size, size))


def _blocks_of(matrix: Any, groups: Index) -> Array:
    """Return a sparse matrix's block at each row of positions."""
    size = groups.shape[1]
    entries = matrix[groups.repeat(size, axis=1).ravel(), np.tile(groups, size).ravel()]
    return np.reshape(entries, (-1, size, size))


def _roots(blocks: Sequence[Array]) -> tuple[list[Array], list[Array], float]:
    """Return the Cholesky factors of stacks of matrices, their inverses, and log |all|."""
    try:
        roots = [np.sqrt(b) if b.shape[1] == 1 else np.linalg.cholesky(b) for b in blocks]
    except np.linalg.LinAlgError:
        raise SingularError from None
    diagonal = np.concatenate([np.einsum("gii->gi", root).ravel() for root in roots])
    if not (diagonal > 0).all():
        raise SingularError
    inverses = [1 / root if root.shape[1] == 1 else np.linalg.inv(root) for root in roots]
    return roots, inverses, 2 * float(np.log(diagonal).sum())


class RevisitFactor(ExactFactor):
    """U = (I - QQ' + Q L⁻¹ Q') R, where LL' = M."""

    def __init__(self, stacked: DataVector, network: Network, fields: Array, nugget: Array) -> None:
        self.stacked, self._network, self._nugget = stacked, network, nugget
        points, cells = stacked.points, network.cells
        samples, sites = points.samples_by_size, cells.samples_by_size

        errors = [self._errors(rows) for rows in samples]
        _, whiteners, self.logdet = _roots(errors)
        self._r = _block_diagonal(samples, whiteners, len(points))
        entries = (np.ones(len(points)), network.cell, np.arange(len(points) + 1))
        weighted = self._r @ sparse.csr_array(entries, shape=(len(points), len(cells)))

        precision = (weighted.T @ weighted).tocsr()
        roots, inverses, _ = _roots([_blocks_of(precision, rows) for rows in sites])
        self._h = _block_diagonal(sites, roots, len(cells))
        self._h_inverse = _block_diagonal(sites, inverses, len(cells))
        self._q = (weighted @ self._h_inverse.T).tocsr()

        lower = cholesky(np.eye(len(cells)) + self._h.T @ (self._h.T @ fields).T)
        self._whitener = inverse_triangle(lower)
        self.logdet += 2 * float(np.log(np.diag(lower)).sum())

    def _errors(self, samples: Index) -> Array:
        """Return the block of N for each sample, given its row of positions."""
        variable = self.stacked.points.variable[samples]
        known = self.stacked.noise[samples][:, :, None] * np.eye(samples.shape[1])
        return np.asarray(self._nugget[variable[:, :, None], variable[:, None, :]] + known)

    def whiten(self, matrix: Array, transpose: bool = False) -> Array:
        whitener = self._whitener.T if transpose else self._whitener
        matrix = matrix if transpose else self._r @ matrix
        means = self._q.T @ matrix
        matrix = matrix + self._q @ (whitener @ means - means)
        return np.asarray(self._r.T @ matrix if transpose else matrix)

    @cached_property
    def _inverse(self) -> Array:
        """M⁻¹."""
        return inverse_from(self._whitener)

    def precision(self, groups: Index) -> Array:
        # A row of R'Q has entries only in the cells of its own site, so they are listed densely.
        loadings = (self._r.T @ self._q).tocsr()
        counts = np.diff(loadings.indptr)
        present = np.arange(counts.max()) < counts[:, None]
        cells, entries = np.zeros(present.shape, dtype=int), np.zeros(present.shape)
        cells[present], entries[present] = loadings.indices, loadings.data

        shrinkage = np.eye(len(self._inverse)) - self._inverse
        out = _blocks_of((self._r.T @ self._r).tocsr(), groups)
        cells, entries = cells[groups], entries[groups]
        for column in range(cells.shape[2]):
            shared = shrinkage[cells[:, :, None, :], cells[:, None, :, column, None]]
            out -= np.einsum("gia,gija,gj->gij", entries, shared, entries[:, :, column])
        return out

    @property
    def support(self) -> Points:
        return self._network.cells

    def whiten_cross(self, cross: Array) -> Array:
        return np.asarray(self._whitener @ (self._h.T @ cross))

    def condense(self, whitened: Array) -> Array:
        return np.asarray(self._q.T @ whitened)

    def _shared_errors(self, targets: Points, covariance: Covariance) -> Any:
        """Return R times the covariances that targets have with their own samples' errors."""
        points = self.stacked.points
        i, j = points.companions_in(targets)
        entries = covariance.nugget[points.variable[i], targets.variable[j]]
        return self._r @ sparse.csr_array((entries, (i, j)), shape=(len(points), len(targets)))

    def whitened_cross(self, targets: Points, covariance: Covariance) -> Array:
        cross = super().whitened_cross(targets, covariance)
        if targets.identity is None:
            return cross
        shared = self._q.T @ self._shared_errors(targets, covariance)
        return np.asarray(cross + self._whitener @ shared.toarray())

    def explain(
        self, targets: Points, covariance: Covariance, size: int, whitened: Array
    ) -> tuple[Array, Array]:
        weighted, explained = super().explain(targets, covariance, size, whitened)
        if targets.identity is None:
            return weighted, explained
        # The scatter about the cells' means says nothing of the fields, but does of the errors.
        shared = self._shared_errors(targets, covariance)
        in_means = (self._q.T @ shared).tocsc()
        weighted += shared.T @ whitened - in_means.T @ self.condense(whitened)
        for sign, part in ((1, shared.tocsc()), (-1, in_means)):
            if size == 1:
                explained += sign * np.reshape(part.power(2).sum(axis=0), (-1, 1, 1))
            else:
                runs = np.arange(len(targets)).reshape(-1, size)
                explained += sign * _blocks_of((part.T @ part).tocsr(), runs)
        return weighted, explained

    def leave_out(self, groups: Sequence[Index]) -> tuple[Array, Array]:
        """Leave whole sites out of M, which is far smaller than their block of C⁻¹."""
        site = self.stacked.points.site_ids
        visits = np.bincount(site)
        whole = [len(g) > 1 and visits[np.unique(site[g])].sum() == len(g) for g in groups]
        parts = [group for group, is_whole in zip(groups, whole, strict=True) if not is_whole]
        errors, variances = super().leave_out(parts)

        # The design is whitened by the estimate of the mean, so its products start as I.
        mixing = self.regression().mixing
        columns = self.stacked.columns @ mixing
        whitened = self._r @ columns
        means = self._q.T @ whitened
        scatter, solved = whitened - self._q @ means, self._inverse @ means
        products = scatter.T @ scatter + means.T @ solved
        nugget = np.diag(self._nugget)[self.stacked.points.variable] + self.stacked.noise
        for group in (group for group, is_whole in zip(groups, whole, strict=True) if is_whole):
            cells, own = np.unique(self._network.cell[group], return_inverse=True)
            spread = np.linalg.inv(self._inverse[np.ix_(cells, cells)])
            missed = spread @ solved[cells]
            rest = products - scatter[group].T @ scatter[group] - solved[cells].T @ missed
            information = rest[1:, 1:]
            if information.size and np.linalg.eigvalsh(information)[0] < 1e-10:
                continue
            back = self._h_inverse[cells][:, cells].toarray().T
            left = columns[group] - (back @ (means[cells] - missed))[own]
            of_field = (back @ (spread - np.eye(len(cells))) * back).sum(axis=1)[own]
            weights = np.linalg.solve(information, left[:, 1:].T).T
            errors[group] = left[:, 0] - weights @ rest[1:, 0]
            variances[group] = of_field + nugget[group] + (weights * left[:, 1:]).sum(axis=1)
        return errors, variances

    def fields_gradient(self, alpha: Array) -> Array:
        """Return A'(αα' - C⁻¹)A."""
        totals = np.zeros((len(self._inverse), alpha.shape[1]))
        np.add.at(totals, self._network.cell, alpha)
        return np.asarray(totals @ totals.T - self._h @ (self._h @ self._inverse).T)

    def nugget_gradient(self, alpha: Array) -> Array:
        """Return the sum of the samples' blocks of αα' - C⁻¹, by variable."""
        points, count = self.stacked.points, len(self._nugget)
        total = np.zeros(count * count)
        for samples in points.samples_by_size:
            blocks = alpha[samples] @ alpha[samples].mT - self.precision(samples)
            variable = points.variable[samples]
            pairs = variable[:, :, None] * count + variable[:, None, :]
            total += np.bincount(pairs.ravel(), blocks.ravel(), len(total))
        return total.reshape(count, count)


@primitive  # type: ignore[untyped-decorator]
def _loglik(fields: Array, nugget: Array, factor: RevisitFactor, restricted: bool) -> float:
    return factor.regression(restricted).loglik


def _loglik_pullback(argnums: tuple[int, ...], _: float, args: Any, __: Any) -> Any:
    _, _, factor, restricted = args
    alpha, parts = factor.solved(restricted), (factor.fields_gradient, factor.nugget_gradient)
    return lambda bar: tuple(bar / 2 * parts[number](alpha) for number in argnums)


defvjp_argnums(_loglik, _loglik_pullback)


@dataclass(frozen=True, eq=False)
class Revisits(Engine):
    """Exact computation, in time proportional to the values plus the cube of the cells."""

    network: Network

    def blas_threads(self) -> Any:
        return serial_blas(len(self.network.cells) < _SMALL_NETWORK)

    def _fields(self, covariance: Covariance) -> Traced:
        cells = self.network.cells
        check_limit(len(cells), MOST_DENSE, "sites × variables in an exact fit", "Use neighbours.")
        return covariance.without_nugget().between(cells, cells)

    def loglik(self, covariance: Covariance, restricted: bool = False) -> Traced:
        fields, nugget = self._fields(covariance), covariance.nugget
        factor = RevisitFactor(self.stacked, self.network, getval(fields), getval(nugget))
        return _loglik(fields, nugget, factor, restricted)

    def factorise(self, covariance: Covariance) -> RevisitFactor:
        fields = self._fields(covariance)
        return RevisitFactor(self.stacked, self.network, fields, covariance.nugget)
