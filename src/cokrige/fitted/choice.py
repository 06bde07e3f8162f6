"""Which engine serves a data set."""

from typing import Literal, TypeAlias

import numpy as np

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.base import Engine
from cokrige.core.engines.dense import Dense
from cokrige.core.engines.kronecker import Kronecker, separable
from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError
from cokrige.large.engine import Vecchia
from cokrige.large.revisits import Network, Revisits, has_errors
from cokrige.stations.covariance import LayeredCovariance
from cokrige.stations.engine import Kalman
from cokrige.support.limits import MOST_NEIGHBOURS, check_count, check_limit

Neighbours: TypeAlias = int | Literal["auto"] | None

DEFAULT_NEIGHBOURS = 30
LARGE = 2_000
"""Above this `exact_size`, "auto" means neighbours."""

_FEWEST_VISITS = 1.5
"""The mean number of visits to a site from which the engine for revisits is the fastest."""
_MANY_VISITS = 5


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


def whole_matrix_engine(stacked: DataVector, covariance: Covariance) -> Engine:
    """Return an exact engine whose factor stands for the whole covariance matrix, as EM needs."""
    return Kronecker(stacked) if separable(stacked, covariance) else Dense(stacked)


def _revisited(stacked: DataVector, covariance: Covariance) -> Network | None:
    """Return the network of sites, if the engine for revisits suits these data."""
    points = stacked.points
    if len(points) < _FEWEST_VISITS * np.count_nonzero(np.bincount(points.site_ids)):
        return None
    network = Network.of(points)
    suits = len(points) >= _FEWEST_VISITS * len(network.cells) and has_errors(stacked, covariance)
    return network if suits else None


def exact_size(stacked: DataVector, covariance: Covariance) -> int:
    """Return the size of the largest matrix that exact computation needs."""
    if network := _revisited(stacked, covariance):
        return len(network.cells)
    if separable(stacked, covariance) and not stacked.indirect:
        return len(stacked.points.sites)
    return len(stacked.points)


def engine_neighbours(
    stacked: DataVector, covariance: Covariance, request: Neighbours
) -> int | None:
    """Return the number of neighbours that `choose_engine` takes, or None if it is exact."""
    if isinstance(covariance, LayeredCovariance) and request not in ("auto", None):
        raise InputError("A model in time is computed exactly, so it takes no `neighbours`.")
    size = exact_size(stacked, covariance) if request == "auto" else 0
    return neighbours_for(request, size, covariance.stationary)


def automatic_remark(stacked: DataVector) -> str:
    """Tell a user who left the choice to us that we took neighbours."""
    values = len(stacked.values)
    remark = (
        f"With {values:,} values, each is conditioned on {DEFAULT_NEIGHBOURS} neighbours in the "
        "likelihood (the Vecchia approximation). Set `neighbours` to choose another number: with "
        "clustered sites or a large nugget, more give more precise estimates. "
        "`check_approximation` shows how near the predictions are to the exact ones."
    )
    if values < _MANY_VISITS * len(Network.of(stacked.points).cells):
        return remark
    return (
        f"{remark} These sites are revisited, so most of a value's neighbours are at its own site, "
        "and ranges and sills are poorly estimated. Fit fewer sites, or each site's averages."
    )


def choose_engine(stacked: DataVector, covariance: Covariance, request: Neighbours) -> Engine:
    """Return the engine for covariances of the same form as this one."""
    if (count := engine_neighbours(stacked, covariance, request)) is not None:
        return Vecchia.arrange(stacked, covariance, count)
    if isinstance(covariance, LayeredCovariance):
        return Kalman.arrange(stacked, covariance)
    if network := _revisited(stacked, covariance):
        return Revisits(stacked, network)
    return whole_matrix_engine(stacked, covariance)
