"""Which samples and sites are the same, and the classes whose means the data cannot give."""

import numpy as np
import pandas as pd
import pytest

import cokrige as ck

AB, XY = ["a", "b"], ["x", "y"]
SILL = np.array([[1.0, 0.7], [0.7, 1.0]])
MODEL = ck.LCM(AB, [ck.Exponential(SILL, 3.0)], nugget=SILL / 5 + np.eye(2) / 10)


@pytest.fixture
def table():
    table = ck.simulate(MODEL, np.random.default_rng(0).uniform(0, 10, (60, 2)))
    return table.drop(columns="draw").assign(year=np.resize([2020.0, 2021.0], 60))


@pytest.mark.parametrize("covariates", [[], ["year"]])
@pytest.mark.parametrize("b", [None, np.nan, 5.0])
def test_a_given_row_with_an_old_site_and_value_is_a_new_sample(table, covariates, b):
    fit = ck.fit(MODEL, ck.Observations(table, XY, AB, covariates=covariates))
    row = table[:1].drop(columns="b") if b is None else table[:1].assign(b=b)
    same, nudged = (fit.predict(row.assign(a=row["a"] + e), "b", given="a") for e in (0, 1e-9))
    np.testing.assert_allclose(same, nudged, atol=1e-7)
    assert same["b_sd"].item() > 0.3


@pytest.mark.parametrize("change", [{"year": 2021.0}, {"a": "<0.5"}, {"error": 0.3}])
def test_a_given_row_that_differs_in_anything_is_a_new_sample(table, change):
    table.loc[0, AB], table["error"] = [0.5, np.nan], 0.1
    options = {"covariates": "year", "sd": {"a": "error"}}
    fit, row = ck.fit(MODEL, ck.Observations(table, XY, AB, **options)), table[:1].assign(**change)
    both = ck.Observations(pd.concat([table, row], ignore_index=True), XY, AB, **options)
    assert len(both.frame) == 61
    np.testing.assert_allclose(
        fit.predict(row, given="a"), ck.fit(MODEL, both).fill()[-1:], atol=1e-6
    )


@pytest.mark.parametrize("neighbours", [None, 30])
@pytest.mark.parametrize("lonlat", [False, True])
def test_a_site_keeps_its_micro_scale_variation_however_it_is_spelt(table, lonlat, neighbours):
    turn = not lonlat and ck.Anisotropy(30.0, 0.5)
    kernel = ck.Exponential(1.0, 300.0 if lonlat else 3.0)
    model = ck.LCM("a", [kernel], nugget=0.01, microscale=0.5, anisotropy=turn)
    fit = ck.fit(model, ck.Observations(table, XY, "a", lonlat=lonlat), neighbours=neighbours)
    together = fit.predict(table[XY], target="field")["a_sd"]
    assert together.max() < 0.1
    alone = pd.concat([fit.predict(table[XY][i : i + 1], target="field") for i in range(10)])
    np.testing.assert_allclose(alone["a_sd"], together[:10])
    respelt = table[XY].round(6) - [360 * lonlat, 0]
    np.testing.assert_allclose(fit.predict(respelt, target="field")["a_sd"], together)
    assert fit.predict(table[XY] + 0.01, target="field")["a_sd"].min() > 0.7


def test_an_anisotropy_for_a_plane_is_refused_in_a_volume(table):
    model = ck.LCM("a", [ck.Exponential(1.0, 3.0)], nugget=0.1, anisotropy=ck.Anisotropy(30.0, 0.5))
    fitted = ck.fit(model, ck.Observations(table, XY, "a")).model
    with pytest.raises(ck.InputError, match="for two coordinates, and these sites have three"):
        ck.simulate(fitted, np.eye(3))


@pytest.fixture
def no_b_in_peat(table):
    table["soil"] = np.resize(["clay", "loam", "peat"], 60)
    table.loc[table["soil"] == "peat", "b"] = np.nan
    return table, ck.fit(MODEL, ck.Observations(table, XY, AB, covariates="soil"))


@pytest.mark.parametrize(
    "work",
    [
        lambda fit, table: fit.fill(),
        lambda fit, table: fit.predict(table),
        lambda fit, table: fit.predict(table, block=0.5),
        lambda fit, table: fit.predict(table.assign(x=table["x"] + 0.1), given="a"),
        lambda fit, table: fit.simulate(table).rename(columns={"a": "a_mean", "b": "b_mean"}),
    ],
)
def test_a_class_where_a_variable_was_never_measured_stays_empty_for_it(no_b_in_peat, work):
    table, fit = no_b_in_peat
    with pytest.warns(
        ck.CokrigeWarning, match="'b' was never measured where 'soil' is peat"
    ) as said:
        result = work(fit, table)
    assert len(said) == 1
    assert result["a_mean"].notna().all()
    assert result["b_mean"].isna().tolist() == (table["soil"] == "peat").tolist()
    assert "b_sd" not in result or result["b_sd"].isna().equals(result["b_mean"].isna())


def test_one_site_in_a_class_with_no_samples_does_not_cost_the_map(no_b_in_peat):
    table, fit = no_b_in_peat
    sites = table.assign(soil=["chalk", *["CLAY"] * 59])
    with pytest.warns(
        ck.CokrigeWarning, match="'a', 'b' were never .* chalk, so .* row 0 are empty"
    ):
        assert fit.predict(sites)["a_mean"].isna().tolist() == [True] + [False] * 59
    with pytest.raises(ck.InputError, match=r"chalk\. The classes are: clay, loam"):
        fit.predict(sites[:1], "b")
