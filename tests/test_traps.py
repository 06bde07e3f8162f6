"""Surveys that invite a confident wrong answer. A warning that a test does not expect fails it."""

import numpy as np
import pandas as pd
import pytest

import cokrige as ck
from cokrige import CokrigeWarning, InputError, Observations
from cokrige.observations import diagnosis

XY, METALS = ["x", "y"], ["zinc", "lead"]
MEUSE = ck.datasets.table("meuse")[[*XY, *METALS, "cadmium"]]
CLEAN = -23.250


def exponential(variables, **options):
    return ck.LCM(variables, [ck.Exponential()], **options)


def metals(table, **options):
    return Observations(table, XY, METALS, log=METALS, **options)


def fit_metals(table, **options):
    return ck.fit(exponential(METALS), metals(table, **options), starts=1)


def test_a_pasted_row_is_used_once():
    with pytest.warns(CokrigeWarning, match="repeats row 40 in every value, on row 155"):
        fit = fit_metals(pd.concat([MEUSE, MEUSE[40:41]], ignore_index=True))
    assert fit.converged and fit.loglik == pytest.approx(CLEAN, abs=1e-3)
    with pytest.warns(CokrigeWarning, match="repeats rows 0, 1, 2"):
        assert len(metals(pd.concat([MEUSE, MEUSE], ignore_index=True))) == 310


def test_so_is_a_pasted_line_of_a_table_of_results(tmp_path):
    results = MEUSE.melt(XY, METALS, "analyte", "result")
    pd.concat([results[40:41], results]).to_csv(tmp_path / "long.csv", index=False)
    with pytest.warns(CokrigeWarning, match="pasted twice"):
        table = ck.read_table(tmp_path / "long.csv", long=("analyte", "result"), coords=XY)
    with pytest.warns(CokrigeWarning, match="Each is used once"):
        assert fit_metals(table).loglik == pytest.approx(CLEAN, abs=1e-3)


def test_a_heap_of_zeros_asks_for_a_floor():
    table = MEUSE[::2].assign(rain=(MEUSE["zinc"] - 300).clip(lower=0))
    with pytest.warns(CokrigeWarning) as caught:
        ck.fit(exponential("rain"), Observations(table, XY, "rain"), starts=1)
    assert "a `floor` of 0" in str(caught[0].message)
    floored = Observations(table, XY, "rain", floor={"rain": 0})
    assert diagnosis.heaped_zeros(floored) == []


def test_true_replicates_stay():
    table = pd.concat([MEUSE, MEUSE[40:41].assign(lead=99)], ignore_index=True)
    assert len(metals(table)) == 312
    assert len(Observations(table, XY, "zinc")) == 156
    rng = np.random.default_rng(0)
    visits = pd.DataFrame(rng.random((10, 2)).repeat(30, axis=0), columns=XY)
    visits[["a", "b"]] = rng.normal(size=(300, 2)).round(1)
    assert visits.duplicated().any()
    assert len(Observations(visits, XY)) == 600


def test_masked_values_are_missing():
    values = np.ma.masked_equal([9, 10, -32768, 11], -32768)
    data = Observations.from_arrays({"x": (np.arange(4), values)})
    assert data.values.ravel().tolist() == [9, 10, 11]
    with pytest.raises(InputError, match="coordinates are missing"):
        Observations.from_arrays({"a": (values, np.arange(4))})


@pytest.mark.filterwarnings("ignore:The fit lies on a boundary")
@pytest.mark.parametrize("coords", [["x", "y", "depth"], ["x", "depth"]])
def test_the_unit_of_depth_does_not_matter(coords):
    collars = np.random.default_rng(0).uniform(0, 50_000, (30, 2)).repeat(5, axis=0)
    table = pd.DataFrame(collars, columns=XY).assign(depth=np.tile(np.arange(5) * 0.3, 30))
    truth = ck.LCM("a", [ck.Exponential(1.0, 10_000.0)], nugget=0.05)
    stretched = table.assign(depth=table["depth"] * 20_000)
    table["a"] = stretched["a"] = ck.simulate(truth, stretched[coords])["a"]
    model = exponential("a", anisotropy=True)
    in_metres, level = (ck.fit(model, Observations(t, coords, "a")) for t in (table, stretched))
    assert in_metres.converged
    assert in_metres.loglik == pytest.approx(level.loglik, abs=0.01)
    with pytest.warns(CokrigeWarning, match="'depth' spans 1.2 .*Set `anisotropy`"):
        ck.fit(exponential("a"), Observations(table, coords, "a"), starts=1)


def test_longitude_as_a_covariate_crosses_the_date_line():
    rng = np.random.default_rng(0)
    east = pd.DataFrame({"lon": rng.uniform(174, 186, 40), "lat": rng.uniform(-22, -15, 40)})
    east["a"] = 0.5 * (east["lon"] - 180) + rng.normal(size=40)
    model = ck.LCM("a", [ck.Exponential(1.0, 200.0)], nugget=0.3)
    results = []
    for table in (east, east.assign(lon=(east["lon"] + 180) % 360 - 180), east - [180, 0, 0]):
        fit = ck.fit(model, Observations(table, ["lon", "lat"], covariates="lon", lonlat=True))
        lon = table["lon"][0] - east["lon"][0] + 181
        means = fit.predict([[lon % 360, -18], [lon % 360 - 360, -18]])["a_mean"]
        results.append([fit.loglik, *means])
    np.testing.assert_allclose(results, [[results[2][0], *[results[2][1]] * 2]] * 3)


@pytest.mark.filterwarnings("ignore:The fit lies on a boundary")
@pytest.mark.parametrize("name", ["nugget", "microscale", "anisotropy", "orange", "cross", "mesh"])
def test_a_variables_name_never_matters(name):
    def results(name):
        data = Observations(MEUSE[:50].rename(columns={"lead": name}), XY, ["zinc", name], log=name)
        kernels = {"zinc": ck.Exponential(), name: ck.Matern()}
        fit = ck.fit(ck.Conditional(kernels, {("zinc", name): ck.Pointwise()}), data, starts=2)
        return np.r_[fit.starts, fit.predict(fit.grid(2), block=50).to_numpy().ravel()]

    np.testing.assert_allclose(results(name), results("lead"))


@pytest.mark.filterwarnings("ignore:The fit lies on a boundary")
def test_a_constant_sum_is_named():
    rng, parts = np.random.default_rng(0), ["sand", "silt", "clay"]
    table = pd.DataFrame(rng.random((40, 3)), columns=[*XY, "pH"])
    table[parts] = 100 * rng.dirichlet([4, 4, 4], 40)
    with pytest.raises(InputError, match=r"^'sand', 'silt', 'clay' add up to 100 .*Leave one out"):
        ck.fit(exponential(["pH", *parts]), Observations(table, XY))
    table[parts] = table[parts].round()
    with pytest.warns(CokrigeWarning, match="add up to about"):
        ck.fit(exponential(parts), Observations(table, XY), starts=1)
    ck.fit(exponential(parts[:2]), Observations(table, XY), starts=1)


@pytest.mark.parametrize("error", [1e-6, 0.4])
def test_sites_that_differ_by_rounding_are_joined(error):
    lead = MEUSE[[*XY, "lead"]].assign(x=MEUSE["x"] + error)
    table = pd.concat([MEUSE[[*XY, "zinc"]], lead], ignore_index=True)
    with pytest.warns(CokrigeWarning, match=r"155 of the sites .* rounding.*rows 0, 1.*`join`"):
        fit = fit_metals(table)
    assert fit.loglik == pytest.approx(CLEAN, abs=1e-3)
    pd.testing.assert_frame_equal(metals(table, join=2 * error).frame, fit.data.frame)
    apart = ck.fit(fit.model, metals(table, join=False))
    assert len(apart.data.frame) == 310
    together = fit.cross_validate().scores["RMSPE"]
    np.testing.assert_allclose(apart.cross_validate().scores["RMSPE"], together, atol=0.05)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_random_sites_are_not_taken_for_twins(dimension):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame(rng.random((3000, dimension + 2)))
        table.iloc[::2, -1] = table.iloc[1::2, -2] = np.nan
        table = table.rename(columns=str)
        assert len(Observations(table, list(table)[:dimension]).frame) == 3000


@pytest.mark.parametrize("name", ["meuse", "jura", "walker", "soil", "weather", "colorado_1997"])
def test_the_bundled_surveys_get_no_warning(name):
    table = ck.datasets.table(name).select_dtypes("number").dropna(axis=1)
    coords = [each for each in table if each in ("x", "y", "lon", "lat")]
    assert len(Observations(table, coords, lonlat="lon" in coords).frame) == len(table)


def test_a_back_transform_that_explodes_is_named():
    data = Observations(MEUSE[:40], XY, "cadmium", log="cadmium")
    wild = ck.fit(ck.LCM("cadmium", [ck.Gaussian(30.0, 300.0)], nugget=0.01), data)
    with pytest.warns(CokrigeWarning, match=r"'cadmium' reaches .* no sample is above .*kernel"):
        wild.predict(wild.grid(10))
    wild.predict(wild.grid(10), back_transform=False)


@pytest.mark.parametrize("count", [40, 150])
def test_a_smooth_surface_with_no_noise_converges_on_a_boundary(count):
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (count, 2)), columns=XY)
    table["a"] = np.sin(table["x"] / 2) + np.cos(table["y"] / 3)
    with pytest.warns(CokrigeWarning, match="on a boundary.*nugget is zero"):
        fit = ck.fit(ck.LCM("a"), Observations(table, XY), starts=1)
    assert fit.converged
    assert (fit.predict(table, target="field")["a_sd"] > 0).all()


@pytest.mark.filterwarnings("ignore:The fit lies on a boundary")
def test_a_parameter_that_the_design_cannot_tell_is_named():
    table = MEUSE[:60].astype(float)
    with pytest.warns(CokrigeWarning, match="only the sum of the nugget and the micro-scale"):
        ck.fit(exponential("zinc", microscale="diagonal"), metals(table), starts=1)
    with pytest.warns(CokrigeWarning, match="lie on one line"):
        line = table.assign(x=np.arange(60.0), y=2 * np.arange(60.0))
        ck.fit(exponential("zinc", anisotropy=True), metals(line), starts=1)
    table.loc[::2, "zinc"] = table.loc[1::2, "lead"] = np.nan
    with pytest.warns(CokrigeWarning, match="No sample has both 'zinc' and 'lead'.*'diagonal'"):
        fit_metals(table)
    ck.fit(exponential(METALS, nugget="diagonal"), metals(table), starts=1)


def test_likelihoods_that_were_approximated_differently_are_not_compared_in_silence():
    model = ck.LCM("zinc", [ck.Exponential(0.6, 400.0)], nugget=0.05)
    fits = {str(each): ck.fit(model, metals(MEUSE), neighbours=each) for each in (None, 10)}
    with pytest.warns(
        CokrigeWarning, match=r"different numbers of neighbours \(None: exact, 10: 10"
    ):
        ck.compare(fits)
    ck.compare({"one": fits["10"], "other": fits["10"]})
