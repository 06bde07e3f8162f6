"""Estimates for small tables: the covariances are shrunk, and then widened for their uncertainty.

Each of the p × p matrices of a model of p variables has p(p + 1) / 2 entries. With few samples the
likelihood fits their noise, and is then sure of relations between the variables that do not exist.

Let G_k be the semivariogram matrix of each part of the model, such as the nugget or a structure, at
the distance between neighbouring sites. Let G be their sum, and R_k = G⁻¹ G_k. The penalty on the
negative log-likelihood is half of

    ν (log |G| + Σ_i log G⁻¹_ii)  +  p Σ_k (p log(tr R_k / p) - log |R_k|)  -  Σ_k log(tr R_k / p).

The first term pulls the partial correlations towards 0. For independent samples it is an inverse
Wishart prior with ν degrees of freedom, whose diagonal scale is estimated. The second pulls the
parts towards one common pattern, and the third keeps any part from vanishing. None depends on the
variables' units, or grows with the number of samples, so the likelihood outweighs them in the end.

Predictions need the mean of the posterior, which is wider than its mode. For that prior and n
samples their ratio is about (n + ν) / (n + ν - p - 1), so every variance is multiplied by a like
factor. The constants here were set by simulation, and tests/benchmarks/small_tables.py checks them
on other models.
"""

from dataclasses import dataclass
from typing import Any, Self

import autograd.numpy as anp
import numpy as np
from scipy.spatial import KDTree

from cokrige.core.covariance.terms import Covariance, Term
from cokrige.core.models.base import Model
from cokrige.core.models.conditional import Conditional
from cokrige.core.models.lcm import LCM
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.tree import slots
from cokrige.core.samples.spaces import Space
from cokrige.core.samples.vector import DataVector
from cokrige.support.arrays import Array, Traced

LOST_SAMPLES = 3
"""Estimating a model of p variables costs each about as much as losing p and so many samples."""


def variance_names(model: Model) -> list[str]:
    """Name the parameters that, multiplied by one factor, multiply the whole covariance by it."""
    return [slot.name for slot in slots(model) if slot.role in (Role.SILL, Role.NUGGET)]


def scaled(model: Model, factor: float) -> Model:
    """Return a model with every sill and nugget multiplied by a factor."""
    values: dict[str, Any] = model.parameters
    return model.fix({name: factor * values[name] for name in variance_names(model)})


def _neighbouring_sites(stacked: DataVector) -> tuple[Array, Array]:
    """Pair each site with its second nearest, both ways round."""
    sites = np.unique(stacked.points.sites[stacked.points.sample], axis=0)
    positions = stacked.space.embed(sites)
    _, nearest = KDTree(positions).query(positions, k=[min(3, len(sites))])
    others = sites[nearest[:, 0]]
    return np.vstack([sites, others]), np.vstack([others, sites])


def _spare_values(stacked: DataVector, variables: int) -> Array:
    """Count each variable's measured values, less the coefficients of its mean."""
    measured = np.delete(stacked.points.variable, stacked.indirect_positions)
    owners = stacked.points.variable[np.abs(stacked.design).argmax(axis=0)]
    spare = np.bincount(measured, minlength=variables) - np.bincount(owners, minlength=variables)
    return np.asarray(np.maximum(spare, 1.0))


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """The penalty and the widening for one data set. Call it on a model to get the penalty.

    Attributes:
        space: Where the sites lie.
        pairs: Two arrays whose rows are neighbouring sites.
        linked: The number of variables that inform one another: all, or 1 for separate fields.
        spare: Each variable's number of measured values, less the coefficients of its mean.
    """

    space: Space
    pairs: tuple[Array, Array]
    linked: int
    spare: Array

    @classmethod
    def of(cls, model: Model, stacked: DataVector) -> Self:
        """Return the shrinkage for a model with a nugget, whose variables are all observed."""
        count = len(model.variables)
        separate = isinstance(model, Conditional) and not model.interactions
        pairs, spare = _neighbouring_sites(stacked), _spare_values(stacked, count)
        return cls(stacked.space, pairs, 1 if separate else count, spare)

    @property
    def prior_samples(self) -> float:
        """ν: the number of samples that the pull on the partial correlations is worth."""
        return 1.5 * self.linked + 2

    def _widening_for(self, spare: Array) -> Array:
        samples = spare + 1 + self.prior_samples
        return np.asarray(samples / (samples - self.linked - LOST_SAMPLES))

    @property
    def widening(self) -> float:
        """The factor on every variance, which suits a variable with the mean number of values."""
        return float(self._widening_for(self.spare.mean()))

    def _semivariogram(self, covariance: Covariance, term: Term) -> Traced:
        """Return a term's share of the mean semivariogram matrix of the pairs."""
        here, there = self.pairs
        at_zero = anp.mean(term.along(covariance.geometry, here, here))
        at_lag = anp.mean(term.along(covariance.geometry, here, there))
        identity = np.eye(len(self.spare))
        rows, columns = identity[:, list(term.first)], identity[list(term.second)]
        share = (at_zero - at_lag) * anp.dot(rows, anp.dot(term.coefficient, columns))
        return share + share.T if term.mirrored else share

    def _parts(self, model: Model) -> list[Traced]:
        """Return each G_k. Only an LCM's terms are each of full rank, so others are summed."""
        covariance = model.evaluate(self.space)
        shares = [self._semivariogram(covariance, term) for term in covariance.terms]
        return [covariance.nugget, *(shares if isinstance(model, LCM) else [sum(shares)])]

    def __call__(self, model: Model) -> Traced:
        """Return the penalty of a model whose parameters may carry derivatives."""
        parts, count = self._parts(model), len(self.spare)
        whole = sum(parts)
        variances = anp.diag(whole)
        units = anp.sqrt(anp.outer(variances, variances))
        precision = anp.linalg.inv(whole / units)
        logdet = anp.linalg.slogdet(whole / units)[1]
        log_precisions = anp.log(anp.diag(precision))
        penalty = self.prior_samples * (logdet + anp.sum(log_precisions))

        for part in parts:
            log_share = anp.log(anp.sum(precision * part / units) / count)
            unevenness = count * log_share - (anp.linalg.slogdet(part / units)[1] - logdet)
            penalty = penalty + self.linked * unevenness - log_share

        # A variable with fewer values than the rest needs more than the common widening. This term
        # raises its variance given the others by the difference, and is 0 if all have as many.
        lacking = self.spare * (1 - self.widening / self._widening_for(self.spare))
        penalty = penalty + anp.sum(lacking * (log_precisions - anp.log(variances)))
        return penalty / 2
