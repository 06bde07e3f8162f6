"""The files in `saved/` were written in each released format. They are never rewritten."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cokrige as ck
from cokrige.fitted import storage
from cokrige.fitted.kinds import KINDS

SAVED = sorted(Path(__file__).with_name("saved").glob("*.json"))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_released_file_gives_the_predictions_stored_beside_it(path, tmp_path):
    fit, expected = ck.load(path), pd.read_csv(path.with_suffix(".csv"))
    got = fit.predict(expected)
    numbers = got.select_dtypes("number")
    np.testing.assert_allclose(numbers, expected[numbers.columns], rtol=1e-6)
    fit.save(tmp_path / "again.json")
    stored, again = (json.loads(each.read_text()) for each in (path, tmp_path / "again.json"))
    assert again.pop("format") == storage.FORMAT >= stored.pop("format")
    assert again.pop("data").items() >= stored.pop("data").items()
    assert again == stored


def test_the_stored_files_hold_every_kind_of_part_and_the_current_format():
    texts = [path.read_text() for path in SAVED]
    assert storage.FORMAT in [json.loads(text)["format"] for text in texts]
    ours = [name for name, kind in KINDS.items() if kind.__module__.startswith("cokrige.")]
    assert [kind for kind in ours if f'"kind": "{kind}"' not in "".join(texts)] == []


@pytest.mark.parametrize("key", ["model", "data", "mean", "loglik"])
def test_a_missing_entry_is_named(key, tmp_path):
    content = json.loads(SAVED[0].read_text())
    del content[key]
    (tmp_path / "fit.json").write_text(json.dumps(content))
    with pytest.raises(ck.InputError, match=f"damaged: '{key}' is missing"):
        ck.load(tmp_path / "fit.json")


def test_a_model_that_holds_code_is_refused_and_nothing_is_written(tmp_path):
    interaction = ck.FunctionInteraction(lambda s, v: np.exp(-((s - v) ** 2)))
    kernels = {"a": ck.Exponential(1, 1), "b": ck.Exponential(1, 1)}
    mesh = ck.Mesh.regular(0, 3, 0.5)
    model = ck.Conditional(kernels, {("a", "b"): interaction}, mesh=mesh, nugget=0)
    fit = ck.fit(model, ck.Observations(ck.simulate(model, [0, 1, 2]), "x", ["a", "b"]))
    with pytest.raises(ck.InputError, match="holds code"):
        fit.save(tmp_path / "fit.json")
    assert not list(tmp_path.iterdir())
