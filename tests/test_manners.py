"""The library leaves the process as it found it, and needs no folder that it can write to."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import cokrige as ck


def test_fits_in_threads_leave_blas_and_the_warning_filters_alone():
    truth = ck.LCM(["a", "b"], [ck.Exponential(np.eye(2) + 1, 0.3)], nugget=0.3)
    sites = np.random.default_rng(0).random((25, 2))

    def replicate(seed):
        data = ck.Observations(ck.simulate(truth, sites, seed=seed), ["x", "y"], ["a", "b"])
        model = ck.LCM("a", [ck.Exponential()])
        return ck.fit(model, data, starts=1, standard_errors=False).predict(sites[:2])

    def state():
        return [each["num_threads"] for each in threadpool_info()], list(warnings.filters)

    interval = sys.getswitchinterval()
    with warnings.catch_warnings(action="ignore"), threadpool_limits(2, "blas"):
        replicate(0)
        before = state()
        sys.setswitchinterval(1e-5)  # Frequent switches make every race likely.
        try:
            with ThreadPoolExecutor(4) as pool:
                list(pool.map(replicate, range(40)))
        finally:
            sys.setswitchinterval(interval)
        assert state() == before


def test_it_works_where_no_cache_can_be_written():
    # Root may write anywhere, so the refusal is put where Numba tries each folder.
    code = """
from numba.core import caching

def refuse(self):
    raise PermissionError

caching._CacheLocator.ensure_cache_path = refuse
import cokrige
print(cokrige.Exponential(range=1).correlation(1.0))
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.startswith("0.3678"), result.stderr
