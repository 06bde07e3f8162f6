"""Fits in time as a user makes them, against kriging that is written out in full."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import cokrige as ck

SILL, NUGGET = np.array([[1.0, 0.6], [0.6, 0.8]]), np.array([[0.2, 0.1], [0.1, 0.3]])
SPACE = ck.LCM(["a", "b"], [ck.Exponential(SILL, 4.0)], microscale=[0.1, 0.1])
MODEL = ck.Layered(
    {
        "fast": ck.Layer(SPACE, 3.0, slopes={"height": ck.Slope(1.0, 2.0, SILL / 2)}),
        "permanent": ck.Layer(SPACE, False),
    },
    nugget=NUGGET,
)


def covariance(first, second, white=0.1):
    """MODEL's covariance of the fields between two tables, with `a` before `b`."""
    distance = cdist(first[["x", "y"]], second[["x", "y"]])
    lag = np.subtract.outer(first["date"].to_numpy(), second["date"].to_numpy())
    fading = np.exp(-np.abs(lag / np.timedelta64(3, "D")))
    slopes = np.outer(first["height"] - 1, second["height"] - 1) / 8
    shared = np.kron(SILL, np.exp(-distance / 4) * (1 + fading) + slopes * fading)
    return shared + np.kron(white * np.eye(2), (distance == 0) * (1 + fading))


def network(stations, days, seed=0):
    rng = np.random.default_rng(seed)
    sites = pd.DataFrame(rng.uniform(0, 10, (stations, 3)), columns=["x", "y", "height"])
    dates = pd.DataFrame({"date": pd.date_range("2005-01-25", periods=days)})
    return dates.merge(sites, how="cross")


def simulated():
    table, rng = network(8, 14), np.random.default_rng(1)
    matrix = covariance(table, table) + np.kron(NUGGET, np.eye(len(table)))
    values = np.linalg.cholesky(matrix) @ rng.normal(size=len(matrix))
    table[["a", "b"]] = np.where(rng.random(len(values)) < 0.3, np.nan, values).reshape(2, -1).T
    return table


TABLE, NEW = simulated(), network(3, 12, seed=5)
SITES = NEW[:3].drop(columns="date")
ENDS = ("2005-01-25", "2005-02-05")


def observe(table=TABLE, **options):
    return ck.Observations(
        table, ["x", "y"], ["a", "b"], time="date", covariates="height", **options
    )


@pytest.fixture(scope="module")
def fit():
    return ck.fit(MODEL, observe())


def kriged(new, own=False, nugget=NUGGET, white=0.1):
    """Return the means and the covariance matrix of `a` and then `b` on some rows."""
    values = TABLE[["a", "b"]].to_numpy().T.ravel()
    known, errors = np.isfinite(values), np.kron(NUGGET, np.eye(len(TABLE)))
    design, wanted = (np.kron(np.eye(2), np.c_[np.ones(len(t)), t["height"]]) for t in (TABLE, new))
    among = (covariance(TABLE, TABLE) + errors)[np.ix_(known, known)]
    left = np.block([[among, design[known]], [design[known].T, np.zeros((4, 4))]])
    right = np.vstack([(covariance(TABLE, new) + (errors if own else 0))[known], wanted.T])
    weights = np.linalg.solve(left, right)
    prior = covariance(new, new, white) + np.kron(nugget, np.eye(len(new)))
    return weights[:-4].T @ values[known], prior - weights.T @ right


def assert_moments(result, means, variances, rtol=1e-6):
    found = result[["a_mean", "b_mean", "a_sd", "b_sd"]].to_numpy().T.reshape(2, -1)
    np.testing.assert_allclose(found[0], means, rtol=rtol, atol=rtol)
    np.testing.assert_allclose(found[1] ** 2, variances, rtol=rtol, atol=1e-9)


def test_predictions_follow_the_rows_in_any_order(fit):
    new = NEW.sample(frac=1, random_state=0)
    means, errors = kriged(new)
    result = fit.predict(new.assign(date=new["date"].dt.strftime("%d/%m/%Y")))
    assert_moments(result, means, np.diag(errors))
    assert list(result["date"]) == list(new["date"])
    pd.testing.assert_frame_equal(fit.predict(SITES, times=ENDS), fit.predict(NEW))


def test_fill_returns_every_row(fit):
    assert TABLE[["a", "b"]].isna().all(axis=1).any()
    means, errors = kriged(TABLE, own=True)
    filled = fit.fill()
    assert_moments(filled, means, np.diag(errors))
    assert list(filled["date"]) == list(TABLE["date"])


def test_given_values_are_as_if_they_had_been_fitted(fit):
    new = TABLE[:8].assign(date=pd.Timestamp("2005-02-09"), a=1.0, b=np.nan)
    expected = ck.fit(MODEL, observe(pd.concat([TABLE, new]))).fill()[-8:]
    np.testing.assert_allclose(fit.predict(new, given="a").iloc[:, 3:], expected.iloc[:, 3:])


def monthly_weights(new):
    labels = new.groupby([new["date"].dt.month, "x"], sort=False).ngroup().to_numpy()
    weights = np.eye(labels.max() + 1)[labels].T
    return np.kron(np.eye(2), weights / weights.sum(axis=1, keepdims=True))


def test_monthly_means(fit):
    (means, errors), weights = kriged(NEW), monthly_weights(NEW)
    for result in (fit.predict(NEW, over="month"), fit.predict(SITES, times=ENDS, over="month")):
        assert_moments(result, weights @ means, np.diag(weights @ errors @ weights.T))
        assert list(result["steps"]) == [7, 7, 7, 5, 5, 5]
        assert list(result["date"].dt.strftime("%m-%d")) == ["01-01"] * 3 + ["02-01"] * 3


def test_monthly_means_of_a_lognormal_variable():
    logged = ck.fit(
        MODEL, observe(TABLE.assign(a=np.exp(TABLE.a), b=np.exp(TABLE.b)), log=["a", "b"])
    )
    (means, errors), weights = kriged(NEW), monthly_weights(NEW)
    weights = weights * np.exp(means + np.diag(errors) / 2)
    variances = np.diag(weights @ np.expm1(errors) @ weights.T)
    assert_moments(logged.predict(NEW, over="month"), weights.sum(axis=1), variances)


@pytest.mark.parametrize("log", [False, True])
def test_averages_over_a_polygon_and_a_period(fit, log):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    axis = np.linspace(2, 6, 33)[1::2]
    points = pd.DataFrame({"x": axis.repeat(16), "y": np.tile(axis, 16), "height": 5.0})
    points = pd.DataFrame({"date": NEW["date"].unique()[:2]}).merge(points, how="cross")
    means, errors = kriged(points, nugget=0 * NUGGET, white=0)
    weights = np.kron(np.eye(2), np.full(512, 1 / 512))
    if log:
        fit = ck.fit(
            MODEL, observe(TABLE.assign(a=np.exp(TABLE.a), b=np.exp(TABLE.b)), log=["a", "b"])
        )
        white = np.repeat(np.diag(NUGGET) + 0.2, 512)
        means, errors = np.exp(means + (np.diag(errors) + white) / 2), np.expm1(errors)
        errors *= np.outer(means, means)
    square = geopandas.GeoDataFrame({"height": [5.0]}, geometry=[shapely.box(2, 2, 6, 6)])
    block = pd.DataFrame({"x": [4], "y": [4], "height": [5.0]})
    options = {"times": ("2005-01-25", "2005-01-26"), "over": "all"}
    for result in (fit.predict(square, **options), fit.predict(block, block=4, **options)):
        assert_moments(result, weights @ means, np.diag(weights @ errors @ weights.T), rtol=0.02)
    daily = fit.predict(square, times=options["times"])
    assert daily["a_mean"].mean() == pytest.approx(result["a_mean"][0], rel=0.01)
    assert list(daily["date"].dt.day) == [25, 26]


def test_draws_have_the_right_moments(fit):
    means, errors = kriged(NEW[:9])
    draws = fit.simulate(NEW[:9], draws=3000)
    assert list(draws["date"][:9]) == list(NEW["date"][:9])
    values = np.hstack([draws[name].to_numpy().reshape(-1, 9) for name in "ab"])
    white = np.linalg.solve(np.linalg.cholesky(errors), (values - means).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.08)
    np.testing.assert_allclose(np.cov(white), np.eye(18), atol=0.1)


def test_cross_validation_leaves_out_a_station_or_the_future(fit):
    for by, hidden, seen in [
        ("site", TABLE["x"] == TABLE["x"][0], TABLE["x"] != TABLE["x"][0]),
        ("future", TABLE["date"] == "2005-02-01", TABLE["date"] < "2005-02-01"),
    ]:
        found = fit.cross_validate(by).predictions.query("variable == 'a'").set_index("row")
        expected = ck.fit(MODEL, observe(TABLE[seen])).predict(TABLE[hidden].dropna(subset="a"))
        found = found.loc[expected.index, ["mean", "sd"]]
        np.testing.assert_allclose(found, expected[["a_mean", "a_sd"]], rtol=1e-6)


def test_a_saved_fit_keeps_its_zone_and_its_empty_rows(tmp_path):
    fit = ck.fit(MODEL, observe(TABLE.assign(date=TABLE["date"].dt.tz_localize("Europe/Berlin"))))
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(ck.load(tmp_path / "fit.json").fill(), fit.fill())
    assert str(fit.fill()["date"][0]) == "2005-01-25 00:00:00+01:00"


@pytest.mark.filterwarnings("ignore:The fit lies on a boundary")
def test_a_shift_is_learnt_from_every_day_at_once():
    rng, table = np.random.default_rng(0), network(12, 28).drop(columns="height")
    sites = table[["x", "y"]][:12].to_numpy()
    both = np.vstack([sites, sites + np.array([2.0, -1.0])])
    field = rng.normal(size=(28, 24)) @ np.linalg.cholesky(np.exp(-cdist(both, both) / 4)).T
    field += 0.2 * rng.normal(size=field.shape)
    table["a"], table["b"] = field[:, :12].ravel(), field[:, 12:].ravel()
    kernels = {"a": ck.Exponential(), "b": None}
    model = ck.Conditional(kernels, {("a", "b"): ck.Pointwise(shift=True)})
    data = ck.Observations(table, ["x", "y"], time="date")
    found = ck.fit(model, data, starts=1, standard_errors=False).model.layers["fast"].space
    np.testing.assert_allclose(found.interactions["a", "b"].shift, [2, -1], atol=0.3)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda fit: fit.predict(SITES), "need a column 'date'"),
        (lambda fit: fit.predict(NEW, times=ENDS), "their own times"),
        (lambda fit: fit.predict(SITES, times=ENDS[::-1]), "earlier time to a later"),
        (lambda fit: fit.predict(NEW.assign(date=3)), "must hold dates"),
        (lambda fit: fit.predict(SITES, over="week"), "no period 'week'"),
        (lambda fit: fit.check_approximation(), "is exact"),
        (lambda fit: ck.fit(MODEL, fit.data, neighbours=10), "no `neighbours`"),
        (lambda fit: ck.fit(SPACE, fit.data, method="em"), "'em' cannot take"),
        (lambda fit: ck.fit(MODEL, fit.data, mean=0.0), "slope on 'height' drifts"),
        (lambda fit: ck.simulate(MODEL, SITES[["x", "y"]]), "no times"),
        (lambda fit: ck.variogram(fit.data), "cannot take observations with a `time`"),
        (lambda _: ck.fit(MODEL, observe(TABLE.assign(height=range(112)))), "changes with time"),
        (lambda _: ck.fit(SPACE, observe(TABLE.assign(x=range(112)))), "moving platform"),
        (
            lambda _: ck.fit(
                SPACE, observe(network(501, 3).assign(a=range(1503), b=np.sin(range(1503))))
            ),
            "1,000 stations × variables",
        ),
    ],
)
def test_refusals(fit, action, message):
    with pytest.raises(ck.InputError, match=message):
        action(fit)


def test_dates_without_a_time_get_a_hint():
    with pytest.warns(ck.CokrigeWarning, match="--time date"):
        data = ck.Observations(TABLE, ["x", "y"], ["a", "b"])
    with pytest.raises(ck.InputError, match="`time`"):
        ck.fit(SPACE.fix({"nugget": NUGGET}), data).predict(SITES, over="all")


def test_stretches_maximise_the_sum_of_their_likelihoods():
    table = pd.concat([TABLE, TABLE.assign(date=TABLE["date"] + pd.Timedelta(days=14), a=-TABLE.a)])
    model, options = MODEL.fix({"fast.memory": None}), {"stretches": 2, "starts": 1}
    with ThreadPoolExecutor(2) as pool:
        found = ck.fit(model, observe(table), executor=pool, **options)
    memory = found.model.parameters["fast.memory"]
    halves = observe(table[:112]), observe(table[112:])
    models = (MODEL.fix({"fast.memory": memory * each}) for each in (1, 0.97, 1.03))
    sums = [sum(ck.fit(each, half).loglik for half in halves) for each in models]
    assert sums[0] > max(sums[1:])
    assert found.loglik == pytest.approx(ck.fit(found.model, observe(table)).loglik)
