"""Draws from neighbours where values all but determine each other."""

import numpy as np
import pytest

import cokrige as ck

RNG = np.random.default_rng(0)
SCATTERED = RNG.uniform(0, 1, (900, 2))
CLUSTERS = RNG.normal(SCATTERED[:30].repeat(30, 0), 1e-3)


@pytest.mark.parametrize(
    ("parent", "aperture", "sites"),
    [
        (ck.Exponential(1.0, 0.3), 0.5, SCATTERED),
        (ck.Exponential(1.0, 0.3), 0.05, CLUSTERS),
        (ck.Matern(1.0, 0.3, 0.9), 0.5, CLUSTERS),
        (ck.Matern(1.0, 0.05, 20.0), 0.05, SCATTERED),
    ],
    ids=["wide", "clusters", "table", "smoothest"],
)
def test_a_child_that_smooths_its_parent_is_drawn_with_its_true_variance(parent, aperture, sites):
    link = ck.Bisquare(aperture**-2, aperture, shift=[0.05, 0])
    kernels = {"a": parent, "b": ck.Exponential(1e-3, 0.1)}
    model = ck.Conditional(kernels, {("a", "b"): link}, nugget=0)
    table = ck.simulate(model, sites, draws=200, seed=0, neighbours=60)
    found = table.groupby(["x", "y"])[["a", "b"]].std()
    expected = np.sqrt(np.diag(model.covariance(sites[:1])))
    # Each of the 1,800 has a sampling error of 5%.
    np.testing.assert_allclose(found / expected, 1, atol=0.25)
