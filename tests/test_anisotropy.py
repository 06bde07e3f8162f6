"""An anisotropy for each structure. tests/gstat/test_structures.py compares it with gstat."""

import re
from dataclasses import dataclass
from math import inf

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cokrige as ck
from cokrige import LCM, Anisotropy, Exponential, cli
from cokrige.core.estimators.objective import Objective
from cokrige.core.estimators.scales import measure
from cokrige.core.estimators.starts import upright
from cokrige.core.parameters.free import FreeParameters
from cokrige.extend import Guess, IsotropicKernel, Positive, parameter
from cokrige.fitted.choice import choose_engine
from cokrige.fitted.orientation import describe
from cokrige.observations.matching import detrend

pytestmark = pytest.mark.filterwarnings("ignore:The fit lies on a boundary")

SITES = np.random.default_rng(0).uniform(0, 100, (120, 2))
ELLIPSE, STRIPES = Anisotropy(140, 0.3), Anisotropy(70, inf)


def distances(sites, angle, ratio):
    """Return the distances between sites, with those across a bearing divided by a ratio."""
    east, north = (sites[:, None] - sites).transpose(2, 0, 1)
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    return np.hypot(east * sine + north * cosine, (east * cosine - north * sine) / ratio)


def nested(sill=1.0, **options):
    kernels = [Exponential(sill, 30, anisotropy=ELLIPSE), Exponential(sill, 10, anisotropy=STRIPES)]
    return LCM(list("abc"[: np.size(sill, 0) if np.ndim(sill) else 1]), kernels, **options)


def nested_by_hand(sites):
    return np.exp(-distances(sites, 140, 0.3) / 30) + np.exp(-distances(sites, 70, inf) / 10)


def survey(model, sites=SITES):
    coords = list("xyz"[: sites.shape[1]])
    return ck.Observations(ck.simulate(model, sites, seed=0), coords, list(model.variables))


@dataclass(frozen=True)
class Cauchy(IsotropicKernel):
    decay: float = parameter(Positive(), guess=Guess(1.0, lower=0.05, upper=20.0))

    def correlation(self, distance):
        return (1 + (distance / self.range) ** 2) ** -self.decay


def test_a_kernel_s_anisotropy_replaces_the_model_s():
    kernels = [Exponential(1, 30), Exponential(1, 10, anisotropy=STRIPES)]
    model = LCM("a", kernels, anisotropy=ELLIPSE)
    assert_allclose(model.covariance(SITES), nested_by_hand(SITES), atol=1e-12)


def test_a_kernel_of_one_s_own_takes_it_and_keeps_its_positional_arguments():
    model = LCM("a", [Cauchy(2.0, 30.0, 1.5, anisotropy=ELLIPSE)], nugget=0.1)
    expected = 2 * (1 + (distances(SITES, 140, 0.3) / 30) ** 2) ** -1.5
    assert_allclose(model.covariance(SITES), expected, atol=1e-7)

    model, stacked = LCM("a", [Cauchy(anisotropy=True)]), detrend(model, survey(model)).stacked
    model = model.in_space(stacked.space)
    free = FreeParameters(model, measure(stacked, model))
    engine = choose_engine(stacked, free.build(free.start).evaluate(stacked.space), None)
    objective, steps = Objective(free, engine, False), 1e-4 * np.eye(free.size)
    rises = [objective.value(free.start + h) - objective.value(free.start - h) for h in steps]
    assert_allclose(objective(free.start)[1], np.divide(rises, 2e-4), rtol=1e-4)


def test_a_correlation_needs_no_values_for_the_anisotropy():
    assert Exponential(range=2, anisotropy=True).correlation(2) == pytest.approx(np.exp(-1))


def test_a_mesh_smooths_a_kernel_that_has_one_with_a_round_interaction():
    mesh, sites = ck.Mesh.regular([0, 0], [100, 100], 10), SITES[:5]
    kernels = {"a": Exponential(1, 30, anisotropy=ELLIPSE), "b": None}
    model = ck.Conditional(kernels, {("a", "b"): ck.Bisquare(0.01, 25)}, mesh=mesh)
    apart = np.linalg.norm(sites[:, None] - mesh.vertices, axis=2)
    b = 0.01 * np.maximum(1 - (apart / 25) ** 2, 0) ** 2 * mesh.areas
    parent = np.exp(-distances(mesh.vertices, 140, 0.3) / 30)
    assert_allclose(model.covariance({"b": sites}), b @ parent @ b.T, atol=1e-10)


@pytest.mark.parametrize("engine", ["Dense", "Revisits", "Kronecker"])
def test_the_exact_engines_give_the_normal_density(engine):
    sites = SITES[:20].repeat(3, axis=0) if engine == "Revisits" else SITES[:40]
    sill, correlation = 0.5 + np.eye(3), nested_by_hand(sites)
    model = nested(sill, nugget=0.1 * np.eye(3))
    if engine == "Kronecker":
        model = LCM(model.variables, model.kernels[1:], nugget=0.1 * np.eye(3))
        correlation = np.exp(-distances(sites, 70, inf) / 10)
    data = survey(model, sites)
    chosen = choose_engine(detrend(model, data).stacked, model.covariance_in(data.space), None)
    assert type(chosen).__name__ == engine
    law = stats.multivariate_normal(cov=np.kron(sill, correlation) + 0.1 * np.eye(len(data)))
    assert ck.fit(model, data, mean=0).loglik == pytest.approx(law.logpdf(data.values.T.ravel()))


def test_a_layer_in_time_gives_the_normal_density():
    sites, times = SITES[:8].repeat(6, axis=0), np.tile(np.arange(6.0), 8)
    matrix = nested_by_hand(sites) * np.exp(-np.abs(times[:, None] - times) / 2) + 0.1 * np.eye(48)
    law = stats.multivariate_normal(cov=matrix, seed=0)
    table = pd.DataFrame(sites, columns=["x", "y"]).assign(t=times, a=law.rvs())
    model = ck.Layered({"fast": ck.Layer(nested(), memory=2.0)}, nugget=0.1)
    fit = ck.fit(model, ck.Observations(table, ["x", "y"], "a", time="t"), mean=0)
    assert fit.loglik == pytest.approx(law.logpdf(table["a"]))


@pytest.mark.parametrize("neighbours", [None, 10])
def test_a_zonal_draw_is_constant_along_its_zones(neighbours):
    grid = np.array([(x, y) for x in range(12) for y in range(12)], dtype=float)
    model = LCM("a", [Exponential(1, 3, anisotropy=Anisotropy(90, inf))], nugget=0)
    draws = ck.simulate(model, grid, draws=2000, neighbours=neighbours)["a"].to_numpy()
    by_x = draws.reshape(-1, 12, 12)
    assert np.ptp(by_x, axis=2).max() < 1e-3
    expected = np.exp(-np.abs(np.subtract.outer(range(12), range(12))) / 3)
    assert_allclose(np.cov(by_x[:, :, 0].T), expected, atol=5 * np.sqrt(2 / 2000))


def test_a_zonal_component_is_constant_along_its_zones():
    model = nested(nugget=0.1)
    along = 50 + np.outer([-20, 0, 20], [np.sin(np.radians(160)), np.cos(np.radians(160))])
    fit = ck.fit(model, survey(model))
    zonal, other = (fit.predict(along, component=f"structure{k}")["a_mean"] for k in (2, 1))
    assert np.ptp(zonal) < 1e-9 < np.ptp(other)


def test_a_block_has_points_enough_for_stripes_along_its_side():
    kernels = [Exponential(0.3, 30), Exponential(1, 5, anisotropy=Anisotropy(0, inf))]
    model = LCM("a", kernels, nugget=0.05)
    data = survey(model)
    found = ck.fit(model, data, mean=0).predict([[50, 50]], block=30, target="field")

    unit = stats.qmc.Sobol(2, rng=0).random_base2(17)
    prior = model.covariance([[0, 0]], stats.triang.ppf(unit, 0.5, -30, 60)).mean()
    cross = model.covariance(SITES, 35 + 30 * unit[:8192]).mean(axis=1)
    weights = np.linalg.solve(model.covariance(SITES) + 0.05 * np.eye(len(SITES)), cross)
    sd = np.sqrt(prior - weights @ cross)
    assert found["a_sd"].item() == pytest.approx(sd, rel=0.01)
    assert found["a_mean"].item() == pytest.approx(weights @ data.values[:, 0], abs=0.05 * sd)


def test_em_and_ml_reach_one_maximum_near_the_truth():
    data = survey(nested(nugget=0.05))
    model = LCM("a", [Exponential(anisotropy=True), Exponential(anisotropy=STRIPES)], nugget=0.05)
    ml, em = (ck.fit(model, data, method=method, starts=1) for method in ("ml", "em"))
    assert em.loglik == pytest.approx(ml.loglik, abs=0.01)
    angle = ml.parameters.loc["structure1.anisotropy.angle"]
    assert abs(angle["estimate"] - 140) < 3 * angle["standard_error"] < 45


def test_the_direction_of_narrow_zones_is_found_from_one_start():
    def model(angle):
        zonal = ck.Matern(1.0, 1.5, 1.5, anisotropy=Anisotropy(angle, inf))
        return LCM("a", [zonal], nugget=0.2)

    fit = ck.fit(model(None), survey(model(110)), starts=1)
    assert fit.model.parameters["structure1.anisotropy.angle"] % 180 == pytest.approx(110, abs=1)


def test_a_zonal_structure_in_gstat_s_form_does_not_set_the_scale_of_another():
    sites = np.column_stack([SITES[:10].repeat(6, axis=0), np.tile(np.arange(6.0), 10)])
    forms = [(2e9, Anisotropy(0, 1, 1e-9)), (2, Anisotropy(0, inf, inf, dip=90))]
    models = [
        LCM("a", [Exponential(0.3, length, anisotropy=axes), Exponential(1)], nugget=0.1)
        for length, axes in forms
    ]
    data = survey(models[1].fix({"structure2.range": 30}), sites)
    huge, infinite = (ck.fit(each, data).model.kernels[1].range for each in models)
    assert huge == pytest.approx(infinite, rel=1e-3)


def test_turning_to_the_long_axes_changes_no_covariance():
    kernels = [Exponential(anisotropy=True), Exponential(), Exponential(anisotropy=True)]
    model, stacked = (
        LCM("a", kernels, anisotropy=True),
        detrend(nested(), survey(nested(nugget=1))).stacked,
    )
    model = model.in_space(stacked.space)
    ratios = {
        f"{p}anisotropy.ratio": r for p, r in [("", 2), ("structure1.", 3), ("structure3.", 0.5)]
    }
    free = FreeParameters(model, measure(stacked, model), ratios)
    before, after = (free.build(each, True) for each in (free.start, upright(free, free.start)))
    assert_allclose([after.parameters[name] for name in ratios], [1 / 2, 1 / 3, 0.5])
    assert_allclose(after.covariance(SITES), before.covariance(SITES), atol=1e-10)


@pytest.mark.parametrize(
    ("anisotropy", "words"),
    [
        # The main axis runs down the dip, and then along the strike.
        (Anisotropy(120, 1, 0.1, dip=-35), "dip 35°, dip direction 120°"),
        (Anisotropy(120, 1, 0.1, dip=35), "dip 35°, dip direction 300°"),
        (Anisotropy(30, 0.5, 0.1), "dip 0°; longest axis level, along 030°"),
        (Anisotropy(30, 0.2, 0.2, dip=10), "longest axis plunges 10° towards 210°"),
        (Anisotropy(60, inf, inf, dip=70), "dip 20°, dip direction 060°"),
        (Anisotropy(60, 1, 1), "the same range in every direction"),
    ],
)
def test_the_orientation_is_plain(anisotropy, words):
    assert describe(anisotropy) == words


def test_select_finds_the_dip_of_beds():
    depths = np.tile(np.linspace(0, 60, 8), 16)
    sites = np.column_stack([SITES[:16].repeat(8, axis=0), depths])
    # These beds fall by 30° towards the east. The field is made without the library.
    normal = np.array([np.sin(np.radians(30)), 0, np.cos(np.radians(30))])
    squeezed = sites + 9 * np.outer(sites @ normal, normal)
    apart = np.linalg.norm(squeezed[:, None] - squeezed, axis=2)
    law = stats.multivariate_normal(cov=np.exp(-apart / 150) + 0.02 * np.eye(128), seed=0)
    table = pd.DataFrame(sites, columns=list("xyz")).assign(a=law.rvs())
    fit = ck.select(ck.Observations(table, list("xyz")), report=None, standard_errors=False)
    dip, direction = map(int, re.search(r"dip (\d+)°, dip direction (\d+)°", str(fit)).groups())
    assert dip == pytest.approx(30, abs=5)
    assert direction == pytest.approx(90, abs=10)


def test_the_flag_gives_each_kernel_one(tmp_path):
    survey(nested(nugget=0.1), SITES[:50]).frame.to_csv(tmp_path / "a.csv", index=False)
    command = ["fit", str(tmp_path / "a.csv"), "--coords", "x", "y", "--vars", "a", "--starts", "1"]
    command += ["--kernels", "exponential", "gaussian", "--out", str(tmp_path / "fit.json")]
    assert cli.main([*command, "--anisotropy-each"]) == 0
    model = ck.load(tmp_path / "fit.json").model
    assert model.anisotropy is None
    assert model.kernels[0].anisotropy.angle != model.kernels[1].anisotropy.angle


ONE = Exponential(anisotropy=True)
REFUSALS = {
    "must be True or an Anisotropy": lambda: Exponential(anisotropy=30),
    "must be positive": lambda: Anisotropy(0, -1.0),
    "belongs to one structure": lambda: LCM("a", anisotropy=STRIPES),
    "would have no effect": lambda: nested(anisotropy=ELLIPSE).covariance(SITES),
    "must be projected": lambda: nested().covariance(SITES / 2, lonlat=True),
    "A line has one direction": lambda: nested().covariance(SITES[:, 0]),
    "structure1.anisotropy.vertical": lambda: nested().covariance(np.eye(3)),
    "only on a mesh": lambda: ck.Conditional({"a": ONE, "b": ONE}, {("a", "b"): ck.Bisquare()}),
    "an anisotropy of its own": lambda: ck.fit(
        LCM("a", [Exponential(anisotropy=ELLIPSE)]),
        survey(nested(nugget=1)),
        method="least-squares",
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_work_is_refused_by_name(message):
    with pytest.raises(ck.InputError, match=message):
        REFUSALS[message]()
