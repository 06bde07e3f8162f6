"""The Kalman engine against the whole covariance matrix, on a record with every awkward feature."""

import dataclasses

import numpy as np
import pytest

import cokrige as ck
from cokrige.core.engines.dense import Dense
from cokrige.core.engines.kriging import Kriging
from cokrige.core.estimators.objective import Objective
from cokrige.core.estimators.scales import measure
from cokrige.core.parameters.free import FreeParameters
from cokrige.core.samples.points import TIME, Points
from cokrige.core.samples.spaces import Space
from cokrige.core.samples.vector import DataVector
from cokrige.stations import Layer, Layered, Slope, factor
from cokrige.stations.covariance import times_of
from cokrige.stations.engine import Kalman

SPACE = Space(2, lonlat=True)
PLAIN = ck.LCM(["a", "b"], [ck.Exponential()], microscale="diagonal")
SHIFTED = ck.Conditional(
    {"a": ck.Exponential(), "b": ck.Exponential()}, {("a", "b"): ck.Pointwise(shift=True)}
)
MODEL = Layered(
    {
        "fast": Layer(SHIFTED, level="full", slopes={"height": Slope(0.2, 2.0)}),
        "slow": Layer(PLAIN),
        "permanent": Layer(PLAIN, memory=False),
    }
)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-8)


def record(times=12):
    """Uneven steps, gaps, replicates, known errors, and a covariate that varies in time."""
    rng = np.random.default_rng(0)
    places, heights = rng.uniform(8, 12, (6, 2)), rng.normal(size=6)
    station, step = rng.integers(6, size=6 * times), rng.integers(times, size=6 * times)
    context = {TIME: rng.exponential(1, times).cumsum()[step], "height": heights[station]}
    variable, sample = np.nonzero(rng.random((2, len(step))) < 0.75)
    points = Points(places[station], sample, variable, context=context).as_survey(station)
    design = np.column_stack([np.eye(2)[variable], rng.normal(size=len(sample))])
    values, noise = rng.normal(size=len(sample)), rng.choice([0, 0.3], len(sample))
    return DataVector(SPACE, points, values, 0 * values, design, noise)


STACKED = record()
FREE = FreeParameters(MODEL, measure(STACKED, MODEL))
VECTOR = FREE.start + np.random.default_rng(1).normal(0, 0.2, FREE.size)
COVARIANCE = FREE.build(VECTOR).evaluate(SPACE)
ENGINES = Kalman.arrange(STACKED, COVARIANCE), Dense(STACKED)


@pytest.fixture(scope="module")
def factors():
    return [engine.factorise(COVARIANCE) for engine in ENGINES]


def targets(count=12):
    """New sites and stations: before, after, between and at the record's times."""
    rng, known = np.random.default_rng(2), STACKED.points
    sites, heights = rng.uniform(8, 12, (count, 2)), rng.normal(size=count)
    sites[::3], heights[::3] = known.sites[: count // 3], known.context["height"][: count // 3]
    times = np.sort(np.r_[rng.uniform(-9, 30, count - 4), known.context[TIME][:4]])
    return Points.product(sites, [0, 1], {TIME: times, "height": heights})


def test_the_covariance_is_the_sum_of_its_layers():
    kernel = ck.Exponential(sill=2.0, range=3.0)
    space, slopes = ck.LCM(["a"], [kernel], microscale=0.5), {"x": Slope(1.0, 2.0, sill=0.7)}
    layers = {"fading": Layer(space, 4.0, 0.3, slopes), "permanent": Layer(space, False)}
    covariance = Layered(layers, nugget=0.1).covariance_in(Space(1))
    context = {TIME: np.array([0.0, 1, 2]), "x": np.array([3.0, 3, 5])}
    points = Points.product(np.array([[0.0], [0], [6]]), [0], context)
    far = 2 * np.exp(-2)
    expected = [3.5 + 2.5 + 0.1, 3.5 * np.exp(-1 / 4) + 2.5, (far + 1.7) * np.exp(-2 / 4) + far]
    close(covariance.between(points, points)[0], expected)


@pytest.mark.parametrize("restricted", [False, True])
def test_likelihood_and_gradient(restricted):
    ours, dense = (Objective(FREE, engine, restricted)(VECTOR) for engine in ENGINES)
    assert dense[0] < 1e4
    close(ours[0], dense[0])
    close(ours[1], dense[1])


def test_a_thinned_likelihood_is_that_of_its_values():
    stacked = record(60)
    part = Kalman.arrange(stacked, COVARIANCE).thinned(100)
    assert part.size < len(stacked.values) / 2
    close(part.loglik(COVARIANCE), Dense(stacked.take(part.rows)).loglik(COVARIANCE))


def test_the_information_is_the_average_information():
    objective = Objective(FREE, ENGINES[0], False)
    found = objective.information(VECTOR, 10)
    dense, design = ENGINES[1], STACKED.design
    inverse = np.linalg.inv(dense.matrix(COVARIANCE))
    weighted = inverse @ design
    projected = inverse - weighted @ np.linalg.solve(design.T @ weighted, weighted.T)
    changes = []
    for move in 1e-4 * np.eye(FREE.size):
        up, down = (dense.matrix(objective.covariance(VECTOR + each)) for each in (move, -move))
        changes.append((up - down) @ projected @ STACKED.values / 2e-4)
    extra = found - np.array(changes) @ projected @ np.transpose(changes) / 2
    np.testing.assert_allclose(extra, np.diag(np.diag(extra).clip(0)), atol=1e-4)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("source", [None, "fast", "permanent"])
def test_predictions(factors, size, source):
    wanted = COVARIANCE.without_nugget(lambda term: term.source == source) if source else COVARIANCE
    ours, dense = (each.krige(targets(), wanted, size) for each in factors)
    close(ours[0], dense[0])
    close(ours[1], dense[1])
    close(*(each.regression().coefficients for each in factors))


def test_gaps_share_the_nugget_of_their_samples(factors):
    every = STACKED.points.in_samples(np.tile(np.arange(72), 2), np.repeat([0, 1], 72))
    ours, dense = (each.krige(every, COVARIANCE, 1) for each in factors)
    close(ours[0], dense[0])
    close(ours[1], dense[1])


@pytest.mark.parametrize("by", ["value", "site", "time", "large"])
def test_leaving_out(factors, by, monkeypatch):
    points = STACKED.points
    labels = {"value": np.arange(len(points)), "time": times_of(points)}.get(by, points.site_ids)
    if by == "large":
        monkeypatch.setattr(factor, "_LARGEST_BLOCK", 15)
    groups = [np.flatnonzero(labels == each) for each in np.unique(labels)]
    close(*(each.leave_out(groups) for each in factors))


def test_forecasts_use_earlier_times_alone(factors):
    errors, variances = factors[0].forecast()
    times = times_of(STACKED.points)
    assert np.isnan(errors[times == times.min()]).all()
    for time in np.unique(times)[3::4]:
        rows = np.flatnonzero(times <= time)
        now = np.flatnonzero(times[rows] == time)
        dense = Dense(STACKED.take(rows)).factorise(COVARIANCE).leave_out([now])
        close([errors[rows[now]], variances[rows[now]]], np.array(dense)[:, now])


def test_averages_over_space_and_time(factors):
    rng, fields = np.random.default_rng(3), COVARIANCE.without_nugget()
    sites, heights, weights = rng.uniform(8, 12, (6, 2)), rng.normal(size=6), rng.random((2, 3))
    regions = Points.product(sites, [1], {"height": heights})
    periods = [np.array([2.0, 3, 5.5]), np.array([-4.0]), np.unique(times_of(STACKED.points))]
    found = factors[0].krige_averages(regions, weights, [([0, 1], t) for t in periods], fields)
    for times, (weighted, variances) in zip(periods, found, strict=True):
        context = {TIME: np.tile(times, 6), "height": heights.repeat(len(times))}
        points = Points.product(sites.repeat(len(times), axis=0), [1], context)
        shares = weights.repeat(len(times), axis=1) / len(times)
        columns, matrices = factors[1].krige(points, fields, shares.shape[1])
        close(weighted, np.einsum("rp,rpk->rk", shares, columns.reshape(2, -1, 4)))
        close(variances, np.einsum("ri,rij,rj->r", shares, matrices, shares))


class Units:
    """Stands in for a generator. Each normal number is 1 in one draw of its own, and else 0."""

    used = 0

    def standard_normal(self, shape):
        rows = int(np.prod(shape[:-1]))
        self.used += rows
        assert self.used <= shape[-1]
        return np.eye(rows, shape[-1], self.used - rows).reshape(shape)


@pytest.mark.parametrize("own", [False, True])
def test_draws_have_the_exact_moments(factors, own):
    points = STACKED.points.in_samples(np.arange(20), np.arange(20) % 2) if own else targets()
    normals = np.empty((len(points), 2000))
    weighted, errors = factors[0].draw(points, COVARIANCE, STACKED.columns, normals, Units())
    expected, explained = factors[1].explain(points, COVARIANCE, len(points), factors[1].whitened)
    close(weighted, expected)
    close(errors @ errors.T, COVARIANCE.between(points, points) - explained[0])


def test_a_known_mean():
    stacked = dataclasses.replace(STACKED, design=STACKED.design[:, :0])
    engines = Kalman.arrange(stacked, COVARIANCE), Dense(stacked)
    krigings = [Kriging(engine.factorise(COVARIANCE)) for engine in engines]
    ours, dense = (each.predict(targets(), np.zeros((24, 0)), COVARIANCE) for each in krigings)
    close(ours[0], dense[0])
    close(ours[1], dense[1])
    assert np.isfinite(krigings[0].factor.forecast()).all()
