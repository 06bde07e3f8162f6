"""The two `.ipynb` forms of an executed chapter: one for a reader, and one for nbval."""

import copy
import re
from functools import cache
from typing import Any

import nbformat
import pybtex.database
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell
from pybtex.richtext import Text
from pybtex.style.formatting.plain import Style

from cokrige.chapters import page
from cokrige.chapters.execute import code_cells
from cokrige.chapters.markdown import plain
from cokrige.support import resources

_CITATION = re.compile(r"\{cite(:\w+|)\}`([^`]+)`")
_ADMONITION = re.compile(r"^:::+\{(\w+)\} ?([^\n]*)\n(?::\w+:[^\n]*\n)*(.*?)^:::+$", re.M | re.S)


@cache
def _bibliography() -> Any:
    return pybtex.database.parse_file(resources.bibliography_file()).entries


def _authors_and_year(key: str) -> tuple[str, str]:
    entries = _bibliography()
    if key not in entries:
        return key, "n.d."
    people = entries[key].persons["author"]
    names = [str(Text.from_latex(" ".join(one.prelast_names + one.last_names))) for one in people]
    authors = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
    return authors, entries[key].fields.get("year", "n.d.")


def commonmark(text: str) -> str:
    """Rewrite the book's citations, boxes and links as ordinary Markdown."""

    def citation(match: re.Match[str]) -> str:
        works = [_authors_and_year(key.strip()) for key in match[2].split(",")]
        if match[1].startswith(":t"):
            return ", ".join(f"{authors} ({year})" for authors, year in works)
        return f"({'; '.join(f'{authors}, {year}' for authors, year in works)})"

    def quotation(match: re.Match[str]) -> str:
        lines = [f"**{match[2] or match[1].title()}**", "", *match[3].strip().splitlines()]
        return "\n".join(f"> {line}" for line in lines)

    text = _CITATION.sub(citation, page.without_book_links(text))
    return _ADMONITION.sub(quotation, text)


def _references(notebook: NotebookNode) -> list[NotebookNode]:
    """Return a cell that lists the works that the notebook cites, if it cites any."""
    texts = [cell.source for cell in notebook.cells]
    cited = (keys for text in texts for _, keys in _CITATION.findall(text))
    wanted = {key.strip() for keys in cited for key in keys.split(",")}
    works = Style().format_entries([work for key, work in _bibliography().items() if key in wanted])
    lines = [f"- {plain(work.text.render_as('text'))}" for work in works]
    source = "\n".join(["## References", "", *lines])
    return [new_markdown_cell(source, id="references")] if lines else []


def _with_exercise_headings(notebook: NotebookNode) -> list[NotebookNode]:
    """Head each exercise and each solution. JupyterLab folds a solution under its heading."""
    cells: list[NotebookNode] = []
    for role, number, passage in page.passages(notebook):
        if role == "exercise":
            cells.append(new_markdown_cell(f"### Exercise {number}", id=f"head-{len(cells)}"))
        elif role == "solution":
            folded = {"jp-MarkdownHeadingCollapsed": True}
            cells.append(
                new_markdown_cell("#### Solution", id=f"head-{len(cells)}", metadata=folded)
            )
        cells += passage
    return cells


def for_jupyter(notebook: NotebookNode) -> str:
    """Return the notebook as JSON, in ordinary Markdown and with the page's folds."""
    notebook = copy.deepcopy(notebook)
    del notebook.metadata["claims"]
    # Without this, JupyterLab colours no code until a kernel has started.
    notebook.metadata["language_info"] = {"name": "python", "mimetype": "text/x-python"}
    notebook.cells = _with_exercise_headings(notebook) + _references(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = commonmark(cell.source)
        elif not page.shown_code(cell):
            cell.metadata["jupyter"] = {"source_hidden": True}
        for output in cell.get("outputs", []):
            if "text/markdown" in output.get("data", {}):
                output.data["text/markdown"] = commonmark(output.data["text/markdown"])
    return str(nbformat.writes(notebook))


def for_nbval(notebook: NotebookNode) -> str:
    """Return the notebook as JSON, with only the outputs that nbval compares."""
    notebook = copy.deepcopy(notebook)
    del notebook.metadata["claims"]
    for cell in code_cells(notebook):
        ignored = "nbval-ignore-output" in cell.metadata.get("tags", [])
        cell.outputs = [] if ignored else page.joined_outputs(cell)
        for output in cell.outputs:
            if "data" in output:
                output.data.pop("image/png", None)
                output.metadata = {}
    return f"{nbformat.writes(notebook)}\n"
