"""EM reaches the maxima that a direct search does, and keeps its guarantees on the way."""

import tracemalloc
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import cokrige
from cokrige import (
    LCM,
    CokrigeWarning,
    Exponential,
    Gaussian,
    InputError,
    Matern,
    Observations,
    ParsimoniousMatern,
    Spherical,
    datasets,
)

AB = ["a", "b"]
SILL, NUGGET = np.array([[1.0, 0.6], [0.6, 2.0]]), np.array([[0.4, -0.1], [-0.1, 0.5]])
TRUTH = LCM(AB, [Exponential(SILL, 0.25)], nugget=NUGGET)

# Maxima and ranges from a separate NumPy implementation.
REFERENCE = {
    "meuse 2": ("meuse", ["zinc", "lead"], [Matern(smoothness=1.5)], -17.681, [332.5]),
    "meuse 4": ("meuse", ["zinc", "copper", "lead", "cadmium"], [Exponential()], -114.928, [913.6]),
    "soil": ("soil", ["Total.N", "NO3.N"], [Matern(smoothness=1.5)], -167.464, [4.56]),
    "jura 1": ("jura", ["Cd", "Ni", "Zn"], [Exponential()], -254.078, [0.179]),
    "jura 2": ("jura", ["Cd", "Ni", "Zn"], [Exponential()] * 2, -243.691, [0.084, 0.482]),
}


def quiet_fit(model, data, method="em", **options):
    """Fit without the warning of a boundary, on which small samples often end."""
    with warnings.catch_warnings(action="ignore", category=CokrigeWarning):
        return cokrige.fit(model, data, method=method, standard_errors=False, **options)


@cache
def real_fit(case, method, **options):
    name, variables, kernels, *_ = REFERENCE[case]
    table = datasets.table(name)
    if name == "jura":
        table.loc[table["set"] != "prediction", "Cd"] = np.nan
    data = Observations(table, ["x", "y"], variables, log=variables)
    return quiet_fit(LCM(variables, kernels), data, method, **options)


def simulated(truth=TRUTH, count=60, design="shared", seed=0, **options):
    sites = np.random.default_rng(seed).uniform(size=(count, 2))
    if design == "replicates":
        sites[-count // 4 :] = sites[: count // 4]
    table = cokrige.simulate(truth, sites, seed=seed)
    if design == "partly shared":
        table.loc[: count // 3, "a"] = np.nan
    if design == "disjoint":
        table.loc[::2, "a"] = table.loc[1::2, "b"] = np.nan
    return Observations(table, ["x", "y"], truth.variables, **options)


def assert_guarantees(fit):
    assert list(fit.trace.columns) == ["loglik", "seconds"]
    assert (np.diff(fit.trace["loglik"]) > 0).all()
    assert fit.loglik >= fit.trace["loglik"].iloc[-1] - 1e-4
    for matrix in (each for each in fit.model.parameters.values() if np.ndim(each) == 2):
        assert np.linalg.eigvalsh(matrix)[0] >= -1e-12 * np.trace(matrix)


@pytest.mark.parametrize("method", ["em", "ml"])
@pytest.mark.parametrize("case", REFERENCE)
def test_reference_maxima(case, method):
    # The first start is enough, and the default's three others can only raise the maximum.
    fit = real_fit(case, method, starts=1)
    *_, loglik, ranges = REFERENCE[case]
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=0.01)
    assert sorted(kernel.range for kernel in fit.model.kernels) == pytest.approx(ranges, rel=0.01)
    if method == "em":
        assert_guarantees(fit)


def test_plain_em_is_short_of_the_maximum_after_ten_times_the_iterations():
    fast = real_fit("meuse 2", "em", starts=1)
    needed = int((fast.trace["loglik"] < fast.loglik - 0.01).sum())
    plain = real_fit("meuse 2", "plain-em", max_iterations=10 * needed)
    assert_guarantees(plain)
    assert not plain.converged
    assert plain.trace["loglik"].iloc[-1] < fast.loglik - 0.1
    # The separate implementation stood at -18.155 here, from an even split of the variance.
    assert plain.trace["loglik"][100] == pytest.approx(-18.155, abs=0.02)


@pytest.mark.parametrize("design", ["shared", "partly shared", "replicates"])
def test_plain_em_stops_at_the_maximum_and_not_at_the_first_small_step(design):
    model, data = LCM(AB, [Exponential(range=0.25)]), simulated(design=design)
    plain, direct = quiet_fit(model, data, "plain-em"), quiet_fit(model, data, "ml", starts=1)
    assert_guarantees(plain)
    assert plain.converged
    assert plain.trace["loglik"].iloc[-1] == pytest.approx(direct.loglik, abs=1.1e-3)


@pytest.mark.parametrize("design", ["shared", "partly shared", "disjoint", "replicates"])
@pytest.mark.parametrize(
    "model",
    [
        LCM(AB, [Exponential()]),
        LCM(AB, [Matern()], nugget="diagonal"),
        LCM(AB, [Gaussian()], nugget={"a": 0.4}),
        LCM(AB, [Exponential(sill=SILL)]),
        LCM(AB, [Exponential(SILL, 0.25)]),
        LCM(AB, [Exponential(SILL)], nugget=NUGGET),
        LCM(AB, [Spherical(range=0.1), Exponential(range=0.4)]),
        LCM(AB, [Exponential()], nugget=NUGGET / 2, microscale="full"),
        LCM(AB, []),
    ],
)
def test_agrees_with_a_direct_fit(model, design):
    data = simulated(design=design)
    fit = quiet_fit(model, data)
    assert fit.converged
    assert_guarantees(fit)
    assert fit.loglik == pytest.approx(quiet_fit(model, data, "ml", starts=1).loglik, abs=0.01)
    for name, value in model.parameters.items():
        if value is not None:
            np.testing.assert_array_equal(fit.model.parameters[name], value)


@pytest.mark.parametrize("mean", [None, 0, {"a": ["x"], "b": 0}])
def test_means_agree_with_a_direct_fit(mean):
    model, data = LCM(AB, [Exponential()]), simulated(design="partly shared", covariates=["x", "y"])
    fit, direct = (quiet_fit(model, data, each, mean=mean, starts=1) for each in ("em", "ml"))
    assert fit.loglik == pytest.approx(direct.loglik, abs=1e-3)
    pd.testing.assert_frame_equal(fit.coefficients, direct.coefficients, atol=0.01)


def test_a_grid_of_smoothness_agrees_with_direct_fits():
    model, data, grid = LCM(AB), simulated(), {"structure1.smoothness": [0.25, 1.0, 3.0]}
    fit, direct = (quiet_fit(model, data, each, grid=grid, starts=1) for each in ("em", "ml"))
    pd.testing.assert_frame_equal(fit.profile, direct.profile, atol=0.01)


@pytest.mark.parametrize("angle", [30, 120])
def test_anisotropy_is_described_by_its_long_axis(angle):
    stretched = cokrige.Anisotropy(angle, 0.2)
    data = simulated(LCM(AB, [Exponential(SILL, 0.5)], nugget=NUGGET / 4, anisotropy=stretched), 90)
    model = LCM(AB, [Exponential()], anisotropy=True)
    fit, direct = quiet_fit(model, data), quiet_fit(model, data, "ml", starts=1)
    assert fit.loglik == pytest.approx(direct.loglik, abs=0.01)
    assert fit.model.anisotropy.ratio < 1
    assert fit.model.anisotropy.angle == pytest.approx(direct.model.anisotropy.angle, abs=1)


@pytest.mark.parametrize("method", ["em", "plain-em"])
def test_no_nugget_gives_the_closed_form(method):
    data, kernel = simulated(), Exponential(range=0.1)
    fit = quiet_fit(LCM(AB, [kernel], nugget=0), data, method, mean=0)
    correlation = kernel.correlation(np.linalg.norm(data.sites[:, None] - data.sites, axis=2))
    expected = data.values.T @ np.linalg.solve(correlation, data.values) / 60
    assert fit.converged
    np.testing.assert_allclose(fit.model.kernels[0].sill, expected, rtol=1e-6)


def test_units_and_origin_do_not_matter():
    model, data = LCM(AB, [Exponential()]), simulated()
    moved = data.frame * [1e3, 1e3, 1e-6, 1e7] + [5e6, 7e6, 0, 0]
    fit, other = quiet_fit(model, data), quiet_fit(model, Observations(moved, ["x", "y"]))
    assert other.loglik == pytest.approx(fit.loglik - 60 * np.log(10), abs=1e-4)


@pytest.mark.parametrize("name", ["nugget", "structure1.sill"])
@pytest.mark.parametrize("matrix", [np.zeros((2, 2)), np.ones((2, 2))])
def test_a_singular_start_is_left_behind(name, matrix):
    model, data = LCM(AB, [Exponential(range=0.25)]), simulated()
    best = quiet_fit(model, data).loglik
    assert quiet_fit(model, data, start={name: matrix}).loglik == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("name", ["nugget", "structure1.sill"])
@pytest.mark.parametrize("matrix", [np.zeros((2, 2)), np.ones((2, 2))])
def test_plain_em_stalls_at_a_singular_start_and_says_so(name, matrix):
    """Its steps there are as small as at a maximum, which the paper's rule would stop at."""
    model, data = LCM(AB, [Exponential(range=0.25)]), simulated()
    best = quiet_fit(model, data).loglik
    stalled = quiet_fit(model, data, "plain-em", start={name: matrix}, max_iterations=100)
    assert stalled.trace["loglik"].diff().min() < 1e-4
    assert stalled.loglik < best - 0.1
    assert not stalled.converged


def test_plain_em_converges_from_an_ordinary_start():
    model, data = LCM(AB, [Exponential(range=0.25)]), simulated()
    plain = quiet_fit(model, data, "plain-em")
    assert plain.converged
    assert plain.loglik == pytest.approx(quiet_fit(model, data).loglik, abs=2e-3)


def assert_usable(fit):
    assert np.isfinite(fit.loglik)
    assert np.isfinite(fit.parameters["estimate"]).all()
    assert np.isfinite(fit.predict(fit.grid(4)).to_numpy()).all()


@pytest.mark.parametrize("method", ["em", "ml"])
def test_a_singular_nugget_is_usable_and_reported(method):
    data = simulated(LCM(AB, [Matern(SILL, 0.2, 2.5)], nugget=np.ones((2, 2))))
    # The contrast a - b has no noise, and is smoother than this model expects.
    with pytest.warns(CokrigeWarning, match="nugget is singular"):
        fit = cokrige.fit(LCM(AB, [Exponential()]), data, method=method)
    assert fit.converged
    assert_usable(fit)


def chessboard():
    """Neighbours differ in sign, so any positive spatial correlation lowers the likelihood."""
    x, y = np.divmod(np.arange(64), 8)
    a, b = np.random.default_rng(0).normal(1, 0.2, size=(2, 64)) * (-1) ** (x + y)
    b *= np.where(x < 4, 1, -1)
    return Observations(pd.DataFrame({"x": x, "y": y, "a": a, "b": b}), ["x", "y"])


@pytest.mark.parametrize("method", ["em", "ml"])
def test_a_vanishing_structure_is_usable_and_reported(method):
    data = chessboard()
    with pytest.warns(CokrigeWarning, match="structure1.sill is zero"):
        fit = cokrige.fit(LCM(AB, [Exponential(range=2.0)]), data, method=method)
    assert fit.converged
    assert_usable(fit)
    np.testing.assert_allclose(fit.model.nugget.matrix, np.cov(data.values.T, ddof=0), atol=2e-3)


@pytest.mark.parametrize("method", ["em", "plain-em", "ml"])
def test_a_vanishing_structure_with_a_free_range_warns(method):
    with pytest.warns(CokrigeWarning, match="sill is zero|acts as a nugget|at the lower limit"):
        fit = cokrige.fit(LCM(AB, [Exponential()]), chessboard(), method=method, max_iterations=99)
    assert_usable(fit)


@pytest.mark.parametrize("method", ["em", "plain-em"])
def test_a_copied_variable_has_no_maximum_and_is_not_called_converged(method):
    frame = simulated().frame
    data = Observations(frame.assign(b=2 * frame["a"]), ["x", "y"])
    with pytest.warns(CokrigeWarning) as caught:
        fit = cokrige.fit(LCM(AB, [Exponential()]), data, method=method, max_iterations=300)
    assert "exact linear function of the rest" in str(caught[0].message)
    assert not fit.converged
    assert_usable(fit)


@pytest.mark.parametrize("method", ["em", "plain-em"])
def test_an_early_stop_warns_and_keeps_the_trace(method):
    with pytest.warns(CokrigeWarning, match="not converged"):
        fit = cokrige.fit(LCM(AB), simulated(), method=method, max_iterations=3)
    assert not fit.converged
    assert len(fit.trace) == 4


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (ParsimoniousMatern(AB), {}, "only an LCM, not a ParsimoniousMatern"),
        (LCM(AB), {"neighbours": 10}, "cannot use neighbours"),
        (LCM(AB, nugget="shared"), {}, "no update for a shared nugget"),
        (LCM(AB, [Gaussian()]), {"start": {"structure1.range": 3.0}}, "too smooth"),
        (LCM(AB, [Gaussian(range=3.0)], nugget=0), {}, "singular"),
    ],
)
def test_what_em_cannot_do_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        cokrige.fit(model, simulated(), method="plain-em", **options)


def test_too_many_values_are_refused():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(5001, 4)), columns=["x", "y", *AB])
    with pytest.raises(InputError, match=r"10,000 values .* this is 10,002.*'ml' or 'reml'"):
        cokrige.fit(LCM(AB), Observations(table, ["x", "y"]), method="em")


def many_variables(size, count):
    names, rng = [f"v{number}" for number in range(size)], np.random.default_rng(0)
    sill, nugget = (each @ each.T / size for each in rng.normal(size=(2, size, 2 * size)))
    truth = LCM(names, [Exponential(sill, 0.15)], nugget=nugget / 3)
    sites = rng.uniform(size=(count, 2))
    correlation = truth.kernels[0].correlation(np.linalg.norm(sites[:, None] - sites, axis=2))
    field, noise = rng.normal(size=(2, count, size))
    values = np.linalg.cholesky(correlation) @ field @ np.linalg.cholesky(sill).T
    values += noise @ np.linalg.cholesky(nugget / 3).T
    table = pd.DataFrame(values, columns=names).assign(x=sites[:, 0], y=sites[:, 1])
    return truth, Observations(table, ["x", "y"])


@pytest.mark.parametrize("method", ["em", "plain-em", "ml"])
def test_twenty_variables_at_500_sites_never_form_the_whole_matrix(method):
    truth, data = many_variables(20, 500)
    model = LCM(truth.variables, [Exponential()])
    tracemalloc.start()
    fit = quiet_fit(model, data, method, starts=1, max_iterations=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.neighbours is None
    assert peak < 8 * len(data) ** 2 / 10


def test_with_hundreds_of_parameters_both_fits_agree_and_beat_the_truth():
    truth, data = many_variables(12, 150)
    model = LCM(truth.variables, [Exponential()])
    fit, direct = quiet_fit(model, data), quiet_fit(model, data, "ml")
    assert fit.converged
    assert direct.converged
    assert direct.loglik == pytest.approx(fit.loglik, abs=0.01)
    assert direct.trace["loglik"].is_monotonic_increasing
    assert max(direct.starts) == pytest.approx(direct.loglik)
    assert fit.loglik > quiet_fit(truth, data).loglik


@settings(max_examples=20)
@example(seed=257, design="shared", kernels=[Exponential()] * 2, nugget="full")  # Ranges meet.
@given(
    seed=st.integers(0, 10_000),
    design=st.sampled_from(["shared", "partly shared", "disjoint", "replicates"]),
    kernels=st.lists(st.sampled_from([Exponential(), Spherical(), Matern()]), max_size=2),
    nugget=st.sampled_from(["full", "diagonal"]),
)
def test_the_guarantees_hold_and_a_direct_search_finds_nothing_left(seed, design, kernels, nugget):
    model, data = LCM(AB, kernels, nugget=nugget), simulated(count=36, design=design, seed=seed)
    assert_guarantees(quiet_fit(model, data, "plain-em", max_iterations=5))
    fit = quiet_fit(model, data)
    assert_guarantees(fit)
    assert fit.converged
    polished = quiet_fit(model, data, "ml", start=fit.model.parameters, starts=1)
    assert polished.loglik < fit.loglik + 0.01
