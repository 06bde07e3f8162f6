"""Suspect values and sites are named, once, by every route that data take."""

import json

import numpy as np
import pandas as pd
import pytest

import cokrige as ck
from cokrige import CokrigeWarning, InputError, Observations
from cokrige.cli import main
from cokrige.variograms.pairs import bin_edges

XY = ["x", "y"]
MEUSE = ck.datasets.table("meuse")[[*XY, "elev", "zinc", "cadmium", "dist"]]
GIVEN = ck.LCM(["elev", "zinc"], [ck.Exponential(np.diag([1, 1e5]), 500.0)], nugget=np.eye(2))


def changed(name, rows, value):
    table = MEUSE.astype(float)
    table.loc[rows, name] = value
    return table


def one_warning(match, work, *arguments, **options):
    with pytest.warns(CokrigeWarning, match=match) as told:
        result = work(*arguments, **options)
    assert len(told) == 1
    return result


def exponential(name):
    return ck.LCM(name, [ck.Exponential()])


@pytest.mark.parametrize(
    ("name", "code"),
    [("elev", -999.9999), ("elev", 0), ("elev", 88), ("zinc", 8888), ("zinc", -7777), ("dist", 55)],
)
def test_any_value_that_repeats_and_stands_apart_is_named(name, code):
    table, roles = changed(name, slice(None, None, 5), code), {"covariates": "dist"}
    match = f"'{name}' has {code} on rows 0, 5, .*declare {code} with `missing`"
    one_warning(match, Observations, table, XY, ["elev", "zinc"], **roles)
    assert len(Observations(table, XY, name, missing=[code])) == 124


@pytest.mark.parametrize("digits", [0, 1])
def test_limits_written_as_negative_numbers_are_named(digits):
    table = MEUSE.round({"cadmium": digits})
    table["cadmium"] = table["cadmium"].mask(MEUSE["cadmium"] < 1, -1)
    one_warning("has -1 on rows .*write it as <1", Observations, table, XY, "cadmium")


def test_logarithms_that_the_user_took_are_no_limits():
    table = MEUSE.assign(cadmium=np.log(MEUSE["cadmium"]))
    assert len(Observations(table, XY, "cadmium")) == 155  # Any warning would be an error.


@pytest.mark.parametrize("log", [(), "elev"])
@pytest.mark.parametrize("factor", [0.01, 0.1, 10, 100])
def test_a_slipped_decimal_is_named(factor, log):
    table = changed("elev", 60, 7.44 * factor)
    one_warning("on row 60, far from its other", Observations, table, XY, "elev", log=log)


def test_a_slipped_sign_is_named():
    one_warning("has -7.44 on row 60", Observations, changed("elev", 60, -7.44), XY, "elev")


def test_a_wild_value_that_its_error_explains_is_not_named():
    table = changed("elev", 60, 744).assign(error=np.where(np.arange(155) == 60, 1000, 0.1))
    assert len(Observations(table, XY, "elev", sd={"elev": "error"})) == 155
    table["error"] = 0.1
    one_warning("has 744", Observations, table, XY, "elev", sd={"elev": "error"})


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "fit.json"
    ck.fit(GIVEN, Observations(MEUSE, XY, ["elev", "zinc"], covariates="dist")).save(path)
    return path


def edit(path, change):
    content = json.loads(path.read_text())
    change(content["data"])
    path.write_text(json.dumps(content))
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.update(logit={"elev": 8}), "between 0 and its total"),
        (lambda data: data.update(below={"elev": [-1]}), "count from 0"),
        (lambda data: data["columns"]["dist"].__setitem__(3, None), "'dist' is missing in row 3"),
        (lambda data: data["columns"]["zinc"].__setitem__(3, np.inf), "infinite on row 3"),
    ],
)
def test_an_edited_fit_is_refused_as_a_table_is(saved, change, message):
    with pytest.raises(InputError, match=message):
        ck.load(edit(saved, change))


def test_an_edited_fit_has_a_tables_floor_and_warnings(saved):
    edit(saved, lambda data: data.update(floor={"elev": 7}))
    expected = Observations(MEUSE, XY, ["elev", "zinc"], floor={"elev": 7})
    np.testing.assert_array_equal(ck.load(saved).data.censoring, expected.censoring)
    edit(saved, lambda data: data["columns"]["elev"].__setitem__(60, 744))
    one_warning("has 744 on row 60", ck.load, saved)


def test_loading_does_not_repeat_the_warnings_of_the_fitted_table(tmp_path):
    table = changed("elev", 60, 744)
    data = one_warning("has 744", Observations, table, XY, ["elev", "zinc"])
    ck.fit(GIVEN, data).save(tmp_path / "fit.json")
    assert ck.load(tmp_path / "fit.json").data.frame["elev"][60] == 744


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (MEUSE["elev"][:20] * 1000, "given 'elev' runs from .*units"),
        (MEUSE["elev"][:20] / 1000, "given 'elev' runs from .*units"),
        ([7.0, 744.0], "far outside on row 1"),
        ([7.0, -9999.0, 8.0], "far outside on row 1"),
        ([7.0, -9999.0, 8.0, 9.0], "has -9999 on row 1"),
    ],
)
def test_given_values_are_checked(saved, values, message):
    sites = MEUSE[: len(values)].assign(x=MEUSE["x"] + 5, elev=values)
    one_warning(message, ck.load(saved).predict, sites, "zinc", given="elev")


def field(lonlat):
    """A field of 20 by 20 readings, 2 m apart, and a row with no fix."""
    rng = np.random.default_rng(0)
    metres = np.indices((20, 20)).reshape(2, -1).T * 2 + rng.normal(0, 0.3, (400, 2))
    values = ck.simulate(ck.LCM("a", [ck.Exponential(1.0, 10.0)], nugget=0.1), metres)["a"]
    sites = [-93.5, 42] + metres / [83_000, 111_000] if lonlat else metres + np.array([4e5, 4.6e6])
    table = pd.DataFrame(sites, columns=XY).assign(a=values)
    table.loc[200, XY] = 0
    return table


@pytest.mark.parametrize("lonlat", [True, False])
def test_a_lost_fix_is_named_and_sets_no_scale(lonlat):
    table = field(lonlat)
    data = one_warning("far from all the others on row 200", Observations, table, XY, lonlat=lonlat)
    np.testing.assert_array_equal(data.sites, table[XY])
    clean = Observations(table.drop(200), XY, lonlat=lonlat)
    options = {"starts": 1, "standard_errors": False}
    fit, right = (ck.fit(exponential("a"), each, **options) for each in (data, clean))
    ranges = [each.model.parameters["structure1.range"] for each in (fit, right)]
    assert ranges[0] == pytest.approx(ranges[1], rel=0.15)
    cell = 5e-5 if lonlat else 5
    pd.testing.assert_frame_equal(fit.grid(cell=cell), right.grid(cell=cell))
    scores = [each.cross_validate("block", blocks=3).scores["RMSPE"] for each in (fit, right)]
    np.testing.assert_allclose(*scores, rtol=0.05)
    np.testing.assert_allclose(*(bin_edges(each.space.embed(each.sites)) for each in (data, clean)))


def test_two_fields_far_apart_are_not_joined_into_twins():
    table = field(False).drop(200)
    table.loc[201:, XY] += 3e6
    np.testing.assert_array_equal(Observations(table, XY).sites, table[XY])


def test_a_copy_repeats_its_covariates_censoring_and_errors():
    table = MEUSE[:20].assign(e=1.0, year="before").astype({"elev": object})
    options = {"variables": ["elev", "zinc"], "covariates": "year", "sd": {"zinc": "e"}}
    first = table[:1]
    for row in (first.assign(year="after"), first.assign(elev="<7.909"), first.assign(e=2.0)):
        for new in (row, row.assign(**{"elev" if row["e"].item() == 2 else "zinc": np.nan})):
            both = pd.concat([table, new], ignore_index=True)
            assert len(Observations(both, XY, **options).frame) == 21
    both = pd.concat([table, first], ignore_index=True)
    assert len(one_warning("used once", Observations, both, XY, **options).frame) == 20
    both["sample"] = range(21)
    kept = one_warning("row 20, which differ only in 'sample'", Observations, both, XY, **options)
    assert len(kept.frame) == 21


def test_joining_keeps_covariates_and_shared_errors(tmp_path):
    names, table = ["elev", "zinc"], MEUSE[:20].assign(e=1.0, year="before")
    one, other = table.drop(columns="zinc"), table.drop(columns="elev")
    options = {"covariates": "year", "sd": {"elev": "e", "zinc": "e"}, "join": 0.01}
    for change, samples in (({}, 20), ({"year": "after"}, 40), ({"e": 2.0}, 40)):
        data = Observations(pd.concat([one, other.assign(**change)]), XY, names, **options)
        assert len(data.frame) == samples
        variances = data.error_variances[np.isfinite(data.values)]
        assert variances.sum() == 20 + 20 * change.get("e", 1) ** 2
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    one.to_csv(files[0], index=False)
    other.assign(year="after").to_csv(files[1], index=False)
    data = one_warning("differs in 'year'", Observations, files, XY, names, covariates="year")
    assert data.frame["year"].value_counts().tolist() == [20, 20]


def test_too_few_measured_values_are_refused_unless_the_model_is_given(tmp_path):
    table = MEUSE[XY][:40].assign(rain=np.where(np.arange(40) == 5, 0.5, 0))
    data = Observations(table, XY, floor={"rain": 0})
    for estimate in (lambda: ck.fit(exponential("rain"), data), lambda: ck.select(data)):
        with pytest.raises(
            InputError, match="Only one value of 'rain' is above the floor, on row 5"
        ):
            estimate()
    ck.fit(ck.LCM("rain", [ck.Exponential(1.0, 300.0)], nugget=0.2), data).save(tmp_path / "a")
    assert len(ck.load(tmp_path / "a").data) == 40


def test_a_class_that_is_all_censored_is_named():
    table = MEUSE[:40].assign(zone=np.where(np.arange(40) < 10, "desert", "hills"))
    table.loc[:9, "elev"] = 6
    data = Observations(table, XY, "elev", covariates="zone", floor={"elev": 6})
    model = ck.LCM("elev", [ck.Exponential(1.0, 300.0)], nugget=0.2)
    with pytest.warns(CokrigeWarning) as told:
        fit = ck.fit(model, data)
    assert "censored where 'zone' is 'desert' (rows 0, 1" in str(told[0].message)
    with pytest.warns(CokrigeWarning, match="is desert, so new values in rows 0, 1"):
        assert fit.predict(table)["elev_mean"].isna().tolist() == [True] * 10 + [False] * 30
    assert not ck.fit(model, data, mean=[]).remarks


def test_zeros_and_ones_are_told_to_do_without_a_logit():
    table = MEUSE[XY].assign(a=np.arange(155) % 2)
    with pytest.raises(InputError, match=r"is 0 or 1, .*name it in `binomial`"):
        Observations(table, XY, logit={"a": 1})
    assert len(Observations(table, XY, binomial={"a": None})) == 155


def test_the_command_takes_both_ways_out_of_joining(tmp_path, capsys):
    again = MEUSE[:40].assign(x=MEUSE["x"] + 1e-4, elev=MEUSE["elev"] + np.sin(MEUSE["y"]) / 2)
    pd.concat([MEUSE[:40], again]).to_csv(tmp_path / "a.csv")
    command = ["fit", str(tmp_path / "a.csv"), "--coords", *XY, "--vars", "elev", "--starts", "1"]
    command += ["--kernels", "exponential", "--out", str(tmp_path / "fit.json")]
    assert main(command) == 0
    assert "Set --join to 0.0002 to confirm that, or to 0 to keep" in capsys.readouterr().err
    for value, sites in (("0.0002", 40), ("0", 80), ("False", 80)):
        assert main([*command, "--join", value]) == 0
        assert "rounding" not in capsys.readouterr().err
        assert ck.load(tmp_path / "fit.json").data.site_ids.max() + 1 == sites
