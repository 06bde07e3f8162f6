import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import cokrige as ck
from cokrige.fitted.scores import scores

MODEL = ck.Conditional(
    {"a": ck.Matern(0.5, 1.5, 1.5), "b": ck.Exponential(0.1, 2.0)},
    {("a", "b"): ck.Bisquare(-0.3, 1.5, [1.0, 0.5])},
    nugget=[0.05, 0.02],
)
SITES = np.random.default_rng(0).uniform(0, 10, (41, 2))


def logged_fit():
    table = ck.simulate(MODEL, SITES)
    table[["a", "b"]] = np.exp(table[["a", "b"]])
    return ck.fit(MODEL, ck.Observations(table, ["x", "y"], ["a", "b"], log=["a", "b"]))


@pytest.mark.parametrize("neighbours", [None, 10])
@pytest.mark.filterwarnings("ignore:The mean of 'b' reaches")
# The test for slips doubts about one honest column in a thousand, and here there are 600.
@pytest.mark.filterwarnings("ignore:.*far from its other values")
def test_95_per_cent_intervals_cover_95_per_cent(neighbours):
    """One target in each of many independent data sets, far enough out for the mean to matter."""
    sites, count, covered = np.vstack([SITES[:15], [13, 13]]), 300, []
    for _, table in ck.simulate(MODEL, sites, draws=count).groupby("draw"):
        table[["a", "b"]] = np.exp(table[["a", "b"]].add(2 + 0.3 * table["x"], axis=0))
        data = ck.Observations(table[:-1], ["x", "y"], ["a", "b"], covariates="x", log=["a", "b"])
        row = ck.fit(MODEL, data, neighbours=neighbours).predict(table[-1:], "b", interval=0.95)
        covered.append(row["b_lower"].item() < table["b"].iloc[-1] < row["b_upper"].item())
    assert stats.binomtest(sum(covered), count, 0.95).pvalue > 0.01


def test_intervals_cover_with_estimated_parameters():
    sites = np.random.default_rng(1).uniform(0, 40, (1500, 2))
    table = ck.simulate(MODEL, sites)
    free = MODEL.fix({name: None for name in MODEL.parameters if "smoothness" not in name})
    data = ck.Observations(table[:500], ["x", "y"], ["a", "b"])
    got = ck.fit(free, data, starts=1, standard_errors=False).predict(table[500:], interval=0.95)
    for name in "ab":
        # The binomial error of 1,000 sites is 0.007, and that of the estimated variance is alike.
        share = table[name][500:].between(got[f"{name}_lower"], got[f"{name}_upper"]).mean()
        assert share == pytest.approx(0.95, abs=0.03)


def test_the_way_back_from_logarithms_matches_the_lognormal_distribution():
    fit, site = logged_fit(), [[4, 5]]
    logs = fit.predict(site, back_transform=False).iloc[0]
    law = stats.lognorm(logs["a_sd"], scale=np.exp(logs["a_mean"]))
    got = fit.predict(site, "a", interval=0.8, threshold=1.2).iloc[0, 2:]
    expected = [law.mean(), law.std(), law.median(), *law.interval(0.8), law.sf(1.2)]
    assert list(got.index.str[2:]) == ["mean", "sd", "median", "lower", "upper", "exceedance"]
    np.testing.assert_allclose(got, expected)


def test_a_logged_block_is_the_average_of_the_values_and_not_of_their_logs():
    fit, offsets = logged_fit(), np.array([[-1.0, -1], [1, -1], [0, 1.5]])
    draws = fit.simulate(offsets + 5, "a", draws=100_000, target="field")
    averages = draws.groupby("draw")["a"].mean()
    got = fit.predict([[5, 5]], "a", block=offsets, target="field").iloc[0]
    assert got["a_mean"] == pytest.approx(averages.mean(), abs=4 * averages.sem())
    assert got["a_sd"] == pytest.approx(averages.std(), rel=0.02)


def test_the_crps_is_the_integral_that_defines_it():
    forecast, observed = stats.norm(1.0, 2.0), 2.7
    below = integrate.quad(lambda x: forecast.cdf(x) ** 2, -np.inf, observed)[0]
    above = integrate.quad(lambda x: forecast.sf(x) ** 2, observed, np.inf)[0]
    assert scores(*np.array([[observed], [1.0], [2.0]]))["CRPS"] == pytest.approx(below + above)


def test_a_block_too_large_for_the_precision_matrix_is_kriged_from_the_rest():
    sites = np.random.default_rng(2).uniform(0, 20, (500, 2))
    data = ck.Observations(ck.simulate(MODEL, sites), ["x", "y"], ["a", "b"])
    exact, near = (
        ck.fit(MODEL, data, mean=0, neighbours=count).cross_validate("block", blocks=2).predictions
        for count in (None, 60)
    )
    assert ((near["mean"] - exact["mean"]) / exact["sd"]).std() < 0.1
    np.testing.assert_allclose(near["sd"], exact["sd"], rtol=0.05)


def test_one_table_compares_fits():
    fit = logged_fit()
    apart = ck.fit(MODEL.fix({"a->b.amplitude": 0}), fit.data)
    table = ck.compare({"joined": fit, "apart": apart})
    assert table.loc["apart", "AIC"] == pytest.approx(2 * 2 - 2 * apart.loglik)
    assert table.loc["joined", "b_CRPS"] == fit.cross_validate().scores.loc["b", "CRPS"]
    assert table.loc["joined", "b_RMSPE"] < table.loc["apart", "b_RMSPE"]
    unlogged = ck.fit(MODEL, ck.Observations(fit.data.frame, ["x", "y"]))
    with pytest.warns(ck.CokrigeWarning, match="cannot be compared"):
        ck.compare({"logged": fit, "unlogged": unlogged})


def test_a_seed_repeats_its_draws():
    fit = logged_fit()
    pd.testing.assert_frame_equal(fit.simulate(SITES + 1, seed=3), fit.simulate(SITES + 1, seed=3))
    assert not fit.simulate(SITES + 1, seed=3).equals(fit.simulate(SITES + 1, seed=4))
