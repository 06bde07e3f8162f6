"""Turn an executed notebook into a MyST page, and into a notebook for plain Jupyter."""

import ast
import base64
import copy
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import nbformat
import pybtex.database
from nbformat import NotebookNode
from pybtex.richtext import Text

from cokrige import resources
from cokrige.chapters.execute import code_cells
from cokrige.chapters.markdown import fenced, plain

MOST_LINES = 40
_LOCAL_PATH = re.compile(r"(?<![\w.<:/])/(?:home|Users|root|tmp|work|var|usr|opt)/|\b[A-Z]:\\\w")
_PROGRESS_BAR = re.compile(r"\d+%\||\dit/s|\ds/it")
_BOOK_LINK = re.compile(r"(?<!\\)\[([^\[\]]+)\]\([\w/]+\.md(?:#[\w-]+)?\)")
_EQUATION = re.compile(r"^\$\$\n(.*?)^\$\$$", re.M | re.S)
_ADMONITION = re.compile(r"^:::+\{(\w+)\} ?([^\n]*)\n(?::\w+:[^\n]*\n)*(.*?)^:::+$", re.M | re.S)


def _is_prose(statement: ast.stmt) -> bool:
    match statement:
        case ast.Expr(value=ast.Call(func=ast.Attribute(attr="say" | "finding"))):
            return True
        case ast.If() | ast.For():
            return all(map(_is_prose, statement.body + statement.orelse))
    return False


def _prose_in(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    """Yield the statements of prose that a block can lose without becoming empty."""
    if all(map(_is_prose, body)):
        return
    for statement in body:
        if _is_prose(statement):
            yield statement
        elif isinstance(statement, ast.If | ast.For):
            yield from _prose_in(statement.body)
            yield from _prose_in(statement.orelse)


def _without_prose(source: str) -> str:
    """Drop the statements whose only effect is the prose that follows the cell."""
    lines = source.split("\n")
    for statement in reversed(list(_prose_in(ast.parse(source).body))):
        del lines[statement.lineno - 1 : statement.end_lineno]
    return "\n".join(lines).strip("\n")


def _input(cell: NotebookNode) -> str:
    tags = cell.metadata.get("tags", [])
    if "remove-input" in tags or all(map(_is_prose, ast.parse(cell.source).body)):
        return ""
    if "parameters" in tags:
        return fenced(f":class: parameters\n\n{cell.source}", "{code-block} python")
    if "hide-input" in tags:
        code = fenced(cell.source, "python")
        return f'<details class="code"><summary>Show the code</summary>\n\n{code}\n\n</details>'
    return fenced(_without_prose(cell.source), "python")


def _output(output: NotebookNode, image: Path) -> str:
    data, metadata = output.get("data", {}), output.get("metadata", {})
    if output.get("name") == "stderr":
        lines = dict.fromkeys(output.text.strip().splitlines())
        return fenced("\n\n".join(map(plain, lines)), "{warning}")
    if "image/png" in data:
        image.parent.mkdir(parents=True, exist_ok=True)
        image.write_bytes(base64.b64decode(data["image/png"]))
        width = metadata.get("image/png", {}).get("width", 750)
        alt = " ".join(data["text/plain"].split()).replace("'", "''")
        caption = " ".join(metadata.get("caption", "").split())
        options = f":alt: '{alt}'\n:width: {width}px"
        return fenced(f"{options}\n\n{caption}", f"{{figure}} figures/{image.name}")
    if "text/markdown" in data:
        return "" if metadata.get("is_caption") else str(data["text/markdown"])
    if "text/html" in data:
        return fenced(f'<div class="html-output">{data["text/html"]}</div>', "{raw} html")
    text = output.get("text") or data.get("text/plain", "")
    return fenced(f":class: printed\n\n{text}", "{code-block} text") if text.strip() else ""


def _outputs(cell: NotebookNode) -> list[NotebookNode]:
    """Join the pieces in which a stream arrives."""
    joined: list[NotebookNode] = []
    for output in copy.deepcopy(cell.get("outputs", [])):
        if joined and "name" in output and joined[-1].get("name") == output.name:
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


def _unwrapped(equation: re.Match[str]) -> str:
    """Stop Sphinx from putting several rows in a `split`, where LaTeX refuses a tag."""
    if r"\tag" not in equation[1]:
        return equation[0]
    return fenced(f":nowrap:\n\n\\[\n{equation[1]}\\]", "{math}")


def myst(notebook: NotebookNode, name: str, folder: Path) -> str:
    """Return the page, and write its images as `figures/NAME-1.png` and so on in `folder`."""
    blocks, figures = [], 0
    for cell in notebook.cells:
        blocks.append(_input(cell) if cell.cell_type == "code" else cell.source)
        for output in _outputs(cell):
            figures += "image/png" in output.get("data", {})
            blocks.append(_output(output, folder / "figures" / f"{name}-{figures}.png"))
    return _EQUATION.sub(_unwrapped, "\n\n".join(filter(None, blocks))) + "\n"


def faults(notebook: NotebookNode) -> list[str]:
    """List the outputs that have no place in the book."""
    found = []
    for cell in code_cells(notebook):
        for output in _outputs(cell):
            data = output.get("data", {})
            printed = (
                output.get("text", "") if data.keys() != {"text/plain"} else data["text/plain"]
            )
            text = printed or data.get("text/markdown") or data.get("text/html", "")
            uncaptioned = "image/png" in data and "caption" not in output.metadata
            checks = {
                "a warning": output.get("name") == "stderr",
                "a progress bar": _PROGRESS_BAR.search(text),
                "a local path": _LOCAL_PATH.search(text) or f"{Path.cwd()}/" in text,
                f"more than {MOST_LINES} printed lines": printed.count("\n") > MOST_LINES,
                "a figure that did not go through Chapter.figure": uncaptioned,
            }
            found += [
                f"the cell {cell.source[:40]!r} shows {fault}: {text[:300]!r}"
                for fault, present in checks.items()
                if present
            ]
    return found


def without_book_links(text: str) -> str:
    """Keep only the words of each link to another page, for a chapter that stands alone."""
    return _BOOK_LINK.sub(r"\1", text)


@cache
def _authors_and_year(key: str) -> tuple[str, str]:
    entries = pybtex.database.parse_file(resources.bibliography_file()).entries
    if key not in entries:
        return key, "n.d."
    people = entries[key].persons["author"]
    names = [str(Text.from_latex(" ".join(one.prelast_names + one.last_names))) for one in people]
    authors = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
    return authors, entries[key].fields.get("year", "n.d.")


def _commonmark(text: str) -> str:
    def citation(match: re.Match[str]) -> str:
        works = [_authors_and_year(key.strip()) for key in match[2].split(",")]
        if match[1].startswith(":t"):
            return ", ".join(f"{authors} ({year})" for authors, year in works)
        return f"({'; '.join(f'{authors}, {year}' for authors, year in works)})"

    def quotation(match: re.Match[str]) -> str:
        lines = [f"**{match[2] or match[1].title()}**", "", *match[3].strip().splitlines()]
        return "\n".join(f"> {line}" for line in lines)

    text = re.sub(r"\{cite(:\w+|)\}`([^`]+)`", citation, without_book_links(text))
    return _ADMONITION.sub(quotation, text)


def for_jupyter(notebook: NotebookNode) -> str:
    """Return the notebook as JSON, with citations and admonitions in ordinary Markdown."""
    notebook = copy.deepcopy(notebook)
    del notebook.metadata["claims"]
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _commonmark(cell.source)
        for output in cell.get("outputs", []):
            if "text/markdown" in output.get("data", {}):
                output.data["text/markdown"] = _commonmark(output.data["text/markdown"])
    return str(nbformat.writes(notebook))


def for_nbval(notebook: NotebookNode) -> str:
    """Return the notebook as JSON, with only the outputs that nbval compares."""
    notebook = copy.deepcopy(notebook)
    del notebook.metadata["claims"]
    for cell in code_cells(notebook):
        ignored = "nbval-ignore-output" in cell.metadata.get("tags", [])
        cell.outputs = [] if ignored else _outputs(cell)
        for output in cell.outputs:
            if "data" in output:
                output.data.pop("image/png", None)
                output.metadata = {}
    return f"{nbformat.writes(notebook)}\n"
