"""Values from the command line take the type of their default."""

import pytest

from cokrige import InputError
from cokrige.chapters import run_chapter
from cokrige.chapters.sources import read_parameters


def parameter(folder, line):
    source = folder / "chapter.py"
    source.write_text(f'# %% tags=["parameters"]\n# What it\n# means.\n{line}\n\n# %%\ny = 1\n')
    (found,) = read_parameters(source).values()
    assert found.description == "What it means."
    return found


@pytest.mark.parametrize(
    ("line", "text", "value"),
    [
        ("x = 1", "3", 3),
        ("x = 1.0", "3", 3.0),
        ("x = True", "No", False),
        ("x = 'a'", "007", "007"),
        ("x = 'a'", "none", "none"),
        ("x: float | None = None", "1.5", 1.5),
        ("x: float | None = 1.0", "None", None),
        ("x = ['a']", "zinc, lead", ["zinc", "lead"]),
        ("x = ['a']", '[NO, 1e3, "lead, total"]', ["NO", "1e3", "lead, total"]),
        ("x = ['a']", "", []),
        ("x = [1]", "2", [2]),
        ("x: list[float] = []", "1,2", [1.0, 2.0]),
        ("x = [[1.0]]", "[[1.0, 0.5], [0.5, 2.0]]", [[1.0, 0.5], [0.5, 2.0]]),
        ("x: list[list[float]] = [[1.0]]", "[[1, 1e-3]]", [[1.0, 0.001]]),
        ("x = {}", "{zinc: 1.5}", {"zinc": 1.5}),
    ],
)
def test_values(tmp_path, line, text, value):
    assert repr(parameter(tmp_path, line).convert(text)) == repr(value)


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        ("x = 1", "1.5", "a whole number"),
        ("x = 1.0", "wide", "a number"),
        ("x = 1.0", "nan", "a number"),
        ("x = True", "maybe", "true or false"),
        ("x = [1]", "1,b", "a whole number"),
        ("x = [1]", "[1, 2", "not valid JSON"),
        ("x = [[1.0]]", "1,2", "a list"),
        ("x = {}", "3", "a mapping"),
    ],
)
def test_a_bad_value_is_refused(tmp_path, line, text, message):
    with pytest.raises(InputError, match=f"'x' .*{message}"):
        parameter(tmp_path, line).convert(text)


@pytest.mark.parametrize(
    ("name", "parameters", "near"), [("bais", {}, "bias"), ("bias", {"bin": "3"}, "bins")]
)
def test_a_misspelt_name_lists_the_near_ones(skeleton, tmp_path, name, parameters, near):
    with pytest.raises(InputError, match=f"Did you mean '{near}'"):
        run_chapter(name, parameters, tmp_path / "out")
    assert not (tmp_path / "out").exists()
