"""The scan of shifts, and the search that starts from it."""

import pickle

import numpy as np
import pandas as pd
import pytest

import cokrige
from cokrige import Conditional, Exponential, Observations, ParsimoniousMatern, Pointwise, plots
from cokrige.core.estimators.lags import RIVAL_SHIFT
from cokrige.fitting import fit_quietly
from cokrige.selection.shifts import shift_map

QUICK = {"starts": 1, "standard_errors": False, "progress": False}
SHIFT = np.array([3.5, -2.5])
KERNELS = {"a": Exponential(), "b": Exponential()}
MODEL = Conditional(KERNELS, {("a", "b"): Pointwise(shift=True)})


def copies(sites, shifts, length=1.0, lonlat=False):
    """Return one field at the sites, and then at the sites plus each shift."""
    field = cokrige.LCM(["a"], [cokrige.Matern(1.0, length, 1.0)], nugget=0.02)
    moved = np.concatenate([sites, *(sites + shift for shift in shifts)])
    return (
        cokrige.simulate(field, moved, lonlat=lonlat)["a"]
        .to_numpy(copy=True)
        .reshape(-1, len(sites))
    )


def survey(sites, lonlat=False, **columns):
    coords = list("xyz"[: sites.shape[1]])
    table = pd.DataFrame(sites, columns=coords).assign(**columns)
    return Observations(table, coords, list(columns), lonlat=lonlat)


def square(count, dimension=2):
    return np.random.default_rng(0).uniform(0, 10, (count, dimension))


def shift_of(fit, pair=(0, 1)):
    return fit.model.shifted_pairs(fit.data.space.dimension)[pair]


def test_the_evidence_is_the_gain_of_a_regression_on_the_kriged_parent():
    sites = square(120)
    a, moved = copies(sites, [[1, 1]])
    data = survey(sites, a=a, b=0.5 * moved + np.random.default_rng(1).normal(0, 0.6, 120))
    alone = fit_quietly(Conditional(dict.fromkeys("ab", cokrige.Matern())), data, **QUICK)
    matrix = alone.model.covariance({"b": sites}) + alone.model.parameters["nugget[b]"] * np.eye(
        120
    )
    whiten = np.linalg.inv(np.linalg.cholesky(matrix))

    def gain(shift):
        design = np.column_stack([np.ones(120), alone.predict(sites + shift, "a")["a_mean"]])
        values = whiten @ data.frame["b"]
        plain, full = (np.linalg.lstsq(whiten @ design[:, :k], values)[1][0] for k in (1, 2))
        return 60 * np.log(plain / full)

    found = shift_map(data, "a", "b")
    best = found.peaks()[0]
    assert best.evidence == pytest.approx(gain(best.shift), rel=0.2)
    row = len(found.axes[0]) // 2 + 3
    exact = [gain([found.axes[0][row], north]) for north in found.axes[1][::3]]
    assert np.corrcoef(exact, found.evidence[row, ::3])[0, 1] > 0.95


@pytest.mark.parametrize("count", [300, 1200])
def test_the_scan_finds_both_of_two_shifts_with_their_signs(count):
    sites, weak = square(count), np.array([-1.0, 0.5])
    a, first, second = copies(sites, [SHIFT, weak], 0.5)
    peaks = shift_map(survey(sites, a=a, b=first - 0.7 * second), "a", "b").peaks()
    for peak, truth, sign in zip(peaks, (SHIFT, weak), (1, -1), strict=False):
        assert peak.shift == pytest.approx(truth, abs=0.25)
        assert np.sign(peak.correlation) == sign


@pytest.mark.parametrize("shift", [[3.0], [2.0, -1.0, 1.5]])
def test_a_shift_on_a_line_or_in_a_volume(shift):
    sites = square(60 * len(shift), len(shift))
    a, b = copies(sites, [shift], 0.2 if len(shift) == 1 else 1.5)
    fit = fit_quietly(MODEL, survey(sites, a=a, b=b), **QUICK)
    assert shift_of(fit) == pytest.approx(shift, abs=0.3)
    marks = plots.shifts(fit).axes[0].collections
    assert marks[-1].get_offsets()[0, 0] == pytest.approx(shift_of(fit)[0])


def test_a_shift_across_the_date_line():
    sites = square(120) + np.array([175, 50])
    a, b = copies(sites, [SHIFT], 70, lonlat=True)
    sites[:, 0] = (sites[:, 0] + 180) % 360 - 180
    fit = fit_quietly(MODEL, survey(sites, lonlat=True, a=a, b=b), **QUICK)
    assert shift_of(fit) == pytest.approx(SHIFT, abs=0.3)


@pytest.mark.parametrize("neighbours", [None, 15])
def test_a_far_shift_with_censoring_and_variables_at_different_sites(neighbours):
    sites = square(240)
    a, b = copies(sites, [SHIFT], 0.8)
    limit = np.quantile(b, 0.15)
    cells = np.where(b < limit, f"<{limit}", b.astype(str)).astype(object)
    a[::2], cells[1::2] = np.nan, None
    fit = fit_quietly(MODEL, survey(sites, a=a, b=cells), neighbours=neighbours, **QUICK)
    assert fit.data.censoring.any()
    assert shift_of(fit) == pytest.approx(SHIFT, abs=0.3)


def test_each_of_three_variables_gets_its_own_shift():
    sites = square(90)
    a, b, c = copies(sites, [SHIFT, [-2, -2]], 0.8)
    model = ParsimoniousMatern(list("abc"), smoothness=1.5, shift=True)
    fit = fit_quietly(model, survey(sites, a=a, b=b, c=-c), **QUICK)
    assert shift_of(fit) == pytest.approx(SHIFT, abs=0.3)
    assert shift_of(fit, (0, 2)) == pytest.approx([-2, -2], abs=0.3)


@pytest.fixture(scope="module")
def two_ways():
    """A survey that is its own mirror image, so that each shift has a twin that is just as good."""
    half = square(60) * [0.5, 1] + [0.05, 0]
    sites = np.concatenate([half, half * [-1, 1]])
    field = cokrige.LCM(["a"], [cokrige.Matern(1.0, 0.8, 1.0)], nugget=0.02)
    moved = np.concatenate([half, half + np.array([1.5, 2]), half + np.array([-1.5, 2])])
    a, right, left = cokrige.simulate(field, np.abs(moved))["a"].to_numpy().reshape(3, -1)
    return survey(sites, a=np.tile(a, 2), b=np.tile(left + right, 2))


@pytest.fixture(scope="module")
def either_way(two_ways):
    return fit_quietly(MODEL, two_ways, **QUICK)


def test_a_rival_summit_is_named(either_way):
    (remark,) = (each for each in either_way.remarks if each.startswith(RIVAL_SHIFT))
    east, north = shift_of(either_way)
    assert abs(east) > 1
    assert f"The best is ({east:.2f}, {north:.2f})" in remark
    assert f"only 0.0 lower at ({-east:.2f}, {north:.2f})" in remark


def test_a_fixed_coordinate_or_a_given_start_is_kept_to(two_ways, either_way):
    east, north = shift_of(either_way)
    partly = fit_quietly(MODEL.fix({"a->b.shift": (-east, None)}), two_ways, **QUICK)
    started = fit_quietly(MODEL, two_ways, start={"a->b.shift": (-east, north)}, **QUICK)
    for fit in (partly, started):
        assert shift_of(fit) == pytest.approx((-east, north), abs=0.05)
    assert not any(each.startswith(RIVAL_SHIFT) for each in started.remarks)


def test_a_shared_nugget_is_no_evidence_for_a_shift_of_zero():
    sites = square(150)
    a, b = copies(sites, [[2, 0]])
    spoon = np.random.default_rng(1).normal(0, 1, 150)
    data = survey(sites, a=a + spoon, b=b + spoon)
    model = Conditional(KERNELS, {("a", "b"): Pointwise(shift=True)}, nugget="full")
    fit = fit_quietly(model, data, **QUICK)
    assert shift_of(fit) == pytest.approx([2, 0], abs=0.3)
    plain, allowed = (shift_map(source, "a", "b") for source in (data, fit))
    zero = tuple(len(axis) // 2 for axis in plain.axes)
    assert allowed.evidence[zero] < 2 < 5 < plain.evidence[zero]
    assert pickle.loads(pickle.dumps(fit)).loglik == fit.loglik


@pytest.mark.parametrize(
    ("variables", "message"),
    [(["a"], "needs two variables"), (["a", "a"], "named twice"), (["a", "c"], "no variable 'c'")],
)
def test_the_plot_needs_two_variables(two_ways, variables, message):
    with pytest.raises(cokrige.InputError, match=message):
        plots.shifts(two_ways, variables)
