"""The regressor, against scikit-learn's own checks and its own Gaussian process."""

import runpy
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.metrics import make_scorer, mean_absolute_error
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks

import cokrige
from cokrige import LCM, CokrigeWarning, Exponential, InputError
from cokrige.sklearn import Cokriging, score_with_gaps

EXCEPTED = {
    "check_regressor_multioutput": "Its 55 values are refused as too few for 76 parameters.",
}
SILL, NUGGET = np.array([[2.0, 1.2], [1.2, 1.0]]), np.diag([0.1, 0.05])
PAIR = LCM(["a", "b"], [Exponential(SILL, 3.0)], nugget=NUGGET)

SITES = np.random.default_rng(0).uniform(0, 10, (60, 2))
NEW = np.random.default_rng(1).uniform(0, 10, (7, 2))


def covariance(first, second):
    return np.kron(SILL, np.exp(-np.linalg.norm(first[:, None] - second, axis=2) / 3))


def with_gaps():
    joint = covariance(SITES, SITES) + np.kron(NUGGET, np.eye(60))
    values = np.linalg.cholesky(joint) @ np.random.default_rng(2).normal(size=120)
    table = pd.DataFrame({"a": values[:60], "b": 5 + values[60:]})
    table.loc[::3, "a"] = table.loc[1::6, "b"] = np.nan
    return table


Y = with_gaps()


@pytest.mark.filterwarnings("ignore::cokrige.CokrigeWarning")  # Their data are no surveys.
@parametrize_with_checks([Cokriging(starts=1)], expected_failed_checks=lambda _: EXCEPTED)
def test_the_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_one_variable_with_covariates_is_a_gaussian_process_with_a_vague_trend(dimensions):
    rng = np.random.default_rng(3)
    features, values = rng.uniform(0, 10, (40, 4)), rng.normal(size=40)
    ours = Cokriging(LCM("a", [Exponential(2.0, 3.0)], nugget=[0.1]), dimensions=dimensions)
    new = rng.uniform(1, 9, (5, 4))
    predicted = ours.fit(features, values).predict(new, return_std=True)

    def kernel(first, second, gamma):
        field = 2 * np.exp(-np.linalg.norm((first - second)[:dimensions]) / 3)
        trend = 1e6 * (1 + (first[dimensions:] - 5) @ (second[dimensions:] - 5) / 10)
        return field + trend

    theirs = kernels.PairwiseKernel(metric=kernel)
    process = GaussianProcessRegressor(theirs + kernels.WhiteKernel(0.1), optimizer=None)
    expected = process.fit(features, values).predict(new, return_std=True)
    np.testing.assert_allclose(predicted, expected, atol=1e-5)


@pytest.mark.parametrize("target", ["measurement", "field"])
def test_variables_with_gaps_solve_the_cokriging_system(target):
    values = Y.to_numpy().T.ravel()
    known = np.isfinite(values)
    joint = (covariance(SITES, SITES) + np.kron(NUGGET, np.eye(60)))[known][:, known]
    design = np.repeat(np.eye(2), 60, axis=0)[known]
    system = np.block([[joint, design], [design.T, np.zeros((2, 2))]])
    right = np.vstack([covariance(SITES, NEW)[known], np.repeat(np.eye(2), 7, axis=1)])
    weights = np.linalg.solve(system, right)
    total = np.repeat(np.diag(SILL + NUGGET * (target == "measurement")), 7)
    expected = [values[known] @ weights[:-2], np.sqrt(total - (weights * right).sum(axis=0))]
    expected = np.reshape(expected, (2, 2, 7)).transpose(0, 2, 1)

    regressor = Cokriging(PAIR, target=target)
    by_position = regressor.fit(SITES, Y.to_numpy()).predict(NEW, return_std=True)
    np.testing.assert_allclose(by_position, expected, atol=1e-9)
    by_name = regressor.fit(SITES, Y[["b", "a"]]).predict(NEW, return_std=True)
    np.testing.assert_allclose(by_name, expected[..., ::-1], atol=1e-9)
    assert regressor.score(SITES, Y) == regressor.score(SITES, Y[["b", "a"]])


def test_a_logarithm_comes_back_as_a_lognormal_mean():
    mean, sd = Cokriging(PAIR).fit(SITES, Y).predict(NEW, return_std=True)
    both = Cokriging(PAIR, log=True).fit(SITES, np.exp(Y)).predict(NEW)
    np.testing.assert_allclose(both, np.exp(mean + sd**2 / 2))
    one = Cokriging(PAIR, log="b").fit(SITES, Y.assign(b=np.exp(Y["b"]))).predict(NEW)
    np.testing.assert_allclose(one, np.column_stack([mean[:, 0], both[:, 1]]))


def test_cross_validation_scores_the_measured_values_of_each_column():
    folds, r2, absolute = KFold(3), [], []
    for train, test in folds.split(SITES):
        errors = Y.iloc[test] - Cokriging(PAIR).fit(SITES[train], Y.iloc[train]).predict(
            SITES[test]
        )
        r2.append((1 - (errors**2).mean() / Y.iloc[test].var(ddof=0)).mean())
        absolute.append(errors.abs().mean().mean())
    np.testing.assert_allclose(cross_val_score(Cokriging(PAIR), SITES, Y, cv=folds), r2)
    scorer = make_scorer(score_with_gaps, metric=mean_absolute_error)
    scores = cross_val_score(Cokriging(PAIR), SITES, Y, cv=folds, scoring=scorer)
    np.testing.assert_allclose(scores, absolute)


def test_weights_skip_the_gaps_and_a_column_with_no_score_is_named():
    true = pd.DataFrame({"a": [1, np.nan, 3], "b": [np.nan, 1, np.nan]})
    options = {"metric": mean_absolute_error, "sample_weight": [3, 100, 1]}
    with pytest.warns(CokrigeWarning, match="leaves out b"):
        assert score_with_gaps(true, np.zeros((3, 2)), **options) == 1.5
    with pytest.raises(InputError, match="nothing to score"):
        score_with_gaps(true["b"], np.zeros(3))
    with pytest.raises(InputError, match="shape"):
        score_with_gaps(true, np.zeros(3))


def test_a_search_finds_the_range_behind_the_data():
    models = [LCM(["a", "b"], [Exponential(SILL, r)], nugget=NUGGET) for r in (0.01, 3.0, 1e4)]
    search = GridSearchCV(Cokriging(), {"model": models}, cv=3, error_score="raise").fit(SITES, Y)
    assert search.best_index_ == 1


def test_a_pipeline_estimates_as_the_library_does_and_passes_return_std():
    table = pd.DataFrame({"x": SITES[:, 0], "y": SITES[:, 1], "soil": list("pqr") * 20})
    values = Y["b"].fillna(5.0) + 3 * (table["soil"] == "q")
    columns = make_column_transformer(
        ("passthrough", ["x", "y"]), (OneHotEncoder(drop="first"), ["soil"])
    )
    regressor = Cokriging([Exponential()], method="reml", starts=1)
    pipeline = make_pipeline(columns, regressor).fit(table, values)
    data = cokrige.Observations(table.assign(b=values), ["x", "y"], "b", covariates="soil")
    fit = cokrige.fit(LCM("b", [Exponential()]), data, method="reml", starts=1)
    new = table[:7].assign(x=NEW[:, 0])
    expected = fit.predict(new)[["b_mean", "b_sd"]].T
    np.testing.assert_allclose(pipeline.predict(new, return_std=True), expected, rtol=1e-6)


def test_a_coordinate_and_a_variable_may_both_be_called_y():
    regressor = Cokriging(Exponential(1.0, 3.0), starts=1)
    sites, values = pd.DataFrame(SITES, columns=["x", "y"]), Y["b"].fillna(5.0).rename("y")
    expected = clone(regressor).fit(SITES, values.to_numpy()).predict(SITES[:3])
    np.testing.assert_allclose(regressor.fit(sites, values).predict(sites[:3]), expected)
    with pytest.raises(ValueError, match="same order"):
        regressor.predict(sites[["y", "x"]])


@pytest.mark.parametrize(
    ("regressor", "values", "message"),
    [
        (Cokriging("matern"), Y, "a kernel such as Matern"),
        (Cokriging("auto", method="em"), Y, "leave `method` out"),
        (Cokriging(PAIR), Y.rename(columns={"b": "c"}), "are a, b, but y has the columns a, c"),
        (Cokriging(PAIR), Y["a"].to_numpy(), "but y has 1 column"),
        (Cokriging(dimensions=3), Y, "only 2 feature"),
        (Cokriging(dimensions=4), Y, "1 to 3"),
        (Cokriging(target="truth"), Y, "no target 'truth'"),
        (Cokriging(log="c"), Y, "'c'"),
        (Cokriging(), Y.assign(b=np.inf), "infinity"),
    ],
)
def test_bad_input_is_named(regressor, values, message):
    with pytest.raises(ValueError, match=message):
        regressor.fit(SITES, values)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    with pytest.raises(ImportError, match="Install the optional extra `sklearn`"):
        runpy.run_path(cokrige.sklearn.__file__)
