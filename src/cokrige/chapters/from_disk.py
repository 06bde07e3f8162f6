"""A Sphinx extension that lets the book work when it is opened from disk, with no server.

There a browser lets a page run another file as a script, but not read it or save it. So each
download, and the text of each page for the search's excerpts, gets a twin that is a script.
`book.js` loads a twin in place of its file.
"""

import json
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx


def _write_twin(file: Path, text: str) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    script = f"document.currentScript.content = {json.dumps(text)};\n"
    file.with_name(f"{file.name}.js").write_text(script, "utf-8")


def _twin_of_page(
    app: Sphinx, name: str, template: str, context: dict[str, Any], tree: nodes.document | None
) -> None:
    if tree is not None:
        _write_twin(app.outdir / f"{name}.html", f'<div role="main">{context["body"]}</div>')


def _twins_of_downloads(app: Sphinx, error: Exception | None) -> None:
    for file in list(app.outdir.glob("_downloads/*/*")):
        if file.suffix != ".js":
            _write_twin(file, file.read_text("utf-8"))


def setup(app: Sphinx) -> dict[str, bool]:
    """Write the twins as the site is built."""
    app.connect("html-page-context", _twin_of_page)
    app.connect("build-finished", _twins_of_downloads)
    return {"parallel_read_safe": True}
