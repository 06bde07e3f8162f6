"""Inequality (20) against closed forms, numerical transforms and eigenvalues."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special

from cokrige import (
    Bisquare,
    Conditional,
    Exponential,
    FunctionInteraction,
    Gaussian,
    GaussianInteraction,
    InputError,
    Matern,
    MaternInteraction,
    Pointwise,
    Spherical,
    spectral_check,
)


def valid(*parts, **options):
    return spectral_check(*parts, **options)["valid"].all()


def transform(function, frequency, dimension):
    """The Fourier transform of a radial function, by Simpson's rule."""
    r = np.linspace(0, 24, 24_001)
    x = frequency * r
    shell = [2 * np.cos(x), 2 * np.pi * r * special.j0(x), 4 * np.pi * r**2 * np.sinc(x / np.pi)]
    return integrate.simpson(function(r) * shell[dimension - 1], x=r)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    ("parent", "child", "interaction"),
    [
        (Exponential(2, 0.5), Matern(3, 0.4, 1.7), Bisquare(-2, 0.8)),
        (Matern(1, 0.3, 2.5), Gaussian(0.5, 0.7), GaussianInteraction(3, 0.6)),
        (Gaussian(1, 0.5), Exponential(1, 0.2), MaternInteraction(1.5, 0.3, smoothness=1.2)),
    ],
)
def test_both_sides_equal_numerical_fourier_transforms(parent, child, interaction, dimension):
    frequencies = [0, 0.7, 4]
    table = spectral_check(parent, child, interaction, dimension=dimension, frequencies=frequencies)
    below, above, b = (
        np.array([transform(function, each, dimension) for each in frequencies])
        for function in (parent.correlation, child.correlation, interaction)
    )
    assert_allclose(table["squared_transfer"], b**2, rtol=1e-6)
    assert_allclose(table["envelope"], child.sill * above / (parent.sill * below), rtol=1e-6)


@settings(max_examples=50)
@given(st.floats(0.2, 3), st.floats(0.1, 3), st.floats(-6, 6))
def test_the_largest_matern_interaction_is_that_of_appendix_1(nu1, nu_b, log_range):
    length, nu2 = 10**log_range, nu1 + 2 * nu_b + 2
    marginals = Matern(4, length, nu1), Matern(9, length, nu2)
    most = 1.5 * np.sqrt(nu2 / nu1) / (4 * np.pi * nu_b * length**2)
    assert valid(*marginals, MaternInteraction(most, length, smoothness=nu_b))
    weak = spectral_check(*marginals, MaternInteraction(most / 3, length, smoothness=nu_b))
    assert_allclose(weak["headroom"], 3)
    assert not valid(*marginals, MaternInteraction(-1.001 * most, length, smoothness=nu_b))
    assert not valid(*marginals, MaternInteraction(most / 2, length, smoothness=nu_b / 2 - 0.04))


@pytest.mark.parametrize(
    ("parent", "child", "interaction"),
    [
        (Matern(1, 1, 0.5), Matern(1, 1, 0.6), Pointwise(1e-3)),
        (Exponential(1, 1), Gaussian(1, 0.1), Bisquare(1e-9, 1)),
        (Gaussian(1, 1), Gaussian(1, 1.001), Pointwise(0.1)),
        (Matern(1, 1, 0.5), Matern(1, 1, 4.1), Bisquare(1e-6, 1)),
        (Matern(1, 1, 60), Matern(1, 1, 61), Pointwise(1e-3)),
    ],
)
def test_a_child_that_is_too_smooth_fails_however_weak_the_interaction(parent, child, interaction):
    assert not valid(parent, child, interaction)


@pytest.mark.parametrize(("aperture", "expected"), [(0.3, False), (0.499, False), (0.6, True)])
def test_gaussian_marginals_need_a_wide_enough_gaussian_interaction(aperture, expected):
    # The squared ranges add: the child's can be at most 0.5² + 2 aperture².
    marginals = Gaussian(1, 0.5), Gaussian(1, np.sqrt(0.75))
    assert valid(*marginals, GaussianInteraction(0.01, aperture)) == expected


@pytest.mark.parametrize(("amplitude", "expected"), [(1.5, True), (2.2, False)])
def test_the_verdict_agrees_with_the_eigenvalues_of_the_joint_matrix(amplitude, expected):
    parent, child = Exponential(1, 0.3), Matern(1, 0.15, 1.5)
    interaction, sites = Bisquare(amplitude, 0.5, shift=0.2), np.linspace(0, 20, 200)
    joint = Conditional({"a": parent, "b": None}, {("a", "b"): interaction}).covariance(sites)
    joint[200:, 200:] = child.correlation(np.abs(sites[:, None] - sites))
    assert valid(parent, child, interaction, dimension=1) == expected
    assert (np.linalg.eigvalsh(joint)[0] > 0) == expected


def test_a_bisquare_adds_up_to_three_and_a_half_to_the_smoothness_on_the_plane():
    assert valid(Matern(1, 1, 0.5), Matern(1, 1, 4), Bisquare(1e-3, 1))
    # The asymptote that takes over far out passes through the peaks before it.
    parts = Exponential(1, 1), Exponential(1, 1), Bisquare(1, 1)
    near, far = (
        spectral_check(*parts, frequencies=np.linspace(start, start + 4, 200))["squared_transfer"]
        for start in (9_996, 10_000)
    )
    assert near.max() / far.max() == pytest.approx(1, abs=0.01)


def test_no_interaction_or_no_parent_is_always_valid():
    assert valid(Exponential(1, 1), Gaussian(1, 1), Pointwise(0))
    assert valid(Exponential(0, 1), Gaussian(1, 1), Pointwise(5))
    assert valid(Exponential(0, 1), Gaussian(0, 1), Pointwise(5))
    assert not valid(Exponential(1, 1), Gaussian(0, 1), Pointwise(5))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parent": Matern()}, "a value for every parameter"),
        ({"parent": "matern"}, "kernel"),
        ({"child": Exponential(np.eye(2), 1)}, "one number"),
        ({"interaction": FunctionInteraction(np.multiply)}, "stationary"),
        ({"child": Spherical(1, 1)}, "no closed form for a Spherical"),
        ({"dimension": 4}, "coordinates"),
        ({"frequencies": [1, np.nan]}, "frequencies"),
        ({"frequencies": [-1]}, "frequencies"),
        ({"frequencies": []}, "frequencies"),
    ],
)
def test_bad_input_is_refused(changes, message):
    parts = {"parent": Exponential(1, 1), "child": Exponential(1, 1), "interaction": Pointwise(1)}
    with pytest.raises(InputError, match=message):
        spectral_check(**parts | changes)
