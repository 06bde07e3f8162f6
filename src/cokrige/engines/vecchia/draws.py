"""Joint draws, each value in turn given its neighbours."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from cokrige.arrays import Array
from cokrige.covariance.terms import Covariance
from cokrige.engines.vecchia.local import (
    PackedPoints,
    as_new_samples,
    check_neighbours,
    locate,
    pack,
    regress_locally,
    spread,
)
from cokrige.engines.vecchia.ordering import Search, aligned_positions, ranks
from cokrige.observations.spaces import Points


def draw_in_turn(
    points: Points,
    targets: Points,
    covariances: tuple[Covariance, Covariance],
    neighbours: int,
    columns: Array,
    normals: Array,
    noise: Array | None = None,
) -> tuple[Array, Array]:
    """Simulate targets in max-min order, each given its neighbours among data and earlier draws.

    Args:
        points: The data's points, of which there may be none.
        targets: Where to draw.
        covariances: That of the data, and that of the targets.
        neighbours: How many each target has.
        columns: A row for each of the data.
        normals: A row for each target and a column for each draw.
        noise: The data's own known error variances.

    Returns:
        The same as `Factor.draw`.
    """
    (whole, wanted), known, count = covariances, len(points), len(targets)
    neighbours = min(neighbours, known + count)
    check_neighbours(whole, count, neighbours)
    places = aligned_positions(targets, whole)
    rank = ranks(places, targets.variable)
    packed = pack(whole, wanted)
    data = locate(points, whole, packed, noise)
    new = as_new_samples(data, locate(targets, whole, packed), wanted)
    located = PackedPoints._make(np.concatenate(pair) for pair in zip(data, new, strict=True))
    positions = np.concatenate([aligned_positions(points, whole), places])
    search = Search(positions, located.variable, np.r_[np.full(known, -1), rank])
    order = np.argsort(rank)
    near = search.find(places, targets.variable, rank, neighbours)
    weights, variances = regress_locally(packed, located, near, new, np.arange(count)[:, None])
    matrix = spread(weights, near, known + count)[order]
    system = sparse.eye_array(count, format="csr") - matrix[:, known + order]
    shocks = np.sqrt(np.maximum(variances[order, 0], 0)) * normals[order]
    inputs = np.hstack([matrix[:, :known] @ columns, shocks])
    solved = spsolve_triangular(system, inputs, unit_diagonal=True)[rank]
    return solved[:, : columns.shape[1]], solved[:, columns.shape[1] :]
