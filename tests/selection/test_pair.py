"""The verdicts of the paper's analysis. tests/benchmarks/shifts.py measures their error rate."""

import numpy as np
import pytest

import cokrige
from cokrige.bayes.scaled import interior_estimates, scaled_priors
from cokrige.fitting import fit_quietly
from cokrige.selection.pair import ShiftTest, pair_models, study_pair


@pytest.mark.parametrize(
    ("gain", "height", "p_value", "verdict"),
    [
        (5, 20, np.exp(-5) + 1 / 60, "found"),
        # The chi-squared test alone would be convinced, but nine accidents are as high.
        (5, 7.95, np.exp(-5) + 10 / 60, "weak"),
        (2.5, 20, np.exp(-2.5) + 1 / 60, "weak"),
        (-1, 20, 1, "none"),
    ],
)
def test_the_two_chances_are_added(gain, height, p_value, verdict):
    test = ShiftTest("Model 4", "Model 3", gain, height, 3 + 0.1 * np.arange(59), 2)
    assert (test.p_value, test.verdict) == (pytest.approx(p_value), verdict)


def test_a_study_needs_two_variables_and_enough_simulations():
    data = cokrige.datasets.weather()
    with pytest.raises(cokrige.InputError, match="two variables"):
        study_pair(data.subset(variables=["pressure"]))
    with pytest.raises(cokrige.InputError, match="simulations"):
        study_pair(data, simulations=10)


@pytest.mark.parametrize("label", ["Model 8", "Shifted Matérn", "Full Matérn"])
def test_scaled_priors_follow_the_units_and_allow_the_estimates(label):
    table = cokrige.datasets.table("meuse")[::4]
    model, medians = pair_models("elev", "dist", "diagonal", False)[label], []
    for factor in (1, 10):
        data = cokrige.Observations(
            table.assign(elev=factor * table["elev"]), ["x", "y"], ["elev", "dist"]
        )
        fit = fit_quietly(model, data, starts=1, max_iterations=2, standard_errors=False)
        priors = scaled_priors(fit)
        assert priors.keys() == fit.model.parameters.keys()
        assert all(priors[name].pdf(x) > 0 for name, x in interior_estimates(fit).items())
        medians.append(priors["nugget[elev]"].median())
    assert medians[1] == pytest.approx(100 * medians[0])
