r"""The least-squares fit of an LCM to empirical variograms, by Goulard & Voltz (1992).

It is the baseline of Zhang (2007), Section 2. With each variable scaled to unit variance, it
minimises

.. math:: \sum_{i,j} \sum_b w_{ijb} \{\hat\gamma_{ij}(h_b) - \gamma_{ij}(h_b)\}^2

over the default bins b of `variogram`. The weights are gstat's: the number of pairs over the
squared distance, here scaled to sum to one within each variogram.
"""

import time
from itertools import combinations_with_replacement
from typing import Any, TypeAlias

import autograd.numpy as anp
import numpy as np
import pandas as pd
from autograd import value_and_grad
from scipy import optimize
from scipy.stats import qmc

from cokrige.core.covariance.terms import RadialTerm
from cokrige.core.estimators.estimate import Estimate
from cokrige.core.models.anisotropy import own_anisotropies
from cokrige.core.models.base import Model
from cokrige.core.models.lcm import LCM
from cokrige.core.parameters.free import FreeParameters
from cokrige.core.parameters.roles import Role
from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Traced
from cokrige.variograms.empirical import Residuals, semivariances
from cokrige.variograms.pairs import bin_edges

_SHAPES = (Role.RANGE, Role.SMOOTHNESS, Role.SHAPE)
_MOST_SWEEPS = 5_000
_MOST_STEPS = 200
_FLOOR = 1e-8
"""The least eigenvalue of a scaled matrix, so that a fit on the boundary can still predict."""
_EXACT = 1e-12
"""A sum of squares that is zero but for rounding."""
_ADVICE = "Use a likelihood method, such as 'ml'."

_Trace: TypeAlias = list[tuple[float, float]]
"""The sum of squares, and the clock, at the start and after each iteration."""


def _nearest_valid(matrix: Array) -> Array:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(eigenvalues, _FLOOR)) @ vectors.T)


def _goulard_voltz(
    gram: Array, moments: Array, total: float, most: int, tolerance: float
) -> tuple[Array, _Trace, bool]:
    """Minimise `total` - 2 Σ ⟨moments[k], V_k⟩ + Σ ⟨V_k, gram[k, l] V_l⟩ over valid matrices V_k.

    Each V_k in turn is fitted to what the others leave, and its negative eigenvalues are dropped.
    If variables are measured at different sites, the entries of V_k have different weights. The
    step then uses the largest, so the sum still never rises. Structures of like shape make these
    sweeps crawl, so each starts a little further along the last move, where that does no harm.

    Returns:
        The matrices, the trace of the sweeps, and whether the sum settled.
    """

    def squares(sills: Array) -> float:
        return total + float(np.vdot((gram * sills).sum(axis=1) - 2 * moments, sills))

    def sweep(sills: Array) -> Array:
        sills = sills.copy()
        for k in range(len(sills)):
            left = moments[k] - (gram[k] * sills).sum(axis=0)
            sills[k] = _nearest_valid(sills[k] + left / max(gram[k, k].max(), 1e-300))
        return sills

    unconstrained = (np.linalg.pinv(gram.T, rtol=1e-6) @ moments.T[..., None])[..., 0].T
    sills = np.reshape([_nearest_valid(each) for each in unconstrained], moments.shape)
    sills = min(sills, np.zeros_like(sills), key=squares)
    trace = [(squares(sills), time.perf_counter())]
    before, run = sills, 0
    for _ in range(most):
        swept = sweep(sills + run / (run + 3) * (sills - before))
        if run and squares(swept) > trace[-1][0]:
            swept, run = sweep(sills), 0
        before, sills, run = sills, swept, run + 1
        trace.append((squares(sills), time.perf_counter()))
        if trace[-2][0] - trace[-1][0] <= tolerance * max(trace[-1][0], _EXACT):
            return sills, trace, True
    return sills, trace, False


class _Squares:
    """The criterion, with the free matrices apart from the parameters that need a search."""

    def __init__(self, stacked: DataVector, free: FreeParameters[Model]) -> None:
        self.free = free
        self.matrices = [
            name for name, slot in free.slots.items() if slot.guess and np.ndim(slot.guess.start)
        ]
        searched = [free.places[name] for name in free.slots if name not in self.matrices]
        self.searched = np.array([place.start for place in searched], dtype=int)
        geometry = free.build(free.start).evaluate(free.scale.space).geometry
        positions = geometry.locate(stacked.points.sites)
        edges = bin_edges(positions)
        names = tuple(free.model.variables)
        residuals = stacked.by_sample(len(names))
        table = semivariances(Residuals(names, stacked.space, positions, residuals), edges)
        self._check_bins(table, names)
        # Arrays are (bin, i, j), padded with zero weights where a variogram has fewer bins.
        i, j = (pd.Index(names).get_indexer(pd.Index(table[end])) for end in ("first", "second"))
        rank = table.groupby(["first", "second"]).cumcount().to_numpy()
        cube = np.zeros((rank.max() + 1, len(names), len(names), 3))
        cube[rank, i, j] = cube[rank, j, i] = table[["distance", "pairs", "semivariance"]]
        self.distance, pairs, semivariance = np.moveaxis(cube, -1, 0)
        # A bin of replicates alone has distance zero, and must not take all the weight.
        weight = pairs / np.maximum(self.distance / edges[1], 0.1) ** 2
        self.weight = weight / weight.sum(axis=0)
        deviation = np.sqrt(np.nanmean(residuals**2, axis=0))
        self.unit = np.outer(deviation, deviation)
        self.target = semivariance / self.unit

    def _check_bins(self, table: pd.DataFrame, names: tuple[str, ...]) -> None:
        counts = table.groupby(["first", "second"]).size()
        shapes = sum(slot.role in _SHAPES for slot in self.free.slots.values())
        for first, second in sorted(
            combinations_with_replacement(names, 2), key=lambda pair: pair[0] != pair[1]
        ):
            count = counts.get((first, second), 0)
            if count == 0 and first != second:
                raise InputError(
                    f"Least squares needs a cross-variogram, and {first!r} and {second!r} have "
                    f"none: they share no sites, or no two within the cutoff. {_ADVICE}"
                )
            if count < (needed := max(1, len(self.matrices) + shapes * (first == second))):
                which = " and ".join(map(repr, dict.fromkeys([first, second])))
                raise InputError(
                    f"The variogram of {which} has pairs in {count} bins, and least squares "
                    f"needs {needed} for this model. {_ADVICE}"
                )

    def vector(self, point: Traced) -> Traced:
        """Return the free vector with the searched parameters moved from their start."""
        return self.free.start + anp.dot(np.eye(self.free.size)[:, self.searched], point)

    def _split(self, point: Traced) -> tuple[Traced, list[Traced]]:
        """Return what the free matrices must explain, and the unit variogram of each."""
        model = self.free.build(self.vector(point))
        assert isinstance(model, LCM)
        covariance = model.evaluate(self.free.scale.space)
        parts = {"nugget": (covariance.nugget, np.ones_like(self.distance))}
        for term in covariance.terms:
            assert isinstance(term, RadialTerm)
            correlation = term.function.at(self.distance.reshape(-1, 1))
            name = model.matrix_names[term.source]
            parts[name] = (term.coefficient, 1 - anp.reshape(correlation, self.distance.shape))
        shapes = [parts.pop(name)[1] for name in self.matrices]
        return self.target - sum(sill * g / self.unit for sill, g in parts.values()), shapes

    def solve(
        self, point: Array, most: int = _MOST_SWEEPS, tolerance: float = 1e-12
    ) -> tuple[Array, _Trace, bool]:
        """Return the best scaled matrices at a point of the search, as `_goulard_voltz` does."""
        left, listed = self._split(point)
        shapes = np.reshape(listed, (-1, *left.shape))
        gram = np.einsum("kbij,lbij->klij", shapes * self.weight, shapes)
        moments = (shapes * self.weight * left).sum(axis=1)
        return _goulard_voltz(gram, moments, (self.weight * left**2).sum(), most, tolerance)

    def log_squares(self, point: Array) -> tuple[float, Array]:
        """Return the log of the least sum at a point, and its gradient."""
        sills = self.solve(point)[0]

        # The matrices are at their best, so their change adds nothing to the gradient.
        def held(point: Traced) -> Traced:
            left, shapes = self._split(point)
            error = left - sum(sill * g for sill, g in zip(sills, shapes, strict=True))
            return anp.log(anp.sum(self.weight * error**2) + _EXACT)

        value, gradient = value_and_grad(held)(point)
        return float(value), gradient


def _check_model(free: FreeParameters[Model]) -> None:
    if not isinstance(free.model, LCM):
        raise InputError(f"Least squares fits an LCM, not a {type(free.model).__name__}. {_ADVICE}")
    if own_anisotropies(free.model):
        raise InputError(
            "Least squares pools all directions, so it cannot take a kernel with an anisotropy of "
            f"its own. {_ADVICE}"
        )
    if any(slot.role is Role.ANISOTROPY for slot in free.slots.values()):
        raise InputError(
            "Least squares pools all directions, so it can keep to a given anisotropy but cannot "
            f"estimate one. {_ADVICE}"
        )
    if {"nugget", "microscale"} <= {slot.fields[0] for slot in free.slots.values()}:
        raise InputError(
            "A binned variogram cannot tell the nugget from micro-scale variation. Fix one of them."
        )


def _search(squares: _Squares, most: int) -> tuple[Array, _Trace, bool]:
    """Descend from the best of some points scattered about the start."""
    size = len(squares.searched)
    scatter = 4 * qmc.Sobol(size, rng=0).random_base2(5) - 2
    points = [np.zeros(size), *scatter]
    start = min(points, key=lambda point: squares.solve(point, 100, 1e-4)[1][-1][0])
    trace = squares.solve(start)[1][-1:]

    def watch(intermediate_result: Any) -> None:
        trace.append((np.exp(intermediate_result.fun) - _EXACT, time.perf_counter()))

    options = {"maxiter": most, "gtol": 1e-5, "hess_inv0": 0.3 * np.eye(size)}
    result = optimize.minimize(
        squares.log_squares, start, jac=True, method="BFGS", callback=watch, options=options
    )
    flat = np.abs(result.jac).max() < 1e-3 or trace[-1][0] < 100 * _EXACT
    return result.x, trace, bool(flat and result.status != 1)


def least_squares(
    stacked: DataVector, free: FreeParameters[Model], *, max_iterations: int | None = None
) -> Estimate:
    """Fit an LCM to the empirical variograms.

    The algorithm of Goulard and Voltz gives the matrices for known correlation functions. Any
    other free parameter, such as a range, is found by a search around it. `max_iterations` limits
    that search, or the algorithm's sweeps if there is nothing to search for.
    """
    _check_model(free)
    began = time.perf_counter()
    squares = _Squares(stacked, free)
    if len(squares.searched):
        point, trace, converged = _search(squares, max_iterations or _MOST_STEPS)
        sills = squares.solve(point)[0]
    else:
        point = np.zeros(0)
        sills, trace, converged = squares.solve(point, max_iterations or _MOST_SWEEPS)
    model = free.build(squares.vector(point), check=True)
    model = model.fix(dict(zip(squares.matrices, sills * squares.unit, strict=True)))
    table = pd.DataFrame(np.subtract(trace, [0, began]), columns=["squares", "seconds"])
    return Estimate(model, np.nan, converged, table)
