"""Which engine serves a data set."""

from typing import Literal, TypeAlias

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Engine
from cokrige.core.engines.dense import Dense
from cokrige.core.engines.kronecker import Kronecker, separable
from cokrige.core.samples.vector import DataVector
from cokrige.large.engine import Vecchia
from cokrige.support.limits import MOST_NEIGHBOURS, check_count, check_limit

Neighbours: TypeAlias = int | Literal["auto"] | None

DEFAULT_NEIGHBOURS = 30
LARGE = 2_000
"""Above this many values, or sites for the Kronecker engine, "auto" means neighbours."""


def neighbours_for(
    request: Neighbours, size: int, stationary: bool, large: int = LARGE
) -> int | None:
    """Return the number of neighbours for a matrix of some size, or None to be exact."""
    if request == "auto":
        return DEFAULT_NEIGHBOURS if stationary and size > large else None
    if request is None:
        return None
    check_limit(count := check_count("neighbours", request), MOST_NEIGHBOURS, "neighbours")
    return count


def engine_neighbours(
    stacked: DataVector, covariance: Covariance, request: Neighbours
) -> int | None:
    """Return the number of neighbours that `choose_engine` takes, or None if it is exact."""
    points = stacked.points
    size = len(points.sites) if separable(stacked, covariance) else len(points)
    return neighbours_for(request, size, covariance.stationary)


def automatic_remark(values: int) -> str:
    """Tell a user who left the choice to us that we took neighbours."""
    return (
        f"With {values:,} values, each is conditioned on {DEFAULT_NEIGHBOURS} neighbours in the "
        "likelihood (the Vecchia approximation). Set `neighbours` to choose another number: with "
        "clustered sites or a large nugget, more give more precise estimates. "
        "`check_approximation` shows how near the predictions are to the exact ones."
    )


def choose_engine(stacked: DataVector, covariance: Covariance, request: Neighbours) -> Engine:
    """Return the engine for covariances of the same form as this one."""
    if (count := engine_neighbours(stacked, covariance, request)) is not None:
        return Vecchia.arrange(stacked, covariance, count)
    return Kronecker(stacked) if separable(stacked, covariance) else Dense(stacked)
