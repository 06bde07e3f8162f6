"""Turn an executed notebook into a MyST page."""

import ast
import base64
import copy
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from nbformat import NotebookNode

from cokrige.chapters.execute import code_cells
from cokrige.chapters.markdown import fenced, plain

MOST_LINES = 40
_LOCAL_PATH = re.compile(r"(?<![\w.<:/])/(?:home|Users|root|tmp|work|var|usr|opt)/|\b[A-Z]:\\\w")
_PROGRESS_BAR = re.compile(r"\d+%\||\dit/s|\ds/it")
_BOOK_LINK = re.compile(r"(?<!\\)\[([^\[\]]+)\]\([\w/]+\.md(?:#[\w-]+)?\)")
_EQUATION = re.compile(r"^\$\$\n(.*?)^\$\$$", re.M | re.S)


def _is_prose(statement: ast.stmt) -> bool:
    match statement:
        case ast.Expr(value=ast.Call(func=ast.Attribute(attr="say" | "finding"))):
            return True
        case ast.With(items=[ast.withitem(ast.Call(func=ast.Attribute(attr="if_computable")))]):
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


def _folded(code: str, summary: str) -> str:
    return f'<details class="code"><summary>{summary}</summary>\n\n{code}\n\n</details>'


def shown_code(cell: NotebookNode) -> str:
    """Return the code of a cell that is in plain sight on the page, if there is any."""
    return "" if "hide-input" in cell.metadata.get("tags", []) else page_code(cell)


def page_code(cell: NotebookNode) -> str:
    """Return the code of a cell that a reader of the page can see, folded or not."""
    if "remove-input" in cell.metadata.get("tags", []):
        return ""
    return "" if all(map(_is_prose, ast.parse(cell.source).body)) else _without_prose(cell.source)


def _input(cell: NotebookNode) -> str:
    tags, code = cell.metadata.get("tags", []), page_code(cell)
    if not code:
        return ""
    if "parameters" in tags:
        block = fenced(f":class: parameters\n\n{code}", "{code-block} python")
        return _folded(block, "Show the parameters")
    if "hide-input" in tags:
        return _folded(fenced(code, "python"), "Show the code")
    return fenced(code, "python")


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


def joined_outputs(cell: NotebookNode) -> list[NotebookNode]:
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


def _role(cell: NotebookNode) -> str:
    tags = cell.metadata.get("tags", [])
    return next((role for role in ("exercise", "solution") if role in tags), "story")


def passages(notebook: NotebookNode) -> Iterator[tuple[str, int, list[NotebookNode]]]:
    """Yield each run of cells with its role and the number of the latest exercise.

    The role is "exercise", "solution" or "story".
    """
    number = 0
    for role, cells in groupby(notebook.cells, _role):
        number += role == "exercise"
        yield role, number, list(cells)


def myst(notebook: NotebookNode, name: str, folder: Path) -> str:
    """Return the page, and write its images as `figures/NAME-1.png` and so on in `folder`."""
    parts, figures = [], 0
    for role, number, cells in passages(notebook):
        blocks = []
        for cell in cells:
            blocks.append(_input(cell) if cell.cell_type == "code" else cell.source)
            for output in joined_outputs(cell):
                figures += "image/png" in output.get("data", {})
                blocks.append(_output(output, folder / "figures" / f"{name}-{figures}.png"))
        text = _EQUATION.sub(_unwrapped, "\n\n".join(filter(None, blocks)))
        label = f"{name.replace('_', '-')}-exercise-{number}"
        if role == "exercise":
            text = fenced(f":label: {label}\n\n{text}", "{exercise}")
        elif role == "solution":
            text = fenced(f":label: {label}-solution\n\n{text}", f"{{solution}} {label}")
        parts.append(text)
    return "\n\n".join(parts) + "\n"


def faults(notebook: NotebookNode) -> list[str]:
    """List the outputs that have no place in the book."""
    found = []
    for cell in code_cells(notebook):
        for output in joined_outputs(cell):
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
