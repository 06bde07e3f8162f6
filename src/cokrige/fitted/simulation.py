"""Joint draws from a model with no data, and what draws given data share with them."""

from collections.abc import Sequence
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
from cokrige.fitted.choice import Neighbours, neighbours_for
from cokrige.fitted.columns import joined
from cokrige.fitted.predictor import chosen_variables, target_covariance
from cokrige.large.neighbours.draws import draw_alone
from cokrige.observations import Names, coordinate_names
from cokrige.support.arrays import Array
from cokrige.support.limits import MOST_DENSE, MOST_RESULTS, check_count, check_limit
from cokrige.support.process import keeps_warning_filters

_MOST_EXACT = 4_000


def generator(size: int, draws: int, seed: int) -> np.random.Generator:
    """Return the random numbers for some draws of `size` values, or refuse too many."""
    count = size * check_count("draws", draws)
    check_limit(count, MOST_RESULTS, "sites × variables × draws", "Make fewer draws at a time.")
    return np.random.default_rng(check_count("seed", seed, 0))


def neighbours_in_draws(request: Neighbours, size: int, covariance: Covariance) -> int | None:
    """Return how many others each of `size` values is drawn from, or None to be exact."""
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


def long_table(coordinates: pd.DataFrame, variables: Sequence[str], values: Array) -> pd.DataFrame:
    """Tabulate values that are indexed by variable, site and draw."""
    draws = values.shape[2]
    return joined(
        [
            ("draw", np.repeat(np.arange(draws), len(coordinates))),
            *((str(name), _tiled(column, draws)) for name, column in coordinates.items()),
            *((name, own.T.ravel()) for name, own in zip(variables, values, strict=True)),
        ]
    )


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
    rng = generator(check_count("The number of sites", len(positions)) * len(names), draws, seed)
    points = Points.product(space.check(positions), model.indices(names))
    whole = model.covariance_in(space)
    wanted = target_covariance(whole, target)
    count = neighbours_in_draws(neighbours, len(points), whole)
    values: Array
    if count is None:
        matrix = wanted.between(points, points)
        normals = rng.standard_normal((draws, len(points))).T
        values = square_root(matrix, np.diag(matrix)) @ normals
    else:
        values = draw_alone(points, wanted, count, draws, rng)
    labels = sites.columns if isinstance(sites, pd.DataFrame) else coordinate_names(space)
    coordinates = pd.DataFrame(positions, columns=list(labels))
    return long_table(coordinates, names, values.reshape(len(names), -1, draws))
