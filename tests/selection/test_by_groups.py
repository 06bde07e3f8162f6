"""`select` judges by the groups when there are some."""

import numpy as np
import pytest

import cokrige as ck
from cokrige.selection.candidates import plainest
from cokrige.selection.places import find_places
from cokrige.selection.scoring import build_scorer
from cokrige.selection.trials import run_trial


def holes():
    hole = np.repeat(np.arange(12), 6)
    collars = np.random.default_rng(0).uniform(0, 100, (12, 2))
    model = ck.LCM(["a", "b"], [ck.Exponential(np.eye(2), 20.0)], nugget=0.1)
    sites = np.column_stack([collars[hole], np.arange(72) % 6])
    return ck.simulate(model, sites).assign(hole=hole)


def test_the_score_is_that_of_whole_holes():
    data = ck.Observations(holes(), ["x", "y", "z"], "a", group="hole")
    places = find_places(data, None)
    trial = run_trial(data, places.checked, plainest(data))
    scorer = build_scorer(trial, data, data, places)
    by_hole = ck.fit(trial.model, data, method="reml").cross_validate("group")
    assert trial.crps[1:].mean() == pytest.approx(by_hole.scores["CRPS"].item())
    assert scorer.weights[1:].sum() == pytest.approx(1)
    assert "whole groups of 'hole'" in scorer.purpose


def test_a_variable_in_one_group_is_refused():
    table = holes()
    table["b"] = table["b"].where(table["hole"] == 0)
    with pytest.raises(ck.InputError, match="cannot be judged by the groups of 'hole'"):
        ck.select(ck.Observations(table, ["x", "y", "z"], ["a", "b"], group="hole"))
