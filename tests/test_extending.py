"""Classes written outside the library, against the built-in ones that they imitate."""

import json
from dataclasses import dataclass, make_dataclass, replace

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

import cokrige as ck
from cokrige import extend
from cokrige.extend import Guess, parameter

AB = ["a", "b"]
SITES = np.random.default_rng(0).uniform(0, 10, (60, 2))
TRUTH = ck.Conditional(
    {"a": ck.Matern(1.0, 1.5, 1.0), "b": ck.Exponential(0.3, 1.0)},
    {("a", "b"): ck.Bisquare(0.5, 1.5, [0.5, 0.0])},
    nugget=0.05,
)


@pytest.fixture(scope="module")
def data():
    return ck.Observations(ck.simulate(TRUTH, SITES), ["x", "y"], AB)


@extend.register("bessel")
@dataclass(frozen=True)
class Bessel(extend.IsotropicKernel):
    smoothness: float = parameter(extend.Positive(), guess=Guess(1.0, lower=0.05, upper=20.0))

    def correlation(self, distance):
        x, nu = distance / self.range, self.smoothness
        return 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)


@extend.register("bump")
@dataclass(frozen=True)
class Bump(extend.RadialInteraction):
    def shape(self, distance):
        return np.maximum(1 - (distance / self.aperture) ** 2, 0) ** 2


UNIT = ck.Exponential(sill=1.0)


@extend.register("proportional")
@dataclass(frozen=True)
class Proportional(ck.Model):
    variables: tuple
    kernel: extend.IsotropicKernel = UNIT
    loading: tuple = parameter(extend.Real(), vector=True, guess=Guess(0.5))

    def terms(self, geometry):
        loading = anp.array(self.loading)
        yield extend.structure("common", anp.outer(loading, loading), self.kernel)


def with_interaction(interaction, **options):
    return ck.Conditional(TRUTH.kernels, {("a", "b"): interaction}, nugget=0.05, **options)


MESH = ck.Mesh.regular([-2, -2], [12, 12], 0.7)
PAIRS = {
    "kernel": (ck.LCM("a", [Bessel()]), ck.LCM("a", [ck.Matern()]), None),
    "kernel, neighbours": (ck.LCM("a", [Bessel()]), ck.LCM("a", [ck.Matern()]), 8),
    "interaction": (with_interaction(Bump()), with_interaction(ck.Bisquare()), None),
    "interaction, neighbours": (with_interaction(Bump()), with_interaction(ck.Bisquare()), 8),
    "interaction, mesh": (*(with_interaction(b, mesh=MESH) for b in (Bump(), ck.Bisquare())), None),
    "model": (
        Proportional(AB),
        ck.Conditional({"a": ck.Exponential(), "b": None}, {("a", "b"): ck.Pointwise()}),
        8,
    ),
}


@pytest.mark.filterwarnings("ignore:The fit lies on a boundary")
@pytest.mark.parametrize("name", PAIRS)
def test_an_imitation_fits_predicts_draws_and_is_saved(name, data, tmp_path):
    *models, neighbours = PAIRS[name]
    theirs, ours = (ck.fit(each, data, starts=1, neighbours=neighbours) for each in models)
    assert theirs.converged
    assert theirs.loglik == pytest.approx(ours.loglik, abs=1e-3)
    new = ours.grid(3)
    np.testing.assert_allclose(theirs.predict(new), ours.predict(new), atol=5e-3)
    np.testing.assert_allclose(theirs.simulate(new), ours.simulate(new), atol=5e-3)
    theirs.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(ck.load(tmp_path / "fit.json").predict(new), theirs.predict(new))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_tabulated_convolutions_match_the_closed_forms(dimension):
    sites = np.random.default_rng(1).uniform(0, 5, (12, dimension))

    def covariance(kernel, interaction):
        kernels = {"a": kernel(1.0, 1.5, 0.8), "b": None}
        return ck.Conditional(kernels, {("a", "b"): interaction(0.7, 1.2)}).covariance(sites)

    np.testing.assert_allclose(
        covariance(Bessel, Bump), covariance(ck.Matern, ck.Bisquare), atol=1e-5
    )


def test_a_subclass_of_a_built_in_uses_its_own_function():
    class Rational(ck.Exponential):
        def correlation(self, distance):
            return 1 / (1 + (distance / self.range) ** 2)

    class Bell(ck.Bisquare):
        def shape(self, distance):
            return np.exp(-((distance / self.aperture) ** 2))

    assert ck.LCM("a", [Rational(1.0, 2.0)]).covariance([0, 4])[0, 1] == pytest.approx(0.2)
    bell, gaussian = (with_interaction(b(1.0, 2.0)) for b in (Bell, ck.GaussianInteraction))
    np.testing.assert_allclose(bell.covariance(SITES), gaussian.covariance(SITES), atol=1e-5)


def test_a_term_of_ones_own_may_be_non_stationary():
    class Brownian(extend.Term):
        def between(self, geometry, s, u):
            return np.minimum(s, u.T)

    class Walk(ck.Model):
        variables = ("a",)

        def terms(self, geometry):
            yield Brownian("walk", (0,), (0,), np.ones((1, 1)), False)

    data = ck.Observations(pd.DataFrame({"x": [1.0, 3.0], "a": [0.0, 2.0]}), "x")
    bridge = ck.fit(Walk(nugget=0), data, mean=0).predict([2.0])
    assert bridge.loc[0, ["a_mean", "a_sd"]].tolist() == pytest.approx([1, 0.5**0.5])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda self, distance: 2 * np.exp(-distance), "must be 1 at distance zero"),
        (lambda self, distance: np.sqrt(1 - distance), "not finite"),
        (lambda self, distance: 1.0, "one number for each"),
    ],
)
def test_a_faulty_correlation_is_named(function, message, data):
    faulty = type("Faulty", (extend.IsotropicKernel,), {"correlation": function})
    with pytest.raises(ck.InputError, match=f"Faulty.*{message}"):
        ck.fit(ck.LCM("a", [faulty()]), data)


def test_saving_needs_a_registered_name_and_loading_imports_nothing(data, tmp_path):
    class Unlisted(ck.Exponential):
        pass

    path = tmp_path / "fit.json"
    with pytest.raises(ck.InputError, match="register"):
        ck.fit(ck.LCM("a", [Unlisted(1.0, 1.0)], nugget=0.1), data).save(path)
    with pytest.raises(ck.InputError, match="belongs to the library"):
        extend.register("matern")
    ck.fit(TRUTH, data).save(path)
    content = json.loads(path.read_text())
    content["model"]["kind"] = "fractions.Fraction"
    path.write_text(json.dumps(content))
    with pytest.raises(ck.InputError, match=r"unknown kind 'fractions\.Fraction'.*register"):
        ck.load(path)


def test_a_parameter_s_name_has_no_say_in_how_it_is_fitted(data):
    def powered(name):
        def correlation(self, distance):
            return np.exp(-((distance / self.range) ** getattr(self, name)))

        power = parameter(extend.Positive(), guess=Guess(0.6, lower=0.1, upper=2.0))
        options = {"bases": (extend.IsotropicKernel,), "namespace": {"correlation": correlation}}
        kernel = make_dataclass("Powered", [(name, float, power)], frozen=True, **options)
        fit = ck.fit(ck.LCM("a", [kernel()], nugget=0.05), data, starts=1)
        return fit.model.parameters[f"structure1.{name}"]

    expected = powered("power")
    assert abs(expected - 0.6) > 0.3
    assert [powered(name) for name in ("amplitude", "shift")] == pytest.approx([expected] * 2)


@dataclass(frozen=True)
class TwoLists(ck.Model):
    variables: tuple
    near: tuple = (ck.Exponential(),)
    far: tuple = (ck.Gaussian(),)

    def terms(self, geometry):
        for name, (kernel,) in (("near", self.near), ("far", self.far)):
            yield extend.structure(name, kernel.sill, kernel)


def test_two_tuples_of_kernels_have_parameters_of_their_own():
    model = TwoLists(["a"], nugget=0)
    assert list(model.parameters) == [
        "structure1.sill",
        "structure1.range",
        "far1.sill",
        "far1.range",
    ]
    given = model.fix(dict(zip(model.parameters, [[[1]], 2, [[3]], 4], strict=True)))
    assert given.covariance([0, 2])[0, 1] == pytest.approx(np.exp(-1) + 3 * np.exp(-0.25))


def test_a_repeated_name_is_refused():
    class Alike(TwoLists):
        def child_name(self, field, key):
            return "kernel"

    with pytest.raises(ck.InputError, match=r"same name: kernel\.range, kernel\.sill"):
        ck.simulate(Alike(["a"]), [0, 1])


def test_a_sill_that_nothing_uses_is_not_estimated(data):
    left_open, given = (
        ck.fit(Proportional(AB, k), data, starts=1) for k in (ck.Exponential(), UNIT)
    )
    assert left_open.parameters.loc["kernel.sill", "status"] == "fixed"
    assert left_open.aic == pytest.approx(given.aic)


@pytest.mark.parametrize("centre", [1.0, 5.0, 9.5])
def test_a_term_whose_variance_grows_has_the_right_block_averages(centre):
    def covariance(s, u):
        return np.exp((s[:, :1] + u[:, 0]) / 3 - cdist(s, u) / 1.5)

    class Growing(extend.Term):
        def between(self, geometry, s, u):
            return covariance(s, u)

    class Model(ck.Model):
        variables = ("a",)

        def terms(self, geometry):
            yield Growing("growing", (0,), (0,), np.ones((1, 1)), False)

    table = ck.simulate(model := Model(nugget=0.1), SITES[:25])
    fit = ck.fit(model, ck.Observations(table, ["x", "y"], "a"), mean=0)
    found = fit.predict([[centre, 5]], block=3.0).iloc[0]

    axis = (np.arange(45) - 22) / 15
    points = np.stack(np.meshgrid(centre + axis, 5 + axis), -1).reshape(-1, 2)
    cross = covariance(SITES[:25], points).mean(axis=1)
    weights = np.linalg.solve(covariance(SITES[:25], SITES[:25]) + 0.1 * np.eye(25), cross)
    sd = np.sqrt(covariance(points, points).mean() - weights @ cross)
    assert found["a_sd"] == pytest.approx(sd, rel=0.02)
    assert found["a_mean"] == pytest.approx(weights @ table["a"], abs=0.1 * sd)


@pytest.mark.parametrize("neighbours", [None, 200])
def test_a_term_may_have_a_geometry_of_its_own(neighbours, data):
    turn, kernel = ck.Anisotropy(30.0, 0.4), ck.Exponential(1.0, 2.0)

    class Turned(ck.Model):
        variables = ("a",)

        def terms(self, geometry):
            own = replace(geometry, metric=turn.metric(2))
            yield replace(extend.structure("turned", np.eye(1), kernel), geometry=own)
            yield extend.structure("round", np.eye(1), kernel)

    models = (ck.LCM("a", [kernel], anisotropy=each) for each in (turn, False))
    matrix = sum(model.covariance(SITES) for model in models) + 0.1 * np.eye(60)
    fit = ck.fit(Turned(nugget=0.1), data, mean=0, neighbours=neighbours)
    assert fit.loglik == pytest.approx(
        stats.multivariate_normal(cov=matrix).logpdf(data.values[:, 0])
    )
