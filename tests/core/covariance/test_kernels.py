import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import cokrige as ck


def bessel(x, nu):
    return np.exp((1 - nu) * np.log(2) - special.gammaln(nu) + nu * np.log(x) - x) * special.kve(
        nu, x
    )


@given(st.floats(np.log(0.02), np.log(30)).map(np.exp) | st.sampled_from([0.5, 1.0, 1.5, 2.5]))
def test_the_matern_is_within_1e_8_of_the_bessel_function(nu):
    x = np.geomspace(1e-8, 300, 3000)
    kernel = ck.Matern(range=3.0, smoothness=nu)
    np.testing.assert_allclose(kernel.correlation(3 * x), bessel(x, nu), rtol=0, atol=1e-8)
    assert kernel.correlation(0) == 1


@pytest.mark.parametrize("nu", [60, 120, 250])
def test_a_very_smooth_matern_matches_its_power_series(nu):
    # The Bessel function overflows here. The series' other branch, of order x^2ν, is negligible.
    x, k = np.linspace(0, 5 * np.sqrt(nu), 200), np.arange(1, 50)[:, None]
    series = 1 + np.cumprod(-(x**2) / (4 * k * (nu - k)), axis=0).sum(axis=0)
    got = ck.Matern(range=1, smoothness=nu).correlation(x)
    np.testing.assert_allclose(got, series, rtol=0, atol=1e-8)


def test_the_closed_forms():
    x = np.array([0, 0.3, 1, 2.5])
    np.testing.assert_allclose(ck.Exponential(range=2).correlation(2 * x), np.exp(-x))
    np.testing.assert_allclose(ck.Gaussian(range=2).correlation(2 * x), np.exp(-(x**2)))
    np.testing.assert_allclose(ck.Spherical(range=2).correlation(2 * x), [1, 0.5635, 0, 0])


def test_zhangs_parameterisation():
    h = np.array([1.0, 20.0, 90.0])
    expected = bessel(2 * np.sqrt(0.75) * h / 40, 0.75)
    np.testing.assert_allclose(ck.Matern.from_zhang(40, 0.75).correlation(h), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoothness": 0}, "smoothness of Matern must be positive"),
        ({"range": -1}, "range of Matern must be positive"),
        ({"range": np.nan}, "finite"),
        ({"range": "3"}, "must be a number"),
        ({"sill": -1}, "cannot be negative"),
        ({"sill": [[1, 2], [2, 1]]}, "not positive semi-definite"),
        ({"sill": [[1, 0.2], [0.3, 1]]}, "symmetric"),
    ],
)
def test_invalid_parameters_are_refused_by_name(options, message):
    with pytest.raises(ck.InputError, match=message):
        ck.Matern(**options)
