"""What must hold for every model on every engine, against plain linear algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import cokrige as ck
from cokrige.core.engines.kronecker import Kronecker
from cokrige.core.estimators.objective import Objective
from cokrige.core.estimators.scales import measure
from cokrige.core.parameters.free import FreeParameters
from cokrige.fitted.choice import choose_engine
from cokrige.observations.matching import detrend

AB, ABC = ["a", "b"], ["a", "b", "c"]
ZONAL, DIPPING = ck.Anisotropy(ratio=np.inf), ck.Anisotropy(dip=None, roll=None)


def pair(interaction, parent=None, **options):
    kernels = {"a": parent or ck.Matern(), "b": ck.Exponential()}
    return ck.Conditional(kernels, {("a", "b"): interaction}, **options)


# name: (model, number of coordinates or "lonlat")
STATIONARY = {
    "lcm": (ck.LCM(AB, [ck.Matern(), ck.Spherical()]), 2),
    "lcm in a volume": (ck.LCM(AB, [ck.Gaussian()], anisotropy=True, microscale="diagonal"), 3),
    "an anisotropy each": (
        ck.LCM(AB, [ck.Matern(anisotropy=True), ck.Spherical(anisotropy=ZONAL)]),
        2,
    ),
    "a dip for one node": (
        pair(ck.Pointwise(shift=True), ck.Matern(anisotropy=DIPPING), anisotropy=True),
        3,
    ),
    "separable": (ck.LCM(ABC, [ck.Matern(smoothness=1.5)]), 2),
    "parsimonious": (ck.ParsimoniousMatern(ABC), "lonlat"),
    "shifted": (ck.ParsimoniousMatern(AB, shift=True, nugget="shared"), 2),
    "full": (ck.BivariateMatern(AB), 2),
    "pointwise": (pair(ck.Pointwise(shift=True)), 1),
    "bisquare": (pair(ck.Bisquare(shift=True), anisotropy=True), 2),
    "bisquare on the Earth": (pair(ck.Bisquare(shift=True)), "lonlat"),
    "gaussian on spherical": (pair(ck.GaussianInteraction(), ck.Spherical()), 1),
    "matern interaction": (pair(ck.MaternInteraction(shift=True), nugget="full"), 2),
    "hidden noise": (
        ck.Conditional(
            {"w": ck.WhiteNoise(1.0), "a": None, "b": ck.Matern(), "c": ck.Exponential()},
            {
                ("w", "a"): ck.Bisquare(),
                ("a", "b"): ck.GaussianInteraction(shift=True),
                ("a", "c"): ck.Pointwise(),
                ("b", "c"): ck.Pointwise(shift=True),
            },
            hidden="w",
        ),
        2,
    ),
}
MESH = ck.Mesh.regular([-3, -3], [13, 13], 1.0)
MODELS = STATIONARY | {"mesh": (pair(ck.Bisquare(shift=True), mesh=MESH), 2)}
every_model = pytest.mark.parametrize("name", MODELS)
every_stationary_model = pytest.mark.parametrize("name", STATIONARY)


def case(name):
    """Return random data with gaps and a covariate, the free parameters, and a random point."""
    (model, space), rng = MODELS[name], np.random.default_rng(0)
    coords = ["x", "y", "z"][: 2 if space == "lonlat" else space]
    variables = list(model.observed)
    table = pd.DataFrame(rng.uniform(0, 10, (18, len(coords))), columns=coords)
    table[[*variables, "height"]] = rng.normal(3, 1, (18, len(variables) + 1))
    if name != "separable":
        table.loc[:3, "a"] = table.loc[15:, "b"] = np.nan
    data = ck.Observations(table, coords, variables, covariates="height", lonlat=space == "lonlat")
    detrended = detrend(model, data)
    model = model.in_space(detrended.stacked.space)
    free = FreeParameters(model, measure(detrended.stacked, model))
    return data, free, free.start + rng.uniform(-0.3, 0.3, free.size)


def fixed(name, **options):
    data, free, vector = case(name)
    return ck.fit(free.build(vector, check=True), data, **options)


def new_sites(fit, count=4):
    columns = [*fit.data.coords, "height"]
    return pd.DataFrame(
        np.random.default_rng(1).uniform(1, 9, (count, len(columns))), None, columns
    )


def joint(fit, new):
    """Return the covariance, design and values of the data and new measurements together."""
    table, names = pd.concat([fit.data.frame, new]), list(fit.data.variables)
    matrix = fit.model.covariance(table[list(fit.data.coords)], lonlat=fit.data.lonlat)
    matrix += np.kron(fit.model.nugget.matrix, np.eye(len(table)))
    design = np.kron(np.eye(len(names)), np.column_stack([np.ones(len(table)), table["height"]]))
    values = table[names].to_numpy().T.ravel()
    targets = np.tile(np.arange(len(table)) >= len(fit.data.frame), len(names))
    return matrix, design, values, np.isfinite(values), targets


def krige(matrix, design, values, known, wanted):
    """Universal cokriging with Lagrange multipliers."""
    width = design.shape[1]
    left = np.block(
        [[matrix[known][:, known], design[known]], [design[known].T, np.zeros((width, width))]]
    )
    right = np.vstack([matrix[known][:, wanted], design[wanted].T])
    weights = np.linalg.solve(left, right)
    return weights[:-width].T @ values[known], matrix[wanted][:, wanted] - weights.T @ right


def stacked(prediction, fit, moment):
    return np.concatenate([prediction[f"{name}_{moment}"] for name in fit.data.variables])


@every_model
def test_the_likelihood_is_the_normal_density_at_the_best_mean(name):
    fit = fixed(name)
    matrix, design, values, known, _ = joint(fit, new_sites(fit))
    matrix, design, values = matrix[known][:, known], design[known], values[known]
    solved = np.linalg.solve(matrix, design)
    beta = np.linalg.solve(solved.T @ design, solved.T @ values)
    assert fit.loglik == pytest.approx(
        stats.multivariate_normal.logpdf(values, design @ beta, matrix)
    )
    np.testing.assert_allclose(fit.coefficients["estimate"], beta, rtol=1e-7)
    errors = np.sqrt(np.diag(np.linalg.inv(solved.T @ design)))
    np.testing.assert_allclose(fit.coefficients["standard_error"], errors, rtol=1e-7)

    contrasts = linalg.null_space(design.T)
    density = stats.multivariate_normal(cov=contrasts.T @ matrix @ contrasts)
    assert fixed(name, method="reml").loglik == pytest.approx(density.logpdf(contrasts.T @ values))


@pytest.mark.parametrize(
    ("name", "neighbours"), [*((name, None) for name in MODELS), *((n, 6) for n in STATIONARY)]
)
@pytest.mark.parametrize("restricted", [False, True])
def test_the_gradient_matches_finite_differences(name, neighbours, restricted):
    data, free, vector = case(name)
    stacked = detrend(free.model, data).stacked
    engine = choose_engine(stacked, free.build(vector).evaluate(stacked.space), neighbours)
    assert isinstance(engine, Kronecker) == (name == "separable" and neighbours is None)
    objective, step = Objective(free, engine, restricted), 1e-4
    differences = [
        (objective.value(vector + each) - objective.value(vector - each)) / (2 * step)
        for each in step * np.eye(free.size)
    ]
    np.testing.assert_allclose(objective(vector)[1], differences, rtol=1e-4, atol=1e-5)


@every_model
def test_prediction_solves_the_cokriging_equations(name):
    fit = fixed(name)
    new = new_sites(fit)
    means, errors = krige(*joint(fit, new))
    prediction = fit.predict(new)
    np.testing.assert_allclose(stacked(prediction, fit, "mean"), means, rtol=1e-7)
    np.testing.assert_allclose(stacked(prediction, fit, "sd") ** 2, np.diag(errors), rtol=1e-7)


@every_model
@pytest.mark.parametrize("by", ["site", "value"])
def test_cross_validation_equals_leaving_out_by_hand(name, by):
    fit = fixed(name)
    matrix, design, values, known, _ = joint(fit, new_sites(fit, 1))
    site = np.arange(len(values)) % (len(fit.data.frame) + 1)
    group = site if by == "site" else np.arange(len(values))
    expected = [
        krige(matrix, design, values, known & (group != group[i]), [i])
        for i in np.flatnonzero(known)
    ]
    got = fit.cross_validate(by).predictions
    np.testing.assert_allclose(got["mean"], [each[0].item() for each in expected], rtol=1e-6)
    np.testing.assert_allclose(got["sd"] ** 2, [each[1].item() for each in expected], rtol=1e-6)


@every_stationary_model
def test_all_earlier_values_as_neighbours_give_the_dense_results(name):
    dense, vecchia = fixed(name), fixed(name, neighbours=100)
    assert vecchia.neighbours == 100
    assert vecchia.loglik == pytest.approx(dense.loglik, abs=1e-8)
    new = new_sites(dense)
    for options in ({}, {"target": "field"}, {"block": 0.5}):
        pd.testing.assert_frame_equal(
            vecchia.predict(new, **options), dense.predict(new, **options), rtol=1e-7
        )
    for by in ("site", "value", "block"):
        pd.testing.assert_frame_equal(
            *(each.cross_validate(by, blocks=2).predictions for each in (vecchia, dense)), rtol=1e-6
        )


def assert_moments(draws, names, means, covariance):
    """Compare with five standard errors, since there are up to 90 comparisons."""
    count = draws["draw"].nunique()
    sample = np.hstack([draws[name].to_numpy().reshape(count, -1) for name in names])
    variances = np.diag(covariance)
    assert (np.abs(sample.mean(axis=0) - means) < 5 * np.sqrt(variances / count)).all()
    spread = np.sqrt((np.outer(variances, variances) + covariance**2) / count)
    assert (np.abs(np.cov(sample.T) - covariance) < 5 * spread).all()


@pytest.mark.parametrize(
    ("name", "neighbours"), [*((name, None) for name in MODELS), *((n, 100) for n in STATIONARY)]
)
def test_draws_have_the_right_means_and_covariances(name, neighbours):
    fit = fixed(name, neighbours=neighbours)
    new, names = new_sites(fit), fit.data.variables
    matrix, *_, targets = parts = joint(fit, new)
    assert_moments(fit.simulate(new, draws=20_000), names, *krige(*parts))
    options = {"draws": 20_000, "lonlat": fit.data.lonlat, "neighbours": neighbours}
    free = ck.simulate(fit.model, new[list(fit.data.coords)], **options)
    assert_moments(free, names, 0, matrix[targets][:, targets])


@every_model
def test_a_saved_fit_loads_to_the_same_results(name, tmp_path):
    fit = fixed(name)
    fit.save(tmp_path / "fit.json")
    loaded, new = ck.load(tmp_path / "fit.json"), new_sites(fit)
    pd.testing.assert_frame_equal(loaded.predict(new), fit.predict(new), check_exact=True)
    assert repr(loaded) == repr(fit)
