"""Nodes that hold several variables, against formula (31) of Cressie & Zammit-Mangion (2016)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cokrige as ck
import cokrige.bayes
from cokrige import Bisquare, Conditional, Exponential, InputError, Pointwise, WhiteNoise
from cokrige.errors import silenced

ROOT = np.array([[1.0, -0.5], [-0.5, 2.0]])
CHILD = np.array([[0.3, 0.2], [0.2, 0.6]])
SITES = np.linspace(0, 1, 12)
LAGS = SITES[None] - SITES[:, None]
MESH = ck.Mesh(SITES, np.full(12, 0.09))


def bisquare(amplitude, aperture, shift=0.0):
    """The matrix B on the mesh."""
    return 0.09 * amplitude * np.maximum(1 - ((LAGS - shift) / aperture) ** 2, 0) ** 2


def log_density(values, mean, sill, range_):
    covariance = np.kron(sill, np.exp(-abs(LAGS) / range_))
    return stats.multivariate_normal(np.ravel(mean), covariance).logpdf(np.ravel(values))


def test_the_joint_density_is_the_product_over_the_nodes():
    model = Conditional(
        {
            ("d", "e"): Exponential(CHILD, 0.1),
            "c": Exponential(0.5, 0.2),
            ("a", "b"): Exponential(ROOT, 0.4),
        },
        {
            ("a", "c"): Bisquare(2.0, 0.3, 0.1),
            ("b", "c"): Pointwise(-0.7),
            ("b", "d"): Bisquare(1.5, 0.4, -0.2),
            ("a", "e"): Pointwise(0.4),
            ("c", "e"): Bisquare(-1.0, 0.25),
        },
        mesh=MESH,
    )
    joint = stats.multivariate_normal(cov=model.covariance(SITES))
    for d, e, c, a, b in np.random.default_rng(0).normal(size=(5, 5, 12)):
        product = log_density([a, b], np.zeros(24), ROOT, 0.4)
        product += log_density(c, bisquare(2.0, 0.3, 0.1) @ a - 0.7 * b, 0.5, 0.2)
        means = [bisquare(1.5, 0.4, -0.2) @ b, 0.4 * a + bisquare(-1.0, 0.25) @ c]
        product += log_density([d, e], means, CHILD, 0.1)
        assert joint.logpdf(np.r_[d, e, c, a, b]) == pytest.approx(product, rel=1e-6)


@pytest.mark.parametrize("mesh", [None, MESH])
@pytest.mark.parametrize("kernel", [WhiteNoise, lambda sill: ck.Matern(sill, 0.2, 1.5)])
def test_a_merged_node_is_two_single_ones_with_one_kernel_and_a_pointwise_arrow(kernel, mesh):
    edges = {("a", "c"): Bisquare(2.0, 0.3, 0.1), ("b", "d"): Bisquare(1.0, 0.2)}
    options = {"hidden": ["a", "b"], "mesh": mesh}
    merged = Conditional({("a", "b"): kernel(ROOT), "c": None, "d": None}, edges, **options)
    kernels = {"a": kernel(1.0), "b": kernel(1.75), "c": None, "d": None}
    apart = Conditional(kernels, edges | {("a", "b"): Pointwise(-0.5)}, **options)
    assert_allclose(merged.covariance(SITES), apart.covariance(SITES), atol=1e-10)


@pytest.fixture(scope="module")
def survey():
    kernels = {"a": Exponential(1.0, 2.0), ("b", "c"): Exponential(CHILD, 1.0)}
    truth = Conditional(kernels, {("a", "c"): Pointwise(0.8, [0.5, 0.0])}, nugget=0.05)
    sites = np.random.default_rng(0).uniform(0, 10, (48, 2))
    table = ck.simulate(truth, sites).drop(columns="draw")
    table.loc[::5, "b"] = np.nan
    return truth, ck.Observations(table, ["x", "y"])


def test_the_sill_is_estimated_named_and_saved(survey, tmp_path):
    truth, data = survey
    fit = ck.fit(truth.fix({"b+c.sill": None}), data, starts=1)
    found = fit.parameters.loc[["b+c.sill[b,b]", "b+c.sill[b,c]", "b+c.sill[c,c]"]]
    assert (abs(found["estimate"] - [0.3, 0.2, 0.6]) < 3 * found["standard_error"]).all()
    fit.save(tmp_path / "fit.json")
    new, loaded = [[1.0, 2.0], [5.0, 5.0]], ck.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.predict(new), fit.predict(new), check_exact=True)
    shares = sum(fit.predict(new, "c", component=each)["c_mean"] for each in ("a", "b+c"))
    level = fit.coefficients.loc["c", "estimate"].item()
    assert_allclose(shares + level, fit.predict(new)["c_mean"])


def test_neighbours_agree_with_the_exact_engine(survey):
    exact, near = (ck.fit(*survey, neighbours=count) for count in (None, 150))
    assert near.loglik == pytest.approx(exact.loglik)
    expected = exact.predict([[1.0, 2.0]])
    assert_allclose(near.predict([[1.0, 2.0]]), expected, rtol=1e-5)
    drawn = near.simulate([[1.0, 2.0]], draws=2000)
    assert_allclose(drawn[["b", "c"]].std(), expected[["b_sd", "c_sd"]].iloc[0], rtol=0.07)


def test_a_merged_node_is_a_layer_in_time():
    kernels = {"a": Exponential(1.0, 2.0), ("b", "c"): Exponential(CHILD, 1.0)}
    space = Conditional(kernels, {("a", "c"): Pointwise(0.8, [0.5, 0.0])})
    rng = np.random.default_rng(0)
    sites, days = rng.uniform(0, 3, (5, 2)), np.array([0.0, 1.0, 3.5])
    table = pd.DataFrame(np.tile(sites, (3, 1)), columns=["x", "y"]).assign(day=days.repeat(5))
    values = rng.normal(size=(3, 3, 5))  # by day, variable and site
    for position, name in enumerate("abc"):
        table[name] = values[:, position].ravel()
    data = ck.Observations(table, ["x", "y"], ["a", "b", "c"], time="day")
    model = ck.Layered({"fast": ck.Layer(space, memory=2.0)}, nugget=0.05)
    fading = np.exp(-abs(days[:, None] - days) / 2.0)
    covariance = np.kron(fading, space.covariance(sites)) + 0.05 * np.eye(45)
    expected = stats.multivariate_normal(cov=covariance).logpdf(values.ravel())
    assert ck.fit(model, data, mean=0).loglik == pytest.approx(expected, rel=1e-6)


def test_the_sampler_names_the_entries_of_the_sill(survey):
    pytest.importorskip("arviz")
    truth, data = survey
    with silenced():
        model, priors = truth.fix({"b+c.sill": None}), {"b+c.sill": stats.invwishart(4, np.eye(2))}
        posterior = ck.bayes.sample(model, data, priors, draws=20, chains=2, warmup=1)
    assert list(posterior.draws) == ["b+c.sill[b,b]", "b+c.sill[b,c]", "b+c.sill[c,c]"]


@pytest.mark.parametrize(
    ("kernels", "edges", "message"),
    [
        ({("a", "b"): Exponential(1.0)}, [], "2 × 2 matrix"),
        ({("a", "b"): None}, [], "needs a kernel"),
        ({("a",): Exponential()}, [], "at least two"),
        ({("a", "b"): Exponential(), "a": Exponential()}, [], "named twice"),
        ({("a", "b"): Exponential()}, [("a", "b")], "are merged"),
        ({("a", "b"): Exponential(), "c": Exponential()}, [(("a", "b"), "c")], "single variables"),
        ({("a", "b"): Exponential(), "c": Exponential()}, [("a", "c"), ("c", "b")], "cycle"),
    ],
)
def test_a_node_that_makes_no_sense_is_refused(kernels, edges, message):
    with pytest.raises(InputError, match=message):
        Conditional(kernels, dict.fromkeys(edges, Pointwise()))
