"""Values from the command line take the type of their default."""

from unittest.mock import patch

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner
from papermill.cli import papermill

from cokrige import InputError
from cokrige.chapters import Chapter, run_chapter
from cokrige.chapters.sources import read_parameters


def parameter(folder, line):
    source = folder / "chapter.py"
    source.write_text(f'# %% tags=["parameters"]\n# What it\n# means.\n{line}\n\n# %%\ny = 1\n')
    (found,) = read_parameters(source).values()
    assert found.description == "What it means."
    return found


def as_papermill_injects(text):
    """The value that `papermill -p x TEXT` gives a notebook."""
    with patch("papermill.cli.execute_notebook") as execute:
        CliRunner().invoke(papermill, ["in.ipynb", "out.ipynb", "-p", "x", text])
    return execute.call_args.kwargs["parameters"]["x"]


@pytest.mark.parametrize(
    ("line", "text", "value"),
    [
        ("x = True", "false", False),
        ("x = False", "1", True),
        ("x = 'a'", "2020", "2020"),
        ("x = 'a'", "0.5", "0.5"),
        ("x = 'a'", "None", "None"),
        ("x: list[str] = []", "-999", ["-999"]),
        ("x: float = None", "2", 2.0),
        ("x: str = None", "none", None),
        ("x = 5  # type: Optional[int]", "None", None),
        ("x = 5  # type: Optional[int]", "7", 7),
        ("x = ['a']  # type: Optional[list[str]]", "none", None),
        ("x = 1", "3", 3),
        ("x = 1.0", "3", 3.0),
        ("x = True", "No", False),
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
    x = parameter(tmp_path, line)
    assert repr(x.convert(text)) == repr(value)
    assert repr(x.adopt(as_papermill_injects(text))) == repr(value)
    assert repr(x.adopt(value)) == repr(value)


def test_text_that_looks_like_a_number_stays_text(tmp_path):
    x = parameter(tmp_path, "x = 'a'")
    assert x.convert("007") == x.adopt("007") == "007"


def test_a_readers_own_object_is_left_alone(tmp_path):
    x, values = parameter(tmp_path, "x = [1.0, 2.0]"), np.array([1.0, 3.0])
    assert x.adopt(values) is values
    assert not x.is_default(values)


def test_a_chapter_converts_its_parameters_in_place(skeleton):
    namespace = {"variable": 2020, "bins": "20"}
    with matplotlib.rc_context():
        assert not Chapter("bias", namespace).at_defaults
        assert namespace == {"variable": "2020", "bins": 20}
        assert Chapter("bias", {"variable": "temperature", "bins": "20"}).at_defaults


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
    with pytest.raises(InputError, match=f"'x' .*{message}"):
        parameter(tmp_path, line).adopt(as_papermill_injects(text))


@pytest.mark.parametrize(
    ("name", "parameters", "near"), [("bais", {}, "bias"), ("bias", {"bin": "3"}, "bins")]
)
def test_a_misspelt_name_lists_the_near_ones(skeleton, tmp_path, name, parameters, near):
    with pytest.raises(InputError, match=f"Did you mean '{near}'"):
        run_chapter(name, parameters, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_cell_that_is_run_again_in_jupyter_has_readable_citations(monkeypatch, capsys):
    monkeypatch.setattr("warnings.showwarning", None)
    with matplotlib.rc_context():
        chapter = Chapter("direction", {})
    monkeypatch.delenv("JPY_SESSION_NAME", raising=False)
    chapter.say("{cite:t}`zhang2007`")
    monkeypatch.setenv("JPY_SESSION_NAME", "direction.ipynb")
    chapter.say("{cite:t}`zhang2007`")
    assert capsys.readouterr().out.split() == ["{cite:t}`zhang2007`", "Zhang", "(2007)"]
