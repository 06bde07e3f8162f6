"""The mean and variance of a variable's average over regions, from as many points as it takes.

A region is cut into cells, and a point stands for each. The error that this makes has a variance
that the model gives. It is taken off the result, and the cells are quartered until it is small.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.averages import SumKriging, Sums
from cokrige.fitted.averages.hermite import Expansion, quadratic_form
from cokrige.fitted.averages.regions import Cells, Regions, extension_variance
from cokrige.fitted.predictor import Predictand, Predictor
from cokrige.observations.transforms import Transform
from cokrige.support.arrays import Array, Index

TOLERANCE = 0.02
"""A region gets more points until their error is this share of its variance."""

_POINTS_AT_ONCE = 2**18
_MATRIX_CELLS = 4_200_000
_MOST_JOINT = 256
_PATCH = 1024
_PROBES = np.array([0.19, 0.38, 0.57, 0.76])

MeanTerms = Callable[[Index, Sums], tuple[Array, Array]]
"""Takes some regions' numbers and points to what `Predictor.mean_terms` returns there."""


class Batch(NamedTuple):
    """Regions with equally many points. Each array has a row for each region.

    Attributes:
        design: The design matrix of its points.
        offset: The rest of their means.
        extension: The `extension_variance` of its cells.
    """

    sums: Sums
    design: Array
    offset: Array
    extension: Array

    def take(self, rows: Index | slice, points: slice = slice(None)) -> "Batch":
        """Return some of the regions, or some of their points."""
        terms = self.design[rows, points], self.offset[rows, points]
        return Batch(self.sums.take(rows, points), *terms, self.extension[rows])


@dataclass(eq=False)
class Cubature:
    """Averages over regions, given a model and its data.

    Attributes:
        rough_means: Whether the means, as well as the fields, may vary within a cell.
    """

    predictor: Predictor
    predictand: Predictand
    transforms: dict[str, Transform]
    rough_means: bool
    _extensions: dict[tuple[object, ...], float] = field(default_factory=dict)

    @cached_property
    def _wanted(self) -> Covariance:
        """The covariance of all that does not average away."""
        return self.predictor.lasting(self.predictand)

    @cached_property
    def _with_own_geometry(self) -> dict[str, Covariance]:
        """The covariance of each source whose geometry is not the one in which cells are cut."""
        parts = {term.source: self._wanted.of_source(term.source) for term in self._wanted.terms}
        shared = self._wanted.geometry
        return {source: part for source, part in parts.items() if part.geometry is not shared}

    @cached_property
    def _sums(self) -> SumKriging:
        return self.predictor.kriging.factor.sums()

    def _extension(self, variable: int, sites: Array, typical: Array) -> float:
        """Return the `extension_variance` of a region's cells, given their sites and a typical one.

        Terms that are equally rough everywhere are measured once for all regions with such cells.
        Any others are measured at several cells of each region.
        """
        key = (variable, typical.tobytes())
        if key not in self._extensions:
            uniform = self._wanted.without_nugget(lambda term: term.uniform)
            self._extensions[key] = extension_variance(uniform, variable, typical)
        varying = self._wanted.without_nugget(lambda term: not term.uniform)
        if not varying.terms:
            return self._extensions[key]
        # Cells close in the list are close in space, so these are spread over the region.
        probes = sites[(len(sites) * _PROBES).astype(int)]
        cells = [np.vstack([probe, typical[1:]]) for probe in probes]
        local = [extension_variance(varying, variable, cell) for cell in cells]
        return self._extensions[key] + float(np.mean(local))

    def _shared_extension(self, variable: int, typical: Array, count: int) -> float:
        """Return how much larger the `_extension` of `count` cells may be, as errors are shared.

        Cells are cut to suit all structures at once. One with an anisotropy of its own, and above
        all a zonal one, can then make the same error in a whole row of them.
        """
        centre, edges = typical[0], typical[1:]
        in_a_row, total = count ** (1 / len(edges)), 0.0
        for source, part in self._with_own_geometry.items():
            key = (variable, source, typical.tobytes())
            if key not in self._extensions:
                self._extensions[key] = extension_variance(part, variable, typical)
            sides = np.linalg.svd(edges @ part.geometry.local_steps(centre), compute_uv=False)
            sharing = np.prod(sides[0] / np.maximum(sides, sides[0] / in_a_row + 1e-300))
            total += self._extensions[key] * max(sharing - 1, 0)
        return total

    def _weighted_sum(self, batch: Batch, weights: Array) -> tuple[Array, Array, Array]:
        """Return the rows of `_moments` for a sum of the Gaussian values with these weights."""
        kriging, sums = self.predictor.kriging, batch.sums._replace(weights=weights)
        weighted, variances = self._sums.krige(sums, self._wanted)
        design = np.einsum("rp,rpk->rk", weights, batch.design)
        means, loadings = kriging.regression.applied(weighted, design)
        means += (weights * batch.offset).sum(axis=1)
        variances += (loadings**2).sum(axis=1)
        squares = (weights**2).sum(axis=1)
        return means, variances - batch.extension * squares, squares

    def _joint(self, batch: Batch, size: int) -> tuple[Array, Array]:
        """Return the points' means, and the covariance matrix of each run of `size` of them."""
        points = batch.sums.points
        design = batch.design.reshape(len(points), -1)
        means, covariances = self.predictor.kriging.predict(points, design, self._wanted, size)
        return means.reshape(batch.offset.shape) + batch.offset, covariances

    def _small_transformed(self, batch: Batch, name: str) -> tuple[Array, Array, Array]:
        """Average the back-transformed values, from the whole covariance matrix of each region."""
        weights, size = batch.sums.weights, batch.offset.shape[1]
        means, covariances = self._joint(batch, size)
        white = self.predictor.white_variance(self.predictand, name)
        variances = np.einsum("rii->ri", covariances) + white
        values = Expansion(self.transforms[name], means, variances)
        covariances -= batch.extension[:, None, None] * np.eye(size)
        squares = ((weights * values.slopes) ** 2).sum(axis=1)
        mean = (weights * values.means).sum(axis=1)
        return mean, values.variance_of_sum(weights, covariances), squares

    def _large_transformed(self, one: Batch, name: str) -> tuple[Array, Array, Array]:
        """Average the back-transformed values over one region with too many points for a matrix.

        The part that is linear in the Gaussian values is a weighted sum. The rest is added up over
        all pairs of points within a patch, and over a thinner set of pairs between patches.
        """
        transform, weights = self.transforms[name], one.sums.weights
        white = self.predictor.white_variance(self.predictand, name)
        size, step = weights.shape[1], self.predictor.kriging.factor.chunk
        parts = [self._joint(one.take(slice(1), part), 1) for part in _slices(size, step)]
        means = np.hstack([part[0] for part in parts])
        variances = np.concatenate([part[1] for part in parts]).reshape(1, size).clip(1e-300)
        slopes = weights * Expansion(transform, means, variances + white).slopes
        linear, variance, squares = self._weighted_sum(one, slopes)

        # With neighbours, the sum's own prediction is better than the sum of its points'.
        total = max(slopes.sum(), 1e-300)
        means += (linear - (slopes * means).sum()) / total
        values = Expansion(transform, means, variances + white)
        variance *= ((weights * values.slopes).sum() / total) ** 2
        mean = (weights * values.means).sum(axis=1)

        def nonlinear(part: slice, shares: Array, counted: ArrayLike) -> Array:
            own = variances[:, part]
            _, covariances = self._joint(one.take(slice(1), part), own.size)
            scale = np.sqrt(own[0] / np.diag(covariances[0]).clip(1e-300))
            covariances = covariances * np.outer(scale, scale) - one.extension * np.eye(own.size)
            covariances *= counted
            some = Expansion(transform, means[:, part], own + white)
            whole = some.variance_of_sum(shares, covariances)
            return whole - quadratic_form(shares * some.slopes, covariances)

        for part in _slices(size, _PATCH):
            variance += nonlinear(part, weights[:, part], True)
        if (thinning := size // _PATCH) > 1:
            patch = np.arange(0, size, thinning) // _PATCH
            shares = weights.reshape(1, -1, thinning).sum(axis=2)
            variance += nonlinear(slice(0, size, thinning), shares, patch[:, None] != patch)
        return mean, variance, squares

    def _moments(self, batch: Batch, name: str) -> Array:
        """Return rows of means, of variances without the points' error, and of sums of squares.

        The squares are those of the average's slopes on the Gaussian values at its points.
        """
        if self.transforms[name].plain:
            return np.array(self._weighted_sum(batch, batch.sums.weights))
        count, size = batch.offset.shape
        out = np.empty((3, count))
        large = (size > _MOST_JOINT) | self._sums.crowded(batch.sums)
        for row in np.flatnonzero(large):
            one = slice(row, row + 1)
            out[:, one] = self._large_transformed(batch.take(one), name)
        small = np.flatnonzero(~large)
        step = min(self.predictor.kriging.factor.chunk // size, _MATRIX_CELLS // size**2)
        for part in _slices(len(small), max(1, step)):
            out[:, small[part]] = self._small_transformed(batch.take(small[part]), name)
        return out

    def attempt(
        self, cells: Cells, rows: Index, name: str, mean_terms: MeanTerms, may_pass: bool
    ) -> Array:
        """Return rows of means, of variances, and of the variance of the points' error.

        They are NaN where a covariate is missing. If `may_pass`, a region with more values than
        points gets an infinite error at once.
        """
        (variable,) = self.predictor.model.indices([name])
        sums = Sums(variable, cells.sites, cells.weights)
        count, size = sums.weights.shape
        design, offset = mean_terms(rows, sums)
        regions = zip(cells.sites, cells.typical, strict=True)
        extension = np.array([self._extension(variable, *each) for each in regions])
        batch = Batch(sums, design.reshape(count, size, -1), offset.reshape(count, size), extension)

        out = np.full((3, count), np.nan)
        complete = np.isfinite(batch.offset).all(axis=1)
        passed = may_pass & complete & self._sums.crowded(sums, size)
        out[2, passed] = np.inf
        if len(kept := np.flatnonzero(complete & ~passed)):
            means, variances, squares = self._moments(batch.take(kept), name)
            error = extension[kept] + (_roughness(batch.offset[kept]) if self.rough_means else 0)
            error += [self._shared_extension(variable, each, size) for each in cells.typical[kept]]
            out[:, kept] = means, variances, error * squares
        return out

    def job_size(self, regions: Regions, count: int) -> int:
        """Return how many regions to average at a time."""
        some = regions.take(np.arange(0, count, 1 + count // 8)).cut(regions.fewest)
        crowded = self._sums.crowded(Sums(0, some.sites, some.weights)).mean() > 0.5
        return 16 if crowded else max(1, self._sums.points_per_job // regions.fewest)

    def averages(self, regions: Regions, count: int, mean_terms: MeanTerms) -> Array:
        """Return means, variances and whether they are in doubt, by variable and region."""
        names = self.predictand.variables
        most = self._sums.most_points
        found = np.full((3, len(names), count), np.nan)
        waiting = np.ones((len(names), count), dtype=bool)
        size = regions.fewest
        while True:
            before = found.copy()
            may_pass = regions.refinable and 16 * size <= most
            pending = np.flatnonzero(waiting.any(axis=0))
            for part in _slices(len(pending), max(1, _POINTS_AT_ONCE // size)):
                cells = regions.take(pending[part]).cut(size)
                for number, name in enumerate(names):
                    if (own := waiting[number, pending[part]]).any():
                        rows, chosen = pending[part][own], Cells(*(each[own] for each in cells))
                        moments = self.attempt(chosen, rows, name, mean_terms, may_pass)
                        found[:, number, rows] = moments
            means, variances, errors = found
            waiting = errors > TOLERANCE * np.fmax(variances, 0)
            size *= 4
            if size > most or not waiting.any():
                break
        doubtful = waiting & ~_agree(found, before)
        variances = np.where(variances > 0, variances, np.maximum(variances + errors, 0))
        return np.array([means, variances, doubtful])


def _roughness(means: Array) -> Array:
    """Estimate each region's variance of the means within a cell, from adjacent cells."""
    return np.asarray((np.diff(means.reshape(len(means), -1, 2)) ** 2).mean(axis=(1, 2)) / 2)


def _agree(fine: Array, coarse: Array) -> NDArray[np.bool]:
    """Whether a quarter of the points gave nearly the same, so that more would change little."""
    sd, coarse_sd = np.sqrt(fine[1].clip(0)), np.sqrt(coarse[1].clip(0))
    return np.asarray((abs(fine[0] - coarse[0]) < 0.5 * sd) & (abs(sd - coarse_sd) < 0.06 * sd))


def _slices(count: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, count, step)]
