"""The test of isotropy. Its error rates are measured in benchmarks/isotropy.py."""

import numpy as np
import pandas as pd
import pytest
from cokrige.isotropy import check_anisotropy

from cokrige import LCM, Anisotropy, Exponential, InputError, Observations, simulate

XY = ["x", "y"]


def field(ratio, count=200):
    model = LCM("a", Exponential(1, 0.5), nugget=0.02, anisotropy=Anisotropy(60, ratio))
    return simulate(model, np.random.default_rng(0).random((count, 2)), seed=0)[[*XY, "a"]]


def verdict(table, coords=XY, **options):
    return check_anisotropy(Observations(table, coords, "a", **options)).loc["a"]


@pytest.mark.parametrize("count", [200, 900])
def test_a_stretched_field_is_found_with_its_direction(count):
    found = verdict(field(0.15, count))
    assert found["suggested"]
    assert found["angle"] == pytest.approx(60, abs=10)
    assert 0.075 < found["ratio"] < 0.3


def test_an_isotropic_field_is_not_flagged_however_skewed():
    table = field(1.0)
    found, skewed = verdict(table), verdict(table.assign(a=np.exp(3 * table["a"])))
    assert not found["suggested"]
    assert skewed["p_value"] == pytest.approx(found["p_value"])


def test_degrees_far_north_and_across_the_date_line_give_the_answer_of_the_plane():
    table = field(0.15, 100)
    latitude = 70 + table["y"] / 10
    longitude = (table["x"] - 0.5) / 10 / np.cos(np.radians(latitude)) % 360 - 180
    on_earth = verdict(table.assign(x=longitude, y=latitude), lonlat=True)
    on_plane = verdict(table)
    assert on_earth["angle"] == pytest.approx(on_plane["angle"], abs=1)
    assert on_earth["ratio"] == pytest.approx(on_plane["ratio"], rel=0.05)


def test_layers_in_a_volume_are_found():
    model = LCM("a", Exponential(1, 0.8), nugget=0.02, anisotropy=Anisotropy(0, 1.0, 0.1))
    found = verdict(simulate(model, np.random.default_rng(0).random((150, 3))), list("xyz"))
    assert found["suggested"]
    assert found["vertical"] < 0.3


@pytest.mark.parametrize(
    "spoil",
    [
        lambda table: table[:20],
        lambda table: table.assign(a=0.1),
        lambda table: table.assign(y=2 * table["x"]),
        lambda table: table.drop(columns="y"),
        lambda table: table.assign(x=1.0, y=2.0),
    ],
)
def test_what_cannot_be_tested_gets_no_suggestion(spoil):
    table = spoil(field(0.15, 60))
    found = verdict(table, [name for name in XY if name in table])
    assert np.isnan(found["p_value"])
    assert not found["suggested"]


def test_a_table_is_refused():
    with pytest.raises(InputError, match="must be Observations"):
        check_anisotropy(pd.DataFrame())
