"""Joint draws from a model, alone or given data."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.matrices import square_root
from cokrige.core.models.base import Model
from cokrige.core.samples.points import Points
from cokrige.core.samples.spaces import Space, as_sites
from cokrige.errors import InputError, warn
from cokrige.fitted.choice import Neighbours, engine_neighbours, neighbours_for
from cokrige.fitted.columns import joined
from cokrige.fitted.counts import draw_counts
from cokrige.fitted.indirect_draws import cut_off, draw_through_indirect
from cokrige.fitted.predictor import Predictor, chosen_variables, target_covariance
from cokrige.fitted.sites import Targets
from cokrige.large.neighbours.draws import draw_alone
from cokrige.observations import Names, coordinate_names
from cokrige.observations.transforms import Transform
from cokrige.support.arrays import Array
from cokrige.support.limits import MOST_DENSE, MOST_RESULTS, check_count, check_limit
from cokrige.support.process import keeps_warning_filters
from cokrige.tables.notes import copy_place

_MOST_EXACT = 4_000


def _generator(size: int, draws: int, seed: int) -> np.random.Generator:
    count = size * check_count("draws", draws)
    check_limit(count, MOST_RESULTS, "sites × variables × draws", "Make fewer draws at a time.")
    return np.random.default_rng(check_count("seed", seed, 0))


def _neighbours(request: Neighbours, size: int, covariance: Covariance) -> int | None:
    count = neighbours_for(request, size, covariance.stationary, _MOST_EXACT)
    if count is None:
        check_limit(size, MOST_DENSE, "values in an exact joint simulation", "Use neighbours.")
    elif request == "auto":
        warn(
            f"Each of the {size:,} values is drawn given {count} neighbours, which approximates "
            "the joint distribution. Set `neighbours` to choose another number."
        )
    return count


def _tiled(column: "pd.Series[Any]", count: int) -> Any:
    return column.array[np.tile(np.arange(len(column)), count)]


def _long(coordinates: pd.DataFrame, variables: Sequence[str], values: Array) -> pd.DataFrame:
    """Tabulate values that are indexed by variable, site and draw."""
    draws = values.shape[2]
    return joined(
        [
            ("draw", np.repeat(np.arange(draws), len(coordinates))),
            *((str(name), _tiled(column, draws)) for name, column in coordinates.items()),
            *((name, own.T.ravel()) for name, own in zip(variables, values, strict=True)),
        ]
    )


def simulate_given(
    predictor: Predictor,
    targets: Targets,
    scales: Mapping[str, Transform],
    draws: int,
    seed: int,
    target: str,
    neighbours: Neighbours,
) -> pd.DataFrame:
    """Return conditional draws of the variables that `scales` names: see `Fit.simulate`."""
    variables = list(scales)
    size = len(targets.sites) * len(variables)
    rng = _generator(size, draws, seed)
    if predictor.data.time is not None:  # Draws through time are exact at any length.
        engine_neighbours(predictor.stacked, predictor.covariance, neighbours)
    elif neighbours != "auto" or predictor.neighbours is None:
        # The Y behind the censored values are drawn jointly too, before the targets.
        largest = max(size, int(cut_off(predictor).sum()))
        count = _neighbours(neighbours, largest, predictor.covariance)
        if count != predictor.neighbours:
            predictor = dataclasses.replace(predictor, neighbours=count)
    points = predictor.points_at(targets.sites, variables, targets.covariates)
    design, offset = predictor.mean_terms(points, targets.covariates)
    wanted = target_covariance(predictor.covariance, target)
    if not cut_off(predictor).any():
        drawn = predictor.kriging.simulate(points, design, wanted, draws, rng)
    else:
        drawn = draw_through_indirect(predictor, points, design, wanted, draws, rng)
    drawn += offset[:, None]
    values = np.full((len(variables), len(targets.usable), draws), np.nan)
    counts = predictor.data.counts
    for number, own in enumerate(drawn.reshape(len(variables), -1, draws)):
        name = variables[number]
        values[number, targets.usable] = scales[name].inverse(own)
        if name in counts and target == "measurement" and not scales[name].plain:
            rates, (of_counts,) = values[number, targets.usable], rng.spawn(1)
            values[number, targets.usable] = draw_counts(
                name, counts[name], targets, rates, of_counts
            )
    table = _long(targets.coordinates, variables, values)
    copy_place(targets.coordinates, table)
    return table


@keeps_warning_filters
def simulate(
    model: Model,
    sites: ArrayLike,
    variables: Names | None = None,
    *,
    draws: int = 1,
    seed: int = 0,
    target: str = "measurement",
    lonlat: bool = False,
    neighbours: Neighbours = "auto",
) -> pd.DataFrame:
    """Draw from a model with no data and a mean of zero. `Fit.simulate` draws given data.

    Args:
        model: A model with a value for every parameter.
        sites: Coordinates, a row for each site.
        variables: Those to draw. By default, all that are not hidden.
        draws: How many independent draws.
        seed: The same seed gives the same draws.
        target: `"measurement"` adds the nugget, and `"field"` does not.
        lonlat: Whether the sites are longitudes and latitudes in degrees.
        neighbours: Draw each value given this many others. None is exact. `"auto"` is exact up to
            4,000 values.

    Returns:
        A row for each draw and site, with the columns `draw`, the coordinates (x, y and z, or
        lon and lat, or those of a DataFrame) and the variables.

    Examples:
        >>> from cokrige import LCM, Exponential
        >>> model = LCM(["a"], [Exponential(sill=1.0, range=2.0)], nugget=0)
        >>> list(simulate(model, [0, 1, 2], draws=2).columns)
        ['draw', 'x', 'a']
    """
    if not isinstance(model, Model):
        raise InputError(f"The model must be a model such as LCM(...), not {model!r}.")
    names, positions = chosen_variables(model, variables), as_sites(sites)
    space = Space(positions.shape[1], lonlat)
    rng = _generator(check_count("The number of sites", len(positions)) * len(names), draws, seed)
    points = Points.product(space.check(positions), model.indices(names))
    whole = model.covariance_in(space)
    wanted = target_covariance(whole, target)
    count = _neighbours(neighbours, len(points), whole)
    values: Array
    if count is None:
        matrix = wanted.between(points, points)
        normals = rng.standard_normal((draws, len(points))).T
        values = square_root(matrix, np.diag(matrix)) @ normals
    else:
        values = draw_alone(points, wanted, count, draws, rng)
    labels = sites.columns if isinstance(sites, pd.DataFrame) else coordinate_names(space)
    coordinates = pd.DataFrame(positions, columns=list(labels))
    return _long(coordinates, names, values.reshape(len(names), -1, draws))
