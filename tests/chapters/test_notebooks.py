"""Every chapter: its pair of files, its header, and a run with other parameters."""

import configparser
import json
import re
from pathlib import Path

import jupytext
import nbformat
import pytest
import yaml

from cokrige.chapters import page
from cokrige.chapters.execute import ONE_THREAD, claims, code_cells, execute, read
from cokrige.chapters.rerun import assumed_names
from cokrige.chapters.sources import chapter_names, header, read_parameters, source_file

ROOT = Path(__file__).parents[2]
each_chapter = pytest.mark.parametrize("name", chapter_names())


def stored(name):
    return nbformat.read(source_file(name).with_suffix(".ipynb"), as_version=4)


def cells(notebook):
    return [(cell.cell_type, cell.source, cell.metadata.get("tags")) for cell in notebook.cells]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def shown(outputs):
    pieces = [output.get("data") or {"": output.text} for output in outputs]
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


def text_without_timings(cell):
    """What a cell showed, less its warnings, which Python gives only once."""
    masks = configparser.ConfigParser(interpolation=None)
    masks.read(Path(__file__).with_name("timings.cfg"), "utf-8")
    kept = [output for output in page.joined_outputs(cell) if output.get("name") != "stderr"]
    text = shown(kept)
    for name in masks.sections():
        text = re.sub(masks[name]["regex"], masks[name]["replace"], text)
    return text


def run_each_cell_twice(source, parameters, folder):
    """Return the executed notebook, and the cells whose second run showed something else."""
    notebook, doubled = read(source, parameters), []
    for cell in notebook.cells:
        repeats = cell.cell_type == "code" and "parameters" not in cell.metadata.get("tags", [])
        doubled += [cell, cell] if repeats else [cell]
    notebook.cells = doubled
    (folder / "twice.py").write_text(jupytext.writes(notebook, "py:percent"), "utf-8")
    environment = ONE_THREAD | {"COKRIGE_DATA": str(folder)}
    notebook = execute(folder / "twice.py", parameters, folder, environment)
    _defaults, _injected, *ran = code_cells(notebook)
    changed = [
        first.source
        for first, second in zip(ran[::2], ran[1::2], strict=True)
        if text_without_timings(first) != text_without_timings(second)
    ]
    return notebook, changed


def stated(notebook):
    """All that a page asserts, on one line: text, captions and alt text, less failed findings."""
    texts = [cell.source for cell in notebook.cells if cell.cell_type == "markdown"]
    standing = [each for each in outputs(notebook) if not is_struck_out(each)]
    return " ".join(" ".join([*texts, shown(standing)]).split())


def is_struck_out(output):
    return ":class: differs overturned" in output.get("data", {}).get("text/markdown", "")


def untruths(rerun, book, variant):
    """List what is wrong with the text of a re-run, by the phrases that its chapter declares."""
    main_finding = [variant["overturns"]] if "overturns" in variant else []
    phrases = [*main_finding, *variant.get("gone", [])]
    failed = [output.get("metadata", {}).get("overturned", "") for output in outputs(rerun)]
    found = [f"not in the book: {each}" for each in phrases if each not in stated(book)]
    found += [f"still stated: {each}" for each in phrases if each in stated(rerun)]
    found += [f"not marked: {each}" for each in main_finding if each not in " ".join(failed)]
    found += [f"an unresolved mark of {each}" for each in assumed_names(stated(rerun))]
    for role, number, passage in page.passages(rerun):
        results = [output for cell in passage for output in cell.get("outputs", [])]
        words = [cell.source for cell in passage if cell.cell_type == "markdown"]
        words += [output.get("data", {}).get("text/markdown", "") for output in results]
        if main_finding and role == "solution" and not "".join(words).strip():
            found.append(f"solution {number} has no words")
    return found


@pytest.mark.chapter
def test_a_sentence_that_should_have_gone_is_noticed(skeleton, tmp_path):
    variant = header(skeleton)["variant"]
    book = execute(skeleton, {}, tmp_path, {})
    rerun = execute(skeleton, variant["parameters"], tmp_path, {})
    assert untruths(rerun, book, variant) == []
    assert untruths(book, book, variant) == [
        "still stated: The bias is small",
        "still stated: too warm",
        "not marked: The bias is small",
    ]


@pytest.mark.chapter
@each_chapter
def test_other_parameters_change_the_output_and_any_cell_runs_twice(name, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    variant = header(source_file(name))["variant"]
    notebook, changed = run_each_cell_twice(source_file(name), variant["parameters"], tmp_path)
    assert variant["expect"] in shown(outputs(notebook))
    assert variant["expect"] not in shown(outputs(stored(name)))
    assert claims(notebook) == []
    assert changed == []
    assert untruths(notebook, stored(name), variant) == []


@pytest.mark.chapter
def test_a_cell_that_changes_its_input_is_noticed(tmp_path):
    careless = "seen.append(x)\nprint(seen)"
    cells = ['# %% tags=["parameters"]\nx = 1', "seen = []\nprint(x)", careless]
    (tmp_path / "chapter.py").write_text("\n\n# %%\n".join(cells))
    assert run_each_cell_twice(tmp_path / "chapter.py", {"x": 2}, tmp_path)[1] == [careless]
