"""Averages over blocks and polygons, against integrals and brute force."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, special
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import cokrige as ck
from cokrige.core.engines.averages import SumKriging

pytestmark = pytest.mark.filterwarnings("error")
XY = ["x", "y"]
BENCHMARK = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "surveys.py"))


def lattice(*axes):
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))


def midpoints(count, low=0.0, high=1.0):
    return low + (np.arange(count) + 0.5) * (high - low) / count


def scattered(count, dimension=2):
    return np.random.default_rng(0).uniform(0, 1000, (count, dimension))


def graded(panels=10):
    """Gauss's rule on [0, 1], in panels that halve towards zero."""
    ends = np.r_[0, 2.0 ** np.arange(-panels, 1)]
    nodes, weights = np.polynomial.legendre.leggauss(5)
    widths = np.diff(ends)[:, None]
    return (ends[:-1, None] + widths * (nodes + 1) / 2).ravel(), (widths * weights / 2).ravel()


class Survey:
    """One variable with a mean of zero, and its true average over any rectangle."""

    def __init__(self, sites, length, nugget, smooth=False, noise=0.0):
        self.sites = sites
        self.correlation = lambda h: np.exp(-((h / length) ** (2 if smooth else 1)))
        errors = (nugget + noise) * np.eye(len(sites))
        self.lower = linalg.cholesky(self.correlation(cdist(sites, sites)) + errors, lower=True)
        self.shocks = np.random.default_rng(1).normal(size=len(sites))
        self.table = pd.DataFrame(sites, columns=XY).assign(a=self.lower @ self.shocks)
        kernel = (ck.Gaussian if smooth else ck.Exponential)(sill=1.0, range=length)
        self.model = ck.LCM(["a"], [kernel], nugget=nugget)

    def fit(self, neighbours=None, **options):
        data = ck.Observations(self.table, XY, ["a"], **options)
        return ck.fit(self.model, data, mean=0, neighbours=neighbours, progress=False)

    def true_average(self, centre, widths):
        """Integrate the covariance from each site to the four corners, and over all lags."""
        widths, (t, w) = np.ones(2) * widths, graded()
        cross = np.zeros(len(self.sites))
        for corner in lattice([-1, 1], [-1, 1]):
            a, b = (centre + corner * widths / 2 - self.sites).T
            distances = np.hypot(a[:, None, None] * t[:, None], b[:, None, None] * t)
            cross += corner.prod() * a * b * (self.correlation(distances) @ w @ w) / widths.prod()
        lags = 2 * w * (1 - t)
        prior = self.correlation(np.hypot(widths[0] * t[:, None], widths[1] * t)) @ lags @ lags
        whitened = linalg.solve_triangular(self.lower, cross, lower=True)
        return whitened @ self.shocks, np.sqrt(prior - whitened @ whitened)


def assert_near(found, mean, sd):
    np.testing.assert_allclose(found["a_sd"], sd, rtol=0.03)
    assert (np.abs(found["a_mean"] - mean) < 0.15 * sd).all()


def brute_force(fit, sites, weights=None, **covariates):
    """Cokrige the weighted average of "a" at some sites, with an unknown mean for one variable."""
    data, model = fit.data, fit.model
    weights = np.ones(len(sites)) if weights is None else weights
    weights = weights / weights.sum()

    def between(first, second):
        return model.covariance({"a": first}, {"a": second}, lonlat=data.lonlat)

    at = dict(zip(data.coords, sites.T, strict=True)) | covariates
    design = np.column_stack([np.ones(len(data)), data.frame[list(data.covariates)]])
    wanted = [1, *(np.sum(weights * at[name]) for name in data.covariates)]
    among = between(data.sites, data.sites) + model.nugget.matrix[0, 0] * np.eye(len(data))
    system = np.block([[among, design], [design.T, np.zeros((len(wanted),) * 2)]])
    right = np.r_[between(data.sites, sites) @ weights, wanted]
    solved = np.linalg.solve(system, right)
    prior = weights @ between(sites, sites) @ weights
    return solved[: len(data)] @ data.values[:, 0], np.sqrt(prior - solved @ right)


def noisy_fit(sites, coords=XY, length=200.0, covariates=(), lonlat=False, **options):
    rng = np.random.default_rng(2)
    table = pd.DataFrame(sites, columns=coords).assign(w=rng.normal(size=len(sites)))
    table["a"] = rng.normal(size=len(sites)) + table["w"] + sites[:, 0] / sites[:, 0].std()
    model = ck.LCM(["a"], [ck.Exponential(sill=1.0, range=length)], nugget=0.2, **options)
    data = ck.Observations(table, coords, ["a"], covariates=covariates, lonlat=lonlat)
    return ck.fit(model, data, progress=False)


@pytest.fixture(scope="module")
def large():
    return Survey(scattered(2100), 150, 0.1)


@pytest.mark.parametrize("width", [0.01, 150, 500, (900, 3)])
def test_a_block_of_any_size_gets_its_true_average(large, width):
    expected = large.true_average([500, 500], width)
    for neighbours in (None, 30):
        assert_near(large.fit(neighbours).predict([[500, 500]], block=width), *expected)


def test_a_block_500_wide_over_2100_values_by_default(large):
    """Four points along each axis would give an sd four times too large."""
    with pytest.warns(ck.CokrigeWarning, match="30 neighbours"):
        fit = large.fit("auto")
    mean, sd = large.true_average([500, 500], 500)
    assert sd == pytest.approx(0.021, abs=0.003)
    assert_near(fit.predict([[500, 500]], block=500), mean, sd)


@pytest.mark.parametrize("name", ["clusters", "series", "raster"])
def test_blocks_from_neighbours_on_awkward_surveys(name):
    case = BENCHMARK["simulate"](name, 3000)
    exact, near = (BENCHMARK["fitted"](case, "trend", neighbours=k) for k in (None, 30))
    sites, width = case["targets"][:12], 100 if name == "series" else 200
    expected = exact.predict(sites, "a", block=width)
    found = near.predict(sites, "a", block=width)
    assert_near(found, expected["a_mean"], expected["a_sd"])


@pytest.mark.parametrize("neighbours", [None, 30])
@pytest.mark.parametrize(
    ("sites", "length", "nugget", "smooth", "width"),
    [
        (lattice(midpoints(4, 400, 600), midpoints(4, 400, 600)), 150, 0.0, False, 200),
        (lattice(midpoints(16, 0, 1000), midpoints(16, 0, 1000)), 300, 0.0, False, 1000),
        (lattice([300, 500, 700], [300, 500, 700]), 150, 0.0, True, 30),
        (scattered(600), 80, 0.01, True, 600),
        (scattered(100), 5, 0.1, False, 200),
    ],
    ids=["on the points", "whole grid", "smooth, at the centre", "smooth", "short range"],
)
def test_awkward_data_and_models(sites, length, nugget, smooth, width, neighbours):
    survey = Survey(sites.astype(float), length, nugget, smooth)
    found = survey.fit(neighbours).predict([[500, 500]], block=width)
    assert_near(found, *survey.true_average([500, 500], width))


def test_a_range_far_below_the_spacing_of_the_most_points(monkeypatch):
    monkeypatch.setattr(SumKriging, "most_points", 1024)
    survey = Survey(scattered(5), 0.2, 0.1)
    found = survey.fit().predict([[500, 500]], block=1000)
    assert_near(found, 0, np.sqrt(2 * np.pi) * 0.2 / 1000)


def test_an_average_that_the_points_cannot_resolve_gets_a_warning(monkeypatch):
    monkeypatch.setattr(SumKriging, "most_points", 64)
    with pytest.warns(ck.CokrigeWarning, match="row 0 .* off by more than 3%"):
        found = Survey(scattered(500), 150, 0.0).fit().predict([[500, 500]], block=900)
    assert found["a_sd"].item() > 0


@pytest.mark.parametrize("neighbours", [None, 30])
def test_known_errors_count(neighbours):
    noise = np.resize([0.01, 4.0], 400)
    survey = Survey(scattered(400), 150, 0.05, noise=noise)
    survey.table["sd"] = np.sqrt(noise)
    found = survey.fit(neighbours, sd={"a": "sd"}).predict([[500, 500]], block=800)
    assert_near(found, *survey.true_average([500, 500], 800))


def test_offsets_stay_as_given(large):
    offsets = lattice(midpoints(4, -250, 250), midpoints(4, -250, 250))
    data = ck.Observations(large.table, XY)
    exact, near = (ck.fit(large.model, data, neighbours=k, progress=False) for k in (None, 30))
    expected = brute_force(exact, offsets + 500)
    np.testing.assert_allclose(exact.predict([[500, 500]], block=offsets).iloc[0, 2:], expected)
    assert_near(near.predict([[500, 500]], block=offsets), *expected)


def test_a_block_on_a_line_and_in_a_volume():
    line = noisy_fit(scattered(40, 1), ["x"])
    expected = brute_force(line, midpoints(1000, 100, 900)[:, None])
    assert_near(line.predict([[500]], block=800), *expected)
    volume = noisy_fit(scattered(40, 3), ["x", "y", "z"])
    fine = lattice(midpoints(20, 200, 800), midpoints(14, 300, 700), midpoints(8, 400, 600))
    assert_near(volume.predict([[500] * 3], block=[600, 400, 200]), *brute_force(volume, fine))


def test_anisotropy_and_a_trend():
    anisotropy = ck.Anisotropy(angle=30.0, ratio=0.2)
    fit = noisy_fit(scattered(60), length=600.0, covariates=["x", "w"], anisotropy=anisotropy)
    found = fit.predict(pd.DataFrame({"x": [400], "y": 500, "w": 0.7}), block=500)
    fine = lattice(midpoints(45, 150, 650), midpoints(45, 250, 750))
    assert_near(found, *brute_force(fit, fine, w=0.7))


def test_components_and_cokriging_agree_between_the_engines():
    sill = np.array([[1, 6], [6, 100.0]])
    kernels = [ck.Exponential(sill=sill, range=300.0), ck.Exponential(sill=sill / 2, range=60.0)]
    model = ck.LCM(["a", "b"], kernels, nugget=sill / 4, microscale=[0.1, 5.0])
    table = ck.simulate(model, scattered(100).repeat(3, axis=0)).drop(columns="draw")
    table.loc[::2, "a"] = np.nan
    data = ck.Observations(table, XY)
    exact, near = (ck.fit(model, data, neighbours=k, progress=False) for k in (None, 30))
    for component in (None, "structure2"):
        options = {"block": 800, "component": component}
        expected = exact.predict([[500, 500]], "a", **options).iloc[0, 2:]
        assert_near(near.predict([[500, 500]], "a", **options), *expected)


def test_a_block_does_not_depend_on_the_others():
    fit, sites = noisy_fit(scattered(60)), scattered(5) + 3
    apart = pd.concat([fit.predict([site], block=150) for site in sites], ignore_index=True)
    pd.testing.assert_frame_equal(fit.predict(sites, block=150), apart)


TRANSFORMS = {
    "log": ({"log": "a"}, np.exp),
    "sqrt": ({"sqrt": "a"}, lambda y: np.maximum(y, 0) ** 2),
    "logit": ({"logit": {"a": 100}}, lambda y: 100 * special.expit(y)),
    "floor": ({"floor": {"a": 0}}, lambda y: np.maximum(y, 0)),
}


def transformed_fit(name, count=25, neighbours=None):
    options, inverse = TRANSFORMS[name]
    survey = Survey(scattered(count), 200, 0.1)
    table = survey.table.assign(a=inverse(0.05 + np.abs(survey.table["a"])))
    data = ck.Observations(table, XY, **options)
    return ck.fit(survey.model, data, mean=0.3, neighbours=neighbours, progress=False)


@pytest.mark.parametrize("width", [100, 900])
@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_transformed_average_is_that_of_simulated_values(name, width):
    fit, axis = transformed_fit(name), midpoints(26, 500 - width / 2, 500 + width / 2)
    sites, known = lattice(axis, axis), fit.data.sites
    cross = np.exp(-cdist(known, sites) / 200)
    weights = np.linalg.solve(np.exp(-cdist(known, known) / 200) + 0.1 * np.eye(25), cross)
    variances, modes = np.linalg.eigh(np.exp(-cdist(sites, sites) / 200) - weights.T @ cross)
    root = (modes * np.sqrt(variances))[:, ::-1]
    # Sobol's points, on the largest modes first, tame the sampling error of a lognormal's sd.
    normals = special.ndtri(qmc.Sobol(len(sites), rng=3).random_base2(14))
    fields = 0.3 + (fit.data.values[:, 0] - 0.3) @ weights + normals @ root.T
    averages = TRANSFORMS[name][1](fields).mean(axis=1)

    found = fit.predict([[500, 500]], block=width, target="field", interval=0.9)
    assert_near(found, averages.mean(), averages.std())
    covered = (averages > found["a_lower"].item()) & (averages < found["a_upper"].item())
    assert covered.mean() == pytest.approx(0.9, abs=0.05)
    assert found["a_lower"].item() >= 0


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_tiny_transformed_block_is_a_point(name):
    fit, options = transformed_fit(name), {"target": "field", "interval": 0.9, "threshold": 0.8}
    sites = scattered(20) + 40
    found = fit.predict(sites, block=1e-4, **options)
    pd.testing.assert_frame_equal(found, fit.predict(sites, **options), rtol=0.01, atol=0.005)


def test_the_nugget_averages_away_but_acts_through_the_transform():
    fit = transformed_fit("logit")
    field = fit.predict([[500, 500]], target="field", back_transform=False).iloc[0]
    z = np.linspace(-7, 7, 201)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    values = 100 * special.expit(field["a_mean"] + field["a_sd"] * z[:, None] + 0.1**0.5 * z)
    smoothed = integrate.trapezoid(values * density, z)
    mean = integrate.trapezoid(smoothed * density, z)
    sd = np.sqrt(integrate.trapezoid((smoothed - mean) ** 2 * density, z))
    found = fit.predict([[500, 500]], block=1e-4)
    np.testing.assert_allclose(found[["a_mean", "a_sd"]].iloc[0], [mean, sd], rtol=1e-4)


@pytest.mark.parametrize("neighbours", [None, 30])
def test_patches_give_what_the_whole_matrix_does(neighbours):
    """The lognormal formula, on a lattice with 3,600 points."""
    fit = transformed_fit("log", 260, neighbours)
    sites, known = lattice(midpoints(60, 50, 950), midpoints(60, 50, 950)), fit.data.sites
    cross = np.exp(-cdist(known, sites) / 200)
    weights = np.linalg.solve(np.exp(-cdist(known, known) / 200) + 0.1 * np.eye(260), cross)
    errors = np.exp(-cdist(sites, sites) / 200) - weights.T @ cross
    means = np.exp(0.3 + (fit.data.values[:, 0] - 0.3) @ weights + (np.diag(errors) + 0.1) / 2)
    sd = np.sqrt(means @ np.expm1(errors) @ means) / len(sites)
    assert_near(fit.predict([[500, 500]], block=900), means.mean(), sd)


def test_a_logged_average_over_a_crowded_corner_and_a_wide_gap():
    """The crowd calls for many patches of points, and the gap correlates them."""
    survey = Survey(0.15 * scattered(1100), 400, 0.1)
    survey.table["a"] = np.exp(survey.table["a"])
    fits = [survey.fit(neighbours, log="a") for neighbours in (None, 30)]
    with pytest.warns(ck.CokrigeWarning, match="far from the data"):
        exact, near = (fit.predict([[500, 500]], block=1000) for fit in fits)
    assert_near(near, exact["a_mean"], exact["a_sd"])


def test_a_logged_average_from_one_corner_with_an_unknown_mean():
    """The lognormal formula on a lattice, after ordinary kriging with a Lagrange multiplier."""
    survey, sites = Survey(0.15 * scattered(2100), 400, 0.1), 1000 * lattice(*[midpoints(48)] * 2)
    system = np.pad(survey.lower @ survey.lower.T, (0, 1), constant_values=1)
    system[-1, -1] = 0
    cross = np.vstack([survey.correlation(cdist(survey.sites, sites)), np.ones(len(sites))])
    weights = np.linalg.solve(system, cross)
    errors = survey.correlation(cdist(sites, sites)) - weights.T @ cross
    for seed in range(3):
        logs = survey.lower @ np.random.default_rng(seed).normal(size=2100)
        means = np.exp(logs @ weights[:-1] + (np.diag(errors) + 0.1) / 2)
        expected = means.mean(), np.sqrt(means @ np.expm1(errors) @ means) / len(sites)
        data = ck.Observations(survey.table.assign(a=np.exp(logs)), XY, "a", log="a")
        with pytest.warns(ck.CokrigeWarning, match="far from the data"):
            found = ck.fit(survey.model, data, neighbours=30).predict([[500, 500]], block=1000)
        np.testing.assert_allclose(found[["a_mean", "a_sd"]].iloc[0], expected, rtol=0.03)


def gibbs_sweeps(precision, values, hidden, sweeps, chains=250):
    """Yield chains of values with a mean of zero, of which the hidden ones lie below zero."""
    rng, state = np.random.default_rng(4), np.tile(np.where(hidden, -0.5, values), (chains, 1))
    for _ in range(sweeps):
        for i in np.flatnonzero(hidden):
            mean, sd = state[:, i] - state @ precision[i] / precision[i, i], precision[i, i] ** -0.5
            state[:, i] = mean + sd * special.ndtri(rng.random(chains) * special.ndtr(-mean / sd))
        yield state.copy()


@pytest.mark.parametrize("rain", [False, True], ids=["detection limit", "dry days"])
def test_an_average_from_censored_values_is_that_of_gibbs_sampling(rain):
    survey = Survey(scattered(60), 200, 0.1)
    known, values = survey.sites, survey.table["a"].to_numpy()
    sites, hidden = lattice(*[midpoints(24, 200, 800)] * 2), values < 0
    precision = np.linalg.inv(survey.lower @ survey.lower.T)
    completed = np.vstack(list(gibbs_sweeps(precision, values, hidden, 140))[20:])
    cross = survey.correlation(cdist(known, sites))
    root = np.linalg.cholesky(survey.correlation(cdist(sites, sites)) - cross.T @ precision @ cross)
    normals = np.random.default_rng(5).normal(size=(len(completed), len(sites)))
    fields = completed @ precision @ cross + normals @ root.T
    averages = (np.maximum(fields, 0) ** 2 if rain else fields).mean(axis=1)

    options = {"sqrt": "a", "floor": {"a": 0}} if rain else {}
    cells = np.maximum(values, 0) ** 2 if rain else ["<0" if v < 0 else v for v in values]
    survey.table["a"] = cells
    for neighbours in (None, 30):
        fit = survey.fit(neighbours, **options)
        found = fit.predict([[500, 500]], block=600, target="field")
        assert_near(found, averages.mean(), averages.std())
    if rain:
        with pytest.warns(ck.CokrigeWarning, match="a_exceedance understates"):
            fit.predict(known[hidden], block=50, threshold=0)


@pytest.fixture
def shapely():
    pytest.importorskip("geopandas")
    return pytest.importorskip("shapely")


def layer(shapes, crs=None, **columns):
    import geopandas

    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=crs)


def test_polygons_with_holes_and_parts(shapely):
    ring = shapely.box(100, 100, 700, 700).difference(shapely.box(220, 220, 580, 580))
    islands = shapely.MultiPolygon([shapely.box(0, 0, 300, 400), shapely.box(900, 900, 1000, 1000)])
    disc = shapely.Point(500, 500).buffer(250)
    bow = shapely.Polygon([(0, 0), (600, 605), (600, 0), (0, 605)])
    fit, shapes = noisy_fit(scattered(60), covariates=["x", "w"]), [ring, islands, disc, bow]
    fields = layer(shapes, name=list("pqrs"), w=[0.5, -1, 0, 1]).set_axis([7, 7, 3, 1])
    found = fit.predict(fields, interval=0.9)
    assert list(found) == ["name", "w", "geometry", "a_mean", "a_sd", "a_lower", "a_upper"]
    pd.testing.assert_frame_equal(found[list(fields)], fields)
    fine = lattice(midpoints(100, 0, 1000), midpoints(100, 0, 1000))
    for row, shape in enumerate(shapely.make_valid(shapes)):
        inside = fine[shapely.contains_xy(shape, fine)]
        assert_near(found.iloc[[row]], *brute_force(fit, inside, w=fields["w"].iloc[row]))


def test_a_bent_sliver_is_a_line(shapely):
    road = shapely.LineString([(0, 30), (700, 600), (200, 950)])
    fit = noisy_fit(scattered(60), anisotropy=ck.Anisotropy(angle=70.0, ratio=0.4))
    along = shapely.get_coordinates(road.interpolate(midpoints(1500), normalized=True))
    assert_near(fit.predict(layer([road.buffer(1e-3)])), *brute_force(fit, along))


def test_a_large_polygon_with_neighbours(shapely, large):
    found = large.fit(30).predict(layer([shapely.box(200, 300, 900, 600)]))
    assert_near(found, *large.true_average([550, 450], [700, 300]))


def test_on_the_earth_area_counts_and_the_date_line_does_not(shapely):
    sites = np.random.default_rng(0).uniform([150, 20], [210, 88], (40, 2))
    fit = noisy_fit(sites, ["lon", "lat"], 2000.0, ["lat"], lonlat=True)
    fine = lattice(midpoints(30, 160, 200), midpoints(60, 25, 85))
    expected = brute_force(fit, fine, np.cos(np.radians(fine[:, 1])))
    halves = shapely.MultiPolygon([shapely.box(160, 25, 180, 85), shapely.box(-180, 25, -160, 85)])
    shapes = [shapely.box(160, 25, 200, 85), shapely.box(160, 25, -160, 85), halves]
    assert_near(fit.predict(layer(shapes, "EPSG:4326")), *expected)
    assert_near(fit.predict([[180, 55], [-180, 55]], block=[40, 60]), *expected)
    cap = shapely.Polygon([(-120, 80), (0, 81), (120, 80)])
    with pytest.raises(ck.InputError, match="round a pole"):
        fit.predict(layer([cap], "EPSG:4326"))


def test_a_raster_is_averaged_too(shapely, tmp_path):
    pytest.importorskip("rasterio")
    cells = np.random.default_rng(0).normal(size=(20, 20))
    cells[0, -1] = -9999
    header = "ncols 20\nnrows 20\nxllcorner 0\nyllcorner 0\ncellsize 50\nNODATA_value -9999"
    np.savetxt(path := tmp_path / "w.asc", cells, header=header, comments="")
    fit, fine = noisy_fit(scattered(60), covariates=["w"]), lattice(*[midpoints(40, 0, 400)] * 2)
    expected = brute_force(fit, fine, w=cells[12:, :8].mean())
    assert_near(fit.predict([[200, 200]], block=400, covariates_from=path), *expected)

    fields = layer([shapely.box(0, 0, 400, 400), shapely.box(800, 800, 1000, 1000)])
    with pytest.warns(ck.CokrigeWarning, match="row 1 is outside a raster, on its no-data"):
        found = fit.predict(fields, covariates_from=path)
    assert_near(found[:1], *expected)
    assert found.loc[1, ["a_mean", "a_sd"]].isna().all()


def test_a_rough_raster_gets_more_points_and_other_units_a_warning(shapely, tmp_path):
    pytest.importorskip("rasterio")
    cells, square = (
        4 * np.random.default_rng(0).normal(size=(200, 200)),
        shapely.box(0, 0, 400, 400),
    )
    header = "ncols 200\nnrows 200\nxllcorner 0\nyllcorner 0\ncellsize 2"
    fit, path = noisy_fit(scattered(60), covariates=["w"]), tmp_path / "w.asc"
    np.savetxt(path, cells, header=header, comments="")
    expected = fit.predict(layer([square], w=[cells.mean()]))
    assert_near(fit.predict(layer([square]), covariates_from=path), *expected.iloc[0, 2:])
    np.savetxt(path, 0 * cells + 1000, header=header, comments="")
    with pytest.warns(ck.CokrigeWarning, match="'w' runs from 1000"):
        fit.predict(layer([square]), covariates_from=path)


def test_a_file_in_another_system_comes_back_with_its_own_columns(shapely, tmp_path):
    import geopandas

    survey = Survey(scattered(60), 200, 0.1)
    fields = layer([shapely.box(200, 300, 900, 600)], "EPSG:28992", crop=["rye"]).to_crs(4326)
    fields.to_file(tmp_path / "fields.gpkg")
    found = survey.fit(crs="EPSG:28992").predict(tmp_path / "fields.gpkg")
    ck.write_table(found, tmp_path / "means.gpkg")
    back = geopandas.read_file(tmp_path / "means.gpkg")
    assert back.crs == fields.crs and back["crop"].item() == "rye"
    assert back.geometry.geom_equals(fields.geometry).all()
    assert_near(back, *survey.true_average([550, 450], [700, 300]))


def test_bad_polygons_are_named(shapely):
    fit, square = transformed_fit("sqrt"), shapely.box(0, 0, 50, 50)
    flat = shapely.Polygon([(0, 0), (5, 5), (9, 9)])
    with pytest.warns(ck.CokrigeWarning, match="rows 0, 2, 3 has no area"):
        found = fit.predict(layer([None, square, shapely.Polygon(), flat]))
    assert list(found["a_median"].notna()) == [False, True, False, False]
    with pytest.raises(ck.InputError, match="two columns named a_mean"):
        fit.predict(layer([square], a_mean=[1.0]))
    with pytest.raises(ck.InputError, match="leave `block` out"):
        fit.predict(layer([square]), block=10)
    with pytest.raises(ck.InputError, match="not for averages"):
        fit.predict(layer([square]), given="a")
