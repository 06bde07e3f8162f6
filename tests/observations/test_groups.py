"""Leaving out a group against fitting the means without it, on every engine."""

import numpy as np
import pandas as pd
import pytest

import cokrige as ck
from cokrige import CokrigeWarning, InputError, Observations
from cokrige.errors import silenced
from cokrige.fitted.fit import left_out
from cokrige.fitting import Options, fit_with
from cokrige.selection import records

NAMES = ["a", "b", "c"]
SILL = np.array([[1.0, 0.6, -0.3], [0.6, 1.0, 0.1], [-0.3, 0.1, 0.8]])
MODEL = ck.LCM(NAMES, [ck.Exponential(SILL, 20.0)], nugget=0.2 * SILL)
SINGLE = ck.LCM("a", [ck.Exponential(1.0, 20.0)], nugget=0.2)


def holes(model=MODEL, count=8, depth=6, visits=1):
    rng = np.random.default_rng(0)
    hole = np.repeat(np.arange(count), depth * visits)
    sites = np.column_stack([rng.uniform(0, 60, (count, 2))[hole], np.arange(len(hole)) % depth])
    table = ck.simulate(model, sites).drop(columns="draw")
    labels = {"hole": [f"DH-{number}" for number in hole], "fold": np.arange(len(hole)) % 5}
    return table.assign(height=rng.normal(size=len(hole)), **labels)


def read(table, names=NAMES, **options):
    return Observations(table, ["x", "y", "z"], names, **options)


def refitted(fit, table, group, neighbours=None):
    """Return the mean and the sd of each value, from a fit that never saw its group."""
    parts = []
    for label in table[group].unique():
        own = (table[group] == label).to_numpy()
        rest = fit.data.subset(~own)
        other = ck.fit(fit.model, rest, method=fit.method, neighbours=neighbours)
        parts.append(other.predict(table[own], back_transform=False))
    found, measured = pd.concat(parts).sort_index(), np.isfinite(fit.data.values.T)
    columns = ([f"{name}_{each}" for name in fit.data.variables] for each in ("mean", "sd"))
    return [found[names].to_numpy().T[measured] for names in columns]


@pytest.mark.parametrize("group", ["hole", "fold"])
@pytest.mark.parametrize("engine", ["Cholesky", "Kronecker", "Revisit", "Vecchia", "Kalman"])
def test_it_equals_fitting_the_means_without_each_group(engine, group):
    visits = 3 if engine in ("Revisit", "Kalman") else 1
    table, model, options = holes(depth=6 // visits, visits=visits), MODEL, {}
    if engine != "Kronecker":
        table.loc[::5, "b"], options["covariates"] = np.nan, "height"
    if engine == "Kalman":
        table["day"], options["time"] = np.arange(len(table)) // 2 % 3, "day"
        layer = ck.Layer(ck.LCM(NAMES, [ck.Exponential(SILL, 20.0)], nugget=0), 2.0)
        model = ck.Layered({"fast": layer}, nugget=0.2 * SILL)
    data = read(table, group=group, normal_scores="a", **options)
    fit = ck.fit(model, data, neighbours=150 if engine == "Vecchia" else None)
    assert engine in type(fit._predictor.factor).__name__
    found = fit.cross_validate("group").predictions
    np.testing.assert_allclose(found[["mean", "sd"]].T, refitted(fit, table, group), atol=1e-6)
    assert found["group"].tolist() == table[group].astype(str)[found["row"]].tolist()


def test_scattered_folds_with_neighbours_are_near_the_exact_ones():
    model = ck.LCM("a", [ck.Exponential(1.0, 10.0)], nugget=0.05)
    table = ck.simulate(model, np.random.default_rng(0).uniform(0, 100, (1500, 2)))
    data = Observations(table.assign(fold=np.arange(1500) % 3), ["x", "y"], "a", group="fold")
    exact, near = (
        ck.fit(model, data, neighbours=count).cross_validate("group").predictions
        for count in (None, 30)
    )
    assert np.sqrt((((near["mean"] - exact["mean"]) / exact["sd"]) ** 2).mean()) < 0.03
    np.testing.assert_allclose(near["sd"], exact["sd"], rtol=0.02)


@pytest.mark.parametrize("kind", ["censored", "count"])
@pytest.mark.parametrize(("count", "of_mean", "of_sd"), [(6, 1e-6, 1e-6), (21, 0.05, 0.03)])
def test_values_that_are_not_gaussian_are_settled_again_unless_groups_are_many(
    kind, count, of_mean, of_sd
):
    table = holes(SINGLE, count=count)
    if kind == "censored":
        data = read(table, "a", group="hole", floor={"a": table["a"].quantile(0.3)})
    else:
        table["a"] = np.random.default_rng(0).poisson(np.exp(1 + table["a"]))
        data = read(table, "a", group="hole", count="a")
    fit = ck.fit(SINGLE, data, method="reml")
    mean, sd = refitted(fit, table, "hole")
    found_mean, variance = left_out(fit, "group", 1)
    assert np.sqrt((((found_mean - mean) / sd) ** 2).mean()) < of_mean
    np.testing.assert_allclose(np.sqrt(variance), sd, rtol=of_sd)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_group_that_leaves_only_limits_behind_is_not_scored(method):
    table = holes(SINGLE, count=3)
    first = (table["hole"] == "DH-0").to_numpy()
    data = read(table.assign(a=table["a"].astype(object).where(first, "<0")), "a", group="hole")
    with pytest.warns(CokrigeWarning, match="6 values are not scored"):
        found = ck.fit(SINGLE, data, method=method).cross_validate("group").predictions
    np.testing.assert_array_equal(found["mean"].isna(), first)


def test_a_shrunk_fit_never_sees_the_group_that_it_predicts(tmp_path):
    table = holes(SINGLE, count=5)
    model = ck.LCM("a", [ck.Exponential(None, 20.0)])
    with silenced():
        options = Options("reml", starts=1, standard_errors=False, shrink=True)
        fit = fit_with(model, read(table, "a", group="hole"), options)
    fit.save(tmp_path / "fit.json")
    before = ck.load(tmp_path / "fit.json").cross_validate("group").predictions
    own = (table["hole"] == "DH-2").to_numpy()
    # The same model and starting values, with one hole's values made far more variable.
    saved = (tmp_path / "fit.json").read_text()
    for value in table["a"][own]:
        saved = saved.replace(repr(value), repr(3 * value))
    (tmp_path / "fit.json").write_text(saved)
    with silenced():
        after = ck.load(tmp_path / "fit.json").cross_validate("group").predictions
    np.testing.assert_allclose(after[["mean", "sd"]][own], before[["mean", "sd"]][own], rtol=0.01)
    assert (after["sd"][~own] > 1.05 * before["sd"][~own]).any()


@pytest.mark.parametrize(
    "options",
    [
        {"group": "hole"},
        {"group": "fold"},
        {"group": "z"},
        {"group": "HOLE", "covariates": "hole"},
        {"group": "fold", "covariates": "fold"},
        {"group": "fold", "factors": "fold"},
    ],
)
def test_a_group_may_have_another_role_and_outlasts_subsets_and_a_file(options, tmp_path):
    table = holes(SINGLE)
    data = read(table, "a", **options).subset(np.arange(40)).with_covariates(())
    fit = ck.fit(SINGLE, data)
    fit.save(tmp_path / "fit.json")
    found = ck.load(tmp_path / "fit.json").cross_validate("group").predictions
    expected = refitted(fit, table[:40], options["group"].lower())
    np.testing.assert_allclose(found[["mean", "sd"]].T, expected, atol=1e-6)


def test_naming_a_group_changes_no_fit_and_new_rows_need_no_label():
    table = holes().drop(columns=["height", "fold"])
    grouped, plain = (ck.fit(MODEL, d) for d in (read(table, None, group="hole"), read(table)))
    new = table[:3].drop(columns=["hole", "b", "c"]).assign(x=5.0)
    pd.testing.assert_frame_equal(grouped.predict(new, given="a"), plain.predict(new, given="a"))


def test_only_a_row_with_a_value_needs_a_label(tmp_path):
    table = holes(SINGLE).assign(day=np.arange(48) % 6, z=0.0)
    table.loc[7, "hole"] = " "
    with pytest.raises(InputError, match="group 'hole' is empty or missing in row 7"):
        read(table, "a", group="hole", time="day")
    table.loc[7, "a"] = np.nan
    layer = ck.Layer(ck.LCM("a", [ck.Exponential(1.0, 20.0)], nugget=0), 2.0)
    fit = ck.fit(
        ck.Layered({"fast": layer}, nugget=0.2), read(table, "a", group="hole", time="day")
    )
    fit.save(tmp_path / "fit.json")
    by_hole = ck.load(tmp_path / "fit.json").cross_validate("group").scores
    pd.testing.assert_frame_equal(by_hole, fit.cross_validate("site").scores)


def test_what_cannot_be_left_out_is_named():
    table = holes(SINGLE)
    with pytest.raises(InputError, match="no groups to leave out"):
        ck.fit(SINGLE, read(table, "a")).cross_validate("group")
    with pytest.raises(InputError, match="Every value is in one group of 'hole'"):
        ck.fit(SINGLE, read(table[:6], "a", group="hole")).cross_validate("group")
    with pytest.raises(InputError, match="With a group left out, the mean of 'a' cannot"):
        ck.fit(SINGLE, read(table, "a", group="hole", factors="hole")).cross_validate("group")
    with pytest.raises(InputError, match="named twice"):
        read(table, "a", group="a")
    with pytest.raises(InputError, match="name of one column"):
        read(table, "a", group=["hole", "fold"])
    stacked = pd.concat([table, table.rename(columns={"a": "b"}).assign(hole="other")])
    with pytest.raises(InputError, match="rows that differ in the group 'hole'"):
        read(stacked, ["a", "b"], group="hole", join=0)
    fits = {name: ck.fit(SINGLE, read(table, "a", group=name)) for name in ("hole", "fold")}
    with pytest.warns(CokrigeWarning, match="leave out different groups"):
        ck.compare(fits, "group")


def test_select_in_time_judges_by_the_groups(monkeypatch):
    monkeypatch.setattr(records, "_changes", lambda data: [])  # One given model will do.
    layer = ck.Layer(ck.LCM("a", [ck.Exponential(1.0, 20.0)], nugget=0), 2.0)
    model = ck.Layered({"fast": layer}, nugget=0.2)
    monkeypatch.setattr(records.Candidate, "model", lambda candidate, data: model)
    table = holes(SINGLE, count=6).assign(day=np.arange(36) % 6, z=0.0)
    asked, validate = [], ck.Fit.cross_validate
    monkeypatch.setattr(ck.Fit, "cross_validate", lambda f, by: asked.append(by) or validate(f, by))
    data, told = Observations(table, "x", "a", time="day", group="fold"), []
    with silenced():
        ck.select(data, report=told.append, standard_errors=False)
    assert asked == ["group", "value"]
    assert "whole groups of 'fold'" in told[0].heading
