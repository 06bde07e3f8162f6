"""`select` finds what was simulated, stays plain otherwise, and copes with any survey."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import cokrige
from cokrige import CokrigeWarning, InputError, Observations
from cokrige.selection import select
from cokrige.selection.candidates import Candidate
from cokrige.selection.judging import appoint_judge
from cokrige.selection.places import find_places
from cokrige.selection.sampling import MOST_VALUES, manageable
from cokrige.selection.trials import run_trial

pytestmark = pytest.mark.filterwarnings("ignore:The fit lies on a boundary")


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
    reasons = [choose(Observations(survey(80, seed)[0], ["x", "y"]))[1].reason for seed in range(6)]
    assert sum("it is the plainest" in reason for reason in reasons) >= 4


def test_it_keeps_a_useful_covariate_and_drops_a_useless_one():
    table, rng = survey(100)
    table = table.assign(useful=rng.normal(size=100), useless=rng.normal(size=100))
    table["a"] += table["useful"]
    fit, _ = choose(Observations(table, ["x", "y"], "a", covariates=["useless", "useful"]))
    assert "useful" in fit.covariates
    assert "useless" not in fit.covariates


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
        judge = appoint_judge(plain, data, data, find_places(data, sites))
        assert judge.weights.sum() == pytest.approx(1)
        wanted = exact.predict(sites)["a_sd"].mean()
        assert (judge.weights * plain.sd).sum() == pytest.approx(wanted, rel=0.12)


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


def test_only_the_winner_warns_and_an_executor_changes_nothing():
    table, rng = survey(70)
    table["a"] += rng.normal(0, 0.4, 70)
    table["kind"] = ["rare"] + ["common", "usual", "common"] * 23
    data = Observations(table, ["x", "y"], "a", covariates="kind")
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(2) as pool:
        warnings.simplefilter("always", CokrigeWarning)
        fit, shared = choose(data, executor=pool)
    assert tuple(str(each.message) for each in caught) == fit.remarks == ()
    pd.testing.assert_frame_equal(shared.table, choose(data)[1].table)


def test_many_variables_are_judged_on_a_few_and_all_fitted():
    table, rng = survey(40)
    for name in "bcdefghij":
        table[name] = table["a"] + field(table[["x", "y"]], rng)
    fit, comparison = choose(Observations(table, ["x", "y"]))
    assert "160 of 400 values" in comparison.heading
    assert len(fit.data.variables) == 10


def test_the_part_of_a_large_survey_keeps_a_rare_variable_and_the_close_pairs():
    x, y = np.divmod(np.arange(90_000.0), 300)
    table = pd.DataFrame({"x": x, "y": y, "dense": x + y, "rare": np.where(x == y, x, np.nan)})
    part = manageable(Observations(table, ["x", "y"]))
    assert len(part) <= MOST_VALUES
    assert part.frame["rare"].count() == 300
    assert (cdist(part.sites, part.sites) == 1).any(axis=1).mean() > 0.6


def test_bad_input_is_refused():
    table, _ = survey(30)
    with pytest.raises(InputError, match="needs Observations"):
        select(table)
    with pytest.raises(InputError, match="constant"):
        select(Observations(table.assign(a=1.0), ["x", "y"]))
    with pytest.raises(InputError, match="'y'"):
        select(Observations(table, ["x", "y"]), sites=table[["x"]])
