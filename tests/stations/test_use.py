"""Stations through the command line, files, `select` and the figures."""

import numpy as np
import pandas as pd
import pytest

import cokrige as ck
from cokrige.cli import main
from cokrige.stations.factor import layered
from cokrige.stations.variogram import variogram_in_time

pytestmark = pytest.mark.filterwarnings("ignore:The fit lies on a boundary")


def record():
    """Ten stations for twenty days. The values fall with height, and `noise` explains nothing."""
    rng = np.random.default_rng(0)
    stations = pd.DataFrame(rng.uniform(0, 10, (10, 3)).round(2), columns=["x", "y", "height"])
    stations["code"] = [f"S{number}" for number in range(10)]
    table = pd.DataFrame({"date": pd.date_range("2005-01-22", periods=20)}).merge(stations, "cross")
    weather = np.repeat(rng.normal(size=20).cumsum() / 2, 10)
    table["a"] = (weather - table["height"] + rng.normal(0, 0.3, 200)).round(3)
    table["b"] = (weather + rng.normal(0, 0.3, 200)).round(3)
    table.loc[5::7, "a"] = np.nan
    return stations, table


STATIONS, TABLE = record()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stations")
    readings = TABLE[["code", "a"]].assign(date=TABLE["date"].dt.strftime("%d.%m.%Y"))
    readings.assign(code=readings["code"].str.lower()).to_csv(folder / "in.csv", index=False)
    STATIONS[::-1].to_csv(folder / "stations.csv", index=False, sep=";", decimal=",")
    options = [
        "--coords",
        "x",
        "y",
        "--time",
        "date",
        "--vars",
        "a",
        "--kernels",
        "exponential",
        "--starts",
        "1",
        "--quiet",
    ]
    files = [folder / "in.csv", "--stations", folder / "stations.csv", "--out", folder / "fit.json"]
    assert main(["fit", *map(str, files), *options, "--cross-validate", "future"]) == 0
    return folder / "fit.json"


def test_readings_are_joined_to_their_stations_and_filled(saved, tmp_path):
    assert main(["fill", str(saved), "--out", str(tmp_path / "out.csv"), "--quiet"]) == 0
    filled = pd.read_csv(tmp_path / "out.csv")
    assert list(filled["date"]) == list(TABLE["date"].dt.strftime("%Y-%m-%d"))
    np.testing.assert_allclose(filled[["x", "y"]], TABLE[["x", "y"]])
    np.testing.assert_allclose(filled["a_mean"].where(filled["a_sd"] == 0), TABLE["a"])


@pytest.mark.parametrize("over", [None, "month"])
def test_maps_through_time_have_a_time_axis(saved, tmp_path, over):
    xarray = pytest.importorskip("xarray")
    times, out = ["2005-01-30", "2005-02-02"], tmp_path / "maps.nc"
    options = ["--grid", "3", "--times", *times, "--out", str(out), "--quiet"]
    assert main(["predict", str(saved), *options, *(["--over", over] if over else [])]) == 0
    fit = ck.load(saved)
    expected = fit.predict(fit.grid(3), times=times, over=over)
    with xarray.open_dataset(out) as maps:
        assert maps["a_mean"].dims == ("date", "y", "x")
        assert list(maps.indexes["date"]) == list(expected["date"].unique())
        np.testing.assert_allclose(maps["a_sd"].to_numpy().ravel(), expected["a_sd"])
    with pytest.raises(ck.InputError, match="holds one time"):
        ck.write_table(expected, tmp_path / "maps.tif")


def test_rows_are_joined_only_at_equal_times(tmp_path):
    first, second = TABLE[["x", "y", "date", "a"]][:150], TABLE[["x", "y", "date", "b"]][50:]
    first.to_csv(tmp_path / "a.csv", index=False)
    second.to_csv(tmp_path / "b.csv", index=False, date_format="%m/%d/%Y")
    stacked = pd.concat([each.melt(["x", "y", "date"]) for each in (first, second)])
    stacked.to_csv(tmp_path / "long.csv", index=False)
    options = {"coords": ["x", "y"], "time": "date"}
    for table in (
        ck.read_table([tmp_path / "a.csv", tmp_path / "b.csv"], **options),
        ck.read_table(tmp_path / "long.csv", long=("variable", "value"), **options),
    ):
        assert list(table["date"]) == list(TABLE["date"])
        np.testing.assert_allclose(table["b"][50:], second["b"])


def test_select_keeps_the_covariate_that_matters():
    table = TABLE.assign(noise=np.random.default_rng(1).normal(size=200))
    data = ck.Observations(
        table[:100], ["x", "y"], "a", time="date", covariates=["height", "noise"]
    )
    fit = ck.select(data, report=None, standard_errors=False, progress=False)
    assert fit.covariates == ["height"]
    assert fit.coefficients["estimate"]["a", "height"] == pytest.approx(-1, abs=0.1)


def test_the_variogram_in_time_is_that_of_its_pairs(saved):
    fit = ck.load(saved)
    stacked, covariance = fit._predictor.stacked, layered(fit._predictor.covariance)
    own = variogram_in_time(stacked, np.array([2]), covariance).iloc[0]
    points, times = stacked.points, fit.data.times[stacked.points.sample]
    i, j = np.nonzero((points.site_ids[:, None] == points.site_ids) & (times[:, None] == times - 2))
    matrix = covariance.between(points, points)
    assert (own["distance"], own["pairs"]) == (0, len(i))
    assert own["semivariance"] == pytest.approx(
        np.mean((stacked.values[i] - stacked.values[j]) ** 2) / 2
    )
    assert own["model"] == pytest.approx(np.mean(matrix[i, i] - matrix[i, j]))


def test_figures(saved):
    import matplotlib.pyplot as plt

    fit = ck.load(saved)
    series = ck.plots.series(fit, STATIONS[["x", "y"]].iloc[5]).axes[0]
    assert len(series.lines[0].get_xdata()) == 20
    assert len(ck.plots.variograms_in_time(fit).axes[0].lines) == 4
    maps = ck.plots.maps(fit.predict(fit.grid(4), over="month"), data=fit.data)
    assert maps.axes[2].get_title() == "a: mean\n2005-02-01, over 10 steps"
    assert len(ck.plots.data(fit.data).axes[0].collections[0].get_offsets()) == 10
    plt.close("all")


def test_a_mistyped_year_is_named_and_a_second_campaign_is_not():
    slipped = TABLE.assign(date=TABLE["date"].mask(TABLE.index == 7, pd.Timestamp("2050-01-22")))
    with pytest.warns(ck.CokrigeWarning, match="2050-01-22, while the rest run from 2005-01-22 to"):
        ck.Observations(slipped, ["x", "y"], "b", time="date")
    later = TABLE[:30].assign(date=TABLE["date"] + pd.Timedelta(days=900))
    assert len(ck.Observations(pd.concat([TABLE, later]), ["x", "y"], "b", time="date")) == 230


@pytest.mark.parametrize(
    ("hours", "last", "steps"),
    [
        (24, "2005-02", [10, 28]),
        (24, "Feb 2005", [10, 28]),
        (24, "2005-02-01", [10, 1]),
        (6, "1st February 2005", [40, 4]),
        (6, "2005-02-01 06:00", [40, 2]),
    ],
)
def test_a_last_month_or_day_is_included_whole(hours, last, steps):
    start = TABLE["date"][0]
    table = TABLE.assign(date=start + (TABLE["date"] - start) * hours / 24)
    layer = ck.Layer(ck.LCM("b", [ck.Exponential(1.0, 3.0)]), memory=2.0)
    model = ck.Layered({"weather": layer}, nugget=0.1)
    fit = ck.fit(model, ck.Observations(table, ["x", "y"], "b", time="date"))
    assert list(fit.predict([[5, 5]], times=[start, last], over="month")["steps"]) == steps
