"""Normal scores against ranks, Kaplan and Meier's estimate, quadrature and simulation."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import cokrige as ck
from cokrige import CokrigeWarning, InputError, Observations
from cokrige.cli import main
from cokrige.fitted.distributions import Predictive

MODEL = ck.LCM("a", [ck.Exponential(0.8, 15.0)], nugget=0.2)
SHAPES = {
    "lognormal": (np.exp, {}),
    "zeros": (lambda y: np.maximum(y, 0) ** 2, {"floor": {"a": 0}}),
    "rounded": (lambda y: np.exp(y + 1).round(), {}),
    "two humps": (lambda y: y + 20 * (y > 0.5), {}),
    "stated tails": (np.exp, {"tails": {"a": (0, 50)}}),
}


def survey(shape=np.exp, count=120, seed=0):
    sites = np.random.default_rng(seed).uniform(0, 100, (count, 2))
    table = ck.simulate(MODEL, sites, seed=seed).drop(columns="draw")
    return table.assign(a=shape(table["a"]))


def scored(table, **options):
    coords = [name for name in "xyz" if name in table]
    return Observations(table, coords, "a", normal_scores="a", **options)


def fitted(shape, **options):
    return ck.fit(MODEL, scored(survey(SHAPES[shape][0]), **SHAPES[shape][1], **options))


def histogram_mean(data):
    levels = special.ndtri((np.arange(100_000) + 0.5) / 100_000)
    return data.transforms["a"].inverse(levels).mean()


@pytest.mark.parametrize(
    ("shape", "count", "allowed"),
    [("lognormal", 120, 1e-9), ("rounded", 120, 1e-9), ("lognormal", 900, 0.07)],
)
def test_a_score_is_the_normal_quantile_of_the_middle_rank(shape, count, allowed):
    table = survey(SHAPES[shape][0], count)
    expected = special.ndtri((stats.rankdata(table["a"]) - 0.5) / count)
    data = scored(table, decluster=False)
    np.testing.assert_allclose(data.values[:, 0], expected, atol=allowed)
    np.testing.assert_allclose(data.transforms["a"].inverse(data.values[:, 0]), table["a"])


def test_a_weight_counts_as_so_many_copies():
    table = survey().assign(w=np.arange(120) % 3 + 1)
    copies = np.repeat(table["a"].to_numpy(), table["w"])
    expected = special.ndtri((stats.rankdata(copies) - 0.5) / len(copies))
    data = Observations(table, ["x", "y"], normal_scores="a", decluster="w")
    np.testing.assert_allclose(np.repeat(data.values[:, 0], table["w"]), expected, atol=1e-9)
    assert list(data.frame) == ["x", "y", "a"] and "weights in w" in repr(data)


@pytest.mark.parametrize("sign", [1, -1])
def test_several_limits_give_kaplan_and_meiers_distribution(sign):
    table = survey()
    limits = np.random.default_rng(1).choice([0.3, 0.6, 1.2], 120)
    below, values = table["a"] < limits, np.maximum(table["a"], limits)
    cells = [
        f"{'><'[sign > 0]}{sign * v}" if b else sign * v for b, v in zip(below, values, strict=True)
    ]
    data = scored(table.assign(a=cells), decluster=False)
    above = stats.ecdf(stats.CensoredData.right_censored(-values, below)).sf.evaluate
    exact = -values[~below].to_numpy()
    expected = special.ndtri((above(exact) + above(exact - 1e-9)) / 2)
    np.testing.assert_allclose(sign * data.values[~below, 0], expected, atol=1e-6)
    lowest = sign * data.transforms["a"].forward(sign * 0.3)
    assert special.ndtr(lowest) == pytest.approx(above(-0.3), abs=1e-6)


def test_a_floor_holds_the_share_of_the_zeros():
    table = survey(SHAPES["zeros"][0])
    transform = scored(table, floor={"a": 0}, decluster=False).transforms["a"]
    chance = Predictive(np.zeros(1), np.ones(1), transform).exceedance(0)
    assert chance == pytest.approx((table["a"] > 0).mean())


def test_a_heap_with_no_floor_is_named_once():
    model = ck.LCM("a", [ck.Exponential(None, 15.0)], nugget=0.2)
    with pytest.warns(
        CokrigeWarning, match=r"are 0\. They all get one normal score.*`floor`"
    ) as told:
        ck.fit(model, scored(survey(SHAPES["zeros"][0])), starts=1)
    assert len(told) == 1
    assert not ck.fit(model, scored(survey(SHAPES["zeros"][0]), floor={"a": 0}), starts=1).remarks


def test_declustering_undoes_most_of_the_bias_of_sampling_rich_ground():
    walker = ck.datasets.table("walker").rename(columns={"V": "a"})
    grid = walker[(walker["x"] % 20 == 10) & (walker["y"] % 20 == 10)]
    rich = grid.nlargest(40, "a")[["x", "y"]].to_numpy()
    near = np.concatenate([rich + step for step in ([4, 0], [-4, 0], [0, 4], [0, -4], [4, 4])])
    table = pd.concat([grid, pd.DataFrame(near, columns=["x", "y"]).merge(walker)])
    bias = table["a"].mean() - walker["a"].mean()
    assert bias > 100
    assert abs(histogram_mean(scored(table)) - walker["a"].mean()) < 0.25 * bias
    np.testing.assert_allclose(scored(grid).values, scored(grid, decluster=False).values)


def test_replicates_share_their_sites_weight_and_readings_do_not():
    values = np.random.default_rng(0).permutation(np.arange(1.0, 13))
    table = pd.DataFrame({"x": [0.0] * 9 + [10, 20, 30], "a": values, "day": np.arange(12)})
    own = scored(table.assign(w=[1 / 9] * 9 + [1] * 3), decluster="w")
    np.testing.assert_allclose(scored(table).values, own.values)
    in_time = scored(table, time="day")
    np.testing.assert_allclose(in_time.values, scored(table, decluster=False).values)


@pytest.mark.parametrize("layout", ["diagonal", "level", "one site", "holes"])
def test_any_layout_is_declustered(layout):
    table = survey(count=40)
    changes = {
        "diagonal": {"y": 2 * table["x"]},
        "level": {"z": 5.0},
        "one site": {"x": 1.0, "y": 2.0},
        "holes": {"x": np.arange(40) // 10 * 30.0, "y": 0.0, "z": np.arange(40) % 10 * 1.0},
    }
    scores = scored(table.assign(**changes[layout])).values[:, 0]
    np.testing.assert_array_equal(np.argsort(scores), np.argsort(table["a"]))


def test_tails_end_where_they_are_stated_and_amounts_at_zero():
    table = survey()
    least, greatest = table["a"].min(), table["a"].max()
    stated = scored(table, tails={"a": (-1, 50)}, decluster=False).transforms["a"]
    assert stated.inverse([-99, 99]).tolist() == [-1, 50]
    assert special.ndtr(stated.forward(-1)) == pytest.approx(0.1 * 0.5 / 120)
    closed = scored(table, tails={"a": (least, greatest)}).transforms["a"]
    assert closed.inverse([-99, 99]).tolist() == [least, greatest]
    default = scored(table).transforms["a"]
    assert default.inverse(-99) == 0 and default.inverse(6) > default.inverse(5) > greatest
    # Far from zero, the lower tail keeps the table's slope.
    assert scored(table.assign(a=table["a"] + 1000)).transforms["a"].inverse(-5) > 999


@pytest.mark.parametrize("shape", SHAPES)
def test_means_intervals_and_exceedances_match_quadrature(shape):
    fit, sites = fitted(shape), [[20.0, 30.0], [70.0, 60.0], [300.0, 0.0]]
    found = fit.predict(sites, interval=0.8, threshold=1.5)
    normal, transform = fit.predict(sites, back_transform=False), fit.data.transforms["a"]
    nodes = np.linspace(-9, 9, 200_001)
    weights = special.softmax(-(nodes**2) / 2)
    for own, modelled in zip(found.itertuples(), normal.itertuples(), strict=True):
        values = np.interp(
            modelled.a_mean + modelled.a_sd * nodes, transform.scores, transform.values
        )
        assert own.a_mean == pytest.approx(weights @ values, rel=1e-6)
        assert own.a_sd**2 == pytest.approx(weights @ (values - own.a_mean) ** 2, rel=1e-6)
        assert own.a_exceedance == pytest.approx(weights @ (values > 1.5), abs=1e-4)
        assert weights @ (values <= own.a_upper + 1e-12) >= 0.9 - 1e-4
        assert weights @ (values < own.a_upper - 1e-12) <= 0.9 + 1e-4


@pytest.mark.parametrize("shape", ["lognormal", "zeros", "rounded"])
def test_a_block_matches_the_averages_of_draws(shape):
    fit, draws = fitted(shape), 3000
    centres = np.array([[20.0, 30.0], [50.0, 50.0], [70.0, 15.0], [85.0, 80.0]])
    offsets = (np.mgrid[:7, :7].reshape(2, -1).T - 3) * 10 / 7
    points = (centres[:, None] + offsets).reshape(-1, 2)
    field = fit.simulate(points, draws=draws, target="field", back_transform=False)["a"]
    nuggets = np.sqrt(0.2) * special.ndtri((np.arange(1000) + 0.5) / 1000)
    nodes = np.linspace(-7, 7, 300)
    local = fit.data.transforms["a"].inverse(nodes[:, None] + nuggets).mean(axis=1)
    averages = np.interp(field, nodes, local).reshape(draws, 4, -1).mean(axis=2)
    found = fit.predict(centres, block=10, interval=0.9)
    assert (abs(found["a_mean"] - averages.mean(axis=0)) < 0.1 * found["a_sd"]).all()
    np.testing.assert_allclose(found["a_sd"], averages.std(axis=0), rtol=0.1)
    for column, level in {"a_lower": 0.05, "a_median": 0.5, "a_upper": 0.95}.items():
        below = (averages <= found[column].to_numpy()).mean(axis=0)
        np.testing.assert_allclose(below, level, atol=0.04)


def test_a_censored_cell_is_filled_on_its_side_of_the_limit():
    table = survey()
    limits = np.resize([0.3, 1.5], 120)
    below = (table["a"] < limits).to_numpy()
    cells = table["a"].astype(object).mask(below, pd.Series([f"<{limit}" for limit in limits]))
    fit = ck.fit(MODEL, scored(table.assign(a=cells)))
    found, transform = fit.fill(), fit.data.transforms["a"]
    np.testing.assert_array_equal(found["a_mean"][~below], table["a"][~below])
    mean, sd = fit.cross_validate("value").predictions[["mean", "sd"]][below].to_numpy().T
    shares = (np.arange(20_000)[:, None] + 0.5) / 20_000
    chance = stats.norm.cdf(transform.forward(limits[below]), mean, sd)
    values = transform.inverse(mean + sd * special.ndtri(shares * chance))
    np.testing.assert_allclose(found["a_mean"][below], values.mean(axis=0), rtol=0.01)
    np.testing.assert_allclose(found["a_sd"][below], values.std(axis=0), rtol=0.02)


def test_an_average_in_time_matches_the_averages_of_draws():
    table = survey(count=120).assign(x=np.arange(120) % 10 * 9.0, y=0.0, day=np.arange(120) // 10)
    layer = ck.Layer(ck.LCM("a", [ck.Exponential(0.8, 15.0)], nugget=0), 2.0)
    fit = ck.fit(ck.Layered({"fast": layer}, nugget=0.2), scored(table, time="day"))
    site = pd.DataFrame({"x": [40.0], "y": [5.0]})
    found = fit.predict(site, times=(2, 7), over="all")
    drawn = fit.simulate(site, times=(2, 7), draws=6000).groupby("draw")["a"].mean()
    assert found["a_mean"].item() == pytest.approx(drawn.mean(), abs=0.05 * drawn.std())
    assert found["a_sd"].item() == pytest.approx(drawn.std(), rel=0.06)
    block = fit.predict(site, times=(2, 7), over="all", block=0.01, interval=0.9)
    assert block["a_mean"].item() == pytest.approx(found["a_mean"].item(), rel=0.01)
    assert block["a_lower"].item() < block["a_mean"].item() < block["a_upper"].item()


def test_known_errors_follow_the_slope_of_the_true_transform():
    table = survey(count=900)
    data = scored(table.assign(e=0.05 * table["a"]), sd={"a": "e"}, decluster=False)
    ratios = np.sqrt(data.error_variances[:, 0]) / (0.05 / np.log(table["a"]).std())
    assert 0.8 < np.quantile(ratios, 0.05) < np.quantile(ratios, 0.95) < 1.25


def test_the_table_outlasts_subsets_given_values_and_a_file(tmp_path):
    fit = fitted("lognormal")
    transform = fit.data.transforms["a"]
    np.testing.assert_array_equal(fit.data.subset(np.arange(30)).values, fit.data.values[:30])
    ck.fit(MODEL, fit.data.subset(np.arange(30))).save(tmp_path / "part.json")
    assert ck.load(tmp_path / "part.json").data.transforms["a"] == transform
    new = pd.DataFrame({"x": [1.0, 2.0], "y": 3.0, "a": [2 * fit.data.frame["a"].max(), 1.0]})
    assert fit.predict(new, given="a")["a_mean"].tolist() == new["a"].tolist()
    scores = fit.predict(new, given="a", back_transform=False)["a_mean"]
    np.testing.assert_allclose(transform.inverse(scores), new["a"])
    with pytest.raises(InputError, match=r"reach from 0 to .* but it is -1"):
        fit.predict(new.assign(a=-1.0), given="a")

    content = json.loads((tmp_path / "part.json").read_text())
    content["data"]["normal_scores"]["a"]["scores"].reverse()
    (tmp_path / "part.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match="damaged: The normal scores of 'a' need"):
        ck.load(tmp_path / "part.json")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log": "a"}, "only one transform: log or"),
        ({"count": "a"}, "transform"),
        ({"tails": {"a": (1, None)}}, "beyond the ends of its `tails`"),
        ({"tails": {"a": (None, 2)}}, "beyond the ends of its `tails`"),
        ({"tails": {"a": 5}}, "least and its greatest"),
        ({"tails": {"a": (-1, None)}, "floor": {"a": 0}}, "ends at its floor"),
        ({"decluster": -3}, "positive width"),
        ({"decluster": "w"}, "must be positive, but 'w' is empty, zero or negative in row 0"),
        ({"decluster": "a"}, "named twice"),
        ({"decluster": "weight"}, "no column 'weight'"),
        ({"normal_scores": (), "decluster": False}, "name a variable in `normal_scores`"),
        ({"normal_scores": (), "tails": {"a": (0, 99)}}, "must be named in `normal_scores`"),
        ({"normal_scores": "b"}, "no variable to normal_scores 'b'"),
        ({"variables": "b", "normal_scores": "b"}, "at least two different values"),
    ],
)
def test_bad_options_are_refused(options, message):
    table = survey().assign(w=np.arange(120), b=1.0)
    with pytest.raises(InputError, match=message):
        Observations(table, ["x", "y"], **{"variables": "a", "normal_scores": "a"} | options)


def test_a_logarithm_that_misses_the_tail_is_named_and_normal_scores_mend_it():
    table = survey(lambda y: np.exp(0.6 * y + 3 * (y > np.quantile(y, 0.94))), 250)
    model = ck.LCM("a", [ck.Exponential(None, 15.0)])
    logged = ck.fit(model, Observations(table, ["x", "y"], "a", log="a"), starts=1)
    told = f"values average {table['a'].mean():.3g}.* too low. Use `normal_scores`"
    with pytest.warns(CokrigeWarning, match=told):
        logged.cross_validate()
    mended = ck.fit(model, scored(table), starts=1)
    assert not mended.cross_validate().remarks
    with pytest.warns(CokrigeWarning) as caught:
        ck.compare({"one": logged, "two": logged, "scores": mended})
    first, second = (str(each.message) for each in caught)
    assert "Nor can the scores of 'a'" in first and second.startswith(
        "With 'one', 'two': The cross"
    )


def test_the_command_line_takes_the_same_options(tmp_path, capsys):
    table = survey().assign(w=np.arange(120) % 3 + 1, hole=np.arange(120) // 10)
    table.to_csv(tmp_path / "table.csv", index=False)
    words = "--coords x y --vars a --normal-scores a --decluster w --tails a open 50 --starts 1"
    words += " --group hole --cross-validate group --quiet"
    out = tmp_path / "fit.json"
    assert main(["fit", str(tmp_path / "table.csv"), *words.split(), "--out", str(out)]) == 0
    assert "Cross-validation by group" in capsys.readouterr().out
    expected = scored(table, decluster="w", tails={"a": (None, 50)})
    np.testing.assert_allclose(ck.load(out).data.values, expected.values)
    assert ck.load(out).data.transforms["a"].upper == 50
