"""On a small table `select` shrinks its estimates, and its intervals and validation are honest."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import cokrige
from cokrige import LCM, CokrigeWarning, Exponential, Observations
from cokrige.core.estimators.shrinkage import Shrinkage
from cokrige.fitting import Options, fit_with
from cokrige.observations.matching import detrend
from cokrige.selection.sampling import is_small

pytestmark = pytest.mark.filterwarnings("error")

XY = ["x", "y"]


def survey(samples, variables, seed=0, hidden=0.3):
    """Return a table with gaps, and the same table complete."""
    rng, names = np.random.default_rng(seed), list("abcdefghij"[:variables])
    sites = rng.uniform(0, 100, (samples, 2))
    sill = 0.5 * np.eye(variables) + 0.5
    whole = np.kron(np.exp(-cdist(sites, sites) / 30), sill)
    whole += np.kron(np.eye(samples), 0.2 * sill + 0.1 * np.eye(variables))
    values = np.linalg.cholesky(whole) @ rng.standard_normal(len(whole))
    truth = pd.DataFrame(np.c_[sites, values.reshape(samples, -1)], columns=XY + names)
    gaps = rng.random((samples, variables)) < hidden
    gaps[gaps.all(axis=1), 0] = False
    return truth.assign(**truth[names].mask(gaps)), truth


def shrunk_fit(data, standard_errors=False):
    options = Options(
        "reml", starts=1, standard_errors=standard_errors, progress=False, shrink=True
    )
    return fit_with(LCM(data.variables, [Exponential()]), data, options)


def test_ten_variables_at_few_samples_get_honest_intervals_and_validation():
    table, truth = survey(40, 10)
    names = list(table.columns[2:])
    fit = cokrige.select(Observations(table, XY), report=None, progress=False)
    filled, gaps = fit.fill(), table[names].isna().to_numpy()
    errors = (filled[[f"{name}_mean" for name in names]].to_numpy() - truth[names].to_numpy())[gaps]
    sd = filled[[f"{name}_sd" for name in names]].to_numpy()[gaps]
    assert 0.9 <= np.mean(np.abs(errors) < 1.96 * sd) <= 0.98
    claimed = np.sqrt(np.mean(fit.cross_validate("value").scores["RMSPE"] ** 2))
    assert claimed == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.15)
    assert "with shrinkage" in repr(fit)


def test_the_penalty_has_its_closed_form_for_proportional_matrices():
    data = Observations(survey(20, 2, hidden=0)[0], XY)
    matrix = np.array([[4, 0.6 * 2 * 100], [0.6 * 2 * 100, 100**2]])
    # So short a range puts the structure at its sill between any two sites.
    model = LCM(["a", "b"], [Exponential(3 * matrix, 1e-6)], nugget=matrix)
    shrinkage = Shrinkage.of(model, detrend(model, data).stacked)
    expected = -5 * np.log(1 - 0.6**2) - np.log(1 / 4) - np.log(3 / 4)
    assert shrinkage(model) == pytest.approx(expected / 2)
    assert shrinkage.widening == pytest.approx((20 + 5) / (20 + 5 - 2 - 3))


def test_units_change_nothing():
    table, _ = survey(25, 3)
    plain = shrunk_fit(Observations(table, XY), standard_errors=True)
    other = table.assign(a=1e6 * table["a"], b=-1e-5 * table["b"], **(1000 * table[XY]))
    scaled = shrunk_fit(Observations(other, XY), standard_errors=True)
    columns = ["a_mean", "a_sd", "b_mean", "b_sd"]
    back = scaled.fill()[columns] / [1e6, 1e6, -1e-5, 1e-5]
    pd.testing.assert_frame_equal(back, plain.fill()[columns], atol=1e-3)
    errors = [each.parameters.loc["nugget[a,a]", "standard_error"] for each in (plain, scaled)]
    assert errors[1] == pytest.approx(1e12 * errors[0], rel=0.02)


def test_validation_refits_as_a_new_fit_would_and_survives_saving(tmp_path):
    table, _ = survey(28, 2)
    shrunk_fit(Observations(table, XY)).save(tmp_path / "fit.json")
    # These four blocks are fewer than the folds, so each is left out of the estimates alone.
    found = cokrige.load(tmp_path / "fit.json").cross_validate("block", blocks=2).predictions
    corner = (table[XY] < (table[XY].min() + table[XY].max()) / 2).all(axis=1)
    expected = shrunk_fit(Observations(table[~corner], XY)).predict(table[corner])
    own = found[(found["variable"] == "a") & found["row"].isin(expected.index)].set_index("row")
    assert len(own) > 2
    for column in ("mean", "sd"):
        wanted = expected.loc[own.index, f"a_{column}"].to_numpy()
        assert own[column].to_numpy() == pytest.approx(wanted, abs=2e-3)


@pytest.mark.parametrize("feature", ["complete", "censored", "errors", "rare class", "revisits"])
def test_validation_refits_with_each_kind_of_data(feature):
    table, _ = survey(24, 2, hidden=0 if feature == "complete" else 0.1)
    options = {}
    if feature == "censored":
        table["a"] = table["a"].astype(object).mask(table["a"] < -1, "<-1")
    elif feature == "errors":
        table["error"], options = np.linspace(0, 0.5, 24), {"sd": {"a": "error"}}
    elif feature == "rare class":
        table["kind"], options = ["rare"] * 2 + ["common"] * 22, {"covariates": "kind"}
    elif feature == "revisits":
        table = pd.concat([table, survey(24, 2, seed=1)[0].assign(**table[XY])], ignore_index=True)
    fit = shrunk_fit(Observations(table, XY, ["a", "b"], **options))
    afresh = fit.cross_validate().predictions
    held = cokrige.fit(fit.model, fit.data, method="reml").cross_validate().predictions
    change = (afresh["mean"] - held["mean"]).abs() / held["sd"]
    assert change.notna().all()
    assert 0.005 < change.mean() < 0.3


def test_a_seldom_measured_variable_gets_wider_intervals_and_a_warning():
    _, table = survey(40, 3)
    table.loc[7:, "a"] = np.nan
    with pytest.warns(CokrigeWarning, match="too few measured values.*'a' has 7. Take") as seen:
        fit = cokrige.select(Observations(table, XY), report=None, progress=False)
    assert len(seen) == 1
    # Given its sample's other values, even the true model leaves "a" a nugget of this sd.
    assert fit.fill()["a_sd"][7:].min() > np.sqrt(0.3 - 2 * 0.1**2 / 0.4)


def test_a_larger_covariance_is_not_chosen_by_the_noise_in_few_values():
    reports = []
    table, _ = survey(25, 2)
    cokrige.select(Observations(table, XY), report=reports.append, progress=False)
    verdicts = reports[0].table.set_index("covariance")["verdict"]
    assert "too few for" in verdicts["two exponentials"]
    assert "too few for" in verdicts["shifted Matérn 1"]
    assert "it is the plainest" in reports[0].reason


def test_larger_tables_are_not_shrunk():
    assert not is_small(Observations(survey(130, 2, hidden=0)[0], XY))
    assert is_small(Observations(survey(130, 4, hidden=0)[0], XY))


def test_the_shrunk_fit_keeps_the_direction_that_won(monkeypatch):
    """This soil varies in rows, so sharply that a climb can jump to another direction."""
    monkeypatch.setattr("cokrige.selection.search.other_families", lambda *_: {})
    soil = cokrige.datasets.table("soil")
    soil["NO3.N"] = soil["NO3.N"].mask(np.random.default_rng(0).permutation(len(soil)) % 3 == 0)
    data = Observations(soil, XY, ["NO3.N", "Total.N", "DOC"])
    assert is_small(data)
    chosen = cokrige.select(data, report=lambda _: None, standard_errors=False)
    assert chosen.model.parameters["anisotropy.angle"] == pytest.approx(90, abs=3)
