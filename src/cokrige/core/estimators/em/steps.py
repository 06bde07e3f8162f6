"""The E-step and the M-step of `textbook.py`, for any design and any mean, and fast.

Let Γ be the inverse covariance matrix of the data, α = Γ(z - Xβ) as in (15), and G = αα' - Γ.
Cut G into a block G_ij for each pair of variables, with zeros where a value is missing. Every
conditional expectation is then a contraction S(W), the matrix of tr(W G_ij), whichever sites
the variables share. The paper's constant means follow (17). Otherwise β is the generalised
least-squares estimate, which is the fixed point of (17) and makes the last term of (18) vanish.

Each V is held as a root L with V = LL', so it is symmetric and positive semi-definite always.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from scipy import linalg

from cokrige.core.engines.matrices import cholesky, square_root
from cokrige.core.estimators.objective import Objective
from cokrige.core.models.base import Model
from cokrige.core.models.lcm import LCM
from cokrige.core.models.nuggets import DiagonalNugget
from cokrige.core.parameters.free import FreeParameters
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Index, Traced


@dataclass(frozen=True, eq=False)
class Sill:
    """One V of equation (2), as L = `unit` · F with some entries of F to estimate.

    Attributes:
        names: The name of the matrix, or of each variance if it is diagonal.
        diagonal: Whether V is diagonal.
        unit: A root of a likely V, which frees F of the data's units.
        start: F at the start.
        free: Which entries of F are estimated.
        count: How many times its latent field is drawn: n in the paper.
    """

    names: list[str]
    diagonal: bool
    unit: Array
    start: Array
    free: np.typing.NDArray[np.bool_]
    count: int

    @classmethod
    def of(cls, free: FreeParameters[Model], name: str, value: Array, count: int) -> "Sill":
        """Describe the parameter `name`, whose matrix starts at `value`."""
        part = getattr(free.model, name, None)
        diagonal = isinstance(part, DiagonalNugget)
        names = [f"{name}[{each}]" for each in free.model.variables] if diagonal else [name]
        slots = map(free.slots.get, names)
        likely = [slot.guess.start if slot and slot.guess else None for slot in slots]
        if all(each is None for each in likely):
            root, fixed = square_root(value, np.diag(value)), np.zeros(value.shape, dtype=bool)
            return cls(names, diagonal, root, np.eye(len(value)), fixed, count)
        if diagonal:
            estimated = np.array([each is not None for each in likely])
            unit = np.sqrt(np.where(estimated, np.array(likely, dtype=float), 1.0))
            start = np.diag(np.sqrt(np.diag(value)) / unit)
            return cls(names, True, np.diag(unit), start, np.diag(estimated), count)
        unit = np.linalg.cholesky(np.asarray(likely[0]))
        start = linalg.solve_triangular(unit, square_root(value, np.diag(value)), lower=True)
        return cls(names, False, unit, start, np.ones(value.shape, dtype=bool), count)

    def moved(self, factor: Array, moments: Array) -> Array:
        """Return the F of the best allowed V, if the best of all is L `moments` L'."""
        moments = np.diag(np.diag(moments)) if self.diagonal else (moments + moments.T) / 2
        eigenvalues, vectors = np.linalg.eigh(moments)
        root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
        return np.where(self.free, factor @ root, factor)


class Unknowns:
    """An LCM's free parameters as one vector: the free entries of each F, then ψ.

    Attributes:
        sills: The nugget, each structure, and the micro-scale variation if there is any.
        shapes: The free parameters ψ of the correlations: ranges, smoothness and anisotropy.
        distinct: A sample at each distinct site. Replicates share their structures' values.
        first_mean: μ at the start, less the sample means. It is None unless (17) applies: each
            variable has an unknown constant mean, and a free nugget through which it can move.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective, free = objective, objective.free
        self.space, self.points = free.scale.space, objective.engine.stacked.points
        first_at_site = np.unique(self.points.site_ids, return_index=True)[1]
        self.distinct: Index = np.sort(self.points.sample[first_at_site])
        model = free.build(free.start, check=True)
        assert isinstance(model, LCM)
        covariance = model.evaluate(self.space)
        self.sills = [Sill.of(free, "nugget", covariance.nugget, len(self.points.sites))]
        for term in covariance.terms:
            name = model.matrix_names[term.source]
            self.sills.append(Sill.of(free, name, term.coefficient, len(self.distinct)))
        others = [name for name in free.slots if all(name not in v.names for v in self.sills)]
        self.shapes: FreeParameters[Model] = FreeParameters(
            model.fix(dict.fromkeys(others)), free.scale
        )
        shape = [free.start[free.places[name]] for name in self.shapes.slots]
        self.start = self.join([sill.start for sill in self.sills], np.ravel(shape))
        constants = np.eye(len(model.variables))[self.points.variable]
        movable = self.sills[0].free.diagonal().all()
        applies = movable and np.array_equal(objective.engine.stacked.design, constants)
        self.first_mean = np.zeros(len(model.variables)) if applies else None

    def join(self, factors: Sequence[Array], shape: Array) -> Array:
        """Return the vector for each F and ψ."""
        entries = [each[sill.free] for sill, each in zip(self.sills, factors, strict=True)]
        return np.concatenate([*entries, shape])

    def split(self, vector: Array) -> tuple[list[Array], Array]:
        """Return each F, and ψ."""
        *parts, shape = np.split(vector, np.cumsum([sill.free.sum() for sill in self.sills]))
        factors = [sill.start.copy() for sill in self.sills]
        for sill, factor, part in zip(self.sills, factors, parts, strict=True):
            factor[sill.free] = part
        return factors, shape

    def correlations(self, shape: Array) -> tuple[Array, Callable[[Sequence[Array]], Array]]:
        """Return each R_k(ψ), and what turns derivatives with respect to them into one for ψ."""

        def matrices(shape: Traced) -> Traced:
            covariance, sites = self.shapes.build(shape).evaluate(self.space), self.points.sites
            return anp.array(
                [t.between(covariance.geometry, sites, sites) for t in covariance.terms]
            )

        if not len(shape):
            return matrices(shape), lambda _: shape
        pull, value = make_vjp(matrices)(shape)
        return value, lambda slopes: pull(np.array(slopes))


class Expectation:
    """The E-step at one vector of `Unknowns`, and the M-steps that follow from it.

    Attributes:
        factors: Each F.
        shape: ψ.
        roots: Each L.
        mean: μ less the sample means, or None for the best β at these parameters.
        loglik: The log-likelihood of the data.
    """

    def __init__(self, unknowns: Unknowns, vector: Array, mean: Array | None = None) -> None:
        self.unknowns, self.vector, self.mean = unknowns, vector, mean
        self.factors, self.shape = unknowns.split(vector)
        self.roots = [v.unit @ f for v, f in zip(unknowns.sills, self.factors, strict=True)]
        self._matrices = nugget, *sills = [root @ root.T for root in self.roots]
        covariance = unknowns.shapes.build(self.shape).evaluate(unknowns.space)
        pairs = zip(covariance.terms, sills, strict=True)
        terms = tuple(dataclasses.replace(term, coefficient=sill) for term, sill in pairs)
        engine = unknowns.objective.engine
        factor = engine.factorise(dataclasses.replace(covariance, terms=terms, nugget=nugget))
        self.loglik, mixing = factor.regression()
        residual = factor.whitened @ mixing[:, :1]
        if mean is not None:
            best, residual = residual, factor.whitened @ np.append(1, -mean)[:, None]
            self.loglik -= float(np.sum((residual - best) ** 2)) / 2
        self._factor: Any = factor
        self._alpha = factor.whiten(residual, transpose=True)

    @property
    def model(self) -> Model:
        """The model at these parameters."""
        values: dict[str, Any] = {}
        for sill, matrix in zip(self.unknowns.sills, self._matrices, strict=True):
            values |= zip(sill.names, np.diag(matrix) if sill.diagonal else [matrix], strict=True)
        free = {name: values[name] for name in self.unknowns.objective.free.slots if name in values}
        return self.unknowns.shapes.build(self.shape, check=True).fix(free)

    @cached_property
    def _blocks(self) -> Any:
        """G, which the engines that hold the whole covariance matrix can contract."""
        return self._factor.blocks(self._alpha, len(self.roots[0]))

    @cached_property
    def _correlations(self) -> tuple[Array, Callable[[Sequence[Array]], Array]]:
        return self.unknowns.correlations(self.shape)

    @cached_property
    def slopes(self) -> list[Array]:
        """S(R_k) for each V_k, with R₀ = I. It is twice the log-likelihood's derivative."""
        return [self._blocks.contract(each) for each in (None, *self._correlations[0])]

    @cached_property
    def score(self) -> Array:
        """The gradient of the log-likelihood with respect to the vector."""
        triples = zip(self.unknowns.sills, self.slopes, self.roots, strict=True)
        factors, shape = [sill.unit.T @ slope @ root for sill, slope, root in triples], self.shape
        if len(shape):
            halves = [self._blocks.collapse(sill / 2) for sill in self._matrices[1:]]
            shape = self._correlations[1](halves)
        return self.unknowns.join(factors, shape)

    @cached_property
    def _mean_noise(self) -> Array:
        """The η of equation (14), the mean of the expected nugget, in units of its root L."""
        if self.mean is None:
            return np.zeros(len(self.roots[0]))
        totals = np.bincount(self.unknowns.points.variable, self._alpha.ravel())
        return np.asarray(self.roots[0].T @ totals / self.unknowns.sills[0].count)

    @property
    def next_mean(self) -> Array | None:
        """Equation (17)."""
        return None if self.mean is None else self.mean + self.roots[0] @ self._mean_noise

    def update(self, shape: Array | None = None) -> Array:
        """Return the next vector, by (18) and (20), for a new ψ or else the present one.

        With ψ unchanged, (16) and (18) are both V + V S(R) V / n, and need no inverse of R.
        """
        sills = self.unknowns.sills
        moments: list[Array] = [
            np.eye(len(root)) + root.T @ slope @ root / sill.count
            for sill, slope, root in zip(sills, self.slopes, self.roots, strict=True)
        ]
        moments[0] -= np.outer(self._mean_noise, self._mean_noise)
        if shape is not None:
            for k, correlation in enumerate(self.unknowns.correlations(shape)[0], start=1):
                moments[k] = self._moments(k, correlation)[0]
        factors = list(map(Sill.moved, sills, self.factors, moments))
        return self.unknowns.join(factors, self.shape if shape is None else shape)

    def _moments(self, k: int, correlation: Array) -> tuple[Array, Array, Array, float]:
        """Return M, for which equation (16) is V_k(ψ) = L M L', given the new R_k(ψ).

        Also return R_k(ψ)⁻¹, its product with the present R_k, and log |R_k(ψ)|.
        """
        distinct, root = self.unknowns.distinct, self.roots[k]
        present = self._correlations[0][k - 1][distinct]
        lower = cholesky(correlation[distinct][:, distinct])
        inverse = linalg.cho_solve((lower, True), np.eye(len(lower)), check_finite=False)
        ratio = inverse @ present
        slope = self._blocks.contract(present.T @ ratio)
        moments = np.trace(ratio[:, distinct]) * np.eye(len(root)) + root.T @ slope @ root
        return moments / len(distinct), inverse, ratio, 2 * np.log(np.diag(lower)).sum()

    def criterion(self, shape: Array) -> tuple[float, Array]:
        """Return what equation (19) minimises over ψ, up to a constant, and its gradient.

        The structures' terms are summed, since they may share an anisotropy. A V that is
        fixed stays in equation (8) at its value, and is not profiled out.
        """
        correlations, pull = self.unknowns.correlations(shape)
        distinct, total, slopes = self.unknowns.distinct, 0.0, np.zeros_like(correlations)
        for k, correlation in enumerate(correlations, start=1):
            sill, root = self.unknowns.sills[k], self.roots[k]
            moments, inverse, ratio, logdet = self._moments(k, correlation)
            best = sill.moved(np.eye(len(root)), moments)
            weight = np.linalg.inv(best @ best.T)
            spread = np.vdot(weight, moments) - np.linalg.slogdet(weight)[1]
            total += len(distinct) * spread + len(root) * logdet
            collapsed = self._blocks.collapse(root @ weight @ root.T)
            expected = np.trace(weight) * ratio[:, distinct] @ inverse + ratio @ collapsed @ ratio.T
            slopes[k - 1][np.ix_(distinct, distinct)] = len(root) * inverse - expected
        return total, pull(list(slopes))


def expect(unknowns: Unknowns, vector: Array, mean: Array | None = None) -> Expectation | None:
    """Return the E-step at a vector, or None if the covariance matrix is singular there."""
    try:
        return Expectation(unknowns, vector, mean)
    except (InputError, np.linalg.LinAlgError, OverflowError):
        return None
