"""A chapter runs again when its code, the library or the data change, and only then."""

import pytest
from nbformat.v4 import new_output

from cokrige import InputError, datasets
from cokrige.chapters import cache
from cokrige.chapters.execute import ChapterError, code_cells, read


@pytest.fixture
def build(skeleton, tmp_path, monkeypatch):
    """Build with a stand-in for the kernel. Return how many runs the outputs have come from."""
    runs = []

    def execute(source, *_):
        runs.append(source)
        notebook = read(source)
        code_cells(notebook)[0].outputs = [new_output("stream", text=str(len(runs)))]
        return notebook

    def build(**options):
        notebook = cache.run_all([skeleton], tmp_path / "build", **options)["bias"]
        assert [c.source for c in notebook.cells] == [c.source for c in read(skeleton).cells]
        return int(code_cells(notebook)[0].outputs[0].text)

    for folder in ("library", "data", "downloads"):
        (tmp_path / folder).mkdir()
    monkeypatch.setattr(cache, "execute", execute)
    monkeypatch.setattr(cache, "_LIBRARY", tmp_path / "library")
    monkeypatch.setattr("cokrige.support.resources.data_folder", lambda: tmp_path / "data")
    monkeypatch.setenv("COKRIGE_DATA", str(tmp_path / "downloads"))
    return build


def edit(source, old, new):
    assert old in source.read_text("utf-8")
    source.write_text(source.read_text("utf-8").replace(old, new), "utf-8")


def test_new_prose_keeps_the_outputs_and_new_code_does_not(build, skeleton):
    assert (build(), build()) == (1, 1)
    edit(skeleton, "The idea", "The thought")
    assert build() == 1
    edit(skeleton, "bins = 20", "bins = 30")
    assert build() == 2


@pytest.mark.parametrize("file", ["library/kernel.py", "library/slider.html", "data/weather.csv"])
def test_a_change_to_the_library_or_data_runs_it_again(build, tmp_path, file):
    (tmp_path / file).write_text("1")
    assert build() == 1
    (tmp_path / file).write_text("2")
    assert (build(reuse=True), build(), build()) == (1, 2, 2)


@pytest.mark.parametrize(
    ("loader", "file"), [("colorado", "COTemp20040919.txt"), ("waynick", "waynick.soil.txt")]
)
def test_runs_with_and_without_a_download_are_kept_apart(build, skeleton, tmp_path, loader, file):
    assert file in datasets.EXTERNAL
    edit(skeleton, "pd.read_csv", f"datasets.{loader}")
    assert build() == 1
    (tmp_path / "downloads" / file).write_text("A stand-in.")
    assert (build(), build(bundled=True), build()) == (2, 1, 2)


def test_a_failure_names_its_chapter_and_is_not_kept(build, monkeypatch):
    def fail(*_):
        raise InputError("No such column.")

    with monkeypatch.context() as patch:
        patch.setattr(cache, "execute", fail)
        with pytest.raises(ChapterError, match="bias: No such column"):
            build()
    assert build() == 1
