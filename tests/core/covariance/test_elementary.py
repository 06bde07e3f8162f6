import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cokrige.core.covariance.elementary import exp, log


@settings(deadline=None)
@given(st.floats(-60, 0))
def test_the_exponential_is_the_librarys_to_the_rounding_of_its_argument(x):
    assert exp(x) == pytest.approx(math.exp(x), rel=3e-16 * (1 - x), abs=0)


@settings(deadline=None)
@given(st.floats(1e-300, 1e300))
def test_the_logarithm_is_the_librarys_to_rounding(x):
    assert log(x) == pytest.approx(math.log(x), rel=7e-16, abs=0)


def test_zero_distance_gives_exactly_one_and_the_first_row_of_a_table():
    assert exp(0.0) == 1
    assert log(0.0) < -700
