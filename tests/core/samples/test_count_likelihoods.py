"""The integrals behind counts, against sums on a very fine grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from cokrige.core.samples.counts import Binomial, Poisson


def one(family, count, size):
    return family(np.array([float(count)]), np.zeros(1), np.array([float(size)]))


def law(family, size, y):
    if family is Poisson:
        return stats.poisson(size * np.exp(np.minimum(y, 200)))
    return stats.binom(size, special.expit(y))


@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (-6, 0.05), (3, 4), (-12, 30), (8, 1.5)])
@pytest.mark.parametrize(
    ("family", "count", "size"),
    [
        (Poisson, 0, 1),
        (Poisson, 0, 1e4),
        (Poisson, 3, 0.01),
        (Poisson, 5000, 2),
        (Binomial, 0, 1),
        (Binomial, 1, 1),
        (Binomial, 2, 7),
        (Binomial, 3000, 3000),
        (Binomial, 1200, 3000),
    ],
)
def test_tilted_moments(family, count, size, mean, sd):
    y, step = np.linspace(min(mean - 8 * sd, -20), max(mean + 8 * sd, 20), 80_001, retstep=True)
    if family is Poisson:
        logs = count * (y + np.log(size)) - size * np.exp(y) - special.gammaln(count + 1)
    else:
        logs = count * special.log_expit(y) + (size - count) * special.log_expit(-y)
        logs += stats.binom.logpmf(count, size, 0.5) + size * np.log(2)
    logs += stats.norm.logpdf(y, mean, sd)
    weights = special.softmax(logs)
    centre = weights @ y
    variance = weights @ (y - centre) ** 2
    found = one(family, count, size).tilted(np.array([mean]), np.array([sd**2]))
    assert_allclose(found.log_evidence, special.logsumexp(logs) + np.log(step), atol=1e-6)
    assert_allclose(found.mean, centre, atol=1e-5 * np.sqrt(variance))
    assert_allclose(found.variance, variance, rtol=2e-5)


@pytest.mark.parametrize(
    ("family", "count", "size", "mean", "sd"),
    [
        (Poisson, 0, 1, -1, 1),
        (Poisson, 40, 2, 0, 0.5),
        (Poisson, 310, 300, 0, 0.01),
        (Poisson, 150, 100, 0, 0.4),
        (Binomial, 1, 1, -2, 6),
        (Binomial, 3, 10, 0.5, 1),
        (Binomial, 500, 500, 2, 1.5),
        (Binomial, 90, 500, -1, 0.3),
    ],
)
def test_scores(family, count, size, mean, sd):
    z, support = np.linspace(-7, 7, 401), np.arange(1201)
    chances = law(family, size, mean + sd * z).pmf(support[:, None]) @ special.softmax(-(z**2) / 2)
    cdf, expected = np.cumsum(chances), chances @ support
    likelihood, moments = one(family, count, size), (np.array([mean]), np.array([sd**2]))
    scores, columns = likelihood.averaged_scores(*moments), likelihood.predictions(*moments)
    assert scores["CRPS"] == pytest.approx(((cdf - (support >= count)) ** 2).sum(), rel=3e-3)
    assert scores["MAE"] == abs(count - np.searchsorted(cdf, 0.5))
    assert scores["log_score"] == pytest.approx(-np.log(chances[count]), abs=1e-4)
    assert_allclose(columns["mean"], expected, rtol=1e-4)
    assert_allclose(columns["sd"] ** 2, chances @ (support - expected) ** 2, rtol=1e-3)
    assert_allclose(columns["p_up_to"], cdf[count], atol=1e-5)
    assert_allclose(columns["p_below"], cdf[count] - chances[count], atol=1e-5)
