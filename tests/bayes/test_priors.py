"""The sampler's coordinates against numerical Jacobians, and its proposal against known laws."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from cokrige import InputError
from cokrige.bayes.priors import Correlations, Covariances, Interval
from cokrige.bayes.proposal import learn

CASES = [
    (Interval(-np.inf, np.inf), 1),
    (Interval(2.0, np.inf), 1),
    (Interval(-np.inf, 3.0), 1),
    (Interval(-1.0, 4.0), 1),
    (Correlations(2), 1),
    (Correlations(4), 6),
    (Covariances(1), 1),
    (Covariances(3), 6),
]


def entries(coordinates, free):
    value = np.atleast_2d(coordinates.decode(free)[0])
    return value[np.tril_indices(len(value), -isinstance(coordinates, Correlations))]


@pytest.mark.parametrize(("coordinates", "size"), CASES)
@settings(max_examples=10)
@given(seed=st.integers(0, 10_000))
def test_coordinates_invert_and_know_their_jacobian(coordinates, size, seed):
    gaps = []
    for free in np.random.default_rng(seed).uniform(-1.5, 1.5, (2, size)):
        value, log_jacobian = coordinates.decode(free)
        np.testing.assert_allclose(coordinates.encode(value), free, atol=1e-9)
        steps = 1e-5 * np.eye(size)
        rows = [entries(coordinates, free + h) - entries(coordinates, free - h) for h in steps]
        gaps.append(np.linalg.slogdet(rows)[1] - log_jacobian)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)


def efficiency(log_densities, size):
    rng = np.random.RandomState(0)
    mixture, _ = learn(log_densities, np.zeros(size), np.ones(size), 8, rng)
    points = mixture.draw(rng, 4000)
    weights = special.softmax(log_densities(points) - mixture.log_density(points))
    return 1 / (weights @ weights) / len(points)


def test_a_narrow_distant_correlated_density_is_found():
    covariance = 1e-4 * 0.95 ** np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    assert efficiency(stats.multivariate_normal(np.full(12, 5.0), covariance).logpdf, 12) > 0.4


def test_a_density_that_is_zero_at_the_first_guess_is_found():
    normal = stats.multivariate_normal([2, 1, 1], 0.01)
    assert efficiency(lambda x: np.where(x[:, 0] > 1, normal.logpdf(x), -np.inf), 3) > 0.4


def test_a_density_that_is_zero_everywhere_is_refused():
    with pytest.raises(InputError, match="zero at nearly every point"):
        efficiency(lambda x: np.full(len(x), -np.inf), 2)
