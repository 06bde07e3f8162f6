"""The temperature and pressure study, against the printed numbers and independent code."""

import numpy as np
import pytest

import cokrige
from cokrige.chapters import ledger, weather
from cokrige.core.covariance.kernels import matern_function

pytestmark = pytest.mark.filterwarnings("ignore:The fit lies on a boundary", "ignore:Two shifts")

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


def misses(name, model=None):
    """Return the printed numbers that do not come out at the authors' estimates."""
    fit = cokrige.fit(model or weather.at_authors(name, MESH), DATA, mean=0)
    numbers = weather.first_test(name, fit)
    assert len(numbers) >= 6
    claims = [
        ledger.Claim(
            id, value, weather.BIAS_TOLERANCE if ".bias" in id else ledger.printed_tolerance(id)
        )
        for id, value in numbers.items()
    ]
    return ledger.faults(claims, complete=False)


def model2_as_an_lcm():
    """Pointwise dependence is a coregionalization with two structures of rank one."""
    p = weather.authors_estimates("2")
    loadings = {"11": [1, p["A"]], "2_1": [0, 1]}
    kernels = [
        cokrige.Matern(p[f"sigma{k}"] ** 2 * np.outer(a, a), 1 / p[f"kappa{k}"], p[f"nu{k}"])
        for k, a in loadings.items()
    ]
    return cokrige.LCM(weather.VARIABLES, kernels, nugget=[p["tau1"] ** 2, p["tau2"] ** 2])


@pytest.mark.parametrize("name", weather.SAVED)
def test_the_printed_digits_come_out_at_the_authors_estimates(name):
    assert not misses(name)


def test_an_lcm_gives_model_2s_printed_digits():
    assert not misses("2", model2_as_an_lcm())


def with_zhangs_argument(_):
    return lambda k: matern_function(k.range / (2 * k.smoothness**0.5), k.smoothness)


def a_little_larger(right):
    return lambda *arguments: 1.001 * right(*arguments)


def with_a_longer_cross_range(right):
    def pair(model, i, j):
        length, smoothness = right(model, i, j)
        return length * (1 if i == j else 1.001), smoothness

    return pair


def with_a_larger_amplitude(right):
    def paths(model, *arguments, **options):
        (edge,) = model.interactions
        parent, child = edge
        found = right(model, *arguments, **options)
        found[parent][()][model.variables.index(child)] *= 1.001
        return found

    return paths


def without_the_last_term(right):
    return lambda *arguments: list(right(*arguments))[:-1]


@pytest.mark.parametrize(
    ("name", "owner", "method", "fault"),
    [
        ("1", cokrige.Matern, "_closed_form", with_zhangs_argument),
        ("2", cokrige.Conditional, "terms", without_the_last_term),
        ("6", cokrige.Conditional, "_paths", with_a_larger_amplitude),
        ("3", cokrige.Bisquare, "at_lags", a_little_larger),
        ("8", cokrige.Bisquare, "at_lags", a_little_larger),
        ("shifted", cokrige.ParsimoniousMatern, "_pair", with_a_longer_cross_range),
        ("full", cokrige.BivariateMatern, "_pair", with_a_longer_cross_range),
        ("2", cokrige.LCM, "terms", without_the_last_term),
    ],
)
def test_a_planted_fault_fails_the_ledger(monkeypatch, name, owner, method, fault):
    monkeypatch.setattr(owner, method, fault(getattr(owner, method)))
    found = misses(name, model2_as_an_lcm() if owner is cokrige.LCM else None)
    assert any("'differs' and no note" in each for each in found)


@pytest.mark.parametrize("name", "1234")
def test_the_saved_estimates_round_to_table_1(name):
    saved = weather.authors_estimates(name)
    assert saved.keys() == weather.table1(name).keys()
    for key, printed in weather.table1(name).items():
        assert abs(saved[key] - printed) <= ledger.printed_tolerance(f"weather.m{name}.{key}")


def test_a_number_that_is_listed_twice_agrees_with_itself():
    rows = ledger.published_rows()
    for id, row in rows.items():
        if other := row["same_as"]:
            assert not rows[other]["same_as"]
            gap = abs(float(row["value"]) - float(rows[other]["value"]))
            assert gap <= ledger.printed_tolerance(other)
        for side in ("lower_quartile", "upper_quartile"):
            assert not row[side] or row[side] == rows[f"{id}.{side}"]["value"]


def test_the_case_studys_shift_is_the_librarys_on_a_plane_but_not_valid_on_the_earth():
    shift = (0, -8)
    values = {"sill": 1, "range": 150, "smoothness": 1.5, "correlation": 0.99, "shift": shift}
    ours = cokrige.ParsimoniousMatern(weather.VARIABLES, **values)
    theirs = type(weather.model("shifted", None))(weather.VARIABLES, **values)
    sites = {"temperature": DATA.sites + shift, "pressure": DATA.sites}
    assert theirs.covariance(sites) == pytest.approx(ours.covariance(sites))
    assert np.linalg.eigvalsh(ours.covariance(sites, lonlat=True))[0] > -1e-9
    assert np.linalg.eigvalsh(theirs.covariance(sites, lonlat=True))[0] < -1e-3


@pytest.mark.parametrize(
    ("model", "top"),
    [
        (weather.model("shifted", None, ["pressure", "temperature"]), -1261.935),
        (weather.model("shifted", None), -1260.708),
        (weather.model("4", None, smoothness=1.5), -1260.161),
    ],
)
def test_one_start_passes_the_lower_summit_near_no_shift(model, top):
    assert cokrige.fit(model, DATA, mean=0, starts=1, **QUIET).loglik > top - 0.01


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: weather.model("parsimonius", None), "Did you mean 'parsimonious'"),
        (lambda: weather.model("4", None, ["pressure", "pressure"]), "once each"),
        (lambda: weather.model("4", None, smoothness=-1.0), "must be positive"),
        (lambda: weather.mesh("fine"), "'paper', 'none' or a spacing"),
        (lambda: weather.mesh("0.0001"), "A mesh can have"),
        (lambda: weather.table1("5"), "no model '5'"),
        (lambda: weather.at_authors("parsimonious", None), "no model 'parsimonious'"),
    ],
)
def test_a_bad_parameter_of_a_chapter_is_named(build, message):
    with pytest.raises(cokrige.InputError, match=message):
        build()
