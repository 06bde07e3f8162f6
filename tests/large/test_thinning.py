import numpy as np
import pytest
from autograd import grad

import cokrige as ck
from cokrige.core.estimators.objective import Objective
from cokrige.core.estimators.scales import measure
from cokrige.core.parameters.free import FreeParameters
from cokrige.large.engine import Vecchia
from cokrige.observations.matching import detrend


def test_a_thinned_likelihood_has_its_own_gradient_and_the_curvature_of_the_whole():
    truth = ck.LCM(["a"], [ck.Exponential(1.0, 8.0)], nugget=0.2)
    sites = np.random.default_rng(0).uniform(0, 100, (10_000, 2))
    data = ck.Observations(ck.simulate(truth, sites, neighbours=10), ["x", "y"], "a")
    model = truth.fix(dict.fromkeys(truth.parameters))
    detrended = detrend(model, data)
    free = FreeParameters(model, measure(detrended.stacked, model), truth.parameters)
    whole = Vecchia.arrange(detrended.stacked, truth.covariance_in(data.space), 10)
    part = whole.thinned(2500)
    assert 1500 < len(part.own) <= 2500

    thinned, step = Objective(free, part, False), 1e-5
    differences = [
        (thinned.value(free.start + each) - thinned.value(free.start - each)) / (2 * step)
        for each in step * np.eye(free.size)
    ]
    np.testing.assert_allclose(grad(thinned.value)(free.start), differences, rtol=1e-4)
    scaled = thinned.hessian(free.start) * len(whole.own) / len(part.own)
    exact = Objective(free, whole, False).hessian(free.start)
    assert np.diag(scaled) == pytest.approx(np.diag(exact), rel=0.2)
