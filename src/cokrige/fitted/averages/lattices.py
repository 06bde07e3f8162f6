"""Regions as just enough points, for work that needs all those points jointly."""

from typing import NamedTuple

import numpy as np

from cokrige.core.engines.averages import Sums
from cokrige.core.samples.points import Points
from cokrige.fitted.averages.cubature import TOLERANCE, Cubature
from cokrige.fitted.averages.regions import Cells
from cokrige.fitted.averages.results import OverRegions, region_mean_terms
from cokrige.fitted.predictor import Predictor
from cokrige.observations.transforms import IDENTITY
from cokrige.support.arrays import Array, Index, Mask
from cokrige.support.limits import check_limit

MOST_VALUES = 2_000_000
"""The most points × variables that stand for all regions together."""

_FEWEST = 4


class Lattice(NamedTuple):
    """Regions that have equally many points.

    Attributes:
        rows: Their places among the usable targets.
        rough: Whether each needed more points than it could have.
    """

    rows: Index
    cells: Cells
    rough: Mask

    @property
    def sites(self) -> Array:
        """All the points, region by region."""
        return self.cells.sites.reshape(-1, self.cells.sites.shape[2])


def _cubature(question: OverRegions, predictor: Predictor) -> Cubature:
    """Return what averages the regions on the modelled scale."""
    predictand = question.request.predictand
    untransformed = dict.fromkeys(predictand.variables, IDENTITY)
    rough_means = question.regions.refinable and bool(question.rasters.bands)
    return Cubature(predictor, predictand, untransformed, rough_means)


def mean_terms(
    question: OverRegions, predictor: Predictor, lattice: Lattice, name: str
) -> tuple[Array, Array]:
    """Return what `Predictor.mean_terms` does, for one variable at a lattice's points."""
    (variable,) = predictor.model.indices([name])
    sums = Sums(variable, lattice.cells.sites, lattice.cells.weights)
    cubature, covariates = _cubature(question, predictor), question.targets.covariates
    return region_mean_terms(cubature, question.rasters, covariates, lattice.rows, sums)


def points_of(question: OverRegions, predictor: Predictor, sites: Array) -> Points:
    """Return all the variables asked for at some points, variable by variable."""
    return Points.product(sites, predictor.model.indices(question.request.predictand.variables))


def lattices(question: OverRegions, predictor: Predictor, most: int) -> list[Lattice]:
    """Cut each region until its points stand for it, or until it would have over `most`.

    A region that lacks a covariate anywhere is in no lattice.
    """
    regions, names = question.regions, question.request.predictand.variables
    cubature, covariates = _cubature(question, predictor), question.targets.covariates

    def terms(rows: Index, sums: Sums) -> tuple[Array, Array]:
        return region_mean_terms(cubature, question.rasters, covariates, rows, sums)

    size = max(_FEWEST, regions.fewest // 4) if regions.refinable else regions.fewest
    pending = np.arange(len(question.targets.sites))
    what = "points × variables in all the blocks or polygons"
    check_limit(size * len(pending) * len(names), MOST_VALUES, what, "Use fewer of them.")
    found, room = [], MOST_VALUES // len(names)
    while len(pending):
        cells = regions.take(pending).cut(size)
        attempts = [cubature.attempt(cells, pending, name, terms, False) for name in names]
        means, variances, errors = np.stack(attempts, axis=1)
        rough = (errors > TOLERANCE * np.fmax(variances, 0)).any(axis=0)
        complete = np.isfinite(means).all(axis=0)
        room -= size * int((complete & ~rough).sum())
        again = rough & complete
        if 4 * size > most or 4 * size * again.sum() > room:
            again[:] = False
        if (done := complete & ~again).any():
            own = Cells(*(each[done] for each in cells))
            found.append(Lattice(pending[done], own, rough[done]))
        pending, size = pending[again], 4 * size
    return found
