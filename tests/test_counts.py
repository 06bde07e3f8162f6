"""Counts and presence, against Markov chains and simulation, and their bad input."""

import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import cokrige as ck
from cokrige import LCM, CokrigeWarning, Exponential, InputError, Observations
from cokrige.cli import main
from cokrige.errors import silenced

XY = ["x", "y"]
COUNT, BINOMIAL = {"count": {"k": "n"}}, {"binomial": {"k": "n"}}


def survey(options, level, most, sill=1.0, nugget=0.1, count=40, seed=0):
    """Return a table of counts `k` of sizes `n` up to `most`, and the model of their link."""
    rng = np.random.default_rng(seed)
    model = LCM(["k"], [Exponential(sill, 2.0)], nugget=nugget)
    table = ck.simulate(model, rng.uniform(0, 10, (count, 2)), seed=seed).drop(columns="draw")
    y, sizes = level + table["k"], rng.integers(1, most + 1, count)
    poisson = "count" in options
    counts = rng.poisson(sizes * np.exp(y)) if poisson else rng.binomial(sizes, special.expit(y))
    return table.assign(k=counts, n=sizes), model


def hamiltonian_draws(precision, counts, sizes, poisson):
    """Draw Y given its prior's precision matrix, and counts that are of size 0 where unmeasured."""
    inverse = np.exp if poisson else special.expit
    cumulant = np.exp if poisson else lambda y: np.logaddexp(0, y)
    mode = np.log((counts + 0.5) / (sizes + 0.5 - (0 if poisson else counts)))
    for _ in range(30):
        rate = inverse(mode)
        curvature = precision + np.diag(sizes * rate * (1 if poisson else 1 - rate))
        mode = mode + np.linalg.solve(curvature, counts - sizes * rate - precision @ mode)
    root = linalg.cholesky(np.linalg.inv(curvature))

    def energy(y, momentum):
        potential = (y @ precision * y / 2 - counts * y + sizes * cumulant(y)).sum(axis=1)
        return potential + (momentum**2).sum(axis=1) / 2

    rng, y, kept = np.random.default_rng(0), np.tile(mode, (500, 1)), []
    for _ in range(80):
        momentum = rng.normal(size=y.shape)
        before, new = energy(y, momentum), y
        for kick in (0.15, 0.3, 0.3, 0.3, 0.3, 0.3):
            momentum = momentum + kick * (counts - sizes * inverse(new) - new @ precision) @ root.T
            new = new + 0.3 * momentum @ root
        momentum = momentum + 0.15 * (counts - sizes * inverse(new) - new @ precision) @ root.T
        accepted = rng.exponential(size=len(y)) > energy(new, momentum) - before
        y = np.where(accepted[:, None], new, y)
        kept.append(y)
    return np.concatenate(kept[15:])


@pytest.mark.parametrize(
    ("options", "level", "most", "sill"),
    [
        (COUNT, -3.0, 2, 2.0),
        (COUNT, 7.0, 5, 1.0),
        (BINOMIAL, -1.5, 1, 4.0),
        (BINOMIAL, 0.0, 5000, 1.0),
    ],
    ids=["many zeros", "thousands", "presence", "thousands of trials"],
)
def test_the_link_scale_agrees_with_a_markov_chain(options, level, most, sill):
    table, model = survey(options, level, most, sill, count=66)
    old, new = table[:60], table[60:]
    # A vast variance stands for the flat prior of the mean.
    precision = np.linalg.inv(model.covariance(table[XY]) + 0.1 * np.eye(66) + 1e6)
    counts, sizes = table[["k", "n"]].to_numpy().T * (np.arange(66) < 60)
    draws = hamiltonian_draws(precision, counts, sizes, options is COUNT)
    for neighbours in (None, 20):
        fit = ck.fit(model, Observations(old, XY, **options), method="reml", neighbours=neighbours)
        found = pd.concat([fit.fill(back_transform=False), fit.predict(new, back_transform=False)])
        assert (abs(found["k_mean"] - draws.mean(axis=0)) < 0.05 * draws.std(axis=0)).all()
        assert_allclose(found["k_sd"], draws.std(axis=0), rtol=0.05)


@pytest.mark.parametrize("options", [COUNT, BINOMIAL])
def test_parameters_are_recovered_and_intervals_cover(options):
    """tests/benchmarks/counts.py measures the estimates' bias over many surveys."""
    table, truth = survey(options, -0.5, 12, nugget=0.3, count=250)
    data = Observations(table, XY, **options)
    with silenced():
        fit = ck.fit(LCM(["k"], [Exponential()]), data, starts=1, standard_errors=False)
    # The truth lies in the 99% confidence region of the likelihood ratio.
    assert 0 < 2 * (fit.loglik - ck.fit(truth, data).loglik) < stats.chi2.isf(0.01, 3)
    assert fit.cross_validate().scores.loc["k", "coverage"] == pytest.approx(0.95, abs=0.03)


def test_a_shift_from_a_continuous_parent_to_a_count_is_found():
    def network(parent, own, link):
        return ck.Conditional({"smoke": parent, "k": own}, {("smoke", "k"): link}, nugget=0.02)

    kernels = ck.Matern(1.0, 0.6, 1.5), Exponential(0.1, 2.0)
    rng = np.random.default_rng(0)
    table = ck.simulate(
        network(*kernels, ck.Pointwise(1.0, [1.5, -1])), rng.uniform(0, 10, (130, 2))
    )
    table["k"] = rng.poisson(np.exp(0.5 + table["k"]))
    data = Observations(table, XY, ["smoke", "k"], count="k")
    with silenced():
        fit = ck.fit(network(*kernels, ck.Pointwise(shift=True)), data, starts=1)
    found = fit.parameters.query("status == 'estimated'")
    assert (abs(found["estimate"] - [1.5, -1, 1]) < 3 * found["standard_error"]).all()
    assert (found["standard_error"] < 0.25).all()


@pytest.mark.parametrize("options", [COUNT, BINOMIAL])
def test_draws_are_counts_with_the_predicted_mean_and_variance(options):
    table, model = survey(options, 0.0, 9)
    fit, new = ck.fit(model, Observations(table, XY, **options)), table[:3].assign(x=5.0, n=20)
    rate, sd = fit.predict(new)[["k_mean", "k_sd"]].to_numpy().T
    drawn = fit.simulate(new, draws=20_000)["k"].to_numpy().reshape(-1, 3)
    within = 20 * (rate if options is COUNT else rate - rate**2 - sd**2)
    assert (drawn % 1 == 0).all()
    assert_allclose(drawn.mean(axis=0), 20 * rate, rtol=0.03)
    assert_allclose(drawn.var(axis=0), within + (20 * sd) ** 2, rtol=0.12)
    with pytest.warns(CokrigeWarning, match="no column 'n'"):
        fit.simulate(new[XY])


def test_a_probability_is_exact_where_its_logit_is_very_uncertain():
    table, model = survey(BINOMIAL, 0.0, 1, sill=400.0, nugget=0)
    fit = ck.fit(model, Observations(table, XY, "k", binomial="k"))
    new = table[:5].assign(x=5.0)
    mean, sd = fit.predict(new, back_transform=False)[["k_mean", "k_sd"]].to_numpy().T
    z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    assert_allclose(
        fit.predict(new)["k_mean"], special.expit(mean + sd * z).mean(axis=0), atol=1e-4
    )


@pytest.mark.parametrize("options", [COUNT, BINOMIAL])
def test_a_polygon_gets_its_expected_total(options):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    table, model = survey(options, 0.0, 9, nugget=0)
    fit = ck.fit(model, Observations(table, XY, **options))
    district = geopandas.GeoDataFrame({"n": [500]}, geometry=[shapely.box(2, 2, 6, 6)])
    found = fit.predict(district, interval=0.9).iloc[0]
    cells = np.stack(np.meshgrid(*[np.arange(2.1, 6, 0.2)] * 2), -1).reshape(-1, 2)
    rates = fit.simulate(cells, draws=2000, target="field").groupby("draw")["k"].mean()
    assert found["k_total"] == pytest.approx(500 * rates.mean(), abs=3 * 500 * rates.sem())
    inside = (500 * rates).between(found["k_total_lower"], found["k_total_upper"])
    assert inside.mean() == pytest.approx(0.9, abs=3 * inside.sem())


def test_presence_has_no_nugget_and_may_be_replicated():
    table, _ = survey(BINOMIAL, 0.0, 6, sill=3.0, nugget=0)
    people = table.loc[table.index.repeat(table["n"])]
    people = people.assign(k=people.groupby(level=0).cumcount() < people["k"])
    model = LCM(["k"], [Exponential(range=2.0)])
    each = ck.fit(model, Observations(people.reset_index(), XY, "k", binomial="k"), starts=1)
    assert each.parameters.loc["nugget[k]", ["estimate", "status"]].tolist() == [0, "fixed"]
    pooled = ck.fit(each.model, Observations(table, XY, **BINOMIAL))
    assert_allclose(each.predict(table), pooled.predict(table), atol=0.01)
    assert set(each.simulate(table)["k"]) == {0, 1}


def test_rows_that_are_joined_keep_their_own_exposures():
    table = pd.DataFrame({"x": [0, 0.01, 5, 9], "a": [1, None, 2, 0], "b": [None, 4, 1, 3]})
    counts = {"a": "hours", "b": "hours"}
    data = Observations(table.assign(hours=[1, 8, 2, 2]), "x", count=counts, join=0.1)
    assert np.nansum(data.as_predicted("a")) == 2
    assert np.nansum(data.as_predicted("b")) == 2.5


@pytest.mark.parametrize(
    ("counts", "sizes", "options", "message"),
    [
        ([1, -2, 3], 5, COUNT, "'k' is negative in row 1"),
        ([1, 2.5, 3], 5, COUNT, "not a whole number in row 1"),
        ([1, "<2", 3], 5, COUNT, "cannot be censored"),
        ([1, 6, 3], 5, BINOMIAL, "more successes than 'n' has trials in row 1"),
        ([1, 2, 3], [5, None, 5], COUNT, "exposure, 'n', is missing in row 1"),
        ([1, 2, 3], [5, 0, 5], COUNT, "exposure of 0 in row 1"),
        ([1, 2, 3], [5, -1, 5], COUNT, "'n', is negative"),
        ([1, 2, 3], [5, 4.5, 5], BINOMIAL, "'n', is not a whole number"),
        ([0, 0, 0], 5, COUNT, "Every count of 'k' is 0"),
        ([5, 5, 5], 5, BINOMIAL, "Every trial"),
        ([0, 2, 1], 5, {"binomial": "k"}, "presence or absence, but is above 1"),
        ([1, 2, 3], 5, COUNT | BINOMIAL, "only one of"),
        ([1, 2, 3], 5, COUNT | {"log": "k"}, "no transform"),
        ([1, 2, 3], 5, {"count": {"k": 5}}, "name of a column"),
    ],
)
def test_bad_counts_are_refused(counts, sizes, options, message):
    with pytest.raises(InputError, match=message):
        Observations(pd.DataFrame({"x": [0, 1, 2], "k": counts, "n": sizes}), "x", "k", **options)


@pytest.mark.parametrize(("options", "most"), [(COUNT, 3), (BINOMIAL, 1)])
def test_a_class_of_zeros_is_refused_and_a_mixed_one_is_not(options, most):
    table, model = survey(options, 0.0, most)
    mixed = table.assign(soil=np.where(table.index % 2, "clay", "sand"))
    assert ck.fit(model, Observations(mixed, XY, covariates="soil", **options)).remarks == ()
    barren = mixed.assign(k=mixed["k"] * (mixed["soil"] == "clay"))
    with pytest.raises(InputError, match="no finite estimate: 'soil=sand'"):
        ck.fit(model, Observations(barren, XY, covariates="soil", **options))


def test_what_cannot_take_counts_says_so():
    data, model = Observations(survey(COUNT, 0.0, 3)[0], XY, **COUNT), LCM(["k"], [Exponential()])
    for method in ("em", "plain-em", "least-squares"):
        with pytest.raises(InputError, match="cannot take counts"):
            ck.fit(model, data, method=method)
    with pytest.warns(CokrigeWarning, match="variogram of the counts"):
        ck.variogram(data)
    pytest.importorskip("arviz")
    with pytest.raises(InputError, match="cannot take counts"):
        pytest.importorskip("cokrige.bayes").sample(model, data, {})


def test_zeros_and_ones_that_are_fitted_as_continuous_get_a_hint():
    table, model = survey(BINOMIAL, 0.0, 1)
    with silenced():
        fit = ck.fit(model.fix({"nugget[k]": None}), Observations(table, XY, "k"), starts=1)
    assert "name it in `binomial`" in fit.remarks[0]


def test_select_finds_the_covariate_of_a_count():
    table, _ = survey(COUNT, 0.5, 5, count=50)
    table["wet"] = np.random.default_rng(1).normal(size=50)
    table["k"] = np.random.default_rng(2).poisson((1 + table["k"]) * np.exp(table["wet"]))
    with silenced():
        fit = ck.select(Observations(table, XY, covariates="wet", **COUNT), progress=False)
    assert "wet" in fit.mean["k"]
    assert fit.coefficients.loc[("k", "wet"), "estimate"] == pytest.approx(1, abs=0.35)


def test_the_command_line_fits_what_python_does(tmp_path):
    table, _ = survey(COUNT, 0.5, 5)
    table["seen"] = (table["k"] > 5).astype(int)
    table.to_csv(tmp_path / "birds.csv", index=False)
    columns = shlex.split("--coords x y --vars k seen --count k n --binomial seen")
    model = shlex.split("--kernels exponential --starts 1 --quiet")
    out = str(tmp_path / "fit.json")
    assert main(["fit", str(tmp_path / "birds.csv"), *columns, *model, "--out", out]) == 0
    loaded = ck.load(out)
    data = Observations(table, XY, binomial="seen", **COUNT)
    assert_allclose(loaded.predict(table), ck.fit(loaded.model, data).predict(table), rtol=1e-5)


def test_plots_show_rates_and_the_coverage_of_counts():
    plots = pytest.importorskip("cokrige.plots")
    table, model = survey(COUNT, -1.0, 5, count=150)
    data = Observations(table, XY, **COUNT)
    assert "k / n" in plots.data(data).axes[0].get_title()
    stated, actual = (
        plots.calibration(ck.fit(model, data).cross_validate()).axes[1].lines[0].get_data()
    )
    assert_allclose(actual, stated, atol=10)


@pytest.mark.parametrize("options", [COUNT, BINOMIAL])
def test_counts_through_time_agree_with_a_markov_chain(options):
    rng = np.random.default_rng(0)
    stations = pd.DataFrame(rng.uniform(0, 10, (6, 2)), columns=XY)
    table = pd.DataFrame({"day": np.arange(8.0)}).merge(stations, "cross")
    table["n"] = rng.integers(1, 6, 48)
    table["k"] = rng.binomial(table["n"], 0.3)
    space = LCM(["k"], [Exponential(1.0, 4.0)], nugget=0)
    model = ck.Layered({"days": ck.Layer(space, memory=3.0)}, nugget=0.1)
    old, new = table[:42], table[42:]
    fit = ck.fit(model, Observations(old, XY, time="day", **options), method="reml")
    found = pd.concat([fit.fill(back_transform=False), fit.predict(new, back_transform=False)])

    fading = np.exp(-abs(np.subtract.outer(*[table["day"].to_numpy()] * 2)) / 3)
    precision = np.linalg.inv(space.covariance(table[XY]) * fading + 0.1 * np.eye(48) + 1e6)
    counts, sizes = table[["k", "n"]].to_numpy().T * (np.arange(48) < 42)
    draws = hamiltonian_draws(precision, counts, sizes, options is COUNT)
    assert (abs(found["k_mean"] - draws.mean(axis=0)) < 0.05 * draws.std(axis=0)).all()
    assert_allclose(found["k_sd"], draws.std(axis=0), rtol=0.05)

    drawn = fit.simulate(new, draws=4000)["k"].to_numpy().reshape(-1, 6)
    assert_allclose(drawn.mean(axis=0), new["n"] * fit.predict(new)["k_mean"], rtol=0.12)
    blocks = fit.predict(new[:2].drop(columns="day"), times=(5, 6), block=1.0)
    assert_allclose(blocks["k_total"], np.tile(new["n"][:2], 2) * blocks["k_mean"])
    assert "k_total" not in fit.predict(new[:2].drop(columns="day"), over="all")
    assert np.isfinite(fit.cross_validate("future").scores.loc["k", "log_score"])
