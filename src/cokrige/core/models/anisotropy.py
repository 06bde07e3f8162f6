"""The anisotropies of a model's structures, and the one geometry that stands for them all."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from autograd.tracer import getval

from cokrige.core.covariance.anisotropy import Anisotropy
from cokrige.core.covariance.kernels import IsotropicKernel
from cokrige.core.covariance.terms import RadialTerm, Term
from cokrige.core.parameters.tree import Parametric, parts
from cokrige.core.samples.spaces import Geometry
from cokrige.errors import InputError
from cokrige.support.arrays import Array

_MOST_ELONGATED = 100.0
_LEAST_STRETCH = 1e-3
"""The mean of the forms keeps this share of any lag, even if no structure varies along it."""


def own_anisotropies(model: Parametric) -> dict[str, Anisotropy]:
    """Return each kernel's own anisotropy, by the prefix of that kernel's parameters."""
    return {
        prefix: part.anisotropy
        for prefix, part in parts(model)
        if isinstance(part, IsotropicKernel) and part.anisotropy is not None
    }


def mildest_anisotropy(model: Parametric, spans: Array) -> Anisotropy | None:
    """Return the kernels' anisotropy that rescales a survey least, or None if a kernel has none.

    Every range is sought on one scale, and a nearly zonal structure must not set it for the rest.
    """
    own = [part.anisotropy for _, part in parts(model) if isinstance(part, IsotropicKernel)]
    if None in own:
        return None

    def rescaling(anisotropy: Anisotropy) -> float:
        return float(np.abs(np.log(anisotropy.levelled(np.ones(len(spans)), spans))).sum())

    return min((each for each in own if not each.zonal), key=rescaling, default=None)


def _shares(terms: Sequence[RadialTerm]) -> Array:
    """Return each term's share of a variable's variance, on average over the variables."""
    variances = np.full((len(terms), 1 + max(max(term.first) for term in terms)), 1e-300)
    for row, term in zip(variances, terms, strict=True):
        if term.first == term.second:
            row[list(term.first)] += np.abs(np.diag(getval(term.coefficient)))
    return np.asarray((variances / variances.sum(axis=0)).mean(axis=1))


def _with_eigenvalues(change: Callable[[Array], Array], form: Array) -> Array:
    eigenvalues, vectors = np.linalg.eigh(form)
    return np.asarray((vectors * change(eigenvalues)) @ vectors.T)


def _compromise(shared: Geometry, terms: Sequence[RadialTerm]) -> Geometry:
    """Return the geometric mean of some terms' geometries, weighted by their variances.

    A geometry is a quadratic form in the lag. A zonal one is singular, so each is first kept
    within `_MOST_ELONGATED` of the forms' arithmetic mean.
    """
    identity, shares = np.eye(shared.space.dimension), _shares(terms)
    metrics = np.array([getval((term.geometry or shared).stretch(identity)) for term in terms])
    metrics /= np.linalg.norm(metrics, axis=(1, 2), keepdims=True)
    if not (np.isfinite(metrics).all() and np.isfinite(shares).all()):
        return Geometry(shared.space)  # A search has strayed, and the likelihood will say so.
    arithmetic = np.tensordot(shares, metrics @ metrics.mT, 1)
    root = np.linalg.cholesky(arithmetic + _LEAST_STRETCH**2 * identity)

    def capped_logs(squares: Array) -> Array:
        return np.asarray(np.log(np.maximum(squares / squares.max(), _MOST_ELONGATED**-2)))

    relative = np.linalg.solve(root, metrics)
    logs = [_with_eigenvalues(capped_logs, each @ each.T) for each in relative]
    mean_log = np.tensordot(shares, logs, 1)
    return Geometry(shared.space, root @ _with_eigenvalues(np.exp, mean_log / 2))


def settle_geometry(shared: Geometry, terms: list[Term]) -> tuple[Geometry, list[Term]]:
    """Return the geometry by which to find neighbours and cut regions, and the terms to go with it.

    That is the model's, unless a structure has its own. Then every term is told its geometry, and
    the one returned is a compromise, on which no covariance depends.
    """
    radial = [term for term in terms if isinstance(term, RadialTerm)]
    if not any(term.geometry for term in radial):
        return shared, terms
    if len(radial) < len(terms) or shared.space.lonlat:
        return shared, terms  # Other terms need the model's geometry, and the Earth has no axes.
    if shared.metric is not None and all(term.geometry for term in radial):
        raise InputError(
            "Every kernel has an anisotropy of its own, which replaces the model's, so the "
            "model's would have no effect. Leave out one or the other."
        )
    told = [dataclasses.replace(term, geometry=term.geometry or shared) for term in radial]
    return _compromise(shared, told), list(told)
