"""`select` finds what was simulated, stays plain otherwise, and copes with any survey."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import cdist

import cokrige
from cokrige import InputError, Observations
from cokrige.selection import select
from cokrige.selection.candidates import Candidate
from cokrige.selection.places import find_places
from cokrige.selection.sampling import MOST_VALUES, trial_subset
from cokrige.selection.scoring import build_scorer
from cokrige.selection.trials import run_trial

pytestmark = pytest.mark.filterwarnings("error")


def field(sites, rng, length=0.3, nugget=0.05):
    covariance = np.exp(-cdist(sites, sites) / length) + nugget * np.eye(len(sites))
    return np.linalg.cholesky(covariance) @ rng.standard_normal(len(sites))


def survey(count, seed=0, coords="xy", stretch=1):
    rng = np.random.default_rng(seed)
    sites = rng.random((count, len(coords)))
    return pd.DataFrame(sites, columns=list(coords)).assign(a=field(sites * stretch, rng)), rng


def choose(data, **options):
    reports = []
    fit = select(data, report=reports.append, progress=False, standard_errors=False, **options)
    return fit, reports[0]


def test_it_prints_its_reasons_and_returns_a_fit_that_can_be_saved(capsys, tmp_path):
    table, _ = survey(80)
    table["a"] += 30 * table["x"]
    fit = select(Observations(table, ["x", "y"]), progress=False)
    printed = capsys.readouterr().out
    assert "chosen" in printed
    assert printed.splitlines()[-1].startswith("Chose")
    assert fit.covariates == ["x", "y"]
    fit.save(tmp_path / "fit.json")
    loaded = cokrige.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.predict(fit.grid(4)), fit.predict(fit.grid(4)))


def test_the_plain_model_mostly_wins_when_it_is_true():
    reasons = [choose(Observations(survey(80, seed)[0], ["x", "y"]))[1].reason for seed in range(5)]
    plainest = ["it is the plainest" in reason for reason in reasons]
    assert all(plainest[:3]) and sum(plainest) >= 4


def test_it_keeps_a_useful_covariate_and_drops_a_useless_one():
    table, rng = survey(100)
    table = table.assign(useful=rng.normal(size=100), useless=rng.normal(size=100))
    table["a"] += table["useful"]
    fit, _ = choose(Observations(table, ["x", "y"], "a", covariates=["useless", "useful"]))
    assert "useful" in fit.covariates
    assert "useless" not in fit.covariates


def test_it_keeps_the_distance_to_the_river_on_meuse():
    meuse = cokrige.datasets.table("meuse")
    fit, _ = choose(Observations(meuse, ["x", "y"], "zinc", log="zinc", covariates="dist"))
    assert "dist" in fit.covariates


def test_it_finds_anisotropy():
    table, _ = survey(150, stretch=[3, 0.3])
    fit, _ = choose(Observations(table, ["x", "y"]))
    assert fit.model.anisotropy.ratio < 0.3
    assert abs((fit.model.anisotropy.angle + 90) % 180 - 90) < 15


def test_it_finds_a_shift_that_fills_gaps():
    rng, x = np.random.default_rng(0), np.arange(103.0)
    cause = field(x[:, None], rng, length=5)
    table = pd.DataFrame({"x": x[3:], "a": cause[3:], "b": cause[:-3] + rng.normal(0, 0.1, 100)})
    table.loc[::3, "b"] = np.nan
    fit, comparison = choose(Observations(table, "x"))
    assert "missing values" in comparison.heading
    assert abs(fit.model.shift[0]) == pytest.approx(3, abs=0.3)


def test_the_weights_match_the_error_at_the_sites_asked_for():
    table, _ = survey(300)
    in_hole = np.hypot(table["x"] - 0.5, table["y"] - 0.5) < 0.3
    data = Observations(table[~in_hole], ["x", "y"])
    plain = run_trial(data, data.sites, Candidate())
    exact = cokrige.fit(plain.model, data)
    for sites in (0.4 + 0.2 * data.sites, data.sites + 0.03):
        scorer = build_scorer(plain, data, data, find_places(data, sites))
        assert scorer.weights.sum() == pytest.approx(1)
        wanted = exact.predict(sites)["a_sd"].mean()
        assert np.nansum(scorer.weights * plain.sd) == pytest.approx(wanted, rel=0.12)


def test_the_weights_match_the_error_in_the_gaps():
    table, rng = survey(80)
    twins = table.iloc[:30].assign(x=table["x"] + 0.002, a=table["a"] + rng.normal(0, 0.05, 80))
    table.loc[60:, "a"] = np.nan
    table = pd.concat([table, twins], ignore_index=True).assign(b=rng.normal(size=110))
    data = Observations(table, ["x", "y"])
    plain = run_trial(data, data.sites, Candidate())
    scorer = build_scorer(plain, data, data, find_places(data, None))
    wanted = cokrige.fit(plain.model, data).fill()["a_sd"][60:80].mean()
    assert np.average(plain.sd[0], weights=scorer.weights[0]) == pytest.approx(wanted, rel=0.1)
    assert plain.sd[0, :90].mean() < 0.7 * wanted


@pytest.mark.parametrize("seed", range(3))
def test_a_small_survey_gives_no_wild_map(seed):
    table = cokrige.datasets.table("meuse").sample(30, random_state=seed)
    metals = ["cadmium", "zinc"]
    fit, _ = choose(Observations(table, ["x", "y"], metals, log=metals))
    mapped = fit.predict(cokrige.datasets.table("meuse_grid"))
    assert all(mapped[f"{name}_mean"].max() < 2 * table[name].max() for name in metals)


@pytest.mark.parametrize(("coords", "lonlat"), [("x", False), ("xyz", False), ("xy", True)])
def test_it_works_in_every_space(coords, lonlat):
    table, _ = survey(60, coords=coords)
    if lonlat:
        table["x"] = (table["x"] + 359.5) % 360 - 180
    fit, comparison = choose(Observations(table, list(coords), lonlat=lonlat))
    tried = comparison.table["covariance"].str.contains("anisotropic").any()
    assert tried == (len(coords) == 3)
    assert fit.cross_validate().scores.loc["a", "RMSPE"] < table["a"].std()


def test_sites_on_a_diagonal_and_variables_that_share_none():
    table, _ = survey(60, coords="x")
    table = table.assign(y=table["x"], b=table["a"].iloc[::2], a=table["a"].iloc[1::2])
    fit, comparison = choose(Observations(table, ["x", "y"]))
    assert comparison.table["verdict"].str.contains("collinear").any()
    assert np.isfinite(fit.predict([[0.5, 0.5]]).to_numpy()).all()


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_dask_changes_nothing():
    distributed = pytest.importorskip("distributed")
    table, rng = survey(70)
    table["a"] += rng.normal(0, 0.4, 70)
    table["kind"] = ["rare"] + ["common", "usual", "common"] * 23
    data = Observations(table, ["x", "y"], "a", covariates="kind")
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **options) as client:
        _, shared = choose(data, executor=client.get_executor())
    pd.testing.assert_frame_equal(shared.table, choose(data)[1].table)


def test_a_boundary_is_remarked_on_without_a_warning():
    x = np.linspace(0, 1, 40)
    fit, _ = choose(Observations(pd.DataFrame({"x": x, "a": np.sin(9 * x)}), "x"))
    assert "boundary" in fit.remarks[0]
    between = (x[1:] + x[:-1]) / 2
    assert fit.predict(between)["a_mean"].to_numpy() == pytest.approx(np.sin(9 * between), abs=2e-3)


@pytest.mark.parametrize(("count", "variables"), [(5, "a"), (8, "a"), (6, "ab"), (8, "abc")])
def test_tiny_data_get_a_plain_model(count, variables):
    table, rng = survey(count)
    for name in variables[1:]:
        table[name] = table["a"] + rng.normal(0, 0.5, count)
    with pytest.warns(cokrige.CokrigeWarning, match="too few measured values"):
        fit, comparison = choose(Observations(table, ["x", "y"]))
    assert "it is the plainest" in comparison.reason
    assert fit.predict(fit.grid(5))["a_mean"].abs().max() < 2 * table["a"].abs().max()


def test_a_variable_measured_in_one_corner():
    table, rng = survey(120)
    corner = (table["x"] < 0.3) & (table["y"] < 0.3)
    truth = 2 * table["a"] + rng.normal(0, 0.1, 120)
    with pytest.warns(cokrige.CokrigeWarning, match="'b' has 6"):
        fit, _ = choose(Observations(table.assign(b=truth.where(corner)), ["x", "y"]))
    assert (fit.fill()["b_mean"] - truth).std() < 0.3 * truth.std()


def test_a_factor_is_kept_though_one_class_has_one_sample():
    table, _ = survey(70)
    table["kind"] = [7] + [1, 2, 1] * 23
    table["a"] += 2 * (table["kind"] == 2)
    fit, _ = choose(Observations(table, ["x", "y"], "a", factors="kind"))
    means = fit.predict(pd.DataFrame({"x": 0.5, "y": 0.5, "kind": [1, 2]}))["a_mean"]
    assert means.diff()[1] == pytest.approx(2, abs=0.4)


def test_transforms_are_kept():
    table, rng = survey(50)
    table["b"] = 100 * stats.norm.cdf(table["a"] + rng.normal(0, 0.3, 50))
    table["a"] = (4 + table["a"]) ** 2
    fit, _ = choose(Observations(table, ["x", "y"], sqrt="a", logit={"b": 100}))
    mapped = fit.predict(fit.grid(6), interval=0.99)
    assert mapped["a_lower"].min() >= 0
    assert 0 < mapped["b_lower"].min() < mapped["b_upper"].max() < 100


def test_censored_values_are_scored_as_limits(tmp_path):
    table, _ = survey(60)
    limit = round(table["a"].quantile(0.3), 2)
    below = table["a"] < limit
    data = Observations(table.assign(a=table["a"].astype(str).mask(below, f"<{limit}")), ["x", "y"])
    fit, _ = choose(data)
    missed = (fit.fill()["a_mean"] - table["a"])[below]
    assert missed.abs().mean() < 0.7 * (limit - table["a"][below]).mean()

    # The CRPS of a value below the limit is the integral, above it, of the chance to exceed.
    trial = run_trial(data, data.sites, Candidate())
    held_out = cokrige.fit(trial.model, data, method="reml").cross_validate("value").predictions
    first = below.argmax()
    belief = stats.norm(*held_out.loc[first, ["mean", "sd"]])
    exact, _ = integrate.quad(lambda z: belief.sf(z) ** 2, limit, np.inf)
    assert trial.crps[0, first] == pytest.approx(exact, rel=1e-3)


def test_known_errors_are_used():
    table, rng = survey(90)
    sd = np.where(np.arange(90) % 3, 0.01, 3.0)
    noisy = table.assign(a=table["a"] + rng.normal(0, sd), sd=sd)
    fit, comparison = choose(Observations(noisy, ["x", "y"], sd={"a": "sd"}))
    assert (fit.predict(table)["a_mean"] - table["a"])[sd > 1].std() < 0.7
    assert comparison.table["coverage"].between(0.85, 1).all()


def test_many_variables_are_judged_on_a_few_and_all_fitted():
    table, rng = survey(40)
    for name in "bcdefghij":
        table[name] = table["a"] + field(table[["x", "y"]], rng)
    fit, comparison = choose(Observations(table, ["x", "y"]))
    assert "160 of 400 values" in comparison.heading
    assert len(fit.data.variables) == 10


@pytest.mark.parametrize(
    ("fault", "reason"),
    [("constant", "is constant where 'c'"), ("few", "too few"), ("explained", "explain 'c'")],
)
def test_a_mean_that_an_untried_variable_does_not_allow_is_not_fitted(fault, reason):
    table, rng = survey(30)
    table["w"] = np.r_[np.zeros(15), rng.normal(size=15)]
    for name in "abcde":
        table[name] = field(table[["x", "y"]], rng) + 5 * table["w"]
    table.loc[6:23, ["d", "e"]] = np.nan
    if fault == "constant":
        table.loc[15:, "c"] = np.nan
    elif fault == "explained":
        table["c"] = 2 * table["w"].iloc[5:]
    else:
        table["w"] = [f"class {number}" for number in np.r_[0:12, np.arange(18) % 2]]
        table.loc[13:, "c"] = np.nan
    data = Observations(table, ["x", "y"], list("abcde"), covariates="w")
    assert "c" not in trial_subset(data).variables
    fit, comparison = choose(data)
    verdict = comparison.table.set_index("mean").loc["w", "verdict"]
    assert verdict.startswith("not fitted") and reason in verdict
    assert "w" not in fit.covariates


@pytest.mark.parametrize("form", ["frame", "file", "shapes"])
def test_polygons_stand_for_the_places_inside_them(form, tmp_path):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    data = Observations(survey(30)[0], ["x", "y"], crs="EPSG:28992")
    shapes = [shapely.box(0.1, 0.1, 0.6, 0.6), shapely.Point(0.9, 0.9).buffer(0.001)]
    fields = geopandas.GeoDataFrame(geometry=[*shapes, None], crs=data.crs)
    fields.to_file(tmp_path / "fields.gpkg")
    sites = {"frame": fields, "file": tmp_path / "fields.gpkg", "shapes": shapes}[form]
    asked = find_places(data, sites).asked
    large, small = (asked[shapely.intersects_xy(shape, asked)] for shape in shapes)
    assert len(large) == len(small) == len(asked) / 2
    assert large.std(axis=0) == pytest.approx([0.5 / np.sqrt(12)] * 2, rel=0.1)
    assert "the sites that were given" in choose(data, sites=sites)[1].heading


def test_the_part_of_a_large_survey_keeps_a_rare_variable_and_the_close_pairs():
    x, y = np.divmod(np.arange(90_000.0), 300)
    table = pd.DataFrame({"x": x, "y": y, "dense": x + y, "rare": np.where(x == y, x, np.nan)})
    part = trial_subset(Observations(table, ["x", "y"]))
    assert len(part) <= MOST_VALUES
    assert part.frame["rare"].count() == 300
    assert (cdist(part.sites, part.sites) == 1).any(axis=1).mean() > 0.6


@pytest.mark.parametrize("spoilt", [False, True])
def test_estimates_from_all_the_data_stand_unless_they_predict_worse(spoilt, monkeypatch):
    table, rng = survey(300)
    if spoilt:
        table.loc[100:, "a"] = rng.normal(size=200)
    monkeypatch.setattr(
        "cokrige.selection.search.trial_subset", lambda data: data.subset(range(100))
    )
    fit, comparison = choose(Observations(table, ["x", "y"]))
    assert len(fit.data) == 300
    assert (fit.parameters["status"] == "fixed").all() == spoilt
    assert ("predict worse" in comparison.heading) == spoilt


def test_bad_input_is_refused():
    table, _ = survey(30)
    with pytest.raises(InputError, match="needs Observations"):
        select(table)
    with pytest.raises(InputError, match="constant"):
        select(Observations(table.assign(a=1.0), ["x", "y"]))
    with pytest.raises(InputError, match="'y'"):
        select(Observations(table, ["x", "y"]), sites=table[["x"]])
