"""What a page shows, and what it refuses to."""

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from nbformat.v4 import new_code_cell, new_notebook, new_output

from cokrige.chapters import page, plain
from cokrige.chapters.markdown import table

MARKDOWN = MarkdownIt().enable("table").use(dollarmath_plugin)
AWKWARD = st.text("ab1 .)\\`*_{}[]<>|$&#~-+%:(=!;/\n", min_size=1).filter(str.strip)


def texts(markdown):
    """Return the text of each block, which must hold no markup."""
    inline = [token.children for token in MARKDOWN.parse(markdown) if token.type == "inline"]
    assert {child.type for children in inline for child in children} == {"text"}
    return ["".join(child.content for child in children) for children in inline]


@given(AWKWARD)
@example("1.")
def test_a_users_text_stays_text(text):
    words = " ".join(text.split())
    assert texts(plain(text)) == [words]
    assert texts(table(pd.DataFrame({text: [text], "n": [1]}))) == [words, "n", words, "1"]


def test_a_table_rounds_and_leaves_gaps_blank():
    frame = pd.DataFrame({"a": [-0.001, -1.256], "b": [None, 2.0], "n": [3, 4]}, index=["x", "y"])
    assert table(frame, {"b": 1}).splitlines() == [
        "|  | a | b | n |",
        "| :-- | --: | --: | --: |",
        "| x | 0.00 |  | 3 |",
        "| y | −1.26 | 2.0 | 4 |",
    ]


@pytest.mark.parametrize(
    ("output", "fault"),
    [
        (new_output("stream", name="stderr", text="Careful"), "a warning"),
        (new_output("stream", text=" 40%|####  | 4/10"), "a progress bar"),
        (new_output("stream", text="Wrote " + "/".join(["", "home", "me", "x"])), "a local path"),
        (new_output("stream", text="row\n" * 41), "more than 40"),
        (new_output("display_data", {"image/png": "", "text/plain": "x"}), "Chapter.figure"),
    ],
)
def test_outputs_that_have_no_place_in_the_book(output, fault):
    (found,) = page.faults(new_notebook(cells=[new_code_cell("x", outputs=[output])]))
    assert fault in found


def test_code_is_shown_folded_or_dropped(tmp_path):
    cells = [
        new_code_cell("shown = 1\nchapter.say(\n    'It is dropped.'\n)"),
        new_code_cell("folded = 1", metadata={"tags": ["hide-input"]}),
        new_code_cell("dropped = 1", metadata={"tags": ["remove-input"]}),
        new_code_cell("if dropped:\n    chapter.say('Prose.')"),
    ]
    before, folded = page.myst(new_notebook(cells=cells), "name", tmp_path).split("<details")
    assert "shown = 1" in before
    assert "folded = 1" in folded
    assert "dropped" not in before + folded
