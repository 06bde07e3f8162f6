"""Standard errors and means with neighbours, against closed forms and the exact engine."""

import dataclasses
import functools
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cokrige as ck
from cokrige.core.estimators import uncertainty
from cokrige.extend import IsotropicKernel
from cokrige.large.engine import Vecchia
from cokrige.large.neighbours import iteration, sandwich
from cokrige.observations.matching import detrend

BENCHMARK = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "survey_estimates.py"))
survey = functools.cache(functools.partial(BENCHMARK["SURVEYS"]["simulate"], values=1200))
XY = ["x", "y"]


def closed_form(fit):
    """Return the true and the naive relative errors of one variable's nugget, sill and range."""
    model, stacked = fit.model, detrend(fit.model, fit.data, 0).stacked
    models = [model, *(BENCHMARK["stretched"](model, word) for word in ("nugget", "sill", "range"))]
    covariances = [each.covariance_in(stacked.space) for each in models]
    matrices = [each.between(stacked.points, stacked.points) for each in covariances]
    engine = Vecchia.arrange(stacked, covariances[0], fit.neighbours)
    return BENCHMARK["spreads"](engine, covariances, matrices)


def noisy_clusters():
    rng = np.random.default_rng(0)
    sites = rng.normal(rng.uniform(0, 1000, (60, 2)).repeat(25, 0), 3)
    return ck.simulate(ck.LCM(["a"], [ck.Exponential(1.0, 100.0)], nugget=1.0), sites, seed=0)


def estimated(table, neighbours, kernel=None, **options):
    model = ck.LCM(["a"], [kernel or ck.Exponential()], **options)
    return ck.fit(model, ck.Observations(table, XY, "a"), mean=0, neighbours=neighbours, starts=1)


@pytest.mark.parametrize("name", ["revisited", "series", "nested", "shifted"])
def test_draws_give_the_sandwich_that_the_whole_matrices_do(name):
    _, _, stated = BENCHMARK["costs"](survey(name))
    assert stated == pytest.approx(1, abs=0.05)


def test_a_sample_of_the_densities_gives_the_sandwich_of_all(monkeypatch):
    monkeypatch.setattr(sandwich, "_MOST_DENSITIES", 500)
    _, naive, stated = BENCHMARK["costs"](survey("series"))
    assert naive < 0.8
    assert stated == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("censored", [0, 0.05])
def test_a_fit_to_noisy_clusters_widens_its_errors_as_the_closed_form_does(censored, monkeypatch):
    """The information varies with the data and the closed form does not, so compare ratios."""
    table = noisy_clusters()
    limit = table["a"].quantile(censored)
    cells = table.assign(a=table["a"].astype(object).mask(table["a"] < limit, f"<{limit}"))
    fit = estimated(cells, neighbours=10)
    true, naive = closed_form(ck.fit(fit.model, ck.Observations(table, XY, "a"), neighbours=10))
    assert (true / naive).max() > 1.4

    monkeypatch.setattr(uncertainty, "_discounted", lambda information, *_: information)
    before = estimated(cells, neighbours=10).parameters["standard_error"]
    np.testing.assert_allclose(fit.parameters["standard_error"] / before, true / naive, rtol=0.15)


def test_values_that_are_too_close_for_the_draws_do_not_inflate_the_errors():
    rng = np.random.default_rng(0)
    sites = rng.normal(rng.uniform(0, 1000, (200, 2)).repeat(3, 0), 0.3)
    truth = ck.LCM(["a"], [ck.Matern(1.0, 40.0, 2.5)], nugget=0)
    table, kernel = ck.simulate(truth, sites, seed=0), ck.Matern(smoothness=2.5)
    fits = (estimated(table, count, kernel, nugget=0) for count in (60, None))
    found, exact = (fit.parameters["standard_error"].dropna() for fit in fits)
    np.testing.assert_allclose(found, exact, rtol=0.2)


@pytest.mark.parametrize("name", ["revisited", "eight_variables", "smooth_clusters", "series"])
def test_the_coefficients_of_the_mean_are_the_exact_ones(name):
    gap, stated = BENCHMARK["coefficients"](survey(name))
    assert gap < 0.05
    assert stated == pytest.approx(1, abs=0.01)


def test_the_mean_is_the_same_when_its_terms_are_solved_a_few_at_a_time(monkeypatch):
    case, fitted = survey("clusters"), BENCHMARK["SURVEYS"]["fitted"]
    together = fitted(case, "trend", neighbours=30).coefficients
    monkeypatch.setattr(iteration, "_NUMBERS_AT_ONCE", 5000)
    pd.testing.assert_frame_equal(
        fitted(case, "trend", neighbours=30).coefficients, together, rtol=0.01, atol=1e-3
    )


def test_a_kernel_that_only_its_nugget_keeps_valid_is_fitted_with_a_warning():
    @dataclasses.dataclass(frozen=True, eq=False)
    class Triangle(IsotropicKernel):
        """This is a covariance on a line, but not on a plane."""

        def correlation(self, distance):
            return np.maximum(1 - distance / self.range, 0)

    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 1, (600, 2)), columns=XY)
    table["a"] = np.sin(5 * table["x"]) + 0.3 * rng.normal(size=600)
    with pytest.warns(ck.CokrigeWarning, match="not a valid covariance"):
        fit = estimated(table, 30, Triangle(range=0.3))
    assert fit.parameters.loc["nugget[a,a]", "estimate"] == pytest.approx(0.09, rel=0.3)
    with pytest.raises(ck.InputError, match="not a valid covariance"):
        ck.simulate(fit.model, table[XY], neighbours=60)
