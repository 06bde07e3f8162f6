"""Run one chapter with new parameters."""

import sys
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

from cokrige.chapters.sources import read_parameters, source_file
from cokrige.errors import InputError, choose
from cokrige.tables.atomic import check_destination, replace_file

_BOOK_MODULES = (
    "ipykernel",
    "jupytext",
    "myst_parser",
    "papermill",
    "sphinx_exercise",
    "sphinx-mathjax-offline",
)


def run_chapter(name: str, parameters: Mapping[str, str], out: str | Path) -> Path:
    """Run a chapter, and write `NAME.ipynb` and a self-contained `NAME.html`.

    Args:
        name: The chapter.
        parameters: New values as text, each read as the type of its default. A list is
            `a,b`, JSON or YAML. A relative path starts from the current directory.
        out: The folder for both files, and for any that the chapter writes itself.

    Returns:
        The HTML file.
    """
    source = source_file(name)
    if not all(map(find_spec, _BOOK_MODULES)):
        raise InputError(
            "Running a chapter needs the 'book' extra. "
            "In a copy of the repository, run: pip install '.[book]'"
        )
    from cokrige.chapters.execute import execute
    from cokrige.chapters.ipynb import for_jupyter
    from cokrige.chapters.report import report

    known = read_parameters(source)
    values = {
        key: known[choose("parameter", key, list(known))].convert(text)
        for key, text in parameters.items()
    }
    out = Path(out)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {str(out)!r} cannot be made: {error.strerror}.") from None
    notebook_file, page_file = out / f"{name}.ipynb", out / f"{name}.html"
    for path in (notebook_file, page_file):
        check_destination(path)
    notebook = execute(source, values, out, {}, progress=sys.stderr.isatty())
    with replace_file(notebook_file) as partial:
        partial.write_text(for_jupyter(notebook), "utf-8")
    document, _ = report(notebook, name)
    with replace_file(page_file) as partial:
        partial.write_text(document, "utf-8")
    return page_file
