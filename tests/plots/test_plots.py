import io
import subprocess
import sys
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import cokrige
from cokrige import plots

SILL = np.array([[2.0, -0.8], [-0.8, 1.0]])
NUGGET = np.array([[0.3, 0.1], [0.1, 0.2]])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def make_fit(dimension=2, names=("a", "b"), coords=("x", "y", "z"), origin=0.0, **options):
    rng = np.random.default_rng(0)
    coords = list(coords[:dimension])
    table = pd.DataFrame(origin + rng.uniform(0, 10, (40, dimension)), columns=coords)
    table[list(names)] = rng.lognormal(size=(40, 2))
    range_ = 200.0 if options.get("lonlat") else 2.0
    model = cokrige.LCM(names, [cokrige.Exponential(SILL, range_)], nugget=NUGGET)
    return cokrige.fit(model, cokrige.Observations(table, coords, **options))


def every_figure(fit):
    return [
        plots.data(fit.data),
        plots.variograms(fit),
        plots.cross_covariances(fit),
        plots.maps(fit.predict(fit.grid(5)), data=fit.data),
        plots.calibration(fit.cross_validate()),
    ]


def panel(figure, title):
    (found,) = [axes for axes in figure.axes if axes.get_visible() and axes.get_title() == title]
    return found


def test_importing_the_library_leaves_matplotlib_alone():
    code = "import sys, cokrige; cokrige.plots.maps; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_names_stay_text_in_every_figure_and_space(dimension):
    names = ("$a_^$", "_<b>x</b>")
    fit = make_fit(dimension, names, (r"$\no$", "$y_^$", "$z_^$"), log=names[0])
    for figure in every_figure(fit):
        figure.savefig(io.BytesIO(), dpi=20)  # Read as maths, these names would raise here.
        texts = " ".join(text.get_text() for text in figure.findobj(Text))
        assert all(name in texts for name in names)


@pytest.mark.parametrize(("dimension", "lonlat"), [(1, False), (2, False), (3, False), (2, True)])
def test_variograms_show_the_estimates_and_the_closed_form(dimension, lonlat):
    fit = make_fit(dimension, origin=40.0, lonlat=lonlat)
    axes = panel(plots.variograms(fit, bins=6), "a, b")
    table = cokrige.variogram(fit.data, bins=6).query("first == 'a' and second == 'b'")
    np.testing.assert_allclose(
        axes.collections[0].get_offsets(), table[["distance", "semivariance"]]
    )
    h, drawn = axes.lines[0].get_data()
    expected = NUGGET[0, 1] + SILL[0, 1] * (1 - np.exp(-h / (200 if lonlat else 2)))
    # Steps are taken on a sphere, and measured on the ellipsoid.
    np.testing.assert_allclose(drawn, expected, atol=2e-3 if lonlat else 1e-10)


def test_variables_with_no_shared_site_have_an_empty_cross_variogram():
    frame = make_fit().data.frame
    frame.loc[::2, "a"] = frame.loc[1::2, "b"] = np.nan
    axes = panel(plots.variograms(cokrige.Observations(frame, ["x", "y"])), "a, b")
    assert [text.get_text() for text in axes.texts] == ["No shared pairs"]


def test_a_shifted_cross_covariance_peaks_where_the_child_repeats_the_parent():
    kernels = dict.fromkeys("ab", cokrige.Exponential(1.0, 2.0))
    edge = {("a", "b"): cokrige.Pointwise(1.0, shift=(1.5, 0.0))}
    fit = cokrige.fit(cokrige.Conditional(kernels, edge, nugget=[0.1, 0.1]), make_fit().data)
    along_x, along_y = panel(plots.cross_covariances(fit, cutoff=4), "a, b").lines[:2]
    h = along_x.get_xdata()
    np.testing.assert_allclose(along_x.get_ydata(), np.exp(-np.abs(h + 1.5) / 2))
    np.testing.assert_allclose(along_y.get_ydata(), np.exp(-np.hypot(h, 1.5) / 2))


def test_a_grid_with_holes_is_an_image_with_north_up():
    x, y = (each.ravel() for each in np.meshgrid([0.0, 2, 4], [10.0, 11]))
    table = pd.DataFrame({"x": x, "y": y, "a_mean": x + y, "a_sd": 1.0}).iloc[:0:-1]
    (image,) = panel(plots.maps(table), "a: mean").images
    np.testing.assert_equal(image.get_array().filled(np.nan), [[np.nan, 12, 14], [11, 13, 15]])
    assert (image.origin, list(image.get_extent())) == ("lower", [-1, 5, 9.5, 11.5])


def test_scattered_sites_are_dots_and_a_volume_shows_one_layer():
    fit = make_fit()
    prediction = fit.predict(fit.data.sites)
    dots = panel(plots.maps(prediction), "b: standard error").collections[0]
    np.testing.assert_array_equal(dots.get_array(), prediction["b_sd"])
    fit = make_fit(3)
    prediction = fit.predict(fit.grid(3))
    (image,) = plots.maps(prediction, "a", level=-100).axes[0].images
    np.testing.assert_array_equal(image.get_array().ravel(), prediction["a_mean"][:9])


def test_sites_across_the_date_line_are_drawn_in_one_piece():
    table = pd.DataFrame({"lon": [178, -179, 179], "lat": [1, 2, 3], "a": [1.0, 2, 3]})
    figure = plots.data(cokrige.Observations(table, ["lon", "lat"], lonlat=True))
    assert np.ptp(figure.axes[0].collections[0].get_offsets()[:, 0]) == 3


def test_the_coverage_curve_passes_through_the_score():
    validation = make_fit().cross_validate()
    stated, actual = (
        panel(plots.calibration(validation), "Coverage of intervals").lines[1].get_data()
    )
    assert actual[stated == 95] == pytest.approx(100 * validation.scores.loc["b", "coverage"])


def test_many_variables_are_cut_to_a_legible_number_with_a_warning():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 8)), columns=list("xabcdefg"))
    with pytest.warns(cokrige.CokrigeWarning, match="leaves out g"):
        assert len(plots.data(cokrige.Observations(table, "x")).axes) == 6


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: plots.data(fit), "needs Observations, not Fit"),
        (lambda fit: plots.data(fit.data, "A"), "Did you mean 'a'"),
        (lambda fit: plots.variograms(fit, []), "at least one variable"),
        (lambda fit: plots.cross_covariances(fit, cutoff=-1), "cutoff"),
        (lambda fit: plots.maps(fit.data.frame), "A_mean and A_sd"),
        (lambda fit: plots.maps(fit.predict(fit.grid(2)), level=1), "three coordinates"),
        (lambda fit: plots.calibration(fit), "cross_validate"),
    ],
)
def test_a_wrong_argument_is_named(draw, message):
    with pytest.raises(cokrige.InputError, match=message):
        draw(make_fit())


def test_a_logged_variable_is_shown_as_one():
    fit = make_fit(log="a")
    assert [axes.get_title() for axes in plots.calibration(fit.cross_validate()).axes[:2]] == [
        "log a",
        "b",
    ]
    figure = plots.maps(fit.predict(fit.grid(3)))
    for title, middle in (("a: mean", np.geomspace), ("b: mean", np.linspace)):
        norm = panel(figure, title).images[0].norm
        assert norm(middle(norm.vmin, norm.vmax, 3)[1]) == pytest.approx(0.5)


def test_each_direction_has_its_own_dots_and_curve():
    data = make_fit().data
    kernel, stretch = cokrige.Exponential(SILL, 2.0), cokrige.Anisotropy(30, 0.25)
    fit = cokrige.fit(cokrige.LCM(["a", "b"], kernel, nugget=NUGGET, anisotropy=stretch), data)
    figure = plots.variograms(fit, bins=4, directions=[30, 120], robust=True)
    table = cokrige.variogram(data, bins=4, directions=[30, 120], robust=True)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["30°", "120°"]
    axes = panel(figure, "a")
    for number, (direction, reach) in enumerate([(30, 2.0), (120, 0.5)]):
        rows = table[(table["second"] == "a") & (table["direction"] == direction)]
        np.testing.assert_allclose(
            axes.collections[number].get_offsets(), rows[["distance", "semivariance"]]
        )
        h, drawn = axes.lines[number].get_data()
        np.testing.assert_allclose(drawn, NUGGET[0, 0] + SILL[0, 0] * (1 - np.exp(-h / reach)))


def test_the_variogram_map_of_a_slope_has_north_up():
    x, y = np.mgrid[:6, :6].reshape(2, -1)
    table = pd.DataFrame({"$x_^$": x, "y": y, "$a_^$": x + 2.0 * y})
    figure = plots.variogram_map(cokrige.Observations(table, ["$x_^$", "y"]), cells=1, cutoff=1)
    figure.savefig(io.BytesIO(), dpi=20)
    (image,) = panel(figure, "$a_^$").images
    expected = [[4.5, 2, 0.5], [0.5, np.nan, 0.5], [0.5, 2, 4.5]]
    np.testing.assert_allclose(image.get_array().filled(np.nan), expected)
    assert (image.origin, list(image.get_extent())) == ("lower", [-1.5, 1.5, -1.5, 1.5])


def censored_fit(dimension=2):
    table = make_fit(dimension).data.frame
    cells = table["a"].astype(object).mask(table["a"] < 0.6, "<0.6").mask(table["a"] > 3, ">3")
    data = cokrige.Observations(table.assign(a=cells), list("xyz"[:dimension]), log="a")
    model = cokrige.LCM(["a", "b"], [cokrige.Exponential(SILL, 2.0)], nugget=NUGGET)
    return cokrige.fit(model, data), {
        "Below a limit": table["a"] < 0.6,
        "Above a limit": table["a"] > 3,
    }


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_censored_values_are_triangles_with_a_key(dimension):
    fit, sides = censored_fit(dimension)
    figures = [plots.data(fit.data), plots.calibration(fit.cross_validate())]
    if dimension < 3:
        figures.append(plots.maps(fit.predict(fit.grid(4)), data=fit.data))
    for figure in figures:
        marks = [each for axes in figure.axes for each in axes.collections if each.get_gid()]
        counts = {each.get_gid(): len(each.get_offsets()) for each in marks}
        assert counts == {meaning: rows.sum() for meaning, rows in sides.items()}
        assert [text.get_text() for text in figure.legends[0].get_texts()] == list(sides)
    dots = figures[0].axes[0].collections[0]
    assert len(dots.get_offsets()) == 40 - sum(counts.values())


def test_clean_data_get_no_key():
    assert not plots.data(make_fit().data).legends


def test_the_coverage_curve_of_censored_values_passes_through_the_score():
    validation = censored_fit()[0].cross_validate()
    curve = panel(plots.calibration(validation), "Coverage of intervals").lines[0]
    stated, actual = curve.get_data()
    assert actual[stated == 95] == pytest.approx(100 * validation.scores.loc["a", "coverage"])
    assert actual[[0, -1]] == pytest.approx([0, 100])


@pytest.mark.parametrize(
    "look", [plots.variograms, plots.variogram_map, partial(cokrige.variogram, directions=[0, 90])]
)
def test_a_variogram_of_censored_values_warns_once(look):
    data = censored_fit()[0].data
    with pytest.warns(cokrige.CokrigeWarning, match="biased by the limits.* of 'a' ") as caught:
        look(data)
    assert len(caught) == 1
    look(data.subset(variables="b"))


def test_every_transform_is_labelled():
    fit = make_fit(sqrt="a", logit={"b": 100})
    for draw in (plots.variograms, plots.variogram_map, plots.cross_covariances):
        assert {"sqrt a", "logit b"} <= {axes.get_title() for axes in draw(fit).axes}
    titles = [axes.get_title() for axes in plots.calibration(fit.cross_validate()).axes]
    assert titles[:2] == ["sqrt a", "logit b"]
    norm = panel(plots.maps(fit.predict(fit.grid(3)), data=fit.data), "a: mean").images[0].norm
    assert norm((norm.vmin + norm.vmax) / 2) == pytest.approx(0.5)
