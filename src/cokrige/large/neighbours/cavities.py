"""The prediction of each value that is not Gaussian from its nearest neighbours, for large data."""

import dataclasses

import numpy as np

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Cavities
from cokrige.core.samples.vector import DataVector
from cokrige.large.neighbours.densities import Densities
from cokrige.large.neighbours.local import innovations, locate, pack
from cokrige.large.neighbours.ordering import Search, aligned_positions
from cokrige.support.arrays import Array, Index

_FOR_THE_MEAN = 10_000


def local_cavities(densities: Densities, covariance: Covariance, positions: Index) -> Cavities:
    """Return a function that predicts the values at `positions`, each from its neighbours.

    The neighbours lie on all sides, as the likelihood's do not, so each variance is a true one.
    """
    points = densities.stacked.points
    places = aligned_positions(points, covariance)
    search = Search(places, points.variable, np.zeros_like(points.variable))
    count = min(densities.neighbours + 1, len(points))
    near = search.find(
        places[positions], points.variable[positions], np.ones_like(positions), count
    )
    # Each value finds itself, unless it has more replicates than neighbours.
    others_first = np.argsort(near == positions[:, None], axis=1, kind="stable")
    near = np.ascontiguousarray(np.take_along_axis(near, others_first, axis=1)[:, :-1])
    packed = pack(covariance)
    located = locate(points, packed)
    thinned = densities.thinned(_FOR_THE_MEAN)

    def cavities(pseudo: DataVector) -> tuple[Array, Array]:
        residuals = pseudo.values
        if pseudo.design.shape[1]:
            part = dataclasses.replace(thinned, stacked=pseudo)
            coefficients = part.regression(part.innovations(covariance)).coefficients
            residuals = residuals - pseudo.design @ coefficients
        noisy = located._replace(noise=pseudo.noise)
        errors, variances = innovations(packed, noisy, near, positions, residuals[:, None]).T
        return errors, variances

    return cavities
