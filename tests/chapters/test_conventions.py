"""Every chapter keeps to the conventions of the manual's "Add a chapter". Nothing here runs one."""

import dis
import re
import subprocess
import sys

import nbformat
import papermill
import pytest

from cokrige.chapters import page
from cokrige.chapters.execute import code_cells, read
from cokrige.chapters.rerun import assumed_names
from cokrige.chapters.sources import chapter_names, header, read_parameters, source_file

each_chapter = pytest.mark.parametrize("name", chapter_names())
TEMPLATES = ["your_data", "your_pair"]
each_lesson = pytest.mark.parametrize(
    "name", [name for name in chapter_names() if name not in TEMPLATES]
)


def undefined_in_shown_code(notebook, code=page.shown_code):
    shown = "\n".join(map(code, code_cells(notebook)))
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select=F821", "-"]
    result = subprocess.run(command, input=shown, capture_output=True, encoding="utf-8")
    assert result.returncode in (0, 1), result.stderr
    return sorted(set(re.findall(r"Undefined name `(\w+)`", result.stdout)))


def overwritten(notebook, parameters):
    """List the parameters that a cell sets anew, and the names that one reads and then sets."""
    found = []
    for cell in code_cells(notebook)[1:]:
        inputs, assigned = set(parameters), set()
        for step in dis.get_instructions(compile(cell.source, "cell", "exec")):
            if step.opname == "STORE_NAME":
                assigned.add(step.argval)
            elif step.opname == "LOAD_NAME" and step.argval not in assigned:
                inputs.add(step.argval)
        found += sorted(inputs & assigned)
    return found


@each_chapter
def test_papermill_lists_every_parameter(name, tmp_path):
    notebook = read(source_file(name))
    assert "parameters" in code_cells(notebook)[0].metadata.tags
    nbformat.write(notebook, tmp_path / "chapter.ipynb")
    listed = papermill.inspect_notebook(tmp_path / "chapter.ipynb")
    assert list(listed) == list(read_parameters(source_file(name)))


@each_lesson
def test_it_ends_with_at_least_two_solved_exercises(name):
    (_, _, story), *rest = page.passages(read(source_file(name)))
    roles = [role for role, _, _ in rest if role != "story"]
    assert len(roles) >= 4
    assert roles == ["exercise", "solution"] * (len(roles) // 2)
    prose = "\n".join(cell.source for cell in story if cell.cell_type == "markdown")
    assert re.findall("^## (.*)", prose, re.M)[-1] == "Exercises"


@each_chapter
def test_the_code_in_sight_defines_its_names(name):
    assert undefined_in_shown_code(read(source_file(name))) == []


@each_chapter
def test_folded_code_uses_no_name_from_a_cell_that_the_page_drops(name):
    assert undefined_in_shown_code(read(source_file(name)), page.page_code) == []


@each_lesson
def test_it_closes_with_an_open_problem_and_further_reading(name):
    *_, (role, _, closing) = page.passages(read(source_file(name)))
    text = "\n".join(cell.source for cell in closing)
    assert role == "story"
    assert re.findall("^## (.*)", text, re.M) == ["An open problem", "Further reading"]
    assert "{cite" in text.partition("## Further reading")[2]


@each_chapter
def test_its_findings_are_checked_in_a_rerun(name):
    assert "globals(), recheck=True)" in source_file(name).read_text("utf-8")


@each_lesson
def test_its_variant_overturns_a_finding(name):
    assert header(source_file(name))["variant"]["overturns"]


@each_chapter
def test_marked_passages_name_parameters(name):
    source = source_file(name)
    assert set(assumed_names(source.read_text("utf-8"))) <= read_parameters(source).keys()


@each_chapter
def test_no_cell_overwrites_a_parameter_or_its_own_input(name):
    assert overwritten(read(source_file(name)), read_parameters(source_file(name))) == []


def test_a_careless_chapter_is_noticed(skeleton):
    def found():
        notebook = read(skeleton)
        return undefined_in_shown_code(notebook), overwritten(notebook, read_parameters(skeleton))

    assert found() == ([], [])
    careless = "\n# %%\nbins = 5\nerrors = 2 * errors\naxes.grid()\n"
    skeleton.write_text(skeleton.read_text("utf-8") + careless, "utf-8")
    assert found() == (["axes"], ["bins", "errors"])
