"""Gaps, given columns and known errors, against the joint normal law written out in full."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import cokrige as ck

AB = ["a", "b"]
SILL, NUGGET = np.array([[1.0, 0.7], [0.7, 1.0]]), np.array([[0.3, 0.25], [0.25, 0.3]])
MODEL = ck.LCM(AB, [ck.Exponential(SILL, 2.0)], nugget=NUGGET)
engines = pytest.mark.parametrize("neighbours", [None, 200])


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 10, (40, 2))
    sites[1] = sites[0]
    table = ck.simulate(MODEL, sites).drop(columns="draw")
    table.loc[1::2, "b"] = table.loc[[4, 10], "a"] = np.nan
    return table.assign(c=rng.normal(size=40), error=rng.uniform(0, 1, 40))


def observe(table, **options):
    return ck.Observations(table, ["x", "y"], AB, covariates="c", **options)


def brute_force(table, errors=0.0):
    """Return the mean and sd of every cell, by sample and variable, and the log-likelihood."""
    count, sites = len(table), table[["x", "y"]]
    matrix = np.kron(SILL, np.exp(-cdist(sites, sites) / 2)) + np.kron(NUGGET, np.eye(count))
    design = np.kron(np.eye(2), np.column_stack([np.ones(count), table["c"]]))
    values = table[AB].to_numpy().T.ravel()
    seen = np.isfinite(values)
    own = matrix[seen][:, seen] + np.diag(
        np.r_[errors * np.ones(count), np.zeros(count)][seen] ** 2
    )
    left = np.block([[own, design[seen]], [design[seen].T, np.zeros((4, 4))]])
    right = np.vstack([matrix[seen], design.T])
    weights = np.linalg.solve(left, right)
    mean = np.where(seen, values, weights[:-4].T @ values[seen])
    variance = np.where(seen, 0, np.diag(matrix) - (weights * right).sum(axis=0))
    squares = values[seen] @ np.linalg.solve(left, np.r_[values[seen], np.zeros(4)])[:-4]
    loglik = -(np.linalg.slogdet(2 * np.pi * own)[1] + squares) / 2
    return mean.reshape(2, -1).T, np.sqrt(variance).reshape(2, -1).T, loglik


def assert_equals(result, mean, sd):
    np.testing.assert_allclose(result[["a_mean", "b_mean"]], mean, atol=1e-8)
    np.testing.assert_allclose(result[["a_sd", "b_sd"]], sd, atol=1e-8)


@engines
def test_fill_shares_the_nugget_of_its_own_sample(table, neighbours):
    filled = ck.fit(MODEL, observe(table), neighbours=neighbours).fill()
    assert list(filled) == ["x", "y", "a_mean", "a_sd", "b_mean", "b_sd"]
    assert_equals(filled, *brute_force(table)[:2])


@engines
def test_given_values_join_the_data(table, neighbours):
    new = table[30:].assign(b=np.nan)
    new.loc[33, "a"] = np.nan
    fit = ck.fit(MODEL, observe(table[:30]), neighbours=neighbours)
    mean, sd, _ = brute_force(pd.concat([table[:30], new]))
    assert_equals(fit.predict(new.assign(b=99), given="a"), mean[30:], sd[30:])


def test_a_fitted_sample_that_is_given_again_counts_once(table):
    fit, gaps = ck.fit(MODEL, observe(table)), table["b"].isna()
    pd.testing.assert_frame_equal(fit.predict(table[gaps], given="a"), fit.fill()[gaps])


def test_a_row_with_no_place_stays_empty_and_a_missing_column_is_named(table):
    fit, new = ck.fit(MODEL, observe(table[:30])), table[30:].copy()
    new.loc[31, "x"] = np.nan
    with pytest.warns(ck.CokrigeWarning, match="missing in row 31"):
        result = fit.predict(new, "b", given="a")
    assert result["b_mean"].isna().tolist() == [row == 31 for row in new.index]
    with pytest.raises(ck.InputError, match="given 'a', the sites need a column"):
        fit.predict(table.drop(columns="a"), given="a")


def test_filling_meuse_delivers_what_cross_validation_promises():
    meuse, metals = ck.datasets.table("meuse"), ["zinc", "lead"]
    gaps = meuse.index % 2 == 1
    data = ck.Observations(
        meuse.assign(lead=meuse["lead"].mask(gaps)), ["x", "y"], metals, log=metals
    )
    fit = ck.fit(ck.LCM(metals), data, starts=1)
    errors = (fit.fill(back_transform=False)["lead_mean"] - np.log(meuse["lead"]))[gaps]
    promised = fit.cross_validate("value").scores.loc["lead", "RMSPE"]
    assert np.sqrt((errors**2).mean()) == pytest.approx(promised, abs=0.015)
    measured = fit.fill()[~gaps]
    assert (measured["lead_mean"] == meuse["lead"][~gaps]).all()
    assert (measured["lead_sd"] == 0).all()


@engines
def test_known_errors_add_to_the_nugget(table, neighbours, tmp_path):
    fit = ck.fit(MODEL, observe(table, sd={"a": "error"}), neighbours=neighbours)
    new = pd.DataFrame({"x": [2.0, 7.0], "y": [3.0, 5.0], "c": 0.5, "error": 0.0})
    mean, sd, loglik = brute_force(whole := pd.concat([table, new]), whole["error"].to_numpy())
    assert fit.loglik == pytest.approx(loglik, abs=1e-8)
    assert_equals(fit.fill(), mean[:40], sd[:40])
    fit.save(tmp_path / "fit.json")
    assert_equals(ck.load(tmp_path / "fit.json").predict(new), mean[40:], sd[40:])


def test_a_known_error_of_a_logged_variable_is_relative(table):
    logged = table.assign(a=np.exp(table["a"]), error=table["error"] * np.exp(table["a"]))
    fit = ck.fit(MODEL, observe(logged, log="a", sd={"a": "error"}))
    assert fit.loglik == pytest.approx(brute_force(table, table["error"].to_numpy())[2])


def test_em_and_the_direct_fit_agree_with_known_errors(table):
    data = ck.Observations(table, ["x", "y"], "a", sd={"a": "error"})
    model = ck.LCM("a", [ck.Exponential()], nugget=0.05)
    by_em, direct = (ck.fit(model, data, method=each) for each in ("em", "ml"))
    assert by_em.loglik == pytest.approx(direct.loglik, abs=2e-3)
