"""Marked passages, findings and the notice of a re-run. Nothing here starts a kernel."""

import matplotlib
import pytest

from cokrige.chapters import Chapter
from cokrige.chapters.rerun import resolve


@pytest.mark.parametrize(
    ("text", "kept", "changed"),
    [
        ("One. [[a: Two.]] Three.", "One. Two. Three.", "One. Three."),
        ("[[b: One.]] Two.", "One. Two.", "One. Two."),
        ("[[b, a: One.]] Two.", "One. Two.", "Two."),
        ("One.\n[[a: Two.]]\nThree.", "One.\nTwo.\nThree.", "One.\nThree."),
        ("# [[a: Soil || Your data]]", "# Soil", "# Your data"),
        ("[[all: One ||\ntwo]], [[all but a: three]]", "One, three", "two, three"),
        ("[[all but b: See [this](x.md) and $[Y]$ [1]]]", "See [this](x.md) and $[Y]$ [1]", ""),
        ("[[allowance: One.]]", "One.", "One."),
        ("[[1, 2], [3, 4]]", "[[1, 2], [3, 4]]", "[[1, 2], [3, 4]]"),
    ],
)
def test_a_passage_goes_with_the_parameters_that_it_assumes(text, kept, changed):
    assert resolve(text, []) == kept
    assert resolve(text, ["a"]) == changed


@pytest.fixture
def start(skeleton, monkeypatch):
    monkeypatch.setattr("warnings.showwarning", None)
    monkeypatch.setenv("_COKRIGE_SOURCE", str(skeleton))
    with matplotlib.rc_context():
        yield lambda bins, **options: Chapter("bias", {"bins": bins}, **options)


def test_a_finding_is_checked_in_a_rerun(start, capsys):
    chapter = start(5, recheck=True)
    chapter.finding(True, "It holds.")
    chapter.finding(False, "[[bins: It is about the book.]]")
    assert capsys.readouterr().out == "It holds.\n\n"
    chapter.finding(False, "It is high.", otherwise="It is low.")
    box = capsys.readouterr().out
    assert "differs from the book" in box
    assert "It is low." in box
    assert "It is high." not in box


def test_findings_that_were_written_for_the_defaults_are_left_out_of_a_rerun(start, capsys):
    start(5).finding(True, "It holds.")
    assert capsys.readouterr().out == ""


def test_only_a_rerun_forgives_a_finding_that_fails_or_cannot_be_computed(start, capsys):
    rerun, book = start(5, recheck=True), start(20, recheck=True)
    with rerun.if_computable():
        rerun.finding({}["4"], "Model 4 wins.")
    assert capsys.readouterr().out == ""
    with pytest.raises(KeyError), book.if_computable():
        book.finding({}["4"], "Model 4 wins.")
    with pytest.raises(AssertionError, match="no longer holds"):
        book.finding(False, "Model 4 wins.", otherwise="It loses.")


def test_in_jupyter_the_notice_says_that_text_cells_do_not_change(start, monkeypatch, capsys):
    monkeypatch.delenv("_COKRIGE_SOURCE")
    start(20)
    assert capsys.readouterr().out == ""
    start(5)
    notice = capsys.readouterr().out
    assert "`bins` is **5**. In the book it is 20." in notice
    assert "text cells still describe the book's run" in notice
