"""The next sites, against cokriging afresh with each candidate added."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cokrige as ck
from cokrige.fitted.decisions import design
from cokrige.fitted.decisions.criteria import WrongVerdicts

OFFERED = np.random.default_rng(5).uniform(0, 100, (12, 2))


def variances_with(survey, region, added, measured):
    """Return the variances of new measurements, by variable, once some sites are sampled."""
    new = pd.DataFrame(added, columns=["x", "y"]).assign(**dict.fromkeys(measured, 0.0))
    _, covariance = survey.field(region, pd.concat([survey.table, new]))
    return np.diag(covariance).reshape(2, -1) + np.diag(survey.nugget)[:, None]


def greedy(loss, count):
    order = []
    for _ in range(count):
        left = [each for each in range(len(OFFERED)) if each not in order]
        order.append(min(left, key=lambda each: loss(OFFERED[[*order, each]])))
    return order


@pytest.mark.parametrize("neighbours", [None, 5])
@pytest.mark.parametrize("measured", ["ab", "b"])
def test_each_site_is_the_best_for_the_maps_given_those_before(survey, neighbours, measured):
    region = survey.cells(6)
    today = variances_with(survey, region, OFFERED[:0], measured).mean(axis=1)

    def squares(added):
        return variances_with(survey, region, added, measured).mean(axis=1)

    order = greedy(lambda added: (squares(added) / today).sum(), 5)
    found = survey.fit(neighbours).design(OFFERED, 5, sites=region, measured=list(measured))
    assert list(found.index) == order
    errors = np.sqrt([squares(OFFERED[order[:count]]) for count in range(1, 6)])
    np.testing.assert_allclose(found[["a_rmse", "b_rmse"]], errors, rtol=1e-8)
    np.testing.assert_allclose(found[["a_gain", "b_gain"]], 1 - errors / today**0.5, atol=1e-8)


def test_each_site_is_the_best_for_the_verdict(survey):
    region, limit = survey.cells(6), 0.3
    means = survey.field(region)[0][36:]
    today = variances_with(survey, region, OFFERED[:0], "ab")[1]
    shocks = stats.norm.ppf((np.arange(4_000) + 0.5) / 4_000)[:, None]

    def wrong(added):
        """Average the chance of a wrong verdict over what the prediction may become."""
        left = variances_with(survey, region, added, "ab")[1]
        moved = means + np.sqrt(today - left) * shocks
        return stats.norm.sf(np.abs(moved - limit) / np.sqrt(left)).mean()

    order = greedy(wrong, 3)
    found = survey.fit(log=True).design(OFFERED, 3, threshold={"b": np.exp(limit)}, sites=region)
    assert list(found.index) == order
    assert list(found.columns) == ["order", "x", "y", "b_wrong", "b_gain"]
    assert found["b_wrong"].iloc[-1] == pytest.approx(wrong(OFFERED[order]), rel=1e-4)
    assert list(survey.fit().design(OFFERED, 3, "b", sites=region).index) != order


def test_the_table_of_gains_is_close_to_owens_function():
    rng = np.random.default_rng(0)
    criterion = WrongVerdicts(np.ones(200), rng.normal(size=200))
    explained, further = rng.uniform(0, 0.3, 200), 0.7 * rng.uniform(size=(200, 5)) ** 6
    exact = [criterion.reported(explained) - criterion.reported(explained + f) for f in further.T]
    np.testing.assert_allclose(criterion.gains(explained, further), exact, rtol=0.01)


def test_a_thinned_map_gives_nearly_the_same_figures(survey, monkeypatch):
    whole = survey.fit().design(OFFERED, 4, sites=survey.cells(40))
    monkeypatch.setattr(design, "_MOST_MAP_VALUES", 600)
    thinned = survey.fit().design(OFFERED, 4, sites=survey.cells(40))
    assert not thinned.equals(whole)
    assert thinned["a_rmse"].iloc[-1] == pytest.approx(whole["a_rmse"].iloc[-1], rel=0.01)


def test_a_site_that_is_known_exactly_comes_last_and_ids_are_kept(survey):
    model = ck.LCM("a", [ck.Exponential(1.0, 30.0)], nugget=0)
    fit = ck.fit(model, ck.Observations(survey.table, ["x", "y"], "a"))
    sites = np.vstack([survey.table[["x", "y"]][:1], [[np.nan, 1]], OFFERED[[0, 0]]])
    offered = pd.DataFrame(sites, columns=["x", "y"]).assign(name=["old", "lost", "=new", "twin"])
    with pytest.warns(ck.CokrigeWarning, match="is missing"):
        found = fit.design(offered, 3, sites=survey.cells(5))
    assert found["name"].iloc[0] == "=new"
    np.testing.assert_allclose(found["a_gain"], found["a_gain"].iloc[0], atol=1e-8)


def test_known_errors_and_small_exposures_make_a_sample_worth_less(survey):
    model = ck.LCM("a", [ck.Exponential(1.0, 30.0)], nugget=0.1)

    def fitted(table, **options):
        return ck.fit(model, ck.Observations(table, ["x", "y"], "a", **options))

    table, region = survey.table.assign(error=0.7), survey.cells(5)
    found = fitted(table, sd={"a": "error"}).design(OFFERED, 1, sites=region)
    after = fitted(pd.concat([table, found.assign(a=0.0, error=0.7)]), sd={"a": "error"})
    assert found["a_rmse"].item() ** 2 == pytest.approx((after.predict(region)["a_sd"] ** 2).mean())

    table = table.assign(a=np.random.default_rng(0).poisson(5 * np.exp(table["a"])), effort=5.0)
    counted = fitted(table, count={"a": "effort"})
    twins = pd.DataFrame({"x": 50.0, "y": 50.0, "effort": [0.1, 10.0]})
    assert counted.design(twins, 1, sites=region)["effort"].item() == 10
    with pytest.raises(ck.InputError, match="need a column 'effort'"):
        counted.design(OFFERED, 1)


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (13, {}, "cannot be chosen from 12"),
        (0, {}, "whole number"),
        (5_000, {}, "The limit is"),
        (1, {"measured": "c"}, "no measured variable 'c'"),
        (1, {"threshold": {"a": -1}}, "on one side of -1"),
    ],
)
def test_bad_options_are_named(survey, count, options, message):
    with pytest.raises(ck.InputError, match=message):
        survey.fit(log=True).design(OFFERED, count, **options)
