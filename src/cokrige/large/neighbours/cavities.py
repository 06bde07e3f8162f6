"""The prediction of each value that is not Gaussian from its nearest neighbours, for large data."""

import dataclasses

import numpy as np

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Cavities, left_out
from cokrige.core.samples.vector import DataVector
from cokrige.large.neighbours.densities import Densities
from cokrige.large.neighbours.local import innovations, locate, pack
from cokrige.large.neighbours.ordering import Search, aligned_positions
from cokrige.support.arrays import Array, Index

_DENSITIES = 10_000
_MOST_FOR_THE_MEAN = 0.9


def local_cavities(
    densities: Densities, covariance: Covariance, positions: Index, restricted: bool
) -> Cavities:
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
    thinned = densities.thinned(_DENSITIES)

    def cavities(pseudo: DataVector) -> tuple[Array, Array]:
        mixing: Array = np.eye(1)
        if pseudo.design.shape[1]:
            part = dataclasses.replace(thinned, stacked=pseudo)
            mixing = part.regression(part.innovations(covariance)).mixing
            mixing[:, 1:] *= np.sqrt(len(thinned.own) / len(densities.own))
        columns = pseudo.columns @ (mixing if restricted else mixing[:, :1])
        rows = innovations(packed, located._replace(noise=pseudo.noise), near, positions, columns)
        precision = 1 / rows[:, -1]
        solved = rows[:, :-1] * precision[:, None]
        # The mean's error is only approximate here, so it may not take all of a precision.
        share = (solved[:, 1:] ** 2).sum(axis=1) / precision
        solved[:, 1:] /= np.sqrt(np.maximum(share / _MOST_FOR_THE_MEAN, 1))[:, None]
        return left_out(solved, precision)

    return cavities
