"""Every chapter: its pair of files, its header, and a run with other parameters."""

import json
from pathlib import Path

import nbformat
import pytest
import yaml

from cokrige.chapters import page
from cokrige.chapters.execute import ONE_THREAD, claims, code_cells, execute, read
from cokrige.chapters.sources import chapter_names, header, read_parameters, source_file

ROOT = Path(__file__).parents[2]
each_chapter = pytest.mark.parametrize("name", chapter_names())


def stored(name):
    return nbformat.read(source_file(name).with_suffix(".ipynb"), as_version=4)


def cells(notebook):
    return [(cell.cell_type, cell.source, cell.metadata.get("tags")) for cell in notebook.cells]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def shown(notebook):
    pieces = [output.get("data") or {"": output.text} for output in outputs(notebook)]
    return "\n".join(text for each in pieces for kind, text in each.items() if kind != "image/png")


def test_the_contents_list_every_chapter_and_page():
    contents = yaml.safe_load((ROOT / "book" / "_toc.yml").read_text("utf-8"))
    listed = [entry["file"] for part in contents["parts"] for entry in part["chapters"]]
    pages = [path.relative_to(ROOT / "book") for path in (ROOT / "book").rglob("*.md")]
    present = chapter_names() + [path.with_suffix("").as_posix() for path in pages]
    assert sorted([contents["root"], *listed]) == sorted(present)


def test_every_stored_notebook_has_a_source():
    assert sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb")) == chapter_names()


@each_chapter
def test_the_pair_is_in_step(name):
    advice = f"Run: python noxfile.py -s refresh -- {name}"
    assert cells(stored(name)) == cells(read(source_file(name))), advice


@each_chapter
def test_the_stored_outputs_are_clean_text(name):
    notebook = stored(name)
    assert all(cell.execution_count for cell in code_cells(notebook))
    assert not any("image/png" in output.get("data", {}) for output in outputs(notebook))
    assert page.faults(notebook) == []


@each_chapter
def test_the_header_and_parameters_are_complete(name):
    settings, parameters = header(source_file(name)), read_parameters(source_file(name))
    assert settings["seconds"] > 0
    assert settings["variant"]["parameters"].keys() <= parameters.keys()
    assert [each.name for each in parameters.values() if not each.description] == []


@each_chapter
def test_each_value_can_be_typed_on_the_command_line(name):
    known = read_parameters(source_file(name))
    defaults = {key: each.default for key, each in known.items()}
    variant = header(source_file(name))["variant"]["parameters"]
    for key, value in [*defaults.items(), *variant.items()]:
        assert known[key].convert(value if isinstance(value, str) else json.dumps(value)) == value


@pytest.mark.chapter
@each_chapter
def test_other_parameters_change_the_output_and_claim_nothing(name, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    variant = header(source_file(name))["variant"]
    environment = ONE_THREAD | {"COKRIGE_DATA": str(tmp_path)}
    notebook = execute(source_file(name), variant["parameters"], tmp_path, environment)
    assert variant["expect"] in shown(notebook)
    assert variant["expect"] not in shown(stored(name))
    assert claims(notebook) == []
    assert not any(output.get("metadata", {}).get("finding") for output in outputs(notebook))
