"""Bayesian fitting against posteriors known in closed form, and against brute force."""

import os
import runpy
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats
from scipy.spatial.distance import cdist

import cokrige
from cokrige import LCM, CokrigeWarning, Conditional, Exponential, InputError, bayes

SITES = np.random.default_rng(0).uniform(0, 10, (24, 2))
N = len(SITES)
CORRELATION = np.exp(-cdist(SITES, SITES) / 2)
INVERSE = np.linalg.inv(CORRELATION)
NORMALS = np.random.default_rng(1).standard_normal((3, N, 2))
VALUES = np.linalg.cholesky(CORRELATION) @ NORMALS[0] @ np.array([[1.5, 1.0], [0, 1.0]])
TABLE = pd.DataFrame(np.c_[SITES, VALUES], columns=["x", "y", "a", "b"])
DATA = cokrige.Observations(TABLE, ["x", "y"])
ONE = LCM(["a"], [Exponential(range=2.0)], nugget=0)
SILL = {"structure1.sill": stats.invgamma(3, scale=4)}


def sample(*args, **options):
    return bayes.sample(*args, **{"draws": 400, "warmup": 3, "progress": False} | options)


def short(*args, **options):
    with warnings.catch_warnings(action="ignore", category=CokrigeWarning):
        return sample(*args, **{"draws": 20, "chains": 2, "warmup": 1} | options)


def assert_follows(posterior, name, law):
    """Check the whole distribution by Kolmogorov's distance, at a level of 0.1%."""
    distance = stats.kstest(posterior.draws[name], law.cdf).statistic
    assert distance < 1.95 / np.sqrt(posterior.summary.loc[name, "ess"])


@pytest.fixture(scope="module")
def conjugate():
    """A sill with an inverse gamma prior, and an unknown mean."""
    ones, z = np.ones(N), VALUES[:, 0]
    mean = ones @ INVERSE @ z / INVERSE.sum()
    shape, scale = 3 + (N - 1) / 2, 4 + (z - mean) @ INVERSE @ (z - mean) / 2
    new = np.array([[5.0, 5.0]])
    near = np.exp(-cdist(SITES, new)[:, 0] / 2)
    variance = 1 - near @ INVERSE @ near + (1 - ones @ INVERSE @ near) ** 2 / INVERSE.sum()
    student = stats.t(
        2 * shape, mean + near @ INVERSE @ (z - mean), (variance * scale / shape) ** 0.5
    )
    return sample(ONE, DATA, SILL, draws=1000), stats.invgamma(shape, scale=scale), new, student


def test_a_sill_has_its_inverse_gamma_posterior(conjugate):
    posterior, law, _, _ = conjugate
    assert_follows(posterior, "structure1.sill[a,a]", law)
    row = posterior.summary.iloc[0]
    assert abs(row["median"] - law.median()) < 3.3 * row["median_error"] < 0.03 * law.median()
    assert posterior.converged


def test_prediction_is_students_t(conjugate):
    posterior, _, new, student = conjugate
    limit = student.ppf(0.9)
    row = posterior.predict(new, draws=1000, interval=0.99, threshold=limit).iloc[0]
    assert row["a_mean"] == pytest.approx(student.mean())
    assert row["a_sd"] == pytest.approx(student.std(), rel=0.02)
    # A normal distribution of the same variance is 4% narrower at this level.
    assert row["a_upper"] - row["a_lower"] == pytest.approx(
        np.ptp(student.interval(0.99)), rel=0.02
    )
    assert row["a_exceedance"] == pytest.approx(0.1, abs=0.005)
    drawn = posterior.simulate(new, draws=150, seed=1)
    assert drawn["draw"].tolist() == list(range(150))
    assert stats.kstest(drawn["a"], student.cdf).pvalue > 0.001


def test_a_logged_variable_is_transformed_back():
    data = cokrige.Observations(TABLE.assign(a=np.exp(TABLE["a"])), ["x", "y"], "a", log="a")
    posterior, sites = short(ONE, data, SILL), [[5.0, 5.0], [1.0, 9.0]]
    logs = posterior.predict(sites, draws=10, interval=0.8, back_transform=False)
    own = posterior.predict(sites, draws=10, interval=0.8)
    np.testing.assert_allclose(own["a_upper"], np.exp(logs["a_upper"]))
    np.testing.assert_allclose(own["a_median"], np.exp(logs["a_mean"]))
    each = [cokrige.fit(model, data).predict(sites)["a_mean"] for model in posterior.models(10)]
    np.testing.assert_allclose(own["a_mean"], np.mean(each, axis=0))


def test_a_matrix_has_its_inverse_wishart_posterior():
    model = LCM(["a", "b"], [Exponential(range=2.0)], nugget=0)
    posterior = sample(model, DATA, {"structure1.sill": stats.invwishart(4, np.eye(2))}, mean=0)
    scale = np.eye(2) + VALUES.T @ INVERSE @ VALUES
    exact = stats.invwishart(4 + N, scale).rvs(50_000, random_state=0)
    for name, (i, j) in {"a,a": (0, 0), "a,b": (0, 1), "b,b": (1, 1)}.items():
        law = stats.rv_histogram(np.histogram(exact[:, i, j], 2000), density=False)
        assert_follows(posterior, f"structure1.sill[{name}]", law)


def test_an_amplitude_has_its_truncated_normal_posterior():
    kernels = {name: Exponential(sill=1.0, range=2.0) for name in "ab"}
    model = Conditional(kernels, {("a", "b"): cokrige.Pointwise()}, nugget=0)
    parent, child = VALUES.T
    sd = (parent @ INVERSE @ parent) ** -0.5
    mean = sd**2 * parent @ INVERSE @ child
    posterior = sample(model, DATA, {"a->b.amplitude": stats.uniform(mean - sd, 4 * sd)}, mean=0)
    assert_follows(posterior, "a->b.amplitude", stats.truncnorm(-1, 3, mean, sd))


def test_an_improper_prior_is_a_function():
    posterior = sample(ONE, DATA, {"structure1.sill": lambda v: -np.log(v[0, 0])}, mean=0)
    law = stats.invgamma(N / 2, scale=VALUES[:, 0] @ INVERSE @ VALUES[:, 0] / 2)
    assert_follows(posterior, "structure1.sill[a,a]", law)


NOISY = TABLE.assign(a=TABLE["a"] + NORMALS[1, :, 0], b=TABLE["b"] + NORMALS[1, :, 1])
NOISY.loc[:3, "b"] = np.nan
PAIR = Conditional(
    {"a": Exponential(range=2.0), "b": Exponential(sill=1.0, range=2.0)},
    {("a", "b"): cokrige.Pointwise(0.7)},
    nugget="shared",
)
PAIR_DATA = cokrige.Observations(NOISY, ["x", "y"])
PAIR_PRIORS = {
    "a.sill": stats.lognorm(1, scale=2),
    "nugget.variance": stats.invgamma(6, scale=5),
    "nugget.correlation": stats.beta(4, 4, -1, 2),
}


@pytest.fixture(scope="module")
def pair():
    return sample(PAIR, PAIR_DATA, PAIR_PRIORS, draws=250)


def test_the_dic_equals_that_from_draws_of_the_fields(pair):
    z = NOISY[["a", "b"]].to_numpy().T.ravel()
    seen, rng = np.isfinite(z), np.random.default_rng(0)
    keep, deviances, errors, plugged = np.ix_(seen, seen), [], [], []

    def noise(variance, correlation):
        return np.kron(variance * np.array([[1, correlation], [correlation, 1]]), np.eye(N))[keep]

    for model in pair.models(100):
        variance, correlation = model.nugget.variance, model.nugget.correlation
        # A huge variance for each mean stands in for its flat prior.
        field = (model.covariance(SITES) + 1e6 * np.kron(np.eye(2), np.ones((N, N))))[keep]
        own = noise(variance, correlation)
        gain = own @ np.linalg.inv(field + own)
        root = np.linalg.cholesky(own - gain @ own)
        drawn = gain @ z[seen] + rng.standard_normal((2000, seen.sum())) @ root.T
        deviances.append(-2 * stats.multivariate_normal(cov=own).logpdf(drawn).mean())
        errors.append(drawn.mean(axis=0))
        plugged.append([1 / variance, correlation])
    precision, correlation = np.mean(plugged, axis=0)
    law = stats.multivariate_normal(cov=noise(1 / precision, correlation))
    penalty = np.mean(deviances) + 2 * law.logpdf(np.mean(errors, axis=0))
    dic = pair.dic(100)
    assert dic.effective_parameters == pytest.approx(penalty, abs=0.1)
    assert dic.value == pytest.approx(np.mean(deviances) + penalty, abs=0.2)


def test_the_error_of_the_dic_matches_its_spread_over_seeds():
    options = {"draws": 50, "warmup": 1}
    runs = [short(PAIR, PAIR_DATA, PAIR_PRIORS, seed=k, **options).dic() for k in range(12)]
    values, errors, _ = np.transpose(runs)
    assert 0.5 < values.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 2


def test_the_dic_needs_a_nugget(conjugate):
    with pytest.raises(InputError, match="needs a nugget"):
        conjugate[0].dic()


def test_arviz_reads_the_draws(pair):
    drawn = pair.inference_data.posterior
    assert dict(drawn.sizes) == {"chain": 4, "draw": 250}
    assert drawn["a.sill"].sel(chain=2, draw=7) == pair.draws.loc[(2, 7), "a.sill"]
    table = sys.modules["arviz"].summary(pair.inference_data, round_to="none")
    np.testing.assert_allclose(table["ess_bulk"], pair.summary["ess"])
    assert "4 chains of 250 draws, converged" in repr(pair)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_workers_change_nothing(pool):
    alone = short(PAIR, PAIR_DATA, PAIR_PRIORS)
    with pool(2) as executor:
        spread = short(PAIR, PAIR_DATA, PAIR_PRIORS, executor=executor)
        assert spread.dic(executor=executor) == alone.dic()
        assert spread.predict(SITES, draws=3, executor=executor).equals(
            alone.predict(SITES, draws=3)
        )
    assert spread.draws.equals(alone.draws)
    assert not short(PAIR, PAIR_DATA, PAIR_PRIORS, seed=1).draws.equals(alone.draws)


def test_a_rounding_error_does_not_grow(pair):
    nudged = NOISY.assign(a=NOISY["a"] * (1 + 1e-13 * NORMALS[2, :, 0]))
    other = sample(PAIR, cokrige.Observations(nudged, ["x", "y"]), PAIR_PRIORS, draws=250)
    np.testing.assert_allclose(other.draws, pair.draws, atol=1e-8)


def test_draws_stay_valid_where_the_priors_do_not():
    model = cokrige.ParsimoniousMatern(["a", "b"], sill=[2.0, 2.0], range=2.0, nugget=[0.5, 0.5])
    priors = {"smoothness": stats.lognorm(1), "correlation": stats.uniform(-1, 2)}
    one, two, correlation = short(model, DATA, priors, draws=100).draws.to_numpy().T
    assert (np.abs(correlation) <= 2 * np.sqrt(one * two) / (one + two)).all()
    assert len(set(correlation)) > 20


def test_a_correlation_matrix_and_a_hidden_variable_are_sampled():
    data = cokrige.Observations(TABLE.assign(c=NORMALS[2, :, 1]), ["x", "y"])
    model = cokrige.ParsimoniousMatern(list("abc"), sill=1.0, range=2.0, smoothness=0.5, nugget=0.5)
    posterior = short(model, data, {"correlation": lambda matrix: 0.0})
    assert list(posterior.draws) == [f"correlation[{each}]" for each in ("a,b", "a,c", "b,c")]
    kernels = {"h": Exponential(1.0, 2.0), "a": None}
    model = Conditional(kernels, {("h", "a"): cokrige.Pointwise()}, hidden="h", nugget=0.5)
    posterior = short(model, data, {"h->a.amplitude": stats.halfnorm()})
    assert (posterior.predict(SITES, "h", draws=5)["h_sd"] < 1).all()
    assert 0 < posterior.dic().effective_parameters < N + 2


def test_all_neighbours_give_the_exact_result():
    exact, local = (short(PAIR, PAIR_DATA, PAIR_PRIORS, neighbours=m) for m in (None, 2 * N))
    np.testing.assert_allclose(local.draws, exact.draws, atol=1e-6)
    np.testing.assert_allclose(local.dic(), exact.dic(), atol=1e-4)


@pytest.mark.parametrize("clustered", [False, True])
def test_a_posterior_that_neighbours_make_too_narrow_says_by_how_much(clustered):
    """One parameter, the sill, whose sandwich has a closed form in the whole matrices."""
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 100, (400, 2))
    sites = rng.normal(sites[:20].repeat(20, 0), 0.1) if clustered else sites
    truth = LCM(["a"], [Exponential(1.0, 8.0)], nugget=2.0 if clustered else 0.1)
    data = cokrige.Observations(cokrige.simulate(truth, sites, seed=0), ["x", "y"], "a")
    model = truth.fix({"structure1.sill": None})
    priors = {"structure1.sill": stats.loguniform(0.01, 99)}
    with warnings.catch_warnings(record=True, action="always") as caught:
        posterior = sample(model, data, priors, mean=0, neighbours=5)
    said = [str(each.message) for each in caught if "too narrow" in str(each.message)]
    assert len(said) == clustered

    tools = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "survey_estimates.py"))
    fitted = truth.fix({"structure1.sill": posterior.draws.iloc[:, 0].median()})
    stacked = tools["detrend"](fitted, data, 0).stacked
    models = (fitted, tools["stretched"](fitted, "sill"))
    covariances = [each.covariance_in(data.space) for each in models]
    matrices = [each.between(stacked.points, stacked.points) for each in covariances]
    engine = tools["Vecchia"].arrange(stacked, covariances[0], 5)
    true, naive = tools["spreads"](engine, covariances, matrices)
    assert posterior._widening == pytest.approx(true[0] / naive[0], rel=0.15)


def test_colorado_agrees_with_a_separate_implementation():
    if not os.environ.get("COKRIGE_DATA") or (data := cokrige.datasets.colorado()) is None:
        pytest.skip("COKRIGE_DATA names no folder with the Colorado file.")
    kernels = dict.fromkeys(data.variables, cokrige.Matern(smoothness=1.5))
    model = Conditional(kernels, {data.variables: cokrige.Pointwise()}, nugget="shared")
    sill, reach = stats.invgamma(0.84, scale=2.68), stats.lognorm(1, scale=np.exp(-0.69))
    # Each prior, and the median that the other implementation found to about 10%.
    cases = {
        "nugget.variance": (stats.invgamma(1.79, scale=1.1), 9.1),
        "tmin.sill": (sill, 15.9),
        "tmax.sill": (sill, 6.9),
        "tmin.range": (reach, 1 / 1.07),
        "tmax.range": (reach, 1 / 0.82),
        "tmin->tmax.amplitude": (stats.norm(0, 0.2), 0.54),
    }
    priors = {name: prior for name, (prior, _) in cases.items()}
    posterior = sample(model, data, priors | {"nugget.correlation": stats.uniform(-1, 2)}, mean=0)
    for name, (_, median) in cases.items():
        assert posterior.summary.loc[name, "median"] == pytest.approx(median, rel=0.1)
    assert posterior.dic(200).value == pytest.approx(982.6, abs=1.5)


def test_poor_mixing_is_warned_of():
    with pytest.warns(CokrigeWarning, match=r"mixed poorly for .*a\.sill"):
        posterior = sample(PAIR, PAIR_DATA, PAIR_PRIORS, draws=20, chains=2, warmup=1)
    assert not posterior.converged
    assert "NOT converged" in posterior._repr_html_()


def test_an_aperture_below_the_mesh_is_warned_of():
    kernels = {name: Exponential(sill=1.0, range=2.0) for name in "ab"}
    mesh = cokrige.Mesh.regular([0, 0], [10, 10], 2)
    model = Conditional(kernels, {("a", "b"): cokrige.Bisquare(0.5)}, mesh=mesh, nugget=0.5)
    assert "mesh cannot resolve" in repr(short(model, DATA, {"a->b.aperture": stats.uniform(1, 1)}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a.sil": stats.expon()}, "Did you mean 'a.sill'"),
        ({"a.range": stats.expon()}, "a.range is fixed"),
        ({"a.sill": None}, "no prior: a.sill"),
        ({"a.sill": 2.0}, "continuous distribution"),
        ({"a.sill": stats.poisson(3)}, "continuous distribution"),
        ({"a.sill": stats.gamma}, "one valid number for each argument"),
        ({"a.sill": stats.gamma(-1)}, "one valid number for each argument"),
        ({"a.sill": stats.expon(scale=[1, 2])}, "one valid number for each argument"),
        ({"a.sill": stats.uniform(-2, 1)}, "wholly outside"),
        ({"a.sill": lambda value: [0, 0]}, "one log density for a number"),
        ({"a.sill": lambda value: -np.inf}, "zero at nearly every point"),
    ],
)
def test_a_bad_prior_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        sample(PAIR, PAIR_DATA, PAIR_PRIORS | change)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((LCM(["a", "b"], [Exponential(range=2.0)], nugget=0), SILL), {}, "one for matrices"),
        ((ONE.fix({"structure1.sill": [[1.0]]}), {}), {}, "nothing to sample"),
        ((ONE, [stats.expon()]), {}, "as a dictionary"),
        ((ONE, SILL), {"chains": 1}, "at least 2"),
        ((ONE, SILL), {"draws": 10**9}, "The limit is"),
        ((ONE, SILL), {"seed": 0.5}, "whole number"),
    ],
)
def test_bad_options_are_refused(arguments, options, message):
    with pytest.raises(InputError, match=message):
        sample(arguments[0], DATA, arguments[1], **options)


def test_the_extra_is_needed_only_to_sample():
    code = (
        "import sys; sys.modules['emcee'] = sys.modules['arviz'] = None; import cokrige; "
        "cokrige.bayes.sample(None, None, {})"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "Install the optional extra `bayes`" in result.stderr.splitlines()[-1]


@pytest.mark.filterwarnings("ignore:The chains have mixed poorly")
@pytest.mark.parametrize(
    "options", [{"block": 1.0}, {"given": "a"}, {"component": "structure1"}, {"polygons": True}]
)
def test_a_posterior_predicts_all_that_a_fit_does_as_a_mixture_of_fits(options):
    sill = [[1.0, 0.6], [0.6, 1.0]]
    truth = LCM(["a", "b"], [Exponential(sill, 3.0)], nugget=[[0.2, 0.1], [0.1, 0.2]])
    table = cokrige.simulate(truth, np.random.default_rng(0).uniform(0, 10, (33, 2)))
    table["b"] = np.exp(table["b"])
    data, sites = cokrige.Observations(table[:30], ["x", "y"], ["a", "b"], log="b"), table[30:]
    if "polygons" in options:
        sites, options = geopandas.GeoDataFrame(geometry=[shapely.box(2, 2, 5, 4)]), {}
    priors = {"structure1.range": stats.loguniform(0.5, 20)}
    posterior = sample(truth.fix({"structure1.range": None}), data, priors, draws=20, warmup=1)

    options |= {"threshold": 0.5, "interval": 0.8}
    found = posterior.predict(sites, "b", draws=5, **options)
    each = [cokrige.fit(m, data).predict(sites, "b", **options) for m in posterior.models(5)]
    means, sds, chances, uppers = (
        np.array([one[f"b_{name}"] for one in each])
        for name in ("mean", "sd", "exceedance", "upper")
    )
    np.testing.assert_allclose(found["b_mean"], means.mean(axis=0))
    np.testing.assert_allclose(found["b_sd"] ** 2, (sds**2).mean(axis=0) + means.var(axis=0))
    np.testing.assert_allclose(found["b_exceedance"], chances.mean(axis=0))
    assert ((uppers.min(axis=0) < found["b_upper"]) & (found["b_upper"] < uppers.max(axis=0))).all()


@pytest.mark.filterwarnings("ignore:The chains have mixed poorly")
def test_a_posteriors_shares_of_blocks_agree_with_its_chances():
    truth = LCM(["a", "b"], [Exponential([[1.0, 0.6], [0.6, 1.0]], 3.0)], nugget=0.2)
    table = cokrige.simulate(truth, np.random.default_rng(0).uniform(0, 10, (30, 2)))
    data = cokrige.Observations(table, ["x", "y"], ["a", "b"])
    priors = {"structure1.range": stats.loguniform(0.5, 20)}
    posterior = sample(truth.fix({"structure1.range": None}), data, priors, draws=20, warmup=1)
    sites = [[x, y] for x in (4, 5, 6) for y in (4, 5, 6)]
    asked = {"threshold": dict(table[["a", "b"]].mean()), "any_exceedance": True, "block": 1.0}
    chances = posterior.predict(sites, draws=10, **asked).filter(like="exceedance").mean()
    found = posterior.summarise(sites, draws=200, **asked)
    np.testing.assert_allclose(found["share"], chances, atol=0.08)
    drawn = posterior.simulate(sites, block=1.0, draws=200)
    assert (drawn["a"] > asked["threshold"]["a"]).mean() == pytest.approx(found["share"][0])


@pytest.mark.filterwarnings("ignore::cokrige.errors.CokrigeWarning")
def test_the_neighbours_of_a_sampler_follow_the_anisotropy():
    turn = cokrige.Anisotropy(120.0, 0.04)
    truth = LCM(["a"], [Exponential(1.0, 10.0)], nugget=0.01, anisotropy=turn)
    table = cokrige.simulate(truth, np.random.default_rng(0).uniform(0, 10, (400, 2)))
    data, model = (
        cokrige.Observations(table, ["x", "y"], "a"),
        truth.fix({"anisotropy.ratio": None}),
    )
    priors = {"anisotropy.ratio": stats.loguniform(0.001, 1)}
    posterior = sample(model, data, priors, mean=0, neighbours=6, draws=20, warmup=1)
    used = posterior._engine.loglik(truth.covariance_in(data.space))
    assert used == pytest.approx(cokrige.fit(truth, data, mean=0, neighbours=6).loglik, abs=3)
