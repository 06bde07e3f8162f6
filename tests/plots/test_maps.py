"""Maps of any column, and sections. The tables are made by hand, so each pixel is known."""

import io
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import cokrige
from cokrige import plots
from cokrige.tables.notes import write_notes

XY, XYZ = ["x", "y"], ["x", "y", "z"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def lattice(**axes):
    """Return the sites of a grid in a shuffled order, with a value that spells each one's place."""
    table = pd.DataFrame(itertools.product(*axes.values()), columns=list(axes), dtype=float)
    table["a_mean"] = table.to_numpy() @ [1, 1e3, 1e6][: len(axes)]
    return table.assign(a_sd=1.0).sample(frac=1, random_state=0)


PLANE = lattice(x=[0, 1, 2], y=[5, 6]).eval("a_exceedance = 0.3 + x / 10")
VOLUME = lattice(x=[0, 100, 200, 300], y=[0, 50, 100], z=[10, 12])


def titled(figure):
    return {axes.get_title(): axes for axes in figure.axes if axes.get_visible()}


def pixels(axes):
    return axes.images[0].get_array().filled(np.nan)


def test_probabilities_run_from_0_to_1_and_other_columns_over_their_values():
    table = PLANE.eval("risk = a_exceedance").eval("cost = a_exceedance")
    table["percent_exceedance"] = 100 * table["a_exceedance"]
    columns = ["a_exceedance", "cost", "percent_exceedance"]
    drawn = titled(plots.maps(table, columns=columns, probabilities="risk"))
    assert list(drawn) == [*columns, "risk"]
    limits = [axes.images[0].get_clim() for axes in drawn.values()]
    np.testing.assert_allclose(limits, [(0, 1), (0.3, 0.5), (30, 50), (0, 1)])
    np.testing.assert_allclose(pixels(drawn["risk"]), [[0.3, 0.4, 0.5]] * 2)
    # A scale that only darkens can be read with no sense of colour at all.
    colours = drawn["risk"].images[0].to_rgba(np.linspace(0, 1, 20))[:, :3]
    assert (np.diff(colours @ [0.2126, 0.7152, 0.0722]) < 0).all()


def test_columns_follow_any_variables_that_are_named():
    figure = plots.maps(PLANE, "a", columns="a_exceedance")
    assert list(titled(figure)) == ["a: mean", "a: standard error", "a_exceedance"]


def test_a_probability_along_a_line_keeps_its_scale():
    (axes,) = plots.maps(PLANE.query("y == 5"), columns="a_exceedance", coords="x").axes
    np.testing.assert_allclose(axes.lines[0].get_xydata(), [[0, 0.3], [1, 0.4], [2, 0.5]])
    assert axes.get_ylim() == pytest.approx((0, 1), abs=0.05)


def test_classes_are_named_in_plain_text():
    table = PLANE.assign(hot=True, **{"$c_^$": PLANE["x"].map({0: "$b_^$", 2: "clean"})})
    figure = plots.maps(table, columns=["$c_^$", "hot"])
    figure.savefig(io.BytesIO(), dpi=20)  # Read as maths, these names would raise here.
    for title, expected in {"$c_^$": ["$b_^$", None, "clean"], "hot": ["True"] * 3}.items():
        bar = titled(figure)[title].images[0].colorbar.ax
        key = {tick.get_position()[1]: tick.get_text() for tick in bar.get_yticklabels()}
        assert [key.get(code) for code in pixels(titled(figure)[title])[0]] == expected


def test_the_coordinates_come_from_the_option_the_notes_or_the_data():
    table = PLANE[["a_exceedance", "y", "x"]]
    noted = table.copy()
    write_notes(noted, coords=XY)
    data = cokrige.Observations(PLANE, XY, "a_mean")
    for source, options in ((table, {"coords": XY}), (noted, {}), (table, {"data": data})):
        (axes,) = plots.maps(source, columns="a_exceedance", **options).axes
        np.testing.assert_allclose(pixels(axes), [[0.3, 0.4, 0.5]] * 2)


def test_a_column_through_time_has_one_scale():
    table = pd.concat([PLANE.assign(t=t, cost=t + PLANE["x"]) for t in (20, 10)])
    write_notes(table, coords=XY, time="t")
    drawn = titled(plots.maps(table, columns="cost"))
    assert {axes.images[0].get_clim() for axes in drawn.values()} == {(10, 22)}
    np.testing.assert_array_equal(pixels(drawn["cost\n20"]), [[20, 21, 22]] * 2)


@pytest.mark.parametrize(
    ("section", "title", "lowest"),
    [
        ({"y": 60}, "y = 50", 50e3 + np.array([0, 100, 200, 300])),
        ({"x": 170}, "x = 200", 200 + np.array([0, 50e3, 100e3])),
    ],
)
def test_a_section_is_the_nearest_plane_with_height_upwards(section, title, lowest):
    axes = titled(plots.maps(VOLUME, section=section))[f"a: mean\n{title}"]
    np.testing.assert_array_equal(pixels(axes), [lowest + 10e6, lowest + 12e6])
    assert (axes.images[0].origin, axes.get_ylim()) == ("lower", (9, 13))
    assert axes.get_aspect() > 1
    assert axes.get_ylabel() == f"z\n(stretched ×{axes.get_aspect():.0f})"


def test_a_section_marks_only_the_samples_in_its_own_cells():
    samples = pd.DataFrame({"x": [10, 20, 30], "y": [30, 70, 80], "z": [10, 11, 12], "a": 1.0})
    data = cokrige.Observations(samples.assign(a=[1, 2, 4]), XYZ)
    axes = plots.maps(VOLUME, data=data, section={"y": 50}).axes[1]
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), [[10, 10], [20, 11]])


def test_sites_in_one_vertical_plane_are_a_section_by_default():
    assert "a: mean\ny = 100" in titled(plots.maps(VOLUME.query("y == 100")))
    table = lattice(x=[0, 3, 6], z=[1, 2]).eval("y = 20 - 4 * x / 3")
    (axes,) = plots.maps(table, columns="y", coords=XYZ).axes
    np.testing.assert_allclose(pixels(axes), [[20, 16, 12]] * 2)
    # The sites are 5 apart.
    assert axes.get_xlim() == pytest.approx((-2.5, 12.5))
    assert axes.get_xlabel() == "Distance from (0; 20)\ntowards (6; 12)"


def test_a_grid_of_many_thin_layers_shows_its_middle_one():
    assert "a: mean\nz = 5" in titled(plots.maps(lattice(x=[0, 1], y=[0, 1], z=range(11))))


@pytest.mark.parametrize(("width", "height", "count"), [(800, 500, 2), (40, 120, 2), (3e3, 4e3, 5)])
def test_large_coordinates_are_written_in_full_and_do_not_touch(width, height, count):
    table = lattice(x=np.linspace(0, width, 3) + 4_512_000, y=np.linspace(0, height, 3) + 7e6)
    names = list("bcdef"[:count])
    figure = plots.maps(table.assign(**dict.fromkeys(names, table["x"])), columns=names)
    figure.draw_without_rendering()
    axes = titled(figure)[names[-1]]
    ticks = axes.get_xticklabels()
    assert ticks
    assert [tick.get_text() for tick in ticks] == [f"{x:,.0f}" for x in axes.get_xticks()]
    boxes = [tick.get_window_extent() for tick in ticks]
    assert all(left.x1 + 2 < right.x0 for left, right in itertools.pairwise(boxes))
    assert "7,000,000" in [tick.get_text() for tick in figure.axes[0].get_yticklabels()]


@pytest.mark.parametrize(
    ("cells", "floor", "zeros", "limits"),
    [
        ([0, 0, "<0.5"], {"a": 0}, 2, 1),
        ([0, 0.2, 0.7], {"a": 0.5}, 0, 2),
        (["<0", 0, 0.7], None, 0, 1),
    ],
)
def test_a_true_zero_is_a_value_and_a_limit_is_still_a_limit(cells, floor, zeros, limits):
    samples = PLANE[XY].assign(a=[*cells, 1.0, 2.0, 3.0])
    data = cokrige.Observations(samples, XY, floor=floor)
    of_data = plots.data(data)
    for figure in (of_data, plots.maps(PLANE, data=data)):
        marks = [each for axes in figure.axes for each in axes.collections if each.get_gid()]
        assert sum(len(each.get_offsets()) for each in marks) == limits
    assert (f"{zeros} at zero" in of_data.axes[0].get_title()) == bool(zeros)
    assert f"{limits} censored" in of_data.axes[0].get_title()


def test_dry_days_alone_need_no_key():
    data = cokrige.Observations(PLANE[XY].assign(a=[0, 0, 1, 2, 3, 4]), XY, floor={"a": 0})
    assert not any("limit" in text.get_text() for text in plots.data(data).findobj(Text))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (PLANE, {"columns": "a_exceedence"}, "Did you mean 'a_exceedance'"),
        (PLANE, {"probabilities": "y"}, "between 0 and 1, but 'y' has"),
        (PLANE.assign(b="dig"), {"probabilities": "b"}, "'b' holds no numbers"),
        (PLANE.assign(b=np.nan), {"columns": "b"}, "'b' has no values"),
        (VOLUME.assign(b=VOLUME["a_mean"].astype(str)), {"columns": "b"}, "12 classes"),
        (PLANE[["x", "y", "a_sd"]], {"columns": "a_sd"}, "`coords`"),
        (PLANE.assign(x="east"), {}, "'x' is not numeric"),
        (PLANE.assign(x=np.nan), {}, "nothing to map"),
        (PLANE.rename(columns={"x": "draw"}), {}, "several draws"),
        (PLANE, {"section": {"x": 1}}, "three coordinates"),
        (VOLUME, {"section": 50}, "one coordinate and its value"),
        (VOLUME, {"section": {"z": 10}}, "give a `level`"),
        (VOLUME, {"section": {"north": 10}}, "no horizontal coordinate 'north'"),
        (VOLUME, {"section": {"x": np.nan}}, "finite number"),
        (VOLUME, {"section": {"x": 0}, "level": 10}, "not both"),
        (VOLUME.assign(x=range(24)), {"section": {"x": 3}}, "needs a grid"),
    ],
)
def test_what_cannot_be_drawn_is_named(table, options, message):
    with pytest.raises(cokrige.InputError, match=message):
        plots.maps(table, **options)


def test_the_calibration_marks_a_limit_and_no_dry_day():
    samples = PLANE[XY].assign(a=[0, 0, "<0.5", 2, 3, 4])
    data = cokrige.Observations(samples, XY, sqrt="a", floor={"a": 0})
    fit = cokrige.fit(cokrige.LCM("a", [cokrige.Exponential(1.0, 1.0)], nugget=0.5), data)
    with cokrige.errors.silenced():  # Six made-up values may well seem biased.
        panel = plots.calibration(fit.cross_validate()).axes[0]
    assert [len(each.get_offsets()) for each in panel.collections] == [5, 1]
