"""Joint draws given data: at sites, or of the averages over blocks and polygons."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cokrige import tables
from cokrige.core.covariance.terms import Covariance
from cokrige.core.samples.points import Points
from cokrige.errors import InputError, warn
from cokrige.fitted.asking import ask
from cokrige.fitted.averages import lattices
from cokrige.fitted.averages.results import OverRegions
from cokrige.fitted.choice import Neighbours, engine_neighbours
from cokrige.fitted.columns import joined
from cokrige.fitted.counts import draw_counts
from cokrige.fitted.distributions import Predictive
from cokrige.fitted.indirect_draws import cut_off, draw_through_indirect
from cokrige.fitted.predictor import Predictor
from cokrige.fitted.questions import Question, Request
from cokrige.fitted.simulation import long_table, neighbours_in_draws
from cokrige.fitted.sites import Sites, is_polygons
from cokrige.fitted.timing import at_times
from cokrige.observations import Observations
from cokrige.observations.samples import Files
from cokrige.observations.transforms import Transform
from cokrige.support.arrays import Array
from cokrige.tables.notes import copy_place

_MOST_IN_REGION = 4**7
_NUMBERS_AT_ONCE = 20_000_000
_TABULATED = 4_001


@dataclass(frozen=True, eq=False)
class Drawing(ABC):
    """What is to be drawn. It is read and checked once, and any predictor can then draw it.

    Attributes:
        neighbours: How many others each value is drawn from, or None to be exact.
    """

    question: Question
    neighbours: int | None

    @property
    def size(self) -> int:
        """The number of values in one draw."""
        return len(self.question.targets.sites) * len(self.question.request.transforms)

    @abstractmethod
    def _usable(self, predictor: Predictor, draws: int, rng: np.random.Generator) -> Array:
        """Return what `values` does, for the usable rows alone."""

    def values(self, predictor: Predictor, draws: int, rng: np.random.Generator) -> Array:
        """Return draws by variable, row and draw. A counted variable has its rate."""
        if self.neighbours != predictor.neighbours:
            predictor = dataclasses.replace(predictor, neighbours=self.neighbours)
        usable = self.question.targets.usable
        values = np.full((len(self.question.request.transforms), len(usable), draws), np.nan)
        values[:, usable] = self._usable(predictor, draws, rng)
        return values

    def measured(self, predictor: Predictor, draws: int, rng: np.random.Generator) -> Array:
        """Return the values that `Fit.simulate` gives."""
        return self.values(predictor, draws, rng)

    def table(self, values: Array) -> pd.DataFrame:
        """Lay draws out, with a row for each draw and place."""
        coordinates = self.question.targets.coordinates
        table = long_table(coordinates, list(self.question.request.transforms), values)
        copy_place(coordinates, table)
        return table


def _modelled(
    predictor: Predictor,
    points: Points,
    mean_terms: tuple[Array, Array],
    wanted: Covariance,
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """Return draws on the modelled scale, with a row for each point."""
    design, offset = mean_terms
    if cut_off(predictor).any():
        drawn = draw_through_indirect(predictor, points, design, wanted, draws, rng)
    else:
        drawn = predictor.kriging.simulate(points, design, wanted, draws, rng)
    drawn += offset[:, None]
    return drawn


class SiteDrawing(Drawing):
    """A new sample, or the field, at each site."""

    def _usable(self, predictor: Predictor, draws: int, rng: np.random.Generator) -> Array:
        request, targets = self.question.request, self.question.targets
        points = predictor.points_at(targets.sites, list(request.transforms), targets.covariates)
        mean_terms = predictor.mean_terms(points, targets.covariates)
        wanted = predictor.covariance_of(request.predictand)
        drawn = _modelled(predictor, points, mean_terms, wanted, draws, rng)
        drawn = drawn.reshape(len(request.transforms), -1, draws)
        for own, transform in zip(drawn, request.transforms.values(), strict=True):
            own[:] = transform.inverse(own)
        return drawn

    def measured(self, predictor: Predictor, draws: int, rng: np.random.Generator) -> Array:
        """Draw a count at each drawn rate, since that is what a new sample would read."""
        request, targets = self.question.request, self.question.targets
        values, counts = self.values(predictor, draws, rng), predictor.data.counts
        if request.predictand.target != "measurement":
            return values
        for own, (name, transform) in zip(values, request.transforms.items(), strict=True):
            if name in counts and not transform.plain:
                rates, (of_counts,) = own[targets.usable], rng.spawn(1)
                own[targets.usable] = draw_counts(name, counts[name], targets, rates, of_counts)
        return values


def _local_means(transform: Transform, modelled: Array, white: float) -> Array:
    """Transform values back, averaged over a variance that has no spatial correlation."""
    if transform.plain or white <= 0:
        return transform.inverse(modelled)
    nodes = np.linspace(np.nanmin(modelled), np.nanmax(modelled), _TABULATED)
    means, _ = Predictive(nodes, np.full(_TABULATED, white), transform).moments()
    return np.asarray(np.interp(modelled, nodes, means))


@dataclass(frozen=True, eq=False)
class RegionDrawing(Drawing):
    """The average over each region, from a joint draw at the points of all of them."""

    question: OverRegions
    lattices: Sequence[lattices.Lattice]

    def _usable(self, predictor: Predictor, draws: int, rng: np.random.Generator) -> Array:
        question, transforms = self.question, self.question.request.transforms
        sites = np.concatenate([lattice.sites for lattice in self.lattices])
        points = lattices.points_of(question, predictor, sites)
        terms = [
            lattices.mean_terms(question, predictor, lattice, name)
            for name in transforms
            for lattice in self.lattices
        ]
        design, offset = (np.concatenate(each) for each in zip(*terms, strict=True))
        predictand = question.request.predictand
        wanted = predictor.lasting(predictand)
        whites = [predictor.white_variance(predictand, name) for name in transforms]

        averages = np.full((len(transforms), len(question.targets.sites), draws), np.nan)
        step = max(1, _NUMBERS_AT_ONCE // len(points))
        for start in range(0, draws, step):
            count = min(step, draws - start)
            drawn = _modelled(predictor, points, (design, offset), wanted, count, rng)
            drawn = drawn.reshape(len(transforms), len(sites), count)
            for number, transform in enumerate(transforms.values()):
                local = _local_means(transform, drawn[number], whites[number])
                self._average(local, averages[number, :, start : start + count])
        return averages

    def _average(self, at_points: Array, out: Array) -> None:
        """Set each region's row of `out`, given a row for each point."""
        ends = np.cumsum([lattice.cells.weights.size for lattice in self.lattices])
        for lattice, own in zip(self.lattices, np.split(at_points, ends[:-1]), strict=True):
            weights = lattice.cells.weights
            out[lattice.rows] = np.einsum("rp,rpd->rd", weights, own.reshape(*weights.shape, -1))

    def table(self, values: Array) -> pd.DataFrame:
        drawn, polygons = super().table(values), self.question.polygons
        if polygons is None:
            return drawn
        # This refuses a result that would overwrite one of the polygons' own columns.
        joined([(str(name), []) for name in (*polygons.columns, *drawn.columns)])
        rows = np.tile(np.arange(len(polygons)), values.shape[2])
        table = polygons.iloc[rows].reset_index(drop=True)
        table.insert(0, "draw", drawn.pop("draw"))
        return table.assign(**{str(name): column for name, column in drawn.items()})


def _neighbours(predictor: Predictor, size: int, request: Neighbours) -> int | None:
    """Return the number of neighbours for a joint draw of `size` values."""
    if predictor.data.time is not None:  # Draws through time are exact at any length.
        return engine_neighbours(predictor.stacked, predictor.covariance, request)
    if request == "auto" and predictor.neighbours is not None:
        return predictor.neighbours
    # The Y behind the censored values are drawn jointly too, before the targets.
    largest = max(size, int(cut_off(predictor).sum()))
    return neighbours_in_draws(request, largest, predictor.covariance)


def _over_regions(predictor: Predictor, question: OverRegions, request: Neighbours) -> Drawing:
    targets = question.targets
    found = lattices.lattices(question, predictor, _MOST_IN_REGION)
    if not found:
        raise InputError("Every region lacks a covariate in some part. Clip them to the rasters.")
    rows = np.flatnonzero(targets.usable)
    lacking, rough = targets.usable.copy(), np.zeros_like(targets.usable)
    for lattice in found:
        lacking[rows[lattice.rows]] = False
        rough[rows[lattice.rows]] = lattice.rough
    if lacking.any():
        warn(
            f"Part of the region in {tables.name_rows(targets.coordinates, lacking)} is outside a "
            "raster, on its no-data cells or in a class with no samples, so it has no draws. "
            "Clip the region, or fill the raster."
        )
    if rough.any():
        warn(
            f"The average in {tables.name_rows(targets.coordinates, rough)} is known more closely "
            "than the most points allowed can resolve, so its draws vary too much. Use smaller "
            "or fewer regions."
        )
    size = sum(len(lattice.sites) for lattice in found) * len(question.request.transforms)
    return RegionDrawing(question, _neighbours(predictor, size, request), found)


def _refuse_averages_in_time(data: Observations, sites: Sites, block: ArrayLike | None) -> None:
    if data.time is not None and (block is not None or is_polygons(sites)):
        raise InputError(
            "A fit in time has no draws of blocks or polygons. Draw on a fine grid, and average "
            "that, or ask `predict` for the averages."
        )


def plan(
    predictor: Predictor,
    sites: Sites,
    request: Request,
    *,
    block: ArrayLike | None,
    covariates_from: Files,
    times: Sequence[Any] | None,
    neighbours: Neighbours,
) -> Drawing:
    """Read the places of `Fit.simulate`, with every warning about them."""
    _refuse_averages_in_time(predictor.data, sites, block)
    sites = at_times(predictor, sites, times)
    question = ask(
        predictor, sites, request, given=(), covariates_from=covariates_from, block=block
    )
    if isinstance(question, OverRegions):
        return _over_regions(predictor, question, neighbours)
    size = len(question.targets.sites) * len(request.transforms)
    return SiteDrawing(question, _neighbours(predictor, size, neighbours))
