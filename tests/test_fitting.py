import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import cokrige as ck

SITES = np.random.default_rng(0).uniform(0, 10, (60, 2))
KERNEL = ck.Exponential(range=2.0)


def simulated(model, sites=SITES, **options):
    table = ck.simulate(model, sites, **options).drop(columns="draw")
    return ck.Observations(table, ["x", "y"])


def one_variable(kernel, **options):
    return ck.Conditional({"a": kernel}, **{"nugget": 0} | options)


DATA = simulated(one_variable(KERNEL.fix({"sill": 3.0})))


@pytest.mark.parametrize(("method", "lost"), [("ml", 0), ("reml", 1)])
def test_a_variance_and_its_standard_error_have_closed_forms(method, lost):
    inverse = np.linalg.inv(one_variable(KERNEL.fix({"sill": 1.0})).covariance(SITES))
    values = DATA.values[:, 0]
    residual = values - inverse.sum(axis=0) @ values / inverse.sum()
    variance = residual @ inverse @ residual / (60 - lost)
    fit = ck.fit(one_variable(KERNEL), DATA, method=method)
    row = fit.parameters.loc["a.sill"]
    assert fit.converged
    assert row["estimate"] == pytest.approx(variance, rel=1e-3)
    assert row["standard_error"] == pytest.approx(variance * np.sqrt(2 / (60 - lost)), rel=1e-2)
    assert fit.aic == pytest.approx(2 * 2 - 2 * fit.loglik)


def test_a_search_without_gradients_finds_nothing_higher():
    model = one_variable(ck.Exponential())

    def loss(logs):
        values = dict(zip(["a.sill", "a.range"], np.exp(logs), strict=True))
        return -ck.fit(model.fix(values), DATA).loglik

    best = optimize.minimize(loss, [0, 0], method="Nelder-Mead", options={"xatol": 1e-2})
    assert ck.fit(model, DATA).loglik == pytest.approx(-best.fun, abs=1e-3)


def test_a_grid_keeps_the_best_point_and_lists_them_all():
    model, grid = one_variable(ck.Exponential()), [0.2, 2.0, 20.0]
    fit = ck.fit(model, DATA, grid={"a.range": grid}, starts=1)
    each = [ck.fit(model.fix({"a.range": value}), DATA).loglik for value in grid]
    np.testing.assert_allclose(fit.profile["loglik"], each, atol=1e-3)
    assert list(fit.parameters.loc["a.range", ["estimate", "status"]]) == [2.0, "grid"]


def test_a_start_is_where_the_trace_begins():
    model, start = one_variable(ck.Exponential()), {"a.sill": 9.0, "a.range": 0.5}
    fit = ck.fit(model, DATA, start=start, starts=1)
    assert fit.trace["loglik"][0] == pytest.approx(ck.fit(model.fix(start), DATA).loglik)
    with pytest.raises(ck.InputError, match=r"a\.range is fixed"):
        ck.fit(one_variable(KERNEL), DATA, start=start)
    with pytest.raises(ck.InputError, match=r"Did you mean 'a\.range'"):
        ck.fit(model, DATA, start={"a.rang": 1})


@pytest.mark.parametrize("angle", [20, 115])
def test_anisotropy_is_recovered(angle):
    truth = one_variable(ck.Exponential(1.0, 3.0), anisotropy=ck.Anisotropy(angle, 0.3))
    data = simulated(truth, np.random.default_rng(1).uniform(0, 15, (300, 2)))
    found = ck.fit(one_variable(ck.Exponential(), anisotropy=True), data).parameters
    found = found.loc[["anisotropy.angle", "anisotropy.ratio"]]
    assert ((found["estimate"] - [angle, 0.3]).abs() < 4 * found["standard_error"]).all()
    assert (found["standard_error"] < [6, 0.1]).all()


def test_large_data_take_neighbours_say_so_and_give_back_a_shift():
    truth = ck.Conditional(
        {"a": ck.Exponential(1.0, 4.0), "b": ck.Exponential(0.3, 3.0)},
        {("a", "b"): ck.Bisquare(0.2, 2.0, [3.0, -2.0])},
        nugget=[0.1, 0.1],
    )
    data = simulated(truth, np.random.default_rng(2).uniform(0, 45, (2100, 2)), neighbours=40)
    with pytest.warns(ck.CokrigeWarning, match="4,200 values, each is conditioned on 30"):
        fit = ck.fit(truth.fix({"a->b.shift": None, "a->b.amplitude": None}), data, starts=1)
    found = fit.parameters.loc[["a->b.shift[1]", "a->b.shift[2]"]]
    assert fit.converged
    assert ((found["estimate"] - [3, -2]).abs() < 4 * found["standard_error"]).all()
    assert (found["standard_error"] < 0.2).all()


def test_the_summary_names_the_model_and_keeps_names_as_text():
    data = ck.Observations(DATA.frame.rename(columns={"a": "<b>a</b>"}), ["x", "y"])
    fit = ck.fit(ck.LCM(data.variables, [KERNEL], nugget=0), data)
    assert "LCM (Exponential)" in repr(fit)
    assert f"{fit.loglik:.3f}" in repr(fit)
    assert "&lt;b&gt;a" in fit._repr_html_()
    assert "<b>a" not in fit._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mle"}, "Did you mean 'ml'"),
        ({"starts": 0}, "starts must be a whole number"),
        ({"neighbours": "many"}, "neighbours must be a whole number"),
        ({"mean": ["height"]}, "no covariate 'height'"),
        ({"grid": {"a.sill": 3}}, "list of numbers"),
    ],
)
def test_a_bad_option_is_refused_by_name(options, message):
    with pytest.raises(ck.InputError, match=message):
        ck.fit(one_variable(KERNEL), DATA, **options)


def test_a_table_is_not_yet_observations():
    with pytest.raises(ck.InputError, match="must be Observations"):
        ck.fit(one_variable(KERNEL), pd.DataFrame({"a": [1, 2]}))
