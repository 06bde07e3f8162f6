"""`fit` warns when a variable has too few values for its parameters, and not otherwise."""

import numpy as np
import pytest

import cokrige
from cokrige import LCM, CokrigeWarning, Exponential, Observations
from cokrige.fitting import fit_quietly
from cokrige.observations.scarcity import TOO_FEW

METALS = ["cadmium", "copper", "lead", "zinc"]


def remarks(table, names, model=None):
    data = Observations(table, ["x", "y"], names, log=names)
    options = {"starts": 1, "max_iterations": 1, "standard_errors": False, "progress": False}
    fit = fit_quietly(model or LCM(names, [Exponential()]), data, **options)
    return [remark for remark in fit.remarks if remark.startswith(TOO_FEW)]


@pytest.fixture
def meuse():
    return cokrige.datasets.table("meuse")


def test_many_variables_at_few_samples(meuse):
    (remark,) = remarks(meuse[::7], METALS)
    assert "for 25 parameters: 'cadmium' has 23, 'copper' has 23" in remark
    assert "`cokrige.select` (`--model auto`" in remark


def test_only_the_seldom_measured_variable_is_named(meuse):
    (remark,) = remarks(meuse.assign(lead=meuse["lead"][::20]), ["lead", "zinc"])
    assert "'lead' has 8," in remark
    assert "zinc" not in remark


def test_limits_are_not_counted(meuse):
    table = meuse[::3]
    table = table.assign(zinc=table["zinc"].astype(object).mask(table["zinc"] < 700, "<700"))
    (remark,) = remarks(table, ["zinc"])
    assert f"'zinc' has {np.sum(table['zinc'] != '<700')}," in remark


def test_one_variable_with_a_handful_of_values_is_a_warning(meuse):
    data = Observations(meuse[::16], ["x", "y"], "zinc", log="zinc")
    with pytest.warns(CokrigeWarning) as seen:
        cokrige.fit(LCM("zinc", [Exponential()]), data, starts=1, progress=False)
    assert sum("'zinc' has 10," in str(each.message) for each in seen) == 1


def test_ordinary_tables_and_given_models_get_none(meuse):
    assert not remarks(meuse, METALS)
    assert not remarks(meuse[::5], ["lead", "zinc"], LCM(["lead", "zinc"]))
    assert not remarks(meuse[::16], ["zinc"], LCM("zinc", [Exponential(1.0, 300.0)], nugget=0.1))
