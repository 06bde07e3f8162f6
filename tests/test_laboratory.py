"""Censored and bounded values, against Gibbs sampling, quadrature and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from scipy.spatial.distance import cdist

import cokrige as ck
from cokrige.fitted.distributions import Predictive
from cokrige.fitted.scores import scores
from cokrige.observations.transforms import Log, Logit, Sqrt, Transform

pytestmark = pytest.mark.filterwarnings("ignore:The fit lies on a boundary")

AB, XY = ["a", "b"], ["x", "y"]
SILL, NUGGET = np.array([[1.0, 0.6], [0.6, 1.0]]), np.array([[0.15, 0.05], [0.05, 0.15]])
MODEL = ck.LCM(AB, [ck.Exponential(SILL, 2.0)], nugget=NUGGET)
ONE = ck.LCM("a", [ck.Exponential(1.0, 1.0)], nugget=0.2)
OPEN = ck.LCM("a", [ck.Exponential()])


def draw(model, count, seed=0):
    sites = np.random.default_rng(seed).uniform(0, 10, (count, 2))
    return ck.simulate(model, sites, seed=seed).drop(columns="draw")


def below(values, limits):
    limits = np.broadcast_to(limits, len(values)).tolist()
    return [f"<{limit!r}" if v < limit else v for v, limit in zip(values, limits, strict=True)]


@pytest.fixture(scope="module")
def gibbs():
    """Half of `a` lies below one of two limits. Return the table, new sites and sampled moments."""
    table, rng = draw(MODEL, 80), np.random.default_rng(1)
    limits = table["a"].median() + rng.choice([-0.2, 0.2], 80)
    new = rng.uniform(0, 10, (10, 2))
    sites = np.vstack([table[XY], new])
    whole = np.kron(SILL, np.exp(-cdist(sites, sites) / 2)) + np.kron(NUGGET, np.eye(90))
    seen, wanted = np.r_[0:80, 90:170], np.r_[80:90]
    precision = np.linalg.inv(whole[np.ix_(seen, seen)])
    hidden = np.flatnonzero(table["a"] < limits)
    chains, kept = np.tile(table[AB].to_numpy().T.ravel(), (500, 1)), []
    for sweep in range(120):
        for i in hidden:
            sd = precision[i, i] ** -0.5
            mean = chains[:, i] - chains @ precision[i] * sd**2
            share = rng.random(len(chains)) * special.ndtr((limits[i] - mean) / sd)
            chains[:, i] = mean + sd * special.ndtri(share)
        kept += [chains.copy()] * (sweep >= 30)
    samples = np.vstack(kept)
    weights = precision @ whole[np.ix_(seen, wanted)]
    left = np.diag(whole[np.ix_(wanted, wanted)] - whole[np.ix_(wanted, seen)] @ weights)
    means = np.r_[samples[:, hidden].mean(0), (samples @ weights).mean(0)]
    sds = np.r_[samples[:, hidden].std(0), np.sqrt((samples @ weights).var(0) + left)]
    return table.assign(a=below(table["a"], limits)), new, hidden, means, sds


@pytest.mark.parametrize("neighbours", [None, 30])
def test_filled_cells_and_predictions_match_gibbs_sampling(gibbs, neighbours):
    table, new, hidden, means, sds = gibbs
    fit = ck.fit(MODEL, ck.Observations(table, XY), mean=0, neighbours=neighbours)
    assert f"a 80 ({len(hidden)} censored)" in repr(fit)
    filled = fit.fill("a", interval=0.999).iloc[hidden]
    assert (filled["a_upper"] < fit.data.frame["a"].iloc[hidden]).all()
    got = pd.concat([filled, fit.predict(new, "a")])
    assert np.abs((got["a_mean"] - means) / sds).max() < 0.05
    np.testing.assert_allclose(got["a_sd"], sds, rtol=0.05)


def test_the_likelihood_is_a_density_times_an_orthant_probability():
    table = draw(ONE.fix({"structure1.range": 4.0}), 12)
    low, high = table["a"].quantile([0.25, 0.85])
    side = np.select([table["a"] < low, table["a"] > high], [-1, 1], 0)
    cells = np.select([side < 0, side > 0], [f"<{low}", f">{high}"], table["a"].astype(str))
    matrix = np.exp(-cdist(table[XY], table[XY]) / 4) + 0.2 * np.eye(12)
    seen, values = side == 0, table["a"].clip(low, high).to_numpy()
    weights = np.linalg.solve(matrix[seen][:, seen], matrix[seen][:, ~seen])
    left, sign = matrix[~seen][:, ~seen] - matrix[~seen][:, seen] @ weights, side[~seen]
    margins = sign * (values[seen] @ weights - values[~seen])
    orthant = stats.multivariate_normal(cov=left * np.outer(sign, sign), seed=0).logcdf(margins)
    density = stats.multivariate_normal(cov=matrix[seen][:, seen]).logpdf(values[seen])
    data = ck.Observations(table.assign(a=cells), XY)
    fit = ck.fit(ONE.fix({"structure1.range": 4.0}), data, mean=0)
    assert fit.loglik == pytest.approx(density + orthant, abs=0.01)


def test_the_estimate_and_its_errors_are_those_of_the_censored_likelihood():
    table = draw(ONE, 120)
    data = ck.Observations(table.assign(a=below(table["a"], table["a"].median())), XY)
    model = ONE.fix({"structure1.sill": None})
    fit = ck.fit(model, data, starts=1)
    sill, error = fit.parameters.loc["structure1.sill[a,a]", ["estimate", "standard_error"]]
    step = 0.02 * sill
    down, up = (ck.fit(ONE.fix({"structure1.sill": sill + d}), data).loglik for d in (-step, step))
    assert fit.converged
    assert abs(up - down) / (2 * step) * error < 0.05
    assert step / np.sqrt(2 * fit.loglik - up - down) == pytest.approx(error, rel=0.03)


def test_parameters_are_recovered_where_half_the_limit_fails():
    found = {"complete": [], "censored": [], "substituted": []}
    for seed in range(8):
        table = draw(ONE, 150, seed)
        values = np.exp(table["a"])
        columns = (values, below(values, 1.0), values.where(values >= 1, 0.5))
        for rows, column in zip(found.values(), columns, strict=True):
            data = ck.Observations(table.assign(a=column), XY, log="a")
            fit = ck.fit(OPEN, data, starts=1, standard_errors=False)
            variance = fit.model.kernels[0].sill + fit.model.nugget.matrix
            rows.append([variance.item(), fit.coefficients["estimate"].item()])
    complete, censored, substituted = (np.mean(rows, axis=0) for rows in found.values())
    np.testing.assert_allclose(censored, complete, atol=0.15)
    assert substituted[0] < 0.7 * complete[0]


def test_neighbours_give_nearly_the_exact_censored_fit():
    table = draw(ONE, 400)
    data = ck.Observations(table.assign(a=below(table["a"], table["a"].quantile(0.4))), XY)
    exact, near = (ck.fit(OPEN, data, starts=1, neighbours=each) for each in (None, 30))
    assert near.converged
    gaps = near.parameters["estimate"] - exact.parameters["estimate"]
    assert (gaps.abs() < 0.3 * exact.parameters["standard_error"]).all()
    np.testing.assert_allclose(*(f.parameters["standard_error"] for f in (near, exact)), rtol=0.2)
    np.testing.assert_allclose(*(f.cross_validate().scores for f in (near, exact)), atol=0.01)


def test_cross_validation_is_near_to_leaving_out_by_hand(gibbs):
    table, hidden = gibbs[0], gibbs[2]
    fit = ck.fit(MODEL, ck.Observations(table, XY))
    predictions = fit.cross_validate().predictions.query("variable == 'a'")
    assert np.flatnonzero(predictions["censored"]).tolist() == hidden.tolist()
    for row in range(0, 80, 8):
        without = ck.fit(MODEL, fit.data.subset(np.arange(80) != row)).predict(
            table[XY].iloc[[row]]
        )
        expected = without[["a_mean", "a_sd"]].to_numpy()[0]
        np.testing.assert_allclose(predictions[["mean", "sd"]].iloc[row], expected, atol=0.03)


def test_censored_scores_are_integrals_and_favour_the_truth():
    got = scores(np.array([0.5]), np.array([1.0]), np.array([2.0]), np.array([-1]))
    forecast = stats.norm(1, 2)
    assert got["CRPS"] == pytest.approx(integrate.quad(lambda x: forecast.sf(x) ** 2, 0.5, 50)[0])
    assert got["MPE"] == pytest.approx(0.5 - forecast.expect(lambda x: max(x, 0.5)), abs=1e-6)
    truth = np.random.default_rng(0).normal(size=20_000)
    observed, side, ones = np.maximum(truth, 0), -(truth < 0).astype(int), np.ones(20_000)
    honest, *shifted = (scores(observed, shift * ones, ones, side) for shift in (0, -0.2, 0.2))
    assert honest["coverage"] == pytest.approx(0.95, abs=0.005)
    assert all(honest[name] < each[name] for each in shifted for name in ("CRPS", "RMSPE"))


def test_draws_without_a_nugget_obey_the_limits(gibbs):
    table, hidden = gibbs[0], gibbs[2]
    fit = ck.fit(ck.LCM(AB, MODEL.kernels, nugget=0), ck.Observations(table, XY))
    draws = fit.simulate(table.iloc[hidden], "a", draws=2000)["a"].to_numpy().reshape(2000, -1)
    assert (draws <= fit.data.frame["a"].to_numpy()[hidden]).all()
    np.testing.assert_allclose(draws.mean(0), fit.fill()["a_mean"].iloc[hidden], atol=0.05)


@pytest.mark.parametrize("cut", [None, (-np.inf, 0.4), (1.5, np.inf)])
@pytest.mark.parametrize(
    "transform", [Transform(0.2), Log(), Log(0.8), Sqrt(), Sqrt(0.1), Logit(total=100)], ids=repr
)
def test_the_way_back_is_exact(transform, cut):
    low, high = cut or (-np.inf, np.inf)
    latent = stats.truncnorm((low - 0.3) / 1.2, (high - 0.3) / 1.2, 0.3, 1.2)
    limits = cut and (np.array([low]), np.array([high]))
    ours = Predictive(np.array([0.3]), np.array([1.44]), transform, limits)
    grid = np.linspace(max(low, -12), min(high, 16), 400_001)
    values, density = transform.inverse(grid), latent.pdf(grid)
    mean = integrate.simpson(values * density, x=grid)
    sd = np.sqrt(integrate.simpson((values - mean) ** 2 * density, x=grid))
    np.testing.assert_allclose(np.ravel(ours.moments()), [mean, sd], rtol=1e-6)
    assert ours.exceedance(ours.quantile(0.97).item()) == pytest.approx(0.03)
    assert ours.exceedance(transform.lower - 1) == 1


def test_dry_days_give_a_chance_of_rain_and_nothing_negative():
    table = draw(ONE, 100)
    table["a"] = (np.maximum(table["a"] - table["a"].median(), 0) ** 2).round(2)
    fit = ck.fit(OPEN, ck.Observations(table, XY, sqrt="a", floor={"a": 0}), starts=1)
    grid = fit.grid(4)
    rain = fit.predict(grid, interval=0.95, threshold=0)
    draws = fit.simulate(grid, draws=20_000)["a"].to_numpy().reshape(20_000, -1)
    assert (rain >= 0).all(axis=None) and draws.min() == 0
    np.testing.assert_allclose(rain["a_exceedance"], (draws > 0).mean(axis=0), atol=0.015)
    np.testing.assert_allclose(rain["a_mean"], draws.mean(axis=0), atol=0.03)
    assert (fit.fill()[["a_mean", "a_sd"]] == table[["a"]].to_numpy() * [1, 0]).all(axis=None)


def test_a_percentage_stays_within_its_total():
    table = draw(ONE, 80)
    table["a"] = (100 * special.expit(3 + 2.5 * table["a"])).round(1)
    table.loc[5, "a"] = 100
    with pytest.warns(ck.CokrigeWarning, match=r"is 100 in row.*taken as >99\.9"):
        data = ck.Observations(table, XY, logit={"a": 100})
    fit = ck.fit(OPEN, data, starts=1)
    results = fit.predict(fit.grid(10), interval=0.99).join(fit.simulate(fit.grid(10))["a"])
    assert ((results >= 0) & (results <= 100)).all(axis=None)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ([1, 2, 3], {"sd": {"a": "e"}}, "cannot be negative.*'e' is in row 1"),
        ([1, 120, 3], {"logit": {"a": 100}}, "total of 100, but is 120 in row 1"),
        (["<1", "<2", "<1"], {}, "Every value of 'a' is censored"),
        ([1, 2, 3], {"floor": {"a": 5}}, "Every value of 'a' is censored"),
        ([1, -2, 3], {"sqrt": "a"}, "negative in row 1"),
        ([1, 2, 3], {"sqrt": "a", "log": "a"}, "only one of the transforms"),
        ([1, 2, 3], {"floor": 0}, "dictionary by variable"),
        ([1, 2, 3], {"floor": {"a": "low"}}, "floor of 'a' must be a finite number"),
    ],
)
def test_bad_input_is_named(cells, options, message):
    table = pd.DataFrame({"x": [0, 1, 2], "a": cells, "e": [0.1, -0.1, 0.1]})
    with pytest.raises(ck.InputError, match=message):
        ck.Observations(table, "x", "a", **options)


def test_a_method_that_cannot_take_limits_names_one_that_can(gibbs):
    data = ck.Observations(gibbs[0], XY)
    for method in ("em", "plain-em", "least-squares"):
        with pytest.raises(ck.InputError, match=r"cannot take censored.*'ml'"):
            ck.fit(ck.LCM(AB), data, method=method)
    with pytest.raises(ck.InputError, match=r"cannot take censored.*'ml'"):
        ck.bayes.sample(ck.LCM(AB), data, {})


def test_a_limit_declared_missing_is_missing():
    table = pd.DataFrame({"x": [0, 1, 2], "a": ["<0.5", "2", "<1"]})
    data = ck.Observations(table, "x", missing=["<0.5"])
    assert (data.frame["a"].tolist(), data.censoring.ravel().tolist()) == ([2, 1], [0, -1])


def test_a_few_loose_limits_change_next_to_nothing():
    table = draw(ONE, 100)
    table["a"] = below(table["a"], table["a"].quantile(0.15))
    loose, rows = table.copy(), [10, 60, 90]
    loose.loc[rows, "a"] = ["<5", "<1000000", ">-1000"]
    found, expected = (
        ck.fit(OPEN, ck.Observations(each, XY), starts=1)
        for each in (loose, table.drop(index=rows))
    )
    np.testing.assert_allclose(
        found.parameters["estimate"], expected.parameters["estimate"], rtol=0.01
    )
    scored = (fit.cross_validate().scores[["RMSPE", "CRPS"]] for fit in (found, expected))
    np.testing.assert_allclose(*scored, rtol=0.01)


def test_a_wild_value_with_a_huge_known_error_changes_next_to_nothing():
    table = draw(ONE, 100).assign(error=0.1)
    table.loc[0, ["a", "error"]] = 1e5, 1e6
    fits = (
        ck.fit(OPEN, ck.Observations(rows, XY, "a", sd={"a": "error"}), starts=1)
        for rows in (table, table[1:])
    )
    np.testing.assert_allclose(*(fit.predict([[5, 5]]) for fit in fits), rtol=0.01)


def test_draws_at_a_censored_site_follow_their_own_covariates():
    table = draw(ONE, 60)
    after = table[::2].assign(a=table["a"] + 4, year="after")
    table = pd.concat([table.assign(year="before"), after], ignore_index=True)
    table["a"] = below(table["a"], 0.0)
    model = ck.LCM("a", [ck.Exponential(1.0, 1.0)], nugget=0.02)
    fit = ck.fit(model, ck.Observations(table, XY, "a", covariates="year"))
    new = table[table["a"] == "<0.0"][:4].assign(year="after")
    drawn, expected = fit.simulate(new, draws=4000)["a"].to_numpy().reshape(-1, 4), fit.predict(new)
    np.testing.assert_allclose(
        (drawn.mean(0) - expected["a_mean"]) / expected["a_sd"], 0, atol=0.06
    )
    np.testing.assert_allclose(drawn.std(0), expected["a_sd"], rtol=0.06)


@pytest.mark.parametrize(
    "kernel", [ck.Exponential(1.0, 3.0), ck.Matern(1.0, 1.0, 2.5)], ids=["rough", "smooth"]
)
@pytest.mark.parametrize("nugget", [0, 0.05])
def test_draws_among_many_censored_values_have_the_predicted_moments(kernel, nugget):
    model = ck.LCM("a", [kernel], nugget=nugget)
    table = draw(model, 200)
    fit = ck.fit(model, ck.Observations(table.assign(a=below(table["a"], table["a"].median())), XY))
    grid = fit.grid(8)
    drawn, expected = (
        fit.simulate(grid, draws=4000)["a"].to_numpy().reshape(4000, -1),
        fit.predict(grid),
    )
    np.testing.assert_allclose(
        (drawn.mean(0) - expected["a_mean"]) / expected["a_sd"], 0, atol=0.07
    )
    np.testing.assert_allclose(drawn.std(0), expected["a_sd"], rtol=0.06)


def test_the_check_of_neighbours_covers_the_censored_values():
    model = ck.LCM("a", [ck.Exponential(1.0, 10.0)], nugget=0.3)
    table = draw(model, 300)
    data = ck.Observations(table.assign(a=below(table["a"], table["a"].quantile(0.9))), XY)
    near, exact = (ck.fit(model, data, neighbours=each) for each in (8, None))
    found, true = (fit.predict(near.grid(32), target="field") for fit in (near, exact))
    gap = ((found["a_mean"] - true["a_mean"]).abs() / true["a_sd"]).max()
    assert gap > 0.1
    assert near.check_approximation(near.grid(31))["largest_gap"].item() == pytest.approx(
        gap, rel=0.1
    )
