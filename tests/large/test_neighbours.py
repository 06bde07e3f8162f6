import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from cokrige.large.neighbours.ordering import Search, maximin, ranks


@st.composite
def clouds(draw):
    """Points in up to three dimensions, perhaps on a lattice, so with ties and repeats."""
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    points = rng.uniform(0, 8, (draw(st.integers(1, 150)), 3))
    points[:, draw(st.integers(1, 3)) :] = 0
    return points.round() if draw(st.booleans()) else points


@given(clouds())
def test_each_point_is_the_farthest_from_those_before_it(points):
    order, gaps = maximin(points)
    assert sorted(order) == list(range(len(points)))
    nearest = np.minimum.accumulate(cdist(points[order], points[order], "sqeuclidean"))
    for step in range(1, len(points)):
        np.testing.assert_allclose([nearest[step - 1].max(), nearest[step - 1, step]], gaps[step])


@given(clouds(), st.integers(1, 12))
def test_neighbours_are_the_nearest_earlier_values_of_both_kinds(points, count):
    variable = np.arange(len(points)) % 5 // 2
    rank, distance = ranks(points, variable), cdist(points, points)
    for i, row in enumerate(Search(points, variable, rank).find(points, variable, rank, count)):
        found = row[row >= 0]
        assert len(set(found)) == len(found) == min(count, rank[i])
        for kind in (variable == variable[i], variable != variable[i]):
            earlier, chosen = np.sort(distance[i, kind & (rank < rank[i])]), found[kind[found]]
            assert (rank[chosen] < rank[i]).all()
            assert len(chosen) >= min(len(earlier), count // 2)
            np.testing.assert_allclose(np.sort(distance[i, chosen]), earlier[: len(chosen)])
