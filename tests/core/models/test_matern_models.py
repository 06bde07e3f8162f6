import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import cokrige as ck

AB = ["a", "b"]
PLANE = np.random.default_rng(0).uniform(0, 5, (30, 2))
lengths, smoothnesses = st.floats(0.3, 3), st.floats(0.2, 3)


def test_each_block_is_a_matern_and_the_shift_moves_the_second_variable():
    shift = np.array([0.4, -0.2])
    model = ck.ParsimoniousMatern(AB, [4, 9], 1.3, [0.5, 1.7], -0.6, shift)
    distance = np.linalg.norm(PLANE[:, None] - (PLANE + shift), axis=2)
    expected = -0.6 * 2 * 3 * ck.Matern(range=1.3, smoothness=1.1).correlation(distance)
    np.testing.assert_allclose(model.covariance({"a": PLANE}, {"b": PLANE}), expected, atol=1e-12)


@given(smoothnesses, smoothnesses)
def test_the_parsimonious_bound_on_the_plane_is_a_ratio_of_means(one, two):
    bound = np.sqrt(one * two) / ((one + two) / 2)
    matrix = ck.ParsimoniousMatern(AB, 1, 1, [one, two], bound).covariance(PLANE)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-7
    with pytest.raises(ck.InputError, match="correlation"):
        ck.ParsimoniousMatern(AB, 1, 1, [one, two], 1.001 * bound).covariance(PLANE)


@given(lengths, lengths, lengths, smoothnesses, smoothnesses, st.floats(0, 1))
def test_the_full_bound_is_the_least_ratio_of_spectra(r1, r2, r12, nu1, nu2, extra):
    nu12, omega = (nu1 + nu2) / 2 + extra, np.r_[0, np.geomspace(1e-3, 1e7, 20_000)]

    def spectrum(length, nu):
        return special.poch(nu, 1) * length**2 / (1 + (length * omega) ** 2) ** (nu + 1)

    bound = (np.sqrt(spectrum(r1, nu1) * spectrum(r2, nu2)) / spectrum(r12, nu12)).min()

    def build(correlation):
        return ck.BivariateMatern(AB, 1, [r1, r2], [nu1, nu2], correlation, r12, nu12)

    assert np.linalg.eigvalsh(build(0.999 * bound).covariance(PLANE))[0] > -1e-7
    with pytest.raises(ck.InputError, match="correlation"):
        build(-1.001 * bound).covariance(PLANE)


def test_three_variables_can_be_valid_in_pairs_and_not_together():
    correlation = np.full((3, 3), -0.48) + 1.48 * np.eye(3)
    ck.ParsimoniousMatern(["a", "b", "c"], 1, 1, 1, correlation)
    with pytest.raises(ck.InputError, match="correlation matrix is not valid"):
        ck.ParsimoniousMatern(["a", "b", "c"], 1, 1, [0.3, 1, 3], correlation)


def test_a_rough_cross_covariance_is_refused():
    with pytest.raises(ck.InputError, match=r"cross_smoothness must be at least 1\.5"):
        ck.BivariateMatern(AB, smoothness=[1, 2], cross_smoothness=1.4)


def test_the_full_model_takes_two_variables():
    with pytest.raises(ck.InputError, match="for two variables, not 3"):
        ck.BivariateMatern(["a", "b", "c"])
