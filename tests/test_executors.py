"""Work spread over threads, processes or a Dask cluster gives what one process gives."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import cokrige as ck
from cokrige.support import parallel

TRUTH = ck.Conditional(
    {"a": ck.Exponential(1.0, 2.0), "b": ck.Exponential(0.3, 2.0)},
    {("a", "b"): ck.Bisquare(0.5, 1.5)},
    nugget=[0.1, 0.1],
)


def simulated(count):
    sites = np.random.default_rng(0).uniform(0, np.sqrt(count), (count, 2))
    return ck.Observations(ck.simulate(TRUTH, sites, neighbours=20), ["x", "y"], ["a", "b"])


@pytest.fixture(params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "threads":
        with ThreadPoolExecutor(3) as pool:
            yield pool
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        distributed = pytest.importorskip("distributed")
        options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
        with distributed.Client(host="127.0.0.1", **options) as client:
            yield client.get_executor()


def test_starts_and_predictions_do_not_depend_on_the_workers(executor, monkeypatch):
    monkeypatch.setattr("cokrige.fitted.predictor._SITES_PER_REMOTE_JOB", 1)
    model, data = TRUTH.fix({"a.range": None, "a->b.amplitude": None}), simulated(100)
    for neighbours, cells in ((None, 80), (60, 100)):
        options = {"starts": 3, "neighbours": neighbours}
        alone, spread = (ck.fit(model, data, executor=e, **options) for e in (None, executor))
        assert spread.starts == pytest.approx(alone.starts, abs=1e-8)
        grid = alone.grid(cells)
        pd.testing.assert_frame_equal(spread.predict(grid, executor=executor), alone.predict(grid))


def test_the_compiled_loops_give_the_same_on_any_number_of_threads(monkeypatch):
    model, data, fits = TRUTH.fix({"a.range": None}), simulated(1500), []
    for count in (1, 3):
        monkeypatch.setattr(parallel, "thread_count", lambda count=count: count)
        fits.append(ck.fit(model, data, neighbours=5, starts=1))
    assert fits[0].model.parameters == fits[1].model.parameters
