"""The temperature and pressure study, against an independent NumPy implementation."""

import numpy as np
import pandas as pd
import pytest

import cokrige
from cokrige.chapters import ledger, weather
from cokrige.covariance.kernels import matern_function
from cokrige.estimators.lags import lesser_lags
from cokrige.estimators.scales import measure
from cokrige.models.matching import detrend

pytestmark = pytest.mark.filterwarnings("ignore:The fit lies on a boundary")

DATA, MESH = cokrige.datasets.weather(), cokrige.datasets.weather_mesh()
QUIET = {"standard_errors": False, "progress": False}

# The log-likelihood, then MAE, RMSPE and CRPS for temperature and for pressure.
AT_TABLE_1 = {
    "1": [-1276.7759, 1.1446, 1.6254, 0.8136, 69.5633, 123.3400, 55.3379],
    "2": [-1270.0016, 1.1446, 1.6254, 0.8136, 70.2377, 124.2892, 55.7063],
    "3": [-1264.8948, 1.0940, 1.5282, 0.7796, 70.3403, 123.0558, 55.1992],
    "4": [-1258.4289, 1.0797, 1.4662, 0.7666, 66.1038, 114.7719, 51.7827],
}
BEST_KNOWN = {
    "1": -1276.740,
    "2": -1267.624,
    "3": -1263.860,
    "4": -1257.433,
    "6": -1266.383,
    "7": -1268.296,
    "8": -1265.869,
    "parsimonious": -1265.731,
    "shifted": -1260.708,
    "full": -1265.53,
}


def at_table1(name):
    return cokrige.fit(weather.at_table1(name, MESH), DATA, mean=0)


@pytest.mark.parametrize("name", AT_TABLE_1)
def test_likelihood_and_scores_at_the_published_estimates(name):
    fit = at_table1(name)
    scores = fit.cross_validate().scores.loc[list(weather.VARIABLES), ["MAE", "RMSPE", "CRPS"]]
    assert [fit.loglik, *scores.to_numpy().ravel()] == pytest.approx(AT_TABLE_1[name], abs=1e-3)
    assert weather.in_symbols(fit.model) == pytest.approx(weather.table1(name))


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_a_refit_reaches_the_best_known_maximum(name):
    # To save time, most models get only the first two of the default four starts.
    starts = 4 if name in ("8", "shifted") else 2
    fit = cokrige.fit(weather.model(name, MESH), DATA, mean=0, starts=starts, **QUIET)
    assert fit.converged
    assert fit.loglik > BEST_KNOWN[name] - 0.01
    if name not in ("7", "8", "full"):
        assert fit.loglik < BEST_KNOWN[name] + 0.01
    assert all(r > 0.75 for key, r in fit.model.parameters.items() if key.endswith("aperture"))


def test_the_plainest_call_finds_the_shift():
    model = cokrige.Conditional(
        {"temperature": cokrige.Matern(), "pressure": cokrige.Matern()},
        {("temperature", "pressure"): cokrige.Bisquare(shift=True)},
    )
    fitted = cokrige.fit(model, DATA, **QUIET).model
    shift = fitted.interactions["temperature", "pressure"].shift
    assert shift == pytest.approx((0.76, -1.42), abs=0.25)


def test_a_wrong_kernel_fails_the_ledger(monkeypatch):
    def faults():
        claim = ledger.Claim("weather.m4.loglik_at_table1", at_table1("4").loglik, 0.25)
        return ledger.faults([claim], complete=False)

    def with_zhangs_argument(kernel):
        return matern_function(kernel.range / (2 * kernel.smoothness**0.5), kernel.smoothness)

    assert not faults()
    monkeypatch.setattr(cokrige.Matern, "_closed_form", with_zhangs_argument)
    assert "'differs' and no note" in faults()[0]


def test_the_case_studys_shift_is_the_librarys_on_a_plane_but_not_valid_on_the_earth():
    shift = (0, -8)
    values = {"sill": 1, "range": 150, "smoothness": 1.5, "correlation": 0.99, "shift": shift}
    ours = cokrige.ParsimoniousMatern(weather.VARIABLES, **values)
    theirs = type(weather.model("shifted", None))(weather.VARIABLES, **values)
    sites = {"temperature": DATA.sites + shift, "pressure": DATA.sites}
    assert theirs.covariance(sites) == pytest.approx(ours.covariance(sites))
    assert np.linalg.eigvalsh(ours.covariance(sites, lonlat=True))[0] > -1e-9
    assert np.linalg.eigvalsh(theirs.covariance(sites, lonlat=True))[0] < -1e-3


def test_the_lag_search_finds_both_of_two_lags():
    sites = np.random.default_rng(0).uniform(0, 10, (400, 2))
    strong, weak = np.array([1.5, -1.0]), np.array([-1.0, 0.5])
    field = cokrige.LCM(["a"], [cokrige.Exponential(1.0, 1.0)], nugget=0)
    drawn = cokrige.simulate(field, np.concatenate([sites, sites + strong, sites + weak]))
    a, first, second = drawn["a"].to_numpy().reshape(3, -1)
    table = pd.DataFrame({"x": sites[:, 0], "y": sites[:, 1], "a": a, "b": first - 0.7 * second})
    model = cokrige.ParsimoniousMatern(["a", "b"], shift=True)
    scale = measure(detrend(model, cokrige.Observations(table, ["x", "y"]), None), model)
    for rank, (truth, sign) in enumerate([(strong, 1), (weak, -1)]):
        lag, correlation = lesser_lags(scale, rank).lag(0, 1)
        assert lag == pytest.approx(truth, abs=0.3)
        assert np.sign(correlation) == sign


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: weather.model("parsimonius", None), "Did you mean 'parsimonious'"),
        (lambda: weather.model("4", None, ["pressure", "pressure"]), "once each"),
        (lambda: weather.model("4", None, smoothness=-1.0), "must be positive"),
        (lambda: weather.mesh("fine"), "'paper', 'none' or a spacing"),
        (lambda: weather.mesh("0.0001"), "A mesh can have"),
        (lambda: weather.table1("5"), "no model '5'"),
    ],
)
def test_a_bad_parameter_of_a_chapter_is_named(build, message):
    with pytest.raises(cokrige.InputError, match=message):
        build()
